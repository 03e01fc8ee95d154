//! One word on plain operands: what their types and the nodes that built them already tell.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{Evaluator, Read};
use crate::code::{BinaryOp, Builtin, Constant, Entry, Instr, Place, SplicePart, UnaryOp, Word};
use crate::optimize::facts::{Bounds, Kinds};
use crate::optimize::fold::{MAX_RESULT, weighs_at_most};
use crate::optimize::graph::NodeId;

/// The longest array that a spread is written out for.
const MAX_SPREAD: usize = 16;

impl Evaluator<'_, '_> {
    /// The value of a word that leaves one.
    pub(super) fn operate(&mut self, word: Word, mut operands: Vec<NodeId>, mut place: Place) -> Read<NodeId> {
        let is_plain = |id: &NodeId| !self.facts(*id).ty.may_be(Kinds::OBJECT | Kinds::FN);
        let word = match word {
            Word::Func(_) | Word::Def(..) | Word::BuiltinValue(_) => return Ok(self.callable(word, operands, place)),
            Word::Compose if operands.iter().all(|&side| self.facts(side).is_callable()) => {
                return Ok(self.callable(word, operands, place));
            }
            Word::Apply(_) => {
                let callee = operands.remove(operands.len() - 1);
                return self.apply(callee, operands, place);
            }
            Word::Invoke(shape) => return self.invoke(&shape, operands, place),
            Word::Builtin(builtin, 3)
                if builtin.columns().is_fork && operands.iter().all(|&id| self.facts(id).callee.is_some()) =>
            {
                return self.lift_a2(operands, place);
            }
            Word::Overloaded(op, _) if operands.iter().all(is_plain) => Word::Binary(op),
            Word::Splice(elements) => match self.spread_out(&operands, |index| elements[index] == SplicePart::Spread) {
                Some(all) => return self.operate(Word::Array(all.len() as u32), all, place),
                None => Word::Splice(elements),
            },
            other => other,
        };
        if let Some(value) = self.known_value(&word, &operands).or_else(|| self.fork(&word, &operands, &place)) {
            return Ok(value);
        }
        let word = match word {
            Word::Builtin(synonym @ (Builtin::Each | Builtin::Neg), count) => {
                place = place.replacing(word, count);
                if synonym == Builtin::Each { Word::Builtin(Builtin::Map, count) } else { Word::Unary(UnaryOp::Neg) }
            }
            other => other,
        };
        if let Word::Builtin(builtin, _) = word {
            // Its body is a `scan`, which can then join the loop that reads it.
            if let (Builtin::Iterate, Some(body)) = (builtin, builtin.body())
                && self.pass_unchecked(&body.signature, &operands)
            {
                self.check_callback(&Instr::new(word.clone(), place.clone()), 2, operands[2]);
                let callee = self.callable(Word::Func(body.clone()), Vec::new(), place.clone());
                if let Some(value) = self.inline(callee, &operands, &place)? {
                    return Ok(value);
                }
            }
            self.specialise_callbacks(builtin, &mut operands, &place);
        }
        Ok(self.residual(word, operands, place))
    }

    fn known_value(&mut self, word: &Word, operands: &[NodeId]) -> Option<NodeId> {
        let (context, first) = (self.context(), operands.first().map(|&id| &self.graph[id]));
        let constant = match word {
            Word::Check(check) => return first?.facts.has_type(&check.ty, &context.program.types).then(|| operands[0]),
            Word::Field(name) => return self.field(operands[0], name),
            Word::Index => return self.element(operands[0], operands[1]),
            Word::Array(_) => Constant::Array(Arc::new(self.small_constants(operands)?)),
            Word::Record(entries) => {
                let key = |entry: &Entry| if let Entry::Key(key) = entry { Some(key.clone()) } else { None };
                let values = self.small_constants(operands)?;
                let keys = entries.iter().map(key).collect::<Option<Vec<_>>>()?;
                let distinct = keys.iter().collect::<FxHashSet<_>>().len() == keys.len();
                Constant::Record(Arc::new(distinct.then(|| keys.into_iter().zip(values).collect())?))
            }
            Word::Binary(op) if let Some(holds) = Bounds::compare(*op, &first?.facts, self.facts(operands[1])) => {
                Constant::Bool(holds)
            }
            Word::Binary(op @ (BinaryOp::Eq | BinaryOp::Ne)) => {
                let [left, right] = [0, 1].map(|side| self.facts(operands[side]).ty);
                let differ = left.is(Kinds::NONE) && !right.may_be(Kinds::NONE)
                    || right.is(Kinds::NONE) && !left.may_be(Kinds::NONE);
                differ.then_some(Constant::Bool(*op == BinaryOp::Ne))?
            }
            Word::Builtin(Builtin::IsFn, _) if first?.facts.is_callable() => Constant::Bool(true),
            Word::Builtin(Builtin::IsFn, _) if !first?.facts.may_be_callable() => Constant::Bool(false),
            Word::Builtin(Builtin::Type, _) => Constant::Str(first?.facts.ty.kinds().name()?.into()),
            Word::Builtin(Builtin::Arity, _) => Constant::Int(first?.facts.callee?.arity.required.into()),
            Word::Builtin(Builtin::Len, _) => Constant::Int(self.known_length(*operands.first()?)? as i64),
            _ => return None,
        };
        Some(self.constant(constant))
    }

    fn small_constants(&self, operands: &[NodeId]) -> Option<Vec<Constant>> {
        let small = |&id: &NodeId| self.graph[id].constant().filter(|it| weighs_at_most(it, MAX_RESULT)).cloned();
        operands.iter().map(small).collect()
    }

    /// `whole.name`, if the node that built `whole` has it as an operand.
    fn field(&mut self, whole: NodeId, name: &str) -> Option<NodeId> {
        let node = &self.graph[whole];
        if let Some(Constant::Record(fields)) = node.constant() {
            let value = fields.iter().find(|(key, _)| **key == *name)?.1.clone();
            return weighs_at_most(&value, MAX_RESULT).then(|| self.constant(value));
        }
        let index = match node.word()? {
            Word::Record(entries) if entries.iter().all(|entry| matches!(entry, Entry::Key(_))) => {
                entries.iter().rposition(|entry| matches!(entry, Entry::Key(key) if **key == *name))?
            }
            Word::Object(id, _) => self.context().field(*id, name)?.0,
            _ => return None,
        };
        node.operands.get(index).copied()
    }

    fn element(&mut self, whole: NodeId, index: NodeId) -> Option<NodeId> {
        if let Some(Constant::Str(name)) = self.graph[index].constant().cloned() {
            return self.field(whole, &name);
        }
        let (index, length) = (self.facts(index).int()?, self.known_length(whole)? as i64);
        let position = if index < 0 { index + length } else { index };
        (0..length).contains(&position).then(|| self.known_element(whole, position as usize))
    }

    fn known_length(&self, whole: NodeId) -> Option<usize> {
        match (self.graph[whole].constant(), self.graph[whole].word()) {
            (Some(Constant::Array(items)), _) => Some(items.len()),
            (_, Some(Word::Array(count))) => Some(*count as usize),
            _ => None,
        }
    }

    fn known_element(&mut self, whole: NodeId, position: usize) -> NodeId {
        match self.graph[whole].constant() {
            Some(Constant::Array(items)) => self.constant(items[position].clone()),
            _ => self.graph[whole].operands[position],
        }
    }

    fn known_elements(&mut self, whole: NodeId) -> Option<Vec<NodeId>> {
        let length = self.known_length(whole).filter(|&length| length <= MAX_SPREAD)?;
        Some((0..length).map(|position| self.known_element(whole, position)).collect())
    }

    /// The operands with the elements of each spread one in its place, if all those are known.
    pub(super) fn spread_out(&mut self, operands: &[NodeId], is_spread: impl Fn(usize) -> bool) -> Option<Vec<NodeId>> {
        let mut all = Vec::new();
        for (index, &operand) in operands.iter().enumerate() {
            if is_spread(index) { all.extend(self.known_elements(operand)?) } else { all.push(operand) }
        }
        Some(all)
    }

    /// What a pattern takes from `whole`, if that surely fits it.
    pub(super) fn known_parts(&mut self, word: &Word, whole: NodeId) -> Option<Vec<NodeId>> {
        match word {
            Word::Unpack(count) => self.known_elements(whole).filter(|parts| parts.len() == *count as usize),
            Word::UnpackRest(count) => {
                let mut parts = self.known_elements(whole).filter(|parts| parts.len() >= *count as usize)?;
                let rest = parts.split_off(*count as usize);
                parts.push(self.operate(Word::Array(rest.len() as u32), rest, Place::default()).ok()?);
                Some(parts)
            }
            Word::UnpackFields(names) if !names.is_empty() => {
                names.iter().map(|name| self.field(whole, name)).collect()
            }
            _ => None,
        }
    }
}
