//! Expressions. Each leaves one value, which is an open thunk just when its node is open.

use std::sync::Arc;

use super::frame::Lowerer;
use crate::check::{Callee, NodeId, NodeKind, Operation, SetId, VarId};
use crate::code::{BinaryOp, Block, Function, Instr, LogicOp, Placeholder, SplicePart, Word, with_tail_calls};
use crate::source::Span;
use crate::syntax::Operator;

impl Lowerer<'_> {
    pub fn expr(&mut self, id: NodeId) {
        let node = &self.tree[id];
        crate::deep(|| match &node.kind {
            NodeKind::Constant(value) => self.emit(Word::Literal(value.clone()), node.span),
            NodeKind::Variable(variable) => self.load(*variable, node.span),
            NodeKind::Callee(callee) => self.emit(self.callee_word(callee, node.span), node.span),
            NodeKind::Placeholder(placeholder) => self.emit(Word::Placeholder(*placeholder), node.span),
            NodeKind::Lambda(function) => {
                let (function, captures) = self.function(*function, &[]);
                self.load_all(&captures, node.span);
                self.emit(Word::Func(function), node.span);
            }
            NodeKind::Operation(operation, operands) => self.operation(operation, operands, node.site),
            NodeKind::Logic(op, left, right) => self.logic(*op, *left, *right, node.open, node.site),
            NodeKind::If([condition, then, otherwise]) if node.open => {
                self.lifted_if(*condition, [*then, *otherwise], node.site)
            }
            NodeKind::If([condition, then, otherwise]) => {
                self.expr(*condition);
                let [then, otherwise] = [then, otherwise].map(|branch| self.block(|lowerer| lowerer.expr(*branch)));
                self.emit(Word::branch(then, otherwise), node.site);
            }
            NodeKind::Call(call) => self.call(call, node.open, node.site),
            NodeKind::Block(statements, value) => {
                for statement in statements {
                    self.statement(statement);
                }
                self.expr(*value);
            }
            NodeKind::Return(value) => {
                self.expr(*value);
                self.frame.returns = true;
                self.emit(Word::Return, node.span);
            }
            NodeKind::Seal(thunk) => {
                let slots = thunk.variables.iter().map(|(variable, it)| (*variable, Word::Placeholder(*it)));
                self.frame.slots.extend(slots);
                self.expr(thunk.body);
                self.emit(Word::Seal, node.span);
            }
            NodeKind::Fork(callable) => {
                self.expr(*callable);
                self.emit(Word::Fork, node.span);
            }
            NodeKind::Pipeline(..) | NodeKind::Section(_) | NodeKind::Outer(_) | NodeKind::Error => {
                unreachable!("a checked tree has none of these")
            }
        });
    }

    fn callee_word(&self, callee: &Callee, span: Span) -> Word {
        match callee {
            Callee::Builtin(builtin) => Word::BuiltinValue(*builtin),
            Callee::Function(function) => Word::Def(self.tree[*function].def.expect("it is a top-level function"), 0),
            Callee::Set(set) => Word::Def(self.tree[*set].def, 0),
            Callee::Operator(operator, extensions) => {
                let (first, second) = (Word::param(0), Word::param(1));
                let words = match operator {
                    Operator::Binary(op) => vec![first, second, self.binary_word(*op, *extensions)],
                    Operator::Logic(op) => vec![first, Word::Logic(*op, vec![Instr::new(second, span)].into())],
                    Operator::Mask(builtin) => vec![first, second, Word::Builtin(*builtin, 2)],
                    Operator::Then => vec![first, second, Word::Compose],
                    Operator::After => vec![second, first, Word::Compose],
                    Operator::User(_) => unreachable!("a user's operator is a function"),
                };
                let body = words.into_iter().map(|word| Instr::new(word, span)).collect();
                let name = Some(operator.symbol().into());
                Word::Func(Arc::new(Function { name, place: span.into(), ..Function::anonymous(2, 0, body) }))
            }
        }
    }

    pub fn binary_word(&self, op: BinaryOp, extensions: Option<SetId>) -> Word {
        extensions.map_or(Word::Binary(op), |set| Word::Overloaded(op, self.tree[set].def))
    }

    fn operation(&mut self, operation: &Operation, operands: &[NodeId], site: Span) {
        for operand in operands {
            self.expr(*operand);
        }
        let count = operands.len() as u32;
        let word = match operation {
            Operation::Unary(op) => Word::Unary(*op),
            Operation::Binary(op, extensions) => self.binary_word(*op, *extensions),
            Operation::Then => Word::Compose,
            Operation::After => {
                self.emit(Word::Swap, site);
                Word::Compose
            }
            Operation::Index => Word::Index,
            Operation::Field(name) => Word::Field(name.clone()),
            Operation::Interpolate => Word::Interpolate(count),
            Operation::Record(entries) => Word::Record(Arc::new(entries.clone())),
            Operation::Object(id) => Word::Object(*id, count),
            Operation::Array(written) => {
                let element = |(element, value): (&SplicePart, &NodeId)| {
                    if self.spreads_itself(*value) { SplicePart::One } else { *element }
                };
                let elements: Vec<SplicePart> = written.iter().zip(operands).map(element).collect();
                if elements.contains(&SplicePart::Spread) {
                    Word::Splice(Arc::new(elements))
                } else {
                    Word::Array(count)
                }
            }
        };
        self.emit(word, site);
    }

    /// Whether the node is a rest placeholder, which words take as one ordinary operand.
    pub fn spreads_itself(&self, id: NodeId) -> bool {
        matches!(self.tree[id].kind, NodeKind::Placeholder(Placeholder::Rest | Placeholder::From(_)))
    }

    fn logic(&mut self, op: LogicOp, left: NodeId, right: NodeId, lifted: bool, site: Span) {
        self.expr(left);
        if lifted {
            let ([right], variables) = self.lazy_parts([right]);
            self.load_all(&variables, site);
            self.emit(Word::Lazy(op, right), site);
        } else {
            let right = self.block(|lowerer| lowerer.expr(right));
            self.emit(Word::Logic(op, right), site);
        }
    }

    fn lifted_if(&mut self, condition: NodeId, branches: [NodeId; 2], site: Span) {
        let (branches, variables) = self.lazy_parts(branches);
        self.load_all(&variables, site);
        self.expr(condition);
        let [then, otherwise] = branches.map(|branch| {
            let span = branch.place.span;
            let call = [Word::Func(branch), Word::Apply(variables.len() as u32)];
            Block::from_iter(call.map(|word| Instr::new(word, span)))
        });
        self.emit(Word::branch(then, otherwise), site);
    }

    /// Each part as a function of the variables and placeholders that any of them uses.
    fn lazy_parts<const N: usize>(&mut self, parts: [NodeId; N]) -> ([Arc<Function>; N], Vec<VarId>) {
        let (bodies, variables) =
            self.in_frame(true, |lowerer| parts.map(|part| (lowerer.block(|lowerer| lowerer.expr(part)), part)));
        let functions = bodies.map(|(body, part)| {
            Arc::new(Function {
                place: self.tree[part].span.into(),
                ..Function::anonymous(variables.len() as u32, 0, with_tail_calls(&body))
            })
        });
        (functions, variables)
    }
}
