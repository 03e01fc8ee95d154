//! Rows and columns as an image.

use super::super::grid::Excerpt;
use super::{Anchor, BASE, FAINT, MARGIN, RULE, document, shortened, text, width_of};

pub const MOST_ROWS: usize = 200;
pub const MOST_COLUMNS: usize = 40;
const LONGEST_CELL: usize = 80;

// In pixels.
const ROW: f64 = 24.0;
const GAP: f64 = 20.0;

pub fn draw(table: &Excerpt) -> String {
    let header = Some(&table.names).filter(|names| !names.is_empty());
    let cut = |row: &Vec<String>| Vec::from_iter(row.iter().map(|cell| shortened(cell, LONGEST_CELL)));
    let rows = Vec::from_iter(header.into_iter().chain(&table.rows).map(cut));
    let widest =
        |column| rows.iter().filter_map(|row| row.get(column)).map(|it: &String| width_of(it)).fold(0.0, f64::max);
    let widths = Vec::from_iter((0..table.are_numbers.len()).map(widest));
    let width = widths.iter().map(|width| width + GAP).sum::<f64>().max(GAP) - GAP;

    let (mut svg, mut y) = (String::new(), MARGIN / 2.0);
    for (index, row) in rows.iter().enumerate() {
        if index > 0 {
            let style = if index == 1 && header.is_some() { BASE } else { RULE };
            svg += &format!("<path {style} d=\"M{MARGIN} {}h{width:.1}\"/>", y + 0.5);
        }
        let (mut x, style) = (MARGIN, if index == 0 && header.is_some() { "font-weight=\"bold\"" } else { "" });
        for ((cell, width), &is_number) in row.iter().zip(&widths).zip(&table.are_numbers) {
            let (at, anchor) = if is_number { (x + width, Anchor::End) } else { (x, Anchor::Start) };
            svg += &text(at, y + ROW / 2.0, anchor, style, cell);
            x += width + GAP;
        }
        y += ROW;
    }
    if !table.remark.is_empty() {
        svg += &text(MARGIN, y + ROW / 2.0, Anchor::Start, FAINT, &table.remark);
        y += ROW;
    }
    document(width.max(width_of(&table.remark)) + 2.0 * MARGIN, y + MARGIN / 2.0, "A table", &svg)
}
