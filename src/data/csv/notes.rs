//! Notes below a table. They are told from data by where they stand and by how they read, and one sign alone is not
//! enough.

use super::class::Class;
use super::quoting::Quoting;
use super::rows::{RawCell, Rows};

/// The most lines below the table.
pub const MAX_NOTES: usize = 30;

const OPENERS: &str = "source sources note notes exported generated created printed updated downloaded copyright \
    quelle hinweis anmerkung stand erstellt exportiert fuente nota generado exportado fonte remarque exporté généré bron \
    källa kilde źródło источник";

/// How a row stands out, the weakest sign first: only its first cell is filled, it is short, it follows an empty row.
pub type Oddities = [bool; 3];
const APART: usize = 2;

#[derive(PartialEq)]
pub enum NoteVerdict {
    Data,
    Doubtful,
    Notes,
}

#[inline]
pub fn is_lone(cells: &[RawCell]) -> bool {
    cells[1..].iter().all(|cell| cell.is_blank())
}

/// Whether `cells` are the line that databases and Markdown draw below a header.
pub fn is_rule(cells: &[RawCell]) -> bool {
    let is_drawn = |cell: &RawCell| !cell.is_quoted() && cell.raw.bytes().all(|byte| matches!(byte, b'-' | b'+'));
    cells.iter().all(is_drawn) && cells.iter().any(|cell| cell.raw.contains("---"))
}

/// What the row `first` and the `rest` of a table of this `width` are, if no row above has had these `oddities`.
#[cold]
pub fn judge<'a>(
    oddities: Oddities,
    first: &[RawCell<'a>],
    mut rest: Rows<'a>,
    width: usize,
    quoting: Quoting,
) -> NoteVerdict {
    let place = oddities.iter().rposition(|&is_odd| is_odd).unwrap_or(0);
    let (text, mut cells) = (first[0].trimmed(), first.to_vec());
    let least_words = if first.len() < width && place == APART { 2 } else { 3 };
    let is_sentence =
        text.contains([':', '：']) || text.ends_with(['.', '。']) || text.split(' ').count() >= least_words;
    let verdict = match place + wording(text) + usize::from(is_sentence) {
        0 | 1 => return NoteVerdict::Data,
        2 => NoteVerdict::Doubtful,
        _ => NoteVerdict::Notes,
    };
    let mut notes = 0;
    while notes < MAX_NOTES {
        let text = cells[0].trimmed();
        // A note may hold the separator, or be a pair such as `Rows:,12`.
        let is_cut = place == APART && (text.ends_with(':') || wording(text) > 1 || cells.len() < width);
        let is_note = (is_lone(&cells) || is_cut) && Class::of(text) == Class::Word;
        if cells.iter().any(|&cell| quoting.protects(cell)) || !is_note && !cells.iter().all(|cell| cell.is_blank()) {
            break;
        }
        notes += usize::from(!cells.iter().all(|cell| cell.is_blank()));
        match rest.read(&mut cells) {
            Ok(Some(_)) => {}
            Ok(None) => return verdict,
            Err(_) => break,
        }
    }
    NoteVerdict::Data
}

/// How much `text` reads like a note: 3 for `Source: ONS`, `Exported 2024-03-01`, `* rounded` or `(12 rows)`, 1 if it
/// only begins so, as `Stand by Me` does, and otherwise 0.
pub fn wording(text: &str) -> usize {
    let opener = text.split_once([' ', ':']).map(|(first, _)| first.to_lowercase());
    let has_opener = opener.is_some_and(|first| OPENERS.split(' ').any(|opener| opener == first));
    let is_aside =
        text.starts_with(['*', '©']) || text.starts_with("# ") || text.starts_with('(') && text.ends_with(')');
    let has_date = || text.split(' ').any(|word| Class::of(word) == Class::Date);
    if is_aside && text.contains(' ') || text.starts_with("___") || has_opener && (text.contains(':') || has_date()) {
        3
    } else {
        usize::from(has_opener || text.starts_with(['#', '*', '(', '©']))
    }
}
