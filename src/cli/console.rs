//! Standard output and standard error.
//!
//! Output is buffered unless it goes to a terminal. The buffer is emptied before anything is written to standard error
//! or read from standard input, and however the process ends, so the order of events is always the one that is seen.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use crate::api;
use crate::diagnostic::{Colour, Diagnostic, ErrorKind, Fault};

static OUTPUT: LazyLock<Mutex<BufWriter<Stdout>>> = LazyLock::new(|| {
    let capacity = if io::stdout().is_terminal() { 0 } else { 32 << 10 };
    Mutex::new(BufWriter::with_capacity(capacity, io::stdout()))
});

/// Whether the last line of standard error is a report of progress, which the next text replaces.
static SHOWS_PROGRESS: AtomicBool = AtomicBool::new(false);

pub fn print(text: &str) -> Result<(), Fault> {
    clear_progress();
    checked(output().write_all(text.as_bytes()))
}

pub fn flush() -> Result<(), Fault> {
    checked(output().flush())
}

/// Sets the buffer up, so that [`try_flush`] allocates nothing.
#[cfg(unix)]
pub fn prepare() {
    LazyLock::force(&OUTPUT);
}

/// Flushes, unless the output is in use. Tells which.
pub fn try_flush() -> bool {
    OUTPUT.try_lock().map(|mut output| output.flush()).is_ok()
}

pub fn eprint(text: &str) {
    // A failure here comes back at the next flush, and one of standard error can be told to nobody.
    let _ = output().flush();
    clear_progress();
    let _ = io::stderr().write_all(text.as_bytes());
}

pub fn report(diagnostics: &[api::Diagnostic]) {
    let drawn: Vec<String> = diagnostics.iter().map(|diagnostic| diagnostic.render(colour(&io::stderr()))).collect();
    if !drawn.is_empty() {
        eprint(&(drawn.join("\n\n") + "\n"));
    }
}

/// Reports a warning that points at no source.
pub fn warn(warning: Fault) {
    report(api::Error::unplaced(warning).diagnostics());
}

pub fn colour(stream: &impl IsTerminal) -> Colour {
    let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    let is_able = stream.is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
    if is_able && !is_refused { Colour::On } else { Colour::Off }
}

/// Shows, on a terminal, how far a long input has been loaded.
pub fn progress(name: &str, done: usize, total: usize) {
    const LONG: usize = 32 << 20;
    if total >= LONG && io::stderr().is_terminal() {
        let _ = write!(io::stderr(), "\rloading {}: {}%", name.escape_debug(), done / (total / 100));
        SHOWS_PROGRESS.store(true, Ordering::Relaxed);
    }
}

pub fn clear_progress() {
    if SHOWS_PROGRESS.load(Ordering::Relaxed) {
        SHOWS_PROGRESS.store(false, Ordering::Relaxed);
        let _ = io::stderr().write_all(b"\r\x1b[K");
    }
}

fn output() -> MutexGuard<'static, BufWriter<Stdout>> {
    OUTPUT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What a write to standard output means for the command.
pub fn checked(written: io::Result<()>) -> Result<(), Fault> {
    written.map_err(|error| match error.kind() {
        // The reader has all that it wants, as `head` does.
        io::ErrorKind::BrokenPipe => std::process::exit(0),
        _ => Diagnostic::error(ErrorKind::Input, format!("cannot write the output: {}", cause(&error))),
    })
}

/// The system's words for an error, without its number.
pub fn cause(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or_default().to_lowercase()
}
