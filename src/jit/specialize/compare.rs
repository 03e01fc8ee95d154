//! The comparison operators.

use super::sym::{Any, Sym, Virtual};
use super::values::CallAttributes;
use super::{Flow, Specializer};
use crate::code::{BinaryOp, LogicOp, MaskOp, TypeId, Word};
use crate::jit::ir::{Binary, Comparison, Id, Ty, Unary};
use crate::runtime::{Tag, Value, operators};
use crate::scalar::NARROW;

impl Specializer<'_> {
    pub(super) fn compare(&mut self, op: BinaryOp, a: &Sym, b: &Sym) -> Flow<Id> {
        let comparison = op.comparison().expect("the operator compares");
        if comparison == Comparison::Ne {
            return self.compare(BinaryOp::Eq, a, b).map(|equal| self.emit.unary(Unary::Not, equal));
        }
        let (a, b) = (self.refined(a), self.refined(b));
        let inline = if comparison == Comparison::Eq { self.equal(&a, &b)? } else { self.order(comparison, &a, &b)? };
        if let Some(answer) = inline {
            return Ok(answer);
        }
        let answer = self.profiled_call(&[a, b], CallAttributes::HEAP, move |context, operands| {
            if Word::Binary(op).forks(operands, Value::is_callable, Value::is_none) {
                return None;
            }
            operators::binary(context.heap()?, op, operands[0], operands[1]).ok()
        })?;
        self.scalar(&answer, Ty::Bool)
    }

    /// An operator such as `.<`, on operands that are likely to be no arrays. `None` leaves it to the library.
    pub(super) fn mask_of_scalars(&mut self, op: MaskOp, operands: &[Sym]) -> Flow<Option<Sym>> {
        for operand in operands {
            match self.likely_tag(operand) {
                Some(tag @ (Tag::Bool | Tag::Int | Tag::Float | Tag::Str)) if self.speculate_tag(operand, tag)? => {}
                _ => return Ok(None),
            }
        }
        let (a, b) = (&operands[0], &operands[operands.len() - 1]);
        Ok(Some(Sym::bool(match op {
            MaskOp::Compare(op) => self.compare(op, a, b)?,
            MaskOp::Logic(op) => {
                let (a, b) = (self.scalar(a, Ty::Bool)?, self.scalar(b, Ty::Bool)?);
                self.emit.binary(if op == LogicOp::And { Binary::And } else { Binary::Or }, a, b)
            }
            MaskOp::Not => self.scalar(a, Ty::Bool).map(|a| self.emit.unary(Unary::Not, a))?,
        })))
    }

    /// `None` leaves it to the runtime.
    fn order(&mut self, comparison: Comparison, a: &Sym, b: &Sym) -> Flow<Option<Id>> {
        if self.likely_tag(a) == Some(Tag::Str) || self.likely_tag(b) == Some(Tag::Str) {
            let is_certain = [a, b].iter().any(|side| self.known_tag(side) == Some(Tag::Str));
            if !is_certain && !self.speculate_tag(a, Tag::Str)? && !self.speculate_tag(b, Tag::Str)? {
                return Ok(None);
            }
            [a, b].iter().try_for_each(|side| self.require_tag(side, Comparison::Eq, Tag::Str))?;
            let (a, b) = (self.boxed(a)?, self.boxed(b)?);
            return self.order_strings(comparison, &a, &b).map(Some);
        }
        let Some(a) = self.as_number(a)? else { return Ok(None) };
        self.as_number(b)?.map(|b| self.compare_numbers(comparison, &a, &b)).transpose()
    }

    fn equal(&mut self, a: &Sym, b: &Sym) -> Flow<Option<Id>> {
        if let (Sym::None, other) | (other, Sym::None) = (a, b) {
            return Ok(Some(self.tag_is(other, Comparison::Eq, Tag::None)));
        }
        for (asked, name) in [(a, b), (b, a)] {
            if let (Some(Virtual::TypeName), Some(name)) = (asked.form(), name.constant_text()) {
                return self.has_type_named(&asked.parts()[0], name).map(Some);
            }
        }
        // One side gets a known type, if it can.
        for side in [a, b] {
            if ![a, b].iter().any(|side| self.known_tag(side).is_some())
                && let Some(tag @ (Tag::Int | Tag::Float | Tag::Bool | Tag::Str)) = self.likely_tag(side)
            {
                self.speculate_tag(side, tag)?;
            }
        }
        let (a, b) = (self.refined(a), self.refined(b));
        let is_number = |side: &Sym| {
            matches!(side, Sym::Scalar(Ty::Int | Ty::Float, _)) || matches!(side.form(), Some(Virtual::Number))
        };
        let is_simple = |side: &Sym| {
            let is_tuple = matches!(side.form(), Some(Virtual::Array))
                && side.parts().iter().all(|part| matches!(part, Sym::Scalar(..)));
            is_number(side) || is_tuple || matches!(self.known_tag(side), Some(Tag::Bool | Tag::Str))
        };
        let (known, other) = match (is_simple(&a), is_simple(&b)) {
            (_, true) => (&b, &a),
            (true, _) => (&a, &b),
            _ => return Ok(None),
        };
        let other = &if is_number(known) { self.likely_scalar(other)? } else { other.clone() };
        let tag = if is_number(known) { None } else { self.known_tag(known) };
        let is_alike = match tag {
            Some(tag) => self.speculate_tag(other, tag).map(|_| self.tag_is(other, Comparison::Eq, tag))?,
            None => self.tag_within(other, Tag::Int, Tag::Float),
        };
        let answer = self.branch_bool(is_alike, |this, is_alike| match tag {
            _ if !is_alike => this.require_data(other).map(|()| this.emit.bool(false)),
            None => match this.as_number(other)? {
                Some(other) => this.compare_numbers(Comparison::Eq, known, &other),
                None => this.fault(),
            },
            Some(Tag::Bool) => {
                let (a, b) = (this.scalar(known, Ty::Bool)?, this.scalar(other, Ty::Bool)?);
                Ok(this.emit.compare(Comparison::Eq, a, b))
            }
            Some(Tag::Str) => {
                let (a, b) = (this.boxed(other)?, this.boxed(known)?);
                this.equal_strings(&a, &b)
            }
            Some(_) => this.equal_to_tuple(other, known.parts()),
        });
        answer.map(Some)
    }

    /// `type(v) == "array"` is a test of the tag, or of an object's shape, which then is known on either side of it.
    fn has_type_named(&mut self, value: &Sym, name: &str) -> Flow<Id> {
        let tags = [Tag::None, Tag::Bool, Tag::Int, Tag::Float, Tag::Str, Tag::Array, Tag::Record, Tag::Dict, Tag::Fn];
        let mut has = match tags.into_iter().find(|tag| tag.name() == name) {
            Some(Tag::Fn) => self.tag_is(value, Comparison::Ge, Tag::Fn),
            Some(tag) => self.tag_is(value, Comparison::Eq, tag),
            None => self.emit.bool(false),
        };
        // Modules may each declare the name.
        for (_, id) in self.world.program().types.iter().zip(0..).filter(|(declared, _)| &*declared.name == name) {
            if let Some(shape) = self.object_shape(TypeId(id))? {
                let number = self.shape_number(value)?;
                let is_object = self.emit.compare_with(Comparison::Eq, number, shape.id().into());
                has = self.emit.binary(Binary::Or, has, is_object);
            }
        }
        Ok(has)
    }

    fn equal_to_tuple(&mut self, array: &Sym, scalars: &[Sym]) -> Flow<Id> {
        let length = self.length(array)?;
        let is_so_long = self.emit.compare_with(Comparison::Eq, length, scalars.len() as i64);
        self.test_if(is_so_long, false, |this| {
            let mut all = this.emit.bool(true);
            for (element, scalar) in this.unpack(array, scalars.len(), false)?.iter().zip(scalars) {
                let equal = this.compare(BinaryOp::Eq, element, scalar)?;
                all = this.emit.binary(Binary::And, all, equal);
            }
            Ok(all)
        })
    }

    fn equal_strings(&mut self, a: &Any, b: &Any) -> Flow<Id> {
        /// Up to this length, a constant is compared byte by byte. Gain: 2x on `named`.
        const SHORT: usize = 8;
        let constant = [(a, b), (b, a)].into_iter().find_map(|(other, side)| {
            let text = side.examples.first()?.as_str()?.text(self.heap);
            (side.is_constant && text.len() <= SHORT).then_some((other, text))
        });
        let (first, second) = match constant {
            Some((other, text)) => (self.stored_length(other), self.emit.int(text.len() as i64)),
            None => (self.stored_length(a), self.stored_length(b)),
        };
        let is_so_long = self.emit.compare(Comparison::Eq, first, second);
        self.test_if(is_so_long, false, |this| {
            let Some((other, text)) = constant else { return this.equal_bytes(a, b, [first, second]) };
            let mut all = this.emit.bool(true);
            for (offset, byte) in text.bytes().enumerate() {
                let offset = this.emit.int(offset as i64);
                let own = this.byte(other, Some(offset), &[first]);
                let equal = this.emit.compare_with(Comparison::Eq, own, byte.into());
                all = this.emit.binary(Binary::And, all, equal);
            }
            Ok(all)
        })
    }

    /// Of two strings of one length. Most are told apart by their first byte, or are the same object.
    /// Gain: 1.5x on `edit_distance`.
    fn equal_bytes(&mut self, a: &Any, b: &Any, lengths: [Id; 2]) -> Flow<Id> {
        let (differ, is_filled) =
            (self.emit.compare(Comparison::Ne, a.word, b.word), self.emit.compare_with(Comparison::Gt, lengths[0], 0));
        let must_look = self.emit.binary(Binary::And, differ, is_filled);
        self.test_if(must_look, true, |this| {
            let [first, second] = [a, b].map(|text| this.byte(text, None, &[must_look, lengths[0], lengths[1]]));
            let start_alike = this.emit.compare(Comparison::Eq, first, second);
            this.test_if(start_alike, false, |this| this.compare_strings(Comparison::Eq, a, b))
        })
    }

    /// Most strings are ordered by their first bytes.
    fn order_strings(&mut self, comparison: Comparison, a: &Any, b: &Any) -> Flow<Id> {
        let lengths = [a, b].map(|text| self.stored_length(text));
        let shorter = self.emit.binary(Binary::Min, lengths[0], lengths[1]);
        let are_filled = self.emit.compare_with(Comparison::Gt, shorter, 0);
        self.branch_bool(are_filled, |this, holds| {
            if !holds {
                return Ok(this.emit.compare(comparison, lengths[0], lengths[1]));
            }
            let [first, second] = [a, b].map(|text| this.byte(text, None, &[are_filled, lengths[0], lengths[1]]));
            let start_alike = this.emit.compare(Comparison::Eq, first, second);
            this.branch_bool(start_alike, |this, start_alike| match start_alike {
                true => this.compare_strings(comparison, a, b),
                false => Ok(this.emit.compare(comparison, first, second)),
            })
        })
    }

    fn compare_strings(&mut self, comparison: Comparison, a: &Any, b: &Any) -> Flow<Id> {
        let order =
            self.runtime_call(&[a, b].map(|side| Sym::Any(side.clone())), CallAttributes::default(), |_, sides| {
                Some(Value::int(sides[0].as_text()?.cmp(sides[1].as_text()?) as i64))
            })?;
        Ok(self.emit.compare_with(comparison, order.word, 0))
    }

    pub(super) fn compare_numbers(&mut self, comparison: Comparison, a: &Sym, b: &Sym) -> Flow<Id> {
        let answer = self.by_type(a, |this, a_ty, a| {
            this.by_type(b, |this, b_ty, b| {
                Ok(Sym::bool(match (a_ty, b_ty) {
                    (Ty::Int, Ty::Float) => this.compare_exactly(comparison, a, b)?,
                    (Ty::Float, Ty::Int) => this.compare_exactly(comparison.mirrored(), b, a)?,
                    _ => this.emit.compare(comparison, a, b),
                }))
            })
        })?;
        self.scalar(&answer, Ty::Bool)
    }

    /// Rounding the int keeps the order, so that goes wrong only in a tie beyond 2^53, which is left to the VM.
    fn compare_exactly(&mut self, comparison: Comparison, int: Id, float: Id) -> Flow<Id> {
        let (bounds, rounded) = (self.emit.bounds(int), self.emit.unary(Unary::ToFloat, int));
        if bounds.low < -NARROW || bounds.high > NARROW {
            let (size, limit) = (self.emit.unary(Unary::Abs, float), self.emit.float(NARROW as f64));
            let (is_small, differs) =
                (self.emit.compare(Comparison::Lt, size, limit), self.emit.compare(Comparison::Ne, rounded, float));
            let is_decided = self.emit.binary(Binary::Or, differs, is_small);
            self.require(is_decided)?;
        }
        Ok(self.emit.compare(comparison, rounded, float))
    }
}
