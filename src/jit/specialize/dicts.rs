//! Dicts. Each operation is a runtime call, and what is looked up is expected to be like what the examples hold.

use super::sym::{Any, Sym, ValueProfile, Virtual};
use super::values::{CallAttributes, VECTOR_LENGTH};
use super::{Flow, Specializer};
use crate::jit::context::KernelContext;
use crate::jit::ir::Ty;
use crate::runtime::{Array, Dict, Found, Tag, Undecided, Value};

/// Makes the result of a runtime call from a dict, the key if that is an int or a string, and what was found.
/// `None` is a fault.
trait Answer: Fn(&mut KernelContext, Dict, Option<Value>, Option<Found>) -> Option<Value> + Send + Sync + 'static {}

impl<F: Fn(&mut KernelContext, Dict, Option<Value>, Option<Found>) -> Option<Value> + Send + Sync + 'static> Answer
    for F
{
}

impl Specializer<'_> {
    pub(super) fn dict_has(&mut self, operands: &[Sym]) -> Flow<Sym> {
        let has = self.search_dict(operands, |_, _, _, found| Some(found.is_some().into()))?;
        Ok(self.with_tag(has, Tag::Bool))
    }

    pub(super) fn dict_put(&mut self, operands: &[Sym]) -> Flow<Sym> {
        self.edit(
            operands,
            Tag::Dict,
            #[inline(always)]
            |heap, [dict, key, value], owner| {
                let changed = match owner {
                    Some(owner) => owner.put(heap, dict.as_dict()?, key, value),
                    None => dict.as_dict()?.put(heap, key, value),
                };
                changed.ok().map(Value::from)
            },
        )
    }

    pub(super) fn dict_len(&mut self, operands: &[Sym]) -> Flow<Sym> {
        let len =
            self.runtime_call(operands, CallAttributes { needs_heap: false, ..CallAttributes::READS }, |_, dict| {
                Some(Value::int(dict[0].as_dict()?.len() as i64))
            })?;
        Ok(self.with_tag(len, Tag::Int))
    }

    /// The value of a dict at a key. A missing key gives `none` if it `is_optional`, and else is a fault.
    pub(super) fn look_up(&mut self, operands: &[Sym], is_optional: bool) -> Flow<Sym> {
        let found = self.search_dict(
            operands,
            #[inline(always)]
            move |context, dict, key, found| {
                let Some(found) = found else { return is_optional.then_some(Value::NONE) };
                if let Some(key) = key
                    && let Some(owner) = context.owners.iter_mut().find(|owner| owner.holds(dict))
                {
                    owner.note(key, found);
                }
                Some(found.value)
            },
        )?;
        let (heap, dicts) = (self.heap, self.examples(&operands[0]));
        let sample = |dict: Value| dict.as_dict()?.sample(heap, VECTOR_LENGTH).ok()?.entries(heap).ok();
        let examples: ValueProfile = dicts.iter().filter_map(sample).flatten().map(|entry| entry.value).collect();
        Ok(Sym::Any(Any { examples, ..found }))
    }

    /// A call that looks a key up. Each type of key has its own, which holds only the search for that type.
    fn search_dict(&mut self, operands: &[Sym], answer: impl Answer) -> Flow<Any> {
        if matches!(operands[1].form(), Some(Virtual::Array)) {
            let parts = operands[1].parts().iter().map(|part| self.likely_scalar(part));
            let parts: Vec<Sym> = parts.collect::<Flow<_>>()?;
            let spread = [&operands[..1], &parts].concat();
            match (parts.len(), parts.iter().all(|part| matches!(part, Sym::Scalar(Ty::Int, _)))) {
                (2, true) => return self.search_dict_by_ints::<2>(&spread, answer),
                (3, true) => return self.search_dict_by_ints::<3>(&spread, answer),
                _ => {}
            }
        }
        if self.speculate_tag(&operands[1], Tag::Int)? {
            // This search writes nothing to the heap, so any thread may make it.
            let attributes = CallAttributes { needs_heap: false, ..CallAttributes::READS };
            return self.runtime_call(operands, attributes, move |context, operands| {
                let (dict, key) = (operands.first()?.as_dict()?, operands.get(1)?.as_int()?);
                match dict.look_up_int_quickly(key) {
                    Ok(found) => answer(context, dict, Some(key.into()), found),
                    Err(Undecided) => answer_slowly(context, dict, key, &answer),
                }
            });
        }
        if self.speculate_tag(&operands[1], Tag::Str)? {
            return self.runtime_call(operands, CallAttributes::READS, move |context, operands| {
                let (dict, key) = (operands.first()?.as_dict()?, operands.get(1)?.as_str()?);
                answer(context, dict, Some(key.into()), dict.look_up_str(key))
            });
        }
        self.runtime_call(operands, CallAttributes::READS, move |context, operands| {
            let (dict, key) = (operands[0].as_dict()?, operands[1].split_copy());
            let found = dict.look_up(context.heap()?, key).ok()?;
            answer(context, dict, None, found)
        })
    }

    /// The same for a point of a grid, whose array is not made. The operands are the dict and then the ints.
    fn search_dict_by_ints<const N: usize>(&mut self, operands: &[Sym], answer: impl Answer) -> Flow<Any> {
        self.runtime_call(operands, CallAttributes::READS, move |context, operands| {
            let (dict, parts) = (operands.first()?.as_dict()?, operands.get(1..)?.first_chunk::<N>()?);
            let found = match dict.look_up_ints_quickly(parts.map(|part| part.bits().cast_signed())) {
                Ok(found) => found,
                Err(Undecided) => {
                    let heap = context.heap()?;
                    dict.look_up(heap, Array::new(heap, parts).ok()?.into()).ok()?
                }
            };
            answer(context, dict, None, found)
        })
    }
}

/// Out of line, so that the quick case has no registers to save.
#[cold]
#[inline(never)]
fn answer_slowly(context: &mut KernelContext, dict: Dict, key: i64, answer: &impl Answer) -> Option<Value> {
    answer(context, dict, Some(key.into()), dict.look_up_int(key))
}
