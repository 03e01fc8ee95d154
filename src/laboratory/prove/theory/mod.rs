//! The logic that claims are stated in: terms over bools, numbers, Dollop values and lists.
//!
//! Every operation has one meaning for all its operands, also for those that no run gives it: an element outside a
//! list is `none`, and an int that overflows is some other int. So a term can be simplified, and put in place of
//! another, without regard to where it stands. This module knows no stack code.
//!
//! | file | job |
//! | --- | --- |
//! | `logic` | builds and simplifies terms of bools and values |
//! | `lists` | the same for lists, and for strings as lists of characters |
//! | `loops` | a loop as a [`Transducer`], and what it makes of each form of list |
//! | `facts` | all else that the solver is told about these operations |
//! | `text` | terms as SMT-LIB, over the numbers of `reals.smt2` or of `bits.smt2` |

mod facts;
mod lists;
mod logic;
mod loops;
mod text;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::code::{Text, Type};
pub use loops::{LoopStep, Transducer};
pub use text::Encoding;

/// Beyond so many terms nothing more is simplified, and the claim is given up.
const MAX_TERMS: usize = 200_000;

/// A term: an index into its [`SmtTerms`]. Equal terms have one index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Smt(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SmtSort {
    Bool,
    /// An int of 64 bits.
    Int,
    Float,
    /// A whole number without bounds: a length, a position or a total.
    Count,
    /// Any Dollop value.
    Value,
    List,
    /// The elements of a list, without their order.
    Bag,
    /// Stands for one string, record, dict or callable.
    Handle,
    /// All effects so far.
    World,
}

/// What a value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variant {
    None,
    Bool,
    Int,
    Float,
    Str,
    Array,
    /// A record or an object.
    Record,
    Dict,
    Fn,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SmtOp {
    // Literals.
    Bool(bool),
    Int(i64),
    /// The bits.
    Float(u64),
    Count(i128),
    Handle(usize),

    // Logic and values.
    Not,
    And,
    Or,
    If,
    /// The same type and bits.
    Same,
    Make(Variant),
    Is(Variant),
    /// What a value of this variant holds. Of any other value it is a fixed default.
    Open(Variant),
    /// A function of SMT-LIB, or of the encoding's file.
    Defined(&'static str),
    /// A function of which only the name is known.
    Unknown(Text),
    /// An unknown function of two operands, whose order does not matter.
    Symmetric(Text),
    /// An unknown list, whose elements have this type.
    UnknownList(Text, Type),
    /// A function with known code, of its captures.
    Closure(usize),
    /// The record with these keys, of its values.
    Record(Rc<[Text]>),
    Has(Text),
    Field(Text),
    /// The list of a string's characters, each as a string.
    Characters,
    /// The string of these characters. Any other list has a handle of its own too, which no run gives.
    Spelled,

    // Lists.
    Empty,
    Single,
    Concat,
    Reverse,
    /// Of a list, `from` and `to`: the elements at the positions from the one up to the other.
    Slice,
    /// Of a start and a length.
    Range,
    /// Of elements, their keys and a direction. If the sort fails, it is the elements as they were.
    Sorted,
    Len,
    At,
    /// Whether every element has this type.
    Every(Type),
    /// The total of the ints.
    Sum,
    /// The least of the ints, or with `true` the greatest. It is 0 if there are none.
    Extreme(bool),
    Bag,

    // Loops.
    /// One result of a transducer: of a list, the first states, and the captures.
    Run(usize, usize),
    /// A variable of a step that is being built.
    Hole(usize),
    /// A variable of a transducer's step.
    Slot(usize),
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct SmtNode {
    pub op: SmtOp,
    pub args: Vec<Smt>,
    pub sort: SmtSort,
}

/// The terms of one claim. They only grow, so they are shared, and calls that build them can be nested.
#[derive(Default)]
pub struct SmtTerms {
    nodes: RefCell<Vec<Rc<SmtNode>>>,
    ids: RefCell<FxHashMap<Rc<SmtNode>, Smt>>,
    /// What each operation has been simplified to.
    simplified: RefCell<FxHashMap<Smt, Smt>>,
    transducers: RefCell<Vec<Rc<Transducer>>>,
    texts: RefCell<Vec<Text>>,
    /// The types that any [`SmtOp::Every`] asks about.
    element_types: RefCell<Vec<Type>>,
    /// Whether a list is reordered anywhere. If not, bags can tell nothing.
    reorders: Cell<bool>,
    holes: Cell<usize>,
}

impl SmtTerms {
    pub fn node(&self, term: Smt) -> Rc<SmtNode> {
        self.nodes.borrow()[term.0 as usize].clone()
    }

    pub fn sort(&self, term: Smt) -> SmtSort {
        self.node(term).sort
    }

    pub fn are_too_many(&self) -> bool {
        self.nodes.borrow().len() > MAX_TERMS
    }

    /// The operation on these operands, simplified.
    pub fn apply(&self, op: SmtOp, args: &[Smt], sort: SmtSort) -> Smt {
        let plain = self.plain(op, args, sort);
        if let Some(&known) = self.simplified.borrow().get(&plain) {
            return known;
        } else if self.are_too_many() {
            return plain;
        }
        let node = self.node(plain);
        let simpler = crate::deep(|| {
            let simpler = self.through_branch(&node).or_else(|| self.simpler_logic(&node));
            simpler.or_else(|| self.simpler_list(&node)).or_else(|| self.simpler_run(&node))
        });
        *self.simplified.borrow_mut().entry(plain).or_insert(simpler.unwrap_or(plain))
    }

    /// The operation on these operands, as it stands.
    fn plain(&self, op: SmtOp, args: &[Smt], sort: SmtSort) -> Smt {
        let node = Rc::new(SmtNode { op, args: args.to_vec(), sort });
        *self.ids.borrow_mut().entry(node).or_insert_with_key(|node| {
            let mut nodes = self.nodes.borrow_mut();
            nodes.push(node.clone());
            Smt(nodes.len() as u32 - 1)
        })
    }

    pub fn unknown(&self, name: &str, args: &[Smt], sort: SmtSort) -> Smt {
        self.apply(SmtOp::Unknown(name.into()), args, sort)
    }

    pub fn defined(&self, name: &'static str, args: &[Smt], sort: SmtSort) -> Smt {
        self.apply(SmtOp::Defined(name), args, sort)
    }

    /// Lets a condition count as true, or as false, in all terms that are built from now on. Gives the hypothesis that
    /// makes this right.
    pub fn assume(&self, condition: Smt, holds: bool) -> Smt {
        if let Some(known) = self.as_bool(condition) {
            return self.bool(known == holds);
        }
        self.simplified.borrow_mut().insert(condition, self.bool(holds));
        if holds { condition } else { self.plain(SmtOp::Not, &[condition], SmtSort::Bool) }
    }

    /// `term`, with each part for which `replace` has a term replaced by that.
    pub fn substitute(&self, term: Smt, replace: &dyn Fn(Smt) -> Option<Smt>, done: &mut FxHashMap<Smt, Smt>) -> Smt {
        if let Some(&known) = done.get(&term) {
            return known;
        }
        let result = replace(term).unwrap_or_else(|| {
            let node = self.node(term);
            let args: Vec<Smt> =
                node.args.iter().map(|&arg| crate::deep(|| self.substitute(arg, replace, done))).collect();
            self.apply(node.op.clone(), &args, node.sort)
        });
        *done.entry(term).or_insert(result)
    }

    /// These terms and all their parts, each after its own parts.
    pub fn parts(&self, roots: &[Smt]) -> Vec<Smt> {
        let (mut is_part, mut pending) = (vec![false; self.nodes.borrow().len()], roots.to_vec());
        while let Some(term) = pending.pop() {
            if !std::mem::replace(&mut is_part[term.0 as usize], true) {
                pending.extend(&self.node(term).args);
            }
        }
        (0..).map(Smt).zip(is_part).filter_map(|(term, is_part)| is_part.then_some(term)).collect()
    }
}
