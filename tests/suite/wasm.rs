//! The playground's WebAssembly build, which is our only one with 32 bits. `npm run build` in `playground/` makes it.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use serde_json::json;

use crate::support::{Folder, Ran, check_all, want};

thread_local! {
    /// Starting Node.js and compiling the module take long, so each thread keeps one. It ends when its input closes.
    static NODE: RefCell<Child> = RefCell::new(
        Command::new("node")
            .args(["--import", "tsx", "tests/command.ts"])
            .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/playground"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("Node.js is installed"),
    );
}

/// What `dollop run` or `dollop compile` would do.
pub fn dollop(folder: &Folder, words: &[&str], input: &str) -> Ran {
    NODE.with_borrow_mut(|node| {
        let request = json!({"folder": folder.path(""), "words": words, "input": input});
        node.stdin.as_mut().unwrap().write_all(format!("{request}\n").as_bytes()).unwrap();
        let mut ending = String::new();
        BufReader::new(node.stdout.as_mut().unwrap()).read_line(&mut ending).unwrap();
        serde_json::from_str(&ending).expect("Node.js answers")
    })
}

/// Each int in each example of the builtins is moved by 2^32, which a cast to 32 bits would undo, and by 2^31, which
/// would turn its sign. The command, with its 64 bits, says what should come out.
#[test]
#[ignore = "it needs the playground's build; .ci/playground runs it"]
fn large_ints_mean_the_same_on_wasm() {
    let reference = include_str!("../../docs/builtins.md");
    let examples = reference.lines().filter_map(|line| Some(line.split_once("  # => ")?.0));
    let programs: Vec<String> = examples.flat_map(with_each_int_moved).collect();
    assert!(programs.len() > 500);
    check_all(&programs, String::as_str, |program| {
        let folder = Folder::new();
        folder.write("main.dol", program);
        ["-O0", "-O1"].into_iter().try_for_each(|level| {
            let words = ["run", level, "main.dol", "--max-memory", "16M", "--max-steps", "20000"];
            let (wide, narrow) = (folder.dollop(&words), dollop(&folder, &words, ""));
            // Objects are smaller with 32 bits, so either limit may be met first.
            let both_at_a_limit = [&wide, &narrow].iter().all(|ran| ran.err.starts_with("error[limit]"));
            let is_same =
                wide.status == narrow.status && wide.out == narrow.out && (wide.err == narrow.err || both_at_a_limit);
            want(is_same, &format!("at {level} {wide:?}"), &narrow)
        })
    });
}

/// The numbers of a literal array are mostly data, so of those only the last is moved.
fn with_each_int_moved(program: &str) -> Vec<String> {
    let mut programs = Vec::new();
    let is_part_of_word = |letter: char| letter.is_alphanumeric() || "_.$\"".contains(letter);
    let mut start = 0;
    for piece in program.split_inclusive(|letter| !is_part_of_word(letter)) {
        let word = piece.trim_end_matches(|letter| !is_part_of_word(letter));
        let (before, after) = (&program[..start], &program[start + word.len()..]);
        let is_in_array = before.rfind(['[', ']', '(']).is_some_and(|at| before[at..].starts_with('['));
        if let Ok(int) = word.parse::<i128>()
            && !(is_in_array && after.starts_with(','))
        {
            programs.extend([1 << 32, 1 << 31, -(1 << 32)].map(|by: i128| format!("{before}({}){after}", int + by)));
        }
        start += piece.len();
    }
    programs
}
