//! Runs the `dollop` command in a folder of its own.

use std::fs::{self, File};
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use tempfile::TempDir;

pub const DOLLOP: &str = env!("CARGO_BIN_EXE_dollop");

/// Only a run that hangs takes this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// How a command ended. The status is `None` if it was killed.
#[derive(Debug, serde::Deserialize)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Folder {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn dollop(&self, arguments: &[&str]) -> Ran {
        self.dollop_with_input(arguments, "")
    }

    pub fn dollop_with_input(&self, arguments: &[&str], input: impl AsRef<[u8]>) -> Ran {
        self.run(Command::new(DOLLOP).args(arguments), input.as_ref())
    }

    /// A line for `sh`, which finds our `dollop` on its path.
    pub fn shell(&self, line: &str) -> Ran {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let ours = Path::new(DOLLOP).parent().unwrap().to_owned();
        let path = std::env::join_paths([ours].into_iter().chain(std::env::split_paths(&path))).unwrap();
        self.run(Command::new("sh").args(["-c", line]).env("PATH", path), b"")
    }

    fn run(&self, command: &mut Command, input: &[u8]) -> Ran {
        let [mut stdin, stdout, stderr] = [(); 3].map(|()| tempfile::tempfile().unwrap());
        stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
        command
            .current_dir(&self.0)
            .stdin(stdin)
            .stdout(stdout.try_clone().unwrap())
            .stderr(stderr.try_clone().unwrap());
        let status = ending(&mut command.spawn().unwrap());
        Ran { status: status.code(), out: written(stdout), err: written(stderr) }
    }
}

/// Whether z3 is installed. If not, it says that `what` is skipped, past the harness, which would hide that.
pub fn has_z3(what: &str) -> bool {
    let is_installed = Command::new("z3").arg("-version").output().is_ok();
    if !is_installed {
        _ = writeln!(std::io::stderr(), "skipped, since z3 is not installed: {what}");
    }
    is_installed
}

/// Waits for the child, and kills it if it hangs.
pub fn ending(child: &mut Child) -> ExitStatus {
    let start = Instant::now();
    while child.try_wait().unwrap().is_none() {
        if start.elapsed() > PATIENCE {
            child.kill().unwrap();
        }
        std::thread::sleep((start.elapsed() / 8).clamp(Duration::from_micros(500), Duration::from_millis(50)));
    }
    child.wait().unwrap()
}

fn written(mut file: File) -> String {
    let mut bytes = Vec::new();
    file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The files with this extension in a folder of the project, in order.
pub fn project_files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).into_iter().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    paths.sort();
    paths
}

/// Checks, in parallel, the items whose name holds the text in the variable `ONLY`, and fails with all that is wrong.
pub fn check_all<T: Sync>(items: &[T], name: fn(&T) -> &str, check: fn(&T) -> Result<(), String>) {
    let only = std::env::var("ONLY").unwrap_or_default();
    let chosen: Vec<&T> = items.iter().filter(|item| name(item).contains(&only)).collect();
    assert!(!chosen.is_empty(), "no name holds {only:?}");
    let failure = |item: &&T| check(item).err().map(|problem| format!("FAIL {}: {problem}", name(item)));
    let failures: Vec<String> = chosen.par_iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "\n{}\n{} of {} failed", failures.join("\n"), failures.len(), chosen.len());
}

/// `Ok` if `holds`, and otherwise what was wanted beside what happened.
pub fn want(holds: bool, wanted: &str, ran: &Ran) -> Result<(), String> {
    if holds {
        return Ok(());
    }
    Err(format!("wanted {wanted:.1500}\n  got exit {:?}, output {:.1500}\n{:.1500}", ran.status, ran.out, ran.err))
}
