//! Reaching all that is alive, without recursion. An object is copied to the old arena, or marked where it is.

use std::cell::RefCell;
use std::ops::Range;

use super::arena::{Arena, SLAB_BYTES, Slab, SlabHead};
use super::buffer::Buffer;
use super::matrix::RowCensus;
use super::object::{Age, Header, Object, ObjectKind};
use super::recycler::Recycler;
use super::sequence::{Element, Sequence};
use super::{Heap, machine};
use crate::runtime::callable::ClosureHead;
use crate::runtime::{FlatRecord, Value};

/// Tells from an address alone that an object is not being collected. Reading that from its header would mostly miss
/// the cache, since a minor collection meets old objects in no order.
struct AddressFilter([bool; AddressFilter::SIZE]);

impl AddressFilter {
    const SIZE: usize = 1024;

    fn add(&mut self, address: usize) {
        self.0[address / SLAB_BYTES % AddressFilter::SIZE] = true;
    }

    #[inline(always)]
    fn may_hold(&self, object: Object) -> bool {
        self.0[object.0.addr() / SLAB_BYTES % AddressFilter::SIZE]
    }
}

/// Moves values, and updates the slots that hold them. Show it each slot once.
pub struct Tracer<'a> {
    to: &'a Arena,
    recycler: &'a RefCell<Recycler>,
    full: bool,
    collected: AddressFilter,
    /// The age that survivors get.
    old_age: Age,
    /// Moved or marked, but what they point at is not yet.
    gray: Vec<Object>,
    /// Long rows of values that are still to be scanned: the first, and how many.
    wide: Vec<(*mut Value, usize)>,
    /// The slices of the embedding program's memory that were reached.
    pub(super) lent: Vec<Object>,
    pub(super) rows: RowCensus,
    /// Of the young objects that were reached, and of the old: the bytes of long runs of numbers or text, which take no
    /// time to trace.
    pub(super) flat_bytes: [usize; 2],
    pub(super) roots: usize,
}

impl Tracer<'_> {
    pub(super) fn new<'a>(heap: &'a Heap, young: &[Slab], full: bool) -> Tracer<'a> {
        let mut collected = AddressFilter([full; _]);
        young.iter().for_each(|slab| collected.add(slab.address()));
        heap.large.borrow().young().for_each(|buffer| collected.add(buffer.address()));
        Tracer {
            to: &heap.old,
            recycler: &heap.recycler,
            full,
            collected,
            old_age: heap.old_age,
            gray: Vec::new(),
            wide: Vec::new(),
            lent: Vec::new(),
            rows: RowCensus::default(),
            flat_bytes: [0; 2],
            roots: 0,
        }
    }

    pub fn trace(&mut self, slots: &mut [Value]) {
        self.roots += slots.len();
        self.values(slots);
    }

    #[inline(always)]
    fn values(&mut self, slots: &mut [Value]) {
        for slot in slots {
            if let Some(object) = slot.object()
                && self.collected.may_hold(object)
            {
                *slot = Value::pointing(slot.tag(), self.reach(object));
            }
        }
    }

    /// Reaches all that the roots lead to. A long row goes in parts, so that what it points at is scanned while it is
    /// still in the cache.
    pub(super) fn finish(&mut self) {
        const PART: usize = 64;
        loop {
            while let Some(object) = self.gray.pop() {
                let waiting = self.gray.len();
                self.scan(object);
                // Parts are scanned in the order of their addresses, away from the object, which the processor
                // prefetches. Copies lie after it, so a tree is laid out in the order in which programs walk it.
                if self.gray.get(waiting).is_some_and(|first| first.0 > object.0) {
                    self.gray[waiting..].reverse();
                }
            }
            let Some((first, count)) = self.wide.pop() else { return };
            if count > PART {
                self.wide.push((first.wrapping_add(PART), count - PART));
                // SAFETY: the row reaches that far.
                self.prefetch(unsafe { std::slice::from_raw_parts(first.add(PART), PART.min(count - PART)) });
            }
            // SAFETY: the row is of a buffer that stays where it is from here on.
            unsafe { self.run(first, count.min(PART)) };
            self.gray.reverse();
        }
    }

    /// Where `object` lives from now on.
    #[inline(always)]
    fn reach(&mut self, object: Object) -> Object {
        let header = object.header();
        match header.age {
            // SAFETY: `copy` left the new address there.
            Age::Forwarded => unsafe { object.word::<Object>(0).read() },
            age if age == self.old_age => object,
            Age::Young | Age::OldEven | Age::OldOdd => self.keep(object, header),
            Age::LargeYoung => self.mark(object),
            Age::LargeOld if self.full => self.mark(object),
            Age::LargeOld | Age::LargeMarked | Age::Fixed => object,
        }
    }

    fn mark(&mut self, object: Object) -> Object {
        object.update(|header| header.age = Age::LargeMarked);
        self.gray.push(object);
        object
    }

    /// Makes an object of an arena a survivor.
    #[inline(always)]
    fn keep(&mut self, object: Object, header: Header) -> Object {
        let bytes = match header.kind {
            ObjectKind::Inline | ObjectKind::Slice | ObjectKind::Version | ObjectKind::Matrix => {
                Sequence(object).bytes()
            }
            ObjectKind::Buffer => Buffer(object).bytes(),
            _ => Object::node_bytes(header),
        };
        // SAFETY: the object is in a slab that is being collected, and nothing else looks at its head meanwhile.
        let slab = unsafe { &mut *SlabHead::of(object) };
        slab.live += bytes;
        if bytes >= LONG_BYTES && header.kind == ObjectKind::Inline && Sequence(object).element() != Element::Value {
            self.flat_bytes[usize::from(header.age != Age::Young)] += bytes - LONG_BYTES / 4;
        }
        let kept = if slab.stays { object } else { self.copy(object, header, bytes) };
        // Whole headers are written, since a load would wait for a store of one of their bytes.
        kept.update(|stored| *stored = Header { age: self.old_age, ..header });
        if header.kind == ObjectKind::Record {
            let record = FlatRecord(kept);
            self.prefetch(&record.values()[..record.values().len().min(PREFETCHED_FIELDS)]);
        }
        if self.needs_scan(kept, header) {
            self.gray.push(kept);
        }
        kept
    }

    /// Whether an object may point at one that is being collected. The usual ones that do not are arrays of numbers,
    /// strings, and pieces of an older text.
    #[inline(always)]
    fn needs_scan(&self, object: Object, header: Header) -> bool {
        match header.kind {
            ObjectKind::Inline => Element::from_small(header.small) == Element::Value,
            ObjectKind::Slice => Sequence(object).owner().is_none_or(|owner| self.collected.may_hold(owner)),
            _ => true,
        }
    }

    /// Has objects fetched before their turn. Waiting for memory is most of a collection's time.
    #[inline(always)]
    fn prefetch(&self, values: &[Value]) {
        for object in values.iter().filter_map(|value| value.object()) {
            if self.collected.may_hold(object) {
                machine::prefetch(object.0);
            }
        }
    }

    #[inline(always)]
    fn copy(&mut self, object: Object, header: Header, bytes: usize) -> Object {
        let copy = self.to.allocate(bytes, self.recycler);
        // SAFETY: both objects are `bytes` long, which is at least a header and a word.
        unsafe {
            copy_words(object.0.cast(), copy.0.cast(), bytes / 8);
            object.word::<Object>(0).write(copy);
        }
        object.update(|stored| *stored = Header { age: Age::Forwarded, ..header });
        if header.kind == ObjectKind::Inline {
            Sequence(copy).point_at_itself();
        }
        copy
    }

    #[inline(always)]
    fn scan(&mut self, object: Object) {
        let header = object.header();
        // SAFETY: each arm follows the layout of its kind, and nothing else looks at the object meanwhile.
        unsafe {
            match header.kind {
                ObjectKind::Inline => self.run(Sequence(object).data().cast(), Sequence(object).len()),
                ObjectKind::Buffer => self.rescan(object, Buffer(object).traced()),
                ObjectKind::Slice => {
                    Sequence(object).move_owner(|owner| self.reach(owner));
                    match Sequence(object).owner() {
                        None => self.lent.push(object),
                        // Only a large buffer is marked.
                        Some(owner) if owner.header().age == Age::LargeMarked && Buffer(owner).holds_rows() => {
                            self.rows.count(Buffer(owner), Sequence(object));
                        }
                        Some(_) => {}
                    }
                }
                ObjectKind::Version | ObjectKind::Matrix => {
                    Sequence(object).move_owner(|owner| self.reach(owner));
                    self.run(Sequence(object).replaced_slot(), 1);
                }
                kind => {
                    if kind == ObjectKind::Record {
                        let shape = object.word::<Object>(0);
                        shape.write(self.reach(shape.read()));
                    } else if kind == ObjectKind::Closure && self.full {
                        object.head::<ClosureHead>().0.marked.set(true);
                    }
                    self.run(object.word(kind.head_words()), header.count as usize);
                }
            }
        }
    }

    /// Scans an object that stays where it is; of a buffer, only these elements.
    pub(super) fn rescan(&mut self, object: Object, elements: Range<usize>) {
        if object.kind() != ObjectKind::Buffer {
            self.gray.push(object);
        } else if Buffer(object).element() == Element::Value {
            self.wide.push((Buffer(object).data().cast::<Value>().wrapping_add(elements.start), elements.len()));
        }
    }

    /// # Safety
    /// `first` points at `count` values that nothing else borrows.
    #[inline(always)]
    unsafe fn run(&mut self, first: *mut Value, count: usize) {
        // SAFETY: the caller's promise.
        self.values(unsafe { std::slice::from_raw_parts_mut(first, count) });
    }
}

const PREFETCHED_FIELDS: usize = 8;
const LONG_BYTES: usize = 256;

/// Most objects are a few words, which two overlapping fixed copies move faster than a call of `memcpy`.
///
/// # Safety
/// As for `copy_nonoverlapping`, and there are at least two words.
#[inline(always)]
unsafe fn copy_words(from: *const u64, to: *mut u64, words: usize) {
    // SAFETY: each pair of copies stays within `words`.
    let both_ends = |part: usize| unsafe {
        from.copy_to_nonoverlapping(to, part);
        from.add(words - part).copy_to_nonoverlapping(to.add(words - part), part);
    };
    match words {
        ..=4 => both_ends(2),
        5..=8 => both_ends(4),
        9..=16 => both_ends(8),
        // SAFETY: the caller's promise.
        _ => unsafe { from.copy_to_nonoverlapping(to, words) },
    }
}
