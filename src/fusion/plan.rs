//! A plan: one loop over some sources, in a few primitives.
//!
//! A plan has variables, and blocks of statements. [`Plan::BEFORE`] runs once, then [`Plan::BODY`] once for each
//! element of the sources, then [`Plan::AFTER`]. All that lasts from one round to the next is a cell, a window or a sink.

use crate::code::{BinaryOp, Builtin, Constant, Place};

/// Up to this size, a kernel can keep a window in registers.
pub const WIDEST_WINDOW: i64 = 32;

/// An index into [`Plan::vars`]. The operands come first, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(pub u32);

/// An index into [`Plan::blocks`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockId(pub u32);

#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub vars: Vec<VarKind>,
    pub blocks: Vec<Vec<LoopStmt>>,
    /// Where each stage was written, and the builtin that it is, if it is one.
    pub stages: Vec<(Place, Option<Builtin>)>,
    pub results: Vec<Var>,
    /// The loop ends after so many rounds, if its sources have not ended it.
    pub limit: Option<Var>,
    /// In each of these groups of sources, one must be as short as any source. If not, the plan does not hold for
    /// these operands: a stage would skip elements, or arithmetic would meet arrays of unequal length.
    pub shortest: Vec<Vec<Var>>,
    /// Ints, each with the least value for which the plan holds.
    pub counts: Vec<(Var, i64)>,
    /// The sinks of `_keys`, whose results need not be arrays.
    pub key_sinks: Vec<Var>,
    /// Whether it is for runs of so many rounds that records are best collected by column.
    pub is_long: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum VarKind {
    Operand,
    Literal(Constant),
    /// How many rounds came before this one.
    Round,
    /// This round's element of a source. The loop has as many rounds as the shortest source has elements.
    Source(Producer),
    /// Defined by a `Let` or an `Each`, for the rest of that block.
    Local,
    /// A variable that `Set` changes. Without a first value, it must be set before it is read.
    Cell(Option<Var>),
    /// The last so many values that `Slide` was given, as an array. It may be read once there are that many.
    Window(Var),
    /// Takes values by `Feed`, and can be read after its `Finish`.
    Sink(Reducer),
}

/// What a source is made from is an operand or a literal, of the right kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Producer {
    Items(Var),
    Range {
        start: Var,
        end: Var,
        step: Var,
    },
    Repeat {
        value: Var,
        count: Var,
    },
    Characters(Var),
    /// Overlapping slices of a stored array.
    Windows {
        array: Var,
        size: Var,
    },
    Chunks {
        array: Var,
        size: Var,
    },
}

/// What a sink makes of the values that it is fed. Unlike a cell, it can be split among vector lanes and threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reducer {
    /// An array of them.
    Collect,
    /// What `join` makes of that array.
    Join,
    /// How many of them are true.
    Count,
    // These four are the builtins of their names.
    Sum,
    Mean,
    Minimum,
    Maximum,
    /// The last, or else this default. With neither, it fails as on an empty array.
    Last(Option<Var>),
}

#[derive(Clone, Debug)]
pub struct LoopStmt {
    pub op: LoopOp,
    /// An index into [`Plan::stages`].
    pub stage: usize,
}

#[derive(Clone, Debug)]
pub enum LoopOp {
    Let(Var, LoopExpr),
    Set(Var, LoopExpr),
    /// Runs the first block if the condition, which must be a bool, holds, and else the second.
    If(LoopExpr, [BlockId; 2]),
    /// An inner loop: runs the block for each element of what must be an array.
    Each(Var, LoopExpr, BlockId),
    /// Leaves the whole loop.
    Exit,
    Expect(Expectation, Var),
    /// Moves a window on by one element. `position` counts those that it was given before.
    Slide {
        window: Var,
        element: Var,
        position: Var,
    },
    Feed(Var, LoopExpr),
    Finish(Var),
}

#[derive(Clone, Debug)]
pub enum LoopExpr {
    Var(Var),
    Binary(BinaryOp, Var, Var),
    /// A builtin that has no callback.
    Leaf(Builtin, Vec<Var>),
    /// Whether `sort` puts `a` strictly before `b`.
    SortsBefore {
        a: Var,
        b: Var,
        descending: bool,
    },
    /// The array `[a, b]`.
    Pair(Var, Var),
    Call(Var, Vec<Var>),
}

/// What a value must be. But for the first, it is a fault of the stage if it is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expectation {
    /// No callable: alone it would fork, where in an array it would not. The pipeline then runs stage by stage.
    NoFork,
    /// No callable, which would be a call that never happened.
    Called,
    /// A number or an array.
    Numeric,
    /// `true`, which says that there was an element.
    NotEmpty,
}

impl Plan {
    pub const BEFORE: BlockId = BlockId(0);
    pub const BODY: BlockId = BlockId(1);
    pub const AFTER: BlockId = BlockId(2);

    pub fn kind(&self, var: Var) -> &VarKind {
        &self.vars[var.index()]
    }

    pub fn reducer(&self, sink: Var) -> Reducer {
        let VarKind::Sink(reducer) = *self.kind(sink) else { unreachable!("only a sink is fed or finished") };
        reducer
    }

    pub fn block(&self, block: BlockId) -> &[LoopStmt] {
        &self.blocks[block.0 as usize]
    }

    pub fn each_var(&self) -> impl Iterator<Item = (Var, &VarKind)> {
        (0..).map(Var).zip(&self.vars)
    }

    pub fn sources(&self) -> impl Iterator<Item = (Var, Producer)> {
        self.each_var().filter_map(|(var, kind)| match kind {
            VarKind::Source(producer) => Some((var, *producer)),
            _ => None,
        })
    }

    /// The operands that the loop calls, in the order of their stages.
    pub fn callbacks(&self) -> impl Iterator<Item = Var> + use<> {
        let mut calls = Vec::new();
        for LoopStmt { op, stage } in self.blocks.iter().flatten() {
            if let Some(LoopExpr::Call(callee, _)) = op.expr() {
                calls.push((*stage, *callee));
            }
        }
        calls.sort_unstable();
        calls.into_iter().map(|(_, callee)| callee)
    }

    /// Whether every round feeds this sink.
    pub fn always_feeds(&self, sink: Var) -> bool {
        self.block(Plan::BODY).iter().any(|stmt| matches!(stmt.op, LoopOp::Feed(fed, _) if fed == sink))
    }

    pub fn has_exit(&self) -> bool {
        self.blocks.iter().flatten().any(|stmt| matches!(stmt.op, LoopOp::Exit))
    }

    pub fn may_end_early(&self) -> bool {
        self.limit.is_some() || self.has_exit()
    }

    /// Whether all that becomes of a local is that it is an element of an array.
    pub fn is_only_collected(&self, local: Var) -> bool {
        let mut readers = self.blocks.iter().flatten().filter(|stmt| stmt.op.reads(local));
        readers.all(
            |stmt| matches!(stmt.op, LoopOp::Feed(sink, LoopExpr::Var(_)) if self.reducer(sink) == Reducer::Collect),
        )
    }

    /// Each callback that is given a variable, with the position of that argument and the count of all. `None` if
    /// anything else reads it.
    pub fn calls_with(&self, var: Var) -> Option<Vec<(Var, usize, usize)>> {
        let mut calls = Vec::new();
        for stmt in self.blocks.iter().flatten().filter(|stmt| stmt.op.reads(var)) {
            let Some(LoopExpr::Call(callee, arguments)) = stmt.op.expr() else { return None };
            calls.extend(
                (0..arguments.len()).filter(|&at| arguments[at] == var).map(|at| (*callee, at, arguments.len())),
            );
        }
        Some(calls)
    }

    /// The cell or sink that is both the loop's result and all that it remembers, if it always runs to its end.
    pub fn sole_state(&self) -> Option<Var> {
        let is_state = |kind: &VarKind| matches!(kind, VarKind::Cell(_) | VarKind::Window(_) | VarKind::Sink(_));
        let states: Vec<Var> = self.each_var().filter(|(_, kind)| is_state(kind)).map(|(var, _)| var).collect();
        (states.len() == 1 && states == self.results && !self.may_end_early()).then(|| states[0])
    }

    /// How many elements the shortest source has, if the plan holds. `measure` gives an int operand itself, and the
    /// length of an array or a string.
    pub fn length(&self, measure: impl Fn(u32) -> i64) -> Option<i64> {
        let number = |var: Var| match self.kind(var) {
            VarKind::Operand => measure(var.0),
            VarKind::Literal(Constant::Int(value)) => *value,
            VarKind::Literal(Constant::Array(items)) => items.len() as i64,
            VarKind::Literal(Constant::Str(text)) => text.chars().count() as i64,
            _ => -1,
        };
        let length_of = |producer: Producer| match producer {
            Producer::Items(whole) | Producer::Characters(whole) => Some(number(whole)),
            Producer::Range { start, end, step } => range_length(number(start), number(end), number(step)),
            // More copies than memory holds should end at the limit at once, and not loop for hours.
            Producer::Repeat { count, .. } => Some(number(count)).filter(|count| (0..1 << 32).contains(count)),
            Producer::Windows { size, .. } | Producer::Chunks { size, .. } if number(size) <= 0 => None,
            Producer::Windows { array, size } => Some((number(array) - number(size) + 1).max(0)),
            Producer::Chunks { array, size } => range_length(0, number(array), number(size)),
        };
        let mut length = i64::MAX;
        for (_, producer) in self.sources() {
            length = length.min(length_of(producer)?);
        }
        let is_shortest = |var: &Var| matches!(self.kind(*var), VarKind::Source(it) if length_of(*it) == Some(length));
        let holds = self.shortest.iter().all(|group| group.iter().any(is_shortest))
            && self.counts.iter().all(|&(count, least)| number(count) >= least);
        holds.then_some(length)
    }
}

impl Var {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl LoopOp {
    fn reads(&self, var: Var) -> bool {
        match (self, self.expr()) {
            (&(LoopOp::Expect(_, read) | LoopOp::Slide { element: read, .. }), _) | (_, Some(&LoopExpr::Var(read))) => {
                read == var
            }
            (_, Some(LoopExpr::Binary(_, a, b) | LoopExpr::SortsBefore { a, b, .. } | LoopExpr::Pair(a, b))) => {
                [*a, *b].contains(&var)
            }
            (_, Some(LoopExpr::Leaf(_, arguments) | LoopExpr::Call(_, arguments))) => arguments.contains(&var),
            (_, None) => false,
        }
    }

    fn expr(&self) -> Option<&LoopExpr> {
        match self {
            LoopOp::Let(_, expr) | LoopOp::Set(_, expr) | LoopOp::Feed(_, expr) => Some(expr),
            LoopOp::If(expr, _) | LoopOp::Each(_, expr, _) => Some(expr),
            LoopOp::Exit | LoopOp::Expect(..) | LoopOp::Slide { .. } | LoopOp::Finish(_) => None,
        }
    }
}

/// `None` for a step of zero, and for a length that does not fit an int.
pub fn range_length(start: i64, end: i64, step: i64) -> Option<i64> {
    let distance = if (step > 0) == (start < end) { start.abs_diff(end) } else { 0 };
    match step {
        0 => None,
        1 => i64::try_from(distance).ok(),
        _ => i64::try_from(distance.div_ceil(step.unsigned_abs())).ok(),
    }
}
