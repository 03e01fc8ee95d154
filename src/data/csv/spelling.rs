//! What a cell spells: a number, a bool, nothing, or just text.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spelling {
    /// Empty, `NA`, `N/A` or `null`.
    Missing,
    Bool(bool),
    Int(i64),
    Float(f64, Option<Mark>),
    /// `nan` or `inf`, which are floats only in the company of numbers.
    NotFinite(f64),
    Text,
}

/// The sign before a number's decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    pub is_comma: bool,
    /// Whether it could as well separate thousands, as in `1,234`.
    pub may_group: bool,
}

impl Spelling {
    /// `cell` has no spaces around it. A decimal comma counts unless `separator` is a comma.
    #[inline]
    pub fn of(cell: &str, separator: u8) -> Spelling {
        match cell.as_bytes() {
            [] => Spelling::Missing,
            [b'0'..=b'9' | b'.' | b',', ..] | [b'+' | b'-', b'0'..=b'9' | b'.' | b',', ..] => {
                number(cell, separator != b',').unwrap_or(Spelling::Text)
            }
            [b'f' | b'F' | b'i' | b'I' | b'n' | b'N' | b't' | b'T' | b'+' | b'-', ..] => word(cell),
            _ => Spelling::Text,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Spelling::Int(_) | Spelling::Float(..))
    }
}

fn word(cell: &str) -> Spelling {
    const WORDS: [(&str, Spelling); 11] = [
        ("true", Spelling::Bool(true)),
        ("false", Spelling::Bool(false)),
        ("na", Spelling::Missing),
        ("n/a", Spelling::Missing),
        ("null", Spelling::Missing),
        ("nan", Spelling::NotFinite(f64::NAN)),
        ("inf", Spelling::NotFinite(f64::INFINITY)),
        ("+inf", Spelling::NotFinite(f64::INFINITY)),
        ("infinity", Spelling::NotFinite(f64::INFINITY)),
        ("-inf", Spelling::NotFinite(f64::NEG_INFINITY)),
        ("-infinity", Spelling::NotFinite(f64::NEG_INFINITY)),
    ];
    WORDS.iter().find(|(word, _)| cell.eq_ignore_ascii_case(word)).map_or(Spelling::Text, |&(_, spelling)| spelling)
}

#[inline]
fn number(cell: &str, decimal_comma: bool) -> Option<Spelling> {
    let unsigned = &cell.as_bytes()[usize::from(cell.starts_with(['+', '-']))..];
    let whole = leading_digits(unsigned);
    if whole > 1 && unsigned[0] == b'0' {
        return None;
    }
    let (value, mark): (f64, _) = match &unsigned[whole..] {
        [] => return cell.parse().ok().map(Spelling::Int),
        [b'e' | b'E', ..] => (cell.parse().ok()?, None),
        [sign @ (b'.' | b','), decimals @ ..] => {
            let is_comma = *sign == b',';
            let value = match is_comma {
                true if decimal_comma && leading_digits(decimals) > 0 => parse_with_comma(cell)?,
                true => return None,
                false => cell.parse().ok()?,
            };
            let may_group = decimals.len() == 3 && matches!(whole, 1..=3) && unsigned[0] != b'0';
            (value, Some(Mark { is_comma, may_group: may_group && leading_digits(decimals) == 3 }))
        }
        _ => return None,
    };
    value.is_finite().then_some(Spelling::Float(value, mark))
}

fn parse_with_comma(cell: &str) -> Option<f64> {
    let mut buffer = [0; 32];
    let Some(copy) = buffer.get_mut(..cell.len()) else { return cell.replace(',', ".").parse().ok() };
    for (to, from) in copy.iter_mut().zip(cell.bytes()) {
        *to = if from == b',' { b'.' } else { from };
    }
    std::str::from_utf8(copy).ok()?.parse().ok()
}

#[inline]
fn leading_digits(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// What keeps a cell that a person would call a number from being read as one.
pub fn ornament(cell: &str) -> Option<&'static str> {
    let is_plain = |text: &str| Spelling::of(text.trim(), b';').is_number();
    let is_amount = |text: &str| is_plain(text) || is_grouped(text.trim());
    let is_unit = |sign: char| matches!(sign, '$' | '€' | '£' | '¥' | '%');
    let in_brackets = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    if !cell.bytes().any(|byte| byte.is_ascii_digit()) {
        let is_wide = |digit| matches!(digit, '０'..='９' | '．' | '－');
        (!cell.is_empty() && cell.chars().all(is_wide)).then_some("full-width digits")
    } else if is_grouped(cell) {
        Some("a separator between its thousands")
    } else if cell.contains(',') && is_plain(cell) {
        Some("a decimal comma, while commas also separate the cells")
    } else if cell.strip_prefix(['−', '–']).is_some_and(is_amount) {
        Some("a typographic minus sign")
    } else if in_brackets.or(cell.strip_suffix('-')).is_some_and(is_amount) {
        Some("brackets or a trailing minus for its sign")
    } else if cell.strip_prefix(is_unit).or(cell.strip_suffix(is_unit)).is_some_and(is_amount) {
        Some("a currency or percent sign")
    } else {
        None
    }
}

/// `1,234.5`, `1.234.567,8`, `1 234` or `1'234`.
fn is_grouped(cell: &str) -> bool {
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    let (first, mut rest) = unsigned.split_at(leading_digits(unsigned.as_bytes()));
    let Some(sign @ (',' | '.' | ' ' | '\'' | '’' | '\u{a0}' | '\u{202f}')) = rest.chars().next() else {
        return false;
    };
    let length = rest.len();
    while let Some(group) = rest.strip_prefix(sign).filter(|group| leading_digits(group.as_bytes()) == 3) {
        rest = &group[3..];
    }
    let decimals = rest.strip_prefix(['.', ',']).filter(|_| !rest.starts_with(sign));
    let ends_well = rest.is_empty() || decimals.is_some_and(|text| leading_digits(text.as_bytes()) == text.len());
    matches!(first.len(), 1..=3) && !first.starts_with('0') && rest.len() < length && ends_well
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_told_from_codes_and_dates() {
        assert_eq!(Spelling::of("-9223372036854775808", b','), Spelling::Int(i64::MIN));
        assert_eq!(Spelling::of("+1E3", b','), Spelling::Float(1000.0, None));
        assert_eq!(Spelling::of("-0,5", b';'), Spelling::Float(-0.5, Some(Mark { is_comma: true, may_group: false })));
        for text in ["007", "00.5", "9223372036854775808", "2024-01-31", "31.01.2024", "1,5", ".", "-", "1e", "1e999"] {
            assert_eq!(Spelling::of(text, b','), Spelling::Text, "{text}");
        }
    }

    #[test]
    fn ornaments_are_told_from_other_text() {
        for amount in ["1,234.5", "1.234.567,8", "12\u{a0}000", "1,5", "−3", "(1,200.50)", "7-", "$5", "12 %", "１２"]
        {
            assert!(ornament(amount).is_some(), "{amount}");
        }
        for text in ["31.01.2024", "192.168.100.1", "007", "555 1234", "(a)", "%", "room 1"] {
            assert_eq!(ornament(text), None, "{text}");
        }
    }
}
