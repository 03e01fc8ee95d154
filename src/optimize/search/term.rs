//! The language of the e-graph.
//!
//! Terms have no binders. A function is one node that holds a closed block, with its captures as children.

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use egg::{Id, Language};
use rustc_hash::{FxBuildHasher, FxHasher};

use crate::code::{Frame, Function, GlobalId, LogicOp, Place, Word, walk};
use crate::optimize::context::ProgramFacts;
use crate::optimize::facts::{Facts, SideEffect, branch_outcome, logic_outcome, outcome};
use crate::optimize::lambda::Lambda;

#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Head {
    /// A value from outside the term, which has been computed already.
    Leaf(u32),
    Word(Word),
    Lambda(Arc<Lambda>),
    /// In these three, the children after the first run only if they are chosen.
    If,
    Logic(LogicOp),
    /// An `if` on the guard of a rule, which is likely to hold: the test, the right side, and the code as written.
    Version {
        gives_stream: bool,
    },
    /// The second child, once the first has not failed.
    Seq,
}

#[derive(Clone, Debug)]
pub struct Term {
    pub head: Head,
    pub children: Vec<Id>,
    pub place: Place,
    /// A hash of what a pattern sees of the head. Words have no order, so terms are sorted by this.
    key: u64,
    /// For a function, a hash of its places and facts, and for what may fail in a branch, of its place. Equal code from
    /// two lines must stay apart, or a fault in one would be reported in the other.
    site: u64,
}

impl Term {
    pub fn new(head: Head, children: Vec<Id>, place: Place) -> Term {
        let (key, site) = match &head {
            Head::Lambda(lambda) => *lambda.hashes.get_or_init(|| {
                (FxBuildHasher.hash_one(&head), FxBuildHasher.hash_one((lambda.callee, site_of(&lambda.code))))
            }),
            Head::Word(Word::Func(function)) => (FxBuildHasher.hash_one(&head), site_of(function)),
            _ => (FxBuildHasher.hash_one((&head, children.len())), 0),
        };
        Term { head, children, place, key, site }
    }

    /// This term, equal only to those at the same place.
    pub fn apart(self) -> Term {
        Term { site: FxBuildHasher.hash_one((self.place.span, self.place.callers())), ..self }
    }

    /// This term, kept apart from others just as the one that it replaces.
    pub fn in_place_of(self, replaced: &Term) -> Term {
        let is_operation = matches!(self.head, Head::Word(_)) && !self.children.is_empty();
        if is_operation { Term { site: replaced.site, ..self } } else { self }
    }

    /// The children that are evaluated whenever it is.
    pub fn strict_children(&self) -> &[Id] {
        let is_lazy = matches!(self.head, Head::If | Head::Logic(_) | Head::Version { .. });
        &self.children[..if is_lazy { 1 } else { self.children.len() }]
    }

    /// This term, equal to every other with the same code.
    pub fn anywhere(self) -> Term {
        Term { site: 0, ..self }
    }
}

/// A hash of the places of a function's words.
fn site_of(function: &Function) -> u64 {
    let mut site = FxHasher::default();
    walk::all_words(&function.body, &mut |instr| {
        (instr.place.span, instr.place.callers(), instr.place.call_kind()).hash(&mut site);
        true
    });
    site.finish()
}

impl PartialEq for Term {
    fn eq(&self, other: &Term) -> bool {
        self.cmp(other).is_eq() && self.head == other.head
    }
}

impl Eq for Term {}

impl Hash for Term {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.key, self.site, &self.children).hash(state);
    }
}

impl Ord for Term {
    fn cmp(&self, other: &Term) -> Ordering {
        (self.key, self.site, &self.children).cmp(&(other.key, other.site, &other.children))
    }
}

impl PartialOrd for Term {
    fn partial_cmp(&self, other: &Term) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Language for Term {
    type Discriminant = u64;

    fn discriminant(&self) -> u64 {
        self.key
    }

    fn matches(&self, other: &Term) -> bool {
        self.key == other.key && self.children.len() == other.children.len() && self.head == other.head
    }

    fn children(&self) -> &[Id] {
        &self.children
    }

    fn children_mut(&mut self) -> &mut [Id] {
        &mut self.children
    }
}

impl Head {
    /// What the operation itself does and gives. A leaf's facts come from outside.
    pub fn outcome(&self, children: &[&Facts], context: &ProgramFacts) -> (SideEffect, Facts) {
        match self {
            Head::Leaf(_) => (SideEffect::Total, Facts::UNKNOWN),
            // Only a global that is surely set is a term.
            Head::Word(Word::Arg(Frame::Globals, id)) => {
                (SideEffect::Total, context.global(GlobalId(*id)).map_or(Facts::UNKNOWN, |global| global.facts.clone()))
            }
            Head::Word(word) => outcome(word, children, context),
            Head::Lambda(lambda) => (SideEffect::Total, Facts::callable(lambda.callee)),
            Head::If | Head::Version { .. } => branch_outcome(children[0], children[1], children[2]),
            Head::Logic(op) => logic_outcome(*op, children[0], children[1]),
            Head::Seq => (SideEffect::Total, children[1].clone()),
        }
    }
}
