//! Moves work that is the same for every element out of a callback, as in `map(xs, x -> x / sum(xs))`.
//!
//! Work that is cheap and cannot fail just moves. Any other may only run if the callback would have run it, so it goes
//! behind a test that there is a first element; if there is none, a stand-in takes the callback's place.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::context::ProgramFacts;
use super::cost;
use super::evaluate::MEDIUM;
use super::facts::{Facts, Kinds, SideEffect, TypeSet, outcome};
use super::graph::{Graph, Node, NodeId, NodeOp, Region, Replacements, Uses};
use super::group::gives_stream;
use super::lambda::{Lambda, Setting};
use crate::code::{BinaryOp, Builtin, Constant, Frame, Function, LogicOp, LoopRole, ParamKind, Place, Word};

pub fn hoist(graph: &mut Graph, context: &ProgramFacts) {
    graph.for_each_region(&mut |graph, region| {
        let mut nodes = Vec::with_capacity(region.nodes.len());
        for &id in &region.nodes {
            if let Some((index, callback)) = callback_of(graph, id) {
                let hoisted = Builder { graph, context, nodes: &mut nodes }.hoisted(id, index, &callback);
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

/// Adds nodes to the end of a region.
struct Builder<'a, 'c> {
    graph: &'a mut Graph,
    context: &'a ProgramFacts<'c>,
    nodes: &'a mut Vec<NodeId>,
}

impl Builder<'_, '_> {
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

    /// `copies` holds what has been copied from the callback so far.
    fn copy(&mut self, from: &Graph, id: NodeId, captures: &[NodeId], copies: &mut Replacements) -> NodeId {
        let mut node = from[id].clone();
        match (&node.op, copies.get(&id)) {
            (_, Some(&copy)) => copy,
            (NodeOp::Atom(Word::Arg(Frame::Captures, index)), _) => captures[*index as usize],
            (NodeOp::Atom(_), _) => self.graph.push(node),
            _ => {
                for operand in &mut node.operands {
                    *operand = crate::deep(|| self.copy(from, *operand, captures, copies));
                }
                *copies.entry(id).or_insert(self.add(node))
            }
        }
    }

    /// Whether a value is an array with an element. A stream is asked through its source, so that it need not be stored.
    fn has_elements(&mut self, mut array: NodeId) -> NodeId {
        while let Some(builtin) = self.graph[array].builtin()
            && builtin.columns().role == Some(LoopRole::Map)
            && builtin.leading_arrays() == 1
        {
            array = self.graph[array].operands[0];
        }
        let (node, zero) = (self.graph[array].clone(), self.literal(Constant::Int(0)));
        let ints = node.operands.iter().all(|&id| self.graph[id].facts.ty.is(Kinds::INT));
        let is_longer = |builder: &mut Self| {
            let length = builder.word(Word::Builtin(Builtin::Len, 1), vec![array]);
            builder.word(Word::Binary(BinaryOp::Lt), vec![zero, length])
        };
        match node.word() {
            Some(Word::Builtin(Builtin::Range, 1)) if ints => {
                self.word(Word::Binary(BinaryOp::Lt), vec![zero, node.operands[0]])
            }
            Some(Word::Builtin(Builtin::Range, 2)) if ints => self.word(Word::Binary(BinaryOp::Lt), node.operands),
            _ if node.facts.ty.is(Kinds::ARRAY) => is_longer(self),
            _ => {
                let sides = vec![self.word(Word::TYPE_NAME, vec![array]), self.literal(Constant::Str("array".into()))];
                let (is_array, regions) = (self.word(Word::Binary(BinaryOp::Eq), sides), vec![self.region(is_longer)]);
                let (op, facts) = (NodeOp::Logic(LogicOp::And), Facts::of(TypeSet::of(Kinds::BOOL)));
                self.add(Node { regions, ..Node::total(op, vec![is_array], Place::default(), facts) })
            }
        }
    }

    fn region(&mut self, build: impl FnOnce(&mut Self) -> NodeId) -> Region {
        let start = self.nodes.len();
        let results = vec![build(self)];
        Region { nodes: self.nodes.split_off(start), results }
    }

    fn literal(&mut self, constant: Constant) -> NodeId {
        self.graph.atom(Word::Literal(constant.clone()), Facts::constant(constant))
    }

    fn word(&mut self, word: Word, operands: Vec<NodeId>) -> NodeId {
        let (side_effect, facts) = outcome(&word, &self.graph.facts_of(&operands), self.context);
        self.add(Node::new(NodeOp::Word(word), operands, Place::default(), side_effect, facts))
    }

    fn add(&mut self, node: Node) -> NodeId {
        let id = self.graph.push(node);
        self.nodes.push(id);
        id
    }
}
