//! From a claim to the formulas that say it.

use super::calls::Promise;
use super::forks::StackItem;
use super::{Course, Encoded, Encoder, SlotTerms};
use crate::check::{Guard, Property};
use crate::code::{Constant, Function, Program, Text, Type, Word};
use crate::laboratory::prove::theory::{Smt, SmtOp, SmtSort, SmtTerms, Variant};
use crate::laboratory::refute::{Claim, RuleGuard};

/// No memory holds an array or string as long as this.
const LONGEST: i128 = 1 << 56;

/// What a variable is taken to be in one case of a proof.
#[derive(Clone, Debug, PartialEq)]
pub enum Guise {
    Any,
    Callable,
    NotCallable,
    Constant(Constant),
    /// If it is an array, then one of at most so many elements.
    Short(usize),
}

impl Guise {
    /// The constants of which `power_of_two` holds.
    pub fn powers_of_two() -> impl Iterator<Item = Constant> {
        (1..=52).flat_map(|bits| [Constant::Int(1 << bits), Constant::Float((1_i64 << bits) as f64)])
    }
}

/// How one side ends.
#[derive(Clone, Copy)]
pub struct SideEnd {
    pub course: Course,
    pub value: Smt,
}

/// One case of a claim, as terms.
pub struct Obligation {
    pub terms: SmtTerms,
    pub variables: Vec<Smt>,
    /// The guards, and the guises of the variables.
    pub hypotheses: Vec<Smt>,
    pub ends: [SideEnd; 2],
    /// When both sides are forks that follow values, and so are equal if the claim holds in its other cases.
    pub are_like_forks: Smt,
    /// The variables that stand where a callable would fork.
    pub may_fork: Vec<usize>,
    /// The names of what was taken for an unknown function.
    pub unmodelled: Vec<String>,
}

impl Obligation {
    pub fn new(claim: &Claim, program: &Program, guises: &[Guise]) -> Encoded<Obligation> {
        let terms = SmtTerms::default();
        let (t, mut encoder, mut hypotheses) = (&terms, Encoder::new(&terms, program), Vec::new());
        let mut variables = Vec::new();
        for (index, guise) in guises.iter().enumerate() {
            let name = format!("variable {index}");
            let value = variable(t, &name, &likely_variants(claim, index as u32, guise), guise);
            if *guise == Guise::NotCallable {
                hypotheses.push(t.assume(t.is(Variant::Fn, value), false));
            }
            hypotheses.push(t.implies(t.is_sequence(value), t.below(t.len(t.sequence(value)), t.count(LONGEST))));
            variables.push(value);
        }
        // Declared types count as guards.
        for (param, &value) in claim.sides[0].signature.params.iter().zip(&variables) {
            assume(t, t.all(param.ty.iter().map(|ty| t.has_type(value, ty))), &mut hypotheses);
        }
        for guard in &claim.guards {
            assume(t, encoder.guards_hold(std::slice::from_ref(guard), &variables)?, &mut hypotheses);
        }

        let callables = (0..).zip(guises).filter(|(_, guise)| **guise == Guise::Callable);
        encoder.trail.callables = callables.map(|(index, _)| index).collect();
        encoder.trail.data.clear();
        let [left, right] = claim.sides.map(|side| {
            let mut slots = SlotTerms { params: variables.clone(), ..SlotTerms::default() };
            encoder.apart(encoder.course.world, |this| this.block(&side.body, &mut slots))
        });
        let [(left, left_course), (right, right_course)] = [left?, right?];
        let ends = [
            SideEnd { course: left_course, value: left.value()? },
            SideEnd { course: right_course, value: right.value()? },
        ];
        let may_fork = |&index: &usize| {
            encoder.trail.data.contains(&variables[index])
                && t.as_bool(t.is(Variant::Fn, variables[index])) != Some(false)
        };
        let may_fork = (0..variables.len()).filter(may_fork).collect();
        let has_no_effects = t.all(ends.map(|end| t.same(end.course.world, encoder.course.world)));
        let are_like_forks = t.and(has_no_effects, encoder.are_like_forks(claim, &variables, [left, right])?);
        let unmodelled = encoder.unmodelled;
        Ok(Obligation { variables, hypotheses, ends, are_like_forks, may_fork, unmodelled, terms })
    }
}

/// Adds a hypothesis part by part, so that each part simplifies the terms that are built later.
fn assume(t: &SmtTerms, condition: Smt, hypotheses: &mut Vec<Smt>) {
    let node = t.node(condition);
    match node.op {
        SmtOp::And => node.args.iter().for_each(|&part| crate::deep(|| assume(t, part, hypotheses))),
        SmtOp::Not => hypotheses.push(t.assume(node.args[0], false)),
        _ => hypotheses.push(t.assume(condition, true)),
    }
}

/// The variants that a variable's guards and type leave, if they tell. The solver then has no others to rule out.
fn likely_variants(claim: &Claim, index: u32, guise: &Guise) -> Vec<Variant> {
    let of_type = |mut ty: &Type| {
        while let Type::Range(base, ..) = ty {
            ty = base;
        }
        match ty {
            Type::Bool => Some(vec![Variant::Bool]),
            Type::Int => Some(vec![Variant::Int]),
            Type::Float => Some(vec![Variant::Float]),
            Type::Num => Some(vec![Variant::Int, Variant::Float]),
            Type::Str => Some(vec![Variant::Str]),
            Type::Array(..) => Some(vec![Variant::Array]),
            Type::Fn => Some(vec![Variant::Fn]),
            _ => None,
        }
    };
    let of_guard = |guard: &RuleGuard| match *guard {
        Guard::Type(subject, ref ty) if subject == index => of_type(ty),
        Guard::Property(subject, property) if subject == index => match property {
            Property::Nonneg => of_type(&Type::Int),
            Property::PowerOfTwo => of_type(&Type::Num),
            Property::Predicate | Property::Cheap => of_type(&Type::Fn),
            Property::GivesSequence if *guise == Guise::NotCallable => Some(vec![Variant::Array, Variant::Str]),
            Property::Nonempty => Some(vec![Variant::Array]),
            Property::GivesArray if *guise == Guise::NotCallable => Some(vec![Variant::Array]),
            _ => None,
        },
        _ => None,
    };
    let declared = claim.sides[0].signature.params[index as usize].ty.as_deref().and_then(of_type);
    claim.conjuncts().into_iter().filter_map(of_guard).chain(declared).min_by_key(Vec::len).unwrap_or_default()
}

/// Any value of this guise, and of one of these variants if there are any.
fn variable(t: &SmtTerms, name: &str, variants: &[Variant], guise: &Guise) -> Smt {
    let of = |variant: Variant| match (variant, guise) {
        (Variant::Array, &Guise::Short(most)) => {
            let elements: Vec<Smt> =
                (0..most).map(|at| t.unknown(&format!("{name} {at}"), &[], SmtSort::Value)).collect();
            (0..most).rev().fold(t.array(&elements), |longer, length| {
                let has_length = t.unknown(&format!("{name} has {length}"), &[], SmtSort::Bool);
                t.choose(has_length, t.array(&elements[..length]), longer)
            })
        }
        _ => t.make(variant, t.unknown(name, &[], variant.sort())),
    };
    let (is_first, any) = (t.unknown(&format!("{name} is"), &[], SmtSort::Bool), t.unknown(name, &[], SmtSort::Value));
    match (guise, variants) {
        (Guise::Constant(constant), _) => t.constant(constant),
        (Guise::Callable, _) => of(Variant::Fn),
        (_, &[only]) => of(only),
        (_, &[first, second]) => t.choose(is_first, of(first), of(second)),
        (Guise::Short(_), _) => t.choose(is_first, of(Variant::Array), any),
        _ => any,
    }
}

impl Encoder<'_> {
    pub(super) fn guards_hold(&mut self, guards: &[(RuleGuard, Text)], variables: &[Smt]) -> Encoded {
        let verdicts = guards.iter().map(|(guard, _)| self.guard(guard, true, variables));
        verdicts.collect::<Encoded<Vec<Smt>>>().map(|verdicts| self.terms.all(verdicts))
    }

    /// What follows if the optimizer finds that the guard holds, or with `holds` false, that it does not.
    fn guard(&mut self, guard: &RuleGuard, holds: bool, variables: &[Smt]) -> Encoded {
        let t = self.terms;
        let mut of_all = |parts: &[RuleGuard]| {
            parts.iter().map(|part| crate::deep(|| self.guard(part, holds, variables))).collect::<Encoded<Vec<Smt>>>()
        };
        Ok(match (guard, holds) {
            (Guard::All(parts), true) | (Guard::Any(parts), false) => t.all(of_all(parts)?),
            (Guard::Any(parts), true) | (Guard::All(parts), false) => t.any(of_all(parts)?),
            (Guard::Not(inner), _) => crate::deep(|| self.guard(inner, !holds, variables))?,
            (Guard::Type(index, ty), _) => t.same(t.has_type(variables[*index as usize], ty), t.bool(holds)),
            (Guard::Property(index, property), _) => {
                t.same(has_property(t, variables[*index as usize], *property), t.bool(holds))
            }
            (Guard::Test(test), _) => {
                let (value, course) =
                    self.apart(self.course.world, |this| this.run_body(&test.body, variables, &[]))?;
                t.and(course.ok, t.same(value, t.constant(&Constant::Bool(holds))))
            }
        })
    }

    /// See "Forks follow values" in [`super::forks`].
    fn are_like_forks(&mut self, claim: &Claim, variables: &[Smt], results: [StackItem; 2]) -> Encoded {
        let (t, callables) = (self.terms, self.trail.callables.clone());
        let [
            StackItem::Forked { variables: called, is_bare: left_is_bare, .. },
            StackItem::Forked { variables: also_called, is_bare: right_is_bare, .. },
        ] = results
        else {
            return Ok(t.bool(false));
        };
        let is_used_once = |index: &u32| claim.sides.iter().all(|side| uses(side, *index) == 1);
        if called != also_called || called.len() != callables.len() || !callables.iter().all(is_used_once) {
            return Ok(t.bool(false));
        }
        let (mut results, mut keeps_promises, mut are_forks) = (variables.to_vec(), t.bool(true), t.bool(true));
        for index in callables.into_iter().map(|index| index as usize) {
            results[index] = t.unknown(&format!("result {index}"), &[], SmtSort::Value);
            let mut is_fork = t.bool(false);
            for (promise, property) in
                [(Promise::GivesArray, Property::GivesArray), (Promise::GivesSequence, Property::GivesSequence)]
            {
                let (is_promised, does_so) =
                    (promise.of(t, variables[index]), has_property(t, results[index], property));
                keeps_promises = t.and(keeps_promises, t.implies(is_promised, does_so));
                is_fork = t.or(is_fork, is_promised);
            }
            are_forks = t.and(are_forks, is_fork);
        }
        // Any other function may take more arguments than a fork of it does.
        let take_alike = t.or(t.bool(left_is_bare == right_is_bare), are_forks);
        let are_typed = claim.sides[0].signature.params.iter().zip(&results);
        let are_typed = t.all(are_typed.filter_map(|(param, &value)| Some(t.has_type(value, param.ty.as_ref()?))));
        let is_covered = t.implies(keeps_promises, t.and(are_typed, self.guards_hold(&claim.guards, &results)?));
        Ok(t.all([t.not(self.trail.strays), take_alike, is_covered]))
    }
}

fn uses(side: &Function, index: u32) -> usize {
    let mut count = 0;
    side.body.any_in_frame(&mut |word| {
        count += usize::from(*word == Word::param(index));
        false
    });
    count
}

fn has_property(t: &SmtTerms, value: Smt, property: Property) -> Smt {
    let (is_callable, promises) = (t.is(Variant::Fn, value), |promise: Promise| promise.of(t, value));
    // These are about what the optimizer knows, so they may also be false of a value that is like this.
    let is_known = t.unknown(&format!("{property:?}"), &[value], SmtSort::Bool);
    match property {
        Property::Pure => promises(Promise::NoEffect),
        Property::StaysPure(_) => t.bool(true),
        Property::Total => t.and(promises(Promise::NoEffect), promises(Promise::NoFailure)),
        Property::Predicate => t.and(is_callable, promises(Promise::GivesBool)),
        Property::GivesArray => t.or(t.is(Variant::Array, value), t.and(is_callable, promises(Promise::GivesArray))),
        Property::GivesSequence => {
            let is_fork = t.and(is_callable, promises(Promise::GivesSequence));
            t.any([t.is(Variant::Array, value), t.is(Variant::Str, value), is_fork])
        }
        Property::Cheap => t.and(is_callable, is_known),
        Property::Const => is_known,
        Property::PowerOfTwo => t.any(Guise::powers_of_two().map(|power| t.same(value, t.constant(&power)))),
        Property::Nonempty => t.and(t.is(Variant::Array, value), t.has_elements(t.open(Variant::Array, value))),
        Property::Nonneg => {
            let is_negative = t.defined("int.less", &[t.open(Variant::Int, value), t.int(0)], SmtSort::Bool);
            t.and(t.is(Variant::Int, value), t.not(is_negative))
        }
    }
}
