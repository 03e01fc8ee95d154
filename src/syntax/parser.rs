//! The parser's cursor: tokens, line ends, bracketed lists, and errors. The grammar is in the files beside this one.

use std::sync::Arc;

use super::lexer::lex;
use super::{Expr, ExprId, ExprKind, MAX_ERRORS, Name, Statement, Token, TokenKind, Tree};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::{SourceFile, Span};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Grammar {
    Program,
    Rules,
}

/// A syntax error that has been recorded. It unwinds to the statement around it.
pub(super) struct Reported;

pub(super) type Parsed<T> = Result<T, Reported>;

/// What the innermost bracket or statement allows.
#[derive(Clone, Copy, Default)]
pub(super) struct ParseContext {
    /// The indent of the statement's first line. `None` inside brackets, where a line end is only space.
    pub statement_indent: Option<u32>,
    /// In the condition of an `if`, a brace after a call begins the branch.
    pub in_condition: bool,
    /// The innermost bracket, if it is never closed.
    pub unclosed: Option<Span>,
}

pub(super) struct SourceParser {
    pub grammar: Grammar,
    pub tokens: Vec<Token>,
    pub at: usize,
    pub context: ParseContext,
    /// The index of a token that goes on with the statement even if it starts a line.
    joined: usize,
    pub tree: Tree,
    errors: Vec<Diagnostic>,
}

impl SourceParser {
    pub fn new(file: &Arc<SourceFile>, grammar: Grammar) -> SourceParser {
        let lexed = lex(file);
        let tree = Tree {
            file: file.clone(),
            statements: Vec::new(),
            unfinished: false,
            exprs: Vec::new(),
            functions: Vec::new(),
        };
        let (tokens, errors) = (lexed.tokens, lexed.errors);
        SourceParser { grammar, tokens, at: 0, context: ParseContext::default(), joined: 0, tree, errors }
    }

    pub fn finish(mut self, statements: Vec<Statement>) -> (Tree, Vec<Diagnostic>) {
        self.tree.statements = statements;
        self.errors.sort_by_key(|error| error.primary.span.start);
        self.errors.dedup_by_key(|error| error.primary.span.start);
        self.errors.truncate(MAX_ERRORS);
        (self.tree, self.errors)
    }

    /// The next token, or `LineEnd` if the statement ends before it.
    pub fn peek(&self) -> &TokenKind {
        if self.at != self.joined && self.ends_before(self.at) { &TokenKind::LineEnd } else { self.ahead(0) }
    }

    /// A later token, whatever line it is on.
    pub fn ahead(&self, distance: usize) -> &TokenKind {
        self.tokens.get(self.at + distance).map_or(&TokenKind::End, |token| &token.kind)
    }

    /// The token after the partner of the bracket at `distance`.
    pub fn after_partner(&self, distance: usize) -> &TokenKind {
        let mut index = self.at + distance;
        while let Some(partner) =
            self.tokens.get(index).and_then(|token| token.partner).filter(|to| *to as usize > index)
        {
            index = partner as usize;
        }
        self.ahead(index + 1 - self.at)
    }

    /// Whether a line end before the token at `index` ends the statement. An operator continues it if indented deeper.
    pub fn ends_before(&self, index: usize) -> bool {
        let token = &self.tokens[index];
        let Some(indent) = self.context.statement_indent else { return false };
        match token.kind {
            _ if !token.starts_line => false,
            TokenKind::Pipe | TokenKind::Else | TokenKind::End => false,
            TokenKind::Tick | TokenKind::Dot | TokenKind::OptionalDot | TokenKind::Operator(_) | TokenKind::Arrow => {
                token.indent <= indent
            }
            _ => true,
        }
    }

    /// Lets the statement go on at the next token, whatever line it is on.
    pub fn join_line(&mut self) {
        self.joined = self.at;
    }

    pub fn span(&self) -> Span {
        self.tokens[self.at].span
    }

    pub fn last_span(&self) -> Span {
        self.tokens[self.at.saturating_sub(1)].span
    }

    /// From `start` to the end of the last token that was taken.
    pub fn since(&self, start: Span) -> Span {
        start.to(self.last_span())
    }

    pub fn follows_space(&self) -> bool {
        self.last_span().end < self.span().start
    }

    /// Moves past the next token, and gives its span.
    pub fn bump(&mut self) -> Span {
        let span = self.span();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        span
    }

    pub fn eat(&mut self, kind: &TokenKind) -> bool {
        let found = self.peek() == kind;
        if found {
            self.at += 1;
        }
        found
    }

    pub fn expect(&mut self, kind: &TokenKind, wanted: &str) -> Parsed<()> {
        if self.eat(kind) { Ok(()) } else { self.expected(wanted) }
    }

    pub fn name(&mut self, wanted: &str) -> Parsed<Name> {
        match self.peek() {
            TokenKind::Name(text) => Ok(Name { text: text.clone(), span: self.bump() }),
            keyword if keyword.is_keyword() => {
                let message = format!("`{}` is a reserved word, and cannot be a name", self.tree.text(self.span()));
                self.fail(syntax_error(message, self.span()))
            }
            _ => self.expected(wanted),
        }
    }

    /// A name or a reserved word: either may be a field or a key.
    pub fn word(&mut self, wanted: &str) -> Parsed<Name> {
        if self.peek().is_keyword() {
            return Ok(Name { text: self.tree.text(self.span()).into(), span: self.bump() });
        }
        self.name(wanted)
    }

    pub fn within<T>(&mut self, context: ParseContext, parse: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.context, context);
        let parsed = crate::deep(|| parse(self));
        self.context = outer;
        parsed
    }

    /// Parses from the bracket that comes next to its partner.
    pub fn bracketed<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.enclosed("", parse)
    }

    fn enclosed<T>(&mut self, alternative: &str, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let (opener, span) = (self.at, self.bump());
        let unclosed = self.tokens[opener].partner.is_none().then_some(span);
        self.within(ParseContext { unclosed, ..ParseContext::default() }, |parser| {
            let parsed = parse(parser)?;
            parser.close(opener, alternative)?;
            Ok(parsed)
        })
    }

    /// Items between brackets, separated by commas.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.enclosed("`,` or ", |parser| {
            let mut items = Vec::new();
            while !parser.peek().is_closer() && *parser.peek() != TokenKind::End {
                items.push(item(parser)?);
                if !parser.eat(&TokenKind::Comma) {
                    break;
                }
            }
            Ok(items)
        })
    }

    /// Takes the partner of the bracket at `opener`. An error names `alternative` as what else could have come.
    pub fn close(&mut self, opener: usize, alternative: &str) -> Parsed<()> {
        let Token { kind, span, partner, .. } = &self.tokens[opener];
        if *partner == Some(self.at as u32) {
            self.at += 1;
            return Ok(());
        }
        let closer = &kind.closer().expect("it opens a bracket")[..1];
        if partner.is_some() {
            return self.expected(&format!("{alternative}`{closer}`"));
        }
        let message = format!("this `{}` is never closed", self.tree.text(*span));
        let (place, _) = self.found();
        let mut error = syntax_error(message, *span).related(place, format!("expected `{closer}` by here"));
        if self.errors.len() < MAX_ERRORS
            && let Some(suspect) = self.misaligned_brace(opener)
        {
            error = error.related(suspect, "by its indentation, this may be the one that lacks its `}`");
        }
        self.fail(error)
    }

    /// A `{` after `opener` whose partner is indented as if it closed something further out.
    fn misaligned_brace(&self, opener: usize) -> Option<Span> {
        let misaligned = |token: &&Token| {
            let partner = token.partner.map(|index| &self.tokens[index as usize]);
            token.kind == TokenKind::OpenBrace && partner.is_some_and(|it| it.starts_line && it.indent < token.indent)
        };
        self.tokens[opener..self.at].iter().find(misaligned).map(|token| token.span)
    }

    pub fn add(&mut self, kind: ExprKind, start: Span) -> ExprId {
        self.tree.add_expr(Expr { kind, span: self.since(start) })
    }

    /// Records an error after which the statement can still be read.
    pub fn report(&mut self, error: Fault) {
        // The lexer's errors may fill the first half, and `finish` keeps the earliest of both kinds.
        if self.errors.len() < 2 * MAX_ERRORS {
            self.errors.push(*error);
        }
    }

    /// Records an error that abandons the statement, unless the lexer has reported this token already.
    pub fn fail<T>(&mut self, error: Fault) -> Parsed<T> {
        if *self.ahead(0) == TokenKind::End && self.errors.is_empty() {
            self.tree.unfinished = true;
        }
        if *self.peek() != TokenKind::Invalid {
            self.report(error);
        }
        Err(Reported)
    }

    pub fn expected<T>(&mut self, wanted: &str) -> Parsed<T> {
        let (span, found) = self.found();
        let error = syntax_error(format!("expected {wanted}, found {found}"), span);
        match (self.context.unclosed, self.help_for_next_token()) {
            (Some(opener), _) => self.fail(error.related(opener, "this is never closed")),
            (None, Some(help)) => self.fail(error.help(help)),
            (None, None) => self.fail(error),
        }
    }

    /// The span of the next token, and what an error calls it.
    fn found(&self) -> (Span, String) {
        let end = self.last_span().end;
        match self.peek() {
            TokenKind::LineEnd => (Span { start: end, end }, "the end of the line".into()),
            TokenKind::End => (Span { start: end, end }, "the end of the text".into()),
            TokenKind::Literal(crate::code::Constant::Str(_)) | TokenKind::StringStart(_) => {
                (self.span(), "a string".into())
            }
            TokenKind::StringMiddle(_) | TokenKind::StringEnd(_) => (self.span(), "the `)` that ends `\\(…)`".into()),
            _ => (self.span(), format!("`{}`", self.tree.text(self.span()))),
        }
    }

    /// A hint at what the writer of an unexpected token probably meant. Most cases are habits from other languages.
    fn help_for_next_token(&self) -> Option<&'static str> {
        use TokenKind::*;
        let last = self.tree.text(self.last_span());
        Some(match (self.peek(), self.tree.text(self.span())) {
            (LineEnd, "{") => "put the `{` on the line before",
            (LineEnd | End, _) => return None,
            (Equals, _) => "compare with `==`; a name gets its value once, from `let`",
            (Arrow, _) => "put the whole function in parentheses, and a pattern too: `xs 'map(([a, b]) -> a + b)`",
            (Question, _) if self.grammar == Grammar::Rules => "put a comma between two guards",
            (Question, _) => "choose with `if c { a } else { b }`, and give a default with `a ?? b`",
            (DotDot, _) => "make a range with `range(a, b)`, and take a part with `slice(xs, a, b)`",
            (Dot, _) if matches!(self.ahead(1), Literal(_)) => "a number starts with a digit, as in `0.5`",
            (Operator(_), "&" | "|") if last == "." => "masks are joined with `.&&` and `.||`",
            (Operator(_), _) if last == "." => "arithmetic reaches into arrays as it is: only comparisons take a dot",
            (Literal(_), _) if last == "." => "take an element with `xs[0]`",
            (Colon, _) => "a record is `{name: value}`, and a named argument `f(name = value)`",
            (As, _) => "`as` names the result of a pipeline stage: `xs |> sort as sorted |> …`",
            (Else, _) => "`else` follows the `}` of an `if`",
            (Return | Let, _) => "this is a statement, so it stands in a block: `{ … }`",
            (Operator(_), "//") if !self.ahead(1).is_closer() => "a comment starts with `#`",
            (Operator(_), "/*") => "a comment starts with `#`",
            (Operator(_), "=>") => "a function is written `x -> x + 1`",
            (Operator(_), _) if matches!(self.ahead(1), CloseParen | Comma) => {
                "to pass an operator, put it in parentheses of its own: `reduce(xs, (+))`"
            }
            (Operator(_), _) if self.tokens[self.at].starts_line => {
                "to go on with the line above, indent this line deeper, or end that one with the operator"
            }
            (_, "and") => "write `&&`",
            (_, "or") => "write `||`",
            (_, "elif" | "elsif") => "write `else if`",
            (_, "then") => "the branches go in braces: `if c { a } else { b }`",
            (_, "in") => "write `contains(xs, x)`",
            _ => match last {
                "not" => "write `!`",
                "var" | "const" | "val" | "mut" => "declare a name with `let`; it never changes",
                "def" | "function" | "func" | "fun" | "lambda" => "write `fn name(x) { … }`, or `x -> …`",
                "for" | "while" => "there are no loops: see `map`, `fold`, `for_each` and `until`",
                "class" | "struct" => "declare a type with `object Name { field: type }`",
                _ => return None,
            },
        })
    }
}

pub(super) fn syntax_error(message: impl Into<String>, span: Span) -> Fault {
    Diagnostic::error(ErrorKind::Syntax, message).at(span)
}
