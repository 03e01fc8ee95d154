//! Runs a loop that allocates in segments, each of which ends when the heap wants to collect.
//!
//! `fold(xs ++ ys, v, f)` is `fold(ys, fold(xs, v, f), f)`, and `map`, `count` and their like can be cut in a similar
//! way. So after a segment only its result and a count of rounds need to be kept, and a loop that makes garbage runs in
//! machine code and in constant memory.
//!
//! Each segment runs again what comes before the loop. That adds only a constant to each collection, since a kernel does
//! nothing there that grows with its data: sources are read in place, and only steps of constant time are hoisted.

use std::cmp::Ordering;

use super::specialize::Task;
use super::{Jit, Offer, Site, World};
use crate::fusion::{Plan, Reducer, Var, VarKind};
use crate::runtime::{ArrayBuilder, Heap, Tracer, Value, operators};

/// A loop that waits for a collection.
pub struct Pause {
    /// Which word it is, and its operands. Since it is pure, these tell whether it is the one that runs next.
    word: usize,
    operands: Vec<Value>,
    /// The result of the rounds that are done. An array is still being built.
    result: Value,
    done: usize,
}

impl Pause {
    pub fn trace(&mut self, tracer: &mut Tracer) {
        tracer.trace(&mut self.operands);
        tracer.trace(std::slice::from_mut(&mut self.result));
    }
}

/// The one cell or sink of a plan that can be cut into segments.
pub fn sink_of(plan: &Plan) -> Option<Var> {
    plan.sole_state().filter(|&state| match *plan.kind(state) {
        VarKind::Cell(Some(initial)) => matches!(plan.kind(initial), VarKind::Operand | VarKind::Literal(_)),
        VarKind::Sink(Reducer::Collect | Reducer::Join | Reducer::Count | Reducer::Sum) => true,
        // A segment with no element would have no result.
        VarKind::Sink(Reducer::Minimum | Reducer::Maximum) => plan.always_feeds(state),
        _ => false,
    })
}

impl Jit {
    /// Runs one segment, on the operands in `values`. Tells whether the loop came to its end; its result then replaces them.
    #[inline]
    pub(super) fn run_segment(
        &mut self,
        site: &Site,
        Offer { word, plan, operands, length, .. }: Offer,
        result: Var,
        world: &dyn World,
    ) -> bool {
        let heap = world.heap();
        let is_same =
            |pause: &Pause| pause.word == word && pause.operands.iter().zip(operands).all(|(a, b)| a.is_identical(*b));
        let resumed = self.pause.as_ref().filter(|pause| is_same(pause)).map(|pause| (pause.result, pause.done));
        self.pause = None;
        let kind = plan.kind(result);
        let state = match (kind, resumed) {
            (VarKind::Cell(_), Some((state, _))) => state,
            (&VarKind::Cell(Some(initial)), None) => match plan.kind(initial) {
                VarKind::Literal(constant) => self.constants.literal(heap, constant),
                _ => operands[initial.index()].split_copy(),
            },
            _ => Value::NONE,
        };
        self.values.push(state);
        self.values.push(Value::int(resumed.map_or(0, |(_, done)| done as i64)));
        if !self.serve(site, Task::Segment(plan), length, world) {
            return false;
        }
        let done = self.values[1].bits() as usize;
        self.values.truncate(1);
        if resumed.is_none() && done == length {
            return true;
        }
        let least = if plan.always_feeds(result) { length } else { 0 };
        let Some(result) = joined(heap, kind, resumed.map(|(result, _)| result), self.values[0], least) else {
            heap.take_refusal();
            site.back_off(length);
            return false;
        };
        self.values[0] = result;
        if done < length {
            self.pause = Some(Pause { word, operands: operands.to_vec(), result, done });
            self.has_paused = true;
        }
        done == length
    }
}

/// The result of the earlier segments and the next. An array is known to get at least `least` elements.
fn joined(heap: &Heap, kind: &VarKind, earlier: Option<Value>, next: Value, least: usize) -> Option<Value> {
    match (kind, earlier) {
        (VarKind::Sink(Reducer::Collect), _) => {
            #[allow(unsafe_code)]
            let all = match earlier.and_then(Value::as_array) {
                // SAFETY: the last segment has finished it below, and only the pause has held it since.
                Some(array) => unsafe { ArrayBuilder::resume(array) },
                None => ArrayBuilder::with_capacity(heap, least),
            };
            all.extend_with(heap, next.as_array()?).ok().map(|()| all.finish().into())
        }
        (VarKind::Cell(_), _) | (_, None) => Some(next),
        (VarKind::Sink(Reducer::Join), Some(earlier)) => {
            earlier.as_str()?.concat(heap, next.as_str()?).ok().map(Value::from)
        }
        (VarKind::Sink(Reducer::Minimum), Some(earlier)) => operators::extreme(Ordering::Less, earlier, next),
        (VarKind::Sink(Reducer::Maximum), Some(earlier)) => operators::extreme(Ordering::Greater, earlier, next),
        (_, Some(earlier)) => earlier.as_int()?.checked_add(next.as_int()?).map(Value::int),
    }
}
