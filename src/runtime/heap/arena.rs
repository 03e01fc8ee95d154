//! The memory of one generation: a list of *slabs*, in the last of which a pointer is bumped.
//!
//! A slab is aligned to its size, so an object's address leads to the slab's head. There the collector counts the bytes
//! that it has found alive, and reads whether the slab's objects move or stay.

use std::alloc::{Layout, handle_alloc_error};
use std::cell::{Cell, RefCell};

use super::object::Object;
use super::recycler::{Allocation, HUGE_PAGE, PageSize, Recycler};

pub const SLAB_BYTES: usize = HUGE_PAGE;
const HEAD_BYTES: usize = 64;

#[repr(C)]
pub struct SlabHead {
    /// The bytes that the last collection of this slab has reached. Until then, those that are used.
    pub live: usize,
    /// Whether the running collection leaves its objects where they are.
    pub stays: bool,
}

impl SlabHead {
    /// The head of the slab that holds `object`, which is of an arena.
    #[inline(always)]
    pub fn of(object: Object) -> *mut SlabHead {
        object.0.map_addr(|address| address & !(SLAB_BYTES - 1)).cast()
    }
}

pub struct Slab {
    memory: Allocation,
    /// The bytes of its objects, dead or alive.
    used: usize,
}

impl Slab {
    pub fn address(&self) -> usize {
        self.memory.start().addr()
    }

    pub fn head(&mut self) -> &mut SlabHead {
        // SAFETY: a slab begins with its head, and the collector's pointers to that are not in use meanwhile.
        unsafe { &mut *self.memory.start().cast() }
    }

    /// Makes the use of a value that was not traced fail at once, and not only when its memory is used again.
    pub fn spoil(&mut self) {
        // SAFETY: the slab has that many bytes after its head.
        unsafe { self.memory.start().add(HEAD_BYTES).write_bytes(0xdb, self.used) };
    }

    pub fn recycle(self, recycler: &mut Recycler) {
        recycler.give_back(self.memory);
    }
}

#[derive(Default)]
pub struct Arena {
    /// The addresses of the room in the open slab.
    next: Cell<usize>,
    end: Cell<usize>,
    open: RefCell<Option<Allocation>>,
    closed: RefCell<Vec<Slab>>,
    closed_bytes: Cell<usize>,
    /// Until then it takes small pages, of which a short run touches only a few.
    has_filled_a_slab: Cell<bool>,
}

impl Arena {
    /// Room for `bytes`, a multiple of eight. More than a slab's size must be for a single object.
    #[inline(always)]
    pub fn allocate(&self, bytes: usize, recycler: &RefCell<Recycler>) -> Object {
        let mut start = self.next.get();
        if start + bytes > self.end.get() {
            start = self.open_slab(bytes, recycler);
        }
        self.next.set(start + bytes);
        Object::at(start)
    }

    /// Gives the address of the room in a new slab.
    #[cold]
    #[inline(never)]
    fn open_slab(&self, bytes: usize, recycler: &RefCell<Recycler>) -> usize {
        self.has_filled_a_slab.update(|has| has || self.open.borrow().is_some());
        self.close_slab();
        let pages = if self.has_filled_a_slab.get() { PageSize::Huge } else { PageSize::Small };
        let layout = Layout::from_size_align(SLAB_BYTES.max(HEAD_BYTES + bytes), SLAB_BYTES)
            .expect("the size is that of something in memory, or has passed the limit");
        let memory = recycler.borrow_mut().take(layout, pages).unwrap_or_else(|| handle_alloc_error(layout));
        let start = memory.start().expose_provenance();
        self.open.replace(Some(memory));
        self.end.set(start + layout.size());
        start + HEAD_BYTES
    }

    fn close_slab(&self) {
        let used = self.open_bytes();
        let Some(memory) = self.open.take() else { return };
        // SAFETY: a slab has room for its head, and is aligned for it.
        unsafe { memory.start().cast::<SlabHead>().write(SlabHead { live: used, stays: false }) };
        self.next.set(0);
        self.end.set(0);
        self.adopt(Slab { memory, used });
    }

    fn open_bytes(&self) -> usize {
        self.open.borrow().as_ref().map_or(0, |memory| self.next.get() - memory.start().addr() - HEAD_BYTES)
    }

    /// The bytes of its objects, dead or alive.
    pub fn bytes(&self) -> usize {
        self.closed_bytes.get() + self.open_bytes()
    }

    /// Adds a slab, with the objects that are in it.
    pub fn adopt(&self, slab: Slab) {
        self.closed_bytes.update(|bytes| bytes + slab.used);
        self.closed.borrow_mut().push(slab);
    }

    /// Leaves the arena empty.
    pub fn take_slabs(&mut self) -> Vec<Slab> {
        self.close_slab();
        self.closed_bytes.set(0);
        self.closed.take()
    }
}
