//! The instructions that compute a scalar. Arithmetic means what `scalar` says, and bails out where that fails.

use super::{CellId, Id};
pub use crate::scalar::{Binary, Comparison, Math, Unary};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Const(u64),
    /// A parameter, a loop's index, or a result of a statement.
    Given,
    Unary(Unary, Id),
    /// Both operands have the type of the result.
    Binary(Binary, Id, Id),
    /// Of two ints, floats or bools. With `nan`, only `Ne` holds.
    Compare(Comparison, Id, Id),
    /// The condition, the value if it holds, and the value if not.
    Select(Id, Id, Id),
    /// The element at `index` of the flat array at `address`: eight bytes each, but one for a bool.
    /// The index is proven to lie inside, wherever this statement is reached. A loop's source is an `Element` with
    /// an invariant address and the loop's index.
    Element {
        address: Id,
        index: Id,
    },
    /// The int of so many `bytes`, without a sign, that lies `offset` bytes after `address` in an object.
    Load {
        address: Id,
        offset: i32,
        bytes: u8,
    },
    /// What a cell holds now.
    Get(CellId),
    /// An int that is negative once the heap wants to collect. Only the thread of the VM may read it.
    Room,
}

impl Op {
    pub fn operands(&self) -> impl Iterator<Item = Id> + use<> {
        let operands = match *self {
            Op::Const(_) | Op::Given | Op::Get(_) | Op::Room => [None; 3],
            Op::Unary(_, a) | Op::Load { address: a, .. } => [Some(a), None, None],
            Op::Binary(_, a, b) | Op::Compare(_, a, b) | Op::Element { address: a, index: b } => {
                [Some(a), Some(b), None]
            }
            Op::Select(a, b, c) => [Some(a), Some(b), Some(c)],
        };
        operands.into_iter().flatten()
    }

    /// The same operation, on what `new` gives for each operand.
    pub fn with_operands(self, new: impl Fn(Id) -> Id) -> Op {
        match self {
            Op::Const(_) | Op::Given | Op::Get(_) | Op::Room => self,
            Op::Unary(op, a) => Op::Unary(op, new(a)),
            Op::Binary(op, a, b) => Op::Binary(op, new(a), new(b)),
            Op::Compare(comparison, a, b) => Op::Compare(comparison, new(a), new(b)),
            Op::Select(condition, a, b) => Op::Select(new(condition), new(a), new(b)),
            Op::Element { address, index } => Op::Element { address: new(address), index: new(index) },
            Op::Load { address, offset, bytes } => Op::Load { address: new(address), offset, bytes },
        }
    }
}
