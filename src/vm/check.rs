//! Declared types, checked at run time.

use std::cell::Cell;
use std::num::NonZeroU32;

use super::link::Linker;
use super::op::Tags;
use crate::code::{Constant, LogicOp, Param, ParamKind, Text, Type};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, Element, Heap, Shape, Tag, Value, View, compare, display};

/// A type, and what must have it.
pub struct TypeCheck {
    pub ty: Type,
    pub subject: Checked,
    /// A value with one of these tags passes without a second look.
    pub tags: Tags,
    /// The shapes of the last objects that passed.
    seen: Cell<[u16; 4]>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Checked {
    Param {
        optional: bool,
        data: bool,
    },
    Result(Option<Text>),
    Variable(Text),
    /// The right side of this operator, which may also be callable.
    Condition(LogicOp),
    /// The value of a statement, which may not be callable.
    Statement,
}

impl TypeCheck {
    pub fn new(ty: Type, subject: Checked) -> TypeCheck {
        let tags = match subject {
            Checked::Param { optional, data } => {
                let tags = tags_of(&ty).or(if optional { Tags::NONE } else { Tags::default() });
                if data { tags.others().or(Tags::CALLABLE).others() } else { tags }
            }
            Checked::Condition(_) => tags_of(&ty).or(Tags::CALLABLE),
            Checked::Statement => Tags::CALLABLE.others(),
            Checked::Result(_) | Checked::Variable(_) => tags_of(&ty),
        };
        TypeCheck { ty, subject, tags, seen: Cell::new([u16::MAX; 4]) }
    }

    /// Whether a record of this shape has lately passed. Gain: 1.8x on `checked`.
    #[inline(always)]
    pub fn has_seen(&self, value: Value) -> bool {
        value.as_record().is_some_and(|record| self.seen.get().contains(&record.shape_id()))
    }

    pub fn passes(&self, linker: &Linker, heap: &Heap, value: Value) -> bool {
        if self.tags.hold(value) || value.is_callable() {
            return self.tags.hold(value);
        }
        let passes = has_type(linker, heap, value, &self.ty);
        if let Some(record) = value.as_record().filter(|record| passes && record.shape_id() != Shape::UNNUMBERED) {
            let [a, b, c, _] = self.seen.get();
            self.seen.set([record.shape_id(), a, b, c]);
        }
        passes
    }

    /// Checks anything but a parameter.
    pub fn run(&self, linker: &Linker, heap: &Heap, value: Value) -> Result<(), Fault> {
        if self.passes(linker, heap, value) {
            return Ok(());
        }
        let (ty, found) = (self.ty.written(&linker.program.types), describe(heap, value, &self.ty));
        let error = |message: String| Diagnostic::error(ErrorKind::Type, message);
        Err(match &self.subject {
            Checked::Result(Some(name)) => error(format!("`{name}` must return `{ty}`, but this is {found}")),
            Checked::Result(None) => error(format!("this function must return `{ty}`, but this is {found}")),
            Checked::Variable(name) if self.ty == Type::Optional(Box::new(Type::Fn)) => {
                error(format!("`{name}` is called here, but it is {found}")).help(SUBJECT_WENT_FIRST)
            }
            Checked::Variable(name) => error(format!("`{name}` must be `{ty}`, but it is {found}")),
            Checked::Condition(op) => {
                error(format!("`{}` needs a bool on its right, but that is {found}", op.symbol()))
            }
            Checked::Statement | Checked::Param { .. } => {
                let needs = value.as_callable().map_or(0, |callable| callable.arity().required as usize);
                let more = crate::diagnostic::counted(needs, "more argument");
                let help = if needs == 0 { "call it with `()`".to_owned() } else { format!("it needs {more}") };
                let shown = display::brief(heap, value);
                error(format!("this statement is a call that never happened: its value is `{shown}`")).help(help)
            }
        })
    }
}

const SUBJECT_WENT_FIRST: &str = "after `|>` or a tick the subject goes first; to put it elsewhere, write `f(a, $)`";

/// The tags that are enough to have this type.
fn tags_of(ty: &Type) -> Tags {
    match ty {
        Type::Any => Tags::default().others(),
        Type::None => Tags::NONE,
        Type::Bool => Tags::of(&[Tag::Bool]),
        Type::Int => Tags::of(&[Tag::Int]),
        Type::Float => Tags::of(&[Tag::Float]),
        Type::Num => Tags::of(&[Tag::Int, Tag::Float]),
        Type::Str => Tags::of(&[Tag::Str]),
        Type::Record => Tags::of(&[Tag::Record]),
        Type::Dict => Tags::of(&[Tag::Dict]),
        Type::Fn => Tags::CALLABLE,
        Type::Array(element, None) if **element == Type::Any => Tags::of(&[Tag::Array]),
        Type::Optional(inner) => tags_of(inner).or(Tags::NONE),
        Type::Range(..) | Type::Array(..) | Type::Named(_) => Tags::default(),
    }
}

pub fn has_type(linker: &Linker, heap: &Heap, value: Value, ty: &Type) -> bool {
    match (ty, value.view()) {
        (Type::Optional(inner), _) => value.is_none() || has_type(linker, heap, value, inner),
        (Type::Range(base, low, high), _) => {
            let end = |end: &Constant| linker.constant(heap, end);
            let is_below = |a, b| compare::numbers(a, b).is_some_and(std::cmp::Ordering::is_le);
            value.is_number()
                && has_type(linker, heap, value, base)
                && is_below(end(low), value)
                && is_below(value, end(high))
        }
        (Type::Named(wanted), View::Record(record)) => {
            record.object().is_some_and(|object| object.id.descends_from(*wanted, &linker.program.types))
        }
        (Type::Array(element, length), View::Array(array)) => {
            length.is_none_or(|length| length == array.len() as u64) && all_have_type(linker, heap, array, element)
        }
        _ => tags_of(ty).hold(value),
    }
}

fn all_have_type(linker: &Linker, heap: &Heap, array: Array, ty: &Type) -> bool {
    if let (Some(matrix), Type::Array(cell, width)) = (array.as_matrix(), ty) {
        let is_as_wide = width.is_none_or(|width| width == matrix.width as u64);
        return is_as_wide && all_have_type(linker, heap, matrix.cells, cell);
    }
    let is_flat = matches!(array.element(), Element::Int | Element::Float | Element::Bool);
    if *ty == Type::Any || (is_flat && array.get_stored(0).is_none_or(|first| tags_of(ty).hold(first))) {
        return true;
    }
    let test = |item| crate::deep(|| has_type(linker, heap, item, ty));
    if array.len() <= 4 && !matches!(ty, Type::Array(..) | Type::Optional(_)) {
        return array.iter(heap).all(test);
    }
    let known = linker.array_checks.borrow().get(ty).copied();
    let number = known.unwrap_or_else(|| {
        let mut checks = linker.array_checks.borrow_mut();
        let number = u16::try_from(checks.len() + 1).unwrap_or(0);
        *checks.entry(ty.clone()).or_insert(number)
    });
    match NonZeroU32::new(number.into()) {
        Some(number) => array.all_pass(heap, number, test),
        None => array.iter(heap).all(test),
    }
}

/// A value that lacks the type `wanted`, for a message. Where its type alone does not show why, it is spelled out.
fn describe(heap: &Heap, value: Value, wanted: &Type) -> String {
    match (wanted, value.view()) {
        (Type::Optional(inner), _) => describe(heap, value, inner),
        (Type::Range(..), View::Int(_) | View::Float(_)) | (Type::Array(..), View::Array(_)) => {
            format!("`{}`", display::brief(heap, value))
        }
        _ => value.a_type(),
    }
}

/// What becomes of an argument.
pub enum ArgumentFit {
    Fits,
    Forks,
    Wrong,
}

pub fn judge(
    linker: &Linker,
    heap: &Heap,
    param: &Param,
    is_optional: bool,
    is_builtin: bool,
    value: Value,
) -> ArgumentFit {
    let fits = match (param.kind, &param.ty) {
        (ParamKind::Data, _) if value.is_callable() => return ArgumentFit::Forks,
        _ if is_optional && value.is_none() => true,
        (_, Some(ty)) => has_type(linker, heap, value, ty),
        (ParamKind::Function, None) if is_builtin => value.is_callable(),
        (_, None) => true,
    };
    if fits { ArgumentFit::Fits } else { ArgumentFit::Wrong }
}

/// The fault for an argument that is [`ArgumentFit::Wrong`].
#[cold]
pub fn wrong_argument(linker: &Linker, heap: &Heap, callee: Option<&str>, param: &Param, value: Value) -> Fault {
    let ty = param.ty.as_deref().unwrap_or(&Type::Fn);
    let wants_function = crate::code::Kinds::of_type(ty).meets(crate::code::Kinds::FN);
    let wanted =
        if wants_function { "a function".to_owned() } else { format!("`{}`", ty.written(&linker.program.types)) };
    let callee = callee.map_or("this function".to_owned(), |name| format!("`{name}`"));
    let purpose = param.name.as_ref().map_or(String::new(), |name| format!(" for `{name}`"));
    let message = format!("{callee} needs {wanted}{purpose}, but got {}", describe(heap, value, ty));
    let fault = Diagnostic::error(ErrorKind::Type, message);
    match value.view() {
        _ if !wants_function => fault,
        View::Array(array) if array.iter(heap).take(64).any(Value::is_callable) => {
            fault.help("an array of functions is no function: write `[last($0), first($0)]` for `[last, first]`")
        }
        View::Record(record) if record.fields().any(|(_, field)| field.is_callable()) => {
            fault.help("a record of functions is no function: write `{n: len($0)}` for `{n: len}`")
        }
        _ => fault.help(SUBJECT_WENT_FIRST),
    }
}
