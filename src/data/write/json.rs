//! Writes compact JSON. A value may nest a million deep, so the open brackets are kept in a list.

use super::batch::{Batch, Field, write_rows};
use super::grid::Grid;
use crate::data::report::excerpt;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::display::{Functions, accidental_function, make_room, reserve_text, write_str};
use crate::runtime::{Array, Dict, FlatRecord, Heap, Item, Table, Tag, Value, View};
use rustc_hash::FxHashSet;
use std::fmt::Write;
use std::ops::Range;

/// A text this long is measured once, since shared parts may spell terabytes.
const LONG_TEXT: usize = 16 << 20;

/// From this length on, an array of records may be written on all threads.
const LONG_ARRAY: usize = 64;

pub fn write(heap: &Heap, value: Value, out: &mut String) -> Result<(), Fault> {
    let first = open(heap, value, out)?;
    finish(heap, value, first, out)
}

/// The same for an element of `array`. A table's row is written without making its record.
pub fn write_element(heap: &Heap, array: Array, index: usize, out: &mut String) -> Result<(), Fault> {
    let first = open_element(heap, array, index, out)?;
    finish(heap, array.into(), first, out)
}

/// The grid of a long array of records with the same keys, if it seems to hold little but numbers and strings.
pub fn flat_rows(heap: &Heap, array: Array) -> Option<Grid<'_>> {
    let is_flat = |item: Item| {
        item.value(heap).as_flat_record().is_some_and(|record| record.values().iter().all(|it| it.tag() <= Tag::Str))
    };
    if array.len() >= LONG_ARRAY && Item::at(heap, array, 0).is_some_and(is_flat) {
        Grid::uniform(heap, array)
    } else {
        None
    }
}

/// Writes each record of `grid`, with `end` after it.
pub fn write_records(heap: &Heap, grid: &Grid, end: char, out: &mut String) -> Result<(), Fault> {
    let lead = |(slot, name)| {
        let mut lead = String::from(if slot > 0 { "," } else { "" });
        push_string(name, &mut lead);
        lead + ":"
    };
    let leads: Vec<String> = grid.names().enumerate().map(lead).collect();
    heap.reserve(leads.iter().map(String::len).sum::<usize>().saturating_mul(grid.len()))?;
    let write = |batch: &Batch, rows: Range<usize>, out: &mut String| {
        for row in rows {
            out.push('{');
            for (lead, &field) in leads.iter().zip(batch.row(row)) {
                out.push_str(lead);
                match field {
                    Field::None => out.push_str("null"),
                    Field::Text(text) => push_string(text, out),
                    Field::Nested(start, end) => out.push_str(&batch.nested[start..end]),
                    _ => field.write_scalar(out),
                }
            }
            out.push('}');
            out.push(end);
        }
    };
    write_rows(heap, grid, false, out, write, |()| ())
}

/// A value whose opening bracket has been written.
enum Open {
    Array(Array),
    Record(FlatRecord),
    Row(Table, usize),
    /// Keys and values.
    Dict(Vec<(String, Value)>),
}

fn finish(heap: &Heap, whole: Value, first: Option<Open>, out: &mut String) -> Result<(), Fault> {
    let Some(mut current) = first else { return Ok(()) };
    let (mut outer, mut index, mut measure_at) = (Vec::new(), 0, out.len() + LONG_TEXT);
    loop {
        if out.len() > measure_at {
            measure_at = usize::MAX;
            reserve_text(heap, whole)?;
        }
        if index == current.len() {
            out.push(if matches!(current, Open::Array(_)) { ']' } else { '}' });
            let Some(parent) = outer.pop() else { return Ok(()) };
            (current, index) = parent;
            continue;
        }
        out.push_str(if index > 0 { "," } else { "" });
        let inner = current.open_part(heap, index, out)?;
        index += 1;
        if let Some(inner) = inner {
            outer.push((std::mem::replace(&mut current, inner), std::mem::take(&mut index)));
        }
    }
}

impl Open {
    fn len(&self) -> usize {
        match self {
            Open::Array(array) => array.len(),
            Open::Record(record) => record.values().len(),
            Open::Row(table, _) => table.shape().len(),
            Open::Dict(entries) => entries.len(),
        }
    }

    fn open_part(&self, heap: &Heap, index: usize, out: &mut String) -> Result<Option<Open>, Fault> {
        let write_key = |key: &str, out: &mut String| write_string(heap, key, out).map(|()| out.push(':'));
        match *self {
            Open::Array(array) => open_element(heap, array, index, out),
            Open::Record(record) => {
                write_key(record.shape().key(index).as_str(), out)?;
                open(heap, record.values()[index], out)
            }
            Open::Row(table, row) => {
                write_key(table.shape().key(index).as_str(), out)?;
                match table.column(index).text(heap, row) {
                    Some(text) => write_string(heap, text, out).map(|()| None),
                    None => open(heap, table.column(index).cell(heap, row), out),
                }
            }
            Open::Dict(ref entries) => {
                write_key(&entries[index].0, out)?;
                open(heap, entries[index].1, out)
            }
        }
    }
}

fn open_element(heap: &Heap, array: Array, index: usize, out: &mut String) -> Result<Option<Open>, Fault> {
    let Some((table, rows)) = array.as_rows() else { return open(heap, array.get(heap, index).into(), out) };
    out.push('{');
    Ok(Some(Open::Row(table, rows.start + index)))
}

/// Writes a value that has no parts, or the opening bracket of one that has.
fn open(heap: &Heap, value: Value, out: &mut String) -> Result<Option<Open>, Fault> {
    make_room(heap, out, 8)?;
    let opened = match value.view() {
        View::Array(array) if let Some(grid) = flat_rows(heap, array) => {
            out.push('[');
            write_records(heap, &grid, ',', out)?;
            out.pop();
            out.push(']');
            return Ok(None);
        }
        View::Array(array) => Some(Open::Array(array)),
        View::Record(record) => Some(Open::Record(record.flattened(heap))),
        View::Dict(dict) => Some(Open::Dict(with_text_keys(heap, dict)?)),
        View::Str(text) => return write_string(heap, text.as_str(), out).map(|()| None),
        View::Fn(callable) => return Err(accidental_function(heap, callable)),
        View::Int(_) | View::Bool(_) => return write_str(heap, value, Functions::Refused, out).map(|()| None),
        View::Float(float) if float.is_finite() => {
            return write_str(heap, value, Functions::Refused, out).map(|()| None);
        }
        View::Float(float) if float.is_infinite() => {
            let fault = Diagnostic::error(ErrorKind::Value, format!("JSON cannot hold `{float}`"));
            return Err(fault.help("put `none` or a string in its place"));
        }
        View::Float(_) | View::None => None,
    };
    out.push_str(match opened {
        Some(Open::Array(_)) => "[",
        Some(_) => "{",
        None => "null",
    });
    Ok(opened)
}

fn with_text_keys(heap: &Heap, dict: Dict) -> Result<Vec<(String, Value)>, Fault> {
    let (mut entries, mut are_strings) = (Vec::new(), true);
    for entry in dict.entries(heap)?.iter() {
        let mut key = String::new();
        write_str(heap, entry.key, Functions::Refused, &mut key)?;
        are_strings &= entry.key.as_str().is_some();
        entries.push((key, entry.value));
    }
    let mut seen = FxHashSet::default();
    if !are_strings && let Some((key, _)) = entries.iter().find(|(key, _)| !seen.insert(key)) {
        let message = format!("JSON cannot hold this dict, since two of its keys are written {}", excerpt(key));
        return Err(Diagnostic::error(ErrorKind::Value, message).help("`entries` gives pairs, which keep their types"));
    }
    Ok(entries)
}

fn write_string(heap: &Heap, text: &str, out: &mut String) -> Result<(), Fault> {
    make_room(heap, out, text.len() + 4).map(|()| push_string(text, out))
}

#[inline]
fn push_string(mut text: &str, out: &mut String) {
    out.push('"');
    while let Some(at) = text.bytes().position(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        out.push_str(&text[..at]);
        match text.as_bytes()[at] {
            b'\n' => out.push_str("\\n"),
            b'\r' => out.push_str("\\r"),
            b'\t' => out.push_str("\\t"),
            0x08 => out.push_str("\\b"),
            0x0c => out.push_str("\\f"),
            byte @ (b'"' | b'\\') => out.extend(['\\', byte as char]),
            byte => write!(out, "\\u{byte:04x}").expect("a string takes any text"),
        }
        text = &text[at + 1..];
    }
    out.push_str(text);
    out.push('"');
}
