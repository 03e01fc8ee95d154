//! The resolved tree to stack code of the regular dialect, plainly. This module never optimizes; it only splits the
//! over-applications whose arities are known, and runs a function in place where it is applied as it is written.

mod call;
mod expression;
mod frame;
mod function;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::check::{Callee, CheckedRule, Checker, Definition, Guard, Host, Loader, Resolved, SetId};
use crate::code::{Def, Fallback, Function, Overloads, Program};
use crate::diagnostic::Diagnostic;
use crate::source::{SourceFile, Sources};
use frame::Lowerer;

/// A rule whose sides are functions of its `?names`.
pub type Rule = CheckedRule<Arc<Function>>;

/// Turns source into a program, and then any further entries into extensions of that program.
///
/// After an error a session is of no more use. To go on from before the error, keep a clone.
#[derive(Clone, Default)]
pub struct Session {
    pub checker: Checker,
    program: Program,
}

impl Session {
    /// The `index` of each `Def::Host` is its place in `hosts`.
    pub fn new(hosts: &[Host]) -> Session {
        Session { checker: Checker::new(hosts), program: Program::default() }
    }

    /// Compiles `file`, which is in `sources`, and gives the warnings, or else the errors among the warnings.
    ///
    /// The program's types, defs and globals only grow, and its `main` is then this file and its new modules.
    pub fn compile(
        &mut self,
        file: &Arc<SourceFile>,
        sources: &mut Sources,
        loader: &mut dyn Loader,
    ) -> Result<Vec<Diagnostic>, Vec<Diagnostic>> {
        let checked = self.checker.check(file, sources, loader);
        if checked.diagnostics.iter().any(Diagnostic::is_error) {
            return Err(checked.diagnostics);
        }
        self.program.main = self.extend(|lowerer| lowerer.block(|lowerer| lowerer.expr(checked.main)));
        Ok(checked.diagnostics)
    }

    /// Compiles a rule file, which may name the program's functions. It may add prelude functions to the program.
    pub fn compile_rules(
        &mut self,
        file: &Arc<SourceFile>,
        sources: &mut Sources,
    ) -> Result<Vec<Rule>, Vec<Diagnostic>> {
        let rules = self.checker.check_rules(file, sources)?;
        Ok(self.extend(|lowerer| {
            let lower = |CheckedRule { name, span, variables, left, right, both_ways, guards }| {
                let [left, right] = [left, right].map(|side| lowerer.function(side, &[]).0);
                let mut lowered = Vec::new();
                for (guard, text) in guards {
                    lowered.push((Guard::map(guard, &mut |test| lowerer.function(test, &[]).0), text));
                }
                Rule { name, span, variables, left, right, both_ways, guards: lowered }
            };
            rules.into_iter().map(lower).collect()
        }))
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    pub fn into_program(self) -> Program {
        self.program
    }

    /// Runs `lower`, and then adds to the program all that the checker has declared since the last time.
    fn extend<T>(&mut self, lower: impl FnOnce(&mut Lowerer) -> T) -> T {
        let (tree, program) = (&self.checker.tree, &mut self.program);
        let mut lowerer = Lowerer::new(tree);
        let lowered = lower(&mut lowerer);
        for definition in &tree.defs[program.defs.len()..] {
            if let Definition::TopLevel(function) = definition {
                let def = lowerer.definition(*function);
                lowerer.defs.insert(*function, def);
            }
        }
        for definition in &tree.defs[program.defs.len()..] {
            program.defs.push(match definition {
                Definition::Set(set) => overloads(tree, *set),
                Definition::TopLevel(function) | Definition::Local(function) => {
                    lowerer.defs.remove(function).unwrap_or_else(function::unreachable_def)
                }
            });
        }
        program.types.extend_from_slice(&tree.types[program.types.len()..]);
        program.globals.extend_from_slice(&tree.globals[program.globals.len()..]);
        lowered
    }
}

fn overloads(tree: &Resolved, id: SetId) -> Def {
    let set = &tree[id];
    let fallback = match set.fallback {
        Some(Callee::Builtin(builtin)) => Some(Fallback::Builtin(builtin)),
        Some(Callee::Function(function)) => tree[function].def.map(Fallback::Def),
        _ => None,
    };
    let versions = set.versions.iter().filter_map(|version| tree[*version].def).collect();
    Def::Overloads(Arc::new(Overloads { name: set.name.clone(), versions, fallback }))
}
