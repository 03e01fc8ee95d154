//! What all the pieces so far have given to a sink. Pieces arrive in order.
#![allow(unsafe_code)]

use super::partial::{Method, Partial, SinkPlan, Slots};
use crate::jit::ir::Ty;
use crate::runtime::{Array, Heap, Value};
use crate::scalar::sum::RunningSum;

pub struct Total {
    plan: SinkPlan,
    pub count: usize,
    int_sum: i128,
    float_sum: RunningSum,
    /// The extreme or last value, or the sum of whole blocks.
    value: u64,
    /// The array that is being collected.
    array: Option<Unfilled>,
}

#[derive(Clone, Copy)]
struct Unfilled {
    array: Array,
    slots: Slots,
    capacity: usize,
}

// SAFETY: other threads use only the slots, never the array's header or its heap.
unsafe impl Send for Unfilled {}

impl Total {
    pub fn new(plan: SinkPlan) -> Self {
        Self { plan, count: 0, int_sum: 0, float_sum: RunningSum::default(), value: plan.initial, array: None }
    }

    /// Where the collected elements begin.
    pub fn slots(&self) -> Slots {
        self.array.map_or(Slots::default(), |unfilled| unfilled.slots)
    }

    pub fn has_room_for(&self, partial: &Partial) -> bool {
        let capacity = self.array.map_or(0, |unfilled| unfilled.capacity);
        self.plan.method != Method::SparseCollect || self.count + partial.count as usize <= capacity
    }

    /// Moves what has been collected to an array of this capacity. `None` if the heap refuses.
    pub fn move_to(&mut self, heap: &Heap, capacity: usize) -> Option<()> {
        assert!(self.count <= capacity);
        let element = self.plan.element;
        // SAFETY: both arrays hold the elements so far, and each is filled before anything else sees it.
        unsafe {
            let (array, slots) = Array::unfilled(heap, element, capacity).ok()?;
            if let Some(old) = self.array.replace(Unfilled { array, slots: Slots::at(slots), capacity }) {
                old.slots.first().copy_to_nonoverlapping(slots, self.count * element.size());
            }
        }
        Some(())
    }

    /// # Safety
    /// The partial is that of the next piece, for this sink. It is [delivered](deliver) before the total is moved or
    /// finished.
    pub unsafe fn absorb(&mut self, partial: &mut Partial) {
        assert!(self.has_room_for(partial));
        let (SinkPlan { method, ty, .. }, count) = (self.plan, partial.count as usize);
        match method {
            Method::Last | Method::SparseFloatSum | Method::SparseCollect if count == 0 => {}
            Method::IntSum => self.int_sum += partial.sum,
            Method::FloatSum => {
                self.value = partial.blocks.iter().fold(f64::from_bits(self.value), |sum, block| sum + block).to_bits();
            }
            Method::SparseFloatSum => {
                // SAFETY: the piece appended this many floats to its buffer.
                self.float_sum.add_floats(unsafe { std::slice::from_raw_parts(partial.output.first().cast(), count) });
            }
            Method::Extreme(op) => {
                let join = |a, b: i64| op.apply(ty, a, b.cast_unsigned()).unwrap_or(a);
                self.value = partial.extremes.into_iter().fold(self.value, join);
            }
            Method::Last => self.value = partial.last,
            Method::Collect => {}
            Method::SparseCollect => {
                let size = self.plan.element.size();
                partial.delivery =
                    Some((Slots::at(self.slots().first().wrapping_add(self.count * size)), count * size));
            }
        }
        self.count += count;
    }

    /// The sink's value, unless that overflows or the heap refuses it.
    pub fn finish(&mut self, heap: Option<&Heap>) -> Option<u64> {
        Some(match self.plan.method {
            Method::IntSum => i64::try_from(self.int_sum).ok()?.cast_unsigned(),
            Method::SparseFloatSum => self.float_sum.float().to_bits(),
            Method::Last if self.plan.ty == Ty::Bool => self.value & 1,
            Method::FloatSum | Method::Extreme(_) | Method::Last => self.value,
            Method::Collect | Method::SparseCollect => {
                // A short result should not hold on to the room that was guessed for it.
                if self.array.is_none_or(|unfilled| unfilled.capacity / 4 > self.count) {
                    self.move_to(heap?, self.count)?;
                }
                // SAFETY: every piece has put its elements in place.
                Value::from(unsafe { self.array?.array.filled(heap?, self.count) }).bits()
            }
        })
    }
}

/// Copies what these partials have buffered to the places that their totals have given it.
pub fn deliver(partials: &mut [Partial]) {
    for partial in partials {
        if let Some((place, bytes)) = partial.delivery.take() {
            // SAFETY: `absorb` has found room for what the piece appended to its buffer.
            unsafe { partial.output.first().copy_to_nonoverlapping(place.first(), bytes) };
        }
    }
}
