//! The builtins that boil an array down to one value. Each takes the same steps as the sink of a fused loop.

use std::cmp::Ordering;
use std::ops::Range;

use super::{Call, Outcome, arrays};
use crate::code::BinaryOp;
use crate::diagnostic::Fault;
use crate::runtime::{Element, Heap, Item, Value, View, compare, operators, sum};
use crate::scalar::{self, Binary, Prim, bulk};

#[inline]
pub fn len(call: &Call) -> Outcome {
    let len = match call.args[0].view() {
        View::Array(array) => array.len(),
        View::Str(text) => text.char_count(call.heap),
        View::Record(record) => record.len(),
        View::Dict(dict) => dict.len(),
        _ => return Err(call.wrong_type(0, "an array, a string, a record or a dict")),
    };
    Ok(Value::int(len as i64))
}

pub fn product(call: &Call) -> Outcome {
    if let Some(floats @ [_, ..]) = call.whole_array()?.as_floats() {
        return Ok(floats.iter().fold(1.0, |product, x| product * x).into());
    }
    if let Some(rows) = operators::Rows::of(call.heap, call.whole_array()?)
        && let Some(products) = rows.column_products(call.heap)?
    {
        return Ok(products.into());
    }
    let mut product = Value::int(1);
    for item in call.whole_array()?.iter(call.heap) {
        if let Some((a, b)) = product.as_scalar().zip(item.as_scalar())
            && let Some(number) = Prim::Arithmetic(Binary::Mul).binary(a, b)
        {
            product = number.into();
            continue;
        }
        if !item.is_number() && item.as_array().is_none() {
            return Err(sum::not_a_number(call.user(), item));
        }
        product = operators::binary(call.heap, BinaryOp::Times, product, item)?;
    }
    Ok(product)
}

/// `minimum` and `maximum`. The operation comes from a function, so that each gets loops of its own.
#[inline]
pub fn extreme(call: &Call, op: impl Fn() -> Binary + Send + Sync + Copy) -> Outcome {
    let wanted = if op() == Binary::Min { Ordering::Less } else { Ordering::Greater };
    let of_ints = |a, b| op().of_ints(a, b).unwrap_or(a);
    let of_floats = |a, b| op().of_floats(a, b).unwrap_or(a);
    let (heap, array) = (call.heap, call.whole_array()?);
    let first = array.get(heap, 0).ok_or_else(|| operators::no_elements(call.user()))?;
    if let Some((least, greatest)) = array.as_bytes().and_then(bulk::span) {
        return Ok(of_ints(least.into(), greatest.into()).into());
    }
    if let Some(ints) = array.as_ints() {
        return Ok(choose_among(heap, ints, of_ints)?.into());
    }
    if let Some(floats) = array.as_floats() {
        // These comparisons vectorize, but cannot tell the two zeros apart.
        let beats = |a: f64, b: f64| if op() == Binary::Min { b < a } else { b > a };
        let chosen = choose_among(heap, floats, |a, b| if beats(a, b) || b.is_nan() { b } else { a })?;
        let other_zero = of_floats(0.0, -0.0).to_bits();
        let is_beaten = chosen == 0.0
            && chosen.to_bits() != other_zero
            && arrays::any(heap, floats, |x| x.to_bits() == other_zero)?;
        return Ok(if is_beaten { -chosen } else { chosen }.into());
    }
    let mut rivals = array.iter(heap).skip(usize::from(first.as_array().is_some()));
    rivals.try_fold(first, |best, next| operators::extreme_so_far(heap, wanted, best, next))
}

/// Chooses among `items`, which are not empty, in any order.
#[inline(always)]
fn choose_among<T: Copy + Send + Sync>(
    heap: &Heap,
    items: &[T],
    choose: impl Fn(T, T) -> T + Send + Sync + Copy,
) -> Result<T, Fault> {
    let piece = |range: Range<usize>| {
        bulk::vectorized(
            #[inline(always)]
            || in_lanes(&items[range], choose),
        )
    };
    let best = heap.threads.fold(items.len(), items[0], piece, move |best, rival| *best = choose(*best, rival));
    best.ok_or_else(Heap::interruption)
}

/// The same, in independent lanes that a processor can run side by side.
#[inline(always)]
fn in_lanes<T: Copy>(items: &[T], choose: impl Fn(T, T) -> T) -> T {
    // The last row may overlap the one before it, which does no harm to a choice.
    let Some(mut lanes) = items.last_chunk::<16>().copied() else {
        return items.iter().fold(items[0], |best, item| choose(best, *item));
    };
    for row in items[..items.len() - 1].as_chunks::<16>().0 {
        lanes.iter_mut().zip(row).for_each(|(best, item)| *best = choose(*best, *item));
    }
    let [a, b, c, d] =
        std::array::from_fn(|at| choose(choose(lanes[at], lanes[at + 4]), choose(lanes[at + 8], lanes[at + 12])));
    choose(choose(a, b), choose(c, d))
}

pub fn contains(call: &Call) -> Outcome {
    let (heap, wanted) = (call.heap, call.args[1]);
    let array = match call.args[0].view() {
        View::Array(array) => array,
        View::Str(text) => {
            let (text, part) = (text.as_str(), call.text(1)?);
            let found =
                if let &[byte] = part.as_bytes() { text.as_bytes().contains(&byte) } else { text.contains(part) };
            return Ok(found.into());
        }
        View::Record(_) | View::Dict(_) => {
            return Err(call.wrong_type(0, "an array or a string").help("`has(r, k)` looks for a key"));
        }
        _ => return Err(call.wrong_type(0, "an array or a string")),
    };
    let array = array.made_readable(heap);
    if array.element() == Element::Int && wanted.is_number() {
        let int = wanted.as_int().or_else(|| scalar::exact_int(wanted.as_float()?));
        return Ok(Value::bool(match (int, array.as_ints(), array.as_bytes()) {
            (Some(int), Some(ints), _) => arrays::any(heap, ints, |x| x == int)?,
            (Some(int), _, Some(bytes)) => u8::try_from(int).is_ok_and(|byte| memchr::memchr(byte, bytes).is_some()),
            _ => false,
        }));
    }
    if let (Some(floats), Some(float)) = (array.as_floats(), wanted.as_number()) {
        let is_exact = compare::numbers(wanted, float.into()) == Some(Ordering::Equal);
        return Ok((is_exact && arrays::any(heap, floats, |x| x == float)?).into());
    }
    for item in Item::all(heap, array) {
        if compare::equal_items(heap, item, Item::Value(wanted))? {
            return Ok(true.into());
        }
    }
    Ok(false.into())
}

pub fn contains_indexed(call: &Call) -> Outcome {
    let wanted = call.args[1];
    match call.args[2].view() {
        // Any other value may be one that cannot be hashed.
        View::Dict(index) if wanted.is_number() || wanted.as_str().is_some() => {
            Ok(index.get(call.heap, wanted)?.is_some().into())
        }
        _ => contains(call),
    }
}

pub fn is_array_of(call: &Call) -> Outcome {
    let (Some(array), wanted) = (call.args[0].as_array(), call.text(1)?) else { return Ok(false.into()) };
    let fits = |item: Value| if wanted == "num" { item.is_number() } else { item.name_of_type(call.heap) == wanted };
    // In flat storage, the first element speaks for all.
    let is_flat = matches!(array.element(), Element::Int | Element::Float | Element::Bool | Element::Matrix);
    Ok(array.iter(call.heap).take(if is_flat { 1 } else { usize::MAX }).all(fits).into())
}
