//! The specializer: runs stack code on symbols in place of values, and so writes a graph of the IR.
//!
//! It inlines every callable that it knows, and keeps small arrays, records and closures in registers until one has
//! to be in the heap. What it cannot compile (an effect, a fork, a fault) becomes a bail-out at that place.
//!
//! # Speculation
//!
//! A symbol for a value of the heap carries a value profile, its *examples*: values that the program really has, or that
//! stand for what it will compute. The specializer speculates on their types and storage, behind numbered guards. When one
//! fails, the site adds it to its [`DeoptHistory`] and compiles again, with more general code at that word.
//!
//! # Passes
//!
//! The layout of a loop's state, or of a recursive function's result, is needed before the code that decides it has
//! been seen. So a pass notes such findings as *hints*, and if it has written code that contradicts one, another runs.

mod arrays;
mod builtins;
mod call;
mod callable;
mod catch;
mod compare;
mod dicts;
mod flow;
mod interchange;
mod layout;
mod long_loops;
mod numbers;
mod paths;
mod pipeline;
mod quiet;
mod records;
mod sinks;
mod sources;
mod strings;
mod sym;
mod types;
mod unbox;
mod unroll;
mod values;
mod words;

use std::borrow::Cow;
use std::hash::{BuildHasher, Hash};
use std::mem::replace;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::World;
use super::context::KernelContext;
use super::ir::{Emitter, Func, FuncId, Graph, GuardId, Id, RuntimeId, Stmt, Terminator};
use super::runtime_call::RuntimeFn;
use crate::code::Function;
use crate::fusion::Plan;
use crate::runtime::{Heap, Value};
use call::{Activation, Position};
use catch::{Attempt, Handler};
use flow::Exits;
use interchange::LaneLoop;
pub use interchange::count_of_numbers;
use layout::Layout;
use sym::Sym;
pub use sym::ValueProfile;
pub use values::Constants;

/// Cranelift's time grows faster than the code, so a graph has at most this many nodes.
const MAX_NODES: usize = 4000;
/// The most words that all passes together may run.
const MAX_WORDS: usize = 150_000;
const MAX_PASSES: usize = 40;

/// Why there is no kernel, in the user's terms.
pub type Reason = Cow<'static, str>;

const TOO_LARGE: &str = "it is too large to compile";
const FAULT: &str = "an operation gets a value of a type that it fails or forks on";

/// What a kernel is to do with its inputs.
#[derive(Clone, Copy)]
pub enum Task<'a> {
    /// Run this plan on them.
    Loop(&'a Plan),
    /// Run a part of this plan, from some round on. After its operands come the state of a fold, or `none`, and the
    /// rounds that are done. It gives the result of the part, and the rounds that are then done.
    Segment(&'a Plan),
    /// Apply the first to the others.
    Call,
    /// Run this fold, whose first state is the long array at `state`, element by element of that array. Without a plan
    /// it is a call of `apply_n`.
    Interchanged { plan: Option<&'a Plan>, state: usize },
    /// Give whether this fails on them.
    Fails(Fallible<'a>),
}

#[derive(Clone, Copy)]
pub enum Fallible<'a> {
    Loop(&'a Plan),
    /// The body of a pipeline that may have effects, which one loop could pass over on its way to a fault.
    Stages(&'a Function),
    Call,
}

/// A graph whose entry takes and gives values, each as a tag and a word.
pub struct Specialized {
    pub graph: Graph,
    /// One for each of the graph's runtime calls.
    pub runtime_fns: Arc<[RuntimeFn]>,
    /// What each [`GuardId`] stands for. `None` says that the kernel was made for other inputs.
    pub speculations: Vec<Option<Speculation>>,
    /// Why some of its branches are not compiled, and bail out.
    pub gaps: Vec<Reason>,
}

/// What earlier kernels of a site have shown.
#[derive(Default)]
pub struct DeoptHistory {
    pub failed: FxHashSet<Speculation>,
    /// Too many speculations have failed, so make none that can be done without.
    pub no_speculation: bool,
    /// Nothing that can bail out may run where the program would not run it.
    pub no_hoisting: bool,
    /// The types of the inputs vary too much to have a kernel for each.
    pub has_varied_inputs: bool,
}

/// A speculation on one aspect of the operands of one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Speculation(u64, Aspect);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Aspect {
    /// It has the type of the examples.
    Type,
    /// It is a number of either type.
    Number,
    /// An array is stored as the examples are.
    Storage,
    /// An array is stored as ints or as bytes.
    Ints,
    /// An array's storage cannot change.
    Settled,
    /// An array is as short as the examples.
    Length,
    /// An index does not count from the end.
    Sign,
    /// A record has the keys of an example.
    Keys,
    /// A loop is not unusually long.
    Rounds,
    /// A sink gets an element.
    NotEmpty,
    /// A pipeline's arrays have the lengths that let it be one loop.
    Plan,
    /// A fold gives the same in any order.
    Reduction,
    /// No call under `try` fails.
    Success,
}

impl Speculation {
    /// It has no guard: any bail-out counts against it.
    pub const SUCCESS: Speculation = Speculation(0, Aspect::Success);

    /// What it takes for granted, in the user's terms.
    pub fn claim(self) -> &'static str {
        match self.1 {
            Aspect::Type => "a value keeps its type",
            Aspect::Number => "a value is a number",
            Aspect::Storage => "an array or a string is stored as before",
            Aspect::Ints => "an array is stored as ints or as bytes",
            Aspect::Settled => "an array has no other version",
            Aspect::Length => "a short array keeps its length",
            Aspect::Sign => "an index is not negative",
            Aspect::Keys => "a record keeps its keys",
            Aspect::Rounds => "a loop is not unusually long",
            Aspect::NotEmpty => "an array is not empty",
            Aspect::Plan => "the lengths of the arrays allow one loop",
            Aspect::Reduction => "the order of a fold's steps does not matter",
            Aspect::Success => "a call under `try` does not fail",
        }
    }
}

pub fn specialize(
    task: Task,
    inputs: &[ValueProfile],
    deopts: &DeoptHistory,
    constants: &mut Constants,
    world: &dyn World,
) -> Result<Specialized, Reason> {
    let (mut hints, mut words_left, mut passes_left) = (Hints::default(), MAX_WORDS, MAX_PASSES);
    while passes_left > 0 {
        passes_left -= 1;
        let emit = Emitter::new(deopts.no_hoisting);
        let graph = Graph {
            funcs: vec![Func::default()],
            is_loop: !matches!(task, Task::Call | Task::Fails(_)),
            ..Graph::default()
        };
        let pass = Pass { graph, speculations: vec![None], ..Pass::default() };
        let (heap, frames, exits) = (world.heap(), Vec::new(), Vec::new());
        let mut this = Specializer {
            world,
            heap,
            deopts,
            constants,
            hints,
            pass,
            emit,
            frames,
            exits,
            handler: None,
            attempt: None,
            words_left,
            path: 0,
            site: 0,
        };
        let ended = this.entry(task, inputs).is_err();
        let is_too_large = this.is_too_large();
        this.site = 0;
        let fold_guard = this.speculate(Aspect::Reduction);
        let Specializer { mut pass, emit, .. } = this;
        hints = this.hints;
        words_left = this.words_left;
        pass.graph.funcs[0] = emit.func;
        let is_half_spent = words_left < MAX_WORDS / 2 || passes_left < MAX_PASSES / 2;
        if !hints.is_plain && ((is_too_large && pass.has_unrolled) || (is_half_spent && pass.has_wrong_layouts)) {
            hints = Hints { is_plain: true, ..Hints::default() };
            words_left = MAX_WORDS;
            passes_left = MAX_PASSES;
            continue;
        }
        if pass.has_wrong_layouts {
            hints.layouts.clear();
            continue;
        }
        if pass.leaves_long_loops && !pass.outlined.is_empty() {
            hints.keeps_long_loops = true;
            continue;
        }
        let known = hints.entangled.len();
        if pass.outlined.len() > 1 {
            hints.entangled.extend(pass.outlined.keys());
        }
        if hints.entangled.len() > known && words_left > 0 {
            continue;
        }
        if is_too_large && (replace(&mut hints.no_inlining, true) || words_left == 0) {
            break;
        }
        let is_unsound = pass.trusts_versions && pass.graph.runtime_calls.iter().any(|call| call.needs_heap);
        hints.versions_change |= is_unsound;
        if pass.is_stale || is_too_large || is_unsound {
            continue;
        }
        if ended {
            return Err(refusal(pass.gaps));
        }
        let mut graph = pass.graph;
        graph.funcs.iter_mut().for_each(Func::prune);
        let pauses = pass.could_pause && graph.piles_up_garbage();
        if replace(&mut hints.pauses, pauses) != pauses {
            continue;
        }
        if let Some(guard) = fold_guard {
            graph.split_folds(guard);
        }
        for owner in 0..graph.find_owners() {
            let give_up = move |context: &mut KernelContext, _: &[Value]| {
                context.owners[owner].give_up();
                Some(Value::NONE)
            };
            pass.runtime_fns.push(RuntimeFn::new(give_up, None));
        }
        debug_assert_eq!(graph.verify(), Ok(()), "in this graph:\n{}", graph.listing(&|_| None));
        let runtime_fns = pass.runtime_fns.into();
        return Ok(Specialized { graph, runtime_fns, speculations: pass.speculations, gaps: pass.gaps });
    }
    Err(TOO_LARGE.into())
}

/// Why code in which every path bails out has no kernel.
fn refusal(mut gaps: Vec<Reason>) -> Reason {
    // Beside another cause, a fault is most likely in a branch that is never taken.
    if gaps.len() > 1 {
        gaps.retain(|gap| gap != FAULT);
    }
    if gaps.is_empty() {
        "none of the code that could be compiled comes to its end".into()
    } else {
        gaps.join(", and ").into()
    }
}

/// The open region has ended, by a jump or a bail-out, so nothing more is written in it.
struct Ended;

type Flow<T> = Result<T, Ended>;

struct Specializer<'a> {
    world: &'a dyn World,
    heap: &'a Heap,
    deopts: &'a DeoptHistory,
    constants: &'a mut Constants,
    hints: Hints,
    pass: Pass,
    /// The function that is being written, with the calls that are being inlined in it and their open scopes.
    emit: Emitter,
    frames: Vec<Activation>,
    exits: Vec<Exits>,
    /// Set where faults are caught.
    handler: Option<Handler>,
    attempt: Option<Attempt>,
    words_left: usize,
    /// Hashes of the inlined calls that lead here, and of the word that runs.
    path: u64,
    site: u64,
}

#[derive(Default)]
struct Hints {
    /// By place: what the state of a loop, the parameters of a function or its result must be able to hold.
    /// `None` stands for what has never been seen to change.
    layouts: FxHashMap<u64, Vec<Option<Layout>>>,
    /// The shapes of the records that code has tested for or made, each with examples.
    records: Vec<(crate::runtime::Shape, ValueProfile)>,
    /// The places of the ranges that something needs in the heap. Each is stored where the program makes it: anywhere
    /// else, such as before a loop or in each round of one, could be far more often.
    stored_ranges: FxHashSet<u64>,
    /// Functions that call each other. Inlining each in the others would multiply the code.
    entangled: FxHashSet<u64>,
    /// Inlining everything made the graph too large.
    no_inlining: bool,
    /// The places of the short loops that cannot be unrolled, or are not worth it.
    rolled: FxHashSet<u64>,
    /// The places of the folds and tail recursions whose first round may change the types of their state.
    peeled: FxHashSet<u64>,
    /// Nothing is unrolled, peeled or unboxed in depth, since that made the graph too large or took too many passes.
    is_plain: bool,
    /// By the place of a part of a loop's state: whether it is taken out of the heap before the loop.
    unboxes: FxHashMap<u64, bool>,
    /// It has calls that are not inlined, as a recursion has. Backing off from its long runs would lose the many short ones.
    keeps_long_loops: bool,
    /// The kernel's own loop allocates, and can pause for the VM to collect.
    pauses: bool,
    /// The kernel makes runtime calls that may change how a version of an array is stored.
    versions_change: bool,
}

#[derive(Default)]
struct Pass {
    graph: Graph,
    /// The functions that are called and not inlined, by their identity.
    outlined: FxHashMap<u64, FuncId>,
    /// The hints that code has been written for.
    relied_on: FxHashSet<u64>,
    runtime_fns: Vec<RuntimeFn>,
    /// The runtime calls that may be shared, by their names.
    shared_calls: FxHashMap<u64, RuntimeId>,
    /// The fields that have been read from the rows of tables: each with its row and its slot.
    cells: Vec<(Sym, Sym, usize)>,
    speculations: Vec<Option<Speculation>>,
    /// Whether code reads a version of an array as if its storage could not change.
    trusts_versions: bool,
    /// Whether the kernel's own loop could pause: it is a segment, or the called function starts itself again.
    could_pause: bool,
    /// Whether a hint that was relied on has changed since.
    is_stale: bool,
    /// Whether the layouts come from code that the next pass writes otherwise. They only widen, so they start anew.
    has_wrong_layouts: bool,
    /// Set while the first state of a tail recursion is taken apart. Its types often differ from those of the later
    /// states, for which the kernel was made, so they are checked as those of inputs are.
    is_checking_inputs: bool,
    /// Set while a fold is written inside the loop over the elements of its state.
    lanes: Option<LaneLoop>,
    /// How many operations on lanes have been written, and whether a branch has some on only one of its sides.
    lane_operations: usize,
    may_skip_lanes: bool,
    /// A hash of the code of the inputs, where speculations on a loop's state hold only for that code.
    callbacks: u64,
    /// Whether it bails out at some inner loop if that is long.
    leaves_long_loops: bool,
    /// Whether a loop or a chain of closures has been written out.
    has_unrolled: bool,
    /// Why bail-outs were written, without repetitions.
    gaps: Vec<Reason>,
}

impl Specializer<'_> {
    /// The guard whose failure asks for another kernel beside this one.
    const OTHER_INPUTS: GuardId = GuardId(0);

    fn entry(&mut self, task: Task, inputs: &[ValueProfile]) -> Flow<()> {
        let mut syms = Vec::new();
        let state = matches!(task, Task::Segment(_)).then(|| inputs.len() - 2);
        for (index, input) in inputs.iter().enumerate() {
            let any = self.parameter(input.clone());
            self.emit.func.params.extend([any.tag, any.word]);
            let is_callable = input.iter().any(Value::is_callable);
            let is_loose = (self.deopts.has_varied_inputs && !is_callable) || state == Some(index);
            syms.push(if is_loose { Sym::Any(any) } else { self.specialized(any)? });
        }
        if matches!(task, Task::Call) && self.hints.unboxes.values().any(|&is_wanted| is_wanted) {
            // All calls of `apply_n` share a site, where the state for one callback says nothing of that for another.
            for input in &syms {
                self.pass.callbacks = hash((self.pin_code(input)?, self.pass.callbacks));
            }
        }
        let results = match task {
            Task::Loop(plan) | Task::Segment(plan) => {
                let segment = state.map(|state| syms.split_off(state));
                self.whole_loop(plan, &syms, segment)?
            }
            Task::Interchanged { plan, state } => vec![self.interchanged(plan, syms, state)?],
            Task::Fails(work) => vec![self.fails(work, &syms)?],
            Task::Call => vec![self.apply(&syms[0], syms[1..].to_vec(), Position::Called)?],
        };
        let mut words = Vec::new();
        for result in &results {
            let any = self.boxed(result)?;
            words.extend([any.tag, any.word]);
        }
        self.finish_function(words);
        Ok(())
    }

    fn finish_function(&mut self, results: Vec<Id>) {
        self.emit.func.results = results.iter().map(|&id| self.emit.func.ty(id)).collect();
        self.emit.end(Terminator::Yield(results));
    }

    fn is_too_large(&self) -> bool {
        self.words_left == 0 || self.pass.graph.node_count() + self.emit.func.nodes.len() > MAX_NODES
    }

    /// Counts one step of work, and gives up if there has been too much.
    fn step(&mut self) -> Flow<()> {
        self.words_left = self.words_left.saturating_sub(1);
        if self.is_too_large() { Err(Ended) } else { Ok(()) }
    }

    /// Ends the open region with a bail-out.
    fn bail<T>(&mut self, reason: impl Into<Reason>) -> Flow<T> {
        let reason = reason.into();
        if !self.pass.gaps.contains(&reason) {
            self.pass.gaps.push(reason);
        }
        Err(Ended)
    }

    /// The same, where the program fails or forks.
    fn fault<T>(&mut self) -> Flow<T> {
        if self.attempt.is_some() { Err(self.catch()) } else { self.bail(FAULT) }
    }

    /// Bails out unless the program can go on.
    fn require(&mut self, condition: Id) -> Flow<()> {
        if self.attempt.is_none() {
            return self.guard(condition);
        }
        self.branch_all(condition, |this, holds| if holds { Ok(Vec::new()) } else { this.fault() }).map(drop)
    }

    fn guard(&mut self, condition: Id) -> Flow<()> {
        if self.emit.guard(condition, None) { Ok(()) } else { self.bail(FAULT) }
    }

    /// The guard for a speculation at this word, unless that has failed before.
    fn speculate(&mut self, aspect: Aspect) -> Option<GuardId> {
        if self.pass.is_checking_inputs && matches!(aspect, Aspect::Type | Aspect::Storage) {
            return Some(Self::OTHER_INPUTS);
        }
        let speculation = Speculation(self.site, aspect);
        if self.deopts.no_speculation || self.deopts.failed.contains(&speculation) {
            return None;
        }
        let all = &mut self.pass.speculations;
        let number = all.iter().position(|known| *known == Some(speculation)).unwrap_or(all.len());
        if number == all.len() {
            all.push(Some(speculation));
        }
        Some(GuardId(number as u32))
    }

    fn assume(&mut self, condition: Id, guard: GuardId) -> Flow<()> {
        if self.emit.guard(condition, Some(guard)) {
            return Ok(());
        }
        // The speculation is wrong wherever this is reached, which the site must hear of.
        self.emit.push(Stmt::Assume(condition, guard));
        Err(Ended)
    }

    /// Names the running word, as it is reached here, for hints.
    fn place(&self, detail: impl Hash) -> u64 {
        hash((self.path, self.site, detail))
    }
}

fn hash(value: impl Hash) -> u64 {
    FxBuildHasher.hash_one(value)
}
