//! A run without the GIL, and its calls back into Python.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use dollop::Value;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyTuple;

use crate::export::Exporter;
use crate::import;
use crate::program::Program;
use crate::seat::Seat;
use crate::signals::CtrlC;

thread_local! {
    /// The runs of this thread, innermost last. Dollop calls the host only from the thread that called it.
    static FRAMES: RefCell<Vec<Frame>> = const { RefCell::new(Vec::new()) };
}

struct Frame {
    program: Py<Program>,
    seat: Arc<Seat>,
    failure: Option<Failure>,
}

/// The latest exception of a callback.
enum Failure {
    /// It has become a fault with this message, which the program may catch.
    Fault(PyErr, String),
    /// It has ended the run, as `KeyboardInterrupt` does.
    Fatal(PyErr),
}

/// How an attempt has ended.
pub struct Run<T> {
    pub outcome: Result<T, dollop::Error>,
    /// Whether it had no effects.
    pub is_repeatable: bool,
}

/// Runs `work`, which uses the instance of `seat`.
pub fn without_gil<T: Send>(
    program: &Bound<Program>,
    seat: &Arc<Seat>,
    mut work: impl FnMut() -> Run<T> + Send,
) -> PyResult<T> {
    let py = program.py();
    loop {
        let entered = Entered::new(program, seat);
        let ctrl_c = CtrlC::sets(&seat.interrupt);
        // A signal may have come just before.
        py.check_signals()?;
        let Run { outcome, is_repeatable } = py.detach(&mut work);
        drop(ctrl_c);
        let (was_interrupted, failure) = (seat.interrupt.load(Relaxed), entered.take_failure());
        drop(entered);
        let cause = match failure {
            Some(Failure::Fatal(exception)) => return Err(exception),
            Some(Failure::Fault(exception, message)) => Some((exception, message)),
            None => None,
        };
        let error = match outcome {
            Ok(result) => return Ok(result),
            Err(error) => error,
        };
        if was_interrupted {
            py.check_signals()?;
            // The user's handler has raised nothing, so the call should go on.
            if is_repeatable {
                continue;
            }
        }
        let raised = crate::raised(py, &error);
        raised.set_cause(py, cause.filter(|(_, message)| error.message().ends_with(message)).map(|(cause, _)| cause));
        return Err(raised);
    }
}

/// Whether this thread is in a callback of that seat's instance.
pub fn is_inside(seat: &Arc<Seat>) -> bool {
    FRAMES.with_borrow(|frames| frames.iter().any(|frame| Arc::ptr_eq(&frame.seat, seat)))
}

/// Calls the host function with this number.
pub fn call_host(index: usize, arguments: &[Value]) -> Result<Value<'static>, String> {
    call_back(|program, seat| {
        let (py, mut exporter) = (program.py(), Exporter::new(program, seat));
        let arguments: Vec<_> =
            arguments.iter().map(|it| exporter.value(it.clone().into_owned())).collect::<PyResult<_>>()?;
        let result = program.get().callbacks[index].bind(py).call1(PyTuple::new(py, arguments)?)?;
        import::result(program, seat, &result)
    })
}

pub fn read(path: &str) -> io::Result<Vec<u8>> {
    let read = call_back(|program, _| {
        let bytes = program.get().original.bind(program.py()).call_method1("read", (path,))?;
        Ok(bytes.extract::<PyBackedBytes>()?.to_vec())
    });
    read.map_err(io::Error::other)
}

/// Writes to a stream of `sys`, which a notebook replaces by its own.
pub fn write(stream: &str, line: &str) {
    _ = call_back(|program, seat| {
        let stream = program.py().import("sys").and_then(|sys| sys.getattr(stream));
        let written = stream.and_then(|it| if it.is_none() { Ok(it) } else { it.call_method1("write", (line,)) });
        if let Err(exception) = written {
            end_run(seat, exception);
        }
        Ok(())
    });
}

/// Runs Python code for the innermost run. An exception becomes the message of a fault.
fn call_back<T>(work: impl FnOnce(&Bound<Program>, &Arc<Seat>) -> PyResult<T>) -> Result<T, String> {
    Python::attach(|py| {
        let (program, seat, has_ended) = with_frame(|frame| {
            (frame.program.bind(py).clone(), frame.seat.clone(), matches!(frame.failure, Some(Failure::Fatal(_))))
        });
        if has_ended {
            return Err("interrupted".to_owned());
        }
        work(&program, &seat).map_err(|exception| {
            let message = exception.to_string();
            if exception.is_instance_of::<PyException>(py) {
                set_failure(Failure::Fault(exception, message.clone()));
            } else {
                end_run(&seat, exception);
            }
            message
        })
    })
}

fn end_run(seat: &Seat, exception: PyErr) {
    seat.interrupt.store(true, Relaxed);
    set_failure(Failure::Fatal(exception));
}

fn set_failure(failure: Failure) {
    // Dropping the earlier one may run Python code, so the frames must not be borrowed then.
    drop(with_frame(|frame| frame.failure.replace(failure)));
}

fn with_frame<T>(use_it: impl FnOnce(&mut Frame) -> T) -> T {
    FRAMES.with_borrow_mut(|frames| use_it(frames.last_mut().expect("only a run calls back")))
}

/// Holds a frame on this thread's stack.
struct Entered;

impl Entered {
    fn new(program: &Bound<Program>, seat: &Arc<Seat>) -> Entered {
        let frame = Frame { program: program.clone().unbind(), seat: seat.clone(), failure: None };
        FRAMES.with_borrow_mut(|frames| frames.push(frame));
        Entered
    }

    fn take_failure(&self) -> Option<Failure> {
        with_frame(|frame| frame.failure.take())
    }
}

impl Drop for Entered {
    fn drop(&mut self) {
        if let Some(frame) = FRAMES.with_borrow_mut(Vec::pop) {
            frame.seat.interrupt.store(false, Relaxed);
        }
    }
}
