//! Loop interchange, for a fold whose state is a long array of numbers, and whose step is arithmetic on whole arrays.
//!
//! `fold(cs, xs * 0.0, $ * xs + $)` would store an array in each round. But each element of the result depends only on
//! the elements at its own index. So the kernel's loop goes over the indexes, and the fold runs inside it on a *lane*:
//! a symbol for an array, of which only the element at that index is worked out. Whatever needs more of such an array
//! bails out, and if all paths do, the fold runs in the usual way.

use super::sym::{Any, Sym, ValueProfile, Virtual};
use super::{Flow, Specializer};
use crate::fusion::Plan;
use crate::jit::ir::{Comparison, Id, Loop, Sink, SinkId, SinkKind, Stmt};
use crate::runtime::{Array, Element, Tag, Value};

pub const NOT_ELEMENTWISE: &str = "its step does more than arithmetic on whole arrays";

/// The loop over the indexes.
#[derive(Clone, Copy)]
pub struct LaneLoop {
    index: Id,
    length: Id,
    /// The length in the run at hand.
    example_length: usize,
}

/// The length of an array that is stored as ints or as floats.
pub fn count_of_numbers(value: Value) -> Option<usize> {
    value.as_array().filter(|array| matches!(array.element(), Element::Int | Element::Float)).map(Array::len)
}

impl Specializer<'_> {
    /// See [`Task::Interchanged`](super::Task::Interchanged).
    pub(super) fn interchanged(&mut self, plan: Option<&Plan>, mut operands: Vec<Sym>, state: usize) -> Flow<Sym> {
        let Some(example_length) = self.examples(&operands[state]).first().and_then(count_of_numbers) else {
            return self.bail(NOT_ELEMENTWISE);
        };
        // Without an index, the step would not run, and its faults would be lost.
        let length = self.length(&operands[state])?;
        let has_index = self.emit.compare_with(Comparison::Gt, length, 0);
        self.assume(has_index, Self::OTHER_INPUTS)?;

        let (index, body) = self.open_loop(length)?;
        self.pass.lanes = Some(LaneLoop { index, length, example_length });
        let element = self.lane_element(&operands[state]).and_then(|first| {
            let Some(first) = first else { return self.bail(NOT_ELEMENTWISE) };
            operands[state] = Sym::virtual_object(Virtual::Lane, vec![first]);
            let last = match plan {
                Some(plan) => self.run_plan(plan, &operands, None)?.remove(0),
                None => {
                    self.require_tag(&operands[3], Comparison::Eq, Tag::Fn)?;
                    self.apply_n(&operands[1], &operands[2], &operands[3])?
                }
            };
            match (last.form(), last.parts()) {
                (Some(Virtual::Lane), &[Sym::Scalar(_, element)]) => Ok(element),
                _ => self.bail(NOT_ELEMENTWISE),
            }
        })?;
        if self.pass.lane_operations == 0 || self.pass.may_skip_lanes {
            // A round that leaves the state alone takes no time as it is written, but would here.
            return self.bail(NOT_ELEMENTWISE);
        }
        let (sink, ty) = (SinkId(self.emit.func.sinks.len() as u32), self.emit.func.ty(element));
        self.emit.func.sinks.push(Sink { kind: SinkKind::Collect, ty, value: element, count: element });
        self.emit.push(Stmt::Feed(sink, element));
        self.close_loop(Ok(()), Loop { length, index, body, sinks: vec![sink] });
        let (tag, word) = (self.emit.int(Tag::Array as i64), self.emit.func[sink].value);
        Ok(Sym::Any(Any { tag, word, examples: ValueProfile::default(), is_constant: false }))
    }

    /// An operation that broadcasts, by way of `again` on the elements at the index, if an operand is a long array.
    pub(super) fn on_lanes(
        &mut self,
        operands: &[Sym],
        again: &mut dyn FnMut(&mut Self, Vec<Sym>) -> Flow<Sym>,
    ) -> Flow<Option<Sym>> {
        let elements: Vec<Option<Sym>> =
            operands.iter().map(|operand| self.lane_element(operand)).collect::<Flow<_>>()?;
        if elements.iter().all(Option::is_none) {
            return Ok(None);
        }
        self.pass.lane_operations += 1;
        let mut numbers = Vec::new();
        for (element, operand) in elements.into_iter().zip(operands) {
            let number = if element.is_some() { element } else { self.as_number(operand)? };
            numbers.push(number.map_or_else(|| self.bail(NOT_ELEMENTWISE), Ok)?);
        }
        Ok(Some(Sym::virtual_object(Virtual::Lane, vec![again(self, numbers)?])))
    }

    /// The element at the index, of a lane or of an array that is likely to be as long as the state.
    fn lane_element(&mut self, array: &Sym) -> Flow<Option<Sym>> {
        let Some(LaneLoop { index, length, example_length }) = self.pass.lanes else { return Ok(None) };
        if let Some(Virtual::Lane) = array.form() {
            return Ok(Some(array.parts()[0].clone()));
        }
        if !matches!(array, Sym::Any(any) if any.examples.exact().and_then(count_of_numbers) == Some(example_length)) {
            return Ok(None);
        }
        let items = self.items(array)?;
        let is_as_long = self.emit.compare(Comparison::Eq, items.length, length);
        self.require(is_as_long)?;
        match self.item(&items, index, &[is_as_long])? {
            element @ Sym::Scalar(..) => self.as_number(&element),
            _ => self.bail(NOT_ELEMENTWISE),
        }
    }
}
