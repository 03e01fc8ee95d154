//! Equality saturation of one term, by egg's runner and its scheduler, which holds back a rule that matches too often.

use std::sync::Arc;
use std::time::Duration;

use egg::{Id, Language, RecExpr, Runner, StopReason};
use rustc_hash::FxHashSet;

use super::analysis::{Inference, Terms};
use super::apply::NumberedRule;
use super::features::Features;
use super::term::{Head, Term};
use crate::code::{Place, Text};
use crate::optimize::evaluate::Worker;
use crate::optimize::facts::Facts;
use crate::optimize::report::{Matches, Round, SearchEnd};
use crate::source::Span;

/// What a search starts from.
#[derive(Default)]
pub struct Problem {
    pub term: RecExpr<Term>,
    pub leaves: Vec<Facts>,
    /// How some of the leaves were computed, from other leaves.
    pub definitions: Vec<(u32, RecExpr<Term>)>,
    pub versions: Versions,
}

/// Which rules may leave their guards for the run to test.
#[derive(Clone, Copy, Default, PartialEq, Hash)]
pub enum Versions {
    #[default]
    None,
    /// Those whose result is no stream.
    OfValues,
    All,
}

/// The state of a search. egg hands rules nothing but the e-graph, so its analysis holds this.
#[derive(Default)]
pub struct Progress {
    pub rounds: Vec<Round>,
    /// What each rule has done in the round that is under way.
    pub tallies: Option<Vec<Matches>>,
    pub versions: Versions,
    /// egg tests its own bound only between rules.
    pub most_nodes: usize,
    /// The matches that have been applied: the rule's number, whether as a version, and the classes that matter.
    pub applied: FxHashSet<(usize, bool, Vec<Id>)>,
    /// The terms that a user's `=>` rule has rewritten. Such a term loses against its replacement at equal cost.
    pub superseded: Vec<Term>,
    /// For `explain`: each match that has been applied.
    pub applications: Vec<Application>,
    /// The numbers of the rules that the runner has been given.
    rules: Vec<usize>,
    are_rules_current: bool,
    /// Two classes whose union ends the search.
    goal: Option<(Id, Id)>,
}

pub struct Application {
    pub rule: Text,
    pub span: Span,
    /// The roots of the matched term and of its replacement, unless that is just a `?name`.
    pub matched: Option<Term>,
    pub result: Option<Term>,
    pub class: Id,
    pub is_tested: bool,
}

pub struct Saturation<'w, 'c> {
    runner: Runner<Term, Inference<'w, 'c>>,
    /// The count of nodes before the first round.
    pub start: usize,
}

/// Why the hook stops the runner.
const MORE_RULES: &str = "more rules may match";
const GOAL: &str = "the goal is reached";

impl<'w, 'c> Saturation<'w, 'c> {
    /// A search for a proof records why terms are equal, and treats equal code from different places as one term.
    pub fn new(worker: &'w mut Worker<'c>, problem: &Problem, is_for_proof: bool) -> Self {
        let (rounds, leaves) = (worker.context.options.egraph_rounds, problem.leaves.clone());
        let progress = Progress { versions: problem.versions, ..Progress::default() };
        // No bound is a time, so that a source always gives the same code.
        let runner = Runner::new(Inference { worker, leaves, progress }).with_time_limit(Duration::MAX);
        let mut runner = runner.with_iter_limit(rounds).with_hook(|runner| begin_round(&mut runner.egraph));
        if is_for_proof {
            runner = runner.with_explanations_enabled();
        }
        let mut search = Saturation { runner, start: 0 };
        for (number, definition) in &problem.definitions {
            let leaf = search.runner.egraph.add(Term::new(Head::Leaf(*number), Vec::new(), Place::default()));
            let definition = search.add(definition);
            search.runner.egraph.union_trusted(leaf, definition, "its definition");
        }
        search
    }

    pub fn egraph(&self) -> &Terms<'w, 'c> {
        &self.runner.egraph
    }

    pub fn into_egraph(self) -> Terms<'w, 'c> {
        self.runner.egraph
    }

    pub fn add(&mut self, term: &RecExpr<Term>) -> Id {
        let (egraph, mut ids) = (&mut self.runner.egraph, Vec::<Id>::with_capacity(term.len()));
        for node in term {
            let node = node.clone().map_children(|child| ids[usize::from(child)]);
            ids.push(egraph.add_uncanonical(if egraph.are_explanations_enabled() { node.anywhere() } else { node }));
        }
        ids[term.len() - 1]
    }

    /// Runs rounds until nothing more is found, a bound is met, or the two classes of `goal` are one.
    pub fn run(self, most_nodes: usize, goal: Option<(Id, Id)>) -> Self {
        let (start, mut runner) = (self.egraph().total_number_of_nodes(), self.runner.with_node_limit(most_nodes));
        let progress = &mut runner.egraph.analysis.progress;
        (progress.most_nodes, progress.goal) = (most_nodes, goal);
        // egg times its work for its log, with a clock that spins for up to 200 ms to calibrate itself.
        quanta::with_clock(&quanta::Clock::mock().0, || {
            loop {
                let rules = load_rules(&mut runner.egraph);
                runner = runner.run(&rules);
                end_round(&mut runner.egraph);
                if runner.stop_reason.take_if(|it| matches!(it, StopReason::Other(why) if why == MORE_RULES)).is_none()
                {
                    return Saturation { runner, start };
                }
                runner.iterations.pop();
            }
        })
    }

    pub fn end(&self) -> SearchEnd {
        match self.runner.stop_reason {
            Some(StopReason::NodeLimit(_)) => SearchEnd::Nodes,
            Some(StopReason::IterationLimit(_)) => SearchEnd::Rounds,
            _ => SearchEnd::Saturated,
        }
    }
}

/// The rules that may match by now. The others are not even parsed, which is most of what a rule costs a small program.
fn load_rules<'w, 'c>(egraph: &mut Terms<'w, 'c>) -> Vec<egg::Rewrite<Term, Inference<'w, 'c>>> {
    let rules = egraph.analysis.worker.context.rules;
    let (mut numbers, mut loaded) = (std::mem::take(&mut egraph.analysis.progress.rules), Vec::new());
    numbers.extend(rules.matching(&Features::of_egraph(egraph)));
    numbers.sort_unstable();
    numbers.dedup();
    for &number in &numbers {
        if let Ok(rewrite) = rules.get(number).load(egraph.analysis.worker) {
            let rule = NumberedRule { number, rewrite: Arc::clone(rewrite) };
            loaded.push(egg::Rewrite::new(rewrite.symbol, rule.clone(), rule).expect("the applier names no variable"));
        }
    }
    egraph.analysis.progress.rules = numbers;
    egraph.analysis.progress.are_rules_current = true;
    loaded
}

/// Stops the runner if it has reached its goal, or lacks a rule.
fn begin_round(egraph: &mut Terms) -> Result<(), String> {
    end_round(egraph);
    let is_first = std::mem::take(&mut egraph.analysis.progress.are_rules_current);
    let Inference { worker, progress, .. } = &egraph.analysis;
    let matching = || worker.context.rules.matching(&Features::of_egraph(egraph));
    if progress.goal.is_some_and(|(one, other)| egraph.find(one) == egraph.find(other)) {
        return Err(GOAL.into());
    } else if !is_first && matching().iter().any(|number| !progress.rules.contains(number)) {
        return Err(MORE_RULES.into());
    }
    egraph.analysis.progress.tallies = Some(Vec::new());
    Ok(())
}

fn end_round(egraph: &mut Terms) {
    if let Some(rules) = egraph.analysis.progress.tallies.take() {
        let round = Round { nodes: egraph.total_number_of_nodes(), classes: egraph.number_of_classes(), rules };
        egraph.analysis.progress.rounds.push(round);
    }
}
