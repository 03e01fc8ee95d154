//! Stack code, the narrow waist: the front end writes it, the optimizer takes and gives it, thunks are made of it,
//! and every back end starts from it. This module never knows source syntax.

mod block;
mod builtin;
mod constant;
mod convention;
mod kinds;
mod lattice;
mod operator;
mod place;
mod program;
pub mod spelling;
mod tail;
pub mod text;
pub mod thunk;
mod type_index;
mod types;
mod typing;
pub mod verify;
pub mod walk;
mod word;

pub use block::{Block, Instr};
pub use builtin::{Builtin, BuiltinForm, BuiltinType, Columns, DeclaredParam, LoopRole, Undo};
pub use constant::{Constant, Text};
pub use convention::{Arity, Arrangement, Binding, Misfit, Need};
pub use kinds::Kinds;
pub use lattice::{Fit, TypeSet};
pub use operator::{BinaryOp, LogicOp, MaskOp, UnaryOp};
pub use place::{CallKind, Place, PlaceIdentity};
pub use program::{
    Def, DefId, Dialect, Fallback, Function, GlobalId, Overloads, Param, ParamKind, Program, Signature, TypeDecl,
};
pub use tail::with_tail_calls;
pub use type_index::TypeIndex;
pub use types::{Type, TypeId};
pub use typing::Substitution;
pub use word::{
    Argument, Branches, CallMode, CallShape, Check, Effect, Entry, Frame, Fused, Permutation, Placeholder, SplicePart,
    ThunkLiteral, Word,
};
