//! Finds a table's separator and header from its first rows.
//!
//! A title above the header and a header above rows that are too long look alike. A line is skipped only when
//! the row below it looks more like a header than it does, and never in silence if it might have held data.

use super::rows::{Cell, Rows};
use super::spelling::Spelling;
use crate::data::decode::lines;

/// In order of preference: a comma is the likeliest to stand inside a cell, but the bar is the rarest separator.
const SEPARATORS: [u8; 4] = *b"\t;,|";
const SAMPLE_ROWS: usize = 100;
const MAX_TITLE_ROWS: usize = 30;

#[derive(Debug, PartialEq, Eq)]
pub struct Layout {
    pub separator: u8,
    /// The offset of the header row.
    pub header: usize,
    /// The offset of the first skipped row, unless it is surely a title.
    pub doubtful_title: Option<usize>,
    /// Another separator that fits as well.
    pub rival: Option<u8>,
    /// Whether two rows or more all have the same several cells.
    pub is_regular: bool,
}

/// Gives `None` for text with no rows.
pub fn detect(text: &str) -> Option<Layout> {
    if let Some((separator, start)) = declared_separator(text) {
        return Some(Sample::new(text, separator, start).fit()?.layout);
    }
    let fits = SEPARATORS.iter().filter_map(|&separator| Sample::new(text, separator, 0).fit());
    let (mut tables, columns): (Vec<_>, Vec<_>) = fits.partition(|fit| fit.width > 1);
    tables.sort_by_key(|fit| -fit.score);
    let mut tables = tables.into_iter();
    let Some(best) = tables.next() else {
        return columns.into_iter().map(|fit| fit.layout).find(|layout| layout.separator == b',');
    };
    let rival = tables.next().filter(|next| next.score == best.score && next.width >= best.width);
    Some(Layout { rival: rival.map(|fit| fit.layout.separator), ..best.layout })
}

/// Excel's `sep=;` line: the separator, and where the line ends.
fn declared_separator(text: &str) -> Option<(u8, usize)> {
    let line = lines(text).next()?;
    let (key, value) = line.trim_start_matches([' ', '"']).split_at_checked(4)?;
    let (&separator, rest) = value.as_bytes().split_first()?;
    let is_padding = |byte: &u8| *byte == separator || b" \",".contains(byte);
    let can_separate = separator == b'\t' || separator.is_ascii_punctuation() && separator != b'"';
    (key.eq_ignore_ascii_case("sep=") && can_separate && rest.iter().all(is_padding)).then_some((separator, line.len()))
}

/// How well one separator explains the sample.
struct Fit {
    layout: Layout,
    width: usize,
    /// Rows as wide as the header, less those that are not.
    score: isize,
}

struct Row<'a> {
    offset: usize,
    cells: Vec<Cell<'a>>,
    /// How many cells are not blank.
    filled: usize,
    after_empty_row: bool,
}

/// The first rows that are not empty, under one separator.
struct Sample<'a> {
    separator: u8,
    rows: Vec<Row<'a>>,
    /// The offset of a row whose open quote ended the sample early.
    broken: Option<usize>,
}

impl<'a> Sample<'a> {
    fn new(text: &'a str, separator: u8, start: usize) -> Self {
        let mut sample = Sample { separator, rows: Vec::new(), broken: None };
        let (mut rows, mut cells, mut after_empty_row) = (Rows::new(text, separator, start), Vec::new(), false);
        while sample.rows.len() < SAMPLE_ROWS {
            let Ok(Some(offset)) = rows.read(&mut cells).inspect_err(|_| sample.broken = Some(rows.offset)) else {
                break;
            };
            let filled = cells.iter().filter(|cell| !cell.is_blank()).count();
            if filled > 0 {
                sample.rows.push(Row { offset, cells: cells.clone(), filled, after_empty_row });
            }
            after_empty_row = filled == 0;
        }
        sample
    }

    fn fit(&self) -> Option<Fit> {
        let layout = |header, doubtful_title, is_regular| Layout {
            separator: self.separator,
            header,
            doubtful_title,
            rival: None,
            is_regular,
        };
        let Some(first) = self.rows.first() else {
            // The reader will meet the same quote, and report it.
            return Some(Fit { layout: layout(self.broken?, None, false), width: 1, score: 0 });
        };
        let mut candidates = (1..self.rows.len().min(MAX_TITLE_ROWS + 1)).rev();
        let (index, is_sure) = candidates.find_map(|index| Some((index, self.heads(index)?))).unwrap_or((0, true));
        let table = &self.rows[index..];
        let width = table[0].cells.len();
        let agreeing = table.iter().filter(|row| row.cells.len() == width).count();
        let is_regular = width > 1 && agreeing > 1 && agreeing == table.len();
        Some(Fit {
            layout: layout(table[0].offset, (!is_sure).then_some(first.offset), is_regular),
            width,
            score: 2 * agreeing as isize - table.len() as isize,
        })
    }

    /// If the row at `index` is a header and those above it are titles: whether that is beyond doubt.
    fn heads(&self, index: usize) -> Option<bool> {
        let (titles, header, body) = (&self.rows[..index], &self.rows[index], &self.rows[index + 1..]);
        let widest_title = titles.iter().map(|row| row.filled).max()?;
        let as_wide = body.iter().filter(|row| row.cells.len() == header.cells.len()).count();
        if widest_title >= header.filled || !self.holds_names(header) {
            return None;
        }
        let stands_out = self.differs_in_type(header, body);
        if widest_title > 1 {
            let is_table_above = self.holds_names(&titles[0]) && self.differs_in_type(&titles[0], &titles[1..]);
            let is_set_off = header.after_empty_row || stands_out && !is_table_above;
            return (is_set_off && as_wide * 2 > body.len()).then_some(false);
        }
        // `,name` is how data frames write the header over an index column.
        let starts_blank = titles[0].cells[0].is_blank();
        let is_padded = !starts_blank && titles.iter().all(|row| row.cells.len() == header.cells.len());
        let is_sure = header.after_empty_row || is_padded || stands_out;
        let is_likely = !starts_blank && as_wide * 2 > body.len() && as_wide >= titles.len();
        (is_sure && (as_wide * 2 >= body.len() || stands_out) || is_likely).then_some(is_sure)
    }

    /// Whether every cell could name a column. Of numbers, only years do.
    fn holds_names(&self, row: &Row) -> bool {
        let is_name = |cell: &Cell| matches!(self.spelling(cell), Spelling::Text | Spelling::Int(1800..=2200));
        let has_text = row.cells.iter().any(|cell| self.spelling(cell) == Spelling::Text);
        has_text && row.cells.iter().all(|cell| cell.is_blank() || is_name(cell))
    }

    /// Whether some cell of `header` is text above a column that is mostly numbers or bools.
    fn differs_in_type(&self, header: &Row, body: &[Row]) -> bool {
        header.cells.iter().enumerate().any(|(column, name)| {
            let below = body.iter().filter_map(|row| row.cells.get(column)).map(|cell| self.spelling(cell));
            let typed = below.filter(|spelling| !matches!(spelling, Spelling::Text | Spelling::Missing));
            self.spelling(name) == Spelling::Text && typed.count() * 2 > body.len()
        })
    }

    fn spelling(&self, cell: &Cell) -> Spelling {
        Spelling::of(cell.trimmed(), self.separator)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The separator, the header's line, and whether skipping to it draws a warning.
    fn found(text: &str) -> (char, &str, bool) {
        let layout = detect(text).unwrap();
        (layout.separator as char, lines(&text[layout.header..]).next().unwrap(), layout.doubtful_title.is_some())
    }

    #[test]
    fn the_separator_is_the_one_that_makes_a_table() {
        assert_eq!(found("a;b\n1,5;2,5\n3,5;4,5\n"), (';', "a;b", false));
        assert_eq!(found("a,b\nx;y,1\nz;w,2\n"), (',', "a,b", false));
        assert_eq!(found("a\tb\n1,5\tx|y\n"), ('\t', "a\tb", false));
        assert_eq!(found("\"a;b\"|c\n1|2\n"), ('|', "\"a;b\"|c", false));
        assert_eq!(found("note\nx;y\nplain\nmore\n"), (',', "note", false));
        assert_eq!(found("sep=:\r\na:b,c\r\n1:2,3\r\n"), (':', "a:b,c", false));
        assert_eq!(detect("a,b;c\n1,2;3\n").unwrap().rival, Some(b','));
    }

    #[test]
    fn titles_are_skipped() {
        assert_eq!(found("Sales\n2024\n\na,b\nx,y\n"), (',', "a,b", false));
        assert_eq!(found("Sales,,\na,b,c\nx,y,z\n"), (',', "a,b,c", false));
        assert_eq!(found("Sales, by town\na;b\nx;1,5\n"), (';', "a;b", false));
        assert_eq!(found("Sales\nland,2023,2024\nx,1,2\n"), (',', "land,2023,2024", true));
        assert_eq!(found("By,Jo\nRows,1\n\na,b,c\n1,2,3\n"), (',', "a,b,c", true));
    }

    #[test]
    fn a_header_is_not_taken_for_a_title() {
        for text in ["a,b\n1,2,3\n4,5,6", "a,b\nx,y,z", "a\nx,y", "a\n1,5\n2,5", ",a\nx,y\nz,w", "a\nx\ny\nz, w\nv"] {
            assert_eq!(detect(text).unwrap().header, 0, "{text}");
        }
    }
}
