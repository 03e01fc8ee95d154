//! Blocks of words, each word with its place in the source.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use super::{Effect, Text, Word};
use crate::deep;
use crate::source::Span;

/// Where a word came from. It survives optimization, so that a fault still points at the source.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub span: Span,
    detail: Option<Arc<Detail>>,
}

#[derive(Debug, Default)]
struct Detail {
    arguments: Arc<[Span]>,
    /// Innermost first.
    callers: Vec<(Span, Option<Text>)>,
}

impl Place {
    /// Inlining keeps this many calls, the innermost ones, so that deep inlining stays linear.
    const MAX_CALLERS: usize = 8;

    /// The place of a call, with that of each argument. A fault that one argument is to blame for goes there.
    pub fn of_call(span: Span, arguments: impl IntoIterator<Item = Span>) -> Place {
        let arguments = arguments.into_iter().collect();
        Place { span, detail: Some(Arc::new(Detail { arguments, callers: Vec::new() })) }
    }

    /// The place of a call's argument, or of the whole call if that is not known.
    pub fn argument(&self, index: usize) -> Span {
        self.detail.as_ref().and_then(|detail| detail.arguments.get(index).copied()).unwrap_or(self.span)
    }

    /// The same call, with these places for its arguments.
    pub fn with_arguments(&self, arguments: impl IntoIterator<Item = Span>) -> Place {
        let detail = Detail { arguments: arguments.into_iter().collect(), callers: self.callers().to_vec() };
        Place { span: self.span, detail: Some(Arc::new(detail)) }
    }

    /// This place, for a call that the word makes itself, with other arguments than those written there.
    pub fn without_arguments(&self) -> Place {
        let detail = Detail { arguments: Arc::default(), callers: self.callers().to_vec() };
        Place { span: self.span, detail: (!detail.callers.is_empty()).then(|| Arc::new(detail)) }
    }

    /// This place, once the function around it, named `callee`, is inlined at `call`.
    pub fn inlined_at(&self, call: &Place, callee: Option<&Text>) -> Place {
        let callers = self.callers().iter().cloned().chain([(call.span, callee.cloned())]);
        let callers = callers.chain(call.callers().iter().cloned()).filter(|(span, _)| !span.is_none());
        let detail = Detail {
            arguments: self.detail.as_ref().map(|detail| detail.arguments.clone()).unwrap_or_default(),
            callers: callers.take(Self::MAX_CALLERS).collect(),
        };
        Place { span: self.span, detail: Some(Arc::new(detail)) }
    }

    /// The inlined calls that led here, innermost first, each with the name of what it called.
    pub fn callers(&self) -> &[(Span, Option<Text>)] {
        self.detail.as_ref().map_or(&[], |detail| &detail.callers)
    }
}

impl From<Span> for Place {
    fn from(span: Span) -> Place {
        Place { span, detail: None }
    }
}

/// Places never tell code apart: two blocks are equal when their words are.
impl PartialEq for Place {
    fn eq(&self, _: &Place) -> bool {
        true
    }
}

impl Eq for Place {}

impl Hash for Place {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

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
