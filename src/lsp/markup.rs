//! Help is written in Markdown, and sent in the form that the editor asks for.

use serde_json::{Value, json};

#[derive(Clone, Copy, Default)]
pub(super) enum Markup {
    #[default]
    Markdown,
    PlainText,
}

impl Markup {
    /// The first that we know of the editor's formats, which it lists best first.
    pub fn among(formats: &Value) -> Markup {
        let known = |format: &Value| match format.as_str()? {
            "markdown" => Some(Markup::Markdown),
            "plaintext" => Some(Markup::PlainText),
            _ => None,
        };
        formats.as_array().into_iter().flatten().find_map(known).unwrap_or_default()
    }

    pub fn content(self, markdown: &str) -> Value {
        match self {
            Markup::Markdown => json!({"kind": "markdown", "value": markdown.trim_end()}),
            Markup::PlainText => json!({"kind": "plaintext", "value": without_fences(markdown).trim_end()}),
        }
    }
}

/// The text with an empty line after each block of code, in place of its fences.
fn without_fences(markdown: &str) -> String {
    let (mut text, mut open_fence) = (String::new(), None);
    for line in markdown.lines() {
        match open_fence {
            None if line.starts_with("```") => open_fence = Some(line.trim_end_matches(|it| it != '`')),
            Some(fence) if line == fence => {
                open_fence = None;
                text.push('\n');
            }
            _ => text.extend([line, "\n"]),
        }
    }
    text
}
