//! Draws a diagnostic beside its source.

use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Element, Group, Level, Origin, Renderer, Snippet};
use rustc_hash::FxHashMap;

use super::{Diagnostic, Label, Severity};
use crate::source::{Sources, Span};

/// Whether text is drawn with a terminal's colours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colour {
    /// Plain text.
    Off,
    /// ANSI escape sequences.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    On,
}

/// A source line with more characters than this is cut to a window around the label.
const LONG_LINE: usize = 130;

/// Of a longer chain of calls, this many are shown from each end.
const CALLS_AT_EACH_END: usize = 5;

impl Diagnostic {
    /// The message with its excerpts, without a last line end.
    pub fn render(&self, sources: &Sources, colour: Colour) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let place = self.users_place(sources);
        let related = self.related.iter().filter(|label| sources.is_users(label.span));
        let labels = place.map(|span| (span, &self.primary.text)).into_iter();
        let labels = labels.chain(related.map(|label| (label.span, &label.text)));

        let calls = self.calls.iter().filter(|call| sources.is_users(call.span));
        // A call that stands in for a place in the library has its excerpt, and needs no note.
        let calls = calls.skip(usize::from(place != Some(self.primary.span)));
        let mut notes = Vec::new();
        if place.is_none() && !self.primary.text.is_empty() {
            notes.push(self.primary.text.clone());
        }
        notes.extend_from_slice(&self.notes);
        notes.extend(call_notes(calls, sources));

        let group = Group::with_title(level.primary_title(&self.message).id(self.kind.name()))
            .elements(excerpts(labels, sources))
            .elements(notes.iter().map(|note| Level::NOTE.message(printable(note))))
            .elements(self.help.iter().map(|help| Level::HELP.message(printable(help))));
        draw(group, colour)
    }

    /// The message, its label, its notes and its help, each on a line, for an editor to show at the place.
    pub fn without_excerpts(&self) -> String {
        let mut lines = vec![self.message.clone()];
        if !self.primary.text.is_empty() {
            lines.push(self.primary.text.clone());
        }
        lines.extend(self.notes.iter().map(|note| format!("note: {note}")));
        lines.extend(self.help.iter().map(|help| format!("help: {help}")));
        lines.join("\n")
    }

    /// Where the fault is or, if that is in the library, the user's call that led there.
    pub fn users_place(&self, sources: &Sources) -> Option<Span> {
        let calls = self.calls.iter().map(|call| call.span);
        [self.primary.span].into_iter().chain(calls).find(|span| sources.is_users(*span))
    }
}

/// A remark that is no fault, with its excerpts. The first label is the primary one.
#[cfg(feature = "laboratory")]
pub fn render_remark(heading: &str, text: &str, labels: &[Label], sources: &Sources) -> String {
    let labels = labels.iter().filter(|label| sources.is_users(label.span)).map(|label| (label.span, &label.text));
    let title = Level::NOTE.with_name(heading).primary_title(text);
    draw(Group::with_title(title).elements(excerpts(labels, sources)), Colour::Off)
}

fn draw(group: Group, colour: Colour) -> String {
    let renderer = match colour {
        Colour::Off => Renderer::plain(),
        Colour::On => Renderer::styled(),
    };
    let drawn = renderer.term_width(usize::MAX / 4).render(&[group]);
    // A cut excerpt has its location as an element of its own. The renderer still gives it an empty heading, dropped
    // here.
    let is_empty_heading = |line: &str| !line.contains('|') && line.trim_end_matches("\x1b[0m").ends_with("::: ");
    drawn.lines().filter(|line| !is_empty_heading(line)).collect::<Vec<_>>().join("\n")
}

/// One excerpt for each file, and one for each label on a long line. The first label is the primary one.
fn excerpts<'a>(labels: impl Iterator<Item = (Span, &'a String)>, sources: &'a Sources) -> Vec<Element<'a>> {
    let mut elements = Vec::new();
    let mut excerpt_of_file = FxHashMap::default();
    for (span, text) in labels {
        let Some(file) = sources.file_of(span) else { continue };
        let kind = if elements.is_empty() { AnnotationKind::Primary } else { AnnotationKind::Context };
        let annotate = |bytes| kind.span(bytes).label((!text.is_empty()).then_some(text));
        let start = file.text.floor_char_boundary(file.bytes(span).start);
        let bytes = start..file.text.ceil_char_boundary(file.bytes(span).end).max(start);
        if let Some((window, bytes)) = cut(&file.text, bytes.clone()) {
            let (line, column) = file.line_and_column(span);
            elements.push(Origin::path(&file.name).line(line).char_column(column).into());
            elements.push(Snippet::source(window).line_start(line).annotation(annotate(bytes)).into());
            continue;
        }
        let index = *excerpt_of_file.entry(Arc::as_ptr(file)).or_insert_with(|| {
            elements.push(Element::Cause(Snippet::source(&file.text).path(&file.name)));
            elements.len() - 1
        });
        if let Element::Cause(snippet) = &mut elements[index] {
            *snippet = snippet.clone().annotation(annotate(bytes));
        }
    }
    elements
}

/// If `bytes` touch a long line, gives a window of text around their start, and their range in it. annotate-snippets
/// can cut lines too, but loses labels that lie far apart.
fn cut(text: &str, bytes: Range<usize>) -> Option<(String, Range<usize>)> {
    let line_end = |from: usize| text[from..].find('\n').map_or(text.len(), |length| from + length);
    let start = text[..bytes.start].rfind('\n').map_or(0, |at| at + 1);
    if text[start..line_end(bytes.end)].lines().all(|line| line.chars().nth(LONG_LINE).is_none()) {
        return None;
    }
    let (before, after) = text[start..line_end(bytes.start)].split_at(bytes.start - start);
    let before = match before.char_indices().nth_back(LONG_LINE / 3) {
        Some((at, _)) => format!("…{}", &before[at..]),
        None => before.to_owned(),
    };
    let kept = after.char_indices().nth(LONG_LINE / 2).map_or(after.len(), |(at, _)| at);
    let window = format!("{before}{}{}", &after[..kept], if kept < after.len() { "…" } else { "" });
    Some((window, before.len()..before.len() + bytes.len().min(kept)))
}

/// A line for each place that called. A recursion, however it cycles, shows each of its places once, with a count.
fn call_notes<'a>(calls: impl Iterator<Item = &'a Label>, sources: &Sources) -> Vec<String> {
    let mut counts = FxHashMap::<Span, usize>::default();
    let mut places: Vec<&Label> = Vec::new();
    for call in calls {
        let count = counts.entry(call.span).or_default();
        *count += 1;
        if *count == 1 {
            places.push(call);
        }
    }
    let note = |call: &&Label| {
        let place = sources.file_of(call.span).map(|file| (&file.name, file.line_and_column(call.span)));
        let place = place.map(|(name, (line, column))| format!("{name}:{line}:{column}")).unwrap_or_default();
        let callee = if call.text.is_empty() { "a function".to_owned() } else { format!("`{}`", call.text) };
        match counts[&call.span] {
            1 => format!("in {callee}, called at {place}"),
            count => format!("in {callee}, called at {place}, {count} times over"),
        }
    };
    if places.len() <= 2 * CALLS_AT_EACH_END + 1 {
        return places.iter().map(note).collect();
    }
    let (inner, others) = places.split_at(CALLS_AT_EACH_END);
    let (hidden, outer) = others.split_at(others.len() - CALLS_AT_EACH_END);
    let gap = format!("… and calls from {} more places", hidden.len());
    inner.iter().map(note).chain([gap]).chain(outer.iter().map(note)).collect()
}

/// The text without control characters. A note may quote the user's data, which must not send escapes to the terminal.
fn printable(text: &str) -> String {
    text.replace(|character: char| character.is_control() && character != '\n', "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostic::ErrorKind;
    use crate::source::{Origin, SourceFile};

    fn one_file(text: &str) -> (Sources, Arc<SourceFile>) {
        let mut sources = Sources::default();
        let file = sources.add("sum.dol", text, Origin::User).unwrap();
        (sources, file)
    }

    #[test]
    fn an_error_shows_its_line() {
        let (sources, file) = one_file("\nadd(1, 2, 3)\n");
        let fault = Diagnostic::error(ErrorKind::Arity, "too many").at(file.span(11..12));
        let wanted = "error[arity]: too many\n --> sum.dol:2:11\n  |\n2 | add(1, 2, 3)\n  |           ^";
        assert_eq!(fault.render(&sources, Colour::Off), wanted);
    }

    #[test]
    fn a_fault_in_the_library_points_at_the_call_and_recursion_folds() {
        let (mut sources, file) = one_file("f(g(1))");
        let library = sources.add("prelude", "x", Origin::Library).unwrap().span(0..1);
        let mut fault = Diagnostic::error(ErrorKind::Value, "bad").at(library);
        let call = |span, name: &str| Label { span, text: name.to_owned() };
        fault.calls = vec![call(library, "on"), call(file.span(4..5), "flip")];
        fault.calls.extend((0..500).flat_map(|_| [call(file.span(2..3), "g"), call(file.span(0..1), "f")]));
        let wanted = "error[value]: bad\n --> sum.dol:1:5\n  |\n1 | f(g(1))\n  |     ^\n  |\n  \
            = note: in `g`, called at sum.dol:1:3, 500 times over\n  \
            = note: in `f`, called at sum.dol:1:1, 500 times over";
        assert_eq!(fault.render(&sources, Colour::Off), wanted);
    }

    #[test]
    fn a_long_line_is_cut_around_the_place() {
        let (sources, file) = one_file(&format!("{}X{}", "é".repeat(500), "b".repeat(500)));
        let fault = Diagnostic::error(ErrorKind::Name, "bad").at(file.span(1000..1001));
        let (before, after, margin) = ("é".repeat(44), "b".repeat(64), " ".repeat(45));
        let wanted = format!("error[name]: bad\n --> sum.dol:1:501\n  |\n1 | …{before}X{after}…\n  | {margin}^");
        assert_eq!(fault.render(&sources, Colour::Off), wanted);
    }

    #[test]
    fn any_span_is_drawn_in_little_room_at_its_line_and_column() {
        let mut random = fastrand::Rng::with_seed(1);
        let pieces = ["a", " ", "é", "日本", "\t", "e\u{301}", "🙂", "\u{1b}", "\n"];
        for _ in 0..1500 {
            let kinds = random.usize(1..=pieces.len());
            let length = [4, 40, 1000][random.usize(..3)];
            let text: String =
                (0..random.usize(..length)).map(|_| pieces[random.usize(..kinds)]).chain(["."]).collect();
            let (sources, file) = one_file(&text);
            let mut span = || {
                let start = text.floor_char_boundary(random.usize(..=text.len()));
                let length = random.usize(..[3, 2000][usize::from(start.is_multiple_of(2))]);
                file.span(start..text.ceil_char_boundary(start + length))
            };
            let fault = Diagnostic::error(ErrorKind::Type, "bad").at(span()).label("here").related(span(), "there");
            let (line, column) = file.line_and_column(fault.primary.span);
            let drawn = fault.render(&sources, Colour::Off);
            assert!(drawn.contains(&format!("--> sum.dol:{line}:{column}\n")), "{line}:{column} in {text:?}\n{drawn}");
            assert!(drawn.lines().all(|line| line.chars().count() < 600) && !drawn.contains('\u{1b}'), "{drawn}");
        }
    }
}
