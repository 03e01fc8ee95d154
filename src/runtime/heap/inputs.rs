//! The latest inputs of a run, kept so that a fault can name the row that it is about.
//!
//! They are never worth running out of memory for, so the collector drops them when room is short.

use std::borrow::Cow;
use std::cell::Ref;

use super::{Heap, Tracer};
use crate::runtime::Value;

const MOST_INPUTS: usize = 8;

/// How much text the inputs other than the largest may have come from.
const MOST_BYTES: usize = 32 << 20;

pub struct Input {
    pub name: Cow<'static, str>,
    pub value: Value,
    /// The length of its text.
    pub bytes: usize,
}

impl Heap {
    /// Keeps `input` in place of any other of its name.
    pub fn keep_input(&self, input: Input) {
        let mut inputs = self.inputs.borrow_mut();
        inputs.retain(|kept| kept.name != input.name);
        inputs.push(input);
        loop {
            let sizes = inputs.iter().map(|input| input.bytes);
            let beside_largest = sizes.clone().sum::<usize>() - sizes.max().unwrap_or(0);
            if inputs.len() <= MOST_INPUTS && beside_largest <= MOST_BYTES {
                return;
            }
            inputs.remove(0);
        }
    }

    pub fn inputs(&self) -> Ref<'_, [Input]> {
        Ref::map(self.inputs.borrow(), Vec::as_slice)
    }

    pub(super) fn trace_inputs(&self, tracer: &mut Tracer) {
        for input in self.inputs.borrow_mut().iter_mut() {
            tracer.trace(std::slice::from_mut(&mut input.value));
        }
    }
}
