//! The cells that a fault may be about.
//!
//! A value does not know where it came from, and teaching it would slow every run. So each load notes the first `none`,
//! zero and word of each column that the program names, and a fault about such a value points to those.

use super::Names;
use super::report::excerpt;
use crate::diagnostic::{ErrorKind, Fault};
use crate::runtime::{Array, Column, Heap, Items, Value};

/// The most cells that are kept of each kind, and so the most notes on a fault.
const MOST: usize = 8;

#[derive(Default)]
pub struct Suspects {
    gaps: Vec<Suspect>,
    zeros: Vec<Suspect>,
    words: Vec<Suspect>,
}

#[derive(PartialEq)]
struct Suspect {
    column: String,
    note: String,
}

impl Suspects {
    /// Looks through the value of the input `name`, if it is an array of records.
    pub fn gather(&mut self, heap: &Heap, name: &str, value: Value, names: &Names) {
        let Some(rows) = value.as_array() else { return };
        let Some(first) = rows.get(heap, 0).and_then(Value::as_flat_record) else { return };
        for (slot, key) in
            first.shape().keys().map(|key| key.as_str()).enumerate().filter(|(_, key)| names.contains(key))
        {
            let add = |list: &mut Vec<Suspect>, row: usize, what: &str| {
                let note = format!("{name}, row {}, column {}: {what}", row + 1, excerpt(key));
                let suspect = Suspect { column: key.to_owned(), note };
                if list.len() < MOST && !list.contains(&suspect) {
                    list.push(suspect);
                }
            };
            let (gap, word) = first_gap_and_word(heap, rows, slot, key);
            if let Some(row) = gap {
                add(&mut self.gaps, row, "this is the column's first cell with no value");
            }
            if let Some(row) = first_zero(heap, rows, slot, key) {
                add(&mut self.zeros, row, "this is the column's first 0");
            }
            if let Some((row, word)) = word {
                add(&mut self.words, row, &format!("{} is text", excerpt(word)));
            }
        }
    }

    /// Adds notes to a fault about `none`, zero or a string. If `code`, where it happened, names columns, only those count.
    pub fn explain(&self, fault: Fault, code: &str) -> Fault {
        let mentions = |text: &str, word: &str| {
            text.split(|sign: char| !sign.is_alphanumeric() && sign != '_').any(|it| it == word)
        };
        let suspects = match fault.kind {
            ErrorKind::Type if mentions(&fault.message, "none") => &self.gaps,
            ErrorKind::Type if mentions(&fault.message, "str") || mentions(&fault.message, "string") => &self.words,
            ErrorKind::ZeroDivision => &self.zeros,
            _ => return fault,
        };
        let is_near =
            |suspect: &Suspect| mentions(code, &suspect.column) || code.contains(&format!("\"{}\"", suspect.column));
        let has_near = suspects.iter().any(is_near);
        suspects.iter().filter(|it| !has_near || is_near(it)).fold(fault, |fault, suspect| fault.note(&suspect.note))
    }
}

fn first_zero(heap: &Heap, rows: Array, slot: usize, key: &str) -> Option<usize> {
    match rows.as_rows().map(|(table, _)| table.column(slot)) {
        Some(Column::Values(values)) => match values.items(heap) {
            Items::Ints(ints) => ints.iter().position(|&int| int == 0),
            Items::Floats(_) => None,
            _ => values.iter(heap).position(|cell| cell.as_int() == Some(0)),
        },
        Some(Column::Text { .. }) => None,
        None => rows.iter(heap).position(|row| row.as_record().and_then(|row| row.get(key)?.as_int()) == Some(0)),
    }
}

/// The first row whose cell is `none`, and the first whose cell is a string: if possible, one that spells no number.
fn first_gap_and_word<'a>(
    heap: &Heap,
    rows: Array,
    slot: usize,
    key: &str,
) -> (Option<usize>, Option<(usize, &'a str)>) {
    let column = rows.as_rows().map(|(table, _)| table.column(slot));
    let (mut gap, mut word, mut is_number) = (None, None, true);
    let len = match column {
        // Flat numbers have neither.
        Some(Column::Values(values)) if values.element().size() <= 8 => 0,
        _ => rows.len(),
    };
    for row in 0..len {
        let (text, is_none) = match column {
            Some(column @ Column::Text { .. }) if is_number => (column.text(row), column.text(row).is_none()),
            Some(Column::Text { ends, .. }) => {
                (None, ends.get_stored(row).and_then(Value::as_int).is_some_and(|end| end < 0))
            }
            _ => {
                let cell =
                    column.map_or_else(|| rows.get(heap, row)?.as_record()?.get(key), |it| Some(it.cell(heap, row)));
                (cell.and_then(Value::as_str).map(|text| text.as_str()), cell.is_some_and(Value::is_none))
            }
        };
        if is_none {
            gap.get_or_insert(row);
        }
        if let Some(text) = text.filter(|text| is_number && !text.is_empty()) {
            is_number = text.parse::<f64>().is_ok();
            word = if is_number { word.or(Some((row, text))) } else { Some((row, text)) };
        }
    }
    (gap, word)
}
