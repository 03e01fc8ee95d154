//! Writing a new array in place, with vector instructions and on several threads.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::{Array, Flat, Heap};
use crate::diagnostic::Fault;
use crate::scalar::bulk::{narrow, vectorized};
use crate::threads::{Ending, GRAIN};

/// Room for elements, which is filled from the front. Whoever is given it must fill all of it.
pub struct Slots<'a, T> {
    room: &'a mut [MaybeUninit<T>],
    /// How many leading slots are set.
    len: usize,
}

impl<T: Copy> Slots<'_, T> {
    /// Sets all of `room` with `write`, or panics.
    #[inline(always)]
    pub(super) fn fill(room: &mut [MaybeUninit<T>], write: impl FnOnce(&mut Slots<T>)) {
        let mut slots = Slots { room, len: 0 };
        write(&mut slots);
        assert!(slots.len == slots.room.len());
    }

    /// Takes as many items as there is room for.
    #[inline(always)]
    pub fn extend(&mut self, items: impl Iterator<Item = T>) {
        let mut count = 0;
        for (slot, item) in self.room[self.len..].iter_mut().zip(items) {
            slot.write(item);
            count += 1;
        }
        self.len += count;
    }

    /// The same, for items that come so many at a time.
    #[inline(always)]
    pub fn extend_by_rows<const N: usize>(&mut self, rows: impl Iterator<Item = [T; N]>) {
        let mut count = 0;
        for (slots, row) in self.room[self.len..].as_chunks_mut::<N>().0.iter_mut().zip(rows) {
            *slots = row.map(MaybeUninit::new);
            count += N;
        }
        self.len += count;
    }

    #[inline(always)]
    pub fn extend_from_slice(&mut self, items: &[T]) {
        self.room[self.len..][..items.len()].write_copy_of_slice(items);
        self.len += items.len();
    }

    /// Takes `item` if it is `wanted`, without a branch on that.
    #[inline(always)]
    pub fn push_if(&mut self, item: T, wanted: bool) {
        if let Some(slot) = self.room.get_mut(self.len) {
            slot.write(item);
            self.len += usize::from(wanted);
        }
    }

    /// The elements so far.
    #[inline(always)]
    pub fn written(&mut self) -> &mut [T] {
        // SAFETY: that many are set.
        unsafe { self.room[..self.len].assume_init_mut() }
    }
}

impl Slots<'_, u8> {
    /// Takes the low byte of each word.
    #[inline(always)]
    pub fn extend_from_words(&mut self, words: &[u64]) {
        narrow(words, u8::MAX, &mut self.room[self.len..][..words.len()]);
        self.len += words.len();
    }

    /// The same as `extend_from_slice`, but quicker for a few bytes: two copies of a fixed size, which may overlap,
    /// need no call.
    #[inline(always)]
    pub(super) fn extend_from_text(&mut self, text: &str) {
        let (bytes, len) = (text.as_bytes(), text.len());
        let room = &mut self.room[self.len..][..len];
        let mut both_ends = |size: usize| {
            room[..size].write_copy_of_slice(&bytes[..size]);
            room[len - size..].write_copy_of_slice(&bytes[len - size..]);
        };
        match len {
            0 => {}
            1 => both_ends(1),
            2..4 => both_ends(2),
            4..8 => both_ends(4),
            8..=16 => both_ends(8),
            _ => _ = room.write_copy_of_slice(bytes),
        }
        self.len += len;
    }
}

/// Sets all of `room`, unless the run is interrupted. `write` gets a range of positions, and their slots.
#[inline(always)]
pub(super) fn fill_in_pieces<T: Copy + Send>(
    heap: &Heap,
    room: &mut [MaybeUninit<T>],
    write: impl Fn(Range<usize>, &mut Slots<T>) + Sync,
) -> Result<(), Fault> {
    let fill_piece = |range, room: &mut [MaybeUninit<T>]| {
        vectorized(
            #[inline(always)]
            || {
                Slots::fill(
                    room,
                    #[inline(always)]
                    |slots| write(range, slots),
                )
            },
        )
    };
    if room.len() <= GRAIN {
        fill_piece(0..room.len(), room);
        return Ok(());
    }
    completed(heap.threads.fill(room, GRAIN, fill_piece))
}

fn completed(ending: Ending) -> Result<(), Fault> {
    if ending == Ending::Complete { Ok(()) } else { Err(Heap::interruption()) }
}

impl Array {
    /// An array of `len` elements, which this thread writes.
    #[inline(always)]
    pub fn written<T: Flat>(heap: &Heap, len: usize, write: impl FnOnce(&mut Slots<T>)) -> Result<Array, Fault> {
        let fill = |room: &mut [MaybeUninit<T>]| {
            Slots::fill(room, write);
            Ok(())
        };
        // SAFETY: `Slots::fill` sets every slot.
        unsafe { Array::fill_or_fail(heap, len, fill) }
    }

    /// An array of `len` elements. `piece` gives those at a range of positions.
    #[inline(always)]
    pub fn of_ranges<T: Flat + Send, I: Iterator<Item = T>>(
        heap: &Heap,
        len: usize,
        piece: impl Fn(Range<usize>) -> I + Sync,
    ) -> Result<Array, Fault> {
        Array::of_slots(
            heap,
            len,
            #[inline(always)]
            |range, slots| slots.extend(piece(range)),
        )
    }

    /// An array of `len` elements. `write` gets a range of positions, and their slots. It is [`vectorized`].
    #[inline(always)]
    pub fn of_slots<T: Flat + Send>(
        heap: &Heap,
        len: usize,
        write: impl Fn(Range<usize>, &mut Slots<T>) + Sync,
    ) -> Result<Array, Fault> {
        // SAFETY: `fill_in_pieces` sets every slot, or fails.
        unsafe { Array::fill_or_fail(heap, len, |room| fill_in_pieces(heap, room, write)) }
    }

    /// An array of parts that have these lengths. `write` gets the number of a part, and its slots.
    pub fn of_parts<T: Flat + Send>(
        heap: &Heap,
        lens: &[usize],
        write: impl Fn(usize, &mut Slots<T>) + Sync,
    ) -> Result<Array, Fault> {
        let fill_part = |part, room: &mut [MaybeUninit<T>]| Slots::fill(room, |slots| write(part, slots));
        let fill = |room: &mut [MaybeUninit<T>]| completed(heap.threads.fill_parts(room, lens, fill_part));
        // SAFETY: the parts cover the array, and a complete run has set every slot of each.
        unsafe { Array::fill_or_fail(heap, lens.iter().copied().fold(0, usize::saturating_add), fill) }
    }

    /// # Safety
    /// `fill` sets every slot, unless it fails.
    #[inline(always)]
    unsafe fn fill_or_fail<T: Flat>(
        heap: &Heap,
        len: usize,
        fill: impl FnOnce(&mut [MaybeUninit<T>]) -> Result<(), Fault>,
    ) -> Result<Array, Fault> {
        let mut outcome = Ok(());
        let count_set = |room: &mut [MaybeUninit<T>]| {
            outcome = fill(room);
            if outcome.is_ok() { len } else { 0 }
        };
        // SAFETY: the caller's promise.
        let array = unsafe { Array::fill(heap, len, count_set) }?;
        outcome.map(|()| array)
    }
}
