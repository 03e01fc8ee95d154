//! The laws that are known so far, and what follows from them in an e-graph. Guards are left aside here: the terms are
//! all about small ints and harmless callbacks.

use std::time::Duration;

use egg::{ENodeOrVar, Id, Pattern, PatternAst, RecExpr, Rewrite, Runner, SimpleScheduler, SymbolLang, Var};

use crate::code::{Block, Frame, Function, Word, walk};
use crate::lower::Rule;

const MAX_ROUNDS: usize = 4;
const MAX_NODES: usize = 1500;

#[derive(Default)]
pub struct KnownLaws {
    rewrites: Vec<Rewrite<SymbolLang, ()>>,
}

impl KnownLaws {
    /// Adds each direction that can be searched for.
    pub fn add(&mut self, rule: &Rule) {
        let (Some(left), Some(right)) = (pattern(&rule.left), pattern(&rule.right)) else { return };
        for (from, to) in [(&left, &right), (&right, &left)].into_iter().filter(|(from, _)| from.len() > 1) {
            let (name, [from, to]) = (self.rewrites.len().to_string(), [from, to].map(|it| Pattern::new(it.clone())));
            self.rewrites.extend(Rewrite::new(name, from, to));
        }
    }

    /// Whether the laws turn one term into the other within a few rounds.
    pub fn join(&self, terms: [&RecExpr<SymbolLang>; 2]) -> bool {
        let runner = Runner::<SymbolLang, ()>::default().with_scheduler(SimpleScheduler).with_time_limit(Duration::MAX);
        let runner =
            runner.with_iter_limit(MAX_ROUNDS).with_node_limit(MAX_NODES).with_expr(terms[0]).with_expr(terms[1]);
        let are_joined =
            |runner: &Runner<_, _>| runner.egraph.find(runner.roots[0]) == runner.egraph.find(runner.roots[1]);
        let stop = move |runner: &mut Runner<_, _>| if are_joined(runner) { Err("joined".to_owned()) } else { Ok(()) };
        are_joined(&runner.with_hook(stop).run(&self.rewrites))
    }
}

/// A function's body as a term, with a leaf for each parameter.
pub fn ground_term(function: &Function) -> Option<RecExpr<SymbolLang>> {
    let node = |node: &ENodeOrVar<SymbolLang>| match node {
        ENodeOrVar::ENode(node) => node.clone(),
        ENodeOrVar::Var(variable) => SymbolLang::leaf(variable.to_string()),
    };
    Some(pattern(function)?.iter().map(node).collect())
}

/// `None` unless the body is one expression.
fn pattern(function: &Function) -> Option<PatternAst<SymbolLang>> {
    let mut ast = PatternAst::default();
    add_block(&function.body, &mut ast).map(|_| ast)
}

fn add_block(block: &Block, ast: &mut PatternAst<SymbolLang>) -> Option<Id> {
    let mut stack = Vec::new();
    for word in block.iter().map(|instr| &instr.word) {
        let effect = word.effect().filter(|effect| effect.leaves == 1)?;
        let mut children = stack.split_off(stack.len().checked_sub(effect.takes as usize)?);
        for inner in word.inner_blocks() {
            children.push(crate::deep(|| add_block(inner, ast))?);
        }
        stack.push(ast.add(match word {
            Word::Arg(Frame::Params, index) => ENodeOrVar::Var(Var::from_u32(*index)),
            _ => ENodeOrVar::ENode(SymbolLang::new(label(word), children)),
        }));
    }
    stack.pop().filter(|_| stack.is_empty())
}

/// A name for what a word does. That of a function leaves out the names of its variables.
fn label(word: &Word) -> String {
    match word {
        Word::If(_) => "if".to_owned(),
        Word::Logic(op, _) => op.word().to_owned(),
        Word::Check(_) => String::new(),
        Word::Func(function) => {
            let mut text = format!("fn {}", function.signature.params.len());
            walk::each_word(&function.body, |word| text += &crate::deep(|| label(word)));
            text
        }
        _ => format!("{word:?}"),
    }
}
