//! Finds the calls in tail position. Whoever writes a function's body marks them, before any optimization.

#![deny(clippy::wildcard_enum_match_arm)]

use super::word::{block_word, function_word, simple_word, slot_word, stack_word};
use super::{Block, BuiltinForm, CallKind, Instr, Word};
use crate::deep;

/// The body of a function, with its tail calls marked.
pub fn with_tail_calls(body: &[Instr]) -> Block {
    let mut body = body.to_vec();
    mark_tail_calls(&mut body);
    body.into()
}

pub fn mark_tail_calls(body: &mut [Instr]) {
    mark(body, true);
}

/// `ends_function` tells whether the value of the block is the function's result.
fn mark(block: &mut [Instr], ends_function: bool) {
    let mut is_last = ends_function;
    for instr in block.iter_mut().rev() {
        if is_last && may_reuse_frame(instr) {
            instr.place = instr.place.with_call_kind(CallKind::Tail);
        }
        // A `return` in a scope leaves only the scope.
        let may_hold_tail_call = is_last || !matches!(instr.word, Word::Scope(_));
        if may_hold_tail_call && !instr.word.inner_blocks().is_empty() {
            instr.word = instr.word.map_inner_blocks(|inner| {
                let mut inner = inner.to_vec();
                deep(|| mark(&mut inner, is_last));
                inner.into()
            });
        }
        is_last = instr.word == Word::Return;
    }
}

/// The code of a builtin has no places. It gives up its frame only to loop, so that a trace can name its callback.
fn may_reuse_frame(instr: &Instr) -> bool {
    match instr.word {
        Word::Apply(_) | Word::Invoke(_) => !instr.place.span.is_none(),
        Word::Builtin(builtin, _) => builtin.form() == BuiltinForm::Derived && instr.place.span.is_none(),
        Word::Array(_) | Word::Splice(_) => false,
        stack_word!() | slot_word!() | function_word!() | block_word!() | simple_word!() => false,
    }
}
