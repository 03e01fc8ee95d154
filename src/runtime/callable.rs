//! Callables: closures, partial applications, compositions and sealed thunks.

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::sync::Arc;

use super::heap::{Head, Object, ObjectKind, Space};
use super::{Heap, Kept, Rope, Tag, Value};
use crate::code::{Arity, Builtin, Function, Overloads, Signature, Text};
use crate::diagnostic::Fault;
use crate::source::Span;

/// What a closure runs.
pub enum Body {
    Function(Arc<Function>),
    Overloads(Arc<Overloads>, Arity),
    Builtin(Builtin),
    Host { name: Text, signature: Arc<Signature>, index: u32, pure: bool },
}

/// A body, and what the VM has made of it. The heap owns it, and closures share it.
pub struct Code {
    /// The count of arguments with which a call can jump straight to `entry`. No count fits before the VM has loaded it.
    pub direct_argc: Cell<u32>,
    /// The slots that a call needs. Until the VM has loaded it, that is more than any stack has.
    pub frame_size: Cell<u32>,
    /// The address of the VM's first operation.
    pub entry: Cell<usize>,
    /// Never used twice in one heap, so a cache may keep it after the code is gone.
    pub id: u64,
    pub body: Body,
    pub arity: Arity,
    /// Whether it is a function whose arguments need no checks.
    pub is_plain: bool,
    /// Its closure without captures, if [one that never moves](Callable::fixed) has been made.
    pub fixed: Cell<Option<Callable>>,
    pub(super) size_in_rope: u32,
    /// The VM's form of the body, freed with it.
    pub loaded: OnceCell<Box<dyn Any>>,
    /// For the flat block of a thunk, which is freed when no closure is left: its rough size.
    transient_bytes: Option<usize>,
    /// Whether the running full collection has found a closure of it.
    pub(super) marked: Cell<bool>,
}

impl Code {
    pub fn function(&self) -> Option<&Arc<Function>> {
        if let Body::Function(function) = &self.body { Some(function) } else { None }
    }

    /// The signature. An overload set has none.
    pub fn signature(&self) -> Option<&Signature> {
        self.body.signature()
    }

    pub fn name(&self) -> Option<&str> {
        match &self.body {
            Body::Function(function) => function.name.as_deref(),
            Body::Overloads(set, _) => Some(&set.name),
            Body::Builtin(builtin) => Some(builtin.name()),
            Body::Host { name, .. } => Some(name),
        }
    }

    /// Whether it is the flat block of a thunk, and so is freed when its last closure is.
    pub fn is_thunk(&self) -> bool {
        self.transient_bytes.is_some()
    }
}

impl Body {
    fn signature(&self) -> Option<&Signature> {
        match self {
            Body::Function(function) => Some(&function.signature),
            Body::Overloads(..) => None,
            Body::Builtin(builtin) => Some(builtin.signature()),
            Body::Host { signature, .. } => Some(signature),
        }
    }
}

/// The code that a full collection may free, and the count of all code so far.
#[derive(Default)]
pub(super) struct Codes {
    transient: Vec<Rc<Code>>,
    pub bytes: usize,
    made: u64,
}

impl Codes {
    pub fn sweep(&mut self) {
        self.transient.retain(|code| code.marked.take());
        self.bytes = self.transient.iter().filter_map(|code| code.transient_bytes).sum();
    }
}

impl Heap {
    /// Code that lives as long as the heap.
    pub fn code(&self, body: Body) -> Kept<Code> {
        self.add_code(body, None)
    }

    #[allow(unsafe_code)]
    pub(super) fn add_code(&self, body: Body, transient_bytes: Option<usize>) -> Kept<Code> {
        let mut codes = self.codes.borrow_mut();
        let arity = match &body {
            Body::Overloads(_, arity) => *arity,
            _ => body.signature().map(Arity::of).unwrap_or_default(),
        };
        codes.made += 1;
        let code = Code {
            direct_argc: Cell::new(u32::MAX),
            frame_size: Cell::new(u32::MAX),
            entry: Cell::new(0),
            id: codes.made,
            is_plain: matches!(&body, Body::Function(it) if it.signature.is_plain() && !it.signature.exact),
            size_in_rope: body.size_in_rope(),
            fixed: Cell::new(None),
            body,
            arity,
            loaded: OnceCell::new(),
            transient_bytes,
            marked: Cell::new(false),
        };
        let Some(bytes) = transient_bytes else { return self.keep(code) };
        codes.bytes += bytes;
        self.charge(bytes);
        // SAFETY: `sweep` frees only code that no closure points at, and any other handle is stale by then.
        unsafe { Kept::new(codes.transient.push_mut(Rc::new(code))) }
    }
}

#[derive(Clone, Copy)]
pub struct Callable(pub(super) Object);

/// A callable, ready to be matched on.
#[derive(Clone, Copy)]
pub enum CallableForm<'a> {
    Closure(Kept<Code>, &'a [Value]),
    /// The callee, which is no partial application itself, and the arguments so far.
    Partial(Callable, &'a [Value]),
    /// `first >> then`.
    Composed {
        first: Callable,
        then: Callable,
    },
    /// A thunk that has not been flattened. [`Callable::resolved`] makes it a closure.
    Rope(Rope),
}

#[derive(Clone, Copy)]
pub(super) struct ClosureHead(pub Kept<Code>);

/// A partial application and a composition store their arity, since finding it could take a million steps.
#[derive(Clone, Copy)]
struct PartialHead(Arity);

#[derive(Clone, Copy)]
struct ComposedHead(Arity);

impl Head for ClosureHead {
    const KIND: ObjectKind = ObjectKind::Closure;
}

impl Head for PartialHead {
    const KIND: ObjectKind = ObjectKind::Partial;
}

impl Head for ComposedHead {
    const KIND: ObjectKind = ObjectKind::Composed;
}

impl Callable {
    /// Where machine code finds a closure's code and its first capture.
    pub const CODE_OFFSET: usize = 8;
    pub const CAPTURES_OFFSET: usize = 16;

    #[inline(always)]
    pub fn closure(heap: &Heap, code: Kept<Code>, captures: &[Value]) -> Callable {
        Callable(heap.node(Space::Young, 0, ClosureHead(code), captures.len(), |index| captures[index]))
    }

    /// A closure without captures, of lasting code. It never moves, so code may keep it.
    pub fn fixed(heap: &Heap, code: Kept<Code>) -> Callable {
        let closure = Callable(heap.node(Space::Fixed, 0, ClosureHead(code), 0, |_| Value::NONE));
        code.fixed.set(Some(closure));
        closure
    }

    /// This callable, waiting for more than these arguments.
    #[inline]
    pub fn partial(self, heap: &Heap, arguments: &[Value]) -> Callable {
        let (callee, earlier) =
            if let CallableForm::Partial(callee, earlier) = self.form() { (callee, earlier) } else { (self, &[][..]) };
        let value = |index: usize| match index.checked_sub(1) {
            None => callee.into(),
            Some(index) => earlier.get(index).copied().unwrap_or_else(|| arguments[index - earlier.len()]),
        };
        let head = PartialHead(self.arity().after(arguments.len() as u32));
        Callable(heap.node(Space::Young, 0, head, 1 + earlier.len() + arguments.len(), value))
    }

    /// `self >> then`.
    pub fn compose(self, heap: &Heap, then: Callable) -> Callable {
        Callable(heap.node(Space::Young, 0, ComposedHead(self.arity()), 2, |index| [self, then][index].into()))
    }

    /// The code and captures of a closure, or of a thunk that has been flattened.
    #[inline(always)]
    pub fn as_closure(self) -> Option<(Callable, Kept<Code>)> {
        let closure = match self.0.kind() {
            ObjectKind::Closure => self,
            ObjectKind::Flattened => Rope(self.0).flat_closure(),
            _ => return None,
        };
        Some((closure, closure.0.head::<ClosureHead>().0))
    }

    #[inline]
    pub fn form(&self) -> CallableForm<'_> {
        let callable = |value: &Value| value.as_callable().expect("only callables are stored here");
        if let Some((closure, code)) = self.as_closure() {
            let captures = self.0.values_of_part::<ClosureHead>(closure.0);
            // The closure of a thunk also keeps its rope.
            return CallableForm::Closure(code, &captures[..captures.len() - usize::from(code.is_thunk())]);
        }
        match self.0.kind() {
            ObjectKind::Partial => {
                let values = self.0.values::<PartialHead>();
                CallableForm::Partial(callable(&values[0]), &values[1..])
            }
            ObjectKind::Composed => {
                let values = self.0.values::<ComposedHead>();
                CallableForm::Composed { first: callable(&values[0]), then: callable(&values[1]) }
            }
            _ => CallableForm::Rope(Rope(self.0)),
        }
    }

    /// The same callable, but a closure if it was a thunk.
    #[inline]
    pub fn resolved(self, heap: &Heap) -> Result<Callable, Fault> {
        match self.0.kind() {
            ObjectKind::Rope => Rope(self.0).close(heap),
            ObjectKind::Flattened => Ok(Rope(self.0).flat_closure()),
            _ => Ok(self),
        }
    }

    /// Whether [`resolved`](Self::resolved) gives another pointer.
    #[inline(always)]
    pub fn is_rope(self) -> bool {
        matches!(self.0.kind(), ObjectKind::Rope | ObjectKind::Flattened)
    }

    /// The rope, if this is a thunk.
    #[inline]
    pub fn rope(self) -> Option<Rope> {
        if self.0.kind() == ObjectKind::Rope {
            return Some(Rope(self.0));
        }
        let (closure, _) = self.as_closure().filter(|(_, code)| code.is_thunk())?;
        closure.0.values::<ClosureHead>().last()?.as_open_thunk()
    }

    #[inline]
    pub fn arity(self) -> Arity {
        match self.0.kind() {
            ObjectKind::Closure => self.0.head::<ClosureHead>().0.arity,
            ObjectKind::Partial => self.0.head::<PartialHead>().0,
            ObjectKind::Composed => self.0.head::<ComposedHead>().0,
            _ => Rope(self.0).signature().arity(),
        }
    }

    /// The name that it prints with.
    pub fn name(self) -> Option<String> {
        match self.form() {
            CallableForm::Closure(code, _) => code.name().map(str::to_owned),
            CallableForm::Partial(callee, _) => callee.name(),
            CallableForm::Composed { .. } | CallableForm::Rope(_) => None,
        }
    }

    /// Where it was written or built, if that is known.
    pub fn built_at(self, heap: &Heap) -> Span {
        let mut callable = self;
        loop {
            callable = match callable.form() {
                CallableForm::Closure(code, _) => {
                    return code.function().map_or(Span::NONE, |function| function.place.span);
                }
                CallableForm::Rope(rope) => return rope.site(heap).instr.place.span,
                CallableForm::Partial(inner, _) | CallableForm::Composed { first: inner, .. } => inner,
            };
        }
    }
}

impl From<Callable> for Value {
    #[inline(always)]
    fn from(callable: Callable) -> Value {
        Value::pointing(Tag::Fn, callable.0)
    }
}
