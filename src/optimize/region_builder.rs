//! Writing new nodes into a graph, for the passes that move work out of a callback.

use super::context::ProgramFacts;
use super::facts::{Facts, Kinds, TypeSet, outcome};
use super::graph::{Graph, Node, NodeId, NodeOp, Region, Replacements};
use crate::code::{BinaryOp, Constant, Frame, LogicOp, Place, Word};

/// Adds nodes to the end of a region.
pub struct RegionBuilder<'a, 'c> {
    pub graph: &'a mut Graph,
    pub context: &'a ProgramFacts<'c>,
    pub nodes: &'a mut Vec<NodeId>,
}

impl RegionBuilder<'_, '_> {
    /// Computes a node of a callback here. `copies` holds what has been copied from the callback so far.
    pub fn copy(&mut self, from: &Graph, id: NodeId, captures: &[NodeId], copies: &mut Replacements) -> NodeId {
        let mut node = from[id].clone();
        match (&node.op, copies.get(&id)) {
            (_, Some(&copy)) => copy,
            (NodeOp::Atom(Word::Arg(Frame::Captures, index)), _) => captures[*index as usize],
            (NodeOp::Atom(_), _) => self.graph.push(node),
            _ => {
                for operand in &mut node.operands {
                    *operand = crate::deep(|| self.copy(from, *operand, captures, copies));
                }
                *copies.entry(id).or_insert(self.add(node))
            }
        }
    }

    /// Whether a value has one of these kinds, and more than `than` elements or characters.
    pub fn is_longer(&mut self, value: NodeId, kinds: Kinds, than: i64) -> NodeId {
        let (than, ty) = (self.literal(Constant::Int(than)), self.graph[value].facts.ty);
        let is_longer = |builder: &mut Self| {
            let length = builder.word(Word::LENGTH, vec![value]);
            builder.word(Word::Binary(BinaryOp::Lt), vec![than, length])
        };
        if ty.is(kinds) {
            return is_longer(self);
        }
        let is_named = |builder: &mut Self, name: &str| {
            let sides = vec![builder.word(Word::TYPE_NAME, vec![value]), builder.literal(Constant::Str(name.into()))];
            builder.word(Word::Binary(BinaryOp::Eq), sides)
        };
        let mut fits = is_named(self, "array");
        if ty.may_be(kinds & Kinds::STR) {
            fits = self.logic(LogicOp::Or, fits, |builder| is_named(builder, "str"));
        }
        self.logic(LogicOp::And, fits, is_longer)
    }

    /// `&&` or `||` of two bools that cannot fail.
    fn logic(&mut self, op: LogicOp, left: NodeId, right: impl FnOnce(&mut Self) -> NodeId) -> NodeId {
        let (regions, facts) = (vec![self.region(right)], Facts::of(TypeSet::of(Kinds::BOOL)));
        self.add(Node { regions, ..Node::total(NodeOp::Logic(op), vec![left], Place::default(), facts) })
    }

    pub fn region(&mut self, build: impl FnOnce(&mut Self) -> NodeId) -> Region {
        let start = self.nodes.len();
        let results = vec![build(self)];
        Region { nodes: self.nodes.split_off(start), results }
    }

    pub fn literal(&mut self, constant: Constant) -> NodeId {
        self.graph.atom(Word::Literal(constant.clone()), Facts::constant(constant))
    }

    pub fn word(&mut self, word: Word, operands: Vec<NodeId>) -> NodeId {
        let (side_effect, facts) = outcome(&word, &self.graph.facts_of(&operands), self.context);
        self.add(Node::new(NodeOp::Word(word), operands, Place::default(), side_effect, facts))
    }

    pub fn add(&mut self, node: Node) -> NodeId {
        let id = self.graph.push(node);
        self.nodes.push(id);
        id
    }
}
