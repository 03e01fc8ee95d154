//! Arrays. Ints, floats and bools are stored flat, when all elements are of one of those types.

use std::mem::{MaybeUninit, offset_of};
use std::ops::Range;

use super::buffer::Buffer;
use super::object::{Header, Object, ObjectKind};
use super::sequence::{self, Element, Fields, Sequence};
use super::{Heap, Space, Tuple, bytes, version};
use crate::diagnostic::Fault;
use crate::runtime::{Table, Tag, Value};

#[derive(Clone, Copy)]
pub struct Array(pub(super) Sequence);

/// An array's elements, as they are stored. `Values` may happen to be all of one type, and an empty array is any.
#[derive(Clone, Copy)]
pub enum Items<'a> {
    Ints(&'a [i64]),
    Floats(&'a [f64]),
    Bools(&'a [bool]),
    Values(&'a [Value]),
}

/// A Rust type that arrays store as it is.
pub trait Flat: Copy + Into<Value> + sealed::Stored {}

mod sealed {
    pub trait Stored {
        const ELEMENT: super::Element;
    }
}

macro_rules! stored {
    ($($rust:ty => $element:ident),*) => {$(
        impl Flat for $rust {}
        impl sealed::Stored for $rust {
            const ELEMENT: Element = Element::$element;
        }
    )*};
}

impl From<u8> for Value {
    #[inline(always)]
    fn from(byte: u8) -> Value {
        Value::int(byte.into())
    }
}

stored!(i64 => Int, u8 => Byte, f64 => Float, bool => Bool, Value => Value);

impl Element {
    /// The tightest storage for `value`.
    #[inline(always)]
    pub fn of(value: Value) -> Element {
        match value.tag() {
            Tag::Int => Element::Int,
            Tag::Float => Element::Float,
            Tag::Bool => Element::Bool,
            _ => Element::Value,
        }
    }

    #[inline(always)]
    pub fn of_all(values: &[Value]) -> Element {
        let Some((first, others)) = values.split_first() else { return Element::Int };
        let element = Element::of(*first);
        if element != Element::Value && others.iter().all(|v| v.tag() == first.tag()) {
            element
        } else {
            Element::Value
        }
    }

    #[inline(always)]
    pub(super) fn holds(self, value: Value) -> bool {
        self == Element::Value || self == Element::of(value)
    }
}

impl Array {
    /// Where machine code finds the [`Element`] (one byte), the length, and the pointer to the elements.
    pub const ELEMENT_OFFSET: usize = offset_of!(Header, small) + cfg!(target_endian = "big") as usize;
    pub const LEN_OFFSET: usize = offset_of!(Fields, len);
    pub const DATA_OFFSET: usize = offset_of!(Fields, data);

    #[inline(always)]
    pub(in crate::runtime) fn of(object: Object) -> Array {
        Array(Sequence(object))
    }

    pub fn empty(heap: &Heap) -> Array {
        Array(Sequence::inline(heap, Space::Young, Element::Int, 0))
    }

    /// These values, stored flat if they can be.
    #[inline(always)]
    pub fn new(heap: &Heap, values: &[Value]) -> Result<Array, Fault> {
        Ok(Array(Sequence::new(heap, Element::of_all(values), values.len())?).filled_with(values))
    }

    /// `[first, second]`.
    #[inline]
    pub fn pair(heap: &Heap, first: Value, second: Value) -> Array {
        Array::in_space(heap, Space::Young, &[first, second])
    }

    #[inline(always)]
    pub(in crate::runtime) fn in_space(heap: &Heap, space: Space, values: &[Value]) -> Array {
        Array(Sequence::inline(heap, space, Element::of_all(values), values.len())).filled_with(values)
    }

    #[inline(always)]
    fn filled_with(self, values: &[Value]) -> Array {
        let (element, data) = (self.element(), self.0.data());
        // SAFETY: the array was just made for these values.
        values.iter().enumerate().for_each(|(index, value)| unsafe { sequence::write(element, data, index, *value) });
        self
    }

    /// A copy of these elements, stored as they are.
    #[inline]
    pub fn from_slice<T: Flat>(heap: &Heap, items: &[T]) -> Result<Array, Fault> {
        let array = Array(Sequence::new(heap, T::ELEMENT, items.len())?);
        // SAFETY: the array was just made for these elements.
        unsafe { heap.copy_bytes(items.as_ptr().cast(), array.0.data(), size_of_val(items)) };
        Ok(array)
    }

    /// The `len` elements that these pieces have between them, if those are stored alike. A piece is an array to copy, or
    /// else one element.
    #[inline(always)]
    pub fn of_pieces(
        heap: &Heap,
        len: usize,
        pieces: impl Iterator<Item = Result<Array, Value>> + Clone,
    ) -> Result<Option<Array>, Fault> {
        // A bit for each way of storing.
        let (mut of_arrays, mut of_singles) = (0_u16, 0_u16);
        for piece in pieces.clone() {
            match piece {
                Ok(array) => of_arrays |= u16::from(!array.is_empty()) << array.stored_as() as u8,
                Err(value) => of_singles |= 1 << Element::of(value) as u8,
            }
        }
        let (bytes, ints) = (1 << Element::Byte as u8, 1 << Element::Int as u8);
        if of_arrays & bytes != 0 && (of_arrays | of_singles) != bytes {
            of_arrays = of_arrays & !bytes | ints;
        }
        let Some(element) = [Element::Int, Element::Float, Element::Bool, Element::Value, Element::Byte]
            .into_iter()
            .find(|element| of_arrays == 1 << *element as u8)
        else {
            return Ok(None);
        };
        if element != Element::Value && of_singles & !of_arrays != 0 {
            return Ok(None);
        }
        let (whole, mut next) = (Sequence::new(heap, element, len)?, 0);
        for piece in pieces {
            let count = piece.map_or(1, Array::len);
            assert!(count <= len - next);
            // SAFETY: there is room, and the whole can hold the piece.
            unsafe {
                let to = whole.data().add(next * element.size());
                match piece {
                    Ok(_) if count == 0 => {}
                    Ok(array) => array.copy_to(heap, element, to),
                    Err(value) => sequence::write(element, to, 0, value),
                }
            }
            next += count;
        }
        assert_eq!(next, len);
        Ok(Some(Array(whole)))
    }

    /// A copy of these elements, which `edit` changes before anything else can see it.
    #[inline]
    pub fn edited_copy<T: Flat>(heap: &Heap, items: &[T], edit: impl FnOnce(&mut [T])) -> Result<Array, Fault> {
        let array = Array::from_slice(heap, items)?;
        // SAFETY: the array was just made of this many `T`s.
        edit(unsafe { std::slice::from_raw_parts_mut(array.0.data().cast(), items.len()) });
        Ok(array)
    }

    /// At most `len` elements from `items`, stored as they are. Over slices, this compiles to a plain loop.
    #[inline(always)]
    pub fn from_iter<T: Flat>(heap: &Heap, len: usize, items: impl IntoIterator<Item = T>) -> Result<Array, Fault> {
        let fill = |slots: &mut [MaybeUninit<T>]| {
            slots.iter_mut().zip(items).fold(0, |written, (slot, item)| {
                slot.write(item);
                written + 1
            })
        };
        // SAFETY: `fill` counts the slots that it writes.
        unsafe { Array::fill(heap, len, fill) }
    }

    /// [`from_iter`](Self::from_iter), for items that know how many they are.
    #[inline(always)]
    pub fn collect<T: Flat>(heap: &Heap, items: impl ExactSizeIterator<Item = T>) -> Result<Array, Fault> {
        Array::from_iter(heap, items.len(), items)
    }

    /// An array of at most `capacity` elements, written in place. Pages that `fill` leaves alone cost no memory.
    ///
    /// # Safety
    /// `fill` gives the number of leading slots that it has set.
    #[inline(always)]
    pub unsafe fn fill<T: Flat>(
        heap: &Heap,
        capacity: usize,
        fill: impl FnOnce(&mut [MaybeUninit<T>]) -> usize,
    ) -> Result<Array, Fault> {
        // SAFETY: the array is made with this many slots, and the caller's promise tells how many are set.
        unsafe {
            let (array, slots) = Array::unfilled(heap, T::ELEMENT, capacity)?;
            let len = fill(std::slice::from_raw_parts_mut(slots.cast(), capacity));
            Ok(array.filled(heap, len.min(capacity)))
        }
    }

    /// Allocates an array for the caller to [`fill`](Self::fill) by hand, and gives the address of its `capacity`
    /// slots.
    ///
    /// # Safety
    /// Nothing sees the array until it is [`filled`](Self::filled).
    #[inline(always)]
    pub unsafe fn unfilled(heap: &Heap, element: Element, capacity: usize) -> Result<(Array, *mut u8), Fault> {
        Sequence::new(heap, element, capacity).map(|sequence| (Array(sequence), sequence.data()))
    }

    /// # Safety
    /// The array is [`unfilled`](Self::unfilled), and its first `len` slots are set.
    #[inline(always)]
    pub unsafe fn filled(self, heap: &Heap, len: usize) -> Array {
        self.0.set_len(len);
        if self.stored_as() == Element::Byte {
            return self.filled_with_bytes(heap);
        }
        if let Some(buffer) = self.0.buffer() {
            buffer.set_used(0..len);
        }
        self
    }

    /// The first `len` rows of a table.
    pub(in crate::runtime) fn of_rows(heap: &Heap, table: Tuple, len: usize) -> Array {
        Array(Sequence::pointing(heap, ObjectKind::Slice, Element::Row, Some(table.0), std::ptr::null_mut(), len))
    }

    /// The table and the rows of it that this array shows, if it is stored so.
    #[inline]
    pub fn as_rows(self) -> Option<(Table, Range<usize>)> {
        let first = self.0.data().addr();
        let table = self.0.owner()?;
        (self.element() == Element::Row).then(|| (Table(Tuple(table)), first..first + self.len()))
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// How [`items`](Self::items) finds the elements stored. Bytes count as ints, since it gives their words.
    #[inline(always)]
    pub fn element(self) -> Element {
        if self.stored_as() == Element::Byte { Element::Int } else { self.stored_as() }
    }

    /// What lies at the address of the elements.
    #[inline(always)]
    pub fn stored_as(self) -> Element {
        self.0.element()
    }

    /// The element at `index`, if there is one and it is stored as it is read.
    #[inline(always)]
    pub fn get_stored(self, index: usize) -> Option<Value> {
        let element = self.stored_as();
        if index < self.len() && (element as u8) <= Element::Value as u8 {
            // SAFETY: both the index and the storage are checked.
            Some(unsafe { sequence::read(element, self.0.data(), index) })
        } else {
            None
        }
    }

    /// # Safety
    /// [`get_stored`](Self::get_stored) would give a value.
    #[inline(always)]
    pub(in crate::runtime) unsafe fn get_unchecked(self, index: usize) -> Value {
        debug_assert!(self.get_stored(index).is_some());
        // SAFETY: the caller's promise.
        unsafe { sequence::read(self.stored_as(), self.0.data(), index) }
    }

    #[inline(always)]
    pub fn get(self, heap: &Heap, index: usize) -> Option<Value> {
        self.get_stored(index).or_else(|| (index < self.len()).then(|| self.work_out(heap, index)))
    }

    #[inline(never)]
    fn work_out(self, heap: &Heap, index: usize) -> Value {
        if let Some(matrix) = self.as_matrix() {
            return self.read_row(heap, matrix, index).into();
        }
        match self.as_rows() {
            Some((table, rows)) => table.row(heap, rows.start + index).into(),
            None => version::read_stale(heap, self.0, index),
        }
    }

    /// The elements, one by one. Unlike [`items`](Self::items), this keeps a table in columns.
    #[inline]
    pub fn iter(self, heap: &Heap) -> impl DoubleEndedIterator<Item = Value> + ExactSizeIterator + Clone {
        (0..self.len()).map(move |index| self.get_stored(index).unwrap_or_else(|| self.work_out(heap, index)))
    }

    /// The elements, if they are stored as ints or as bytes. Reading another version of its family ends the slice.
    #[inline(always)]
    pub fn ints(self, heap: &Heap) -> Option<&[i64]> {
        // SAFETY: that is what is stored there.
        (self.element() == Element::Int)
            .then(|| unsafe { std::slice::from_raw_parts(self.wide_data(heap).cast(), self.len()) })
    }

    /// The same without the heap, and so not for bytes. No short array is stored as those.
    #[inline(always)]
    pub fn as_ints(&self) -> Option<&[i64]> {
        // SAFETY: that is what is stored.
        (self.stored_as() == Element::Int).then(|| unsafe { self.0.elements() })
    }

    /// The address of the word of a stored element that is an int or a float.
    #[inline(always)]
    pub(in crate::runtime) fn number_at(self, index: usize) -> *mut u64 {
        let offset = match self.stored_as() {
            Element::Value => index * size_of::<Value>() + Value::BITS_OFFSET,
            _ => index * size_of::<u64>(),
        };
        self.0.data().wrapping_add(offset).cast()
    }

    /// The elements, if they are stored as floats. Reading another version of its family ends the slice.
    #[inline(always)]
    pub fn as_floats(&self) -> Option<&[f64]> {
        // SAFETY: that is what is stored.
        (self.stored_as() == Element::Float).then(|| unsafe { self.0.elements() })
    }

    /// The elements as a slice. The rows of a table or a matrix are made now, and kept.
    #[inline(always)]
    pub fn items(self, heap: &Heap) -> Items<'_> {
        if matches!(self.stored_as(), Element::Row | Element::Stale | Element::Matrix) {
            self.store(heap);
        }
        if self.is_version() {
            version::set_borrowed(self.0, true);
        }
        // SAFETY: each arm reads the type that is stored.
        unsafe {
            match self.stored_as() {
                Element::Int => Items::Ints(self.0.elements()),
                Element::Byte => Items::Ints(std::slice::from_raw_parts(self.wide_data(heap).cast(), self.len())),
                Element::Float => Items::Floats(self.0.elements()),
                Element::Bool => Items::Bools(self.0.elements()),
                _ => Items::Values(self.0.elements()),
            }
        }
    }

    /// Gives an old version its elements side by side, ahead of a loop over all of them. That ends any slice of its
    /// family.
    #[inline(always)]
    pub fn made_readable(self, heap: &Heap) -> Array {
        if self.element() == Element::Stale {
            self.store(heap);
        }
        self
    }

    #[cold]
    fn store(self, heap: &Heap) {
        if self.element() == Element::Stale {
            return version::make_readable(heap, self.0);
        }
        if let Some(matrix) = self.as_matrix() {
            return self.keep_rows(heap, matrix);
        }
        let buffer = self.copied_to_buffer(heap, Element::Value, self.len());
        self.0.repoint(heap, Element::Value, Some(buffer.0), buffer.data());
    }

    /// A buffer of the type `element` that begins with these elements, which all fit that type.
    pub(super) fn copied_to_buffer(self, heap: &Heap, element: Element, capacity: usize) -> Buffer {
        let buffer = Buffer::past_the_limit(heap, element, capacity);
        buffer.set_used(0..self.len());
        // SAFETY: the buffer has room for all elements.
        unsafe { self.copy_to(heap, element, buffer.data()) };
        buffer
    }

    /// # Safety
    /// `to` has room for all these elements, and the type `element` holds them.
    #[inline]
    pub(super) unsafe fn copy_to(self, heap: &Heap, element: Element, to: *mut u8) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.stored_as() == element {
                heap.copy_bytes(self.0.data(), to, self.len() * element.size());
            } else if let (Some(bytes), Element::Int) = (self.as_bytes(), element) {
                bytes::widen(heap, bytes, std::slice::from_raw_parts_mut(to.cast(), bytes.len()));
            } else {
                self.iter(heap).enumerate().for_each(|(at, item)| sequence::write(element, to, at, item));
            }
        }
    }
}

impl From<Array> for Value {
    #[inline(always)]
    fn from(array: Array) -> Value {
        Value::pointing(Tag::Array, array.0.0)
    }
}
