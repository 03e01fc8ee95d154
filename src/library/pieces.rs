//! The builtins that take parts of an array or a string. A part of an array shares its elements.

use std::ops::Range;

use super::arrays::{ARRAY_BYTES, gather};
use super::{Call, Outcome};
use crate::diagnostic::Fault;
use crate::runtime::{Array, ArrayBuilder, Heap, Item, Items, Str, Value, View, compare, operators};
use crate::scalar::to_usize;

/// `first` and `last`.
#[inline]
pub fn end(call: &Call, position: impl Fn(usize) -> usize) -> Outcome {
    if call.args[0].as_str().is_some() {
        let last = call.length(0)?.checked_sub(1).ok_or_else(|| call.wrong_value(0, "a character or more"))?;
        return part(call, position(last + 1)..position(last + 1) + 1);
    }
    let array = call.array(0)?;
    array.get(call.heap, position(array.len())).ok_or_else(|| operators::no_elements(call.user()))
}

/// The elements or characters in `range`, which is clamped.
#[inline]
pub fn part(call: &Call, range: Range<usize>) -> Outcome {
    match call.args[0].view() {
        View::Array(array) => Ok(array.slice(call.heap, range).into()),
        View::Str(text) => Ok(part_of_text(call.heap, text, range).into()),
        _ => Err(call.wrong_type(0, "an array or a string")),
    }
}

#[inline]
fn part_of_text(heap: &Heap, text: Str, range: Range<usize>) -> Str {
    let start = text.byte_offset(heap, range.start);
    // A string has no more characters than bytes, so a far end needs no walk.
    let bytes = text.as_str().len();
    let end = if range.end >= bytes { bytes } else { text.byte_offset(heap, range.end) };
    text.slice(heap, start..end.max(start))
}

pub fn slice(call: &Call) -> Outcome {
    let len = || match call.args[0].view() {
        View::Array(array) => array.len(),
        View::Str(text) => text.char_count(call.heap),
        _ => 0,
    };
    part(call, from_start(call.int(1)?, len)..from_start(call.int(2)?, len))
}

/// An end of a slice, counted from the start.
pub fn from_start(end: i64, len: impl Fn() -> usize) -> usize {
    to_usize(if end < 0 { (len() as i64 + end).max(0) } else { end })
}

/// Where the last `n` elements begin.
pub fn start_of_last(call: &Call) -> Result<usize, Fault> {
    Ok(call.length(0)?.saturating_sub(call.count(1)?))
}

pub fn windows(call: &Call) -> Outcome {
    let (len, size) = (call.length(0)?, call.size(1)?);
    slices(call, (0..(len + 1).saturating_sub(size)).map(|start| start..start + size))
}

pub fn chunks(call: &Call) -> Outcome {
    let (len, size) = (call.length(0)?, call.size(1)?);
    if let Some(matrix) = call.args[0].as_array().and_then(|array| array.in_rows(call.heap, size)) {
        return Ok(matrix.into());
    }
    slices(call, (0..len).step_by(size).map(|start| start..start + size))
}

pub fn runs(call: &Call) -> Outcome {
    let keys = call.answers(call.length(0)?)?;
    slices(call, run_bounds(call, keys)?.windows(2).map(|run| run[0]..run[1]))
}

pub fn run_lengths(call: &Call) -> Outcome {
    Ok(Array::collect(call.heap, run_bounds(call, call.array(0)?)?.windows(2).map(|run| (run[1] - run[0]) as i64))?
        .into())
}

/// Where each run begins, and then where the last one ends.
fn run_bounds(call: &Call, array: Array) -> Result<Vec<usize>, Fault> {
    let heap = call.heap;
    call.reserve(array.len(), size_of::<usize>())?;
    let (mut bounds, mut count) = (vec![0; array.len() + 1], usize::from(!array.is_empty()));
    // Every position is written, and stays only if a run begins there, since a branch on that is hard to predict.
    let mut note = |(position, begins): (usize, bool)| {
        bounds[count] = position;
        count += usize::from(begins);
    };
    fn changes<T: PartialEq>(keys: &[T]) -> impl Iterator<Item = (usize, bool)> {
        (1..).zip(keys.windows(2).map(|pair| pair[0] != pair[1]))
    }
    match array.as_rows().is_none().then(|| array.items(heap)) {
        Some(Items::Ints(keys)) => changes(keys).for_each(note),
        Some(Items::Floats(keys)) => changes(keys).for_each(note),
        Some(Items::Bools(keys)) => changes(keys).for_each(note),
        _ => {
            for (position, (before, item)) in (1..).zip(Item::all(heap, array).zip(Item::all(heap, array).skip(1))) {
                note((position, !compare::equal_items(heap, before, item)?));
            }
        }
    }
    bounds[count] = array.len();
    bounds.truncate(count + 1);
    Ok(bounds)
}

/// `split` of an array.
pub fn split(call: &Call) -> Outcome {
    let (array, separator) = (call.array(0)?, call.args[1]);
    call.reserve(array.len(), size_of::<usize>())?;
    // Where each piece begins, and where one more would.
    let mut starts = vec![0];
    if let Some((ints, separator)) = array.ints(call.heap).zip(separator.as_int()) {
        starts.extend((1..).zip(ints).filter(|(_, int)| **int == separator).map(|(next, _)| next));
    } else {
        for (next, element) in (1..).zip(array.iter(call.heap)) {
            starts.extend(compare::equal(call.heap, element, separator)?.then_some(next));
        }
    }
    starts.push(array.len() + 1);
    slices(call, starts.windows(2).map(|piece| piece[0]..piece[1] - 1))
}

pub fn combinations(call: &Call) -> Outcome {
    let (array, size) = (call.array(0)?, call.count(1)?);
    let Some(spare) = array.len().checked_sub(size) else { return Ok(Array::empty(call.heap).into()) };
    let len = array.len() as i64;
    let count = (0..size.min(spare) as i64).try_fold(1_i64, |count, k| Some(count.checked_mul(len - k)? / (k + 1)));
    arrangements(call, array, size, count.map(to_usize), |chosen| {
        if let Some(moving) = (0..size).rfind(|at| chosen[*at] < spare + at) {
            let next = chosen[moving] + 1;
            chosen[moving..].iter_mut().zip(next..).for_each(|(position, next)| *position = next);
        }
    })
}

pub fn permutations(call: &Call) -> Outcome {
    let array = call.array(0)?;
    let count = (1..=array.len()).try_fold(1, usize::checked_mul);
    arrangements(call, array, array.len(), count, |order| {
        if let Some(pivot) = order.windows(2).rposition(|pair| pair[0] < pair[1]) {
            order[pivot + 1..].reverse();
            let above = order[pivot + 1..].partition_point(|position| *position < order[pivot]);
            order.swap(pivot, pivot + 1 + above);
        }
    })
}

/// `count` arrays of `size` elements. The first has the first elements, and `advance` moves the positions on.
fn arrangements(
    call: &Call,
    array: Array,
    size: usize,
    count: Option<usize>,
    advance: impl Fn(&mut [usize]),
) -> Outcome {
    let (heap, count) = (call.heap, count.unwrap_or(usize::MAX));
    call.reserve(count, ARRAY_BYTES + size * array.element().size())?;
    let (all, mut positions) = (ArrayBuilder::with_capacity(heap, count), Vec::from_iter(0..size));
    for made in 0..count {
        if made % 1024 == 1023 {
            heap.poll()?;
        }
        let arranged = match array.ints(heap) {
            Some(ints) => Array::collect(heap, positions.iter().map(|&at| ints[at]))?,
            None => gather(heap, array, positions.iter().copied())?,
        };
        all.push(heap, arranged.into())?;
        advance(&mut positions);
    }
    Ok(all.finish().into())
}

/// These parts of the first argument, which is an array or a string.
fn slices(call: &Call, ranges: impl ExactSizeIterator<Item = Range<usize>>) -> Outcome {
    call.reserve(ranges.len(), ARRAY_BYTES)?;
    if let Some(text) = call.args[0].as_str() {
        return Ok(
            Array::collect(call.heap, ranges.map(|range| Value::from(part_of_text(call.heap, text, range))))?.into()
        );
    }
    let array = call.array(0)?;
    let array =
        if call.heap.prefers_bytes(array.len() / ranges.len().max(1)) { array } else { array.widened(call.heap) };
    Ok(Array::collect(call.heap, ranges.map(|range| Value::from(array.slice(call.heap, range))))?.into())
}
