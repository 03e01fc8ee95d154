//! Ctrl-C. It asks the VM to stop, which then tells where it was.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{process, thread};

use super::console;

/// The exit status after Ctrl-C, by the shells' convention.
pub const STATUS: u8 = 130;

static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The flag for the VM to watch.
pub fn flag() -> Arc<AtomicBool> {
    FLAG.clone()
}

/// Whether Ctrl-C has been pressed since this was last asked.
pub fn take() -> bool {
    FLAG.swap(false, Ordering::Relaxed)
}

/// From now on Ctrl-C ends the process, even if the VM is waiting for input and cannot notice.
pub fn end_on_first() {
    handle(|| {
        FLAG.store(true, Ordering::Relaxed);
        thread::sleep(Duration::from_millis(500));
        leave();
    });
}

/// From now on Ctrl-C ends the process only if the one before it has gone unnoticed.
pub fn end_on_second() {
    handle(|| {
        if FLAG.swap(true, Ordering::Relaxed) {
            leave();
        }
    });
}

fn handle(handler: fn()) {
    // Without a handler Ctrl-C still ends the process, and only the buffered output is lost.
    let _ = ctrlc::try_set_handler(handler);
}

fn leave() {
    // The reader may never take the output, so it gets only a moment.
    let flusher = thread::spawn(console::flush);
    let _ = (0..100).find(|_| {
        thread::sleep(Duration::from_millis(10));
        flusher.is_finished()
    });
    process::exit(STATUS.into());
}
