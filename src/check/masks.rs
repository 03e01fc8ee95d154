//! `count(mask)`, `any(mask)` and `all(mask)`, whose predicate is the element itself.
//!
//! The text decides this, so that as values these builtins still take two arguments, and rules need no other form.

use super::{Call, CallArgument, CallForm, Callee, Checker, Mark, NodeId, NodeKind, Operation, Passing, Resolved};
use crate::code::{Builtin, LogicOp};
use crate::source::Span;

impl Checker {
    pub(super) fn complete_calls_on_masks(&mut self, mark: Mark) {
        let tree = &mut self.tree;
        let mut next = mark.nodes;
        // A callback that is wrapped adds a call, which is then completed in its turn.
        while let Some(node) = tree.nodes.get(next) {
            if let NodeKind::Call(call) = &node.kind
                && let Some(Callee::Builtin(builtin)) = tree.callee(call.callee)
            {
                tree.complete(NodeId(next as u32), builtin, call.clone());
            }
            next += 1;
        }
    }
}

impl Resolved {
    fn complete(&mut self, id: NodeId, builtin: Builtin, mut call: Call) {
        if builtin.columns().takes_mask && call.arguments.len() == 1 && self.may_be_mask(&call.arguments[0]) {
            let predicate = self.lambda_of_one(self[call.callee].span, |_, element| element);
            call.arguments.push(self.argument(predicate, Passing::Positional));
        } else if let Some((index, [_])) = builtin.callback()
            && let Some(callback) = call.arguments.get_mut(index).filter(|it| it.passing == Passing::Positional)
            && matches!(self.callee(callback.value), Some(Callee::Builtin(it)) if it.columns().takes_mask)
        {
            let (callee, span) = (callback.value, callback.span);
            callback.value = self.lambda_of_one(span, |tree, mask| {
                let arguments = vec![tree.argument(mask, Passing::Positional)];
                tree.add(NodeKind::Call(Call::new(callee, arguments, CallForm::Plain)), span)
            });
        } else {
            return;
        }
        self[id].kind = NodeKind::Call(call);
    }

    /// Not if it is plainly a predicate, so that a call which lacks its array is told so.
    fn may_be_mask(&self, argument: &CallArgument) -> bool {
        let is_predicate = match &self[self.unsealed(self.definition(argument.value))].kind {
            NodeKind::Operation(Operation::Binary(op, _), _) => op.is_comparison(),
            NodeKind::Logic(op, ..) => *op != LogicOp::Coalesce,
            _ => self.callee(argument.value).is_some(),
        };
        !is_predicate && matches!(argument.passing, Passing::Positional | Passing::Subject)
    }

    fn lambda_of_one(&mut self, span: Span, body: impl FnOnce(&mut Self, NodeId) -> NodeId) -> NodeId {
        let parameter = self.temporary("x", span);
        let argument = self.add(NodeKind::Variable(parameter), span);
        let body = body(self, argument);
        self.lambda(&[parameter], body, span)
    }
}
