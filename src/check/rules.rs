//! Rules: each side, and each test in a guard, is checked as a function of the rule's `?names`.

use std::sync::Arc;

use super::guard::Guard;
use super::scope::Resolver;
use super::{Checker, FnBody, FnDecl, FnId, Parameter, VarSource};
use crate::code::{Signature, Text};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::source::{SourceFile, Sources, Span};
use crate::syntax::{self, ExprId, Name};

/// A rule whose sides are `Side`s.
#[derive(Clone, Debug)]
pub struct CheckedRule<Side = FnId> {
    pub name: Text,
    pub span: Span,
    /// The `?names`, in the order of the parameters of both sides.
    pub variables: Vec<Text>,
    pub left: Side,
    pub right: Side,
    pub both_ways: bool,
    /// All must hold. Each comes with its text.
    pub guards: Vec<(Guard<Side>, Text)>,
}

impl Checker {
    /// The rules of a file, which may name the top-level names of the entries so far. Every error is `error[rule]`.
    pub fn check_rules(
        &mut self,
        file: &Arc<SourceFile>,
        sources: &mut Sources,
    ) -> Result<Vec<CheckedRule>, Vec<Diagnostic>> {
        let (parsed, errors) = syntax::parse_rules(file);
        self.errors = errors;
        let (mark, module) = (self.mark(), self.add_module(true));
        let mut resolver = Resolver::new(self, sources, &parsed.tree, module);
        let rules = parsed.rules.iter().map(|rule| resolver.rule(rule)).collect();
        self.analyze(mark, None, sources);
        self.warnings.clear();
        for error in &mut self.errors {
            if std::mem::replace(&mut error.kind, ErrorKind::Rule) == ErrorKind::Name {
                error.notes.push("a rule that names a function of yours needs that program given with it".into());
            }
        }
        let errors = self.take_diagnostics();
        if errors.is_empty() { Ok(rules) } else { Err(errors) }
    }
}

impl Resolver<'_> {
    fn rule(&mut self, rule: &syntax::Rule) -> CheckedRule {
        let mut variables: Vec<Name> = Vec::new();
        for variable in self.syntax.variables_in(rule.left) {
            if variables.iter().all(|known| known.text != variable.text) {
                variables.push(variable);
            }
        }
        for variable in &variables {
            if rule.both_ways && self.syntax.variables_in(rule.right).all(|used| used.text != variable.text) {
                let message = format!("`?{}` is not bound by the other side of the rule", variable.text);
                let error = Diagnostic::error(ErrorKind::Rule, message).at(variable.span);
                self.checker.report(error.help("write `=>`, to rewrite one way only"));
            }
        }
        let guard = |(guard, span): &(_, Span)| (self.guard(guard, &variables), self.syntax.text(*span).into());
        let guards = rule.guards.iter().map(guard).collect();
        CheckedRule {
            name: rule.name.text.clone(),
            span: rule.span,
            left: self.side(rule.left, &variables),
            right: self.side(rule.right, &variables),
            both_ways: rule.both_ways,
            guards,
            variables: variables.into_iter().map(|variable| variable.text).collect(),
        }
    }

    pub(super) fn side(&mut self, side: ExprId, variables: &[Name]) -> FnId {
        let (span, signature) = (self.syntax[side].span, Signature::plain(variables.len() as u32));
        let id = self.checker.tree.add_function(FnDecl { signature, span, site: span, ..FnDecl::default() });
        self.scoped(|resolver| {
            let siblings = resolver.next_variable()..;
            for Name { text, span } in variables {
                let variable = resolver.bind(&format!("?{text}").into(), *span, VarSource::Other, &siblings);
                resolver.checker.tree[id].params.push(Parameter::plain(variable));
            }
            resolver.checker.tree[id].body = FnBody::Expr(resolver.expr(side));
        });
        id
    }
}
