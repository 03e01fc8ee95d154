//! Modules: loading them, and what each one's top-level names stand for.
//!
//! `import *` copies no names, since a chain of them would copy each name once for each link. A module only notes whose
//! exports reach it that way, and a name is looked for among the few modules that export it themselves.

use std::collections::BTreeMap;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::{Callee, Checker, FnId, VarId};
use crate::code::{Text, TypeId};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::{Origin, SourceFile, Sources, Span};
use crate::syntax::{self, Imported, Name, Tree};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ModuleId(pub usize);

#[derive(Clone, Default)]
pub(super) struct Module {
    /// What is declared, or imported by name, under each name. More than one item is a clash, unless they are overloads.
    pub items: FxHashMap<Text, Vec<Member>>,
    /// The place of each of those items among the members of its name.
    positions: FxHashMap<(Text, ModuleItem), usize>,
    /// Each `import *`, by the module that it names.
    pub stars: BTreeMap<ModuleId, Star>,
    /// The modules whose own exports come here through `import *`, and those of them that are exported again.
    sees: FixedBitSet,
    passes_on: FixedBitSet,
    pub meanings: FxHashMap<Text, Meaning>,
    pub exported_meanings: FxHashMap<Text, Meaning>,
    /// An entry also sees the names of earlier entries.
    pub is_entry: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Star {
    span: Span,
    exported: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub item: ModuleItem,
    /// Where this module declares or imports it.
    pub span: Span,
    pub exported: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum ModuleItem {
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
    /// For each `import`, the module that it names, if that could be loaded.
    pub imports: Vec<Option<ModuleId>>,
}

/// An import by name.
#[derive(Clone)]
struct Route {
    to: ModuleId,
    new_name: Text,
    span: Span,
    exported: bool,
}

impl Checker {
    pub(super) fn add_module(&mut self, is_entry: bool) -> ModuleId {
        self.modules.push(Module { is_entry, ..Module::default() });
        ModuleId(self.modules.len() - 1)
    }

    /// Adds a file and the new modules that it imports to `files`, in the order in which they run.
    pub(super) fn load_file(
        &mut self,
        module: ModuleId,
        file: &Arc<SourceFile>,
        sources: &mut Sources,
        loader: &mut dyn Loader,
        files: &mut Vec<File>,
    ) {
        let (tree, errors) = syntax::parse(file);
        for error in errors {
            self.report(Box::new(error));
        }
        if self.modules[module.0].is_entry && tree.imports().next().is_some() {
            self.module_keys.extend(loader.key_of(file).map(|key| (key, module)));
        }
        let mut imports = Vec::new();
        for (_, path, _) in tree.imports() {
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
            if let Err(reason) = &imported {
                let error = import_error(format!("cannot import `{}`: {reason}", path.text), path.span);
                self.report(error.note("a path is relative to the file that imports it"));
            }
            imports.push(imported.ok());
        }
        files.push(File { module, tree, imports });
    }

    /// Adds an item to a module, and says whether that makes it newly exported.
    pub(super) fn add_member(&mut self, module: ModuleId, name: &Text, new: Member) -> bool {
        let Module { items, positions, .. } = &mut self.modules[module.0];
        let members = items.entry(name.clone()).or_default();
        let position = *positions.entry((name.clone(), new.item)).or_insert_with(|| {
            members.push(Member { exported: false, ..new });
            members.len() - 1
        });
        let is_newly_exported = new.exported && !std::mem::replace(&mut members[position].exported, true);
        if is_newly_exported {
            self.exporters.entry(name.clone()).or_default().push((module, new.item));
        }
        is_newly_exported
    }

    /// Passes exported items along imports until none moves, which settles re-exports and cycles alike.
    pub(super) fn link_imports(&mut self, files: &[File]) {
        let mut routes: FxHashMap<(ModuleId, Text), Vec<Route>> = FxHashMap::default();
        let mut wanted = Vec::new();
        let imports = files.iter().flat_map(|file| file.tree.imports().zip(&file.imports).map(move |it| (file, it)));
        for (file, ((statement, path, names), from)) in imports {
            let Some(from) = *from else { continue };
            let exported = statement.exported;
            match names {
                Imported::All => {
                    let star = Star { span: statement.span, exported };
                    self.modules[file.module.0].stars.entry(from).or_insert(star).exported |= exported;
                }
                Imported::Module(name) => {
                    let member = Member { item: ModuleItem::Module(from), span: name.span, exported };
                    self.add_member(file.module, &name.text, member);
                }
                Imported::Names(names) => {
                    for (name, new_name) in names {
                        let local = new_name.as_ref().unwrap_or(name);
                        let route = Route { to: file.module, new_name: local.text.clone(), span: local.span, exported };
                        routes.entry((from, name.text.clone())).or_default().push(route);
                        wanted.push((from, path, name, file.module, local));
                    }
                }
            }
        }
        self.follow_stars(files);
        // For each name that is imported: the modules that it is asked of, if they pass on the exports of others.
        let mut relays: FxHashMap<&Text, Vec<ModuleId>> = FxHashMap::default();
        for (from, name) in routes.keys() {
            let relays = relays.entry(name).or_default();
            if !self.modules[from.0].passes_on.is_empty() {
                relays.push(*from);
            }
        }
        let exports = |name: &&Text| {
            let all = self.exporters.get(*name).into_iter().flatten();
            all.map(|&(origin, item)| (origin, Text::clone(name), item)).collect::<Vec<_>>()
        };
        let mut pending: Vec<_> = relays.keys().flat_map(exports).collect();
        while let Some((origin, name, item)) = pending.pop() {
            let relays = relays.get(&name).into_iter().flatten().copied();
            let mut sources: Vec<ModuleId> =
                relays.filter(|it| self.modules[it.0].passes_on.contains(origin.0)).collect();
            sources.push(origin);
            for route in sources.into_iter().filter_map(|from| routes.get(&(from, name.clone()))).flatten() {
                let member = Member { item, span: route.span, exported: route.exported };
                if self.add_member(route.to, &route.new_name, member) {
                    pending.push((route.to, route.new_name.clone(), item));
                }
            }
        }
        for (from, path, name, to, local) in wanted {
            let is_own = self.modules[from.0].items.get(&name.text).is_some_and(|all| all.iter().any(|it| it.exported));
            if !is_own && self.exported(from, &name.text).is_empty() {
                self.report_unexported(from, &path.text, name);
                let member = Member { item: ModuleItem::Missing, span: local.span, exported: false };
                self.add_member(to, &local.text, member);
            }
        }
    }

    /// Finds whose exports reach each of these files through `import *`. Without a cycle, one round does it.
    fn follow_stars(&mut self, files: &[File]) {
        let mut order: Vec<ModuleId> = files.iter().map(|file| file.module).collect();
        order.retain(|module| !self.modules[module.0].stars.is_empty());
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for module in &order {
                let (mut sees, mut passes_on) = (FixedBitSet::new(), FixedBitSet::new());
                for (&from, star) in &self.modules[module.0].stars {
                    let mut brought = self.modules[from.0].passes_on.clone();
                    brought.grow_and_insert(from.0);
                    sees.union_with(&brought);
                    if star.exported {
                        passes_on.union_with(&brought);
                    }
                }
                let module = &mut self.modules[module.0];
                changed |= module.passes_on != passes_on;
                module.sees = sees;
                module.passes_on = passes_on;
            }
            order.reverse();
        }
    }

    /// All that a module has under a name, what comes through `import *` included.
    pub(super) fn members(&self, module: ModuleId, name: &str) -> Vec<Member> {
        let module = &self.modules[module.0];
        let mut members = module.items.get(name).cloned().unwrap_or_default();
        if module.stars.is_empty() {
            return members;
        }
        let Some(exporters) = self.exporters.get(name) else { return members };
        let mut positions: FxHashMap<ModuleItem, usize> = members.iter().map(|member| member.item).zip(0..).collect();
        for &(origin, item) in exporters.iter().filter(|(origin, _)| module.sees.contains(origin.0)) {
            let position = *positions.entry(item).or_insert_with(|| {
                let relay = || module.stars.iter().find(|(from, _)| self.modules[from.0].passes_on.contains(origin.0));
                let star = module.stars.get_key_value(&origin).or_else(relay).expect("the module sees the origin");
                members.push(Member { item, span: star.1.span, exported: false });
                members.len() - 1
            });
            members[position].exported |= module.passes_on.contains(origin.0);
        }
        members
    }

    /// The names that may come to a module through `import *`.
    pub(super) fn visible_names(&self, module: ModuleId) -> impl Iterator<Item = &Text> {
        let sees = &self.modules[module.0].sees;
        let exporters = (!sees.is_empty()).then_some(&self.exporters).into_iter().flatten();
        exporters.filter(|(_, all)| all.iter().any(|(origin, _)| sees.contains(origin.0))).map(|(name, _)| name)
    }

    /// The names under which several items are exported. Only those can clash where `import *` brings them together.
    pub(super) fn contested_names(&self) -> Vec<Text> {
        let contested = self.exporters.iter().filter(|(_, all)| all.iter().any(|(_, item)| *item != all[0].1));
        contested.map(|(name, _)| name.clone()).collect()
    }

    pub(super) fn exported(&self, module: ModuleId, name: &str) -> Vec<Member> {
        let mut members = self.members(module, name);
        members.retain(|member| member.exported);
        members
    }

    pub(super) fn report_unexported(&mut self, module: ModuleId, module_name: &str, name: &Name) {
        if self.is_saturated() {
            return;
        }
        let error = import_error(format!("`{module_name}` does not export `{}`", name.text), name.span);
        let names = self.modules[module.0].items.keys().chain(self.visible_names(module));
        let exports: Vec<&str> =
            names.map(|name| &**name).filter(|name| !self.exported(module, name).is_empty()).collect();
        let error = match self.members(module, &name.text).first() {
            Some(member) => error.related(member.span, "it is private").help("put `export` before it"),
            None => error.did_you_mean(&name.text, exports),
        };
        self.report(error);
    }
}

fn import_error(message: String, span: Span) -> Fault {
    Diagnostic::error(ErrorKind::Import, message).at(span)
}
