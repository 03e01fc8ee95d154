//! Lets rules see a thunk that only the run can tell from a fork, as `$ > k` is where nothing is known of `k`.
//!
//! The rest of the function, from where all such operands are known, is written twice behind one test of them. In the
//! likely copy the thunks are plain functions.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::emit::{EmitMode, emit};
use super::facts::{Facts, Kinds, SideEffect, TypeSet};
use super::graph::{Graph, MAX_COPIED_HEIGHT, Node, NodeId, NodeOp, Region};
use super::group::gives_stream;
use crate::code::{CallKind, Frame, Function, LogicOp, Place, Word};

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
    for &id in scheduled.iter().filter(|&&id| graph[id].builtin().is_some()).flat_map(|&id| &graph[id].operands) {
        let NodeOp::Guarded(guarded) = &graph[id].op else { continue };
        let own = guarded.suspects.iter().map(|&index| graph[id].operands[index]);
        if guarded.plain.is_some() && own.clone().all(|it| ready_after(it).is_some()) {
            thunks.push(id);
            own.for_each(|suspect| _ = crate::intern(&mut suspects, suspect));
        }
    }
    let (before, after) = graph.body.nodes.split_at(suspects.iter().filter_map(|&id| ready_after(id)).max()?);
    let rest = Region { nodes: after.to_vec(), results: graph.body.results.clone() };
    let inputs = inputs_of(graph, &rest);
    // A stream that entered a branch would be stored. One that a thunk holds is stored anyway.
    if inputs.iter().any(|&id| gives_stream(&graph[id]) && !thunks.iter().any(|&it| graph[it].operands.contains(&id))) {
        return None;
    }

    let mut split = graph.clone();
    let tests: Vec<NodeId> = suspects.iter().map(|&id| split.push(test(NodeOp::Word(Word::IS_CALLABLE), id))).collect();
    let mut nodes: Vec<NodeId> = before.iter().copied().chain([tests[0]]).collect();
    for &next in &tests[1..] {
        let or = test(NodeOp::Logic(LogicOp::Or), nodes[nodes.len() - 1]);
        nodes.push(split.push(Node { regions: vec![Region { nodes: vec![next], results: vec![next] }], ..or }));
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

fn test(op: NodeOp, operand: NodeId) -> Node {
    Node::total(op, vec![operand], Place::default(), Facts::of(TypeSet::of(Kinds::BOOL)))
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
    for &id in plain {
        if let NodeOp::Guarded(guarded) = &graph[id].op
            && let Some(lambda) = guarded.plain.clone()
        {
            let captures = graph[id].operands[graph[id].operands.len() - lambda.code.captures as usize..].to_vec();
            graph[id] = Node::closure(lambda, captures, graph[id].place.clone());
        }
    }
    let uses = graph.prune();
    Function::anonymous(inputs.len() as u32, 0, emit(&graph, uses, EmitMode::Draft))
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
