//! The type lattice: sets of the values that an expression may have.
//!
//! The checker refuses programs by these sets and the optimizer rewrites by them, so a set may hold too many values,
//! but never too few.

use super::{Constant, Kinds, Type, TypeDecl, TypeId};

/// How many levels of arrays a type describes. What lies deeper may be anything.
const LEVELS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeSet {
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

impl TypeSet {
    pub const ANY: TypeSet = TypeSet { levels: [Kinds::ANY; LEVELS], object: None };
    /// The type of what never gives a value, and of the elements of `[]`.
    pub const NEVER: TypeSet = TypeSet { levels: [Kinds::NEVER; LEVELS], object: None };

    /// Every value of these kinds.
    pub fn of(kinds: Kinds) -> TypeSet {
        TypeSet::ANY.only(kinds)
    }

    pub fn array_of(element: TypeSet) -> TypeSet {
        TypeSet { levels: [Kinds::ARRAY, element.levels[0], element.levels[1]], object: None }
    }

    pub fn object(id: TypeId) -> TypeSet {
        TypeSet { object: Some(id), ..TypeSet::of(Kinds::OBJECT) }
    }

    pub fn of_constant(constant: &Constant) -> TypeSet {
        TypeSet::of(match constant {
            Constant::None => Kinds::NONE,
            Constant::Bool(_) => Kinds::BOOL,
            Constant::Int(_) => Kinds::INT,
            Constant::Float(_) => Kinds::FLOAT,
            Constant::Str(_) => Kinds::STR,
            Constant::Record(_) => Kinds::RECORD,
            Constant::Array(items) => return TypeSet::array_of(TypeSet::union(items.iter().map(TypeSet::of_constant))),
        })
    }

    /// Every value that passes a check for `declared`.
    pub fn declared(declared: &Type) -> TypeSet {
        TypeSet::declared_down_to(LEVELS, declared)
    }

    /// Looks no deeper than `levels`, since declared types may nest without limit.
    fn declared_down_to(levels: usize, declared: &Type) -> TypeSet {
        match declared {
            Type::Array(element, _) if levels > 1 => TypeSet::array_of(TypeSet::declared_down_to(levels - 1, element)),
            Type::Optional(inner) => TypeSet::declared_down_to(levels, inner).or(Kinds::NONE),
            Type::Named(id) => TypeSet::object(*id),
            other => TypeSet::of(Kinds::of_type(other)),
        }
    }

    pub fn union(types: impl IntoIterator<Item = TypeSet>) -> TypeSet {
        types.into_iter().fold(TypeSet::NEVER, TypeSet::join)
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
        if self.is(Kinds::OBJECT) { self.object } else { None }
    }

    /// The elements of those values that are arrays.
    pub fn element(self) -> TypeSet {
        let [_, second, third] = self.levels;
        TypeSet { levels: [second, third, Kinds::ANY.when(third.meets(Kinds::ARRAY))], object: None }
    }

    /// The elements of the arrays, and the characters of the strings.
    pub fn element_or_character(self) -> TypeSet {
        self.element().join(self.only(Kinds::STR))
    }

    pub fn only(self, kinds: Kinds) -> TypeSet {
        self.meet(TypeSet { levels: [kinds, Kinds::ANY, Kinds::ANY], object: None })
    }

    pub fn without(self, kinds: Kinds) -> TypeSet {
        self.only(Kinds::ANY - kinds)
    }

    pub fn or(self, kinds: Kinds) -> TypeSet {
        self.join(TypeSet::of(kinds))
    }

    /// The values of either.
    pub fn join(self, other: TypeSet) -> TypeSet {
        let object = match (self.may_be(Kinds::OBJECT), other.may_be(Kinds::OBJECT)) {
            (true, true) if self.object != other.object => None,
            (true, _) => self.object,
            (false, _) => other.object,
        };
        TypeSet { levels: std::array::from_fn(|level| self.levels[level] | other.levels[level]), object }
    }

    /// The values of both.
    pub fn meet(self, other: TypeSet) -> TypeSet {
        let mut levels: [Kinds; LEVELS] = std::array::from_fn(|level| self.levels[level] & other.levels[level]);
        for level in 1..LEVELS {
            levels[level] = levels[level].when(levels[level - 1].meets(Kinds::ARRAY));
        }
        let object = if levels[0].meets(Kinds::OBJECT) { self.object.or(other.object) } else { None };
        TypeSet { levels, object }
    }

    pub fn contains(self, other: TypeSet) -> bool {
        self.join(other) == self
    }

    /// The result of an operation that broadcasts over arrays, given what it makes of two simple values.
    pub fn broadcast(self, other: TypeSet, simple: &impl Fn(Kinds, Kinds) -> Kinds) -> TypeSet {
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
        TypeSet { levels, object: None }
    }

    /// Whether the values pass a check for `declared`.
    pub fn fit(self, declared: &Type, types: &[TypeDecl]) -> Fit {
        let passing = TypeSet::declared(declared);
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
        if always || self == TypeSet::NEVER {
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
        let deep = (0..4).fold(TypeSet::of(Kinds::INT), |element, _| TypeSet::array_of(element));
        assert_eq!(deep.element().element().element(), TypeSet::ANY);
    }

    #[test]
    fn an_empty_array_fits_every_array_type() {
        let empty = TypeSet::array_of(TypeSet::NEVER);
        assert_eq!(empty.fit(&Type::Array(Box::new(Type::Str), None), &[]), Fit::Always);
        assert_eq!(empty.fit(&Type::Array(Box::new(Type::Str), Some(2)), &[]), Fit::Sometimes);
        assert_eq!(empty.fit(&Type::Int, &[]), Fit::Never);
    }

    #[test]
    fn a_scalar_is_broadcast_over_the_other_side() {
        let same = |left: Kinds, right: Kinds| left & right & Kinds::NUM;
        let ints = TypeSet::array_of(TypeSet::of(Kinds::INT));
        assert_eq!(ints.broadcast(TypeSet::of(Kinds::INT), &same), ints);
    }
}
