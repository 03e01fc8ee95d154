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
}

impl<'a> Body<'a> {
    /// `rows` stands after the header.
    pub fn new(text: &'a str, rows: Rows<'a>, header: Vec<Cell<'a>>, layout: &'a Layout) -> Body<'a> {
        let header = if layout.header_is_distinct { header } else { Vec::new() };
        Body { text, rows, layout, header, totals: Vec::new() }
    }

    /// Puts the next row in `cells` and gives its offset, or `None` at the end. A row of `none` has no cells.
    #[inline(always)]
    pub fn read(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<Option<usize>, OpenQuote> {
        let (width, mut after_empty_row) = (self.layout.width, false);
        while let Some(offset) = self.rows.read(cells)? {
            if cells.iter().all(|cell| cell.is_blank()) {
                // Quotes keep an empty row, unless they are on every cell of the file.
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

    /// Whether this row and all that follow are notes.
    #[inline(never)]
    fn are_notes(&self, first: &[Cell<'a>], is_set_off: bool) -> bool {
        let width = self.layout.width;
        let is_note = |cells: &[Cell]| {
            let text = cells[0].trimmed();
            let is_label = text.ends_with(':') || text.contains(": ") || text.starts_with(['#', '*', '(', '©']);
            let is_alone = cells[1..].iter().all(|cell| cell.is_blank());
            let (is_short, is_phrase) = (cells.len() < width, text.contains(' '));
            let fits = match is_set_off {
                true => is_label || width > 1 && (is_alone && (is_short || is_phrase) || is_short && is_phrase),
                false => {
                    is_alone
                        && (is_label
                            || text.split(' ').count() > 3
                            || text.split(' ').any(|word| Class::of(word) == Class::Date))
                }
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
        // The decimal sign is not known yet, so each column is added up under both: in all, and since the last total.
        let mut sums = vec![[[0.0; 2]; 2]; self.layout.width];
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
            ends_in_total = self.is_labelled_total(&cells)
                && numbers.iter().any(|&(column, index, number, decimals)| {
                    // The parts of a rounded total may be one off in its last place.
                    let slack =
                        number.abs() * 1e-12 + if decimals > 0 { 1.5 * 0.1_f64.powi(decimals as i32) } else { 0.0 };
                    number != 0.0 && sums[column][index].iter().any(|sum: &f64| (sum - number).abs() <= slack)
                });
            if ends_in_total {
                self.totals.push(offset);
                sums.iter_mut().flatten().for_each(|[_, recent]| *recent = 0.0);
            } else {
                numbers.iter().for_each(|&(column, index, number, _)| {
                    sums[column][index].iter_mut().for_each(|sum| *sum += number)
                });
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
            if Rows::new(line, self.layout.separator, 0).read(&mut cells).is_ok() && self.is_labelled_total(&cells) {
                return true;
            }
            full_rows += usize::from(cells.len() > 2 && cells.iter().all(|cell| !cell.is_blank()));
            if full_rows > 1 {
                break;
            }
        }
        false
    }

    fn is_labelled_total(&self, cells: &[Cell]) -> bool {
        let is_marked = |cell: &Cell| cell.is_quoted() && self.layout.quoting == Quoting::Minimal;
        cells.iter().find(|cell| !cell.is_blank()).is_some_and(|cell| !is_marked(cell) && names_a_total(cell.trimmed()))
    }
}
