//! The instructions of the tile interpreter.
//!
//! A register holds one `u64` for each element of the tile, or is *uniform*: the same for all of them. A bool is a
//! mask, all ones or all zeros. An element for which the program would not reach an instruction is *dead* there: its
//! lanes hold garbage, which nothing may follow as an address or report as a fault.

use crate::jit::ir::{Binary, Comparison, Math, Ty, Unary};
use crate::runtime::Element;

/// The elements that each instruction works on before the next begins. Their registers stay in the first cache.
pub const TILE: usize = 1024;
/// The most elements that a *chain*, a row of steps that needs no memory between them, holds in the processor's registers.
pub const CHUNK: usize = 128;

/// A loop's body, ready to run.
#[derive(Debug, Default)]
pub struct TileCode {
    /// Runs once, and computes uniform registers.
    pub prologue: Vec<Instruction<Pass>>,
    /// Runs for each tile.
    pub body: Vec<Instruction<Pass>>,
    /// The steps of all chains.
    pub steps: Vec<ChainStep>,
    pub constants: Vec<(Reg, u64)>,
    /// The sources whose memory the chains ask for ahead of time.
    pub prefetches: Vec<Reg>,
    /// The registers of which a sink gets every word. They are computed where it keeps them, which saves a copy.
    pub outputs: Vec<(Reg, SinkIndex)>,
    /// For each register, the tile of storage that holds it. `None` if it is uniform, or never stored.
    pub homes: Vec<Option<u32>>,
    pub tiles: usize,
}

impl TileCode {
    /// Whether an element takes longer than reading one entry of a table does.
    pub fn is_dear(&self) -> bool {
        const STEPS_PER_READ: usize = 8;
        self.steps.len() > STEPS_PER_READ
            || self.body.iter().any(|pass| matches!(pass.action, Pass::Math(_) | Pass::Each(_) | Pass::Begin { .. }))
    }

    /// Whether it follows pointers, a pass for each, and does little that vectors are good at. Machine code
    /// then serves better. Gain: 2.9x on `tuples`.
    pub fn mostly_gathers(&self) -> bool {
        const STEPS_PER_GATHER: usize = 12;
        let is_tile = |to: Reg| self.homes[to.index()].is_some();
        let passes = self.body.iter().filter(|pass| pass.to.is_some_and(is_tile));
        let count = |wanted: fn(Pass) -> bool| passes.clone().filter(|pass| wanted(pass.action)).count();
        let gathers = count(|pass| matches!(pass, Pass::Gather(_)));
        gathers > 1 && self.steps.len() < STEPS_PER_GATHER * gathers && count(|pass| matches!(pass, Pass::Math(_))) == 0
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Reg(pub u32);

impl Reg {
    /// The constant 0, which also fills the place of an unused operand.
    pub const ZERO: Self = Self(0);
    /// The mask of all elements.
    pub const ALL: Self = Self(1);
    /// The length of the loop. Its inputs follow.
    pub const LENGTH: Self = Self(2);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Instruction<A> {
    pub action: A,
    pub to: Option<Reg>,
    pub operands: [Reg; 3],
}

/// Work on a whole tile, with the operands `[a, b, live]`, where `live` masks the elements that reach it.
#[derive(Clone, Copy, Debug)]
pub enum Pass {
    /// Runs these ranges of [`TileCode::steps`] and [`TileCode::prefetches`] on one chunk after another.
    Chain {
        steps: (usize, usize),
        prefetches: (usize, usize),
    },
    /// Of three uniform operands, to a uniform result.
    Scalar(ScalarOp),
    /// Deoptimizes unless the uniform `a` passes the test of [`ChainOp::Check`].
    Check,
    /// Compares the index plus `a` with `b`, which are the same in every tile. It ends the tile before the answer would
    /// change, so that is uniform. These passes come before all others.
    Split(Comparison),
    /// Element by element, with a fault at the first live one that fails.
    Each(ScalarOp),
    Math(Math),
    /// Makes the result show the tile's part of the flat array at the address `a`, from its element `b` on, in place if
    /// it can. Both are uniform.
    Source(Access),
    /// Reads for each live element at the address `a` and the index `b`. If both are uniform, so is the result.
    Gather(Access),
    /// Ends the tile before the first element of the mask `a`, with a fault.
    Fail,
    /// Ends the tile and the loop after the first element of the mask `a`. That cancels a later element's fault.
    Exit,
    /// Updates a cell with each live element of `a`, and gives what it then holds.
    Scan {
        cell: usize,
        op: Binary,
        ty: Ty,
        cell_on_right: bool,
    },
    /// Joins all elements of `a` to a cell by `And`, `Or` or `Xor`, where nothing reads the states in between.
    Reduce {
        cell: usize,
        op: Binary,
    },
    /// Puts in a cell the live element of `a` that beats it and all others, the first if several tie. The result is
    /// uniform: how many elements there are up to that one, or zero if the cell stays.
    Challenge {
        cell: usize,
        contest: Contest,
    },
    /// Puts in a cell the element of `a` that has just won, where `b` is the result of that challenge.
    Follow {
        cell: usize,
    },
    /// Puts the last element of `a` in a cell, since an exit may have cut the tile short after its scan.
    Settle {
        cell: usize,
    },
    /// Counts the whole tile for a sink.
    CountAll(SinkIndex),
    /// Gives a sink the last live element of `a`, and counts the live ones.
    Last(SinkIndex),
    /// Appends the live elements of `a` to a sink, and counts them.
    Append(SinkIndex, Element),
    /// Starts an inner loop of `a` rounds, whose index is the uniform result. With none, goes on after `end`.
    Begin {
        end: usize,
    },
    /// Advances the index `b`, and goes on after `begin` if it is still below `a`.
    Again {
        begin: usize,
    },
}

/// A position among the sinks of the loop.
pub type SinkIndex = u16;

/// An operation of the graph with its full meaning, and the type of its operands.
#[derive(Clone, Copy, Debug)]
pub enum ScalarOp {
    Unary(Unary, Ty),
    Binary(Binary, Ty),
    Compare(Comparison, Ty),
    Select,
}

impl ScalarOp {
    #[inline]
    pub fn apply(self, [a, b, c]: [u64; 3]) -> Option<u64> {
        match self {
            Self::Unary(op, ty) => op.apply(ty, a),
            Self::Binary(op, ty) => op.apply(ty, a, b),
            Self::Compare(comparison, ty) => Some(mask(comparison.holds(ty, a, b))),
            Self::Select => Some(if a != 0 { b } else { c }),
        }
    }

    pub fn can_fail(self) -> bool {
        use Binary::{Add, FloorDiv, Mod, Mul, Pow, Sub};
        matches!(
            self,
            Self::Unary(Unary::ToInt, _)
                | Self::Unary(Unary::Neg | Unary::Abs, Ty::Int)
                | Self::Binary(Add | Sub | Mul | FloorDiv | Mod | Pow, Ty::Int)
        )
    }
}

#[inline(always)]
pub fn mask(holds: bool) -> u64 {
    u64::from(holds).wrapping_neg()
}

/// When a key takes the place of the best so far.
#[derive(Clone, Copy, Debug)]
pub struct Contest {
    /// `Lt` or `Gt`.
    pub beats: Comparison,
    pub ty: Ty,
    /// Whether any number beats `nan`.
    pub ousts_nan: bool,
}

/// A read of an element of a flat array, moved by `offset` bytes.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub ty: Ty,
    pub offset: i32,
    /// How many to read of an int.
    pub bytes: u8,
}

impl Access {
    pub fn size(self) -> usize {
        if self.ty == Ty::Bool { 1 } else { self.bytes.into() }
    }

    #[inline(always)]
    pub fn address(self, array: u64, index: u64) -> *const u8 {
        (array as *const u8)
            .wrapping_add((index as usize).wrapping_mul(self.size()))
            .wrapping_offset(self.offset as isize)
    }

    /// Whether an array holds such elements just as a tile does.
    pub fn is_of_words(self) -> bool {
        self.size() == 8
    }
}

/// One step of a chain: it changes or observes the accumulator `x`, given up to two registers.
#[derive(Clone, Copy, Debug)]
pub struct ChainStep {
    pub op: ChainOp,
    pub a: Reg,
    pub b: Reg,
    /// Whether `a` and `b` are uniform.
    pub uniform: [bool; 2],
}

/// Unless it says otherwise, an operation replaces `x` by `x op a`. Those on ints wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChainOp {
    Load,
    Store,
    /// Asks for the memory that the source `a` will soon show. Only a draft has it as a step.
    Prefetch,
    /// Loads the loop's index plus the uniform `a`.
    Index,
    /// `a` where the mask `x` is set, else `b`.
    Select,

    FloatAdd,
    FloatSub,
    /// `a - x`
    FloatSubFrom,
    FloatMul,
    FloatSquare,
    /// `x * a + b`, with both roundings.
    FloatMulAdd,
    /// `(x * a + c) * a + b`: two steps of a polynomial in `a`. `b` is uniform, as is the register `c` of this number.
    FloatMulAddTwice(u16),
    /// `(x + a) * b`
    FloatAddMul,
    FloatDiv,
    /// `a / x`
    FloatDivInto,
    FloatMin,
    FloatMax,
    Sqrt,
    Floor,
    Ceil,
    Trunc,
    FloatEq,
    FloatLt,
    FloatLe,
    FloatGt,
    FloatGe,
    /// Of an int of at most 51 bits.
    ToFloat,
    /// Of a whole float. If that needs more than 51 bits, so does the result.
    ToInt,

    Add,
    /// `x + a + b`
    AddAdd,
    Sub,
    /// `a - x`
    SubFrom,
    Mul,
    /// Of ints that fit 32 bits.
    NarrowMul,
    NarrowSquare,
    Min,
    Max,
    And,
    /// `x & !a`
    Without,
    /// `a & !x`
    OutOf,
    Or,
    Xor,
    Shl,
    Shr,
    Sar,
    Eq,
    Ne,
    Lt,
    Gt,

    /// Deoptimizes unless `-a <= x < a`, where `a` is a uniform power of two.
    Check,
    /// Deoptimizes if the mask `x` has an element.
    Deoptimize,
    /// Counts the elements of the mask `x`.
    Count(SinkIndex),
    /// Adds up ints that fit 32 bits.
    NarrowSum(SinkIndex),
    Sum(SinkIndex),
    FloatSum(SinkIndex),
    Least(SinkIndex),
    Greatest(SinkIndex),
    FloatLeast(SinkIndex),
    FloatGreatest(SinkIndex),
}

impl ChainOp {
    /// The operation that gives the same with `x` and `a` exchanged.
    pub fn flipped(self) -> Option<Self> {
        use ChainOp::*;
        const MIRRORS: [(ChainOp, ChainOp); 7] = [
            (FloatSub, FloatSubFrom),
            (FloatDiv, FloatDivInto),
            (FloatLt, FloatGt),
            (FloatLe, FloatGe),
            (Sub, SubFrom),
            (Without, OutOf),
            (Lt, Gt),
        ];
        match self {
            FloatAdd | FloatMul | FloatMin | FloatMax | FloatEq => Some(self),
            Add | Mul | NarrowMul | Min | Max | And | Or | Xor | Eq | Ne => Some(self),
            _ => MIRRORS.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).find_map(|(a, b)| (a == self).then_some(b)),
        }
    }

    /// The one operation that does this and then `next`, with the operand of `next` as `b`.
    pub fn paired_with(self, next: Self) -> Option<Self> {
        match (self, next) {
            (ChainOp::FloatMul, ChainOp::FloatAdd) => Some(ChainOp::FloatMulAdd),
            (ChainOp::FloatAdd, ChainOp::FloatMul) => Some(ChainOp::FloatAddMul),
            (ChainOp::Add, ChainOp::Add) => Some(ChainOp::AddAdd),
            _ => None,
        }
    }

    /// Whether it looks at the accumulator.
    pub fn takes_accumulator(self) -> bool {
        !matches!(self, ChainOp::Load | ChainOp::Index | ChainOp::Prefetch)
    }
}
