//! The verifier. The VM trusts what passes it.
//!
//! In both dialects, every slot, definition and type that a word names exists. In the regular dialect, every stack
//! height is known too, and so is which values are open thunks. In the free dialect, heights are checked for as long
//! as they are certain, and the VM checks the rest as it runs.

#![deny(clippy::wildcard_enum_match_arm)]

use std::fmt;

use rustc_hash::FxHashSet;

use super::word::{list_word, simple_word, slot_word, stack_word};
use super::{
    Argument, Binding, Block, CallMode, Def, DefId, Dialect, Effect, Fallback, Frame, Function, GlobalId, Placeholder,
    Program, Signature, ThunkLiteral, Type, TypeId, Word,
};
use crate::deep;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::source::Span;

/// The most locals of a frame, and the most values on its stack.
pub const MAX_SLOTS: u32 = 1 << 25;

pub fn verify(program: &Program) -> Result<(), Fault> {
    verify_types(program)?;
    for def in &program.defs {
        match def {
            Def::Function(function) => verify_function(program, function, program.dialect)?,
            Def::Host { signature, .. } => verify_signature(program, signature)?,
            Def::Overloads(set) => {
                let fallback = if let Some(Fallback::Def(id)) = set.fallback { Some((id, 0)) } else { None };
                for (id, least_params) in set.versions.iter().map(|&id| (id, 1)).chain(fallback) {
                    let fits = match program.defs.get(id.0 as usize) {
                        Some(Def::Function(function)) => {
                            function.captures == 0 && function.signature.required >= least_params
                        }
                        Some(Def::Host { .. }) => least_params == 0,
                        _ => false,
                    };
                    require(fits, format_args!("definition {} cannot be a version of `{}`", id.0, set.name))?;
                }
            }
        }
    }
    let mut main = Verifier::new(program, program.dialect, 0, 0);
    main.globals_set = Some(FxHashSet::default());
    main.block(&program.main)?;
    match program.dialect {
        Dialect::Regular => {
            main.leaves(1).map_err(|fault| fault.at(program.main.last().map_or(Span::NONE, |last| last.place.span)))
        }
        Dialect::Free => Ok(()),
    }
}

pub fn verify_function(program: &Program, function: &Function, dialect: Dialect) -> Result<(), Fault> {
    let one_result = dialect == Dialect::Free || function.retc == 1;
    require(one_result, "a function must leave one value").map_err(|fault| fault.at(function.place.span))?;
    verify_body(program, function, dialect)
}

fn verify_body(program: &Program, function: &Function, dialect: Dialect) -> Result<(), Fault> {
    let mut verifier = Verifier::new(program, dialect, function.signature.params.len() as u32, function.captures);
    verifier.can_return = function.retc == 1;
    verify_signature(program, &function.signature)
        .and_then(|()| require(function.retc.max(function.captures) <= 8 * MAX_SLOTS, "too many values"))
        .and_then(|()| deep(|| verifier.block(&function.body)))
        .and_then(|()| verifier.leaves(function.retc))
        .map_err(|fault| or_at(fault, function.place.span))
}

fn verify_thunk(program: &Program, thunk: &ThunkLiteral) -> Result<(), Fault> {
    let takes = thunk.block.effect().map_or(0, |effect| effect.takes);
    require(takes.max(thunk.retc) <= MAX_SLOTS, "the stack grows too high")?;
    let mut verifier = Verifier::new(program, Dialect::Free, thunk.argc, thunk.captures.len() as u32);
    verifier.in_thunk = true;
    verifier.stack = vec![false; takes as usize];
    deep(|| verifier.block(&thunk.block))?;
    verifier.leaves(thunk.retc)
}

fn verify_types(program: &Program) -> Result<(), Fault> {
    // Each walk marks its types with its own number, so it meets its own mark only on a cycle.
    let mut walked_by = vec![usize::MAX; program.types.len()];
    for (walk, declaration) in program.types.iter().enumerate() {
        let mut next = Some(TypeId(walk as u32));
        while let Some(id) = next {
            verify_type(program, &Type::Named(id))?;
            let mark = &mut walked_by[id.0 as usize];
            require(*mark != walk, format_args!("`{}` is its own supertype", declaration.name))?;
            if *mark != usize::MAX {
                // An earlier walk has checked the rest of this chain.
                break;
            }
            *mark = walk;
            next = program.types[id.0 as usize].supertype;
        }
        let fields = declaration.fields.as_deref().unwrap_or_default();
        let distinct = fields.iter().collect::<FxHashSet<_>>().len() == fields.len();
        require(distinct, format_args!("`{}` has a field twice", declaration.name))?;
    }
    Ok(())
}

fn verify_type(program: &Program, ty: &Type) -> Result<(), Fault> {
    match ty {
        Type::Named(id) => require((id.0 as usize) < program.types.len(), format_args!("there is no type {}", id.0)),
        Type::Range(inner, ..) | Type::Array(inner, _) | Type::Optional(inner) => deep(|| verify_type(program, inner)),
        Type::Any | Type::None | Type::Bool | Type::Int | Type::Float | Type::Num => Ok(()),
        Type::Str | Type::Record | Type::Dict | Type::Fn => Ok(()),
    }
}

fn verify_signature(program: &Program, signature: &Signature) -> Result<(), Fault> {
    let (count, required) = (signature.params.len(), signature.required as usize);
    let in_order = if signature.rest { required + 1 == count } else { required <= count };
    require(in_order, "required parameters come first, then optional ones or one rest parameter")?;
    let mut types = signature.params.iter().filter_map(|param| param.ty.as_deref()).chain(&signature.result);
    types.try_for_each(|ty| verify_type(program, ty))
}

fn require(holds: bool, message: impl fmt::Display) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(stack_error(message.to_string())) }
}

fn stack_error(message: String) -> Fault {
    Diagnostic::error(ErrorKind::Stack, message)
}

fn or_at(fault: Fault, span: Span) -> Fault {
    if fault.primary.span.is_none() { fault.at(span) } else { fault }
}

/// The fault of a word that finds too few operands.
pub fn underflow(word: &Word, takes: usize, found: usize) -> Fault {
    let name = word.to_string();
    let name = name.split(['(', ' ']).next().unwrap_or_default();
    stack_error(format!("`{name}` takes {}, but the stack has {found}", counted(takes, "value")))
}

/// The fault of a block that does not leave its stated count of values.
pub fn wrong_results(stated: usize, found: usize) -> Fault {
    stack_error(format!("this block should leave {}, but leaves {found}", counted(stated, "value")))
}

/// The state of one frame.
struct Verifier<'a> {
    program: &'a Program,
    dialect: Dialect,
    params: u32,
    captures: u32,
    in_thunk: bool,
    can_return: bool,
    /// For each value, whether it is an open thunk.
    stack: Vec<bool>,
    /// The running block may not take the values below this height.
    floor: usize,
    /// In the free dialect: whether `stack` still tells the truth.
    certain: bool,
    /// The locals that are set on every path to here, and the order in which they were.
    set: FxHashSet<u32>,
    set_order: Vec<u32>,
    /// `None` but in `main`.
    globals_set: Option<FxHashSet<GlobalId>>,
    /// Whether every path to here has returned.
    returned: bool,
}

impl<'a> Verifier<'a> {
    fn new(program: &'a Program, dialect: Dialect, params: u32, captures: u32) -> Self {
        Verifier {
            program,
            dialect,
            params,
            captures,
            in_thunk: false,
            can_return: false,
            stack: Vec::new(),
            floor: 0,
            certain: true,
            set: FxHashSet::default(),
            set_order: Vec::new(),
            globals_set: None,
            returned: false,
        }
    }

    fn block(&mut self, block: &Block) -> Result<(), Fault> {
        block.iter().try_for_each(|instr| self.word(&instr.word).map_err(|fault| or_at(fault, instr.place.span)))
    }

    fn leaves(&self, count: u32) -> Result<(), Fault> {
        let left = &self.stack[self.floor.min(self.stack.len())..];
        if self.certain && left.len() != count as usize {
            return Err(wrong_results(count as usize, left.len()));
        }
        require(self.dialect == Dialect::Free || !left.contains(&true), "an open thunk leaves its block")
    }

    fn word(&mut self, word: &Word) -> Result<(), Fault> {
        self.immediates(word)?;
        let regular = self.dialect == Dialect::Regular;
        let only_free =
            matches!(word, Word::Call | Word::Cat | Word::Thunk(_) | Word::Placeholder(Placeholder::Range(..)));
        require(!(regular && only_free), "this word cannot stand in compiled code")?;
        let effect = word.effect();
        // A thunk counts for its results in most words, but for one value in some.
        self.certain &= effect.is_some() && !only_free;
        let Effect { takes, leaves } = if self.certain { effect.unwrap_or_default() } else { Effect::default() };
        let available = self.stack.len() - self.floor;
        if takes as usize > available {
            return Err(underflow(word, takes as usize, available));
        }
        require(self.stack.len() + leaves as usize <= MAX_SLOTS as usize, "the stack grows too high")?;

        let first = self.stack.len() - takes as usize;
        let operands = &self.stack[first..];
        let lifts = word.lifts(operands.iter().copied());
        if regular {
            let can_lift = leaves == 1 && !matches!(word, Word::Logic(..) | Word::Fused(_));
            let allowed = if lifts { can_lift } else { word.seals_operands() || !operands.contains(&true) };
            require(allowed, "an open thunk must be sealed before this word")?;
            require(lifts || !matches!(word, Word::Lazy(..)), "`lazy` needs an open thunk")?;
        } else {
            self.certain &= !lifts || leaves == 1;
        }

        self.nested_code(word, Effect { takes, leaves }, lifts)?;
        self.returned |= *word == Word::Return;
        self.stack.truncate(first);
        self.stack.resize(first + leaves as usize, lifts || matches!(word, Word::Placeholder(_)));
        Ok(())
    }

    /// Checks the blocks and functions that a word holds.
    fn nested_code(&mut self, word: &Word, Effect { takes, leaves }: Effect, lifts: bool) -> Result<(), Fault> {
        let (program, dialect) = (self.program, self.dialect);
        match word {
            Word::If(branches) if lifts && dialect == Dialect::Regular => {
                // The branches become part of a thunk, which does not have this frame's slots.
                Verifier::new(program, dialect, 0, 0).branches(&branches[..], takes - 1, leaves)?;
                let sets_local = |branch: &Block| branch.any_in_frame(&mut |word| matches!(word, Word::SetLocal(_)));
                require(!branches.iter().any(sets_local), "a lifted `if` cannot have locals")
            }
            Word::If(branches) => self.branches(&branches[..], takes.saturating_sub(1), leaves),
            Word::Logic(_, right) => self.branches(&[right.clone(), Block::from_iter([Word::int(0)])], 0, 1),
            Word::Scope(body) => {
                let outer = std::mem::replace(&mut self.can_return, true);
                self.path(body, 0, 1)?;
                self.can_return = outer;
                Ok(())
            }
            Word::Func(function) | Word::Lazy(_, function) => verify_function(program, function, dialect),
            Word::Fused(fused) => verify_body(program, &fused.function, dialect),
            Word::Thunk(thunk) => verify_thunk(program, thunk),
            stack_word!() | slot_word!() | list_word!() | simple_word!() => Ok(()),
        }
    }

    /// Checks a block that may or may not run. Gives the locals that it sets, unless it always returns.
    fn path(&mut self, block: &Block, takes: u32, leaves: u32) -> Result<Option<Vec<u32>>, Fault> {
        let (floor, height, known, returned) = (self.floor, self.stack.len(), self.set_order.len(), self.returned);
        self.floor = height;
        self.stack.resize(height + takes as usize, false);
        deep(|| self.block(block))?;
        self.leaves(leaves)?;
        self.stack.truncate(height);
        self.floor = floor;
        let set = self.set_order.split_off(known);
        for local in &set {
            self.set.remove(local);
        }
        let always_returns = std::mem::replace(&mut self.returned, returned);
        Ok(if always_returns { None } else { Some(set) })
    }

    fn branches(&mut self, branches: &[Block], takes: u32, leaves: u32) -> Result<(), Fault> {
        let net = |block: &Block| block.effect().map(|effect| i64::from(effect.leaves) - i64::from(effect.takes));
        let differ = self.certain && net(&branches[0]).zip(net(&branches[1])).is_some_and(|(a, b)| a != b);
        require(!differ || self.dialect == Dialect::Regular, "both branches must have the same net effect")?;
        let set = match (self.path(&branches[0], takes, leaves)?, self.path(&branches[1], takes, leaves)?) {
            (Some(first), Some(second)) => {
                let second: FxHashSet<u32> = second.into_iter().collect();
                first.into_iter().filter(|local| second.contains(local)).collect()
            }
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) => {
                self.returned = true;
                Vec::new()
            }
        };
        for local in set {
            self.set_local(local);
        }
        Ok(())
    }

    fn set_local(&mut self, local: u32) {
        if self.set.insert(local) {
            self.set_order.push(local);
        }
    }

    /// Checks the slots, definitions, types and counts that are written in a word.
    fn immediates(&mut self, word: &Word) -> Result<(), Fault> {
        let program = self.program;
        let def = |id: &DefId| program.defs.get(id.0 as usize);
        let exists = |holds: bool| require(holds, format_args!("`{word}` names something that does not exist here"));
        match word {
            Word::Arg(Frame::Params, index) => exists(*index < self.params),
            Word::Arg(Frame::Captures, index) => exists(*index < self.captures),
            Word::Arg(Frame::Globals, index) => exists((*index as usize) < program.globals.len()),
            Word::SetGlobal(id) => {
                // The optimizer and the JIT rely on a global never changing.
                let is_first = self.globals_set.as_mut().is_some_and(|set| set.insert(*id));
                require(is_first, "a global is set only once, and outside any function")?;
                exists((id.0 as usize) < program.globals.len())
            }
            Word::Shared(index) | Word::SharedFrom(index) => exists(self.in_thunk && *index <= 8 * MAX_SLOTS),
            Word::Rest => exists(self.in_thunk),
            Word::Local(index) => exists(*index < MAX_SLOTS && (self.returned || self.set.contains(index))),
            Word::SetLocal(index) => {
                self.set_local(*index);
                exists(*index < MAX_SLOTS)
            }
            Word::Placeholder(placeholder) => exists(match *placeholder {
                Placeholder::Numbered(index) | Placeholder::From(index) => index <= Placeholder::MAX,
                Placeholder::Range(from, to) => from <= to && to <= Placeholder::MAX + 1,
                Placeholder::Next | Placeholder::Rest => true,
            }),
            Word::Overloaded(_, id) => exists(matches!(def(id), Some(Def::Overloads(_)))),
            Word::Def(id, captures) => {
                exists(def(id).is_some_and(|def| *captures == def.function().map_or(0, |function| function.captures)))
            }
            Word::Object(id, count) => {
                let fields = program.types.get(id.0 as usize).and_then(|declaration| declaration.fields.as_ref());
                exists(fields.is_some_and(|fields| fields.len() == *count as usize))
            }
            Word::Builtin(builtin, count) => {
                let fits = builtin.signature().bind(*count as usize) == Binding::Complete;
                let arguments = fmt::from_fn(|f| f.write_str(&counted(*count as usize, "argument")));
                require(fits, format_args!("`{}` cannot take {arguments}", builtin.name()))
            }
            Word::Return => require(self.can_return, "there is nothing here for `return` to leave"),
            Word::Check(check) => verify_type(program, &check.ty),
            Word::Invoke(shape) => {
                let is_named = |argument: &Argument| argument.name().is_some();
                let in_order = match shape.mode {
                    CallMode::Plain => shape.arguments.iter().map(is_named).is_sorted(),
                    CallMode::Feed => !shape.arguments.iter().any(is_named),
                };
                require(in_order, "named arguments come last")
            }
            Word::Lazy(_, function) => require(is_simple(function), "`lazy` needs plain parameters and no captures"),
            Word::Fused(fused) => require(is_simple(&fused.function), "`fused` needs plain parameters and no captures"),
            // A count in these is a part of the word's stack effect, which is checked for every word.
            Word::Interpolate(_) | Word::Array(_) | Word::Splice(_) | Word::Record(_) | Word::Apply(_) => Ok(()),
            Word::Unpack(_) | Word::UnpackRest(_) | Word::UnpackFields(_) => Ok(()),
            Word::If(_) | Word::Logic(..) | Word::Scope(_) | Word::Func(_) | Word::Thunk(_) | stack_word!() => Ok(()),
            Word::Literal(_) | Word::Binary(_) | Word::Unary(_) | Word::Index | Word::Field(_) | Word::Out => Ok(()),
            Word::Discard | Word::BuiltinValue(_) | Word::Compose | Word::Call => Ok(()),
            Word::Cat | Word::Seal | Word::Fork => Ok(()),
        }
    }
}

fn is_simple(function: &Function) -> bool {
    let signature = &function.signature;
    function.captures == 0 && signature.is_plain() && signature.required as usize == signature.params.len()
}
