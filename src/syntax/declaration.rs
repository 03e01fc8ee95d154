//! The parts of declarations: parameters, patterns and types.

use super::literal::{LEAST_INT, too_large};
use super::parser::{Parsed, SourceParser, syntax_error};
use super::{
    FunctionDef, FunctionId, MAX_NESTING, Name, Operator, ParamDef, Path, Pattern, TokenKind, TypeExpr, TypeKind,
};
use crate::code::{BinaryOp, Constant, Text};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::source::Span;

impl SourceParser {
    /// What follows `fn` or `fn name`.
    pub(super) fn keyword_function(&mut self, start: Span) -> Parsed<FunctionId> {
        let params = self.parameters()?;
        if *self.peek() == TokenKind::Arrow {
            let error = syntax_error("`->` does not follow the parameters of `fn`", self.span());
            return self.fail(error.help("write `fn(x): int { … }` for a result type, or `(x) -> …` without `fn`"));
        }
        let result = self.annotation()?;
        let body = self.block()?;
        Ok(self.tree.add_function(FunctionDef { params, result, body, span: self.since(start) }))
    }

    /// `x -> e` or `(a, b) -> e`
    pub(super) fn arrow_function(&mut self) -> Parsed<FunctionId> {
        let start = self.span();
        let params = match self.peek() {
            TokenKind::OpenParen => self.parameters()?,
            _ => vec![self.parameter(Self::pattern)?],
        };
        self.expect(&TokenKind::Arrow, "`->`")?;
        self.join_line();
        let body = self.expression()?;
        Ok(self.tree.add_function(FunctionDef { params, result: None, body, span: self.since(start) }))
    }

    fn parameters(&mut self) -> Parsed<Vec<ParamDef>> {
        if *self.peek() != TokenKind::OpenParen {
            return self.expected("parameters in `( )`");
        }
        let params = self.list(|parser| parser.parameter(Self::pattern))?;
        for (index, param) in params.iter().enumerate().filter(|(_, param)| param.is_self()) {
            if index > 0 || param.rest || param.is_optional() {
                self.report(syntax_error("`self` must be the first parameter, and a required one", param.span));
            }
        }
        self.check_order(&params, "parameter");
        Ok(params)
    }

    /// The fields of an object, which are its constructor's parameters.
    pub(super) fn fields(&mut self) -> Parsed<Vec<ParamDef>> {
        let name = |parser: &mut Self| parser.word("the name of a field").map(Pattern::Bind);
        let fields = self.list(|parser| parser.parameter(name))?;
        if let Some(field) = fields.iter().find(|field| field.rest) {
            self.report(syntax_error("a field cannot gather other arguments", field.span));
        }
        self.check_order(&fields, "field");
        Ok(fields)
    }

    fn check_order(&mut self, params: &[ParamDef], noun: &str) {
        for pair in params.windows(2) {
            let (before, param) = (&pair[0], &pair[1]);
            let message = if before.rest {
                format!("no {noun} can follow a rest parameter")
            } else if before.is_optional() && param.rest {
                "a function has optional parameters or a rest parameter, but not both".into()
            } else if before.is_optional() && !param.is_optional() {
                format!("a required {noun} cannot follow an optional one")
            } else {
                continue;
            };
            self.report(syntax_error(message, param.span).related(before.span, "declared before it"));
        }
    }

    fn parameter(&mut self, pattern: impl Fn(&mut Self) -> Parsed<Pattern>) -> Parsed<ParamDef> {
        let start = self.span();
        let rest = self.eat(&TokenKind::Ellipsis);
        let pattern = pattern(self)?;
        let question = self.eat(&TokenKind::Question);
        let ty = self.annotation()?;
        let default = if self.eat(&TokenKind::Equals) { Some(self.expression()?) } else { None };
        let param = ParamDef { pattern, rest, question, ty, default, span: self.since(start) };
        if rest && param.is_optional() {
            let error = syntax_error("a rest parameter cannot be optional", param.span);
            self.report(error.note("without arguments it is `[]`"));
        }
        Ok(param)
    }

    pub(super) fn pattern(&mut self) -> Parsed<Pattern> {
        let start = self.span();
        Ok(match self.peek() {
            TokenKind::OpenBracket => self.array_pattern()?,
            TokenKind::OpenBrace => Pattern::Record(self.list(Self::field_pattern)?, self.since(start)),
            _ => match self.name("a name or a pattern")? {
                name if &*name.text == "_" => Pattern::Ignore,
                name => Pattern::Bind(name),
            },
        })
    }

    fn array_pattern(&mut self) -> Parsed<Pattern> {
        let start = self.span();
        // Each item, with its place if a `...` stands before it.
        let mut items = self.list(|parser| {
            let (is_rest, start) = (parser.eat(&TokenKind::Ellipsis), parser.span());
            Ok((parser.pattern()?, is_rest.then(|| parser.since(start))))
        })?;
        let rest = items.pop_if(|(_, rest)| rest.is_some()).map(|(rest, _)| Box::new(rest));
        if let Some(early) = items.iter().find_map(|(_, rest)| *rest) {
            self.report(syntax_error("`...` can only come last in a pattern", early));
        }
        Ok(Pattern::Array(items.into_iter().map(|(item, _)| item).collect(), rest, self.since(start)))
    }

    fn field_pattern(&mut self) -> Parsed<(Text, Pattern)> {
        if *self.ahead(1) == TokenKind::Colon {
            let key = self.key()?;
            self.bump();
            return Ok((key.text, self.pattern()?));
        }
        let name = self.name("the name of a field")?;
        Ok((name.text.clone(), Pattern::Bind(name)))
    }

    /// A word or a string.
    pub(super) fn key(&mut self) -> Parsed<Name> {
        match self.peek() {
            TokenKind::Literal(Constant::Str(text)) => Ok(Name { text: text.clone(), span: self.bump() }),
            _ => self.word("a key"),
        }
    }

    /// `: T`, if it is there.
    pub(super) fn annotation(&mut self) -> Parsed<Option<TypeExpr>> {
        if self.eat(&TokenKind::Colon) { self.type_expr(0).map(Some) } else { Ok(None) }
    }

    /// A type. `results` counts the function types that it is the result of: those nest without brackets, and so need a
    /// limit of their own.
    fn type_expr(&mut self, results: usize) -> Parsed<TypeExpr> {
        let start = self.span();
        let kind = match self.peek() {
            TokenKind::OpenBracket => self.bracketed(|parser| parser.array_type(results))?,
            TokenKind::OpenParen => {
                return self.bracketed(|parser| parser.type_expr(results)).map(|ty| self.or_optional(ty, start));
            }
            TokenKind::Fn if *self.ahead(1) == TokenKind::OpenParen => self.function_type(results)?,
            TokenKind::Fn | TokenKind::Literal(Constant::None) => {
                TypeKind::Named(Path { module: None, name: self.word("a type")? })
            }
            _ if *self.ahead(1) == TokenKind::OpenParen => {
                let base = self.name("a type")?;
                self.bracketed(|parser| {
                    let low = parser.bound()?;
                    parser.expect(&TokenKind::DotDot, "`..`")?;
                    Ok(TypeKind::Range(base, low, parser.bound()?))
                })?
            }
            _ => TypeKind::Named(self.path()?),
        };
        Ok(self.or_optional(TypeExpr { kind, span: self.since(start) }, start))
    }

    /// The type that began at `start`, or its optional type if a `?` follows.
    fn or_optional(&mut self, ty: TypeExpr, start: Span) -> TypeExpr {
        if !self.eat(&TokenKind::Question) {
            return ty;
        }
        TypeExpr { kind: TypeKind::Optional(Box::new(ty)), span: self.since(start) }
    }

    fn array_type(&mut self, results: usize) -> Parsed<TypeKind> {
        let element = Box::new(self.type_expr(results)?);
        if !self.eat(&TokenKind::Semicolon) {
            return Ok(TypeKind::Array(element, None));
        }
        let TokenKind::Literal(Constant::Int(length @ 0..)) = *self.peek() else { return self.expected("a length") };
        self.bump();
        Ok(TypeKind::Array(element, Some(length.unsigned_abs())))
    }

    fn function_type(&mut self, results: usize) -> Parsed<TypeKind> {
        let start = self.bump();
        if results == MAX_NESTING {
            let message = format!("function types are nested more than {MAX_NESTING} deep");
            return self.fail(Diagnostic::error(ErrorKind::Limit, message).at(start));
        }
        let params = self.list(|parser| parser.type_expr(results))?;
        if !self.eat(&TokenKind::Arrow) {
            return Ok(TypeKind::Function(params, None));
        }
        self.join_line();
        let result = crate::deep(|| self.type_expr(results + 1))?;
        Ok(TypeKind::Function(params, Some(Box::new(result))))
    }

    /// One end of a range type such as `int(-1..9)`.
    fn bound(&mut self) -> Parsed<Constant> {
        let negative = self.eat(&TokenKind::Operator(Operator::Binary(BinaryOp::Minus)));
        let signed = |value: f64| Constant::Float(if negative { -value } else { value });
        let bound = match self.peek() {
            literal if *literal == LEAST_INT && !negative => {
                return self.fail(too_large(self.tree.text(self.span()), self.span()));
            }
            TokenKind::Literal(Constant::Int(value)) => {
                Constant::Int(if negative { value.wrapping_neg() } else { *value })
            }
            TokenKind::Literal(Constant::Float(value)) => signed(*value),
            TokenKind::Name(name) if &**name == "inf" => signed(f64::INFINITY),
            _ => return self.expected("a number"),
        };
        self.bump();
        Ok(bound)
    }

    pub(super) fn path(&mut self) -> Parsed<Path> {
        let first = self.name("a type")?;
        if self.eat(&TokenKind::Dot) {
            return Ok(Path { module: Some(first), name: self.name("a type")? });
        }
        Ok(Path { module: None, name: first })
    }
}
