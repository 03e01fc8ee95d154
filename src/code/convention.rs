//! The calling convention: how arguments meet parameters, and when a callable operand forks.
//!
//! The checker, the optimizer, the VM and the JIT each have their own kind of value, and all ask here what to do with
//! it. So they cannot disagree about what a call means.

use std::borrow::Borrow;

use super::{BinaryOp, Overloads, ParamKind, Program, Signature, Text, Word};

/// What a call does with its positional arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    /// The callee runs on all of them.
    Complete,
    /// Under-application: the result is a function that waits for the other required arguments.
    Partial,
    /// Over-application: the callee runs on the first `taken`, and its result is applied to the others.
    Over { taken: usize },
    /// An error: some are missing, and the callee is exact or gets none at all.
    TooFew,
    /// An error: an exact callee gets more than its `most`.
    TooMany { most: usize },
}

impl Binding {
    /// The call with `count` arguments of a callee that takes from `required` to `most`.
    #[inline]
    pub fn new(required: usize, most: Option<usize>, exact: bool, count: usize) -> Binding {
        match most {
            _ if count < required && (exact || count == 0) => Binding::TooFew,
            _ if count < required => Binding::Partial,
            Some(most) if count > most && exact => Binding::TooMany { most },
            Some(most) if count > most => Binding::Over { taken: most },
            _ => Binding::Complete,
        }
    }
}

/// For each parameter up to the last that is given, the index of its argument. Those left out get `none`.
pub type Arrangement = Vec<Option<usize>>;

/// Why a call with named arguments does not fit a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misfit {
    /// There are more positional arguments than parameters.
    TooMany,
    /// No parameter has the name with this index.
    Unknown(usize),
    /// The name with this index is that of a parameter which has an argument already.
    Repeated(usize),
    /// The required parameter at this position has no argument.
    Missing(usize),
}

/// Whether a call has to supply a parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// It has to.
    Required,
    /// It may leave the parameter out, or pass `none`.
    Optional,
    /// The parameter gathers any number of arguments.
    Rest,
}

impl Signature {
    #[inline]
    pub fn need(&self, position: usize) -> Need {
        if position < self.required as usize {
            Need::Required
        } else if self.rest {
            Need::Rest
        } else {
            Need::Optional
        }
    }

    /// What a call with `count` positional arguments does.
    #[inline]
    pub fn bind(&self, count: usize) -> Binding {
        Binding::new(self.required as usize, self.most(), self.exact, count)
    }

    /// Matches `positional` arguments, and then one for each of `names`, with the parameters. A call with a name in it
    /// is never under- or over-applied. Without names, only [`Misfit::TooMany`] is possible.
    pub fn bind_named(&self, positional: usize, names: &[impl Borrow<Text>]) -> Result<Arrangement, Misfit> {
        if self.most().is_some_and(|most| positional > most) {
            return Err(Misfit::TooMany);
        }
        let mut arrangement: Arrangement = (0..positional).map(Some).collect();
        for (index, name) in names.iter().enumerate() {
            let position = self.position_of(name.borrow()).ok_or(Misfit::Unknown(index))?;
            arrangement.resize(arrangement.len().max(position + 1), None);
            if arrangement[position].replace(positional + index).is_some() {
                return Err(Misfit::Repeated(index));
            }
        }
        let is_missing = |&position: &usize| arrangement.get(position).is_none_or(Option::is_none);
        match (0..self.required as usize).find(is_missing) {
            Some(position) if !names.is_empty() => Err(Misfit::Missing(position)),
            _ => Ok(arrangement),
        }
    }

    /// Whether the parameter at `position` may be left out, and so also takes `none`.
    #[inline]
    pub fn is_optional(&self, position: usize) -> bool {
        self.need(position) == Need::Optional
    }
}

impl Overloads {
    /// A set needs as few arguments as the version that needs the fewest, and always its `self`.
    pub fn arity(&self, program: &Program) -> Arity {
        let versions = self.versions.iter().filter_map(|&id| program.def(id).function());
        Arity::overloaded(versions.map(|version| version.signature.required).min().unwrap_or(1))
    }
}

impl BinaryOp {
    /// Whether this is `==` or `!=` with `none` on one side. That tests the other side, even if it is callable.
    #[inline(always)]
    pub fn tests_for_none<T: Copy>(self, operands: &[T], is_none: impl Fn(T) -> bool) -> bool {
        matches!(self, BinaryOp::Eq | BinaryOp::Ne) && operands.iter().any(|&operand| is_none(operand))
    }
}

impl Word {
    /// Whether the word forks: a callable stands where it wants data, and it is no test for `none`.
    ///
    /// Before the run, asking which operands may be callable and which are surely `none` tells whether it may fork.
    /// Asking the other way round tells whether it surely does.
    #[inline(always)]
    pub fn forks<T: Copy>(&self, operands: &[T], is_callable: impl Fn(T) -> bool, is_none: impl Fn(T) -> bool) -> bool {
        let is_side =
            |(index, &operand): (usize, &T)| is_callable(operand) && self.operand_kind(index) == ParamKind::Data;
        operands.iter().enumerate().any(is_side)
            && !matches!(self, Word::Binary(op) if op.tests_for_none(operands, is_none))
    }
}

/// How many positional arguments a callable takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Arity {
    pub required: u32,
    /// How many more it can take, or one of the two constants below.
    optional: u32,
}

impl Arity {
    const REST: u32 = u32::MAX;
    /// An overload set takes any number, but forks with no more than it needs.
    const OVERLOADED: u32 = u32::MAX - 1;

    pub fn exactly(required: u32) -> Arity {
        Arity { required, optional: 0 }
    }

    pub fn at_least(required: u32) -> Arity {
        Arity { required, optional: Arity::REST }
    }

    pub fn overloaded(required: u32) -> Arity {
        Arity { required, optional: Arity::OVERLOADED }
    }

    pub fn of(signature: &Signature) -> Arity {
        let optional = if signature.rest { Arity::REST } else { signature.params.len() as u32 - signature.required };
        Arity { required: signature.required, optional }
    }

    /// The most arguments that one call takes, if there is a limit.
    #[inline]
    pub fn most(self) -> Option<u32> {
        (self.optional < Arity::OVERLOADED).then(|| self.required + self.optional)
    }

    pub fn has_rest(self) -> bool {
        self.optional == Arity::REST
    }

    /// What is left when `count` of the required arguments are supplied.
    #[inline]
    pub fn after(self, count: u32) -> Arity {
        Arity { required: self.required.saturating_sub(count), ..self }
    }

    /// The arguments that a callable gets as a fork's side: those it needs, one if it needs none but takes some, and
    /// all if it has a rest parameter.
    #[inline]
    pub fn in_fork(self) -> Arity {
        if self.has_rest() { self } else { Arity::exactly(self.required.max(self.optional.min(1))) }
    }

    /// How many of `count` arguments a callable gets in a call of mode [`Feed`](super::CallMode::Feed).
    #[inline]
    pub fn fed(self, count: usize) -> usize {
        self.in_fork().most().map_or(count, |most| count.min(most as usize))
    }

    /// What a call with `count` arguments does. `exact` is as in [`Signature::exact`].
    #[inline]
    pub fn bind(self, count: usize, exact: bool) -> Binding {
        Binding::new(self.required as usize, self.most().map(|most| most as usize), exact, count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::Param;

    /// `(a, b, c?)`
    fn signature(exact: bool) -> Signature {
        let params = ["a", "b", "c"].map(|name| Param { name: Some(name.into()), ..Param::default() });
        Signature { params: params.into(), required: 2, exact, ..Signature::default() }
    }

    #[test]
    fn only_an_inexact_callee_is_under_or_over_applied() {
        use Binding::*;
        let bindings = |exact| [0, 1, 2, 3, 4].map(|count| signature(exact).bind(count));
        assert_eq!(bindings(false), [TooFew, Partial, Complete, Complete, Over { taken: 3 }]);
        assert_eq!(bindings(true), [TooFew, TooFew, Complete, Complete, TooMany { most: 3 }]);
        assert_eq!(Arity::at_least(1).bind(100, true), Complete);
    }

    #[test]
    fn names_find_their_parameters() {
        let bind = |positional, names: &[&str]| {
            let names: Vec<Text> = names.iter().map(|&name| name.into()).collect();
            signature(false).bind_named(positional, &names)
        };
        assert_eq!(bind(1, &["c", "b"]), Ok(vec![Some(0), Some(2), Some(1)]));
        assert_eq!(bind(0, &["b", "a"]), Ok(vec![Some(1), Some(0)]));
        assert_eq!(bind(1, &["c"]), Err(Misfit::Missing(1)));
        assert_eq!(bind(0, &["a"]), Err(Misfit::Missing(1)));
        assert_eq!(bind(1, &["b", "a"]), Err(Misfit::Repeated(1)));
        assert_eq!(bind(2, &["d"]), Err(Misfit::Unknown(0)));
        assert_eq!(bind(4, &["c"]), Err(Misfit::TooMany));
    }

    #[test]
    fn a_callable_forks_in_a_data_operand_except_beside_none() {
        let forks = |word: Word, operands: [&str; 2]| word.forks(&operands, |it| it == "f", |it| it == "none");
        assert!(forks(Word::Binary(BinaryOp::Eq), ["f", "1"]));
        assert!(forks(Word::Binary(BinaryOp::Lt), ["f", "none"]));
        assert!(!forks(Word::Binary(BinaryOp::Ne), ["none", "f"]));
        assert!(!forks(Word::Array(2), ["f", "1"]));
    }
}
