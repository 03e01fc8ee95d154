//! Walking a callee in its caller's frame.
//!
//! One translation for all callers is too coarse for two kinds of function. A shuffle or a combinator, such as `keep`,
//! gets data at one call and functions at another. And a function that extends or gives an open thunk has other code
//! for each thunk. Inlining keeps the faults as they are, since a place knows the calls that led to it.

use std::sync::Arc;

use super::walker::{Computed, FrameState, FrameWalker, StackItem};
use super::{Walked, require};
use crate::code::{Binding, Function, Place, Word, walk};
use crate::deep;

/// How many inlined calls and blocks may be around a call that is inlined.
const MOST_AROUND: usize = 64;

pub struct InlinedFrame {
    pub function: Arc<Function>,
    pub arguments: Vec<StackItem>,
    /// Of the call, with the inlined calls around it.
    pub place: Place,
}

impl FrameWalker<'_, '_> {
    /// Inlines a call that should leave `leaves` values, if that is possible and tells more. Gives whether it has.
    pub fn inline(&mut self, callee: &Computed, arguments: &[StackItem], leaves: u32, place: &Place) -> Walked<bool> {
        let Some(function) = self.inlinable(callee, arguments.len(), leaves) else { return Ok(false) };
        if !self.moves_callables(callee, &function, arguments)? {
            return Ok(false);
        }
        let size = walk::size(&function.body);
        self.analysis.spend(size)?;
        let mut is_recursive = false;
        walk::each_def(&function.body, |id| {
            is_recursive |= self.analysis.program.def(id).function().is_some_and(|it| Arc::ptr_eq(it, &function));
        });
        if is_recursive {
            return Ok(false);
        }

        let mut arguments = arguments.to_vec();
        arguments.resize(function.signature.params.len(), StackItem::Plain(Computed::none()));
        self.inlined.push(InlinedFrame { function: function.clone(), arguments, place: self.placed(place.clone()) });
        let outer = std::mem::take(&mut self.state);
        let is_tail = std::mem::replace(&mut self.is_tail, leaves == 1);
        let walked = deep(|| self.words_as_scope(&function));
        self.is_tail = is_tail;
        self.inlined.pop();
        let FrameState { stack: results, .. } = std::mem::replace(&mut self.state, outer);
        walked?;
        require(results.len() == leaves as usize, "calls a function that leaves another number of values")?;
        self.state.stack.extend(results);
        Ok(true)
    }

    /// The callee, if it is known, and its call does nothing but run its body.
    fn inlinable(&self, callee: &Computed, count: usize, leaves: u32) -> Option<Arc<Function>> {
        let function = &self.analysis.as_function(callee.possible.only_target()?)?.written;
        let is_simple = function.captures == 0 && function.signature.is_plain();
        let fits = function.signature.bind(count) == Binding::Complete && function.retc == leaves;
        let is_new = self.inlined.iter().all(|frame| !Arc::ptr_eq(&frame.function, function));
        let has_room =
            self.inlined.len() + self.depth < MOST_AROUND && self.analysis.fuel > self.analysis.reserved_fuel;
        (is_simple && fits && is_new && has_room).then(|| function.clone())
    }

    /// Whether the call gets a callable, or gives an open thunk.
    fn moves_callables(&mut self, callee: &Computed, function: &Function, arguments: &[StackItem]) -> Walked<bool> {
        let data = |item: &StackItem| item.as_plain().map(|it| it.possible.clone()).filter(|it| !it.may_be_callable());
        let Some(arguments) = arguments.iter().map(data).collect::<Option<Vec<_>>>() else { return Ok(true) };
        // Such a thunk may be a fragment, which has no function to stand for it.
        if matches!(function.body.last().map(|last| &last.word), Some(Word::Thunk(_) | Word::Cat)) {
            return Ok(true);
        }
        let results = self.analysis.call(&callee.possible, &arguments, function.retc)?;
        Ok(results.iter().flatten().any(|result| result.may_be_open))
    }

    /// The place of a word of the function that is being walked.
    pub fn placed(&self, place: Place) -> Place {
        let Some(frame) = self.inlined.last() else { return place };
        place.inlined_at(&frame.place, frame.function.name.as_ref())
    }
}
