//! The cost model: roughly how long an operation takes, where an addition costs 4.
//!
//! The work of a builtin grows with its arrays, and includes its callbacks. A length that the bounds do not give is
//! taken to be [`TYPICAL_LENGTH`]. Storing an array is counted apart, since a stream that the next stage of a loop takes
//! is never stored.

use super::facts::{Facts, Kinds};
use super::graph::{Graph, NodeId, NodeOp};
use super::group::gives_stream;
use crate::code::{BinaryOp, Builtin, LoopRole, Word};
use crate::scalar::Prim;

pub const TYPICAL_LENGTH: u64 = 128;
/// What a plain pass over a typical array costs.
pub const PASS: u64 = 4 * TYPICAL_LENGTH;
/// A call of code that is not in sight.
pub const CALL: u64 = 50;
/// An `if`, `&&`, `||` or `??`, apart from its sides.
pub const BRANCH: u64 = 4;
const ALLOCATION: u64 = 20;
/// Writing one element to fresh memory.
const STORE: u64 = 8;

/// What the cost of an operation depends on, of each operand and of its result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    /// How many elements it has, if it is an array.
    pub length: u64,
    /// What one call costs, if it is callable.
    pub call: u64,
    /// Whether arithmetic on it surely is a loop.
    pub is_array: bool,
}

impl Extent {
    const TYPICAL: Extent = Extent { length: TYPICAL_LENGTH, call: CALL, is_array: false };

    pub fn of(facts: &Facts) -> Extent {
        let is_array = facts.ty.may_be(Kinds::ARRAY) && facts.ty.is(Kinds::ARRAY | Kinds::STR | Kinds::FN);
        Extent { length: within_bounds(TYPICAL_LENGTH, facts), call: CALL, is_array }
    }

    /// Of a word's result. Without bounds, it is about as long as the arrays that it is made from.
    pub fn of_result(word: &Word, operands: &[Extent], facts: &Facts) -> Extent {
        let guess = match word {
            Word::Builtin(builtin, _) if builtin.columns().transposes => TYPICAL_LENGTH,
            Word::Builtin(builtin, _) if let Some(array) = first_array(*builtin, operands) => {
                if builtin.columns().shrinks { array.length / 8 } else { array.length }
            }
            Word::Binary(BinaryOp::Concat) => operands[0].length.saturating_add(operands[1].length),
            _ => longest_array(operands).unwrap_or(TYPICAL_LENGTH),
        };
        Extent { length: within_bounds(guess, facts), ..Extent::of(facts) }
    }

    pub fn storing(self) -> u64 {
        STORE.saturating_mul(self.length).saturating_add(ALLOCATION)
    }
}

fn within_bounds(length: u64, facts: &Facts) -> u64 {
    let bounds = facts.bounds.length;
    length.max(bounds.low.unsigned_abs()).min(bounds.high.unsigned_abs())
}

fn first_array(builtin: Builtin, operands: &[Extent]) -> Option<Extent> {
    if builtin.leading_arrays() > 0 { operands.first().copied() } else { None }
}

fn longest_array(operands: &[Extent]) -> Option<u64> {
    operands.iter().filter(|operand| operand.is_array).map(|operand| operand.length).max()
}

/// What a word costs, with storing its result unless that can be a stream.
pub fn of_word(word: &Word, operands: &[Extent], result: Extent) -> u64 {
    let elementwise = |each: u64| match longest_array(operands) {
        Some(length) if crate::fusion::is_elementwise(word) => length.saturating_mul(each),
        _ => each,
    };
    match word {
        Word::Literal(_) | Word::Arg(..) | Word::Local(_) | Word::SetLocal(_) | Word::Drop => 0,
        Word::Binary(BinaryOp::Concat) => result.storing(),
        Word::Binary(op) => elementwise(op.cost()),
        Word::Builtin(builtin, _) if let Some(cost) = builtin.columns().cost => cost,
        Word::Builtin(builtin, _) if builtin.columns().transposes => {
            result.storing().saturating_mul(operands[0].length.saturating_add(2))
        }
        Word::Builtin(builtin, _) if builtin.leading_arrays() > 0 || builtin.declaration().result.is_array() => {
            of_pass(*builtin, operands, result)
        }
        Word::Builtin(builtin, _) => elementwise(match builtin.prim() {
            Some(Prim::OfFloat(_) | Prim::OfFloats(_) | Prim::IntMath(_)) => 20,
            Some(_) => 5,
            None => 10,
        }),
        Word::Splice(_) => result.storing(),
        Word::Index => 8,
        Word::Overloaded(..) => CALL,
        Word::Array(_) | Word::Record(_) | Word::Object(..) => ALLOCATION + operands.len() as u64,
        Word::Apply(_) | Word::Invoke(_) => operands.last().map_or(CALL, |callee| callee.call),
        _ => elementwise(4),
    }
}

fn of_pass(builtin: Builtin, operands: &[Extent], result: Extent) -> u64 {
    let (columns, declaration) = (builtin.columns(), builtin.declaration());
    let length = first_array(builtin, operands).unwrap_or(result).length;
    let halvings = if columns.sorts { u64::from(length.max(2).ilog2()) } else { 1 };
    let callbacks = declaration.params.iter().zip(operands).filter(|(param, _)| param.ty.is_callback());
    let each = callbacks.fold(columns.cost_each * halvings, |sum, (_, callback)| sum.saturating_add(callback.call));
    let visited = if columns.stops_early || columns.is_end_of_array { length.div_ceil(4) } else { length };
    let storing = if result.is_array && columns.role.is_none() { result.storing() } else { 0 };
    visited.saturating_mul(each).saturating_add(storing).saturating_add(10)
}

/// What a word costs on operands of which nothing is known, with storing its result.
pub fn typical(word: &Word) -> u64 {
    // A callback's code is counted where it stands.
    let operand =
        if matches!(word, Word::Builtin(..)) { Extent { call: 0, ..Extent::TYPICAL } } else { Extent::TYPICAL };
    let operands = vec![operand; word.effect().map_or(0, |effect| effect.takes as usize)];
    let makes_array =
        |it: &Builtin| it.declaration().result.is_array() || it.keeps_kind() && it.columns().cost.is_none();
    let gives_array = matches!(word, Word::Builtin(builtin, _) if makes_array(builtin));
    let result = Extent { is_array: gives_array, ..Extent::TYPICAL };
    let is_stream = gives_array && makes_stream(word, result);
    of_word(word, &operands, result) + if is_stream { result.storing() } else { 0 }
}

/// Whether a word costs as much as a call, on operands of which nothing is known.
pub fn is_dear(word: &Word) -> bool {
    typical(word) >= CALL
}

/// Whether the word makes the elements of its result one by one, so that a loop can take them unstored.
pub fn makes_stream(word: &Word, result: Extent) -> bool {
    match word {
        _ if crate::fusion::is_elementwise(word) => result.is_array,
        Word::Builtin(builtin, _) => builtin.makes_stream(),
        _ => false,
    }
}

/// Whether the word can take its operand at `index` element by element.
pub fn takes_stream(word: &Word, index: usize) -> bool {
    let Word::Builtin(builtin, count) = word else { return crate::fusion::is_elementwise(word) };
    let is_stage = builtin.columns().role_with(*count as usize).is_some_and(|role| role != LoopRole::Source);
    crate::fusion::is_elementwise(word) || is_stage && index < builtin.leading_arrays()
}

/// What one run of a graph costs, with both sides of each branch.
pub fn of_graph(graph: &Graph) -> u64 {
    let extent = |id: NodeId| match &graph[id].op {
        NodeOp::Lambda(lambda) => Extent { call: lambda.work, ..Extent::TYPICAL },
        _ => Extent::of(&graph[id].facts),
    };
    let storing = |id: NodeId| {
        let is_made_here = gives_stream(&graph[id]) && !graph[id].columns().is_instant;
        if is_made_here { extent(id).storing() } else { 0 }
    };
    let mut total = storing(graph.body.results[0]);
    for id in graph.scheduled() {
        let node = &graph[id];
        let NodeOp::Word(word) = &node.op else {
            total = total.saturating_add(BRANCH);
            continue;
        };
        let operands: Vec<Extent> = node.operands.iter().map(|&operand| extent(operand)).collect();
        total = total.saturating_add(of_word(word, &operands, extent(id)));
        for (index, &operand) in node.operands.iter().enumerate() {
            total = total.saturating_add(if takes_stream(word, index) { 0 } else { storing(operand) });
        }
    }
    total
}
