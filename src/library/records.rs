//! The builtins on records, objects and dicts.

use super::{Call, Outcome, arrays};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::runtime::{Array, ArrayBuilder, Dict, Record, RecordBuilder, Shape, Table, Tag, Value, View, operators};

const KEYED: &str = "a record or a dict";

pub fn from_entries(call: &Call) -> Outcome {
    let mut fields = RecordBuilder::default();
    for [key, value] in pairs_of(call)? {
        let Some(key) = key.as_str() else {
            let message = format!("`from_entries` needs strings as keys, but got {}", key.a_type());
            return Err(Diagnostic::error(ErrorKind::Type, message).help("`dict` takes keys of any type"));
        };
        fields.insert(key, value);
    }
    Ok(fields.finish(call.heap).into())
}

pub fn dict(call: &Call) -> Outcome {
    if !call.has(0) {
        return Ok(Dict::of_distinct(call.heap, &[])?.into());
    }
    let (heap, entries) = (call.heap, call.array(0)?);
    if let Some(matrix) = entries.as_matrix().filter(|matrix| matrix.width == 2) {
        let cell = |at: usize| Value::from(matrix.cells.get_stored(at));
        return Ok(Dict::of_pairs(heap, entries.len(), |row| [cell(2 * row), cell(2 * row + 1)])?.into());
    }
    let pairs = pairs_of(call)?;
    Ok(Dict::of_pairs(heap, pairs.len(), |position| pairs[position])?.into())
}

pub fn field_or_none(call: &Call) -> Outcome {
    let name = call.text(1)?;
    match call.args[0].as_record() {
        Some(record) => Ok(record.get(name).unwrap_or(Value::NONE)),
        None => operators::field(call.args[0], name),
    }
}

/// `keys` and `values`.
#[inline]
pub fn listed(call: &Call, pick: impl Fn(Value, Value) -> Value) -> Outcome {
    let heap = call.heap;
    let picked = match call.args[0].view() {
        View::Dict(dict) => {
            let picked = ArrayBuilder::with_capacity(heap, dict.len());
            dict.for_each(heap, |key, value| picked.push(heap, pick(key, value)))?;
            return Ok(picked.finish().into());
        }
        View::Record(record) if let Some(flat) = record.as_flat() => {
            let (shape, values) = (flat.shape(), flat.values());
            Array::collect(heap, values.iter().enumerate().map(|(slot, value)| pick(shape.key(slot).into(), *value)))?
        }
        _ => Array::collect(heap, entries_of(call)?.into_iter().map(|(key, value)| pick(key, value)))?,
    };
    Ok(arrays::tightened(heap, picked)?.into())
}

pub fn entries(call: &Call) -> Outcome {
    let column = |listed: Value| listed.as_array().expect("`listed` gives an array");
    arrays::zipped(call, column(listed(call, |key, _| key)?), column(listed(call, |_, value| value)?))
}

#[inline]
pub fn has(call: &Call) -> Outcome {
    match call.args[0].view() {
        View::Dict(dict) => Ok(dict.get(call.heap, call.args[1])?.is_some().into()),
        View::Record(record) => Ok(record.get_key(call.string(1)?).is_some().into()),
        View::Array(_) => Err(call.wrong_type(0, KEYED).help("`contains(xs, v)` looks for an element")),
        _ => Err(call.wrong_type(0, KEYED)),
    }
}

#[inline]
pub fn get(call: &Call) -> Outcome {
    if let View::Dict(dict) = call.args[0].view() {
        return Ok(dict.get(call.heap, call.args[1])?.into());
    }
    if !matches!(call.args[0].tag(), Tag::Record | Tag::Object | Tag::Array | Tag::Str) {
        return Err(call.wrong_type(0, "a record, a dict, an array or a string"));
    }
    Ok(operators::lookup(call.heap, call.args[0], call.args[1])?.into())
}

#[inline]
pub fn put(call: &Call) -> Outcome {
    let (heap, value) = (call.heap, call.args[2]);
    if let View::Dict(dict) = call.args[0].view() {
        return Ok(dict.put(heap, call.args[1], value)?.into());
    }
    Ok(changeable(call)?.with(heap, call.string(1)?, value)?.into())
}

pub fn remove(call: &Call) -> Outcome {
    if let View::Dict(dict) = call.args[0].view() {
        return Ok(dict.remove(call.heap, call.args[1])?.into());
    }
    Ok(changeable(call)?.without(call.heap, call.string(1)?)?.into())
}

/// The second half of `map_values`. An object gives a record, since its fields may no longer fit their types.
pub fn with_values(call: &Call) -> Outcome {
    let heap = call.heap;
    match call.args[0].view() {
        View::Dict(dict) => Ok(dict.with_values(heap, call.answers(dict.len())?)?.into()),
        View::Record(record) => {
            let (shape, values) = (record.flattened(heap).shape(), call.answers(record.len())?);
            let shape = if shape.object().is_some() { Shape::new(heap, &Vec::from_iter(shape.keys())) } else { shape };
            Ok(Record::from_fn(heap, shape, |slot| values.get(heap, slot).into()).into())
        }
        _ => Err(call.wrong_type(0, KEYED)),
    }
}

/// A table with only the named columns. Any other array, and a table that lacks one of them, stays as it is.
pub fn only_fields(call: &Call) -> Outcome {
    let (heap, array, names) = (call.heap, call.array(0)?, call.array(1)?);
    let Some((table, rows)) = array.as_rows() else { return Ok(array.into()) };
    let slots: Option<Vec<usize>> = names.iter(heap).map(|name| table.shape().slot_of_key(name.as_str()?)).collect();
    let Some(mut slots) = slots.filter(|slots| (1..table.shape().len()).contains(&slots.len())) else {
        return Ok(array.into());
    };
    slots.sort_unstable();
    slots.dedup();
    let (keys, columns): (Vec<_>, Vec<_>) =
        slots.iter().map(|&slot| (table.shape().key(slot), table.column(slot))).unzip();
    Ok(Table::rows(heap, Shape::new(heap, &keys), &columns, rows.end).slice(heap, rows).into())
}

fn entries_of(call: &Call) -> Result<Vec<(Value, Value)>, Fault> {
    match call.args[0].view() {
        View::Record(record) => Ok(record.fields().map(|(key, value)| (key.into(), value)).collect()),
        View::Dict(dict) => Ok(dict.entries(call.heap)?.into_iter().map(|entry| (entry.key, entry.value)).collect()),
        _ => Err(call.wrong_type(0, KEYED)),
    }
}

fn pairs_of(call: &Call) -> Result<Vec<[Value; 2]>, Fault> {
    const WANTED: &str = "entries `[key, value]`";
    let pair = |(index, entry): (usize, Value)| match entry.as_array() {
        Some(pair) if pair.len() == 2 => Ok([0, 1].map(|at| pair.get(call.heap, at).into())),
        Some(other) => {
            let message =
                format!("`{}` needs {WANTED}, but entry {index} has {}", call.user(), counted(other.len(), "element"));
            Err(Diagnostic::error(ErrorKind::Value, message))
        }
        None => Err(call.wrong_element(index, WANTED, entry)),
    };
    call.reserve(call.array(0)?.len(), size_of::<[Value; 2]>())?;
    call.array(0)?.iter(call.heap).enumerate().map(pair).collect()
}

/// The first argument, as a record that is no object.
fn changeable(call: &Call) -> Result<Record, Fault> {
    match call.args[0].view() {
        View::Record(record) if call.args[0].tag() == Tag::Record => Ok(record),
        View::Record(_) => {
            let help = "call its constructor for a changed object, or make it a record with `{...object}`";
            Err(call.wrong_type(0, KEYED).note("an object keeps the fields that its type declares").help(help))
        }
        View::Array(_) => Err(call.wrong_type(0, KEYED).help("`set`, `append` and `filter` change arrays")),
        _ => Err(call.wrong_type(0, KEYED)),
    }
}
