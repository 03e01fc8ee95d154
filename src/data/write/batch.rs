//! Writes the rows of a grid on all threads. Only one thread may look at the heap, so it copies the cells out of it, a
//! batch of rows at a time.

use super::grid::Grid;
use super::json;
use crate::code::spelling::write_float;
use crate::diagnostic::Fault;
use crate::runtime::display::make_room;
use crate::runtime::{Cell, Heap, View};
use crate::threads::{Ending, Split};
use std::ops::{ControlFlow, Range};

/// A batch ends once it has so many cells, or bytes of text.
const BATCH_CELLS: usize = 1 << 16;
const BATCH_BYTES: usize = 1 << 22;

/// The fewest rows that a thread takes at a time.
const PIECE_ROWS: usize = 256;

/// A cell that any thread can read.
#[derive(Clone, Copy)]
pub enum Field<'a> {
    None,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(&'a str),
    /// Any other value, as JSON: where it stands in its batch's text.
    Nested(usize, usize),
}

impl Field<'_> {
    /// Writes a bool or a number, which CSV and JSON spell alike.
    #[inline(always)]
    pub fn write_scalar(self, out: &mut String) {
        match self {
            Field::Bool(bool) => out.push_str(if bool { "true" } else { "false" }),
            Field::Int(int) => out.push_str(itoa::Buffer::new().format(int)),
            Field::Float(float) => write_float(out, float).expect("a string takes any text"),
            Field::None | Field::Text(_) | Field::Nested(..) => unreachable!("each format has its own way with these"),
        }
    }
}

/// Some rows of a grid. They have the numbers that they have there.
#[derive(Default)]
pub struct Batch<'a> {
    first: usize,
    fields: Vec<Field<'a>>,
    /// Where in `fields` each row ends.
    ends: Vec<usize>,
    pub nested: String,
}

impl<'a> Batch<'a> {
    #[inline]
    pub fn row(&self, row: usize) -> &[Field<'a>] {
        let index = row - self.first;
        &self.fields[index.checked_sub(1).map_or(0, |above| self.ends[above])..self.ends[index]]
    }

    /// Takes the rows from `first` on, and gives the length of their text. The last row comes with the one above it.
    fn fill(&mut self, heap: &'a Heap, grid: &Grid<'a>, first: usize, has_inf: bool) -> Result<usize, Fault> {
        let Batch { fields, ends, nested, .. } = self;
        self.first = first;
        fields.clear();
        ends.clear();
        nested.clear();
        let mut bytes = 0;
        for row in first..grid.len() {
            if (fields.len() >= BATCH_CELLS || bytes + nested.len() >= BATCH_BYTES) && row + 1 < grid.len() {
                break;
            }
            grid.for_each_cell(row, |cell| {
                fields.push(match cell {
                    Cell::Text(text) => {
                        bytes += text.len();
                        Field::Text(text)
                    }
                    Cell::Value(value) => match value.view() {
                        View::None => Field::None,
                        View::Bool(bool) => Field::Bool(bool),
                        View::Int(int) => Field::Int(int),
                        View::Float(float) if has_inf || float.is_finite() => Field::Float(float),
                        _ => {
                            let start = nested.len();
                            crate::deep(|| json::write(heap, value, nested))?;
                            Field::Nested(start, nested.len())
                        }
                    },
                });
                Ok(())
            })?;
            ends.push(fields.len());
        }
        Ok(bytes + nested.len())
    }
}

/// Has `write` make the text of each run of rows, and hands what it gives to `merge` in order.
///
/// Unless the format `has_inf` and `nan`, those are written as JSON does.
pub fn write_rows<T: Send>(
    heap: &Heap,
    grid: &Grid,
    has_inf: bool,
    out: &mut String,
    write: impl Fn(&Batch, Range<usize>, &mut String) -> T + Sync,
    mut merge: impl FnMut(T) + Send,
) -> Result<(), Fault> {
    let (mut batch, mut first, start) = (Batch::default(), 0, out.len());
    while first < grid.len() {
        let bytes = batch.fill(heap, grid, first, has_inf)?;
        let len = batch.ends.len();
        make_room(heap, out, bytes + 8 * batch.fields.len())?;
        if len <= PIECE_ROWS {
            merge(write(&batch, first..first + len, out));
        } else {
            let work = |room: &mut usize, rows: Range<usize>| {
                let mut text = String::with_capacity(*room);
                let result = write(&batch, first + rows.start..first + rows.end, &mut text);
                *room = text.len() + text.len() / 8;
                (text, result)
            };
            let split = Split { len, grain: PIECE_ROWS, most: 4 * PIECE_ROWS };
            let append = |(text, result): (String, T)| {
                out.push_str(&text);
                merge(result);
                ControlFlow::Continue(())
            };
            if heap.threads.run(split, || 0, |room, piece| work(room, piece.range), append) != Ending::Complete {
                return Err(Heap::interruption());
            }
        }
        if first == 0 && len < grid.len() {
            // Growing would copy the text again and again. The room is a guess, so it is no fault if there is less.
            let guess = (out.len() - start).saturating_mul(grid.len() / len + 1);
            _ = out.try_reserve(guess.min(1 << 28) / 8 * 9);
        }
        first += len;
        if first < grid.len() {
            heap.poll_interrupt().and_then(|()| heap.reserve(2 * out.len()))?;
        }
    }
    Ok(())
}
