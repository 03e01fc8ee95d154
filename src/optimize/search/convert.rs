//! Conversions between the optimizer's graphs and the e-graph's terms and patterns.

use std::sync::Arc;

use egg::{ENodeOrVar, Id, PatternAst, RecExpr, Var};
use rustc_hash::{FxHashMap, FxHashSet};

use super::rules::number_of;
use super::term::{Head, Term};
use crate::code::{Frame, Function, Place, Word};
use crate::deep;
use crate::optimize::context::ProgramFacts;
use crate::optimize::emit::{EmitMode, emit};
use crate::optimize::facts::{Facts, SideEffect};
use crate::optimize::graph::{Graph, Node, NodeId, NodeOp, Region};

/// A node's operation in a term, or `None` if the node can only be a leaf.
pub fn head_of(node: &Node) -> Option<Head> {
    match &node.op {
        NodeOp::Atom(Word::Arg(..)) | NodeOp::Word(Word::Arg(..) | Word::Func(_) | Word::Return | Word::Fused(_)) => {
            None
        }
        NodeOp::Atom(word) => Some(Head::Word(word.clone())),
        _ if node.pinned || node.has_parts() || node.leaves() != 1 => None,
        NodeOp::Word(word) => Some(Head::Word(word.clone())),
        NodeOp::Lambda(lambda) => Some(Head::Lambda(lambda.clone())),
        NodeOp::If => Some(Head::If),
        NodeOp::Logic(op) => Some(Head::Logic(*op)),
        NodeOp::Part(_) | NodeOp::Partial | NodeOp::Guarded(_) | NodeOp::Scope => None,
    }
}

/// The nodes of a region that may fail although its result does not surely need them, last to first. A term would lose
/// their faults.
pub fn unneeded_faults(graph: &Graph, region: &Region) -> Vec<NodeId> {
    let (mut needed, mut unneeded) = (FxHashSet::from_iter(region.results.iter().copied()), Vec::new());
    for &id in region.nodes.iter().rev() {
        if !needed.contains(&id) {
            if graph[id].side_effect == SideEffect::Total {
                continue;
            }
            unneeded.push(id);
        }
        needed.extend(&graph[id].operands);
    }
    unneeded
}

/// Which nodes of a term are evaluated whenever `root` is. `term_at` gives `None` for a node without children.
pub fn strictly_needed<'a>(root: Id, term_at: impl Fn(Id) -> Option<&'a Term>) -> Vec<bool> {
    let mut needed = vec![false; usize::from(root) + 1];
    needed[usize::from(root)] = true;
    for index in (0..needed.len()).rev() {
        if let (true, Some(term)) = (needed[index], term_at(index.into())) {
            for &child in term.strict_children() {
                needed[usize::from(child)] = true;
            }
        }
    }
    needed
}

/// The variables of a pattern that are evaluated whenever it is.
pub fn strict_variables(ast: &PatternAst<Term>) -> Vec<Var> {
    let needed =
        strictly_needed(ast.root(), |id| if let ENodeOrVar::ENode(term) = &ast[id] { Some(term) } else { None });
    let variable = |(node, is_needed): (&ENodeOrVar<Term>, bool)| match node {
        ENodeOrVar::Var(variable) if is_needed => Some(*variable),
        _ => None,
    };
    ast.iter().zip(needed).filter_map(variable).collect()
}

/// What a pattern is made for.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// The left side of a rule, which is searched for.
    Left,
    /// The right side of a rule. It will run, so it must do exactly what the graph does.
    Right,
    /// A whole function in an equality proof. It never runs, so it may hold effects if their nesting gives their order.
    Whole,
}

/// The result of a whole graph as a pattern, in which `variables[i]` is the variable with the number `i`.
pub fn pattern_of(mut graph: Graph, variables: &[NodeId], side: Side) -> Option<PatternAst<Term>> {
    let uses = graph.prune();
    let ids = (0..).zip(variables).filter(|(_, id)| uses[id.index()] > 0);
    let mut ast = PatternAst::default();
    let ids = ids.map(|(number, &id)| (id, ast.add(ENodeOrVar::Var(Var::from_u32(number))))).collect();
    let mut writer = PatternWriter { graph: &graph, side, ast, ids };
    let root = writer.region(&graph.body)?;
    // Effects have an order, which a term does not keep.
    let mut effects = graph.body.nodes.iter().filter(|&&id| graph[id].is_barrier());
    let is_chain = || {
        let risky: Vec<_> = graph.body.nodes.iter().filter(|&&id| graph[id].side_effect != SideEffect::Total).collect();
        risky.windows(2).all(|pair| uses[pair[0].index()] == 1 && graph[*pair[1]].operands.contains(pair[0]))
    };
    let in_order =
        side == Side::Left || effects.all(|id| graph.body.results.contains(id)) || side == Side::Whole && is_chain();
    (in_order && writer.ast.root() == root).then_some(writer.ast)
}

struct PatternWriter<'a> {
    graph: &'a Graph,
    side: Side,
    ast: PatternAst<Term>,
    ids: FxHashMap<NodeId, Id>,
}

impl PatternWriter<'_> {
    fn region(&mut self, region: &Region) -> Option<Id> {
        let mut root = self.add(*region.results.first()?)?;
        for id in unneeded_faults(self.graph, region) {
            if self.side == Side::Left {
                return None;
            }
            let first = self.add(id)?;
            root = self.ast.add(ENodeOrVar::ENode(Term::new(Head::Seq, vec![first, root], Place::default())));
        }
        Some(root)
    }

    fn add(&mut self, id: NodeId) -> Option<Id> {
        if let Some(&known) = self.ids.get(&id) {
            return Some(known);
        }
        let (graph, node) = (self.graph, &self.graph[id]);
        if self.side != Side::Left && node.regions.iter().any(|region| !graph.risk_of(region).is_pure()) {
            return None;
        }
        let (head, children): (Head, Vec<NodeId>) = match (&node.op, self.side) {
            (NodeOp::Guarded(guarded), Side::Left) => {
                let lambda = guarded.plain.clone()?;
                let captures = node.operands[node.operands.len() - lambda.code.captures as usize..].to_vec();
                (Head::Lambda(lambda), captures)
            }
            (NodeOp::Atom(global @ Word::Arg(Frame::Globals, _)), Side::Right | Side::Whole) => {
                (Head::Word(global.clone()), Vec::new())
            }
            _ => (head_of(node)?, node.operands.clone()),
        };
        let mut children: Vec<Id> =
            children.into_iter().map(|child| deep(|| self.add(child))).collect::<Option<_>>()?;
        for region in &node.regions {
            children.push(deep(|| self.region(region))?);
        }
        let added = self.ast.add(ENodeOrVar::ENode(Term::new(head, children, node.place.clone())));
        self.ids.insert(id, added);
        Some(added)
    }
}

/// Adds the nodes of a term to a graph, at the end of `region`, and gives its root.
pub fn build(
    graph: &mut Graph,
    term: &RecExpr<Term>,
    leaves: &[NodeId],
    region: &mut Vec<NodeId>,
    context: &ProgramFacts,
) -> NodeId {
    let mut builder = GraphBuilder { graph, term, leaves, context, built: vec![None; term.len()] };
    builder.build(term.root(), region)
}

struct GraphBuilder<'a> {
    graph: &'a mut Graph,
    term: &'a RecExpr<Term>,
    leaves: &'a [NodeId],
    context: &'a ProgramFacts<'a>,
    /// The node of each subterm that has been computed on the way here.
    built: Vec<Option<NodeId>>,
}

impl GraphBuilder<'_> {
    /// Adds to `region` what `root` surely needs. What only a branch needs goes into that branch.
    fn build(&mut self, root: Id, region: &mut Vec<NodeId>) -> NodeId {
        let term = self.term;
        let needed = strictly_needed(root, |id| self.built[usize::from(id)].is_none().then(|| &term[id]));
        for (index, is_needed) in needed.into_iter().enumerate() {
            if is_needed && self.built[index].is_none() {
                self.built[index] = Some(self.node(&term[index.into()], region));
            }
        }
        self.node_of(root)
    }

    fn node_of(&self, id: Id) -> NodeId {
        self.built[usize::from(id)].expect("children come first")
    }

    fn node(&mut self, term: &Term, region: &mut Vec<NodeId>) -> NodeId {
        let operands: Vec<NodeId> = term.strict_children().iter().map(|&child| self.node_of(child)).collect();
        let mut node = Node::total(NodeOp::Scope, operands, term.place.clone(), Facts::UNKNOWN);
        for &side in &term.children[node.operands.len()..] {
            let (outside, mut nodes) = (self.built.clone(), Vec::new());
            let results = vec![deep(|| self.build(side, &mut nodes))];
            self.built = outside;
            node.regions.push(Region { nodes, results });
        }
        let children: Vec<NodeId> = node.children().collect();
        let (own, facts) = term.head.outcome(&self.graph.facts_of(&children), self.context);
        node.facts = facts;
        node.side_effect = node.regions.iter().map(|side| self.graph.risk_of(side)).fold(own, SideEffect::max);
        node.op = match &term.head {
            Head::Leaf(number) => return self.leaves[*number as usize],
            Head::Seq => return node.operands[1],
            Head::Word(word) if children.is_empty() && own == SideEffect::Total => {
                return self.graph.atom(word.clone(), node.facts);
            }
            Head::Word(word) => NodeOp::Word(word.clone()),
            Head::Lambda(lambda) => NodeOp::Lambda(lambda.clone()),
            Head::If | Head::Version { .. } => NodeOp::If,
            Head::Logic(op) => NodeOp::Logic(*op),
        };
        let id = self.graph.push(node);
        region.push(id);
        id
    }
}

/// A pattern as a term, with a leaf for each variable, by its number.
pub fn with_leaves(ast: &PatternAst<Term>) -> RecExpr<Term> {
    let term = |node: &ENodeOrVar<Term>| match node {
        ENodeOrVar::Var(variable) => Term::new(Head::Leaf(number_of(*variable)), Vec::new(), Place::default()),
        ENodeOrVar::ENode(term) => term.clone(),
    };
    ast.iter().map(term).collect()
}

/// A term as a function of its leaves.
pub fn function_of(term: &RecExpr<Term>, leaves: usize, context: &ProgramFacts) -> Arc<Function> {
    let mut graph = Graph::default();
    let slots: Vec<_> = (0..leaves as u32).map(|index| graph.atom(Word::param(index), Facts::UNKNOWN)).collect();
    let mut nodes = Vec::new();
    graph.body.results = vec![build(&mut graph, term, &slots, &mut nodes, context)];
    graph.body.nodes = nodes;
    let uses = graph.prune();
    Arc::new(Function::anonymous(leaves as u32, 0, emit(&graph, uses, EmitMode::Draft)))
}
