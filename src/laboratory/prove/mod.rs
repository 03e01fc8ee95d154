//! Proves that two functions behave alike, by asking an SMT solver.
//!
//! ```text
//! claim ─cases→ ─encode→ terms of the theory ─induction→ lemmas ─solver→ a proof, or a witness for the VM to judge
//! ```
//!
//! The model may allow more than can happen, and never less. So what is proved is true, and a counterexample is only a
//! suspicion until it has been run. `docs/rewrites.md` lists what a proof trusts.

mod encode;
mod induction;
mod reply;
mod solver;
#[cfg(test)]
mod tests;
mod theory;
mod witness;

use std::sync::Arc;

use super::refute::{Claim, Counterexample};
use crate::check::{Guard, Property};
use crate::code::Program;
use encode::{Guise, Obligation};
use induction::{Induction, MAX_LOOPS};
pub use solver::{Dialogue, SmtSolver};
use solver::{NoAnswer, SolverAnswer};
use theory::{Encoding, Smt, SmtOp, SmtSort, SmtTerms, Variant};

/// Each variable that may fork doubles the cases, so only so many are told apart.
const MAX_FORKING: usize = 4;
/// One round's lemmas may show that two loops start alike, which the next round needs.
const INDUCTIONS: usize = 3;
/// The solver looks for a counterexample among arrays of up to so many elements.
const SHORT: usize = 3;
/// The operations that [`Encoding::Reals`] knows only in part.
const BITWISE: [&str; 6] = ["int.wrap_mul", "int.and", "int.or", "int.xor", "int.shl", "int.shr"];
const ROUNDED: [&str; 6] = ["int.to_float", "float.add", "float.sub", "float.mul", "float.div", "float.sqrt"];

/// What is to be shown.
#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// The sides agree in value, in failure and in effects.
    Equal,
    /// They agree wherever neither fails.
    EqualUnlessFailing,
    /// The left side fails wherever the guards hold.
    NeverSucceeds,
}

/// How much work z3 may do on one query, in its own units. It does a few million in a second.
#[derive(Clone, Copy)]
pub struct Effort {
    reals: u64,
    bits: u64,
    /// Whether a failed proof is followed by a search among short arrays.
    seeks_witness: bool,
}

impl Effort {
    pub const FULL: Effort = Effort { reals: 3_000_000, bits: 25_000_000, seeks_witness: true };
    /// For a search that asks about many claims.
    pub const QUICK: Effort = Effort { reals: 1_000_000, bits: 2_000_000, seeks_witness: true };
    /// The same, where only a proof is of use.
    pub const PROOF_ONLY: Effort = Effort { seeks_witness: false, ..Effort::QUICK };
}

pub enum ProofOutcome {
    Proved {
        by_induction: bool,
    },
    Refuted(Counterexample),
    /// With the reason.
    Undecided(String),
}

pub struct Prover<'a, 's> {
    pub claim: &'a Claim<'a>,
    pub program: &'a Arc<Program>,
    pub dialogue: &'a mut Dialogue<'s>,
    pub goal: Goal,
    pub effort: Effort,
}

impl Prover<'_, '_> {
    pub fn prove(&mut self) -> ProofOutcome {
        self.all_cases().unwrap_or_else(ProofOutcome::Undecided)
    }

    fn all_cases(&mut self) -> Result<ProofOutcome, String> {
        let mut used_induction = false;
        for guises in self.cases()? {
            match self.one_case(&guises)? {
                ProofOutcome::Proved { by_induction } => used_induction |= by_induction,
                other => return Ok(other),
            }
        }
        Ok(ProofOutcome::Proved { by_induction: used_induction })
    }

    fn encode(&self, guises: &[Guise]) -> Result<Obligation, String> {
        let obligation = Obligation::new(self.claim, self.program, guises);
        let obligation = obligation.map_err(|what| format!("the prover cannot encode {what}"))?;
        if obligation.terms.are_too_many() { Err("it is too large to encode".to_owned()) } else { Ok(obligation) }
    }

    /// Guises of the variables that together leave nothing out. A variable that may fork is callable or not, and a
    /// power of two is each in turn, since the solver divides well only by constants.
    fn cases(&self) -> Result<Vec<Vec<Guise>>, String> {
        let any = vec![Guise::Any; self.claim.sides[0].signature.params.len()];
        let forking = self.encode(&any)?.may_fork.into_iter().take(MAX_FORKING);
        let mut splits: Vec<_> = forking.map(|index| (index, vec![Guise::NotCallable, Guise::Callable])).collect();
        splits.extend(self.claim.conjuncts().into_iter().find_map(|guard| match guard {
            Guard::Property(index, Property::PowerOfTwo) => {
                Some((*index as usize, Guise::powers_of_two().map(Guise::Constant).collect()))
            }
            _ => None,
        }));
        Ok(splits.into_iter().fold(vec![any], |cases, (index, guises)| {
            let with = |case: &Vec<Guise>, guise: &Guise| {
                [&case[..index], std::slice::from_ref(guise), &case[index + 1..]].concat()
            };
            cases.iter().flat_map(|case| guises.iter().map(|guise| with(case, guise))).collect()
        }))
    }

    fn one_case(&mut self, guises: &[Guise]) -> Result<ProofOutcome, String> {
        let obligation = self.encode(guises)?;
        let (t, mut hypotheses) = (&obligation.terms, obligation.hypotheses.clone());
        let goal = t.all(self.parts_of_goal(&obligation, 2));
        if hypotheses.contains(&t.bool(false)) {
            return Ok(ProofOutcome::Proved { by_induction: false });
        }
        let induction = Induction::new(t, goal);
        let mut answer = match self.ask(&obligation, &hypotheses, goal, Encoding::Reals, 0) {
            Ok(SolverAnswer::Impossible) => return Ok(ProofOutcome::Proved { by_induction: false }),
            // z3 can overrun its bound on reals that are rounded to ints, and still decide the bits.
            Err(_) if induction.loops() == 0 => SolverAnswer::Unknown,
            answer => answer?,
        };

        for _ in (0..INDUCTIONS).filter(|_| (1..=MAX_LOOPS).contains(&induction.loops())) {
            let (wanted, known) = (self.parts_of_goal(&obligation, 0), hypotheses.len());
            for lemma in induction.lemmas(&obligation, &wanted, &hypotheses, self.dialogue, self.effort.reals)? {
                crate::intern(&mut hypotheses, lemma);
            }
            if hypotheses.len() == known {
                break;
            }
            answer = self.ask(&obligation, &hypotheses, goal, Encoding::Reals, 0)?;
            if let SolverAnswer::Impossible = answer {
                return Ok(ProofOutcome::Proved { by_induction: true });
            }
        }

        let has_lists = t.parts(&[goal]).into_iter().any(|part| t.sort(part) == SmtSort::List);
        if let Some(example) = self.witness(&obligation, &answer, 0) {
            return Ok(ProofOutcome::Refuted(example));
        } else if has_lists
            && self.effort.seeks_witness
            && let Some(example) = self.short_witness(guises)?
        {
            return Ok(ProofOutcome::Refuted(example));
        }
        if induction.loops() == 0
            && (matches!(answer, SolverAnswer::Unknown) || uses(t, goal, &[BITWISE, ROUNDED].concat()))
        {
            answer = self.ask(&obligation, &hypotheses, goal, Encoding::Bits, 0)?;
            if let SolverAnswer::Impossible = answer {
                return Ok(ProofOutcome::Proved { by_induction: false });
            } else if let Some(example) = self.witness(&obligation, &answer, 0) {
                return Ok(ProofOutcome::Refuted(example));
            }
        }
        Err(match answer {
            SolverAnswer::Unknown => "the solver gave up, or met the bound on its work".to_owned(),
            _ if guises.contains(&Guise::Callable) => {
                "it is not shown for a callable in place of data, which forks".to_owned()
            }
            _ if !obligation.unmodelled.is_empty() => {
                format!("the prover knows too little of {}", obligation.unmodelled.join(", "))
            }
            _ if induction.loops() > MAX_LOOPS => format!("it has more than {MAX_LOOPS} loops"),
            _ if induction.loops() > 0 => {
                format!("no invariant of its loops was found, and no counterexample of up to {SHORT} elements")
            }
            _ => "the prover knows too little of the parts of its arrays, strings, records or callables".to_owned(),
        })
    }

    /// Formulas that together say the goal. Arrays are compared element by element, down to `depth`.
    fn parts_of_goal(&self, obligation: &Obligation, depth: usize) -> Vec<Smt> {
        let (t, [left, right]) = (&obligation.terms, obligation.ends);
        let (both_succeed, same_effects) =
            (t.and(left.course.ok, right.course.ok), t.same(left.course.world, right.course.world));
        let same_value = t.or(same_value(t, left.value, right.value, depth), obligation.are_like_forks);
        match self.goal {
            Goal::Equal => {
                vec![t.same(left.course.ok, right.course.ok), same_effects, t.implies(both_succeed, same_value)]
            }
            Goal::EqualUnlessFailing => {
                vec![t.implies(both_succeed, same_effects), t.implies(both_succeed, same_value)]
            }
            Goal::NeverSucceeds => vec![t.not(left.course.ok)],
        }
    }

    /// Whether the goal can be false.
    fn ask(
        &mut self,
        obligation: &Obligation,
        hypotheses: &[Smt],
        goal: Smt,
        encoding: Encoding,
        elements: usize,
    ) -> Result<SolverAnswer, NoAnswer> {
        let (t, questions) = (&obligation.terms, witness::questions(obligation, elements));
        self.dialogue.begin(t, encoding, &[hypotheses, &t.extensionality(goal), &[t.not(goal)]].concat(), &questions);
        self.dialogue.check(if encoding == Encoding::Reals { self.effort.reals } else { self.effort.bits }, &questions)
    }

    /// A counterexample among short arrays, over which every loop is unrolled.
    fn short_witness(&mut self, guises: &[Guise]) -> Result<Option<Counterexample>, NoAnswer> {
        let short = |guise: &Guise| {
            if matches!(guise, Guise::Any | Guise::NotCallable) { Guise::Short(SHORT) } else { guise.clone() }
        };
        let Ok(obligation) = self.encode(&Vec::from_iter(guises.iter().map(short))) else { return Ok(None) };
        let t = &obligation.terms;
        let mut hypotheses = obligation.hypotheses.clone();
        hypotheses
            .extend(obligation.may_fork.iter().map(|&index| t.not(t.is(Variant::Fn, obligation.variables[index]))));
        let goal = t.all(self.parts_of_goal(&obligation, 2));
        // IEEE floats in an unrolled loop are too slow to be worth asking about.
        for encoding in [Encoding::Reals, Encoding::Bits] {
            let answer = self.ask(&obligation, &hypotheses, goal, encoding, SHORT)?;
            let example = self.witness(&obligation, &answer, SHORT);
            if example.is_some() || matches!(answer, SolverAnswer::Impossible) || !uses(t, goal, &BITWISE) {
                return Ok(example);
            }
        }
        Ok(None)
    }

    /// The solver's counterexample, if the VM finds the sides to differ on it.
    fn witness(&self, obligation: &Obligation, answer: &SolverAnswer, elements: usize) -> Option<Counterexample> {
        let (SolverAnswer::Possible(answers), Goal::Equal) = (answer, self.goal) else { return None };
        self.claim.replay(self.program, &witness::values(&obligation.terms, answers, elements))
    }
}

/// That two values are the same, as a goal: a position of which nothing is assumed stands for every position.
fn same_value(t: &SmtTerms, a: Smt, b: Smt, depth: usize) -> Smt {
    let in_parts = |variant: Variant, depth: usize| {
        let are_both = t.and(t.is(variant, a), t.is(variant, b));
        if t.as_bool(are_both) == Some(false) {
            return are_both;
        }
        let [left, right] =
            [a, b].map(|it| if variant == Variant::Str { t.characters(it) } else { t.open(variant, it) });
        let at = t.unknown("any position", &[left, right], SmtSort::Count);
        let same_element = t.implies(t.has_position(left, at), same_value(t, t.at(left, at), t.at(right, at), depth));
        t.all([are_both, t.same(t.len(left), t.len(right)), same_element])
    };
    match depth {
        0 => t.same(a, b),
        _ => t.any([t.same(a, b), in_parts(Variant::Array, depth - 1), in_parts(Variant::Str, 0)]),
    }
}

/// Whether the term has one of these operations.
fn uses(t: &SmtTerms, term: Smt, names: &[&str]) -> bool {
    t.parts(&[term]).into_iter().any(|part| matches!(t.node(part).op, SmtOp::Defined(name) if names.contains(&name)))
}
