//! Rewriting by equality saturation, with egg.
//!
//! ```text
//! graph ─trees→ term ─saturate→ e-graph ─extract→ cheapest term ─convert→ graph
//!                        └ for each match: functions, guards, apply
//! ```
//!
//! A term means a value or a failure. Effects stay outside the e-graph, but for one at the root of a tree.

mod analysis;
mod apply;
mod convert;
mod equality;
mod extract;
mod features;
mod functions;
mod guards;
mod misses;
mod places;
mod rules;
mod saturate;
mod shipped;
mod streams;
mod term;
mod trees;

use std::hash::BuildHasher;

use egg::RecExpr;
use rustc_hash::{FxBuildHasher, FxHashMap};

pub use analysis::Evidence;
pub use equality::{ProofStep, prove_equal};
pub use guards::{builtin_operands, called_params, implied_guards, variables_of};
pub use places::Originals;
pub use rules::Rules;
pub use shipped::{SHIPPED_FILES, shipped_rules};
pub use term::Head;

use super::context::ProgramFacts;
use super::evaluate::Worker;
use super::graph::{Graph, NodeId, NodeOp, Uses};
use super::report::SearchReport;
use convert::build;
use features::Features;
use saturate::{Problem, Saturation, Versions};
use term::Term;
use trees::TreeCutter;

/// The budget of e-nodes that a function's searches share grows by this much for each node of the function.
const NODES_PER_NODE: usize = 16;

/// Replaces each tree of a pruned graph by the best that the rules find. Returns whether any was replaced.
pub fn rewrite(graph: &mut Graph, uses: &Uses, worker: &mut Worker, searches: &mut Searches) -> bool {
    let mut replaced = FxHashMap::default();
    let (mut taken, mut gone) = (vec![false; graph.len()], vec![false; graph.len()]);
    // The code that a version falls back on would get the same version again.
    let is_unstored = (!searches.has_versions).then(|| streams::unstored_streams(graph));
    graph.for_each_region(&mut |graph, region| {
        let trees = TreeCutter::new(graph, uses, &mut taken, worker.context).trees(region);
        let mut trees = trees.into_iter().rev().peekable();
        let mut nodes = Vec::with_capacity(region.nodes.len());
        for &id in &region.nodes {
            if let Some(tree) = trees.next_if(|tree| tree.inside[0] == id)
                && let versions = is_unstored.as_ref().map_or(Versions::None, |it| tree.versions(graph, it))
                && let (problem, leaves) = tree.problem(graph, &|id| gone[id.index()], versions)
                && let Some(better) = searches.run(&problem, worker)
            {
                let better = streams::with_versions_at_the_root(better);
                replaced.insert(id, build(graph, &better, &leaves, &mut nodes, worker.context));
                for old in &tree.inside {
                    gone[old.index()] = true;
                }
            } else {
                nodes.push(id);
            }
        }
        nodes.retain(|id: &NodeId| gone.get(id.index()) != Some(&true));
        region.nodes = nodes;
    });
    searches.is_first_pass = false;
    if !replaced.is_empty() {
        graph.replace(&replaced);
    }
    !replaced.is_empty()
}

/// Whether the graph has a thunk behind a guard, and a rule might match if that were a plain function.
pub fn may_match_through_guards(graph: &Graph, context: &ProgramFacts) -> bool {
    let is_guarded = |id| match &graph[id].op {
        NodeOp::Lambda(lambda) => lambda.has_guards,
        op => matches!(op, NodeOp::Guarded(_)),
    };
    graph.ids().any(is_guarded) && {
        let mut features = Features::default();
        for id in graph.scheduled() {
            features.add_node(graph, id);
        }
        context.rules.may_match(&features)
    }
}

/// The searches of one function.
pub struct Searches {
    /// How many more e-nodes rules may add. Without this shared budget, an explosive rule would fill an e-graph for
    /// each tree.
    spare_nodes: usize,
    /// Whether a term with a test for the run has been chosen.
    pub has_versions: bool,
    /// How much less the chosen terms cost than those that they replace.
    pub gain: u64,
    is_first_pass: bool,
    /// A hash of each problem that has given nothing better, and the nodes that it has spent. Most trees come back
    /// unchanged in the next pass.
    fruitless: FxHashMap<u64, usize>,
    /// A report of each search in which a rule matched, if `explain` asks for them.
    pub reports: Vec<SearchReport>,
}

impl Searches {
    pub fn new(graph: &Graph, context: &ProgramFacts) -> Searches {
        Searches {
            spare_nodes: context.options.egraph_nodes.saturating_add(NODES_PER_NODE * graph.len()),
            has_versions: false,
            gain: 0,
            is_first_pass: true,
            fruitless: FxHashMap::default(),
            reports: Vec::new(),
        }
    }

    /// Saturates one tree, and gives a cheaper term if there is one.
    fn run(&mut self, problem: &Problem, worker: &mut Worker) -> Option<RecExpr<Term>> {
        let options = worker.context.options;
        let key = FxBuildHasher.hash_one((&problem.term, &problem.leaves, &problem.definitions));
        let known = self.fruitless.get(&key).copied();
        // `explain` wants to hear of each place, but must choose the same code.
        if let (Some(spent), false) = (known, options.explain) {
            self.spare_nodes = self.spare_nodes.saturating_sub(spent);
            return None;
        }
        let mut search = Saturation::new(worker, problem, false);
        let root = search.add(&problem.term);
        let start = search.egraph().total_size();
        let search = search.run(options.egraph_nodes.min(self.spare_nodes.saturating_add(start)), None);
        let spent = known.unwrap_or(search.egraph().total_size().saturating_sub(start));
        self.spare_nodes = self.spare_nodes.saturating_sub(spent);
        let tallies = || search.egraph().analysis.progress.rounds.iter().flat_map(|round| &round.rules);
        let has_fired = known.is_none() && tallies().any(|tally| tally.applied + tally.versioned > 0);
        let found = if has_fired { extract::better_than(search.egraph(), &problem.term, root) } else { None };
        let (better, gain) = found.unzip();
        self.gain = self.gain.saturating_add(gain.unwrap_or(0));
        self.has_versions |= better.iter().flatten().any(|term| matches!(term.head, Head::Version { .. }));
        if better.is_none() {
            self.fruitless.insert(key, spent);
        }
        if options.explain && (tallies().next().is_some() || options.why.is_some()) {
            self.reports.push(equality::report(search, problem, better.as_ref(), self.is_first_pass));
        }
        better
    }
}
