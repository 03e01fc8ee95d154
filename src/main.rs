//! The `dollop` command.

fn main() -> std::process::ExitCode {
    dollop::cli::main()
}
