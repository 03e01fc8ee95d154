//! Ctrl-C. It asks the VM to stop, which then tells where it was.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::console;

/// The exit status after Ctrl-C, by the shells' convention.
pub const STATUS: u8 = 130;

/// The reader may never take the output, so flushing it is tried only so often.
const TRIES: u32 = 100;
const BETWEEN_TRIES: Duration = Duration::from_millis(10);

static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The flag for the VM to watch.
pub fn flag() -> Arc<AtomicBool> {
    FLAG.clone()
}

/// Whether Ctrl-C has been pressed since this was last asked.
pub fn take() -> bool {
    FLAG.swap(false, Relaxed)
}

/// From now on Ctrl-C ends the process, even if the VM is waiting for input and cannot notice.
pub fn end_on_first() {
    system::handle(|| {
        if !FLAG.swap(true, Relaxed) {
            system::leave_after(Duration::from_millis(500));
        }
    });
}

/// From now on Ctrl-C ends the process only if the one before it has gone unnoticed.
pub fn end_on_second() {
    system::handle(|| {
        if FLAG.swap(true, Relaxed) {
            system::leave_after(BETWEEN_TRIES);
        }
    });
}

/// Signals and a timer, since a thread that waits for Ctrl-C would slow every start.
#[cfg(unix)]
mod system {
    use std::sync::OnceLock;
    use std::sync::atomic::AtomicU32;

    use libc::c_int;

    use super::*;

    static HANDLER: OnceLock<fn()> = OnceLock::new();
    static TRIED: AtomicU32 = AtomicU32::new(0);

    pub fn handle(handler: fn()) {
        extern "C" fn on_ctrl_c(_: c_int) {
            HANDLER.get().inspect(|handler| handler());
        }
        // A signal's handler must not allocate.
        LazyLock::force(&FLAG);
        console::prepare();
        if HANDLER.set(handler).is_ok() {
            catch(libc::SIGINT, on_ctrl_c);
        }
    }

    pub fn leave_after(delay: Duration) {
        extern "C" fn on_tick(_: c_int) {
            if TRIED.fetch_add(1, Relaxed) >= TRIES || console::try_flush() {
                // SAFETY: it may be called at any time.
                unsafe { libc::_exit(STATUS.into()) }
            }
        }
        catch(libc::SIGALRM, on_tick);
        let time = |span: Duration| libc::timeval { tv_sec: 0, tv_usec: span.subsec_micros() as _ };
        let timer = libc::itimerval { it_value: time(delay), it_interval: time(BETWEEN_TRIES) };
        // SAFETY: the first pointer is valid, and the second may be null.
        unsafe { libc::setitimer(libc::ITIMER_REAL, &timer, std::ptr::null_mut()) };
    }

    fn catch(signal: c_int, handler: extern "C" fn(c_int)) {
        // SAFETY: zeros are a valid action. The handlers here neither allocate nor wait for a lock.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            // A tick must come through while the one before it waits for the reader.
            (action.sa_sigaction, action.sa_flags) = (handler as usize, libc::SA_RESTART | libc::SA_NODEFER);
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

#[cfg(not(unix))]
mod system {
    use std::{process, thread};

    use super::*;

    pub fn handle(handler: fn()) {
        // Without a handler Ctrl-C still ends the process, and only the buffered output is lost.
        let _ = ctrlc::try_set_handler(handler);
    }

    pub fn leave_after(delay: Duration) {
        thread::sleep(delay);
        let flusher = thread::spawn(|| while !console::try_flush() {});
        let _ = (0..TRIES).find(|_| {
            thread::sleep(BETWEEN_TRIES);
            flusher.is_finished()
        });
        process::exit(STATUS.into());
    }
}
