//! What the optimizer did, and what it could not do, as plain data.

use std::sync::Arc;

use super::cost::{PASS, typical};
use super::search::{Head, ProofStep};
use crate::code::{Block, Def, Function, Instr, Text, Word};
use crate::diagnostic::Label;
use crate::source::Span;

/// The report on `main` or on one def, with the functions inside it.
#[derive(Clone, Debug)]
pub struct FunctionReport {
    /// Both number their defs as [`Report::defs`] does.
    pub before: Arc<Function>,
    pub after: Arc<Function>,
    /// Rough estimates, in which an addition costs 4 and a pass over an array 500.
    pub cost_before: u64,
    pub cost_after: u64,
    /// Whether the program still needs it, or every call of it was inlined or folded.
    pub kept: bool,
    /// The searches in which a rule matched.
    pub searches: Vec<SearchReport>,
    pub notes: Vec<Note>,
}

#[derive(Clone, Debug, Default)]
pub struct Report {
    /// `main` first, then the defs.
    pub functions: Vec<FunctionReport>,
    /// The program's defs as they were, and then the variants that were made of them.
    pub defs: Vec<Def>,
}

/// One e-graph.
#[derive(Clone, Debug)]
pub struct SearchReport {
    pub span: Span,
    /// The term that it began with and the one that was chosen, as functions of their leaves.
    pub before: Arc<Function>,
    pub after: Arc<Function>,
    /// From the one to the other. Empty if they are the same.
    pub steps: Vec<ProofStep>,
    /// The nodes before the first round, each in a class of its own.
    pub start: usize,
    pub rounds: Vec<Round>,
    pub stop: SearchEnd,
    /// Where the rule of [`Options::why`](super::Options::why) nearly matches, and what is in the way.
    pub misses: Vec<(Span, String)>,
    pub offers: Vec<Offer>,
    /// The terms of each class, which are equal. A leaf is a parameter of `before`.
    pub classes: Vec<Vec<ClassNode>>,
    /// An index into `classes`.
    pub root: usize,
}

#[derive(Clone, Debug)]
pub struct Round {
    /// The size of the e-graph after it.
    pub nodes: usize,
    pub classes: usize,
    pub rules: Vec<Matches>,
}

/// What one rule did in one round.
#[derive(Clone, Debug)]
pub struct Matches {
    pub rule: Text,
    pub found: usize,
    /// The matches that made two classes one.
    pub applied: usize,
    /// Those that did so behind a test for the run.
    pub versioned: usize,
    /// Each match that was refused: where it is, and why.
    pub refused: Vec<(Span, String)>,
}

/// A term that a rule has offered in place of the one that it matched.
#[derive(Clone, Debug)]
pub struct Offer {
    pub rule: Text,
    pub span: Span,
    pub cost: u64,
    /// That of the cheapest equal term.
    pub best: u64,
    /// That of the term that it matched.
    pub matched: u64,
    /// Whether the run has to test its guards.
    pub is_tested: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SearchEnd {
    /// No rule found anything new.
    Saturated,
    Nodes,
    Rounds,
}

#[derive(Clone, Debug)]
pub struct ClassNode {
    pub head: Head,
    /// Indexes of classes.
    pub children: Vec<usize>,
    pub chosen: bool,
}

/// Why something was not done.
#[derive(Clone, Debug, PartialEq)]
pub struct Note {
    pub text: String,
    /// Where it belongs, and then the places that explain it.
    pub labels: Vec<Label>,
}

impl Note {
    pub fn new(text: String, span: Span, related: impl IntoIterator<Item = (Span, String)>) -> Note {
        let related = related.into_iter().filter(|(other, _)| *other != span);
        let labels = [(span, String::new())].into_iter().chain(related).map(|(span, text)| Label { span, text });
        Note { text, labels: labels.collect() }
    }

    pub fn span(&self) -> Span {
        self.labels[0].span
    }
}

/// A rough cost of running each word once. The stages of a fused word share one pass.
pub fn cost(code: &Block) -> u64 {
    let own = |instr: &Instr| match &instr.word {
        Word::Fused(fused) => {
            let stages = fused.function.body.iter().map(|stage| typical(&stage.word).min(10));
            PASS + stages.sum::<u64>()
        }
        word => {
            let inner = word.inner_blocks().iter().chain(word.function().map(|function| &function.body));
            typical(word) + inner.map(|block| crate::deep(|| cost(block))).sum::<u64>()
        }
    };
    code.iter().map(own).sum()
}
