//! Reduces each group in one pass over the elements, without gathering any group's elements.

use std::ops::Range;

use super::buckets::Buckets;
use super::{arranged, distinct, keys_at, keys_for};
use crate::code::{Builtin, Word};
use crate::diagnostic::Fault;
use crate::library::{Call, Outcome, not_a_condition, pure};
use crate::runtime::sum::Sum;
use crate::runtime::{Array, Column, Flat, Heap, Items, Keys, Narrow, Unsigned, Value, with_narrow};
use crate::scalar::sum::RunningSum;
use crate::scalar::{self, Binary};

/// The running sums of more groups than this would not stay in the cache.
const MOST_RUNNING_SUMS: usize = 1 << 15;

/// `_groups`: the distinct keys, and keys that tell the same groups apart without hashing.
pub fn groups(call: &Call) -> Outcome {
    let (heap, keys) = (call.heap, keys_at(call, 0)?);
    let buckets = Buckets::of(call, keys)?;
    let values = Array::collect(heap, (0..buckets.limit).map(|bucket| bucket as i64))?;
    let ids = Keys::of_column(heap, Column::Coded { codes: buckets.ids, values }, keys.len());
    Ok(Array::pair(heap, distinct(call, keys, &buckets)?.into(), ids.packed(heap)).into())
}

/// `_reduce_groups`: what a builtin gives for the values of each group.
pub fn reduce(call: &Call) -> Outcome {
    let (heap, keys) = (call.heap, keys_at(call, 0)?);
    let builtin = Builtin::from_name(call.text(2)?).filter(|builtin| builtin.columns().reduces_groups);
    let builtin = builtin.ok_or_else(|| call.wrong_value(2, "the name of a reduction"))?;
    let (buckets, values) = (&Buckets::of(call, keys)?, keys_for(call, 1, keys.len())?);
    call.reserve(buckets.limit, 32)?;
    let reduced = match builtin {
        Builtin::Len => Some(for_groups(heap, buckets, &buckets.sizes(), |size| i64::from(*size))?),
        Builtin::First => Some(distinct(call, values, buckets)?),
        _ => of_numbers(heap, builtin, buckets, values)?,
    };
    reduced.map_or_else(|| group_by_group(call, builtin, buckets, values), Ok).map(Value::from)
}

/// `None` unless there is a loop for these values, and it cannot fail on them.
fn of_numbers(heap: &Heap, builtin: Builtin, buckets: &Buckets, values: Keys) -> Result<Option<Array>, Fault> {
    use Builtin::{Count, Maximum, Mean, Minimum, Sum, SumBy};
    let (codes, numbers, first) = match values.column(heap) {
        Some((Column::Values(numbers), first)) if numbers.get_stored(0).is_some() => (None, numbers, first),
        Some((Column::Coded { codes, values }, first)) => (Some(codes), values, first),
        _ => return Ok(None),
    };
    let pass = GroupPass { heap, buckets, codes, first };
    Ok(Some(match (builtin, numbers.items(heap)) {
        (Count, Items::Bools(marks)) => {
            let counts = pass.fold(marks, vec![0; buckets.limit], |count, mark| *count += i64::from(mark));
            for_groups(heap, buckets, &counts, |count| *count)?
        }
        (Sum | SumBy | Mean, Items::Ints(ints)) => {
            let empty = vec![(0_i128, 0_u64); buckets.limit];
            let sums =
                pass.fold(ints, empty, |(sum, count), int| (*sum, *count) = (*sum + i128::from(int), *count + 1));
            match builtin {
                Mean => for_groups(heap, buckets, &sums, |&(sum, count)| scalar::quotient(sum, count))?,
                _ if sums.iter().any(|(sum, _)| i64::try_from(*sum).is_err()) => return Ok(None),
                _ => for_groups(heap, buckets, &sums, |&(sum, _)| sum as i64)?,
            }
        }
        (Sum | SumBy | Mean, Items::Floats(floats)) if buckets.limit <= MOST_RUNNING_SUMS.min(buckets.len / 8) => {
            let sums = pass.fold(floats, vec![RunningSum::default(); buckets.limit], RunningSum::add_float);
            let divisor = |sum: &RunningSum| if builtin == Mean { sum.count as f64 } else { 1.0 };
            for_groups(heap, buckets, &sums, |sum| sum.float() / divisor(sum))?
        }
        (Minimum, Items::Ints(ints)) => pass.extremes(ints, i64::MAX, |best, int| int > best, |_, int| int)?,
        (Maximum, Items::Ints(ints)) => pass.extremes(ints, i64::MIN, |best, int| int < best, |_, int| int)?,
        (Minimum, Items::Floats(floats)) => {
            pass.extremes(floats, f64::INFINITY, |best, x| x > best, |a, b| Binary::Min.of_floats(a, b).unwrap_or(a))?
        }
        (Maximum, Items::Floats(floats)) => {
            pass.extremes(floats, -f64::INFINITY, |best, x| x < best, |a, b| Binary::Max.of_floats(a, b).unwrap_or(a))?
        }
        _ => return Ok(None),
    }))
}

/// Gathers the values after all, and leaves each group to the builtin itself, with its faults.
fn group_by_group(call: &Call, builtin: Builtin, buckets: &Buckets, values: Keys) -> Result<Array, Fault> {
    let heap = call.heap;
    let (arrangement, places) = buckets.side_by_side(heap)?;
    let all = arranged(heap, values.to_array(heap)?, arrangement)?;
    let reduce = |place: Range<usize>| {
        let items = all.slice(heap, place);
        heap.poll_interrupt()?;
        match pure(builtin) {
            Some(leaf) => leaf.call(heap, &[items.into()]),
            // The others are loops, whose callbacks have run.
            None if builtin == Builtin::Count => {
                let add = |count: i64, mark: Value| mark.as_bool().map(|holds| count + i64::from(holds)).ok_or(mark);
                items
                    .iter(heap)
                    .try_fold(0, add)
                    .map(Value::int)
                    .map_err(|mark| not_a_condition(&Word::Builtin(builtin, 0), mark))
            }
            None => {
                let (mut sum, mut arrays) = (Sum::new(false), Value::NONE);
                items.iter(heap).try_for_each(|item| sum.add(heap, builtin.name(), &mut arrays, item))?;
                sum.result(heap, arrays)
            }
        }
    };
    Array::new(heap, &places.into_iter().map(reduce).collect::<Result<Vec<_>, _>>()?)
}

/// What `result` makes of the state of each group's bucket.
fn for_groups<S, T: Flat>(
    heap: &Heap,
    buckets: &Buckets,
    states: &[S],
    result: impl Fn(&S) -> T,
) -> Result<Array, Fault> {
    Array::collect(heap, buckets.of_groups().map(|bucket| result(&states[bucket])))
}

/// One pass over the values of all groups.
struct GroupPass<'a> {
    heap: &'a Heap,
    buckets: &'a Buckets,
    /// If the column is coded.
    codes: Option<Narrow>,
    first: usize,
}

impl GroupPass<'_> {
    /// Lets `step` add each value to the state of its bucket.
    #[inline(always)]
    fn fold<T: Copy, S>(&self, values: &[T], mut states: Vec<S>, step: impl Fn(&mut S, T)) -> Vec<S> {
        let (rows, own) = (self.first..self.first + self.buckets.len, &mut states[..]);
        with_narrow!(self.buckets.ids.items(), |ids| match &self.codes {
            None => ids.iter().zip(&values[rows]).for_each(|(id, value)| step(&mut own[id.index()], *value)),
            Some(codes) => with_narrow!(codes.items(), |codes| {
                ids.iter().zip(&codes[rows]).for_each(|(id, code)| step(&mut own[id.index()], values[code.index()]));
            }),
        });
        states
    }

    /// `choose` picks between the best so far and the next value, unless that plainly `loses`, as most do.
    #[inline(always)]
    fn extremes<T: Flat>(
        &self,
        values: &[T],
        worst: T,
        loses: impl Fn(T, T) -> bool,
        choose: impl Fn(T, T) -> T,
    ) -> Result<Array, Fault> {
        let best = self.fold(values, vec![worst; self.buckets.limit], |best, value| {
            if !loses(*best, value) {
                *best = choose(*best, value);
            }
        });
        for_groups(self.heap, self.buckets, &best, |best| *best)
    }
}
