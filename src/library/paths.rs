//! The builtins that take an int, or a path: an array with an int for each level of nested arrays.

use super::arrays::{self, outside, with_flat};
use super::{Call, Outcome, rejoining};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::runtime::{Array, ArrayBuilder, Flat, Heap, Items, Value, View, operators};

pub fn at(call: &Call) -> Outcome {
    call.length(0)?;
    match (call.args[1].as_int(), call.args[1].as_array()) {
        (Some(index), _) => follow(call, &[index]),
        // A short path is copied, since reading an old version may rewrite its storage.
        (_, Some(path)) if let Some(&[row, column]) = path.as_ints() => follow(call, &[row, column]),
        (_, Some(_)) => follow(call, &call.ints(1)?),
        _ => Err(call.wrong_type(1, "an int or an array of ints")),
    }
}

fn follow(call: &Call, path: &[i64]) -> Outcome {
    let mut part = call.args[0];
    for (depth, &index) in path.iter().enumerate() {
        if !matches!(part.view(), View::Array(_) | View::Str(_)) {
            return Err(too_long(call, depth, part));
        }
        match operators::lookup(call.heap, part, index.into())? {
            Some(inner) if index >= 0 => part = inner,
            _ => return Ok(Value::NONE),
        }
    }
    Ok(part)
}

#[inline]
pub fn set(call: &Call) -> Outcome {
    let (heap, mut value) = (call.heap, call.args[2]);
    let position = |array: Array, index| operators::position(index, array.len()).ok_or_else(|| outside(index, array));
    let array = call.array(0)?;
    if call.args[1].as_array().is_none() {
        return Ok(array.set(heap, position(array, call.int(1)?)?, value)?.into());
    }
    let (mut part, mut steps) = (call.args[0], Vec::new());
    for (depth, index) in call.ints(1)?.into_iter().enumerate() {
        let array = part.as_array().ok_or_else(|| too_long(call, depth, part))?;
        let position = position(array, index)?;
        steps.push((array, position));
        part = array.get(heap, position).into();
    }
    if steps.is_empty() {
        return Err(call.wrong_value(1, "one index or more"));
    }
    for (array, position) in steps.into_iter().rev() {
        value = array.set(heap, position, value)?.into();
    }
    Ok(value)
}

#[inline]
pub fn rotate(call: &Call) -> Outcome {
    if call.args[1].as_array().is_none() {
        return rejoining(call, arrays::rotate);
    }
    call.length(0)?;
    turned(call, call.args[0], &call.ints(1)?, 0)
}

/// A part of the grid, `depth` levels down, turned along its axes.
fn turned(call: &Call, part: Value, turns: &[i64], depth: usize) -> Outcome {
    let heap = call.heap;
    let along_first = |by: i64| rejoining(&Call { args: &[part, by.into()], ..*call }, arrays::rotate);
    match (part.view(), &turns[depth..]) {
        (_, []) => Ok(part),
        (View::Array(_) | View::Str(_), &[by]) => along_first(by),
        (View::Array(array), &[down, right]) if let Some(matrix) = array.as_matrix() => {
            let (cells, by) = (matrix.cells, [down, right]);
            let turned = with_flat!(
                heap,
                cells,
                |cells| turned_cells(heap, cells, matrix.width, by)?,
                turned_cells(heap, cells, matrix.width, by)?
            );
            Ok(turned.in_rows(heap, matrix.width).expect("they are numbers, and fill whole rows").into())
        }
        (View::Array(array), &[by, ..]) => {
            let rows = ArrayBuilder::with_capacity(heap, array.len());
            for row in along_first(by)?.as_array().expect("an array gives an array").iter(heap) {
                heap.poll()?;
                rows.push(heap, crate::deep(|| turned(call, row, turns, depth + 1))?)?;
            }
            Ok(rows.finish().into())
        }
        _ => Err(too_long(call, depth, part)),
    }
}

fn turned_cells<T: Flat>(heap: &Heap, cells: &[T], width: usize, [down, right]: [i64; 2]) -> Result<Array, Fault> {
    let (top, left) = (down.rem_euclid((cells.len() / width) as i64) as usize, right.rem_euclid(width as i64) as usize);
    Array::written(heap, cells.len(), |slots| {
        for row in cells[top * width..].chunks(width).chain(cells[..top * width].chunks(width)) {
            slots.extend_from_slice(&row[left..]);
            slots.extend_from_slice(&row[..left]);
        }
    })
}

#[cold]
fn too_long(call: &Call, depth: usize, found: Value) -> Fault {
    let (user, levels) = (call.user(), counted(depth, "level"));
    let message = format!("the path of `{user}` goes on, but {levels} down there is {}", found.a_type());
    Diagnostic::error(ErrorKind::Type, message)
}
