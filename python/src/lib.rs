//! `dollop._native`: the part of the Python package that calls the Rust API. `package/dollop/` holds the other part.
//!
//! | module | job |
//! | --- | --- |
//! | `recipe` | a program's text and options, as a `Compiler` and `Settings` |
//! | `program`, `seat` | the instances of a program, and whose turn it is with each |
//! | `function` | the callable that Python sees |
//! | `import`, `export` | values from Python, and to it |
//! | `running`, `signals` | a run without the GIL: calls back into Python, and Ctrl-C |
//! | `laboratory` | `explain`, `equiv` and the checks of rules |

mod dtype;
mod export;
mod function;
mod import;
mod laboratory;
mod program;
mod recipe;
mod running;
mod seat;
mod signals;

use pyo3::prelude::*;

/// A fault as a `dollop.Error`.
fn raised(py: Python, error: &dollop::Error) -> PyErr {
    let place = error.location().map(|at| (at.file, at.line, at.column));
    new_error(py, &error.to_string(), error.kind(), error.message(), place)
}

/// A `dollop.Error` that has no place.
fn refusal(py: Python, kind: dollop::ErrorKind, message: &str) -> PyErr {
    new_error(py, &format!("error[{}]: {message}", kind.name()), kind, message, None)
}

fn new_error(
    py: Python,
    text: &str,
    kind: dollop::ErrorKind,
    message: &str,
    at: Option<(String, usize, usize)>,
) -> PyErr {
    let made = py.import("dollop._errors").and_then(|it| it.call_method1("Error", (text, kind.name(), message, at)));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

/// Call it in the child of a `fork`.
#[pyfunction]
fn after_fork() {
    seat::note_fork();
    signals::set_main_thread(signals::this_thread());
}

#[pyfunction]
fn container_memory() -> Option<u64> {
    dollop::container_memory()
}

// The GIL guards the lists of seats against `fork`, and Python's containers while they are read.
#[pymodule(gil_used = true)]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        after_fork, container_memory,
        function::Function,
        laboratory::{equiv, explain, judge_rules},
        program::run,
    };

    #[pymodule_init]
    fn init(module: &Bound<PyModule>) -> PyResult<()> {
        let main = module.py().import("threading")?.call_method0("main_thread")?;
        crate::signals::set_main_thread(main.getattr("ident")?.extract()?);
        Ok(())
    }
}
