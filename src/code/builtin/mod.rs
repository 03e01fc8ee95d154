//! The builtins, each declared once.

use super::Signature;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Builtin {}

impl Builtin {
    pub fn signature(self) -> &'static Signature {
        match self {}
    }
}
