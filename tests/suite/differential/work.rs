//! Compares work, not output: a generated loop over some state takes linear work at `-O0`, and at most a constant times
//! that at the default level.

use dollop::Level;
use dollop::testing::{self, Language, Setup};
use fastrand::Rng;

const SIZE: u64 = 2500;
/// The nursery is an eighth of the memory, so with this little for each step, even small runs fill it.
const BYTES_PER_STEP: usize = 640;
/// How many times the work of `-O0` the default level may take.
const FACTOR: u64 = 4;

/// A kind of state `s`: its type, first values, and steps that keep it from getting empty. Each step sees the int `i`.
struct State {
    ty: &'static str,
    starts: &'static [&'static str],
    steps: &'static [&'static str],
}

const STATES: &[State] = &[
    State {
        ty: "[int(0..9999999)]",
        starts: &["range(n)", "repeat(1, n)"],
        steps: &[
            "append(s, i)",
            "[...skip_last(s, 1), i]",
            "skip_last(s, 3) ++ [i, i, i]",
            "[i, ...skip(s, 1)]",
            "[i] ++ s",
            "append(skip(s, 1), s[0])",
            "set(s, i % len(s), i)",
            "set(set(s, i % len(s), s[-1]), -1, s[i % len(s)])",
            "set(s, -1, maximum(slice(s, i % 900, i % 900 + 30)))",
            "set(s, 0, first(skip_while(s, x -> x < 0)))",
            "if i == 7 { range(n) } else { s }",
        ],
    },
    State {
        ty: "[str]",
        starts: &["repeat(\"a\", n)"],
        steps: &["[...skip_last(s, 1), \"b\"]", "[\"c\", ...skip_last(s, 1)]", "set(s, i % len(s), s[0])"],
    },
    State {
        ty: "[[int]]",
        starts: &["repeat(range(n // 100), 100)"],
        steps: &["set(s, i % 100, set(s[i % 100], i % len(s[i % 100]), i))", "set(s, i % 7, append(s[i % 7], i))"],
    },
    State {
        ty: "[[int]]",
        starts: &["chunks(range(3 * n), 3)", "transpose(chunks(range(n), 100))"],
        steps: &[
            "set(s, i % len(s), set(s[i % len(s)], i % 3, i))",
            "if len(s) > 50 { skip(s, 1) } else { s }",
            "append(skip(s, 1), s[0])",
            "s ++ take(s, 2)",
        ],
    },
    State {
        ty: "dict",
        starts: &["dict()", "dict(enumerate(range(n // 10)))"],
        steps: &[
            "put(s, i // 10, i)",
            "remove(s, i // 10 - 3)",
            "if has(s, -1) { s } else { put(s, -1, range(n)) }",
            "if i < 0 { put(s, -2, range(n)) } else { s }",
            "put(s, -3, append(get(s, -3) ?? [], i))",
        ],
    },
    State {
        ty: "record",
        starts: &["from_entries(map(range(1000), i -> [str(-i), i]))"],
        steps: &["put(s, str(i // 10), i)", "{...s, [\"k\\(i // 20)\"]: i, last: i}", "remove(s, str(i // 10 - 99))"],
    },
    State {
        ty: "str",
        starts: &["\"é\"", "join(repeat(\"aé\", n))"],
        steps: &["s ++ s[-1]", "s ++ str(len(s) % 10)", "skip(s ++ \"ü\", 1)", "s ++ s[i % len(s)]"],
    },
];

/// Ways to take `n` steps from `start`.
const LOOPS: &[&str] = &[
    "fold(range(n), start, step)",
    "fold(chars(join(repeat(\"日\", 2 * n))), [start, 0], ([s, i], c) -> [if i % 2 == 0 { step(s, i // 2) } else { s }, i + len(c)])[0]",
    "{ fn go(s, i) { if i == n { s } else { go(step(s, i), i + 1) } }; go(start, 0) }",
    "until({s: start, i: 0}, $.i == n, r -> {s: step(r.s, r.i), i: r.i + 1}).s",
    "chars(join(repeat(\"é\", 2 * n))) |> map(ord) |> fold(start, (s, code) -> step(s, code))",
];

/// The first seeds take each step alone, since one step may hide the fault of another. Later ones add more at random.
fn program(seed: u64) -> String {
    let all: Vec<_> = STATES.iter().flat_map(|state| state.steps.iter().map(move |step| (state, *step))).collect();
    let (mut random, seed) = (Rng::with_seed(seed), seed as usize);
    let ((state, first), looped) = (all[seed % all.len()], LOOPS[seed % LOOPS.len()]);
    let more = if seed < all.len() { 0 } else { random.usize(1..=2) };
    let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
    let steps: String = [first]
        .into_iter()
        .chain((0..more).map(|_| pick(state.steps)))
        .map(|step| format!("let s = {step}; "))
        .collect();
    let start = pick(state.starts);
    let declared = if random.bool() { format!(": {}", state.ty) } else { String::new() };
    format!("fn run(n) {{\n  let start = {start}\n  fn step(s{declared}, i) {{ {steps}s }}\n  len({looped})\n}}")
}

/// What a run printed, and its counts of allocated bytes, collections and dispatches.
fn run(program: &str, size: u64, level: Level) -> (String, [u64; 3]) {
    let max_memory = BYTES_PER_STEP * size as usize;
    let setup = Setup { level, eager_kernels: level == Level::O2, counting: true, max_memory, ..Setup::default() };
    let outcome = testing::run(&format!("{program}\nrun({size} + len(args()))"), Language::Dollop, &setup);
    assert!(outcome.failure.is_none(), "{level:?}, n = {size}:\n{program}\n{}", outcome.failure.unwrap());
    (outcome.printed, [outcome.bytes_allocated, outcome.collections, outcome.dispatches])
}

#[test]
fn stateful_loops_take_linear_work_at_every_level() {
    /// Each with what is too little to count.
    const COUNTS: [(&str, u64); 3] = [("bytes", 1 << 16), ("collections", 1), ("dispatches", 100)];
    for seed in super::seeds(40) {
        let program = super::shown(seed, program(seed));
        let assert_within = |work: [u64; 3], factor: u64, base: [u64; 3], what: &str| {
            for (((name, slack), work), base) in COUNTS.into_iter().zip(work).zip(base) {
                assert!(
                    work <= factor * (base + slack),
                    "seed {seed}: {work} {name} {what}, against {base}:\n{program}"
                );
            }
        };
        let [small, large] = [SIZE, 10 * SIZE].map(|size| {
            let ((wanted, plain), (printed, fast)) = (run(&program, size, Level::O0), run(&program, size, Level::O2));
            assert_eq!(printed, wanted, "seed {seed}:\n{program}");
            assert_within(fast, FACTOR, plain, &format!("at the default level with n = {size}"));
            plain
        });
        assert_within(large, 20, small, "at ten times the size");
    }
}

#[test]
fn arithmetic_without_declared_types_stores_only_its_result() {
    const CELLS: u64 = 60_000;
    let bytes = |formula: &str, input: &str| {
        let program =
            format!("let xs = range({CELLS} + len(args())) / 7\nmap([x -> {formula}, abs], f -> len(f({input})))");
        let outcome = testing::run(&program, Language::Dollop, &Setup { level: Level::O2, ..Setup::default() });
        assert!(outcome.failure.is_none(), "{program}");
        outcome.bytes_allocated
    };
    for input in ["xs", "chunks(xs, 3)"] {
        let (one_step, many) = (bytes("x + 1", input), bytes("sqrt(((2 * x + 3) * x - 1) * x + x * x)", input));
        assert!(many < one_step + 8 * CELLS / 2, "{many} bytes against {one_step}, for {input}");
    }
}
