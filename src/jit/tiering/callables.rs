//! The callables that a site has been specialized for, as examples for one kernel that serves them all.
//!
//! A program that builds its callbacks at run time gives one loop a new mix of the same few functions in each run. A
//! kernel for each mix would cost more than it saves.

use crate::jit::specialize::ValueProfile;
use crate::runtime::{Heap, Value};

/// They are no roots, since they could keep much garbage alive. So a collection makes the site forget them.
#[derive(Default)]
pub struct MetCallables {
    /// For each input, the latest first.
    inputs: Vec<Vec<Value>>,
    /// The heap's count of collections when they were met.
    collections: u64,
}

impl MetCallables {
    pub fn add(&mut self, inputs: &[Value], heap: &Heap) {
        if self.collections != heap.collections() || self.inputs.len() != inputs.len() {
            *self = MetCallables { inputs: vec![Vec::new(); inputs.len()], collections: heap.collections() };
        }
        for (met, &input) in self.inputs.iter_mut().zip(inputs) {
            if input.is_callable() && !met.iter().any(|known| known.is_identical(input)) {
                met.truncate(ValueProfile::MOST_CALLABLES - 1);
                met.insert(0, input);
            }
        }
    }

    /// The profiles of the inputs that have just been [added](Self::add). `None` if none has been another callable.
    pub fn profiles(&self, inputs: &[Value]) -> Option<Vec<ValueProfile>> {
        let profile = |(met, &input): (&Vec<Value>, &Value)| {
            if input.is_callable() && met.len() > 1 {
                met.iter().copied().collect()
            } else {
                ValueProfile::exactly(input)
            }
        };
        self.inputs.iter().any(|met| met.len() > 1).then(|| self.inputs.iter().zip(inputs).map(profile).collect())
    }
}
