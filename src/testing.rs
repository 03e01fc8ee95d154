//! Knobs for the differential tests and the fuzzers. Nothing here is part of the library's interface.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use crate::api::Source;
use crate::data::{self, Format, Output, Report};
use crate::diagnostic::{self, Fault};
use crate::jit::{self, Width};
use crate::library::Host;
use crate::lower::Session;
use crate::runtime::{Heap, display};
use crate::source::Sources;
use crate::vm::{self, Machine};
use crate::{Compiler, Error, ErrorKind, Level, Program, optimize};

pub use crate::api::Language;

/// One way to run a program. None of these may change what it prints.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub level: Level,
    pub threads: usize,
    /// Which SIMD width to use, below [`vector_widths`].
    pub width: usize,
    /// At any level, offers every loop and call to the JIT at once, and spreads every loop over the threads.
    pub eager_kernels: bool,
    /// Collects at every safepoint, and spoils the memory that values leave.
    pub eager_collection: bool,
    /// Writes the compiled code as text, and runs what that reads back as.
    pub through_stack_code: bool,
    /// Counts the dispatches of the VM.
    pub counting: bool,
    pub max_steps: Option<u64>,
    pub max_memory: usize,
}

impl Default for Setup {
    fn default() -> Setup {
        Setup {
            level: Level::O0,
            threads: 1,
            width: 0,
            eager_kernels: false,
            eager_collection: false,
            through_stack_code: false,
            counting: false,
            max_steps: None,
            max_memory: 256 << 20,
        }
    }
}

#[derive(Default)]
pub struct TestRun {
    /// What the program printed, and then its results.
    pub printed: String,
    pub failure: Option<Error>,
    /// Whether the failure came before the run.
    pub was_refused: bool,
    pub kernels: u64,
    pub native: u64,
    pub bytes_allocated: u64,
    pub collections: u64,
    pub dispatches: u64,
}

/// How many SIMD widths this processor has.
pub fn vector_widths() -> usize {
    Width::all().len()
}

pub fn run(text: &str, language: Language, setup: &Setup) -> TestRun {
    let compiler = Compiler::new().level(setup.level).threads(setup.threads).keeping_stack();
    let compiled = compiler.compile_source(Source { name: "test", text, language }, &mut &HashMap::new());
    let read_back = |program: Program| compiler.level(Level::O0).compile_stack_code("test.stk", &program.stack_code());
    match if setup.through_stack_code { compiled.and_then(read_back) } else { compiled } {
        Ok(program) => run_program(&program, setup),
        Err(error) => TestRun { failure: Some(error), was_refused: true, ..TestRun::default() },
    }
}

/// Runs the translation of hand-written stack code, not optimized. If there is none, gives the reason.
pub fn run_translation(text: &str, setup: &Setup) -> Result<TestRun, String> {
    let compiler = Compiler::new().level(Level::O0).keeping_stack();
    let mut program = compiler.compile_stack_code("test", text).map_err(|error| error.to_string())?;
    let by_hand = compiler.regularize(Arc::make_mut(&mut program.code));
    if let Some(hindrance) = by_hand.hindrance {
        return Err(hindrance.text);
    }
    program.by_hand = Some(Arc::new(by_hand));
    Ok(run_program(&program, setup))
}

pub fn run_program(program: &Program, setup: &Setup) -> TestRun {
    let (threads, width) = (Some(setup.threads), Width::all()[setup.width]);
    let kernels = jit::Settings { threads, width, eager: setup.eager_kernels };
    let options = vm::MachineOptions {
        kernels: (setup.level == Level::O2 || setup.eager_kernels).then_some(kernels),
        max_memory: setup.max_memory,
        max_steps: setup.max_steps,
        counting: setup.counting,
        collect_eagerly: setup.eager_collection,
        ..vm::MachineOptions::default()
    };
    let printed = Rc::new(RefCell::new(String::new()));
    let mut machine = Machine::new(program.code.clone(), options, Box::new(Recorder(printed.clone())));
    let ran = program.run_main(&mut machine).and_then(|left| {
        let printed = &mut *printed.borrow_mut();
        let write = |result| display::write_repr(machine.heap(), result, printed).map(|()| printed.push('\n'));
        left.values.into_iter().try_for_each(write)
    });
    let vm::Stats { kernels, native, bytes_allocated, collections, instructions: dispatches, .. } = machine.stats();
    let failure = ran.err().map(|fault| program.error(fault));
    let printed = printed.take();
    TestRun { printed, failure, was_refused: false, kernels, native, bytes_allocated, collections, dispatches }
}

/// Each shipped rule, and whether the optimizer applies it to this source. Empty if the source is refused.
pub fn rules_applied(text: &str) -> Vec<(&'static str, bool)> {
    let source = Source { name: "test", text, language: Language::Dollop };
    let lowered = Compiler::new().lower(source, &mut Session::default(), Sources::default(), &mut &HashMap::new());
    let options = optimize::Options { explain: true, ..optimize::Options::default() };
    let Some(optimized) = lowered.ok().and_then(|lowered| optimize::optimize(&lowered.code, &options).ok()) else {
        return Vec::new();
    };
    let searches = || optimized.report.functions.iter().flat_map(|function| &function.searches);
    let matches = || searches().flat_map(|search| &search.rounds).flat_map(|round| &round.rules);
    let is_applied = |name: &str| matches().any(|matches| matches.applied > 0 && *matches.rule == *name);
    optimize::shipped_rules().map(|(name, _)| (name, is_applied(name))).collect()
}

/// Reads `bytes` in every format, and writes each value that gives in every format. Gives how many of them were read.
pub fn convert(bytes: &[u8]) -> usize {
    let (heap, report) = (Heap::new(64 << 20, Default::default()), &mut Report::new("test"));
    let Ok(text) = data::decode(bytes.to_vec(), None, report) else { return 0 };
    let formats = [None, Some(Format::Csv), Some(Format::Json), Some(Format::JsonLines), Some(Format::Lines)];
    let options = formats.map(|format| data::ReadOptions { format, ..Default::default() });
    let values = options.iter().filter_map(|options| data::read(&heap, &text, options, report).ok());
    let outputs = [Output::Json, Output::Csv { raw: false }, Output::Table, Output::Svg];
    values.inspect(|&value| _ = outputs.map(|output| data::write(&heap, value, output))).count()
}

/// A world that has no files and no time, and keeps what is printed.
struct Recorder(Rc<RefCell<String>>);

impl Host for Recorder {
    fn print(&mut self, line: &str) -> Result<(), Fault> {
        let mut printed = self.0.borrow_mut();
        if printed.len() > 16 << 20 {
            return Err(diagnostic::Diagnostic::error(ErrorKind::Limit, "too much output for a test"));
        }
        printed.push_str(line);
        Ok(())
    }

    fn read(&mut self, path: &str) -> Result<Vec<u8>, Fault> {
        Err(diagnostic::Diagnostic::error(ErrorKind::Input, format!("a test cannot read `{path}`")))
    }
}
