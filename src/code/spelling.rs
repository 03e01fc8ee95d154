//! How floats, strings and keys are written: the same in printed values, listings and messages.

use std::fmt::{self, Write};

use super::Constant;

/// The shortest text that reads back: `3.0`, `0.0001`, `1e-5`, `1e16`, `-0.0`, `inf`, `nan`.
pub fn write_float(out: &mut impl Write, value: f64) -> fmt::Result {
    with_float(value, |text| out.write_str(text))
}

/// Shows `take` what [`write_float`] writes.
#[inline]
pub fn with_float<T>(value: f64, take: impl FnOnce(&str) -> T) -> T {
    if value.is_nan() {
        take("nan")
    } else if value == 0.0 || (1e-4..1e16).contains(&value.abs()) || value.is_infinite() {
        take(zmij::Buffer::new().format(value))
    } else if value.abs() < 1.0 {
        // zmij turns to an exponent one decade later than we do.
        take(&format!("{value:e}"))
    } else {
        take(&zmij::Buffer::new().format(value).replace('+', ""))
    }
}

/// A string literal that reads back.
pub fn write_quoted(out: &mut impl Write, text: &str) -> fmt::Result {
    out.write_char('"')?;
    for character in text.chars() {
        match character {
            '\n' => out.write_str("\\n")?,
            '\t' => out.write_str("\\t")?,
            '\r' => out.write_str("\\r")?,
            '\\' => out.write_str("\\\\")?,
            '"' => out.write_str("\\\"")?,
            _ if character.is_control() => write!(out, "\\u{{{:x}}}", character as u32)?,
            _ => out.write_char(character)?,
        }
    }
    out.write_char('"')
}

/// A record's key: bare if it is a word, else quoted.
pub fn write_key(out: &mut impl Write, key: &str) -> fmt::Result {
    if is_word(key) { out.write_str(key) } else { write_quoted(out, key) }
}

/// The same, to be formatted.
pub fn key(text: &str) -> impl fmt::Display {
    fmt::from_fn(move |f| write_key(f, text))
}

pub fn spelling_of<T: PartialEq>(table: &[(&'static str, T)], item: &T) -> &'static str {
    table.iter().find(|(_, listed)| listed == item).expect("the table lists every such item").0
}

pub fn is_word(text: &str) -> bool {
    text.starts_with(starts_word) && text.chars().all(continues_word)
}

pub fn starts_word(character: char) -> bool {
    character == '_' || unicode_ident::is_xid_start(character)
}

pub fn continues_word(character: char) -> bool {
    unicode_ident::is_xid_continue(character)
}

impl fmt::Display for Constant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = |index| if index == 0 { "" } else { ", " };
        match self {
            Constant::None => f.write_str("none"),
            Constant::Bool(value) => write!(f, "{value}"),
            Constant::Int(value) => write!(f, "{value}"),
            Constant::Float(value) => write_float(f, *value),
            Constant::Str(text) => write_quoted(f, text),
            Constant::Array(items) => {
                f.write_char('[')?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{item}", separator(index))?;
                }
                f.write_char(']')
            }
            Constant::Record(fields) => {
                f.write_char('{')?;
                for (index, (name, value)) in fields.iter().enumerate() {
                    write!(f, "{}{}: {value}", separator(index), key(name))?;
                }
                f.write_char('}')
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rust's own debug form has the same shortest digits, and turns to an exponent at the same sizes.
    #[test]
    fn floats_are_spelled_as_rust_spells_them() {
        for exponent in -323..=308 {
            for digits in ["1", "-1.5", "9.999999999999999", "1.2345678901234567"] {
                let value: f64 = format!("{digits}e{exponent}").parse().unwrap();
                with_float(value, |text| assert_eq!(text, format!("{value:?}")));
            }
        }
        with_float(-0.0, |text| assert_eq!(text, "-0.0"));
    }
}
