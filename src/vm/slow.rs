//! Each operation in full, for when its quick case does not apply. This is also the safepoint: the collector runs
//! before an operation, when every live value is in a register.

use std::rc::Rc;

use super::Machine;
use super::call::Arguments;
use super::link::{Routine, code_of};
use super::loops::{is_for_jit, is_long};
use super::op::{Branch, Op, Reg, RegRange, Three, With};
use super::stack::Operands::{self, Copies, Registers};
use super::words::{fields_of, forks, unpack};
use crate::code::{BinaryOp, Instr, Word};
use crate::diagnostic::Fault;
use crate::jit::{self, Called};
use crate::library::not_a_condition;
use crate::runtime::{self, Callable, Code, Kept, Shape, Tag, Value, operators};

impl Machine {
    /// Runs the step at `pc`, and moves `pc` on.
    #[inline(never)]
    pub(super) fn slow_step(&mut self) -> Result<(), Fault> {
        if self.heap.wants_collection() || (self.heap.wants_collection_ahead() && self.may_make_long_array()) {
            self.collect(false)?;
        }
        let (pc, effects) = (self.pc, self.effects);
        let outcome = self.step();
        // Garbage counts toward the memory limit until it is collected, so a refusal is not final at once.
        if outcome.is_err() && self.heap.take_refusal() && (pc, effects) == (self.pc, self.effects) && self.can_repeat()
        {
            self.collect(true)?;
            return self.step();
        }
        outcome
    }

    #[cold]
    fn may_make_long_array(&self) -> bool {
        let step = self.step_at_pc();
        let has_long = |range: RegRange| self.stack.run(range.at, range.count as usize).iter().any(is_long);
        match step.op {
            Op::Leaf { operands, .. } | Op::Word { operands, .. } | Op::Loop(operands, _) => has_long(operands),
            Op::Binary(_, Three { a, b, .. }) => [a, b].iter().any(|&it| is_long(&self.stack.get(it))),
            _ => super::formula::arithmetic(&step)
                .is_some_and(|(_, registers, _)| registers.iter().any(|&it| is_long(&self.stack.get(it)))),
        }
    }

    fn can_repeat(&self) -> bool {
        !matches!(self.step_at_pc().op, Op::Free { .. } | Op::AddToSum { .. })
    }

    pub(super) fn instr(&self) -> Kept<Instr> {
        self.step_at_pc().instr
    }

    #[inline]
    pub(super) fn go_on(&mut self) -> Result<(), Fault> {
        self.pc = self.pc.wrapping_add(1);
        Ok(())
    }

    #[inline]
    pub(super) fn give(&mut self, to: Reg, value: Value) -> Result<(), Fault> {
        self.stack.set(to, value);
        self.go_on()
    }

    #[inline(always)]
    fn step(&mut self) -> Result<(), Fault> {
        let step = self.step_at_pc();
        let instr = &*step.instr;
        let get = |register: Reg| self.stack.get(register);
        let ordered = |swapped: bool, a: Value, b: Value| if swapped { [b, a] } else { [a, b] };
        let with = |With { swapped, to, a }, literal: Value| (to, ordered(swapped, get(a), literal));
        let branch = |Branch { swapped, to, a, .. }, b: Value| (to, ordered(swapped, get(a), b));
        let (to, pair) = match step.op {
            Op::Add(it) | Op::Sub(it) | Op::Mul(it) | Op::Div(it) | Op::Idiv(it) | Op::Mod(it) => {
                (it.to, [get(it.a), get(it.b)])
            }
            Op::Binary(BinaryOp::Concat, it)
                if let (Some(a), Some(b), false) = (get(it.a).as_str(), get(it.b).as_str(), self.is_folding)
                    && let Ok(both) = a.concat(&self.heap, b) =>
            {
                return self.give(it.to, both.into());
            }
            Op::Call(run) | Op::TailCall(run) | Op::PassOn(run)
                if let Some((index, is_pure)) = plain_host_call(self.stack.run(run.at, run.count as usize + 1)) =>
            {
                return self.call_host(index, is_pure, run, !matches!(step.op, Op::Call(_)));
            }
            Op::Binary(_, it) | Op::OfInts(_, it) | Op::Index(it) | Op::Min(it) | Op::Max(it) => {
                (it.to, [get(it.a), get(it.b)])
            }
            Op::AddInt(it, k) | Op::SubInt(it, k) | Op::MulInt(it, k) | Op::IdivInt(it, k) | Op::ModInt(it, k) => {
                with(it, k.into())
            }
            Op::IndexInt(it, k) => with(it, k.into()),
            Op::AddFloat(it, k) | Op::SubFloat(it, k) | Op::MulFloat(it, k) | Op::DivFloat(it, k) => with(it, k.into()),
            Op::Lt(it, b) | Op::Le(it, b) | Op::Eq(it, b) => branch(it, get(b)),
            Op::LtInt(it, k) | Op::LeInt(it, k) | Op::GtInt(it, k) | Op::GeInt(it, k) | Op::EqInt(it, k) => {
                branch(it, k.into())
            }
            Op::LtFloat(it, k) | Op::LeFloat(it, k) | Op::GtFloat(it, k) | Op::GeFloat(it, k) => branch(it, k.into()),
            ref other => return self.other_step(other, instr),
        };
        if let Word::Overloaded(_, set) = instr.word
            && pair.iter().any(|operand| operand.tag() == Tag::Object)
            && !forks(&instr.word, &pair)
        {
            self.push_frame(to)?;
            return self.apply(self.linker.def(&self.heap, set).into(), Arguments::unwritten(2));
        }

        self.word(instr, Copies(&pair), to)
    }

    /// Runs a word that leaves one value and makes no call.
    fn word(&mut self, instr: &Instr, operands: Operands, to: Reg) -> Result<(), Fault> {
        let values = self.stack.read(operands);
        if forks(&instr.word, values) {
            let thunk = self.lift(&self.site_of(instr), values)?;
            return self.give(to, thunk.sealed());
        }
        if self.is_folding {
            self.charge_for(operands)?;
        } else if self.jit.is_some() && is_for_jit(&instr.word, values) && self.run_on_long_arrays(instr, operands, to)
        {
            return Ok(());
        }
        let value = self.perform(instr, operands).inspect_err(|_| self.keep_for_replay(operands))?;
        value.map_or(Ok(()), |value| self.give(to, value))
    }

    #[inline(never)]
    fn other_step(&mut self, op: &Op, instr: &Instr) -> Result<(), Fault> {
        let run = |RegRange { at, count }| self.stack.run(at, count as usize);
        match *op {
            Op::Global { to, index } => self.give(to, self.global_value(index)?),
            Op::SetGlobal { from, index } => {
                self.globals[index as usize] = self.stack.get(from);
                self.go_on()
            }
            Op::Neg { to, a } | Op::Not { to, a } | Op::Len { to, a } | Op::Abs { to, a } | Op::Sqrt { to, a } => {
                self.word(instr, Copies(&[self.stack.get(a)]), to)
            }
            Op::Leaf { to, operands, .. } | Op::Word { to, operands } | Op::Array { to, operands } => {
                self.word(instr, Registers(operands), to)
            }
            Op::Record { to, at, shape } => {
                self.give(to, runtime::Record::new(&self.heap, shape, self.stack.run(at, shape.len())).into())
            }
            Op::Closure { to, operands, .. } => self.word(instr, Registers(operands), to),
            Op::Update { to, operands, update } => {
                let from = run(operands)[0];
                self.word(instr, Registers(operands), to)?;
                update.learn(from, self.stack.get(to));
                Ok(())
            }
            Op::Lift { to, operands, site } => {
                let thunk = self.lift(&site, run(operands))?;
                self.give(to, thunk)
            }
            Op::Field { ref shape, to, a, ref slot, name } => {
                let value = self.stack.get(a);
                if let Some((record, found)) =
                    value.as_flat_record().and_then(|it| Some((it, it.shape().slot_of_key(name)?)))
                {
                    if record.shape().id() != Shape::UNNUMBERED {
                        shape.set(record.shape().id());
                        slot.set(found as u32);
                    }
                    self.give(to, record.values()[found])
                } else if matches!(instr.word, Word::Field(_)) {
                    self.word(instr, Copies(&[value]), to)
                } else {
                    fields_of(value)?;
                    self.give(to, operators::field(value, name.as_str())?)
                }
            }
            Op::Unpack { from, results } => {
                let values = unpack(&self.heap, &instr.word, self.stack.get(from))?;
                self.stack.run_mut(results.at, values.len()).copy_from_slice(&values);
                self.go_on()
            }

            Op::Test { a, .. } => Err(not_a_condition(&instr.word, self.stack.get(a))),
            Op::Logic { a, to, env, .. } => match (&instr.word, self.stack.get(a)) {
                (Word::Logic(op, right), left) if left.is_callable() => {
                    let thunk = self.defer(instr, (*op, right), left.sealed(), &env)?;
                    self.give(to, thunk.sealed())
                }
                (word, left) => Err(not_a_condition(word, left)),
            },
            Op::Check { a, check, .. } => {
                let value = self.stack.get(a);
                check.run(&self.linker, &self.heap, value).inspect_err(|_| self.keep_for_replay(Copies(&[value])))?;
                self.go_on()
            }
            Op::CheckParam { a, check, code, .. } => {
                if check.passes(&self.linker, &self.heap, self.stack.get(a)) {
                    return self.go_on();
                }
                self.refuse_arguments(code)
            }
            Op::Warm(site, code) => self.try_kernel(&site, code),

            Op::Call(arguments) | Op::TailCall(arguments) | Op::PassOn(arguments) => {
                let callee = self.stack.get(arguments.at.plus(arguments.count as usize));
                self.begin_call(arguments, !matches!(op, Op::Call(_)))?;
                self.apply(callee, Arguments::all(arguments.count as usize))
            }
            Op::CallDirect(operands, code) | Op::TailCallDirect(operands, code) | Op::PassOnDirect(operands, code) => {
                self.begin_call(operands, !matches!(op, Op::CallDirect(..)))?;
                let count = code.signature().map_or(0, |it| it.params.len());
                self.heap.poll_interrupt()?;
                self.enter(self.own_closure(code), code, count, 1)
            }
            Op::Invoke { tail, operands } => match &instr.word {
                Word::Invoke(shape) if !forks(&instr.word, run(operands)) => self.invoke(shape, operands, tail),
                _ => self.word(instr, Registers(operands), operands.at),
            },
            Op::Choose { to, choices, .. } => self.give(to, choices.set.into()),
            Op::Expect(check, code) => self.expect(check, code),
            Op::NextStage => self.next_stage(),
            Op::Compose => self.finish_composition(),
            Op::EndTry => self.end_try(),
            Op::CheckResult => self.check_result(),
            Op::Loop(operands, site) => self.start_loop(operands, site),
            Op::Free { .. } | Op::EnterScope { .. } | Op::LeaveScope { .. } => self.free_step(op, instr),
            Op::CheckTop { .. } | Op::FreeReturn { .. } | Op::Observe(_) => self.free_step(op, instr),
            _ => self.loop_step(op, instr),
        }
    }

    /// Calls a host function without a frame of its own.
    #[inline]
    fn call_host(&mut self, index: u32, is_pure: bool, arguments: RegRange, tail: bool) -> Result<(), Fault> {
        match self.host_function(index, is_pure, Registers(arguments)) {
            Ok(Some(result)) if tail => self.finish(result),
            Ok(Some(result)) => self.give(arguments.at, result),
            Ok(None) => Ok(()),
            // The trace of a fault needs the frame.
            Err(fault) => self.begin_call(arguments, tail).and(Err(fault)),
        }
    }

    pub(super) fn begin_call(&mut self, RegRange { at, count }: RegRange, tail: bool) -> Result<(), Fault> {
        if tail {
            self.reuse_frame(at, count as usize);
            return Ok(());
        }
        self.push_frame(at)
    }

    /// The closure of the function whose parameters the running frame holds. A direct call leaves the closure out if
    /// there are no captures, and may pass a sibling's if there are.
    fn own_closure(&self, code: Kept<Code>) -> Callable {
        match &code.body {
            runtime::Body::Function(function) if function.captures > 0 || code.is_thunk() => {
                let passed = self.stack.get(Reg::at(function.signature.params.len())).as_callable();
                let closure = passed.expect("the call has passed a closure");
                match closure.form() {
                    runtime::CallableForm::Closure(other, captures) if other.id != code.id => {
                        Callable::closure(&self.heap, code, captures)
                    }
                    _ => closure,
                }
            }
            _ => code.fixed.get().expect("all code but a thunk's is made with such a closure"),
        }
    }

    /// A parameter check at the start of `code` has failed: the call is a fork, or a fault.
    fn refuse_arguments(&mut self, code: Kept<Code>) -> Result<(), Fault> {
        let signature = code.signature().expect("it has parameters");
        self.pc = std::ptr::null();
        self.check_arguments(&code, signature, Arguments::all(signature.params.len()))?;
        self.finish_fork(self.own_closure(code), signature, signature.params.len())
    }

    /// Offers the call that has just begun to the JIT.
    fn try_kernel(&mut self, site: &jit::Site, code: Kept<Code>) -> Result<(), Fault> {
        let callee = self.own_closure(code);
        let arguments = self.stack.run(Reg::FIRST, code_of(callee).direct_argc.get() as usize);
        if let Some(monitor) = self.monitor() {
            self.before_offer(monitor, monitor.function_subject(&code));
        }
        let Machine { linker, heap, globals, .. } = self;
        let world = super::JitView { linker, heap, globals, depth: self.stack.depth() };
        let called = self.jit.as_mut().and_then(|jit| jit.call(site, callee.into(), arguments, &world));
        let fails = called.is_none()
            && !self.tries.is_empty()
            && self.jit.as_mut().is_some_and(|jit| jit.confirms_fault(site, None, &world));
        if let Some(monitor) = self.monitor() {
            self.after_offer(monitor, site);
        }
        match called {
            Some(Called::Returned(result)) => self.finish(result),
            // This step runs again.
            Some(Called::Paused(arguments)) => {
                // The kernel has made tail calls, which a trace shows.
                if let Some(call) = looping_call(&code) {
                    self.stack.frames_mut().last_mut().expect("a frame is running").call = call;
                }
                for (slot, argument) in arguments.iter(&self.heap).enumerate() {
                    self.stack.set(Reg::at(slot), argument);
                }
                Ok(())
            }
            None if fails => Err(super::catch::fault_to_catch()),
            None => self.go_on(),
        }
    }
}

/// The index of a host function and whether it is pure, if it follows just the arguments that it takes, and none forks.
#[inline(always)]
fn plain_host_call(operands: &[Value]) -> Option<(u32, bool)> {
    let (callee, arguments) = operands.split_last()?;
    let (_, code) = callee.as_callable()?.as_closure()?;
    let runtime::Body::Host { index, pure, .. } = code.body else { return None };
    let are_plain = code.arity.required as usize == arguments.len() && !arguments.iter().any(|it| it.is_callable());
    are_plain.then_some((index, pure))
}

/// The tail call by which a function most likely loops: its last of itself, or else its last.
fn looping_call(code: &Code) -> Option<Kept<Instr>> {
    let steps = &code.loaded.get()?.downcast_ref::<Rc<Routine>>()?.steps;
    let calls_itself = |op: &Op| matches!(op, Op::TailCallDirect(_, callee) if callee.id == code.id);
    let calls = steps.iter().filter(|step| matches!(step.op, Op::TailCall(_) | Op::TailCallDirect(..)));
    calls.max_by_key(|step| calls_itself(&step.op)).map(|step| step.instr)
}
