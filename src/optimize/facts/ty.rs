//! Inferred types: the sets of values that an expression may have.
//!
//! Unlike the checker's types, these are proofs. A rewrite relies on them, so they only ever say too little.

use crate::code::{Constant, Kinds, Type, TypeDecl, TypeId};

/// How many levels of arrays a type describes. What lies deeper may be anything.
const LEVELS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty {
    /// The kinds of the value, of its elements if it is an array, and of theirs.
    levels: [Kinds; LEVELS],
    /// If the value is an object, a type that it descends from.
    object: Option<TypeId>,
}

/// Whether the values of an inferred type have a declared one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    Always,
    Sometimes,
    Never,
}

impl Ty {
    pub const ANY: Ty = Ty { levels: [Kinds::ANY; LEVELS], object: None };
    /// The type of what never gives a value, and of the elements of `[]`.
    pub const NEVER: Ty = Ty { levels: [Kinds::NEVER; LEVELS], object: None };

    /// Every value of these kinds.
    pub fn of(kinds: Kinds) -> Ty {
        Ty::ANY.only(kinds)
    }

    pub fn array_of(element: Ty) -> Ty {
        Ty { levels: [Kinds::ARRAY, element.levels[0], element.levels[1]], object: None }
    }

    pub fn object(id: TypeId) -> Ty {
        Ty { object: Some(id), ..Ty::of(Kinds::OBJECT) }
    }

    pub fn of_constant(constant: &Constant) -> Ty {
        Ty::of(match constant {
            Constant::None => Kinds::NONE,
            Constant::Bool(_) => Kinds::BOOL,
            Constant::Int(_) => Kinds::INT,
            Constant::Float(_) => Kinds::FLOAT,
            Constant::Str(_) => Kinds::STR,
            Constant::Record(_) => Kinds::RECORD,
            Constant::Array(items) => return Ty::array_of(Ty::union(items.iter().map(Ty::of_constant))),
        })
    }

    /// Every value that passes a check for `declared`.
    pub fn declared(declared: &Type) -> Ty {
        match declared {
            Type::Range(base, ..) => Ty::declared(base),
            Type::Array(element, _) => Ty::array_of(Ty::declared(element)),
            Type::Optional(inner) => Ty::declared(inner).or(Kinds::NONE),
            Type::Named(id) => Ty::object(*id),
            plain => Ty::of(Kinds::of_type(plain)),
        }
    }

    pub fn union(types: impl IntoIterator<Item = Ty>) -> Ty {
        types.into_iter().fold(Ty::NEVER, Ty::join)
    }

    pub fn kinds(self) -> Kinds {
        self.levels[0]
    }

    /// Whether every value has one of these kinds.
    pub fn is(self, kinds: Kinds) -> bool {
        !self.may_be(Kinds::ANY - kinds)
    }

    pub fn may_be(self, kinds: Kinds) -> bool {
        self.kinds().meets(kinds)
    }

    /// The type that the value descends from, if it is surely an object.
    pub fn object_type(self) -> Option<TypeId> {
        self.object.filter(|_| self.is(Kinds::OBJECT))
    }

    /// The elements of those values that are arrays.
    pub fn element(self) -> Ty {
        let [_, second, third] = self.levels;
        Ty { levels: [second, third, Kinds::ANY.when(third.meets(Kinds::ARRAY))], object: None }
    }

    pub fn only(self, kinds: Kinds) -> Ty {
        self.meet(Ty { levels: [kinds, Kinds::ANY, Kinds::ANY], object: None })
    }

    pub fn without(self, kinds: Kinds) -> Ty {
        self.only(Kinds::ANY - kinds)
    }

    pub fn or(self, kinds: Kinds) -> Ty {
        self.join(Ty::of(kinds))
    }

    /// The values of either.
    pub fn join(self, other: Ty) -> Ty {
        let object = match (self.may_be(Kinds::OBJECT), other.may_be(Kinds::OBJECT)) {
            (true, true) => self.object.filter(|_| self.object == other.object),
            (true, false) => self.object,
            (false, _) => other.object,
        };
        Ty { levels: std::array::from_fn(|level| self.levels[level] | other.levels[level]), object }
    }

    /// The values of both.
    pub fn meet(self, other: Ty) -> Ty {
        let mut levels: [Kinds; LEVELS] = std::array::from_fn(|level| self.levels[level] & other.levels[level]);
        for level in 1..LEVELS {
            levels[level] = levels[level].when(levels[level - 1].meets(Kinds::ARRAY));
        }
        Ty { levels, object: self.object.or(other.object).filter(|_| levels[0].meets(Kinds::OBJECT)) }
    }

    pub fn contains(self, other: Ty) -> bool {
        self.join(other) == self
    }

    /// The result of an operation that reaches into arrays, given what it makes of two simple values.
    pub fn reach(self, other: Ty, simple: &impl Fn(Kinds, Kinds) -> Kinds) -> Ty {
        let (mut left, mut right) = (self, other);
        let mut levels = [Kinds::NEVER; LEVELS];
        for level in &mut levels {
            let nested = left.may_be(Kinds::ARRAY) || right.may_be(Kinds::ARRAY);
            *level = simple(left.kinds(), right.kinds()) | Kinds::ARRAY.when(nested);
            if !nested {
                break;
            }
            // A simple value goes with each element of the other side.
            left = left.element().join(left.only(Kinds::SIMPLE));
            right = right.element().join(right.only(Kinds::SIMPLE));
        }
        Ty { levels, object: None }
    }

    pub fn fit(self, declared: &Type, types: &[TypeDecl]) -> Fit {
        let passing = Ty::declared(declared);
        let always = match declared {
            Type::Range(..) | Type::Array(_, Some(_)) => false,
            Type::Optional(inner) => self.without(Kinds::NONE).fit(inner, types) == Fit::Always,
            Type::Array(element, None) => self.is(Kinds::ARRAY) && self.element().fit(element, types) == Fit::Always,
            Type::Named(wanted) => self.object_type().is_some_and(|own| own.descends_from(*wanted, types)),
            _ => self.is(passing.kinds()),
        };
        let unrelated = match (self.object_type(), passing.object) {
            (Some(own), Some(wanted)) => !own.descends_from(wanted, types) && !wanted.descends_from(own, types),
            _ => false,
        };
        if always || self == Ty::NEVER {
            Fit::Always
        } else if unrelated || !self.may_be(passing.kinds()) {
            Fit::Never
        } else {
            Fit::Sometimes
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_lies_below_the_last_level_may_be_anything() {
        let deep = (0..4).fold(Ty::of(Kinds::INT), |element, _| Ty::array_of(element));
        assert_eq!(deep.element().element().element(), Ty::ANY);
    }

    #[test]
    fn an_empty_array_fits_every_array_type() {
        let empty = Ty::array_of(Ty::NEVER);
        assert_eq!(empty.fit(&Type::Array(Box::new(Type::Str), None), &[]), Fit::Always);
        assert_eq!(empty.fit(&Type::Array(Box::new(Type::Str), Some(2)), &[]), Fit::Sometimes);
        assert_eq!(empty.fit(&Type::Int, &[]), Fit::Never);
    }

    #[test]
    fn a_scalar_reaches_into_the_other_side() {
        let same = |left: Kinds, right: Kinds| left & right & Kinds::NUM;
        let ints = Ty::array_of(Ty::of(Kinds::INT));
        assert_eq!(ints.reach(Ty::of(Kinds::INT), &same), ints);
    }
}
