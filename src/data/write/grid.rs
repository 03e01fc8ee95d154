//! An array seen as rows and columns, and written as an aligned table.
//!
//! Records give a header of all their keys. Arrays give a row each and no header, and any other value one cell.

use crate::data::report::visible;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::display::{Functions, make_room, write_str};
use crate::runtime::{Array, Cell, Column, Heap, Shape, Value, View};
use rustc_hash::FxHashSet;
use unicode_width::UnicodeWidthStr;

/// A wider cell runs over its column, so that one long text does not push all other rows apart.
const WIDEST_COLUMN: usize = 80;
/// The bytes of a cell that an excerpt keeps.
const LONGEST_IN_EXCERPT: usize = 400;

pub struct Grid<'a> {
    heap: &'a Heap,
    rows: Array,
    header: Option<Shape>,
    /// Those of the table, if the rows are one, and the first of its rows that they show.
    columns: Option<(Vec<Column>, usize)>,
}

/// The first rows and columns of a grid, as text.
pub struct Excerpt {
    /// Empty without a header.
    pub names: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// For each column, whether it has nothing but numbers and gaps.
    pub are_numbers: Vec<bool>,
    /// What has been left out, or that there are no rows. Otherwise it is empty.
    pub remark: String,
}

impl<'a> Grid<'a> {
    /// What is not an array counts as the one element of one.
    pub fn of(heap: &'a Heap, value: Value) -> Result<Self, Fault> {
        Grid::new(heap, value.as_array().map_or_else(|| Array::new(heap, &[value]), Ok)?)
    }

    pub fn new(heap: &'a Heap, rows: Array) -> Result<Self, Fault> {
        if let Some(grid) = Grid::uniform(heap, rows) {
            return Ok(grid);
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
        Ok(Grid { heap, rows, header: Some(Shape::new(heap, &keys)), columns: None })
    }

    /// The grid of `rows`, if they are all records with the same keys in the same order, or none is a record.
    pub fn uniform(heap: &'a Heap, rows: Array) -> Option<Self> {
        if let Some((table, range)) = rows.as_rows().filter(|_| !rows.is_empty()) {
            let columns = (0..table.shape().len()).map(|slot| table.column(slot).made(heap)).collect();
            return Some(Grid { heap, rows, header: Some(table.shape()), columns: Some((columns, range.start)) });
        }
        let shape_of = |row: Value| row.as_flat_record().map(|record| record.shape());
        let header = rows.get(heap, 0).and_then(shape_of);
        let is_alike = |row| if header.is_some() { shape_of(row) == header } else { row.as_record().is_none() };
        rows.iter(heap).all(is_alike).then_some(Grid { heap, rows, header, columns: None })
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
                are_numbers[index] &= is_number_or_gap(cell);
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

    pub fn excerpt(&self, most_rows: usize, most_columns: usize) -> Result<Excerpt, Fault> {
        let names: Vec<String> = self.names().take(most_columns).map(visible).collect();
        let (mut rows, mut are_numbers, mut width) = (Vec::new(), vec![true; names.len()], self.names().count());
        for row in 0..self.len().min(most_rows) {
            let (mut texts, mut column) = (Vec::new(), 0);
            self.for_each_cell(row, |cell| {
                if column < most_columns {
                    are_numbers.resize(are_numbers.len().max(column + 1), true);
                    are_numbers[column] &= is_number_or_gap(cell);
                    let text = self.shown(cell)?;
                    let end = text.floor_char_boundary(LONGEST_IN_EXCERPT);
                    texts.push(format!("{}{}", &text[..end], if end < text.len() { "…" } else { "" }));
                }
                column += 1;
                Ok(())
            })?;
            rows.push(texts);
            width = width.max(column);
        }
        let cuts = [(most_rows, self.len(), "rows"), (most_columns, width, "columns")];
        let cuts = cuts.iter().filter(|(most, all, _)| all > most);
        let cuts = Vec::from_iter(cuts.map(|(most, all, parts)| format!("the first {most} of {all} {parts}")));
        let remark = if rows.is_empty() { "no rows".to_owned() } else { cuts.join(", and ") };
        Ok(Excerpt { names, rows, are_numbers, remark })
    }

    /// A cell on one line, with nothing that a terminal would obey.
    pub fn shown(&self, cell: Cell) -> Result<String, Fault> {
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
        let mut cells = Vec::new();
        for row in 0..self.len() {
            cells.clear();
            self.for_each_cell(row, |cell| {
                cells.push(cell);
                Ok(())
            })?;
            visit(&cells)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn for_each_cell(&self, row: usize, mut visit: impl FnMut(Cell<'a>) -> Result<(), Fault>) -> Result<(), Fault> {
        let heap = self.heap;
        let cell = |value: Value| value.as_str().map_or(Cell::Value(value), |text| Cell::Text(text.text(heap)));
        if let Some((columns, first)) = &self.columns {
            return columns.iter().try_for_each(|&column| {
                visit(match column {
                    Column::Values(values) => cell(values.get(heap, first + row).into()),
                    Column::Text { .. } => column.text(heap, first + row).map_or(Cell::Value(Value::NONE), Cell::Text),
                    _ => cell(column.cell(heap, first + row)),
                })
            });
        }
        let row = Value::from(self.rows.get(heap, row));
        match row.view() {
            View::Record(record)
                if let Some(record) = record.as_flat()
                    && Some(record.shape()) == self.header =>
            {
                record.values().iter().copied().map(cell).try_for_each(visit)
            }
            View::Record(record) => self.names().map(|key| cell(record.get(key).into())).try_for_each(visit),
            View::Array(array) => array.iter(heap).map(cell).try_for_each(visit),
            _ => visit(cell(row)),
        }
    }
}

fn is_number_or_gap(cell: Cell) -> bool {
    matches!(cell, Cell::Value(value) if value.is_number() || value.is_none())
}
