//! What embedded code may use and see.

use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::compiler::HostFunction;
use super::export::{Borrowed, Exporter};
use super::import::{ArrayImport, Importer};
use super::{Program, Value};
use crate::data::Names;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::library::Host;
use crate::runtime::{self, Heap};
use crate::vm;

/// The limits and surroundings of an [`Instance`](super::Instance).
///
/// ```
/// use dollop::{Compiler, ErrorKind, Settings};
///
/// let program = Compiler::new().compile("spin.dol", "fn spin(n) { spin(n + 1) }; spin(0)")?;
/// let error = program.start_with(Settings::new().max_steps(10_000)).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Limit);
/// # Ok::<(), dollop::Error>(())
/// ```
pub struct Settings {
    pub(super) options: vm::MachineOptions,
    pub(super) widens: bool,
    arguments: Vec<String>,
    print: Option<PrintFn>,
    eprint: Option<PrintFn>,
    read: Option<ReadFn>,
}

type PrintFn = Box<dyn FnMut(&str) + Send>;
type ReadFn = Box<dyn FnMut(&str) -> io::Result<Vec<u8>> + Send>;

impl Settings {
    /// A gigabyte of memory, any number of steps, no arguments and no files. Output goes to this process's streams.
    pub fn new() -> Settings {
        let options = vm::MachineOptions { max_memory: 1 << 30, ..vm::MachineOptions::default() };
        Settings { options, widens: false, arguments: Vec::new(), print: None, eprint: None, read: None }
    }

    /// Bounds the heap, in bytes.
    pub fn max_memory(mut self, bytes: usize) -> Settings {
        self.options.max_memory = bytes;
        self
    }

    /// Bounds the steps of the first run, and of each call. Only the VM counts steps, so this turns kernels off.
    pub fn max_steps(mut self, steps: u64) -> Settings {
        self.options.max_steps = Some(steps);
        self
    }

    /// While `flag` is set, from any thread, running code soon ends in `error[limit]`.
    pub fn interrupt(mut self, flag: Arc<AtomicBool>) -> Settings {
        self.options.interrupt = flag;
        self
    }

    /// Has an array that mixes ints and floats come out as floats, if each int is exact as one.
    pub fn mixed_numbers_as_floats(self) -> Settings {
        Settings { widens: true, ..self }
    }

    /// Sets what `args()` gives.
    pub fn arguments(self, arguments: impl IntoIterator<Item = impl Into<String>>) -> Settings {
        Settings { arguments: arguments.into_iter().map(Into::into).collect(), ..self }
    }

    /// Takes each line of `print`, with its end.
    pub fn on_print(self, print: impl FnMut(&str) + Send + 'static) -> Settings {
        Settings { print: Some(Box::new(print)), ..self }
    }

    /// Takes each line of `eprint`, with its end.
    pub fn on_eprint(self, eprint: impl FnMut(&str) + Send + 'static) -> Settings {
        Settings { eprint: Some(Box::new(eprint)), ..self }
    }

    /// Gives `read_text`, `read_csv` and the like the bytes for a path.
    pub fn on_read(self, read: impl FnMut(&str) -> io::Result<Vec<u8>> + Send + 'static) -> Settings {
        Settings { read: Some(Box::new(read)), ..self }
    }
}

impl Default for Settings {
    fn default() -> Settings {
        Settings::new()
    }
}

pub(super) struct EmbeddedHost {
    settings: Settings,
    functions: Arc<[HostFunction]>,
    names: Names,
    /// Plain WebAssembly has no clock, and asking for one panics. There the time stands still.
    started: Option<Instant>,
}

impl EmbeddedHost {
    pub fn new(settings: Settings, program: &Program) -> EmbeddedHost {
        let names = program.names.clone().with(&settings.arguments);
        let started = cfg!(not(target_os = "unknown")).then(Instant::now);
        EmbeddedHost { settings, functions: program.functions.clone(), names, started }
    }
}

impl Host for EmbeddedHost {
    fn print(&mut self, line: &str) -> Result<(), Fault> {
        write(&mut self.settings.print, io::stdout(), line)
    }

    fn eprint(&mut self, line: &str) -> Result<(), Fault> {
        write(&mut self.settings.eprint, io::stderr(), line)
    }

    fn clock(&mut self) -> f64 {
        self.started.map_or(0.0, |started| started.elapsed().as_secs_f64())
    }

    fn read(&mut self, path: &str) -> Result<Vec<u8>, Fault> {
        let refused = || Err(io::Error::other("this code has no access to files"));
        let bytes = self.settings.read.as_mut().map_or_else(refused, |read| read(path));
        bytes.map_err(|error| Diagnostic::error(ErrorKind::Input, format!("cannot read {path}: {error}")))
    }

    fn args(&self) -> &[String] {
        &self.settings.arguments
    }

    fn names(&self) -> Names {
        self.names.clone()
    }

    fn call(&mut self, index: u32, arguments: &[runtime::Value], heap: &Heap) -> Result<runtime::Value, Fault> {
        let function = &self.functions[index as usize];
        let result = match *arguments {
            // These own nothing, so they need no allocation and no drop.
            [a] if is_plain(a) => function(&*ManuallyDrop::new([plain(heap, a)])),
            [a, b] if is_plain(a) && is_plain(b) => function(&*ManuallyDrop::new([plain(heap, a), plain(heap, b)])),
            _ => function(&borrowed(heap, arguments, self.settings.widens)?),
        };
        let value = match &result {
            Ok(Value::Int(int)) => return Ok((*int).into()),
            Ok(Value::Float(float)) => return Ok((*float).into()),
            Ok(result) => Importer { heap, numbers: &ArrayImport::COPIED }.value(result),
            Err(why) => return Err(Diagnostic::error(ErrorKind::Value, why)),
        };
        // The function has run, so the VM must not make room and call it again.
        heap.take_refusal();
        value
    }
}

#[inline(always)]
fn is_plain(value: runtime::Value) -> bool {
    value.is_number() || value.as_str().is_some()
}

/// A number or a string.
#[inline(always)]
fn plain(heap: &Heap, value: runtime::Value) -> Value<'_> {
    match (value.as_str(), value.as_int()) {
        (Some(text), _) => text.text(heap).into(),
        (_, Some(int)) => int.into(),
        _ => f64::from_bits(value.bits()).into(),
    }
}

#[inline(never)]
fn borrowed<'h>(heap: &'h Heap, arguments: &[runtime::Value], widens: bool) -> Result<Vec<Value<'h>>, Fault> {
    let mut exporter = Exporter::new(heap, Borrowed, widens);
    arguments.iter().map(|argument| exporter.value(*argument)).collect()
}

fn write(printer: &mut Option<PrintFn>, mut stream: impl Write, line: &str) -> Result<(), Fault> {
    let Some(printer) = printer else {
        let fault = |error| Diagnostic::error(ErrorKind::Input, format!("cannot write the output: {error}"));
        return stream.write_all(line.as_bytes()).map_err(fault);
    };
    printer(line);
    Ok(())
}
