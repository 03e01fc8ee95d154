//! What the walks over nested values share. None of them recurses, since a value may nest a million deep.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::{Array, Heap, Value, View};
use crate::diagnostic::Fault;

/// The values directly inside another.
#[derive(Clone, Copy)]
pub enum Parts<'a> {
    Elements(Array),
    Values(&'a [Value]),
}

impl<'a> Parts<'a> {
    /// An array's elements, a record's values, or a dict's keys and values in turn.
    #[inline]
    pub fn of(heap: &Heap, value: Value) -> Result<Option<Parts<'a>>, Fault> {
        Ok(match value.view() {
            View::Array(array) => Some(Parts::Elements(array)),
            View::Record(record) => Some(Parts::Values(record.values())),
            View::Dict(dict) => {
                let both = dict.entries(heap)?.into_iter().flat_map(|entry| [entry.key, entry.value]);
                Some(Parts::Elements(Array::from_iter(heap, 2 * dict.len(), both)?))
            }
            _ => None,
        })
    }

    #[inline(always)]
    pub fn get(self, heap: &Heap, index: usize) -> Option<Value> {
        match self {
            Parts::Elements(array) => array.get(heap, index),
            Parts::Values(values) => values.get(index).copied(),
        }
    }
}

/// Counts a walk's steps, and keeps the answers for parts that took many.
///
/// `[x, x]` nested a hundred times is a tree of 2^100 values in a few kilobytes. With these answers, a walk takes time
/// in proportion to the memory. A small value never touches the table.
pub struct Memo<K, T> {
    pub steps: u64,
    answers: FxHashMap<K, T>,
}

impl<K: Hash + Eq, T: Copy> Memo<K, T> {
    const COSTLY_STEPS: u64 = 256;

    pub fn new() -> Self {
        Memo { steps: 0, answers: FxHashMap::default() }
    }

    #[inline]
    pub fn step(&mut self, heap: &Heap) -> Result<(), Fault> {
        self.steps += 1;
        if self.steps.is_multiple_of(1 << 16) { heap.poll() } else { Ok(()) }
    }

    #[inline]
    pub fn recall(&self, key: K) -> Option<T> {
        self.answers.get(&key).copied()
    }

    /// Keeps the answer for a part that was entered at step `began`, if that was long ago.
    #[inline]
    pub fn note(&mut self, key: K, began: u64, answer: T) {
        if self.steps - began > Self::COSTLY_STEPS {
            self.answers.insert(key, answer);
            // Meeting this part again costs one step, so it does not make the parts around it costly.
            self.steps = began + 1;
        }
    }
}

/// Boils a value down to a number, from the inside out.
pub trait Summary {
    /// The number for a value that has no parts, or that needs no walk.
    fn whole(&self, heap: &Heap, value: Value) -> Result<Option<u64>, Fault>;

    /// Takes in the number of the part at `index` of `container`. `state` starts as zeros, and ends with the
    /// container's number in its first half.
    fn add(&self, container: Value, index: usize, state: &mut [u64; 2], part: u64);

    #[inline(never)]
    fn summarize(&self, heap: &Heap, value: Value) -> Result<u64, Fault> {
        struct Level<'a> {
            container: Value,
            parts: Parts<'a>,
            next: usize,
            state: [u64; 2],
            began: u64,
        }
        let enter = |container, began| -> Result<Level, Fault> {
            let parts = Parts::of(heap, container)?.expect("`whole` answers for all values without parts");
            Ok(Level { container, parts, next: 0, state: [0; 2], began })
        };
        if let Some(number) = self.whole(heap, value)? {
            return Ok(number);
        }
        let (mut memo, mut outer, mut level) = (Memo::new(), Vec::new(), enter(value, 0)?);
        loop {
            memo.step(heap)?;
            let number = if let Some(part) = level.parts.get(heap, level.next) {
                let Some(number) = self.whole(heap, part)?.or_else(|| memo.recall(part.bits())) else {
                    outer.push(std::mem::replace(&mut level, enter(part, memo.steps)?));
                    continue;
                };
                number
            } else {
                let Some(parent) = outer.pop() else { return Ok(level.state[0]) };
                memo.note(level.container.bits(), level.began, level.state[0]);
                std::mem::replace(&mut level, parent).state[0]
            };
            self.add(level.container, level.next, &mut level.state, number);
            level.next += 1;
        }
    }
}
