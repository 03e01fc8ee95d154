//! Buffers too large to copy. They live outside the arenas, and are swept after each collection.

use std::alloc::Layout;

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
    memory: Allocation,
    object: Object,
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
        let memory = recycler.take(layout, pages)?;
        // The two extra cache lines hold the head and the padding before it.
        let padding = memory.start().wrapping_add(head).align_offset(CACHE_LINE);
        let object = Object(memory.start().wrapping_add(padding).cast());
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
                self.bytes -= large.memory.size();
                recycler.give_back(large.memory);
            }
        }
    }
}
