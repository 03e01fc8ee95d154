//! `rules list`, `rules check` and `rules prove`.

use std::sync::Arc;

use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

use super::decide::Decider;
use super::print::Names;
use super::prove::{Effort, ProofOutcome, SmtSolver};
use super::refute::{Claim, Counterexample, TrialCounts, Verdict};
use super::{Finding, Location, indented};
use crate::api::{Compiler, Error, Lowered};
use crate::code::Program;
use crate::diagnostic::{Fault, counted};
use crate::lower::{Rule, Session};
use crate::optimize::{self, SHIPPED_FILES};
use crate::source::{Origin, Sources};

/// The rules in force: the user's, and then the shipped ones that those do not replace.
pub struct RuleSet {
    pub(super) rules: Vec<Rule>,
    /// How many of them are the user's.
    users: usize,
    pub(super) program: Arc<Program>,
    pub(super) sources: Sources,
    /// How many threads check them. `None` is all cores.
    threads: Option<usize>,
}

/// What was found of each rule, in their order.
#[derive(Clone, Debug)]
pub struct RuleReport {
    entries: Vec<(Finding, String)>,
}

impl RuleReport {
    pub(super) fn of(entries: Vec<(Finding, String)>) -> RuleReport {
        RuleReport { entries }
    }

    /// Each rule's finding, and the lines that name the rule and back the finding.
    pub fn entries(&self) -> impl Iterator<Item = (Finding, &str)> {
        self.entries.iter().map(|(finding, text)| (*finding, &**text))
    }

    /// The lines of all entries.
    pub fn text(&self) -> String {
        self.entries().map(|(_, text)| text).collect()
    }

    /// The worst finding of any rule.
    pub fn worst(&self) -> Finding {
        self.entries().map(|(finding, _)| finding).max().unwrap_or(Finding::Holds)
    }

    /// A line of counts, with a word for the rules that hold, the refuted ones and the others. One without a word is left out.
    pub(crate) fn summary(&self, words: [&str; 3]) -> String {
        let count = |finding| self.entries().filter(|(found, _)| *found == finding).count();
        let counts = [Finding::Holds, Finding::Refuted, Finding::Open].map(count);
        let parts: Vec<String> = counts
            .iter()
            .zip(words)
            .filter(|(_, word)| !word.is_empty())
            .map(|(count, word)| format!("{count} {word}"))
            .collect();
        format!("{}: {}\n", counted(self.entries.len(), "rule"), parts.join(", "))
    }
}

impl RuleSet {
    /// `lowered` holds the user's rules, and the program whose functions they may name.
    pub fn new(compiler: &Compiler, lowered: Lowered) -> Result<RuleSet, Error> {
        let Lowered { code, rules, mut sources, .. } = lowered;
        let options = compiler.optimizer_options(rules);
        optimize::check_rules(&code, &options).map_err(|all| Error::new(all.into_iter().map(|it| *it), &sources))?;
        let mut rules: Vec<Rule> = options.rules.iter().filter(|rule| options.allows(rule)).cloned().collect();
        let users = rules.len();
        for (name, text) in SHIPPED_FILES.into_iter().filter(|_| options.has_shipped_rules) {
            let file = sources.add(&format!("rewrites/{name}"), text, Origin::User).expect("rule files are short");
            let shipped =
                Session::default().compile_rules(&file, &mut sources).map_err(|it| Error::new(it, &sources))?;
            let is_replaced = |rule: &Rule| options.rules.iter().any(|users| users.name == rule.name);
            rules.extend(shipped.into_iter().filter(|rule| options.allows(rule) && !is_replaced(rule)));
        }
        Ok(RuleSet { rules, users, program: Arc::new(code), sources, threads: options.threads })
    }

    /// Leaves out the shipped rules.
    pub fn keep_users(&mut self) {
        self.rules.truncate(self.users);
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().map(|rule| &*rule.name)
    }

    /// The rules as they were written, under the names of their files. The listing is a valid rule file.
    pub fn list(&self) -> String {
        let file_of = |rule: &Rule| self.sources.file_of(rule.span).map(|file| &file.name);
        let section = |rules: &[Rule]| {
            let texts = rules.iter().map(|rule| format!("{}\n", self.sources.text_of(rule.span)));
            let name = file_of(&rules[0]).map(|name| name.replace('\n', " ")).unwrap_or_default();
            format!("# {name}\n{}", texts.collect::<String>())
        };
        self.rules.chunk_by(|a, b| file_of(a) == file_of(b)).map(section).collect::<Vec<_>>().join("\n")
    }

    /// `work` on each item, spread over the threads.
    pub(super) fn each<T: Sync, R: Send>(&self, items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
        let pool = match self.threads {
            Some(1) => None,
            // If the system refuses threads, this one does the work alone.
            count => ThreadPoolBuilder::new().num_threads(count.unwrap_or(0)).build().ok(),
        };
        match pool {
            Some(pool) => pool.install(|| items.par_iter().with_max_len(1).map(&work).collect()),
            None => items.iter().map(work).collect(),
        }
    }

    pub(super) fn report(
        &self,
        entry: impl Fn(&Rule) -> Result<(Finding, String), Fault> + Sync,
    ) -> Result<RuleReport, Fault> {
        self.each(&self.rules, entry).into_iter().collect::<Result<_, _>>().map(RuleReport::of)
    }

    pub fn check(&self) -> Result<RuleReport, Fault> {
        self.report(|rule| self.check_one(rule))
    }

    fn check_one(&self, rule: &Rule) -> Result<(Finding, String), Fault> {
        let untested = |why: &str| Ok((Finding::Open, format!("untested {}: {why}\n", self.placed(rule))));
        // Of the two directions of a rule, the one with more successful trials is reported.
        let mut total = TrialCounts::default();
        for claim in Claim::of_rule(rule) {
            match claim.test(&self.program)? {
                Verdict::Unrefuted(counts) if counts.agreed >= total.agreed => total = counts,
                Verdict::Unrefuted(_) => {}
                Verdict::NeverMet(guards) => {
                    return untested(&format!("its conditions were never met: no value has {}", guards.join(", ")));
                }
                Verdict::Refuted(example) => {
                    let text = self.refutation(rule, example.summary(), &example);
                    return Ok((Finding::Refuted, format!("refuted  {text}")));
                }
            }
        }
        match total {
            TrialCounts { agreed: 0, both_failed: 0, .. } => untested("no trial came to its end within the limits"),
            TrialCounts { agreed: 0, .. } => untested("both sides failed in every trial"),
            _ => Ok((Finding::Holds, format!("tested   {}: {total}\n", rule.name))),
        }
    }

    /// With `as_smt`, the report is all that was said to the solver, and its verdicts are comments.
    pub fn prove(&self, solver: &SmtSolver, as_smt: bool) -> Result<RuleReport, Fault> {
        self.report(|rule| {
            let mut decider = Decider { program: &self.program, dialogue: solver.dialogue(), effort: Effort::FULL };
            let (finding, text) = self.prove_one(rule, &mut decider)?;
            if !as_smt {
                return Ok((finding, text));
            }
            let comments = |text: &str| text.lines().map(|line| format!("; {line}\n")).collect::<String>();
            let heading = comments(self.sources.text_of(rule.span));
            Ok((finding, format!("{heading}{}{}\n", decider.dialogue.transcript, comments(&text))))
        })
    }

    fn prove_one(&self, rule: &Rule, decider: &mut Decider) -> Result<(Finding, String), Fault> {
        let (mut how, mut doubt) = ("", None);
        for claim in Claim::of_rule(rule) {
            match decider.decide(&claim)? {
                ProofOutcome::Proved { by_induction: true } => how = " (by induction)",
                ProofOutcome::Proved { .. } => {}
                ProofOutcome::Undecided(why) => doubt = Some(why),
                ProofOutcome::Refuted(example) => {
                    let text = self.refutation(rule, &decider.finding(&claim, &example), &example);
                    return Ok((Finding::Refuted, format!("refuted   {text}")));
                }
            }
        }
        Ok(match doubt {
            Some(why) => (Finding::Open, format!("undecided {}: {why}\n", self.placed(rule))),
            None => (Finding::Holds, format!("proved    {}{how}\n", rule.name)),
        })
    }

    /// The rule's name, and where it is written.
    fn placed(&self, rule: &Rule) -> String {
        let place = Location::of(rule.span, &self.sources).map(|at| format!(" ({at})")).unwrap_or_default();
        format!("{}{place}", rule.name)
    }

    fn refutation(&self, rule: &Rule, finding: &str, example: &Counterexample) -> String {
        let (names, sides) = (Names::new(&self.program, &self.program.defs, &self.sources), [&rule.left, &rule.right]);
        let variables = names.variables(rule.variables.iter().cloned().map(Some), sides.map(|it| &**it));
        format!("{}: {finding}\n{}", self.placed(rule), indented(&example.program(sides, &variables, &names), 4))
    }
}
