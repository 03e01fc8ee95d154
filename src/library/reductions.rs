//! The builtins that boil an array down to one value. Each takes the same steps as the sink of a fused loop.

use std::cmp::Ordering;

use super::{Call, Outcome};
use crate::code::BinaryOp;
use crate::diagnostic::Fault;
use crate::runtime::{Array, Element, Item, Items, Value, View, compare, operators, sum};
use crate::scalar::{self, Binary, Prim};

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
    if let Some(rows) = operators::Rows::of(call.heap, call.array(0)?)
        && let Some(products) = rows.column_products(call.heap)?
    {
        return Ok(products.into());
    }
    let mut product = Value::int(1);
    for item in call.array(0)?.iter(call.heap) {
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

pub fn median(call: &Call) -> Outcome {
    let array = call.array(0)?;
    if array.is_empty() {
        return Err(operators::no_elements(call.user()));
    }
    let mut has_nan = false;
    let mut has_wide_int = false;
    for item in array.iter(call.heap) {
        has_nan |= item.as_number().ok_or_else(|| sum::not_a_number(call.user(), item))?.is_nan();
        has_wide_int |= item.as_int().is_some_and(|int| !scalar::is_narrow(int));
    }
    let float = |number: Value| number.as_number().unwrap_or(f64::NAN);
    if has_nan {
        return Ok(f64::NAN.into());
    }
    if !has_wide_int {
        let (low, high) = middle_two(call, array, float, f64::total_cmp)?;
        return Ok(low.midpoint(high).into());
    }
    // The floats put `-0.0` below `0.0`, and the exact order parts the ints that round to one float.
    let order = |a: &Value, b: &Value| {
        float(*a).total_cmp(&float(*b)).then_with(|| compare::numbers(*a, *b).unwrap_or(Ordering::Equal))
    };
    let (low, high) = middle_two(call, array, |number| number, order)?;
    Ok(Value::float(match (low.as_int(), high.as_int()) {
        (Some(low), Some(high)) => (i128::from(low) + i128::from(high)) as f64 / 2.0,
        (Some(int), None) => scalar::midpoint(int, float(high)),
        (None, Some(int)) => scalar::midpoint(int, float(low)),
        (None, None) => float(low).midpoint(float(high)),
    }))
}

/// The keys of the two middle elements, which are one element if the length is odd.
fn middle_two<T: Copy>(
    call: &Call,
    array: Array,
    key: impl Fn(Value) -> T,
    order: impl Fn(&T, &T) -> Ordering + Copy,
) -> Result<(T, T), Fault> {
    call.reserve(array.len(), size_of::<T>())?;
    let mut keys: Vec<T> = array.iter(call.heap).map(key).collect();
    let (below, &mut high, _) = keys.select_nth_unstable_by(array.len() / 2, order);
    let low = if array.len().is_multiple_of(2) { below.iter().copied().max_by(order) } else { None };
    Ok((low.unwrap_or(high), high))
}

/// `minimum` and `maximum`. The operation comes from a function, so that each gets loops of its own.
#[inline]
pub fn extreme(call: &Call, op: impl Fn() -> Binary) -> Outcome {
    let wanted = if op() == Binary::Min { Ordering::Less } else { Ordering::Greater };
    let of_ints = |a, b| op().of_ints(a, b).unwrap_or(a);
    let of_floats = |a, b| op().of_floats(a, b).unwrap_or(a);
    let (heap, array) = (call.heap, call.array(0)?);
    let first = array.get(heap, 0).ok_or_else(|| operators::no_elements(call.user()))?;
    match array.as_rows().is_none().then(|| array.items(heap)) {
        Some(Items::Ints(ints)) => Ok(in_lanes(ints, of_ints).into()),
        Some(Items::Floats(floats)) => {
            // These comparisons vectorize, but cannot tell the two zeros apart.
            let chosen = match wanted {
                Ordering::Less => in_lanes(floats, |a, b| if b < a || b.is_nan() { b } else { a }),
                _ => in_lanes(floats, |a, b| if b > a || b.is_nan() { b } else { a }),
            };
            Ok(if chosen == 0.0 { in_lanes(floats, of_floats) } else { chosen }.into())
        }
        _ => {
            let mut rivals = array.iter(heap).skip(usize::from(first.as_array().is_some()));
            rivals.try_fold(first, |best, next| operators::extreme_so_far(heap, wanted, best, next))
        }
    }
}

/// Chooses among `items`, which are not empty, in independent lanes that a processor can run side by side.
#[inline(always)]
fn in_lanes<T: Copy>(items: &[T], choose: impl Fn(T, T) -> T) -> T {
    let (rows, last_row) = items.as_chunks::<8>();
    let lanes = rows.iter().fold([items[0]; 8], |best, row| std::array::from_fn(|lane| choose(best[lane], row[lane])));
    lanes.iter().chain(last_row).fold(items[0], |best, item| choose(best, *item))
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
    if array.element() == Element::Int
        && let (Items::Ints(ints), Some(wanted)) = (array.items(heap), wanted.as_int())
    {
        return Ok(ints.contains(&wanted).into());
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
    let is_flat = matches!(array.element(), Element::Int | Element::Float | Element::Bool);
    Ok(array.iter(call.heap).take(if is_flat { 1 } else { usize::MAX }).all(fits).into())
}
