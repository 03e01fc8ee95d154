//! What each operation on single numbers means. The library, the VM and the JIT all take that from here.
//!
//! A [`Prim`] is an operator or builtin as programs see it: on ints, floats or a mix. It is defined by the typed
//! operations [`Unary`] and [`Binary`], which are also the instructions of the JIT's IR. Throughout, `None` means that
//! the operation fails. This module knows neither values nor the heap.

pub mod bulk;
mod functions;
pub mod math;
mod modular;
mod number;
mod prim;
pub mod sum;
mod typed;

pub use functions::{IntMath, Math, Math2};
pub use modular::{mul_mod, pow_mod};
pub use number::{NARROW, compare_int_float, exact_int, float_to_int, is_narrow, midpoint, quotient, to_usize};
pub use prim::{Number, Prim, Rounding};
pub use typed::{Binary, Comparison, Unary};
