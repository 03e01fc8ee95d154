//! What strings and arrays share: a length and a pointer to elements of one type.
//!
//! A short sequence is `Inline`: its elements follow it. A `Slice` points into an owner, which is an inline sequence
//! or a `Buffer`. A slice that ends where the buffer's used part ends may grow into the spare room there, since no
//! other slice can see it, and likewise at the front. A copy that is made for lack of room gets half its length in new
//! room, so growing takes amortized constant time. `Version` and `Matrix` have modules of their own.

use std::mem::{offset_of, size_of};
use std::ops::Range;
use std::ptr::NonNull;

use super::buffer::Buffer;
use super::object::{Age, Header, Object, ObjectKind};
use super::{Heap, Space, large};
use crate::diagnostic::Fault;
use crate::runtime::Value;

/// How a sequence's elements are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Element {
    Int,
    Float,
    /// One byte each.
    Bool,
    /// Ints from 0 to 255: see `bytes`.
    Byte,
    /// Whole values, of any mix of types.
    Value,
    /// The rows of a table, made as they are read.
    Row,
    /// A version whose elements must be worked out from a newer one.
    Stale,
    /// The rows of a matrix, made as they are read.
    Matrix,
    Ascii,
    Utf8,
}

impl Element {
    #[inline(always)]
    pub const fn size(self) -> usize {
        match self {
            Element::Int | Element::Float => 8,
            Element::Value => size_of::<Value>(),
            Element::Bool | Element::Byte | Element::Ascii | Element::Utf8 => 1,
            Element::Row | Element::Stale | Element::Matrix => 1,
        }
    }

    #[inline(always)]
    pub(super) fn from_small(small: u16) -> Element {
        // SAFETY: the low byte of a sequence's `small` is only ever set from an `Element`.
        unsafe { std::mem::transmute(small as u8) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Front,
    Back,
}

/// An inline sequence ends after `data`, and a slice after `owner`.
#[repr(C)]
pub(super) struct Fields {
    pub header: Header,
    pub len: usize,
    /// For the rows of a table, the first row's number. For a stale version, its first position in the buffer.
    pub data: *mut u8,
    /// `None` for memory that the embedding program lends.
    pub owner: Option<NonNull<Header>>,
    /// A matrix has its width here, and its cells in `replaced`.
    pub position: usize,
    pub replaced: Value,
}

#[inline(always)]
fn stored(owner: Option<Object>) -> Option<NonNull<Header>> {
    NonNull::new(owner.map_or(std::ptr::null_mut(), |owner| owner.0))
}

const INLINE_BYTES: usize = offset_of!(Fields, owner);
const SLICE_BYTES: usize = offset_of!(Fields, position).next_multiple_of(8);

// Objects are allocated and copied in words of eight bytes, whatever the width of a pointer.
const _: () = assert!(INLINE_BYTES.is_multiple_of(8) && size_of::<Fields>().is_multiple_of(8));

#[derive(Clone, Copy)]
pub(super) struct Sequence(pub Object);

impl Sequence {
    /// An inline sequence whose elements the caller sets before the next collection.
    #[inline(always)]
    pub fn inline(heap: &Heap, space: Space, element: Element, len: usize) -> Sequence {
        let header = Header { kind: ObjectKind::Inline, age: Age::Young, small: element as u16, count: 0 };
        let sequence =
            Sequence(heap.allocate(space, header, INLINE_BYTES + (len * element.size()).next_multiple_of(8)));
        sequence.set_len(len);
        sequence.point_at_itself();
        sequence
    }

    /// A sequence of any length, inline or in a buffer, whose elements the caller sets before the next collection.
    #[inline(always)]
    pub fn new(heap: &Heap, element: Element, len: usize) -> Result<Sequence, Fault> {
        if element == Element::Byte {
            return Sequence::of_bytes(heap, len);
        }
        if len < large::THRESHOLD / element.size() {
            heap.check_when_full()?;
            return Ok(Sequence::inline(heap, Space::Young, element, len));
        }
        let buffer = Buffer::new(heap, element, len)?;
        buffer.set_used(0..len);
        Ok(buffer.whole(heap, ObjectKind::Slice))
    }

    /// A slice, a current version, or a matrix whose other fields the caller sets.
    #[inline(always)]
    pub fn pointing(
        heap: &Heap,
        kind: ObjectKind,
        element: Element,
        owner: Option<Object>,
        data: *mut u8,
        len: usize,
    ) -> Self {
        let header = Header { kind, age: Age::Young, small: element as u16, count: 0 };
        let bytes = if kind == ObjectKind::Slice { SLICE_BYTES } else { size_of::<Fields>() };
        let sequence = Sequence(heap.allocate(Space::Young, header, bytes));
        // SAFETY: the allocation reaches as far as the fields that are written.
        unsafe {
            let fields = sequence.fields();
            ((*fields).len, (*fields).data, (*fields).owner) = (len, data, stored(owner));
            if kind == ObjectKind::Version {
                (*fields).replaced = Value::NONE;
            }
        }
        sequence
    }

    #[inline(always)]
    pub fn fields(self) -> *mut Fields {
        self.0.0.cast()
    }

    #[inline(always)]
    pub fn element(self) -> Element {
        Element::from_small(self.0.header().small)
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        // SAFETY: every sequence has this field.
        unsafe { (*self.fields()).len }
    }

    #[inline(always)]
    pub fn set_len(self, len: usize) {
        // SAFETY: every sequence has this field.
        unsafe { (*self.fields()).len = len };
    }

    #[inline(always)]
    pub fn data(self) -> *mut u8 {
        // SAFETY: every sequence has this field.
        unsafe { (*self.fields()).data }
    }

    /// The object that holds the elements.
    #[inline(always)]
    pub fn owner(self) -> Option<Object> {
        if self.0.kind() == ObjectKind::Inline {
            Some(self.0)
        } else {
            // SAFETY: every sequence but an inline one has this field.
            unsafe { (*self.fields()).owner }.map(|owner| Object(owner.as_ptr()))
        }
    }

    /// The owner, if it is a buffer.
    #[inline(always)]
    pub fn buffer(self) -> Option<Buffer> {
        self.owner().filter(|owner| owner.kind() == ObjectKind::Buffer).map(Buffer)
    }

    /// Where the storage of this stored sequence begins, and the positions of it that hold elements.
    #[inline]
    pub fn storage(self) -> (*mut u8, Range<usize>) {
        let whole = self.owner().map_or(self, Sequence);
        self.buffer().map_or_else(|| (whole.data(), 0..whole.len()), |buffer| (buffer.data(), buffer.used()))
    }

    /// # Safety
    /// The elements are `T`s.
    #[inline(always)]
    pub unsafe fn elements<'a, T>(self) -> &'a [T] {
        // SAFETY: the caller's promise; they stay until the next collection.
        unsafe { std::slice::from_raw_parts(self.data().cast(), self.len()) }
    }

    /// Makes this slice or version show other storage.
    #[inline(always)]
    pub fn repoint(self, heap: &Heap, element: Element, owner: Option<Object>, data: *mut u8) {
        assert!(self.0.kind() != ObjectKind::Inline);
        self.0.update(|header| header.small = element as u16);
        // SAFETY: every sequence but an inline one has these fields.
        unsafe { ((*self.fields()).owner, (*self.fields()).data) = (stored(owner), data) };
        heap.remember(self.0, 0..0);
    }

    /// These elements, without copying them. The range lies inside.
    #[inline]
    pub fn slice(self, heap: &Heap, range: Range<usize>) -> Sequence {
        let data = self.data().wrapping_add(range.start * self.element().size());
        Sequence::pointing(heap, ObjectKind::Slice, self.element(), self.owner(), data, range.len())
    }

    /// Whether it is a slice of a buffer that has elements beyond this end.
    #[inline(always)]
    pub fn is_hemmed_in(self, end: End) -> bool {
        self.buffer().is_some_and(|buffer| match end {
            End::Front => buffer.position_of(self) > buffer.used().start,
            End::Back => buffer.position_of(self) + self.len() < buffer.used().end,
        })
    }

    /// This slice, grown by `more` unset elements into the spare room of its buffer, if it can.
    #[inline(always)]
    fn grown_in_place(self, heap: &Heap, element: Element, end: End, more: usize) -> Option<Sequence> {
        let buffer = self.buffer()?;
        if self.0.kind() != ObjectKind::Slice || self.is_hemmed_in(end) {
            return None;
        }
        let (claimed, data) = match (end, buffer.used()) {
            (End::Front, used) if buffer.room_in_front() >= more => {
                (used.start - more..used.start, buffer.at(used.start - more))
            }
            (End::Back, used) if buffer.capacity() - used.end >= more => (used.end..used.end + more, self.data()),
            _ => return None,
        };
        buffer.claim(heap, claimed);
        Some(Sequence::pointing(heap, ObjectKind::Slice, element, Some(buffer.0), data, self.len() + more))
    }

    /// A buffer with unset elements for this sequence and `more`. It gets new room at an end that grows, and else keeps
    /// what this one has, so that growing at both ends in turn is as cheap as at one.
    pub fn buffer_for_copy(self, heap: &Heap, element: Element, end: End, more: usize) -> Result<Buffer, Fault> {
        let spare =
            self.buffer().map_or((0, 0), |buffer| (buffer.room_in_front(), buffer.capacity() - buffer.used().end));
        let room =
            |at: End, spare: usize| if at == end && more > 0 { self.len() / 2 } else { spare.min(self.len() / 2) };
        let (front, len) = (room(End::Front, spare.0), self.len() + more);
        let buffer = Buffer::new(heap, element, front + len + room(End::Back, spare.1))?;
        buffer.set_used(front..front + len);
        Ok(buffer)
    }

    /// This sequence with `more` elements from `from`, which have the same size, at one end. It takes amortized time
    /// linear in `more`. The result has the type `element`.
    ///
    /// # Safety
    /// `from` points at `more` elements, and this sequence is stored flat or as values.
    #[inline(always)]
    pub unsafe fn extended(
        self,
        heap: &Heap,
        element: Element,
        end: End,
        from: *const u8,
        more: usize,
    ) -> Result<Self, Fault> {
        /// Up to this size a copy is cheaper than a buffer.
        const COPIED_BYTES: usize = 128;
        let (len, size) = (self.len(), element.size());
        let (own_offset, new_offset) = if end == End::Front { (more * size, 0) } else { (0, len * size) };
        let longer = if let Some(longer) = self.grown_in_place(heap, element, end, more) {
            longer
        } else {
            let longer = if len * size <= COPIED_BYTES {
                Sequence::new(heap, element, len + more)?
            } else {
                self.buffer_for_copy(heap, element, end, more)?.whole(heap, ObjectKind::Slice)
            };
            // SAFETY: the new sequence is longer than this one by `more`.
            unsafe { heap.copy_bytes(self.data(), longer.data().add(own_offset), len * size) };
            longer
        };
        // SAFETY: the target is `more` elements that nothing could see before.
        let copy = |bytes| unsafe { heap.copy_bytes(from, longer.data().add(new_offset), bytes) };
        // A copy of a fixed size needs no call.
        match more * size {
            8 => copy(8),
            16 => copy(16),
            bytes => copy(bytes),
        }
        Ok(longer)
    }

    // For the collector.

    #[inline(always)]
    pub fn bytes(self) -> usize {
        match self.0.kind() {
            ObjectKind::Inline => INLINE_BYTES + (self.len() * self.element().size()).next_multiple_of(8),
            ObjectKind::Slice => SLICE_BYTES,
            _ => size_of::<Fields>(),
        }
    }

    #[inline(always)]
    pub fn point_at_itself(self) {
        // SAFETY: every sequence has this field.
        unsafe { (*self.fields()).data = self.fields().cast::<u8>().wrapping_add(INLINE_BYTES) };
    }

    #[inline(always)]
    pub fn move_owner(self, reach: impl FnOnce(Object) -> Object) {
        let Some(owner) = self.owner() else { return };
        let moved = reach(owner);
        // SAFETY: only slices and versions get here, and the elements moved with their owner.
        unsafe {
            (*self.fields()).owner = stored(Some(moved));
            if !matches!(self.element(), Element::Row | Element::Stale) {
                (*self.fields()).data = moved.0.cast::<u8>().add(self.data().addr() - owner.address());
            }
        }
    }

    pub fn replaced_slot(self) -> *mut Value {
        self.fields().cast::<u8>().wrapping_add(offset_of!(Fields, replaced)).cast()
    }
}

/// Reads element `index` of storage that is flat or holds values.
///
/// # Safety
/// That element exists, and has the type `element`.
#[inline(always)]
pub(super) unsafe fn read(element: Element, data: *const u8, index: usize) -> Value {
    // SAFETY: the caller's promise.
    unsafe {
        if matches!(element, Element::Int | Element::Float) {
            let bits = data.cast::<u64>().add(index).read();
            if element == Element::Int { Value::int(bits as i64) } else { Value::float(f64::from_bits(bits)) }
        } else if matches!(element, Element::Bool | Element::Byte) {
            let byte = data.add(index).read();
            if element == Element::Bool { Value::bool(byte != 0) } else { Value::int(byte.into()) }
        } else {
            (*data.cast::<Value>().add(index)).split_copy()
        }
    }
}

/// Writes element `index` of storage that is flat or holds values.
///
/// # Safety
/// There is room for that element, and `value` fits the type `element`.
#[inline(always)]
pub(super) unsafe fn write(element: Element, data: *mut u8, index: usize, value: Value) {
    // SAFETY: the caller's promise.
    unsafe {
        match element {
            Element::Int | Element::Float => data.cast::<u64>().add(index).write(value.bits()),
            Element::Bool => data.add(index).write(value.bits() as u8),
            _ => data.cast::<Value>().add(index).write(value),
        }
    }
}
