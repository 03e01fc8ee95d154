//! A value as one SVG image: a picture of a matrix, a plot of columns of numbers, or else a table.
//!
//! The image loads nothing and runs no script. Its size is bounded, however long the value is. It is light, or dark
//! where the viewer prefers that.

mod axis;
mod picture;
mod plot;
mod table;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::grid::Grid;
use crate::data::report::visible;
use crate::diagnostic::Fault;
use crate::runtime::display::{Functions, write_str};
use crate::runtime::{Array, Heap, Str, Value, View};
use picture::Picture;
use plot::Plot;

/// The width of a letter, in pixels. The font is monospaced, so that text can be measured here.
const LETTER: f64 = 7.3;
const MARGIN: f64 = 16.0;

/// A viewer that knows no CSS still gets the light colours, which are attributes.
const DARK_STYLE: &str = "@media (prefers-color-scheme: dark) { svg { fill: #e4e4e0 } .paper { fill: #1d2024 } \
    .rule { stroke: #383d44 } .base { stroke: #9da2a8 } .faint { fill: #9da2a8 } .ink { stroke: #e4e4e0 } }";
const RULE: &str = r##"class="rule" stroke="#e3e0d8""##;
const BASE: &str = r##"class="base" stroke="#6b685f""##;
const FAINT: &str = r##"class="faint" fill="#6b685f""##;

/// What a value is drawn as, if it is more than a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Figure {
    Plot,
    Picture,
}

pub fn write(heap: &Heap, value: Value) -> Result<String, Fault> {
    match figure(heap, value)? {
        Some((_, svg)) => Ok(svg),
        None => Ok(table::draw(&Grid::of(heap, value)?.excerpt(table::MOST_ROWS, table::MOST_COLUMNS)?)),
    }
}

/// The image of a value that has a picture or a plot.
pub fn figure(heap: &Heap, value: Value) -> Result<Option<(Figure, String)>, Fault> {
    let rows = match value.view() {
        View::Array(rows) if let Some(picture) = Picture::of(heap, rows)? => {
            return Ok(Some((Figure::Picture, picture.draw())));
        }
        View::Array(rows) => rows,
        View::Record(record) => labelled(heap, record.fields().map(|(key, value)| (key.into(), value)))?,
        View::Dict(dict) => labelled(heap, dict.entries(heap)?.iter().map(|entry| (entry.key, entry.value)))?,
        _ => return Ok(None),
    };
    // Records among other values make no columns.
    let Some(grid) = Grid::uniform(heap, rows).or_else(|| Grid::new(heap, rows).ok()) else { return Ok(None) };
    Ok(Plot::of(heap, &grid)?.map(|plot| (Figure::Plot, plot.draw())))
}

/// A row for each entry, with its key as text.
fn labelled(heap: &Heap, entries: impl Iterator<Item = (Value, Value)>) -> Result<Array, Fault> {
    let row = |(key, value)| {
        let mut label = String::new();
        write_str(heap, key, Functions::Refused, &mut label)?;
        Ok(Array::pair(heap, Str::new(heap, &label)?.into(), value).into())
    };
    Array::new(heap, &entries.map(row).collect::<Result<Vec<Value>, Fault>>()?)
}

/// The whole image around `body`. The `title` is for those who cannot see it.
fn document(width: f64, height: f64, title: &str, body: &str) -> String {
    let (width, height, title) = (width.ceil(), height.ceil(), escaped(title));
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" role="img" font-family="ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="12" fill="#22211e">
<title>{title}</title>
<style>{DARK_STYLE}</style>
<rect class="paper" width="{width}" height="{height}" fill="#fff"/>
{body}</svg>
"##
    )
}

/// Which part of a text stands at its position.
#[derive(Clone, Copy)]
enum Anchor {
    Start,
    Middle,
    End,
}

/// One line of text, whose middle is at the height `y`.
fn text(x: f64, y: f64, anchor: Anchor, attributes: &str, content: &str) -> String {
    let anchor = match anchor {
        Anchor::Start => "",
        Anchor::Middle => r#" text-anchor="middle""#,
        Anchor::End => r#" text-anchor="end""#,
    };
    let space = if attributes.is_empty() { "" } else { " " };
    format!("<text x=\"{x:.1}\" y=\"{:.1}\"{anchor}{space}{attributes}>{}</text>\n", y + 4.0, escaped(content))
}

/// Text that stays text. XML has no spelling for control characters, nor for these two.
fn escaped(text: &str) -> String {
    html_escape::encode_text(&visible(text)).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// The start of a text, in at most this many columns.
fn shortened(text: &str, columns: usize) -> String {
    let text = visible(&text[..text.floor_char_boundary(8 * columns)]);
    if text.width() <= columns {
        return text;
    }
    let mut used = 1;
    let fits = |letter: &char| {
        used += letter.width().unwrap_or(0);
        used <= columns
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

fn width_of(text: &str) -> f64 {
    text.width() as f64 * LETTER
}

/// A number for a label. A whole one is exact, and any other has six digits at most.
fn label_of(number: f64) -> String {
    match number {
        _ if number.is_nan() => String::new(),
        _ if number.fract() == 0.0 => axis::spelled(number),
        _ => axis::spelled(format!("{number:.5e}").parse().unwrap_or(number)),
    }
}

/// A number or a bool as a float, and `none` as `nan`.
fn number_of(value: Value) -> Option<f64> {
    value.as_number().or(value.as_bool().map(f64::from)).or(value.is_none().then_some(f64::NAN))
}

/// The least and the greatest of the finite numbers.
fn bounds(numbers: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    numbers.filter(|it| it.is_finite()).map(|it| (it, it)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}
