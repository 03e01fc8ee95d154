//! Syntax trees to one resolved tree: modules, names, which parameters take functions, where each thunk ends, and
//! types. This module never knows instructions, and reads no file.
//!
//! [`Checker::check`] lists the passes. All of them run even after an error, so that an editor gets a whole tree.

mod declare;
mod delimit;
mod function_params;
mod guard;
mod infer;
mod masks;
mod modules;
mod overloads;
mod pipeline;
mod resolve;
mod rules;
mod scope;
mod tree;
mod typecheck;
mod undo;

use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use guard::{Guard, Property};
pub use infer::Types;
pub use modules::{Loaded, Loader, Meaning, NoModules};
pub use rules::CheckedRule;
pub use tree::*;

use crate::code::{Signature, Text};
use crate::diagnostic::{Diagnostic, Fault};
use crate::source::{SourceFile, Sources};
use modules::{Module, ModuleId};

/// More errors than this help nobody, and so do more warnings.
const MAX_DIAGNOSTICS: usize = 30;

/// A function of the embedding program. Every file sees it, as it sees the prelude.
#[derive(Clone, Debug)]
pub struct Host {
    pub name: Text,
    pub signature: Signature,
    pub pure: bool,
}

/// Checks a program, and then any further entries, each of which sees the top-level names of those before it.
#[derive(Clone, Default)]
pub struct Checker {
    pub tree: Resolved,
    /// The block of each entry so far.
    mains: Vec<NodeId>,
    modules: Vec<Module>,
    module_keys: FxHashMap<String, ModuleId>,
    /// For each name, the modules that export it other than through `import *`, each with its item.
    exporters: FxHashMap<Text, Vec<(ModuleId, modules::ModuleItem)>>,
    /// The top-level names of the entries so far.
    earlier: FxHashMap<Text, Meaning>,
    /// The host's functions, and those of the prelude that have been named.
    library: FxHashMap<Text, FnId>,
    set_ids: FxHashMap<(Text, Vec<FnId>), SetId>,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
}

pub struct Checked {
    /// Runs the new modules and then the entry. It is fit to be lowered only if no diagnostic is an error.
    pub main: NodeId,
    /// In the order of the text.
    pub diagnostics: Vec<Diagnostic>,
}

/// How far the tree had grown at some time.
#[derive(Clone, Copy)]
struct Mark {
    nodes: usize,
    variables: usize,
    functions: usize,
}

impl Checker {
    pub fn new(hosts: &[Host]) -> Checker {
        let mut checker = Checker::default();
        for (index, host) in (0..).zip(hosts) {
            let function = checker.reserve_function(&host.name);
            checker.tree[function].params = vec![Parameter::default(); host.signature.params.len()];
            checker.tree[function].signature = host.signature.clone();
            checker.tree[function].body = FnBody::Host { index, pure: host.pure };
            checker.library.insert(host.name.clone(), function);
        }
        checker
    }

    /// Checks `file`, which is in `sources`, with the modules that it imports.
    pub fn check(&mut self, file: &Arc<SourceFile>, sources: &mut Sources, loader: &mut dyn Loader) -> Checked {
        let mark = self.mark();
        let (entry, mut files) = (self.add_module(true), Vec::new());
        self.load_file(entry, file, sources, loader, &mut files);
        let unreadable = self.errors.len();
        let declared = self.declare(&files, sources);
        let main = self.resolve(&files, &declared, sources);
        let unresolved = self.errors.len();
        self.mains.push(main);
        self.analyze(mark, Some(main), sources);
        // After a lost statement errors about names would only mislead, and after an unknown name those about calls.
        if let Some(first_errors) = [unreadable, unresolved].into_iter().find(|count| *count > 0) {
            self.errors.truncate(first_errors);
            self.warnings.clear();
        }
        Checked { main, diagnostics: self.take_diagnostics() }
    }

    /// The passes over what has been resolved since `mark`.
    fn analyze(&mut self, mark: Mark, main: Option<NodeId>, sources: &Sources) {
        self.find_function_params(mark);
        self.delimit_thunks(mark, main);
        self.complete_calls_on_masks(mark);
        self.expand_undoing(mark);
        self.check_types(mark, main, sources);
    }

    fn mark(&self) -> Mark {
        Mark {
            nodes: self.tree.nodes.len(),
            variables: self.tree.variables.len(),
            functions: self.tree.functions.len(),
        }
    }

    fn report(&mut self, diagnostic: Fault) {
        let list = if diagnostic.is_error() { &mut self.errors } else { &mut self.warnings };
        if list.len() < MAX_DIAGNOSTICS {
            list.push(*diagnostic);
        }
    }

    /// Whether another error would be dropped, so that the search for a hint can be spared.
    fn is_saturated(&self) -> bool {
        self.errors.len() >= MAX_DIAGNOSTICS
    }

    fn take_diagnostics(&mut self) -> Vec<Diagnostic> {
        let mut all = std::mem::take(&mut self.errors);
        all.append(&mut self.warnings);
        all.sort_by_key(|diagnostic| diagnostic.primary.span.start);
        all.dedup();
        all
    }
}

/// What the REPL and the language server ask.
impl Checker {
    /// The top-level names of the entries so far.
    pub fn names(&self) -> impl Iterator<Item = &Text> {
        self.earlier.keys()
    }

    /// What one of those names stands for.
    pub fn top_level(&self, name: &str) -> Option<&Meaning> {
        self.earlier.get(name)
    }

    /// The names that a module exports, and what they stand for in it.
    pub fn exports(&self, module: ModuleId) -> impl Iterator<Item = (&str, &Meaning)> {
        let meanings = self.modules[module.0].meanings.iter().map(|(name, meaning)| (&**name, meaning));
        meanings.filter(move |(name, _)| !self.exported(module, name).is_empty())
    }

    /// Makes every name mean what it did `before`, and has the modules loaded since run again: an entry has failed.
    pub fn forget_names_since(&mut self, before: &Checker) {
        self.earlier.clone_from(&before.earlier);
        self.module_keys.clone_from(&before.module_keys);
    }
}

/// The prelude: each function's name, and its text.
pub fn prelude() -> impl Iterator<Item = (&'static str, &'static str)> {
    let texts = include_str!("prelude.dol").split("\n\n");
    texts.filter_map(|text| Some((text.strip_prefix("fn ")?.split_once('(')?.0, text.trim_end())))
}
