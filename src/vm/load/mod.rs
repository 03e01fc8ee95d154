//! Loading: from verified words to operations on registers.
//!
//! The loader runs a block on a stack of [`Operand`]s. A word that only names a value pushes where that value is, and
//! the word that uses it reads it from there.
#![allow(unsafe_code)]

mod branch;
mod call;
mod free;
mod pipeline;
mod word;

use std::any::Any;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

pub use free::ANY_RESULTS;
pub use pipeline::{Known, load_loop};

use super::check::{Checked, TypeCheck};
use super::link::{InlinedCallback, Linker, Routine};
use super::monitor::IN_LIBRARY;
use super::op::{Jump, Op, Reg, RegRange, Step};
use crate::code::verify::verify_function;
use crate::code::{Block, Dialect, Function, Instr, ParamKind, Type, Word};
use crate::diagnostic::Fault;
use crate::runtime::{Body, Code, Heap, Kept, Value};
use branch::PendingCondition;

/// Gives `code` its routine, if it is a function or a builtin, and has none yet.
#[inline]
pub fn load(linker: &Linker, heap: &Heap, code: Kept<Code>) -> Result<(), Fault> {
    if code.loaded.get().is_some() { Ok(()) } else { load_anew(linker, heap, code) }
}

#[cold]
fn load_anew(linker: &Linker, heap: &Heap, code: Kept<Code>) -> Result<(), Fault> {
    let (function, dialect) = match &code.body {
        Body::Function(function) => (function.clone(), dialect_for(linker, &code, function)?),
        Body::Builtin(builtin) => {
            (builtin.body().cloned().unwrap_or_else(|| call::wrapper(*builtin)), Dialect::Regular)
        }
        Body::Overloads(..) | Body::Host { .. } => return Ok(()),
    };
    let routine = load_function(linker, heap, &function, dialect, Some(code));
    if !function.signature.rest && function.retc == 1 {
        code.direct_argc.set(function.signature.params.len() as u32);
    }
    if let Some(name) = &function.name {
        linker.names.borrow_mut().insert(code.id, name.clone());
    }
    if let Some(monitor) = &linker.monitor {
        monitor.loaded(monitor.function_subject(&code), &routine, why_not_offered(&function, &code));
    }
    code.frame_size.set(routine.frame_size);
    code.entry.set(routine.steps.as_ptr().expose_provenance());
    code.loaded.get_or_init(|| Box::new(routine));
    Ok(())
}

/// Why calls of a function are never offered to the JIT, if they are not.
fn why_not_offered(function: &Function, code: &Code) -> Option<&'static str> {
    let calls = |builtin| {
        function.body.any_in_frame(&mut |word| matches!(word, Word::Builtin(called, _) if *called == builtin))
    };
    match code.body {
        // Of the builtins, those that call themselves are loops.
        Body::Builtin(builtin) if builtin.body().is_none() || !calls(builtin) => Some(IN_LIBRARY),
        Body::Function(_) if function.signature.exact => Some("it is a constructor"),
        _ if function.signature.rest => Some("it takes any number of arguments"),
        _ if function.retc != 1 => Some("it does not give exactly one result"),
        _ => None,
    }
}

/// A thunk's block is new code, which the verifier has not seen.
fn dialect_for(linker: &Linker, code: &Code, function: &Function) -> Result<Dialect, Fault> {
    let dialect = if linker.observed { Dialect::Free } else { linker.program.dialect };
    if !code.is_thunk() || verify_function(&linker.program, function, dialect).is_ok() {
        return Ok(dialect);
    }
    verify_function(&linker.program, function, Dialect::Free).map(|()| Dialect::Free)
}

/// The routine of a function. One without `code` is run once, or is a pipeline's plain form.
pub fn load_function(
    linker: &Linker,
    heap: &Heap,
    function: &Arc<Function>,
    dialect: Dialect,
    code: Option<Kept<Code>>,
) -> Rc<Routine> {
    let params = function.signature.params.len();
    let locals = Reg::at(params + 1);
    let env = Env { params: None, captures: None, closure: Reg::at(params), locals };
    let mut loader = Loader::new(linker, heap, env, locals.plus(count_locals(&function.body)), code);
    loader.kept.push(Rc::new(function.clone()));
    loader.transient = code.is_none_or(|code| code.is_thunk());
    if let Some(code) = code {
        loader.prologue(function, code);
    }
    if let Some(ty) = &function.signature.result {
        loader.expects.push((linker.check(heap, ty, Checked::Result(function.name.clone())), no_word()));
    }
    match (dialect, function.retc) {
        (Dialect::Free, _) => loader.free_body(function),
        (Dialect::Regular, 1) => loader.scope(&function.body, Then::Return),
        (Dialect::Regular, count) => {
            loader.block(&function.body, Then::Stack);
            let results = loader.take_run(count as usize);
            loader.emit(Op::EndLoop(results));
        }
    }
    loader.finish(function.name.clone())
}

fn count_locals(block: &Block) -> usize {
    let mut count = 0;
    block.any_in_frame(&mut |word| {
        if let Word::SetLocal(index) | Word::Local(index) = word {
            count = count.max(*index as usize + 1);
        }
        false
    });
    count
}

/// Where a value is.
#[derive(Clone, Copy)]
pub enum Operand {
    Reg(Reg),
    Const(Value),
    /// A capture of the frame's own closure.
    Capture(u32),
}

/// Where the slots of the function that is being loaded are. Those of a callback that a loop inlines can be anywhere.
pub struct Env {
    params: Option<Vec<Operand>>,
    captures: Option<Vec<Operand>>,
    pub closure: Reg,
    locals: Reg,
}

impl Env {
    /// Where the slot that this word reads is. `None` for any other word, and for a global.
    pub fn slot(&self, word: &Word) -> Option<Operand> {
        use crate::code::Frame::{Captures, Params};
        Some(match (word, &self.params, &self.captures) {
            (Word::Arg(Params, index), Some(operands), _) | (Word::Arg(Captures, index), _, Some(operands)) => {
                operands[*index as usize]
            }
            (Word::Arg(Params, index), None, _) => Operand::Reg(Reg::at(*index as usize)),
            (Word::Arg(Captures, index), _, None) => Operand::Capture(*index),
            (Word::Local(index), ..) => Operand::Reg(self.local(*index)),
            _ => return None,
        })
    }

    pub fn local(&self, index: u32) -> Reg {
        self.locals.plus(index as usize)
    }
}

#[derive(Clone, Copy)]
struct StackEntry {
    operand: Operand,
    is_open: bool,
    /// Whether it is known to be a bool or a callable.
    is_condition: bool,
}

/// What happens to the value of a block's last word. Knowing it saves a move, or a frame. Gain of the move: 1.25x on `locals`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Then {
    Stack,
    Into(Reg),
    Return,
}

/// Where `return` leads.
struct Exit {
    then: Then,
    jumps: Vec<usize>,
    /// How many of the loader's `expects` apply.
    expects: usize,
}

/// The word of a step that no word is to blame for.
pub fn no_word() -> Kept<Instr> {
    static NO_WORD: LazyLock<Instr> = LazyLock::new(|| Word::Drop.into());
    Kept::of_static(&NO_WORD)
}

struct Loader<'a> {
    linker: &'a Linker,
    heap: &'a Heap,
    /// The code that is being loaded.
    code: Option<Kept<Code>>,
    steps: Vec<Step>,
    kept: Vec<Rc<dyn Any>>,
    /// The word that is being loaded.
    instr: Kept<Instr>,
    /// Whether that word may be freed before the VM is.
    transient: bool,
    env: Kept<Env>,
    /// The register of the stack's first position.
    floor: Reg,
    frame_size: usize,
    stack: Vec<StackEntry>,
    /// The positions that stand for a local, which `set_local` could change under them.
    borrowed: Vec<usize>,
    /// If the top value is a condition that has not been stored: how far it has got.
    condition: Option<PendingCondition>,
    exits: Vec<Exit>,
    /// What a result that leaves the frame from here must pass, outermost first, each with the word that asks for it.
    expects: Vec<(Kept<TypeCheck>, Kept<Instr>)>,
    callbacks: Vec<InlinedCallback>,
    loop_words: Vec<Kept<Instr>>,
}

impl<'a> Loader<'a> {
    fn new(linker: &'a Linker, heap: &'a Heap, env: Env, floor: Reg, code: Option<Kept<Code>>) -> Self {
        let env = Rc::new(env);
        Loader {
            linker,
            heap,
            code,
            steps: Vec::new(),
            // SAFETY: the routine takes `kept` over, and only its steps point at this.
            env: unsafe { Kept::new(&env) },
            kept: vec![env],
            instr: no_word(),
            transient: false,
            floor,
            frame_size: floor.slot(),
            stack: Vec::new(),
            borrowed: Vec::new(),
            condition: None,
            exits: Vec::new(),
            expects: Vec::new(),
            callbacks: Vec::new(),
            loop_words: Vec::new(),
        }
    }

    fn finish(self, name: Option<crate::code::Text>) -> Rc<Routine> {
        // The spare registers are for a slow path that makes a call of two operands.
        let frame_size = u32::try_from(self.frame_size + 3).unwrap_or(u32::MAX);
        let Loader { steps, floor, callbacks, loop_words, kept: _kept, linker, .. } = self;
        let (steps, routines) = (steps.into(), linker.routines.clone());
        let routine = Rc::new(Routine { steps, frame_size, floor, name, callbacks, loop_words, _kept, routines });
        linker.routines.add(&routine);
        routine
    }

    /// Checks the parameters, for a call that came straight in, and counts the call.
    fn prologue(&mut self, function: &Function, code: Kept<Code>) {
        let signature = &function.signature;
        let is_builtin = matches!(code.body, Body::Builtin(_));
        let fixed = &signature.params[..signature.params.len() - usize::from(signature.rest)];
        for (index, param) in fixed.iter().enumerate() {
            let optional = index >= signature.required as usize;
            let ty = match (&param.ty, param.kind) {
                (Some(ty), _) => ty,
                (None, ParamKind::Function) if is_builtin => &Type::Fn,
                (None, ParamKind::Data) => &Type::Any,
                (None, _) => continue,
            };
            let check =
                self.linker.check(self.heap, ty, Checked::Param { optional, data: param.kind == ParamKind::Data });
            self.emit(Op::CheckParam { tags: check.tags, a: Reg::at(index), check, code });
        }
        if self.linker.warms && why_not_offered(function, &code).is_none() {
            let site = self.keep(crate::jit::Site::default());
            self.emit(Op::Warm(site, code));
        }
    }

    /// Keeps something for the steps to point at.
    fn keep<T: 'static>(&mut self, thing: T) -> Kept<T> {
        let thing = Rc::new(thing);
        self.kept.push(thing.clone());
        // SAFETY: as in `new`.
        unsafe { Kept::new(&thing) }
    }

    /// Makes a word of a block the one that is being loaded.
    fn begin_word(&mut self, instr: &Instr) {
        // SAFETY: the loader takes blocks only from functions that it has put in `kept`.
        self.instr = unsafe { Kept::new(instr) };
    }

    /// The word that is being loaded, in a form that lasts as long as the VM.
    fn lasting_instr(&self) -> Kept<Instr> {
        if self.transient { self.linker.lasting(self.heap, &self.instr) } else { self.instr }
    }

    fn block(&mut self, block: &[Instr], then: Then) {
        let outer = self.instr;
        for (index, instr) in block.iter().enumerate() {
            let next = block.get(index + 1).map(|instr| &instr.word);
            self.begin_word(instr);
            let then = match next {
                None => then,
                Some(Word::SetLocal(local)) if !self.may_be_borrowed(self.env.local(*local)) => {
                    Then::Into(self.env.local(*local))
                }
                Some(Word::Return) => {
                    self.exits.last().filter(|it| it.expects == self.expects.len()).map_or(Then::Stack, |it| it.then)
                }
                Some(_) => Then::Stack,
            };
            self.word(&instr.word, then, next);
        }
        self.instr = outer;
    }

    /// A block that `return` can leave. Its value is delivered as `then` says.
    fn scope(&mut self, block: &Block, then: Then) {
        self.store_borrowed();
        let then = if then == Then::Stack { Then::Into(self.register(self.stack.len())) } else { then };
        self.exits.push(Exit { then, jumps: Vec::new(), expects: self.expects.len() });
        crate::deep(|| self.block(block, then));
        self.deliver(then);
        let exit = self.exits.pop().expect("it was pushed above");
        self.land(exit.jumps);
    }

    /// Makes the top value go where `then` says. It stays on the loader's stack.
    fn deliver(&mut self, then: Then) {
        self.settle();
        let top = self.stack.len() - 1;
        match then {
            Then::Stack => _ = self.store(top),
            Then::Into(register) => {
                self.copy(register, self.stack[top].operand);
                self.stack[top].operand = Operand::Reg(register);
            }
            Then::Return => {
                let result = self.in_register(top);
                for (check, instr) in self.expects.clone().into_iter().rev() {
                    if !(self.stack[top].is_condition && matches!(check.subject, Checked::Condition(_))) {
                        self.steps.push(Step { op: Op::Check { tags: check.tags, a: result, check }, instr });
                    }
                }
                self.emit(Op::Return(result));
            }
        }
    }

    // Steps and jumps.

    fn emit(&mut self, op: Op) -> usize {
        self.steps.push(Step { op, instr: self.instr });
        self.steps.len() - 1
    }

    /// Aims these jumps at the next step.
    fn land(&mut self, jumps: impl IntoIterator<Item = usize>) {
        for jump in jumps {
            self.aim(jump, self.steps.len());
        }
    }

    fn aim(&mut self, jump: usize, target: usize) {
        self.steps[jump].op.aim((target as isize - jump as isize) as Jump);
    }

    fn copy(&mut self, to: Reg, from: Operand) {
        let op = match from {
            Operand::Reg(from) if from == to => return,
            Operand::Reg(from) => Op::Move { to, from },
            Operand::Const(value) => Op::Const { to, value },
            Operand::Capture(index) => Op::Capture { to, closure: self.env.closure, index },
        };
        self.emit(op);
    }

    // The stack.

    /// The register of a stack position.
    fn register(&mut self, position: usize) -> Reg {
        self.frame_size = self.frame_size.max(self.floor.slot() + position + 1);
        self.floor.plus(position)
    }

    fn push(&mut self, operand: Operand) {
        if matches!(operand, Operand::Reg(register) if (self.env.locals.slot()..self.floor.slot()).contains(&register.slot()))
        {
            self.borrowed.push(self.stack.len());
        }
        self.stack.push(StackEntry { operand, is_open: false, is_condition: false });
    }

    fn top(&mut self) -> &mut StackEntry {
        self.stack.last_mut().expect("the verifier has counted the operands")
    }

    fn pop(&mut self, count: usize) {
        self.stack.truncate(self.stack.len() - count);
        while self.borrowed.pop_if(|position| *position >= self.stack.len()).is_some() {}
    }

    /// Puts the value at a position in that position's own register.
    fn store(&mut self, position: usize) -> Reg {
        let register = self.register(position);
        self.copy(register, self.stack[position].operand);
        self.stack[position].operand = Operand::Reg(register);
        register
    }

    fn may_be_borrowed(&self, local: Reg) -> bool {
        let borrows = |&position: &usize| matches!(self.stack[position].operand, Operand::Reg(it) if it == local);
        self.borrowed.len() > 8 || self.borrowed.iter().any(borrows)
    }

    fn store_borrowed(&mut self) {
        for position in std::mem::take(&mut self.borrowed) {
            self.store(position);
        }
    }

    /// Some register that holds the value at a position.
    fn in_register(&mut self, position: usize) -> Reg {
        if let Operand::Reg(register) = self.stack[position].operand { register } else { self.store(position) }
    }

    /// Takes the top values, each in some register.
    fn take<const N: usize>(&mut self) -> [Reg; N] {
        let first = self.stack.len() - N;
        let registers = std::array::from_fn(|index| self.in_register(first + index));
        self.pop(N);
        registers
    }

    /// Takes the top values, side by side in their own registers.
    fn take_run(&mut self, count: usize) -> RegRange {
        let first = self.stack.len() - count;
        for position in first..self.stack.len() {
            self.store(position);
        }
        self.pop(count);
        RegRange { at: self.register(first), count: count as u32 }
    }

    /// The same, for an operation that only reads them: they may be side by side elsewhere already. Gain: 1.1x on `lowered`.
    fn read_run(&mut self, count: usize) -> RegRange {
        if let Some(StackEntry { operand: Operand::Reg(at), .. }) = self.stack.get(self.stack.len() - count).copied() {
            let mut entries = self.stack[self.stack.len() - count..].iter().enumerate();
            if entries.all(|(index, entry)| matches!(entry.operand, Operand::Reg(it) if it == at.plus(index))) {
                self.pop(count);
                return RegRange { at, count: count as u32 };
            }
        }
        self.take_run(count)
    }

    /// Emits an operation that leaves one value, in the register that it is given.
    fn give(&mut self, then: Then, op: impl FnOnce(Reg) -> Op) {
        let to = if let Then::Into(register) = then { register } else { self.register(self.stack.len()) };
        self.emit(op(to));
        self.push(Operand::Reg(to));
    }

    /// Notes values that an operation has left in their own registers.
    fn push_stored(&mut self, count: usize) {
        for _ in 0..count {
            let register = self.register(self.stack.len());
            self.push(Operand::Reg(register));
        }
    }
}
