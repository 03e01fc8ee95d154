//! What the library exports: compile once, then call many times. The command is built on the same parts.

mod cells;
mod compiler;
mod container;
mod elements;
mod error;
mod export;
mod function;
mod import;
mod instance;
mod names;
mod serde;
mod settings;
mod thunk;
mod value;

pub use cells::{ArrayType, CellType};
pub use compiler::{Compiler, Language, Level, Program, Purity};
pub(crate) use compiler::{Lowered, Source};
pub use container::container_memory;
pub use elements::Elements;
pub use error::{Diagnostic, Error, Location};
pub use function::{Function, Parameter};
pub use instance::Instance;
pub use settings::Settings;
pub use thunk::Thunk;
pub use value::Value;
