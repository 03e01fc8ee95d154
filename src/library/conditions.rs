//! The fault for a condition that is no bool.

use crate::code::{Builtin, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Tag, Value};

/// `word` is what tests it.
#[cold]
pub fn not_a_condition(word: &Word, value: Value) -> Fault {
    let found = value.a_type();
    let message = match word {
        Word::Logic(op, _) => format!("`{}` needs a bool on its left, but that is {found}", op.symbol()),
        Word::Builtin(builtin, _) if builtin.columns().selects_by_mask => {
            format!("`{}` needs a mask of bools, but it holds {found}", builtin.name())
        }
        Word::Builtin(builtin, _) => {
            format!("`{}` needs its function to give a bool, but it gave {found}", builtin.name())
        }
        _ => format!("`if` needs a bool, but the condition is {found}"),
    };
    let fault = Diagnostic::error(ErrorKind::Type, message);
    let columns = word.as_builtin().map(Builtin::columns);
    match value.tag() {
        Tag::Array if columns.is_some_and(|it| it.takes_mask || it.selects_by_mask) => {
            fault.help("`flatten` makes one mask of the rows of a grid, and `any` and `all` make one bool of a mask")
        }
        Tag::Int | Tag::Float if columns.is_some_and(|it| it.selects_by_mask) => {
            fault.help("`numbers .!= 0` makes a mask, and `select` takes indexes")
        }
        Tag::Fn | Tag::Thunk => fault.help("it is still waiting for an argument: call it, as in `p($0)`"),
        Tag::Array => fault.help("`any` and `all` make one bool of a mask, and `.&&` and `.||` join two masks"),
        Tag::None => fault.help("test for it with `!= none`, or give a default with `??`"),
        _ => fault.help("only a bool is a condition: compare it, as in `!= 0`"),
    }
}
