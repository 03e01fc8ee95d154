//! Callables as Rust holds them.

use std::fmt;
use std::sync::Arc;

use crate::code::{self, Frame, Need, Text, Word, walk};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::fusion::is_elementwise;
use crate::runtime::{self, Body, Callable, CallableForm, Heap, Root};

/// A handle to a callable of one [`Instance`](super::Instance), which keeps it alive there. Cloning is cheap, and only
/// clones are equal.
///
/// ```
/// use dollop::{Compiler, Need, Value};
///
/// let program = Compiler::new().compile("line.dol", "slope -> fn(x, offset = 0) { slope * x + offset }")?;
/// let mut instance = program.start()?;
/// let Value::Function(line) = instance.call(&[3.into()])? else { panic!("it gives a function") };
/// let parameters: Vec<_> = line.parameters().iter().map(|it| (it.name(), it.need())).collect();
/// assert_eq!(parameters, [(Some("x"), Need::Required), (Some("offset"), Need::Optional)]);
/// assert_eq!(instance.call_function(&line, &[2.into(), 1.into()])?, Value::Int(7));
/// # Ok::<(), dollop::Error>(())
/// ```
#[derive(Clone)]
pub struct Function(Arc<Held>);

struct Held {
    root: Root,
    name: Option<String>,
    parameters: Vec<Parameter>,
    is_straight_line: bool,
}

/// One parameter of a [`Function`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    name: Option<Text>,
    need: Need,
}

impl Function {
    /// The name that it was declared with.
    pub fn name(&self) -> Option<&str> {
        self.0.name.as_deref()
    }

    /// The parameters that it still waits for. An overloaded function has the fewest that a version needs, and then a
    /// rest parameter.
    pub fn parameters(&self) -> &[Parameter] {
        &self.0.parameters
    }

    /// Whether it is a short formula, without calls or effects, that loops only over its arguments. A call with small
    /// arguments is then over in microseconds, so a host need not leave its event loop or release a lock for it.
    pub fn is_straight_line(&self) -> bool {
        self.0.is_straight_line
    }

    pub(super) fn new(heap: &Heap, callable: Callable) -> Function {
        let (name, parameters, is_straight_line) = (callable.name(), parameters(callable), is_straight_line(callable));
        Function(Arc::new(Held { root: heap.root(callable.into()), name, parameters, is_straight_line }))
    }

    #[inline]
    pub(super) fn value_in(&self, heap: &Heap) -> Result<runtime::Value, Fault> {
        let foreign = || Diagnostic::error(ErrorKind::Value, "this function belongs to another instance");
        heap.rooted(&self.0.root).ok_or_else(foreign)
    }
}

impl Parameter {
    /// Its name. A placeholder or a pattern has none.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Whether a call has to supply it.
    pub fn need(&self) -> Need {
        self.need
    }
}

fn parameters(callable: Callable) -> Vec<Parameter> {
    let (mut inner, mut bound) = (callable, 0);
    loop {
        inner = match inner.form() {
            CallableForm::Partial(callee, arguments) => {
                bound += arguments.len();
                callee
            }
            CallableForm::Composed { first, .. } => first,
            CallableForm::Closure(code, _) if let Some(signature) = code.signature() => {
                let declared = |(at, param): (usize, &code::Param)| Parameter {
                    name: param.name.clone(),
                    need: signature.need(at),
                };
                return signature.params.iter().enumerate().skip(bound).map(declared).collect();
            }
            CallableForm::Closure(..) | CallableForm::Rope(_) => {
                let arity = callable.arity();
                let needs =
                    (0..arity.required).map(|_| Need::Required).chain(arity.most().is_none().then_some(Need::Rest));
                return needs.map(|need| Parameter { name: None, need }).collect();
            }
        };
    }
}

fn is_straight_line(callable: Callable) -> bool {
    const MOST_WORDS: usize = 256;
    /// Each array or record that holds a value several times multiplies the work of what follows.
    const MOST_BUILT: usize = 2;
    let CallableForm::Closure(code, captures) = callable.form() else { return false };
    let (mut words, mut built) = (0, 0);
    let is_plain = |word: &Word| match word {
        Word::Literal(_) | Word::Arg(Frame::Params | Frame::Captures, _) | Word::Local(_) | Word::SetLocal(_) => true,
        Word::Dup | Word::Drop | Word::Swap | Word::Over | Word::Rot | Word::Index | Word::Field(_) => true,
        Word::Unpack(_) | Word::UnpackFields(_) | Word::Array(_) | Word::Record(_) | Word::Check(_) => true,
        Word::If(_) | Word::Logic(..) | Word::Fused(_) => true,
        Word::Builtin(builtin, 1) if builtin.columns().vectorizes || *word == Word::LENGTH => true,
        Word::Binary(op) if op.is_comparison() => true,
        _ => is_elementwise(word),
    };
    match &code.body {
        Body::Builtin(builtin) => is_plain(&Word::Builtin(*builtin, builtin.signature().required)),
        Body::Function(function) if captures.iter().all(|capture| capture.is_number()) => {
            walk::all_words(&function.body, &mut |instr| {
                words += 1;
                built += usize::from(matches!(instr.word, Word::Array(_) | Word::Record(_)));
                is_plain(&instr.word) && words <= MOST_WORDS && built <= MOST_BUILT
            })
        }
        _ => false,
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Function) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function").field("name", &self.name()).field("parameters", &self.parameters()).finish()
    }
}
