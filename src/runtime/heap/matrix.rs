//! Matrices: arrays of equally long rows of ints or of floats, whose *cells* lie in one flat array.
//!
//! Only the storage differs from that of other arrays of arrays. A row is made when it is read, as a slice of the cells.
//! A matrix whose rows are read often keeps them, and from then on also reads like any array of values. Its cells and
//! its width never change, so they serve whole-array operations and kernels either way.
//!
//! A row must not keep many dead cells alive. So each collection takes a [`RowCensus`], and the few rows that are left
//! of a large buffer get storage of their own.

use std::mem::offset_of;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::buffer::Buffer;
use super::object::{Object, ObjectKind};
use super::sequence::{Element, Fields, Sequence};
use super::{Array, Heap, Space};
use crate::runtime::Value;

/// A copy of a row of at most this many cells costs no more than a slice.
const COPIED_WIDTH: usize = 4;
/// A matrix keeps its rows once each has been read twice, and there have been this many reads more.
const SPARE_READS: usize = 128;

#[derive(Clone, Copy)]
pub struct Matrix {
    /// Row after row. They are stored as ints, bytes or floats, and are no version.
    pub cells: Array,
    /// At least one.
    pub width: usize,
}

impl Array {
    /// Where machine code finds the width of a matrix, and the value of its cells.
    pub const WIDTH_OFFSET: usize = offset_of!(Fields, position);
    pub const CELLS_OFFSET: usize = offset_of!(Fields, replaced);

    /// These elements as rows of `width`, in constant time, if they can be the cells of a matrix.
    #[inline]
    pub fn in_rows(self, heap: &Heap, width: usize) -> Option<Array> {
        let are_cells = matches!(self.element(), Element::Int | Element::Float) && !self.is_version();
        let height = self.len().checked_div(width).filter(|&height| height > 0 && height * width == self.len())?;
        are_cells.then(|| Matrix { cells: self, width }.array(heap, height))
    }

    /// The same, or for a mask, slices of it.
    pub fn in_rows_or_slices(self, heap: &Heap, width: usize) -> Option<Array> {
        if self.element() != Element::Bool {
            return self.in_rows(heap, width);
        }
        let rows = (0..self.len()).step_by(width).map(|start| Value::from(self.slice(heap, start..start + width)));
        Array::collect(heap, rows).ok()
    }

    #[inline(always)]
    pub fn as_matrix(self) -> Option<Matrix> {
        if self.0.0.kind() != ObjectKind::Matrix {
            return None;
        }
        // SAFETY: `Matrix::array` has set these fields.
        let (cells, width) = unsafe { ((*self.0.fields()).replaced, (*self.0.fields()).position) };
        Some(Matrix { cells: Array::of(Object::at(cells.bits() as usize)), width })
    }

    /// The cells of a matrix, and any other array as it is.
    #[inline(always)]
    pub fn cells(self) -> Array {
        self.as_matrix().map_or(self, |matrix| matrix.cells)
    }

    /// A row of a matrix that does not keep them yet. Meanwhile the address of its elements counts the reads.
    pub(super) fn read_row(self, heap: &Heap, matrix: Matrix, index: usize) -> Array {
        let reads = self.0.data().addr() + 1;
        // SAFETY: every sequence has this field.
        unsafe { (*self.0.fields()).data = std::ptr::without_provenance_mut(reads) };
        if reads == 2 * self.len() + SPARE_READS && heap.footprint() + self.len() * 128 < heap.limit / 2 {
            self.keep_rows(heap, matrix);
        }
        matrix.row(heap, index)
    }

    pub(super) fn keep_rows(self, heap: &Heap, matrix: Matrix) {
        let buffer = Buffer::past_the_limit(heap, Element::Value, self.len());
        for index in 0..self.len() {
            // SAFETY: the buffer has room for a value for each row.
            unsafe { buffer.at(index).cast::<Value>().write(matrix.row(heap, index).into()) };
        }
        buffer.set_used(0..self.len());
        self.0.repoint(heap, Element::Value, Some(buffer.0), buffer.data());
    }

    /// The rows of a matrix in `range`, which lies inside. They share the rows that it keeps.
    pub(super) fn slice_of_matrix(self, heap: &Heap, Matrix { cells, width }: Matrix, range: Range<usize>) -> Array {
        if range.is_empty() {
            return Array::empty(heap);
        }
        let cells = cells.slice(heap, range.start * width..range.end * width);
        let part = Matrix { cells, width }.array(heap, range.len());
        if self.element() == Element::Value {
            let data = self.0.data().wrapping_add(range.start * size_of::<Value>());
            part.0.repoint(heap, Element::Value, self.0.owner(), data);
        }
        part
    }
}

impl Matrix {
    #[inline(always)]
    fn array(self, heap: &Heap, height: usize) -> Array {
        if let Some(buffer) = self.cells.0.buffer() {
            buffer.set_holds_rows();
        }
        let rows = Sequence::pointing(heap, ObjectKind::Matrix, Element::Matrix, None, std::ptr::null_mut(), height);
        // SAFETY: an object of this kind has all the fields.
        unsafe { ((*rows.fields()).position, (*rows.fields()).replaced) = (self.width, self.cells.into()) };
        Array(rows)
    }

    #[inline]
    pub fn row(self, heap: &Heap, index: usize) -> Array {
        let range = index * self.width..(index + 1) * self.width;
        assert!(range.end <= self.cells.len());
        if self.cells.stored_as() == Element::Byte {
            return self.cells.slice_of_bytes(heap, range);
        }
        if self.width > COPIED_WIDTH {
            return Array(self.cells.0.slice(heap, range));
        }
        let row = Sequence::inline(heap, Space::Young, self.cells.element(), self.width);
        let (from, to) = (self.cells.0.data().cast::<u64>(), row.data().cast::<u64>());
        for offset in (0..COPIED_WIDTH).take_while(|&offset| offset < self.width) {
            // SAFETY: both hold that many numbers from there on.
            unsafe { to.add(offset).write(from.add(range.start + offset).read()) };
        }
        Array(row)
    }
}

/// The slices of each large buffer of cells that a collection has reached.
#[derive(Default)]
pub(super) struct RowCensus {
    /// With the sum of their lengths. They are listed only for as long as they are few.
    slices: FxHashMap<Object, (usize, Vec<Sequence>)>,
    /// The latest buffer that was found to be in good use.
    well_used: Option<Object>,
}

impl RowCensus {
    #[inline]
    pub fn count(&mut self, buffer: Buffer, slice: Sequence) {
        if self.well_used == Some(buffer.0) {
            return;
        }
        let (cells, slices) = self.slices.entry(buffer.0).or_default();
        *cells += slice.len();
        if *cells < buffer.capacity() / 4 {
            slices.push(slice);
        } else {
            (*slices, self.well_used) = (Vec::new(), Some(buffer.0));
        }
    }

    /// Copies the slices that leave most of their buffer unused, so that the next full collection frees it. Tells
    /// whether there were any.
    pub fn detach(self, heap: &Heap) -> bool {
        let mut slices = self.slices.into_values().flat_map(|(_, slices)| slices).peekable();
        let has_any = slices.peek().is_some();
        for slice in slices {
            let own = match Array(slice).as_bytes() {
                Some(bytes) => {
                    heap.past_the_limit(|| Array::from_slice(heap, bytes))
                        .expect("the limit leaves room for one copy")
                        .0
                }
                None => {
                    Array(slice).copied_to_buffer(heap, slice.element(), slice.len()).whole(heap, ObjectKind::Slice)
                }
            };
            own.buffer().expect("both lie in one").set_holds_rows();
            slice.repoint(heap, slice.element(), own.owner(), own.data());
        }
        has_any
    }
}
