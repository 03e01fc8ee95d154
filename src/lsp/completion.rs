//! The names that can stand at the cursor. The editor narrows them to what has been typed.

use std::collections::BTreeMap;

use gen_lsp_types::{CompletionItem, CompletionItemKind, MarkupKind};

use super::Document;
use super::hover::{builtin_help, described};
use super::markup::{content, fenced};
use crate::check::{Meaning, VarId, prelude};
use crate::code::{Builtin, Constant, Text};
use crate::source::{Origin, Sources, Span};
use crate::syntax::{self, ExprKind, FunctionDef, KEYWORDS, Name, Statement, StatementKind, Token, TokenKind, Tree};

/// The kind and the help of each name on offer. A later entry hides an earlier one, as its declaration does.
type Candidates = BTreeMap<String, (CompletionItemKind, Option<String>)>;

pub(super) fn complete(document: &Document, offset: u32, markup: &MarkupKind) -> Option<Vec<CompletionItem>> {
    let tokens = &document.tokens;
    let mut before = &tokens[..tokens.partition_point(|token| token.span.start < offset)];
    let in_comment = document.comments.iter().any(|comment| comment.start < offset && offset <= comment.end);
    if in_comment || before.last().is_some_and(|last| is_in_string(last, offset)) {
        return None;
    }
    // The word that is being typed is no part of the context.
    if let [earlier @ .., typed] = before
        && typed.span.end >= offset
        && typed.kind.is_word()
    {
        before = earlier;
    }
    let candidates = match before.last() {
        Some(Token { kind: TokenKind::Dot | TokenKind::OptionalDot, .. }) => {
            after_dot(document, before.len() - 1, offset)
        }
        _ => visible_names(document, before, offset),
    };
    let items = candidates.into_iter().map(|(label, (kind, help))| CompletionItem {
        label,
        kind: Some(kind),
        documentation: help.map(|help| content(markup, &help).into()),
        ..Default::default()
    });
    Some(items.collect())
}

/// The exports of the module before the `.` at index `dot`, or else the names of fields.
fn after_dot(document: &Document, dot: usize, offset: u32) -> Candidates {
    let Some(members) = document.members(dot) else {
        return fields(document, offset).map(|name| (name.to_string(), (CompletionItemKind::Field, None))).collect();
    };
    let types = document.checker.types();
    let declared = |name: &str, meaning: &Meaning| (kind_of(meaning), described(document, &types, name, meaning));
    members.map(|(name, meaning)| (name.to_owned(), declared(name, meaning))).collect()
}

/// The keywords and all names in scope, from the outermost scope inwards.
fn visible_names(document: &Document, before: &[Token], offset: u32) -> Candidates {
    let types = document.checker.types();
    let declared = |name: &str, meaning: &Meaning| (kind_of(meaning), described(document, &types, name, meaning));
    let mut candidates = Candidates::new();
    let mut add = |name: &str, candidate| candidates.insert(name.to_owned(), candidate);
    // Only a function can follow a tick.
    if before.last().is_none_or(|token| token.kind != TokenKind::Tick) {
        for (word, _) in KEYWORDS {
            add(word, (CompletionItemKind::Keyword, None));
        }
        for (name, value) in Builtin::CONSTANTS.iter() {
            add(name, declared(name, &Meaning::Constant(*value)));
        }
    }
    for builtin in Builtin::visible() {
        add(builtin.name(), (CompletionItemKind::Function, Some(builtin_help(builtin))));
    }
    for (name, text) in prelude() {
        add(name, (CompletionItemKind::Function, Some(fenced(text))));
    }
    for name in document.checker.names().filter(|name| name.starts_with(crate::code::spelling::starts_word)) {
        if let Some(meaning) = document.checker.top_level(name) {
            add(name, declared(name, meaning));
        }
    }
    let variables = document.checker.tree.variables.iter().zip(0..).map(|(it, id)| ((it.span, &it.name), id));
    let variables: BTreeMap<(Span, &Text), u32> = variables.collect();
    for (span, name) in locals(document, before, offset).unwrap_or_default() {
        let known = variables.get(&(span, &name)).map(|id| declared(&name, &Meaning::Variable(VarId(*id))));
        add(&name, known.unwrap_or((CompletionItemKind::Variable, None)));
    }
    candidates
}

fn kind_of(meaning: &Meaning) -> CompletionItemKind {
    match meaning {
        Meaning::Variable(_) | Meaning::Broken => CompletionItemKind::Variable,
        Meaning::Callee(_) => CompletionItemKind::Function,
        Meaning::Type(_) => CompletionItemKind::Class,
        Meaning::Module(_) => CompletionItemKind::Module,
        Meaning::Constant(_) => CompletionItemKind::Constant,
    }
}

fn is_in_string(token: &Token, offset: u32) -> bool {
    use TokenKind::{Invalid, Literal, StringEnd, StringMiddle, StringStart};
    match token.kind {
        Literal(Constant::Str(_)) | StringStart(_) | StringMiddle(_) | StringEnd(_) => offset < token.span.end,
        // A string is an invalid token until its closing quote has been typed.
        Invalid => offset <= token.span.end,
        _ => false,
    }
}

/// The fields that the program's objects have, and that this text writes or reads elsewhere.
fn fields(document: &Document, offset: u32) -> impl Iterator<Item = &Text> {
    let read = document.tokens.windows(2).filter_map(move |pair| match (&pair[0].kind, &pair[1].kind) {
        (TokenKind::Dot, TokenKind::Name(name)) if pair[0].span.end > offset || pair[1].span.end < offset => Some(name),
        _ => None,
    });
    let entries = document.syntax.exprs().iter().flat_map(|expr| match &expr.kind {
        ExprKind::Record(entries) => &entries[..],
        _ => &[],
    });
    let written = entries.filter_map(|entry| match entry {
        syntax::EntrySyntax::Keyed(key, _) if !document.syntax.text(key.span).starts_with('"') => Some(&key.text),
        syntax::EntrySyntax::Pun(value) if let ExprKind::Name(name) = &document.syntax[*value].kind => Some(name),
        _ => None,
    });
    let declared = document.checker.tree.types.iter().flat_map(|declared| declared.fields.iter().flatten());
    read.chain(written).chain(declared)
}

/// The local names in scope at `offset`, in the order of the text.
///
/// The statement that is being typed seldom parses, and the parser would leave it out. So a copy of the text is
/// completed first, with a name at the cursor and the closers of the brackets that are still open.
fn locals(document: &Document, before: &[Token], offset: u32) -> Option<Vec<(Span, Text)>> {
    let file = &document.syntax.file;
    let (typed, rest) = file.text.split_at(file.bytes(Span { start: offset, end: offset }).start);
    let closers: String = before.iter().rev().filter_map(Token::missing_closer).collect();
    let rest = rest.trim_start_matches(crate::code::spelling::continues_word);
    let finished = Sources::default().add(&file.name, &format!("{typed}x{closers}{rest}"), Origin::User)?;
    let mut names = in_scope(&syntax::parse(&finished).0, offset);
    names.extend(in_scope(&document.syntax, offset));
    names.sort();
    Some(names)
}

/// The parameters and local names that this tree has in scope at `offset`.
fn in_scope(tree: &Tree, offset: u32) -> Vec<(Span, Text)> {
    let is_around = |span: Span| span.start <= offset && offset < span.end;
    let declared = |statement: &Statement| match statement.kind {
        StatementKind::Function { function, .. } if is_around(statement.span) => Some(&tree[function]),
        _ => None,
    };
    let mut functions: Vec<&FunctionDef> = tree.statements.iter().filter_map(declared).collect();
    let mut names = Vec::new();
    let mut add = |name: &Name| names.push((name.span, name.text.clone()));
    for expr in tree.exprs().iter().filter(|expr| is_around(expr.span)) {
        match &expr.kind {
            ExprKind::Function(function) => functions.push(&tree[*function]),
            ExprKind::Pipeline { stages, .. } => {
                for name in stages.iter().filter_map(|stage| stage.name.as_ref()) {
                    if name.span.end < offset {
                        add(name);
                    }
                }
            }
            ExprKind::Block(statements) => {
                functions.extend(statements.iter().filter_map(declared));
                let is_function = |statement: &Statement| matches!(statement.kind, StatementKind::Function { .. });
                // Functions that are declared in a row can all call each other.
                let runs = statements.chunk_by(|a, b| is_function(a) && is_function(b));
                for statement in runs.take_while(|run| run[0].span.start < offset).flatten() {
                    match &statement.kind {
                        StatementKind::Function { name, .. } => add(name),
                        StatementKind::Let { pattern, .. } if statement.span.end < offset => {
                            pattern.for_each_name(&mut add);
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }
    let parameters = functions.iter().flat_map(|function| &function.params);
    for parameter in parameters.filter(|it| it.span.end < offset) {
        parameter.pattern.for_each_name(&mut add);
    }
    names
}
