//! Values that the embedding program keeps alive. It holds the number of a slot, which the collector traces.

use std::sync::{Arc, Mutex, PoisonError};

use super::{Heap, Tracer};
use crate::runtime::Value;

/// The slots whose roots have been dropped since the last collection. Its address also tells one heap from another.
type Dropped = Arc<Mutex<Vec<usize>>>;

#[derive(Default)]
pub(super) struct Roots {
    slots: Vec<Value>,
    free: Vec<usize>,
    dropped: Dropped,
}

/// Keeps a value alive. Unlike a handle, it may outlive a collection or its heap, and go to another thread.
pub struct Root {
    slot: usize,
    dropped: Dropped,
}

impl Heap {
    pub fn root(&self, value: Value) -> Root {
        let Roots { slots, free, dropped } = &mut *self.roots.borrow_mut();
        let slot = free.pop().unwrap_or(slots.len());
        slots.resize(slots.len().max(slot + 1), Value::NONE);
        slots[slot] = value;
        // Only a collection frees slots, and rooting an old value allocates nothing else.
        self.charge(size_of::<Value>() + size_of::<usize>());
        Root { slot, dropped: dropped.clone() }
    }

    /// The value, unless the root is of another heap.
    #[inline]
    pub fn rooted(&self, root: &Root) -> Option<Value> {
        let roots = self.roots.borrow();
        Arc::ptr_eq(&roots.dropped, &root.dropped).then(|| roots.slots[root.slot])
    }

    pub(super) fn trace_roots(&self, tracer: &mut Tracer) {
        let Roots { slots, free, dropped } = &mut *self.roots.borrow_mut();
        for slot in dropped.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
            slots[slot] = Value::NONE;
            free.push(slot);
        }
        tracer.trace(slots);
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        self.dropped.lock().unwrap_or_else(PoisonError::into_inner).push(self.slot);
    }
}
