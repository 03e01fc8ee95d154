//! The language server. It keeps the editor's texts, checks each again when it changes, and answers from the checker's
//! tree. This module opens no file: messages come through a reader, and modules through a loader.
//!
//! No message ends the server but `exit`. A request that makes no sense gets an error, and a notification a log line.

mod completion;
mod diagnostics;
mod document;
mod hover;
mod markup;
mod position;
mod symbol;
mod thunk;
mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufRead, Write};

use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use crate::check::Loader;
use document::{Document, Overlay};
use markup::Markup;
use wire::Fidelity;

/// Serves one editor until it says `exit` or hangs up. Says whether it asked for a shutdown first.
pub fn serve(input: &mut impl BufRead, output: &mut impl Write, disk: &mut dyn Loader) -> io::Result<bool> {
    let (documents, exact, hover_markup, completion_markup, outbox) = Default::default();
    let mut server = Server { phase: Phase::New, documents, exact, hover_markup, completion_markup, disk, outbox };
    while let Some(received) = wire::read(input)? {
        match received {
            Ok((Message::Request(request), _)) => server.request(request),
            Ok((Message::Notification(notification), _)) if notification.method == "exit" => break,
            Ok((Message::Notification(notification), fidelity)) => server.notification(&notification, fidelity),
            Ok((Message::Response(_), _)) => {}
            Err((id, refusal)) => {
                // It may have been a change to any document.
                server.exact.clear();
                wire::refuse(output, &id, &refusal)?;
            }
        }
        server.outbox.drain(..).try_for_each(|message| message.write(output))?;
    }
    Ok(server.phase == Phase::ShutDown)
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    New,
    Running,
    ShutDown,
}

/// Why a message is not acted on.
struct Refusal(ErrorCode, String);

impl Refusal {
    fn params(problem: &str) -> Refusal {
        Refusal(ErrorCode::InvalidParams, problem.to_owned())
    }
}

struct Server<'a> {
    phase: Phase,
    /// The open documents, by URI.
    documents: BTreeMap<String, Document>,
    /// The URIs of those whose text is surely the editor's. Edits to any other would overwrite what was typed.
    exact: BTreeSet<String>,
    hover_markup: Markup,
    completion_markup: Markup,
    disk: &'a mut dyn Loader,
    outbox: Vec<Message>,
}

impl Server<'_> {
    fn request(&mut self, Request { id, method, params }: Request) {
        let response = match self.answer(&method, &params) {
            Ok(result) => Response::new_ok(id, result),
            Err(Refusal(code, message)) => Response::new_err(id, code as i32, message),
        };
        self.outbox.push(response.into());
    }

    fn answer(&mut self, method: &str, params: &Value) -> Result<Value, Refusal> {
        let at_position = |answer: &dyn Fn(&Document, u32) -> Option<Value>| {
            let document = self.document(params)?;
            let offset = document.offset(&params["position"]);
            let offset = offset.ok_or_else(|| Refusal::params("`position` needs a `line` and a `character`"))?;
            Ok(answer(document, offset).unwrap_or_default())
        };
        match (self.phase, method) {
            (Phase::New, "initialize") => {
                let abilities = &params["capabilities"]["textDocument"];
                self.hover_markup = Markup::among(&abilities["hover"]["contentFormat"]);
                self.completion_markup =
                    Markup::among(&abilities["completion"]["completionItem"]["documentationFormat"]);
                self.phase = Phase::Running;
                Ok(introduction())
            }
            (Phase::New, _) => Err(Refusal(ErrorCode::ServerNotInitialized, "`initialize` comes first".into())),
            (Phase::ShutDown, _) | (_, "initialize") => {
                Err(Refusal(ErrorCode::InvalidRequest, format!("it is too late for `{method}`")))
            }
            (_, "shutdown") => {
                self.phase = Phase::ShutDown;
                Ok(Value::Null)
            }
            (_, "textDocument/hover") => at_position(&|document, at| hover::hover(document, at, self.hover_markup)),
            (_, "textDocument/definition") => at_position(&symbol::definition),
            (_, "textDocument/completion") => {
                at_position(&|document, at| completion::complete(document, at, self.completion_markup))
            }
            (_, "textDocument/formatting") => self.formatting(params),
            _ => Err(Refusal(ErrorCode::MethodNotFound, format!("`{method}` is not supported"))),
        }
    }

    fn formatting(&mut self, params: &Value) -> Result<Value, Refusal> {
        let document = self.document(params)?;
        if self.exact.contains(&document.uri) {
            return Ok(document.formatting());
        }
        self.warn(
            "window/showMessage",
            "not formatted: the text is not valid Unicode, or a change to it was unreadable",
        );
        Ok(json!([]))
    }

    fn document(&self, params: &Value) -> Result<&Document, Refusal> {
        let uri = uri_in(params)?;
        self.documents.get(uri).ok_or_else(|| Refusal::params(&format!("{uri} is not open")))
    }

    fn notification(&mut self, Notification { method, params }: &Notification, fidelity: Fidelity) {
        if self.phase == Phase::Running
            && let Err(Refusal(_, problem)) = self.follow(method, params, fidelity)
        {
            // A change may have been lost.
            match uri_in(params) {
                Ok(uri) => _ = self.exact.remove(uri),
                Err(_) => self.exact.clear(),
            }
            self.warn("window/logMessage", &format!("{method}: {problem}"));
        }
    }

    fn follow(&mut self, method: &str, params: &Value, fidelity: Fidelity) -> Result<(), Refusal> {
        let version = params["textDocument"]["version"].as_i64();
        match method {
            "textDocument/didOpen" => {
                self.edit(uri_in(params)?, &params["textDocument"]["text"], version, fidelity)?;
                self.check_importers(uri_in(params)?);
            }
            "textDocument/didChange" => {
                self.document(params)?;
                let change = params["contentChanges"].as_array().and_then(|changes| changes.last());
                let whole = change.filter(|change| change["range"].is_null());
                self.edit(uri_in(params)?, whole.map_or(&Value::Null, |change| &change["text"]), version, fidelity)?;
                self.check_importers(uri_in(params)?);
            }
            "textDocument/didClose" => {
                let uri = uri_in(params)?;
                self.documents.remove(uri);
                self.exact.remove(uri);
                self.notify("textDocument/publishDiagnostics", json!({"uri": uri, "diagnostics": []}));
                self.check_again(|_| true);
            }
            // A module that was missing may be there now.
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => self.check_again(|_| true),
            _ => {}
        }
        Ok(())
    }

    fn edit(&mut self, uri: &str, text: &Value, version: Option<i64>, fidelity: Fidelity) -> Result<(), Refusal> {
        let text = text.as_str().ok_or_else(|| Refusal::params("the whole `text` is missing"))?;
        let document = Document::new(uri, text, version, &mut Overlay::new(self.disk, &self.documents));
        self.publish(document.ok_or_else(|| Refusal::params("the text is too large"))?);
        match fidelity {
            Fidelity::Exact => self.exact.insert(uri.to_owned()),
            Fidelity::Mended => self.exact.remove(uri),
        };
        Ok(())
    }

    fn check_importers(&mut self, uri: &str) {
        let Some(key) = self.documents.get(uri).and_then(|document| document.key.clone()) else { return };
        self.check_again(|other| other.uri != uri && other.modules.iter().any(|module| module.key == key));
    }

    fn check_again(&mut self, is_stale: impl Fn(&Document) -> bool) {
        let stale = self.documents.values().filter(|document| is_stale(document));
        let fresh = stale.filter_map(|old| old.checked_again(&mut Overlay::new(self.disk, &self.documents)));
        fresh.collect::<Vec<_>>().into_iter().for_each(|document| self.publish(document));
    }

    fn publish(&mut self, document: Document) {
        let mut params = json!({"uri": document.uri, "diagnostics": diagnostics::of(&document)});
        if let Some(version) = document.version {
            params["version"] = version.into();
        }
        self.notify("textDocument/publishDiagnostics", params);
        self.documents.insert(document.uri.clone(), document);
    }

    fn warn(&mut self, method: &str, message: &str) {
        const WARNING: u8 = 2;
        self.notify(method, json!({"type": WARNING, "message": message}));
    }

    fn notify(&mut self, method: &str, params: Value) {
        self.outbox.push(Notification { method: method.to_owned(), params }.into());
    }
}

fn uri_in(params: &Value) -> Result<&str, Refusal> {
    params["textDocument"]["uri"].as_str().ok_or_else(|| Refusal::params("`textDocument.uri` is missing"))
}

fn introduction() -> Value {
    const WHOLE_TEXT: u8 = 1;
    json!({
        "serverInfo": {"name": "dollop", "version": env!("CARGO_PKG_VERSION")},
        "capabilities": {
            "positionEncoding": "utf-16",
            "textDocumentSync": {"openClose": true, "change": WHOLE_TEXT, "save": true},
            "hoverProvider": true,
            "definitionProvider": true,
            "completionProvider": {"triggerCharacters": [".", "'"]},
            "documentFormattingProvider": true,
        },
    })
}
