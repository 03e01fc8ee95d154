//! What the page holds, seen as the command sees its arguments and files.

use std::path::Path;
use std::rc::Rc;

use clap::Parser;
use serde::Deserialize;

use super::{Answer, Failure, Page};
use crate::api::{Compiler, Error, Language, Lowered, Source};
use crate::check::{Loaded, Loader};
use crate::code::text;
use crate::data::Contents;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::job::{self, Inputs, Job};
use crate::lower::Session;
use crate::source::{SourceFile, Sources};

/// What messages call the text of the editor of rules.
const RULES: &str = "my.rules";

#[derive(Deserialize)]
pub struct Workspace {
    program: String,
    is_stack_code: bool,
    rules: String,
    /// The words that would follow `dollop run FILE`.
    options: Vec<String>,
    files: Vec<File>,
}

#[derive(Clone, Deserialize)]
struct File {
    name: String,
    size: usize,
    /// Whether a callable result is applied to it, unless the options name inputs.
    is_input: bool,
}

#[derive(Parser)]
#[command(
    name = "options",
    about = "What would follow `dollop run FILE`",
    no_binary_name = true,
    args_override_self = true
)]
struct Options {
    #[command(flatten)]
    job: Job,
}

/// A workspace whose options have been read.
pub struct Setup {
    program: String,
    language: Language,
    pub job: Job,
    pub compiler: Compiler,
    pub files: Files,
}

impl Setup {
    pub fn new(workspace: Workspace, page: Rc<dyn Page>) -> Answer<Setup> {
        let Workspace { program, is_stack_code, rules, options, files } = workspace;
        let job = Options::try_parse_from(options).map_err(|error| Failure::Usage(error.render().to_string()))?.job;
        if job.profile || !job.dump.is_empty() {
            return Err(Failure::Usage("error: `--profile` and `--dump` need the `dollop` command".to_owned()));
        }
        let files = Files { page, all: files.into() };
        let mut compiler = job.compiling.compiler_with(|path| files.text(path)).map_err(Error::unplaced)?.threads(1);
        if !rules.trim().is_empty() {
            compiler = compiler.rules(RULES, &rules);
        }
        let language = if is_stack_code || text::is_listing(&program) { Language::Stack } else { Language::Dollop };
        Ok(Setup { program, language, job, compiler, files })
    }

    pub fn source(&self) -> Source<'_> {
        let name = if self.language == Language::Stack { "main.stk" } else { "main.dol" };
        Source { name, text: &self.program, language: self.language }
    }

    pub fn lower(&self) -> Result<Lowered, Error> {
        self.compiler.lower(self.source(), &mut Session::default(), Sources::default(), &mut self.modules())
    }

    pub fn modules(&self) -> impl Loader {
        Modules(self)
    }
}

/// The files that were dropped on the page. There are no others.
#[derive(Clone)]
pub struct Files {
    pub page: Rc<dyn Page>,
    all: Rc<[File]>,
}

impl Files {
    pub fn read(&self, path: &Path) -> Result<Vec<u8>, Fault> {
        let name = tidied(&path.to_string_lossy());
        let Some(index) = self.all.iter().position(|file| file.name == name) else {
            let message = format!("cannot read {}: no such file", job::name_of(path));
            return Err(
                Diagnostic::error(ErrorKind::Input, message).help("drop the file on the page, or paste its data")
            );
        };
        Ok(self.page.file(index, self.all[index].size))
    }

    fn text(&self, path: &Path) -> Result<String, Fault> {
        job::decode_source(&job::name_of(path), self.read(path)?)
    }
}

impl Inputs for Files {
    fn open(&self, path: &Path) -> Result<Contents, Fault> {
        self.read(path).map(Contents::Bytes)
    }

    fn unnamed(&self, _: bool) -> Result<Vec<(String, Contents)>, Fault> {
        let inputs = self.all.iter().filter(|file| file.is_input).map(|file| Path::new(&file.name));
        inputs.map(|path| Ok((job::name_of(path), self.open(path)?))).collect()
    }
}

struct Modules<'a>(&'a Setup);

impl Loader for Modules<'_> {
    fn load(&mut self, importer: &SourceFile, path: &str) -> Result<Loaded, String> {
        let folder = importer.name.rsplit_once('/').map_or("", |(folder, _)| folder);
        let (name, main) = (tidied(&format!("{folder}/{path}")), self.0.source());
        let text = match self.0.files.text(Path::new(&name)) {
            _ if name == main.name => main.text.to_owned(),
            Ok(text) => text,
            Err(fault) => return Err(fault.without_excerpts().replace("\nhelp: ", "; ")),
        };
        Ok(Loaded { key: name.clone(), name, text })
    }

    fn key_of(&mut self, main: &SourceFile) -> Option<String> {
        Some(main.name.clone())
    }
}

/// A path without its detours.
fn tidied(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "" | "." => {}
            ".." if parts.last().is_some_and(|last| *last != "..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    parts.join("/")
}
