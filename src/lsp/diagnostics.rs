//! The checker's diagnostics in the protocol's form.

use serde_json::{Value, json};

use super::Document;
use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// An error in a module is shown at the `import`. A module's warnings are left to the module.
pub(super) fn of(document: &Document) -> Vec<Value> {
    let shown = document.diagnostics.iter().filter(|it| it.is_error() || document.holds(it.primary.span));
    shown.map(|diagnostic| converted(document, diagnostic)).collect()
}

fn converted(document: &Document, diagnostic: &Diagnostic) -> Value {
    let Diagnostic { primary, notes, help, .. } = diagnostic;
    let mut lines = vec![diagnostic.message.clone()];
    lines.extend((!primary.text.is_empty()).then(|| primary.text.clone()));
    lines.extend(notes.iter().map(|note| format!("note: {note}")));
    lines.extend(help.iter().map(|help| format!("help: {help}")));
    let mut related: Vec<(Span, &str)> = diagnostic.related.iter().map(|label| (label.span, &*label.text)).collect();
    let mut span = primary.span;
    if let Some(module) = document.sources.file_of(span).filter(|_| !document.holds(span)) {
        lines[0] = format!("{}:{}: {}", module.name, module.line_and_column(span).0, lines[0]);
        related.insert(0, (span, &diagnostic.message));
        let paths = || document.imports().map(|(path, _)| path);
        let direct = paths().find(|path| document.imported_file(path).is_some_and(|file| file.name == module.name));
        span = direct.or_else(|| paths().next()).map_or(Span::NONE, |path| path.span);
    }
    let information = |(span, message)| Some(json!({"location": document.location(span)?, "message": message}));
    json!({
        "range": document.range(span),
        "severity": if diagnostic.is_error() { 1 } else { 2 },
        "code": diagnostic.kind.name(),
        "source": "dollop",
        "message": lines.join("\n"),
        "relatedInformation": related.into_iter().filter_map(information).collect::<Value>(),
    })
}
