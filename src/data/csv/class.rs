//! What a cell looks like on its own, and whether a column of such cells is text.

use super::date::{self, WrittenDate};
use super::number::{self, Numeral};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Empty, or a mark such as `NA`.
    Missing,
    Bool,
    Number,
    Date,
    Word,
}

impl Class {
    /// `cell` has no spaces around it.
    pub fn of(cell: &str) -> Class {
        if !cell.bytes().any(|byte| byte.is_ascii_digit()) {
            match cell {
                _ if is_missing(cell) => Class::Missing,
                _ if as_bool(cell).is_some() => Class::Bool,
                _ if number::infinity(cell).is_some() => Class::Number,
                _ => Class::Word,
            }
        } else if is_id(cell) {
            Class::Word
        } else if date::is_iso(cell) {
            Class::Date
        } else if Numeral::under_either_sign(cell).is_some() {
            Class::Number
        } else if WrittenDate::fits_some_order(cell) {
            Class::Date
        } else {
            Class::Word
        }
    }
}

/// Whether `cell` is letters and then digits, as ids often are. This spares them the tries as a number and as a date.
fn is_id(cell: &str) -> bool {
    let letters = cell.trim_end_matches(|sign: char| sign.is_ascii_digit());
    !letters.is_empty() && letters.bytes().all(|byte| byte.is_ascii_alphabetic()) && !number::is_unit(letters)
}

pub fn as_bool(cell: &str) -> Option<bool> {
    (cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false")).then_some(cell.len() == "true".len())
}

/// Whether `cell` is what spreadsheets, databases and statistics programs write for a missing value.
pub fn is_missing(cell: &str) -> bool {
    let mut buffer = [0; "(null)".len()];
    let is_mark = buffer.get_mut(..cell.len()).is_some_and(|lowercase| {
        lowercase.iter_mut().zip(cell.bytes()).for_each(|(to, from)| *to = from.to_ascii_lowercase());
        matches!(&*lowercase, b"" | b"-" | b"--" | b"---" | b"?" | b"." | b".." | b"..." | b"\\n" | b"<na>" | b"(null)")
            || matches!(&*lowercase, b"na" | b"n/a" | b"n.a." | b"nan" | b"nat" | b"null" | b"none" | b"nil" | b"n/d")
            || matches!(&*lowercase, b"n.d." | b"k.a." | b"#n/a" | b"#na" | b"#nv" | b"#n/d" | b"#n/b")
            || matches!(cell, "–" | "—")
    });
    // A spreadsheet's accounting format puts the currency beside its dash: `$ -`.
    is_mark || cell.strip_suffix('-').or(cell.strip_prefix('-')).is_some_and(|unit| number::is_unit(unit.trim()))
}

/// Whether `cell` reads as the text that it is, in any column.
pub fn stays_text(cell: &str) -> bool {
    date::is_iso(cell) || Class::of(cell) == Class::Word
}

/// How many cells of a column are of each class.
#[derive(Clone, Default)]
pub struct Census {
    numbers: usize,
    dates: usize,
    iso_dates: usize,
    words: usize,
    /// The hash of the first word.
    first_word: Option<u64>,
    words_differ: bool,
}

impl Census {
    pub fn add(&mut self, class: Class, cell: &str) {
        match class {
            Class::Missing => {}
            Class::Number => self.numbers += 1,
            Class::Date => {
                self.dates += 1;
                self.iso_dates += usize::from(date::is_iso(cell));
            }
            Class::Word | Class::Bool => {
                self.words += 1;
                // A spreadsheet's errors, such as `#DIV/0!`, do not speak for text however many they are.
                let is_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
                if !self.words_differ && !is_error {
                    let hash = FxBuildHasher.hash_one(cell);
                    self.words_differ = *self.first_word.get_or_insert(hash) != hash;
                }
            }
        }
    }

    /// Adds the cells that `other` has counted.
    pub fn merge(&mut self, other: Census) {
        self.numbers += other.numbers;
        self.dates += other.dates;
        self.iso_dates += other.iso_dates;
        self.words += other.words;
        self.first_word = self.first_word.or(other.first_word);
        self.words_differ |= other.words_differ || other.first_word.is_some() && other.first_word != self.first_word;
    }

    /// Whether a column of `len` cells is text whatever the other cells are.
    pub fn is_surely_text(&self, len: usize) -> bool {
        self.words_differ && self.words * 10 > len
    }

    /// `Number` or `Date`, if nine cells in ten are, or all but one word. ISO dates alone are as good as text.
    pub fn prevailing(&self) -> Option<Class> {
        let (most, others) = (self.numbers.max(self.dates), self.words + self.numbers.min(self.dates));
        let prevails = most >= 9 * others || most > 1 && !self.words_differ;
        let class = if self.dates > self.numbers { Class::Date } else { Class::Number };
        (prevails && self.numbers + self.dates > self.iso_dates).then_some(class)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_are_missing_in_either_letter_case() {
        for mark in ["", "na", "(null)", "#n/a", "\\n", "—", "n.a.", "$ -"] {
            assert_eq!([mark, &mark.to_uppercase()].map(Class::of), [Class::Missing; 2], "{mark}");
        }
    }
}
