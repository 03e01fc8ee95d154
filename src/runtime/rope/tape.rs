//! Thunks that grow step by step.
//!
//! A *step* is a word on one thunk, its *spine*, and otherwise only on plain values and numbered placeholders: `t + k`,
//! `k - t`, `t * $0`. A long row of steps as nodes would be a list for the collector to copy and the walk to chase. So
//! they go on a tape that grows in place, and each node only says how much of the tape is its own. Those nodes die young.
//! Gain: 4.9x on `long_thunk` of `benches/vm_tricks.dol`.
//!
//! A tape begins with the thunk before its first step. Each step is then a label, and its operands but the spine.

use super::{LiftSite, Rope};
use crate::code::thunk::{Sharing, ThunkSignature};
use crate::diagnostic::Fault;
use crate::runtime::heap::{Age, ObjectKind, Space, Tape};
use crate::runtime::{Heap, Kept, Tag, Value};

pub const MOST_TAPED_OPERANDS: u32 = 8;

/// So many steps in a row start a tape.
const STREAK: u8 = 12;

/// The capacity of a first tape. A full tape is never copied: a new one of twice its size goes on from it.
const FIRST_ENTRIES: usize = 64;
const MOST_ENTRIES: usize = 1 << 21;

/// A step that is about to be taken.
pub(super) struct TapeStep<'a> {
    site: &'a LiftSite,
    operands: &'a [Value],
    /// The spine, and which operand it is.
    spine: Rope,
    place: usize,
    /// The arguments that the placeholders ask for.
    shared: u32,
}

impl<'a> TapeStep<'a> {
    #[inline(always)]
    pub fn of(site: &'a LiftSite, operands: &'a [Value]) -> Option<TapeStep<'a>> {
        let (mut spine, mut shared) = (None, 0);
        for (place, operand) in operands.iter().enumerate() {
            let Some(callable) = operand.as_callable() else { continue };
            let (rope, is_open) = (callable.rope()?, operand.tag() == Tag::Thunk);
            let signature = rope.signature();
            if is_open
                && rope.0.header().age == Age::Fixed
                && signature == (ThunkSignature { shared: signature.shared, ..ThunkSignature::VALUE })
            {
                shared = shared.max(signature.shared);
                continue;
            }
            let is_spliced = is_open || (site.side(place) == Some(Sharing::Shared) && rope.only_shares());
            if !is_spliced || signature.effect != ThunkSignature::VALUE.effect || spine.replace((rope, place)).is_some()
            {
                return None;
            }
        }
        let (spine, place) = spine?;
        (site.taped_operands == operands.len()).then_some(TapeStep { site, operands, spine, place, shared })
    }

    #[inline(always)]
    pub fn take(self, heap: &Heap) -> Result<Rope, Fault> {
        let tape = match self.tape_with_room() {
            Some(tape) => Some(tape),
            None => self.spine.next_tape(heap)?,
        };
        match tape {
            Some(tape) => Ok(self.write(heap, tape)),
            None => Rope::joined(heap, self.site, self.operands, (self.spine.streak() + 1) % (STREAK + 1)),
        }
    }

    /// The tape of the spine, if nothing follows the spine there. One entry stays spare, to end the tape with.
    #[inline(always)]
    fn tape_with_room(&self) -> Option<Tape> {
        let (tape, own) = self.spine.tape()?;
        (tape.len() == own && own + self.operands.len() < tape.capacity()).then_some(tape)
    }

    #[inline(always)]
    fn write(self, heap: &Heap, tape: Tape) -> Rope {
        let TapeStep { site, operands, spine, place, shared } = self;
        let label = u64::from(site.number) << 16 | (place as u64) << 8 | (operands.len() - 1) as u64;
        let entry =
            |at: usize| if at == 0 { Value::int(label as i64) } else { operands[at - usize::from(at <= place)] };
        let mut head = spine.head();
        (head.site, head.taped) = (site.number, tape.extend(heap, operands.len(), entry) as u32);
        head.size = head.size.saturating_add(site.size.saturating_add(operands.len() as u32 - 1));
        head.signature.shared = head.signature.shared.max(shared);
        Rope::node(heap, Space::Young, STREAK, head, &[tape.inner()])
    }
}

impl Rope {
    /// The quick case of [`lift`](Self::lift) for an operator: a thunk on a tape with room, and a plain value.
    #[inline(always)]
    pub fn grow(heap: &Heap, site: &LiftSite, a: Value, b: Value) -> Option<Rope> {
        let (thunk, place) = if b.is_callable() { (b, 1) } else { (a, 0) };
        let spine =
            thunk.object().filter(|object| thunk.is_callable() && object.kind() == ObjectKind::Rope).map(Rope)?;
        if a.is_callable() == b.is_callable() || !spine.only_shares() {
            return None;
        }
        let step = TapeStep { site, operands: &[a, b], spine, place, shared: 0 };
        let tape = step.tape_with_room()?;
        Some(step.write(heap, tape))
    }

    /// Its tape, and how many entries of that are its own.
    #[inline(always)]
    fn tape(self) -> Option<(Tape, usize)> {
        let own = self.head().taped as usize;
        (own > 0).then(|| (Tape::from_inner(self.values()[0]), own))
    }

    /// A new tape that begins with this thunk, after a streak of steps or a full tape. Only the first thunk that grows
    /// from it gets one.
    #[cold]
    fn next_tape(self, heap: &Heap) -> Result<Option<Tape>, Fault> {
        let capacity = match self.tape() {
            None if self.streak() == STREAK => FIRST_ENTRIES,
            Some((full, own)) if full.len() == own => (2 * full.capacity()).min(MOST_ENTRIES),
            _ => return Ok(None),
        };
        let tape = Tape::new(heap, capacity)?;
        self.set_counts(0, self.calls());
        if let Some((full, _)) = self.tape() {
            full.extend(heap, 1, |_| Value::NONE);
        }
        tape.extend(heap, 1, |_| self.into());
        Ok(Some(tape))
    }

    /// The thunk before its tape, and its steps on that.
    pub(super) fn steps<'a>(&'a self, sites: &'a [Kept<LiftSite>]) -> Option<(Rope, Steps<'a>)> {
        let (_, own) = self.tape()?;
        let (before, entries) = Tape::entries(&self.values()[0])[..own].split_first()?;
        Some((before.as_open_thunk()?, Steps { sites, entries }))
    }
}

/// The steps of a tape, innermost first: each one's site, the place of the spine among its operands, and the others.
/// An open thunk among those is a lone placeholder.
#[derive(Clone)]
pub struct Steps<'a> {
    sites: &'a [Kept<LiftSite>],
    entries: &'a [Value],
}

impl<'a> Iterator for Steps<'a> {
    type Item = (&'a LiftSite, usize, &'a [Value]);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let (label, entries) = self.entries.split_first()?;
        let label = label.bits();
        let (others, later) = entries.split_at(usize::from(label as u8));
        self.entries = later;
        Some((&self.sites[(label >> 16) as usize], usize::from((label >> 8) as u8), others))
    }
}
