use super::*;
use crate::code::Builtin;
use crate::diagnostic::ErrorKind;
use crate::optimize::report::SearchEnd;
use crate::optimize::shipped_rules;

/// The values that the expressions below may use. Nothing is known of `u` and `v`, and `log` prints.
fn with_values(expression: &str) -> String {
    format!(
        "fn log(x) {{ print(x); x > 0 }}
        (i: int, j: int, x: float, b: bool, s: str, ints: [int], floats: [float], u, v) -> {{ {expression} }}"
    )
}

/// Each shipped rule, an expression that it rewrites, and one of which its guards are not proven, if it has any.
const RULES: &[(&str, &str, &str)] = &[
    ("map_map", "map(map(u, $ + 1), $ * 2)", "map(map(u, $ + 1), log)"),
    ("filter_filter", "filter(filter(u, $ > 1), $ < 9)", "filter(filter(u, $.ok), $ < 9)"),
    ("count_filter", "count(filter(u, $ > 1), $ < 9)", "count(filter(u, $ > 1), log)"),
    ("fold_map", "fold(map(u, abs), 0, (+))", "fold(map(u, abs), 0, (a, e) -> log(e))"),
    ("scan_map", "scan(map(u, abs), 0, (+))", "scan(map(u, abs), 0, a -> e -> log(e))"),
    ("count_map", "count(map(u, abs), $ > 1)", "count(map(u, abs), log)"),
    ("flat_map_map", "flat_map(map(u, abs), range)", "flat_map(map(u, abs), e -> [log(e)])"),
    ("flatten_map", "flatten(map(u, range))", "flatten(map(u, e -> [log(e)]))"),
    ("map_zip_with", "map(zip_with(u, ints, (+)), abs)", "map(zip_with(u, ints, (+)), log)"),
    ("map_zip", "map(zip(u, ints), ([p, q]) -> p * q)", ""),
    ("map_transpose", "map(transpose([ints, floats]), product)", "map(transpose([u, v]), product)"),
    ("map_enumerate", "map(enumerate(ints), ([k, e]) -> k * e)", "map(enumerate(u), ([k, e]) -> k * e)"),
    ("enumerate_map", "map(enumerate(map(u, abs)), sum)", "map(enumerate(map(u, abs)), first >> log)"),
    ("any_map", "floats 'map($ * 2) 'any($ > 1)", "ints 'map($ * 2) 'any($ > 1)"),
    ("all_map", "all(map(floats, $ * 2), $ > 1)", "all(map(ints, $ * 2), $ > 1)"),
    ("take_map", "take(map(floats, sqrt), i)", "take(map(ints, 10 // $), i)"),
    ("len_map", "len(map(floats, sqrt))", "len(map(ints, 10 // $))"),
    ("len_filter", "len(filter(u, $ > 1))", ""),
    ("flat_map_one", "flat_map(u, e -> [e * 2])", ""),
    (
        "flat_map_one_or_none",
        "flat_map(u, e -> if e > 1 { [e * i] } else { [] })",
        "flat_map(u, e -> if e.ok { [e] } else { [] })",
    ),
    (
        "flat_map_none_or_one",
        "flat_map(u, e -> if e > 1 { [] } else { [e * i] })",
        "flat_map(u, e -> if e.ok { [] } else { [e] })",
    ),
    ("present_filter", "sum(present(map(u, $.a)))", "sum(present(u))"),
    ("present_map_if", "present(map(u, e -> if e > 1 { e * e }))", "present(map(u, e -> if e.ok { e }))"),
    ("partition_first", "partition(u, $ > 1)[0]", "partition(u, $.ok)[0]"),
    ("partition_second", "partition(u, $ > 1)[1]", "partition(u, $.ok)[1]"),
    ("partition_filters", "let [p, q] = partition(ints, $ > 1); sum(p) - sum(q)", "partition(u, $ > 1)"),
    ("len_runs", "len(runs(ints))", "len(runs(u))"),
    ("map_runs_len", "map(runs(ints), len)", "map(runs(u), len)"),
    ("map_runs_index", "map(runs(ints), [$0[0], len($0)])", "map(runs(u), [$0[0], len($0)])"),
    ("map_runs_first", "map(runs(ints), first)", "map(runs(u), first)"),
    ("accumulate_ints", "accumulate(ints, (+))", "accumulate(u, (+))"),
    ("accumulate_floats", "accumulate(floats, (+))", "accumulate(u, (+))"),
    ("accumulate_max", "accumulate(floats, max)", "accumulate(u, max)"),
    ("accumulate_min", "accumulate(floats, min)", "accumulate(u, min)"),
    ("last_scan", "last(scan(repeat(2, i % 9 + 1000), x, (+)))", "last(scan(ints, x, (+)))"),
    ("last_scan_range", "last(iterate(x, i, sqrt))", "last(scan(range(-len(ints)), 0, (+)))"),
    ("last_iterate", "last(iterate(x, u, sqrt))", "last(iterate(x, u, sqrt))"),
    ("index_scan_range", "iterate(x, i + 1, sqrt)[i]", "iterate(x, i, sqrt)[j]"),
    ("index_iterate", "iterate(x, u + 1, sqrt)[u]", "iterate(x, u, sqrt)[u]"),
    ("map_identity", "map(ints, identity)", "map(u, identity)"),
    ("filter_all", "filter(ints, _ -> true)", "filter(u, _ -> true)"),
    ("count_all", "count(ints, constant(true))", "count(u, constant(true))"),
    ("sort_by_identity", "sort_by(ints, identity)", "sort_by(u, identity)"),
    ("reduce_max", "reduce(ints, max)", "reduce(u, max)"),
    ("reduce_min", "reduce(ints, min)", "reduce(u, min)"),
    ("fold_max", "fold(map(range(1000), $ % 7 + i), i, max)", "fold(floats, x, max)"),
    ("fold_min", "fold(map(range(1000), $ % 7 + i), i, min)", "fold(floats, x, min)"),
    (
        "fold_count",
        "fold(u, 0, (n, e) -> if e > 1 { n + 1 } else { n })",
        "fold(u, 0, (n, e) -> if e.ok { n + 1 } else { n })",
    ),
    ("fold_append", "fold(u, [], (r, e) -> append(r, e * 2))", ""),
    ("fold_adjoin", "fold(u, [], (r, e) -> r ++ [e * 2])", ""),
    (
        "fold_append_if",
        "fold(u, [], (r, e) -> if e > 1 { append(r, e) } else { r })",
        "fold(u, [], (r, e) -> if e.ok { append(r, e) } else { r })",
    ),
    (
        "fold_adjoin_if",
        "fold(u, [], (r, e) -> if e > 1 { r ++ [e] } else { r })",
        "fold(u, [], (r, e) -> if e.ok { r ++ [e] } else { r })",
    ),
    ("fold_spread", "fold(u, [], (r, e) -> [...r, e * 2])", ""),
    (
        "fold_spread_if",
        "fold(u, [], (r, e) -> if e > 1 { [...r, e] } else { r })",
        "fold(u, [], (r, e) -> if e.ok { [...r, e] } else { r })",
    ),
    ("add_zero", "i + 0", "x + 0"),
    ("zero_add", "0 + i", "0 + x"),
    ("sub_zero", "x - 0", "u - 0"),
    ("mul_one", "x * 1", "u * 1"),
    ("one_mul", "1 * x", "1 * u"),
    ("mul_zero", "i * 0", "x * 0"),
    ("zero_mul", "0 * i", "0 * x"),
    ("sub_self", "i - i", "x - x"),
    ("div_one", "x / 1", "i / 1"),
    ("floor_div_one", "i // 1", "x // 1"),
    ("div_power_of_two", "i / 8", "i / 10"),
    ("pow_one", "i ^ 1", "u ^ 1"),
    ("pow_two", "x ^ 2", "u ^ 2"),
    ("mod_mod", "i % j % j", "x % j % j"),
    ("neg_neg", "-(-x)", "-(-i)"),
    ("abs_abs", "abs(abs(x))", "abs(abs(u))"),
    ("float_of_float", "float(x)", "float(i)"),
    ("int_of_int", "int(i)", "int(x)"),
    ("floor_of_int", "floor(i)", "floor(x)"),
    ("not_not", "!(!b)", "!(!u)"),
    ("not_equal", "!(x == u)", ""),
    ("not_unequal", "!(x != u)", ""),
    ("not_less", "!(i < j)", "!(x < j)"),
    ("not_at_most", "!(i <= j)", "!(x <= j)"),
    ("not_greater", "!(i > j)", "!(i > x)"),
    ("not_at_least", "!(i >= j)", "!(i >= x)"),
    ("equal_self", "i == i", "x == x"),
    ("equal_true", "b == true", "u == true"),
    ("and_true", "b && true", "u && true"),
    ("or_false", "b || false", "u || false"),
    ("if_true_false", "if b { true } else { false }", "if u { true } else { false }"),
    ("if_not", "if !b { x * 2 } else { x }", "if !u { x * 2 } else { x }"),
    ("if_same", "if b { s } else { s }", "if u { s } else { s }"),
    ("first_sort", "first(sort(ints))", "first(sort(floats))"),
    ("last_sort", "last(sort(ints))", "last(sort(floats))"),
    ("len_sort", "len(sort(ints))", "len(sort(u))"),
    ("sort_sort", "sort(sort(ints))", "sort(sort(u))"),
    ("sort_reverse", "sort(reverse(ints))", "sort(reverse(floats))"),
    ("count_sort", "count(sort(floats), $ > 1)", "count(sort(floats), log)"),
    ("sum_sort", "sum(sort(ints))", "sum(sort(floats))"),
    ("sum_reverse", "sum(reverse(ints))", "sum(reverse(floats))"),
    ("reverse_reverse", "reverse(reverse(floats))", "reverse(reverse(u))"),
    ("first_reverse", "first(reverse(floats))", "first(reverse(u))"),
    ("last_reverse", "last(reverse(floats))", "last(reverse(u))"),
    ("len_reverse", "len(reverse(floats))", "len(reverse(u))"),
    ("len_range", "len(range(i))", "len(range(u))"),
    ("len_adjoin", "len(ints ++ floats)", "len(u ++ v)"),
    ("take_reverse", "take(reverse(ints), 3)", "take(reverse(ints), i)"),
    ("slice_sorted", "slice(sort(floats), i, j)", "slice(sort(u), i, j)"),
    ("take_sorted", "take(sort(floats), 3)", "take(sort(u), 3)"),
    ("take_last_sorted", "take_last(sort(floats, b), 3)", "take_last(sort(floats), i)"),
    ("first_sorted", "first(sort(floats))", "first(sort(u))"),
    ("last_sorted", "last(sort(floats))", "last(sort(u))"),
    ("index_sorted", "sort(map(range(1000), $ * x))[i % 10 + 1]", "sort(floats)[i]"),
    ("slice_sorted_by", "slice(sort_by(ints, abs), i, j)", "slice(sort_by(u, abs), i, j)"),
    ("take_sorted_by", "take(sort_by(ints, abs), 3)", "take(sort_by(u, abs), 3)"),
    ("take_last_sorted_by", "take_last(sort_by(ints, abs), 3)", "take_last(sort_by(u, abs), 3)"),
    ("first_sorted_by", "first(sort_by(ints, abs))", "first(sort_by(u, abs))"),
    ("last_sorted_by", "last(sort_by(ints, abs, true))", "last(sort_by(u, abs))"),
    ("row_products", "map(u, r -> sum(r * v))", "map(u, r -> sum(r * v))"),
    ("map_products", "map(u, r -> map(v, c -> sum(r * c)))", "map(u, r -> map(v, c -> sum(r * c)))"),
    ("table_products", "table(u, v, (r, c) -> sum(r * c))", "table(u, v, (r, c) -> sum(r * c))"),
    ("table_plus", "table(ints, floats, (+))", "table(u, v, (+))"),
    ("table_minus", "table(ints, floats, (-))", "table(u, v, (-))"),
    ("table_times", "table(ints, floats, (*))", "table(u, v, (*))"),
    ("table_over", "table(ints, floats, (/))", "table(u, v, (/))"),
    (
        "stencil_sum_fill",
        "stencil(u, [3, 3], flatten >> sum, fill = 0)",
        "stencil(v, [3, 3], flatten >> sum, fill = 0)",
    ),
    (
        "stencil_sum_wrap",
        "stencil(u, [3, 3], flatten >> sum, wrap = true)",
        "stencil(v, [3, 3], flatten >> sum, wrap = true)",
    ),
    (
        "stencil_cell_fill",
        "stencil(u, [3, 3], w -> sum(flatten(w)) - w[1][1], fill = 0)",
        "stencil(v, [3, 3], w -> sum(flatten(w)) - w[1][1], fill = 0)",
    ),
    (
        "stencil_cell_wrap",
        "stencil(u, [3, 3], w -> sum(flatten(w)) - w[1][1], wrap = true)",
        "stencil(v, [3, 3], w -> sum(flatten(w)) - w[1][1], wrap = true)",
    ),
    ("group_len", "group_by(u, $ % 3, len)", "group_by(u, log, len)"),
    ("map_group_len", "map(group_by(u, $ % 3), len($.items))", ""),
    ("len_group", "len(group_by(u, $ % 3))", ""),
    ("len_tally", "len(tally(u))", ""),
    ("tally_map", "tally(map(ints, abs))", "tally(map(u, abs))"),
    ("unique_map", "unique(map(ints, abs))", "unique(map(u, abs))"),
    ("group_map", "group_by(ints, $ % 3, 'map($ * 2) 'sum)", "group_by(u, $ % 3, 'map($ * 2) 'sum)"),
    (
        "map_group_map",
        "map(group_by(ints, $ % 3), g -> sum(map(g.items, abs)))",
        "map(group_by(u, $ % 3), g -> sum(map(g.items, abs)))",
    ),
    ("join_zip", "join_by(ints, floats, abs)", "join_by(ints, floats, log)"),
    ("join_zip_by_two", "join_by(ints, floats, abs, floor)", "join_by(ints, floats, abs, u)"),
    ("dict_zip", "dict(zip(ints, floats))", "dict(zip(u, v))"),
    ("dict_map", "dict(map(ints, [$0 % 3, $0]))", "dict(map(u, [$0 % 3, $0]))"),
    ("find_tally", "find(tally(chars(s)), $.key == \"a\")", "find(tally(u), $.key == \"a\")"),
    (
        "filter_contains",
        "let r = map(range(1000), $ * i); filter(range(1000), e -> contains(r, e))",
        "filter(u, e -> contains(v, e))",
    ),
    (
        "count_contains",
        "let r = map(range(1000), $ * i); count(range(1000), e -> !contains(r, e))",
        "count(u, e -> contains(v, e))",
    ),
    (
        "map_contains",
        "let r = map(range(1000), $ * i); map(range(1000), e -> contains(r, -e))",
        "map(u, e -> contains(v, e))",
    ),
    ("count_character", "count(chars(str(i)), $ == \"1\")", "count(chars(str(i)), $ == 1)"),
    ("count_in_text", "count(s, $ == \"1\")", "count(s, $ == 1)"),
    ("count_positive", "count(ints, $ > 1) > 0", "count(u, $ > 1) > 0"),
    ("count_nonzero", "count(ints, $ > 1) != 0", "count(u, $ > 1) != 0"),
    ("count_zero", "count(ints, $ > 1) == 0", "count(u, $ > 1) == 0"),
    ("filter_empty", "filter(ints, $ > 1) == []", "filter(u, $ > 1) == []"),
    ("filter_nonempty", "filter(ints, $ > 1) != []", "filter(u, $ > 1) != []"),
    ("take_filter", "take(filter(floats, $ > 1), 3)", "take(filter(ints, 10 // $ > 1), 3)"),
    ("take_filter_map", "floats 'map(sqrt) 'filter($ > 1) 'take(3)", "ints 'map(10 // $) 'filter($ > 1) 'take(3)"),
    ("first_filter", "first(filter(ints, $ > 1))", "first(filter(u, $ > 1))"),
];

/// Each normal form, a rule, and an expression that the rule matches only through it.
const NORMAL_FORMS: &[(&str, &str, &str)] = &[
    ("index_first", "first(unique(?xs)) => ?xs", "unique(u)[0]"),
    ("index_last", "unique(?xs)[-1] => ?xs", "last(unique(u))"),
    ("range_from_zero", "sum(range(?n)) => ?n", "sum(range(0, i))"),
    ("sort_ascending", "unique(sort(?xs)) => ?xs", "unique(sort(u, false))"),
    ("sort_by_ascending", "unique(sort_by(?xs, ?f, false)) => ?xs", "unique(sort_by(u, abs))"),
    ("add_commutes", "maximum(?xs) + minimum(?xs) => ?xs", "minimum(ints) + maximum(ints)"),
    ("mul_commutes", "?x * 3 => ?x", "3 * u"),
    ("less_turns", "?x < 3 => ?x", "3 > u"),
    ("at_most_turns", "?x >= 3 => ?x", "3 <= u"),
    ("and_commutes", "bit_and(?x, 3) => ?x", "bit_and(3, u)"),
    ("or_commutes", "bit_or(?x, 3) => ?x", "bit_or(3, u)"),
    ("xor_commutes", "bit_xor(?x, 3) => ?x", "bit_xor(3, u)"),
    ("equal_commutes", "?x == 3 => ?x", "3 == u"),
    ("unequal_commutes", "?x != 3 => ?x", "3 != u"),
    ("min_commutes", "min(?x, 3) => ?x", "min(3, i)"),
    ("max_commutes", "max(?x, 3) => ?x", "max(3, i)"),
];

/// Whether a rule named `r` is in the steps to the code that is chosen.
fn is_used(source: &str, rule: &str, options: Options) -> bool {
    let options = Options { explain: true, ..options };
    let report = try_optimizing(source, &format!("rule r: {rule}"), options).unwrap().report;
    let mut steps = report.functions.iter().flat_map(|it| &it.searches).flat_map(|search| &search.steps);
    steps.any(|step| step.rule.as_deref() == Some("r"))
}

#[test]
fn a_pattern_matches_up_to_normal_forms() {
    for (name, rule, expression) in NORMAL_FORMS {
        assert!(is_used(&with_values(expression), rule, Options::default()), "{name}");
        let without = Options { without_rules: vec![name.to_string()], ..Options::default() };
        assert!(!is_used(&with_values(expression), rule, without), "{name}");
    }
}

/// A rule, an expression that it rewrites, and one that it must leave alone.
const MATCHES: &[(&str, &str, &str)] = &[
    // Guards.
    ("?x // ?a // ?b => ?x // (?a * ?b) if int(?x), ?a > 0, ?b > 0", "i // 3 // 5", "i // 3 // -5"),
    ("?x % ?a % ?b => ?x % ?b if int(?x), (?a % ?b) == 0", "i % 12 % 4", "i % 12 % 5"),
    ("?x % ?a % ?b => ?x % ?b if int(?x), ?a % ?b == 0", "i % 12 % 4", "i % 12 % 0"),
    ("abs(?x) => ?x if nonneg(?x)", "abs(i % 10 * 3)", "abs(i % 10 - 1)"),
    ("abs(?x) => ?x if ?x >= 0 && ?x < 100", "abs(len(ints) % 7)", "abs(len(ints))"),
    ("?x - 1 + 1 => ?x if int(?x) || ?x: [int]", "ints - 1 + 1", "x - 1 + 1"),
    ("?x - 1 + 1 => ?x if !(float(?x) || callable(?x))", "i - 1 + 1", "x - 1 + 1"),
    ("-(-?x) => ?x if ?x: [float]", "-(-floats)", "-(-u)"),
    ("sum(?xs) => 0 if ?xs: [int(0..0)] && false || nonempty(?xs)", "sum([i, j])", "sum(take(ints, 0))"),
    (
        "last(map(?xs, ?f)) => ?f(last(?xs)) if total(?f), array(?xs)",
        "last(map(range(i), $ % 10 + 1))",
        "last(map(range(i), $ + 2))",
    ),
    // Tests in the run.
    ("len(unique(?xs)) => 1 if ?xs: [bool], len(?xs) == 1", "len(unique(u))", "len(unique(map(ints, abs)))"),
    ("?x * 3 => ?x if int(?x) || float(?x)", "(if b { i } else { x }) * 3", "(if b { i } else { s }) * 3"),
    // Branches.
    ("if ?x < 0 { -?x } else { ?x } => abs(?x) if int(?x)", "if i < 0 { -i } else { i }", "if i < 0 { -j } else { i }"),
    (
        "if ?c { ?a + ?x } else { ?a + ?y } => ?a + (if ?c { ?x } else { ?y })",
        "if b { i + j } else { i + 3 }",
        "if b { i + 1 // j } else { i + 3 }",
    ),
    (
        "(?a && ?b) || (?a && ?c) => ?a && (?b || ?c) if bool(?a), bool(?b), bool(?c)",
        "(b && i > 0) || (b && j > 0)",
        "(b && i > 0) || (b && 1 // j > 0)",
    ),
    (
        "if ?c { if ?c { ?x } else { ?y } } else { ?z } => if ?c { ?x } else { ?z }",
        "if b { if b { i } else { j } } else { 0 }",
        "if b { if u { i } else { j } } else { 0 }",
    ),
    // Functions.
    ("count(?xs, x -> x == ?v) > 1 => contains(?xs, ?v)", "count(u, $ == 3) > 1", "count(u, e -> e == e) > 1"),
    (
        "count(?xs, x -> x == ?v) > 1 => contains(?xs, ?v)",
        "count(u, e -> i % 5 == e) > 1",
        "count(u, e -> e == 1 // i) > 1",
    ),
    ("map(?xs, x -> ?c) => repeat(?c, len(?xs))", "map(u, e -> 0)", "map(u, e -> { assert(e); 0 })"),
    (
        "sum(map(?xs, x -> ?c * ?f(x))) => ?c * sum(map(?xs, ?f))",
        "sum(map(u, e -> i * (e + 1)))",
        "sum(map(u, e -> e * (e + 1)))",
    ),
    (
        "map(?xs, x -> if ?p(x) { ?f(x) } else { 0 }) => ?xs",
        "map(u, e -> if e > 0 { 1 // e } else { 0 })",
        "map(u, e -> { let q = 1 // e; if e > 0 { q } else { 0 } })",
    ),
    ("map(?xs, ?f) ++ map(?ys, ?f) => ?xs", "map(u, $ + 1) ++ map(v, $ + 1)", "map(u, $ + 1) ++ map(v, $ + 2)"),
    (
        "map(?xs, x -> ?f(x, bit_or(?g(x), 0))) => ?xs",
        "map(ints, e -> e + bit_or(1 // e, 0))",
        "map(ints, e -> if e != 0 { bit_or(1 // e, 0) } else { 0 })",
    ),
    (
        "map(?xs, x -> [?f(x), ?g(x)]) => ?xs",
        "map(u, e -> [sum(e), len(e)])",
        "map(u, e -> { let t = sum(e); [t + 1, t * 2] })",
    ),
    // Shared values.
    (
        "bit_xor(bit_xor(?x, ?y), ?y) => ?x",
        "let t = bit_xor(i, j); print(t); bit_xor(t, j)",
        "let t = bit_xor(i, j); print(t); bit_xor(t, 1)",
    ),
    // Costs.
    (
        "if ?x < ?y { ?x } else { ?y } => min(?x, ?y) if int(?x), int(?y)",
        "if i < j { i } else { j }",
        "if x < j { x } else { j }",
    ),
    (
        "fold(?xs ++ ?ys, ?v, ?f) => fold(?ys, fold(?xs, ?v, ?f), ?f)",
        "fold(ints ++ floats, 0, (-))",
        "fold(ints, 0, (-))",
    ),
];

#[test]
fn a_pattern_matches_what_it_says_and_no_more() {
    let rewrites = |rule, expression| is_used(&with_values(expression), rule, Options::default());
    let slips = MATCHES.iter().filter(|(rule, fires, near_miss)| !rewrites(rule, fires) || rewrites(rule, near_miss));
    assert_eq!(slips.collect::<Vec<_>>(), [&("", "", ""); 0]);
}

#[test]
fn a_global_matches_a_name_inside_a_function() {
    let source = "let n = len(args()); fn f(xs) { count(xs, x -> x == n) > 1 }; [f, f]";
    assert!(is_used(source, "count(?xs, x -> x == ?v) > 1 => contains(?xs, ?v)", Options::default()));
}

#[test]
fn a_guard_can_name_an_object() {
    let source = |ty| format!("object V {{ x: num }}; object W {{ x: num }}; (v: {ty}) -> len(v) + 3");
    assert!(is_used(&source("V"), "len(?v) + 3 => 4 if ?v: V", Options::default()));
    assert!(!is_used(&source("W"), "len(?v) + 3 => 4 if ?v: V", Options::default()));
}

#[test]
fn a_guard_that_is_not_proven_is_tested_in_the_run() {
    let expected = "func([arg(0) type \"array\" eq if([arg(0) len], [arg(0) reverse len])], fn(xs), 1)";
    assert_eq!(code("xs -> len(reverse(xs))"), expected);
}

#[test]
fn a_rule_sees_a_thunk_that_might_be_a_fork() {
    let searches = |source| count_words(&optimized(source), |word| matches!(word, Word::Builtin(Builtin::Any, _)));
    assert_eq!(searches("(xs, k) -> count(xs, $ > k) > 0"), 1);
    assert_eq!(searches("({xs, k}) -> filter(xs, $ > k) != []"), 1);
    // Where no rule gains, nothing is written twice.
    assert_eq!(code("(xs, k) -> xs |> map($ + k) |> map($ * k)").matches(" map").count(), 2);
}

#[test]
fn versions_inside_each_other_do_not_double_the_code_at_each_level() {
    let size = |depth| {
        let inner = (0..depth)
            .rev()
            .fold(format!("x{depth}"), |inner, at| format!("first(sort_by(x{at}, x{} -> {inner}))", at + 1));
        count_words(&optimized(&format!("x0 -> {inner}")), |_| true)
    };
    assert!(size(12) < size(6) + 100);
}

#[test]
fn a_test_in_the_run_stores_no_stream() {
    for source in [
        "(n: int, k) -> count(map(range(n), i -> k[i]), $ > 1) > 0",
        "(n: int) -> last(scan(repeat(2, n), 1, (*)))",
        "(xs, k) -> fold(xs * k, 0, max)",
        "n -> { let ys = map(range(n), abs); [sum(ys), len(map(ys, type))] }",
    ] {
        assert!(!code(source).contains("if("), "{source}");
    }
}

/// With seven operands there are 2^7 - 1 sets of them, and so as many classes.
#[test]
fn saturation_is_reached_only_when_all_is_found() {
    let rules = "rule swap: wrap_add(?a, ?b) => wrap_add(?b, ?a)
        rule turn: wrap_add(?a, wrap_add(?b, ?c)) => wrap_add(wrap_add(?a, ?b), ?c)";
    let source =
        "(a, b, c, d, e, f, g) -> wrap_add(a, wrap_add(b, wrap_add(c, wrap_add(d, wrap_add(e, wrap_add(f, g))))))";
    let options = Options { explain: true, egraph_nodes: 1_000_000, egraph_rounds: 100, ..Options::default() };
    let report = try_optimizing(source, rules, options).unwrap().report;
    let search = &report.functions[0].searches[0];
    assert_eq!((search.stop, search.classes.len()), (SearchEnd::Saturated, 127));
}

#[test]
fn each_shipped_rule_fires_and_refuses_a_near_miss() {
    assert_eq!(
        shipped_rules().map(|(name, _)| name).collect::<Vec<_>>(),
        RULES.iter().chain(NORMAL_FORMS).map(|row| row.0).collect::<Vec<_>>()
    );
    let mut slips = Vec::new();
    for (&(rule, fires, near_miss), (_, text)) in RULES.iter().zip(shipped_rules()) {
        let mut expect = |holds: bool, slip: &str| slips.extend((!holds).then(|| format!("{rule} {slip}")));
        let source = with_values(fires);
        let with = explained(&source, "");
        expect(matches_of(&with.report, rule).any(|it| it.applied + it.versioned > 0), "does not fire");
        let without_rules = vec![rule.to_owned()];
        let without = try_optimizing(&source, "", Options { without_rules, ..Options::default() });
        expect(with.program != without.unwrap().program, "is not chosen");

        // A function that is taken out of another is always callable.
        assert_eq!(near_miss.is_empty(), !text.contains("  if ") || text.ends_with("  if callable(?f)"), "{rule}");
        if !near_miss.is_empty() {
            let report = explained(&with_values(near_miss), "").report;
            // Its only guard is on the inner call. An effect there ends the tree, so the rule is never asked.
            let is_asked = rule != "flatten_map";
            let is_in_doubt = |it: &Matches| !it.refused.is_empty() || it.versioned > 0;
            expect(matches_of(&report, rule).any(is_in_doubt) == is_asked, "is not asked about its near miss");
            expect(matches_of(&report, rule).all(|it| it.applied == 0), "takes a near miss");
        }
    }
    assert_eq!(slips, [""; 0]);
}

#[test]
fn a_rule_cannot_lose_a_failure() {
    assert_eq!(code("(10 // len(args())) * 0"), "10 args len idiv drop 0");
    assert_eq!(code("(len(args()) % 3) * 0"), "0");
}

#[test]
fn every_bracketing_of_a_chain_is_one_block() {
    let flat = "func([arg(0) func([arg(0) 1 plus 2 times 3 minus], 1, 1) map], 1, 1)";
    assert_eq!(code("'map($ + 1) 'map($ * 2) 'map($ - 3)"), flat);
    assert_eq!(code("'map(($ + 1) >> ($ * 2)) 'map($ - 3)"), flat);
}

const SLOW: &str = "fn slow(n) { sum(range(n + 1)) }";

#[test]
fn a_rule_about_a_function_fires_before_that_is_inlined() {
    let rule = "rule closed_form: slow(?n) => ?n * (?n + 1) // 2";
    let direct = explained(&format!("{SLOW}; slow(len(args()))"), rule);
    assert_eq!(one_line(&direct.program), "args len set_local(0) local(0) local(0) 1 plus times 2 idiv");
    for source in ["slow(1_000_000)", "map(map(args(), len), slow)", "fn g(k) { slow(k) + 1 }; g"] {
        assert!(!one_line(&explained(&format!("{SLOW}; {source}"), rule).program).contains("range"), "{source}");
    }
}

#[test]
fn a_function_that_a_rule_leaves_alone_is_still_inlined() {
    let source = format!("{SLOW}; slow(parse_json(args()[0]))");
    assert_eq!(explained(&source, "rule r: slow(?n) => 0 if const(?n)").program, optimized(&source));
}

#[test]
fn a_right_side_may_branch() {
    let rule = "rule guarded: slow(?n) => if ?n < 0 { 0 } else { ?n * (?n + 1) // 2 }";
    let expected = "args len 1 minus set_local(0) local(0) 0 lt if([0], [local(0) local(0) 1 plus times 2 idiv])";
    assert_eq!(one_line(&explained(&format!("{SLOW}; slow(len(args()) - 1)"), rule).program), expected);
}

#[test]
fn of_two_sides_that_cost_the_same_the_right_one_is_chosen() {
    assert_eq!(one_line(&explained("len(args()) + 5", "rule r: ?x + 5 => 5 + ?x").program), "5 args len plus");
}

#[test]
fn a_search_explains_its_steps() {
    let report = explained("(i: int) -> (i + 0) * 1", "").report;
    let steps = &report.functions[0].searches[0].steps;
    let mut rules: Vec<&str> = steps.iter().filter_map(|step| step.rule.as_deref()).collect();
    rules.sort_unstable();
    assert_eq!(rules, ["add_zero", "mul_one"]);
    assert_eq!(steps[2].term.body.to_string(), "arg(0)");
}

#[test]
fn an_explosive_rule_stops_at_the_bounds() {
    let rules =
        "rule grow: ?a + ?b => (?a + 1) + (?b - 1)\nrule swap: ?a + ?b <=> ?b + ?a\nrule wrap: ?a => [?a][0] * 3 / 3";
    let options = Options { explain: true, egraph_nodes: 300, ..Options::default() };
    let report = try_optimizing("(a, b, c) -> a + b + c", rules, options).unwrap().report;
    let searches = &report.functions[0].searches;
    assert!(searches.iter().any(|search| search.stop == SearchEnd::Nodes));
    assert!(searches.iter().flat_map(|search| &search.rounds).all(|round| round.nodes < 320));
}

#[test]
fn a_bad_rule_is_refused() {
    for (rules, message) in [
        ("rule r: ?x + 0 => ?x\nrule r: ?x * 1 => ?x", "there is already a rule named `r`"),
        ("rule r: ?x + 0 => ?x if len(?x)", "a guard must give a bool, and have no effect"),
        ("rule r: 1 + 1 => 3", "this side of the rule is a constant"),
        ("rule r: [?a, ?b][0] => ?b", "the value of this side does not depend on `?b`, so nothing binds it"),
        ("rule r: { print(?a); ?a } => ?a", "this side of the rule cannot be searched for"),
    ] {
        let faults = try_optimizing("1", rules, Options::default()).err().unwrap();
        assert_eq!((faults[0].kind, &faults[0].message[..]), (ErrorKind::Rule, message));
        assert!(!faults[0].primary.span.is_none(), "{rules}");
    }
    let options = Options { without_rules: vec!["map_mpa".to_owned()], ..Options::default() };
    assert_eq!(try_optimizing("1", "", options).err().unwrap()[0].help.as_deref(), Some("did you mean `map_map`?"));
}
