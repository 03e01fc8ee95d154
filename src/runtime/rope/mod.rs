//! Thunks at run time. A lifted operation is one allocation, a node over its operands, so a thunk is a rope.
//!
//! A thunk that grows step by step, from either side, goes on a [`tape`]. Whatever reads a rope is led through it by
//! one [`walk`]. [`flatten`] makes its flat block, which is what gets loaded, printed and compiled.

mod flatten;
mod site;
mod tape;
mod walk;

pub use site::LiftSite;
pub(super) use site::Ropes;
pub use tape::Steps;
pub use walk::Visitor;

use super::heap::{Head, Object, ObjectKind, Space};
use super::{Callable, CallableForm, Heap, Kept, Tag, Value};
use crate::code::Word;
use crate::code::thunk::{Sharing, ThunkSignature};
use crate::diagnostic::Fault;

#[derive(Clone, Copy)]
pub struct Rope(pub(super) Object);

#[derive(Clone, Copy)]
struct RopeHead {
    signature: ThunkSignature,
    site: u32,
    /// The words of its flat block, or [`INDIRECT`].
    size: u32,
    /// How many entries of its tape are its own. 0 if it has none, and its values are its operands.
    taped: u32,
}

impl Head for RopeHead {
    const KIND: ObjectKind = ObjectKind::Rope;
}

/// The size of a rope that can run only as its flat block. Sizes saturate, so every rope around it has this size too.
const INDIRECT: u32 = u32::MAX;

/// The most words of a flat block.
const MOST_WORDS: usize = 1 << 28;

/// A side that is a longer composition makes its rope [`INDIRECT`], so that a lift takes constant time.
const MOST_COMPOSED: u32 = 4;

impl Rope {
    /// The concatenation of `operands`, lifted where plain, and then the site's word.
    #[inline(always)]
    pub fn lift(heap: &Heap, site: &LiftSite, operands: &[Value]) -> Result<Rope, Fault> {
        match tape::TapeStep::of(site, operands) {
            Some(step) => step.take(heap),
            None => Rope::joined(heap, site, operands, 0),
        }
    }

    #[inline(never)]
    fn joined(heap: &Heap, site: &LiftSite, operands: &[Value], streak: u8) -> Result<Rope, Fault> {
        let (mut signature, mut size) = (ThunkSignature::default(), site.size);
        for (index, operand) in operands.iter().enumerate() {
            let (own, words) = match (operand.as_open_thunk(), operand.as_callable(), site.side(index)) {
                (Some(open), ..) => (open.signature(), open.head().size),
                (_, Some(callable), Some(sharing)) => {
                    (ThunkSignature::of_side(callable.arity(), sharing), size_as_side(callable, MOST_COMPOSED))
                }
                _ => (ThunkSignature::VALUE, 1),
            };
            (signature, size) = (signature.then(own)?, size.saturating_add(words));
        }
        let head = RopeHead { signature: signature.then(site.signature)?, site: site.number, size, taped: 0 };
        Ok(Rope::node(heap, Space::Young, streak, head, operands))
    }

    /// The thunk of a `thunk` word's site, with these captures.
    pub fn of_block(heap: &Heap, site: &LiftSite, captures: &[Value]) -> Rope {
        Rope::node(heap, Space::Young, 0, RopeHead::of(site), captures)
    }

    /// The thunk of a lone placeholder. No other rope may be fixed, since that is how a tape recognizes one.
    pub fn fixed(heap: &Heap, site: &LiftSite) -> Rope {
        Rope::node(heap, Space::Fixed, 0, RopeHead::of(site), &[])
    }

    #[inline(always)]
    fn node(heap: &Heap, space: Space, streak: u8, head: RopeHead, values: &[Value]) -> Rope {
        Rope(heap.node(space, streak.into(), head, values.len(), |index| values[index]))
    }

    /// `h(f(…), g(…))`, where `f` takes the first arguments and `g` those after them.
    pub fn beside(heap: &Heap, h: Callable, f: Callable, g: Callable) -> Result<Callable, Fault> {
        let separate = heap.site_with(&Word::Fork.into(), Sharing::Separate);
        let side = |callable: Callable| Rope::lift(heap, &separate, &[callable.into()]).map(Value::from);
        let call = heap.site(&Word::Apply(2).into());
        Ok(Rope::lift(heap, &call, &[side(f)?, side(g)?, h.into()])?.seal())
    }

    #[inline(always)]
    pub fn seal(self) -> Callable {
        Callable(self.0)
    }

    #[inline(always)]
    fn head(self) -> RopeHead {
        *self.0.head()
    }

    #[inline(always)]
    fn values(&self) -> &[Value] {
        self.0.values::<RopeHead>()
    }

    #[inline(always)]
    pub fn signature(self) -> ThunkSignature {
        self.head().signature
    }

    /// Whether it reads only numbered placeholders. Such a thunk means the same as a fork's sealed side as it does
    /// open.
    #[inline(always)]
    fn only_shares(self) -> bool {
        self.signature().argc == 0 && !self.signature().rest
    }

    /// How many steps in a row, each fit for a tape, have led to this node.
    #[inline(always)]
    fn streak(self) -> u8 {
        self.0.header().small as u8
    }

    /// Its count of words, if it gives one value, and all of them can run where they stand.
    pub fn direct_size(self) -> Option<usize> {
        let RopeHead { size, signature, .. } = self.head();
        Some(size as usize).filter(|&size| size <= MOST_WORDS && signature.effect == ThunkSignature::VALUE.effect)
    }

    /// Counts a call, and gives how many came before it, up to 255.
    pub fn count_call(self) -> u8 {
        let calls = self.calls();
        self.set_counts(self.streak(), calls.saturating_add(1));
        calls
    }

    fn calls(self) -> u8 {
        (self.0.header().small >> 8) as u8
    }

    fn set_counts(self, streak: u8, calls: u8) {
        self.0.set_small(u16::from_le_bytes([streak, calls]));
    }

    /// The site of the last word.
    pub fn site(self, heap: &Heap) -> Kept<LiftSite> {
        heap.ropes.site(self.head().site)
    }

    #[inline(always)]
    pub(super) fn flat_closure(self) -> Callable {
        self.values()[0].as_callable().expect("a flattened rope holds its closure")
    }
}

/// What a callable adds to the size of a rope in which it is a side. Compositions may nest `depth` deep.
#[inline]
fn size_as_side(callable: Callable, depth: u32) -> u32 {
    if let Some(side) = callable.rope() {
        return side.head().size;
    }
    match callable.form() {
        CallableForm::Closure(code, _) => code.size_in_rope,
        CallableForm::Composed { first, then } if depth > 0 => {
            size_as_side(first, depth - 1).saturating_add(size_as_side(then, depth - 1))
        }
        _ => INDIRECT,
    }
}

impl RopeHead {
    fn of(site: &LiftSite) -> RopeHead {
        RopeHead { signature: site.signature, site: site.number, size: site.size, taped: 0 }
    }
}

impl From<Rope> for Value {
    /// The open thunk.
    #[inline(always)]
    fn from(rope: Rope) -> Value {
        Value::pointing(Tag::Thunk, rope.0)
    }
}
