//! Any rule file is refused or used. A rule may be false, but the code that it gives must pass the verifier and run.
#![no_main]

use dollop::{Compiler, ErrorKind, testing};

const PROGRAM: &str = "
fn slow(n) { sum(range(n + 1)) }
let n = len(args())
let xs = range(n, 9)
[slow(n) * 2 + 0, xs |> map($ * n) |> filter($ > 1) |> sum, if !(n < 3) { first(sort(xs)) } else { -n }]";

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Compiler::new().threads(1).egraph_nodes(300).rules("fuzz.rules", text).compile("fuzz.dol", PROGRAM) {
        Ok(program) => drop(testing::run_program(&program, &dollop_fuzz::bounded())),
        Err(error) => assert!(error.kind() != ErrorKind::Stack && !error.to_string().is_empty(), "{error}"),
    }
});
