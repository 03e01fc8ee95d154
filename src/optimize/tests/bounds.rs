use std::fmt::Write;

use super::*;

fn size(program: &Program) -> usize {
    count_words(program, |_| true)
}

#[test]
fn five_hundred_maps_are_one_loop() {
    let program = optimized(&format!("$ {} |> sum", "|> map($ * 3 + 1)".repeat(500)));
    assert_eq!(count_words(&program, |word| matches!(word, Word::Fused(_))), 1);
    assert!(count_words(&program, |word| matches!(word, Word::Func(_))) <= 3);
}

#[test]
fn inlining_does_not_explode() {
    let mut doubling = "fn f0(x) { x + 1 }\n".to_owned();
    (1..60).for_each(|level| writeln!(doubling, "fn f{level}(x) {{ f{0}(f{0}(x)) }}", level - 1).unwrap());
    assert!(size(&optimized(&(doubling + "f59"))) < 3000);
    let twice = "fn twice(f) { x -> f(f(x)) }; twice(twice)(twice)(twice)(twice)($ + 1)";
    assert!(size(&optimized(twice)) < 20_000);
    assert!(size(&optimized("let w = f -> map(args(), _ -> [f(f), f(f)]); w(w)")) < 20_000);
}

#[test]
fn a_chain_that_hands_a_constant_on_is_not_copied_at_each_call() {
    let mut source = "fn f0(xs, k) { k }\n".to_owned();
    for level in 1..100 {
        let total = format!("let total = sum(xs |> map($ * {level} + k) |> filter($ % 3 != 1)) + len(xs)");
        let rest = format!("if total > {level} {{ total - k }} else {{ f{}(xs, k + 1) }}", level - 1);
        writeln!(source, "fn f{level}(xs, k) {{ {total}; {rest} }}").unwrap();
    }
    let calls: Vec<String> = (0..100).map(|level| format!("f{level}(range(len(args())), {level})")).collect();
    // Each function is about 40 words.
    assert!(size(&optimized(&format!("{source}[{}]", calls.join(", ")))) < 100 * 40 * 6);
}

#[test]
fn threads_and_explanations_do_not_change_the_code() {
    let mut source = String::new();
    for index in 0..800 {
        let stages = format!("map($ * {index}) |> map($ + scale(k)) |> filter($ % 3 == 0) |> filter($ > k + 0) |> sum");
        writeln!(source, "fn f{index}(xs: [int], k: int) {{ xs |> {stages} }}").unwrap();
    }
    let names: Vec<String> = (0..800).map(|index| format!("f{index}")).collect();
    write!(source, "let scale = $ * 1;\n[{}]", names.join(", ")).unwrap();
    let with = |threads, explain| {
        try_optimizing(&source, "", Options { threads, explain, ..Options::default() }).unwrap().program
    };
    let alone = with(Some(1), false);
    assert!(size(&alone) >= crate::optimize::PARALLEL_SIZE);
    assert!(alone == with(Some(3), true));
}

#[test]
fn nested_callbacks_are_optimized_once() {
    let nested = |array: &str, depth: usize| {
        let wrap = |inner, level| format!("sum(map({array}, x{level} -> x{level} + {inner}))");
        size(&optimized(&format!("(xs, n: int) -> {}", (0..depth).fold("n".to_owned(), wrap))))
    };
    assert!(nested("range(n)", 24) < 3 * nested("range(n)", 12));
    // A fork needs each callback as it was, with those inside it.
    assert!(nested("xs", 24) < 5 * nested("xs", 12));
}

#[test]
fn a_large_closure_with_two_uses_is_written_once() {
    let nested = |inner_with: fn(String) -> String, depth: usize| {
        size(&optimized(&format!("(xs, u) -> {}", (0..depth).fold("u".to_owned(), |inner, _| inner_with(inner)))))
    };
    let stored = |inner| format!("{{ let f = y -> [y, {inner}]; if u {{ [f] }} else {{ [f, 1] }} }}");
    let guarded = |inner| format!("map(xs, sum(map($, y -> y + {inner})) + u)");
    let hoisted = |inner| format!("map(range(3), x -> {{ let f = y -> [y, {inner}]; [x, f, reverse([f, u])] }})");
    for wrap in [stored as fn(String) -> String, guarded, hoisted] {
        assert!(nested(wrap, 40) < 2 * nested(wrap, 20));
    }
}
