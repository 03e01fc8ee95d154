//! The four ways of calling, each adding up the numbers below n. The plain VM shows what the call itself costs.

use criterion::{BenchmarkId, Criterion};

use crate::{LEVELS, group, per_step, scaled, time_calls};

const FUNCTIONS: &str = "
    fn add(a, b, c) { a + b - c }
    fn curried(a) { b -> c -> a + b - c }
    let unknown = [curried, (a, b) -> c -> a + b - c]
";

const CALLS: [(&str, &str); 4] = [
    ("exact", "add(total, k + 1, 1)"),
    ("partial", "add(total)(k + 1)(1)"),
    // Over-applications: the compiler knows the arities of the first, and the VM finds those of the second.
    ("split", "curried(total, k + 1, 1)"),
    ("staged", "unknown[k % 2](total, k + 1, 1)"),
];

pub fn calls(criterion: &mut Criterion) {
    let mut group = group(criterion, "calls");
    let count = scaled(1_000_000);
    per_step(&mut group, count);
    for (name, call) in CALLS {
        let source = format!("{FUNCTIONS}\nn -> fold(range(n), 0, (total, k) -> {call})");
        for level in LEVELS {
            let id = BenchmarkId::new(name, format!("{level:?}"));
            time_calls(&mut group, id, level, &source, &[count.into()], &(count * (count - 1) / 2).into());
        }
    }
}
