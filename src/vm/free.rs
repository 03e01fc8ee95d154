//! Running the free dialect, in which any value may be an open thunk, and so any word may lift.

use std::sync::Arc;

use super::Machine;
use super::call::Arguments;
use super::load::Env;
use super::op::{Jump, Op, Reg, RegRange};
use super::stack::{Operands, Stack};
use super::words::{forks, unpack};
use crate::code::thunk::merge;
use crate::code::verify::{underflow, wrong_results};
use crate::code::{BuiltinForm, Dialect, Effect, Frame, Instr, LogicOp, ParamKind, Placeholder, ThunkLiteral, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::library::not_a_condition;
use crate::runtime::{self, Callable, Rope, Tag, Value};

/// The stack of the running frame: the register of its height, which its values follow.
#[derive(Clone, Copy)]
struct FreeStack(Reg);

impl FreeStack {
    fn values(self, registers: &Stack) -> &[Value] {
        registers.run(self.0.plus(1), registers.get(self.0).bits() as usize)
    }
}

impl Machine {
    pub(super) fn free_step(&mut self, op: &Op, instr: &Instr) -> Result<(), Fault> {
        match *op {
            Op::Free { tail, height, jump, end, env } => {
                self.free_word(FreeStack(height), instr, &env, tail, [jump, end])
            }
            Op::EnterScope { height, saved } => self.give(saved, self.stack.get(height)),
            Op::LeaveScope { height, saved, jump } => {
                let result = self.top(FreeStack(height), instr)?;
                let kept = (self.stack.get(saved).bits() as usize).min(FreeStack(height).values(&self.stack).len() - 1);
                self.replace(FreeStack(height), kept, &[result])?;
                self.jump(jump)
            }
            Op::CheckTop { height, check } => {
                check.run(&self.linker, &self.heap, self.top(FreeStack(height), instr)?)?;
                self.go_on()
            }
            Op::FreeReturn { height, retc } => {
                let values = FreeStack(height).values(&self.stack);
                match retc.map(|retc| retc as usize) {
                    None => return self.finish(runtime::Array::from_slice(&self.heap, values)?.into()),
                    Some(retc) if retc != values.len() => return Err(wrong_results(retc, values.len())),
                    Some(_) => {}
                }
                self.end_loop(RegRange { at: height.plus(1), count: values.len() as u32 });
                Ok(())
            }
            Op::Observe(height) => {
                let values = FreeStack(height).values(&self.stack);
                let observer = self.observer.as_mut().expect("only observed code has this operation");
                observer.word(&self.heap, self.stack.depth(), instr, values)?;
                self.go_on()
            }
            _ => unreachable!("the operation is not of the free dialect"),
        }
    }

    /// The registers that the running frame uses, if `op` is of the free dialect.
    pub(super) fn free_frame_size(&self, op: &Op) -> Option<usize> {
        match *op {
            Op::Free { height, .. } | Op::EnterScope { height, .. } | Op::LeaveScope { height, .. } => Some(height),
            Op::CheckTop { height, .. } | Op::FreeReturn { height, .. } | Op::Observe(height) => Some(height),
            _ => None,
        }
        .map(|height| height.slot() + 1 + FreeStack(height).values(&self.stack).len())
    }

    fn top(&self, stack: FreeStack, instr: &Instr) -> Result<Value, Fault> {
        stack.values(&self.stack).last().copied().ok_or_else(|| underflow(&instr.word, 1, 0))
    }

    /// Keeps the first `kept` values, and makes room for `more`.
    fn resize(&mut self, stack: FreeStack, kept: usize, more: usize) -> Result<Reg, Fault> {
        self.stack.reserve(&self.heap, stack.0.slot() + kept + more + 4)?;
        self.stack.set(stack.0, Value::int((kept + more) as i64));
        Ok(stack.0.plus(1 + kept))
    }

    fn replace(&mut self, stack: FreeStack, kept: usize, values: &[Value]) -> Result<(), Fault> {
        let at = self.resize(stack, kept, values.len())?;
        self.stack.run_mut(at, values.len()).copy_from_slice(values);
        Ok(())
    }

    fn jump(&mut self, distance: Jump) -> Result<(), Fault> {
        self.pc = self.pc.wrapping_offset(distance as isize);
        Ok(())
    }

    fn free_word(
        &mut self,
        stack: FreeStack,
        instr: &Instr,
        env: &Env,
        tail: bool,
        [jump, end]: [Jump; 2],
    ) -> Result<(), Fault> {
        let (word, values) = (&instr.word, stack.values(&self.stack));
        if *word == Word::Call {
            return self.free_call(stack, instr);
        }
        let takes = match word {
            Word::Placeholder(_) | Word::Thunk(_) => 0,
            _ => word.effect().unwrap_or(Effect { takes: 1, leaves: 0 }).takes as usize,
        };
        let kinds = take_operands(values, takes, |index| word.operand_kind(index))
            .ok_or_else(|| too_few(word, takes, values))?;
        let kept = values.len() - kinds.len();
        let operands = values[kept..].to_vec();
        let is_open =
            |(operand, kind): (&Value, &ParamKind)| operand.tag() == Tag::Thunk && *kind != ParamKind::Function;
        let lifts = matches!(word, Word::Fork | Word::Lazy(..)) || operands.iter().zip(&kinds).any(is_open);
        if lifts || forks(word, &operands) {
            let thunk = self.free_lift(instr, &operands, &kinds, env)?;
            let is_sealed = !lifts && self.linker.program.dialect == Dialect::Regular;
            self.replace(stack, kept, &[if is_sealed { thunk.sealed() } else { thunk }])?;
            return self.jump(end);
        }

        let results = match (word, &operands[..]) {
            (Word::Arg(Frame::Globals, index), _) => vec![self.global_value(*index)?],
            (Word::Arg(..) | Word::Local(_), _) => self.read(env, word).into_iter().collect(),
            (Word::SetLocal(index), &[value]) => {
                self.stack.set(env.local(*index), value);
                vec![]
            }
            (Word::SetGlobal(id), &[value]) => {
                self.globals[id.0 as usize] = value;
                vec![]
            }
            _ if let Some(permutation) = word.permutation() => permutation.apply(&operands).collect(),
            (Word::Unpack(_) | Word::UnpackRest(_) | Word::UnpackFields(_), &[value]) => {
                unpack(&self.heap, word, value)?
            }
            (Word::Placeholder(_), _) => vec![Rope::of_block(&self.heap, &self.heap.site(instr), &[]).into()],
            (Word::Thunk(literal), _) => {
                let captures: Vec<Value> =
                    literal.captures.iter().map(|it| self.linker.constant(&self.heap, it)).collect();
                vec![Rope::of_block(&self.heap, &self.heap.site(instr), &captures).into()]
            }
            (Word::Cat, _) => match operands.iter().find(|operand| operand.tag() != Tag::Thunk) {
                Some(other) => return Err(runtime::operators::wrong_operand("cat", "two open thunks", *other)),
                None => vec![self.lift(&self.heap.site(instr), &operands)?],
            },
            (Word::Seal, &[value]) if counts_for(value) != 1 => vec![value],
            (Word::If(_), [.., condition]) => {
                let holds = condition.as_bool().ok_or_else(|| not_a_condition(word, *condition))?;
                self.resize(stack, values.len() - 1, 0)?;
                return self.jump(if holds { 1 } else { jump });
            }
            (Word::Logic(op, _), &[left]) => {
                let decides = match op {
                    LogicOp::Coalesce => !left.is_none(),
                    _ => left.as_bool().ok_or_else(|| not_a_condition(word, left))? == (*op == LogicOp::Or),
                };
                self.resize(stack, kept, usize::from(decides))?;
                return self.jump(if decides { end } else { 1 });
            }
            _ => {
                if self.start_free_call(stack, instr, kept, tail && kept == 0)? {
                    return Ok(());
                }
                let Some(value) = self.perform(instr, Operands::Copies(&operands))? else { return Ok(()) };
                if matches!(word, Word::Out | Word::Discard) { vec![] } else { vec![value] }
            }
        };
        self.replace(stack, kept, &results)?;
        self.go_on()
    }

    /// Starts the call that the word makes on the values from `kept` on, if it makes one.
    fn start_free_call(&mut self, stack: FreeStack, instr: &Instr, kept: usize, tail: bool) -> Result<bool, Fault> {
        let operands = &stack.values(&self.stack)[kept..];
        let (callee, count) = match &instr.word {
            Word::Apply(count) => (operands[*count as usize], *count as usize),
            Word::Builtin(builtin, _) if builtin.form() != BuiltinForm::Leaf => {
                (self.linker.builtin(&self.heap, *builtin).into(), operands.len())
            }
            Word::Overloaded(_, set) if operands.iter().any(|operand| operand.tag() == Tag::Object) => {
                (self.linker.def(&self.heap, *set).into(), 2)
            }
            Word::Fused(fused) => {
                let callee = self.linker.function(&self.heap, &fused.function);
                return self.call_exactly(stack, callee, kept).map(|()| true);
            }
            Word::Invoke(shape) => {
                let count = operands.len() as u32;
                let at = self.resize(stack, kept, 1)?;
                return self.invoke(shape, RegRange { at, count }, tail).map(|()| true);
            }
            _ => return Ok(false),
        };
        let at = self.resize(stack, kept, 1)?;
        self.begin_call(RegRange { at, count: count as u32 }, tail)?;
        self.apply(callee, Arguments::all(count)).map(|()| true)
    }

    /// `call`.
    fn free_call(&mut self, stack: FreeStack, instr: &Instr) -> Result<(), Fault> {
        let top = self.top(stack, instr)?;
        let no_function =
            || Diagnostic::error(ErrorKind::Arity, format!("`call` needs a callable, but got {}", top.a_type()));
        let callee = top.as_callable().ok_or_else(no_function)?.resolved(&self.heap)?;
        let (values, needs) = (stack.values(&self.stack), callee.arity().required as usize);
        let values = &values[..values.len() - 1];
        let mut kinds = take_operands(values, needs, |_| ParamKind::Plain)
            .ok_or_else(|| underflow(&instr.word, needs + 1, values.len() + 1))?;
        let kept = values.len() - kinds.len();
        let mut operands = values[kept..].to_vec();
        if operands.iter().all(|operand| operand.tag() != Tag::Thunk) {
            self.resize(stack, values.len(), 0)?;
            return self.call_exactly(stack, callee, kept);
        }
        let thunk = match self.merged(instr, callee, &operands) {
            Some(thunk) => thunk,
            None => {
                operands.push(top);
                kinds.push(ParamKind::Function);
                self.lift_all(&Instr::new(Word::Apply(needs as u32), instr.place.clone()), &operands, &kinds)?
            }
        };
        self.replace(stack, kept, &[thunk])?;
        self.go_on()
    }

    /// Calls `callee` on the values from `kept` on. It may leave any number of values.
    fn call_exactly(&mut self, stack: FreeStack, callee: Callable, kept: usize) -> Result<(), Fault> {
        let count = stack.values(&self.stack).len() - kept;
        let function = callee.as_closure().and_then(|(_, code)| Some((code, code.function()?.retc)));
        let several = function.filter(|(_, retc)| *retc != 1);
        let at = self.resize(stack, kept, several.map_or(1, |(_, retc)| retc as usize))?;
        self.push_frame(at)?;
        self.heap.poll_interrupt()?;
        match several {
            Some((code, retc)) => self.enter(callee, code, count, retc),
            None => self.apply(callee.into(), Arguments::all(count)),
        }
    }

    /// Partial application by merging, if each thunk among the arguments is a lone placeholder and the function allows.
    fn merged(&mut self, instr: &Instr, callee: Callable, arguments: &[Value]) -> Option<Value> {
        let (_, code) = callee.as_closure().filter(|(_, code)| !code.is_thunk())?;
        let function = code.function()?;
        let placeholder = |argument: &Value| match argument.as_open_thunk().map(|rope| rope.site(&self.heap)) {
            None => Some(None),
            Some(site)
                if let Word::Placeholder(lone @ (Placeholder::Next | Placeholder::Numbered(_))) = site.instr.word =>
            {
                Some(Some(lone))
            }
            Some(_) => None,
        };
        let literal: ThunkLiteral = merge(function, &arguments.iter().map(placeholder).collect::<Option<Vec<_>>>()?)?;
        let captures: Vec<Value> = arguments.iter().copied().filter(|argument| argument.tag() != Tag::Thunk).collect();
        self.count_concat();
        let site = self.heap.site(&Instr::new(Word::Thunk(Arc::new(literal)), instr.place.clone()));
        Some(Rope::of_block(&self.heap, &site, &captures).into())
    }

    fn free_lift(&mut self, instr: &Instr, operands: &[Value], kinds: &[ParamKind], env: &Env) -> Result<Value, Fault> {
        match (&instr.word, operands) {
            (Word::Logic(op, right), &[left]) => self.defer(instr, (*op, right), left, env),
            (word, _) if word.effect().is_none() => {
                Err(Diagnostic::error(ErrorKind::Stack, "an `if` that holds `call` cannot be lifted"))
            }
            _ => self.lift_all(instr, operands, kinds),
        }
    }

    /// Makes each operand a thunk, and concatenates them and the word.
    fn lift_all(&mut self, instr: &Instr, operands: &[Value], kinds: &[ParamKind]) -> Result<Value, Fault> {
        if let Word::Builtin(builtin, count) = instr.word
            && count as usize == operands.len()
        {
            self.check_callbacks(builtin, instr, operands)?;
        }
        let is_outside_functions = self.stack.depth() == 1;
        let lifted = |(&operand, &kind): (&Value, &ParamKind)| {
            let literal = (is_outside_functions && operand.tag() <= Tag::Str)
                .then(|| operand.to_constant(&self.heap, usize::MAX));
            let (word, operands) = match literal.flatten() {
                Some(constant) => (Word::Literal(constant), &[][..]),
                None if operand.tag() == Tag::Thunk && kind != ParamKind::Function => return Ok(operand),
                None if kind == ParamKind::Data => (Word::Fork, &[operand][..]),
                None => (Word::Cat, &[operand.sealed()][..]),
            };
            Rope::lift(&self.heap, &self.heap.site(&Instr::new(word, instr.place.span)), operands).map(Value::from)
        };
        let operands = operands.iter().zip(kinds).map(lifted).collect::<Result<Vec<Value>, Fault>>()?;
        self.count_concat();
        Ok(Rope::lift(&self.heap, &self.heap.site(instr), &operands)?.into())
    }
}

#[cold]
fn too_few(word: &Word, takes: usize, values: &[Value]) -> Fault {
    underflow(word, takes, values.iter().map(|value| counts_for(*value)).sum::<usize>().min(values.len()))
}

/// How many values this one stands for.
fn counts_for(value: Value) -> usize {
    value.as_open_thunk().map_or(1, |rope| rope.signature().effect.leaves as usize)
}

/// The kind of operand that each of the top values is, for a word that takes `takes`. `None` if there are too few.
fn take_operands(values: &[Value], mut takes: usize, kind_of: impl Fn(usize) -> ParamKind) -> Option<Vec<ParamKind>> {
    let (mut kinds, mut values) = (Vec::new(), values.iter().rev());
    while takes > 0 {
        let (value, kind) = (*values.next()?, kind_of(takes - 1));
        takes = takes.saturating_sub(if kind == ParamKind::Function { 1 } else { counts_for(value) });
        kinds.push(kind);
    }
    kinds.reverse();
    Some(kinds)
}
