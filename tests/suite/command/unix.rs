//! Signals, streams, terminals and links, as Unix has them.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::fd::{FromRawFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{ptr, thread};

use libc::{SIG_DFL, SIG_IGN, SIGHUP, SIGINT, SIGTERM, c_int};

use super::{fails, prints};
use crate::support::{DOLLOP, Folder, PATIENCE, ending};

const SPIN: &str = "fn f(n) { f(n + 1) }; f(0)";

/// A run whose three streams we hold. They are sockets, since reading one can time out.
struct Run {
    child: Child,
    input: UnixStream,
    out: BufReader<UnixStream>,
    err: BufReader<UnixStream>,
}

impl Run {
    fn start(code: &str) -> Run {
        Run::start_with(&["eval", code], &[], |_| {})
    }

    /// `prepare` is shown the child's end of each stream.
    fn start_with(arguments: &[&str], ignored: &'static [c_int], prepare: fn(&UnixStream)) -> Run {
        let [(input, stdin), (out, stdout), (err, stderr)] = [(); 3].map(|()| {
            let (ours, theirs) = UnixStream::pair().unwrap();
            ours.set_read_timeout(Some(PATIENCE)).unwrap();
            prepare(&theirs);
            (ours, OwnedFd::from(theirs))
        });
        let mut command = Command::new(DOLLOP);
        // SAFETY: `signal` may be called between `fork` and `exec`.
        unsafe {
            command.pre_exec(move || {
                for signal in [SIGINT, SIGTERM, SIGHUP] {
                    libc::signal(signal, if ignored.contains(&signal) { SIG_IGN } else { SIG_DFL });
                }
                Ok(())
            })
        };
        let child = command.args(arguments).stdin(stdin).stdout(stdout).stderr(stderr).spawn().unwrap();
        Run { child, input, out: BufReader::new(out), err: BufReader::new(err) }
    }

    fn signal(&self, signal: c_int) {
        // SAFETY: it takes no pointers, and the child has not been waited for, so the id is still its own.
        assert_eq!(unsafe { libc::kill(self.child.id() as libc::pid_t, signal) }, 0);
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn line(stream: &mut impl BufRead) -> String {
    stream.lines().next().unwrap().unwrap()
}

fn rest(stream: &mut impl Read) -> String {
    std::io::read_to_string(stream).unwrap()
}

fn numbered_lines(count: usize) -> String {
    (0..count).map(|n| format!("{n}\n")).collect()
}

#[test]
fn ctrl_c_keeps_the_output_and_kills() {
    // All but one end up in machine code. The last waits for input, where the VM cannot notice.
    let ends = [
        SPIN,
        "fn f(n) { if n < 2 { n } else { f(n - 1) + f(n - 2) } }; f(90)",
        "fold(range(10 ^ 15), 0, ($ + $) % 7)",
        "range(10 ^ 13) |> map(sin) |> sum",
        "read_text(\"-\")",
    ];
    for end in ends {
        let mut run = Run::start(&format!("eprint(\"ready\"); for_each(range(100), print); {end}"));
        line(&mut run.err);
        thread::sleep(Duration::from_millis(200));
        run.signal(SIGINT);
        assert_eq!((rest(&mut run.out), ending(&mut run.child).signal()), (numbered_lines(100), Some(SIGINT)), "{end}");
        assert_eq!(rest(&mut run.err).contains("interrupted"), !end.contains("read_text"), "{end}");
    }
}

#[test]
fn printed_lines_arrive_while_a_long_loop_runs() {
    for count in [1, 1000] {
        let mut run = Run::start(&format!("for_each(range({count}), print); {SPIN}"));
        (0..count).for_each(|n| assert_eq!(line(&mut run.out), n.to_string()));
    }
}

#[test]
fn a_signal_to_end_leaves_whole_lines_and_kills() {
    for signal in [SIGTERM, SIGHUP] {
        let mut run = Run::start("fn f(n) { print(n); f(n + 1) }; f(0)");
        let mut out: String = (0..1000).map(|_| line(&mut run.out) + "\n").collect();
        run.signal(signal);
        out += &rest(&mut run.out);
        assert!(out == numbered_lines(out.lines().count()));
        assert_eq!(ending(&mut run.child).signal(), Some(signal));
    }
}

#[test]
fn a_signal_kills_although_nobody_reads_the_output() {
    let mut run = Run::start("for_each(range(100), print); eprint(\"ready\"); print(pad_left(\"\", 10 ^ 7))");
    line(&mut run.err);
    run.out.read_exact(&mut [0; 1000]).unwrap();
    run.signal(SIGTERM);
    assert_eq!(ending(&mut run.child).signal(), Some(SIGTERM));
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let code = "for_each(range(100), print); eprint(\"ready\"); read_text(\"-\")";
    let mut run = Run::start_with(&["eval", code], &[SIGINT, SIGHUP], |_| {});
    line(&mut run.err);
    run.signal(SIGINT);
    run.signal(SIGHUP);
    run.input.write_all(b"alive").and_then(|()| run.input.shutdown(std::net::Shutdown::Write)).unwrap();
    assert_eq!((rest(&mut run.out), ending(&mut run.child).code()), (numbered_lines(100) + "alive\n", Some(0)));
}

#[test]
fn non_blocking_streams_are_waited_for() {
    let code =
        "eprint(\"ready\"); let n = int(read_text(\"-\")); for_each(range(n), print); eprint(pad_left(\"\", n * 10))";
    let mut run = Run::start_with(&["eval", code], &[], |stream| stream.set_nonblocking(true).unwrap());
    // Each pause lets the run meet a stream that is not ready.
    let pause = || thread::sleep(Duration::from_millis(200));
    line(&mut run.err);
    pause();
    run.input.write_all(b"100000").and_then(|()| run.input.shutdown(std::net::Shutdown::Write)).unwrap();
    pause();
    (0..100_000).for_each(|n| assert_eq!(line(&mut run.out), n.to_string()));
    pause();
    assert_eq!((rest(&mut run.err).len(), ending(&mut run.child).code()), (1_000_001, Some(0)));
}

#[test]
fn a_function_waits_for_a_slow_writer_and_says_so() {
    let mut run = Run::start("sum");
    assert!(line(&mut run.err).contains("waits for data on standard input"));
    run.input.write_all(b"[1, 2]").and_then(|()| run.input.shutdown(std::net::Shutdown::Write)).unwrap();
    assert_eq!(rest(&mut run.out), "3\n");
}

#[test]
fn on_a_terminal_the_repl_runs_all_that_was_typed() {
    let (mut ours, mut theirs) = (0, 0);
    // SAFETY: the first two pointers are valid and the others may be null. On success both descriptors are ours.
    let (mut keyboard, terminal) = unsafe {
        assert_eq!(libc::openpty(&mut ours, &mut theirs, ptr::null_mut(), ptr::null_mut(), ptr::null_mut()), 0);
        (File::from_raw_fd(ours), File::from_raw_fd(theirs))
    };
    let [stdin, stdout, stderr] = [(); 3].map(|()| Stdio::from(terminal.try_clone().unwrap()));
    let mut command = Command::new(DOLLOP);
    command.arg("repl").env("TERM", "xterm").env("DOLLOP_HISTORY", "").env("NO_COLOR", "1");
    let mut child = command.stdin(stdin).stdout(stdout).stderr(stderr).spawn().unwrap();
    let (sender, receiver) = std::sync::mpsc::channel();
    let screen = BufReader::new(keyboard.try_clone().unwrap());
    thread::spawn(move || screen.bytes().map_while(Result::ok).try_for_each(|byte| sender.send(byte)));
    let wait_for = |text: &str| {
        let mut seen = Vec::new();
        while !seen.ends_with(text.as_bytes()) {
            seen.push(receiver.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("{}", seen.escape_ascii())));
        }
    };
    wait_for("> ");
    keyboard.write_all(b"\xff").unwrap();
    wait_for("not UTF-8");
    wait_for("> ");
    keyboard.write_all(b"let s = \"a\r\rb\"\rlen(s) * 111\r111 * 7\r:quit\r").unwrap();
    wait_for("444");
    wait_for("777");
    assert_eq!(ending(&mut child).code(), Some(0));
}

#[test]
fn writing_to_an_open_descriptor_keeps_what_its_file_holds() {
    for output in ["/dev/stdout >>log", "/dev/stderr 2>>log", "/dev/fd/3 3>>log", "link >>log"] {
        let line = format!("echo old >log; ln -s /dev/stdout link; dollop compile -e 1+2 -o {output}; cat log");
        let ran = Folder::new().shell(&line);
        assert!(ran.out.starts_with("old\n") && ran.out.contains('3'), "{output}: {ran:?}");
    }
    let ran = Folder::new().shell("echo before; dollop explain -e 1 --html /dev/stdout; echo after");
    assert!(ran.out.starts_with("before\n<") && ran.out.ends_with(">\nafter\n"), "{ran:?}");
}

#[test]
fn a_rewritten_file_keeps_its_links_and_its_owner() {
    let folder = Folder::new();
    folder.write("a.dol", "1   +   2").write("b.dol", "3+4");
    prints(folder.shell("ln a.dol hard.dol; dollop fmt a.dol; cat hard.dol"), "1 + 2\n");
    fails(folder.dollop(&["compile", "a.dol", "-o", "hard.dol"]), 2, "would replace");
    prints(folder.shell("ln -s made.stk link; dollop compile a.dol -o link; test -L link && dollop made.stk"), "3\n");
    fails(folder.shell("ln -s loop loop; dollop compile a.dol -o loop"), 1, "too many levels");

    // Only root may give a file away.
    let _ = chown(folder.path("b.dol"), Some(1234), Some(4321));
    let owner = || fs::metadata(folder.path("b.dol")).map(|it| (it.uid(), it.gid(), it.mode())).unwrap();
    let before = owner();
    prints(folder.shell("dollop fmt b.dol; cat b.dol"), "3 + 4\n");
    assert_eq!(owner(), before);
}

#[test]
fn a_failed_write_spoils_no_file_that_has_several_names() {
    let folder = Folder::new();
    folder.write("long.dol", format!("[{}]", ["clock()"; 2000].join(", "))).write("out", "good");
    fails(folder.shell("ln out other; trap '' XFSZ; ulimit -f 2; dollop compile long.dol -o out"), 1, "cannot write");
    prints(folder.shell("cat out other"), "goodgood");
}

#[test]
fn rules_are_checked_although_the_system_refuses_threads() {
    let folder = Folder::new();
    folder.write("my.rules", "rule same: reverse(reverse(reverse(?xs))) => reverse(?xs)");
    // No thread can have a stack of this size.
    let ran = folder.shell("RUST_MIN_STACK=1000000000000000000 dollop rules check my.rules");
    assert!(ran.out.contains("1 rule: 1 tested"), "{ran:?}");
    prints(folder.dollop(&["rules", "check", "my.rules", "--threads", "1"]), &ran.out);
}
