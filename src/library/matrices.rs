//! The builtins on arrays of arrays.

use super::arrays::{ARRAY_BYTES, tightened};
use super::{Call, Outcome, characters};
use crate::code::{BinaryOp, Builtin};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::operators::{self, Factors, Rows, broadcast, flat};
use crate::runtime::{Array, ArrayBuilder, Str, Value};

pub fn flatten(call: &Call) -> Outcome {
    if let Some(matrix) = call.array(0)?.as_matrix() {
        return Ok(matrix.cells.into());
    }
    let (heap, rows) = (call.heap, rows_of(call, "`join` makes one string of strings, and `chars` an array of one")?);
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
    let strings: Option<Vec<Str>> = call.array(0)?.iter(call.heap).map(Value::as_str).collect();
    let Some(strings) = strings else {
        let rows = rows_of(call, "the rows are all strings or all arrays; `chars` makes an array of a string")?;
        return transposed(call, &rows);
    };
    let rows: Vec<Array> =
        strings.into_iter().map(|row| characters::codes(call.heap, row)).collect::<Result<_, _>>()?;
    characters::texts(call.heap, transposed(call, &rows)?)
}

fn transposed(call: &Call, rows: &[Array]) -> Outcome {
    let heap = call.heap;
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

/// Whether [`products`] takes the first two arguments, with the second nested as deep as the third says.
pub fn can_multiply(call: &Call) -> Outcome {
    let factors = Factors::of(call.heap, call.args[0], call.args[1]);
    Ok(factors.is_some_and(|factors| call.args[2].as_int() == Some(factors.depth())).into())
}

pub fn products(call: &Call) -> Outcome {
    let factors = Factors::of(call.heap, call.args[0], call.args[1]);
    Ok(factors.ok_or_else(|| call.wrong_value(1, "numbers in rows of the same length"))?.products(call.heap)?.into())
}

/// `table(xs, ys, f)`, for the operator or builtin `f` that is spelled as the third argument.
pub fn outer(call: &Call) -> Outcome {
    let user = call.text(2)?;
    let operator = BinaryOp::ALL.iter().copied().find(|op| op.symbol() == user);
    let prim = operator.map_or_else(|| Builtin::from_name(user)?.prim(), BinaryOp::prim);
    let prim = prim.ok_or_else(|| call.wrong_value(2, "an operation on numbers"))?;
    let (heap, xs, ys) = (call.heap, call.array(0)?, call.array(1)?);
    if let Some(matrix) = flat::outer(heap, prim, xs, ys)? {
        return Ok(matrix.into());
    }
    let rows = ArrayBuilder::with_capacity(heap, xs.len());
    let no_result = |a, b| match operator {
        Some(op) => operators::binary(heap, op, a, b),
        None => Err(call.wrong_type(0, "numbers")),
    };
    for x in xs.iter(heap) {
        heap.poll()?;
        rows.push(heap, broadcast::binary(heap, user, prim, x, ys.into(), &no_result)?)?;
    }
    Ok(rows.finish().into())
}

fn rows_of(call: &Call, help_for_string: &str) -> Result<Vec<Array>, Fault> {
    let row = |(index, row): (usize, Value)| {
        row.as_array().ok_or_else(|| match call.wrong_element(index, "an array of arrays", row) {
            fault if row.as_str().is_some() => fault.help(help_for_string),
            fault => fault,
        })
    };
    call.array(0)?.iter(call.heap).enumerate().map(row).collect()
}
