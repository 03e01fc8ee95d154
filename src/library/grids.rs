//! The builtins on shapes. A shape has the length of a grid along each of its axes.

use rustc_hash::FxHashSet;

use super::{Call, Outcome, pieces};
use crate::diagnostic::{Diagnostic, ErrorKind, counted};
use crate::runtime::{Array, Element, Value, View};

pub fn shape(call: &Call) -> Outcome {
    let (heap, mut shape, mut level) = (call.heap, Vec::new(), vec![call.args[0]]);
    loop {
        let length = |part: &Value| match part.view() {
            View::Array(array) => Some(array.len()),
            View::Str(text) if shape.len() < 2 => Some(text.char_count(heap)),
            _ => None,
        };
        let agreed = level.first().and_then(length).filter(|&len| level.iter().all(|part| length(part) == Some(len)));
        let Some(len) = agreed else { break };
        shape.push(len as i64);
        let has_rows =
            |it: &Array| !matches!(it.element(), Element::Int | Element::Float | Element::Bool | Element::Row);
        let arrays: Option<Vec<Array>> = level.iter().map(|part| part.as_array().filter(has_rows)).collect();
        let Some(mut arrays) = arrays else { break };
        // Shared arrays can make far more paths than there is memory.
        let mut seen = FxHashSet::default();
        arrays.retain(|&array| seen.insert(Value::from(array).bits()));
        let differing = |array: &Array| if array.as_matrix().is_some() { 1 } else { len };
        call.reserve(arrays.iter().map(differing).fold(0, usize::saturating_add), size_of::<Value>())?;
        level = arrays.iter().flat_map(|array| array.iter(heap).take(differing(array))).collect();
    }
    Ok(Array::from_slice(heap, &shape)?.into())
}

pub fn reshape(call: &Call) -> Outcome {
    let (heap, len) = (call.heap, call.length(0)?);
    let shape = call.counts(1).map_err(|fault| match call.ints(1) {
        Ok(shape) if shape.contains(&-1) => fault.help("`chunks(xs, width)` makes rows of one width, however many"),
        _ => fault,
    })?;
    if shape.is_empty() {
        return Err(call.wrong_value(1, "one length or more"));
    }
    let counts = counts_by_level(&shape);
    if counts[shape.len()] != len {
        let shape = call.ints(1)?;
        let message = format!("`reshape` cannot lay out {} in the shape {shape:?}", counted(len, "element"));
        let help = "the lengths must multiply to the count; `flatten` gives the cells of a grid";
        return Err(Diagnostic::error(ErrorKind::Value, message).help(help));
    }
    let mut grid = call.args[0];
    for (&count, &width) in counts.iter().zip(&shape).skip(1).rev() {
        heap.poll()?;
        grid = if width > 0 {
            pieces::chunks(&Call { args: &[grid, Value::int(width as i64)], ..*call })?
        } else {
            call.reserve(count, size_of::<Value>())?;
            Array::collect(heap, (0..count).map(|_| grid))?.into()
        };
    }
    Ok(grid)
}

pub fn indices(call: &Call) -> Outcome {
    let (heap, shape) = (call.heap, call.counts(0)?);
    let (count, rank) = (counts_by_level(&shape)[shape.len()], shape.len());
    if rank == 0 {
        return Ok(Array::new(heap, &[Array::empty(heap).into()])?.into());
    }
    call.reserve(count, rank * size_of::<i64>())?;
    let mut path = vec![0_i64; rank];
    let cells = Array::written(heap, count * rank, |slots| {
        for _ in 0..count {
            path.iter().for_each(|&index| slots.push_if(index, true));
            for (index, &len) in path.iter_mut().zip(&shape).rev() {
                *index += 1;
                if *index < len as i64 {
                    break;
                }
                *index = 0;
            }
        }
    })?;
    Ok(cells.in_rows(heap, rank).unwrap_or(cells).into())
}

/// How many parts a grid has at each level, from 1 for the whole to the count of its cells. The counts saturate.
fn counts_by_level(shape: &[usize]) -> Vec<usize> {
    let mut counts = vec![1_usize];
    for (level, &len) in shape.iter().enumerate() {
        counts.push(counts[level].saturating_mul(len));
    }
    counts
}
