//! Lays a grid out for `stencil`: as one flat array with a border, in which each window is a fixed set of offsets.

use std::iter::repeat_n;

use super::arrays::tightened;
use super::{Call, Outcome, characters};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, Flat, Value, View};
use crate::scalar::to_usize;

/// The windows along one axis.
#[derive(Clone, Copy)]
struct Axis {
    /// Of the grid.
    len: usize,
    /// Of a window.
    size: usize,
    has_border: bool,
}

impl Axis {
    fn windows(self) -> usize {
        if self.has_border { self.len } else { (self.len + 1).saturating_sub(self.size) }
    }

    /// How wide the border is before the cells, and after them.
    fn border(self) -> [usize; 2] {
        if self.has_border { [(self.size - 1) / 2, self.size / 2] } else { [0, 0] }
    }

    fn padded(self) -> usize {
        self.len + self.border()[0] + self.border()[1]
    }

    /// For each position with the border, the one in the grid that wrapping around leads to, and whether it is inside.
    fn sources(self) -> impl Iterator<Item = (usize, bool)> {
        let before = self.border()[0];
        let inside = before..before + self.len;
        (0..self.padded()).map(move |at| ((at + self.len - before % self.len) % self.len, inside.contains(&at)))
    }
}

pub fn padded(call: &Call) -> Outcome {
    let (heap, whole, size) = (call.heap, call.array(0)?, call.ints(1)?);
    let (fill, wraps) = (call.has(2).then_some(call.args[2]), call.flag(3)?);
    if wraps && fill.is_some() {
        return Err(Diagnostic::error(ErrorKind::Value, "`stencil` takes `fill` or `wrap`, but not both"));
    }
    let (rows, height, width) = match size[..] {
        [width @ 1..=i64::MAX] => (vec![whole], 1, width),
        [height @ 1..=i64::MAX, width @ 1..=i64::MAX] => (rows_of(call, whole)?, height, width),
        _ => return Err(call.wrong_value(1, "one or two lengths of 1 or more")),
    };
    let axis = |len, size| Axis { len, size: to_usize(size), has_border: wraps || fill.is_some() };
    let axes @ [down, across] = [axis(rows.len(), height), axis(rows.first().map_or(0, |row| row.len()), width)];
    let ints = |count: usize, step: usize, first: usize| {
        Array::collect(heap, (0..count).map(|at| (first + at * step) as i64)).map(Value::from)
    };
    let (none, windows) = (Value::from(Array::empty(heap)), Value::int(across.windows() as i64));
    if down.windows() == 0 || across.windows() == 0 {
        return Ok(Array::new(heap, &[none, ints(down.windows(), 0, 0)?, windows, none])?.into());
    }
    call.reserve(down.padded(), across.padded().saturating_mul(size_of::<Value>()))?;
    let cells = if let Some(cells) = flat(call, rows.iter().map(|row| row.ints(heap)), axes, fill, Value::as_int)? {
        cells
    } else if let Some(cells) = flat(call, rows.iter().map(Array::as_floats), axes, fill, as_float)? {
        cells
    } else {
        let rows = Vec::from_iter(rows.iter().map(|row| Vec::from_iter(row.iter(heap))));
        tightened(heap, laid_out(call, &Vec::from_iter(rows.iter().map(Vec::as_slice)), axes, fill)?)?
    };
    let offsets: Result<Vec<Value>, _> =
        (0..down.size).map(|row| ints(across.size, 1, row * across.padded())).collect();
    let (starts, offsets) = (ints(down.windows(), across.padded(), 0)?, Array::new(heap, &offsets?)?);
    Ok(Array::new(heap, &[cells.into(), starts, windows, offsets.into()])?.into())
}

fn as_float(value: Value) -> Option<f64> {
    if let View::Float(float) = value.view() { Some(float) } else { None }
}

/// The rows of a grid, which are equally long.
fn rows_of(call: &Call, grid: Array) -> Result<Vec<Array>, Fault> {
    let mut rows: Vec<Array> = Vec::with_capacity(grid.len());
    for (index, row) in grid.iter(call.heap).enumerate() {
        let row = match row.view() {
            View::Array(row) => row,
            View::Str(text) => characters::of(call, text)?,
            _ => return Err(call.wrong_element(index, "rows for a `size` of two lengths", row)),
        };
        if let Some(first) = rows.first().filter(|first| first.len() != row.len()) {
            let lengths = format!("row 0 has {} and row {index} has {}", first.len(), row.len());
            return Err(Diagnostic::error(
                ErrorKind::Value,
                format!("`stencil` needs rows of one length, but {lengths}"),
            ));
        }
        rows.push(row);
    }
    Ok(rows)
}

/// The cells with their border, if the rows are stored as this type and `fill` has it too.
fn flat<'a, T: Flat + 'a>(
    call: &Call,
    rows: impl Iterator<Item = Option<&'a [T]>>,
    axes: [Axis; 2],
    fill: Option<Value>,
    unboxed: fn(Value) -> Option<T>,
) -> Result<Option<Array>, Fault> {
    match (rows.collect::<Option<Vec<_>>>(), fill.map(unboxed)) {
        (None, _) | (_, Some(None)) => Ok(None),
        (Some(rows), fill) => laid_out(call, &rows, axes, fill.flatten()).map(Some),
    }
}

/// Without `fill`, any border wraps around.
fn laid_out<T: Flat>(call: &Call, rows: &[&[T]], [down, across]: [Axis; 2], fill: Option<T>) -> Result<Array, Fault> {
    let ([before, after], len) = (across.border(), across.len);
    Array::written(call.heap, down.padded() * across.padded(), |slots| {
        for (source, is_inside) in down.sources() {
            let row = rows[source];
            if let (Some(fill), false) = (fill, is_inside) {
                slots.extend(repeat_n(fill, across.padded()));
                continue;
            }
            slots.extend((1..=before).rev().map(|back| fill.unwrap_or(row[(len - back % len) % len])));
            slots.extend_from_slice(row);
            slots.extend((0..after).map(|on| fill.unwrap_or(row[on % len])));
        }
    })
}
