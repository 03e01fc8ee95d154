//! Ctrl-C, SIGTERM and SIGHUP. Each ends the process as it would without us, but what has been printed is not lost.
//! Ctrl-C first asks the VM to stop, which then tells where it was.
//!
//! A handler never touches the output. A thread does that, and is started only once the output is buffered, since that
//! takes 0.15 ms.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use super::console;

/// How long the VM has to stop, and the reader to take the last of the output. Either may never do so.
const SECONDS_TO_END: u32 = 1;

static INTERRUPT: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// The signal that is ending the process, or zero.
static FATAL: AtomicI32 = AtomicI32::new(0);

#[derive(Clone, Copy, PartialEq)]
pub enum CtrlC {
    EndsProcess,
    /// It ends the process only if the VM has not noticed the one before it.
    StopsEntry,
}

/// Takes over the signals. If the system refuses, they keep their usual effect, and the output stays unbuffered.
pub fn watch(ctrl_c: CtrlC) {
    if system::catch_ctrl_c(ctrl_c).is_ok() {
        console::allow_buffering(system::flush_before_dying);
    }
}

/// The flag for the VM to watch.
pub fn interrupt() -> Arc<AtomicBool> {
    INTERRUPT.clone()
}

/// Forgets a Ctrl-C that has stopped an entry.
pub fn clear_interrupt() {
    INTERRUPT.store(false, Relaxed);
}

/// Dies of the signal that has arrived, if one has. An exit status would not do: a shell stops a script or a loop only
/// if its command died of Ctrl-C.
pub fn die_if_signalled() {
    let signal = FATAL.load(Relaxed);
    if signal != 0 {
        console::close();
        system::die(signal);
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
mod system {
    use std::io;
    use std::sync::mpsc;

    use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGTERM};
    use signal_hook::iterator::Signals;
    use signal_hook::{flag, low_level};

    use super::*;

    pub fn catch_ctrl_c(ctrl_c: CtrlC) -> io::Result<()> {
        // SAFETY: the handler reads an atomic and calls `die`, which is async-signal-safe.
        unsafe { low_level::register(SIGALRM, on_alarm)? };
        if is_ignored(SIGINT) {
            return Ok(());
        }
        match ctrl_c {
            // SAFETY: `begin_to_end` is async-signal-safe.
            CtrlC::EndsProcess => unsafe { low_level::register(SIGINT, || begin_to_end(SIGINT))? },
            CtrlC::StopsEntry => flag::register_conditional_default(SIGINT, interrupt())?,
        };
        flag::register(SIGINT, interrupt()).map(drop)
    }

    pub fn flush_before_dying() -> io::Result<()> {
        // A handler cannot be taken back, so the thread must exist first.
        let (sender, receiver) = mpsc::sync_channel::<Signals>(1);
        console::background_thread().spawn(move || {
            if let Some(signal) = receiver.recv().ok().and_then(|mut signals| signals.forever().next()) {
                begin_to_end(signal);
                die_if_signalled();
            }
        })?;
        let signals = Signals::new([SIGTERM, SIGHUP].into_iter().filter(|signal| !is_ignored(*signal)))?;
        sender.send(signals).map_err(io::Error::other)
    }

    fn begin_to_end(signal: c_int) {
        if FATAL.compare_exchange(0, signal, Relaxed, Relaxed).is_ok() {
            // SAFETY: it only sets a timer, and may be called at any time.
            unsafe { libc::alarm(SECONDS_TO_END) };
        }
    }

    fn on_alarm() {
        match FATAL.load(Relaxed) {
            // The alarm is not ours.
            0 => die(SIGALRM),
            signal => die(signal),
        }
    }

    /// `nohup`, and a shell that starts a job in the background, ask for a signal to be ignored.
    fn is_ignored(signal: c_int) -> bool {
        // SAFETY: zeros are a valid action, and without a new action the call only reads the present one.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
        }
    }

    pub fn die(signal: c_int) -> ! {
        // The first process of a container cannot die of its own signal.
        if std::process::id() != 1 {
            let _ = low_level::emulate_default_handler(signal);
        }
        low_level::exit(128 + signal)
    }
}

#[cfg(not(unix))]
mod system {
    use std::time::Duration;

    use super::*;

    const SIGINT: c_int = 2;

    /// The handler runs on a thread of its own, so it may wait.
    pub fn catch_ctrl_c(ctrl_c: CtrlC) -> Result<(), ctrlc::Error> {
        ctrlc::try_set_handler(move || {
            if ctrl_c == CtrlC::EndsProcess {
                FATAL.store(SIGINT, Relaxed);
            }
            if INTERRUPT.swap(true, Relaxed) || ctrl_c == CtrlC::EndsProcess {
                std::thread::sleep(Duration::from_secs(SECONDS_TO_END.into()));
                die(SIGINT);
            }
        })
    }

    /// No other signal can be caught here.
    pub fn flush_before_dying() -> std::io::Result<()> {
        Ok(())
    }

    pub fn die(signal: c_int) -> ! {
        std::process::exit(128 + signal)
    }
}
