//! The checker's diagnostics in the protocol's form.

use gen_lsp_types::{Code, DiagnosticRelatedInformation, DiagnosticSeverity};

use super::Document;
use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// The diagnostics to show in a document. An error in a module is shown at the `import`, and its warnings are not
/// shown.
pub(super) fn of(document: &Document) -> Vec<gen_lsp_types::Diagnostic> {
    let shown = document.diagnostics.iter().filter(|it| it.is_error() || document.holds(it.primary.span));
    shown.map(|diagnostic| converted(document, diagnostic)).collect()
}

fn converted(document: &Document, diagnostic: &Diagnostic) -> gen_lsp_types::Diagnostic {
    let mut message = diagnostic.without_excerpts();
    let mut related: Vec<(Span, &str)> = diagnostic.related.iter().map(|label| (label.span, &*label.text)).collect();
    let mut span = diagnostic.primary.span;
    if !document.holds(span)
        && let Some(module) = document.sources.file_of(span)
    {
        message = format!("{}:{}: {message}", module.name, module.line_and_column(span).0);
        related.insert(0, (span, &diagnostic.message));
        let paths = || document.syntax.imports().map(|(_, path, _)| path);
        let direct = paths().find(|path| document.imported_file(path).is_some_and(|file| file.name == module.name));
        span = direct.or_else(|| paths().next()).map_or(Span::NONE, |path| path.span);
    }
    let information = |(span, message): (Span, &str)| {
        Some(DiagnosticRelatedInformation { location: document.location(span)?, message: message.to_owned() })
    };
    gen_lsp_types::Diagnostic {
        range: document.range(span),
        severity: Some(if diagnostic.is_error() { DiagnosticSeverity::Error } else { DiagnosticSeverity::Warning }),
        code: Some(Code::String(diagnostic.kind.name().into())),
        source: Some("dollop".into()),
        message: message.into(),
        related_information: Some(related.into_iter().filter_map(information).collect()),
        ..Default::default()
    }
}
