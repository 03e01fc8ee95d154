//! The VM's operations.
//!
//! Stack heights are known when code is loaded, so each stack position becomes a register, and an operation names its
//! operands. Slots and literals then cost no operation of their own.
//!
//! A frame is: the parameters, the closure, the locals, the stack. A call's arguments are the callee's first
//! registers, and its result comes back in the first of them.
//!
//! An operation that is only a special case of another states its gain at `-O1`, on a program of `benches/vm_tricks.dol`.
//! So do the VM's other special cases.

use std::cell::Cell;
use std::fmt::{self, Debug};

use super::check::TypeCheck;
use super::load::Env;
use super::loops::LoopSite;
use super::overload::Choices;
use super::words::Update;
use crate::code::{BinaryOp, Builtin, Instr};
use crate::jit;
use crate::runtime::{Code, Kept, LiftSite, Shape, Str, Tag, Value};
use crate::scalar;

/// A register of the running frame, as its offset in bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Reg(u32);

impl Reg {
    pub const FIRST: Reg = Reg(0);

    pub const fn at(slot: usize) -> Reg {
        Reg((slot * size_of::<Value>()) as u32)
    }

    pub const fn slot(self) -> usize {
        self.0 as usize / size_of::<Value>()
    }

    #[inline(always)]
    pub const fn bytes(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub const fn plus(self, slots: usize) -> Reg {
        Reg(self.0 + (slots * size_of::<Value>()) as u32)
    }
}

/// The distance to another step, in steps.
pub type Jump = i32;

/// A set of tags.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Tags(u16);

impl Tags {
    pub const CALLABLE: Tags = Tags::of(&[Tag::Fn, Tag::Thunk]);
    pub const NONE: Tags = Tags::of(&[Tag::None]);

    pub const fn of(tags: &[Tag]) -> Tags {
        match tags {
            [] => Tags(0),
            [first, others @ ..] => Tags(1 << *first as u16).or(Tags::of(others)),
        }
    }

    pub const fn or(self, other: Tags) -> Tags {
        Tags(self.0 | other.0)
    }

    pub const fn others(self) -> Tags {
        Tags(!self.0)
    }

    #[inline(always)]
    pub fn hold(self, value: Value) -> bool {
        self.0 >> value.tag() as u16 & 1 != 0
    }
}

/// An operation, and the word that it came from: that is all a slow path needs, and the place of a fault.
///
/// What a step points at lives as long as its routine. The word of a tail call or a loop lives as long as the heap.
pub struct Step {
    pub op: Op,
    pub instr: Kept<Instr>,
}

/// A comparison that jumps if its answer is `when`, and else goes `skip` steps on. If its operands are not plain
/// numbers, it puts its answer in `to` and goes to the next step, which tests that.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub struct Branch {
    pub when: bool,
    pub skip: u8,
    /// Whether the word has its operands the other way round.
    pub swapped: bool,
    pub a: Reg,
    pub to: Reg,
    pub jump: Jump,
}

/// An arithmetic operation with a literal.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub struct With {
    /// Whether the literal is the word's left operand.
    pub swapped: bool,
    pub to: Reg,
    pub a: Reg,
}

#[derive(Clone, Copy)]
pub struct Three {
    pub to: Reg,
    pub a: Reg,
    pub b: Reg,
}

/// The operands that lie side by side from `at` on.
#[derive(Clone, Copy)]
pub struct RegRange {
    pub at: Reg,
    pub count: u32,
}

/// Why a loop cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoopStop {
    /// The pipeline must run stage by stage after all.
    Abandon,
    Empty,
    NotAnArray,
    NotANumber,
    GaveCallable,
}

/// One operation to a line. The fields of each are in an order that leaves no gaps, so that a step is 32 bytes.
#[derive(Debug)]
#[repr(u8)]
#[rustfmt::skip]
pub enum Op {
    Move { to: Reg, from: Reg },
    Const { to: Reg, value: Value },
    Capture { to: Reg, closure: Reg, index: u32 },
    Global { to: Reg, index: u32 },
    SetGlobal { from: Reg, index: u32 },

    Add(Three),
    Sub(Three),
    Mul(Three),
    Div(Three),
    Idiv(Three),
    Mod(Three),
    /// With an int literal. Gain: 1.7x on `int_literals`.
    AddInt(With, i64),
    SubInt(With, i64),
    MulInt(With, i64),
    IdivInt(With, i64),
    ModInt(With, i64),
    /// With a float literal. Gain: 1.3x on `float_literals`.
    AddFloat(With, f64),
    SubFloat(With, f64),
    MulFloat(With, f64),
    DivFloat(With, f64),
    /// Any other binary operator.
    Binary(BinaryOp, Three),
    Neg { to: Reg, a: Reg },
    Not { to: Reg, a: Reg },
    HasTag { tags: Tags, to: Reg, a: Reg },

    Jump(Jump),
    Lt(Branch, Reg),
    Le(Branch, Reg),
    Eq(Branch, Reg),
    /// With an int literal. Gain: 1.25x on `int_tests`.
    LtInt(Branch, i64),
    LeInt(Branch, i64),
    GtInt(Branch, i64),
    GeInt(Branch, i64),
    EqInt(Branch, i64),
    /// With a float literal. Gain: 1.9x on `float_tests`.
    LtFloat(Branch, f64),
    LeFloat(Branch, f64),
    GtFloat(Branch, f64),
    GeFloat(Branch, f64),
    /// Jumps if the tag is one of these, and else goes `skip` steps on.
    JumpIfTag { skip: u8, tags: Tags, a: Reg, jump: Jump },
    /// Jumps if the bool is `when`.
    Test { when: bool, a: Reg, jump: Jump },
    /// The left side of `&&` or `||`: jumps if it is `when`, else skips a step. A callable forks into `to`.
    Logic { when: bool, a: Reg, to: Reg, jump: Jump, env: Kept<Env> },

    /// Its quick case takes ASCII strings too. Gain: 2.4x on `letters`.
    Index(Three),
    /// Gain: 1.35x on `pair_sums`.
    IndexInt(With, i64),
    /// Caches the last shape, and the field's slot in that. Gain: 2x on `fields`.
    Field { shape: Cell<u16>, to: Reg, a: Reg, slot: Cell<u32>, name: Str },
    /// Gain: 1.4x on `lengths`.
    Len { to: Reg, a: Reg },
    /// Gain, with `Sqrt`: 2.4x on `distances`.
    Abs { to: Reg, a: Reg },
    Sqrt { to: Reg, a: Reg },
    /// Gain, with `Max`: 2.5x on `clamped`.
    Min(Three),
    Max(Three),
    /// A builtin that takes only two ints, such as `bit_and`. Gain: 3.6x on `hashed`.
    OfInts(scalar::Binary, Three),
    /// A builtin that the dispatch loop may call itself. Gain: 2.7x on `lowered`.
    Leaf { builtin: Builtin, to: Reg, operands: RegRange },
    /// Any word that leaves one value and makes no call.
    Word { to: Reg, operands: RegRange },
    Array { to: Reg, operands: RegRange },
    Record { to: Reg, at: Reg, shape: Shape },
    /// `{...r, key: value, …}`. Gain: 8x on `updates`.
    Update { to: Reg, operands: RegRange, update: Kept<Update> },
    /// Gain of its quick case: 3.6x on `unpacked`.
    Unpack { from: Reg, results: RegRange },
    Closure { to: Reg, operands: RegRange, code: Kept<Code> },
    Lift { to: Reg, operands: RegRange, site: Kept<LiftSite> },
    Seal { to: Reg, a: Reg },
    Check { tags: Tags, a: Reg, check: Kept<TypeCheck> },
    CheckParam { tags: Tags, a: Reg, check: Kept<TypeCheck>, code: Kept<Code> },

    /// The callee follows the arguments.
    Call(RegRange),
    TailCall(RegRange),
    /// A call of known code. Gain: 1.3x on `calls`.
    CallDirect(RegRange, Kept<Code>),
    /// The count takes in the closure, if the callee has captures.
    TailCallDirect(RegRange, Kept<Code>),
    /// Tail calls by code without a place. The frame keeps its call, which a trace can point at.
    PassOn(RegRange),
    PassOnDirect(RegRange, Kept<Code>),
    /// A call with spread, named or forking arguments.
    Invoke { tail: bool, operands: RegRange },
    /// Puts in `to` the version of an overload set that a call with these arguments takes, or else the set.
    /// Gain: 2.8x on `overloads`.
    Choose { to: Reg, arguments: RegRange, choices: Kept<Choices> },
    /// Has the result of the coming tail call checked, for the code with this id.
    /// Gain of its quick case: 1.1x on `typed_results`.
    Expect(Kept<TypeCheck>, u64),
    Return(Reg),
    /// Counts a call, and hands a hot function to the JIT.
    Warm(Kept<jit::Site>, Kept<Code>),

    /// Runs a pipeline or a builtin with a callback, in a frame of its own.
    Loop(RegRange, Kept<LoopSite>),
    /// Leaves a loop's frame with these results. Gain of its quick case: 1.07x on `short_loops`.
    EndLoop(RegRange),
    Stop(LoopStop, Reg),
    /// Adds one to the counter, and jumps while it is below the register after it.
    Next { counter: Reg, jump: Jump },
    /// `Next`, which also reads the round's element. Gain: 1.1x on `halves`.
    NextItem { counter: Reg, jump: Jump, to: Reg, array: Reg },
    NextInRange { counter: Reg, jump: Jump, to: Reg, start: Reg, step: Reg },
    Item { counter: Reg, to: Reg, array: Reg },
    InRange { counter: Reg, to: Reg, start: Reg, step: Reg },
    Builder { to: Reg, capacity: Reg },
    Push { builder: Reg, a: Reg },
    /// The register after a sum's holds the sum of arrays, from the first array on.
    StartSum { mean: bool, sum: Reg },
    /// Gain of its quick case: 2.3x on `squares`.
    AddToSum { sum: Reg, a: Reg },
    EndSum(Reg),
    /// One round of `minimum` or `maximum`. Gain of its quick case: 1.8x on `extremes`.
    KeepExtreme { least: bool, state: Reg, a: Reg },
    /// Gain of its quick case: 1.5x on `best`.
    SortsBefore { descending: bool, operands: Three },

    /// A word of the free dialect. The register holds the stack's height, and the stack begins after it.
    Free { tail: bool, height: Reg, jump: Jump, end: Jump, env: Kept<Env> },
    /// Saves the height in `saved`, for `return`.
    EnterScope { height: Reg, saved: Reg },
    LeaveScope { height: Reg, saved: Reg, jump: Jump },
    /// Checks the right side of `&&` or `||`.
    CheckTop { height: Reg, check: Kept<TypeCheck> },
    /// Returns the stack, which must have `retc` values unless that is `None`.
    FreeReturn { height: Reg, retc: Option<u32> },
    /// Shows the word that has just run to the observer.
    Observe(Reg),

    // Where the VM's own frames return to.
    Halt,
    /// Applies the result to the next arguments of an over-application.
    NextStage,
    /// Gives the result to the second half of a composition.
    Compose,
    /// The call that `try` has made has returned.
    EndTry,
    CheckResult,
}

const _: () = assert!(size_of::<Step>() <= 32);

impl Op {
    /// Sets where it jumps to.
    pub fn aim(&mut self, distance: Jump) {
        match self {
            Op::Lt(branch, _) | Op::Le(branch, _) | Op::Eq(branch, _) => branch.jump = distance,
            Op::LtInt(branch, _) | Op::LeInt(branch, _) | Op::EqInt(branch, _) => branch.jump = distance,
            Op::GtInt(branch, _) | Op::GeInt(branch, _) => branch.jump = distance,
            Op::LtFloat(branch, _) | Op::LeFloat(branch, _) => branch.jump = distance,
            Op::GtFloat(branch, _) | Op::GeFloat(branch, _) => branch.jump = distance,
            Op::Jump(jump) | Op::JumpIfTag { jump, .. } | Op::Test { jump, .. } | Op::Logic { jump, .. } => {
                *jump = distance
            }
            Op::Next { jump, .. } | Op::NextItem { jump, .. } | Op::NextInRange { jump, .. } => *jump = distance,
            Op::Free { jump, .. } | Op::LeaveScope { jump, .. } => *jump = distance,
            _ => unreachable!("only jumps are aimed"),
        }
    }
}

// Operands, as listings show them.

impl Debug for Reg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "r{}", self.slot())
    }
}

impl Debug for RegRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}..{:?}", self.at, self.at.plus(self.count as usize))
    }
}

impl Debug for Three {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "to={:?}, {:?}, {:?}", self.to, self.a, self.b)
    }
}

impl Debug for With {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let With { swapped, to, a } = *self;
        write!(f, "to={to:?}, {}{a:?}", if swapped { "swapped, " } else { "" })
    }
}

impl Debug for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Branch { when, skip, a, jump, .. } = *self;
        write!(f, "when={when}, jump={jump}, skip={skip}, {a:?}")
    }
}

/// A bit for each tag.
impl Debug for Tags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#b}", self.0)
    }
}
