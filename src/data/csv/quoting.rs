//! How a cell says that it is text: the writer's quotes and guards, and what a reader makes of them.

use super::amount::Amount;
use super::date::{self, Written};
use super::spelling::Spelling;
use rustc_hash::FxHashSet;
use std::borrow::Cow;
use std::sync::LazyLock;

/// Which cells a file puts in quotes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quoting {
    /// Only those that need them, as we write CSV. A number, bool or date in quotes is then text.
    Minimal,
    /// The header and all cells but numbers, as R writes CSV. A plain number in quotes is then text.
    NonNumeric,
    /// Any other habit. Quotes then say nothing about a type.
    All,
}

/// What a cell looks like on its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Missing,
    Bool,
    Number,
    Date,
    Word,
}

impl Class {
    pub fn of(cell: &str) -> Class {
        match Spelling::of(cell, b';') {
            Spelling::Missing => Class::Missing,
            Spelling::Bool(_) => Class::Bool,
            Spelling::Int(_) | Spelling::Float(..) | Spelling::Infinite(_) => Class::Number,
            Spelling::Text if !cell.bytes().any(|byte| byte.is_ascii_digit()) => Class::Word,
            Spelling::Text if date::is_iso(cell) => Class::Date,
            Spelling::Text if Amount::of(cell).is_some() => Class::Number,
            Spelling::Text if Written::of(cell).is_some() => Class::Date,
            Spelling::Text => Class::Word,
        }
    }
}

pub fn looks_like_data(text: &str) -> bool {
    Class::of(text.trim()) != Class::Word
}

/// Whether this string would read back as something else without quotes.
pub fn needs_quotes(text: &str) -> bool {
    text.bytes().any(|byte| matches!(byte, b',' | b';' | b'\t' | b'|' | b'"' | b'\n' | b'\r'))
        || text.trim().len() < text.len()
        || !date::is_iso(text) && Class::of(text) != Class::Word
}

/// Whether one of the first words of `label` means a total.
pub fn names_a_total(label: &str) -> bool {
    const WORDS: &str = "total totals subtotal sum overall summe gesamt gesamtsumme gesamtergebnis insgesamt \
        zwischensumme totaux somme totale totali totales totais suma soma somma totaal som summa totalt yhteensä razem \
        ogółem celkem összesen toplam итого всего σύνολο 合計 合计 总计 總計 総計 小計 합계";
    static KNOWN: LazyLock<FxHashSet<&str>> = LazyLock::new(|| WORDS.split(' ').collect());
    let words = label.split(|letter: char| !letter.is_alphabetic()).filter(|word| !word.is_empty());
    words.take(3).any(|word| KNOWN.contains(&*word.to_lowercase())) || label.eq_ignore_ascii_case("i alt")
}

/// `text` with `'` wherever a spreadsheet would begin a formula. Some begin a cell after each `;`.
pub fn guarded(text: &str) -> Cow<'_, str> {
    let is_plain = text.starts_with(char::is_alphanumeric) && !text.bytes().any(|byte| matches!(byte, b',' | b';'));
    if is_plain || !text.split(';').any(needs_guard) {
        return text.into();
    }
    let guard = |part| if needs_guard(part) { format!("'{part}") } else { part.to_owned() };
    text.split(';').map(guard).collect::<Vec<_>>().join(";").into()
}

/// The inverse of [`guarded`].
pub fn unguarded(text: &str) -> Cow<'_, str> {
    fn unguard(part: &str) -> &str {
        part.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(part)
    }
    if !text.contains('\'') || text.split(';').all(|part| unguard(part).len() == part.len()) {
        return text.into();
    }
    text.split(';').map(unguard).collect::<Vec<_>>().join(";").into()
}

/// Leading `'`s are passed over: `'=x` gets a second one, since reading takes one off.
fn needs_guard(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    let is_plain_number = || text.ends_with(|sign: char| sign.is_ascii_digit()) && text.parse::<f64>().is_ok();
    // Some spreadsheets look past spaces for a formula.
    let is_formula = text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']) && !is_plain_number();
    // `1,234` needs its quotes for the comma, so they cannot also say that it is text.
    is_formula || text.contains(',') && looks_like_data(text)
}
