//! Chooses the cheapest term of an e-graph, by the [cost model](crate::optimize::cost).

use egg::{CostFunction, Extractor, Id, Language, RecExpr};
use rustc_hash::FxHashSet;

use super::analysis::Terms;
use super::saturate::Application;
use super::term::{Head, Term};
use crate::code::Word;
use crate::optimize::cost::{self, Extent};
use crate::optimize::report::Offer;

/// What a version costs besides its test. It also stands for the second copy of the code.
const VERSION: u64 = 40;

/// Compared field by field. The sums saturate: a shared term counts once for each use, so a rule that repeats a variable
/// can make them exponential.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
struct Cost {
    /// The calls of functions that a rule names. Such a rule is there to get rid of them.
    held: u64,
    work: u64,
    /// The terms that a user's rule has replaced.
    superseded: u64,
    /// The terms that the program does not have, so that code changes only for a gain.
    novel: u64,
    terms: u64,
    /// What is still to be paid if its value is a stream, and its user wants that stored.
    storing: u64,
}

impl Cost {
    fn plus(self, other: Cost) -> Cost {
        Cost {
            held: self.held.saturating_add(other.held),
            work: self.work.saturating_add(other.work),
            superseded: self.superseded.saturating_add(other.superseded),
            novel: self.novel.saturating_add(other.novel),
            terms: self.terms.saturating_add(other.terms),
            storing: self.storing,
        }
    }

    fn stored(self) -> Cost {
        Cost { work: self.work.saturating_add(self.storing), storing: 0, ..self }
    }
}

#[derive(Clone)]
struct Costs<'a, 'w, 'c> {
    egraph: &'a Terms<'w, 'c>,
    superseded: FxHashSet<Term>,
    written: FxHashSet<Term>,
}

impl<'a, 'w, 'c> Costs<'a, 'w, 'c> {
    fn new(egraph: &'a Terms<'w, 'c>, written: impl IntoIterator<Item = Term>) -> Self {
        let superseded = egraph.analysis.progress.superseded.iter().map(|term| canonical(egraph, term));
        Costs { egraph, superseded: superseded.collect(), written: written.into_iter().collect() }
    }

    /// `children` has the cost of each child.
    fn of(&self, term: &Term, children: &[Cost]) -> Cost {
        let (superseded, novel) = (self.superseded.contains(term).into(), (!self.written.contains(term)).into());
        let mut own = Cost { superseded, novel, terms: 1, ..Cost::default() };
        let is_streamed = |index| matches!(&term.head, Head::Word(word) if cost::takes_stream(word, index));
        match &term.head {
            Head::Leaf(_) => {}
            Head::Seq => {
                return Cost { storing: children[1].storing, ..own }.plus(children[0].stored()).plus(children[1]);
            }
            // Its work is counted where it is called. A little of it here prefers the simpler of two functions.
            Head::Lambda(lambda) => own.work = 4 + lambda.work.min(cost::CALL),
            Head::If | Head::Logic(_) => own.work = cost::BRANCH,
            Head::Version { gives_stream } => {
                let fast = if *gives_stream { children[1] } else { children[1].stored() };
                let likely = Cost { work: VERSION, storing: fast.storing, ..own }.plus(children[0]).plus(fast);
                // No term may cost less than a child, or the cheapest terms could form a cycle.
                return if likely > children[2] { likely } else { own.plus(children[2]) };
            }
            Head::Word(word) => {
                let operands: Vec<Extent> = term.children.iter().map(|&child| self.egraph[child].data.extent).collect();
                let class = self.egraph.lookup(term.clone()).expect("only terms of the e-graph are costed");
                let result = self.egraph[class].data.extent;
                own.work = cost::of_word(word, &operands, result);
                own.held =
                    matches!(word, Word::Def(id, _) if self.egraph.analysis.worker.context.rules.names(*id)).into();
                // A part of a stored array shares its storage.
                let is_part = matches!(word, Word::Builtin(it, _) if it.columns().cost.is_some())
                    && children.first().is_some_and(|it| it.storing == 0);
                if cost::makes_stream(word, result) && !is_part {
                    own.storing = result.storing();
                }
            }
        }
        let taken = |(index, child): (usize, &Cost)| if is_streamed(index) { *child } else { child.stored() };
        children.iter().enumerate().map(taken).fold(own, Cost::plus)
    }
}

impl CostFunction<Term> for Costs<'_, '_, '_> {
    type Cost = Cost;

    fn cost<C: FnMut(Id) -> Cost>(&mut self, term: &Term, of_class: C) -> Cost {
        self.of(term, &term.children.iter().copied().map(of_class).collect::<Vec<_>>())
    }
}

fn canonical(egraph: &Terms, term: &Term) -> Term {
    term.clone().map_children(|child| egraph.find(child))
}

/// The cheapest term of the class `root`, if it is better than `original`, and by how much.
pub fn better_than(egraph: &Terms, original: &RecExpr<Term>, root: Id) -> Option<(RecExpr<Term>, u64)> {
    let ids = egraph.lookup_expr_ids(original)?;
    let written: Vec<Term> =
        original.iter().map(|it| it.clone().map_children(|child| ids[usize::from(child)])).collect();
    let costs = Costs::new(egraph, written.iter().cloned());
    let mut before: Vec<Cost> = Vec::with_capacity(original.len());
    for (node, term) in original.iter().zip(&written) {
        let children: Vec<Cost> = node.children.iter().map(|&child| before[usize::from(child)]).collect();
        before.push(costs.of(term, &children));
    }
    let (after, best) = Extractor::new(egraph, costs).find_best(root);
    let (before, after) = (before.last()?.stored(), after.stored());
    (after < before).then_some((best, before.work.saturating_sub(after.work)))
}

/// What each term that a rule has offered costs, beside the cheapest of its class.
pub fn offers(egraph: &Terms) -> Vec<Offer> {
    let costs = Costs::new(egraph, []);
    let extractor = Extractor::new(egraph, costs.clone());
    let offer = |Application { rule, span, matched, result, class, is_tested }: &Application| {
        let best = extractor.find_best_cost(*class);
        let cost_of = |term: &Option<Term>| {
            let of_term = |term: Term| {
                costs.of(&term, &Vec::from_iter(term.children.iter().map(|&it| extractor.find_best_cost(it))))
            };
            term.as_ref().map_or(best, |term| of_term(canonical(egraph, term))).stored().work
        };

        Offer {
            rule: rule.clone(),
            span: *span,
            cost: cost_of(result),
            best: best.stored().work,
            matched: cost_of(matched),
            is_tested: *is_tested,
        }
    };
    egraph.analysis.progress.applications.iter().map(offer).collect()
}
