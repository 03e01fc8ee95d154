//! The tokens of JSON (RFC 8259), and what to say when the text is something else.
//!
//! `serde_json` does not serve here: it reads `-0`, and whole numbers too long for an int, as floats without a sign
//! that they were written as ints.

use crate::data::digits;
use crate::data::report::excerpt;
use std::borrow::Cow;

/// Why the text is not JSON.
#[derive(Debug)]
pub struct Malformed {
    pub offset: usize,
    pub cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum JsonNumber {
    Int(i64),
    Float(f64),
    /// Written as an int, but too long for one.
    Long,
    /// Too large even for a float.
    Huge,
}

pub struct Scanner<'a> {
    pub text: &'a str,
    pub offset: usize,
}

impl<'a> Scanner<'a> {
    /// Moves to the next byte that is not white space, and gives it.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.text.as_bytes().get(self.offset) {
                Some(b' ' | b'\n' | b'\r' | b'\t') => self.offset += 1,
                other => return other.copied(),
            }
        }
    }

    /// Moves past `wanted` if that comes next.
    #[inline]
    pub fn take(&mut self, wanted: &str) -> bool {
        self.peek();
        let is_next = self.rest().starts_with(wanted.as_bytes());
        self.offset += if is_next { wanted.len() } else { 0 };
        is_next
    }

    /// Reads the string whose opening quote is next.
    #[inline]
    pub fn string(&mut self) -> Result<Cow<'a, str>, Malformed> {
        self.offset += 1;
        let plain = self.plain_run();
        if self.rest().first() == Some(&b'"') {
            self.offset += 1;
            return Ok(plain.into());
        }
        self.string_with_escapes(plain.to_owned()).map(Cow::Owned)
    }

    /// Reads the number that is next.
    #[inline]
    pub fn number(&mut self) -> Result<JsonNumber, Malformed> {
        let is_negative = self.rest().first() == Some(&b'-');
        let unsigned = &self.rest()[usize::from(is_negative)..];
        let (whole, int) = digits::scan(unsigned, 0);
        let (number, length) = match &unsigned[whole..] {
            _ if whole == 0 || whole > digits::INT_DIGITS || whole > 1 && unsigned[0] == b'0' => {
                return self.any_number();
            }
            [b'e' | b'E', ..] => return self.any_number(),
            [b'.', decimals @ ..] => {
                let (count, all) = digits::scan(decimals, int);
                match digits::float(all, whole, count) {
                    Some(float) if count > 0 && !matches!(decimals.get(count), Some(b'e' | b'E')) => {
                        (JsonNumber::Float(if is_negative { -float } else { float }), whole + 1 + count)
                    }
                    _ => return self.any_number(),
                }
            }
            _ => (JsonNumber::Int(if is_negative { -int } else { int }), whole),
        };
        self.offset += usize::from(is_negative) + length;
        Ok(number)
    }

    /// Reads a number that is long, has an exponent, or is malformed.
    #[inline(never)]
    fn any_number(&mut self) -> Result<JsonNumber, Malformed> {
        let start = self.offset;
        self.skip_one_of(b"-");
        let has_leading_zero = matches!(self.rest(), [b'0', b'0'..=b'9', ..]);
        let mut is_valid = self.skip_digits() && !has_leading_zero;
        let whole_end = self.offset;
        if self.skip_one_of(b".") {
            is_valid &= self.skip_digits();
        }
        if self.skip_one_of(b"eE") {
            self.skip_one_of(b"+-");
            is_valid &= self.skip_digits();
        }
        let (spelling, is_whole) = (&self.text[start..self.offset], self.offset == whole_end);
        if is_valid && is_whole {
            return Ok(spelling.parse().map_or(JsonNumber::Long, JsonNumber::Int));
        }
        match spelling.parse::<f64>() {
            Ok(float) if is_valid && float.is_infinite() => Ok(JsonNumber::Huge),
            Ok(float) if is_valid => Ok(JsonNumber::Float(float)),
            _ => {
                self.offset = start;
                Err(self.malformed(format!("{} is not a number that JSON allows", excerpt(self.next_word()))))
            }
        }
    }

    /// The fault for whatever stands where `wanted` should.
    #[cold]
    pub fn expected(&mut self, wanted: &str) -> Malformed {
        self.peek();
        let word = self.next_word();
        let after_comma = self.text[..self.offset].trim_end().ends_with(',');
        let cause = match word.chars().next() {
            None => return self.malformed(format!("the text ends where {wanted} should follow")),
            Some(']' | '}') if after_comma => "JSON allows no comma after the last item",
            Some('/' | '#') => "JSON has no comments",
            Some('\'') => "JSON strings take double quotes",
            Some('“' | '”' | '„' | '‘' | '’') => {
                "JSON takes straight quotes, not the curly ones of a word processor"
            }
            _ if matches!(word, "NaN" | "Infinity" | "nan" | "inf" | "undefined") => "JSON has only `null` for that",
            _ if matches!(word, "True" | "False" | "None") => "JSON writes `true`, `false` and `null`",
            _ => return self.malformed(format!("expected {wanted}, but found {}", excerpt(word))),
        };
        self.malformed(format!("expected {wanted}, but found {}: {cause}", excerpt(word)))
    }

    #[cold]
    pub fn malformed(&self, cause: impl Into<String>) -> Malformed {
        Malformed { offset: self.offset, cause: cause.into() }
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.offset..]
    }

    /// What a message shows of the text that comes next.
    fn next_word(&self) -> &'a str {
        let rest = &self.text[self.offset..];
        match rest.find(|letter: char| !letter.is_alphanumeric() && !"+-._".contains(letter)) {
            Some(0) => &rest[..rest.ceil_char_boundary(1)],
            end => &rest[..end.unwrap_or(rest.len())],
        }
    }

    #[inline]
    fn skip_one_of(&mut self, bytes: &[u8]) -> bool {
        let is_next = self.rest().first().is_some_and(|next| bytes.iter().any(|byte| byte == next));
        self.offset += usize::from(is_next);
        is_next
    }

    #[inline]
    fn skip_digits(&mut self) -> bool {
        let digits = self.rest().iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.offset += digits;
        digits > 0
    }

    /// Moves past the characters of a string that stand for themselves.
    #[inline]
    fn plain_run(&mut self) -> &'a str {
        let start = self.offset;
        self.offset += self.rest().iter().take_while(|&&byte| byte >= b' ' && byte != b'"' && byte != b'\\').count();
        &self.text[start..self.offset]
    }

    fn string_with_escapes(&mut self, mut string: String) -> Result<String, Malformed> {
        loop {
            match self.rest() {
                [b'"', ..] => {
                    self.offset += 1;
                    return Ok(string);
                }
                [b'\\', ..] => string.push(self.escape()?),
                [] | [b'\n' | b'\r', ..] => return Err(self.malformed("a string is still open at the end of the line")),
                _ => return Err(self.malformed("a tab or other control character in a string must be an escape")),
            }
            string.push_str(self.plain_run());
        }
    }

    fn escape(&mut self) -> Result<char, Malformed> {
        let meaning = match self.rest().get(1) {
            Some(b'u') => return self.unicode_escape(),
            Some(&byte @ (b'"' | b'\\' | b'/')) => byte as char,
            Some(b'b') => '\u{8}',
            Some(b'f') => '\u{c}',
            Some(b'n') => '\n',
            Some(b'r') => '\r',
            Some(b't') => '\t',
            _ => return Err(self.malformed("this `\\` begins no escape; a backslash itself is written `\\\\`")),
        };
        self.offset += 2;
        Ok(meaning)
    }

    /// `\u00e9`, or two such escapes for a character beyond the first 65,536.
    fn unicode_escape(&mut self) -> Result<char, Malformed> {
        let unit_at = |offset: usize| {
            let digits = self.text.get(offset..offset + 6)?.strip_prefix("\\u")?;
            if digits.starts_with('+') { None } else { u16::from_str_radix(digits, 16).ok() }
        };
        let units = [self.offset, self.offset + 6].into_iter().map_while(unit_at);
        match char::decode_utf16(units).next() {
            Some(Ok(character)) => {
                self.offset += 6 * character.len_utf16();
                Ok(character)
            }
            Some(Err(_)) => Err(self.malformed("this escape is one half of a surrogate pair, without the other")),
            None => Err(self.malformed("`\\u` takes four hexadecimal digits")),
        }
    }
}
