//! A dict of a few entries: one tuple of keys and values, in order, which a change copies.
//!
//! Its word holds seven bits of each key's hash, a byte for each, so that a search compares few keys. The
//! keys are hashed again when the dict outgrows this form, so it takes only keys that hold no other values.

use super::{DictEntry, Found, IsKey};
use crate::runtime::{Heap, Tag, Tuple, Value};

pub const FEW: usize = 8;

/// The bit of the word that tells a small dict from a larger one.
pub const MARK: u64 = 1 << 63;

const HASH_BITS: u8 = 0x7f;

#[derive(Clone, Copy)]
pub struct SmallMap(pub Tuple);

impl SmallMap {
    #[inline(always)]
    pub fn takes(key: Value) -> bool {
        matches!(key.tag(), Tag::None | Tag::Bool | Tag::Int | Tag::Float | Tag::Str)
    }

    pub fn of_distinct(heap: &Heap, entries: &[DictEntry]) -> SmallMap {
        let word = entries.iter().enumerate().fold(MARK, |word, (place, entry)| word | fingerprint(entry.hash, place));
        let value = |at: usize| if at.is_multiple_of(2) { entries[at / 2].key } else { entries[at / 2].value };
        SmallMap(Tuple::from_fn(heap, word, 2 * entries.len(), value))
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.values().len() / 2
    }

    #[inline(always)]
    pub fn place_of<E>(self, hash: u32, is_key: impl IsKey<E>) -> Result<Option<usize>, E> {
        const ONES: u64 = u64::MAX / 0xff;
        let differences = (self.0.word() & !MARK) ^ (fingerprint(hash, 0) * ONES);
        // Adding to a byte leaves its top bit clear only if it was zero.
        let mut alike = !(differences + ONES * u64::from(HASH_BITS)) & (ONES << 7);
        while let Some(known) = self.0.values().get(alike.trailing_zeros() as usize / 8 * 2) {
            if is_key(known.split_copy())? {
                return Ok(Some(alike.trailing_zeros() as usize / 8));
            }
            alike &= alike - 1;
        }
        Ok(None)
    }

    #[inline(always)]
    pub fn value(self, place: usize) -> Value {
        self.0.values()[2 * place + 1].split_copy()
    }

    #[inline(always)]
    pub fn found(self, place: usize) -> Found {
        Found { value: self.value(place), write: 1, number_at: self.0.number_at(2 * place + 1) }
    }

    #[inline(always)]
    pub fn with_value(self, heap: &Heap, place: usize, value: Value) -> SmallMap {
        let copy = SmallMap(Tuple::new(heap, self.0.word(), self.0.values()));
        copy.overwrite(heap, place, value);
        copy
    }

    #[inline(always)]
    pub fn overwrite(self, heap: &Heap, place: usize, value: Value) {
        self.0.overwrite(heap, 2 * place + 1, value);
    }

    /// A copy with one more entry, for which there is room.
    pub fn with_entry(self, heap: &Heap, entry: DictEntry) -> SmallMap {
        let (values, added) = (self.0.values(), [entry.key, entry.value]);
        let value = |at: usize| values.get(at).unwrap_or(&added[at % 2]).split_copy();
        SmallMap(Tuple::from_fn(heap, self.0.word() | fingerprint(entry.hash, self.len()), values.len() + 2, value))
    }

    pub fn without(self, heap: &Heap, place: usize) -> SmallMap {
        let (values, fingerprints, before) = (self.0.values(), self.0.word() & !MARK, (1 << (8 * place)) - 1);
        let value = |at: usize| values[if at < 2 * place { at } else { at + 2 }].split_copy();
        let word = MARK | fingerprints & before | (fingerprints >> 8) & !before;
        SmallMap(Tuple::from_fn(heap, word, values.len() - 2, value))
    }

    /// The entries. Each hash has only the seven bits of its fingerprint, which is enough for another small dict.
    pub fn entries(&self) -> impl Iterator<Item = DictEntry> {
        let pairs = self.0.values().as_chunks().0.iter().zip(self.0.word().to_le_bytes());
        pairs.zip(0..).map(|((&[key, value], hash), place)| DictEntry { key, value, hash: hash.into(), place })
    }
}

#[inline(always)]
fn fingerprint(hash: u32, place: usize) -> u64 {
    u64::from(hash as u8 & HASH_BITS) << (8 * place)
}
