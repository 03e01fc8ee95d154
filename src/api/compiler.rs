//! The pipeline from text to verified stack code, and its settings.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use super::{Diagnostic, Error, Thunk, Value, names};
use crate::check::{self, Loaded, Loader};
use crate::code::{self, Def, Dialect, Param, ParamKind, Signature, text};
use crate::data::Names;
use crate::diagnostic::{self, ErrorKind, Fault};
use crate::lower::{Rule, Session};
use crate::optimize;
use crate::regularize::{HandWritten, StackUse, regularize};
use crate::runtime;
use crate::source::{Origin, SourceFile, Sources};
use crate::vm::Machine;

/// Turns text into a [`Program`].
///
/// ```
/// use dollop::{Compiler, Purity, Value};
///
/// let compiler = Compiler::new()
///     .function("rate", &["currency"], Purity::Pure, |arguments| match arguments[0].as_str() {
///         Some("EUR") => Ok(Value::Float(1.25)),
///         _ => Err("unknown currency".into()),
///     })
///     .module("tax.dol", "export let vat = 0.5");
/// let program = compiler.compile("price.dol", r#"import vat from "tax.dol"; $ * rate("EUR") * (1 + vat)"#)?;
/// assert_eq!(program.start()?.call(&[8.into()])?, Value::Float(15.0));
/// # Ok::<(), dollop::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Compiler {
    level: Level,
    optimizer: optimize::Options,
    /// Each rule file's name and text.
    rule_files: Vec<(String, String)>,
    declared: Vec<check::Host>,
    functions: Vec<HostFunction>,
    modules: HashMap<String, String>,
    stack_use: StackUse,
}

/// How hard to work for speed. A program prints the same bytes at every level.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Plain lowering, on the VM.
    O0,
    /// The optimizer, then the VM alone.
    O1,
    /// Also vector kernels, native code and threads.
    #[default]
    O2,
}

/// Whether a host function does anything besides giving its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purity {
    /// It gives the same result for the same arguments. Its calls may be shared, repeated and reordered.
    Pure,
    /// Its calls are effects, which are never dropped, repeated or reordered.
    Impure,
}

pub(super) type HostFunction = Arc<dyn Fn(&[Value]) -> Result<Value<'static>, String> + Send + Sync>;

/// Compiled code. Cloning is cheap, and threads can share it.
#[derive(Clone)]
pub struct Program {
    pub(crate) code: Arc<code::Program>,
    /// Present if it was written in the free dialect.
    pub(crate) by_hand: Option<Arc<HandWritten>>,
    pub(crate) sources: Sources,
    /// The names by which it may read a column of its data.
    pub(crate) names: Names,
    pub(crate) level: Level,
    pub(crate) threads: Option<usize>,
    pub(super) functions: Arc<[HostFunction]>,
    warnings: Arc<[Diagnostic]>,
}

/// What a run of a program leaves.
pub(crate) struct FinalStack {
    /// Bottom first.
    pub values: Vec<runtime::Value>,
    /// What to call in place of the last of them.
    pub top: runtime::Value,
}

/// What a text is written in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Language {
    /// Source code.
    Dollop,
    /// Stack code.
    Stack,
}

/// The first file of a program.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub name: &'a str,
    pub text: &'a str,
    pub language: Language,
}

/// A program as the front end leaves it.
#[derive(Clone, Default)]
pub(crate) struct Lowered {
    pub code: code::Program,
    pub rules: Vec<Rule>,
    pub sources: Sources,
    pub warnings: Vec<diagnostic::Diagnostic>,
}

impl Compiler {
    /// The default level, the shipped rules, and no modules or host functions.
    pub fn new() -> Compiler {
        Compiler::default()
    }

    /// Compiles source code. Diagnostics call it `name`.
    pub fn compile(&self, name: &str, text: &str) -> Result<Program, Error> {
        self.compile_source(Source { name, text, language: Language::Dollop }, &mut &self.modules)
    }

    /// Compiles stack code, such as [`Program::stack_code`] gives. It needs the same host functions, in the same order.
    pub fn compile_stack_code(&self, name: &str, text: &str) -> Result<Program, Error> {
        self.compile_source(Source { name, text, language: Language::Stack }, &mut &self.modules)
    }

    /// Compiles a program whose result is the thunk, sealed.
    pub fn compile_thunk(&self, thunk: &Thunk) -> Result<Program, Error> {
        let code = thunk.to_program().map_err(Error::unplaced)?;
        self.finish(self.with_rules(Lowered { code, ..Lowered::default() }, &mut Session::default())?)
    }

    /// Sets the level.
    pub fn level(self, level: Level) -> Compiler {
        Compiler { level, ..self }
    }

    /// Sets how many threads compile the program, and run each of its loops. The default is all cores, and a
    /// count above 256 is taken as 256.
    pub fn threads(mut self, count: usize) -> Compiler {
        self.optimizer.threads = Some(count.clamp(1, 256));
        self
    }

    /// Adds a function that every file sees. Too few or too many arguments are treated as for any function, and a
    /// callable argument forks the call. An `Err` becomes `error[value]` at the call.
    pub fn function(
        mut self,
        name: &str,
        parameters: &[&str],
        purity: Purity,
        body: impl Fn(&[Value]) -> Result<Value<'static>, String> + Send + Sync + 'static,
    ) -> Compiler {
        let param = |name: &&str| Param { name: Some((*name).into()), kind: ParamKind::Data, ty: None };
        let params = parameters.iter().map(param).collect();
        let signature = Signature { params, required: parameters.len() as u32, ..Signature::default() };
        self.declared.push(check::Host { name: name.into(), signature, pure: purity == Purity::Pure });
        self.functions.push(Arc::new(body));
        self
    }

    /// Lets code import `text` by exactly this path. It can import nothing else.
    pub fn module(mut self, path: &str, text: &str) -> Compiler {
        self.modules.insert(path.to_owned(), text.to_owned());
        self
    }

    /// Adds the rewrite rules in `text`. Diagnostics call it `name`.
    pub fn rules(mut self, name: &str, text: &str) -> Compiler {
        self.rule_files.push((name.to_owned(), text.to_owned()));
        self
    }

    /// Leaves out the rule with this name.
    pub fn without_rule(mut self, name: &str) -> Compiler {
        self.optimizer.without_rules.push(name.to_owned());
        self
    }

    /// Leaves out all shipped rules.
    pub fn without_shipped_rules(mut self) -> Compiler {
        self.optimizer.has_shipped_rules = false;
        self
    }

    /// Bounds the nodes of the e-graph of each function.
    pub fn egraph_nodes(mut self, most: usize) -> Compiler {
        self.optimizer.egraph_nodes = most;
        self
    }

    /// Bounds the rounds of the search for each function.
    pub fn egraph_rounds(mut self, most: usize) -> Compiler {
        self.optimizer.egraph_rounds = most;
        self
    }

    /// For a program that later entries extend: its definitions keep their numbers, and its globals are all set.
    pub(crate) fn keeping_names(mut self) -> Compiler {
        self.optimizer.keep_names = true;
        self
    }

    /// For a caller that shows all that hand-written code leaves, by [`Program::run_main`].
    pub(crate) fn keeping_stack(self) -> Compiler {
        Compiler { stack_use: StackUse::Whole, ..self }
    }

    pub(crate) fn compile_source(&self, source: Source, loader: &mut dyn Loader) -> Result<Program, Error> {
        self.finish(self.lower(source, &mut Session::new(&self.declared), Sources::default(), loader)?)
    }

    /// The first half of the pipeline, with the host functions and modules of this compiler.
    pub(crate) fn lower_alone(&self, source: Source) -> Result<Lowered, Error> {
        self.lower(source, &mut Session::new(&self.declared), Sources::default(), &mut &self.modules)
    }

    /// The first half of the pipeline: parse, check and lower, after whatever `session` and `sources` hold already.
    pub(crate) fn lower(
        &self,
        source: Source,
        session: &mut Session,
        mut sources: Sources,
        loader: &mut dyn Loader,
    ) -> Result<Lowered, Error> {
        let file = add_file(&mut sources, source.name, source.text)?;
        if source.language == Language::Stack {
            let code = text::parse_program(&file).map_err(|fault| Error::new([*fault], &sources))?;
            self.check_host_functions(&code).map_err(Error::unplaced)?;
            return self.with_rules(Lowered { code, sources, ..Lowered::default() }, &mut Session::default());
        }
        let warnings = session.compile(&file, &mut sources, loader).map_err(|all| Error::new(all, &sources))?;
        let lowered = self.with_rules(Lowered { sources, warnings, ..Lowered::default() }, session)?;
        Ok(Lowered { code: session.program().clone(), ..lowered })
    }

    /// The second half: verify, translate hand-written code, optimize, and verify what the VM will trust.
    pub(crate) fn finish(&self, lowered: Lowered) -> Result<Program, Error> {
        let Lowered { mut code, rules, sources, warnings } = lowered;
        let refusal = |faults: Vec<Fault>| Error::new(faults.into_iter().map(|fault| *fault), &sources);
        code::verify::verify(&code).map_err(|fault| refusal(vec![fault]))?;
        let names = names::mentioned_in(&code);
        let by_hand = match (code.dialect, self.level) {
            (Dialect::Regular, _) => None,
            (Dialect::Free, Level::O0) => Some(HandWritten { written: code.clone(), ..HandWritten::default() }),
            (Dialect::Free, _) => Some(self.regularize(&mut code)),
        };
        if self.level > Level::O0 && code.dialect == Dialect::Regular {
            code = optimize::optimize(&code, &self.optimizer_options(rules)).map_err(refusal)?.program;
            code::verify::verify(&code).map_err(|fault| refusal(vec![fault]))?;
        } else {
            optimize::check_rules(&code, &self.optimizer_options(rules)).map_err(refusal)?;
        }
        Ok(Program {
            code: Arc::new(code),
            by_hand: by_hand.map(Arc::new),
            names,
            level: self.level,
            threads: self.optimizer.threads,
            functions: self.functions.iter().cloned().collect(),
            warnings: warnings.into_iter().map(|warning| Diagnostic::new(warning, &sources)).collect(),
            sources,
        })
    }

    /// Translates verified code of the free dialect, if it can.
    pub(crate) fn regularize(&self, code: &mut code::Program) -> HandWritten {
        regularize(code, self.stack_use)
    }

    pub(crate) fn optimizer_options(&self, rules: Vec<Rule>) -> optimize::Options {
        optimize::Options { rules, ..self.optimizer.clone() }
    }

    /// Stack code says for itself what it expects of the host.
    fn check_host_functions(&self, code: &code::Program) -> Result<(), Fault> {
        for def in &code.defs {
            let Def::Host { name, signature, index, pure } = def else { continue };
            let fits = |ours: &check::Host| ours.name == *name && ours.signature == **signature && ours.pure == *pure;
            if !self.declared.get(*index as usize).is_some_and(fits) {
                let message = format!("this code needs a host function `{name}`, as in the program that compiled it");
                return Err(diagnostic::Diagnostic::error(ErrorKind::Name, message));
            }
        }
        Ok(())
    }

    fn with_rules(&self, mut lowered: Lowered, session: &mut Session) -> Result<Lowered, Error> {
        for (name, text) in &self.rule_files {
            let file = add_file(&mut lowered.sources, name, text)?;
            let rules = session.compile_rules(&file, &mut lowered.sources);
            lowered.rules.extend(rules.map_err(|all| Error::new(all, &lowered.sources))?);
        }
        Ok(lowered)
    }
}

fn add_file(sources: &mut Sources, name: &str, text: &str) -> Result<Arc<SourceFile>, Error> {
    let too_long = || diagnostic::Diagnostic::error(ErrorKind::Limit, "a program may have at most 4 GB of text");
    sources.add(name, text, Origin::User).ok_or_else(|| Error::unplaced(too_long()))
}

impl Loader for &HashMap<String, String> {
    fn load(&mut self, _: &SourceFile, path: &str) -> Result<Loaded, String> {
        let text = self.get(path).ok_or("the embedding program offers no such module")?;
        Ok(Loaded { key: path.to_owned(), name: path.to_owned(), text: text.clone() })
    }
}

impl Program {
    /// The warnings of the compiler.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The text of a `.stk` file, which runs without the source. Hand-written stack code stays as it was written.
    pub fn stack_code(&self) -> String {
        text::listing(self.by_hand.as_ref().map_or(&self.code, |by_hand| &by_hand.written))
    }

    /// Runs it on a machine that was made for it.
    pub(crate) fn run_main(&self, machine: &mut Machine) -> Result<FinalStack, Fault> {
        let values = machine.run_main()?;
        let (values, top) = match (self.by_hand.as_ref().and_then(|it| it.leftovers.as_ref()), values.last().copied()) {
            (Some(leftovers), Some(result)) => leftovers.unpack(machine.heap(), result),
            (_, top) => (values, top),
        };
        Ok(FinalStack { values, top: top.into() })
    }

    /// A fault of this program, with the text that it points into.
    pub(crate) fn error(&self, fault: Fault) -> Error {
        Error::new([*fault], &self.sources)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.stack_code())
    }
}
