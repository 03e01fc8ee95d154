//! Storage that slices and versions point into, with spare room at either end.

use std::ops::Range;

use super::object::{Age, Header, Object, ObjectKind};
use super::sequence::{Element, Sequence};
use super::version::Family;
use super::{Heap, Space, large};
use crate::diagnostic::Fault;

#[repr(C, align(8))]
pub(super) struct BufferFields {
    header: Header,
    /// The positions that hold elements. No sequence can see the room before and after them.
    used: Range<usize>,
    capacity: usize,
    pub family: Family,
}

/// A bit of the header, above the byte of the [`Element`].
const FRONT_IS_TAKEN: u16 = 1 << 8;

/// Storage for elements. No value points at a buffer itself, only at a sequence that shows a part of it.
#[derive(Clone, Copy)]
pub(super) struct Buffer(pub Object);

impl Buffer {
    #[inline]
    pub fn new(heap: &Heap, element: Element, capacity: usize) -> Result<Buffer, Fault> {
        let bytes = capacity.saturating_mul(element.size());
        if bytes >= large::THRESHOLD {
            heap.reserve(bytes)?;
        } else {
            heap.check_when_full()?;
        }
        Buffer::allocate(heap, element, capacity).ok_or_else(|| heap.out_of_memory())
    }

    /// For a copy of what is in memory already. If that passes the limit, the next safepoint says so.
    #[inline]
    pub fn past_the_limit(heap: &Heap, element: Element, capacity: usize) -> Buffer {
        Buffer::allocate(heap, element, capacity).expect("the limit leaves room for one copy")
    }

    #[inline]
    fn allocate(heap: &Heap, element: Element, capacity: usize) -> Option<Buffer> {
        let bytes = capacity.checked_mul(element.size())?;
        let mut header = Header { kind: ObjectKind::Buffer, age: Age::Young, small: element as u16, count: 0 };
        let object = if bytes < large::THRESHOLD {
            heap.allocate(Space::Young, header, size_of::<BufferFields>() + bytes.next_multiple_of(8))
        } else {
            header.age = Age::LargeYoung;
            let recycler = &mut heap.recycler.borrow_mut();
            let fresh_before = recycler.fresh_bytes;
            let object = heap.large.borrow_mut().allocate(size_of::<BufferFields>(), bytes, recycler)?;
            heap.note_fresh_pages(recycler.fresh_bytes.wrapping_sub(fresh_before));
            heap.charge(bytes);
            object
        };
        let fields = BufferFields { header, used: 0..0, capacity, family: Family::default() };
        // SAFETY: the allocation begins with room for these fields.
        unsafe { Buffer(object).fields().write(fields) };
        Some(Buffer(object))
    }

    /// A slice or version of all its elements.
    #[inline(always)]
    pub fn whole(self, heap: &Heap, kind: ObjectKind) -> Sequence {
        Sequence::pointing(heap, kind, self.element(), Some(self.0), self.at(self.used().start), self.used().len())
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

    /// The address of the element at `position`.
    #[inline(always)]
    pub fn at(self, position: usize) -> *mut u8 {
        self.data().wrapping_add(position * self.element().size())
    }

    /// The position of the first element of a sequence that points into this buffer.
    #[inline(always)]
    pub fn position_of(self, sequence: Sequence) -> usize {
        (sequence.data().addr() - self.data().addr()) >> self.element().size().trailing_zeros()
    }

    #[inline(always)]
    pub fn capacity(self) -> usize {
        // SAFETY: the object is a buffer.
        unsafe { (*self.fields()).capacity }
    }

    #[inline(always)]
    pub fn used(self) -> Range<usize> {
        // SAFETY: the object is a buffer.
        unsafe { (*self.fields()).used.clone() }
    }

    #[inline(always)]
    pub fn set_used(self, used: Range<usize>) {
        debug_assert!(used.start <= used.end && used.end <= self.capacity());
        // SAFETY: the object is a buffer.
        unsafe { (*self.fields()).used = used };
    }

    /// Takes positions of the spare room, next to the used ones. The caller sets them before the next collection.
    #[inline(always)]
    pub fn claim(self, heap: &Heap, positions: Range<usize>) {
        let used = self.used();
        self.set_used(used.start.min(positions.start)..used.end.max(positions.end));
        if self.element() == Element::Value {
            heap.remember(self.0, positions);
        }
    }

    /// The positions that the collector must trace: no element outside them points at an object that moves.
    #[inline(always)]
    pub fn traced(self) -> Range<usize> {
        match (self.element(), self.0.header().count) {
            (Element::Value, 0) => self.used(),
            (Element::Value, most) => 0..self.used().end.min(most as usize),
            _ => 0..0,
        }
    }

    /// Notes that it has the cells of a matrix. A buffer of numbers has no other use for the count in its header.
    #[inline(always)]
    pub fn set_holds_rows(self) {
        debug_assert!(self.element() != Element::Value);
        self.0.update(|header| header.count = 1);
    }

    #[inline(always)]
    pub fn holds_rows(self) -> bool {
        self.0.header().count == 1 && self.element() != Element::Value
    }

    /// Notes that what lies before its used positions is no spare room: see `bytes`.
    pub fn set_front_is_taken(self) {
        self.0.update(|header| header.small |= FRONT_IS_TAKEN);
    }

    /// How many positions are spare before the used ones.
    #[inline(always)]
    pub fn room_in_front(self) -> usize {
        if self.0.header().small & FRONT_IS_TAKEN == 0 { self.used().start } else { 0 }
    }

    pub fn bytes(self) -> usize {
        size_of::<BufferFields>() + (self.capacity() * self.element().size()).next_multiple_of(8)
    }
}
