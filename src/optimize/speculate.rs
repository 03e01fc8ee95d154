//! Lets rules see a thunk that only the run can tell from a fork, as `$ > k` is where nothing is known of `k`.
//!
//! The rest of the function, from where all such operands are known, is written twice behind one test of them. In the
//! likely copy the thunks are plain functions. A thunk that holds a row of a `map`, as in `map(a, r -> map(b, r * $))`,
//! is plain if the array has only rows.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::emit::{EmitMode, emit};
use super::facts::{Facts, Kinds, SideEffect, TypeSet};
use super::graph::{Graph, MAX_COPIED_HEIGHT, Node, NodeId, NodeOp, Region};
use super::group::gives_stream;
use super::lambda::Lambda;
use crate::code::{Block, Builtin, CallKind, Constant, Frame, Function, LogicOp, Place, UnaryOp, Word};

/// The most nodes of a function that is written twice.
const MAX_NODES: usize = 96;

/// The function with its two copies, if a builtin in it is given such a thunk.
pub fn with_plain_thunks(graph: &Graph) -> Option<Graph> {
    let scheduled = graph.scheduled();
    if scheduled.len() > MAX_NODES || scheduled.iter().any(|&id| graph[id].height() > MAX_COPIED_HEIGHT) {
        return None;
    }
    // How many nodes of the body it takes to compute a value.
    let ready_after = |id: NodeId| match graph[id].op {
        NodeOp::Atom(_) => Some(0),
        _ => graph.body.nodes.iter().position(|&it| it == graph.maker_of(id)).map(|position| position + 1),
    };
    let (mut thunks, mut suspects) = (Vec::new(), Vec::new());
    for call in scheduled.iter().map(|&id| &graph[id]).filter(|node| node.builtin().is_some()) {
        for &id in &call.operands {
            let own: Vec<Suspect> = match &graph[id].op {
                NodeOp::Guarded(guarded) if guarded.plain.is_some() => {
                    guarded.suspects.iter().map(|&index| Suspect::Value(graph[id].operands[index])).collect()
                }
                NodeOp::Lambda(lambda) if call.builtin().is_some_and(Builtin::is_map) && !on_row(lambda).is_empty() => {
                    vec![Suspect::Rows(call.operands[0])]
                }
                _ => continue,
            };
            if own.iter().all(|suspect| ready_after(suspect.node()).is_some()) {
                thunks.push(id);
                own.into_iter().for_each(|suspect| _ = crate::intern(&mut suspects, suspect));
            }
        }
    }
    let (before, after) = graph.body.nodes.split_at(suspects.iter().filter_map(|it| ready_after(it.node())).max()?);
    let rest = Region { nodes: after.to_vec(), results: graph.body.results.clone() };
    let inputs = inputs_of(graph, &rest);
    // A stream that entered a branch would be stored. One that a thunk holds is stored anyway.
    let is_held = |id: NodeId| thunks.iter().any(|&it| graph[it].operands.contains(&id));
    if inputs.iter().any(|&id| gives_stream(&graph[id]) && !is_held(id) && !graph.is_part_of_atom(id)) {
        return None;
    }

    let mut split = graph.clone();
    let mut nodes = before.to_vec();
    nodes.extend(suspects[0].test(&mut split));
    for suspect in &suspects[1..] {
        let (or, test) = (test(NodeOp::Logic(LogicOp::Or), vec![nodes[nodes.len() - 1]]), suspect.test(&mut split));
        let region = Region { results: vec![test[test.len() - 1]], nodes: test };
        nodes.push(split.push(Node { regions: vec![region], ..or }));
    }
    let regions =
        [&[][..], &thunks].map(|plain| call_of(&mut split, function_of(graph, &rest, &inputs, plain), &inputs));
    let branch =
        Node::new(NodeOp::If, vec![nodes[nodes.len() - 1]], Place::default(), SideEffect::Unknown, Facts::UNKNOWN);
    let result = split.push(Node { regions: regions.into(), ..branch });
    nodes.push(result);
    split.body = Region { nodes, results: vec![result] };
    Some(split)
}

/// What may make a thunk a fork.
#[derive(Clone, Copy, PartialEq)]
enum Suspect {
    Value(NodeId),
    /// The elements of an array that is likely to be a matrix.
    Rows(NodeId),
}

impl Suspect {
    fn node(self) -> NodeId {
        let (Suspect::Value(id) | Suspect::Rows(id)) = self;
        id
    }

    /// Adds nodes, of which the last gives `false` only if there is no fork.
    fn test(self, graph: &mut Graph) -> Vec<NodeId> {
        match self {
            Suspect::Value(id) => vec![graph.push(test(NodeOp::Word(Word::IS_CALLABLE), vec![id]))],
            Suspect::Rows(id) => {
                let name = NodeOp::Atom(Word::Literal(Constant::Str("array".into())));
                let name = graph.push(Node::total(name, Vec::new(), Place::default(), Facts::UNKNOWN));
                let has_rows = graph.push(test(NodeOp::Word(Word::IS_ARRAY_OF), vec![id, name]));
                vec![has_rows, graph.push(test(NodeOp::Word(Word::Unary(UnaryOp::Not)), vec![has_rows]))]
            }
        }
    }
}

fn test(op: NodeOp, operands: Vec<NodeId>) -> Node {
    Node::total(op, operands, Place::default(), Facts::of(TypeSet::of(Kinds::BOOL)))
}

/// The thunks of a callback that only its argument could make forks.
fn on_row(callback: &Lambda) -> Vec<NodeId> {
    let graph = &callback.graph;
    let is_argument = |id: NodeId| matches!(graph[id].op, NodeOp::Atom(Word::Arg(Frame::Params, 0)));
    let holds_row = |id: &NodeId| match &graph[*id].op {
        NodeOp::Guarded(guarded) => {
            guarded.plain.is_some() && guarded.suspects.iter().all(|&index| is_argument(graph[*id].operands[index]))
        }
        _ => false,
    };
    if callback.has_guards && callback.code.signature.is_plain() {
        graph.scheduled().into_iter().filter(holds_row).collect()
    } else {
        Vec::new()
    }
}

/// The values that a region takes from the function around it.
fn inputs_of(graph: &Graph, region: &Region) -> Vec<NodeId> {
    let own = graph.nodes_within(region);
    let is_own: FxHashSet<NodeId> = own.iter().copied().collect();
    let is_input = |id: &NodeId| match &graph[*id].op {
        NodeOp::Atom(word) => matches!(word, Word::Arg(Frame::Params | Frame::Captures, _)),
        _ => !is_own.contains(&graph.maker_of(*id)),
    };
    let used = own.iter().flat_map(|&id| graph[id].children()).chain(region.results.iter().copied());
    let mut inputs: Vec<NodeId> = used.filter(is_input).collect();
    inputs.sort_unstable();
    inputs.dedup();
    inputs
}

/// A region as a function of its inputs, in which the thunks of `plain` do not fork.
fn function_of(graph: &Graph, region: &Region, inputs: &[NodeId], plain: &[NodeId]) -> Function {
    let mut graph = graph.clone();
    graph.body = region.clone();
    for (index, &input) in (0..).zip(inputs) {
        graph.make_param(input, index);
    }
    Function::anonymous(inputs.len() as u32, 0, with_plain(graph, plain))
}

/// The code of a graph in which these thunks, and those on the row in these callbacks, do not fork.
fn with_plain(mut graph: Graph, plain: &[NodeId]) -> Block {
    for &id in plain {
        match &graph[id].op {
            NodeOp::Guarded(guarded) if let Some(lambda) = guarded.plain.clone() => {
                let captures = graph[id].operands[graph[id].operands.len() - lambda.code.captures as usize..].to_vec();
                graph[id] = Node::closure(lambda, captures, graph[id].place.clone());
            }
            NodeOp::Lambda(lambda) => {
                let body = with_plain(lambda.graph.clone(), &on_row(lambda));
                graph[id].op = NodeOp::Word(Word::Func(Arc::new(Function { body, ..Function::clone(&lambda.code) })));
            }
            _ => {}
        }
    }
    let uses = graph.prune();
    emit(&graph, uses, EmitMode::Draft)
}

/// A region that calls a function where it is written, so that the next partial evaluation inlines it.
fn call_of(graph: &mut Graph, function: Function, arguments: &[NodeId]) -> Region {
    let place = Place::default().with_call_kind(CallKind::Hidden);
    let callee = graph.push(Node::total(
        NodeOp::Word(Word::Func(Arc::new(function))),
        Vec::new(),
        place.clone(),
        Facts::UNKNOWN,
    ));
    let (apply, operands) = (Word::Apply(arguments.len() as u32), [arguments, &[callee]].concat());
    let call = graph.push(Node::new(NodeOp::Word(apply), operands, place, SideEffect::Unknown, Facts::UNKNOWN));
    Region { nodes: vec![callee, call], results: vec![call] }
}
