//! Applies callables of every kind, with too few or too many arguments, and finds out what a value of the heap is.

use std::sync::Arc;

use super::call::Position;
use super::sym::{Any, KnownCallee, Sym, ValueProfile, Virtual};
use super::values::CallAttributes;
use super::{Flow, Specializer};
use crate::code::{
    Argument, Arity, Binding, CallMode, CallShape, Def, Fallback, Function, Overloads, ParamKind, Signature, Type,
};
use crate::jit::context::KernelContext;
use crate::jit::ir::{Bounds, Comparison, Id};
use crate::runtime::{self, Body, Callable, Code, Kept, Tag, Value, machine};

/// A callable with more captures or arguments than this is left to the VM.
const MAX_PARTS: usize = 256;
/// So many of the callables inside a callable are searched for examples.
const MOST_LINKS: usize = 2048;

pub(super) type Then<'t, 'a> = &'t mut dyn FnMut(&mut Specializer<'a>, &Sym) -> Flow<Sym>;

impl<'a> Specializer<'a> {
    pub(super) fn apply(&mut self, callee: &Sym, arguments: Vec<Sym>, position: Position) -> Flow<Sym> {
        self.step()?;
        self.demand_tag(callee, Tag::Fn, |_| false)?;
        let is_polymorphic = matches!(callee, Sym::Any(any) if any.examples.kinds().len() > 1);
        let position = if is_polymorphic { position.in_branch() } else { position };
        crate::deep(|| self.opened(callee, &mut |this, callee| this.apply_opened(callee, arguments.clone(), position)))
    }

    fn apply_opened(&mut self, callee: &Sym, mut arguments: Vec<Sym>, position: Position) -> Flow<Sym> {
        let (form, parts) = (callee.form().expect("an opened callable is virtual"), callee.parts());
        match form {
            Virtual::Partial if arguments.is_empty() => return self.fault(),
            Virtual::Partial => return self.apply(&parts[0], [&parts[1..], &arguments].concat(), position),
            Virtual::Closure(KnownCallee::Overloads(set)) => {
                return self.dispatch(set, &arguments, position.in_branch());
            }
            Virtual::Closure(KnownCallee::Builtin(builtin)) => return self.builtin(*builtin, arguments, position),
            _ => {}
        }
        let Some((arity, is_exact)) = arity(callee) else { return self.bail("it composes an overloaded function") };
        let later = match arity.bind(arguments.len(), is_exact) {
            Binding::TooFew | Binding::TooMany { .. } => return self.fault(),
            Binding::Partial => {
                let Virtual::Closure(KnownCallee::Function(function)) = form else {
                    return self.bail("it under-applies a composition");
                };
                let arguments = self.checked(&function.signature, arguments)?;
                return self.make(Virtual::Partial, [vec![callee.clone()], arguments].concat());
            }
            Binding::Over { taken } => arguments.split_off(taken),
            Binding::Complete => Vec::new(),
        };
        let first_position = if later.is_empty() { position } else { Position::Inner };
        let result = match form {
            Virtual::Closure(KnownCallee::Function(function)) => {
                self.enter(function, parts, arguments, first_position)?
            }
            _ => {
                let middle = self.apply(&parts[0], arguments, Position::Inner)?;
                self.apply(&parts[1], vec![middle], first_position)?
            }
        };
        if later.is_empty() { Ok(result) } else { self.apply(&result, later, position) }
    }

    /// Calls a function with enough arguments, and not too many.
    fn enter(
        &mut self,
        function: &Arc<Function>,
        captures: &[Sym],
        arguments: Vec<Sym>,
        position: Position,
    ) -> Flow<Sym> {
        let signature = &function.signature;
        let mut arguments = self.checked(signature, arguments)?;
        if signature.rest {
            let fixed = signature.params.len() - 1;
            let rest = arguments.split_off(fixed.min(arguments.len()));
            arguments.resize(fixed, Sym::None);
            arguments.push(self.make(Virtual::Array, rest)?);
        }
        arguments.resize(signature.params.len(), Sym::None);
        self.call(function, [captures, &arguments].concat(), position)
    }

    fn checked(&mut self, signature: &Signature, mut arguments: Vec<Sym>) -> Flow<Vec<Sym>> {
        for (index, argument) in arguments.iter_mut().enumerate() {
            let Some(param) = signature.param_for(index) else { break };
            match &param.ty {
                Some(ty) if signature.is_optional(index) => {
                    *argument = self.check(argument, &Type::Optional(Box::new(Type::clone(ty))))?
                }
                Some(ty) => *argument = self.check(argument, ty)?,
                None => {}
            }
            if param.kind == ParamKind::Data {
                self.require_data(argument)?;
            }
        }
        Ok(arguments)
    }

    pub(super) fn invoke(
        &mut self,
        callee: &Sym,
        shape: &CallShape,
        operands: Vec<Sym>,
        position: Position,
    ) -> Flow<Sym> {
        let (mut arguments, mut names) = (Vec::new(), Vec::new());
        for (argument, operand) in shape.arguments.iter().zip(operands) {
            match argument {
                Argument::Positional => arguments.push(operand),
                Argument::Data => self.require_data(arguments.push_mut(operand))?,
                Argument::Spread => match self.as_vector(&operand)? {
                    Some(elements) => arguments.extend(elements),
                    None => return self.bail("it spreads an array of unknown length into a call"),
                },
                Argument::Named(name) => {
                    names.push(name);
                    arguments.push(operand);
                }
            }
        }
        if shape.mode == CallMode::Feed && self.likely_tag(callee) != Some(Tag::Fn) {
            return self.require_data(callee).map(|()| callee.clone());
        }
        if shape.mode == CallMode::Plain && names.is_empty() {
            return self.apply(callee, arguments, position);
        }
        self.opened(callee, &mut |this, callee| {
            let mut arguments = arguments.clone();
            match (shape.mode, arity(callee), signature(callee)) {
                (CallMode::Feed, Some((arity, _)), _) => arguments.truncate(arity.fed(arguments.len())),
                (CallMode::Plain, _, Some(signature)) if !signature.rest => {
                    let Ok(arrangement) = signature.bind_named(arguments.len() - names.len(), &names) else {
                        return this.fault();
                    };
                    let argument = |index: Option<usize>| index.map_or(Sym::None, |index| arguments[index].clone());
                    arguments = arrangement.into_iter().map(argument).collect();
                    arguments.resize(signature.params.len(), Sym::None);
                }
                _ => return this.bail("it names an argument of a function that is overloaded or partly applied"),
            }
            this.apply(callee, arguments, position.in_branch())
        })
    }

    /// Calls the most specific version that accepts the first argument as it is.
    fn dispatch(&mut self, set: &Overloads, arguments: &[Sym], position: Position) -> Flow<Sym> {
        let (program, mut versions, mut has_all) = (self.world.program(), Vec::new(), true);
        let Some(subject) = arguments.first() else {
            return self.bail("it calls an overloaded function without `self`");
        };
        self.require_data(subject)?;
        for &version in &set.versions {
            let Def::Function(function) = program.def(version) else { return self.fault() };
            let signature = &function.signature;
            match signature.params[0].ty.as_deref() {
                Some(Type::Optional(_) | Type::Range(..)) => {
                    return self.bail("an overloaded `self` is optional or a range");
                }
                Some(Type::Array(..)) => {
                    // Only these can be equally specific, or take packed arguments.
                    let is_other = self.tag_is(subject, Comparison::Ne, Tag::Array);
                    self.require(is_other)?;
                    has_all = false;
                }
                _ if signature.most().is_some_and(|most| arguments.len() > most) => has_all = false,
                ty => versions.push((ty.unwrap_or(&Type::Any), function)),
            }
        }
        let types: Vec<&Type> = versions.iter().map(|(ty, _)| *ty).collect();
        let supertypes = |ty: &Type| types.iter().filter(|other| ty.is_subtype_of(other, &program.types)).count();
        versions.sort_by_key(|(ty, _)| std::cmp::Reverse(supertypes(ty)));
        // A version that was left out above may be the one that the VM takes, and not the fallback.
        let fallback = if has_all { set.fallback } else { None };
        self.first_version(&versions, fallback, arguments, position)
    }

    fn first_version(
        &mut self,
        versions: &[(&Type, &Arc<Function>)],
        fallback: Option<Fallback>,
        arguments: &[Sym],
        position: Position,
    ) -> Flow<Sym> {
        let Some(((ty, function), others)) = versions.split_first() else {
            let callee = match fallback {
                Some(Fallback::Def(id)) => self.definition(id, Vec::new())?,
                Some(Fallback::Builtin(builtin)) => return self.builtin(builtin, arguments.to_vec(), position),
                None => return self.fault(),
            };
            return self.apply(&callee, arguments.to_vec(), position);
        };
        let accepts = self.has_type(&arguments[0], ty)?;
        self.branch(accepts, |this, accepts| match accepts {
            true if arguments.len() < function.signature.required as usize => {
                this.bail("it under-applies an overloaded function")
            }
            true => {
                let mut arguments = arguments.to_vec();
                arguments[0] = this.known_as(&arguments[0], ty);
                this.enter(function, &[], arguments, position)
            }
            false => this.first_version(others, fallback, arguments, position),
        })
    }

    /// Runs `then` on the callable as a virtual object, once for each that it may be. The first of a composition and the
    /// callee of a partial application are virtual too.
    pub(super) fn opened(&mut self, callee: &Sym, then: Then<'_, 'a>) -> Flow<Sym> {
        self.step()?;
        let any = match (callee, callee.form()) {
            (_, Some(Virtual::Closure(_))) => return then(self, callee),
            (_, Some(form @ (Virtual::Partial | Virtual::Composed))) => {
                let others = &callee.parts()[1..];
                let mut rebuilt = |this: &mut Self, first: &Sym| {
                    then(this, &Sym::virtual_object(form.clone(), [std::slice::from_ref(first), others].concat()))
                };
                return crate::deep(|| self.opened(&callee.parts()[0], &mut rebuilt));
            }
            (Sym::Any(any), _) => any,
            _ => return self.fault(),
        };
        if any.examples.exact().is_some() {
            // Unlike the guard below, a speculation can be hoisted out of a branch, and the loads after it too.
            self.speculate_tag(callee, Tag::Fn)?;
        }
        self.require_tag(callee, Comparison::Eq, Tag::Fn)?;
        let resolved = any.examples.map(|example| Some(example.as_callable()?.resolved(self.heap).ok()?.into()));
        let mut any = any.clone();
        if !any.is_constant
            && resolved.iter().zip(any.examples.iter()).any(|(closure, thunk)| !closure.is_identical(thunk))
        {
            let resolve = |context: &mut KernelContext, thunk: &[Value]| {
                Some(thunk[0].as_callable()?.resolved(context.heap()?).ok()?.into())
            };
            any.word =
                self.runtime_call(std::slice::from_ref(callee), CallAttributes::HEAP.named("resolve"), resolve)?.word;
        }
        any.examples = resolved;
        let kinds: Vec<Callable> = any.examples.kinds().into_iter().filter_map(Value::as_callable).collect();
        self.one_of(&any, &kinds, kinds.len() == 1, then)
    }

    fn one_of(&mut self, any: &Any, kinds: &[Callable], is_alone: bool, then: Then<'_, 'a>) -> Flow<Sym> {
        let Some(example) = kinds.first() else { return self.bail("it calls a function that is not known") };
        let others: Vec<Callable> = kinds.iter().copied().filter(|other| !are_alike(*other, *example)).collect();
        let (form, kind) = match example.form() {
            runtime::CallableForm::Closure(code, _) => {
                let callee = match &code.body {
                    Body::Function(function) => KnownCallee::Function(function.clone()),
                    Body::Overloads(set, _) => KnownCallee::Overloads(set.clone()),
                    Body::Builtin(builtin) => KnownCallee::Builtin(*builtin),
                    Body::Host { name, .. } => return self.bail(format!("it calls the host's `{name}`")),
                };
                (Virtual::Closure(callee), machine::CLOSURE)
            }
            runtime::CallableForm::Partial(..) => (Virtual::Partial, machine::PARTIAL),
            runtime::CallableForm::Composed { .. } => (Virtual::Composed, machine::COMPOSED),
            runtime::CallableForm::Rope(_) => unreachable!("thunks have been resolved"),
        };
        let values = parts_of(*example);
        if values.len() > MAX_PARTS {
            return self.bail(super::TOO_LARGE);
        }
        if any.is_constant {
            let parts = values.iter().map(|&value| self.constant(value)).collect();
            return self.opened(&Sym::virtual_object(form, parts), then);
        }

        // Those of one kind are tested in a row, so that they share the loads.
        let own_kind = self.object_kind(any);
        let is_kind = self.emit.compare_with(Comparison::Eq, own_kind, kind.into());
        let is_mixed = others.iter().any(|other| machine::kind_of((*other).into()) != Some(kind));
        let matched = |this: &mut Self, guards: &[Id], then: Then<'_, 'a>| {
            let mut parts = Vec::new();
            for (index, examples) in this.examples_of_parts(any, *example).into_iter().enumerate() {
                let offset = machine::VALUES_OFFSET + index * size_of::<Value>();
                let is_single = any.examples.iter().count() == 1 && examples.iter().count() <= 1;
                let is_special = is_alone && is_single && !this.deopts.has_varied_inputs;
                let part = this.load_value(any.word, offset, examples, guards);
                parts.push(if is_special { this.specialized(part)? } else { Sym::Any(part) });
            }
            this.opened(&Sym::virtual_object(form.clone(), parts), then)
        };
        if is_mixed {
            let (alike, unlike): (Vec<Callable>, Vec<Callable>) =
                kinds.iter().partition(|other| machine::kind_of((**other).into()) == Some(kind));
            return self.branch(is_kind, |this, is_kind| {
                this.one_of(any, if is_kind { &alike } else { &unlike }, false, then)
            });
        }
        self.assume_alternative(is_kind, is_alone)?;
        let (detail, wanted) = match example.as_closure() {
            Some((_, code)) => (self.code_id(any, own_kind), code.id as i64),
            None => (self.load(any.word, machine::COUNT_OFFSET, 4, Bounds::ANY, &[own_kind]), values.len() as i64),
        };
        let is_example = self.emit.compare_with(Comparison::Eq, detail, wanted);
        if others.is_empty() {
            self.assume_alternative(is_example, is_alone)?;
            return matched(self, &[own_kind, detail], then);
        }
        self.branch(is_example, |this, is_example| match is_example {
            true => matched(this, &[own_kind, detail], then),
            false => this.one_of(any, &others, false, then),
        })
    }

    /// Leaves the callables for which `holds` is false to another kernel. Unless this alternative `is_alone`, the guard
    /// must not be hoisted above the tests for the others.
    fn assume_alternative(&mut self, holds: Id, is_alone: bool) -> Flow<()> {
        if is_alone {
            return self.assume(holds, Self::OTHER_INPUTS);
        }
        let never = self.emit.bool(false);
        let side = |this: &mut Self, holds| if holds { Ok(()) } else { this.assume(never, Self::OTHER_INPUTS) };
        self.branch_all(holds, |this, holds| side(this, holds).map(|()| Vec::new())).map(drop)
    }

    /// The number of the code of a callable whose `kind` is known to be that of a closure.
    fn code_id(&mut self, closure: &Any, kind: Id) -> Id {
        let address = self.load_word(closure.word, Callable::CODE_OFFSET, &[kind]);
        self.load_word(address, std::mem::offset_of!(Code, id), &[])
    }

    /// Makes the kernel serve only the code that this input has, if it is a closure. Gives the number of that code.
    pub(super) fn pin_code(&mut self, input: &Sym) -> Flow<Option<u64>> {
        let Sym::Any(any) = input else { return Ok(None) };
        let closure = any.examples.exact().and_then(Value::as_callable).filter(|callable| !callable.is_rope());
        let Some((_, code)) = closure.and_then(Callable::as_closure) else { return Ok(None) };
        let kind = self.object_kind(any);
        let is_closure = self.emit.compare_with(Comparison::Eq, kind, machine::CLOSURE.into());
        self.assume(is_closure, Self::OTHER_INPUTS)?;
        let id = self.code_id(any, kind);
        let is_same = self.emit.compare_with(Comparison::Eq, id, code.id as i64);
        self.assume(is_same, Self::OTHER_INPUTS).map(|()| Some(code.id))
    }

    /// The examples for each part of a callable that has been found to be like `model`.
    fn examples_of_parts(&self, callable: &Any, model: Callable) -> Vec<ValueProfile> {
        if callable.examples.exact().is_some() && !self.hints.is_plain {
            return parts_of(model).into_iter().map(ValueProfile::exactly).collect();
        }
        let mut found: Vec<Callable> = callable.examples.iter().filter_map(Value::as_callable).collect();
        if model.as_closure().is_some() {
            // A chain of closures that is not inlined runs as a recursion, whose code meets every link.
            let mut next = 0;
            while next < found.len() && found.len() < MOST_LINKS {
                found.extend(parts_of(found[next]).into_iter().filter_map(Value::as_callable));
                next += 1;
            }
        }
        let alike: Vec<Vec<Value>> = found.into_iter().filter(|other| are_alike(*other, model)).map(parts_of).collect();
        (0..alike[0].len()).map(|index| alike.iter().map(|parts| parts[index]).collect()).collect()
    }

    /// The code for a closure that goes to the heap.
    pub(super) fn code_of(&mut self, callee: &KnownCallee) -> Kept<Code> {
        let body = match callee {
            KnownCallee::Function(function) => return self.world.code_of(function),
            KnownCallee::Builtin(builtin) => Body::Builtin(*builtin),
            KnownCallee::Overloads(set) => Body::Overloads(set.clone(), set.arity(self.world.program())),
        };
        let known = self.constants.closures.entry(callee.identity());
        let closure = known.or_insert_with(|| Callable::fixed(self.heap, self.heap.code(body)));
        closure.as_closure().expect("it was made as one").1
    }
}

/// The parts that a callable has as a virtual object.
fn parts_of(callable: Callable) -> Vec<Value> {
    match callable.form() {
        runtime::CallableForm::Closure(_, captures) => captures.to_vec(),
        runtime::CallableForm::Partial(callee, arguments) => [&[callee.into()], arguments].concat(),
        runtime::CallableForm::Composed { first, then } => vec![first.into(), then.into()],
        runtime::CallableForm::Rope(_) => Vec::new(),
    }
}

/// Whether two callables differ only in their parts.
fn are_alike(a: Callable, b: Callable) -> bool {
    use runtime::CallableForm::{Closure, Composed, Partial};
    match (a.form(), b.form()) {
        (Closure(a, _), Closure(b, _)) => a.id == b.id,
        (Partial(_, these), Partial(_, those)) => these.len() == those.len(),
        (Composed { .. }, Composed { .. }) => true,
        _ => false,
    }
}

fn signature(callee: &Sym) -> Option<&Signature> {
    match callee.form()? {
        Virtual::Closure(KnownCallee::Function(function)) => Some(&function.signature),
        Virtual::Closure(KnownCallee::Builtin(builtin)) => Some(builtin.signature()),
        _ => None,
    }
}

/// The arity of an opened callable, and whether it is exact. An overload set has none.
fn arity(callee: &Sym) -> Option<(Arity, bool)> {
    match (callee.form()?, callee.parts()) {
        (Virtual::Partial, [first, arguments @ ..]) => {
            arity(first).map(|(arity, exact)| (arity.after(arguments.len() as u32), exact))
        }
        (Virtual::Composed, [first, _]) => crate::deep(|| arity(first)),
        _ => signature(callee).map(|signature| (Arity::of(signature), signature.exact)),
    }
}
