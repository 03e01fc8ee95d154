//! The builtins on numbers.

use std::cmp::Ordering;

use super::{Call, Outcome, decimal};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::operators::broadcast;
use crate::runtime::{Array, Heap, Value, View, display, operators};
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
    match *call.args {
        [a, b] if prim.operands() == 2 && prim.broadcasts() => {
            broadcast::binary(heap, user, prim, a, b, &|a, b| not_two_numbers(user, prim, a, b))
        }
        [_, _] if prim.operands() == 2 => Err(no_int(call, prim, call.int(0)?, call.int(1)?)),
        _ => broadcast::unary(heap, user, prim, call.args[0]),
    }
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

pub fn int(call: &Call) -> Outcome {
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

pub fn float(call: &Call) -> Outcome {
    match call.args[0].view() {
        View::Int(x) => Ok(Value::float(x as f64)),
        View::Bool(x) => Ok(Value::float(x.into())),
        View::Float(x) => Ok(x.into()),
        View::Str(text) => Ok(decimal::parse_float(text.as_str()).into()),
        _ => Err(call.wrong_type(0, CONVERTIBLE)),
    }
}

const CONVERTIBLE: &str = "a number, a bool or a string";
