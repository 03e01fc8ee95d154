//! The tokens that carry a value: numbers, strings and placeholders.

use super::TokenKind;
use super::lexer::Lexer;
use crate::code::spelling::{continues_word, starts_word};
use crate::code::{Constant, Placeholder};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::Span;

/// The token of `9223372036854775808`, which is an int only with a minus before it.
pub(super) const LEAST_INT: TokenKind = TokenKind::Literal(Constant::Int(i64::MIN));

pub(super) fn too_large(written: &str, span: Span) -> Fault {
    let error = Diagnostic::error(ErrorKind::Syntax, "this number is too large for an int").at(span);
    let error = error.note(format!("the largest int is {}", i64::MAX));
    if written.starts_with("0x") { error } else { error.help("add `.0` to make it a float") }
}

impl Lexer<'_> {
    pub(super) fn number(&mut self, start: usize) -> Result<Constant, Fault> {
        self.text.jump(start);
        let radix = if self.text.eat_if("0x") { 16 } else { 10 };
        let digits_start = self.text.cursor();
        let mut well_formed = self.digits(radix);
        let whole_end = self.text.cursor();
        if radix == 10 {
            // A fraction and then an exponent, each only if a digit follows its mark.
            for marks in [&["."][..], &["e+", "e-", "E+", "E-", "e", "E"]] {
                let mut ahead = self.text;
                if marks.iter().any(|mark| ahead.eat_if(*mark)) && ahead.at(char::is_ascii_digit) {
                    self.text = ahead;
                    well_formed &= self.digits(10);
                }
            }
        }
        let digits = self.text.from(digits_start).replace('_', "");
        if !self.text.eat_while(continues_word).is_empty() || !well_formed {
            let error = self.error(format!("`{}` is not a number", self.text.from(start)), start);
            return Err(error.help("numbers look like `42`, `1_000`, `0xff`, `2.5` and `1e9`; a product is `2 * x`"));
        }
        if self.text.cursor() > whole_end {
            return digits.parse().map(Constant::Float).map_err(|_| self.error("this is not a number", start));
        }
        // One more than the largest int wraps to the least. The parser takes that only after a minus.
        let magnitude = u64::from_str_radix(&digits, radix).ok().filter(|&it| it <= i64::MIN.unsigned_abs());
        let int = magnitude.map(|magnitude| Constant::Int(magnitude.cast_signed()));
        int.ok_or_else(|| too_large(self.text.from(start), self.span_from(start)))
    }

    /// Reads digits and underscores, and says whether they end in a digit.
    fn digits(&mut self, radix: u32) -> bool {
        self.text.eat_while(|next: char| next.is_digit(radix) || next == '_').ends_with(|last| last != '_')
    }

    pub(super) fn placeholder(&mut self, start: usize) -> Result<Placeholder, Fault> {
        let misuse =
            |lexer: &Self, message| Diagnostic::error(ErrorKind::Placeholder, message).at(lexer.span_from(start));
        if self.text.eat_if("...") {
            return Ok(Placeholder::Rest);
        }
        if self.text.at(starts_word) {
            let name = self.text.eat_while(continues_word);
            let error = self.error("a placeholder has a number, not a name", start);
            return Err(error.help(format!("write `$.{name}` for the argument's field, or `{name}` for a variable")));
        }
        let Some(from) = self.placeholder_number(start, Placeholder::MAX)? else { return Ok(Placeholder::Next) };
        if self.text.eat_if("...") {
            return Err(misuse(self, "this placeholder has a dot too many").help(format!("write `${from}..`")));
        }
        if !self.text.eat_if("..") {
            return Ok(Placeholder::Numbered(from));
        }
        match self.placeholder_number(start, Placeholder::MAX + 1)? {
            None => Ok(Placeholder::From(from)),
            Some(to) if from < to => Ok(Placeholder::Range(from, to)),
            Some(_) => Err(misuse(self, "this range holds no placeholder").note("`$0..3` stands for `$0, $1, $2`")),
        }
    }

    /// Reads on from `$$`.
    pub(super) fn outer(&mut self, start: usize) -> Result<u32, Fault> {
        self.placeholder_number(start, Placeholder::MAX)?.ok_or_else(|| {
            let error = Diagnostic::error(ErrorKind::Placeholder, "`$$` needs a number").at(self.span_from(start));
            error.help("`$$0` is the first parameter of the thunk around this one")
        })
    }

    fn placeholder_number(&mut self, start: usize, most: u32) -> Result<Option<u32>, Fault> {
        let digits = self.text.eat_while(char::is_ascii_digit);
        match digits.parse() {
            _ if digits.is_empty() => Ok(None),
            Ok(number) if number <= most => Ok(Some(number)),
            _ => {
                let message = format!("placeholders go up to `${}`", Placeholder::MAX);
                Err(Diagnostic::error(ErrorKind::Limit, message).at(self.span_from(start)))
            }
        }
    }

    /// Reads on from a quote, or from the `)` of a `\(…)` if `resumed`, to the next quote or `\(`.
    pub(super) fn string(&mut self, start: usize, resumed: bool) -> TokenKind {
        let mut text = String::new();
        loop {
            let spans_lines = self.strings_span_lines;
            text += self.text.eat_while(|next: char| next != '"' && next != '\\' && (spans_lines || next != '\n'));
            if self.text.eat_if("\"") {
                let text = text.into();
                return if resumed { TokenKind::StringEnd(text) } else { TokenKind::Literal(Constant::Str(text)) };
            } else if self.text.eat_if("\\(") {
                let text = text.into();
                return if resumed { TokenKind::StringMiddle(text) } else { TokenKind::StringStart(text) };
            } else if self.text.eat_if("\\") {
                match self.escape(self.text.cursor() - 1) {
                    Ok(character) => text.push(character),
                    Err(error) => drop(self.invalid(error)),
                }
            } else {
                self.ended_in_string = true;
                let error = self.error("this string is never closed", start);
                let help =
                    if text.contains(['“', '”']) { "write `\"` for its curly quote" } else { "end it with `\"`" };
                return self.invalid(error.help(help));
            }
        }
    }

    fn escape(&mut self, start: usize) -> Result<char, Fault> {
        let letter = if self.text.at('\n') { None } else { self.text.eat() };
        match letter {
            Some('n') => Ok('\n'),
            Some('t') => Ok('\t'),
            Some('r') => Ok('\r'),
            Some(itself @ ('\\' | '"')) => Ok(itself),
            Some('u') => {
                let braced = self.text.eat_if("{");
                let digits = self.text.eat_while(char::is_ascii_hexdigit);
                let character = u32::from_str_radix(digits, 16).ok().and_then(char::from_u32);
                if braced
                    && self.text.eat_if("}")
                    && let Some(character) = character
                {
                    return Ok(character);
                }
                let error = self.error("this escape names no character", start);
                Err(error.help("write a code point in hexadecimal between braces, as in `\\u{e9}`"))
            }
            _ => Err(self
                .error(format!("unknown escape `{}`", self.text.from(start)), start)
                .note("the escapes are `\\n`, `\\t`, `\\r`, `\\\\`, `\\\"`, `\\u{…}` and `\\(…)`")
                .help("write `\\\\` for a backslash, also in a regular expression")),
        }
    }
}
