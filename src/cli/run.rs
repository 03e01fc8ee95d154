//! The commands that run a program: `run`, `eval`, `stack` and `trace`.

use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::files::{self, Script};
use super::host::Process;
use super::signals::{self, CtrlC};
use super::{CommandResult, Stop, console, memory, monitor, trace};
use crate::api::Program;
use crate::data::{Contents, Output};
use crate::diagnostic::{Fault, Label, render_remark};
use crate::job::{self, Job, Running};
use crate::laboratory;
use crate::runtime::Value;
use crate::runtime::display::Functions;
use crate::vm::{self, Machine};

#[derive(Clone, Copy, PartialEq)]
pub enum Watch {
    Nothing,
    EveryWord,
}

pub fn run(script: &Script, job: &Job, watch: Watch) -> CommandResult {
    job.check_inputs()?;
    let started = Instant::now();
    let program = job.compiling.program(script)?;
    let mut runner = Runner::for_job(&program, job)?;
    if watch == Watch::EveryWord {
        runner.machine.observe(trace::observer(&program.sources));
    }
    let compile_time = started.elapsed();
    let outcome = runner.perform(&program, script, job);
    let run_time = started.elapsed() - compile_time;
    if job.profile {
        if let Some(hindrance) = program.by_hand.as_ref().and_then(|by_hand| by_hand.hindrance.as_ref()) {
            let label = Label { span: hindrance.span, text: String::new() };
            console::tell(&(render_remark("why not", &hindrance.to_string(), &[label], &program.sources) + "\n"));
        }
        console::tell(&laboratory::profile_text(&runner.machine.profile(), &program.sources));
    }
    if job.running.stats {
        runner.print_stats([compile_time, run_time]);
    }
    // The system frees the heap sooner than we could.
    std::mem::forget((runner, program));
    outcome
}

/// A machine, with what it takes to feed it and to show its results.
pub struct Runner {
    pub machine: Machine,
    pub host: Process,
    pub shows_result: bool,
}

impl Runner {
    pub fn new(program: &Program, running: &Running, arguments: &[String]) -> Runner {
        let options =
            vm::MachineOptions { interrupt: signals::interrupt(), ..running.machine_options(memory::default_limit) };
        let host = Process {
            arguments: arguments.to_vec(),
            names: program.names.clone().with(arguments),
            max_memory: options.max_memory,
            started: Instant::now(),
            lines: Rc::default(),
        };
        Runner { machine: program.machine(options, Box::new(host.clone())), host, shows_result: true }
    }

    pub fn for_job(program: &Program, job: &Job) -> CommandResult<Runner> {
        signals::watch(CtrlC::EndsProcess);
        let mut runner = Runner::new(program, &job.running, &job.arguments);
        if job.profile || !job.dump.is_empty() {
            monitor::attach(&mut runner.machine, program, job)?;
        }
        Ok(runner)
    }

    /// Runs the program on the job's inputs, and reports its failure.
    pub fn perform(&mut self, program: &Program, script: &Script, job: &Job) -> CommandResult {
        self.run(program, script, job).and_then(|()| console::flush()).map_err(|fault| {
            console::report(program.error(fault).diagnostics());
            Stop::Status(1)
        })
    }

    fn run(&mut self, program: &Program, script: &Script, job: &Job) -> Result<(), Fault> {
        let inputs = &Inputs { most: self.host.max_memory, is_script_piped: script.is_standard_input };
        let results = job.perform(program, &mut self.machine, &mut self.host, inputs)?;
        if !self.shows_result {
            return Ok(());
        }
        results.texts(self.machine.heap()).try_for_each(|text| print_if_any(&text?))
    }

    /// Prints a program's result. Only as text can it show `functions`.
    pub fn show(&mut self, value: Value, output: Output, functions: Functions) -> Result<(), Fault> {
        print_if_any(&job::text_of(self.machine.heap(), value, output, functions)?)
    }

    /// `times` are those of compiling and of running.
    pub fn print_stats(&self, times: [Duration; 2]) {
        console::tell(&job::statistics(&self.machine, times));
    }
}

fn print_if_any(text: &str) -> Result<(), Fault> {
    if text.is_empty() { Ok(()) } else { console::print(text) }
}

/// Files, and standard input.
struct Inputs {
    /// The most bytes of one.
    most: usize,
    is_script_piped: bool,
}

impl job::Inputs for Inputs {
    fn open(&self, path: &Path) -> Result<Contents, Fault> {
        files::open(path, self.most)
    }

    fn unnamed(&self, has_format: bool) -> Result<Vec<(String, Contents)>, Fault> {
        let stdin = Path::new("-");
        let contents = match (self.is_script_piped, has_format) {
            (true, _) => None,
            (false, true) => Some(self.open(stdin)?),
            (false, false) => files::read_piped(self.most)?.map(Contents::Bytes),
        };
        Ok(contents.into_iter().map(|contents| (job::name_of(stdin), contents)).collect())
    }
}

impl Job {
    pub(super) fn check_inputs(&self) -> CommandResult {
        if self.inputs.iter().filter(|path| files::is_standard_input(path)).count() > 1 {
            return Err(Stop::wrong_command_line("standard input can be read only once"));
        }
        Ok(())
    }
}
