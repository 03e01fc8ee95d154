//! `rules bench`: runs programs with and without each rule that fires, and compares their output and their time.
//!
//! Each run is a process of its own, so that none finds memory or machine code that another has left.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use super::{CommandResult, Stop, print};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::job::Compiling;

pub struct Benchmark<'a> {
    pub program: &'a Path,
    pub arguments: &'a [String],
    pub compiling: &'a Compiling,
    /// How often each side runs. The quickest run counts.
    pub runs: u32,
}

/// All that one run shows.
#[derive(PartialEq)]
struct Output {
    stdout: Vec<u8>,
    status: Option<i32>,
}

/// The runs of one side.
#[derive(Default)]
struct Timings {
    outputs: Vec<Output>,
    milliseconds: Vec<f64>,
}

impl Timings {
    fn quickest(&self) -> f64 {
        self.milliseconds.iter().copied().fold(f64::INFINITY, f64::min)
    }
}

impl Benchmark<'_> {
    /// Prints a line for each rule. Returns whether any changes the output.
    pub fn report(&self, rules: &[&str]) -> CommandResult<bool> {
        if rules.is_empty() {
            return print(&format!("{}: no rule fires\n", self.program.display())).map(|()| false);
        }
        let width = rules.iter().map(|rule| rule.len()).fold("rule".len(), usize::max);
        print(&format!(
            "{}\n  {:width$}  {:>10}  {:>10}  {:>7}  output\n",
            self.program.display(),
            "rule",
            "with, ms",
            "without",
            "gain"
        ))?;
        let mut has_changed = false;
        for rule in rules {
            let (mut with, mut without) = (Timings::default(), Timings::default());
            for _ in 0..self.runs {
                self.run(None, &mut with)?;
                self.run(Some(rule), &mut without)?;
            }
            let varies = |runs: &Timings| runs.outputs.iter().any(|output| *output != runs.outputs[0]);
            let verdict = if varies(&with) || varies(&without) {
                "varies from run to run"
            } else if with.outputs[0] != without.outputs[0] {
                has_changed = true;
                "DIFFERS"
            } else if with.outputs[0].status == Some(0) {
                "same"
            } else {
                "same, and both fail"
            };
            let (with, without) = (with.quickest(), without.quickest());
            print(&format!("  {rule:width$}  {with:10.3}  {without:10.3}  {:6.2}x  {verdict}\n", without / with))?;
        }
        Ok(has_changed)
    }

    fn run(&self, without: Option<&str>, runs: &mut Timings) -> CommandResult {
        let run = |command| {
            let mut command = Command::new(command);
            command.args(["run", "--stats"]).args(self.options(without)).arg(Path::new(".").join(self.program));
            command.arg("--").args(self.arguments).stdin(Stdio::null()).output()
        };
        let failure =
            |why: String| Stop::failed(Diagnostic::error(ErrorKind::Input, format!("cannot time a run: {why}")));
        let output = std::env::current_exe().and_then(run).map_err(|error| failure(error.to_string()))?;
        let stderr = String::from_utf8_lossy(&output.stderr);
        let stats: Option<serde_json::Value> = stderr.lines().last().and_then(|line| serde_json::from_str(line).ok());
        let milliseconds = stats.and_then(|stats| stats["run_ms"].as_f64());
        // The times are given to the microsecond.
        runs.milliseconds.push(milliseconds.ok_or_else(|| failure(stderr.trim().to_owned()))?.max(0.001));
        runs.outputs.push(Output { stdout: output.stdout, status: output.status.code() });
        Ok(())
    }

    /// The options for compiling, as they were given, and the one that leaves a rule out.
    fn options(&self, without: Option<&str>) -> Vec<OsString> {
        let Compiling { level, threads, rules, no_rule, no_rules, egraph_nodes, egraph_rounds } = self.compiling;
        let mut options: Vec<String> = Vec::new();
        options.extend(level.map(|level| format!("-O{level}")));
        options.extend(threads.map(|count| format!("--threads={count}")));
        options.extend(egraph_nodes.map(|most| format!("--egraph-nodes={most}")));
        options.extend(egraph_rounds.map(|most| format!("--egraph-rounds={most}")));
        options.extend(no_rule.iter().map(String::as_str).chain(without).map(|name| format!("--no-rule={name}")));
        if *no_rules {
            options.push("--no-rules".into());
        }
        let files = rules.iter().flat_map(|path| ["--rules".into(), Path::new(".").join(path).into()]);
        options.into_iter().map(OsString::from).chain(files).collect()
    }
}
