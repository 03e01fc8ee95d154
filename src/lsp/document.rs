//! An open text, checked together with the modules that it imports.

use std::collections::BTreeMap;

use gen_lsp_types::TextEdit;
use line_index::LineIndex;

use super::uri::path_of;
use crate::check::{Checker, Loaded, Loader};
use crate::diagnostic::Diagnostic;
use crate::format::format;
use crate::source::{Origin, SourceFile, Sources, Span};
use crate::syntax::{self, Name, Token, Tree};

/// The open documents, by URI.
pub(super) type Open = BTreeMap<String, Document>;

pub(super) struct Document {
    pub uri: String,
    /// The text as the editor sent it, with its line ends and byte-order mark.
    pub text: String,
    pub version: Option<i32>,
    /// The loader's key for the document's file, if that exists.
    pub key: Option<String>,
    pub sources: Sources,
    /// An index for each file of `sources`, by the span of the whole file.
    pub line_indexes: BTreeMap<Span, LineIndex>,
    pub syntax: Tree,
    pub tokens: Vec<Token>,
    pub comments: Vec<Span>,
    pub checker: Checker,
    pub diagnostics: Vec<Diagnostic>,
    /// Every import that succeeded, direct or not.
    pub modules: Vec<LoadedModule>,
}

pub(super) struct LoadedModule {
    pub key: String,
    importer: String,
    /// The path as the `import` spells it.
    path: String,
    /// The name of the module's source file.
    name: String,
}

impl Document {
    /// Checks the text, whose imports may be among the `open` documents. Gives `None` if it is too large for spans.
    pub fn new(uri: &str, text: &str, version: Option<i32>, disk: &mut dyn Loader, open: &Open) -> Option<Document> {
        let mut loader = Overlay { disk, open, modules: Vec::new() };
        let (mut sources, mut checker) = (Sources::default(), Checker::default());
        let file = sources.add(&path_of(uri), text, Origin::User)?;
        let diagnostics = checker.check(&file, &mut sources, &mut loader).diagnostics;
        let (tokens, comments) = syntax::tokens(&file);
        Some(Document {
            uri: uri.to_owned(),
            text: text.to_owned(),
            version,
            key: loader.key_of(&file),
            line_indexes: sources.files().map(|file| (file.whole(), LineIndex::new(&file.text))).collect(),
            sources,
            syntax: syntax::parse(&file).0,
            tokens,
            comments,
            checker,
            diagnostics,
            modules: loader.modules,
        })
    }

    /// The edits that format the document. There are none while it has a syntax error.
    pub fn formatting(&self) -> Vec<TextEdit> {
        let file = &self.syntax.file;
        match format(file) {
            Ok(new_text) if new_text != file.text => vec![TextEdit { range: self.range(file.whole()), new_text }],
            _ => Vec::new(),
        }
    }

    /// Whether `span` is in this text, rather than in a module.
    pub fn holds(&self, span: Span) -> bool {
        !span.is_none() && span.start <= self.syntax.file.whole().end
    }

    /// The file that an `import` of this document names.
    pub fn imported_file(&self, path: &Name) -> Option<&SourceFile> {
        let module = self.modules.iter().find(|it| it.importer == self.syntax.file.name && *it.path == *path.text)?;
        // A file that is imported by several paths is named after the first.
        let first = self.modules.iter().find(|first| first.key == module.key)?;
        self.sources.files().find(|file| file.name == first.name)
    }
}

/// Loads a module as the editor has it, if it is open, and otherwise as it is saved.
struct Overlay<'a> {
    disk: &'a mut dyn Loader,
    open: &'a Open,
    modules: Vec<LoadedModule>,
}

impl Loader for Overlay<'_> {
    fn load(&mut self, importer: &SourceFile, path: &str) -> Result<Loaded, String> {
        let mut loaded = self.disk.load(importer, path)?;
        if let Some(open) = self.open.values().find(|document| document.key.as_ref() == Some(&loaded.key)) {
            loaded.text.clone_from(&open.text);
        }
        let (key, name) = (loaded.key.clone(), loaded.name.clone());
        self.modules.push(LoadedModule { key, importer: importer.name.clone(), path: path.to_owned(), name });
        Ok(loaded)
    }

    fn key_of(&mut self, main: &SourceFile) -> Option<String> {
        self.disk.key_of(main)
    }
}
