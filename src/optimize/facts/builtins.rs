//! What a builtin does and gives. Most of it follows from the types in the table of builtins.

use super::{Bounds, CallFacts, Contents, Facts, Kinds, SideEffect, TypeSet};
use crate::code::{Builtin, BuiltinType, ParamKind, Substitution, Word};

/// One call of a builtin, with the type variables of its declaration bound.
pub struct BuiltinCall {
    builtin: Builtin,
    types: Substitution,
    /// What the values of each type variable hold.
    contents: [Contents; 3],
    /// What the first argument holds.
    same: Contents,
}

impl BuiltinCall {
    /// Binds the variables from the arguments that are not callbacks.
    pub fn new(builtin: Builtin, operands: &[&Facts]) -> BuiltinCall {
        let [first, last] = [operands.first(), operands.last()].map(|it| it.map_or(TypeSet::NEVER, |it| it.ty));
        let mut types = Substitution { variables: [TypeSet::NEVER; 3], same: TypeSet::NEVER, deep: [first, last] };
        let (mut contents, mut same) = ([Contents::NOTHING; 3], Contents::ANY);
        for (index, (param, &operand)) in builtin.declaration().params.iter().zip(operands).enumerate() {
            let may_fork = operand.may_be_callable() && builtin.signature().params[index].kind == ParamKind::Data;
            // If the call forks, the callbacks will meet values of which nothing is known.
            let (ty, held) = match (may_fork, operand.forks_to_array) {
                (true, false) => (TypeSet::ANY, Contents::ANY),
                _ => (operand.ty, operand.bounds.contents),
            };
            types.bind(&param.ty, ty);
            if index == 0 {
                types.same = ty.only(Kinds::of_builtin_type(&param.ty) - Kinds::FN);
                same = held;
            }
            if let Some(variable) = variable_in(&param.ty) {
                contents[variable] = contents[variable].join(held);
            }
        }
        BuiltinCall { builtin, types, contents, same }
    }

    /// What is known of the arguments that the callback at `index` is passed, as far as they are bound.
    pub fn callback_arguments(&self, index: usize) -> Option<Vec<Facts>> {
        let params = &self.builtin.declaration().params;
        let BuiltinType::Fn(arguments, _) = &params.get(index)?.ty else { return None };
        // The bounds of an accumulator would grow with each round.
        let is_fed_back = |variable: usize| {
            let gives_it = |ty: &BuiltinType| matches!(ty, BuiltinType::Fn(_, it) if variable_in(it) == Some(variable));
            params.iter().any(|param| gives_it(&param.ty))
        };
        let facts = |argument: &BuiltinType| {
            let variable = variable_in(argument).filter(|&variable| !is_fed_back(variable));
            let other = if *argument == BuiltinType::Same { self.same } else { Contents::ANY };
            let contents = variable.map_or(other, |variable| self.contents[variable]);
            Facts { bounds: Bounds { contents, ..Bounds::ANY }, ..Facts::of(self.types.resolve(argument)) }
        };
        Some(arguments.iter().map(facts).collect())
    }

    /// Takes in what the callback at `index` gives for these arguments. An accumulator's type may grow by that.
    pub fn bind_callback(&mut self, index: usize, callback: &Facts, arguments: &[Facts]) {
        let BuiltinType::Fn(_, declared) = &self.builtin.declaration().params[index].ty else { return };
        self.types.bind(declared, callback.call_with(arguments).1);
        if let Some(variable) = variable_in(declared) {
            self.contents[variable] = self.contents[variable].join(callback.bounds_of_call(arguments.len()).contents);
        }
    }

    /// What the call does and gives, unless it forks.
    pub fn outcome(mut self, operands: &[&Facts]) -> (SideEffect, Facts) {
        let mut side_effect = match self.builtin {
            Builtin::Try => SideEffect::Unknown,
            builtin if builtin.has_effect() => SideEffect::Effect,
            _ => SideEffect::Total,
        };
        for (index, callback) in operands.iter().enumerate() {
            if let Some(arguments) = self.callback_arguments(index) {
                side_effect = side_effect.max(callback.call_with(&arguments).0);
                self.bind_callback(index, callback, &arguments);
            }
        }
        let result = &self.builtin.declaration().result;
        let (contents, forks_to_array) = match (result, variable_in(result)) {
            _ if self.builtin.keeps_kind() || self.builtin.gives_pieces() => (self.same, true),
            (_, variable) => {
                let contents = variable.map_or(Contents::ANY, |variable| self.contents[variable]);
                (contents, matches!(result, BuiltinType::Array(_)))
            }
        };
        let bounds = Bounds::of_builtin(self.builtin, operands, contents);
        let facts = match self.special_result(operands) {
            Some(ty) => Facts { bounds, ..Facts::of(ty) },
            None => Facts { bounds, forks_to_array, ..Facts::of(self.types.resolve(result)) },
        };
        (side_effect.max(SideEffect::total_if(cannot_fail(self.builtin, operands))), facts)
    }

    /// The results that the table's notation says too roughly.
    fn special_result(&self, operands: &[&Facts]) -> Option<TypeSet> {
        let ty = |index: usize| operands[index].ty;
        let pairs = |first: TypeSet, second: TypeSet| TypeSet::array_of(TypeSet::array_of(first.join(second)));
        Some(match (self.builtin, operands.len()) {
            (Builtin::Sum | Builtin::Product, _) => {
                // No element gives an int, and an int beside a float gives a float.
                let element = ty(0).element();
                element.broadcast(element, &|kinds, _| kinds & Kinds::NUM).or(Kinds::INT)
            }
            (Builtin::Mean, _) => ty(0).element().broadcast(TypeSet::of(Kinds::FLOAT), &|_, _| Kinds::FLOAT),
            (Builtin::Min | Builtin::Max, _) => {
                let ordered = Kinds::NUM | Kinds::STR;
                ty(0).broadcast(ty(1), &|a, b| ((a | b) & ordered).when(a.meets(ordered) && b.meets(ordered)))
            }
            (Builtin::Round, 1) => ty(0).broadcast(ty(0), &|kinds, _| Kinds::INT.when(kinds.meets(Kinds::NUM))),
            (Builtin::Round, _) => ty(0).broadcast(ty(0), &|_, _| Kinds::NUM),
            (Builtin::Int | Builtin::Float, _) => {
                let number = if self.builtin == Builtin::Int { Kinds::INT } else { Kinds::FLOAT };
                let converted = |kinds: Kinds, _| {
                    number.when(kinds.meets(Kinds::SIMPLE)) | Kinds::NONE.when(kinds.meets(Kinds::STR))
                };
                ty(0).broadcast(TypeSet::of(Kinds::NEVER), &converted)
            }
            (Builtin::Append, _) => TypeSet::array_of(ty(0).element().join(ty(1))),
            (Builtin::Set, _) if ty(1).may_be(Kinds::ARRAY) && ty(0).element().may_be(Kinds::ARRAY) => {
                TypeSet::array_of(ty(0).element().join(ty(2)).or(Kinds::ARRAY))
            }
            (Builtin::Set, _) => TypeSet::array_of(ty(0).element().join(ty(2))),
            (Builtin::Zip, _) => pairs(ty(0).element_or_character(), ty(1).element_or_character()),
            (Builtin::Enumerate, _) => pairs(TypeSet::of(Kinds::INT), ty(0).element_or_character()),
            (builtin, _) if builtin.columns().never_returns => TypeSet::NEVER,
            _ => return None,
        })
    }
}

impl CallFacts {
    /// A builtin that is passed as a value, and may meet any arguments.
    pub fn of(builtin: Builtin) -> CallFacts {
        let signature = builtin.signature();
        let calls_back = signature.params.iter().any(|param| param.kind == ParamKind::Function);
        let side_effect = if builtin.has_effect() {
            SideEffect::Effect
        } else if calls_back {
            SideEffect::Unknown
        } else {
            SideEffect::Fallible
        };
        CallFacts::new(signature, side_effect, TypeSet::ANY)
    }
}

/// The type variable that values of this type are made of, perhaps inside arrays.
fn variable_in(ty: &BuiltinType) -> Option<usize> {
    match ty {
        BuiltinType::Variable(index) => Some(usize::from(*index)),
        BuiltinType::Array(inner) | BuiltinType::Optional(inner) => variable_in(inner),
        BuiltinType::Either(choices) => choices.iter().find_map(variable_in),
        _ => None,
    }
}

/// Whether the builtin's own part of the call surely succeeds, by its row.
fn cannot_fail(builtin: Builtin, operands: &[&Facts]) -> bool {
    let Some(types) = builtin.total_on().filter(|types| operands.len() <= types.len()) else { return false };
    let fits = |(index, operand): (usize, &&Facts)| match &builtin.declaration().params[index].ty {
        BuiltinType::Fn(arguments, result) if **result == BuiltinType::Bool => {
            operand.call(arguments.len() as u32, true).1.is(Kinds::BOOL)
        }
        _ => Substitution::UNKNOWN.resolve(&types[index]).contains(operand.ty),
    };
    operands.iter().enumerate().all(fits)
}

/// Whether a word is a `range` with no step.
pub fn counts_up(word: &Word) -> bool {
    matches!(word, Word::Builtin(Builtin::Range, 1 | 2))
}

/// The operand that tells how many elements a word makes out of nothing.
pub fn size_operand(word: &Word) -> Option<usize> {
    match word {
        Word::Builtin(Builtin::Range, 1) => Some(0),
        Word::Builtin(Builtin::Repeat, _) => Some(1),
        _ => None,
    }
}
