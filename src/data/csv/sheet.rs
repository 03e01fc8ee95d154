//! The rows of data in one block of text, and where their cells stand. A cell is looked at only when it is asked for.

use super::layout::Layout;
use super::notes::{self, NoteVerdict};
use super::quoting::Quoting;
use super::rows::{RawCell, Rows};
use crate::data::source::Block;
use crate::diagnostic::Fault;
use std::ops::Range;

/// What it takes to tell the rows of data in any block of a table.
pub struct Plan {
    pub layout: Layout,
    /// The header as it is written, or nothing if a row that equals it is data.
    pub header: String,
    /// For each column, the last byte of its name that is not a quote.
    pub name_ends: Vec<Option<u8>>,
    /// The cells that are `none`.
    pub missing: Vec<String>,
    /// Whether a row that may be a note is data.
    pub keeps_doubtful_notes: bool,
    /// The offsets of the rows of totals, in order.
    pub totals: Vec<usize>,
}

/// A place between two rows, and what the rows above it have shown.
#[derive(Clone, Copy, Default)]
pub struct Place {
    pub offset: usize,
    pub row: usize,
    pub seen: RowsSeen,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct RowsSeen {
    has_data: bool,
    ends_with_empty_row: bool,
    /// What a row of data has shown is no sign of a note.
    oddities: notes::Oddities,
}

/// Why a block gave no sheet. Each number is an offset in the source.
pub enum Trouble {
    /// The block ends too soon, such as inside quotes.
    FellShort,
    /// The block should end before this row.
    Crowded(usize),
    OpenQuote(usize),
    LongRow {
        offset: usize,
        cells: usize,
    },
    DoubtfulNote(usize),
    Fault(Fault),
}

impl From<Fault> for Trouble {
    fn from(fault: Fault) -> Trouble {
        Trouble::Fault(fault)
    }
}

/// Rows have the numbers that they have in the whole table.
pub struct Sheet<'a> {
    pub text: &'a str,
    pub plan: &'a Plan,
    pub start: Place,
    pub end: Place,
    /// For each row: where each cell begins, and where one more would. An absent cell begins where the next one does.
    bounds: &'a [u32],
    stride: usize,
}

impl<'a> Sheet<'a> {
    /// The rows of `block`, which begins at `start`: not the empty ones, repeats of the header, totals or notes.
    ///
    /// The length of the text does not bound how many cells short rows lack, so `most_absent` does.
    pub fn cut(
        plan: &'a Plan,
        block: &Block<'a>,
        start: Place,
        most_absent: usize,
        bounds: &'a mut Vec<u32>,
    ) -> Result<Self, Trouble> {
        bounds.clear();
        bounds.reserve(block.text.len().min(1 << 10));
        let seen = find_rows(plan, block, start, most_absent, bounds);
        if block.fell_short() {
            return Err(Trouble::FellShort);
        }
        let stride = plan.layout.width + 1;
        let end =
            Place { offset: start.offset + block.text.len(), row: start.row + bounds.len() / stride, seen: seen? };
        Ok(Sheet { text: block.text, plan, start, end, bounds, stride })
    }

    pub fn rows(&self) -> Range<usize> {
        self.start.row..self.end.row
    }

    /// Where in the source the row begins.
    pub fn offset(&self, row: usize) -> usize {
        self.start.offset + self.bounds[(row - self.start.row) * self.stride] as usize
    }

    /// Where in the sheet's text the cell stands, with its quotes and spaces, unless the row is too short.
    #[inline(always)]
    pub fn span(&self, row: usize, slot: usize) -> Option<Range<usize>> {
        let at = (row - self.start.row) * self.stride + slot;
        span(self.bounds[at], self.bounds[at + 1])
    }

    /// The spans in the column `slot`, from the row `first` on.
    #[inline(always)]
    pub fn spans(&self, slot: usize, first: usize) -> impl ExactSizeIterator<Item = Option<Range<usize>>> {
        let rows = self.bounds[(first - self.start.row) * self.stride..].chunks_exact(self.stride);
        rows.map(move |row| span(row[slot], row[slot + 1]))
    }

    /// The cell, unless the row is too short or the user has called it missing.
    #[inline(always)]
    pub fn cell(&self, row: usize, slot: usize) -> Option<RawCell<'a>> {
        let cell = RawCell::of(&self.text[self.span(row, slot)?]);
        (!self.plan.missing.iter().any(|mark| mark == cell.trimmed())).then_some(cell)
    }

    /// The text that decides a cell's type.
    #[inline]
    pub fn trimmed(&self, row: usize, slot: usize) -> &'a str {
        self.cell(row, slot).map_or("", RawCell::trimmed)
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = Option<RawCell<'a>>> + Clone {
        (0..self.stride - 1).map(move |slot| self.cell(row, slot))
    }
}

#[inline(always)]
fn span(start: u32, next: u32) -> Option<Range<usize>> {
    (next > start).then(|| start as usize..next as usize - 1)
}

fn find_rows(
    plan: &Plan,
    block: &Block,
    start: Place,
    most_absent: usize,
    bounds: &mut Vec<u32>,
) -> Result<RowsSeen, Trouble> {
    let (Layout { separator, width, quoting, .. }, text) = (plan.layout, block.text);
    let (header_block, mut header) = (Block::whole(&plan.header), Vec::new());
    let (mut rows, mut cells, mut seen, mut absent) = (Rows::new(block, separator, 0), Vec::new(), start.seen, 0);
    let next_total = plan.totals.get(plan.totals.partition_point(|&offset| offset < start.offset));
    let has_totals = next_total.is_some_and(|&offset| offset < start.offset + text.len());
    // Nearly every row shows by one byte that it is not empty, a rule, a note or the header.
    let is_plain = |row: &[u32]| {
        (usize::from(width > 1)..width).any(|slot| {
            let written = &text.as_bytes()[row[slot] as usize..row[slot + 1] as usize - 1];
            let (&[.., end, b'"'] | &[.., end]) = written else { return false };
            matches!(end, b'#'..=b'*' | b'.'..=b'~') && plan.name_ends.get(slot) != Some(&Some(end))
        })
    };
    while rows.offset < text.len() {
        let (first, offset) = (bounds.len(), start.offset + rows.offset);
        bounds.push(rows.offset as u32);
        rows.scan(|end| bounds.push(end as u32 + 1))
            .map_err(|quote| Trouble::OpenQuote(start.offset + quote.offset))?;
        let is_usual = bounds.len() - first == width + 1 && !seen.ends_with_empty_row;
        if is_usual && !has_totals && is_plain(&bounds[first..]) {
            seen.has_data = true;
            continue;
        }
        if absent > most_absent {
            return Err(Trouble::Crowded(offset));
        }
        if header.is_empty() {
            _ = Rows::new(&header_block, separator, 0).read(&mut header);
        }
        cells.clear();
        cells.extend(bounds[first..].windows(2).map(|it| RawCell::of(&text[it[0] as usize..it[1] as usize - 1])));
        match seen.judge(plan, &mut cells, &rows, offset)? {
            RowKind::Notes => {
                bounds.truncate(first);
                break;
            }
            RowKind::Data if !repeats(&header, &cells, quoting) => {
                seen.has_data = true;
                if plan.totals.binary_search(&offset).is_ok() {
                    bounds.truncate(first);
                    continue;
                }
                absent += width.saturating_sub(cells.len());
                bounds.truncate(first + 1 + cells.len());
                bounds.resize(first + 1 + width, bounds[bounds.len() - 1]);
            }
            RowKind::Data | RowKind::Empty => bounds.truncate(first),
        }
    }
    Ok(seen)
}

enum RowKind {
    Data,
    Empty,
    /// This row and all below it.
    Notes,
}

impl RowsSeen {
    /// What the row of these `cells` at `offset` is. The `rest` follow it.
    fn judge<'a>(
        &mut self,
        plan: &Plan,
        cells: &mut Vec<RawCell<'a>>,
        rest: &Rows<'a>,
        offset: usize,
    ) -> Result<RowKind, Trouble> {
        let Layout { width, quoting, .. } = plan.layout;
        if !self.has_data && width > 1 && notes::is_rule(cells) {
            return Ok(RowKind::Empty);
        }
        let is_lone = notes::is_lone(cells);
        if is_lone && cells[0].is_blank() {
            let quoted = cells.iter().filter(|cell| cell.is_quoted()).count();
            if quoted == 0 || quoted > 1 && quoting != Quoting::Telling {
                self.ends_with_empty_row = true;
                return Ok(RowKind::Empty);
            }
            // `"",,` is a row of `none`.
            if quoted == 1 && width > 1 && cells[0].is_quoted() && cells[0].raw.is_empty() {
                cells.clear();
            }
        } else if width > 1 {
            let signs = [is_lone, cells.len() < width, self.ends_with_empty_row];
            let new = [0, 1, 2].map(|at| signs[at] && !std::mem::replace(&mut self.oddities[at], true));
            match new.contains(&true).then(|| notes::judge(new, cells, rest.clone(), width, quoting)) {
                Some(NoteVerdict::Notes) => return Ok(RowKind::Notes),
                Some(NoteVerdict::Doubtful) if !plan.keeps_doubtful_notes => return Err(Trouble::DoubtfulNote(offset)),
                _ => {}
            }
        }
        self.ends_with_empty_row = false;
        if cells.len() > width && cells[width..].iter().any(|cell| !cell.is_blank()) {
            return Err(Trouble::LongRow { offset, cells: cells.len() });
        }
        Ok(RowKind::Data)
    }
}

fn repeats(header: &[RawCell], cells: &[RawCell], quoting: Quoting) -> bool {
    // Where files were joined, a byte-order mark may stand before each header.
    let is_name = |(cell, name): (&RawCell, &RawCell)| {
        cell.trimmed().trim_start_matches('\u{feff}') == name.trimmed() && cell.is_quoted() == name.is_quoted()
    };
    let starts_alike = |(cell, name): (&RawCell, &RawCell)| cell.raw.as_bytes().first() == name.raw.as_bytes().first();
    !header.is_empty()
        && cells.len() == header.len()
        && cells.iter().zip(header).skip(1).all(starts_alike)
        && cells.iter().zip(header).all(is_name)
        && !cells.iter().any(|&cell| quoting.protects(cell))
}
