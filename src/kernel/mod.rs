//! Kernels: hot loops and functions, run without the VM.

mod graph;
pub mod threads;
pub mod vector;
