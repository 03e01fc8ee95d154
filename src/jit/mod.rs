//! The JIT: hot loops and functions, run without the VM.
//!
//! ```text
//! stack code and the values that it met ─specialize→ SSA graph ─┬─ interpret, with loops on vector units
//!                                                               └─ native: machine code, which may call vector loops
//! ```
//!
//! The VM offers each loop and call to its [`Site`]. A *kernel*, the compiled form of one, has no effects, so whenever
//! one is declined or bails out, the VM just runs the same code itself, and gives the exact answer or fault. This module
//! never knows source text.
//!
//! A special case that serves only speed states its *gain*: the time of a program of `benches/` with that case switched
//! off, over its time with it. Each was measured on one thread of an AMD EPYC (Zen 3), unless it says otherwise.

#![cfg_attr(not(feature = "native"), allow(dead_code, reason = "parts of the graph serve only machine code"))]

mod context;
mod interchange;
mod interpret;
mod ir;
mod kernel;
#[cfg(feature = "native")]
mod native;
mod runtime_call;
mod segment;
mod specialize;
mod tiering;
mod vector;

use std::ops::Range;
use std::sync::Arc;

pub use ir::name as variant_name;
pub use tiering::{Site, Tier, TierVerdict};
pub use vector::Width;

use crate::code::{Dialect, Function, GlobalId, Program, Type};
use crate::fusion::Plan;
use crate::runtime::{Array, Code, Heap, Kept, Tracer, Value, machine};
use segment::Pause;
use specialize::{Constants, Task};

/// What kernels ask of the VM.
pub trait World {
    fn program(&self) -> &Program;
    fn heap(&self) -> &Heap;
    /// `None` until its `let` has run. It never changes after that.
    fn global(&self, id: GlobalId) -> Option<Value>;
    fn has_type(&self, value: Value, ty: &Type) -> bool;
    /// The code that closures of this function have.
    fn code_of(&self, function: &Arc<Function>) -> Kept<Code>;
    /// How many more calls may nest.
    fn depth_left(&self) -> usize;
    /// Takes a listing for the site that is being offered, if the user wants those. Its first line is its title.
    fn list(&self, listing: &dyn Fn() -> String);
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// `None` means every core.
    pub threads: Option<usize>,
    /// For tests: everything is hot at once.
    pub eager: bool,
    pub width: Width,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Loops that ran on vector units.
    pub kernels: u64,
    /// Functions that were compiled to machine code.
    pub native: u64,
    /// Runs that a kernel began and the VM or another kernel had to repeat.
    pub deoptimizations: u64,
}

/// A loop that the VM is about to run.
#[derive(Clone, Copy)]
pub struct Offer<'a> {
    /// Tells its word from all others. One word has a site for each mix of operands.
    pub word: usize,
    pub plan: &'a Plan,
    pub operands: &'a [Value],
    pub length: usize,
    /// The body of the pipeline, if the plan is only a guess that it has no effects.
    pub guessed: Option<&'a Function>,
}

/// How a kernel's run of a function has ended.
pub enum Called {
    Returned(Value),
    /// It loops by tail calls, and a collection is due. After that, it goes on as a call with these arguments.
    Paused(Array),
}

/// The kernels of one VM. Making it costs nothing.
pub struct Jit {
    settings: Settings,
    constants: Constants,
    counts: Counts,
    /// How many graphs have been made, at all sites.
    graphs: u32,
    /// Young memory that the last kernel left unused, and the count of collections at that time.
    chunk: (Range<usize>, u64),
    /// The inputs and then the results of a run, and the same as words.
    values: Vec<Value>,
    words: Vec<u64>,
    pause: Option<Pause>,
    has_paused: bool,
}

impl Jit {
    pub fn new(settings: Settings) -> Jit {
        Jit {
            settings,
            constants: Constants::default(),
            counts: Counts::default(),
            graphs: 0,
            chunk: (0..0, 0),
            values: Vec::new(),
            words: Vec::new(),
            pause: None,
            has_paused: false,
        }
    }

    /// Runs a loop whose site [is due](Site::is_due), and gives its results.
    pub fn run_loop(&mut self, site: &Site, offer: Offer, world: &dyn World) -> Option<&[Value]> {
        if !IS_SUPPORTED {
            return None;
        }
        let Offer { plan, operands, length, .. } = offer;
        self.values.clear();
        for operand in operands {
            self.values.push(operand.split_copy());
        }
        if self.interchange_fold(site, plan, length, world) {
            return Some(&self.values);
        }
        let is_done = match *site.segmented.get_or_init(|| segment::sink_of(plan)) {
            Some(sink) => self.run_segment(site, offer, sink, world),
            None => self.serve(site, Task::Loop(plan), length, world),
        };
        is_done.then_some(&self.values)
    }

    /// Whether the loop that just gave no results is part way through. The VM then collects, and offers it again.
    pub fn take_pause(&mut self) -> bool {
        std::mem::take(&mut self.has_paused)
    }

    /// Applies a callable whose site [is due](Site::is_due).
    pub fn call(&mut self, site: &Site, callee: Value, arguments: &[Value], world: &dyn World) -> Option<Called> {
        if !IS_SUPPORTED {
            return None;
        }
        self.values.clear();
        self.values.push(callee);
        for argument in arguments {
            self.values.push(argument.split_copy());
        }
        if !self.interchange_call(site, world) && !self.serve(site, Task::Call, 1, world) {
            return None;
        }
        let result = self.values[0].split_copy();
        Some(machine::paused_arguments(result).map_or(Called::Returned(result), Called::Paused))
    }

    /// Shows a collection the values that kernels keep.
    pub fn trace(&mut self, tracer: &mut Tracer) {
        self.constants.trace(tracer);
        if let Some(pause) = &mut self.pause {
            pause.trace(tracer);
        }
    }

    /// The rounds from which a loop collects records by column.
    pub fn least_table_rounds(&self) -> usize {
        if self.settings.eager { 2 } else { 2048 }
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }
}

impl Settings {
    /// The shortest loop that pays for setting up vector code.
    fn least_vector_rounds(self) -> usize {
        if self.eager { 2 } else { 64 }
    }
}

/// Kernels read and make objects as 64-bit little-endian words. Elsewhere the VM makes no [`Jit`], and its entry points
/// test this too, so that the rest is not even linked.
pub const IS_SUPPORTED: bool = cfg!(all(target_pointer_width = "64", target_endian = "little"));

/// In the free dialect any word may lift.
fn can_serve(program: &Program) -> bool {
    program.dialect == Dialect::Regular
}
