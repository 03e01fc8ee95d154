//! The heap: arenas, a generational collector that copies or marks, and a swept list of large buffers.
//!
//! # The contract
//!
//! A [`Value`](super::Value) is a *handle*, and so is each typed form of one ([`Str`], [`Array`], …) and a [`Kept`].
//! Handles are `Copy` and carry no lifetime, so that the VM can hold them in registers. The types enforce this much:
//!
//! - No handle is `Send` or `Sync`, since even a read may write to the heap.
//! - A reference into the heap borrows the heap, or else the handle that it came from. [`Heap::collect`] takes
//!   `&mut self`, so no reference of the first kind outlives a collection.
//! - Outside `runtime`, only `unsafe` code can make a handle of an address. Inside it, and for the hidden objects
//!   under [`Tag::Inner`](super::Tag::Inner), the code that made an object is trusted to know its kind.
//!
//! Two rules are left to callers. Safe code that breaks one has undefined behaviour, so no handle leaves the crate.
//!
//! 1. A handle is stale once its heap has collected, and so is what was borrowed from it. Exempt are the handles that
//!    the collection traced, and those to [fixed](Space::Fixed) objects and to what the heap [keeps](Heap::keep). None
//!    outlives its heap. Only the VM collects, at its safepoints, where every live value is on its own stacks. Leaf
//!    code has only a `&Heap`, so it cannot collect, and may copy handles freely.
//! 2. The [versions](version) of an array share one buffer. A change to *any* of them (`set`, `append`, `++`, `slice`)
//!    may rewrite it, and so ends every slice of that family's elements. Reading another version does not end a slice
//!    from [`Array::items`], but does end one from [`Array::ints`] or [`Array::as_floats`].
#![allow(unsafe_code)]

mod arena;
mod array;
mod buffer;
mod builder;
mod bytes;
pub(super) mod cells;
mod characters;
mod checks;
mod collect;
mod inputs;
mod kept;
mod large;
mod loans;
pub mod machine;
mod matrix;
mod notes;
mod object;
mod parallel;
mod recycler;
mod roots;
mod sequence;
mod stock;
mod string;
mod tape;
#[cfg(test)]
mod tests;
mod trace;
mod update;
mod version;
mod words;

use std::alloc::Layout;
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use bumpalo::Bump;

pub use array::{Array, Flat, Items};
pub use builder::ArrayBuilder;
pub use bytes::FEWEST_BYTES;
pub use inputs::Input;
pub use kept::Kept;
pub use loans::SharedItems;
pub use object::Tuple;
pub(super) use object::{Age, Head, Object, ObjectKind};
pub use roots::Root;
pub use sequence::Element;
pub use string::Str;
pub(super) use tape::Tape;
pub use trace::Tracer;

use super::callable::Codes;
use super::rope::Ropes;
use super::shape::Shapes;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::threads::Threads;
use arena::{Arena, SLAB_BYTES};
use notes::Notes;
use object::Header;
use recycler::Recycler;

/// How much is allocated between two collections. It fits the last-level cache, and most values die within it.
/// What is allocated until the next safepoint should still fit the two slabs.
const NURSERY_BYTES: usize = 2 * SLAB_BYTES - (64 << 10);

/// Where a new object goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Space {
    Young,
    /// Never moved or freed. What goes here may point only at what is here.
    Fixed,
}

pub struct Heap {
    nursery: Arena,
    /// Bytes that may still be allocated before the VM should collect.
    room: Cell<isize>,
    /// The `room` below which a small allocation checks the memory limit.
    unchecked_room: Cell<isize>,
    /// What `room` was after the last collection.
    granted: isize,
    /// Whether most of the last nursery survived: of those that had their usual size, and of those that overflowed.
    was_nursery_dense: bool,
    was_overflow_dense: bool,
    old: Arena,
    /// The age of the objects in `old`.
    old_age: Age,
    fixed: Bump<8>,
    recycler: RefCell<Recycler>,
    large: RefCell<large::Buffers>,
    /// Old objects that were changed since the last collection; for a buffer, with the elements that were.
    remembered: RefCell<Vec<(Object, Range<usize>)>>,
    /// Old and large bytes at which the next collection is a full one.
    full_at: usize,
    /// Of the objects in `old`: the bytes that take time to trace, and the others that were young at the last full
    /// collection or since.
    traced_bytes: usize,
    promoted_flat_bytes: usize,
    wants_collection_ahead: Cell<bool>,
    /// What the roots took at the last collection.
    root_bytes: usize,
    limit: usize,
    /// The name of the flag or setting for the limit, which the help of a fault quotes.
    pub limit_name: &'static str,
    /// Memory that the VM holds beside the heap, which counts toward the limit.
    outside: Cell<usize>,
    /// Memory that caches hold beside the heap, which counts too.
    cached: Arc<AtomicUsize>,
    /// Whether an allocation was refused that a full collection might make room for.
    refused: Cell<bool>,
    is_past_the_limit: Cell<bool>,
    eager: bool,
    /// From this length on, small ints are stored as [bytes].
    fewest_bytes: usize,
    has_made_bytes: Cell<bool>,
    interrupt: Arc<AtomicBool>,
    /// Who shares the long loops over this heap's values. At first it is this thread alone.
    pub threads: Threads,
    allocated_before: u64,
    collections: u64,
    shortest_strings: Box<string::Shortest>,
    fixed_strings: RefCell<hashbrown::HashTable<Str>>,
    char_indexes: RefCell<Notes<characters::CharIndex>>,
    checks: RefCell<Notes<Vec<checks::Findings>>>,
    loans: RefCell<loans::Loans>,
    roots: RefCell<roots::Roots>,
    inputs: RefCell<Vec<Input>>,
    kept: RefCell<Vec<Rc<dyn Any>>>,
    pub(super) shapes: RefCell<Shapes>,
    pub(super) codes: RefCell<Codes>,
    pub(super) ropes: Ropes,
}

impl Heap {
    /// A heap that holds at most `limit` bytes. It allocates nothing yet.
    pub fn new(limit: usize, interrupt: Arc<AtomicBool>) -> Heap {
        let mut heap = Heap {
            nursery: Arena::default(),
            room: Cell::new(0),
            unchecked_room: Cell::new(0),
            granted: 0,
            was_nursery_dense: false,
            was_overflow_dense: true,
            old: Arena::default(),
            old_age: Age::OldEven,
            fixed: Bump::with_min_align(),
            recycler: RefCell::new(Recycler::new(limit)),
            large: RefCell::default(),
            remembered: RefCell::default(),
            full_at: (2 * NURSERY_BYTES).min(limit / 4),
            traced_bytes: 0,
            promoted_flat_bytes: 0,
            wants_collection_ahead: Cell::new(false),
            root_bytes: 0,
            limit: limit.min(isize::MAX as usize / 4),
            limit_name: "max_memory",
            outside: Cell::new(0),
            cached: Arc::default(),
            refused: Cell::new(false),
            is_past_the_limit: Cell::new(false),
            eager: false,
            fewest_bytes: FEWEST_BYTES,
            has_made_bytes: Cell::new(false),
            threads: Threads::new(Some(1), interrupt.clone()),
            interrupt,
            allocated_before: 0,
            collections: 0,
            shortest_strings: Box::new([const { Cell::new(None) }; _]),
            fixed_strings: RefCell::default(),
            char_indexes: RefCell::default(),
            checks: RefCell::default(),
            loans: RefCell::default(),
            roots: RefCell::default(),
            inputs: RefCell::default(),
            kept: RefCell::default(),
            shapes: RefCell::default(),
            codes: RefCell::default(),
            ropes: Ropes::default(),
        };
        heap.grant(0);
        heap
    }

    /// For tests: asks for a collection after every allocation, and spoils the memory that values leave.
    pub fn collect_eagerly(&mut self) {
        self.eager = true;
        self.grant(0);
    }

    /// Sets how much may be allocated until the next collection. That grows with the roots, so that a deep stack is not
    /// scanned too often.
    fn grant(&mut self, root_bytes: usize) {
        (self.allocated_before, self.root_bytes) = (self.bytes_allocated(), root_bytes);
        let nursery = if self.eager { root_bytes / 64 } else { NURSERY_BYTES.min(self.limit / 8).max(root_bytes) };
        self.granted = nursery as isize;
        self.room.set(self.granted);
        self.unchecked_room.set(0);
    }

    #[inline(always)]
    fn allocate(&self, space: Space, header: Header, bytes: usize) -> Object {
        let (object, age) = match space {
            Space::Young => (self.allocate_young(bytes), Age::Young),
            Space::Fixed => (self.allocate_fixed(bytes), Age::Fixed),
        };
        // SAFETY: every object is at least a header and a word long.
        unsafe { object.0.write(Header { age, ..header }) };
        object
    }

    #[inline(always)]
    fn allocate_young(&self, bytes: usize) -> Object {
        self.charge(bytes);
        self.nursery.allocate(bytes, &self.recycler)
    }

    fn allocate_fixed(&self, bytes: usize) -> Object {
        let layout = Layout::from_size_align(bytes, 8).expect("the size is that of something in memory");
        Object(self.fixed.alloc_layout(layout).as_ptr().cast())
    }

    /// Counts `bytes` toward the next collection.
    #[inline(always)]
    pub(super) fn charge(&self, bytes: usize) {
        self.room.set(self.room.get() - bytes as isize);
    }

    /// Takes a [`charge`](Self::charge) back.
    pub(super) fn refund(&self, bytes: usize) {
        self.room.set(self.room.get() + bytes as isize);
    }

    /// Notes that `object` was changed, and so may point at something younger.
    #[inline(always)]
    fn remember(&self, object: Object, elements: Range<usize>) {
        if object.header().age.is_old() {
            self.remember_old(object, elements);
        }
    }

    fn remember_old(&self, object: Object, elements: Range<usize>) {
        let mut remembered = self.remembered.borrow_mut();
        match remembered.last_mut() {
            Some((last, range)) if *last == object && range.end == elements.start => range.end = elements.end,
            _ => {
                self.charge(size_of::<(Object, Range<usize>)>());
                remembered.push((object, elements));
            }
        }
    }

    #[inline(always)]
    pub fn wants_collection(&self) -> bool {
        self.room.get() < 0
    }

    /// Whether to collect before an operation on a long array. The latest result may be dead by now, and its buffer is
    /// the best one for the next.
    #[inline(always)]
    pub fn wants_collection_ahead(&self) -> bool {
        self.wants_collection_ahead.get()
    }

    /// Notes that a buffer has had to get fresh pages. Their faults cost more than a minor collection, which may free it
    /// for the next.
    fn note_fresh_pages(&self, bytes: usize) {
        const WORTH_COLLECTING: usize = 128 << 10;
        if bytes >= WORTH_COLLECTING.max(self.root_bytes) {
            self.wants_collection_ahead.set(true);
        }
    }

    /// The bytes held now. Small objects count twice, since a collection needs room to copy them.
    fn footprint(&self) -> usize {
        let arenas = self.old.bytes() + self.nursery.bytes();
        let beside = self.outside.get() + self.cached.load(Ordering::Relaxed);
        2 * arenas + self.large.borrow().bytes() + self.codes.borrow().bytes + beside
    }

    /// Fails if `bytes` more would pass the memory limit. Call it before a large allocation outside the heap.
    #[inline(never)]
    pub fn reserve(&self, bytes: usize) -> Result<(), Fault> {
        if self.footprint().saturating_add(bytes) <= self.limit || self.is_past_the_limit.get() {
            return Ok(());
        }
        self.refused.set(bytes <= self.limit);
        Err(self.out_of_memory())
    }

    /// Runs `work`, which makes a copy of what is in memory already and may not fail for lack of room. If that passes
    /// the limit, the next safepoint says so.
    pub fn past_the_limit<T>(&self, work: impl FnOnce() -> T) -> T {
        self.with_limit_lifted(true, work)
    }

    /// Runs a part of such work that is no copy, and so may be of any size.
    pub fn within_the_limit<T>(&self, work: impl FnOnce() -> T) -> T {
        self.with_limit_lifted(false, work)
    }

    fn with_limit_lifted<T>(&self, is_lifted: bool, work: impl FnOnce() -> T) -> T {
        let before = self.is_past_the_limit.replace(is_lifted);
        let result = work();
        self.is_past_the_limit.set(before);
        result
    }

    /// For a small allocation. One builtin may make any number of those, and nothing collects meanwhile, so the limit
    /// is checked once the nursery is full, and then after each page.
    #[inline(always)]
    fn check_when_full(&self) -> Result<(), Fault> {
        if self.room.get() < self.unchecked_room.get() {
            self.reserve(0)?;
            self.unchecked_room.set(self.room.get() - 4096);
        }
        Ok(())
    }

    /// Fails on an interrupt or past the memory limit. A long loop in leaf code calls it now and then.
    pub fn poll(&self) -> Result<(), Fault> {
        self.poll_interrupt().and_then(|()| self.reserve(0))
    }

    #[inline]
    pub fn poll_interrupt(&self) -> Result<(), Fault> {
        if self.is_interrupted() { Err(Heap::interruption()) } else { Ok(()) }
    }

    #[cold]
    pub fn interruption() -> Fault {
        Diagnostic::error(ErrorKind::Limit, "interrupted")
    }

    #[inline(always)]
    pub fn is_interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }

    pub fn interrupt(&self) -> &Arc<AtomicBool> {
        &self.interrupt
    }

    pub fn out_of_memory(&self) -> Fault {
        let limit = match self.limit {
            bytes if bytes >= 10 << 30 => format!("{} GB", bytes >> 30),
            bytes if bytes >= 1 << 20 => format!("{} MB", bytes >> 20),
            bytes => format!("{bytes} bytes"),
        };
        Diagnostic::error(ErrorKind::Limit, format!("this needs more memory than the limit of {limit}"))
            .help(format!("`{}` sets the limit", self.limit_name))
    }

    /// Whether the last fault was a refused allocation that may succeed after a full collection.
    pub fn take_refusal(&self) -> bool {
        self.refused.take()
    }

    /// Declares how much memory the VM holds beside the heap.
    pub fn hold_outside(&self, bytes: usize) -> Result<(), Fault> {
        self.reserve(bytes.saturating_sub(self.outside.get()))?;
        self.outside.set(bytes);
        Ok(())
    }

    /// Leaves its spare long buffers to all heaps, since it may not run again for a while.
    pub fn release_spares(&mut self) {
        self.recycler.get_mut().release_long_spares();
    }

    pub fn bytes_allocated(&self) -> u64 {
        self.allocated_before + (self.granted - self.room.get()) as u64
    }

    pub fn collections(&self) -> u64 {
        self.collections
    }

    /// The counter to which a cache adds its bytes, and the memory limit. A cache may outlive the heap.
    pub fn cache_account(&self) -> (&Arc<AtomicUsize>, usize) {
        (&self.cached, self.limit)
    }
}

impl Default for Heap {
    fn default() -> Heap {
        Heap::new(usize::MAX, Arc::default())
    }
}
