//! Declared types, as they are checked at run time.

use super::{Constant, TypeDecl};

/// An object or interface: an index into [`Program::types`](super::Program::types).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TypeId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Any,
    None,
    Bool,
    Int,
    Float,
    Num,
    Str,
    Record,
    Dict,
    /// Any callable: a signature is not checked at run time.
    Fn,
    /// `int(0..9)` or `num(-1..1)`: the base type and both ends, which are numbers.
    Range(Box<Type>, Constant, Constant),
    /// `[T]` or `[T; n]`.
    Array(Box<Type>, Option<u64>),
    Optional(Box<Type>),
    Named(TypeId),
}

impl Type {
    /// Whether every value of this type has the type `other`. A range counts as its base type.
    pub fn is_subtype_of(&self, other: &Type, types: &[TypeDecl]) -> bool {
        match (self, other) {
            (_, Type::Any) | (Type::None, Type::Optional(_)) | (Type::Int | Type::Float, Type::Num) => true,
            (Type::Range(base, ..), _) => base.is_subtype_of(other, types),
            (_, Type::Range(base, ..)) => self.is_subtype_of(base, types),
            (Type::Optional(inner), Type::Optional(_)) => inner.is_subtype_of(other, types),
            (_, Type::Optional(inner)) => self.is_subtype_of(inner, types),
            (Type::Array(element, length), Type::Array(wanted, wanted_length)) => {
                (wanted_length.is_none() || length == wanted_length) && element.is_subtype_of(wanted, types)
            }
            (Type::Named(id), Type::Named(wanted)) => id.descends_from(*wanted, types),
            _ => self == other,
        }
    }

    /// The type as it is written in source.
    pub fn written(&self, types: &[TypeDecl]) -> String {
        let word = match self {
            Type::Any => "any",
            Type::None => "none",
            Type::Bool => "bool",
            Type::Int => "int",
            Type::Float => "float",
            Type::Num => "num",
            Type::Str => "str",
            Type::Record => "record",
            Type::Dict => "dict",
            Type::Fn => "fn",
            Type::Range(base, low, high) => return format!("{}({low}..{high})", base.written(types)),
            Type::Array(element, None) => return format!("[{}]", element.written(types)),
            Type::Array(element, Some(length)) => return format!("[{}; {length}]", element.written(types)),
            Type::Optional(inner) => return format!("{}?", inner.written(types)),
            Type::Named(id) => &types[id.0 as usize].name,
        };
        word.to_owned()
    }
}

impl TypeId {
    /// Whether `ancestor` is this type or one of its supertypes. The verifier has ruled out cycles.
    pub fn descends_from(self, ancestor: TypeId, types: &[TypeDecl]) -> bool {
        std::iter::successors(Some(self), |id| types[id.0 as usize].supertype).any(|id| id == ancestor)
    }
}
