//! Sorting. Numbers, bools and strings become 64-bit keys for the [`radix`] sort, and ties are sorted again by what
//! follows: the next bytes of a string, or the next element of an array. All else is sorted by comparison.

use std::ops::Range;

use super::arrays::{self, gather};
use super::radix::{self, Ranked};
use super::{Call, Outcome};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::runtime::{Array, Flat, Heap, Tag, Value, View, compare, display};
use crate::scalar::{self, bulk};

pub fn sort(call: &Call) -> Outcome {
    let array = call.whole_array()?;
    if let Some(directions) = call.args.get(1).and_then(|it| it.as_array()) {
        return sort_mixed(call, array, array, directions);
    }
    Ok(sorted(call, array, call.flag(1)?)?.into())
}

pub fn sorted(call: &Call, array: Array, descending: bool) -> Result<Array, Fault> {
    let (heap, sorter) = (call.heap, Sorter::new(call, array, descending)?);
    if let Some(bytes) = array.as_bytes()
        && let Some((low, high)) = bulk::span(bytes)
    {
        let counts = bulk::count_bytes(bytes, (usize::from(low)..usize::from(high) + 1).map(|value| value as u8));
        return in_runs(heap, counts.into(), descending, |value| value as u8);
    }
    if let Some(ints) = array.as_ints() {
        if let Some(counted) = counting_sort(heap, ints, descending)? {
            return Ok(counted);
        }
        let order = sorter.direction;
        return radix::sorted(heap, ints, |_, x| order.int_key(x), |key| radix::int_of_key(key ^ order.flip));
    }
    // Other floats can be rebuilt from their keys, so the keys alone are sorted.
    if let Some(floats) = array.as_floats()
        && !arrays::any(heap, floats, |x| x.is_nan() || x.to_bits() == (-0.0_f64).to_bits())?
    {
        let flip = sorter.direction.flip;
        return radix::sorted(heap, floats, |_, x| radix::total_key(x) ^ flip, |key| radix::float_of_key(key ^ flip));
    }
    sorter.arranged(array)
}

/// The ints in order, if they have so few values that it is best to count each.
fn counting_sort(heap: &Heap, ints: &[i64], descending: bool) -> Result<Option<Array>, Fault> {
    const MOST_VALUES: u64 = 1024;
    let is_narrow = |(low, high): (i64, i64)| high.abs_diff(low) < MOST_VALUES.min(ints.len() as u64 / 8);
    if ints.len() <= 2 * radix::FEW || !bulk::span(&ints[..radix::FEW]).is_some_and(is_narrow) {
        return Ok(None);
    }
    let (low, high) = arrays::int_range(heap, ints)?;
    if !is_narrow((low, high)) {
        return Ok(None);
    }
    let values = high.abs_diff(low) as usize + 1;
    let count = |range: Range<usize>| {
        // Neighbours go to counters of their own, so that equal ones do not wait for each other.
        let (mut counts, (rows, rest)) = (vec![[0_u32; 4]; values], ints[range].as_chunks::<4>());
        rows.iter().for_each(|row| (0..4).for_each(|lane| counts[(row[lane] - low) as usize][lane] += 1));
        rest.iter().for_each(|x| counts[(x - low) as usize][0] += 1);
        counts
    };
    let add = |totals: &mut Vec<usize>, counts: Vec<[u32; 4]>| {
        totals.iter_mut().zip(counts).for_each(|(total, lanes)| *total += lanes.iter().sum::<u32>() as usize);
    };
    let counts = heap.threads.fold(ints.len(), vec![0; values], count, add).ok_or_else(Heap::interruption)?;
    in_runs(heap, counts, descending, |offset| low + offset as i64).map(Some)
}

/// For each position of `counts`, so many copies of its `value`.
fn in_runs<T: Flat + Send>(
    heap: &Heap,
    mut counts: Vec<usize>,
    descending: bool,
    value: impl Fn(usize) -> T + Sync,
) -> Result<Array, Fault> {
    if descending {
        counts.reverse();
    }
    Array::of_parts(heap, &counts, |part, slots| {
        let value = value(if descending { counts.len() - 1 - part } else { part });
        slots.extend((0..counts[part]).map(|_| value));
    })
}

pub fn grade(call: &Call) -> Outcome {
    Ok(Sorter::new(call, call.whole_array()?, call.flag(1)?)?.positions()?.into())
}

pub fn sort_keyed(call: &Call) -> Outcome {
    let array = call.whole_array()?;
    let keys = call.answers(array.len())?;
    if let Some(directions) = call.args[2].as_array() {
        return sort_mixed(call, array, keys, directions);
    }
    Ok(Sorter::new(call, keys, call.flag(2)?)?.arranged(array)?.into())
}

/// Sorts by keys that are arrays, each part in a direction of its own: a stable sort for each, from the last part on.
fn sort_mixed(call: &Call, array: Array, keys: Array, directions: Array) -> Outcome {
    let heap = call.heap;
    let descending: Option<Vec<bool>> = directions.iter(heap).map(Value::as_bool).collect();
    let descending = descending.ok_or_else(|| call.wrong_type(call.args.len() - 1, "a bool or an array of bools"))?;
    if let Some(key) = keys.iter(heap).find(|key| key.as_array().is_none_or(|key| key.len() != descending.len())) {
        let (user, key) = (call.user(), display::brief(heap, key));
        let message = format!(
            "`{user}` has {}, so each key must be an array of as many parts, but one is {key}",
            counted(descending.len(), "direction")
        );
        return Err(Diagnostic::error(ErrorKind::Value, message));
    }
    call.reserve(keys.len(), 32)?;
    let mut order = Vec::from_iter(0..keys.len());
    for (index, &descending) in descending.iter().enumerate().rev() {
        let part = |key: Value| Value::from(key.as_array().and_then(|key| key.get(heap, index)));
        let parts = Array::collect(heap, keys.iter(heap).map(part))?;
        let parts = gather(heap, parts, order.iter().copied())?;
        order = Sorter::new(call, parts, descending)?.order()?.map(|position| order[position]).collect();
    }
    Ok(gather(heap, array, order.into_iter())?.into())
}

pub struct Sorter<'a> {
    call: &'a Call<'a>,
    keys: Array,
    pub direction: Direction,
}

/// Makes keys whose unsigned order is that of the sort.
#[derive(Clone, Copy)]
pub struct Direction {
    /// All ones when descending.
    flip: u64,
}

/// Items whose keys are equal up to a point.
struct Tie {
    range: Range<usize>,
    /// Which element comes next, if the keys are arrays.
    element: Option<usize>,
    /// Which byte of it comes next, if it is a string.
    byte: usize,
}

/// A string's key holds this many bytes, and then how many are left, up to one more.
const BYTES: usize = 7;

impl Direction {
    #[inline(always)]
    pub fn int_key(self, x: i64) -> u64 {
        radix::int_key(x) ^ self.flip
    }

    /// No other float gets one of the two greatest keys, which leaves those for `nan` and `none`.
    #[inline(always)]
    pub fn float_key(self, x: f64) -> u64 {
        if x.is_nan() { u64::MAX - 1 } else { radix::float_key(x) ^ self.flip }
    }

    #[inline(always)]
    fn string_key(self, rest: &[u8]) -> u64 {
        let bytes = match rest.first_chunk() {
            Some(eight) => u64::from_be_bytes(*eight) & !0xff,
            None => rest.iter().zip((1..8).rev()).fold(0, |key, (byte, place)| key | u64::from(*byte) << (8 * place)),
        };
        (bytes | rest.len().min(BYTES + 1) as u64) ^ self.flip
    }

    /// The key of a float, of an int that is one too, or of `none`.
    #[inline(always)]
    fn number_key(self, value: Value) -> Option<u64> {
        match value.view() {
            View::Float(x) => Some(self.float_key(x)),
            View::Int(x) if scalar::is_narrow(x) => Some(self.float_key(x as f64)),
            View::None => Some(u64::MAX),
            _ => None,
        }
    }
}

impl<'a> Sorter<'a> {
    pub fn new(call: &'a Call, keys: Array, descending: bool) -> Result<Sorter<'a>, Fault> {
        call.reserve_for_positions(keys.len(), if keys.element().size() == 8 { 16 } else { 24 })?;
        Ok(Sorter { call, keys, direction: Direction { flip: if descending { u64::MAX } else { 0 } } })
    }

    /// The elements of `array`, which has one for each key, in the order of the keys.
    pub fn arranged(&self, array: Array) -> Result<Array, Fault> {
        let heap = self.call.heap;
        if let Some(positions) = self.positions_of_numbers()? {
            return arrays::gather_ints(heap, array, positions.ints(heap).expect("positions are ints"));
        }
        gather(heap, array, self.order()?)
    }

    /// [`order`](Self::order), as an array.
    fn positions(&self) -> Result<Array, Fault> {
        match self.positions_of_numbers()? {
            Some(positions) => Ok(positions),
            None => Array::collect(self.call.heap, self.order()?.map(|position| position as i64)),
        }
    }

    /// The same, if the keys are stored as numbers. Those leave no ties to break.
    fn positions_of_numbers(&self) -> Result<Option<Array>, Fault> {
        let (heap, direction) = (self.call.heap, self.direction);
        let ranked = |position: usize, key| Ranked { key, position: position as u32 };
        let position = |item: Ranked| i64::from(item.position);
        match (self.keys.ints(heap), self.keys.as_floats()) {
            (Some(ints), _) => radix::sorted(heap, ints, |at, x| ranked(at, direction.int_key(x)), position).map(Some),
            (_, Some(floats)) => {
                radix::sorted(heap, floats, |at, x| ranked(at, direction.float_key(x)), position).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The positions of the keys, in sorted order.
    pub fn order(&self) -> Result<impl ExactSizeIterator<Item = usize> + use<>, Fault> {
        let len = self.keys.len();
        let mut items: Vec<Ranked> = (0..len as u32).map(|position| Ranked { key: 0, position }).collect();
        let are_arrays =
            self.keys.as_matrix().is_some() || self.keys.iter(self.call.heap).all(|key| key.tag() == Tag::Array);
        let mut ties =
            Vec::from_iter((len > 1).then_some(Tie { range: 0..len, element: are_arrays.then_some(0), byte: 0 }));
        while let Some(tie) = ties.pop() {
            self.break_tie(&mut items[tie.range.clone()], &tie, &mut ties)?;
            self.call.heap.poll_interrupt()?;
        }
        Ok(items.into_iter().map(|item| item.position as usize))
    }

    /// Sorts by the next 64 bits, and notes the ties that remain.
    fn break_tie(&self, items: &mut [Ranked], tie: &Tie, ties: &mut Vec<Tie>) -> Result<(), Fault> {
        let (heap, matrix) = (self.call.heap, self.keys.as_matrix());
        let next = |item: Ranked| {
            if let Some((matrix, column)) = matrix.zip(tie.element) {
                let cell = item.position as usize * matrix.width + column;
                return if column < matrix.width { matrix.cells.get_stored(cell) } else { None };
            }
            let key = self.keys.get(heap, item.position as usize)?;
            tie.element.map_or(Some(key), |element| key.as_array()?.get(heap, element))
        };
        let are_strings = next(items[0]).is_some_and(|first| first.tag() == Tag::Str);
        let ranked = if are_strings {
            rank(items, |item| Some(self.direction.string_key(&next(item)?.as_text()?.as_bytes()[tie.byte..])))
        } else {
            rank(items, |item| Some(self.direction.int_key(next(item)?.as_int()?)))
                || rank(items, |item| Some(self.direction.int_key(next(item)?.as_bool()?.into())))
                || rank(items, |item| self.direction.number_key(next(item)?))
        };
        if !ranked {
            let all_ended = items.iter().all(|item| next(*item).is_none());
            return if all_ended { Ok(()) } else { self.merge_sort(items, &mut Vec::new()) };
        }
        radix::sort(heap, items)?;
        if !are_strings && tie.element.is_none() {
            return Ok(());
        }
        let mut start = tie.range.start;
        for run in items.chunk_by(|a, b| a.key == b.key) {
            let range = start..start + run.len();
            start = range.end;
            if run.len() > 1 && are_strings && usize::from((run[0].key ^ self.direction.flip) as u8) > BYTES {
                ties.push(Tie { range, element: tie.element, byte: tie.byte + BYTES });
            } else if let Some(element) = tie.element
                && run.len() > 1
            {
                ties.push(Tie { range, element: Some(element + 1), byte: 0 });
            }
        }
        Ok(())
    }

    /// The standard sorts cannot stop at a fault.
    fn merge_sort(&self, items: &mut [Ranked], left: &mut Vec<Ranked>) -> Result<(), Fault> {
        let (heap, middle) = (self.call.heap, items.len() / 2);
        if middle == 0 {
            return Ok(());
        }
        self.merge_sort(&mut items[..middle], left)?;
        self.merge_sort(&mut items[middle..], left)?;
        if middle > 1024 {
            heap.poll()?;
        }
        left.clear();
        left.extend_from_slice(&items[..middle]);
        let key = |item: Ranked| Value::from(self.keys.get(heap, item.position as usize));
        let mut right = middle;
        for (taken, &item) in left.iter().enumerate() {
            while right < items.len()
                && compare::sort_order(heap, self.call.user(), key(item), key(items[right]), self.direction.flip != 0)?
                    .is_gt()
            {
                items[taken + right - middle] = items[right];
                right += 1;
            }
            items[taken + right - middle] = item;
        }
        Ok(())
    }
}

/// Gives each item its key, and tells whether all have one.
#[inline(always)]
fn rank(items: &mut [Ranked], key: impl Fn(Ranked) -> Option<u64>) -> bool {
    items.iter_mut().all(|item| key(*item).map(|key| item.key = key).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::Builtin;
    use crate::runtime::{Heap, Str};

    #[test]
    fn keys_sort_as_comparisons_do() {
        let heap = &Heap::default();
        let mut random = fastrand::Rng::with_seed(5);
        let numbers = [f64::NAN, -0.0, 0.0, f64::INFINITY, f64::NEG_INFINITY, 1.0, 2.5].map(Value::float);
        let mut single = |kind| match kind {
            0 => Value::int(random.i64(-3..3) << random.u32(..62)),
            1 => numbers.get(random.usize(..9)).copied().unwrap_or([Value::NONE, Value::int(1)][random.usize(..2)]),
            2 => random.bool().into(),
            _ => {
                let tail: String = (0..random.usize(..4)).map(|_| ['\0', 'a', 'é'][random.usize(..3)]).collect();
                Str::new(heap, &("sixsix".repeat(random.usize(..3)) + &tail)).unwrap().into()
            }
        };
        for kinds in [&[0][..], &[1], &[2], &[3], &[2, 3, 1], &[3, 0], &[1, 2]] {
            for (descending, ragged) in [(false, false), (true, false), (true, true)] {
                let key = |index: usize| match kinds {
                    [kind] => single(*kind),
                    _ => {
                        let kinds = &kinds[..kinds.len() - usize::from(ragged) * (index % 2)];
                        Array::collect(heap, kinds.iter().map(|kind| single(*kind))).unwrap().into()
                    }
                };
                let keys: Vec<Value> = (0..150).map(key).collect();
                let mut expected = Vec::from_iter(0..keys.len());
                expected.sort_by(|a, b| compare::sort_order(heap, "sort", keys[*a], keys[*b], descending).unwrap());
                let call = Call { heap, builtin: Builtin::Sort, args: &[] };
                let sorter = Sorter::new(&call, Array::new(heap, &keys).unwrap(), descending).unwrap();
                assert_eq!(Vec::from_iter(sorter.order().unwrap()), expected, "{kinds:?}");
            }
        }
    }
}
