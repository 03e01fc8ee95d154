//! Searching text 64 bytes at a time. Each block gives a mask with a bit for each byte, so a match costs a few
//! instructions. That beats `memchr` where matches are close together, as separators are.

use std::ops::Range;

use fearless_simd::{Level, dispatch, prelude::*, u8x64};
use memchr::memmem::Finder;

const BLOCK: usize = 64;
/// A longer needle is left to `memchr`, whose time is linear however the text repeats itself.
const LONGEST_NEEDLE: usize = 8;

/// Gives `work` the ranges of `text` that equal `needle`, which is not empty. No two overlap.
#[inline(always)]
pub fn with_occurrences<T>(text: &str, needle: &str, work: impl FnOnce(Occurrences) -> T) -> T {
    let finder = (needle.len() > LONGEST_NEEDLE).then(|| Box::new(Finder::new(needle)));
    let (text, needle) = (text.as_bytes(), needle.as_bytes());
    work(Occurrences { text, needle, finder: finder.as_deref(), candidates: Offsets::default(), free_from: 0 })
}

#[derive(Clone)]
pub struct Occurrences<'a> {
    text: &'a [u8],
    needle: &'a [u8],
    finder: Option<&'a Finder<'a>>,
    /// Where the first and the last byte fit.
    candidates: Offsets,
    /// The end of the last occurrence.
    free_from: usize,
}

impl Iterator for Occurrences<'_> {
    type Item = Range<usize>;

    #[inline(always)]
    fn next(&mut self) -> Option<Range<usize>> {
        let (text, needle, last) = (self.text, self.needle, self.needle.len() - 1);
        let ends_fit = |start: usize| {
            let at = |offset: usize| mask(text, start + offset, &[[needle[offset]; 2]]);
            if last == 0 { at(0) } else { at(0) & at(last) }
        };
        let start = match self.finder {
            Some(finder) => self.free_from + finder.find(&text[self.free_from..])?,
            None => loop {
                let start = self.candidates.next(text.len(), ends_fit)?;
                if start >= self.free_from && (last < 2 || are_equal(&text[start..=start + last], needle)) {
                    break start;
                }
            },
        };
        self.free_from = start + needle.len();
        Some(start..self.free_from)
    }
}

impl<'a> Occurrences<'a> {
    #[inline(always)]
    pub fn between(self) -> Between<'a> {
        Between { separators: self, has_ended: false }
    }
}

/// The ranges before, between and after the separators.
#[derive(Clone)]
pub struct Between<'a> {
    separators: Occurrences<'a>,
    has_ended: bool,
}

impl Iterator for Between<'_> {
    type Item = Range<usize>;

    #[inline(always)]
    fn next(&mut self) -> Option<Range<usize>> {
        let start = self.separators.free_from;
        match self.separators.next() {
            Some(separator) => Some(start..separator.start),
            None if std::mem::replace(&mut self.has_ended, true) => None,
            None => Some(start..self.separators.text.len()),
        }
    }
}

/// The longest runs of bytes that lie in one of the ranges of `class`, each of which has its first and its last byte.
#[inline(always)]
pub fn runs<'a>(text: &'a str, class: &'a [[u8; 2]]) -> Runs<'a> {
    Runs { text: text.as_bytes(), class, edges: Offsets::default(), was_inside: 0 }
}

#[derive(Clone)]
pub struct Runs<'a> {
    text: &'a [u8],
    class: &'a [[u8; 2]],
    /// Where runs begin and end, in turn.
    edges: Offsets,
    /// 1 if the last block ended within a run.
    was_inside: u64,
}

impl Runs<'_> {
    #[inline(always)]
    fn next_edge(&mut self) -> Option<usize> {
        let changes = |start| {
            let inside = mask(self.text, start, self.class);
            inside ^ (inside << 1 | std::mem::replace(&mut self.was_inside, inside >> 63))
        };
        // A run may end just past the last byte.
        self.edges.next(self.text.len() + 1, changes)
    }
}

impl Iterator for Runs<'_> {
    type Item = Range<usize>;

    #[inline(always)]
    fn next(&mut self) -> Option<Range<usize>> {
        Some(self.next_edge()?..self.next_edge()?)
    }
}

/// `a == b` for slices of one length. A few bytes are compared without a call.
#[inline(always)]
pub fn are_equal(a: &[u8], b: &[u8]) -> bool {
    if b.len() <= LONGEST_NEEDLE { a.iter().zip(b).all(|(a, b)| a == b) } else { a == b }
}

/// Walks through the bits of the masks of one block after the other.
#[derive(Clone, Default)]
struct Offsets {
    /// The end of the block at hand, and the bits of it that are left.
    end: usize,
    bits: u64,
}

impl Offsets {
    /// `mask_at` gives the mask of the block that starts at an offset below `len`.
    #[inline(always)]
    fn next(&mut self, len: usize, mut mask_at: impl FnMut(usize) -> u64) -> Option<usize> {
        while self.bits == 0 {
            if self.end >= len {
                return None;
            }
            self.bits = mask_at(self.end);
            self.end += BLOCK;
        }
        let offset = self.end - BLOCK + self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        Some(offset)
    }
}

/// A bit for each of the 64 bytes from `start` on that is in `class`. None is set past the end of the text.
#[inline(always)]
fn mask(text: &[u8], start: usize, class: &[[u8; 2]]) -> u64 {
    let rest = text.get(start..).unwrap_or_default();
    match rest.first_chunk() {
        Some(block) => mask_of_block(block, class),
        None => mask_of_rest(rest, class),
    }
}

#[inline(never)]
fn mask_of_rest(rest: &[u8], class: &[[u8; 2]]) -> u64 {
    let mut block = [0; BLOCK];
    block[..rest.len()].copy_from_slice(rest);
    mask_of_block(&block, class) & ((1 << rest.len()) - 1)
}

/// It uses the vectors that every processor has, so that it can be inlined into any loop.
#[inline(always)]
fn mask_of_block(block: &[u8; BLOCK], class: &[[u8; 2]]) -> u64 {
    dispatch!(Level::baseline(), simd => {
        let bytes = u8x64::from_slice(simd, block);
        let mut found = SimdMask::splat(simd, false);
        for &[first, last] in class {
            found = (bytes - first).simd_le(last - first) | found;
        }
        found.to_bitmask()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn searches_agree_with_those_of_rust() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text =
            |len: usize| String::from_iter((0..len).map(|_| ['a', 'a', 'a', 'a', 'b', '\0', 'é'][random.usize(..7)]));
        for len in 0..300 {
            let haystack = text(len);
            for needle in [1, 1, 2, 3, 4, 8, 9].map(&mut text).into_iter().chain(["a".repeat(9)]) {
                let expected =
                    Vec::from_iter(haystack.match_indices(&needle).map(|(start, _)| start..start + needle.len()));
                assert_eq!(with_occurrences(&haystack, &needle, |found| found.collect::<Vec<_>>()), expected);
            }
            let expected = haystack.split(['b', 'é']).filter(|run| !run.is_empty());
            assert!(runs(&haystack, &[[0, 3], [b'Z', b'a']]).map(|run| &haystack[run]).eq(expected), "{haystack:?}");
        }
    }
}
