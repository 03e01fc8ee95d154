//! Text as HTML. Everything that the page quotes from a program is escaped here, so that it cannot become markup.

use std::ops::Range;

use crate::source::{Origin, SourceFile, Sources};
use crate::syntax::{self, Token, TokenKind};

/// The text, safe in an element or a quoted attribute. HTML has no spelling for most control characters.
pub fn escaped(text: &str) -> String {
    let is_forbidden = |character: char| character.is_control() && !matches!(character, '\n' | '\t');
    html_escape::encode_quoted_attribute(text).replace(is_forbidden, "\u{fffd}")
}

/// A sentence, in which backquotes enclose code.
pub fn prose(text: &str) -> String {
    let piece =
        |(index, piece)| if index % 2 == 1 { format!("<code>{}</code>", escaped(piece)) } else { escaped(piece) };
    text.split('`').enumerate().map(piece).collect()
}

/// Dollop source, in colour.
pub fn highlighted(source: &str) -> String {
    let file = Sources::default().add("", source, Origin::User);
    file.map_or_else(|| escaped(source), |file| highlighted_lines(&file).join("\n"))
}

/// The bytes of a file that have a colour, in order, each with its class in `theme.css`.
pub fn colours(file: &SourceFile) -> Vec<(Range<usize>, &'static str)> {
    let (tokens, comments) = syntax::tokens(file);
    let mark = |at: usize| match &tokens[at..] {
        // The lexer leaves the forms of a rule file to its parser.
        [question, name, ..]
            if question.kind == TokenKind::Question && is_name(name) && question.span.end == name.span.start =>
        {
            Some((file.bytes(question.span.to(name.span)), "hole"))
        }
        [rule, name, colon, ..]
            if matches!(&rule.kind, TokenKind::Name(word) if &**word == "rule")
                && is_name(name)
                && colon.kind == TokenKind::Colon =>
        {
            Some((file.bytes(rule.span), "keyword"))
        }
        _ => Some((file.bytes(tokens[at].span), class_of(&tokens[at].kind)?)),
    };
    let tokens = (0..tokens.len()).filter_map(mark);
    let mut marks: Vec<(Range<usize>, &str)> =
        tokens.chain(comments.iter().map(|span| (file.bytes(*span), "comment"))).collect();
    marks.sort_by_key(|(bytes, _)| bytes.start);
    marks
}

/// Each line of a file, in colour. No element runs over the end of a line.
pub fn highlighted_lines(file: &SourceFile) -> Vec<String> {
    let (mut html, mut done) = (String::new(), 0);
    for (bytes, class) in colours(file) {
        let (Some(plain), Some(marked)) = (file.text.get(done..bytes.start), file.text.get(bytes.clone())) else {
            continue;
        };
        let line = |line| format!("<span class=\"{class}\">{}</span>", escaped(line));
        html += &(escaped(plain) + &marked.split('\n').map(line).collect::<Vec<_>>().join("\n"));
        done = bytes.end;
    }
    html += &escaped(&file.text[done..]);
    html.lines().map(str::to_owned).collect()
}

fn is_name(token: &Token) -> bool {
    matches!(token.kind, TokenKind::Name(_))
}

fn class_of(kind: &TokenKind) -> Option<&'static str> {
    use TokenKind::*;
    match kind {
        Literal(_) | StringStart(_) | StringMiddle(_) | StringEnd(_) => Some("literal"),
        Placeholder(_) => Some("hole"),
        Arrow | Pipe => Some("keyword"),
        _ if kind.is_keyword() => Some("keyword"),
        _ => None,
    }
}
