use super::*;

/// An int that the compiler cannot know.
const N: &str = "let n = len(args())";

#[test]
fn calls_on_constants_are_folded() {
    for (source, expected) in [
        ("((1 + $) * $)(10, 4)", "44"),
        ("fn fib(k) { if k < 2 { k } else { fib(k - 1) + fib(k - 2) } }; fib(15)", "610"),
        ("range(1000) |> filter($0 % 3 == 0 || $0 % 5 == 0) |> sum", "233168"),
        ("let f = a -> b -> c -> a * b - c; f(2, 5, 1)", "9"),
        ("(sum / len)([1, 2, 6])", "3.0"),
        ("let {a, b} = {a: 1, b: [2, 3]}; a + b[-1]", "4"),
        ("fn f(a, b = a * 2, c?) { [a, b, c] }; f(c = 5, a = 1)", "[1, 2, 5]"),
        ("arity($ + $ * $)", "3"),
    ] {
        assert_eq!(code(source), expected, "{source}");
    }
}

#[test]
fn what_fails_or_takes_long_is_left_for_the_run() {
    assert_eq!(code("let zero = 0; 1 // zero"), "1 0 idiv");
    assert_eq!(code("range(100_000)"), "100000 range");
    assert!(code("fn spin(k) { spin(k + 1) }; spin(0)").ends_with("0 def(spin@0) apply(1)"));
}

#[test]
fn a_sealed_thunk_is_a_function() {
    assert_eq!(code("(1 + $) * $"), "func([1 arg(0) plus arg(1) times], 2, 1)");
    assert_eq!(code(&format!("{N}; $ * n")), "args len func([arg(0) arg(1, 0) times], 1, 1, 1)");
}

#[test]
fn an_operand_that_may_be_callable_gets_a_guard() {
    let expected =
        "func([arg(0) _is_fn if([$ arg(0) times seal], [arg(0) func([arg(0) arg(1, 0) times], 1, 1, 1)])], fn(a), 1)";
    assert_eq!(code("a -> $ * a"), expected);
}

#[test]
fn spellings_give_the_same_code() {
    let same = [
        ["liftA2((+), sum, len)", "sum + len"],
        ["('map($ + 1)) >> ('filter($ > 2)) >> sum", "'map($ + 1) 'filter($ > 2) 'sum"],
        ["('map($ * 2)) ∘ ('map($ + 1))", "'map(($ + 1) * 2)"],
        ["'filter($ > 0) 'map($ * 2) 'sum", "$ |> filter(x -> x > 0) |> map(x -> x * 2) |> sum"],
        ["map($, abs >> sqrt)", "map($, x -> sqrt(abs(x)))"],
        ["fn add(a, b) { a + b }; map($, add(1))", "map($, 1 + $)"],
        ["fn square(x) { x * x }; 'map square 'map neg", "map($, -($0 * $0))"],
        ["map(args(), (('map neg) ∘ ('map ord)) << chars)", "map(args(), s -> map(chars(s), c -> -ord(c)))"],
        [
            "let big = $ > 2; let odd = $ % 2 == 1; filter(range(len(args())), odd && big)",
            "filter(range(len(args())), $0 % 2 == 1 && $0 > 2)",
        ],
    ];
    for [left, right] in same {
        assert_eq!(code(left), code(right), "{left}");
    }
}

#[test]
fn small_functions_and_their_callbacks_are_inlined() {
    assert_eq!(code(&format!("{N}; fn twice(f, x) {{ f(f(x)) }}; twice($ + 1, n)")), "args len 1 plus 1 plus");
    assert_eq!(code(&format!("{N}; flip((-), n, 5)")), "5 args len minus");
}

#[test]
fn an_over_application_becomes_exact_calls() {
    let source = format!("{N}; fn make(a) {{ b -> c -> a + b * c }}; let f = make; let g = [f][0]; g(1, 2, n)");
    assert_eq!(code(&source), "1 2 args len times plus");
}

#[test]
fn known_types_resolve_overloads_and_drop_checks() {
    let shapes = "interface Shape; object Square <: Shape { side: num }; object Dot <: Shape {}
        fn area(self: Square): num { self.side * self.side }; fn area(self: Dot): num { 0 }";
    assert!(
        code(&format!("{shapes}; {N}; area(Square(n))"))
            .ends_with("Shape@0 args len set_local(0) local(0) local(0) times")
    );
    assert_eq!(code(&format!("{N}; let m: int = n; m")), "args len");
    assert!(code("let m: int = parse_json(args()[0]); m").contains("check"));
}

#[test]
fn a_recursive_function_is_specialised_on_its_callback() {
    let source = "fn times(f, k, x) { if k == 0 { x } else { times(f, k - 1, f(x)) } }; times($ * 2, len(args()), 1)";
    let expected = ".def 0 fn times(k, x) [arg(0) 0 eq if([arg(1)], [arg(0) 1 minus arg(1) 2 times def(times@0) apply(2)])] \
        args len 1 def(times@0) apply(2)";
    assert_eq!(code(source), expected);
}

#[test]
fn a_recursive_function_is_specialised_on_constants() {
    let power = "fn power(x, k) { if k == 0 { 1 } else { x * power(x, k - 1) } }";
    assert_eq!(code(&format!("{power}; power(len(args()), 2)")), "args len set_local(0) local(0) local(0) times");
    assert!(
        code(&format!("{power}; power(3, len(args()))")).starts_with(".def 0 fn power(k) [arg(0) 0 eq if([1], [3 ")
    );
}

#[test]
fn the_types_of_arguments_remove_guards_from_a_recursive_function() {
    let function =
        "fn paths(k, seen) { if k == 0 { 1 } else { range(k) |> map(paths(k - 1, append(seen, $ + k))) |> sum } }";
    assert!(code(&format!("{function}; paths")).contains("_is_fn"));
    assert!(!code(&format!("{function}; paths(len(args()), [])")).contains("_is_fn"));
}

#[test]
fn common_work_is_shared_but_not_across_an_effect() {
    let sums = |source: &str| code(source).matches("sum").count();
    assert_eq!(sums("xs -> sum(map(xs, $ * 2)) / sum(map(xs, $ * 2))"), 1);
    assert_eq!(sums("xs -> { let before = sum(xs); clock(); before + sum(xs) }"), 2);
}

#[test]
fn invariant_work_leaves_a_callback_behind_a_test() {
    let hoisted = code("let xs = map(args(), len); map(xs, x -> x / sum(xs))");
    assert!(hoisted.contains("len lt if([arg(2, xs@0) sum func([arg(0) arg(1, 0) div]"), "{hoisted}");
    let printing = code("let xs = map(args(), len); map(xs, x -> { print(x); x / sum(xs) })");
    assert!(!printing.contains("if("), "{printing}");
}

#[test]
fn a_global_is_propagated_only_where_it_is_surely_set() {
    assert_eq!(code("let k = 3; fn f(x) { x * k }; f"), ".def 0 fn f(x) [arg(0) 3 times] def(f@0)");
    assert_eq!(
        code("fn f() { later }; let early = f(); let later = 1; early"),
        ".global 0 later arg(2, later@0) set_local(0) 1 set_global(later@0) local(0)"
    );
}

#[test]
fn names_are_kept_for_a_host() {
    let options = Options { keep_names: true, ..Options::default() };
    let program = try_optimizing("let k = 3; fn unused(x) { x * k }; 1", "", options).unwrap().program;
    assert_eq!(one_line(&program), ".global 0 k .def 0 fn unused(x) [arg(0) 3 times] 3 set_global(k@0) 1");
}

#[test]
fn a_function_with_a_result_to_check_keeps_its_tail_call() {
    assert!(code("fn through(f, x): int { f(x) }; x -> through(x, 1)").contains("def(through@0) apply(2)"));
}

#[test]
fn a_required_field_has_its_declared_type() {
    let code = code("object P { x: int, y: num = 2 }; fn f(p: P) { p.x * 0 }; [P, f]");
    assert!(code.contains("fn f(p: P@0) [0]"), "{code}");
}
