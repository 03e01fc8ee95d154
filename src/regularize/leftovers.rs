//! The stack that a program leaves. Its translation has one result, so that is an array of all that the stack is made
//! from. An open thunk prints as its code, so it is put together again from its block and its captures.

use std::sync::Arc;

use super::assignments::Assigned;
use super::possible::Possible;
use super::thunks::{CaptureRole, with_literals};
use super::walker::{Computed, FrameWalker, StackItem, split};
use super::{StackUse, Walked, require};
use crate::code::thunk::Thunk;
use crate::code::{Constant, Instr, ThunkLiteral, Word};
use crate::runtime::{Heap, Rope, Tag, Value};
use crate::source::Span;

/// The values on the stack, bottom first. After their parts, the array has the function of an open thunk on top.
pub struct Leftovers(Vec<Leftover>);

enum Leftover {
    Plain,
    /// A thunk, and the place of its last word.
    Open(Thunk<CaptureRole>, Span),
}

impl FrameWalker<'_, '_> {
    /// The result of `main`.
    pub fn leftovers(&mut self) -> Walked<Vec<Computed>> {
        let stack = std::mem::take(&mut self.state.stack);
        let top = self.as_computed(stack.last().cloned().unwrap_or(StackItem::Plain(Computed::none())))?;
        self.analysis.expose(&top.possible)?;
        if self.analysis.stack_use == StackUse::Top || stack.len() == 1 && !top.possible.may_be_open {
            return Ok(vec![top]);
        }
        let (mut leftovers, mut parts) = (Vec::new(), Vec::new());
        for item in stack {
            leftovers.push(self.leftover(item, &mut parts)?);
        }
        if let Some(Leftover::Open(..)) = leftovers.last() {
            parts.push(top);
        }
        self.analysis.leftovers = Some(Leftovers(leftovers));
        let (atoms, _) = split(parts);
        let array = self.assign(Assigned::Word(Word::Array(atoms.len() as u32)), Span::NONE.into(), atoms, 1);
        Ok(array.into_iter().map(|atom| Computed { atom, possible: Possible::DATA }).collect())
    }

    fn leftover(&mut self, item: StackItem, parts: &mut Vec<Computed>) -> Walked<Leftover> {
        const UNKNOWN: &str =
            "leaves an open thunk, which prints as code that only the run can tell: `seal` that thunk";
        match item {
            StackItem::Plain(value) => {
                require(!value.possible.may_be_open, UNKNOWN)?;
                parts.push(value);
                Ok(Leftover::Plain)
            }
            StackItem::Open(index) => {
                let flat = self.flatten(index)?;
                let mut thunk = Thunk::default();
                for capture in flat.captures {
                    let is_thunk = |id| self.analysis.as_function(id).is_some_and(|function| function.is_thunk);
                    require(
                        capture.role != CaptureRole::Side || !capture.value.possible.targets().any(is_thunk),
                        UNKNOWN,
                    )?;
                    thunk.captures.push(capture.role);
                    parts.push(capture.value);
                }
                (thunk.block, thunk.signature) = (flat.block, flat.signature);
                Ok(Leftover::Open(thunk, self.thunks[index].instr.place.span))
            }
        }
    }
}

impl Leftovers {
    /// The stack as it prints, and the value to call in place of its top.
    pub fn unpack(&self, heap: &Heap, result: Value) -> (Vec<Value>, Option<Value>) {
        let mut parts = result.as_array().expect("the translation leaves an array").iter(heap);
        let mut next = || parts.next().expect("the array has every part");
        let mut value = |leftover: &Leftover| match leftover {
            Leftover::Plain => next(),
            Leftover::Open(thunk, span) => {
                let mut filled = Thunk::default();
                filled.captures.extend(thunk.captures.iter().map(|role| (*role, next())));
                (filled.block, filled.signature) = (thunk.block.clone(), thunk.signature);
                open_thunk(heap, filled, *span)
            }
        };
        let stack: Vec<Value> = self.0.iter().map(&mut value).collect();
        let top = parts.next().or(stack.last().copied());
        (stack, top)
    }
}

/// It is only printed, so its block may be the one that was written.
fn open_thunk(heap: &Heap, thunk: Thunk<(CaptureRole, Value)>, span: Span) -> Value {
    let thunk = with_literals(thunk, |&(role, value)| {
        (role == CaptureRole::Operand && value.tag() <= Tag::Str).then(|| value.to_constant(heap, usize::MAX))?
    });
    let captures: Vec<Value> = thunk.captures.iter().map(|(_, value)| *value).collect();
    let (argc, retc) = (thunk.signature.argc, thunk.signature.effect.leaves);
    let literal =
        ThunkLiteral { block: thunk.block.into(), argc, retc, captures: vec![Constant::None; captures.len()] };
    Rope::of_block(heap, &heap.site(&Instr::new(Word::Thunk(Arc::new(literal)), span)), &captures).into()
}
