//! The collector's decisions: when to collect fully, and which objects to move.
//!
//! A minor collection traces the nursery, and a full one the old arena too. The survivors of a slab are copied out of
//! it, unless the slab is expected to be *dense*. Copying them would then free little, so they stay, and the slab joins
//! the old arena. The trace counts what was really alive in each slab. An empty one is freed at once, and the next full
//! collection empties a sparse one. Immix decides likewise (Blackburn and McKinley, 2008).

use super::arena::{SLAB_BYTES, Slab};
use super::matrix::RowCensus;
use super::object::Age;
use super::{Heap, NURSERY_BYTES, Tracer};
use crate::diagnostic::Fault;
use crate::runtime::Value;

/// Whether so many live bytes make a slab, or a nursery of `size` bytes, not worth copying.
fn is_dense(live: usize, size: usize) -> bool {
    live >= size - size / 4
}

/// What a trace has found, beside the counts in the slabs.
struct Reached {
    root_bytes: usize,
    flat_bytes: [usize; 2],
    rows: RowCensus,
}

impl Heap {
    /// Collects, fully if it is time to. With `compact` it collects fully, and frees all the memory that it can.
    /// `roots` must show the tracer every value that is used again. Fails if what is live does not fit the memory limit.
    pub fn collect(&mut self, compact: bool, roots: impl FnOnce(&mut Tracer)) -> Result<(), Fault> {
        let compact = compact || self.footprint() > self.limit;
        if compact {
            self.inputs.get_mut().clear();
        }
        // A nursery overflows when one builtin or kernel makes many objects, and those are mostly its result.
        let nursery_bytes = self.nursery.bytes();
        let has_overflowed = nursery_bytes > self.granted as usize + SLAB_BYTES / 2;
        // Counting that result now saves tracing it again, in a full collection right after this one.
        let result_bytes = if has_overflowed && self.was_overflow_dense { nursery_bytes } else { 0 };
        let full = compact
            || self.settled_bytes() - self.large.get_mut().young_bytes() + result_bytes > self.full_at
            || self.is_full_collection_cheap()
            || self.loans.borrow().pay_for_tracing(self.bytes_to_trace())
            || (self.eager && self.collections.is_multiple_of(4) && self.old.bytes() < 1 << 16);

        let mut young = self.nursery.take_slabs();
        let mut old = if full { self.old.take_slabs() } else { Vec::new() };
        // An eager heap never fills a slab, yet tests should meet both ways. Every eighth collection moves everything.
        let stays_for_test = self.eager && matches!(self.collections % 8, 1 | 4) && self.old.bytes() < 1 << 16;
        for (slabs, may_be_dense) in [(&mut young, has_overflowed || self.was_nursery_dense), (&mut old, true)] {
            for head in slabs.iter_mut().map(Slab::head) {
                head.stays = !compact && (may_be_dense && is_dense(head.live, SLAB_BYTES) || stays_for_test);
                head.live = 0;
            }
        }
        let Reached { root_bytes, flat_bytes: [young_flat, old_flat], rows } = self.trace(&young, full, roots);

        let live_bytes = |slabs: &mut [Slab]| slabs.iter_mut().map(|slab| slab.head().live).sum::<usize>();
        let (young_live, old_live) = (live_bytes(&mut young), live_bytes(&mut old));
        if full {
            (self.traced_bytes, self.promoted_flat_bytes) = (0, 0);
        }
        self.traced_bytes += young_live + old_live - young_flat - old_flat;
        self.promoted_flat_bytes += young_flat;
        let was_dense = if has_overflowed { &mut self.was_overflow_dense } else { &mut self.was_nursery_dense };
        *was_dense = is_dense(young_live, nursery_bytes.max(SLAB_BYTES));
        self.large.get_mut().sweep(full, self.recycler.get_mut());
        // The nursery's slabs go back last, so that it gets the same ones again, which are still in the cache.
        for slab in old.into_iter().chain(young.into_iter().rev()) {
            self.sweep(slab);
        }
        self.recycler.get_mut().after_collection();
        if compact {
            self.recycler.get_mut().keep_at_most(NURSERY_BYTES.next_multiple_of(SLAB_BYTES));
        }

        self.collections += 1;
        self.grant(root_bytes);
        self.wants_collection_ahead
            .set(self.large.borrow().turnover() >= SLAB_BYTES && self.is_full_collection_cheap());
        let has_freed_rows = rows.detach(self);
        self.settle_loans();
        if full {
            self.ropes.forget_unmarked();
            self.codes.get_mut().sweep();
            self.full_at = self.next_full_at(young_live + old_live, root_bytes);
            // The buffers that rows have just left still count, until the next collection.
            if self.footprint() > self.limit && !has_freed_rows {
                return Err(self.out_of_memory());
            }
        }
        Ok(())
    }

    /// Whether a full collection takes little time beside the filling of long arrays since the last. It then
    /// pays by freeing the old ones at once, so that the next results go to memory that is still in the cache.
    fn is_full_collection_cheap(&self) -> bool {
        /// Tracing a byte takes about as long as filling a few, and the collection should add little to that.
        const FILLED_PER_TRACED: usize = 32;
        self.bytes_to_trace() < (self.large.borrow().turnover() + self.promoted_flat_bytes) / FILLED_PER_TRACED
    }

    /// The work that a full collection adds to a minor one.
    fn bytes_to_trace(&self) -> usize {
        self.traced_bytes + self.large.borrow().traced_bytes() + self.codes.borrow().bytes
    }

    /// Reaches all that is alive.
    fn trace(&mut self, young: &[Slab], full: bool, roots: impl FnOnce(&mut Tracer)) -> Reached {
        if full {
            self.old_age = if self.old_age == Age::OldEven { Age::OldOdd } else { Age::OldEven };
        }
        let remembered = self.remembered.take();
        let mut tracer = Tracer::new(self, young, full);
        roots(&mut tracer);
        self.trace_roots(&mut tracer);
        self.trace_inputs(&mut tracer);
        if !full {
            remembered.into_iter().for_each(|(object, elements)| tracer.rescan(object, elements));
        }
        tracer.finish();
        let Tracer { lent, rows, flat_bytes, roots, .. } = tracer;
        self.loans.get_mut().after_tracing(full, lent);
        self.char_indexes.get_mut().after_tracing(full, self.old_age);
        self.checks.get_mut().after_tracing(full, self.old_age);
        Reached { root_bytes: roots * size_of::<Value>(), flat_bytes, rows }
    }

    /// Keeps a slab that has been traced if objects have stayed in it, and else frees it.
    fn sweep(&mut self, mut slab: Slab) {
        if slab.head().stays && slab.head().live > 0 {
            return self.old.adopt(slab);
        }
        if self.eager {
            slab.spoil();
        }
        slab.recycle(self.recycler.get_mut());
    }

    /// The settled bytes at which to collect fully again, after a full collection that found `small` bytes of small
    /// objects alive. The garbage in slabs that have stayed counts as growth.
    fn next_full_at(&self, small: usize, root_bytes: usize) -> usize {
        let (large, codes) = (self.large.borrow(), self.codes.borrow().bytes);
        let unmoved = codes + root_bytes;
        // Growth pays for the next collection, and flat arrays add nothing to that work.
        let paying = 2 * (small + large.traced_bytes() + unmoved);
        // With a copy of all small objects, and one more large buffer, the peak stays under three times the live data.
        let affordable = small / 5 * 4 + large.bytes() + unmoved;
        small + large.bytes() + codes + paying.min(affordable).max((2 * NURSERY_BYTES).min(self.limit / 4))
    }

    fn settled_bytes(&self) -> usize {
        self.old.bytes() + self.large.borrow().bytes() + self.codes.borrow().bytes
    }
}
