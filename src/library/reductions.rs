//! The builtins that boil an array down to one value. Each takes the same steps as the sink of a fused loop.

use std::cmp::Ordering;

use super::{Call, Outcome};
use crate::runtime::{Element, Items, Value, View, compare, operators, sum};

#[inline]
pub fn len(call: &Call) -> Outcome {
    let len = match call.args[0].view() {
        View::Array(array) => array.len(),
        View::Str(text) => text.char_count(call.heap),
        View::Record(record) => record.values().len(),
        View::Dict(dict) => dict.len(),
        _ => return Err(call.wrong_type(0, "an array, a string, a record or a dict")),
    };
    Ok(Value::int(len as i64))
}

pub fn sum(call: &Call) -> Outcome {
    sum::of_array(call.heap, call.user(), call.array(0)?)
}

pub fn mean(call: &Call) -> Outcome {
    sum::mean(call.heap, sum(call)?, call.array(0)?.len())
}

pub fn product(call: &Call) -> Outcome {
    call.array(0)?
        .iter(call.heap)
        .try_fold(Value::int(1), |product, item| sum::product_so_far(call.heap, product, item))
}

pub fn median(call: &Call) -> Outcome {
    let array = call.array(0)?;
    if array.is_empty() {
        return Err(operators::no_elements(call.user()));
    }
    call.reserve(array.len(), size_of::<f64>())?;
    let mut numbers = Vec::with_capacity(array.len());
    for item in array.iter(call.heap) {
        numbers.push(item.as_number().ok_or_else(|| sum::not_a_number(call.user(), item))?);
    }
    if numbers.iter().any(|x| x.is_nan()) {
        return Ok(f64::NAN.into());
    }
    let (below, &mut middle, _) = numbers.select_nth_unstable_by(array.len() / 2, f64::total_cmp);
    let other = below.iter().copied().max_by(f64::total_cmp).filter(|_| array.len().is_multiple_of(2));
    Ok(other.map_or(middle, |other| other.midpoint(middle)).into())
}

/// `minimum` and `maximum`.
#[inline]
pub fn extreme(
    call: &Call,
    wanted: Ordering,
    of_ints: impl Fn(i64, i64) -> i64,
    of_floats: impl Fn(f64, f64) -> f64,
) -> Outcome {
    let (heap, array) = (call.heap, call.array(0)?);
    let first = array.get(heap, 0).ok_or_else(|| operators::no_elements(call.user()))?;
    match array.items(heap) {
        Items::Ints(ints) => Ok(in_lanes(ints, of_ints).into()),
        Items::Floats(floats) => {
            // These comparisons vectorize, but cannot tell the two zeros apart.
            let chosen = match wanted {
                Ordering::Less => in_lanes(floats, |a, b| if b < a || b.is_nan() { b } else { a }),
                _ => in_lanes(floats, |a, b| if b > a || b.is_nan() { b } else { a }),
            };
            Ok(if chosen == 0.0 { in_lanes(floats, of_floats) } else { chosen }.into())
        }
        _ => array.iter(heap).try_fold(first, |best, next| operators::extreme_so_far(heap, wanted, best, next)),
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
            return Ok(if let &[byte] = part.as_bytes() {
                text.as_bytes().contains(&byte)
            } else {
                text.contains(part)
            }
            .into());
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
    for item in array.iter(heap) {
        if compare::equal(heap, item, wanted)? {
            return Ok(true.into());
        }
    }
    Ok(false.into())
}
