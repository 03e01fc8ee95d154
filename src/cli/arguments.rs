//! The command line, as clap declares it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand};

use crate::job::{Compiling, Job, Running};

const EXAMPLES: &str = "\
Examples:
  dollop eval '[1, 2, 3, 4] |> sum / len'
  dollop eval '$ |> map($.price) |> sum' sales.csv
  dollop run report.dol sales.csv --to table
  dollop trace -e '((1 + $) * $)(10, 4)'
  dollop doc group_by

`dollop FILE.dol` runs the file, and `dollop` alone starts the REPL.
Exit status: 0 success, 1 failure at run time, 2 wrong command line, 3 refused before the run.";

#[derive(Parser)]
#[command(name = "dollop", version, about, after_help = EXAMPLES, arg_required_else_help = true)]
#[command(args_override_self = true, defer = true)]
pub enum Command {
    /// Run a .dol or .stk file, and print its result
    #[command(after_help = "Example:\n  dollop run report.dol sales.csv --to table -- 2024")]
    Run {
        /// The program, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        job: Job,
    },
    /// Run code from the command line, and print its result
    #[command(after_help = "Example:\n  dollop eval '$ |> filter($.qty > 0) |> len' sales.csv")]
    Eval {
        /// The program
        #[arg(value_parser = code)]
        code: String,
        #[command(flatten)]
        job: Job,
    },
    /// Run stack code, and print the stack
    #[command(after_help = "Example:\n  dollop stack '1 $ plus $ times'")]
    Stack {
        /// The words
        #[arg(value_parser = code)]
        code: String,
        #[command(flatten)]
        job: Job,
    },
    /// Run at -O0, and show each word with the stack after it
    #[command(after_help = "Example:\n  dollop trace -e '((1 + $) * $)(10, 4)'")]
    Trace {
        /// The program, in place of a file
        #[arg(short = 'e', value_name = "CODE", allow_hyphen_values = true)]
        code: Option<String>,
        /// The .dol or .stk file
        #[arg(required_unless_present = "code")]
        file: Option<PathBuf>,
        #[command(flatten)]
        job: Job,
    },
    /// Write a program's stack code, which runs without the source
    #[command(after_help = "Example:\n  dollop compile -O1 -e '((1 + $) * $)(10, 4)'")]
    Compile {
        #[command(flatten)]
        source: FileOrCode,
        /// Write to this file instead of standard output
        #[arg(short, long, value_name = "OUT.stk")]
        output: Option<PathBuf>,
        #[command(flatten)]
        compiling: Compiling,
    },
    /// Report a program's errors and warnings without running it
    #[command(after_help = "Example:\n  dollop check --types -e 'fn add(a, b) { a + b }'")]
    Check {
        #[command(flatten)]
        source: FileOrCode,
        /// Print the inferred type of each top-level name
        #[arg(long)]
        types: bool,
        #[command(flatten)]
        compiling: Compiling,
    },
    /// Show what the optimizer did, and what it could not do and why
    #[command(after_help = "Example:\n  dollop explain report.dol --html report.html")]
    Explain(super::laboratory::Explain),
    /// Tell whether two expressions are equal: exit 0 with a proof, 1 with a counterexample, 4 if undecided
    #[command(after_help = "Example:\n  dollop equiv 'len(filter(xs, p))' 'count(xs, p)'")]
    Equiv {
        /// An expression, whose free names stand for any value
        #[arg(value_name = "A", value_parser = code)]
        left: String,
        /// Another
        #[arg(value_name = "B", value_parser = code)]
        right: String,
        #[command(flatten)]
        compiling: Compiling,
        #[command(flatten)]
        proving: super::laboratory::Proving,
    },
    /// List, test, prove or measure rewrite rules, infer their guards, or discover new ones
    #[command(subcommand)]
    Rules(super::laboratory::Rules),
    /// Read, run and print, line by line
    Repl {
        #[command(flatten)]
        compiling: Compiling,
        #[command(flatten)]
        running: Running,
    },
    /// Rewrite files in the one layout
    #[command(after_help = "Example:\n  dollop fmt --check *.dol")]
    Fmt {
        /// The .dol files; - goes from standard input to standard output
        #[arg(value_name = "FILE", required = true)]
        files: Vec<PathBuf>,
        /// Write nothing, and exit with 1 if a file would change
        #[arg(long)]
        check: bool,
    },
    /// Run the language server, on standard input and output
    Lsp {
        /// Changes nothing, but some editors always pass it
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// Show a builtin's signature, meaning and examples, or list them all
    Doc {
        /// The builtin
        name: Option<String>,
    },
    /// Print a script that completes this command in a shell
    #[command(after_help = "Example:\n  dollop completions bash > ~/.local/share/bash-completion/completions/dollop")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

// A file, or code in place of one.
#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct FileOrCode {
    /// The .dol or .stk file, or - for standard input
    pub file: Option<PathBuf>,
    /// The program, in place of a file
    #[arg(short = 'e', value_name = "CODE", allow_hyphen_values = true)]
    pub code: Option<String>,
}

/// Goes before code that begins with a minus, so that clap does not take it for an option. No real argument holds it.
const CODE_MARK: char = '\0';

fn code(text: &str) -> Result<String, std::convert::Infallible> {
    Ok(text.trim_start_matches(CODE_MARK).to_owned())
}

/// The words of a command line as clap should see them: with the command first, also where it was left out.
pub fn spelled_out(mut words: Vec<OsString>, on_terminal: fn() -> bool) -> Vec<OsString> {
    let end = (1..words.len()).find(|&at| words[at] == "--" && words[at - 1] != "--missing").unwrap_or(words.len());
    let is_command = |word: &OsString| word.to_str().is_some_and(Command::has_subcommand);
    let command = words[..end].iter().skip(1).position(is_command).map(|index| index + 1);
    match (words.get(1), command) {
        (None, _) if on_terminal() => words.push("repl".into()),
        (None, _) => {}
        (Some(_), Some(1)) if matches!(words[1].to_str(), Some("eval" | "stack" | "equiv")) => {
            for index in 2..end {
                // A mark for missing cells, such as `-999`, is no code.
                if words[index - 1] != "--missing" {
                    mark_code(&mut words[index]);
                }
            }
        }
        (Some(_), Some(1)) => {}
        (Some(first), _) if matches!(first.to_str(), Some("help" | "-h" | "--help" | "-V" | "--version")) => {}
        (Some(first), Some(index)) if first.as_encoded_bytes().starts_with(b"-") => {
            words[1..=index].rotate_right(1);
            return spelled_out(words, on_terminal);
        }
        _ if words[1..end.max(1)].iter().any(|word| is_program(Path::new(word))) => words.insert(1, "run".into()),
        _ => {}
    }
    words
}

fn is_program(path: &Path) -> bool {
    let is_ours = |extension: &str| ["dol", "stk"].iter().any(|ours| ours.eq_ignore_ascii_case(extension));
    path.extension().and_then(|extension| extension.to_str()).is_some_and(is_ours) || path.is_file()
}

fn mark_code(word: &mut OsString) {
    let is_option = match word.as_encoded_bytes() {
        [b'-', b'-', letter, ..] => letter.is_ascii_alphabetic(),
        [b'-', b'O', level @ ..] => level.iter().all(u8::is_ascii_alphanumeric),
        [b'-'] | [b'-', b'a'..=b'z'] => true,
        _ => false,
    };
    if !is_option && let Some(text) = word.to_str().filter(|text| text.starts_with('-')) {
        *word = format!("{CODE_MARK}{text}").into();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_declaration_is_sound() {
        <Command as clap::CommandFactory>::command().debug_assert();
    }

    #[test]
    fn building_a_command_keeps_its_summary() {
        let mut command = <Command as clap::CommandFactory>::command();
        let summaries =
            |all: &clap::Command| all.get_subcommands().map(|it| it.get_about().cloned()).collect::<Vec<_>>();
        let listed = summaries(&command);
        command.build();
        assert_eq!(summaries(&command)[..listed.len()], listed);
    }
}
