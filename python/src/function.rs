//! `dollop.Function`.

use std::sync::Arc;

use dollop::Need;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::{PyDict, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::dtype::ResultTypes;
use crate::export::Exporter;
use crate::import::Arguments;
use crate::program::{self, Program};
use crate::running::{self, Run};
use crate::seat::Seat;

/// A formula on fewer bytes than this keeps the GIL. Getting that back from a busy thread takes 5 ms.
const LEAST_BYTES_WITHOUT_GIL: usize = 16 << 10;

/// A compiled Dollop function.
#[pyclass(frozen, weakref, module = "dollop")]
pub struct Function {
    pub program: Py<Program>,
    pub home: Arc<Seat>,
    pub handle: dollop::Function,
    /// Its number among the functions in the program's result, by which any instance finds its own. A closure that a call
    /// has made has none.
    pub export: Option<usize>,
    pub result_types: ResultTypes,
}

impl Function {
    /// Its handle for the instance of a seat. That of a closure is refused by any other than its own.
    pub fn handle_at<'a>(&'a self, seat: &'a Seat) -> &'a dollop::Function {
        self.export.and_then(|number| seat.exports.get()?.get(number)).unwrap_or(&self.handle)
    }
}

#[pymethods]
impl Function {
    #[pyo3(signature = (*positional, **named))]
    fn __call__<'py>(
        &self,
        positional: &Bound<'py, PyTuple>,
        named: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, program) = (positional.py(), self.program.bind(positional.py()));
        let mut arguments = Arguments::new(program, positional, named)?;
        let names: Vec<PyBackedStr> = named.map_or(Ok(Vec::new()), |named| named.keys().extract())?;
        let names: Vec<&str> = names.iter().map(|name| &**name).collect();

        let closures_seat = if self.export.is_none() { Some(self.home.clone()) } else { arguments.closures_seat() };
        let mut spare = None;
        let home = closures_seat.as_ref().unwrap_or(&self.home);
        let mut turn = program::take_turn(program, home, closures_seat.is_none(), &mut spare)?;
        let seat = turn.seat;
        let is_brief = self.handle.is_straight_line() && arguments.bytes() < LEAST_BYTES_WITHOUT_GIL;
        let (handle, values, instance) = (self.handle_at(seat), arguments.values_at(seat), turn.instance());

        let result = if is_brief {
            instance.call_named(handle, values, &names).map_err(|error| crate::raised(py, &error))?
        } else {
            running::without_gil(program, seat, || {
                let effects = instance.effects();
                let outcome = instance.call_named(handle, values, &names);
                Run { outcome, is_repeatable: instance.effects() == effects }
            })?
        };
        let work_out = |types: &_| turn.instance().result_type(handle, types);
        let result = if names.is_empty() { self.result_types.settle(result, positional, work_out) } else { result };
        drop(turn);
        Exporter::new(program, seat).value(result)
    }

    /// The stack code of its whole program.
    #[getter]
    fn stack_code(&self) -> String {
        self.program.get().stack_code()
    }

    #[getter]
    fn __name__(&self) -> &str {
        self.handle.name().unwrap_or("dollop")
    }

    #[getter]
    fn __signature__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let need = |need| match need {
            Need::Required => "required",
            Need::Optional => "optional",
            Need::Rest => "rest",
        };
        let parameters: Vec<_> = self.handle.parameters().iter().map(|it| (it.name(), need(it.need()))).collect();
        py.import("dollop._signature")?.call_method1("signature", (parameters,))
    }

    #[getter]
    fn _recipe(&self) -> &Py<PyAny> {
        &self.program.get().original
    }

    fn __repr__(&self, py: Python) -> PyResult<String> {
        Ok(format!("<dollop.Function {}{}>", self.handle.name().unwrap_or_default(), self.__signature__(py)?))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let message =
            "a closure that a call has made cannot be pickled: use functools.partial of the compiled function";
        let number = self.export.ok_or_else(|| PyTypeError::new_err(message))?;
        (py.import("dollop._recipe")?.getattr("restore")?, (self._recipe(), number)).into_pyobject(py)
    }

    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        visit.call(&self.program)
    }
}
