//! Checks of declared types.

use super::sym::{Any, Sym, Virtual};
use super::values::CallAttributes;
use super::{Aspect, Flow, Specializer};
use crate::code::{BinaryOp, Type, TypeId};
use crate::jit::context::KernelContext;
use crate::jit::ir::{Binary, Comparison, Id, Ty};
use crate::runtime::{Element, Tag, Value};

impl Specializer<'_> {
    /// Bails out unless the value has the type, and gives it narrowed to that type.
    pub(super) fn check(&mut self, value: &Sym, ty: &Type) -> Flow<Sym> {
        let holds = self.has_type(value, ty)?;
        self.demand(value, |this| this.require(holds))?;
        Ok(self.known_as(value, ty))
    }

    /// A value that has been found to have the type, without the examples that do not.
    pub(super) fn known_as(&mut self, value: &Sym, ty: &Type) -> Sym {
        match self.refined(value) {
            Sym::Any(any) if !matches!(ty, Type::Array(..)) => {
                if let Type::Named(id) = ty {
                    self.learn_object(&any, *id);
                }
                let examples = any.examples.map(|example| self.world.has_type(example, ty).then_some(example));
                Sym::Any(Any { examples, ..any })
            }
            other => other,
        }
    }

    pub(super) fn has_type(&mut self, value: &Sym, ty: &Type) -> Flow<Id> {
        let tag = match ty {
            Type::Any => return Ok(self.emit.bool(true)),
            Type::None => Tag::None,
            Type::Bool => Tag::Bool,
            Type::Int => Tag::Int,
            Type::Float => Tag::Float,
            Type::Str => Tag::Str,
            Type::Record => Tag::Record,
            Type::Dict => Tag::Dict,
            Type::Fn => Tag::Fn,
            Type::Num => return Ok(self.tag_within(value, Tag::Int, Tag::Float)),
            Type::Named(id) => return self.is_object_of(value, *id),
            Type::Optional(inner) => {
                let is_some = self.tag_is(value, Comparison::Ne, Tag::None);
                return self.test_if(is_some, true, |this| crate::deep(|| this.has_type(value, inner)));
            }
            Type::Range(base, low, high) => {
                let is_number = self.has_type(value, base)?;
                return self.test_if(is_number, false, |this| {
                    let (low, high) = (this.literal(low), this.literal(high));
                    let (above, below) =
                        (this.binary(BinaryOp::Ge, value, &low)?, this.binary(BinaryOp::Le, value, &high)?);
                    let (above, below) = (this.scalar(&above, Ty::Bool)?, this.scalar(&below, Ty::Bool)?);
                    Ok(this.emit.binary(Binary::And, above, below))
                });
            }
            Type::Array(element, length) => {
                let is_array = self.tag_is(value, Comparison::Eq, Tag::Array);
                return self.test_if(is_array, false, |this| this.is_array_of(value, ty, element, *length));
            }
        };
        Ok(self.tag_is(value, Comparison::Eq, tag))
    }

    fn is_object_of(&mut self, value: &Sym, ancestor: TypeId) -> Flow<Id> {
        let types = &self.world.program().types;
        let mut answer = self.emit.bool(false);
        if self.known_tag(value).is_some_and(|tag| tag != Tag::Object) {
            return Ok(answer);
        }
        let own = self.shape_number(value)?;
        for id in (0..types.len() as u32).map(TypeId).filter(|id| id.descends_from(ancestor, types)) {
            if let Some(shape) = self.object_shape(id)? {
                let is_it = self.emit.compare_with(Comparison::Eq, own, shape.id().into());
                answer = self.emit.binary(Binary::Or, answer, is_it);
            }
        }
        Ok(answer)
    }

    fn is_array_of(&mut self, array: &Sym, ty: &Type, element: &Type, length: Option<u64>) -> Flow<Id> {
        let own_length = self.length(array)?;
        let wanted = length.map(|length| i64::try_from(length).unwrap_or(-1));
        let mut answer = match wanted {
            Some(wanted) => self.emit.compare_with(Comparison::Eq, own_length, wanted),
            None => self.emit.bool(true),
        };
        if *element == Type::Any {
            return Ok(answer);
        }
        if let Some(Virtual::Array) = array.form() {
            for part in array.parts() {
                let holds = crate::deep(|| self.has_type(part, element))?;
                answer = self.emit.binary(Binary::And, answer, holds);
            }
            return Ok(answer);
        }
        let any = self.boxed(array)?;
        let stored = any.examples.agreed(|example| example.as_array().map(|array| array.stored_as())).flatten();
        if let Some(stored) = stored
            && matches!(
                (stored, element),
                (Element::Int | Element::Byte, Type::Int | Type::Num) | (Element::Float, Type::Float | Type::Num)
            )
            && let Some(guard) = self.speculate(Aspect::Storage)
        {
            self.assume_storage(&any, stored, guard)?;
            return Ok(answer);
        }
        let ty = ty.clone();
        let test =
            move |context: &mut KernelContext, value: &[Value]| Some(context.world()?.has_type(value[0], &ty).into());
        let answer = self.runtime_call(&[Sym::Any(any)], CallAttributes::HEAP, test)?;
        self.scalar(&Sym::Any(answer), Ty::Bool)
    }
}
