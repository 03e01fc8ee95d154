//! Masks: the operators that make arrays of bools, and the builtins that select by one.

use std::cmp::Ordering;

use super::{Call, Outcome, arrays};
use crate::code::{LogicOp, MaskOp};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::operators::masks;
use crate::runtime::{Array, Items, Value, compare};
use crate::scalar::Comparison;

pub fn operator(call: &Call) -> Outcome {
    let (heap, user) = (call.heap, call.builtin.shown_name());
    let op = call.builtin.mask_op().expect("only such a builtin is given this function");
    let on_single = |a: Value, b: Value| match op {
        _ if a.is_callable() || b.is_callable() => {
            Err(Diagnostic::error(ErrorKind::Type, format!("`{user}` cannot take a function inside an array")))
        }
        MaskOp::Compare(op) => Ok(Value::bool(match op.comparison().expect("the operator compares") {
            Comparison::Eq => compare::equal(heap, a, b)?,
            Comparison::Ne => !compare::equal(heap, a, b)?,
            comparison => compare::order(heap, user, a, b)?.is_some_and(|order| comparison.of(order, Ordering::Equal)),
        })),
        MaskOp::Logic(op) => {
            let (a, b) = (masks::truth(user, a)?, masks::truth(user, b)?);
            Ok(Value::bool(if op == LogicOp::And { a && b } else { a || b }))
        }
        MaskOp::Not => Ok(Value::bool(!masks::truth(user, a)?)),
    };
    masks::apply(heap, user, op, [call.args[0], call.args[call.args.len() - 1]], &on_single)
}

pub fn keep(call: &Call) -> Outcome {
    let (array, marks) = (call.array(0)?, call.array(1)?);
    if array.len() != marks.len() {
        return Err(call.wrong_value(1, &format!("a mask of {} elements", array.len())));
    }
    Ok(arrays::marked(call, array, marks_of(call, marks)?, true)?.into())
}

pub fn positions(call: &Call) -> Outcome {
    let marks = marks_of(call, call.array(0)?)?;
    let count = marks.iter().map(|&mark| usize::from(mark)).sum();
    let positions = Array::written(call.heap, count, |slots| {
        (0_i64..).zip(marks).for_each(|(position, &mark)| slots.push_if(position, mark));
    });
    Ok(positions?.into())
}

fn marks_of<'a>(call: &Call<'a>, mask: Array) -> Result<&'a [bool], Fault> {
    match arrays::tightened(call.heap, mask)?.items(call.heap) {
        Items::Bools(marks) => Ok(marks),
        _ => match mask.iter(call.heap).find(|mark| mark.as_bool().is_none()) {
            Some(mark) => Err(super::not_a_condition(&crate::code::Word::Builtin(call.builtin, 0), mark)),
            None => Ok(&[]),
        },
    }
}
