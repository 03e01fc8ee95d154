//! What the editor asks while one types: colours, diagnostics, help, completions and the layout.

use std::sync::Arc;

use gen_lsp_types::Position;
use serde_json::{Value, json};

use super::{Answer, Setup};
use crate::api::{Diagnostic, Error, Level};
use crate::laboratory::markup;
use crate::lsp;
use crate::source::{Origin, SourceFile, Sources};

/// Turns offsets in bytes into offsets in UTF-16 code units.
pub struct Utf16Offsets {
    /// For each character that is longer in bytes: where it ends, and how many more bytes than units lie before that.
    surpluses: Vec<(usize, usize)>,
}

impl Utf16Offsets {
    pub fn of(text: &str) -> Utf16Offsets {
        let mut surplus = 0;
        let note = |(at, character): (usize, char)| {
            surplus += character.len_utf8() - character.len_utf16();
            (at + character.len_utf8(), surplus)
        };
        Utf16Offsets { surpluses: text.char_indices().filter(|(_, it)| !it.is_ascii()).map(note).collect() }
    }

    pub fn range(&self, bytes: std::ops::Range<usize>) -> [usize; 2] {
        [bytes.start, bytes.end].map(|byte| {
            let before = &self.surpluses[..self.surpluses.partition_point(|(end, _)| *end <= byte)];
            byte - before.last().map_or(0, |(_, surplus)| *surplus)
        })
    }
}

fn file_of(text: &str, sources: &mut Sources) -> Arc<SourceFile> {
    sources.add("main.dol", text, Origin::User).expect("a string of JavaScript is far shorter than 4 GB")
}

pub fn highlight(text: &str) -> Value {
    let file = file_of(text, &mut Sources::default());
    let offsets = Utf16Offsets::of(&file.text);
    markup::colours(&file).into_iter().map(|(bytes, class)| json!([offsets.range(bytes), class])).collect()
}

pub fn format(text: &str) -> Answer {
    let mut sources = Sources::default();
    let formatted = crate::format::format(&file_of(text, &mut sources));
    Ok(formatted.map_err(|errors| Error::new(errors, &sources))?.into())
}

/// The errors and warnings of the program and of its rules. Nothing runs, not even to fold a constant.
pub fn check(setup: &Setup) -> Answer {
    Ok(match setup.lower().and_then(|lowered| setup.compiler.clone().level(Level::O0).finish(lowered)) {
        Ok(program) => marks(program.warnings()),
        Err(error) => marks(error.diagnostics()),
    })
}

/// Diagnostics, each at its place.
pub fn marks(diagnostics: &[Diagnostic]) -> Value {
    let mark = |diagnostic: &Diagnostic| {
        let (file, bytes) = diagnostic.place().unzip();
        json!({
            "file": file.map(|file| &file.name),
            "range": file.zip(bytes).map_or([0, 0], |(file, bytes)| Utf16Offsets::of(&file.text).range(bytes)),
            "severity": if diagnostic.is_warning() { "warning" } else { "error" },
            "message": diagnostic.without_excerpts(),
        })
    };
    diagnostics.iter().map(mark).collect()
}

pub fn hover(setup: &Setup, position: Position) -> Value {
    let source = setup.source();
    let hover = lsp::hover_in(source.name, source.text, position, &mut setup.modules());
    hover.map(|hover| json!({"range": hover.range, "html": help(&json!(hover.contents))})).into()
}

pub fn complete(setup: &Setup, position: Position) -> Value {
    let source = setup.source();
    let items = lsp::completions_in(source.name, source.text, position, &mut setup.modules()).unwrap_or_default();
    items.into_iter().map(|item| json!({"label": item.label, "html": help(&json!(item.documentation))})).collect()
}

/// The language server's help as HTML. Its Markdown has only blocks of code, and paragraphs with code in them.
fn help(content: &Value) -> String {
    let (mut html, mut lines) = (String::new(), content["value"].as_str().unwrap_or_default().lines());
    while let Some(line) = lines.next() {
        if line.starts_with("```") {
            let fence = line.trim_end_matches(|letter| letter != '`');
            let code: Vec<&str> = lines.by_ref().take_while(|line| *line != fence).collect();
            html += &format!("<pre>{}</pre>", markup::highlighted(&code.join("\n")));
        } else {
            html += &(markup::prose(line) + "\n");
        }
    }
    html
}
