//! Literals with parts that only the run can tell: `[a, ...xs]` and `{...r, [key]: a}`.

use super::wrong_operand;
use crate::code::{Element, Entry};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, ArrayBuilder, Heap, Record, RecordBuilder, Str, Tag, Value};

pub fn spread(value: Value) -> Result<Array, Fault> {
    value.as_array().ok_or_else(|| wrong_operand("...", "an array", value))
}

pub fn splice(heap: &Heap, elements: &[Element], operands: &[Value]) -> Result<Array, Fault> {
    /// Up to this many elements are gathered on the stack, to make an array of just their size.
    const FEW: usize = 16;
    let parts = || elements.iter().zip(operands);
    let size = |(element, value): (&Element, &Value)| {
        if *element == Element::One { Ok(1) } else { spread(*value).map(Array::len) }
    };
    let len = parts().map(size).sum::<Result<usize, Fault>>()?;
    // Growing the first array, where that is what is asked for, keeps `[...xs, x]` linear overall.
    if len > FEW && elements.first() == Some(&Element::Spread) {
        return parts().try_fold(Array::empty(heap), |array, (element, &value)| match element {
            Element::One => array.append(heap, value),
            Element::Spread => array.concat(heap, spread(value)?),
        });
    }
    let piece = |(element, value): (&Element, &Value)| {
        value.as_array().filter(|_| *element == Element::Spread).ok_or(value.in_parts())
    };
    if let Some(array) = Array::of_pieces(heap, len, parts().map(piece))? {
        return Ok(array);
    }
    if len <= FEW {
        let (mut few, mut next) = ([Value::NONE; FEW], 0);
        let mut push = |item: Value| {
            few[next] = item.in_parts();
            next += 1;
        };
        for (element, &value) in parts() {
            match element {
                Element::One => push(value),
                Element::Spread => spread(value)?.iter(heap).for_each(&mut push),
            }
        }
        return Array::new(heap, &few[..len]);
    }
    let builder = ArrayBuilder::with_capacity(heap, len);
    for (element, &value) in parts() {
        match element {
            Element::One => builder.push(heap, value)?,
            Element::Spread => builder.extend_with(heap, spread(value)?)?,
        }
    }
    Ok(builder.finish())
}

pub fn record(heap: &Heap, entries: &[Entry], operands: &[Value]) -> Result<Record, Fault> {
    if let ([Entry::Spread, Entry::Computed], &[whole, key, value]) = (entries, operands)
        && let Some((record, key)) = whole.as_record().filter(|_| whole.tag() == Tag::Record).zip(key.as_str())
    {
        return Ok(record.with(heap, key, value));
    }
    let (mut builder, mut operands) = (RecordBuilder::default(), operands.iter().copied());
    let mut next = || operands.next().expect("the word has taken an operand for each");
    for entry in entries {
        match (entry, next()) {
            (Entry::Key(key), value) => builder.insert(Str::new(heap, key)?, value),
            (Entry::Computed, key) => {
                let message = || format!("a record's key must be a string, but this is {}", key.a_type());
                let not_text = || Diagnostic::error(ErrorKind::Type, message()).help("a `dict` takes keys of any type");
                builder.insert(key.as_str().ok_or_else(not_text)?, next());
            }
            (Entry::Spread, value) => {
                builder.extend(value.as_record().ok_or_else(|| wrong_operand("...", "a record", value))?.fields());
            }
        }
    }
    Ok(builder.finish(heap))
}
