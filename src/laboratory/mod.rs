//! The laboratory: what the optimizer did and why, whether a rule is true, and whether two expressions are equal.
//!
//! It takes programs and gives text. The optimizer supplies the facts, the VM judges counterexamples, an SMT solver
//! finds proofs, and `print` turns every piece of stack code back into source.
//!
//! Each function takes a [`Compiler`], whose rules are the ones in force. The texts are those that the command prints.
//!
//! ```
//! use dollop::Compiler;
//! use dollop::laboratory::{self, Finding, SmtSolver};
//!
//! let compiler = Compiler::new();
//! let explanation = laboratory::explain(&compiler, "twice.dol", "xs -> reverse(reverse(xs)) |> len")?;
//! assert!(explanation.html().starts_with("<!doctype html>"));
//!
//! let (finding, text) = laboratory::equiv(&compiler, ["a - b", "b - a"], &SmtSolver::default())?;
//! assert_eq!(finding, Finding::Refuted);
//! assert!(text.starts_with("not equal"));
//!
//! let compiler = compiler.rules("my.rules", "rule unsorted: sort(?xs) => ?xs");
//! let report = laboratory::check_rules(&compiler, "empty.dol", "")?;
//! assert_eq!(report.entries().map(|(finding, _)| finding).collect::<Vec<_>>(), [Finding::Refuted]);
//! # Ok::<(), dollop::Error>(())
//! ```

mod decide;
mod discover;
mod equiv;
mod explain;
mod infer;
pub(crate) mod markup;
mod print;
mod profile;
mod prove;
mod refute;
mod rules;

pub(crate) use discover::Production;
pub use equiv::equiv;
pub use explain::Explanation;
pub(crate) use profile::profile_text;
pub use prove::SmtSolver;
pub use rules::RuleReport;
pub(crate) use rules::RuleSet;

use crate::api::{Compiler, Error, Language, Lowered, Source};
use crate::lower::{Rule, Session};
use crate::optimize::ProofStep;
use crate::source::{Origin, Sources, Span};

/// What became of a claim, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Finding {
    /// As far as the command looks: it is tested, or proved.
    Holds,
    /// It could not be tested, or has neither a proof nor a counterexample.
    Open,
    /// It has a counterexample.
    Refuted,
}

/// What the optimizer does to a program. Diagnostics call it `name`, and it is stack code if that ends in `.stk`.
pub fn explain(compiler: &Compiler, name: &str, text: &str) -> Result<Explanation, Error> {
    Explanation::new(compiler, lower(compiler, name, text)?, None)
}

/// As [`explain`], but the remarks say where this one rule fires, and where it nearly does.
pub fn explain_rule(compiler: &Compiler, name: &str, text: &str, rule: &str) -> Result<Explanation, Error> {
    Explanation::new(compiler, lower(compiler, name, text)?, Some(rule.to_owned()))
}

/// Searches for counterexamples to the rules that were added to the compiler. They may name the functions of the
/// program `text`, which may be empty.
pub fn check_rules(compiler: &Compiler, name: &str, text: &str) -> Result<RuleReport, Error> {
    users_rules(compiler, name, text)?.check().map_err(Error::unplaced)
}

/// As [`check_rules`], but a rule holds only if the solver proves it.
pub fn prove_rules(compiler: &Compiler, name: &str, text: &str, solver: &SmtSolver) -> Result<RuleReport, Error> {
    users_rules(compiler, name, text)?.prove(solver, false).map_err(Error::unplaced)
}

fn users_rules(compiler: &Compiler, name: &str, text: &str) -> Result<RuleSet, Error> {
    let mut rules = RuleSet::new(compiler, lower(compiler, name, text)?)?;
    rules.keep_users();
    Ok(rules)
}

fn lower(compiler: &Compiler, name: &str, text: &str) -> Result<Lowered, Error> {
    let language = if name.ends_with(".stk") { Language::Stack } else { Language::Dollop };
    compiler.lower_alone(Source { name, text, language })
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
