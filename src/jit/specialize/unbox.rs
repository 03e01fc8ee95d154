//! Takes the first state of a loop out of the heap, so that the state can stay in registers however it nests.
//!
//! Only the parts that a round builds anew are taken apart. One that is just handed on would gain nothing, and would
//! have to be built again wherever the loop needs it in the heap. Which parts those are, the layout of the state shows
//! after a pass.

use super::layout::Layout;
use super::sym::{Sym, Virtual};
use super::values::MAX_REGISTERS;
use super::{Flow, Specializer, hash};
use crate::runtime::{Array, Tag};

/// Arrays and records are taken apart this many levels deep.
const DEEPEST: usize = 5;

impl Specializer<'_> {
    /// The first state of the fold at this place. A fold nearly always builds its state anew, so the outermost level
    /// does not wait for a pass to show that. Gain: 1.7x on `nbody`.
    pub(super) fn first_state(&mut self, first: &Sym, place: u64) -> Flow<Sym> {
        if self.vector_length(first).is_some() || matches!(self.likely_tag(first), Some(Tag::Record | Tag::Object)) {
            self.hints.unboxes.insert(place, true);
        }
        let first = self.likely_scalar(first)?;
        self.unboxed(&first, place, self.hint(place, 0).as_ref())
    }

    /// The first value of the state at this place, which earlier passes have found to need `layout`.
    pub(super) fn unboxed(&mut self, first: &Sym, place: u64, layout: Option<&Layout>) -> Flow<Sym> {
        self.unboxed_to(DEEPEST, first, place, layout)
    }

    fn unboxed_to(&mut self, depth: usize, first: &Sym, place: u64, layout: Option<&Layout>) -> Flow<Sym> {
        if depth == 0 {
            return Ok(first.clone());
        }
        let mut whole = first.clone();
        if self.should_unbox(first, place, layout) {
            let site = std::mem::replace(&mut self.site, hash((place, self.pass.callbacks)));
            self.pass.is_checking_inputs = self.frames.is_empty()
                && matches!(first, Sym::Any(any) if any.examples.exact().is_some())
                && !self.pass.graph.is_loop;
            let taken_apart = self.taken_apart(first);
            self.pass.is_checking_inputs = false;
            self.site = site;
            whole = taken_apart?;
        }
        let Some(form @ (Virtual::Array | Virtual::Record(_))) = whole.form() else { return Ok(whole) };
        let mut parts = Vec::new();
        for (at, part) in whole.parts().iter().enumerate() {
            let own = if let Some(Layout::Virtual(_, layouts)) = layout { layouts.get(at) } else { None };
            parts.push(self.unboxed_to(depth - 1, part, hash((place, at)), own)?);
        }
        Ok(Sym::virtual_object(form.clone(), parts))
    }

    /// Each new finding starts the passes anew. That is too dear in a graph that recurses, which needs many of them.
    pub(super) fn may_unbox_more(&self) -> bool {
        !self.hints.is_plain && self.pass.outlined.is_empty()
    }

    fn should_unbox(&mut self, first: &Sym, place: u64, layout: Option<&Layout>) -> bool {
        let is_record = matches!(self.likely_tag(first), Some(Tag::Record | Tag::Object));
        if !matches!(first, Sym::Any(_)) || (!is_record && small_length(first).is_none()) {
            return false;
        }
        if let Some(&is_wanted) = self.hints.unboxes.get(&place) {
            // A state that is boxed even so may as well start as it is.
            return is_wanted && !matches!(layout, Some(Layout::Any(..)));
        }
        if !self.may_unbox_more() || !layout.is_some_and(Layout::is_built) {
            return false;
        }
        self.hints.unboxes.insert(place, true);
        self.pass.has_wrong_layouts = true;
        true
    }

    /// A small array or record of the heap as a virtual object, if that may be speculated on.
    fn taken_apart(&mut self, whole: &Sym) -> Flow<Sym> {
        let (form, parts) = match (small_length(whole), self.likely_tag(whole)) {
            (Some(length), _) if self.speculate_length(whole, length)? => {
                (Virtual::Array, self.leading(whole, length)?)
            }
            (None, Some(tag))
                if self.speculate_tag(whole, tag)?
                    && let Some((shape, parts)) = self.as_fields(whole)? =>
            {
                (Virtual::Record(shape), parts)
            }
            _ => return Ok(whole.clone()),
        };
        let parts = parts.iter().map(|part| self.likely_scalar(part)).collect::<Flow<_>>()?;
        Ok(Sym::virtual_object(form, parts))
    }
}

/// The length of the examples of an array of the heap, if they agree on one that fits in registers.
fn small_length(array: &Sym) -> Option<usize> {
    let Sym::Any(any) = array else { return None };
    let length = any.examples.agreed(|example| example.as_array().map(Array::len)).flatten()?;
    (1..=MAX_REGISTERS).contains(&length).then_some(length)
}
