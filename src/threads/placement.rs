//! Keeps a helper off the core of the thread that it helps.
//!
//! In a virtual machine Linux takes a halted core for a busy one, and so wakes a helper beside its waker. The two then
//! take turns until the next balancing, some milliseconds later, which is longer than most loops run.

#[cfg(all(target_os = "linux", not(miri)))]
#[allow(unsafe_code)]
mod system {
    pub fn current_core() -> Option<usize> {
        // SAFETY: it takes nothing, and only reads.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }

    /// From now on this thread runs on any other core that the process may use. If there is none, it stays.
    pub fn leave_core(core: usize) {
        let bytes = size_of::<libc::cpu_set_t>();
        // SAFETY: zeros are an empty set, the calls get its size, and the core is checked to lie inside.
        unsafe {
            let mut cores: libc::cpu_set_t = std::mem::zeroed();
            if core < 8 * bytes && libc::sched_getaffinity(libc::getpid(), bytes, &mut cores) == 0 {
                libc::CPU_CLR(core, &mut cores);
                libc::sched_setaffinity(0, bytes, &cores);
            }
        }
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
mod system {
    pub fn current_core() -> Option<usize> {
        None
    }

    pub fn leave_core(_: usize) {}
}

pub use system::current_core;

/// Moves this thread away if it runs on that core.
pub fn avoid(core: Option<usize>) {
    if let Some(core) = core.filter(|_| core == current_core()) {
        system::leave_core(core);
    }
}
