//! `dollop lsp`.

use std::io;

use super::console::cause;
use super::files::Modules;
use super::{Outcome, Stop};
use crate::diagnostic::{Diagnostic, ErrorKind};

/// The protocol asks for status 1 when the editor leaves without a shutdown.
pub fn lsp() -> Outcome {
    match crate::lsp::serve(&mut io::stdin().lock(), &mut io::stdout().lock(), &mut Modules) {
        Ok(true) => Ok(()),
        Ok(false) => Err(Stop::Status(1)),
        Err(error) => {
            Err(Stop::failed(Diagnostic::error(ErrorKind::Input, format!("lost the editor: {}", cause(&error)))))
        }
    }
}
