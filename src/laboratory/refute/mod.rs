//! The search for values on which two functions differ in result, failure or effects.
//!
//! Edge cases come first, in every combination if those are few. Then come random values. Most of those make both
//! sides fail, which says little, so inputs that did better are kept, and changed one variable at a time. The search
//! is seeded and bounded by counts, so it always gives the same answer.

mod bench;
mod sample;

use std::fmt;
use std::sync::Arc;

use fastrand::Rng;
use rustc_hash::FxHashSet;

use super::print::Names;
use crate::check::Guard;
use crate::code::{BuiltinType, Function, Program, Text, Type, TypeDecl};
use crate::diagnostic::{Fault, counted};
use crate::optimize::{builtin_operands, variables_of};
use bench::{Behaviour, Bench, Difference, Disagreement, Ending, Trial};
use sample::{Pool, Sample, Sort, pick};

const MAX_COMBINATIONS: usize = 2500;
const RANDOM_TRIALS: usize = 2000;
const SHRINKING_TRIALS: usize = 3000;
/// A trial that runs into a limit is slow, so it counts as this many.
const UNFINISHED_COST: usize = 12;

/// The claim that two functions of the same parameters behave alike, where the guards hold.
pub struct Claim<'a> {
    pub sides: [&'a Arc<Function>; 2],
    /// Each with its text.
    pub guards: Vec<(RuleGuard, Text)>,
}

type RuleGuard = Guard<Arc<Function>>;

pub enum Verdict {
    Refuted(Counterexample),
    Unrefuted(TrialCounts),
    /// No values met these guards.
    NeverMet(Vec<Text>),
}

/// How the trials ended.
#[derive(Clone, Copy, Default)]
pub struct TrialCounts {
    pub agreed: usize,
    pub both_failed: usize,
    pub unfinished: usize,
}

pub struct Counterexample {
    values: Vec<Sample>,
    found: Disagreement,
}

impl Claim<'_> {
    pub fn test(&self, program: &Arc<Program>) -> Result<Verdict, Fault> {
        let pool = Pool::new(self.sides.map(|side| &side.body));
        let (mut own, mut shared) = (vec![Vec::new(); self.sides[0].signature.params.len()], Vec::new());
        for entry @ (guard, _) in &self.guards {
            let has_test = guard.atoms().iter().any(|atom| matches!(atom, Guard::Test(_)));
            match &variables_of(guard)[..] {
                [first, others @ ..] if !has_test && others.iter().all(|it| it == first) => {
                    own[*first as usize].push(entry)
                }
                _ => shared.push(entry),
            }
        }
        let texts = |guards: &[&(RuleGuard, Text)]| guards.iter().map(|(_, text)| text.clone()).collect();
        let admitted = |own: &Vec<_>| pool.edges.iter().filter(|it| admits(own, it, &program.types)).collect();
        let edges: Vec<Vec<&Sample>> = own.iter().map(admitted).collect();
        if let Some(variable) = edges.iter().position(Vec::is_empty) {
            return Ok(Verdict::NeverMet(texts(&own[variable])));
        }
        let atoms = shared.iter().flat_map(|(guard, _)| guard.atoms());
        let tests: Vec<_> =
            atoms.filter_map(|atom| if let Guard::Test(test) = atom { Some(test) } else { None }).collect();
        let mut search = Refuter {
            bench: Bench::new(program.clone(), self.sides, &tests)?,
            own,
            shared: shared.clone(),
            tests,
            types: &program.types,
            pool: &pool,
            sorts: self.likely_sorts(),
            edges,
            rng: Rng::with_seed(1),
            counts: TrialCounts::default(),
            tried: FxHashSet::default(),
            promising: Vec::new(),
            best: None,
        };
        search.combine_edges();
        search.try_at_random();
        Ok(match search.best.take() {
            Some(example) => Verdict::Refuted(search.shrink(example)),
            None if search.spent() == 0 && !shared.is_empty() => Verdict::NeverMet(texts(&shared)),
            None => Verdict::Unrefuted(search.counts),
        })
    }

    /// The sort of value to try most for each parameter: its declared type, or the type that a builtin wants of it.
    fn likely_sorts(&self) -> Vec<Option<Sort>> {
        let declared = |ty: &Type| match ty {
            Type::Int | Type::Range(..) => Some(Sort::Int),
            Type::Float => Some(Sort::Float),
            Type::Bool => Some(Sort::Bool),
            Type::Str => Some(Sort::Str),
            Type::Array(..) => Some(Sort::Array),
            Type::Fn => Some(Sort::Callable),
            _ => None,
        };
        let mut sorts: Vec<_> = self.sides[0].signature.params.iter().map(|it| declared(it.ty.as_deref()?)).collect();
        for (index, param) in self.sides.iter().flat_map(|side| builtin_operands(side)) {
            sorts[index as usize] = sorts[index as usize].or(sort_of(&param.ty));
        }
        sorts
    }
}

fn sort_of(ty: &BuiltinType) -> Option<Sort> {
    match ty {
        BuiltinType::Int => Some(Sort::Int),
        BuiltinType::Str => Some(Sort::Str),
        BuiltinType::Array(_) => Some(Sort::Array),
        BuiltinType::Fn(..) | BuiltinType::Callable => Some(Sort::Callable),
        BuiltinType::Either(all) => all.iter().find_map(sort_of),
        _ => None,
    }
}

/// Whether the optimizer would prove these guards of a value.
fn admits(guards: &[&(RuleGuard, Text)], value: &Sample, types: &[TypeDecl]) -> bool {
    guards.iter().all(|(guard, _)| truth(guard, &mut |atom| value.evidence().meets(atom, types)) == Some(true))
}

/// Whether a guard holds, if `of_atom` tells enough.
fn truth(guard: &RuleGuard, of_atom: &mut dyn FnMut(&RuleGuard) -> Option<bool>) -> Option<bool> {
    let (parts, decisive) = match guard {
        Guard::Not(inner) => return truth(inner, of_atom).map(|holds| !holds),
        Guard::All(parts) => (parts, false),
        Guard::Any(parts) => (parts, true),
        atom => return of_atom(atom),
    };
    let truths: Vec<Option<bool>> = parts.iter().map(|part| crate::deep(|| truth(part, of_atom))).collect();
    if truths.contains(&Some(decisive)) { Some(decisive) } else { (!truths.contains(&None)).then_some(!decisive) }
}

struct Refuter<'a> {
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
    counts: TrialCounts,
    tried: FxHashSet<Vec<Sample>>,
    /// Inputs that are worth varying, mostly since a side did not fail on them.
    promising: Vec<Vec<Sample>>,
    best: Option<Counterexample>,
}

impl Refuter<'_> {
    /// Tries every combination of edge cases, if there are few enough.
    fn combine_edges(&mut self) {
        let count = self.edges.iter().fold(1, |count: usize, edges| count.saturating_mul(edges.len()));
        if count > MAX_COMBINATIONS {
            return;
        }
        for mut number in 0..count {
            if self.is_over(MAX_COMBINATIONS) {
                return;
            }
            let digit = |edges: &Vec<&Sample>| {
                let edge = edges[number % edges.len()];
                number /= edges.len();
                edge.clone()
            };
            let values = self.edges.iter().map(digit).collect();
            self.attempt(values);
        }
    }

    /// Tries fresh random inputs, and promising ones with one variable changed.
    fn try_at_random(&mut self) {
        let (count, budget) = (self.edges.len(), self.spent() + RANDOM_TRIALS);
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
                let (mut values, variable) = (pick(&mut self.rng, &self.promising), self.rng.usize(..count));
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
        let sort = sort.or(likely).unwrap_or_else(|| Sort::random(&mut self.rng));
        let edge = pick(&mut self.rng, &self.edges[variable]);
        let sorts = [sort, sort, edge.sort(), edge.sort()];
        let mut tries = sorts.into_iter().map(|sort| self.pool.random(sort, &mut self.rng));
        tries.find(|value| admits(&self.own[variable], value, self.types)).unwrap_or_else(|| edge.clone())
    }

    fn spent(&self) -> usize {
        self.counts.agreed + self.counts.both_failed + self.counts.unfinished * UNFINISHED_COST
    }

    /// Whether the budget is spent, or the clearest kind of counterexample is found: two plain values that differ.
    fn is_over(&self, budget: usize) -> bool {
        self.spent() >= budget
            || self.best.as_ref().is_some_and(|best| best.found.rank() == (false, Difference::Value, false))
    }

    fn meet_shared_guards(&mut self, values: &[Sample]) -> bool {
        let mut of_atom = |atom: &RuleGuard| match atom {
            Guard::Test(test) => self.bench.test(self.tests.iter().position(|it| Arc::ptr_eq(it, test))?, values),
            _ => values[*variables_of(atom).first()? as usize].evidence().meets(atom, self.types),
        };
        self.shared.iter().all(|(guard, _)| truth(guard, &mut of_atom) == Some(true))
    }

    fn attempt(&mut self, values: Vec<Sample>) {
        if !self.tried.insert(values.clone()) || !self.meet_shared_guards(&values) {
            return;
        }
        match self.bench.trial(&values) {
            Trial::BothFailed => {
                self.counts.both_failed += 1;
                // Few inputs may meet such guards, so the search goes on from this one until a side succeeds.
                if !self.shared.is_empty() && self.counts.agreed == 0 {
                    self.promising.push(values);
                }
            }
            Trial::Unfinished => self.counts.unfinished += 1,
            Trial::Agreed => {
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
        let (mut spent, mut has_changed) = (0, true);
        while std::mem::take(&mut has_changed) {
            for variable in 0..self.own.len() {
                let simpler = self.pool.simpler_than(&example.values[variable]);
                for value in simpler {
                    if spent >= SHRINKING_TRIALS {
                        return example;
                    }
                    let mut values = example.values.clone();
                    values[variable] = value;
                    if !admits(&self.own[variable], &values[variable], self.types) || !self.meet_shared_guards(&values)
                    {
                        continue;
                    }
                    let trial = self.bench.trial(&values);
                    spent += if matches!(trial, Trial::Unfinished) { UNFINISHED_COST } else { 1 };
                    if let Trial::Differed(found) = trial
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

impl Disagreement {
    /// How hard the disagreement is to understand. A callable result ranks worst, since it mostly comes from a fork.
    fn rank(&self) -> (bool, Difference, bool) {
        let has_failure = self.sides.iter().any(|side| matches!(side.end, Ending::Failure(_)));
        let is_callable = self.sides.iter().any(|side| matches!(side.end, Ending::Callable(_)));
        (is_callable || self.arguments.is_some(), self.difference, has_failure)
    }
}

impl Counterexample {
    /// What differs, in words.
    pub fn summary(&self) -> &'static str {
        match (self.found.difference, &self.found.sides[0].end) {
            (Difference::Value, _) => "the values differ",
            (Difference::Effects, _) => "the effects differ",
            (Difference::Failure, Ending::Failure(_)) => "only the left side fails",
            (Difference::Failure, _) => "only the right side fails",
        }
    }

    /// A program that shows the difference. Its comments say what each side does.
    pub fn program(&self, sides: [&Arc<Function>; 2], variables: &[String], names: &Names) -> String {
        let lets = variables.iter().zip(&self.values).map(|(name, value)| format!("let {name} = {value}\n"));
        let line = |side: usize| {
            let mut code = names.expression(sides[side], variables);
            if let Some(arguments) = &self.found.arguments {
                code = format!("({code})({})", arguments.iter().map(Sample::to_string).collect::<Vec<_>>().join(", "));
            } else if code.contains('$') && matches!(self.found.sides[side].end, Ending::Callable(_)) {
                // Without braces, the thunk's extent would take in `repr` and `print`.
                code = format!("{{ {code} }}");
            }
            format!("print(repr({code}))  # {}: {}\n", ["left", "right"][side], described(&self.found.sides[side]))
        };
        // A failure ends the program, so that side goes last.
        let order = if matches!(self.found.sides[0].end, Ending::Failure(_)) { [1, 0] } else { [0, 1] };
        lets.chain(order.map(line)).collect()
    }
}

/// What one side did, in words: its effects, and then its result.
fn described(behaviour: &Behaviour) -> String {
    const MOST_EFFECTS: usize = 8;
    let end = match &behaviour.end {
        Ending::Value(text) => crate::runtime::display::cut(text).into_owned(),
        Ending::Callable(arity) => format!("<fn/{arity}>"),
        Ending::Failure(kind) => format!("error[{}]", kind.name()),
    };
    let (mut parts, mut last_verb) = (Vec::new(), "");
    for effect in behaviour.effects.iter().take(MOST_EFFECTS) {
        let (verb, object) = effect.split_once(' ').unwrap_or_default();
        parts.push(if verb == last_verb { object } else { effect });
        last_verb = verb;
    }
    if behaviour.effects.len() > MOST_EFFECTS {
        parts.push("…");
    }
    if parts.is_empty() { end } else { format!("{}, then {end}", parts.join(", ")) }
}

impl fmt::Display for TrialCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} agreed", counted(self.agreed + self.both_failed, "trial"))?;
        if self.both_failed > 0 {
            write!(f, ", {} of them by failing", self.both_failed)?;
        }
        if self.unfinished > 0 {
            write!(f, "; {} more did not finish", self.unfinished)?;
        }
        Ok(())
    }
}
