//! Sums of products of rows. Each has the bits of `sum(a * b)`: every product is rounded, and they are added in the
//! order of [`scalar::sum`](crate::scalar::sum). So the vector lanes go across the cells of the result.
#![allow(unsafe_code)]

use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch, prelude::*};

use super::loops::Room;
use super::rows::{self, Rows};
use crate::diagnostic::Fault;
use crate::runtime::{Array, Element, Heap, Value};
use crate::scalar::NARROW;
use crate::scalar::bulk::vectorized;
use crate::scalar::sum::{BLOCK, LANES, across};
use crate::threads::GRAIN;

/// The rows and the columns of the cells whose sums are in registers at once.
const TALL: usize = 4;
const WIDE: usize = 8;

/// Rows, and what each is multiplied by, such that no sum can fail.
pub struct Factors<'a> {
    rows: Rows<'a>,
    others: Others<'a>,
}

enum Others<'a> {
    Vector(Array),
    Rows(Rows<'a>),
}

impl<'a> Factors<'a> {
    pub fn of(heap: &'a Heap, rows: Value, others: Value) -> Option<Factors<'a>> {
        let (rows, others) = (Rows::of(heap, rows.as_array()?)?, others.as_array()?);
        if others.words(heap).is_some() {
            let fits = rows.element == Element::Float && others.len() == rows.width;
            return fits.then_some(Factors { rows, others: Others::Vector(others) });
        }
        let others = Rows::of(heap, others).filter(|others| others.width == rows.width)?;
        let fits =
            rows.element == Element::Float || others.element == Element::Float || are_exact_as_floats(&rows, &others);
        fits.then_some(Factors { rows, others: Others::Rows(others) })
    }

    /// How deep the second factor is nested, and so the result.
    pub fn depth(&self) -> i64 {
        if let Others::Vector(_) = self.others { 1 } else { 2 }
    }

    pub fn products(&self, heap: &Heap) -> Result<Array, Fault> {
        let products = match &self.others {
            Others::Vector(vector) => with_vector(heap, &self.rows, *vector),
            Others::Rows(others) => with_rows(heap, &self.rows, others),
        };
        Ok(products?.expect("no sum fails"))
    }
}

/// For each row of floats, the sum of its products with `vector`.
fn with_vector(heap: &Heap, rows: &Rows, vector: Array) -> Result<Option<Array>, Fault> {
    let converted = vector.ints(heap).map(|ints| ints.iter().map(|int| *int as f64).collect::<Vec<f64>>());
    let vector = converted.as_deref().or(vector.as_floats()).expect("it has ints or floats");
    let piece = |range: Range<usize>, slots: &mut Room| {
        vectorized(
            #[inline(always)]
            || {
                for (slot, index) in slots.iter_mut().zip(range) {
                    slot.write(dot(rows.row(index), vector).to_bits());
                }
            },
        );
        true
    };
    let grain = if rows.height * rows.width <= GRAIN { GRAIN } else { GRAIN.div_ceil(rows.width) };
    // SAFETY: `piece` sets all slots.
    unsafe { Array::of_words(heap, Element::Float, rows.height, grain, piece) }
}

#[inline(always)]
fn dot(row: &[u64], vector: &[f64]) -> f64 {
    if row.len() <= LANES {
        return row.iter().zip(vector).fold(0.0, |total, (a, b)| total + f64::from_bits(*a) * b);
    }
    let mut total = 0.0;
    for (row, vector) in row.chunks(BLOCK).zip(vector.chunks(BLOCK)) {
        let ((rounds, last), (other_rounds, other_last)) = (row.as_chunks::<LANES>(), vector.as_chunks::<LANES>());
        let mut lanes = [0.0; LANES];
        for (a, b) in rounds.iter().zip(other_rounds) {
            for lane in 0..LANES {
                lanes[lane] += f64::from_bits(a[lane]) * b[lane];
            }
        }
        total += finished(lanes, last, other_last);
    }
    total
}

/// Out of line, so that the lanes of the loop before it stay in registers.
#[inline(never)]
fn finished(mut lanes: [f64; LANES], row: &[u64], vector: &[f64]) -> f64 {
    lanes.iter_mut().zip(row.iter().zip(vector)).for_each(|(lane, (a, b))| *lane += f64::from_bits(*a) * b);
    across(&lanes)
}

/// The matrix that has, for each of `rows`, the sum of its products with each of `others`.
fn with_rows(heap: &Heap, rows: &Rows, others: &Rows) -> Result<Option<Array>, Fault> {
    let (depth, shape) = (rows.width, [rows.height, others.height]);
    let are_ints = rows.element == Element::Int && others.element == Element::Int;
    let element = if are_ints { Element::Int } else { Element::Float };
    if depth <= LANES && rows.element == others.element && (shape[0] < TALL || shape[1] < WIDE) {
        return short_products(heap, rows, others).map(Some);
    }
    // The side with fewer rows is packed once, and the other streams past it. Its cells come out transposed.
    let is_swapped = rows.height < others.height;
    let (streamed, packed) = if is_swapped { (others, rows) } else { (rows, others) };
    heap.reserve((packed.height + WIDE).saturating_mul(depth).saturating_mul(size_of::<f64>()))?;
    let mut panels: Vec<[f64; WIDE]> = Vec::with_capacity(packed.height.div_ceil(WIDE) * depth);
    (0..packed.height).step_by(WIDE).for_each(|first| pack(packed, first, &mut panels));
    let piece = |range: Range<usize>, slots: &mut Room| {
        let first = range.start / packed.height;
        dispatch!(Level::new(), simd => multiply(simd, streamed, first, &panels, packed.height, are_ints, slots));
        true
    };
    let len = streamed.height.saturating_mul(packed.height);
    // SAFETY: a piece is whole rows, and `multiply` sets all their cells.
    let cells = unsafe { Array::of_words(heap, element, len, STREAMED_ROWS * packed.height, piece) }?;
    match cells.and_then(|cells| cells.words(heap)) {
        Some(words) if is_swapped => Rows::of_cells(element, words, shape[1], shape[0]).transposed(heap).map(Some),
        _ => Ok(cells.and_then(|cells| cells.in_rows(heap, shape[1]))),
    }
}

/// Whether no sum of these products of ints gets so large that a float would round it.
fn are_exact_as_floats(rows: &Rows, others: &Rows) -> bool {
    let largest = |rows: &Rows| {
        let sizes = (0..rows.height).flat_map(|index| rows.row(index)).map(|int| int.cast_signed().unsigned_abs());
        sizes.max().unwrap_or(0)
    };
    largest(rows).saturating_mul(largest(others)).saturating_mul(rows.width as u64) < NARROW as u64
}

/// For rows of one type that are summed from the left. Ints are known not to overflow.
fn short_products(heap: &Heap, rows: &Rows, others: &Rows) -> Result<Array, Fault> {
    let width = others.height;
    let piece = |range: Range<usize>, slots: &mut Room| {
        for (slots, index) in slots.chunks_mut(width).zip(range.start / width..) {
            let row = rows.row(index);
            for (column, slot) in slots.iter_mut().enumerate() {
                let pairs = row.iter().zip(others.row(column));
                slot.write(match rows.element {
                    Element::Int => pairs.fold(0, |total: u64, (a, b)| total.wrapping_add(a.wrapping_mul(*b))),
                    _ => pairs.fold(0.0, |total, (a, b)| total + f64::from_bits(*a) * f64::from_bits(*b)).to_bits(),
                });
            }
        }
    };
    // SAFETY: `piece` sets all slots.
    unsafe { rows::matrix(heap, rows.element, [rows.height, width], 1, piece) }
}

/// Adds the *panel* of `N` rows from `first` on: their columns, as floats, in the order in which a sum adds them. Past the
/// last row it repeats that one.
#[inline(always)]
fn pack<const N: usize>(rows: &Rows, first: usize, panels: &mut Vec<[f64; N]>) {
    let own: [&[u64]; N] = std::array::from_fn(|offset| &rows.row((first + offset).min(rows.height - 1))[..rows.width]);
    for start in (0..rows.width).step_by(BLOCK) {
        let end = rows.width.min(start + BLOCK);
        for lane in start..end.min(start + LANES) {
            let columns = (lane..end).step_by(LANES);
            match rows.element {
                Element::Int => {
                    panels.extend(columns.map(|at| std::array::from_fn(|row| own[row][at].cast_signed() as f64)))
                }
                _ => panels.extend(columns.map(|at| std::array::from_fn(|row| f64::from_bits(own[row][at])))),
            }
        }
    }
}

/// So many rows meet each panel of the other side while it is in the cache.
const STREAMED_ROWS: usize = 4 * TALL;

/// Fills `slots` with whole rows of `width` cells, for the rows from `first` on.
#[inline(always)]
fn multiply<S: Simd>(
    simd: S,
    rows: &Rows,
    first: usize,
    panels: &[[f64; WIDE]],
    width: usize,
    are_ints: bool,
    slots: &mut Room,
) {
    let (depth, mut own) = (rows.width, Vec::<[f64; TALL]>::new());
    for (slots, first) in slots.chunks_mut(STREAMED_ROWS * width).zip((first..).step_by(STREAMED_ROWS)) {
        own.clear();
        (first..first + slots.len() / width).step_by(TALL).for_each(|first| pack(rows, first, &mut own));
        for (panel, left) in panels.chunks(depth).zip((0..).step_by(WIDE)) {
            for (own, slots) in own.chunks(depth).zip(slots.chunks_mut(TALL * width)) {
                for (sums, slots) in sums_of_tile(simd, own, panel).iter().zip(slots.chunks_mut(width)) {
                    for (slot, sum) in slots[left..].iter_mut().zip(sums) {
                        slot.write(if are_ints { (*sum as i64).cast_unsigned() } else { sum.to_bits() });
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn sums_of_tile<S: Simd>(simd: S, rows: &[[f64; TALL]], columns: &[[f64; WIDE]]) -> [[f64; WIDE]; TALL] {
    let zeros = [fearless_simd::f64x8::splat(simd, 0.0); TALL];
    let mut totals = zeros;
    for (mut rows, mut columns) in rows.chunks(BLOCK).zip(columns.chunks(BLOCK)) {
        let (len, mut block) = (rows.len(), zeros);
        for lane in 0..LANES.min(len) {
            let (count, mut sums) = ((len - lane).div_ceil(LANES), zeros);
            for (row, column) in rows[..count].iter().zip(&columns[..count]) {
                let column = fearless_simd::f64x8::from_slice(simd, column);
                for at in 0..TALL {
                    sums[at] += column * row[at];
                }
            }
            (rows, columns) = (&rows[count..], &columns[count..]);
            for at in 0..TALL {
                block[at] += sums[at];
            }
        }
        for at in 0..TALL {
            totals[at] += block[at];
        }
    }
    let mut cells = [[0.0; WIDE]; TALL];
    for (total, cells) in totals.iter().zip(&mut cells) {
        total.store_slice(cells);
    }
    cells
}
