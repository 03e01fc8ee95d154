//! The solver, as a child process that is spoken to in SMT-LIB. Nothing that it does can hang us or make us crash.

use std::io::{ErrorKind, Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel, sync_channel};
use std::time::{Duration, Instant};

use super::reply::Sexp;
use super::theory::{Encoding, Smt, SmtTerms};

const LONGEST_REPLY: usize = 1 << 20;
const HOW_TO_INSTALL: &str = "install it with `apt install z3` or `brew install z3`, or name another with `--solver`";

/// How to start a solver, and those that are running and free.
pub struct SmtSolver {
    /// The program and its arguments.
    command: Vec<String>,
    /// How long one answer may take.
    timeout: Duration,
    /// Whether each [`Dialogue`] keeps all that it says.
    keeps_transcripts: bool,
    idle: Mutex<Vec<SolverProcess>>,
    /// Why no process could be started. After that none is tried.
    trouble: Mutex<Option<String>>,
}

/// Why the solver gave no answer, as the end of a sentence.
pub type NoAnswer = String;

/// `z3`, with 20 seconds for an answer. It is started only when it is needed, and without it a claim stays open.
impl Default for SmtSolver {
    fn default() -> SmtSolver {
        SmtSolver::with_command("z3", Duration::from_secs(20))
    }
}

impl SmtSolver {
    /// `command` is a program, with any arguments after blanks. It must read SMT-LIB from its standard input, which z3
    /// and cvc5 are told to do. One answer may take `timeout`.
    pub fn with_command(command: &str, timeout: Duration) -> SmtSolver {
        SmtSolver::new(command, timeout, false)
    }

    pub(crate) fn new(command: &str, timeout: Duration, keeps_transcripts: bool) -> SmtSolver {
        let mut words: Vec<String> = command.split_whitespace().map(str::to_owned).collect();
        if words.is_empty() || Path::new(command).is_file() {
            words = vec![command.to_owned()];
        }
        let mut solver =
            SmtSolver { command: words, timeout, keeps_transcripts, idle: Mutex::default(), trouble: Mutex::default() };
        let option = if solver.is("z3") { Some("-in") } else { solver.is("cvc5").then_some("--incremental") };
        solver.command.extend(option.map(str::to_owned).filter(|option| !solver.command.contains(option)));
        solver
    }

    fn is(&self, name: &str) -> bool {
        Path::new(&self.command[0]).file_stem().is_some_and(|stem| stem == name)
    }

    /// Why the solver cannot be used at all, if that has turned out.
    pub fn trouble(&self) -> Option<String> {
        self.trouble.lock().ok()?.clone()
    }

    pub(crate) fn dialogue(&self) -> Dialogue<'_> {
        Dialogue { solver: self, process: None, encoding: None, unsent: String::new(), transcript: String::new() }
    }

    fn process(&self) -> Result<SolverProcess, NoAnswer> {
        if let Some(trouble) = self.trouble() {
            return Err(trouble);
        } else if let Some(process) = self.idle.lock().ok().and_then(|mut idle| idle.pop()) {
            return Ok(process);
        }
        self.start().inspect_err(|why| _ = self.trouble.lock().map(|mut trouble| *trouble = Some(why.clone())))
    }

    /// A process that has passed a small exam, so that one which calls everything `unsat` proves nothing.
    fn start(&self) -> Result<SolverProcess, NoAnswer> {
        let name = &self.command[0];
        let mut process = SolverProcess::new(&self.command).map_err(|error| match error.kind() {
            ErrorKind::NotFound if self.is("z3") => format!("the solver `{name}` was not found; {HOW_TO_INSTALL}"),
            ErrorKind::NotFound => format!("the solver `{name}` was not found; the default is z3: {HOW_TO_INSTALL}"),
            _ => format!("the solver `{name}` cannot be started: {error}"),
        })?;
        let exam = [
            (&*format!("{OPENING}(declare-const x Int)\n(assert (= (+ x 2) 7))\n(check-sat)\n"), "sat"),
            ("(get-value (x))\n", "((x 5))"),
            ("(assert (< x 0))\n(check-sat)\n", "unsat"),
        ];
        for (question, answer) in exam {
            let reply = process.ask(question.to_owned(), self.timeout)?;
            if reply.to_string() != answer {
                return Err(nonsense(&reply));
            }
        }
        Ok(process)
    }
}

const OPENING: &str = "(set-option :produce-models true)\n(set-logic ALL)\n";

fn nonsense(reply: &Sexp) -> NoAnswer {
    let text: String = reply.to_string().chars().take(100).flat_map(char::escape_debug).collect();
    format!("the solver gave an answer that makes no sense: {text}")
}

pub enum SolverAnswer {
    Impossible,
    /// With the values of the terms that were asked for.
    Possible(Vec<Sexp>),
    /// It gave up, or met its bound.
    Unknown,
}

/// The queries about one claim. They start from a reset, so their answers do not depend on other claims.
pub struct Dialogue<'a> {
    solver: &'a SmtSolver,
    process: Option<SolverProcess>,
    /// Whose preamble the process has read, below the scope of the latest query.
    encoding: Option<Encoding>,
    unsent: String,
    pub transcript: String,
}

impl Dialogue<'_> {
    /// Starts a query that assumes `hypotheses`, and may go on to name the terms in `others`.
    pub fn begin(&mut self, terms: &SmtTerms, encoding: Encoding, hypotheses: &[Smt], others: &[Smt]) {
        // z3 turns bit-vectors and floats into clauses, which is far quicker, only if there has been no `push`.
        if encoding == Encoding::Reals && self.encoding == Some(encoding) {
            self.unsent += "(pop 1)\n";
        } else {
            self.unsent += &format!("(reset)\n{OPENING}{}", encoding.preamble());
        }
        if encoding == Encoding::Reals {
            self.unsent += "(push 1)\n";
        }
        self.encoding = Some(encoding);
        self.unsent += &terms.definitions(&[hypotheses, others].concat(), encoding);
        self.unsent.extend(hypotheses.iter().map(|hypothesis| format!("(assert {hypothesis})\n")));
    }

    /// Whether the hypotheses can hold. `effort` bounds z3's work by a count, so that it always ends the same.
    pub fn check(&mut self, effort: u64, wanted: &[Smt]) -> Result<SolverAnswer, NoAnswer> {
        let [bound, unbound] = [effort, 0]
            .map(|limit| if self.solver.is("z3") { format!("(set-option :rlimit {limit})\n") } else { String::new() });
        let reply = self.ask(&format!("{bound}(check-sat)\n{unbound}"))?;
        match reply.atom() {
            Some("unsat") => Ok(SolverAnswer::Impossible),
            Some("unknown") => Ok(SolverAnswer::Unknown),
            Some("sat") if wanted.is_empty() => Ok(SolverAnswer::Possible(Vec::new())),
            Some("sat") => {
                let names: Vec<String> = wanted.iter().map(Smt::to_string).collect();
                let reply = self.ask(&format!("(get-value ({}))\n", names.join(" ")))?;
                let values: Vec<Sexp> = reply.items().iter().filter_map(|pair| pair.items().get(1).cloned()).collect();
                if values.len() == wanted.len() { Ok(SolverAnswer::Possible(values)) } else { Err(self.quit(&reply)) }
            }
            _ => Err(self.quit(&reply)),
        }
    }

    /// As [`Dialogue::check`], with one more hypothesis for just this check.
    pub fn check_with(&mut self, formula: &str, effort: u64, wanted: &[Smt]) -> Result<SolverAnswer, NoAnswer> {
        self.unsent += &format!("(push 1)\n(assert {formula})\n");
        let answer = self.check(effort, wanted)?;
        self.unsent += "(pop 1)\n";
        Ok(answer)
    }

    fn ask(&mut self, commands: &str) -> Result<Sexp, NoAnswer> {
        let text = std::mem::take(&mut self.unsent) + commands;
        if self.solver.keeps_transcripts {
            self.transcript += &text;
        }
        // After any trouble the process is dropped, and the next query starts afresh.
        let encoding = self.encoding.take();
        let mut process = self.process.take().map_or_else(|| self.solver.process(), Ok)?;
        let reply = process.ask(text, self.solver.timeout)?;
        if self.solver.keeps_transcripts {
            self.transcript += &format!("; {}\n", reply.to_string().replace(['\n', '\r'], " "));
        }
        (self.process, self.encoding) = (Some(process), encoding);
        Ok(reply)
    }

    fn quit(&mut self, reply: &Sexp) -> NoAnswer {
        (self.process, self.encoding) = (None, None);
        nonsense(reply)
    }
}

impl Drop for Dialogue<'_> {
    fn drop(&mut self) {
        if let Ok(mut idle) = self.solver.idle.lock() {
            idle.extend(self.process.take());
        }
    }
}

/// Threads do the reading and writing, since either may block for ever.
struct SolverProcess {
    child: Child,
    input: Sender<String>,
    output: Receiver<Vec<u8>>,
    unread: Vec<u8>,
}

impl SolverProcess {
    fn new(command: &[String]) -> std::io::Result<SolverProcess> {
        let mut start = Command::new(&command[0]);
        let mut child =
            start.args(&command[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let (mut stdin, mut stdout) = child.stdin.take().zip(child.stdout.take()).expect("both are pipes");
        let ((input, texts), (chunks, output)) = (channel::<String>(), sync_channel(16));
        let process = SolverProcess { child, input, output, unread: Vec::new() };
        std::thread::Builder::new()
            .spawn(move || texts.iter().try_for_each(|text| stdin.write_all(text.as_bytes())))?;
        std::thread::Builder::new().spawn(move || {
            let mut buffer = [0; 1 << 14];
            while let Ok(count @ 1..) = stdout.read(&mut buffer)
                && chunks.send(buffer[..count].to_vec()).is_ok()
            {}
        })?;
        Ok(process)
    }

    fn ask(&mut self, text: String, timeout: Duration) -> Result<Sexp, NoAnswer> {
        // If the process is gone, the end of its output says so.
        _ = self.input.send(text);
        let started = Instant::now();
        loop {
            if let Some((reply, length)) = Sexp::read(&self.unread) {
                self.unread.drain(..length);
                return Ok(reply);
            } else if self.unread.len() > LONGEST_REPLY {
                return Err("the solver's answer has no end".to_owned());
            }
            let left = timeout.checked_sub(started.elapsed()).ok_or(RecvTimeoutError::Timeout);
            match left.and_then(|left| self.output.recv_timeout(left)) {
                Ok(chunk) => self.unread.extend(chunk),
                Err(RecvTimeoutError::Disconnected) => return Err("the solver ended without an answer".to_owned()),
                Err(RecvTimeoutError::Timeout) => {
                    return Err(format!("the solver gave no answer within {} s", timeout.as_secs_f64()));
                }
            }
        }
    }
}

impl Drop for SolverProcess {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
