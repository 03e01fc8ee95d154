//! The builtins that find equal values, and keep them in order of first appearance.

mod buckets;
mod few;
mod hashing;
mod reduce;

pub use reduce::{groups, reduce};

use super::arrays::{PAIR_BYTES, gather, tightened};
use super::{Call, Outcome, characters};
use crate::code::BinaryOp;
use crate::diagnostic::Fault;
use crate::runtime::{
    Arrangement, Array, ArrayBuilder, Column, Dict, DictEntry, Element, Flat, GroupField, Heap, Items, KeyForm, Keys,
    Narrow, Record, Shape, Table, Unsigned, Value, operators, with_narrow,
};
use buckets::Buckets;
use few::Few;

/// The argument at `index` of a hidden leaf: what `_keys` gave.
#[inline]
pub fn keys_at(call: &Call, index: usize) -> Result<Keys, Fault> {
    Keys::unpacked(call.args[index]).map_or_else(|| call.array(index).map(Keys::from), Ok)
}

/// The same, where there must be a key for each of `len` things.
#[inline]
pub fn keys_for(call: &Call, index: usize, len: usize) -> Result<Keys, Fault> {
    Some(keys_at(call, index)?).filter(|keys| keys.len() == len).ok_or_else(|| call.wrong_value(index, "one for each"))
}

pub fn unique(call: &Call, keys: Keys) -> Outcome {
    if let Some(few) = Few::of(call.heap, keys) {
        return Ok(gather(call.heap, keys.array, few.firsts())?.into());
    }
    Ok(distinct(call, keys, &Buckets::for_firsts(call, keys)?)?.into())
}

pub fn tally(call: &Call, keys: Keys) -> Outcome {
    if let Some(few) = Few::of(call.heap, keys) {
        return few_records(call, keys, &few, GroupField::Count, |leader| Value::int(few.sizes[leader].into()));
    }
    let buckets = Buckets::of(call, keys)?;
    let sizes = buckets.sizes();
    let counts = Array::collect(call.heap, buckets.of_groups().map(|bucket| i64::from(sizes[bucket])))?;
    records(call, distinct(call, keys, &buckets)?, GroupField::Count, counts)
}

/// All groups are slices of one array.
pub fn group(call: &Call) -> Outcome {
    if call.args[0].as_str().is_none() {
        return group_elements(call);
    }
    let (heap, groups) = (call.heap, characters::on_codes(call, group_elements)?);
    let groups = groups.as_array().expect("the groups are an array");
    let field = |name| groups.iter(heap).map(|group| operators::field(group, name)).collect::<Result<Vec<_>, _>>();
    let items: Vec<Value> =
        field("items")?.into_iter().map(|it| characters::text(heap, it)).collect::<Result<_, _>>()?;
    records(call, Array::new(heap, &field("key")?)?, GroupField::Items, Array::new(heap, &items)?)
}

fn group_elements(call: &Call) -> Outcome {
    let (heap, array) = (call.heap, keys_at(call, 0)?.to_array(call.heap)?);
    let keys = keys_for(call, 1, array.len())?;
    if array.get_stored(0).is_some()
        && let Some(few) = Few::of(heap, keys)
    {
        return group_few(call, array, keys, &few);
    }
    let buckets = Buckets::of(call, keys)?;
    call.reserve(buckets.firsts.len(), PAIR_BYTES)?;
    let (arrangement, places) = buckets.side_by_side(heap)?;
    let all = arranged(heap, array, arrangement)?;
    let items = Array::collect(heap, places.into_iter().map(|place| Value::from(all.slice(heap, place))))?;
    records(call, distinct(call, keys, &buckets)?, GroupField::Items, items)
}

fn group_few(call: &Call, array: Array, keys: Keys, few: &Few) -> Outcome {
    #[inline(always)]
    fn dealt<T: Flat>(heap: &Heap, items: &[T], few: &Few, next: &mut [u8; few::MOST]) -> Result<Array, Fault> {
        Array::edited_copy(heap, items, |all| {
            for (item, &leader) in items.iter().zip(&few.leaders) {
                let to = &mut next[usize::from(leader)];
                all[usize::from(*to)] = *item;
                *to += 1;
            }
        })
    }
    let (heap, mut ends, mut total) = (call.heap, [0; few::MOST], 0);
    for leader in few.firsts() {
        ends[leader] = total;
        total += few.sizes[leader];
    }
    let all = match array.items(heap) {
        Items::Ints(ints) => dealt(heap, ints, few, &mut ends)?,
        Items::Floats(floats) => dealt(heap, floats, few, &mut ends)?,
        Items::Bools(bools) => dealt(heap, bools, few, &mut ends)?,
        Items::Values(values) => tightened(heap, dealt(heap, values, few, &mut ends)?)?,
    };
    let place = |leader: usize| usize::from(ends[leader] - few.sizes[leader])..usize::from(ends[leader]);
    few_records(call, keys, few, GroupField::Items, |leader| all.slice(heap, place(leader)).into())
}

fn arranged(heap: &Heap, array: Array, arrangement: Arrangement) -> Result<Array, Fault> {
    match array.element() {
        Element::Int | Element::Float | Element::Bool | Element::Row => arrangement.of_array(heap, array),
        Element::Value => tightened(heap, arrangement.of_array(heap, array)?),
        _ => gather(heap, array, arrangement.positions().into_iter().map(u32::index)),
    }
}

/// The arguments are the left side and its keys, the right side and its keys, and whether to keep the unmatched.
pub fn join(call: &Call) -> Outcome {
    let (heap, left, right, keeps_all) = (call.heap, call.array(0)?, call.array(2)?, call.flag(4)?);
    let partners = Partners::of(call)?;
    let len =
        (0..left.len()).map(|index| partners.of_left(index).len().max(keeps_all.into())).fold(0, usize::saturating_add);
    call.reserve(len, PAIR_BYTES)?;
    // A table's row becomes a record once, however many partners it has.
    let (pairs, mut rows) = (ArrayBuilder::with_capacity(heap, len), vec![None; right.len()]);
    for index in 0..left.len() {
        let partners = partners.of_left(index);
        if partners.is_empty() && !keeps_all {
            continue;
        }
        heap.poll()?;
        let x = Value::from(left.get(heap, index));
        let ys = partners
            .iter()
            .map(|&at| *rows[at as usize].get_or_insert_with(|| Value::from(right.get(heap, at as usize))));
        for y in ys.chain(partners.is_empty().then_some(Value::NONE)) {
            pairs.push(heap, Array::new(heap, &[x, y])?.into())?;
        }
    }
    Ok(pairs.finish().into())
}

/// The first and the second elements of an inner join's pairs, as two arrays. A table stays in columns.
pub fn join_sides(call: &Call) -> Outcome {
    let (heap, left, right) = (call.heap, call.array(0)?, call.array(2)?);
    let partners = Partners::of(call)?;
    let len = (0..left.len()).map(|index| partners.of_left(index).len()).fold(0, usize::saturating_add);
    call.reserve_for_positions(len, 8)?;
    let (mut lefts, mut rights) = (Vec::with_capacity(len), Vec::with_capacity(len));
    for index in 0..left.len() {
        for &partner in partners.of_left(index) {
            lefts.push(index as u32);
            rights.push(partner);
        }
    }
    let side = |array, positions: Vec<u32>| gather(heap, array, positions.into_iter().map(u32::index));
    Ok(Array::pair(heap, side(left, lefts)?.into(), side(right, rights)?.into()).into())
}

/// For each element on the left side of a join, the positions of those on the right with its key.
struct Partners {
    /// Of the right side's keys, and then the left side's.
    buckets: Buckets,
    /// The right side's positions, bucket by bucket, and where each bucket starts among them.
    order: Vec<u32>,
    starts: Vec<u32>,
}

impl Partners {
    fn of(call: &Call) -> Result<Partners, Fault> {
        let (heap, left, right) = (call.heap, call.array(0)?, call.array(2)?);
        let (left_keys, right_keys) = (keys_for(call, 1, left.len())?, keys_for(call, 3, right.len())?);
        let buckets = Buckets::of(call, adjoined(heap, right_keys, left_keys)?)?;
        let mut starts = vec![0; buckets.limit + 1];
        (0..right.len()).for_each(|index| starts[buckets.ids.get(index) + 1] += 1);
        (0..buckets.limit).for_each(|bucket| starts[bucket + 1] += starts[bucket]);
        let order = Arrangement::dealing(heap, buckets.ids, right.len(), &starts)?.positions();
        Ok(Partners { buckets, order, starts })
    }

    #[inline]
    fn of_left(&self, index: usize) -> &[u32] {
        let bucket = self.buckets.ids.get(self.order.len() + index);
        &self.order[self.starts[bucket].index()..self.starts[bucket + 1].index()]
    }
}

/// These keys and then those. If those are coded, all are, so that only the values of the codes are hashed.
fn adjoined(heap: &Heap, these: Keys, those: Keys) -> Result<Keys, Fault> {
    let after_these = |others: Array| {
        let all = operators::binary(heap, BinaryOp::Concat, these.to_array(heap)?.into(), others.into())?;
        Ok::<Array, Fault>(all.as_array().expect("two arrays make an array"))
    };
    let (own, len) = (these.len(), these.len() + those.len());
    match those.column(heap) {
        Some((Column::Coded { codes, values }, first)) if values.len() <= those.len() && len < u32::MAX as usize => {
            let values = after_these(values)?;
            let codes = with_narrow!(codes.items(), |codes| {
                let code = |at: usize| if at < own { at } else { own + codes[first + at - own].index() };
                Narrow::collect(heap, values.len(), (0..len).map(code))
            })?;
            Ok(Keys::of_column(heap, Column::Coded { codes, values }, len))
        }
        _ => after_these(those.to_array(heap)?).map(Keys::from),
    }
}

pub fn index(call: &Call) -> Outcome {
    let array = call.array(0)?;
    dict_of(call, keys_for(call, 1, array.len())?, |position| array.get(call.heap, position).into())
}

/// A dict from each of `keys` to the value for the last position at which it stands.
pub fn dict_of(call: &Call, keys: Keys, value_at: impl Fn(usize) -> Value) -> Outcome {
    let heap = call.heap;
    let entry = |first: usize, last: usize| DictEntry::new(heap, keys.get(heap, first)?, value_at(last));
    let entries: Result<Vec<DictEntry>, Fault> = if let Some(few) = Few::of(heap, keys) {
        let mut lasts = [0; few::MOST];
        few.leaders[..keys.len()].iter().zip(0_u8..).for_each(|(&leader, position)| lasts[leader.index()] = position);
        few.firsts().map(|leader| entry(leader, lasts[leader].index())).collect()
    } else {
        let buckets = Buckets::of(call, keys)?;
        call.reserve(buckets.firsts.len(), 128)?;
        let mut lasts = vec![0; buckets.limit];
        with_narrow!(buckets.ids.items(), |ids| {
            ids[..keys.len()].iter().zip(0_u32..).for_each(|(id, position)| lasts[id.index()] = position);
        });
        let groups = buckets.firsts.iter().zip(buckets.of_groups());
        groups.map(|(first, bucket)| entry(first.index(), lasts[bucket].index())).collect()
    };
    Ok(Dict::of_distinct(heap, &entries?)?.into())
}

/// The first of each group's keys.
fn distinct(call: &Call, keys: Keys, buckets: &Buckets) -> Result<Array, Fault> {
    let firsts = buckets.firsts.iter().map(|first| first.index());
    if keys.form == KeyForm::Elements {
        return gather(call.heap, keys.array, firsts);
    }
    call.reserve(firsts.len(), PAIR_BYTES)?;
    Array::new(call.heap, &firsts.map(|first| keys.get(call.heap, first)).collect::<Result<Vec<_>, _>>()?)
}

/// A record `{key, <field>}` for each key.
fn records(call: &Call, keys: Array, field: GroupField, values: Array) -> Outcome {
    let (heap, shape) = (call.heap, Shape::of_group(call.heap, field));
    if keys.len() >= Table::MANY_ROWS {
        return Ok(Table::rows(heap, shape, &[keys, values].map(Column::Values), keys.len()).into());
    }
    let record = |(key, value)| Value::from(Record::new(heap, shape, &[key, value]));
    Ok(Array::collect(heap, keys.iter(heap).zip(values.iter(heap)).map(record))?.into())
}

/// The same for a few keys. `value` is given each group's leader.
#[inline(always)]
fn few_records(call: &Call, keys: Keys, few: &Few, field: GroupField, value: impl Fn(usize) -> Value) -> Outcome {
    let (heap, shape) = (call.heap, Shape::of_group(call.heap, field));
    let record = |leader| Value::from(Record::new(heap, shape, &[keys.array.get_stored(leader).into(), value(leader)]));
    Ok(Array::collect(heap, few.firsts().map(record))?.into())
}
