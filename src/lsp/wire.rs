//! Reading messages. `lsp_server`'s own reader allocates whatever length a header claims, and loses the id of a
//! malformed request, which its error must carry.

use std::io::{self, BufRead, Read, Write};

use lsp_server::{ErrorCode, Message};
use serde_json::{Value, json};

use super::Refusal;

/// A message, or else its id (null if it has none) and what is wrong with it.
pub(super) type Received = Result<(Message, Fidelity), (Value, Refusal)>;

/// Whether a text is just what the editor has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fidelity {
    Exact,
    /// U+FFFD stands for bytes that are not UTF-8, or for half of a surrogate pair.
    Mended,
}

/// `None` at the end of the input.
pub(super) fn read(input: &mut impl BufRead) -> io::Result<Option<Received>> {
    let unreadable = |problem: String| Err((Value::Null, Refusal(ErrorCode::ParseError, problem)));
    let mut length = None;
    loop {
        let mut line = Vec::new();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&line).to_ascii_lowercase();
        // After a message of the wrong length, the header stands behind what is left of that one.
        match line.rsplit_once("content-length:") {
            Some((_, number)) => length = number.trim().parse::<u64>().ok(),
            None if line.trim().is_empty() => break,
            None => {}
        }
    }
    let Some(length) = length else { return Ok(Some(unreadable("`Content-Length` is missing".into()))) };
    let mut body = Vec::new();
    input.take(length).read_to_end(&mut body)?;
    let parsed = serde_json::from_slice(&body).map(|value| (value, Fidelity::Exact));
    Ok(Some(match parsed.or_else(|_| serde_json::from_str(&mended(&body)).map(|value| (value, Fidelity::Mended))) {
        Ok((value, fidelity)) => message(value, fidelity),
        Err(error) => unreadable(error.to_string()),
    }))
}

/// JSON in which U+FFFD replaces all that a Rust string cannot hold. An editor sends whatever its buffer has.
fn mended(body: &[u8]) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let text = String::from_utf8_lossy(body);
    let (mut rest, mut mended) = (&*text, String::new());
    while let Some(at) = rest.find('\\') {
        let (before, escape) = rest.split_at(at);
        let (length, replacement) = match (unit(escape), escape.get(6..).and_then(unit)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => (12, None),
            (Some(0xd800..0xe000), _) => (6, Some("\u{fffd}")),
            _ => (escape.ceil_char_boundary(2), None),
        };
        mended.extend([before, replacement.unwrap_or(&escape[..length])]);
        rest = &escape[length..];
    }
    mended + rest
}

fn message(value: Value, fidelity: Fidelity) -> Received {
    let id = value.get("id").cloned();
    match (value.is_object().then(|| serde_json::from_value(value).ok()).flatten(), id) {
        (Some(Message::Notification(_)), id @ Some(_)) | (None, id) => {
            let refusal = Refusal(ErrorCode::InvalidRequest, "this is no request, response or notification".into());
            Err((id.filter(|id| id.is_number() || id.is_string()).unwrap_or_default(), refusal))
        }
        (Some(message), _) => Ok((message, fidelity)),
    }
}

/// Answers what could not be read. A `Response` cannot have the null id that this may need.
pub(super) fn refuse(output: &mut impl Write, id: &Value, Refusal(code, message): &Refusal) -> io::Result<()> {
    let body = json!({"jsonrpc": "2.0", "id": id, "error": {"code": *code as i32, "message": message}}).to_string();
    write!(output, "Content-Length: {}\r\n\r\n{body}", body.len())?;
    output.flush()
}
