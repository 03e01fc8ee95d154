//! Walks words as the VM would run them, on a stack of atoms and open thunks.

use std::collections::BTreeMap;

use super::assignments::{Assigned, Assignment, Assignments, Atom};
use super::calls::{FunctionIndex, MAY_FORK, MAY_LIFT};
use super::control::ReturnPoint;
use super::inline::InlinedFrame;
use super::possible::{Possible, TargetId};
use super::thunks::OpenThunk;
use super::{FlowAnalysis, Hindrance, Impasse, Walked, require};
use crate::code::{BuiltinForm, CallKind, Constant, Frame, Instr, ParamKind, Place, Word};
use crate::source::Span;

const TOO_FEW: &str = "finds too few values on the stack";

/// What a word finds on the stack, or in a local.
#[derive(Clone, PartialEq)]
pub enum StackItem {
    Plain(Computed),
    /// An index into [`FrameWalker::thunks`].
    Open(usize),
}

/// A value that the translation has at run time.
#[derive(Clone, PartialEq)]
pub struct Computed {
    pub atom: Atom,
    pub possible: Possible,
}

impl StackItem {
    pub fn as_plain(&self) -> Option<&Computed> {
        if let StackItem::Plain(value) = self { Some(value) } else { None }
    }
}

impl Computed {
    pub fn none() -> Computed {
        Computed { atom: Atom::none(), possible: Possible::DATA }
    }
}

/// What differs between the paths through a function.
#[derive(Clone, Default)]
pub struct FrameState {
    pub stack: Vec<StackItem>,
    pub locals: BTreeMap<u32, StackItem>,
}

pub struct FrameWalker<'a, 'p> {
    pub analysis: &'a mut FlowAnalysis<'p>,
    pub index: FunctionIndex,
    pub state: FrameState,
    pub thunks: Vec<OpenThunk>,
    /// The block that is being built.
    pub block: Assignments,
    /// How many blocks are around that one.
    pub depth: usize,
    pub temporaries: u32,
    /// Whether the word or block that is being walked ends its function, so that a call there takes over the frame.
    pub is_tail: bool,
    /// The function, and then the scopes that the walk is in.
    pub return_points: Vec<ReturnPoint>,
    /// The calls that are being inlined, the innermost last.
    pub inlined: Vec<InlinedFrame>,
    /// In `main`: the open thunks that globals have been set to.
    pub open_globals: BTreeMap<u32, usize>,
}

pub fn hindrance_at(instr: &Instr, reason: &str) -> Hindrance {
    let word = instr.word.to_string();
    let is_constant = matches!(instr.word, Word::Literal(_));
    let name = if is_constant { "this constant".into() } else { format!("`{}`", word.split('(').next().unwrap_or("")) };
    Hindrance { span: instr.place.span, text: format!("{name} {reason}") }
}

impl FrameWalker<'_, '_> {
    /// `None` if the walk of a block has not reached its end.
    pub fn unless_unreached<T>(&mut self, walked: Walked<T>) -> Walked<Option<T>> {
        let Err(Impasse::Unreached) = walked else { return walked.map(Some) };
        // A tail call that never comes back must stay one, whatever is written after it.
        if let Some(Assignment { place, results, .. }) = self.block.list.last()
            && place.is_tail_call()
            && let [result] = results[..]
        {
            self.assign(Assigned::Word(Word::Return), Span::NONE.into(), vec![Atom::Temporary(result)], 1);
        }
        Ok(None)
    }

    pub fn words(&mut self, block: &[Instr]) -> Walked<()> {
        let is_tail = self.is_tail;
        let walked = block.iter().enumerate().try_for_each(|(index, instr)| {
            self.is_tail = is_tail && index + 1 == block.len();
            self.word(instr).map_err(|impasse| match impasse {
                Impasse::Reason(reason) => Impasse::Hindered(hindrance_at(instr, reason)),
                other => other,
            })
        });
        self.is_tail = is_tail;
        walked
    }

    fn word(&mut self, instr: &Instr) -> Walked<()> {
        let word = &instr.word;
        let takes = match word {
            Word::Call => return self.call(instr),
            Word::Placeholder(_) | Word::Thunk(_) => return self.lift(instr, Vec::new(), &[]),
            _ => word.effect().map_or(1, |effect| effect.takes as usize),
        };
        let (operands, kinds) = self.take_operands(takes, |index| word.operand_kind(index))?;
        if matches!(word, Word::Fork | Word::Lazy(..)) || lifts(&operands, &kinds) {
            return self.lift(instr, operands, &kinds);
        } else if forks(word, &operands)? {
            return self.fork(instr, operands, &kinds);
        }
        match (word, &operands[..]) {
            (Word::Literal(_), _) => self.push(Atom::Word(instr.clone()), Possible::DATA),
            (Word::Arg(Frame::Params | Frame::Captures, _) | Word::Local(_), _) => {
                let item = self.slot(instr)?;
                self.state.stack.push(item);
            }
            (Word::SetLocal(index), [item]) => _ = self.state.locals.insert(*index, item.clone()),
            _ if let Some(permutation) = word.permutation() => self.state.stack.extend(permutation.apply(&operands)),
            (Word::Cat, _) => self.concatenate(instr, &operands)?,
            (Word::Seal, [item]) => self.seal(item.clone())?,
            (Word::If(branches), [kept @ .., StackItem::Plain(condition)]) => {
                self.state.stack.extend_from_slice(kept);
                self.branch(branches, condition, &instr.place)?;
            }
            (Word::Logic(op, right), [StackItem::Plain(left)]) => self.logic(*op, right, left, &instr.place)?,
            (Word::Scope(body), _) => self.scope(body, &instr.place)?,
            (Word::Return, [item]) => self.leave(item.clone(), &instr.place)?,
            (Word::Fused(fused), _) => {
                let (index, arguments) = (self.analysis.function_index(&fused.function), self.computed(operands)?);
                let callee = self.closure(index, Vec::new(), instr.place.clone())?;
                self.call_exactly(callee, arguments, fused.function.retc, &instr.place)?;
            }
            (Word::Func(function), _) => {
                let (index, captures) = (self.analysis.function_index(function), self.computed(operands)?);
                let closure = self.closure(index, captures, instr.place.clone())?;
                self.state.stack.push(StackItem::Plain(closure));
            }
            (Word::BuiltinValue(_) | Word::Def(_, 0), _) => {
                let possible = self.analysis.results_of(word, &[])?.swap_remove(0);
                self.push(Atom::Word(instr.clone()), possible);
            }
            (Word::Apply(_), [arguments @ .., StackItem::Plain(callee)])
                if self.inline(callee, arguments, 1, &instr.place)? => {}
            (Word::SetGlobal(id), [item]) => {
                require(
                    self.depth == 0,
                    "stands in a block, where the optimizer cannot follow it: set it after the block",
                )?;
                if let StackItem::Open(thunk) = *item {
                    self.open_globals.insert(id.0, thunk);
                }
                self.keep(instr, operands)?;
            }
            (Word::Arg(Frame::Globals, index), _) if let Some(&thunk) = self.open_globals.get(index) => {
                self.state.stack.push(StackItem::Open(thunk));
            }
            _ => self.keep(instr, operands)?,
        }
        Ok(())
    }

    /// A word that the translation has too.
    fn keep(&mut self, instr: &Instr, operands: Vec<StackItem>) -> Walked<()> {
        let (atoms, possibles) = split(self.computed(operands)?);
        let results = self.analysis.results_of(&instr.word, &possibles)?;
        // In the free dialect a builtin that calls back makes a tail call too, and a trace shows it so.
        let is_overloaded = matches!(instr.word, Word::Overloaded(..));
        require(
            !(self.is_tail && is_overloaded),
            "ends a function, and only the run can tell whether it makes a tail call",
        )?;
        let makes_call = matches!(instr.word, Word::Builtin(builtin, _) if builtin.form() != BuiltinForm::Leaf);
        let place = if self.is_tail && makes_call { &instr.place.with_call_kind(CallKind::Tail) } else { &instr.place };
        self.push_results(Assigned::Word(instr.word.clone()), place, atoms, results)
    }

    /// `call` becomes `apply`, if every callable that it may meet takes and leaves as many values.
    fn call(&mut self, instr: &Instr) -> Walked<()> {
        let top = self.state.stack.pop().ok_or(Impasse::Reason(TOO_FEW))?;
        let callee = self.as_computed(top)?;
        require(
            callee.possible.is_callable(),
            "may get something that is no function: `apply(n)` needs no such proof",
        )?;
        let effect = |id| (self.analysis.arity(id).required, self.analysis.count_results(id));
        let (takes, leaves) = agreed(&callee.possible, effect)
            .ok_or(Impasse::Reason("may get functions that take or leave different numbers of values"))?;
        let (arguments, kinds) = self.take_operands(takes as usize, |_| ParamKind::Plain)?;
        if lifts(&arguments, &kinds) {
            return self.lift_call(instr, callee, takes, arguments);
        } else if self.inline(&callee, &arguments, leaves, &instr.place)? {
            return Ok(());
        }
        let arguments = self.computed(arguments)?;
        self.call_exactly(callee, arguments, leaves, &instr.place)
    }

    fn call_exactly(&mut self, callee: Computed, arguments: Vec<Computed>, leaves: u32, place: &Place) -> Walked<()> {
        let (mut atoms, possibles) = split(arguments);
        let results = self.analysis.call(&callee.possible, &possibles, leaves)?;
        atoms.push(callee.atom);
        let result = self.assign(Assigned::Word(Word::Apply(possibles.len() as u32)), place.clone(), atoms, 1);
        match results.ok_or(Impasse::Unreached)? {
            results if leaves > 1 => self.push_results(Assigned::Word(Word::Unpack(leaves)), place, result, results)?,
            results => result.into_iter().zip(results).for_each(|(atom, possible)| self.push(atom, possible)),
        }
        Ok(())
    }

    /// Pops the operands of a word that takes `takes` values, and tells what kind of operand each is.
    fn take_operands(
        &mut self,
        mut takes: usize,
        kind_of: impl Fn(usize) -> ParamKind,
    ) -> Walked<(Vec<StackItem>, Vec<ParamKind>)> {
        let mut taken = Vec::new();
        while takes > 0 {
            let (item, kind) = (self.state.stack.pop().ok_or(Impasse::Reason(TOO_FEW))?, kind_of(takes - 1));
            takes = takes.saturating_sub(match &item {
                _ if kind == ParamKind::Function => 1,
                StackItem::Plain(value) => require(!value.possible.may_be_open, MAY_LIFT).map(|()| 1)?,
                StackItem::Open(thunk) => self.thunks[*thunk].signature.effect.leaves as usize,
            });
            taken.push((item, kind));
        }
        self.analysis.spend(1 + taken.len())?;
        Ok(taken.into_iter().rev().unzip())
    }

    /// The value of a word that reads a parameter, a capture or a local.
    pub fn slot(&mut self, instr: &Instr) -> Walked<StackItem> {
        let function = &self.analysis.functions[self.index.0];
        let port = match instr.word {
            Word::Arg(_, index) if let Some(frame) = self.inlined.last() => {
                return Ok(frame.arguments[index as usize].clone());
            }
            Word::Arg(Frame::Params, index) => function.params[index as usize],
            Word::Arg(_, index) => function.captures[index as usize],
            Word::Local(index) if let Some(item) = self.state.locals.get(&index) => return Ok(item.clone()),
            _ => return Err(Impasse::Reason("reads a local that may not be set")),
        };
        Ok(StackItem::Plain(Computed { atom: Atom::Word(instr.clone()), possible: self.analysis.read(port) }))
    }

    pub fn closure(&mut self, index: FunctionIndex, captures: Vec<Computed>, place: Place) -> Walked<Computed> {
        let (atoms, possibles) = split(captures);
        let possible = self.analysis.closure(index, &possibles)?;
        Ok(Computed { atom: self.assign(Assigned::Closure(index), place, atoms, 1).swap_remove(0), possible })
    }

    pub fn computed(&mut self, items: Vec<StackItem>) -> Walked<Vec<Computed>> {
        items.into_iter().map(|item| self.as_computed(item)).collect()
    }

    pub fn push(&mut self, atom: Atom, possible: Possible) {
        self.state.stack.push(StackItem::Plain(Computed { atom, possible }));
    }

    /// Assigns the results of `work` and pushes them. The walk ends here if one of them is nothing.
    pub fn push_results(
        &mut self,
        work: Assigned,
        place: &Place,
        operands: Vec<Atom>,
        results: Vec<Possible>,
    ) -> Walked<()> {
        let atoms = self.assign(work, place.clone(), operands, results.len());
        if results.iter().any(Possible::is_nothing) {
            return Err(Impasse::Unreached);
        }
        atoms.into_iter().zip(results).for_each(|(atom, possible)| self.push(atom, possible));
        Ok(())
    }

    pub fn assign(&mut self, work: Assigned, place: Place, operands: Vec<Atom>, count: usize) -> Vec<Atom> {
        let results = self.temporaries..self.temporaries + count as u32;
        self.temporaries = results.end;
        self.block.list.push(Assignment {
            work,
            place: self.placed(place),
            operands,
            results: results.clone().collect(),
        });
        results.map(Atom::Temporary).collect()
    }
}

pub fn split(values: Vec<Computed>) -> (Vec<Atom>, Vec<Possible>) {
    values.into_iter().map(|value| (value.atom, value.possible)).unzip()
}

/// The property that every callable has which the value may be, if they agree.
pub fn agreed<T: PartialEq>(value: &Possible, property: impl Fn(TargetId) -> T) -> Option<T> {
    let mut all = value.targets().map(property);
    all.next().filter(|first| all.all(|other| other == *first))
}

fn lifts(operands: &[StackItem], kinds: &[ParamKind]) -> bool {
    operands.iter().zip(kinds).any(|(item, kind)| matches!(item, StackItem::Open(_)) && *kind != ParamKind::Function)
}

/// Whether a word that does not lift forks.
fn forks(word: &Word, operands: &[StackItem]) -> Walked<bool> {
    let operands: Vec<Option<&Computed>> = operands.iter().map(StackItem::as_plain).collect();
    let test = |holds: fn(&Computed) -> bool| move |operand: Option<&Computed>| operand.is_some_and(holds);
    let is_none = test(|it| it.atom.constant() == Some(&Constant::None));
    let may_be_none = test(|it| it.possible.may_be_data() && it.atom.constant().is_none_or(|it| *it == Constant::None));
    let may_fork = word.forks(&operands, test(|it| it.possible.may_be_callable()), is_none);
    require(!may_fork || word.forks(&operands, test(|it| it.possible.is_callable()), may_be_none), MAY_FORK)?;
    Ok(may_fork)
}
