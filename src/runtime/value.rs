//! A value: a tag and one word.

use std::marker::PhantomData;

use super::heap::{Object, ObjectKind};
use super::{Array, Callable, Dict, FlatRecord, Heap, Record, Rope, Str, Tuple};
use crate::scalar::Number;

/// Zeroed memory reads as `none`. Tags from `Str` on carry a pointer into the heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Tag {
    None,
    Bool,
    Int,
    Float,
    Str,
    Array,
    Record,
    /// A record with a declared type.
    Object,
    Dict,
    /// A heap object that programs never see: a dict's inner node, a loop's accumulator.
    Inner,
    Fn,
    /// An open thunk. With the tag `Fn`, the same pointer is that thunk sealed.
    Thunk,
}

impl Tag {
    pub fn name(self) -> &'static str {
        match self {
            Tag::None | Tag::Inner => "none",
            Tag::Bool => "bool",
            Tag::Int => "int",
            Tag::Float => "float",
            Tag::Str => "str",
            Tag::Array => "array",
            Tag::Record => "record",
            Tag::Object => "object",
            Tag::Dict => "dict",
            Tag::Fn | Tag::Thunk => "fn",
        }
    }
}

/// Every payload is an integer word, so a value travels in two general registers.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Value {
    tag: Tag,
    bits: u64,
    /// The bits may be a pointer, so a value stays on its heap's thread.
    pointer: PhantomData<Object>,
}

// Fails to compile if a handle is `Send` or `Sync`: a second impl then applies, and `Which` cannot be inferred.
const _: () = {
    trait StaysOnItsThread<Which> {
        const HOLDS: () = ();
    }
    impl<T> StaysOnItsThread<()> for T {}
    impl<T: Send> StaysOnItsThread<u8> for T {}
    impl<T: Sync> StaysOnItsThread<u16> for T {}
    _ = (Value::HOLDS, Object::HOLDS, <super::Kept<()>>::HOLDS);
};

/// A value, ready to be matched on.
#[derive(Clone, Copy)]
pub enum View {
    None,
    Bool(bool),
    Int(i64),
    Float(f64),
    Str(Str),
    Array(Array),
    /// A record or an object.
    Record(Record),
    Dict(Dict),
    /// A function, or a thunk whether open or sealed.
    Fn(Callable),
}

impl Value {
    pub const NONE: Value = Value::new(Tag::None, 0);
    /// What a global holds before its `let` has run.
    pub const UNSET: Value = Value::new(Tag::None, 1);
    /// Where the payload lies, for machine code. The tag is the first byte.
    pub const BITS_OFFSET: usize = std::mem::offset_of!(Value, bits);

    #[inline(always)]
    const fn new(tag: Tag, bits: u64) -> Value {
        Value { tag, bits, pointer: PhantomData }
    }

    #[inline(always)]
    pub const fn bool(value: bool) -> Value {
        Value::new(Tag::Bool, value as u64)
    }

    #[inline(always)]
    pub const fn int(value: i64) -> Value {
        Value::new(Tag::Int, value as u64)
    }

    #[inline(always)]
    pub const fn float(value: f64) -> Value {
        Value::new(Tag::Float, value.to_bits())
    }

    #[inline(always)]
    pub(super) fn pointing(tag: Tag, object: Object) -> Value {
        Value::new(tag, object.address() as u64)
    }

    #[inline(always)]
    pub(super) fn object(self) -> Option<Object> {
        (self.tag >= Tag::Str).then(|| Object::at(self.bits as usize))
    }

    #[inline(always)]
    fn object_if(self, wanted: bool) -> Option<Object> {
        wanted.then(|| Object::at(self.bits as usize))
    }

    #[inline(always)]
    pub fn tag(self) -> Tag {
        self.tag
    }

    /// The payload: a number's bits, or an address that holds until the next collection.
    #[inline(always)]
    pub fn bits(self) -> u64 {
        self.bits
    }

    /// A copy that loads the tag and the bits apart. One wide load would stall on the two stores that just wrote them.
    #[inline(always)]
    pub fn split_copy(&self) -> Value {
        Value::new(self.tag, self.bits)
    }

    /// Whether both are the same bits, or the same heap object.
    #[inline(always)]
    pub fn is_identical(self, other: Value) -> bool {
        self.tag == other.tag && self.bits == other.bits
    }

    #[inline(always)]
    pub fn view(self) -> View {
        let object = || Object::at(self.bits as usize);
        match self.tag {
            Tag::None | Tag::Inner => View::None,
            Tag::Bool => View::Bool(self.bits != 0),
            Tag::Int => View::Int(self.bits as i64),
            Tag::Float => View::Float(f64::from_bits(self.bits)),
            Tag::Str => View::Str(Str::of(object())),
            Tag::Array => View::Array(Array::of(object())),
            Tag::Record | Tag::Object => View::Record(Record(object())),
            Tag::Dict => View::Dict(Dict(Tuple(object()))),
            Tag::Fn | Tag::Thunk => View::Fn(Callable(object())),
        }
    }

    #[inline(always)]
    pub fn is_none(self) -> bool {
        self.tag == Tag::None
    }

    #[inline(always)]
    pub fn is_number(self) -> bool {
        matches!(self.tag, Tag::Int | Tag::Float)
    }

    #[inline(always)]
    pub fn is_callable(self) -> bool {
        self.tag >= Tag::Fn
    }

    #[inline(always)]
    pub fn as_bool(self) -> Option<bool> {
        (self.tag == Tag::Bool).then_some(self.bits != 0)
    }

    #[inline(always)]
    pub fn as_int(self) -> Option<i64> {
        (self.tag == Tag::Int).then_some(self.bits as i64)
    }

    #[inline(always)]
    pub fn as_float(self) -> Option<f64> {
        (self.tag == Tag::Float).then_some(f64::from_bits(self.bits))
    }

    /// An int or a float, as a float.
    #[inline(always)]
    pub fn as_number(self) -> Option<f64> {
        self.as_float().or_else(|| self.as_int().map(|int| int as f64))
    }

    #[inline(always)]
    pub fn as_scalar(self) -> Option<Number> {
        self.as_int().map(Number::Int).or_else(|| self.as_float().map(Number::Float))
    }

    #[inline(always)]
    pub fn as_str(self) -> Option<Str> {
        self.object_if(self.tag == Tag::Str).map(Str::of)
    }

    #[inline(always)]
    pub fn as_array(self) -> Option<Array> {
        self.object_if(self.tag == Tag::Array).map(Array::of)
    }

    /// A record or an object.
    #[inline(always)]
    pub fn as_record(self) -> Option<Record> {
        self.object_if(matches!(self.tag, Tag::Record | Tag::Object)).map(Record)
    }

    #[inline(always)]
    pub fn as_flat_record(self) -> Option<FlatRecord> {
        self.as_record()?.as_flat()
    }

    #[inline(always)]
    pub fn as_dict(self) -> Option<Dict> {
        self.object_if(self.tag == Tag::Dict).map(|object| Dict(Tuple(object)))
    }

    #[inline(always)]
    pub fn as_callable(self) -> Option<Callable> {
        self.object_if(self.is_callable()).map(Callable)
    }

    #[inline(always)]
    pub fn as_open_thunk(self) -> Option<Rope> {
        self.object_if(self.tag == Tag::Thunk).map(Rope)
    }

    /// A dict's root or an inner node.
    #[inline(always)]
    pub fn as_tuple(self) -> Option<Tuple> {
        self.object_if(matches!(self.tag, Tag::Dict | Tag::Inner))
            .filter(|object| object.kind() == ObjectKind::Tuple)
            .map(Tuple)
    }

    /// An open thunk as a function, and any other value as it is.
    #[inline(always)]
    pub fn sealed(self) -> Value {
        if self.tag == Tag::Thunk { Value { tag: Tag::Fn, ..self } } else { self }
    }

    /// What `type` gives: the name of the tag, or an object's own name.
    pub fn name_of_type(self, heap: &Heap) -> &str {
        let name = self.as_flat_record().and_then(|record| record.shape().type_name());
        name.map_or(self.tag.name(), |name| name.text(heap))
    }

    /// The type, for the middle of a sentence: `an int`, `a string`, `a Circle`.
    pub fn a_type(self) -> String {
        let view = self.view();
        let name = match &view {
            View::None => return "none".to_owned(),
            View::Str(_) => "string",
            View::Fn(_) => "function",
            View::Record(record) => record.object().map_or("record", |object| object.name),
            _ => self.tag.name(),
        };
        let vowel = name.starts_with(['a', 'e', 'i', 'o', 'A', 'E', 'I', 'O']);
        format!("{} {name}", if vowel { "an" } else { "a" })
    }
}

impl From<bool> for Value {
    #[inline(always)]
    fn from(value: bool) -> Value {
        Value::bool(value)
    }
}

impl From<i64> for Value {
    #[inline(always)]
    fn from(value: i64) -> Value {
        Value::int(value)
    }
}

impl From<Number> for Value {
    #[inline(always)]
    fn from(number: Number) -> Value {
        match number {
            Number::Int(int) => Value::int(int),
            Number::Float(float) => Value::float(float),
        }
    }
}

impl From<f64> for Value {
    #[inline(always)]
    fn from(value: f64) -> Value {
        Value::float(value)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    #[inline(always)]
    fn from(value: Option<T>) -> Value {
        value.map_or(Value::NONE, Into::into)
    }
}
