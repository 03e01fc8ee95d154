//! From Python's values to Dollop's. This reads the few types that need no converting, and `_convert.py` turns all
//! others into those.
#![allow(unsafe_code)]

use std::borrow::Cow;
use std::sync::Arc;

use dollop::{Elements, ErrorKind, Value};
use numpy::{PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};

use crate::function::Function;
use crate::program::{Program, each_function};
use crate::seat::Seat;

const MAX_DEPTH: usize = 1000;
/// So many bytes are read between two looks at Python's signals and the memory limit.
const UNCHECKED_BYTES: usize = 1 << 20;

/// The arguments of a call. Their arrays and texts lie in Python's objects, which this keeps alive.
pub struct Arguments<'a, 'py> {
    values: Vec<Value<'static>>,
    importer: Importer<'a, 'py>,
}

impl<'a, 'py> Arguments<'a, 'py> {
    /// The named ones come last.
    pub fn new(
        program: &'a Bound<'py, Program>,
        positional: &'a Bound<'py, PyTuple>,
        named: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Self> {
        // A callback could change an array while the program reads it.
        let mut importer = Importer::new(program, !program.get().recipe.calls_back());
        let mut values = Vec::with_capacity(positional.len());
        for (at, argument) in positional.iter_borrowed().enumerate() {
            values
                .push(importer.value(&argument, 0).map_err(|it| it.at(program.py(), &format!("argument {}", at + 1)))?);
        }
        for (name, argument) in named.into_iter().flatten() {
            values.push(importer.value(&argument, 1).map_err(|it| it.at(program.py(), &format!("argument {name}")))?);
        }
        Ok(Arguments { values, importer })
    }

    /// Their size, roughly.
    pub fn bytes(&self) -> usize {
        self.importer.copied_bytes + self.importer.lent_bytes
    }

    /// Where the call must run, if a closure is among them.
    pub fn closures_seat(&self) -> Option<Arc<Seat>> {
        self.importer.functions.iter().map(Bound::get).find(|it| it.export.is_none()).map(|it| it.home.clone())
    }

    /// The values for the instance of this seat.
    pub fn values_at(&mut self, seat: &Seat) -> &[Value<'_>] {
        self.importer.rehome(&mut self.values, seat);
        &self.values
    }
}

/// What a host function has given, as a copy.
pub fn result<'py>(program: &Bound<'py, Program>, seat: &Seat, object: &Bound<'py, PyAny>) -> PyResult<Value<'static>> {
    let mut importer = Importer::new(program, false);
    let mut value = importer.value(object, 0).map_err(|it| it.at(program.py(), "result"))?;
    importer.rehome(std::slice::from_mut(&mut value), seat);
    Ok(value)
}

struct Importer<'a, 'py> {
    program: &'a Bound<'py, Program>,
    /// If so, the values only claim to be `'static`. They borrow from `owners`, and from the objects at depth 0.
    lends: bool,
    owners: Vec<Bound<'py, PyAny>>,
    /// In the order in which they were met.
    functions: Vec<Bound<'py, Function>>,
    lent_bytes: usize,
    copied_bytes: usize,
    next_check: usize,
}

/// An exception, and the subscripts that lead to the value that it is about, innermost first.
struct Refused(Box<(PyErr, Vec<String>)>);

type Imported = Result<Value<'static>, Refused>;

impl<'a, 'py> Importer<'a, 'py> {
    fn new(program: &'a Bound<'py, Program>, lends: bool) -> Self {
        let (owners, functions) = (Vec::new(), Vec::new());
        Importer { program, lends, owners, functions, lent_bytes: 0, copied_bytes: 0, next_check: UNCHECKED_BYTES }
    }

    #[inline(always)]
    fn value(&mut self, object: &Bound<'py, PyAny>, depth: usize) -> Imported {
        self.count(size_of::<Value>())?;
        if let Ok(float) = object.cast_exact::<PyFloat>() {
            Ok(float.value().into())
        } else if object.is_exact_instance_of::<PyInt>() {
            Ok(Value::Int(object.extract().map_err(|_| PyOverflowError::new_err("this int does not fit in 64 bits"))?))
        } else if let Ok(array) = object.cast_exact::<PyUntypedArray>()
            && let Some(value) = self.array(array, depth)?
        {
            Ok(value)
        } else {
            self.other(object, depth)
        }
    }

    fn other(&mut self, object: &Bound<'py, PyAny>, depth: usize) -> Imported {
        if let Ok(text) = object.cast::<PyString>() {
            Ok(Value::Str(self.text(text, depth)?))
        } else if let Ok(bool) = object.cast_exact::<PyBool>() {
            Ok(bool.is_true().into())
        } else if object.is_none() {
            Ok(Value::None)
        } else if depth >= MAX_DEPTH {
            Err(PyValueError::new_err(format!("it holds itself, or nests more than {MAX_DEPTH} deep")).into())
        } else if let Ok(list) = object.cast_exact::<PyList>() {
            self.sequence(|| list.iter(), depth + 1)
        } else if let Ok(tuple) = object.cast_exact::<PyTuple>() {
            self.sequence(|| tuple.iter(), depth + 1)
        } else if let Ok(dict) = object.cast_exact::<PyDict>() {
            self.dict(dict, depth + 1)
        } else if let Ok(function) = object.cast_exact::<Function>() {
            self.function(function)
        } else {
            static PLAIN: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
            self.value(&PLAIN.import(object.py(), "dollop._convert", "plain")?.call1((object,))?, depth + 1)
        }
    }

    /// `None` unless its elements lie as Dollop's do.
    #[inline(always)]
    fn array(&mut self, array: &Bound<'py, PyUntypedArray>, depth: usize) -> PyResult<Option<Value<'static>>> {
        let (dtype, len) = (array.dtype(), array.len());
        let is_plain = array.is_c_contiguous() && array.is_aligned() && dtype.is_native_byteorder() != Some(false);
        let Some((_, widths)) = array.shape().split_first().filter(|_| is_plain && len > 0) else { return Ok(None) };
        // SAFETY: the array is contiguous and aligned, and each arm reads the type that it holds. NumPy frees its memory
        // only with it. As for NumPy's own loops, other threads must leave it alone meanwhile.
        let cells = unsafe {
            let data = (*array.as_array_ptr()).fields.data;
            match (dtype.kind(), dtype.itemsize()) {
                (b'f', 8) => Value::Floats(self.elements(array, std::slice::from_raw_parts(data.cast(), len), depth)),
                (b'i', 8) => Value::Ints(self.elements(array, std::slice::from_raw_parts(data.cast(), len), depth)),
                // A view can put any byte in NumPy's bools.
                (b'b', 1) => {
                    self.copied_bytes += len;
                    Value::Bools(std::slice::from_raw_parts(data.cast::<u8>(), len).iter().map(|it| *it != 0).collect())
                }
                _ => return Ok(None),
            }
        };
        if widths.is_empty() {
            return Ok(Some(cells));
        }
        Ok(Some(widths.iter().rev().fold(cells, |cells, width| Value::matrix(cells, *width))))
    }

    #[inline(always)]
    fn elements<T: Copy>(
        &mut self,
        owner: &Bound<'py, PyAny>,
        items: &'static [T],
        depth: usize,
    ) -> Elements<'static, T> {
        if self.lend(owner, size_of_val(items), depth) { items.into() } else { items.to_vec().into() }
    }

    fn text(&mut self, text: &Bound<'py, PyString>, depth: usize) -> PyResult<Cow<'static, str>> {
        let utf8 = text.to_str().map_err(|_| PyValueError::new_err("this string has a lone surrogate"))?;
        if !self.lend(text, utf8.len(), depth) {
            return Ok(utf8.to_owned().into());
        }
        // SAFETY: a string never changes, and `lend` keeps it alive.
        Ok(Cow::Borrowed(unsafe { &*std::ptr::from_ref(utf8) }))
    }

    /// Whether a value may borrow these bytes of `owner`. Another thread could take that out of its list, so it is kept.
    fn lend(&mut self, owner: &Bound<'py, PyAny>, bytes: usize, depth: usize) -> bool {
        if self.lends && depth > 0 {
            self.owners.push(owner.clone());
        }
        *if self.lends { &mut self.lent_bytes } else { &mut self.copied_bytes } += bytes;
        self.lends
    }

    fn sequence<I: Iterator<Item = Bound<'py, PyAny>>>(&mut self, items: impl Fn() -> I, depth: usize) -> Imported {
        let float = |item: Bound<PyAny>| item.cast_exact::<PyFloat>().ok().map(|float| float.value());
        let int = |item: Bound<PyAny>| item.cast_exact::<PyInt>().ok()?.extract::<i64>().ok();
        if let Some(floats) = items().map(float).collect::<Option<Vec<_>>>() {
            self.count(size_of_val(&floats[..]))?;
            return Ok(floats.into());
        }
        if let Some(ints) = items().map(int).collect::<Option<Vec<_>>>() {
            self.count(size_of_val(&ints[..]))?;
            return Ok(ints.into());
        }
        let item = |(at, item)| self.value(&item, depth).map_err(|it| it.inside(format!("[{at}]")));
        items().enumerate().map(item).collect::<Result<_, _>>().map(Value::Array)
    }

    /// A record if all keys are strings.
    fn dict(&mut self, dict: &Bound<'py, PyDict>, depth: usize) -> Imported {
        // Converting a value may run Python code, which may change the dict.
        let entries: Vec<_> = dict.iter().collect();
        let under = |key: &Bound<PyAny>, refused: Refused| refused.inside(format!("[{key:?}]"));
        if entries.iter().all(|(key, _)| key.is_instance_of::<PyString>()) {
            let field = |(key, value): &(Bound<'py, PyAny>, _)| -> Result<_, Refused> {
                let name = self.text(key.cast().map_err(PyErr::from)?, depth)?;
                Ok((name, self.value(value, depth).map_err(|it| under(key, it))?))
            };
            return entries.iter().map(field).collect::<Result<_, _>>().map(Value::Record);
        }
        let entry = |(key, value): &(Bound<'py, PyAny>, _)| {
            let functions = self.functions.len();
            let pair = self.value(key, depth).and_then(|key| match self.functions.len() > functions {
                true => Err(PyTypeError::new_err("a function cannot be a key").into()),
                false => Ok((key, self.value(value, depth)?)),
            });
            pair.map_err(|it| under(key, it))
        };
        entries.iter().map(entry).collect::<Result<_, _>>().map(Value::Dict)
    }

    fn function(&mut self, function: &Bound<'py, Function>) -> Imported {
        if !function.get().program.is(self.program) {
            let message = "this function belongs to another program: give it to `compile` in `functions`";
            return Err(PyTypeError::new_err(message).into());
        }
        self.functions.push(function.clone());
        Ok(function.get().handle.clone().into())
    }

    /// Gives the functions in these values their handles for the instance of `seat`.
    fn rehome(&self, values: &mut [Value], seat: &Seat) {
        if self.functions.is_empty() {
            return;
        }
        let mut functions = self.functions.iter();
        let mut rehome = |handle: &mut dollop::Function| {
            *handle = functions.next().expect("each was noted").get().handle_at(seat).clone();
        };
        values.iter_mut().for_each(|value| each_function(value, &mut rehome));
    }

    /// A list may hold one list many times, and so stand for far more than is in memory.
    #[inline]
    fn count(&mut self, bytes: usize) -> PyResult<()> {
        self.copied_bytes += bytes;
        if self.copied_bytes < self.next_check {
            return Ok(());
        }
        self.next_check = self.copied_bytes + UNCHECKED_BYTES;
        if self.copied_bytes > self.program.get().recipe.memory_limit {
            return Err(crate::refusal(self.program.py(), ErrorKind::Limit, "a value is larger than `max_memory`"));
        }
        self.program.py().check_signals()
    }
}

impl From<PyErr> for Refused {
    fn from(exception: PyErr) -> Refused {
        Refused(Box::new((exception, Vec::new())))
    }
}

impl Refused {
    fn inside(mut self, subscript: String) -> Refused {
        self.0.1.push(subscript);
        self
    }

    /// The exception, with the place in its message if it is one of ours.
    #[cold]
    fn at(self, py: Python, whole: &str) -> PyErr {
        const MOST_SHOWN: usize = 8;
        let (exception, subscripts) = *self.0;
        let kind = exception.get_type(py);
        let ours = [py.get_type::<PyTypeError>(), py.get_type::<PyValueError>(), py.get_type::<PyOverflowError>()];
        if !ours.iter().any(|it| it.is(&kind)) {
            return exception;
        }
        let path: String = subscripts.iter().rev().take(MOST_SHOWN).map(String::as_str).collect();
        let more = if subscripts.len() > MOST_SHOWN { "…" } else { "" };
        PyErr::from_type(kind, format!("{whole}{path}{more}: {}", exception.value(py)))
    }
}
