//! The helper threads, which all runs of a process share. One loop has them at a time: while it does, the cores are
//! busy, so another loop loses little by going on alone.

use std::sync::{Mutex, MutexGuard, TryLockError};
use std::{process, thread};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Native code recurses on it. Pages that are never touched cost nothing.
const HELPER_STACK: usize = 64 << 20;

/// None is ever dropped, since a child of `fork` could not end threads that it does not have.
static POOLS: Mutex<Vec<&'static Pool>> = Mutex::new(Vec::new());

struct Pool {
    /// A child of `fork` inherits the pool without its threads, and so must start another.
    process: u32,
    count: usize,
    /// `None` if the system refused them.
    threads: Option<Mutex<ThreadPool>>,
}

/// The sole use of a pool.
pub struct Helpers(MutexGuard<'static, ThreadPool>);

#[derive(Clone, Copy)]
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
            let threads = ThreadPoolBuilder::new().num_threads(count).stack_size(HELPER_STACK).build();
            let pool = &*Box::leak(Box::new(Pool { process, count, threads: threads.ok().map(Mutex::new) }));
            pools.push(pool);
            pool
        });
        drop(pools);
        lock(pool.threads.as_ref()?, when_busy).map(Helpers)
    }

    pub fn count(&self) -> usize {
        self.0.current_num_threads()
    }

    /// Runs `theirs` on each helper and `ours` on this thread, and waits for all. `ours` must be able to do all the work.
    pub fn join(self, theirs: impl Fn() + Sync, ours: impl FnOnce()) {
        let pool = &*self.0;
        if rayon::current_thread_index().is_none() {
            return pool.in_place_scope(|scope| {
                scope.spawn_broadcast(|_, _| theirs());
                ours();
            });
        }
        // This thread belongs to the host's own pool. If it waited in rayon it would run the host's other jobs, which may
        // want a lock that our caller holds. So a plain thread waits in its place.
        thread::scope(|scope| {
            let _ = thread::Builder::new().spawn_scoped(scope, || pool.broadcast(|_| theirs()));
            ours();
        });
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
