//! Finds the cell that a fault is about.
//!
//! A value does not know where it came from, and teaching it would slow every run. So the search begins only at the
//! fault: among the rows of the inputs for the one that a loop is at, and in that row for the value that was refused.

use super::Names;
use super::report::excerpt;
use crate::diagnostic::{ErrorKind, Fault};
use crate::runtime::{Array, Cell, Heap, Input, Item, Value, compare, display};
use rustc_hash::FxHashSet;

/// The most rows that a note lists, and the most notes.
const MOST_SHOWN: usize = 5;

/// What the VM knows of a fault.
#[derive(Default)]
pub struct Scene {
    /// Those that the running loops are at, innermost first.
    pub records: Vec<Value>,
    /// Those of the word that failed, if they are known.
    pub operands: Option<Vec<Value>>,
}

/// Adds a note on the row and the column that `fault` is about. If the row cannot be told, it lists all that may be.
pub fn name_culprit(heap: &Heap, fault: Fault, scene: &Scene, names: &Names) -> Fault {
    let inputs = heap.inputs();
    if inputs.is_empty() {
        return fault;
    }
    let tables = || inputs.iter().filter_map(|input| Some((input, input.value.as_array()?)));
    let mut at_hand = Vec::new();
    for (&record, (input, table)) in scene.records.iter().flat_map(|record| tables().map(move |it| (record, it))) {
        let is_record = |item| compare::equal_items(heap, item, Item::Value(record)) == Ok(true);
        let rows = Vec::from_iter((0..table.len()).filter(|&row| Item::at(heap, table, row).is_some_and(is_record)));
        at_hand.extend((!rows.is_empty()).then_some((input, table, rows)));
    }
    let place = at_hand.first().map(|(input, _, rows)| format!("it happened at {}, {}", input.name, listed(rows)));
    let (hedge, searched) = match place {
        Some(_) => ("", at_hand),
        None => {
            ("a possible cause: ", tables().map(|(input, table)| (input, table, (0..table.len()).collect())).collect())
        }
    };

    let search = Search::new(heap, fault.kind, scene, names);
    let suspects: &[Suspect] = match fault.kind {
        ErrorKind::ZeroDivision => &[Suspect::Zero],
        ErrorKind::Type => &[Suspect::None, Suspect::Text, Suspect::Other],
        _ => &[Suspect::Text, Suspect::Other],
    };
    // Outside the row at hand, a number equal to an operand is mere chance.
    let suspects = suspects.iter().filter(|&&suspect| place.is_some() || suspect != Suspect::Other);
    let mut found = suspects.map(|&suspect| {
        let cells = searched.iter().flat_map(|(input, table, rows)| search.cells(input, *table, rows, suspect));
        cells.map(|cell| format!("{hedge}{cell}")).collect::<Vec<_>>()
    });
    let mut notes = found.find(|notes| !notes.is_empty()).unwrap_or_else(|| Vec::from_iter(place.clone()));
    notes.dedup();
    notes.truncate(MOST_SHOWN);
    for Input { name, value, .. } in inputs.iter() {
        // A loop over the text meets its characters where it expected rows.
        let is_met = |text: &str| {
            let is_character = |part: &&str| part.chars().nth(1).is_none() && !part.is_empty() && text.contains(part);
            search.fits(Cell::Text(text), Suspect::Text) || search.texts.iter().any(is_character)
        };
        if fault.kind == ErrorKind::Type && value.as_text().is_some_and(is_met) {
            notes.push(format!("{name} was read as one string; `--from csv` reads a table, and `--from lines` lines"));
        }
    }
    notes.into_iter().fold(fault, |fault, note| fault.note(note))
}

/// A kind of cell that may be to blame.
#[derive(Clone, Copy, PartialEq)]
enum Suspect {
    None,
    Text,
    Zero,
    Other,
}

struct Search<'a> {
    heap: &'a Heap,
    names: &'a Names,
    operands: &'a [Value],
    /// Whether the fault is about the type of some value that is not known.
    is_open: bool,
    /// Whether `none` is among the operands, and which strings are. A wrong type may also be that of an element.
    has_none: bool,
    texts: FxHashSet<&'a str>,
}

impl<'a> Search<'a> {
    fn new(heap: &'a Heap, kind: ErrorKind, scene: &'a Scene, names: &'a Names) -> Self {
        let (operands, mut has_none, mut texts) =
            (scene.operands.as_deref().unwrap_or_default(), false, FxHashSet::default());
        for &operand in operands {
            let array = operand.as_array().filter(|_| kind == ErrorKind::Type);
            let elements =
                array.into_iter().flat_map(|array| (0..array.len()).map_while(move |at| array.get_stored(at)));
            for value in elements.chain([operand]) {
                has_none |= value.is_none();
                texts.extend(value.as_str().map(|text| text.text(heap)));
            }
        }
        Search { heap, names, operands, is_open: kind == ErrorKind::Type && scene.operands.is_none(), has_none, texts }
    }

    fn fits(&self, cell: Cell, suspect: Suspect) -> bool {
        match (suspect, cell) {
            (Suspect::None, Cell::Value(value)) => value.is_none() && (self.is_open || self.has_none),
            (Suspect::Text, Cell::Text(text)) => self.is_open || self.texts.contains(text),
            (Suspect::Zero, Cell::Value(value)) => value.as_int() == Some(0),
            (Suspect::Other, Cell::Value(value)) => {
                !value.is_none() && self.operands.iter().any(|it| it.is_identical(value))
            }
            _ => false,
        }
    }

    /// For each column that the program names, the cells of these `rows` that fit.
    fn cells(&self, input: &Input, table: Array, rows: &[usize], suspect: Suspect) -> Vec<String> {
        // To make a record of a table's row would read the columns that are still in the file.
        let keys: Vec<_> = match rows.first().and_then(|&row| Item::at(self.heap, table, row)) {
            Some(Item::Row(row)) => row.shape().keys().collect(),
            Some(Item::Value(row)) if let Some(record) = row.as_record() => record.fields().map(|it| it.0).collect(),
            _ => return Vec::new(),
        };
        let mut notes = Vec::new();
        for key in keys.into_iter().map(|key| key.text(self.heap)).filter(|key| self.names.contains(key)) {
            let cells = rows.iter().filter_map(|&row| Some((row, self.cell(table, row, key)?)));
            let mut cells: Vec<_> = cells.filter(|&(_, cell)| self.fits(cell, suspect)).collect();
            // A word is to blame for the numbers that it has turned into text.
            let is_word = |(_, cell): &(usize, Cell)| matches!(cell, Cell::Text(text) if text.parse::<f64>().is_err());
            if cells.iter().any(is_word) {
                cells.retain(is_word);
            }
            let what = match cells[..] {
                [] => continue,
                [(_, Cell::Value(value)), ..] if value.is_none() => "has no value".to_owned(),
                [(_, Cell::Value(value)), ..] => format!("is {}", display::brief(self.heap, value)),
                [(_, Cell::Text(""))] => "is empty".to_owned(),
                [(_, Cell::Text(text))] => format!("is the text {}", excerpt(text)),
                [(_, Cell::Text(text)), ..] => format!("is text such as {}", excerpt(text)),
            };
            let rows: Vec<usize> = cells.iter().map(|&(row, _)| row).collect();
            notes.push(format!("{}, {}, column {} {what}", input.name, listed(&rows), excerpt(key)));
        }
        notes
    }

    fn cell(&self, table: Array, row: usize, key: &str) -> Option<Cell<'a>> {
        let cell = match Item::at(self.heap, table, row)? {
            Item::Row(row) => row.cell(self.heap, row.shape().slot_of(key)?),
            Item::Value(row) => Cell::Value(row.as_record()?.get(key)?),
        };
        match cell {
            Cell::Value(value) if let Some(text) = value.as_str() => Some(Cell::Text(text.text(self.heap))),
            cell => Some(cell),
        }
    }
}

/// `row 2`, or `row 2, 5 or 9`. Rows count from 1.
fn listed(rows: &[usize]) -> String {
    let mut numbers: Vec<String> = rows.iter().take(MOST_SHOWN).map(|row| (row + 1).to_string()).collect();
    if rows.len() > MOST_SHOWN {
        numbers.push(format!("one of {} more", rows.len() - MOST_SHOWN));
    }
    let last = numbers.pop().unwrap_or_default();
    if numbers.is_empty() { format!("row {last}") } else { format!("row {} or {last}", numbers.join(", ")) }
}
