//! Diagnostics together with the text that they point into.

use std::fmt;
use std::ops::Range;

use crate::diagnostic::{self, Colour, ErrorKind, Fault};
use crate::source::{SourceFile, Sources};

/// Why a program was refused, or why it failed. It displays as the `dollop` command shows it.
///
/// ```
/// use dollop::{Compiler, ErrorKind};
///
/// let error = Compiler::new().compile("total.dol", "1 + summ([2])").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Name);
/// assert_eq!(error.location().map(|place| (place.line, place.column)), Some((1, 5)));
/// assert!(error.to_string().contains("did you mean `sum`?"));
/// ```
#[derive(Clone)]
pub struct Error {
    /// At least one of them is an error.
    diagnostics: Vec<Diagnostic>,
}

/// One error or warning.
#[derive(Clone)]
pub struct Diagnostic {
    inner: diagnostic::Diagnostic,
    sources: Sources,
}

/// A range of source text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The name under which the text was compiled.
    pub file: String,
    /// The line where it starts, from 1.
    pub line: usize,
    /// The column where it starts, in characters from 1.
    pub column: usize,
    /// Its bytes, in the text without a byte-order mark and with `\n` for each line end.
    pub span: Range<usize>,
}

impl Error {
    /// The kind of the first error.
    pub fn kind(&self) -> ErrorKind {
        self.first().kind()
    }

    /// The first error, in one line.
    pub fn message(&self) -> &str {
        self.first().message()
    }

    /// Where the first error is, if it has a place.
    pub fn location(&self) -> Option<Location> {
        self.first().location()
    }

    /// Every error, and the warnings among them, in the order of the text.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    pub(crate) fn new(diagnostics: impl IntoIterator<Item = diagnostic::Diagnostic>, sources: &Sources) -> Error {
        Error { diagnostics: diagnostics.into_iter().map(|inner| Diagnostic::new(inner, sources)).collect() }
    }

    /// An error that points at no text.
    pub(crate) fn unplaced(fault: Fault) -> Error {
        Error::new([*fault], &Sources::default())
    }

    fn first(&self) -> &Diagnostic {
        self.diagnostics.iter().find(|diagnostic| !diagnostic.is_warning()).unwrap_or(&self.diagnostics[0])
    }
}

impl Diagnostic {
    /// The word in `error[kind]` or `warning[kind]`.
    pub fn kind(&self) -> ErrorKind {
        self.inner.kind
    }

    /// Whether the program may run all the same.
    pub fn is_warning(&self) -> bool {
        !self.inner.is_error()
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.inner.message
    }

    /// Where it is, if it has a place.
    pub fn location(&self) -> Option<Location> {
        let span = self.inner.users_place(&self.sources)?;
        let file = self.sources.file_of(span)?;
        let (line, column) = file.line_and_column(span);
        Some(Location { file: file.name.clone(), line, column, span: file.bytes(span) })
    }

    pub(crate) fn new(inner: diagnostic::Diagnostic, sources: &Sources) -> Diagnostic {
        Diagnostic { inner, sources: sources.clone() }
    }

    /// The file that it is in, and its bytes there.
    pub(crate) fn place(&self) -> Option<(&SourceFile, Range<usize>)> {
        let span = self.inner.users_place(&self.sources)?;
        self.sources.file_of(span).map(|file| (&**file, file.bytes(span)))
    }

    pub(crate) fn without_excerpts(&self) -> String {
        self.inner.without_excerpts()
    }

    pub(crate) fn render(&self, colour: Colour) -> String {
        self.inner.render(&self.sources, colour)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(Colour::Off))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.diagnostics.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n\n"))
    }
}

// `unwrap` and a `main` that returns an error show these, and the drawn form is the one to read.

impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
