//! Cuts CSV text into rows of cells, without copying.
//!
//! This is RFC 4180 with any line end, and with spaces allowed around a cell and its quotes. The `csv` crate does
//! not serve here: it takes a quote after a space for text, and lets a quote that is never closed swallow the
//! rest of the file in silence.

use crate::data::decode::lines;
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
    text: &'a str,
    separator: u8,
    /// Where the next row starts.
    pub offset: usize,
}

impl<'a> Rows<'a> {
    /// `separator` must be ASCII.
    pub fn new(text: &'a str, separator: u8, offset: usize) -> Self {
        Rows { text, separator, offset }
    }

    /// Puts the next row in `cells` and gives its offset, or `None` at the end of the text.
    pub fn read(&mut self, cells: &mut Vec<RawCell<'a>>) -> Result<Option<usize>, OpenQuote> {
        let (bytes, start) = (self.text.as_bytes(), self.offset);
        if start >= bytes.len() {
            return Ok(None);
        }
        cells.clear();
        let mut at = start;
        loop {
            let (cell, end) = self.cell(self.skip_spaces(at))?;
            cells.push(cell);
            at = end + 1;
            if bytes.get(end) != Some(&self.separator) {
                self.offset = at + usize::from(bytes[end..].starts_with(b"\r\n"));
                return Ok(Some(start));
            }
        }
    }

    /// The cell at `start`, and the offset of the separator or line end after it.
    #[inline]
    fn cell(&self, start: usize) -> Result<(RawCell<'a>, usize), OpenQuote> {
        if self.text.as_bytes().get(start) == Some(&b'"')
            && let Some(quoted) = self.quoted_cell(start)?
        {
            return Ok(quoted);
        }
        let end = self.end_of_cell(start);
        Ok((RawCell { raw: trim(&self.text[start..end]), form: CellForm::Bare }, end))
    }

    /// Gives `None` for a cell such as `"Big" Ben`, whose quotes are part of its text.
    fn quoted_cell(&self, start: usize) -> Result<Option<(RawCell<'a>, usize)>, OpenQuote> {
        let bytes = self.text.as_bytes();
        // Many programs write tabs between cells and know of no quoting.
        let has_tabs = self.separator == b'\t';
        let open = if has_tabs { Ok(None) } else { Err(OpenQuote { offset: start }) };
        let (mut close, mut form) = (start + 1, CellForm::Quoted);
        loop {
            let Some(distance) = memchr::memchr(b'"', &bytes[close..]) else { return open };
            close += distance;
            if bytes.get(close + 1) != Some(&b'"') {
                break;
            }
            (close, form) = (close + 2, CellForm::Escaped);
        }
        let end = self.skip_spaces(close + 1);
        if bytes.get(end).is_none_or(|&byte| self.ends_cell(byte)) {
            if has_tabs && self.spans_whole_rows(start, close) {
                return Ok(None);
            }
            Ok(Some((RawCell { raw: &self.text[start + 1..close], form }, end)))
        } else if self.end_of_cell(start) > close {
            Ok(None)
        } else {
            open
        }
    }

    /// Whether the quotes at these offsets enclose tabs, and stand in different lines of a run with equally many tabs.
    fn spans_whole_rows(&self, open: usize, close: usize) -> bool {
        let inside = &self.text.as_bytes()[open..close];
        if memchr::memchr2(b'\n', b'\r', inside).is_none() || !inside.contains(&b'\t') {
            return false;
        }
        let start = self.text[..open].rfind(['\n', '\r']).map_or(0, |at| at + 1);
        let end = self.text[close..].find(['\n', '\r']).map_or(self.text.len(), |at| close + at);
        let mut tabs = lines(&self.text[start..end]).map(|line| line.matches('\t').count());
        let first = tabs.next();
        tabs.all(|count| Some(count) == first)
    }

    #[inline]
    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.separator || byte == b'\n' || byte == b'\r'
    }

    /// Most cells are a few bytes long, so eight bytes are searched at once with no call.
    #[inline]
    fn end_of_cell(&self, mut at: usize) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        let bytes = self.text.as_bytes();
        while let Some(&chunk) = bytes[at..].first_chunk() {
            let word = u64::from_le_bytes(chunk);
            // The lowest set bit marks the first byte that equals `wanted`.
            let find = |wanted: u8| {
                let difference = word ^ (ONES * u64::from(wanted));
                difference.wrapping_sub(ONES) & !difference & (ONES << 7)
            };
            match find(self.separator) | find(b'\n') | find(b'\r') {
                0 => at += 8,
                found => return at + found.trailing_zeros() as usize / 8,
            }
        }
        bytes[at..].iter().position(|&byte| self.ends_cell(byte)).map_or(bytes.len(), |found| at + found)
    }

    #[inline]
    fn skip_spaces(&self, mut at: usize) -> usize {
        while self.text.as_bytes().get(at).is_some_and(|&byte| matches!(byte, b' ' | b'\t') && byte != self.separator) {
            at += 1;
        }
        at
    }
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
        let (mut rows, mut cells, mut all) = (Rows::new(text, b',', 0), Vec::new(), Vec::new());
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
