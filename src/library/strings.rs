//! The builtins on strings. A piece of a string shares its text.

use std::ops::Range;

use super::{BuiltinContext, Call, Outcome, decimal, effects, search};
use crate::code::spelling;
use crate::diagnostic::Fault;
use crate::runtime::display::{self, Functions};
use crate::runtime::{Array, Element, Heap, Items, Str, Value, View};
use crate::scalar::bulk;

/// What a piece of a string takes, with the slot that points at it.
pub const PIECE_BYTES: usize = 48;

pub fn str(call: &Call) -> Outcome {
    match call.args[0].view() {
        View::Str(text) => Ok(text.into()),
        View::Int(x @ 0..10) => Ok(Str::of_char(call.heap, char::from(b'0' + x as u8)).into()),
        View::Int(x) => Ok(Str::of_parts(call.heap, &[itoa::Buffer::new().format(x)], true)?.into()),
        View::Float(x) => spelling::with_float(x, |text| Ok(Str::of_parts(call.heap, &[text], true)?.into())),
        _ => {
            let mut text = String::new();
            display::write_str(call.heap, call.args[0], Functions::Refused, &mut text)?;
            call.new_str(&text)
        }
    }
}

pub fn fixed(call: &Call) -> Outcome {
    let digits = call.count(1)?;
    call.reserve(digits, 2)?;
    let of_parts = |parts: &[&str]| Ok(Str::of_parts(call.heap, parts, true)?.into());
    match call.args[0].view() {
        View::Float(x) if x.is_finite() => decimal::fixed(x, digits, of_parts),
        View::Int(x) if digits > 0 => of_parts(&[itoa::Buffer::new().format(x), ".", &decimal::zeros(digits)]),
        View::Int(_) | View::Float(_) => str(call),
        _ => Err(call.wrong_type(0, "a number")),
    }
}

pub fn split(call: &Call) -> Outcome {
    let text = call.text(0)?;
    call.string(1)?;
    let separator = not_empty(call, 1).map_err(|fault| fault.help("`chars(s)` gives the characters"))?;
    search::with_occurrences(text, separator, |found| pieces(call, found.between()))
}

pub fn lines(call: &Call) -> Outcome {
    let text = call.text(0)?;
    if text.is_empty() {
        return Ok(Array::empty(call.heap).into());
    }
    let unended = text.strip_suffix('\n').unwrap_or(text);
    let has_return = |line: &Range<usize>| line.end < text.len() && text.as_bytes()[line.clone()].ends_with(b"\r");
    search::with_occurrences(unended, "\n", |ends| {
        pieces(call, ends.between().map(|line| line.start..line.end - usize::from(has_return(&line))))
    })
}

pub fn words(call: &Call) -> Outcome {
    const NOT_WHITE: [[u8; 2]; 3] = [[0, 8], [14, 31], [33, 127]];
    let string = call.string(0)?;
    let text = string.as_str();
    if string.is_ascii() {
        return pieces(call, search::runs(text, &NOT_WHITE));
    }
    let start_of = |word: &str| word.as_ptr().addr() - text.as_ptr().addr();
    pieces(call, text.split_whitespace().map(|word| start_of(word)..start_of(word) + word.len()))
}

/// How many of the characters of the first argument equal the second, which is a string.
pub fn count_character(call: &Call) -> Outcome {
    let (text, wanted) = (call.text(0)?, call.text(1)?);
    let count = match *wanted.as_bytes() {
        [byte] => {
            let piece = |range: Range<usize>| bulk::count_byte(&text.as_bytes()[range], byte);
            call.heap.threads.fold(text.len(), 0, piece, |count, more| *count += more).ok_or_else(Heap::interruption)?
        }
        _ if wanted.chars().take(2).count() == 1 => search::with_occurrences(text, wanted, |found| found.count()),
        _ => 0,
    };
    Ok(Value::int(count as i64))
}

pub fn join(call: &Call, cx: &mut BuiltinContext) -> Outcome {
    let (heap, separator) = (call.heap, if call.has(1) { call.text(1)? } else { "" });
    let array = call.array(0)?;
    // The length of strings is known beforehand, so they are copied only once.
    let measure = |(len, is_ascii): (usize, bool), value: &Value| {
        let string = value.as_str()?;
        Some((len.saturating_add(string.as_str().len() + separator.len()), is_ascii & string.is_ascii()))
    };
    if array.element() == Element::Value
        && let Items::Values(values @ [first, others @ ..]) = array.items(heap)
        && let Some((len, is_ascii)) = values.iter().try_fold((0, separator.is_ascii()), measure)
    {
        let joined = Str::written(heap, len - separator.len(), is_ascii, |text| {
            text.push(first.as_text().unwrap_or_default());
            for other in others {
                text.push(separator);
                text.push(other.as_text().unwrap_or_default());
            }
        });
        return Ok(joined?.into());
    }
    effects::joined(array.iter(heap), separator, cx)
}

pub fn trim(call: &Call) -> Outcome {
    let string = call.string(0)?;
    let trimmed = decimal::trimmed(string.as_str());
    Ok(if trimmed.len() == string.as_str().len() { string } else { string.part(call.heap, trimmed) }.into())
}

#[inline]
pub fn changed_case(call: &Call, of_ascii: impl Fn(&u8) -> u8 + Sync + Copy, change: fn(&str) -> String) -> Outcome {
    let string = call.string(0)?;
    let text = string.as_str();
    if string.is_ascii() {
        return Ok(Str::of_ascii_ranges(call.heap, text.len(), |at| text.as_bytes()[at].iter().map(of_ascii))?.into());
    }
    call.reserve(text.len(), 2)?;
    let changed = change(text);
    if changed == text { Ok(call.args[0]) } else { call.new_str(&changed) }
}

pub fn replace(call: &Call) -> Outcome {
    let (string, old, new) = (call.string(0)?, not_empty(call, 1)?, call.text(2)?);
    let text = string.as_str();
    if let (true, &[old], &[new]) = (string.is_ascii(), old.as_bytes(), new.as_bytes()) {
        let replaced =
            |at: Range<usize>| text.as_bytes()[at].iter().map(move |&byte| if byte == old { new } else { byte });
        return Ok(Str::of_ascii_ranges(call.heap, text.len(), replaced)?.into());
    }
    search::with_occurrences(text, old, |found| replaced(call.heap, string, found, new))
}

/// The string with `new` in place of each of these ranges of bytes, which are in order and not empty.
#[inline]
pub fn replaced(heap: &Heap, string: Str, ranges: impl Iterator<Item = Range<usize>> + Clone, new: &str) -> Outcome {
    let text = string.as_str();
    let (mut count, mut removed) = (0_usize, 0);
    for range in ranges.clone() {
        count += 1;
        removed += range.len();
    }
    if count == 0 {
        return Ok(string.into());
    }
    let len = count.saturating_mul(new.len()).saturating_add(text.len() - removed);
    let replaced = Str::written(heap, len, string.is_ascii() && new.is_ascii(), |out| {
        let mut copied = 0;
        for range in ranges {
            out.push(&text[copied..range.start]);
            out.push(new);
            copied = range.end;
        }
        out.push(&text[copied..]);
    });
    Ok(replaced?.into())
}

/// `starts_with` and `ends_with`. `start` tells where the part would begin, from how much longer the text is.
#[inline]
pub fn has_at(call: &Call, start: impl Fn(usize) -> usize) -> Outcome {
    let (text, part) = (call.text(0)?.as_bytes(), call.text(1)?.as_bytes());
    let Some(spare) = text.len().checked_sub(part.len()) else { return Ok(false.into()) };
    Ok(search::are_equal(&text[start(spare)..][..part.len()], part).into())
}

/// `pad_left` and `pad_right`. The spaces go in at the byte that `place` gives.
#[inline]
pub fn pad(call: &Call, place: impl Fn(&str) -> usize) -> Outcome {
    const SPACES: &str = "                ";
    let string = str(call)?.as_str().expect("`str` gives a string");
    let missing = call.count(1)?.saturating_sub(string.char_count(call.heap));
    let (before, after) = string.as_str().split_at(place(string.as_str()));
    let padded = Str::written(call.heap, missing.saturating_add(string.as_str().len()), string.is_ascii(), |text| {
        text.push(before);
        (0..missing / SPACES.len()).for_each(|_| text.push(SPACES));
        text.push(&SPACES[..missing % SPACES.len()]);
        text.push(after);
    });
    Ok(padded?.into())
}

#[inline]
pub fn ord(call: &Call) -> Outcome {
    let mut characters = call.text(0)?.chars();
    match (characters.next(), characters.next()) {
        (Some(character), None) => Ok(Value::int(u32::from(character).into())),
        _ => Err(call.wrong_value(0, "one character").help("`map(s, ord)` gives the code of each")),
    }
}

pub fn chr(call: &Call) -> Outcome {
    let character = u32::try_from(call.int(0)?).ok().and_then(char::from_u32);
    Ok(Str::of_char(call.heap, character.ok_or_else(|| call.wrong_value(0, "a Unicode code point"))?).into())
}

fn not_empty<'a>(call: &'a Call, index: usize) -> Result<&'a str, Fault> {
    Some(call.text(index)?).filter(|text| !text.is_empty()).ok_or_else(|| call.wrong_value(index, "some text"))
}

/// An array of the parts of the first argument at these ranges of bytes.
#[inline(always)]
pub fn pieces(call: &Call, mut ranges: impl Iterator<Item = Range<usize>> + Clone) -> Outcome {
    let (heap, string) = (call.heap, call.string(0)?);
    // A few pieces, as of one line, are found once. Others are counted first, which is quicker than growing an array.
    let mut few = [Value::NONE; 24];
    for index in 0..few.len() {
        let Some(range) = ranges.next() else { return Ok(Array::from_slice(heap, &few[..index])?.into()) };
        few[index] = string.slice(heap, range).into();
    }
    let (mut more, mut long) = (0, 0);
    for range in ranges.clone() {
        more += 1;
        long += usize::from(range.len() > 1);
    }
    call.reserve(long, PIECE_BYTES)?;
    let all = Array::written(heap, few.len() + more, |slots| {
        slots.extend_from_slice(&few);
        for range in ranges {
            slots.push_if(string.slice(heap, range).into(), true);
        }
    });
    Ok(all?.into())
}
