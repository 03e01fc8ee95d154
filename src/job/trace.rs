//! Follows a run word by word, and passes on the steps that are the user's to see.

use std::fmt::{self, Display, Write};

use unicode_width::UnicodeWidthStr;

use crate::code::Instr;
use crate::diagnostic::Fault;
use crate::runtime::{Heap, Value, display};
use crate::source::Sources;
use crate::vm::Observer;

/// The most bytes that a stack is shown in.
const STACK_BYTES: usize = 160;

/// Shows the steps of a run. `nesting` counts the calls around a step.
pub trait Viewer {
    /// A word has run, and left this stack in its frame.
    fn word(&mut self, heap: &Heap, nesting: usize, instr: &Instr, stack: &[Value]) -> Result<(), Fault>;

    /// The VM has staged an over-application, as `description` tells.
    fn stage(&mut self, nesting: usize, description: String) -> Result<(), Fault>;
}

pub struct Tracer<V> {
    sources: Sources,
    /// The depths of the running frames that have shown a word, outermost first. The VM's own frames show none.
    frames: Vec<usize>,
    viewer: V,
}

impl<V> Tracer<V> {
    pub fn new(sources: &Sources, viewer: V) -> Self {
        Tracer { sources: sources.clone(), frames: vec![1], viewer }
    }

    fn leave_frames_below(&mut self, depth: usize) {
        self.frames.truncate(self.frames.partition_point(|shown| *shown <= depth));
    }

    fn nesting(&self) -> usize {
        self.frames.len().saturating_sub(1)
    }
}

impl<V: Viewer> Observer for Tracer<V> {
    fn word(&mut self, heap: &Heap, depth: usize, instr: &Instr, stack: &[Value]) -> Result<(), Fault> {
        let span = instr.place.span;
        // The inside of a builtin or of the prelude is not the user's to debug.
        if !self.sources.is_users(span) && (depth > 1 || !span.is_none()) {
            return Ok(());
        }
        self.leave_frames_below(depth);
        if self.frames.last() != Some(&depth) {
            self.frames.push(depth);
        }
        self.viewer.word(heap, self.nesting(), instr, stack)
    }

    fn stage(
        &mut self,
        heap: &Heap,
        depth: usize,
        callee: Value,
        taken: &[Value],
        waiting: &[Value],
    ) -> Result<(), Fault> {
        let callee = display::brief(heap, callee);
        let [taken, waiting] = [taken, waiting].map(|it| values(heap, it, ", "));
        self.leave_frames_below(depth - 1);
        self.viewer.stage(self.nesting(), format!("{callee} takes ({taken}); its result gets ({waiting})"))
    }
}

/// The values on one line. Those that do not fit are left out from the bottom.
pub fn values(heap: &Heap, values: &[Value], separator: &str) -> String {
    let (mut shown, mut room) = (Vec::new(), STACK_BYTES);
    for &value in values.iter().rev() {
        // Watching a thunk grow is the point, so it may take all the room.
        let is_thunk = value.as_open_thunk().is_some();
        let text = if is_thunk { display::capped(heap, value, STACK_BYTES) } else { display::brief(heap, value) };
        if text.len() > room && !shown.is_empty() {
            shown.push("…".to_owned());
            break;
        }
        room = room.saturating_sub(text.len() + separator.len());
        shown.push(text);
    }
    shown.reverse();
    shown.join(separator)
}

/// The start of `text` on one line, in at most `width` columns.
pub fn cut(text: impl Display, width: usize) -> String {
    let mut line = Line { text: String::new(), width };
    if write!(line, "{text}").is_err() {
        line.text.pop();
        line.text.push('…');
    }
    line.text
}

struct Line {
    text: String,
    width: usize,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars().map(|it| if it.is_control() { ' ' } else { it }) {
            if self.text.width() >= self.width {
                return Err(fmt::Error);
            } else if character != ' ' || !self.text.ends_with(' ') {
                self.text.push(character);
            }
        }
        Ok(())
    }
}
