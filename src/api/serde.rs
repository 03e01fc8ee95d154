//! Between [`Value`] and any type that serde knows. Going by way of JSON would lose `nan`, `inf` and a dict's keys.
//!
//! The shapes are those of JSON: a variant is its name, or a record whose one field has that name.

use std::borrow::Cow;

use serde::de::value::{Error as Mismatch, MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};
use serde::ser::{self, Serialize, Serializer};

use super::{Error, Value};
use crate::diagnostic::{Diagnostic, ErrorKind};

type Owned = Value<'static>;

impl Value<'_> {
    /// Any serializable value. A struct, or a map with string keys, becomes a record, and any other map a dict.
    ///
    /// ```
    /// use dollop::{Compiler, Value};
    ///
    /// #[derive(serde::Serialize, serde::Deserialize, PartialEq, Debug)]
    /// struct Sale { item: String, price: f64 }
    ///
    /// let sales = [Sale { item: "tea".into(), price: 3.5 }, Sale { item: "jam".into(), price: 4.0 }];
    /// let mut dearest = Compiler::new().compile("dearest", "'max_by($.price)")?.start()?;
    /// assert_eq!(dearest.call(&[Value::from_serde(&sales)?])?.to_serde::<Sale>()?, sales[1]);
    /// # Ok::<(), dollop::Error>(())
    /// ```
    pub fn from_serde(value: &(impl Serialize + ?Sized)) -> Result<Value<'static>, Error> {
        value.serialize(ValueSerializer).map_err(error)
    }

    /// This value as a `T`, or `error[type]` if it has another shape.
    pub fn to_serde<T: DeserializeOwned>(&self) -> Result<T, Error> {
        T::deserialize(reader(self)).map_err(error)
    }
}

fn error(mismatch: Mismatch) -> Error {
    Error::unplaced(Diagnostic::error(ErrorKind::Type, mismatch.to_string()))
}

/// It owns its value only for an element of a flat array, or a row of a matrix.
struct ValueDeserializer<'a, 'v>(Cow<'a, Value<'v>>);

fn reader<'a, 'v>(value: &'a Value<'v>) -> ValueDeserializer<'a, 'v> {
    ValueDeserializer(Cow::Borrowed(value))
}

fn elements<'de, 'a, 'v: 'a, V: Visitor<'de>>(
    items: impl Iterator<Item = Cow<'a, Value<'v>>>,
    visitor: V,
) -> Result<V::Value, Mismatch> {
    SeqDeserializer::new(items.map(ValueDeserializer)).deserialize_any(visitor)
}

/// The rows of a matrix, which borrow its cells if those are flat.
fn rows<'a>(cells: &'a Value<'a>, width: usize) -> Result<Vec<Value<'a>>, Mismatch> {
    fn cut<'s, T, R>(items: &'s [T], width: usize, row: impl Fn(&'s [T]) -> R) -> Result<Vec<R>, Mismatch> {
        if width == 0 || !items.len().is_multiple_of(width) {
            return Err(Mismatch::custom(format!("an array of {} cannot be cut into rows of {width}", items.len())));
        }
        Ok(items.chunks(width).map(row).collect())
    }
    match cells {
        Value::Ints(items) => cut(items, width, Value::from),
        Value::Floats(items) => cut(items, width, Value::from),
        Value::Bools(items) => cut(items, width, Value::from),
        Value::Array(items) => cut(items, width, |row| row.to_vec().into()),
        Value::Matrix { cells, width: inner } => {
            cut(&crate::deep(|| rows(cells, *inner))?, width, |row| row.to_vec().into())
        }
        _ => Err(Mismatch::custom("the cells of a matrix must be an array")),
    }
}

impl<'de> IntoDeserializer<'de> for ValueDeserializer<'_, '_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

fn fields<'de, 'a, 'v>(
    fields: &'a [(Cow<'v, str>, Value<'v>)],
) -> MapDeserializer<'de, impl Iterator<Item = (&'a str, ValueDeserializer<'a, 'v>)>, Mismatch> {
    MapDeserializer::new(fields.iter().map(|(key, value)| (&**key, reader(value))))
}

impl<'de> Deserializer<'de> for ValueDeserializer<'_, '_> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        crate::deep(|| match &*self.0 {
            Value::None => visitor.visit_unit(),
            Value::Bool(value) => visitor.visit_bool(*value),
            Value::Int(value) => visitor.visit_i64(*value),
            Value::Float(value) => visitor.visit_f64(*value),
            Value::Str(text) => visitor.visit_str(text),
            Value::Ints(items) => elements(items.iter().map(|item| Cow::Owned(Value::Int(*item))), visitor),
            Value::Floats(items) => elements(items.iter().map(|item| Cow::Owned(Value::Float(*item))), visitor),
            Value::Bools(items) => elements(items.iter().map(|item| Cow::Owned(Value::Bool(*item))), visitor),
            Value::Matrix { cells, width } => elements(rows(cells, *width)?.into_iter().map(Cow::Owned), visitor),
            Value::Function(_) => Err(Mismatch::custom("a function is no data")),
            Value::Array(items) => elements(items.iter().map(Cow::Borrowed), visitor),
            Value::Record(record) => fields(record).deserialize_any(visitor),
            Value::Dict(entries) => {
                let entries = entries.iter().map(|(key, value)| (reader(key), reader(value)));
                MapDeserializer::new(entries).deserialize_any(visitor)
            }
        })
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        if matches!(*self.0, Value::None) { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Mismatch> {
        match &*self.0 {
            Value::Str(name) => visitor.visit_enum((**name).into_deserializer()),
            Value::Record(record) if record.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(fields(record)))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit unit_struct seq tuple
        tuple_struct map struct identifier ignored_any
    }
}

struct ValueSerializer;

/// The parts of an array or a record so far, and the variant that they belong to.
#[derive(Default)]
struct Compound {
    variant: Option<&'static str>,
    keys: Vec<Owned>,
    values: Vec<Owned>,
}

impl Compound {
    fn of_variant(name: &'static str) -> Compound {
        Compound { variant: Some(name), ..Compound::default() }
    }

    fn push(&mut self, value: &(impl Serialize + ?Sized)) -> Result<(), Mismatch> {
        self.values.push(crate::deep(|| value.serialize(ValueSerializer))?);
        Ok(())
    }

    fn into_array(self) -> Result<Owned, Mismatch> {
        Ok(tagged(self.variant, Value::array(self.values)))
    }

    fn into_map(self) -> Result<Owned, Mismatch> {
        let is_record = self.keys.iter().all(|key| key.as_str().is_some());
        let entries = self.keys.into_iter().zip(self.values);
        let field = |(key, value)| if let Value::Str(key) = key { Some((key, value)) } else { None };
        let map =
            if is_record { Value::Record(entries.filter_map(field).collect()) } else { Value::Dict(entries.collect()) };
        Ok(tagged(self.variant, map))
    }
}

fn tagged(variant: Option<&'static str>, value: Owned) -> Owned {
    match variant {
        Some(name) => Value::Record(vec![(name.into(), value)]),
        None => value,
    }
}

fn int(value: impl TryInto<i64>) -> Result<Owned, Mismatch> {
    value.try_into().map(Value::Int).map_err(|_| Mismatch::custom("a whole number does not fit an int of 64 bits"))
}

/// The methods of `Serializer`, each on one line.
macro_rules! methods {
    ($($name:ident($($argument:tt: $ty:ty),*) -> $result:ty = $body:expr;)*) => {$(
        fn $name(self, $($argument: $ty),*) -> Result<$result, Mismatch> {
            $body
        }
    )*};
}

impl Serializer for ValueSerializer {
    type Ok = Owned;
    type Error = Mismatch;
    type SerializeSeq = Compound;
    type SerializeTuple = Compound;
    type SerializeTupleStruct = Compound;
    type SerializeTupleVariant = Compound;
    type SerializeMap = Compound;
    type SerializeStruct = Compound;
    type SerializeStructVariant = Compound;

    methods! {
        serialize_bool(value: bool) -> Owned = Ok(value.into());
        serialize_i8(value: i8) -> Owned = int(value);
        serialize_i16(value: i16) -> Owned = int(value);
        serialize_i32(value: i32) -> Owned = int(value);
        serialize_i64(value: i64) -> Owned = int(value);
        serialize_i128(value: i128) -> Owned = int(value);
        serialize_u8(value: u8) -> Owned = int(value);
        serialize_u16(value: u16) -> Owned = int(value);
        serialize_u32(value: u32) -> Owned = int(value);
        serialize_u64(value: u64) -> Owned = int(value);
        serialize_u128(value: u128) -> Owned = int(value);
        serialize_f32(value: f32) -> Owned = Ok(Value::Float(value.into()));
        serialize_f64(value: f64) -> Owned = Ok(value.into());
        serialize_char(value: char) -> Owned = Ok(value.to_string().into());
        serialize_str(value: &str) -> Owned = Ok(value.to_owned().into());
        serialize_bytes(bytes: &[u8]) -> Owned = Ok(Value::Ints(bytes.iter().map(|byte| i64::from(*byte)).collect()));
        serialize_none() -> Owned = Ok(Value::None);
        serialize_unit() -> Owned = Ok(Value::None);
        serialize_unit_struct(_: &str) -> Owned = Ok(Value::None);
        serialize_unit_variant(_: &str, _: u32, name: &'static str) -> Owned = Ok(name.into());
        serialize_seq(_: Option<usize>) -> Compound = Ok(Compound::default());
        serialize_tuple(_: usize) -> Compound = Ok(Compound::default());
        serialize_tuple_struct(_: &str, _: usize) -> Compound = Ok(Compound::default());
        serialize_map(_: Option<usize>) -> Compound = Ok(Compound::default());
        serialize_struct(_: &str, _: usize) -> Compound = Ok(Compound::default());
        serialize_tuple_variant(_: &str, _: u32, name: &'static str, _: usize) -> Compound = Ok(Compound::of_variant(name));
        serialize_struct_variant(_: &str, _: u32, name: &'static str, _: usize) -> Compound = Ok(Compound::of_variant(name));
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Owned, Mismatch> {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Result<Owned, Mismatch> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T>(self, _: &str, _: u32, name: &'static str, value: &T) -> Result<Owned, Mismatch>
    where
        T: Serialize + ?Sized,
    {
        Ok(tagged(Some(name), crate::deep(|| value.serialize(self))?))
    }
}

/// The traits that gather parts, which differ in little but their names.
macro_rules! gatherers {
    ($($gatherer:ident $add:ident($($key:ident)?) $end:ident;)*) => {$(
        impl ser::$gatherer for Compound {
            type Ok = Owned;
            type Error = Mismatch;

            fn $add<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Result<(), Mismatch> {
                $(self.keys.push($key.into());)?
                self.push(value)
            }

            fn end(self) -> Result<Owned, Mismatch> {
                self.$end()
            }
        }
    )*};
}

gatherers! {
    SerializeSeq serialize_element() into_array;
    SerializeTuple serialize_element() into_array;
    SerializeTupleStruct serialize_field() into_array;
    SerializeTupleVariant serialize_field() into_array;
    SerializeStruct serialize_field(key) into_map;
    SerializeStructVariant serialize_field(key) into_map;
}

impl ser::SerializeMap for Compound {
    type Ok = Owned;
    type Error = Mismatch;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Mismatch> {
        self.keys.push(key.serialize(ValueSerializer)?);
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Mismatch> {
        self.push(value)
    }

    fn end(self) -> Result<Owned, Mismatch> {
        self.into_map()
    }
}
