//! Dollop: a tacit language whose placeholders build thunks by concatenating stack code.
//!
//! A [`Compiler`] turns text into a [`Program`], which threads can share. Starting it gives an [`Instance`], whose result
//! can be called many times with [`Value`]s.
//!
//! ```
//! use dollop::{Compiler, Value};
//!
//! let program = Compiler::new().compile("mean.dol", "sum / len")?;
//! let mut mean = program.start()?;
//! assert_eq!(mean.call(&[vec![1.0, 2.0, 6.0].into()])?, Value::Float(3.0));
//! # Ok::<(), dollop::Error>(())
//! ```
//!
//! The default features are `cli`, for the `dollop` command, and `native`, for machine code from Cranelift. `cli`
//! includes `laboratory`, for the module of that name.
#![warn(missing_docs)]
// Without a default feature, what only it calls is left for the linker to drop. The default build reports dead code.
#![cfg_attr(not(all(feature = "cli", feature = "native")), allow(dead_code, unused_imports))]

mod api;
mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod code;
mod data;
mod diagnostic;
#[cfg(feature = "tools")]
mod format;
mod fusion;
mod jit;
#[cfg(feature = "tools")]
mod job;
#[cfg(feature = "laboratory")]
pub mod laboratory;
mod library;
mod lower;
#[cfg(feature = "tools")]
mod lsp;
mod optimize;
#[cfg(feature = "tools")]
#[doc(hidden)]
pub mod playground;
mod regularize;
mod runtime;
mod scalar;
mod source;
mod syntax;
#[doc(hidden)]
pub mod testing;
mod threads;
mod vm;

pub use api::{
    ArrayType, CellType, Compiler, Diagnostic, Elements, Error, Function, Instance, Level, Location, Parameter,
    Program, Purity, Settings, Thunk, Value, container_memory,
};
pub use code::Need;
pub use diagnostic::ErrorKind;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingGuide;

/// The position of `item` in a short list, to whose end it is added if it is new.
fn intern<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

/// Runs `work` with enough Rust stack for one more level of recursion.
///
/// Every function that recurses over a tree whose depth the input decides goes through here.
#[inline]
fn deep<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(all(target_family = "wasm", feature = "tools"))]
    let work = || playground::one_level_down(work);
    stacker::maybe_grow(256 << 10, 8 << 20, work)
}
