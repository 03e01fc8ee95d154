//! An array seen as rows and columns, and written as CSV or as an aligned table.
//!
//! Records give a header of all their keys. Arrays give a row each and no header, and any other value one cell.

use super::json;
use crate::data::csv::quoting;
use crate::data::report::visible;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::display::{Functions, make_room, write_repr, write_str};
use crate::runtime::{Array, Heap, Shape, Tag, Value, View};
use rustc_hash::FxHashSet;
use std::borrow::Cow;
use unicode_width::UnicodeWidthStr;

/// A wider cell runs over its column, so that one long text does not push all other rows apart.
const WIDEST_COLUMN: usize = 80;

pub struct Grid<'a> {
    heap: &'a Heap,
    rows: Array,
    header: Option<Shape>,
}

#[derive(Clone, Copy)]
enum Cell<'a> {
    Text(&'a str),
    Other(Value),
}

impl<'a> Grid<'a> {
    pub fn new(heap: &'a Heap, rows: Array) -> Result<Self, Fault> {
        if let Some((table, _)) = rows.as_rows() {
            return Ok(Grid { heap, rows, header: Some(table.shape()).filter(|_| !rows.is_empty()) });
        }
        if rows.iter(heap).all(|row| row.as_record().is_none()) {
            return Ok(Grid { heap, rows, header: None });
        }
        let (mut keys, mut seen, mut previous) = (Vec::new(), FxHashSet::default(), None);
        for (index, row) in rows.iter(heap).enumerate() {
            let Some(shape) = row.as_record().map(|record| record.flattened(heap).shape()) else {
                let cause = format!("the rows are records, but the one at index {index} is {}", row.a_type());
                return Err(Diagnostic::error(ErrorKind::Type, cause));
            };
            if previous.replace(shape) != Some(shape) {
                keys.extend(shape.keys().filter(|&key| seen.insert(key)));
            }
        }
        Ok(Grid { heap, rows, header: Some(Shape::new(heap, &keys)) })
    }

    /// RFC 4180, with `\n` after each row. A nested value is written as JSON.
    pub fn csv(&self, raw: bool) -> Result<String, Fault> {
        let (mut out, mut nested, mut row) = (String::new(), String::new(), 0);
        let names: Vec<&str> = self.header.iter().flat_map(|header| header.keys()).map(|key| key.as_str()).collect();
        self.for_each_row(|cells| {
            let is_none = |cell: &Cell| matches!(cell, Cell::Other(value) if value.is_none());
            let is_empty = cells.iter().skip(1).all(is_none);
            // A reader skips an empty row, so one of `none` begins with `""`. One that has that string goes on with another.
            let quoted_gaps = match cells.first() {
                Some(first) if is_empty && is_none(first) => 1,
                Some(Cell::Text("")) if is_empty => 2,
                _ => 0,
            };
            let (is_header, is_last) = (row == 0 && !names.is_empty(), row == self.rows.len());
            for (index, &cell) in cells.iter().enumerate() {
                make_room(self.heap, &mut out, 4)?;
                out.push_str(if index > 0 { "," } else { "" });
                match cell {
                    Cell::Text(text) => {
                        let is_odd = match is_header {
                            true => quoting::looks_like_data(text),
                            false => names.get(index) == Some(&text) || is_last && quoting::names_a_total(text),
                        };
                        let text = if raw { text.into() } else { quoting::guarded(text) };
                        self.csv_text(&text, is_odd || quoting::needs_quotes(&text), &mut out)?
                    }
                    Cell::Other(value) if value.is_none() => self.csv_text("", index < quoted_gaps, &mut out)?,
                    Cell::Other(value) if value.tag() < Tag::Str => write_repr(self.heap, value, &mut out)?,
                    Cell::Other(value) => {
                        nested.clear();
                        json::write(self.heap, value, &mut nested)?;
                        self.csv_text(&nested, quoting::needs_quotes(&nested), &mut out)?;
                    }
                }
            }
            out.push('\n');
            row += 1;
            Ok(())
        })?;
        Ok(out)
    }

    fn csv_text(&self, text: &str, is_quoted: bool, out: &mut String) -> Result<(), Fault> {
        make_room(self.heap, out, text.len() + 4)?;
        if is_quoted {
            let text = if text.contains('"') { Cow::Owned(text.replace('"', "\"\"")) } else { text.into() };
            out.extend(["\"", &text, "\""]);
        } else {
            out.push_str(text);
        }
        Ok(())
    }

    /// Columns two spaces apart, with numbers to the right and a rule under the header.
    pub fn aligned(&self) -> Result<String, Fault> {
        let (mut widths, mut are_numbers) = (Vec::new(), Vec::new());
        let mut is_header = self.header.is_some();
        self.for_each_row(|cells| {
            widths.resize(widths.len().max(cells.len()), 0);
            are_numbers.resize(widths.len(), true);
            for (index, &cell) in cells.iter().enumerate() {
                widths[index] = self.shown(cell)?.width().min(WIDEST_COLUMN).max(widths[index]);
                are_numbers[index] &=
                    is_header || matches!(cell, Cell::Other(value) if value.is_number() || value.is_none());
            }
            is_header = false;
            Ok(())
        })?;

        let (mut out, mut is_header) = (String::new(), self.header.is_some());
        let mut write_line = |texts: Vec<String>| {
            let start = out.len();
            for ((text, &width), &is_number) in texts.iter().zip(&widths).zip(&are_numbers) {
                let padding = " ".repeat(width.saturating_sub(text.width()));
                make_room(self.heap, &mut out, text.len() + width + 3)?;
                out.extend(if is_number { [&padding, text, "  "] } else { [text, &*padding, "  "] });
            }
            out.truncate(start + out[start..].trim_end_matches(' ').len());
            out.push('\n');
            Ok::<(), Fault>(())
        };
        self.for_each_row(|cells| {
            write_line(cells.iter().map(|&cell| self.shown(cell)).collect::<Result<_, _>>()?)?;
            if std::mem::take(&mut is_header) {
                write_line(widths.iter().map(|&width| "-".repeat(width)).collect())?;
            }
            Ok(())
        })?;
        Ok(out)
    }

    /// A cell on one line, with nothing that a terminal would obey.
    fn shown(&self, cell: Cell) -> Result<String, Fault> {
        let mut text = String::new();
        match cell {
            Cell::Text(text) => return Ok(visible(text)),
            Cell::Other(value) if value.is_none() => {}
            Cell::Other(value) => write_str(self.heap, value, Functions::Refused, &mut text)?,
        }
        Ok(visible(&text))
    }

    /// Shows `visit` the header, if there is one, and then each row.
    fn for_each_row(&self, mut visit: impl FnMut(&[Cell]) -> Result<(), Fault>) -> Result<(), Fault> {
        let heap = self.heap;
        let keys = || self.header.iter().flat_map(|header| header.keys()).map(|key| key.as_str());
        let cell = |value: Value| value.as_str().map_or(Cell::Other(value), |text| Cell::Text(text.as_str()));
        let mut cells: Vec<Cell> = keys().map(Cell::Text).collect();
        if self.header.is_some() {
            visit(&cells)?;
        }
        for index in 0..self.rows.len() {
            cells.clear();
            if let Some((table, rows)) = self.rows.as_rows() {
                let (row, columns) = (rows.start + index, (0..table.shape().len()).map(|slot| table.column(slot)));
                cells.extend(
                    columns.map(|column| column.text(row).map_or_else(|| cell(column.cell(heap, row)), Cell::Text)),
                );
            } else {
                let row = Value::from(self.rows.get(heap, index));
                match row.view() {
                    View::Record(record)
                        if let Some(record) = record.as_flat()
                            && Some(record.shape()) == self.header =>
                    {
                        cells.extend(record.values().iter().copied().map(cell));
                    }
                    View::Record(record) => cells.extend(keys().map(|key| cell(record.get(key).into()))),
                    View::Array(array) => cells.extend(array.iter(heap).map(cell)),
                    _ => cells.push(cell(row)),
                }
            }
            visit(&cells)?;
        }
        Ok(())
    }
}
