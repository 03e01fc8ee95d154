//! Rule files: `rule name: left => right if guards`, in the language's own syntax with `?name` for any expression.

use std::sync::Arc;

use super::parser::{Grammar, Parsed, SourceParser};
use super::{ExprId, ExprKind, Name, Operator, Precedence, TokenKind, Tree, TypeExpr};
use crate::code::LogicOp;
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::source::{SourceFile, Span};

#[derive(Debug)]
pub struct RuleFile {
    /// Holds the expressions of the rules, and no statements.
    pub tree: Tree,
    pub rules: Vec<Rule>,
}

#[derive(Debug)]
pub struct Rule {
    pub name: Name,
    pub left: ExprId,
    pub right: ExprId,
    /// `<=>`
    pub both_ways: bool,
    /// Each with its text.
    pub guards: Vec<(GuardSyntax, Span)>,
    pub span: Span,
}

#[derive(Debug)]
pub enum GuardSyntax {
    /// `pure(?f)` or `?a > 0`.
    Expr(ExprId),
    /// `?xs: [float]`
    Typed(ExprId, TypeExpr),
    Not(Box<GuardSyntax>),
    /// Guards joined by `&&` or by `||`.
    Joined(LogicOp, Vec<GuardSyntax>),
}

/// The rules that parse, and an `error[rule]` for each that does not.
pub fn parse_rules(file: &Arc<SourceFile>) -> (RuleFile, Vec<Diagnostic>) {
    let mut parser = SourceParser::new(file, Grammar::Rules);
    let rules = parser.sequence(parser.tokens.len() - 1, SourceParser::rule);
    let (tree, mut errors) = parser.finish(Vec::new());
    for error in &mut errors {
        error.kind = ErrorKind::Rule;
    }
    (RuleFile { tree, rules }, errors)
}

impl Tree {
    /// Each use of a `?name` in the expression, from left to right.
    pub fn variables_in(&self, id: ExprId) -> impl Iterator<Item = Name> {
        // The parts of an expression lie right before it in the arena.
        let whole = self[id].span;
        let earlier = &self.exprs[..=id.0 as usize];
        let first = earlier.iter().rposition(|expr| expr.span.start < whole.start).map_or(0, |before| before + 1);
        earlier[first..].iter().filter_map(|expr| match &expr.kind {
            ExprKind::Variable(text) => Some(Name { text: text.clone(), span: expr.span }),
            _ => None,
        })
    }
}

impl SourceParser {
    fn rule(&mut self) -> Parsed<Rule> {
        let start = self.span();
        self.expect(&TokenKind::Name("rule".into()), "`rule`")?;
        let name = self.word("the rule's name")?;
        self.expect(&TokenKind::Colon, "`:`")?;
        self.join_line();
        let left = self.expression()?;
        let both_ways = match self.ahead(0) {
            TokenKind::Operator(arrow) if matches!(arrow.symbol(), "=>" | "<=>") => arrow.symbol() == "<=>",
            _ => return self.expected("`=>` or `<=>`"),
        };
        self.bump();
        self.join_line();
        let right = self.expression()?;
        let mut guards = Vec::new();
        let mut separator = TokenKind::If;
        while *self.ahead(0) == separator {
            self.bump();
            self.join_line();
            let start = self.span();
            guards.push((self.guard(LogicOp::Or)?, self.since(start)));
            separator = TokenKind::Comma;
        }
        Ok(Rule { name, left, right, both_ways, guards, span: self.since(start) })
    }

    /// Guards joined by `op`, or by `&&` inside `||`.
    fn guard(&mut self, op: LogicOp) -> Parsed<GuardSyntax> {
        let mut parts = Vec::new();
        loop {
            parts.push(if op == LogicOp::Or { self.guard(LogicOp::And)? } else { self.negated_guard()? });
            if !self.eat(&TokenKind::Operator(Operator::Logic(op))) {
                return Ok(if parts.len() == 1 { parts.remove(0) } else { GuardSyntax::Joined(op, parts) });
            }
            self.join_line();
        }
    }

    fn negated_guard(&mut self) -> Parsed<GuardSyntax> {
        let mut is_negated = false;
        while self.eat(&TokenKind::Bang) {
            is_negated = !is_negated;
        }
        let guard = self.simple_guard()?;
        Ok(if is_negated { GuardSyntax::Not(Box::new(guard)) } else { guard })
    }

    fn simple_guard(&mut self) -> Parsed<GuardSyntax> {
        // Brackets are the guard's own, unless an expression goes on after them, as in `(?a + 1) > 0`.
        let goes_on = match self.after_partner(0) {
            TokenKind::Operator(op) => op.precedence() > Precedence::And,
            next => matches!(next, TokenKind::Dot | TokenKind::OpenBracket | TokenKind::OpenParen | TokenKind::Tick),
        };
        if *self.peek() == TokenKind::OpenParen && !goes_on {
            return self.bracketed(|parser| crate::deep(|| parser.guard(LogicOp::Or)));
        }
        let expression = self.operators(Some(Precedence::And))?;
        Ok(match self.annotation()? {
            Some(ty) => GuardSyntax::Typed(expression, ty),
            None => GuardSyntax::Expr(expression),
        })
    }
}
