//! How a cell says that it is text: by quotes that it does not need, or by a guard against spreadsheets.

use super::rows::{RawCell, trim};
use std::borrow::Cow;

/// What the quotes of a file say.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Quoting {
    /// Nothing, since plain words have them too.
    #[default]
    Habit,
    /// Every word has quotes and numbers have none, as R writes CSV. A column of plain numbers in quotes is then text,
    /// and `NA` without them is `none`.
    AllWords,
    /// Plain words have none, as we write CSV. So needless quotes say that a cell is text, and that its row is data.
    Telling,
}

impl Quoting {
    /// Whether the quotes of `cell` say that it is meant as it is written.
    pub fn protects(self, cell: RawCell) -> bool {
        self == Quoting::Telling && cell.is_quoted() && !must_have_quotes(cell.trimmed())
    }
}

/// Whether any program would put quotes around `text` between commas, so that they say nothing.
pub fn must_have_quotes(text: &str) -> bool {
    text.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r'))
}

/// Whether `text` would not come back whole without quotes: a sign in it could end the cell, or spaces surround it.
pub fn needs_quotes(text: &str) -> bool {
    text.bytes().any(|byte| matches!(byte, b',' | b';' | b'\t' | b'|' | b'"' | b'\n' | b'\r'))
        || trim(text).len() < text.len()
}

/// Whether a line that begins with `name` may be taken for a title, a code fence or a byte-order mark.
pub fn is_odd_name(name: &str) -> bool {
    name.starts_with(['#', '`', '\u{feff}']) || name.ends_with(':')
}

/// `text` with `'` wherever a spreadsheet would begin a formula. Some begin a cell after each `;`.
pub fn guarded(text: &str) -> Cow<'_, str> {
    let is_plain = text.starts_with(char::is_alphanumeric) && !text.bytes().any(|byte| matches!(byte, b'=' | b';'));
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

fn needs_guard(text: &str) -> bool {
    // `'=x` gets a second `'`, since reading takes one off.
    let text = text.trim_start_matches('\'');
    let is_plain_number = || text.ends_with(|sign: char| sign.is_ascii_digit()) && text.parse::<f64>().is_ok();
    // Some spreadsheets look past spaces for a formula, and Excel obeys `sep=`.
    let start = text.trim_start_matches(' ');
    start.starts_with(['=', '+', '-', '@', '\t', '\r']) && !is_plain_number()
        || start.get(..4).is_some_and(|key| key.eq_ignore_ascii_case("sep="))
}
