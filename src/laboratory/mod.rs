//! The laboratory: what the optimizer did and why, whether a rule is true, and whether two expressions are equal.
//!
//! It takes programs and gives text. The optimizer supplies the facts, the VM judges counterexamples, an SMT solver
//! finds proofs, and [`print`] turns every piece of stack code back into source.

mod decide;
mod discover;
mod equiv;
mod explain;
mod infer;
mod print;
mod profile;
mod prove;
mod refute;
mod rules;

pub use discover::Production;
pub use equiv::equiv;
pub use explain::Explanation;
pub use profile::profile_text;
pub use prove::SmtSolver;
pub use rules::{RuleReport, RuleSet};

use crate::lower::{Rule, Session};
use crate::optimize::ProofStep;
use crate::source::{Origin, Sources, Span};

/// What became of a claim, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Finding {
    /// As far as the command looks: it is tested, or proved.
    Holds,
    Open,
    Refuted,
}

/// The rules of a text that names nothing but builtins, if it compiles.
fn standalone_rules(text: &str) -> Option<Vec<Rule>> {
    let mut sources = Sources::default();
    let file = sources.add("rules", text, Origin::Library)?;
    Session::default().compile_rules(&file, &mut sources).ok()
}

/// A step of a proof, with its term as source.
type WrittenStep = ProofStep<String>;

/// The steps with their terms as `write` gives them, without those that change nothing that can be seen.
fn written_steps(steps: &[ProofStep], write: impl Fn(&ProofStep) -> String) -> Vec<WrittenStep> {
    let written =
        |step: &ProofStep| WrittenStep { rule: step.rule.clone(), backwards: step.backwards, term: write(step) };
    let mut steps: Vec<WrittenStep> = steps.iter().map(written).collect();
    steps.dedup_by(|later, earlier| later.term == earlier.term);
    steps
}

impl WrittenStep {
    fn reason(&self) -> Option<String> {
        self.rule.as_ref().map(|rule| format!("{rule}{}", if self.backwards { ", backwards" } else { "" }))
    }
}

/// A proof in the calculational style: terms, and between them the reasons.
fn proof_text(steps: &[WrittenStep]) -> String {
    let step = |step: &WrittenStep| {
        step.reason().map(|reason| format!("= by {reason}\n")).unwrap_or_default() + &indented(&step.term, 4)
    };
    steps.iter().map(step).collect()
}

/// Each line moved to the right, and ended.
fn indented(text: &str, by: usize) -> String {
    text.lines().map(|line| if line.is_empty() { "\n".to_owned() } else { format!("{:by$}{line}\n", "") }).collect()
}

#[derive(Clone, serde::Serialize)]
struct Location {
    file: String,
    line: usize,
    column: usize,
}

impl Location {
    fn of(span: Span, sources: &Sources) -> Option<Location> {
        if !sources.is_users(span) {
            return None;
        }
        let file = sources.file_of(span)?;
        let (line, column) = file.line_and_column(span);
        Some(Location { file: file.name.clone(), line, column })
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}
