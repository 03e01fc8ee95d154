//! One search of an e-graph, in words.

use serde::Serialize;

use super::super::print::Names;
use super::super::{Location, WrittenStep, written_steps};
use crate::code::{Block, Function, Instr, Word};
use crate::diagnostic::counted;
use crate::optimize::Head;
use crate::optimize::report::{ClassNode, SearchEnd, SearchReport};
use crate::source::Sources;

pub struct Search {
    pub location: Option<Location>,
    pub before: String,
    pub after: String,
    /// Empty if the term that it began with was chosen.
    pub steps: Vec<WrittenStep>,
    pub rules: Vec<RuleTally>,
    /// Before the first round, and after each.
    pub sizes: Vec<Size>,
    pub stop: SearchEnd,
    /// The root comes first, and the others in the order in which they are reached from it.
    pub classes: Vec<Vec<Node>>,
}

/// What a rule did in all rounds together.
#[derive(Serialize)]
pub struct RuleTally {
    pub name: String,
    pub matches: usize,
    pub applied: usize,
    pub refused: usize,
}

#[derive(Clone, Copy, Serialize)]
pub struct Size {
    pub nodes: usize,
    pub classes: usize,
}

#[derive(Serialize)]
pub struct Node {
    /// One line of source, with the names of classes for its operands.
    pub text: String,
    pub children: Vec<usize>,
    pub chosen: bool,
}

impl Search {
    pub fn new(report: &SearchReport, names: &Names, sources: &Sources) -> Search {
        let terms = [&report.before, &report.after].into_iter().chain(report.steps.iter().map(|step| &step.term));
        let leaves = names.variables(report.before.signature.params.iter().map(|_| None), terms.map(|term| &**term));
        let mut rules: Vec<RuleTally> = Vec::new();
        for found in report.rounds.iter().flat_map(|round| &round.rules) {
            let at = rules.iter().position(|rule| *rule.name == *found.rule).unwrap_or_else(|| {
                rules.push(RuleTally { name: found.rule.to_string(), matches: 0, applied: 0, refused: 0 });
                rules.len() - 1
            });
            rules[at].matches += found.found;
            rules[at].applied += found.applied + found.versioned;
            rules[at].refused += found.refused.len();
        }
        let (order, numbers) = from_the_root(report);
        let node = |node: &ClassNode| {
            let children: Vec<usize> = node.children.iter().map(|&child| numbers[child]).collect();
            Node { text: node_text(&node.head, &children, &leaves, names), children, chosen: node.chosen }
        };
        let rounds = report.rounds.iter().map(|round| Size { nodes: round.nodes, classes: round.classes });
        Search {
            location: Location::of(report.span, sources),
            before: names.expression(&report.before, &leaves),
            after: names.expression(&report.after, &leaves),
            steps: written_steps(&report.steps, |step| names.expression(&step.term, &leaves)),
            rules,
            sizes: [Size { nodes: report.start, classes: report.start }].into_iter().chain(rounds).collect(),
            stop: report.stop,
            classes: order.iter().map(|&class| report.classes[class].iter().map(node).collect()).collect(),
        }
    }

    /// Why it stopped.
    pub fn ending(&self) -> String {
        let rounds = counted(self.sizes.len() - 1, "round");
        match self.stop {
            SearchEnd::Saturated => format!("saturated after {rounds}: no rule found anything new"),
            SearchEnd::Nodes => format!("stopped after {rounds}, at the bound on nodes (--egraph-nodes)"),
            SearchEnd::Rounds => format!("stopped after {rounds}, at the bound on rounds (--egraph-rounds)"),
        }
    }
}

pub fn class_name(class: usize) -> String {
    format!("e{class}")
}

/// The classes breadth first, and the place of each in that order.
fn from_the_root(report: &SearchReport) -> (Vec<usize>, Vec<usize>) {
    let (mut order, mut numbers) = (Vec::new(), vec![usize::MAX; report.classes.len()]);
    for start in [report.root].into_iter().chain(0..report.classes.len()) {
        let mut waiting = std::collections::VecDeque::from([start]);
        while let Some(class) = waiting.pop_front() {
            if numbers[class] == usize::MAX {
                numbers[class] = order.len();
                order.push(class);
                waiting.extend(report.classes[class].iter().flat_map(|node| &node.children));
            }
        }
    }
    (order, numbers)
}

fn node_text(head: &Head, children: &[usize], leaves: &[String], names: &Names) -> String {
    let child = |index: u32| Block::from_iter([Word::param(index)]);
    let applied = |word| (0..children.len() as u32).map(Word::param).chain([word]).collect();
    let words = match head {
        Head::Leaf(number) => return leaves[*number as usize].clone(),
        Head::Seq => return format!("{{ let _ = {}; {} }}", class_name(children[0]), class_name(children[1])),
        Head::Word(word) => applied(word.clone()),
        Head::Lambda(lambda) => applied(Word::Func(lambda.code.clone())),
        Head::If | Head::Version { .. } => vec![Word::param(0), Word::branch(child(1), child(2))],
        Head::Logic(op) => vec![Word::param(0), Word::Logic(*op, child(1))],
    };
    let function = Function::anonymous(children.len() as u32, 0, words.into_iter().map(Instr::from).collect());
    let source = names.expression(&function, &children.iter().copied().map(class_name).collect::<Vec<_>>());
    source.lines().map(str::trim_start).collect::<Vec<_>>().join(" ")
}
