//! Numbers the distinct values among any keys, by hashing.

use hashbrown::HashTable;

use crate::diagnostic::Fault;
use crate::library::Call;
use crate::runtime::{Heap, Item, Str, compare};
use crate::scalar;

/// Gives each key's slot the number of that key, counting in order of first appearance. Returns where each first appears.
#[inline(always)]
pub fn number<'h>(call: &Call<'h>, numbers: &mut [u32], key_at: impl Fn(usize) -> Key<'h>) -> Result<Vec<u32>, Fault> {
    let (heap, mut firsts) = (call.heap, Vec::<u32>::new());
    let mut table = HashTable::<Print>::with_capacity(numbers.len().min(256));
    for (position, number) in numbers.iter_mut().enumerate() {
        let key = key_at(position);
        let (print, mut fault) = (Print::of(heap, key)?, None);
        let mut is_key = |group: u32| match (key_at(firsts[group as usize] as usize), key) {
            (Key::Item(known), Key::Item(key)) => compare::equal_items(heap, known, key).map_err(|it| fault = Some(it)),
            (Key::Text(known), Key::Text(key)) => Ok(known == key),
            _ => Ok(false),
        };
        let known = if print.is_exact() {
            table.find(print.hash(), |entry| entry.is_like(print))
        } else {
            table.find(print.hash(), |entry| entry.is_like(print) && is_key(entry.group) != Ok(false))
        };
        *number = match (known, fault) {
            (_, Some(fault)) => return Err(fault),
            (Some(entry), _) => entry.group,
            (None, _) => {
                if firsts.len() == firsts.capacity() {
                    call.reserve(firsts.len(), 128)?;
                }
                let entry = Print { group: firsts.len() as u32, ..print };
                firsts.push(position as u32);
                table.insert_unique(print.hash(), entry, |entry| entry.hash()).get().group
            }
        };
    }
    Ok(firsts)
}

/// The keys of one call have their strings either all as items or all as text.
#[derive(Clone, Copy)]
pub enum Key<'h> {
    Item(Item),
    Text(&'h str),
}

/// A key's fingerprint. It holds all of a number or a short string, which saves following two pointers into cold memory
/// for each comparison. Of any other key it holds the hash.
#[derive(Clone, Copy)]
struct Print {
    first: u64,
    second: u64,
    /// A string's length, or one of the constants.
    kind: u32,
    /// Which of the distinct keys it is, once it is in the table.
    group: u32,
}

impl Print {
    const INT: u32 = u32::MAX - 2;
    const FRACTION: u32 = u32::MAX - 1;
    const HASHED: u32 = u32::MAX;

    #[inline(always)]
    fn of(heap: &Heap, key: Key) -> Result<Print, Fault> {
        let of_hash = |hash: u32| Print { first: hash.into(), second: 0, kind: Print::HASHED, group: 0 };
        let item = match key {
            Key::Text(text) => return Ok(Print::of_short(text).unwrap_or_else(|| of_hash(Str::hash_text(text)))),
            Key::Item(item) => item,
        };
        let hashed = || compare::hash_item(heap, item).map(of_hash);
        let Item::Value(key) = item else { return hashed() };
        if let Some(print) = key.as_text().and_then(Print::of_short) {
            return Ok(print);
        }
        let (first, kind) = match (key.as_int().or_else(|| scalar::exact_int(key.as_float()?)), key.as_float()) {
            (Some(whole), _) => (whole as u64, Print::INT),
            (_, Some(x)) if !x.is_nan() => (x.to_bits(), Print::FRACTION),
            _ => return hashed(),
        };
        Ok(Print { first, second: 0, kind, group: 0 })
    }

    #[inline(always)]
    fn of_short(text: &str) -> Option<Print> {
        Str::packed_text(text).map(|[first, second]| Print { first, second, kind: text.len() as u32, group: 0 })
    }

    #[inline(always)]
    fn is_like(self, other: Print) -> bool {
        (self.first, self.second, self.kind) == (other.first, other.second, other.kind)
    }

    #[inline(always)]
    fn is_exact(self) -> bool {
        self.kind != Print::HASHED
    }

    #[inline(always)]
    fn hash(self) -> u64 {
        compare::mix(compare::mix(self.first).wrapping_add(self.kind.into()) ^ self.second)
    }
}
