//! Reads JSON Lines on all threads, for as long as each line is a record of scalars with the keys of those above.
//!
//! Any other line is left to the parser, which alone knows the faults.

use super::scanner::{JsonNumber, Scanner};
use crate::data::column::{Cells, NONE};
use crate::runtime::{Cell, Heap, Shape};
use crate::threads::Split;
use std::ops::{ControlFlow, Range};

/// The most pieces that are read at a time.
const PIECES: usize = 64;

/// The columns of the next pieces of `text` from the offset `start` on, and where the last that fitted ends.
pub fn read(heap: &Heap, text: &str, start: usize, shape: Shape, piece_bytes: usize) -> (Vec<Vec<Cells>>, usize) {
    let (mut pieces, mut end) = (Vec::new(), start);
    if shape.names().any(|name| name.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\')) {
        return (pieces, end);
    }
    let keys: Vec<String> = shape.names().map(|name| format!("\"{name}\"")).collect();
    let next_cut = |&cut: &usize| {
        let rest = text.as_bytes().get(cut + piece_bytes..)?;
        memchr::memchr(b'\n', &rest[..rest.len().min(PIECES * piece_bytes)]).map(|at| cut + piece_bytes + at + 1)
    };
    let cuts: Vec<usize> = std::iter::successors(Some(start), next_cut).take(PIECES + 1).collect();
    heap.threads.run(
        Split { len: cuts.len() - 1, grain: 1, most: 1 },
        || (),
        |(), work| columns(text, cuts[work.range.start]..cuts[work.range.end], &keys),
        |columns| {
            let Some(columns) = columns else { return ControlFlow::Break(()) };
            pieces.push(columns);
            end = cuts[pieces.len()];
            ControlFlow::Continue(())
        },
    );
    (pieces, end)
}

fn columns(text: &str, lines: Range<usize>, keys: &[String]) -> Option<Vec<Cells>> {
    let scanner = &mut Scanner { text: &text[lines], offset: 0 };
    let mut columns: Vec<Cells> = keys.iter().map(|_| Cells::default()).collect();
    while scanner.peek().is_some() {
        for (slot, (key, column)) in keys.iter().zip(&mut columns).enumerate() {
            let has_key = scanner.take(if slot == 0 { "{" } else { "," }) && scanner.take(key) && scanner.take(":");
            if !(has_key && push_scalar(scanner, column)?) {
                return None;
            }
        }
        if !scanner.take("}") || !matches!(scanner.text.as_bytes().get(scanner.offset), Some(b'\n' | b'\r')) {
            return None;
        }
    }
    Some(columns)
}

/// Says whether the scalar that is next has the type of `column`.
#[inline(always)]
fn push_scalar(scanner: &mut Scanner, column: &mut Cells) -> Option<bool> {
    Some(match scanner.peek()? {
        b'"' => column.try_push(Cell::Text(&scanner.string().ok()?)),
        b'-' | b'0'..=b'9' => match scanner.number().ok()? {
            JsonNumber::Int(int) => column.try_push(Cell::Value(int.into())),
            JsonNumber::Float(float) => column.try_push(Cell::Value(float.into())),
            JsonNumber::Long | JsonNumber::Huge => false,
        },
        _ if scanner.take("true") => column.try_push(Cell::Value(true.into())),
        _ if scanner.take("false") => column.try_push(Cell::Value(false.into())),
        _ => scanner.take("null") && column.try_push(NONE),
    })
}
