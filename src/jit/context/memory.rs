//! A kernel's allocator.
//!
//! A kernel never collects. It bumps a pointer through chunks of the heap's nursery, and bails out once it has used
//! its budget. A loop whose rounds leave no object behind allocates in *scratch* instead, which each round uses anew.
//! Threads other than the VM's have only scratch.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::mem::MaybeUninit;
use std::ops::Range;

use super::{Failure, KernelContext};
use crate::jit::World;
use crate::runtime::{Array, Element, Heap, Str, Tag, Value, machine};

/// Pages that are never touched cost nothing.
const SCRATCH_BYTES: usize = 32 << 20;
const CHUNK_BYTES: usize = 16 << 10;
/// What a kernel may allocate, beside its results and a sixteenth of what is alive.
const BUDGET_BYTES: usize = 16 << 20;
const MOST_RENEWALS: u8 = 2;
/// Below this length, a copy of an array costs about what growing it in place does.
pub const SHORT_ARRAY: usize = 32;

/// The elements of an array whose length is not known beforehand.
#[repr(C)]
pub struct Buffer {
    pub data: *mut u64,
    pub capacity_bytes: usize,
    storage: Vec<MaybeUninit<u64>>,
}

thread_local! {
    static SPARE_SCRATCH: RefCell<Vec<Vec<u64>>> = const { RefCell::new(Vec::new()) };
}

impl<'a> KernelContext<'a> {
    /// Prepares for code that allocates in scratch. If the system gives none, the first such allocation bails out.
    pub fn add_scratch(&mut self) {
        let words = self.vm.map_or(SCRATCH_BYTES, |(_, heap)| SCRATCH_BYTES.min(machine::spare_bytes(heap) / 2)) / 8;
        let scratch = self.scratch.insert(SPARE_SCRATCH.with_borrow_mut(Vec::pop).unwrap_or_default());
        if scratch.capacity() < words / 2 {
            *scratch = Vec::new();
            _ = scratch.try_reserve_exact(words);
        }
        self.scratch_start = scratch.as_mut_ptr().expose_provenance();
        self.scratch_end = self.scratch_start + 8 * words.min(scratch.capacity());
    }

    /// The young memory that is left over.
    pub fn chunk(&self) -> Range<usize> {
        if self.is_in_scratch() { 0..0 } else { self.next..self.end }
    }

    pub fn is_in_scratch(&self) -> bool {
        self.end == self.scratch_end
    }

    /// The heap, for a runtime call. There is none where objects go to scratch, or once the budget is spent.
    #[inline(always)]
    pub fn heap(&mut self) -> Option<&'a Heap> {
        match self.vm {
            Some((_, heap)) if !self.is_in_scratch() && heap.bytes_allocated() < self.budget.end => Some(heap),
            _ => self.heap_with_new_budget(),
        }
    }

    pub fn world(&mut self) -> Option<&'a dyn World> {
        self.heap().and(self.vm).map(|(world, _)| world)
    }

    #[inline(never)]
    fn heap_with_new_budget(&mut self) -> Option<&'a Heap> {
        if let Some((_, heap)) = self.vm
            && !self.is_in_scratch()
            && self.renew_budget(heap)
        {
            return Some(heap);
        }
        self.failure = Failure::EXHAUSTED;
        None
    }

    /// Grants the first budget, or another if most of the last went to large buffers: those are likely an array or a
    /// dict that has grown, and no garbage.
    fn renew_budget(&mut self, heap: &Heap) -> bool {
        let now = heap.bytes_allocated();
        if self.budget.end > 0 {
            let is_garbage = (machine::large_young_bytes(heap) as u64) < (now - self.budget.start) / 2;
            if is_garbage || self.renewals == MOST_RENEWALS {
                return false;
            }
            self.renewals += 1;
        }
        let bytes = (BUDGET_BYTES + machine::settled_bytes(heap) / 16).saturating_add(self.result_bytes);
        self.budget = now..now + 1 + bytes.min(machine::spare_bytes(heap)) as u64;
        true
    }

    /// The address of room for an object. `bytes` is a multiple of eight.
    #[inline]
    pub fn allocate(&mut self, bytes: usize) -> Option<usize> {
        if self.end - self.next < bytes {
            let chunk = machine::chunk(self.heap()?, bytes.max(CHUNK_BYTES));
            self.next = chunk.start;
            self.end = chunk.end;
        }
        self.next += bytes;
        Some(self.next - bytes)
    }

    /// An object made of these words. At `pointer` it gets the address of the word after that one.
    pub fn object(&mut self, words: &[u64], pointer: Option<usize>) -> Option<usize> {
        let object = self.allocate(size_of_val(words))?;
        // SAFETY: the room was just allocated.
        let room = unsafe { std::slice::from_raw_parts_mut(object as *mut MaybeUninit<u64>, words.len()) };
        room.write_copy_of_slice(words);
        if let Some(at) = pointer {
            room[at].write((object + 8 * (at + 1)) as u64);
        }
        Some(object)
    }

    /// An array and the address of its elements. With `Element::Ascii`, its word is that of a string.
    ///
    /// # Safety
    /// The caller sets all elements before the program sees the array.
    #[inline]
    pub unsafe fn array(&mut self, element: Element, len: usize) -> Option<(Value, *mut u8)> {
        let bytes = len.checked_mul(element.size()).filter(|&bytes| (bytes as u64) < 1 << 48)?;
        if bytes >= machine::INLINE_LIMIT && !self.is_in_scratch() {
            let heap = self.heap()?;
            // SAFETY: the caller's promise. Nothing reads flat elements if it bails out first.
            return unsafe {
                let (array, data) = Array::unfilled(heap, element, len).ok()?;
                Some((array.filled(heap, len).into(), data))
            };
        }
        let object = self.allocate(machine::OWNER_OFFSET + bytes.next_multiple_of(8))?;
        let data = object + machine::OWNER_OFFSET;
        // SAFETY: the room was just allocated, and this is the head of an inline array.
        unsafe {
            (object as *mut [u64; 3]).write([machine::inline_head(element), len as u64, data as u64]);
            Some((machine::value_of(Tag::Array as u64, object as u64), data as *mut u8))
        }
    }

    /// An array with a copy of these elements.
    ///
    /// # Safety
    /// `from` points at `len` elements that are stored so.
    pub unsafe fn copied_array(&mut self, element: Element, from: *const u8, len: usize) -> Option<Value> {
        // SAFETY: the copy sets all elements.
        unsafe {
            let (array, data) = self.array(element, len)?;
            from.copy_to_nonoverlapping(data, len * element.size());
            Some(array)
        }
    }

    /// A copy of an array and then a number, if the array is short and stored as that is. It needs no heap.
    #[inline]
    pub fn appended(&mut self, array: Array, number: Value) -> Option<Value> {
        let (element, from) = match number.tag() {
            _ if array.len() >= SHORT_ARRAY => return None,
            Tag::Int if array.is_empty() => (Element::Int, std::ptr::dangling()),
            Tag::Float if array.is_empty() => (Element::Float, std::ptr::dangling()),
            Tag::Int => (Element::Int, array.as_ints()?.as_ptr().cast::<u64>()),
            Tag::Float => (Element::Float, array.as_floats()?.as_ptr().cast()),
            _ => return None,
        };
        // SAFETY: the copy and the number set all elements.
        unsafe {
            let (longer, data) = self.array(element, array.len() + 1)?;
            from.copy_to_nonoverlapping(data.cast(), array.len());
            data.cast::<u64>().add(array.len()).write(number.bits());
            Some(longer)
        }
    }

    /// The string for a `part` that borrows from the text of `whole`.
    pub fn substring(&mut self, whole: Str, part: &str) -> Option<Value> {
        let object = self.object(&machine::substring_words(whole, part), None)?;
        // SAFETY: those were the words of a string.
        Some(unsafe { machine::value_of(Tag::Str as u64, object as u64) })
    }

    /// An empty buffer. Buffers are closed in the reverse order.
    pub fn open_buffer(&mut self) -> &mut Buffer {
        if self.open_buffers == self.buffers.len() {
            self.buffers.push(Box::new(Buffer {
                data: std::ptr::dangling_mut(),
                capacity_bytes: 0,
                storage: Vec::new(),
            }));
        }
        self.open_buffers += 1;
        &mut self.buffers[self.open_buffers - 1]
    }

    pub fn close_buffer(&mut self) {
        self.open_buffers -= 1;
    }

    /// The most bytes that a buffer may hold.
    pub fn buffer_limit(&self) -> usize {
        self.vm.map_or(SCRATCH_BYTES, |(_, heap)| machine::spare_bytes(heap))
    }
}

impl Drop for KernelContext<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some((_, heap)) = self.vm {
            for owner in &self.owners {
                owner.settle(heap);
            }
        }
        if let Some(scratch) = self.scratch.take() {
            SPARE_SCRATCH.with_borrow_mut(|spare| spare.push(scratch));
        }
    }
}

impl Buffer {
    /// Doubles the room, unless that passes `limit` bytes.
    pub fn grow(&mut self, limit: usize) -> bool {
        let words = (2 * self.storage.len()).max(64);
        if 8 * words > limit || self.storage.try_reserve_exact(words - self.storage.len()).is_err() {
            return false;
        }
        self.storage.resize(words, MaybeUninit::uninit());
        self.data = self.storage.as_mut_ptr().cast();
        self.capacity_bytes = 8 * words;
        true
    }
}
