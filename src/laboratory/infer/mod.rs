//! `rules infer`: the weakest guard that makes a rule true, and still lets it fire.
//!
//! Trials of the rule are good or bad, and each meets some of the conditions on a menu. The guess is the weakest set of
//! conditions that lets no bad trial through, and some good one. The refuter and then the prover attack that guess,
//! and what they find joins the trials, until a guess stands.

mod cover;
mod menu;

use super::decide::Decider;
use super::prove::{Effort, Goal, ProofOutcome, SmtSolver};
use super::refute::{Claim, Observation, Sample};
use super::{Finding, RuleReport, RuleSet};
use crate::diagnostic::Fault;
use crate::lower::Rule;
use cover::Trials;
pub use menu::Menu;

const MAX_GUESSES: usize = 24;

/// A guard that no trial has refuted.
pub struct Inferred {
    /// Its parts, as they are written.
    pub guards: Vec<String>,
    /// Why it is not proved, if it is not.
    pub doubt: Option<String>,
}

impl Inferred {
    /// The rule with this guard, and above it a comment if it is only tested. `head` is the rule without a guard.
    pub fn written(&self, head: &str) -> String {
        let comment = self.doubt.as_ref().map(|why| format!("# Only tested: {why}.\n")).unwrap_or_default();
        let guard = if self.guards.is_empty() { String::new() } else { format!("  if {}", self.guards.join(", ")) };
        format!("{comment}{head}{guard}\n")
    }
}

impl RuleSet {
    /// The rules again, as a rule file. One for which no guard is found becomes a comment.
    pub fn infer(&self, solver: &SmtSolver) -> Result<RuleReport, Fault> {
        self.report(|rule| {
            let mut decider = Decider { program: &self.program, dialogue: solver.dialogue(), effort: Effort::QUICK };
            let head = without_guards(self.sources.text_of(rule.span), rule);
            Ok(match infer(rule, &Menu::for_rule(rule), &mut decider)? {
                Some(found) => {
                    (if found.doubt.is_some() { Finding::Open } else { Finding::Holds }, found.written(head))
                }
                None => {
                    let lines: String = head.lines().map(|line| format!("# {line}\n")).collect();
                    (Finding::Refuted, format!("# No guard was found that makes this true and lets it fire:\n{lines}"))
                }
            })
        })
    }
}

fn without_guards<'t>(text: &'t str, rule: &Rule) -> &'t str {
    let before = |text: &'t str, part: &str| text.rfind(part).map_or(text, |at| &text[..at]);
    let head = rule.guards.iter().rev().fold(text, |text, (_, guard)| before(text, guard));
    if rule.guards.is_empty() { text } else { before(head, "if").trim_end() }
}

/// The rule's own guards count only as far as they are on the menu.
pub fn infer(rule: &Rule, menu: &Menu, decider: &mut Decider) -> Result<Option<Inferred>, Fault> {
    let (program, mut trials) = (decider.program, Trials::default());
    let judge = Claim { sides: [&rule.left, &rule.right], guards: menu.guards.clone() };
    let mut chosen: Vec<usize> = Vec::new();
    for _ in 0..MAX_GUESSES {
        let guarded = Rule { guards: chosen.iter().map(|&at| menu.guards[at].clone()).collect(), ..rule.clone() };
        let (claims, mut seen, mut doubt) = (Claim::of_rule(&guarded), Vec::new(), None);
        for claim in &claims {
            seen.extend(claim.survey(program)?);
        }
        let fires = seen.iter().any(|trial| trial.agrees) || !chosen.is_empty();
        // An empty array has every type of elements, so it does not show that a guard lets the rule fire.
        seen.retain(|trial| !trial.agrees || !trial.values.contains(&Sample::Array(Vec::new())));
        if seen.iter().all(|trial| trial.agrees) {
            for claim in &claims {
                match decider.prove(claim, Goal::Equal) {
                    ProofOutcome::Proved { .. } => {}
                    ProofOutcome::Undecided(why) => doubt = Some(why),
                    ProofOutcome::Refuted(example) => seen.push(Observation { values: example.values, agrees: false }),
                }
            }
        }
        if seen.iter().all(|trial| trial.agrees) {
            let guards = guarded.guards.iter().map(|(_, text)| text.to_string()).collect();
            return Ok(fires.then_some(Inferred { guards, doubt }));
        }
        for (trial, met) in seen.iter().zip(judge.guards_met(program, &seen)?) {
            trials.add(met, trial.agrees);
        }
        let Some(next) = trials.weakest_cover(&menu.strengths) else { break };
        chosen = next;
    }
    Ok(None)
}
