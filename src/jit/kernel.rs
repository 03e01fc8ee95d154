//! One kernel of a site: a graph, and the back ends that have been made for it.
#![allow(unsafe_code)]

use std::sync::Arc;

use super::context::{Failure, KernelContext};
use super::interpret::Interpreter;
use super::ir::{Annotated, Func, FuncId, Graph, Sink, SinkKind, Stmt};
#[cfg(feature = "native")]
use super::native::Native;
use super::runtime_call::RuntimeFn;
use super::specialize::{Reason, Specialized, Speculation, Task};
use super::tiering::{Status, Tier, TierVerdict};
use super::vector::Obstacle;
use super::{Jit, Settings, World};
use crate::runtime::machine;

// Costs, in operations of the VM.
const COMPILE_COST: u64 = 100_000;
const COMPILE_COST_PER_NODE: u64 = 2_500;
const VECTOR_COST: u64 = 5_000;
const GRAPH_COST_PER_NODE: u64 = 500;
/// Even slow vector code is so much quicker than the VM that machine code takes this many times the work to pay.
const SLOW_VECTOR_MARGIN: usize = 64;
const ENTRY_COST: u64 = 16;
/// What the VM spends on a round or a call, apart from its body.
const ROUND_COST: u64 = 4;
/// Estimates of how often inner loops and calls run multiply up, so they are believed only this far.
const MAX_ROUND_COST: u64 = 1500;
const MAX_CALL_COST: u64 = 150;
/// The memory that a loop may take in each round for an array that it gives, on top of a kernel's budget.
const SCALAR_BYTES: usize = 16;
const VALUE_BYTES: usize = 112;

pub struct Kernel {
    graph: Graph,
    runtime_fns: Arc<[RuntimeFn]>,
    speculations: Vec<Option<Speculation>>,
    /// The cost of one round or call on the VM.
    weight: u64,
    result_bytes: usize,
    interpreter: Option<Interpreter>,
    has_slow_vectors: bool,
    /// `Some(None)` if there cannot be any.
    native: Option<Option<Native>>,
    /// The work that was offered in runs that vector code does not take, or does badly.
    declined: u64,
    has_been_interpreted: bool,
}

pub enum Attempt {
    Done(Status),
    /// The kernel was not entered.
    Declined(Status),
    OtherInputs,
    Misspeculated(Speculation),
    Failed(Failure),
}

impl Kernel {
    /// Refuses a graph that no back end takes, or that does less than entering it costs.
    pub fn new(specialized: Specialized, task: Task, settings: Settings) -> Result<Kernel, Reason> {
        let Specialized { graph, runtime_fns, speculations, .. } = specialized;
        let entry = &graph[FuncId(0)];
        let weight =
            (ROUND_COST + graph.weight_of_entry()).min(if graph.is_loop { MAX_ROUND_COST } else { MAX_CALL_COST });
        if !graph.is_loop && weight <= ROUND_COST + ENTRY_COST && !settings.eager {
            return Err("a call does less work than entering a kernel costs".into());
        }
        let interpreter: Result<Interpreter, Obstacle> =
            if graph.is_loop { Interpreter::new(entry, settings.width) } else { Err("it is a function") };
        let interpreter = match interpreter {
            Err(obstacle) if !cfg!(feature = "native") => {
                return Err(format!("{obstacle}, and this build makes no machine code").into());
            }
            interpreter => interpreter.ok(),
        };
        if matches!(task, Task::Interchanged { .. }) && interpreter.as_ref().is_none_or(Interpreter::is_slow) {
            return Err("only vector code beats arithmetic on whole arrays".into());
        }
        let bytes = |sink: &Sink| match sink.kind {
            SinkKind::Collect | SinkKind::Text => SCALAR_BYTES,
            SinkKind::CollectValues => VALUE_BYTES,
            _ => 0,
        };
        let sinks = graph.main_loop().map_or(&[][..], |looped| &looped.sinks);
        Ok(Kernel {
            result_bytes: sinks.iter().map(|&sink| bytes(&entry[sink])).sum(),
            graph,
            runtime_fns,
            speculations,
            weight,
            has_slow_vectors: interpreter.as_ref().is_some_and(Interpreter::is_slow) && !settings.eager,
            interpreter,
            native: if cfg!(feature = "native") { None } else { Some(None) },
            declined: 0,
            has_been_interpreted: false,
        })
    }

    /// The work at a site that pays for this kernel, if it comes in runs of this length.
    pub fn pays_from(&self, length: usize, settings: Settings) -> u64 {
        if self.suits_vectors(length, settings) && !settings.eager {
            VECTOR_COST / self.weight
        } else {
            self.compiling_pays_from(settings)
        }
    }

    /// The length of a run that pays for this kernel and its graph, even if no other run can use them.
    pub fn pays_alone_from(&self, length: usize, settings: Settings) -> u64 {
        let settings = Settings { eager: false, ..settings };
        let back_end =
            if self.has_slow_vectors { self.compiling_pays_from(settings) } else { self.pays_from(length, settings) };
        back_end + GRAPH_COST_PER_NODE * self.graph.node_count() as u64 / self.weight
    }

    /// Whether it is a function with a loop, so that one call may stand for any amount of work.
    pub fn is_looping_call(&self) -> bool {
        !self.graph.is_loop && self.graph[FuncId(0)].statements(Func::BODY).any(Stmt::repeats)
    }

    pub fn recurses(&self) -> bool {
        self.graph.funcs.len() > 1 || self.is_looping_call()
    }

    fn compiling_pays_from(&self, settings: Settings) -> u64 {
        let nodes = self.graph.node_count();
        if settings.eager { 0 } else { (COMPILE_COST + COMPILE_COST_PER_NODE * nodes as u64) / self.weight }
    }

    fn suits_vectors(&self, length: usize, settings: Settings) -> bool {
        self.interpreter.is_some() && length >= settings.least_vector_rounds()
    }

    /// Replaces the inputs in `jit.values` by the results, if it is done.
    #[inline]
    pub fn run(&mut self, jit: &mut Jit, work: usize, world: &dyn World) -> Attempt {
        let entry: &Func = &self.graph[FuncId(0)];
        if entry.params.len() != 2 * jit.values.len() {
            return Attempt::OtherInputs;
        }
        let settings = jit.settings;
        if self.weight.saturating_mul(work as u64) < ENTRY_COST && !settings.eager {
            return Attempt::Declined(Status::ShortRun);
        }
        let is_interpreted = !matches!(self.native, Some(Some(_))) && self.suits_vectors(work, settings);
        // Slow vector code serves only until machine code has paid for itself.
        let share = work.div_ceil(SLOW_VECTOR_MARGIN);
        let is_interpreted = is_interpreted && !(self.has_slow_vectors && self.has_native(jit, share, world));
        if !is_interpreted && !self.has_native(jit, work, world) {
            return Attempt::Declined(if self.native.is_none() { Status::Warming } else { Status::Unsupported });
        }
        if is_interpreted && !self.has_been_interpreted {
            self.has_been_interpreted = true;
            world.list(&|| self.listing());
        }
        match self.attempt(jit, work, world, is_interpreted) {
            // Vector code does not tell which speculation was wrong, but machine code will.
            Attempt::Failed(Failure::BAILED)
                if is_interpreted && self.speculations.len() > 1 && self.has_native(jit, work, world) =>
            {
                self.attempt(jit, work, world, false)
            }
            outcome => outcome,
        }
    }

    #[inline]
    fn has_native(&mut self, jit: &mut Jit, work: usize, world: &dyn World) -> bool {
        if self.native.is_none() {
            self.declined = self.declined.saturating_add(work as u64);
            // Without vector code, the site has waited for this already.
            if self.interpreter.is_none() || self.declined >= self.compiling_pays_from(jit.settings) {
                self.compile(jit, world);
            }
        }
        matches!(self.native, Some(Some(_)))
    }

    #[cold]
    fn compile(&mut self, jit: &mut Jit, world: &dyn World) {
        if self.native.insert(Native::compile(&self.graph, &self.runtime_fns, jit.settings)).is_some() {
            jit.counts.native += self.graph.funcs.len() as u64;
            world.list(&|| self.listing());
        }
    }

    #[inline]
    fn attempt(&self, jit: &mut Jit, work: usize, world: &dyn World, is_interpreted: bool) -> Attempt {
        let Jit { values, words, chunk, counts, .. } = jit;
        let (heap, entry) = (world.heap(), &self.graph[FuncId(0)]);
        let count = entry.params.len() + entry.results.len();
        if words.len() < count {
            words.resize(count, 0);
        }
        let (inputs, outputs) = words[..count].split_at_mut(entry.params.len());
        for (pair, value) in inputs.as_chunks_mut().0.iter_mut().zip(&*values) {
            *pair = [value.tag() as u64, value.bits()];
        }

        let unused = if chunk.1 == heap.collections() { chunk.0.clone() } else { 0..0 };
        let mut context = KernelContext::new(world, unused, work.saturating_mul(self.result_bytes));
        // SAFETY: the inputs are valid values, of which the graph assumes nothing that it does not guard.
        let is_done = unsafe {
            match (&self.interpreter, &self.native) {
                (Some(interpreter), _) if is_interpreted => {
                    interpreter.run(entry, &self.runtime_fns, &mut context, inputs, outputs)
                }
                (_, Some(Some(native))) => native.run(&mut context, inputs, outputs),
                _ => false,
            }
        };
        *chunk = (context.chunk(), heap.collections());
        counts.kernels += context.vector_loops;
        if is_done {
            values.clear();
            for &[tag, word] in outputs.as_chunks().0 {
                // SAFETY: the entry gives the tags and words of valid values.
                values.push(unsafe { machine::value_of(tag, word) });
            }
            let used_vectors = context.vector_loops > 0;
            return Attempt::Done(if is_interpreted { Status::Vector } else { Status::Native { used_vectors } });
        }
        // What was refused here is no reason for the VM to collect.
        heap.take_refusal();
        match context.failure.guard().map(|guard| self.speculations[guard.0 as usize]) {
            Some(Some(speculation)) => Attempt::Misspeculated(speculation),
            Some(None) => Attempt::OtherInputs,
            None if context.failure == Failure::BAILED && self.speculations.contains(&Some(Speculation::SUCCESS)) => {
                Attempt::Misspeculated(Speculation::SUCCESS)
            }
            None => Attempt::Failed(context.failure),
        }
    }

    /// The verdict on a run of its machine code.
    pub fn native_verdict(&self, used_vectors: bool) -> TierVerdict {
        let native = self.native.iter().flatten().next();
        let obstacle = self.graph.main_loop().map(|looped| native?.obstacle(FuncId(0), looped.body));
        let reason = match (obstacle, used_vectors) {
            (Some(None), true) => return TierVerdict { tier: Tier::Vector, reason: None },
            (Some(None), false) => Some("it ends after too few rounds".into()),
            (Some(Some(obstacle)), false) => Some(obstacle.into()),
            (Some(Some(obstacle)), true) => Some(format!("{obstacle}; loops inside it ran on vector units").into()),
            (None, true) => Some("it is a function; loops inside it ran on vector units".into()),
            (None, false) => None,
        };
        TierVerdict { tier: Tier::Native, reason }
    }

    /// The latest back end that has taken the graph, and then the graph.
    fn listing(&self) -> String {
        let native = self.native.iter().flatten().next();
        let comment = |subject| match (subject, native) {
            (Annotated::Speculation(guard), _) => {
                Some(self.speculations[guard.0 as usize].map_or("entry check", Speculation::claim).to_owned())
            }
            (Annotated::Loop(func, body), Some(native)) => Some(match native.obstacle(func, body) {
                Some(obstacle) => format!("scalar: {obstacle}"),
                None => "vector if it is long".to_owned(),
            }),
            (Annotated::Loop(_, body), None) => {
                Some(format!("vector:\n{}", self.interpreter.as_ref()?.vector_loop(body)?.listing(&self.graph)))
            }
        };
        let tier = if native.is_some() { Tier::Native } else { Tier::Vector };
        format!("{}\n{}", tier.name(), self.graph.listing(&comment))
    }
}

/// Without the `native` feature there is no machine code.
#[cfg(not(feature = "native"))]
enum Native {}

#[cfg(not(feature = "native"))]
impl Native {
    fn compile(_: &Graph, _: &Arc<[RuntimeFn]>, _: Settings) -> Option<Native> {
        None
    }

    fn obstacle(&self, _: FuncId, _: super::ir::RegionId) -> Option<Obstacle> {
        match *self {}
    }

    unsafe fn run(&self, _: &mut KernelContext, _: &[u64], _: &mut [u64]) -> bool {
        match *self {}
    }
}
