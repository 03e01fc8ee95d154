//! The small pieces of stack code: punctuation, names, numbers and constants.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::code::spelling::{continues_word, starts_word};
use crate::code::{Builtin, Constant, Text};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::{SourceFile, Span};

pub type Parsed<T> = Result<T, Fault>;

/// A position in a text. Each method that reads skips white space and comments first.
#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    /// Reads what comes next, and skips nothing.
    pub raw: unscanny::Scanner<'a>,
    /// Without a file, everything is at [`Span::NONE`].
    file: Option<&'a SourceFile>,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, file: Option<&'a SourceFile>) -> Self {
        Scanner { raw: unscanny::Scanner::new(text), file }
    }

    /// Moves to the next piece, and gives its offset.
    pub fn start(&mut self) -> usize {
        self.raw.eat_whitespace();
        while self.raw.at('#') {
            self.raw.eat_until('\n');
            self.raw.eat_whitespace();
        }
        self.raw.cursor()
    }

    pub fn peek(&mut self) -> Option<char> {
        self.start();
        self.raw.peek()
    }

    pub fn span_from(&self, start: usize) -> Span {
        self.file.map_or(Span::NONE, |file| file.span(start..self.raw.cursor()))
    }

    pub fn error(&self, kind: ErrorKind, start: usize, message: impl Into<String>) -> Fault {
        Diagnostic::error(kind, message).at(self.span_from(start))
    }

    pub fn expected(&self, wanted: &str) -> Fault {
        let mut ahead = *self;
        let start = ahead.start();
        if ahead.raw.eat_while(continues_word).is_empty() {
            ahead.raw.eat();
        }
        let found = match ahead.raw.from(start) {
            "" => "the end of the text".to_owned(),
            piece => format!("`{piece}`"),
        };
        ahead.error(ErrorKind::Syntax, start, format!("expected {wanted}, but found {found}"))
    }

    /// Reads `text` if it comes next. If not, the position stays.
    pub fn eat(&mut self, text: &str) -> bool {
        self.attempt(|ahead| ahead.raw.eat_if(text).then_some(())).is_some()
    }

    pub fn keyword(&mut self, word: &str) -> bool {
        self.attempt(|ahead| (ahead.raw.eat_while(continues_word) == word).then_some(())).is_some()
    }

    /// Moves past what `read` reads, but only if it succeeds.
    pub fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        ahead.start();
        let found = read(&mut ahead)?;
        *self = ahead;
        Some(found)
    }

    pub fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    /// One of the choices, by its spelling.
    pub fn choice<T>(&mut self, choices: impl IntoIterator<Item = (&'static str, T)>) -> Option<T> {
        choices.into_iter().find(|(word, _)| self.keyword(word)).map(|(_, choice)| choice)
    }

    /// Items with commas between them, up to and with `close`.
    pub fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.eat(",") {
                self.expect(close)?;
                break;
            }
        }
        Ok(items)
    }

    pub fn at_name(&mut self) -> bool {
        self.peek().is_some_and(|first| first == '"' || starts_word(first))
    }

    pub fn at_digit(&mut self) -> bool {
        self.peek().is_some_and(|first| first.is_ascii_digit())
    }

    /// A word, or any text in quotes.
    pub fn name(&mut self) -> Parsed<Text> {
        match self.peek() {
            Some('"') => self.string(),
            Some(first) if starts_word(first) => Ok(self.raw.eat_while(continues_word).into()),
            _ => Err(self.expected("a name")),
        }
    }

    pub fn count<T: std::str::FromStr>(&mut self) -> Parsed<T> {
        if !self.at_digit() {
            return Err(self.expected("a count"));
        }
        let start = self.raw.cursor();
        let digits = self.raw.eat_while(char::is_ascii_digit);
        digits.parse().map_err(|_| self.error(ErrorKind::Stack, start, "this count is too large"))
    }

    /// The number of a definition, global or type: `3` or `area@3`.
    pub fn reference(&mut self) -> Parsed<u32> {
        if self.at_name() {
            self.name()?;
            self.expect("@")?;
        }
        self.count()
    }

    /// A constant, if one begins here.
    pub fn constant(&mut self) -> Parsed<Option<Constant>> {
        self.constant_within(Constant::MAX_DEPTH)
    }

    pub fn required_constant(&mut self) -> Parsed<Constant> {
        self.element(Constant::MAX_DEPTH)
    }

    fn element(&mut self, depth: usize) -> Parsed<Constant> {
        self.constant_within(depth)?.ok_or_else(|| self.expected("a constant"))
    }

    fn constant_within(&mut self, depth: usize) -> Parsed<Option<Constant>> {
        let start = self.start();
        let unsigned = self.raw.after().strip_prefix('-').unwrap_or(self.raw.after());
        Ok(Some(if unsigned.starts_with(|first: char| first.is_ascii_digit()) {
            self.number()?
        } else if self.raw.at('"') {
            Constant::Str(self.string()?)
        } else if depth == 0 && (self.raw.eat_if("[") || self.raw.eat_if("{")) {
            let message = format!("a constant may nest only {} deep", Constant::MAX_DEPTH);
            return Err(self.error(ErrorKind::Limit, start, message));
        } else if self.raw.eat_if("[") {
            Constant::Array(Arc::new(self.list("]", |scanner| scanner.element(depth - 1))?))
        } else if self.raw.eat_if("{") {
            self.record(depth - 1)?
        } else {
            return Ok(self.attempt(Self::named_constant));
        }))
    }

    fn named_constant(&mut self) -> Option<Constant> {
        Some(match (self.raw.eat_if("-"), self.raw.eat_while(continues_word)) {
            (false, "none") => Constant::None,
            (false, "true") => Constant::Bool(true),
            (false, "false") => Constant::Bool(false),
            (true, "inf") => Constant::Float(f64::NEG_INFINITY),
            (false, name) => Constant::Float(Builtin::constant(name)?),
            (true, _) => return None,
        })
    }

    fn record(&mut self, depth: usize) -> Parsed<Constant> {
        let mut keys = FxHashSet::default();
        let fields = self.list("}", |scanner| {
            let start = scanner.start();
            let key = scanner.name()?;
            if !keys.insert(key.clone()) {
                return Err(scanner.error(ErrorKind::Syntax, start, format!("the key `{key}` stands twice")));
            }
            scanner.expect(":")?;
            Ok((key, scanner.element(depth)?))
        })?;
        Ok(Constant::Record(Arc::new(fields)))
    }

    fn number(&mut self) -> Parsed<Constant> {
        let start = self.raw.cursor();
        self.raw.eat_if("-");
        let is_hex = self.raw.eat_if("0x");
        loop {
            let part = self.raw.eat_while(continues_word);
            let joins = match self.raw.after().as_bytes() {
                [b'.', b'0'..=b'9', ..] => true,
                [b'+' | b'-', b'0'..=b'9', ..] => part.ends_with(['e', 'E']),
                _ => false,
            };
            if !joins {
                break;
            }
            self.raw.eat();
        }
        let digits = self.raw.from(start).replace('_', "");
        let number = if is_hex {
            i64::from_str_radix(&digits.replacen("0x", "", 1), 16).ok().map(Constant::Int)
        } else if digits.contains(['.', 'e', 'E']) {
            digits.parse().ok().map(Constant::Float)
        } else {
            digits.parse().ok().map(Constant::Int)
        };
        number.ok_or_else(|| self.error(ErrorKind::Syntax, start, "this is not an int of 64 bits, nor a float"))
    }

    fn string(&mut self) -> Parsed<Text> {
        let opening = self.raw.cursor();
        self.raw.eat_if("\"");
        let mut text = String::new();
        loop {
            text.push_str(self.raw.eat_until(['"', '\\', '\n']));
            let start = self.raw.cursor();
            if self.raw.eat_if("\"") {
                return Ok(text.into());
            } else if !self.raw.eat_if("\\") {
                return Err(self.error(ErrorKind::Syntax, opening, "this string does not end on its line"));
            }
            let escaped = self.escape().ok_or_else(|| self.error(ErrorKind::Syntax, start, "unknown escape"));
            text.push(escaped.map_err(|fault| fault.help(r#"the escapes are \n \t \r \\ \" and \u{…}"#))?);
        }
    }

    fn escape(&mut self) -> Option<char> {
        if self.raw.eat_if("u{") {
            let code = u32::from_str_radix(self.raw.eat_while(char::is_ascii_hexdigit), 16).ok()?;
            let character = char::from_u32(code)?;
            return self.raw.eat_if("}").then_some(character);
        }
        let escapes = [("n", '\n'), ("t", '\t'), ("r", '\r'), ("\\", '\\'), ("\"", '"')];
        escapes.into_iter().find(|(letter, _)| self.raw.eat_if(*letter)).map(|(_, character)| character)
    }
}
