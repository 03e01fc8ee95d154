//! Pipelines over a million numbers, at each level and as Rust's iterators.
//!
//! The floats are small multiples of ¼, so that their sums are exact in any order.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion};
use dollop::Value;

use crate::{LEVELS, group, per_step, scaled, time_calls};

type InRust = fn(&[i64], &[f64]) -> Value<'static>;

/// Each has the ints `ns` and the floats `xs`.
const PIPELINES: [(&str, &str, InRust); 7] = [
    ("even_squares", "ns |> filter($ % 2 == 0) |> map($0 * $0) |> sum", |ns, _| {
        ns.iter().filter(|&n| n % 2 == 0).map(|n| n * n).sum::<i64>().into()
    }),
    ("maps", "xs |> map($ + 1.5) |> map($ * 0.5) |> map($0 * $0) |> sum", |_, xs| {
        xs.iter().map(|x| ((x + 1.5) * 0.5).powi(2)).sum::<f64>().into()
    }),
    ("filters", "xs |> filter($ > 20.0) |> filter($ < 200.0) |> reverse |> first", |_, xs| {
        let kept: Vec<f64> = xs.iter().copied().filter(|&x| x > 20.0 && x < 200.0).collect();
        black_box(kept).pop().into()
    }),
    ("whole_arrays", "sum(xs * ns)", |ns, xs| xs.iter().zip(ns).map(|(x, &n)| x * n as f64).sum::<f64>().into()),
    ("fork", "xs |> maximum - minimum", |_, xs| {
        let (low, high) = xs.iter().fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
        (high - low).into()
    }),
    ("scan", "ns |> map($ - 500) |> scan(0, (+)) |> minimum", |ns, _| {
        let running = ns.iter().scan(0, |total, n| {
            *total += n - 500;
            Some(*total)
        });
        running.min().into()
    }),
    ("grown_thunk", "xs |> map(fold(take(ns, 3), 1.0, (f, c) -> f * $0 + c)) |> maximum", |ns, xs| {
        xs.iter().map(|x| ns[..3].iter().fold(1.0, |y, &c| y * x + c as f64)).fold(f64::MIN, f64::max).into()
    }),
];

pub fn pipelines(criterion: &mut Criterion) {
    let mut group = group(criterion, "pipelines");
    let len = scaled(1_000_000);
    per_step(&mut group, len);
    let mut random = fastrand::Rng::with_seed(1);
    let ns: Vec<i64> = (0..len).map(|_| random.i64(0..1000)).collect();
    let xs: Vec<f64> = (0..len).map(|_| f64::from(random.i32(0..1000)) / 4.0).collect();
    for (name, pipeline, in_rust) in PIPELINES {
        let (source, answer) = (format!("(ns, xs) -> {{ {pipeline} }}"), in_rust(&ns, &xs));
        for level in LEVELS {
            let id = BenchmarkId::new(name, format!("{level:?}"));
            time_calls(&mut group, id, level, &source, &[ns[..].into(), xs[..].into()], &answer);
        }
        group.bench_function(BenchmarkId::new(name, "rust"), |bencher| {
            bencher.iter(|| assert_eq!(in_rust(black_box(&ns), black_box(&xs)), answer));
        });
    }
}
