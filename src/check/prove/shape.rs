//! Shapes: what is sure of a value before the run. A shape may allow too much, but never too little.

use std::ops::{BitAnd, BitOr};
use std::rc::Rc;

use crate::check::{Callee, NodeId};
use crate::code::{BuiltinType, Constant, Type, TypeDecl, TypeId};

/// A set of the types that `type(v)` tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kinds(u16);

impl Kinds {
    /// Of an expression that gives no value: it returns or fails.
    pub const NEVER: Kinds = Kinds(0);
    pub const NONE: Kinds = Kinds(1);
    pub const BOOL: Kinds = Kinds(2);
    pub const INT: Kinds = Kinds(4);
    pub const FLOAT: Kinds = Kinds(8);
    pub const STR: Kinds = Kinds(16);
    pub const ARRAY: Kinds = Kinds(32);
    pub const RECORD: Kinds = Kinds(64);
    pub const OBJECT: Kinds = Kinds(128);
    pub const DICT: Kinds = Kinds(256);
    pub const FN: Kinds = Kinds(512);
    pub const NUM: Kinds = Kinds(Kinds::INT.0 | Kinds::FLOAT.0);
    pub const ANY: Kinds = Kinds(1023);

    pub fn meets(self, other: Kinds) -> bool {
        self.0 & other.0 != 0
    }

    /// Whether there is a value, and it is none of `other`.
    pub fn misses(self, other: Kinds) -> bool {
        self != Kinds::NEVER && !self.meets(other)
    }

    pub fn without(self, other: Kinds) -> Kinds {
        Kinds(self.0 & !other.0)
    }

    pub fn when(self, condition: bool) -> Kinds {
        if condition { self } else { Kinds::NEVER }
    }

    pub fn of_type(ty: &Type) -> Kinds {
        match ty {
            Type::Any => Kinds::ANY,
            Type::None => Kinds::NONE,
            Type::Bool => Kinds::BOOL,
            Type::Int => Kinds::INT,
            Type::Float => Kinds::FLOAT,
            Type::Num => Kinds::NUM,
            Type::Str => Kinds::STR,
            Type::Record => Kinds::RECORD,
            Type::Dict => Kinds::DICT,
            Type::Fn => Kinds::FN,
            Type::Range(base, ..) => Kinds::of_type(base),
            Type::Array(..) => Kinds::ARRAY,
            Type::Optional(inner) => Kinds::NONE | Kinds::of_type(inner),
            Type::Named(_) => Kinds::OBJECT,
        }
    }

    pub fn of_builtin_type(ty: &BuiltinType) -> Kinds {
        match ty {
            BuiltinType::Any | BuiltinType::Variable(_) | BuiltinType::Same => Kinds::ANY,
            BuiltinType::None => Kinds::NONE,
            BuiltinType::Bool => Kinds::BOOL,
            BuiltinType::Int => Kinds::INT,
            BuiltinType::Float => Kinds::FLOAT,
            BuiltinType::Num => Kinds::NUM,
            BuiltinType::Str => Kinds::STR,
            BuiltinType::Record => Kinds::RECORD | Kinds::OBJECT,
            BuiltinType::Dict => Kinds::DICT,
            BuiltinType::Callable | BuiltinType::Fn(..) => Kinds::FN,
            BuiltinType::Array(_) => Kinds::ARRAY,
            BuiltinType::Optional(inner) => Kinds::NONE | Kinds::of_builtin_type(inner),
            BuiltinType::Deep(inner) => Kinds::ARRAY | Kinds::of_builtin_type(inner),
            BuiltinType::Either(choices) => choices.iter().map(Kinds::of_builtin_type).fold(Kinds::NEVER, Kinds::bitor),
        }
    }

    /// `an int`, `a number or an array`.
    pub fn described(self) -> String {
        const WORDS: [(Kinds, &str); 12] = [
            (Kinds::NUM, "a number"),
            (Kinds::INT, "an int"),
            (Kinds::FLOAT, "a float"),
            (Kinds::ARRAY, "an array"),
            (Kinds::STR, "a string"),
            (Kinds::BOOL, "a bool"),
            (Kinds(Kinds::RECORD.0 | Kinds::OBJECT.0), "a record"),
            (Kinds::RECORD, "a record"),
            (Kinds::OBJECT, "an object"),
            (Kinds::DICT, "a dict"),
            (Kinds::FN, "a function"),
            (Kinds::NONE, "`none`"),
        ];
        let (mut left, mut words) = (self, Vec::new());
        for (kinds, word) in WORDS {
            if left & kinds == kinds {
                left = left.without(kinds);
                words.push(word);
            }
        }
        match words.split_last() {
            Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
            _ => words.concat(),
        }
    }
}

impl BitOr for Kinds {
    type Output = Kinds;

    fn bitor(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }
}

impl BitAnd for Kinds {
    type Output = Kinds;

    fn bitand(self, other: Kinds) -> Kinds {
        Kinds(self.0 & other.0)
    }
}

#[derive(Clone, Debug)]
pub struct Shape {
    pub kinds: Kinds,
    /// Holds of the value if it is of the kind that the detail is about.
    pub detail: Option<Rc<Detail>>,
    /// Whether literals, declared types and known callees show it, with no deeper inference.
    pub evident: bool,
}

#[derive(Debug)]
pub enum Detail {
    /// An array with just these elements.
    Items(Vec<Shape>),
    /// An array or an object of this declared type.
    Declared(Type),
    /// A function that has been given this many arguments.
    Function(Callee, usize),
    /// The node is a `Seal`. Without forks in it, its placeholders tell all its parameters.
    Thunk { node: NodeId, may_fork: bool },
    /// A fork over functions, which are known to want these of its first arguments.
    Fork(Vec<Wanted>),
}

/// What a function accepts in one parameter.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub kinds: Kinds,
    pub declared: Option<Type>,
}

impl Shape {
    pub const ANY: Shape = Shape::of(Kinds::ANY);
    pub const NEVER: Shape = Shape::of(Kinds::NEVER);
    /// A longer array literal is only an array, so that looking at a shape takes bounded time.
    pub const MAX_ITEMS: usize = 16;

    pub const fn of(kinds: Kinds) -> Shape {
        Shape { kinds, detail: None, evident: true }
    }

    pub fn with(kinds: Kinds, detail: Detail) -> Shape {
        Shape { kinds, detail: Some(Rc::new(detail)), evident: true }
    }

    pub fn of_constant(constant: &Constant) -> Shape {
        Shape::of(match constant {
            Constant::None => Kinds::NONE,
            Constant::Bool(_) => Kinds::BOOL,
            Constant::Int(_) => Kinds::INT,
            Constant::Float(_) => Kinds::FLOAT,
            Constant::Str(_) => Kinds::STR,
            Constant::Array(_) => Kinds::ARRAY,
            Constant::Record(_) => Kinds::RECORD,
        })
    }

    pub fn of_type(ty: &Type) -> Shape {
        match ty {
            Type::Array(..) | Type::Named(_) => Shape::with(Kinds::of_type(ty), Detail::Declared(ty.clone())),
            Type::Optional(inner) => Shape::of_type(inner).or(Kinds::NONE),
            _ => Shape::of(Kinds::of_type(ty)),
        }
    }

    /// An array literal. Only two levels keep their elements.
    pub fn of_items(items: Vec<Shape>) -> Shape {
        let has_items = |shape: &Shape| matches!(shape.detail(), Some(Detail::Items(_)));
        let too_deep =
            |shape: &Shape| matches!(shape.detail(), Some(Detail::Items(inner)) if inner.iter().any(has_items));
        let evident = items.iter().all(|item| item.evident);
        if items.len() > Shape::MAX_ITEMS {
            return Shape::of(Kinds::ARRAY);
        }
        let items = items.into_iter().map(|item| if too_deep(&item) { Shape::of(Kinds::ARRAY) } else { item });
        Shape::with(Kinds::ARRAY, Detail::Items(items.collect())).evident_if(evident)
    }

    pub fn detail(&self) -> Option<&Detail> {
        self.detail.as_deref()
    }

    /// The same, or a value of other kinds.
    pub fn or(self, kinds: Kinds) -> Shape {
        Shape { kinds: self.kinds | kinds, detail: self.detail.filter(|_| !self.kinds.meets(kinds)), ..self }
    }

    pub fn evident_if(self, evident: bool) -> Shape {
        Shape { evident: self.evident && evident, ..self }
    }

    pub fn join(self, other: Shape) -> Shape {
        match (self.kinds, other.kinds) {
            (Kinds::NEVER, _) => other,
            (_, Kinds::NEVER) => self,
            _ => Shape::of(self.kinds | other.kinds).evident_if(self.evident && other.evident),
        }
    }

    /// The object or interface type that it is declared to have.
    pub fn named(&self) -> Option<TypeId> {
        match self.detail() {
            Some(Detail::Declared(Type::Named(id))) if self.kinds == Kinds::OBJECT => Some(*id),
            _ => None,
        }
    }

    /// Whether some value of this shape has the type.
    pub fn may_have(&self, ty: &Type, types: &[TypeDecl]) -> bool {
        let common = self.kinds & Kinds::of_type(ty);
        match (ty, self.detail()) {
            _ if common == Kinds::NEVER => self.kinds == Kinds::NEVER,
            (Type::Optional(inner), _) => common.meets(Kinds::NONE) || self.may_have(inner, types),
            (Type::Array(element, length), Some(Detail::Items(items))) => {
                length.is_none_or(|length| length == items.len() as u64)
                    && items.iter().all(|it| it.may_have(element, types))
            }
            (Type::Array(element, length), Some(Detail::Declared(Type::Array(own_element, own_length)))) => {
                let may_be_empty = length.or(*own_length).is_none_or(|length| length == 0);
                length.zip(*own_length).is_none_or(|(wanted, own)| wanted == own)
                    && (may_be_empty || crate::deep(|| Shape::of_type(own_element).may_have(element, types)))
            }
            (Type::Named(wanted), Some(Detail::Declared(Type::Named(own)))) => {
                own.descends_from(*wanted, types) || wanted.descends_from(*own, types)
            }
            _ => true,
        }
    }

    pub fn described(&self, types: &[TypeDecl]) -> String {
        match self.detail() {
            Some(Detail::Declared(ty)) if self.kinds == Kinds::of_type(ty) => format!("a `{}`", ty.written(types)),
            _ => self.kinds.described(),
        }
    }
}
