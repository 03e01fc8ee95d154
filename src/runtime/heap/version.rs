//! Writes in constant time, to arrays that stay immutable (Baker, "Shallow binding makes functional arrays fast", 1991).
//!
//! The first write to an array copies it into a buffer of its own, and starts a *family* of versions. The versions that
//! the buffer shows are *current*, and read like any flat array: the last one written, and its slices, which form a
//! ring. The next write changes the buffer in place. The current versions then become *stale*: each keeps a link toward
//! the new one, and the one that was written to keeps the element that was replaced.
//!
//! To read or write a stale version, the links that lead from it are reversed, which makes it current again
//! (*rerooting*). So going back costs as many steps as there are writes in between, and backtracking is cheap.
//!
//! # Why copies are paid for
//!
//! A family counts its *work*: each write, and each link followed. A copy of the buffer is made only when that count is
//! in proportion to the buffer's size, and it sets the count to zero. So copies add a constant to each step of work.
//! They serve two ends:
//!
//! - A write goes to a new family, so that an old version keeps no more history alive than the buffer has elements.
//! - A stale version takes the far half of its links to a new family. Two versions that are used in turn then no longer
//!   undo each other's writes.
//!
//! A ring keeps its members alive, so it holds slices only in proportion to the buffer. Then all but its longest member
//! become stale, and each joins again if it is read.
//!
//! A version that shows under a quarter of its buffer is *narrow*. A write copies just that part, so no link ever leads
//! to a narrow version, and a copy of the whole buffer is never out of proportion to the version that asked for it.

use std::ops::Range;

use super::buffer::Buffer;
use super::object::{Age, ObjectKind};
use super::sequence::{self, Element, Sequence};
use super::{Array, Heap};
use crate::runtime::{Tag, Value};

/// Up to this many elements, copying is as cheap as keeping versions.
pub const FEW: usize = 24;
/// A version takes about as much memory, and as much time to make, as a copy of this many elements.
pub const VERSION_COST: usize = 8;
/// Up to this many links, one read follows them and leaves them as they are.
const NEAR: usize = 4;
/// The `position` of a version that differs from the next only in its bounds.
const NOTHING_REPLACED: usize = usize::MAX;

/// Kept in the buffer.
#[derive(Clone, Copy, Default)]
pub struct Family {
    /// Writes made and links followed, since the last copy.
    work: usize,
    /// The slices that have joined the ring.
    slices: u32,
    /// Whether Rust code may hold a `&[T]` of the buffer, so that no read may reroot in it. The next write clears this.
    is_borrowed: bool,
    /// Whether `checks` must hear of each change.
    is_checked: bool,
}

#[inline(always)]
fn with_family<T>(buffer: Buffer, use_it: impl FnOnce(&mut Family) -> T) -> T {
    // SAFETY: the object is a buffer, and no caller looks at a family in another way meanwhile.
    use_it(unsafe { &mut (*buffer.fields()).family })
}

/// What a stale version knows: the next one toward the current, and where and what it holds in that one's place.
struct Link {
    next: Sequence,
    position: usize,
    replaced: Value,
}

fn link(stale: Sequence) -> Link {
    // SAFETY: a stale sequence is a version, and `make_stale` has set these fields.
    let (position, replaced) = unsafe { ((*stale.fields()).position, (*stale.fields()).replaced) };
    Link { next: Sequence(stale.owner().expect("a stale version has a link")), position, replaced }
}

#[inline(always)]
fn is_stale(version: Sequence) -> bool {
    version.element() == Element::Stale
}

#[inline(always)]
fn buffer_of(current: Sequence) -> Buffer {
    Buffer(current.owner().expect("a current version has a buffer"))
}

/// The position in its buffer at which a version begins.
#[inline(always)]
fn start_of(version: Sequence) -> usize {
    if is_stale(version) { version.data().addr() } else { buffer_of(version).position_of(version) }
}

#[inline(always)]
fn is_narrow(version: Sequence, buffer: Buffer) -> bool {
    4 * version.len() < buffer.capacity()
}

#[inline(always)]
fn make_stale(heap: &Heap, version: Sequence, start: usize, Link { next, position, replaced }: Link) {
    // SAFETY: the sequence is a version, which has these fields.
    unsafe { ((*version.fields()).position, (*version.fields()).replaced) = (position, replaced) };
    version.repoint(heap, Element::Stale, Some(next.0), std::ptr::without_provenance_mut(start));
}

/// The link of a version that has the same elements as `next`, where they overlap.
fn alike(next: Sequence) -> Link {
    Link { next, position: NOTHING_REPLACED, replaced: Value::NONE }
}

/// Makes a version current, and alone in its ring.
fn set_current(heap: &Heap, version: Sequence, buffer: Buffer, start: usize) {
    set_sibling(version, Value::NONE);
    version.repoint(heap, buffer.element(), Some(buffer.0), buffer.at(start));
}

// The ring. A current version has no replaced element, so that field holds the next in the ring, or `none`.

#[inline(always)]
fn sibling(current: Sequence) -> Option<Sequence> {
    // SAFETY: the sequence is a version, which has this field.
    unsafe { (*current.fields()).replaced }.object().map(Sequence)
}

#[inline(always)]
fn set_sibling(current: Sequence, next: Value) {
    // SAFETY: as above.
    unsafe { (*current.fields()).replaced = next };
}

/// Adds `slice`, which is current and alone, to the ring of `member`.
#[inline]
fn join_ring(heap: &Heap, mut member: Sequence, slice: Sequence) {
    let buffer = buffer_of(member);
    let slices = with_family(buffer, |family| family.slices);
    if slices == u32::MAX || VERSION_COST * slices as usize > buffer.capacity() {
        member = others_in_ring(member).fold(member, |best, other| if other.len() > best.len() { other } else { best });
        make_others_stale(heap, member);
    }
    set_sibling(slice, Array(sibling(member).unwrap_or(member)).into());
    set_sibling(member, Array(slice).into());
    heap.remember(member.0, 0..0);
    with_family(buffer, |family| family.slices += 1);
}

/// The caller may take each out of the ring, since `successors` has by then found the next.
#[inline(always)]
fn others_in_ring(member: Sequence) -> impl Iterator<Item = Sequence> {
    std::iter::successors(sibling(member), |&other| sibling(other)).take_while(move |other| other.0 != member.0)
}

/// Leaves `current`, which is not narrow, alone in its ring.
#[inline(always)]
fn make_others_stale(heap: &Heap, current: Sequence) {
    others_in_ring(current).for_each(|other| make_stale(heap, other, start_of(other), alike(current)));
    set_sibling(current, Value::NONE);
    with_family(buffer_of(current), |family| family.slices = 0);
}

/// Puts `value` at `position`, which is used or next to the used ones, and gives what was there.
#[inline(always)]
fn exchange(heap: &Heap, buffer: Buffer, position: usize, value: Value) -> Value {
    let element = buffer.element();
    // SAFETY: callers keep within the capacity, and have checked that the value fits.
    let was = unsafe {
        let is_used = buffer.used().contains(&position);
        let was = if is_used { sequence::read(element, buffer.data(), position) } else { value };
        sequence::write(element, buffer.data(), position, value);
        was
    };
    buffer.claim(heap, position..position + 1);
    if with_family(buffer, |family| family.is_checked) {
        let is_checked = heap.note_change(buffer, position);
        with_family(buffer, |family| family.is_checked = is_checked);
    }
    was
}

/// The way from a stale version to a current one.
struct VersionPath {
    /// The version itself, or if that is narrow, the one that it links to.
    wide: Sequence,
    /// How many links lead from there to the root.
    links: usize,
    root: Sequence,
    buffer: Buffer,
}

impl VersionPath {
    /// Finds it, and counts that as work.
    fn of(version: Sequence) -> VersionPath {
        let (mut links, mut root) = (0, version);
        while is_stale(root) {
            (links, root) = (links + 1, link(root).next);
        }
        let buffer = buffer_of(root);
        with_family(buffer, |family| family.work = family.work.saturating_add(links));
        if is_narrow(version, buffer) {
            VersionPath { wide: link(version).next, links: links - 1, root, buffer }
        } else {
            VersionPath { wide: version, links, root, buffer }
        }
    }

    fn stale_versions(&self) -> Vec<Sequence> {
        std::iter::successors(Some(self.wide), |&at| is_stale(at).then(|| link(at).next)).take(self.links).collect()
    }

    /// Whether rerooting would change elements that Rust code has borrowed.
    fn is_blocked(&self) -> bool {
        self.links > 0 && with_family(self.buffer, |family| family.is_borrowed)
    }

    /// Whether to reroot in a copy. Over a few links a copy only saves a constant, so it is made only with memory to
    /// spare. Over more, passing the memory limit is better than quadratic time.
    fn wants_copy(&self, heap: &Heap) -> bool {
        if with_family(self.buffer, |family| family.work < self.buffer.capacity()) {
            return false;
        }
        let most_bytes = if self.links <= NEAR { heap.limit / 2 } else { heap.limit };
        let has_room = heap.footprint() <= most_bytes;
        if !has_room {
            with_family(self.buffer, |family| family.work = 0);
        }
        has_room
    }

    /// Makes `wide` current by undoing each link from the root on: in the buffer itself, or in a copy. Then the versions
    /// nearer to the root stay in the old family.
    fn reroot(&self, heap: &Heap, in_copy: bool) {
        if self.links == 0 {
            return;
        }
        let (mut buffer, mut current, mut staying) = (self.buffer, Some(self.root), 0);
        if in_copy {
            with_family(buffer, |family| family.work = 0);
            (buffer, current, staying) = (duplicate(heap, buffer), None, self.links / 2);
        } else {
            make_others_stale(heap, self.root);
        }
        for (index, older) in self.stale_versions().into_iter().rev().enumerate() {
            let Link { position, mut replaced, .. } = link(older);
            if position != NOTHING_REPLACED {
                replaced = exchange(heap, buffer, position, replaced);
            }
            if index < staying {
                continue;
            }
            if let Some(current) = current {
                make_stale(heap, current, start_of(current), Link { next: older, position, replaced });
            }
            set_current(heap, older, buffer, start_of(older));
            current = Some(older);
        }
    }

    /// The same, and then `version`, whose path this is, is current too.
    fn make_current(&self, heap: &Heap, version: Sequence, in_copy: bool) {
        self.reroot(heap, in_copy);
        if is_stale(version) {
            set_current(heap, version, buffer_of(self.wide), start_of(version));
            join_ring(heap, self.wide, version);
        }
    }

    /// Makes `version` current, unless that takes a copy which nothing has paid for. Tells whether it did.
    fn try_make_current(&self, heap: &Heap, version: Sequence) -> bool {
        let in_copy = self.wants_copy(heap);
        let is_possible = in_copy || !self.is_blocked();
        if is_possible {
            self.make_current(heap, version, in_copy);
        }
        is_possible
    }
}

fn duplicate(heap: &Heap, buffer: Buffer) -> Buffer {
    let (copy, used) = (Buffer::past_the_limit(heap, buffer.element(), buffer.capacity()), buffer.used());
    // SAFETY: both have the same capacity and type.
    unsafe { buffer.at(used.start).copy_to_nonoverlapping(copy.at(used.start), used.len() * buffer.element().size()) };
    copy.set_used(used);
    copy
}

/// The element of a stale version at an index that lies inside.
pub fn read_stale(heap: &Heap, version: Sequence, index: usize) -> Value {
    let path = VersionPath::of(version);
    if !(1..=NEAR).contains(&path.links) || path.wants_copy(heap) {
        path.try_make_current(heap, version);
    }
    let (wanted, mut at) = (start_of(version) + index, version);
    while is_stale(at) {
        let Link { next, position, replaced } = link(at);
        if position == wanted {
            return replaced;
        }
        at = next;
    }
    // SAFETY: every version lies inside the used part of the buffer.
    unsafe { sequence::read(buffer_of(at).element(), buffer_of(at).data(), wanted) }
}

/// A current version of the same family, the position at which `version` begins, and what it holds in place of that
/// one's elements. Among those may be values that it has replaced since. It takes no more than following its links.
pub fn differences(heap: &Heap, version: Sequence) -> (Sequence, usize, Vec<Value>) {
    let start = start_of(version);
    if is_stale(version) {
        let path = VersionPath::of(version);
        if !path.try_make_current(heap, version) {
            let links = path.stale_versions().into_iter().map(link);
            let inside = links.filter(|link| (start..start + version.len()).contains(&link.position));
            return (path.root, start, inside.map(|link| link.replaced).collect());
        }
    }
    (version, start, Vec::new())
}

/// Makes a stale version current for a caller that reads all of it, and so pays for a copy of that much.
pub fn make_readable(heap: &Heap, version: Sequence) {
    let path = VersionPath::of(version);
    if !is_narrow(version, path.buffer) {
        return path.make_current(heap, version, path.is_blocked());
    }
    // A narrow version gets storage of its own. Borrowing the family's would keep its other versions from rerooting.
    let in_copy = path.wants_copy(heap);
    let undone = if in_copy || !path.is_blocked() {
        path.reroot(heap, in_copy);
        Vec::new()
    } else {
        path.stale_versions()
    };
    let shared = if undone.is_empty() { buffer_of(path.wide) } else { path.buffer };
    let (range, element) = (start_of(version)..start_of(version) + version.len(), shared.element());
    let own = Buffer::past_the_limit(heap, element, range.len());
    // SAFETY: the version lies inside the used part of the buffer.
    unsafe { shared.at(range.start).copy_to_nonoverlapping(own.data(), range.len() * element.size()) };
    own.set_used(0..range.len());
    for link in undone.into_iter().rev().map(link).filter(|link| range.contains(&link.position)) {
        exchange(heap, own, link.position - range.start, link.replaced);
    }
    set_current(heap, version, own, 0);
}

/// Notes whether Rust code may hold a `&[T]` of this current version, and gives what was noted before.
#[inline]
pub fn set_borrowed(current: Sequence, is_borrowed: bool) -> bool {
    with_family(buffer_of(current), |family| std::mem::replace(&mut family.is_borrowed, is_borrowed))
}

/// From now on, each change of the buffer goes to [`Heap::note_change`].
pub fn watch(buffer: Buffer) {
    with_family(buffer, |family| family.is_checked = true);
}

/// A part of a version. The range lies inside.
#[inline]
pub fn slice(heap: &Heap, version: Sequence, range: Range<usize>) -> Array {
    let (start, len) = (start_of(version) + range.start, range.len());
    if !is_stale(version) {
        let buffer = buffer_of(version);
        let slice =
            Sequence::pointing(heap, ObjectKind::Version, buffer.element(), Some(buffer.0), buffer.at(start), len);
        join_ring(heap, version, slice);
        return Array(slice);
    }
    let slice = Sequence::pointing(heap, ObjectKind::Version, Element::Stale, None, std::ptr::null_mut(), len);
    // Skipping a link that replaces nothing keeps any link from leading to a narrow version, which has no other kind.
    let Link { next, position, .. } = link(version);
    make_stale(heap, slice, start, alike(if position == NOTHING_REPLACED { next } else { version }));
    Array(slice)
}

/// The usual write: to a young version that is current and alone, at an index inside. Each size of element gets
/// its own copy of the code.
#[inline(always)]
pub fn write_quickly(heap: &Heap, version: Sequence, index: usize, value: Value) -> Option<Array> {
    let header = version.0.header();
    match (version.element(), value.tag()) {
        _ if header.kind != ObjectKind::Version || header.age != Age::Young => None,
        (Element::Int, Tag::Int) => overwrite(heap, version, Element::Int, index, value),
        (Element::Float, Tag::Float) => overwrite(heap, version, Element::Float, index, value),
        (Element::Bool, Tag::Bool) => overwrite(heap, version, Element::Bool, index, value),
        (Element::Value, _) => overwrite(heap, version, Element::Value, index, value),
        _ => None,
    }
}

#[inline(always)]
fn overwrite(heap: &Heap, version: Sequence, element: Element, index: usize, value: Value) -> Option<Array> {
    let buffer = buffer_of(version);
    let Family { work, slices, is_checked, .. } = with_family(buffer, |family| *family);
    if work >= buffer.capacity() || slices > 0 || is_checked {
        return None;
    }
    with_family(buffer, |family| (family.work, family.is_borrowed) = (work + 1, false));
    let start = (version.data().addr() - buffer.data().addr()) / element.size();
    // SAFETY: the index lies inside, and the value fits.
    let replaced = unsafe {
        let replaced = sequence::read(element, version.data(), index);
        sequence::write(element, version.data(), index, value);
        replaced
    };
    if value.object().is_some() {
        heap.remember(buffer.0, start + index..start + index + 1);
    }
    let next = Sequence::pointing(heap, ObjectKind::Version, element, Some(buffer.0), version.data(), version.len());
    make_stale(heap, version, start, Link { next, position: start + index, replaced });
    Some(Array(next))
}

/// `version` with `value` at `index`, which lies inside or just beyond either end. `None` if the caller is to copy it;
/// it is no longer stale then.
#[inline]
pub fn write(heap: &Heap, version: Sequence, index: isize, value: Value) -> Option<Array> {
    if version.0.kind() != ObjectKind::Version {
        return None;
    }
    if is_stale(version) {
        make_writable(heap, version);
    }
    let buffer = buffer_of(version);
    let start = buffer.position_of(version);
    let position = start.checked_add_signed(index).filter(|position| *position < buffer.capacity())?;
    if !buffer.element().holds(value) || is_narrow(version, buffer) || is_spent(version, buffer) {
        return None;
    }
    with_family(buffer, |family| (family.work, family.is_borrowed) = (family.work + 1, false));
    make_others_stale(heap, version);
    let replaced = exchange(heap, buffer, position, value);
    let range = start.min(position)..(start + version.len()).max(position + 1);
    let next = Sequence::pointing(
        heap,
        ObjectKind::Version,
        buffer.element(),
        Some(buffer.0),
        buffer.at(range.start),
        range.len(),
    );
    make_stale(heap, version, start, Link { next, position, replaced });
    Some(Array(next))
}

#[inline(never)]
fn make_writable(heap: &Heap, stale: Sequence) {
    let path = VersionPath::of(stale);
    if is_narrow(stale, path.buffer) {
        make_readable(heap, stale);
    } else {
        path.make_current(heap, stale, path.wants_copy(heap));
    }
}

/// Whether the family's work has paid for a copy, which this write is to make. If so, the count starts again.
#[inline(always)]
fn is_spent(version: Sequence, buffer: Buffer) -> bool {
    // An old version, even a dead one, keeps all its successors alive through the next minor collection. So it leaves
    // the family as soon as a copy costs less than the versions did.
    let worth = if version.0.header().age.is_old() { VERSION_COST } else { 1 };
    with_family(buffer, |family| {
        let is_spent = family.work.saturating_mul(worth) >= buffer.capacity();
        if is_spent {
            family.work = 0;
        }
        is_spent
    })
}

/// Whether an array that a write has just given is a copy, which no other version leads to.
#[inline(always)]
pub fn is_only(written: Sequence) -> bool {
    written.0.kind() == ObjectKind::Inline || with_family(buffer_of(written), |family| family.work == 0)
}
