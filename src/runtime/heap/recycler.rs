//! The heap's memory from the system, which is used again before it is given back.
//!
//! A fresh page costs a fault and its zeroing, which is more than most loops take to fill it. So what a collection
//! frees is kept as a *spare*. Spares raise the peak by a fixed slack at most: they go back when fresh memory would
//! pass by more than that the most that has been in use at once, or when they have lain idle for long.

use std::alloc::{Layout, alloc, dealloc};
use std::collections::VecDeque;
use std::ptr::NonNull;

use super::stock;

pub const HUGE_PAGE: usize = 2 << 20;

/// Bounds the search for a spare.
const MOST_SPARES: usize = 1024;
const MOST_SLACK_BYTES: usize = 16 << 20;
/// A spare goes back to the system after this many collections.
const IDLE_COLLECTIONS: u64 = 256;

pub struct Allocation {
    start: NonNull<u8>,
    layout: Layout,
    pages: PageSize,
}

// SAFETY: it owns plain memory, and its methods never read or write that.
unsafe impl Send for Allocation {}
// SAFETY: as above.
unsafe impl Sync for Allocation {}

impl Allocation {
    #[inline(always)]
    pub fn start(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    pub fn size(&self) -> usize {
        self.layout.size()
    }

    /// The system's allocator may keep what it is given back, so the pages are dropped first.
    pub fn free(self) {
        self.advise(Advice::DropPages);
    }

    /// Advises the system on the whole huge pages inside. Its contents must be of no use, since they may be lost.
    #[cfg(all(target_os = "linux", not(miri)))]
    fn advise(&self, advice: Advice) {
        let skip = self.start.align_offset(HUGE_PAGE);
        let bytes = self.size().saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
        let advice = match advice {
            Advice::UseHugePages => libc::MADV_HUGEPAGE,
            Advice::DropPages => libc::MADV_DONTNEED,
        };
        if bytes > 0 {
            // SAFETY: the range lies inside the allocation.
            unsafe { libc::madvise(self.start().add(skip).cast(), bytes, advice) };
        }
    }

    #[cfg(not(all(target_os = "linux", not(miri))))]
    fn advise(&self, _: Advice) {}
}

enum Advice {
    UseHugePages,
    DropPages,
}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: `take` got this pointer with this layout.
        unsafe { dealloc(self.start(), self.layout) };
    }
}

/// Which pages fresh memory should get. A huge one saves 511 faults and most misses of the TLB, but is all zeroed and
/// resident at its first use.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum PageSize {
    Small,
    Huge,
}

#[derive(Default)]
pub struct Recycler {
    /// Oldest first, each with the count of collections at which it came back.
    spares: VecDeque<(Allocation, u64)>,
    spare_bytes: usize,
    used_bytes: usize,
    peak_bytes: usize,
    /// Without it, a program that needs buffers of two sizes in turn would get fresh memory for each.
    slack_bytes: usize,
    collections: u64,
    /// All that was taken and was no spare of its own. It may wrap around.
    pub fresh_bytes: usize,
}

impl Recycler {
    /// For a heap of at most `limit` bytes.
    pub fn new(limit: usize) -> Recycler {
        Recycler { slack_bytes: MOST_SLACK_BYTES.min(limit / 16), ..Recycler::default() }
    }

    /// Memory for this layout, or up to a third more. The latest spare is the likeliest to be in the cache.
    pub fn take(&mut self, layout: Layout, pages: PageSize) -> Option<Allocation> {
        let sizes = layout.size()..=layout.size() + layout.size() / 3;
        let fits = |spare: &Allocation| {
            sizes.contains(&spare.size()) && spare.layout.align() == layout.align() && spare.pages >= pages
        };
        let allocation = match self.spares.iter().rposition(|(spare, _)| fits(spare)) {
            Some(index) => self.remove_spare(index),
            None => {
                self.keep_at_most((self.peak_bytes + self.slack_bytes).saturating_sub(self.used_bytes + layout.size()));
                self.fresh_bytes = self.fresh_bytes.wrapping_add(layout.size());
                stock::take(fits).or_else(|| Recycler::fresh(layout, pages))?
            }
        };
        self.used_bytes += allocation.size();
        self.peak_bytes = self.peak_bytes.max(self.used_bytes);
        Some(allocation)
    }

    fn fresh(layout: Layout, pages: PageSize) -> Option<Allocation> {
        assert!(layout.size() > 0);
        // SAFETY: the size is not zero.
        let allocation = Allocation { start: NonNull::new(unsafe { alloc(layout) })?, layout, pages };
        if pages == PageSize::Huge {
            allocation.advise(Advice::UseHugePages);
        }
        Some(allocation)
    }

    pub fn give_back(&mut self, allocation: Allocation) {
        if self.spares.len() == MOST_SPARES {
            self.free_oldest();
        }
        self.used_bytes -= allocation.size();
        self.spare_bytes += allocation.size();
        self.spares.push_back((allocation, self.collections));
    }

    /// Notes that so many bytes which were taken will not come back.
    pub fn write_off(&mut self, bytes: usize) {
        self.used_bytes -= bytes;
    }

    /// Moves the spares that are longer than a slab to the [`stock`].
    pub fn release_long_spares(&mut self) {
        while let Some(index) = self.spares.iter().position(|(spare, _)| spare.size() > HUGE_PAGE) {
            stock::put(self.remove_spare(index));
        }
    }

    /// Frees the oldest spares, until the others take at most this many bytes.
    pub fn keep_at_most(&mut self, bytes: usize) {
        while self.spare_bytes > bytes {
            self.free_oldest();
        }
    }

    pub fn after_collection(&mut self) {
        self.collections += 1;
        while self.spares.front().is_some_and(|(_, since)| since + IDLE_COLLECTIONS < self.collections) {
            self.free_oldest();
        }
    }

    /// The most bytes that have been in use at once.
    #[cfg(test)]
    pub fn peak_bytes(&self) -> usize {
        self.peak_bytes
    }

    fn free_oldest(&mut self) {
        self.remove_spare(0).free();
    }

    fn remove_spare(&mut self, index: usize) -> Allocation {
        let (spare, _) = self.spares.remove(index).expect("the caller has found that spare");
        self.spare_bytes -= spare.size();
        spare
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spares_are_used_again_and_raise_the_peak_only_by_the_slack() {
        const SLACK: usize = 1000;
        let (mut recycler, mut random, mut used) = (Recycler::new(16 * SLACK), fastrand::Rng::with_seed(1), Vec::new());
        let layout = |size| Layout::from_size_align(size, 16).unwrap();
        for _ in 0..500 {
            if random.bool() && !used.is_empty() {
                let allocation: Allocation = used.swap_remove(random.usize(..used.len()));
                let (start, size) = (allocation.start(), allocation.size());
                recycler.give_back(allocation);
                let again = recycler.take(layout(size), PageSize::Small).unwrap();
                assert_eq!(again.start(), start);
                recycler.give_back(again);
            } else {
                used.push(recycler.take(layout(random.usize(100..5000)), PageSize::Small).unwrap());
            }
            assert!(
                used.iter().map(Allocation::size).sum::<usize>() + recycler.spare_bytes
                    <= recycler.peak_bytes() + SLACK
            );
        }
        used.into_iter().for_each(|allocation| recycler.give_back(allocation));
        (0..=IDLE_COLLECTIONS).for_each(|_| recycler.after_collection());
        assert_eq!(recycler.spare_bytes, 0);
    }
}
