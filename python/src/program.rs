//! A compiled program and its instances.
//!
//! An instance serves one call at a time. So that threads run side by side, and a callback can call its own program, a
//! call that finds the first instance busy starts another. That needs a top level without effects, since only then are
//! all instances alike. A closure that a call has made lives in one instance, and waits for that.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use dollop::{ErrorKind, Value};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use pyo3::{PyTraverseError, PyVisit};

use crate::export::Exporter;
use crate::recipe::Recipe;
use crate::running::{self, Run};
use crate::seat::{Seat, Turn};
use crate::{raised, refusal};

/// How long a waiting call leaves Python's signals unheeded.
const PATIENCE: Duration = Duration::from_millis(20);

#[pyclass(frozen, module = "dollop._native")]
pub struct Program {
    /// The `Recipe` of `_recipe.py`, and its host functions.
    pub original: Py<PyAny>,
    pub callbacks: Vec<Py<PyAny>>,
    pub recipe: Recipe,
    code: dollop::Program,
    is_repeatable: OnceLock<bool>,
    /// The seats besides the first, which its functions hold. It is locked only under the GIL, and so never at a `fork`.
    others: Mutex<Vec<Arc<Seat>>>,
}

/// Compiles and runs a recipe. Gives the result, the functions in it, and the compiler's warnings.
#[pyfunction]
pub fn run<'py>(original: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyTuple>> {
    let (py, recipe): (_, Recipe) = (original.py(), original.extract()?);
    let code = py.detach(|| recipe.compile()).map_err(|error| raised(py, &error))?;
    let warnings: Vec<String> = code.warnings().iter().map(ToString::to_string).collect();
    let program = Program {
        original: original.clone().unbind(),
        callbacks: original.getattr("callbacks")?.extract()?,
        recipe,
        code,
        is_repeatable: OnceLock::new(),
        others: Mutex::default(),
    };
    let (program, seat) = (Bound::new(py, program)?, Seat::new());
    let (turn, result) = start(&program, &seat)?;
    drop(turn);
    let mut exporter = Exporter::of_result(&program, &seat);
    (exporter.value(result)?, exporter.into_exports(), warnings).into_pyobject(py)
}

/// Starts the instance of a new seat, and gives the program's result.
fn start<'s>(program: &Bound<Program>, seat: &'s Arc<Seat>) -> PyResult<(Turn<'s>, Value<'static>)> {
    let (this, mut turn) = (program.get(), Turn { seat, instance: None });
    let (instance, mut result) = running::without_gil(program, seat, || {
        let started = this.code.start_with(this.recipe.settings(seat.interrupt.clone()));
        let outcome = started.and_then(|instance| instance.result().map(|result| (instance, result)));
        // A start that fails does not tell what it has done.
        Run { outcome, is_repeatable: false }
    })?;
    this.is_repeatable.get_or_init(|| instance.effects() == 0);
    let mut exports = Vec::new();
    each_function(&mut result, &mut |function| exports.push(function.clone()));
    seat.exports.get_or_init(|| exports);
    turn.instance = Some(Box::new(instance));
    Ok((turn, result))
}

/// Takes a turn at `home`, or else at any seat if `may_move`. `spare` is where the other seat is kept meanwhile.
pub fn take_turn<'s>(
    program: &Bound<Program>,
    home: &'s Arc<Seat>,
    may_move: bool,
    spare: &'s mut Option<Arc<Seat>>,
) -> PyResult<Turn<'s>> {
    if let Some(turn) = home.take_if_free() {
        return Ok(turn);
    }
    let (py, this) = (program.py(), program.get());
    let is_hopeless = || home.is_lost() || running::is_inside(home);
    if may_move && this.is_repeatable.get() == Some(&true) {
        let mut others = this.others();
        let free = others.iter().find_map(|seat| Some((seat.clone(), seat.take_if_free()?.into_instance())));
        if let Some((seat, instance)) = free {
            return Ok(Turn { seat: spare.insert(seat), instance });
        }
        others.retain(|seat| !seat.is_lost());
        if others.len() + 1 < cores() || is_hopeless() {
            let seat = &*spare.insert(others.push_mut(Seat::new()).clone());
            drop(others);
            return Ok(start(program, seat)?.0);
        }
    }
    loop {
        if running::is_inside(home) {
            let message = "this function cannot be called from a callback of its own program: it is a closure, or the \
                top level has effects";
            return Err(refusal(py, ErrorKind::Value, message));
        }
        if home.is_lost() {
            let message =
                "this function's instance is gone, as when it runs during a `fork`: compile the program again";
            return home.take_if_free().ok_or_else(|| refusal(py, ErrorKind::Value, message));
        }
        if let Some(turn) = py.detach(|| home.take_within(PATIENCE)) {
            return Ok(turn);
        }
        py.check_signals()?;
    }
}

fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// Visits the functions in a value, in the order in which an [`Exporter`] meets them.
pub fn each_function(value: &mut Value, visit: &mut impl FnMut(&mut dollop::Function)) {
    match value {
        Value::Function(function) => visit(function),
        Value::Array(items) => items.iter_mut().for_each(|item| each_function(item, visit)),
        Value::Record(fields) => fields.iter_mut().for_each(|(_, field)| each_function(field, visit)),
        Value::Dict(entries) => entries.iter_mut().for_each(|(_, entry)| each_function(entry, visit)),
        _ => {}
    }
}

impl Program {
    fn others(&self) -> MutexGuard<'_, Vec<Arc<Seat>>> {
        self.others.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn stack_code(&self) -> String {
        self.code.stack_code()
    }
}

#[pymethods]
impl Program {
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        self.callbacks.iter().chain([&self.original]).try_for_each(|object| visit.call(object))
    }
}
