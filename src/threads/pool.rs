//! The helper threads, which all runs of a process share. One loop has them at a time: while it does, the cores are
//! busy, so another loop loses little by going on alone.
//!
//! A loop may take less time than a sleeping thread takes to wake. So the caller posts its job and starts on it at
//! once, and at the end waits only for the helpers that came in time. A general pool, such as rayon's, waits for all.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::{Duration, Instant};
use std::{process, thread};

use super::placement;

/// Native code recurses on it. Pages that are never touched cost nothing.
const HELPER_STACK: usize = 64 << 20;
/// How long a thread polls before it sleeps: about what sleeping and waking cost. Long loops mostly come in a row.
const POLLING_TIME: Duration = Duration::from_micros(100);

/// None is ever dropped, since a child of `fork` could not end threads that it does not have.
static POOLS: Mutex<Vec<&'static Pool>> = Mutex::new(Vec::new());

#[derive(Default)]
struct Pool {
    /// A child of `fork` inherits the pool without its threads, and so must start another.
    process: u32,
    count: usize,
    /// Held by the loop that has the helpers.
    turn: Mutex<()>,
    board: Mutex<Board>,
    /// How many jobs have been posted, and how many helpers are running the last. Both change only while `board` is
    /// locked, and are atomic so that they can be polled.
    posted: AtomicUsize,
    working: AtomicUsize,
    on_post: Condvar,
    on_leave: Condvar,
}

#[derive(Default)]
struct Board {
    job: Option<&'static (dyn Fn() + Sync)>,
    /// Where the thread that posted the last job ran.
    caller_core: Option<usize>,
    /// How many helpers have taken the last job.
    attended: usize,
    /// How many threads the system has refused.
    missing: usize,
    panic: Option<Box<dyn Any + Send>>,
}

/// The sole use of a pool.
pub struct Helpers {
    pool: &'static Pool,
    when_busy: WhenBusy,
    _turn: MutexGuard<'static, ()>,
}

/// What to do about a pool that another loop has, and about a helper that is late.
#[derive(Clone, Copy, PartialEq)]
pub enum WhenBusy {
    GiveUp,
    Wait,
}

impl Helpers {
    /// A pool of `count` threads, which are started if need be. `None` if the caller must work alone for now.
    pub fn borrow(count: usize, when_busy: WhenBusy) -> Option<Helpers> {
        if count == 0 {
            return None;
        }
        let (process, mut pools) = (process::id(), lock(&POOLS, when_busy)?);
        let known = pools.iter().copied().find(|pool| pool.process == process && pool.count == count);
        let pool = known.unwrap_or_else(|| {
            let pool = &*Box::leak(Box::new(Pool { process, count, ..Pool::default() }));
            pool.start(count);
            pools.push(pool);
            pool
        });
        drop(pools);
        Some(Helpers { pool, when_busy, _turn: lock(&pool.turn, when_busy)? })
    }

    pub fn count(&self) -> usize {
        self.pool.count
    }

    /// Runs `ours` on this thread, and `theirs` on each helper that comes before that ends. `ours` must be able to do
    /// all the work.
    #[allow(unsafe_code)]
    pub fn join(self, theirs: &(dyn Fn() + Sync), ours: impl FnOnce()) {
        let pool = self.pool;
        let mut board = pool.board();
        // SAFETY: a helper takes the job and counts itself as working under one lock. `withdraw` removes the job and
        // waits until none is working, and no panic can skip it.
        board.job = Some(unsafe { std::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(theirs) });
        board.attended = 0;
        board.caller_core = placement::current_core();
        pool.posted.fetch_add(1, Relaxed);
        drop(board);
        match self.when_busy {
            // Each helper wakes the next, which spares the caller that time.
            WhenBusy::GiveUp => pool.on_post.notify_one(),
            WhenBusy::Wait => pool.on_post.notify_all(),
        }
        let our_panic = panic::catch_unwind(AssertUnwindSafe(ours)).err();
        if let Some(payload) = self.withdraw().or(our_panic) {
            panic::resume_unwind(payload);
        }
    }

    /// Ends the job, and gives a helper's panic if there was one.
    fn withdraw(&self) -> Option<Box<dyn Any + Send>> {
        let pool = self.pool;
        let is_awaited =
            |board: &mut Board| self.when_busy == WhenBusy::Wait && board.attended + board.missing < pool.count;
        pool.on_leave.wait_while(pool.board(), is_awaited).unwrap_or_else(PoisonError::into_inner).job = None;
        pool.wait_while(&pool.on_leave, || pool.working.load(Relaxed) > 0).panic.take()
    }
}

impl Pool {
    /// Starts `count` helpers. Each starts the next, so the caller pays for only one.
    fn start(&'static self, count: usize) {
        let helper = move || {
            self.start(count - 1);
            self.serve();
        };
        if count > 0 && thread::Builder::new().stack_size(HELPER_STACK).spawn(helper).is_err() {
            self.board().missing = count;
            self.on_leave.notify_all();
        }
    }

    fn serve(&self) {
        let mut seen = 0;
        loop {
            // Even for a job that has ended, since the next is likely to come from there too.
            let caller_core = self.wait_while(&self.on_post, || self.posted.load(Relaxed) == seen).caller_core;
            placement::avoid(caller_core);
            let mut board = self.board();
            seen = self.posted.load(Relaxed);
            let Some(job) = board.job else { continue };
            board.attended += 1;
            self.working.fetch_add(1, Relaxed);
            drop(board);
            self.on_post.notify_one();
            let panic = panic::catch_unwind(AssertUnwindSafe(job)).err();
            let mut board = self.board();
            board.panic = board.panic.take().or(panic);
            self.working.fetch_sub(1, Relaxed);
            drop(board);
            self.on_leave.notify_all();
        }
    }

    /// Polls for a while, and then sleeps on `event`. Gives the board at a moment when `goes_on` does not hold.
    fn wait_while(&self, event: &Condvar, goes_on: impl Fn() -> bool) -> MutexGuard<'_, Board> {
        let start = Instant::now();
        while goes_on() && start.elapsed() < POLLING_TIME {
            // Unlike a pause, this lets a thread with real work have the core.
            thread::yield_now();
        }
        event.wait_while(self.board(), |_| goes_on()).unwrap_or_else(PoisonError::into_inner)
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn lock<T>(mutex: &'static Mutex<T>, when_busy: WhenBusy) -> Option<MutexGuard<'static, T>> {
    let locked = match when_busy {
        WhenBusy::GiveUp => mutex.try_lock(),
        WhenBusy::Wait => mutex.lock().map_err(TryLockError::from),
    };
    match locked {
        Ok(guard) => Some(guard),
        // A panic in a loop leaves the threads as they were.
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}
