//! The conditions of rules. Each holds only on a proven fact.

use super::term::Known;
use crate::code::Constant;
use crate::optimize::facts::{Kinds, Risk};

#[derive(Clone, Copy, Debug)]
pub struct Condition {
    pub name: &'static str,
    /// What it says of `?x`.
    pub meaning: &'static str,
    test: fn(&Known) -> bool,
}

impl Condition {
    pub const ALL: &[Condition] = &[
        condition("pure", "has no effect, nor has calling it", |it| worst(it).is_pure()),
        condition("total", "is pure and cannot fail, nor can calling it", |it| worst(it) == Risk::Total),
        condition("const", "is a constant", |it| it.facts.constant.is_some()),
        condition("int", "is an int", |it| it.facts.ty.is(Kinds::INT)),
        condition("float", "is a float", |it| it.facts.ty.is(Kinds::FLOAT)),
        condition("num", "is a number", |it| it.facts.ty.is(Kinds::NUM)),
        condition("bool", "is a bool", |it| it.facts.ty.is(Kinds::BOOL)),
        condition("str", "is a string", |it| it.facts.ty.is(Kinds::STR)),
        condition("array", "is an array", |it| it.facts.ty.is(Kinds::ARRAY)),
        condition("ints", "is an array of ints", |it| {
            it.facts.ty.is(Kinds::ARRAY) && it.facts.ty.element().is(Kinds::INT)
        }),
        condition("predicate", "is a known function that gives a bool, unless it forks", |it| {
            it.facts.callee.is_some_and(|callee| callee.result.is(Kinds::BOOL | Kinds::FN))
        }),
        condition("power_of_two", "is a constant number 2, 4, 8 …, up to 2 ^ 52", |it| match it.facts.constant {
            Some(Constant::Int(value)) => is_power_of_two(value as f64),
            Some(Constant::Float(value)) => is_power_of_two(value),
            _ => false,
        }),
    ];

    pub fn named(name: &str) -> Option<Condition> {
        Condition::ALL.iter().copied().find(|condition| condition.name == name)
    }

    pub(super) fn holds(&self, known: &Known) -> bool {
        (self.test)(known)
    }
}

const fn condition(name: &'static str, meaning: &'static str, test: fn(&Known) -> bool) -> Condition {
    Condition { name, meaning, test }
}

fn worst(known: &Known) -> Risk {
    known.risk.max(known.facts.risk_of_calling())
}

fn is_power_of_two(value: f64) -> bool {
    (2.0..=(1u64 << 52) as f64).contains(&value) && value.fract() == 0.0 && (value as u64).is_power_of_two()
}
