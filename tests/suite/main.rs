//! All integration tests, in one binary so that they link once.

#[cfg(feature = "cli")]
mod breadth;
#[cfg(feature = "cli")]
mod cases;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "cli")]
mod data;
#[cfg(feature = "cli")]
mod diagnostics;
mod differential;
#[cfg(feature = "cli")]
mod docs;
mod embedding;
#[cfg(feature = "cli")]
mod format;
#[cfg(feature = "cli")]
mod idioms;
#[cfg(feature = "cli")]
mod laboratory;
#[cfg(all(feature = "cli", unix))]
mod limits;
#[cfg(feature = "cli")]
mod lsp;
#[cfg(feature = "cli")]
mod monitor;
#[cfg(feature = "cli")]
mod proofs;
#[cfg(feature = "cli")]
mod support;
#[cfg(feature = "cli")]
mod svg;
#[cfg(feature = "cli")]
mod wasm;
