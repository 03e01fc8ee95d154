//! Runs the two sides, unoptimized and within limits, and tells how they differ.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::sample::{Sample, float, int, string};
use crate::code::{Block, Constant, Dialect, Function, Program, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::library::Host;
use crate::runtime::{Array, Str, Value, display};
use crate::vm::{self, Machine};

const MEMORY: usize = 8 << 20;
/// For one side, and for the program's own `let`s.
const STEPS: u64 = 20_000;
const MAIN_STEPS: u64 = 2_000_000;
/// The most bytes of a value that are compared.
const TEXT: usize = 1 << 16;

/// All that can be seen of one run.
#[derive(Clone, Debug)]
pub struct Behaviour {
    /// Each in words, such as `prints "a"`.
    pub effects: Vec<String>,
    pub end: Ending,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    /// As `repr` writes it, so that `1`, `1.0` and `-0.0` differ, and `nan` equals itself.
    Value(String),
    /// One that needs so many arguments.
    Callable(u32),
    Failure(ErrorKind),
}

/// The most telling first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Difference {
    Value,
    Effects,
    Failure,
}

pub enum Trial {
    Agreed {
        /// Whether the results are callables, of which a few calls agreed.
        when_called: bool,
    },
    BothFailed,
    /// A side ran into a limit, or read a `let` that has not run.
    Unfinished,
    Differed(Disagreement),
}

#[derive(Clone, Debug)]
pub struct Disagreement {
    pub difference: Difference,
    /// If both sides give a callable: the arguments on which those differ.
    pub arguments: Option<Vec<Sample>>,
    pub sides: [Behaviour; 2],
}

pub struct Bench {
    /// Its roots are the two sides, the tests of the guards, and then the written samples that have been used.
    machine: Machine,
    /// Where each of those samples is among the roots.
    written: FxHashMap<Sample, usize>,
    /// An argument for callable results, besides the usual ones.
    probe: Sample,
    effects: Rc<RefCell<Vec<String>>>,
    collected_at: u64,
}

impl Bench {
    /// Runs the program first, as far as it gets, since its functions may read its `let`s.
    pub fn new(
        program: Arc<Program>,
        sides: [&Arc<Function>; 2],
        tests: &[&Arc<Function>],
        probe: Sample,
    ) -> Result<Bench, Fault> {
        let effects = Rc::new(RefCell::new(Vec::new()));
        let options =
            vm::MachineOptions { max_memory: MEMORY, max_steps: Some(MAIN_STEPS), ..vm::MachineOptions::default() };
        let has_globals = !program.globals.is_empty();
        let mut machine = Machine::new(program, options, Box::new(EffectLog(effects.clone())));
        if has_globals {
            _ = machine.run_main();
        }
        let sides = Vec::from_iter(sides.iter().chain(tests).map(|&it| Block::from_iter([Word::Func(it.clone())])));
        for code in &sides {
            machine.allow_steps(STEPS);
            let made = machine.run_block(code, Dialect::Regular, &[])?;
            machine.roots.extend(made);
        }
        Ok(Bench { machine, written: FxHashMap::default(), probe, effects, collected_at: 0 })
    }

    pub fn trial(&mut self, values: &[Sample]) -> Trial {
        let Some(sides) = self.both(values, None) else { return Trial::Unfinished };
        match (difference(&sides), &sides[0].end) {
            (Some(difference), _) => Trial::Differed(Disagreement { difference, arguments: None, sides }),
            (None, Ending::Failure(_)) => Trial::BothFailed,
            (None, Ending::Value(_)) => Trial::Agreed { when_called: false },
            (None, &Ending::Callable(arity)) => self.compare_callables(values, arity),
        }
    }

    /// Two callables agree only if some call of them succeeds.
    fn compare_callables(&mut self, values: &[Sample], arity: u32) -> Trial {
        let mut trial = Trial::BothFailed;
        for arguments in probes(arity).chain([vec![self.probe.clone(); arity as usize]]) {
            let Some(sides) = self.both(values, Some(&arguments)) else { continue };
            if let Some(difference) = difference(&sides) {
                return Trial::Differed(Disagreement { difference, arguments: Some(arguments), sides });
            } else if !matches!(sides[0].end, Ending::Failure(_)) {
                trial = Trial::Agreed { when_called: true };
            }
        }
        trial
    }

    /// What the test with this number gives, if that is a bool and it does nothing else.
    pub fn test(&mut self, number: usize, values: &[Sample]) -> Option<bool> {
        match self.run(2 + number, values, None)? {
            Behaviour { effects, end: Ending::Value(text) } if effects.is_empty() => text.parse().ok(),
            _ => None,
        }
    }

    fn both(&mut self, values: &[Sample], arguments: Option<&[Sample]>) -> Option<[Behaviour; 2]> {
        Some([self.run(0, values, arguments)?, self.run(1, values, arguments)?])
    }

    /// Calls a side on `values`, and then its result on `arguments`.
    pub fn run(&mut self, side: usize, values: &[Sample], arguments: Option<&[Sample]>) -> Option<Behaviour> {
        values.iter().chain(arguments.unwrap_or_default()).try_for_each(|sample| self.make_written(sample))?;
        // Values are made between runs, where the VM cannot collect.
        if self.machine.heap().bytes_allocated() > self.collected_at + MEMORY as u64 / 16 {
            self.machine.collect(true).ok()?;
            self.collected_at = self.machine.heap().bytes_allocated();
        }
        self.effects.borrow_mut().clear();
        self.machine.allow_steps(STEPS);
        let mut result = Ok(self.machine.roots[side]);
        for samples in [values].into_iter().chain(arguments) {
            result = result.and_then(|callee| self.machine.call(callee, &self.values(samples)?));
        }
        let end = match result.map(|value| (value, value.as_callable())) {
            Err(fault) if matches!(fault.kind, ErrorKind::Limit | ErrorKind::Name) => return None,
            Err(fault) => Ending::Failure(fault.kind),
            Ok((_, Some(callable))) => Ending::Callable(callable.arity().required),
            Ok((value, None)) => Ending::Value(display::capped(self.machine.heap(), value, TEXT)),
        };
        Some(Behaviour { effects: self.effects.take(), end })
    }

    /// Runs the code of the written samples in this one, unless that has been done.
    fn make_written(&mut self, sample: &Sample) -> Option<()> {
        match sample {
            Sample::Array(items) => items.iter().try_for_each(|item| self.make_written(item))?,
            Sample::Written(written) if !self.written.contains_key(sample) => {
                self.machine.allow_steps(STEPS);
                let made = self.machine.run_block(&written.code, Dialect::Regular, &[]).ok()?;
                self.written.insert(sample.clone(), self.machine.roots.len());
                self.machine.roots.extend(made);
            }
            _ => {}
        }
        Some(())
    }

    fn values(&self, samples: &[Sample]) -> Result<Vec<Value>, Fault> {
        let heap = self.machine.heap();
        let value = |sample: &Sample| {
            Ok(match sample {
                Sample::Scalar(Constant::Str(text)) => Str::new(heap, text)?.into(),
                Sample::Scalar(constant) => Value::of_constant(heap, constant),
                Sample::Array(items) => Array::new(heap, &self.values(items)?)?.into(),
                Sample::Written(_) => self.machine.roots[self.written[sample]],
            })
        };
        samples.iter().map(value).collect()
    }
}

/// Two failures count as the same, since the language lets either of two faults be reported.
fn difference([left, right]: &[Behaviour; 2]) -> Option<Difference> {
    match (&left.end, &right.end) {
        (Ending::Failure(_), Ending::Failure(_)) => {}
        (Ending::Failure(_), _) | (_, Ending::Failure(_)) => return Some(Difference::Failure),
        (left, right) if left != right => return Some(Difference::Value),
        _ => {}
    }
    (left.effects != right.effects).then_some(Difference::Effects)
}

/// Argument lists on which to compare two callables.
fn probes(arity: u32) -> impl Iterator<Item = Vec<Sample>> {
    let makers: [fn(i64) -> Sample; 5] = [
        int,
        |at| int(3 - 5 * at),
        |at| float(at as f64 - 0.5),
        |at| Sample::Array(vec![int(2), int(at)]),
        |at| string(&"a".repeat(at as usize % 8)),
    ];
    makers.into_iter().map(move |make| (0..i64::from(arity)).map(make).collect())
}

/// A host that does nothing, and notes what it was asked to do.
struct EffectLog(Rc<RefCell<Vec<String>>>);

impl EffectLog {
    fn note(&self, deed: &str, text: &str) -> Result<(), Fault> {
        if text.len() > TEXT / 64 {
            return Err(Diagnostic::error(ErrorKind::Limit, "the output is too long to compare"));
        }
        let text = Constant::Str(text.strip_suffix('\n').unwrap_or(text).into());
        self.0.borrow_mut().push(format!("{deed} {text}"));
        Ok(())
    }
}

impl Host for EffectLog {
    fn print(&mut self, line: &str) -> Result<(), Fault> {
        self.note("prints", line)
    }

    fn eprint(&mut self, line: &str) -> Result<(), Fault> {
        self.note("reports", line)
    }

    fn clock(&mut self) -> f64 {
        self.0.borrow_mut().push("reads the clock".to_owned());
        self.0.borrow().len() as f64
    }

    /// Every file holds a line that each format can read.
    fn read(&mut self, path: &str) -> Result<Vec<u8>, Fault> {
        self.note("reads", path).map(|()| b"1\n".to_vec())
    }
}
