//! Dollop: a tacit language whose placeholders build thunks by concatenating stack code.
#![allow(dead_code, unused_imports)]

mod api;
mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod code;
mod data;
mod diagnostic;
mod kernel;
mod library;
mod lower;
mod optimize;
mod runtime;
mod source;
mod syntax;
#[doc(hidden)]
pub mod testing;
mod vm;

pub use api::{Compiler, Diagnostic, Error, Instance, Level, Location, Program, Purity, Settings, Thunk, Value};
pub use diagnostic::ErrorKind;

/// Runs `work` with enough Rust stack for one more level of recursion.
///
/// Every function that recurses over a tree whose depth the input decides goes through here.
#[inline]
fn deep<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 8 << 20, work)
}
