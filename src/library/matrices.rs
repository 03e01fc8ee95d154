//! The builtins on arrays of arrays.

use super::arrays::{ARRAY_BYTES, tightened};
use super::{Call, Outcome};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::operators::{Rows, flat, products};
use crate::runtime::{Array, ArrayBuilder, Value};
use crate::scalar::{Binary, Prim};

pub fn flatten(call: &Call) -> Outcome {
    if let Some(matrix) = call.array(0)?.as_matrix() {
        return Ok(matrix.cells.into());
    }
    let (heap, rows) = (call.heap, rows_of(call)?);
    let len = rows.iter().fold(0, |len: usize, row| len.saturating_add(row.len()));
    let flat = match Array::of_pieces(heap, len, rows.iter().copied().map(Ok))? {
        Some(flat) => flat,
        None => Array::from_iter(heap, len, rows.iter().flat_map(|row| row.iter(heap)))?,
    };
    Ok(tightened(heap, flat)?.into())
}

pub fn transpose(call: &Call) -> Outcome {
    if let Some(rows) = Rows::of(call.heap, call.array(0)?) {
        return Ok(rows.transposed(call.heap)?.into());
    }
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

// Rules write the next three. Each gives `none` where it declines, and the code as written then runs.

/// `map(rows, r -> sum(r * vector))`.
pub fn row_products(call: &Call) -> Outcome {
    let (Some(rows), Some(vector)) = (numbers_in(call, 0), call.args[1].as_array()) else { return Ok(Value::NONE) };
    Ok(products::with_vector(call.heap, &rows, vector)?.into())
}

/// `table(rows, others, (a, b) -> sum(a * b))`.
pub fn products(call: &Call) -> Outcome {
    let (Some(rows), Some(others)) = (numbers_in(call, 0), numbers_in(call, 1)) else { return Ok(Value::NONE) };
    Ok(products::with_rows(call.heap, &rows, &others)?.into())
}

/// `table(xs, ys, f)`, for the operator or builtin `f` that is spelled as the third argument.
pub fn outer(call: &Call) -> Outcome {
    let prim = match call.text(2)? {
        "+" => Prim::Arithmetic(Binary::Add),
        "-" => Prim::Arithmetic(Binary::Sub),
        "*" => Prim::Arithmetic(Binary::Mul),
        "/" => Prim::OfFloats(Binary::Div),
        "//" => Prim::Arithmetic(Binary::FloorDiv),
        "%" => Prim::Arithmetic(Binary::Mod),
        "^" => Prim::Arithmetic(Binary::Pow),
        "min" => Prim::MIN,
        "max" => Prim::MAX,
        _ => return Ok(Value::NONE),
    };
    let (Some(xs), Some(ys)) = (call.args[0].as_array(), call.args[1].as_array()) else { return Ok(Value::NONE) };
    Ok(flat::outer(call.heap, prim, xs, ys)?.into())
}

fn numbers_in<'a>(call: &'a Call, index: usize) -> Option<Rows<'a>> {
    Rows::of(call.heap, call.args[index].as_array()?)
}

fn rows_of(call: &Call) -> Result<Vec<Array>, Fault> {
    let row = |(index, row): (usize, Value)| {
        row.as_array().ok_or_else(|| call.wrong_element(index, "an array of arrays", row))
    };
    call.array(0)?.iter(call.heap).enumerate().map(row).collect()
}
