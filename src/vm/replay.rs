//! Finds the fault of the code as written, when a word that the optimizer wrote has failed.
//!
//! Such a word carries the code that it replaces: see [`Place::original`](crate::code::Place::original). The VM calls
//! that on the word's operands, as a JIT deoptimizes. Likewise it runs a fused loop again stage by stage. The program
//! is over by then, so all that a replay prints is dropped. If it finds no fault, the first one stands.

use std::sync::{Arc, LazyLock};

use super::Machine;
use super::link::code_of;
use super::op::{Op, Reg, Step};
use super::stack::Operands;
use crate::code::{Function, Instr, Word};
use crate::data::{self, Names, Scene};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::library::Host;
use crate::runtime::{Heap, Kept, Value};

/// The longest fused loop that is replayed stage by stage, which stores every intermediate array. A stage that a rule
/// has changed is replayed however long its loop is.
pub(super) const MOST_ROUNDS: u64 = 1 << 24;

/// The call that a replay's frames are for. A trace leaves it out.
pub fn replay_word() -> Kept<Instr> {
    static WORD: LazyLock<Instr> = LazyLock::new(|| Word::Drop.into());
    Kept::of_static(&WORD)
}

impl Machine {
    /// Notes the operands on which the running step has failed.
    #[cold]
    pub(super) fn keep_for_replay(&mut self, operands: Operands) {
        self.failed_operands = Some(self.stack.read(operands).to_vec());
    }

    /// The fault to report for `fault`, which has stopped the step at `pc` and has its place. This adds the cell
    /// that it is about.
    pub(super) fn as_written(&mut self, fault: Fault) -> Fault {
        if self.is_folding {
            return fault;
        }
        let scene = self.scene();
        let Some((function, operands)) = self.original_of_running_step() else {
            return data::name_culprit(&self.heap, fault, &scene, &self.host.names());
        };
        let muted = Box::new(Muted { args: self.host.args().to_vec(), names: self.host.names() });
        let host = std::mem::replace(&mut self.host, muted);
        let outcome = self.start_replay(&function, &operands).map(|()| self.run_to_halt());
        self.host = host;
        match outcome {
            Ok(Err(written)) if written.kind != ErrorKind::Limit => written,
            // The replay may have moved the values of the scene.
            _ => data::name_culprit(&self.heap, fault, &Scene::default(), &self.host.names()),
        }
    }

    /// The code that the running step stands for, and its arguments. If the step is a loop's own, this leaves the loop.
    fn original_of_running_step(&mut self) -> Option<(Arc<Function>, Vec<Value>)> {
        if let Some(depth) = self.pipeline_over_data() {
            self.stack.unwind_to(depth + 1);
            self.pc = self.stack.pop().wrapping_sub(1);
            let (Op::Loop(run, _), Word::Fused(fused)) = (&self.step_at_pc().op, &self.instr().word) else {
                unreachable!("the frame was a pipeline's")
            };
            self.failed_operands = None;
            return Some((fused.function.clone(), self.stack.run(run.at, run.count as usize).to_vec()));
        }
        let (step, failed_operands) = (self.running_step()?, self.failed_operands.take());
        let failed = self.instr();
        let original = failed.place.original();
        if self.linker.routines.holding(step).0.loop_words.contains(&failed) {
            self.pc = self.stack.pop().wrapping_sub(1);
        }
        let Op::Loop(run, _) = self.step_at_pc().op else { return Some((original?.clone(), failed_operands?)) };
        let looping = self.instr();
        let function = match &looping.word {
            // The length of a loop lies after its operands and its counter.
            Word::Fused(fused) if self.pc != step => {
                let rounds = self.stack.get(run.at.plus(run.count as usize + 1)).bits();
                (original.is_some() || rounds <= MOST_ROUNDS).then_some(&fused.function)?
            }
            _ => original?,
        };
        Some((function.clone(), self.stack.run(run.at, run.count as usize).to_vec()))
    }

    /// Calls `function` from the running step. Where it would return, the run halts.
    fn start_replay(&mut self, function: &Arc<Function>, operands: &[Value]) -> Result<(), Fault> {
        let above = self.linker.routines.holding(self.pc).0.frame_size as usize;
        self.stack.reserve(&self.heap, above + 1)?;
        let resume: *const Step = self.pc.wrapping_add(1);
        self.push_own_frame(Reg::at(above), resume, replay_word())?;
        self.push_own_frame(Reg::FIRST, self.continuations.halt(), replay_word())?;
        self.set_arguments(operands)?;
        let callee = self.linker.function(&self.heap, function);
        self.enter(callee, code_of(callee), operands.len(), function.retc)
    }
}

/// The host of a replay. It drops output. Input and host functions cannot be repeated, so they end the replay.
struct Muted {
    args: Vec<String>,
    names: Names,
}

impl Host for Muted {
    fn print(&mut self, _: &str) -> Result<(), Fault> {
        Ok(())
    }

    fn args(&self) -> &[String] {
        &self.args
    }

    fn names(&self) -> Names {
        self.names.clone()
    }

    fn call(&mut self, _: u32, _: &[Value], _: &Heap) -> Result<Value, Fault> {
        Err(Diagnostic::error(ErrorKind::Limit, "this cannot run a second time"))
    }
}
