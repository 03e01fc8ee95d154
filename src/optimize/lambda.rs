//! Evaluated functions, and the shapes that they are specialised on.

use std::sync::{Arc, OnceLock};

use super::facts::{Callee, Facts};
use super::finish::Finished;
use super::graph::{Graph, Op};
use crate::code::{Function, Place, Word};

/// A closed function whose body has been evaluated.
pub struct Lambda {
    /// The graph as plain stack code, which is what inlining runs.
    pub code: Arc<Function>,
    /// The count of words in `code`.
    pub size: usize,
    pub graph: Graph,
    pub callee: Callee,
    /// What the body relies on, of its parameters and of its captures.
    pub params: Vec<Facts>,
    pub captures: Vec<Facts>,
    /// How many globals are surely set when it runs.
    pub horizon: u32,
    /// Its final code. That depends on nothing but the above, so any thread may make it.
    pub finished: OnceLock<Finished>,
}

impl std::fmt::Debug for Lambda {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.code.fmt(f)
    }
}

/// The part of a value that is known at compile time. Specialising a function builds that part again inside it, and
/// captures only the leaves.
#[derive(Clone, Debug)]
pub enum Shape {
    /// The leaf with this number.
    Leaf(usize),
    Atom(Word, Facts),
    /// A small callable, made from these operands.
    Callable(Op, Place, Facts, Vec<Shape>),
}
