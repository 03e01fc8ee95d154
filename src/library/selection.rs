//! A part of a sorted array, found without sorting the rest.

use std::ops::Range;

use super::arrays::gather;
use super::pieces::from_start;
use super::sorting::{Sorter, sorted};
use super::{Call, Outcome};
use crate::code::Builtin;
use crate::runtime::{Array, Items};

/// A part that is more than this share of the array is cut from the whole sort, which is then as quick.
const LARGEST_SHARE: usize = 8;

/// A key, and its position to break ties. So no two are equal, and their order is that of the stable sort.
type Rank = (u64, u32);

/// The first argument in the order of `keys`. The direction and both ends of the part are the arguments from `at` on.
pub fn sorted_part(call: &Call, keys: Array, at: usize) -> Outcome {
    let (heap, array, descending, len) = (call.heap, call.array(0)?, call.flag(at)?, keys.len());
    let end = from_start(call.int(at + 2)?, || len).min(len);
    let part = from_start(call.int(at + 1)?, || len).min(end)..end;
    let sorter = Sorter::new(call, keys, descending)?;
    // Only numbers: other keys may have no order, and then the sort must fail.
    let is_small = keys.as_rows().is_none() && part.len() <= len / LARGEST_SHARE;
    let positions = match is_small.then(|| keys.items(heap)) {
        Some(Items::Ints(ints)) => select(ints.iter().map(|&key| sorter.int_key(key)), part),
        Some(Items::Floats(floats)) => select(floats.iter().map(|&key| sorter.float_key(key)), part),
        _ if call.builtin == Builtin::SortPart => return Ok(sorted(call, array, descending)?.slice(heap, part).into()),
        _ => sorter.order()?.take(part.end).skip(part.start).collect(),
    };
    Ok(gather(heap, array, positions.into_iter())?.into())
}

/// The positions of the keys that a stable sort puts at `part`, in that order.
fn select(keys: impl ExactSizeIterator<Item = u64>, part: Range<usize>) -> Vec<usize> {
    let len = keys.len();
    let ranks = keys.zip(0_u32..);
    if part.start <= len - part.end {
        return least(ranks, part).into_iter().map(|(_, position)| position as usize).collect();
    }
    // The part is nearer to the end, so the order is turned round.
    let greatest = least(ranks.map(|(key, position)| (!key, !position)), len - part.end..len - part.start);
    greatest.into_iter().rev().map(|(_, position)| !position as usize).collect()
}

/// The ranks at `part` of their order. It keeps only those that can still be among the first `part.end`.
fn least(ranks: impl Iterator<Item = Rank>, part: Range<usize>) -> Vec<Rank> {
    let (mut kept, mut limit) = (Vec::new(), (u64::MAX, u32::MAX));
    for rank in ranks {
        if rank <= limit {
            kept.push(rank);
            if kept.len() > 2 * part.end + 64 {
                limit = *kept.select_nth_unstable(part.end).1;
                kept.truncate(part.end);
            }
        }
    }
    if part.end < kept.len() {
        kept.select_nth_unstable(part.end);
        kept.truncate(part.end);
    }
    if part.start < kept.len() {
        kept.select_nth_unstable(part.start);
    }
    kept.drain(..part.start);
    kept.sort_unstable();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn selection_agrees_with_a_stable_sort() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let most = [1, 5, u64::MAX][random.usize(..3)];
            let keys: Vec<u64> = (0..random.usize(..400)).map(|_| u64::MAX - random.u64(..=most)).collect();
            let mut order = Vec::from_iter(0..keys.len());
            order.sort_by_key(|&position| keys[position]);
            let start = random.usize(..=keys.len());
            let part = start..random.usize(start..=keys.len().min(start + 40));
            assert_eq!(select(keys.iter().copied(), part.clone()), order[part]);
        }
    }
}
