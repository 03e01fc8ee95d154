//! What strings and arrays share: a length and a pointer to elements of one type.
//!
//! A short sequence is `Inline`: its elements follow it. A `Slice` points into an owner, which is an inline sequence
//! or a `Buffer`. A buffer has spare room, and a slice that ends where the buffer's used part ends may grow into
//! that room, since no other slice can see it. That makes appending linear overall. `Version` is explained in
//! `version`.

use std::mem::{offset_of, size_of};
use std::ops::Range;
use std::ptr::NonNull;

use super::object::{Age, Header, Kind, Object};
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
    /// Whole values, of any mix of types.
    Value,
    /// The rows of a table, made as they are read.
    Row,
    /// A version whose elements must be worked out from a newer one.
    Stale,
    Ascii,
    Utf8,
}

impl Element {
    #[inline(always)]
    pub const fn size(self) -> usize {
        match self {
            Element::Int | Element::Float => 8,
            Element::Value => size_of::<Value>(),
            Element::Bool | Element::Ascii | Element::Utf8 | Element::Row | Element::Stale => 1,
        }
    }

    #[inline(always)]
    fn from_small(small: u16) -> Element {
        // SAFETY: the low byte of a sequence's `small` is only ever set from an `Element`.
        unsafe { std::mem::transmute(small as u8) }
    }
}

/// An inline sequence ends after `data`, and a slice after `owner`.
#[repr(C)]
pub(super) struct Fields {
    pub header: Header,
    pub len: usize,
    /// For the rows of a table, the first row's number. For a stale version, its offset in the buffer, in bytes.
    pub data: *mut u8,
    /// `None` for memory that the embedding program lends.
    pub owner: Option<NonNull<Header>>,
    pub position: usize,
    pub replaced: Value,
}

#[inline(always)]
fn stored(owner: Option<Object>) -> Option<NonNull<Header>> {
    NonNull::new(owner.map_or(std::ptr::null_mut(), |owner| owner.0))
}

const INLINE_BYTES: usize = offset_of!(Fields, owner);
const SLICE_BYTES: usize = offset_of!(Fields, position);

#[derive(Clone, Copy)]
pub(super) struct Sequence(pub Object);

impl Sequence {
    /// An inline sequence whose elements the caller sets before the next collection.
    #[inline(always)]
    pub fn inline(heap: &Heap, space: Space, element: Element, len: usize) -> Sequence {
        let header = Header { kind: Kind::Inline, age: Age::Young, small: element as u16, count: 0 };
        let sequence =
            Sequence(heap.allocate(space, header, INLINE_BYTES + (len * element.size()).next_multiple_of(8)));
        sequence.set_len(len);
        sequence.point_at_itself();
        sequence
    }

    /// The same, of any length.
    #[inline(always)]
    pub fn new(heap: &Heap, element: Element, len: usize) -> Result<Sequence, Fault> {
        if len < large::THRESHOLD / element.size() {
            return Ok(Sequence::inline(heap, Space::Young, element, len));
        }
        let buffer = Buffer::new(heap, element, len)?;
        buffer.set_used(len);
        Ok(buffer.slice(heap, Kind::Slice, len))
    }

    /// A slice or a current version.
    #[inline(always)]
    pub fn pointing(
        heap: &Heap,
        kind: Kind,
        element: Element,
        owner: Option<Object>,
        data: *mut u8,
        len: usize,
    ) -> Self {
        let header = Header { kind, age: Age::Young, small: element as u16, count: 0 };
        let bytes = if kind == Kind::Version { size_of::<Fields>() } else { SLICE_BYTES };
        let sequence = Sequence(heap.allocate(Space::Young, header, bytes));
        // SAFETY: the allocation reaches as far as the fields that are written.
        unsafe {
            let fields = sequence.fields();
            ((*fields).len, (*fields).data, (*fields).owner) = (len, data, stored(owner));
            if kind == Kind::Version {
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
        if self.0.kind() == Kind::Inline {
            Some(self.0)
        } else {
            // SAFETY: every sequence but an inline one has this field.
            unsafe { (*self.fields()).owner }.map(|owner| Object(owner.as_ptr()))
        }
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
        assert!(self.0.kind() != Kind::Inline);
        self.0.update(|header| header.small = element as u16);
        // SAFETY: every sequence but an inline one has these fields.
        unsafe { ((*self.fields()).owner, (*self.fields()).data) = (stored(owner), data) };
        heap.remember(self.0, 0..0);
    }

    /// These elements, without copying them. The range lies inside.
    #[inline]
    pub fn slice(self, heap: &Heap, range: Range<usize>) -> Sequence {
        let data = self.data().wrapping_add(range.start * self.element().size());
        Sequence::pointing(heap, Kind::Slice, self.element(), self.owner(), data, range.len())
    }

    /// The buffer that this slice can grow into by `more` elements.
    #[inline(always)]
    pub fn room_for(self, more: usize) -> Option<Buffer> {
        let buffer = Buffer(self.owner().filter(|owner| self.0.kind() == Kind::Slice && owner.kind() == Kind::Buffer)?);
        let size = self.element().size();
        let at_the_end =
            self.data().wrapping_add(self.len() * size) == buffer.data().wrapping_add(buffer.used() * size);
        (at_the_end && buffer.capacity() - buffer.used() >= more).then_some(buffer)
    }

    /// This sequence and then `more` elements at `from`, which have the same size. It takes amortized time linear in
    /// `more`. The result has the type `element`.
    ///
    /// # Safety
    /// `from` points at `more` elements, and this sequence is stored flat or as values.
    #[inline]
    pub unsafe fn extended(self, heap: &Heap, element: Element, from: *const u8, more: usize) -> Result<Self, Fault> {
        /// Up to this size a copy is cheaper than a buffer.
        const COPIED_BYTES: usize = 128;
        let (len, size) = (self.len(), element.size());
        let longer = if let Some(buffer) = self.room_for(more) {
            buffer.grow_used(heap, more);
            Sequence::pointing(heap, Kind::Slice, element, Some(buffer.0), self.data(), len + more)
        } else {
            let longer = if len * size <= COPIED_BYTES {
                Sequence::new(heap, element, len + more)?
            } else {
                let buffer = Buffer::new(heap, element, len + more + len / 2)?;
                buffer.set_used(len + more);
                buffer.slice(heap, Kind::Slice, len + more)
            };
            // SAFETY: the new sequence is longer than this one.
            unsafe { self.data().copy_to_nonoverlapping(longer.data(), len * size) };
            longer
        };
        // SAFETY: the target is `more` elements that nothing could see before.
        let copy = |bytes| unsafe { from.copy_to_nonoverlapping(longer.data().add(len * size), bytes) };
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
            Kind::Inline => INLINE_BYTES + (self.len() * self.element().size()).next_multiple_of(8),
            Kind::Slice => SLICE_BYTES,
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

#[repr(C)]
pub(super) struct BufferFields {
    header: Header,
    used: usize,
    capacity: usize,
    pub family: super::version::Family,
}

/// Storage that slices and versions point into. It is never a value itself.
#[derive(Clone, Copy)]
pub(super) struct Buffer(pub Object);

impl Buffer {
    #[inline]
    pub fn new(heap: &Heap, element: Element, capacity: usize) -> Result<Buffer, Fault> {
        let bytes = capacity.saturating_mul(element.size());
        if bytes >= large::THRESHOLD {
            heap.reserve(bytes)?;
        }
        Buffer::past_the_limit(heap, element, capacity).ok_or_else(|| heap.out_of_memory())
    }

    /// For a copy of what is in memory already. If that passes the limit, the next safepoint says so.
    #[inline]
    pub fn past_the_limit(heap: &Heap, element: Element, capacity: usize) -> Option<Buffer> {
        let bytes = capacity.checked_mul(element.size())?;
        let mut header = Header { kind: Kind::Buffer, age: Age::Young, small: element as u16, count: 0 };
        let object = if bytes < large::THRESHOLD {
            heap.allocate(Space::Young, header, size_of::<BufferFields>() + bytes.next_multiple_of(8))
        } else {
            header.age = Age::LargeYoung;
            let object = heap.large.borrow_mut().allocate(size_of::<BufferFields>(), bytes)?;
            heap.charge(bytes);
            object
        };
        // SAFETY: the allocation begins with room for these fields.
        unsafe {
            Buffer(object).fields().write(BufferFields { header, used: 0, capacity, family: Default::default() })
        };
        Some(Buffer(object))
    }

    /// A slice or version of the first `len` elements.
    #[inline(always)]
    pub fn slice(self, heap: &Heap, kind: Kind, len: usize) -> Sequence {
        Sequence::pointing(heap, kind, self.element(), Some(self.0), self.data(), len)
    }

    #[inline(always)]
    pub fn fields(self) -> *mut BufferFields {
        self.0.0.cast()
    }

    #[inline(always)]
    pub fn element(self) -> Element {
        Element::from_small(self.0.header().small)
    }

    #[inline(always)]
    pub fn data(self) -> *mut u8 {
        self.fields().wrapping_add(1).cast()
    }

    #[inline(always)]
    pub fn capacity(self) -> usize {
        // SAFETY: the object is a buffer.
        unsafe { (*self.fields()).capacity }
    }

    #[inline(always)]
    pub fn used(self) -> usize {
        // SAFETY: the object is a buffer.
        unsafe { (*self.fields()).used }
    }

    #[inline(always)]
    pub fn set_used(self, used: usize) {
        debug_assert!(used <= self.capacity());
        // SAFETY: the object is a buffer.
        unsafe { (*self.fields()).used = used };
    }

    /// The leading elements among which are all that may be objects.
    #[inline(always)]
    pub fn traced(self) -> usize {
        match (self.element(), self.0.header().count) {
            (Element::Value, 0) => self.used(),
            (Element::Value, most) => self.used().min(most as usize),
            _ => 0,
        }
    }

    /// Takes `more` elements of the spare room, which the caller sets before the next collection.
    #[inline(always)]
    pub fn grow_used(self, heap: &Heap, more: usize) {
        let used = self.used();
        self.set_used(used + more);
        if self.element() == Element::Value {
            heap.remember(self.0, used..used + more);
        }
    }

    pub fn bytes(self) -> usize {
        size_of::<BufferFields>() + (self.capacity() * self.element().size()).next_multiple_of(8)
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
        } else if element == Element::Bool {
            Value::bool(data.cast::<bool>().add(index).read())
        } else {
            (*data.cast::<Value>().add(index)).in_parts()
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
