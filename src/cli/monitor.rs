//! Sets up `--dump` and `--profile`.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use super::{CommandResult, Stop, console};
use crate::api::{Level, Program};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::job::Job;
use crate::vm::{Machine, Monitor};

const SAMPLING_INTERVAL: Duration = Duration::from_micros(500);

static SAMPLE_IS_DUE: AtomicBool = AtomicBool::new(false);

pub fn attach(machine: &mut Machine, program: &Program, job: &Job) -> CommandResult {
    machine.set_monitor(Monitor::new(program.sources.clone(), &job.dump, console::tell));
    if !job.profile {
        return Ok(());
    }
    let tick = || loop {
        thread::sleep(SAMPLING_INTERVAL);
        SAMPLE_IS_DUE.store(true, Relaxed);
    };
    console::background_thread().spawn(tick).map_err(|error| {
        let message = format!("cannot start the profiler's thread: {}", console::cause(&error));
        Stop::failed(Diagnostic::error(ErrorKind::Limit, message))
    })?;
    let jit_is_off = match program.level {
        Level::O0 => Some("`-O0` runs everything on the VM"),
        Level::O1 => Some("`-O1` runs everything on the VM"),
        Level::O2 if job.running.max_steps.is_some() => Some("`--max-steps` runs everything on the VM"),
        Level::O2 => None,
    };
    machine.start_profile(&SAMPLE_IS_DUE, jit_is_off);
    Ok(())
}
