//! `rules infer`: the weakest guard that makes a rule true, and still lets it fire.
//!
//! Trials of the rule are good or bad, and each meets some of the conditions on a menu. The guess is the weakest set of
//! conditions that lets no bad trial through, and some good one. The refuter and then the prover attack that guess,
//! and what they find joins the trials, until a guess stands. If it has no proof it may well be false, so a stronger
//! guard that has one is preferred.

mod cover;
mod menu;

use std::cmp::Reverse;

use super::decide::Decider;
use super::prove::{Effort, Goal, ProofOutcome, SmtSolver};
use super::refute::{Claim, Observation, Sign, Verdict};
use super::{Finding, RuleReport, RuleSet};
use crate::diagnostic::Fault;
use crate::lower::Rule;
use cover::Trials;
pub use menu::Menu;

const MAX_GUESSES: usize = 24;
/// From how many trials the search for a provable guard may start.
const MAX_STARTS: usize = 3;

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
    let inferred = |chosen: &[usize], doubt| {
        Some(Inferred { guards: chosen.iter().map(|&at| menu.guards[at].1.to_string()).collect(), doubt })
    };
    let any_is = |seen: &[Observation], sign| seen.iter().any(|trial| trial.sign == sign);
    let survey = |claims: &[Claim]| {
        let seen: Result<Vec<_>, Fault> = claims.iter().map(|claim| claim.survey(program)).collect();
        seen.map(|seen| Vec::from_iter(seen.into_iter().flatten()))
    };
    // A guard must let more through than weak trials and forks, if there is more.
    let is_strong = |trial: &Observation| {
        trial.sign == Sign::Good && !menu.data.iter().any(|&variable| trial.values[variable].is_callable())
    };
    let mut has_strong = false;
    let mut learn = |trials: &mut Trials, mut seen: Vec<Observation>| {
        has_strong |= seen.iter().any(is_strong);
        seen.retain(|trial| trial.sign == Sign::Bad || is_strong(trial) || !has_strong);
        let met = judge.guards_met(program, &seen);
        met.map(|met| seen.iter().zip(met).for_each(|(trial, met)| trials.add(met, trial.sign != Sign::Bad)))
    };
    for &condition in &menu.seldom_met {
        learn(&mut trials, survey(&Claim::of_rule(&menu.guarded(rule, &[condition])))?)?;
    }
    let mut chosen = trials.weakest_cover(&menu.strengths).unwrap_or_default();
    for _ in 0..MAX_GUESSES {
        let guarded = menu.guarded(rule, &chosen);
        let claims = Claim::of_rule(&guarded);
        let (mut seen, mut doubt) = (survey(&claims)?, None);
        if seen.is_empty() && chosen.is_empty() {
            break;
        } else if !any_is(&seen, Sign::Bad) {
            for claim in &claims {
                match decider.prove(claim, Goal::Equal) {
                    ProofOutcome::Proved { .. } => {}
                    ProofOutcome::Undecided(why) => doubt = Some(why),
                    ProofOutcome::Refuted(example) => {
                        seen.push(Observation { values: example.values, sign: Sign::Bad })
                    }
                }
            }
        }
        let stands = !any_is(&seen, Sign::Bad);
        if stands && doubt.is_none() {
            return Ok(inferred(&chosen, None));
        }
        learn(&mut trials, seen)?;
        if stands {
            return Ok(match provable_guard(rule, menu, &trials, &chosen, decider)? {
                Some(proved) => inferred(&proved, None),
                None => inferred(&chosen, doubt),
            });
        }
        let Some(next) = trials.weakest_cover(&menu.strengths) else { break };
        chosen = next;
    }
    Ok(None)
}

/// A guard with a proof, in place of a `guess` that has none. It starts as all that holds of some good trial, and loses
/// each condition that the proof can do without, the strongest first.
fn provable_guard(
    rule: &Rule,
    menu: &Menu,
    trials: &Trials,
    guess: &[usize],
    decider: &mut Decider,
) -> Result<Option<Vec<usize>>, Fault> {
    let mut is_proved = |chosen: &[usize]| {
        let guarded = menu.guarded(rule, chosen);
        chosen != guess
            && !trials.refute(chosen)
            && Claim::of_rule(&guarded).iter().all(|it| decider.shows(it, Goal::Equal))
    };
    let starts = trials.strongest_covers(|at| menu.strengths[at] < menu::RARE || guess.contains(&at));
    let Some(mut chosen) = starts.into_iter().take(MAX_STARTS).find(|start| is_proved(start)) else { return Ok(None) };
    let mut order = chosen.clone();
    order.sort_by_key(|&at| Reverse(menu.strengths[at]));
    for condition in order {
        let fewer = Vec::from_iter(chosen.iter().copied().filter(|&at| at != condition));
        if is_proved(&fewer) {
            chosen = fewer;
        }
    }
    // The start was one trial, of one type. Another type may be more usual, and have a proof too.
    for replaced in chosen.clone() {
        let mut others = trials.in_place_of(replaced, &chosen, &menu.strengths).into_iter().take(MAX_STARTS);
        chosen = others.find(|other| is_proved(other)).unwrap_or(chosen);
    }
    while let Some(shorter) = trials.shorter(&chosen).filter(|shorter| is_proved(shorter)) {
        chosen = shorter;
    }
    // As everywhere, the VM has the last word.
    for claim in Claim::of_rule(&menu.guarded(rule, &chosen)) {
        if let Verdict::Refuted(_) = claim.test(decider.program)? {
            return Ok(None);
        }
    }
    Ok(Some(chosen))
}
