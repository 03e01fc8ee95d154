//! Reading programs, modules and inputs.

use std::fs;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use super::console::{self, cause};
use super::streams;
use crate::api::{Language, Source};
use crate::check::{Loaded, Loader};
use crate::code::text;
use crate::data::Contents;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::job;
use crate::source::SourceFile;

pub use crate::job::{is_standard_input, name_of};

#[cfg(unix)]
mod large;

/// A program's first file.
pub struct Script {
    name: String,
    text: String,
    language: Language,
    /// Whether standard input holds the program, and so no data for it.
    pub is_standard_input: bool,
}

impl Script {
    pub fn from_code(code: &str, language: Language) -> Script {
        Script::named("<eval>", code, language)
    }

    pub fn named(name: &str, code: &str, language: Language) -> Script {
        Script { name: name.to_owned(), text: code.to_owned(), language, is_standard_input: false }
    }

    pub fn from_file(path: &Path) -> Result<Script, Fault> {
        let text = read_text(path)?;
        let is_stack = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("stk"));
        let language = if is_stack || text::is_listing(&text) { Language::Stack } else { Language::Dollop };
        let name = if is_standard_input(path) { "<stdin>".to_owned() } else { path.display().to_string() };
        let is_standard_input = is_standard_input(path) || is_same_file(path, Path::new("/dev/stdin"));
        Ok(Script { name, text, language, is_standard_input })
    }

    /// The code if there is any, and otherwise the file.
    pub fn from_either(code: Option<&str>, file: Option<&Path>) -> Result<Script, Fault> {
        match (code, file) {
            (None, Some(path)) => Script::from_file(path),
            _ => Ok(Script::from_code(code.unwrap_or_default(), Language::Dollop)),
        }
    }

    pub fn source(&self) -> Source<'_> {
        Source { name: &self.name, text: &self.text, language: self.language }
    }
}

/// The bytes of a file or of standard input, if there are no more than `most`.
pub fn read(path: &Path, most: usize) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    let cap = (most as u64).saturating_add(1);
    let read = if is_standard_input(path) {
        console::flush()?;
        streams::stdin().take(cap).read_to_end(&mut bytes)
    } else {
        fs::File::open(path).and_then(|file| {
            bytes.try_reserve_exact(file.metadata()?.len().min(cap) as usize)?;
            file.take(cap).read_to_end(&mut bytes)
        })
    };
    let fault = |kind, cause| Diagnostic::error(kind, format!("cannot read {}: {cause}", name_of(path)));
    match read {
        Err(error) if error.kind() != io::ErrorKind::OutOfMemory => Err(fault(ErrorKind::Input, cause(&error))),
        Ok(length) if length <= most => Ok(bytes),
        _ => Err(fault(ErrorKind::Limit, "it is too large for the memory allowed".to_owned())),
    }
}

/// An input. A large file is left open, to be read in blocks. Anything else is [`read`].
pub fn open(path: &Path, most: usize) -> Result<Contents, Fault> {
    #[cfg(unix)]
    if !is_standard_input(path)
        && let Some(file) = large::LargeFile::open(path, most)
    {
        return Ok(Contents::File(Box::new(file)));
    }
    read(path, most).map(Contents::Bytes)
}

/// The bytes that are piped or redirected to standard input, if there are any.
///
/// A pipe that nobody will write to cannot be told from one with a slow writer. Giving up after some time would make
/// the answer depend on the clock, so this waits as `cat` does, and says why.
pub fn read_piped(most: usize) -> Result<Option<Vec<u8>>, Fault> {
    const LONG_SILENCE: Duration = Duration::from_secs(2);
    if !streams::stdin_may_hold_data() {
        return Ok(None);
    }
    console::flush()?;
    if streams::stdin_is_silent_for(LONG_SILENCE) {
        console::tell(
            "note: the result is a function, so it waits for data on standard input; `</dev/null` prints it\n",
        );
    }
    Ok(Some(read(Path::new("-"), most)?).filter(|bytes| !bytes.is_empty()))
}

/// A source or rule file.
pub fn read_text(path: &Path) -> Result<String, Fault> {
    const MOST: usize = 1 << 30;
    job::decode_source(&name_of(path), read(path, MOST)?)
}

/// Whether both paths lead to one file, by links of either kind.
pub fn is_same_file(first: &Path, second: &Path) -> bool {
    #[cfg(unix)]
    let identity = |path| {
        use std::os::unix::fs::MetadataExt;
        fs::metadata(path).map(|file| (file.dev(), file.ino()))
    };
    #[cfg(not(unix))]
    let identity = fs::canonicalize;
    identity(first).is_ok_and(|first| identity(second).is_ok_and(|second| first == second))
}

/// Finds modules beside the file that imports them.
pub struct Modules;

impl Loader for Modules {
    fn load(&mut self, importer: &SourceFile, path: &str) -> Result<Loaded, String> {
        let importer = Path::new(&importer.name);
        // A script that is started through a link has its modules beside the real file.
        let real = importer.is_symlink().then(|| fs::canonicalize(importer).ok()).flatten();
        let path = real.as_deref().unwrap_or(importer).parent().unwrap_or(Path::new("")).join(path);
        let key = fs::canonicalize(&path).map_err(|error| cause(&error))?;
        let text = read_text(&key).map_err(|fault| fault.message)?;
        Ok(Loaded { key: key.display().to_string(), name: tidied(&path, &key).display().to_string(), text })
    }

    fn key_of(&mut self, main: &SourceFile) -> Option<String> {
        Some(fs::canonicalize(&main.name).ok()?.display().to_string())
    }
}

/// `path` without its detours, if it then still leads to `real`.
fn tidied(path: &Path, real: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if tidy.file_name().is_some() => drop(tidy.pop()),
            other => tidy.push(other),
        }
    }
    if tidy == path || is_same_file(&tidy, real) { tidy } else { path.to_owned() }
}
