//! The protocol's names for places: URIs for files, and lines with UTF-16 columns for spans.

use serde_json::{Value, json};

use super::Document;
use crate::source::{SourceFile, Span};

impl Document {
    /// The offset that a position means. One past the end of its line, or of the text, means that end.
    pub(super) fn offset(&self, position: &Value) -> Option<u32> {
        let number = |name| position[name].as_u64().map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        let (line, file) = (number("line")?, &self.syntax.file);
        let mut units = number("character")?.saturating_sub(self.margin(file, line));
        let start: usize = file.text.split_inclusive('\n').take(line).map(str::len).sum();
        let rest = &file.text[start..];
        let is_reached = |character: char| {
            let is_reached = character == '\n' || units < character.len_utf16();
            units = units.saturating_sub(character.len_utf16());
            is_reached
        };
        Some(file.span(0..start + rest.find(is_reached).unwrap_or(rest.len())).end)
    }

    /// The range of a span in whichever file holds it.
    pub(super) fn range(&self, span: Span) -> Value {
        let file = self.sources.file_of(span).unwrap_or(&self.syntax.file);
        let position = |offset: usize| {
            let before = &file.text[..file.text.floor_char_boundary(offset)];
            let line = memchr::memchr_iter(b'\n', before.as_bytes()).count();
            let column = before.rsplit('\n').next().unwrap_or_default().encode_utf16().count();
            json!({"line": line, "character": self.margin(file, line) + column})
        };
        let bytes = file.bytes(span);
        json!({"start": position(bytes.start), "end": position(bytes.end)})
    }

    /// `None` for a place that is in no file of the user's.
    pub(super) fn location(&self, span: Span) -> Option<Value> {
        let file = self.sources.file_of(span).filter(|_| self.sources.is_users(span))?;
        let uri = if self.holds(span) { self.uri.clone() } else { uri_of(&file.name) };
        Some(json!({"uri": uri, "range": self.range(span)}))
    }

    /// The editor counts a byte-order mark that it has sent, but a source file has none.
    fn margin(&self, file: &SourceFile, line: usize) -> usize {
        usize::from(line == 0 && std::ptr::eq(file, &*self.syntax.file) && self.text.starts_with('\u{feff}'))
    }
}

/// The path in a `file:` URI. Any other URI is its own name.
pub(super) fn path_of(uri: &str) -> String {
    let path = match uri.split_once(':') {
        Some((scheme, path)) if scheme.eq_ignore_ascii_case("file") => path,
        _ => return uri.to_owned(),
    };
    // This machine may go unnamed, with or without the two slashes. Another's name stays, as in a UNC path.
    let local = ["//", "//localhost"].iter().filter_map(|host| path.strip_prefix(host)).find(|it| it.starts_with('/'));
    let mut pieces = local.unwrap_or(path).split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let escape = piece.split_at_checked(2).and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest)));
        let (byte, rest) = escape.unwrap_or((b'%', piece));
        bytes.push(byte);
        bytes.extend(rest.bytes());
    }
    // On Windows the path starts with its drive.
    let slash = usize::from(cfg!(windows) && bytes.get(2) == Some(&b':'));
    String::from_utf8_lossy(&bytes[slash..]).into_owned()
}

fn uri_of(path: &str) -> String {
    let escaped = |byte: u8| match char::from(byte) {
        separator if std::path::is_separator(separator) => "/".to_owned(),
        plain if plain.is_ascii_alphanumeric() || "-._~".contains(plain) => plain.to_string(),
        _ => format!("%{byte:02X}"),
    };
    format!("file:///{}", path.trim_start_matches('/').bytes().map(escaped).collect::<String>())
}
