//! From the heap's values to Rust's. The form of an array depends on its elements alone, and never on how it is stored.

use std::borrow::Cow;

use super::{Elements, Function, Value};
use crate::deep;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{self, Array, ArrayBuilder, Element, Flat, Heap, Items, Record, Str, Tag, View};
use crate::scalar::is_narrow;

/// How deep a value may nest on its way out. Rust drops and compares a [`Value`] by recursion.
const MAX_DEPTH: usize = 1000;
/// The most axes of a [`Value::Matrix`]. Each level of an array that has more looks this far down.
const MAX_RANK: usize = 32;

/// How text and flat arrays leave the heap `'h`, for a value that lives for `'v`.
pub trait Ownership<'h, 'v>: Copy {
    fn text(self, text: &'h str) -> Cow<'v, str>;
    /// `items` are those of `array`.
    fn elements<T: Flat>(self, heap: &'h Heap, array: Array, items: &'h [T]) -> Result<Elements<'v, T>, Fault>;
}

/// For a result. It borrows nothing, though it may share a buffer with the heap.
#[derive(Clone, Copy)]
pub struct Owned;

/// For the arguments of a host function, during which the heap does not change.
#[derive(Clone, Copy)]
pub struct Borrowed;

impl<'h> Ownership<'h, 'static> for Owned {
    fn text(self, text: &str) -> Cow<'static, str> {
        text.to_owned().into()
    }

    fn elements<T: Flat>(self, heap: &Heap, array: Array, items: &[T]) -> Result<Elements<'static, T>, Fault> {
        Ok(heap.share(array)?.map_or_else(|| items.to_vec().into(), Elements::shared))
    }
}

impl<'h> Ownership<'h, 'h> for Borrowed {
    fn text(self, text: &'h str) -> Cow<'h, str> {
        text.into()
    }

    fn elements<T: Flat>(self, _: &Heap, _: Array, items: &'h [T]) -> Result<Elements<'h, T>, Fault> {
        Ok(items.into())
    }
}

pub struct Exporter<'h, O> {
    heap: &'h Heap,
    ownership: O,
    /// Whether an array of ints and floats comes out as floats.
    widens: bool,
    /// Parts that the heap shares are copied for each use, so the copy counts toward the memory limit.
    bytes: usize,
    /// The `bytes` from which the limit is checked again.
    next_check: usize,
}

impl<'h, 'v, O: Ownership<'h, 'v>> Exporter<'h, O> {
    const UNCHECKED_BYTES: usize = 4096;

    #[inline]
    pub fn new(heap: &'h Heap, ownership: O, widens: bool) -> Self {
        Exporter { heap, ownership, widens, bytes: 0, next_check: Self::UNCHECKED_BYTES }
    }

    #[inline(always)]
    pub fn value(&mut self, value: runtime::Value) -> Result<Value<'v>, Fault> {
        self.part(value, 0)
    }

    #[inline(always)]
    fn part(&mut self, value: runtime::Value, depth: usize) -> Result<Value<'v>, Fault> {
        match value.view() {
            View::Int(value) => Ok(value.into()),
            View::Float(value) => Ok(value.into()),
            _ => self.any(value, depth),
        }
    }

    fn any(&mut self, value: runtime::Value, depth: usize) -> Result<Value<'v>, Fault> {
        Ok(match value.view() {
            View::None => Value::None,
            View::Bool(value) => value.into(),
            View::Int(value) => value.into(),
            View::Float(value) => value.into(),
            View::Str(text) => Value::Str(self.text(text)?),
            View::Array(array) if is_flat(array) => inside(depth, 1).and_then(|_| self.flat(array))?,
            View::Array(array) => deep(|| self.array(array, depth))?,
            View::Record(record) => deep(|| self.record(record, inside(depth, 1)?))?,
            View::Dict(dict) => {
                let (entries, depth) = (dict.entries(self.heap)?, inside(depth, 1)?);
                self.count(entries.len() * size_of::<(Value, Value)>())?;
                let pairs = entries.iter().map(|it| Ok((self.any(it.key, depth)?, self.any(it.value, depth)?)));
                Value::Dict(deep(|| pairs.collect::<Result<_, Fault>>())?)
            }
            View::Fn(_) => {
                let function = Function::new(self.heap, value.sealed().as_callable().expect("it is callable"));
                self.count(8 * size_of::<Value>() + size_of_val(function.parameters()))?;
                Value::Function(function)
            }
        })
    }

    fn record(&mut self, record: Record, depth: usize) -> Result<Value<'v>, Fault> {
        let record = record.flattened(self.heap);
        self.count(record.values().len() * size_of::<(Cow<str>, Value)>())?;
        let mut fields = Vec::with_capacity(record.values().len());
        for (key, value) in record.shape().keys().zip(record.values()) {
            fields.push((self.text(key)?, self.part(*value, depth)?));
        }
        Ok(Value::Record(fields))
    }

    fn array(&mut self, array: Array, depth: usize) -> Result<Value<'v>, Fault> {
        if let Some((cells, widths)) = self.regular(array)? {
            inside(depth, 1 + widths.len())?;
            let in_rows = |cells, &width| Value::Matrix { cells: Box::new(cells), width };
            return Ok(widths.iter().rev().fold(self.flat(cells)?, in_rows));
        }
        let depth = inside(depth, 1)?;
        self.count(array.len().saturating_mul(size_of::<Value>()))?;
        let mut items = Vec::with_capacity(array.len());
        for item in array.iter(self.heap) {
            items.push(self.part(item, depth)?);
        }
        Ok(Value::Array(items))
    }

    fn flat(&mut self, array: Array) -> Result<Value<'v>, Fault> {
        Ok(match array.items(self.heap) {
            Items::Ints(items) => Value::Ints(self.elements(array, items)?),
            Items::Floats(items) => Value::Floats(self.elements(array, items)?),
            Items::Bools(items) => Value::Bools(self.elements(array, items)?),
            Items::Values(_) => unreachable!("`flattened` has made it flat"),
        })
    }

    fn elements<T: Flat>(&mut self, array: Array, items: &'h [T]) -> Result<Elements<'v, T>, Fault> {
        let elements = self.ownership.elements(self.heap, array, items)?;
        self.count(elements.own_bytes()).map(|()| elements)
    }

    /// The cells of an array and the lengths of its inner axes, if it is rectangular, has cells, and all have one flat type.
    fn regular(&self, array: Array) -> Result<Option<(Array, Vec<usize>)>, Fault> {
        if let Some(matrix) = array.as_matrix() {
            return Ok(Some((matrix.cells, vec![matrix.width])));
        }
        if array.as_rows().is_some() {
            return Ok(None);
        }
        let (mut widths, mut first) = (Vec::new(), array.get(self.heap, 0));
        while let Some(row) = first.and_then(runtime::Value::as_array).filter(|_| widths.len() + 1 < MAX_RANK) {
            widths.push(row.len());
            first = row.get(self.heap, 0);
        }
        if !first.is_some_and(|cell| cell.is_number() || cell.as_bool().is_some()) {
            return Ok(None);
        }
        if widths.is_empty() {
            return Ok(self.flattened(array)?.map(|cells| (cells, widths)));
        }
        // The rows may all be one row, and so have more cells than fit.
        let len = widths.iter().fold(array.len(), |len, width| len.saturating_mul(*width));
        if self.heap.reserve(len.saturating_mul(size_of::<f64>())).is_err() {
            self.heap.take_refusal();
            return Ok(None);
        }
        if !self.has_widths(array, &widths) {
            return self.heap.poll_interrupt().map(|()| None);
        }
        let cells = ArrayBuilder::with_capacity(self.heap, len);
        self.gather(array, widths.len(), cells)?;
        Ok(self.flattened(cells.finish())?.map(|cells| (cells, widths)))
    }

    /// It gives up on an interrupt.
    fn has_widths(&self, array: Array, widths: &[usize]) -> bool {
        let Some((&width, inner)) = widths.split_first() else { return true };
        if let Some(matrix) = array.as_matrix() {
            return matrix.width == width && inner.is_empty();
        }
        let fits = |row: Array| row.len() == width && self.has_widths(row, inner);
        !self.heap.is_interrupted() && array.iter(self.heap).all(|row| row.as_array().is_some_and(fits))
    }

    /// Adds the cells of an array that has so many inner axes.
    fn gather(&self, array: Array, axes: usize, cells: ArrayBuilder) -> Result<(), Fault> {
        match axes {
            0 => cells.extend_with(self.heap, array),
            1 if array.as_matrix().is_some() => cells.extend_with(self.heap, array.cells()),
            _ => {
                self.heap.poll_interrupt()?;
                let mut rows = array.iter(self.heap).filter_map(runtime::Value::as_array);
                rows.try_for_each(|row| self.gather(row, axes - 1, cells))
            }
        }
    }

    /// The same elements stored flat, if they can be.
    fn flattened(&self, array: Array) -> Result<Option<Array>, Fault> {
        let Items::Values(values) = array.items(self.heap) else { return Ok(Some(array)) };
        let first = values[0];
        if !first.is_number() && first.as_bool().is_none() {
            return Ok(None);
        }
        if values.iter().all(|value| value.tag() == first.tag()) {
            return Array::new(self.heap, values).map(Some);
        }
        if !self.widens {
            return Ok(None);
        }
        // Ints and floats may come in any order, so this has no branch.
        let mut are_exact = true;
        let widened = values.iter().map(|value| {
            let (is_int, int) = (value.tag() == Tag::Int, value.bits() as i64);
            are_exact &= (value.tag() == Tag::Float) | (is_int & is_narrow(int));
            f64::from_bits(std::hint::select_unpredictable(is_int, (int as f64).to_bits(), value.bits()))
        });
        let floats = Array::collect(self.heap, widened)?;
        Ok(are_exact.then_some(floats))
    }

    #[inline]
    fn text(&mut self, text: Str) -> Result<Cow<'v, str>, Fault> {
        self.count(text.as_str().len()).map(|()| self.ownership.text(text.text(self.heap)))
    }

    #[inline]
    fn count(&mut self, bytes: usize) -> Result<(), Fault> {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes >= self.next_check {
            self.next_check = self.bytes.saturating_add(Self::UNCHECKED_BYTES);
            self.heap.poll_interrupt()?;
            self.heap.reserve(self.bytes)?;
        }
        Ok(())
    }
}

#[inline]
fn is_flat(array: Array) -> bool {
    matches!(array.element(), Element::Int | Element::Float | Element::Bool) && !array.is_empty()
}

/// The depth of what lies so many levels further in.
#[inline]
fn inside(depth: usize, levels: usize) -> Result<usize, Fault> {
    if depth + levels > MAX_DEPTH {
        let message = format!("a value that goes to the host may nest only {MAX_DEPTH} deep");
        return Err(Diagnostic::error(ErrorKind::Limit, message));
    }
    Ok(depth + levels)
}
