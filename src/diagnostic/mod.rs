//! Diagnostics as data. Each stage builds its own; one renderer draws them all.

pub mod hints;
mod render;

pub use render::Colour;
#[cfg(feature = "laboratory")]
pub use render::render_remark;

use crate::source::Span;

/// The kind of a fault: the word in `error[kind]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Text that is not a program.
    Syntax,
    /// A name that is unknown, declared twice, or read too early.
    Name,
    /// A module or an exported name that is missing.
    Import,
    /// A `$` where none can stand.
    Placeholder,
    /// Too many, too few or wrongly named arguments.
    Arity,
    /// A value of the wrong type.
    Type,
    /// A value of the right type that makes no sense here.
    Value,
    /// An index outside its array, or a key that a dict lacks.
    Index,
    /// A field that a record lacks.
    Field,
    /// An int result that does not fit 64 bits.
    Overflow,
    /// `//` or `%` of ints by zero.
    ZeroDivision,
    /// A failed `assert`, or `fail`.
    Assert,
    /// Data that cannot be read or written.
    Input,
    /// Too much depth, memory or time.
    Limit,
    /// Malformed stack code.
    Stack,
    /// A malformed rewrite rule.
    Rule,
}

impl ErrorKind {
    /// The word in `error[kind]`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Syntax => "syntax",
            Self::Name => "name",
            Self::Import => "import",
            Self::Placeholder => "placeholder",
            Self::Arity => "arity",
            Self::Type => "type",
            Self::Value => "value",
            Self::Index => "index",
            Self::Field => "field",
            Self::Overflow => "overflow",
            Self::ZeroDivision => "zero-division",
            Self::Assert => "assert",
            Self::Input => "input",
            Self::Limit => "limit",
            Self::Stack => "stack",
            Self::Rule => "rule",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

/// A span, and the text to show under it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub span: Span,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub kind: ErrorKind,
    pub message: String,
    /// Where the fault is. The span is [`Span::NONE`] until a stage that knows the place fills it in.
    pub primary: Label,
    /// Other places that explain the fault.
    pub related: Vec<Label>,
    /// The calls that led to a failure at run time, innermost first.
    pub calls: Vec<Label>,
    pub notes: Vec<String>,
    /// What to try.
    pub help: Option<String>,
}

/// A diagnostic as the error of a `Result`. It is boxed so that the `Result` stays small on paths that succeed.
pub type Fault = Box<Diagnostic>;

impl Diagnostic {
    #[cold]
    pub fn error(kind: ErrorKind, message: impl Into<String>) -> Fault {
        Box::new(Diagnostic {
            severity: Severity::Error,
            kind,
            message: message.into(),
            primary: Label { span: Span::NONE, text: String::new() },
            related: Vec::new(),
            calls: Vec::new(),
            notes: Vec::new(),
            help: None,
        })
    }

    #[cold]
    pub fn warning(kind: ErrorKind, message: impl Into<String>) -> Fault {
        let mut warning = Self::error(kind, message);
        warning.severity = Severity::Warning;
        warning
    }

    pub fn at(mut self: Box<Self>, span: Span) -> Fault {
        self.primary.span = span;
        self
    }

    /// Says `text` under the primary place.
    pub fn label(mut self: Box<Self>, text: impl Into<String>) -> Fault {
        self.primary.text = text.into();
        self
    }

    pub fn related(mut self: Box<Self>, span: Span, text: impl Into<String>) -> Fault {
        self.related.push(Label { span, text: text.into() });
        self
    }

    pub fn note(mut self: Box<Self>, text: impl Into<String>) -> Fault {
        self.notes.push(text.into());
        self
    }

    pub fn help(mut self: Box<Self>, text: impl Into<String>) -> Fault {
        self.help = Some(text.into());
        self
    }

    /// Suggests the candidate whose spelling is nearest to `wrong`, if it is near enough to be a typo.
    pub fn did_you_mean<'a>(self: Box<Self>, wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> Fault {
        let tolerance = (wrong.chars().count() / 3).clamp(1, 8);
        let lower = wrong.to_lowercase();
        let nearest = candidates
            .into_iter()
            .filter(|name| name.len().abs_diff(wrong.len()) <= 4 * tolerance && name.len() <= 256)
            .map(|name| (strsim::osa_distance(&lower, &name.to_lowercase()), name))
            .min();
        match nearest {
            Some((distance, name)) if distance <= tolerance => self.help(format!("did you mean `{name}`?")),
            _ => self,
        }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

/// `1 argument`, `2 arguments`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `a first`, `a second`, `an 11th`: for the item at `index`, counted from 0.
pub fn an_ordinal(index: usize) -> String {
    const WORDS: [&str; 7] = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh"];
    if let Some(word) = WORDS.get(index) {
        return format!("a {word}");
    }
    let number = index + 1;
    let suffix = match (number % 100, number % 10) {
        (11..=13, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    };
    let vowel = matches!(number, 11 | 18) || number.to_string().starts_with('8');
    format!("{} {number}{suffix}", if vowel { "an" } else { "a" })
}
