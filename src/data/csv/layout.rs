//! Finds a table's separator, header and way of quoting from its first rows.
//!
//! A title above the header and a header above rows that are too long look alike. A line is skipped only when the row
//! below it looks more like a header than it does. If it might have held data, that is a doubt.

use super::class::{Class, stays_text};
use super::date::is_iso;
use super::quoting::{Quoting, is_odd_name, must_have_quotes, needs_quotes};
use super::rows::{RawCell, Rows};
use super::{notes, totals};
use crate::data::ReadOptions;
use crate::data::decode::lines;
use crate::data::source::Block;

/// In order of preference: a comma is the likeliest to stand inside a cell, but the bar is the rarest separator.
const SEPARATORS: [u8; 4] = *b"\t;,|";
pub const SAMPLE_ROWS: usize = 100;
const MAX_TITLE_ROWS: usize = 30;

#[derive(Clone, Copy, Default)]
pub struct Layout {
    pub separator: u8,
    /// The offset of the header, or of the first row if there is none.
    pub start: usize,
    /// How many columns there are, which is one more than the header has names if the rows begin with their own.
    pub width: usize,
    pub quoting: Quoting,
    pub has_header: bool,
    /// Whether a row that equals the header cannot be data.
    pub header_is_distinct: bool,
    pub doubt: Option<Ambiguity>,
    /// Whether two rows or more all have the same several cells.
    pub is_regular: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ambiguity {
    /// This separator fits as well.
    Rival(u8),
    /// The row at this offset may be the header, and not a title.
    Title(usize),
    /// The header looks like the rows below it.
    Header,
}

/// The layout of `block` from the offset `start` on, or `None` if it has no rows. The file's name suggests `named`.
pub fn detect(block: &Block, start: usize, named: Option<u8>, options: &ReadOptions) -> Option<Layout> {
    let declared = declared_separator(&block.text[start..]);
    let start = start + declared.map_or(0, |(_, end)| end);
    let sample = |separator| Sample::new(block, separator, start);
    if let Some(separator) = options.separator.or(declared.map(|(separator, _)| separator)) {
        return sample(separator).layout(options);
    }
    let usual = sample(named.unwrap_or(b','));
    let is_other = |sign: u8| sign != usual.separator && SEPARATORS.contains(&sign);
    // Inside quotes, a sign separates nothing.
    if usual.broken.is_none() && !usual.cells().any(|cell| !cell.is_quoted() && cell.raw.bytes().any(is_other)) {
        return usual.layout(options);
    }
    let others: Vec<Sample> = SEPARATORS.into_iter().filter(|&sign| is_other(sign)).map(sample).collect();
    let mut tables: Vec<(&Sample, Fit)> = (others.iter().chain([&usual]))
        .filter_map(|sample| Some((sample, sample.fit(options).filter(|fit| fit.width > 1)?)))
        .filter(|(sample, fit)| named.is_none_or(|it| it == sample.separator) || fit.is_regular && fit.first == 0)
        .collect();
    let rank = |separator| (Some(separator) != named, SEPARATORS.iter().position(|&sign| sign == separator));
    tables.sort_by_key(|(sample, fit)| (-fit.score, rank(sample.separator)));
    let Some((best, fit)) = tables.first() else { return usual.layout(options) };
    let layout = best.layout(options)?;
    // A tab is hardly ever part of a cell.
    let is_sure = best.separator == b'\t' || Some(best.separator) == named;
    let rival = tables.get(1).filter(|(_, next)| !is_sure && next.score == fit.score && next.width >= fit.width);
    Some(Layout { doubt: rival.map(|(sample, _)| Ambiguity::Rival(sample.separator)).or(layout.doubt), ..layout })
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
    /// The index of the table's first row.
    first: usize,
    /// Whether the rows above that are surely titles.
    is_sure: bool,
    width: usize,
    is_regular: bool,
    /// Rows as wide as the header, less those that are not.
    score: isize,
}

struct SampledRow<'a> {
    offset: usize,
    cells: Vec<RawCell<'a>>,
    /// How many cells are not blank.
    filled: usize,
    after_empty_row: bool,
}

/// The first rows that are not empty, under one separator.
struct Sample<'a> {
    text: &'a str,
    separator: u8,
    rows: Vec<SampledRow<'a>>,
    /// The offset of a row whose open quote ended the sample early.
    broken: Option<usize>,
    /// Either `Habit` or `Telling`.
    quoting: Quoting,
}

impl<'a> Sample<'a> {
    fn new(block: &'a Block, separator: u8, start: usize) -> Self {
        let text = block.text;
        let mut sample = Sample { text, separator, rows: Vec::new(), broken: None, quoting: Quoting::Habit };
        let (mut rows, mut cells, mut after_empty_row) = (Rows::new(block, separator, start), Vec::new(), false);
        while sample.rows.len() < SAMPLE_ROWS {
            let offset = match rows.read(&mut cells) {
                Ok(Some(offset)) => offset,
                Ok(None) => break,
                Err(_) => return Sample { broken: Some(rows.offset), ..sample },
            };
            let filled = cells.iter().filter(|cell| !cell.is_blank()).count();
            after_empty_row = if filled > 0 {
                sample.rows.push(SampledRow { offset, cells: std::mem::take(&mut cells), filled, after_empty_row });
                false
            } else {
                !cells.iter().any(|cell| cell.is_quoted())
            };
        }
        if separator == b',' && !sample.quotes_by_habit() {
            sample.quoting = Quoting::Telling;
        }
        sample
    }

    /// Whether our writer would have done otherwise: a plain word or every cell has quotes, or a date lacks them.
    fn quotes_by_habit(&self) -> bool {
        let is_misleading = |index: usize, slot: usize, text: &str| {
            let is_name = self.rows[0].cells.get(slot).is_some_and(|name| name.raw == text);
            let is_odd = if index == 0 { Class::of(text) != Class::Word } else { is_name || !stays_text(text) };
            is_odd || is_odd_name(text) || totals::is_label(text, slot) || notes::wording(text) > 0
        };
        let has_plain_word = |(index, row): (usize, &SampledRow)| {
            let mut quoted = row.cells.iter().enumerate().filter(|(_, cell)| cell.is_quoted());
            quoted.any(|(slot, cell)| !needs_quotes(cell.raw) && !is_misleading(index, slot, cell.raw))
        };
        let is_bare_date =
            |cell: &RawCell| !cell.is_quoted() && !is_iso(cell.raw) && Class::of(cell.raw) == Class::Date;
        self.rows.iter().enumerate().any(has_plain_word)
            || self.cells().any(|cell| cell.is_quoted()) && self.cells().any(is_bare_date)
            || self.cells().all(|cell| cell.is_quoted() || cell.is_blank())
                && self.cells().any(|&cell| Quoting::Telling.protects(cell))
    }

    fn cells(&self) -> impl Iterator<Item = &RawCell<'a>> {
        self.rows.iter().flat_map(|row| &row.cells)
    }

    fn fit(&self, options: &ReadOptions) -> Option<Fit> {
        let is_protected = self.rows.first()?.cells.iter().any(|&cell| self.quoting.protects(cell));
        let begins_at_once = options.skip.is_some() || options.header.is_some() || is_protected;
        let most_titles = if begins_at_once { 0 } else { MAX_TITLE_ROWS };
        let mut candidates = (1..self.rows.len().min(most_titles + 1)).rev();
        let (first, is_sure) = candidates.find_map(|index| Some((index, self.heads(index)?))).unwrap_or((0, true));
        let (header, body) = self.rows[first..].split_first()?;
        let width = match options.header {
            Some(false) => self.rows.iter().map(|row| row.cells.len()).max()?,
            _ => header.cells.len() + usize::from(self.has_row_names(header, body)),
        };
        let agreeing = 1 + body.iter().filter(|row| row.cells.len() == width).count();
        let is_regular = width > 1 && agreeing > 1 && agreeing > body.len();
        Some(Fit { first, is_sure, width, is_regular, score: 2 * agreeing as isize - 1 - body.len() as isize })
    }

    fn layout(&self, options: &ReadOptions) -> Option<Layout> {
        let (separator, has_header) = (self.separator, options.header != Some(false));
        let Some(Fit { first, is_sure, width, is_regular, .. }) = self.fit(options) else {
            // The reader will meet the same quote, and report it.
            return Some(Layout { separator, start: self.broken?, width: 1, has_header, ..Layout::default() });
        };
        let (header, body) = self.rows[first..].split_first()?;
        let may_be_data = options.header.is_none() && width == header.cells.len() && self.holds_data(header, body);
        let doubt = if !is_sure {
            Some(Ambiguity::Title(self.rows[0].offset))
        } else {
            (may_be_data && !stands_out(header, body)).then_some(Ambiguity::Header)
        };
        let has_bare = |class, rows: &[SampledRow]| {
            rows.iter().flat_map(|row| &row.cells).any(|cell| !cell.is_quoted() && Class::of(cell.raw) == class)
        };
        let is_like_r = self.quoting == Quoting::Habit
            && header.cells.iter().any(|cell| cell.is_quoted() && !must_have_quotes(cell.raw))
            && !has_bare(Class::Word, &self.rows[first..])
            && has_bare(Class::Number, body);
        let quoting = if is_like_r { Quoting::AllWords } else { self.quoting };
        let header_is_distinct = width > 1 || stands_out(header, body);
        Some(Layout {
            separator,
            start: header.offset,
            width,
            quoting,
            has_header,
            header_is_distinct,
            doubt,
            is_regular,
        })
    }

    /// If the row at `index` is a header and those above it are titles: whether that is beyond doubt.
    fn heads(&self, index: usize) -> Option<bool> {
        let (titles, header, body) = (&self.rows[..index], &self.rows[index], &self.rows[index + 1..]);
        let is_set_off = header.after_empty_row && body.first().is_none_or(|next| !next.after_empty_row);
        let is_wider = titles.iter().all(|row| row.filled < header.filled || row.is_label());
        if !(is_wider || is_set_off) || !header.holds_names() || header.is_label() {
            return None;
        }
        let as_wide = body.iter().filter(|row| row.cells.len() == header.cells.len()).count();
        let (has_body, stands_out) = (as_wide * 2 >= body.len(), stands_out(header, body));
        // `,name` is no title, but how data frames write the header over an index column.
        if header.filled > 1 && titles.iter().all(|row| row.filled == 1) && !titles[0].cells[0].is_blank() {
            // `Smith, Ann` below `name` may be one cell that lacks its quotes.
            let is_prose = self.separator == b',' && lines(&self.text[header.offset..]).next()?.contains(", ");
            let is_padded = titles.iter().all(|row| row.cells.len() == header.cells.len());
            let is_sure = is_set_off || stands_out || is_padded || titles.iter().all(SampledRow::is_label);
            let fits = stands_out || has_body && (is_sure || as_wide >= titles.len());
            return fits.then_some(is_sure || !is_prose);
        }
        let is_as_wide = titles.iter().all(|row| row.filled <= header.filled && row.texts().ne(header.texts()));
        let fits = is_wider && (is_set_off || stands_out) || is_as_wide && is_set_off && stands_out;
        let may_be_header = titles[0].holds_names() && !titles[0].is_label();
        // Pairs such as `Year,2024` can look like a small table.
        let is_table_above =
            may_be_header && titles.len() > 1 + usize::from(is_wider) && self::stands_out(&titles[0], &titles[1..]);
        // `name,,age` may be a header that lacks a name, above a first row of words.
        let is_nearly_full = titles[0].cells.len() == header.cells.len() && titles[0].filled * 2 > header.filled;
        let is_sure = !(is_table_above || may_be_header && is_nearly_full && index == 1 && !is_set_off);
        (fits && has_body && (is_set_off || !is_table_above)).then_some(is_sure)
    }

    /// Whether `header` has a value, or a mark for a missing one, that might be one of those below it.
    fn holds_data(&self, header: &SampledRow, body: &[SampledRow]) -> bool {
        if header.cells[0].is_blank() && body.iter().all(|row| !row.cells[0].is_blank()) {
            return false;
        }
        let years = header.texts().filter(|cell| is_year(cell)).count();
        header.cells.iter().enumerate().any(|(column, &cell)| {
            let mut below = body.iter().filter_map(|row| row.cells.get(column));
            match Class::of(cell.trimmed()) {
                Class::Word => false,
                _ if self.quoting.protects(cell) => false,
                Class::Missing => usual_class(body, column).is_some_and(|usual| usual != Class::Word),
                _ if is_year(cell.trimmed()) && years > 1 => {
                    below.filter(|it| is_year(it.trimmed())).count() * 2 > body.len()
                }
                _ if is_year(cell.trimmed()) => below.any(|cell| matches!(cell.trimmed().parse(), Ok(1000..=9999))),
                class => body.is_empty() || usual_class(body, column) == Some(class),
            }
        })
    }

    /// Whether each row begins with a name of its own that the header has no cell for, as R writes them.
    fn has_row_names(&self, header: &SampledRow, body: &[SampledRow]) -> bool {
        let is_named = |(index, row): (usize, &SampledRow)| {
            row.cells.len() == header.cells.len() + 1
                && (self.separator == b'\t' || row.cells[0].is_quoted() && header.cells[0].is_quoted())
                && body[..index].iter().all(|above| above.cells[0].trimmed() != row.cells[0].trimmed())
        };
        let has_other_separator = header.cells.len() == 1 && header.cells[0].trimmed().contains([',', ';', '|']);
        body.len() > 1
            && !has_other_separator
            && body.iter().enumerate().all(is_named)
            && body.iter().any(|row| !row.cells[header.cells.len()].is_blank())
    }
}

impl SampledRow<'_> {
    fn texts(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| cell.trimmed())
    }

    /// Whether every cell could name a column. Of numbers, only years do.
    fn holds_names(&self) -> bool {
        let is_word = |cell: &str| Class::of(cell) == Class::Word;
        self.texts().all(|cell| cell.is_empty() || is_word(cell) || is_year(cell)) && self.texts().any(is_word)
    }

    /// Whether it begins as `Account:` or `# note` does.
    fn is_label(&self) -> bool {
        let first = self.cells[0].trimmed();
        first.ends_with(':') || first.starts_with('#') && self.filled == 1 || first.starts_with("# ")
    }
}

fn is_year(cell: &str) -> bool {
    matches!(cell.parse(), Ok(1800..=2200))
}

/// The class of most cells of a column that are not missing.
fn usual_class(rows: &[SampledRow], column: usize) -> Option<Class> {
    let classes = rows.iter().filter_map(|row| row.cells.get(column)).map(|cell| Class::of(cell.trimmed()));
    let classes: Vec<Class> = classes.filter(|&class| class != Class::Missing).collect();
    [Class::Number, Class::Word, Class::Date, Class::Bool]
        .into_iter()
        .find(|usual| classes.iter().filter(|class| *class == usual).count() * 2 > classes.len())
}

/// Whether some cell of `header` is of another class than the numbers, dates or bools below it.
fn stands_out(header: &SampledRow, body: &[SampledRow]) -> bool {
    header.texts().map(Class::of).enumerate().any(|(column, class)| {
        class != Class::Missing && usual_class(body, column).is_some_and(|usual| usual != Class::Word && usual != class)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The separator, the header's line, and the doubt.
    fn found(text: &str) -> (char, &str, Option<Ambiguity>) {
        let layout = detect(&Block::whole(text), 0, None, &ReadOptions::default()).unwrap();
        (layout.separator as char, lines(&text[layout.start..]).next().unwrap(), layout.doubt)
    }

    #[test]
    fn the_separator_is_the_one_that_makes_a_table() {
        assert_eq!(found("a;b\n1,5;2,5\n3,5;4,5\n"), (';', "a;b", None));
        assert_eq!(found("a,b\nx;y,1\nz;w,2\n"), (',', "a,b", None));
        assert_eq!(found("a\tb\n1,5\tx|y\n"), ('\t', "a\tb", None));
        assert_eq!(found("\"a;b\"|c\n1|2\n"), ('|', "\"a;b\"|c", None));
        assert_eq!(found("note\nx;y\nplain\nmore\n"), (',', "note", None));
        assert_eq!(found("sep=:\r\na:b,c\r\n1:2,3\r\n"), (':', "a:b,c", None));
        assert_eq!(found("a,b;c\n1,2;3\n").2, Some(Ambiguity::Rival(b',')));
    }

    #[test]
    fn titles_are_skipped() {
        assert_eq!(found("Sales\n2024\n\na,b\nx,y\n"), (',', "a,b", None));
        assert_eq!(found("Sales,,\na,b,c\nx,y,z\n"), (',', "a,b,c", None));
        assert_eq!(found("Sales, by town\na;b\nx;1,5\n"), (';', "a;b", None));
        assert_eq!(found("Sales\nland,2023,2024\nx,1,2\n"), (',', "land,2023,2024", None));
        assert_eq!(found("By,Jo\nRows,1\n\na,b,c\n1,2,3\n"), (',', "a,b,c", None));
        assert_eq!(found("name\nSmith, Ann\nJones, Bo\n").2, Some(Ambiguity::Title(0)));
        assert_eq!(found("a,b\nx,1\n\nc,d\ny,2\n").2, Some(Ambiguity::Title(0)));
    }

    #[test]
    fn a_header_is_not_taken_for_a_title() {
        for text in ["a,b\n1,2,3\n4,5,6", "a,b\nx,y,z", "a\nx,y", "a\n1,5\n2,5", ",a\nx,y\nz,w", "a\nx\ny\nz, w\nv"] {
            assert_eq!(found(text).1, lines(text).next().unwrap(), "{text}");
        }
    }
}
