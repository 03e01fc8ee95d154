//! Ctrl-C during a run.
//!
//! Python's handler only notes a signal, for the main thread to act on when it next runs Python code. So while that thread
//! is in Dollop, a handler of ours stands in. It interrupts the run, and then notes the signal as Python's would have.
//! It is put in for each run, since any Python code may replace it, and a notebook does so before each cell.
#![allow(unsafe_code)]

use std::ffi::c_ulong;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

static MAIN_THREAD: AtomicUsize = AtomicUsize::new(0);

pub fn this_thread() -> c_ulong {
    // SAFETY: it may be called at any time.
    unsafe { pyo3::ffi::PyThread_get_thread_ident() }
}

pub fn set_main_thread(thread: c_ulong) {
    MAIN_THREAD.store(thread as usize, Relaxed);
}

/// Until it is dropped, Ctrl-C sets a flag.
pub struct CtrlC {
    _handler: Option<system::Handler>,
}

impl CtrlC {
    /// As in Python, only the main thread hears of signals.
    pub fn sets(flag: &Arc<AtomicBool>) -> CtrlC {
        let is_main = this_thread() as usize == MAIN_THREAD.load(Relaxed);
        CtrlC { _handler: if is_main { system::Handler::install(flag) } else { None } }
    }
}

#[cfg(unix)]
mod system {
    use std::ptr::null_mut;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};

    /// From `Arc::into_raw`, or null. Whoever takes it out owns that reference.
    static FLAG: AtomicPtr<AtomicBool> = AtomicPtr::new(null_mut());

    extern "C" fn on_signal(_: libc::c_int) {
        // SAFETY: the reference is ours, and is leaked since a handler may not free memory. Python allows its function
        // in a handler.
        unsafe {
            if let Some(flag) = FLAG.swap(null_mut(), SeqCst).as_ref() {
                flag.store(true, SeqCst);
            }
            pyo3::ffi::PyErr_SetInterrupt();
        }
    }

    pub struct Handler {
        displaced: libc::sigaction,
        /// That of a run which has called back into Python.
        outer_flag: *mut AtomicBool,
    }

    impl Handler {
        /// `None` if the signal is ignored, or ends the process.
        pub fn install(flag: &Arc<AtomicBool>) -> Option<Handler> {
            let outer_flag = FLAG.swap(Arc::into_raw(flag.clone()).cast_mut(), SeqCst);
            // SAFETY: all zeros is a valid action, with no flags and an empty mask.
            let zeros: libc::sigaction = unsafe { std::mem::zeroed() };
            let ours = libc::sigaction { sa_sigaction: our_address(), sa_flags: libc::SA_ONSTACK, ..zeros };
            let handler = Handler { displaced: exchange(&ours), outer_flag };
            (![libc::SIG_IGN, libc::SIG_DFL].contains(&handler.displaced.sa_sigaction)).then_some(handler)
        }
    }

    impl Drop for Handler {
        fn drop(&mut self) {
            let latest = exchange(&self.displaced);
            // A callback has put in a handler, which is to stay.
            if latest.sa_sigaction != our_address() {
                exchange(&latest);
            }
            let flag = FLAG.swap(self.outer_flag, SeqCst);
            if !flag.is_null() {
                // SAFETY: the reference is ours.
                drop(unsafe { Arc::from_raw(flag) });
            }
        }
    }

    fn our_address() -> libc::sighandler_t {
        on_signal as *const () as libc::sighandler_t
    }

    fn exchange(action: &libc::sigaction) -> libc::sigaction {
        let mut old = *action;
        // SAFETY: the action is ours, or one that was in place before.
        unsafe { libc::sigaction(libc::SIGINT, action, &mut old) };
        old
    }
}

/// Elsewhere Ctrl-C takes effect when the run has ended.
#[cfg(not(unix))]
mod system {
    pub enum Handler {}

    impl Handler {
        pub fn install(_: &std::sync::Arc<super::AtomicBool>) -> Option<Handler> {
            None
        }
    }
}
