//! Text to a tree with spans. This module never knows what a name means or what type a value has.
//!
//! Parsing always gives a tree. A statement with a syntax error is reported and left out, and the rest is read.

mod declaration;
mod expression;
mod lexer;
mod literal;
mod parser;
mod rules;
mod statement;
mod token;
mod tree;

use std::sync::Arc;

pub use rules::{GuardSyntax, Rule, parse_rules};
pub use token::{KEYWORDS, Token, TokenKind};
pub use tree::*;

use crate::diagnostic::Diagnostic;
use crate::source::SourceFile;
use parser::SourceParser;

/// How deep brackets may nest.
pub const MAX_NESTING: usize = 1000;

/// The most syntax errors that are reported for one file.
const MAX_ERRORS: usize = 30;

/// The tree of a program, and its syntax errors.
pub fn parse(file: &Arc<SourceFile>) -> (Tree, Vec<Diagnostic>) {
    let mut parser = SourceParser::new(file, parser::Grammar::Program);
    let statements = parser.program();
    parser.finish(statements)
}

/// The tokens and comments of a file, whether or not it parses.
pub fn tokens(file: &SourceFile) -> (Vec<Token>, Vec<crate::source::Span>) {
    let lexed = lexer::lex(file);
    (lexed.tokens, lexed.comments)
}
