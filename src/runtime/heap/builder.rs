//! Making an array whose length is not known beforehand.

use std::ops::Range;

use super::object::ObjectKind;
use super::sequence::{self, Element, Sequence};
use super::{Array, Heap};
use crate::diagnostic::Fault;
use crate::runtime::{Column, Table, Value};

/// An array that grows in place, and is stored flat for as long as it can be.
///
/// It is a heap object, so that a loop in the VM can keep it in a slot: `finish` gives the value, and `resume` takes
/// it back.
#[derive(Clone, Copy)]
pub struct ArrayBuilder(Array);

impl ArrayBuilder {
    #[inline]
    pub fn new(heap: &Heap) -> ArrayBuilder {
        ArrayBuilder::with_capacity(heap, 0)
    }

    /// The room is allocated at the first push, which decides how elements are stored.
    #[inline]
    pub fn with_capacity(heap: &Heap, capacity: usize) -> ArrayBuilder {
        let empty =
            Sequence::pointing(heap, ObjectKind::Slice, Element::Int, None, std::ptr::dangling_mut::<u64>().cast(), 0);
        empty.0.update(|header| header.count = u32::try_from(capacity).unwrap_or(u32::MAX));
        ArrayBuilder(Array(empty))
    }

    /// # Safety
    /// `array` is what [`finish`](Self::finish) gave, and no other array has been made of its storage since.
    #[inline(always)]
    pub unsafe fn resume(array: Array) -> ArrayBuilder {
        ArrayBuilder(array)
    }

    /// Pushes `value` if that needs no allocation.
    #[inline(always)]
    pub fn try_push(self, heap: &Heap, value: Value) -> bool {
        let (sequence, len) = (self.0.0, self.0.len());
        let Some(buffer) = sequence.buffer() else { return false };
        let element = sequence.element();
        if len >= buffer.capacity() || !element.holds(value) {
            return false;
        }
        buffer.claim(heap, len..len + 1);
        // SAFETY: there is room, and the value fits.
        unsafe { sequence::write(element, buffer.data(), len, value) };
        sequence.set_len(len + 1);
        true
    }

    #[inline(always)]
    pub fn push(self, heap: &Heap, value: Value) -> Result<(), Fault> {
        if self.try_push(heap, value) { Ok(()) } else { self.grow_and_push(heap, value) }
    }

    #[inline(never)]
    fn grow_and_push(self, heap: &Heap, value: Value) -> Result<(), Fault> {
        let array = self.0;
        if array.element() == Element::Row {
            _ = array.items(heap);
        }
        let (element, capacity) = match array.0.buffer() {
            None => (Element::of(value), Some(array.0.0.header().count as usize).filter(|&hint| hint > 0).unwrap_or(4)),
            Some(buffer) if array.len() < buffer.capacity() => (Element::Value, buffer.capacity()),
            Some(_) if array.element().holds(value) => (array.element(), 2 * array.len()),
            Some(_) => (Element::Value, 2 * array.len()),
        };
        if capacity >= 256 {
            heap.poll()?;
            heap.reserve(capacity.saturating_mul(element.size()))?;
        }
        let buffer = array.copied_to_buffer(heap, element, capacity);
        array.0.0.update(|header| header.count = 0);
        array.0.repoint(heap, element, Some(buffer.0), buffer.data());
        self.push(heap, value)
    }

    /// Pushes the elements of an array, copying in bulk where both are stored alike.
    pub fn extend_with(self, heap: &Heap, more: Array) -> Result<(), Fault> {
        if let Some((table, rows)) = more.as_rows()
            && !rows.is_empty()
            && (self.len() == 0 || self.0.as_rows().is_some_and(|(own, _)| own.shape() == table.shape()))
        {
            return self.extend_columns(heap, table, rows);
        }
        let (sequence, more, mut next) = (self.0.0, more.widened(heap), 0);
        while next < more.len() {
            // A push settles how elements are stored, and makes room.
            self.push(heap, more.get(heap, next).into())?;
            next += 1;
            if let Some(buffer) = sequence.buffer()
                && more.element() == sequence.element()
            {
                let (len, size) = (sequence.len(), more.element().size());
                let count = (more.len() - next).min(buffer.capacity() - len);
                buffer.claim(heap, len..len + count);
                // SAFETY: both are stored alike, and each has that many more places.
                unsafe {
                    more.0.data().add(next * size).copy_to_nonoverlapping(buffer.data().add(len * size), count * size)
                };
                sequence.set_len(len + count);
                next += count;
            }
        }
        Ok(())
    }

    /// While it has been given only rows of one shape, the array is a table whose columns are builders themselves.
    fn extend_columns(self, heap: &Heap, more: Table, rows: Range<usize>) -> Result<(), Fault> {
        let (own, capacity) = (self.0.as_rows(), self.0.0.0.header().count as usize);
        let extended = |(slot, column): (usize, Column)| {
            let builder = match own.as_ref().map(|(own, _)| own.column(slot)) {
                Some(Column::Values(cells)) => ArrayBuilder(cells),
                _ => ArrayBuilder::with_capacity(heap, capacity),
            };
            builder.extend_with(heap, column.to_array(heap, rows.clone())?).map(|()| Column::Values(builder.finish()))
        };
        let columns: Vec<Column> = more.columns().enumerate().map(extended).collect::<Result<_, _>>()?;
        let all = Table::rows(heap, more.shape(), &columns, self.len() + rows.len());
        self.0.0.0.update(|header| header.count = 0);
        self.0.0.repoint(heap, Element::Row, all.0.owner(), all.0.data());
        self.0.0.set_len(all.len());
        Ok(())
    }

    pub fn len(self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub fn finish(self) -> Array {
        self.0
    }
}
