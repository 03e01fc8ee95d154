//! What is known of a value before the run, and what each word makes of it.
//!
//! The evaluator and the e-graph share these functions, so a rule's conditions mean what inlining relies on.

mod bounds;
mod builtins;
mod words;

pub use crate::code::{Fit, Kinds, TypeSet};
pub use bounds::{Bounds, Contents, Interval};
pub use builtins::{BuiltinCall, counts_up, size_operand};
pub use words::{branch_outcome, logic_outcome, outcome};

use crate::code::{Arity, Binding, Constant, Function, ParamKind, Signature, Type, TypeDecl};

/// The worst that running something may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum SideEffect {
    /// Nothing: it may be skipped.
    Total,
    /// It may fail, or run for ever.
    Fallible,
    /// It calls something that the compiler cannot see.
    Unknown,
    /// It is known to print, or to read input or the clock, on some path.
    Effect,
}

impl SideEffect {
    pub fn is_pure(self) -> bool {
        self <= SideEffect::Fallible
    }

    pub fn total_if(safe: bool) -> SideEffect {
        if safe { SideEffect::Total } else { SideEffect::Fallible }
    }
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Facts {
    pub ty: TypeSet,
    pub constant: Option<Constant>,
    /// Present if the value is surely callable, and it is known how.
    pub callee: Option<CallFacts>,
    pub bounds: Bounds,
    /// Whether it can only be callable as the fork of an operation that gives an array or a string. The other facts
    /// then hold of that too.
    pub forks_to_array: bool,
}

/// How a callable takes its arguments, and what a call that fits then does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CallFacts {
    pub arity: Arity,
    /// The most arguments with which a call is surely not over-applied.
    pub most: u32,
    /// Whether a call with too few or too many arguments may be refused.
    pub exact: bool,
    /// Whether a callable argument may fork the call.
    pub forks: bool,
    pub side_effect: SideEffect,
    pub result: TypeSet,
    /// Whether a call is known to cost less than that of a function which is not in sight.
    pub is_cheap: bool,
    /// Of the result.
    pub bounds: Bounds,
}

impl Facts {
    pub const UNKNOWN: Facts =
        Facts { ty: TypeSet::ANY, constant: None, callee: None, bounds: Bounds::ANY, forks_to_array: false };

    pub fn of(ty: TypeSet) -> Facts {
        Facts { ty, ..Facts::UNKNOWN }
    }

    pub fn constant(constant: Constant) -> Facts {
        let (ty, bounds) = (TypeSet::of_constant(&constant), Bounds::of_constant(&constant));
        Facts { ty, bounds, constant: Some(constant), ..Facts::UNKNOWN }
    }

    /// What holds of every value that passes a check for `declared`.
    pub fn declared(declared: &Type) -> Facts {
        Facts { bounds: Bounds::declared(declared), ..Facts::of(TypeSet::declared(declared)) }
    }

    /// These facts, once the value is known to have the type too.
    pub fn narrowed(&self, declared: &Type) -> Facts {
        let ty = self.ty.meet(TypeSet::declared(declared));
        Facts { ty, bounds: self.bounds.or_else(Bounds::declared(declared)), ..self.clone() }
    }

    /// Whether it is an array, or a fork that gives one.
    pub fn gives_array(&self) -> bool {
        self.ty.is(Kinds::ARRAY | Kinds::FN.when(self.forks_to_array))
    }

    /// Whether it is an array or a string, or a fork that gives one.
    pub fn gives_sequence(&self) -> bool {
        self.ty.is(Kinds::ARRAY | Kinds::STR | Kinds::FN.when(self.forks_to_array))
    }

    pub fn callable(callee: CallFacts) -> Facts {
        Facts { callee: Some(callee), ..Facts::of(TypeSet::of(Kinds::FN)) }
    }

    pub fn may_be_callable(&self) -> bool {
        self.ty.may_be(Kinds::FN)
    }

    pub fn is_callable(&self) -> bool {
        self.ty.kinds() == Kinds::FN
    }

    pub fn is_none(&self) -> bool {
        self.ty.is(Kinds::NONE)
    }

    /// The callee, if its counts of arguments are those of one signature.
    pub fn fixed_callee(&self) -> Option<CallFacts> {
        self.callee.filter(|callee| callee.arity.most().is_some() || callee.arity.has_rest())
    }

    pub fn int(&self) -> Option<i64> {
        if let Some(Constant::Int(value)) = self.constant { Some(value) } else { None }
    }

    /// The worst that a call of this value may do. Data cannot be called, and so does nothing.
    pub fn risk_of_calling(&self) -> SideEffect {
        match self.callee {
            Some(callee) => callee.side_effect,
            None if self.may_be_callable() => SideEffect::Unknown,
            None => SideEffect::Total,
        }
    }

    /// What a call of this value with these arguments does and gives.
    pub fn call(&self, count: u32, callable_argument: bool) -> (SideEffect, TypeSet) {
        let Some(callee) = self.callee else {
            return (self.risk_of_calling().max(SideEffect::Fallible), TypeSet::ANY);
        };
        match callee.bind(count as usize) {
            Binding::Complete => {
                (callee.side_effect, callee.result.or(Kinds::FN.when(callee.forks && callable_argument)))
            }
            Binding::Partial => (SideEffect::Fallible, TypeSet::of(Kinds::FN)),
            Binding::Over { .. } | Binding::TooFew | Binding::TooMany { .. } => {
                (callee.side_effect.max(SideEffect::Unknown), TypeSet::ANY)
            }
        }
    }

    /// The same, for these arguments.
    pub fn call_with(&self, arguments: &[Facts]) -> (SideEffect, TypeSet) {
        self.call(arguments.len() as u32, arguments.iter().any(Facts::may_be_callable))
    }

    /// The bounds of what a call of this value with `count` arguments gives.
    pub fn bounds_of_call(&self, count: usize) -> Bounds {
        match self.callee {
            Some(callee) if callee.bind(count) == Binding::Complete => callee.bounds,
            _ => Bounds::ANY,
        }
    }

    /// Whether the value surely passes a check for `declared`.
    pub fn has_type(&self, declared: &Type, types: &[TypeDecl]) -> bool {
        match (&self.constant, declared) {
            (Some(Constant::Array(items)), Type::Array(element, length)) => {
                length.is_none_or(|length| length == items.len() as u64)
                    && items.iter().all(|item| Facts::constant(item.clone()).has_type(element, types))
            }
            (_, Type::Range(base, Constant::Int(low), Constant::Int(high))) => {
                self.ty.is(Kinds::INT & Kinds::of_type(base)) && Interval::new(*low, *high).contains(self.bounds.ints())
            }
            _ => self.ty.fit(declared, types) == Fit::Always,
        }
    }

    /// What holds of a value that is either this one or the other.
    pub fn join(&self, other: &Facts) -> Facts {
        let alike = |(a, b): &(CallFacts, CallFacts)| (a.arity, a.most, a.exact) == (b.arity, b.most, b.exact);
        let callee = self.callee.zip(other.callee).filter(alike).map(|(a, b)| a.join(b));
        Facts { callee, bounds: self.bounds.join(other.bounds), ..Facts::of(self.ty.join(other.ty)) }
    }
}

impl CallFacts {
    /// A callee with this signature, whose body has this risk and gives this type.
    pub fn new(signature: &Signature, side_effect: SideEffect, result: TypeSet) -> CallFacts {
        let unchecked = signature.result.is_none() && signature.params.iter().all(|param| param.ty.is_none());
        CallFacts {
            arity: Arity::of(signature),
            most: signature.most().map_or(u32::MAX, |most| most as u32),
            exact: signature.exact,
            forks: signature.params.iter().any(|param| param.kind == ParamKind::Data),
            side_effect: side_effect.max(SideEffect::total_if(unchecked)),
            result: signature.result.as_ref().map_or(result, |declared| TypeSet::declared(declared).meet(result)),
            is_cheap: false,
            bounds: Bounds::ANY,
        }
    }

    /// A function whose body has not been looked at.
    pub fn unread(function: &Function) -> CallFacts {
        CallFacts::new(&function.signature, SideEffect::Unknown, TypeSet::ANY)
    }

    /// What a call with `count` arguments does.
    pub fn bind(self, count: usize) -> Binding {
        Binding::new(self.arity.required as usize, Some(self.most as usize), self.exact, count)
    }

    /// This callee, doing what either does.
    pub fn join(self, other: CallFacts) -> CallFacts {
        let (forks, result) = (self.forks || other.forks, self.result.join(other.result));
        let (side_effect, bounds) = (self.side_effect.max(other.side_effect), self.bounds.join(other.bounds));
        CallFacts { forks, side_effect, result, bounds, is_cheap: self.is_cheap && other.is_cheap, ..self }
    }

    /// What is left once `count` of its required arguments are supplied.
    pub fn after(self, count: u32) -> CallFacts {
        let most = if self.most == u32::MAX { u32::MAX } else { self.most - count };
        CallFacts { arity: self.arity.after(count), most, ..self }
    }
}
