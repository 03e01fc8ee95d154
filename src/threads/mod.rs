//! Spreads the pieces of a loop over threads, once the loop has shown that it is long enough to pay for them.
//!
//! The calling thread starts alone and times itself. The clock decides only where pieces are cut and who runs them:
//! their results are combined strictly in order, so every thread count gives the same bits. Only a fixed number of
//! results wait for their turn, so memory does not grow with the length of the loop.

mod pool;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use pool::{Helpers, WhenBusy};

/// Pieces grow until they take this long, which hides the cost of handing them out.
const PIECE_TIME: Duration = Duration::from_micros(20);
/// The remaining work that pays for waking the helpers, and for starting them.
const WORTH_WAKING: Duration = Duration::from_micros(120);
const WORTH_STARTING: Duration = Duration::from_millis(1);
/// Results that may wait for an earlier piece, for each thread.
const WAITING_PER_THREAD: usize = 16;

thread_local! {
    /// Whether this thread works on a loop that is already spread, so that inner loops stay where they are.
    static SHARING: Cell<bool> = const { Cell::new(false) };
}

/// How one run uses threads. None is started until a loop needs it.
pub struct Threads {
    wanted: Option<usize>,
    interrupt: Arc<AtomicBool>,
    /// How many other threads take part. It is worked out for the first loop that is worth starting them.
    helper_count: OnceLock<usize>,
    /// For tests: every loop of several pieces is spread, however short.
    pub eager: bool,
}

/// How a loop over `0..len` may be cut.
#[derive(Clone, Copy, Debug)]
pub struct Split {
    pub len: usize,
    /// Every piece starts at a multiple of this.
    pub grain: usize,
    /// The most elements in a piece: a multiple of `grain`.
    pub most: usize,
}

/// The rounds of a loop that one thread takes at a time.
pub struct WorkPiece<'a> {
    pub range: Range<usize>,
    /// Set once the result is no longer wanted. Work that may not end polls this, and [`Threads::interrupt`].
    pub abandoned: &'a AtomicBool,
}

/// Why a loop ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Every piece was combined.
    Complete,
    /// `combine` broke off.
    Stopped,
    Interrupted,
}

impl Threads {
    /// `wanted` counts the calling thread too; `None` means every core.
    pub fn new(wanted: Option<usize>, interrupt: Arc<AtomicBool>) -> Self {
        Self { wanted, interrupt, helper_count: OnceLock::new(), eager: false }
    }

    /// The flag that asks the whole run to stop. It is polled between pieces.
    pub fn interrupt(&self) -> &AtomicBool {
        &self.interrupt
    }

    /// Runs `work` on the pieces of a loop, and hands the results to `combine` in order, until that breaks off.
    ///
    /// Each thread that takes part makes one `scratch`. Where pieces are cut varies from run to run, and pieces after
    /// a break may have run too, so neither may show in the answer.
    pub fn run<S, T: Send>(
        &self,
        split: Split,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, WorkPiece) -> T + Sync,
        mut combine: impl FnMut(T) -> ControlFlow<()> + Send,
    ) -> Ending {
        let abandoned = AtomicBool::new(false);
        let mut own_scratch = scratch();
        let (mut done, mut size) = (0, split.grain);
        let mut last_tick = (split.len > split.grain).then(Instant::now);
        while done < split.len {
            if self.interrupt.load(Relaxed) {
                return Ending::Interrupted;
            }
            let range = done..split.len.min(done + size);
            done = range.end;
            if combine(work(&mut own_scratch, WorkPiece { range, abandoned: &abandoned })).is_break() {
                return Ending::Stopped;
            }
            let Some(tick) = &mut last_tick else { continue };
            let took = tick.elapsed();
            *tick += took;
            if took < PIECE_TIME && size < split.most && !self.eager {
                size = split.most.min(size * 2);
            } else if let Some(helpers) = self.helpers_for(took, (split.len - done).div_ceil(size)) {
                let shared = Shared {
                    len: split.len,
                    size,
                    window: WAITING_PER_THREAD * (helpers.count() + 1),
                    unclaimed: AtomicUsize::new(done),
                    abandoned,
                    interrupt: &self.interrupt,
                    queue: Mutex::new(Queue { due: done, waiting: BTreeMap::new(), asleep: 0, combine, ending: None }),
                    advanced: Condvar::new(),
                };
                helpers.join(|| shared.take_part(&mut scratch(), &work), || shared.take_part(&mut own_scratch, &work));
                let queue = shared.queue.into_inner().unwrap_or_else(PoisonError::into_inner);
                return queue.ending.unwrap_or(Ending::Complete);
            }
        }
        Ending::Complete
    }

    /// Runs `work` on each piece of `slots`, with the positions that it has. Pieces start at multiples of `grain`.
    pub fn fill<T: Send>(&self, slots: &mut [T], grain: usize, work: impl Fn(Range<usize>, &mut [T]) + Sync) -> Ending {
        let (len, unclaimed) = (slots.len(), Mutex::new(slots));
        // The order does not matter here, so a thread takes the next slots, as many as its piece has rounds.
        let fill_next = |(): &mut (), piece: WorkPiece| {
            let mut rest = unclaimed.lock().unwrap_or_else(PoisonError::into_inner);
            let start = len - rest.len();
            let count = piece.range.len().next_multiple_of(grain).min(rest.len());
            let own = rest.split_off_mut(..count).expect("there are that many");
            drop(rest);
            work(start..start + count, own);
        };
        self.run(Split { len, grain, most: 64 * grain }, || (), fill_next, |()| ControlFlow::Continue(()))
    }

    /// The other threads, if `pieces` more that each take `took` are worth sharing.
    fn helpers_for(&self, took: Duration, pieces: usize) -> Option<Helpers> {
        let worth = if self.helper_count.get().is_some() { WORTH_WAKING } else { WORTH_STARTING };
        let remaining = took.saturating_mul(u32::try_from(pieces).unwrap_or(u32::MAX));
        if (pieces < 2 || remaining < worth) && !self.eager || SHARING.get() {
            return None;
        }
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let count = *self.helper_count.get_or_init(|| self.wanted.unwrap_or_else(cores).saturating_sub(1));
        Helpers::borrow(count, if self.eager { WhenBusy::Wait } else { WhenBusy::GiveUp })
    }
}

/// The rest of a loop, while several threads work on it.
struct Shared<'a, T, C> {
    len: usize,
    size: usize,
    window: usize,
    unclaimed: AtomicUsize,
    abandoned: AtomicBool,
    interrupt: &'a AtomicBool,
    queue: Mutex<Queue<T, C>>,
    advanced: Condvar,
}

struct Queue<T, C> {
    /// The start of the piece to combine next.
    due: usize,
    /// Results of later pieces, by their start.
    waiting: BTreeMap<usize, T>,
    asleep: usize,
    combine: C,
    ending: Option<Ending>,
}

impl<T, C: FnMut(T) -> ControlFlow<()>> Shared<'_, T, C> {
    fn take_part<S>(&self, scratch: &mut S, work: &impl Fn(&mut S, WorkPiece) -> T) {
        SHARING.set(true);
        let _leaving = Leaving(self);
        loop {
            let start = self.unclaimed.fetch_add(self.size, Relaxed);
            if start >= self.len || self.abandoned.load(Relaxed) {
                return;
            }
            let range = start..self.len.min(start + self.size);
            self.hand_in(start, work(scratch, WorkPiece { range, abandoned: &self.abandoned }));
        }
    }

    /// Combines every result whose turn has come, and then waits if this thread is too far ahead.
    fn hand_in(&self, start: usize, result: T) {
        let mut guard = self.queue.lock().unwrap_or_else(PoisonError::into_inner);
        let queue = &mut *guard;
        queue.waiting.insert(start, result);
        while queue.ending.is_none()
            && let Some(result) = queue.waiting.remove(&queue.due)
        {
            queue.due += self.size;
            if (queue.combine)(result).is_break() {
                queue.ending = Some(Ending::Stopped);
            } else if self.interrupt.load(Relaxed) {
                queue.ending = Some(Ending::Interrupted);
            }
        }
        if queue.ending.is_some() {
            self.abandoned.store(true, Relaxed);
        }
        if queue.asleep > 0 {
            self.advanced.notify_all();
        }
        while guard.waiting.len() >= self.window && !self.abandoned.load(Relaxed) {
            guard.asleep += 1;
            guard = self.advanced.wait(guard).unwrap_or_else(PoisonError::into_inner);
            guard.asleep -= 1;
        }
    }
}

/// Ends a thread's part in a loop. After a panic it releases the others, who would wait for its piece for ever.
struct Leaving<'a, 'b, T, C>(&'a Shared<'b, T, C>);

impl<T, C> Drop for Leaving<'_, '_, T, C> {
    fn drop(&mut self) {
        SHARING.set(false);
        if thread::panicking() {
            let _queue = self.0.queue.lock();
            self.0.abandoned.store(true, Relaxed);
            self.0.advanced.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPLIT: Split = Split { len: 1003, grain: 2, most: 8 };

    /// Slow enough to be spread, and uneven, so that pieces finish out of order.
    fn dawdle((): &mut (), piece: WorkPiece) -> Range<usize> {
        thread::sleep(Duration::from_micros(if piece.range.start.is_multiple_of(202) { 5000 } else { 30 }));
        piece.range
    }

    /// Runs the loop, checks that its pieces arrive in order, and tells how far they came.
    fn run_until(threads: &Threads, mut decide: impl FnMut(usize) -> ControlFlow<()> + Send) -> (Ending, usize) {
        let mut reached = 0;
        let combine = |range: Range<usize>| {
            assert_eq!(range.start, reached);
            reached = range.end;
            decide(reached)
        };
        (threads.run(SPLIT, || (), dawdle, combine), reached)
    }

    #[test]
    fn pieces_are_combined_in_order_on_any_number_of_threads() {
        for count in 1..=4 {
            let threads = Threads::new(Some(count), Arc::default());
            assert_eq!(run_until(&threads, |_| ControlFlow::Continue(())), (Ending::Complete, SPLIT.len));
            assert_eq!(threads.helper_count.get(), Some(&(count - 1)));
        }
    }

    #[test]
    fn a_break_or_an_interrupt_ends_the_loop_at_once() {
        for count in [1, 3] {
            let threads = Threads::new(Some(count), Arc::default());
            let stop = |reached| if reached >= 100 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
            assert_eq!(run_until(&threads, stop), (Ending::Stopped, 100));
            let interrupt = |reached| {
                threads.interrupt().store(reached >= 100, Relaxed);
                ControlFlow::Continue(())
            };
            assert_eq!(run_until(&threads, interrupt), (Ending::Interrupted, 100));
        }
    }

    /// How many threads took part in a loop that is surely spread.
    fn threads_used(count: usize) -> usize {
        let (threads, used) =
            (Threads { eager: true, ..Threads::new(Some(count), Arc::default()) }, AtomicUsize::new(0));
        threads.run(SPLIT, || _ = used.fetch_add(1, Relaxed), dawdle, |_| ControlFlow::Continue(()));
        used.into_inner()
    }

    #[test]
    fn as_many_threads_take_part_as_are_wanted() {
        assert_eq!([1, 2, 3].map(threads_used), [1, 2, 3]);
    }

    #[test]
    fn a_worker_of_another_pool_runs_none_of_its_jobs_meanwhile() {
        let host = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let has_run = AtomicBool::new(false);
        host.scope(|scope| {
            scope.spawn(|_| has_run.store(true, Relaxed));
            let helpers = Helpers::borrow(1, WhenBusy::Wait).unwrap();
            helpers.join(|| thread::sleep(Duration::from_millis(20)), || ());
            assert_eq!(threads_used(3), 3);
            assert!(!has_run.load(Relaxed));
        });
    }

    #[test]
    fn a_loop_of_one_piece_starts_no_threads() {
        let threads = Threads::new(Some(2), Arc::default());
        let ending = threads.run(Split { len: 2, ..SPLIT }, || (), dawdle, |_| ControlFlow::Continue(()));
        assert_eq!(ending, Ending::Complete);
        assert!(threads.helper_count.get().is_none());
    }
}
