//! A stable sort by 64-bit keys.
//!
//! Each pass deals the items into buckets by the highest bits in which their keys differ. Once the items fit the
//! cache there are about as many buckets as items, which leaves them so nearly in order that one insertion sort ends
//! the job. A million random keys take two passes.

use std::hint::select_unpredictable;

/// Up to this many items are sorted by insertion.
const FEW: usize = 24;
/// Up to this many items, with their buckets' counters, stay in the cache.
const CACHED: usize = 1 << 16;
/// How many bits a pass over more items takes. More buckets than this thrash the TLB.
const WIDE_PASS_BITS: u32 = 11;

/// Sorts fewer than 2^32 items. If they are a copy of an `original`, the first pass needs no copy of its own.
pub fn sort<T: Copy>(items: &mut [T], original: Option<&[T]>, key: impl Fn(T) -> u64 + Copy) {
    if items.len() <= FEW {
        insertion_sort(items, key);
    } else if items.is_sorted_by(|a, b| key(*a) > key(*b)) {
        items.reverse();
    } else if !items.is_sorted_by_key(|item| key(*item)) {
        sort_with(items, original, &mut Vec::new(), key);
    }
}

/// A key whose unsigned order is that of the int.
#[inline]
pub fn int_key(x: i64) -> u64 {
    x as u64 ^ (1 << 63)
}

/// A key whose unsigned order is that of the float, which is not `nan`. The two zeros get one key.
#[inline]
pub fn float_key(x: f64) -> u64 {
    let bits = (x + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}

#[inline]
pub fn float_of_key(key: u64) -> f64 {
    f64::from_bits(key ^ ((!key as i64 >> 63) as u64 | 1 << 63))
}

/// Each level of recursion takes at least four bits of the keys, which bounds the depth.
fn sort_with<T: Copy>(items: &mut [T], original: Option<&[T]>, scratch: &mut Vec<T>, key: impl Fn(T) -> u64 + Copy) {
    let (low, high) = items.iter().fold((u64::MAX, 0), |(low, high), item| (low.min(key(*item)), high.max(key(*item))));
    if low == high {
        return;
    }
    let differing = (high - low).ilog2() + 1;
    let wanted = if items.len() <= CACHED { items.len().ilog2() + 1 } else { WIDE_PASS_BITS };
    let shift = differing.saturating_sub(wanted);
    let bucket = |item: T| ((key(item) - low) >> shift) as usize;

    let mut ends = vec![0_u32; ((high - low) >> shift) as usize + 1];
    for item in items.iter() {
        ends[bucket(*item)] += 1;
    }
    let (mut total, mut largest) = (0, 0);
    for end in &mut ends {
        largest = largest.max(*end);
        total += std::mem::replace(end, total);
    }
    let original = original.unwrap_or_else(|| {
        scratch.clear();
        scratch.extend_from_slice(items);
        scratch
    });
    for item in original {
        let end = &mut ends[bucket(*item)];
        items[*end as usize] = *item;
        *end += 1;
    }
    if shift == 0 {
        return;
    }

    // Small buckets that lie side by side share one insertion sort.
    let (mut start, mut sorted) = (0, 0);
    if largest as usize > FEW {
        for end in ends.into_iter().map(|end| end as usize) {
            if end - start > FEW {
                finish(&mut items[sorted..start], key);
                sort_with(&mut items[start..end], None, scratch, key);
                sorted = end;
            }
            start = end;
        }
    }
    finish(&mut items[sorted..], key);
}

/// Sorts items that are nearly in order. Two passes without branches mend most of them, so that the branches of the
/// insertion sort are predicted well.
fn finish<T: Copy>(items: &mut [T], key: impl Fn(T) -> u64 + Copy) {
    let in_order = |a: T, b: T| {
        let swap = key(a) > key(b);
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
    insertion_sort(items, key);
}

fn insertion_sort<T: Copy>(items: &mut [T], key: impl Fn(T) -> u64) {
    for next in 1..items.len() {
        let item = items[next];
        let mut place = next;
        while place > 0 && key(items[place - 1]) > key(item) {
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
        let mut random = fastrand::Rng::with_seed(2);
        for len in [0, 1, FEW, FEW + 1, 300, CACHED + 1] {
            for (bits, skew) in [(3, 1), (12, 1), (64, 1), (64, 64)] {
                let mut key = || random.u64(..) >> (64 - bits) >> random.u32(..skew);
                let mut items: Vec<(u64, usize)> = (0..len).map(|index| (key(), index)).collect();
                let mut expected = items.clone();
                expected.sort_by_key(|item| item.0);
                sort(&mut items, None, |item| item.0);
                assert_eq!(items, expected);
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
