//! Values, the heap, and what operators do to them.

pub mod math;
pub mod scalar;
