//! Closures. One is evaluated only when something is left that needs it, and then for what is known of its captures
//! and, as a callback, of its arguments.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Evaluator;
use super::calls::MEDIUM;
use crate::code::{
    Block, Builtin, CallKind, DefId, Frame, Function, GlobalId, Instr, Need, Param, ParamKind, Place, Signature, Word,
    walk,
};
use crate::optimize::facts::{BuiltinCall, Facts, Kinds, SideEffect, TypeSet};
use crate::optimize::graph::{Node, NodeId, NodeOp};
use crate::optimize::lambda::{Lambda, Setting, StaticPart};

/// The most callables that one static part holds.
const MAX_CALLABLES: usize = 24;

/// The values that a specialised function still has to capture.
#[derive(Default)]
pub struct Leaves {
    pub nodes: Vec<NodeId>,
    pub facts: Vec<Facts>,
    numbers: FxHashMap<NodeId, usize>,
}

/// What a signature guarantees of each parameter.
pub fn parameter_facts(signature: &Signature) -> Vec<Facts> {
    let facts = |(index, param): (usize, &Param)| {
        let declared = param.ty.as_deref().map_or(Facts::UNKNOWN, Facts::declared);
        if signature.need(index) == Need::Rest {
            return Facts::of(TypeSet::array_of(declared.ty));
        }
        let may_be_none = index >= signature.required as usize || param.kind == ParamKind::Function;
        Facts { ty: declared.ty.or(Kinds::NONE.when(may_be_none)), ..declared }
    };
    signature.params.iter().enumerate().map(facts).collect()
}

impl Evaluator<'_, '_> {
    /// The value in the form in which it is left for the run: a closure's body is evaluated now.
    pub(super) fn settle(&mut self, id: NodeId) -> NodeId {
        let node = &self.graph[id];
        let (place, operands) = (node.place.clone(), node.operands.clone());
        let (op, side_effect) = (node.op.clone(), node.side_effect);
        if let Some((lambda, captures)) = self.settled.get(&id).cloned().or_else(|| self.as_lambda(id)) {
            // A small closure is made again for each use, where rules can see it. Doing so with a large one would
            // multiply its code at each level of nesting.
            let is_ready = |capture: &NodeId| *capture < id || matches!(self.graph[*capture].op, NodeOp::Atom(_));
            if matches!(op, NodeOp::Word(Word::Func(_)))
                && !self.worker.may_inline(&lambda)
                && captures.iter().all(is_ready)
            {
                self.graph[id] = Node::closure(lambda, captures, place);
                return id;
            }
            self.settled.insert(id, (lambda.clone(), captures.clone()));
            return self.schedule(Node::closure(lambda, captures, place));
        }
        match op {
            op @ (NodeOp::Partial | NodeOp::Word(Word::Compose | Word::Def(..)))
                if side_effect == SideEffect::Total =>
            {
                let settle_all =
                    |evaluator: &mut Self| operands.iter().map(|&it| evaluator.settle(it)).collect::<Vec<_>>();
                let Some(settled) = self.deeper(settle_all) else { return id };
                match (op, settled.last().and_then(|&callee| self.facts(callee).callee)) {
                    _ if settled == operands => id,
                    (NodeOp::Word(word), _) => self.callable(word, settled, place),
                    (_, None) => id,
                    (op, Some(callee)) => {
                        let facts = Facts::callable(callee.after(settled.len() as u32 - 1));
                        self.schedule(Node::total(op, settled, place, facts))
                    }
                }
            }
            _ => id,
        }
    }

    /// A closure or a composition as one evaluated function, and its captures.
    fn as_lambda(&mut self, id: NodeId) -> Option<(Arc<Lambda>, Vec<NodeId>)> {
        let node = &self.graph[id];
        let (function, captures) = match &node.op {
            NodeOp::Word(Word::Func(function)) => (function.clone(), node.operands.clone()),
            NodeOp::Word(Word::Compose) if node.side_effect == SideEffect::Total => {
                (Arc::new(self.caller_of(id)?), vec![id])
            }
            _ => return None,
        };
        // Its captures may be settled first, and theirs before them.
        self.worker.depth += 1;
        let found = self.specialise(&function, &captures, parameter_facts(&function.signature), &FxHashSet::default());
        self.worker.depth -= 1;
        found
    }

    /// A function that takes what a composition takes, and passes it on to its one capture. It has no places, so a
    /// fault of a builtin in it is reported at the call, as in the composition.
    fn caller_of(&mut self, composition: NodeId) -> Option<Function> {
        let mut first = composition;
        for _ in 0..MAX_CALLABLES {
            if self.graph[first].word() == Some(&Word::Compose) {
                first = self.view(self.graph[first].operands[0]);
            }
        }
        let (signature, place) = self.signature_of(first)?;
        // A declared type is checked at the argument, which a call from here could not point at.
        if signature.rest || signature.params.iter().any(|param| param.ty.is_some()) {
            return None;
        }
        let params = signature.params.iter().map(|param| Param { name: param.name.clone(), ..Param::default() });
        let signature = Signature { params: params.collect(), required: signature.required, ..Signature::default() };
        let count = signature.params.len() as u32;
        let body = passing_on(count, CallKind::Tail);
        Some(Function { signature, place, ..Function::anonymous(0, 1, body) })
    }

    /// Evaluates `function` for these captures, of which those in `plain` are taken not to be callable.
    /// Gives the result, and the captures that it still needs.
    pub(super) fn specialise(
        &mut self,
        function: &Function,
        captures: &[NodeId],
        params: Vec<Facts>,
        plain: &FxHashSet<NodeId>,
    ) -> Option<(Arc<Lambda>, Vec<NodeId>)> {
        if !self.worker.may_go_deeper() {
            return None;
        }
        let mut leaves = Leaves::default();
        let mut parts: Vec<StaticPart> =
            captures.iter().map(|&capture| self.static_part(capture, &mut leaves)).collect();
        for number in plain.iter().filter_map(|id| leaves.numbers.get(id)) {
            leaves.facts[*number] = Facts::of(leaves.facts[*number].ty.without(Kinds::FN));
        }
        for (part, id) in parts.iter_mut().zip(captures) {
            if let StaticPart::Atom(_, facts) = part
                && plain.contains(id)
            {
                facts.ty = facts.ty.without(Kinds::FN);
            }
        }
        self.worker.depth += 1;
        let evaluated = crate::deep(|| {
            let mut inner = Evaluator::new(self.worker);
            let (params, slots) = (inner.slots(Frame::Params, &params), inner.slots(Frame::Captures, &leaves.facts));
            let captures = parts.iter().map(|part| inner.rebuild(part, &slots)).collect();
            Some((inner.whole_function(function, params, captures).ok()?, slots))
        });
        self.worker.depth -= 1;
        let (mut graph, slots) = evaluated?;
        let uses = graph.prune();
        let kept: Vec<usize> = (0..slots.len()).filter(|&leaf| uses[slots[leaf].index()] > 0).collect();
        for (index, &leaf) in (0..).zip(&kept) {
            graph[slots[leaf]].op = NodeOp::Atom(Word::capture(index));
        }
        let (captures, nodes) = kept.iter().map(|&leaf| (leaves.facts[leaf].clone(), leaves.nodes[leaf])).unzip();
        let setting = Setting { params, captures, initialized_globals: self.worker.initialized_globals };
        Some((Lambda::new(function, graph, setting, self.context()), nodes))
    }

    pub(super) fn static_part(&mut self, id: NodeId, leaves: &mut Leaves) -> StaticPart {
        self.static_part_within(id, leaves, &mut { MAX_CALLABLES })
    }

    fn static_part_within(&mut self, id: NodeId, leaves: &mut Leaves, callables: &mut usize) -> StaticPart {
        let node = &self.graph[id];
        let small = match &node.op {
            NodeOp::Atom(Word::Arg(Frame::Params | Frame::Captures, _)) => false,
            NodeOp::Atom(word) => return StaticPart::Atom(word.clone(), node.facts.clone()),
            NodeOp::Word(Word::Func(function)) => walk::size_up_to(&function.body, MEDIUM) < MEDIUM,
            NodeOp::Lambda(lambda) => self.worker.may_inline(lambda),
            NodeOp::Partial | NodeOp::Word(Word::Compose | Word::Def(..)) => node.side_effect == SideEffect::Total,
            _ => false,
        };
        if small && *callables > 0 {
            *callables -= 1;
            self.worker.fuel -= 1;
            let Node { op, place, facts, operands, .. } = node.clone();
            let operands =
                operands.into_iter().map(|operand| self.static_part_within(operand, leaves, callables)).collect();
            return StaticPart::Callable(op, place, facts, operands);
        }
        if !leaves.numbers.contains_key(&id) {
            let settled = self.settle(id);
            leaves.numbers.insert(id, leaves.nodes.len());
            leaves.nodes.push(settled);
            leaves.facts.push(self.facts(settled).clone());
        }
        StaticPart::Leaf(leaves.numbers[&id])
    }

    pub(super) fn rebuild(&mut self, part: &StaticPart, leaves: &[NodeId]) -> NodeId {
        match part {
            StaticPart::Leaf(number) => leaves[*number],
            StaticPart::Atom(word, facts) => self.atom(word.clone(), facts.clone()),
            StaticPart::Callable(op, place, facts, operands) => {
                let operands = operands.iter().map(|operand| self.rebuild(operand, leaves)).collect();
                self.schedule(Node::total(op.clone(), operands, place.clone(), facts.clone()))
            }
        }
    }

    /// A callable as it was built, even if it is read from a global.
    pub(super) fn view(&mut self, id: NodeId) -> NodeId {
        let NodeOp::Atom(Word::Arg(Frame::Globals, global)) = self.graph[id].op else { return id };
        let Some((part, others)) = self.context().global(GlobalId(global)).and_then(|it| it.part.as_ref()) else {
            return id;
        };
        let leaves: Vec<NodeId> = others.iter().map(|&other| self.read_global(other, Place::default())).collect();
        self.rebuild(part, &leaves)
    }

    /// Makes each known callback of a builtin one flat function of just the arguments that it is passed.
    pub(super) fn specialise_callbacks(&mut self, builtin: Builtin, operands: &mut [NodeId], place: &Place) {
        /// How often a callback is evaluated on a guess about its accumulator's type.
        const GUESSES: usize = 2;
        if !builtin.signature().params.iter().any(|param| param.kind == ParamKind::Function) {
            return;
        }
        let (written, mut call) = (operands.to_vec(), BuiltinCall::new(builtin, &self.graph.facts_of(operands)));
        for attempt in 0..=GUESSES {
            let mut assumed = Vec::new();
            for (index, &callback) in written.iter().enumerate() {
                let Some(mut arguments) = call.callback_arguments(index) else { continue };
                if attempt == GUESSES {
                    arguments.fill(Facts::UNKNOWN);
                }
                operands[index] = self.callback(callback, &arguments, place).unwrap_or_else(|| self.settle(callback));
                call.bind_callback(index, self.facts(operands[index]), &arguments);
                assumed.push((index, arguments));
            }
            if assumed.into_iter().all(|(index, arguments)| call.callback_arguments(index) == Some(arguments)) {
                return;
            }
        }
    }

    fn callback(&mut self, callable: NodeId, arguments: &[Facts], place: &Place) -> Option<NodeId> {
        self.facts(callable).callee?;
        let (target, count, params) = (self.view(callable), arguments.len() as u32, arguments.to_vec());
        let is_closure = matches!(self.graph[target].op, NodeOp::Lambda(_) | NodeOp::Word(Word::Func(_)));
        let fits = |it: &Arc<Function>| {
            it.name.is_none() && it.signature.is_plain() && it.signature.params.len() == arguments.len()
        };
        let (lambda, captures) = match self.function_of(target).filter(|function| is_closure && fits(function)) {
            Some(function) => {
                let function = Function { signature: Signature::plain(count), ..Function::clone(&function) };
                self.specialise(&function, &self.graph[target].operands.clone(), params, &FxHashSet::default())?
            }
            None => {
                let body = passing_on(count, CallKind::Plain);
                let wrapper = Function { place: place.clone(), ..Function::anonymous(count, 1, body) };
                self.specialise(&wrapper, &[callable], params, &FxHashSet::default())
                    .filter(|(lambda, _)| !self.only_passes_on(lambda))?
            }
        };
        Some(self.schedule(Node::closure(lambda, captures, place.clone())))
    }

    /// Whether a wrapper has gained nothing over the callable inside it.
    fn only_passes_on(&self, wrapper: &Lambda) -> bool {
        let (graph, count) = (&wrapper.graph, wrapper.setting.params.len());
        let call = &graph[graph.body.results[0]];
        if call.word() != Some(&Word::Apply(count as u32)) {
            return false;
        }
        let callee = &graph[call.operands[count]];
        let is_param = |(index, &id): (u32, &NodeId)| graph[id].word() == Some(&Word::param(index));
        let is_new = |id: DefId| self.holds(id) || id.0 as usize >= self.context().program.defs.len();
        (0..).zip(&call.operands[..count]).all(is_param)
            && graph.body.nodes.iter().filter(|&&id| !graph[id].facts.is_callable()).count() <= 1
            && !callee.word().and_then(walk::def_of).is_some_and(is_new)
    }
}

/// The body of a function that calls its one capture on its `count` arguments. It has no places, so a trace shows the
/// call of this function as a call of the capture.
fn passing_on(count: u32, kind: CallKind) -> Block {
    let operands = (0..count).map(Word::param).chain([Word::capture(0)]).map(Instr::from);
    operands.chain([Instr::new(Word::Apply(count), Place::default().with_call_kind(kind))]).collect()
}
