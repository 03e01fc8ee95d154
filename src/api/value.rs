//! Values as Rust holds them.

use std::borrow::Cow;

/// A value on its way into a program or out of it. Functions cannot cross.
///
/// An array that comes out is `Ints` or `Floats` if it has elements and all are of that type, and otherwise `Array`.
/// An object comes out as a `Record`.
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
    Ints(Cow<'a, [i64]>),
    /// An array of floats. A call reads a long one where it lies.
    Floats(Cow<'a, [f64]>),
    /// An array of any values.
    Array(Vec<Value<'a>>),
    /// A record's fields, in order.
    Record(Vec<(Cow<'a, str>, Value<'a>)>),
    /// A dict's keys and values, in order.
    Dict(Vec<(Value<'a>, Value<'a>)>),
}

impl<'a> Value<'a> {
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

    /// A record's field.
    pub fn field(&self, name: &str) -> Option<&Value<'a>> {
        let Value::Record(fields) = self else { return None };
        fields.iter().rfind(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// The array of these items, in the form in which arrays come out.
    pub(super) fn array(items: Vec<Value<'a>>) -> Value<'a> {
        let float = |item: &Value| if let Value::Float(float) = item { Some(*float) } else { None };
        let flat = match items.first() {
            Some(Value::Int(_)) => items.iter().map(Value::as_int).collect::<Option<_>>().map(Value::Ints),
            Some(Value::Float(_)) => items.iter().map(float).collect::<Option<_>>().map(Value::Floats),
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
            fn from(value: $rust) -> Value<'a> {
                Value::$variant(value.into())
            }
        }
    )*};
}

conversions! {
    bool => Bool, i32 => Int, i64 => Int, f64 => Float, &'a str => Str, String => Str,
    &'a [i64] => Ints, Vec<i64> => Ints, &'a [f64] => Floats, Vec<f64> => Floats, Vec<Value<'a>> => Array,
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Value<'a> {
        value.map_or(Value::None, Into::into)
    }
}
