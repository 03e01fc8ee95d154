//! Moves work that is the same for every element out of a callback, as in `map(xs, x -> x / sum(xs))`.
//!
//! Work that is cheap and cannot fail just moves. Any other may only run if the callback would have run it, so it goes
//! behind a test that there is a first element; if there is none, a stand-in takes the callback's place.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::context::ProgramFacts;
use super::cost;
use super::evaluate::MEDIUM;
use super::facts::{Kinds, SideEffect};
use super::graph::{Graph, Node, NodeId, NodeOp, Uses};
use super::group::gives_stream;
use super::lambda::{Lambda, Setting};
use super::region_builder::RegionBuilder;
use crate::code::{BinaryOp, Constant, Frame, Function, LoopRole, ParamKind, Place, Word};

pub fn hoist(graph: &mut Graph, context: &ProgramFacts) {
    graph.for_each_region(&mut |graph, region| {
        let mut nodes = Vec::with_capacity(region.nodes.len());
        for &id in &region.nodes {
            if let Some((index, callback)) = callback_of(graph, id) {
                let hoisted = RegionBuilder { graph, context, nodes: &mut nodes }.hoisted(id, index, &callback);
                graph[id].operands[index] = hoisted;
            }
            nodes.push(id);
        }
        region.nodes = nodes;
    });
}

/// The callback that a pure builtin surely calls on the first element of its first operand, and its position.
fn callback_of(graph: &Graph, id: NodeId) -> Option<(usize, Arc<Lambda>)> {
    let node = &graph[id];
    if !node.side_effect.is_pure() || !node.columns().calls_first {
        return None;
    }
    let (index, _) = node.builtin()?.callback()?;
    let forks = |(at, &id): (usize, &NodeId)| {
        graph[id].facts.may_be_callable() && node.word().is_some_and(|word| word.operand_kind(at) == ParamKind::Data)
    };
    match &graph[node.operands[index]].op {
        NodeOp::Lambda(lambda) if !node.operands.iter().enumerate().skip(1).any(forks) => Some((index, lambda.clone())),
        _ => None,
    }
}

/// What a node that does not depend on the parameters takes to compute, with all below it.
#[derive(Clone, Copy, Default)]
struct Work {
    /// Whether it costs as much as a call, and so pays for a test.
    heavy: bool,
    fallible: bool,
}

/// The largest invariant values of a callback that are worth moving, and whether they need the test.
fn invariants(callback: &Graph, uses: &Uses) -> (Vec<NodeId>, bool) {
    let mut invariant: FxHashMap<NodeId, Work> = FxHashMap::default();
    for &id in callback.body.nodes.iter().take_while(|&&id| !callback[id].is_barrier()) {
        let node = &callback[id];
        let own = match &node.op {
            NodeOp::Word(word) if !node.has_parts() && node.leaves() == 1 => cost::is_dear(word),
            // It would be written twice if only some of its users moved.
            NodeOp::Lambda(lambda) if lambda.size >= MEDIUM && uses[id.index()] > 1 => continue,
            NodeOp::Lambda(_) | NodeOp::Partial | NodeOp::Guarded(_) => false,
            _ => continue,
        };
        let below = |operand: &NodeId| match &callback[*operand].op {
            NodeOp::Atom(word) => (!matches!(word, Word::Arg(Frame::Params, _))).then(Work::default),
            _ => invariant.get(operand).copied(),
        };
        let add = |sum: Work, next| {
            below(next).map(|it| Work { heavy: sum.heavy | it.heavy, fallible: sum.fallible | it.fallible })
        };
        let work =
            node.operands.iter().try_fold(Work { heavy: own, fallible: node.side_effect != SideEffect::Total }, add);
        if let Some(work) = work {
            invariant.insert(id, work);
        }
    }
    if invariant.is_empty() {
        return (Vec::new(), false);
    }

    let mut waiting = callback.body.results.clone();
    for id in callback.scheduled().into_iter().filter(|id| !invariant.contains_key(id)) {
        waiting.extend(callback[id].operands.iter().chain(callback[id].regions.iter().flat_map(|it| &it.results)));
    }
    let (mut roots, mut tested, mut seen) = (Vec::new(), false, FxHashSet::default());
    while let Some(id) = waiting.pop() {
        let (Some(work), node) = (invariant.get(&id), &callback[id]) else { continue };
        if !seen.insert(id) {
            continue;
        }
        // A stream is better made in the loop that takes it, and a closure is better seen where it is called.
        let stays = gives_stream(node) || node.facts.is_callable() || node.constant().is_some();
        if stays || work.fallible && !work.heavy {
            waiting.extend(&node.operands);
        } else {
            roots.push(id);
            tested |= work.heavy;
        }
    }
    roots.sort_unstable();
    (roots, tested)
}

impl RegionBuilder<'_, '_> {
    /// The callback for operand `index` of the builtin `user`.
    fn hoisted(&mut self, user: NodeId, index: usize, callback: &Lambda) -> NodeId {
        let written = self.graph[user].operands[index];
        let (roots, tested) = invariants(&callback.graph, &callback.uses);
        if roots.is_empty() {
            return written;
        } else if !tested {
            return self.without(user, written, callback, &roots);
        }
        let test = self.has_elements(self.graph[user].operands[0]);
        let then = self.region(|builder| builder.without(user, written, callback, &roots));
        let otherwise = self.region(|builder| builder.stand_in(user, written, callback));
        let (side_effect, facts) = (self.graph.risk_of(&then), self.graph[written].facts.clone());
        self.add(Node {
            regions: vec![then, otherwise],
            ..Node::new(NodeOp::If, vec![test], Place::default(), side_effect, facts)
        })
    }

    /// The callback for when there is no first element. Only a fork still calls it, and gets it as it was evaluated: to
    /// optimize it on both sides of the test would double the code at each level of nested callbacks.
    fn stand_in(&mut self, user: NodeId, written: NodeId, callback: &Lambda) -> NodeId {
        let mut closure = self.graph[written].clone();
        let mut function = callback.code.clone();
        if !self.graph[self.graph[user].operands[0]].facts.may_be_callable() {
            let body = [Word::Literal(Constant::None)].into_iter().collect();
            function = Arc::new(Function::anonymous(function.signature.required, 0, body));
            closure.operands.clear();
        }
        self.add(Node { op: NodeOp::Word(Word::Func(function)), ..closure })
    }

    /// Computes `roots` here, and makes the closure `written` again with them as further captures.
    fn without(&mut self, user: NodeId, written: NodeId, callback: &Lambda, roots: &[NodeId]) -> NodeId {
        let (mut closure, mut rest) = (self.graph[written].clone(), callback.graph.clone());
        let mut copies = FxHashMap::default();
        let mut facts = callback.setting.captures.clone();
        for &root in roots {
            let copy = self.copy(&callback.graph, root, &closure.operands, &mut copies);
            (rest[root].op, rest[root].operands) = (NodeOp::Atom(Word::capture(facts.len() as u32)), Vec::new());
            facts.push(rest[root].facts.clone());
            closure.operands.push(copy);
        }
        let call = self.graph[user].place.with_arguments([]);
        for &copy in copies.values() {
            self.graph[copy].place = self.graph[copy].place.inlined_at(&call, callback.code.name.as_ref());
        }
        // They have run by the time the callback does, so it need not run them for their faults.
        for &moved in copies.keys() {
            rest[moved].side_effect = SideEffect::Total;
        }
        rest.body.nodes.retain(|id| roots.binary_search(id).is_err());
        let setting = Setting { captures: facts, ..callback.setting.clone() };
        closure.op = NodeOp::Lambda(Lambda::new(&callback.code, rest, setting, self.context));
        self.add(closure)
    }

    /// Whether a value has an element or a character. A stream is asked through its source, so that it need not be stored.
    fn has_elements(&mut self, mut array: NodeId) -> NodeId {
        while let Some(builtin) = self.graph[array].builtin()
            && builtin.columns().role == Some(LoopRole::Map)
            && builtin.leading_arrays() == 1
        {
            array = self.graph[array].operands[0];
        }
        let (node, zero) = (self.graph[array].clone(), self.literal(Constant::Int(0)));
        let ints = node.operands.iter().all(|&id| self.graph[id].facts.ty.is(Kinds::INT));
        match (ints && node.word().is_some_and(super::facts::counts_up), &node.operands[..]) {
            (true, &[end]) => self.word(Word::Binary(BinaryOp::Lt), vec![zero, end]),
            (true, _) => self.word(Word::Binary(BinaryOp::Lt), node.operands),
            _ => self.is_longer(array, Kinds::ARRAY | Kinds::STR, 0),
        }
    }
}
