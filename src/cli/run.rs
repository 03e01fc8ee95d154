//! The commands that run a program: `run`, `eval`, `stack` and `trace`.

use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::arguments::{InputFormat, Job, OutputFormat, Reading, Running};
use super::files::{self, Script};
use super::host::Process;
use super::signals::{self, CtrlC};
use super::trace::Tracer;
use super::{CommandResult, Stop, console, memory, monitor};
use crate::api::Program;
use crate::data::{self, Contents, Format, Names, Output};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, Label, counted, render_remark};
use crate::runtime::Value;
use crate::runtime::display::{self, Functions};
use crate::vm::{self, Machine};
use crate::{laboratory, library};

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
        runner.machine.observe(Box::new(Tracer::new(program.sources.clone())));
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
        let max_memory = running.max_memory.unwrap_or_else(memory::default_limit);
        let host = Process {
            arguments: arguments.to_vec(),
            names: program.names.clone().with(arguments),
            max_memory,
            started: Instant::now(),
            lines: Rc::default(),
        };
        let Running { max_steps, stats: counting, .. } = *running;
        let options = vm::MachineOptions {
            max_memory,
            max_steps,
            limit_names: ["--max-memory", "--max-steps"],
            counting,
            interrupt: signals::interrupt(),
            ..Default::default()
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
        let left = program.run_main(&mut self.machine)?;
        let (mut stack, result, mut functions) = (left.values, left.top, Functions::Shown);
        let inputs = self.inputs(result, script, job)?;
        if !inputs.is_empty() {
            stack = vec![self.apply(result, &inputs)?];
            functions = Functions::Refused;
        }
        if !self.shows_result {
            return Ok(());
        }
        let shows_stack = program.by_hand.is_some() && job.to.is_none();
        stack.into_iter().try_for_each(|value| {
            // A stack shows `none` and quotes its strings. For all other values `repr` and `show` agree.
            if shows_stack && (value.is_none() || value.as_str().is_some()) {
                return console::print(&(display::repr(self.machine.heap(), value)? + "\n"));
            }
            self.show(value, job.output(), functions)
        })
    }

    /// The values that the program's result is applied to: those of the named inputs, or else of what is piped in.
    fn inputs(&mut self, result: Value, script: &Script, job: &Job) -> Result<Vec<Value>, Fault> {
        let (most, options) = (self.host.max_memory, job.reading.options(self.host.names.clone()));
        let mut load = |path: &Path, contents| {
            library::load(self.machine.heap(), &mut self.host, &files::name_of(path), contents, &options)
        };
        let stdin = Path::new("-");
        let inputs: Result<Vec<Value>, Fault> = match &job.inputs[..] {
            [] if !result.is_callable() || script.is_standard_input => Ok(Vec::new()),
            [] if options.format.is_some() => Ok(vec![load(stdin, files::open(stdin, most)?)?]),
            [] => files::read_piped(most)?.into_iter().map(|bytes| load(stdin, Contents::Bytes(bytes))).collect(),
            [first, ..] if !result.is_callable() => {
                let (found, input) = (result.a_type(), files::name_of(first));
                let message = format!("the result is {found}, which cannot be applied to {input}");
                let help = "end the program with a function, such as `$ |> len`; words for `args()` go after `--`";
                Err(Diagnostic::error(ErrorKind::Arity, message).help(help))
            }
            paths => paths.iter().map(|path| load(path, files::open(path, most)?)).collect(),
        };
        inputs.and_then(|inputs| options.text.check_found(&inputs).map(|()| inputs))
    }

    fn apply(&mut self, callee: Value, inputs: &[Value]) -> Result<Value, Fault> {
        let result = self.machine.call(callee, inputs)?;
        let Some(callable) = result.as_callable() else { return Ok(result) };
        let (heap, given) = (self.machine.heap(), counted(inputs.len(), "input"));
        let message = format!("after its {given}, the result is still a function: `{}`", display::brief(heap, result));
        let fault = Diagnostic::error(ErrorKind::Arity, message).at(callable.built_at(heap));
        Err(fault.help("each `$` takes an input of its own: to use the first one twice, write `$0`"))
    }

    /// Prints a program's result. Only as text can it show `functions`.
    pub fn show(&mut self, value: Value, output: Output, functions: Functions) -> Result<(), Fault> {
        if value.is_none() && !matches!(output, Output::Json | Output::JsonLines) {
            return Ok(());
        }
        if output != Output::Text {
            return console::print(&data::write(self.machine.heap(), value, output)?);
        }
        let mut text = String::new();
        display::write_str(self.machine.heap(), value, functions, &mut text)?;
        text.reserve_exact(1);
        text.push('\n');
        console::print(&text)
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
    pub(super) fn check_inputs(&self) -> CommandResult {
        if self.inputs.iter().filter(|path| files::is_standard_input(path)).count() > 1 {
            return Err(Stop::wrong_command_line("standard input can be read only once"));
        }
        Ok(())
    }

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

impl Reading {
    fn options(&self, names: Names) -> data::ReadOptions {
        data::ReadOptions {
            format: self.from.map(Format::from),
            separator: self.sep,
            header: (self.header || self.no_header).then_some(self.header),
            skip: self.skip,
            decimal: self.decimal,
            missing: self.missing.clone(),
            text: data::TextColumns::new(self.text.clone()),
            dates: self.dates,
            encoding: self.encoding,
            names,
            piece_bytes: None,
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
