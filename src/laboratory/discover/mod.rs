//! `rules discover`: new laws over some operations.
//!
//! Terms that give the same results on the samples are probably equal. From each such term to the cheapest of its
//! group there is a candidate. It is dropped if it follows from the laws so far, and otherwise gets its guard and its
//! proof from [`infer`]. Small and general candidates go first, so that they make the others redundant. This is the
//! method of Ruler (Nandi and others, OOPSLA 2021). Every bound is a count, so it always ends the same.

mod grammar;
mod known;
mod terms;

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use super::decide::Decider;
use super::infer::{Inferred, Menu, infer};
use super::prove::{Effort, SmtSolver};
use super::{Finding, RuleReport, RuleSet, standalone_rules};
use crate::diagnostic::{Fault, counted};
use crate::optimize::{self, Options};
pub use grammar::Production;
use grammar::{TermKind, VARIABLES};
use known::KnownLaws;
use terms::{Enumerated, Enumeration, MAX_TERMS};

/// The most candidates that get as far as the search for a guard.
const MAX_CANDIDATES: usize = 400;

struct Law {
    /// The rule without its guard.
    head: String,
    found: Inferred,
    /// The costs of its sides.
    costs: [f64; 2],
}

struct Discovery<'a> {
    rules: &'a RuleSet,
    solver: &'a SmtSolver,
    enumeration: Enumeration,
    known: KnownLaws,
    /// Those of the rules in force too, since a rule of the same name would replace one.
    names: FxHashSet<String>,
    laws: Vec<Law>,
    candidates: usize,
}

impl RuleSet {
    /// A rule file of the laws that do not follow from these rules, between terms of up to `size` operations. `tell` is
    /// given a line of progress now and then.
    pub fn discover(
        &self,
        productions: &[Production],
        size: usize,
        solver: &SmtSolver,
        tell: &dyn Fn(String),
    ) -> Result<RuleReport, Fault> {
        let mut discovery = Discovery {
            rules: self,
            solver,
            enumeration: Enumeration::new(),
            known: KnownLaws::default(),
            names: self.rules.iter().map(|rule| rule.name.to_string()).collect(),
            laws: Vec::new(),
            candidates: 0,
        };
        self.rules.iter().for_each(|rule| discovery.known.add(rule));
        for size in 1..=size {
            if !discovery.enumeration.grow(productions, size) {
                tell(format!("size {size}: stopped enumerating at the bound of {MAX_TERMS} terms"));
            }
            if !discovery.find_laws(size, tell)? {
                tell(format!("size {size}: stopped at the bound of {MAX_CANDIDATES} candidates"));
                break;
            }
        }
        let mut laws = discovery.laws;
        laws.sort_by(|a, b| (b.costs[0] - b.costs[1]).total_cmp(&(a.costs[0] - a.costs[1])));
        let entry = |Law { head, found, costs: [from, to] }: &Law| {
            let finding = if found.doubt.is_some() { Finding::Open } else { Finding::Holds };
            (finding, format!("# Costs {from:.0}, and then {to:.0}.\n{}\n", found.written(head)))
        };
        Ok(RuleReport::of(laws.iter().map(entry).collect()))
    }
}

impl Discovery<'_> {
    /// Gives whether it has looked at every candidate.
    fn find_laws(&mut self, size: usize, tell: &dyn Fn(String)) -> Result<bool, Fault> {
        let pairs = candidates(&self.enumeration.terms, size);
        let terms = counted(self.enumeration.terms.len(), "term");
        tell(format!("size {size}: {terms}, {}", counted(pairs.len(), "candidate")));
        for (number, &[left, right]) in pairs.iter().enumerate() {
            let [from, to] = [left, right].map(|at| &self.enumeration.terms[at]);
            if self.enumeration.are_united(left, right) || self.known.join([&from.expr, &to.expr]) {
                self.enumeration.unite(left, right);
            } else if !is_first_spelling(from) {
                continue;
            } else if self.candidates == MAX_CANDIDATES {
                return Ok(false);
            } else if let Some(law) = self.law([left, right])? {
                tell(format!("  {} of {}: {}", number + 1, pairs.len(), law.head));
                self.enumeration.unite(left, right);
                self.laws.push(law);
            }
        }
        Ok(true)
    }

    fn law(&mut self, sides: [usize; 2]) -> Result<Option<Law>, Fault> {
        let [from, to] = sides.map(|at| &self.enumeration.terms[at]);
        let stem = from.words.join("_");
        let mut names = [stem.clone()].into_iter().chain((2..).map(|number| format!("{stem}_{number}")));
        let name = names.find(|name| !self.names.contains(name)).expect("there is no end to them");
        let head = format!("rule {name}: {} => {}", from.text, to.text);
        // The optimizer refuses a left side that it folds away.
        let is_usable = |rules: &Vec<_>| {
            optimize::check_rules(&self.rules.program, &Options { rules: rules.clone(), ..Options::default() }).is_ok()
        };
        let Some(rule) = standalone_rules(&head).filter(is_usable).and_then(|mut rules| rules.pop()) else {
            return Ok(None);
        };
        self.candidates += 1;
        let menu = Menu::only(&rule, |name| TermKind::of_variable(name).conditions());
        let mut decider =
            Decider { program: &self.rules.program, dialogue: self.solver.dialogue(), effort: Effort::QUICK };
        let Some(found) = infer(&rule, &menu, &mut decider)? else { return Ok(None) };
        self.known.add(&rule);
        self.names.insert(name);
        Ok(Some(Law { head, found, costs: [from.cost, to.cost] }))
    }
}

/// For each term of this size, the cheapest other one with the same results that has no other variables and costs no
/// more. The most general come first.
fn candidates(terms: &[Enumerated], size: usize) -> Vec<[usize; 2]> {
    let mut groups: FxHashMap<_, Vec<usize>> = FxHashMap::default();
    for (at, term) in terms.iter().enumerate() {
        groups.entry(term.fingerprint).or_default().push(at);
    }
    let partner = |(left, from): (usize, &Enumerated)| {
        let fits = |&right: &usize| {
            let to = &terms[right];
            right != left && to.cost <= from.cost && to.variables.iter().all(|it| from.variables.contains(it))
        };
        let fitting = groups[&from.fingerprint].iter().copied().filter(fits);
        Some([left, fitting.min_by(|&a, &b| terms[a].cost.total_cmp(&terms[b].cost))?])
    };
    let lefts = terms.iter().enumerate().filter(|(_, term)| term.words.len() == size && term.compounds == 0);
    let mut pairs: Vec<[usize; 2]> = lefts.filter_map(partner).collect();
    pairs.sort_by_key(|&[left, _]| (!is_first_spelling(&terms[left]), Reverse(terms[left].variables.len())));
    pairs
}

/// Whether a term takes the variables of each kind in their order. Any other is one of those with other names.
fn is_first_spelling(term: &Enumerated) -> bool {
    term.variables.iter().enumerate().all(|(position, &index)| {
        let is_first_of_kind = index == 0 || VARIABLES[index - 1].1 != VARIABLES[index].1;
        is_first_of_kind || term.variables[..position].contains(&(index - 1))
    })
}
