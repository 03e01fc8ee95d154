//! Writes the code that goes through a row of steps, and back.

use super::{Step, StepKind};
use crate::check::{Call, CallForm, Callee, NodeId, NodeKind, Operation, Passing, Pattern, Resolved, Statement, VarId};
use crate::code::{BinaryOp, Builtin, Constant, UnaryOp, Undo};
use crate::source::Span;

pub struct Writer<'a> {
    pub tree: &'a mut Resolved,
    /// Where the faults of new nodes are placed.
    pub site: Span,
}

impl Writer<'_> {
    /// What `body` writes, once the operands have been worked out.
    pub fn with_operands(&mut self, operands: Vec<(VarId, NodeId)>, body: impl FnOnce(&mut Self) -> NodeId) -> NodeId {
        let bind = |(variable, value)| Statement::Let(Pattern::Bind(variable), None, value);
        let value = body(self);
        self.node(NodeKind::Block(operands.into_iter().map(bind).collect(), value))
    }

    /// `(whole, f) -> under(whole, steps, f)`
    pub fn changer(&mut self, steps: &[Step]) -> NodeId {
        self.lambda(|this, [whole, f]| {
            this.refusal(steps).unwrap_or_else(|| this.changed(steps, whole, &|this, part| this.apply(f, &[part])))
        })
    }

    pub fn inverse(&mut self, steps: &[Step]) -> NodeId {
        self.lambda(|this, [result]| {
            this.refusal(steps).unwrap_or_else(|| {
                let result = this.read(result);
                steps.iter().rev().fold(result, |result, step| this.at(step, |this| this.reverted(step, result)))
            })
        })
    }

    /// The failure at the first step that cannot be undone, if there is one.
    fn refusal(&mut self, steps: &[Step]) -> Option<NodeId> {
        steps.iter().find_map(|step| match &step.kind {
            StepKind::Refused(reason) => Some(self.at(step, |this| this.failure(reason))),
            StepKind::Map(inner) => self.refusal(inner),
            _ => None,
        })
    }

    /// `whole`, with what `change` writes in place of the part.
    fn changed(&mut self, steps: &[Step], whole: VarId, change: &dyn Fn(&mut Self, VarId) -> NodeId) -> NodeId {
        let Some((step, later)) = steps.split_first() else { return change(self, whole) };
        self.at(step, |this| {
            let mut lets = Vec::new();
            let (part, positions) = this.part(step, whole, &mut lets);
            let part = this.bind(part, &mut lets);
            let new = crate::deep(|| this.changed(later, part, change));
            let new = this.bind(new, &mut lets);
            let value = this.put_back(step, whole, positions, new);
            this.node(NodeKind::Block(lets, value))
        })
    }

    /// What a step takes out of `whole`, and for some the variable that tells from which positions.
    fn part(&mut self, step: &Step, whole: VarId, lets: &mut Vec<Statement>) -> (NodeId, Option<VarId>) {
        let StepKind::Builtin(builtin, others) = &step.kind else { return (self.forward(step, whole), None) };
        match builtin.columns().undo {
            Some(Undo::Positions) => {
                let len = self.builtin(Builtin::Len, &[whole]);
                let all = self.call(Builtin::Range, vec![len]);
                let all = self.bind(all, lets);
                let positions = self.builtin(*builtin, &[&[all], &others[..]].concat());
                let positions = self.bind(positions, lets);
                (self.forward(step, whole), Some(positions))
            }
            // The predicate must not run twice.
            Some(Undo::Chosen) => {
                let mask = self.builtin(Builtin::Map, &[whole, others[0]]);
                let positions = self.call(Builtin::Where, vec![mask]);
                let positions = self.bind(positions, lets);
                (self.builtin(Builtin::Select, &[whole, positions]), Some(positions))
            }
            _ => (self.forward(step, whole), None),
        }
    }

    fn forward(&mut self, step: &Step, whole: VarId) -> NodeId {
        match &step.kind {
            StepKind::Field(name) => self.operation(Operation::Field(name.clone()), &[whole]),
            StepKind::Index(index) => self.operation(Operation::Index, &[whole, *index]),
            StepKind::Unary(op) => self.operation(Operation::Unary(*op), &[whole]),
            StepKind::Binary(op, other, is_left) => {
                self.operation(Operation::Binary(*op, None), &if *is_left { [*other, whole] } else { [whole, *other] })
            }
            StepKind::Builtin(builtin, others) => self.builtin(*builtin, &[&[whole], &others[..]].concat()),
            StepKind::Map(inner) => {
                let each = self.lambda(|this, [element]| {
                    let (mut lets, mut part) = (Vec::new(), element);
                    for step in inner {
                        let next = this.at(step, |this| this.forward(step, part));
                        part = this.bind(next, &mut lets);
                    }
                    let part = this.read(part);
                    this.node(NodeKind::Block(lets, part))
                });
                let whole = self.read(whole);
                self.call(Builtin::Map, vec![whole, each])
            }
            StepKind::Refused(reason) => self.failure(reason),
        }
    }

    fn put_back(&mut self, step: &Step, whole: VarId, positions: Option<VarId>, new: VarId) -> NodeId {
        match &step.kind {
            _ if let Some(positions) = positions => {
                let elements = self.builtin(Builtin::PutBack, &[whole, positions, new]);
                self.of_kind(whole, elements)
            }
            StepKind::Field(name) => {
                let arguments = vec![self.read(whole), self.constant(Constant::Str(name.clone())), self.read(new)];
                self.call(Builtin::Put, arguments)
            }
            StepKind::Index(index) => self.builtin(Builtin::PutEntry, &[whole, *index, new]),
            StepKind::Builtin(builtin, _) if let Some(Undo::At(index)) = builtin.columns().undo => {
                let arguments = vec![self.read(whole), self.constant(Constant::Int(index)), self.read(new)];
                self.call(Builtin::PutEntry, arguments)
            }
            StepKind::Builtin(builtin, _) if let Some(Undo::Restore(restore)) = builtin.columns().undo => {
                self.builtin(restore, &[whole, new])
            }
            StepKind::Map(inner) => {
                let each = self.lambda(|this, [element, new]| this.changed(inner, element, &|this, _| this.read(new)));
                let arguments = vec![self.read(whole), self.builtin(Builtin::AsMany, &[whole, new]), each];
                let elements = self.call(Builtin::ZipWith, arguments);
                self.of_kind(whole, elements)
            }
            StepKind::Builtin(builtin, _) if builtin.columns().undo == Some(Undo::Negated) => {
                let new = self.builtin(Builtin::AsMany, &[whole, new]);
                let elements = self.reverted(step, new);
                self.of_kind(whole, elements)
            }
            _ => {
                let new = self.read(new);
                self.reverted(step, new)
            }
        }
    }

    fn of_kind(&mut self, whole: VarId, elements: NodeId) -> NodeId {
        let whole = self.read(whole);
        self.call(Builtin::OfKind, vec![whole, elements])
    }

    /// What the step would have to be given, to give `result`.
    fn reverted(&mut self, step: &Step, result: NodeId) -> NodeId {
        match &step.kind {
            StepKind::Unary(op) => self.node(NodeKind::Operation(Operation::Unary(*op), vec![result])),
            StepKind::Binary(op, other, is_left) if let Some((inverse, stays_left)) = op.inverse(*is_left) => {
                let is_scaling = matches!(op, BinaryOp::Times | BinaryOp::Div);
                let other = if is_scaling { self.builtin(Builtin::Factor, &[*other]) } else { self.read(*other) };
                let operands = if stays_left { vec![other, result] } else { vec![result, other] };
                self.node(NodeKind::Operation(Operation::Binary(inverse, None), operands))
            }
            StepKind::Builtin(builtin, _) if let Some(inverse) = builtin.columns().inverse => {
                self.call(inverse, vec![result])
            }
            StepKind::Builtin(builtin, others)
                if let (Some(Undo::Negated), &[by]) = (builtin.columns().undo, &others[..]) =>
            {
                let back = self.operation(Operation::Unary(UnaryOp::Neg), &[by]);
                self.call(*builtin, vec![result, back])
            }
            StepKind::Map(inner) => {
                let each = self.inverse(inner);
                self.call(Builtin::Map, vec![result, each])
            }
            _ => self.failure("this operation drops something, so it has no inverse, although `under` can undo it"),
        }
    }

    fn failure(&mut self, reason: &str) -> NodeId {
        let reason = self.constant(Constant::Str(reason.into()));
        self.call(Builtin::CannotUndo, vec![reason])
    }

    fn at(&mut self, step: &Step, write: impl FnOnce(&mut Self) -> NodeId) -> NodeId {
        let outer = std::mem::replace(&mut self.site, step.site);
        let written = write(self);
        self.site = outer;
        written
    }

    pub fn lambda<const N: usize>(&mut self, body: impl FnOnce(&mut Self, [VarId; N]) -> NodeId) -> NodeId {
        let params = [(); N].map(|()| self.tree.temporary("x", self.site));
        let body = crate::deep(|| body(self, params));
        self.tree.lambda(&params, body, self.site)
    }

    pub fn apply(&mut self, callee: VarId, arguments: &[VarId]) -> NodeId {
        let (arguments, callee) = (self.read_all(arguments), self.read(callee));
        self.call_of(callee, arguments)
    }

    fn builtin(&mut self, builtin: Builtin, arguments: &[VarId]) -> NodeId {
        let arguments = self.read_all(arguments);
        self.call(builtin, arguments)
    }

    fn call(&mut self, builtin: Builtin, arguments: Vec<NodeId>) -> NodeId {
        let callee = self.node(NodeKind::Callee(Callee::Builtin(builtin)));
        self.call_of(callee, arguments)
    }

    fn call_of(&mut self, callee: NodeId, arguments: Vec<NodeId>) -> NodeId {
        let arguments = arguments.into_iter().map(|value| self.tree.argument(value, Passing::Positional)).collect();
        self.node(NodeKind::Call(Call::new(callee, arguments, CallForm::Plain)))
    }

    fn operation(&mut self, operation: Operation, operands: &[VarId]) -> NodeId {
        let operands = self.read_all(operands);
        self.node(NodeKind::Operation(operation, operands))
    }

    fn bind(&mut self, value: NodeId, lets: &mut Vec<Statement>) -> VarId {
        let variable = self.tree.temporary("part", self.site);
        lets.push(Statement::Let(Pattern::Bind(variable), None, value));
        variable
    }

    fn read_all(&mut self, variables: &[VarId]) -> Vec<NodeId> {
        variables.iter().map(|&variable| self.read(variable)).collect()
    }

    fn read(&mut self, variable: VarId) -> NodeId {
        self.node(NodeKind::Variable(variable))
    }

    fn constant(&mut self, constant: Constant) -> NodeId {
        self.node(NodeKind::Constant(constant))
    }

    fn node(&mut self, kind: NodeKind) -> NodeId {
        self.tree.add(kind, self.site)
    }
}
