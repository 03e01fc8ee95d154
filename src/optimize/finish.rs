//! From an evaluated function to its final code: rewriting, hoisting, grouping and emission.

use std::sync::Arc;

use super::aggregate::aggregate;
use super::cost;
use super::emit::{EmitMode, emit};
use super::evaluate::{Worker, evaluate_body, evaluate_main};
use super::graph::Graph;
use super::group::group;
use super::hoist::hoist;
use super::lambda::Lambda;
use super::reads::read_before_changing;
use super::report::{Note, SearchReport};
use super::search::{self, Searches};
use super::speculate::with_plain_thunks;
use crate::code::{Block, Function, walk};

/// How often a function is rewritten and evaluated again. Each time, a chain is fused in pieces eight times as long.
const MAX_PASSES: usize = 4;

#[derive(Clone)]
pub struct Finished {
    pub code: Arc<Function>,
    /// These two are empty unless a report is wanted.
    pub searches: Vec<SearchReport>,
    pub notes: Vec<Note>,
}

pub fn finish<'a>(lambda: &'a Lambda, worker: &mut Worker) -> &'a Finished {
    lambda.finished.get_or_init(|| {
        worker.apart(&lambda.code.body, lambda.setting.initialized_globals, |worker| {
            finish_graph(lambda.graph.clone(), &lambda.code, worker, &|worker, body| {
                evaluate_body(worker, &Function { body, ..Function::clone(&lambda.code) }, &lambda.setting, true).ok()
            })
        })
    })
}

pub fn finish_main(graph: Graph, worker: &mut Worker) -> Finished {
    // A rule may put its code anywhere in `main`, so that code can count on no global.
    worker.initialized_globals = 0;
    finish_graph(graph, &Function::anonymous(0, 0, Block::default()), worker, &|worker, main| {
        worker.apart(&[], 0, |worker| evaluate_main(worker, &main, None).ok())
    })
}

/// `evaluate` runs a draft of the function again, so that what a rewrite has found is carried on.
fn finish_graph(
    mut graph: Graph,
    head: &Function,
    worker: &mut Worker,
    evaluate: &dyn Fn(&mut Worker, Block) -> Option<Graph>,
) -> Finished {
    let context = worker.context;
    // Only `main` sets globals, which it cannot do in a branch.
    let may_speculate = !head.body.is_empty();
    let mut searches = Searches::new(&graph, context);
    let mut uses = graph.prune();
    for pass in 0..MAX_PASSES {
        let speculated = if pass == 0 && may_speculate { speculate(&graph, worker, evaluate) } else { None };
        let rewritten = match speculated {
            Some(found) => {
                (graph, searches) = found;
                true
            }
            None => search::rewrite(&mut graph, &uses, worker, &mut searches),
        };
        let is_held = |id| graph[id].word().and_then(walk::def_of).is_some_and(|def| context.rules.names(def));
        let has_held = pass == 0 && context.rules.names_any() && graph.ids().any(is_held);
        if !rewritten && !has_held {
            break;
        }
        uses = graph.prune();
        let Some(again) = evaluate(worker, emit(&graph, uses.clone(), EmitMode::Draft)) else { break };
        graph = again;
        uses = graph.prune();
    }
    let (mut searches, mut notes) = (searches.reports, Vec::new());
    if context.options.has_shipped_rules {
        aggregate(&mut graph, &uses, context);
    }
    hoist(&mut graph, context);
    let uses = graph.prune();
    let mut refused = |graph: &Graph, refusal| {
        if context.options.explain {
            notes.push(Note::not_fused(graph, refusal, context));
        }
    };
    group(&mut graph, &uses, &mut refused);
    read_before_changing(&mut graph);

    let uses = graph.prune();
    let mut inner = |lambda: &Arc<Lambda>| {
        let finished = crate::deep(|| finish(lambda, worker));
        searches.extend_from_slice(&finished.searches);
        notes.extend_from_slice(&finished.notes);
        finished.code.clone()
    };
    let body = emit(&graph, uses, EmitMode::Final(&mut inner));
    Finished { code: Arc::new(Function { body, ..head.clone() }), searches, notes }
}

/// The function with a copy in which its thunks are plain, and rewritten, if the rules gain enough in that copy.
fn speculate(
    graph: &Graph,
    worker: &mut Worker,
    evaluate: &dyn Fn(&mut Worker, Block) -> Option<Graph>,
) -> Option<(Graph, Searches)> {
    if !search::may_match_through_guards(graph, worker.context) {
        return None;
    }
    let mut split = with_plain_thunks(graph)?;
    let uses = split.prune();
    let mut split = evaluate(worker, emit(&split, uses, EmitMode::Draft))?;
    let (uses, mut searches) = (split.prune(), Searches::new(&split, worker.context));
    search::rewrite(&mut split, &uses, worker, &mut searches);
    // Less than this is what fusing two stages gains, and a loop does that for any thunk.
    (searches.has_versions || searches.gain > 2 * cost::PASS).then_some((split, searches))
}
