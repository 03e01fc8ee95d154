//! Modules: loading them, and what each one's top-level names stand for.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Callee, Checker, FnId, VarId};
use crate::code::{Text, TypeId};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::{Origin, SourceFile, Sources, Span};
use crate::syntax::{self, Imported, Name, StatementKind, Tree};

/// Finds the files that a program imports.
pub trait Loader {
    /// The file that `importer` means by `path`, or why there is none.
    fn load(&mut self, importer: &SourceFile, path: &str) -> Result<Loaded, String>;

    /// The key under which `load` would give the program's first file, if it can give it at all.
    fn key_of(&mut self, _main: &SourceFile) -> Option<String> {
        None
    }
}

pub struct Loaded {
    /// The same for all paths that lead to one file.
    pub key: String,
    /// What diagnostics call it.
    pub name: String,
    pub text: String,
}

/// The loader of code that may import nothing.
pub struct NoModules;

impl Loader for NoModules {
    fn load(&mut self, _: &SourceFile, _: &str) -> Result<Loaded, String> {
        Err("this code has no access to files".into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ModuleId(pub usize);

#[derive(Clone, Default)]
pub(super) struct Module {
    /// What is declared or imported under each name. More than one item is a clash, unless they are overloads.
    pub items: FxHashMap<Text, Vec<Member>>,
    pub meanings: FxHashMap<Text, Meaning>,
    /// An entry also sees the names of earlier entries.
    pub is_entry: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub item: Item,
    /// Where this module declares or imports it.
    pub span: Span,
    pub exported: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Item {
    Global(VarId),
    Function(FnId),
    Type(TypeId),
    Module(ModuleId),
    /// A name whose import failed.
    Missing,
}

/// What a name stands for.
#[derive(Clone)]
pub enum Meaning {
    Variable(VarId),
    Callee(Callee),
    Type(TypeId),
    Module(ModuleId),
    Constant(f64),
    /// An error has been reported about it.
    Broken,
}

/// A module that the current entry brings in, or the entry itself.
pub(super) struct File {
    pub module: ModuleId,
    pub tree: Tree,
    /// For each `import`, the index of its statement and the module that it names.
    pub imports: Vec<(usize, ModuleId)>,
}

/// One way by which items pass from a module to its importer.
#[derive(Clone)]
struct Route {
    to: ModuleId,
    new_name: Option<Text>,
    span: Span,
    exported: bool,
}

impl Checker {
    /// The entry and the modules that are new to this checker, in the order in which they run.
    pub(super) fn load(&mut self, file: &Arc<SourceFile>, sources: &mut Sources, loader: &mut dyn Loader) -> Vec<File> {
        let mut files = Vec::new();
        let entry = self.add_module(true);
        self.load_file(entry, file, sources, loader, &mut files);
        files
    }

    pub(super) fn add_module(&mut self, is_entry: bool) -> ModuleId {
        self.modules.push(Module { is_entry, ..Module::default() });
        ModuleId(self.modules.len() - 1)
    }

    fn load_file(
        &mut self,
        module: ModuleId,
        file: &Arc<SourceFile>,
        sources: &mut Sources,
        loader: &mut dyn Loader,
        files: &mut Vec<File>,
    ) {
        let (tree, errors) = syntax::parse(file);
        errors.into_iter().for_each(|error| self.report(Box::new(error)));
        let paths = || {
            tree.statements.iter().enumerate().filter_map(|(index, statement)| match &statement.kind {
                StatementKind::Import { path, .. } => Some((index, path)),
                _ => None,
            })
        };
        if self.modules[module.0].is_entry && paths().next().is_some() {
            self.module_keys.extend(loader.key_of(file).map(|key| (key, module)));
        }
        let mut imports = Vec::new();
        for (index, path) in paths() {
            let imported = loader.load(file, &path.text).and_then(|loaded| {
                if let Some(known) = self.module_keys.get(&loaded.key) {
                    return Ok(*known);
                }
                let file = sources.add(&loaded.name, &loaded.text, Origin::User).ok_or("the program passes 4 GB")?;
                let module = self.add_module(false);
                self.module_keys.insert(loaded.key, module);
                crate::deep(|| self.load_file(module, &file, sources, loader, files));
                Ok(module)
            });
            match imported {
                Ok(imported) => imports.push((index, imported)),
                Err(reason) => self.report(
                    import_error(format!("cannot import `{}`: {reason}", path.text), path.span)
                        .note("a path is relative to the file that imports it"),
                ),
            }
        }
        files.push(File { module, tree, imports });
    }

    /// Adds an item to a module, and says whether that makes it newly exported.
    pub(super) fn add_member(&mut self, module: ModuleId, name: &Text, new: Member) -> bool {
        let members = self.modules[module.0].items.entry(name.clone()).or_default();
        match members.iter_mut().find(|member| member.item == new.item) {
            Some(known) => new.exported && !std::mem::replace(&mut known.exported, true),
            None => {
                members.push(new);
                new.exported
            }
        }
    }

    /// Passes exported items along imports until none moves, which settles re-exports and cycles alike.
    pub(super) fn link_imports(&mut self, files: &[File]) {
        // The routes out of each module: for one name, or (`None`) for all.
        let mut routes: FxHashMap<(ModuleId, Option<Text>), Vec<Route>> = FxHashMap::default();
        let mut wanted = Vec::new();
        for (file, &(index, from)) in files.iter().flat_map(|file| file.imports.iter().map(move |it| (file, it))) {
            let statement = &file.tree.statements[index];
            let StatementKind::Import { path, names } = &statement.kind else { continue };
            let route = Route { to: file.module, new_name: None, span: statement.span, exported: statement.exported };
            match names {
                Imported::All => routes.entry((from, None)).or_default().push(route),
                Imported::Module(name) => {
                    let member = Member { item: Item::Module(from), span: name.span, exported: statement.exported };
                    self.add_member(file.module, &name.text, member);
                }
                Imported::Names(names) => {
                    for (name, new_name) in names {
                        let local = new_name.as_ref().unwrap_or(name);
                        let route = Route { new_name: Some(local.text.clone()), span: local.span, ..route };
                        routes.entry((from, Some(name.text.clone()))).or_default().push(route);
                        wanted.push((from, path, name, file.module, local));
                    }
                }
            }
        }
        if routes.is_empty() {
            return;
        }
        let mut pending = Vec::new();
        for (index, module) in self.modules.iter().enumerate() {
            for (name, members) in &module.items {
                pending
                    .extend(members.iter().filter(|it| it.exported).map(|it| (ModuleId(index), name.clone(), it.item)));
            }
        }
        while let Some((from, name, item)) = pending.pop() {
            for route in [None, Some(name.clone())].into_iter().filter_map(|key| routes.get(&(from, key))).flatten() {
                let name = route.new_name.as_ref().unwrap_or(&name);
                if self.add_member(route.to, name, Member { item, span: route.span, exported: route.exported }) {
                    pending.push((route.to, name.clone(), item));
                }
            }
        }
        for (from, path, name, to, local) in wanted {
            if self.exported(from, &name.text).is_empty() {
                self.report_unexported(from, &path.text, name);
                self.add_member(to, &local.text, Member { item: Item::Missing, span: local.span, exported: false });
            }
        }
    }

    pub(super) fn exported(&self, module: ModuleId, name: &str) -> Vec<Member> {
        self.modules[module.0].items.get(name).into_iter().flatten().filter(|it| it.exported).copied().collect()
    }

    pub(super) fn report_unexported(&mut self, module: ModuleId, module_name: &str, name: &Name) {
        if self.is_saturated() {
            return;
        }
        let items = &self.modules[module.0].items;
        let error = import_error(format!("`{module_name}` does not export `{}`", name.text), name.span);
        let exports = items.iter().filter(|(_, members)| members.iter().any(|member| member.exported));
        self.report(match items.get(&name.text) {
            Some(members) => error.related(members[0].span, "it is private").help("put `export` before it"),
            None => error.did_you_mean(&name.text, exports.map(|(name, _)| &**name)),
        });
    }
}

fn import_error(message: String, span: Span) -> Fault {
    Diagnostic::error(ErrorKind::Import, message).at(span)
}
