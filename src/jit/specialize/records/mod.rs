//! Records and objects.

mod cells;
mod columns;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::sym::{Any, Sym, ValueProfile, Virtual, agreed};
use super::values::CallAttributes;
use super::{Aspect, Flow, Specializer};
use crate::code::{Entry, Text, TypeId};
use crate::jit::ir::{Binary, Bounds, Comparison, Id, Ty};
use crate::runtime::{FlatRecord, ObjectType, Record, Shape, Tag, Value, operators};

pub use columns::Collection;

/// A field is looked for in this many shapes before it is looked up by its name.
const MOST_SHAPES: usize = 4;

impl Specializer<'_> {
    pub(super) fn field(&mut self, record: &Sym, name: &Text) -> Flow<Sym> {
        let any = match (record, record.form()) {
            (_, Some(Virtual::Record(shape) | Virtual::Row(shape))) => {
                let Some(slot) = shape.slot_of(name) else { return self.fault() };
                let is_row = matches!(record.form(), Some(Virtual::Row(_)));
                return if is_row { self.cell(record, *shape, slot) } else { Ok(record.parts()[slot].clone()) };
            }
            (Sym::Any(any), _) => any,
            _ => return self.fault(),
        };
        if any.is_constant
            && let Some(value) = any.examples.first().and_then(|record| record.as_record()?.get(name))
        {
            return Ok(self.constant(value));
        }
        let is_record = self.tag_within(record, Tag::Record, Tag::Object);
        self.require(is_record)?;
        let mut shapes = self.likely_shapes(any);
        if shapes.is_empty() {
            // Far down a tree there may be no example, but its nodes are like those further up.
            shapes.extend(self.hints.records.iter().map(|(shape, _)| *shape));
        }
        shapes.retain(|shape| shape.slot_of(name).is_some());
        shapes.truncate(MOST_SHAPES);
        self.field_among(any, name, &shapes)
    }

    /// The shape that a record is known to have, or else those of its examples.
    fn likely_shapes(&mut self, record: &Any) -> Vec<Shape> {
        let number = self.loaded_shape_number(record);
        let known = self.hints.records.iter().find(|(shape, _)| self.emit.known(number) == Some(shape.id().into()));
        let examples = record.examples.kinds().into_iter().filter_map(Value::as_flat_record).map(FlatRecord::shape);
        match known {
            Some((shape, _)) => vec![*shape],
            None => examples.filter(|shape| shape.id() != Shape::UNNUMBERED).collect(),
        }
    }

    fn field_among(&mut self, record: &Any, name: &Text, shapes: &[Shape]) -> Flow<Sym> {
        let Some((&shape, others)) = shapes.split_first() else {
            // An inline cache: the number of the last shape in the high half, and its slot in the low half.
            let (name, last) = (name.clone(), AtomicU64::new(u64::MAX));
            return self.profiled_call(&[Sym::Any(record.clone())], CallAttributes::default(), move |_, record| {
                let (record, known) = (record[0].as_record()?, last.load(Relaxed));
                if let Some(record) = record.of_shape((known >> 32) as u16) {
                    return Some(record.values()[known as u32 as usize]);
                }
                let flat = match record.as_flat() {
                    Some(flat) if record.shape_id() != Shape::UNNUMBERED => flat,
                    _ => return record.get(&name),
                };
                let slot = flat.shape().slot_of(&name)?;
                last.store(u64::from(record.shape_id()) << 32 | slot as u64, Relaxed);
                Some(flat.values()[slot])
            });
        };
        let has_shape = self.has_shape(record, shape);
        if others.is_empty()
            && let Some(guard) = self.speculate(Aspect::Keys)
        {
            self.assume(has_shape, guard)?;
        }
        self.branch(has_shape, |this, has_shape| match shape.slot_of(name) {
            Some(slot) if has_shape => Ok(this.slot(record, shape, slot)),
            _ => this.field_among(record, name, others),
        })
    }

    /// The field of a record at a key that is worked out. A missing one gives `none` if it `is_optional`.
    pub(super) fn field_by_key(&mut self, operands: &[Sym], is_optional: bool) -> Flow<Sym> {
        const SAMPLED: usize = 16;
        if let [Sym::Any(record), Sym::Any(key)] = operands
            && let Some(field) = self.field_by_address(record, key)?
        {
            return Ok(field);
        }
        let found = self.runtime_call(operands, CallAttributes::default(), move |_, operands| {
            operands[0].as_record()?.get_key(operands[1].as_str()?).or(is_optional.then_some(Value::NONE))
        })?;
        let records = self.examples(&operands[0]);
        let fields = records.iter().filter_map(Value::as_record).flat_map(|record| record.fields().take(SAMPLED));
        Ok(Sym::Any(Any { examples: fields.map(|(_, value)| value).collect(), ..found }))
    }

    /// The same without a call, on the speculation that the key is the very string that the record's shape has, as one
    /// that the program spells out is.
    fn field_by_address(&mut self, record: &Any, key: &Any) -> Flow<Option<Sym>> {
        const MOST_KEYS: usize = 8;
        let [shape] = self.likely_shapes(record)[..] else { return Ok(None) };
        let slot_of = |key: Value| shape.keys().position(|own| Value::from(own).is_identical(key));
        let is_likely = shape.len() <= MOST_KEYS && key.examples.agreed(|key| slot_of(key).is_some()) == Some(true);
        let (true, Some(guard)) = (is_likely, self.speculate(Aspect::Keys)) else { return Ok(None) };
        self.assume_tag(key, Tag::Str, guard)?;
        let mut offset = self.emit.int(-1);
        for (slot, own) in shape.keys().enumerate() {
            let own = self.constant(own.into());
            let own = self.boxed(&own)?;
            let is_own = self.emit.compare(Comparison::Eq, key.word, own.word);
            let own_offset = self.emit.int((slot * size_of::<Value>()) as i64);
            offset = self.emit.select(is_own, own_offset, offset);
        }
        let (is_found, has_shape) = (self.emit.compare_with(Comparison::Ge, offset, 0), self.has_shape(record, shape));
        self.assume(is_found, guard)?;
        self.assume(has_shape, guard)?;

        let slots = key.examples.exact().and_then(slot_of).map_or(0..shape.len(), |slot| slot..slot + 1);
        let alike = record.examples.iter().filter_map(Value::as_flat_record).filter(|example| example.shape() == shape);
        let examples = alike.flat_map(|example| example.values()[slots.clone()].to_vec()).collect();
        let address = self.emit.binary(Binary::WrapAdd, record.word, offset);
        let guards = [is_found, offset, self.loaded_shape_number(record)];
        Ok(Some(Sym::Any(self.load_value(address, Record::VALUES_OFFSET, examples, &guards))))
    }

    /// `has` if it `is_test`, or else `get`, for a key that the program spells out, of what is likely to be a record.
    /// It tests shapes in place of looking the key up. Gain: 3x on `optional_field`.
    pub(super) fn ask_field(&mut self, is_test: bool, record: &Sym, key: &Sym) -> Flow<Option<Sym>> {
        let Some(name) = key.constant_text() else { return Ok(None) };
        if let Some(&Virtual::Row(shape)) = record.form() {
            let slot = shape.slot_of(name);
            let cell = slot.map(|slot| if is_test { Ok(Sym::None) } else { self.cell(record, shape, slot) });
            let cell = cell.transpose()?;
            return Ok(Some(self.answer(is_test, cell)));
        }
        if !self.speculate_tag(record, Tag::Record)? {
            return Ok(None);
        }
        if let Some(Virtual::Record(shape)) = record.form() {
            return Ok(Some(self.answer(is_test, shape.slot_of(name).map(|slot| record.parts()[slot].clone()))));
        }
        let Sym::Any(record) = record else { return Ok(None) };
        let mut shapes = self.likely_shapes(record);
        for (met, _) in &self.hints.records {
            if met.slot_of(name).is_some() && !shapes.contains(met) {
                shapes.push(*met);
            }
        }
        self.ask_among(is_test, record, (key, name), &shapes[..shapes.len().min(MOST_SHAPES)]).map(Some)
    }

    fn ask_among(&mut self, is_test: bool, record: &Any, (key, name): (&Sym, &str), shapes: &[Shape]) -> Flow<Sym> {
        let Some((&shape, others)) = shapes.split_first() else {
            let operands = [Sym::Any(record.clone()), key.clone()];
            if !is_test {
                return self.field_by_key(&operands, true);
            }
            let has = self.runtime_call(&operands, CallAttributes::default(), |_, operands| {
                Some(operands[0].as_record()?.get_key(operands[1].as_str()?).is_some().into())
            })?;
            return Ok(self.with_tag(has, Tag::Bool));
        };
        let has_shape = self.has_shape(record, shape);
        self.branch(has_shape, |this, has_shape| {
            if !has_shape {
                return this.ask_among(is_test, record, (key, name), others);
            }
            let field = shape.slot_of(name).map(|slot| this.slot(record, shape, slot));
            Ok(this.answer(is_test, field))
        })
    }

    fn answer(&mut self, is_test: bool, field: Option<Sym>) -> Sym {
        if is_test { Sym::bool(self.emit.bool(field.is_some())) } else { field.unwrap_or(Sym::None) }
    }

    /// Adds those of the examples that have this shape to the ones met before, and gives all.
    fn note_records(&mut self, shape: Shape, examples: &ValueProfile) -> ValueProfile {
        let records = &mut self.hints.records;
        let index = records.iter().position(|(known, _)| *known == shape).unwrap_or(records.len());
        records.resize(records.len().max(index + 1), (shape, ValueProfile::default()));
        let alike =
            examples.iter().filter(|example| example.as_flat_record().is_some_and(|record| record.shape() == shape));
        records[index].1 = records[index].1.iter().chain(alike).collect();
        records[index].1.clone()
    }

    /// Records the tag and the shape of a value that has been found to be an object of this type.
    pub(super) fn learn_object(&mut self, object: &Any, id: TypeId) {
        let is_object = self.emit.compare_with(Comparison::Eq, object.tag, Tag::Object as i64);
        self.emit.learn(is_object, true);
        if let Ok(Some(shape)) = self.object_shape(id) {
            let has_shape = self.has_shape(object, shape);
            self.emit.learn(has_shape, true);
        }
    }

    fn loaded_shape_number(&mut self, record: &Any) -> Id {
        self.load(record.word, Record::SHAPE_ID_OFFSET, 2, Bounds::ANY, &[record.tag])
    }

    fn has_shape(&mut self, record: &Any, shape: Shape) -> Id {
        self.note_records(shape, &record.examples);
        let number = self.loaded_shape_number(record);
        self.emit.compare_with(Comparison::Eq, number, shape.id().into())
    }

    /// A field of a record that is known to have this shape.
    fn slot(&mut self, record: &Any, shape: Shape, slot: usize) -> Sym {
        let is_alike = |example: Value| example.as_flat_record().is_some_and(|example| example.shape() == shape);
        let met = self.note_records(shape, &record.examples);
        let records = if record.examples.iter().any(is_alike) { &record.examples } else { &met };
        let examples =
            records.map(|example| Some(example.as_flat_record().filter(|_| is_alike(example))?.values()[slot]));
        let number = self.loaded_shape_number(record);
        Sym::Any(self.load_value(record.word, Record::VALUES_OFFSET + slot * size_of::<Value>(), examples, &[number]))
    }

    /// The number of an object's shape. What is not an object has none.
    pub(super) fn shape_number(&mut self, value: &Sym) -> Flow<Id> {
        let any = match (value, value.form()) {
            (Sym::Any(any), _) => any,
            (_, Some(Virtual::Record(shape))) => return Ok(self.emit.int(shape.id().into())),
            _ => return Ok(self.emit.int(Shape::UNNUMBERED.into())),
        };
        self.speculate_tag(value, Tag::Object)?;
        let is_object = self.tag_is(value, Comparison::Eq, Tag::Object);
        let number = self.branch(is_object, |this, is_object| match is_object {
            true => Ok(Sym::int(this.loaded_shape_number(any))),
            false => Ok(Sym::int(this.emit.int(Shape::UNNUMBERED.into()))),
        })?;
        self.scalar(&number, Ty::Int)
    }

    /// The shape of the objects of a declared type. An interface has none.
    pub(super) fn object_shape(&mut self, id: TypeId) -> Flow<Option<Shape>> {
        let declared = &self.world.program().types[id.0 as usize];
        let object = Some(ObjectType { id, name: &declared.name });
        declared.fields.as_ref().map(|fields| self.numbered(object, fields.iter().map(|field| &**field))).transpose()
    }

    fn numbered<'k>(&mut self, object: Option<ObjectType>, keys: impl Iterator<Item = &'k str> + Clone) -> Flow<Shape> {
        let shape = Shape::fixed(self.heap, object, keys);
        if shape.id() == Shape::UNNUMBERED {
            return self.bail("the program has too many kinds of record");
        }
        self.note_records(shape, &ValueProfile::default());
        Ok(shape)
    }

    pub(super) fn object(&mut self, id: TypeId, fields: Vec<Sym>) -> Flow<Sym> {
        let Some(shape) = self.object_shape(id)? else { return self.fault() };
        self.make(Virtual::Record(shape), fields)
    }

    /// The shape and the fields of what must be a record, if they are known or likely.
    pub(super) fn as_fields(&mut self, record: &Sym) -> Flow<Option<(Shape, Vec<Sym>)>> {
        const MOST_FIELDS: usize = 16;
        let any = match (record, record.form()) {
            (_, Some(Virtual::Record(shape))) => return Ok(Some((*shape, record.parts().to_vec()))),
            (_, Some(Virtual::Row(shape))) => {
                let cells = (0..shape.len()).map(|slot| self.cell(record, *shape, slot));
                return Ok(Some((*shape, cells.collect::<Flow<_>>()?)));
            }
            (Sym::Any(any), _) => any,
            _ => return Ok(None),
        };
        let is_record = self.tag_within(record, Tag::Record, Tag::Object);
        self.require(is_record)?;
        let shape = agreed(self.likely_shapes(any).into_iter());
        let shape = shape.filter(|shape| shape.id() != Shape::UNNUMBERED && shape.len() <= MOST_FIELDS);
        let Some((shape, guard)) = shape.zip(self.speculate(Aspect::Keys)) else { return Ok(None) };

        let has_shape = self.has_shape(any, shape);
        self.assume(has_shape, guard)?;
        Ok(Some((shape, (0..shape.len()).map(|slot| self.slot(any, shape, slot)).collect())))
    }

    pub(super) fn record(&mut self, entries: &[Entry], operands: &[Sym]) -> Flow<Sym> {
        if let Some((shape, fields)) = self.fields_of(entries, operands, Self::as_fields)? {
            return self.make(Virtual::Record(shape), fields);
        }
        let entries = entries.to_vec();
        self.leaf(operands, move |heap, operands| operators::record(heap, &entries, operands).map(Value::from))
    }

    /// The shape and the fields of a record literal, if its keys are known. `spread` takes a record apart.
    fn fields_of(
        &mut self,
        entries: &[Entry],
        operands: &[Sym],
        spread: impl Fn(&mut Self, &Sym) -> Flow<Option<(Shape, Vec<Sym>)>>,
    ) -> Flow<Option<(Shape, Vec<Sym>)>> {
        let mut fields: Vec<(&str, Sym)> = Vec::new();
        for (entry, operand) in entries.iter().zip(operands) {
            let added = match entry {
                Entry::Key(key) => vec![(&**key, operand.clone())],
                Entry::Spread if let Some((shape, values)) = spread(self, operand)? => {
                    shape.keys().map(|key| key.text(self.heap)).zip(values).collect()
                }
                _ => return Ok(None),
            };
            for (key, value) in added {
                match fields.iter_mut().find(|(known, _)| *known == key) {
                    Some(field) => field.1 = value,
                    None => fields.push((key, value)),
                }
            }
        }
        let shape = self.numbered(None, fields.iter().map(|(key, _)| *key))?;
        Ok(Some((shape, fields.into_iter().map(|(_, value)| value).collect())))
    }

    /// `put`, of a record that is in registers and has the key that the program spells out.
    pub(super) fn with_field(&mut self, record: &Sym, key: &Sym, value: &Sym) -> Flow<Option<Sym>> {
        let (Some(form @ Virtual::Record(shape)), Some(name)) = (record.form(), key.constant_text()) else {
            return Ok(None);
        };
        let (None, Some(slot)) = (shape.object(), shape.slot_of(name)) else { return Ok(None) };
        let mut fields = record.parts().to_vec();
        fields[slot] = value.clone();
        self.make(form.clone(), fields).map(Some)
    }
}
