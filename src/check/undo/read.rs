//! Reads a function as a row of steps.

use super::{Step, StepKind};
use crate::check::{Call, Callee, NodeId, NodeKind, Operation, Passing, Pattern, Resolved, TreeNode, VarId};
use crate::code::{Builtin, Undo};
use crate::source::Span;

/// Functions may name each other in a ring, or each name the one before it twice.
const MOST_PARTS: usize = 500;

const UNSEEN: &str = "only a function that is written in the call, or that a name is bound to, can be undone";
const NOT_A_ROW: &str = "only a row of operations that uses its argument once can be undone";

/// What stands for the argument in the code that is being read.
#[derive(Clone, Copy)]
enum StandIn {
    Placeholder,
    Parameter(VarId),
    /// A callable operand, as in `first + 1`.
    Fork,
}

pub struct Reader<'a> {
    tree: &'a mut Resolved,
    steps: Vec<Step>,
    /// The other operands of the steps, each with the variable that will hold it.
    operands: Vec<(VarId, NodeId)>,
    /// Whether the code is that of a `let`, which has run already.
    has_run: bool,
    parts: usize,
}

impl<'a> Reader<'a> {
    pub fn new(tree: &'a mut Resolved) -> Self {
        Reader { tree, steps: Vec::new(), operands: Vec::new(), has_run: false, parts: 0 }
    }

    pub fn finish(self) -> (Vec<Step>, Vec<(VarId, NodeId)>) {
        (self.steps, self.operands)
    }

    pub fn function(&mut self, written: NodeId) {
        let (id, site, had_run) = (self.tree.definition(written), self.tree[written].span, self.has_run);
        if !self.take_part(site) {
            return;
        }
        self.has_run |= id != written;
        crate::deep(|| match (self.tree.callee(id), self.tree[id].kind.clone()) {
            (Some(Callee::Builtin(builtin)), _) => self.builtin(builtin, &[], site),
            (Some(Callee::Function(function)), _)
                if let ([only], Some(body)) = (&self.tree[function].params[..], self.tree[function].body_node())
                    && let (Pattern::Bind(parameter), true) =
                        (&only.pattern, self.tree[function].signature.is_plain()) =>
            {
                self.has_run = false;
                self.expression(body, StandIn::Parameter(*parameter));
            }
            (_, NodeKind::Seal(thunk)) if thunk.count == 1 && !thunk.rest => {
                self.expression(thunk.body, StandIn::Placeholder);
            }
            (_, NodeKind::Operation(Operation::Then, sides)) => sides.iter().for_each(|&side| self.function(side)),
            (_, NodeKind::Operation(Operation::After, sides)) => sides.iter().rev().for_each(|&it| self.function(it)),
            (_, NodeKind::Operation(..)) if self.tree[id].callable => self.expression(id, StandIn::Fork),
            (Some(_), _) | (_, NodeKind::Seal(_)) => {
                self.refuse(site, "only a function of one plain parameter, without declared types, can be undone");
            }
            _ => self.refuse(site, UNSEEN),
        });
        self.has_run = had_run;
    }

    fn expression(&mut self, id: NodeId, argument: StandIn) {
        let site = self.tree[id].site;
        if !self.take_part(site) {
            return;
        }
        crate::deep(|| match (self.tree[id].kind.clone(), argument) {
            (NodeKind::Placeholder(_), _) => {}
            (NodeKind::Variable(variable), StandIn::Parameter(parameter)) if variable == parameter => {}
            (NodeKind::Block(statements, value), _) if statements.is_empty() => self.expression(value, argument),
            (NodeKind::Operation(Operation::Then | Operation::After, _), StandIn::Fork) => self.function(id),
            (NodeKind::Operation(operation, operands), _) => self.operation(&operation, &operands, argument, site),
            (_, StandIn::Fork) => self.function(id),
            (NodeKind::Call(call), _) => self.call(&call, argument, site),
            _ => self.refuse(site, NOT_A_ROW),
        });
    }

    fn operation(&mut self, operation: &Operation, operands: &[NodeId], argument: StandIn, site: Span) {
        let mut users =
            (0..operands.len()).filter(|&at| self.uses(operands[at], argument) || self.tree[operands[at]].callable);
        let (Some(at), None, ..=2) = (users.next(), users.next(), operands.len()) else {
            return self.refuse(site, NOT_A_ROW);
        };
        let left = (at == 1).then(|| self.operand(operands[0]));
        self.expression(operands[at], argument);
        let other = left.or_else(|| operands.get(1).map(|&right| self.operand(right)));
        let kind = StepKind::of_operation(operation, other, at == 1);
        self.steps.push(Step { kind: kind.unwrap_or_else(|| StepKind::Refused(NOT_A_ROW.to_owned())), site });
    }

    fn call(&mut self, call: &Call, argument: StandIn, site: Span) {
        let is_plain = call.arguments.iter().all(|it| matches!(it.passing, Passing::Positional | Passing::Subject));
        let values: Vec<NodeId> = call.arguments.iter().map(|it| it.value).collect();
        let Some((&first, others)) = values.split_first().filter(|_| is_plain) else {
            return self.refuse(site, NOT_A_ROW);
        };
        if !self.uses(first, argument) || others.iter().chain([&call.callee]).any(|&it| self.uses(it, argument)) {
            return self.refuse(site, NOT_A_ROW);
        }
        self.expression(first, argument);
        match self.tree.callee(call.callee) {
            Some(Callee::Builtin(builtin)) => self.builtin(builtin, others, site),
            _ if others.is_empty() => self.function(call.callee),
            _ => self.refuse(site, "a function of several parameters cannot be undone"),
        }
    }

    fn builtin(&mut self, builtin: Builtin, others: &[NodeId], site: Span) {
        let is_complete = builtin.signature().params.len() == 1 + others.len();
        let kind = match builtin.columns().undo {
            undo if !is_complete || undo.is_none() && builtin.columns().inverse.is_none() => {
                StepKind::Refused(format!("`{}` cannot be undone", builtin.shown_name()))
            }
            Some(Undo::EachElement) => {
                let outer = std::mem::take(&mut self.steps);
                self.function(others[0]);
                StepKind::Map(std::mem::replace(&mut self.steps, outer))
            }
            _ => StepKind::Builtin(builtin, others.iter().map(|&other| self.operand(other)).collect()),
        };
        self.steps.push(Step { kind, site });
    }

    /// The variable for an operand that does not depend on the argument.
    fn operand(&mut self, id: NodeId) -> VarId {
        let span = self.tree[id].span;
        let variable = self.tree.temporary("operand", span);
        if self.has(id, &|node| matches!(node.kind, NodeKind::Return(_))) {
            self.refuse(span, "a function with a `return` cannot be undone");
        } else if self.has_run && self.has(id, &|node| matches!(node.kind, NodeKind::Call(_)) && !node.open) {
            // To make it again might repeat an effect.
            self.refuse(span, "this call has been made already; give its result a name with `let`");
        } else {
            self.operands.push((variable, id));
        }
        variable
    }

    /// Whether the node is such a one or has one, outside the functions that are written in it.
    fn has(&self, id: NodeId, is_wanted: &dyn Fn(&TreeNode) -> bool) -> bool {
        let mut found = is_wanted(&self.tree[id]);
        if !matches!(self.tree[id].kind, NodeKind::Lambda(_)) {
            crate::deep(|| self.tree.for_each_part(id, &mut |part| found = found || self.has(part, is_wanted)));
        }
        found
    }

    fn uses(&self, id: NodeId, argument: StandIn) -> bool {
        let mut found = false;
        match argument {
            StandIn::Placeholder => found = self.tree[id].open,
            StandIn::Fork => {}
            StandIn::Parameter(parameter) => self.tree.walk([id], |id| {
                found |= matches!(self.tree[id].kind, NodeKind::Variable(variable) if variable == parameter);
            }),
        }
        found
    }

    /// Counts one more part, and tells whether it may be read.
    fn take_part(&mut self, site: Span) -> bool {
        self.parts += 1;
        if self.parts > MOST_PARTS {
            self.refuse(site, "this function has too many parts to be undone");
        }
        self.parts <= MOST_PARTS
    }

    fn refuse(&mut self, site: Span, reason: &str) {
        self.steps.push(Step { kind: StepKind::Refused(reason.to_owned()), site });
    }
}
