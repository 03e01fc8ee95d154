//! Plain numbers that change in place: the index of a dict.

use std::cell::Cell;

use super::Heap;
use super::object::Object;
use super::sequence::{Element, Sequence};
use crate::diagnostic::Fault;
use crate::runtime::{Tag, Value};

/// At least `count` zeros, as a part of a tuple.
pub fn zeroed(heap: &Heap, count: usize) -> Result<Value, Fault> {
    let sequence = Sequence::new(heap, Element::Int, count.div_ceil(2))?;
    // SAFETY: the sequence was just made with this many words.
    unsafe { sequence.data().cast::<u64>().write_bytes(0, sequence.len()) };
    Ok(Value::pointing(Tag::Inner, sequence.0))
}

/// The cells of a value that [`zeroed`] gave.
#[inline(always)]
pub fn of(value: &Value) -> &[Cell<u32>] {
    debug_assert_eq!(value.tag(), Tag::Inner);
    let sequence = Sequence(Object::at(value.bits() as usize));
    // SAFETY: each word holds two cells, and nothing reads them in another way.
    unsafe { std::slice::from_raw_parts(sequence.data().cast(), 2 * sequence.len()) }
}
