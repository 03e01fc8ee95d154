//! Enumerates terms into an e-graph, size by size, and runs each on the samples. Larger terms are built from just one
//! member of each class, so what is found equal at one size is not enumerated again within the next.

use std::hash::BuildHasher;
use std::sync::Arc;

use egg::{EGraph, Id, RecExpr, SymbolLang};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::grammar::{COMPOUNDS, LITERALS, Production, TermKind, VARIABLES, samples};
use super::known::ground_term;
use crate::code::{Block, Function};
use crate::laboratory::refute::{Bench, Ending, Sample, int};
use crate::laboratory::standalone_rules;
use crate::optimize::report;

const SAMPLES: usize = 40;
pub const MAX_TERMS: usize = 20_000;

pub struct Enumerated {
    pub text: String,
    pub kind: TermKind,
    /// Its operations, the outermost first. Their count is its size.
    pub words: Vec<&'static str>,
    /// Indexes into [`VARIABLES`], in the order of their first use.
    pub variables: Vec<usize>,
    pub compounds: usize,
    /// What the optimizer would count, but with each operation's cost scaled to the elements that reach it.
    pub cost: f64,
    /// A hash of its results on the samples.
    pub fingerprint: u64,
    pub expr: RecExpr<SymbolLang>,
    class: Id,
    is_operator: bool,
    unscaled_cost: u64,
    share: f64,
}

pub struct Enumeration {
    pub terms: Vec<Enumerated>,
    egraph: EGraph<SymbolLang, ()>,
    samples: Vec<Vec<Sample>>,
}

impl Enumeration {
    /// With the terms that have no operation.
    pub fn new() -> Enumeration {
        let mut this = Enumeration { terms: Vec::new(), egraph: EGraph::default(), samples: samples(SAMPLES) };
        let variables = VARIABLES.map(|(name, kind)| (format!("?{name}"), kind, 0));
        let others = |all: &[(&str, TermKind)], compounds| {
            Vec::from_iter(all.iter().map(|&(it, kind)| (it.into(), kind, compounds)))
        };
        for (text, kind, compounds) in variables.into_iter().chain(others(&LITERALS, 0)).chain(others(&COMPOUNDS, 1)) {
            let leaf = this.term(text, kind).expect("a leaf compiles");
            this.terms.push(Enumerated { compounds, ..leaf });
        }
        this
    }

    /// Adds the terms with so many operations. Gives whether there was room for all.
    pub fn grow(&mut self, productions: &[Production], size: usize) -> bool {
        let parts = self.representatives();
        for production in productions {
            // Each choice of operands so far, with their total size and their count of compound callbacks.
            let mut choices = vec![(Vec::new(), 0, 0)];
            for kind in &production.operands {
                let extended = |(chosen, used, compounds): &(Vec<usize>, usize, usize)| {
                    let all = parts.iter().map(|&at| (at, &self.terms[at])).filter(|(_, part)| part.kind == *kind);
                    let all = all.map(|(at, part)| (at, used + part.words.len(), compounds + part.compounds));
                    let fitting = all.filter(|&(_, used, compounds)| used < size && compounds <= 1);
                    Vec::from_iter(
                        fitting.map(|(at, used, compounds)| ([&chosen[..], &[at]].concat(), used, compounds)),
                    )
                };
                choices = choices.iter().flat_map(extended).take(MAX_TERMS * 16).collect();
            }
            for (operands, ..) in choices.into_iter().filter(|(_, used, _)| used + 1 == size) {
                if self.terms.len() == MAX_TERMS {
                    return false;
                }
                let term = self.applied(production, &operands);
                self.terms.extend(term);
            }
        }
        true
    }

    pub fn unite(&mut self, a: usize, b: usize) {
        self.egraph.union(self.terms[a].class, self.terms[b].class);
    }

    pub fn are_united(&self, a: usize, b: usize) -> bool {
        self.egraph.find(self.terms[a].class) == self.egraph.find(self.terms[b].class)
    }

    /// The smallest term of each class, and all others that are as small and as cheap, since they spell other laws.
    fn representatives(&mut self) -> Vec<usize> {
        self.egraph.rebuild();
        let rank = |term: &Enumerated| (term.words.len(), term.unscaled_cost, term.expr.len());
        let mut best = FxHashMap::default();
        for term in &self.terms {
            best.entry(self.egraph.find(term.class)).and_modify(|it| *it = rank(term).min(*it)).or_insert(rank(term));
        }
        (0..self.terms.len())
            .filter(|&at| best[&self.egraph.find(self.terms[at].class)] == rank(&self.terms[at]))
            .collect()
    }

    fn applied(&mut self, production: &Production, operands: &[usize]) -> Option<Enumerated> {
        let texts = Vec::from_iter(operands.iter().map(|&at| (&*self.terms[at].text, self.terms[at].is_operator)));
        let text = Some(production.written(&texts)).filter(|text| text.contains('?'))?;
        let mut term = Enumerated { is_operator: production.is_operator(), ..self.term(text, production.result)? };
        let parts = || operands.iter().map(|&at| &self.terms[at]);
        let arrays = parts().filter(|part| part.kind == TermKind::Array);
        let share = arrays.map(|part| part.share).reduce(f64::max).unwrap_or(1.0);
        let own = term.unscaled_cost.saturating_sub(parts().map(|part| part.unscaled_cost).sum());
        term.cost = own as f64 * share + parts().map(|part| part.cost).sum::<f64>();
        term.share = share * production.keeps;
        term.compounds = parts().map(|part| part.compounds).sum();
        term.words = [production.word].into_iter().chain(parts().flat_map(|part| part.words.iter().copied())).collect();
        Some(term)
    }

    /// `None` if it does not compile, or fails on most samples.
    fn term(&mut self, text: String, kind: TermKind) -> Option<Enumerated> {
        let all: Vec<String> = VARIABLES.iter().map(|(name, _)| format!("?{name}")).collect();
        let function = standalone_rules(&format!("rule term: [{}] => {text}", all.join(", ")))?.remove(0).right;
        let names = text.split('?').skip(1).filter_map(|rest| rest.split(|it: char| !it.is_alphabetic()).next());
        let mut variables = Vec::new();
        for index in names.filter_map(|name| VARIABLES.iter().position(|(known, _)| *known == name)) {
            crate::intern(&mut variables, index);
        }
        let (expr, unscaled_cost) = (ground_term(&function)?, cost_of(&function.body));
        let fingerprint = self.fingerprint(&function)?;
        Some(Enumerated {
            class: self.egraph.add_expr(&expr),
            cost: unscaled_cost as f64,
            words: Vec::new(),
            compounds: 0,
            is_operator: false,
            share: 1.0,
            text,
            kind,
            variables,
            fingerprint,
            expr,
            unscaled_cost,
        })
    }

    fn fingerprint(&self, function: &Arc<Function>) -> Option<u64> {
        let mut bench = Bench::new(Arc::default(), [function; 2], &[], int(0)).ok()?;
        let result = |values: &Vec<Sample>| match bench.run(0, values, None)?.end {
            Ending::Value(text) => Some(text),
            Ending::Callable(_) => Some(String::new()),
            Ending::Failure(_) => None,
        };
        let results: Vec<Option<String>> = self.samples.iter().map(result).collect();
        (results.iter().flatten().count() >= SAMPLES / 2).then(|| FxBuildHasher.hash_one(results))
    }
}

/// The optimizer's count, and one for each word, so that of two terms with the same work the shorter is cheaper.
fn cost_of(code: &Block) -> u64 {
    report::cost(code) + code.len() as u64
}
