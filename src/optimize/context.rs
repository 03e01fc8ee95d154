//! What is known of the whole program: its defs and its globals.
//!
//! # When a global is surely set
//!
//! A def cannot run before `main` first mentions it, directly or through other defs. That is when it is evaluated, so
//! the globals that `main` has set by then, its *initialized globals*, are set whenever it runs. Only those are propagated. Any
//! other read stays a word that can fail, and nothing moves across the word that sets that global.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, RwLock};

use rustc_hash::FxHashMap;

use super::Options;
use super::constructors::sole_constructors;
use super::facts::{Bounds, CallFacts, Facts, Kinds, SideEffect, TypeSet};
use super::lambda::{Lambda, StaticPart};
use super::search::Rules;
use crate::code::{
    Def, DefId, Fallback, Frame, GlobalId, Instr, Overloads, Program, Signature, Type, TypeId, TypeIndex, Word, walk,
};

pub struct ProgramFacts<'a> {
    pub program: Arc<Program>,
    pub options: &'a Options,
    pub rules: &'a Rules,
    /// The program's defs, and then the variants that specialisation adds.
    defs: RwLock<Vec<Definition>>,
    globals: Vec<OnceLock<Global>>,
    read_early: Vec<AtomicBool>,
    constructors: FxHashMap<TypeId, Signature>,
    /// For each overload set, the `self` types of its versions.
    self_types: FxHashMap<DefId, TypeIndex>,
}

#[derive(Clone)]
pub struct Definition {
    pub def: Def,
    pub callee: CallFacts,
    /// Absent until it is evaluated, and if it is not a function that the evaluator can read.
    pub lambda: Option<Arc<Lambda>>,
    pub recursive: bool,
}

/// A global that `main` has set.
pub struct Global {
    /// How many were set before it.
    pub order: u32,
    pub facts: Facts,
    /// How to build it again, from other globals.
    pub part: Option<(StaticPart, Vec<GlobalId>)>,
}

impl<'a> ProgramFacts<'a> {
    pub fn new(program: &Program, options: &'a Options, rules: &'a Rules) -> ProgramFacts<'a> {
        let unread = |def: &Def| {
            let callee = match def {
                Def::Function(function) => CallFacts::unread(function),
                Def::Host { signature, pure: true, .. } => {
                    CallFacts::new(signature, SideEffect::Fallible, TypeSet::ANY)
                }
                Def::Host { signature, .. } => CallFacts::new(signature, SideEffect::Effect, TypeSet::ANY),
                Def::Overloads(set) => overload_callee(set, program, &|_| None),
            };
            Definition { def: def.clone(), callee, lambda: None, recursive: false }
        };
        ProgramFacts {
            program: Arc::new(program.clone()),
            options,
            rules,
            defs: RwLock::new(program.defs.iter().map(unread).collect()),
            globals: program.globals.iter().map(|_| OnceLock::new()).collect(),
            read_early: program.globals.iter().map(|_| AtomicBool::new(false)).collect(),
            constructors: sole_constructors(program),
            self_types: (0..)
                .zip(&program.defs)
                .filter_map(|(id, def)| Some((DefId(id), self_types(def, program)?)))
                .collect(),
        }
    }

    pub fn definition(&self, id: DefId) -> Definition {
        self.defs.read().expect("no writer panics")[id.0 as usize].clone()
    }

    pub fn callee(&self, id: DefId) -> CallFacts {
        self.defs.read().expect("no writer panics")[id.0 as usize].callee
    }

    pub fn def_count(&self) -> usize {
        self.defs.read().expect("no writer panics").len()
    }

    pub fn update(&self, id: DefId, change: impl FnOnce(&mut Definition)) {
        change(&mut self.defs.write().expect("no writer panics")[id.0 as usize]);
    }

    pub fn add_def(&self, definition: Definition) -> DefId {
        let mut defs = self.defs.write().expect("no writer panics");
        defs.push(definition);
        DefId(defs.len() as u32 - 1)
    }

    pub fn global(&self, id: GlobalId) -> Option<&Global> {
        self.globals[id.0 as usize].get()
    }

    pub fn publish(&self, id: GlobalId, global: impl FnOnce() -> Global) -> &Global {
        self.globals[id.0 as usize].get_or_init(global)
    }

    /// Whether code that may run before the global is set reads it.
    pub fn is_read_early(&self, id: GlobalId) -> bool {
        self.read_early[id.0 as usize].load(Ordering::Relaxed)
    }

    /// Notes the globals that `code` reads although they are not set yet.
    pub fn note_reads(&self, code: &[Instr]) {
        walk::each_word(code, |word| match *word {
            Word::Arg(Frame::Globals, id) if self.global(GlobalId(id)).is_none() => {
                self.read_early[id as usize].store(true, Ordering::Relaxed);
            }
            _ => {}
        });
    }

    /// The numbers of those versions of a set that may take a value of type `ty`, and perhaps of others.
    pub fn versions_for(&self, set: DefId, ty: TypeSet) -> impl Iterator<Item = usize> {
        self.self_types[&set].related(&ty.object_type().map_or(Type::Any, Type::Named), &self.program.types)
    }

    /// The position and type of a field of an object type.
    pub fn field(&self, id: TypeId, name: &str) -> Option<(usize, TypeSet)> {
        let fields = self.program.types[id.0 as usize].fields.as_ref()?;
        // A constructor has a table of its names, which spares a search of many fields.
        let listed = self.constructors.get(&id).and_then(|signature| signature.position_of(name));
        let listed = listed.filter(|&index| fields.get(index).is_some_and(|field| **field == *name));
        let index = listed.or_else(|| fields.iter().position(|field| **field == *name))?;
        let checked = self.constructors.get(&id).filter(|signature| index < signature.required as usize);
        let declared = checked.and_then(|signature| signature.params[index].ty.as_deref());
        Some((index, declared.map_or(TypeSet::ANY, TypeSet::declared)))
    }
}

fn self_types(def: &Def, program: &Program) -> Option<TypeIndex> {
    let Def::Overloads(set) = def else { return None };
    let declared = |id: &DefId| program.def(*id).function()?.signature.params.first()?.ty.as_deref();
    Some(TypeIndex::new(set.versions.iter().map(|id| declared(id).unwrap_or(&Type::Any)), &program.types))
}

/// What a call of an overload set does, given what is `known` of its members.
pub fn overload_callee(set: &Overloads, program: &Program, known: &dyn Fn(DefId) -> Option<CallFacts>) -> CallFacts {
    let mut callee = CallFacts {
        arity: set.arity(program),
        most: u32::MAX,
        exact: true,
        forks: true,
        side_effect: SideEffect::Fallible,
        // The chosen version may wait for more arguments.
        result: TypeSet::of(Kinds::FN),
        is_cheap: false,
        bounds: Bounds::ANY,
    };
    let builtin = if let Some(Fallback::Builtin(builtin)) = set.fallback { Some(CallFacts::of(builtin)) } else { None };
    for member in set.members().map(known).chain(builtin.map(Some)) {
        let member = member.unwrap_or(CallFacts { side_effect: SideEffect::Unknown, result: TypeSet::ANY, ..callee });
        callee = CallFacts { most: callee.most.min(member.most), ..callee.join(member) };
    }
    callee
}
