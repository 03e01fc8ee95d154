//! The optimizer: regular stack code in, regular stack code out.

use std::sync::Arc;

use crate::code::{Function, Program, Text};
use crate::diagnostic::Fault;
use crate::source::Span;

/// A rule as the front end lowers it. Both sides are functions of its `?names`, in the order of `variables`.
#[derive(Clone, Debug)]
pub struct LoweredRule {
    pub name: Text,
    pub span: Span,
    pub variables: Vec<Text>,
    pub left: Arc<Function>,
    pub right: Arc<Function>,
    pub both_ways: bool,
    /// Each condition's name, the index of its variable, and its place.
    pub conditions: Vec<(Text, u32, Span)>,
}

#[derive(Clone, Debug)]
pub struct Options {
    /// The user's rules, lowered with the program, so that they can name its functions.
    pub rules: Vec<LoweredRule>,
    /// The names of the rules to leave out.
    pub without_rules: Vec<String>,
    /// The most nodes of one e-graph.
    pub egraph_nodes: usize,
    /// The most rounds of one search.
    pub egraph_rounds: usize,
    /// `None` for all cores. The code does not depend on it.
    pub threads: Option<usize>,
    /// Whether to report what happened to each function. The code does not depend on it.
    pub explain: bool,
    /// Whether every def keeps its number and every global is set, for a REPL or a host to use after `main`.
    pub keep_names: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            rules: Vec::new(),
            without_rules: Vec::new(),
            egraph_nodes: 2000,
            egraph_rounds: 12,
            threads: None,
            explain: false,
            keep_names: false,
        }
    }
}

pub struct Optimized {
    pub program: Program,
}

/// Optimizes a program. Only a malformed rule can fail.
pub fn optimize(program: &Program, _options: &Options) -> Result<Optimized, Vec<Fault>> {
    Ok(Optimized { program: program.clone() })
}
