//! `rules prove`, `rules infer` and `rules discover`, and `equiv` where it needs the solver.

use crate::support::{Folder, Ran, check_all, has_z3, want};

fn rules(command: &[&str], text: &str) -> Ran {
    Folder::new().write("my.rules", text).dollop(&[&["rules"], command, &["my.rules"]].concat())
}

/// The names on the lines that begin with this verdict.
fn named<'a>(ran: &'a Ran, verdict: &str) -> Vec<&'a str> {
    ran.out.lines().filter_map(|line| line.strip_prefix(verdict)?.split_whitespace().next()).collect()
}

#[test]
fn true_rules_are_proved() {
    if has_z3("true rules") {
        let ran = rules(&["prove", "--timeout", "120"], include_str!("../rules/true.rules"));
        assert_eq!((ran.status, named(&ran, "proved").len()), (Some(0), 26), "{ran:?}");
    }
}

#[test]
fn laws_of_strings_searches_and_broadcasts_are_proved() {
    if has_z3("more true rules") {
        let ran = rules(&["prove", "--timeout", "120"], include_str!("../rules/laws.rules"));
        assert_eq!(ran.status, Some(0), "{ran:?}");
    }
}

#[test]
fn false_rules_are_refuted() {
    if has_z3("false rules") {
        let ran = rules(&["prove", "--timeout", "120"], include_str!("../rules/false.rules"));
        // That one is wrong only for a range of three billion ints.
        assert_eq!((ran.status, named(&ran, "proved"), named(&ran, "undecided")), (Some(1), vec![], vec!["gauss"]));
    }
}

#[test]
fn subtly_false_rules_are_refuted() {
    if has_z3("subtly false rules") {
        let ran = rules(&["prove", "--timeout", "120"], include_str!("../rules/subtle.rules"));
        assert_eq!((ran.status, named(&ran, "proved"), named(&ran, "undecided")), (Some(1), vec![], vec![]));
    }
}

#[test]
fn each_verdict_says_why() {
    let questions = [
        ("?x * 2 => ?x + ?x if int(?x)", 0, "proved    r\n"),
        (
            "filter(reverse(?xs), ?p) => reverse(filter(?xs, ?p)) if array(?xs), pure(?p)",
            0,
            "proved    r (by induction)\n",
        ),
        ("wrap_mul(?x, 3) == 1 => false if int(?x)", 1, "the values differ\n    let x = -6148914691236517205\n"),
        ("any(?xs, x -> x * 7 == 86415) => false if ?xs: [int(0..99999)]", 1, "let xs = [12345]\n"),
        ("?x * 4 // 2 => ?x * 2 if int(?x)", 1, "): wrong only in when it fails: only the left side fails\n"),
        (
            "trim(trim(?s)) => trim(?s) if str(?s)",
            4,
            "undecided r (my.rules:1:1): the prover knows too little of `trim`\n",
        ),
        ("{...?r}.a => ?r.a if ?r: record", 4, "cannot encode a record with a spread"),
        ("?x + 1 => 0 if int(?x), str(?x)", 4, "its guards never hold"),
    ];
    if has_z3("verdicts") {
        check_all(
            &questions,
            |(rule, ..)| rule,
            |(rule, status, text)| {
                let ran = rules(&["prove"], &format!("rule r: {rule}"));
                want(ran.status == Some(*status) && ran.out.contains(text), text, &ran)
            },
        );
    }
}

#[test]
fn the_emitted_queries_can_be_replayed() {
    if has_z3("--emit-smt") {
        let ran = rules(&["prove", "--emit-smt"], "rule r: ?x * 2 => ?x + ?x if int(?x)");
        assert!(ran.out.ends_with("; unsat\n; proved    r\n\n"), "{ran:?}");
        assert_eq!(Folder::new().write("query.smt2", ran.out).shell("z3 query.smt2").out, "unsat\n");
    }
}

#[test]
fn a_missing_solver_is_named_with_its_cure() {
    let ran = rules(&["prove", "--solver", "./z3"], "rule r: ?x + 0 => ?x if int(?x)");
    assert!(
        ran.status == Some(4) && named(&ran, "undecided") == ["r"] && ran.err.contains("apt install z3"),
        "{ran:?}"
    );
}

#[cfg(unix)]
#[test]
fn a_solver_that_misbehaves_decides_nothing() {
    const EXAM: &str = "echo sat; echo '((x 5))'; echo unsat;";
    let solvers = [
        ("exec sleep 60".to_owned(), "no answer within 2 s"),
        ("exit 3".to_owned(), "ended without an answer"),
        ("exec yes unsat".to_owned(), "makes no sense: unsat"),
        ("exec yes '('".to_owned(), "the solver"),
        (format!("{EXAM} echo '(error \"no\")'; exec yes unsat"), "makes no sense: (error"),
        (format!("{EXAM} echo sat; exec yes '((t1 7))'"), "makes no sense"),
        (format!("{EXAM} exec yes unknown"), "gave up"),
    ];
    check_all(
        &solvers,
        |(script, _)| script,
        |(script, text)| {
            let folder = Folder::new();
            folder.write("solver.sh", script).write("my.rules", "rule r: ?x + 0 => ?x if int(?x)");
            let ran = folder.dollop(&["rules", "prove", "my.rules", "--solver", "sh solver.sh", "--timeout", "2"]);
            want(ran.status == Some(4) && ran.out.starts_with("undecided r ") && ran.out.contains(text), text, &ran)
        },
    );
}

#[test]
fn equiv_asks_the_solver() {
    if has_z3("equiv") {
        let equiv = |left, right| Folder::new().dollop(&["equiv", left, right]);
        let ran = equiv("(a: int, b: int) -> max(a, b) + min(a, b)", "(a: int, b: int) -> a + b");
        assert!(ran.status == Some(0) && ran.out.ends_with("= by the solver\n    a + b\n"), "{ran:?}");
        let ran = equiv("(a: int) -> wrap_mul(a, 3) == 1", "(a: int) -> false");
        assert!(ran.status == Some(1) && ran.out.contains("let a = -6148914691236517205\n"), "{ran:?}");
    }
}

#[test]
fn guards_are_inferred() {
    let laws = [
        ("?x + 0 => ?x", "  if int(?x)"),
        ("?x * 1 => ?x  if int(?x)", "  if num(?x)"),
        ("abs(abs(?x)) => abs(?x)", "  if num(?x)"),
        ("-(-?x) => ?x", "  if float(?x)"),
        ("len(filter(?xs, ?p)) => count(?xs, ?p)", ""),
        ("map(map(?xs, ?f), ?g) => map(?xs, x -> ?g(?f(x)))", "  if pure(?f), pure(?g)"),
        ("min(?a, ?b) => min(?b, ?a)", "  if int(?a), int(?b)"),
        ("count(?xs, ?p) > 0 => any(?xs, ?p)", "  if total(?p), predicate(?p)"),
        ("scan(map(?xs, ?f), ?v, ?g) => scan(?xs, ?v, (a, x) -> ?g(a, ?f(x)))", "  if pure(?f), pure(?g)"),
        ("len(map(?xs, ?f)) => len(?xs)", "  if gives_sequence(?xs), total(?f)"),
    ];
    if has_z3("rules infer") {
        check_all(
            &laws,
            |(rule, _)| rule,
            |(rule, guard)| {
                let ran = rules(&["infer"], &format!("rule r: {rule}"));
                let wanted = format!("rule r: {}{guard}\n", rule.split("  if").next().unwrap());
                want(ran.status == Some(0) && ran.out == wanted, &wanted, &ran)
            },
        );
    }
}

#[test]
fn the_test_of_a_hidden_leaf_is_inferred() {
    let rule = "rule r: stencil(?g, [3, 3], w -> sum(flatten(w)), 0) => chunks(_window_sums(?g, 0), len(?g[0]))";
    let ran = rules(&["infer", "--solver", "./none"], rule);
    assert!(ran.out.ends_with(&format!("{rule}  if _is_int_grid(?g)\n")), "{ran:?}");
}

#[test]
fn a_rule_that_no_guard_helps_becomes_a_comment() {
    let ran = rules(&["infer"], "rule r: [?x] => [?x, 1]");
    assert!(ran.status == Some(1) && ran.out.lines().all(|line| line.starts_with('#')), "{ran:?}");
}

#[test]
fn laws_are_discovered_once() {
    let discover =
        |options: &[&str]| Folder::new().dollop(&[&["rules", "discover", "--ops", "reverse,len"], options].concat());
    let ran = discover(&["--no-rules", "--solver", "./none"]);
    let laws: Vec<&str> = ran.out.lines().filter(|line| line.starts_with("rule ")).collect();
    let wanted = [
        "rule reverse_reverse: reverse(reverse(?xs)) => ?xs  if gives_array(?xs)",
        "rule len_reverse: len(reverse(?xs)) => len(?xs)  if gives_array(?xs)",
    ];
    assert_eq!((&laws[..], ran.out.matches("# Only tested").count()), (&wanted[..], 2), "{ran:?}");
    assert!(ran.err.contains("size 2: "), "{ran:?}");
    assert_eq!(discover(&[]).out, "");
    if has_z3("rules discover") {
        assert!(!discover(&["--no-rules"]).out.contains("Only tested"));
    }
    assert_eq!(Folder::new().dollop(&["rules", "discover", "--ops", "print"]).status, Some(2));
}
