//! The cells that a fault may be about.
//!
//! A value does not know where it came from, and teaching it would slow every run. So each load notes the first `none`,
//! zero, empty string and word of each column that the program names, and a fault about such a value points to those.

use super::Names;
use super::report::excerpt;
use crate::diagnostic::{ErrorKind, Fault};
use crate::runtime::{Array, Column, Heap, Items, Value, View};

/// The most cells that are kept of each kind, and so the most notes on a fault.
const MOST: usize = 8;

#[derive(Default)]
pub struct Suspects(Vec<Suspect>);

#[derive(PartialEq)]
struct Suspect {
    kind: Kind,
    column: String,
    /// The cell, if it is a string.
    text: String,
    note: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Gap,
    Zero,
    Empty,
    /// A string that spells a number or a date.
    Spelled,
    Word,
}

/// The first cell of each kind in a column: its row, and its text.
type Firsts<'a> = [Option<(Kind, usize, &'a str)>; 5];

impl Suspects {
    /// Looks through the value of the input `name`, if it is an array of records.
    pub fn gather(&mut self, heap: &Heap, name: &str, value: Value, names: &Names) {
        let Some(rows) = value.as_array() else { return };
        let Some(first) = rows.get(heap, 0).and_then(Value::as_flat_record) else { return };
        let keys = first.shape().keys().map(|key| key.as_str()).enumerate();
        for (slot, key) in keys.filter(|(_, key)| names.contains(key)) {
            let mut firsts = firsts(heap, rows, slot, key);
            // A word is likelier to blame than the numbers that it turned into text.
            if firsts[Kind::Word as usize].is_some() {
                firsts[Kind::Spelled as usize] = None;
            }
            for (kind, row, text) in firsts.into_iter().flatten() {
                let what = match kind {
                    Kind::Gap => "has no value".to_owned(),
                    Kind::Zero => "is 0".to_owned(),
                    Kind::Empty => "is empty".to_owned(),
                    Kind::Spelled | Kind::Word => format!("is the text {}", excerpt(text)),
                };
                let note = format!("a possible cause: {name}, row {}, column {} {what}", row + 1, excerpt(key));
                let suspect = Suspect { kind, column: key.to_owned(), text: text.to_owned(), note };
                if self.0.iter().filter(|it| it.kind == kind).count() < MOST && !self.0.contains(&suspect) {
                    self.0.push(suspect);
                }
            }
        }
    }

    /// Adds notes to a fault about `none`, zero or a string. If `code`, where it happened, names columns, only those count.
    pub fn explain(&self, fault: Fault, code: &str) -> Fault {
        let mentions = |text: &str, word: &str| {
            text.split(|sign: char| !sign.is_alphanumeric() && sign != '_').any(|it| it == word)
        };
        let says = |word| mentions(&fault.message, word);
        let fits = |suspect: &&Suspect| match (fault.kind, suspect.kind) {
            (ErrorKind::Type, kind) if says("none") => kind == Kind::Gap,
            (ErrorKind::Type, Kind::Spelled | Kind::Word) => says("str") || says("string"),
            (ErrorKind::ZeroDivision, Kind::Zero) => true,
            (ErrorKind::Value, Kind::Empty | Kind::Word) => fault.message.ends_with(&format!(" \"{}\"", suspect.text)),
            _ => false,
        };
        let suspects: Vec<&Suspect> = self.0.iter().filter(fits).collect();
        let is_near =
            |suspect: &Suspect| mentions(code, &suspect.column) || code.contains(&format!("\"{}\"", suspect.column));
        let has_near = suspects.iter().any(|it| is_near(it));
        suspects.iter().filter(|it| !has_near || is_near(it)).fold(fault, |fault, suspect| fault.note(&suspect.note))
    }
}

fn firsts<'a>(heap: &Heap, rows: Array, slot: usize, key: &str) -> Firsts<'a> {
    let mut firsts: Firsts = [None; 5];
    let column = rows.as_rows().map(|(table, _)| table.column(slot));
    // The usual columns are searched in place, since this is part of every load.
    match column {
        Some(Column::Values(values)) => match values.items(heap) {
            Items::Ints(ints) => {
                ints.iter().position(|&int| int == 0).inspect(|&row| note(&mut firsts, Kind::Zero, row, ""));
                return firsts;
            }
            Items::Floats(_) => return firsts,
            _ => {}
        },
        Some(Column::Text { text, ends }) if let Items::Ints(ends) = ends.items(heap) => {
            let mut start = 0;
            for (row, &end) in ends.iter().enumerate() {
                match usize::try_from(end) {
                    Ok(end) => note_text(&mut firsts, row, &text.as_str()[std::mem::replace(&mut start, end)..end]),
                    Err(_) => note(&mut firsts, Kind::Gap, row, ""),
                }
            }
            return firsts;
        }
        _ => {}
    }
    for row in 0..rows.len() {
        let cell = column.map_or_else(|| rows.get(heap, row)?.as_record()?.get(key), |it| Some(it.cell(heap, row)));
        match cell.map(Value::view) {
            Some(View::Str(text)) => note_text(&mut firsts, row, text.as_str()),
            Some(View::None) => note(&mut firsts, Kind::Gap, row, ""),
            Some(View::Int(0)) => note(&mut firsts, Kind::Zero, row, ""),
            _ => {}
        }
    }
    firsts
}

#[inline]
fn note<'a>(firsts: &mut Firsts<'a>, kind: Kind, row: usize, text: &'a str) {
    firsts[kind as usize].get_or_insert((kind, row, text));
}

#[inline(always)]
fn note_text<'a>(firsts: &mut Firsts<'a>, row: usize, text: &'a str) {
    if text.is_empty() {
        note(firsts, Kind::Empty, row, text);
    } else if firsts[Kind::Word as usize].is_none() {
        note(firsts, if spells_a_value(text) { Kind::Spelled } else { Kind::Word }, row, text);
    }
}

#[inline]
fn spells_a_value(text: &str) -> bool {
    let [_, _, _, _, b'-', m0, m1, b'-', d0, d1, ..] = *text.as_bytes() else { return text.parse::<f64>().is_ok() };
    let number = |tens: u8, ones: u8| (tens & 15) * 10 + (ones & 15);
    // Every month has 28 days, which saves parsing most dates.
    matches!((number(m0, m1), number(d0, d1)), (1..=12, 1..=28))
        || text.get(..10).is_some_and(|date| date.parse::<jiff::civil::Date>().is_ok())
}
