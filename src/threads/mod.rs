//! Spreads the pieces of a loop over threads, once the loop has shown that it is long enough to pay for them.
//!
//! The calling thread starts alone and times itself. The clock decides only where pieces are cut and who runs them:
//! their results are combined strictly in order, so every thread count gives the same bits. Only a fixed number of
//! results wait for their turn, so memory does not grow with the length of the loop.

mod placement;
mod pool;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use pool::{Helpers, WhenBusy};

/// A piece that takes this long tells how long the rest will take.
const SAMPLE_TIME: Duration = Duration::from_micros(3);
/// Pieces grow until they take this long, which hides the cost of handing them out.
const PIECE_TIME: Duration = Duration::from_micros(12);
/// The remaining work that pays for waking the helpers.
const WORTH_WAKING: Duration = Duration::from_micros(50);
/// The work that pays for starting them. All loops so far that were worth waking them for count toward it.
const WORTH_STARTING: Duration = Duration::from_micros(600);
/// A loop over numbers is cut at multiples of this. One that is no longer runs without a look at the clock.
pub const GRAIN: usize = 4096;
/// Results that may wait for an earlier piece, for each thread.
const WAITING_PER_THREAD: usize = 16;
/// WebAssembly can start no thread, and has no clock to time a loop by.
const HAS_THREADS: bool = !cfg!(target_family = "wasm");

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
    /// The nanoseconds of work that could have been shared, had they been started.
    unshared: AtomicU64,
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

impl Split {
    fn of_numbers(len: usize) -> Split {
        Split { len, grain: GRAIN, most: 64 * GRAIN }
    }
}

/// The rounds of a loop that one thread takes at a time.
pub struct WorkPiece<'a> {
    pub range: Range<usize>,
    /// Set once the result is no longer wanted. Work that may not end polls this, and [`Threads::interrupt`].
    pub abandoned: &'a AtomicBool,
}

type Filler<'a, T> = dyn Fn(Range<usize>, &mut [T]) + Sync + 'a;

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
        Self { wanted, interrupt, helper_count: OnceLock::new(), unshared: AtomicU64::new(0), eager: false }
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
        let mut last_tick = (HAS_THREADS && split.len > split.grain).then(Instant::now);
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
            let (is_sample, timed) = (took >= SAMPLE_TIME || size == split.most || self.eager, size);
            if took < PIECE_TIME && !self.eager {
                let factor = if is_sample { PIECE_TIME.as_nanos() / took.as_nanos().max(1) + 1 } else { 2 };
                size = split.most.min(size.saturating_mul(factor as usize));
            }
            let pieces = (split.len - done).div_ceil(timed);
            let remaining = took.saturating_mul(u32::try_from(pieces).unwrap_or(u32::MAX));
            let is_long = is_sample && split.len - done > size && remaining >= WORTH_WAKING;
            if (is_long || self.eager)
                && let Some(helpers) = self.helpers_for(took, remaining)
            {
                let shared = Shared {
                    split,
                    size,
                    is_timed: !self.eager,
                    window: WAITING_PER_THREAD * (helpers.count() + 1),
                    unclaimed: AtomicUsize::new(done),
                    abandoned,
                    interrupt: &self.interrupt,
                    queue: Mutex::new(Queue {
                        due: done,
                        waiting: BTreeMap::new(),
                        asleep: 0,
                        ending: None,
                        combine: Some(combine),
                    }),
                    advanced: Condvar::new(),
                };
                helpers.join(&|| shared.take_part(&mut scratch(), &work), || shared.take_part(&mut own_scratch, &work));
                let queue = shared.queue.into_inner().unwrap_or_else(PoisonError::into_inner);
                return queue.ending.unwrap_or(Ending::Complete);
            }
        }
        Ending::Complete
    }

    /// Runs `work` on each piece of `slots`, with the positions that it has. Pieces start at multiples of `grain`.
    pub fn fill<T: Send>(&self, slots: &mut [T], grain: usize, work: impl Fn(Range<usize>, &mut [T]) + Sync) -> Ending {
        self.fill_with(slots, grain, &work)
    }

    /// It takes a `dyn`, so that it is compiled once for each type of slot, and not for each loop.
    fn fill_with<T: Send>(&self, slots: &mut [T], grain: usize, work: &Filler<T>) -> Ending {
        let (len, unclaimed, has_begun) = (slots.len(), Mutex::new((0, slots)), AtomicBool::new(false));
        // The order does not matter here, so a thread takes as many slots as its piece has rounds: the caller from the
        // front, and helpers from the back. From one loop to the next, each then finds its part in its own cache.
        let fill_next = |is_helper: &mut bool, piece: WorkPiece| {
            let mut guard = unclaimed.lock().unwrap_or_else(PoisonError::into_inner);
            let (front, rest) = &mut *guard;
            let (start, own) = if *is_helper {
                let kept = rest.len().saturating_sub(piece.range.len()) / grain * grain;
                (*front + kept, rest.split_off_mut(kept..))
            } else {
                let count = piece.range.len().next_multiple_of(grain).min(rest.len());
                (std::mem::replace(front, *front + count), rest.split_off_mut(..count))
            };
            drop(guard);
            if let Some(own @ [_, ..]) = own {
                work(start..start + own.len(), own);
            }
        };
        let split = Split { len, grain, most: 64 * grain };
        self.run(split, || has_begun.swap(true, Relaxed), fill_next, |()| ControlFlow::Continue(()))
    }

    /// Cuts `slots` into parts of these lengths, and runs `work` on each, with its number.
    pub fn fill_parts<T: Send>(
        &self,
        mut slots: &mut [T],
        lens: &[usize],
        work: impl Fn(usize, &mut [T]) + Sync,
    ) -> Ending {
        let mut parts = Vec::from_iter(lens.iter().map(|&len| slots.split_off_mut(..len).expect("the parts fit")));
        self.fill(&mut parts, 1, |numbers, parts| numbers.zip(parts).for_each(|(number, part)| work(number, part)))
    }

    /// Folds what `piece` gives for the ranges of `0..len`, in order. `None` if the run was interrupted.
    ///
    /// The ranges start at multiples of [`GRAIN`], and vary from run to run, which must not show in the answer.
    #[inline]
    pub fn fold<A: Send, T: Send>(
        &self,
        len: usize,
        mut total: A,
        piece: impl Fn(Range<usize>) -> T + Sync,
        mut add: impl FnMut(&mut A, T) + Send,
    ) -> Option<A> {
        if len <= GRAIN {
            add(&mut total, piece(0..len));
            return Some(total);
        }
        let combine = |part| {
            add(&mut total, part);
            ControlFlow::Continue(())
        };
        let ending = self.run(Split::of_numbers(len), || (), |(), work| piece(work.range), combine);
        (ending == Ending::Complete).then_some(total)
    }

    /// Whether `test` holds for one of the ranges of `0..len`. `None` if the run was interrupted.
    #[inline]
    pub fn any(&self, len: usize, test: impl Fn(Range<usize>) -> bool + Sync) -> Option<bool> {
        if len <= GRAIN { Some(test(0..len)) } else { self.any_of_many(len, &test) }
    }

    fn any_of_many(&self, len: usize, test: &(dyn Fn(Range<usize>) -> bool + Sync)) -> Option<bool> {
        let stop = |holds| if holds { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        let ending = self.run(Split::of_numbers(len), || (), |(), work| test(work.range), stop);
        (ending != Ending::Interrupted).then_some(ending == Ending::Stopped)
    }

    /// The other threads, for a loop whose last piece `took` so long, and which has so much work `remaining`.
    fn helpers_for(&self, took: Duration, remaining: Duration) -> Option<Helpers> {
        if SHARING.get() {
            return None;
        }
        if self.helper_count.get().is_none() && !self.eager {
            let earlier = Duration::from_nanos(self.unshared.fetch_add(took.as_nanos() as u64, Relaxed));
            if earlier.saturating_add(remaining) < WORTH_STARTING {
                return None;
            }
        }
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let count = *self.helper_count.get_or_init(|| self.wanted.unwrap_or_else(cores).saturating_sub(1));
        Helpers::borrow(count, if self.eager { WhenBusy::Wait } else { WhenBusy::GiveUp })
    }
}

/// The rest of a loop, while several threads work on it.
struct Shared<'a, T, C> {
    split: Split,
    /// The rounds in each thread's first piece.
    size: usize,
    is_timed: bool,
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
    /// The end and result of later pieces, by their start.
    waiting: BTreeMap<usize, (usize, T)>,
    asleep: usize,
    /// The thread that is combining has taken it out.
    combine: Option<C>,
    ending: Option<Ending>,
}

impl<T, C> Queue<T, C> {
    fn take_due(&mut self) -> Option<T> {
        let (end, result) = self.waiting.remove(&self.due).filter(|_| self.ending.is_none())?;
        self.due = end;
        Some(result)
    }
}

impl<T, C: FnMut(T) -> ControlFlow<()>> Shared<'_, T, C> {
    fn take_part<S>(&self, scratch: &mut S, work: &impl Fn(&mut S, WorkPiece) -> T) {
        SHARING.set(true);
        let _leaving = Leaving(self);
        let (Split { len, grain, most }, mut size, mut tick) = (self.split, self.size, Instant::now());
        loop {
            let start = self.unclaimed.fetch_add(size, Relaxed);
            if start >= len || self.abandoned.load(Relaxed) {
                return;
            }
            let range = start..len.min(start + size);
            let result = work(scratch, WorkPiece { range: range.clone(), abandoned: &self.abandoned });
            // The sample may have met cold memory, and rounds may differ, so each thread goes on fitting its pieces.
            match tick.elapsed() {
                took if self.is_timed && took < PIECE_TIME / 2 => size = most.min(2 * size),
                took if self.is_timed && took > PIECE_TIME * 16 => size = (size / 2).max(1).next_multiple_of(grain),
                _ => {}
            }
            self.hand_in(range, result);
            tick = Instant::now();
        }
    }

    /// Combines every result whose turn has come, and then waits if this thread is too far ahead.
    ///
    /// Combining may take as long as a piece, so it holds no lock. A thread that finds another at it leaves its
    /// result to that one, and goes on.
    fn hand_in(&self, range: Range<usize>, result: T) {
        let lock = || self.queue.lock().unwrap_or_else(PoisonError::into_inner);
        let mut queue = lock();
        queue.waiting.insert(range.start, (range.end, result));
        if let Some(mut combine) = queue.combine.take() {
            while let Some(result) = queue.take_due() {
                drop(queue);
                let flow = combine(result);
                queue = lock();
                if flow.is_break() || self.interrupt.load(Relaxed) {
                    queue.ending = Some(if flow.is_break() { Ending::Stopped } else { Ending::Interrupted });
                    self.abandoned.store(true, Relaxed);
                }
                if queue.asleep > 0 {
                    self.advanced.notify_all();
                }
            }
            queue.combine = Some(combine);
        }
        while queue.waiting.len() >= self.window && !self.abandoned.load(Relaxed) {
            queue.asleep += 1;
            queue = self.advanced.wait(queue).unwrap_or_else(PoisonError::into_inner);
            queue.asleep -= 1;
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
            helpers.join(&|| thread::sleep(Duration::from_millis(20)), || ());
            assert_eq!(threads_used(3), 3);
            assert!(!has_run.load(Relaxed));
        });
    }

    #[test]
    fn a_panic_on_either_side_reaches_the_caller_and_leaves_the_pool_whole() {
        let (fine, failing) = (|| (), || std::panic::resume_unwind(Box::new(())));
        let join = |theirs: fn(), ours: fn()| {
            std::panic::catch_unwind(|| Helpers::borrow(2, WhenBusy::Wait).unwrap().join(&theirs, ours)).is_ok()
        };
        assert_eq!([join(failing, fine), join(fine, failing), join(fine, fine)], [false, false, true]);
    }

    #[test]
    fn no_helper_runs_a_job_that_has_ended() {
        let mut random = fastrand::Rng::with_seed(1);
        let (current, strays) = (AtomicUsize::new(0), AtomicUsize::new(0));
        for round in 0..2000 {
            let theirs = || {
                thread::yield_now();
                strays.fetch_add(usize::from(current.load(Relaxed) != round), Relaxed);
            };
            let ours = || (0..random.u8(..3)).for_each(|_| thread::yield_now());
            // Another test may be starting a pool just now.
            if let Some(helpers) = Helpers::borrow(5, WhenBusy::GiveUp) {
                helpers.join(&theirs, ours);
            }
            current.store(round + 1, Relaxed);
        }
        assert_eq!(strays.into_inner(), 0);
    }

    #[test]
    fn folds_and_searches_see_every_position_once() {
        let threads = Threads { eager: true, ..Threads::new(Some(3), Arc::default()) };
        for len in [0, GRAIN, GRAIN + 1, 9 * GRAIN + 5] {
            let all = threads.fold(len, Vec::new(), |range| range, |all, range| all.extend(range));
            assert_eq!(all, Some(Vec::from_iter(0..len)));
            assert_eq!(threads.any(len, |range| range.contains(&(len.wrapping_sub(1)))), Some(len > 0));
            assert_eq!(threads.any(len, |range| range.contains(&len)), Some(false));
        }
    }

    #[test]
    fn filling_gives_each_slot_its_position_once() {
        let threads = Threads { eager: true, ..Threads::new(Some(3), Arc::default()) };
        for len in [0, 1, 4, 5, 203] {
            let mut slots = vec![0; len];
            threads.fill(&mut slots, 4, |range, own| {
                assert_eq!((range.start % 4, range.len()), (0, own.len()));
                thread::yield_now();
                own.iter_mut().zip(range).for_each(|(slot, position)| *slot += position + 1);
            });
            assert_eq!(slots, Vec::from_iter(1..=len));
        }
    }

    #[test]
    fn a_loop_of_one_piece_starts_no_threads() {
        let threads = Threads::new(Some(2), Arc::default());
        let ending = threads.run(Split { len: 2, ..SPLIT }, || (), dawdle, |_| ControlFlow::Continue(()));
        assert_eq!(ending, Ending::Complete);
        assert!(threads.helper_count.get().is_none());
    }
}
