//! Arrays made from others in less time than a copy takes: slices, `set`, and growth at either end.
//!
//! A plain array grows into the spare room of its buffer (see `sequence`). Once it is `set`, or finds that room taken,
//! it is copied to a family of versions (see `version`), in which each further change takes constant time.

use std::ops::Range;

use super::object::ObjectKind;
use super::sequence::{self, Element, End, Sequence};
use super::version::{self, FEW, VERSION_COST};
use super::{Array, Heap, Space};
use crate::diagnostic::Fault;
use crate::runtime::Value;

impl Array {
    /// The elements in `range`, which is clamped to the array, in constant time.
    #[inline]
    pub fn slice(self, heap: &Heap, range: Range<usize>) -> Array {
        let end = range.end.min(self.len());
        let range = range.start.min(end)..end;
        if range.len() == self.len() {
            self
        } else if let Some(matrix) = self.as_matrix() {
            self.slice_of_matrix(heap, matrix, range)
        } else if self.stored_as() == Element::Byte {
            self.slice_of_bytes(heap, range)
        } else if !self.is_version() {
            Array(self.0.slice(heap, range))
        } else if range.len() > FEW {
            version::slice(heap, self.0, range)
        } else {
            let mut items = [Value::NONE; FEW];
            range.clone().zip(&mut items).for_each(|(index, item)| *item = self.get(heap, index).into());
            Array::in_space(heap, Space::Young, &items[..range.len()])
        }
    }

    /// This array with `value` at `index`, which lies inside.
    #[inline(always)]
    pub fn set(self, heap: &Heap, index: usize, value: Value) -> Result<Array, Fault> {
        assert!(index < self.len());
        version::write_quickly(heap, self.0, index, value).map_or_else(|| self.write(heap, index as isize, value), Ok)
    }

    /// This array and then `value`.
    #[inline]
    pub fn append(self, heap: &Heap, value: Value) -> Result<Array, Fault> {
        let element = self.stored_as();
        if element != Element::Byte && self.grows_by_writes(End::Back) {
            return self.write(heap, self.len() as isize, value);
        }
        if !element.holds(value) {
            return self.concat(heap, Array::new(heap, &[value])?);
        }
        let mut slot = Value::NONE;
        let from = (&raw mut slot).cast();
        // SAFETY: `slot` has room for an element of any type, and the value fits this one.
        unsafe {
            sequence::write(element, from, 0, value);
            self.0.extended(heap, element, End::Back, from, 1).map(Array)
        }
    }

    /// This array and then `other`. The longer one grows, so it takes amortized time linear in the shorter.
    pub fn concat(self, heap: &Heap, other: Array) -> Result<Array, Fault> {
        let (long, short, end) =
            if self.len() >= other.len() { (self, other, End::Back) } else { (other, self, End::Front) };
        if short.is_empty() {
            return Ok(long);
        }
        if let (Some(first), Some(second)) = (self.as_matrix(), other.as_matrix())
            && first.width == second.width
            && VERSION_COST * short.len() > long.len()
            && long.element() == Element::Matrix
            && let pieces = [first.cells, second.cells].into_iter().map(Ok)
            && let Some(cells) = Array::of_pieces(heap, first.cells.len() + second.cells.len(), pieces)?
            && let Some(both) = cells.in_rows(heap, first.width)
        {
            return Ok(both);
        }
        // Bytes have no room to grow, so they are copied anyway. They stay bytes only if that pays for the next copy.
        if long.as_bytes().is_some()
            && (short.as_bytes().is_none() || VERSION_COST * short.len() > long.len())
            && let Some(both) = Array::of_pieces(heap, self.len() + other.len(), [self, other].into_iter().map(Ok))?
        {
            return Ok(both);
        }
        let (long, short) = (long.widened(heap), short.widened(heap));
        if VERSION_COST * short.len() <= long.len() && long.grows_by_writes(end) {
            // Two versions of one family would undo each other's writes, so the short one is read out first.
            let short = if short.is_version() { Array::collect(heap, short.iter(heap))? } else { short };
            let mut items = short.iter(heap);
            return match end {
                End::Back => items.try_fold(long, |array, item| array.write(heap, array.len() as isize, item)),
                End::Front => items.try_rfold(long, |array, item| array.write(heap, -1, item)),
            };
        }
        let _ = (long.items(heap), short.items(heap));
        let as_values = |array: Array| match array.element() {
            Element::Value => Ok(array),
            _ => Array::from_iter(heap, array.len(), array.iter(heap)),
        };
        let (long, short) =
            if long.element() == short.element() { (long, short) } else { (as_values(long)?, as_values(short)?) };
        // SAFETY: both are stored, as the same type.
        unsafe { long.0.extended(heap, long.element(), end, short.0.data(), short.len()).map(Array) }
    }

    #[inline(always)]
    pub(super) fn is_version(self) -> bool {
        self.0.0.kind() == ObjectKind::Version
    }

    /// Whether it is a version, or should become one: another array has taken the room at this end, so it is used as a
    /// stack or in a search, and plain slices would be copied each time.
    #[inline(always)]
    fn grows_by_writes(self, end: End) -> bool {
        self.is_version() || (self.len() > FEW && self.0.is_hemmed_in(end))
    }

    /// This array with `value` at `index`, which lies inside or just beyond either end.
    #[inline(never)]
    fn write(self, heap: &Heap, index: isize, value: Value) -> Result<Array, Fault> {
        version::write(heap, self.0, index, value).map_or_else(|| self.copy_with(heap, index, value), Ok)
    }

    /// Like [`write`](Self::write), but the result is a copy in storage of its own.
    pub(in crate::runtime) fn copy_with(self, heap: &Heap, index: isize, value: Value) -> Result<Array, Fault> {
        assert!((-1..=self.len() as isize).contains(&index));
        if self.element() == Element::Stale {
            version::make_readable(heap, self.0);
        }
        let (end, more) =
            if index < 0 { (End::Front, 1) } else { (End::Back, usize::from(index as usize == self.len())) };
        let element = if self.element().holds(value) { self.element() } else { Element::Value };
        let copy = if self.len() + more <= FEW {
            Sequence::inline(heap, Space::Young, element, self.len() + more)
        } else {
            self.0.buffer_for_copy(heap, element, end, more)?.whole(heap, ObjectKind::Version)
        };
        // SAFETY: the copy has a place for each element and for the index, and its type holds them all.
        unsafe {
            self.copy_to(heap, element, copy.data().add(if index < 0 { element.size() } else { 0 }));
            sequence::write(element, copy.data(), index.max(0) as usize, value);
        }
        Ok(Array(copy))
    }

    /// Whether this array, which `set` has just given, shares its storage with no other.
    #[inline(always)]
    pub(in crate::runtime) fn is_only_version(self) -> bool {
        version::is_only(self.0)
    }

    /// Changes an element in place, if it lies inside and the storage holds such a value. No other array may show it,
    /// no check may have seen it, and an inline array must be young.
    #[inline(always)]
    pub(in crate::runtime) fn overwrite(self, heap: &Heap, index: usize, value: Value) -> bool {
        let element = self.stored_as();
        if index >= self.len() || !element.holds(value) {
            return false;
        }
        // SAFETY: both were just checked.
        unsafe { sequence::write(element, self.0.data(), index, value) };
        if value.object().is_some()
            && let Some(buffer) = self.0.buffer()
        {
            let position = buffer.position_of(self.0) + index;
            heap.remember(buffer.0, position..position + 1);
        }
        true
    }
}
