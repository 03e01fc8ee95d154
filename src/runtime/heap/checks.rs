//! Remembers which elements of an array's storage fail a test, such as a declared type.
//!
//! The answers belong to the storage and not to one array, so they serve its slices and its later versions too. Each
//! element is tested once for each check, and again after each change.

use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::ops::Range;

use super::buffer::Buffer;
use super::object::Object;
use super::sequence::{self, Element};
use super::version::{self, FEW};
use super::{Array, Heap};
use crate::runtime::Value;

/// What one check has found in one storage, by position.
pub(super) struct Findings {
    check: NonZeroU32,
    tested: Range<usize>,
    changed: Vec<usize>,
    failing: BTreeSet<usize>,
}

impl Array {
    /// Whether every element passes `test`. `check` numbers that test, which looks at types and at the ranges of numbers.
    pub fn all_pass(self, heap: &Heap, check: NonZeroU32, test: impl Fn(Value) -> bool) -> bool {
        if self.0.0.header().count == check.get() {
            return true;
        }
        let passes = match self.element() {
            // All rows have one type.
            Element::Row => self.iter(heap).take(1).all(test),
            _ if self.len() <= FEW => self.iter(heap).all(test),
            // The findings need rows that stay.
            Element::Matrix => {
                self.items(heap);
                return self.all_pass(heap, check, test);
            }
            // Choosing among overloads mostly ends at the first element.
            _ => self.iter(heap).take(1).all(&test) && self.widened(heap).passes_in_storage(heap, check, test),
        };
        if passes {
            self.0.0.update(|header| header.count = check.get());
        }
        passes
    }

    fn passes_in_storage(self, heap: &Heap, check: NonZeroU32, test: impl Fn(Value) -> bool) -> bool {
        if !self.is_version() {
            let start = (self.0.data().addr() - self.0.storage().0.addr()) / self.element().size();
            return self.passes_at(heap, start..start + self.len(), check, test);
        }
        let (current, start, replaced) = version::differences(heap, self.0);
        let passes = Array(current).passes_at(heap, start..start + self.len(), check, &test);
        if replaced.is_empty() {
            return passes;
        }
        // What fails may be an element that only another version has.
        (passes && replaced.into_iter().all(&test)) || self.iter(heap).all(test)
    }

    /// Whether the elements at these positions of its storage pass. The array must not be stale.
    fn passes_at(self, heap: &Heap, positions: Range<usize>, check: NonZeroU32, test: impl Fn(Value) -> bool) -> bool {
        let (Some(owner), (data, used)) = (self.0.owner(), self.0.storage()) else { return self.iter(heap).all(test) };
        // A test may read other versions of this family, and they must not change the buffer meanwhile.
        let was_borrowed = self.is_version().then(|| version::set_borrowed(self.0, true));
        let (element, mut findings) = (self.element(), heap.take_findings(owner, check, used.start));
        let fresh = (used.start..findings.tested.start).chain(findings.tested.end..used.end);
        for position in findings.changed.drain(..).chain(fresh) {
            // SAFETY: the storage uses these positions.
            if test(unsafe { sequence::read(element, data, position) }) {
                findings.failing.remove(&position);
            } else {
                findings.failing.insert(position);
            }
        }
        findings.tested = used;
        let passes = findings.failing.range(positions).next().is_none();
        heap.checks.borrow_mut().table_for(owner).entry(owner).or_default().push(findings);
        if let Some(was_borrowed) = was_borrowed {
            version::set_borrowed(self.0, was_borrowed);
            version::watch(Buffer(owner));
        }
        passes
    }
}

impl Heap {
    /// Takes a check's findings out of the table, which tests of nested arrays borrow too. If there are none yet, the
    /// new ones have an empty tested range at `start`.
    fn take_findings(&self, owner: Object, check: NonZeroU32, start: usize) -> Findings {
        let mut checks = self.checks.borrow_mut();
        let all = checks.table_for(owner).entry(owner).or_insert_with(|| Vec::with_capacity(1));
        match all.iter().position(|findings| findings.check == check) {
            Some(index) => all.swap_remove(index),
            None => Findings { check, tested: start..start, changed: Vec::new(), failing: BTreeSet::new() },
        }
    }

    /// Notes that an element has changed, and tells whether any check still wants to know.
    #[cold]
    pub(super) fn note_change(&self, buffer: Buffer, position: usize) -> bool {
        let mut checks = self.checks.borrow_mut();
        let Some(all) = checks.table_for(buffer.0).get_mut(&buffer.0) else { return false };
        // After so many changes, testing everything again costs no more.
        all.retain(|findings| findings.changed.len() < findings.tested.len());
        for findings in all.iter_mut().filter(|findings| findings.tested.contains(&position)) {
            findings.changed.push(position);
        }
        !all.is_empty()
    }
}
