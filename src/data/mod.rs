//! Data as people save it: bytes to text, text to values, and values back to text.
//!
//! Nothing here opens a file. What an input settles is read in silence. What it does not settle is refused, with the
//! line and the option that settles it. Nothing is guessed, so nothing draws a warning.

mod column;
mod csv;
mod culprit;
mod decode;
mod digits;
mod json;
mod options;
mod report;
mod source;
#[cfg(test)]
mod tests;
mod write;

use crate::diagnostic::Fault;
use crate::runtime::{Cell, Heap, Str, Value};
use column::Cells;
use encoding_rs::UTF_8;
use json::Count;
use source::TextFile;
use std::borrow::Cow;

pub use culprit::{Scene, name_culprit};
pub use decode::decode;
pub use options::{DateOrder, Names, ReadOptions, TextColumns};
pub use report::Report;
pub use source::{Contents, OpenFile};
pub use write::{Excerpt, Figure, Output, excerpt, figure, to_json, write};

/// A thread reads about so much of a table at a time, which stays in its cache meanwhile.
const PIECE_BYTES: usize = 1 << 18;

/// The format of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// An array of records, from a table with any of the usual separators.
    Csv,
    /// One JSON value, or an array of several that stand on lines of their own.
    Json,
    /// An array, from one JSON value on each line.
    JsonLines,
    /// An array of strings.
    Lines,
    /// One string.
    Text,
}

/// The format that a file's extension names, in any letter case, and the separator if it names that too.
fn told_by_name(path: &str) -> (Option<Format>, Option<u8>) {
    // An older log has a number after its extension.
    let path = path.trim_end_matches(|sign: char| sign.is_ascii_digit()).trim_end_matches('.');
    match path.rsplit_once('.').map_or("", |(_, extension)| extension).to_ascii_lowercase().as_str() {
        "csv" => (Some(Format::Csv), None),
        "tsv" | "tab" => (Some(Format::Csv), Some(b'\t')),
        "psv" => (Some(Format::Csv), Some(b'|')),
        "json" | "geojson" => (Some(Format::Json), None),
        "jsonl" | "ndjson" => (Some(Format::JsonLines), None),
        "log" => (Some(Format::Lines), None),
        "txt" | "md" => (Some(Format::Text), None),
        _ => (None, None),
    }
}

/// The format that the options or the input's name call for, and the separator that the name suggests.
fn told(options: &ReadOptions, name: &str) -> (Option<Format>, Option<u8>) {
    let (named, separator) = told_by_name(name);
    let is_table = options.separator.is_some() || options.header.is_some();
    (options.format.or(if is_table { Some(Format::Csv) } else { named }), separator)
}

/// The value that an input holds.
pub fn load(heap: &Heap, contents: Contents, options: &ReadOptions, report: &mut Report) -> Result<Value, Fault> {
    let (format, separator) = told(options, report.name);
    let bytes = match contents {
        Contents::File(file) if format == Some(Format::Csv) && options.encoding.is_none_or(|it| it == UTF_8) => {
            match TextFile::new(file, report.name) {
                Ok(file) => return csv::read_file(heap, file, separator, options, report).map(Value::from),
                Err(file) => file.read_all()?,
            }
        }
        Contents::File(file) => file.read_all()?,
        Contents::Bytes(bytes) => bytes,
    };
    read(heap, decode(bytes, options.encoding, report)?, options, report)
}

/// The value that `text` holds.
///
/// Pass a `String` where you can: it is freed before the value reaches its full size.
pub fn read<'a>(
    heap: &Heap,
    text: impl Into<Cow<'a, str>>,
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Value, Fault> {
    let text = match text.into() {
        Cow::Borrowed(text) => Cow::Borrowed(text.strip_prefix('\u{feff}').unwrap_or(text)),
        owned => owned,
    };
    let (format, separator) = told(options, report.name);
    let rest = options.skip.map_or(&*text, |count| decode::after_lines(&text, count));
    let start = text.len() - rest.len();
    if matches!(format, Some(Format::Json | Format::JsonLines)) {
        check_fence(rest, report)?;
    }
    match format {
        Some(Format::Json) => json::read(heap, &text, start, Count::OneOrLines, options, report),
        Some(Format::JsonLines) => json::read(heap, &text, start, Count::Lines, options, report),
        Some(Format::Csv) => csv::read(heap, text, separator, options, report).map(Value::from),
        Some(Format::Lines) => {
            let mut lines = Cells::default();
            decode::lines(rest).for_each(|line| lines.push(Cell::Text(line)));
            drop(text);
            lines.finish_array(heap).map(Value::from)
        }
        None if json::looks_like(rest) => json::read(heap, &text, start, Count::OneOrLines, options, report)
            .map_err(|fault| fault.note("the content looks like JSON; `--from` names another format")),
        None if csv::looks_like(rest) => csv::read(heap, text, None, options, report).map(Value::from),
        Some(Format::Text) | None if rest.contains('\r') => {
            Str::new(heap, &rest.replace("\r\n", "\n").replace('\r', "\n")).map(Value::from)
        }
        Some(Format::Text) | None => Str::new(heap, rest).map(Value::from),
    }
}

fn check_fence(text: &str, report: &Report) -> Result<(), Fault> {
    if !text.trim_start().starts_with("```") {
        return Ok(());
    }
    Err(report.error("the data stands inside a Markdown code fence").help("delete the lines that begin with ```"))
}

/// The value of a string that holds exactly one in JSON.
pub fn parse_json(heap: &Heap, text: &str, options: &ReadOptions, report: &mut Report) -> Result<Value, Fault> {
    json::read(heap, text.strip_prefix('\u{feff}').unwrap_or(text), 0, Count::One, options, report)
}
