//! The REPL. Each entry extends one program, which one machine runs, so that values last and nothing runs twice.

mod input;
mod stack;

use std::io;
use std::path::Path;
use std::time::Instant;

use super::files::{Modules, Script};
use super::run::Runner;
use super::signals::{self, CtrlC};
use super::trace;
use super::{CommandResult, Stop, console, doc, print};
use crate::api::{Compiler, Language, Level, Lowered};
use crate::code::{Block, Dialect, Word, text};
use crate::data::{Names, Output};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::job::{Compiling, Running};
use crate::laboratory::Explanation;
use crate::lower::Session;
use crate::runtime::display::Functions;
use crate::runtime::{Heap, Value};
use crate::source::Sources;
use input::Input;
use stack::StackMode;

struct Command {
    name: &'static str,
    operand: &'static str,
    help: &'static str,
    perform: fn(&mut Repl, &str) -> CommandResult,
}

const COMMANDS: &[Command] = &[
    Command { name: "type", operand: "CODE", help: "its inferred type", perform: Repl::show_type },
    Command { name: "code", operand: "CODE", help: "its stack code", perform: Repl::show_code },
    Command { name: "explain", operand: "CODE", help: "what the optimizer does to it", perform: Repl::explain },
    Command { name: "trace", operand: "CODE", help: "runs it word by word", perform: Repl::trace },
    Command { name: "time", operand: "CODE", help: "runs it, and tells how long that took", perform: Repl::time },
    Command { name: "doc", operand: "[NAME]", help: "what a builtin does", perform: Repl::doc },
    Command { name: "load", operand: "FILE", help: "runs a file as if it were typed here", perform: Repl::load },
    Command { name: "stack", operand: "", help: "to stack code with an empty stack, and back", perform: Repl::switch },
    Command { name: "help", operand: "", help: "this list", perform: Repl::help },
    Command { name: "quit", operand: "", help: "leaves, as Ctrl-D does", perform: |_, _| Err(Stop::Status(0)) },
];

pub fn repl(compiling: &Compiling, running: &Running) -> CommandResult {
    let mut repl = Repl::new(compiling.compiler()?, running)?;
    let mut input = Input::open();
    if let Input::Terminal(_) = input {
        print(concat!("Dollop ", env!("CARGO_PKG_VERSION"), ". `:help` lists the commands, and Ctrl-D leaves.\n"))?;
        signals::watch(CtrlC::StopsEntry);
    } else {
        signals::watch(CtrlC::EndsProcess);
    }
    loop {
        let outcome = match input.entry(repl.language(), || repl.names()) {
            Ok(None) => return Ok(()),
            Ok(Some(entry)) => {
                signals::clear_interrupt();
                signals::die_if_signalled();
                repl.perform(entry.trim_end())
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                let fault = Diagnostic::error(ErrorKind::Input, "this entry is not UTF-8, so it was dropped");
                Err(Stop::refused(fault.help("set the terminal, or the program that writes here, to UTF-8")))
            }
            Err(error) => {
                let message = format!("cannot read standard input: {}", console::cause(&error));
                return Err(Stop::failed(Diagnostic::error(ErrorKind::Input, message)));
            }
        };
        match outcome {
            Err(stop @ Stop::Status(_)) => return Err(stop),
            Err(stop) => drop(stop.report()),
            Ok(()) => {}
        }
        console::flush().map_err(Stop::failed)?;
        signals::die_if_signalled();
    }
}

struct Repl {
    compiler: Compiler,
    running: Running,
    session: Session,
    sources: Sources,
    runner: Runner,
    entries: usize,
    /// The plain code of the entries that set globals.
    definitions: Vec<Block>,
    stack_mode: Option<StackMode>,
}

impl Repl {
    fn new(compiler: Compiler, running: &Running) -> CommandResult<Repl> {
        let compiler = compiler.keeping_names();
        let mut empty = compiler.compile("", "").map_err(Stop::Refused)?;
        // A later entry may read any column.
        empty.names = Names::Any;
        let runner = Runner::new(&empty, running, &[]);
        let (session, sources) = Default::default();
        Ok(Repl {
            compiler,
            running: running.clone(),
            session,
            sources,
            runner,
            entries: 0,
            definitions: Vec::new(),
            stack_mode: None,
        })
    }

    fn language(&self) -> Language {
        if self.stack_mode.is_some() { Language::Stack } else { Language::Dollop }
    }

    fn names(&self) -> Vec<String> {
        self.session.checker.names().map(|name| name.to_string()).collect()
    }

    fn perform(&mut self, entry: &str) -> CommandResult {
        let Some(command) = entry.trim_start().strip_prefix(':') else {
            return match &mut self.stack_mode {
                _ if entry.is_empty() => Ok(()),
                Some(mode) => mode.perform(entry, &self.running),
                None => self.evaluate(entry),
            };
        };
        let (name, operand) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
        let Some(command) = COMMANDS.iter().find(|command| command.name.starts_with(name)) else {
            let fault = Diagnostic::error(ErrorKind::Name, format!("there is no command `:{name}`"));
            let names = COMMANDS.iter().map(|command| command.name);
            return Err(Stop::refused(fault.help("`:help` lists them").did_you_mean(name, names)));
        };
        if operand.is_empty() && command.operand.starts_with(char::is_alphabetic) {
            let message = format!("write `:{} {}`", command.name, command.operand);
            return Err(Stop::refused(Diagnostic::error(ErrorKind::Syntax, message)));
        }
        (command.perform)(self, operand.trim())
    }

    fn evaluate(&mut self, code: &str) -> CommandResult {
        let script = self.entry(code);
        self.run(&script)
    }

    fn entry(&mut self, code: &str) -> Script {
        self.entries += 1;
        Script::named(&format!("<entry {}>", self.entries), code, Language::Dollop)
    }

    /// Lowers an entry after those that have run, and keeps nothing of it.
    fn lower(&self, script: &Script) -> CommandResult<(Session, Lowered)> {
        let mut session = self.session.clone();
        let lowered = self.compiler.lower(script.source(), &mut session, self.sources.clone(), &mut Modules);
        Ok((session, lowered.map_err(Stop::Refused)?))
    }

    /// If the entry fails, every name means what it did before.
    fn run(&mut self, script: &Script) -> CommandResult {
        let started = Instant::now();
        let (session, lowered) = self.lower(script)?;
        let program = self.compiler.finish(lowered).map_err(Stop::Refused)?;
        console::report(program.warnings());
        let before = std::mem::replace(&mut self.session, session);
        self.sources = program.sources.clone();

        let (runner, compiled) = (&mut self.runner, Instant::now());
        runner.machine.extend(program.code.clone());
        if let Some(steps) = self.running.max_steps {
            runner.machine.allow_steps(steps);
        }
        let stack = runner.machine.run_main().inspect_err(|_| self.session.checker.forget_names_since(&before.checker));
        let main = &self.session.program().main;
        if stack.is_ok() && main.any_in_frame(&mut |word| matches!(word, Word::SetGlobal(_))) {
            self.definitions.push(main.clone());
        }
        let shown = stack.and_then(|stack| {
            let value = stack.last().copied().into();
            let output = if is_grid(runner.machine.heap(), value) { Output::Table } else { Output::Text };
            runner.show(value, output, Functions::Shown)
        });
        if self.running.stats {
            runner.print_stats([compiled - started, compiled.elapsed()]);
        }
        shown.map_err(|fault| {
            // After `error[limit]` the heap is full of what the entry left. A refusal here is that same error.
            let _ = runner.machine.collect(true);
            Stop::Failed(program.error(fault))
        })
    }

    fn show_type(&mut self, code: &str) -> CommandResult {
        let script = self.entry(code);
        let ty = self.lower(&script)?.0.checker.types().of_result();
        print(&format!("{}\n", ty.as_deref().unwrap_or("none")))
    }

    /// Shows the entry's code, with the functions that it names.
    fn show_code(&mut self, code: &str) -> CommandResult {
        let script = self.entry(code);
        let program = self.compiler.finish(self.lower(&script)?.1).map_err(Stop::Refused)?;
        print(&text::excerpt_listing(&program.code))
    }

    fn explain(&mut self, code: &str) -> CommandResult {
        let script = self.entry(code);
        let explanation = Explanation::new(&self.compiler, self.lower(&script)?.1, None);
        print(&explanation.map_err(Stop::Refused)?.text())
    }

    fn trace(&mut self, code: &str) -> CommandResult {
        let script = self.entry(code);
        let program = self.compiler.clone().level(Level::O0).finish(self.lower(&script)?.1).map_err(Stop::Refused)?;
        // Code that has run is loaded in a form that cannot be traced, so a second machine runs the `let`s again.
        let mut runner = Runner::new(&program, &self.running, &[]);
        runner.host.lines.hide(usize::MAX);
        let defined = self
            .definitions
            .iter()
            .try_for_each(|main| runner.machine.run_block(main, Dialect::Regular, &[]).map(drop));
        runner.host.lines.hide(0);
        runner.machine.observe(trace::observer(&program.sources));
        let stack = defined.and_then(|()| runner.machine.run_main());
        let shown = stack.and_then(|stack| runner.show(stack.last().copied().into(), Output::Text, Functions::Shown));
        shown.map_err(|fault| Stop::Failed(program.error(fault)))
    }

    fn time(&mut self, code: &str) -> CommandResult {
        let started = Instant::now();
        self.evaluate(code)?;
        print(&format!("{:.3} ms\n", started.elapsed().as_secs_f64() * 1000.0))
    }

    fn doc(&mut self, name: &str) -> CommandResult {
        print(&doc::page(Some(name).filter(|name| !name.is_empty())).map_err(Stop::refused)?)
    }

    fn load(&mut self, path: &str) -> CommandResult {
        let script = Script::from_file(Path::new(path.trim_matches('"'))).map_err(Stop::refused)?;
        if script.source().language == Language::Stack {
            let fault = Diagnostic::error(ErrorKind::Input, "stack code has no names to load");
            return Err(Stop::refused(fault.help("`dollop run` runs it")));
        }
        self.run(&script)
    }

    fn switch(&mut self, _: &str) -> CommandResult {
        self.stack_mode = self.stack_mode.is_none().then(StackMode::default);
        Ok(())
    }

    fn help(&mut self, _: &str) -> CommandResult {
        let line =
            |command: &Command| format!("{:15} {}\n", format!(":{} {}", command.name, command.operand), command.help);
        print(&COMMANDS.iter().map(line).collect::<String>())
    }
}

/// Whether a value is two or more equally long rows, of two or more numbers or bools each.
fn is_grid(heap: &Heap, value: Value) -> bool {
    let Some(rows) = value.as_array().filter(|rows| rows.len() > 1) else { return false };
    let width = rows.get(heap, 0).and_then(Value::as_array).map_or(0, |row| row.len());
    let is_cell = |cell: Value| cell.is_number() || cell.as_bool().is_some();
    let is_row = |row: Value| row.as_array().is_some_and(|row| row.len() == width && row.iter(heap).all(is_cell));
    width > 1 && rows.iter(heap).all(is_row)
}
