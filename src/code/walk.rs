//! Walks over code that go into the functions inside it too.

#![deny(clippy::wildcard_enum_match_arm)]

use std::sync::Arc;

use super::word::{block_word, list_word, simple_word, slot_word, stack_word};
use super::{Block, Def, DefId, Function, Fused, Instr, Word};
use crate::deep;

/// Shows `visit` every word, until it says to stop by giving `false`. Tells whether the walk came to the end.
pub fn all_words(block: &[Instr], visit: &mut impl FnMut(&Instr) -> bool) -> bool {
    block.iter().all(|instr| {
        let body = instr.word.function().map(|function| &function.body);
        visit(instr) && instr.word.inner_blocks().iter().chain(body).all(|inner| deep(|| all_words(inner, visit)))
    })
}

pub fn each_word(block: &[Instr], mut visit: impl FnMut(&Word)) {
    all_words(block, &mut |instr| {
        visit(&instr.word);
        true
    });
}

/// The count of words, or `limit` if there are more.
pub fn size_up_to(block: &[Instr], limit: usize) -> usize {
    let mut size = 0;
    all_words(block, &mut |_| {
        size += 1;
        size < limit
    });
    size
}

pub fn size(block: &[Instr]) -> usize {
    size_up_to(block, usize::MAX)
}

/// The def that a word refers to.
pub fn def_of(word: &Word) -> Option<DefId> {
    if let Word::Def(id, _) | Word::Overloaded(_, id) = word { Some(*id) } else { None }
}

/// The defs that a def refers to.
pub fn referred_by(def: &Def, visit: impl FnMut(DefId)) {
    match def {
        Def::Function(function) => each_def(&function.body, visit),
        Def::Overloads(set) => set.members().for_each(visit),
        Def::Host { .. } => {}
    }
}

/// Shows `visit` the def of each word that refers to one.
pub fn each_def(block: &[Instr], mut visit: impl FnMut(DefId)) {
    each_word(block, |word| {
        if let Some(id) = def_of(word) {
            visit(id);
        }
    });
}

/// A copy in which `change` has seen every word, innermost first.
pub fn map_words(block: &Block, change: &impl Fn(Instr) -> Instr) -> Block {
    block.map_in_frame(&mut |Instr { word, place }| {
        let word = match word {
            Word::Func(function) => Word::Func(map_function(&function, change)),
            Word::Lazy(op, function) => Word::Lazy(op, map_function(&function, change)),
            Word::Fused(fused) => {
                Word::Fused(Arc::new(Fused { function: map_function(&fused.function, change), pure: fused.pure }))
            }
            Word::Thunk(_) | stack_word!() | slot_word!() | list_word!() | block_word!() | simple_word!() => word,
        };
        change(Instr { word, place })
    })
}

pub fn map_function(function: &Function, change: &impl Fn(Instr) -> Instr) -> Arc<Function> {
    Arc::new(Function { body: deep(|| map_words(&function.body, change)), ..function.clone() })
}
