//! What a key function gave for each element of an array, on its way to the builtin that groups or sorts by it.
//!
//! A kernel leaves keys by column where it can: a column of a table as it is, and one column for each part of a key such
//! as `[$0.a, $0.b]`. No array is stored so, and these travel as a record around a table.

use super::{Array, Column, Heap, Record, Shape, Table, Value};
use crate::diagnostic::Fault;

#[derive(Clone, Copy)]
pub struct Keys {
    /// The keys, or the table that holds them.
    pub array: Array,
    pub form: KeyForm,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KeyForm {
    /// Each key is an element.
    Elements,
    /// Each key is the first cell of a row.
    Cells,
    /// Each key is the array of a row's cells.
    Parts,
}

const WRAPPED: [(KeyForm, &str); 2] = [(KeyForm::Cells, "cells"), (KeyForm::Parts, "parts")];

impl From<Array> for Keys {
    #[inline]
    fn from(array: Array) -> Keys {
        Keys { array, form: KeyForm::Elements }
    }
}

impl Keys {
    /// The keys that are the first `len` cells of a column.
    pub fn of_column(heap: &Heap, column: Column, len: usize) -> Keys {
        let shape = Shape::fixed(heap, None, ["0"].into_iter());
        Keys { array: Table::rows(heap, shape, &[column], len), form: KeyForm::Cells }
    }

    /// The keys that [`packed`](Self::packed) gave this for. Any array stands for its elements.
    #[inline]
    pub fn unpacked(value: Value) -> Option<Keys> {
        if let Some(array) = value.as_array() {
            return Some(array.into());
        }
        let record = value.as_record()?;
        let (form, array) = WRAPPED.into_iter().find_map(|(form, name)| Some((form, record.get(name)?.as_array()?)))?;
        array.as_rows().map(|_| Keys { array, form })
    }

    pub fn packed(self, heap: &Heap) -> Value {
        match WRAPPED.into_iter().find(|(form, _)| *form == self.form) {
            Some((_, name)) => {
                Record::new(heap, Shape::fixed(heap, None, [name].into_iter()), &[self.array.into()]).into()
            }
            None => self.array.into(),
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.array.len()
    }

    /// The key at a position that lies inside.
    #[inline]
    pub fn get(self, heap: &Heap, index: usize) -> Result<Value, Fault> {
        if self.form == KeyForm::Elements {
            return Ok(self.array.get(heap, index).into());
        }
        let (columns, first) = self.columns();
        let mut cells = columns.map(|column| column.cell(heap, first + index));
        match self.form {
            KeyForm::Parts => Array::new(heap, &Vec::from_iter(cells)).map(Value::from),
            _ => Ok(cells.next().into()),
        }
    }

    /// The columns that tell keys apart, and the row of the first key.
    pub fn columns(self) -> (impl ExactSizeIterator<Item = Column> + DoubleEndedIterator, usize) {
        let (table, first) = self.array.as_rows().map(|(table, rows)| (table, rows.start)).unzip();
        let count = table.filter(|_| self.form != KeyForm::Cells).map_or(1, |table| table.shape().len());
        let column = move |slot| table.map_or(Column::Values(self.array), |table| table.column(slot));
        ((0..count).map(column), first.unwrap_or(0))
    }

    /// The one column whose cells are the keys, if there is one, and the row of the first key.
    pub fn column(self, heap: &Heap) -> Option<(Column, usize)> {
        match self.form {
            KeyForm::Elements => Some((Column::Values(self.array), 0)),
            KeyForm::Cells => self.array.as_rows().map(|(table, rows)| (table.column(0).made(heap), rows.start)),
            KeyForm::Parts => None,
        }
    }

    /// The keys as an array of their own.
    #[inline]
    pub fn to_array(self, heap: &Heap) -> Result<Array, Fault> {
        if self.form == KeyForm::Elements { Ok(self.array) } else { self.assembled(heap) }
    }

    fn assembled(self, heap: &Heap) -> Result<Array, Fault> {
        if let Some((column, first)) = self.column(heap) {
            return column.to_array(heap, first..first + self.len());
        }
        let keys: Vec<Value> = (0..self.len()).map(|index| self.get(heap, index)).collect::<Result<_, _>>()?;
        Array::new(heap, &keys)
    }
}
