//! What one call from Rust costs in Dollop, in LuaJIT through mlua, and in Rhai: `cargo bench -p dollop-embedding-bench`.
//!
//! Each call starts and ends with Rust's own types, so the conversions count. Each answer is checked first.

use std::fmt::Debug;
use std::hint::black_box;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, criterion_group, criterion_main};
use dollop::{Compiler, Instance, Purity, Value};
use mlua::{Lua, Table};
use rhai::{AST, CallFnOptions, Dynamic, Engine, FuncArgs, Map, Scope};

/// One function in the three languages. Each may call the host's `scale`.
struct Rivals {
    dollop: Instance,
    lua: (Lua, mlua::Function),
    rhai: Rhai,
}

struct Rhai {
    engine: Engine,
    code: AST,
    scope: Scope<'static>,
}

fn scale(x: f64, by: f64) -> f64 {
    x * by
}

impl Rivals {
    fn new(dollop: &str, lua: &str, rhai: &str) -> Rivals {
        let compiler = Compiler::new().function("scale", &["x", "by"], Purity::Pure, |arguments| {
            let number = |at: usize| arguments[at].as_number().ok_or("`scale` wants numbers");
            Ok(scale(number(0)?, number(1)?).into())
        });

        let state = Lua::new();
        state.globals().set("scale", state.create_function(|_, (x, by)| Ok(scale(x, by))).unwrap()).unwrap();
        let function = state.load(format!("return {lua}")).eval().unwrap();

        let mut engine = Engine::new();
        engine.register_fn("scale", scale);
        let code = engine.compile(rhai).unwrap();

        Rivals {
            dollop: compiler.compile("call.dol", dollop).unwrap().start().unwrap(),
            lua: (state, function),
            rhai: Rhai { engine, code, scope: Scope::new() },
        }
    }
}

impl Rhai {
    fn call<T: Clone + 'static>(&mut self, arguments: impl FuncArgs) -> T {
        let options = CallFnOptions::new().eval_ast(false);
        self.engine.call_fn_with_options(options, &mut self.scope, &self.code, "f", arguments).unwrap()
    }
}

fn time<T: PartialEq + Debug>(
    group: &mut BenchmarkGroup<WallTime>,
    name: &str,
    expected: &T,
    mut call: impl FnMut() -> T,
) {
    assert_eq!(call(), *expected, "{name}");
    group.bench_function(name, |bencher| bencher.iter(&mut call));
}

/// A function from two floats to a float.
fn of_floats(criterion: &mut Criterion, name: &str, expected: f64, rivals: Rivals) {
    let (group, Rivals { mut dollop, lua: (_state, lua), mut rhai }) = (&mut criterion.benchmark_group(name), rivals);
    let arguments = || black_box((1.5, 4.0));
    time(group, "dollop", &expected, || {
        let (x, y) = arguments();
        dollop.call(&[x.into(), y.into()]).unwrap().as_number().unwrap()
    });
    time(group, "mlua", &expected, || lua.call(arguments()).unwrap());
    time(group, "rhai", &expected, || rhai.call(arguments()));
}

fn scalars(criterion: &mut Criterion) {
    let rivals =
        Rivals::new("(x, y) -> x * y + 1", "function(x, y) return x * y + 1 end", "fn f(x, y) { x * y + 1.0 }");
    of_floats(criterion, "scalars", 7.0, rivals);
}

fn host_function(criterion: &mut Criterion) {
    let rivals = Rivals::new(
        "(x, y) -> scale(x, y) + 1",
        "function(x, y) return scale(x, y) + 1 end",
        "fn f(x, y) { scale(x, y) + 1.0 }",
    );
    of_floats(criterion, "host_function", 7.0, rivals);
}

fn host_function_100_times(criterion: &mut Criterion) {
    let rivals = Rivals::new(
        "(x, y) -> fold(range(100), 0.0, (total, _) -> total + scale(x + total * 0, y))",
        "function(x, y) local total = 0 for _ = 1, 100 do total = total + scale(x + total * 0, y) end return total end",
        "fn f(x, y) { let total = 0.0; for i in 0..100 { total += scale(x + total * 0.0, y) } total }",
    );
    of_floats(criterion, "host_function_100_times", 600.0, rivals);
}

fn strings(criterion: &mut Criterion) {
    let Rivals { mut dollop, lua: (_state, lua), mut rhai } = Rivals::new(
        r#"name -> "Hello, " ++ name ++ "!""#,
        r#"function(name) return "Hello, " .. name .. "!" end"#,
        r#"fn f(name) { "Hello, " + name + "!" }"#,
    );
    let (group, name) = (&mut criterion.benchmark_group("strings"), || black_box("Ada Lovelace"));
    let expected = "Hello, Ada Lovelace!".to_owned();
    time(group, "dollop", &expected, || match dollop.call(&[name().into()]).unwrap() {
        Value::Str(text) => text.into_owned(),
        other => panic!("{other:?}"),
    });
    time(group, "mlua", &expected, || lua.call(name()).unwrap());
    time(group, "rhai", &expected, || rhai.call((name(),)));
}

fn records(criterion: &mut Criterion) {
    let Rivals { mut dollop, lua: (state, lua), mut rhai } = Rivals::new(
        r#"o -> {total: o.price * o.count, rush: o.mode == "air"}"#,
        r#"function(o) return {total = o.price * o.count, rush = o.mode == "air"} end"#,
        r#"fn f(o) { #{total: o.price * o.count, rush: o.mode == "air"} }"#,
    );
    let (group, order) = (&mut criterion.benchmark_group("records"), || black_box((2.5, 4i64, "air")));
    time(group, "dollop", &(10.0, true), || {
        let (price, count, mode) = order();
        let fields = vec![("price".into(), price.into()), ("count".into(), count.into()), ("mode".into(), mode.into())];
        let bill = dollop.call(&[Value::Record(fields)]).unwrap();
        (bill.field("total").and_then(Value::as_number).unwrap(), bill.field("rush").and_then(Value::as_bool).unwrap())
    });
    time(group, "mlua", &(10.0, true), || {
        let ((price, count, mode), table) = (order(), state.create_table_with_capacity(0, 3).unwrap());
        table.raw_set("price", price).and(table.raw_set("count", count)).and(table.raw_set("mode", mode)).unwrap();
        let bill: Table = lua.call(table).unwrap();
        (bill.raw_get("total").unwrap(), bill.raw_get("rush").unwrap())
    });
    time(group, "rhai", &(10.0, true), || {
        let (price, count, mode) = order();
        let fields = [("price", Dynamic::from(price)), ("count", count.into()), ("mode", mode.into())];
        let bill: Map = rhai.call((Map::from_iter(fields.map(|(key, value)| (key.into(), value))),));
        (bill["total"].as_float().unwrap(), bill["rush"].as_bool().unwrap())
    });
}

/// Slices on both sides of the length from which they are lent, beside much live data.
fn slices(criterion: &mut Criterion) {
    let code = "let rows = map(range(200000), {id: $0, name: str($0)}); (xs, at) -> sum(xs) + len(rows[at].name)";
    let mut instance = Compiler::new().compile("slices.dol", code).unwrap().start().unwrap();
    let group = &mut criterion.benchmark_group("slice_beside_200000_records");
    for len in [2047, 2048, 4095, 4096, 100_000] {
        let items = vec![0.5; len];
        time(group, &len.to_string(), &(len as f64 / 2.0 + 3.0), || {
            instance.call(&[items[..].into(), 123.into()]).unwrap().as_number().unwrap()
        });
    }
}

criterion_group!(benches, scalars, strings, records, host_function, host_function_100_times, slices);
criterion_main!(benches);
