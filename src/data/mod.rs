//! Data as people save it: bytes to text, text to values, and values back to text.
//!
//! Nothing here opens a file. A misreading must never be silent: where an input can be taken in two ways, the reader
//! refuses it or warns, and names the line.

mod column;
mod csv;
mod decode;
mod json;
mod report;
#[cfg(test)]
mod tests;
mod write;

use crate::diagnostic::Fault;
use crate::runtime::{Heap, Str, Value};
use column::ColumnBuilder;
use json::Count;
use std::borrow::Cow;

pub use decode::decode;
pub use report::Report;
pub use write::{Output, to_json, write};

/// The format of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// An array of records, from a table with any of the usual separators.
    Csv,
    /// One JSON value.
    Json,
    /// An array, from one JSON value on each line.
    JsonLines,
    /// An array of strings.
    Lines,
    /// One string.
    Text,
}

impl Format {
    /// The format that a file's extension names, in any letter case.
    pub fn from_path(path: &str) -> Option<Format> {
        match path.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "csv" | "tsv" | "tab" | "psv" => Some(Format::Csv),
            "json" | "geojson" => Some(Format::Json),
            "jsonl" | "ndjson" => Some(Format::JsonLines),
            "txt" | "md" => Some(Format::Text),
            _ => None,
        }
    }
}

/// The value that `text` holds. With no `format`, the content decides.
///
/// Pass a `String` where you can: it is freed before the value reaches its full size.
pub fn read<'a>(
    heap: &Heap,
    text: impl Into<Cow<'a, str>>,
    format: Option<Format>,
    report: &mut Report,
) -> Result<Value, Fault> {
    let text = match text.into() {
        Cow::Borrowed(text) => Cow::Borrowed(text.strip_prefix('\u{feff}').unwrap_or(text)),
        owned => owned,
    };
    if matches!(format, Some(Format::Csv | Format::Json | Format::JsonLines)) && text.trim_start().starts_with("```") {
        let fault = report.error("the data stands inside a Markdown code fence");
        return Err(fault.help("delete the lines that begin with ```"));
    }
    match format {
        Some(Format::Json) => json::read(heap, &text, Count::One, report),
        Some(Format::JsonLines) => json::read(heap, &text, Count::Lines, report),
        Some(Format::Csv) => csv::read(heap, text, report).map(Value::from),
        Some(Format::Lines) => {
            let mut lines = ColumnBuilder::default();
            decode::lines(&text).try_for_each(|line| lines.push_text(heap, line))?;
            drop(text);
            lines.finish_array(heap).map(Value::from)
        }
        None if json::looks_like(&text) => json::read(heap, &text, Count::OneOrLines, report)
            .map_err(|fault| fault.note("the content looks like JSON; `--from` names another format")),
        None if csv::looks_like(&text) => csv::read(heap, text, report).map(Value::from),
        Some(Format::Text) | None if text.contains('\r') => {
            Str::new(heap, &text.replace("\r\n", "\n").replace('\r', "\n")).map(Value::from)
        }
        Some(Format::Text) | None => Str::new(heap, &text).map(Value::from),
    }
}
