//! Variants: copies of a def that is not inlined, each for the callables that some call passes to it.
//!
//! A known argument is built again inside the variant, and what it captures becomes the variant's captures. A
//! recursive call that passes it on then finds the same variant, and names it as a local function names itself.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::closures::{Leaves, lambda};
use super::{Evaluator, Read, Worker, parameter_facts};
use crate::code::{Def, DefId, Frame, Function, ParamKind, Place, Signature, Word};
use crate::optimize::context::{Definition, evaluate_component};
use crate::optimize::facts::{Callee, Facts};
use crate::optimize::graph::{NodeId, Op};
use crate::optimize::lambda::{Lambda, Shape};

/// The most variants of one def.
const MAX_VARIANTS: usize = 8;
/// The largest def that has any, in words.
const MAX_SIZE: usize = 2000;

#[derive(Default)]
pub struct Variants(FxHashMap<DefId, Vec<Variant>>);

#[derive(Clone)]
struct Variant {
    id: DefId,
    /// The shape of each capture and then each parameter of the def. A parameter without one is still passed.
    shapes: Vec<Option<Shape>>,
    first_param: usize,
    leaves: Vec<Facts>,
    horizon: u32,
}

impl Evaluator<'_, '_> {
    /// The call as one of a variant, if the def is given a known callable that it keeps through its recursion.
    pub(super) fn call_variant(&mut self, target: NodeId, arguments: &[NodeId], place: &Place) -> Read<Option<NodeId>> {
        let (Some(&Word::Def(id, _)), Some(_)) = (self.graph[target].word(), &self.worker.variants) else {
            return Ok(None);
        };
        let definition = self.context().definition(id);
        let (Def::Function(function), Some(generic)) = (&definition.def, &definition.lambda) else { return Ok(None) };
        let signature = &function.signature;
        let is_original = (id.0 as usize) < self.context().program.defs.len();
        if !is_original || generic.size > MAX_SIZE || signature.most() != Some(arguments.len()) {
            return Ok(None);
        }
        let is_known = |index: usize| {
            let (facts, param) = (self.facts(arguments[index]), &signature.params[index]);
            let passes = param.ty.as_deref().is_none_or(|ty| facts.has_type(ty, &self.context().program.types));
            facts.callee.is_some() && param.kind != ParamKind::Data && passes && is_passed_on(generic, id, index)
        };
        let known: Vec<bool> = (0..arguments.len()).map(is_known).collect();
        let captures = self.graph[target].operands.clone();
        if !known.contains(&true) && !captures.iter().any(|&capture| self.facts(capture).callee.is_some()) {
            return Ok(None);
        }

        let mut leaves = Leaves::default();
        let values = captures.iter().map(|capture| (capture, &true)).chain(arguments.iter().zip(&known));
        let shapes = values.map(|(&value, known)| known.then(|| self.shape_of(value, &mut leaves))).collect();
        let Some(variant) = find_or_make(self.worker, id, function, shapes, leaves.facts) else { return Ok(None) };
        let passed: Vec<usize> = (0..arguments.len()).filter(|&index| !known[index]).collect();
        let callee = self.callable(Word::Def(variant, leaves.nodes.len() as u32), leaves.nodes, place.clone());
        let place = place.with_arguments(passed.iter().map(|&index| place.argument(index)));
        self.apply(callee, passed.iter().map(|&index| arguments[index]).collect(), place).map(Some)
    }
}

/// Whether each direct call of a def to itself passes this parameter as it is.
fn is_passed_on(def: &Lambda, id: DefId, index: usize) -> bool {
    let graph = &def.graph;
    graph.scheduled().into_iter().all(|call| match (graph[call].word(), &graph[call].operands[..]) {
        (Some(Word::Apply(_)), [arguments @ .., callee]) if matches!(graph[*callee].word(), Some(Word::Def(to, _)) if *to == id) => {
            arguments.get(index).is_some_and(|&argument| graph[argument].word() == Some(&Word::param(index as u32)))
        }
        _ => true,
    })
}

fn find_or_make(
    worker: &mut Worker,
    of: DefId,
    function: &Function,
    shapes: Vec<Option<Shape>>,
    leaves: Vec<Facts>,
) -> Option<DefId> {
    let (context, horizon, guessing) = (worker.context, worker.horizon, worker.guessing);
    let made = worker.variants.as_mut()?.0.entry(of).or_default();
    let same_shape = |(a, b): (&Option<Shape>, &Option<Shape>)| match (a, b) {
        (Some(a), Some(b)) => is_same(a, b),
        _ => a.is_none() && b.is_none(),
    };
    let fits =
        |it: &&Variant| it.horizon <= horizon && it.leaves == leaves && it.shapes.iter().zip(&shapes).all(same_shape);
    if let Some(variant) = made.iter().find(fits) {
        return Some(variant.id);
    }
    // While a def is evaluated on a guess, so would its variants be, and they would outlive the guess.
    if made.len() == MAX_VARIANTS || guessing {
        return None;
    }

    let (signature, first) = (&function.signature, function.captures as usize);
    let passed = || (0..signature.params.len()).filter(|index| shapes[first + index].is_none());
    let params = passed().map(|index| signature.params[index].clone()).collect();
    let required = passed().filter(|&index| index < signature.required as usize).count() as u32;
    let signature = Signature { params, required, ..signature.clone() };
    let head = Function { signature, captures: leaves.len() as u32, ..function.clone() };
    let (def, callee) = (Def::Function(Arc::new(head.clone())), Callee::unread(&head));
    let id = context.add_def(Definition { def, callee, lambda: None, recursive: true });
    let variant = Variant { id, shapes, first_param: first, leaves, horizon };
    made.push(variant.clone());
    let recursive = context.definition(of).recursive;
    evaluate_component(&[id], recursive, worker, &|worker, _| evaluate_variant(worker, &head, &variant));
    if context.definition(id).lambda.is_none() {
        worker.variants.as_mut()?.0.get_mut(&of)?.retain(|other| other.id != id);
        return None;
    }
    Some(id)
}

/// `head` has the variant's signature and captures, and the body of the def.
fn evaluate_variant(worker: &mut Worker, head: &Function, variant: &Variant) -> Option<Arc<Lambda>> {
    let facts = parameter_facts(&head.signature);
    let graph = worker.with_fuel_for(&head.body, |worker| {
        let mut inner = Evaluator::new(worker);
        let mut passed = inner.slots(Frame::Params, &facts).into_iter();
        let leaves = inner.slots(Frame::Captures, &variant.leaves);
        let value =
            |shape: &Option<Shape>| shape.as_ref().map(|it| inner.rebuild(it, &leaves)).or_else(|| passed.next());
        let mut captures: Vec<NodeId> = variant.shapes.iter().map(value).collect::<Option<_>>()?;
        let params = captures.split_off(variant.first_param);
        inner.whole_function(head, params, captures).ok()
    })?;
    Some(lambda(worker, head, graph, facts, variant.leaves.clone()))
}

/// Closures are the same only if they come from the same text, so that a fault is still placed in the right one.
fn is_same(a: &Shape, b: &Shape) -> bool {
    match (a, b) {
        (Shape::Leaf(a), Shape::Leaf(b)) => a == b,
        (Shape::Atom(a, a_facts), Shape::Atom(b, b_facts)) => a == b && a_facts == b_facts,
        (Shape::Callable(a, a_place, _, a_parts), Shape::Callable(b, b_place, _, b_parts)) => {
            let same_op = match (a, b) {
                (Op::Lambda(a), Op::Lambda(b)) => Arc::ptr_eq(a, b),
                (Op::Word(Word::Func(a)), Op::Word(Word::Func(b))) => Arc::ptr_eq(a, b),
                (Op::Word(a), Op::Word(b)) => a == b,
                _ => matches!((a, b), (Op::Partial, Op::Partial)),
            };
            same_op
                && a_place.span == b_place.span
                && a_parts.len() == b_parts.len()
                && a_parts.iter().zip(b_parts).all(|(a, b)| is_same(a, b))
        }
        _ => false,
    }
}
