//! Dicts: immutable and in order of first insertion, yet changed in constant time.
//!
//! A change to a [`small`] dict copies it. Of a larger dict, most programs only ever change the newest version. So a
//! version is a prefix of a [`log`] of writes, which all versions share, and `put` on the newest one appends a write.
//! An older version stays as it was, since it ignores the writes after its prefix.
//!
//! A version that cannot write to its log, because that is full or has gone on without it, has two ways. It keeps its
//! changes in a [`trie`] on top of the log, which takes logarithmic time. Or it copies itself to a fresh log, when the
//! writes so far have earned that: each earns the log credit, and a copy spends it all. So however versions are
//! shared, an operation takes logarithmic time, amortized.

mod log;
mod small;
mod trie;

use super::{Array, Heap, Str, Tag, Tuple, Value, compare};
use crate::diagnostic::Fault;
use crate::scalar;
use log::Log;
use small::{FEW, SmallMap};

/// A log has room for at most six writes for each entry, so a dict with more than this many for each has shrunk.
const MOST_WRITES: usize = 8;

/// Unless the dict is small, the tuple's word holds the count of entries and the count of writes. Its values are the
/// log's two, and for a dict with changes on top of that, the trie and the next free place.
#[derive(Clone, Copy)]
pub struct Dict(pub(super) Tuple);

#[derive(Clone, Copy)]
pub struct DictEntry {
    pub key: Value,
    pub value: Value,
    hash: u32,
    /// Orders the entries.
    place: u32,
}

impl DictEntry {
    #[inline(always)]
    pub fn new(heap: &Heap, key: Value, value: Value) -> Result<DictEntry, Fault> {
        Ok(DictEntry { key, value, hash: compare::hash(heap, key)?, place: 0 })
    }
}

/// What a lookup has found.
#[derive(Clone, Copy)]
pub struct Found {
    pub value: Value,
    /// Which write holds the value: 1 in a small dict, and 0 in a trie, which is never changed.
    pub(super) write: u32,
    /// Where that write has the value's word, if the value is a number.
    pub(super) number_at: *mut u64,
}

/// A quick search has met a case that it leaves to the full one.
pub struct Undecided;

/// A test of whether a stored key is the one that is looked for.
trait IsKey<E = Fault>: Fn(Value) -> Result<bool, E> + Copy {}

impl<E, F: Fn(Value) -> Result<bool, E> + Copy> IsKey<E> for F {}

#[inline(always)]
fn equal_to(heap: &Heap, key: Value) -> impl IsKey {
    #[inline(always)]
    move |known| compare::equal(heap, known, key)
}

fn has_text(text: &str) -> impl IsKey {
    move |known: Value| Ok(known.as_text() == Some(text))
}

/// The last thing done to a key.
#[derive(Clone, Copy)]
struct Change {
    entry: DictEntry,
    removes: bool,
}

impl Change {
    fn entry(self) -> Option<DictEntry> {
        (!self.removes).then_some(self.entry)
    }
}

impl Dict {
    /// A dict of entries whose keys are distinct.
    pub fn of_distinct(heap: &Heap, entries: &[DictEntry]) -> Result<Dict, Fault> {
        if entries.len() <= FEW && entries.iter().all(|entry| SmallMap::takes(entry.key)) {
            return Ok(Dict(SmallMap::of_distinct(heap, entries).0));
        }
        let parts = Log::of_distinct(heap, entries.iter().copied(), entries.len())?;
        Log::from_parts(&parts).earn(entries.len());
        Ok(Dict::version(heap, entries.len(), entries.len() as u32, &parts))
    }

    /// What putting `len` keys and values into an empty dict gives. `pair` gives those at a position.
    #[inline]
    pub fn of_pairs(heap: &Heap, len: usize, pair: impl Fn(usize) -> [Value; 2]) -> Result<Dict, Fault> {
        /// The slots of so many keys are fetched together, so that their cache misses overlap.
        const BATCH: usize = 16;
        let mut dict = match len {
            ..=FEW => Dict::of_distinct(heap, &[])?,
            _ => Dict::version(heap, 0, 0, &Log::empty(heap, len.min(64 * BATCH))?),
        };
        let mut batch = [DictEntry { key: Value::NONE, value: Value::NONE, hash: 0, place: 0 }; BATCH];
        for start in (0..len).step_by(BATCH) {
            heap.poll_interrupt()?;
            let batch = &mut batch[..BATCH.min(len - start)];
            for (position, entry) in (start..).zip(batch.iter_mut()) {
                let [key, value] = pair(position);
                *entry = DictEntry::new(heap, key, value)?;
                if dict.as_small().is_none() {
                    dict.log().prefetch(entry.hash);
                }
            }
            for (position, entry) in (start..).zip(batch.iter()) {
                if dict.as_small().is_none() && dict.is_compact() && !dict.log().can_write_after(dict.writes()) {
                    // The keys that are left may be new, or may not be.
                    let capacity = (dict.len() + len - position).min(6 * dict.len());
                    dict = Dict::version(heap, dict.len(), dict.writes(), &dict.log().grown(heap, capacity)?);
                    dict.log().earn(dict.len());
                }
                dict = dict.put_entry_owned(heap, *entry, &mut 0)?;
            }
        }
        Ok(dict)
    }

    /// The same keys, with these values, one for each.
    pub fn with_values(self, heap: &Heap, values: Array) -> Result<Dict, Fault> {
        if self.as_small().is_none() && self.is_compact() && self.log().len() == self.writes() {
            let parts = self.log().with_values(heap, values)?;
            Log::from_parts(&parts).earn(self.len());
            return Ok(Dict::version(heap, self.len(), self.writes(), &parts));
        }
        let mut entries = self.entries(heap)?;
        entries.iter_mut().zip(values.iter(heap)).for_each(|(entry, value)| entry.value = value);
        Dict::of_distinct(heap, &entries)
    }

    #[inline]
    pub fn len(self) -> usize {
        self.as_small().map_or((self.0.word() >> 32) as usize, SmallMap::len)
    }

    #[inline(always)]
    pub fn get(self, heap: &Heap, key: Value) -> Result<Option<Value>, Fault> {
        Ok(self.look_up(heap, key)?.map(|found| found.value))
    }

    /// `get` of a string, which needs no heap.
    pub(super) fn get_text(self, key: &str) -> Option<Value> {
        Some(self.look_up_where(compare::hash_of_text(key), has_text(key)).expect("strings can be compared")?.value)
    }

    /// Ints and strings have searches of their own, in which a comparison is no call and cannot fail.
    #[inline(always)]
    pub fn look_up(self, heap: &Heap, key: Value) -> Result<Option<Found>, Fault> {
        match (key.as_int(), key.as_str()) {
            (Some(int), _) => Ok(self.look_up_int_quickly(int).unwrap_or_else(|Undecided| self.look_up_int(int))),
            (_, Some(string)) => Ok(self.look_up_str(string)),
            _ => self.look_up_other(heap, key),
        }
    }

    #[inline(always)]
    pub fn look_up_int_quickly(self, key: i64) -> Result<Option<Found>, Undecided> {
        self.look_up_quickly(compare::hash_of_int(key), move |known| known.as_int() == Some(key))
    }

    /// Looks up the array of these ints, which need not be made for that.
    #[inline(always)]
    pub fn look_up_ints_quickly<const N: usize>(self, key: [i64; N]) -> Result<Option<Found>, Undecided> {
        let is_same = move |known: Value| known.as_array().is_some_and(|known| known.as_ints() == Some(&key));
        self.look_up_quickly(compare::hash_of_ints(&key), is_same)
    }

    /// The usual case of a lookup, which makes no call: the key has not been written since this version, and the first
    /// key with its hash `is_same`.
    #[inline(always)]
    fn look_up_quickly(self, hash: u32, is_same: impl Fn(Value) -> bool + Copy) -> Result<Option<Found>, Undecided> {
        let is_key = move |known: Value| if is_same(known) { Ok(true) } else { Err(Undecided) };
        if let Some(small) = self.as_small() {
            return Ok(small.place_of(hash, is_key)?.map(|place| small.found(place)));
        }
        if self.has_trie() {
            return Err(Undecided);
        }
        let log = self.log();
        let latest = log.slot_for(hash, is_key)?[1].get();
        if latest > self.writes() { Err(Undecided) } else { Ok(log.found(latest)) }
    }

    #[inline(never)]
    pub fn look_up_int(self, key: i64) -> Option<Found> {
        let is_key = move |known: Value| {
            Ok(known.as_int() == Some(key) || known.as_float().and_then(scalar::exact_int) == Some(key))
        };
        self.look_up_where(compare::hash_of_int(key), is_key).expect("numbers can be compared")
    }

    #[inline(always)]
    pub fn look_up_str(self, key: Str) -> Option<Found> {
        self.look_up_where(
            compare::hash_of_str(key),
            #[inline(always)]
            move |known: Value| Ok(known.as_str().is_some_and(|known| known == key)),
        )
        .expect("strings can be compared")
    }

    #[inline(never)]
    fn look_up_other(self, heap: &Heap, key: Value) -> Result<Option<Found>, Fault> {
        self.look_up_where(compare::hash(heap, key)?, equal_to(heap, key))
    }

    #[inline(always)]
    fn look_up_where(self, hash: u32, is_key: impl IsKey) -> Result<Option<Found>, Fault> {
        if let Some(small) = self.as_small() {
            return Ok(small.place_of(hash, is_key)?.map(|place| small.found(place)));
        }
        if self.has_trie() {
            std::hint::cold_path();
            let found = |entry: DictEntry| Found { value: entry.value, write: 0, number_at: std::ptr::null_mut() };
            return Ok(self.find(hash, is_key)?.map(found));
        }
        let log = self.log();
        Ok(log.found(log.seen_by(log.slot_for(hash, is_key)?, self.writes())))
    }

    #[inline(always)]
    pub fn put(self, heap: &Heap, key: Value, value: Value) -> Result<Dict, Fault> {
        self.change(heap, Change { entry: DictEntry::new(heap, key, value)?, removes: false })
    }

    /// `put`, for an [owner](super::Owner). Other versions can see the first `shared` writes of this dict; `usize::MAX`
    /// means that they can see the dict itself. `shared` is updated for the result.
    #[inline(always)]
    pub(super) fn put_owned(self, heap: &Heap, key: Value, value: Value, shared: &mut usize) -> Result<Dict, Fault> {
        self.put_entry_owned(heap, DictEntry::new(heap, key, value)?, shared)
    }

    #[inline(always)]
    fn put_entry_owned(self, heap: &Heap, entry: DictEntry, shared: &mut usize) -> Result<Dict, Fault> {
        let DictEntry { key, value, .. } = entry;
        if let Some(small) = self.as_small() {
            if *shared == 0
                && let Some(place) = small.place_of(entry.hash, equal_to(heap, key))?
            {
                small.overwrite(heap, place, value);
                return Ok(self);
            }
            *shared = 0;
            return self.change_small(heap, small, Change { entry, removes: false });
        }
        let (log, writes, is_own) = (self.log(), self.writes(), *shared != usize::MAX);
        *shared = (writes as usize).min(*shared);
        let change = Change { entry, removes: false };
        if self.has_trie() || !log.can_write_after(writes) {
            let changed = self.change_aside(heap, change)?;
            if !changed.has_trie() {
                *shared = 0;
            }
            return Ok(changed);
        }
        let slot = log.slot_for(entry.hash, equal_to(heap, key))?;
        let link = log.seen_by(slot, writes);
        if link as usize > *shared && log.overwrite(heap, link, value) {
            return Ok(self);
        }
        let Some(len) = self.write(heap, log, slot, change)? else { return Ok(self) };
        if !is_own {
            return Ok(Dict::version(heap, len, writes + 1, &log.parts));
        }
        self.0.overwrite_word(Dict::word(len, writes + 1));
        Ok(self)
    }

    pub fn remove(self, heap: &Heap, key: Value) -> Result<Dict, Fault> {
        let smaller = self.change(heap, Change { entry: DictEntry::new(heap, key, Value::NONE)?, removes: true })?;
        // Listing the entries reads all writes, so a dict that has shrunk to a small part of them leaves its log.
        let is_sparse =
            smaller.as_small().is_none() && smaller.writes() as usize > MOST_WRITES * smaller.len().max(FEW);
        if is_sparse && smaller.log().spend(smaller.writes() as usize / 2) { smaller.copied(heap) } else { Ok(smaller) }
    }

    /// A new dict of a few entries that this one has, or once had. It takes constant time.
    pub fn sample(self, heap: &Heap, most: usize) -> Result<Dict, Fault> {
        if let Some(small) = self.as_small() {
            return Dict::of_distinct(heap, &Vec::from_iter(small.entries().take(most)));
        }
        let mut recent: Vec<DictEntry> =
            (1..=self.writes()).rev().take(most).filter_map(|link| self.log().entry(link)).collect();
        recent.extend(self.trie().and_then(|(root, _)| trie::any(root)));
        recent.iter().try_fold(Dict::of_distinct(heap, &[])?, |dict, entry| dict.put(heap, entry.key, entry.value))
    }

    /// In order of first insertion.
    pub fn entries(self, heap: &Heap) -> Result<Vec<DictEntry>, Fault> {
        self.entries_by(|key| equal_to(heap, key))
    }

    /// Shows `visit` each key and value, in order of first insertion.
    #[inline]
    pub fn for_each(self, heap: &Heap, mut visit: impl FnMut(Value, Value) -> Result<(), Fault>) -> Result<(), Fault> {
        if self.as_small().is_none() && self.is_compact() {
            return self.log().pairs(self.writes()).try_for_each(|(key, value)| visit(key, value));
        }
        self.entries(heap)?.into_iter().try_for_each(|entry| visit(entry.key, entry.value))
    }

    /// Like [`entries`](Self::entries), for a dict whose keys are all strings, which needs no heap.
    pub(super) fn text_entries(self) -> Vec<DictEntry> {
        self.entries_by(|key| move |known: Value| Ok(known.as_str() == key.as_str())).expect("strings can be compared")
    }

    fn entries_by<T: IsKey>(self, test_for: impl Fn(Value) -> T) -> Result<Vec<DictEntry>, Fault> {
        if let Some(small) = self.as_small() {
            return Ok(small.entries().collect());
        }
        let (logged, mut entries) = (self.log().entries(self.writes()), Vec::with_capacity(self.len()));
        let Some((root, _)) = self.trie() else {
            entries.extend(logged);
            return Ok(entries);
        };
        for entry in logged {
            if trie::find(root, entry.hash, test_for(entry.key))?.is_none() {
                entries.push(entry);
            }
        }
        trie::gather(root, &mut entries);
        entries.sort_by_key(|entry| entry.place);
        Ok(entries)
    }

    #[inline(always)]
    fn version(heap: &Heap, len: usize, writes: u32, parts: &[Value]) -> Dict {
        Dict(Tuple::new(heap, Dict::word(len, writes), parts))
    }

    #[inline(always)]
    fn word(len: usize, writes: u32) -> u64 {
        (len as u64) << 32 | u64::from(writes)
    }

    #[inline(always)]
    fn as_small(self) -> Option<SmallMap> {
        (self.0.word() & small::MARK != 0).then_some(SmallMap(self.0))
    }

    #[inline(always)]
    fn writes(self) -> u32 {
        self.0.word() as u32
    }

    #[inline(always)]
    fn log(&self) -> Log<'_> {
        Log::from_parts(self.0.values())
    }

    #[inline(always)]
    fn has_trie(self) -> bool {
        self.0.values().len() != 2
    }

    /// Whether each of its writes holds one of its entries, so that those are in order as they are.
    #[inline(always)]
    fn is_compact(self) -> bool {
        !self.has_trie() && self.writes() as usize == self.len()
    }

    #[inline(always)]
    fn trie(self) -> Option<(Tuple, u32)> {
        let [_, _, root, next_place] = self.0.values() else { return None };
        Some((root.as_tuple()?, next_place.as_int()? as u32))
    }

    #[inline(never)]
    fn find(self, hash: u32, is_key: impl IsKey) -> Result<Option<DictEntry>, Fault> {
        if let Some((root, _)) = self.trie()
            && let Some(change) = trie::find(root, hash, is_key)?
        {
            return Ok(change.entry());
        }
        let log = self.log();
        Ok(log.entry(log.seen_by(log.slot_for(hash, is_key)?, self.writes())))
    }

    #[inline(always)]
    fn change(self, heap: &Heap, change: Change) -> Result<Dict, Fault> {
        if let Some(small) = self.as_small() {
            return self.change_small(heap, small, change);
        }
        let log = self.log();
        if self.has_trie() || !log.can_write_after(self.writes()) {
            return self.change_aside(heap, change);
        }
        let len = self.write(heap, log, log.slot_for(change.entry.hash, equal_to(heap, change.entry.key))?, change)?;
        Ok(len.map_or(self, |len| Dict::version(heap, len, self.writes() + 1, &log.parts)))
    }

    /// Adds a write after this version, which is the newest of a log that has room. Gives the length then, or `None` if
    /// there was nothing to write.
    #[inline(always)]
    fn write(self, heap: &Heap, log: Log, slot: &log::Slot, mut change: Change) -> Result<Option<usize>, Fault> {
        let writes = self.writes();
        let Some(len) = self.settle(&mut change, log.entry(log.seen_by(slot, writes)), writes) else { return Ok(None) };
        log.write(heap, slot, change)?;
        log.earn(1);
        Ok(Some(len))
    }

    fn change_small(self, heap: &Heap, small: SmallMap, change: Change) -> Result<Dict, Fault> {
        let entry = change.entry;
        match (small.place_of(entry.hash, equal_to(heap, entry.key))?, change.removes) {
            (Some(place), false) => Ok(Dict(small.with_value(heap, place, entry.value).0)),
            (Some(place), true) => Ok(Dict(small.without(heap, place).0)),
            (None, true) => Ok(self),
            (None, false) if small.len() < FEW && SmallMap::takes(entry.key) => {
                Ok(Dict(small.with_entry(heap, entry).0))
            }
            (None, false) => {
                let entries: Vec<DictEntry> =
                    small.entries().map(|it| DictEntry::new(heap, it.key, it.value)).collect::<Result<_, _>>()?;
                let len = entries.len() + 1;
                let parts = Log::of_distinct(heap, entries.into_iter().chain([entry]), 2 * len + FEW)?;
                Ok(Dict::version(heap, len, len as u32, &parts))
            }
        }
    }

    /// Changes a version that cannot write to its log.
    #[inline(never)]
    fn change_aside(self, heap: &Heap, mut change: Change) -> Result<Dict, Fault> {
        let log = self.log();
        if log.spend(self.len().saturating_sub(FEW)) {
            return self.copied(heap)?.change(heap, change);
        }
        log.earn(1);
        let (root, place) = self.trie().unwrap_or_else(|| (trie::empty(heap), self.writes()));
        let old = self.find(change.entry.hash, equal_to(heap, change.entry.key))?;
        let Some(len) = self.settle(&mut change, old, place) else { return Ok(self) };
        let root = trie::insert(heap, root, change)?.inner();
        let parts = [log.parts[0], log.parts[1], root, Value::int(i64::from(place) + 1)];
        Ok(Dict::version(heap, len, self.writes(), &parts))
    }

    /// The same entries in a fresh log, with room for more.
    fn copied(self, heap: &Heap) -> Result<Dict, Fault> {
        // Room is cheap while the log fits the cache, and makes copies rarer.
        let capacity = 2 * self.len() + (4 * self.len().saturating_sub(FEW)).clamp(FEW, 1 << 13);
        let fresh = match self.trie() {
            None if self.is_compact() && self.log().len() == self.writes() => self.log().grown(heap, capacity)?,
            None => Log::of_distinct(heap, self.log().entries(self.writes()), capacity)?,
            Some(_) => Log::of_distinct(heap, self.entries(heap)?.into_iter(), capacity)?,
        };
        Ok(Dict::version(heap, self.len(), self.len() as u32, &fresh))
    }

    /// Gives a change the key and place of the entry that it replaces, or else `new_place`. Returns the length after
    /// it, or `None` if it changes nothing.
    #[inline(always)]
    fn settle(self, change: &mut Change, old: Option<DictEntry>, new_place: u32) -> Option<usize> {
        (change.entry.key, change.entry.place) = old.map_or((change.entry.key, new_place), |old| (old.key, old.place));
        (old.is_some() || !change.removes)
            .then(|| self.len() + usize::from(old.is_none()) - usize::from(change.removes))
    }
}

impl From<Dict> for Value {
    #[inline(always)]
    fn from(dict: Dict) -> Value {
        Value::pointing(Tag::Dict, dict.0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Changes the newest version, or now and then an older one, and compares all of them with plain lists.
    #[test]
    fn every_version_keeps_its_entries_and_their_order() {
        let heap = &Heap::default();
        let mut random = fastrand::Rng::with_seed(4);
        for (keys, branching) in [(5, 10), (60, 1000), (60, 3), (300, 40)] {
            let mut versions = vec![(Dict::of_distinct(heap, &[]).unwrap(), Vec::<(i64, i64)>::new())];
            for step in 0..800 {
                let from =
                    if random.u32(..branching) == 0 { random.usize(..versions.len()) } else { versions.len() - 1 };
                let (mut dict, mut model) = versions[from].clone();
                let key = random.i64(0..keys).min(random.i64(0..keys));
                if random.u8(..4) == 0 {
                    dict = dict.remove(heap, key.into()).unwrap();
                    model.retain(|entry| entry.0 != key);
                } else {
                    dict = dict.put(heap, key.into(), step.into()).unwrap();
                    match model.iter_mut().find(|entry| entry.0 == key) {
                        Some(entry) => entry.1 = step,
                        None => model.push((key, step)),
                    }
                }
                versions.push((dict, model));
            }
            for (dict, model) in versions {
                let pair = |entry: DictEntry| (entry.key.as_int().unwrap(), entry.value.as_int().unwrap());
                assert_eq!(dict.entries(heap).unwrap().into_iter().map(pair).collect::<Vec<_>>(), model);
                assert_eq!(dict.len(), model.len());
                for key in [0, 1, random.i64(0..keys)] {
                    let expected = model.iter().find(|entry| entry.0 == key).map(|entry| entry.1);
                    assert_eq!(dict.get(heap, (key as f64).into()).unwrap().and_then(Value::as_int), expected);
                }
            }
        }
    }
}
