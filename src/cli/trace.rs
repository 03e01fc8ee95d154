//! Shows a run word by word: the place, its source text, the word, and the stack after it.

use std::fmt::Display;

use rustc_hash::FxHashMap;
use unicode_width::UnicodeWidthStr;

use super::console;
use crate::code::Instr;
use crate::diagnostic::Fault;
use crate::job::trace::{Tracer, Viewer, cut, values};
use crate::runtime::{Heap, Value};
use crate::source::{Sources, Span};
use crate::vm::Observer;

const PLACE_WIDTH: usize = 6;
const SOURCE_WIDTH: usize = 24;
const WORD_WIDTH: usize = 22;
/// Calls are indented only this deep.
const MAX_INDENT: usize = 5;

pub fn observer(sources: &Sources) -> Box<dyn Observer> {
    Box::new(Tracer::new(
        sources,
        TraceRows { sources: sources.clone(), places: FxHashMap::default(), has_heading: false },
    ))
}

struct TraceRows {
    sources: Sources,
    /// Finding a line takes time in proportion to the file.
    places: FxHashMap<Span, String>,
    has_heading: bool,
}

impl TraceRows {
    fn place(&mut self, span: Span) -> String {
        let place = || self.sources.file_of(span).map(|file| file.line_and_column(span));
        let written = || place().map(|(line, column)| format!("{line}:{column}")).unwrap_or_default();
        self.places.entry(span).or_insert_with(written).clone()
    }

    fn row(&mut self, place: &str, source: &str, nesting: usize, word: impl Display, stack: &str) -> Result<(), Fault> {
        if !std::mem::replace(&mut self.has_heading, true) {
            print_row(["at", "source", "word"], "stack")?;
        }
        let indent = "│ ".repeat(nesting.min(MAX_INDENT));
        print_row([place, &cut(source, SOURCE_WIDTH), &cut(format_args!("{indent}{word}"), WORD_WIDTH)], stack)
    }
}

fn print_row([place, source, word]: [&str; 3], stack: &str) -> Result<(), Fault> {
    let cells = [(place, PLACE_WIDTH), (source, SOURCE_WIDTH), (word, WORD_WIDTH)];
    let padded = cells.map(|(text, width)| format!("{text}{:1$} ", "", width.saturating_sub(text.width())));
    console::print(&format!("{}\n", (padded.concat() + stack).trim_end()))
}

impl Viewer for TraceRows {
    fn word(&mut self, heap: &Heap, nesting: usize, instr: &Instr, stack: &[Value]) -> Result<(), Fault> {
        let (place, sources) = (self.place(instr.place.span), self.sources.clone());
        self.row(&place, sources.text_of(instr.place.span), nesting, &instr.word, &values(heap, stack, "  "))
    }

    fn stage(&mut self, nesting: usize, description: String) -> Result<(), Fault> {
        self.row("", "", nesting, "(staged call)", &description)
    }
}
