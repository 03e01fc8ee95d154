//! `--dump`, `--profile` and `explain --run`.
//!
//! After a change, `INSTA_UPDATE=always cargo test --test suite monitor` rewrites the snapshots. Read the diff.

use serde_json::{Value, json};

use crate::support::{Folder, Ran};

/// The optimizer cannot know this length.
const RANGE: &str = "let n = 200000 + len(args())\nrange(n) |> ";
const FIB: &str = "fn fib(n) { if n < 2 { n } else { fib(n - 1) + fib(n - 2) } }\nfib(22 + len(args()))";
const SQUARES: &str = "range(5000 + len(args())) |> filter($ % 3 == 0) |> map($0 * $0) |> sum";

fn run(program: &str, options: &[&str]) -> Ran {
    Folder::new().write("main.dol", program).dollop(&[&["run", "main.dol"], options].concat())
}

fn snapshot(stage: &str, level: &str, programs: &[&str]) {
    let listing = |program: &&str| {
        let [first, second] = [(); 2].map(|()| run(program, &["--dump", stage, level]));
        assert_eq!(first.status, Some(0), "{first:?}");
        assert_eq!(first.err, second.err, "a listing holds an address");
        // The offsets of fields are the Rust compiler's choice.
        let lines = first.err.lines().map(|line| match line.split_once(" + ") {
            Some((load, _)) if load.contains("= load") => format!("{load} + _\n"),
            _ => format!("{line}\n"),
        });
        format!("### {}\n\n{}", program.replace('\n', "\n    "), lines.collect::<String>())
    };
    let text: String = programs.iter().map(listing).collect();
    insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
        insta::assert_snapshot!(format!("dump_{stage}"), text);
    });
}

#[test]
fn plans_are_listed() {
    snapshot("plan", "-O1", &[SQUARES]);
}

#[test]
fn operations_are_listed() {
    let record = "fn tag(r) { {name: r.name ++ \": 0x{\", size: 1.5} }\nfor_each([{name: \"a\"}] ++ args(), tag)";
    snapshot("vm", "-O1", &[SQUARES, FIB]);
    let listing = run(record, &["--dump", "vm", "-O0"]).err;
    assert!(listing.contains(r#"name="name""#) && listing.contains(r#"value=": 0x{""#), "{listing}");
    assert!(listing.contains(r#"shape=["name", "size"]"#), "{listing}");
}

#[cfg(feature = "native")]
#[test]
fn graphs_are_listed() {
    let gcd = "fn steps(a, b, n) { if b == 0 { n } else { steps(b, a % b, n + 1) } }\n\
        range(20000 + len(args())) |> map(x -> {steps: steps(x, 360, 0), name: \"x\"}) |> len";
    let changes = "let xs = [...repeat(1, 5000 + len(args())), 0.5]\nxs |> map($ * 2) |> sum";
    snapshot("jit", "-O2", &[SQUARES, gcd, changes, "range(600 + len(args())) |> for_each(x -> clock())"]);
}

#[test]
fn stages_can_be_listed_together() {
    let stages = |options: &[&str]| -> Vec<String> {
        let listings = run(SQUARES, options).err;
        listings.lines().filter_map(|line| Some(line.strip_prefix("== ")?.split_once(':')?.0.to_owned())).collect()
    };
    assert_eq!(stages(&["--dump", "jit,plan", "--dump", "vm"]), ["vm", "plan", "jit"]);
    assert_eq!(stages(&["--dump", "jit,plan", "-O1"]), ["plan"]);
    assert_eq!(run(SQUARES, &["--dump", "llvm"]).status, Some(2));
}

/// The `--stats` of a run, without its times.
fn counts(ran: &Ran) -> Value {
    let mut counts: Value = serde_json::from_str(ran.err.lines().last().unwrap()).unwrap();
    counts.as_object_mut().unwrap().retain(|name, _| !name.ends_with("_ms"));
    counts
}

/// The line of the profile with this text, after its share, and the counts. Watching must change nothing.
fn profiled(program: &str, options: &[&str], wanted: &str) -> (String, Value) {
    let plain = run(program, &[options, &["--stats"]].concat());
    let watched = run(program, &[options, &["--stats", "--profile", "--dump", "plan,vm,jit"]].concat());
    assert_eq!((&watched.out, watched.status, counts(&watched)), (&plain.out, plain.status, counts(&plain)));
    let profile = &watched.err[watched.err.find("  time  path").unwrap()..];
    let line = profile.lines().find(|line| line.contains(wanted)).unwrap_or_else(|| panic!("{program}\n{profile}"));
    (line.split_whitespace().skip(1).collect::<Vec<_>>().join(" "), counts(&plain))
}

#[cfg(feature = "native")]
#[test]
fn the_path_is_the_one_that_ran() {
    let pipelines = [
        ("map(x -> sum([x, x + 1, 2])) |> sum", "vector", ""),
        ("map($ % 7) |> filter($ > 2) |> windows(40) |> map(sum) |> sum", "vm", "its windows are wide"),
        ("map(x -> round(x * 0.37, 1)) |> sum", "native", "not vectorized: it calls the runtime"),
        ("map($ % 7) |> take_while($ < 9) |> sum", "native", "not vectorized: it carries a flag"),
    ];
    for (stages, path, reason) in pipelines {
        let (line, counts) = profiled(&format!("{RANGE}{stages}"), &[], "pipeline");
        assert!(line.starts_with(&format!("{path} main.dol:2:")) && line.contains(reason), "{stages}: {line}");
        let ran = [counts["kernels"] != 0, counts["native"] != 0];
        assert_eq!(ran, [path == "vector", path == "native"], "{stages}");
    }
    assert_eq!(profiled(FIB, &[], "fib").0, "native main.dol:1:1 function `fib`");
}

#[cfg(feature = "native")]
#[test]
fn each_reason_is_told() {
    let sum = format!("{RANGE}map($ % 7) |> sum");
    let rare_effect = format!("{RANGE}for_each(x -> if x == 150000 {{ print(x) }})");
    let effect_in_stage = "fn go(xs, f, g) { xs |> map(f) |> map(g) |> sum }\n\
        [go][len(args())](range(9), x -> { print(x); x }, abs)";
    let reasons: [(&str, &[&str], &str); 9] = [
        (&sum, &["-O1"], "pipeline: `-O1` runs everything on the VM"),
        (&sum, &["--max-steps", "99000000"], "pipeline: `--max-steps` runs everything on the VM"),
        (FIB, &["-O0"], "function `fib`: `-O0` runs everything on the VM"),
        ("range(600 + len(args())) |> fold(0, (a, x) -> a * 3 % 11 + x)", &[], "too little work to pay"),
        ("range(600 + len(args())) |> for_each(x -> { assert(x >= 0); clock() })", &[], ": it calls `clock`"),
        (&rare_effect, &[], "an unexpected value, or where it calls `print` (1 deoptimization)"),
        (
            "fn g(k) { if k == 0 { clock() } else { g(k - 1) * 0 } }\nrange(9000 + len(args())) |> map(g($ % 5 + 1)) |> sum",
            &[],
            "it recurses, and no call",
        ),
        (effect_in_stage, &[], "it runs stage by stage: a callback"),
        (&format!("{RANGE}map(100 // (150000 - $)) |> sum"), &[], "its kernel bailed out, at a fault"),
    ];
    for (program, options, reason) in reasons {
        let (line, _) = profiled(program, options, reason);
        assert!(line.starts_with("vm main.dol:"), "{line}");
    }
}

#[cfg(feature = "native")]
#[test]
fn a_failed_speculation_is_told() {
    let program = "let xs = [...repeat(1, 200000 + len(args())), 0.5]\nxs |> map($ * 2) |> sum";
    assert!(profiled(program, &[], "main.dol:2:21").0.contains("deoptimization"));
    let listing = run(program, &["--dump", "jit"]).err;
    assert!(listing.contains("main.dol:2:21, deoptimized\nit speculated that a value keeps its type\n"), "{listing}");
}

#[test]
fn a_long_builtin_and_the_collector_have_their_own_lines() {
    let program = "let xs = range(1500000 + len(args())) * 7919 % 100003\nsort(xs)[5]";
    assert_eq!(profiled(program, &[], "`sort`").0, "vm main.dol:2:1 `sort`: the library does its work");
    let keeps_all = format!("{RANGE}fold(none, (rest, x) -> {{rest, x, y: x, z: x}}) |> type");
    assert_eq!(profiled(&keeps_all, &["-O1"], "garbage").0, "vm garbage collection");
}

#[test]
fn sampling_leaves_the_limit_on_steps_in_force() {
    let (_, counts) = profiled("fn spin(n) { spin(n + 1) }; spin(len(args()))", &["--max-steps", "3000000"], "spin");
    assert_eq!(counts["instructions"], 3_000_001);
}

#[test]
fn explain_shows_the_paths_of_a_run() {
    let folder = Folder::new();
    folder
        .write("main.dol", "xs -> {\n  print(args())\n  range(xs[0]) |> map($ % 7) |> sum\n}")
        .write("n.json", "[90000]");
    let explain = |options: &[&str]| folder.dollop(&[&["explain", "main.dol"], options].concat());
    let paths = |ran: Ran| serde_json::from_str::<Value>(&ran.out).unwrap()["paths"].take();
    assert_eq!(paths(explain(&["--json"])), json!([]));

    let all = paths(explain(&["--run", "n.json", "--json", "--", "word"]));
    let pipeline = all.as_array().unwrap().iter().find(|path| path["what"] == "pipeline").unwrap();
    assert_eq!(json!([pipeline["place"]["line"], pipeline["path"], pipeline["reason"]]), json!([3, "vector", null]));
    let shares = all.as_array().unwrap().iter().map(|path| path["share"].as_f64().unwrap());
    assert!(pipeline["share"].as_f64() > Some(0.0) && shares.sum::<f64>() < 1.001, "{all}");

    assert!(explain(&["--run", "n.json"]).out.contains("vector  main.dol:3:33  pipeline\n"));
    let page = explain(&["--run", "n.json", "--html", "-"]).out;
    let line_three = &page[page.find(r#"data-line="3""#).unwrap()..page.find(r#"data-line="4""#).unwrap()];
    assert!(line_three.contains(r#"<p class="remark vector"><b>vector</b>"#), "{line_three}");

    let failed = explain(&["--run", "missing.json"]);
    assert!(
        failed.status == Some(1) && failed.out.contains("paths:") && failed.err.contains("missing.json"),
        "{failed:?}"
    );
    assert_eq!(explain(&["n.json"]).status, Some(2));
    assert_eq!(explain(&["--run", "n.json", "--html", "n.json"]).status, Some(2));
}
