//! The e-graph's analysis: what is known of the value of each class.

use egg::{Analysis, DidMerge, EGraph, Id};

use super::saturate::Progress;
use super::term::{Head, Term};
use crate::code::{ParamKind, Place, Word, walk};
use crate::optimize::cost::{self, Extent};
use crate::optimize::evaluate::Worker;
use crate::optimize::facts::{Facts, SideEffect};
use crate::optimize::fold::{MAX_ARGUMENT, weighs_at_most};

/// What holds for every member of a class. The guards of rules are tested on it.
#[derive(Clone, Debug, PartialEq)]
pub struct Evidence {
    pub facts: Facts,
    /// Of computing the whole term.
    pub side_effect: SideEffect,
    pub extent: Extent,
    pub work: Work,
}

/// The most that computing a class involves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Work {
    Light,
    Loop,
    /// A call, or a callback that is not cheap. Either may recurse, so doing it twice can be exponential.
    Call,
}

impl Evidence {
    /// Of a value that has been computed already.
    pub fn new(facts: Facts) -> Evidence {
        Evidence { extent: Extent::of(&facts), facts, side_effect: SideEffect::Total, work: Work::Light }
    }
}

/// The analysis. It folds constants by running the VM.
pub struct Inference<'w, 'c> {
    pub worker: &'w mut Worker<'c>,
    pub leaves: Vec<Facts>,
    pub progress: Progress,
}

pub type Terms<'w, 'c> = EGraph<Term, Inference<'w, 'c>>;

impl Analysis<Term> for Inference<'_, '_> {
    type Data = Evidence;

    fn make(egraph: &mut EGraph<Term, Self>, term: &Term, _: Id) -> Evidence {
        let children: Vec<&Evidence> = term.children.iter().map(|&child| &egraph[child].data).collect();
        let operands: Vec<&Facts> = children.iter().map(|child| &child.facts).collect();
        let (own, mut facts) = match &term.head {
            Head::Leaf(number) => (SideEffect::Total, egraph.analysis.leaves[*number as usize].clone()),
            head => head.outcome(&operands, egraph.analysis.worker.context),
        };
        let mut side_effect = children.iter().map(|child| child.side_effect).fold(own, SideEffect::max);
        // A child that is constant but may fail is no literal.
        if side_effect != SideEffect::Total {
            facts.constant = None;
        }
        let constant = |child: &&Evidence| child.facts.constant.clone().filter(|it| weighs_at_most(it, MAX_ARGUMENT));
        let arguments = children.iter().map(constant).collect::<Option<Vec<_>>>().filter(|it| !it.is_empty());
        if let (Head::Word(word), Some(arguments), true) = (&term.head, arguments, own.is_pure())
            && walk::def_of(word).is_none()
        {
            let words = (0..arguments.len() as u32).map(Word::param).chain([word.clone()]).collect();
            if let Some(constant) = egraph.analysis.worker.folding.fold(words, arguments) {
                (side_effect, facts) = (SideEffect::Total, Facts::constant(constant));
            }
        }
        let extent = match &term.head {
            Head::Word(word) => {
                Extent::of_result(word, &Vec::from_iter(term.children.iter().map(|&it| egraph[it].data.extent)), &facts)
            }
            Head::Lambda(lambda) => Extent { call: lambda.work, ..Extent::of(&facts) },
            Head::Seq | Head::Version { .. } => egraph[term.children[1]].data.extent,
            _ => Extent::of(&facts),
        };
        let own = match &term.head {
            Head::Word(Word::Apply(_) | Word::Invoke(_) | Word::Overloaded(..)) => Work::Call,
            Head::Word(word) if cost::is_dear(word) => {
                let is_opaque = |child: &Id| {
                    egraph[*child].data.facts.may_be_callable() && egraph[*child].data.extent.call >= cost::CALL
                };
                let mut callbacks = term
                    .children
                    .iter()
                    .enumerate()
                    .filter(|(index, _)| word.operand_kind(*index) == ParamKind::Function);
                if callbacks.any(|(_, child)| is_opaque(child)) { Work::Call } else { Work::Loop }
            }
            _ => Work::Light,
        };
        let work = term.children.iter().map(|&child| egraph[child].data.work).fold(own, Work::max);
        Evidence { facts, side_effect, extent, work }
    }

    fn merge(&mut self, to: &mut Evidence, from: Evidence) -> DidMerge {
        let ty = to.facts.ty.meet(from.facts.ty);
        let facts = Facts {
            ty,
            constant: to.facts.constant.clone().or_else(|| from.facts.constant.clone()),
            callee: to.facts.callee.or(from.facts.callee),
            bounds: to.facts.bounds.or_else(from.facts.bounds),
            forks_to_array: [&to.facts, &from.facts].iter().any(|it| it.forks_to_array && it.ty == ty),
        };
        // Equal terms are costed with one guess at their length, or a rule could win by a lucky guess.
        let extent = Extent { is_array: to.extent.is_array || from.extent.is_array, ..to.extent };
        let extent =
            if from.extent.length < extent.length { Extent { length: from.extent.length, ..extent } } else { extent };
        let both =
            Evidence { facts, side_effect: to.side_effect.min(from.side_effect), extent, work: to.work.min(from.work) };
        let merged = DidMerge(both != *to, both != from);
        *to = both;
        merged
    }

    fn modify(egraph: &mut EGraph<Term, Self>, id: Id) {
        let is_atom = |term: &Term| term.children.is_empty();
        if let Some(constant) = egraph[id].data.facts.constant.clone()
            && !egraph[id].iter().any(is_atom)
        {
            let literal = egraph.add(Term::new(Head::Word(Word::Literal(constant)), Vec::new(), Place::default()));
            egraph.union_trusted(id, literal, "constant folding");
        }
    }
}
