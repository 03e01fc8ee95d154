//! Strings: UTF-8, counted in code points. One that is known to be ASCII is indexed in constant time.

use std::cell::Cell;
use std::hash::{BuildHasher, Hash, Hasher};
use std::mem::MaybeUninit;
use std::ops::Range;

use super::object::{Object, ObjectKind};
use super::parallel::{Slots, fill_in_pieces};
use super::sequence::{Element, End, Sequence};
use super::{Heap, Space};
use crate::diagnostic::Fault;
use crate::runtime::{Tag, Value};

#[derive(Clone, Copy)]
pub struct Str(pub(super) Sequence);

/// The room of a string that is being written.
pub struct TextSlots<'a, 'b>(&'a mut Slots<'b, u8>);

impl TextSlots<'_, '_> {
    #[inline(always)]
    pub fn push(&mut self, text: &str) {
        self.0.extend_from_text(text);
    }
}

/// The empty string at 128, and each ASCII character, so that taking a string apart allocates nothing.
pub(super) type Shortest = [Cell<Option<Str>>; 129];

impl Str {
    #[inline(always)]
    pub(in crate::runtime) fn of(object: Object) -> Str {
        Str(Sequence(object))
    }

    #[inline]
    pub fn new(heap: &Heap, text: &str) -> Result<Str, Fault> {
        if text.len() <= 1 {
            return Ok(Str::shortest(heap, text));
        }
        Ok(Str(Sequence::new(heap, encoding_of(text), text.len())?).filled_with(text))
    }

    /// A string that lives as long as the heap. There is one for each text, so a key from a literal finds its field by
    /// address.
    pub(in crate::runtime) fn fixed(heap: &Heap, text: &str) -> Str {
        let hash = |text: &str| rustc_hash::FxBuildHasher.hash_one(text);
        let new = || Str(Sequence::inline(heap, Space::Fixed, encoding_of(text), text.len())).filled_with(text);
        let mut all = heap.fixed_strings.borrow_mut();
        *all.entry(hash(text), |known| known.as_str() == text, |known| hash(known.as_str())).or_insert_with(new).get()
    }

    #[inline]
    pub fn of_char(heap: &Heap, character: char) -> Str {
        let mut bytes = [0; 4];
        let text = character.encode_utf8(&mut bytes);
        if character.is_ascii() {
            return Str::shortest(heap, text);
        }
        Str(Sequence::inline(heap, Space::Young, Element::Utf8, text.len())).filled_with(text)
    }

    /// The character at `index`, if there is one and the string is known to be ASCII. It allocates nothing that moves.
    #[inline]
    pub fn ascii_character(self, heap: &Heap, index: usize) -> Option<Str> {
        let byte = *self.as_str().as_bytes().get(index)?;
        self.is_ascii().then(|| Str::of_char(heap, char::from(byte & 0x7f)))
    }

    /// A string of `len` bytes, which `write` pushes. `is_ascii` spares a look at them, if that is known.
    #[inline(always)]
    pub fn written(heap: &Heap, len: usize, is_ascii: bool, write: impl FnOnce(&mut TextSlots)) -> Result<Str, Fault> {
        let string = Str(Sequence::new(heap, Element::Ascii, len)?);
        // SAFETY: the string was just made, and `TextSlots` fills it with whole `str`s.
        Slots::fill(unsafe { string.room() }, |slots| write(&mut TextSlots(slots)));
        if !is_ascii && !string.as_str().is_ascii() {
            string.0.0.update(|header| header.small = Element::Utf8 as u16);
        }
        debug_assert!(!is_ascii || string.as_str().is_ascii());
        Ok(string)
    }

    /// These parts, one after the other.
    #[inline(always)]
    pub fn of_parts(heap: &Heap, parts: &[&str], is_ascii: bool) -> Result<Str, Fault> {
        let len = parts.iter().map(|part| part.len()).fold(0, usize::saturating_add);
        Str::written(heap, len, is_ascii, |text| parts.iter().for_each(|part| text.push(part)))
    }

    /// A string of `len` ASCII characters. `piece` gives those at a range of positions.
    #[inline(always)]
    pub fn of_ascii_ranges<I: Iterator<Item = u8>>(
        heap: &Heap,
        len: usize,
        piece: impl Fn(Range<usize>) -> I + Sync,
    ) -> Result<Str, Fault> {
        Str::of_ascii_slots(
            heap,
            len,
            #[inline(always)]
            |positions, slots| slots.extend(piece(positions)),
        )
    }

    /// The same, where `write` gets a range of positions, and their slots.
    #[inline(always)]
    pub fn of_ascii_slots(
        heap: &Heap,
        len: usize,
        write: impl Fn(Range<usize>, &mut Slots<u8>) + Sync,
    ) -> Result<Str, Fault> {
        let string = Str(Sequence::new(heap, Element::Ascii, len)?);
        // SAFETY: the string was just made. The mask keeps it UTF-8, and it is given out only if all of it is set.
        let room = unsafe { string.room() };
        fill_in_pieces(
            heap,
            room,
            #[inline(always)]
            |positions, slots| {
                write(positions, slots);
                slots.written().iter_mut().for_each(|byte| *byte &= 0x7f);
            },
        )?;
        Ok(string)
    }

    /// # Safety
    /// Nothing else sees the string until its bytes have been set to UTF-8.
    #[inline(always)]
    unsafe fn room<'a>(self) -> &'a mut [MaybeUninit<u8>] {
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(self.0.data().cast(), self.0.len()) }
    }

    #[inline]
    fn shortest(heap: &Heap, text: &str) -> Str {
        let slot = &heap.shortest_strings[text.bytes().next().map_or(128, usize::from)];
        slot.get().unwrap_or_else(|| {
            let string = Str::fixed(heap, text);
            slot.set(Some(string));
            string
        })
    }

    #[inline(always)]
    fn filled_with(self, text: &str) -> Str {
        // SAFETY: the string was just made with this length.
        Slots::fill(unsafe { self.room() }, |slots| slots.extend_from_text(text));
        self
    }

    #[inline(always)]
    pub fn as_str(&self) -> &str {
        // SAFETY: the result borrows the handle.
        unsafe { self.unbound() }
    }

    /// Like [`as_str`](Self::as_str), but the text borrows the heap, and so may outlive the handle.
    #[inline(always)]
    pub fn text(self, _: &Heap) -> &str {
        // SAFETY: the heap cannot collect while it is borrowed.
        unsafe { self.unbound() }
    }

    /// # Safety
    /// The result is not used once this handle is stale.
    #[inline(always)]
    unsafe fn unbound<'a>(self) -> &'a str {
        // SAFETY: strings are made only from `str`s, and cut only between characters.
        unsafe { std::str::from_utf8_unchecked(self.0.elements()) }
    }

    /// Whether it is known to be ASCII. A part of a string that is not may be ASCII without this saying so.
    #[inline(always)]
    pub fn is_ascii(self) -> bool {
        self.0.element() == Element::Ascii
    }

    /// The part in this range of bytes, in constant time. Panics as slicing a `str` does.
    #[inline(always)]
    pub fn slice(self, heap: &Heap, bytes: Range<usize>) -> Str {
        self.part(heap, &self.as_str()[bytes])
    }

    /// Like [`slice`](Self::slice), for a `part` that borrows from this string's text.
    #[inline(always)]
    pub fn part(self, heap: &Heap, part: &str) -> Str {
        if part.len() <= 1 {
            return Str::shortest(heap, part);
        }
        // A `str` that lies inside begins and ends between characters.
        let start = part.as_ptr().addr().wrapping_sub(self.0.data().addr());
        assert!(start <= self.0.len() && part.len() <= self.0.len() - start);
        let data = self.0.data().wrapping_add(start);
        Str(Sequence::pointing(heap, ObjectKind::Slice, self.0.element(), self.0.owner(), data, part.len()))
    }

    /// This string and then `other`. The longer one grows, so it takes amortized time linear in the shorter.
    #[inline]
    pub fn concat(self, heap: &Heap, other: Str) -> Result<Str, Fault> {
        let (long, short, end) =
            if self.0.len() >= other.0.len() { (self, other, End::Back) } else { (other, self, End::Front) };
        if short.0.len() == 0 {
            return Ok(long);
        }
        let element = if long.is_ascii() && !short.is_ascii() { encoding_of(short.as_str()) } else { long.0.element() };
        // SAFETY: both are bytes.
        unsafe { long.0.extended(heap, element, end, short.0.data(), short.0.len()).map(Str) }
    }

    /// Two words that, with its length, tell a string of up to 16 bytes from all others. Reading both ends, which
    /// may overlap, takes no loop and no call.
    #[inline(always)]
    pub fn packed(self) -> Option<[u64; 2]> {
        Str::packed_text(self.as_str())
    }

    #[inline(always)]
    pub fn packed_text(text: &str) -> Option<[u64; 2]> {
        let bytes = text.as_bytes();
        Some(match bytes.len() {
            0 => [0, 0],
            len @ 1..4 => [u64::from(bytes[0]) << 8 | u64::from(bytes[len / 2]), bytes[len - 1].into()],
            4..8 => [*bytes.first_chunk()?, *bytes.last_chunk()?].map(|end| u32::from_le_bytes(end).into()),
            8..=16 => [*bytes.first_chunk()?, *bytes.last_chunk()?].map(u64::from_le_bytes),
            _ => return None,
        })
    }

    /// A hash of the text, worked out once for each string. It equals [`hash_text`](Self::hash_text).
    #[inline(always)]
    pub fn hash_code(self) -> u32 {
        match self.0.0.header().count {
            0 => self.first_hash_code(),
            known => known,
        }
    }

    #[inline(never)]
    fn first_hash_code(self) -> u32 {
        let hash = Str::hash_text(self.as_str());
        self.0.0.update(|header| header.count = hash);
        hash
    }

    #[inline]
    pub fn hash_text(text: &str) -> u32 {
        let hash = rustc_hash::FxBuildHasher.hash_one(text.as_bytes());
        ((hash ^ hash >> 32) as u32).max(1)
    }
}

impl Value {
    /// The text, if this is a string.
    #[inline(always)]
    pub fn as_text(&self) -> Option<&str> {
        // SAFETY: the result borrows the handle.
        Some(unsafe { self.as_str()?.unbound() })
    }
}

#[inline]
fn encoding_of(text: &str) -> Element {
    if text.is_ascii() { Element::Ascii } else { Element::Utf8 }
}

impl PartialEq for Str {
    #[inline(always)]
    fn eq(&self, other: &Str) -> bool {
        let same_text =
            || self.packed().map_or_else(|| self.as_str() == other.as_str(), |it| other.packed() == Some(it));
        self.0.0 == other.0.0 || (self.0.len() == other.0.len() && same_text())
    }
}

impl Eq for Str {}

impl Hash for Str {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash_code().hash(state);
    }
}

impl From<Str> for Value {
    #[inline(always)]
    fn from(string: Str) -> Value {
        Value::pointing(Tag::Str, string.0.0)
    }
}
