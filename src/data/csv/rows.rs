//! Cuts CSV text into rows of cells, without copying.
//!
//! This is RFC 4180 with any line end, and with spaces allowed around a cell and its quotes. The `csv` crate does
//! not serve here: it takes a quote after a space for text, and lets a quote that is never closed swallow the
//! rest of the file in silence.

use crate::data::decode::lines;
use crate::data::source::Block;
use fearless_simd::{Level, dispatch, prelude::*, u8x64};
use std::borrow::Cow;

#[derive(Clone, Copy, Debug)]
pub struct RawCell<'a> {
    /// The text between the quotes with any `""` as it is, or the text without the spaces around it.
    pub raw: &'a str,
    pub form: CellForm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellForm {
    Bare,
    Quoted,
    /// Quoted, with `""` inside.
    Escaped,
}

impl<'a> RawCell<'a> {
    /// The cell that is `written` between two separators.
    #[inline(always)]
    pub fn of(written: &'a str) -> Self {
        match written.as_bytes() {
            [] | [b'!'..=b'~'] | [b'!' | b'#'..=b'~', .., b'!'..=b'~'] => {
                RawCell { raw: written, form: CellForm::Bare }
            }
            _ => RawCell::of_any(written),
        }
    }

    fn of_any(written: &'a str) -> Self {
        let inside = written.trim_matches([' ', '\t']).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        match inside {
            Some(raw) if !raw.as_bytes().contains(&b'"') => RawCell { raw, form: CellForm::Quoted },
            Some(raw) if !raw.split("\"\"").any(|part| part.contains('"')) => RawCell { raw, form: CellForm::Escaped },
            _ => RawCell { raw: trim(written), form: CellForm::Bare },
        }
    }

    /// What the cell holds as a string.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        if self.form == CellForm::Escaped { self.raw.replace("\"\"", "\"").into() } else { self.raw.into() }
    }

    /// What decides the cell's type.
    #[inline]
    pub fn trimmed(self) -> &'a str {
        if self.form == CellForm::Bare { self.raw } else { trim(self.raw) }
    }

    #[inline]
    pub fn is_blank(self) -> bool {
        self.trimmed().is_empty()
    }

    #[inline]
    pub fn is_quoted(self) -> bool {
        self.form != CellForm::Bare
    }
}

/// A quote that opens a cell, but has no partner at the end of one.
#[derive(Clone, Copy, Debug)]
pub struct OpenQuote {
    pub offset: usize,
}

#[derive(Clone)]
pub struct Rows<'a> {
    block: &'a Block<'a>,
    separator: u8,
    /// Where the next row starts.
    pub offset: usize,
    marks: Marks,
}

/// The separators, line ends and quotes that are still to come in a window of the text, with a bit for each byte.
#[derive(Clone, Copy)]
struct Marks {
    start: usize,
    bits: u64,
}

const WINDOW: usize = u64::BITS as usize;

impl<'a> Rows<'a> {
    /// `separator` must be ASCII.
    pub fn new(block: &'a Block<'a>, separator: u8, offset: usize) -> Self {
        let bits = marks_at(block.text.as_bytes(), offset, separator);
        Rows { block, separator, offset, marks: Marks { start: offset, bits } }
    }

    /// Puts the next row in `cells` and gives its offset, or `None` at the end of the text.
    pub fn read(&mut self, cells: &mut Vec<RawCell<'a>>) -> Result<Option<usize>, OpenQuote> {
        let (text, row) = (self.block.text, self.offset);
        if row >= text.len() {
            self.block.want_more();
            return Ok(None);
        }
        cells.clear();
        let mut start = row;
        self.scan(|end| cells.push(RawCell::of(&text[std::mem::replace(&mut start, end + 1)..end])))?;
        Ok(Some(row))
    }

    /// Moves past the next row, and tells `end_cell` the offset at which each of its cells ends.
    #[inline(always)]
    pub fn scan(&mut self, mut end_cell: impl FnMut(usize)) -> Result<(), OpenQuote> {
        let (bytes, separator, mut marks) = (self.block.text.as_bytes(), self.separator, self.marks);
        // Where the cell began, until it has had a quote.
        let mut start = Some(self.offset);
        loop {
            let at = marks.next(bytes, separator);
            match bytes.get(at) {
                Some(&byte) if byte == separator => {
                    end_cell(at);
                    start = Some(at + 1);
                }
                Some(b'"') => {
                    if start.take().is_some_and(|start| self.skip_spaces(start) == at) {
                        marks = self.after_quotes(at, marks)?;
                    }
                }
                line_end => {
                    end_cell(at);
                    let is_pair = line_end == Some(&b'\r') && bytes.get(at + 1) == Some(&b'\n');
                    self.offset = 1 + if is_pair { marks.next(bytes, separator) } else { at };
                    self.marks = marks;
                    return Ok(());
                }
            }
        }
    }

    /// The marks after the partner of the quote at `open`. In a cell such as `"Big" Ben` the quotes are part of the
    /// text, and the marks stay as they are.
    fn after_quotes(&self, open: usize, marks: Marks) -> Result<Marks, OpenQuote> {
        let (bytes, mut after) = (self.block.text.as_bytes(), marks);
        // Many programs write tabs between cells and know of no quoting.
        let has_tabs = self.separator == b'\t';
        let unclosed = if has_tabs { Ok(marks) } else { Err(OpenQuote { offset: open }) };
        let mut has_cell_end = false;
        let close = loop {
            let at = after.next(bytes, self.separator);
            match bytes[at..] {
                [] => {
                    self.block.want_more();
                    return unclosed;
                }
                [b'"', b'"', ..] => _ = after.next(bytes, self.separator),
                [b'"', ..] => break at,
                _ => has_cell_end = true,
            }
        };
        let next = bytes.get(self.skip_spaces(close + 1));
        if next.is_none_or(|&byte| byte == self.separator || byte == b'\n' || byte == b'\r') {
            Ok(if has_tabs && has_cell_end && self.spans_whole_rows(open, close) { marks } else { after })
        } else if has_cell_end {
            unclosed
        } else {
            Ok(marks)
        }
    }

    /// Whether the quotes at these offsets enclose tabs, and stand in different lines of a run with equally many tabs.
    fn spans_whole_rows(&self, open: usize, close: usize) -> bool {
        let text = self.block.text;
        let inside = &text.as_bytes()[open..close];
        if memchr::memchr2(b'\n', b'\r', inside).is_none() || !inside.contains(&b'\t') {
            return false;
        }
        let start = text[..open].rfind(['\n', '\r']).map_or(0, |at| at + 1);
        let end = text[close..].find(['\n', '\r']).map_or(text.len(), |at| close + at);
        let mut tabs = lines(&text[start..end]).map(|line| line.matches('\t').count());
        let first = tabs.next();
        tabs.all(|count| Some(count) == first)
    }

    #[inline]
    fn skip_spaces(&self, mut at: usize) -> usize {
        while self
            .block
            .text
            .as_bytes()
            .get(at)
            .is_some_and(|&byte| matches!(byte, b' ' | b'\t') && byte != self.separator)
        {
            at += 1;
        }
        at
    }
}

impl Marks {
    /// The offset of the next mark, or the length of `bytes` if there is none.
    #[inline(always)]
    fn next(&mut self, bytes: &[u8], separator: u8) -> usize {
        while self.bits == 0 {
            self.start += WINDOW;
            if self.start >= bytes.len() {
                return bytes.len();
            }
            self.bits = marks_at(bytes, self.start, separator);
        }
        let at = self.start + self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        at
    }
}

/// The bits for the window at `start`.
#[inline(never)]
fn marks_at(bytes: &[u8], start: usize, separator: u8) -> u64 {
    #[inline(always)]
    fn marks<S: Simd>(simd: S, window: &[u8; WINDOW], separator: u8) -> u64 {
        let window = u8x64::from_slice(simd, window);
        (window.simd_eq(separator) | window.simd_eq(b'\n') | window.simd_eq(b'\r') | window.simd_eq(b'"')).to_bitmask()
    }
    let (rest, mut padded) = (bytes.get(start..).unwrap_or_default(), None);
    let window = rest.first_chunk().unwrap_or_else(|| {
        let padded = padded.insert([0; WINDOW]);
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    dispatch!(Level::new(), simd => marks(simd, window, separator))
}

#[inline]
pub fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => text,
        _ => text.trim(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(text: &str) -> Result<Vec<Vec<String>>, usize> {
        let block = Block::whole(text);
        let (mut rows, mut cells, mut all) = (Rows::new(&block, b',', 0), Vec::new(), Vec::new());
        while rows.read(&mut cells).map_err(|quote| quote.offset)?.is_some() {
            all.push(cells.iter().map(|cell| cell.text().into_owned()).collect());
        }
        Ok(all)
    }

    #[test]
    fn quotes_keep_what_padding_loses() {
        assert_eq!(rows(" a , \" b,\"\"\" ,\r\"x\r\ny\"\r\n").unwrap(), [vec!["a", " b,\"", ""], vec!["x\r\ny"]]);
    }

    #[test]
    fn quotes_inside_a_cell_are_text() {
        assert_eq!(rows("5\" nail,\"Big\" Ben").unwrap(), [["5\" nail", "\"Big\" Ben"]]);
    }

    #[test]
    fn an_open_quote_never_swallows_rows() {
        assert_eq!(rows("a,\"b\nc,d\n"), Err(2));
        assert_eq!(rows("a,\"b\nc,\"d\"\n"), Err(2));
    }
}
