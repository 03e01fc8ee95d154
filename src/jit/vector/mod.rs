//! The vector back end: runs a loop of the IR on tiles of 1,024 elements, with SIMD instructions and threads.
//!
//! ```text
//! loop ─translate, arithmetic→ draft ─assemble→ code ─run→ pieces ─tile, chain, passes, memory→ partials ─total→ results
//! ```
//!
//! It gives the bits that the loop would give element by element, and bails out only where that would: an element
//! that a branch or an earlier exit keeps from an operation cannot fail in it.
//!
//! Each loop is translated twice. The *speculative* code assumes that ints are small enough for vector instructions.
//! When one is not, it deoptimizes: the piece is run again by the *exact* code, which from then on runs the others too.
#![allow(unsafe_code)]

mod arithmetic;
mod assemble;
mod chain;
mod code;
mod contest;
mod draft;
mod memory;
mod partial;
mod passes;
mod print;
mod run;
mod scan;
mod table;
#[cfg(test)]
mod tests;
mod tile;
mod total;
mod translate;

use std::sync::atomic::AtomicBool;

use fearless_simd::Level;

use super::ir::{CellId, Func, Loop};
use crate::runtime::Heap;
use crate::threads::Threads;
use assemble::assemble;
use code::TileCode;
use draft::Mode;
use partial::SinkPlan;
use run::LoopRun;
use tile::Job;
pub use translate::Obstacle;
#[cfg(feature = "native")]
pub use translate::check_statements;
use translate::translate;

/// A loop, ready to run on tiles.
#[derive(Debug)]
pub struct VectorLoop {
    speculative: TileCode,
    exact: TileCode,
    has_deoptimized: AtomicBool,
    /// How many inputs are not cells.
    invariants: usize,
    sinks: Vec<SinkPlan>,
    /// The cells that the loop updates. With any, each element waits for the one before, in part of the work.
    pub cells: Vec<CellId>,
    can_exit: bool,
    byte_sources: Vec<usize>,
    /// Whether most of its work goes element by element, which machine code does better.
    pub is_slow: bool,
    width: Width,
}

impl VectorLoop {
    pub fn translate(func: &Func, looped: &Loop, width: Width) -> Result<Self, Obstacle> {
        let inputs = func.invariants(looped);
        let speculative = translate(func, looped, &inputs, Mode::Speculative)?;
        let exact = translate(func, looped, &inputs, Mode::Exact)?;
        debug_assert_eq!(speculative.sinks, exact.sinks);
        let can_exit = speculative.draft.can_exit;
        let code = assemble(speculative.draft);
        Ok(Self {
            is_slow: speculative.is_slow || code.mostly_gathers(),
            speculative: code,
            exact: assemble(exact.draft),
            has_deoptimized: AtomicBool::new(false),
            invariants: inputs.len(),
            sinks: speculative.sinks,
            cells: speculative.cells,
            can_exit,
            byte_sources: table::byte_sources(func, looped, &inputs),
            width,
        })
    }

    /// Runs the loop, and tells whether it came to its end without bailing out or being interrupted.
    ///
    /// `inputs` are the loop's [invariants](Func::invariants), then its [cells](Self::cells). `outputs` get the value
    /// and the count of each sink, then the cells; a count that the graph never reads is not kept. Only a loop that
    /// collects needs the heap.
    ///
    /// # Safety
    /// The length and the inputs are such as the graph would have computed: its addresses are followed.
    pub unsafe fn run(
        &self,
        length: usize,
        inputs: &[u64],
        outputs: &mut [u64],
        heap: Option<&Heap>,
        threads: &Threads,
    ) -> bool {
        let (inputs, starting_cells) = inputs.split_at(self.invariants);
        let (results, cells) = outputs.split_at_mut(2 * self.sinks.len());
        cells.copy_from_slice(starting_cells);
        let job = Job { level: self.width.0, length, can_exit: self.can_exit, inputs, interrupt: threads.interrupt() };
        // SAFETY: the caller's promise.
        if let Some(collected) = heap.and_then(|heap| unsafe { self.by_table(&job, heap, threads) }) {
            results.copy_from_slice(&[collected.bits(), length as u64]);
            return true;
        }
        let narrowed: Vec<SinkPlan>;
        let sinks = if heap.is_some_and(|heap| heap.prefers_bytes(length)) {
            narrowed = self.sinks.iter().map(|sink| sink.narrowed()).collect();
            &narrowed
        } else {
            &self.sinks
        };
        // SAFETY: the caller's promise.
        let Some(mut totals) = (unsafe { LoopRun { looped: self, sinks, job, threads }.complete(heap, cells) }) else {
            return false;
        };
        totals
            .iter_mut()
            .zip(results.as_chunks_mut().0)
            .all(|(total, result)| total.finish(heap).map(|value| *result = [value, total.count as u64]).is_some())
    }
}

/// A set of vector instructions that this processor has. The default is its widest.
#[derive(Clone, Copy, Debug)]
pub struct Width(Level);

impl Default for Width {
    fn default() -> Self {
        Self(Level::new())
    }
}

impl Width {
    /// Every one, so that tests can compare them.
    pub fn all() -> Vec<Self> {
        let widest = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let narrower = [
            widest.as_sse4_2().and(widest.as_sse2()).map(Level::Sse2),
            widest.as_avx2().and(widest.as_sse4_2()).map(Level::Sse4_2),
            widest.as_avx512().and(widest.as_avx2()).map(Level::Avx2),
        ];
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let narrower = [None];
        narrower.into_iter().flatten().chain([widest]).map(Self).collect()
    }
}
