//! The refuter and the prover together.

use std::sync::Arc;

use super::prove::{Dialogue, Effort, Goal, ProofOutcome, Prover};
use super::refute::{Claim, Counterexample, TrialCounts, Verdict};
use crate::code::Program;
use crate::diagnostic::Fault;

pub struct Decider<'a, 's> {
    pub program: &'a Arc<Program>,
    pub dialogue: Dialogue<'s>,
    pub effort: Effort,
}

impl Decider<'_, '_> {
    pub fn prove(&mut self, claim: &Claim, goal: Goal) -> ProofOutcome {
        Prover { claim, program: self.program, dialogue: &mut self.dialogue, goal, effort: self.effort }.prove()
    }

    /// The tests go first. They are quick, and no slip of the prover's can then pass a claim that they refute.
    pub fn decide(&mut self, claim: &Claim) -> Result<ProofOutcome, Fault> {
        let counts = match claim.test(self.program)? {
            Verdict::Refuted(example) => return Ok(ProofOutcome::Refuted(example)),
            Verdict::Unrefuted(counts) => counts,
            Verdict::NeverMet(_) => TrialCounts::default(),
        };
        Ok(match self.prove(claim, Goal::Equal) {
            ProofOutcome::Proved { .. } if counts.agreed == 0 && self.shows(claim, Goal::NeverSucceeds) => {
                ProofOutcome::Undecided("it says nothing: its guards never hold, or both sides always fail".into())
            }
            outcome => outcome,
        })
    }

    /// What a counterexample shows, in words.
    pub fn finding(&mut self, claim: &Claim, example: &Counterexample) -> String {
        let is_about_failure = example.has_failure() && self.shows(claim, Goal::EqualUnlessFailing);
        format!("{}{}", if is_about_failure { "wrong only in when it fails: " } else { "" }, example.summary())
    }

    /// Whether a quick proof is found.
    pub fn shows(&mut self, claim: &Claim, goal: Goal) -> bool {
        let mut prover =
            Prover { claim, program: self.program, dialogue: &mut self.dialogue, goal, effort: Effort::PROOF_ONLY };
        matches!(prover.prove(), ProofOutcome::Proved { .. })
    }
}
