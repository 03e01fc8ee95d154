//! Source texts, and places in them.
//!
//! All files of a program share one range of offsets, so a span is two numbers and names its own file.

use std::ops::Range;
use std::sync::Arc;

/// A range of source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The span of generated code. No file holds offset 0.
    pub const NONE: Span = Span { start: 0, end: 0 };

    pub fn is_none(self) -> bool {
        self.start == 0
    }

    /// From the start of this span to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end.max(self.end) }
    }

    pub fn covers(self, inner: Span) -> bool {
        self.start <= inner.start && inner.end <= self.end
    }
}

/// Who wrote a file. A fault inside the library is shown at the user's call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    User,
    Library,
}

#[derive(Debug)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
    pub origin: Origin,
    start: u32,
}

impl SourceFile {
    /// The span of these bytes of the text.
    pub fn span(&self, bytes: Range<usize>) -> Span {
        Span { start: self.start + bytes.start as u32, end: self.start + bytes.end as u32 }
    }

    /// The span of the whole text.
    pub fn whole(&self) -> Span {
        self.span(0..self.text.len())
    }

    /// The bytes of the text that `span` covers.
    pub fn bytes(&self, span: Span) -> Range<usize> {
        let offset = |at: u32| (at.saturating_sub(self.start) as usize).min(self.text.len());
        offset(span.start)..offset(span.end)
    }

    /// The line and column where `span` starts, both from 1. Columns count characters.
    pub fn line_and_column(&self, span: Span) -> (usize, usize) {
        let before = &self.text[..self.bytes(span).start];
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        (1 + memchr::memchr_iter(b'\n', before.as_bytes()).count(), 1 + before[line_start..].chars().count())
    }
}

/// The files of one program. Cloning is cheap.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: Vec<Arc<SourceFile>>,
}

impl Sources {
    /// Adds a file, without its byte-order mark and with `\n` for every line end.
    /// Gives `None` when the program's text would pass 4 GB.
    pub fn add(&mut self, name: &str, text: &str, origin: Origin) -> Option<Arc<SourceFile>> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text).replace("\r\n", "\n").replace('\r', "\n");
        // Files lie one offset apart, so that the end of a file is not also the start of the next.
        let start = self.files.last().map_or(1, |last| last.start + last.text.len() as u32 + 1);
        start.checked_add(u32::try_from(text.len() + 1).ok()?)?;
        let file = Arc::new(SourceFile { name: name.to_owned(), text, origin, start });
        self.files.push(file.clone());
        Some(file)
    }

    pub fn files(&self) -> impl Iterator<Item = &SourceFile> {
        self.files.iter().map(|file| &**file)
    }

    pub fn file_of(&self, span: Span) -> Option<&Arc<SourceFile>> {
        self.files[..self.files.partition_point(|file| file.start <= span.start)].last()
    }

    pub fn text_of(&self, span: Span) -> &str {
        self.file_of(span).and_then(|file| file.text.get(file.bytes(span))).unwrap_or("")
    }

    /// Whether `span` lies in text that the user can look at.
    pub fn is_users(&self, span: Span) -> bool {
        self.file_of(span).is_some_and(|file| file.origin == Origin::User)
    }
}
