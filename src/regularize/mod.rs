//! Translates hand-written stack code into the regular dialect, which the optimizer and the JIT take.
//!
//! In the free dialect the values decide which words lift, and how many arguments `call` takes. So each function is
//! [walked](walker) as the VM would run it, but on what its values may [possibly](possible) be. What a call may pass and
//! give flows through [`calls`], and a function is walked again until that stops growing. This is the control-flow
//! analysis 0-CFA: a function has one translation for all its callers, unless it is [inlined](inline). The last walk's [`assignments`] are its code.
//!
//! No open thunk is left for the run. The walker concatenates [`thunks`] itself, and makes a function of each that is
//! used as one. Where a word might do either of two things, or might break the stack, the result is a [`Hindrance`]
//! and the program runs as it is written. `vm/free.rs` defines what each word must mean.

mod assignments;
mod builtins;
mod calls;
mod control;
mod function;
mod inline;
mod leftovers;
mod possible;
mod thunks;
mod walker;
mod words;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::code::verify::verify;
use crate::code::{Arity, Def, DefId, Dialect, Function, Program, Word, walk};
use crate::source::Span;
use assignments::write_function;
use calls::{CallTarget, FunctionFlow, FunctionIndex};
use leftovers::Leftovers;
use possible::{Possible, TargetId};

/// The fuel that any program has, and what each of its words adds. Walking a word spends one.
const FUEL_TO_START: usize = 200_000;
const FUEL_PER_WORD: usize = 64;

/// Which of the values that a program leaves are looked at.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum StackUse {
    /// The top one, which is the translation's result. An open thunk can only be called.
    #[default]
    Top,
    /// All of them, which [`Leftovers`] takes from the translation's result.
    Whole,
}

/// What is kept of a program in the free dialect, beside the code that runs.
#[derive(Default)]
pub struct HandWritten {
    pub written: Program,
    /// Present if the translation has failed.
    pub hindrance: Option<Hindrance>,
    /// Absent if the code that runs leaves the values that are looked at, as they are.
    pub leftovers: Option<Leftovers>,
    /// In order, the definitions that the translation leaves without code, since no call can reach them.
    pub uncalled: Vec<DefId>,
}

/// Why a program cannot be translated.
#[derive(Clone, Debug)]
pub struct Hindrance {
    /// The word that is in the way.
    pub span: Span,
    /// A sentence that begins with that word.
    pub text: String,
}

impl fmt::Display for Hindrance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the program was not optimized: {}", self.text)
    }
}

/// Replaces a verified program of the free dialect by its translation, if it has one.
pub fn regularize(code: &mut Program, stack_use: StackUse) -> HandWritten {
    let written = code.clone();
    let program = &written;
    let mut analysis = FlowAnalysis::new(program, stack_use);
    if let Err(hindrance) = analysis.walk_until_settled() {
        return HandWritten { written, hindrance: Some(hindrance), ..HandWritten::default() };
    }
    let is_uncalled = |id: &DefId| {
        let index = program.def(*id).function().map(|function| analysis.function_index(function));
        index.is_some_and(|index| analysis.functions[index.0].body.is_none())
    };
    let uncalled = (0..program.defs.len() as u32).map(DefId).filter(is_uncalled).collect();
    let mut finished = FxHashMap::default();
    for def in &mut code.defs {
        if let Def::Function(function) = def {
            let index = analysis.function_index(function);
            *function = write_function(&mut analysis.functions, index, &mut finished);
        }
    }
    code.main = write_function(&mut analysis.functions, FunctionIndex::MAIN, &mut finished).body.clone();
    code.dialect = Dialect::Regular;
    debug_assert!(verify(code).is_ok(), "the optimizer trusts this code: {code:?}");
    let leftovers = analysis.leftovers;
    HandWritten { written, hindrance: None, leftovers, uncalled }
}

/// Why a walk does not get past a word.
enum Impasse {
    /// No run does either, as far as is known yet.
    Unreached,
    /// The end of a sentence about the word, which the walker completes.
    Reason(&'static str),
    Hindered(Hindrance),
}

type Walked<T> = Result<T, Impasse>;

fn require(holds: bool, reason: &'static str) -> Walked<()> {
    if holds { Ok(()) } else { Err(Impasse::Reason(reason)) }
}

/// What is known of the whole program. It only grows.
struct FlowAnalysis<'p> {
    program: &'p Program,
    stack_use: StackUse,
    functions: Vec<FunctionFlow>,
    /// By address, since equal functions at two places have different faults.
    function_indexes: FxHashMap<*const Function, FunctionIndex>,
    /// The flat blocks of thunks, each with its places.
    thunk_indexes: FxHashMap<(Arc<Function>, Vec<Span>), FunctionIndex>,
    targets: Vec<(CallTarget, Arity)>,
    target_ids: FxHashMap<CallTarget, TargetId>,
    /// The ports of the arguments that each partial application holds.
    bound: FxHashMap<TargetId, Vec<Port>>,
    /// The first ones are the globals.
    ports: Vec<PortState>,
    /// The functions that must be walked, since they are new or have read a port that has grown.
    stale: BTreeSet<FunctionIndex>,
    /// The functions that are being walked, the innermost last.
    active: Vec<FunctionIndex>,
    /// How many calls are being followed, one inside another.
    call_depth: usize,
    fuel: usize,
    /// Inlining stops when no more fuel than this is left, so that it cannot use up all.
    reserved_fuel: usize,
    leftovers: Option<Leftovers>,
}

/// A place where values pass between functions: a parameter, a capture, a result or a global.
#[derive(Clone, Copy)]
struct Port(usize);

#[derive(Clone, Default)]
struct PortState {
    possible: Possible,
    readers: BTreeSet<FunctionIndex>,
}

impl<'p> FlowAnalysis<'p> {
    fn new(program: &'p Program, stack_use: StackUse) -> Self {
        let mut size = 0;
        let bodies = program.defs.iter().filter_map(Def::function).map(|function| &function.body);
        for body in bodies.chain([&program.main]) {
            walk::each_word(body, |word| size += if let Word::Thunk(it) = word { 1 + it.block.len() } else { 1 });
        }
        let fuel = FUEL_TO_START + FUEL_PER_WORD * size;
        let mut analysis = FlowAnalysis {
            program,
            stack_use,
            functions: Vec::new(),
            function_indexes: FxHashMap::default(),
            thunk_indexes: FxHashMap::default(),
            targets: Vec::new(),
            target_ids: FxHashMap::default(),
            bound: FxHashMap::default(),
            ports: vec![PortState::default(); program.globals.len()],
            stale: BTreeSet::from([FunctionIndex::MAIN]),
            active: Vec::new(),
            call_depth: 0,
            fuel,
            reserved_fuel: fuel / 4 * 3,
            leftovers: None,
        };
        analysis.add_function(Arc::new(Function::anonymous(0, 0, program.main.clone())), false);
        analysis
    }

    /// Callees are met after their callers, so the last go first.
    fn walk_until_settled(&mut self) -> Result<(), Hindrance> {
        while let Some(&index) = self.stale.last() {
            self.walk_while_stale(index)?;
        }
        Ok(())
    }

    fn walk_while_stale(&mut self, index: FunctionIndex) -> Result<(), Hindrance> {
        self.active.push(index);
        while self.stale.remove(&index) {
            function::walk_function(self, index)?;
        }
        self.active.pop();
        Ok(())
    }

    fn spend(&mut self, fuel: usize) -> Walked<()> {
        self.fuel = self.fuel.saturating_sub(fuel);
        require(self.fuel > 0, "takes too much work to follow")
    }

    fn new_ports(&mut self, count: usize) -> Vec<Port> {
        let first = self.ports.len();
        self.ports.resize(first + count, PortState::default());
        (first..first + count).map(Port).collect()
    }

    /// The function that is being walked will be walked again if the port grows.
    fn read(&mut self, port: Port) -> Possible {
        let state = &mut self.ports[port.0];
        state.readers.extend(self.active.last());
        state.possible.clone()
    }

    fn widen(&mut self, port: Port, possible: &Possible) -> Walked<()> {
        let state = &mut self.ports[port.0];
        let wider = state.possible.clone().or(possible);
        if wider != state.possible {
            state.possible = wider;
            self.stale.extend(std::mem::take(&mut state.readers));
        }
        // Composing in a loop would make new callables for ever.
        require(state.possible.all_targets().len() <= Possible::MOST_TARGETS, "passes on too many different functions")
    }
}
