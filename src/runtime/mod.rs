//! Values, the heap, and what operators do to them. This module never knows the compiler.

mod arrangement;
mod callable;
mod column;
pub mod compare;
mod constant;
mod dict;
pub mod display;
mod heap;
mod keys;
mod narrow;
pub mod operators;
mod owner;
mod record;
mod rope;
mod shape;
pub mod sum;
mod table;
mod value;
mod walk;

pub use arrangement::Arrangement;
pub use callable::{Body, Callable, CallableForm, Code};
pub use column::Column;
pub use dict::{Dict, DictEntry, Found, Undecided};
pub use heap::{
    Array, ArrayBuilder, Element, FEWEST_BYTES, Flat, Heap, Input, Items, Kept, Root, SharedItems, Str, Tracer, Tuple,
    machine,
};
pub use keys::{KeyForm, Keys};
pub(crate) use narrow::with_narrow;
pub use narrow::{Narrow, NarrowItems, Unsigned};
pub use owner::Owner;
pub use record::{FlatRecord, Record, RecordBuilder};
pub use rope::{LiftSite, Rope, Steps, Visitor};
pub use shape::{GroupField, ObjectType, Shape};
pub use table::{Cell, Item, Table};
pub use value::{Tag, Value, View};
