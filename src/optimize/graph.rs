//! A function as the optimizer sees it: a graph of values, with the order of their evaluation.
//!
//! Each node is one operation, and stands for its result. A region lists nodes in the order in which they run, and a
//! node may use those before it in its own region or in one around it. Slots and small constants are *atoms*, which
//! stand in no region. There are no binders: a function inside is a closed block, and its captures are operands.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::facts::{Facts, SideEffect, TypeSet};
use super::lambda::Lambda;
use crate::code::{Block, Builtin, Columns, Constant, LogicOp, Place, Word};
use crate::deep;

/// The greatest [height](Node::height) of a function that is written on both sides of a test. The functions inside it may
/// be written twice in their turn, so the code doubles with each level.
pub const MAX_COPIED_HEIGHT: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);

impl NodeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug)]
pub enum NodeOp {
    /// Pushes a slot, a small constant or a function without captures. It may be written as often as it is used.
    Atom(Word),
    /// A word that holds no block of its own frame.
    Word(Word),
    /// One of the several values that the operand leaves.
    Part(u32),
    /// Makes a function whose body has been evaluated. The operands are its captures.
    Lambda(Arc<Lambda>),
    /// Supplies some of a known callee's required arguments, which cannot fail. The callee is the last operand.
    Partial,
    Guarded(Arc<Guarded>),
    If,
    Logic(LogicOp),
    Scope,
}

/// A thunk with operands that would make it a fork if they were callable, which only the run can tell.
#[derive(Debug)]
pub struct Guarded {
    /// The words that build it at run time, with `arg(i)` for the node's operands.
    pub lifting: Block,
    /// The operands that may be callable.
    pub suspects: Vec<usize>,
    /// The thunk if none is, unless one surely is. Its captures are the node's last operands.
    pub plain: Option<Arc<Lambda>>,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub op: NodeOp,
    pub operands: Vec<NodeId>,
    pub regions: Vec<Region>,
    pub place: Place,
    pub facts: Facts,
    pub side_effect: SideEffect,
    /// Whether nothing may move across it although it is pure: it may return, it sets a global that is read early, or it
    /// reads what is changed next.
    pub pinned: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Region {
    pub nodes: Vec<NodeId>,
    pub results: Vec<NodeId>,
}

#[derive(Clone, Debug, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    pub body: Region,
    /// What the function may give through `return`.
    pub returned: Option<TypeSet>,
}

/// How often each node is used by the nodes that remain.
pub type Uses = Vec<u32>;

/// For some nodes, the one that takes their place.
pub type Replacements = FxHashMap<NodeId, NodeId>;

impl Node {
    pub fn new(op: NodeOp, operands: Vec<NodeId>, place: Place, side_effect: SideEffect, facts: Facts) -> Node {
        Node { op, operands, regions: Vec::new(), place, facts, side_effect, pinned: false }
    }

    /// A node that cannot fail.
    pub fn total(op: NodeOp, operands: Vec<NodeId>, place: Place, facts: Facts) -> Node {
        Node::new(op, operands, place, SideEffect::Total, facts)
    }

    /// A word that is not known to succeed.
    pub fn fallible(word: Word, operands: Vec<NodeId>, place: Place, ty: TypeSet) -> Node {
        Node::new(NodeOp::Word(word), operands, place, SideEffect::Fallible, Facts::of(ty))
    }

    pub fn closure(lambda: Arc<Lambda>, captures: Vec<NodeId>, place: Place) -> Node {
        let facts = Facts::callable(lambda.callee);
        Node::total(NodeOp::Lambda(lambda), captures, place, facts)
    }

    pub fn builtin(&self) -> Option<Builtin> {
        if let Some(Word::Builtin(builtin, _)) = self.word() { Some(*builtin) } else { None }
    }

    /// What the table says of its builtin. Any other node has nothing in any column.
    pub fn columns(&self) -> &'static Columns {
        self.builtin().map_or(&Columns::NONE, Builtin::columns)
    }

    pub fn word(&self) -> Option<&Word> {
        if let NodeOp::Atom(word) | NodeOp::Word(word) = &self.op { Some(word) } else { None }
    }

    /// Its operands, and then the results of its regions.
    pub fn children(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.operands.iter().chain(self.regions.iter().flat_map(|region| &region.results)).copied()
    }

    /// How deep functions nest in the function that it makes. One that has not been evaluated counts as too deep to copy.
    pub fn height(&self) -> u32 {
        match &self.op {
            NodeOp::Lambda(lambda) => lambda.height,
            NodeOp::Guarded(guarded) => guarded.plain.as_ref().map_or(0, |plain| plain.height),
            NodeOp::Word(Word::Func(_)) => MAX_COPIED_HEIGHT + 1,
            _ => 0,
        }
    }

    pub fn constant(&self) -> Option<&Constant> {
        self.facts.constant.as_ref()
    }

    /// Whether it belongs to the ordered skeleton. Between two such nodes, the others may run in any order.
    pub fn is_barrier(&self) -> bool {
        self.pinned || !self.side_effect.is_pure()
    }

    /// How many values it leaves.
    pub fn leaves(&self) -> u32 {
        match &self.op {
            NodeOp::Word(word) => word.effect().map_or(1, |effect| effect.leaves),
            NodeOp::If => self.regions[0].results.len() as u32,
            _ => 1,
        }
    }

    /// Whether its values are reached through [`NodeOp::Part`], even if there is just one.
    pub fn has_parts(&self) -> bool {
        matches!(self.word(), Some(Word::Unpack(_) | Word::UnpackRest(_) | Word::UnpackFields(_))) || self.leaves() > 1
    }
}

impl Graph {
    /// Of what it gives, at its end or by `return`.
    pub fn result_type(&self) -> TypeSet {
        self[self.body.results[0]].facts.ty.join(self.returned.unwrap_or(TypeSet::NEVER))
    }

    /// Whether a node is a slice of a variable, such as `take(xs, n)`, which shares its storage.
    pub fn is_part_of_atom(&self, id: NodeId) -> bool {
        self[id].builtin().is_some_and(|builtin| builtin.makes_stream() && builtin.columns().cost.is_some())
            && self[id].operands.first().is_some_and(|&whole| matches!(self[whole].op, NodeOp::Atom(_)))
    }

    /// Adds a node, which is in no region yet.
    pub fn push(&mut self, node: Node) -> NodeId {
        self.nodes.push(node);
        NodeId(self.nodes.len() as u32 - 1)
    }

    pub fn atom(&mut self, word: Word, facts: Facts) -> NodeId {
        self.push(Node::total(NodeOp::Atom(word), Vec::new(), Place::default(), facts))
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    pub fn facts_of(&self, ids: &[NodeId]) -> Vec<&Facts> {
        ids.iter().map(|&id| &self[id].facts).collect()
    }

    /// A part stands in no region, and is made with its whole. Any other node makes itself.
    pub fn maker_of(&self, id: NodeId) -> NodeId {
        if let NodeOp::Part(_) = self[id].op { self[id].operands[0] } else { id }
    }

    /// Turns a node into a parameter with the same facts. It must then stand in no region.
    pub fn make_param(&mut self, id: NodeId, index: u32) {
        self[id] = Node::total(NodeOp::Atom(Word::param(index)), Vec::new(), Place::default(), self[id].facts.clone());
    }

    /// The worst that a region may do.
    pub fn risk_of(&self, region: &Region) -> SideEffect {
        region.nodes.iter().map(|&id| self[id].side_effect).max().unwrap_or(SideEffect::Total)
    }

    /// Drops what is not used and cannot fail.
    pub fn prune(&mut self) -> Uses {
        self.prune_with(&mut |node, used| used || node.side_effect != SideEffect::Total)
    }

    /// Keeps the nodes that `keep` asks for. It sees them last to first, each with whether a kept one uses it.
    pub fn prune_with(&mut self, keep: &mut impl FnMut(&Node, bool) -> bool) -> Uses {
        let mut uses = vec![0; self.len()];
        let mut body = std::mem::take(&mut self.body);
        self.prune_region(&mut body, &mut uses, keep);
        self.body = body;
        uses
    }

    fn prune_region(&mut self, region: &mut Region, uses: &mut Uses, keep: &mut impl FnMut(&Node, bool) -> bool) {
        for &result in &region.results {
            self.count_use(result, uses, keep);
        }
        region.nodes.reverse();
        region.nodes.retain(|&id| {
            if !keep(&self[id], uses[id.index()] > 0) {
                return false;
            }
            let mut regions = std::mem::take(&mut self[id].regions);
            for inner in regions.iter_mut().rev() {
                deep(|| self.prune_region(inner, uses, keep));
            }
            self[id].regions = regions;
            for &operand in &self[id].operands {
                self.count_use(operand, uses, keep);
            }
            true
        });
        region.nodes.reverse();
    }

    fn count_use(&self, id: NodeId, uses: &mut Uses, keep: &mut impl FnMut(&Node, bool) -> bool) {
        uses[id.index()] += 1;
        match self[id].op {
            NodeOp::Part(_) if uses[id.index()] == 1 => uses[self[id].operands[0].index()] += 1,
            NodeOp::Atom(_) if uses[id.index()] == 1 => _ = keep(&self[id], true),
            _ => {}
        }
    }

    /// Lets `change` see every region, the outer ones first. The region is out of the graph meanwhile.
    pub fn for_each_region(&mut self, change: &mut impl FnMut(&mut Graph, &mut Region)) {
        let mut body = std::mem::take(&mut self.body);
        self.visit_region(&mut body, change);
        self.body = body;
    }

    fn visit_region(&mut self, region: &mut Region, change: &mut impl FnMut(&mut Graph, &mut Region)) {
        change(self, region);
        for &id in &region.nodes {
            let mut regions = std::mem::take(&mut self[id].regions);
            for inner in &mut regions {
                deep(|| self.visit_region(inner, change));
            }
            self[id].regions = regions;
        }
    }

    /// Makes every use of a node one of its replacement.
    pub fn replace(&mut self, replacements: &Replacements) {
        let follow = |id: &mut NodeId| {
            while let Some(&next) = replacements.get(id) {
                *id = next;
            }
        };
        for node in &mut self.nodes {
            let results = node.regions.iter_mut().flat_map(|region| &mut region.results);
            node.operands.iter_mut().chain(results).for_each(follow);
        }
        self.body.results.iter_mut().for_each(follow);
    }

    /// Every node that stands in a region.
    pub fn scheduled(&self) -> Vec<NodeId> {
        self.nodes_within(&self.body)
    }

    /// The nodes of a region, and of those inside it.
    pub fn nodes_within(&self, region: &Region) -> Vec<NodeId> {
        let mut all = region.nodes.clone();
        let mut next = 0;
        while let Some(&id) = all.get(next) {
            all.extend(self[id].regions.iter().flat_map(|region| &region.nodes));
            next += 1;
        }
        all
    }
}

impl Index<NodeId> for Graph {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }
}

impl IndexMut<NodeId> for Graph {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.index()]
    }
}
