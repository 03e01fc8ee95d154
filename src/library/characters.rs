//! A string as a sequence. A leaf gets the array of its characters, and what it selects of them is joined again. The
//! types in the leaf's row say whether to do either.

use super::strings::PIECE_BYTES;
use super::{Call, Outcome};
use crate::diagnostic::Fault;
use crate::runtime::{Array, ArrayBuilder, Heap, Str, Value};

pub fn of(call: &Call, string: Str) -> Result<Array, Fault> {
    let heap = call.heap;
    let (text, character) = (string.as_str(), |character| Value::from(Str::of_char(heap, character)));
    if string.is_ascii() {
        return Array::collect(heap, text.bytes().map(|byte| character(char::from(byte & 0x7f))));
    }
    let len = string.char_count(heap);
    call.reserve(len, PIECE_BYTES)?;
    Array::from_iter(heap, len, text.chars().map(character))
}

/// The characters at these positions, for a leaf that must not pay for the rest of the string.
pub fn at(call: &Call, string: Str, positions: impl ExactSizeIterator<Item = usize>) -> Result<Array, Fault> {
    let (heap, len) = (call.heap, positions.len());
    let characters =
        positions.filter_map(|position| string.as_str()[string.byte_offset(heap, position)..].chars().next());
    call.reserve(len, PIECE_BYTES)?;
    Array::from_iter(heap, len, characters.map(|character| Value::from(Str::of_char(heap, character))))
}

/// Runs a leaf whose result is `same` or `[same]`, and which makes only arrays.
#[inline(always)]
pub fn rejoining(call: &Call, run: impl FnOnce(&Call) -> Outcome) -> Outcome {
    let result = run(call)?;
    match call.args[0].as_str() {
        None => Ok(result),
        Some(_) if call.builtin.gives_pieces() => each_joined(call.heap, result),
        Some(_) => joined(call.heap, result),
    }
}

/// The string of an array of characters.
pub fn joined(heap: &Heap, characters: Value) -> Outcome {
    let characters = characters.as_array().expect("a leaf has made this array").iter(heap).filter_map(Value::as_str);
    let len: usize = characters.clone().map(|character| character.as_str().len()).sum();
    let is_ascii = characters.clone().all(|character| character.as_str().len() == 1);
    Ok(Str::written(heap, len, is_ascii, |text| characters.for_each(|character| text.push(character.as_str())))?.into())
}

/// The same for each of an array of such arrays.
pub fn each_joined(heap: &Heap, pieces: Value) -> Outcome {
    let pieces = pieces.as_array().expect("a leaf has made this array");
    let strings = ArrayBuilder::with_capacity(heap, pieces.len());
    for piece in pieces.iter(heap) {
        heap.poll()?;
        strings.push(heap, joined(heap, piece)?)?;
    }
    Ok(strings.finish().into())
}
