//! Symbols: what the specializer knows of a value.

use std::rc::Rc;
use std::sync::Arc;

use crate::code::{Builtin, Function, Overloads};
use crate::fusion::Plan;
use crate::jit::ir::{Id, Ty};
use crate::runtime::{self, Array, Heap, Item, Shape, Tag, Value, View};

#[derive(Clone)]
pub enum Sym {
    /// A local that is not set on every path to here.
    Unset,
    None,
    Scalar(Ty, Id),
    /// A value as the VM has it.
    Any(Any),
    /// A value whose parts are in registers. It is put in the heap only if something needs it there.
    Virtual(Rc<VirtualObject>),
}

#[derive(Clone)]
pub struct Any {
    pub tag: Id,
    pub word: Id,
    pub examples: ValueProfile,
    /// Whether it is its one example, in every run of the kernel.
    pub is_constant: bool,
}

pub struct VirtualObject {
    pub form: Virtual,
    pub parts: Vec<Sym>,
}

/// The form of a virtual object. The comment on each variant lists the object's parts.
#[derive(Clone)]
pub enum Virtual {
    /// An int or a float: whether it is an int, the int if so, and in either case its value as a float.
    Number,
    /// What `type` gives: the value whose type it names.
    TypeName,
    /// The elements.
    Array,
    /// The start, the step and the length. It keeps the place of the `range` that made it.
    Range(u64),
    /// An array of the heap, the start and the length.
    Slice,
    /// The operands of a pipeline that has not run yet, and whose elements go straight into another.
    /// It keeps the site of its word.
    Pipeline(Rc<Plan>, u64),
    /// One element of a long array, where [loops are interchanged](super::interchange). The others are not known.
    Lane,
    /// The fields. The shape is numbered.
    Record(Shape),
    /// An array that is stored in columns of this shape, and an index into it.
    Row(Shape),
    /// The captures.
    Closure(KnownCallee),
    /// The callable, which is virtual too, and its arguments so far.
    Partial,
    /// `f >> g`: the two callables.
    Composed,
}

#[derive(Clone)]
pub enum KnownCallee {
    Function(Arc<Function>),
    Overloads(Arc<Overloads>),
    Builtin(Builtin),
}

impl Sym {
    pub fn virtual_object(form: Virtual, parts: Vec<Sym>) -> Sym {
        Sym::Virtual(Rc::new(VirtualObject { form, parts }))
    }

    pub fn int(id: Id) -> Sym {
        Sym::Scalar(Ty::Int, id)
    }

    pub fn float(id: Id) -> Sym {
        Sym::Scalar(Ty::Float, id)
    }

    pub fn bool(id: Id) -> Sym {
        Sym::Scalar(Ty::Bool, id)
    }

    pub fn form(&self) -> Option<&Virtual> {
        if let Sym::Virtual(object) = self { Some(&object.form) } else { None }
    }

    pub fn parts(&self) -> &[Sym] {
        if let Sym::Virtual(object) = self { &object.parts } else { &[] }
    }

    /// The node of a part that its form declares to be a scalar.
    pub fn part(&self, index: usize) -> Id {
        let Sym::Scalar(_, id) = self.parts()[index] else { unreachable!("this part is always a scalar") };
        id
    }

    /// The text of a string that is the same in every run.
    pub fn constant_text(&self) -> Option<&str> {
        let Sym::Any(Any { examples, is_constant: true, .. }) = self else { return None };
        examples.values.first()?.as_text()
    }

    /// The tag, where the kind of symbol tells it.
    pub fn tag(&self) -> Option<Tag> {
        Some(match self {
            Sym::Unset | Sym::Any(_) => return None,
            Sym::None => Tag::None,
            Sym::Scalar(ty, _) => ty.tag(),
            Sym::Virtual(object) => return object.form.tag(),
        })
    }

    /// How many registers it takes.
    pub fn size(&self) -> usize {
        if let Sym::Any(_) = self { 2 } else { self.parts().iter().map(Sym::size).sum::<usize>().max(1) }
    }

    pub fn is(&self, other: &Sym) -> bool {
        match (self, other) {
            (Sym::Unset, Sym::Unset) | (Sym::None, Sym::None) => true,
            (Sym::Scalar(_, a), Sym::Scalar(_, b)) => a == b,
            (Sym::Any(a), Sym::Any(b)) => (a.tag, a.word) == (b.tag, b.word),
            (Sym::Virtual(a), Sym::Virtual(b)) => {
                let alike = || a.parts.len() == b.parts.len() && a.parts.iter().zip(&b.parts).all(|(a, b)| a.is(b));
                Rc::ptr_eq(a, b) || (a.form == b.form && alike())
            }
            _ => false,
        }
    }
}

impl Virtual {
    pub fn tag(&self) -> Option<Tag> {
        Some(match self {
            Virtual::Number => return None,
            Virtual::TypeName => Tag::Str,
            Virtual::Array | Virtual::Range(_) | Virtual::Slice | Virtual::Pipeline(..) | Virtual::Lane => Tag::Array,
            Virtual::Record(shape) if shape.object().is_some() => Tag::Object,
            Virtual::Record(_) | Virtual::Row(_) => Tag::Record,
            Virtual::Closure(_) | Virtual::Partial | Virtual::Composed => Tag::Fn,
        })
    }
}

impl PartialEq for Virtual {
    fn eq(&self, other: &Virtual) -> bool {
        match (self, other) {
            (Virtual::Pipeline(..), _) => false,
            (Virtual::Record(a), Virtual::Record(b)) | (Virtual::Row(a), Virtual::Row(b)) => a == b,
            (Virtual::Closure(a), Virtual::Closure(b)) => a.identity() == b.identity(),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl KnownCallee {
    pub fn identity(&self) -> usize {
        match self {
            KnownCallee::Function(function) => Arc::as_ptr(function).addr(),
            KnownCallee::Overloads(set) => Arc::as_ptr(set).addr(),
            KnownCallee::Builtin(builtin) => *builtin as usize,
        }
    }
}

impl Ty {
    pub fn tag(self) -> Tag {
        match self {
            Ty::Int => Tag::Int,
            Ty::Float => Tag::Float,
            Ty::Bool => Tag::Bool,
        }
    }

    pub(super) fn of(tag: Tag) -> Option<Ty> {
        [Ty::Int, Ty::Float, Ty::Bool].into_iter().find(|ty| ty.tag() == tag)
    }
}

/// A few values like the one that a symbol stands for. `none` tells nothing, and is left out.
#[derive(Clone, Default)]
pub struct ValueProfile {
    values: Rc<[Value]>,
    pub origin: ProfileOrigin,
}

/// How a profile is related to its symbol. Only speculation may rest on this.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ProfileOrigin {
    #[default]
    Sampled,
    /// It is the very value that the symbol has in every round of the run at hand: an input, or a part of one.
    Exact,
    /// It stands for arrays or records that the kernel may have just built.
    Built,
}

impl ValueProfile {
    /// At most this many kinds are kept, and others of the same kinds only up to half of it.
    const MOST: usize = 8;
    /// Callables of one kind may still differ in the callables that they hold, so more of them are kept.
    pub const MOST_CALLABLES: usize = 16;

    pub fn exactly(value: Value) -> ValueProfile {
        ValueProfile::from_iter([value]).with_origin(ProfileOrigin::Exact)
    }

    pub fn built(values: impl IntoIterator<Item = Value>) -> ValueProfile {
        ValueProfile::from_iter(values).with_origin(ProfileOrigin::Built)
    }

    pub fn with_origin(self, origin: ProfileOrigin) -> ValueProfile {
        ValueProfile { origin, ..self }
    }

    /// The value, if the profile is [exact](ProfileOrigin::Exact).
    pub fn exact(&self) -> Option<Value> {
        self.first().filter(|_| self.origin == ProfileOrigin::Exact)
    }

    /// What `part` finds in each example. The part of an exact value is exact too.
    pub fn map(&self, part: impl FnMut(Value) -> Option<Value>) -> ValueProfile {
        let parts: ValueProfile = self.iter().filter_map(part).collect();
        if self.exact().is_some() { parts.with_origin(ProfileOrigin::Exact) } else { parts }
    }

    /// The examples among the elements of these arrays.
    pub fn inside(heap: &Heap, arrays: impl Iterator<Item = Array>) -> ValueProfile {
        const SAMPLED: usize = 12;
        let sample = |array: Array| {
            let spread = (0..array.len()).step_by((array.len() / SAMPLED).max(1) | 1);
            let items =
                (0..array.len().min(SAMPLED)).chain(spread).filter_map(move |index| Item::at(heap, array, index));
            items.map(|item| item.example(heap))
        };
        arrays.flat_map(sample).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = Value> + Clone + '_ {
        self.values.iter().copied()
    }

    pub fn first(&self) -> Option<Value> {
        self.values.first().copied()
    }

    pub fn arrays(&self) -> impl Iterator<Item = Array> + Clone + '_ {
        self.iter().filter_map(Value::as_array)
    }

    /// What `property` gives for every example, if they agree and there is one.
    pub fn agreed<T: PartialEq>(&self, property: impl Fn(Value) -> T) -> Option<T> {
        agreed(self.iter().map(property))
    }

    /// One example of each kind.
    pub fn kinds(&self) -> Vec<Value> {
        let mut kinds: Vec<Value> = Vec::new();
        for value in self.iter() {
            if !kinds.iter().any(|known| kind(*known) == kind(value)) {
                kinds.push(value);
            }
        }
        kinds
    }
}

pub fn agreed<T: PartialEq>(mut answers: impl Iterator<Item = T>) -> Option<T> {
    answers.next().filter(|first| answers.all(|answer| answer == *first))
}

impl FromIterator<Value> for ValueProfile {
    fn from_iter<T: IntoIterator<Item = Value>>(values: T) -> ValueProfile {
        let mut kept: Vec<Value> = Vec::new();
        let mut kinds = 0;
        for value in values.into_iter().filter(|value| !value.is_none()) {
            let is_new = !kept.iter().any(|known| kind(*known) == kind(value));
            let most_alike = if value.is_callable() { Self::MOST_CALLABLES } else { Self::MOST / 2 };
            if (is_new && kinds < Self::MOST) || kept.len() < most_alike {
                kinds += usize::from(is_new);
                kept.push(value);
            }
        }
        ValueProfile { values: kept.into(), origin: ProfileOrigin::Sampled }
    }
}

/// What tells values apart that need different code.
fn kind(value: Value) -> (Tag, u64) {
    let detail = match value.view() {
        View::Array(array) if array.is_empty() => u64::MAX,
        View::Array(array) => array.stored_as() as u64,
        View::Record(record) => record.shape_id().into(),
        View::Dict(dict) => (dict.len() > 0).into(),
        View::Fn(mut callable) => {
            let mut detail = 0_u64;
            for _ in 0..4 {
                (callable, detail) = match callable.form() {
                    runtime::CallableForm::Closure(code, _) => return (Tag::Fn, detail << 32 | code.id),
                    runtime::CallableForm::Partial(callee, arguments) => (callee, detail << 4 ^ arguments.len() as u64),
                    runtime::CallableForm::Composed { first, .. } => (first, detail << 4 | 15),
                    runtime::CallableForm::Rope(_) => break,
                };
            }
            detail
        }
        _ => 0,
    };
    (value.tag(), detail)
}
