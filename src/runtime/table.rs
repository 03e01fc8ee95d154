//! An array of records of one shape, stored by column. A row becomes a record only when it is read.
//!
//! Records of small numbers take several times the room of their text, and columns do not. Kernels read a numeric
//! column as the flat array that it is.

use std::ops::Range;

use super::{Arrangement, Array, Column, Heap, Record, Shape, Tuple, Value};
use crate::diagnostic::Fault;

/// A tuple of the shape, and then each column. Its word is the count of rows.
#[derive(Clone, Copy)]
pub struct Table(pub(super) Tuple);

/// An element of an array, read without making a record of a table's row.
#[derive(Clone, Copy)]
pub enum Item {
    Value(Value),
    Row(Row),
}

#[derive(Clone, Copy)]
pub struct Row {
    table: Table,
    index: usize,
}

/// A field of a row, read without making a string of its text.
#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Value(Value),
    Text(&'a str),
}

impl Item {
    #[inline(always)]
    pub fn at(heap: &Heap, array: Array, index: usize) -> Option<Item> {
        if let Some(value) = array.get_stored(index) {
            return Some(Item::Value(value));
        }
        match array.as_rows() {
            Some((table, mut rows)) => rows.nth(index).map(|index| Item::Row(Row { table, index })),
            None => array.get(heap, index).map(Item::Value),
        }
    }

    #[inline(always)]
    pub fn all(heap: &Heap, array: Array) -> impl Iterator<Item = Item> {
        (0..array.len()).map_while(move |index| Item::at(heap, array, index))
    }

    #[inline(always)]
    pub fn value(self, heap: &Heap) -> Value {
        match self {
            Item::Value(value) => value,
            Item::Row(row) => row.table.row(heap, row.index).into(),
        }
    }

    /// A value like this one, to speculate on. It has `none` for the columns that have yet to be made.
    pub fn example(self, heap: &Heap) -> Value {
        let Item::Row(Row { table, index }) = self else { return self.value(heap) };
        let cell = |slot| table.column(slot).if_made().map(|column| column.cell(heap, index)).into();
        Record::from_fn(heap, table.shape(), cell).into()
    }
}

impl Row {
    pub fn shape(self) -> Shape {
        self.table.shape()
    }

    #[inline]
    pub fn cell(self, heap: &Heap, slot: usize) -> Cell<'_> {
        let column = self.table.column(slot);
        column.text(heap, self.index).map_or_else(|| Cell::Value(column.cell(heap, self.index)), Cell::Text)
    }
}

impl Table {
    /// From this many records on, builtins give them by column.
    pub const MANY_ROWS: usize = 2048;

    /// The array of `len` rows, with one column for each key of `shape`.
    pub fn rows(heap: &Heap, shape: Shape, columns: &[Column], len: usize) -> Array {
        // Each read of a row makes the rows inside it anew. So tables nest only one deep, and records share the rest.
        let shallow = |column: &Column| match *column {
            Column::Values(inner)
                if inner.as_rows().is_some_and(|(table, _)| table.columns().any(Column::has_rows)) =>
            {
                let records = heap.past_the_limit(|| Array::collect(heap, inner.iter(heap)));
                Column::Values(records.expect("the limit leaves room for one copy"))
            }
            column => column,
        };
        let values: Vec<Value> =
            [shape.inner()].into_iter().chain(columns.iter().map(|it| shallow(it).packed(heap))).collect();
        Array::of_rows(heap, Tuple::new(heap, len as u64, &values), len)
    }

    pub fn shape(self) -> Shape {
        Shape::from_inner(self.0.values()[0])
    }

    #[inline]
    pub fn column(self, slot: usize) -> Column {
        Column::unpacked(self.0.values()[1 + slot])
    }

    pub fn columns(self) -> impl ExactSizeIterator<Item = Column> {
        (0..self.shape().len()).map(move |slot| self.column(slot))
    }

    /// The part of a column that has these rows.
    pub fn column_of_rows(self, heap: &Heap, slot: usize, rows: Range<usize>) -> Result<Column, Fault> {
        Ok(match self.column(slot) {
            column if rows.start == 0 => column,
            Column::Values(values) => Column::Values(values.slice(heap, rows)),
            column => column.arranged_later(heap, Arrangement::picking(heap, self.len(), rows)?.packed(heap)),
        })
    }

    fn len(self) -> usize {
        self.0.word() as usize
    }

    /// The array of these rows, still in columns.
    pub fn select(self, heap: &Heap, rows: &[usize]) -> Result<Array, Fault> {
        self.arranged(heap, Arrangement::picking(heap, self.len(), rows.iter().copied())?)
    }

    /// Most programs go on to read only some of the columns, so each is arranged when it is first read. That keeps the
    /// old column meanwhile, which a small part of the table should not do.
    pub(super) fn arranged(self, heap: &Heap, arrangement: Arrangement) -> Result<Array, Fault> {
        const SMALL_SHARE: usize = 16;
        let (len, packed) = (arrangement.len(), arrangement.packed(heap));
        let is_small = len < Table::MANY_ROWS || len < self.len() / SMALL_SHARE;
        // Rows that repeat could make a column far longer than the limit allows, and a read cannot fail.
        heap.reserve(len.saturating_mul(size_of::<Value>()))?;
        let column = |column: Column| match column.if_made() {
            Some(column) if is_small => arrangement.of_column(heap, column),
            _ => Ok(column.arranged_later(heap, packed)),
        };
        Ok(Table::rows(heap, self.shape(), &self.columns().map(column).collect::<Result<Vec<_>, _>>()?, len))
    }

    pub fn row(self, heap: &Heap, row: usize) -> Record {
        Record::from_fn(heap, self.shape(), |slot| self.column(slot).cell(heap, row))
    }
}
