//! `rules list` and `rules check`.

use std::sync::Arc;

use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

use super::print::Names;
use super::refute::{Claim, TrialCounts, Verdict};
use super::{Location, indented};
use crate::api::{Compiler, Error, Lowered};
use crate::code::Program;
use crate::diagnostic::{Fault, counted};
use crate::lower::{Rule, Session};
use crate::optimize::{self, SHIPPED_FILES, implied_guards};
use crate::source::{Origin, Sources};

/// The rules in force: the user's, and then the shipped ones that those do not replace.
pub struct RuleSet {
    rules: Vec<Rule>,
    /// How many of them are the user's.
    users: usize,
    program: Arc<Program>,
    sources: Sources,
    /// How many threads check them. `None` is all cores.
    threads: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum RuleStatus {
    Passed,
    Untested,
    Refuted,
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

    /// The report, and whether a rule was refuted.
    pub fn check(&self) -> Result<(String, bool), Fault> {
        let names = Names::new(&self.program, &self.program.defs, &self.sources);
        let check = |rule| self.check_one(rule, &names);
        let pool = match self.threads {
            Some(1) => None,
            // If the system refuses threads, this one does the work alone.
            count => ThreadPoolBuilder::new().num_threads(count.unwrap_or(0)).build().ok(),
        };
        let results: Vec<_> = match pool {
            Some(pool) => pool.install(|| self.rules.par_iter().map(check).collect()),
            None => self.rules.iter().map(check).collect(),
        };
        let results: Vec<_> = results.into_iter().collect::<Result<_, _>>()?;
        let count = |status| results.iter().filter(|(it, _)| *it == status).count();
        let (refuted, untested) = (count(RuleStatus::Refuted), count(RuleStatus::Untested));
        let mut report: String = results.iter().map(|(_, text)| &**text).collect();
        let (all, passed) = (counted(results.len(), "rule"), count(RuleStatus::Passed));
        report += &format!("{all}: {passed} ok, {refuted} refuted, {untested} untested\n");
        Ok((report, refuted > 0))
    }

    fn check_one(&self, rule: &Rule, names: &Names) -> Result<(RuleStatus, String), Fault> {
        let (name, sides) = (&rule.name, [&rule.left, &rule.right]);
        let place = Location::of(rule.span, &self.sources).map(|at| format!(" ({at})")).unwrap_or_default();
        let untested = |why: &str| Ok((RuleStatus::Untested, format!("untested {name}{place}: {why}\n")));
        // Of the two directions of a rule, the one with more successful trials is reported.
        let mut total = TrialCounts::default();
        let mut implied = vec![implied_guards(&rule.left, &rule.right, &rule.variables)];
        if rule.both_ways {
            implied.push(implied_guards(&rule.right, &rule.left, &rule.variables));
        }
        implied.dedup_by(|a, b| a.is_empty() && b.is_empty());
        for implied in implied {
            let claim = Claim { sides, guards: rule.guards.iter().cloned().chain(implied).collect() };
            match claim.test(&self.program)? {
                Verdict::Unrefuted(counts) if counts.agreed >= total.agreed => total = counts,
                Verdict::Unrefuted(_) => {}
                Verdict::NeverMet(guards) => {
                    return untested(&format!("its conditions were never met: no value has {}", guards.join(", ")));
                }
                Verdict::Refuted(example) => {
                    let variables = names.variables(rule.variables.iter().cloned().map(Some), sides.map(|it| &**it));
                    let (summary, program) = (example.summary(), example.program(sides, &variables, names));
                    let text = format!("refuted  {name}{place}: {summary}\n{}", indented(&program, 4));
                    return Ok((RuleStatus::Refuted, text));
                }
            }
        }
        match total {
            TrialCounts { agreed: 0, both_failed: 0, .. } => untested("no trial came to its end within the limits"),
            TrialCounts { agreed: 0, .. } => untested("both sides failed in every trial"),
            _ => Ok((RuleStatus::Passed, format!("ok       {name}: {total}\n"))),
        }
    }
}
