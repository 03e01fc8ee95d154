//! Reading arrays, in whatever form they are.

use super::sym::{Any, Sym, ValueProfile, Virtual, agreed};
use super::values::{CallAttributes, VECTOR_LENGTH};
use super::{Aspect, Flow, Specializer};
use crate::code::{self, BinaryOp};
use crate::jit::ir::{Binary, Bounds, Comparison, GuardId, Id, Op, Ty, Unary};
use crate::runtime::{Array, Element, Shape, Tag, Value, machine, operators};
use crate::scalar::sum;

/// An array, ready to have its elements read.
pub struct Items {
    pub length: Id,
    /// What to add to an index.
    pub start: Option<Id>,
    access: Access,
}

impl Items {
    /// Whether it has no idea how the elements are stored.
    pub fn calls_runtime(&self) -> bool {
        matches!(&self.access, Access::Changing { hopes, .. } if hopes.is_empty())
    }

    pub fn may_be_bytes_or_words(&self) -> bool {
        matches!(self.access, Access::Ints { .. })
    }
}

enum Access {
    /// The storage cannot change. `guards` are the nodes of its guards, above which no read may be hoisted.
    Stored {
        element: Element,
        data: Id,
        examples: ValueProfile,
        guards: [Id; 3],
    },
    /// The same for ints that may be stored as bytes.
    Ints {
        are_bytes: Id,
        data: Id,
        guards: [Id; 3],
    },
    /// The storage is looked at for each element, in the hope that it is one of these.
    Changing {
        array: Any,
        hopes: Vec<Element>,
        examples: ValueProfile,
    },
    Rows(Any, Shape),
    /// A row is a part of the cells.
    Matrix {
        cells: Any,
        width: Id,
        guards: Vec<Id>,
    },
    Range {
        start: Id,
        step: Id,
    },
    Parts(Vec<Sym>),
}

impl Specializer<'_> {
    /// How an array of the heap stores its elements. A version may be stored otherwise after any runtime call.
    pub(super) fn storage(&mut self, array: &Any) -> Id {
        self.load(array.word, Array::ELEMENT_OFFSET, 1, Bounds::ANY, &[array.tag])
    }

    /// The length of an array, or the bytes of a string.
    pub(super) fn stored_length(&mut self, array: &Any) -> Id {
        match array.examples.first().and_then(Value::as_array) {
            Some(constant) if array.is_constant => self.emit.int(constant.len() as i64),
            _ => self.load(array.word, Array::LEN_OFFSET, 8, Bounds::LENGTH, &[array.tag]),
        }
    }

    /// Speculates that an array is stored so, or is empty. Gives the nodes of that guard, for reads to stay below.
    pub(super) fn assume_storage(&mut self, array: &Any, element: Element, guard: GuardId) -> Flow<[Id; 3]> {
        if element == Element::Matrix {
            // That holds too once a matrix keeps its rows, which any runtime call may bring about.
            let kind = self.object_kind(array);
            let is_matrix = self.emit.compare_with(Comparison::Eq, kind, machine::MATRIX.into());
            return self.assume(is_matrix, guard).map(|()| [is_matrix, kind, kind]);
        }
        let is_so = self.is_stored_as(array, element);
        self.assume_unless_empty(array, is_so, guard)
    }

    fn is_stored_as(&mut self, array: &Any, element: Element) -> Id {
        let storage = self.storage(array);
        self.emit.compare_with(Comparison::Eq, storage, element as i64)
    }

    fn assume_unless_empty(&mut self, array: &Any, is_so: Id, guard: GuardId) -> Flow<[Id; 3]> {
        let storage = self.storage(array);
        let length = self.stored_length(array);
        let is_empty = self.emit.compare_with(Comparison::Eq, length, 0);
        let holds = self.emit.binary(Binary::Or, is_so, is_empty);
        self.assume(holds, guard)?;
        Ok([holds, storage, length])
    }

    /// The length of an operand that must be an array.
    pub(super) fn length(&mut self, array: &Sym) -> Flow<Id> {
        self.require_tag(array, Comparison::Eq, Tag::Array)?;
        Ok(match array.form() {
            Some(Virtual::Array) => self.emit.int(array.parts().len() as i64),
            Some(Virtual::Range(_) | Virtual::Slice) => array.part(2),
            _ => self.boxed(array).map(|any| self.stored_length(&any))?,
        })
    }

    pub(super) fn items(&mut self, array: &Sym) -> Flow<Items> {
        let (length, parts) = (self.length(array)?, array.parts());
        let access = match array.form() {
            Some(Virtual::Range(_)) => Access::Range { start: array.part(0), step: array.part(1) },
            Some(Virtual::Slice) => return Ok(Items { length, start: Some(array.part(1)), ..self.items(&parts[0])? }),
            Some(Virtual::Array) if parts.len() <= VECTOR_LENGTH => Access::Parts(parts.to_vec()),
            _ => self.boxed(array).and_then(|any| self.access(any))?,
        };
        Ok(Items { length, start: None, access })
    }

    /// Any runtime call with the heap may reroot a family of versions, which changes its buffer. So the address of the
    /// elements is loaded once only for an array that is no version, or in a kernel that has no such call.
    fn access(&mut self, array: Any) -> Flow<Access> {
        let arrays = array.examples.clone();
        let filled = arrays.arrays().filter(|example| !example.is_empty());
        let stored = agreed(filled.clone().map(Array::stored_as));
        if stored == Some(Element::Matrix)
            && let Some(guard) = self.speculate(Aspect::Storage)
        {
            return self.matrix_access(&array, guard);
        }
        let examples = ValueProfile::inside(self.heap, filled.clone());
        let table = agreed(filled.clone().map(|example| example.as_rows().map(|(table, _)| table.shape()))).flatten();
        let has_version = filled.clone().any(|example| machine::kind_of(example.into()) == Some(machine::VERSION));
        if let Some(shape) =
            table.filter(|shape| shape.id() != Shape::UNNUMBERED && self.speculate(Aspect::Storage).is_some())
        {
            let (number, guard) = (shape.id(), self.speculate(Aspect::Storage));
            let attributes = CallAttributes { guard, ..CallAttributes::default() }.named(("table", number));
            let is_table =
                move |table: Value| table.as_array()?.as_rows().filter(|(table, _)| table.shape().id() == number);
            self.runtime_call(&[Sym::Any(array.clone())], attributes, move |_, table| {
                is_table(table[0]).map(|_| Value::NONE)
            })?;
            return Ok(Access::Rows(array, shape));
        }
        let stored = stored.filter(|element| !matches!(element, Element::Row | Element::Stale | Element::Matrix));
        if let Some(element) = stored
            && array.is_constant
            && !has_version
        {
            let data = self.load_word(array.word, Array::DATA_OFFSET, &[]);
            return Ok(Access::Stored { element, data, examples, guards: [data; 3] });
        }
        let settled = if has_version { None } else { self.speculate(Aspect::Settled) };
        let likely = agreed(filled.map(Array::element)).filter(|&it| stored.is_some() || it == Element::Int);
        // Once ints have been met both ways, a kernel reads both.
        let may_be_bytes = likely == Some(Element::Int) && self.heap.has_made_bytes();
        let storage = match stored.zip(self.speculate(Aspect::Storage)) {
            Some((element, guard)) => Some((Some(element), guard)),
            None if may_be_bytes => self.speculate(Aspect::Ints).map(|guard| (None, guard)),
            None => None,
        };
        let (Some((element, guard)), true) = (storage, settled.is_some() || !self.hints.versions_change) else {
            let hope = likely.or_else(|| examples.first().map(Element::of));
            let hopes = hope.into_iter().chain(may_be_bytes.then_some(Element::Byte)).collect();
            return Ok(Access::Changing { array, hopes, examples });
        };
        self.pass.trusts_versions |= settled.is_none();
        if let Some(guard) = settled {
            let kind = self.object_kind(&array);
            let is_settled = self.emit.compare_with(Comparison::Ne, kind, machine::VERSION.into());
            self.assume(is_settled, guard)?;
        }
        let Some(element) = element else {
            let [are_words, are_bytes] = [Element::Int, Element::Byte].map(|it| self.is_stored_as(&array, it));
            let are_ints = self.emit.binary(Binary::Or, are_words, are_bytes);
            let guards = self.assume_unless_empty(&array, are_ints, guard)?;
            let data = self.load_word(array.word, Array::DATA_OFFSET, &[array.tag]);
            return Ok(Access::Ints { are_bytes, data, guards });
        };
        let guards = self.assume_storage(&array, element, guard)?;
        let data = self.load_word(array.word, Array::DATA_OFFSET, &[array.tag]);
        Ok(Access::Stored { element, data, examples, guards })
    }

    /// Speculates that an array is a matrix, and if its rows are short, that they are as long as in its examples.
    fn matrix_access(&mut self, array: &Any, guard: GuardId) -> Flow<Access> {
        let mut guards = [&self.assume_storage(array, Element::Matrix, guard)?[..], &[array.tag]].concat();
        let examples = array.examples.map(|example| Some(example.as_array()?.as_matrix()?.cells.into()));
        let word = self.load_word(array.word, Array::CELLS_OFFSET + Value::BITS_OFFSET, &guards);
        let cells = Any { tag: self.emit.int(Tag::Array as i64), word, examples, is_constant: false };
        let mut width = self.load(array.word, Array::WIDTH_OFFSET, 8, Bounds::LENGTH, &guards);
        if let Some(usual) = likely_width(&array.examples).filter(|&usual| usual <= sum::LANES)
            && let Some(guard) = self.speculate(Aspect::Length)
        {
            let is_usual = self.emit.compare_with(Comparison::Eq, width, usual as i64);
            self.assume(is_usual, guard)?;
            guards.extend([is_usual, width]);
            width = self.emit.int(usual as i64);
        }
        Ok(Access::Matrix { cells, width, guards })
    }

    /// The element at an index that is known, wherever `inside` is, to lie in the array.
    pub(super) fn item(&mut self, items: &Items, index: Id, inside: &[Id]) -> Flow<Sym> {
        let index_guards = [index, items.length];
        let index = items.start.map_or(index, |start| self.emit.binary(Binary::WrapAdd, index, start));
        Ok(match &items.access {
            Access::Stored { element, data, examples, guards } => {
                let guards = [guards, inside, &index_guards].concat();
                self.stored_item(*element, *data, index, examples, &guards)
            }
            Access::Ints { are_bytes, data, guards } => {
                let guards = [guards, inside, &index_guards, &[*are_bytes]].concat();
                self.branch(*are_bytes, |this, are_bytes| {
                    let element = if are_bytes { Element::Byte } else { Element::Int };
                    Ok(this.stored_item(element, *data, index, &ValueProfile::default(), &guards))
                })?
            }
            Access::Changing { array, hopes, examples } => {
                let item = self.hoped_item(array, hopes, index, examples)?;
                self.refined(&item)
            }
            Access::Rows(table, shape) => {
                // A cell is read with no guard but this index, which must therefore not be hoisted above the checks.
                let index = if inside.is_empty() { index } else { self.emit.fresh(Op::Unary(Unary::Bits, index)) };
                Sym::virtual_object(Virtual::Row(*shape), vec![Sym::Any(table.clone()), Sym::int(index)])
            }
            Access::Matrix { cells, width, guards } => {
                // A cell is read with no guard but its position, which must therefore not be hoisted above the checks.
                let first = self.emit.binary(Binary::WrapMul, index, *width);
                let guards = [inside, &index_guards, guards].concat();
                let first = guards.into_iter().fold(first, |first, guard| self.emit.pinned(first, guard));
                let parts = vec![Sym::Any(cells.clone()), Sym::int(first), Sym::int(*width)];
                self.in_registers_if_short(Sym::virtual_object(Virtual::Slice, parts))?
            }
            Access::Range { start, step } => Sym::int(self.emit.term(*start, *step, index)),
            Access::Parts(parts) => self.part_at(parts, 0, index)?,
        })
    }

    /// An element of an array whose storage may change: read in place if that is one of `hopes`, and else by the runtime.
    fn hoped_item(&mut self, array: &Any, hopes: &[Element], index: Id, examples: &ValueProfile) -> Flow<Sym> {
        let Some((&hope, others)) = hopes.split_first() else {
            let operands = [Sym::Any(array.clone()), Sym::int(index)];
            let item = self.runtime_call(&operands, CallAttributes::READS, |context, operands| {
                operands[0].as_array()?.get(context.heap()?, operands[1].as_int()? as usize)
            })?;
            return self.likely_scalar(&Sym::Any(Any { examples: examples.clone(), ..item }));
        };
        let load = |offset: usize, bytes| Op::Load { address: array.word, offset: offset as i32, bytes };
        let storage = self.emit.fresh(load(Array::ELEMENT_OFFSET, 1));
        let is_hoped = self.emit.compare_with(Comparison::Eq, storage, hope as i64);
        self.branch(is_hoped, |this, is_hoped| {
            if !is_hoped {
                return this.hoped_item(array, others, index, examples);
            }
            let data = this.emit.fresh(load(Array::DATA_OFFSET, 8));
            Ok(this.stored_item(hope, data, index, examples, &[]))
        })
    }

    /// A slice of the heap whose length is known to be that of a vector, as its elements. Any other array as it is.
    pub(super) fn in_registers_if_short(&mut self, array: Sym) -> Flow<Sym> {
        let Some(Virtual::Slice) = array.form() else { return Ok(array) };
        match self.emit.known(array.part(2)).filter(|&length| length <= VECTOR_LENGTH as u64) {
            Some(length) => Ok(Sym::virtual_object(Virtual::Array, self.leading(&array, length as usize)?)),
            None => Ok(array),
        }
    }

    fn stored_item(&mut self, element: Element, data: Id, index: Id, examples: &ValueProfile, guards: &[Id]) -> Sym {
        match [Ty::Int, Ty::Float, Ty::Bool].into_iter().find(|ty| ty.element() == element) {
            Some(ty) => Sym::Scalar(ty, self.emit.node(ty, Op::Element { address: data, index }, Bounds::ANY, guards)),
            None if element == Element::Byte => {
                let address = self.emit.binary(Binary::WrapAdd, data, index);
                Sym::int(self.load(address, 0, 1, Bounds::BYTE, &[guards, &[index]].concat()))
            }
            None => {
                let offset = self.emit.binary_with(Binary::Shl, index, size_of::<Value>().ilog2().into());
                let address = self.emit.binary(Binary::WrapAdd, data, offset);
                Sym::Any(self.load_value(address, 0, examples.clone(), &[guards, &[index]].concat()))
            }
        }
    }

    fn part_at(&mut self, parts: &[Sym], first: usize, index: Id) -> Flow<Sym> {
        let Some(part) = parts.get(first) else { return self.fault() };
        if first + 1 == parts.len() {
            return Ok(part.clone());
        }
        let is_it = self.emit.compare_with(Comparison::Eq, index, first as i64);
        self.branch(is_it, |this, is_it| if is_it { Ok(part.clone()) } else { this.part_at(parts, first + 1, index) })
    }

    /// The sum and the length of a stored row of floats that may fill the lanes of a sum, speculating that it is not empty.
    /// Rust code keeps those lanes in registers, where machine code of our own would not. Gain: 2.3x on `row_sums`.
    pub(super) fn sum_of_floats(&mut self, array: &Sym) -> Flow<Option<(Sym, Id)>> {
        let whole = if let Some(Virtual::Slice) = array.form() { &array.parts()[0] } else { array };
        let length = self.length(array)?;
        let is_stored =
            matches!(whole, Sym::Any(any) if any.examples.arrays().all(|example| example.element() == Element::Float));
        let is_long = self.emit.bounds(length).high > sum::LANES as i64;
        if !is_stored || !is_long {
            return Ok(None);
        }
        let Some(guard) = self.speculate(Aspect::NotEmpty) else { return Ok(None) };
        let start = if let Some(Virtual::Slice) = array.form() { array.part(1) } else { self.emit.int(0) };
        let attributes = CallAttributes { needs_heap: false, guard: Some(guard), ..CallAttributes::READS };
        let total =
            self.runtime_call(&[whole.clone(), Sym::int(start), Sym::int(length)], attributes, |_, operands| {
                let array = operands[0].as_array()?;
                let floats = &array.as_floats()?[operands[1].bits() as usize..][..operands[2].bits() as usize];
                (!floats.is_empty()).then(|| sum::of_floats(floats).into())
            })?;
        Ok(Some((self.with_tag(total, Tag::Float), length)))
    }

    /// `container[key]`.
    pub(super) fn index(&mut self, container: &Sym, key: &Sym) -> Flow<Sym> {
        if self.speculate_tag(container, Tag::Array)? {
            let index = self.scalar(key, Ty::Int)?;
            return self.element(container, index);
        }
        if let Some(text) = self.as_ascii(container)? {
            let index = self.scalar(key, Ty::Int)?;
            return self.character(&text, index);
        }
        self.require_data(container)?;
        self.require_data(key)?;
        if self.speculate_tag(container, Tag::Dict)? {
            return self.look_up(&[container.clone(), key.clone()], false);
        }
        if self.speculate_tag(container, Tag::Record)? {
            return self.field_by_key(&[container.clone(), key.clone()], false);
        }
        self.leaf(&[container.clone(), key.clone()], |heap, operands| operators::index(heap, operands[0], operands[1]))
    }

    /// The element of an array at an index that may count from the end, or lie outside.
    pub(super) fn element(&mut self, array: &Sym, index: Id) -> Flow<Sym> {
        let (length, place) = (self.length(array)?, self.emit.known(index));
        let index = self.counted_from_start(index, length)?;
        let inside = self.is_inside(index, length);
        inside.iter().try_for_each(|&condition| self.require(condition))?;
        if let (Some(Virtual::Array), Some(known)) = (array.form(), self.emit.known(index)) {
            return Ok(array.parts()[known as usize].clone());
        }
        let items = self.items(array)?;
        let item = self.item(&items, index, &[inside[0], inside[1], index])?;
        Ok(place.map_or(item.clone(), |place| self.like_its_place(item, array, place.cast_signed())))
    }

    /// Short arrays are often tuples, whose places each have their own type. Gain: 10x on `tuples`.
    pub(super) fn like_its_place(&mut self, item: Sym, array: &Sym, index: i64) -> Sym {
        const LONGEST_TUPLE: usize = 16;
        let Sym::Any(whole) = array else { return item };
        let examples = whole.examples.map(|example| {
            let is_exact = whole.examples.exact().is_some();
            let tuple = example.as_array().filter(|tuple| is_exact || tuple.len() <= LONGEST_TUPLE)?;
            tuple.get(self.heap, operators::position(index, tuple.len())?)
        });
        match (item, examples.first()) {
            (_, Some(element)) if whole.is_constant => self.constant(element),
            (Sym::Any(any), Some(_)) => Sym::Any(Any { examples, ..any }),
            (item, _) => item,
        }
    }

    /// Speculates that an index is not negative. Gain: 1.6x on `knapsack`.
    pub(super) fn counted_from_start(&mut self, index: Id, length: Id) -> Flow<Id> {
        let is_natural = self.emit.compare_with(Comparison::Ge, index, 0);
        if self.emit.known(is_natural).is_none()
            && let Some(guard) = self.speculate(Aspect::Sign)
        {
            return self.assume(is_natural, guard).map(|()| index);
        }
        let from_end = self.emit.binary(Binary::WrapAdd, index, length);
        Ok(self.emit.select(is_natural, index, from_end))
    }

    pub(super) fn is_inside(&mut self, index: Id, length: Id) -> [Id; 2] {
        [self.emit.compare_with(Comparison::Ge, index, 0), self.emit.compare(Comparison::Lt, index, length)]
    }

    /// What `read` gives at an index that may count from the end, or `none` if that lies outside.
    pub(super) fn if_inside(
        &mut self,
        index: Id,
        length: Id,
        mut read: impl FnMut(&mut Self, Id) -> Flow<Sym>,
    ) -> Flow<Sym> {
        let index = self.counted_from_start(index, length)?;
        let [above, below] = self.is_inside(index, length);
        let is_inside = self.emit.binary(Binary::And, above, below);
        self.branch(is_inside, |this, is_inside| if is_inside { read(this, index) } else { Ok(Sym::None) })
    }

    /// Whether [`as_vector`](Self::as_vector) would give the elements, and how many.
    pub(super) fn vector_length(&mut self, array: &Sym) -> Option<usize> {
        match (array, array.form()) {
            (_, Some(Virtual::Array)) => Some(array.parts().len()),
            // One loop over the cells is quicker than a call for each row.
            _ if is_likely_large_matrix(array) => None,
            (Sym::Any(any), _) => {
                let length = any.examples.agreed(|example| example.as_array().map(Array::len)).flatten()?;
                self.speculate(Aspect::Length).and((2..=VECTOR_LENGTH).contains(&length).then_some(length))
            }
            _ => None,
        }
    }

    /// The elements of an array that is in registers, or likely to be as short as its examples. Gain: 2.2x on `norms`.
    pub(super) fn as_vector(&mut self, array: &Sym) -> Flow<Option<Vec<Sym>>> {
        let Some(count) = self.vector_length(array) else { return Ok(None) };
        self.speculate_length(array, count)?;
        self.leading(array, count).map(Some)
    }

    /// Whether a value of the heap is an array of this length from here on, by a speculation.
    pub(super) fn speculate_length(&mut self, array: &Sym, count: usize) -> Flow<bool> {
        let (Sym::Any(any), Some(guard)) = (array, self.speculate(Aspect::Length)) else { return Ok(false) };
        self.assume_tag(any, Tag::Array, guard)?;
        let length = self.stored_length(any);
        let is_so_long = self.emit.compare_with(Comparison::Eq, length, count as i64);
        self.assume(is_so_long, guard).map(|()| true)
    }

    /// The first elements of an array that is known to have them, each with the examples of its own place.
    pub(super) fn leading(&mut self, array: &Sym, count: usize) -> Flow<Vec<Sym>> {
        if let Some(Virtual::Array) = array.form() {
            return Ok(array.parts()[..count].to_vec());
        }
        let (items, mut elements) = (self.items(array)?, Vec::new());
        for at in 0..count {
            let index = self.emit.int(at as i64);
            let item = self.item(&items, index, &[items.length])?;
            elements.push(self.like_its_place(item, array, at as i64));
        }
        Ok(elements)
    }

    pub(super) fn unpack(&mut self, array: &Sym, count: usize, has_rest: bool) -> Flow<Vec<Sym>> {
        self.demand(array, |this| this.require_tag(array, Comparison::Eq, Tag::Array))?;
        let length = self.length(array)?;
        let fits = self.emit.compare_with(if has_rest { Comparison::Ge } else { Comparison::Eq }, length, count as i64);
        self.demand(array, |this| this.require(fits))?;
        let mut elements = self.leading(array, count)?;
        if has_rest {
            let start = self.emit.int(count as i64);
            elements.push(self.part_of(array, start, length)?);
        }
        Ok(elements)
    }

    /// The elements of an array from `start` up to `end`, which lie in it in this order.
    pub(super) fn part_of(&mut self, array: &Sym, start: Id, end: Id) -> Flow<Sym> {
        let length = self.emit.binary(Binary::WrapSub, end, start);
        let length = Sym::int(self.emit.binary_with(Binary::Max, length, 0));
        let parts = match (array.form(), self.emit.known(start).zip(self.emit.known(end))) {
            (Some(Virtual::Array), Some((start, end))) => {
                return Ok(Sym::virtual_object(Virtual::Array, array.parts()[start as usize..end as usize].to_vec()));
            }
            (Some(form @ Virtual::Range(_)), _) => {
                let skipped = self.emit.binary(Binary::WrapMul, start, array.part(1));
                let first = Sym::int(self.emit.binary(Binary::WrapAdd, array.part(0), skipped));
                return Ok(Sym::virtual_object(form.clone(), vec![first, array.parts()[1].clone(), length]));
            }
            (Some(Virtual::Slice), _) => {
                // The length of the outer slice is dropped, so no read may be hoisted above what is known of it here.
                let start = self.emit.binary(Binary::WrapAdd, array.part(1), start);
                [array.parts()[0].clone(), Sym::int(self.emit.pinned(start, array.part(2)))]
            }
            _ => [Sym::Any(self.boxed(array)?), Sym::int(start)],
        };
        Ok(Sym::virtual_object(Virtual::Slice, [&parts[..], &[length]].concat()))
    }

    /// So many elements of an array from `start` on, which lie in it.
    pub(super) fn window(&mut self, array: &Sym, start: Id, size: Id) -> Flow<Sym> {
        let end = self.emit.binary(Binary::WrapAdd, start, size);
        let part = self.part_of(array, start, end)?;
        let Some(Virtual::Slice) = part.form() else { return Ok(part) };
        Ok(Sym::virtual_object(Virtual::Slice, [&part.parts()[..2], &[Sym::int(size)]].concat()))
    }

    pub(super) fn range(&mut self, start: Id, end: Id, step: Id) -> Sym {
        let (place, length) = (self.place(()), self.range_length(start, end, step));
        let range = Sym::virtual_object(Virtual::Range(place), [start, step, length].map(Sym::int).into());
        if self.hints.stored_ranges.contains(&place) { self.boxed(&range).map_or(range, Sym::Any) } else { range }
    }

    pub(super) fn range_length(&mut self, start: Id, end: Id, step: Id) -> Id {
        // The length is `(end - start) / step` rounded up. A step of zero bails out in the division.
        let length = if self.emit.known(step) == Some(1) {
            self.emit.binary(Binary::Sub, end, start)
        } else {
            let back = self.emit.binary(Binary::Sub, start, end);
            let steps = self.emit.binary(Binary::FloorDiv, back, step);
            self.emit.binary_from(0, Binary::Sub, steps)
        };
        self.emit.binary_with(Binary::Max, length, 0)
    }

    /// `[a, ...b]`
    pub(super) fn splice(&mut self, elements: &[code::SplicePart], operands: &[Sym]) -> Flow<Sym> {
        let is_spread = |element: &code::SplicePart| *element == code::SplicePart::Spread;
        let part = |(element, operand): (_, &Sym)| match operand.form() {
            _ if !is_spread(element) => Some(vec![operand.clone()]),
            Some(Virtual::Array) => Some(operand.parts().to_vec()),
            _ => None,
        };
        if let Some(parts) = elements.iter().zip(operands).map(part).collect::<Option<Vec<_>>>() {
            return self.make(Virtual::Array, parts.concat());
        }
        // Adding to the end of the first array is linear overall, as with `++`.
        if let ([code::SplicePart::Spread, others @ ..], [first, more @ ..]) = (elements, operands)
            && !others.is_empty()
        {
            self.require_tag(first, Comparison::Eq, Tag::Array)?;
            let more = self.splice(others, more)?;
            return self.binary(BinaryOp::Concat, first, &more);
        }
        let elements = elements.to_vec();
        self.leaf(operands, move |heap, operands| operators::splice(heap, &elements, operands).map(Value::from))
    }
}

/// The width of the examples, if they are matrices that agree on one.
fn likely_width(examples: &ValueProfile) -> Option<usize> {
    examples.agreed(|example| Some(example.as_array()?.as_matrix()?.width)).flatten()
}

/// Whether its examples are matrices that do not fit in registers.
pub fn is_likely_large_matrix(array: &Sym) -> bool {
    let Sym::Any(any) = array else { return false };
    let is_large = |rows: Array| rows.as_matrix().is_some_and(|it| it.width.max(rows.len()) > VECTOR_LENGTH);
    any.examples.agreed(|example| example.as_array().is_some_and(is_large)) == Some(true)
}
