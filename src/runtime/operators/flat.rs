//! Arithmetic on whole arrays of numbers, and on rectangular arrays of them, whose result is one flat array.
//!
//! Each function gives `None` where it declines, or where the operation fails. The elements then go one by one, which
//! finds the exact fault.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::ops::Range;

use super::loops::{self, Numeric, Room, Words};
use super::rows::Rows;
use crate::diagnostic::Fault;
use crate::runtime::{Array, Element, Heap, Value};
use crate::scalar::{self, Binary, Prim};
use crate::threads::GRAIN;

/// Numbers that a loop cannot read where they are go to a buffer of this many.
const TILE: usize = 512;
/// From this width on, a loop for each row is quicker than gathering the rows.
const WIDE: usize = 32;

type Loop = fn(Binary, Words, Words, &mut Room) -> bool;

/// Applies an operation of one number to an array.
#[inline(always)]
pub fn each<I: Numeric, F: Numeric>(
    heap: &Heap,
    array: Array,
    on_int: impl Fn(i64) -> Option<I> + Sync,
    on_float: impl Fn(f64) -> Option<F> + Sync,
) -> Result<Option<Array>, Fault> {
    let of_ints = |xs: &[u64], slots: &mut Room| loops::map(xs, slots, &on_int);
    let of_floats = |xs: &[u64], slots: &mut Room| loops::map(xs, slots, &on_float);
    // SAFETY: those loops set all their slots.
    unsafe { each_with(heap, array, [(I::ELEMENT, &of_ints), (F::ELEMENT, &of_floats)]) }
}

/// The type of the results, and the loop.
type UnaryLoop<'a> = (Element, &'a (dyn Fn(&[u64], &mut Room) -> bool + Sync));

/// # Safety
/// The loops set all their slots.
unsafe fn each_with(heap: &Heap, array: Array, [of_ints, of_floats]: [UnaryLoop; 2]) -> Result<Option<Array>, Fault> {
    let loop_for = |element| if element == Element::Int { of_ints } else { of_floats };
    if let Some(xs) = array.words(heap) {
        let (element, run) = loop_for(array.element());
        // SAFETY: the caller's promise.
        return unsafe { Array::of_words(heap, element, xs.len(), GRAIN, |range, slots| run(&xs[range], slots)) };
    }
    let Some(rows) = Rows::of(heap, array) else { return Ok(None) };
    let ((element, run), shape) = (loop_for(rows.element), [rows.height, rows.width]);
    let operands = [GridOperand::of_rows(rows), GridOperand::number(Value::int(0))];
    let run = |xs: Words, _: Words, slots: &mut Room| matches!(xs, Words::Many(xs) if run(xs, slots));
    // SAFETY: the caller's promise.
    unsafe { by_tiles(heap, &operands, shape, element, false, &run) }.map(|cells| cells?.in_rows(heap, shape[1]))
}

/// Applies a primitive of two operands, of which one at least is an array.
#[inline]
pub fn binary(heap: &Heap, prim: Prim, a: Value, b: Value) -> Result<Option<Array>, Fault> {
    // The usual operands need no tiles.
    let (Some(x), Some(y)) = (Direct::of(heap, a), Direct::of(heap, b)) else { return unaligned(heap, prim, a, b) };
    let shape = match (x.shape, y.shape) {
        (Some(own), Some(other)) if own != other => return unaligned(heap, prim, a, b),
        (Some(shape), _) | (_, Some(shape)) => shape,
        (None, None) => return Ok(None),
    };
    let Some((op, element, run)) = loop_for(prim, x.element, y.element, b) else { return clamped(heap, prim, a, b) };
    let (Some(x), Some(y)) = (x.words_as(element), y.words_as(element)) else { return unaligned(heap, prim, a, b) };
    let part = |words, range| if let Words::Many(all) = words { Words::Many(&all[range]) } else { words };
    let piece = |range: Range<usize>, slots: &mut Room| run(op, part(x, range.clone()), part(y, range), slots);
    let gives_bytes = heap.prefers_bytes(shape.cells)
        && element == Element::Int
        && matches!((op, y), (Binary::Mod, Words::One(1..=256)) | (Binary::And, Words::One(..=255)));
    // SAFETY: the loop sets all its slots.
    let cells = unsafe {
        if gives_bytes {
            Some(narrowed(heap, shape.cells, &piece)?)
        } else {
            Array::of_words(heap, element, shape.cells, GRAIN, piece)?
        }
    };
    Ok(if shape.width == 0 { cells } else { cells.and_then(|cells| cells.in_rows(heap, shape.width)) })
}

/// The results of a loop that cannot fail, and gives ints that fit a byte.
///
/// # Safety
/// `piece` sets all its slots.
unsafe fn narrowed(
    heap: &Heap,
    len: usize,
    piece: &(dyn Fn(Range<usize>, &mut Room) -> bool + Sync),
) -> Result<Array, Fault> {
    Array::of_slots(
        heap,
        len,
        #[inline(always)]
        |range, slots| {
            for start in range.clone().step_by(TILE) {
                let words = &mut [MaybeUninit::uninit(); TILE][..TILE.min(range.end - start)];
                assert!(piece(start..start + words.len(), words));
                // SAFETY: the caller's promise.
                slots.extend_from_words(unsafe { words.assume_init_ref() });
            }
        },
    )
}

/// `max` or `min` of floats and one int, as in `max(xs, 0)`. The int stays an int where it wins.
#[inline(never)]
fn clamped(heap: &Heap, prim: Prim, a: Value, b: Value) -> Result<Option<Array>, Fault> {
    let (Prim::Extreme(op), Some(array), Some(int)) = (prim, a.as_array(), b.as_int()) else { return Ok(None) };
    let Some(floats) = array.as_floats().filter(|_| scalar::is_narrow(int)) else { return Ok(None) };
    let int_wins = |x: &f64| if op == Binary::Min { *x > int as f64 } else { *x < int as f64 };
    if !floats.iter().any(int_wins) {
        return Ok(Some(array));
    }
    if floats.iter().all(int_wins) {
        return Array::collect(heap, floats.iter().map(|_| int)).map(Some);
    }
    Array::collect(heap, floats.iter().map(|x| std::hint::select_unpredictable(int_wins(x), b, (*x).into()))).map(Some)
}

/// For each of `xs`, the row of what the primitive gives for it and each of `ys`.
pub fn outer(heap: &Heap, prim: Prim, xs: Array, ys: Array) -> Result<Option<Array>, Fault> {
    let (Some(column), Some(row)) = (xs.words(heap), ys.words(heap)) else { return Ok(None) };
    if column.is_empty() || row.is_empty() {
        return Ok(None);
    }
    let operands = [
        GridOperand { element: xs.element(), source: Cells::EachRow(column) },
        GridOperand::of_rows(Rows::repeating(ys.element(), row, column.len())),
    ];
    let cells = apply(heap, prim, &operands, [column.len(), row.len()], ys.into())?;
    Ok(cells.and_then(|cells| cells.in_rows(heap, row.len())))
}

/// A number, or an array whose numbers lie side by side.
struct Direct<'a> {
    element: Element,
    words: Words<'a>,
    shape: Option<Extent>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Extent {
    cells: usize,
    /// Zero for an array of numbers.
    width: usize,
}

impl<'a> Direct<'a> {
    #[inline(always)]
    fn of(heap: &'a Heap, value: Value) -> Option<Direct<'a>> {
        let Some(array) = value.as_array() else {
            let number = Direct { element: Element::of(value), words: Words::One(value.bits()), shape: None };
            return value.is_number().then_some(number);
        };
        let (cells, width) = array.as_matrix().map_or((array, 0), |matrix| (matrix.cells, matrix.width));
        let shape = Some(Extent { cells: cells.len(), width });
        Some(Direct { element: cells.element(), words: Words::Many(cells.words(heap)?), shape })
    }

    #[inline(always)]
    fn words_as(&self, element: Element) -> Option<Words<'a>> {
        match self.words {
            words if self.element == element => Some(words),
            Words::One(int) => Some(Words::One(to_float(int))),
            Words::Many(_) => None,
        }
    }
}

#[inline(always)]
fn to_float(int: u64) -> u64 {
    (int.cast_signed() as f64).to_bits()
}

/// The loop for operands of these types, and the type that it takes and gives.
#[inline(always)]
fn loop_for(prim: Prim, a: Element, b: Element, second: Value) -> Option<(Binary, Element, Loop)> {
    match (prim, a, b) {
        (Prim::Arithmetic(Binary::Pow), ..) if second.as_int().is_some_and(|it| it < 0 && scalar::is_narrow(it)) => {
            Some((Binary::Pow, Element::Float, loops::of_floats))
        }
        (Prim::Arithmetic(op) | Prim::Extreme(op), Element::Int, Element::Int) => {
            Some((op, Element::Int, loops::of_ints))
        }
        (Prim::OfInts(op), Element::Int, Element::Int) if !matches!(op, Binary::Shl | Binary::Shr) => {
            Some((op, Element::Int, loops::of_ints))
        }
        // Here an int beside a float does not just become a float.
        (Prim::Extreme(_), Element::Int, _) | (Prim::Extreme(_), _, Element::Int) => None,
        (Prim::Arithmetic(Binary::Pow), _, Element::Int) if !are_exact_as_floats(second) => None,
        (Prim::Arithmetic(op) | Prim::Extreme(op) | Prim::OfFloats(op), ..) => {
            Some((op, Element::Float, loops::of_floats))
        }
        _ => None,
    }
}

fn are_exact_as_floats(ints: Value) -> bool {
    match ints.as_array().map(Array::cells) {
        Some(array) if array.as_bytes().is_some() => true,
        Some(array) => array.as_ints().is_some_and(|ints| ints.iter().all(|int| scalar::is_narrow(*int))),
        None => ints.as_int().is_some_and(scalar::is_narrow),
    }
}

/// [`binary`] for operands whose numbers must be gathered, repeated or converted.
#[inline(never)]
fn unaligned(heap: &Heap, prim: Prim, a: Value, b: Value) -> Result<Option<Array>, Fault> {
    let Some(x) = GridOperand::of(heap, a) else { return Ok(None) };
    let Some(y) = GridOperand::of(heap, b) else { return Ok(None) };
    let mut operands = [x, y];
    let heights = [a, b].map(|operand| operand.as_array().map(Array::len));
    let widths = [0, 1].map(|side| operands[side].width());
    let agreed = |sizes: [Option<usize>; 2]| sizes[0].or(sizes[1]).filter(|&size| sizes[1].is_none_or(|it| it == size));
    let Some(height) = agreed(heights).filter(|&height| height > 0) else { return Ok(None) };
    if widths == [None; 2] {
        for operand in &mut operands {
            if let Cells::EachRow(words) = operand.source {
                operand.source = Cells::Rows(Rows::of_cells(operand.element, words, 1, height));
            }
        }
        return apply(heap, prim, &operands, [1, height], b);
    }
    let Some(width) = agreed(widths) else { return Ok(None) };
    Ok(apply(heap, prim, &operands, [height, width], b)?.and_then(|cells| cells.in_rows(heap, width)))
}

fn apply(
    heap: &Heap,
    prim: Prim,
    operands: &[GridOperand; 2],
    shape: [usize; 2],
    second: Value,
) -> Result<Option<Array>, Fault> {
    let Some((op, element, run)) = loop_for(prim, operands[0].element, operands[1].element, second) else {
        return Ok(None);
    };
    // SAFETY: the loop sets all its slots.
    unsafe { by_tiles(heap, operands, shape, element, element == Element::Float, &|a, b, slots| run(op, a, b, slots)) }
}

/// The cells of a result of this height and width, as `run` gives them from the operands.
///
/// # Safety
/// `run` sets all its slots, unless it gives `false`.
unsafe fn by_tiles(
    heap: &Heap,
    [a, b]: &[GridOperand; 2],
    [height, width]: [usize; 2],
    element: Element,
    as_floats: bool,
    run: &(dyn Fn(Words, Words, &mut Room) -> bool + Sync),
) -> Result<Option<Array>, Fault> {
    let piece = |range: Range<usize>, mut slots: &mut Room| {
        let mut buffers = [[MaybeUninit::uninit(); TILE]; 2];
        let (mut row, mut column) = if range.start == 0 { (0, 0) } else { (range.start / width, range.start % width) };
        while !slots.is_empty() {
            let len = slots.len().min(if width < WIDE { TILE } else { TILE.min(width - column) });
            let (tile, [of_a, of_b]) = (Tile { row, column, len, width }, &mut buffers);
            let own = slots.split_off_mut(..len).expect("there are that many");
            if !run(a.read(tile, as_floats, of_a), b.read(tile, as_floats, of_b), own) {
                return false;
            }
            column += len;
            if column >= width {
                (row, column) = (row + column / width, column % width);
            }
        }
        true
    };
    // SAFETY: the tiles cover the slots, and the caller's promise holds for each.
    unsafe { Array::of_words(heap, element, height.saturating_mul(width), GRAIN, piece) }
}

/// So many cells of a result of this width, from one row and column on.
#[derive(Clone, Copy)]
struct Tile {
    row: usize,
    column: usize,
    len: usize,
    width: usize,
}

/// Ints or floats, for each cell of a result.
struct GridOperand<'a> {
    element: Element,
    source: Cells<'a>,
}

enum Cells<'a> {
    Number(u64),
    /// One number for each row.
    EachRow(&'a [u64]),
    Rows(Rows<'a>),
}

impl<'a> GridOperand<'a> {
    fn of(heap: &'a Heap, value: Value) -> Option<GridOperand<'a>> {
        let Some(array) = value.as_array() else { return value.is_number().then(|| GridOperand::number(value)) };
        match array.words(heap) {
            Some(words) => Some(GridOperand { element: array.element(), source: Cells::EachRow(words) }),
            None => Rows::of(heap, array).map(GridOperand::of_rows),
        }
    }

    fn number(value: Value) -> GridOperand<'a> {
        GridOperand { element: Element::of(value), source: Cells::Number(value.bits()) }
    }

    fn of_rows(rows: Rows<'a>) -> GridOperand<'a> {
        GridOperand { element: rows.element, source: Cells::Rows(rows) }
    }

    fn width(&self) -> Option<usize> {
        if let Cells::Rows(rows) = &self.source { Some(rows.width) } else { None }
    }

    fn read<'t>(&'t self, tile: Tile, as_floats: bool, buffer: &'t mut [MaybeUninit<u64>; TILE]) -> Words<'t> {
        let Tile { row, column, len, width } = tile;
        let (buffer, is_in_one_row) = (&mut buffer[..len], column + len <= width);
        let converts = as_floats && self.element == Element::Int;
        let convert = |word| if converts { to_float(word) } else { word };
        let stored = match &self.source {
            Cells::Number(word) => return Words::One(convert(*word)),
            Cells::EachRow(words) if is_in_one_row => return Words::One(convert(words[row])),
            Cells::EachRow(words) => return gathered(tile, buffer, |row| move |_| convert(words[row])),
            Cells::Rows(rows) if let Some(cells) = rows.cells() => &cells[row * width + column..][..len],
            Cells::Rows(rows) if is_in_one_row => &rows.row(row)[column..][..len],
            Cells::Rows(rows) => {
                return gathered(tile, buffer, |row| {
                    let words = rows.row(row);
                    move |column| convert(words[column])
                });
            }
        };
        if !converts {
            return Words::Many(stored);
        }
        loops::to_floats(stored, buffer);
        // SAFETY: that loop has set all its slots.
        Words::Many(unsafe { buffer.assume_init_ref() })
    }
}

/// The words of a tile, of which `of_row` gives those in a row by their column.
#[inline(always)]
fn gathered<R: Fn(usize) -> u64>(tile: Tile, buffer: &mut Room, of_row: impl Fn(usize) -> R) -> Words<'_> {
    let (mut row, mut column, mut word) = (tile.row, tile.column, of_row(tile.row));
    for slot in &mut *buffer {
        if column == tile.width {
            (row, column, word) = (row + 1, 0, of_row(row + 1));
        }
        slot.write(word(column));
        column += 1;
    }
    // SAFETY: each was just set.
    Words::Many(unsafe { buffer.assume_init_ref() })
}
