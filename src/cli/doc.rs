//! `dollop doc`: the table of builtins, as text for a terminal.

use crate::check::prelude;
use crate::code::Builtin;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};

const WIDTH: usize = 80;

/// The page of one name, or with none the list of all.
pub fn page(name: Option<&str>) -> Result<String, Fault> {
    let Some(name) = name else { return Ok(index()) };
    if let Some(builtin) = Builtin::from_name(name) {
        return Ok(builtin_page(builtin));
    }
    if let Some((_, source)) = prelude().find(|(known, _)| *known == name) {
        return Ok(format!("{source}\n\n  A curried function of the prelude.\n"));
    }
    if let Some(value) = Builtin::constant(name) {
        return Ok(format!("{name}: float\n\n  The constant {}.\n", crate::code::Constant::Float(value)));
    }
    let fault = Diagnostic::error(ErrorKind::Name, format!("no builtin is named `{name}`"));
    Err(fault.help("`dollop doc` lists them all").did_you_mean(name, Builtin::visible().map(Builtin::name)))
}

fn builtin_page(builtin: Builtin) -> String {
    let mut page = format!("{}\n\n{}\n", builtin.heading(), filled(builtin.help().split_whitespace()));
    for (program, result) in builtin.examples() {
        page += &format!("  > {program}\n");
        page.extend(result.lines().map(|line| format!("  {line}\n")));
    }
    page
}

fn index() -> String {
    let builtins: Vec<Builtin> = Builtin::visible().collect();
    let topics = builtins.chunk_by(|a, b| a.topic() == b.topic());
    let mut page: String = topics
        .map(|topic| format!("{}\n{}\n", topic[0].topic(), filled(topic.iter().map(|builtin| builtin.name()))))
        .collect();
    page += &format!("The prelude\n{}\n", filled(prelude().map(|(name, _)| name)));
    page += &format!("Constants\n{}\n", filled(Builtin::CONSTANTS.iter().map(|(name, _)| *name)));
    page + "`dollop doc NAME` shows one of them.\n"
}

/// The words as an indented paragraph.
fn filled<'a>(words: impl Iterator<Item = &'a str>) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n") + "\n"
}
