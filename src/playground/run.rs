//! Compiling and running, as the command does.

use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

use super::workspace::Files;
use super::{Answer, Setup, Stream, editor, failure};
use crate::api::{Level, Program};
use crate::data::{self, Excerpt, Figure, Names};
use crate::diagnostic::Fault;
use crate::job;
use crate::library::Host;
use crate::runtime::{self, Heap};
use crate::vm::Machine;

/// With what lies beside the heap, this stays within the 4 GB that WebAssembly can address.
const MEMORY: usize = 512 << 20;
/// How much of a result the page's table shows.
const TABLE_ROWS: usize = 500;
const TABLE_COLUMNS: usize = 50;

/// The world as a program sees it from the page.
#[derive(Clone)]
pub struct Browser {
    files: Files,
    arguments: Vec<String>,
    names: Names,
    started: f64,
}

impl Browser {
    /// A machine for the program, and its world.
    pub fn start(setup: &Setup, program: &Program) -> (Machine, Browser) {
        let (files, arguments) = (setup.files.clone(), setup.job.arguments.clone());
        let (names, started) = (program.names.clone().with(&arguments), files.page.clock());
        let browser = Browser { files, arguments, names, started };
        (program.machine(setup.job.running.machine_options(|| MEMORY), Box::new(browser.clone())), browser)
    }
}

impl Host for Browser {
    fn print(&mut self, line: &str) -> Result<(), Fault> {
        self.files.page.write(Stream::Output, line);
        Ok(())
    }

    fn eprint(&mut self, line: &str) -> Result<(), Fault> {
        self.files.page.write(Stream::Messages, line);
        Ok(())
    }

    fn clock(&mut self) -> f64 {
        self.files.page.clock() - self.started
    }

    fn read(&mut self, path: &str) -> Result<Vec<u8>, Fault> {
        self.files.read(Path::new(path))
    }

    fn args(&self) -> &[String] {
        &self.arguments
    }

    fn names(&self) -> Names {
        self.names.clone()
    }
}

/// All text goes to the page's streams. With `wants_views`, the answer also has the last result as a table and a figure.
pub fn run(setup: &Setup, wants_views: bool) -> Answer {
    let (page, started) = (&setup.files.page, setup.files.page.clock());
    let program = setup.compiler.finish(setup.lower()?)?;
    program.warnings().iter().for_each(|warning| page.write(Stream::Messages, &format!("{warning}\n")));
    let compiled = page.clock();
    let (mut machine, mut browser) = Browser::start(setup, &program);
    let outcome = setup.job.perform(&program, &mut machine, &mut browser, &setup.files).and_then(|results| {
        results.texts(machine.heap()).try_for_each(|text| text.map(|text| page.write(Stream::Result, &text)))?;
        Ok(results.values.last().copied())
    });
    let times = [compiled - started, page.clock() - compiled].map(|seconds| seconds.max(0.0));
    let statistics = setup.job.running.stats.then(|| job::statistics(&machine, times.map(Duration::from_secs_f64)));
    let shown = outcome.as_ref().ok().copied().flatten().filter(|_| wants_views);
    Ok(json!({
        "failure": outcome.err().map(|fault| failure(1, &program.error(fault))),
        "warnings": editor::marks(program.warnings()),
        "seconds": times,
        "statistics": statistics,
        "is_function": shown.is_some_and(runtime::Value::is_callable),
        "table": shown.and_then(|result| table(machine.heap(), result)),
        "figure": shown.and_then(|result| figure(machine.heap(), result)),
    }))
}

// A result that has no table or figure, or no room for one, is still there as text. So these drop their faults.

fn table(heap: &Heap, result: runtime::Value) -> Option<Value> {
    if result.as_array().is_none() && result.as_record().is_none() {
        return None;
    }
    let Excerpt { names, rows, are_numbers, remark } = data::excerpt(heap, result, TABLE_ROWS, TABLE_COLUMNS).ok()?;
    Some(json!({"names": names, "rows": rows, "are_numbers": are_numbers, "remark": remark}))
}

fn figure(heap: &Heap, result: runtime::Value) -> Option<Value> {
    let (kind, svg) = data::figure(heap, result).ok()??;
    Some(json!({"kind": if kind == Figure::Plot { "plot" } else { "picture" }, "svg": svg}))
}

/// The stack code of plain lowering, and that of the level that the options ask for.
pub fn compile(setup: &Setup) -> Answer {
    let lowered = setup.lower()?;
    let plain = setup.compiler.clone().level(Level::O0).finish(lowered.clone())?;
    Ok(json!({"plain": plain.stack_code(), "optimized": setup.compiler.finish(lowered)?.stack_code()}))
}
