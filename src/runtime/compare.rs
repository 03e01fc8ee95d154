//! Equality, order and hashing. Values that are equal have the same hash.

use std::cmp::Ordering;

use super::table::{Cell, Item, Row};
use super::walk::{Memo, Parts, Summary, checkpoint, entries};
use super::{Array, Dict, Element, Heap, Items, Record, Shape, Str, Tag, Value, View};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::scalar;

/// A value with up to this many parts is first tried as a tuple of ints and strings, which needs no walk.
const TUPLE: usize = 8;

/// `a == b`. A callable can be compared only with `none`.
#[inline(always)]
pub fn equal(heap: &Heap, a: Value, b: Value) -> Result<bool, Fault> {
    if let Some((a, b)) = a.as_str().zip(b.as_str()) {
        Ok(a == b)
    } else if a.tag() == Tag::Int && b.tag() == Tag::Int {
        Ok(a.bits() == b.bits())
    } else if a.is_none() || b.is_none() {
        Ok(a.tag() == b.tag())
    } else {
        equal_inside(heap, a, b)
    }
}

/// [`equal`], for elements of arrays.
#[inline(always)]
pub fn equal_items(heap: &Heap, a: Item, b: Item) -> Result<bool, Fault> {
    match (a, b) {
        (Item::Value(a), Item::Value(b)) => equal(heap, a, b),
        (Item::Row(row), other) | (other, Item::Row(row)) => equal_to_row(heap, Relation::Equal, row, other),
    }
}

/// Keys are mostly tuples or records of ints and strings, which need no walk.
#[inline]
fn equal_inside(heap: &Heap, a: Value, b: Value) -> Result<bool, Fault> {
    if let Some((a, b)) = a.as_array().zip(b.as_array())
        && let Some((a, b)) = a.as_ints().zip(b.as_ints())
        && a.len() <= TUPLE
    {
        // A loop, since `==` on slices is a call.
        return Ok(a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b));
    }
    equal_parts(heap, a, b)
}

#[inline(never)]
fn equal_parts(heap: &Heap, a: Value, b: Value) -> Result<bool, Fault> {
    #[inline(always)]
    fn simply((a, b): (Value, Value)) -> Option<bool> {
        match (a.tag(), b.tag()) {
            (Tag::Int, Tag::Int) => Some(a.bits() == b.bits()),
            (Tag::Str, Tag::Str) => Some(a.as_str() == b.as_str()),
            _ => None,
        }
    }
    let first_unequal = match (a.view(), b.view()) {
        (View::Array(a), View::Array(b)) if a.len() == b.len() && a.len() <= TUPLE => {
            (0..a.len()).map(|at| a.get_stored(at).zip(b.get_stored(at)).and_then(simply)).find(|it| *it != Some(true))
        }
        (View::Record(a), View::Record(b))
            if let Some((a, b)) = a.as_flat().zip(b.as_flat())
                && a.shape() == b.shape()
                && a.values().len() <= TUPLE =>
        {
            a.values().iter().zip(b.values()).map(|(a, b)| simply((*a, *b))).find(|it| *it != Some(true))
        }
        _ => Some(None),
    };
    match first_unequal {
        None => Ok(true),
        Some(Some(_)) => Ok(false),
        Some(None) => Ok(walk(heap, Relation::Equal, a, b)? == Some(Ordering::Equal)),
    }
}

/// `a == b`, except that `nan` is the same as `nan`.
pub fn same(heap: &Heap, a: Value, b: Value) -> Result<bool, Fault> {
    Ok(walk(heap, Relation::Same, a, b)? == Some(Ordering::Equal))
}

/// The order of `<`, in the name of `user`. `None` if a `nan` decides.
#[inline]
pub fn order(heap: &Heap, user: &str, a: Value, b: Value) -> Result<Option<Ordering>, Fault> {
    match (a.view(), b.view()) {
        (View::Str(a), View::Str(b)) => Ok(Some(a.as_str().cmp(b.as_str()))),
        _ if a.is_number() && b.is_number() => Ok(numbers(a, b)),
        _ => walk(heap, Relation::Order { user }, a, b),
    }
}

/// `Less` if sorting puts `a` before `b`. In either direction, `nan` and then `none` come last.
#[inline]
pub fn sort_order(heap: &Heap, user: &str, a: Value, b: Value, descending: bool) -> Result<Ordering, Fault> {
    match a.as_int().zip(b.as_int()) {
        Some((a, b)) => Ok(if descending { b.cmp(&a) } else { a.cmp(&b) }),
        None => Ok(walk(heap, Relation::Sort { user, descending }, a, b)?.unwrap_or(Ordering::Equal)),
    }
}

/// How far toward the end sorting puts a value whatever the direction: 1 for `nan`, 2 for `none`, else 0.
#[inline]
pub fn lateness(value: Value) -> u8 {
    if value.is_none() { 2 } else { value.as_float().is_some_and(f64::is_nan).into() }
}

/// The order of two numbers by exact value. `None` if one is `nan`, or no number.
#[inline]
pub fn numbers(a: Value, b: Value) -> Option<Ordering> {
    match (a.view(), b.view()) {
        (View::Int(a), View::Int(b)) => Some(a.cmp(&b)),
        (View::Float(a), View::Float(b)) => a.partial_cmp(&b),
        (View::Int(a), View::Float(b)) => scalar::compare_int_float(a, b),
        (View::Float(a), View::Int(b)) => scalar::compare_int_float(b, a).map(Ordering::reverse),
        _ => None,
    }
}

/// A hash whose bits are all well mixed. It may differ between runs, so nothing that is printed may depend on it.
#[inline(always)]
pub fn hash(heap: &Heap, value: Value) -> Result<u32, Fault> {
    let wide = match simple_hash(value) {
        Some(wide) => wide,
        None => hash_inside(heap, value)?,
    };
    Ok(mix(wide) as u32)
}

/// [`hash`], for an element of an array.
#[inline(always)]
pub fn hash_item(heap: &Heap, item: Item) -> Result<u32, Fault> {
    match item {
        Item::Value(value) => hash(heap, value),
        Item::Row(row) => Ok(mix(Hashing.row(heap, row)?) as u32),
    }
}

/// The [`hash`] of an int.
#[inline(always)]
pub(super) fn hash_of_int(int: i64) -> u32 {
    mix(int.cast_unsigned()) as u32
}

/// The [`hash`] of an array of these ints.
#[inline(always)]
pub(super) fn hash_of_ints(ints: &[i64]) -> u32 {
    mix(fold_ints(ints)) as u32
}

/// The [`hash`] of a string.
#[inline(always)]
pub(super) fn hash_of_str(string: Str) -> u32 {
    mix(string.hash_code().into()) as u32
}

/// The [`hash`] of a string with this text.
pub(super) fn hash_of_text(text: &str) -> u32 {
    mix(Str::hash_text(text).into()) as u32
}

#[inline(always)]
fn simple_hash(value: Value) -> Option<u64> {
    value.as_int().map(i64::cast_unsigned).or_else(|| Some(value.as_str()?.hash_code().into()))
}

#[inline]
fn hash_inside(heap: &Heap, value: Value) -> Result<u64, Fault> {
    if let Some(array) = value.as_array()
        && let Some(ints) = array.as_ints()
        && ints.len() <= TUPLE
    {
        return Ok(fold_ints(ints));
    }
    hash_parts(heap, value)
}

#[inline(always)]
fn fold_ints(ints: &[i64]) -> u64 {
    ints.iter().fold(0, |state, int| in_order(state, int.cast_unsigned()))
}

#[inline(never)]
fn hash_parts(heap: &Heap, value: Value) -> Result<u64, Fault> {
    let total = match value.view() {
        View::Array(array) if array.len() <= TUPLE => {
            (0..array.len()).try_fold(0, |total, at| Some(in_order(total, simple_hash(array.get_stored(at)?)?)))
        }
        View::Record(record)
            if let Some(record) = record.as_flat()
                && record.values().len() <= TUPLE =>
        {
            let mut fields = record.shape().keys().zip(record.values());
            fields
                .try_fold(0, |total, (key, part)| Some(with_entry(total, key.hash_code().into(), simple_hash(*part)?)))
        }
        _ => None,
    };
    total.map_or_else(|| Hashing.summarize(heap, value), Ok)
}

#[derive(Clone, Copy, PartialEq)]
enum Relation<'a> {
    Equal,
    Same,
    Order { user: &'a str },
    Sort { user: &'a str, descending: bool },
}

/// The outcome of comparing two values without their parts.
enum Look {
    /// `None` stands for values that differ and have no order.
    Decided(Option<Ordering>),
    /// The first pair of these that differs decides.
    Inside(Parts, Parts),
}

const DIFFERENT: Look = Look::Decided(None);

fn walk(heap: &Heap, relation: Relation, a: Value, b: Value) -> Result<Option<Ordering>, Fault> {
    struct OpenPair {
        addresses: (u64, u64),
        parts: (Parts, Parts),
        next: usize,
        began: u64,
    }
    let mut level = match relation.look(heap, a, b)? {
        Look::Decided(order) => return Ok(order),
        Look::Inside(left, right) => OpenPair { addresses: (0, 0), parts: (left, right), next: 0, began: 0 },
    };
    let (mut known_equal, mut outer) = (Memo::default(), Vec::new());
    checkpoint(heap)?;
    loop {
        known_equal.step(heap)?;
        let pair = (level.parts.0.item(heap, level.next), level.parts.1.item(heap, level.next));
        level.next += 1;
        match pair {
            // Lining up the entries of two dicts is as much work as comparing them.
            (Some(Item::Value(a)), Some(Item::Value(b)))
                if (a.tag(), b.tag()) == (Tag::Dict, Tag::Dict)
                    && known_equal.recall((a.bits(), b.bits())).is_some() => {}
            (Some(Item::Value(a)), Some(Item::Value(b))) => match relation.look(heap, a, b)? {
                Look::Decided(Some(Ordering::Equal)) => {}
                Look::Decided(order) => return Ok(order),
                Look::Inside(..) if known_equal.recall((a.bits(), b.bits())).is_some() => {}
                Look::Inside(left, right) => {
                    checkpoint(heap)?;
                    let (addresses, began) = ((a.bits(), b.bits()), known_equal.steps);
                    let inner = OpenPair { addresses, parts: (left, right), next: 0, began };
                    outer.push(std::mem::replace(&mut level, inner));
                }
            },
            // A record has no order, so this pair is the last.
            (Some(a), Some(b)) if matches!(relation, Relation::Order { .. } | Relation::Sort { .. }) => {
                return walk(heap, relation, a.value(heap), b.value(heap));
            }
            (Some(Item::Row(row)), Some(other)) | (Some(other), Some(Item::Row(row))) => {
                if !equal_to_row(heap, relation, row, other)? {
                    return Ok(None);
                }
            }
            (None, None) => {
                let Some(parent) = outer.pop() else { return Ok(Some(Ordering::Equal)) };
                known_equal.note(level.addresses, level.began, ());
                level = parent;
            }
            (a, b) => return Ok(Some(relation.directed(a.is_some().cmp(&b.is_some())))),
        }
    }
}

impl Relation<'_> {
    #[inline]
    fn look(self, heap: &Heap, a: Value, b: Value) -> Result<Look, Fault> {
        if matches!(self, Relation::Sort { .. }) && lateness(a) + lateness(b) > 0 {
            return Ok(Look::Decided(Some(lateness(a).cmp(&lateness(b)))));
        }
        let user = match self {
            Relation::Order { user } | Relation::Sort { user, .. } => Some(user),
            Relation::Equal | Relation::Same => None,
        };
        let order = match (a.view(), b.view(), user) {
            _ if self == Relation::Same && (lateness(a), lateness(b)) == (1, 1) => Some(Ordering::Equal),
            _ if a.is_number() && b.is_number() => numbers(a, b),
            (View::Str(a), View::Str(b), None) => (a == b).then_some(Ordering::Equal),
            (View::Str(a), View::Str(b), _) => Some(a.as_str().cmp(b.as_str())),
            (View::Bool(a), View::Bool(b), _) => Some(a.cmp(&b)),
            (View::Array(a), View::Array(b), None) => return equal_arrays(heap, self, a, b),
            (View::Array(a), View::Array(b), _) => return Ok(Look::Inside(Parts::Elements(a), Parts::Elements(b))),
            (_, _, Some(user)) => return Err(no_order(user, a, b)),
            (View::Fn(_), _, _) | (_, View::Fn(_), _) => return Err(callable_fault("compared")),
            (View::None, View::None, _) => Some(Ordering::Equal),
            (View::Record(a), View::Record(b), _) => return Ok(align_records(a, b)),
            (View::Dict(a), View::Dict(b), _) => return align_dicts(heap, a, b),
            _ => None,
        };
        Ok(Look::Decided(order.map(|order| self.directed(order))))
    }

    fn directed(self, order: Ordering) -> Ordering {
        if matches!(self, Relation::Sort { descending: true, .. }) { order.reverse() } else { order }
    }
}

#[inline]
fn equal_arrays(heap: &Heap, relation: Relation, a: Array, b: Array) -> Result<Look, Fault> {
    if a.len() != b.len() {
        return Ok(DIFFERENT);
    }
    let (a, b) = match a.as_matrix().zip(b.as_matrix()) {
        Some((a, b)) if a.width != b.width => return Ok(DIFFERENT),
        Some((a, b)) if a.cells.element() == b.cells.element() => (a.cells, b.cells),
        _ => (a, b),
    };
    if let Some((a, b)) = a.as_bytes().zip(b.as_bytes()) {
        return Ok(if a == b { Look::Decided(Some(Ordering::Equal)) } else { DIFFERENT });
    }
    let is_flat = |array: Array| matches!(array.element(), Element::Int | Element::Float | Element::Bool);
    let differ = match (is_flat(a) && is_flat(b)).then(|| (a.items(heap), b.items(heap))) {
        Some((Items::Ints(a), Items::Ints(b))) => heap.threads.any(a.len(), |at| a[at.clone()] != b[at]),
        Some((Items::Bools(a), Items::Bools(b))) => Some(a != b),
        Some((Items::Floats(a), Items::Floats(b))) => {
            let nan_is_same = relation == Relation::Same;
            let differ = move |a: f64, b: f64| (a != b) & !(nan_is_same & a.is_nan() & b.is_nan());
            heap.threads.any(a.len(), |at| scalar::bulk::any_pair(&a[at.clone()], &b[at], differ))
        }
        _ => return Ok(Look::Inside(Parts::Elements(a), Parts::Elements(b))),
    };
    Ok(if differ.ok_or_else(Heap::interruption)? { DIFFERENT } else { Look::Decided(Some(Ordering::Equal)) })
}

/// The elements, if they are stored as ints. The check comes first because `items` would make a table's rows.
#[inline]
fn ints_of(heap: &Heap, array: Array) -> Option<&[i64]> {
    match (array.element() == Element::Int).then(|| array.items(heap))? {
        Items::Ints(ints) => Some(ints),
        _ => None,
    }
}

/// Puts the values of `b` in the order of the keys of `a`.
fn align_records(a: Record, b: Record) -> Look {
    if let Some((a, b)) = a.as_flat().zip(b.as_flat())
        && a.shape() == b.shape()
    {
        return Look::Inside(Parts::Fields(a), Parts::Fields(b));
    }
    let signature = |record: Record| (record.object().map(|object| object.id), record.len());
    if signature(a) != signature(b) {
        return DIFFERENT;
    }
    let aligned: Option<(Vec<_>, Vec<_>)> = a.fields().map(|(key, value)| Some((value, b.get_key(key)?))).collect();
    aligned.map_or(DIFFERENT, |(a, b)| Look::Inside(Parts::Gathered(a.into()), Parts::Gathered(b.into())))
}

/// Whether both are of one type, and have the same keys in any order.
fn have_same_keys(a: Shape, b: Shape) -> bool {
    let signature = |shape: Shape| (shape.object().map(|object| object.id), shape.len());
    a == b || (signature(a) == signature(b) && a.keys().all(|key| b.slot_of_key(key).is_some()))
}

fn align_dicts(heap: &Heap, a: Dict, b: Dict) -> Result<Look, Fault> {
    if a.len() != b.len() {
        return Ok(DIFFERENT);
    }
    let (entries, mut aligned) = (entries(heap, a)?, Vec::with_capacity(a.len()));
    for entry in &entries {
        // The keys may be dicts in turn.
        let Some(value) = crate::deep(|| b.get(heap, entry.key))? else { return Ok(DIFFERENT) };
        aligned.push(value);
    }
    let values = entries.iter().map(|entry| entry.value).collect();
    Ok(Look::Inside(Parts::Gathered(values), Parts::Gathered(aligned.into())))
}

/// Compares a row where it lies in its columns. Tables come from input, so their cells share no parts, and need no memo.
#[inline(never)]
fn equal_to_row(heap: &Heap, relation: Relation, row: Row, other: Item) -> Result<bool, Fault> {
    checkpoint(heap)?;
    match other {
        Item::Row(other) => equal_cells(heap, relation, row, other.shape(), |slot| other.cell(heap, slot)),
        Item::Value(other) => match other.view() {
            View::Record(record) if record.len() == row.shape().len() => {
                let record = record.flattened(heap);
                equal_cells(heap, relation, row, record.shape(), |slot| Cell::Value(record.values()[slot]))
            }
            View::Fn(_) => Err(callable_fault("compared")),
            _ => Ok(false),
        },
    }
}

/// Whether `row` equals the record of this `shape` whose fields `cell` gives.
fn equal_cells<'a>(
    heap: &Heap,
    relation: Relation,
    row: Row,
    shape: Shape,
    cell: impl Fn(usize) -> Cell<'a>,
) -> Result<bool, Fault> {
    let own = row.shape();
    if !have_same_keys(own, shape) {
        return Ok(false);
    }
    for slot in 0..own.len() {
        let other = if own == shape { slot } else { shape.slot_of_key(own.key(slot)).expect("it has the same keys") };
        let is_equal = match (row.cell(heap, slot), cell(other)) {
            (Cell::Text(a), Cell::Text(b)) => a == b,
            (Cell::Text(text), Cell::Value(value)) | (Cell::Value(value), Cell::Text(text)) => match value.view() {
                View::Fn(_) => return Err(callable_fault("compared")),
                _ => value.as_text() == Some(text),
            },
            (Cell::Value(a), Cell::Value(b)) if a.tag() < Tag::Array => {
                walk(heap, relation, a, b)? == Some(Ordering::Equal)
            }
            (Cell::Value(a), Cell::Value(b)) => crate::deep(|| walk(heap, relation, a, b))? == Some(Ordering::Equal),
        };
        if !is_equal {
            return Ok(false);
        }
    }
    Ok(true)
}

struct Hashing;

impl Summary for Hashing {
    #[inline]
    fn whole(&self, heap: &Heap, value: Value) -> Result<Option<u64>, Fault> {
        Ok(match value.view() {
            View::Int(x) => Some(x as u64),
            // A `nan` equals nothing, so any hash will do, and a fixed one would put them all in one bucket.
            View::Float(x) if x.is_nan() => Some(fastrand::u64(..)),
            View::Float(x) => Some(scalar::exact_int(x).map_or(x.to_bits(), |whole| whole as u64)),
            View::None | View::Bool(_) => Some(mix(value.bits() << 8 | value.tag() as u64)),
            View::Str(text) => Some(text.hash_code().into()),
            View::Array(array) if array.len() <= 256 => ints_of(heap, array).map(fold_ints),
            View::Array(_) | View::Record(_) | View::Dict(_) => None,
            View::Fn(_) => return Err(callable_fault("hashed")),
        })
    }

    /// The entries of records and dicts are summed, since their order does not count.
    #[inline]
    fn add(&self, container: Value, index: usize, [total, key]: &mut [u64; 2], part: u64) {
        match container.as_flat_record() {
            Some(record) => *total = with_entry(*total, record.shape().key(index).hash_code().into(), part),
            None if container.tag() == Tag::Array => *total = in_order(*total, part),
            None if index.is_multiple_of(2) => *key = part,
            None => *total = with_entry(*total, *key, part),
        }
    }

    fn row(&self, heap: &Heap, row: Row) -> Result<u64, Fault> {
        checkpoint(heap)?;
        row.shape().keys().enumerate().try_fold(0, |total, (slot, key)| {
            let part = match row.cell(heap, slot) {
                Cell::Text(text) => Str::hash_text(text).into(),
                Cell::Value(value) => match self.whole(heap, value)? {
                    Some(part) => part,
                    None => crate::deep(|| self.summarize(heap, value))?,
                },
            };
            Ok(with_entry(total, key.hash_code().into(), part))
        })
    }
}

#[inline(always)]
fn with_entry(total: u64, key: u64, value: u64) -> u64 {
    total.wrapping_add(mix(in_order(mix(key), value)))
}

#[inline(always)]
fn in_order(state: u64, part: u64) -> u64 {
    mix(state.rotate_left(23).wrapping_add(part))
}

/// Both halves of a wide product, folded together.
#[inline(always)]
pub fn mix(x: u64) -> u64 {
    let product = u128::from(x ^ 0x2d35_8dcc_aa6c_78a5) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[cold]
fn no_order(user: &str, a: Value, b: Value) -> Fault {
    let fault = Diagnostic::error(ErrorKind::Type, format!("`{user}` cannot order {} and {}", a.a_type(), b.a_type()));
    match (a.view(), b.view()) {
        (View::None, _) | (_, View::None) => fault.help("`present` removes the `none`s, and `??` gives one a default"),
        (View::Record(_), View::Record(_)) => fault.help("order records by a field, as in `sort_by($.name)`"),
        _ => fault.note("two numbers, two strings, two bools or two arrays have an order"),
    }
}

#[cold]
fn callable_fault(done: &str) -> Fault {
    Diagnostic::error(ErrorKind::Type, format!("a function cannot be {done}"))
        .note("there is no telling whether two functions do the same")
}
