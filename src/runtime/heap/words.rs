//! Arrays of ints or of floats as plain 64-bit words, so that a loop which only moves them is written once for both.

use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::sequence::Element;
use super::{Array, Heap};
use crate::diagnostic::Fault;
use crate::scalar::bulk::vectorized;
use crate::threads::{Ending, GRAIN};

impl Array {
    /// The elements, if they are stored as ints or as floats. Reading another version of its family ends the slice.
    #[inline(always)]
    pub fn words(self, heap: &Heap) -> Option<&[u64]> {
        // SAFETY: each of those is a word.
        matches!(self.element(), Element::Int | Element::Float)
            .then(|| unsafe { std::slice::from_raw_parts(self.wide_data(heap).cast(), self.len()) })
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

impl Heap {
    /// As `copy_nonoverlapping` of bytes, and on several threads if they are many.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(super) unsafe fn copy_bytes(&self, from: *const u8, to: *mut u8, bytes: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            if bytes < LONG_COPY {
                from.copy_to_nonoverlapping(to, bytes);
            } else {
                self.copy_long(
                    std::slice::from_raw_parts(from.cast(), bytes),
                    std::slice::from_raw_parts_mut(to.cast(), bytes),
                );
            }
        }
    }

    #[inline(never)]
    fn copy_long(&self, from: &[MaybeUninit<u8>], to: &mut [MaybeUninit<u8>]) {
        let piece = |range: Range<usize>, to: &mut [MaybeUninit<u8>]| {
            let ((lines, last), (from, from_last)) = (to.as_chunks_mut::<128>(), from[range].as_chunks());
            vectorized(
                #[inline(always)]
                || {
                    for (line, from) in lines.iter_mut().zip(from) {
                        *line = *from;
                        // Keeps the loop from becoming `memcpy`, whose string instruction is slow on some processors.
                        std::hint::black_box(());
                    }
                },
            );
            last.copy_from_slice(from_last);
        };
        if self.threads.fill(to, 8 * GRAIN, piece) != Ending::Complete {
            to.copy_from_slice(from);
        }
    }
}

const LONG_COPY: usize = 256 << 10;
