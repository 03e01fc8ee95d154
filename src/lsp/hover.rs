//! What hovering shows: the type and the help of the token under the cursor, as Markdown.

use gen_lsp_types::{Hover, MarkupKind};

use super::markup::{MOST_SHOWN, content, fenced};
use super::{Document, thunk};
use crate::check::{Callee, Meaning, NodeId, NodeKind, Operation, Types};
use crate::code::{Builtin, Constant};
use crate::source::Span;
use crate::syntax::{Operator, TokenKind};

pub(super) fn hover(document: &Document, offset: u32, markup: &MarkupKind) -> Option<Hover> {
    let index = document.token_at(offset)?;
    let (token, types) = (&document.tokens[index], document.checker.types());
    let name = document.syntax.text(token.span);
    let (span, text) = match (document.meaning_at(index), &token.kind) {
        (Some(meaning), TokenKind::Operator(Operator::Binary(_))) => {
            let result = operation_at(document, token.span).and_then(|node| types.of_node(node));
            let result = result.map(|ty| fenced(&ty)).unwrap_or_default();
            (token.span, format!("{result}Extended for objects:\n{}", described(document, &types, name, &meaning)?))
        }
        (Some(meaning), _) => (token.span, described(document, &types, name, &meaning)?),
        (None, TokenKind::Placeholder(_) | TokenKind::Outer(_)) => thunk::describe(document, &types, token.span)?,
        // A section has an unwritten `$`, with an empty span, before its first tick.
        (None, TokenKind::Tick) => thunk::describe(document, &types, Span { end: token.span.start, ..token.span })?,
        (None, _) => {
            let node = operation_at(document, token.span)?;
            (document.checker.tree[node].span, fenced(&types.of_node(node)?))
        }
    };
    Some(Hover { contents: content(markup, &text).into(), range: Some(document.range(span)) })
}

/// The operator, field or literal that is written at `span`.
fn operation_at(document: &Document, span: Span) -> Option<NodeId> {
    let index = document.checker.tree.nodes.iter().position(|node| match &node.kind {
        NodeKind::Operation(Operation::Field(_), _) => node.span.end == span.end,
        NodeKind::Operation(..) | NodeKind::Logic(..) | NodeKind::Constant(_) => node.site == span,
        _ => false,
    });
    index.map(|index| NodeId(index as u32))
}

/// The type of a name, and then its help.
pub(super) fn described(document: &Document, types: &Types, name: &str, meaning: &Meaning) -> Option<String> {
    let tree = &document.checker.tree;
    let typed = |ty: Option<String>| ty.map_or_else(|| name.to_owned(), |ty| format!("{name} : {ty}"));
    let version = |callee| match callee {
        Callee::Builtin(builtin) => Some(builtin_help(builtin)),
        Callee::Function(id) => Some(declaration(document, &typed(types.of_function(id)), tree[id].site)),
        Callee::Set(_) | Callee::Operator(..) => None,
    };
    match meaning {
        Meaning::Variable(id) => Some(declaration(document, &typed(types.of_variable(*id)), tree[*id].span)),
        Meaning::Callee(callee) => tree.versions(callee).filter_map(|(it, _)| version(it)).reduce(|a, b| a + &b),
        Meaning::Type(id) => match &tree.type_details[id.0 as usize] {
            detail if let Some(constructor) = detail.constructor => version(Callee::Function(constructor)),
            detail => Some(declaration(document, name, detail.span)),
        },
        Meaning::Module(_) => Some(fenced(&format!("module {name}"))),
        Meaning::Constant(value) => Some(fenced(&format!("{name} : float  # {}", Constant::Float(*value)))),
        Meaning::Broken => None,
    }
}

pub(super) fn builtin_help(builtin: Builtin) -> String {
    let example =
        |(program, result): &(&str, &str)| format!("{program}  # {}", result.lines().collect::<Vec<_>>().join("\n# "));
    let examples = fenced(&builtin.examples().iter().map(example).collect::<Vec<_>>().join("\n"));
    format!("{}{}\n\n{examples}", fenced(&builtin.heading()), builtin.help().trim())
}

/// The help for the name declared at `site`: `heading`, and if the line starts with the name's own declaration, also
/// its signature and the comment above it.
fn declaration(document: &Document, heading: &str, site: Span) -> String {
    let Some(file) = document.sources.file_of(site) else { return fenced(heading) };
    // Only the text near the name is read. Completion describes every name, which would be quadratic on one long line.
    let (text, at) = (&file.text, file.bytes(site).start);
    let before = &text[text.floor_char_boundary(at.saturating_sub(MOST_SHOWN))..at];
    let after = &text[at..text.floor_char_boundary(at + MOST_SHOWN)];
    let (above, lead) = before.rsplit_once('\n').unwrap_or(("", before));
    let rest = after.lines().next().unwrap_or_default();
    let head = match lead.split_whitespace().skip_while(|word| *word == "export").take(2).collect::<Vec<_>>()[..] {
        ["let"] => String::new(),
        ["fn"] if document.sources.is_users(site) => format!("\nfn {}", rest.split(" {").next().unwrap_or(rest)),
        [keyword @ ("fn" | "object" | "interface")] => format!("\n{keyword} {rest}"),
        _ => return fenced(heading),
    };
    let comments = above.rsplit('\n').map_while(|line| line.trim().strip_prefix('#').filter(|it| !it.starts_with('!')));
    let mut comments: Vec<&str> = comments.map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
    comments.reverse();
    let help = if comments.is_empty() { String::new() } else { comments.join("\n") + "\n\n" };
    fenced(&format!("{heading}{head}")) + &help
}
