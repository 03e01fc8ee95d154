//! The search for values on which two functions differ in result, failure or effects.
//!
//! `pool` makes the values, partly from the claim's own code. `search` chooses the inputs, and `bench` runs them.

mod bench;
mod example;
mod pool;
mod sample;
mod search;

use std::fmt;
use std::sync::Arc;

use crate::check::Guard;
use crate::code::{Function, Program, Text};
use crate::diagnostic::{Fault, counted};
use crate::lower::Rule;
use crate::optimize::{implied_guards, variables_of};
pub use bench::{Bench, Ending};
pub use example::Counterexample;
use pool::Pool;
pub use sample::{Sample, float, int, string};
use search::Refuter;

/// The claim that two functions of the same parameters behave alike, where the guards hold.
#[derive(Clone)]
pub struct Claim<'a> {
    pub sides: [&'a Arc<Function>; 2],
    /// Each with its text.
    pub guards: Vec<(RuleGuard, Text)>,
}

pub type RuleGuard = Guard<Arc<Function>>;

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

/// An input on which the sides differ, or agree without failing.
pub struct Observation {
    pub values: Vec<Sample>,
    pub sign: Sign,
}

/// What an input says of a claim.
#[derive(Clone, Copy, PartialEq)]
pub enum Sign {
    Good,
    /// The sides agree, but on an empty array, which has every type of elements, or only in a few calls of their results.
    Weak,
    Bad,
}

impl<'a> Claim<'a> {
    /// What a rule claims: one thing, unless its two directions imply different guards.
    pub fn of_rule(rule: &'a Rule) -> Vec<Claim<'a>> {
        let mut implied = vec![implied_guards(&rule.left, &rule.right, &rule.variables)];
        if rule.both_ways {
            implied.push(implied_guards(&rule.right, &rule.left, &rule.variables));
        }
        implied.dedup_by(|a, b| a.is_empty() && b.is_empty());
        let with =
            |implied| Claim { sides: [&rule.left, &rule.right], guards: [rule.guards.clone(), implied].concat() };
        implied.into_iter().map(with).collect()
    }

    pub fn test(&self, program: &Arc<Program>) -> Result<Verdict, Fault> {
        let pool = Pool::new(self);
        let mut refuter = Refuter::new(self, program, &pool)?;
        refuter.search();
        Ok(match (refuter.counterexample(), refuter.unmet_guards()) {
            (Some(example), _) => Verdict::Refuted(example),
            (_, Some(guards)) => Verdict::NeverMet(guards),
            _ => Verdict::Unrefuted(refuter.counts),
        })
    }

    /// A counterexample that starts from these values, and from ordinary ones where there is none.
    pub fn replay(&self, program: &Arc<Program>, values: &[Option<Sample>]) -> Option<Counterexample> {
        let pool = Pool::new(self);
        let mut refuter = Refuter::new(self, program, &pool).ok()?;
        refuter.try_ordinary(values);
        refuter.counterexample()
    }

    /// All that a whole search sees.
    pub fn survey(&self, program: &Arc<Program>) -> Result<Vec<Observation>, Fault> {
        let pool = Pool::new(self);
        let mut refuter = Refuter::new(self, program, &pool)?;
        refuter.log = Some(Vec::new());
        refuter.search();
        Ok(refuter.log.unwrap_or_default())
    }

    /// For each input, which of the guards it meets.
    pub fn guards_met(&self, program: &Arc<Program>, inputs: &[Observation]) -> Result<Vec<Vec<bool>>, Fault> {
        let tests = tests_of(&self.guards);
        let mut bench = Bench::new(program.clone(), self.sides, &tests, int(0))?;
        let of_input = |Observation { values, .. }: &Observation| {
            let evidence: Vec<_> = values.iter().map(Sample::evidence).collect();
            let mut of_atom = |atom: &RuleGuard| match atom {
                Guard::Test(test) => bench.test(tests.iter().position(|it| Arc::ptr_eq(it, test))?, values),
                _ => {
                    let variable = *variables_of(atom).first()? as usize;
                    values[variable].meets(&evidence[variable], atom, &program.types)
                }
            };
            self.guards.iter().map(|(guard, _)| truth(guard, &mut of_atom) == Some(true)).collect()
        };
        Ok(inputs.iter().map(of_input).collect())
    }

    /// The parts of the guards that must each hold.
    pub fn conjuncts(&self) -> Vec<&RuleGuard> {
        let (mut found, mut pending) = (Vec::new(), Vec::from_iter(self.guards.iter().rev().map(|(guard, _)| guard)));
        while let Some(guard) = pending.pop() {
            match guard {
                Guard::All(parts) => pending.extend(parts.iter().rev()),
                _ => found.push(guard),
            }
        }
        found
    }
}

fn tests_of<'g>(guards: impl IntoIterator<Item = &'g (RuleGuard, Text)>) -> Vec<&'g Arc<Function>> {
    let atoms = guards.into_iter().flat_map(|(guard, _)| guard.atoms());
    atoms.filter_map(|atom| if let Guard::Test(test) = atom { Some(test) } else { None }).collect()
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

impl fmt::Display for TrialCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} agreed", counted(self.agreed, "trial"))?;
        if self.both_failed > 0 {
            write!(f, "; in {} more both sides failed", self.both_failed)?;
        }
        if self.unfinished > 0 {
            write!(f, "; {} more did not finish", self.unfinished)?;
        }
        Ok(())
    }
}
