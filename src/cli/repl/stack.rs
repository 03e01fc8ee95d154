//! The REPL's mode for stack code.
//!
//! How a value lifts depends on how it was pushed, which a saved stack would not tell. So each entry runs all the words
//! so far, as one file, and the lines that were printed before are hidden.

use crate::api::Compiler;
use crate::cli::run::Runner;
use crate::cli::{CommandResult, Stop, print};
use crate::job::Running;
use crate::runtime::display::repr;

#[derive(Default)]
pub struct StackMode {
    words: String,
    printed_lines: usize,
}

impl StackMode {
    /// Shows the stack after `entry`. If that fails, the stack stays as it was.
    pub fn perform(&mut self, entry: &str, running: &Running) -> CommandResult {
        let words = format!("{}{entry}\n", self.words);
        let program = Compiler::new().keeping_stack().compile_stack_code("<stack>", &words).map_err(Stop::Refused)?;
        let mut runner = Runner::new(&program, running, &[]);
        runner.host.lines.hide(self.printed_lines);
        let stack = program.run_main(&mut runner.machine).map(|left| left.values);
        let shown = stack.and_then(|stack| stack.into_iter().map(|it| repr(runner.machine.heap(), it)).collect());
        let shown: Vec<String> = shown.map_err(|fault| Stop::Failed(program.error(fault)))?;
        *self = StackMode { words, printed_lines: runner.host.lines.count() };
        print(&(shown.join(" ") + "\n"))
    }
}
