//! The builtins that make arrays and rearrange them.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Call, Outcome, characters};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::fusion::range_length;
use crate::runtime::operators::Rows;
use crate::runtime::{Array, Element, Flat, Heap, Items, Str, Value, View, operators};
use crate::scalar::bulk::{self, Bits64};
use crate::scalar::to_usize;
use crate::threads::GRAIN;

/// About what an array takes beside its elements, with the slot that points at it.
pub const ARRAY_BYTES: usize = 48;
pub const PAIR_BYTES: usize = ARRAY_BYTES + 2 * size_of::<Value>();

/// Evaluates `$flat` with `$slice` bound to the elements of a flat array, which threads may share, once for each way of
/// storing them. For values it evaluates `$otherwise`.
macro_rules! with_flat {
    ($heap:expr, $array:expr, |$slice:ident| $flat:expr, $otherwise:expr) => {
        match $array.as_bytes() {
            Some($slice) => $flat,
            None => match $array.items($heap) {
                Items::Ints($slice) => $flat,
                Items::Floats($slice) => $flat,
                Items::Bools($slice) => $flat,
                Items::Values($slice) => $otherwise,
            },
        }
    };
}
pub(super) use with_flat;

pub fn range(call: &Call) -> Outcome {
    let (start, end) = if call.has(1) { (call.int(0)?, call.int(1)?) } else { (0, call.int(0)?) };
    let step = if call.has(2) { call.int(2)? } else { 1 };
    if step == 0 {
        return Err(call.wrong_value(2, "an int other than 0"));
    }
    let ints = |positions: Range<usize>| {
        let mut next = start.wrapping_add(step.wrapping_mul(positions.start as i64));
        positions.map(move |_| {
            let current = next;
            next = next.wrapping_add(step);
            current
        })
    };
    Ok(Array::of_ranges(call.heap, to_usize(range_length(start, end, step).unwrap_or(i64::MAX)), ints)?.into())
}

pub fn repeat(call: &Call) -> Outcome {
    fn copies<T: Flat + Send + Sync>(heap: &Heap, x: T, count: usize) -> Result<Array, Fault> {
        Array::of_ranges(heap, count, |positions| positions.map(move |_| x))
    }
    let (heap, count) = (call.heap, call.count(1)?);
    let copies = match call.args[0].view() {
        View::Int(x) => copies(heap, x, count),
        View::Float(x) => copies(heap, x, count),
        View::Bool(x) => copies(heap, x, count),
        _ => Array::collect(heap, (0..count).map(|_| call.args[0])),
    };
    Ok(copies?.into())
}

pub fn present(call: &Call) -> Outcome {
    #[inline(always)]
    fn kept<T: Flat>(heap: &Heap, values: &[Value], len: usize, stored: impl Fn(Value) -> T) -> Result<Array, Fault> {
        Array::written(heap, len, |slots| {
            values.iter().for_each(|value| slots.push_if(stored(*value), !value.is_none()))
        })
    }
    let (heap, array) = (call.heap, call.array(0)?);
    let values = match array.element() {
        Element::Value | Element::Stale if let Items::Values(values) = array.items(heap) => values,
        _ => return Ok(array.into()),
    };
    let Some(first) = values.iter().find(|value| !value.is_none()) else { return Ok(Array::empty(heap).into()) };
    let count = |(len, alike), value: &Value| {
        (len + usize::from(!value.is_none()), alike + usize::from(value.tag() == first.tag()))
    };
    let (len, alike) = values.iter().fold((0, 0), count);
    let kept = match Element::of(*first) {
        Element::Int if alike == len => kept(heap, values, len, |value| value.bits() as i64),
        Element::Float if alike == len => kept(heap, values, len, |value| f64::from_bits(value.bits())),
        Element::Bool if alike == len => kept(heap, values, len, |value| value.bits() != 0),
        _ if len == values.len() => Ok(array),
        _ => kept(heap, values, len, |value| value),
    };
    Ok(kept?.into())
}

pub fn partition(call: &Call) -> Outcome {
    let (heap, array) = (call.heap, call.array(0)?);
    let marks = match tightened(heap, call.answers(array.len())?)?.items(heap) {
        Items::Bools(marks) => marks,
        _ if let Some(mark) = call.array(1)?.iter(heap).find(|mark| mark.as_bool().is_none()) => {
            let message = format!("`partition` needs a bool from its function, but got {}", mark.a_type());
            return Err(Diagnostic::error(ErrorKind::Type, message));
        }
        _ => &[],
    };
    Ok(Array::pair(heap, marked(call, array, marks, true)?.into(), marked(call, array, marks, false)?.into()).into())
}

/// The elements whose mark is `wanted`.
pub fn marked(call: &Call, array: Array, marks: &[bool], wanted: bool) -> Result<Array, Fault> {
    let heap = call.heap;
    match (array.ints(heap), array.as_floats()) {
        (Some(ints), _) => compacted(heap, ints, marks, wanted),
        (_, Some(floats)) => compacted(heap, floats, marks, wanted),
        _ => {
            call.reserve(marks.len(), size_of::<usize>())?;
            // Every position is written, and stays only if it is wanted, since a branch on that is hard to predict.
            let (mut positions, mut count) = (vec![0; marks.len()], 0);
            for (position, mark) in marks.iter().enumerate() {
                positions[count] = position;
                count += usize::from(*mark == wanted);
            }
            gather(heap, array, positions[..count].iter().copied())
        }
    }
}

/// The numbers whose mark is `wanted`.
fn compacted<T: Flat + Bits64>(heap: &Heap, numbers: &[T], marks: &[bool], wanted: bool) -> Result<Array, Fault> {
    const ROW: usize = 128;
    let count = |marks: &[bool]| -> usize {
        let of_row = |row: &[bool]| row.iter().fold(0_u8, |count, mark| count + u8::from(*mark == wanted));
        marks.chunks(ROW).map(of_row).map(usize::from).sum()
    };
    if marks.len() <= 32 {
        let pairs = numbers.iter().zip(marks);
        return Array::written(heap, count(marks), |slots| {
            pairs.for_each(|(x, mark)| slots.push_if(*x, *mark == wanted))
        });
    }
    Array::of_parts(heap, &Vec::from_iter(marks.chunks(GRAIN).map(count)), |part, slots| {
        let (range, mut kept) = (part * GRAIN..marks.len().min((part + 1) * GRAIN), [numbers[0]; 4 * ROW]);
        for (numbers, marks) in numbers[range.clone()].chunks(kept.len()).zip(marks[range].chunks(kept.len())) {
            let count = bulk::compact(numbers, marks, wanted, &mut kept[..marks.len()]);
            slots.extend_from_slice(&kept[..count]);
        }
    })
}

pub fn zip(call: &Call) -> Outcome {
    let side = |index: usize| match call.args[index].as_str() {
        Some(string) => {
            let end = string.byte_offset(call.heap, call.length(0)?.min(call.length(1)?));
            characters::of(call, string.slice(call.heap, 0..end))
        }
        None => call.array(index),
    };
    zipped(call, side(0)?, side(1)?)
}

pub fn zipped(call: &Call, left: Array, right: Array) -> Outcome {
    let (heap, len) = (call.heap, left.len().min(right.len()));
    if len > 0 {
        if let Some((left, right)) = left.ints(heap).zip(right.ints(heap)) {
            return two_columns(heap, len, |at| left[at.clone()].iter().zip(&right[at]).map(|(a, b)| [*a, *b]));
        }
        if let Some((left, right)) = left.as_floats().zip(right.as_floats()) {
            return two_columns(heap, len, |at| left[at.clone()].iter().zip(&right[at]).map(|(a, b)| [*a, *b]));
        }
    }
    pairs(call, left.iter(heap).zip(right.iter(heap)))
}

pub fn enumerate(call: &Call) -> Outcome {
    let (heap, array) = (call.heap, call.array(0)?);
    if let Some(ints @ [_, ..]) = array.ints(heap) {
        return two_columns(heap, ints.len(), |at| at.clone().zip(&ints[at]).map(|(index, x)| [index as i64, *x]));
    }
    pairs(call, array.iter(heap).enumerate().map(|(index, item)| (Value::int(index as i64), item)))
}

/// A matrix of one or more pairs of numbers. `piece` gives those at a range of positions.
#[inline(always)]
fn two_columns<T: Flat + Send, I: Iterator<Item = [T; 2]>>(
    heap: &Heap,
    len: usize,
    piece: impl Fn(Range<usize>) -> I + Sync,
) -> Outcome {
    let cells = Array::of_slots(
        heap,
        2 * len,
        #[inline(always)]
        |cells, slots| slots.extend_by_rows(piece(cells.start / 2..cells.end / 2)),
    )?;
    Ok(cells.in_rows(heap, 2).expect("they are numbers, and fill whole rows").into())
}

fn pairs(call: &Call, pairs: impl ExactSizeIterator<Item = (Value, Value)>) -> Outcome {
    call.reserve(pairs.len(), PAIR_BYTES)?;
    let pairs = pairs.map(|(first, second)| Value::from(Array::pair(call.heap, first, second)));
    Ok(Array::collect(call.heap, pairs)?.into())
}

pub fn reverse(call: &Call) -> Outcome {
    #[inline(always)]
    fn backward<T: Copy>(items: &[T], positions: Range<usize>) -> impl Iterator<Item = T> {
        items[items.len() - positions.end..items.len() - positions.start].iter().rev().copied()
    }
    let heap = call.heap;
    match call.args[0].view() {
        View::Array(array) if has_no_values(heap, array) => Ok(gather(heap, array, (0..array.len()).rev())?.into()),
        View::Array(array) => {
            let reversed = with_flat!(
                heap,
                array,
                |xs| Array::of_ranges(heap, xs.len(), |positions| backward(xs, positions)),
                Array::collect(heap, xs.iter().rev().copied())
            );
            Ok(reversed?.into())
        }
        View::Str(text) if text.is_ascii() => {
            let bytes = text.as_str().as_bytes();
            Ok(Str::of_ascii_ranges(heap, bytes.len(), |positions| backward(bytes, positions))?.into())
        }
        View::Str(text) => call.new_str(&text.as_str().chars().rev().collect::<String>()),
        _ => Err(call.wrong_type(0, "an array or a string")),
    }
}

pub fn rotate(call: &Call) -> Outcome {
    let (heap, array) = (call.heap, call.array(0)?);
    let (len, by) = (array.len(), call.int(1)?);
    // Most turns are short, and need no division.
    let by = operators::position(by, len).unwrap_or_else(|| by.rem_euclid(len.max(1) as i64) as usize);
    if has_no_values(heap, array) {
        return Ok(gather(heap, array, (0..len).map(|at| if at < len - by { at + by } else { at + by - len }))?.into());
    }
    let rotated = with_flat!(
        heap,
        array,
        |xs| rotated(heap, xs, by),
        Array::written(heap, len, |slots| [&xs[by..], &xs[..by]]
            .into_iter()
            .for_each(|part| slots.extend_from_slice(part)))
    );
    Ok(rotated?.into())
}

/// Whether it is a table or a narrow matrix, whose rows are moved without making values of them.
#[inline]
fn has_no_values(heap: &Heap, array: Array) -> bool {
    array.as_rows().is_some() || Rows::of_narrow_matrix(heap, array).is_some()
}

fn rotated<T: Flat + Send + Sync>(heap: &Heap, items: &[T], by: usize) -> Result<Array, Fault> {
    let (back, front) = items.split_at(by);
    Array::of_slots(heap, items.len(), |Range { start, end }, slots| {
        slots.extend_from_slice(&front[start.min(front.len())..end.min(front.len())]);
        slots.extend_from_slice(&back[start.saturating_sub(front.len())..end.saturating_sub(front.len())]);
    })
}

pub fn select(call: &Call) -> Outcome {
    let (heap, len, indexes) = (call.heap, call.length(0)?, call.array(1)?);
    let string = call.args[0].as_str();
    if let Some(array) = call.args[0].as_array()
        && let Some(indexes) = indexes.ints(heap)
    {
        return Ok(gather_ints(heap, array, indexes)?.into());
    }
    let position = |index: Value| operators::position(index.as_int()?, len);
    if let Some((at, wrong)) = indexes.iter(heap).enumerate().find(|(_, index)| position(*index).is_none()) {
        let index = wrong.as_int().ok_or_else(|| call.wrong_element(at, "ints as indexes", wrong))?;
        let (whole, part) = if string.is_some() { ("a string", "character") } else { ("an array", "element") };
        return Err(operators::outside(index, len, whole, part));
    }
    let positions = indexes.iter(heap).map(|index| position(index).unwrap_or(0));
    let Some(string) = string else { return Ok(gather(heap, call.array(0)?, positions)?.into()) };
    // A few characters must not cost as much as the whole string.
    call.reserve(indexes.len(), size_of::<char>())?;
    let character = |position| string.as_str()[string.byte_offset(heap, position)..].chars().next();
    call.new_str(&positions.filter_map(character).collect::<String>())
}

/// The elements at these indexes, of which a negative one counts from the end.
pub fn gather_ints(heap: &Heap, array: Array, indexes: &[i64]) -> Result<Array, Fault> {
    let gathered = match (array.as_ints(), array.as_floats(), array.as_bytes()) {
        (Some(ints @ [_, ..]), ..) => gather_numbers(heap, ints, indexes)?,
        (_, Some(floats @ [_, ..]), _) => gather_numbers(heap, floats, indexes)?,
        (.., Some(bytes @ [_, ..])) if heap.prefers_bytes(indexes.len()) => gather_numbers(heap, bytes, indexes)?,
        _ => None,
    };
    if let Some(gathered) = gathered {
        return Ok(gathered);
    }
    let position = |index: &i64| operators::position(*index, array.len());
    if let Some(wrong) = indexes.iter().find(|index| position(index).is_none()) {
        return Err(outside(*wrong, array));
    }
    // Reading an old version may rewrite the storage of the indexes.
    if array.element() == Element::Stale {
        return gather(heap, array, Vec::from_iter(indexes.iter().flat_map(position)).into_iter());
    }
    gather(heap, array, indexes.iter().map(|index| position(index).unwrap_or(0)))
}

/// `None` if an index is outside the numbers, which are not empty.
fn gather_numbers<T: Flat + Send + Sync>(heap: &Heap, numbers: &[T], indexes: &[i64]) -> Result<Option<Array>, Fault> {
    let failed = AtomicBool::new(false);
    let from_the_end = |index: i64| {
        std::hint::cold_path();
        let position = operators::position(index, numbers.len()).unwrap_or_else(|| {
            failed.store(true, Relaxed);
            0
        });
        numbers[position]
    };
    let piece = |positions: Range<usize>| {
        indexes[positions]
            .iter()
            .map(move |&index| numbers.get(to_usize(index)).copied().unwrap_or_else(|| from_the_end(index)))
    };
    let gathered = Array::of_ranges(heap, indexes.len(), piece)?;
    Ok((!failed.into_inner()).then_some(gathered))
}

/// The elements at these positions, which lie inside.
#[inline]
pub fn gather(heap: &Heap, array: Array, positions: impl ExactSizeIterator<Item = usize>) -> Result<Array, Fault> {
    const MANY_ROWS: usize = 16;
    if let Some((table, rows)) = array.as_rows()
        && positions.len() >= MANY_ROWS
    {
        return table.select(heap, &positions.map(|at| rows.start + at).collect::<Vec<_>>());
    }
    if let Some(rows) = Rows::of_narrow_matrix(heap, array)
        && positions.len() >= MANY_ROWS.min(rows.height)
    {
        let positions = Vec::from_iter(positions);
        return rows.select(heap, positions.len(), |at| positions[at]);
    }
    // Taking a few elements should not make all the rows of a table, nor copy an old version.
    if matches!(array.element(), Element::Row | Element::Stale | Element::Matrix) && positions.len() < array.len() {
        return tightened(heap, Array::collect(heap, positions.map(|at| Value::from(array.get(heap, at))))?);
    }
    if let Some(bytes) = array.as_bytes().filter(|_| !heap.prefers_bytes(positions.len())) {
        return Array::collect(heap, positions.map(|at| i64::from(bytes[at])));
    }
    with_flat!(
        heap,
        array,
        |xs| Array::collect(heap, positions.map(|at| xs[at])),
        tightened(heap, Array::collect(heap, positions.map(|at| xs[at]))?)
    )
}

/// The same elements, stored flat if they can be.
#[inline]
pub fn tightened(heap: &Heap, array: Array) -> Result<Array, Fault> {
    match array.as_bytes().is_none().then(|| array.items(heap)) {
        Some(Items::Values(values @ [_, ..])) if Element::of_all(values) != Element::Value => Array::new(heap, values),
        _ => Ok(array),
    }
}

/// [`bulk::any`], on all threads.
#[inline]
pub fn any<T: Copy + Sync>(heap: &Heap, items: &[T], test: impl Fn(T) -> bool + Sync + Copy) -> Result<bool, Fault> {
    heap.threads.any(items.len(), |range| bulk::any(&items[range], test)).ok_or_else(Heap::interruption)
}

/// [`bulk::span`] of ints that are not empty, on all threads.
pub fn int_range(heap: &Heap, ints: &[i64]) -> Result<(i64, i64), Fault> {
    let piece = |range: Range<usize>| bulk::span(&ints[range]).unwrap_or((ints[0], ints[0]));
    let widen = |all: &mut (i64, i64), (low, high)| *all = (all.0.min(low), all.1.max(high));
    let range = heap.threads.fold(ints.len(), (ints[0], ints[0]), piece, widen);
    range.ok_or_else(Heap::interruption)
}

pub fn outside(index: i64, array: Array) -> Fault {
    operators::outside(index, array.len(), "an array", "element")
}
