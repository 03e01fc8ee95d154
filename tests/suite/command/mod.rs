//! The command line, files, streams and exit statuses.

#[cfg(unix)]
mod unix;

use std::fs;

use crate::support::{Folder, Ran};

#[track_caller]
fn prints(ran: Ran, out: &str) {
    assert_eq!((ran.status, &*ran.out, &*ran.err), (Some(0), out, ""));
}

#[track_caller]
fn fails(ran: Ran, status: i32, says: &str) {
    assert!(ran.status == Some(status) && ran.err.contains(says), "{ran:?}");
}

#[test]
fn the_status_tells_when_it_went_wrong() {
    let folder = Folder::new();
    fails(folder.dollop(&["eval", "1 // len(args())"]), 1, " --> <eval>:1:3\n");
    fails(folder.dollop(&["eval", "1 +"]), 3, "error[syntax]");
    fails(folder.dollop(&["run", "absent.dol"]), 3, "cannot read absent.dol: no such file");
    fails(folder.dollop(&["eval", "len", "absent.csv"]), 1, "error[input]: cannot read absent.csv");
    let wrong: [&[&str]; 8] = [
        &[],
        &["frobnicate"],
        &["eval"],
        &["eval", "--bogus", "1"],
        &["eval", "-O3", "1"],
        &["eval", "1", "--threads", "0"],
        &["eval", "1", "--max-memory", "lots"],
        &["check", "a.dol", "-e", "1"],
    ];
    wrong.into_iter().for_each(|words| fails(folder.dollop(words), 2, "--help"));
}

#[test]
fn code_may_begin_with_a_minus() {
    let folder = Folder::new();
    prints(folder.dollop(&["eval", "-O1", "-2 ^ 2"]), "-4\n");
    prints(folder.dollop(&["-O0", "eval", "-inf"]), "-inf\n");
    prints(folder.dollop(&["stack", "-1 abs"]), "1\n");
    prints(folder.dollop(&["compile", "-O0", "-e", "-$"]), "$ neg seal\n");
}

#[test]
fn a_file_alone_is_run() {
    let folder = Folder::new();
    folder.write("script", "#!/usr/bin/env dollop\nargs()").write("a.dol", "1");
    prints(folder.dollop(&["script", "--", "run", "-O9"]), "[\"run\", \"-O9\"]\n");
    prints(folder.dollop(&["-O0", "a.dol"]), "1\n");
    prints(folder.dollop_with_input(&["run", "-"], "1 + 1"), "2\n");
}

#[test]
fn the_result_is_applied_to_the_inputs() {
    let folder = Folder::new();
    folder.write("a.CSV", "x\n1\n2\n").write("b", "[10]");
    prints(folder.dollop(&["eval", "$[1].x + $[0]", "a.CSV", "b"]), "12\n");
    prints(
        folder.dollop_with_input(&["eval", "reverse", "--from", "lines", "--to", "json"], "a\nb\n"),
        "[\"b\",\"a\"]\n",
    );
    prints(folder.dollop_with_input(&["eval", "sum", "-"], "[1, 2]"), "3\n");
    fails(folder.dollop(&["eval", "$[0] + $[1]", "b"]), 1, "error[arity]: after its 1 input");
    fails(folder.dollop(&["eval", "1", "b"]), 1, "cannot be applied to b");
    fails(folder.dollop(&["eval", "$ + $", "-", "-"]), 2, "standard input");
}

#[test]
fn a_callable_result_is_applied_to_what_is_piped_in() {
    let folder = Folder::new();
    folder.write("t.csv", "n,m\n1,0\n2,0\n").write("f.dol", "len");
    prints(folder.shell("cat t.csv | dollop eval '$ |> map($.n) |> sum'"), "3\n");
    prints(folder.shell("dollop f.dol <t.csv"), "2\n");
    prints(folder.shell("cat t.csv | { dollop eval 1; cat; }"), "1\nn,m\n1,0\n2,0\n");
    let without_data = [
        "dollop f.dol </dev/null",
        "dollop f.dol </dev/zero",
        "dollop f.dol <&-",
        "dollop f.dol 0>out",
        "true | dollop f.dol",
        "cat f.dol | dollop run -",
        "dollop run /dev/stdin <f.dol",
        "cat t.csv | dollop eval 'read_text(\"-\"); len'",
    ];
    without_data.into_iter().for_each(|line| prints(folder.shell(line), "<fn len/1>\n"));
}

#[test]
fn a_function_is_written_only_as_text() {
    for code in ["len", "[len]", "[{n: 1, f: len}]", "[[1, [len]]]", "dict([[1, len]])"] {
        for format in ["json", "jsonl", "csv", "lines", "table"] {
            fails(Folder::new().dollop(&["eval", code, "--to", format]), 1, "error[type]: `<fn len/1>` is a function");
        }
        let ran = Folder::new().dollop(&["eval", code, "--to", "text"]);
        assert!(ran.out.contains("<fn len/1>") && ran.err.is_empty(), "{ran:?}");
        prints(repl(code), &ran.out);
    }
    fails(Folder::new().dollop(&["stack", "1 $ plus", "--to", "lines"]), 1, "error[type]");
}

#[test]
fn none_is_printed_only_as_json() {
    prints(Folder::new().dollop(&["eval", "none"]), "");
    prints(Folder::new().dollop(&["eval", "none", "--to", "csv"]), "");
    prints(Folder::new().dollop(&["eval", "none", "--to", "json"]), "null\n");
}

#[test]
fn source_reads_however_it_was_saved() {
    let text = "let s = \"é\"\r\nlen(s)\r\n";
    let utf16: Vec<u8> = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16] {
        prints(Folder::new().write("a.dol", bytes).dollop(&["a.dol"]), "1\n");
    }
}

#[test]
fn a_module_is_found_beside_its_importer_and_runs_once() {
    let folder = Folder::new();
    folder.write("app/main.dol", "import x from \"../lib/a.dol\"\nimport y from \"../lib/./b.dol\"\nx // y");
    folder.write("lib/a.dol", "import y from \"b.dol\"\nexport let x = y + 6");
    folder.write("lib/b.dol", "print(\"b\")\nexport let y = 2");
    prints(folder.dollop(&["app/main.dol"]), "b\n4\n");
}

#[test]
fn compiled_code_needs_no_source_and_a_refusal_leaves_it_alone() {
    let folder = Folder::new();
    prints(folder.write("a.dol", "\"hi\"").dollop(&["compile", "a.dol", "-o", "a.stk"]), "");
    fails(folder.write("a.dol", "oops").dollop(&["compile", "a.dol", "-o", "a.stk"]), 3, "error[name]");
    fails(folder.dollop(&["compile", "a.dol", "-o", "./a.dol"]), 2, "would replace");
    fails(folder.dollop(&["compile", "-e", "1", "-o", "absent/a.stk"]), 1, "cannot write absent/a.stk");
    prints(folder.dollop(&["a.stk"]), "hi\n");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn stats_are_one_line_of_json_also_after_a_fault() {
    for code in ["1", "fail(1)"] {
        let ran = Folder::new().dollop(&["eval", "--stats", code]);
        let stats: serde_json::Value = serde_json::from_str(ran.err.lines().last().unwrap()).unwrap();
        let names = "compile_ms run_ms instructions calls partials staged staged_depth closures concats \
            bytes_allocated collections kernels native";
        assert!(names.split(' ').all(|name| stats[name].is_number()), "{stats}");
    }
}

#[test]
fn output_comes_before_the_error() {
    let ran = Folder::new().shell(r#"dollop eval 'print(1); eprint(2); print(3); fail("x")' 2>&1"#);
    assert!(ran.out.starts_with("1\n2\n3\nerror[assert]: x\n"), "{ran:?}");
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    prints(Folder::new().shell("dollop eval 'fn f(n) { print(n); f(n + 1) }; f(0)' | head -n 1"), "0\n");
    prints(Folder::new().shell("dollop eval 'fn f(n) { eprint(n); f(n + 1) }; f(0)' 2>&1 | head -n 1"), "0\n");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    for command in
        ["eval 1", "eval 'fn f(n) { print(n); f(n + 1) }; f(0)'", "doc", "compile -e 1", "--help", "--version"]
    {
        fails(Folder::new().shell(&format!("dollop {command} >/dev/full")), 1, "no space left");
    }
}

#[test]
fn help_is_at_hand() {
    let folder = Folder::new();
    prints(folder.dollop(&["--version"]), concat!("dollop ", env!("CARGO_PKG_VERSION"), "\n"));
    assert!(folder.dollop(&["--help"]).out.contains("Examples:"));
    assert!(folder.dollop(&["doc"]).out.contains("group_by"));
    assert!(folder.dollop(&["doc", "flip"]).out.contains("f(b, a)"));
    assert!(folder.dollop(&["completions", "zsh"]).out.contains("--max-memory"));
    fails(folder.dollop(&["doc", "fliter"]), 1, "did you mean `filter`?");
}

fn repl(input: &str) -> Ran {
    Folder::new().write("lib.dol", "fn cube(x) { x ^ 3 }").dollop_with_input(&["repl"], input)
}

#[test]
fn in_the_repl_definitions_last_and_may_be_replaced() {
    let input = "let x = 2\nfn f(n) {\n  n * x\n}\nf(4)\nlet x = x + 1\nx\n[1, 2]\n  |> map(f)\n:load lib.dol\ncube(x)";
    prints(repl(input), "8\n3\n[2, 4]\n27\n");
}

#[test]
fn in_the_repl_a_fault_loses_nothing() {
    let ran = repl("let x = 1\nlet x = fail(\"no\")\nlet x = oops\n)\n:bogus\nfn f() { x }\nf()\n:quit\n2");
    assert_eq!((ran.status, &*ran.out, ran.err.matches("error[").count()), (Some(0), "1\n", 4), "{ran:?}");
}

#[test]
fn in_the_repl_a_string_may_hold_line_ends() {
    prints(repl("let s = \"a\n\nb\"\nlen(s)\n\"\\(1)\n2\"\n3 # \"\n4"), "4\n1\n2\n3\n4\n");
}

#[test]
fn the_repl_goes_on_after_an_entry_that_is_not_utf8() {
    let ran = Folder::new().dollop_with_input(&["repl"], b"1\n\"\xff\"\n2\n");
    assert!(ran.status == Some(0) && ran.out == "1\n2\n" && ran.err.contains("not UTF-8"), "{ran:?}");
}

#[test]
fn the_repl_shows_what_code_is_and_does() {
    let ran = repl(
        "let n = { print(\"once\"); 3 }\n:type $ + n\n:code 6 * 7\n:trace n * 2\n:explain map($, abs) |> map(sqrt)",
    );
    assert!(ran.out.starts_with("once\nnum -> num\n42\nat "), "{ran:?}");
    assert!(
        ran.out.contains(" 3  2\n") && ran.out.contains("map_map") && ran.out.matches("once\n").count() == 1,
        "{ran:?}"
    );
}

#[test]
fn a_command_of_the_repl_asks_for_its_operand() {
    let ran = repl(":t\n:load \n");
    assert!(ran.out.is_empty() && ran.err.contains("`:type CODE`") && ran.err.contains("`:load FILE`"), "{ran:?}");
}

#[test]
fn in_the_repl_the_stack_lasts() {
    let ran = repl(":stack\n1 $\nplus\nfrobnicate\n$ times\n:stack\n1 + 1");
    let wanted =
        "1 thunk([arg(0)], 1, 1)\nthunk([1 arg(0) plus], 1, 1)\nthunk([1 arg(0) plus arg(1) times], 2, 1)\n2\n";
    assert_eq!(ran.out, wanted);
}
