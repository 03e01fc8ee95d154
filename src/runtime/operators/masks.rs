//! Operations that give a bool for each element. Flat operands take a vector loop.

use std::ops::Range;

use super::broadcast::{self, OnSingle};
use super::wrong_operand;
use crate::code::{LogicOp, MaskOp};
use crate::diagnostic::Fault;
use crate::runtime::{Array, Element, Heap, Items, Value, View};
use crate::scalar::{self, Comparison};

/// Broadcasts `op`, which `on_single` works out for values that are no arrays. `!` takes its operand twice.
pub fn apply(heap: &Heap, user: &str, op: MaskOp, [a, b]: [Value; 2], on_single: OnSingle) -> Result<Value, Fault> {
    broadcast::both(heap, user, a, b, |a, b| flat(heap, op, a, b), on_single)
}

pub fn truth(user: &str, value: Value) -> Result<bool, Fault> {
    value.as_bool().ok_or_else(|| wrong_operand(user, "a bool", value))
}

pub fn not(heap: &Heap, x: Value) -> Result<Value, Fault> {
    apply(heap, "!", MaskOp::Not, [x, x], &|x, _| Ok(Value::bool(!truth("!", x)?)))
}

#[derive(Clone, Copy)]
enum Compared<'a, T> {
    One(T),
    Many(&'a [T]),
}

enum Flat<'a> {
    Ints(Compared<'a, i64>),
    Floats(Compared<'a, f64>),
    Bools(Compared<'a, bool>),
}

impl<'a> Flat<'a> {
    fn of(heap: &'a Heap, value: Value) -> Option<Flat<'a>> {
        let is_flat = |array: Array| matches!(array.element(), Element::Int | Element::Float | Element::Bool);
        Some(match value.view() {
            View::Int(int) => Flat::Ints(Compared::One(int)),
            View::Float(float) => Flat::Floats(Compared::One(float)),
            View::Bool(bool) => Flat::Bools(Compared::One(bool)),
            View::Array(array) if is_flat(array) => match array.items(heap) {
                Items::Ints(ints) => Flat::Ints(Compared::Many(ints)),
                Items::Floats(floats) => Flat::Floats(Compared::Many(floats)),
                Items::Bools(bools) => Flat::Bools(Compared::Many(bools)),
                Items::Values(_) => return None,
            },
            _ => return None,
        })
    }

    /// The floats that compare as these numbers do.
    fn floats(self) -> Option<Compared<'a, f64>> {
        match self {
            Flat::Floats(floats) => Some(floats),
            Flat::Ints(Compared::One(int)) if scalar::is_narrow(int) => Some(Compared::One(int as f64)),
            _ => None,
        }
    }
}

fn flat(heap: &Heap, op: MaskOp, a: Value, b: Value) -> Result<Option<Array>, Fault> {
    let Some(sides) = Flat::of(heap, a).zip(Flat::of(heap, b)) else { return Ok(None) };
    match (op, sides) {
        (MaskOp::Not, (Flat::Bools(a), Flat::Bools(b))) => each(heap, a, b, |a, _| !a),
        (MaskOp::Logic(LogicOp::And), (Flat::Bools(a), Flat::Bools(b))) => each(heap, a, b, |a, b| a & b),
        (MaskOp::Logic(_), (Flat::Bools(a), Flat::Bools(b))) => each(heap, a, b, |a, b| a | b),
        (MaskOp::Compare(op), sides) if let Some(comparison) = op.comparison() => match sides {
            (Flat::Ints(a), Flat::Ints(b)) => compared(heap, comparison, a, b),
            (a, b) => a.floats().zip(b.floats()).map_or(Ok(None), |(a, b)| compared(heap, comparison, a, b)),
        },
        _ => Ok(None),
    }
}

fn compared<T: Copy + PartialOrd + Sync>(
    heap: &Heap,
    comparison: Comparison,
    a: Compared<T>,
    b: Compared<T>,
) -> Result<Option<Array>, Fault> {
    match comparison {
        Comparison::Eq | Comparison::Ne => each(heap, a, b, move |a, b| (a == b) == (comparison == Comparison::Eq)),
        Comparison::Lt => each(heap, a, b, |a, b| a < b),
        Comparison::Le => each(heap, a, b, |a, b| a <= b),
        Comparison::Gt => compared(heap, Comparison::Lt, b, a),
        Comparison::Ge => compared(heap, Comparison::Le, b, a),
    }
}

#[inline(always)]
fn each<T: Copy + Sync>(
    heap: &Heap,
    a: Compared<T>,
    b: Compared<T>,
    test: impl Fn(T, T) -> bool + Copy + Sync,
) -> Result<Option<Array>, Fault> {
    let mask = match (a, b) {
        (Compared::Many(a), Compared::One(b)) => {
            Array::of_ranges(heap, a.len(), |at: Range<usize>| a[at].iter().map(move |&a| test(a, b)))
        }
        (Compared::One(a), Compared::Many(b)) => {
            Array::of_ranges(heap, b.len(), |at: Range<usize>| b[at].iter().map(move |&b| test(a, b)))
        }
        (Compared::Many(a), Compared::Many(b)) if a.len() == b.len() => {
            Array::of_ranges(heap, a.len(), |at: Range<usize>| {
                a[at.clone()].iter().zip(&b[at]).map(move |(&a, &b)| test(a, b))
            })
        }
        _ => return Ok(None),
    };
    mask.map(Some)
}
