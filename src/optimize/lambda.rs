//! Evaluated functions, and the static parts that they are specialised on.

use std::sync::{Arc, OnceLock};

use super::context::ProgramFacts;
use super::cost;
use super::emit::{EmitMode, emit};
use super::facts::{CallFacts, Facts};
use super::finish::Finished;
use super::graph::{Graph, NodeOp, Uses};
use crate::code::{CallMode, Function, Place, Word, walk};

/// A closed function whose body has been evaluated.
pub struct Lambda {
    /// The graph as plain stack code, which is what inlining runs.
    pub code: Arc<Function>,
    /// The count of words in `code`.
    pub size: usize,
    /// The estimated cost of one call.
    pub work: u64,
    /// How deep functions nest in it, itself included.
    pub height: u32,
    /// What the e-graph tells it from others by: a hash of its code, and one of its places.
    pub hashes: OnceLock<(u64, u64)>,
    /// Whether it holds a guard or the like, which knowing that an argument is not callable may remove.
    pub has_guards: bool,
    pub graph: Graph,
    pub uses: Uses,
    pub callee: CallFacts,
    pub setting: Setting,
    /// Its final code. That depends on nothing but the above, so any thread may make it.
    pub finished: OnceLock<Finished>,
}

/// What a body relies on.
#[derive(Clone)]
pub struct Setting {
    pub params: Vec<Facts>,
    pub captures: Vec<Facts>,
    /// How many globals are surely set when it runs.
    pub initialized_globals: u32,
}

impl Lambda {
    /// `function` with the body `graph`.
    pub fn new(function: &Function, mut graph: Graph, setting: Setting, context: &ProgramFacts) -> Arc<Lambda> {
        let uses = graph.prune();
        let result = graph.result_type();
        let mut signature = function.signature.clone();
        signature.result.take_if(|declared| Facts::of(result).has_type(declared, &context.program.types));
        let body = emit(&graph, uses.clone(), EmitMode::Draft);
        let (mut size, mut has_guards) = (0, false);
        walk::each_word(&body, |word| {
            size += 1;
            has_guards |=
                matches!(word, Word::Seal) || matches!(word, Word::Invoke(shape) if shape.mode == CallMode::Feed);
        });
        let mut callee = CallFacts::new(&signature, graph.risk_of(&graph.body), result);
        let work = cost::of_graph(&graph);
        callee.is_cheap = work < cost::CALL;
        if graph.returned.is_none() {
            callee.bounds = graph[graph.body.results[0]].facts.bounds;
        }
        Arc::new(Lambda {
            callee,
            work,
            height: 1 + graph.scheduled().into_iter().map(|id| graph[id].height()).max().unwrap_or(0),
            hashes: OnceLock::new(),
            code: Arc::new(Function { signature, captures: setting.captures.len() as u32, body, ..function.clone() }),
            size,
            has_guards,
            graph,
            uses,
            setting,
            finished: OnceLock::new(),
        })
    }
}

/// A lambda compares, hashes and prints as its code.
impl PartialEq for Lambda {
    fn eq(&self, other: &Lambda) -> bool {
        self.code == other.code
    }
}

impl std::hash::Hash for Lambda {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.code.hash(state);
    }
}

impl std::fmt::Debug for Lambda {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.code.fmt(f)
    }
}

/// The part of a value that is known at compile time. Specialising a function builds that part again inside it, and
/// captures only the leaves.
#[derive(Clone, Debug)]
pub enum StaticPart {
    /// The leaf with this number.
    Leaf(usize),
    Atom(Word, Facts),
    /// A small callable, made from these operands.
    Callable(NodeOp, Place, Facts, Vec<StaticPart>),
}

/// Closures are the same only if they come from the same text, so that a fault is still placed in the right one.
impl PartialEq for StaticPart {
    fn eq(&self, other: &StaticPart) -> bool {
        match (self, other) {
            (StaticPart::Leaf(a), StaticPart::Leaf(b)) => a == b,
            (StaticPart::Atom(a, a_facts), StaticPart::Atom(b, b_facts)) => a == b && a_facts.ty == b_facts.ty,
            (StaticPart::Callable(a, a_place, _, a_parts), StaticPart::Callable(b, b_place, _, b_parts)) => {
                let same_op = match (a, b) {
                    (NodeOp::Lambda(a), NodeOp::Lambda(b)) => Arc::ptr_eq(a, b),
                    (NodeOp::Word(Word::Func(a)), NodeOp::Word(Word::Func(b))) => Arc::ptr_eq(a, b),
                    (NodeOp::Word(a), NodeOp::Word(b)) => a == b,
                    _ => matches!((a, b), (NodeOp::Partial, NodeOp::Partial)),
                };
                same_op && a_place.span == b_place.span && a_parts == b_parts
            }
            _ => false,
        }
    }
}
