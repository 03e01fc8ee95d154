//! Between constants in code and values in the heap.

use std::sync::Arc;

use super::heap::Space;
use super::{Array, Heap, Record, Shape, Str, Value, View};
use crate::code::Constant;

impl Value {
    /// A value that lives as long as the heap and never moves, so that code may keep it.
    pub fn of_constant(heap: &Heap, constant: &Constant) -> Value {
        match constant {
            Constant::None => Value::NONE,
            Constant::Bool(value) => Value::bool(*value),
            Constant::Int(value) => Value::int(*value),
            Constant::Float(value) => Value::float(*value),
            Constant::Str(text) => Str::fixed(heap, text).into(),
            Constant::Array(items) => {
                let values: Vec<Value> = items.iter().map(|item| Value::of_constant(heap, item)).collect();
                Array::in_space(heap, Space::Fixed, &values).into()
            }
            Constant::Record(fields) => {
                let shape = Shape::fixed(heap, None, fields.iter().map(|(key, _)| &**key));
                Record::in_space(heap, Space::Fixed, shape, |slot| Value::of_constant(heap, &fields[slot].1)).into()
            }
        }
    }

    /// This value as a constant, if it has a literal of at most `size` elements and bytes.
    pub fn to_constant(self, heap: &Heap, mut size: usize) -> Option<Constant> {
        self.constant_within(heap, &mut size, Constant::MAX_DEPTH)
    }

    fn constant_within(self, heap: &Heap, size: &mut usize, depth: usize) -> Option<Constant> {
        let mut spend = |cost: usize| size.checked_sub(cost).map(|left| *size = left);
        Some(match self.view() {
            View::None => Constant::None,
            View::Bool(value) => Constant::Bool(value),
            View::Int(value) => Constant::Int(value),
            View::Float(value) => Constant::Float(value),
            View::Str(text) => spend(text.as_str().len()).map(|()| Constant::Str(text.as_str().into()))?,
            View::Array(array) => {
                let depth = spend(array.len()).and(depth.checked_sub(1))?;
                let items = array.iter(heap).map(|item| item.constant_within(heap, size, depth));
                Constant::Array(Arc::new(items.collect::<Option<_>>()?))
            }
            View::Record(record) if record.object().is_none() => {
                let depth = spend(record.len()).and(depth.checked_sub(1))?;
                let field =
                    |(key, value): (Str, Value)| Some((key.as_str().into(), value.constant_within(heap, size, depth)?));
                Constant::Record(Arc::new(record.fields().map(field).collect::<Option<_>>()?))
            }
            View::Record(_) | View::Dict(_) | View::Fn(_) => return None,
        })
    }
}
