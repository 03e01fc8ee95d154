//! Sorts keys into buckets, so that two keys share one just if they are equal.
//!
//! Buckets are small numbers, in no particular order, and some may be empty. So the codes of a column and ints that lie
//! close together need no hashing, and keys of several parts combine the buckets of their columns.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::hashing::{self, Key};
use crate::diagnostic::Fault;
use crate::library::Call;
use crate::runtime::{
    Arrangement, Array, Column, Element, Heap, Item, KeyForm, Keys, Narrow, NarrowItems, Unsigned, Value, compare,
    with_narrow,
};
use crate::scalar::bulk::{count_bytes, span, vectorized};

/// So many keys are worked on at a time, which stay in the nearest cache.
const BLOCK: usize = 8192;

pub struct Buckets {
    /// The bucket of each key.
    pub ids: Narrow,
    pub len: usize,
    /// No bucket is as high as this.
    pub limit: usize,
    /// Where each distinct key first appears, in order. These are the groups.
    pub firsts: Vec<u32>,
}

impl Buckets {
    pub fn of(call: &Call, keys: Keys) -> Result<Buckets, Fault> {
        call.reserve_for_positions(keys.len(), 8)?;
        let (columns, first) = keys.columns();
        let mut each = columns.map(|column| Buckets::of_column(call, column, first..first + keys.len()));
        let first = each.next().expect("a table has a column")?;
        each.try_fold(first, |so_far, next| so_far.split_by(call, &next?))
    }

    /// The same where only the first appearances are wanted. A bucket then takes just a byte, so there may be many more.
    pub fn for_firsts(call: &Call, keys: Keys) -> Result<Buckets, Fault> {
        if keys.form == KeyForm::Elements
            && let Some(ints) = keys.array.as_ints()
        {
            call.reserve_for_positions(keys.len(), 24)?;
            if let Some(ids) = close_ints(call.heap, ints, most_buckets(8 * ints.len()))? {
                return Ok(Buckets::new(ids, ints.len()));
            }
        }
        Buckets::of(call, keys)
    }

    /// The bucket of each group.
    pub fn of_groups(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.firsts.iter().map(|first| self.ids.get(first.index()))
    }

    /// How many keys each bucket has.
    pub fn sizes(&self) -> Vec<u32> {
        let mut sizes = vec![0; self.limit];
        match self.ids.items() {
            NarrowItems::U8(ids) => {
                let counts = count_bytes(&ids[..self.len], self.of_groups().map(|bucket| bucket as u8));
                sizes.iter_mut().zip(counts).for_each(|(size, count)| *size = count as u32);
            }
            ids => with_narrow!(ids, |ids| ids[..self.len].iter().for_each(|id| sizes[id.index()] += 1)),
        }
        sizes
    }

    /// What puts each group's keys side by side, and where each group then lies.
    pub fn side_by_side(&self, heap: &Heap) -> Result<(Arrangement, Vec<Range<usize>>), Fault> {
        let (mut starts, mut end) = (self.sizes(), 0);
        let place = |bucket: usize| {
            let start = end;
            end += std::mem::replace(&mut starts[bucket], start);
            start.index()..end.index()
        };
        let places = self.of_groups().map(place).collect();
        Ok((Arrangement::dealing(heap, self.ids, self.len, &starts)?, places))
    }

    fn of_column(call: &Call, column: Column, rows: Range<usize>) -> Result<Buckets, Fault> {
        let heap = call.heap;
        match column.made(heap) {
            Column::Values(values) => Buckets::of_array(call, values.slice(heap, rows)),
            Column::Coded { codes, values } if values.len() <= most_buckets(rows.len()) && are_plain(heap, values) => {
                let known = Buckets::of_array(call, values)?;
                if known.firsts.len() == values.len() && rows.start == 0 {
                    return Ok(Buckets::new(codes, rows.len()));
                }
                let of_code: Vec<u32> = (0..values.len()).map(|code| known.ids.get(code) as u32).collect();
                let ids = with_narrow!(codes.items(), |codes| {
                    Narrow::collect(
                        heap,
                        known.limit,
                        codes[rows.clone()].iter().map(|code| of_code[code.index()].index()),
                    )
                });
                Ok(Buckets::new(ids?, rows.len()))
            }
            text @ Column::Text { .. } => Buckets::by_hashing(call, rows.len(), |index| {
                text.text(heap, rows.start + index).map_or(Key::Item(Item::Value(Value::NONE)), Key::Text)
            }),
            coded => Buckets::of_array(call, coded.to_array(heap, rows)?),
        }
    }

    fn of_array(call: &Call, keys: Array) -> Result<Buckets, Fault> {
        if keys.as_rows().is_some() {
            return crate::deep(|| Buckets::of(call, Keys::from(keys)));
        }
        if let Some(ids) = Narrow::of_bytes(keys) {
            return Ok(Buckets::new(ids, keys.len()));
        }
        if let Some(ints) = keys.as_ints()
            && let Some(ids) = close_ints(call.heap, ints, most_buckets(ints.len()))?
        {
            return Ok(Buckets::new(ids, ints.len()));
        }
        Buckets::by_hashing(call, keys.len(), |index| Key::Item(Item::Value(keys.get(call.heap, index).into())))
    }

    #[inline(always)]
    fn by_hashing<'h>(call: &Call<'h>, len: usize, key_at: impl Fn(usize) -> Key<'h>) -> Result<Buckets, Fault> {
        let mut firsts = Ok(Vec::new());
        let ids = Narrow::new(call.heap, len, |ids| firsts = hashing::number(call, ids, key_at))?;
        firsts.map(|firsts| Buckets { ids, len, limit: firsts.len(), firsts })
    }

    /// The buckets for pairs of these keys and others.
    fn split_by(&self, call: &Call, other: &Buckets) -> Result<Buckets, Fault> {
        let limit = self.limit.saturating_mul(other.limit);
        if limit > most_buckets(self.len) {
            let pair = |index| (self.ids.get(index) as i64) << 32 | other.ids.get(index) as i64;
            return Buckets::by_hashing(call, self.len, |index| Key::Item(Item::Value(Value::int(pair(index)))));
        }
        let ids = with_narrow!(self.ids.items(), |these| with_narrow!(other.ids.items(), |those| {
            let pairs = these[..self.len].iter().zip(those);
            Narrow::collect(call.heap, limit, pairs.map(|(this, that)| this.index() * other.limit + that.index()))
        }));
        Ok(Buckets::new(ids?, self.len))
    }

    fn new(ids: Narrow, len: usize) -> Buckets {
        let (limit, firsts) = with_narrow!(ids.items(), |ids| first_appearances(&ids[..len]));
        Buckets { ids, len, limit, firsts }
    }
}

/// A table with more buckets than this would cost more than hashing so many keys.
fn most_buckets(keys: usize) -> usize {
    (2 * keys + 256).min(u32::MAX as usize)
}

/// Whether each value equals itself, so that rows with one code have equal keys. `nan` does not.
fn are_plain(heap: &Heap, values: Array) -> bool {
    values.element() == Element::Int
        || values.iter(heap).all(|value| compare::equal(heap, value, value).unwrap_or(false))
}

/// One more than the highest id, and where each id first appears. The search ends once the ids leave no gap.
fn first_appearances<T: Unsigned + Ord>(ids: &[T]) -> (usize, Vec<u32>) {
    let Some((low, high)) = span(ids) else { return (0, Vec::new()) };
    let most = (high.index() - low.index() + 1).min(ids.len());
    let (mut is_seen, mut firsts, mut count) = (vec![false; high.index() + 1], vec![0; most + 1], 0);
    for (block, start) in ids.chunks(256).zip((0_u32..).step_by(256)) {
        for (id, position) in block.iter().zip(start..) {
            firsts[count] = position;
            count += usize::from(!std::mem::replace(&mut is_seen[id.index()], true));
        }
        if count == most {
            break;
        }
    }
    firsts.truncate(count);
    (is_seen.len(), firsts)
}

/// The ints less a base, if they are less than `most` apart.
fn close_ints(heap: &Heap, ints: &[i64], most: usize) -> Result<Option<Narrow>, Fault> {
    let Some((low, high)) = span(&ints[..ints.len().min(256)]) else { return Ok(None) };
    if high.abs_diff(low) >= most as u64 {
        return Ok(None);
    }
    // Most often the first few tell how wide the ids are, and one pass is enough.
    let guessed = match (low, high) {
        (0.., ..=0xff) => narrowed::<u8>(heap, ints, 0)?,
        (0.., ..=0xffff) if most > 0xffff => narrowed::<u16>(heap, ints, 0)?,
        _ => None,
    };
    if guessed.is_some() {
        return Ok(guessed);
    }
    let (low, high) = span(ints).unwrap_or_default();
    match high.abs_diff(low) {
        distance if distance >= most as u64 => Ok(None),
        ..=0xff => narrowed::<u8>(heap, ints, low),
        0x100..=0xffff => narrowed::<u16>(heap, ints, low),
        _ => narrowed::<u32>(heap, ints, low),
    }
}

/// The ints less `base`, if all fit the type.
fn narrowed<T: Unsigned>(heap: &Heap, ints: &[i64], base: i64) -> Result<Option<Narrow>, Fault> {
    let is_wider = AtomicBool::new(false);
    let narrow = |range: Range<usize>, ids: &mut [T]| {
        let bits = vectorized(
            #[inline(always)]
            || {
                let mut bits = 0;
                for (id, int) in ids.iter_mut().zip(&ints[range]) {
                    let offset = int.wrapping_sub(base).cast_unsigned();
                    *id = T::truncated(offset as usize);
                    bits |= offset;
                }
                bits
            },
        );
        if bits >> (8 * size_of::<T>()) != 0 {
            is_wider.store(true, Relaxed);
        }
    };
    let ids = Narrow::new(heap, ints.len(), |ids| _ = heap.threads.fill(ids, 2 * BLOCK, narrow))?;
    heap.poll_interrupt()?;
    Ok((!is_wider.into_inner()).then_some(ids))
}
