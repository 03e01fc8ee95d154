//! Criterion benchmarks, through the public API. Each checks its answer, and times either compiling or
//! running, never both.
//!
//! `cargo bench -- thunks/run_time` runs a part, and `cargo test --benches` checks the answers at small sizes.

mod calls;
mod compile;
mod pipelines;
mod thunks;

use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use dollop::{Compiler, Level, Value};

type Group<'a> = BenchmarkGroup<'a, WallTime>;

const LEVELS: [Level; 3] = [Level::O0, Level::O1, Level::O2];

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = thunks::run_time, thunks::compile_time, calls::calls, pipelines::pipelines, compile::compile
}
criterion_main!(benches);

/// A group for work that takes milliseconds, and so can afford only a few samples.
fn group<'a>(criterion: &'a mut Criterion, name: &str) -> Group<'a> {
    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    group
}

/// The size itself, or a hundredth of it in a debug build, which only checks the answers.
fn scaled(size: i64) -> i64 {
    if cfg!(debug_assertions) { size / 100 } else { size }
}

/// Reports the time for one of this many steps or elements.
fn per_step(group: &mut Group, steps: i64) {
    group.throughput(Throughput::Elements(steps.unsigned_abs()));
}

/// Times calls of the function that `source` gives. The compiler cannot see their arguments.
fn time_calls(group: &mut Group, id: BenchmarkId, level: Level, source: &str, arguments: &[Value], answer: &Value) {
    group.bench_function(id, |bencher| {
        let program = Compiler::new().level(level).compile("bench.dol", source).unwrap();
        let mut instance = program.start().unwrap();
        bencher.iter(|| assert_eq!(&instance.call(arguments).unwrap(), answer));
    });
}

/// Times compiling `source`, whose function must then give `answer`.
fn time_compiling(group: &mut Group, id: BenchmarkId, level: Level, source: &str, arguments: &[Value], answer: &Value) {
    let compile = || Compiler::new().level(level).compile("bench.dol", source).unwrap();
    let mut checked = false;
    group.bench_function(id, |bencher| {
        if !std::mem::replace(&mut checked, true) {
            assert_eq!(&compile().start().unwrap().call(arguments).unwrap(), answer);
        }
        bencher.iter(compile);
    });
}
