//! What a reader says besides its value: progress, and faults that name the input.

use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::Heap;
use std::fmt::Display;

pub struct Report<'a> {
    pub(super) name: &'a str,
    progress: Option<&'a mut dyn FnMut(usize, usize)>,
}

impl<'a> Report<'a> {
    /// `name` is what messages call the input: its path, or `the text`.
    pub fn new(name: &'a str) -> Self {
        Report { name, progress: None }
    }

    /// Has `progress` called now and then during a long read, with the bytes read so far and the bytes in all.
    pub fn with_progress(self, progress: &'a mut dyn FnMut(usize, usize)) -> Self {
        Report { progress: Some(progress), ..self }
    }

    /// Shows progress through the text. Fails on an interrupt, or if `held` more bytes pass the limit.
    pub(super) fn advance(&mut self, heap: &Heap, done: usize, total: usize, held: usize) -> Result<(), Fault> {
        if let Some(progress) = &mut self.progress {
            progress(done, total);
        }
        heap.poll()?;
        heap.reserve(held)
    }

    pub(super) fn error(&self, cause: impl Display) -> Fault {
        Diagnostic::error(ErrorKind::Input, format!("{}: {cause}", self.name))
    }

    pub(super) fn error_at(&self, line: impl Display, cause: impl Display) -> Fault {
        Diagnostic::error(ErrorKind::Input, format!("{}, line {line}: {cause}", self.name))
    }
}

/// A piece of the input as a message shows it: short, in backticks, and with nothing that a terminal would obey.
pub(super) fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 40;
    let end = text.char_indices().nth(MAX_CHARS).map_or(text.len(), |(at, _)| at);
    format!("`{}{}`", visible(&text[..end]), if end < text.len() { "…" } else { "" })
}

/// `text` with its control characters written as escapes.
pub(super) fn visible(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() { shown.extend(character.escape_default()) } else { shown.push(character) }
    }
    shown
}
