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
}

struct LargeBuffer {
    memory: Allocation,
    object: Object,
}

impl Buffers {
    /// Room for an object with a head of `head` bytes, after which `bytes` more begin on a cache line.
    pub fn allocate(&mut self, head: usize, bytes: usize, recycler: &mut Recycler) -> Option<Object> {
        let (alignment, pages) = if bytes >= HUGE_PAGE { (HUGE_PAGE, PageSize::Huge) } else { (16, PageSize::Small) };
        let layout = Layout::from_size_align(bytes.checked_add(2 * CACHE_LINE)?, alignment).ok()?;
        let memory = recycler.take(layout, pages)?;
        // The two extra cache lines hold the head and the padding before it.
        let padding = memory.start().wrapping_add(head).align_offset(CACHE_LINE);
        let object = Object(memory.start().wrapping_add(padding).cast());
        self.bytes += memory.size();
        self.young.push(LargeBuffer { memory, object });
        Some(object)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// About how many bytes of small objects take as long to trace as the old buffers do.
    pub fn traced_bytes(&self) -> usize {
        let bytes = |buffer: Buffer| buffer.traced().len() * Element::Value.size();
        self.old.iter().map(|large| 4 * CACHE_LINE + bytes(Buffer(large.object))).sum()
    }

    pub fn young(&self) -> impl Iterator<Item = Object> {
        self.young.iter().map(|large| large.object)
    }

    pub fn young_bytes(&self) -> usize {
        self.young.iter().map(|large| large.memory.size()).sum()
    }

    /// Frees what the collection did not reach. After a minor one, that is only young buffers.
    pub fn sweep(&mut self, full: bool, recycler: &mut Recycler) {
        let mut examined = std::mem::take(&mut self.young);
        if full {
            examined.append(&mut self.old);
        }
        for large in examined {
            if large.object.header().age == Age::LargeMarked {
                large.object.update(|header| header.age = Age::LargeOld);
                self.old.push(large);
            } else {
                self.bytes -= large.memory.size();
                recycler.give_back(large.memory);
            }
        }
    }
}
