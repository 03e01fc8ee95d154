//! Keeps versions from storing streams. A pipeline may be far longer than memory holds, so that is not left to costs.
//!
//! A stream is stored if it enters or leaves a branch, or if a test looks at it. So a version that gives a stream has its
//! test moved to the root of the tree, and the stages after it are in both branches.

use egg::{ENodeOrVar, Id, Language, PatternAst, RecExpr, Var};
use rustc_hash::FxHashMap;

use super::analysis::Terms;
use super::term::{Head, Term};
use crate::code::{LogicOp, Place, Word};
use crate::optimize::cost::takes_stream;
use crate::optimize::facts::{Facts, Kinds};
use crate::optimize::graph::{Graph, NodeId};

/// Whether a word may make the elements of its result one by one. `is_given_one` tells that of its first operand.
fn may_make_stream(word: &Word, result: &Facts, is_given_one: impl FnOnce() -> bool) -> bool {
    match word {
        _ if crate::fusion::is_elementwise(word) => result.ty.may_be(Kinds::ARRAY),
        // A part of a stored array is stored.
        Word::Builtin(builtin, _) if builtin.makes_stream() => builtin.columns().cost.is_none() || is_given_one(),
        _ => false,
    }
}

/// For each node of a graph, whether it may be a stream that is never stored.
pub fn unstored_streams(graph: &Graph) -> Vec<bool> {
    let (mut is_stream, scheduled) = (vec![false; graph.len()], graph.scheduled());
    for &id in &scheduled {
        let (node, given) = (&graph[id], || graph[id].operands.first().is_some_and(|it| is_stream[it.index()]));
        is_stream[id.index()] = node.word().is_some_and(|word| may_make_stream(word, &node.facts, given));
    }
    for &id in &scheduled {
        for (index, child) in graph[id].children().enumerate() {
            is_stream[child.index()] =
                is_stream[child.index()] && graph[id].word().is_some_and(|it| takes_stream(it, index));
        }
    }
    for result in &graph.body.results {
        is_stream[result.index()] = false;
    }
    is_stream
}

/// Whether a graph takes the array in a slot element by element, in one pass, if it takes it at all.
pub fn is_read_as_stream(graph: &Graph, slot: NodeId) -> bool {
    let mut uses = Vec::new();
    for id in graph.scheduled() {
        let positions = graph[id].children().enumerate().filter(|(_, child)| *child == slot);
        uses.extend(positions.map(|(index, _)| graph[id].word().is_some_and(|word| takes_stream(word, index))));
    }
    matches!(uses[..], [] | [true])
}

/// The variables whose arrays a pattern can take element by element.
pub fn streamed_variables(ast: &PatternAst<Term>) -> Vec<Var> {
    let mut variables = Vec::new();
    for node in ast {
        let ENodeOrVar::ENode(Term { head: Head::Word(word), children, .. }) = node else { continue };
        for (index, &child) in children.iter().enumerate() {
            if let (true, ENodeOrVar::Var(variable)) = (takes_stream(word, index), &ast[child]) {
                variables.push(*variable);
            }
        }
    }
    variables
}

/// Whether a class has been computed before its tree runs, or is a constant.
pub fn is_at_hand(egraph: &Terms, class: Id) -> bool {
    egraph[class].iter().any(|term| term.is_leaf() && !matches!(term.head, Head::Word(Word::Builtin(..))))
}

/// Whether a class is an array that its tree need not store.
pub fn is_stream(egraph: &Terms, class: Id) -> bool {
    /// How many parts of parts are followed. Beyond that, the worst is assumed.
    const MAX_PARTS: usize = 8;
    fn within(egraph: &Terms, class: Id, depth: usize) -> bool {
        let makes_one = |term: &Term| {
            let given = || depth == 0 || within(egraph, term.children[0], depth - 1);
            matches!(&term.head, Head::Word(word) if may_make_stream(word, &egraph[class].data.facts, given))
        };
        !is_at_hand(egraph, class)
            && egraph[class].iter().find(|it| matches!(it.head, Head::Word(_))).is_some_and(makes_one)
    }
    within(egraph, class, MAX_PARTS)
}

/// The term with one version at its root, in place of those that give streams. Their tests read only leaves.
pub fn with_versions_at_the_root(term: RecExpr<Term>) -> RecExpr<Term> {
    let is_moved = |node: &&Term| node.head == Head::Version { gives_stream: true };
    let tests: Vec<Id> = term.iter().filter(is_moved).map(|version| version.children[0]).collect();
    let Some((&first, others)) = tests.split_first() else { return term };
    let mut whole = RecExpr::default();
    let copy =
        |root: Id, side: usize, whole: &mut RecExpr<Term>| copy(&term, root, side, whole, &mut FxHashMap::default());
    let mut test = copy(first, 1, &mut whole);
    for &other in others {
        let children = vec![test, copy(other, 1, &mut whole)];
        test = whole.add(Term::new(Head::Logic(LogicOp::And), children, Place::default()));
    }
    let children = vec![test, copy(term.root(), 1, &mut whole), copy(term.root(), 2, &mut whole)];
    whole.add(Term::new(Head::If, children, Place::default()));
    whole
}

/// Copies a subterm, with the child `side` in place of each version that gives a stream.
fn copy(from: &RecExpr<Term>, id: Id, side: usize, to: &mut RecExpr<Term>, copies: &mut FxHashMap<Id, Id>) -> Id {
    if let Some(&known) = copies.get(&id) {
        return known;
    }
    let mut child = |child: Id| crate::deep(|| copy(from, child, side, to, copies));
    let copied = match &from[id] {
        Term { head: Head::Version { gives_stream: true }, children, .. } => child(children[side]),
        node => {
            let node = node.clone().map_children(child);
            to.add(node)
        }
    };
    copies.insert(id, copied);
    copied
}
