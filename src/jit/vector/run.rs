//! One run of a loop: cuts it into pieces, has threads work on them, and combines what they give.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::VectorLoop;
use super::partial::{Method, Partial, SinkPlan, Slots};
use super::tile::{Halt, Job, Workspace};
use super::total::{Total, deliver};
use crate::runtime::Heap;
use crate::scalar::sum::BLOCK;
use crate::threads::{Ending, Split, Threads, WorkPiece};

/// The longest piece. Its buffer, if it has one, stays in the second cache.
const LONGEST_PIECE: usize = 8 * BLOCK;
/// Room for so many elements is made on any evidence, since pages that stay untouched cost little.
const MODEST_ROOM: usize = 1 << 20;

pub struct LoopRun<'a> {
    pub looped: &'a VectorLoop,
    pub sinks: &'a [SinkPlan],
    pub job: Job<'a>,
    pub threads: &'a Threads,
}

/// What a piece gave, on its way to be combined.
struct Harvest {
    partials: Vec<Partial>,
    end: usize,
    outcome: Result<(), Halt>,
    /// The number of the thread that made it.
    worker: usize,
}

impl LoopRun<'_> {
    /// Gives a total for each sink, and updates the cells. `None` is a bail-out.
    ///
    /// # Safety
    /// The job's inputs are those of the loop.
    pub unsafe fn complete(&self, heap: Option<&Heap>, cells: &mut [u64]) -> Option<Vec<Total>> {
        let length = self.job.length;
        let mut totals: Vec<Total> = self.sinks.iter().map(|&plan| Total::new(plan)).collect();
        let mut places = Vec::new();
        for (at, total) in totals.iter_mut().enumerate() {
            if self.sinks[at].method == Method::Collect {
                total.move_to(heap?, length)?;
                places.resize(at, Slots::default());
                places.push(total.slots());
            }
        }
        let mut done = 0;
        while done < length {
            let outcome = if !self.looped.cells.is_empty() || length - done <= BLOCK {
                let mut lease = Lease::take();
                let workspace = lease.workspace();
                let range = done..length.min(done + LONGEST_PIECE);
                done = range.end;
                let outcome = self.work(workspace, range, &places, cells);
                cells.copy_from_slice(&workspace.cells);
                self.settle(heap, &mut totals, &mut workspace.partials, outcome, done)?
            } else {
                let Some(mut harvest) = self.spread(&mut totals, done, &places)? else { break };
                done = harvest.end;
                self.settle(heap, &mut totals, &mut harvest.partials, harvest.outcome, done)?
            };
            if outcome.is_break() {
                break;
            }
        }
        Some(totals)
    }

    /// Runs the rest of the loop on threads. Stops at a piece that halts or needs the heap, and gives that.
    fn spread(&self, totals: &mut [Total], start: usize, places: &[Slots]) -> Option<Option<Harvest>> {
        // A harvest that has been combined goes back to its thread, whose cache has its buffers, to be delivered.
        let (combined, workers) = (Mutex::new(Vec::<Harvest>::new()), AtomicUsize::new(0));
        let lock = || combined.lock().unwrap_or_else(PoisonError::into_inner);
        let take_back = |worker: usize| lock().extract_if(.., |harvest| harvest.worker == worker).next();
        let work = |(lease, worker): &mut (Lease, usize), piece: WorkPiece| {
            let workspace = lease.workspace();
            if let Some(earlier) = take_back(*worker) {
                workspace.partials = earlier.partials;
                deliver(&mut workspace.partials);
            }
            let range = start + piece.range.start..start + piece.range.end;
            let (end, outcome) = (range.end, self.work(workspace, range, places, &[]));
            Harvest { partials: std::mem::take(&mut workspace.partials), end, outcome, worker: *worker }
        };
        let mut stopped_at = None;
        let combine = |mut harvest: Harvest| {
            let has_room = totals.iter().zip(&harvest.partials).all(|(total, partial)| total.has_room_for(partial));
            if harvest.outcome.is_err() || !has_room {
                stopped_at = Some(harvest);
                return ControlFlow::Break(());
            }
            absorb(totals, &mut harvest.partials);
            lock().push(harvest);
            ControlFlow::Continue(())
        };
        let split = Split { len: self.job.length - start, grain: BLOCK, most: LONGEST_PIECE };
        let ending = self.threads.run(split, || (Lease::take(), workers.fetch_add(1, Relaxed)), work, combine);
        lock().iter_mut().for_each(|harvest| deliver(&mut harvest.partials));
        (ending != Ending::Interrupted).then_some(stopped_at)
    }

    /// Runs one piece into the workspace's partials, and again by the exact code if the speculative code deoptimizes.
    fn work(&self, space: &mut Workspace, range: Range<usize>, places: &[Slots], cells: &[u64]) -> Result<(), Halt> {
        let (VectorLoop { speculative, exact, has_deoptimized, .. }, sinks) = (self.looped, self.sinks);
        let mut attempt = |code| {
            space.partials.resize_with(sinks.len(), Partial::default);
            for (at, (partial, &plan)) in space.partials.iter_mut().zip(sinks).enumerate() {
                let first = places.get(at).copied().unwrap_or_default().first();
                partial.reset(plan, range.len(), Slots::at(first.wrapping_add(range.start * plan.element.size())));
            }
            cells.clone_into(&mut space.cells);
            // SAFETY: the promise made to `complete`; and each partial has just been given room.
            unsafe { space.run(code, &self.job, range.clone()) }
        };
        if !has_deoptimized.load(Relaxed) {
            match attempt(speculative) {
                Err(Halt::Deoptimize) => has_deoptimized.store(true, Relaxed),
                outcome => return outcome,
            }
        }
        attempt(exact)
    }

    /// Combines the piece that ends at `end` on the calling thread, which may use the heap.
    fn settle(
        &self,
        heap: Option<&Heap>,
        totals: &mut [Total],
        partials: &mut [Partial],
        outcome: Result<(), Halt>,
        end: usize,
    ) -> Option<ControlFlow<()>> {
        let (flow, remaining) = match outcome {
            Ok(()) if !self.job.interrupt.load(Relaxed) => (ControlFlow::Continue(()), self.job.length - end),
            Err(Halt::Exit) => (ControlFlow::Break(()), 0),
            _ => return None,
        };
        for (total, partial) in
            totals.iter_mut().zip(&*partials).filter(|(total, partial)| !total.has_room_for(partial))
        {
            let needed = total.count + partial.count as usize;
            total.move_to(heap?, needed + self.expected(needed, end, remaining))?;
        }
        absorb(totals, partials);
        deliver(partials);
        Some(flow)
    }

    /// How many more values to make room for, after `kept` of `seen` elements.
    ///
    /// The rest is likely to keep the same share, which saves copying. That guess is trusted only so far.
    fn expected(&self, kept: usize, seen: usize, remaining: usize) -> usize {
        let share = (remaining as f64 * kept as f64 / seen as f64 * 1.05) as usize;
        let trusted = if self.looped.can_exit { 2 * kept } else { kept.saturating_mul(64).max(MODEST_ROOM) };
        share.clamp(kept / 2, trusted).min(remaining)
    }
}

fn absorb(totals: &mut [Total], partials: &mut [Partial]) {
    // SAFETY: pieces are combined in order, and have their partials in the order of the sinks. Both callers deliver them.
    totals.iter_mut().zip(partials).for_each(|(total, partial)| unsafe { total.absorb(partial) });
}

thread_local! {
    static IDLE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) };
}

/// The thread's workspace, on loan, so that a short loop allocates none.
struct Lease(Option<Box<Workspace>>);

impl Lease {
    fn take() -> Self {
        Self(IDLE.take())
    }

    fn workspace(&mut self) -> &mut Workspace {
        self.0.get_or_insert_default()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        IDLE.set(self.0.take());
    }
}
