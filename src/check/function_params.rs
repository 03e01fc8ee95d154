//! Which undeclared parameters are function parameters, and which nodes are open.
//!
//! Each depends on the other. A function parameter seals its argument, and a stage whose call is then closed takes the
//! subject first, which moves its arguments to other parameters. Parameters only turn into function parameters and
//! nodes only close, so going back and forth ends at the least solution.

use rustc_hash::FxHashMap;

use super::{
    Address, Call, CallForm, Callee, Checker, FnId, Mark, NodeId, NodeKind, Operation, Passing, Resolved, SetId, VarId,
    VarSource,
};
use crate::code::{LogicOp, ParamKind, Text};

/// What a parameter can be passed to.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Receiver {
    Param(FnId, usize),
    /// The parameters with this position or name in all versions of a set, so that a call need not visit each.
    Versions(SetId, Result<usize, Text>),
}

#[derive(Default)]
struct Solver {
    /// For each receiver, those that are passed to it whole.
    passed_to: FxHashMap<Receiver, Vec<Receiver>>,
    /// Receivers that have been found to be used as functions.
    found: Vec<Receiver>,
    /// For the parameters of each set that something is passed to: whether one is a function parameter.
    versions: FxHashMap<Receiver, bool>,
}

impl Checker {
    pub(super) fn find_function_params(&mut self, mark: Mark) {
        let tree = &mut self.tree;
        tree.shorten_aliases(mark);
        let mut solver = Solver::default();
        // Stages that are calls, each with its subject if that is the pipeline's head.
        let mut undecided = Vec::new();
        for node in &tree.nodes[mark.nodes..] {
            match &node.kind {
                NodeKind::Operation(Operation::Then | Operation::After, sides) => {
                    solver.found.extend(sides.iter().filter_map(|side| tree.receiver(*side)));
                }
                NodeKind::Call(call) => {
                    solver.found.extend(tree.receiver(call.callee));
                    if call.form != CallForm::Stage {
                        solver.call(tree, call, 0);
                    }
                }
                NodeKind::Pipeline(head, stages) => {
                    for (index, stage) in stages.iter().enumerate() {
                        let subject = (index == 0).then_some(*head);
                        solver.found.extend(tree.receiver(stage.value));
                        match tree.stage_call(stage.value) {
                            Some(_) => undecided.push((stage.value, subject)),
                            None => solver.subject(tree, subject, stage.value),
                        }
                    }
                }
                _ => {}
            }
        }
        solver.propagate(tree);
        loop {
            tree.find_open_nodes(mark);
            undecided.retain(|(stage, subject)| {
                let Some(call) = tree.stage_call(*stage).filter(|call| !tree.is_open_call(call, 1)) else {
                    return true;
                };
                solver.subject(tree, *subject, call.callee);
                solver.call(tree, call, 1);
                false
            });
            if solver.propagate(tree) {
                continue;
            }
            for call in undecided.iter().filter_map(|(stage, _)| tree.stage_call(*stage)) {
                solver.call(tree, call, 0);
            }
            if !solver.propagate(tree) {
                return;
            }
        }
    }
}

impl Solver {
    fn call(&mut self, tree: &Resolved, call: &Call, skipped: usize) {
        for (argument, address) in call.addresses(skipped) {
            if let Some(address) = address {
                self.pass(tree, argument.value, call.callee, address);
            }
        }
    }

    fn subject(&mut self, tree: &Resolved, subject: Option<NodeId>, callee: NodeId) {
        if let Some(subject) = subject {
            self.pass(tree, subject, callee, Address::Position(0));
        }
    }

    fn pass(&mut self, tree: &Resolved, argument: NodeId, callee: NodeId, address: Address) {
        let Some((mut passed, callee)) = tree.receiver(argument).zip(tree.callee(callee)) else { return };
        if let Callee::Set(set) = callee {
            let all = match address {
                Address::Position(position) => Receiver::Versions(set, Ok(position)),
                Address::Name(name) => Receiver::Versions(set, Err(name.into())),
            };
            match self.versions.get(&all) {
                Some(true) => return self.found.push(passed),
                Some(false) => return self.passed_to.entry(all).or_default().push(passed),
                None => {}
            }
            self.versions.insert(all.clone(), false);
            self.passed_to.insert(all.clone(), vec![std::mem::replace(&mut passed, all)]);
        }
        for (version, signature) in tree.versions(&callee) {
            match (address.index_in(signature), version) {
                (Some(index), _) if signature.params[index].kind == ParamKind::Function => {
                    self.found.push(passed.clone())
                }
                (Some(index), Callee::Function(id)) => {
                    self.passed_to.entry(Receiver::Param(id, index)).or_default().push(passed.clone());
                }
                _ => {}
            }
        }
    }

    /// Says whether any parameter has changed its kind.
    fn propagate(&mut self, tree: &mut Resolved) -> bool {
        let mut changed = false;
        while let Some(receiver) = self.found.pop() {
            if let Receiver::Param(function, index) = receiver {
                let kind = &mut tree[function].signature.params[index].kind;
                if *kind != ParamKind::Plain {
                    continue;
                }
                *kind = ParamKind::Function;
                changed = true;
            } else {
                self.versions.insert(receiver.clone(), true);
            }
            self.found.extend(self.passed_to.remove(&receiver).unwrap_or_default());
        }
        if changed {
            for set in 0..tree.sets.len() as u32 {
                tree.find_distinct_versions(SetId(set));
            }
        }
        changed
    }
}

impl Resolved {
    fn receiver(&self, id: NodeId) -> Option<Receiver> {
        self.parameter(id).map(|(function, index)| Receiver::Param(function, index))
    }

    /// Points each variable of a chain of `let b = a` at the chain's first value, so that finding it takes one step.
    fn shorten_aliases(&mut self, mark: Mark) {
        for first in (mark.variables..self.variables.len()).map(|index| VarId(index as u32)) {
            let (mut chain, mut next) = (Vec::new(), Some(first));
            // Taking each link out of the chain ends the walk even where modules alias each other in a ring.
            while let Some(variable) = next
                && let VarSource::Value(value) = self[variable].source
            {
                self[variable].source = VarSource::Other;
                chain.push((variable, value));
                next = if let NodeKind::Variable(alias) = self[value].kind { Some(alias) } else { None };
            }
            if let Some(&(_, root)) = chain.last() {
                for (variable, _) in chain {
                    self[variable].source = VarSource::Value(root);
                }
            }
        }
    }

    pub(super) fn stage_call(&self, stage: NodeId) -> Option<&Call> {
        match &self[stage].kind {
            NodeKind::Call(call) if call.form == CallForm::Stage => Some(call),
            _ => None,
        }
    }

    /// Marks the nodes that are open, as they would be outside any lazy part.
    fn find_open_nodes(&mut self, mark: Mark) {
        for id in (mark.nodes..self.nodes.len()).map(|index| NodeId(index as u32)) {
            let lifts = matches!(&self[id].kind, NodeKind::Call(call) if self.callee_lifts(call));
            if let NodeKind::Call(call) = &mut self[id].kind {
                call.open_callee = lifts;
            }
            self[id].open = match &self[id].kind {
                NodeKind::Placeholder(_) => true,
                NodeKind::Operation(Operation::Then | Operation::After, _) => false,
                NodeKind::Operation(_, operands) => operands.iter().any(|operand| self[*operand].open),
                NodeKind::Logic(LogicOp::Coalesce, first, _) | NodeKind::If([first, ..]) => self[*first].open,
                NodeKind::Pipeline(head, stages) => {
                    self[*head].open || stages.iter().any(|stage| self.is_nesting_stage(stage.value))
                }
                NodeKind::Logic(_, left, right) => self[*left].open || self[*right].open,
                NodeKind::Call(call) => self.is_open_call(call, 0) || self.nested_thunks(call, 0).any(|it| it),
                _ => false,
            };
            self[id].reaches_out = self.reaches_out(id);
        }
    }

    fn reaches_out(&self, id: NodeId) -> bool {
        let call_reaches = |call: &Call, skipped| {
            let mut arguments = call.arguments.iter().zip(self.nested_thunks(call, skipped));
            self[call.callee].reaches_out || arguments.any(|(it, is_nested)| self[it.value].reaches_out && !is_nested)
        };
        let mut found = false;
        match &self[id].kind {
            NodeKind::Outer(_) => found = true,
            NodeKind::Lambda(_) => {}
            NodeKind::Call(call) => {
                let takes_subject = call.form == CallForm::Stage && !self.is_open_call(call, 1);
                found = call_reaches(call, takes_subject.into());
            }
            _ => self.for_each_part(id, &mut |part| found |= self[part].reaches_out),
        }
        found
    }

    /// For each argument, whether it is a thunk that uses parameters of the thunk around it, and so makes that grow.
    pub(super) fn nested_thunks<'a>(&'a self, call: &'a Call, skipped: usize) -> impl Iterator<Item = bool> + 'a {
        let reaches_out = |id: NodeId| self[id].open && self[id].reaches_out;
        let mut sealed =
            call.arguments.iter().any(|it| reaches_out(it.value)).then(|| self.sealed_arguments(call, skipped));
        call.arguments
            .iter()
            .map(move |it| sealed.as_mut().and_then(Iterator::next) == Some(true) && reaches_out(it.value))
    }

    /// Whether a stage is a call that takes the subject, and has such an argument.
    pub(super) fn is_nesting_stage(&self, stage: NodeId) -> bool {
        self.stage_call(stage)
            .is_some_and(|call| self.nested_thunks(call, 1).any(|it| it) && !self.is_open_call(call, 1))
    }

    fn callee_lifts(&self, call: &Call) -> bool {
        let callee = &self[call.callee];
        !call.grouped
            && match &callee.kind {
                NodeKind::Placeholder(_) | NodeKind::Operation(Operation::Index | Operation::Field(_), _) => {
                    callee.open
                }
                NodeKind::Call(inner) if inner.form == CallForm::Operator => callee.open,
                NodeKind::Call(inner) => inner.open_callee,
                _ => false,
            }
    }

    /// Whether the call is open if `skipped` closed arguments go before its own.
    pub(super) fn is_open_call(&self, call: &Call, skipped: usize) -> bool {
        let mut arguments = call.arguments.iter().zip(self.sealed_arguments(call, skipped));
        call.open_callee || arguments.any(|(argument, sealed)| self[argument.value].open && !sealed)
    }

    /// For each argument, whether a thunk ends there.
    pub(super) fn sealed_arguments<'a>(&'a self, call: &'a Call, skipped: usize) -> impl Iterator<Item = bool> + 'a {
        let callee = self.callee(call.callee);
        let mut after_range = false;
        call.addresses(skipped).map(move |(argument, address)| {
            after_range |= argument.passing == Passing::Ranged;
            let address = address.filter(|address| !after_range || matches!(address, Address::Name(_)));
            argument.passing != Passing::Subject
                && !matches!(self[argument.value].kind, NodeKind::Placeholder(_))
                && callee.as_ref().zip(address).is_some_and(|(callee, address)| self.takes_function(callee, address))
        })
    }
}
