//! The playground's side of the compiler: a request in JSON gets an answer in JSON. `playground/src/protocol.ts` has
//! the same types. Nothing here is part of the library's interface.
//!
//! No state lasts from one request to the next, so the page may end a worker at any time. Offsets count UTF-16 code
//! units, as JavaScript does.
#![allow(missing_docs)]

mod editor;
mod laboratory;
mod run;
mod stack;
mod steps;
mod workspace;

use std::rc::Rc;

use gen_lsp_types::Position;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::Error;
use workspace::{Setup, Workspace};

#[cfg(target_family = "wasm")]
pub(crate) use stack::one_level_down;
pub use stack::set_stack_switch;

/// What the page gives a request besides its text.
pub trait Page {
    /// The `size` bytes of the workspace's file at `index`.
    fn file(&self, index: usize, size: usize) -> Vec<u8>;

    /// Shows text at once, while the request is still running.
    fn write(&self, stream: Stream, text: &str);

    /// Seconds since some fixed moment.
    fn clock(&self) -> f64;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    /// What `print` writes.
    Output,
    /// What the command would write on standard error, apart from the fault that ends it.
    Messages,
    /// The result, as the command would print it.
    Result,
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Request {
    Highlight { text: String },
    Format { text: String },
    Check { workspace: Workspace },
    Hover { workspace: Workspace, position: Position },
    Complete { workspace: Workspace, position: Position },
    Run { workspace: Workspace, views: bool },
    Compile { workspace: Workspace },
    Trace { workspace: Workspace },
    Explain { workspace: Workspace, rule: Option<String> },
    CheckRules { workspace: Workspace },
}

/// Why a request has no answer.
enum Failure {
    /// The request or its options make no sense.
    Usage(String),
    Refused(Error),
}

type Answer<T = Value> = Result<T, Failure>;

/// `{"ok": …}`, or else `{"failure": …}`.
pub fn answer(request: &[u8], page: Rc<dyn Page>) -> String {
    let request = serde_json::from_slice(request).map_err(|error| Failure::Usage(format!("error: {error}")));
    // Once here, so that each recursion below finds a stack of known size, and allocates none of its own.
    match crate::deep(|| perform(request?, page)) {
        Ok(answer) => json!({"ok": answer}),
        Err(Failure::Usage(text)) => json!({"failure": {"status": 2, "text": text, "marks": []}}),
        Err(Failure::Refused(error)) => json!({"failure": failure(3, &error)}),
    }
    .to_string()
}

fn perform(request: Request, page: Rc<dyn Page>) -> Answer {
    let setup = |workspace| Setup::new(workspace, page);
    match request {
        Request::Highlight { text } => Ok(editor::highlight(&text)),
        Request::Format { text } => editor::format(&text),
        Request::Check { workspace } => editor::check(&setup(workspace)?),
        Request::Hover { workspace, position } => Ok(editor::hover(&setup(workspace)?, position)),
        Request::Complete { workspace, position } => Ok(editor::complete(&setup(workspace)?, position)),
        Request::Run { workspace, views } => run::run(&setup(workspace)?, views),
        Request::Compile { workspace } => run::compile(&setup(workspace)?),
        Request::Trace { workspace } => steps::trace(&setup(workspace)?),
        Request::Explain { workspace, rule } => laboratory::explain(&setup(workspace)?, rule),
        Request::CheckRules { workspace } => laboratory::check_rules(&setup(workspace)?),
    }
}

/// An error, with the status that the command would exit with.
fn failure(status: u8, error: &Error) -> Value {
    json!({"status": status, "text": error.to_string(), "marks": editor::marks(error.diagnostics())})
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Refused(error)
    }
}
