//! Buffers too large to copy. They live outside the arenas, and are swept after each collection.

use std::alloc::{Layout, alloc, dealloc};
use std::ptr::NonNull;

use super::buffer::Buffer;
use super::object::{Age, Object};
use super::sequence::Element;

/// From this size on, a buffer goes here.
pub const THRESHOLD: usize = 16 << 10;
const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

#[derive(Default)]
pub struct Buffers {
    young: Vec<Allocation>,
    old: Vec<Allocation>,
    bytes: usize,
    /// Dead buffers that the next round may use again. Fresh pages cost more than most loops that fill them.
    spare: Vec<Allocation>,
}

struct Allocation {
    start: NonNull<u8>,
    layout: Layout,
    object: Object,
}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: `allocate` got this pointer with this layout.
        unsafe { dealloc(self.start.as_ptr(), self.layout) };
    }
}

impl Buffers {
    /// Room for an object with a head of `head` bytes, after which `bytes` more begin on a cache line.
    pub fn allocate(&mut self, head: usize, bytes: usize) -> Option<Object> {
        let size = bytes.checked_add(2 * CACHE_LINE)?;
        let fits = |spare: &Allocation| (size..=size + size / 8).contains(&spare.layout.size());
        let allocation = match self.spare.iter().position(fits) {
            Some(index) => self.spare.swap_remove(index),
            None => {
                if size >= HUGE_PAGE {
                    self.spare.clear();
                }
                let layout = Layout::from_size_align(size, 16).ok()?;
                // SAFETY: the size is not zero.
                let start = NonNull::new(unsafe { alloc(layout) })?;
                ask_for_huge_pages(start, size);
                // SAFETY: the two extra cache lines hold the head and the padding before it.
                let object = unsafe { start.add(start.add(head).align_offset(CACHE_LINE)) };
                Allocation { start, layout, object: Object(object.as_ptr().cast()) }
            }
        };
        self.bytes += allocation.layout.size();
        let object = allocation.object;
        self.young.push(allocation);
        Some(object)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// About how many bytes of small objects take as long to trace as the old buffers do.
    pub fn traced_bytes(&self) -> usize {
        let bytes = |buffer: Buffer| buffer.traced().len() * Element::Value.size();
        self.old.iter().map(|allocation| 4 * CACHE_LINE + bytes(Buffer(allocation.object))).sum()
    }

    pub fn young_bytes(&self) -> usize {
        self.young.iter().map(|allocation| allocation.layout.size()).sum()
    }

    /// Frees what the collection did not reach. After a minor one, that is only young buffers.
    pub fn sweep(&mut self, full: bool) {
        const MOST_SPARE: usize = 4;
        self.spare.clear();
        let mut examined = std::mem::take(&mut self.young);
        if full {
            examined.append(&mut self.old);
        }
        for allocation in examined {
            if allocation.object.header().age == Age::LargeMarked {
                allocation.object.update(|header| header.age = Age::LargeOld);
                self.old.push(allocation);
                continue;
            }
            self.bytes -= allocation.layout.size();
            if !full && self.spare.len() < MOST_SPARE {
                self.spare.push(allocation);
            }
        }
    }
}

#[cfg(target_os = "linux")]
fn ask_for_huge_pages(start: NonNull<u8>, size: usize) {
    if size >= 2 * HUGE_PAGE {
        let skip = start.align_offset(HUGE_PAGE);
        // SAFETY: the range lies inside the allocation, and the advice does not change its contents.
        unsafe { libc::madvise(start.add(skip).as_ptr().cast(), size - skip, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages(_: NonNull<u8>, _: usize) {}
