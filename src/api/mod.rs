//! What the library exports: compile once, then call many times. The command is built on the same parts.

mod compiler;
mod convert;
mod error;
mod serde;
mod thunk;
mod value;

pub use compiler::{Compiler, Level, Program, Purity};
pub(crate) use compiler::{Language, Source};
pub use error::{Diagnostic, Error, Location};
pub use thunk::Thunk;
pub use value::Value;
