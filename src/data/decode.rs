//! Bytes to text: UTF-8 or UTF-16, with or without a byte-order mark, or Windows-1252.
//!
//! Any bytes are valid Windows-1252, so that guess comes last, and is refused or doubted aloud where the bytes
//! speak against it.

use super::Report;
use crate::diagnostic::Fault;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// How many bytes tell UTF-16 from an 8-bit encoding.
const SAMPLE: usize = 4096;

/// Ctrl-Z, which `copy a + b` and older programs on Windows write at the end of a file.
const END_OF_FILE: char = '\x1a';

const SAVE_AS_UTF8: &str = "save the file as UTF-8";

/// Files that people take for text: their first bytes, what they are, and the cure.
const NOT_TEXT: [(&[u8], &str, &str); 7] = [
    (b"PK\x03\x04", "a zip archive or an Excel workbook", "unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel 97 workbook or another Office file", "save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it first"),
    (b"PAR1\x15", "a Parquet file", "convert it to CSV or JSON Lines"),
    (b"\xff\xfe\0\0", "UTF-32", SAVE_AS_UTF8),
    (b"\0\0\xfe\xff", "UTF-32", SAVE_AS_UTF8),
];

/// The text that `bytes` hold, without the marks at either end. Line ends stay as they are, and UTF-8 is not copied.
pub fn decode(mut bytes: Vec<u8>, report: &mut Report) -> Result<String, Fault> {
    if let Some((_, what, cure)) = NOT_TEXT.iter().find(|(magic, ..)| bytes.starts_with(magic)) {
        return Err(report.error(format!("this is {what}, which cannot be read as text")).help(*cure));
    }
    let marked = Encoding::for_bom(&bytes).map(|(encoding, mark)| {
        bytes.drain(..mark);
        encoding
    });
    let mut text = match marked.or_else(|| unmarked_utf16(&bytes)) {
        Some(encoding) if encoding != UTF_8 => decode_utf16(&bytes, encoding, report),
        _ => String::from_utf8(bytes).or_else(|error| {
            let line = line_at(error.as_bytes(), error.utf8_error().valid_up_to());
            if marked.is_some() || is_mostly_utf8(error.as_bytes()) {
                let fault = report.error_at(line, "the text is UTF-8, but this line holds bytes that are not");
                return Err(fault.help("the file is damaged or mixes two encodings; save all of it as UTF-8"));
            }
            Ok(decode_windows_1252(error.as_bytes(), report))
        }),
    }?;
    if text.ends_with(END_OF_FILE) {
        text.pop();
    }
    Ok(text)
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

/// Spots UTF-16 by its ASCII characters, each of which has a zero byte on the same side.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(SAMPLE)];
    memchr::memchr(0, sample)?;
    let could_be_utf8 = std::str::from_utf8(sample).map_or_else(|error| error.error_len().is_none(), |_| true);
    let line_feeds = memchr::memchr_iter(b'\n', sample).count();
    let evidence = |unit: fn([u8; 2]) -> u16| {
        let units = || sample.as_chunks().0.iter().map(|&pair| unit(pair));
        let ascii = units().filter(|unit| matches!(unit, 9 | 10 | 13 | 0x20..0x7f)).count();
        let line_ends = units().filter(|&unit| unit == 10).count();
        // Text in another script has little ASCII, but it still has line ends.
        let has_lines = line_ends > 0 && (line_ends == line_feeds || !could_be_utf8);
        let fits = (ascii * 4 >= sample.len() || has_lines) && units().all(|unit| unit != 0);
        if fits { ascii } else { 0 }
    };
    match (evidence(u16::from_le_bytes), evidence(u16::from_be_bytes)) {
        (0, 0) => None,
        (little, big) => Some(if little >= big { UTF_16LE } else { UTF_16BE }),
    }
}

fn decode_utf16(mut bytes: &[u8], encoding: &'static Encoding, report: &Report) -> Result<String, Fault> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    loop {
        text.reserve(bytes.len() / 2 + 16);
        let (result, read) = decoder.decode_to_string_without_replacement(bytes, &mut text, true);
        bytes = &bytes[read..];
        match result {
            DecoderResult::InputEmpty => return Ok(text),
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => {
                let line = line_at(text.as_bytes(), text.len());
                return Err(report.error_at(line, "the text is UTF-16, but is damaged or cut short here"));
            }
        }
    }
}

/// Accented letters in Windows-1252 hardly ever happen to spell UTF-8, so many that do mean damaged UTF-8.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    valid >= invalid
}

fn decode_windows_1252(bytes: &[u8], report: &mut Report) -> String {
    // Western text has its accents one or two at a time, and never the five bytes that the code page leaves out.
    let foreign = (bytes.windows(4).position(|run| run.iter().all(|&byte| byte >= 0x80)))
        .or_else(|| bytes.iter().position(|byte| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d)));
    if let Some(offset) = foreign {
        let doubt = "the text is not UTF-8 and is read as Windows-1252, but this line looks like another encoding";
        report.warn_at(bytes, offset, doubt, SAVE_AS_UTF8);
    }
    WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> Result<String, String> {
        decode(bytes.to_vec(), &mut Report::new("file")).map_err(|fault| fault.message)
    }

    #[test]
    fn every_unicode_encoding_gives_the_same_text() {
        for text in ["a", "city,n\r\nZürich,1\r\n", "город\nМосква\n", "上海\n不是\n東京都千代田区\n", "x,😀\n"]
        {
            for mark in ["", "\u{feff}"] {
                let saved = format!("{mark}{text}");
                assert_eq!(decoded(saved.as_bytes()).unwrap(), text);
                for order in [u16::to_le_bytes, u16::to_be_bytes] {
                    let bytes: Vec<u8> = saved.encode_utf16().flat_map(order).collect();
                    assert_eq!(decoded(&bytes).unwrap(), text);
                }
            }
        }
    }

    #[test]
    fn stray_zeros_do_not_make_utf16() {
        for text in ["a,b\nx\0,1\n", "a,b\n1,xy\0\n", "ab\0\0\0\0\ncd\0\0\0\0\n"] {
            assert_eq!(decoded(text.as_bytes()).unwrap(), text);
        }
    }

    #[test]
    fn windows_1252_is_read_and_another_code_page_is_doubted() {
        let mut report = Report::new("file");
        assert_eq!(decode(b"Z\xfcrich \x80 5".to_vec(), &mut report).unwrap(), "Zürich € 5");
        assert!(report.warnings.is_empty());
        decode(b"city\n\xcc\xee\xf1\xea\xe2\xe0\n".to_vec(), &mut report).unwrap();
        assert!(report.warnings[0].message.starts_with("file, line 2:"));
    }

    #[test]
    fn damage_is_refused_with_its_line() {
        assert!(decoded(b"Z\xc3\xbcrich\r\nK\xf6ln").unwrap_err().starts_with("file, line 2: the text is UTF-8"));
        assert!(decoded(b"\xff\xfea\0\n\0b").unwrap_err().starts_with("file, line 2: the text is UTF-16"));
        assert!(decoded(b"PK\x03\x04...").unwrap_err().contains("Excel"));
    }

    #[test]
    fn any_line_end_ends_a_line() {
        assert_eq!(lines("a\r\nb\rc\n\nd\n").collect::<Vec<_>>(), ["a", "b", "c", "", "d"]);
        assert_eq!(line_at(b"a\r\nb\rc\nd", 7), 4);
    }
}
