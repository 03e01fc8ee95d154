//! Arrays of ints or of floats as plain 64-bit words, so that a loop which only moves them is written once for both.

use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::sequence::Element;
use super::{Array, Heap};
use crate::diagnostic::Fault;
use crate::threads::Ending;

impl Array {
    /// The elements, if they are stored as ints or as floats. Reading another version of its family ends the slice.
    #[inline(always)]
    pub fn words(self, _: &Heap) -> Option<&[u64]> {
        // SAFETY: each of those is a word.
        matches!(self.element(), Element::Int | Element::Float).then(|| unsafe { self.0.elements() })
    }

    /// An array of `len` ints or floats, or `None` if `piece` gives `false` anywhere. `piece` sets the words at a range of
    /// positions, which starts at a multiple of `grain`. The pieces of a long array go to several threads.
    ///
    /// # Safety
    /// `piece` sets all its slots, unless it gives `false`.
    #[inline(always)]
    pub unsafe fn of_words(
        heap: &Heap,
        element: Element,
        len: usize,
        grain: usize,
        piece: impl Fn(Range<usize>, &mut [MaybeUninit<u64>]) -> bool + Sync,
    ) -> Result<Option<Array>, Fault> {
        assert!(matches!(element, Element::Int | Element::Float));
        // SAFETY: the array has `len` slots of a word each, and is given out only if all are set.
        unsafe {
            let (array, slots) = Array::unfilled(heap, element, len)?;
            let slots = std::slice::from_raw_parts_mut(slots.cast(), len);
            let is_set = if len <= grain { piece(0..len, slots) } else { in_pieces(heap, slots, grain, &piece)? };
            Ok(is_set.then_some(array))
        }
    }
}

type Piece<'a> = &'a (dyn Fn(Range<usize>, &mut [MaybeUninit<u64>]) -> bool + Sync);

#[inline(never)]
fn in_pieces(heap: &Heap, slots: &mut [MaybeUninit<u64>], grain: usize, piece: Piece) -> Result<bool, Fault> {
    let has_failed = AtomicBool::new(false);
    let ending = heap.threads.fill(slots, grain, |range, slots| {
        if !range.is_empty() && !has_failed.load(Relaxed) && !piece(range, slots) {
            has_failed.store(true, Relaxed);
        }
    });
    if ending == Ending::Complete { Ok(!has_failed.into_inner()) } else { Err(Heap::interruption()) }
}
