//! Sinks: the reductions and arrays that a loop's values end up in.

use super::{Binary, Id, Ty};
use crate::runtime::Element;

/// Where the values of a loop end up.
#[derive(Clone, Copy, Debug)]
pub struct Sink {
    pub kind: SinkKind,
    /// The type of what it is fed.
    pub ty: Ty,
    /// The result. If it was fed nothing, that is an empty array for `Collect`, zero for `Sum`, and else any value.
    pub value: Id,
    /// How many values it was fed.
    pub count: Id,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SinkKind {
    /// Ints exactly, or it bails out. Floats in the language's fixed order, which counts the values fed.
    Sum,
    /// As by [`Binary::Min`], from the left.
    Minimum,
    /// As by [`Binary::Max`], from the left.
    Maximum,
    /// The value fed last. A search feeds it once, and leaves the loop.
    Last,
    /// A flat array in the heap. The result is an int: the word of that array's value.
    Collect,
    /// The same for a string. It is fed the codes of ASCII characters.
    Text,
    /// The same for an array of any values. It is fed ints: a tag, then its word. Only the words are counted.
    CollectValues,
}

impl SinkKind {
    /// The kind whose [combination](Sink::combination) is `op`.
    pub fn combining(op: Binary) -> SinkKind {
        match op {
            Binary::Min => SinkKind::Minimum,
            Binary::Max => SinkKind::Maximum,
            _ => SinkKind::Sum,
        }
    }
}

impl Sink {
    /// Whether its result is an array or a string, which the graph holds as an int.
    pub fn gives_array(self) -> bool {
        self.is_flat() || self.kind == SinkKind::CollectValues
    }

    /// Whether it stores each scalar that it is fed as one element.
    pub fn is_flat(self) -> bool {
        matches!(self.kind, SinkKind::Collect | SinkKind::Text)
    }

    /// How it stores what it is fed, if it does.
    pub fn element(self) -> Element {
        if self.kind == SinkKind::Text { Element::Ascii } else { self.ty.element() }
    }

    /// Whether its result depends on where each element stands, so that pieces cannot be reduced apart.
    pub fn is_ordered(self) -> bool {
        self.is_flat() || (self.kind, self.ty) == (SinkKind::Sum, Ty::Float)
    }

    /// What makes one of the result so far and the next element. `Last` has nothing.
    pub fn combination(self) -> Option<Binary> {
        match self.kind {
            SinkKind::Sum => Some(Binary::Add),
            SinkKind::Minimum => Some(Binary::Min),
            SinkKind::Maximum => Some(Binary::Max),
            SinkKind::Last | SinkKind::Collect | SinkKind::Text | SinkKind::CollectValues => None,
        }
    }

    /// Its result before it is fed. A sum of floats starts at `0.0`, although only `-0.0` changes no addend.
    pub fn initial(self) -> u64 {
        match self.combination() {
            None | Some(Binary::Add) => 0,
            Some(op) => identity(op, self.ty).unwrap_or(0),
        }
    }
}

/// The bits of the identity element, for the operations that have one. They are all commutative.
pub fn identity(op: Binary, ty: Ty) -> Option<u64> {
    Some(match (op, ty) {
        (Binary::Add, Ty::Float) => (-0.0_f64).to_bits(),
        (Binary::Mul, Ty::Float) => 1.0_f64.to_bits(),
        (Binary::Min, Ty::Float) => f64::INFINITY.to_bits(),
        (Binary::Max, Ty::Float) => f64::NEG_INFINITY.to_bits(),
        (Binary::Add | Binary::Or | Binary::Xor, Ty::Int) => 0,
        (Binary::And, Ty::Int) => u64::MAX,
        (Binary::Mul, Ty::Int) => 1,
        (Binary::Min, Ty::Int) => i64::MAX.cast_unsigned(),
        (Binary::Max, Ty::Int) => i64::MIN.cast_unsigned(),
        _ => return None,
    })
}
