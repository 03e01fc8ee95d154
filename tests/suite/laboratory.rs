//! `explain`, `equiv` and `rules`.

use serde_json::{Value, json};

use crate::cases::plain_programs;
use crate::support::{Folder, Ran, check_all, project_files, want};

const TWO_MAPS: &str = "range(len(args()), 9) |> map($ + 1) |> map($ * 2)";

fn check(rules: &str) -> Ran {
    Folder::new().write("my.rules", rules).dollop(&["rules", "check", "my.rules"])
}

fn explained(program: &str, rules: &str, options: &[&str]) -> Value {
    let folder = Folder::new();
    folder.write("main.dol", program).write("my.rules", rules);
    let ran = folder.dollop(&[&["explain", "main.dol", "--json", "--rules", "my.rules"], options].concat());
    serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{program}: {ran:?}"))
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().unwrap().iter()
}

/// The remarks of one kind, each after its line.
fn remarks(explanation: &Value, kind: &str) -> Vec<String> {
    items(&explanation[kind]).map(|it| format!("{}: {}", it["place"]["line"], it["text"].as_str().unwrap())).collect()
}

#[test]
fn shipped_rules_are_sound() {
    let files = project_files("rewrites", "rules");
    let count: usize = files.iter().map(|path| std::fs::read_to_string(path).unwrap().matches("\nrule ").count()).sum();
    let ran = Folder::new().dollop(&["rules", "check"]);
    assert!(ran.out.ends_with(&format!("{count} rules: {count} tested, 0 refuted, 0 untested\n")), "{}", ran.out);
    assert_eq!(ran.status, Some(0));
}

#[test]
fn false_rules_get_counterexamples_that_run() {
    let rules = [
        ("?x + 0.0 => ?x if float(?x)", "let x = -0.0\n"),
        ("?x * 2 // 2 => ?x if int(?x)", "let x = 4611686018427387904\n"),
        ("take(filter(?xs, ?p), ?n) => filter(take(?xs, ?n), ?p)", "the values differ"),
        ("map(map(?xs, ?f), ?g) => map(?xs, x -> ?g(?f(x)))", "the effects differ"),
        ("len(map(?xs, ?f)) => len(?xs) if pure(?f), array(?xs)", "only the left side fails"),
        ("-?x => 0 - ?x if float(?x)", "let x = 0.0\n"),
        ("?x == ?x => true if num(?x)", "let x = nan\n"),
        ("-(-?x) => ?x if int(?x)", "let x = -9223372036854775808\n"),
        ("?x / 1 => ?x if int(?x)", "left: 0.0\n"),
        ("?x == 4242 => false if int(?x)", "let x = 4242\n"),
        ("sum(reverse(?xs)) => sum(?xs)", "the values differ"),
        ("?x => first([?x, 1 // ?x]) if int(?x)", "only the right side fails"),
        ("len(?sum) => sum(?sum) if ints(?sum)", "let sum_2 = [0]\n"),
        ("?r.price * 2 => ?r.price", "let r = {price: 1}\n"),
        ("len(upper(?s)) => len(?s) if str(?s)", "the values differ"),
        ("take(?xs, 99) => ?xs if ints(?xs)", "let xs = range(100)\n"),
        ("float(?x) == float(?y) => ?x == ?y if int(?x), int(?y)", "the values differ"),
        ("map(zip_with(?a, ?b, ?f), ?g) => zip_with(?a, ?b, (x, y) -> ?g(?f(x, y))) if pure(?g)", "the effects differ"),
        ("$ + ?n => $ - ?n if int(?n)", "let n = 1\n"),
    ];
    check_all(
        &rules,
        |(rule, _)| rule,
        |(rule, finding)| {
            let ran = check(&format!("rule wrong: {rule}"));
            want(ran.status == Some(1) && ran.out.contains(finding), finding, &ran)?;
            let program: Vec<&str> = ran.out.lines().filter(|line| line.starts_with("    ")).collect();
            let claims: Vec<&str> = program.iter().filter_map(|line| Some(line.split_once("  # ")?.1)).collect();
            let ends: Vec<&str> =
                claims.iter().filter_map(|claim| claim.split(": ").last()?.split("then ").last()).collect();
            let shown = Folder::new().dollop(&["eval", &program.join("\n")]);
            // A long value is cut short in the comment.
            let is_line =
                |end: &str, line: &str| end.split_once('…').map_or(line == end, |(start, _)| line.starts_with(start));
            let is_shown = |end: &&str| shown.out.lines().any(|line| is_line(end, line)) || shown.err.contains(end);
            want(ends.len() == 2 && ends.iter().all(is_shown), &program.join("\n"), &shown)
        },
    );
}

#[test]
fn a_rule_that_was_not_tested_is_not_called_tested() {
    let ran = check("rule never: ?x + 1 => 0 if int(?x), str(?x)\nrule doomed: len(?x) => len([?x] ++ ?x) if int(?x)");
    let wanted = "untested never (my.rules:1:1): its conditions were never met: no value has int(?x), str(?x)\n\
                  untested doomed (my.rules:2:1): both sides failed in every trial\n\
                  2 rules: 0 tested, 0 refuted, 2 untested\n";
    assert_eq!((ran.status, &*ran.out), (Some(4), wanted));
}

#[test]
fn a_rule_about_a_function_is_checked_with_its_program() {
    let folder = Folder::new();
    folder.write("main.dol", "let one = 1\nfn slow(n) { sum(range(n + one)) }\nfn spin(n) { spin(n) }\nprint(\"hi\")");
    folder.write(
        "my.rules",
        "rule closed_form: slow(?n) => ?n * (?n + 1) // 2 if int(?n)\nrule s: spin(?n) => 0 if bool(?n)",
    );
    let ran = folder.dollop(&["rules", "check", "main.dol", "my.rules"]);
    assert!(ran.out.starts_with("refuted  closed_form") && ran.out.contains("let n = -2\n"), "{ran:?}");
    assert!(ran.out.contains("untested s (my.rules:2:1): no trial came to its end"), "{ran:?}");
    let ran = folder.dollop(&["rules", "check", "my.rules"]);
    assert!(ran.status == Some(3) && ran.err.contains("unknown name `slow`"), "{ran:?}");
}

#[test]
fn a_rule_about_a_function_asks_for_its_program() {
    let ran = Folder::new().write("my.rules", "rule same: slow(?n) => ?n").dollop(&["rules", "check", "my.rules"]);
    assert!(ran.status == Some(3) && ran.err.contains("needs that program"), "{ran:?}");
}

#[test]
fn the_list_holds_the_rules_in_force() {
    let folder = Folder::new();
    folder.write("my.rules", "\u{feff}rule add_zero: ?x + 0 + 0 => ?x + 0\r\n");
    let list = folder.dollop(&["rules", "list", "--rules", "my.rules", "--no-rule", "map_map"]).out;
    assert!(list.starts_with("# my.rules\nrule add_zero: ?x + 0 + 0 => ?x + 0\n\n# rewrites/"), "{list}");
    assert_eq!(["rule add_zero:", "rule map_map:", "rule fold_map:"].map(|it| list.matches(it).count()), [1, 0, 1]);
}

#[test]
fn bad_rule_files_are_refused_at_their_place() {
    let files = [
        ("rule a: ?x + => ?x", ":1:"),
        ("\nrule a: ?x + 1 => ?y", ":2:19"),
        ("rule a: ?x + 1 => ?x if itn(?x)", ":1:25"),
        ("rule a: ?x + 1 => ?x if int(?y)", ":1:25"),
        ("rule a: nothing(?x) => ?x", ":1:9"),
        ("rule a: ?x * ?y <=> ?x", ":1:14"),
        ("rule a: -?x => ?x\nrule a: !?x => ?x", ":2:1"),
        ("?x + 0 => ?x", ":1:1"),
        ("rule a: 1 + 1 => 2", ":1:9"),
    ];
    check_all(
        &files,
        |(rules, _)| rules,
        |(rules, place)| {
            let commands: [&[&str]; 4] =
                [&["rules", "list"], &["rules", "check"], &["explain", "-e", "1"], &["equiv", "1", "1"]];
            commands.into_iter().try_for_each(|command| {
                let ran = Folder::new().write("my.rules", rules).dollop(&[command, &["--rules", "my.rules"]].concat());
                let is_placed = ran.err.contains("error[rule]") && ran.err.contains(&format!("my.rules{place}"));
                want(ran.status == Some(3) && is_placed && ran.out.is_empty(), place, &ran)
            })
        },
    );
}

#[test]
fn explosive_rules_stop_at_the_bounds() {
    let program = "fn f(a: int, b: int, c: int) { (a + b) * (b + c) * (c + a) + a * b * c }\nprint(f)";
    let rules = "rule add_swap: ?a + ?b <=> ?b + ?a\nrule mul_swap: ?a * ?b <=> ?b * ?a\n\
                 rule group: (?a + ?b) + ?c <=> ?a + (?b + ?c)\nrule spread: ?a * (?b + ?c) <=> ?a * ?b + ?a * ?c\n\
                 rule grow: ?a + ?b => (?a + 1) + (?b - 1)";
    let first_search = |options: &[&str]| explained(program, rules, options)["functions"][1]["searches"][0].take();
    let search = first_search(&["--egraph-nodes", "150"]);
    assert_eq!(search["stop"], "nodes");
    assert!(items(&search["growth"]).all(|size| size["nodes"].as_u64().unwrap() < 170), "{}", search["growth"]);
    let search = first_search(&["--egraph-rounds", "2"]);
    assert_eq!((&search["stop"], items(&search["growth"]).count()), (&json!("rounds"), 3));

    let folder = Folder::new();
    folder.write("main.dol", program).write("my.rules", rules);
    let ran = folder.dollop(&["explain", "main.dol", "--rules", "my.rules", "--html", "-"]);
    assert!(ran.out.contains("at the bound on nodes") && ran.out.len() < 1 << 20, "{:?}", ran.err);
}

#[test]
fn equiv_proves_refutes_or_gives_up() {
    let questions = [
        ("len(filter(xs, p))", "count(xs, p)", 0, "= by len_filter\n    count(xs, p)\n"),
        ("count(xs, p)", "len(filter(xs, p))", 0, "= by len_filter, backwards\n"),
        ("'map($ + 1) 'map($ * 2)", "'map(($ + 1) * 2)", 0, "= by map_map\n"),
        ("(x: int) -> x + 0", "(y: int) -> y", 0, "equal, for all x: int\n    x + 0\n= by add_zero\n    x\n"),
        ("map(xs, x -> !(x == k))", "map(xs, x -> x != k)", 0, "not_equal"),
        ("sum / len", "xs -> sum(xs) / len(xs)", 0, "equal, for all xs\n"),
        ("-1 + 45", "((1 + $) * $)(10, 4)", 0, "44"),
        ("x + 0", "x", 1, "let x = -0.0\n"),
        ("(x: int) -> x", "x -> x", 1, "only the left side fails"),
        ("1", "1.0", 1, "the values differ"),
        ("[print(1), print(2)]", "[print(2), print(1)]", 1, "the effects differ"),
        ("(s: str) -> trim(trim(s))", "(s: str) -> trim(s)", 4, "undecided"),
    ];
    check_all(
        &questions,
        |(left, ..)| left,
        |(left, right, status, text)| {
            let ran = Folder::new().dollop(&["equiv", left, right]);
            want(ran.status == Some(*status) && ran.out.contains(text), text, &ran)
        },
    );
    let ran = Folder::new().dollop(&["equiv", "x", "len(x, 1) + y"]);
    assert!(ran.status == Some(3) && ran.err.contains("<eval>:1:") && !ran.err.contains("unknown name"), "{ran:?}");
}

#[test]
fn a_proof_keeps_shared_terms_shared() {
    let chain = |start: &str, length: usize| {
        let lets: String = (0..length).map(|at| format!("let a{} = max(a{at}, a{at} * 3); ", at + 1)).collect();
        format!("(x: int) -> {{ let a0 = {start}; {lets}a{length} }}")
    };
    let proof = |length| Folder::new().dollop(&["equiv", &chain("x * 1 + 0", length), &chain("x", length)]).out;
    let step = "= by add_zero\n    {\n      let a = x * 1\n      let b = max(a, a * 3)\n      max(b, b * 3)\n    }\n";
    assert!(proof(2).contains(step), "{}", proof(2));
    let long = proof(40);
    assert!(long.matches("= by ").count() == 4 && long.lines().count() < 6 * 45, "{long}");
}

#[test]
fn a_false_rule_proves_nothing_that_a_counterexample_denies() {
    let ran =
        Folder::new().write("my.rules", "rule r: ?x + 0 => ?x").dollop(&["equiv", "x + 0", "x", "--rules", "my.rules"]);
    assert_eq!(ran.status, Some(1), "{ran:?}");
}

#[test]
fn explain_reports_the_search() {
    let explanation = explained(TWO_MAPS, "", &[]);
    let (main, search) = (&explanation["functions"][0], &explanation["functions"][0]["searches"][0]);
    assert_eq!(main["before"]["source"], TWO_MAPS);
    assert!(main["after"]["source"].as_str().unwrap().ends_with("|> map(x -> (x + 1) * 2)"), "{main}");
    assert!(main["after"]["cost"].as_u64() < main["before"]["cost"].as_u64());
    assert_eq!((&main["rules_used"], &search["stop"]), (&json!(["map_map"]), &json!("saturated")));
    // The rule adds a function in a class of its own, and a `map` to the root's class.
    let size = |round: usize, of: &str| search["growth"][round][of].as_u64().unwrap();
    assert_eq!((size(1, "nodes") - size(0, "nodes"), size(1, "classes") - size(0, "classes")), (2, 1));
    assert_eq!(items(&search["classes"][0]).filter(|node| node["chosen"] == true).count(), 1);
    assert_eq!(explained(TWO_MAPS, "", &["--no-rule", "map_map"])["functions"][0]["rules_used"], json!([]));
}

#[test]
fn explain_says_why_not_at_the_line() {
    let program = "fn log(x) { print(x); x }\nfn f(xs) { xs |> map(log)\n |> map($ + 1) }\nfn g(x) { x + 0 }\n[f, g]";
    let wanted = [
        "3: these two maps were not fused: `log` prints",
        "4: `add_zero` did not fire: `int(?x)` is not proven",
        "1: `idle` did not fire: its left side matches nothing that is left after folding; `--why idle` shows the near misses",
    ];
    assert_eq!(remarks(&explained(program, "rule idle: tan(?x) => sin(?x) / cos(?x)", &[]), "why_not"), wanted);
    let text = Folder::new().write("main.dol", program).dollop(&["explain", "main.dol"]).out;
    assert!(text.contains("why not: these two maps were not fused: `log` prints\n --> main.dol:3:5\n"), "{text}");
}

#[test]
fn explain_tells_each_near_miss_of_one_rule() {
    let program = "(i: int, xs) -> [
        sum(map(xs, x -> i * x)),
        sum(filter(xs, $ > 0)),
        sum(map(xs, x -> x * x)),
        sum(map(xs, x -> 2.5 * x)),
    ]";
    let rule = "rule out: sum(map(?xs, x -> ?c * ?f(x))) => ?c * sum(map(?xs, ?f))  if int(?c)";
    let remarks = remarks(&explained(program, rule, &["--why", "out"]), "why_not");
    assert!(remarks[0].starts_with("2: `out` fired: its result costs "), "{remarks:?}");
    let misses = [
        "3: `out` does not match: the program has `filter` where the rule has `map`",
        "4: `out` does not match: the function there has other code",
        "5: `out` did not fire: `int(?c)` is not proven",
    ];
    assert_eq!(remarks[1..], misses);
}

#[test]
fn explain_gives_the_cost_of_a_loser() {
    let remarks = remarks(&explained("(x: float) -> x + x", "rule r: ?x + ?x => ?x * 2", &["--why", "r"]), "why_not");
    assert_eq!(remarks, ["1: `r` fired, but led to nothing cheaper: its result costs 5, and the winner 4"]);
}

#[test]
fn the_shipped_rules_can_be_left_out() {
    let folder = Folder::new();
    folder.write("main.dol", "(i: int) -> abs(i * 1) + 0").write("my.rules", "rule add_zero: ?x + 0 => ?x");
    let after = |options: &[&str]| folder.dollop(&[&["compile", "main.dol"], options].concat()).out;
    assert!(after(&[]).contains("[arg(0) abs]"));
    assert!(after(&["--no-rules"]).contains("[arg(0) 1 times abs 0 plus]"));
    assert!(after(&["--no-rules", "--rules", "my.rules"]).contains("[arg(0) 1 times abs]"));
}

#[test]
fn a_benchmark_of_rules_compares_their_output() {
    let folder = Folder::new();
    folder.write("main.dol", "print(len(filter(args(), $ != \"a\")), upper(args()[0]))").write("plain.dol", "1");
    folder.write("false.rules", "rule no_upper: upper(?s) => ?s");
    let verdicts = |words: &[&str]| {
        let ran = folder.dollop(&[&["rules", "bench", "--runs", "2"], words, &["--", "a", "b"]].concat());
        let ends =
            |line: &str| [line.split_whitespace().next(), line.split_whitespace().last()].map(Option::unwrap).join(" ");
        (ran.status, ran.out.lines().skip(2).map(ends).collect::<Vec<_>>())
    };
    assert_eq!(verdicts(&["main.dol"]), (Some(0), vec!["len_filter same".to_owned()]));
    let (status, lines) = verdicts(&["false.rules", "main.dol"]);
    assert!(status == Some(1) && lines.contains(&"no_upper DIFFERS".to_owned()), "{lines:?}");
    assert_eq!(folder.dollop(&["rules", "bench", "plain.dol"]).out, "plain.dol: no rule fires\n");
    assert_eq!(folder.dollop(&["rules", "bench", "false.rules"]).status, Some(2));
}

#[test]
fn a_guard_limits_the_inputs_that_are_tried() {
    let verdict = |guards: &str| {
        let folder = Folder::new();
        folder.write("my.rules", format!("rule r: ?x % ?a % ?b => ?x % ?b  if int(?x), int(?a), int(?b), {guards}"));
        folder.dollop(&["rules", "check", "my.rules"]).out.split(' ').next().unwrap().to_owned()
    };
    assert_eq!(verdict("?a > 0, ?b > 0, ?a % ?b == 0"), "tested");
    assert_eq!(verdict("?a > 0, ?b > 0, ?a % ?b == 0 || ?a == 7"), "refuted");
    assert_eq!(verdict("?a > ?a"), "untested");
}

#[test]
fn program_text_stays_text() {
    let hostile = r#"</pre></svg><script>alert(1)</script><img src='x'>&lt;\"]"#;
    let program = format!("# {hostile}\nargs() |> map($ ++ \"{hostile}\") |> map(len)");
    let folder = Folder::new();
    let ran = folder.write("a&b.dol", program).dollop(&["explain", "a&b.dol", "--html", "page.html", "--dot"]);
    let page = std::fs::read_to_string(folder.path("page.html")).unwrap();
    for markup in ["<script", "<img", "http:", "https:", "a&b", "&lt;\\"] {
        assert!(!page.contains(markup), "{markup}");
    }
    for text in ["&lt;script&gt;alert(1)", "&amp;lt;", "a&amp;b.dol", "class=\"node chosen\"", "<polyline"] {
        assert!(page.contains(text), "{text}");
    }
    assert_eq!(page.matches("<svg").count(), page.matches("</svg>").count());
    assert!(ran.out.starts_with("digraph") && ran.out.contains(r#"&amp;lt;\\\"]\""#), "{}", ran.out);
}

#[test]
fn a_page_replaces_nothing_that_it_should_not() {
    let folder = Folder::new();
    folder.write("main.dol", TWO_MAPS).write("broken.dol", "1 +").write("page.html", "old");
    let status = |program, page| folder.dollop(&["explain", program, "--html", page]).status;
    assert_eq!(status("main.dol", "main.dol"), Some(2));
    assert_eq!(status("broken.dol", "page.html"), Some(3));
    assert_eq!(status("main.dol", "nowhere/page.html"), Some(1));
    assert_eq!(
        ["main.dol", "page.html"].map(|it| std::fs::read_to_string(folder.path(it)).unwrap()),
        [TWO_MAPS, "old"]
    );
}

#[test]
fn printed_code_does_what_the_program_does() {
    let mut programs: Vec<_> =
        ["programs", "tacit", "pipelines", "values"].into_iter().flat_map(plain_programs).collect();
    // The explanation does not declare types.
    programs.retain(|[_, program, _]| !program.contains("object "));
    let own = [
        ("fn f(x) { let y = if x { return 7 } else { 1 }; y + 1 }; [f(true), f(false)]", "[7, 2]\n"),
        ("fn twice(f, x) { f(f(x)) }; ($[0] |> twice(3))([neg])", "3\n"),
        ("fn p(x) { print(x); x }; (p(1) + $ + { let a = p(2); a })(4)", "1\n2\n7\n"),
        (
            "[-(2 ^ 2), (-2) ^ 2, 7 - (2 - 1), (2 ^ 3) ^ 2, -9223372036854775807 - 1]",
            "[-4, 4, 6, 64, -9223372036854775808]\n",
        ),
    ];
    programs.extend(own.map(|(program, out)| [program, program, out].map(str::to_owned)));
    check_all(
        &programs,
        |[name, ..]| name,
        |[_, program, out]| {
            let explanation = explained(program, "", &[]);
            let (main, defs) = explanation["functions"].as_array().unwrap().split_at(1);
            ["before", "after"].into_iter().try_for_each(|version| {
                let parts: Vec<&str> =
                    defs.iter().chain(main).filter_map(|it| it[version]["source"].as_str()).collect();
                let ran = Folder::new().write("main.dol", parts.join("\n")).dollop(&["run", "-O0", "main.dol"]);
                want(ran.status == Some(0) && ran.out.trim_end() == out.trim_end(), &parts.join("\n"), &ran)
            })
        },
    );
}

#[test]
fn long_chains_are_printed_in_linear_space() {
    let sum = format!("let n = len(args())\nn{}", " + n".repeat(10_000));
    let returns: String = (0..1000).map(|k| format!("if n == {k} {{ return {k} }}\nprint(n)\n")).collect();
    for program in [sum, format!("fn f(n) {{\n{returns}}}\nf")] {
        let explanation = explained(&program, "", &[]);
        let longest = items(&explanation["functions"]).map(|it| it["before"]["source"].as_str().unwrap().len()).max();
        assert!((program.len() / 2..program.len() * 12).contains(&longest.unwrap()));
    }
}
