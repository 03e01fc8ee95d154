//! The text form of stack code. Whatever is printed here reads back equal; `docs/stack-code.md` is the reference.
//!
//! A file is declarations, each beginning with a dot so that none can be taken for a word, and then the words of
//! `main`. Definitions, globals and types go by number. A listing writes the name beside the number, as in
//! `def(area@3)`, for the reader alone.

mod layout;
mod parse;
mod print;
mod scanner;
#[cfg(test)]
mod tests;

pub use parse::{parse_block, parse_program};
pub use print::{block_listing, excerpt_listing, function_listing, listing, short_listing};

use super::{Builtin, ParamKind, Word};

/// How the first line of a compiled file begins. The version follows.
const HEADER: &str = "# dollop stack code, format ";

/// The newest format that this code reads, and the one that it writes.
const VERSION: u64 = 1;

/// Whether `text` begins as a compiled file does.
pub fn is_listing(text: &str) -> bool {
    text.starts_with(HEADER)
}

/// The words without operands, other than operators and builtins.
const BARE_WORDS: [(&str, Word); 15] = [
    ("rest", Word::Rest),
    ("dup", Word::Dup),
    ("drop", Word::Drop),
    ("swap", Word::Swap),
    ("over", Word::Over),
    ("rot", Word::Rot),
    ("index", Word::Index),
    ("out", Word::Out),
    ("discard", Word::Discard),
    ("return", Word::Return),
    ("compose", Word::Compose),
    ("call", Word::Call),
    ("cat", Word::Cat),
    ("seal", Word::Seal),
    ("fork", Word::Fork),
];

const PARAM_KINDS: [(&str, ParamKind); 3] =
    [("plain", ParamKind::Plain), ("data", ParamKind::Data), ("fn", ParamKind::Function)];

/// How many operands a builtin's bare name takes.
fn usual_count(builtin: Builtin) -> u32 {
    let signature = builtin.signature();
    signature.required + u32::from(signature.rest)
}
