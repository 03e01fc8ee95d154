//! An array seen as rows and columns, and written as an aligned table.
//!
//! Records give a header of all their keys. Arrays give a row each and no header, and any other value one cell.

use crate::data::report::visible;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::display::{Functions, make_room, write_str};
use crate::runtime::{Array, Cell, Heap, Shape, Value, View};
use rustc_hash::FxHashSet;
use unicode_width::UnicodeWidthStr;

/// A wider cell runs over its column, so that one long text does not push all other rows apart.
const WIDEST_COLUMN: usize = 80;

pub struct Grid<'a> {
    heap: &'a Heap,
    rows: Array,
    header: Option<Shape>,
}

impl<'a> Grid<'a> {
    pub fn new(heap: &'a Heap, rows: Array) -> Result<Self, Fault> {
        if let Some((table, _)) = rows.as_rows() {
            return Ok(Grid { heap, rows, header: (!rows.is_empty()).then(|| table.shape()) });
        }
        let shape_of = |row: Value| row.as_flat_record().map(|record| record.shape());
        let first = rows.get(heap, 0).and_then(shape_of);
        if rows.iter(heap).all(|row| if first.is_some() { shape_of(row) == first } else { row.as_record().is_none() }) {
            return Ok(Grid { heap, rows, header: first });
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

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Columns two spaces apart, with numbers to the right and a rule under the header.
    pub fn aligned(&self) -> Result<String, Fault> {
        let names: Vec<String> = self.names().map(visible).collect();
        let mut widths: Vec<usize> = names.iter().map(|name| name.width().min(WIDEST_COLUMN)).collect();
        let mut are_numbers = vec![true; widths.len()];
        self.for_each_row(|cells| {
            widths.resize(widths.len().max(cells.len()), 0);
            are_numbers.resize(widths.len(), true);
            for (index, &cell) in cells.iter().enumerate() {
                widths[index] = self.shown(cell)?.width().min(WIDEST_COLUMN).max(widths[index]);
                are_numbers[index] &= matches!(cell, Cell::Value(value) if value.is_number() || value.is_none());
            }
            Ok(())
        })?;

        let mut out = String::new();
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
        if self.header.is_some() {
            write_line(names)?;
            write_line(widths.iter().map(|&width| "-".repeat(width)).collect())?;
        }
        self.for_each_row(|cells| write_line(cells.iter().map(|&cell| self.shown(cell)).collect::<Result<_, _>>()?))?;
        Ok(out)
    }

    /// A cell on one line, with nothing that a terminal would obey.
    fn shown(&self, cell: Cell) -> Result<String, Fault> {
        let mut text = String::new();
        match cell {
            Cell::Text(text) => return Ok(visible(text)),
            Cell::Value(value) if value.is_none() => {}
            Cell::Value(value) => write_str(self.heap, value, Functions::Refused, &mut text)?,
        }
        Ok(visible(&text))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.header.iter().flat_map(|header| header.names())
    }

    pub fn for_each_row(&self, mut visit: impl FnMut(&[Cell]) -> Result<(), Fault>) -> Result<(), Fault> {
        let heap = self.heap;
        let cell = |value: Value| value.as_str().map_or(Cell::Value(value), |text| Cell::Text(text.text(heap)));
        let mut cells = Vec::new();
        for index in 0..self.rows.len() {
            cells.clear();
            if let Some((table, rows)) = self.rows.as_rows() {
                let (row, columns) = (rows.start + index, (0..table.shape().len()).map(|slot| table.column(slot)));
                cells.extend(columns.map(|it| it.text(heap, row).map_or_else(|| cell(it.cell(heap, row)), Cell::Text)));
            } else {
                let row = Value::from(self.rows.get(heap, index));
                match row.view() {
                    View::Record(record)
                        if let Some(record) = record.as_flat()
                            && Some(record.shape()) == self.header =>
                    {
                        cells.extend(record.values().iter().copied().map(cell));
                    }
                    View::Record(record) => cells.extend(self.names().map(|key| cell(record.get(key).into()))),
                    View::Array(array) => cells.extend(array.iter(heap).map(cell)),
                    _ => cells.push(cell(row)),
                }
            }
            visit(&cells)?;
        }
        Ok(())
    }
}
