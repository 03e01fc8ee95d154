//! The sums of the 3 by 3 windows of a grid of ints. Each column of three is added once, for all its windows.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Call, Outcome};
use crate::runtime::operators::{self, Rows};
use crate::runtime::{Array, Element};

/// No sum of nine ints overflows if none is further from zero than this.
const SAFE: u64 = 1 << 59;
/// The sums of so many columns are kept at a time.
const STRETCH: usize = 512;

pub fn int_rows<'a>(call: &Call<'a>) -> Option<Rows<'a>> {
    Rows::of(call.heap, call.args[0].as_array()?).filter(|rows| rows.element == Element::Int)
}

pub fn window_sums(call: &Call) -> Outcome {
    let rows = int_rows(call).ok_or_else(|| call.wrong_value(0, "ints in rows of one length"))?;
    let fill = call.has(1).then(|| call.int(1)).transpose()?.map(i64::cast_unsigned);
    let (height, width) = (rows.height, rows.width);
    let border = fill.map(|fill| vec![fill; width]);
    // The rows of the windows around one row.
    let band = |row: usize| {
        let beyond = |opposite: usize| border.as_deref().unwrap_or(rows.row(opposite));
        let above = if row > 0 { rows.row(row - 1) } else { beyond(height - 1) };
        [above, rows.row(row), if row + 1 < height { rows.row(row + 1) } else { beyond(0) }]
    };
    // A column of a band. The grid's first is number 1.
    let column = |band: [&[u64]; 3], number: usize| match (fill, number == 0 || number > width) {
        (Some(fill), true) => [fill; 3],
        (None, true) => band.map(|row| row[if number == 0 { width - 1 } else { 0 }]),
        (_, false) => band.map(|row| row[number - 1]),
    };
    let add = |[a, b, c]: [u64; 3]| a.wrapping_add(b).wrapping_add(c);

    let may_overflow = AtomicBool::new(fill.is_some_and(|fill| fill.wrapping_add(SAFE) >= 2 * SAFE));
    let sums = Array::of_slots(
        call.heap,
        height * width,
        #[inline(always)]
        |cells, slots| {
            let (mut next, mut columns, mut bits) = (cells.start, [0; STRETCH + 2], 0);
            while next < cells.end {
                let (band, left) = (band(next / width), next % width);
                let len = STRETCH.min(width - left).min(cells.end - next);
                let [above, own, below] = [&band[0][left..][..len], &band[1][left..][..len], &band[2][left..][..len]];
                for (((sum, &above), &own), &below) in columns[1..].iter_mut().zip(above).zip(own).zip(below) {
                    *sum = add([above, own, below]);
                    bits |= own.wrapping_add(SAFE);
                }
                (columns[0], columns[len + 1]) = (add(column(band, left)), add(column(band, left + len + 1)));
                let threes = columns[..len].iter().zip(&columns[1..]).zip(&columns[2..]);
                slots.extend(threes.map(|((&left, &own), &right)| add([left, own, right]).cast_signed()));
                next += len;
            }
            if bits >= 2 * SAFE {
                may_overflow.store(true, Relaxed);
            }
        },
    )?;
    // A total that fits is right even if it has wrapped around on the way.
    let fits = |cell: usize| {
        let window = (0..3).flat_map(|offset| column(band(cell / width), cell % width + offset));
        i64::try_from(window.map(|word| i128::from(word.cast_signed())).sum::<i128>()).is_ok()
    };
    if may_overflow.into_inner() && !(0..height * width).all(fits) {
        return Err(operators::overflow("the sum"));
    }
    Ok(sums.into())
}
