//! Numbers as people write them: with marks between thousands, a currency or percent sign, or brackets for a minus.

use super::sheet::Sheet;
use crate::data::column::Cells;
use crate::data::digits::{self, Eight};
use crate::runtime::{Value, View};
use crate::scalar;
use std::ops::Range;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

/// From this many digits on, a whole number after `+` may be a telephone number.
const PHONE_DIGITS: usize = 8;

/// The most digits that a float always holds.
const FLOAT_DIGITS: usize = f64::DIGITS as usize;

/// The digits of a cell under one decimal sign, and what stands around them.
pub struct Numeral<'a> {
    cell: &'a str,
    /// Where its digits stand, with their marks and any exponent.
    start: usize,
    end: usize,
    decimal: u8,
    /// All digits before any exponent as one number, and how many stand on each side of the decimal sign.
    int: i64,
    whole: usize,
    pub decimals: usize,
    /// How many marks stand between thousands.
    groups: usize,
    is_float: bool,
    has_exponent: bool,
}

impl<'a> Numeral<'a> {
    #[inline(always)]
    pub fn of(cell: &'a str, decimal: u8) -> Option<Numeral<'a>> {
        let bytes = cell.as_bytes();
        let mut start = bytes.iter().position(u8::is_ascii_digit)?;
        // The point of `$.5` is a decimal sign, and that of `Fr.5` is not.
        if start > 0 && bytes[start - 1] == decimal && (start == 1 || !bytes[start - 2].is_ascii_alphabetic()) {
            start -= 1;
        }
        let (mut whole, mut int) = digits::scan(&bytes[start..], 0);
        let (mut end, mut groups, mut decimals) = (start + whole, 0, 0);
        if bytes.get(end).is_some_and(|&next| next != decimal) && matches!(whole, 1..=3) && bytes[start] != b'0' {
            let mark = cell[end..].chars().next()?;
            let is_mark = matches!(mark, '.' | ',' | ' ' | '\'' | '’' | '\u{a0}' | '\u{2009}' | '\u{202f}');
            while is_mark && cell[end..].starts_with(mark) {
                let group = &bytes[end + mark.len_utf8()..];
                let (length, longer) = digits::scan(group, int);
                // India writes `12,34,567`.
                if length != 3 && !(length == 2 && mark == ',' && group.get(2) == Some(&b',')) {
                    break;
                }
                (end, whole, int, groups) = (end + mark.len_utf8() + length, whole + length, longer, groups + 1);
            }
            if groups == 3 && cell.parse::<std::net::Ipv4Addr>().is_ok() {
                return None;
            }
        }
        let mut is_float = false;
        if bytes.get(end) == Some(&decimal) {
            (decimals, int) = digits::scan(&bytes[end + 1..], int);
            // The dash of `5.–` stands for no cents, and is no minus.
            let dashes_in = |rest: &str| rest.len() - rest.trim_start_matches(['-', '–', '—']).len();
            let dashes = if decimals == 0 { dashes_in(&cell[end + 1..]) } else { 0 };
            is_float = decimals + dashes > 0 || decimal == b'.';
            end += usize::from(is_float) + decimals + dashes;
        }
        let exponent = match &bytes[end..] {
            [b'e' | b'E', b'+' | b'-', power @ ..] => Some((2, digits::scan(power, 0).0)),
            [b'e' | b'E', power @ ..] => Some((1, digits::scan(power, 0).0)),
            _ => None,
        };
        let exponent = exponent.filter(|&(_, length)| length > 0 && groups == 0).map(|(lead, length)| lead + length);
        end += exponent.unwrap_or(0);
        let (is_float, has_exponent) = (is_float || exponent.is_some(), exponent.is_some());
        Some(Numeral { cell, start, end, decimal, int, whole, decimals, groups, is_float, has_exponent })
    }

    /// What stands before the digits, and what after them.
    #[inline(always)]
    fn sides(&self) -> (&'a str, &'a str) {
        (&self.cell[..self.start], &self.cell[self.end..])
    }

    /// Whether it is negative, if nothing but a minus stands beside the digits.
    #[inline(always)]
    fn plain_sign(&self) -> Option<bool> {
        let is_negative = self.cell.starts_with('-');
        (self.start == usize::from(is_negative) && self.end == self.cell.len()).then_some(is_negative)
    }

    /// The number that `cell` is with a decimal point, or else with a decimal comma.
    pub fn under_either_sign(cell: &'a str) -> Option<Numeral<'a>> {
        let under = |decimal| Numeral::of(cell, decimal).filter(|numeral| numeral.affixes().is_some());
        under(b'.').or_else(|| if cell.bytes().any(|byte| matches!(byte, b'.' | b',')) { under(b',') } else { None })
    }

    /// Whether a zero leads it, as in `007`.
    #[inline]
    pub fn is_code(&self) -> bool {
        self.whole > 1 && self.cell.as_bytes()[self.start] == b'0'
    }

    /// Whether it is negative, and its currency or percent sign. Gives `None` if other text stands around the digits.
    pub fn affixes(&self) -> Option<(bool, &'a str)> {
        if let Some(is_negative) = self.plain_sign() {
            return Some((is_negative, ""));
        }
        let (before, after) = self.sides();
        let is_space = |sign: char| sign.is_whitespace() && !sign.is_control();
        let is_sign = |sign: char| matches!(sign, '+' | '-' | '−' | '–' | '(' | ')');
        let unit = match [before, after].map(|side| side.trim_matches(|it| is_sign(it) || is_space(it))) {
            ["", ""] => "",
            [unit, ""] | ["", unit] if is_unit(unit) => unit,
            _ => return None,
        };
        let mut signs = before.chars().chain(after.chars()).filter(|&sign| is_sign(sign));
        match [signs.next(), signs.next(), signs.next()] {
            [None, ..] => Some((false, unit)),
            [Some('+'), None, _] if before.contains('+') => Some((false, unit)),
            [Some('-' | '−' | '–'), None, _] => Some((true, unit)),
            [Some('('), Some(')'), None] if before.contains('(') && after.contains(')') => Some((true, unit)),
            _ => None,
        }
    }

    /// The int or float, unless it would lose whole digits.
    #[inline(always)]
    pub fn value(&self, is_negative: bool) -> Option<Value> {
        if !self.is_float && self.whole <= digits::INT_DIGITS {
            return Some(if is_negative { -self.int } else { self.int }.into());
        }
        match digits::float(self.int, self.whole, self.decimals) {
            Some(float) if !self.has_exponent => Some(if is_negative { -float } else { float }.into()),
            _ => self.long_value(is_negative),
        }
    }

    #[inline(never)]
    fn long_value(&self, is_negative: bool) -> Option<Value> {
        let rewritten: String;
        let mut plain = &self.cell[self.start..self.end];
        if self.groups > 0 || self.decimal == b',' {
            let is_kept = |byte: &u8| *byte == self.decimal || byte.is_ascii_digit() || b"eE+-".contains(byte);
            rewritten =
                plain.bytes().filter(is_kept).map(|byte| if byte == b',' { '.' } else { byte.into() }).collect();
            plain = &rewritten;
        }
        if !self.is_float {
            let int = plain.parse::<i128>().ok()?;
            return i64::try_from(if is_negative { -int } else { int }).ok().map(Value::from);
        }
        let (float, whole) = (plain.parse::<f64>().ok().filter(|float| float.is_finite())?, &plain[..self.whole]);
        let is_exact = self.whole <= FLOAT_DIGITS || format!("{:.0}", whole.parse::<f64>().ok()?) == whole;
        is_exact.then(|| if is_negative { -float } else { float }.into())
    }

    /// The point or comma in it, if it has one, and whether the other decimal sign would make it another number.
    #[inline]
    fn mark(&self) -> Option<(u8, bool)> {
        let bytes = &self.cell.as_bytes()[self.start..self.end];
        let mark = *bytes.iter().rfind(|byte| matches!(byte, b'.' | b','))?;
        let is_like_thousands = matches!(bytes.len(), 5..=7) && bytes[bytes.len() - 4] == mark && bytes[0] != b'0';
        Some((mark, is_like_thousands && !self.has_exponent && self.decimals + self.groups > 0))
    }
}

pub fn infinity(cell: &str) -> Option<f64> {
    let word = cell.strip_prefix(['+', '-']).unwrap_or(cell);
    let is_infinite = word.eq_ignore_ascii_case("inf") || word.eq_ignore_ascii_case("infinity");
    is_infinite.then(|| if cell.starts_with('-') { f64::NEG_INFINITY } else { f64::INFINITY })
}

pub fn is_unit(word: &str) -> bool {
    // Capitals may tell one dollar from another, as in `R$` and `US$`.
    let mut symbol = word.trim_start_matches(|letter: char| letter.is_ascii_uppercase()).chars();
    let is_currency =
        |sign: char| sign == '$' || !sign.is_ascii() && sign.general_category() == GeneralCategory::CurrencySymbol;
    // Any three capitals would not do, since `ABC 123` is a name.
    symbol.next().is_some_and(is_currency) && symbol.next().is_none()
        || matches!(word, "USD" | "EUR" | "GBP" | "CHF" | "JPY" | "CNY" | "CAD" | "AUD" | "NZD" | "INR" | "BRL" | "MXN")
        || matches!(word, "SEK" | "NOK" | "DKK" | "PLN" | "CZK" | "HUF" | "RON" | "RUB" | "UAH" | "TRY" | "ZAR" | "KRW")
        || matches!(word, "SGD" | "HKD" | "kr" | "kr." | "Kr" | "zł" | "Kč" | "Ft" | "lei" | "Fr." | "Rs" | "Rs.")
        || matches!(
            word,
            "Rp" | "TL" | "ILS" | "THB" | "IDR" | "р." | "руб" | "руб." | "грн" | "円" | "元" | "원" | "%"
        )
}

/// Reads a column of numbers under one decimal sign, and notes what they show.
#[derive(Clone, Default, PartialEq)]
pub struct NumberReader {
    pub decimal: u8,
    /// What has stood before and after the digits, and whether that was a minus. A column has few such spellings.
    spellings: Vec<(String, String, bool)>,
    pub unit: String,
    /// Whether some number other than 0 has had no unit. Beside `50%`, `0.5` may be as much or a hundredth of it.
    has_bare: bool,
    has_digits: bool,
    has_negatives: bool,
    has_phones: bool,
    /// Whether some whole number is beyond 64 bits.
    has_long_ints: bool,
    pub has_floats: bool,
    /// Whether some number would be none under the other decimal sign.
    pub shows_decimal: bool,
    /// The first row such as `1,234`, and its mark.
    pub ambiguous: Option<(usize, u8)>,
    /// The first row whose number no float holds.
    pub inexact: Option<usize>,
}

impl NumberReader {
    pub fn new(decimal: u8) -> Self {
        NumberReader { decimal, ..NumberReader::default() }
    }

    /// The value of a cell, as a float if an earlier one was. Gives `None` if it does not fit the column.
    #[inline(always)]
    pub fn read(&mut self, row: usize, cell: &str) -> Option<Value> {
        let Some(numeral) = Numeral::of(cell, self.decimal).filter(|numeral| !numeral.is_code()) else {
            let infinity = infinity(cell)?;
            // Without digits in the column, `Inf` is more likely a name. `inf` is what we write.
            self.has_digits |= cell.ends_with("inf");
            self.has_floats = true;
            return Some(infinity.into());
        };
        let is_negative = match numeral.plain_sign() {
            Some(is_negative) if self.unit.is_empty() => {
                self.has_bare |= numeral.int != 0;
                is_negative
            }
            _ => self.read_affixes(&numeral)?,
        };
        self.has_digits = true;
        self.has_negatives |= is_negative;
        self.has_floats |= numeral.is_float;
        if !self.shows_decimal && (numeral.is_float || numeral.groups > 0) {
            match numeral.mark() {
                Some((mark, true)) => self.ambiguous = self.ambiguous.or(Some((row, mark))),
                mark => self.shows_decimal = mark.is_some(),
            }
        }
        let Some(value) = numeral.value(is_negative) else {
            self.inexact.get_or_insert(row);
            self.has_long_ints = true;
            return Some(Value::NONE);
        };
        let View::Int(int) = value.view() else { return Some(value) };
        if !scalar::is_narrow(int) && scalar::exact_int(int as f64) != Some(int) {
            self.inexact.get_or_insert(row);
        }
        Some(if self.has_floats { (int as f64).into() } else { value })
    }

    /// Whether the number is negative, unless its unit differs from those above it.
    #[inline(always)]
    fn read_affixes(&mut self, numeral: &Numeral) -> Option<bool> {
        const MOST_SPELLINGS: usize = 8;
        let (before, after) = numeral.sides();
        self.has_phones |= matches!(before.as_bytes(), b"+") && numeral.whole >= PHONE_DIGITS && !numeral.is_float;
        // For texts this short, a loop is quicker than the call that `==` makes.
        let is_same = |a: &str, b: &str| a.bytes().eq(b.bytes());
        if let Some(known) = self.spellings.iter().find(|known| is_same(&known.0, before) && is_same(&known.1, after)) {
            return Some(known.2);
        }
        let (is_negative, unit) = numeral.affixes()?;
        if unit.is_empty() {
            self.has_bare |= numeral.int != 0;
        } else if self.unit.is_empty() {
            self.unit = unit.to_owned();
        }
        if !unit.is_empty() && self.spellings.len() < MOST_SPELLINGS {
            self.spellings.push((before.to_owned(), after.to_owned(), is_negative));
        }
        let fits = (unit.is_empty() || unit == self.unit) && !(self.has_bare && self.unit == "%");
        fits.then_some(is_negative)
    }

    /// A shortcut for the cells that can show nothing new, once there are such.
    pub fn plain(&self) -> Option<PlainNumbers> {
        let &NumberReader { decimal, has_negatives, has_floats, .. } = self;
        let decimal = (has_floats && self.shows_decimal).then_some(decimal);
        (self.has_bare && self.unit.is_empty()).then_some(PlainNumbers { decimal, has_negatives, has_floats })
    }

    /// Whether the cells are ids, telephone numbers or names after all.
    pub fn is_text(&self) -> bool {
        self.has_long_ints && !self.has_floats || self.has_phones && !self.has_negatives || !self.has_digits
    }
}

/// Reads short numbers that have nothing but digits, and a minus or a decimal sign if the column has had one.
#[derive(Clone, Copy)]
pub struct PlainNumbers {
    decimal: Option<u8>,
    has_negatives: bool,
    has_floats: bool,
}

impl PlainNumbers {
    /// Adds the cells in the column `slot` of `sheet` from the row `first` on, for as long as they are plain.
    #[inline(never)]
    pub fn read(self, sheet: &Sheet, slot: usize, first: usize, cells: &mut Cells) {
        let text = sheet.text.as_bytes();
        let spans = sheet.spans(slot, first).map_while(|span| span);
        if self.has_floats {
            cells.extend_floats(spans.map_while(|span| self.float(text, span)));
        } else {
            cells.extend_ints(spans.map_while(|span| self.int(text, span)));
        }
    }

    #[inline(always)]
    fn int(self, text: &[u8], span: Range<usize>) -> Option<i64> {
        let (is_negative, int, ..) = PlainNumbers { decimal: None, ..self }.digits(text, span)?;
        Some(if is_negative { -int } else { int })
    }

    #[inline(always)]
    fn float(self, text: &[u8], span: Range<usize>) -> Option<f64> {
        let (is_negative, int, whole, decimals) = self.digits(text, span)?;
        // `-0` is an int, and so has no sign.
        let is_negative = is_negative & ((int != 0) | (decimals > 0));
        digits::float(int, whole, decimals).map(|float| f64::from_bits(float.to_bits() | u64::from(is_negative) << 63))
    }

    /// Whether the cell is negative, its digits as one number, and how many stand on each side of the decimal sign.
    #[inline(always)]
    fn digits(self, text: &[u8], span: Range<usize>) -> Option<(bool, i64, usize, usize)> {
        let is_negative = self.has_negatives & (text.get(span.start) == Some(&b'-'));
        let start = span.start + usize::from(is_negative);
        let (bytes, len) = (text[start..].first_chunk::<9>()?, span.end.checked_sub(start)?);
        let mut word = Eight::at(bytes, 0)?;
        let leading = word.digits();
        let has_point = leading < 8 && leading + 1 < len && self.decimal == Some(bytes[leading]);
        if has_point {
            word = word.spliced(leading, Eight::at(bytes, 1)?);
        }
        let count = len - usize::from(has_point);
        let (mut found, mut int) = (word.digits().min(count), word.value(count.min(8)));
        if count > 8 {
            let (more, all) = digits::scan(&text[span.end - (count - 8)..], int);
            (found, int) = (found + more, all);
        }
        let whole = if has_point { leading } else { count };
        let is_code = (whole > 1) & (bytes[0] == b'0');
        let fits = (found == count) & matches!(whole, 1..=FLOAT_DIGITS) & !is_code;
        fits.then_some((is_negative, int, whole, count - whole))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_those_that_parse_gives() {
        let read = |cell: &str, decimal| NumberReader::new(decimal).read(0, cell).unwrap();
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..20_000 {
            let (whole, width) = (random.i64(..) >> random.u32(0..64), random.usize(1..18));
            assert_eq!(read(&whole.to_string(), b'.').as_int(), Some(whole));
            let text = format!("{}.{:0width$}", whole >> 20, random.u64(..10_u64.pow(width as u32)));
            assert_eq!(read(&text, b'.').as_float(), text.parse().ok(), "{text}");
            assert_eq!(read(&text.replace('.', ","), b',').as_float(), text.parse().ok(), "{text}");
        }
        assert_eq!(read("-9223372036854775808", b'.').as_int(), Some(i64::MIN));
        assert_eq!(read("+1E3", b'.').as_float(), Some(1000.0));
    }
}
