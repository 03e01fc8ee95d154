//! Between symbols and values as the VM has them: constants, loads, allocation, and runtime calls.

use std::cell::Cell;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::interchange::NOT_ELEMENTWISE;
use super::layout::tag_numbered;
use super::sym::{Any, Sym, ValueProfile, Virtual};
use super::{Aspect, Flow, Specializer, hash};
use crate::code::Constant;
use crate::jit::context::KernelContext;
use crate::jit::ir::{Aliasing, Binary, Bounds, Comparison, GuardId, Id, Op, RuntimeCall, RuntimeId, Ty};
use crate::jit::runtime_call::{self, RuntimeClosure, RuntimeFn};
use crate::runtime::{Array, Callable, Element, Heap, Owner, Str, Tag, Tracer, Value, View, machine};

/// The values that kernels refer to.
#[derive(Default)]
pub struct Constants {
    /// Boxed, since kernels read them by their address.
    #[allow(clippy::vec_box)]
    moving: Vec<Box<Cell<Value>>>,
    literals: FxHashMap<Constant, Value>,
    pub(super) characters: Option<Value>,
    /// A closure of each builtin and overload set that has been put in the heap, by its identity.
    pub(super) closures: FxHashMap<usize, Callable>,
}

impl Constants {
    pub fn trace(&mut self, tracer: &mut Tracer) {
        for slot in &mut self.moving {
            tracer.trace(std::slice::from_mut(slot.get_mut()));
        }
    }

    /// The value of a literal, which is made once and never moves.
    pub fn literal(&mut self, heap: &Heap, constant: &Constant) -> Value {
        let made = || Value::of_constant(heap, constant);
        match constant {
            Constant::None | Constant::Bool(_) | Constant::Int(_) | Constant::Float(_) => made(),
            _ => *self.literals.entry(constant.clone()).or_insert_with(made),
        }
    }

    fn address_of(&mut self, value: Value) -> usize {
        let slot = match self.moving.iter().position(|slot| slot.get().is_identical(value)) {
            Some(index) => &self.moving[index],
            None => &*self.moving.push_mut(Box::new(Cell::new(value))),
        };
        slot.as_ptr().expose_provenance()
    }
}

/// The attributes of a runtime call.
#[derive(Clone, Copy, Default)]
pub struct CallAttributes {
    pub needs_heap: bool,
    pub aliasing: Aliasing,
    /// Names a call that takes constant time, so that it may be shared and hoisted.
    pub name: Option<u64>,
    pub guard: Option<GuardId>,
}

impl CallAttributes {
    pub const HEAP: CallAttributes =
        CallAttributes { needs_heap: true, aliasing: Aliasing::Keeps, name: None, guard: None };
    pub const READS: CallAttributes = CallAttributes { aliasing: Aliasing::Reads, ..CallAttributes::HEAP };

    pub fn named(self, name: impl Hash) -> CallAttributes {
        CallAttributes { name: Some(hash(name)), ..self }
    }
}

impl Any {
    pub const TAGS: Bounds = Bounds { low: Tag::None as i64, high: Tag::Thunk as i64 };
}

/// A virtual object with more registers than this goes to the heap.
pub const MAX_REGISTERS: usize = 24;
/// An array may have those of a 7 by 7 window of a stencil. Gain: 11x on `wide_windows`.
const MAX_ARRAY_REGISTERS: usize = 49;
/// A range of at most this many elements may be put in the heap anywhere, and any number of times.
const SHORT_RANGE: i64 = 64;
/// An array of at most this many elements can be kept in registers speculatively.
pub const VECTOR_LENGTH: usize = 4;

impl Specializer<'_> {
    // From values.

    pub(super) fn parameter(&mut self, examples: ValueProfile) -> Any {
        let (tag, word) = (self.emit.given(Ty::Int, Any::TAGS), self.emit.given(Ty::Int, Bounds::ANY));
        Any { tag, word, examples, is_constant: false }
    }

    /// An input or a capture, for a kernel that serves only those of the type and storage of its example.
    pub(super) fn specialized(&mut self, any: Any) -> Flow<Sym> {
        let example = Value::from(any.examples.first());
        self.assume_tag(&any, example.tag(), Self::OTHER_INPUTS)?;
        if let Some(array) = example.as_array().filter(|array| !array.is_empty() && array.element() != Element::Stale) {
            self.assume_storage(&any, array.stored_as(), Self::OTHER_INPUTS)?;
        }
        Ok(self.refined(&Sym::Any(any)))
    }

    pub(super) fn literal(&mut self, constant: &Constant) -> Sym {
        if let Constant::Array(items) = constant
            && items.len() <= VECTOR_LENGTH
            && items.iter().all(|item| matches!(item, Constant::Int(_) | Constant::Float(_)))
        {
            return Sym::virtual_object(Virtual::Array, items.iter().map(|item| self.literal(item)).collect());
        }
        let value = self.constants.literal(self.heap, constant);
        self.constant(value)
    }

    /// A value that is the same in every run of the kernel.
    pub(super) fn constant(&mut self, value: Value) -> Sym {
        let word = match Ty::of(value.tag()) {
            Some(ty) => return Sym::Scalar(ty, self.emit.constant(ty, value.bits())),
            None if value.is_none() => return Sym::None,
            None if machine::never_moves(value) => self.address(value.bits()),
            None => {
                let slot = self.constants.address_of(value);
                let slot = self.address(slot as u64);
                self.load_word(slot, Value::BITS_OFFSET, &[])
            }
        };
        let tag = self.emit.int(value.tag() as i64);
        Sym::Any(Any { tag, word, examples: ValueProfile::exactly(value), is_constant: true })
    }

    fn address(&mut self, bits: u64) -> Id {
        self.pass.graph.addresses.push(bits);
        self.emit.constant(Ty::Int, bits)
    }

    /// The int of so many bytes in an object. It stays below the guards and branches that tell something of `guards`.
    pub(super) fn load(&mut self, address: Id, offset: usize, bytes: u8, bounds: Bounds, guards: &[Id]) -> Id {
        self.emit.node(Ty::Int, Op::Load { address, offset: offset as i32, bytes }, bounds, guards)
    }

    pub(super) fn load_word(&mut self, address: Id, offset: usize, guards: &[Id]) -> Id {
        self.load(address, offset, 8, Bounds::ANY, guards)
    }

    pub(super) fn load_value(&mut self, address: Id, offset: usize, examples: ValueProfile, guards: &[Id]) -> Any {
        let tag = self.load(address, offset, 1, Any::TAGS, guards);
        Any { tag, word: self.load_word(address, offset + Value::BITS_OFFSET, guards), examples, is_constant: false }
    }

    /// The kind of the object that a value is known to point at.
    pub(super) fn object_kind(&mut self, any: &Any) -> Id {
        self.load(any.word, machine::KIND_OFFSET, 1, Bounds::ANY, &[any.tag])
    }

    pub(super) fn wants_collection(&mut self) -> Id {
        let room = self.emit.fresh(Op::Room);
        self.emit.compare_with(Comparison::Lt, room, 0)
    }

    // Tags.

    pub(super) fn known_tag(&self, sym: &Sym) -> Option<Tag> {
        if let Sym::Any(any) = sym { self.emit.known(any.tag).and_then(tag_numbered) } else { sym.tag() }
    }

    /// The tag that it has, or else that all its examples have.
    pub(super) fn likely_tag(&self, sym: &Sym) -> Option<Tag> {
        self.known_tag(sym).or_else(|| if let Sym::Any(any) = sym { any.examples.agreed(Value::tag) } else { None })
    }

    pub(super) fn tag_of(&mut self, sym: &Sym) -> Id {
        match (sym, sym.tag()) {
            (Sym::Any(any), _) => any.tag,
            (Sym::Virtual(_), None) => {
                let (int, float) = (self.emit.int(Tag::Int as i64), self.emit.int(Tag::Float as i64));
                self.emit.select(sym.part(0), int, float)
            }
            (_, tag) => self.emit.int(tag.unwrap_or(Tag::None) as i64),
        }
    }

    /// Whether the tag of `sym` compares so with `tag`.
    pub(super) fn tag_is(&mut self, sym: &Sym, comparison: Comparison, tag: Tag) -> Id {
        let own = self.tag_of(sym);
        self.emit.compare_with(comparison, own, tag as i64)
    }

    /// Whether its tag is one of two neighbours.
    pub(super) fn tag_within(&mut self, sym: &Sym, low: Tag, high: Tag) -> Id {
        let (above, below) = (self.tag_is(sym, Comparison::Ge, low), self.tag_is(sym, Comparison::Le, high));
        self.emit.binary(Binary::And, above, below)
    }

    pub(super) fn assume_tag(&mut self, any: &Any, tag: Tag, guard: GuardId) -> Flow<()> {
        let has_tag = self.emit.compare_with(Comparison::Eq, any.tag, tag as i64);
        self.assume(has_tag, guard)
    }

    pub(super) fn require_tag(&mut self, sym: &Sym, comparison: Comparison, tag: Tag) -> Flow<()> {
        let holds = self.tag_is(sym, comparison, tag);
        self.require(holds)
    }

    /// Where the program wants data, a callable would fork.
    pub(super) fn require_data(&mut self, sym: &Sym) -> Flow<()> {
        self.require_tag(sym, Comparison::Lt, Tag::Fn)
    }

    /// Whether it has this tag from here on: for certain, or on the speculation that it is like its examples.
    pub(super) fn speculate_tag(&mut self, sym: &Sym, tag: Tag) -> Flow<bool> {
        if let (Sym::Any(any), None) = (sym, self.known_tag(sym))
            && self.likely_tag(sym) == Some(tag)
            && let Some(guard) = self.speculate(Aspect::Type)
        {
            self.assume_tag(any, tag, guard)?;
        }
        Ok(self.known_tag(sym) == Some(tag))
    }

    /// The same value, as a scalar or `none` if its tag is known to be that.
    pub(super) fn refined(&mut self, sym: &Sym) -> Sym {
        match (sym, self.known_tag(sym)) {
            (Sym::Any(_), Some(Tag::None)) => Sym::None,
            (Sym::Any(any), Some(tag)) if let Some(ty) = Ty::of(tag) => Sym::Scalar(ty, self.emit.cast(ty, any.word)),
            _ => sym.clone(),
        }
    }

    /// The same value, without the examples that a test of its type has ruled out.
    pub(super) fn narrowed(&mut self, sym: &Sym) -> Sym {
        match sym {
            Sym::Any(any) if any.examples.agreed(Value::tag).is_none() => {
                let is_possible = |example: &Value| {
                    let is_alike = self.emit.compare_with(Comparison::Eq, any.tag, example.tag() as i64);
                    self.emit.known(is_alike) != Some(0)
                };
                Sym::Any(Any { examples: any.examples.iter().filter(is_possible).collect(), ..any.clone() })
            }
            _ => sym.clone(),
        }
    }

    /// The result of a runtime call that always gives this tag.
    pub(super) fn with_tag(&mut self, result: Any, tag: Tag) -> Sym {
        let tag = self.emit.int(tag as i64);
        self.refined(&Sym::Any(Any { tag, ..result }))
    }

    /// A runtime call that gives the first of three operands with a change. `edit` gets an owner where that may be in place.
    pub(super) fn edit(
        &mut self,
        operands: &[Sym],
        tag: Tag,
        edit: impl Fn(&Heap, [Value; 3], Option<&mut Owner>) -> Option<Value> + Send + Sync + 'static,
    ) -> Flow<Sym> {
        let examples: Option<Vec<Value>> = operands.iter().map(|operand| self.small_example(operand)).collect();
        let example = examples.and_then(|examples| edit(self.heap, examples.try_into().ok()?, None));
        let examples = ValueProfile::built(example.into_iter().chain(self.examples(&operands[0]).iter()));
        let operands = [operands, &[Sym::int(self.emit.int(-1))]].concat();
        let aliasing = if tag == Tag::Array { Aliasing::Sets } else { Aliasing::Edits };
        let attributes = CallAttributes { aliasing, ..CallAttributes::HEAP };
        let result = self.runtime_call(&operands, attributes, move |context, operands| {
            let [whole, place, part, owner] = operands else { return None };
            let heap = context.heap()?;
            let operands = [whole.split_copy(), place.split_copy(), part.split_copy()];
            edit(heap, operands, context.owners.get_mut(owner.bits() as usize))
        })?;
        Ok(self.with_tag(Any { examples, ..result }, tag))
    }

    /// The same value, as a scalar if its examples are.
    pub(super) fn likely_scalar(&mut self, sym: &Sym) -> Flow<Sym> {
        if let Some(tag) = self.likely_tag(sym).filter(|&tag| Ty::of(tag).is_some()) {
            self.speculate_tag(sym, tag)?;
        }
        Ok(self.refined(sym))
    }

    /// The node of an operand that must be an int or a bool.
    pub(super) fn scalar(&mut self, sym: &Sym, ty: Ty) -> Flow<Id> {
        self.require_tag(sym, Comparison::Eq, ty.tag())?;
        match sym {
            Sym::Scalar(_, id) => Ok(*id),
            Sym::Any(any) => Ok(self.emit.cast(ty, any.word)),
            Sym::Virtual(_) => Ok(sym.part(1)),
            Sym::None | Sym::Unset => self.fault(),
        }
    }

    // To values.

    /// A value made of these parts, which stays in registers unless it is large.
    pub(super) fn make(&mut self, form: Virtual, parts: Vec<Sym>) -> Flow<Sym> {
        let most = if form == Virtual::Array { MAX_ARRAY_REGISTERS } else { MAX_REGISTERS };
        let object = Sym::virtual_object(form, parts);
        if object.size() > most { self.boxed(&object).map(Sym::Any) } else { Ok(object) }
    }

    pub(super) fn boxed(&mut self, sym: &Sym) -> Flow<Any> {
        let word = match sym {
            Sym::Any(any) => return Ok(any.clone()),
            Sym::Unset => return self.bail("it reads a local that is not always set"),
            Sym::None => self.emit.int(0),
            Sym::Scalar(_, id) => self.emit.cast(Ty::Int, *id),
            Sym::Virtual(object) => match &object.form {
                Virtual::Number => {
                    let bits = self.emit.cast(Ty::Int, sym.part(2));
                    self.emit.select(sym.part(0), sym.part(1), bits)
                }
                Virtual::Array => self.allocate_array(&object.parts)?,
                Virtual::Record(shape) => self.allocate(machine::record_head(*shape), &object.parts)?,
                Virtual::Closure(callee) => {
                    let head = machine::closure_head(&self.code_of(callee), object.parts.len());
                    self.allocate(head, &object.parts)?
                }
                Virtual::Pipeline(plan, _) => {
                    let array = self.run_plan(plan, &object.parts, None)?.remove(0);
                    return self.boxed(&array);
                }
                Virtual::Lane => return self.bail(NOT_ELEMENTWISE),
                form => {
                    let mut attributes = CallAttributes::HEAP.named(std::mem::discriminant(form));
                    if let Virtual::Range(place) = form
                        && self.emit.bounds(sym.part(2)).high > SHORT_RANGE
                    {
                        self.pass.is_stale |= self.hints.stored_ranges.insert(*place);
                        attributes = CallAttributes::HEAP;
                    }
                    let build = constructor_of(form);
                    self.runtime_call(sym.parts(), attributes, move |context, parts| build(context.heap()?, parts))?
                        .word
                }
            },
        };
        Ok(Any { tag: self.tag_of(sym), word, examples: self.examples(sym), is_constant: false })
    }

    /// The tag and word of each.
    fn words_of(&mut self, syms: &[Sym]) -> Flow<Vec<Id>> {
        let boxed: Vec<Any> = syms.iter().map(|sym| self.boxed(sym)).collect::<Flow<_>>()?;
        Ok(boxed.iter().flat_map(|any| [any.tag, any.word]).collect())
    }

    fn allocate(&mut self, [header, layout]: [u64; 2], values: &[Sym]) -> Flow<Id> {
        let head = [self.emit.constant(Ty::Int, header), self.address(layout)];
        let words = [&head[..], &self.words_of(values)?].concat();
        Ok(self.emit.object(words, None))
    }

    fn allocate_array(&mut self, elements: &[Sym]) -> Flow<Id> {
        let elements: Vec<Sym> = elements.iter().map(|element| self.likely_scalar(element)).collect::<Flow<_>>()?;
        let is_flat = |ty: Ty| elements.iter().all(|element| matches!(element, Sym::Scalar(own, _) if *own == ty));
        let flat = [Ty::Int, Ty::Float].into_iter().find(|&ty| is_flat(ty));
        let head = machine::inline_head(flat.map_or(Element::Value, Ty::element));
        let mut words = vec![self.emit.constant(Ty::Int, head), self.emit.int(elements.len() as i64), self.emit.int(0)];
        match flat {
            Some(_) => words
                .extend(elements.iter().filter_map(|it| if let Sym::Scalar(_, id) = it { Some(*id) } else { None })),
            None => words.extend(self.words_of(&elements)?),
        }
        Ok(self.emit.object(words, Some(Array::DATA_OFFSET / 8)))
    }

    // Runtime calls.

    /// Calls Rust code, which is tried on examples of the operands to get one of the result.
    pub(super) fn profiled_call(
        &mut self,
        operands: &[Sym],
        attributes: CallAttributes,
        run: impl RuntimeClosure,
    ) -> Flow<Sym> {
        let examples: Option<Vec<Value>> = operands.iter().map(|operand| self.small_example(operand)).collect();
        let example = examples.and_then(|examples| run(&mut KernelContext::new(self.world, 0..0, 0), &examples));
        let any = self.runtime_call(operands, attributes, run)?;
        Ok(Sym::Any(Any { examples: ValueProfile::built(example), ..any }))
    }

    /// The same for a function of the heap, which fails where the program does.
    pub(super) fn leaf<E>(
        &mut self,
        operands: &[Sym],
        run: impl Fn(&Heap, &[Value]) -> Result<Value, E> + Send + Sync + 'static,
    ) -> Flow<Sym> {
        self.profiled_call(
            operands,
            CallAttributes::HEAP,
            #[inline(always)]
            move |context, operands| run(context.heap()?, operands).ok(),
        )
    }

    /// Calls Rust code, for a result without examples.
    pub(super) fn runtime_call(
        &mut self,
        operands: &[Sym],
        attributes: CallAttributes,
        run: impl RuntimeClosure,
    ) -> Flow<Any> {
        let arguments = self.words_of(operands)?;
        let is_caught = self.attempt.is_some() && attributes.guard.is_none() && attributes.name.is_none();
        let next = RuntimeId(self.pass.graph.runtime_calls.len() as u32);
        let call = attributes.name.map_or(next, |name| *self.pass.shared_calls.entry(name).or_insert(next));
        if call == next {
            let CallAttributes { needs_heap, aliasing, guard, .. } = attributes;
            self.pass.graph.runtime_calls.push(RuntimeCall { name: runtime_call::name_of(&run), needs_heap, aliasing });
            self.pass.runtime_fns.push(RuntimeFn::new(run, guard).caught_if(is_caught));
        }
        let [tag, word] = self.emit.runtime_call(call, arguments, Any::TAGS, attributes.name.is_some());
        if is_caught {
            let has_tag = self.emit.compare_with(Comparison::Ne, tag, Value::UNSET.tag() as i64);
            let has_word = self.emit.compare_with(Comparison::Ne, word, Value::UNSET.bits() as i64);
            let has_result = self.emit.binary(Binary::Or, has_tag, has_word);
            self.require(has_result)?;
        }
        Ok(Any { tag, word, examples: ValueProfile::default(), is_constant: false })
    }

    /// An example that any runtime call is quick on, and that no value of the program shares storage with.
    fn small_example(&mut self, sym: &Sym) -> Option<Value> {
        const SMALL: usize = 12;
        if let Sym::Scalar(Ty::Int, id) = sym
            && let Some(small) = self.emit.bounds(*id).only().filter(|int| int.unsigned_abs() <= SMALL as u64)
        {
            return Some(Value::int(small));
        }
        let example = if let Sym::None = sym { Value::NONE } else { self.examples(sym).first()? };
        match example.view() {
            View::Int(int) => Some(Value::int(int.clamp(0, VECTOR_LENGTH as i64 + 1))),
            View::Array(array) if array.as_matrix().is_some_and(|matrix| matrix.width <= SMALL * SMALL) => {
                Some(array.slice(self.heap, 0..VECTOR_LENGTH + 2).into())
            }
            View::Array(array) => {
                let cropped = |item: Value| match item.as_array().filter(|row| row.len() > SMALL * SMALL) {
                    Some(row) => {
                        let cells = Vec::from_iter(row.iter(self.heap).take(SMALL * SMALL));
                        cells
                            .iter()
                            .all(|cell| cell.as_array().is_none())
                            .then(|| Array::new(self.heap, &cells).ok())?
                            .map(Value::from)
                    }
                    None => Some(item),
                };
                let items: Vec<Value> =
                    array.iter(self.heap).take(VECTOR_LENGTH + 2).map(cropped).collect::<Option<_>>()?;
                Array::new(self.heap, &items).ok().map(Value::from)
            }
            View::Str(text) => (text.as_str().len() <= SMALL * SMALL).then_some(example),
            View::Dict(dict) => dict.sample(self.heap, VECTOR_LENGTH).ok().map(Value::from),
            _ => Some(example),
        }
    }
}

/// What puts a value of this form in the heap, where the graph cannot do that itself.
pub fn constructor_of(form: &Virtual) -> fn(&Heap, &[Value]) -> Option<Value> {
    fn index(value: Value) -> Option<usize> {
        value.as_int()?.try_into().ok()
    }
    match form {
        Virtual::Range(_) => |heap, parts| {
            let (start, step, length) = (parts[0].as_int()?, parts[1].as_int()?, index(parts[2])?);
            let items = (0..length as i64).map(|at| start.wrapping_add(at.wrapping_mul(step)));
            Some(Array::from_iter(heap, length, items).ok()?.into())
        },
        Virtual::Slice => |heap, parts| {
            let start = index(parts[1])?;
            Some(parts[0].as_array()?.slice(heap, start..start + index(parts[2])?).into())
        },
        Virtual::TypeName => |heap, parts| Some(Str::new(heap, parts[0].name_of_type(heap)).ok()?.into()),
        Virtual::Row(_) => |heap, parts| parts[0].as_array()?.get(heap, index(parts[1])?),
        Virtual::Partial => |heap, parts| Some(parts[0].as_callable()?.partial(heap, &parts[1..]).into()),
        _ => |heap, parts| Some(parts[0].as_callable()?.compose(heap, parts[1].as_callable()?).into()),
    }
}
