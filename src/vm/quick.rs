//! The quick cases of scalar operations. `None` leaves an operation to its slow path, which has every case.
//!
//! Each is inlined where its operation is a constant, so only that operation's instructions are left of it.

use crate::code::BinaryOp;
use crate::runtime::{Tag, Value};
use crate::scalar::Number::{Float, Int};
use crate::scalar::{Binary, Comparison, Prim};

#[inline(always)]
pub fn of_ints(op: BinaryOp, a: i64, b: i64) -> Option<Value> {
    if op == BinaryOp::Pow {
        return None;
    }
    op.prim()?.binary(Int(a), Int(b)).map(Value::from)
}

/// The other operators call a function on floats, which would cost the dispatch loop its registers.
#[inline(always)]
pub fn of_floats(op: BinaryOp, a: f64, b: f64) -> Option<Value> {
    if !matches!(op, BinaryOp::Plus | BinaryOp::Minus | BinaryOp::Times | BinaryOp::Div) {
        return None;
    }
    op.prim()?.binary(Float(a), Float(b)).map(Value::from)
}

#[inline(always)]
pub fn arithmetic(op: BinaryOp, a: Value, b: Value) -> Option<Value> {
    match a.as_int().zip(b.as_int()) {
        Some((a, b)) => of_ints(op, a, b),
        None => of_floats(op, a.as_number()?, b.as_number()?),
    }
}

#[inline(always)]
pub fn unary(prim: Prim, x: Value) -> Option<Value> {
    match x.as_float() {
        Some(float) => prim.unary(Float(float)).map(Value::from),
        None => prim.unary(Int(x.as_int()?)).map(Value::from),
    }
}

/// `min` or `max` of two ints or two floats.
#[inline(always)]
pub fn extreme(prim: Prim, a: Value, b: Value) -> Option<Value> {
    match a.as_int().zip(b.as_int()) {
        Some((a, b)) => prim.binary(Int(a), Int(b)).map(Value::from),
        None => prim.binary(Float(a.as_float()?), Float(b.as_float()?)).map(Value::from),
    }
}

/// `bit_and` and its like. Naming each leaves out the code of all other operations.
#[inline(always)]
pub fn int_builtin(op: Binary, a: Value, b: Value) -> Option<Value> {
    let (a, b) = (Int(a.as_int()?), Int(b.as_int()?));
    let result = match op {
        Binary::And | Binary::Or | Binary::Xor | Binary::Shl | Binary::Shr => Prim::OfInts(op).binary(a, b),
        Binary::WrapAdd | Binary::WrapMul => Prim::OfInts(op).binary(a, b),
        _ => None,
    };
    result.map(Value::from)
}

/// For two ints, or two floats that are not `nan`.
#[inline(always)]
pub fn sorts_before(a: Value, b: Value, descending: bool) -> Option<Value> {
    let order = match a.as_int().zip(b.as_int()) {
        Some((a, b)) => a.cmp(&b),
        None => a.as_float()?.partial_cmp(&b.as_float()?)?,
    };
    Some(if descending { order.is_gt() } else { order.is_lt() }.into())
}

/// A comparison of two numbers that are exact as floats, or the equality of two strings.
#[inline(always)]
pub fn compare(op: BinaryOp, a: Value, b: Value) -> Option<bool> {
    let comparison = op.comparison()?;
    let exact = |int: i64| i32::try_from(int).ok().map(f64::from);
    Some(match (a.tag(), b.tag()) {
        (Tag::Int, Tag::Int) => comparison.of(a.as_int()?, b.as_int()?),
        (Tag::Float, Tag::Float) => comparison.of(a.as_float()?, b.as_float()?),
        (Tag::Float, Tag::Int) => comparison.of(a.as_float()?, exact(b.as_int()?)?),
        (Tag::Int, Tag::Float) => comparison.of(exact(a.as_int()?)?, b.as_float()?),
        (Tag::Str, Tag::Str) if comparison == Comparison::Eq => a.as_str()? == b.as_str()?,
        _ => return None,
    })
}
