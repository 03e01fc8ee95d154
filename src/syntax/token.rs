//! The tokens that the lexer gives, and the reserved words.

use super::Operator;
use crate::code::{Constant, Placeholder, Text};
use crate::source::Span;

#[derive(Clone, Debug)]
pub struct Token {
    pub kind: TokenKind,
    pub span: Span,
    /// Whether the token is the first on its line.
    pub(super) starts_line: bool,
    /// How far its line is indented.
    pub(super) indent: u32,
    /// For a bracket, the index of the one that matches it.
    pub(super) partner: Option<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TokenKind {
    Name(Text),
    /// A number, a string without `\(…)`, `true`, `false` or `none`.
    Literal(Constant),
    /// `"text\(`
    StringStart(Text),
    /// `)text\(`
    StringMiddle(Text),
    /// `)text"`
    StringEnd(Text),
    Placeholder(Placeholder),
    /// `$$0`
    Outer(u32),
    Operator(Operator),

    Let,
    Fn,
    If,
    Else,
    Return,
    Object,
    Interface,
    Import,
    Export,
    As,

    OpenParen,
    CloseParen,
    OpenBracket,
    CloseBracket,
    OpenBrace,
    CloseBrace,

    Comma,
    Semicolon,
    Colon,
    Dot,
    /// `?.`
    OptionalDot,
    DotDot,
    Ellipsis,
    Question,
    Tick,
    Bang,
    Equals,
    Arrow,
    Pipe,
    Subtype,

    /// Text that the lexer has reported.
    Invalid,
    /// A line end that ends a statement. Only the parser makes it.
    LineEnd,
    End,
}

/// The reserved words.
pub const KEYWORDS: &[(&str, TokenKind)] = &[
    ("let", TokenKind::Let),
    ("fn", TokenKind::Fn),
    ("if", TokenKind::If),
    ("else", TokenKind::Else),
    ("return", TokenKind::Return),
    ("object", TokenKind::Object),
    ("interface", TokenKind::Interface),
    ("import", TokenKind::Import),
    ("export", TokenKind::Export),
    ("as", TokenKind::As),
    ("true", TokenKind::Literal(Constant::Bool(true))),
    ("false", TokenKind::Literal(Constant::Bool(false))),
    ("none", TokenKind::Literal(Constant::None)),
];

impl Token {
    /// For a bracket that is never closed, what would close it.
    pub fn missing_closer(&self) -> Option<&'static str> {
        if self.partner.is_none() { self.kind.closer() } else { None }
    }
}

impl TokenKind {
    /// For a token that opens a bracket, what closes it. A `\(` leaves its string to be closed too.
    pub fn closer(&self) -> Option<&'static str> {
        match self {
            TokenKind::OpenParen => Some(")"),
            TokenKind::OpenBracket => Some("]"),
            TokenKind::OpenBrace => Some("}"),
            TokenKind::StringStart(_) | TokenKind::StringMiddle(_) => Some(")\""),
            _ => None,
        }
    }

    pub fn is_keyword(&self) -> bool {
        KEYWORDS.iter().any(|(_, keyword)| keyword == self)
    }

    pub fn is_word(&self) -> bool {
        matches!(self, TokenKind::Name(_)) || self.is_keyword()
    }

    pub fn is_closer(&self) -> bool {
        matches!(self, TokenKind::CloseParen | TokenKind::CloseBracket | TokenKind::CloseBrace)
    }
}
