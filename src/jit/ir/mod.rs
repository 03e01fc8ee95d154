//! The JIT's IR, which both back ends translate: typed SSA, with structured control flow in place of basic blocks.
//!
//! A graph computes with unboxed scalars only. Arrays, records and callables have been taken apart by the specializer,
//! into addresses, lengths and fields. Every [`Id`] is defined once, and is visible from there to the end of its
//! region, inner regions included. Constants belong to no region and are visible everywhere. `verify` checks this.
//!
//! # Bailing out
//!
//! A graph has no effects, so it needs no state to deoptimize: it may give up at any point, and the VM then runs the same
//! code from its start. Every fault of the program is a bail-out here. A back end may also bail out when the program
//! would not have failed, for example on overflow in a branch that it ran speculatively. It may never give an answer
//! where the graph bails.

mod apply;
mod bounds;
mod emit;
mod folds;
mod op;
mod owners;
mod print;
mod prune;
mod simplify;
mod sink;
mod survey;
mod verify;

use std::ops::{Index, IndexMut};

pub use bounds::Bounds;
pub use emit::{Emitter, RegionKind};
pub use op::{Binary, Comparison, Math, Op, Unary};
pub use owners::MOST_OWNERS;
pub use print::{Annotated, name};
pub use sink::{Sink, SinkKind, identity};
pub use survey::Survey;

use crate::runtime::Element;

/// The type of a scalar. In a `u64` an int or an address is its two's complement, a float its bits, a bool 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ty {
    Int,
    Float,
    Bool,
}

impl Ty {
    /// How an array stores scalars of this type.
    pub fn element(self) -> Element {
        match self {
            Ty::Int => Element::Int,
            Ty::Float => Element::Float,
            Ty::Bool => Element::Bool,
        }
    }
}

/// Functions that may call each other. The first is the entry.
#[derive(Default)]
pub struct Graph {
    pub funcs: Vec<Func>,
    pub runtime_calls: Vec<RuntimeCall>,
    /// Whether the entry is one loop, and not a call.
    pub is_loop: bool,
    /// The constants that are addresses. They differ from run to run, so a listing only numbers them.
    pub addresses: Vec<u64>,
}

/// What is known of a Rust function that the graph calls.
#[derive(Clone, Copy)]
pub struct RuntimeCall {
    pub name: &'static str,
    /// If not, it can run on any thread, and allocates only through the kernel's context.
    pub needs_heap: bool,
    pub aliasing: Aliasing,
}

/// What a runtime call does with its operands.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Aliasing {
    /// Its result may hold on to them.
    #[default]
    Keeps,
    Reads,
    /// It gives its first operand with a change, and keeps the others. The last is the number of an owner, or -1.
    Edits,
    /// It edits, and is `set`.
    Sets,
}

#[derive(Debug, Default)]
pub struct Func {
    pub params: Vec<Id>,
    /// The types of the values that the body yields.
    pub results: Vec<Ty>,
    pub nodes: Vec<ValueDef>,
    /// The first is the [body](Self::BODY).
    pub regions: Vec<Region>,
    /// The types of the cells: variables, which carry the state of a fold or scan from one element to the next.
    pub cells: Vec<Ty>,
    /// The cells that may hold the address of an object.
    pub object_cells: Vec<CellId>,
    pub sinks: Vec<Sink>,
    /// Each load, with a fact that makes it safe. Only the verifier reads these, so only a debug build records them.
    pub guard_dependencies: Vec<(Id, Premise)>,
}

/// A guard or a branch has found that a bool has this truth.
#[derive(Clone, Copy, Debug)]
pub struct Premise {
    pub condition: Id,
    pub truth: bool,
}

/// A scalar.
#[derive(Clone, Copy, Debug)]
pub struct ValueDef {
    pub ty: Ty,
    pub op: Op,
    /// What is proven of an int.
    pub bounds: Bounds,
}

/// Statements that run in order.
#[derive(Clone, Debug, Default)]
pub struct Region {
    pub stmts: Vec<Stmt>,
    pub end: Terminator,
}

#[derive(Clone, Debug)]
pub enum Stmt {
    /// Computes a node.
    Let(Id),
    /// Bails out unless this bool is true.
    Guard(Id),
    /// The same, for a speculation. If it fails, the site is compiled again without that speculation.
    Assume(Id, GuardId),
    /// Runs the first region if the condition holds, else the second. What it yields becomes `results`.
    /// A filter is an `If` around the rest of its loop's body.
    If {
        condition: Id,
        branches: [RegionId; 2],
        results: Vec<Id>,
    },
    Loop(Loop),
    /// Gives a value to a sink of a loop around this statement, not always the nearest.
    Feed(SinkId, Id),
    Set(CellId, Id),
    /// A region that can be left early, or started again: an inlined function with `return` or a tail call of itself.
    /// Each of `params` starts as the argument beside it.
    Scope {
        body: RegionId,
        params: Vec<Id>,
        arguments: Vec<Id>,
        results: Vec<Id>,
    },
    Call {
        func: FuncId,
        arguments: Vec<Id>,
        results: Vec<Id>,
    },
    /// Makes an object of the heap from these words. `object` is its address. The word at `pointer` gets the
    /// address of the one after it.
    Allocate {
        object: Id,
        words: Vec<Id>,
        pointer: Option<usize>,
    },
    /// Calls Rust code, and bails out if that gives nothing. Each value, the result too, is a tag and then a word.
    Runtime {
        call: RuntimeId,
        arguments: Vec<Id>,
        result: [Id; 2],
    },
}

/// Numbers a speculation, so that a kernel can tell which one failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GuardId(pub u32);

/// How a region ends. A loop or scope is named by its body.
#[derive(Clone, Debug, Default)]
pub enum Terminator {
    /// Gives these values to the statement that owns the region. A loop's body yields nothing, and the loop goes on.
    Yield(Vec<Id>),
    /// Leaves a scope around this region with these results, or a loop with none.
    Exit(RegionId, Vec<Id>),
    /// Starts a scope around this region again, with these arguments.
    Repeat(RegionId, Vec<Id>),
    #[default]
    Bail,
}

/// Runs `body` with `index` from 0 up to `length`, which is not negative.
#[derive(Clone, Debug)]
pub struct Loop {
    pub length: Id,
    pub index: Id,
    pub body: RegionId,
    /// The sinks that start empty with this loop, and whose results are defined after it.
    pub sinks: Vec<SinkId>,
}

impl Func {
    pub const BODY: RegionId = RegionId(0);

    pub fn ty(&self, id: Id) -> Ty {
        self[id].ty
    }

    /// A new node, of which nothing is known but the value of a constant. It is in no region yet.
    fn add(&mut self, ty: Ty, op: Op) -> Id {
        let bounds = match (ty, op) {
            (Ty::Int | Ty::Bool, Op::Const(bits)) => Bounds::exactly(bits.cast_signed()),
            (Ty::Bool, _) => Bounds::BOOL,
            _ => Bounds::ANY,
        };
        self.nodes.push(ValueDef { ty, op, bounds });
        Id(self.nodes.len() as u32 - 1)
    }

    /// The bits of a constant.
    pub fn constant(&self, id: Id) -> Option<u64> {
        match self[id].op {
            Op::Const(bits) => Some(bits),
            _ => None,
        }
    }

    /// Whether computing a node can bail out.
    pub fn can_bail(&self, id: Id) -> bool {
        match self[id].op {
            _ if self.ty(id) != Ty::Int => false,
            Op::Unary(Unary::Neg | Unary::Abs, a) => self[a].bounds.contains(i64::MIN),
            Op::Binary(Binary::FloorDiv | Binary::Mod, _, b) => self[b].bounds.low <= 0,
            Op::Unary(Unary::ToInt, _) | Op::Binary(Binary::Add | Binary::Sub | Binary::Mul | Binary::Pow, ..) => true,
            _ => false,
        }
    }

    /// This region and every region inside it, outermost first.
    pub fn regions_in(&self, region: RegionId) -> impl Iterator<Item = &Region> {
        let mut unvisited = vec![region];
        std::iter::from_fn(move || {
            let region = &self[unvisited.pop()?];
            unvisited.extend(region.stmts.iter().flat_map(Stmt::regions).rev());
            Some(region)
        })
    }

    /// What the body of a loop reads from outside, constants and its index aside, in order of definition.
    pub fn invariants(&self, looped: &Loop) -> Vec<Id> {
        let (mut used, mut inside) = (Vec::new(), vec![false; self.nodes.len()]);
        inside[looped.index.index()] = true;
        for region in self.regions_in(looped.body) {
            used.extend(region.end.values());
            for stmt in &region.stmts {
                used.extend(self.operands(stmt));
                for id in self.defined(stmt) {
                    inside[id.index()] = true;
                }
            }
        }
        used.retain(|&id: &Id| !inside[id.index()] && self.constant(id).is_none());
        used.sort_unstable();
        used.dedup();
        used
    }

    /// What a statement reads, apart from its regions.
    pub fn operands(&self, stmt: &Stmt) -> Vec<Id> {
        match stmt {
            Stmt::Let(id) => self[*id].op.operands().collect(),
            Stmt::Guard(id) | Stmt::Assume(id, _) | Stmt::If { condition: id, .. } => vec![*id],
            Stmt::Feed(_, id) | Stmt::Set(_, id) => vec![*id],
            Stmt::Loop(looped) => vec![looped.length],
            Stmt::Allocate { words: arguments, .. } | Stmt::Runtime { arguments, .. } => arguments.clone(),
            Stmt::Scope { arguments, .. } | Stmt::Call { arguments, .. } => arguments.clone(),
        }
    }

    /// What a statement defines, apart from the statements in its regions.
    pub fn defined(&self, stmt: &Stmt) -> Vec<Id> {
        match stmt {
            Stmt::Let(id) | Stmt::Allocate { object: id, .. } => vec![*id],
            Stmt::Runtime { result, .. } => result.to_vec(),
            Stmt::Guard(_) | Stmt::Assume(..) | Stmt::Feed(..) | Stmt::Set(..) => Vec::new(),
            Stmt::If { results, .. } | Stmt::Call { results, .. } => results.clone(),
            Stmt::Scope { params, results, .. } => [&params[..], results].concat(),
            Stmt::Loop(looped) => [self.results_of(looped), vec![looped.index]].concat(),
        }
    }

    /// The value and the count of each of a loop's sinks.
    pub fn results_of(&self, looped: &Loop) -> Vec<Id> {
        looped.sinks.iter().flat_map(|&sink| [self[sink].value, self[sink].count]).collect()
    }
}

impl Region {
    /// Whether it does nothing, and yields nothing.
    pub fn is_empty(&self) -> bool {
        self.stmts.is_empty() && matches!(&self.end, Terminator::Yield(values) if values.is_empty())
    }
}

impl Stmt {
    /// The bool that a guard or a branch tests.
    pub fn condition(&self) -> Option<Id> {
        match *self {
            Stmt::Guard(condition) | Stmt::Assume(condition, _) | Stmt::If { condition, .. } => Some(condition),
            _ => None,
        }
    }

    /// Whether it is a loop, or a scope that can start again.
    pub fn repeats(&self) -> bool {
        matches!(self, Stmt::Loop(_)) || matches!(self, Stmt::Scope { params, .. } if !params.is_empty())
    }

    pub fn regions(&self) -> &[RegionId] {
        match self {
            Stmt::If { branches, .. } => branches,
            Stmt::Loop(Loop { body, .. }) | Stmt::Scope { body, .. } => std::slice::from_ref(body),
            _ => &[],
        }
    }
}

impl Terminator {
    pub fn values(&self) -> &[Id] {
        match self {
            Terminator::Yield(values) | Terminator::Exit(_, values) | Terminator::Repeat(_, values) => values,
            Terminator::Bail => &[],
        }
    }
}

/// Declares the type of an index into a table, and lets the table's owner be indexed by it.
macro_rules! table_index {
    ($($name:ident: $owner:ident.$table:ident -> $item:ty;)*) => {$(
        #[doc = concat!("An index into [`", stringify!($owner), "::", stringify!($table), "`].")]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl Index<$name> for $owner {
            type Output = $item;

            fn index(&self, id: $name) -> &$item {
                &self.$table[id.index()]
            }
        }

        impl IndexMut<$name> for $owner {
            fn index_mut(&mut self, id: $name) -> &mut $item {
                &mut self.$table[id.index()]
            }
        }
    )*};
}

table_index! {
    FuncId: Graph.funcs -> Func;
    RuntimeId: Graph.runtime_calls -> RuntimeCall;
    Id: Func.nodes -> ValueDef;
    RegionId: Func.regions -> Region;
    CellId: Func.cells -> Ty;
    SinkId: Func.sinks -> Sink;
}
