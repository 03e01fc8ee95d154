//! The commands that run a program: `run`, `eval`, `stack` and `trace`.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::arguments::{InputFormat, Job, OutputFormat, Running};
use super::files::{self, Script};
use super::host::Process;
use super::signals::{self, CtrlC};
use super::trace::Tracer;
use super::{Outcome, Stop, console, memory};
use crate::api::Program;
use crate::code::Dialect;
use crate::data::{self, Format, Output};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::library;
use crate::runtime::{Value, display};
use crate::vm::{self, Machine};

#[derive(Clone, Copy, PartialEq)]
pub enum Watch {
    Nothing,
    EveryWord,
}

pub fn run(script: &Script, job: &Job, watch: Watch) -> Outcome {
    if job.inputs.iter().filter(|path| files::is_standard_input(path)).count() > 1 {
        return Err(Stop::wrong_command_line("standard input can be read only once"));
    }
    let started = Instant::now();
    let program = job.compiling.program(script)?;
    let compiled = Instant::now();

    signals::watch(CtrlC::EndsProcess);
    let mut runner = Runner::new(&program, &job.running, &job.arguments);
    if watch == Watch::EveryWord {
        runner.machine.observe(Box::new(Tracer::new(program.sources.clone())));
    }
    let outcome = runner.run(job, program.code.dialect).and_then(|()| console::flush());
    let times = [compiled - started, compiled.elapsed()];

    let outcome = outcome.map_err(|fault| {
        console::report(program.error(fault).diagnostics());
        Stop::Status(1)
    });
    if job.running.stats {
        runner.print_stats(times);
    }
    // The system frees the heap sooner than we could.
    std::mem::forget((runner, program));
    outcome
}

/// A machine, with what it takes to feed it and to show its results.
pub struct Runner {
    pub machine: Machine,
    pub host: Process,
}

impl Runner {
    pub fn new(program: &Program, running: &Running, arguments: &[String]) -> Runner {
        let max_memory = running.max_memory.unwrap_or_else(memory::default_limit);
        let sources = Rc::new(RefCell::new(program.sources.clone()));
        let host = Process {
            arguments: arguments.to_vec(),
            sources,
            max_memory,
            started: Instant::now(),
            lines: Rc::default(),
        };
        let Running { max_steps, stats: counting, .. } = *running;
        let options =
            vm::Options { max_memory, max_steps, counting, interrupt: signals::interrupt(), ..Default::default() };
        Runner { machine: program.machine(options, Box::new(host.clone())), host }
    }

    fn run(&mut self, job: &Job, dialect: Dialect) -> Result<(), Fault> {
        let mut stack = self.machine.run_main()?;
        let result = Value::from(stack.last().copied());
        let reads_unasked = job.inputs.is_empty() && job.from.is_some() && result.is_callable();
        let inputs = if reads_unasked { &[PathBuf::from("-")][..] } else { &job.inputs };
        if !inputs.is_empty() {
            stack = vec![self.apply(result, inputs, job.from.map(Format::from))?];
        }
        match (dialect, job.to) {
            (Dialect::Free, None) => {
                stack.into_iter().try_for_each(|value| console::print(&(self.repr(value)? + "\n")))
            }
            _ => stack.into_iter().try_for_each(|value| self.show(value, job.output())),
        }
    }

    fn apply(&mut self, callee: Value, inputs: &[PathBuf], format: Option<Format>) -> Result<Value, Fault> {
        if !callee.is_callable() {
            let (found, input) = (callee.a_type(), files::name_of(&inputs[0]));
            let fault = Diagnostic::error(
                ErrorKind::Arity,
                format!("the result is {found}, which cannot be applied to {input}"),
            );
            return Err(
                fault.help("end the program with a function, such as `$ |> len`; words for `args()` go after `--`")
            );
        }
        let arguments = inputs.iter().map(|path| self.load(path, format)).collect::<Result<Vec<_>, _>>()?;
        let result = self.machine.call(callee, &arguments)?;
        if let Some(callable) = result.as_callable() {
            library::warn_of_callable(callable, &mut self.machine.context());
        }
        Ok(result)
    }

    fn load(&mut self, path: &Path, format: Option<Format>) -> Result<Value, Fault> {
        let (name, bytes) = (files::name_of(path), files::read(path, self.host.max_memory)?);
        library::load(self.machine.heap(), &mut self.host, &name, bytes, format.or_else(|| Format::from_path(&name)))
    }

    /// Prints a program's result.
    pub fn show(&mut self, value: Value, output: Output) -> Result<(), Fault> {
        if value.is_none() && !matches!(output, Output::Json | Output::JsonLines) {
            return Ok(());
        }
        if output != Output::Text {
            return console::print(&data::write(self.machine.heap(), value, output)?);
        }
        let mut text = String::new();
        if let Some(callable) =
            display::write_str(self.machine.heap(), value, &mut text)?.filter(|_| !value.is_callable())
        {
            library::warn_of_callable(callable, &mut self.machine.context());
        }
        text.reserve_exact(1);
        text.push('\n');
        console::print(&text)
    }

    pub fn repr(&self, value: Value) -> Result<String, Fault> {
        let mut text = String::new();
        display::write_repr(self.machine.heap(), value, &mut text)?;
        Ok(text)
    }

    /// `times` are those of compiling and of running.
    pub fn print_stats(&self, times: [Duration; 2]) {
        let [compile_ms, run_ms] = times.map(|time| time.as_micros() as f64 / 1000.0);
        let stats = self.machine.stats();
        let counts = [
            ("instructions", stats.instructions),
            ("calls", stats.calls),
            ("partials", stats.partials),
            ("staged", stats.staged),
            ("staged_depth", stats.staged_depth),
            ("closures", stats.closures),
            ("concats", stats.concats),
            ("bytes_allocated", stats.bytes_allocated),
            ("collections", stats.collections),
            ("kernels", stats.kernels),
            ("native", stats.native),
        ];
        let counts = counts.map(|(name, count)| format!(r#","{name}":{count}"#)).concat();
        console::tell(&format!("{{\"compile_ms\":{compile_ms:?},\"run_ms\":{run_ms:?}{counts}}}\n"));
    }
}

impl Job {
    fn output(&self) -> Output {
        match self.to {
            None | Some(OutputFormat::Text) => Output::Text,
            Some(OutputFormat::Json) => Output::Json,
            Some(OutputFormat::Jsonl) => Output::JsonLines,
            Some(OutputFormat::Csv) => Output::Csv { raw: self.raw },
            Some(OutputFormat::Lines) => Output::Lines,
            Some(OutputFormat::Table) => Output::Table,
        }
    }
}

impl From<InputFormat> for Format {
    fn from(format: InputFormat) -> Format {
        match format {
            InputFormat::Csv => Format::Csv,
            InputFormat::Json => Format::Json,
            InputFormat::Jsonl => Format::JsonLines,
            InputFormat::Lines => Format::Lines,
            InputFormat::Text => Format::Text,
        }
    }
}
