//! Which operations a term holds, and which stand directly below which, as a Bloom filter. A rule whose left side
//! needs others cannot match, and so is neither loaded nor tried.
//!
//! A feature is a short text, so that the index of the shipped rules can spell it:
//!
//! | feature | the term holds |
//! | --- | --- |
//! | `len` | that operation |
//! | `len/filter` | one with the other as an operand |
//! | `minus/=` | one with the same value as two operands |
//! | `map/fn/if` | one with a function whose result is that operation, or that calls that builtin |
//! | `times/:num` | one with an operand that is known to be of that type |

use egg::{ENodeOrVar, Id, Language};

use super::analysis::Terms;
use super::convert::head_of;
use super::rules::Rewrite;
use super::term::{Head, Term};
use crate::code::{BinaryOp, Constant, Frame, Kinds, Undo, Word};
use crate::optimize::facts::Facts;
use crate::optimize::graph::{Graph, Node, NodeId, NodeOp};
use crate::optimize::lambda::Lambda;

#[derive(Clone, Copy, Debug, Default)]
pub struct Features([u64; 16]);

/// The name of an operation. Those that the rules of `normal.rules` turn into each other share one.
pub fn name_of(word: &Word) -> Option<&'static str> {
    Some(match word {
        Word::Binary(BinaryOp::Gt) => "lt",
        Word::Binary(BinaryOp::Ge) => "le",
        Word::Binary(op) => op.word(),
        Word::Unary(op) => op.word(),
        Word::Index => "index",
        Word::Builtin(builtin, _) if let Some(Undo::At(_)) = builtin.columns().undo => "index",
        Word::Builtin(builtin, _) => builtin.name(),
        Word::Apply(_) => "apply",
        Word::Field(_) => "field",
        Word::Array(_) => "array",
        Word::Arg(Frame::Params, _) => "arg",
        Word::Literal(Constant::Bool(value)) => ["false", "true"][usize::from(*value)],
        Word::Literal(Constant::Int(value @ 0..=2)) => ["0", "1", "2"][*value as usize],
        _ => return None,
    })
}

pub fn name_of_head(head: &Head) -> Option<&'static str> {
    match head {
        Head::Word(word) => name_of(word),
        Head::If => Some("if"),
        Head::Logic(op) => Some(op.word()),
        Head::Leaf(_) | Head::Lambda(_) | Head::Seq | Head::Version { .. } => None,
    }
}

fn name_of_node(node: &Node) -> Option<&'static str> {
    match &node.op {
        NodeOp::Atom(word) | NodeOp::Word(word) => name_of(word),
        _ => name_of_head(&head_of(node)?),
    }
}

/// The bit of the feature that is made of these parts. The hash is FNV-1a, which a constant can compute.
const fn bit_of(mut parts: &[&str]) -> u16 {
    let mut hash = 0xcbf2_9ce4_8422_2325_u64;
    while let [part, rest @ ..] = parts {
        let mut bytes = part.as_bytes();
        while let [byte, others @ ..] = bytes {
            hash = (hash ^ *byte as u64).wrapping_mul(0x100_0000_01b3);
            bytes = others;
        }
        parts = rest;
    }
    ((hash ^ hash >> 32) % 1024) as u16
}

/// Some features that a term must have for a rule to match. Any beyond the first few are not tested.
#[derive(Clone, Copy)]
pub struct Needs {
    bits: [u16; 12],
    count: usize,
}

impl Needs {
    pub const fn of(list: &[&str]) -> Needs {
        let mut needs = Needs { bits: [0; 12], count: 0 };
        while needs.count < list.len() && needs.count < needs.bits.len() {
            needs.bits[needs.count] = bit_of(&[list[needs.count]]);
            needs.count += 1;
        }
        needs
    }

    fn bits(&self) -> &[u16] {
        &self.bits[..self.count]
    }

    /// Only the operation at the root.
    pub fn root(self) -> Needs {
        Needs { count: self.count.min(1), ..self }
    }

    pub fn includes(&self, other: &Needs) -> bool {
        other.bits().iter().all(|bit| self.bits().contains(bit))
    }
}

/// The types that a feature can name.
pub const KNOWN_TYPES: [(&str, Kinds); 4] =
    [("int", Kinds::INT), ("float", Kinds::FLOAT), ("num", Kinds::NUM), ("bool", Kinds::BOOL)];

impl Features {
    pub fn add(&mut self, parts: &[&str]) {
        self.set(bit_of(parts));
    }

    fn set(&mut self, bit: u16) {
        self.0[usize::from(bit) / 64] |= 1 << (bit % 64);
    }

    /// Adds the one of a rule's needs that the fewest terms have: an operand, or else a type, or else the root.
    pub fn add_rarest(&mut self, needs: &Needs, evidence: &Needs) {
        match needs.bits().get(1).or(evidence.bits().first()).or(needs.bits().first()) {
            Some(&bit) => self.set(bit),
            None => self.0.fill(u64::MAX),
        }
    }

    pub fn overlap(&self, other: &Features) -> bool {
        self.0.iter().zip(other.0).any(|(own, other)| own & other != 0)
    }

    pub fn meet(&self, needs: &Needs) -> bool {
        needs.bits().iter().all(|&bit| self.0[usize::from(bit) / 64] >> (bit % 64) & 1 == 1)
    }

    fn add_facts(&mut self, name: &str, operand: &Facts) {
        for (ty, _) in KNOWN_TYPES.iter().filter(|(_, kinds)| operand.ty.is(*kinds)) {
            self.add(&[name, "/:", ty]);
        }
    }

    pub fn add_node(&mut self, graph: &Graph, id: NodeId) {
        let Some(name) = name_of_node(&graph[id]) else { return };
        self.add_operation(name, || graph[id].children());
        for child in graph[id].children() {
            self.add_facts(name, &graph[child].facts);
            match &graph[child].op {
                NodeOp::Lambda(lambda) => self.add_function(name, lambda),
                NodeOp::Guarded(guarded) if let Some(plain) = &guarded.plain => self.add_function(name, plain),
                _ => self.add_operand(name, name_of_node(&graph[child])),
            }
        }
    }

    pub fn of_egraph(egraph: &Terms) -> Features {
        let mut features = Features::default();
        for term in egraph.classes().flat_map(|class| class.iter()) {
            let Some(name) = name_of_head(&term.head) else { continue };
            features.add_operation(name, || term.children.iter());
            for &child in &term.children {
                features.add_facts(name, &egraph[child].data.facts);
            }
            for child in term.children.iter().flat_map(|&child| egraph[child].iter()) {
                match &child.head {
                    Head::Lambda(lambda) => features.add_function(name, lambda),
                    head => features.add_operand(name, name_of_head(head)),
                }
            }
        }
        features
    }

    fn add_operation<I: Iterator<Item: PartialEq>>(&mut self, name: &str, children: impl Fn() -> I) {
        self.add(&[name]);
        if children().enumerate().any(|(index, child)| children().take(index).any(|earlier| earlier == child)) {
            self.add(&[name, "/="]);
        }
    }

    fn add_operand(&mut self, name: &str, operand: Option<&str>) {
        if let Some(operand) = operand {
            self.add(&[name, "/", operand]);
        }
    }

    fn add_function(&mut self, name: &str, lambda: &Lambda) {
        let graph = &lambda.graph;
        let builtins = graph.ids().filter(|&id| graph[id].builtin().is_some());
        for inner in builtins.chain([graph.body.results[0]]).filter_map(|id| name_of_node(&graph[id])) {
            self.add(&[name, "/fn/", inner]);
        }
    }
}

/// The features that a term must have for the rule to match, the root's name first.
pub fn needs(rewrite: &Rewrite) -> Vec<String> {
    let ast = &rewrite.left.ast;
    let name_at = |id: Id| if let ENodeOrVar::ENode(term) = &ast[id] { name_of_head(&term.head) } else { None };
    let mut needs = Vec::new();
    for (id, node) in ast.items().collect::<Vec<_>>().into_iter().rev() {
        let (Some(name), ENodeOrVar::ENode(Term { head, children, .. })) = (name_at(id), node) else { continue };
        if !children.is_empty() {
            needs.push(name.to_owned());
        }
        for (index, &child) in children.iter().enumerate() {
            // A normal form may supply the literal operands of a builtin or of an index.
            let is_literal = ast[child].is_leaf() && matches!(head, Head::Word(Word::Builtin(..) | Word::Index));
            if let Some(operand) = name_at(child).filter(|_| !is_literal) {
                needs.push(format!("{name}/{operand}"));
            } else if let ENodeOrVar::Var(variable) = ast[child] {
                let function = rewrite.functions.iter().filter(|function| function.variable == variable);
                needs.extend(function.flat_map(|it| needs_of_function(&it.lambda)).map(|it| format!("{name}/fn/{it}")));
                needs.extend(children[..index].contains(&child).then(|| format!("{name}/=")));
            }
        }
    }
    let mut seen = rustc_hash::FxHashSet::default();
    needs.retain(|need| seen.insert(need.clone()));
    needs
}

/// The operation of its result, and each builtin that binds a `?name`. Any other part may be absent from a match.
fn needs_of_function(pattern: &Lambda) -> Vec<&'static str> {
    let graph = &pattern.graph;
    let is_variable = |id: &NodeId| matches!(graph[*id].word(), Some(Word::Arg(Frame::Captures, _)));
    let binds = |id: &NodeId| graph[*id].builtin().is_some() && graph[*id].operands.iter().any(is_variable);
    let names = graph.ids().filter(binds).chain([graph.body.results[0]]).filter_map(|id| name_of_node(&graph[id]));
    names.filter(|name| *name != "apply").collect()
}
