//! Lifting before the run. Lifted words wait in a tree, which becomes a function when the thunk is used as a value.

use std::sync::Arc;

use super::assignments::Atom;
use super::calls::{FunctionIndex, MAY_FORK};
use super::possible::Possible;
use super::walker::{Computed, FrameWalker, StackItem, agreed};
use super::{Impasse, Walked, require};
use crate::code::thunk::{Sharing, Thunk, ThunkSignature, close_over, merge};
use crate::code::verify::verify_function;
use crate::code::{Arity, Constant, Dialect, Frame, Instr, ParamKind, Placeholder, Word, walk};

const MISPLACED_REST: &str = "puts a `$` to the right of `$...`";

/// A lifted word and its operands.
pub struct OpenThunk {
    pub instr: Instr,
    operands: Vec<ThunkOperand>,
    pub signature: ThunkSignature,
    /// The words of its flat block. A tree that uses one part twice can be exponentially smaller.
    size: usize,
    /// A loop runs a callback that is also regular code as such, so a fork in a function may be sealed at once.
    may_be_sealed: bool,
}

enum ThunkOperand {
    Open(usize),
    Captured(ThunkCapture),
    /// A function that forks, with its arity as a side.
    Side(Computed, Arity),
}

#[derive(Clone)]
pub struct ThunkCapture {
    pub value: Computed,
    pub role: CaptureRole,
}

/// How a capture shows in a thunk that is printed.
#[derive(Clone, Copy, PartialEq)]
pub enum CaptureRole {
    /// As a literal, if it turns out to have one. Only a word outside any function lifts a value so.
    Operand,
    /// Always as a capture.
    Bound,
    /// As its own code, if it turns out to be a sealed thunk.
    Side,
}

fn bound(value: Computed) -> ThunkOperand {
    ThunkOperand::Captured(ThunkCapture { value, role: CaptureRole::Bound })
}

impl FrameWalker<'_, '_> {
    /// Pushes the thunk of a word on these operands, which are of these kinds.
    pub fn lift(&mut self, instr: &Instr, operands: Vec<StackItem>, kinds: &[ParamKind]) -> Walked<()> {
        match (&instr.word, &operands[..]) {
            (Word::Thunk(literal), _) => {
                let atom = |constant: &Constant| Atom::Word(Word::Literal(constant.clone()).into());
                let captures = literal.captures.iter().map(|it| Computed { atom: atom(it), possible: Possible::DATA });
                return self.push_thunk(instr.clone(), captures.map(bound).collect());
            }
            (Word::Logic(op, right), [left]) => {
                let (function, slots) = close_over(right, &instr.place);
                self.analysis.spend(walk::size(right))?;
                let mut operands = vec![self.thunk_operand(left.clone(), kinds[0])?];
                for slot in slots {
                    let item = self.slot(&slot.into())?;
                    operands.push(bound(self.as_sealed(item)?));
                }
                return self.push_thunk(Instr::new(Word::Lazy(*op, Arc::new(function)), instr.place.clone()), operands);
            }
            (Word::Logic(..), _) => return Err(Impasse::Reason("lifts over a thunk that leaves nothing")),
            (Word::If(branches), _) => {
                require(instr.word.effect().is_some(), "holds `call`, so it cannot be lifted")?;
                // In the thunk, the number of a capture depends on which operands turn out to have literals.
                let is_capture = &mut |word: &Word| matches!(word, Word::Arg(Frame::Captures, _));
                require(!branches.iter().any(|it| it.any_in_frame(is_capture)), "is lifted, and reads a capture")?;
            }
            (Word::Builtin(builtin, count), _) if *count as usize == operands.len() => {
                for (param, operand) in builtin.signature().params.iter().zip(&operands) {
                    let is_callable = !matches!(operand, StackItem::Plain(value) if !value.possible.is_callable());
                    require(param.kind != ParamKind::Function || is_callable, "may get something that is no function")?;
                }
            }
            _ => {}
        }
        let operands = operands.into_iter().zip(kinds).map(|(item, kind)| self.thunk_operand(item, *kind));
        let operands = operands.collect::<Walked<_>>()?;
        self.push_thunk(instr.clone(), operands)
    }

    /// Pushes the thunk of a word that meets a function where it wants data.
    pub fn fork(&mut self, instr: &Instr, operands: Vec<StackItem>, kinds: &[ParamKind]) -> Walked<()> {
        self.lift(instr, operands, kinds)?;
        self.thunks.last_mut().expect("it has been pushed").may_be_sealed = self.index != FunctionIndex::MAIN;
        Ok(())
    }

    fn thunk_operand(&mut self, item: StackItem, kind: ParamKind) -> Walked<ThunkOperand> {
        Ok(match item {
            StackItem::Open(thunk) if kind != ParamKind::Function => ThunkOperand::Open(thunk),
            StackItem::Plain(value) if kind == ParamKind::Data && value.possible.may_be_callable() => {
                require(value.possible.is_callable(), MAY_FORK)?;
                let arity = agreed(&value.possible, |id| self.analysis.arity(id).in_fork());
                let reason = Impasse::Reason("may fork on functions that take different numbers of values");
                ThunkOperand::Side(value, arity.ok_or(reason)?)
            }
            item if self.inlined.is_empty() => {
                ThunkOperand::Captured(ThunkCapture { value: self.as_sealed(item)?, role: CaptureRole::Operand })
            }
            item => bound(self.as_sealed(item)?),
        })
    }

    /// `call` of a callable that takes `takes` values, with a thunk among its arguments.
    pub fn lift_call(&mut self, instr: &Instr, callee: Computed, takes: u32, arguments: Vec<StackItem>) -> Walked<()> {
        let placeholder = |argument: &StackItem| match argument {
            StackItem::Plain(_) => Some(None),
            StackItem::Open(thunk) => match self.thunks[*thunk].instr.word {
                Word::Placeholder(lone @ (Placeholder::Next | Placeholder::Numbered(_))) => Some(Some(lone)),
                _ => None,
            },
        };
        let placeholders: Option<Vec<_>> = arguments.iter().map(placeholder).collect();
        let merged = callee.possible.targets().find_map(|id| {
            let function = self.analysis.as_function(id).filter(|function| !function.is_thunk)?;
            merge(&function.written, placeholders.as_ref()?)
        });
        let Some(literal) = merged else {
            let mut kinds = vec![ParamKind::Plain; arguments.len()];
            kinds.push(ParamKind::Function);
            let operands = [arguments, vec![StackItem::Plain(callee)]].concat();
            return self.lift(&Instr::new(Word::Apply(takes), instr.place.clone()), operands, &kinds);
        };
        require(callee.possible.only_target().is_some(), "lifts a function that is not known before the run")?;
        let plain = |item| if let StackItem::Plain(value) = item { Some(bound(value)) } else { None };
        let captures = arguments.into_iter().filter_map(plain).collect();
        self.push_thunk(Instr::new(Word::Thunk(Arc::new(literal)), instr.place.clone()), captures)
    }

    /// `cat`.
    pub fn concatenate(&mut self, instr: &Instr, operands: &[StackItem]) -> Walked<()> {
        let [StackItem::Open(left), StackItem::Open(right)] = *operands else {
            return Err(Impasse::Reason("needs two open thunks that were built in this function"));
        };
        self.push_thunk(instr.clone(), vec![ThunkOperand::Open(left), ThunkOperand::Open(right)])
    }

    pub fn seal(&mut self, item: StackItem) -> Walked<()> {
        let leaves_one = match &item {
            StackItem::Open(thunk) => self.thunks[*thunk].signature.effect.leaves == 1,
            StackItem::Plain(value) => value.possible.targets().all(|id| self.analysis.count_results(id) == 1),
        };
        let item = if leaves_one { StackItem::Plain(self.as_sealed(item)?) } else { item };
        self.state.stack.push(item);
        Ok(())
    }

    fn push_thunk(&mut self, instr: Instr, operands: Vec<ThunkOperand>) -> Walked<()> {
        let own = own_signature(&instr.word);
        let size = match &instr.word {
            Word::Thunk(literal) => walk::size(&literal.block),
            word => walk::size(std::slice::from_ref(&instr)) + word.effect().map_or(0, |it| it.leaves as usize),
        };
        self.analysis.spend(size)?;
        let (mut signature, mut size, mut may_be_sealed) = (ThunkSignature::default(), size, false);
        for (index, operand) in operands.iter().enumerate() {
            if matches!(operand, ThunkOperand::Open(thunk) if self.thunks[*thunk].may_be_sealed) {
                require(
                    instr.word.operand_kind(index) == ParamKind::Data,
                    "gets a fork, which is open or not as its function is called: write `fork` after one of its sides",
                )?;
                may_be_sealed = true;
            }
            let (part, words) = match operand {
                ThunkOperand::Open(thunk) => (self.thunks[*thunk].signature, self.thunks[*thunk].size),
                ThunkOperand::Captured(_) if matches!(instr.word, Word::Thunk(_)) => (ThunkSignature::default(), 1),
                ThunkOperand::Captured(_) => (ThunkSignature::VALUE, 1),
                ThunkOperand::Side(_, arity) => {
                    (ThunkSignature::of_side(*arity, Sharing::Shared), arity.required as usize + 2)
                }
            };
            signature = signature.then(part).map_err(|_| Impasse::Reason(MISPLACED_REST))?;
            size = size.saturating_add(words);
        }
        let signature = signature.then(own).map_err(|_| Impasse::Reason(MISPLACED_REST))?;
        self.state.stack.push(StackItem::Open(self.thunks.len()));
        self.thunks.push(OpenThunk { instr, operands, signature, size, may_be_sealed });
        Ok(())
    }

    fn as_sealed(&mut self, item: StackItem) -> Walked<Computed> {
        self.as_computed(item).map(|value| Computed { possible: value.possible.sealed(), ..value })
    }

    /// The item as the translation has it at run time. An open thunk becomes its function.
    pub fn as_computed(&mut self, item: StackItem) -> Walked<Computed> {
        let thunk = match item {
            StackItem::Plain(value) => return Ok(value),
            StackItem::Open(thunk) => thunk,
        };
        let span = self.thunks[thunk].instr.place.span;
        self.analysis.spend(self.thunks[thunk].signature.arity().required as usize)?;
        let flat = with_literals(self.flatten(thunk)?, |capture| capture.value.atom.constant().cloned());
        let (function, captures) = flat
            .into_function(span.into())
            .map_err(|_| Impasse::Reason("uses a thunk that takes more values than it pushes"))?;
        let is_sound = verify_function(self.analysis.program, &function, Dialect::Free).is_ok();
        require(is_sound, "uses a thunk whose code is wrong, as a call of it would show")?;

        let spans = function.body.iter().map(|instr| instr.place.span).chain([span]).collect();
        let key = (Arc::new(function), spans);
        let known = self.analysis.thunk_indexes.get(&key).copied();
        let index = known.unwrap_or_else(|| self.analysis.add_function(key.0.clone(), true));
        self.analysis.thunk_indexes.insert(key, index);
        let captures = captures.into_iter().map(|capture| capture.value).collect();
        let mut closure = self.closure(index, captures, span.into())?;
        closure.possible.may_be_open = true;
        Ok(closure)
    }

    /// The flat block, in which every plain operand is a capture.
    pub fn flatten(&mut self, thunk: usize) -> Walked<Thunk<ThunkCapture>> {
        self.analysis.spend(self.thunks[thunk].size)?;
        let mut flat = Thunk::default();
        // Each entry is a lifted word, and how many of its operands are done.
        let mut path = vec![(thunk, 0)];
        while let Some((index, done)) = path.pop() {
            let OpenThunk { instr, operands, .. } = &self.thunks[index];
            let appended = match (&instr.word, operands.get(done)) {
                (Word::Thunk(literal), _) => {
                    let captures = operands.iter().filter_map(|operand| match operand {
                        ThunkOperand::Captured(capture) => Some(capture.clone()),
                        ThunkOperand::Open(_) | ThunkOperand::Side(..) => None,
                    });
                    flat.append(&literal.block, own_signature(&instr.word), captures)
                }
                (Word::Cat, None) => Ok(()),
                (_, None) => flat.push(instr.clone()),
                (_, Some(operand)) => {
                    path.push((index, done + 1));
                    match operand {
                        ThunkOperand::Open(inner) => path.push((*inner, 0)),
                        ThunkOperand::Captured(capture) => flat.capture(capture.clone()),
                        ThunkOperand::Side(value, arity) => {
                            let side = ThunkCapture { value: value.clone(), role: CaptureRole::Side };
                            let called = flat.call(side, *arity, Sharing::Shared, &instr.place.span.into());
                            called.map_err(|_| Impasse::Reason(MISPLACED_REST))?;
                        }
                    }
                    Ok(())
                }
            };
            appended.map_err(|_| Impasse::Reason(MISPLACED_REST))?;
        }
        Ok(flat)
    }
}

/// What a word adds to the signature of its operands.
fn own_signature(word: &Word) -> ThunkSignature {
    match word {
        Word::Placeholder(placeholder) => ThunkSignature::of_placeholder(*placeholder),
        Word::Thunk(literal) => ThunkSignature::of_block(&literal.block, literal.argc, literal.retc),
        Word::Cat => ThunkSignature::default(),
        _ => ThunkSignature::of_effect(word.effect().unwrap_or_default()),
    }
}

/// The same thunk, with a literal in place of each capture for which `literal` gives one.
pub fn with_literals<C>(mut thunk: Thunk<C>, literal: impl Fn(&C) -> Option<Constant>) -> Thunk<C> {
    let mut words = Vec::new();
    for capture in std::mem::take(&mut thunk.captures) {
        words.push(literal(&capture).map(Word::Literal).unwrap_or_else(|| {
            thunk.captures.push(capture);
            Word::capture(thunk.captures.len() as u32 - 1)
        }));
    }
    let block = crate::code::Block::from(std::mem::take(&mut thunk.block));
    let block = block.map_in_frame(&mut |instr| match instr.word {
        Word::Arg(Frame::Captures, index) => Instr { word: words[index as usize].clone(), ..instr },
        _ => instr,
    });
    thunk.block = block.to_vec();
    thunk
}
