//! The layout of statements, blocks and functions.

use super::printer::{Gap, SourcePrinter};
use crate::code::BinaryOp;
use crate::syntax::{ExprId, ExprKind, FunctionDef, Operator, ParamDef, Statement, StatementKind, TokenKind};

impl SourcePrinter<'_> {
    pub(super) fn file(&mut self) {
        self.skip_all(&TokenKind::Semicolon);
        if self.has_comment() || !self.tree.statements.is_empty() {
            self.sequence(&self.tree.statements);
            self.hard_line();
        }
    }

    /// Statements and the comments around them, from the start of a line. Returns whether they end with a comment.
    fn sequence(&mut self, statements: &[Statement]) -> bool {
        let opens_with_comment = self.has_comment();
        if opens_with_comment {
            self.comment();
        }
        let outer = std::mem::take(&mut self.hangs);
        for (index, statement) in statements.iter().enumerate() {
            if index > 0 || opens_with_comment {
                self.gap(Gap::Paragraph);
            }
            self.statement(statement);
            self.skip_all(&TokenKind::Semicolon);
        }
        self.hangs = outer;
        self.comments(Gap::Paragraph) || (opens_with_comment && statements.is_empty())
    }

    /// A block. Its line ends belong to the group around it, so that the branches of an `if` break together.
    pub(super) fn block(&mut self, block: ExprId) {
        let tree = self.tree;
        let ExprKind::Block(statements) = &tree[block].kind else { return self.expression(block) };
        self.token();
        self.block_rest(statements);
    }

    /// What follows the `{` of a block.
    pub(super) fn block_rest(&mut self, statements: &[Statement]) {
        self.skip_all(&TokenKind::Semicolon);
        let mut is_broken = self.comment_follows_code();
        if is_broken {
            self.text("  ");
            self.comment();
        }
        let has_content = self.has_comment() || !statements.is_empty();
        if has_content {
            self.indented(|printer| {
                if is_broken || printer.has_comment() {
                    printer.hard_line()
                } else {
                    printer.gap(Gap::Line)
                }
                is_broken |= printer.sequence(statements);
            });
        }
        if is_broken {
            self.hard_line();
        } else if has_content {
            self.gap(Gap::Line);
        }
        self.token();
    }

    fn statement(&mut self, statement: &Statement) {
        match &statement.kind {
            StatementKind::Let { value, .. } | StatementKind::Return(Some(value)) | StatementKind::Expr(value) => {
                self.introduced(*value);
            }
            StatementKind::Function { name, function } => {
                self.words(name.span.end, Gap::Space);
                self.keyword_function(&self.tree[*function]);
            }
            StatementKind::Type { name, supertype, fields: Some(fields) } => {
                self.words(supertype.as_ref().map_or(name, |path| &path.name).span.end, Gap::Space);
                self.spaced(|printer| printer.list(fields, Gap::Line, Gap::Line, Self::parameter));
            }
            StatementKind::Import { .. } => self.hanging(|printer| printer.words(statement.span.end, Gap::Fill)),
            StatementKind::Type { .. } | StatementKind::Return(None) => self.words(statement.span.end, Gap::Space),
        }
    }

    pub(super) fn function(&mut self, function: &FunctionDef) {
        if self.is_at(&TokenKind::Fn) {
            self.token();
            return self.keyword_function(function);
        }
        if self.is_at(&TokenKind::OpenParen) {
            self.parameters(function)
        } else {
            self.token()
        }
        self.spaced(Self::token);
        if self.opens_wide(function.body) || matches!(self.tree[function.body].kind, ExprKind::Function(_)) {
            return self.spaced(|printer| printer.expression(function.body));
        }
        self.group(|printer| {
            printer.hanging(|printer| {
                printer.gap(Gap::Line);
                printer.expression(function.body);
            });
        });
    }

    /// What follows `fn` or `fn name`.
    fn keyword_function(&mut self, function: &FunctionDef) {
        self.parameters(function);
        self.words(self.tree[function.body].span.start, Gap::Space);
        self.spaced(|printer| printer.group(|printer| printer.block(function.body)));
    }

    fn parameters(&mut self, function: &FunctionDef) {
        self.list(&function.params, Gap::Soft, Gap::Line, Self::parameter);
    }

    fn parameter(&mut self, parameter: &ParamDef) {
        match parameter.default {
            Some(default) => self.introduced(default),
            None => self.words(parameter.span.end, Gap::Space),
        }
    }

    /// An expression, after whatever introduces it: `let x =`, `name:`, `...`.
    pub(super) fn introduced(&mut self, value: ExprId) {
        let start = self.tree[value].span.start;
        let is_spaced = self.ahead(0).span.start < start && !self.is_at(&TokenKind::Ellipsis);
        self.words(start, Gap::Space);
        if is_spaced { self.spaced(|printer| printer.expression(value)) } else { self.expression(value) }
    }

    /// Prints the tokens before offset `end`. They must hold no expression: only keywords, names, patterns and types.
    pub(super) fn words(&mut self, end: u32, after_comma: Gap) {
        let mut last = None;
        while self.ahead(0).span.start < end {
            let (next, after) = (&self.ahead(0).kind, &self.ahead(1).kind);
            if *next == TokenKind::Comma && after.is_closer() {
                self.take();
                continue;
            }
            match last {
                _ if self.has_comment() => {}
                Some(&TokenKind::Comma) => self.gap(after_comma),
                Some(last) if has_space(last, next, after) => self.gap(Gap::Space),
                _ => {}
            }
            self.token();
            last = Some(next);
        }
    }
}

/// Whether a space goes between `last` and `next` outside expressions.
fn has_space(last: &TokenKind, next: &TokenKind, after: &TokenKind) -> bool {
    const MINUS: TokenKind = TokenKind::Operator(Operator::Binary(BinaryOp::Minus));
    use TokenKind as T;
    match (last, next) {
        (T::Question, T::Question) => true,
        (T::OpenParen | T::OpenBracket | T::OpenBrace | T::Dot | T::OptionalDot | T::DotDot | T::Ellipsis, _) => false,
        (_, T::Comma | T::Semicolon | T::Colon | T::Dot | T::OptionalDot | T::DotDot | T::Question) => false,
        // `fn (+)`, but `fn(int)` and `int(-1..1)`.
        (T::Fn, T::OpenParen) => matches!(after, T::Operator(_)),
        (T::Name(_), T::OpenParen) => false,
        _ => *last != MINUS && !next.is_closer(),
    }
}
