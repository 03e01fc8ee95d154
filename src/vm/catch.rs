//! `try`. Its call runs above a frame of the VM's own, to which a fault unwinds.

use super::Machine;
use super::call::Arguments;
use super::op::Reg;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::Value;

/// The heights of the VM's stacks at a place that it may go back to.
#[derive(Clone, Copy)]
pub struct Checkpoint {
    pub depth: usize,
    stages: usize,
    pending: usize,
    expected: usize,
    tries: usize,
}

/// Stands for a fault that a kernel has found, where a `try` will catch it.
pub fn fault_to_catch() -> Fault {
    Diagnostic::error(ErrorKind::Value, "this fails")
}

impl Machine {
    pub(super) fn checkpoint(&self) -> Checkpoint {
        let (stages, pending, expected) = (self.stages.len(), self.pending.len(), self.expected.len());
        Checkpoint { depth: self.stack.depth(), stages, pending, expected, tries: self.tries.len() }
    }

    pub(super) fn go_back_to(&mut self, checkpoint: Checkpoint) {
        self.stack.unwind_to(checkpoint.depth);
        self.stages.truncate(checkpoint.stages);
        self.pending.truncate(checkpoint.pending);
        self.expected.truncate(checkpoint.expected);
        self.tries.truncate(checkpoint.tries);
        self.pc = std::ptr::null();
    }

    /// Starts `try` on the running frame's first `count` registers.
    pub(super) fn begin_try(&mut self, count: usize) -> Result<(), Fault> {
        if self.is_folding {
            // A `let` that has not run yet would be a fault to catch.
            return Err(Diagnostic::error(ErrorKind::Limit, "this cannot run at compile time"));
        }
        let (checkpoint, callee) = (self.checkpoint(), self.stack.get(Reg::FIRST));
        self.stack.run_mut(Reg::FIRST, count).copy_within(1.., 0);
        self.push_own_frame(Reg::FIRST, self.continuations.end_try(), self.call_instr())?;
        self.tries.push(checkpoint);
        self.apply(callee, Arguments::unwritten(count - 1))
    }

    pub(super) fn end_try(&mut self) -> Result<(), Fault> {
        self.pc = std::ptr::null();
        self.tries.pop();
        self.finish(self.stack.get(Reg::FIRST))
    }

    /// Ends the innermost `try` with `none`, and gives whether there is one.
    pub(super) fn catch(&mut self) -> Result<bool, Fault> {
        let Some(&checkpoint) = self.tries.last() else { return Ok(false) };
        self.go_back_to(checkpoint);
        self.failed_operands = None;
        self.failed_check.set(None);
        self.finish(Value::NONE).map(|()| true)
    }
}
