//! From Rust's values to the heap's.

use std::borrow::Cow;

use super::Value;
use crate::deep;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{self, Array, Dict, Heap, Record, RecordBuilder, Shape, Str};

/// The ways to make a flat array of Rust's numbers.
pub struct ArrayImport {
    pub ints: fn(&Heap, &[i64]) -> Result<Array, Fault>,
    pub floats: fn(&Heap, &[f64]) -> Result<Array, Fault>,
}

impl ArrayImport {
    pub const COPIED: ArrayImport = ArrayImport { ints: Array::from_slice, floats: Array::from_slice };
}

#[derive(Clone, Copy)]
pub struct Importer<'a> {
    pub heap: &'a Heap,
    pub numbers: &'a ArrayImport,
}

impl Importer<'_> {
    #[inline(always)]
    pub fn value(self, value: &Value) -> Result<runtime::Value, Fault> {
        match value {
            Value::Int(value) => Ok((*value).into()),
            Value::Float(value) => Ok((*value).into()),
            _ => self.any(value),
        }
    }

    fn any(self, value: &Value) -> Result<runtime::Value, Fault> {
        let heap = self.heap;
        Ok(match value {
            Value::None => runtime::Value::NONE,
            Value::Bool(value) => (*value).into(),
            Value::Int(value) => (*value).into(),
            Value::Float(value) => (*value).into(),
            Value::Str(text) => Str::new(heap, text)?.into(),
            Value::Ints(items) => (self.numbers.ints)(heap, items)?.into(),
            Value::Floats(items) => (self.numbers.floats)(heap, items)?.into(),
            Value::Bools(items) => Array::from_slice(heap, items)?.into(),
            Value::Matrix { cells, width } => deep(|| self.matrix(cells, *width))?.into(),
            Value::Array(items) => deep(|| self.each(items.iter(), |values| Array::new(heap, values)))?.into(),
            Value::Record(fields) => deep(|| self.record(fields))?.into(),
            Value::Dict(entries) => {
                let put = |dict: Dict, (key, value): &(Value, Value)| dict.put(heap, self.any(key)?, self.any(value)?);
                deep(|| entries.iter().try_fold(Dict::of_distinct(heap, &[])?, put))?.into()
            }
            Value::Function(function) => function.value_in(heap)?,
        })
    }

    /// Gives `use_them` all these values. A few take no allocation.
    #[inline(always)]
    fn each<'v, T>(
        self,
        values: impl ExactSizeIterator<Item = &'v Value<'v>>,
        use_them: impl FnOnce(&[runtime::Value]) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let (mut few, mut many) = ([runtime::Value::NONE; 8], Vec::new());
        let slots = few.get_mut(..values.len()).unwrap_or_else(|| {
            many.resize(values.len(), runtime::Value::NONE);
            &mut many
        });
        for (slot, value) in slots.iter_mut().zip(values) {
            *slot = self.value(value)?;
        }
        use_them(slots)
    }

    fn record(self, fields: &[(Cow<str>, Value)]) -> Result<Record, Fault> {
        let heap = self.heap;
        // Keys that have been met before need no strings.
        if let Some(shape) = Shape::known(heap, fields.iter().map(|(key, _)| &**key)) {
            return self.each(fields.iter().map(|(_, value)| value), |values| Ok(Record::new(heap, shape, values)));
        }
        let mut record = RecordBuilder::default();
        for (key, value) in fields {
            record.insert(Str::new(heap, key)?, self.value(value)?);
        }
        Ok(record.finish(heap))
    }

    fn matrix(self, cells: &Value, width: usize) -> Result<Array, Fault> {
        let (heap, cells) = (self.heap, self.any(cells)?);
        let Some(cells) = cells.as_array() else {
            let message = format!("the cells of a matrix must be an array, but they are {}", cells.a_type());
            return Err(Diagnostic::error(ErrorKind::Type, message));
        };
        if width == 0 || !cells.len().is_multiple_of(width) {
            let message = format!("an array of {} cannot be cut into rows of {width}", cells.len());
            return Err(Diagnostic::error(ErrorKind::Value, message));
        }
        let row = |start| runtime::Value::from(cells.slice(heap, start..start + width));
        match cells.in_rows(heap, width) {
            Some(matrix) => Ok(matrix),
            None => Array::collect(heap, (0..cells.len()).step_by(width).map(row)),
        }
    }
}
