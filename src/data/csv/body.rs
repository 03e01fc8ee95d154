//! The rows of a table that hold data: not the empty ones, a repeated header, the totals or the notes below.

use super::amount::Amount;
use super::layout::Layout;
use super::quoting::{Class, Quoting, names_a_total};
use super::rows::{Cell, OpenQuote, Rows};
use crate::diagnostic::Fault;
use crate::runtime::{Heap, Value};

/// The most lines below the table.
const MAX_NOTES: usize = 30;

#[derive(Clone)]
pub struct Body<'a> {
    text: &'a str,
    rows: Rows<'a>,
    layout: &'a Layout,
    /// Empty if a row like it is data.
    header: Vec<Cell<'a>>,
    /// The offsets of the rows of totals that are still to come, the next one last.
    totals: Vec<usize>,
    /// Whether some row of data so far came after an empty row, or was short. That is then no sign of a note.
    has_gaps: bool,
    has_short_rows: bool,
}

impl<'a> Body<'a> {
    /// `rows` stands after the header.
    pub fn new(text: &'a str, rows: Rows<'a>, header: Vec<Cell<'a>>, layout: &'a Layout) -> Body<'a> {
        let header = if layout.header_is_distinct { header } else { Vec::new() };
        Body { text, rows, layout, header, totals: Vec::new(), has_gaps: false, has_short_rows: false }
    }

    /// Puts the next row in `cells` and gives its offset, or `None` at the end. A row of `none` has no cells.
    #[inline(always)]
    pub fn read(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<Option<usize>, OpenQuote> {
        let (width, mut after_empty_row) = (self.layout.width, false);
        while let Some(offset) = self.rows.read(cells)? {
            if cells.iter().all(|cell| cell.is_blank()) {
                // We write a row of `none` as `"",,`. Where all cells have quotes, they do not make an empty row data.
                let quoted = cells.iter().filter(|cell| cell.is_quoted()).count();
                if quoted > 0 && (width == 1 || self.layout.quoting != Quoting::All) {
                    if quoted == 1 && width > 1 && cells[0].is_quoted() {
                        cells.clear();
                    }
                    return Ok(Some(offset));
                }
                after_empty_row = true;
            } else if (after_empty_row || cells.len() < width) && self.are_notes(cells, after_empty_row) {
                break;
            } else if !self.is_header(cells) && self.totals.pop_if(|total| *total == offset).is_none() {
                return Ok(Some(offset));
            }
        }
        Ok(None)
    }

    #[inline]
    fn is_header(&self, cells: &[Cell]) -> bool {
        // Where files were joined, a byte-order mark may stand before each header.
        let is_name = |(cell, name): (&Cell, &Cell)| {
            cell.trimmed().trim_start_matches('\u{feff}') == name.trimmed() && cell.is_quoted() == name.is_quoted()
        };
        let ends_alike =
            cells.last().zip(self.header.last()).is_some_and(|(cell, name)| cell.trimmed() == name.trimmed());
        ends_alike && cells.len() == self.header.len() && cells.iter().zip(&self.header).all(is_name)
    }

    /// Whether this row, which is short or follows an empty one, and all that follow are notes.
    #[inline(never)]
    fn are_notes(&mut self, first: &[Cell<'a>], after_empty_row: bool) -> bool {
        let width = self.layout.width;
        let is_set_off = after_empty_row && !self.has_gaps && width > 1;
        let is_cut_short = first.len() < width && !self.has_short_rows;
        self.has_gaps |= after_empty_row;
        self.has_short_rows |= first.len() < width;
        let is_note = |cells: &[Cell]| {
            let text = cells[0].trimmed();
            let is_alone = cells[1..].iter().all(|cell| cell.is_blank());
            let (is_short, is_phrase) = (cells.len() < width, text.contains(' '));
            let is_marked = text.ends_with(':') || text.starts_with(['#', '*', '(', '©']);
            let fits = if is_set_off {
                text.ends_with(':') || is_short && (is_alone || is_phrase) || is_alone && (is_marked || is_phrase)
            } else {
                let has_date = text.split(' ').any(|word| Class::of(word) == Class::Date);
                let is_sentence = text.contains(": ") || text.split(' ').count() > 3 || has_date;
                is_cut_short && is_alone && (is_marked || is_sentence)
            };
            fits && Class::of(text) == Class::Word
        };
        if !is_note(first) {
            return false;
        }
        let (mut rows, mut cells) = (self.rows.clone(), Vec::new());
        for _ in 0..MAX_NOTES {
            match rows.read(&mut cells) {
                Ok(None) => return true,
                Ok(Some(_)) if cells.iter().all(|cell| cell.is_blank()) || is_note(&cells) => {}
                _ => break,
            }
        }
        false
    }

    /// Leaves out a last row that is called a total and holds one, and then also the subtotals above it.
    pub fn without_totals(mut self, heap: &Heap) -> Result<Self, Fault> {
        if !self.may_end_in_total() {
            return Ok(self);
        }
        // The decimal sign is not known yet, so each column is added up under both.
        let mut sums = vec![[Sums::default(); 2]; self.layout.width];
        let (mut body, mut cells, mut plain, mut ends_in_total) = (self.clone(), Vec::new(), String::new(), false);
        let mut numbers = Vec::new();
        while let Ok(Some(offset)) = body.read(&mut cells) {
            heap.poll()?;
            numbers.clear();
            for (column, cell) in cells.iter().take(sums.len()).enumerate() {
                let Some(amount) = Amount::of(cell.trimmed()) else { continue };
                for (index, &sign) in b".,".iter().enumerate() {
                    let number = amount.value(sign, &mut plain).and_then(Value::as_number);
                    numbers.extend(number.map(|number| (column, index, number, amount.decimals(sign))));
                }
            }
            ends_in_total = self.total_label(&cells).is_some_and(|label| {
                numbers.iter().any(|&(column, index, number, decimals)| {
                    let Sums { all, recent } = sums[column][index];
                    // `Total Recall` may well share a number with the one row above it.
                    let has_parts = all.parts > 1 || !label.contains(' ');
                    has_parts && (all.is_about(number, decimals) || recent.is_about(number, decimals))
                })
            });
            if ends_in_total {
                self.totals.push(offset);
                sums.iter_mut().flatten().for_each(|sums| sums.recent = Sum::default());
                continue;
            }
            for &(column, index, number, _) in &numbers {
                let Sums { all, recent } = &mut sums[column][index];
                for sum in [all, recent] {
                    *sum = Sum { value: sum.value + number, parts: sum.parts + 1 };
                }
            }
        }
        if !ends_in_total {
            self.totals.clear();
        }
        self.totals.reverse();
        Ok(self)
    }

    /// A look at the last lines, which saves most files a pass over all of them.
    fn may_end_in_total(&self) -> bool {
        let lines =
            self.text[self.rows.offset.min(self.text.len())..].rsplit(['\n', '\r']).filter(|line| !line.is_empty());
        let (mut cells, mut full_rows) = (Vec::new(), 0);
        for line in lines.take(MAX_NOTES) {
            if Rows::new(line, self.layout.separator, 0).read(&mut cells).is_ok() && self.total_label(&cells).is_some()
            {
                return true;
            }
            full_rows += usize::from(cells.len() > 2 && cells.iter().all(|cell| !cell.is_blank()));
            if full_rows > 1 {
                break;
            }
        }
        false
    }

    /// The first filled cell, if it names a total. We write quotes around such a cell when it is data.
    fn total_label<'c>(&self, cells: &[Cell<'c>]) -> Option<&'c str> {
        let cell = cells.iter().find(|cell| !cell.is_blank())?;
        let is_data = cell.is_quoted() && self.layout.quoting == Quoting::Minimal;
        Some(cell.trimmed()).filter(|label| !is_data && names_a_total(label))
    }
}

#[derive(Clone, Copy, Default)]
struct Sums {
    all: Sum,
    /// Since the last subtotal.
    recent: Sum,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    value: f64,
    parts: usize,
}

impl Sum {
    /// Each part may have been rounded to the total's `decimals`. But more than 2% is not put down to rounding.
    fn is_about(self, total: f64, decimals: usize) -> bool {
        let rounding = (self.parts / 2) as f64 * 0.1_f64.powi(decimals as i32);
        total != 0.0 && (self.value - total).abs() <= rounding.min(total.abs() * 0.02) + total.abs() * 1e-12
    }
}
