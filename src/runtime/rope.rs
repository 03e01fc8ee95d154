//! Thunks at run time. A lifted operation is one allocation, a node over its operands, so a thunk is a rope.
//!
//! Its first call walks the rope once, without recursion, into a list of steps and a list of captures. Thunks that
//! were built in the same way have the same steps, and share one flat block.
//!
//! A thunk that keeps growing at its right end would leave a long spine of nodes for the collector to copy and the walk
//! to chase. So from some depth on its steps go on a *tape*, an array that grows in place, and each node is only the
//! rope before the tape, the tape, and how much of it is its own. Those nodes die young.

use std::cell::RefCell;
use std::ptr::NonNull;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::heap::{Age, Head, Kind, Object, Space, kept};
use super::{Array, ArrayBuilder, Body, Callable, Code, Heap, Tag, Value};
use crate::code::thunk::{Arity, Outline, Sharing, Thunk};
use crate::code::{Effect, Instr, ParamKind, Word};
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

/// A node's header holds the depth of its leftmost path, up to this one, which marks a node with a tape.
const TAPED: u16 = 12;

/// About what one step takes as a word, as an operation of the VM, and in the cache.
const STEP_BYTES: usize = 96;

impl Rope {
    /// The concatenation of `operands`, lifted where plain, and then the site's word.
    #[inline(always)]
    pub fn lift(heap: &Heap, site: &Site, operands: &[Value]) -> Result<Rope, Fault> {
        let left = operands.first().and_then(|first| site.spliced_whole(*first));
        let depth = left.map_or(0, |left| left.depth() + 1);
        if let Some(left) = left.filter(|_| depth >= TAPED)
            && let Some(longer) = left.grown(heap, site, &operands[1..])?
        {
            return Ok(longer);
        }
        // An operand that does not fit a tape leaves the depth as it is. A second branch from one tape starts again.
        Rope::joined(heap, site, operands, if depth > TAPED { 0 } else { depth.min(TAPED - 1) })
    }

    /// This thunk with `others` and the site's word after it on its tape, if they fit one and nothing else is there.
    #[inline(always)]
    fn grown(self, heap: &Heap, site: &Site, others: &[Value]) -> Result<Option<Rope>, Fault> {
        let leaf = |operand: &Value| operand.as_open_thunk().filter(|it| it.0.header().age == Age::Fixed);
        let mut outline = self.outline();
        for operand in others.iter().filter(|operand| operand.is_callable()) {
            let Some(leaf) = leaf(operand) else { return Ok(None) };
            outline = Outline { effect: outline.effect, ..outline.then(leaf.outline())? };
        }
        if site.outline != Outline::of_effect(Effect { takes: 1 + others.len() as u32, leaves: 1 }) {
            return Ok(None);
        }
        let (before, tape) = match self.tape() {
            Some((before, tape, len)) if tape.len() == len => (before, ArrayBuilder::resume(tape)),
            Some(_) => return Ok(None),
            None => (self.into(), ArrayBuilder::with_capacity(heap, 32)),
        };
        for operand in others {
            let entry = match leaf(operand) {
                Some(leaf) => Value::mark(leaf.0.head::<RopeHead>().site),
                None if operand.is_none() => Value::NONE,
                None => operand.in_parts(),
            };
            tape.push(heap, entry)?;
        }
        tape.push(heap, Value::mark(site.number))?;
        let parts = [before, tape.finish().into(), Value::int(tape.len() as i64)];
        Ok(Some(Rope::node(heap, Space::Young, TAPED, site, outline, &parts)))
    }

    #[inline(never)]
    fn joined(heap: &Heap, site: &Site, operands: &[Value], depth: u16) -> Result<Rope, Fault> {
        let mut outline = Outline::default();
        for (index, operand) in operands.iter().enumerate() {
            outline = outline.then(match (operand.as_open_thunk(), operand.as_callable(), site.side(index)) {
                (Some(open), ..) => open.outline(),
                (_, Some(callable), Some(sharing)) => Outline::of_side(callable.arity(), sharing),
                _ => Outline::VALUE,
            })?;
        }
        Ok(Rope::node(heap, Space::Young, depth, site, outline.then(site.outline)?, operands))
    }

    /// The thunk of a `thunk` word's site, with these captures.
    pub fn of_block(heap: &Heap, site: &Site, captures: &[Value]) -> Rope {
        Rope::node(heap, Space::Young, 0, site, site.outline, captures)
    }

    /// The thunk of a placeholder's or a literal's site. It never moves, so code may keep it.
    pub fn fixed(heap: &Heap, site: &Site) -> Rope {
        Rope::node(heap, Space::Fixed, 0, site, site.outline, &[])
    }

    #[inline(always)]
    fn node(heap: &Heap, space: Space, depth: u16, site: &Site, outline: Outline, operands: &[Value]) -> Rope {
        Rope(heap.node(space, depth, RopeHead { outline, site: site.number }, operands.len(), |index| operands[index]))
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

    /// Such a thunk is the same sealed, as a fork's side, as it is open.
    #[inline(always)]
    fn only_shares(self) -> bool {
        self.outline().argc == 0 && !self.outline().rest
    }

    #[inline(always)]
    fn depth(self) -> u16 {
        self.0.header().small
    }

    /// The rope before the tape, the tape, and how many of its entries belong to this thunk.
    #[inline(always)]
    fn tape(self) -> Option<(Value, Array, usize)> {
        let (TAPED, [before, tape, len]) = (self.depth(), self.0.values::<RopeHead>()) else { return None };
        Some((before.in_parts(), tape.as_array()?, len.bits() as usize))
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
        captures.push(Rope::node(heap, Space::Young, self.depth(), self.site(heap), self.outline(), operands).into());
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
            } else if let Some((_, tape, len)) = rope.tape().filter(|_| next > 0) {
                steps.reserve(len);
                captures.reserve(len / 2);
                // The last entry is the node's own site.
                for entry in tape.iter(heap).take(len - 1) {
                    steps.push(entry.as_mark().unwrap_or_else(|| {
                        captures.push(entry);
                        CAPTURE
                    }));
                }
            } else {
                for (index, &operand) in operands.iter().enumerate().skip(next as usize) {
                    let (mut inner, mut is_inner_side) = (operand.as_open_thunk().map(unflattened), false);
                    if let Some((callable, sharing)) =
                        operand.as_callable().filter(|_| inner.is_none()).zip(site.side(index))
                    {
                        inner = callable.rope();
                        is_inner_side = sharing == Sharing::Separate || !inner.is_some_and(Rope::only_shares);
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
    /// The rope of a first operand whose block goes into the concatenation as it is, and leaves one value.
    #[inline(always)]
    fn spliced_whole(&self, first: Value) -> Option<Rope> {
        let rope = first.as_callable()?.rope()?;
        let is_spliced = first.tag() == Tag::Thunk || (self.side(0) == Some(Sharing::Shared) && rope.only_shares());
        (is_spliced && rope.outline().effect == Outline::VALUE.effect).then_some(rope)
    }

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
