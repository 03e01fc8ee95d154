//! Operators, indexes and fields, once it is settled that they do not fork. This follows `runtime::operators`.

use super::{Encoded, Encoder, describe};
use crate::code::{BinaryOp, Type, UnaryOp, Word};
use crate::laboratory::prove::theory::{Smt, SmtOp, SmtSort, Variant};
use crate::scalar::{Comparison, Prim};

impl Encoder<'_> {
    pub(super) fn operation_on_data(&mut self, word: &Word, operands: &[Smt]) -> Encoded {
        let t = self.terms;
        match (word, operands) {
            (Word::Binary(op), &[a, b]) => self.binary(*op, a, b),
            (Word::Unary(UnaryOp::Neg), _) => self.primitive(Prim::NEG, operands),
            (Word::Unary(UnaryOp::Not), &[a]) if let Some(of_each) = word.as_builtin() => self.branch(
                t.is(Variant::Array, a),
                |this| this.builtin(of_each, operands),
                |this| Ok(t.make(Variant::Bool, t.not(this.expect(Variant::Bool, a)))),
            ),
            (Word::Builtin(builtin, _), _) => self.builtin(*builtin, operands),
            (Word::Index, &[container, key]) => self.index(container, key),
            (Word::Field(name), &[value]) => {
                let record = self.expect(Variant::Record, value);
                self.require(t.apply(SmtOp::Has(name.clone()), &[record], SmtSort::Bool));
                Ok(t.apply(SmtOp::Field(name.clone()), &[record], SmtSort::Value))
            }
            _ => Err(describe(word)),
        }
    }

    pub(super) fn binary(&mut self, op: BinaryOp, a: Smt, b: Smt) -> Encoded {
        let t = self.terms;
        let holds = match (op.prim(), op.comparison()) {
            (Some(prim), _) => return self.primitive(prim, &[a, b]),
            (None, None) => return self.join(a, b),
            (_, Some(Comparison::Eq)) => self.equal(a, b)?,
            (_, Some(Comparison::Ne)) => t.not(self.equal(a, b)?),
            (_, Some(Comparison::Lt)) => self.ordered(a, b, false)?,
            (_, Some(Comparison::Le)) => self.ordered(a, b, true)?,
            (_, Some(Comparison::Gt)) => self.ordered(b, a, false)?,
            (_, Some(Comparison::Ge)) => self.ordered(b, a, true)?,
        };
        Ok(t.make(Variant::Bool, holds))
    }

    fn both_are(&self, variant: Variant, a: Smt, b: Smt) -> Smt {
        self.terms.and(self.terms.is(variant, a), self.terms.is(variant, b))
    }

    fn equal(&mut self, a: Smt, b: Smt) -> Encoded {
        let t = self.terms;
        let either_is = |variant| t.or(t.is(variant, a), t.is(variant, b));
        self.require(t.implies(either_is(Variant::Fn), either_is(Variant::None)));
        let have_parts = t.any([Variant::Array, Variant::Record, Variant::Dict].map(|it| self.both_are(it, a, b)));
        let are_numbers = t.and(t.is_number(a), t.is_number(b));
        let simply = t.choose(are_numbers, self.numbers_equal(a, b), t.same(a, b));
        self.branch(have_parts, |this| this.equal_parts(a, b), |_| Ok(simply))
    }

    /// Parts are compared until two differ, and a callable among them fails. Records go by the order of the left side's
    /// keys, so the sides can only be swapped if one has no such parts.
    fn equal_parts(&mut self, a: Smt, b: Smt) -> Encoded {
        let t = self.terms;
        let [left, right] = [a, b].map(|side| t.len(t.open(Variant::Array, side)));
        let is_empty = t.same(t.least(left, right), t.count(0));
        let goes_by_length = t.and(t.is(Variant::Array, a), t.or(t.not(t.same(left, right)), is_empty));
        let by_parts = |this: &mut Self| {
            let is_flat = t.any([a, b].map(|side| t.has_type(side, &Type::Array(Box::new(Type::Num), None))));
            let of = |name: &str| {
                let symmetric = t.apply(SmtOp::Symmetric(name.into()), &[a, b], SmtSort::Bool);
                t.choose(is_flat, symmetric, t.unknown(name, &[a, b], SmtSort::Bool))
            };
            this.require(of("comparable"));
            Ok(of("equal"))
        };
        self.branch(goes_by_length, |_| Ok(t.same(left, right)), by_parts)
    }

    /// `a < b`, or `a <= b`.
    fn ordered(&mut self, a: Smt, b: Smt, or_equal: bool) -> Encoded {
        let t = self.terms;
        let are_numbers = t.and(t.is_number(a), t.is_number(b));
        let [are_bools, are_strings, are_arrays] =
            [Variant::Bool, Variant::Str, Variant::Array].map(|variant| self.both_are(variant, a, b));
        let have_order = t.apply(SmtOp::Symmetric("have an order".into()), &[a, b], SmtSort::Bool);
        self.require(t.any([are_numbers, are_bools, are_strings, t.and(are_arrays, have_order)]));

        let of_numbers = t.or(self.number_less(a, b), t.and(t.bool(or_equal), self.numbers_equal(a, b)));
        let (is_false, is_true) = (t.not(t.open(Variant::Bool, a)), t.open(Variant::Bool, b));
        let of_bools = if or_equal { t.or(is_false, is_true) } else { t.and(is_false, is_true) };
        let less = |a, b| t.and(t.not(t.same(a, b)), t.unknown("before", &[a, b], SmtSort::Bool));
        let of_strings = if or_equal { t.not(less(b, a)) } else { less(a, b) };
        let of_arrays = t.unknown(if or_equal { "at most" } else { "less" }, &[a, b], SmtSort::Bool);
        Ok(t.choose(
            are_numbers,
            of_numbers,
            t.choose(are_bools, of_bools, t.choose(are_strings, of_strings, of_arrays)),
        ))
    }

    fn join(&mut self, a: Smt, b: Smt) -> Encoded {
        let t = self.terms;
        let arrays = |this: &mut Self| {
            Ok(t.make(Variant::Array, t.concat(t.open(Variant::Array, a), this.expect(Variant::Array, b))))
        };
        let strings = |this: &mut Self| {
            this.require(this.both_are(Variant::Str, a, b));
            Ok(t.string(t.concat(t.characters(a), t.characters(b))))
        };
        self.branch(t.is(Variant::Array, a), arrays, strings)
    }

    fn index(&mut self, container: Smt, key: Smt) -> Encoded {
        let t = self.terms;
        let of_sequence = |this: &mut Self| {
            let (list, index) = (t.sequence(container), t.count_of(key));
            let position = t.choose(t.below(index, t.count(0)), t.plus(index, t.len(list)), index);
            this.require(t.and(t.is(Variant::Int, key), t.has_position(list, position)));
            Ok(t.at(list, position))
        };
        let of_other = |this: &mut Self| {
            this.require(t.any([Variant::Record, Variant::Dict].map(|it| t.is(it, container))));
            Ok(this.unknown("index", &[container, key]))
        };
        self.branch(t.is_sequence(container), of_sequence, of_other)
    }
}
