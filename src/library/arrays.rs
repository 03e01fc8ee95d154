//! The builtins that make arrays and rearrange them.

use std::ops::Range;

use super::{Call, Outcome};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::fusion::range_length;
use crate::runtime::operators::Rows;
use crate::runtime::{Array, ArrayBuilder, Element, Heap, Items, Value, View, operators};

/// About what an array takes beside its elements, with the slot that points at it.
pub const ARRAY_BYTES: usize = 48;
pub const PAIR_BYTES: usize = ARRAY_BYTES + 2 * size_of::<Value>();

/// Evaluates `$body` with `$slice` bound to the elements, once for each way of storing them.
macro_rules! with_items {
    ($items:expr, |$slice:ident| $body:expr) => {
        match $items {
            Items::Ints($slice) => $body,
            Items::Floats($slice) => $body,
            Items::Bools($slice) => $body,
            Items::Values($slice) => $body,
        }
    };
}

pub fn range(call: &Call) -> Outcome {
    let (start, end) = if call.has(1) { (call.int(0)?, call.int(1)?) } else { (0, call.int(0)?) };
    let step = if call.has(2) { call.int(2)? } else { 1 };
    if step == 0 {
        return Err(call.wrong_value(2, "an int other than 0"));
    }
    let len = range_length(start, end, step).unwrap_or(i64::MAX);
    let mut next = start;
    let ints = (0..len as usize).map(|_| {
        let current = next;
        next = next.wrapping_add(step);
        current
    });
    Ok(Array::collect(call.heap, ints)?.into())
}

pub fn repeat(call: &Call) -> Outcome {
    let count = call.count(1)?;
    let copies = match call.args[0].view() {
        View::Int(x) => Array::collect(call.heap, (0..count).map(|_| x)),
        View::Float(x) => Array::collect(call.heap, (0..count).map(|_| x)),
        View::Bool(x) => Array::collect(call.heap, (0..count).map(|_| x)),
        _ => Array::collect(call.heap, (0..count).map(|_| call.args[0])),
    };
    Ok(copies?.into())
}

pub fn present(call: &Call) -> Outcome {
    let array = call.array(0)?;
    if matches!(array.element(), Element::Int | Element::Float | Element::Bool | Element::Row) {
        return Ok(array.into());
    }
    let kept = ArrayBuilder::with_capacity(call.heap, array.len());
    kept.extend(call.heap, array.iter(call.heap).filter(|item| !item.is_none()))?;
    Ok(kept.finish().into())
}

pub fn partition(call: &Call) -> Outcome {
    let (heap, array) = (call.heap, call.array(0)?);
    let marks = call.answers(array.len())?;
    if let Some(mark) = marks.iter(heap).find(|mark| mark.as_bool().is_none()) {
        let message = format!("`partition` needs a bool from its function, but got {}", mark.a_type());
        return Err(Diagnostic::error(ErrorKind::Type, message));
    }
    call.reserve_for_positions(array.len(), 4)?;
    // Those that pass fill it from the front, and the others from the back. No branch depends on a mark.
    let (mut order, mut passed) = (vec![0; array.len()], 0);
    for (position, mark) in marks.iter(heap).take(array.len()).enumerate() {
        order[passed] = position as u32;
        order[array.len() - 1 - (position - passed)] = position as u32;
        passed += usize::from(mark.as_bool() == Some(true));
    }
    let (passed, others) = order.split_at(passed);
    let passed = gather(heap, array, passed.iter().map(|&position| position as usize))?;
    let others = gather(heap, array, others.iter().rev().map(|&position| position as usize))?;
    Ok(Array::pair(heap, passed.into(), others.into()).into())
}

pub fn zip(call: &Call) -> Outcome {
    pairs(call, call.array(0)?.iter(call.heap).zip(call.array(1)?.iter(call.heap)))
}

pub fn enumerate(call: &Call) -> Outcome {
    pairs(call, call.array(0)?.iter(call.heap).enumerate().map(|(index, item)| (Value::int(index as i64), item)))
}

pub fn pairs(call: &Call, pairs: impl ExactSizeIterator<Item = (Value, Value)>) -> Outcome {
    call.reserve(pairs.len(), PAIR_BYTES)?;
    let pairs = pairs.map(|(first, second)| Value::from(Array::pair(call.heap, first, second)));
    Ok(Array::collect(call.heap, pairs)?.into())
}

pub fn reverse(call: &Call) -> Outcome {
    let heap = call.heap;
    match call.args[0].view() {
        View::Array(array) if let Some(rows) = Rows::of_narrow_matrix(heap, array) => {
            Ok(rows.select(heap, rows.height, |at| rows.height - 1 - at)?.into())
        }
        View::Array(array) if let Some(xs) = array.as_ints() => {
            let reversed = |at: Range<usize>| xs[xs.len() - at.end..xs.len() - at.start].iter().rev().copied();
            Ok(Array::of_ranges(heap, xs.len(), reversed)?.into())
        }
        View::Array(array) => {
            Ok(with_items!(array.items(heap), |xs| Array::collect(heap, xs.iter().rev().copied()))?.into())
        }
        View::Str(text) if text.is_ascii() => Ok(text.edited_ascii(heap, <[u8]>::reverse)?.into()),
        View::Str(text) => call.new_str(&text.as_str().chars().rev().collect::<String>()),
        _ => Err(call.wrong_type(0, "an array or a string")),
    }
}

pub fn rotate(call: &Call) -> Outcome {
    let (heap, array) = (call.heap, call.array(0)?);
    let by = call.int(1)?.rem_euclid(array.len().max(1) as i64) as usize;
    if let Some(rows) = Rows::of_narrow_matrix(heap, array) {
        let wrapped = |at: usize| if at + by < rows.height { at + by } else { at + by - rows.height };
        return Ok(rows.select(heap, rows.height, wrapped)?.into());
    }
    Ok(with_items!(array.items(heap), |xs| Array::edited_copy(heap, xs, |copy| copy.rotate_left(by)))?.into())
}

pub fn select(call: &Call) -> Outcome {
    let (heap, array, indexes) = (call.heap, call.array(0)?, call.array(1)?);
    let position = |index: Value| operators::position(index.as_int()?, array.len());
    if let Some((at, wrong)) = indexes.iter(heap).enumerate().find(|(_, index)| position(*index).is_none()) {
        let index = wrong.as_int().ok_or_else(|| call.wrong_element(at, "ints as indexes", wrong))?;
        return Err(outside(index, array));
    }
    Ok(gather(heap, array, indexes.iter(heap).map(|index| position(index).unwrap_or(0)))?.into())
}

#[inline]
pub fn set(call: &Call) -> Outcome {
    let (array, index) = (call.array(0)?, call.int(1)?);
    let position = operators::position(index, array.len()).ok_or_else(|| outside(index, array))?;
    Ok(array.set(call.heap, position, call.args[2])?.into())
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
    // Taking a few elements should not make all the rows of a table, nor copy an old version.
    if matches!(array.element(), Element::Row | Element::Stale | Element::Matrix) && positions.len() < array.len() {
        return tightened(heap, Array::collect(heap, positions.map(|at| Value::from(array.get(heap, at))))?);
    }
    tightened(heap, with_items!(array.items(heap), |xs| Array::collect(heap, positions.map(|at| xs[at])))?)
}

/// The same elements, stored flat if they can be.
#[inline]
pub fn tightened(heap: &Heap, array: Array) -> Result<Array, Fault> {
    match array.items(heap) {
        Items::Values(values @ [_, ..]) if Element::of_all(values) != Element::Value => Array::new(heap, values),
        _ => Ok(array),
    }
}

fn outside(index: i64, array: Array) -> Fault {
    operators::outside(index, array.len(), "an array", "element")
}
