//! The keys of a record, in order.
//!
//! Small shapes are shared and numbered, so a field read can cache its slot by that number. A program that makes ever
//! new keys gets shapes that are collected like any value.

use std::hash::{BuildHasher, Hasher};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::heap::{Head, Object, ObjectKind, Space};
use super::{Array, Heap, Str, Tag, Value};
use crate::code::TypeId;

/// With more keys than this, a shape has a hash index.
pub(super) const SCANNED_KEYS: usize = 16;

/// A node whose values are the keys, then the object's name or `none`, then the hash index or `none`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Shape(Object);

#[derive(Clone, Copy)]
struct ShapeHead {
    object: u32,
    len: u32,
}

/// The `object` of a plain record's shape.
const NO_TYPE: u32 = u32::MAX;

impl Head for ShapeHead {
    const KIND: ObjectKind = ObjectKind::Shape;
}

/// The declared type of an object.
#[derive(Clone, Copy)]
pub struct ObjectType<'a> {
    pub id: TypeId,
    pub name: &'a str,
}

/// The shared shapes.
#[derive(Default)]
pub(super) struct Shapes {
    table: HashTable<(u64, Shape)>,
    /// The bytes of the shared shapes that were made at run time.
    bytes: usize,
    /// For each [`GroupField`].
    of_groups: [Option<Shape>; 2],
}

/// What the record of a group has beside its key.
#[derive(Clone, Copy)]
pub enum GroupField {
    Count,
    Items,
}

impl Shape {
    /// The id of every shape that is not shared. A cache must not keep it.
    pub const UNNUMBERED: u16 = 0;

    /// The shape of a record with these keys, which are distinct.
    pub fn new(heap: &Heap, keys: &[Str]) -> Shape {
        const MOST_SHARED_BYTES: usize = 2 << 20;
        let texts = keys.iter().map(|key| key.as_str());
        let hash = hash_of(None, keys.iter().map(|key| key.hash_code()));
        if let Some(shape) = Shape::find(heap, hash, None, texts.clone()) {
            return shape;
        }
        let bytes = texts.clone().map(|text| 64 + text.len()).sum::<usize>() + 64;
        if heap.shapes.borrow().bytes + bytes > MOST_SHARED_BYTES || bytes > MOST_SHARED_BYTES / 32 {
            return Shape::build(heap, Space::Young, Shape::UNNUMBERED, None, keys);
        }
        heap.shapes.borrow_mut().bytes += bytes;
        Shape::fixed(heap, None, texts)
    }

    /// The shared shape of a record with these keys, if there is one yet.
    #[inline]
    pub fn known<'a>(heap: &Heap, keys: impl Iterator<Item = &'a str> + Clone) -> Option<Shape> {
        Shape::find(heap, hash_of(None, keys.clone().map(Str::hash_text)), None, keys)
    }

    /// A shape that the program's text spells out. It never moves, so code may keep it.
    pub fn fixed<'a>(heap: &Heap, object: Option<ObjectType>, keys: impl Iterator<Item = &'a str> + Clone) -> Shape {
        let id = object.map(|object| object.id);
        let hash = hash_of(id, keys.clone().map(Str::hash_text));
        Shape::find(heap, hash, id, keys.clone()).unwrap_or_else(|| {
            let keys: Vec<Str> = keys.map(|key| Str::fixed(heap, key)).collect();
            let table = &mut heap.shapes.borrow_mut().table;
            // The highest id is left for caches to mean "nothing yet".
            let number = u16::try_from(table.len() + 1).ok().filter(|&number| number < u16::MAX);
            let shape = Shape::build(heap, Space::Fixed, number.unwrap_or(Shape::UNNUMBERED), object, &keys);
            table.insert_unique(hash, (hash, shape), |entry| entry.0);
            shape
        })
    }

    /// The shape of a group's record. It is kept, since finding it would take longer than grouping a short array.
    #[inline]
    pub fn of_group(heap: &Heap, field: GroupField) -> Shape {
        let known = heap.shapes.borrow().of_groups[field as usize];
        known.unwrap_or_else(|| {
            let shape = Shape::fixed(heap, None, ["key", ["count", "items"][field as usize]].into_iter());
            *heap.shapes.borrow_mut().of_groups[field as usize].insert(shape)
        })
    }

    fn find<'a>(
        heap: &Heap,
        hash: u64,
        id: Option<TypeId>,
        keys: impl Iterator<Item = &'a str> + Clone,
    ) -> Option<Shape> {
        let same =
            |(_, shape): &(u64, Shape)| shape.object().map(|object| object.id) == id && shape.names().eq(keys.clone());
        heap.shapes.borrow().table.find(hash, same).map(|entry| entry.1)
    }

    fn build(heap: &Heap, space: Space, id: u16, object: Option<ObjectType>, keys: &[Str]) -> Shape {
        let head = ShapeHead { object: object.map_or(NO_TYPE, |object| object.id.0), len: keys.len() as u32 };
        let name = Value::from(object.map(|object| Str::fixed(heap, object.name)));
        let index = Value::from((keys.len() > SCANNED_KEYS).then(|| hash_index(heap, space, keys)));
        let value = |at: usize| keys.get(at).map_or(if at == keys.len() { name } else { index }, |key| (*key).into());
        Shape(heap.node(space, id, head, keys.len() + 2, value))
    }

    #[inline(always)]
    fn head(self) -> ShapeHead {
        *self.0.head()
    }

    #[inline(always)]
    fn slots(&self) -> &[Value] {
        self.0.values::<ShapeHead>()
    }

    /// Equal ids, other than [`UNNUMBERED`](Self::UNNUMBERED), mean the same shape, which never moves.
    #[inline(always)]
    pub fn id(self) -> u16 {
        self.0.header().small
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.head().len as usize
    }

    pub fn key(self, slot: usize) -> Str {
        self.slots()[..self.len()][slot].as_str().expect("keys are strings")
    }

    pub fn keys(self) -> impl ExactSizeIterator<Item = Str> + DoubleEndedIterator + Clone {
        (0..self.len()).map(move |slot| self.key(slot))
    }

    /// The text of each key.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.slots()[..self.len()].iter().map(|key| key.as_text().expect("keys are strings"))
    }

    pub(super) fn type_name(self) -> Option<Str> {
        self.slots()[self.len()].as_str()
    }

    #[inline]
    pub fn object(&self) -> Option<ObjectType<'_>> {
        let name = self.slots()[self.len()].as_text()?;
        Some(ObjectType { id: TypeId(self.head().object), name })
    }

    #[inline(always)]
    pub(super) fn is_of_object(self) -> bool {
        self.head().object != NO_TYPE
    }

    pub fn slot_of(self, key: &str) -> Option<usize> {
        let Some(index) = self.slots()[self.len() + 1].as_array() else {
            return self.names().position(|name| name == key);
        };
        let slots = probes(Str::hash_text(key), index.len()).map_while(|at| index.get_stored(at)?.as_int());
        slots.map_while(|slot| usize::try_from(slot).ok()).find(|&slot| self.key(slot).as_str() == key)
    }

    /// Like [`slot_of`](Self::slot_of), but quicker, since most keys are told by their address or their length.
    #[inline]
    pub fn slot_of_key(self, key: Str) -> Option<usize> {
        if self.len() > SCANNED_KEYS {
            return self.slot_of(key.as_str());
        }
        // A key that is written in the program is the very same object.
        let keys = &self.slots()[..self.len()];
        if let Some(slot) = keys.iter().position(|candidate| candidate.bits() == Value::from(key).bits()) {
            return Some(slot);
        }
        // Comparing the length and the first byte rules out most keys cheaply.
        let signature = |text: &str| (text.len(), text.bytes().next());
        let wanted = signature(key.as_str());
        keys.iter()
            .position(|known| known.as_str().is_some_and(|known| signature(known.as_str()) == wanted && known == key))
    }

    /// This shape as a part of a tuple.
    pub(super) fn inner(self) -> Value {
        Value::pointing(Tag::Inner, self.0)
    }

    pub(super) fn from_inner(value: Value) -> Shape {
        Shape(value.object().filter(|object| object.kind() == ObjectKind::Shape).expect("the value came from `inner`"))
    }
}

fn hash_of(object: Option<TypeId>, keys: impl Iterator<Item = u32>) -> u64 {
    let mut hasher = FxBuildHasher.build_hasher();
    object.map(|id| id.0).into_iter().chain(keys).for_each(|part| hasher.write_u32(part));
    hasher.finish()
}

fn probes(hash: u32, size: usize) -> impl Iterator<Item = usize> {
    (hash as usize..).map(move |at| at & (size - 1))
}

/// An open-addressed table of slots, with -1 for a free place.
fn hash_index(heap: &Heap, space: Space, keys: &[Str]) -> Array {
    let mut index = vec![Value::int(-1); (2 * keys.len()).next_power_of_two()];
    for (slot, key) in keys.iter().enumerate() {
        let free = probes(key.hash_code(), index.len()).find(|&at| index[at].as_int() == Some(-1));
        index[free.expect("the table is at most half full")] = Value::int(slot as i64);
    }
    Array::in_space(heap, space, &index)
}
