//! A program that has run, and whose result can be called.
#![allow(unsafe_code)]

use std::fmt;

use super::export::{Exporter, Owned};
use super::import::{ArrayImport, Importer};
use super::settings::EmbeddedHost;
use super::{Error, Function, Level, Program, Settings, Value};
use crate::code::Text;
use crate::diagnostic::{ErrorKind, Fault};
use crate::jit;
use crate::library::Host;
use crate::runtime::{self, Array, Flat, Heap, operators};
use crate::vm::{self, Machine};

/// A running program, with a heap of its own. It can move to another thread, and serves one call at a time.
///
/// What a call makes hot stays compiled for the next, and a call that fails leaves the instance usable.
///
/// ```
/// use dollop::{Compiler, Value};
///
/// let program = Compiler::new().compile("stats.dol", "let mean = sum / len; {mean, spread: maximum - minimum}")?;
/// let mut stats = program.start()?;
/// let samples: &[f64] = &[1.0, 2.0, 6.0];
/// assert_eq!(stats.call_field("mean", &[samples.into()])?, Value::Float(3.0));
/// assert_eq!(stats.call_field("spread", &[samples.into()])?, Value::Float(5.0));
/// # Ok::<(), dollop::Error>(())
/// ```
pub struct Instance {
    /// Its one root is the program's result.
    machine: Machine,
    program: Program,
    max_steps: Option<u64>,
    widens: bool,
    /// The arguments of the running call. It is kept for its capacity.
    arguments: Vec<runtime::Value>,
    /// Stays set if a panic cuts a call short, since the heap may then show memory that is gone.
    is_in_call: bool,
}

// SAFETY: the handles and the `Rc`s of a machine point only at what that machine owns, and no method gives one out, so
// they all move together. Its host is `Send`, and between two runs it keeps nothing of its thread's.
unsafe impl Send for Instance {}

impl Program {
    /// Runs the program with the default [`Settings`].
    pub fn start(&self) -> Result<Instance, Error> {
        self.start_with(Settings::new())
    }

    /// Runs the program.
    pub fn start_with(&self, settings: Settings) -> Result<Instance, Error> {
        let options = settings.options.clone();
        let (max_steps, widens) = (options.max_steps, settings.widens);
        let host: Box<dyn Host + Send> = Box::new(EmbeddedHost::new(settings, self));
        let mut machine = self.machine(options, host);
        let stack = machine.run_main().map_err(|fault| self.error(fault))?;
        machine.roots.push(stack.last().copied().into());
        Ok(Instance { machine, program: self.clone(), max_steps, widens, arguments: Vec::new(), is_in_call: false })
    }

    /// A machine for this program, which has kernels if its level asks for them.
    pub(crate) fn machine(&self, options: vm::MachineOptions, host: Box<dyn Host>) -> Machine {
        let kernels = (self.level == Level::O2).then(|| jit::Settings { threads: self.threads, ..Default::default() });
        Machine::new(self.code.clone(), vm::MachineOptions { kernels, ..options }, host)
    }
}

impl Instance {
    /// The program's result.
    pub fn result(&self) -> Result<Value<'static>, Error> {
        let mut exporter = Exporter::new(self.usable_heap(), Owned, self.widens);
        exporter.value(self.machine.roots[0]).map_err(|fault| self.program.error(fault))
    }

    /// Calls the program's result.
    ///
    /// # Panics
    /// If a host function or a callback of the [`Settings`] panics, now or in an earlier call.
    pub fn call(&mut self, arguments: &[Value]) -> Result<Value<'static>, Error> {
        self.apply(Ok(self.machine.roots[0]), arguments, &[])
    }

    /// Calls a field of the program's result. A program offers several functions by ending in a record of them.
    ///
    /// # Panics
    /// As [`call`](Self::call) does.
    pub fn call_field(&mut self, name: &str, arguments: &[Value]) -> Result<Value<'static>, Error> {
        self.apply(operators::field(self.machine.roots[0], name), arguments, &[])
    }

    /// Calls a function that came from this instance.
    ///
    /// # Panics
    /// As [`call`](Self::call) does.
    pub fn call_function(&mut self, function: &Function, arguments: &[Value]) -> Result<Value<'static>, Error> {
        self.apply(function.value_in(self.machine.heap()), arguments, &[])
    }

    /// As [`call_function`](Self::call_function), but the last arguments go to the parameters with these `names`.
    ///
    /// # Panics
    /// As [`call`](Self::call) does, and if there are more names than arguments.
    pub fn call_named(
        &mut self,
        function: &Function,
        arguments: &[Value],
        names: &[&str],
    ) -> Result<Value<'static>, Error> {
        assert!(names.len() <= arguments.len(), "each name needs an argument");
        self.apply(function.value_in(self.machine.heap()), arguments, names)
    }

    /// How often it has printed, read input or the clock, or called an impure host function. A run or a call that adds
    /// nothing to this count can be repeated without anyone noticing.
    pub fn effects(&self) -> u64 {
        self.machine.effects()
    }

    pub(super) fn parts(&self) -> (&Machine, &Program) {
        self.usable_heap();
        (&self.machine, &self.program)
    }

    fn apply(
        &mut self,
        callee: Result<runtime::Value, Fault>,
        arguments: &[Value],
        names: &[&str],
    ) -> Result<Value<'static>, Error> {
        self.usable_heap();
        if let Some(steps) = self.max_steps {
            self.machine.allow_steps(steps);
        }
        self.is_in_call = true;
        let result = callee.and_then(|callee| self.run(callee, arguments, names));
        // A number goes straight to the caller, without the copies that the general path makes of its outcome.
        if let Ok(result) = result
            && result.is_number()
            && !self.is_collection_due()
        {
            self.is_in_call = false;
            return Ok(result.as_int().map_or(Value::Float(f64::from_bits(result.bits())), Value::Int));
        }
        let mut outcome = result.and_then(|it| Exporter::new(self.machine.heap(), Owned, self.widens).value(it));
        let has_hit_limit = outcome.as_ref().is_err_and(|fault| fault.kind == ErrorKind::Limit);
        if self.is_collection_due() || has_hit_limit {
            let collected = self.machine.collect(has_hit_limit);
            self.machine.heap_mut().release_spares();
            outcome = outcome.and_then(|value| collected.map(|()| value));
        }
        self.is_in_call = false;
        outcome.map_err(|fault| self.program.error(fault))
    }

    #[inline(always)]
    fn run(&mut self, callee: runtime::Value, arguments: &[Value], names: &[&str]) -> Result<runtime::Value, Fault> {
        let importer = Importer { heap: self.machine.heap(), numbers: &ArrayImport { ints: lent, floats: lent } };
        self.arguments.clear();
        for argument in arguments {
            self.arguments.push(importer.value(argument)?);
        }
        match callee.as_callable() {
            Some(callee) if !names.is_empty() => {
                let names: Vec<Text> = names.iter().map(|&name| name.into()).collect();
                self.machine.call_named(callee, &self.arguments, &names)
            }
            _ => self.machine.call(callee, &self.arguments),
        }
    }

    /// At the end of a call. A short one may have passed no safepoint, and its arguments and result are garbage now.
    #[inline(always)]
    fn is_collection_due(&mut self) -> bool {
        self.machine.heap_mut().end_loans() || self.machine.heap().wants_collection()
    }

    #[inline(always)]
    fn usable_heap(&self) -> &Heap {
        assert!(!self.is_in_call, "an earlier call of this instance ended in a panic");
        self.machine.heap()
    }
}

fn lent<T: Flat>(heap: &Heap, items: &[T]) -> Result<Array, Fault> {
    // SAFETY: the items are among the arguments of `Instance::apply`, which ends all loans before it returns. If it
    // unwinds instead, the heap is never used again.
    unsafe { heap.borrow(items) }
}

impl fmt::Debug for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Instance").finish_non_exhaustive()
    }
}
