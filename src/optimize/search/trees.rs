//! Cuts a graph into the trees that are rewritten, one at a time.
//!
//! A node lies inside its user's tree if it is pure, has no other user, and can wait until that user runs. The sides
//! of a small branch lie inside it too. Every other value is a root of its own, and a leaf to the trees that use it. So
//! nothing that can fail leaves its branch or passes an effect, and fusion repeats no work. A tree still knows how its
//! leaves were computed, so a pattern can reach through a value that has other users.

use egg::{Id, RecExpr};
use rustc_hash::FxHashMap;

use super::convert::{head_of, unneeded_faults};
use super::features::Features;
use super::saturate::{Problem, Versions};
use super::term::{Head, Term};
use crate::code::Word;
use crate::optimize::context::ProgramFacts;
use crate::optimize::cost;
use crate::optimize::facts::SideEffect;
use crate::optimize::graph::{Graph, MAX_COPIED_HEIGHT, NodeId, NodeOp, Region, Uses};

/// The most operations in one tree, and how deep it goes. A longer chain is rewritten in pieces.
const MAX_SIZE: usize = 48;
const MAX_DEPTH: usize = 8;
/// The most nodes in the sides of a branch that is a part of a tree.
const MAX_BRANCH: usize = 12;
/// The largest tree that a version may copy, in words.
const MAX_VERSIONED: usize = 256;
/// How many operations below a leaf a pattern can see.
const MAX_BELOW_LEAF: usize = 2;

/// A piece of a graph that is rewritten as one term.
#[derive(Default)]
pub struct TermTree {
    /// Its operations, the root first.
    pub inside: Vec<NodeId>,
    /// Those of them that run only in a branch.
    in_branches: Vec<NodeId>,
    /// The leaves whose operations can be seen.
    transparent: Vec<NodeId>,
    features: Features,
}

impl TermTree {
    /// Which versions it can have without storing a stream or copying much code. `is_unstored` tells of each node whether
    /// it is a stream that nothing stores.
    pub fn versions(&self, graph: &Graph, is_unstored: &[bool]) -> Versions {
        let is_stream = |id: NodeId| is_unstored.get(id.index()) == Some(&true);
        let size = |id: &NodeId| if let NodeOp::Lambda(lambda) = &graph[*id].op { lambda.size } else { 1 };
        let mut children = self.inside.iter().flat_map(|&id| graph[id].children());
        if self.inside.iter().map(size).sum::<usize>() > MAX_VERSIONED
            || self.inside.iter().any(|&id| graph[id].height() > MAX_COPIED_HEIGHT)
            || children.any(|child| is_stream(child) && !self.inside.contains(&child))
        {
            Versions::None
        } else if is_stream(self.inside[0]) {
            Versions::OfValues
        } else {
            Versions::All
        }
    }

    /// What there is to search, and the node of each leaf. An operation that `is_gone` has been rewritten since.
    pub fn problem(
        &self,
        graph: &Graph,
        is_gone: &dyn Fn(NodeId) -> bool,
        versions: Versions,
    ) -> (Problem, Vec<NodeId>) {
        let mut writer = TermWriter { graph, tree: self, leaves: Vec::new(), ids: FxHashMap::default() };
        let term = writer.term(self.inside[0]);
        let mut definitions = Vec::new();
        // A definition adds leaves, which may have their own.
        let mut number = 0;
        while let Some(&leaf) = writer.leaves.get(number) {
            if self.transparent.contains(&leaf) && !is_gone(leaf) {
                definitions.push((number as u32, writer.term(leaf)));
            }
            number += 1;
        }
        let leaves = writer.leaves.iter().map(|&leaf| graph[leaf].facts.clone()).collect();
        (Problem { term, leaves, definitions, versions }, writer.leaves)
    }
}

struct TermWriter<'a> {
    graph: &'a Graph,
    tree: &'a TermTree,
    leaves: Vec<NodeId>,
    ids: FxHashMap<NodeId, Id>,
}

impl TermWriter<'_> {
    fn term(&mut self, root: NodeId) -> RecExpr<Term> {
        let mut term = RecExpr::default();
        self.ids.clear();
        self.write(root, true, &mut term);
        term
    }

    fn write(&mut self, id: NodeId, is_root: bool, term: &mut RecExpr<Term>) -> Id {
        if let Some(&known) = self.ids.get(&id) {
            return known;
        }
        let node = &self.graph[id];
        let is_inside = is_root || self.tree.inside.contains(&id) || matches!(node.op, NodeOp::Atom(_));
        let (head, children) = match head_of(node).filter(|_| is_inside) {
            Some(head) => (head, node.children().map(|child| self.write(child, false, term)).collect()),
            None => (Head::Leaf(crate::intern(&mut self.leaves, id) as u32), Vec::new()),
        };
        let mut written = Term::new(head, children, node.place.clone());
        if node.side_effect != SideEffect::Total && self.tree.in_branches.contains(&id) {
            written = written.apart();
        }
        *self.ids.entry(id).or_insert(term.add(written))
    }
}

/// Cuts one region into trees.
pub struct TreeCutter<'a> {
    graph: &'a Graph,
    uses: &'a Uses,
    /// The nodes that are inside a tree already.
    taken: &'a mut Vec<bool>,
    context: &'a ProgramFacts<'a>,
    /// The number of barriers before each node of the region. A node can only move within its segment.
    segments: FxHashMap<NodeId, usize>,
}

impl<'a> TreeCutter<'a> {
    pub fn new(graph: &'a Graph, uses: &'a Uses, taken: &'a mut Vec<bool>, context: &'a ProgramFacts) -> Self {
        TreeCutter { graph, uses, taken, context, segments: FxHashMap::default() }
    }

    /// The trees that some rule may match, last to first.
    pub fn trees(mut self, region: &Region) -> Vec<TermTree> {
        let mut segment = 0;
        for &id in &region.nodes {
            self.segments.insert(id, segment);
            segment += usize::from(self.graph[id].is_barrier());
        }
        let mut trees = Vec::new();
        for &root in region.nodes.iter().rev() {
            if self.taken.get(root.index()) == Some(&false) && self.is_term(root, &mut { MAX_BRANCH }) {
                let mut tree = TermTree::default();
                self.take(root, 0, &mut tree);
                if self.context.rules.may_match(&tree.features) {
                    trees.push(tree);
                }
            }
        }
        trees
    }

    /// Whether a node can be an operation of a term. `room` counts down the nodes in its branches.
    fn is_term(&self, id: NodeId, room: &mut usize) -> bool {
        let node = &self.graph[id];
        let mut is_side = |region: &Region| {
            let Some(left) = room.checked_sub(region.nodes.len()) else { return false };
            *room = left;
            // Costs count each use of a shared value, which would mislead the search if that is dear.
            let is_shared = |id: NodeId| self.uses[id.index()] > 1 && self.graph[id].word().is_some_and(cost::is_dear);
            region.nodes.iter().all(|&id| !self.graph[id].is_barrier() && !is_shared(id) && self.is_term(id, room))
                && unneeded_faults(self.graph, region).is_empty()
        };
        node.operands.len() <= MAX_SIZE && head_of(node).is_some() && node.regions.iter().all(&mut is_side)
    }

    /// Adds a node to the tree, and each of its children either inside the tree or as a leaf.
    fn take(&mut self, id: NodeId, depth: usize, tree: &mut TermTree) {
        let node = &self.graph[id];
        self.taken[id.index()] = true;
        tree.inside.push(id);
        tree.in_branches.extend(node.regions.iter().flat_map(|region| &region.nodes));
        tree.features.add_node(self.graph, id);
        let segment = self.segments.get(&id).copied();
        for child in node.children() {
            if tree.inside.contains(&child) {
                continue;
            }
            // A function stays with the builtin that calls it, however deep that is.
            let has_room =
                depth < MAX_DEPTH && tree.inside.len() < MAX_SIZE || matches!(self.graph[child].op, NodeOp::Lambda(_));
            // No shipped rule matches a call of a definition, and a slice is free. As leaves, both can be tested in the run.
            let is_call = matches!(self.graph[child].word(), Some(Word::Invoke(_) | Word::Overloaded(..)));
            let can_wait = segment.is_some()
                && !self.graph.is_part_of_atom(child)
                && (!is_call || self.context.rules.has_users())
                && self.segments.get(&child).copied() == segment
                && self.uses[child.index()] == 1
                && !matches!(node.op, NodeOp::Lambda(_))
                && node.operands.contains(&child);
            if tree.in_branches.contains(&child) || can_wait && has_room && self.is_term(child, &mut { MAX_BRANCH }) {
                self.take(child, depth + 1, tree);
            } else {
                self.look_into(child, MAX_BELOW_LEAF, tree);
            }
        }
    }

    /// Lets the tree see the operation of a leaf, and those below it down to `depth`.
    fn look_into(&self, leaf: NodeId, depth: usize, tree: &mut TermTree) {
        let node = &self.graph[leaf];
        let is_operation = matches!(node.op, NodeOp::Word(_))
            && leaf.index() < self.uses.len()
            && !node.is_barrier()
            && self.is_term(leaf, &mut 0);
        // No shipped rule gains by doing a loop again.
        let is_of_use = || self.context.rules.has_users() || !node.word().is_some_and(cost::is_dear);
        if depth > 0
            && is_operation
            && is_of_use()
            && tree.transparent.len() < MAX_SIZE
            && !tree.transparent.contains(&leaf)
        {
            tree.transparent.push(leaf);
            tree.features.add_node(self.graph, leaf);
            for &operand in &node.operands {
                self.look_into(operand, depth - 1, tree);
            }
        }
    }
}
