//! Literals with parts that only the run can tell: `[a, ...xs]` and `{...r, [key]: a}`.

use super::wrong_operand;
use crate::code::{Entry, SplicePart};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, ArrayBuilder, Heap, Record, RecordBuilder, Str, Tag, Value};

/// Up to this many elements are gathered on the stack, to make an array of just their size.
const FEW: usize = 16;

pub fn spread(value: Value) -> Result<Array, Fault> {
    value.as_array().ok_or_else(|| wrong_operand("...", "an array", value))
}

pub fn splice(heap: &Heap, elements: &[SplicePart], operands: &[Value]) -> Result<Array, Fault> {
    let (mut len, mut longest) = (0_usize, (0, 0));
    for (index, (element, value)) in elements.iter().zip(operands).enumerate() {
        let size = if *element == SplicePart::One { 1 } else { spread(*value)?.len() };
        (len, longest) = (len.saturating_add(size), longest.max((size, index)));
    }
    // An array that makes up most of the result grows at its ends, so that the time goes only to the other parts.
    let (most, index) = longest;
    if len <= FEW || most < len - len / 4 {
        return gathered(heap, elements, operands, len);
    }
    let grow = |array: Array, (element, &value): (&SplicePart, &Value)| match element {
        SplicePart::One => array.append(heap, value),
        SplicePart::Spread => array.concat(heap, spread(value)?),
    };
    let array = elements.iter().zip(operands).skip(index + 1).try_fold(spread(operands[index])?, grow)?;
    if index == 0 { Ok(array) } else { splice(heap, &elements[..index], &operands[..index])?.concat(heap, array) }
}

/// The result of [`splice`], made by copying all its `len` elements.
#[inline(always)]
fn gathered(heap: &Heap, elements: &[SplicePart], operands: &[Value], len: usize) -> Result<Array, Fault> {
    let parts = || elements.iter().zip(operands);
    let piece = |(element, value): (&SplicePart, &Value)| match value.as_array() {
        Some(array) if *element == SplicePart::Spread => Ok(array),
        _ => Err(value.split_copy()),
    };
    if let Some(array) = Array::of_pieces(heap, len, parts().map(piece))? {
        return Ok(array);
    }
    if len <= FEW {
        let (mut few, mut next) = ([Value::NONE; FEW], 0);
        let mut push = |item: Value| {
            few[next] = item.split_copy();
            next += 1;
        };
        for (element, &value) in parts() {
            match element {
                SplicePart::One => push(value),
                SplicePart::Spread => spread(value)?.iter(heap).for_each(&mut push),
            }
        }
        return Array::new(heap, &few[..len]);
    }
    let builder = ArrayBuilder::with_capacity(heap, len);
    for (element, &value) in parts() {
        match element {
            SplicePart::One => builder.push(heap, value)?,
            SplicePart::Spread => builder.extend_with(heap, spread(value)?)?,
        }
    }
    Ok(builder.finish())
}

pub fn record(heap: &Heap, entries: &[Entry], operands: &[Value]) -> Result<Record, Fault> {
    if let ([Entry::Spread, changes @ ..], [whole, others @ ..]) = (entries, operands)
        && let Some(mut record) = whole.as_record()
        && whole.tag() == Tag::Record
        && (changes == [Entry::Computed] || record.changes_as_dict())
    {
        for_each_field(heap, changes, others, |key, value| record.with(heap, key, value).map(|next| record = next))?;
        return Ok(record);
    }
    let mut builder = RecordBuilder::default();
    for_each_field(heap, entries, operands, |key, value| {
        builder.insert(key, value);
        Ok(())
    })?;
    Ok(builder.finish(heap))
}

fn for_each_field(
    heap: &Heap,
    entries: &[Entry],
    operands: &[Value],
    mut visit: impl FnMut(Str, Value) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let mut operands = operands.iter().copied();
    let mut next = || operands.next().expect("the word has taken an operand for each");
    entries.iter().try_for_each(|entry| match (entry, next()) {
        (Entry::Key(key), value) => visit(Str::new(heap, key)?, value),
        (Entry::Computed, key) => {
            let message = || format!("a record's key must be a string, but this is {}", key.a_type());
            let not_text = || Diagnostic::error(ErrorKind::Type, message()).help("a `dict` takes keys of any type");
            visit(key.as_str().ok_or_else(not_text)?, next())
        }
        (Entry::Spread, value) => {
            let record = value.as_record().ok_or_else(|| wrong_operand("...", "a record", value))?;
            record.fields().try_for_each(|(key, value)| visit(key, value))
        }
    })
}
