//! The names that can stand at the cursor. The editor narrows them to what has been typed.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::hover::{builtin_help, described, fenced};
use super::{Document, Markup};
use crate::check::{Meaning, VarId, prelude};
use crate::code::{Builtin, Constant, Text};
use crate::source::{Origin, Sources, Span};
use crate::syntax::{self, ExprKind, Function, KEYWORDS, Statement, StatementKind, Token, TokenKind, Tree};

/// The protocol's numbers for the kinds of item.
#[derive(Clone, Copy)]
enum Sort {
    Function = 3,
    Field = 5,
    Variable = 6,
    Type = 7,
    Module = 9,
    Keyword = 14,
    Constant = 21,
}

pub(super) fn complete(document: &Document, offset: u32, markup: Markup) -> Option<Value> {
    let tokens = &document.tokens;
    let mut before = &tokens[..tokens.partition_point(|token| token.span.start < offset)];
    let in_comment = document.comments.iter().any(|comment| comment.start < offset && offset <= comment.end);
    if in_comment || before.last().is_some_and(|last| is_in_string(last, offset)) {
        return None;
    }
    before = match before {
        [earlier @ .., typed] if typed.span.end >= offset && typed.kind.is_word() => earlier,
        _ => before,
    };
    let types = document.checker.types();
    let declared = |name: &str, meaning: &Meaning| (sort_of(meaning), described(document, &types, name, meaning));
    // A later item hides an earlier one of its name, as its declaration does.
    let mut items: BTreeMap<String, (Sort, Option<String>)> = BTreeMap::new();
    let mut add = |name: &str, item| drop(items.insert(name.to_owned(), item));
    let last = before.last().map(|token| &token.kind);
    if last != Some(&TokenKind::Dot) {
        if last != Some(&TokenKind::Tick) {
            KEYWORDS.iter().for_each(|(word, _)| add(word, (Sort::Keyword, None)));
            Builtin::CONSTANTS.iter().for_each(|(name, value)| add(name, declared(name, &Meaning::Constant(*value))));
        }
        Builtin::visible().for_each(|builtin| add(builtin.name(), (Sort::Function, Some(builtin_help(builtin)))));
        prelude().for_each(|(name, text)| add(name, (Sort::Function, Some(fenced(text)))));
        for name in document.checker.names().filter(|name| name.starts_with(crate::code::spelling::starts_word)) {
            document.checker.top_level(name).into_iter().for_each(|meaning| add(name, declared(name, meaning)));
        }
        let variables = document.checker.tree.variables.iter().zip(0..).map(|(it, id)| ((it.span, &it.name), id));
        let variables: BTreeMap<(Span, &Text), u32> = variables.collect();
        for (span, name) in locals(document, before, offset).unwrap_or_default() {
            let known = variables.get(&(span, &name)).map(|id| declared(&name, &Meaning::Variable(VarId(*id))));
            add(&name, known.unwrap_or((Sort::Variable, None)));
        }
    } else if let Some(members) = document.members(before.len() - 1) {
        members.for_each(|(name, meaning)| add(name, declared(name, meaning)));
    } else {
        fields(document, offset).for_each(|name| add(name, (Sort::Field, None)));
    }
    let item = |(name, (sort, help)): (String, (Sort, Option<String>))| {
        let mut item = json!({"label": name, "kind": sort as u8});
        help.into_iter().for_each(|help| item["documentation"] = markup.content(&help));
        item
    };
    Some(items.into_iter().map(item).collect())
}

fn sort_of(meaning: &Meaning) -> Sort {
    match meaning {
        Meaning::Variable(_) | Meaning::Broken => Sort::Variable,
        Meaning::Callee(_) => Sort::Function,
        Meaning::Type(_) => Sort::Type,
        Meaning::Module(_) => Sort::Module,
        Meaning::Constant(_) => Sort::Constant,
    }
}

fn is_in_string(token: &Token, offset: u32) -> bool {
    use TokenKind::{Invalid, Literal, StringEnd, StringMiddle, StringStart};
    match token.kind {
        Literal(Constant::Str(_)) | StringStart(_) | StringMiddle(_) | StringEnd(_) => offset < token.span.end,
        // As a string is until its closing quote has been typed.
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
        syntax::Entry::Keyed(key, _) if !document.syntax.text(key.span).starts_with('"') => Some(&key.text),
        syntax::Entry::Pun(value) if let ExprKind::Name(name) = &document.syntax[*value].kind => Some(name),
        _ => None,
    });
    let declared = document.checker.tree.types.iter().flat_map(|declared| declared.fields.iter().flatten());
    read.chain(written).chain(declared)
}

/// The local names in scope at `offset`, in the order of the text.
///
/// What is being typed seldom parses, and the parser leaves it out. So it is finished first: with a name at the cursor,
/// and then the brackets that are still open.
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

fn in_scope(tree: &Tree, offset: u32) -> Vec<(Span, Text)> {
    let is_around = |span: Span| span.start <= offset && offset < span.end;
    let declared = |statement: &Statement| match statement.kind {
        StatementKind::Function { function, .. } if is_around(statement.span) => Some(&tree[function]),
        _ => None,
    };
    let mut functions: Vec<&Function> = tree.statements.iter().filter_map(declared).collect();
    let mut names = Vec::new();
    let mut add = |name: &Text, span| names.push((span, name.clone()));
    for expr in tree.exprs().iter().filter(|expr| is_around(expr.span)) {
        match &expr.kind {
            ExprKind::Function(function) => functions.push(&tree[*function]),
            ExprKind::Pipeline { stages, .. } => {
                let named = stages.iter().filter_map(|stage| stage.name.as_ref());
                named.filter(|name| name.span.end < offset).for_each(|name| add(&name.text, name.span));
            }
            ExprKind::Block(statements) => {
                functions.extend(statements.iter().filter_map(declared));
                let is_function = |statement: &Statement| matches!(statement.kind, StatementKind::Function { .. });
                let runs = statements.chunk_by(|a, b| is_function(a) && is_function(b));
                for statement in runs.take_while(|run| run[0].span.start < offset).flatten() {
                    match &statement.kind {
                        StatementKind::Function { name, .. } => add(&name.text, name.span),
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
    parameters.filter(|it| it.span.end < offset).for_each(|parameter| parameter.pattern.for_each_name(&mut add));
    names
}
