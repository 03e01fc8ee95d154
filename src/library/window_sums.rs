//! The sums of the 3 by 3 windows of a grid of ints. Each column of three is added once, for all its windows.

use std::ops::BitOr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Call, Outcome};
use crate::diagnostic::Fault;
use crate::runtime::operators::{self, Rows, tabulate};
use crate::runtime::{Array, Element, Flat, Heap};
use crate::scalar::bulk;

/// So many bytes of the sums of columns are kept at a time.
const STRETCH_BYTES: usize = 4096;

pub fn is_int_grid(call: &Call) -> bool {
    let is_matrix = call.args[0].as_array().and_then(Array::as_matrix).is_some();
    is_matrix && tabulate::has_bytes(call.args[0]) || int_rows(call).is_some()
}

fn int_rows<'a>(call: &Call<'a>) -> Option<Rows<'a>> {
    Rows::of(call.heap, call.args[0].as_array()?).filter(|rows| rows.element == Element::Int)
}

pub fn window_sums(call: &Call) -> Outcome {
    let fill = call.has(1).then(|| call.int(1)).transpose()?;
    if let Some(matrix) = call.args[0].as_array().and_then(Array::as_matrix)
        && let (Some(cells), Ok(fill)) = (matrix.cells.as_bytes(), fill.map(u8::try_from).transpose())
    {
        let grid = Grid::new(cells.chunks(matrix.width), fill);
        let fit = bulk::span(cells).is_some_and(|(_, greatest)| greatest.max(fill.unwrap_or(0)) <= u8::MAX / 9);
        let (sums, _) = if fit { grid.sums::<u8>(call.heap) } else { grid.sums::<u64>(call.heap) }?;
        return Ok(sums.into());
    }
    let rows = int_rows(call).ok_or_else(|| call.wrong_value(0, "ints in rows of one length"))?;
    let grid = Grid::new((0..rows.height).map(|row| rows.row(row)), fill.map(i64::cast_unsigned));
    let (sums, may_overflow) = grid.sums::<u64>(call.heap)?;
    // A total that fits is right even if it has wrapped around on the way.
    let fits = |cell: usize| {
        let window = (0..3).flat_map(|offset| grid.column(grid.band(cell / rows.width), cell % rows.width + offset));
        i64::try_from(window.map(|word| i128::from(word.cast_signed())).sum::<i128>()).is_ok()
    };
    if may_overflow && !(0..sums.len()).all(fits) {
        return Err(operators::overflow("the sum"));
    }
    Ok(sums.into())
}

/// An int while it is added: a byte or a word.
trait Addend: Copy + Default + PartialEq + BitOr<Output = Self> + Sync {
    type Sum: Flat + Send;
    fn wrapping_sum(cells: [Self; 3]) -> Self;
    fn as_sum(self) -> Self::Sum;
    /// Zero if the sum of nine such ints surely fits.
    fn excess(self) -> Self;
}

macro_rules! addend {
    ($($cell:ty => $sum:ty, $excess:expr;)*) => {$(
        impl Addend for $cell {
            type Sum = $sum;

            #[inline(always)]
            fn wrapping_sum([a, b, c]: [Self; 3]) -> Self {
                a.wrapping_add(b).wrapping_add(c)
            }

            #[inline(always)]
            fn as_sum(self) -> $sum {
                self as $sum
            }

            #[inline(always)]
            fn excess(self) -> Self {
                $excess(self)
            }
        }
    )*};
}

addend! {
    // Bytes are looked at beforehand, since a wasted pass would cost more.
    u8 => u8, |_| 0;
    u64 => i64, |word: u64| word.wrapping_add(1 << 59) >> 60;
}

struct Grid<'a, T> {
    rows: Vec<&'a [T]>,
    /// A row of what lies outside. Without one, opposite edges are joined.
    border: Option<Vec<T>>,
}

impl<'a, T: Copy + Sync> Grid<'a, T> {
    fn new(rows: impl Iterator<Item = &'a [T]>, fill: Option<T>) -> Self {
        let rows = Vec::from_iter(rows);
        Grid { border: fill.map(|fill| vec![fill; rows[0].len()]), rows }
    }

    /// The rows of the windows around one row.
    #[inline(always)]
    fn band(&self, row: usize) -> [&[T]; 3] {
        let last = self.rows.len() - 1;
        let beyond = |opposite: usize| self.border.as_deref().unwrap_or(self.rows[opposite]);
        let above = if row > 0 { self.rows[row - 1] } else { beyond(last) };
        [above, self.rows[row], if row < last { self.rows[row + 1] } else { beyond(0) }]
    }

    /// A column of a band. The grid's first is number 1.
    #[inline(always)]
    fn column(&self, band: [&[T]; 3], number: usize) -> [T; 3] {
        let width = band[1].len();
        match (&self.border, number == 0 || number > width) {
            (Some(border), true) => [border[0]; 3],
            (None, true) => band.map(|row| row[if number == 0 { width - 1 } else { 0 }]),
            (_, false) => band.map(|row| row[number - 1]),
        }
    }

    /// The sums row by row, and whether one may have wrapped around.
    fn sums<A: Addend + From<T>>(&self, heap: &Heap) -> Result<(Array, bool), Fault> {
        let (width, zero, stretch) = (self.rows[0].len(), A::default(), STRETCH_BYTES / size_of::<A>());
        let add = |[a, b, c]: [T; 3]| A::wrapping_sum([a.into(), b.into(), c.into()]);
        let may_overflow = AtomicBool::new(self.border.as_ref().is_some_and(|it| A::from(it[0]).excess() != zero));
        let sums = Array::of_slots(
            heap,
            self.rows.len() * width,
            #[inline(always)]
            |cells, slots| {
                let (mut next, mut columns, mut excess) = (cells.start, vec![zero; stretch.min(width) + 2], zero);
                while next < cells.end {
                    let (band, left) = (self.band(next / width), next % width);
                    let len = stretch.min(width - left).min(cells.end - next);
                    let [above, own, below] = [0, 1, 2].map(|row| &band[row][left..][..len]);
                    for (((sum, &above), &own), &below) in columns[1..].iter_mut().zip(above).zip(own).zip(below) {
                        *sum = add([above, own, below]);
                        excess = excess | A::from(own).excess();
                    }
                    columns[0] = add(self.column(band, left));
                    columns[len + 1] = add(self.column(band, left + len + 1));
                    let threes = columns[..len].iter().zip(&columns[1..]).zip(&columns[2..]);
                    slots.extend(threes.map(|((&left, &own), &right)| A::wrapping_sum([left, own, right]).as_sum()));
                    next += len;
                }
                if excess != zero {
                    may_overflow.store(true, Relaxed);
                }
            },
        )?;
        Ok((sums, may_overflow.into_inner()))
    }
}
