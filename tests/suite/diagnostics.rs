//! Each message of the front end, and the run-time faults that are about the language, beside its source.
//!
//! After a change, `INSTA_UPDATE=always cargo test --test suite diagnostics` rewrites the snapshots. Read the diff.

use crate::support::Folder;

/// Runs each program, and snapshots all that they write to standard error.
fn snapshot(name: &str, programs: &[&str]) {
    snapshot_at(&[], name, programs);
}

/// The same, and each of the higher `levels` must write what `-O0` does.
fn snapshot_at(levels: &[&str], name: &str, programs: &[&str]) {
    let folder = Folder::new();
    folder.write("lib.dol", "export fn area(r) { r * r }\nexport object Circle { r: num }\nfn helper() { 1 }\n");
    let report = |program: &&str| {
        let ran = folder.write("main.dol", program).dollop(&["run", "-O0", "main.dol"]);
        assert!(!ran.err.is_empty(), "`{program}` draws no diagnostic");
        for level in levels {
            let other = folder.dollop(&["run", level, "main.dol"]).err;
            assert!(other == ran.err, "`{program}` at -O0:\n{}\nat {level}:\n{other}", ran.err);
        }
        format!("=== {}\n{}\n", program.replace('\n', "\n    "), ran.err.trim_end())
    };
    let text = programs.iter().map(report).collect::<Vec<_>>().join("\n");
    insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
        insta::assert_snapshot!(name, text);
    });
}

#[test]
fn characters_and_literals() {
    snapshot(
        "literals",
        &[
            "print(“hello”)",
            "print(\"hello”)",
            "[1] ’sum",
            "print('hello')",
            "5 – 3",
            "5 − 3",
            "[…xs]",
            "max（1, 2)",
            "let a\u{200b} = 1",
            "`a`",
            "\\x -> x",
            "1 § 2",
            "2x",
            "99999999999999999999",
            "print(\"a)\nprint(\"b\")",
            "\"\\d+\"",
            "\"\\u{110000}\"",
            "$price",
            "[$1...]",
            "[$3..1]",
            "$70000",
        ],
    );
}

#[test]
fn grammar() {
    snapshot(
        "grammar",
        &[
            "let a = (1 +\nlet b = 2 2\nlet c = ]\nlet d = 4",
            "fn f(x) {\n  if x {\n    1\n  2\n}\n",
            "let x = 1\nx = 2",
            "if x = 1 { 2 }",
            "let if = 1",
            "let total = 1\n+ 2",
            "fn f()\n{ 1 }",
            "fn f() { a: 1 }",
            "fn f(x) -> int { x }",
            "1 < 2 < 3",
            "true ? 1 : 2",
            "true and false",
            "var x = 1",
            "// a comment",
            "[0..5]",
            ".5",
            "reduce([1], +)",
            "[1] 'map $ + 1",
            "[1] 'map x -> x",
            "[1] 'first[0]",
            "let r = {a: 1}; [r] 'r.a",
            "max(a = 1, 2)",
            "fn f(a = 1, b) { a }",
            "fn f(a, self) { a }",
            "let [...a, b] = [1]",
            "fn (+)(a, b) { a }",
            "fn (==)(self: int, b) { true }",
            "fn f() { object A {} }",
            "return 1",
        ],
    );
}

#[test]
fn names_and_modules() {
    snapshot(
        "names",
        &[
            "let total = 1\nprint(totl, fitler, length)",
            "print(x)\nlet x = 1",
            "let x = 1\nlet x = 2",
            "fn f(a, a) { a }",
            "map([1], _ + 1)",
            "[2 ** 3, 1 <+> 2]",
            "object Point {}\nfn f(a: string, b: Pont) { a }",
            "interface Shape\nShape()",
            "object A {}\nobject B <: A {}",
            "interface A <: B\ninterface B <: A",
            "fn f(a?: int?, b: str(0..1) = 1) { a }",
            "fn f(a) { 1 }\nfn f(a, b) { 2 }",
            "fn f(self: num) { 1 }\nfn f(self: [num]) { 2 }",
            "fn f(self: int, a) { 1 }\nfn f(self: num) { 2 }",
            "fn f(self: int): str { \"\" }\nfn f(self: num): int { 2 }",
            "import x from \"missing.dol\"",
            "import aera, helper from \"lib.dol\"",
            "import \"lib.dol\" as lib\nprint(lib, lib.Circel)",
        ],
    );
}

#[test]
fn thunks_and_accidental_functions() {
    snapshot(
        "thunks",
        &[
            "$ - $0",
            "'take $0",
            "[$..., $]",
            "$... + 1",
            "fn f() { if $0 { return 1 } else { 2 } }",
            "map([], $.price * $.qty)",
            "let square = $ * $\nmap([1], square)",
            "for_each(enumerate([]), (i, x) -> print(i, x))",
            "[1, 3] |> $ - mean($)",
            "[1, 2] |> count($ > 1) / 3",
            "[1, 2] |> take(len($) - 1)",
            "let double = map(neg)",
            "fn apply(f: fn, x) { f(x) }\n1 |> apply(neg)",
            "map(neg, [1])",
            "sort_by([], [last, first])",
            "sort_by([], \"price\")",
            "fn keep(f) { {action: f} }\nkeep($ + 1)",
            "let ops = {inc: $ + 1}\nops.inc",
            "fn f(x: int) { x }\nfn g(s: str) { len(s) }\nf + g",
        ],
    );
}

#[test]
fn calls_and_types() {
    snapshot(
        "calls",
        &[
            "fn add(a: int, b: int): int { a + b }\nadd(1, 2, 3)",
            "[1, 2](0)",
            "1 |> 2",
            "sqrt(4, 1)",
            "[1] |> len([1])",
            "fn f(a) { a }\nf()",
            "fn f(x, scale = 1) { x }\nf(2, scael = 3)",
            "fn f(a, b) { a }\n[f(1, a = 2), f(b = 2)]",
            "($ + 1)(x = 1)",
            "fn f(x: float, xs: [int]) { x }\n[f(1, []), f(1.0, [1, \"a\"])]",
            "fn f(c): int { if c { 1 } else { \"no\" } }",
            "len(5)",
            "[\"total: \" + 1, [1] ++ 2, 1 && true, 1 << 2]",
            "fn f(self: int) { 1 }\nfn f(self: [num; 2]) { 2 }\n[f(\"a\"), f(1.5, \"a\"), f()]",
            "fn inc(x) { x + 1 }\nif false { inc(\"a\") }",
            "object Circle { radius: num }\nfn area(c: Circle) { c.raduis }",
            "fn line(to?, rel?) { to }\nlet rel = 5\nline(rel)",
            "fn f() { 1 }\n42 |> f()",
        ],
    );
}

#[test]
fn faults_at_run_time() {
    snapshot(
        "run_time",
        &[
            "let share = 10 // $\nfn shares(xs) { map(xs, share) }\nshares([1, 0])",
            "let fs = [x -> x]\nfs[0](1, 2)",
            "fn add(a, b) { print(a + b) }\nadd(1)\n\"done\"",
            "fn show(i, x) { print(i, x) }\nfor_each([\"a\"], show)",
            "fn apply(f, x) { f(x) }\nparse_json(\"1\") |> apply(neg)",
            "fn apply(f: fn, x) { f(x) }\nparse_json(\"1\") |> apply(neg)",
            "let keys = [[last, first]]\nsort_by([[1]], keys[0])",
            "let positive = $ > 0\nif positive { 1 }",
            "\"mean: \\(sum([1, 2]) / len)\"",
            "join([sum / len])",
            "map([{price: 1}], $.prise)",
            "let [a, b] = range(3)",
            "fn f() { later }\nprint(f())\nlet later = 1",
            "fn arc(angle: num(-360..360)) { angle }\narc(361)",
            "fn f(x): int { x }\nf(parse_json(\"1.5\"))",
            "fn f(self: int) { 1 }\nfn f(self: str) { 2 }\nf(parse_json(\"1.5\"))",
            "let [f] = [(x, scale = 1) -> x]\nf(2, scael = 3)",
            "flip(parse_json(\"1\"), 2, 3)",
        ],
    );
}

#[test]
fn a_fault_is_that_of_the_code_as_written() {
    snapshot_at(
        &["-O1", "-O2"],
        "rewritten",
        &[
            "first(sort(range(len(args()))))",
            "last(sort(range(len(args()))))",
            "first(sort(filter(range(len(args()) + 3), $ > 5)))",
            "first(reverse(args()))",
            "reduce(range(len(args())), max)",
            "len(filter(args() ++ [\"a\"], x -> { print(x); x }))",
            "len(filter(parse_json(\"1\"), $ > 0))",
            "flatten(map(parse_json(\"[[1], 2]\"), x -> x))",
            "flatten(map(filter(parse_json(\"[0, [1], 2]\"), $ != 0), x -> x))",
            "map(zip(parse_json(\"1\"), [1]), ([a, b]) -> a + b)",
            "map(zip([1], parse_json(\"null\")), ([a, b]) -> a + b)",
            "fold(map(parse_json(\"{}\"), $ + 1), 0, (+))",
            "count(map(parse_json(\"[1]\"), $ + 1), $ * 2)",
            "sort_by([len(args()), \"a\"], x -> x)",
            "(len(args()) + 3037000500) ^ 2",
            "len(filter(map(range(len(args()) + 3), $ + 1), x -> x))",
            "fn each_of(f) { map($, f) }\neach_of(parse_json(\"1\"))",
            "each(parse_json(\"1\"), $ + 1)",
            "map(parse_json(\"[null]\"), neg)",
            "sum(-parse_json(\"[1, null]\") * 2)",
            "sum(map(parse_json(\"[1, null]\"), x -> [x][0]))",
        ],
    );
}

#[test]
fn the_calls_are_the_same_at_every_level() {
    snapshot_at(
        &["-O1", "-O2"],
        "traces",
        &[
            "fn g(x) { 10 // x }\nfn outer(xs) { sum(map(xs, g)) + 1 }\nfn top(n) { outer([n]) }\ntop(len(args()))",
            "fn g(x) { 10 // x }\nfn outer(xs) { sum(map(xs, g)) + 1 }\nfn top(n) { outer(range(n - 100000, 9)) * 2 }\ntop(len(args()))",
            "fn d(x) { 10 // x }\nfn c(x) { d(x) }\nfn b(x) { c(x) }\nfn a(x) { b(x) }\nmap([len(args())], a)",
            "fn h(x) { 10 // x }\nfn g(x) { h(x) }\nlet fs = [g, len]\nfs[len(args())](0)",
            "fn down(n) { if n == 0 { 1 // n } else { down(n - 1) } }\nfn keep(n) { let r = down(n); r }\nfn top(n) { keep(n) }\ntop(len(args()) + 100000)",
            "fn deep(n) { if n == 0 { 1 // n } else { 1 + sum(map([n - 1], deep)) } }\ndeep(len(args()) + 500)",
            "fn inv(x) { 10 // x }\nfn first_pass(xs) { map(xs, inv) }\nfn second(xs) { map(first_pass(xs), $ + 1) |> filter($ > 0) }\nsecond(range(len(args()) + 2))",
            "fn dec(x) { x - 1 }\nfn inv(x) { 10 // x }\nrange(len(args()) + 2) |> map(dec) |> map(inv) |> fold(0, (+))",
            "fn least(xs) { first(sort(xs)) }\nfn shift(xs, ys) { map(xs, x -> x - least(ys)) }\nshift([1], range(len(args())))",
            "fn inv(x) { 10 // x }\nfn ranked(xs) { sort_by(xs, inv) }\nranked(range(len(args()) + 2))",
            "fn step(x) { 10 // x - 1 }\nfn run(n) { apply_n(5, n, step) }\nfn top(n) { run(n) }\ntop(len(args()) + 9)",
            "fn inv(x) { 10 // x }\nfn both(f) { f + inv($0) }\nlet t = both($ + 1) * inv\nt(len(args()))",
            "fn inv(x) { 10 // x }\nfn add(a, b) { a + b }\nlet t = add([inv][len(args())], 1)\nt(0)",
            "fn dec(x) { x - 1 }\nfn inv(x) { 10 // x }\nmap(range(len(args()) + 2), dec >> inv)",
            "fn inv(x) { 10 // x }\nfn thrice(f, x) { f(x, 3, inv) }\nthrice(apply_n, len(args()) + 20)",
            "fn same(x) { x }\nfn name(x): str { same(x) }\nfn top(n) { name(n) }\ntop(parse_json(\"1\"))",
            "fn same(x) { x }\nfn test(x) { x == 1 && same(x) }\nfn top(n) { test(n) }\ntop(parse_json(\"1\"))",
            "fn inv(x) { if x > 5 { inv(x - 1) + 1 } else { 10 // x } }\nfn call(f, n) { if n == 0 { f(1) } else { call(f, n - 1) } }\ncall([($ - 1) >> inv, len][len(args())], 20)",
            "fn inv(x) { 10 // x }\nfn a(x): int { inv(x) }\nfn b(x) { x == 0 && a(x) > 0 }\nb(len(args()))",
        ],
    );
}

#[test]
fn a_slip_gets_a_cure_that_works() {
    snapshot_at(
        &["-O1", "-O2"],
        "cures",
        &[
            "zip([1, 2], [3, 4]) |> map($ * $)",
            "let pairs = enumerate([5]) |> reverse\nfilter(pairs, $0 < $1)",
            "fn squares(xs) { map(xs, $ * $) }",
            "map(range(3), $ * $)",
            "(zip([1, 2], [3, 4]) |> map((*))) + 1",
            "\"I\" ++ repeat(\"I\", 2)",
            "let [s] = [\"I\"]\ns ++ repeat(s, 2)",
            "fold(range(3), 1, $ * 3)",
            "[1, 2] |> [minimum, maximum]",
            "[1, 2] |> {minimum, high: maximum}",
            "let [both] = [[minimum, maximum]]\n[1, 2] |> both",
            "fn digits(n) { map(chars(str(n)), int) }\nfilter(range(12), identity == digits >> sum)",
            "fn same(x, f) { x == 1 >> f }\nsame(1, abs)",
        ],
    );
}

#[test]
fn a_habit_from_another_array_language_gets_a_cure() {
    snapshot_at(
        &["-O1", "-O2"],
        "array_habits",
        &[
            "let m = [[1, 2], [3, 4]]\nwhere(m .> 2)",
            "let m = [[1, 2, 3], [3, 4, 5]]\nm - mean(m)",
            "sum([[1, 2]], axis = 1)",
            "let m = [[1, 2]]\nm[0, 1]",
            "let v = [1, 2, 3]\nv[1:3]",
            "let v = [1, 2, 3]\nv[::-1]",
            "position(\"banana\", \"n\")",
            "scan([1, 2, 3], (+))",
            "max([1, 2, 3])",
            "cumsum([1, 2])",
            "take([1, 2, 3], -2)",
            "keep([1, 2], [1, 0])",
            "flatten([\"ab\", \"cd\"])",
            "flat_map(\"abc\", $0 ++ $0)",
        ],
    );
}

#[test]
fn inferred_types_are_curried() {
    let definitions = [
        ("let f = fn(x, y) { fn(z) { x + y + z } }", "f : num -> num -> num -> num"),
        ("let t = (1 + $) * $", "t : num -> num -> num"),
        ("fn same(x) { x }", "same : a -> a"),
        ("let both = [same(1), len(same(\"a\"))]", "both : [int]"),
        ("fn compose(f, g, x) { g(f(x)) }", "compose : (a -> b) -> (b -> c) -> a -> c"),
        ("let half = f(1, 2)", "half : num -> num"),
        ("let average = sum / len", "average : [num] -> float"),
        ("let names = 'map $.name", "names : [{name: a, ...}] -> [a]"),
        ("fn greet(name: str, end?: str) { name ++ (end ?? \"\") }", "greet : str -> str? -> str"),
        ("fn total(...xs) { sum(xs) }", "total : ...num -> num"),
        ("fn maybe(c) { if c { 1 } }", "maybe : bool -> int?"),
        ("fn even(n) { n == 0 || odd(n - 1) }", "even : num -> bool"),
        ("fn odd(n) { n != 0 && even(n - 1) }", "odd : num -> bool"),
        ("let mixed = fold([1.5], 0, (a: num, x) -> a + x)", "mixed : num"),
        ("object P { x: num }", "P : num -> P"),
        ("fn memo(seen = dict()) { put(seen, 1, 2) }", "memo : dict? -> dict"),
        ("fn width(s = \"\") { len(s) }", "width : str? -> int"),
        ("fn duo(p) { let r = p(1); r.a + r.b }", "duo : (int -> {a: num, b: num, ...}) -> num"),
        ("fn now() { clock() }", "now : () -> float"),
    ];
    let program = definitions.map(|(definition, _)| definition).join("\n");
    let ran = Folder::new().dollop(&["check", "--types", "-e", &program]);
    assert_eq!(ran.out.lines().collect::<Vec<_>>(), definitions.map(|(_, line)| line), "{}", ran.err);
}
