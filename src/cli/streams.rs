//! The standard streams, made to wait. A parent process may have left one non-blocking, and shares that setting with
//! us, so it is not ours to change.

use std::io::{self, Read, Write};

pub use system::{stdin_is_silent_for, stdin_may_hold_data};

pub fn stdin() -> Blocking<io::Stdin> {
    Blocking(io::stdin())
}

pub fn stdout() -> Blocking<io::Stdout> {
    Blocking(io::stdout())
}

pub fn stderr() -> Blocking<io::Stderr> {
    Blocking(io::stderr())
}

/// A stream that waits where it would fail with [`io::ErrorKind::WouldBlock`].
pub struct Blocking<S>(S);

#[derive(Clone, Copy)]
enum Direction {
    In,
    Out,
}

impl<S: system::Stream> Blocking<S> {
    fn retry<T>(&mut self, direction: Direction, mut attempt: impl FnMut(&mut S) -> io::Result<T>) -> io::Result<T> {
        loop {
            match attempt(&mut self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => system::wait(&self.0, direction)?,
                result => return result,
            }
        }
    }
}

impl<S: Read + system::Stream> Read for Blocking<S> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.retry(Direction::In, |stream| stream.read(bytes))
    }
}

impl<S: Write + system::Stream> Write for Blocking<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(Direction::Out, |stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.retry(Direction::Out, S::flush)
    }
}

#[cfg(unix)]
mod system {
    pub use std::os::fd::AsFd as Stream;
    use std::time::Duration;

    use rustix::event::{PollFd, PollFlags, poll};
    use rustix::fs::{FileType, OFlags, fcntl_getfl, fstat};

    use super::*;

    /// Whether it is a pipe or a file that we may read, and not a terminal or another device.
    pub fn stdin_may_hold_data() -> bool {
        let kind = fstat(io::stdin()).map(|status| FileType::from_raw_mode(status.st_mode));
        matches!(kind, Ok(FileType::Fifo | FileType::Socket | FileType::RegularFile))
            && fcntl_getfl(io::stdin()).is_ok_and(|flags| !flags.contains(OFlags::WRONLY))
    }

    /// Waits at most `time` for data, or for its end.
    pub fn stdin_is_silent_for(time: Duration) -> bool {
        poll(&mut [PollFd::new(&io::stdin(), PollFlags::IN)], time.try_into().ok().as_ref()) == Ok(0)
    }

    pub(super) fn wait(stream: &impl Stream, direction: Direction) -> io::Result<()> {
        let ready = match direction {
            Direction::In => PollFlags::IN,
            Direction::Out => PollFlags::OUT,
        };
        rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(stream, ready)], None))?;
        Ok(())
    }
}

#[cfg(not(unix))]
mod system {
    pub use std::io::IsTerminal as Stream;
    use std::time::Duration;

    use super::*;

    pub fn stdin_may_hold_data() -> bool {
        !io::stdin().is_terminal()
    }

    /// These systems cannot tell without reading.
    pub fn stdin_is_silent_for(_: Duration) -> bool {
        false
    }

    pub(super) fn wait(_: &impl Stream, _: Direction) -> io::Result<()> {
        std::thread::sleep(Duration::from_millis(1));
        Ok(())
    }
}
