//! Layouts: how a symbol travels in registers where paths meet, round a loop, or through a call.

use super::sym::{Any, ProfileOrigin, Sym, ValueProfile, Virtual};
use super::values::constructor_of;
use super::{Flow, Specializer};
use crate::jit::ir::{Bounds, Id, Ty};
use crate::runtime::{Array, Callable, Record, Tag, Value};

/// The int that examples hold. As a length it is too long to be taken for a vector's.
const EXAMPLE_INT: i64 = 5;

#[derive(Clone)]
pub enum Layout {
    Unset,
    None,
    /// An int that is not negative.
    Natural,
    Scalar(Ty),
    /// The tag needs no register if it is known.
    Any(Option<Tag>, ValueProfile),
    Virtual(Virtual, Vec<Layout>),
}

impl Layout {
    fn number() -> Layout {
        Layout::Virtual(Virtual::Number, [Ty::Bool, Ty::Int, Ty::Float].map(Layout::Scalar).into())
    }

    fn is_number(&self) -> bool {
        matches!(self, Layout::Natural | Layout::Scalar(Ty::Int | Ty::Float) | Layout::Virtual(Virtual::Number, _))
    }

    fn tag(&self) -> Option<Tag> {
        match self {
            Layout::Unset => None,
            Layout::None => Some(Tag::None),
            Layout::Natural => Some(Tag::Int),
            Layout::Scalar(ty) => Some(ty.tag()),
            Layout::Any(tag, _) => *tag,
            Layout::Virtual(form, _) => form.tag(),
        }
    }

    /// The types of its registers.
    pub fn types(&self) -> Vec<Ty> {
        match self {
            Layout::Unset | Layout::None => Vec::new(),
            Layout::Natural | Layout::Any(Some(_), _) => vec![Ty::Int],
            Layout::Scalar(ty) => vec![*ty],
            Layout::Any(None, _) => vec![Ty::Int; 2],
            Layout::Virtual(_, parts) => parts.iter().flat_map(Layout::types).collect(),
        }
    }

    pub fn holds_objects(&self) -> bool {
        matches!(self, Layout::Any(..))
            || matches!(self, Layout::Virtual(_, parts) if parts.iter().any(Layout::holds_objects))
    }

    /// Whether it has a part that is an int at some times, and a float at others.
    pub fn mixes_numbers(&self) -> bool {
        matches!(self, Layout::Virtual(form, parts) if *form == Virtual::Number || parts.iter().any(Layout::mixes_numbers))
    }

    /// Whether it holds arrays or records that the kernel builds, in registers or not.
    pub fn is_built(&self) -> bool {
        match self {
            Layout::Any(_, examples) => examples.origin == ProfileOrigin::Built,
            Layout::Virtual(form, _) => matches!(form, Virtual::Array | Virtual::Record(_)),
            _ => false,
        }
    }

    fn built_parts(&self) -> usize {
        match self {
            Layout::Virtual(_, parts) => parts.iter().map(Layout::built_parts).sum(),
            _ => self.is_built().into(),
        }
    }

    /// Whether code that was written for one serves the other as well.
    pub fn is(&self, other: &Layout) -> bool {
        match (self, other) {
            (Layout::Scalar(a), Layout::Scalar(b)) => a == b,
            (Layout::Any(a, these), Layout::Any(b, those)) => a == b && these.kinds().len() == those.kinds().len(),
            (Layout::Virtual(a, these), Layout::Virtual(b, those)) => {
                a == b && these.len() == those.len() && these.iter().zip(those).all(|(a, b)| a.is(b))
            }
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl Specializer<'_> {
    pub(super) fn layout_of(&self, sym: &Sym) -> Layout {
        match sym {
            Sym::Unset => Layout::Unset,
            Sym::None => Layout::None,
            Sym::Scalar(Ty::Int, id) if self.emit.bounds(*id).low >= 0 => Layout::Natural,
            Sym::Scalar(ty, _) => Layout::Scalar(*ty),
            // A tag that only a fact tells keeps its register, since the loads through the word depend on that fact.
            Sym::Any(any) => {
                // Other values will travel in the same registers.
                let origin = if any.examples.origin == ProfileOrigin::Built {
                    ProfileOrigin::Built
                } else {
                    ProfileOrigin::Sampled
                };
                let tag = self.emit.func.constant(any.tag).and_then(tag_numbered);
                Layout::Any(tag, any.examples.clone().with_origin(origin))
            }
            Sym::Virtual(object) => match object.form {
                Virtual::Number => Layout::number(),
                Virtual::Pipeline(..) => Layout::Any(Some(Tag::Array), ValueProfile::default()),
                _ => {
                    Layout::Virtual(object.form.clone(), object.parts.iter().map(|part| self.layout_of(part)).collect())
                }
            },
        }
    }

    /// The narrowest layout that holds both.
    pub(super) fn either(&mut self, a: &Layout, b: &Layout) -> Layout {
        match (a, b) {
            (Layout::Unset, _) | (_, Layout::Unset) => Layout::Unset,
            (Layout::None, Layout::None) | (Layout::Natural, Layout::Natural) => a.clone(),
            (Layout::Natural | Layout::Scalar(_), Layout::Natural | Layout::Scalar(_)) if a.tag() == b.tag() => {
                if let Layout::Natural = a {
                    b.clone()
                } else {
                    a.clone()
                }
            }
            _ if a.is_number() && b.is_number() => Layout::number(),
            (Layout::Virtual(form, these), Layout::Virtual(other, those))
                if form == other && these.len() == those.len() =>
            {
                Layout::Virtual(form.clone(), these.iter().zip(those).map(|(a, b)| self.either(a, b)).collect())
            }
            _ => {
                let (these, those) = (self.examples_of(a), self.examples_of(b));
                let mut examples: ValueProfile = these.iter().chain(those.iter()).collect();
                if a.is_built() || b.is_built() {
                    examples.origin = ProfileOrigin::Built;
                }
                Layout::Any(if a.tag() == b.tag() { a.tag() } else { None }, examples)
            }
        }
    }

    /// Widens a hint so that it holds `sym`, and gives it. Code that was written for the narrower one is then stale.
    pub(super) fn widen(&mut self, place: u64, index: usize, sym: &Sym) -> Layout {
        let (layout, known) = (self.layout_of(sym), self.hint(place, index));
        let wider = known.as_ref().map_or_else(|| layout.clone(), |known| self.either(known, &layout));
        let is_enough = known.as_ref().is_some_and(|known| known.is(&wider));
        if is_enough
            && (!self.may_unbox_more() || known.is_some_and(|known| known.built_parts() == wider.built_parts()))
        {
            return wider;
        }
        self.pass.is_stale |= self.pass.relied_on.contains(&place);
        let layouts = self.hints.layouts.entry(place).or_default();
        layouts.resize(layouts.len().max(index + 1), None);
        layouts[index] = Some(wider.clone());
        wider
    }

    pub(super) fn hint(&self, place: u64, index: usize) -> Option<Layout> {
        self.hints.layouts.get(&place)?.get(index)?.clone()
    }

    /// The registers of `sym`, in a layout that holds it.
    pub(super) fn flatten(&mut self, sym: &Sym, layout: &Layout, registers: &mut Vec<Id>) -> Flow<()> {
        match (layout, sym) {
            (Layout::Unset | Layout::None, _) => {}
            (Layout::Natural | Layout::Scalar(_), Sym::Scalar(_, id)) => registers.push(*id),
            (Layout::Natural | Layout::Scalar(_), _) => unreachable!("only scalars have the layout of one"),
            (Layout::Any(tag, _), _) => {
                let any = self.boxed(sym)?;
                if tag.is_none() {
                    registers.push(any.tag);
                }
                registers.push(any.word);
            }
            (Layout::Virtual(Virtual::Number, _), _) => registers.extend(self.number_parts(sym)),
            (Layout::Virtual(_, layouts), _) => {
                sym.parts().iter().zip(layouts).try_for_each(|(part, layout)| self.flatten(part, layout, registers))?;
            }
        }
        Ok(())
    }

    /// A symbol of this layout, whose registers come from `register` in turn.
    pub(super) fn assemble(&mut self, layout: &Layout, register: &mut impl FnMut(&mut Self, Ty, Bounds) -> Id) -> Sym {
        match layout {
            Layout::Unset => Sym::Unset,
            Layout::None => Sym::None,
            Layout::Natural => Sym::int(register(self, Ty::Int, Bounds { low: 0, ..Bounds::ANY })),
            Layout::Scalar(ty) => Sym::Scalar(*ty, register(self, *ty, Bounds::ANY)),
            Layout::Any(tag, examples) => {
                let tag = match tag {
                    Some(tag) => self.emit.int(*tag as i64),
                    None => register(self, Ty::Int, Any::TAGS),
                };
                let word = register(self, Ty::Int, Bounds::ANY);
                Sym::Any(Any { tag, word, examples: examples.clone(), is_constant: false })
            }
            Layout::Virtual(form, parts) => {
                Sym::virtual_object(form.clone(), parts.iter().map(|part| self.assemble(part, register)).collect())
            }
        }
    }

    /// The same with new registers, which are added to `given`.
    pub(super) fn given(&mut self, layout: &Layout, given: &mut Vec<Id>) -> Sym {
        self.assemble(layout, &mut |this, ty, bounds| *given.push_mut(this.emit.given(ty, bounds)))
    }

    pub(super) fn examples(&mut self, sym: &Sym) -> ValueProfile {
        let layout = self.layout_of(sym);
        self.examples_of(&layout)
    }

    /// Values that have this layout. They are made up, and serve only for speculation.
    fn examples_of(&mut self, layout: &Layout) -> ValueProfile {
        let (int, float) = (Value::int(EXAMPLE_INT), Value::float(0.5));
        let example = match layout {
            Layout::Unset | Layout::None => None,
            Layout::Natural | Layout::Scalar(Ty::Int) => Some(int),
            Layout::Scalar(Ty::Float) => Some(float),
            Layout::Scalar(Ty::Bool) => Some(Value::bool(true)),
            Layout::Any(_, examples) => return examples.clone(),
            Layout::Virtual(Virtual::Number, _) => return [int, float].into_iter().collect(),
            Layout::Virtual(Virtual::Slice, parts) => return self.examples_of(&parts[0]),
            Layout::Virtual(Virtual::Row(_), parts) => {
                return ValueProfile::inside(self.heap, self.examples_of(&parts[0]).arrays());
            }
            Layout::Virtual(form, parts) => {
                let parts: Vec<Value> = parts.iter().map(|part| self.examples_of(part).first().into()).collect();
                self.example_object(form, &parts)
            }
        };
        example.into_iter().collect()
    }

    fn example_object(&mut self, form: &Virtual, parts: &[Value]) -> Option<Value> {
        let heap = self.heap;
        Some(match form {
            Virtual::Array => Array::new(heap, parts).ok()?.into(),
            Virtual::Range(_) => return self.example_array(&[Value::int(EXAMPLE_INT)].into_iter().collect()).first(),
            Virtual::Record(shape) => Record::new(heap, *shape, parts).into(),
            Virtual::Closure(callee) => Callable::closure(heap, self.code_of(callee), parts).into(),
            Virtual::TypeName | Virtual::Partial | Virtual::Composed => constructor_of(form)(heap, parts)?,
            Virtual::Number | Virtual::Slice | Virtual::Row(_) | Virtual::Pipeline(..) | Virtual::Lane => return None,
        })
    }

    /// An example of an array of unknown length, with elements like these. If there are none, it is empty.
    pub(super) fn example_array(&self, elements: &ValueProfile) -> ValueProfile {
        let items: Vec<Value> = elements.iter().cycle().take(2 * EXAMPLE_INT as usize).collect();
        ValueProfile::built(Array::new(self.heap, &items).ok().map(Value::from))
    }
}

pub fn tag_numbered(number: u64) -> Option<Tag> {
    use Tag::*;
    [None, Bool, Int, Float, Str, Array, Record, Object, Dict, Fn].into_iter().find(|&tag| tag as u64 == number)
}
