//! The leaves with which `under` puts a changed part back.

use super::{Call, Outcome, arrays, characters};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::runtime::{Array, Value};

pub fn put_back(call: &Call) -> Outcome {
    fn scatter<T>(all: &mut [T], positions: &[i64], new: impl Iterator<Item = T>) {
        positions.iter().zip(new).for_each(|(&position, value)| all[position as usize] = value);
    }
    let (heap, array, positions) = (call.heap, call.array(0)?, call.ints(1)?);
    let new = part_of_length(call, 2, positions.len())?;
    if positions.iter().any(|&position| !(0..array.len() as i64).contains(&position)) {
        return Err(call.wrong_value(1, "positions in the array"));
    }
    let changed = if let Some((old, new)) = array.ints(heap).zip(new.ints(heap)) {
        Array::edited_copy(heap, old, |all| scatter(all, &positions, new.iter().copied()))
    } else if let Some((old, new)) = array.as_floats().zip(new.as_floats()) {
        Array::edited_copy(heap, old, |all| scatter(all, &positions, new.iter().copied()))
    } else {
        call.reserve(array.len(), size_of::<Value>())?;
        let mut all = Vec::from_iter(array.iter(heap));
        scatter(&mut all, &positions, new.iter(heap));
        Array::new(heap, &all)
    };
    Ok(changed?.into())
}

pub fn of_kind(call: &Call) -> Outcome {
    let elements = call.array(1)?;
    if call.args[0].as_str().is_none() {
        return Ok(elements.into());
    }
    let mut text = String::new();
    for element in elements.iter(call.heap) {
        let message = || format!("`under` can put only text back into a string, but got {}", element.a_type());
        let piece = element.as_text().ok_or_else(|| Diagnostic::error(ErrorKind::Type, message()))?;
        call.reserve(piece.len(), 2)?;
        text.push_str(piece);
    }
    call.new_str(&text)
}

/// Cuts a flat array into pieces as long as the rows.
pub fn unflatten(call: &Call) -> Outcome {
    let (heap, rows) = (call.heap, call.array(0)?);
    let lens = Vec::from_iter(rows.iter(heap).map(|row| row.as_array().map_or(0, Array::len)));
    let (flat, mut end) = (part_of_length(call, 1, lens.iter().copied().fold(0, usize::saturating_add))?, 0);
    call.reserve(lens.len(), arrays::ARRAY_BYTES)?;
    let piece = |len: usize| {
        end += len;
        Value::from(flat.slice(heap, end - len..end))
    };
    Ok(Array::collect(heap, lens.into_iter().map(piece))?.into())
}

pub fn as_many(call: &Call) -> Outcome {
    Ok(part_of_length(call, 1, call.length(0)?)?.into())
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

/// The elements of an argument, of which there must be `len`. A string may go back into a string.
fn part_of_length(call: &Call, index: usize, len: usize) -> Result<Array, Fault> {
    let part = call.args[index];
    if let Some((_, text)) = call.args[0].as_str().zip(part.as_str()) {
        let found = text.char_count(call.heap);
        let message = || format!("`under` must put back {}, but got {found}", counted(len, "character"));
        return if found == len {
            characters::of(call, text)
        } else {
            Err(Diagnostic::error(ErrorKind::Value, message()))
        };
    }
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
