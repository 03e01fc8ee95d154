//! Expressions, by precedence climbing.

use super::literal::{LEAST_INT, too_large};
use super::parser::{Grammar, ParseContext, Parsed, SourceParser, syntax_error};
use super::{
    Argument, ArgumentKind, Arguments, ElementSyntax, EntrySyntax, ExprId, ExprKind, Name, Operator, Piece, PipeSyntax,
    Precedence, TickArguments, TokenKind,
};
use crate::code::{BinaryOp, Constant, UnaryOp};
use crate::deep;

impl SourceParser {
    pub(super) fn expression(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let head = self.operators(None)?;
        let mut stages = Vec::new();
        while *self.peek() == TokenKind::Pipe {
            self.bump();
            self.join_line();
            let value = self.operators(None)?;
            let name = if self.eat(&TokenKind::As) { Some(self.name("a name for the result")?) } else { None };
            stages.push(PipeSyntax { value, name });
        }
        Ok(if stages.is_empty() { head } else { self.add(ExprKind::Pipeline { head, stages }, start) })
    }

    /// An operand, and the operators after it that bind tighter than `floor`.
    pub(super) fn operators(&mut self, floor: Option<Precedence>) -> Parsed<ExprId> {
        let start = self.span();
        let mut left = deep(|| self.prefixed())?;
        let mut comparison = None;
        while let Some(op) = self.peek_operator().filter(|op| Some(op.precedence()) > floor).cloned() {
            let op_span = self.bump();
            self.join_line();
            let precedence = op.precedence();
            if precedence == Precedence::Compare
                && let Some(earlier) = comparison.replace(op_span)
            {
                let error = syntax_error("comparisons cannot be chained", op_span).related(earlier, "the first one");
                let cure = if matches!(op, Operator::Mask(_)) { "a .< b .&& b .< c" } else { "a < b && b < c" };
                self.report(error.help(format!("write `{cure}`")));
            }
            // An operator that binds to the right takes others of its own level into its right side.
            let right_floor = match precedence {
                Precedence::Coalesce => Precedence::Compose,
                Precedence::Power => Precedence::Prefix,
                _ => precedence,
            };
            let right = deep(|| self.operators(Some(right_floor)))?;
            left = self.add(ExprKind::Binary { op, op_span, left, right }, start);
        }
        Ok(left)
    }

    fn peek_operator(&self) -> Option<&Operator> {
        let TokenKind::Operator(op) = self.peek() else { return None };
        (self.grammar == Grammar::Program || !matches!(op.symbol(), "=>" | "<=>")).then_some(op)
    }

    /// An operand, perhaps after a prefix `-` or `!`.
    fn prefixed(&mut self) -> Parsed<ExprId> {
        let op = match self.peek() {
            TokenKind::Operator(Operator::Binary(BinaryOp::Minus)) => UnaryOp::Neg,
            TokenKind::Bang => UnaryOp::Not,
            _ => return self.ticked(),
        };
        let start = self.bump();
        self.join_line();
        let operand = if op == UnaryOp::Neg && *self.peek() == LEAST_INT {
            self.least_int()?
        } else {
            self.operators(Some(Precedence::Prefix))?
        };
        Ok(self.add(ExprKind::Unary { op, operand }, start))
    }

    /// The digits of `-9223372036854775808`. They are an error if something binds to them tighter than the minus does.
    fn least_int(&mut self) -> Parsed<ExprId> {
        use TokenKind::{Dot, OpenBracket, OpenParen, Tick};
        let digits = self.bump();
        if matches!(self.peek(), Tick | OpenParen | OpenBracket | Dot)
            || self.peek_operator().is_some_and(|op| op.precedence() > Precedence::Prefix)
        {
            let text = self.tree.text(digits);
            let help = format!("the minus applies last here; to make it a part of the number, write `(-{text})`");
            return self.fail(too_large(text, digits).help(help));
        }
        Ok(self.add(ExprKind::Literal(Constant::Int(i64::MIN)), digits))
    }

    /// An operand with its calls, indexes, fields and ticks, or a section.
    fn ticked(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let is_section = *self.peek() == TokenKind::Tick;
        let mut value = match self.peek() {
            TokenKind::Tick => self.tick(None)?,
            TokenKind::Name(_) if *self.ahead(1) == TokenKind::Arrow => return self.arrow(),
            TokenKind::OpenParen if *self.after_partner(0) == TokenKind::Arrow => return self.arrow(),
            _ => self.operand()?,
        };
        while *self.peek() == TokenKind::Tick {
            value = self.tick(Some(value))?;
        }
        Ok(if is_section { self.add(ExprKind::Section(value), start) } else { value })
    }

    fn arrow(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let function = self.arrow_function()?;
        Ok(self.add(ExprKind::Function(function), start))
    }

    fn tick(&mut self, subject: Option<ExprId>) -> Parsed<ExprId> {
        let tick = self.bump();
        let start = subject.map_or(tick, |subject| self.tree[subject].span);
        let name = self.name("the name of a function after the tick")?;
        let mut callee = self.add(ExprKind::Name(name.text), name.span);
        if self.eat(&TokenKind::Dot) {
            let member = self.word("a name")?;
            callee = self.add(ExprKind::Field { record: callee, name: member, optional: false }, name.span);
        }
        let arguments = if self.starts_bare_argument() {
            TickArguments::Bare(self.bare_argument(callee)?)
        } else if *self.peek() == TokenKind::OpenParen {
            let arguments = TickArguments::Listed(self.arguments()?);
            let call = self.add(ExprKind::Tick { subject, callee, arguments }, start);
            return self.postfixes(call);
        } else if matches!(self.peek(), TokenKind::Dot | TokenKind::OptionalDot | TokenKind::OpenBracket) {
            let name = self.tree.text(self.tree[callee].span);
            let error = syntax_error("an index or a field cannot follow the name in a tick", self.span());
            return self.fail(error.help(format!("to apply it to the result, write `'{name}()` before it")));
        } else {
            TickArguments::None
        };
        Ok(self.add(ExprKind::Tick { subject, callee, arguments }, start))
    }

    /// What stands in the brackets of `xs[i]`.
    fn index(&mut self) -> Parsed<ExprId> {
        let index = if *self.peek() == TokenKind::Colon { None } else { Some(self.expression()?) };
        let help = match (index, self.peek()) {
            (Some(_), TokenKind::Comma) => "an element of a grid is `m[row][column]`, and a column `map(m, $[column])`",
            (Some(index), next) if *next != TokenKind::Colon => return Ok(index),
            _ => "take a part with `slice(xs, from, to)`, `take` or `skip`, and turn it round with `reverse`",
        };
        self.fail(syntax_error("an index is one expression", self.span()).help(help))
    }

    fn starts_bare_argument(&self) -> bool {
        use TokenKind::*;
        self.follows_space()
            && match self.peek() {
                Name(_) | Literal(_) | StringStart(_) | OpenBracket | Placeholder(_) | Outer(_) => true,
                OpenParen => self.operator_in_parens(0).is_some(),
                Question => self.grammar == Grammar::Rules,
                _ => false,
            }
    }

    /// The `a` of `x 'f a`.
    fn bare_argument(&mut self, callee: ExprId) -> Parsed<ExprId> {
        let argument = self.operand()?;
        match self.peek_operator() {
            Some(op @ (Operator::Binary(_) | Operator::Mask(_)))
                if op.precedence() >= Precedence::Compare && op.precedence() != Precedence::Concat =>
            {
                let [name, text] = [callee, argument].map(|id| self.tree.text(self.tree[id].span));
                let symbol = op.symbol();
                let message =
                    format!("it is not clear whether `{symbol}` belongs to the tick's argument or to its result");
                let help = format!("write `'{name}({text} {symbol} …)` or `'{name}({text}) {symbol} …`");
                self.fail(syntax_error(message, self.span()).help(help))
            }
            _ => Ok(argument),
        }
    }

    pub(super) fn operator_in_parens(&self, distance: usize) -> Option<&Operator> {
        match [0, 1, 2].map(|next| self.ahead(distance + next)) {
            [TokenKind::OpenParen, TokenKind::Operator(operator), TokenKind::CloseParen] => Some(operator),
            _ => None,
        }
    }

    fn operand(&mut self) -> Parsed<ExprId> {
        let primary = self.primary()?;
        self.postfixes(primary)
    }

    fn postfixes(&mut self, mut value: ExprId) -> Parsed<ExprId> {
        let start = self.tree[value].span;
        loop {
            let kind = match self.peek() {
                TokenKind::OpenParen => ExprKind::Call { callee: value, arguments: self.arguments()? },
                TokenKind::OpenBracket => ExprKind::Index { container: value, index: self.bracketed(Self::index)? },
                TokenKind::Dot | TokenKind::OptionalDot => {
                    let optional = *self.peek() == TokenKind::OptionalDot;
                    self.bump();
                    ExprKind::Field { record: value, name: self.word("the name of a field")?, optional }
                }
                _ => return Ok(value),
            };
            value = self.add(kind, start);
        }
    }

    fn arguments(&mut self) -> Parsed<Arguments> {
        let mut after_named = false;
        let list = self.list(|parser| parser.argument(&mut after_named))?;
        let trails = *self.peek() == TokenKind::OpenBrace && !self.tokens[self.at].starts_line;
        let block = if trails && !self.context.in_condition { Some(self.block()?) } else { None };
        Ok(Arguments { list, block })
    }

    fn argument(&mut self, after_named: &mut bool) -> Parsed<Argument> {
        let start = self.span();
        let mut kind = ArgumentKind::Positional;
        if self.eat(&TokenKind::Ellipsis) {
            kind = ArgumentKind::Spread;
        } else if *self.ahead(1) == TokenKind::Equals && self.peek().is_word() {
            kind = ArgumentKind::Named(self.word("a name")?);
            self.bump();
        }
        let value = self.expression()?;
        let span = self.since(start);
        match (&kind, &self.tree[value].kind) {
            (ArgumentKind::Named(_), _) => *after_named = true,
            _ if !*after_named => {}
            (ArgumentKind::Positional, ExprKind::Name(name)) => {
                kind = ArgumentKind::Named(Name { text: name.clone(), span })
            }
            _ => {
                let error = syntax_error("a positional argument cannot follow a named one", span);
                self.report(error.help("move it to the front, or give it a name"));
            }
        }
        Ok(Argument { kind, value, span })
    }

    fn primary(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let kind = match self.peek().clone() {
            TokenKind::Name(name) => self.token(ExprKind::Name(name)),
            literal if literal == LEAST_INT => return self.fail(too_large(self.tree.text(start), start)),
            TokenKind::Literal(value) => self.token(ExprKind::Literal(value)),
            TokenKind::Placeholder(placeholder) => self.token(ExprKind::Placeholder(placeholder)),
            TokenKind::Outer(index) => self.token(ExprKind::Outer(index)),
            TokenKind::StringStart(_) => ExprKind::Interpolation(self.within(ParseContext::default(), Self::pieces)?),
            TokenKind::OpenParen if let Some(op) = self.operator_in_parens(0).cloned() => {
                self.at += 3;
                ExprKind::Operator(op)
            }
            TokenKind::OpenParen => ExprKind::Paren(self.bracketed(Self::expression)?),
            TokenKind::OpenBracket => ExprKind::Array(self.list(|parser| {
                Ok(ElementSyntax { spread: parser.eat(&TokenKind::Ellipsis), value: parser.expression()? })
            })?),
            TokenKind::OpenBrace if self.opens_record() => ExprKind::Record(self.list(Self::entry)?),
            TokenKind::OpenBrace => return self.block(),
            TokenKind::If => return self.conditional(),
            TokenKind::Fn => {
                self.bump();
                ExprKind::Function(self.keyword_function(start)?)
            }
            TokenKind::Question if self.grammar == Grammar::Rules => {
                self.bump();
                ExprKind::Variable(self.word("a name after `?`")?.text)
            }
            _ => return self.expected_or_stray("an expression"),
        };
        Ok(self.add(kind, start))
    }

    fn token(&mut self, kind: ExprKind) -> ExprKind {
        self.bump();
        kind
    }

    /// The texts and expressions of a string with `\(…)`.
    fn pieces(&mut self) -> Parsed<Vec<Piece>> {
        let mut pieces = Vec::new();
        loop {
            let opener = self.at;
            if let TokenKind::StringStart(text) | TokenKind::StringMiddle(text) | TokenKind::StringEnd(text) =
                self.peek()
                && !text.is_empty()
            {
                pieces.push(Piece::Text(text.clone()));
            }
            match self.peek() {
                TokenKind::StringEnd(_) => {
                    self.bump();
                    return Ok(pieces);
                }
                TokenKind::Invalid => return self.expected("the rest of the string"),
                _ => self.bump(),
            };
            pieces.push(Piece::Expr(self.expression()?));
            self.close(opener, "")?;
            // The `)` is the start of the next piece of text.
            self.at -= 1;
        }
    }

    /// Whether the `{` that comes next opens a record rather than a block.
    pub(super) fn opens_record(&self) -> bool {
        use TokenKind::*;
        match (self.ahead(1), self.ahead(2)) {
            (CloseBrace | Ellipsis, _) | (Name(_), Comma) | (Literal(Constant::Str(_)), Colon) => true,
            (OpenBracket | StringStart(_), _) => *self.after_partner(1) == Colon,
            (first, second) => *second == Colon && first.is_word(),
        }
    }

    fn entry(&mut self) -> Parsed<EntrySyntax> {
        let value = |parser: &mut Self| {
            parser.expect(&TokenKind::Colon, "`:`")?;
            parser.expression()
        };
        Ok(match self.peek() {
            TokenKind::Ellipsis => {
                self.bump();
                EntrySyntax::Spread(self.expression()?)
            }
            TokenKind::OpenBracket => EntrySyntax::Computed(self.bracketed(Self::expression)?, value(self)?),
            TokenKind::StringStart(_) => EntrySyntax::Computed(self.primary()?, value(self)?),
            TokenKind::Name(_) if matches!(self.ahead(1), TokenKind::Comma | TokenKind::CloseBrace) => {
                EntrySyntax::Pun(self.primary()?)
            }
            _ => EntrySyntax::Keyed(self.key()?, value(self)?),
        })
    }

    fn conditional(&mut self) -> Parsed<ExprId> {
        let start = self.bump();
        let condition = self.within(ParseContext { in_condition: true, ..self.context }, Self::expression)?;
        let then = self.block()?;
        let otherwise = match (self.eat(&TokenKind::Else), self.peek()) {
            (false, _) => None,
            (true, TokenKind::If) => Some(deep(|| self.conditional())?),
            (true, _) => Some(self.block()?),
        };
        Ok(self.add(ExprKind::If { condition, then, otherwise }, start))
    }
}
