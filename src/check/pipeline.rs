//! Pipelines to calls, with `as` and the implicit subject.

use super::delimit::Delimiter;
use super::{
    Call, CallArgument, CallForm, Callee, NodeId, NodeKind, Passing, Pattern, PipelineStage, Resolved, Statement, VarId,
};
use crate::code::Signature;
use crate::diagnostic::{Diagnostic, ErrorKind};

/// A stage whose own parts have been visited.
struct VisitedStage {
    /// A call that still lacks its subject.
    call: NodeId,
    ignores_subject: bool,
    /// The variable through which it uses the implicit subject.
    subject: Option<VarId>,
    name: Option<VarId>,
}

impl Delimiter<'_> {
    pub(super) fn pipeline(&mut self, id: NodeId, head: NodeId, stages: &[PipelineStage]) {
        self.visit(head);
        let (outer, returns) = (self.subject, self.returns.len());
        let nesting = stages.iter().find(|stage| self.checker.tree.is_nesting_stage(stage.value)).map(|it| it.value);
        let steps: Vec<VisitedStage> = stages.iter().map(|stage| self.step(stage)).collect();
        self.subject = outer;
        let needs_variables = steps.iter().any(|step| step.ignores_subject || step.subject.or(step.name).is_some());
        if let Some(stage) = nesting.filter(|_| needs_variables && self.checker.tree[id].open) {
            let message = "a pipeline with `as` or an implicit subject cannot pass on a `$$` placeholder";
            let error = Diagnostic::error(ErrorKind::Placeholder, message).at(self.tree()[stage].span);
            self.checker.report(error.help("write the outer thunk as a function: `x -> …`"));
        }
        if !(self.tree()[head].open && needs_variables) {
            let chain = self.chain(head, &steps);
            return self.replace(id, chain);
        }
        // No variable can hold an open thunk, so the stages become a function, whose call lifts.
        self.refuse_returns(returns);
        let (span, head_span) = (self.tree()[id].span, self.tree()[head].span);
        let parameter = self.tree().temporary("subject", head_span);
        let subject = self.tree().add(NodeKind::Variable(parameter), head_span);
        let body = self.chain(subject, &steps);
        let tree = self.tree();
        let callee = tree.lambda(&[parameter], body, span);
        tree[id].kind = NodeKind::Call(Call::new(callee, vec![tree.argument(head, Passing::Subject)], CallForm::Stage));
    }

    fn step(&mut self, stage: &PipelineStage) -> VisitedStage {
        self.subject = Some(None);
        let tree = &self.checker.tree;
        let span = tree[stage.value].span;
        let (call, ignores_subject) = match tree.stage_call(stage.value).filter(|call| !tree.is_open_call(call, 1)) {
            Some(call) => {
                let (call, ignores) = (call.clone(), tree.has_no_room_for_subject(call));
                self.arguments(&call, 1);
                if ignores {
                    let warning = Diagnostic::warning(ErrorKind::Arity, "this stage ignores its subject").at(span);
                    self.checker
                        .report(warning.note("the function has no first parameter that is still free to take it"));
                }
                (stage.value, ignores)
            }
            None => {
                self.sealed(stage.value);
                let feeds = self.subject != Some(None) && !self.tree()[stage.value].callable;
                let call = Call::new(stage.value, Vec::new(), if feeds { CallForm::Feed } else { CallForm::Stage });
                (self.tree().add(NodeKind::Call(call), span), false)
            }
        };
        VisitedStage { call, ignores_subject, subject: self.subject.flatten(), name: stage.name }
    }

    /// Gives each step the one before it as its subject.
    fn chain(&mut self, head: NodeId, steps: &[VisitedStage]) -> NodeId {
        let tree = self.tree();
        let mut statements = Vec::new();
        let (mut subject, mut name) = (head, None);
        for step in steps {
            let span = tree[subject].span;
            for variable in name.into_iter().chain(step.subject) {
                statements.push(Statement::Let(Pattern::Bind(variable), None, subject));
                subject = tree.add(NodeKind::Variable(variable), span);
            }
            let argument = tree.argument(subject, Passing::Subject);
            match &mut tree[step.call].kind {
                NodeKind::Call(call) if !step.ignores_subject => call.arguments.insert(0, argument),
                _ => statements.push(Statement::Let(Pattern::Ignore, None, subject)),
            }
            let has_open = matches!(&tree[step.call].kind, NodeKind::Call(call) if call.arguments.iter().any(|it| tree[it.value].open));
            tree[step.call].open = tree[subject].open || has_open;
            (subject, name) = (step.call, step.name);
        }
        if statements.is_empty() { subject } else { tree.add(NodeKind::Block(statements, subject), tree[subject].span) }
    }

    /// The argument that a call inside a stage gets without asking for it.
    pub(super) fn implicit_subject(&mut self, id: NodeId, call: &Call) -> Option<CallArgument> {
        let known = self.subject?;
        if !self.checker.tree.lacks_subject(call) {
            return None;
        }
        let span = self.tree()[id].span;
        let variable = known.unwrap_or_else(|| self.tree().temporary("subject", span));
        self.subject = Some(Some(variable));
        let value = self.tree().add(NodeKind::Variable(variable), span);
        Some(self.tree().argument(value, Passing::Subject))
    }
}

impl Resolved {
    fn lacks_subject(&self, call: &Call) -> bool {
        let by_name = matches!(self[call.callee].kind, NodeKind::Variable(_) | NodeKind::Callee(_));
        if !by_name || call.positional() > 0 {
            return false;
        }
        let Some(callee) = self.callee(call.callee) else { return false };
        self.distinct_versions(&callee).all(|(version, signature)| {
            let wants = match version {
                Callee::Builtin(_) => signature.required > 0,
                Callee::Function(function) => self[function].has_self,
                Callee::Set(_) | Callee::Operator(..) => false,
            };
            wants && !names_first(call, signature)
        })
    }

    /// Whether a stage calls a declared function that has no first parameter, or names it.
    fn has_no_room_for_subject(&self, call: &Call) -> bool {
        let (Some(callee), 0) = (self.callee(call.callee), call.positional()) else { return false };
        let has = |signature: &Signature, name: &str| signature.position_of(name).is_some();
        let fitting =
            self.distinct_versions(&callee).filter(|(_, signature)| call.names().all(|name| has(signature, name)));
        let mut fitting = fitting.peekable();
        fitting.peek().is_some()
            && fitting.all(|(version, signature)| {
                let declared = matches!(version, Callee::Function(id) if self[id].name.is_some() && !signature.exact);
                declared && (signature.params.is_empty() || names_first(call, signature))
            })
    }
}

fn names_first(call: &Call, signature: &Signature) -> bool {
    signature.params.first().is_some_and(|first| call.names().any(|name| first.name.as_ref() == Some(name)))
}
