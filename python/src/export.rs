//! From Dollop's values to Python's.
#![allow(unsafe_code)]

use std::any::Any;
use std::sync::Arc;

use dollop::{Elements, Value};
use numpy::ndarray::ArrayViewMut;
use numpy::{Element, PyArray, PyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString, PyTuple};

use crate::function::Function;
use crate::program::Program;
use crate::seat::Seat;

/// Fewer bytes than this are quicker to copy than to wrap.
const LEAST_WRAPPED_BYTES: usize = 4096;

/// The base of an array that Dollop has made, which frees its memory.
#[pyclass(frozen, module = "dollop._native")]
struct Memory {
    _elements: Box<dyn Any + Send + Sync>,
}

pub struct Exporter<'a, 'py> {
    program: &'a Bound<'py, Program>,
    seat: &'a Arc<Seat>,
    /// The functions so far, if the value is the program's result.
    exports: Option<Vec<Bound<'py, PyAny>>>,
    /// Those of the latest record in a list, since the next mostly has the same.
    keys: Vec<Bound<'py, PyString>>,
}

type Exported<'py> = PyResult<Bound<'py, PyAny>>;

impl<'a, 'py> Exporter<'a, 'py> {
    pub fn new(program: &'a Bound<'py, Program>, seat: &'a Arc<Seat>) -> Self {
        Exporter { program, seat, exports: None, keys: Vec::new() }
    }

    pub fn of_result(program: &'a Bound<'py, Program>, seat: &'a Arc<Seat>) -> Self {
        Exporter { exports: Some(Vec::new()), ..Exporter::new(program, seat) }
    }

    pub fn into_exports(self) -> Vec<Bound<'py, PyAny>> {
        self.exports.unwrap_or_default()
    }

    /// A result. Its long arrays become NumPy's without a copy, unless the program can still see them.
    pub fn value(&mut self, value: Value<'static>) -> Exported<'py> {
        let py = self.program.py();
        match value {
            Value::None => Ok(py.None().into_bound(py)),
            Value::Bool(value) => value.into_bound_py_any(py),
            Value::Int(value) => value.into_bound_py_any(py),
            Value::Float(value) => value.into_bound_py_any(py),
            Value::Str(text) => text.into_bound_py_any(py),
            Value::Ints(items) => array(py, items),
            Value::Floats(items) => array(py, items),
            Value::Bools(items) => array(py, items),
            Value::Matrix { mut cells, width } => {
                let mut shape = vec![-1, width as isize];
                while let Value::Matrix { cells: inner, width } = *cells {
                    shape.push(width as isize);
                    cells = inner;
                }
                self.value(*cells)?.call_method1(pyo3::intern!(py, "reshape"), (shape,))
            }
            // It has no element to tell its type, and NumPy's own choice then is floats.
            Value::Array(items) if items.is_empty() => array(py, Elements::<f64>::from(Vec::new())),
            Value::Array(items) => {
                let items: Vec<_> = items.into_iter().map(|item| self.value(item)).collect::<PyResult<_>>()?;
                Ok(PyList::new(py, items)?.into_any())
            }
            Value::Record(fields) => {
                let dict = PyDict::new(py);
                for (at, (key, value)) in fields.into_iter().enumerate() {
                    dict.set_item(self.field_name(at, &key), self.value(value)?)?;
                }
                Ok(dict.into_any())
            }
            Value::Dict(entries) => {
                let (dict, len) = (PyDict::new(py), entries.len());
                for (key, value) in entries {
                    dict.set_item(self.key(key)?, self.value(value)?)?;
                }
                if dict.len() < len {
                    return Err(PyValueError::new_err(
                        "this dict has keys that are one key in Python, as `1` and `true`",
                    ));
                }
                Ok(dict.into_any())
            }
            Value::Function(handle) => {
                let (program, export) = (self.program.clone().unbind(), self.exports.as_ref().map(Vec::len));
                let function =
                    Function { program, home: self.seat.clone(), handle, export, result_types: Default::default() }
                        .into_bound_py_any(py)?;
                self.exports.iter_mut().for_each(|exports| exports.push(function.clone()));
                Ok(function)
            }
            _ => Err(PyTypeError::new_err("Python has no type for this value")),
        }
    }

    /// A key must be hashable, so an array becomes a tuple.
    fn key(&mut self, key: Value<'static>) -> Exported<'py> {
        fn hashable<'py>(object: Bound<'py, PyAny>) -> Exported<'py> {
            if object.is_instance_of::<PyDict>() {
                return Err(PyTypeError::new_err("a key of a dict is a record or a dict, which Python cannot hash"));
            }
            let object =
                if object.is_instance_of::<numpy::PyUntypedArray>() { object.call_method0("tolist")? } else { object };
            let Ok(list) = object.cast::<PyList>() else { return Ok(object) };
            Ok(PyTuple::new(object.py(), list.iter().map(hashable).collect::<PyResult<Vec<_>>>()?)?.into_any())
        }
        hashable(self.value(key)?)
    }

    fn field_name(&mut self, at: usize, name: &str) -> Bound<'py, PyString> {
        if let Some(known) = self.keys.get(at).filter(|known| **known == name) {
            return known.clone();
        }
        self.keys.truncate(at);
        self.keys.push_mut(PyString::new(self.program.py(), name)).clone()
    }
}

fn array<'py, T: Element + Copy + 'static>(py: Python<'py>, mut elements: Elements<'static, T>) -> Exported<'py> {
    let Some(items) = elements.get_mut().filter(|items| size_of_val(*items) >= LEAST_WRAPPED_BYTES) else {
        return Ok(PyArray1::from_slice(py, &elements).into_any());
    };
    let (data, len) = (items.as_mut_ptr(), items.len());
    let base = Bound::new(py, Memory { _elements: Box::new(elements) })?;
    // SAFETY: the elements are the base's alone, stay at their address, and live as long as it does.
    Ok(unsafe { PyArray::borrow_from_array(&ArrayViewMut::from_shape_ptr(len, data), base.into_any()) }.into_any())
}
