//! Shows what the VM and the JIT do: listings of code as it is made, and a profile of where the time goes.
//!
//! A monitor only watches. It changes no result and no decision of the JIT.

mod listing;
mod profile;

use std::cell::RefCell;
use std::fmt;
use std::time::Duration;

pub use profile::{HotSpot, IN_LIBRARY, RUNS_ONCE};

use super::Machine;
use super::link::Routine;
use crate::code::{Builtin, Instr, Place, Text, Word};
use crate::fusion::{OperandKind, Plan};
use crate::jit::{self, TierVerdict};
use crate::runtime::{Body, Code};
use crate::source::{Sources, Span};
use profile::Profile;

/// A form of the code that can be listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "tools", derive(clap::ValueEnum))]
pub enum Dump {
    /// How each pipeline runs as one loop
    Plan,
    /// The VM's operations on registers
    Vm,
    /// The JIT's IR, and the back end that took it
    Jit,
}

pub struct Monitor {
    sources: Sources,
    dumps: Vec<Dump>,
    write: fn(&str),
    profile: Option<RefCell<Profile>>,
    /// What the JIT has been offered last.
    offered: RefCell<Subject>,
}

/// A loop or a function, as the user knows it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Subject {
    pub span: Span,
    pub kind: SubjectKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SubjectKind {
    TopLevel,
    Collector,
    Function(Option<Text>),
    Builtin(Builtin),
    Pipeline,
    /// On whole arrays.
    Operator,
}

impl Subject {
    pub const TOP_LEVEL: Subject = Subject { span: Span::NONE, kind: SubjectKind::TopLevel };
}

impl fmt::Display for SubjectKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            SubjectKind::TopLevel => write!(f, "top level"),
            SubjectKind::Collector => write!(f, "garbage collection"),
            SubjectKind::Function(None) => write!(f, "function"),
            SubjectKind::Function(Some(name)) => write!(f, "function `{name}`"),
            SubjectKind::Builtin(builtin) => write!(f, "`{}`", builtin.shown_name()),
            SubjectKind::Pipeline => write!(f, "pipeline"),
            SubjectKind::Operator => write!(f, "operator"),
        }
    }
}

impl Monitor {
    /// `write` gets each listing of these forms.
    pub fn new(sources: Sources, dumps: &[Dump], write: fn(&str)) -> Monitor {
        Monitor { sources, dumps: dumps.to_vec(), write, profile: None, offered: RefCell::new(Subject::TOP_LEVEL) }
    }

    /// The innermost part of a place that lies in the user's own text.
    fn users_span(&self, place: &Place) -> Span {
        let mut spans = [place.span].into_iter().chain(place.callers().iter().map(|caller| caller.span));
        spans.find(|&span| self.sources.is_users(span)).unwrap_or(Span::NONE)
    }

    pub(super) fn loop_subject(&self, instr: &Instr) -> Subject {
        let kind = match instr.word {
            Word::Fused(_) => SubjectKind::Pipeline,
            Word::Builtin(builtin, _) => SubjectKind::Builtin(builtin),
            _ => SubjectKind::Operator,
        };
        Subject { span: self.users_span(&instr.place), kind }
    }

    pub(super) fn function_subject(&self, code: &Code) -> Subject {
        match &code.body {
            Body::Function(function) => {
                Subject { span: self.users_span(&function.place), kind: SubjectKind::Function(function.name.clone()) }
            }
            Body::Builtin(builtin) => Subject { span: Span::NONE, kind: SubjectKind::Builtin(*builtin) },
            Body::Overloads(..) | Body::Host { .. } => unreachable!("only functions and builtins are loaded"),
        }
    }

    /// The first line of the listing goes on its heading.
    fn list(&self, dump: Dump, subject: &Subject, listing: &dyn Fn() -> String) {
        if !self.dumps.contains(&dump) {
            return;
        }
        let mut heading = format!("== {}: {}", jit::variant_name(dump), subject.kind);
        if let Some(file) = self.sources.file_of(subject.span) {
            let (line, column) = file.line_and_column(subject.span);
            heading += &format!(" at {}:{line}:{column}", file.name);
        }
        (self.write)(&format!("{heading}, {}\n\n", listing().trim_end()));
    }

    pub(super) fn planned(&self, instr: &Instr, kinds: &[OperandKind], plan: &Result<Plan, &'static str>) {
        self.list(Dump::Plan, &self.loop_subject(instr), &|| {
            let kinds = kinds.iter().map(jit::variant_name).collect::<Vec<_>>().join(", ");
            match plan {
                Ok(plan) => format!("for ({kinds})\n{plan}"),
                Err(reason) => format!("for ({kinds})\nno plan: {reason}"),
            }
        });
    }

    /// `obstacle` tells why the routine is never offered to the JIT, if that is so.
    pub(super) fn loaded(&self, subject: Subject, routine: &Routine, obstacle: Option<&'static str>) {
        self.list(Dump::Vm, &subject, &|| format!("{} registers\n{}", routine.frame_size, listing::of(routine)));
        if let Some(profile) = &self.profile {
            profile.borrow_mut().add_routine(routine, subject, obstacle);
        }
    }

    pub(super) fn compiled(&self, listing: &dyn Fn() -> String) {
        self.list(Dump::Jit, &self.offered.borrow(), listing);
    }
}

impl Machine {
    /// Call it before any code runs.
    pub fn set_monitor(&mut self, monitor: Monitor) {
        self.linker.monitor = Some(Box::new(monitor));
    }

    #[inline]
    pub(super) fn monitor(&self) -> Option<&Monitor> {
        self.linker.monitor.as_deref()
    }

    /// Code without a place of its own, such as a builtin's, gets that of the nearest call in the user's text.
    fn placed(&self, monitor: &Monitor, subject: Subject) -> Subject {
        /// A builtin may recurse deeply, and a sample should take constant time.
        const MOST_FRAMES: usize = 64;
        if !subject.span.is_none() || subject.kind == SubjectKind::TopLevel {
            return subject;
        }
        let frames = self.stack.frames().iter().rev().take(MOST_FRAMES);
        let mut spans = frames.map(|frame| monitor.users_span(&frame.call.place));
        Subject { span: spans.find(|span| !span.is_none()).unwrap_or(Span::NONE), ..subject }
    }

    #[cold]
    pub(super) fn before_offer(&self, monitor: &Monitor, subject: Subject) {
        self.sample();
        monitor.offered.replace(self.placed(monitor, subject));
        if let Some(profile) = &monitor.profile {
            profile.borrow_mut().start_clock();
        }
    }

    /// The time since [`before_offer`](Self::before_offer), that of compiling included, goes to what was offered.
    #[cold]
    pub(super) fn after_offer(&self, monitor: &Monitor, site: &jit::Site) {
        let Some(profile) = &monitor.profile else { return };
        let deoptimizations = self.jit.as_ref().map_or(0, |jit| jit.counts().deoptimizations);
        profile.borrow_mut().end_offer(&monitor.offered.borrow(), site, deoptimizations);
    }

    /// A pipeline runs as it is written, and not as one loop.
    #[cold]
    pub(super) fn note_unfused(&self, monitor: &Monitor, instr: &Instr, reason: &str) {
        if let Some(profile) = &monitor.profile {
            let verdict =
                TierVerdict { tier: jit::Tier::Vm, reason: Some(format!("it runs stage by stage: {reason}").into()) };
            let subject = self.placed(monitor, monitor.loop_subject(instr));
            profile.borrow_mut().add_verdict(subject, verdict, Duration::ZERO);
        }
    }
}
