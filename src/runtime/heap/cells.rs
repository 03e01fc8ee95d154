//! Plain numbers that change in place: the index of a dict.

use std::cell::Cell;

use super::Heap;
use super::sequence::{Element, Sequence};
use crate::diagnostic::Fault;
use crate::runtime::{Tag, Value};

#[derive(Clone, Copy)]
pub struct Cells(Sequence);

impl Cells {
    /// At least `count` zeros.
    pub fn zeroed(heap: &Heap, count: usize) -> Result<Cells, Fault> {
        let sequence = Sequence::new(heap, Element::Int, count.div_ceil(2))?;
        // SAFETY: the sequence was just made with this many words.
        unsafe { sequence.data().cast::<u64>().write_bytes(0, sequence.len()) };
        Ok(Cells(sequence))
    }

    /// These cells as a part of a tuple.
    pub fn inner(self) -> Value {
        Value::pointing(Tag::Inner, self.0.0)
    }

    /// The cells that [`inner`](Self::inner) made `value` of.
    #[inline(always)]
    pub(in crate::runtime) fn from_inner(value: Value) -> Cells {
        Cells(Sequence(value.object().expect("the value came from `inner`")))
    }

    #[inline(always)]
    pub fn as_slice<'a>(self) -> &'a [Cell<u32>] {
        // SAFETY: each word holds two cells, and nothing reads them in another way.
        unsafe { std::slice::from_raw_parts(self.0.data().cast(), 2 * self.0.len()) }
    }
}
