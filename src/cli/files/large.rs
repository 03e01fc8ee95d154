//! A large file that stays open while it is read in blocks.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustix::process::{Resource, getrlimit};

use crate::api::Error;
use crate::cli::console;
use crate::data::OpenFile;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};

const LEAST_BYTES: u64 = 1 << 20;

/// A file with unread columns stays open to the end of the run. So only some may, of a program that reads thousands.
const MOST_OPEN: u64 = 64;
static OPEN: AtomicUsize = AtomicUsize::new(0);

pub struct LargeFile {
    file: File,
    path: PathBuf,
    size: usize,
    /// The most bytes that may be held at once.
    most: usize,
}

impl LargeFile {
    pub fn open(path: &Path, most: usize) -> Option<LargeFile> {
        // To open a named pipe only for a look would lose what its writer sends.
        fs::metadata(path).ok().filter(|it| it.is_file() && it.len() >= LEAST_BYTES)?;
        let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 4;
        if OPEN.load(Relaxed) as u64 >= allowed.min(MOST_OPEN) {
            return None;
        }
        let file = File::open(path).ok()?;
        let size = usize::try_from(file.metadata().ok()?.len()).ok()?;
        OPEN.fetch_add(1, Relaxed);
        Some(LargeFile { file, path: path.to_owned(), size, most })
    }
}

impl Drop for LargeFile {
    fn drop(&mut self) {
        OPEN.fetch_sub(1, Relaxed);
    }
}

impl OpenFile for LargeFile {
    fn size(&self) -> usize {
        self.size
    }

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> Result<(), Fault> {
        self.file.read_exact_at(bytes, offset as u64).map_err(|error| {
            let is_cut = error.kind() == io::ErrorKind::UnexpectedEof;
            let cause = if is_cut { "it has become shorter".to_owned() } else { console::cause(&error) };
            Diagnostic::error(ErrorKind::Input, format!("cannot read {}: {cause}", self.path.display()))
        })
    }

    fn read_all(&self) -> Result<Vec<u8>, Fault> {
        super::read(&self.path, self.most)
    }

    fn abort(&self, fault: Fault) -> ! {
        console::report(Error::unplaced(fault).diagnostics());
        console::close();
        crate::cli::signals::die_if_signalled();
        std::process::exit(1)
    }
}
