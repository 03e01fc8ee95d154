//! Calls in full: under-application, staged over-application, composition, optional and rest parameters, and forks.
//!
//! Whatever is left to do after a callee returns is a frame of the VM's own, which returns to a continuation. So an
//! ordinary return tests for none of this, and no call of any depth uses the Rust stack.

use super::Machine;
use super::check::{ArgumentFit, TypeCheck, judge, wrong_argument};
use super::invoke::written_index;
use super::load::{load, no_word};
use super::op::{Op, Reg, RegRange, Step};
use super::stack::{Frame, MAX_DEPTH, Operands};
use crate::code::{Binding, BuiltinForm, Instr, ParamKind, Signature, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, an_ordinal, counted};
use crate::runtime::{Array, Body, Callable, CallableForm, Code, Kept, Rope, Value, View};

/// The steps that the VM's own frames return to.
pub struct Continuations(Box<[Step; 5]>);

impl Continuations {
    pub fn new() -> Continuations {
        Continuations(Box::new(
            [Op::Halt, Op::NextStage, Op::Compose, Op::CheckResult, Op::EndTry].map(|op| Step { op, instr: no_word() }),
        ))
    }

    /// Whether a frame that returns to `step` is the VM's own, and no call of the program's.
    pub fn contain(&self, step: *const Step) -> bool {
        self.0.as_ptr_range().contains(&step)
    }

    pub fn halt(&self) -> *const Step {
        &self.0[0]
    }

    fn next_stage(&self) -> *const Step {
        &self.0[1]
    }

    fn compose(&self) -> *const Step {
        &self.0[2]
    }

    #[inline(always)]
    pub fn check_result(&self) -> *const Step {
        &self.0[3]
    }

    pub fn end_try(&self) -> *const Step {
        &self.0[4]
    }
}

/// An over-application whose later arguments wait on the VM's `pending` stack, under the callee that is running.
pub struct OverApplication {
    count: usize,
    /// Which of the call's arguments is the first of them.
    first: isize,
}

/// A check that waits for the result of the frame at `depth`.
pub struct Expected {
    pub check: Kept<TypeCheck>,
    depth: usize,
    /// For the trace of a fault: the word that asks for the check, the id of its code, and the call of that code.
    instr: Kept<Instr>,
    code: u64,
    call: Kept<Instr>,
}

/// The arguments of a call, which are the running frame's first registers.
#[derive(Clone, Copy)]
pub struct Arguments {
    pub count: usize,
    /// Which of the call's arguments, once spread, is the first. Those of a partial application come before 0.
    pub first: isize,
}

impl Arguments {
    pub fn all(count: usize) -> Arguments {
        Arguments { count, first: 0 }
    }

    /// Arguments that are not those of the call's text.
    pub fn unwritten(count: usize) -> Arguments {
        Arguments { count, first: isize::MIN / 2 }
    }
}

impl Machine {
    /// Pushes the frame of a call by the word at `pc`. From here until the callee starts, `pc` is null.
    #[inline]
    pub(super) fn push_frame(&mut self, at: Reg) -> Result<(), Fault> {
        self.push_own_frame(at, self.pc.wrapping_add(1), self.instr())?;
        self.pc = std::ptr::null();
        Ok(())
    }

    /// Gives the running frame to a tail call by the word at `pc`, of `count` arguments from `at` on.
    pub(super) fn reuse_frame(&mut self, at: Reg, count: usize) {
        self.stack.run_mut(Reg::FIRST, at.slot() + count).copy_within(at.slot().., 0);
        let instr = self.instr();
        if !instr.place.span.is_none() {
            self.stack.frames_mut().last_mut().expect("a frame is running").call = instr;
        }
        self.pc = std::ptr::null();
    }

    #[inline]
    pub(super) fn push_own_frame(&mut self, at: Reg, resume: *const Step, call: Kept<Instr>) -> Result<(), Fault> {
        let uncounted = (1 + self.stages.len() + self.expected.len() + self.tries.len()).min(2 * MAX_DEPTH);
        self.stack.push(&self.heap, at, resume, call, uncounted)
    }

    /// The call that the running frame is for.
    pub(super) fn call_instr(&self) -> Kept<Instr> {
        self.stack.frames().last().expect("a frame is running").call
    }

    /// Ends the running frame's call with this result.
    pub(super) fn finish(&mut self, result: Value) -> Result<(), Fault> {
        self.stack.reserve(&self.heap, 1)?;
        self.stack.set(Reg::FIRST, result);
        self.pc = self.stack.pop();
        Ok(())
    }

    /// Starts the call of `callee` in the running frame, or finishes it at once. A loaded function with plain
    /// parameters is entered straight away. Gain: 1.4x on `over_applied`.
    #[inline]
    pub(super) fn apply(&mut self, callee: Value, arguments: Arguments) -> Result<(), Fault> {
        self.heap.poll_interrupt()?;
        let loaded = callee.as_callable().and_then(Callable::as_closure);
        let plain = loaded.filter(|(_, code)| code.is_plain && code.direct_argc.get() as usize <= arguments.count);
        let Some((closure, code)) = plain else { return self.apply_any(callee, arguments) };
        let params = code.direct_argc.get() as usize;
        self.stage_excess(closure, params, arguments)?;
        self.stack.reserve(&self.heap, code.frame_size.get() as usize)?;
        self.start(closure, &code, params);
        Ok(())
    }

    #[inline(always)]
    fn start(&mut self, closure: Callable, code: &Code, params: usize) {
        self.stack.set(Reg::at(params), closure.into());
        self.stats.calls += 1;
        if let Some(frame) = self.stack.frames_mut().last_mut().filter(|frame| frame.first_code == Frame::NO_CODE) {
            frame.first_code = code.id;
        }
        self.pc = std::ptr::with_exposed_provenance(code.entry.get());
    }

    #[inline(never)]
    fn apply_any(&mut self, callee: Value, mut arguments: Arguments) -> Result<(), Fault> {
        let mut callee = callee.as_callable().ok_or_else(|| self.not_callable(callee, None, arguments))?;
        loop {
            if let CallableForm::Rope(rope) = callee.form()
                && let Some(result) = self.call_directly(rope, arguments.count)
            {
                return self.finish(result);
            }
            callee = callee.resolved(&self.heap)?;
            match callee.form() {
                CallableForm::Closure(code, _) => {
                    let Body::Overloads(set, _) = &code.body else {
                        return self.apply_closure(callee, code, arguments);
                    };
                    return self.apply_overloads(callee, set, arguments, &[]);
                }
                _ if arguments.count == 0 && callee.arity().required > 0 => return Err(wrong_count(callee, 0)),
                CallableForm::Partial(inner, earlier) => {
                    self.stack.reserve(&self.heap, earlier.len() + arguments.count)?;
                    let registers = self.stack.run_mut(Reg::FIRST, earlier.len() + arguments.count);
                    registers.copy_within(..arguments.count, earlier.len());
                    registers[..earlier.len()].copy_from_slice(earlier);
                    arguments = Arguments { count: registers.len(), first: arguments.first - earlier.len() as isize };
                    callee = inner;
                }
                CallableForm::Composed { first, then } => {
                    match callee.arity().bind(arguments.count, false) {
                        Binding::Partial => return self.finish_partial(callee, arguments.count),
                        Binding::Over { taken } => arguments = self.stage_excess(callee, taken, arguments)?,
                        _ => {}
                    }
                    self.then_call(then)?;
                    callee = first;
                }
                CallableForm::Rope(_) => unreachable!("it has been resolved"),
            }
        }
    }

    pub(super) fn apply_closure(
        &mut self,
        callee: Callable,
        code: Kept<Code>,
        mut arguments: Arguments,
    ) -> Result<(), Fault> {
        let signature = code.signature().expect("overload sets do not get here");
        let binding = signature.bind(arguments.count);
        match binding {
            Binding::TooFew | Binding::TooMany { .. } => {
                return Err(self.blame(wrong_count(callee, arguments.count), arguments, signature.params.len()));
            }
            Binding::Over { taken } => arguments = self.stage_excess(callee, taken, arguments)?,
            Binding::Complete | Binding::Partial => {}
        }
        let forks = !code.is_plain && self.check_arguments(&code, signature, arguments)?;
        if binding == Binding::Partial {
            return self.finish_partial(callee, arguments.count);
        }
        if forks {
            return self.finish_fork(callee, signature, arguments.count);
        }

        let given = Operands::Registers(RegRange { at: Reg::FIRST, count: arguments.count as u32 });
        let result = match code.body {
            Body::Builtin(builtin) if builtin.form() == BuiltinForm::Leaf => self.leaf(builtin, given)?,
            Body::Builtin(builtin) if builtin.form() == BuiltinForm::Catch => return self.begin_try(arguments.count),
            Body::Host { index, pure, .. } => self.host_function(index, pure, given)?,
            _ => return self.enter(callee, code, arguments.count, 1),
        };
        result.map_or(Ok(()), |result| self.finish(result))
    }

    /// Starts a function whose arguments have been checked, and which must leave `retc` values.
    pub(super) fn enter(&mut self, callee: Callable, code: Kept<Code>, count: usize, retc: u32) -> Result<(), Fault> {
        if let Some(function) = code.function().filter(|function| function.retc != retc) {
            let leaves = counted(function.retc as usize, "value");
            return Err(Diagnostic::error(
                ErrorKind::Stack,
                format!("this callable leaves {leaves}, where one is needed"),
            ));
        }
        load(&self.linker, &self.heap, code)?;
        self.stack.reserve(&self.heap, count.max(code.frame_size.get() as usize))?;
        let signature = code.signature().expect("overload sets do not get here");
        let params = signature.params.len();
        if signature.rest {
            let rest = Array::new(&self.heap, self.stack.run(Reg::at(params - 1), count + 1 - params))?;
            self.stack.set(Reg::at(params - 1), rest.into());
        } else {
            self.stack.run_mut(Reg::at(count), params - count).fill(Value::NONE);
        }
        self.start(callee, &code, params);
        Ok(())
    }

    /// Gives whether a callable stands in a data parameter.
    pub(super) fn check_arguments(
        &self,
        code: &Code,
        signature: &Signature,
        arguments: Arguments,
    ) -> Result<bool, Fault> {
        let (is_builtin, mut forks) = (matches!(code.body, Body::Builtin(_)), false);
        for (index, &value) in self.stack.run(Reg::FIRST, arguments.count).iter().enumerate() {
            let param = signature.param_for(index).expect("the count has been checked");
            match judge(&self.linker, &self.heap, param, signature.is_optional(index), is_builtin, value) {
                ArgumentFit::Fits => {}
                ArgumentFit::Forks => forks = true,
                ArgumentFit::Wrong => {
                    return Err(self.blame(
                        wrong_argument(&self.linker, &self.heap, code.name(), param, value),
                        arguments,
                        index,
                    ));
                }
            }
        }
        Ok(forks)
    }

    /// Places a fault at one of the arguments, if the call's text has that one.
    pub(super) fn blame(&self, fault: Fault, arguments: Arguments, index: usize) -> Fault {
        let (call, position) =
            (self.call_instr(), |index: usize| usize::try_from(arguments.first + index as isize).ok());
        // Only an arity fault has surely seen all the arguments: over-application may have set some aside.
        let total = if fault.kind == ErrorKind::Arity { position(arguments.count) } else { None };
        match position(index).and_then(|index| written_index(&call.word, index, total)) {
            Some(index) => fault.at(call.place.argument(index)),
            None => fault,
        }
    }

    pub(super) fn finish_partial(&mut self, callee: Callable, count: usize) -> Result<(), Fault> {
        self.stats.partials += 1;
        self.finish(callee.partial(&self.heap, self.stack.run(Reg::FIRST, count)).into())
    }

    /// Finishes the call with the thunk that makes it later, on the results of the callables in its data parameters.
    pub(super) fn finish_fork(&mut self, callee: Callable, signature: &Signature, count: usize) -> Result<(), Fault> {
        let is_data = |index: usize| signature.param_for(index).is_some_and(|param| param.kind == ParamKind::Data);
        let thunk = self.fork_call(Word::Apply(count as u32), callee, count, is_data)?;
        self.finish(thunk)
    }

    /// The sealed thunk of `word` on the running frame's first `count` registers and `callee`.
    pub(super) fn fork_call(
        &mut self,
        word: Word,
        callee: Callable,
        count: usize,
        forks: impl Fn(usize) -> bool,
    ) -> Result<Value, Fault> {
        let place = &self.call_instr().place;
        let side = self.heap.site(&Instr::new(Word::Fork, place.span));
        let mut operands = self.stack.run(Reg::FIRST, count).to_vec();
        for (index, operand) in operands.iter_mut().enumerate() {
            *operand = operand.sealed();
            if operand.is_callable() && forks(index) {
                *operand = Rope::lift(&self.heap, &side, &[*operand])?.into();
            }
        }
        operands.push(callee.into());
        self.count_concat();
        let site = self.heap.site(&Instr::new(word, place.clone()));
        Ok(Rope::lift(&self.heap, &site, &operands)?.seal().into())
    }

    /// Sets the arguments after the first `most` aside, for the result of `callee`.
    #[inline(always)]
    fn stage_excess(&mut self, callee: Callable, most: usize, arguments: Arguments) -> Result<Arguments, Fault> {
        if arguments.count <= most {
            return Ok(arguments);
        }
        if let Some(observer) = &mut self.observer {
            let (taken, excess) = self.stack.run(Reg::FIRST, arguments.count).split_at(most);
            observer.stage(&self.heap, self.stack.depth(), callee.into(), taken, excess)?;
        }
        self.push_own_frame(Reg::FIRST, self.continuations.next_stage(), self.call_instr())?;
        let excess = &self.stack.run(Reg::FIRST, arguments.count)[most..];
        for argument in excess {
            self.pending.push(argument.split_copy());
        }
        self.pending.push(callee.into());
        self.stages.push(OverApplication { count: excess.len(), first: arguments.first + most as isize });
        self.stats.staged_depth = self.stats.staged_depth.max(self.stages.len() as u64);
        Ok(Arguments { count: most, ..arguments })
    }

    /// Applies the result in the first register to the arguments that were set aside.
    pub(super) fn next_stage(&mut self) -> Result<(), Fault> {
        self.pc = std::ptr::null();
        self.stats.staged += 1;
        let OverApplication { count, first } = self.stages.pop().expect("each such frame has its stage");
        let (result, arguments) = (self.stack.get(Reg::FIRST), Arguments { count, first });
        let earlier = self.pending.pop().and_then(Value::as_callable);
        if !result.is_callable() {
            return Err(self.not_callable(result, earlier, arguments));
        }
        self.stack.reserve(&self.heap, count)?;
        for register in self.stack.run_mut(Reg::FIRST, count).iter_mut().rev() {
            *register = self.pending.pop().expect("the stage has set them aside");
        }
        self.apply(result, arguments)
    }

    /// Has the result of the coming call given to `then`.
    pub(super) fn then_call(&mut self, then: Callable) -> Result<(), Fault> {
        self.push_own_frame(Reg::FIRST, self.continuations.compose(), self.call_instr())?;
        self.pending.push(then.into());
        Ok(())
    }

    pub(super) fn finish_composition(&mut self) -> Result<(), Fault> {
        self.pc = std::ptr::null();
        let then = self.pending.pop().expect("each such frame has its function");
        self.apply(then, Arguments::unwritten(1))
    }

    /// Has the result of the running frame checked, although a tail call takes the frame over. Each check waits once
    /// for a frame, so a loop of tail calls takes no more room.
    pub(super) fn expect(&mut self, check: Kept<TypeCheck>, code: u64) -> Result<(), Fault> {
        let frame = *self.stack.frames().last().expect("a frame is running");
        if frame.resume != self.continuations.check_result() {
            self.push_own_frame(Reg::FIRST, self.continuations.check_result(), frame.call)?;
            self.stack.frames_mut().last_mut().expect("it was pushed above").first_code = frame.first_code;
        }
        let depth = self.stack.depth();
        let mut waiting = self.expected.iter().rev().take_while(|expected| expected.depth == depth);
        if !waiting.any(|expected| expected.check == check) {
            self.expected.push(Expected { check, depth, instr: self.instr(), code, call: frame.call });
        }
        self.go_on()
    }

    pub(super) fn check_result(&mut self) -> Result<(), Fault> {
        self.pc = std::ptr::null();
        let (result, depth) = (self.stack.get(Reg::FIRST), self.stack.depth());
        while let Some(expected) = self.expected.pop_if(|expected| expected.depth > depth) {
            if let Err(fault) = expected.check.run(&self.linker, &self.heap, result) {
                // The trace goes back to before the tail call, as if the check had waited in its own function.
                self.stack.frames_mut().last_mut().expect("a frame is running").call = expected.call;
                self.failed_check.set(Some((expected.instr, expected.code)));
                return Err(fault);
            }
        }
        self.finish(result)
    }

    #[cold]
    fn not_callable(&self, value: Value, returned_by: Option<Callable>, arguments: Arguments) -> Fault {
        let which =
            usize::try_from(arguments.first).ok().filter(|&first| first > 0).map_or("an".to_owned(), an_ordinal);
        let message = match returned_by.map(Callable::name) {
            Some(Some(name)) => format!("`{name}` returned {}, which cannot take {which} argument", value.a_type()),
            Some(None) => format!("the function returned {}, which cannot take {which} argument", value.a_type()),
            None if arguments.count == 0 => format!("{} cannot be called", value.a_type()),
            None => format!("{} is no function, so it cannot take an argument", value.a_type()),
        };
        let fault = self.blame(Diagnostic::error(ErrorKind::Arity, message), arguments, 0);
        // Only a builtin passes arguments that stand nowhere in the text.
        let call = &self.call_instr().place;
        let is_callback = arguments.first == 1 && arguments.count == 1 && call.argument(1) == call.span;
        match value.view() {
            _ if is_callback => fault.help(
                "it is passed two arguments, so name both: `(acc, _) -> …`; `apply_n(v, n, f)` applies a function `n` times",
            ),
            View::Array(array) if array.iter(&self.heap).take(64).any(Value::is_callable) => {
                fault.help("an array of functions is no function: write `[f($0), g($0)]` for `[f, g]`")
            }
            View::Record(record) if record.fields().any(|(_, field)| field.is_callable()) => {
                fault.help("a record of functions is no function: write `{n: f($0)}` for `{n: f}`")
            }
            _ => fault,
        }
    }
}

#[cold]
pub fn wrong_count(callee: Callable, given: usize) -> Fault {
    let arity = callee.arity();
    let required = counted(arity.required as usize, "argument");
    let takes = match arity.most() {
        Some(most) if most == arity.required => required,
        Some(most) => format!("{} to {most} arguments", arity.required),
        None => format!("at least {required}"),
    };
    Diagnostic::error(ErrorKind::Arity, format!("{} takes {takes}, but got {given}", name_of(callee)))
}

pub fn name_of(callee: Callable) -> String {
    callee.name().map_or("this function".to_owned(), |name| format!("`{name}`"))
}
