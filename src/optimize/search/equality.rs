//! Equality proofs, and reports of searches. A proof comes from a search of its own, with egg's explanations turned on,
//! so that asking for one cannot change the code that the optimizer chooses.

use std::rc::Rc;
use std::sync::Arc;

use egg::{Id, Language, RecExpr, TreeTerm};
use rustc_hash::FxHashMap;

use super::analysis::Inference;
use super::convert::{Side, function_of, pattern_of, with_leaves};
use super::extract::offers;
use super::misses::near_misses;
use super::saturate::{Problem, Saturation};
use super::term::Term;
use crate::code::{Function, Text, Word};
use crate::optimize::context::ProgramFacts;
use crate::optimize::evaluate::Worker;
use crate::optimize::lambda::Lambda;
use crate::optimize::report::{ClassNode, SearchReport};

/// One step of a proof.
#[derive(Clone, Debug)]
pub struct ProofStep<T = Arc<Function>> {
    /// The rule that leads here from the step before, or a name for the evaluator's work. The first step has none.
    pub rule: Option<Text>,
    /// Whether the rule is used from right to left.
    pub backwards: bool,
    /// The term: a function of its leaves, or its text.
    pub term: T,
}

impl ProofStep {
    /// What stands for a rule where the evaluator has done the work.
    pub const EVALUATION: &str = "partial evaluation";

    pub fn new(rule: Option<&str>, backwards: bool, term: &Arc<Function>) -> ProofStep {
        ProofStep { rule: rule.map(Text::from), backwards, term: term.clone() }
    }
}

/// The steps from one evaluated function to another of the same parameters, if the rules join them.
pub fn prove_equal(worker: &mut Worker, sides: [&Arc<Lambda>; 2]) -> Option<Vec<ProofStep>> {
    let [from, to] = sides.map(|side| &side.code);
    if from.body == to.body {
        return Some(vec![ProofStep::new(None, false, from), ProofStep::new(Some(ProofStep::EVALUATION), false, to)]);
    }
    let term = |lambda: &Arc<Lambda>| {
        let slot = |index: u32| lambda.graph.ids().find(|&id| lambda.graph[id].word() == Some(&Word::param(index)));
        let params = (0..lambda.setting.params.len() as u32).map(slot).collect::<Option<Vec<_>>>()?;
        Some(with_leaves(&pattern_of(lambda.graph.clone(), &params, Side::Whole)?))
    };
    let problem = Problem { term: term(sides[0])?, leaves: sides[0].setting.params.clone(), ..Problem::default() };
    steps_between(worker, &problem, &term(sides[1])?)
}

fn steps_between(worker: &mut Worker, problem: &Problem, to: &RecExpr<Term>) -> Option<Vec<ProofStep>> {
    let (context, count) = (worker.context, problem.leaves.len());
    let mut search = Saturation::new(worker, problem, true);
    let (from, to) = (search.add(&problem.term), search.add(to));
    let mut egraph = search.run(context.options.egraph_nodes, Some((from, to))).into_egraph();
    if egraph.find(from) != egraph.find(to) {
        return None;
    }
    let explanation = egraph.explain_id_equivalence(from, to);
    let whole = &explanation.explanation_trees[..];
    let mut walk = ProofWalk { whole, reached: FxHashMap::default(), leaves: count, context, steps: Vec::new() };
    walk.add_step(None, false);
    walk.follow(whole);
    Some(walk.steps)
}

/// A chain of equal terms. Each but the first follows from the one before: by a rule, or by proofs of its children.
type ProofChain = [Rc<TreeTerm<Term>>];

/// Turns egg's nested proof into steps. egg's own flat form is a tree, and so exponential in shared terms. Here a term
/// stays shared, and one step rewrites it wherever it occurs.
struct ProofWalk<'a, 'c> {
    whole: &'a ProofChain,
    /// How far each proof has been followed. The key is the addresses of its terms, which egg shares between equal
    /// proofs.
    reached: FxHashMap<ProofKey, usize>,
    leaves: usize,
    context: &'c ProgramFacts<'c>,
    steps: Vec<ProofStep>,
}

type ProofKey = Vec<*const TreeTerm<Term>>;

fn key_of(proof: &ProofChain) -> ProofKey {
    proof.iter().map(Rc::as_ptr).collect()
}

fn rule_of(term: &TreeTerm<Term>) -> Option<egg::Symbol> {
    term.forward_rule.or(term.backward_rule)
}

impl ProofWalk<'_, '_> {
    fn follow(&mut self, proof: &ProofChain) {
        let key = key_of(proof);
        if self.reached.contains_key(&key) {
            return;
        }
        for (index, term) in proof.iter().enumerate() {
            self.reached.insert(key.clone(), index);
            if let Some(rule) = rule_of(term) {
                self.add_step(Some(rule.as_str().into()), term.forward_rule.is_none());
            }
            for child in &term.child_proofs {
                crate::deep(|| self.follow(child));
            }
        }
    }

    fn add_step(&mut self, rule: Option<Text>, backwards: bool) {
        let mut term = SharedTerm::default();
        self.write(self.whole, &mut term);
        self.steps.push(ProofStep { rule, backwards, term: function_of(&term.nodes, self.leaves, self.context) });
    }

    /// Adds the term that the proof has reached.
    fn write(&self, proof: &ProofChain, term: &mut SharedTerm) -> Id {
        let key = key_of(proof);
        if let Some(&id) = term.of_proof.get(&key) {
            return id;
        }
        let mut index = self.reached.get(&key).copied().unwrap_or(0);
        // egg puts the proofs of a term's children in an entry of their own, which has no rule and follows the term.
        if (index == 0 || rule_of(&proof[index]).is_some())
            && proof.get(index + 1).is_some_and(|it| rule_of(it).is_none())
        {
            index += 1;
        }
        let reached = &proof[index];
        let mut node = reached.node.clone();
        node.children = reached.child_proofs.iter().map(|child| crate::deep(|| self.write(child, term))).collect();
        let id = *term.ids.entry(node).or_insert_with_key(|node| term.nodes.add(node.clone()));
        term.of_proof.insert(key, id);
        id
    }
}

/// A term in which equal parts are one node.
#[derive(Default)]
struct SharedTerm {
    nodes: RecExpr<Term>,
    ids: FxHashMap<Term, Id>,
    of_proof: FxHashMap<ProofKey, Id>,
}

/// What a search did, as plain data. Only code that `is_as_written` has near misses.
pub fn report(
    search: Saturation,
    problem: &Problem,
    after: Option<&RecExpr<Term>>,
    is_as_written: bool,
) -> SearchReport {
    let (start, stop, mut egraph) = (search.start, search.end(), search.into_egraph());
    let misses = if is_as_written { near_misses(&mut egraph) } else { Vec::new() };
    let offers = offers(&egraph);
    let (context, before, chosen) = (egraph.analysis.worker.context, &problem.term, after.unwrap_or(&problem.term));
    let ids = egraph.lookup_expr_ids(chosen).unwrap_or_default();
    let chosen_nodes: Vec<Term> =
        ids.iter().zip(chosen).map(|(_, it)| it.clone().map_children(|child| ids[usize::from(child)])).collect();
    let order: Vec<Id> = egraph.classes().map(|class| class.id).collect();
    let index = |id: Id| order.iter().position(|&class| class == egraph.find(id)).unwrap_or_default();
    let node = |term: &Term| ClassNode {
        head: term.head.clone(),
        children: term.children.iter().map(|&child| index(child)).collect(),
        chosen: chosen_nodes.contains(term),
    };
    let classes = egraph.classes().map(|class| class.iter().map(node).collect()).collect();
    let root = ids.last().map_or(0, |&id| index(id));
    let Inference { worker, leaves, progress } = egraph.analysis;
    SearchReport {
        span: before[before.root()].place.span,
        before: function_of(before, leaves.len(), context),
        after: function_of(chosen, leaves.len(), context),
        steps: after.and_then(|after| steps_between(worker, problem, after)).unwrap_or_default(),
        start,
        rounds: progress.rounds,
        misses,
        offers,
        stop,
        classes,
        root,
    }
}
