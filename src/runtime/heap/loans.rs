//! Arrays that the embedding program and the heap lend each other, so that neither is copied.
//!
//! **To the heap.** A lent array is a slice without an owner. It may outlive its call: in a closure that the call gives,
//! or in storage that the versions of an older array or dict share. So the call ends in a collection, and the slices
//! that survive get a copy.
//!
//! **To the host.** A large buffer is counted by reference, and the host may hold it too. Once a collection has found
//! the buffer dead, it is the host's alone.
//!
//! A minor collection does for both, unless an earlier one in the same call has made the array old. Only a full one then
//! tells whether it is dead. That is done if it costs less than the copy that it may save, so a loan never costs much
//! more than a copy, however much else is alive.

use std::ptr::NonNull;
use std::sync::Arc;

use super::buffer::Buffer;
use super::object::{Age, Object, ObjectKind};
use super::recycler::Allocation;
use super::sequence::Sequence;
use super::{Array, Flat, Heap, large, stock};
use crate::diagnostic::Fault;

/// Ending a loan takes a minor collection, so fewer bytes than this are quicker to copy.
const LEAST_LENT_BYTES: usize = large::THRESHOLD;
/// Tracing a byte takes about as long as copying this many.
const COPIED_PER_TRACED: usize = 4;

/// The loans of the running call.
#[derive(Default)]
pub(super) struct Loans {
    /// Whether there are any, either way.
    are_open: bool,
    are_ending: bool,
    /// The bytes that the host has lent, and those of old buffers that it has got.
    borrowed_bytes: usize,
    old_shared_bytes: usize,
    /// The slices of the host's memory that are old. Some may be dead.
    survivors: Vec<Object>,
}

/// Elements in a buffer that a heap has made. They never change while they are shared.
#[derive(Clone)]
pub struct SharedItems<T> {
    /// It is `None` only during the drop.
    memory: Option<Arc<Allocation>>,
    items: NonNull<[T]>,
}

// SAFETY: it is used as an `Arc<[T]>` is. A heap that shares the buffer writes only outside these elements.
unsafe impl<T: Send + Sync> Send for SharedItems<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for SharedItems<T> {}

impl<T> SharedItems<T> {
    pub fn as_slice(&self) -> &[T] {
        // SAFETY: `memory` holds them.
        unsafe { self.items.as_ref() }
    }

    /// How many hold its buffer, the heap included.
    pub fn holders(&self) -> usize {
        self.memory.as_ref().map_or(0, Arc::strong_count)
    }

    /// The elements, unless a heap or a clone holds the buffer too.
    pub fn as_mut_slice(&mut self) -> Option<&mut [T]> {
        // SAFETY: nothing else holds `memory`.
        Arc::get_mut(self.memory.as_mut()?).map(|_| unsafe { self.items.as_mut() })
    }
}

impl<T> Drop for SharedItems<T> {
    fn drop(&mut self) {
        if let Some(memory) = self.memory.take().and_then(Arc::into_inner) {
            stock::put(memory);
        }
    }
}

impl Heap {
    /// An array of these ints or floats, which are not copied if they are many.
    ///
    /// # Safety
    /// `items` outlives every use of this heap until [`Heap::end_loans`], and the collection that it asks for.
    #[inline]
    pub unsafe fn borrow<T: Flat>(&self, items: &[T]) -> Result<Array, Fault> {
        const { assert!(size_of::<T>() == size_of::<u64>()) };
        if size_of_val(items) < LEAST_LENT_BYTES {
            return Array::from_slice(self, items);
        }
        let mut loans = self.loans.borrow_mut();
        loans.are_open = true;
        loans.borrowed_bytes = loans.borrowed_bytes.saturating_add(size_of_val(items));
        let data = items.as_ptr().cast_mut().cast();
        Ok(Array(Sequence::pointing(self, ObjectKind::Slice, T::ELEMENT, None, data, items.len())))
    }

    /// The elements of an array that stores `T`s, for the host to keep. `None` if they are too few to be worth it.
    ///
    /// They are first copied to a buffer of their own if theirs is the host's, may be changed by `set`, or is mostly
    /// unused.
    pub fn share<T: Flat>(&self, array: Array) -> Result<Option<SharedItems<T>>, Fault> {
        assert!(array.element() == T::ELEMENT);
        if array.len() * size_of::<T>() < large::THRESHOLD {
            return Ok(None);
        }
        let array = array.widened(self);
        let is_fit = |buffer: &Buffer| !array.is_version() && array.len() >= buffer.capacity() / 4;
        let array = match array.0.buffer().filter(is_fit) {
            Some(_) => array,
            // SAFETY: the array stores `T`s.
            None => Array::from_slice(self, unsafe { array.0.elements::<T>() })?,
        };
        let buffer = array.0.buffer().expect("so many elements lie in a buffer");
        let mut loans = self.loans.borrow_mut();
        loans.are_open = true;
        if buffer.0.header().age == Age::LargeOld {
            loans.old_shared_bytes = loans.old_shared_bytes.saturating_add(buffer.bytes());
        }
        let data = NonNull::new(array.0.data().cast()).expect("a buffer has an address");
        let memory = Some(large::memory_of(buffer.0));
        Ok(Some(SharedItems { memory, items: NonNull::slice_from_raw_parts(data, array.len()) }))
    }

    /// Asks the next collection to end all loans, and tells whether there are any.
    #[inline]
    pub fn end_loans(&mut self) -> bool {
        let loans = self.loans.get_mut();
        loans.are_ending = loans.are_open;
        loans.are_ending
    }

    /// After a collection that ends the loans, gives the surviving slices of the host's memory a copy of it.
    pub(super) fn settle_loans(&mut self) {
        if !self.loans.get_mut().are_ending {
            return;
        }
        // An empty builder has no owner either.
        let is_lent = |slice: &Sequence| slice.owner().is_none() && slice.len() > 0;
        let mut slices: Vec<Sequence> = self.loans.take().survivors.into_iter().map(Sequence).filter(is_lent).collect();
        slices.sort_unstable_by_key(|slice| (slice.element() as u8, slice.data(), slice.0.0));
        slices.dedup_by_key(|slice| slice.0);
        let end_of = |slice: &Sequence| slice.data().addr() + slice.len() * slice.element().size();
        let mut rest = &slices[..];
        // Slices that overlap share one copy.
        while let [first, ..] = rest {
            let (element, start, mut end, mut count) = (first.element(), first.data(), end_of(first), 1);
            while let Some(next) = rest.get(count).filter(|next| next.element() == element && next.data().addr() < end)
            {
                (end, count) = (end.max(end_of(next)), count + 1);
            }
            let len = (end - start.addr()) / element.size();
            let copy = Buffer::past_the_limit(self, element, len);
            copy.set_used(0..len);
            // SAFETY: the loan lasts until this function returns, and the slices cover that range of it.
            unsafe { self.copy_bytes(start, copy.data(), end - start.addr()) };
            for slice in &rest[..count] {
                slice.repoint(
                    self,
                    element,
                    Some(copy.0),
                    copy.data().wrapping_add(slice.data().addr() - start.addr()),
                );
            }
            rest = &rest[count..];
        }
    }
}

impl Loans {
    /// Whether the loans end now, and a full collection, which traces so many bytes, may save a dearer copy.
    pub(super) fn pay_for_tracing(&self, traced_bytes: usize) -> bool {
        let old_borrowed_bytes = if self.survivors.is_empty() { 0 } else { self.borrowed_bytes };
        self.are_ending && traced_bytes < old_borrowed_bytes.saturating_add(self.old_shared_bytes) / COPIED_PER_TRACED
    }

    /// `reached` are the slices without an owner that a collection has found.
    pub(super) fn after_tracing(&mut self, full: bool, reached: Vec<Object>) {
        if full {
            self.survivors.clear();
        }
        if self.borrowed_bytes > 0 {
            self.survivors.extend(reached);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::Value;

    /// Lends `len` ints beside `live` small arrays, has a collection make them old, and ends the loan with them dead.
    /// Gives the bytes of the copies.
    fn bytes_copied(live: i64, len: usize) -> usize {
        let (mut heap, items) = (Heap::default(), vec![0i64; len]);
        let pair = |index| Value::from(Array::pair(&heap, Value::int(index), Value::NONE));
        let mut roots: Vec<Value> = (0..live).map(pair).collect();
        // SAFETY: the loan ends before `items` does.
        roots.push(unsafe { heap.borrow(&items) }.unwrap().into());
        heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
        roots.pop();
        assert!(heap.end_loans());
        heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
        heap.large.get_mut().bytes()
    }

    #[test]
    fn an_old_loan_ends_in_the_cheaper_of_a_copy_and_a_full_collection() {
        assert_eq!(bytes_copied(10, 4096), 0);
        assert!(bytes_copied(20_000, 4096) >= 8 * 4096);
        assert_eq!(bytes_copied(20_000, 1 << 20), 0);
    }

    #[test]
    fn slices_that_outlive_their_loan_get_a_copy() {
        for collections in 0..3 {
            let (mut heap, mut items) = (Heap::default(), (0..5000).collect::<Vec<i64>>());
            // SAFETY: the loan ends before `items` is touched.
            let whole = unsafe { heap.borrow(&items) }.unwrap();
            let ranges = [100..3000, 2000..4000, 150..160, 4500..5000];
            let mut roots = ranges.clone().map(|range| Value::from(whole.slice(&heap, range)));
            (0..collections).for_each(|at| heap.collect(at == 1, |tracer| tracer.trace(&mut roots)).unwrap());
            assert!(heap.end_loans());
            heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
            assert!(!heap.end_loans());
            items.fill(-1);
            heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
            for (root, range) in roots.iter().zip(ranges) {
                let expected: Vec<i64> = range.map(|index| index as i64).collect();
                assert_eq!(root.as_array().unwrap().as_ints().unwrap(), expected);
            }
        }
    }
}
