//! Values, the heap, and what operators do to them. This module never knows the compiler.

mod callable;
mod constant;
mod heap;
pub mod math;
mod record;
mod rope;
pub mod scalar;
mod table;
mod value;

pub use callable::{Body, Callable, Code, Form};
pub use heap::{Array, ArrayBuilder, Element, Flat, Heap, Items, Str, Tracer, Tuple};
pub use record::{ObjectType, Record, RecordBuilder, Shape};
pub use rope::{Rope, Site};
pub use table::{Column, Table};
pub use value::{Tag, Value, View};
