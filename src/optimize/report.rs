//! What the optimizer did, and what it could not do, as plain data.

use std::sync::Arc;

use super::context::Context;
use super::facts::Risk;
use super::graph::{Graph, NodeId, Op};
use super::group::{Reason, Refusal};
use super::search::{Step, word_cost};
use super::walk;
use crate::code::{Block, Builtin, Def, Function, Instr, LogicOp, Text, Word};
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
    pub steps: Vec<Step>,
    /// The nodes before the first round, each in a class of its own.
    pub start: usize,
    pub rounds: Vec<Round>,
    pub stop: Stop,
    pub classes: Vec<Class>,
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
    /// Each match whose conditions were not met: where it is, and the first that failed, as in `int(?x)`.
    pub refused: Vec<(Span, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// No rule found anything new.
    Saturated,
    Nodes,
    Rounds,
}

/// Terms that are equal.
#[derive(Clone, Debug)]
pub struct Class {
    pub nodes: Vec<ClassNode>,
}

#[derive(Clone, Debug)]
pub struct ClassNode {
    pub label: Label,
    /// Indexes of classes.
    pub children: Vec<usize>,
    pub chosen: bool,
}

#[derive(Clone, Debug)]
pub enum Label {
    /// The parameter with this number of [`SearchReport::before`].
    Leaf(u32),
    /// The children are its operands.
    Word(Word),
    If,
    Logic(LogicOp),
    /// The second child, once the first has not failed.
    Seq,
}

/// Why something was not done.
#[derive(Clone, Debug, PartialEq)]
pub struct Note {
    pub span: Span,
    pub text: String,
    /// Other places that explain it.
    pub related: Vec<(Span, String)>,
}

/// A rough cost of running each word once. The stages of a fused word share one pass.
pub fn cost(code: &Block, context: &Context) -> u64 {
    const PASS: u64 = 500;
    let own = |instr: &Instr| match &instr.word {
        Word::Fused(fused) => {
            let stages = fused.function.body.iter().map(|stage| word_cost(&stage.word, context).min(10));
            PASS + stages.sum::<u64>()
        }
        word => {
            let inner = word.inner_blocks().iter().chain(word.function().map(|function| &function.body));
            word_cost(word, context) + inner.map(|block| crate::deep(|| cost(block, context))).sum::<u64>()
        }
    };
    code.iter().map(own).sum()
}

impl Note {
    pub(super) fn not_fused(graph: &Graph, refusal: Refusal, context: &Context) -> Note {
        let Refusal { producer, consumer, reason } = refusal;
        let (first, second) = (name_of(producer.1), name_of(consumer.1));
        let subject = match graph[consumer.0].word() {
            Some(Word::Builtin(builtin, _)) if first == second => format!("these two {}s", builtin.name()),
            _ => format!("{first} and {second}"),
        };
        let mut related = vec![(graph[producer.0].place.span, "the first stage".to_owned())];
        let why = match reason {
            Reason::Order(node) => {
                let (span, what) = culprit(graph, node, context);
                related.push((span, "here".to_owned()));
                what
            }
            Reason::Needed(node) => {
                related.push((graph[node].place.span, "needed here".to_owned()));
                "a result of the first pass is needed before the second can start".to_owned()
            }
            Reason::OutOfStep => "one side has been filtered, so the two do not keep step".to_owned(),
            Reason::TooLong => "the loop would be too long".to_owned(),
        };
        related.retain(|(span, _)| !span.is_none());
        Note { span: graph[consumer.0].place.span, text: format!("{subject} were not fused: {why}"), related }
    }
}

fn name_of(word: Word) -> String {
    match word {
        Word::Binary(op) => format!("`{}`", op.symbol()),
        Word::Builtin(builtin, _) => format!("`{}`", builtin.name()),
        _ => "`-`".to_owned(),
    }
}

/// Where the effect is that a node has to keep in order, and what it is: "`log` prints".
fn culprit(graph: &Graph, id: NodeId, context: &Context) -> (Span, String) {
    let mut trail = Trail { context, name: None, seen: Vec::new() };
    match trail.follow(graph, id) {
        Some((span, builtin)) => {
            let deed = match builtin {
                Some(Builtin::Print | Builtin::Eprint) => "prints",
                Some(Builtin::Clock) => "reads the clock",
                Some(_) => "reads input",
                None => "has an effect",
            };
            let doer = trail.name.or_else(|| builtin.map(|builtin| builtin.name().into()));
            (span, format!("{} {deed}", doer.map_or("a function".to_owned(), |name| format!("`{name}`"))))
        }
        None => (graph[id].place.span, "a function that is not known until the run may have effects".to_owned()),
    }
}

/// The way from a node to an effect that it has.
struct Trail<'c> {
    context: &'c Context<'c>,
    /// The first function on the way that has a name.
    name: Option<Text>,
    seen: Vec<crate::code::DefId>,
}

impl Trail<'_> {
    fn follow(&mut self, graph: &Graph, id: NodeId) -> Option<(Span, Option<Builtin>)> {
        let node = &graph[id];
        if node.risk != Risk::Effect && node.facts.risk_of_calling() != Risk::Effect {
            return None;
        }
        let inlined = node.place.callers().iter().rev().find_map(|caller| caller.callee.clone());
        let inside = |trail: &mut Self, graph: &Graph, name: Option<Text>| {
            trail.name = trail.name.take().or(name);
            graph
                .body
                .nodes
                .iter()
                .filter(|&&id| graph[id].risk == Risk::Effect)
                .find_map(|&id| crate::deep(|| trail.follow(graph, id)))
        };
        match (&node.op, node.word()) {
            (_, Some(Word::Builtin(builtin, _) | Word::BuiltinValue(builtin))) if builtin.has_effect() => {
                self.name = self.name.take().or(inlined);
                Some((node.place.span, Some(*builtin)))
            }
            (Op::Lambda(lambda), _) => inside(self, &lambda.graph, lambda.code.name.clone()),
            (_, Some(word @ Word::Def(..))) => {
                let id = walk::def_of(word).filter(|id| !self.seen.contains(id))?;
                self.seen.push(id);
                match self.context.definition(id).lambda {
                    Some(lambda) => inside(self, &lambda.graph, lambda.code.name.clone()),
                    None => Some((node.place.span, None)),
                }
            }
            _ => {
                let inner = node.regions.iter().flat_map(|region| &region.nodes);
                let callables = node.operands.iter().filter(|&&operand| graph[operand].facts.is_callable());
                let found = inner.chain(callables).find_map(|&next| crate::deep(|| self.follow(graph, next)));
                found.or(Some((node.place.span, None)))
            }
        }
    }
}
