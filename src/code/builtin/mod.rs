//! The builtins, each declared once: a row of [`table`] holds all that the compiler knows of one.
//!
//! Nothing here is built before it is asked for, so a script pays only for the builtins that it names.

mod columns;
mod notation;
#[cfg(test)]
mod reference;
mod table;

use std::sync::{Arc, OnceLock};

pub use columns::{Columns, LoopRole, Undo};
use notation::Declaration;
pub use notation::{BuiltinType, DeclaredParam};
pub use table::Builtin;

use super::{Function, MaskOp, Param, ParamKind, Signature, text, with_tail_calls};
use crate::scalar::Prim;

/// How a builtin runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BuiltinForm {
    /// Rust code in `library`, which never calls back.
    Leaf,
    /// A stage of a loop, which `fusion` desugars. It has no other implementation.
    Loop,
    /// Stack code over other builtins: see [`Builtin::body`].
    Derived,
    /// `try`, which the VM runs itself.
    Catch,
}

/// A row of the table.
#[cfg_attr(not(feature = "tools"), allow(dead_code, reason = "only the command shows the help"))]
struct BuiltinRow {
    name: &'static str,
    /// The parameters and the result, in the [`notation`].
    types: &'static str,
    runs: Runs,
    columns: Columns,
    topic: &'static str,
    help: &'static str,
    examples: &'static [(&'static str, &'static str)],
}

#[derive(Clone, Copy)]
enum Runs {
    Leaf,
    /// A leaf that is this primitive.
    Scalar(Prim),
    /// A leaf that is this operator.
    Mask(MaskOp),
    /// A leaf that has an effect, in words that end a sentence about it.
    Effect(&'static str),
    Loop,
    /// The body, in the text form.
    Derived(&'static str),
    Catch,
}

const COUNT: usize = Builtin::ALL.len();

impl Builtin {
    /// The names that stand for a float.
    pub const CONSTANTS: [(&str, f64); 3] = [("pi", std::f64::consts::PI), ("inf", f64::INFINITY), ("nan", f64::NAN)];

    /// The value of `pi`, `inf` or `nan`.
    pub fn constant(name: &str) -> Option<f64> {
        Self::CONSTANTS.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
    }

    /// The builtin of the reference that has this name.
    pub fn from_name(name: &str) -> Option<Builtin> {
        Self::from_word(name).filter(|builtin| !builtin.is_hidden())
    }

    /// The builtins of the reference, in its order.
    pub fn visible() -> impl Iterator<Item = Builtin> + Clone {
        Self::ALL.iter().copied().filter(|builtin| !builtin.is_hidden())
    }

    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// The name that the user wrote. For a hidden leaf, that is the derived builtin which it is a part of.
    pub fn shown_name(self) -> &'static str {
        self.columns().part_of.unwrap_or(self.name())
    }

    /// Whether it is only a part of derived builtins and of rules. Source can name it, so that what `explain` prints runs.
    pub fn is_hidden(self) -> bool {
        self.name().starts_with('_')
    }

    pub fn form(self) -> BuiltinForm {
        match self.row().runs {
            Runs::Leaf | Runs::Scalar(_) | Runs::Mask(_) | Runs::Effect(_) => BuiltinForm::Leaf,
            Runs::Loop => BuiltinForm::Loop,
            Runs::Derived(_) => BuiltinForm::Derived,
            Runs::Catch => BuiltinForm::Catch,
        }
    }

    pub fn columns(self) -> &'static Columns {
        &self.row().columns
    }

    /// What it does to numbers, when it is given as many arguments as the primitive has operands.
    #[inline]
    pub const fn prim(self) -> Option<Prim> {
        if let Runs::Scalar(prim) = self.row().runs { Some(prim) } else { None }
    }

    pub const fn mask_op(self) -> Option<MaskOp> {
        if let Runs::Mask(op) = self.row().runs { Some(op) } else { None }
    }

    /// The builtin that an operator such as `.<` or `?.` stands for.
    pub fn from_symbol(symbol: &str) -> Option<Builtin> {
        Self::ALL.iter().copied().find(|builtin| builtin.columns().forks && builtin.shown_name() == symbol)
    }

    /// Whether a call with so many arguments does the same to each element of an array, at any depth.
    pub fn broadcasts(self, arguments: usize) -> bool {
        match self.row().runs {
            Runs::Scalar(prim) => prim.operands() == arguments,
            Runs::Mask(_) => true,
            _ => matches!(self, Builtin::Int | Builtin::Float | Builtin::MulMod | Builtin::PowMod),
        }
    }

    /// "prints", "reads input" or "reads the clock". What its callbacks do is another matter.
    pub fn effect(self) -> Option<&'static str> {
        if let Runs::Effect(effect) = self.row().runs { Some(effect) } else { None }
    }

    pub fn has_effect(self) -> bool {
        self.effect().is_some()
    }

    /// Whether a call with constant arguments may run at compile time.
    pub fn can_fold(self) -> bool {
        !self.has_effect() && !self.columns().varies && self.form() != BuiltinForm::Catch
    }

    /// It cannot fail if it has no more arguments than these types, each is of its type, and its callbacks give what
    /// they are declared to. Running out of memory does not count, since only `error[limit]` may depend on the level.
    pub fn total_on(self) -> Option<&'static [BuiltinType]> {
        static TYPES: [OnceLock<Vec<BuiltinType>>; COUNT] = [const { OnceLock::new() }; COUNT];
        let text = self.columns().total_on?;
        Some(TYPES[self as usize].get_or_init(|| notation::parse_types(text)))
    }

    /// Whether it gives just what its callback gives for each element.
    pub fn is_map(self) -> bool {
        self.columns().undo == Some(Undo::EachElement)
    }

    /// Whether a loop can take the elements of its result as they are made.
    pub fn makes_stream(self) -> bool {
        self.columns().role.is_some_and(|role| role != LoopRole::Sink)
    }

    /// How many arrays its parameters begin with. In a loop, these are the ones that it takes element by element.
    pub fn leading_arrays(self) -> usize {
        self.declaration().params.iter().take_while(|param| param.ty.is_array()).count()
    }

    /// Whether a string at this position stands for the array of its characters.
    pub fn takes_characters(self, index: usize) -> bool {
        let is_sequence = |param: &DeclaredParam| param.ty.is_array() && param.ty.has_choice(&BuiltinType::Str);
        self.declaration().params.get(index).is_some_and(is_sequence) && !self.columns().searches_text
    }

    /// Whether it gives an array for an array, and a string for a string.
    pub fn keeps_kind(self) -> bool {
        self.declaration().result == BuiltinType::Same && self.takes_characters(0)
    }

    /// What a parameter that takes an array takes, for a message.
    pub fn sequence_at(self, index: usize) -> &'static str {
        if self.takes_characters(index) { "an array or a string" } else { "an array" }
    }

    /// Whether it gives an array of arrays for an array, and of strings for a string.
    pub fn gives_pieces(self) -> bool {
        matches!(&self.declaration().result, BuiltinType::Array(piece) if **piece == BuiltinType::Same)
    }

    /// The position of its first function parameter, and the types of what that is called with.
    pub fn callback(self) -> Option<(usize, &'static [BuiltinType])> {
        self.declaration().params.iter().enumerate().find_map(|(index, param)| match &param.ty {
            BuiltinType::Fn(arguments, _) => Some((index, &arguments[..])),
            _ => None,
        })
    }

    /// What a call must supply. It is exact and has no types: each builtin checks its own arguments.
    pub fn signature(self) -> &'static Signature {
        static SIGNATURES: [OnceLock<Signature>; COUNT] = [const { OnceLock::new() }; COUNT];
        SIGNATURES[self as usize].get_or_init(|| {
            let params = &self.declaration().params;
            let param = |(index, param): (usize, &DeclaredParam)| Param {
                name: Some(param.name.into()),
                kind: self.kind_of(index, param),
                ty: None,
            };
            Signature {
                params: params.iter().enumerate().map(param).collect(),
                required: params.iter().filter(|param| !param.optional && !param.rest).count() as u32,
                rest: params.last().is_some_and(|param| param.rest),
                exact: true,
                ..Signature::default()
            }
        })
    }

    /// The types of the parameters and of the result.
    pub fn declaration(self) -> &'static Declaration {
        static DECLARATIONS: [OnceLock<Declaration>; COUNT] = [const { OnceLock::new() }; COUNT];
        DECLARATIONS[self as usize].get_or_init(|| notation::parse(self.row().types))
    }

    /// What a derived builtin runs. It has a slot for every parameter, the optional ones too.
    pub fn body(self) -> Option<&'static Arc<Function>> {
        static BODIES: [OnceLock<Arc<Function>>; COUNT] = [const { OnceLock::new() }; COUNT];
        let Runs::Derived(words) = self.row().runs else { return None };
        Some(BODIES[self as usize].get_or_init(|| {
            let body = with_tail_calls(&text::parse_block(words).expect("a test reads every body"));
            let function = Function::anonymous(0, 0, body);
            Arc::new(Function { name: Some(self.name().into()), signature: self.signature().clone(), ..function })
        }))
    }

    /// The name with its types, as the reference shows it: `map(xs: [a], f: fn(a) -> b): [b]`.
    pub fn heading(self) -> String {
        format!("{}{}", self.name(), self.row().types)
    }

    /// The section of the reference that it stands in.
    #[cfg(any(test, feature = "tools"))]
    pub fn topic(self) -> &'static str {
        self.row().topic
    }

    /// What it means: one paragraph of Markdown.
    #[cfg(any(test, feature = "tools"))]
    pub fn help(self) -> &'static str {
        self.row().help.trim_start()
    }

    /// Programs, each with what it prints, or with `error[kind]` if it fails.
    #[cfg(any(test, feature = "tools"))]
    pub fn examples(self) -> &'static [(&'static str, &'static str)] {
        self.row().examples
    }

    const fn row(self) -> &'static BuiltinRow {
        &table::ROWS[self as usize]
    }

    fn kind_of(self, index: usize, param: &DeclaredParam) -> ParamKind {
        match param.ty {
            _ if self.columns().plain == Some(index) => ParamKind::Plain,
            _ if param.ty.is_callback() => ParamKind::Function,
            _ if self.is_hidden() && !self.columns().forks => ParamKind::Plain,
            _ => ParamKind::Data,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_complete() {
        for &builtin in Builtin::ALL {
            assert_eq!(Builtin::from_word(builtin.name()), Some(builtin));
            assert_eq!(builtin.signature().params.len(), builtin.declaration().params.len());
            assert_eq!(builtin.body().is_some(), builtin.form() == BuiltinForm::Derived, "{builtin:?}");
            assert!(builtin.form() != BuiltinForm::Loop || builtin.columns().role.is_some(), "{builtin:?}");
            assert!(builtin.total_on().is_none_or(|types| types.len() <= builtin.declaration().params.len()));
            assert_eq!(builtin.examples().is_empty(), builtin.is_hidden(), "{builtin:?}");
        }
    }

    #[test]
    fn a_row_gives_the_kinds_and_counts_of_parameters() {
        let kinds = Builtin::Fold.signature().params.iter().map(|param| param.kind).collect::<Vec<_>>();
        assert_eq!(kinds, [ParamKind::Data, ParamKind::Plain, ParamKind::Function]);
        assert_eq!((Builtin::Range.signature().required, Builtin::Range.signature().most()), (1, Some(3)));
        assert_eq!((Builtin::Print.signature().required, Builtin::Print.signature().most()), (0, None));
    }

    #[test]
    fn the_reference_has_no_hidden_builtin() {
        assert_eq!(Builtin::from_name("_sort_keyed"), None);
        assert_eq!(Builtin::from_word("_sort_keyed"), Some(Builtin::SortKeyed));
    }
}
