//! The language server, which answers from the checker's tree. This module opens no file: messages come through a
//! reader, and modules through a loader. The playground asks about one text at a time, without the server.

mod completion;
#[cfg(feature = "cli")]
mod diagnostics;
mod document;
mod hover;
mod markup;
mod position;
#[cfg(feature = "cli")]
mod server;
mod symbol;
mod thunk;
mod uri;
#[cfg(feature = "cli")]
mod wire;

use gen_lsp_types::{CompletionItem, Hover, MarkupKind, Position};

use crate::check::Loader;
use document::Document;
#[cfg(feature = "cli")]
pub use server::serve;

/// What hovering at a position of a text shows, as Markdown.
pub fn hover_in(name: &str, text: &str, position: Position, modules: &mut dyn Loader) -> Option<Hover> {
    let document = Document::new(name, text, None, modules, &document::Open::new())?;
    hover::hover(&document, document.offset(position), &MarkupKind::Markdown)
}

/// The names that can stand at a position of a text, with their help as Markdown.
pub fn completions_in(
    name: &str,
    text: &str,
    position: Position,
    modules: &mut dyn Loader,
) -> Option<Vec<CompletionItem>> {
    let document = Document::new(name, text, None, modules, &document::Open::new())?;
    completion::complete(&document, document.offset(position), &MarkupKind::Markdown)
}
