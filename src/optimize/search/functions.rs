//! Matches the functions of a left side with those of the program, operation by operation.
//!
//! Inside a function, a `?name` stands for a value that does not depend on the parameters. A call `?f(a, b)` stands for
//! any code that depends on them only through `a` and `b`, and binds `?f` to that code as a new function. This is
//! Miller's pattern matching, with whole expressions allowed for `a` and `b`.
//!
//! The match must keep faults where they are. So all that may fail in a branch of the program's function has to be
//! matched in the same branch of the pattern.

use std::sync::Arc;

use egg::{Id, Subst, Var};
use rustc_hash::{FxHashMap, FxHashSet};

use super::analysis::Terms;
use super::convert::head_of;
use super::places::Matched;
use super::rules::Rewrite;
use super::term::{Head, Term};
use crate::code::{BinaryOp, Frame, Function, Signature, Word};
use crate::optimize::context::ProgramFacts;
use crate::optimize::cost;
use crate::optimize::facts::{Facts, SideEffect, outcome};
use crate::optimize::graph::{Graph, Node, NodeId, NodeOp, Region};
use crate::optimize::lambda::{Lambda, Setting};

/// The largest function that is taken apart, in words, and the most comparisons of nodes for one.
const MAX_SIZE: usize = 512;
const MAX_STEPS: usize = 4096;

/// A function of a left side.
pub struct FunctionPattern {
    /// What stands for it in the pattern that egg searches for.
    pub variable: Var,
    pub lambda: Arc<Lambda>,
    /// The `?name` that each of its captures is.
    pub captures: Vec<Var>,
}

/// Why a function does not match, in the user's terms.
pub type Mismatch = &'static str;

const TWO_VALUES: Mismatch = "a `?name` would stand for two values";
const OTHER_CODE: Mismatch = "the function there has other code";

/// The function in a class, and its term.
pub fn lambda_in<'a>(egraph: &'a Terms, class: Id) -> Option<(&'a Arc<Lambda>, &'a Term)> {
    egraph[class]
        .iter()
        .find_map(|term| if let Head::Lambda(lambda) = &term.head { Some((lambda, term)) } else { None })
}

/// Whether two classes are one, or are the same code over the same captures.
fn are_alike(egraph: &Terms, one: Id, other: Id) -> bool {
    let code = |class| {
        lambda_in(egraph, class).map(|(it, term)| (it, Vec::from_iter(term.children.iter().map(|&it| egraph.find(it)))))
    };
    egraph.find(one) == egraph.find(other) || code(one).is_some_and(|known| Some(known) == code(other))
}

/// Completes a match by the functions of its left side, and binds the `?names` inside them.
pub fn bind(egraph: &mut Terms, rewrite: &Rewrite, subst: &mut Subst, matched: &mut Matched) -> Result<(), Mismatch> {
    if !rewrite.twins.iter().all(|&(twin, first)| are_alike(egraph, subst[twin], subst[first])) {
        return Err(TWO_VALUES);
    }
    for pattern in &rewrite.functions {
        let (lambda, term) = lambda_in(egraph, subst[pattern.variable]).ok_or("the function there is not in sight")?;
        let (lambda, term) = (lambda.clone(), term.clone());
        let bindings = if pattern.lambda == lambda {
            term.children.iter().enumerate().map(|(capture, &class)| (capture, class, None)).collect()
        } else {
            let found = FunctionMatch::find(&pattern.lambda, &lambda, egraph.analysis.worker.context)?;
            found.add_to(egraph, &term)
        };
        for (capture, class, user) in bindings {
            let variable = pattern.captures[capture];
            match subst.get(variable) {
                Some(&known) if !are_alike(egraph, known, class) => return Err(TWO_VALUES),
                Some(_) => {}
                None => _ = subst.insert(variable, class),
            }
            matched.note_inner(variable, pattern.variable, user.as_ref());
        }
        if pattern.captures.iter().any(|&variable| subst.get(variable).is_none()) {
            return Err(OTHER_CODE);
        }
    }
    Ok(())
}

#[derive(Clone)]
enum Binding {
    /// A node that does not depend on the parameters, and the node that uses it.
    Value(NodeId, Option<NodeId>),
    Function(Abstraction),
}

/// The code that a call `?f(…)` stands for.
#[derive(Clone)]
struct Abstraction {
    /// The call in the pattern.
    call: NodeId,
    result: NodeId,
    /// The node that each argument has matched, or its facts if the program does not compute it.
    arguments: Vec<Result<NodeId, Facts>>,
    /// The nodes from the arguments to the result.
    nodes: FxHashSet<NodeId>,
}

impl Abstraction {
    /// Those of its nodes that lie in a branch of its own.
    fn in_branches(&self, graph: &Graph) -> FxHashSet<NodeId> {
        self.nodes.iter().flat_map(|&id| &graph[id].regions).flat_map(|region| region.nodes.iter().copied()).collect()
    }
}

#[derive(Clone, Default)]
struct Found {
    /// For each node of the pattern, that of the program.
    nodes: FxHashMap<NodeId, NodeId>,
    /// Each with the number of its capture in the pattern.
    bindings: Vec<(usize, Binding)>,
}

struct FunctionMatch<'a> {
    pattern: &'a Graph,
    program: &'a Lambda,
    context: &'a ProgramFacts<'a>,
    found: Found,
    steps: usize,
}

impl<'a> FunctionMatch<'a> {
    fn find(pattern: &'a Lambda, program: &'a Lambda, context: &'a ProgramFacts) -> Result<Self, Mismatch> {
        let [wanted, own] = [pattern, program].map(|it| &it.code.signature);
        if !wanted.is_plain() || !own.is_plain() || wanted.params.len() != own.params.len() {
            return Err("the function there has other parameters");
        } else if program.size > MAX_SIZE {
            return Err("the function there is too large to be taken apart");
        } else if program.graph.body.nodes.iter().any(|&id| program.graph[id].is_barrier()) {
            return Err("the function there may have an effect, or returns early");
        }
        let mut this = FunctionMatch { pattern: &pattern.graph, program, context, found: Found::default(), steps: 0 };
        let (wanted, own) = (&pattern.graph.body, &program.graph.body);
        if !this.node(wanted.results[0], own.results[0], None) {
            return Err(OTHER_CODE);
        } else if !this.keeps_faults(wanted, own, &FxHashSet::default()) {
            return Err("the function there may fail where the rule's does not");
        } else if this.repeats_work() {
            return Err("two parts of the function there share a call or a loop");
        }
        Ok(this)
    }

    /// Runs `attempt`, and forgets what it has found if it fails.
    fn tried(&mut self, attempt: impl FnOnce(&mut Self) -> bool) -> bool {
        let before = self.found.clone();
        let has_matched = attempt(self);
        if !has_matched {
            self.found = before;
        }
        has_matched
    }

    /// Matches the pattern's node `wanted` with the program's node `own`, which `user` takes.
    fn node(&mut self, wanted: NodeId, own: NodeId, user: Option<NodeId>) -> bool {
        self.steps += 1;
        let (pattern, program) = (self.pattern, &self.program.graph);
        let (a, b) = (&pattern[wanted], &program[own]);
        if let Some(capture) = self.capture(wanted) {
            self.found.bindings.push((capture, Binding::Value(own, user)));
            return self.is_invariant(own, 8);
        } else if self.steps > MAX_STEPS {
            return false;
        } else if let Some(known) = self.found.nodes.insert(wanted, own) {
            return known == own;
        } else if let (Some(Word::Apply(_)), Some(capture)) =
            (a.word(), a.operands.last().and_then(|&it| self.capture(it)))
        {
            return self
                .abstraction(wanted, own)
                .map(|it| self.found.bindings.push((capture, Binding::Function(it))))
                .is_some();
        }
        let is_same = match (&a.op, &b.op) {
            (NodeOp::Atom(a) | NodeOp::Word(a), NodeOp::Atom(b) | NodeOp::Word(b)) => a == b,
            (NodeOp::Part(a), NodeOp::Part(b)) => a == b,
            _ => head_of(a).is_some_and(|head| Some(head) == head_of(b)),
        };
        let (wanted_children, mut children): (Vec<_>, Vec<_>) = (a.children().collect(), b.children().collect());
        if !is_same || wanted_children.len() != children.len() {
            return false;
        }
        let all = |this: &mut Self, children: &[NodeId]| {
            wanted_children
                .iter()
                .zip(children)
                .all(|(&wanted, &child)| crate::deep(|| this.node(wanted, child, Some(own))))
        };
        // Only two forks could tell the order of these.
        let commutes =
            matches!(b.word(), Some(Word::Binary(BinaryOp::Plus | BinaryOp::Times | BinaryOp::Eq | BinaryOp::Ne)))
                && children.iter().any(|&child| !program[child].facts.may_be_callable());
        if !commutes {
            return all(self, &children);
        }
        self.tried(|this| all(this, &children)) || {
            children.reverse();
            all(self, &children)
        }
    }

    fn capture(&self, wanted: NodeId) -> Option<usize> {
        if let NodeOp::Atom(Word::Arg(Frame::Captures, index)) = self.pattern[wanted].op {
            Some(index as usize)
        } else {
            None
        }
    }

    /// Whether a node of the program can be computed outside the function.
    fn is_invariant(&self, id: NodeId, depth: usize) -> bool {
        let node = &self.program.graph[id];
        match &node.op {
            NodeOp::Atom(word) => !matches!(word, Word::Arg(Frame::Params, _)),
            _ => {
                let is_movable =
                    node.side_effect == SideEffect::Total && node.regions.is_empty() && head_of(node).is_some();
                is_movable
                    && depth > 0
                    && node.operands.len() < 8
                    && node.operands.iter().all(|&it| self.is_invariant(it, depth / 2))
            }
        }
    }

    /// The code from the arguments of `call` to `result`, if it reads the parameters in no other way.
    fn abstraction(&mut self, call: NodeId, result: NodeId) -> Option<Abstraction> {
        let (program, mut arguments) = (&self.program.graph, Vec::new());
        let (_, written) = self.pattern[call].operands.split_last()?;
        for &wanted in written {
            let is_param = |id: &NodeId| matches!(program[*id].op, NodeOp::Atom(Word::Arg(Frame::Params, _)));
            let mut candidates = program.ids().filter(is_param).chain(program.scheduled());
            let is_like = |this: &Self, own: NodeId| {
                this.pattern[wanted].word() == program[own].word()
                    || this.pattern[wanted].builtin().is_none() && !is_param(&own)
            };
            arguments.push(
                match candidates.find(|&own| is_like(self, own) && self.tried(|this| this.node(wanted, own, None))) {
                    Some(own) => Ok(own),
                    None => Err(self.facts_if_total(wanted)?),
                },
            );
        }
        let (mut nodes, mut waiting) = (FxHashSet::default(), vec![result]);
        while let Some(id) = waiting.pop() {
            if arguments.contains(&Ok(id)) || !nodes.insert(id) {
                continue;
            } else if matches!(program[id].op, NodeOp::Atom(Word::Arg(Frame::Params, _))) {
                return None;
            }
            waiting.extend(
                program[id].children().chain(program[id].regions.iter().flat_map(|it| it.nodes.iter().copied())),
            );
        }
        Some(Abstraction { call, result, arguments, nodes })
    }

    /// What a part of the pattern would give in the program's function, if it could not fail there.
    fn facts_if_total(&self, wanted: NodeId) -> Option<Facts> {
        match &self.pattern[wanted].op {
            NodeOp::Atom(Word::Arg(Frame::Params, index)) => self.program.setting.params.get(*index as usize).cloned(),
            NodeOp::Atom(Word::Arg(..)) => None,
            NodeOp::Atom(word) | NodeOp::Word(word) => {
                let of_operand = |&operand: &NodeId| crate::deep(|| self.facts_if_total(operand));
                let operands: Vec<Facts> =
                    self.pattern[wanted].operands.iter().map(of_operand).collect::<Option<_>>()?;
                let (side_effect, facts) = outcome(word, &Vec::from_iter(&operands), self.context);
                (side_effect == SideEffect::Total).then_some(facts)
            }
            _ => None,
        }
    }

    /// Whether dear work would be done by two of the new functions. In a recursion, that would grow exponentially.
    fn repeats_work(&self) -> bool {
        let mut seen = FxHashSet::default();
        let abstractions = self.found.bindings.iter().filter_map(|(_, binding)| match binding {
            Binding::Function(abstraction) => Some(&abstraction.nodes),
            Binding::Value(..) => None,
        });
        let is_flexible =
            |id: NodeId| self.found.bindings.iter().any(|(_, it)| matches!(it, Binding::Function(it) if it.call == id));
        let rigid: FxHashSet<&NodeId> =
            self.found.nodes.iter().filter(|(wanted, _)| !is_flexible(**wanted)).map(|(_, own)| own).collect();
        let is_dear = |id: &&NodeId| self.program.graph[**id].word().is_some_and(cost::is_dear);
        abstractions.flatten().chain(rigid).filter(is_dear).any(|id| !seen.insert(id))
    }

    /// Whether two regions fail alike. `outer` has the nodes of the regions around the program's.
    fn keeps_faults(&self, wanted: &Region, own: &Region, outer: &FxHashSet<NodeId>) -> bool {
        let program = &self.program.graph;
        let has_run: FxHashSet<NodeId> = outer.iter().chain(&own.nodes).copied().collect();
        let mut covered = FxHashSet::default();
        for &id in &wanted.nodes {
            let abstraction = self.found.bindings.iter().find_map(|(_, binding)| match binding {
                Binding::Function(abstraction) if abstraction.call == id => Some(abstraction),
                _ => None,
            });
            match (abstraction, self.found.nodes.get(&id)) {
                (Some(abstraction), _) => {
                    let inner = abstraction.in_branches(program);
                    let may_run = |id: &NodeId| {
                        has_run.contains(id) || inner.contains(id) || program[*id].side_effect == SideEffect::Total
                    };
                    if !abstraction.nodes.iter().all(may_run) {
                        return false;
                    }
                    covered.extend(&abstraction.nodes);
                }
                (None, None) if self.facts_if_total(id).is_some() => {}
                (None, Some(&node)) if has_run.contains(&node) || program[node].side_effect == SideEffect::Total => {
                    covered.insert(node);
                    let mut sides = self.pattern[id].regions.iter().zip(&program[node].regions);
                    if !sides.all(|(wanted, own)| crate::deep(|| self.keeps_faults(wanted, own, &has_run))) {
                        return false;
                    }
                }
                _ => return false,
            }
        }
        own.nodes.iter().all(|id| covered.contains(id) || program[*id].side_effect == SideEffect::Total)
    }

    /// Adds what the `?names` stand for to the e-graph. `function` is the program's term. Gives for each binding the
    /// number of its capture, its class, and the node that is given it.
    fn add_to(&self, egraph: &mut Terms, function: &Term) -> Vec<(usize, Id, Option<Node>)> {
        let mut bound = Vec::new();
        for (capture, binding) in &self.found.bindings {
            bound.push(match binding {
                Binding::Value(node, user) => {
                    (*capture, self.add_value(egraph, *node, function), user.map(|it| self.program.graph[it].clone()))
                }
                Binding::Function(abstraction) => {
                    let head = Head::Lambda(self.lambda_of(abstraction));
                    (*capture, add(egraph, Term::new(head, function.children.clone(), function.place.clone())), None)
                }
            });
        }
        bound
    }

    fn add_value(&self, egraph: &mut Terms, id: NodeId, function: &Term) -> Id {
        let node = &self.program.graph[id];
        let head = match &node.op {
            NodeOp::Atom(Word::Arg(Frame::Captures, index)) => return function.children[*index as usize],
            NodeOp::Atom(word) => Head::Word(word.clone()),
            _ => head_of(node).expect("an invariant is a term"),
        };
        let children = node.operands.iter().map(|&operand| self.add_value(egraph, operand, function)).collect();
        add(egraph, Term::new(head, children, node.place.clone()))
    }

    fn lambda_of(&self, abstraction: &Abstraction) -> Arc<Lambda> {
        let (mut graph, mut params) = (self.program.graph.clone(), Vec::new());
        // A node comes after its operands, and what lies in a branch of the abstraction stays there.
        let in_branches = abstraction.in_branches(&graph);
        let is_own = |id: &NodeId| abstraction.nodes.contains(id) && !in_branches.contains(id);
        graph.body = Region { nodes: in_order(&graph, &graph.body, &is_own), results: vec![abstraction.result] };
        for (index, argument) in (0..).zip(&abstraction.arguments) {
            params.push(match argument {
                Ok(id) => {
                    graph.make_param(*id, index);
                    graph[*id].facts.clone()
                }
                Err(facts) => facts.clone(),
            });
        }
        graph.for_each_region(&mut |_, region| region.nodes.retain(|id| !abstraction.arguments.contains(&Ok(*id))));
        let head = Function { signature: Signature::plain(params.len() as u32), ..Function::clone(&self.program.code) };
        Lambda::new(&head, graph, Setting { params, ..self.program.setting.clone() }, self.context)
    }
}

/// The wanted nodes of a region and of those inside it, in the order in which they run.
fn in_order(graph: &Graph, region: &Region, is_wanted: &impl Fn(&NodeId) -> bool) -> Vec<NodeId> {
    let with_inner = |id: &NodeId| match is_wanted(id) {
        true => vec![*id],
        false => {
            graph[*id].regions.iter().flat_map(|inner| crate::deep(|| in_order(graph, inner, is_wanted))).collect()
        }
    };
    region.nodes.iter().flat_map(with_inner).collect()
}

fn add(egraph: &mut Terms, term: Term) -> Id {
    egraph.add(if egraph.are_explanations_enabled() { term.anywhere() } else { term })
}
