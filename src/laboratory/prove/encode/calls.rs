//! Calls. Known code is run in place. Any other callable is an unknown function of its arguments and of the effects
//! so far, which may fail and have effects of its own, unless a guard says that it does not.

use std::sync::Arc;

use super::{Course, Encoded, Encoder, SlotTerms};
use crate::code::{Binding, Block, Builtin, DefId, Function, LogicOp, Word};
use crate::laboratory::prove::theory::{Smt, SmtOp, SmtSort, SmtTerms, Variant};

const MAX_DEPTH: usize = 24;
const MAX_CALLS: usize = 5000;

#[derive(Clone, PartialEq)]
pub enum KnownCode {
    Function(Arc<Function>),
    Def(DefId),
    Builtin(Builtin),
    /// What `&&` or `||` makes of a callable on its left.
    ForkedLogic(LogicOp, Block),
}

/// What guards can say of a callable.
#[derive(Clone, Copy, Debug)]
pub enum Promise {
    NoEffect,
    NoFailure,
    GivesBool,
    /// It is a fork that gives an array.
    GivesArray,
    /// It is a fork that gives an array or a string.
    GivesSequence,
}

impl Promise {
    pub fn of(self, terms: &SmtTerms, value: Smt) -> Smt {
        terms.unknown(&format!("{self:?}"), &[value], SmtSort::Bool)
    }
}

impl Encoder<'_> {
    pub(super) fn closure(&mut self, code: KnownCode, captures: &[Smt]) -> Smt {
        let number = crate::intern(&mut self.closures, code);
        self.terms.make(Variant::Fn, self.terms.apply(SmtOp::Closure(number), captures, SmtSort::Handle))
    }

    pub(super) fn call(&mut self, callee: Smt, arguments: &[Smt]) -> Encoded {
        let t = self.terms;
        let handle = t.node(self.expect(Variant::Fn, callee));
        let SmtOp::Closure(number) = handle.op else { return Ok(self.unknown_call(callee, arguments)) };
        match self.closures[number].clone() {
            KnownCode::Function(function) => self.call_function(callee, &function, &handle.args, arguments),
            KnownCode::Def(id) => match self.program.def(id).function() {
                Some(function) if !self.open_defs.contains(&id) => {
                    self.open_defs.push(id);
                    let result = self.call_function(callee, function, &handle.args, arguments);
                    self.open_defs.pop();
                    result
                }
                _ => {
                    self.note_unmodelled(self.program.def(id).name().map_or("a function", |name| name));
                    Ok(self.unknown_call(callee, arguments))
                }
            },
            KnownCode::Builtin(builtin) if builtin.signature().bind(arguments.len()) == Binding::Complete => {
                self.operation(&Word::Builtin(builtin, arguments.len() as u32), arguments)
            }
            KnownCode::Builtin(_) => Ok(self.fail()),
            KnownCode::ForkedLogic(..) => Ok(self.unknown_call(callee, arguments)),
        }
    }

    /// Only a call with just the declared arguments, of the declared types, is looked into.
    fn call_function(&mut self, callee: Smt, function: &Function, captures: &[Smt], arguments: &[Smt]) -> Encoded {
        let (t, signature) = (self.terms, &function.signature);
        if signature.rest || signature.params.len() != arguments.len() {
            return Ok(self.unknown_call(callee, arguments));
        }
        let typed =
            signature.params.iter().zip(arguments).filter_map(|(param, &value)| Some((param.ty.as_ref()?, value)));
        let fits = t.all(typed.map(|(ty, value)| t.has_type(value, ty)));
        let run = |this: &mut Self| {
            let result = this.run_body(&function.body, arguments, captures)?;
            this.require(t.all(signature.result.iter().map(|ty| t.has_type(result, ty))));
            Ok(result)
        };
        self.branch(fits, run, |this| Ok(this.unknown_call(callee, arguments)))
    }

    pub(super) fn run_body(&mut self, body: &Block, params: &[Smt], captures: &[Smt]) -> Encoded {
        if self.depth == MAX_DEPTH || self.calls == MAX_CALLS {
            return Err(format!("more than {MAX_CALLS} calls, or than {MAX_DEPTH} within each other"));
        }
        (self.depth, self.calls) = (self.depth + 1, self.calls + 1);
        let slots = SlotTerms { params: params.to_vec(), captures: captures.to_vec(), ..SlotTerms::default() };
        let result = crate::deep(|| self.value_of_block(body, &slots));
        self.depth -= 1;
        result
    }

    fn unknown_call(&mut self, callee: Smt, arguments: &[Smt]) -> Smt {
        let (t, world) = (self.terms, self.course.world);
        let is_pure = Promise::NoEffect.of(t, callee);
        let seen = t.choose(is_pure, t.unknown("start", &[], SmtSort::World), world);
        let of_call = |name: &str, sort| t.unknown(name, &[&[callee], arguments, &[seen]].concat(), sort);
        let of_one = |promise: Promise| t.and(t.bool(arguments.len() == 1), promise.of(t, callee));
        let is_total = of_one(Promise::NoFailure);
        let ok = t.or(is_total, of_call("call succeeds", SmtSort::Bool));
        self.follow(Course { ok, world: t.choose(is_pure, world, of_call("after call", SmtSort::World)) });

        // A predicate gives a callable if it forks, which a total one cannot.
        let result = of_call("call", SmtSort::Value);
        let gives_bool = t.or(is_total, t.is(Variant::Bool, result));
        let [as_bool, as_callable] = [Variant::Bool, Variant::Fn].map(|it| t.make(it, t.open(it, result)));
        t.choose(of_one(Promise::GivesBool), t.choose(gives_bool, as_bool, as_callable), result)
    }
}
