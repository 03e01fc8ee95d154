//! Forks and thunks.
//!
//! An operation that forks gives a callable of which only its parts are known. That is enough inside a loop. But the
//! `?xs` of most rules may be a callable too, and then both sides are forks, made of different operations.
//!
//! # Forks follow values
//!
//! Let a side use each callable variable once, and pass it to its root through data operands only. If no operation runs
//! between the calls of those variables, then calling the fork calls them in order, and does to their results just
//! what the side would do to such values. So two such forks of the same variables in the same order are equal, if the
//! rule holds for the results. The results may be callable again, but each is one call further on, so the argument is
//! an induction over the number of calls.

use super::calls::KnownCode;
use super::{Encoded, Encoder, SlotTerms, describe};
use crate::code::{BinaryOp, Block, Frame, Function, Instr, LogicOp, ParamKind, Placeholder, Word};
use crate::laboratory::prove::theory::{Smt, SmtSort, SmtTerms, Variant};

#[derive(Clone)]
pub enum StackItem {
    Value(Smt),
    /// A callable variable, or a fork over some that follows values. It calls the variables in this order.
    Forked {
        value: Smt,
        variables: Vec<u32>,
        is_bare: bool,
    },
    /// An open thunk.
    Open(Vec<ThunkPart>),
}

#[derive(Clone)]
pub enum ThunkPart {
    Word(Word),
    Captured(Smt, ParamKind),
}

/// What is noted about the forks of the side that is being run.
pub struct ForkTrail {
    /// The variables that are taken to be callable.
    pub callables: Vec<u32>,
    /// When an operation on a [`StackItem::Forked`] does not fork, or forks over more.
    pub strays: Smt,
    /// All that stood where data was wanted.
    pub data: Vec<Smt>,
}

impl ForkTrail {
    pub fn new(terms: &SmtTerms) -> ForkTrail {
        ForkTrail { callables: Vec::new(), strays: terms.bool(false), data: Vec::new() }
    }
}

impl StackItem {
    pub fn value(&self) -> Encoded {
        match self {
            StackItem::Value(value) | StackItem::Forked { value, .. } => Ok(*value),
            StackItem::Open(_) => Err(describe(&Word::Seal)),
        }
    }
}

fn is_operation(word: &Word) -> bool {
    matches!(word, Word::Binary(_) | Word::Unary(_) | Word::Builtin(..) | Word::Index | Word::Field(_))
}

impl Encoder<'_> {
    /// What the word leaves, if it is an operation or has to do with forks or thunks.
    pub(super) fn lifted_or_forked(
        &mut self,
        word: &Word,
        items: &[StackItem],
        slots: &SlotTerms,
    ) -> Encoded<Option<StackItem>> {
        Ok(Some(match (word, items) {
            (Word::Placeholder(_), _) => StackItem::Open(vec![ThunkPart::Word(word.clone())]),
            (Word::Seal, [StackItem::Open(parts)]) => StackItem::Value(self.seal(parts)?),
            _ if items.iter().any(|item| matches!(item, StackItem::Open(_))) => lift(word, items)?,
            (Word::Arg(Frame::Params, index), _) if self.depth == 0 && self.trail.callables.contains(index) => {
                StackItem::Forked { value: slots.params[*index as usize], variables: vec![*index], is_bare: true }
            }
            _ if is_operation(word) => {
                let operands = items.iter().map(StackItem::value).collect::<Encoded<Vec<Smt>>>()?;
                let value = self.operation(word, &operands)?;
                match self.called_variables(word, items, &operands) {
                    Some(variables) => StackItem::Forked { value, variables, is_bare: false },
                    None => StackItem::Value(value),
                }
            }
            _ => return Ok(None),
        }))
    }

    /// The variables that the operation's fork calls, if it follows values.
    fn called_variables(&mut self, word: &Word, items: &[StackItem], operands: &[Smt]) -> Option<Vec<u32>> {
        let t = self.terms;
        let (mut called, mut has_run, mut strays) = (Vec::new(), false, t.not(self.forks(word, operands)));
        for (index, item) in items.iter().enumerate() {
            match (item, word.operand_kind(index) == ParamKind::Data) {
                (StackItem::Forked { variables, is_bare, .. }, true) if !has_run => {
                    called.extend(variables);
                    has_run = !is_bare;
                }
                (StackItem::Forked { .. }, _) => return None,
                (_, true) => strays = t.or(strays, t.is(Variant::Fn, operands[index])),
                (_, false) => {}
            }
        }
        if called.is_empty() {
            return None;
        }
        self.trail.strays = t.or(self.trail.strays, strays);
        Some(called)
    }

    /// [`Word::forks`], on terms.
    fn forks(&self, word: &Word, operands: &[Smt]) -> Smt {
        let t = self.terms;
        let any_is = |variant| t.any(of_kind(word, operands, ParamKind::Data).map(|value| t.is(variant, value)));
        let is_equality = matches!(word, Word::Binary(BinaryOp::Eq | BinaryOp::Ne));
        t.and(any_is(Variant::Fn), t.not(t.and(t.bool(is_equality), any_is(Variant::None))))
    }

    /// An operator, a builtin, an index or a field, which may fork.
    pub(super) fn operation(&mut self, word: &Word, operands: &[Smt]) -> Encoded {
        let t = self.terms;
        self.trail.data.extend(of_kind(word, operands, ParamKind::Data));
        let fork = |this: &mut Self| {
            for (index, &operand) in operands.iter().enumerate() {
                if let (Word::Builtin(builtin, _), ParamKind::Function) = (word, word.operand_kind(index)) {
                    let is_left_out =
                        t.and(t.bool(builtin.signature().is_optional(index)), t.is(Variant::None, operand));
                    this.require(t.or(t.is(Variant::Fn, operand), is_left_out));
                }
            }
            Ok(t.make(Variant::Fn, t.unknown(&format!("fork {word:?}"), operands, SmtSort::Handle)))
        };
        self.branch(self.forks(word, operands), fork, |this| this.operation_on_data(word, operands))
    }

    pub(super) fn forked_logic(&mut self, op: LogicOp, left: Smt, right: &Block, slots: &SlotTerms) -> Smt {
        let mut captures = vec![left];
        right.any_in_frame(&mut |word| {
            captures.extend(match word {
                Word::Arg(Frame::Params, index) => slots.params.get(*index as usize),
                Word::Arg(Frame::Captures, index) => slots.captures.get(*index as usize),
                Word::Local(index) => slots.locals.get(index),
                _ => None,
            });
            false
        });
        self.closure(KnownCode::ForkedLogic(op, right.clone()), &captures)
    }

    /// A thunk is the function of its words, unless it has forked with something that it captures.
    fn seal(&mut self, parts: &[ThunkPart]) -> Encoded {
        let t = self.terms;
        let (mut body, mut captures, mut params, mut has_forked) = (Vec::new(), Vec::new(), 0, t.bool(false));
        for part in parts {
            body.push(Instr::from(match part {
                ThunkPart::Word(Word::Placeholder(placeholder)) => {
                    let index = match placeholder {
                        Placeholder::Next => params,
                        Placeholder::Numbered(index) => *index,
                        _ => return Err(describe(&Word::Seal)),
                    };
                    params = params.max(index + 1);
                    Word::param(index)
                }
                ThunkPart::Word(word) => word.clone(),
                &ThunkPart::Captured(value, kind) => {
                    if kind == ParamKind::Data {
                        has_forked = t.or(has_forked, t.is(Variant::Fn, value));
                    }
                    captures.push(value);
                    Word::Arg(Frame::Captures, captures.len() as u32 - 1)
                }
            }));
        }
        let function = Function::anonymous(params, captures.len() as u32, body.into());
        let plain = self.closure(KnownCode::Function(function.into()), &captures);
        Ok(t.choose(has_forked, t.make(Variant::Fn, t.unknown("forked thunk", &[plain], SmtSort::Handle)), plain))
    }
}

fn of_kind(word: &Word, operands: &[Smt], kind: ParamKind) -> impl Iterator<Item = Smt> {
    operands.iter().enumerate().filter(move |(index, _)| word.operand_kind(*index) == kind).map(|(_, value)| *value)
}

/// The longer thunk that a word makes of its operands.
fn lift(word: &Word, items: &[StackItem]) -> Encoded<StackItem> {
    let has_callback = (0..items.len()).any(|index| word.operand_kind(index) == ParamKind::Function);
    if has_callback || !is_operation(word) && !matches!(word, Word::Array(_)) {
        return Err(describe(&Word::Seal));
    }
    let mut parts = Vec::new();
    for (index, item) in items.iter().enumerate() {
        match item {
            StackItem::Open(inner) => parts.extend_from_slice(inner),
            _ => parts.push(ThunkPart::Captured(item.value()?, word.operand_kind(index))),
        }
    }
    parts.push(ThunkPart::Word(word.clone()));
    Ok(StackItem::Open(parts))
}
