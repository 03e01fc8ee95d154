//! A seat holds one instance, which calls take in turn.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use dollop::Instance;

/// How many `fork`s lie between the first process and this one.
static FORKS: AtomicU64 = AtomicU64::new(0);

pub fn note_fork() {
    FORKS.fetch_add(1, Relaxed);
}

pub struct Seat {
    state: Mutex<State>,
    on_return: Condvar,
    /// [`FORKS`] when the instance was last taken. If it is still away after a `fork`, it never comes back.
    taken_at: AtomicU64,
    /// Whether it failed to start, or a call of it ended in a panic.
    is_broken: AtomicBool,
    pub interrupt: Arc<AtomicBool>,
    /// The functions in the program's result, in their order there.
    pub exports: OnceLock<Vec<dollop::Function>>,
}

#[derive(Default)]
struct State {
    instance: Option<Box<Instance>>,
    waiting: usize,
}

/// The sole use of a seat. Dropping it gives the instance back.
pub struct Turn<'a> {
    pub seat: &'a Arc<Seat>,
    /// `None` until it has started.
    pub instance: Option<Box<Instance>>,
}

impl Seat {
    /// A seat whose instance is still to be started.
    pub fn new() -> Arc<Seat> {
        Arc::new(Seat {
            state: Mutex::default(),
            on_return: Condvar::new(),
            taken_at: AtomicU64::new(FORKS.load(Relaxed)),
            is_broken: AtomicBool::new(false),
            interrupt: Arc::default(),
            exports: OnceLock::new(),
        })
    }

    pub fn take_if_free(self: &Arc<Seat>) -> Option<Turn<'_>> {
        self.take(self.state.try_lock().ok()?)
    }

    /// Waits at most so long. The seat must not be [lost](Self::is_lost).
    pub fn take_within(self: &Arc<Seat>, time: Duration) -> Option<Turn<'_>> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.waiting += 1;
        let waited = self.on_return.wait_timeout_while(state, time, |state| state.instance.is_none());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.waiting -= 1;
        self.take(state)
    }

    /// Of a seat that is not free: whether it is no use waiting for it.
    pub fn is_lost(&self) -> bool {
        self.is_broken.load(Relaxed) || self.taken_at.load(Relaxed) != FORKS.load(Relaxed)
    }

    fn take(self: &Arc<Seat>, mut state: MutexGuard<State>) -> Option<Turn<'_>> {
        let instance = state.instance.take()?;
        self.taken_at.store(FORKS.load(Relaxed), Relaxed);
        Some(Turn { seat: self, instance: Some(instance) })
    }
}

impl Turn<'_> {
    /// Leaves the seat taken, for a turn that borrows it from elsewhere.
    pub fn into_instance(self) -> Option<Box<Instance>> {
        std::mem::ManuallyDrop::new(self).instance.take()
    }

    pub fn instance(&mut self) -> &mut Instance {
        self.instance.as_mut().expect("only an instance that has started is taken")
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        if self.instance.is_none() || std::thread::panicking() {
            return self.seat.is_broken.store(true, Relaxed);
        }
        let mut state = self.seat.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.instance = self.instance.take();
        // Waking takes a system call even if nobody waits.
        if state.waiting > 0 {
            self.seat.on_return.notify_one();
        }
    }
}
