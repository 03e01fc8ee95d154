//! Bytes to text: UTF-8, or what a byte-order mark or the user says. Nothing is guessed.

use super::Report;
use crate::diagnostic::Fault;
use encoding_rs::{Encoding, UTF_8};

/// Ctrl-Z, which `copy a + b` and older programs on Windows write at the end of a file.
pub(super) const END_OF_FILE: char = '\x1a';

/// The text that `bytes` hold, without the marks at either end. Line ends stay as they are, and UTF-8 is not copied.
pub fn decode(mut bytes: Vec<u8>, named: Option<&'static Encoding>, report: &Report) -> Result<String, Fault> {
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or((named.unwrap_or(UTF_8), 0));
    bytes.drain(..mark);
    let decoded = if encoding == UTF_8 {
        String::from_utf8(bytes).map_err(|error| line_at(error.as_bytes(), error.utf8_error().valid_up_to()))
    } else {
        match encoding.decode_without_bom_handling(&bytes) {
            (text, true) => Err(line_at(text.as_bytes(), text.find('\u{fffd}').unwrap_or(0))),
            (text, false) => Ok(text.into_owned()),
        }
    };
    let mut text = decoded.map_err(|line| refusal(encoding, line, report))?;
    // UTF-16 without its mark can be valid UTF-8, with a zero in every other byte.
    if named.is_none() && lines(&text).next().is_some_and(|first| first.contains('\0')) {
        return Err(refusal(encoding, 1, report));
    }
    if text.ends_with(END_OF_FILE) {
        text.pop();
    }
    Ok(text)
}

/// The fault for bytes on this line that are not text in `encoding`.
pub(super) fn refusal(encoding: &'static Encoding, line: usize, report: &Report) -> Fault {
    report.error_at(line, format!("these bytes are not {} text", encoding.name())).help(
        "name the encoding, as in `--encoding windows-1252` or `--encoding utf-16le`; unpack an archive, and save a \
         workbook as CSV",
    )
}

/// The line, from 1, on which the byte at `offset` stands. `\n`, `\r\n` and `\r` each end a line.
pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    let is_line_end = |&at: &usize| text[at] == b'\n' || text.get(at + 1) != Some(&b'\n');
    1 + memchr::memchr2_iter(b'\n', b'\r', &text[..offset.min(text.len())]).filter(is_line_end).count()
}

/// The lines of `text` without their ends, and with no empty last line.
pub(super) fn lines(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        if text.is_empty() {
            return None;
        }
        let (line, rest) = text.split_at(memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len()));
        text = rest.strip_prefix("\r\n").or(rest.get(1..)).unwrap_or("");
        Some(line)
    })
}

/// `text` without its first `count` lines.
pub(super) fn after_lines(text: &str, count: usize) -> &str {
    lines(text).nth(count).map_or("", |line| &text[line.as_ptr().addr() - text.as_ptr().addr()..])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8], label: &str) -> Result<String, String> {
        decode(bytes.to_vec(), Encoding::for_label(label.as_bytes()), &Report::new("file")).map_err(|it| it.message)
    }

    #[test]
    fn a_mark_or_a_label_names_the_encoding() {
        assert_eq!(decoded(b"\xa3\xf3d\x9f", "windows-1250").unwrap(), "Łódź");
        assert_eq!(decoded(b"Z\x9frich", "macintosh").unwrap(), "Zürich");
        assert_eq!(decoded(b"\xfe\xff\0Z\0\xfc", "windows-1250").unwrap(), "Zü");
        assert_eq!(decoded(b"a\0b\0", "utf-16le").unwrap(), "ab");
    }

    #[test]
    fn other_bytes_are_refused_with_their_line() {
        assert_eq!(decoded(b"town\r\nK\xf6ln", "").unwrap_err(), "file, line 2: these bytes are not UTF-8 text");
        assert_eq!(decoded(b"\xff\xfea\0\n\0b", "").unwrap_err(), "file, line 2: these bytes are not UTF-16LE text");
        assert_eq!(decoded(b"a\0b\0", "").unwrap_err(), "file, line 1: these bytes are not UTF-8 text");
    }

    #[test]
    fn any_line_end_ends_a_line() {
        assert_eq!(lines("a\r\nb\rc\n\nd\n").collect::<Vec<_>>(), ["a", "b", "c", "", "d"]);
        assert_eq!(line_at(b"a\r\nb\rc\nd", 7), 4);
    }
}
