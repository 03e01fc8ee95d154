//! Blocks of words, each word with its place in the source.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use super::{Effect, Place, Word};
use crate::deep;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Instr {
    pub word: Word,
    pub place: Place,
}

impl Instr {
    pub fn new(word: Word, place: impl Into<Place>) -> Instr {
        Instr { word, place: place.into() }
    }
}

impl From<Word> for Instr {
    fn from(word: Word) -> Instr {
        Instr { word, place: Place::default() }
    }
}

/// A sequence of words. Cloning is cheap.
#[derive(Clone, Default)]
pub struct Block(Arc<Words>);

#[derive(Default)]
struct Words {
    instrs: Vec<Instr>,
    /// Kept, since asking at each level of a chain of `else if` would otherwise be quadratic.
    effect: OnceLock<Option<Effect>>,
}

impl Block {
    /// `None` if the block holds a `call`, whose effect depends on the callable.
    pub fn effect(&self) -> Option<Effect> {
        let then = |before: Effect, instr: &Instr| Some(before.then(instr.word.effect()?));
        *self.0.effect.get_or_init(|| deep(|| self.iter().try_fold(Effect::default(), then)))
    }

    /// Whether `test` holds for a word here, or in a block nested here that runs in the same frame.
    pub fn any_in_frame(&self, test: &mut impl FnMut(&Word) -> bool) -> bool {
        self.iter().any(|instr| {
            test(&instr.word) || instr.word.inner_blocks().iter().any(|inner| deep(|| inner.any_in_frame(test)))
        })
    }

    /// A copy in which `change` has seen every word that runs in this frame, innermost first.
    pub fn map_in_frame(&self, change: &mut impl FnMut(Instr) -> Instr) -> Block {
        let copy = |instr: &Instr| {
            let word = instr.word.map_inner_blocks(|inner| deep(|| inner.map_in_frame(change)));
            change(Instr { word, place: instr.place.clone() })
        };
        self.iter().map(copy).collect()
    }
}

impl Deref for Block {
    type Target = [Instr];

    fn deref(&self) -> &[Instr] {
        &self.0.instrs
    }
}

impl From<Vec<Instr>> for Block {
    fn from(instrs: Vec<Instr>) -> Block {
        Block(Arc::new(Words { instrs, effect: OnceLock::new() }))
    }
}

impl<I: Into<Instr>> FromIterator<I> for Block {
    fn from_iter<T: IntoIterator<Item = I>>(words: T) -> Block {
        Block::from(words.into_iter().map(Into::into).collect::<Vec<_>>())
    }
}

// A chain of `else if` nests blocks as deep as it is long, so these may not recurse unguarded.

impl std::fmt::Debug for Block {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        deep(|| f.debug_list().entries(self.iter().map(|instr| &instr.word)).finish())
    }
}

impl PartialEq for Block {
    fn eq(&self, other: &Block) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || deep(|| **self == **other)
    }
}

impl Eq for Block {}

impl Hash for Block {
    fn hash<H: Hasher>(&self, state: &mut H) {
        deep(|| self.0.instrs.hash(state));
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if let Some(words) = Arc::get_mut(&mut self.0) {
            deep(|| words.instrs.clear());
        }
    }
}
