//! Gives a result the dtype that the types of the arguments call for, whatever their values.
//!
//! Dask and `numpy.apply_along_axis` take the dtype of the first result for all. So ints that could have been floats
//! become floats, and an empty array gets the type of the cells that it could have had.

use std::collections::HashMap;
use std::sync::Mutex;

use dollop::{ArrayType, CellType, Elements, Value};
use numpy::{PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt, PyTuple};

type Arguments = Vec<Option<ArrayType>>;

/// The type of a function's result, for each set of types that it has been asked about.
#[derive(Default)]
pub struct ResultTypes(Mutex<HashMap<Arguments, Option<ArrayType>>>);

impl ResultTypes {
    pub fn settle(
        &self,
        result: Value<'static>,
        positional: &Bound<PyTuple>,
        work_out: impl FnOnce(&[Option<ArrayType>]) -> Option<ArrayType>,
    ) -> Value<'static> {
        let is_empty = matches!(&result, Value::Array(items) if items.is_empty());
        if !is_empty && !has_ints(&result) {
            return result;
        }
        let arguments: Arguments = positional.iter().map(|argument| type_of(&argument)).collect();
        if !is_empty && !arguments.iter().flatten().any(|it| it.cell == CellType::Float) {
            return result;
        }
        // Nobody waits for the lock, since a child of `fork` might do so for ever.
        let ty = match self.0.try_lock() {
            Ok(mut known) => *known.entry(arguments).or_insert_with_key(|arguments| work_out(arguments)),
            Err(_) => work_out(&arguments),
        };
        match ty.map(|it| it.cell) {
            Some(CellType::Bool) if is_empty => Value::Bools(Vec::new().into()),
            Some(CellType::Int) if is_empty => Value::Ints(Vec::new().into()),
            Some(CellType::Float) => as_floats(result),
            _ => result,
        }
    }
}

fn type_of(argument: &Bound<PyAny>) -> Option<ArrayType> {
    let (kind, rank) = match argument.cast::<PyUntypedArray>() {
        Ok(array) => (array.dtype().kind(), array.ndim()),
        Err(_) if argument.is_instance_of::<PyBool>() => (b'b', 0),
        Err(_) if argument.is_instance_of::<PyInt>() => (b'i', 0),
        Err(_) if argument.is_instance_of::<PyFloat>() => (b'f', 0),
        Err(_) => return None,
    };
    let cell = match kind {
        b'b' => CellType::Bool,
        b'i' | b'u' => CellType::Int,
        b'f' => CellType::Float,
        _ => return None,
    };
    Some(ArrayType { cell, rank })
}

fn has_ints(value: &Value) -> bool {
    match value {
        Value::Matrix { cells, .. } => has_ints(cells),
        _ => matches!(value, Value::Int(_) | Value::Ints(_)),
    }
}

/// Ints stay if a float would not hold one of them exactly.
fn as_floats(value: Value<'static>) -> Value<'static> {
    let is_exact = |int: &i64| int.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS;
    match value {
        Value::Int(int) if is_exact(&int) => Value::Float(int as f64),
        Value::Ints(ints) if ints.iter().all(is_exact) => {
            Value::Floats(Elements::from(Vec::from_iter(ints.iter().map(|&int| int as f64))))
        }
        Value::Matrix { cells, width } => Value::Matrix { cells: Box::new(as_floats(*cells)), width },
        other => other,
    }
}
