//! `under` and `inverse`. The function that they run backward is read here, as it is written, and so what can be undone
//! is the same at every level. The call is then replaced by plain code, which the optimizer sees as any other.
//!
//! ```text
//! under(x, $.a[i], f)   →   { let p = x.a; put(x, "a", { let q = p[i]; set(p, i, f(q)) }) }
//! ```

mod read;
mod write;

use super::{Callee, Checker, Mark, NodeId, NodeKind, Operation, Passing, VarId};
use crate::code::{BinaryOp, Builtin, Text, UnaryOp};
use crate::source::Span;
use read::Reader;
use write::Writer;

/// One operation on the way from the whole to the part.
struct Step {
    kind: StepKind,
    site: Span,
}

enum StepKind {
    Field(Text),
    Index(VarId),
    Unary(UnaryOp),
    /// With the other operand, and whether that is the left one.
    Binary(BinaryOp, VarId, bool),
    /// With the arguments after the first.
    Builtin(Builtin, Vec<VarId>),
    Map(Vec<Step>),
    /// It cannot be undone, for this reason.
    Refused(String),
}

impl Checker {
    pub(super) fn expand_undoing(&mut self, mark: Mark) {
        let tree = &mut self.tree;
        for id in (mark.nodes..tree.nodes.len()).map(|index| NodeId(index as u32)) {
            let NodeKind::Call(call) = &tree[id].kind else { continue };
            let Some(Callee::Builtin(builtin)) = tree.callee(call.callee) else { continue };
            let Some(at) = builtin.columns().undoes else { continue };
            if call.arguments.len() != builtin.signature().required as usize {
                continue;
            }
            // `under` has the whole before its part, and `inverse` has only a function.
            let is_under = at > 0;
            let (mut call, span) = (call.clone(), tree[id].span);
            let is_plain = |passing: &Passing| !matches!(passing, Passing::Named(_) | Passing::Spread);
            if tree[call.arguments[at].value].open || !call.arguments.iter().all(|it| is_plain(&it.passing)) {
                continue;
            }
            let mut reader = Reader::new(tree);
            reader.function(call.arguments[at].value);
            let (steps, operands) = reader.finish();
            let mut writer = Writer { tree, site: span };
            if is_under {
                call.arguments[at].value = writer.with_operands(operands, |writer| writer.changer(&steps));
                call.callee = writer.lambda(|writer, [whole, changer, f]| writer.apply(changer, &[whole, f]));
                tree[id].kind = NodeKind::Call(call);
            } else {
                let inverse = writer.with_operands(operands, |writer| writer.inverse(&steps));
                tree[id].kind = NodeKind::Block(Vec::new(), inverse);
            }
        }
    }
}

impl StepKind {
    fn of_operation(operation: &Operation, other: Option<VarId>, is_second: bool) -> Option<StepKind> {
        Some(match operation {
            Operation::Field(name) => StepKind::Field(name.clone()),
            Operation::Index if !is_second => StepKind::Index(other?),
            Operation::Unary(op) => StepKind::Unary(*op),
            Operation::Binary(op, _) if op.inverse(is_second).is_some() => StepKind::Binary(*op, other?, is_second),
            Operation::Binary(op, _) => StepKind::Refused(format!("`{}` cannot be undone", op.symbol())),
            _ => return None,
        })
    }
}
