//! A run as the command and the playground both do it: its options, applying the result to the inputs, writing that
//! result, and tracing. Where inputs come from and where text goes is left to them.

mod options;
pub mod trace;

use std::path::Path;
use std::time::Duration;

pub use options::{Compiling, Job, Reading, Running};

use crate::api::Program;
use crate::data::{self, Contents, Output, Report};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::library::{self, Host};
use crate::runtime::display::{self, Functions};
use crate::runtime::{Heap, Value};
use crate::vm::Machine;

/// Where the inputs of a run come from.
pub trait Inputs {
    fn open(&self, path: &Path) -> Result<Contents, Fault>;

    /// What a callable result is applied to if the job names no input, each with the name that messages call it.
    fn unnamed(&self, has_format: bool) -> Result<Vec<(String, Contents)>, Fault>;
}

/// What a run gives. It is valid until its machine next runs code.
pub struct Results {
    /// One, unless hand-written stack code has left several.
    pub values: Vec<Value>,
    output: Output,
    functions: Functions,
    is_stack: bool,
}

impl Job {
    /// Runs the program on a machine that was made for it, and applies the result to the inputs.
    pub fn perform(
        &self,
        program: &Program,
        machine: &mut Machine,
        host: &mut dyn Host,
        inputs: &dyn Inputs,
    ) -> Result<Results, Fault> {
        let left = program.run_main(machine)?;
        let (values, functions) = match &self.load_inputs(left.top, machine.heap(), host, inputs)?[..] {
            [] => (left.values, Functions::Shown),
            inputs => (vec![apply(machine, left.top, inputs)?], Functions::Refused),
        };
        Ok(Results {
            values,
            output: self.output(),
            functions,
            is_stack: program.by_hand.is_some() && self.to.is_none(),
        })
    }

    fn load_inputs(
        &self,
        result: Value,
        heap: &Heap,
        host: &mut dyn Host,
        from: &dyn Inputs,
    ) -> Result<Vec<Value>, Fault> {
        let options = self.reading.options(host.names());
        let mut load = |name: &str, contents| library::load(heap, host, name, contents, &options);
        let inputs: Result<Vec<Value>, Fault> = match &self.inputs[..] {
            [] if !result.is_callable() => Ok(Vec::new()),
            [] => from.unnamed(options.format.is_some())?.into_iter().map(|(name, it)| load(&name, it)).collect(),
            [first, ..] if !result.is_callable() => {
                let (found, input) = (result.a_type(), name_of(first));
                let message = format!("the result is {found}, which cannot be applied to {input}");
                let help = "end the program with a function, such as `$ |> len`; words for `args()` go after `--`";
                Err(Diagnostic::error(ErrorKind::Arity, message).help(help))
            }
            paths => paths.iter().map(|path| load(&name_of(path), from.open(path)?)).collect(),
        };
        inputs.and_then(|inputs| options.text.check_found(&inputs).map(|()| inputs))
    }
}

fn apply(machine: &mut Machine, callee: Value, inputs: &[Value]) -> Result<Value, Fault> {
    let result = machine.call(callee, inputs)?;
    let Some(callable) = result.as_callable() else { return Ok(result) };
    let (heap, given) = (machine.heap(), counted(inputs.len(), "input"));
    let message = format!("after its {given}, the result is still a function: `{}`", display::brief(heap, result));
    let fault = Diagnostic::error(ErrorKind::Arity, message).at(callable.built_at(heap));
    Err(fault.help("each `$` takes an input of its own: to use the first one twice, write `$0`"))
}

impl Results {
    /// What is printed for each.
    pub fn texts(&self, heap: &Heap) -> impl Iterator<Item = Result<String, Fault>> {
        self.values.iter().map(move |&value| {
            // A stack shows `none` and quotes its strings. For all other values `repr` and `show` agree.
            if self.is_stack && (value.is_none() || value.as_str().is_some()) {
                return Ok(display::repr(heap, value)? + "\n");
            }
            text_of(heap, value, self.output, self.functions)
        })
    }
}

/// What is printed for a result. Only as text can it show `functions`.
pub fn text_of(heap: &Heap, value: Value, output: Output, functions: Functions) -> Result<String, Fault> {
    let mut text = String::new();
    match output {
        Output::Json | Output::JsonLines => return data::write(heap, value, output),
        _ if value.is_none() => return Ok(text),
        Output::Text => display::write_str(heap, value, functions, &mut text)?,
        _ => return data::write(heap, value, output),
    }
    text.reserve_exact(1);
    text.push('\n');
    Ok(text)
}

pub fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call a file.
pub fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// The text of a source or rule file: UTF-8, or what a byte-order mark says.
pub fn decode_source(name: &str, bytes: Vec<u8>) -> Result<String, Fault> {
    let text = data::decode(bytes, None, &Report::new(name));
    text.map_err(|fault| fault.help("save the file as UTF-8; `--encoding` is only for data"))
}

/// The line of `--stats`. `times` are those of compiling and of running.
pub fn statistics(machine: &Machine, times: [Duration; 2]) -> String {
    let [compile_ms, run_ms] = times.map(|time| time.as_micros() as f64 / 1000.0);
    let stats = machine.stats();
    let counts = [
        ("instructions", stats.instructions),
        ("calls", stats.calls),
        ("partials", stats.partials),
        ("staged", stats.staged),
        ("staged_depth", stats.staged_depth),
        ("closures", stats.closures),
        ("concats", stats.concats),
        ("bytes_allocated", stats.bytes_allocated),
        ("collections", stats.collections),
        ("kernels", stats.kernels),
        ("native", stats.native),
    ];
    let counts = counts.map(|(name, count)| format!(r#","{name}":{count}"#)).concat();
    format!("{{\"compile_ms\":{compile_ms:?},\"run_ms\":{run_ms:?}{counts}}}\n")
}
