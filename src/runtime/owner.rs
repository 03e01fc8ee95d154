//! Changing an array or a dict in place, for a caller that knows that nothing else can see it.

use std::mem::offset_of;

use super::{Array, Dict, Found, Heap, Tag, Value};
use crate::diagnostic::Fault;

/// Remembers the array or dict that its last change gave. If that is the operand of the next change, the caller promises
/// never to read the operand again, unless it has [given it up](Self::give_up). An owner does not outlast a collection.
///
/// Older versions may still share storage with that result, so only what the owner wrote itself is overwritten.
#[derive(Default)]
pub struct Owner {
    last: u64,
    /// The address of the last result, if machine code may store into it, and else 0. That is an array that shares its
    /// storage with no other, or a dict in which `found` was looked up.
    alone: u64,
    /// For an array: the changes so far that had to keep a version. For a dict: the writes that others can see.
    shared_writes: usize,
    /// The bytes of its copy, which are charged to the heap only in `settle`: a collection would end the ownership.
    copied: usize,
    found: OwnNumber,
}

/// A number in the owner's dict that no other version can see. A `put` of its key and type is one store.
#[derive(Default)]
struct OwnNumber {
    key_tag: u64,
    tag: u64,
    key: u64,
    address: usize,
}

impl Owner {
    /// Where machine code finds the array or dict that it may store into.
    pub const ALONE_OFFSET: usize = offset_of!(Owner, alone);
    /// For a dict: where it finds the key's tag and the number's, the key's word, and the address of the
    /// number's word.
    pub const KEY_TAG_OFFSET: usize = offset_of!(Owner, found.key_tag);
    pub const NUMBER_TAG_OFFSET: usize = offset_of!(Owner, found.tag);
    pub const KEY_OFFSET: usize = offset_of!(Owner, found.key);
    pub const NUMBER_ADDRESS_OFFSET: usize = offset_of!(Owner, found.address);

    /// The bytes of a version. A copy is made when the versions so far have taken as much memory as it will.
    const VERSION_BYTES: usize = 64;

    pub fn give_up(&mut self) {
        (self.last, self.alone) = (0, 0);
    }

    /// Charges the owner's copy to the heap. Call it when the owner's work is done.
    #[inline(always)]
    pub fn settle(&self, heap: &Heap) {
        heap.charge(self.copied);
    }

    /// As [`Array::set`].
    #[inline(always)]
    pub fn set(&mut self, heap: &Heap, array: Array, index: usize, value: Value) -> Result<Array, Fault> {
        let word = Value::from(array).bits();
        if word == self.alone && array.overwrite(heap, index, value) {
            return Ok(array);
        }
        self.set_shared(heap, array, index, value, word == self.last)
    }

    #[inline(never)]
    fn set_shared(
        &mut self,
        heap: &Heap,
        array: Array,
        index: usize,
        value: Value,
        is_own: bool,
    ) -> Result<Array, Fault> {
        let before = heap.bytes_allocated();
        self.shared_writes = if is_own { self.shared_writes + 1 } else { 0 };
        let pays_to_copy = self.shared_writes * Owner::VERSION_BYTES > array.len() * array.element().size();
        let changed =
            if pays_to_copy { array.copy_with(heap, index as isize, value) } else { array.set(heap, index, value) }?;
        if self.copied == 0 && changed.is_only_version() {
            self.copied = (heap.bytes_allocated() - before) as usize;
            heap.refund(self.copied);
        }
        self.last = Value::from(changed).bits();
        self.alone = if changed.is_only_version() { self.last } else { 0 };
        Ok(changed)
    }

    /// Whether `dict` is what its last change gave.
    #[inline(always)]
    pub fn holds(&self, dict: Dict) -> bool {
        Value::from(dict).bits() == self.last
    }

    /// Notes a lookup in the dict that it [holds](Self::holds), since a `put` of the same key often follows. The key
    /// is no array: that may be changed in place, so its address does not tell which key it is.
    #[inline(always)]
    pub fn note(&mut self, key: Value, found: Found) {
        debug_assert!(key.tag() <= Tag::Str);
        if found.value.is_number() && found.write as usize > self.shared_writes {
            let (key_tag, tag) = (key.tag() as u64, found.value.tag() as u64);
            self.found = OwnNumber { key_tag, tag, key: key.bits(), address: found.number_at.expose_provenance() };
            self.alone = self.last;
        }
    }

    /// As [`Dict::put`].
    #[inline(always)]
    pub fn put(&mut self, heap: &Heap, dict: Dict, key: Value, value: Value) -> Result<Dict, Fault> {
        if !self.holds(dict) {
            self.shared_writes = usize::MAX;
        }
        let changed = dict.put_owned(heap, key, value, &mut self.shared_writes)?;
        (self.last, self.alone) = (Value::from(changed).bits(), 0);
        Ok(changed)
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn ints(values: impl Iterator<Item = Value>) -> Vec<i64> {
        values.map(|value| value.as_int().unwrap()).collect()
    }

    #[test]
    fn what_an_owner_has_given_up_never_changes() {
        for seed in 0..30 {
            let (heap, mut random) = (Heap::default(), Rng::with_seed(seed));
            let (len, mut of_array, mut of_dict) =
                ([5, 30, 700][seed as usize % 3], Owner::default(), Owner::default());
            let array = Array::from_slice(&heap, &vec![0_i64; len]).unwrap();
            let mut now = (array, vec![0; len], Dict::of_distinct(&heap, &[]).unwrap(), Vec::<[i64; 2]>::new());
            let mut kept = vec![now.clone()];
            for value in 0..1500 {
                let (array, elements, dict, entries) = &mut now;
                let place = random.usize(..len);
                (*array, elements[place]) = (of_array.set(&heap, *array, place, value.into()).unwrap(), value);
                *dict = of_dict.put(&heap, *dict, (place as i64).into(), value.into()).unwrap();
                match entries.iter_mut().find(|[key, _]| *key == place as i64) {
                    Some(entry) => entry[1] = value,
                    None => entries.push([place as i64, value]),
                }
                if random.u8(..100) == 0 {
                    [&mut of_array, &mut of_dict].into_iter().for_each(Owner::give_up);
                    kept.push(now.clone());
                    now = kept[if random.bool() { random.usize(..kept.len()) } else { kept.len() - 1 }].clone();
                }
            }
            for (array, elements, dict, entries) in kept.into_iter().chain([now]) {
                assert_eq!(ints(array.iter(&heap)), elements);
                let found = dict.entries(&heap).unwrap().into_iter().flat_map(|entry| [entry.key, entry.value]);
                assert_eq!(ints(found), entries.concat());
            }
        }
    }
}
