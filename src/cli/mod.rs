//! The `dollop` command. Only this module touches files, terminals and exit statuses.

mod arguments;
mod bench;
mod compile;
mod console;
mod doc;
mod files;
mod fmt;
mod host;
mod laboratory;
mod lsp;
mod memory;
mod monitor;
mod repl;
mod run;
mod save;
mod signals;
mod streams;
mod trace;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::api::{Error, Language};
use crate::diagnostic::{Colour, Fault};
use crate::job::Job;
use arguments::Command;
use files::Script;
use run::Watch;

/// Why a command did not succeed.
enum Stop {
    /// At run time.
    Failed(Error),
    /// Before the run.
    Refused(Error),
    /// All that there is to say has been said, and this is the exit status.
    Status(u8),
}

type CommandResult<T = ()> = Result<T, Stop>;

impl Stop {
    fn failed(fault: Fault) -> Stop {
        Stop::Failed(Error::unplaced(fault))
    }

    fn refused(fault: Fault) -> Stop {
        Stop::Refused(Error::unplaced(fault))
    }

    fn wrong_command_line(problem: &str) -> Stop {
        console::tell(&format!("error: {problem}\n"));
        Stop::Status(2)
    }

    /// Says what is left to say, and gives the exit status.
    fn report(self) -> u8 {
        let (error, status) = match self {
            Stop::Failed(error) => (error, 1),
            Stop::Refused(error) => (error, 3),
            Stop::Status(status) => return status,
        };
        console::report(error.diagnostics());
        status
    }
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    memory::tune_allocator();
    let words = arguments::spelled_out(std::env::args_os().collect(), || std::io::stdin().is_terminal());
    let outcome = Command::try_parse_from(words).map_or_else(|answer| show_usage(&answer), perform);
    let flushed = console::flush().map_err(Stop::failed);
    console::clear_progress();
    let status = outcome.and(flushed).map_or_else(|stop| stop.report().into(), |()| ExitCode::SUCCESS);
    signals::die_if_signalled();
    status
}

/// Help, the version, or what is wrong with the command line. Left to itself, clap would ignore a failed write.
fn show_usage(answer: &clap::Error) -> CommandResult {
    let text = |colour| match colour {
        Colour::On => answer.render().ansi().to_string(),
        Colour::Off => answer.render().to_string(),
    };
    if answer.use_stderr() {
        console::tell(&text(console::colour(&std::io::stderr())));
        return Err(Stop::Status(2));
    }
    print(&text(console::colour(&std::io::stdout())))
}

fn perform(command: Command) -> CommandResult {
    match command {
        Command::Run { file, job } => run::run(&Script::from_file(&file).map_err(Stop::refused)?, &job, Watch::Nothing),
        Command::Eval { code, job } => run::run(&Script::from_code(&code, Language::Dollop), &job, Watch::Nothing),
        Command::Stack { code, job } => run::run(&Script::from_code(&code, Language::Stack), &job, Watch::Nothing),
        Command::Trace { code, file, mut job } => {
            let script = script_before(code, file, &mut job.inputs)?;
            run::run(&script, &unoptimized(job), Watch::EveryWord)
        }
        Command::Repl { compiling, running } => repl::repl(&compiling, &running),
        Command::Compile { source, output, compiling } => compile::compile(&source, output.as_deref(), &compiling),
        Command::Check { source, types, compiling } => compile::check(&source, types, &compiling),
        Command::Explain(request) => laboratory::explain(request),
        Command::Equiv { left, right, compiling, proving } => laboratory::equiv([&left, &right], &compiling, &proving),
        Command::Rules(command) => laboratory::rules(&command),
        Command::Fmt { files, check } => fmt::fmt(&files, check),
        Command::Lsp { .. } => lsp::lsp(),
        Command::Doc { name } => print(&doc::page(name.as_deref()).map_err(Stop::failed)?),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "dollop", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    }
}

/// The script of a command that takes inputs. With code in its place, what clap took for the file is the first of them.
fn script_before(code: Option<String>, file: Option<PathBuf>, inputs: &mut Vec<PathBuf>) -> CommandResult<Script> {
    if let (Some(_), Some(first)) = (&code, &file) {
        inputs.insert(0, first.clone());
    }
    Script::from_either(code.as_deref(), file.as_deref()).map_err(Stop::refused)
}

fn unoptimized(mut job: Job) -> Job {
    job.compiling.level = Some(0);
    job
}

fn print(text: &str) -> CommandResult {
    console::print(text).map_err(Stop::failed)
}
