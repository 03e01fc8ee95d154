//! A string as a sequence. A leaf that only compares and moves its elements gets their codes, which are flat ints, and
//! its result becomes text again. Any other gets an array of strings. The types in the leaf's row allow either.

use super::strings::PIECE_BYTES;
use super::{Call, Outcome};
use crate::diagnostic::{ErrorKind, Fault};
use crate::runtime::{Array, ArrayBuilder, Column, Heap, Keys, Narrow, Str, Value};

pub fn of(call: &Call, string: Str) -> Result<Array, Fault> {
    let (heap, text) = (call.heap, string.as_str());
    if string.is_ascii() {
        return Array::collect(heap, text.bytes().map(|byte| ascii(heap, byte)));
    }
    let len = string.char_count(heap);
    call.reserve(len, PIECE_BYTES)?;
    Array::from_iter(heap, len, text.chars().map(|character| Value::from(Str::of_char(heap, character))))
}

#[inline(always)]
fn ascii(heap: &Heap, code: u8) -> Value {
    Str::of_char(heap, char::from(code & 0x7f)).into()
}

/// The elements of the first argument, to be grouped. Those of a long text need no hashing.
pub fn keys(call: &Call) -> Result<Keys, Fault> {
    const CODES: u8 = 0x80;
    let Some(text) = call.args[0].as_str().filter(|it| it.is_ascii() && it.as_str().len() > CODES.into()) else {
        return call.array(0).map(Keys::from);
    };
    let (heap, bytes) = (call.heap, text.as_str().as_bytes());
    let codes = Narrow::new(heap, bytes.len(), |codes| codes.copy_from_slice(bytes))?;
    let values = Array::collect(heap, (0..CODES).map(|code| ascii(heap, code)))?;
    Ok(Keys::of_column(heap, Column::Coded { codes, values }, bytes.len()))
}

/// The code points, which are in the order of their characters.
pub fn codes(heap: &Heap, string: Str) -> Result<Array, Fault> {
    let text = string.as_str();
    if string.is_ascii() {
        return Array::of_small_ints(heap, text.len(), |at| text.as_bytes()[at].iter().copied());
    }
    Array::from_iter(heap, string.char_count(heap), text.chars().map(|character| i64::from(u32::from(character))))
}

/// Runs a leaf whose result is `same` or `[same]`, and which makes only arrays.
#[inline(always)]
pub fn rejoining(call: &Call, run: fn(&Call) -> Outcome) -> Outcome {
    match call.args[0].as_str() {
        None => run(call),
        Some(_) if call.builtin.gives_pieces() => texts(call.heap, on_codes(call, run)?),
        Some(_) => text(call.heap, on_codes(call, run)?),
    }
}

/// Runs a leaf with the codes of its first argument, which is a string, in its place.
pub fn on_codes(call: &Call, run: fn(&Call) -> Outcome) -> Outcome {
    let mut args = call.args.to_vec();
    args[0] = codes(call.heap, call.string(0)?)?.into();
    // A message must show the characters, and not their codes.
    let as_written =
        |fault: Fault| if fault.kind == ErrorKind::Limit { fault } else { run(call).err().unwrap_or(fault) };
    run(&Call { args: &args, ..*call }).map_err(as_written)
}

/// The string for an array of such codes.
pub fn text(heap: &Heap, codes: Value) -> Outcome {
    let codes = codes.as_array().expect("a leaf has made this array");
    if let Some(bytes) = codes.as_bytes().filter(|bytes| bytes.is_ascii()) {
        return Ok(Str::of_ascii_ranges(heap, bytes.len(), |at| bytes[at].iter().copied())?.into());
    }
    if let Some(ints) = codes.as_ints()
        && !super::arrays::any(heap, ints, |code| code > 0x7f)?
    {
        return Ok(Str::of_ascii_ranges(heap, ints.len(), |at| ints[at].iter().map(|&code| code as u8))?.into());
    }
    let text: String = codes.iter(heap).filter_map(|code| char::from_u32(code.bits() as u32)).collect();
    Ok(Str::new(heap, &text)?.into())
}

/// The same for each of an array of such arrays.
pub fn texts(heap: &Heap, pieces: Value) -> Outcome {
    let pieces = pieces.as_array().expect("a leaf has made this array");
    let strings = ArrayBuilder::with_capacity(heap, pieces.len());
    for piece in pieces.iter(heap) {
        heap.poll()?;
        strings.push(heap, text(heap, piece)?)?;
    }
    Ok(strings.finish().into())
}
