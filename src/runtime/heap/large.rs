//! Buffers too large to copy. They live outside the arenas, and are swept after each collection.

use std::alloc::Layout;
use std::sync::Arc;

use super::buffer::Buffer;
use super::object::{Age, Object};
use super::recycler::{Allocation, HUGE_PAGE, PageSize, Recycler};
use super::sequence::Element;

/// From this size on, a buffer goes here.
pub const THRESHOLD: usize = 16 << 10;
const CACHE_LINE: usize = 64;

#[derive(Default)]
pub struct Buffers {
    young: Vec<LargeBuffer>,
    old: Vec<LargeBuffer>,
    bytes: usize,
    /// Of all that were made since the last full collection.
    recent_bytes: usize,
    /// Of those among the old that have survived only minor collections, or only one full one.
    promoted_bytes: usize,
    traced_bytes: usize,
}

struct LargeBuffer {
    /// The embedding program may hold it too: see `loans`.
    memory: Arc<Allocation>,
    object: Object,
}

/// The word before a large buffer, which leads to its memory.
fn back_pointer(object: Object) -> *mut *const Allocation {
    object.0.cast::<*const Allocation>().wrapping_sub(1)
}

/// The memory of a large buffer.
pub fn memory_of(object: Object) -> Arc<Allocation> {
    assert!(matches!(object.header().age, Age::LargeYoung | Age::LargeOld));
    // SAFETY: `allocate` has set that word from an `Arc` that lives as long as the object.
    unsafe {
        let memory = back_pointer(object).read();
        Arc::increment_strong_count(memory);
        Arc::from_raw(memory)
    }
}

impl Buffers {
    /// Room for an object with a head of `head` bytes, after which `bytes` more begin on a cache line.
    pub fn allocate(&mut self, head: usize, bytes: usize, recycler: &mut Recycler) -> Option<Object> {
        let size = bytes.checked_add(2 * CACHE_LINE)?;
        // One huge page comes sooner than the small ones of half of it.
        let whole_pages = size.checked_add(HUGE_PAGE / 2)? / HUGE_PAGE * HUGE_PAGE;
        let size = if whole_pages <= size + size / 8 { size.max(whole_pages) } else { size };
        let (alignment, pages) = if size >= HUGE_PAGE { (HUGE_PAGE, PageSize::Huge) } else { (16, PageSize::Small) };
        let layout = Layout::from_size_align(size, alignment).ok()?;
        let memory = Arc::new(recycler.take(layout, pages)?);
        // The two extra cache lines hold padding, the back pointer and the head.
        let first = memory.start().wrapping_add(size_of::<*const Allocation>());
        let object = Object(first.wrapping_add(first.wrapping_add(head).align_offset(CACHE_LINE)).cast());
        // SAFETY: that word lies inside the memory, and is aligned as the object is.
        unsafe { back_pointer(object).write(Arc::as_ptr(&memory)) };
        self.bytes += memory.size();
        self.recent_bytes += memory.size();
        self.young.push(LargeBuffer { memory, object });
        Some(object)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The bytes that were made since the last full collection or just before it, if any of them has grown old. A result
    /// mostly does, since the collection that it sets off comes while it is still in use.
    pub fn turnover(&self) -> usize {
        if self.promoted_bytes > 0 { self.recent_bytes.max(self.promoted_bytes) } else { 0 }
    }

    /// About how many bytes of small objects take as long to trace as the old buffers do.
    pub fn traced_bytes(&self) -> usize {
        self.traced_bytes
    }

    pub fn young(&self) -> impl Iterator<Item = Object> {
        self.young.iter().map(|large| large.object)
    }

    pub fn young_bytes(&self) -> usize {
        self.young.iter().map(|large| large.memory.size()).sum()
    }

    /// Frees what the collection did not reach. After a minor one, that is only young buffers.
    pub fn sweep(&mut self, full: bool, recycler: &mut Recycler) {
        if full {
            (self.recent_bytes, self.promoted_bytes, self.traced_bytes) = (0, 0, 0);
        }
        let survivors = self.young.iter().filter(|large| large.object.header().age == Age::LargeMarked);
        self.promoted_bytes += survivors.map(|large| large.memory.size()).sum::<usize>();
        // The latest go back last, and so are used again first.
        let mut examined = if full { std::mem::take(&mut self.old) } else { Vec::new() };
        examined.append(&mut self.young);
        for large in examined {
            if large.object.header().age == Age::LargeMarked {
                large.object.update(|header| header.age = Age::LargeOld);
                self.traced_bytes += 4 * CACHE_LINE + Buffer(large.object).traced().len() * Element::Value.size();
                self.old.push(large);
            } else {
                let size = large.memory.size();
                self.bytes -= size;
                match Arc::into_inner(large.memory) {
                    Some(memory) => recycler.give_back(memory),
                    None => recycler.write_off(size),
                }
            }
        }
    }
}
