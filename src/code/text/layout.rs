//! Where the lines of a listing break.

use std::fmt::{self, Write};

/// Text that knows its column, and so what still fits on the line.
pub struct Page<'a> {
    out: &'a mut dyn Write,
    column: usize,
    depth: usize,
    /// Whether lines may break at all.
    pub breaks: bool,
}

impl<'a> Page<'a> {
    const WIDTH: usize = 100;
    /// Indenting stops here, or a chain of `else if` would take room in the square of its length.
    const MAX_DEPTH: usize = 20;

    pub fn one_line(out: &'a mut dyn Write) -> Self {
        Page { out, column: 0, depth: 0, breaks: false }
    }

    pub fn many_lines(out: &'a mut dyn Write) -> Self {
        Page { breaks: true, ..Self::one_line(out) }
    }

    pub fn new_line(&mut self) -> fmt::Result {
        self.column = self.margin();
        write!(self.out, "\n{:1$}", "", self.column)
    }

    pub fn indent(&mut self) -> fmt::Result {
        self.depth += 1;
        self.new_line()
    }

    pub fn outdent(&mut self) -> fmt::Result {
        self.depth -= 1;
        self.new_line()
    }

    /// What is left of the current line.
    pub fn room(&self) -> usize {
        Self::WIDTH.saturating_sub(self.column)
    }

    fn margin(&self) -> usize {
        2 * self.depth.min(Self::MAX_DEPTH)
    }
}

impl Write for Page<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.column += text.len();
        self.out.write_str(text)
    }
}

/// Refuses text beyond a number of bytes, so that asking whether something fits costs no more than a line.
pub struct Room(pub usize);

impl Write for Room {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0 = self.0.checked_sub(text.len()).ok_or(fmt::Error)?;
        Ok(())
    }
}
