//! The writes that the versions of a dict share, with a hash index that leads to the latest write of each key.
//!
//! A log only grows, up to a fixed capacity. Each write links to the one before it of the same key, so that an older
//! version can find its own. A second link skips further back, by the lengths of a skew-binary number (Myers, "An
//! applicative random-access stack", 1983), which makes that search logarithmic.
//!
//! A lookup is a few dozen instructions, so it does not check again what the log has written itself.
#![allow(unsafe_code)]

use std::cell::Cell;

use super::{Change, DictEntry, Found, IsKey};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::heap::{Object, cells, machine};
use crate::runtime::{Array, ArrayBuilder, Heap, Value};

/// The number of a write, plus one, so that zeroed memory links to nothing.
pub type Link = u32;

/// A hash, and a link to the latest write of a key that has it. A slot without a link is free.
pub type Slot = [Cell<u32>; 2];

/// What is kept of a write beside its key and value.
type Write = [Cell<u32>; 5];
const HASH: usize = 0;
const PLACE: usize = 1;
const PREVIOUS: usize = 2;
const SKIP: usize = 3;
/// The length of the skip, as a rank: two skips of one rank span one of the next.
const RANK: usize = 4;

/// Stands for the value in a write that removes its key, so that a lookup need not read the rest of the write.
const REMOVED: Value = Value::UNSET;

/// The cells begin with the credit and the count of slots. The slots follow, and then the writes.
const HEAD: usize = 2;

#[derive(Clone, Copy)]
pub struct Log<'a> {
    /// An array that grows in place, of each write's key and value, and the cells.
    pub parts: [Value; 2],
    pairs: Array,
    cells: &'a [Cell<u32>],
}

impl<'a> Log<'a> {
    /// The parts of a log with a write for each of these entries, whose keys are distinct.
    #[inline]
    pub fn of_distinct(
        heap: &Heap,
        entries: impl Iterator<Item = DictEntry>,
        capacity: usize,
    ) -> Result<[Value; 2], Fault> {
        let parts = Log::empty(heap, capacity)?;
        let log = Log::from_parts(&parts);
        for (entry, place) in entries.zip(0..) {
            let change = Change { entry: DictEntry { place, ..entry }, removes: false };
            log.write(heap, log.free_slot(entry.hash), change)?;
        }
        Ok(parts)
    }

    /// The parts of a log with the same writes, and more room.
    pub fn grown(self, heap: &Heap, capacity: usize) -> Result<[Value; 2], Fault> {
        let parts = self.without_pairs(heap, capacity)?;
        Log::from_parts(&parts).builder().extend_with(heap, self.pairs)?;
        Ok(parts)
    }

    /// The parts of a log with the same writes, but each with the next of these values, of which there are enough.
    pub fn with_values(self, heap: &Heap, values: Array) -> Result<[Value; 2], Fault> {
        assert_eq!(values.len(), self.len() as usize);
        let parts = self.without_pairs(heap, values.len())?;
        let pairs = Log::from_parts(&parts).builder();
        for ((key, _), value) in self.pairs(self.len()).zip(values.iter(heap)) {
            pairs.push(heap, key)?;
            pairs.push(heap, value)?;
        }
        Ok(parts)
    }

    /// The parts of a log with the same links, to which the caller must add a key and a value for each write.
    fn without_pairs(self, heap: &Heap, capacity: usize) -> Result<[Value; 2], Fault> {
        let parts = Log::empty(heap, capacity)?;
        let log = Log::from_parts(&parts);
        let writes = &self.cells[self.start_of(1)..self.start_of(self.len() + 1)];
        log.cells[log.start_of(1)..].iter().zip(writes).for_each(|(to, from)| to.set(from.get()));
        // In the order of the slots, and not of the writes, both indexes are gone through from start to end.
        for [hash, link] in self.slots().iter().filter(|[_, link]| link.get() != 0) {
            let slot = log.free_slot(hash.get());
            slot[0].set(hash.get());
            slot[1].set(link.get());
        }
        Ok(parts)
    }

    pub fn empty(heap: &Heap, capacity: usize) -> Result<[Value; 2], Fault> {
        if capacity > 1 << 30 {
            return Err(Diagnostic::error(ErrorKind::Limit, "a dict holds at most 500 million entries"));
        }
        // An even capacity fills whole words, and so can be read back from the count of cells.
        let capacity = capacity.next_multiple_of(2);
        // One slot always stays free, to end a search. While the index fits the cache, more free ones save collisions.
        let free = if capacity <= 1 << 13 { capacity } else { capacity / 4 };
        let slots = (capacity + free.max(1)).next_power_of_two();
        let cells = cells::zeroed(heap, HEAD + 2 * slots + 5 * capacity)?;
        cells::of(&cells)[1].set(slots as u32);
        Ok([ArrayBuilder::with_capacity(heap, 2 * capacity).finish().into(), cells])
    }

    /// `parts` begin with those of a log.
    #[inline(always)]
    pub fn from_parts(parts: &'a [Value]) -> Log<'a> {
        debug_assert!(parts[0].as_array().is_some());
        let pairs = Array::of(Object::at(parts[0].bits() as usize));
        Log { parts: [parts[0], parts[1]], pairs, cells: cells::of(&parts[1]) }
    }

    /// The count of writes.
    #[inline(always)]
    pub fn len(self) -> u32 {
        (self.pairs.len() / 2) as u32
    }

    /// Whether the version with this many writes is the newest, and there is room for one more.
    #[inline(always)]
    pub fn can_write_after(self, writes: u32) -> bool {
        self.len() == writes && self.start_of(writes + 1) < self.cells.len()
    }

    /// The slot of a key, or the free one that it would get.
    #[inline(always)]
    pub fn slot_for<E>(self, hash: u32, is_key: impl IsKey<E>) -> Result<&'a Slot, E> {
        for slot in self.probes(hash) {
            let link = slot[1].get();
            if link == 0 || (slot[0].get() == hash && is_key(self.stored(link, 0))?) {
                return Ok(slot);
            }
        }
        unreachable!("the probes never end")
    }

    /// Has the first slot for this hash fetched, ahead of a search.
    #[inline(always)]
    pub fn prefetch(self, hash: u32) {
        machine::prefetch(std::ptr::from_ref(&self.slots()[hash as usize & (self.slots().len() - 1)]));
    }

    /// The slot for a key that is not in the log.
    #[inline(always)]
    fn free_slot(self, hash: u32) -> &'a Slot {
        self.probes(hash).find(|slot| slot[1].get() == 0).expect("the probes never end")
    }

    /// The last write of the slot's key that the version with this many writes can see.
    #[inline(always)]
    pub fn seen_by(self, slot: &Slot, writes: u32) -> Link {
        let mut link = slot[1].get();
        while link > writes {
            let write = self.write_at(link);
            link = write[if write[SKIP].get() > writes { SKIP } else { PREVIOUS }].get();
        }
        link
    }

    /// The value that a write left its key with.
    #[inline(always)]
    pub fn value(self, link: Link) -> Option<Value> {
        if link == 0 { None } else { Some(self.stored(link, 1)).filter(|value| !value.is_identical(REMOVED)) }
    }

    #[inline(always)]
    pub fn entry(self, link: Link) -> Option<DictEntry> {
        let (value, write) = (self.value(link)?, self.write_at(link));
        Some(DictEntry { key: self.stored(link, 0), value, hash: write[HASH].get(), place: write[PLACE].get() })
    }

    /// The entries of the version with this many writes, in order.
    #[inline]
    pub fn entries(self, writes: u32) -> impl Iterator<Item = DictEntry> {
        let mut latest = vec![0; writes as usize];
        for link in 1..=writes {
            latest[self.write_at(link)[PLACE].get() as usize] = link;
        }
        latest.retain(|link| *link != 0);
        latest.into_iter().filter_map(
            #[inline(always)]
            move |link| self.entry(link),
        )
    }

    /// The key and value of each of the first so many writes.
    #[inline]
    pub fn pairs(self, writes: u32) -> impl Iterator<Item = (Value, Value)> {
        (1..writes + 1).map(move |link| (self.stored(link, 0), self.stored(link, 1)))
    }

    /// Adds a write, for which there is room, of the slot's key.
    #[inline(always)]
    pub fn write(self, heap: &Heap, slot: &Slot, Change { entry, removes }: Change) -> Result<(), Fault> {
        let pairs = self.builder();
        pairs.push(heap, entry.key)?;
        pairs.push(heap, if removes { REMOVED } else { entry.value })?;
        let (link, previous) = (self.len(), slot[1].get());
        let (skip, rank) = self.longer_skip(previous).unwrap_or((previous, 0));
        let fields = [entry.hash, entry.place, previous, skip, rank];
        self.write_at(link).iter().zip(fields).for_each(|(cell, field)| cell.set(field));
        slot[0].set(entry.hash);
        slot[1].set(link);
        Ok(())
    }

    #[inline(always)]
    fn builder(self) -> ArrayBuilder {
        // SAFETY: `empty` has made the array with a builder, and only the log sees it.
        unsafe { ArrayBuilder::resume(self.pairs) }
    }

    #[inline(always)]
    pub fn found(self, link: Link) -> Option<Found> {
        Some(Found { value: self.value(link)?, write: link, number_at: self.pairs.number_at(2 * link as usize - 1) })
    }

    /// Changes the value of a write that no other version can see, if the storage holds such a value.
    #[inline(always)]
    pub fn overwrite(self, heap: &Heap, link: Link, value: Value) -> bool {
        self.pairs.overwrite(heap, 2 * link as usize - 1, value)
    }

    /// Each write pays for copying two entries, so a log that has filled up has paid for its successor.
    #[inline(always)]
    pub fn earn(self, writes: usize) {
        self.cells[0].update(|credit| credit.saturating_add(2 * writes as u32));
    }

    /// Spends all credit, if that pays for copying this many entries.
    pub fn spend(self, entries: usize) -> bool {
        let affordable = self.cells[0].get() as usize >= entries;
        if affordable {
            self.cells[0].set(0);
        }
        affordable
    }

    /// The skip and rank for a write after `previous`, if the two skips before it have one rank and so can merge.
    #[inline(always)]
    fn longer_skip(self, previous: Link) -> Option<(Link, u32)> {
        if previous == 0 || self.write_at(previous)[SKIP].get() == 0 {
            return None;
        }
        let near = self.write_at(previous);
        let far = self.write_at(near[SKIP].get());
        (near[RANK] == far[RANK]).then_some((far[SKIP].get(), near[RANK].get() + 1))
    }

    /// A write's key (0) or value (1).
    #[inline(always)]
    fn stored(self, link: Link, which: usize) -> Value {
        // SAFETY: a link other than 0 is to a write, and a builder's elements are stored.
        unsafe { self.pairs.get_unchecked(2 * (link as usize - 1) + which) }
    }

    #[inline(always)]
    fn probes(self, hash: u32) -> impl Iterator<Item = &'a Slot> {
        let slots = self.slots();
        // SAFETY: there is at least one slot, and the mask keeps within them.
        (hash as usize..).map(move |at| unsafe { slots.get_unchecked(at & (slots.len() - 1)) })
    }

    /// Their count is a power of two.
    #[inline(always)]
    fn slots(self) -> &'a [Slot] {
        // SAFETY: `empty` has made room for the head, and for as many slots as it says.
        unsafe {
            self.cells.get_unchecked(HEAD..HEAD + 2 * self.cells.get_unchecked(1).get() as usize).as_chunks_unchecked()
        }
    }

    #[inline(always)]
    fn start_of(self, link: Link) -> usize {
        HEAD + 2 * self.cells[1].get() as usize + 5 * (link as usize - 1)
    }

    #[inline(always)]
    fn write_at(self, link: Link) -> &'a Write {
        self.cells[self.start_of(link)..].first_chunk().expect("every link is within the capacity")
    }
}
