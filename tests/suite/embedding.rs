//! The library, as a program that embeds it sees it.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, mpsc};

use dollop::{Compiler, ErrorKind, Instance, Level, Need, Purity, Settings, Thunk, Value};
use serde::{Deserialize, Serialize};

fn start(code: &str) -> Instance {
    Compiler::new().compile("test.dol", code).unwrap().start().unwrap()
}

#[test]
fn threads_share_a_program() {
    let program = Compiler::new().compile("test.dol", "range($) |> map($0 * $0) |> sum").unwrap();
    std::thread::scope(|scope| {
        for n in [10i64, 1000, 100_000] {
            let program = &program;
            scope.spawn(move || {
                let squares = Value::Int((n - 1) * n * (2 * n - 1) / 6);
                let mut instance = program.start().unwrap();
                (0..3).for_each(|_| assert_eq!(instance.call(&[n.into()]).unwrap(), squares));
            });
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
#[allow(unsafe_code)]
fn an_instance_goes_on_after_fork() {
    let program = Compiler::new().threads(2).compile("test.dol", "range($) |> map($ % 7) |> sum").unwrap();
    let mut instance = program.start().unwrap();
    // Each whole round of 0 to 6 adds 21.
    let mut is_right = || instance.call(&[7_000_000.into()]).is_ok_and(|sum| sum == Value::Int(21_000_000));
    assert!(is_right() && is_right());
    let mut status = -1;
    // SAFETY: the child only uses the instance and the allocator, which glibc keeps usable, and never returns.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(120);
                libc::_exit(i32::from(!is_right()))
            }
            child => assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child),
        }
    }
    assert_eq!(status, 0);
}

#[test]
fn a_long_slice_is_not_copied() {
    let samples = vec![0.5; 1 << 20];
    let program = Compiler::new().compile("test.dol", "sum").unwrap();
    let mut instance = program.start_with(Settings::new().max_memory(2 << 20)).unwrap();
    assert_eq!(instance.call(&[samples[..].into()]).unwrap(), Value::Float(524_288.0));
}

#[test]
fn a_slice_that_stays_in_a_shared_dict_outlives_its_call() {
    let mut instance = start("let d = fold(range(20), dict(), put($0, $1, 0)); xs -> [has(d, xs), len(put(d, xs, 1))]");
    for _ in 0..3 {
        let key = vec![7i64; 10_000];
        assert_eq!(instance.call(&[key[..].into()]).unwrap(), Value::Array(vec![false.into(), 21.into()]));
    }
}

#[test]
fn a_slice_that_a_closure_keeps_outlives_its_call() {
    // The garbage has a collection make the slice old before the call ends.
    let code = "let rows = map(range(30000), {id: $0, name: str($0)})
        (xs, garbage) -> { let n = len(str(range(garbage))); i -> [xs[i], skip(xs, 9000)[i], len(rows) + min(n, 0)] }";
    let mut instance = start(code);
    for garbage in [0, 1_000_000] {
        let mut items: Vec<i64> = (0..10_000).collect();
        let getter = instance.call(&[items[..].into(), garbage.into()]).unwrap();
        items.fill(-1);
        let got = instance.call_function(getter.as_function().unwrap(), &[5.into()]).unwrap();
        assert_eq!(got.as_ints().unwrap(), [5, 9005, 30_000]);
    }
}

#[test]
fn no_change_reaches_a_lent_slice() {
    let changes = [
        "set(xs, 0, 9)",
        "fold(range(len(xs)), xs, (ys, i) -> set(ys, i, ys[i] + 1))",
        "append(take(xs, 20000), 9)",
        "[9] ++ skip(xs, 1)",
        "sort(-xs)",
        "reverse(xs) * 2 + xs",
        "reshape(xs, [300, 100]) |> map(set($, 0, 9))",
    ];
    let items: Vec<i64> = (0..30_000).collect();
    for change in changes {
        let mut instance = start(&format!("{{lent: xs -> {change}, own: n -> {{ let xs = range(n); {change} }}}}"));
        let expected = instance.call_field("own", &[30_000.into()]).unwrap();
        (0..3).for_each(|_| assert!(instance.call_field("lent", &[items[..].into()]).unwrap() == expected, "{change}"));
        assert!(items.iter().copied().eq(0..30_000), "{change}");
    }
}

#[test]
fn a_long_result_is_not_copied_and_outlives_its_instance() {
    let program = Compiler::new().compile("test.dol", "xs -> xs * 2").unwrap();
    // There is room for one result, but not for two.
    let mut instance = program.start_with(Settings::new().max_memory(12 << 20)).unwrap();
    let mut results: Vec<Value> = (1..=3).map(|n| instance.call(&[vec![n; 1 << 20].into()]).unwrap()).collect();
    let Value::Ints(first) = &mut results[0] else { panic!("they are ints") };
    first.get_mut().expect("the instance has let go of it").fill(7);
    drop(instance);
    for (result, expected) in results.iter().zip([7, 4, 6]) {
        assert!(result.as_ints().unwrap() == vec![expected; 1 << 20]);
    }
}

#[test]
fn a_result_and_the_program_never_see_each_others_changes() {
    let code = "let plain = range(5000 + len(args())); let changed = set(plain, 0, 1)
        {plain: () -> plain, changed: () -> changed, change: n -> set(changed, 1, n)[1], same: xs -> xs}";
    let mut instance = start(code);
    let Value::Ints(mut plain) = instance.call_field("plain", &[]).unwrap() else { panic!("they are ints") };
    assert!(plain.get_mut().is_none());
    plain.to_mut().fill(-1);
    assert_eq!(instance.call_field("plain", &[]).unwrap().as_ints().unwrap()[..3], [0, 1, 2]);

    let changed = instance.call_field("changed", &[]).unwrap();
    assert_eq!(instance.call_field("change", &[9.into()]).unwrap(), Value::Int(9));
    assert_eq!(changed.as_ints().unwrap()[..3], [1, 1, 2]);

    let mut items = vec![0.5; 5000];
    let same = instance.call_field("same", &[items[..].into()]).unwrap();
    items.fill(0.0);
    assert_eq!(same.as_floats().unwrap(), [0.5; 5000]);
}

#[test]
fn arrays_come_out_in_one_form_however_they_are_stored() {
    let ints = |items: &[i64]| Value::from(items.to_vec());
    let cases = [
        ("[1, 2] .> 1", vec![false, true].into()),
        ("take([1, 2, none], 2)", ints(&[1, 2])),
        ("[[1, 2], [3, 4]]", Value::matrix(ints(&[1, 2, 3, 4]), 2)),
        ("skip(reshape(range(6), [3, 2]), 1)", Value::matrix(ints(&[2, 3, 4, 5]), 2)),
        ("reshape(range(4), [2, 2]) .> 0", Value::matrix(vec![false, true, true, true], 2)),
        ("reshape(range(6), [2, 1, 3])", Value::matrix(Value::matrix(ints(&[0, 1, 2, 3, 4, 5]), 3), 1)),
        ("[[1], [2, 3]]", vec![ints(&[1]), ints(&[2, 3])].into()),
        ("[[1], [2.5]]", vec![ints(&[1]), vec![2.5].into()].into()),
        ("[[1], 2]", vec![ints(&[1]), 2.into()].into()),
        ("[[], []]", vec![Value::Array(vec![]); 2].into()),
        ("[1, 2.5]", vec![Value::Int(1), Value::Float(2.5)].into()),
    ];
    for level in [Level::O0, Level::O2] {
        for (code, expected) in &cases {
            let instance = Compiler::new().level(level).compile("test.dol", code).unwrap().start().unwrap();
            assert_eq!(instance.result().unwrap(), *expected, "{code}");
            assert_eq!(start("identity").call(std::slice::from_ref(expected)).unwrap(), *expected, "{code}");
        }
    }
}

#[test]
fn mixed_numbers_come_out_as_floats_on_request() {
    let result = |code| {
        let program = Compiler::new().compile("test.dol", code).unwrap();
        program.start_with(Settings::new().mixed_numbers_as_floats()).unwrap().result().unwrap()
    };
    assert_eq!(result("[[1], [2.5]]"), Value::matrix(vec![1.0, 2.5], 1));
    assert_eq!(result("[2 ^ 53 + 1, 0.5]"), Value::Array(vec![((1i64 << 53) + 1).into(), 0.5.into()]));
}

#[test]
fn a_matrix_goes_in_flat() {
    let program = Compiler::new().compile("test.dol", "sum").unwrap();
    let mut instance = program.start_with(Settings::new().max_memory(2 << 20)).unwrap();
    let cells: Vec<i64> = (0..1 << 20).map(|at| at % 2).collect();
    assert_eq!(instance.call(&[Value::matrix(&cells[..], 2)]).unwrap().as_ints().unwrap(), [0, 1 << 19]);
    for (cells, width, kind) in [(&cells[..], 3, ErrorKind::Value), (&[], 0, ErrorKind::Value)] {
        assert_eq!(instance.call(&[Value::matrix(cells, width)]).unwrap_err().kind(), kind);
    }
    assert_eq!(instance.call(&[Value::matrix("ab", 1)]).unwrap_err().kind(), ErrorKind::Type);
    let cube = Value::matrix(Value::matrix(vec![1i64, 2, 3, 4], 1), 2);
    assert_eq!(cube.to_serde::<Vec<Vec<Vec<u8>>>>().unwrap(), [[[1], [2]], [[3], [4]]]);
}

#[test]
fn a_function_tells_its_parameters() {
    use Need::{Optional, Required, Rest};
    let cases: [(_, &[_], _); 6] = [
        ("fn(a, b = 1) { a * b }", &[(Some("a"), Required), (Some("b"), Optional)], true),
        ("fn f(a, ...more) { f(a) }; f", &[(Some("a"), Required), (Some("more"), Rest)], false),
        ("fn f(a, b) { print(a + b) }; f(1)", &[(Some("b"), Required)], false),
        ("$ + $", &[(None, Required), (None, Required)], true),
        ("n -> range(n)", &[(Some("n"), Required)], false),
        ("let xs = range(100000 + len(args())); n -> xs * n", &[(Some("n"), Required)], false),
    ];
    for (code, expected, is_straight_line) in cases {
        let Value::Function(function) = start(code).result().unwrap() else { panic!("{code}") };
        let parameters: Vec<_> = function.parameters().iter().map(|it| (it.name(), it.need())).collect();
        assert_eq!((&parameters[..], function.is_straight_line()), (expected, is_straight_line), "{code}");
    }
}

#[test]
fn a_function_lives_as_long_as_its_handle() {
    let code = "{keep: n -> { let xs = repeat(n, 100000); fn(at, plus = 0) { xs[at] + plus } }, twice: f -> f(0) * 2}";
    let program = Compiler::new().compile("test.dol", code).unwrap();
    let mut instance = program.start_with(Settings::new().max_memory(16 << 20)).unwrap();
    let first = instance.call_field("keep", &[21.into()]).unwrap();
    // These would take 80 MB if they stayed.
    (0..100).for_each(|n| drop(instance.call_field("keep", &[n.into()]).unwrap()));
    assert_eq!(instance.call_field("twice", std::slice::from_ref(&first)).unwrap(), Value::Int(42));

    let first = first.as_function().unwrap();
    assert_eq!(instance.call_named(first, &[4.into(), 0.into()], &["plus", "at"]).unwrap(), Value::Int(25));
    assert_eq!(instance.call_named(first, &[4.into()], &["minus"]).unwrap_err().kind(), ErrorKind::Arity);
    assert_eq!(program.start().unwrap().call_function(first, &[0.into()]).unwrap_err().kind(), ErrorKind::Value);
}

#[test]
fn an_instance_moves_between_threads() {
    let mut instance =
        start("fn fib(n) { if n < 2 { n } else { fib(n - 1) + fib(n - 2) } }; n -> range(5000) + fib(n)");
    for _ in 0..3 {
        let call = move || (instance.call(&[25.into()]).unwrap(), instance);
        let result;
        (result, instance) = std::thread::spawn(call).join().unwrap();
        assert_eq!(result.as_ints().unwrap()[..2], [75_025, 75_026]);
    }
}

#[test]
fn serde_values_pass_unchanged() {
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    enum Shape {
        Point,
        Circle(f64),
        Line(u8, i32),
        Label { text: String, size: Option<f32> },
    }
    let label = Shape::Label { text: "é".into(), size: None };
    let shapes = vec![Shape::Point, Shape::Circle(f64::INFINITY), Shape::Line(1, -2), label];
    let sent = (shapes, BTreeMap::from([((1, 2), vec![0.5])]), vec![Some(1), Some(2)], 'x', ());
    let received = start("identity").call(&[Value::from_serde(&sent).unwrap()]).unwrap();
    assert_eq!(sent, received.to_serde().unwrap());
    assert_eq!(Value::from_serde(&u64::MAX).unwrap_err().kind(), ErrorKind::Type);
    assert_eq!(Value::Int(300).to_serde::<u8>().unwrap_err().kind(), ErrorKind::Type);
}

#[test]
fn an_impure_function_is_called_in_order_at_every_level() {
    for level in [Level::O0, Level::O1, Level::O2] {
        let counter = AtomicI64::new(0);
        let next = move |_: &[Value]| Ok(counter.fetch_add(1, Ordering::Relaxed).into());
        let compiler = Compiler::new().level(level).function("next", &[], Purity::Impure, next);
        let code = "next(); range(2) |> map(_ -> next()) |> map(x -> 10 * x + next())";
        let program = compiler.compile("test.dol", code).unwrap();
        let reread = compiler.compile_stack_code("test.stk", &program.stack_code()).unwrap();
        assert_eq!(program.start().unwrap().result().unwrap().as_ints(), Some(&[13, 24][..]));
        assert_eq!(reread.start().unwrap().result().unwrap().as_ints(), Some(&[68, 79][..]));
        assert!(Compiler::new().compile_stack_code("test.stk", &program.stack_code()).is_err());
    }
}

#[test]
fn a_fault_has_its_place_and_the_instance_goes_on() {
    let compiler = Compiler::new().function("no", &["x"], Purity::Pure, |_| Err("refused".into()));
    let program = compiler.compile("test.dol", "{share: x -> 12 // x,\n ask: x -> no(x) + 1}").unwrap();
    let mut instance = program.start().unwrap();
    let error = instance.call_field("share", &[0.into()]).unwrap_err();
    assert_eq!((error.kind(), error.location().unwrap().span), (ErrorKind::ZeroDivision, 16..18));
    let error = instance.call_field("ask", &[0.into()]).unwrap_err();
    assert_eq!((error.kind(), error.message(), error.location().unwrap().line), (ErrorKind::Value, "refused", 2));
    assert_eq!(instance.call_field("shore", &[]).unwrap_err().kind(), ErrorKind::Field);
    assert_eq!(instance.call_field("share", &[4.into()]).unwrap(), Value::Int(3));
}

#[test]
fn code_reads_only_what_the_host_offers() {
    let program = Compiler::new().compile("test.dol", "print(args()); read_json(\"Cargo.toml\")").unwrap();
    let (lines, printed) = mpsc::channel();
    let settings = || {
        let lines = lines.clone();
        Settings::new().arguments(["a"]).on_print(move |line| lines.send(line.to_owned()).unwrap())
    };
    assert_eq!(program.start_with(settings()).unwrap_err().kind(), ErrorKind::Input);
    let offered = settings().on_read(|_| Ok(b"[1]".to_vec()));
    assert_eq!(program.start_with(offered).unwrap().result().unwrap(), Value::from(vec![1i64]));
    assert_eq!(printed.try_iter().collect::<String>(), "[\"a\"]\n[\"a\"]\n");
    assert_eq!(
        Compiler::new().compile("test.dol", "import * from \"Cargo.toml\"").unwrap_err().kind(),
        ErrorKind::Import
    );
}

#[test]
fn limits_hold_for_each_call() {
    let code = "fn spin(n) { if n == 0 { 0 } else { spin(n - 1) } }
        {spin, big: n -> repeat(0, n), deep: n -> apply_n(0, n, [$]), wide: n -> apply_n(0, n, [$0, $0])}";
    let stop = Arc::new(AtomicBool::new(false));
    let settings = Settings::new().max_steps(100_000).max_memory(16 << 20).interrupt(stop.clone());
    let mut instance = Compiler::new().compile("test.dol", code).unwrap().start_with(settings).unwrap();
    for (name, beyond, within) in [("spin", -1, 5000), ("big", 1i64 << 40, 1000), ("deep", 1001, 1000), ("wide", 80, 8)]
    {
        assert_eq!(instance.call_field(name, &[beyond.into()]).unwrap_err().kind(), ErrorKind::Limit, "{name}");
        (0..10).for_each(|_| assert!(instance.call_field(name, &[within.into()]).is_ok(), "{name}"));
    }
    for (name, beyond, setting) in [("spin", -1, "`max_steps`"), ("big", 1i64 << 40, "`max_memory`")] {
        let error = instance.call_field(name, &[beyond.into()]).unwrap_err().to_string();
        assert!(error.contains(&format!("{setting} sets the limit")), "{error}");
    }
    stop.store(true, Ordering::Relaxed);
    assert_eq!(instance.call_field("spin", &[5000.into()]).unwrap_err().message(), "interrupted");
}

#[test]
fn a_rule_of_the_host_fires() {
    let compiler = Compiler::new().rules("own.rules", "rule answer: slow(?n) => ?n * 2");
    let program = compiler.compile("test.dol", "fn slow(n) { sum(repeat(2, n)) }; x -> slow(x)").unwrap();
    assert_eq!(program.start().unwrap().call(&[(1i64 << 50).into()]).unwrap(), Value::Int(1 << 51));
    assert_eq!(
        Compiler::new().rules("own.rules", "rule bad: 1 => ?x").compile("a", "1").unwrap_err().kind(),
        ErrorKind::Rule
    );
}

#[test]
fn a_thunk_grows_from_either_side() {
    let x = || Thunk::shared(0);
    let left = (1..=2000).fold(x(), |sum, n| sum + n);
    let right = (1..=2000).fold(x(), |sum, n| Thunk::from(n) + sum);
    let program = Compiler::new().compile_thunk(&(left + right - -x())).unwrap();
    assert_eq!(program.start().unwrap().call(&[1.into()]).unwrap(), Value::Int(2000 * 2001 + 3));
    assert_eq!(Thunk::default().cat(x()), x());
    assert_eq!(Thunk::words("arg(0)").unwrap_err().kind(), ErrorKind::Stack);
    assert_eq!(Compiler::new().compile_thunk(&Thunk::words("plus").unwrap()).unwrap_err().kind(), ErrorKind::Stack);
}
