//! Text to tokens. The lexer also pairs brackets, which gives the parser any lookahead that it needs in one step.

use rustc_hash::FxHashSet;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};
use unscanny::Scanner;

use super::{KEYWORDS, MAX_ERRORS, MAX_NESTING, Operator, Token, TokenKind};
use crate::code::spelling::{continues_word, starts_word};
use crate::code::{BinaryOp, Builtin, LogicOp, Text};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::{SourceFile, Span};

pub(super) struct Lexed {
    /// The last token is `End`.
    pub tokens: Vec<Token>,
    pub comments: Vec<Span>,
    pub errors: Vec<Diagnostic>,
}

pub(super) fn lex(file: &SourceFile) -> Lexed {
    let mut lexer = Lexer::new(file, true);
    lexer.run();
    // After a missing quote, all later code reads as string and all strings as code. A second pass that ends each
    // string with its line finds the one that lacks its quote.
    if lexer.ended_in_string {
        lexer = Lexer::new(file, false);
        lexer.run();
    }
    lexer.lexed
}

pub(super) struct Lexer<'a> {
    file: &'a SourceFile,
    pub text: Scanner<'a>,
    pub strings_span_lines: bool,
    pub ended_in_string: bool,
    lexed: Lexed,
    names: FxHashSet<Text>,
    /// The indexes of the brackets that are still open.
    open: Vec<u32>,
    starts_line: bool,
    indent: u32,
    too_deep: bool,
}

impl<'a> Lexer<'a> {
    fn new(file: &'a SourceFile, strings_span_lines: bool) -> Self {
        Lexer {
            file,
            text: Scanner::new(&file.text),
            strings_span_lines,
            ended_in_string: false,
            lexed: Lexed { tokens: Vec::new(), comments: Vec::new(), errors: Vec::new() },
            names: FxHashSet::default(),
            open: Vec::new(),
            starts_line: true,
            indent: 0,
            too_deep: false,
        }
    }

    fn run(&mut self) {
        while !self.too_deep
            && let Some(character) = self.text.eat()
        {
            self.token(character, self.text.cursor() - character.len_utf8());
        }
        if self.too_deep {
            self.lexed.tokens.clear();
        }
        self.push(TokenKind::End, self.text.cursor());
    }

    fn token(&mut self, first: char, start: usize) {
        let kind = match first {
            '\n' => return self.new_line(),
            '#' => {
                self.text.eat_until('\n');
                return self.lexed.comments.push(self.span_from(start));
            }
            '(' => return self.open(TokenKind::OpenParen, start),
            '[' => return self.open(TokenKind::OpenBracket, start),
            '{' => return self.open(TokenKind::OpenBrace, start),
            ')' => return self.close(TokenKind::CloseParen, start),
            ']' => return self.close(TokenKind::CloseBracket, start),
            '}' => return self.close(TokenKind::CloseBrace, start),
            '"' => match self.string(start, false) {
                kind @ TokenKind::StringStart(_) => return self.open(kind, start),
                kind => kind,
            },
            '0'..='9' => self.number(start).map_or_else(|error| self.invalid(error), TokenKind::Literal),
            '$' if self.text.eat_if('$') => {
                self.outer(start).map_or_else(|error| self.invalid(error), TokenKind::Outer)
            }
            '$' => self.placeholder(start).map_or_else(|error| self.invalid(error), TokenKind::Placeholder),
            ',' => TokenKind::Comma,
            ';' => TokenKind::Semicolon,
            ':' => TokenKind::Colon,
            '\'' => self.tick(start),
            '.' if self.text.eat_if("..") => TokenKind::Ellipsis,
            '.' if self.text.eat_if(".") => TokenKind::DotDot,
            '.' => self.mask_operator(start).map_or(TokenKind::Dot, |it| TokenKind::Operator(Operator::Mask(it))),
            '?' if !self.text.at("..") && self.text.eat_if('.') => TokenKind::OptionalDot,
            '?' if self.text.eat_if("?") => TokenKind::Operator(Operator::Logic(LogicOp::Coalesce)),
            '?' => TokenKind::Question,
            '<' if self.text.eat_if(":") => TokenKind::Subtype,
            // Any Unicode space counts, since code that is pasted from a web page often has no-break spaces.
            _ if first.is_whitespace() => return self.space(first),
            _ if starts_word(first) => self.word(start),
            _ if is_operator_character(first) => return self.operators(start),
            _ => self.stray(first, start),
        };
        self.push(kind, start);
    }

    fn new_line(&mut self) {
        self.starts_line = true;
        self.indent = 0;
    }

    fn space(&mut self, character: char) {
        if self.starts_line {
            self.indent = self.indent.saturating_add(if character == '\t' { 8 - self.indent % 8 } else { 1 });
        }
    }

    fn word(&mut self, start: usize) -> TokenKind {
        self.text.eat_while(continues_word);
        let word = self.text.from(start);
        match KEYWORDS.iter().find(|(keyword, _)| *keyword == word) {
            Some((_, kind)) => kind.clone(),
            None => TokenKind::Name(self.intern(word)),
        }
    }

    /// A run of operator characters is one token, except that each `-` or `!` at its end is a token of its own.
    fn operators(&mut self, start: usize) {
        self.text.eat_while(is_operator_character);
        let run = self.text.from(start);
        let (first, signs) = run.split_at(run.trim_end_matches(['-', '!']).len().max(1));
        self.text.jump(start);
        for symbol in std::iter::once(first).chain(signs.matches(['-', '!'])) {
            let (start, kind) = (self.text.cursor(), self.operator(symbol));
            self.text.expect(symbol);
            self.push(kind, start);
        }
    }

    /// Reads on from a dot, if that begins an operator such as `.<=`.
    fn mask_operator(&mut self, start: usize) -> Option<Builtin> {
        let after = self.text.after();
        let len = [2, 1].into_iter().find(|&len| {
            after.get(..len).is_some_and(|symbol| ["==", "!=", "<=", ">=", "<", ">", "&&", "||"].contains(&symbol))
        })?;
        self.text.jump(self.text.cursor() + len);
        Builtin::from_symbol(self.text.from(start))
    }

    fn operator(&mut self, symbol: &str) -> TokenKind {
        let operator = match symbol {
            "!" => return TokenKind::Bang,
            "=" => return TokenKind::Equals,
            "->" => return TokenKind::Arrow,
            "|>" => return TokenKind::Pipe,
            ">>" => Operator::Then,
            "<<" | "∘" => Operator::After,
            "&&" => Operator::Logic(LogicOp::And),
            "||" => Operator::Logic(LogicOp::Or),
            _ => match BinaryOp::ALL.iter().find(|op| op.symbol() == symbol) {
                Some(op) => Operator::Binary(*op),
                None => Operator::User(self.intern(symbol)),
            },
        };
        TokenKind::Operator(operator)
    }

    /// A tick, or an error if the `'` seems to open a string in single quotes.
    fn tick(&mut self, start: usize) -> TokenKind {
        // In `'text'` the second quote follows the text directly and has no name after it, so neither is a tick.
        let mut line =
            self.text.after().char_indices().take(80).take_while(|(_, next)| !matches!(next, '\n' | '"' | '#'));
        let closing = line.find(|(_, next)| *next == '\'').map(|(index, _)| index);
        let Some(closing) = closing.filter(|index| !self.text.after()[index + 1..].starts_with(starts_word)) else {
            return TokenKind::Tick;
        };
        let content = &self.text.after()[..closing];
        self.text.jump(self.text.cursor() + closing + 1);
        let error = self.error("a string is written in double quotes", start).help(format!("write `\"{content}\"`"));
        self.invalid(error)
    }

    /// Reports a character that starts no token.
    fn stray(&mut self, character: char, start: usize) -> TokenKind {
        const CURLY: [char; 8] = ['“', '”', '„', '‟', '«', '»', '″', '＂'];
        let pasted = |what: &str, plain: &str| {
            (format!("`{character}` is {what}, perhaps pasted from a document"), format!("write `{plain}`"))
        };
        let (message, help) = match character {
            _ if CURLY.contains(&character) => {
                self.text.eat_until(|next: char| next == '\n' || next == '"' || CURLY.contains(&next));
                self.text.eat_if(|next: char| next != '\n');
                pasted("a curly quote", "\"")
            }
            '‘' | '’' | '‚' | '′' | '´' => pasted("a curly quote", "'"),
            '‐' | '‑' | '‒' | '–' | '—' => pasted("a dash", "-"),
            '…' => pasted("an ellipsis in one character", "..."),
            '\u{ff01}'..='\u{ff5e}' => {
                pasted("a full-width character", &char::from((character as u32 - 0xfee0) as u8).to_string())
            }
            '`' => {
                let closing = self.text.after().lines().next().and_then(|line| line.find('`'));
                self.text.jump(self.text.cursor() + closing.map_or(0, |closing| closing + 1));
                ("unexpected backquote".into(), "a string is written in double quotes, and a tick is `'`".into())
            }
            '\\' => ("unexpected `\\` outside a string".into(), "a function is written `x -> x + 1`".into()),
            _ if character.is_control() || character.general_category() == GeneralCategory::Format => {
                (format!("an invisible character, U+{:04X}, stands here", character as u32), "delete it".into())
            }
            _ => (
                format!("unexpected character `{character}` (U+{:04X})", character as u32),
                "it can stand only in a string or a comment".into(),
            ),
        };
        let error = self.error(message, start).help(help);
        self.invalid(error)
    }

    fn open(&mut self, kind: TokenKind, start: usize) {
        if self.open.len() == MAX_NESTING {
            let message = format!("brackets are nested more than {MAX_NESTING} deep");
            let error = Diagnostic::error(ErrorKind::Limit, message).at(self.span_from(start));
            self.lexed.errors = vec![*error.help("name the inner parts with `let`")];
            self.too_deep = true;
        }
        self.open.push(self.lexed.tokens.len() as u32);
        self.push(kind, start);
    }

    /// Pairs a closing bracket with the nearest of its kind. Those in between stay without a partner.
    fn close(&mut self, closer: TokenKind, start: usize) {
        use TokenKind::{StringMiddle, StringStart};
        let written = self.text.from(start);
        let matches =
            |at: &u32| self.lexed.tokens[*at as usize].kind.closer().is_some_and(|it| it.starts_with(written));
        let Some(depth) = self.open.iter().rposition(matches) else { return self.push(closer, start) };
        let opener = self.open[depth];
        self.open.truncate(depth);
        let index = self.lexed.tokens.len();
        let in_string = matches!(self.lexed.tokens[opener as usize].kind, StringStart(_) | StringMiddle(_));
        let kind = if in_string { self.string(start, true) } else { closer };
        match kind {
            StringMiddle(_) => self.open(kind, start),
            _ => self.push(kind, start),
        }
        self.lexed.tokens[opener as usize].partner = Some(index as u32);
        if !in_string {
            self.lexed.tokens[index].partner = Some(opener);
        }
    }

    fn push(&mut self, kind: TokenKind, start: usize) {
        let starts_line = std::mem::take(&mut self.starts_line);
        let token = Token { kind, span: self.span_from(start), starts_line, indent: self.indent, partner: None };
        self.lexed.tokens.push(token);
    }

    fn intern(&mut self, name: &str) -> Text {
        if let Some(known) = self.names.get(name) {
            return known.clone();
        }
        let name = Text::from(name);
        self.names.insert(name.clone());
        name
    }

    pub fn span_from(&self, start: usize) -> Span {
        self.file.span(start..self.text.cursor())
    }

    pub fn error(&self, message: impl Into<String>, start: usize) -> Fault {
        Diagnostic::error(ErrorKind::Syntax, message).at(self.span_from(start))
    }

    /// Records an error, and gives the token that stands for the bad text.
    pub fn invalid(&mut self, error: Fault) -> TokenKind {
        if self.lexed.errors.len() < MAX_ERRORS {
            self.lexed.errors.push(*error);
        }
        TokenKind::Invalid
    }
}

fn is_operator_character(character: char) -> bool {
    if character.is_ascii() {
        "+-*/%^<>=!&|~@".contains(character)
    } else {
        character.general_category() == GeneralCategory::MathSymbol
    }
}
