//! Finds what a program still needs, and drops the other defs and globals.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::context::ProgramFacts;
use super::facts::SideEffect;
use super::graph::{Graph, Node, NodeOp};
use crate::code::{Block, Def, DefId, Fallback, Frame, GlobalId, Instr, Overloads, Program, Word, walk};

/// Drops from `main` the globals that no function reads. Gives the defs that it may still call.
pub fn prune_main(main: &mut Graph, context: &ProgramFacts) -> Vec<DefId> {
    let mut needs = NeededDefs { context, defs: FxHashSet::default(), globals: FxHashSet::default() };
    if context.options.keep_names {
        return (0..context.def_count() as u32).map(DefId).collect();
    }
    for code in context.rules.right_sides() {
        needs.add_code(code);
    }
    // Last to first, all readers of a global come before the word that sets it, unless they read it early.
    main.prune_with(&mut |node, used| {
        let keep = match node.word() {
            Some(Word::SetGlobal(id)) => node.pinned || needs.globals.contains(id),
            _ => used || node.side_effect != SideEffect::Total,
        };
        if keep {
            needs.add_node(node);
        }
        keep
    });
    let mut defs: Vec<DefId> = needs.defs.into_iter().collect();
    defs.sort_unstable();
    defs
}

struct NeededDefs<'c> {
    context: &'c ProgramFacts<'c>,
    defs: FxHashSet<DefId>,
    globals: FxHashSet<GlobalId>,
}

impl NeededDefs<'_> {
    fn add_node(&mut self, node: &Node) {
        match &node.op {
            NodeOp::Atom(word) | NodeOp::Word(word) => self.add_code(&[word.clone().into()]),
            NodeOp::Lambda(lambda) => self.add_code(&lambda.code.body),
            NodeOp::Guarded(guarded) => {
                self.add_code(&guarded.lifting);
                if let Some(lambda) = &guarded.plain {
                    self.add_code(&lambda.code.body);
                }
            }
            NodeOp::Part(_) | NodeOp::Partial | NodeOp::If | NodeOp::Logic(_) | NodeOp::Scope => {}
        }
    }

    fn add_code(&mut self, code: &[Instr]) {
        let mut waiting = Vec::new();
        self.scan(code, &mut waiting);
        while let Some(id) = waiting.pop() {
            if self.defs.insert(id) {
                let definition = self.context.definition(id);
                match (&definition.lambda, &definition.def) {
                    (Some(lambda), _) => self.scan(&lambda.code.body, &mut waiting),
                    (None, Def::Function(function)) => self.scan(&function.body, &mut waiting),
                    (None, other) => walk::referred_by(other, |member| waiting.push(member)),
                }
            }
        }
    }

    fn scan(&mut self, code: &[Instr], defs: &mut Vec<DefId>) {
        walk::each_word(code, |word| {
            defs.extend(walk::def_of(word));
            if let Word::Arg(Frame::Globals, id) = *word {
                // A callable may yet be built again where it is called, from the globals that it captured.
                let mut waiting = vec![GlobalId(id)];
                while let Some(id) = waiting.pop() {
                    if self.globals.insert(id)
                        && let Some((_, others)) = self.context.global(id).and_then(|it| it.part.as_ref())
                    {
                        waiting.extend(others);
                    }
                }
            }
        });
    }
}

/// The program of this `main`, with the defs and globals that it can reach, numbered in the order they are met.
/// Also gives the old number of each def.
pub fn link(
    original: &Program,
    main: &Block,
    def: &mut dyn FnMut(DefId) -> Def,
    def_count: usize,
) -> (Program, Vec<DefId>) {
    let (mut order, mut numbers) = (Vec::new(), vec![None; def_count]);
    let mut meet = |id: DefId, order: &mut Vec<DefId>| {
        numbers[id.0 as usize].get_or_insert_with(|| {
            order.push(id);
            DefId(order.len() as u32 - 1)
        });
    };
    walk::each_def(main, |id| meet(id, &mut order));
    let mut defs = Vec::new();
    while let Some(&id) = order.get(defs.len()) {
        defs.push(def(id));
        walk::referred_by(&defs[defs.len() - 1], |next| meet(next, &mut order));
    }

    let (mut globals, mut slots) = (Vec::new(), vec![None; original.globals.len()]);
    let bodies = defs.iter().filter_map(Def::function).map(|function| &function.body);
    for body in [main].into_iter().chain(bodies) {
        walk::each_word(body, |word| {
            if let Word::Arg(Frame::Globals, id) | Word::SetGlobal(GlobalId(id)) = *word {
                slots[id as usize].get_or_insert_with(|| {
                    globals.push(original.globals[id as usize].clone());
                    GlobalId(globals.len() as u32 - 1)
                });
            }
        });
    }

    let number = |id: DefId| numbers[id.0 as usize].expect("it was met");
    let slot = |id: u32| slots[id as usize].expect("it was met");
    let renumber = |Instr { word, place }| {
        let word = match word {
            Word::Def(id, captures) => Word::Def(number(id), captures),
            Word::Overloaded(op, id) => Word::Overloaded(op, number(id)),
            Word::Arg(Frame::Globals, id) => Word::global(slot(id)),
            Word::SetGlobal(id) => Word::SetGlobal(slot(id.0)),
            other => other,
        };
        Instr { word, place }
    };
    let renumber_def = |def: Def| match def {
        Def::Function(function) => Def::Function(walk::map_function(&function, &renumber)),
        Def::Overloads(set) => Def::Overloads(Arc::new(Overloads {
            name: set.name.clone(),
            versions: set.versions.iter().copied().map(number).collect(),
            fallback: set.fallback.map(|it| if let Fallback::Def(id) = it { Fallback::Def(number(id)) } else { it }),
        })),
        host @ Def::Host { .. } => host,
    };
    let (main, defs) = (walk::map_words(main, &renumber), defs.into_iter().map(renumber_def).collect());
    (Program { dialect: original.dialect, types: original.types.clone(), defs, globals, main }, order)
}
