//! What a word does and gives, from what is known of its operands.

use super::{Bounds, BuiltinCall, CallFacts, Facts, Kinds, SideEffect, TypeSet};
use crate::code::{Argument, BinaryOp, CallMode, DefId, Entry, LogicOp, SplicePart, UnaryOp, Word};
use crate::optimize::context::ProgramFacts;

/// The risk of a word that takes and leaves values, and the facts of each value that it leaves.
/// Words that hold code or read slots are the evaluator's business.
pub fn outcome(word: &Word, operands: &[&Facts], context: &ProgramFacts) -> (SideEffect, Facts) {
    match word {
        Word::Literal(constant) => (SideEffect::Total, Facts::constant(constant.clone())),
        Word::BuiltinValue(builtin) => (SideEffect::Total, Facts::callable(CallFacts::of(*builtin))),
        Word::Func(function) => (SideEffect::Total, Facts::callable(CallFacts::unread(function))),
        Word::Def(id, _) => (SideEffect::Total, Facts::callable(context.callee(*id))),
        Word::Compose => compose(operands[0], operands[1]),
        Word::Check(check) => (SideEffect::Fallible, Facts { constant: None, ..operands[0].narrowed(&check.ty) }),
        _ => {
            let (side_effect, facts) = match word {
                Word::Builtin(builtin, _) => BuiltinCall::new(*builtin, operands).outcome(operands),
                _ => {
                    let (side_effect, ty) = unless_it_forks(word, operands, context);
                    (side_effect, Facts { bounds: Bounds::of_word(word, operands), ..Facts::of(ty) })
                }
            };
            let forks = word.forks(operands, Facts::may_be_callable, Facts::is_none);
            let side_effect = if Bounds::rule_out_faults(word, operands) { SideEffect::Total } else { side_effect };
            let ty = facts.ty.or(Kinds::FN.when(forks));
            (side_effect.max(SideEffect::total_if(!forks)), Facts { ty, ..facts })
        }
    }
}

/// An `if`, apart from what its branches do.
pub fn branch_outcome(condition: &Facts, then: &Facts, otherwise: &Facts) -> (SideEffect, Facts) {
    (SideEffect::total_if(condition.ty.is(Kinds::BOOL)), then.join(otherwise))
}

/// `&&`, `||` or `??`, apart from what its right side does.
pub fn logic_outcome(op: LogicOp, left: &Facts, right: &Facts) -> (SideEffect, Facts) {
    if op == LogicOp::Coalesce {
        return (SideEffect::Total, Facts::of(left.ty.without(Kinds::NONE).join(right.ty)));
    }
    let sides = left.ty.join(right.ty);
    (SideEffect::total_if(sides.is(Kinds::BOOL)), Facts::of(sides.only(Kinds::FN).or(Kinds::BOOL)))
}

fn unless_it_forks(word: &Word, operands: &[&Facts], context: &ProgramFacts) -> (SideEffect, TypeSet) {
    let all = |kinds| operands.iter().all(|operand| operand.ty.is(kinds));
    let types = || operands.iter().map(|operand| operand.ty);
    match word {
        Word::Binary(op) if op.tests_for_none(operands, Facts::is_none) => {
            (SideEffect::Total, TypeSet::of(Kinds::BOOL))
        }
        Word::Binary(op) => binary(*op, operands[0], operands[1]),
        Word::Unary(op) => {
            // The least int has no negation.
            let safe = if *op == UnaryOp::Neg { Kinds::FLOAT } else { Kinds::BOOL };
            (SideEffect::total_if(all(safe)), TypeSet::of_unary(*op, operands[0].ty))
        }
        Word::Overloaded(op, set) => extended(*op, *set, operands, context),
        Word::Index => (SideEffect::Fallible, index(operands[0].ty)),
        Word::Field(name)
            if all(Kinds::RECORD | Kinds::OBJECT)
                && let Some(kinds) = operands[0].bounds.contents.field(name) =>
        {
            (SideEffect::Total, TypeSet::of(kinds))
        }
        Word::Field(name) => match operands[0].ty.object_type().and_then(|id| context.field(id, name)) {
            Some((_, ty)) => (SideEffect::Total, ty),
            None => (SideEffect::Fallible, TypeSet::ANY),
        },
        // A callable inside a string is an error, which must not be skipped.
        Word::Interpolate(_) => (SideEffect::total_if(all(Kinds::SIMPLE)), TypeSet::of(Kinds::STR)),
        Word::Out => (SideEffect::Effect, TypeSet::NEVER),
        Word::Array(_) => (SideEffect::Total, TypeSet::array_of(TypeSet::union(types()))),
        Word::Splice(elements) => {
            let part =
                |(element, ty): (&SplicePart, TypeSet)| if *element == SplicePart::Spread { ty.element() } else { ty };
            (SideEffect::Fallible, TypeSet::array_of(TypeSet::union(elements.iter().zip(types()).map(part))))
        }
        Word::Record(entries) => (
            SideEffect::total_if(entries.iter().all(|entry| matches!(entry, Entry::Key(_)))),
            TypeSet::of(Kinds::RECORD),
        ),
        Word::Object(id, _) => (SideEffect::Total, TypeSet::object(*id)),
        Word::Unpack(_) => (SideEffect::Fallible, operands[0].ty.element()),
        Word::UnpackRest(_) => (SideEffect::Fallible, operands[0].ty.element().or(Kinds::ARRAY)),
        Word::UnpackFields(_) => (SideEffect::Fallible, TypeSet::ANY),
        Word::Discard | Word::SetGlobal(_) => (SideEffect::Fallible, TypeSet::NEVER),
        Word::Apply(count) => {
            let (arguments, callee) = operands.split_at(*count as usize);
            callee[0].call(*count, arguments.iter().any(|argument| argument.may_be_callable()))
        }
        Word::Invoke(shape) => {
            let callee = operands[shape.arguments.len()];
            // A call with a name in it is never over-applied, and a spread may bring any number of arguments.
            let named = shape.arguments.iter().any(|argument| matches!(argument, Argument::Named(_)));
            let counted = shape.mode == CallMode::Plain && !shape.arguments.contains(&Argument::Spread);
            let side_effect = match callee.callee {
                Some(known) if named => known.side_effect,
                _ if counted => callee.call(shape.arguments.len() as u32, true).0,
                _ => callee.risk_of_calling().max(SideEffect::Unknown),
            };
            (side_effect.max(SideEffect::Fallible), TypeSet::ANY)
        }
        _ => (SideEffect::Unknown, TypeSet::ANY),
    }
}

fn compose(first: &Facts, second: &Facts) -> (SideEffect, Facts) {
    let side_effect = SideEffect::total_if(first.is_callable() && second.is_callable());
    let (Some(head), SideEffect::Total) = (first.callee, side_effect) else {
        return (side_effect, Facts::of(TypeSet::of(Kinds::FN)));
    };
    let (then, result) = second.call(1, head.forks || head.result.may_be(Kinds::FN));
    let result = result.or(Kinds::FN.when(head.forks));
    let callee =
        CallFacts { side_effect: head.side_effect.max(then), result, bounds: Bounds::ANY, is_cheap: false, ..head };
    (side_effect, Facts::callable(callee))
}

fn extended(op: BinaryOp, set: DefId, operands: &[&Facts], context: &ProgramFacts) -> (SideEffect, TypeSet) {
    let (side_effect, ty) = Facts::callable(context.callee(set)).call(2, true);
    (side_effect.max(SideEffect::Fallible), ty.join(binary(op, operands[0], operands[1]).1))
}

fn index(container: TypeSet) -> TypeSet {
    if container.may_be(Kinds::RECORD | Kinds::DICT | Kinds::OBJECT) {
        return TypeSet::ANY;
    }
    container.element_or_character()
}

fn binary(op: BinaryOp, left: &Facts, right: &Facts) -> (SideEffect, TypeSet) {
    // With an exponent that is known not to be negative, a power is a product.
    let is_product = op == BinaryOp::Pow && matches!(right.int(), Some(0..));
    let ty = TypeSet::of_binary(if is_product { BinaryOp::Times } else { op }, left.ty, right.ty);
    let both = |kinds| left.ty.is(kinds) && right.ty.is(kinds);
    let cannot_fail = match op {
        BinaryOp::Eq | BinaryOp::Ne => both(Kinds::SIMPLE),
        _ if op.is_comparison() => both(Kinds::NUM) || both(Kinds::STR),
        BinaryOp::Concat => both(Kinds::STR) || both(Kinds::ARRAY),
        BinaryOp::Idiv | BinaryOp::Mod if matches!(right.int(), Some(1..)) => both(Kinds::NUM),
        _ => both(Kinds::NUM) && ty.is(Kinds::FLOAT),
    };
    (SideEffect::total_if(cannot_fail), ty)
}
