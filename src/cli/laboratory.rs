//! The commands of the laboratory: `explain`, `equiv` and `rules`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::{Args, Subcommand};

use super::bench::Benchmark;
use super::files::{self, Modules, Script};
use super::run::Runner;
use super::save::save;
use super::{CommandResult, Stop, console, print, script_before};
use crate::api::{self, Compiler, Language, Lowered};
use crate::job::{Compiling, Job, Reading, Running};
use crate::laboratory::{self, Explanation, Finding, Production, RuleReport, RuleSet, SmtSolver};
use crate::lower::Session;
use crate::source::Sources;

#[derive(Args)]
pub struct Explain {
    /// The program, in place of a file
    #[arg(short = 'e', value_name = "CODE", allow_hyphen_values = true)]
    code: Option<String>,
    /// The .dol or .stk file, or - for standard input
    #[arg(required_unless_present = "code")]
    file: Option<PathBuf>,
    /// With --run: data files that the result is applied to
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// With --run: what args() gives
    #[arg(last = true, value_name = "ARG", requires = "run")]
    arguments: Vec<String>,
    /// Also run the program, with its output hidden, and show the path that each hot loop and function took
    #[arg(long)]
    run: bool,
    /// Say where this rule nearly fires and why it does not, and what its results cost
    #[arg(long, value_name = "RULE")]
    why: Option<String>,
    /// Write one page, which needs no network
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
    /// Print the explanation as JSON
    #[arg(long, conflicts_with = "dot")]
    json: bool,
    /// Print the e-graphs for Graphviz
    #[arg(long)]
    dot: bool,
    #[command(flatten)]
    compiling: Compiling,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    running: Running,
}

#[derive(Subcommand)]
pub enum Rules {
    /// Print the rules in force
    List(RuleFiles),
    /// Search for counterexamples to the rules of these files, or else to the shipped ones; exit 1 if one is found, 4 if one is untested
    #[command(after_help = "Example:\n  dollop rules check my.rules")]
    Check(RuleFiles),
    /// Prove the rules of these files, or else the shipped ones; exit 1 if one is refuted, 4 if one is undecided
    #[command(after_help = "Example:\n  dollop rules prove my.rules")]
    Prove {
        #[command(flatten)]
        rules: RuleFiles,
        /// Print all that the solver is told, as SMT-LIB, with the verdicts as comments
        #[arg(long)]
        emit_smt: bool,
        #[command(flatten)]
        proving: Proving,
    },
    /// Print rules again, each with the weakest guard that is found to make it true; exit 1 if one has none
    #[command(after_help = "Example:\n  dollop rules infer my.rules > guarded.rules")]
    Infer {
        #[command(flatten)]
        rules: RuleFiles,
        #[command(flatten)]
        proving: Proving,
    },
    /// Print a rule file of laws over some operations that do not follow from the rules in force
    #[command(after_help = "Example:\n  dollop rules discover --ops map,filter,take,sort > new.rules")]
    Discover {
        /// Builtins and operators, with commas between them
        #[arg(long, value_name = "NAMES", required = true, value_delimiter = ',', allow_hyphen_values = true)]
        ops: Vec<String>,
        /// The most operations on one side of a law
        #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=4))]
        size: u8,
        #[command(flatten)]
        rules: RuleFiles,
        #[command(flatten)]
        proving: Proving,
    },
    /// Run programs with and without each rule that fires, and report the gain; exit 1 if a rule changes an output
    #[command(after_help = "Example:\n  dollop rules bench my.rules program.dol")]
    Bench(Benchmarks),
}

#[derive(Args)]
pub struct Benchmarks {
    /// Programs (.dol or .stk), and any rule files
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// What args() gives
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<String>,
    /// How often each program runs with each rule, and without it
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(2..=1000))]
    runs: u32,
    #[command(flatten)]
    compiling: Compiling,
}

#[derive(Args)]
pub struct RuleFiles {
    /// Rule files, and at most one .dol file whose functions they name
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    compiling: Compiling,
}

#[derive(Args)]
#[command(next_help_heading = "Proving")]
pub struct Proving {
    /// A program that reads SMT-LIB from its standard input, with any arguments
    #[arg(long, value_name = "COMMAND", default_value = "z3")]
    solver: String,
    /// How long the solver may take over one answer
    #[arg(long, value_name = "SECONDS", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
}

impl Proving {
    fn solver(&self, keeps_transcripts: bool) -> SmtSolver {
        SmtSolver::new(&self.solver, Duration::from_secs(self.timeout.into()), keeps_transcripts)
    }
}

pub fn explain(request: Explain) -> CommandResult {
    let Explain { code, file, mut inputs, arguments, run, why, html, json, dot, compiling, reading, running } = request;
    let mut read = file.iter().chain(&compiling.rules).chain(&inputs);
    if read.any(|input| html.as_deref().is_some_and(|page| files::is_same_file(input, page))) {
        return Err(Stop::wrong_command_line("the page would replace the program, its rules or an input"));
    }
    if !run && (!inputs.is_empty() || code.is_some() && file.is_some()) {
        return Err(Stop::wrong_command_line("`explain` takes one program, and inputs only with `--run`"));
    }
    let (compiler, started) = (compiling.compiler()?, Instant::now());
    let script = script_before(code, file, &mut inputs)?;
    let lowered = lower(&compiler, &script)?;
    let runnable = run.then(|| lowered.clone());
    let mut explanation = Explanation::new(&compiler, lowered, why).map_err(Stop::Refused)?;
    // A run that fails still has a profile.
    let mut ran = Ok(());
    if let Some(lowered) = runnable {
        let dump = Vec::new();
        let job = Job { inputs, arguments, to: None, raw: false, reading, compiling, running, profile: true, dump };
        job.check_inputs()?;
        let program = compiler.finish(lowered).map_err(Stop::Refused)?;
        let mut runner = Runner::for_job(&program, &job)?;
        runner.host.lines.hide(usize::MAX);
        runner.shows_result = false;
        let compile_time = started.elapsed();
        ran = runner.perform(&program, &script, &job);
        explanation.set_paths(runner.machine.profile());
        if job.running.stats {
            runner.print_stats([compile_time, started.elapsed() - compile_time]);
        }
    }
    match &html {
        Some(path) if files::is_standard_input(path) => print(&explanation.html())?,
        Some(path) => save(path, &explanation.html()).map_err(Stop::failed)?,
        None => {}
    }
    match (json, dot, html) {
        (true, ..) => print(&explanation.json())?,
        (_, true, _) => print(&explanation.dot())?,
        (.., None) => print(&explanation.text())?,
        _ => {}
    }
    ran
}

pub fn equiv(sides: [&str; 2], compiling: &Compiling, proving: &Proving) -> CommandResult {
    let answer = laboratory::equiv(&compiling.compiler()?, sides, &proving.solver(false));
    let (finding, text) = answer.map_err(Stop::Refused)?;
    print(&text)?;
    status(finding)
}

fn status(finding: Finding) -> CommandResult {
    match finding {
        Finding::Holds => Ok(()),
        Finding::Refuted => Err(Stop::Status(1)),
        Finding::Open => Err(Stop::Status(4)),
    }
}

pub fn rules(command: &Rules) -> CommandResult {
    match command {
        Rules::List(files) => print(&files.in_force()?.list()),
        Rules::Check(files) => {
            let report = files.given()?.check().map_err(Stop::failed)?;
            print(&format!("{}{}", report.text(), report.summary(["tested", "refuted", "untested"])))?;
            status(report.worst())
        }
        Rules::Prove { rules, emit_smt, proving } => {
            let solver = proving.solver(*emit_smt);
            let report = rules.given()?.prove(&solver, *emit_smt).map_err(Stop::failed)?;
            conclude(&report, ["proved", "refuted", "undecided"], &solver)?;
            status(report.worst())
        }
        Rules::Infer { rules, proving } => {
            let solver = proving.solver(false);
            let report = rules.given()?.infer(&solver).map_err(Stop::failed)?;
            conclude(&report, ["proved", "without a guard that helps", "only tested"], &solver)?;
            if report.worst() == Finding::Refuted { Err(Stop::Status(1)) } else { Ok(()) }
        }
        Rules::Discover { ops, size, rules, proving } => {
            let mut productions = Vec::new();
            for (_, name) in ops.iter().enumerate().filter(|(at, name)| !ops[..*at].contains(name)) {
                productions.extend(Production::named(name.trim()).map_err(|why| Stop::wrong_command_line(&why))?);
            }
            let (solver, tell) = (proving.solver(false), |line: String| console::tell(&format!("{line}\n")));
            let report = rules.in_force()?.discover(&productions, (*size).into(), &solver, &tell);
            conclude(&report.map_err(Stop::failed)?, ["proved", "", "only tested"], &solver)
        }
        Rules::Bench(benchmarks) => bench(benchmarks),
    }
}

/// Prints a report. What is not about one rule goes to standard error, so that the output can be read by a program.
fn conclude(report: &RuleReport, words: [&str; 3], solver: &SmtSolver) -> CommandResult {
    print(&report.text())?;
    console::flush().map_err(Stop::failed)?;
    console::tell(&report.summary(words));
    if let Some(trouble) = solver.trouble() {
        console::tell(&format!("note: {trouble}\n"));
    }
    Ok(())
}

impl RuleFiles {
    /// The rules of the files, and then the shipped ones.
    fn in_force(&self) -> CommandResult<RuleSet> {
        let (programs, mut rules): (Vec<_>, Vec<_>) = self.files.iter().cloned().partition(|path| is_program(path));
        let script = match &programs[..] {
            [] => Script::from_code("", Language::Dollop),
            [path] => Script::from_file(path).map_err(Stop::refused)?,
            _ => return Err(Stop::wrong_command_line("rules can name the functions of one program only")),
        };
        rules.extend_from_slice(&self.compiling.rules);
        let compiler = Compiling { rules, ..self.compiling.clone() }.compiler()?;
        RuleSet::new(&compiler, lower(&compiler, &script)?).map_err(Stop::Refused)
    }

    /// The rules of the files, or the shipped ones if there is no rule file.
    fn given(&self) -> CommandResult<RuleSet> {
        let mut set = self.in_force()?;
        if !self.compiling.rules.is_empty() || !self.files.iter().all(|path| is_program(path)) {
            set.keep_users();
        }
        Ok(set)
    }
}

fn is_program(path: &Path) -> bool {
    path.extension().is_some_and(|it| it.eq_ignore_ascii_case("dol") || it.eq_ignore_ascii_case("stk"))
}

fn bench(Benchmarks { files, arguments, runs, compiling }: &Benchmarks) -> CommandResult {
    let (programs, mut rules): (Vec<PathBuf>, Vec<PathBuf>) = files.iter().cloned().partition(|path| is_program(path));
    rules.extend_from_slice(&compiling.rules);
    if programs.is_empty() || rules.iter().any(|path| files::is_standard_input(path)) {
        return Err(Stop::wrong_command_line("`rules bench` needs a .dol or .stk file, and its rules in files"));
    }
    let compiling = &Compiling { rules, ..compiling.clone() };
    let (compiler, mut has_changed) = (compiling.compiler()?, false);
    for program in &programs {
        let lowered = lower(&compiler, &Script::from_file(program).map_err(Stop::refused)?)?;
        let explanation = Explanation::new(&compiler, lowered, None).map_err(Stop::Refused)?;
        has_changed |= Benchmark { program, arguments, compiling, runs: *runs }.report(&explanation.rules_used())?;
    }
    if has_changed { Err(Stop::Status(1)) } else { Ok(()) }
}

/// The script with its rules. Its warnings have been shown.
fn lower(compiler: &Compiler, script: &Script) -> CommandResult<Lowered> {
    let lowered = compiler.lower(script.source(), &mut Session::default(), Sources::default(), &mut Modules);
    let mut lowered = lowered.map_err(Stop::Refused)?;
    let warnings = lowered.warnings.drain(..).map(|warning| api::Diagnostic::new(warning, &lowered.sources));
    console::report(&warnings.collect::<Vec<_>>());
    Ok(lowered)
}
