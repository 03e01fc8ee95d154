//! The builtins on arrays of arrays.

use super::arrays::{ARRAY_BYTES, tightened};
use super::{Call, Outcome};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, ArrayBuilder, Value};

pub fn flatten(call: &Call) -> Outcome {
    let (heap, rows) = (call.heap, rows_of(call)?);
    let len = rows.iter().fold(0, |len: usize, row| len.saturating_add(row.len()));
    let flat = match Array::of_pieces(heap, len, rows.iter().copied().map(Ok))? {
        Some(flat) => flat,
        None => Array::from_iter(heap, len, rows.iter().flat_map(|row| row.iter(heap)))?,
    };
    Ok(tightened(heap, flat)?.into())
}

pub fn transpose(call: &Call) -> Outcome {
    let (heap, rows) = (call.heap, rows_of(call)?);
    let width = rows.first().map_or(0, |row| row.len());
    if let Some(ragged) = rows.iter().position(|row| row.len() != width) {
        let lengths = format!("row 0 has {width} and row {ragged} has {}", rows[ragged].len());
        let message = format!("`transpose` needs rows of one length, but {lengths}");
        return Err(Diagnostic::error(ErrorKind::Value, message));
    }
    call.reserve(width, ARRAY_BYTES + 8 * rows.len())?;
    let (columns, mut cells) = (ArrayBuilder::with_capacity(heap, width), Vec::with_capacity(rows.len()));
    for column in 0..width {
        cells.clear();
        cells.extend(rows.iter().map(|row| Value::from(row.get(heap, column))));
        columns.push(heap, Array::new(heap, &cells)?.into())?;
    }
    Ok(columns.finish().into())
}

fn rows_of(call: &Call) -> Result<Vec<Array>, Fault> {
    let row = |(index, row): (usize, Value)| {
        row.as_array().ok_or_else(|| call.wrong_element(index, "an array of arrays", row))
    };
    call.array(0)?.iter(call.heap).enumerate().map(row).collect()
}
