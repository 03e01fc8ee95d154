//! The order in which inputs are tried.
//!
//! Edge cases come first, in every combination, or else the simplest of them. Then come ordinary inputs: small, and of the types
//! that the sides want, and such inputs changed until they meet the guards. Then come many numbers, if the claim is about
//! numbers, and random values of any type. Most of those make both sides fail, which says nothing, so inputs that did
//! better are kept, and changed one variable at a time. The search is seeded and bounded by counts, so it always gives
//! the same answer.

use std::sync::Arc;

use fastrand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::bench::{Bench, Difference, Trial};
use super::pool::{Pool, pick, within};
use super::sample::{Sample, Sort, int};
use super::{Claim, Counterexample, Observation, RuleGuard, Sign, TrialCounts, tests_of, truth};
use crate::check::{Guard, Property};
use crate::code::{BuiltinType, Function, Program, Text, Type, TypeDecl};
use crate::diagnostic::Fault;
use crate::optimize::{builtin_operands, called_params, variables_of};

const MAX_COMBINATIONS: usize = 2500;
/// Where there are more, just so many are tried.
const SIMPLE_COMBINATIONS: usize = 900;
const ORDINARY_TRIALS: usize = 700;
/// The most changes that are made to meet the guards, in all and to one input.
const MENDING_STEPS: [usize; 2] = [3000, 100];
const NUMBER_TRIALS: usize = 4000;
const RANDOM_TRIALS: usize = 1800;
const SHRINKING_TRIALS: usize = 3000;
/// A trial that runs into a limit is slow, so it counts as this many.
const UNFINISHED_COST: usize = 12;
/// So many pairs of elements count as one more trial.
const PAIRS_PER_TRIAL: usize = 4096;

pub struct Refuter<'a> {
    /// For each variable, the conditions and types that are about it alone. Values are drawn to meet these.
    own: Vec<Vec<&'a (RuleGuard, Text)>>,
    /// The other guards, and their tests in the order in which the bench has them.
    shared: Vec<&'a (RuleGuard, Text)>,
    tests: Vec<&'a Arc<Function>>,
    types: &'a [TypeDecl],
    bench: Bench,
    pool: &'a Pool,
    sorts: Vec<Option<Sort>>,
    /// For each variable, the edge cases that meet its own guards.
    edges: Vec<Vec<&'a Sample>>,
    rng: Rng,
    pub counts: TrialCounts,
    /// How many trials the work so far counts as.
    spent: usize,
    tried: FxHashSet<Vec<Sample>>,
    /// Inputs that are worth varying, mostly since a side did not fail on them.
    promising: Vec<Vec<Sample>>,
    best: Option<Counterexample>,
    /// If there is one, the search adds each trial that tells something, and does not stop at a counterexample.
    pub log: Option<Vec<Observation>>,
}

impl<'a> Refuter<'a> {
    pub fn new(claim: &'a Claim, program: &'a Arc<Program>, pool: &'a Pool) -> Result<Refuter<'a>, Fault> {
        let (mut own, mut shared) = (vec![Vec::new(); claim.sides[0].signature.params.len()], Vec::new());
        for entry @ (guard, _) in &claim.guards {
            let has_test = guard.atoms().iter().any(|atom| matches!(atom, Guard::Test(_)));
            match &variables_of(guard)[..] {
                [first, others @ ..] if !has_test && others.iter().all(|it| it == first) => {
                    own[*first as usize].push(entry)
                }
                _ => shared.push(entry),
            }
        }
        let admitted = |own: &Vec<_>| pool.edges.iter().filter(|it| admits(own, it, &program.types)).collect();
        let tests = tests_of(shared.iter().copied());
        Ok(Refuter {
            bench: Bench::new(program.clone(), claim.sides, &tests, pool.probe())?,
            edges: own.iter().map(admitted).collect(),
            own,
            shared,
            tests,
            types: &program.types,
            pool,
            sorts: likely_sorts(claim.sides),
            rng: Rng::with_seed(1),
            counts: TrialCounts::default(),
            spent: 0,
            tried: FxHashSet::default(),
            promising: Vec::new(),
            best: None,
            log: None,
        })
    }

    /// The guards that no input has met, if none has.
    pub fn unmet_guards(&self) -> Option<Vec<Text>> {
        let unmet = self.edges.iter().position(Vec::is_empty).map_or(&self.shared, |variable| &self.own[variable]);
        (self.spent == 0 && !unmet.is_empty()).then(|| unmet.iter().map(|(_, text)| text.clone()).collect())
    }

    pub fn search(&mut self) {
        if !self.edges.iter().any(Vec::is_empty) {
            self.combine_edges();
            self.try_ordinary(&vec![None; self.own.len()]);
            self.try_mended();
            self.try_numbers();
            self.try_at_random();
        }
    }

    /// The best counterexample so far, made simple.
    pub fn counterexample(&mut self) -> Option<Counterexample> {
        self.best.take().map(|example| self.shrink(example))
    }

    /// Tries small inputs on which the sides are likely to succeed, so that late failures and effects show. Variables
    /// that are `given` a value keep it.
    pub fn try_ordinary(&mut self, given: &[Option<Sample>]) {
        let is_possible = |variable: usize| match &given[variable] {
            Some(value) => admits(&self.own[variable], value, self.types),
            None => !self.edges[variable].is_empty(),
        };
        let trials = if given.contains(&None) { ORDINARY_TRIALS } else { 1 };
        let (is_possible, budget) = ((0..given.len()).all(is_possible), self.spent + trials);
        for _ in (0..trials).filter(|_| is_possible) {
            if self.is_over(budget) {
                return;
            }
            let value = |variable: usize| given[variable].clone().unwrap_or_else(|| self.ordinary_value_for(variable));
            let values = (0..given.len()).map(value).collect();
            self.attempt(values);
        }
    }

    fn ordinary_value_for(&mut self, variable: usize) -> Sample {
        let sort = self.sorts[variable].unwrap_or_else(|| pick(&mut self.rng, &self.edges[variable]).sort());
        let mut tries = (0..8).map(|_| self.pool.ordinary(sort, &mut self.rng));
        let found = tries.find(|value| admits(&self.own[variable], value, self.types));
        found.unwrap_or_else(|| pick(&mut self.rng, &self.edges[variable]).clone())
    }

    /// Tries ordinary inputs that miss a guard, once they meet it. One of that guard's variables at a time gets another
    /// value: that of another variable, one that has met the guards before, an edge case or a random one.
    fn try_mended(&mut self) {
        let ([mut steps, most], budget) = (MENDING_STEPS, self.spent + ORDINARY_TRIALS);
        let mut mended: Vec<Vec<Sample>> = Vec::new();
        while !self.shared.is_empty() && steps > 0 && !self.is_over(budget) {
            let mut values = Vec::from_iter((0..self.own.len()).map(|variable| self.ordinary_value_for(variable)));
            for _ in 0..most.min(steps) {
                steps -= 1;
                let Some(missed) = self.missed_guard(&values) else {
                    mended.push(values.clone());
                    self.attempt(values);
                    break;
                };
                let named = variables_of(missed);
                if named.is_empty() {
                    return;
                }
                let variable = pick(&mut self.rng, &named) as usize;
                let other = pick(&mut self.rng, &values);
                values[variable] = match self.rng.u8(..6) {
                    0 if admits(&self.own[variable], &other, self.types) => other,
                    1 | 2 if !mended.is_empty() => mended[within(&mut self.rng, 0..mended.len())][variable].clone(),
                    1 | 3 => pick(&mut self.rng, &self.edges[variable]).clone(),
                    _ => self.value_for(variable, None),
                };
            }
        }
    }

    /// For a claim whose variables can only be numbers: each small int, and then numbers of every size, some of them
    /// neighbours of each other.
    fn try_numbers(&mut self) {
        let is_number = |edge: &&Sample| matches!(edge.sort(), Sort::Int | Sort::Float);
        if self.edges.is_empty() || !self.edges.iter().all(|edges| edges.iter().all(is_number)) {
            return;
        }
        let (count, budget) = (self.edges.len(), self.spent + NUMBER_TRIALS);
        let side = [1500, 40, 11].get(count - 1).copied().unwrap_or(0);
        for trial in 0..NUMBER_TRIALS as i64 {
            if self.is_over(budget) {
                return;
            }
            let mut values: Vec<Sample> = Vec::new();
            for variable in 0..count {
                let sort = pick(&mut self.rng, &self.edges[variable]).sort();
                let value = match values.last() {
                    _ if sort == Sort::Int && trial < i64::pow(side, count as u32) => {
                        int(trial / side.pow(variable as u32) % side - side / 5)
                    }
                    Some(other) if self.rng.u8(..3) == 0 => self.pool.near(other, sort, &mut self.rng),
                    _ => self.pool.number(sort, &mut self.rng),
                };
                let is_admitted = admits(&self.own[variable], &value, self.types);
                values.push(if is_admitted { value } else { pick(&mut self.rng, &self.edges[variable]).clone() });
            }
            self.attempt(values);
        }
    }

    /// Tries every combination of edge cases. If those are too many, it takes just the simplest of each sort.
    fn combine_edges(&mut self) {
        let count_of = |edges: &[Vec<_>]| edges.iter().fold(1, |count: usize, it| count.saturating_mul(it.len()));
        let mut edges = self.edges.clone();
        if count_of(&edges) > MAX_COMBINATIONS {
            edges.iter_mut().for_each(|edges| interleave_sorts(edges, self.types));
            while count_of(&edges) > SIMPLE_COMBINATIONS {
                edges.iter_mut().max_by_key(|edges| edges.len()).and_then(Vec::pop);
            }
        }
        let count = count_of(&edges);
        for mut number in 0..count {
            if self.is_over(MAX_COMBINATIONS) {
                return;
            }
            let digit = |edges: &Vec<&Sample>| {
                let edge = edges[number % edges.len()];
                number /= edges.len();
                edge.clone()
            };
            let values = edges.iter().map(digit).collect();
            self.attempt(values);
        }
    }

    /// Tries fresh random inputs, and promising ones with one variable changed.
    fn try_at_random(&mut self) {
        let (count, budget) = (self.edges.len(), self.spent + RANDOM_TRIALS);
        if count == 0 {
            return;
        }
        for _ in 0..RANDOM_TRIALS {
            if self.is_over(budget) {
                return;
            }
            let values = if self.promising.is_empty() || self.rng.u8(..3) == 0 {
                (0..count).map(|variable| self.value_for(variable, None)).collect()
            } else {
                let (mut values, variable) = (pick(&mut self.rng, &self.promising), within(&mut self.rng, 0..count));
                let other = pick(&mut self.rng, &values);
                values[variable] = match self.rng.u8(..8) {
                    0 if count > 1 && admits(&self.own[variable], &other, self.types) => other,
                    0..3 => self.value_for(variable, None),
                    _ => self.value_for(variable, Some(values[variable].sort())),
                };
                values
            };
            self.attempt(values);
        }
    }

    /// A random value that meets the variable's own guards, of this sort if possible.
    fn value_for(&mut self, variable: usize, sort: Option<Sort>) -> Sample {
        let likely = match self.sorts[variable] {
            Some(likely) if self.rng.u8(..6) > 0 => Some(likely),
            _ => None,
        };
        let sort = sort.or(likely).unwrap_or_else(|| self.pool.any_sort(&mut self.rng));
        let edge = pick(&mut self.rng, &self.edges[variable]);
        let sorts = [sort, sort, edge.sort(), edge.sort()];
        let mut tries = sorts.into_iter().map(|sort| self.pool.random(sort, &mut self.rng));
        tries.find(|value| admits(&self.own[variable], value, self.types)).unwrap_or_else(|| edge.clone())
    }

    fn trial(&mut self, values: &[Sample]) -> Trial {
        let trial = self.bench.trial(values);
        self.spent += if matches!(trial, Trial::Unfinished) { UNFINISHED_COST } else { cost_of(values) };
        trial
    }

    /// Whether the budget is spent, or the clearest kind of counterexample is found: two plain values that differ.
    fn is_over(&self, budget: usize) -> bool {
        let is_clearest = |best: &Counterexample| best.found.rank() == (false, Difference::Value, false);
        self.spent >= budget || self.log.is_none() && self.best.as_ref().is_some_and(is_clearest)
    }

    /// The first of the shared guards that the input does not meet.
    fn missed_guard(&mut self, values: &[Sample]) -> Option<&'a RuleGuard> {
        let mut of_atom = |atom: &RuleGuard| match atom {
            Guard::Test(test) => self.bench.test(self.tests.iter().position(|it| Arc::ptr_eq(it, test))?, values),
            _ => {
                let value = &values[*variables_of(atom).first()? as usize];
                value.meets(&value.evidence(), atom, self.types)
            }
        };
        self.shared.iter().map(|(guard, _)| guard).find(|guard| truth(guard, &mut of_atom) != Some(true))
    }

    fn attempt(&mut self, values: Vec<Sample>) {
        // The more an input costs, the more rarely it is tried.
        let is_skipped = within(&mut self.rng, 0..cost_of(&values)) > 1;
        if is_skipped || !self.tried.insert(values.clone()) || self.missed_guard(&values).is_some() {
            return;
        }
        let trial = self.trial(&values);
        if let (Some(log), Trial::Agreed { .. } | Trial::Differed(_)) = (&mut self.log, &trial) {
            let sign = match trial {
                Trial::Agreed { when_called } if when_called || values.contains(&Sample::Array(Vec::new())) => {
                    Sign::Weak
                }
                Trial::Agreed { .. } => Sign::Good,
                _ => Sign::Bad,
            };
            log.push(Observation { values: values.clone(), sign });
        }
        match trial {
            Trial::BothFailed => {
                self.counts.both_failed += 1;
                // Few inputs may meet such guards, so the search goes on from this one until a side succeeds.
                if !self.shared.is_empty() && self.counts.agreed == 0 {
                    self.promising.push(values);
                }
            }
            Trial::Unfinished => self.counts.unfinished += 1,
            Trial::Agreed { .. } => {
                if self.counts.agreed == 0 && self.best.is_none() {
                    self.promising.clear();
                }
                self.counts.agreed += 1;
                self.promising.push(values);
            }
            Trial::Differed(found) => {
                if self.best.as_ref().is_none_or(|best| found.rank() < best.found.rank()) {
                    self.best = Some(Counterexample { values: values.clone(), found });
                }
                self.promising.push(values);
            }
        }
    }

    /// Simplifies one value at a time, for as long as the sides still differ in a way that ranks no worse.
    fn shrink(&mut self, mut example: Counterexample) -> Counterexample {
        let (budget, mut has_changed) = (self.spent + SHRINKING_TRIALS, true);
        while std::mem::take(&mut has_changed) {
            for variable in 0..self.own.len() {
                let simpler = self.pool.simpler_than(&example.values[variable]);
                for value in simpler {
                    if self.spent >= budget {
                        return example;
                    }
                    let mut values = example.values.clone();
                    values[variable] = value;
                    if !admits(&self.own[variable], &values[variable], self.types)
                        || self.missed_guard(&values).is_some()
                    {
                        continue;
                    }
                    if let Trial::Differed(found) = self.trial(&values)
                        && found.rank() <= example.found.rank()
                    {
                        example = Counterexample { values, found };
                        has_changed = true;
                        break;
                    }
                }
            }
        }
        example
    }
}

/// Puts the first sample of each sort ahead of the second of any, and so on. Callables with effects count as a sort.
fn interleave_sorts(samples: &mut Vec<&Sample>, types: &[TypeDecl]) {
    let mut counts = FxHashMap::default();
    let mut ranked = Vec::from_iter(samples.iter().map(|&sample| {
        let is_written = matches!(sample, Sample::Written(_));
        let has_effect =
            is_written && sample.meets(&sample.evidence(), &Guard::Property(0, Property::Pure), types).is_none();
        (*counts.entry((sample.sort() as usize, has_effect)).and_modify(|count| *count += 1).or_insert(0), sample)
    }));
    ranked.sort_by_key(|(rank, _)| *rank);
    *samples = ranked.into_iter().map(|(_, sample)| sample).collect();
}

/// How many trials an input counts as. A side may loop over one array for each element of another.
fn cost_of(values: &[Sample]) -> usize {
    let mut lengths = Vec::from_iter(values.iter().map(Sample::length));
    lengths.sort_unstable();
    if let [.., a, b] = lengths[..] { 1 + a * b / PAIRS_PER_TRIAL } else { 1 }
}

/// The sort of value to try most for each parameter: its declared type, or what its use calls for.
fn likely_sorts(sides: [&Arc<Function>; 2]) -> Vec<Option<Sort>> {
    let declared = |ty: &Type| match ty {
        Type::Int | Type::Range(..) => Some(Sort::Int),
        Type::Float => Some(Sort::Float),
        Type::Bool => Some(Sort::Bool),
        Type::Str => Some(Sort::Str),
        Type::Array(..) => Some(Sort::Array),
        Type::Record => Some(Sort::Record),
        Type::Fn => Some(Sort::Callable),
        _ => None,
    };
    let mut sorts: Vec<_> = sides[0].signature.params.iter().map(|it| declared(it.ty.as_deref()?)).collect();
    for (index, param) in sides.iter().flat_map(|side| builtin_operands(side)) {
        sorts[index as usize] = sorts[index as usize].or(sort_of(&param.ty));
    }
    for (index, count) in sides.iter().flat_map(|side| called_params(side)) {
        sorts[index as usize].get_or_insert(if count == 2 { Sort::CallableOfTwo } else { Sort::Callable });
    }
    sorts
}

fn sort_of(ty: &BuiltinType) -> Option<Sort> {
    match ty {
        BuiltinType::Int => Some(Sort::Int),
        BuiltinType::Str => Some(Sort::Str),
        BuiltinType::Array(_) => Some(Sort::Array),
        BuiltinType::Fn(arguments, _) if arguments.len() == 2 => Some(Sort::CallableOfTwo),
        BuiltinType::Fn(..) | BuiltinType::Callable => Some(Sort::Callable),
        BuiltinType::Either(all) => all.iter().find_map(sort_of),
        _ => None,
    }
}

/// Whether the optimizer would prove these guards of a value.
fn admits(guards: &[&(RuleGuard, Text)], value: &Sample, types: &[TypeDecl]) -> bool {
    guards.is_empty() || {
        let evidence = value.evidence();
        guards.iter().all(|(guard, _)| truth(guard, &mut |atom| value.meets(&evidence, atom, types)) == Some(true))
    }
}
