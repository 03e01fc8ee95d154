//! Runs `tests/cases/*.cases` at every level, and once more as compiled stack code.
//!
//! `ONLY=thunks: cargo test --test suite cases` runs the cases whose name, `file: title`, holds that text.
//!
//! A case begins with `=== title` (`=== title.stk` for stack code), then its program, then any of these:
//!
//! | marker | meaning |
//! | --- | --- |
//! | `--- file PATH` | the lines below are another file |
//! | `--- args WORDS` | more words for the command line |
//! | `--- in` | the lines below are standard input |
//! | `--- out` | the lines below are all of standard output, which is otherwise empty |
//! | `--- err` | the lines below are all of standard error |
//! | `--- says TEXT` | standard error holds this text |
//! | `--- error KIND [L:C]` | it fails with `error[KIND]`, before or during the run |
//! | `--- refused KIND [L:C]` | the same, but before the run |
//! | `--- warning` | it draws a warning |
//! | `--- fused` | it fits in memory only when it is fused, so `-O0` gives `error[limit]` |
//! | `--- stats LEVELS` | at these levels, such as `1,2`, each line below holds of `--stats`: `closures == 0` |
//!
//! Or it is one line, `=== PROGRAM ==> OUTPUT`, where the output may be `error KIND` or `refused KIND`. In a file whose
//! name begins with `stack` that program is stack code, with ` / ` between the lines of its output.

use std::fs;

use crate::support::{Folder, Ran, check_all, project_files, want};

#[test]
fn cases() {
    check_all(&all_cases(), |case| &case.name, |case| case.check(&NATIVE));
}

#[test]
#[ignore = "it needs the playground's build; .ci/playground runs it"]
fn cases_on_wasm() {
    check_all(&all_cases(), |case| &case.name, |case| case.check(&WASM));
}

/// What runs the cases.
struct Platform {
    /// Runs the command with these arguments and this input.
    dollop: fn(&Folder, &[&str], &str) -> Ran,
    /// Without a JIT, what `--stats` should count at `-O2` does not hold.
    has_jit: bool,
}

const NATIVE: Platform =
    Platform { dollop: |folder, arguments, input| folder.dollop_with_input(arguments, input), has_jit: true };
const WASM: Platform = Platform { dollop: crate::wasm::dollop, has_jit: false };

/// The text of every `.dol` file of every case.
pub fn programs() -> impl Iterator<Item = String> {
    all_cases().into_iter().flat_map(|case| case.files).filter(|(name, _)| name.ends_with(".dol")).map(|(_, text)| text)
}

fn all_cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for path in project_files("tests/cases", "cases") {
        let (topic, text) = (path.file_stem().unwrap().to_str().unwrap(), fs::read_to_string(&path).unwrap());
        cases.extend(sections(&text, "=== ").1.into_iter().map(|(head, body)| Case::parse(topic, head, body)));
    }
    cases
}

/// The name, program and output of each case of a topic that is one file, and succeeds without more ado.
pub fn plain_programs(topic: &str) -> Vec<[String; 3]> {
    let text = fs::read_to_string(format!("{}/tests/cases/{topic}.cases", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let cases = sections(&text, "=== ").1.into_iter().map(|(head, body)| Case::parse(topic, head, body));
    let is_plain = |case: &Case| case.files.len() == 1 && case.arguments.is_empty() && case.failures.is_empty();
    cases.filter(is_plain).map(|mut case| [case.name, case.files.remove(0).1, case.out]).collect()
}

#[derive(Default)]
struct Case {
    name: String,
    /// The program comes first.
    files: Vec<(String, String)>,
    arguments: Vec<String>,
    input: String,
    out: String,
    err: Option<String>,
    says: Vec<String>,
    /// The exit statuses that will do, if it should fail.
    failures: &'static [i32],
    needs_fusion: bool,
    /// Levels, and a comparison that holds at them.
    stats: Vec<(String, String)>,
}

impl Case {
    fn parse(topic: &str, head: &str, body: &str) -> Case {
        let one_line = head.split_once(" ==> ");
        let is_stack = if one_line.is_some() { topic.starts_with("stack") } else { head.ends_with(".stk") };
        let (program, markers) = sections(body, "--- ");
        let (title, program) = one_line.map_or((head, program.to_owned()), |(code, _)| (code, format!("{code}\n")));
        let main = if is_stack { "main.stk" } else { "main.dol" };
        let mut case =
            Case { name: format!("{topic}: {title}"), files: vec![(main.into(), program)], ..Case::default() };
        match one_line.map(|(_, wanted)| wanted.trim()) {
            Some(wanted) if wanted.starts_with("error ") || wanted.starts_with("refused ") => case.mark(wanted, ""),
            Some(wanted) if is_stack => case.mark("out", &wanted.replace(" / ", "\n")),
            Some(wanted) => case.mark("out", wanted),
            None => {}
        }
        markers.into_iter().for_each(|(marker, text)| case.mark(marker, text));
        case
    }

    fn mark(&mut self, marker: &str, text: &str) {
        let (word, operands) = marker.split_once(' ').unwrap_or((marker, ""));
        let lines = || format!("{}\n", text.trim_end_matches('\n'));
        match word {
            "file" => self.files.push((words(operands).concat(), text.to_owned())),
            "args" => self.arguments = words(operands),
            "in" => self.input = text.to_owned(),
            "out" => self.out = lines(),
            "err" => self.err = Some(text.trim_end().to_owned()),
            "says" => self.says.push(operands.to_owned()),
            "fused" => self.needs_fusion = true,
            "warning" => self.says.push("warning".to_owned()),
            "error" | "refused" => {
                self.failures = if word == "refused" { &[3] } else { &[1, 3] };
                let mut operands = operands.split_whitespace();
                self.says.extend(operands.next().map(|kind| format!("error[{kind}]")));
                self.says.extend(operands.next().map(|place| format!(":{place}\n")));
            }
            "stats" => {
                let comparisons = text.lines().filter(|line| !line.is_empty());
                self.stats.extend(comparisons.map(|line| (operands.to_owned(), line.to_owned())));
            }
            _ => panic!("{}: unknown marker `{word}`", self.name),
        }
    }

    fn check(&self, platform: &Platform) -> Result<(), String> {
        let folder = Folder::new();
        for (name, text) in &self.files {
            folder.write(name, text);
        }
        let main = &*self.files[0].0;
        for level in ["0", "1", "2"] {
            self.check_level(platform, &folder, main, level).map_err(|problem| format!("at -O{level}, {problem}"))?;
        }
        if !self.failures.is_empty() || !self.arguments.is_empty() {
            return Ok(());
        }
        let compiled = (platform.dollop)(&folder, &["compile", main, "-o", "compiled.stk"], "");
        want(compiled.status == Some(0), "it to compile", &compiled)?;
        let ran = (platform.dollop)(&folder, &["run", "compiled.stk"], &self.input);
        self.check_output(&ran).map_err(|problem| format!("once compiled, {problem}"))
    }

    fn check_level(&self, platform: &Platform, folder: &Folder, main: &str, level: &str) -> Result<(), String> {
        let counts = platform.has_jit || level != "2";
        let stats: Vec<_> = self.stats.iter().filter(|(levels, _)| counts && levels.contains(level)).collect();
        let level = format!("-O{level}");
        let mut arguments = vec!["run", &level, main];
        arguments.extend((!stats.is_empty()).then_some("--stats"));
        arguments.extend(self.arguments.iter().map(String::as_str));
        let ran = (platform.dollop)(folder, &arguments, &self.input);
        if self.needs_fusion && level == "-O0" {
            return want(ran.err.contains("error[limit]"), "error[limit]", &ran);
        }
        self.check_output(&ran)?;
        for text in &self.says {
            want(ran.err.contains(text), &format!("standard error to hold {text:?}"), &ran)?;
        }
        if let Some(err) = &self.err {
            want(ran.err.trim_end() == err, &format!("standard error to be\n{err}"), &ran)?;
        }
        stats.iter().try_for_each(|(_, comparison)| want(holds(comparison, &ran), comparison, &ran))
    }

    fn check_output(&self, ran: &Ran) -> Result<(), String> {
        if self.failures.is_empty() {
            return want(ran.status == Some(0) && ran.out == self.out, &self.out, ran);
        }
        let failed = ran.status.is_some_and(|status| self.failures.contains(&status));
        want(failed && ran.out.starts_with(&self.out), &format!("exit {:?} after {:?}", self.failures, self.out), ran)
    }
}

/// Whether a comparison such as `bytes_allocated < 1_000_000` holds of the statistics of a run.
fn holds(comparison: &str, ran: &Ran) -> bool {
    let [name, operator, bound] = comparison.split_whitespace().collect::<Vec<_>>()[..] else {
        panic!("`{comparison}` is not a name, an operator and a count");
    };
    let stats: serde_json::Value = serde_json::from_str(ran.err.lines().last().unwrap_or("")).unwrap_or_default();
    let bound: u64 = bound.replace('_', "").parse().unwrap();
    stats[name].as_u64().is_some_and(|count| match operator {
        "==" => count == bound,
        "<" => count < bound,
        "<=" => count <= bound,
        ">" => count > bound,
        ">=" => count >= bound,
        _ => panic!("unknown operator in `{comparison}`"),
    })
}

/// The text before the first line that begins with `marker`, then the rest of each such line with the text below it.
fn sections<'a>(text: &'a str, marker: &str) -> (&'a str, Vec<(&'a str, &'a str)>) {
    let starts = text.match_indices(marker).map(|(at, _)| at).filter(|at| *at == 0 || text[..*at].ends_with('\n'));
    let bounds: Vec<usize> = starts.chain([text.len()]).collect();
    let chunks = bounds.windows(2).map(|bounds| &text[bounds[0] + marker.len()..bounds[1]]);
    (&text[..bounds[0]], chunks.map(|chunk| chunk.split_once('\n').unwrap_or((chunk, ""))).collect())
}

/// Splits at spaces, but not between single quotes.
fn words(line: &str) -> Vec<String> {
    let split = |(index, part): (usize, &'_ str)| match index % 2 {
        0 => part.split_whitespace().map(str::to_owned).collect(),
        _ => vec![part.to_owned()],
    };
    line.split('\'').enumerate().flat_map(split).collect()
}
