//! Thunks at run time. A lifted operation is one allocation, a node over its operands, so a thunk is a rope.
//!
//! Its first call walks the rope once, without recursion, into a list of steps and a list of captures. Thunks that
//! were built in the same way have the same steps, and share one flat block.

use std::cell::RefCell;
use std::ptr::NonNull;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::heap::{Age, Head, Kind, Object, Space, kept};
use super::{Body, Callable, Code, Heap, Tag, Value};
use crate::code::thunk::{Arity, Outline, Sharing, Thunk};
use crate::code::{Instr, ParamKind, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::Span;

/// A word that lifts, at its place. Rope nodes name it by number.
pub struct Site {
    pub instr: Instr,
    number: u32,
    /// What the word adds to the outline of its operands.
    outline: Outline,
    /// What a callable does in each operand: it is a side of the thunk, or else it is captured.
    sides: Box<[Option<Sharing>]>,
}

#[derive(Default)]
#[allow(clippy::vec_box)]
pub(super) struct Ropes {
    /// Boxed, since the VM points at them.
    sites: RefCell<Vec<Box<Site>>>,
    numbers: RefCell<FxHashMap<(Word, Span, Sharing), u32>>,
    blocks: RefCell<FxHashMap<Vec<u32>, NonNull<Code>>>,
}

impl Ropes {
    fn site<'a>(&self, number: u32) -> &'a Site {
        kept(NonNull::from(&*self.sites.borrow()[number as usize]))
    }

    /// Forgets the flat blocks that a full collection found no closure of.
    pub fn forget_unmarked(&mut self) {
        self.blocks.get_mut().retain(|_, code| kept(*code).is_marked());
    }
}

impl Heap {
    /// The site of this word, which lives as long as the heap. A callable in a data operand gets its arguments as
    /// `sharing` says. A `thunk` word stands for its block alone: its captures are the node's operands.
    pub fn site<'a>(&self, instr: &Instr, sharing: Sharing) -> &'a Site {
        let mut numbers = self.ropes.numbers.borrow_mut();
        let number = *numbers.entry((instr.word.clone(), instr.place.span, sharing)).or_insert_with(|| {
            let effect = instr.word.effect().unwrap_or_default();
            let outline = match &instr.word {
                Word::Placeholder(placeholder) => Outline::of_placeholder(*placeholder),
                Word::Thunk(thunk) => Outline::of_block(&thunk.block, thunk.argc, thunk.retc),
                Word::Cat => Outline::default(),
                _ => Outline::of_effect(effect),
            };
            let side = |index| (instr.word.operand_kind(index) == ParamKind::Data).then_some(sharing);
            let sides = (0..effect.takes as usize).map(side).collect();
            let mut sites = self.ropes.sites.borrow_mut();
            let number = sites.len() as u32;
            sites.push(Box::new(Site { instr: instr.clone(), number, outline, sides }));
            number
        });
        self.ropes.site(number)
    }
}

#[derive(Clone, Copy)]
pub struct Rope(pub(super) Object);

#[derive(Clone, Copy)]
struct RopeHead {
    outline: Outline,
    site: u32,
}

impl Head for RopeHead {
    const KIND: Kind = Kind::Rope;
}

// A step is the number of a site, or one of these. The first two are followed by a count of arguments and by flags,
// and a call then by its site.
const CALL: u32 = u32::MAX;
const BEGIN_SIDE: u32 = u32::MAX - 1;
const END_SIDE: u32 = u32::MAX - 2;
const CAPTURE: u32 = u32::MAX - 3;

/// About what one step takes as a word, as an operation of the VM, and in the cache.
const STEP_BYTES: usize = 96;

impl Rope {
    /// The concatenation of `operands`, lifted where plain, and then the site's word.
    #[inline(always)]
    pub fn lift(heap: &Heap, site: &Site, operands: &[Value]) -> Result<Rope, Fault> {
        let mut outline = Outline::default();
        for (index, operand) in operands.iter().enumerate() {
            outline = outline.then(match (operand.as_open_thunk(), operand.as_callable(), site.side(index)) {
                (Some(open), ..) => open.outline(),
                (_, Some(callable), Some(sharing)) => Outline::of_side(callable.arity(), sharing),
                _ => Outline::VALUE,
            })?;
        }
        Ok(Rope::node(heap, Space::Young, site, outline.then(site.outline)?, operands))
    }

    /// The thunk of a `thunk` word's site, with these captures.
    pub fn of_block(heap: &Heap, site: &Site, captures: &[Value]) -> Rope {
        Rope::node(heap, Space::Young, site, site.outline, captures)
    }

    /// The thunk of a placeholder's or a literal's site. It never moves, so code may keep it.
    pub fn fixed(heap: &Heap, site: &Site) -> Rope {
        Rope::node(heap, Space::Fixed, site, site.outline, &[])
    }

    #[inline(always)]
    fn node(heap: &Heap, space: Space, site: &Site, outline: Outline, operands: &[Value]) -> Rope {
        Rope(heap.node(space, 0, RopeHead { outline, site: site.number }, operands.len(), |index| operands[index]))
    }

    /// `h(f(…), g(…))`, where `f` takes the first arguments and `g` those after them.
    pub fn beside(heap: &Heap, h: Callable, f: Callable, g: Callable) -> Result<Callable, Fault> {
        let separate = heap.site(&Word::Fork.into(), Sharing::Separate);
        let side = |callable: Callable| Rope::lift(heap, separate, &[callable.into()]).map(Value::from);
        let call = heap.site(&Word::Apply(2).into(), Sharing::Shared);
        Ok(Rope::lift(heap, call, &[side(f)?, side(g)?, h.into()])?.seal())
    }

    #[inline(always)]
    pub fn seal(self) -> Callable {
        Callable(self.0)
    }

    #[inline(always)]
    pub fn outline(self) -> Outline {
        self.0.head::<RopeHead>().outline
    }

    /// The site of the last word.
    pub fn site<'a>(self, heap: &Heap) -> &'a Site {
        heap.ropes.site(self.0.head::<RopeHead>().site)
    }

    #[inline(always)]
    pub(super) fn flat_closure(self) -> Callable {
        self.0.values::<RopeHead>()[0].as_callable().expect("a flattened rope holds its closure")
    }

    /// The thunk as it prints.
    pub fn flatten(self, heap: &Heap) -> Result<Thunk<Value>, Fault> {
        let (steps, captures) = self.walk(heap)?;
        concatenate(heap, &steps, captures.into_iter())
    }

    /// The closure of the flat block, which the rope keeps for later calls.
    pub(super) fn close(self, heap: &Heap) -> Result<Callable, Fault> {
        let (steps, mut captures) = self.walk(heap)?;
        let known = heap.ropes.blocks.borrow().get(&steps).copied();
        let code = match known {
            Some(code) => kept(code),
            None => {
                heap.reserve(self.outline().arity().required as usize * STEP_BYTES)?;
                let thunk = concatenate(heap, &steps, std::iter::repeat(()))?;
                let (function, _) = thunk.into_function(self.site(heap).instr.place.span.into())?;
                let bytes = 1024 + function.body.len() * STEP_BYTES;
                let code = heap.add_code(Body::Function(Arc::new(function)), Some(bytes));
                heap.ropes.blocks.borrow_mut().insert(steps, code.into());
                code
            }
        };
        // The closure keeps a copy of this node, for printing and for further concatenation.
        let operands = self.0.values::<RopeHead>();
        captures.push(Rope::node(heap, Space::Young, self.site(heap), self.outline(), operands).into());
        let closure = Callable::closure(heap, code, &captures);
        if !operands.is_empty() && self.0.header().age != Age::Fixed {
            heap.mark_flattened(self.0, closure.into());
        }
        Ok(closure)
    }

    /// The steps that build this thunk, and its captures.
    fn walk(self, heap: &Heap) -> Result<(Vec<u32>, Vec<Value>), Fault> {
        /// A node whose operands from `next` on are still to be walked.
        struct Pending {
            rope: Rope,
            next: u32,
            is_side: bool,
        }
        let unflattened = |rope: Rope| rope.seal().rope().unwrap_or(rope);
        let sites = heap.ropes.sites.borrow();
        let (mut steps, mut captures) = (Vec::new(), Vec::new());
        let (mut pending, mut checked_at) = (Vec::new(), 1 << 16);
        let mut current = Pending { rope: unflattened(self), next: 0, is_side: false };
        'nodes: loop {
            let Pending { rope, next, is_side } = current;
            let site = &sites[rope.0.head::<RopeHead>().site as usize];
            let operands = rope.0.values::<RopeHead>();
            if matches!(site.instr.word, Word::Thunk(_)) {
                captures.extend_from_slice(operands);
            } else {
                for (index, &operand) in operands.iter().enumerate().skip(next as usize) {
                    let (mut inner, mut is_inner_side) = (operand.as_open_thunk().map(unflattened), false);
                    if let Some((callable, sharing)) =
                        operand.as_callable().filter(|_| inner.is_none()).zip(site.side(index))
                    {
                        inner = callable.rope();
                        // A thunk that only shares arguments is the same sealed as open.
                        let only_shares = |inner: Rope| inner.outline().argc == 0 && !inner.outline().rest;
                        is_inner_side = sharing == Sharing::Separate || !inner.is_some_and(only_shares);
                        if is_inner_side {
                            let arity = callable.arity().in_fork();
                            let flags = u32::from(arity.has_rest()) | u32::from(sharing == Sharing::Separate) << 1;
                            steps.extend([if inner.is_some() { BEGIN_SIDE } else { CALL }, arity.required, flags]);
                        }
                    }
                    if let Some(inner) = inner {
                        pending.push(Pending { rope, next: index as u32 + 1, is_side });
                        current = Pending { rope: inner, next: 0, is_side: is_inner_side };
                        continue 'nodes;
                    }
                    steps.push(if is_inner_side { site.number } else { CAPTURE });
                    captures.push(operand);
                }
            }
            steps.push(site.number);
            if is_side {
                steps.push(END_SIDE);
            }
            // A rope that uses one part twice can be exponentially smaller than its block.
            if steps.len() > checked_at {
                checked_at += checked_at / 4;
                heap.poll()?;
                heap.reserve(steps.len() * STEP_BYTES / 2)?;
                if steps.len() > 1 << 28 {
                    return Err(Diagnostic::error(ErrorKind::Limit, "this thunk is too long to be made one block"));
                }
            }
            let Some(outer) = pending.pop() else { return Ok((steps, captures)) };
            current = outer;
        }
    }
}

impl Site {
    #[inline(always)]
    fn side(&self, operand: usize) -> Option<Sharing> {
        self.sides.get(operand).copied().flatten()
    }
}

fn concatenate<C>(heap: &Heap, steps: &[u32], mut captures: impl Iterator<Item = C>) -> Result<Thunk<C>, Fault> {
    const COUNTED: &str = "the walk wrote each step whole, with its captures";
    let mut thunk = Thunk::default();
    thunk.block.reserve(steps.len().min(1 << 26));
    let mut steps = steps.iter().copied();
    while let Some(step) = steps.next() {
        match step {
            CAPTURE => thunk.capture(captures.next().expect(COUNTED)),
            END_SIDE => thunk.end_side(),
            CALL | BEGIN_SIDE => {
                let (required, flags) = steps.next().zip(steps.next()).expect(COUNTED);
                let arity = if flags & 1 == 0 { Arity::exactly(required) } else { Arity::at_least(required) };
                let sharing = if flags & 2 == 0 { Sharing::Shared } else { Sharing::Separate };
                if step == BEGIN_SIDE {
                    thunk.begin_side(arity, sharing)?;
                } else {
                    let place = heap.ropes.site(steps.next().expect(COUNTED)).instr.place.span.into();
                    thunk.call(captures.next().expect(COUNTED), arity, sharing, &place)?;
                }
            }
            number => {
                let site = heap.ropes.site(number);
                match &site.instr.word {
                    Word::Thunk(literal) => {
                        thunk.append(&literal.block, site.outline, captures.by_ref().take(literal.captures.len()))?;
                    }
                    Word::Cat => {}
                    _ => thunk.push(site.instr.clone())?,
                }
            }
        }
    }
    Ok(thunk)
}

impl From<Rope> for Value {
    /// The open thunk.
    #[inline(always)]
    fn from(rope: Rope) -> Value {
        Value::pointing(Tag::Thunk, rope.0)
    }
}
