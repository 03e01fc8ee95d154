//! Reads CSV as an array of records, stored by column.

mod layout;
mod rows;
mod spelling;
mod typing;

use super::Report;
use super::column::finish_table;
use super::decode::{line_at, lines};
use super::report::excerpt;
use crate::diagnostic::{Fault, counted};
use crate::runtime::{Array, Heap, Shape, Str};
use layout::Layout;
use rows::{Cell, Rows};
use rustc_hash::{FxHashMap, FxHashSet};
use spelling::Spelling;
use std::borrow::Cow;
use typing::TypedColumn;

/// Cells between two looks at the memory limit and for an interrupt.
const CELLS_PER_CHECK: usize = 1 << 17;

pub fn read(heap: &Heap, text: Cow<str>, report: &mut Report) -> Result<Array, Fault> {
    let Some(layout) = layout::detect(&text) else { return Ok(Array::empty(heap)) };
    let mut columns = Reader { heap, text: &text, layout, report }.columns()?;
    columns.retain(|(name, column)| !name.is_empty() || !column.is_blank());
    let (names, columns): (Vec<_>, Vec<_>) = columns.into_iter().map(|(name, column)| (name, column.cells)).unzip();
    // The columns grow as they move into the heap, so the text goes first.
    drop(text);
    let keys: Vec<Str> = distinct(&names).iter().map(|name| Str::new(heap, name)).collect::<Result<_, _>>()?;
    finish_table(heap, Shape::new(heap, &keys), columns)
}

/// Whether `text` is surely a table: it has rows below a header, all with the same several cells.
pub fn looks_like(text: &str) -> bool {
    layout::detect(text).is_some_and(|layout| layout.is_regular)
}

struct Reader<'a, 'r, 'n> {
    heap: &'r Heap,
    text: &'a str,
    layout: Layout,
    report: &'r mut Report<'n>,
}

impl<'a> Reader<'a, '_, '_> {
    fn columns(mut self) -> Result<Vec<(String, TypedColumn<'a>)>, Fault> {
        let (heap, separator) = (self.heap, self.layout.separator);
        let (mut rows, mut header) = (Rows::new(self.text, separator, self.layout.header), Vec::new());
        self.next_row(&mut rows, &mut header)?;
        self.doubt_header(&header);
        let mut columns: Vec<_> =
            header.iter().map(|name| (name.text().trim().into(), TypedColumn::default())).collect();

        let mut last_label = None;
        self.for_each_row(rows.clone(), header.len(), |offset, cells| {
            last_label = cells.iter().find(|cell| !cell.is_blank()).map(|cell| (offset, cell.trimmed()));
            let mut slots = columns.iter_mut().enumerate();
            slots.try_for_each(|(slot, (_, column))| column.push(heap, cells.get(slot).copied(), separator, offset))
        })?;
        let late: Vec<usize> = (0..columns.len()).filter(|&slot| columns[slot].1.restart_as_text()).collect();
        if !late.is_empty() {
            self.for_each_row(rows, header.len(), |_, cells| {
                late.iter().try_for_each(|&slot| columns[slot].1.push_text(heap, cells.get(slot).copied()))
            })?;
        }

        for (offset, cause, help) in typing::doubts(&columns, separator) {
            self.warn(offset, cause, help);
        }
        if let Some((offset, label)) = last_label.filter(|(_, label)| header.len() > 1 && names_a_total(label)) {
            let cause = format!("the last row begins with {}, and is read as data like the others", excerpt(label));
            self.warn(offset, cause, "if it is a row of totals, leave it out with `skip_last(1)`");
        }
        Ok(columns)
    }

    /// Shows `visit` the offset and cells of each row that is not empty. None has a filled cell beyond `width`.
    fn for_each_row(
        &mut self,
        mut rows: Rows<'a>,
        width: usize,
        mut visit: impl FnMut(usize, &[Cell<'a>]) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (mut cells, mut stored, mut next_check) = (Vec::new(), 0, CELLS_PER_CHECK);
        while let Some(offset) = self.next_row(&mut rows, &mut cells)? {
            // In a lone column, `""` is the only way to write an empty cell.
            if cells.iter().all(|cell| cell.is_blank()) && !(width == 1 && cells[0].is_quoted()) {
                continue;
            }
            if cells.iter().skip(width).any(|cell| !cell.is_blank()) {
                return Err(self.long_row(offset, &cells, width));
            }
            visit(offset, &cells)?;
            stored += width;
            if stored >= next_check {
                next_check = stored + CELLS_PER_CHECK;
                self.report.advance(self.heap, offset, self.text.len(), stored * size_of::<i64>())?;
            }
        }
        Ok(())
    }

    fn next_row(&self, rows: &mut Rows<'a>, cells: &mut Vec<Cell<'a>>) -> Result<Option<usize>, Fault> {
        rows.read(cells).map_err(|quote| {
            let cause = "a quote opens a cell here, but none closes it at the end of a cell";
            self.report.error_at(self.line(quote.offset), cause).help("inside quotes, a quote is written twice: `\"\"`")
        })
    }

    #[cold]
    fn long_row(&self, offset: usize, cells: &[Cell], width: usize) -> Fault {
        let (separator, header) = (self.layout.separator, self.line(self.layout.header));
        let cause =
            format!("this row has {}, but the header on line {header} has {width}", counted(cells.len(), "cell"));
        let is_digits = |cell: &Cell| cell.trimmed().trim_start_matches('-').parse::<u64>().is_ok();
        let help = if separator == b',' && width == 1 && cells.iter().all(is_digits) {
            "if that is a decimal comma, begin the file with the line `sep=;`".to_owned()
        } else {
            format!("put quotes around a cell that holds {}, or name every column", separator_name(separator))
        };
        let row = lines(&self.text[offset..]).next().unwrap_or("");
        self.report.error_at(self.line(offset), cause).note(format!("the row is {}", excerpt(row))).help(help)
    }

    fn doubt_header(&mut self, header: &[Cell]) {
        let Layout { separator, header: offset, doubtful_title, rival, .. } = self.layout;
        if let Some(title) = doubtful_title {
            let cause = format!("line {} is taken for the header, and what is above it for a title", self.line(offset));
            self.warn(title, cause, "if this line is the header, the rows below have more cells than it has names");
        }
        if let Some(rival) = rival {
            let (chosen, rival) = (separator_name(separator), separator_name(rival));
            let cause = format!("cells are cut at {chosen}, but {rival} would fit as well");
            self.warn(offset, cause, "a first line such as `sep=,` names the separator");
        }
        if header.iter().all(|cell| Spelling::of(cell.trimmed(), separator).is_number()) {
            let cause = "this row holds only numbers, and is taken for the header".to_owned();
            self.warn(offset, cause, "if it is data, add a line above it that names the columns");
        }
    }

    fn warn(&mut self, offset: usize, cause: String, help: &str) {
        self.report.warn_at(self.text.as_bytes(), offset, cause, help);
    }

    fn line(&self, offset: usize) -> usize {
        line_at(self.text.as_bytes(), offset)
    }
}

fn separator_name(separator: u8) -> String {
    if separator == b'\t' { "a tab".to_owned() } else { format!("`{}`", separator as char) }
}

fn names_a_total(label: &str) -> bool {
    ["total", "totals", "grand total", "sum"].iter().any(|word| label.trim_end_matches(':').eq_ignore_ascii_case(word))
}

/// A repeated name gets `_2`, `_3` and so on, passing over names that the header has already.
fn distinct(names: &[String]) -> Vec<String> {
    let mut taken: FxHashSet<String> = names.iter().cloned().collect();
    let mut uses = FxHashMap::default();
    let mut unique = |name| {
        let number = uses.entry(name).or_insert(0_usize);
        loop {
            *number += 1;
            let candidate = if *number == 1 { String::clone(name) } else { format!("{name}_{number}") };
            if *number == 1 || taken.insert(candidate.clone()) {
                return candidate;
            }
        }
    };
    names.iter().map(&mut unique).collect()
}
