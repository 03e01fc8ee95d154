//! What a builtin may pass to its callbacks and give, as its declared types tell.

use super::possible::Possible;
use super::{FlowAnalysis, Impasse, Walked, require};
use crate::code::{Builtin, BuiltinType, ParamKind};

/// The values that one call of a builtin has in hand.
#[derive(Clone, Default, PartialEq)]
struct InHand {
    /// Those of the types `a`, `b` and `c`.
    variables: [Possible; 3],
    /// All of them, for a type that says less.
    any: Possible,
    /// The type that `same` stands for.
    first: Option<&'static BuiltinType>,
}

impl FlowAnalysis<'_> {
    /// A call that does not fork.
    pub(super) fn builtin(&mut self, builtin: Builtin, arguments: &[Possible]) -> Walked<Possible> {
        let (declaration, signature) = (builtin.declaration(), builtin.signature());
        let first = declaration.params.first().map(|param| &param.ty);
        let (mut in_hand, mut callbacks) = (InHand { first, ..InHand::default() }, Vec::new());
        for (index, argument) in arguments.iter().enumerate() {
            let position = index.min(declaration.params.len() - 1);
            if signature.params[position].kind != ParamKind::Function {
                require(!argument.may_be_open, "passes an open thunk to a builtin as data: `seal` that thunk")?;
            }
            match &declaration.params[position].ty {
                BuiltinType::Fn(params, result) => callbacks.push((argument, params, result)),
                ty => in_hand.take(ty, argument),
            }
        }
        // A callback may get what it gave before, as that of `fold` does.
        let mut before = None;
        while before.as_ref() != Some(&in_hand) {
            before = Some(in_hand.clone());
            for (callback, params, result) in &callbacks {
                let passed = params.iter().map(|ty| in_hand.give(ty)).collect::<Walked<Vec<_>>>()?;
                let given = self.apply(callback, &passed)?;
                require(!given.may_be_open, "has a function that may give an open thunk: `seal` that thunk")?;
                require(given.all_targets().len() <= Possible::MOST_TARGETS, "may make too many different functions")?;
                in_hand.take(result, &given);
            }
        }
        if builtin.columns().never_returns { Ok(Possible::default()) } else { in_hand.give(&declaration.result) }
    }
}

impl InHand {
    fn take(&mut self, ty: &BuiltinType, value: &Possible) {
        self.any.include(&value.rearranged());
        match ty {
            BuiltinType::Variable(index) => self.variables[usize::from(*index)].include(value),
            BuiltinType::Array(element) => self.take(element, &value.part()),
            BuiltinType::Optional(inner) => self.take(inner, value),
            BuiltinType::Either(choices) => choices.iter().for_each(|choice| self.take(choice, value)),
            _ => {}
        }
    }

    fn give(&self, ty: &BuiltinType) -> Walked<Possible> {
        use BuiltinType as T;
        Ok(match ty {
            T::None | T::Bool | T::Int | T::Float | T::Num | T::Str => Possible::DATA,
            T::Variable(index) => self.variables[usize::from(*index)].clone().or_else_data(),
            T::Array(element) => Possible::holding([&self.give(element)?]),
            T::Optional(inner) => self.give(inner)?.or(&Possible::DATA),
            T::Either(choices) => choices.iter().try_fold(Possible::DATA, |all, it| Ok(all.or(&self.give(it)?)))?,
            T::Same if let Some(first) = self.first => self.give(first)?,
            T::Record | T::Dict | T::Same => Possible::holding([&self.any]),
            T::Any | T::Deep(_) => self.any.clone().or_else_data(),
            T::Callable | T::Fn(..) => return Err(Impasse::Reason("builds a thunk at run time")),
        })
    }
}
