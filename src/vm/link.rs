//! What loaded code refers to: the code of functions, constants, checks, and the routines themselves.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::check::{Checked, TypeCheck};
use super::loops::LoopSite;
use super::monitor::Monitor;
use super::op::{Op, RegRange, Step};
use crate::code::{Builtin, Constant, Def, DefId, Function, Instr, PlaceIdentity, Program, Text, Type, TypeId, Word};
use crate::runtime::{Body, Callable, Code, Heap, Kept, ObjectType, Shape, Value};

/// Everything here is made when it is first asked for, and lasts as long as the VM.
#[derive(Default)]
pub struct Linker {
    pub program: Arc<Program>,
    /// Whether functions count their calls for the JIT.
    pub warms: bool,
    /// Whether every word is shown to an observer.
    pub observed: bool,
    /// Who is told of the code that is loaded.
    pub monitor: Option<Box<Monitor>>,
    closures: RefCell<FxHashMap<ClosureKey, Callable>>,
    constants: RefCell<FxHashMap<Constant, Value>>,
    checks: RefCell<FxHashMap<(Type, Checked), Kept<TypeCheck>>>,
    pub array_checks: RefCell<FxHashMap<Type, u16>>,
    loops: RefCell<FxHashMap<*const Instr, Kept<LoopSite>>>,
    instrs: RefCell<FxHashMap<(Word, PlaceIdentity), Kept<Instr>>>,
    /// The name of each loaded function that has one, by the id of its code.
    pub names: RefCell<FxHashMap<u64, Text>>,
    pub routines: Routines,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum ClosureKey {
    /// The code keeps the function alive, so its address is not used again.
    Function(*const Function),
    Def(DefId),
    Builtin(Builtin),
}

impl Linker {
    pub fn new(program: Arc<Program>, warms: bool) -> Linker {
        Linker { program, warms, ..Linker::default() }
    }

    fn closure(&self, heap: &Heap, key: ClosureKey, body: impl FnOnce() -> Body) -> Callable {
        *self.closures.borrow_mut().entry(key).or_insert_with(|| Callable::fixed(heap, heap.code(body())))
    }

    /// A closure of this function without captures. If the function has some, only its code may be used.
    pub fn function(&self, heap: &Heap, function: &Arc<Function>) -> Callable {
        self.closure(heap, ClosureKey::Function(Arc::as_ptr(function)), || Body::Function(function.clone()))
    }

    pub fn builtin(&self, heap: &Heap, builtin: Builtin) -> Callable {
        self.closure(heap, ClosureKey::Builtin(builtin), || Body::Builtin(builtin))
    }

    /// As for [`function`](Self::function).
    pub fn def(&self, heap: &Heap, id: DefId) -> Callable {
        match self.program.def(id) {
            Def::Function(function) => self.function(heap, function),
            Def::Overloads(set) => {
                self.closure(heap, ClosureKey::Def(id), || Body::Overloads(set.clone(), set.arity(&self.program)))
            }
            Def::Host { name, signature, index, pure } => self.closure(heap, ClosureKey::Def(id), || Body::Host {
                name: name.clone(),
                signature: signature.clone(),
                index: *index,
                pure: *pure,
            }),
        }
    }

    /// The callable that a word names, without its captures.
    pub fn callable(&self, heap: &Heap, word: &Word) -> Option<Callable> {
        match word {
            Word::Func(function) => Some(self.function(heap, function)),
            Word::Def(id, _) => Some(self.def(heap, *id)),
            Word::BuiltinValue(builtin) => Some(self.builtin(heap, *builtin)),
            _ => None,
        }
    }

    pub fn constant(&self, heap: &Heap, constant: &Constant) -> Value {
        if !matches!(constant, Constant::Str(_) | Constant::Array(_) | Constant::Record(_)) {
            return Value::of_constant(heap, constant);
        }
        *self.constants.borrow_mut().entry(constant.clone()).or_insert_with(|| Value::of_constant(heap, constant))
    }

    pub fn object_shape(&self, heap: &Heap, id: TypeId) -> Shape {
        let declaration = &self.program.types[id.0 as usize];
        let fields = declaration.fields.iter().flatten().map(|field| &**field);
        Shape::fixed(heap, Some(ObjectType { id, name: &declaration.name }), fields)
    }

    pub fn check(&self, heap: &Heap, ty: &Type, subject: Checked) -> Kept<TypeCheck> {
        let mut checks = self.checks.borrow_mut();
        let entry = checks.entry((ty.clone(), subject));
        *entry.or_insert_with_key(|(ty, subject)| heap.keep(TypeCheck::new(ty.clone(), subject.clone())))
    }

    /// A copy of the word that lasts as long as the VM.
    pub fn lasting(&self, heap: &Heap, instr: &Instr) -> Kept<Instr> {
        let key = (instr.word.clone(), instr.place.identity());
        *self.instrs.borrow_mut().entry(key).or_insert_with(|| heap.keep(instr.clone()))
    }

    pub fn name_of_code(&self, id: u64) -> Option<Text> {
        self.names.borrow().get(&id).cloned()
    }

    /// What is known of the loop at this word, which lasts as long as the VM.
    pub fn loop_site(&self, heap: &Heap, instr: &Instr) -> Kept<LoopSite> {
        *self.loops.borrow_mut().entry(instr).or_insert_with(|| heap.keep(LoopSite::default()))
    }
}

pub fn code_of(closure: Callable) -> Kept<Code> {
    closure.as_closure().expect("the linker makes only closures").1
}

/// A routine: its steps, and what the collector and a fault's trace need to know of them.
pub struct Routine {
    pub steps: Box<[Step]>,
    pub frame_size: u32,
    /// The registers from here on are positions of the stack.
    pub floor: super::op::Reg,
    pub name: Option<Text>,
    /// In a loop: the callbacks that it has inlined, in order, and the words of all its other steps.
    pub callbacks: Vec<InlinedCallback>,
    pub loop_words: Vec<Kept<Instr>>,
    /// What the steps point at.
    pub _kept: Vec<Rc<dyn Any>>,
    /// The table that it leaves when it is dropped.
    pub routines: Routines,
}

pub struct InlinedCallback {
    pub first_step: usize,
    pub call: Kept<Instr>,
    pub name: Option<Text>,
}

impl Routine {
    /// The inlined callback that the step at `index` is a part of.
    pub fn callback_at(&self, index: usize) -> Option<&InlinedCallback> {
        if self.loop_words.contains(&self.steps[index].instr) {
            return None;
        }
        self.callbacks.iter().rfind(|callback| callback.first_step <= index)
    }
}

/// All routines that exist, by the address of their first step, and the largest frame that any has had.
#[derive(Clone, Default)]
pub struct Routines(Rc<RefCell<BTreeMap<usize, Weak<Routine>>>>, Rc<Cell<u32>>);

impl Routines {
    pub fn add(&self, routine: &Rc<Routine>) {
        self.0.borrow_mut().insert(routine.steps.as_ptr().addr(), Rc::downgrade(routine));
        self.1.set(self.1.get().max(routine.frame_size));
    }

    pub fn largest_frame(&self) -> usize {
        self.1.get() as usize
    }

    /// The routine that holds `step`, and the step's index in it.
    pub fn holding(&self, step: *const Step) -> (Rc<Routine>, usize) {
        let routines = self.0.borrow();
        let (start, routine) = routines.range(..=step.addr()).next_back().expect("every step is in a routine");
        (routine.upgrade().expect("a dropped routine leaves the table"), (step.addr() - start) / size_of::<Step>())
    }

    /// The word that `step` is for, and the operands of the loop that it runs, if it runs one.
    pub fn describe(&self, step: *const Step) -> (Kept<Instr>, Option<RegRange>) {
        let (routine, index) = self.holding(step);
        let Step { ref op, instr } = routine.steps[index];
        (instr, if let Op::Loop(operands, _) = *op { Some(operands) } else { None })
    }
}

impl Drop for Routine {
    fn drop(&mut self) {
        self.routines.0.borrow_mut().remove(&self.steps.as_ptr().addr());
    }
}
