//! What kernels need to read and make objects by themselves. It holds for little-endian machines with 64-bit words.

use std::mem::offset_of;
use std::ops::Range;

use super::object::{Age, Header, ObjectKind};
use super::sequence::{Element, Fields, Sequence};
use super::{Array, Heap, Space, large};
use crate::runtime::{Code, Shape, Str, Tag, Value};

/// The offset of the byte that holds an object's kind. The kinds that machine code tests for follow.
pub const KIND_OFFSET: usize = offset_of!(Header, kind);
pub const CLOSURE: u8 = ObjectKind::Closure as u8;
pub const PARTIAL: u8 = ObjectKind::Partial as u8;
pub const COMPOSED: u8 = ObjectKind::Composed as u8;

/// The one kind of array whose storage changes, when another of its family is written to or read.
pub const VERSION: u8 = ObjectKind::Version as u8;

/// An array whose rows lie in one flat array, whether or not it also keeps them.
pub const MATRIX: u8 = ObjectKind::Matrix as u8;

/// Where a callable or tuple has its count of values, in four bytes, and where they begin.
pub const COUNT_OFFSET: usize = offset_of!(Header, count);
pub const VALUES_OFFSET: usize = size_of::<Header>() + 8 * ObjectKind::Tuple.head_words();
/// Where a slice has its owner. Here an inline sequence has its first element.
pub const OWNER_OFFSET: usize = offset_of!(Fields, owner);
/// The elements of an inline sequence take fewer bytes than this.
pub const INLINE_LIMIT: usize = large::THRESHOLD;

fn header(kind: ObjectKind, small: u16, count: usize) -> u64 {
    // SAFETY: a header is eight bytes without padding.
    unsafe { std::mem::transmute(Header { kind, age: Age::Young, small, count: count as u32 }) }
}

/// The words of a record before its values. The shape is numbered, so it never moves.
pub fn record_head(shape: Shape) -> [u64; 2] {
    [header(ObjectKind::Record, shape.id(), shape.len()), shape.inner().bits()]
}

/// The words of a closure before its captures.
pub fn closure_head(code: &Code, captures: usize) -> [u64; 2] {
    [header(ObjectKind::Closure, 0, captures), std::ptr::from_ref(code).expose_provenance() as u64]
}

/// The first word of a sequence that goes on with its length, the address of its elements, and then those.
pub fn inline_head(element: Element) -> u64 {
    header(ObjectKind::Inline, element as u16, 0)
}

/// The words of a string that shows a `part` of the text of `whole`.
pub fn substring_words(whole: Str, part: &str) -> [u64; 4] {
    let whole = Sequence(Value::from(whole).object().expect("a string is an object"));
    let owner = whole.owner().map_or(0, |owner| owner.address());
    [
        header(ObjectKind::Slice, whole.element() as u16, 0),
        part.len() as u64,
        part.as_ptr().expose_provenance() as u64,
        owner as u64,
    ]
}

/// An array of the strings of one ASCII character each, which never moves.
pub fn characters(heap: &Heap) -> Value {
    let characters: Vec<Value> = (0..128).map(|code| Str::of_char(heap, char::from(code)).into()).collect();
    Array::in_space(heap, Space::Fixed, &characters).into()
}

/// The kind of the object that a value points at.
pub fn kind_of(value: Value) -> Option<u8> {
    value.object().map(|object| object.kind() as u8)
}

/// Whether the word of a value stays the same for as long as the heap lives.
pub fn never_moves(value: Value) -> bool {
    value.object().is_none_or(|object| object.header().age == Age::Fixed)
}

/// # Safety
/// These are the tag and the word of a valid value.
#[inline]
pub unsafe fn value_of(tag: u64, word: u64) -> Value {
    // SAFETY: the caller's promise. The tag is the low byte of the first word.
    unsafe { std::mem::transmute([tag, word]) }
}

/// The addresses of young memory, in which the caller may make objects until the next collection. A chunk of over
/// a megabyte must be for a single object.
pub fn chunk(heap: &Heap, bytes: usize) -> Range<usize> {
    let start = heap.allocate_young(bytes).address();
    start..start + bytes
}

/// The bytes that the heap may still allocate, in small objects, before it passes its limit.
pub fn spare_bytes(heap: &Heap) -> usize {
    heap.limit.saturating_sub(heap.footprint()) / 2
}

/// The bytes of small objects that the last collection left.
pub fn settled_bytes(heap: &Heap) -> usize {
    heap.old.bytes()
}

/// The bytes of the large buffers that were made since the last collection.
pub fn large_young_bytes(heap: &Heap) -> usize {
    heap.large.borrow().young_bytes()
}

/// The address of a signed word that is negative when a collection is due. It holds while the heap stays where it is.
pub fn room_address(heap: &Heap) -> usize {
    heap.room.as_ptr().expose_provenance()
}

/// A function that pauses gives the array of its next arguments under this tag, which no result has.
pub const PAUSED: Tag = Tag::Inner;

#[inline]
pub fn paused_arguments(result: Value) -> Option<Array> {
    if result.tag() == PAUSED { result.object().map(Array::of) } else { None }
}

/// Asks the processor for memory that will soon be read.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}
