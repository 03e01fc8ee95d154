//! Where each thunk ends. This pass puts a `Seal` at each end, gives every placeholder to its thunk, and makes
//! the forks that the text alone decides.
//!
//! In the lazy part of a lifted `&&`, `||`, `??` or `if`, placeholders become variables and nothing stays open.

use rustc_hash::FxHashMap;

use super::{
    Call, CallForm, Callee, Checker, FnId, Mark, NodeId, NodeKind, Operation, Passing, Resolved, SealedThunk,
    Statement, TreeNode, VarId,
};
use crate::code::{LogicOp, Placeholder};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, hints};
use crate::source::Span;
use crate::syntax::Operator;

impl Checker {
    pub(super) fn delimit_thunks(&mut self, mark: Mark, main: Option<NodeId>) {
        // A function comes after the code around it, so every `let` is seen before its uses.
        let functions = mark.functions as u32..self.tree.functions.len() as u32;
        let parts = functions.flat_map(|id| self.tree[FnId(id)].parts());
        for root in main.into_iter().chain(parts).collect::<Vec<_>>() {
            let (uses, returns) = Default::default();
            Delimiter { checker: self, uses, outer: None, calls: 0, lazy: false, subject: None, returns }.sealed(root);
        }
    }
}

pub(super) struct Delimiter<'a> {
    pub checker: &'a mut Checker,
    /// The placeholders of the innermost thunk, in the order of evaluation.
    uses: Vec<Use>,
    /// In a thunk that is nested in another: for each `$$0` so far, its variable and its number.
    outer: Option<Vec<(VarId, u32)>>,
    /// How many calls have this place in their arguments.
    calls: usize,
    lazy: bool,
    /// Inside a stage: the variable for its subject, once something has asked for it.
    pub subject: Option<Option<VarId>>,
    /// The `return`s so far.
    pub returns: Vec<Span>,
}

struct Use {
    node: NodeId,
    written: Placeholder,
    span: Span,
    lazy: bool,
    /// Whether it stands for a `$$0` further in, which may go with `$`.
    is_outer: bool,
}

impl Delimiter<'_> {
    pub fn tree(&mut self) -> &mut Resolved {
        &mut self.checker.tree
    }

    /// Visits a place where every thunk ends.
    pub fn sealed(&mut self, id: NodeId) {
        if !self.tree()[id].open {
            return self.ended(id);
        }
        let outer = self.outer.take();
        self.ended(id);
        self.outer = outer;
    }

    /// Visits a thunk that has a `$$0`. It is then built anew in each call of the thunk around it:
    /// `$ > $$0` becomes `(x -> $ > x)($0)`.
    fn nested(&mut self, id: NodeId) {
        let (around, returns) = (self.outer.replace(Vec::new()), self.returns.len());
        self.ended(id);
        self.refuse_returns(returns);
        let (variables, indexes): (Vec<_>, Vec<_>) =
            std::mem::replace(&mut self.outer, around).into_iter().flatten().unzip();
        let (lazy, mut arguments) = (self.lazy, Vec::new());
        for (&variable, index) in variables.iter().zip(indexes) {
            let (tree, written) = (self.tree(), Placeholder::Numbered(index));
            let span = tree[variable].span;
            let node = tree.add(NodeKind::Placeholder(written), span);
            tree[node].open = !lazy;
            arguments.push(tree.argument(node, Passing::Positional));
            self.uses.push(Use { node, written, span, lazy, is_outer: true });
        }
        let tree = self.tree();
        let kind = std::mem::take(&mut tree[id].kind);
        let thunk = tree.add_node(TreeNode { kind, ..tree[id] });
        let builder = tree.lambda(&variables, thunk, tree[id].span);
        let kind = NodeKind::Call(Call::new(builder, arguments, CallForm::Nesting));
        tree[id] = TreeNode { kind, open: !lazy, callable: false, ..tree[id] };
    }

    fn outer_parameter(&mut self, index: u32, span: Span) -> NodeKind {
        let variable = self.tree().temporary(&format!("$${index}"), span);
        let Some(outer) = &mut self.outer else {
            let error = misuse(&format!("`$${index}` stands in no thunk that is nested in another"), span).note(
                "the inner thunk needs a placeholder of its own, and must be the argument for a function parameter",
            );
            self.checker.report(error.help(format!("for a parameter of this thunk, write `${index}`")));
            return NodeKind::Error;
        };
        outer.push((variable, index));
        NodeKind::Variable(variable)
    }

    fn ended(&mut self, id: NodeId) {
        let outer = (std::mem::take(&mut self.uses), std::mem::take(&mut self.lazy));
        self.visit(id);
        let uses = std::mem::replace(&mut self.uses, outer.0);
        self.lazy = outer.1;
        if self.tree()[id].open {
            self.seal(id, uses);
        }
    }

    /// Visits a place where a thunk ends, except in a lazy part.
    fn bounded(&mut self, id: NodeId) {
        if self.lazy { self.visit(id) } else { self.sealed(id) }
    }

    fn lazily(&mut self, id: NodeId) {
        let (outer, returns) = (std::mem::replace(&mut self.lazy, true), self.returns.len());
        self.visit(id);
        self.lazy = outer;
        self.refuse_returns(returns);
    }

    /// Reports the `return`s after the first `allowed`: they would run when their function has long returned.
    pub fn refuse_returns(&mut self, allowed: usize) {
        for span in self.returns.split_off(allowed) {
            let error =
                misuse("`return` cannot leave a thunk", span).note("this part runs only when the thunk is called");
            self.checker.report(error.help("use `else` for the other case, or write a function: `x -> { … }`"));
        }
    }

    pub fn visit(&mut self, id: NodeId) {
        let lazy = self.lazy;
        let node = &mut self.tree()[id];
        node.open &= !lazy;
        let (open, span) = (node.open, node.span);
        crate::deep(|| match self.tree()[id].kind.clone() {
            NodeKind::Constant(_) | NodeKind::Error | NodeKind::Seal(_) | NodeKind::Fork(_) => {}
            NodeKind::Callee(_) | NodeKind::Lambda(_) | NodeKind::Variable(_) => {
                let tree = self.tree();
                tree[id].callable = tree.callee(id).is_some() || tree[tree.definition(id)].callable;
            }
            NodeKind::Placeholder(written) => self.uses.push(Use { node: id, written, span, lazy, is_outer: false }),
            NodeKind::Outer(index) => {
                let kind = self.outer_parameter(index, span);
                self.tree()[id].kind = kind;
            }
            NodeKind::Operation(operation, operands) => self.operation(id, &operation, &operands),
            NodeKind::Logic(op, left, right) => self.logic(id, op, left, right),
            NodeKind::If([condition, then, otherwise]) => {
                self.visit(condition);
                for branch in [then, otherwise] {
                    if open { self.lazily(branch) } else { self.bounded(branch) }
                }
            }
            NodeKind::Call(call) => self.call(id, call),
            NodeKind::Block(statements, value) => {
                for statement in statements {
                    if let Statement::Let(_, _, value) | Statement::Expr(value) = statement {
                        self.bounded(value);
                    }
                }
                self.bounded(value);
            }
            NodeKind::Return(value) => {
                self.returns.push(span);
                self.bounded(value);
            }
            NodeKind::Pipeline(head, stages) => self.pipeline(id, head, &stages),
            NodeKind::Section(body) => {
                self.sealed(body);
                self.replace(id, body);
            }
        });
    }

    /// Moves the node at `source` to `id`, where it keeps the span that `id` has.
    pub fn replace(&mut self, id: NodeId, source: NodeId) {
        let tree = self.tree();
        let kind = std::mem::take(&mut tree[source].kind);
        tree[id] = TreeNode { kind, span: tree[id].span, ..tree[source] };
    }

    /// Moves the node at `id` to a new place, and puts there what `wrapper` makes of that.
    fn wrap(&mut self, id: NodeId, wrapper: impl FnOnce(NodeId) -> NodeKind) -> &mut TreeNode {
        let tree = self.tree();
        let kind = std::mem::take(&mut tree[id].kind);
        let inner = tree.add_node(TreeNode { kind, ..tree[id] });
        tree[id] = TreeNode { kind: wrapper(inner), site: tree[id].span, ..tree[id] };
        &mut tree[id]
    }

    fn operation(&mut self, id: NodeId, operation: &Operation, operands: &[NodeId]) {
        for operand in operands {
            match operation {
                Operation::Then | Operation::After => self.sealed(*operand),
                _ => self.visit(*operand),
            }
        }
        let tree = &self.checker.tree;
        let callable = operands.iter().find(|operand| tree[**operand].callable).copied();
        match (operation, callable) {
            (Operation::Binary(op, _), Some(side)) if op.tests_for_none(operands, |it| tree.is_none(it)) => {
                self.fork(id, side)
            }
            (Operation::Interpolate | Operation::Array(_) | Operation::Record(_) | Operation::Object(_), _) => {}
            _ => self.tree()[id].callable = callable.is_some() && !tree[id].open,
        }
    }

    fn logic(&mut self, id: NodeId, op: LogicOp, left: NodeId, right: NodeId) {
        self.visit(left);
        if self.tree()[id].open {
            return self.lazily(right);
        }
        let returns = self.returns.len();
        self.bounded(right);
        if self.tree()[left].callable {
            self.refuse_returns(returns);
            self.tree()[id].callable = true;
            if op == LogicOp::Coalesce {
                self.fork(id, left);
            }
        }
    }

    /// Makes the closed node `id` a fork over its operand `side`, which a run would take as a value.
    fn fork(&mut self, id: NodeId, side: NodeId) {
        self.wrap(side, NodeKind::Fork).open = true;
        self.tree()[id].open = true;
        self.seal(id, Vec::new());
    }

    fn call(&mut self, id: NodeId, mut call: Call) {
        self.arguments(&call, 0);
        if let Some(subject) = self.implicit_subject(id, &call) {
            call.arguments.insert(0, subject);
        }
        let tree = self.tree();
        if !tree[id].open
            && let Some((operation, operands)) = tree.as_operator_fork(&call)
        {
            tree[id].kind = NodeKind::Operation(operation, operands);
            tree[id].callable = true;
            return;
        }
        let mut operands = call.arguments.iter().zip(tree.sealed_arguments(&call, 0));
        let forks = matches!(call.form, CallForm::Infix | CallForm::Operator)
            && operands.any(|(it, sealed)| tree[it.value].callable && !sealed);
        drop(operands);
        tree[id].kind = NodeKind::Call(call);
        tree[id].callable = forks && !tree[id].open;
    }

    /// Visits the arguments of a call, which has `skipped` others before them, and its callee.
    pub fn arguments(&mut self, call: &Call, skipped: usize) {
        let sealed: Vec<bool> = self.checker.tree.sealed_arguments(call, skipped).collect();
        let nested: Vec<bool> = self.checker.tree.nested_thunks(call, skipped).collect();
        self.calls += 1;
        for ((argument, sealed), nested) in call.arguments.iter().zip(sealed).zip(nested) {
            match argument.value {
                thunk if nested => self.nested(thunk),
                value if sealed || skipped > 0 => self.sealed(value),
                value => self.visit(value),
            }
        }
        self.calls -= 1;
        if call.open_callee { self.visit(call.callee) } else { self.sealed(call.callee) }
    }

    fn seal(&mut self, id: NodeId, mut uses: Vec<Use>) {
        let in_order = uses.is_sorted_by_key(|it| it.span.start) && uses.iter().all(|it| !it.lazy);
        uses.sort_by_key(|it| it.span.start);
        if let Some(error) = placeholder_misuse(&uses, self.calls > 0) {
            self.checker.report(error);
        }
        let nexts = uses.iter().filter(|it| it.written == Placeholder::Next).count() as u32;
        let highest = uses.iter().filter_map(|it| match it.written {
            Placeholder::Numbered(index) => Some(index + 1),
            Placeholder::From(index) => Some(index),
            _ => None,
        });
        let highest = highest.max();
        let count = highest.unwrap_or(0).max(nexts);
        // Concatenation numbers each `$` by its place in the code. Where that is not its place in the text, we do.
        let keeps_next = in_order && highest.is_none();
        if !keeps_next && nexts > Placeholder::MAX {
            let message = format!("a thunk has more than {} parameters", Placeholder::MAX);
            self.checker.report(Diagnostic::error(ErrorKind::Limit, message).at(self.checker.tree[id].span));
        }
        let (mut written, mut rest, mut lazy) = (Vec::new(), false, Vec::new());
        let mut variables = FxHashMap::default();
        let mut position = 0;
        for used in uses {
            let (numbered, index) = match used.written {
                Placeholder::Next => {
                    position += 1;
                    (Placeholder::Numbered(position - 1), position - 1)
                }
                Placeholder::Rest => (Placeholder::From(count), count),
                Placeholder::Numbered(index) | Placeholder::From(index) | Placeholder::Range(index, _) => {
                    (used.written, index)
                }
            };
            rest |= matches!(numbered, Placeholder::From(_));
            written.push((used.span, index));
            self.tree()[used.node].kind = if used.lazy {
                NodeKind::Variable(*variables.entry(numbered).or_insert_with(|| {
                    let variable = self.tree().temporary(&format!("${index}"), used.span);
                    lazy.push((variable, numbered));
                    variable
                }))
            } else {
                NodeKind::Placeholder(if keeps_next { used.written } else { numbered })
            };
        }
        let several = nexts > 1;
        let node =
            self.wrap(id, |body| NodeKind::Seal(SealedThunk { body, count, rest, several, written, variables: lazy }));
        node.open = false;
        node.callable = true;
    }
}

impl Resolved {
    /// `liftA2((+), f, g)` as `f + g`, which it is when both are known to be callable.
    fn as_operator_fork(&self, call: &Call) -> Option<(Operation, Vec<NodeId>)> {
        let [operator, f, g] = &call.arguments[..] else { return None };
        let NodeKind::Callee(Callee::Operator(Operator::Binary(op), extensions)) = self[operator.value].kind else {
            return None;
        };
        let is_lift = matches!(self[call.callee].kind, NodeKind::Callee(Callee::Builtin(it)) if it.columns().is_fork);
        let fits = [f, g].iter().all(|side| side.passing == Passing::Positional && self[side.value].callable);
        (is_lift && fits).then(|| (Operation::Binary(op, extensions), vec![f.value, g.value]))
    }
}

/// The first thing that is wrong with the placeholders of one thunk, which are in the order of the text.
fn placeholder_misuse(uses: &[Use], is_argument: bool) -> Option<Fault> {
    let next = uses.iter().find(|it| it.written == Placeholder::Next);
    let numbered =
        uses.iter().find(|it| !it.is_outer && matches!(it.written, Placeholder::Numbered(_) | Placeholder::From(_)));
    if let Some((next, numbered)) = next.zip(numbered) {
        let (first, second) = (next.span.min(numbered.span), next.span.max(numbered.span));
        let (label, help) = match next.span.start == next.span.end {
            true => ("a section has a `$` here", "write the subject out: `$0 'f …`"),
            false => (
                "in the same thunk as this",
                "number them all: `$0` is the first argument, and may be used again and again",
            ),
        };
        let error = misuse("one thunk cannot have both `$` and a numbered placeholder", second);
        let error = error.related(first, label).help(help);
        return Some(if is_argument { error.note(hints::OUTER_PLACEHOLDER) } else { error });
    }
    let rest = uses.iter().position(|it| it.written == Placeholder::Rest)?;
    let late = uses[rest + 1..].iter().find(|it| matches!(it.written, Placeholder::Next | Placeholder::Rest))?;
    let error = misuse("no argument is left for this placeholder", late.span);
    Some(error.related(uses[rest].span, "this takes all the others"))
}

fn misuse(message: &str, span: Span) -> Fault {
    Diagnostic::error(ErrorKind::Placeholder, message).at(span)
}
