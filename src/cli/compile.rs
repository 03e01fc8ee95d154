//! From the command line to a compiled program, and the commands that stop there.

use std::path::Path;

use super::arguments::FileOrCode;
use super::files::{self, Modules, Script};
use super::save::save;
use super::{CommandResult, Stop, console, memory, print};
use crate::api::{Compiler, Level, Program};
use crate::code::text;
use crate::job::Compiling;
use crate::lower::Session;
use crate::source::Sources;

impl Compiling {
    pub(super) fn compiler(&self) -> CommandResult<Compiler> {
        let compiler = self.compiler_with(files::read_text).map_err(Stop::refused)?;
        Ok(self.thread_count().into_iter().fold(compiler, Compiler::threads))
    }

    /// `None` is all cores, which are counted only once a loop needs them.
    fn thread_count(&self) -> Option<usize> {
        let Some(room) = memory::room_for_threads() else { return self.threads.map(usize::from) };
        Some(self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from).min(room))
    }

    /// The compiled script. Its warnings have been shown.
    pub(super) fn program(&self, script: &Script) -> CommandResult<Program> {
        let program = self.compiler()?.compile_source(script.source(), &mut Modules).map_err(Stop::Refused)?;
        console::report(program.warnings());
        Ok(program)
    }
}

impl FileOrCode {
    pub(super) fn script(&self) -> CommandResult<Script> {
        Script::from_either(self.code.as_deref(), self.file.as_deref()).map_err(Stop::refused)
    }
}

pub fn compile(source: &FileOrCode, output: Option<&Path>, compiling: &Compiling) -> CommandResult {
    if source.file.as_deref().zip(output).is_some_and(|(file, output)| files::is_same_file(file, output)) {
        return Err(Stop::wrong_command_line("the output would replace the program itself"));
    }
    let program = compiling.program(&source.script()?)?;
    match output.filter(|path| path.as_os_str() != "-") {
        Some(path) => save(path, &program.stack_code()).map_err(Stop::failed),
        None if source.code.is_some() => print(&text::short_listing(&program.code)),
        None => print(&program.stack_code()),
    }
}

pub fn check(source: &FileOrCode, types: bool, compiling: &Compiling) -> CommandResult {
    // Only rules give the optimizer anything to refuse.
    let has_rules = !(compiling.rules.is_empty() && compiling.no_rule.is_empty());
    let compiler = compiling.compiler()?.level(if has_rules { Level::O1 } else { Level::O0 });
    let mut session = Session::default();
    let lowered = compiler.lower(source.script()?.source(), &mut session, Sources::default(), &mut Modules);
    console::report(lowered.and_then(|lowered| compiler.finish(lowered)).map_err(Stop::Refused)?.warnings());
    if !types {
        return Ok(());
    }
    print(&session.checker.types().top_level().iter().map(|(name, ty)| format!("{name} : {ty}\n")).collect::<String>())
}
