//! Building the thunk that adds each number below n to its argument. The time for a step should not depend on n.

use std::hint::black_box;
use std::ops::Range;

use criterion::{BenchmarkId, Criterion};
use dollop::{Level, Thunk, Value};

use crate::{group, per_step, scaled, time_calls, time_compiling};

/// A name, the most steps, and the body of a function that grows a thunk from `start` in `n` steps.
const GROWERS: [(&str, i64, &str); 5] = [
    ("left", 10_000_000, "fold(range(n), start, (t, k) -> t + k)"),
    ("right", 10_000_000, "fold(range(n), start, (t, k) -> k + t)"),
    // The rest keep objects for each step, and more of those would not fit the default limit on memory.
    // An array has no literal, so each step captures one.
    ("captures", 1_000_000, "first(fold(range(n), start >> (x -> [x]), (t, k) -> t + [k]))"),
    ("terms", 1_000_000, "fold(range(n), start, (t, k) -> t + $0 * k)"),
    (
        "balanced",
        1_000_000,
        "fn tree(from, to) {
           if to - from == 1 { $ * from } else { tree(from, (from + to) // 2) + tree((from + to) // 2, to) }
         }
         start + tree(0, n)",
    ),
];

/// Nested closures recurse once for each step, so they are given a stack to match.
const CLOSURE_STACK_PER_STEP: usize = 128;

fn sizes(largest: i64) -> impl Iterator<Item = i64> {
    (3..=7).map(|power| 10_i64.pow(power)).take_while(move |&size| size <= scaled(largest).max(1000))
}

fn answer(steps: i64) -> i64 {
    1 + steps * (steps - 1) / 2
}

/// Concatenating and one call, beside the same with Rust's closures.
pub fn run_time(criterion: &mut Criterion) {
    let mut group = group(criterion, "thunks/run_time");
    for steps in sizes(10_000_000) {
        per_step(&mut group, steps);
        for (shape, _, body) in GROWERS.into_iter().filter(|&(_, most, _)| steps <= most) {
            // A placeholder in the `fold` itself would make one thunk of all of it, which grows nothing.
            let source = format!("fn grow(n, start: fn) {{ {body} }}\nn -> grow(n, $ + 0)(1)");
            time_calls(
                &mut group,
                BenchmarkId::new(shape, steps),
                Level::O2,
                &source,
                &[steps.into()],
                &answer(steps).into(),
            );
        }
        group.bench_function(BenchmarkId::new("rust_closures", steps), |bencher| {
            let stack = (1 << 20) + CLOSURE_STACK_PER_STEP * steps as usize;
            stacker::grow(stack, || bencher.iter(|| assert_eq!(nested_closures(steps), answer(steps))));
        });
    }
}

fn nested_closures(steps: i64) -> i64 {
    let mut sum: Box<dyn Fn(i64) -> i64> = Box::new(|x| x);
    for k in 0..steps {
        sum = Box::new(move |x| sum(x) + k);
    }
    black_box(&sum)(1)
}

/// The optimizer concatenating a thunk that is written out, and a Rust program doing so through [`Thunk`].
pub fn compile_time(criterion: &mut Criterion) {
    let mut group = group(criterion, "thunks/compile_time");
    for steps in sizes(100_000) {
        per_step(&mut group, steps);
        let answer = Value::Int(answer(steps));
        let left: String = (0..steps).map(|k| format!(" + {k}")).collect();
        // Brackets may nest only so deep, so the right-hand shape goes through names.
        let right: String = (0..steps).map(|k| format!("let t = {k} + t\n")).collect();
        let sources = [
            ("left", format!("${left}")),
            ("right", format!("{{\nlet t = $ + 0\n{right}t\n}}")),
            ("balanced", format!("$0 + {}", balanced(0..steps))),
        ];
        for (shape, source) in sources {
            time_compiling(&mut group, BenchmarkId::new(shape, steps), Level::O1, &source, &[1.into()], &answer);
        }
        group.bench_function(BenchmarkId::new("from_rust", steps), |bencher| {
            let compiler = dollop::Compiler::new().level(Level::O0);
            let build = || compiler.compile_thunk(&(0..steps).fold(Thunk::arg(), |thunk, k| thunk + k)).unwrap();
            assert_eq!(build().start().unwrap().call(&[1.into()]).unwrap(), answer);
            bencher.iter(build);
        });
    }
}

fn balanced(terms: Range<i64>) -> String {
    let middle = terms.start.midpoint(terms.end);
    if middle == terms.start {
        format!("($0 * 0 + {middle})")
    } else {
        format!("({} + {})", balanced(terms.start..middle), balanced(middle..terms.end))
    }
}
