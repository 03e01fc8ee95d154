//! The virtual machine. It runs verified stack code, and never knows the compiler.
//!
//! `load` turns a function's words into operations when it is first called. `dispatch` runs their quick cases, and
//! `slow` all the others, with the help of `words`, `call` and `loops`.

mod blame;
mod call;
mod catch;
mod check;
mod conduct;
mod direct;
mod dispatch;
mod fold;
mod formula;
mod free;
mod invoke;
mod link;
mod load;
mod loops;
mod monitor;
mod op;
mod overload;
mod quick;
mod replay;
mod rounds;
mod slow;
mod stack;
#[cfg(test)]
mod tests;
mod words;

use std::cell::{Cell, OnceCell};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use fold::Folder;
pub use monitor::{Dump, HotSpot, Monitor};

use crate::code::{Block, Dialect, Function, GlobalId, Instr, Program, Text, Type};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::jit::{self, Jit};
use crate::library::{self, Host};
use crate::runtime::{Callable, Code, Heap, Kept, Value};
use crate::threads::Threads;
use call::{Arguments, Continuations, Expected, OverApplication};
use link::{Linker, Routine, code_of};
use monitor::Subject;
use op::{Reg, Step};
use stack::Stack;

#[derive(Clone)]
pub struct MachineOptions {
    /// How to run hot loops and functions. With `None`, or with a limit on steps, the VM runs everything.
    pub kernels: Option<jit::Settings>,
    pub max_memory: usize,
    pub max_steps: Option<u64>,
    /// What the user sets those two limits with, for the help of a fault.
    pub limit_names: [&'static str; 2],
    /// Whether to count dispatches, calls and closures, which costs about a tenth of the VM's speed.
    pub counting: bool,
    /// Once this is set, the run ends in `error[limit]`.
    pub interrupt: Arc<AtomicBool>,
    /// For tests: collects at every safepoint.
    pub collect_eagerly: bool,
}

impl Default for MachineOptions {
    fn default() -> MachineOptions {
        MachineOptions {
            kernels: None,
            max_memory: usize::MAX,
            max_steps: None,
            limit_names: ["max_memory", "max_steps"],
            counting: false,
            interrupt: Arc::default(),
            collect_eagerly: false,
        }
    }
}

/// What has happened so far. The first three are whole only with [`MachineOptions::counting`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    pub instructions: u64,
    pub calls: u64,
    pub closures: u64,
    pub partials: u64,
    pub staged: u64,
    pub staged_depth: u64,
    pub concats: u64,
    pub bytes_allocated: u64,
    pub collections: u64,
    pub kernels: u64,
    pub native: u64,
}

/// Watches a run, word by word. `depth` counts the running frames, from 1.
pub trait Observer {
    /// A word has run, and left this stack in its frame.
    fn word(&mut self, heap: &Heap, depth: usize, instr: &Instr, stack: &[Value]) -> Result<(), Fault>;

    /// An over-application calls `callee` on `taken`, and keeps `waiting` for the result.
    fn stage(
        &mut self,
        heap: &Heap,
        depth: usize,
        callee: Value,
        taken: &[Value],
        waiting: &[Value],
    ) -> Result<(), Fault>;
}

/// A value that one of its methods gives is valid until it next runs code, unless it is kept in `roots`.
pub struct Machine {
    /// The running step: one of a loaded routine, or a continuation. It is null while a call is being set up.
    pc: *const Step,
    stack: Stack,
    globals: Vec<Value>,
    /// Values that the owner keeps between runs.
    pub roots: Vec<Value>,
    /// Arguments of over-applications, and second halves of compositions.
    pending: Vec<Value>,
    stages: Vec<OverApplication>,
    expected: Vec<Expected>,
    /// One for each `try` that is running.
    tries: Vec<catch::Checkpoint>,
    guess: Option<loops::Guess>,
    /// The operands of a word that has just failed.
    failed_operands: Option<Vec<Value>>,
    /// The word of a check that has just failed after a tail call, and the id of its code.
    failed_check: Cell<Option<(Kept<Instr>, u64)>>,
    continuations: Continuations,
    /// What each definition may do. It is worked out before the first guess.
    conducts: OnceCell<conduct::Conducts>,
    /// A cache by the address of the word, so it is emptied whenever code may be freed.
    recent_sites: [words::RecentSite; words::RECENT_SITES],
    jit: Option<Jit>,
    linker: Linker,
    heap: Heap,
    host: Box<dyn Host>,
    library: library::BuiltinState,
    observer: Option<Box<dyn Observer>>,
    stats: Stats,
    /// [`Stats::concats`], which code that borrows the registers must be able to count.
    concats: Cell<u64>,
    effects: u64,
    /// The count of instructions past which a run ends.
    max_steps: u64,
    max_steps_name: &'static str,
    counting: bool,
    /// The profiler's flag, which only the counting copy of the dispatch loop reads.
    sample_is_due: Option<&'static AtomicBool>,
    is_folding: bool,
}

impl Machine {
    /// `program` has passed the verifier.
    pub fn new(program: Arc<Program>, options: MachineOptions, host: Box<dyn Host>) -> Machine {
        let mut heap = Heap::new(options.max_memory, options.interrupt.clone());
        heap.limit_name = options.limit_names[0];
        if options.collect_eagerly {
            heap.collect_eagerly();
        }
        if options.collect_eagerly || options.kernels.is_some_and(|settings| settings.eager) {
            heap.store_bytes_eagerly();
        }
        let settings = if jit::IS_SUPPORTED && options.max_steps.is_none() { options.kernels } else { None };
        if let Some(settings) = options.kernels {
            heap.threads = Threads::new(settings.threads, options.interrupt);
            heap.threads.eager = settings.eager;
        }
        let jit = settings.map(Jit::new);
        Machine {
            pc: std::ptr::null(),
            stack: Stack::new(),
            globals: vec![Value::UNSET; program.globals.len()],
            roots: Vec::new(),
            pending: Vec::new(),
            stages: Vec::new(),
            expected: Vec::new(),
            tries: Vec::new(),
            guess: None,
            failed_operands: None,
            failed_check: Cell::new(None),
            continuations: Continuations::new(),
            conducts: OnceCell::new(),
            recent_sites: Default::default(),
            linker: Linker::new(program, jit.is_some()),
            jit,
            heap,
            host,
            library: library::BuiltinState::default(),
            observer: None,
            stats: Stats::default(),
            concats: Cell::new(0),
            effects: 0,
            max_steps: options.max_steps.unwrap_or(u64::MAX),
            max_steps_name: options.limit_names[1],
            counting: options.counting || options.max_steps.is_some(),
            sample_is_due: None,
            is_folding: false,
        }
    }

    /// Shows `observer` every word. Call it before any code runs.
    pub fn observe(&mut self, observer: Box<dyn Observer>) {
        self.observer = Some(observer);
        self.jit = None;
        self.linker.observed = true;
        self.linker.warms = false;
    }

    /// Goes on with a program that has all the types, definitions and globals of this one, and perhaps more.
    pub fn extend(&mut self, program: Arc<Program>) {
        self.globals.resize(program.globals.len(), Value::UNSET);
        self.linker.program = program;
        self.conducts.take();
    }

    /// Lets the next runs take this many more steps. The machine must have been made with a limit.
    pub fn allow_steps(&mut self, steps: u64) {
        self.max_steps = self.stats.instructions.saturating_add(steps);
    }

    /// Runs the program, and gives what it leaves on the stack.
    pub fn run_main(&mut self) -> Result<Vec<Value>, Fault> {
        let program = self.linker.program.clone();
        let dialect = if self.linker.observed { Dialect::Free } else { program.dialect };
        self.run_block(&program.main, dialect, &[])
    }

    /// Runs a verified block, which reads `arguments` as its parameters, and gives what it leaves on the stack.
    pub fn run_block(&mut self, block: &Block, dialect: Dialect, arguments: &[Value]) -> Result<Vec<Value>, Fault> {
        let retc = if dialect == Dialect::Free { load::ANY_RESULTS } else { 1 };
        let function = Arc::new(Function { retc, ..Function::anonymous(arguments.len() as u32, 0, block.clone()) });
        let routine = load::load_function(&self.linker, &self.heap, &function, dialect, None);
        if let Some(monitor) = self.monitor() {
            monitor.loaded(Subject::TOP_LEVEL, &routine, Some(monitor::RUNS_ONCE));
        }
        let result = self.run(|machine| {
            machine.set_arguments(arguments)?;
            machine.start_routine(&routine)
        });
        self.recent_sites = Default::default();
        let result = result?;
        Ok(match result.as_array() {
            Some(stack) if dialect == Dialect::Free => stack.iter(&self.heap).collect(),
            _ => vec![result],
        })
    }

    pub fn call(&mut self, callee: Value, arguments: &[Value]) -> Result<Value, Fault> {
        self.run(|machine| {
            machine.set_arguments(arguments)?;
            machine.apply(callee, Arguments::all(arguments.len()))
        })
    }

    /// A call whose last arguments have these names.
    pub fn call_named(&mut self, callee: Callable, arguments: &[Value], names: &[Text]) -> Result<Value, Fault> {
        self.run(|machine| {
            machine.set_arguments(arguments)?;
            machine.apply_named(callee, Arguments::all(arguments.len()), names)
        })
    }

    /// Goes to the first step of `routine`, in the running frame.
    #[inline]
    fn start_routine(&mut self, routine: &Routine) -> Result<(), Fault> {
        self.stack.reserve(&self.heap, routine.frame_size as usize)?;
        self.pc = routine.steps.as_ptr();
        Ok(())
    }

    /// Runs the frame that `start` sets up, to its end.
    fn run(&mut self, start: impl FnOnce(&mut Machine) -> Result<(), Fault>) -> Result<Value, Fault> {
        if self.monitor().is_some() {
            self.sample();
        }
        self.push_own_frame(Reg::FIRST, self.continuations.halt(), load::no_word())?;
        self.pc = std::ptr::null();
        let outcome = match start(self) {
            Err(fault) if fault.kind == ErrorKind::Limit || !self.catch()? => Err(self.place(fault)),
            _ => self.run_to_halt(),
        };
        self.stack.unwind_to(0);
        self.pc = std::ptr::null();
        self.guess = None;
        self.pending.clear();
        self.stages.clear();
        self.expected.clear();
        self.tries.clear();
        outcome.map(|()| self.stack.get(Reg::FIRST))
    }

    fn run_to_halt(&mut self) -> Result<(), Fault> {
        // The fault that a guess ran into, and the count of effects at that time.
        let mut guessed: Option<(Fault, u64)> = None;
        loop {
            let Err(fault) = (if self.counting { self.dispatch::<true>() } else { self.dispatch::<false>() }) else {
                return Ok(());
            };
            // A guess is taken back first, since it may have passed over an effect that comes before the fault.
            if fault.kind != ErrorKind::Limit && self.guess.is_none() && self.catch()? {
                guessed = None;
                continue;
            }
            let fault = self.place(fault);
            if fault.kind == ErrorKind::Limit {
                // Stage by stage it ran out of room, but the program would have failed anyway, and more tellingly.
                let earlier = guessed.filter(|(_, effects)| *effects == self.effects && !self.heap.is_interrupted());
                return Err(earlier.map_or(fault, |(earlier, _)| earlier));
            }
            let is_caught = !self.tries.is_empty();
            if !self.take_back_guess().map_err(|fault| self.place(fault))? {
                return Err(self.as_written(fault));
            }
            guessed = (!is_caught).then_some((fault, self.effects));
        }
    }

    /// Collects garbage. Every live value is in a register, or on one of the machine's other stacks.
    pub fn collect(&mut self, full: bool) -> Result<(), Fault> {
        self.timing_collection(|machine| machine.collect_untimed(full))
    }

    fn collect_untimed(&mut self, full: bool) -> Result<(), Fault> {
        self.recent_sites = Default::default();
        self.failed_operands = None;
        let (live, kept) = self.register_extent();
        let Machine { stack, globals, roots, pending, jit, heap, .. } = self;
        heap.collect(full, |tracer| {
            for slots in [stack.for_collection(live, kept), globals, roots, pending] {
                tracer.trace(slots);
            }
            if let Some(jit) = jit {
                jit.trace(tracer);
            }
        })
    }

    /// Where the running frame's registers end, and where the last register of any frame is.
    fn register_extent(&self) -> (usize, usize) {
        let size_at = |step: *const Step| {
            if self.continuations.contain(step) { 1 } else { self.linker.routines.holding(step).0.frame_size as usize }
        };
        if self.pc.is_null() {
            return (0, 0);
        }
        let base = self.stack.position_of(self.stack.base);
        let live = base + size_at(self.pc).max(self.free_frame_size(&self.step_at_pc().op).unwrap_or(0));
        let callers = self.stack.frames().iter().rev().map(|frame| (self.stack.position_of(frame.base), frame.resume));
        let largest = self.linker.routines.largest_frame();
        let near = callers.take_while(|(base, _)| base + largest > live).take(1 << 10);
        let (count, kept) =
            near.fold((0, live), |(count, kept), (base, resume)| (count + 1, kept.max(base + size_at(resume))));
        (live, if count == 1 << 10 { live + largest } else { kept })
    }

    fn out_of_steps(&self) -> Fault {
        Diagnostic::error(ErrorKind::Limit, "the run has taken more steps than the limit allows")
            .help(format!("`{}` sets the limit", self.max_steps_name))
    }

    pub fn heap(&self) -> &Heap {
        &self.heap
    }

    pub fn heap_mut(&mut self) -> &mut Heap {
        &mut self.heap
    }

    /// How often the program has printed, read input or the clock, or called an impure host function.
    pub fn effects(&self) -> u64 {
        self.effects
    }

    /// The value of a top-level `let`, once that has run.
    pub fn global(&self, id: GlobalId) -> Option<Value> {
        value_of_global(&self.globals, id)
    }

    pub fn stats(&self) -> Stats {
        let counts = self.jit.as_ref().map(Jit::counts).unwrap_or_default();
        let (bytes_allocated, collections) = (self.heap.bytes_allocated(), self.heap.collections());
        let concats = self.concats.get();
        Stats { concats, bytes_allocated, collections, kernels: counts.kernels, native: counts.native, ..self.stats }
    }

    #[inline(always)]
    fn count_concat(&self) {
        self.concats.update(|count| count + 1);
    }
}

fn value_of_global(globals: &[Value], id: GlobalId) -> Option<Value> {
    globals.get(id.0 as usize).copied().filter(|value| !value.is_identical(Value::UNSET))
}

/// What the JIT may know of the machine.
struct JitView<'a> {
    linker: &'a Linker,
    heap: &'a Heap,
    globals: &'a [Value],
    depth: usize,
}

impl jit::World for JitView<'_> {
    fn program(&self) -> &Program {
        &self.linker.program
    }

    fn heap(&self) -> &Heap {
        self.heap
    }

    fn global(&self, id: GlobalId) -> Option<Value> {
        value_of_global(self.globals, id)
    }

    fn has_type(&self, value: Value, ty: &Type) -> bool {
        check::has_type(self.linker, self.heap, value, ty)
    }

    fn code_of(&self, function: &Arc<Function>) -> Kept<Code> {
        code_of(self.linker.function(self.heap, function))
    }

    fn depth_left(&self) -> usize {
        stack::MAX_DEPTH.saturating_sub(self.depth)
    }

    fn list(&self, listing: &dyn Fn() -> String) {
        if let Some(monitor) = &self.linker.monitor {
            monitor.compiled(listing);
        }
    }
}
