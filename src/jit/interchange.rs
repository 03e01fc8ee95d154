//! Offers a fold over whole arrays for [loop interchange](super::specialize::Task::Interchanged).
//!
//! Its work lies in the length of its state, and not in its few rounds, so it is tiered at a site of its own.

use super::specialize::{Task, count_of_numbers};
use super::{Jit, Site, World};
use crate::fusion::{Plan, VarKind};
use crate::runtime::{Body, Value};

impl Jit {
    /// Replaces the operands in `values` by the result, if the plan is such a fold and a kernel can.
    #[inline]
    pub(super) fn interchange_fold(&mut self, site: &Site, plan: &Plan, rounds: usize, world: &dyn World) -> bool {
        let [result] = plan.results[..] else { return false };
        let VarKind::Cell(Some(first)) = *plan.kind(result) else { return false };
        if *plan.kind(first) != VarKind::Operand || rounds < 2 {
            return false;
        }
        let Some(length) = self.long_array_length(self.values[first.index()]) else { return false };
        self.serve_interchanged(site, Task::Interchanged { plan: Some(plan), state: first.index() }, length, world)
    }

    /// The same for a call, if it is one of `apply_n`.
    #[inline]
    pub(super) fn interchange_call(&mut self, site: &Site, world: &dyn World) -> bool {
        let [callee, first, count, _] = self.values[..] else { return false };
        let Some(length) = self.long_array_length(first) else { return false };
        is_apply_n(callee)
            && count.as_int().is_some_and(|count| count >= 2)
            && self.serve_interchanged(site, Task::Interchanged { plan: None, state: 1 }, length, world)
    }

    /// Shorter arrays stay in the cache from round to round, and cost little to store.
    #[inline]
    fn long_array_length(&self, array: Value) -> Option<usize> {
        let shortest = if self.settings.eager { 5 } else { 4096 };
        count_of_numbers(array).filter(|&length| length >= shortest)
    }
}

fn is_apply_n(callee: Value) -> bool {
    let closure = callee.as_callable().and_then(|callable| callable.as_closure());
    closure.is_some_and(|(_, code)| matches!(code.body, Body::Builtin(builtin) if builtin.columns().repeats))
}
