//! The leaves with which `under` puts a changed part back.

use super::{Call, Outcome, arrays};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::runtime::{Array, Value};

pub fn put_back(call: &Call) -> Outcome {
    let (heap, array, positions) = (call.heap, call.array(0)?, call.array(1)?);
    let new = part_of_length(call.args[2], positions.len())?;
    call.reserve(array.len(), size_of::<Value>())?;
    let mut elements = Vec::from_iter(array.iter(heap));
    for (position, value) in positions.iter(heap).zip(new.iter(heap)) {
        let slot = position.as_int().and_then(|at| elements.get_mut(usize::try_from(at).ok()?));
        *slot.ok_or_else(|| call.wrong_value(1, "positions in the array"))? = value;
    }
    Ok(Array::new(heap, &elements)?.into())
}

/// Cuts a flat array into pieces as long as the rows.
pub fn unflatten(call: &Call) -> Outcome {
    let (heap, rows) = (call.heap, call.array(0)?);
    let lens = Vec::from_iter(rows.iter(heap).map(|row| row.as_array().map_or(0, Array::len)));
    let (flat, mut end) = (part_of_length(call.args[1], lens.iter().copied().fold(0, usize::saturating_add))?, 0);
    call.reserve(lens.len(), arrays::ARRAY_BYTES)?;
    let piece = |len: usize| {
        end += len;
        Value::from(flat.slice(heap, end - len..end))
    };
    Ok(Array::collect(heap, lens.into_iter().map(piece))?.into())
}

pub fn as_many(call: &Call) -> Outcome {
    Ok(part_of_length(call.args[1], call.array(0)?.len())?.into())
}

pub fn factor(call: &Call) -> Outcome {
    let mut pending = vec![call.args[0]];
    while let Some(value) = pending.pop() {
        call.heap.poll_interrupt()?;
        if value.as_number() == Some(0.0) {
            return Err(Diagnostic::error(ErrorKind::Value, "a product or quotient with zero cannot be undone"));
        }
        pending.extend(value.as_array().iter().flat_map(|array| array.iter(call.heap)));
    }
    Ok(call.args[0])
}

pub fn refuse(call: &Call) -> Outcome {
    Err(Diagnostic::error(ErrorKind::Type, call.text(0)?).note("the entry of `under` lists what can be undone"))
}

fn part_of_length(part: Value, len: usize) -> Result<Array, Fault> {
    let fault = |kind, found: String| {
        Diagnostic::error(
            kind,
            format!("`under` must put back an array of {}, but got {found}", counted(len, "element")),
        )
    };
    match part.as_array() {
        Some(array) if array.len() == len => Ok(array),
        Some(array) => Err(fault(ErrorKind::Value, format!("one of {}", array.len()))),
        None => Err(fault(ErrorKind::Type, part.a_type())),
    }
}
