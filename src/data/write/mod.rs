//! Values to text. The whole text is made before any of it is shown, so a fault leaves no half of a file.

mod batch;
mod csv;
mod grid;
mod json;
mod svg;

use crate::diagnostic::Fault;
use crate::runtime::display::{Functions, make_room, write_str};
use crate::runtime::{Array, Heap, Value};
use grid::Grid;

pub use grid::Excerpt;
pub use svg::{Figure, figure};

/// The format of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    /// As `str` gives it.
    Text,
    Json,
    /// Each element as JSON, on a line of its own.
    JsonLines,
    /// Unless `raw`, a `'` goes before each string that a spreadsheet would run as a formula, and a table that
    /// would be read back as another is refused.
    Csv {
        raw: bool,
    },
    /// Each element as `str` gives it.
    Lines,
    /// Aligned columns, for people.
    Table,
    /// An image: a picture of a matrix, a plot of numbers, or else a table.
    Svg,
}

/// `value` in this format, with an end after every line. What is not an array counts as the one element of one.
/// No format takes a callable.
pub fn write(heap: &Heap, value: Value, output: Output) -> Result<String, Fault> {
    let whole = || Array::new(heap, &[value]);
    let elements = value.as_array().map_or_else(whole, Ok)?;
    let as_text =
        |array: Array, index, out: &mut _| write_str(heap, array.get(heap, index).into(), Functions::Refused, out);
    let as_json = |array: Array, index, out: &mut _| json::write_element(heap, array, index, out);
    match output {
        Output::Text => each_on_a_line(heap, whole()?, as_text),
        Output::Lines => each_on_a_line(heap, elements, as_text),
        Output::Json => each_on_a_line(heap, whole()?, as_json),
        Output::JsonLines if let Some(grid) = json::flat_rows(heap, elements) => {
            let mut out = String::new();
            json::write_records(heap, &grid, '\n', &mut out).map(|()| out)
        }
        Output::JsonLines => each_on_a_line(heap, elements, as_json),
        Output::Csv { raw } => csv::write(heap, &Grid::new(heap, elements)?, raw),
        Output::Table => Grid::new(heap, elements)?.aligned(),
        Output::Svg => svg::write(heap, value),
    }
}

/// The first rows and columns of what [`Output::Table`] shows.
pub fn excerpt(heap: &Heap, value: Value, rows: usize, columns: usize) -> Result<Excerpt, Fault> {
    Grid::of(heap, value)?.excerpt(rows, columns)
}

pub fn to_json(heap: &Heap, value: Value) -> Result<String, Fault> {
    let mut out = String::new();
    json::write(heap, value, &mut out)?;
    Ok(out)
}

fn each_on_a_line(
    heap: &Heap,
    array: Array,
    write: impl Fn(Array, usize, &mut String) -> Result<(), Fault>,
) -> Result<String, Fault> {
    let mut out = String::new();
    for index in 0..array.len() {
        write(array, index, &mut out)?;
        make_room(heap, &mut out, 1)?;
        out.push('\n');
    }
    Ok(out)
}
