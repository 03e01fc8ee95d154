//! A program's text and options, read from a `Recipe` of `_recipe.py`, which has checked them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use dollop::{Compiler, Level, Purity, Settings};
use pyo3::prelude::*;

use crate::running;

/// It holds no Python object. Callbacks go by number, so that Python's collector can see all that a program refers to.
#[derive(FromPyObject)]
pub struct Recipe {
    pub source: String,
    pub name: String,
    /// Each file's name and text.
    rule_files: Vec<(String, String)>,
    modules: Vec<(String, String)>,
    /// Each one's name and parameters, and whether it is pure.
    declarations: Vec<(String, Vec<String>, bool)>,
    can_read: bool,
    level: u8,
    threads: Option<usize>,
    pub memory_limit: usize,
    max_steps: Option<u64>,
}

impl Recipe {
    pub fn compiler(&self) -> Compiler {
        let mut compiler = Compiler::new().level([Level::O0, Level::O1, Level::O2][usize::from(self.level.min(2))]);
        if let Some(count) = self.threads {
            compiler = compiler.threads(count);
        }
        for (name, text) in &self.rule_files {
            compiler = compiler.rules(name, text);
        }
        for (path, text) in &self.modules {
            compiler = compiler.module(path, text);
        }
        for (index, (name, parameters, is_pure)) in self.declarations.iter().enumerate() {
            let parameters: Vec<&str> = parameters.iter().map(String::as_str).collect();
            let purity = if *is_pure { Purity::Pure } else { Purity::Impure };
            compiler = compiler.function(name, &parameters, purity, move |it| running::call_host(index, it));
        }
        compiler
    }

    pub fn compile(&self) -> Result<dollop::Program, dollop::Error> {
        if self.name.ends_with(".stk") {
            return self.compiler().compile_stack_code(&self.name, &self.source);
        }
        self.compiler().compile(&self.name, &self.source)
    }

    pub fn settings(&self, interrupt: Arc<AtomicBool>) -> Settings {
        let mut settings = Settings::new()
            .max_memory(self.memory_limit)
            .interrupt(interrupt)
            .mixed_numbers_as_floats()
            .on_print(|line| running::write("stdout", line))
            .on_eprint(|line| running::write("stderr", line));
        if self.can_read {
            settings = settings.on_read(running::read);
        }
        if let Some(steps) = self.max_steps {
            settings = settings.max_steps(steps);
        }
        settings
    }

    /// Whether the user's Python code may run in the middle of a call.
    pub fn calls_back(&self) -> bool {
        !self.declarations.is_empty() || self.can_read
    }
}
