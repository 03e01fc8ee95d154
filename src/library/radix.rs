//! A stable sort by 64-bit keys.
//!
//! Each pass deals the items into buckets by the highest bits in which their keys differ. Once the items fit the
//! cache there are about as many buckets as items, which leaves them so nearly in order that one insertion sort ends
//! the job. Many items are first dealt into [`Buckets`] that fit the cache, on all threads.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::diagnostic::Fault;
use crate::runtime::{Array, Flat, Heap};
use crate::scalar::bulk::vectorized;
use crate::threads::Ending;

/// Up to this many items are sorted by insertion, or by counting the smaller ones.
pub const FEW: usize = 32;
/// Up to this many items, with their buckets' counters, stay in the cache.
const CACHED: usize = 1 << 15;
/// How many bits a pass over more items takes. More buckets than this thrash the TLB.
const WIDE_PASS_BITS: u32 = 10;

/// What is sorted. Fewer than 2^32 are sorted at a time.
pub trait Keyed: Copy + Default + Send + Sync {
    fn key(self) -> u64;
}

impl Keyed for u64 {
    #[inline(always)]
    fn key(self) -> u64 {
        self
    }
}

/// A key, and where it came from. No two are equal, and their order is that of the stable sort.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed(4))]
pub struct Ranked {
    pub key: u64,
    pub position: u32,
}

impl Keyed for Ranked {
    #[inline(always)]
    fn key(self) -> u64 {
        self.key
    }
}

pub fn sort<T: Keyed>(heap: &Heap, items: &mut [T]) -> Result<(), Fault> {
    if items.len() <= FEW {
        sort_few(items);
    } else if items.is_sorted_by(|a, b| a.key() > b.key()) {
        items.reverse();
    } else if items.is_sorted_by_key(|item| item.key()) {
        return Ok(());
    } else if items.len() <= CACHED {
        sort_with(items, None, &mut Vec::new());
    } else {
        let buckets = Buckets::deal(heap, items.len(), |range| items[range].to_vec())?;
        if heap.threads.fill_parts(items, &buckets.lens, |bucket, part| buckets.sort_into(bucket, part))
            != Ending::Complete
        {
            return Err(Heap::interruption());
        }
    }
    Ok(())
}

/// Sorts the items that `item` makes of each position and element, and gives an array of what `emit` makes of those.
#[inline]
pub fn sorted<X: Copy + Sync, T: Keyed, O: Flat + Send>(
    heap: &Heap,
    elements: &[X],
    item: impl Fn(usize, X) -> T + Sync,
    emit: impl Fn(T) -> O + Sync,
) -> Result<Array, Fault> {
    let len = elements.len();
    let items_at = |range: Range<usize>| range.clone().zip(&elements[range]).map(|(position, x)| item(position, *x));
    if len <= FEW {
        let items = &mut [T::default(); FEW][..len];
        items.iter_mut().zip(items_at(0..len)).for_each(|(slot, item)| *slot = item);
        sort_few(items);
        return Array::collect(heap, items.iter().copied().map(emit));
    }
    if items_at(0..len).is_sorted_by_key(T::key) {
        return Array::collect(heap, items_at(0..len).map(emit));
    }
    if items_at(0..len).is_sorted_by(|a, b| a.key() > b.key()) {
        return Array::collect(heap, items_at(0..len).rev().map(emit));
    }
    if len <= CACHED {
        let mut items = Vec::from_iter(items_at(0..len));
        sort_with(&mut items, None, &mut Vec::new());
        return Array::collect(heap, items.into_iter().map(emit));
    }
    let buckets = Buckets::deal(heap, len, |range| items_at(range).collect())?;
    Array::of_parts(heap, &buckets.lens, |bucket, slots| {
        let mut items = vec![T::default(); buckets.lens[bucket]];
        buckets.sort_into(bucket, &mut items);
        slots.extend(items.into_iter().map(&emit));
    })
}

/// Items that are dealt into buckets of about one size, each of whose keys are all below those of the next.
///
/// Each block of the input is dealt by itself, so threads share nothing, and every write goes to the cache.
struct Buckets<T> {
    blocks: Vec<DealtBlock<T>>,
    lens: Vec<usize>,
}

#[derive(Clone, Default)]
struct DealtBlock<T> {
    items: Vec<T>,
    /// Where each bucket's items end.
    ends: Vec<u32>,
}

impl<T: Keyed> Buckets<T> {
    /// `items_at` gives the items at a range of the positions below `len`.
    fn deal(heap: &Heap, len: usize, items_at: impl Fn(Range<usize>) -> Vec<T> + Sync) -> Result<Buckets<T>, Fault> {
        const BUCKET_LEN: usize = 2048;
        let count = (len / BUCKET_LEN).min(1 << WIDE_PASS_BITS);
        let sample = sample_positions(len, 4 * count).map(|at| items_at(at..at + 1)[0].key());
        let splitter = Splitter::new(sample.collect(), count);
        let mut blocks = vec![DealtBlock::default(); len.div_ceil(CACHED)];
        let deal_blocks = |numbers: Range<usize>, blocks: &mut [DealtBlock<T>]| {
            for (number, block) in numbers.zip(blocks) {
                let original = items_at(number * CACHED..len.min((number + 1) * CACHED));
                let buckets = splitter.buckets_of(&original);
                let mut ends = starts_of(buckets.iter().map(|&bucket| bucket.into()), count).0;
                let mut items = vec![T::default(); original.len()];
                deal(original.into_iter().zip(buckets.into_iter().map(usize::from)), &mut ends, &mut items);
                *block = DealtBlock { items, ends };
            }
        };
        if heap.threads.fill(&mut blocks, 1, deal_blocks) != Ending::Complete {
            return Err(Heap::interruption());
        }
        let lens = (0..count).map(|bucket| blocks.iter().map(|block| block.part(bucket).len()).sum()).collect();
        Ok(Buckets { blocks, lens })
    }

    fn sort_into(&self, bucket: usize, items: &mut [T]) {
        let mut original = Vec::with_capacity(items.len());
        self.blocks.iter().for_each(|block| original.extend_from_slice(block.part(bucket)));
        sort_with(items, Some(&original), &mut Vec::new());
    }
}

impl<T> DealtBlock<T> {
    fn part(&self, bucket: usize) -> &[T] {
        let start = if bucket == 0 { 0 } else { self.ends[bucket - 1] };
        &self.items[start as usize..self.ends[bucket] as usize]
    }
}

/// Tells a key's bucket. The range of a sample of the keys is cut into equal cells, and each cell gets a bucket by how
/// much of the sample lies before it. So the buckets are even also where the keys are not, as those of floats are not.
struct Splitter {
    low: u64,
    high: u64,
    shift: u32,
    bucket_of_cell: Vec<u16>,
}

impl Splitter {
    fn new(mut sample: Vec<u64>, buckets: usize) -> Splitter {
        sort_with(&mut sample, None, &mut Vec::new());
        // One outlier, such as a zero among floats, would leave few cells for the rest.
        let (low, high) = (sample[2], sample[sample.len() - 3]);
        let shift = (u64::BITS - (high - low).leading_zeros()).saturating_sub(buckets.ilog2() + 4);
        let mut before = 0;
        let bucket_of = |cell: u64| {
            before += sample[before..].iter().take_while(|&&key| key < low + (cell << shift)).count();
            (before * buckets / sample.len()) as u16
        };
        Splitter { low, high, shift, bucket_of_cell: (0..=(high - low) >> shift).map(bucket_of).collect() }
    }

    fn buckets_of<T: Keyed>(&self, items: &[T]) -> Vec<u16> {
        let Splitter { low, high, shift, .. } = *self;
        items
            .iter()
            .map(|item| self.bucket_of_cell[((item.key().max(low).min(high) - low) >> shift) as usize])
            .collect()
    }
}

/// So many positions below `len`, at random, since a fixed step may fall in with a period of the data.
pub fn sample_positions(len: usize, count: usize) -> impl Iterator<Item = usize> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(move |_| random.usize(..len))
}

/// A key whose unsigned order is that of the int.
#[inline]
pub fn int_key(x: i64) -> u64 {
    x as u64 ^ (1 << 63)
}

#[inline]
pub fn int_of_key(key: u64) -> i64 {
    (key ^ (1 << 63)) as i64
}

/// A key whose unsigned order is that of the float, which is not `nan`. The two zeros get one key.
#[inline]
pub fn float_key(x: f64) -> u64 {
    total_key(x + 0.0)
}

/// The same, but `-0.0` is below `0.0`.
#[inline]
pub fn total_key(x: f64) -> u64 {
    x.to_bits() ^ ((x.to_bits() as i64 >> 63) as u64 | 1 << 63)
}

#[inline]
pub fn float_of_key(key: u64) -> f64 {
    f64::from_bits(key ^ ((!key as i64 >> 63) as u64 | 1 << 63))
}

/// Sorts at most [`FEW`] items.
#[inline]
fn sort_few<T: Keyed>(items: &mut [T]) {
    match items.len() {
        ..=5 => insertion_sort(items),
        6..=16 => rank_sort::<T, 16>(items),
        _ => rank_sort::<T, FEW>(items),
    }
}

/// Puts each of at most `N` items after as many others as have a smaller key. That takes vector instructions, and no
/// branch that depends on a key.
fn rank_sort<T: Keyed, const N: usize>(items: &mut [T]) {
    let len = items.len();
    vectorized(
        #[inline(always)]
        || {
            let mut original = [T::default(); N];
            original[..len].copy_from_slice(items);
            // Vectors compare with a sign.
            let (keys, mut places) = (original.map(|item| int_of_key(item.key())), [0_u64; N]);
            for item in &*items {
                // The optimizer would otherwise make vectors of the outer loop.
                let key = int_of_key(std::hint::black_box(item).key());
                places.iter_mut().zip(&keys).for_each(|(place, other)| *place += u64::from(key < *other));
            }
            // Equal keys have one place, so each takes the first from there on that is free.
            let mut free = u64::MAX;
            for (item, place) in original.iter().zip(&places).take(len) {
                let candidates = free & (u64::MAX << place);
                items[candidates.trailing_zeros() as usize] = *item;
                free ^= candidates & candidates.wrapping_neg();
            }
        },
    );
}

/// Where each of `count` buckets starts, and how many items the largest has.
#[inline(always)]
fn starts_of(buckets: impl Iterator<Item = usize>, count: usize) -> (Vec<u32>, usize) {
    let mut starts = vec![0_u32; count];
    buckets.for_each(|bucket| starts[bucket] += 1);
    let (mut total, mut largest) = (0, 0);
    for start in &mut starts {
        largest = largest.max(*start);
        total += std::mem::replace(start, total);
    }
    (starts, largest as usize)
}

/// Puts each item at the next place of its bucket, which turns the buckets' starts into their ends.
#[inline(always)]
fn deal<T>(items: impl Iterator<Item = (T, usize)>, places: &mut [u32], dealt: &mut [T]) {
    for (item, bucket) in items {
        let place = places[bucket];
        dealt[place as usize] = item;
        places[bucket] = place + 1;
    }
}

/// Sorts `items`, or an `original` into them. Each level of recursion takes at least four bits of the keys, which
/// bounds the depth.
fn sort_with<T: Keyed>(items: &mut [T], original: Option<&[T]>, scratch: &mut Vec<T>) {
    let (low, high) = vectorized(
        #[inline(always)]
        || {
            let keys = original.unwrap_or(items).iter().map(|item| int_of_key(item.key()));
            keys.fold((i64::MAX, i64::MIN), |(low, high), key| (low.min(key), high.max(key)))
        },
    );
    if low >= high {
        return original.map_or((), |original| items.copy_from_slice(original));
    }
    let (low, span) = (int_key(low), high.abs_diff(low));
    let wanted = if items.len() <= 2 * CACHED { items.len().ilog2() + 1 } else { WIDE_PASS_BITS };
    let shift = (span.ilog2() + 1).saturating_sub(wanted);
    let bucket = |item: &T| ((item.key() - low) >> shift) as usize;

    let original = original.unwrap_or_else(|| {
        scratch.clear();
        scratch.extend_from_slice(items);
        scratch
    });
    let (mut ends, largest) = starts_of(original.iter().map(bucket), (span >> shift) as usize + 1);
    deal(original.iter().map(|item| (*item, bucket(item))), &mut ends, items);
    if shift == 0 {
        return;
    }

    // Small buckets that lie side by side share one insertion sort.
    let (mut start, mut sorted) = (0, 0);
    if largest > FEW {
        for end in ends.into_iter().map(|end| end as usize) {
            if end - start > FEW {
                finish(&mut items[sorted..start]);
                sort_with(&mut items[start..end], None, scratch);
                sorted = end;
            }
            start = end;
        }
    }
    finish(&mut items[sorted..]);
}

/// Sorts items that are nearly in order. Two passes without branches mend most of them, so that the branches of the
/// insertion sort are predicted well.
fn finish<T: Keyed>(items: &mut [T]) {
    let in_order = |a: T, b: T| {
        let swap = a.key() > b.key();
        (select_unpredictable(swap, b, a), select_unpredictable(swap, a, b))
    };
    if let [first, second, _, ..] = *items {
        let (mut low, mut high) = in_order(first, second);
        for next in 2..items.len() {
            let middle;
            (middle, high) = in_order(high, items[next]);
            (items[next - 2], low) = in_order(low, middle);
        }
        *items.last_chunk_mut().expect("there are three items") = [low, high];
    }
    insertion_sort(items);
}

fn insertion_sort<T: Keyed>(items: &mut [T]) {
    for next in 1..items.len() {
        let item = items[next];
        let mut place = next;
        while place > 0 && items[place - 1].key() > item.key() {
            items[place] = items[place - 1];
            place -= 1;
        }
        items[place] = item;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_stable_comparison_sort() {
        let (heap, mut random) = (&Heap::default(), fastrand::Rng::with_seed(2));
        for len in [0, 1, 4, 5, 16, 17, FEW, FEW + 1, 300, CACHED + 1, 2 * CACHED + 9] {
            for (bits, skew) in [(3, 1), (12, 1), (64, 1), (64, 64), (1, 64)] {
                let keys = Vec::from_iter((0..len).map(|_| random.u64(..) >> (64 - bits) >> random.u32(..skew)));
                let ranked = |position: usize, key| Ranked { key, position: position as u32 };
                let mut items = Vec::from_iter(keys.iter().enumerate().map(|(position, key)| ranked(position, *key)));
                let mut expected = items.clone();
                expected.sort_by_key(|item| item.key);
                sort(heap, &mut items).unwrap();
                assert!(items == expected, "{len} keys of {bits} bits");
                let positions = sorted(heap, &keys, ranked, |item| i64::from(item.position)).unwrap();
                assert!(positions.as_ints().unwrap().iter().copied().eq(items.iter().map(|it| i64::from(it.position))));
            }
        }
    }

    #[test]
    fn keys_keep_the_order_of_numbers() {
        assert!([i64::MIN, -1, 0, 1, i64::MAX].map(int_key).is_sorted_by(|a, b| a < b));
        assert!(
            [f64::NEG_INFINITY, -2.5, -1e-320, 0.0, 1e-320, f64::INFINITY].map(float_key).is_sorted_by(|a, b| a < b)
        );
        assert_eq!(float_key(-0.0), float_key(0.0));
        assert_eq!([-2.5, 0.0, 1e300].map(float_key).map(float_of_key), [-2.5, 0.0, 1e300]);
    }
}
