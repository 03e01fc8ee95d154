//! The builtins on numbers.

use std::cmp::Ordering;

use super::{Call, Outcome, decimal};
use crate::code::Builtin;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::operators::{broadcast, flat};
use crate::runtime::{Array, ArrayBuilder, Element, Heap, Items, Value, View, display, operators};
use crate::scalar::{self, Prim, bulk};

/// Any builtin whose row names a scalar primitive.
pub fn primitive(call: &Call) -> Outcome {
    let prim = call.builtin.prim().expect("only such a builtin is given this function");
    let result = match call.args {
        [x] => x.as_scalar().and_then(|x| prim.unary(x)),
        [a, b] => a.as_scalar().zip(b.as_scalar()).and_then(|(a, b)| prim.binary(a, b)),
        _ => None,
    };
    match result {
        Some(number) => Ok(number.into()),
        None => broadcast_or_fail(call, prim),
    }
}

#[inline(never)]
fn broadcast_or_fail(call: &Call, prim: Prim) -> Outcome {
    let (heap, user) = (call.heap, call.builtin.name());
    // As for an operator, an empty array on one side does not excuse the other.
    let is_array = |side: Value| side.as_array().is_some();
    match *call.args {
        [a, b] if matches!(prim, Prim::OfInts(_) | Prim::IntMath(_)) => {
            check_single_ints(call)?;
            broadcast::binary(heap, user, prim, a, b, &|a, b| {
                let call = Call { args: &[a, b], ..*call };
                Err(no_int(&call, prim, call.int(0)?, call.int(1)?))
            })
        }
        [a, b] if prim.operands() == 2 => {
            let takes_strings = matches!(prim, Prim::Extreme(_));
            let is_operand =
                |side: Value| side.is_number() || is_array(side) || takes_strings && side.as_str().is_some();
            if !is_operand(a) || !is_operand(b) {
                return not_two_numbers(user, prim, a, b);
            }
            broadcast::binary(heap, user, prim, a, b, &|a, b| not_two_numbers(user, prim, a, b))
        }
        _ => broadcast::unary(heap, user, prim, call.args[0]),
    }
}

/// Fails unless each operand that is no array is an int.
fn check_single_ints(call: &Call) -> Result<(), Fault> {
    let mut singles = (0..call.args.len()).filter(|&index| call.args[index].as_array().is_none());
    singles.try_for_each(|index| call.int(index).map(drop))
}

/// `mul_mod` and `pow_mod`, which broadcast over three operands.
pub fn modular(call: &Call) -> Outcome {
    let Some(&array) = call.args.iter().find(|operand| operand.as_array().is_some()) else {
        return Ok(Value::int(match call.builtin {
            Builtin::MulMod => scalar::mul_mod(call.int(0)?, call.int(1)?, call.positive(2)?),
            _ => scalar::pow_mod(call.int(0)?, call.natural(1)? as u64, call.positive(2)?),
        }));
    };
    check_single_ints(call)?;
    let len = call.args.iter().try_fold(None, |_, &operand| broadcast::common_len(call.user(), array, operand))?;
    let (heap, len) = (call.heap, len.unwrap_or(0));
    let results = ArrayBuilder::with_capacity(heap, len);
    for index in 0..len {
        heap.poll()?;
        let args = [0, 1, 2].map(|at| call.args[at].as_array().map_or(call.args[at], |xs| xs.get(heap, index).into()));
        results.push(heap, crate::deep(|| modular(&Call { args: &args, ..*call }))?)?;
    }
    Ok(results.finish().into())
}

fn not_two_numbers(user: &str, prim: Prim, a: Value, b: Value) -> Outcome {
    let mut wanted = "numbers";
    if let Prim::Extreme(_) = prim {
        let order = if prim == Prim::MIN { Ordering::Less } else { Ordering::Greater };
        if let Some(string) = operators::extreme(order, a, b) {
            return Ok(string);
        }
        wanted = "two numbers or two strings";
    }
    let message = format!("`{user}` needs {wanted}, but got {} and {}", a.a_type(), b.a_type());
    Err(Diagnostic::error(ErrorKind::Type, message))
}

#[cold]
fn no_int(call: &Call, prim: Prim, a: i64, b: i64) -> Fault {
    match prim {
        Prim::OfInts(_) => call.wrong_value(1, "0 to 63"),
        _ => operators::overflow(format!("`{}({a}, {b})`", call.user())),
    }
}

pub fn round(call: &Call) -> Outcome {
    if !call.has(1) {
        return primitive(call);
    }
    let digits = call.int(1)?;
    if let Some(array) = call.args[0].as_array()
        && let (Some(floats), Some(power)) = (array.as_floats(), decimal::power_of_ten(digits))
    {
        return Ok(round_floats(call.heap, floats, digits, power)?.into());
    }
    let (of_int, of_float) = (|x| Some(decimal::round_int(x, digits)), |x| Some(decimal::round(x, digits)));
    broadcast::each(call.heap, call.user(), call.args[0], of_int, of_float)
}

/// Rounds to `digits`, whose power of ten is given.
fn round_floats(heap: &Heap, floats: &[f64], digits: i64, power: f64) -> Result<Array, Fault> {
    Array::of_slots(
        heap,
        floats.len(),
        #[inline(always)]
        |positions, slots| {
            for row in floats[positions].chunks(64) {
                let start = slots.written().len();
                slots.extend(row.iter().map(|x| decimal::round_unless_halfway(*x, power)));
                let rounded = &mut slots.written()[start..];
                for at in bulk::ones(bulk::mask_of(rounded, f64::is_nan)) {
                    rounded[at] = decimal::round(row[at], digits);
                }
            }
        },
    )
}

/// `int` and `float`.
pub fn convert(call: &Call) -> Outcome {
    let (heap, x, is_int) = (call.heap, call.args[0], call.builtin == Builtin::Int);
    let single = if is_int { int } else { float };
    if x.as_array().is_none() {
        return single(call);
    }
    let on_flat = |xs: Value, _| match xs.as_array() {
        Some(mask)
            if is_int
                && mask.element() == Element::Bool
                && let Items::Bools(marks) = mask.items(heap) =>
        {
            Array::of_small_ints(heap, marks.len(), |at| marks[at].iter().map(|&mark| mark.into())).map(Some)
        }
        Some(xs) if is_int => flat::each(heap, xs, Some::<i64>, scalar::float_to_int),
        Some(xs) => flat::each(heap, xs, |x| Some(x as f64), Some::<f64>),
        None => Ok(None),
    };
    broadcast::both(heap, call.user(), x, Value::NONE, on_flat, &|x, _| single(&Call { args: &[x], ..*call }))
}

fn int(call: &Call) -> Outcome {
    let x = call.args[0];
    let too_large = || operators::overflow(display::brief(call.heap, x));
    match x.view() {
        View::Int(_) => Ok(x),
        View::Bool(x) => Ok(Value::int(x.into())),
        View::Float(x) => scalar::float_to_int(x).map(Value::int).ok_or_else(too_large),
        View::Str(text) => decimal::parse_int(text.as_str()).map(Value::from).map_err(|_| too_large()),
        _ => Err(call.wrong_type(0, CONVERTIBLE)),
    }
}

fn float(call: &Call) -> Outcome {
    match call.args[0].view() {
        View::Int(x) => Ok(Value::float(x as f64)),
        View::Bool(x) => Ok(Value::float(x.into())),
        View::Float(x) => Ok(x.into()),
        View::Str(text) => Ok(decimal::parse_float(text.as_str()).into()),
        _ => Err(call.wrong_type(0, CONVERTIBLE)),
    }
}

const CONVERTIBLE: &str = "a number, a bool or a string";
