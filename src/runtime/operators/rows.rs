//! A rectangular array of numbers, whether it is stored as a matrix or row by row, and what moves or adds up its cells.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::ops::Range;

use super::loops::Room;
use crate::diagnostic::Fault;
use crate::runtime::{Array, Element, Heap, Items};
use crate::scalar::bulk::vectorized;
use crate::threads::GRAIN;

/// One or more rows, of one or more ints each or floats each.
pub struct Rows<'a> {
    pub element: Element,
    pub height: usize,
    pub width: usize,
    storage: RowStorage<'a>,
}

enum RowStorage<'a> {
    /// Each row begins `stride` words after the one before.
    Strided {
        words: &'a [u64],
        stride: usize,
    },
    Listed(Vec<&'a [u64]>),
}

impl<'a> Rows<'a> {
    /// For an array that is no matrix, this looks at each row.
    #[inline]
    pub fn of(heap: &'a Heap, array: Array) -> Option<Rows<'a>> {
        Rows::of_matrix(heap, array).or_else(|| Rows::listed(heap, array))
    }

    /// The rows of a matrix, if they are so short that moving their cells is quicker than making an array of each.
    #[inline]
    pub fn of_narrow_matrix(heap: &'a Heap, array: Array) -> Option<Rows<'a>> {
        const WIDEST: usize = 16;
        if array.as_matrix()?.width <= WIDEST { Rows::of_matrix(heap, array) } else { None }
    }

    #[inline(always)]
    fn of_matrix(heap: &'a Heap, array: Array) -> Option<Rows<'a>> {
        let matrix = array.as_matrix()?;
        Some(Rows::of_cells(matrix.cells.element(), matrix.cells.words(heap)?, array.len(), matrix.width))
    }

    #[inline(always)]
    pub fn of_cells(element: Element, words: &'a [u64], height: usize, width: usize) -> Rows<'a> {
        Rows { element, height, width, storage: RowStorage::Strided { words, stride: width } }
    }

    /// One row, `height` times.
    pub fn repeating(element: Element, words: &'a [u64], height: usize) -> Rows<'a> {
        Rows { element, height, width: words.len(), storage: RowStorage::Strided { words, stride: 0 } }
    }

    fn listed(heap: &'a Heap, array: Array) -> Option<Rows<'a>> {
        if !matches!(array.element(), Element::Value | Element::Stale) {
            return None;
        }
        let first =
            array.get(heap, 0)?.as_array().filter(|first| first.words(heap).is_some_and(|it| !it.is_empty()))?;
        let Items::Values(values) = array.items(heap) else { return None };
        let (element, width) = (first.element(), first.len());
        let mut rows = Vec::with_capacity(values.len());
        for value in values {
            rows.push(value.as_array().filter(|row| row.element() == element && row.len() == width)?.words(heap)?);
        }
        Some(Rows { element, height: rows.len(), width, storage: RowStorage::Listed(rows) })
    }

    #[inline(always)]
    pub fn row(&self, index: usize) -> &'a [u64] {
        match self.storage {
            RowStorage::Strided { words, stride } => &words[index * stride..][..self.width],
            RowStorage::Listed(ref rows) => rows[index],
        }
    }

    /// All cells, if they lie side by side.
    #[inline(always)]
    pub fn cells(&self) -> Option<&'a [u64]> {
        match self.storage {
            RowStorage::Strided { words, stride } if stride == self.width => Some(words),
            _ => None,
        }
    }

    /// The matrix of `height` of these rows. `position` tells which one each is.
    pub fn select(&self, heap: &Heap, height: usize, position: impl Fn(usize) -> usize + Sync) -> Result<Array, Fault> {
        let width = self.width;
        let piece =
            |range: Range<usize>, slots: &mut Room| {
                let rows = slots.chunks_exact_mut(width).zip(range.start / width..);
                // A copy of a fixed size needs no call.
                match width {
                    2 => rows
                        .for_each(|(slots, index)| _ = slots[..2].write_copy_of_slice(&self.row(position(index))[..2])),
                    3 => rows
                        .for_each(|(slots, index)| _ = slots[..3].write_copy_of_slice(&self.row(position(index))[..3])),
                    4 => rows
                        .for_each(|(slots, index)| _ = slots[..4].write_copy_of_slice(&self.row(position(index))[..4])),
                    _ => rows.for_each(|(slots, index)| _ = slots.write_copy_of_slice(self.row(position(index)))),
                }
            };
        // SAFETY: a piece is whole rows, each of which is copied.
        unsafe { matrix(heap, self.element, [height, width], 1, piece) }
    }

    /// The cells, if they lie side by side and are too few to pay for setting up a blocked loop.
    #[inline(always)]
    fn few_cells(&self) -> Option<&'a [u64]> {
        self.cells().filter(|cells| cells.len() <= 64)
    }

    pub fn transposed(&self, heap: &Heap) -> Result<Array, Fault> {
        if let Some(cells) = self.few_cells() {
            let piece = |_, slots: &mut Room| {
                let mut next = 0;
                for slot in slots {
                    slot.write(cells[next]);
                    next += self.width;
                    if next >= cells.len() {
                        next -= cells.len() - 1;
                    }
                }
            };
            // SAFETY: `piece` sets all slots.
            return unsafe { matrix(heap, self.element, [self.width, self.height], 1, piece) };
        }
        let piece = |range: Range<usize>, slots: &mut Room| {
            let first = if range.start == 0 { 0 } else { range.start / self.height };
            vectorized(
                #[inline(always)]
                || self.write_columns(first, slots),
            );
        };
        // SAFETY: `write_columns` sets all slots.
        unsafe { matrix(heap, self.element, [self.width, self.height], COLUMNS_AT_ONCE, piece) }
    }

    /// Fills `slots` with whole columns, from the one at `first` on.
    #[inline(always)]
    fn write_columns(&self, mut first: usize, slots: &mut Room) {
        let height = self.height;
        for block in slots.chunks_mut(COLUMNS_AT_ONCE * height) {
            let columns = first..self.width.min(first + COLUMNS_AT_ONCE);
            let done = self.write_tiles::<8>(0, columns.clone(), block);
            let done = self.write_tiles::<4>(done, columns.clone(), block);
            self.write_tiles::<1>(done, columns, block);
            first += COLUMNS_AT_ONCE;
        }
    }

    /// Moves these columns to `block`, `N` rows at a time from the one at `top` on. Gives the first row that is left.
    #[inline(always)]
    fn write_tiles<const N: usize>(&self, mut top: usize, columns: Range<usize>, block: &mut Room) -> usize {
        while top + N <= self.height {
            let mut rows: [&[u64]; N] = [&[]; N];
            for (offset, row) in rows.iter_mut().enumerate() {
                *row = &self.row(top + offset)[columns.clone()];
            }
            for column in 0..columns.len() {
                for (slot, row) in block[column * self.height + top..][..N].iter_mut().zip(rows) {
                    slot.write(row[column]);
                }
            }
            top += N;
        }
        top
    }

    /// The sum of each column, from the first row on. `None` if a sum of ints overflows on the way.
    pub fn column_sums(&self, heap: &Heap) -> Result<Option<Array>, Fault> {
        if self.element == Element::Float {
            return self.fold_columns(heap, 0, |total, x| (on_floats(total, x, |a, b| a + b), 0));
        }
        self.fold_columns(heap, 0, super::loops::add_ints)
    }

    /// The same for products.
    pub fn column_products(&self, heap: &Heap) -> Result<Option<Array>, Fault> {
        if self.element == Element::Float {
            return self.fold_columns(heap, 1_f64.to_bits(), |total, x| (on_floats(total, x, |a, b| a * b), 0));
        }
        self.fold_columns(heap, 1, |total, x| {
            let (product, overflows) = total.cast_signed().overflowing_mul(x.cast_signed());
            (product.cast_unsigned(), overflows.into())
        })
    }

    /// `step` gives the next total, and a word that is zero unless it has failed.
    #[inline(always)]
    fn fold_columns(
        &self,
        heap: &Heap,
        start: u64,
        step: impl Fn(u64, u64) -> (u64, u64) + Sync + Copy,
    ) -> Result<Option<Array>, Fault> {
        if let Some(cells) = self.few_cells() {
            let piece = |_, slots: &mut Room| {
                let mut failures = 0;
                for (mut next, slot) in slots.iter_mut().enumerate() {
                    let mut total = start;
                    while let Some(&cell) = cells.get(next) {
                        let (sum, failure) = step(total, cell);
                        (total, failures, next) = (sum, failures | failure, next + self.width);
                    }
                    slot.write(total);
                }
                failures == 0
            };
            // SAFETY: `piece` sets all slots.
            return unsafe { Array::of_words(heap, self.element, self.width, GRAIN, piece) };
        }
        /// The totals of so many columns stay in the first cache.
        const COLUMNS: usize = 1024;
        let piece = |range: Range<usize>, slots: &mut Room| {
            slots.fill(MaybeUninit::new(start));
            // SAFETY: they were just set.
            let totals = unsafe { slots.assume_init_mut() };
            let mut failures = 0;
            for (totals, first) in totals.chunks_mut(COLUMNS).zip(range.step_by(COLUMNS)) {
                vectorized(
                    #[inline(always)]
                    || {
                        let done = self.fold_rows::<8>(0, first, totals, &mut failures, step);
                        self.fold_rows::<1>(done, first, totals, &mut failures, step);
                    },
                );
            }
            failures == 0
        };
        // SAFETY: `piece` sets all slots.
        unsafe { Array::of_words(heap, self.element, self.width, COLUMNS, piece) }
    }

    /// Takes `N` rows at a time into the totals of the columns from `first` on, so that a total is stored only once for
    /// them all. Starts at the row `top`, and gives the first that is left.
    #[inline(always)]
    fn fold_rows<const N: usize>(
        &self,
        mut top: usize,
        first: usize,
        totals: &mut [u64],
        failures: &mut u64,
        step: impl Fn(u64, u64) -> (u64, u64),
    ) -> usize {
        let (count, mut failed) = (totals.len(), 0);
        while top + N <= self.height {
            let mut rows: [&[u64]; N] = [&[]; N];
            for (offset, row) in rows.iter_mut().enumerate() {
                *row = &self.row(top + offset)[first..][..count];
            }
            for column in 0..count {
                let mut total = totals[column];
                for row in rows {
                    let (next, failure) = step(total, row[column]);
                    (total, failed) = (next, failed | failure);
                }
                totals[column] = total;
            }
            top += N;
        }
        *failures |= failed;
        top
    }
}

/// The cells of so many columns are two cache lines of each row.
const COLUMNS_AT_ONCE: usize = 16;

#[inline(always)]
fn on_floats(a: u64, b: u64, operation: impl Fn(f64, f64) -> f64) -> u64 {
    operation(f64::from_bits(a), f64::from_bits(b)).to_bits()
}

/// A matrix of this height and width, which is not zero. Each piece starts at a multiple of `rows_at_once` rows.
///
/// # Safety
/// `piece` sets all its slots.
#[inline(always)]
pub(super) unsafe fn matrix(
    heap: &Heap,
    element: Element,
    [height, width]: [usize; 2],
    rows_at_once: usize,
    piece: impl Fn(Range<usize>, &mut Room) + Sync,
) -> Result<Array, Fault> {
    let (len, block) = (height.saturating_mul(width), rows_at_once * width);
    let grain = if len <= GRAIN { GRAIN } else { GRAIN.next_multiple_of(block) };
    let piece = |range, slots: &mut Room| {
        piece(range, slots);
        true
    };
    // SAFETY: the caller's promise.
    let cells = unsafe { Array::of_words(heap, element, len, grain, piece) }?.expect("no piece fails");
    Ok(cells.in_rows(heap, width).unwrap_or(cells))
}
