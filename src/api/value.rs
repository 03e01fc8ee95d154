//! Values as Rust holds them.

use std::borrow::Cow;

use super::{Elements, Function};

/// A value on its way into a program or out of it.
///
/// An array that comes out is `Ints`, `Floats` or `Bools` if it has elements and all are of that type. It is a `Matrix` if
/// its elements are such arrays or matrices, all of one type and shape, and otherwise an `Array`. An object comes out as
/// a `Record`.
///
/// ```
/// use dollop::{Compiler, Value};
///
/// let mut doubled = Compiler::new().compile("doubled", "$ * 2")?.start()?;
/// let samples = vec![0.5, 1.5];
/// assert_eq!(doubled.call(&[samples[..].into()])?.as_floats(), Some(&[1.0, 3.0][..]));
/// assert_eq!(doubled.call(&[21.into()])?, Value::Int(42));
/// # Ok::<(), dollop::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// `none`.
    #[default]
    None,
    /// A bool.
    Bool(bool),
    /// An int.
    Int(i64),
    /// A float.
    Float(f64),
    /// A string.
    Str(Cow<'a, str>),
    /// An array of ints. A call reads a long one where it lies.
    Ints(Elements<'a, i64>),
    /// An array of floats. A call reads a long one where it lies.
    Floats(Elements<'a, f64>),
    /// An array of bools: a mask.
    Bools(Elements<'a, bool>),
    /// An array of equally long rows, which lie one after the other. [`Value::matrix`] makes one.
    Matrix {
        /// An array, whose length is a multiple of `width`. With more than two axes, it is a matrix itself.
        cells: Box<Value<'a>>,
        /// The length of a row, which is at least 1.
        width: usize,
    },
    /// An array of any values.
    Array(Vec<Value<'a>>),
    /// A record's fields, in order.
    Record(Vec<(Cow<'a, str>, Value<'a>)>),
    /// A dict's keys and values, in order.
    Dict(Vec<(Value<'a>, Value<'a>)>),
    /// A callable, which can go back only to the instance that it came from.
    Function(Function),
}

impl<'a> Value<'a> {
    /// These cells as rows of `width`. A call reads them as it would read the cells alone.
    pub fn matrix(cells: impl Into<Value<'a>>, width: usize) -> Value<'a> {
        Value::Matrix { cells: Box::new(cells.into()), width }
    }

    /// The bool, if it is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Value::Bool(value) = self { Some(*value) } else { None }
    }

    /// The int, if it is one.
    pub fn as_int(&self) -> Option<i64> {
        if let Value::Int(value) = self { Some(*value) } else { None }
    }

    /// An int or a float, as a float.
    pub fn as_number(&self) -> Option<f64> {
        if let Value::Float(value) = self { Some(*value) } else { self.as_int().map(|int| int as f64) }
    }

    /// The string, if it is one.
    pub fn as_str(&self) -> Option<&str> {
        if let Value::Str(text) = self { Some(text) } else { None }
    }

    /// The elements of `Ints`, or of an empty array.
    pub fn as_ints(&self) -> Option<&[i64]> {
        if let Value::Ints(items) = self { Some(items) } else { self.as_empty() }
    }

    /// The elements of `Floats`, or of an empty array.
    pub fn as_floats(&self) -> Option<&[f64]> {
        if let Value::Floats(items) = self { Some(items) } else { self.as_empty() }
    }

    /// The elements of `Bools`, or of an empty array.
    pub fn as_bools(&self) -> Option<&[bool]> {
        if let Value::Bools(items) = self { Some(items) } else { self.as_empty() }
    }

    /// The cells of a matrix, and its width.
    pub fn as_matrix(&self) -> Option<(&Value<'a>, usize)> {
        if let Value::Matrix { cells, width } = self { Some((cells, *width)) } else { None }
    }

    /// The function, if it is one.
    pub fn as_function(&self) -> Option<&Function> {
        if let Value::Function(function) = self { Some(function) } else { None }
    }

    /// A record's field.
    pub fn field(&self, name: &str) -> Option<&Value<'a>> {
        let Value::Record(fields) = self else { return None };
        fields.iter().rfind(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// The same value, with a copy of all that it borrows. A host function can keep an argument so.
    pub fn into_owned(self) -> Value<'static> {
        let (text, part) = (|text: Cow<str>| text.into_owned().into(), |part: Value| crate::deep(|| part.into_owned()));
        match self {
            Value::None => Value::None,
            Value::Bool(value) => value.into(),
            Value::Int(value) => value.into(),
            Value::Float(value) => value.into(),
            Value::Str(value) => Value::Str(text(value)),
            Value::Ints(items) => Value::Ints(items.into_static()),
            Value::Floats(items) => Value::Floats(items.into_static()),
            Value::Bools(items) => Value::Bools(items.into_static()),
            Value::Matrix { cells, width } => Value::matrix(part(*cells), width),
            Value::Array(items) => Value::Array(items.into_iter().map(part).collect()),
            Value::Record(fields) => Value::Record(fields.into_iter().map(|(key, it)| (text(key), part(it))).collect()),
            Value::Dict(entries) => Value::Dict(entries.into_iter().map(|(key, it)| (part(key), part(it))).collect()),
            Value::Function(function) => function.into(),
        }
    }

    /// The array of these items, flat if it can be.
    pub(super) fn array(items: Vec<Value<'a>>) -> Value<'a> {
        let float = |item: &Value| if let Value::Float(float) = item { Some(*float) } else { None };
        let flat = match items.first() {
            Some(Value::Int(_)) => items.iter().map(Value::as_int).collect::<Option<_>>().map(Value::Ints),
            Some(Value::Float(_)) => items.iter().map(float).collect::<Option<_>>().map(Value::Floats),
            Some(Value::Bool(_)) => items.iter().map(Value::as_bool).collect::<Option<_>>().map(Value::Bools),
            _ => None,
        };
        flat.unwrap_or(Value::Array(items))
    }

    fn as_empty<T>(&self) -> Option<&[T]> {
        matches!(self, Value::Array(items) if items.is_empty()).then_some(&[])
    }
}

macro_rules! conversions {
    ($($rust:ty => $variant:ident),* $(,)?) => {$(
        impl<'a> From<$rust> for Value<'a> {
            #[inline]
            fn from(value: $rust) -> Value<'a> {
                Value::$variant(value.into())
            }
        }
    )*};
}

conversions! {
    bool => Bool, i32 => Int, i64 => Int, f64 => Float, &'a str => Str, String => Str,
    &'a [i64] => Ints, Vec<i64> => Ints, &'a [f64] => Floats, Vec<f64> => Floats, &'a [bool] => Bools,
    Vec<bool> => Bools, Vec<Value<'a>> => Array, Function => Function,
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Value<'a> {
        value.map_or(Value::None, Into::into)
    }
}
