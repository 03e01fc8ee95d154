//! `set` in constant time, on arrays that stay immutable (Baker's shallow binding).
//!
//! The first `set` copies the array into a buffer of its own, and starts a *family* of versions. The buffer shows the
//! current version, which reads like any flat array. The next `set` changes the buffer in place and makes a new
//! current version; the one before becomes *stale*, and keeps a link to it and the element that was replaced.
//! Reading a stale version follows those links. Writing to one first reverses them, which suits backtracking.
//!
//! Following links spends the family's credit, and writes earn it back. When it runs out, the stale version is copied
//! to a family of its own. So no pattern of use costs more than a constant times plain copying would.

use std::ops::Range;

use super::object::{Age, Kind};
use super::sequence::{self, Buffer, Element, Sequence};
use super::{Array, Heap, Space};
use crate::diagnostic::Fault;
use crate::runtime::{Tag, Value};

/// Up to this many elements, copying is as cheap as keeping versions.
pub const FEW: usize = 24;
/// The `position` of a version that differs from the next only in its bounds.
const NOTHING_REPLACED: usize = usize::MAX;

/// Kept in the buffer.
#[derive(Clone, Copy, Default)]
pub struct Family {
    /// Links followed that no write has paid for.
    debt: u32,
    /// Writes since the buffer was made. A stale version keeps all later ones alive, so their number is bounded.
    writes: u32,
    /// The collection after which the family was last left for a copy.
    left_after: u32,
    /// Whether a plain slice shows the buffer, which may then never change again.
    frozen: bool,
}

impl Family {
    #[inline(always)]
    fn can_write(&self, version: Sequence) -> bool {
        !self.frozen && (self.writes as usize / 8) < version.len().min(1 << 28)
    }
}

#[inline(always)]
fn family<'a>(buffer: Buffer) -> &'a mut Family {
    // SAFETY: the object is a buffer, and no two of these references are used at once.
    unsafe { &mut (*buffer.fields()).family }
}

/// What a stale version knows: the next newer one, and where and what it held before that was written.
fn link(stale: Sequence) -> (Sequence, usize, Value) {
    // SAFETY: a stale sequence is a version, and `make_stale` has set these fields.
    let fields = unsafe { &*stale.fields() };
    (Sequence(stale.owner().expect("a stale version has a newer one")), fields.position, fields.replaced)
}

#[inline(always)]
fn buffer_of(current: Sequence) -> Buffer {
    Buffer(current.owner().expect("a current version has a buffer"))
}

/// Where the version begins in its buffer, in bytes.
#[inline(always)]
fn offset_of(version: Sequence) -> usize {
    if version.element() == Element::Stale {
        version.data().addr()
    } else {
        version.data().addr() - buffer_of(version).data().addr()
    }
}

#[inline(always)]
fn make_stale(heap: &Heap, version: Sequence, newer: Sequence, position: usize, replaced: Value) {
    // SAFETY: the sequence is a version, which has these fields.
    unsafe { ((*version.fields()).position, (*version.fields()).replaced) = (position, replaced) };
    version.repoint(heap, Element::Stale, Some(newer.0), std::ptr::without_provenance_mut(offset_of(version)));
}

/// Puts `value` at `position`, which is used or the first unused one, and gives what was there.
#[inline(always)]
fn exchange(heap: &Heap, buffer: Buffer, position: usize, value: Value) -> Value {
    let element = buffer.element();
    // SAFETY: callers keep within the capacity, and have checked that the value fits.
    unsafe {
        let was = if position < buffer.used() { sequence::read(element, buffer.data(), position) } else { value };
        sequence::write(element, buffer.data(), position, value);
        buffer.set_used(buffer.used().max(position + 1));
        if element == Element::Value {
            heap.remember(buffer.0, position..position + 1);
        }
        was
    }
}

/// The stale versions from `version` on, and the buffer of the current one.
fn chain(version: Sequence) -> (Vec<Sequence>, Buffer) {
    let (mut stale, mut at) = (Vec::new(), version);
    while at.element() == Element::Stale {
        stale.push(at);
        at = link(at).0;
    }
    (stale, buffer_of(at))
}

/// Charges the family for the links from `version` on. Gives the buffer, unless a copy would now be cheaper.
fn afford(version: Sequence) -> Option<Buffer> {
    let (mut links, mut at) = (0u32, version);
    while at.element() == Element::Stale {
        (links, at) = (links.saturating_add(1), link(at).0);
    }
    let family = family(buffer_of(at));
    family.debt = family.debt.saturating_add(links);
    if family.debt as usize > version.len().min(u32::MAX as usize - 1) {
        family.debt = 0;
        return None;
    }
    Some(buffer_of(at))
}

pub fn read_stale(heap: &Heap, version: Sequence, index: usize) -> Value {
    let Some(buffer) = afford(version) else {
        detach(heap, version);
        return Array(version).get_stored(index).expect("the index was checked");
    };
    let (wanted, mut at) = (offset_of(version) / buffer.element().size() + index, version);
    while at.element() == Element::Stale {
        let (newer, position, replaced) = link(at);
        if position == wanted {
            return replaced;
        }
        at = newer;
    }
    // SAFETY: every version lies inside the used part of the buffer.
    unsafe { sequence::read(buffer.element(), buffer.data(), wanted) }
}

/// Makes a stale version the current one of a new family. Older versions link to it, so the whole buffer is copied.
pub fn detach(heap: &Heap, version: Sequence) {
    let (stale, shared) = chain(version);
    let whole = Array(shared.slice(heap, Kind::Slice, shared.used()));
    let own = whole.copied_to_buffer(heap, shared.element(), shared.capacity());
    for (_, position, replaced) in stale.into_iter().rev().map(link).filter(|link| link.1 != NOTHING_REPLACED) {
        exchange(heap, own, position, replaced);
    }
    version.repoint(heap, own.element(), Some(own.0), own.data().wrapping_add(offset_of(version)));
}

/// Makes `version` the current one of its family, or of a new one.
#[inline(never)]
fn make_current(heap: &Heap, version: Sequence) {
    if afford(version).is_none_or(|buffer| family(buffer).frozen) {
        return detach(heap, version);
    }
    let (stale, buffer) = chain(version);
    for older in stale.into_iter().rev() {
        let (current, position, replaced) = link(older);
        let was = if position == NOTHING_REPLACED { Value::NONE } else { exchange(heap, buffer, position, replaced) };
        make_stale(heap, current, older, position, was);
        older.repoint(heap, buffer.element(), Some(buffer.0), buffer.data().wrapping_add(offset_of(older)));
    }
}

/// The buffer of `version`, if that is or can be made current, and the buffer may change.
#[inline(always)]
fn writable(heap: &Heap, version: Sequence) -> Option<Buffer> {
    if version.0.kind() != Kind::Version {
        return None;
    }
    if version.element() == Element::Stale {
        make_current(heap, version);
    }
    let buffer = buffer_of(version);
    let family = family(buffer);
    // A dead old version would keep all its young successors alive through the next minor collection. Where a copy
    // is cheaper than moving them, leave the family, but only once for each collection. The copy must not
    // bring on the next one.
    let collection = heap.collections as u32;
    if version.0.header().age == Age::Old
        && family.left_after != collection
        && 2 * buffer.bytes() <= heap.granted as usize
    {
        family.left_after = collection;
        return None;
    }
    family.can_write(version).then_some(buffer)
}

#[inline(always)]
fn succeed(heap: &Heap, version: Sequence, buffer: Buffer, range: Range<usize>, change: (usize, Value)) -> Array {
    let data = version.data().wrapping_add(range.start * buffer.element().size());
    let next = Sequence::pointing(heap, Kind::Version, buffer.element(), Some(buffer.0), data, range.len());
    make_stale(heap, version, next, change.0, change.1);
    let family = family(buffer);
    (family.writes, family.debt) = (family.writes + 1, family.debt.saturating_sub(4));
    Array(next)
}

/// `array` with `value` at `index`, which is inside or just after the end.
#[inline(always)]
pub fn write(heap: &Heap, array: Array, index: usize, value: Value) -> Result<Array, Fault> {
    // The usual case, a young and current version that keeps its length, once for each size of element.
    let (version, header) = (array.0, array.0.0.header());
    let written = match (version.element(), value.tag()) {
        _ if header.kind != Kind::Version || header.age != Age::Young || index >= version.len() => None,
        (Element::Int, Tag::Int) => overwrite(heap, version, Element::Int, index, value),
        (Element::Float, Tag::Float) => overwrite(heap, version, Element::Float, index, value),
        (Element::Bool, Tag::Bool) => overwrite(heap, version, Element::Bool, index, value),
        (Element::Value, _) => overwrite(heap, version, Element::Value, index, value),
        _ => None,
    };
    written.map_or_else(|| write_any(heap, array, index, value), Ok)
}

#[inline(always)]
fn overwrite(heap: &Heap, version: Sequence, element: Element, index: usize, value: Value) -> Option<Array> {
    let buffer = buffer_of(version);
    if !family(buffer).can_write(version) {
        return None;
    }
    let position = (version.data().addr() - buffer.data().addr()) / element.size() + index;
    // SAFETY: the index lies inside, and the value fits.
    let replaced = unsafe {
        let replaced = sequence::read(element, version.data(), index);
        sequence::write(element, version.data(), index, value);
        replaced
    };
    if value.object().is_some() {
        heap.remember(buffer.0, position..position + 1);
    }
    Some(succeed(heap, version, buffer, 0..version.len(), (position, replaced)))
}

#[inline(never)]
fn write_any(heap: &Heap, array: Array, index: usize, value: Value) -> Result<Array, Fault> {
    let len = array.len().max(index + 1);
    if let Some(buffer) = writable(heap, array.0) {
        let position = offset_of(array.0) / buffer.element().size() + index;
        if position < buffer.capacity() && buffer.element().holds(value) {
            let replaced = exchange(heap, buffer, position, value);
            return Ok(succeed(heap, array.0, buffer, 0..len, (position, replaced)));
        }
    }
    copy_with(heap, array, index, value)
}

/// The same, in storage of its own.
pub fn copy_with(heap: &Heap, array: Array, index: usize, value: Value) -> Result<Array, Fault> {
    let len = array.len().max(index + 1);
    let element = if array.element().holds(value) { array.element() } else { Element::Value };
    let copy = if len <= FEW && element == array.element() {
        let copy = Sequence::inline(heap, Space::Young, element, len);
        // SAFETY: the copy is at least as long, and stored alike.
        unsafe { array.0.data().copy_to_nonoverlapping(copy.data(), array.len() * element.size()) };
        copy
    } else {
        let capacity = if index == array.len() { 2 * len } else { len };
        heap.reserve(capacity * element.size())?;
        let buffer = array.copied_to_buffer(heap, element, capacity);
        buffer.set_used(len);
        buffer.slice(heap, Kind::Version, len)
    };
    // SAFETY: the index lies inside the copy, whose type holds the value.
    unsafe { sequence::write(element, copy.data(), index, value) };
    Ok(Array(copy))
}

/// Whether an append to this array should start a family. That is so when something was appended here before: the
/// array is used as a stack, or in a search, and plain slices would copy it each time.
#[inline(always)]
pub fn pays_to_append(array: Array) -> bool {
    let ends_early = |buffer: Buffer| {
        let size = array.element().size();
        array.0.data().wrapping_add(array.len() * size) < buffer.data().wrapping_add(buffer.used() * size)
    };
    array.len() > FEW
        && array.0.owner().filter(|owner| owner.kind() == Kind::Buffer).map(Buffer).is_some_and(ends_early)
}

/// A part of a version. The range lies inside.
pub fn slice(heap: &Heap, array: Array, range: Range<usize>) -> Array {
    if range.len() <= FEW {
        let mut items = [Value::NONE; FEW];
        range.clone().zip(&mut items).for_each(|(index, item)| *item = array.get(heap, index).into());
        return Array::in_space(heap, Space::Young, &items[..range.len()]);
    }
    // Popping a stack or a queue keeps the family going.
    if array.len() - range.len() <= 2 {
        if let Some(buffer) = writable(heap, array.0) {
            return succeed(heap, array.0, buffer, range, (NOTHING_REPLACED, Value::NONE));
        }
    } else if array.element() == Element::Stale {
        make_current(heap, array.0);
    }
    family(buffer_of(array.0)).frozen = true;
    Array(array.0.slice(heap, range))
}

/// Whether an array that [`write`] gave is a copy, which no older version leads to.
#[inline(always)]
pub fn is_only(array: Array) -> bool {
    array.0.0.kind() == Kind::Inline || (array.element() != Element::Stale && family(buffer_of(array.0)).writes == 0)
}
