//! The server's side of the protocol. It keeps the editor's texts, and checks each again when it changes.
//!
//! No message ends the server but `exit`. A request that makes no sense gets an error, and a notification a log line.
//! What the server sends has the protocol's types. What it receives is read field by field, so that a message is not
//! refused over a field that the server never uses.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufRead, Write};

use gen_lsp_types::{
    CompletionOptions, InitializeResult, LogMessageNotification, LogMessageParams, MarkupKind, MessageType, Position,
    PositionEncodingKind, PublishDiagnosticsNotification, PublishDiagnosticsParams, ServerCapabilities, ServerInfo,
    ShowMessageNotification, ShowMessageParams, TextDocumentSyncKind, TextDocumentSyncOptions, TextEdit,
};
use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use super::document::{self, Document};
use super::wire::{self, Fidelity, ProtocolError};
use super::{completion, diagnostics, hover, markup, symbol};
use crate::check::Loader;

/// Serves one editor until it says `exit` or hangs up. Returns whether it asked for a shutdown first.
pub fn serve(input: &mut impl BufRead, output: &mut impl Write, disk: &mut dyn Loader) -> io::Result<bool> {
    let mut server = Server {
        phase: Phase::New,
        documents: BTreeMap::new(),
        in_sync: BTreeSet::new(),
        hover_markup: MarkupKind::Markdown,
        completion_markup: MarkupKind::Markdown,
        disk,
        outbox: Vec::new(),
    };
    while let Some(received) = wire::read(input)? {
        match received {
            Ok((Message::Request(request), _)) => server.request(request),
            Ok((Message::Notification(notification), _)) if notification.method == "exit" => break,
            Ok((Message::Notification(notification), fidelity)) => server.notification(&notification, fidelity),
            Ok((Message::Response(_), _)) => {}
            Err((id, error)) => {
                // The unreadable message may have been a change to any document.
                server.in_sync.clear();
                wire::refuse(output, &id, &error)?;
            }
        }
        for message in server.outbox.drain(..) {
            message.write(output)?;
        }
    }
    Ok(server.phase == Phase::ShutDown)
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    New,
    Running,
    ShutDown,
}

struct Server<'a> {
    phase: Phase,
    documents: document::Open,
    /// The URIs of the documents whose text is surely the editor's. Formatting another would overwrite what was typed.
    in_sync: BTreeSet<String>,
    hover_markup: MarkupKind,
    completion_markup: MarkupKind,
    disk: &'a mut dyn Loader,
    outbox: Vec<Message>,
}

impl Server<'_> {
    fn request(&mut self, Request { id, method, params }: Request) {
        let response = match self.answer(&method, &params) {
            Ok(result) => Response::new_ok(id, result),
            Err(ProtocolError(code, message)) => Response::new_err(id, code as i32, message),
        };
        self.outbox.push(response.into());
    }

    fn answer(&mut self, method: &str, params: &Value) -> Result<Value, ProtocolError> {
        match (self.phase, method) {
            (Phase::New, "initialize") => {
                let capabilities = &params["capabilities"]["textDocument"];
                self.hover_markup = markup::preferred(&capabilities["hover"]["contentFormat"]);
                self.completion_markup =
                    markup::preferred(&capabilities["completion"]["completionItem"]["documentationFormat"]);
                self.phase = Phase::Running;
                Ok(json!(initialize_result()))
            }
            (Phase::New, _) => Err(ProtocolError(ErrorCode::ServerNotInitialized, "`initialize` comes first".into())),
            (Phase::ShutDown, _) | (_, "initialize") => {
                Err(ProtocolError(ErrorCode::InvalidRequest, format!("it is too late for `{method}`")))
            }
            (_, "shutdown") => {
                self.phase = Phase::ShutDown;
                Ok(Value::Null)
            }
            (_, "textDocument/hover") => {
                let (document, offset) = self.cursor(params)?;
                Ok(json!(hover::hover(document, offset, &self.hover_markup)))
            }
            (_, "textDocument/definition") => {
                let (document, offset) = self.cursor(params)?;
                Ok(json!(symbol::definition(document, offset)))
            }
            (_, "textDocument/completion") => {
                let (document, offset) = self.cursor(params)?;
                Ok(json!(completion::complete(document, offset, &self.completion_markup)))
            }
            (_, "textDocument/formatting") => Ok(json!(self.formatting(params)?)),
            _ => Err(ProtocolError(ErrorCode::MethodNotFound, format!("`{method}` is not supported"))),
        }
    }

    fn formatting(&mut self, params: &Value) -> Result<Vec<TextEdit>, ProtocolError> {
        let document = self.document(params)?;
        if self.in_sync.contains(&document.uri) {
            return Ok(document.formatting());
        }
        let message = "not formatted: the text is not valid Unicode, or a change to it was unreadable".into();
        self.notify::<ShowMessageNotification>(ShowMessageParams { kind: MessageType::Warning, message });
        Ok(Vec::new())
    }

    /// The document and the offset that a request asks about.
    fn cursor(&self, params: &Value) -> Result<(&Document, u32), ProtocolError> {
        let document = self.document(params)?;
        let number = |name| params["position"][name].as_u64().map(|number| u32::try_from(number).unwrap_or(u32::MAX));
        let (Some(line), Some(character)) = (number("line"), number("character")) else {
            return Err(ProtocolError::invalid_params("`position` needs a `line` and a `character`"));
        };
        Ok((document, document.offset(Position { line, character })))
    }

    fn document(&self, params: &Value) -> Result<&Document, ProtocolError> {
        let uri = uri_in(params)?;
        self.documents.get(uri).ok_or_else(|| ProtocolError::invalid_params(&format!("{uri} is not open")))
    }

    fn notification(&mut self, Notification { method, params }: &Notification, fidelity: Fidelity) {
        if self.phase == Phase::Running
            && let Err(ProtocolError(_, problem)) = self.synchronize(method, params, fidelity)
        {
            // A change may have been lost.
            match uri_in(params) {
                Ok(uri) => _ = self.in_sync.remove(uri),
                Err(_) => self.in_sync.clear(),
            }
            let message = format!("{method}: {problem}");
            self.notify::<LogMessageNotification>(LogMessageParams { kind: MessageType::Warning, message });
        }
    }

    /// Keeps the documents and their diagnostics up to date with a notification.
    fn synchronize(&mut self, method: &str, params: &Value, fidelity: Fidelity) -> Result<(), ProtocolError> {
        let version = params["textDocument"]["version"].as_i64().and_then(|version| version.try_into().ok());
        match method {
            "textDocument/didOpen" => self.edit(uri_in(params)?, &params["textDocument"]["text"], version, fidelity)?,
            "textDocument/didChange" => {
                self.document(params)?;
                let change = params["contentChanges"].as_array().and_then(|changes| changes.last());
                let whole = change.filter(|change| change["range"].is_null());
                self.edit(uri_in(params)?, whole.map_or(&Value::Null, |change| &change["text"]), version, fidelity)?;
            }
            "textDocument/didClose" => {
                let uri = uri_in(params)?;
                self.documents.remove(uri);
                self.in_sync.remove(uri);
                let params = PublishDiagnosticsParams { uri: uri.into(), version: None, diagnostics: Vec::new() };
                self.notify::<PublishDiagnosticsNotification>(params);
                self.check_again(|_| true);
            }
            // A module that was missing may be there now.
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => self.check_again(|_| true),
            _ => {}
        }
        Ok(())
    }

    fn edit(&mut self, uri: &str, text: &Value, version: Option<i32>, fidelity: Fidelity) -> Result<(), ProtocolError> {
        let text = text.as_str().ok_or_else(|| ProtocolError::invalid_params("the whole `text` is missing"))?;
        let document = Document::new(uri, text, version, self.disk, &self.documents);
        self.publish(document.ok_or_else(|| ProtocolError::invalid_params("the text is too large"))?);
        match fidelity {
            Fidelity::Exact => self.in_sync.insert(uri.to_owned()),
            Fidelity::Lossy => self.in_sync.remove(uri),
        };
        if let Some(key) = self.documents[uri].key.clone() {
            self.check_again(|other| other.uri != uri && other.modules.iter().any(|module| module.key == key));
        }
        Ok(())
    }

    fn check_again(&mut self, is_stale: impl Fn(&Document) -> bool) {
        let stale = self.documents.values().filter(|document| is_stale(document));
        let fresh = stale.filter_map(|old| Document::new(&old.uri, &old.text, old.version, self.disk, &self.documents));
        for document in fresh.collect::<Vec<_>>() {
            self.publish(document);
        }
    }

    fn publish(&mut self, document: Document) {
        self.notify::<PublishDiagnosticsNotification>(PublishDiagnosticsParams {
            uri: document.uri.as_str().into(),
            version: document.version,
            diagnostics: diagnostics::of(&document),
        });
        self.documents.insert(document.uri.clone(), document);
    }

    fn notify<N: gen_lsp_types::Notification>(&mut self, params: N::Params) {
        self.outbox.push(Notification::new(N::METHOD.to_string(), params).into());
    }
}

fn uri_in(params: &Value) -> Result<&str, ProtocolError> {
    params["textDocument"]["uri"].as_str().ok_or_else(|| ProtocolError::invalid_params("`textDocument.uri` is missing"))
}

fn initialize_result() -> InitializeResult {
    let sync = TextDocumentSyncOptions {
        open_close: Some(true),
        change: Some(TextDocumentSyncKind::Full),
        save: Some(true.into()),
        ..Default::default()
    };
    let completion = CompletionOptions { trigger_characters: Some(vec![".".into(), "'".into()]), ..Default::default() };
    InitializeResult {
        server_info: Some(ServerInfo { name: "dollop".into(), version: Some(env!("CARGO_PKG_VERSION").into()) }),
        capabilities: ServerCapabilities {
            position_encoding: Some(PositionEncodingKind::UTF16),
            text_document_sync: Some(sync.into()),
            hover_provider: Some(true.into()),
            definition_provider: Some(true.into()),
            completion_provider: Some(completion),
            document_formatting_provider: Some(true.into()),
            ..Default::default()
        },
    }
}
