//! Variants: copies of a def that is not inlined, each for what some calls know of its arguments.
//!
//! A known callable, or a constant that a recursion keeps, is built again inside the variant, and what it captures
//! becomes the variant's captures. A recursive call that passes it on then finds the same variant, and names it as a
//! local function names itself.
//! Of the other arguments a variant knows the types, which spare it the guards before its thunks.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::closures::Leaves;
use super::{Evaluator, Read, Worker, parameter_facts};
use crate::code::{Constant, Def, DefId, Frame, Function, ParamKind, Place, Signature, Word};
use crate::optimize::context::{Definition, ProgramFacts};
use crate::optimize::facts::{Bounds, CallFacts, Facts, TypeSet};
use crate::optimize::graph::NodeId;
use crate::optimize::lambda::{Lambda, Setting, StaticPart};
use crate::optimize::schedule::evaluate_component;

/// The most variants of one def.
const MAX_VARIANTS: usize = 8;
/// The largest def that has any, in words.
const MAX_SIZE: usize = 2000;
/// How often a variant's types are widened to take in its own recursive calls, before it gives them up.
const WIDENINGS: usize = 3;

pub struct Variants {
    of: FxHashMap<DefId, Vec<DefVariant>>,
    /// The def of each variant, in the order in which they were made.
    made: Vec<(DefId, DefId)>,
    /// How many more words may be evaluated for variants, those that are given up included.
    budget: usize,
}

#[derive(Clone)]
struct DefVariant {
    id: DefId,
    key: VariantKey,
    /// Whether it is being evaluated, so that its types can still be widened.
    open: bool,
}

#[derive(Clone)]
struct VariantKey {
    /// The static part of each capture and then each parameter of the def. A parameter without one is still passed.
    parts: Vec<Option<StaticPart>>,
    leaves: Vec<Facts>,
    /// The types of the arguments that are passed.
    types: Vec<TypeSet>,
}

impl Variants {
    pub fn new(context: &ProgramFacts) -> Variants {
        Variants { of: FxHashMap::default(), made: Vec::new(), budget: 40_000 + 200 * context.def_count() }
    }

    fn get(&mut self, of: DefId, id: DefId) -> Option<&mut DefVariant> {
        self.of.get_mut(&of)?.iter_mut().find(|variant| variant.id == id)
    }
}

impl Worker<'_> {
    /// Gives up the variants with this number or a higher one: they were made on a guess that has not held.
    pub fn forget_variants_from(&mut self, first: usize) {
        let Some(Variants { of, made, .. }) = &mut self.variants else { return };
        while let Some((def, id)) = made.pop_if(|(_, id)| id.0 as usize >= first) {
            of.entry(def).or_default().retain(|variant| variant.id != id);
        }
    }
}

impl Evaluator<'_, '_> {
    /// The call as one of a variant, if what is known of the arguments is of use to the def.
    pub(super) fn call_variant(&mut self, target: NodeId, arguments: &[NodeId], place: &Place) -> Read<Option<NodeId>> {
        let (Some(&Word::Def(id, _)), Some(_)) = (self.graph[target].word(), &self.worker.variants) else {
            return Ok(None);
        };
        let (context, definition) = (self.context(), self.context().definition(id));
        let (Def::Function(function), Some(generic)) = (&definition.def, &definition.lambda) else { return Ok(None) };
        let signature = &function.signature;
        let may_fork = |(param, &argument): (&crate::code::Param, &NodeId)| {
            param.kind == ParamKind::Data && self.facts(argument).may_be_callable()
        };
        let is_original = (id.0 as usize) < context.program.defs.len();
        if !is_original
            || generic.size > MAX_SIZE
            || signature.rest
            || signature.params.iter().zip(arguments).any(may_fork)
        {
            return Ok(None);
        }
        let mut arguments = arguments.to_vec();
        arguments.resize(signature.params.len(), self.constant(Constant::None));
        let is_number = |facts: &Facts| matches!(facts.constant, Some(Constant::Int(_) | Constant::Float(_)));
        let is_known = |index: usize| {
            let (facts, param) = (self.facts(arguments[index]), &signature.params[index]);
            let passes = param.ty.as_deref().is_none_or(|ty| facts.has_type(ty, &context.program.types));
            let is_useful = facts.callee.is_some() || definition.recursive && is_number(facts);
            is_useful && passes && is_passed_on(generic, id, index)
        };
        let known: Vec<bool> = (0..arguments.len()).map(is_known).collect();
        let captures = self.graph[target].operands.clone();
        let is_data = |value: &NodeId| !self.facts(*value).may_be_callable();
        let removes_guards = generic.has_guards && captures.iter().chain(&arguments).any(is_data);
        if !known.contains(&true) && !captures.iter().any(|&it| self.facts(it).callee.is_some()) && !removes_guards {
            return Ok(None);
        }

        // The VM that folds has no variants, so it has to be asked first.
        if let Some(constant) = self.folded_call(target, &arguments) {
            return Ok(Some(constant));
        }
        let mut leaves = Leaves::default();
        let values = captures.iter().map(|capture| (capture, &true)).chain(arguments.iter().zip(&known));
        let parts = values.map(|(&value, known)| known.then(|| self.static_part(value, &mut leaves))).collect();
        let passed: Vec<usize> = (0..arguments.len()).filter(|&index| !known[index]).collect();
        let types = passed.iter().map(|&index| self.facts(arguments[index]).ty).collect();
        // Calls that differ only in their bounds share a variant.
        let unbounded = |facts: Facts| Facts { bounds: Bounds::ANY, ..facts };
        let key = VariantKey { parts, leaves: leaves.facts.into_iter().map(unbounded).collect(), types };
        let Some(variant) = find_or_make(self.worker, id, function, key, generic.size) else { return Ok(None) };
        let callee = self.callable(Word::Def(variant, leaves.nodes.len() as u32), leaves.nodes, place.clone());
        let place = place.with_arguments(passed.iter().map(|&index| place.argument(index)));
        self.apply(callee, passed.iter().map(|&index| arguments[index]).collect(), place).map(Some)
    }
}

/// Whether each direct call of a def to itself passes this parameter as it is.
fn is_passed_on(def: &Lambda, id: DefId, index: usize) -> bool {
    let graph = &def.graph;
    let is_own = |callee: NodeId| matches!(graph[callee].word(), Some(Word::Def(to, _)) if *to == id);
    let is_param = |argument: &NodeId| graph[*argument].word() == Some(&Word::param(index as u32));
    graph.scheduled().into_iter().all(|call| match (graph[call].word(), &graph[call].operands[..]) {
        (Some(Word::Apply(_)), [arguments @ .., callee]) if is_own(*callee) => {
            arguments.get(index).is_some_and(is_param)
        }
        _ => true,
    })
}

fn find_or_make(worker: &mut Worker, of: DefId, function: &Function, key: VariantKey, size: usize) -> Option<DefId> {
    let (context, deeper) = (worker.context, worker.may_go_deeper());
    let variants = worker.variants.as_mut()?;
    let others = variants.of.entry(of).or_default();
    for other in others.iter_mut().filter(|other| other.key.leaves == key.leaves && other.key.parts == key.parts) {
        let wider: Vec<TypeSet> = other.key.types.iter().zip(&key.types).map(|(own, new)| own.join(*new)).collect();
        if other.open || wider == other.key.types {
            other.key.types = wider;
            return Some(other.id);
        }
    }
    if others.len() == MAX_VARIANTS || variants.budget < size || !deeper {
        return None;
    }

    let (signature, first) = (&function.signature, function.captures as usize);
    let passed = || (0..signature.params.len()).filter(|index| key.parts[first + index].is_none());
    let params = passed().map(|index| signature.params[index].clone()).collect();
    let required = passed().filter(|&index| index < signature.required as usize).count() as u32;
    let signature = Signature { params, required, ..signature.clone() };
    let head = Function { signature, captures: key.leaves.len() as u32, ..function.clone() };
    let (def, callee) = (Def::Function(function.clone().into()), CallFacts::unread(&head));
    let id = context.add_def(Definition { def, callee, lambda: None, recursive: true });
    others.push(DefVariant { id, key, open: true });
    variants.made.push((of, id));

    // Even a def that is not recursive may be handed a callable that calls it again.
    for attempt in 1.. {
        let variant = worker.variants.as_mut()?.get(of, id)?;
        if attempt > WIDENINGS {
            variant.key.types.fill(TypeSet::ANY);
        }
        let key = variant.key.clone();
        context.update(id, |definition| {
            definition.callee = callee;
            definition.lambda = None;
        });
        evaluate_component(&[id], true, worker, &|worker, _| {
            let variants = worker.variants.as_mut()?;
            variants.budget = variants.budget.saturating_sub(size);
            evaluate_variant(worker, &head, first, &key)
        });
        let variant = worker.variants.as_mut()?.get(of, id)?;
        if context.definition(id).lambda.is_none() {
            break;
        } else if variant.key.types == key.types {
            variant.open = false;
            return Some(id);
        }
        worker.forget_variants_from(id.0 as usize + 1);
    }
    worker.forget_variants_from(id.0 as usize);
    None
}

/// `head` has the variant's signature and captures, and the body of the def, which has `captures` of its own.
fn evaluate_variant(worker: &mut Worker, head: &Function, captures: usize, key: &VariantKey) -> Option<Arc<Lambda>> {
    let narrow = |(declared, ty): (Facts, &TypeSet)| Facts { ty: ty.meet(declared.ty), ..declared };
    let params = parameter_facts(&head.signature).into_iter().zip(&key.types).map(narrow).collect();
    let setting = Setting { params, captures: key.leaves.clone(), initialized_globals: worker.initialized_globals };
    let graph = worker.with_fuel_for(&head.body, |worker| {
        let mut inner = Evaluator::new(worker);
        let mut passed = inner.slots(Frame::Params, &setting.params).into_iter();
        let leaves = inner.slots(Frame::Captures, &setting.captures);
        let value =
            |part: &Option<StaticPart>| part.as_ref().map(|it| inner.rebuild(it, &leaves)).or_else(|| passed.next());
        let mut values: Vec<NodeId> = key.parts.iter().map(value).collect::<Option<_>>()?;
        let params = values.split_off(captures);
        inner.whole_function(head, params, values).ok()
    })?;
    Some(Lambda::new(head, graph, setting, worker.context))
}
