//! The words of stack code, and how many values each takes and leaves.
//!
//! # Lifting and forks
//!
//! A word *lifts* when one of its operands is an open thunk: it does not run, but is appended to the concatenation
//! of its operands. A word *forks* when a callable stands in an operand that wants data. [`Word::operand_kind`] says
//! what each operand wants.
//!
//! No match over words here, in the verifier, in thunks or in the printer has a wildcard. A new word does not compile
//! until it has joined one of the patterns below, or each match has decided about it.

#![deny(clippy::wildcard_enum_match_arm)]

use std::sync::Arc;

use super::{
    BinaryOp, Block, Builtin, Constant, DefId, Function, GlobalId, LogicOp, ParamKind, Text, Type, TypeId, UnaryOp,
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Word {
    Literal(Constant),
    /// Pushes an open thunk.
    Placeholder(Placeholder),

    // Slots.
    /// Pushes a slot of a frame.
    Arg(Frame, u32),
    /// In a thunk: argument `i`, which concatenation does not adjust.
    Shared(u32),
    /// In a thunk: the arguments from `i` on, to be spread.
    SharedFrom(u32),
    /// In a thunk: the arguments after the fixed ones, to be spread.
    Rest,
    /// Pushes a local of this frame. Locals are numbered from 0, and set before they are read.
    Local(u32),
    SetLocal(u32),
    SetGlobal(GlobalId),

    // The stack words of Forth.
    Dup,
    Drop,
    Swap,
    Over,
    Rot,

    // Operations.
    Binary(BinaryOp),
    Unary(UnaryOp),
    /// The operator, except that it calls the overload set when either operand is an object.
    Overloaded(BinaryOp, DefId),
    /// A builtin, with this many positional arguments.
    Builtin(Builtin, u32),
    /// `xs[i]`: the container, then the index.
    Index,
    Field(Text),
    /// Joins the printed forms of this many values: a string with `\(…)`.
    Interpolate(u32),
    /// Prints a value on a line.
    Out,

    // Building and taking apart.
    Array(u32),
    /// An array of which some operands are spread.
    Splice(Arc<Vec<SplicePart>>),
    Record(Arc<Vec<Entry>>),
    /// An object of this type, from this many fields. The constructor's signature has checked them.
    Object(TypeId, u32),
    /// The elements of an array of just this length.
    Unpack(u32),
    /// This many leading elements, then an array of the others.
    UnpackRest(u32),
    /// These fields of a record or object.
    UnpackFields(Arc<Vec<Text>>),

    // Checks.
    /// Leaves its operand if that has the type, and fails otherwise.
    Check(Arc<Check>),
    /// Drops the value of a statement, and fails if it is callable: a call that never happened.
    Discard,

    // Control.
    /// Takes a bool, then runs one branch. In the regular dialect the branches of a lifted `if` read no slot.
    If(Arc<Branches>),
    /// Takes the left side, and runs the block, which takes nothing and leaves one value, if that does not decide.
    /// A callable on the left of `&&` or `||` forks: the block, with the slots that it reads captured, then runs
    /// each time that a call of the result reaches it.
    Logic(LogicOp, Block),
    /// Runs a block that takes nothing and leaves one value, and that `return` can leave early.
    Scope(Block),
    /// Leaves the nearest `scope` or function with the top value. It counts as leaving that value, so that code
    /// after it, which never runs, still adds up.
    Return,

    // Callables.
    /// Takes the function's captures, and leaves the function.
    Func(Arc<Function>),
    /// The same for a numbered definition, with its count of captures.
    Def(DefId, u32),
    /// A builtin as a value.
    BuiltinValue(Builtin),
    /// `f >> g`: takes `f`, then `g`.
    Compose,
    /// Takes a callable, and under it as many arguments as it needs. Lifts over thunks among them.
    Call,
    /// Takes this many arguments and then the callable, with under- and over-application. It never lifts.
    Apply(u32),
    /// `apply` for every other call: one that lifts, spreads, names arguments or forks.
    Invoke(Arc<CallShape>),

    // Thunks.
    Thunk(Arc<ThunkLiteral>),
    Cat,
    Seal,
    /// Makes an open thunk: of a callable, its call on shared arguments; of any other value, that value.
    Fork,
    /// A lifted `&&`, `||` or `??`. Takes the left side, then the arguments of the function, which is the right
    /// side and has no captures. At least one operand is open. If the right side gives a callable, that gets the
    /// thunk's arguments.
    Lazy(LogicOp, Arc<Function>),

    /// A pipeline. It means a call of the function, and asks that this run as one loop.
    Fused(Arc<Fused>),
}

/// A pattern for the words that have a [`Permutation`].
#[rustfmt::skip]
macro_rules! stack_word {
    () => { Word::Dup | Word::Drop | Word::Swap | Word::Over | Word::Rot };
}

/// A pattern for the words that name a slot, which changes when their code moves to another frame or into a thunk.
#[rustfmt::skip]
macro_rules! slot_word {
    () => { Word::Arg(..) | Word::Shared(_) | Word::SharedFrom(_) | Word::Rest | Word::Local(_) | Word::SetLocal(_) };
}

/// A pattern for the calls and arrays, which take a list of operands. A rest placeholder among those is spread.
#[rustfmt::skip]
macro_rules! list_word {
    () => { Word::Array(_) | Word::Splice(_) | Word::Apply(_) | Word::Invoke(_) | Word::Builtin(..) };
}

/// A pattern for the words that hold a function, or a block that does not run in their frame.
#[rustfmt::skip]
macro_rules! function_word {
    () => { Word::Func(_) | Word::Lazy(..) | Word::Fused(_) | Word::Thunk(_) };
}

/// A pattern for the words that have [inner blocks](Word::inner_blocks).
#[rustfmt::skip]
macro_rules! block_word {
    () => { Word::If(_) | Word::Logic(..) | Word::Scope(_) };
}

/// A pattern for all other words. They hold no code and name no slot of their frame, so no pass looks inside them.
#[rustfmt::skip]
macro_rules! simple_word {
    () => {
        Word::Literal(_) | Word::Placeholder(_) | Word::SetGlobal(_) | Word::Binary(_) | Word::Unary(_)
            | Word::Overloaded(..) | Word::Index | Word::Field(_) | Word::Interpolate(_) | Word::Out | Word::Record(_)
            | Word::Object(..) | Word::Unpack(_) | Word::UnpackRest(_) | Word::UnpackFields(_) | Word::Check(_)
            | Word::Discard | Word::Return | Word::Def(..) | Word::BuiltinValue(_) | Word::Compose | Word::Call
            | Word::Cat | Word::Seal | Word::Fork
    };
}

pub(super) use {block_word, function_word, list_word, simple_word, slot_word, stack_word};

/// How a stack word rearranges the top of the stack. It may also copy or drop values.
#[derive(Clone, Copy, Debug)]
pub struct Permutation {
    pub takes: usize,
    /// For each value that the word leaves, which of those that it took. Both count from the deepest.
    pub order: &'static [usize],
}

impl Permutation {
    /// The values that the word leaves in place of `taken`.
    pub fn apply<T: Clone>(self, taken: &[T]) -> impl Iterator<Item = T> {
        self.order.iter().map(|&index| taken[index].clone())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Frame {
    Params,
    Captures,
    Globals,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Placeholder {
    /// `$`
    Next,
    /// `$3`
    Numbered(u32),
    /// `$0..3`, which counts as three values. Free dialect only: the compiler writes `$0 $1 $2`.
    Range(u32, u32),
    /// `$3..`
    From(u32),
    /// `$...`
    Rest,
}

impl Placeholder {
    /// The highest number that a placeholder may have.
    pub const MAX: u32 = 65535;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SplicePart {
    One,
    Spread,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Entry {
    /// Takes the value.
    Key(Text),
    /// Takes the key, then the value.
    Computed,
    /// Takes a record or object.
    Spread,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Check {
    pub ty: Type,
    /// The name of the variable or parameter, for the message.
    pub name: Text,
}

/// The block for `true`, then the one for `false`.
pub type Branches = [Block; 2];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CallShape {
    /// In the order of the stack. Named ones come last.
    pub arguments: Vec<Argument>,
    pub mode: CallMode,
}

impl CallShape {
    pub fn positional(count: usize) -> CallShape {
        CallShape { arguments: vec![Argument::Positional; count], mode: CallMode::Plain }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Argument {
    Positional,
    /// Positional, and a callable here forks the call whatever the callee declares: an operand of an infix operator.
    Data,
    Spread,
    Named(Text),
}

impl Argument {
    pub fn name(&self) -> Option<&Text> {
        if let Argument::Named(name) = self { Some(name) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CallMode {
    Plain,
    /// The callee gets as many of the arguments as it would as a fork's side. If it is not callable, it is the result.
    Feed,
}

/// `thunk([…], argc, retc, [captures])`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ThunkLiteral {
    pub block: Block,
    pub argc: u32,
    pub retc: u32,
    pub captures: Vec<Constant>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fused {
    /// Has plain parameters and no captures, and may leave several results. Its body is straight-line code over
    /// parameters, literals, locals, arithmetic and array builtins.
    pub function: Arc<Function>,
    /// Whether fusing is known to keep the order of effects: no callback has one, or only the last stage's has, and
    /// the stages before it cannot fail. If not, the loop is a guess, which is taken back at the first effect or fault.
    pub pure: bool,
}

/// How many values a word or block takes from the stack, and how many it then leaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Effect {
    pub takes: u32,
    pub leaves: u32,
}

impl Effect {
    /// The effect of this and then `next`.
    pub fn then(self, next: Effect) -> Effect {
        let passed = self.leaves.min(next.takes);
        Effect {
            takes: self.takes.saturating_add(next.takes - passed),
            leaves: (self.leaves - passed).saturating_add(next.leaves),
        }
    }
}

impl Word {
    /// Gives whether the top value is callable.
    pub const IS_CALLABLE: Word = Word::Builtin(Builtin::IsFn, 1);
    /// Gives the name of the top value's type.
    pub const TYPE_NAME: Word = Word::Builtin(Builtin::Type, 1);
    /// Gives whether a value is an array of the type that the top value names.
    pub const IS_ARRAY_OF: Word = Word::Builtin(Builtin::IsArrayOf, 2);
    pub const LENGTH: Word = Word::Builtin(Builtin::Len, 1);
    /// Fails with the top value as its message.
    pub const FAIL: Word = Word::Builtin(Builtin::Fail, 1);
    /// Pushes a harmless function of one argument, to stand in for a callback that is not meant to run.
    pub const SOME_CALLBACK: Word = Word::BuiltinValue(Builtin::Type);

    /// The builtin that it calls, or that does what it does.
    pub fn as_builtin(&self) -> Option<Builtin> {
        if let Word::Builtin(builtin, _) = self {
            Some(*builtin)
        } else if let Word::Unary(op) = self {
            Some(if *op == UnaryOp::Neg { Builtin::Neg } else { Builtin::Not })
        } else {
            matches!(self, Word::Out).then_some(Builtin::Print)
        }
    }

    pub fn int(value: i64) -> Word {
        Word::Literal(Constant::Int(value))
    }

    pub fn param(index: u32) -> Word {
        Word::Arg(Frame::Params, index)
    }

    pub fn capture(index: u32) -> Word {
        Word::Arg(Frame::Captures, index)
    }

    pub fn global(id: GlobalId) -> Word {
        Word::Arg(Frame::Globals, id.0)
    }

    pub fn branch(then: impl Into<Block>, otherwise: impl Into<Block>) -> Word {
        Word::If(Arc::new([then.into(), otherwise.into()]))
    }

    /// `None` for `call`, and for an `if` that holds one.
    pub fn effect(&self) -> Option<Effect> {
        let (takes, leaves) = match self {
            Word::Placeholder(Placeholder::Range(from, to)) => (0, to.saturating_sub(*from)),
            Word::Thunk(thunk) => (0, thunk.retc),
            Word::Literal(_) | Word::Placeholder(_) | Word::BuiltinValue(_) | Word::Scope(_) => (0, 1),
            Word::Arg(..) | Word::Shared(_) | Word::SharedFrom(_) | Word::Rest | Word::Local(_) => (0, 1),
            Word::SetLocal(_) | Word::SetGlobal(_) | Word::Out | Word::Discard => (1, 0),
            stack_word!() => self.permutation().map(|it| (it.takes as u32, it.order.len() as u32))?,
            Word::Unary(_) | Word::Field(_) | Word::Check(_) | Word::Logic(..) | Word::Return => (1, 1),
            Word::Seal | Word::Fork => (1, 1),
            Word::Binary(_) | Word::Overloaded(..) | Word::Index | Word::Compose | Word::Cat => (2, 1),
            Word::Builtin(_, count) | Word::Interpolate(count) | Word::Array(count) => (*count, 1),
            Word::Object(_, count) | Word::Def(_, count) => (*count, 1),
            Word::Splice(elements) => (elements.len() as u32, 1),
            Word::Record(entries) => (entries.iter().map(|entry| 1 + u32::from(*entry == Entry::Computed)).sum(), 1),
            Word::Unpack(count) => (1, *count),
            Word::UnpackRest(count) => (1, count.saturating_add(1)),
            Word::UnpackFields(names) => (1, names.len() as u32),
            Word::If(branches) => {
                let (then, otherwise) = (branches[0].effect()?, branches[1].effect()?);
                let takes = then.takes.max(otherwise.takes);
                (takes.saturating_add(1), then.leaves.saturating_add(takes - then.takes))
            }
            Word::Func(function) => (function.captures, 1),
            Word::Call => return None,
            Word::Apply(count) => (count.saturating_add(1), 1),
            Word::Invoke(shape) => (shape.arguments.len() as u32 + 1, 1),
            Word::Lazy(_, right) => (right.signature.params.len() as u32 + 1, 1),
            Word::Fused(fused) => (fused.function.signature.params.len() as u32, fused.function.retc),
        };
        Some(Effect { takes, leaves })
    }

    /// What `dup`, `drop`, `swap`, `over` or `rot` does.
    #[inline]
    pub fn permutation(&self) -> Option<Permutation> {
        let (takes, order): (usize, &[usize]) = match self {
            Word::Dup => (1, &[0, 0]),
            Word::Drop => (1, &[]),
            Word::Swap => (2, &[1, 0]),
            Word::Over => (2, &[0, 1, 0]),
            Word::Rot => (3, &[1, 2, 0]),
            slot_word!() | list_word!() | function_word!() | block_word!() | simple_word!() => return None,
        };
        Some(Permutation { takes, order })
    }

    /// What the word wants in the operand at `index`, counted from the deepest. An open thunk lifts in a data or plain
    /// operand, and a callable in a data operand [forks](Self::forks).
    #[inline]
    pub fn operand_kind(&self, index: usize) -> ParamKind {
        use ParamKind::{Data, Function, Plain};
        match self {
            Word::Binary(_) | Word::Unary(_) | Word::Overloaded(..) | Word::Index | Word::Field(_) => Data,
            Word::Fork | Word::Logic(LogicOp::And | LogicOp::Or, _) => Data,
            Word::Lazy(LogicOp::And | LogicOp::Or, _) if index == 0 => Data,
            Word::Invoke(shape) if shape.arguments.get(index) == Some(&Argument::Data) => Data,
            Word::Builtin(builtin, _) => builtin.signature().param_for(index).map_or(Plain, |param| param.kind),
            Word::Apply(_) | Word::Cat | Word::Seal | Word::Compose => Function,
            Word::SetLocal(_) | Word::SetGlobal(_) | Word::Return | Word::Func(_) | Word::Def(..) => Function,
            stack_word!() | Word::Interpolate(_) | Word::Out | Word::Check(_) | Word::Discard => Plain,
            Word::Array(_) | Word::Splice(_) | Word::Record(_) | Word::Object(..) => Plain,
            Word::Unpack(_) | Word::UnpackRest(_) | Word::UnpackFields(_) => Plain,
            Word::If(_) | Word::Logic(..) | Word::Lazy(..) | Word::Call | Word::Invoke(_) | Word::Fused(_) => Plain,
            // These have no operands.
            Word::Literal(_) | Word::Placeholder(_) | Word::BuiltinValue(_) | Word::Scope(_) | Word::Thunk(_) => Plain,
            Word::Arg(..) | Word::Shared(_) | Word::SharedFrom(_) | Word::Rest | Word::Local(_) => Plain,
        }
    }

    /// Whether regular code may hand it an open thunk where it wants a function. It seals that operand itself.
    pub fn seals_operands(&self) -> bool {
        matches!(self, Word::Seal | Word::Builtin(..) | Word::Compose)
    }

    /// Whether it lifts, given which of its operands are open thunks.
    pub fn lifts(&self, open: impl IntoIterator<Item = bool>) -> bool {
        *self == Word::Fork
            || open.into_iter().enumerate().any(|(index, open)| open && self.operand_kind(index) != ParamKind::Function)
    }

    /// Whether it gives a value from its operands alone, with no call and no effect, unless one of them is callable
    /// or an object.
    pub fn is_pure_leaf(&self) -> bool {
        if let Word::Builtin(builtin, _) = self {
            return builtin.form() == super::BuiltinForm::Leaf && builtin.can_fold();
        }
        matches!(self, Word::Binary(_) | Word::Overloaded(..) | Word::Unary(_) | Word::Index | Word::Field(_))
            || matches!(self, Word::Literal(_) | Word::Array(_))
    }

    /// The blocks in this word that run in the word's own frame.
    pub fn inner_blocks(&self) -> &[Block] {
        match self {
            Word::If(branches) => &branches[..],
            Word::Logic(_, block) | Word::Scope(block) => std::slice::from_ref(block),
            stack_word!() | slot_word!() | list_word!() | function_word!() | simple_word!() => &[],
        }
    }

    /// This word, with each of its [`inner_blocks`](Self::inner_blocks) changed.
    pub fn map_inner_blocks(&self, mut change: impl FnMut(&Block) -> Block) -> Word {
        match self {
            Word::If(branches) => Word::If(Arc::new(branches.each_ref().map(change))),
            Word::Logic(op, block) => Word::Logic(*op, change(block)),
            Word::Scope(block) => Word::Scope(change(block)),
            stack_word!() | slot_word!() | list_word!() | function_word!() | simple_word!() => self.clone(),
        }
    }

    /// The function that this word carries, which runs in a frame of its own.
    pub fn function(&self) -> Option<&Arc<Function>> {
        match self {
            Word::Func(function) | Word::Lazy(_, function) => Some(function),
            Word::Fused(fused) => Some(&fused.function),
            Word::Thunk(_) | stack_word!() | slot_word!() | list_word!() | block_word!() | simple_word!() => None,
        }
    }
}
