//! An array of records of one shape, stored by column. A row becomes a record only when it is read.
//!
//! Records of small numbers take several times the room of their text, and columns do not. Kernels read a numeric
//! column as the flat array that it is.

use super::{Array, Column, Heap, Record, Shape, Tuple, Value};
use crate::diagnostic::Fault;

/// A tuple of the shape, and then each column.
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
    /// The array of `len` rows, with one column for each key of `shape`.
    pub fn rows(heap: &Heap, shape: Shape, columns: &[Column], len: usize) -> Array {
        let values: Vec<Value> = [shape.inner()].into_iter().chain(columns.iter().map(|it| it.packed(heap))).collect();
        Array::of_rows(heap, Tuple::new(heap, 0, &values), len)
    }

    pub fn shape(self) -> Shape {
        Shape::from_inner(self.0.values()[0])
    }

    #[inline]
    pub fn column(self, slot: usize) -> Column {
        Column::unpacked(self.0.values()[1 + slot])
    }

    /// The array of these rows, still in columns.
    pub fn select(self, heap: &Heap, rows: &[usize]) -> Result<Array, Fault> {
        let columns = (0..self.shape().len()).map(|slot| self.column(slot).select(heap, rows));
        Ok(Table::rows(heap, self.shape(), &columns.collect::<Result<Vec<_>, _>>()?, rows.len()))
    }

    pub fn row(self, heap: &Heap, row: usize) -> Record {
        Record::from_fn(heap, self.shape(), |slot| self.column(slot).cell(heap, row))
    }
}
