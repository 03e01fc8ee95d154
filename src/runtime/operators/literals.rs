//! `[a, ...xs, b]`.

use super::wrong_operand;
use crate::code::Element;
use crate::diagnostic::Fault;
use crate::runtime::{Array, ArrayBuilder, Heap, Value};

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
    // Growing the first array, where that is what is asked for, keeps `[...xs, x]` linear overall.
    if elements.first() == Some(&Element::Spread) {
        return parts().try_fold(Array::empty(heap), |array, (element, &value)| match element {
            Element::One => array.append(heap, value),
            Element::Spread => array.concat(heap, spread(value)?),
        });
    }
    let builder = ArrayBuilder::with_capacity(heap, len);
    for (element, &value) in parts() {
        match element {
            Element::One => builder.push(heap, value)?,
            Element::Spread => builder.extend(heap, spread(value)?.iter(heap))?,
        }
    }
    Ok(builder.finish())
}
