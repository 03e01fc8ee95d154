//! The layout of heap objects.
//!
//! Every object begins with a [`Header`]. A *node* goes on with a fixed head, which its kind decides, and then
//! `count` values. Strings and arrays are laid out in `sequence`.

use std::mem::size_of;

use super::{Heap, Space};
use crate::runtime::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ObjectKind {
    // Nodes.
    Closure,
    Partial,
    Composed,
    Rope,
    /// A rope that has been called. Its one value is the closure of its flat block.
    Flattened,
    Record,
    Shape,
    Tuple,
    /// Plain data of `small` words, and no values.
    Plain,
    // Sequences.
    Inline,
    Slice,
    Version,
    Matrix,
    Buffer,
}

impl ObjectKind {
    /// The words between a node's header and its values.
    #[inline(always)]
    pub const fn head_words(self) -> usize {
        match self {
            ObjectKind::Rope | ObjectKind::Flattened => 4,
            _ => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Age {
    Young,
    LargeYoung,
    /// Moved by the running collection. The word after the header is the new address.
    Forwarded,
    /// In the old arena. Each full collection changes over to the other of these two, and so tells what it has reached.
    OldEven,
    OldOdd,
    LargeOld,
    /// Reached by the running full collection.
    LargeMarked,
    /// Lives as long as the heap, and points only at other fixed objects: constants and shared shapes.
    Fixed,
}

impl Age {
    /// Whether a minor collection passes such an object by.
    #[inline(always)]
    pub fn is_old(self) -> bool {
        self >= Age::OldEven
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Header {
    pub kind: ObjectKind,
    pub age: Age,
    /// A record's shape id, or a sequence's element type.
    pub small: u16,
    /// A node's count of values. A sequence remembers its hash or its checked type here, and a tape how far its
    /// objects reach.
    pub count: u32,
}

/// The head of a node of the kind `KIND`.
pub trait Head: Copy {
    const KIND: ObjectKind;
}

/// A pointer to a live object. See "The contract" in the module above for why its methods are safe.
///
/// It is never null, but is no `NonNull`: `Option<Object>` would then be tested for null after each test of a tag.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Object(pub(super) *mut Header);

impl Object {
    /// The address is from [`address`](Self::address), or is that of room in an arena.
    #[inline(always)]
    pub(in crate::runtime) fn at(address: usize) -> Object {
        Object(std::ptr::with_exposed_provenance_mut(address))
    }

    #[inline(always)]
    pub fn address(self) -> usize {
        self.0.expose_provenance()
    }

    #[inline(always)]
    pub fn header(self) -> Header {
        // SAFETY: the object is live.
        unsafe { self.0.read() }
    }

    #[inline(always)]
    pub fn kind(self) -> ObjectKind {
        // SAFETY: the object is live.
        unsafe { (*self.0).kind }
    }

    #[inline(always)]
    pub(super) fn update(self, change: impl FnOnce(&mut Header)) {
        // SAFETY: the object is live, and no other reference to a header is ever kept.
        change(unsafe { &mut *self.0 });
    }

    /// Once a collection has traced this object's generation: where it lives from now on, if it was reached.
    /// The survivors in arenas have the age `old_age`.
    pub(super) fn survivor(self, old_age: Age) -> Option<Object> {
        match self.header().age {
            // SAFETY: the collector has left the new address there.
            Age::Forwarded => Some(unsafe { self.word::<Object>(0).read() }),
            Age::LargeMarked | Age::Fixed => Some(self),
            age if age == old_age => Some(self),
            Age::Young | Age::LargeYoung | Age::OldEven | Age::OldOdd | Age::LargeOld => None,
        }
    }

    /// Sets `small`, in a node whose kind gives that field no other meaning, such as a rope.
    pub fn set_small(self, small: u16) {
        self.update(|header| header.small = small);
    }

    /// The address `words` words after the header.
    #[inline(always)]
    pub(super) fn word<T>(self, words: usize) -> *mut T {
        self.0.wrapping_add(1 + words).cast()
    }

    #[inline(always)]
    pub fn head<H: Head>(&self) -> &H {
        debug_assert!(self.kind() == H::KIND || (self.kind(), H::KIND) == (ObjectKind::Flattened, ObjectKind::Rope));
        // SAFETY: each wrapper asks only for the head that it made the node with. Only a tuple's head ever changes,
        // and `Tuple::word` copies that.
        unsafe { &*self.word::<H>(0) }
    }

    #[inline(always)]
    pub fn values<H: Head>(&self) -> &[Value] {
        self.values_of_part::<H>(*self)
    }

    /// The values of a node that this object is or points at, and so keeps alive.
    #[inline(always)]
    pub fn values_of_part<H: Head>(&self, part: Object) -> &[Value] {
        // SAFETY: `count` values follow the head, and they stay until the next collection.
        unsafe { std::slice::from_raw_parts(part.word(H::KIND.head_words()), part.header().count as usize) }
    }

    /// The size of a node.
    #[inline(always)]
    pub(super) fn node_bytes(header: Header) -> usize {
        let head = if header.kind == ObjectKind::Plain { header.small as usize } else { header.kind.head_words() };
        size_of::<Header>() + 8 * head + size_of::<Value>() * header.count as usize
    }
}

impl Heap {
    /// A new node, whose value at each index is what `value` gives.
    #[inline(always)]
    pub(in crate::runtime) fn node<H: Head>(
        &self,
        space: Space,
        small: u16,
        head: H,
        count: usize,
        mut value: impl FnMut(usize) -> Value,
    ) -> Object {
        const { assert!(size_of::<H>() <= 8 * H::KIND.head_words() && align_of::<H>() <= 8) };
        let count = u32::try_from(count).expect("the memory limit keeps a node far smaller");
        let header = Header { kind: H::KIND, age: Age::Young, small, count };
        let object = self.allocate(space, header, Object::node_bytes(header));
        let values = object.word::<Value>(H::KIND.head_words());
        // SAFETY: the allocation has room for the head and `count` values, and no collection runs before all are set.
        unsafe {
            object.word::<H>(0).write(head);
            (0..count as usize).for_each(|index| values.add(index).write(value(index).split_copy()));
        }
        object
    }

    /// Turns a rope into a pointer to its flat closure. It has at least one value, so there is room.
    pub(in crate::runtime) fn mark_flattened(&self, rope: Object, closure: Value) {
        assert!(rope.kind() == ObjectKind::Rope && rope.header().count > 0 && rope.header().age != Age::Fixed);
        rope.update(|header| (header.kind, header.count) = (ObjectKind::Flattened, 1));
        // SAFETY: the assertion shows that the first value exists.
        unsafe { rope.word::<Value>(ObjectKind::Rope.head_words()).write(closure) };
        self.remember(rope, 0..0);
    }
}

/// A fixed group of values with one word of plain data. Dicts and tables are built of tuples.
#[derive(Clone, Copy)]
pub struct Tuple(pub(in crate::runtime) Object);

#[derive(Clone, Copy)]
struct TupleHead(u64);

impl Head for TupleHead {
    const KIND: ObjectKind = ObjectKind::Tuple;
}

impl Tuple {
    #[inline(always)]
    pub fn new(heap: &Heap, word: u64, values: &[Value]) -> Tuple {
        Tuple::from_fn(heap, word, values.len(), |index| values[index])
    }

    #[inline(always)]
    pub fn from_fn(heap: &Heap, word: u64, count: usize, value: impl FnMut(usize) -> Value) -> Tuple {
        Tuple(heap.node(Space::Young, 0, TupleHead(word), count, value))
    }

    #[inline(always)]
    pub fn word(self) -> u64 {
        self.0.head::<TupleHead>().0
    }

    #[inline(always)]
    pub fn values(&self) -> &[Value] {
        self.0.values::<TupleHead>()
    }

    /// Changes a value in place, in a tuple that nothing else can see.
    #[inline(always)]
    pub(in crate::runtime) fn overwrite(self, heap: &Heap, index: usize, value: Value) {
        assert!(index < self.values().len());
        // SAFETY: that value exists.
        unsafe { self.0.word::<Value>(ObjectKind::Tuple.head_words()).add(index).write(value) };
        heap.remember(self.0, 0..0);
    }

    /// The address of the word of a value.
    #[inline(always)]
    pub(in crate::runtime) fn number_at(self, index: usize) -> *mut u64 {
        let value = self.0.word::<Value>(ObjectKind::Tuple.head_words()).wrapping_add(index);
        value.wrapping_byte_add(Value::BITS_OFFSET).cast()
    }

    /// Changes the word in place, in a tuple that nothing else can see.
    #[inline(always)]
    pub(in crate::runtime) fn overwrite_word(self, word: u64) {
        // SAFETY: a tuple has this head.
        unsafe { self.0.word::<TupleHead>(0).write(TupleHead(word)) };
    }

    /// This tuple as a part of another.
    #[inline(always)]
    pub fn inner(self) -> Value {
        Value::pointing(crate::runtime::Tag::Inner, self.0)
    }
}

impl Heap {
    /// Mutable plain data that a VM slot can hold, such as a loop's running sum. `T` may hold no value.
    pub fn plain<T: Copy>(&self, data: T) -> Value {
        let words = const { size_of::<T>().div_ceil(8) };
        const { assert!(align_of::<T>() <= 8 && size_of::<T>() > 0 && size_of::<T>() < 1 << 16) };
        let header = Header { kind: ObjectKind::Plain, age: Age::Young, small: words as u16, count: 0 };
        let object = self.allocate(Space::Young, header, Object::node_bytes(header));
        // SAFETY: the allocation has room for a `T`, and is aligned for it.
        unsafe { object.word::<T>(0).write(data) };
        Value::pointing(crate::runtime::Tag::Inner, object)
    }
}

impl Value {
    /// The data that [`Heap::plain`] stored.
    ///
    /// # Safety
    /// This value came from `plain::<T>`, and the reference ends before the next one is taken or the heap collects.
    #[inline(always)]
    pub unsafe fn plain_mut<'a, T: Copy>(self) -> &'a mut T {
        // SAFETY: the caller's promise.
        unsafe { &mut *Object::at(self.bits() as usize).word::<T>(0) }
    }
}
