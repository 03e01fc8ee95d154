//! Compile time, with and without the optimizer.

use criterion::{BenchmarkId, Criterion};
use dollop::{Level, Value};

use crate::{group, scaled, time_compiling};

const MAPS: i64 = 500;
const LINES_PER_FUNCTION: i64 = 5;

pub fn compile(criterion: &mut Criterion) {
    let mut group = group(criterion, "compile");
    let functions = scaled(10_000) / LINES_PER_FUNCTION;
    let programs = [
        ("one_line", "sum / len".to_owned(), Value::Float(2.0)),
        ("500_maps", chained_maps(), Value::Int(6 + 3 * (1..=MAPS).sum::<i64>())),
        ("10000_lines", many_functions(functions), Value::Int((0..functions).map(what_function_gives).sum())),
    ];
    for (name, source, answer) in programs {
        for level in [Level::O0, Level::O1] {
            let id = BenchmarkId::new(name, format!("{level:?}"));
            time_compiling(&mut group, id, level, &source, &[vec![1_i64, 2, 3].into()], &answer);
        }
    }
}

fn chained_maps() -> String {
    let maps: String = (1..=MAPS).map(|k| format!(" |> map($ + {k})")).collect();
    format!("${maps} |> sum")
}

/// Functions that each have a pipeline and a branch, and are all used.
fn many_functions(count: i64) -> String {
    let function = |k| {
        format!(
            "fn f{k}(xs) {{
               let scaled = xs |> map($ * {k}) |> filter($ % 2 == 0)
               let total = sum(scaled) + len(xs)
               if total > 100 {{ total - {k} }} else {{ total }}
             }}\n"
        )
    };
    let calls: Vec<String> = (0..count).map(|k| format!("f{k}(xs)")).collect();
    format!("{}xs -> sum([{}])", (0..count).map(function).collect::<String>(), calls.join(", "))
}

fn what_function_gives(k: i64) -> i64 {
    let total = [k, 2 * k, 3 * k].into_iter().filter(|x| x % 2 == 0).sum::<i64>() + 3;
    if total > 100 { total - k } else { total }
}
