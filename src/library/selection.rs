//! A part of a sorted array, found without sorting the rest.

use std::ops::Range;

use super::arrays::gather;
use super::pieces::from_start;
use super::radix::{self, Keyed, Ranked};
use super::sorting::{Sorter, sorted};
use super::{Call, Outcome};
use crate::code::Builtin;
use crate::diagnostic::Fault;
use crate::runtime::{Array, Heap};
use crate::scalar::bulk;

/// A part that is more than this share of the array is cut from the whole sort, which is then as quick.
const LARGEST_SHARE: usize = 8;

/// From this many elements on, a sample narrows the search down.
const WORTH_SAMPLING: usize = 256;

/// The first argument in the order of `keys`. The direction and both ends of the part are the arguments from `at` on.
pub fn sorted_part(call: &Call, keys: Array, at: usize) -> Outcome {
    let (heap, array, descending, len) = (call.heap, call.array(0)?, call.flag(at)?, keys.len());
    let end = from_start(call.int(at + 2)?, || len).min(len);
    let part = from_start(call.int(at + 1)?, || len).min(end)..end;
    let sorter = Sorter::new(call, keys, descending)?;
    // Only numbers: other keys may have no order, and then the sort must fail.
    let is_small = part.len() <= len / LARGEST_SHARE;
    let (direction, ranked) = (sorter.direction, |position: usize, key| Ranked { key, position: position as u32 });
    let chosen = match (keys.ints(heap), keys.as_floats()) {
        (Some(ints), _) if is_small => select(heap, ints, |x| direction.int_key(x), ranked, part)?,
        (_, Some(floats)) if is_small => select(heap, floats, |x| direction.float_key(x), ranked, part)?,
        _ if call.builtin == Builtin::SortPart => return Ok(sorted(call, array, descending)?.slice(heap, part).into()),
        _ => return Ok(gather(heap, array, sorter.order()?.take(part.end).skip(part.start))?.into()),
    };
    Ok(gather(heap, array, chosen.into_iter().map(|item| item.position as usize))?.into())
}

/// The items at `part` of their order. `item` makes one of a position and the key of the element there.
pub fn select<X: Copy + Sync, T: Keyed + Ord>(
    heap: &Heap,
    elements: &[X],
    key: impl Fn(X) -> u64 + Sync + Copy,
    item: impl Fn(usize, u64) -> T + Sync + Copy,
    part: Range<usize>,
) -> Result<Vec<T>, Fault> {
    if part.is_empty() {
        return Ok(Vec::new());
    }
    if elements.len() >= WORTH_SAMPLING {
        let (below, candidates) = within(heap, elements, key, item, likely_bounds(elements, key, &part))?;
        if below <= part.start && part.end <= below + candidates.len() {
            return cut(heap, candidates, part.start - below..part.end - below);
        }
    }
    cut(heap, elements.iter().enumerate().map(|(position, x)| item(position, key(*x))).collect(), part)
}

/// Two keys between which those of `part` nearly always lie: those at its place in a sample, with a margin of three
/// standard deviations (Floyd and Rivest, "Expected time bounds for selection", 1975).
fn likely_bounds<X: Copy>(elements: &[X], key: impl Fn(X) -> u64, part: &Range<usize>) -> (u64, u64) {
    let count = 4 * elements.len().isqrt();
    let mut sample = Vec::from_iter(radix::sample_positions(elements.len(), count).map(|at| key(elements[at])));
    let place = |rank: usize, side: f64| {
        let share = rank as f64 / elements.len() as f64;
        share * count as f64 + side * 3.0 * (1.0 + (count as f64 * share * (1.0 - share)).sqrt())
    };
    let mut key_at =
        |place: f64| (0.0..count as f64).contains(&place).then(|| *sample.select_nth_unstable(place as usize).1);
    (key_at(place(part.start, -1.0)).unwrap_or(0), key_at(place(part.end, 1.0)).unwrap_or(u64::MAX))
}

/// How many keys are below `low`, and the items for those from `low` to `high`, in the order of their positions.
fn within<X: Copy + Sync, T: Send>(
    heap: &Heap,
    elements: &[X],
    key: impl Fn(X) -> u64 + Sync,
    item: impl Fn(usize, u64) -> T + Sync,
    (low, high): (u64, u64),
) -> Result<(usize, Vec<T>), Fault> {
    let piece = |range: Range<usize>| {
        let (mut below, mut found) = (0, Vec::new());
        bulk::vectorized(
            #[inline(always)]
            || {
                for (start, row) in (range.start..).step_by(64).zip(elements[range].chunks(64)) {
                    if low > 0 {
                        below += row.iter().map(|x| usize::from(key(*x) < low)).sum::<usize>();
                    }
                    for at in bulk::ones(bulk::mask_of(row, |x| key(x).wrapping_sub(low) <= high - low)) {
                        found.push(item(start + at, key(row[at])));
                    }
                }
            },
        );
        (below, found)
    };
    let add = |all: &mut (usize, Vec<T>), (below, mut found): (usize, Vec<T>)| {
        all.0 += below;
        all.1.append(&mut found);
    };
    heap.threads.fold(elements.len(), (0, Vec::new()), piece, add).ok_or_else(Heap::interruption)
}

/// The items at `part` of their order. Among equal keys, they are in order already.
fn cut<T: Keyed + Ord>(heap: &Heap, mut items: Vec<T>, part: Range<usize>) -> Result<Vec<T>, Fault> {
    if items.len() <= radix::FEW {
        radix::sort(heap, &mut items)?;
    } else {
        let (_, _, above) = items.select_nth_unstable(part.start);
        if let Some(last) = part.len().checked_sub(2) {
            above.select_nth_unstable(last).0.sort_unstable();
        }
    }
    items.truncate(part.end);
    items.drain(..part.start);
    Ok(items)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn selection_agrees_with_a_stable_sort() {
        let (heap, mut random) = (&Heap::default(), fastrand::Rng::with_seed(3));
        for _ in 0..300 {
            let most = [1, 5, u64::MAX][random.usize(..3)];
            let keys: Vec<u64> = (0..random.usize(..1200)).map(|_| u64::MAX - random.u64(..=most)).collect();
            let mut order = Vec::from_iter(0..keys.len());
            order.sort_by_key(|&position| keys[position]);
            let start = random.usize(..=keys.len());
            let part = start..random.usize(start..=keys.len().min(start + 40));
            assert_eq!(positions(heap, &keys, part.clone()), order[part]);
        }
    }

    #[test]
    fn a_sample_that_misleads_does_no_harm() {
        let mut keys = Vec::from_iter(1000..2000);
        radix::sample_positions(keys.len(), 4 * keys.len().isqrt()).for_each(|at| keys[at] = 0);
        assert_eq!(likely_bounds(&keys, |key| key, &(500..502)), (0, 0));
        let mut order = Vec::from_iter(0..keys.len());
        order.sort_by_key(|&position| keys[position]);
        assert_eq!(positions(&Heap::default(), &keys, 500..502), order[500..502]);
    }

    fn positions(heap: &Heap, keys: &[u64], part: Range<usize>) -> Vec<usize> {
        let chosen = select(heap, keys, |key| key, |at, key| Ranked { key, position: at as u32 }, part).unwrap();
        chosen.into_iter().map(|item| item.position as usize).collect()
    }
}
