//! What operators and builtins give, in the type lattice. Both the checker and the optimizer read it here.
//!
//! Each answer is for operands on which the operation neither fails nor forks.

use super::{BinaryOp, BuiltinType, Kinds, TypeSet, UnaryOp};

impl TypeSet {
    pub fn of_unary(op: UnaryOp, operand: TypeSet) -> TypeSet {
        operand.only(Kinds::taken_by_unary(op))
    }

    pub fn of_binary(op: BinaryOp, left: TypeSet, right: TypeSet) -> TypeSet {
        let of_ints = match op {
            _ if op.is_comparison() => return TypeSet::of(Kinds::BOOL),
            BinaryOp::Concat => return left.join(right).only(left.kinds() & right.kinds() & Kinds::taken_by(op)),
            BinaryOp::Div => Kinds::FLOAT,
            // A negative exponent gives a float.
            BinaryOp::Pow => Kinds::NUM,
            _ => Kinds::INT,
        };
        left.broadcast(right, &|a, b| {
            let floats = a.meets(Kinds::NUM) && b.meets(Kinds::NUM) && (a | b).meets(Kinds::FLOAT);
            of_ints.when((a & b).meets(Kinds::INT)) | Kinds::FLOAT.when(floats)
        })
    }
}

impl Kinds {
    /// The operands on which the operator may succeed.
    pub fn taken_by(op: BinaryOp) -> Kinds {
        match op {
            BinaryOp::Eq | BinaryOp::Ne => Kinds::ANY,
            _ if op.is_comparison() => Kinds::NUM | Kinds::STR | Kinds::BOOL | Kinds::ARRAY,
            BinaryOp::Concat => Kinds::STR | Kinds::ARRAY,
            _ => Kinds::NUM | Kinds::ARRAY,
        }
    }

    pub fn taken_by_unary(op: UnaryOp) -> Kinds {
        match op {
            UnaryOp::Neg => Kinds::NUM | Kinds::ARRAY,
            UnaryOp::Not => Kinds::BOOL | Kinds::ARRAY,
        }
    }

    /// The kinds that a type in a builtin's declaration allows in any call.
    pub fn of_builtin_type(ty: &BuiltinType) -> Kinds {
        Substitution::UNKNOWN.resolve(ty).kinds()
    }
}

/// What the variable parts of a builtin's declaration stand for in one call.
#[derive(Clone, Copy)]
pub struct Substitution {
    /// `a`, `b` and `c`.
    pub variables: [TypeSet; 3],
    /// `same`.
    pub same: TypeSet,
    /// The operands whose nesting a `deep` type follows.
    pub deep: [TypeSet; 2],
}

impl Substitution {
    pub const UNKNOWN: Substitution =
        Substitution { variables: [TypeSet::ANY; 3], same: TypeSet::ANY, deep: [TypeSet::ANY; 2] };

    /// Widens the variables in `declared` so that it holds `ty`.
    pub fn bind(&mut self, declared: &BuiltinType, ty: TypeSet) {
        match declared {
            BuiltinType::Variable(index) => self.variables[*index as usize] = self.variables[*index as usize].join(ty),
            BuiltinType::Array(element) => self.bind(element, ty.element()),
            BuiltinType::Optional(inner) => self.bind(inner, ty.without(Kinds::NONE)),
            BuiltinType::Either(choices) => {
                for choice in choices {
                    self.bind(choice, ty);
                    if declared.has_choice(&BuiltinType::Str) {
                        self.bind(choice, TypeSet::array_of(ty.only(Kinds::STR)));
                    }
                }
            }
            _ => {}
        }
    }

    /// The values that `declared` stands for.
    pub fn resolve(&self, declared: &BuiltinType) -> TypeSet {
        match declared {
            BuiltinType::Any => TypeSet::ANY,
            BuiltinType::None => TypeSet::of(Kinds::NONE),
            BuiltinType::Bool => TypeSet::of(Kinds::BOOL),
            BuiltinType::Int => TypeSet::of(Kinds::INT),
            BuiltinType::Float => TypeSet::of(Kinds::FLOAT),
            BuiltinType::Num => TypeSet::of(Kinds::NUM),
            BuiltinType::Str => TypeSet::of(Kinds::STR),
            BuiltinType::Record => TypeSet::of(Kinds::RECORD | Kinds::OBJECT),
            BuiltinType::Dict => TypeSet::of(Kinds::DICT),
            BuiltinType::Callable | BuiltinType::Fn(..) => TypeSet::of(Kinds::FN),
            BuiltinType::Variable(index) => self.variables[*index as usize],
            BuiltinType::Same => self.same,
            BuiltinType::Array(element) => TypeSet::array_of(self.resolve(element)),
            BuiltinType::Optional(inner) => self.resolve(inner).or(Kinds::NONE),
            BuiltinType::Either(choices) => TypeSet::union(choices.iter().map(|choice| self.resolve(choice))),
            BuiltinType::Deep(simple) => {
                let (kinds, [left, right]) = (self.resolve(simple).kinds(), self.deep);
                if kinds - Kinds::NUM == Kinds::NEVER {
                    return left.broadcast(right, &|a, b| kinds.when(a.meets(Kinds::NUM) && b.meets(Kinds::NUM)));
                }
                let has_array = [left, right].iter().any(|side| side.is(Kinds::ARRAY | Kinds::FN));
                left.broadcast(right, &|_, _| kinds).only(if has_array { Kinds::ARRAY } else { Kinds::ANY })
            }
        }
    }
}
