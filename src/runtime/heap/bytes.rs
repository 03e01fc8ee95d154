//! Long arrays of ints from 0 to 255, such as digits or the cells of a game, stored in a byte each.
//!
//! Their buffer also has room for the same ints as words. That room is filled when code that knows only words first asks
//! for them, and until then its pages cost nothing. So a loop needs to know of bytes only if it gains from them, and the
//! others pay an eighth more than if words had been stored at once. With two or four bytes for each int, they would pay
//! half as much again, or double.
//!
//! An array never changes from bytes to words, so a kernel can rely on what it has seen.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::buffer::Buffer;
use super::object::ObjectKind;
use super::sequence::{Element, Sequence};
use super::{Array, Heap};
use crate::diagnostic::Fault;
use crate::scalar::bulk::vectorized;
use crate::threads::{Ending, GRAIN};

/// Fewer ints than this stay in the nearer caches even as words.
pub const FEWEST_BYTES: usize = 8192;

/// The words of a cache line.
const LINE: usize = 8;
/// What the count of copied elements is once the words are set.
const WIDENED: usize = usize::MAX;

/// A buffer of ints: a line that begins with the count of the elements that short slices have copied, then the bytes,
/// and then the words, which are its used positions.
#[derive(Clone, Copy)]
struct ByteBuffer(Buffer);

impl ByteBuffer {
    fn of(array: Array) -> ByteBuffer {
        assert!(array.stored_as() == Element::Byte);
        ByteBuffer(array.0.buffer().expect("bytes lie in a buffer"))
    }

    fn copied(self) -> *mut usize {
        self.0.data().cast()
    }

    fn first_word(self) -> usize {
        LINE + (self.0.capacity() - LINE) / 9
    }

    fn set_len(self, len: usize) {
        self.0.set_used(self.first_word()..self.first_word() + len);
    }

    /// Sets the words if that has not been done, and gives the one for the byte at this address.
    #[inline(always)]
    fn word_for(self, heap: &Heap, byte: *mut u8) -> *mut u8 {
        let (bytes, words) = (self.0.at(LINE), self.0.at(self.first_word()));
        // SAFETY: the count is always set. Until the words are, nothing shows them or grows them.
        unsafe {
            if self.copied().replace(WIDENED) != WIDENED {
                let len = self.0.used().len();
                widen(heap, std::slice::from_raw_parts(bytes, len), std::slice::from_raw_parts_mut(words.cast(), len));
            }
        }
        words.wrapping_add((byte.addr() - bytes.addr()) * size_of::<i64>())
    }
}

pub(super) fn widen(heap: &Heap, bytes: &[u8], words: &mut [MaybeUninit<i64>]) {
    let piece = |range: Range<usize>, words: &mut [MaybeUninit<i64>]| {
        vectorized(
            #[inline(always)]
            || words.iter_mut().zip(&bytes[range]).for_each(|(word, &byte)| _ = word.write(byte.into())),
        );
    };
    if bytes.len() <= GRAIN || heap.threads.fill(words, GRAIN, piece) != Ending::Complete {
        piece(0..bytes.len(), words);
    }
}

impl Heap {
    /// Whether so many small ints are best stored as bytes.
    #[inline(always)]
    pub fn prefers_bytes(&self, len: usize) -> bool {
        len >= self.fewest_bytes
    }

    /// Whether any array has been stored so.
    pub fn has_made_bytes(&self) -> bool {
        self.has_made_bytes.get()
    }

    /// For tests: stores even short arrays so.
    pub fn store_bytes_eagerly(&mut self) {
        self.fewest_bytes = 2;
    }
}

impl Sequence {
    /// Room for so many bytes, which the caller sets before they are read.
    #[inline(never)]
    pub(super) fn of_bytes(heap: &Heap, len: usize) -> Result<Sequence, Fault> {
        let lines = len.div_ceil(LINE * size_of::<i64>());
        let buffer = ByteBuffer(Buffer::new(heap, Element::Int, lines.saturating_mul(9 * LINE).saturating_add(LINE))?);
        // SAFETY: the buffer has at least its first line.
        unsafe { buffer.copied().write(0) };
        buffer.0.set_front_is_taken();
        buffer.set_len(len);
        heap.has_made_bytes.set(true);
        Ok(Sequence::pointing(heap, ObjectKind::Slice, Element::Byte, Some(buffer.0.0), buffer.0.at(LINE), len))
    }
}

impl Array {
    /// An array of `len` ints. `piece` gives those at a range of positions.
    #[inline(always)]
    pub fn of_small_ints<I: Iterator<Item = u8>>(
        heap: &Heap,
        len: usize,
        piece: impl Fn(Range<usize>) -> I + Sync,
    ) -> Result<Array, Fault> {
        if heap.prefers_bytes(len) {
            return Array::of_ranges(heap, len, piece);
        }
        Array::of_ranges(heap, len, |range| piece(range).map(i64::from))
    }

    /// Ends the making of an array of bytes, whose length is now set.
    pub(super) fn filled_with_bytes(self, heap: &Heap) -> Array {
        ByteBuffer::of(self).set_len(self.len());
        if heap.prefers_bytes(self.len()) { self } else { self.widened(heap) }
    }

    /// The elements, if they are stored as bytes.
    #[inline(always)]
    pub fn as_bytes(&self) -> Option<&[u8]> {
        // SAFETY: that is what is stored.
        (self.stored_as() == Element::Byte).then(|| unsafe { self.0.elements() })
    }

    /// Where the elements of a stored array begin. For bytes, it is where their words do.
    #[inline(always)]
    pub(super) fn wide_data(self, heap: &Heap) -> *mut u8 {
        #[cold]
        fn of_bytes(heap: &Heap, array: Array) -> *mut u8 {
            ByteBuffer::of(array).word_for(heap, array.0.data())
        }
        if self.stored_as() == Element::Byte { of_bytes(heap, self) } else { self.0.data() }
    }

    /// The same elements, not stored as bytes.
    #[inline]
    pub fn widened(self, heap: &Heap) -> Array {
        if self.stored_as() != Element::Byte {
            return self;
        }
        let words = self.wide_data(heap);
        Array(Sequence::pointing(heap, ObjectKind::Slice, Element::Int, self.0.owner(), words, self.len()))
    }

    /// The bytes in `range`, which lies inside. A short part is stored as words, as other short arrays are. The first
    /// few are copies, since one row is no reason to widen a whole grid.
    #[inline(never)]
    pub(super) fn slice_of_bytes(self, heap: &Heap, range: Range<usize>) -> Array {
        /// A copy costs about as much as widening so many more elements.
        const SET_UP: usize = 64;
        if heap.prefers_bytes(range.len()) {
            return Array(self.0.slice(heap, range));
        }
        let buffer = ByteBuffer::of(self);
        // SAFETY: the count is always set.
        let copied = unsafe { buffer.copied().read() }.saturating_add(range.len() + SET_UP);
        if copied > buffer.0.capacity() / 16 {
            let words = buffer.word_for(heap, self.0.data().wrapping_add(range.start));
            return Array(Sequence::pointing(
                heap,
                ObjectKind::Slice,
                Element::Int,
                self.0.owner(),
                words,
                range.len(),
            ));
        }
        // SAFETY: likewise.
        unsafe { buffer.copied().write(copied) };
        let part = Array(self.0.slice(heap, range));
        Array(part.copied_to_buffer(heap, Element::Int, part.len()).whole(heap, ObjectKind::Slice))
    }
}
