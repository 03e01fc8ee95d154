//! The optimizer: regular stack code in, regular stack code out. It never knows the heap's layout.
//!
//! 1. [`evaluate`] runs `main` and the defs that it needs on symbols, callees first, and leaves a [`graph`] of each.
//!    Thunks are concatenated, small functions inlined, and constants folded by running the VM.
//! 2. [`search`] cuts each graph into pure trees, and rewrites those in e-graphs with the rules of `rewrites/`.
//! 3. [`aggregate`] moves reductions out of the callback of a grouping, and [`hoist`] invariant work out of any.
//!    [`group`] makes one `fused` word of each pipeline.
//! 4. [`emit`] writes stack code again, and [`link`] drops what is no longer needed.
//!
//! Steps 2 to 4 look at one function at a time, so a large program spreads them over threads. Every bound is a count,
//! so a source always gives the same code. Output and failure are kept: effects stay in order, and only what cannot
//! fail is skipped.

mod aggregate;
mod constructors;
mod context;
mod cost;
mod emit;
mod evaluate;
mod facts;
mod finish;
mod fold;
mod graph;
mod group;
mod hoist;
mod lambda;
mod link;
mod notes;
mod reads;
mod region_builder;
pub mod report;
mod schedule;
mod search;
mod speculate;
#[cfg(test)]
mod tests;
mod typing;

use std::sync::Arc;

use rayon::prelude::*;

#[cfg(feature = "laboratory")]
pub use facts::Facts;
pub use search::shipped_rules;
#[cfg(feature = "laboratory")]
pub use search::{
    Evidence, Head, ProofStep, SHIPPED_FILES, builtin_operands, called_params, implied_guards, variables_of,
};
pub use typing::{Surroundings, result_type};

use crate::code::{Def, DefId, Dialect, Function, Program, Word};
use crate::diagnostic::Fault;
use crate::lower::Rule;
use context::ProgramFacts;
use evaluate::{Worker, evaluate_main};
use finish::{Finished, finish, finish_main};
use report::{FunctionReport, Report};
use schedule::Schedule;
use search::Rules;

/// The size of the defs, in words, from which threads pay for their start.
const PARALLEL_SIZE: usize = 20_000;

#[derive(Clone, Debug)]
pub struct Options {
    /// The user's rules, lowered with the program, so that they can name its functions.
    /// One with the name of a shipped rule replaces that.
    pub rules: Vec<Rule>,
    /// The names of the rules to leave out.
    pub without_rules: Vec<String>,
    pub has_shipped_rules: bool,
    /// The most nodes of one e-graph.
    pub egraph_nodes: usize,
    /// The most rounds of one search.
    pub egraph_rounds: usize,
    /// `None` for all cores. The code does not depend on it.
    pub threads: Option<usize>,
    /// Whether to report what happened to each function. The code does not depend on it.
    pub explain: bool,
    /// The rule whose near misses the report should have.
    pub why: Option<String>,
    /// Whether every def keeps its number and every global is set, for a REPL or a host to use after `main`.
    pub keep_names: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            rules: Vec::new(),
            without_rules: Vec::new(),
            has_shipped_rules: true,
            egraph_nodes: 2000,
            egraph_rounds: 12,
            threads: None,
            explain: false,
            why: None,
            keep_names: false,
        }
    }
}

impl Options {
    /// Whether the rule has not been left out.
    pub fn allows(&self, rule: &Rule) -> bool {
        self.without_rules.iter().all(|name| **name != *rule.name)
    }
}

pub struct Optimized {
    pub program: Program,
    /// Empty unless [`Options::explain`] is set.
    pub report: Report,
}

/// Optimizes a program. Only a malformed rule can fail. Hand-written stack code stays as it is.
pub fn optimize(program: &Program, options: &Options) -> Result<Optimized, Vec<Fault>> {
    let unchanged = || Ok(Optimized { program: program.clone(), report: Report::default() });
    let rules = Rules::new(options)?;
    if program.dialect == Dialect::Free {
        return unchanged();
    }
    let context = ProgramFacts::new(program, options, &rules);
    let (mut worker, mut schedule) = start(&context)?;
    let Ok(mut main) = evaluate_main(&mut worker, &program.main, Some(&mut schedule)) else { return unchanged() };
    if options.keep_names || options.explain {
        let all: Vec<_> = (0..program.defs.len() as u32).map(|id| Word::Def(DefId(id), 0).into()).collect();
        schedule.prepare(&all, &mut worker);
    }

    let needed = link::prune_main(&mut main, &context);
    let mut worker = worker.into_second();
    let main = in_parallel(&context, &needed, || finish_main(main, &mut worker));
    let mut def = |id: DefId| match context.definition(id) {
        context::Definition { lambda: Some(lambda), .. } => Def::Function(finish(&lambda, &mut worker).code.clone()),
        unread => unread.def,
    };
    let (optimized, kept) = if options.keep_names {
        let defs = needed.iter().map(|&id| def(id)).collect();
        (Program { defs, main: main.code.body.clone(), ..program.clone() }, needed)
    } else {
        link::link(program, &main.code.body, &mut def, context.def_count())
    };
    let report = if options.explain { explain(&main, &kept, &mut worker) } else { Report::default() };
    Ok(Optimized { program: optimized, report })
}

/// Refuses the rules, and the names of rules, that [`optimize`] would refuse.
pub fn check_rules(program: &Program, options: &Options) -> Result<(), Vec<Fault>> {
    let rules = Rules::new(options)?;
    if options.rules.is_empty() { Ok(()) } else { rules.check(&ProgramFacts::new(program, options, &rules)) }
}

/// The steps by which the rules turn one function into another of the same parameters, if they find any.
/// The functions may name the defs of `program`, and their declared types are assumed.
#[cfg(feature = "laboratory")]
pub fn prove(
    program: &Program,
    options: &Options,
    sides: [&Function; 2],
) -> Result<Option<Vec<ProofStep>>, Vec<Fault>> {
    let rules = Rules::new(options)?;
    let context = ProgramFacts::new(program, options, &rules);
    let (mut worker, mut schedule) = start(&context)?;
    let [Some(from), Some(to)] = sides.map(|side| {
        schedule.prepare(&side.body, &mut worker);
        evaluate::evaluate_function(&mut worker, side)
    }) else {
        return Ok(None);
    };
    Ok(search::prove_equal(&mut worker.into_second(), [&from, &to]))
}

/// What is known of the result of each function. They may name the defs of `program`.
#[cfg(feature = "laboratory")]
pub fn evidence<'a>(program: &Program, functions: impl IntoIterator<Item = &'a Function>) -> Vec<Evidence> {
    let options = Options::default();
    let rules = Rules::new(&options).expect("only a user's rules can be refused");
    let context = ProgramFacts::new(program, &options, &rules);
    let (mut worker, mut schedule) = (Worker::first(&context), Schedule::new(program));
    let of = |function: &Function| {
        schedule.prepare(&function.body, &mut worker);
        let result = |it: Arc<lambda::Lambda>| it.graph[it.graph.body.results[0]].facts.clone();
        Evidence::new(evaluate::evaluate_function(&mut worker, function).map_or(Facts::UNKNOWN, result))
    };
    functions.into_iter().map(of).collect()
}

/// Readies the evaluator. A rule may fire before any global is set, so the defs that it brings in are evaluated first.
fn start<'c>(context: &'c ProgramFacts) -> Result<(Worker<'c>, Schedule), Vec<Fault>> {
    let (mut worker, mut schedule) = (Worker::first(context), Schedule::new(&context.program));
    for code in context.rules.right_sides() {
        schedule.prepare(code, &mut worker);
    }
    context.rules.check(context).map(|()| (worker, schedule))
}

/// Runs `work`. If these defs are large enough to pay for it, other threads finish them meanwhile.
fn in_parallel<T>(context: &ProgramFacts, defs: &[DefId], work: impl FnOnce() -> T) -> T {
    let lambdas: Vec<_> = defs.iter().filter_map(|&id| context.definition(id).lambda).collect();
    let pays = context.options.threads != Some(1) && lambdas.iter().map(|it| it.size).sum::<usize>() >= PARALLEL_SIZE;
    let pool = || rayon::ThreadPoolBuilder::new().num_threads(context.options.threads.unwrap_or(0)).build().ok();
    let Some(pool) = pays.then(pool).flatten() else { return work() };
    let finish_all =
        || lambdas.par_iter().for_each_init(|| Worker::new(context), |worker, lambda| _ = finish(lambda, worker));
    // A plain thread waits for the pool. If ours is a host's rayon worker, it would run the host's other jobs meanwhile.
    std::thread::scope(|scope| {
        let _ = std::thread::Builder::new().spawn_scoped(scope, || pool.install(finish_all));
        work()
    })
}

fn explain(main: &Finished, kept: &[DefId], worker: &mut Worker) -> Report {
    let context = worker.context;
    let report = |before: Arc<Function>, finished: &Finished, kept| FunctionReport {
        cost_before: report::cost(&before.body),
        cost_after: report::cost(&finished.code.body),
        before,
        after: finished.code.clone(),
        kept,
        searches: finished.searches.clone(),
        notes: finished.notes.clone(),
    };
    let mut functions = vec![report(Arc::new(Function::anonymous(0, 0, context.program.main.clone())), main, true)];
    let (mut defs, kept) = (Vec::new(), kept.iter().collect::<rustc_hash::FxHashSet<_>>());
    for id in (0..context.def_count() as u32).map(DefId) {
        let definition = context.definition(id);
        if let (Def::Function(before), Some(lambda)) = (&definition.def, &definition.lambda) {
            functions.push(report(before.clone(), finish(lambda, worker), kept.contains(&id)));
        }
        defs.push(definition.def);
    }
    Report { functions, defs }
}
