//! Hand-written stack code through `explain`, `--profile`, `--dump` and the library.

use dollop::{Compiler, Level, Settings, Value};

use crate::support::{Folder, check_all, want};

const TWO_MAPS: &str = "args len 100000 plus range $ 1 plus map $ 2 times map sum";

#[test]
fn the_translation_is_explained_and_listed() {
    let folder = Folder::new();
    folder.write("main.stk", format!(".def 0 fn unused() [1]\n{TWO_MAPS}"));
    let explained = folder.dollop(&["explain", "main.stk"]).out;
    assert!(explained.contains("rules used: map_map") && !explained.contains("unused"), "{explained}");
    assert!(!explained.contains("not optimized"), "{explained}");
    let ran = folder.dollop(&["run", "main.stk", "--dump", "plan"]);
    assert!(ran.out == "10000100000\n" && ran.err.contains("range"), "{ran:?}");
    assert!(folder.dollop(&["compile", "main.stk"]).out.contains("$ 1 plus map"));
}

#[test]
fn the_word_in_the_way_is_named_at_its_place() {
    // `^` marks the word.
    let programs = [
        ("1 builtin(neg) record(f) \"f\" get ^call", "`call` may get something that is no function"),
        ("1 2 args len 0 eq if([builtin(neg)], [builtin(max)]) ^call", "`call` may get functions that take or leave"),
        ("args len 0 eq if([1], [builtin(neg)]) 1 ^plus", "`plus` may get a function where it wants data"),
        ("args len 0 eq if([$], [$ neg]) 1 ^plus", "`plus` may get an open thunk"),
        ("[1] 0 func([arg(1) $ plus], 2, 1) ^fold", "`fold` has a function that may give an open thunk"),
        ("1 2 args len 0 eq ^if([builtin(max) call], [])", "`if` has branches that leave different numbers"),
        (".global 0 g args len 0 eq if([1 ^set_global(0)], [])", "`set_global` stands in a block"),
        (".def 0 fn f(x) [arg(0) $ 1 plus call ^plus]\n1 def(0) call", "`plus` finds too few values"),
        (
            "[1] builtin(neg) 100 func([arg(0) dup drop builtin(abs) compose], 1, 1) ^apply_n",
            "`apply_n` passes on too many",
        ),
    ];
    check_all(
        &programs,
        |(program, _)| program,
        |(program, reason)| {
            let before = &program[..program.find('^').unwrap()];
            let place = format!("main.stk:{}:{}\n", before.lines().count(), before.lines().last().unwrap().len() + 1);
            let folder = Folder::new();
            folder.write("main.stk", program.replace('^', ""));
            let tells = |text: &str| text.contains(&format!("not optimized: {reason}")) && text.contains(&place);
            let explained = folder.dollop(&["explain", "main.stk"]);
            want(tells(&explained.out), &format!("{reason} at {place}"), &explained)?;
            let profiled = folder.dollop(&["run", "main.stk", "--profile"]);
            want(tells(&profiled.err), &format!("{reason} at {place}"), &profiled)
        },
    );
}

/// Its arrays would take 32 MB.
#[test]
fn a_host_calls_the_translation_of_the_top_value() {
    let code = "\"under\" $ range $ 1 plus map $ 2 times map sum";
    let call = |level| {
        let program = Compiler::new().level(level).compile_stack_code("main.stk", code).unwrap();
        program.start_with(Settings::new().max_memory(8 << 20)).unwrap().call(&[2_000_000.into()])
    };
    assert_eq!(call(Level::O1).unwrap(), Value::Int(2_000_000 * 2_000_001));
    assert!(call(Level::O0).is_err());
}
