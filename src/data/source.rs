//! The text of an input, which is in memory or in a file. A large file is read in blocks, and is never held whole.

use super::Report;
use super::decode::{END_OF_FILE, line_at, refusal};
use crate::diagnostic::Fault;
use encoding_rs::{Encoding, UTF_8};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::cell::Cell;
use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// An input as a host hands it over.
pub enum Contents {
    Bytes(Vec<u8>),
    File(Box<dyn OpenFile>),
}

/// A file whose bytes can be read in any order, and more than once.
pub trait OpenFile: Sync {
    /// The length that it had when it was opened.
    fn size(&self) -> usize;

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> Result<(), Fault>;

    fn read_all(&self) -> Result<Vec<u8>, Fault>;

    /// Ends the run. A column that is read late has no other way to fail.
    fn abort(&self, fault: Fault) -> !;
}

/// A file of UTF-8. Each block is checked when it is read.
pub struct TextFile {
    pub file: Box<dyn OpenFile>,
    pub name: String,
    /// Where the text stands, between the marks at either end.
    text: Range<usize>,
    /// The hash of each block that has been read, to tell whether the file has changed since.
    hashes: Mutex<FxHashMap<Range<usize>, u64>>,
}

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Text(&'a str),
    File(&'a TextFile),
}

/// Whole lines of a source.
pub struct Block<'a> {
    pub text: &'a str,
    is_last: bool,
    wants_more: Cell<bool>,
}

impl<'a> Block<'a> {
    pub fn whole(text: &'a str) -> Self {
        Block { text, is_last: true, wants_more: Cell::new(false) }
    }

    /// Notes that a reader has looked for something beyond the end.
    pub fn want_more(&self) {
        self.wants_more.set(true);
    }

    /// Whether what has been read of it might read otherwise in a longer block.
    pub fn fell_short(&self) -> bool {
        self.wants_more.get() && !self.is_last
    }
}

impl Contents {
    pub fn size(&self) -> usize {
        match self {
            Contents::Bytes(bytes) => bytes.len(),
            Contents::File(file) => file.size(),
        }
    }
}

impl TextFile {
    /// Gives the file back if it may be anything but UTF-8.
    pub fn new(file: Box<dyn OpenFile>, name: &str) -> Result<TextFile, Box<dyn OpenFile>> {
        let (mut first, mut last) = (vec![0; file.size().min(1 << 12)], [0]);
        if file.read_at(0, &mut first).and_then(|()| file.read_at(file.size().saturating_sub(1), &mut last)).is_err() {
            return Err(file);
        }
        match Encoding::for_bom(&first).unwrap_or((UTF_8, 0)) {
            (encoding, mark) if encoding == UTF_8 && !first.contains(&0) => {
                let text = mark..file.size() - usize::from(last[0] == END_OF_FILE as u8);
                Ok(TextFile { file, name: name.to_owned(), text, hashes: Mutex::default() })
            }
            _ => Err(file),
        }
    }

    /// Fails if some bytes are not text.
    pub fn check(&self) -> Result<(), Fault> {
        self.line_at(self.text.len()).map(drop)
    }

    fn bytes<'b>(&self, range: Range<usize>, buffer: &'b mut Vec<u8>) -> Result<&'b [u8], Fault> {
        buffer.resize(buffer.len().max(range.len()), 0);
        let bytes = &mut buffer[..range.len()];
        self.file.read_at(self.text.start + range.start, bytes).map(|()| &*bytes)
    }

    fn text<'b>(&self, range: Range<usize>, buffer: &'b mut Vec<u8>) -> Result<&'b str, Fault> {
        let bytes = self.bytes(range.clone(), buffer)?;
        let hash = FxBuildHasher.hash_one(bytes);
        let is_same = *self.hashes.lock().unwrap_or_else(PoisonError::into_inner).entry(range).or_insert(hash) == hash;
        match UTF_8.decode_without_bom_handling_and_without_replacement(bytes) {
            Some(std::borrow::Cow::Borrowed(text)) if is_same => Ok(text),
            None if is_same => self.check().and(Err(self.changed())),
            _ => Err(self.changed()),
        }
    }

    fn line_at(&self, offset: usize) -> Result<usize, Fault> {
        let (mut line, mut start, mut buffer) = (1, 0, Vec::new());
        while start < offset {
            let end = Source::File(self).line_start(start + (1 << 20), &mut buffer)?;
            let bytes = self.bytes(start..end, &mut buffer)?;
            let valid = Encoding::utf8_valid_up_to(bytes);
            line += line_at(bytes, valid.min(offset - start)) - 1;
            if valid < bytes.len().min(offset - start) {
                return Err(refusal(UTF_8, line, &Report::new(&self.name)));
            }
            start = end;
        }
        Ok(line)
    }

    pub fn changed(&self) -> Fault {
        Report::new(&self.name).error("the file has changed while it was being read")
    }
}

impl<'a> Source<'a> {
    pub fn len(self) -> usize {
        match self {
            Source::Text(text) => text.len(),
            Source::File(file) => file.text.len(),
        }
    }

    /// How much of it is in memory.
    pub fn held(self) -> usize {
        if let Source::Text(text) = self { text.len() } else { 0 }
    }

    /// `range` begins and ends where lines do.
    pub fn block(self, range: Range<usize>, buffer: &'a mut Vec<u8>) -> Result<Block<'a>, Fault> {
        let is_last = range.end == self.len();
        let text = match self {
            Source::Text(text) => &text[range],
            Source::File(file) => file.text(range, buffer)?,
        };
        Ok(Block { is_last, ..Block::whole(text) })
    }

    /// The lines from `start` on, until they have `least` bytes.
    pub fn lines(self, start: usize, least: usize, buffer: &'a mut Vec<u8>) -> Result<Block<'a>, Fault> {
        let end = self.line_start(start.saturating_add(least), buffer)?;
        self.block(start..end, buffer)
    }

    /// The start of the first line that begins after `offset`, or else the end of the text.
    pub fn line_start(self, mut offset: usize, buffer: &mut Vec<u8>) -> Result<usize, Fault> {
        const STEP: usize = 1 << 10;
        while offset < self.len() {
            // One byte more shows the `\n` after a `\r`.
            let range = offset..self.len().min(offset + STEP + 1);
            let bytes = match self {
                Source::Text(text) => &text.as_bytes()[range],
                Source::File(file) => file.bytes(range, buffer)?,
            };
            if let Some(at) = memchr::memchr2(b'\n', b'\r', bytes).filter(|&at| at < STEP) {
                return Ok(offset + at + 1 + usize::from(bytes[at..].starts_with(b"\r\n")));
            }
            offset += STEP;
        }
        Ok(self.len())
    }

    /// The line, from 1, on which the byte at `offset` stands.
    pub fn line_at(self, offset: usize) -> Result<usize, Fault> {
        match self {
            Source::Text(text) => Ok(line_at(text.as_bytes(), offset)),
            Source::File(file) => file.line_at(offset),
        }
    }
}
