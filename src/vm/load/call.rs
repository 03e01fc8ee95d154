//! Loading closures and calls.

use std::sync::Arc;

use super::{Loader, Operand, Then};
use crate::code::{Argument, Builtin, CallMode, CallShape, Function, Instr, Word};
use crate::runtime::{Body, Callable, Code};
use crate::vm::check::Checked;
use crate::vm::link::code_of;
use crate::vm::op::{Op, RegRange, Step, Tags};
use crate::vm::overload::Choices;
use crate::vm::stack::Frame;

/// A builtin as a function. With a rest parameter, it is never run: the VM calls the leaf.
pub fn wrapper(builtin: Builtin) -> Arc<Function> {
    let count = builtin.signature().params.len() as u32;
    let body = (0..count).map(Word::param).chain([Word::Builtin(builtin, count)]).collect();
    let signature = builtin.signature().clone();
    Arc::new(Function { name: Some(builtin.name().into()), signature, ..Function::anonymous(0, 0, body) })
}

impl Loader<'_> {
    pub(super) fn closure(&mut self, word: &Word, captures: usize, then: Then, next: Option<&Word>) {
        let closure = self.linker.callable(self.heap, word).expect("the word names a callable");
        let code = code_of(closure);
        let mut operands = self.stack[self.stack.len() - captures..].iter().zip(0..);
        let are_own = operands.all(|(entry, index)| matches!(entry.operand, Operand::Capture(it) if it == index));
        if captures == 0 {
            self.push(Operand::Const(closure.into()));
        } else if are_own && matches!(next, Some(Word::Apply(count)) if takes_directly(&code, *count as usize)) {
            // A local function that calls itself or a sibling: this frame's closure has the captures already.
            // The closure without them stands for that, and `apply` knows it by its function's count of captures.
            // Gain: 1.5x on `local_calls`.
            self.pop(captures);
            self.push(Operand::Const(closure.into()));
        } else {
            let operands = self.read_run(captures);
            self.give(then, |to| Op::Closure { to, operands, code });
        }
    }

    pub(super) fn apply(&mut self, count: usize, then: Then) {
        let known = if let Operand::Const(callee) = self.top().operand { callee.as_callable() } else { None };
        let code = known.and_then(Callable::as_closure).map(|(_, code)| code).filter(|code| !code.is_thunk());
        let direct = code.filter(|code| takes_directly(code, count));
        let run = match (direct, code.as_ref().map(|code| &code.body)) {
            (Some(code), _) => {
                let has_captures = code.function().is_some_and(|function| function.captures > 0);
                self.pop(1);
                if has_captures {
                    self.push(Operand::Reg(self.env.closure));
                }
                self.take_run(count + usize::from(has_captures))
            }
            (None, Some(Body::Overloads(..))) if count > 0 => {
                self.pop(1);
                let arguments = self.take_run(count);
                let to = self.register(self.stack.len() + count);
                let choices = Choices::of(self.heap, known.expect("it has code"));
                self.emit(Op::Choose { to, arguments, choices });
                arguments
            }
            _ => RegRange { count: count as u32, ..self.take_run(count + 1) },
        };
        let (tail, is_unplaced) = (self.is_tail_call(then), self.instr.place.span.is_none());
        let op = match (direct, tail) {
            (Some(code), false) => Op::CallDirect(run, code),
            (Some(code), true) if is_unplaced => Op::PassOnDirect(run, code),
            (Some(code), true) => Op::TailCallDirect(run, code),
            (None, false) => Op::Call(run),
            (None, true) if is_unplaced => Op::PassOn(run),
            (None, true) => Op::TailCall(run),
        };
        self.call(op, tail, direct.as_deref());
    }

    pub(super) fn invoke(&mut self, shape: &CallShape, then: Then) {
        if shape.mode == CallMode::Plain && shape.arguments.iter().all(|argument| *argument == Argument::Positional) {
            return self.apply(shape.arguments.len(), then);
        }
        // What is fed is hardly ever callable, and is then the result as it is.
        let fed = (shape.mode == CallMode::Feed).then(|| {
            let a = self.in_register(self.stack.len() - 1);
            (a, self.emit(Op::JumpIfTag { skip: 1, tags: Tags::CALLABLE.others(), a, jump: 0 }))
        });
        let operands = self.take_run(shape.arguments.len() + 1);
        let tail = self.is_tail_call(then);
        self.call(Op::Invoke { tail, operands }, tail, None);
        if let Some((value, not_callable)) = fed {
            let called = self.emit(Op::Jump(0));
            self.land([not_callable]);
            self.copy(operands.at, Operand::Reg(value));
            self.land([called]);
        }
    }

    /// A call that only optimization has left last keeps its caller's frame, which a fault's trace needs.
    fn is_tail_call(&self, then: Then) -> bool {
        then == Then::Return && self.instr.place.is_tail_call()
    }

    fn call(&mut self, op: Op, tail: bool, callee: Option<&Code>) {
        if tail {
            self.instr = self.lasting_instr();
            // A function that calls itself checks its own result type there.
            let is_self = callee.zip(self.code).is_some_and(|(callee, own)| callee.id == own.id);
            for (check, instr) in self.expects.clone() {
                if !(is_self && matches!(check.subject, Checked::Result(_))) {
                    let instr = self.linker.lasting(self.heap, &Instr::new(Word::Drop, instr.place.clone()));
                    self.steps
                        .push(Step { op: Op::Expect(check, self.code.map_or(Frame::NO_CODE, |code| code.id)), instr });
                }
            }
        }
        self.emit(op);
        self.push_stored(1);
    }

    /// A `fused` word, or a builtin that is a loop.
    pub(super) fn pipeline(&mut self, takes: usize, leaves: usize) {
        let operands = self.take_run(takes);
        self.instr = self.lasting_instr();
        self.emit(Op::Loop(operands, self.linker.loop_site(self.heap, &self.instr)));
        self.push_stored(leaves);
    }
}

/// Whether a call with this many arguments can jump straight to the code's first operation.
fn takes_directly(code: &Code, count: usize) -> bool {
    let has_routine = match &code.body {
        Body::Function(function) => function.retc == 1,
        Body::Builtin(_) => true,
        Body::Overloads(..) | Body::Host { .. } => false,
    };
    has_routine && code.signature().is_some_and(|signature| signature.most() == Some(count))
}
