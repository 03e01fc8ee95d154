//! Making a long array on several threads.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::{Array, Flat, Heap};
use crate::diagnostic::Fault;
use crate::threads::Ending;

/// An array of at most so many elements is made without a look at the clock.
const GRAIN: usize = 4096;

impl Array {
    /// An array of `len` elements. `piece` gives those at a range of positions.
    #[inline(always)]
    pub fn of_ranges<T: Flat + Send, I: Iterator<Item = T>>(
        heap: &Heap,
        len: usize,
        piece: impl Fn(Range<usize>) -> I + Sync,
    ) -> Result<Array, Fault> {
        if len <= GRAIN {
            return Array::from_iter(heap, len, piece(0..len));
        }
        let fill_piece = |range, slots: &mut [MaybeUninit<T>]| {
            let written = slots.iter_mut().zip(piece(range)).map(|(slot, item)| slot.write(item)).count();
            assert_eq!(written, slots.len());
        };
        let fill = |slots: &mut [MaybeUninit<T>]| match heap.threads.fill(slots, GRAIN, fill_piece) {
            Ending::Complete => len,
            Ending::Stopped | Ending::Interrupted => 0,
        };
        // SAFETY: a complete run has set every slot.
        let array = unsafe { Array::fill(heap, len, fill) }?;
        if array.len() == len { Ok(array) } else { Err(Heap::interruption()) }
    }
}
