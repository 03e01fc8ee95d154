//! Runs the examples in the README, `docs/` and the guide to `rewrites/`. `ONLY=tour.md` picks a page.
//!
//! | fence | what is checked |
//! | --- | --- |
//! | `dollop`, `stack` | The program succeeds. If an `output` fence comes next, that is all it prints; one that begins with `error[` or `warning[` is its standard error. |
//! | `dollop` with `# => value` comments | Each such line, after the unmarked lines above it, prints the value or fails with the `error[kind]`. |
//! | `console` | Each `$ ` line goes to `sh` in a folder that holds `examples/`, and prints the lines below it. A line `...` stands for any lines. |
//! | any, with `file=NAME` | Nothing: the text becomes a file for the examples after it. |
//! | any, with `ignore` | Nothing. |
//! | any, with `z3` | As above, but only where z3 is installed. |

use std::fs;
use std::path::Path;

use crate::support::{Folder, check_all, has_z3, project_files, want};

#[test]
fn examples_in_the_docs() {
    let pages = [".", "docs", "rewrites"].into_iter().flat_map(|folder| project_files(folder, "md"));
    let examples: Vec<Example> = pages.flat_map(|page| examples_of(&page)).collect();
    check_all(&examples, |example| &example.name, Example::check);
}

/// The architecture says so. A pass that needs to know more of a builtin gets a column in the table.
#[test]
fn few_files_name_a_builtin() {
    let names_one = |text: &str| {
        let is_variant = |rest: &str| matches!(rest.as_bytes(), [b'*' | b'{', ..] | [b'A'..=b'Z', b'a'..=b'z', ..]);
        let is_type = |before: &str| !before.ends_with(char::is_alphanumeric);
        text.contains("Builtin as ")
            || text
                .match_indices("Builtin::")
                .any(|(at, it)| is_type(&text[..at]) && is_variant(&text[at + it.len()..]))
    };
    let (mut paths, mut naming) = (vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src")], Vec::new());
    while let Some(path) = paths.pop() {
        if ["library", "code/builtin", "tests", "tests.rs"].iter().any(|exempt| path.ends_with(exempt)) {
            continue;
        }
        if path.is_dir() {
            paths.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if names_one(&fs::read_to_string(&path).unwrap()) {
            naming.push(path);
        }
    }
    assert!((1..=12).contains(&naming.len()), "{naming:#?}");
}

struct Example {
    name: String,
    files: Vec<(String, String)>,
    language: String,
    text: String,
    output: Option<String>,
}

struct Fence<'a> {
    line: usize,
    info: Vec<&'a str>,
    text: String,
}

fn fences(page: &str) -> Vec<Fence<'_>> {
    let (mut fences, mut lines) = (Vec::new(), page.lines().enumerate());
    while let Some((index, line)) = lines.next() {
        let Some((margin, info)) = line.split_once("```").filter(|(margin, _)| margin.trim().is_empty()) else {
            continue;
        };
        let inside = lines.by_ref().map(|(_, line)| line).take_while(|line| line.trim() != "```");
        let text = inside.flat_map(|line| [line.strip_prefix(margin).unwrap_or(line), "\n"]).collect();
        fences.push(Fence { line: index + 1, info: info.split_whitespace().collect(), text });
    }
    fences
}

fn examples_of(page: &Path) -> Vec<Example> {
    let text = fs::read_to_string(page).unwrap();
    let (fences, mut files, mut examples) = (fences(&text), Vec::new(), Vec::new());
    for (index, fence) in fences.iter().enumerate() {
        if let Some(name) = fence.info.iter().find_map(|word| word.strip_prefix("file=")) {
            files.push((name.to_owned(), fence.text.clone()));
        } else if fence.info.contains(&"z3") && !has_z3(&format!("{}:{}", page.display(), fence.line)) {
            continue;
        } else if let [language @ ("dollop" | "stack" | "console")] | [language, "z3"] = fence.info[..] {
            examples.push(Example {
                name: format!("{}:{}", page.file_name().unwrap().display(), fence.line),
                files: files.clone(),
                language: language.to_owned(),
                text: fence.text.clone(),
                output: fences.get(index + 1).filter(|next| next.info == ["output"]).map(|next| next.text.clone()),
            });
        }
    }
    examples
}

impl Example {
    fn check(&self) -> Result<(), String> {
        let folder = Folder::new();
        for (name, text) in &self.files {
            folder.write(name, text);
        }
        match &*self.language {
            "console" => self.check_session(&folder),
            "stack" => self.check_program(&folder, "example.stk"),
            _ if self.text.contains("# => ") => self.check_marked_lines(&folder),
            _ => self.check_program(&folder, "example.dol"),
        }
    }

    fn check_program(&self, folder: &Folder, name: &str) -> Result<(), String> {
        let ran = folder.write(name, &self.text).dollop(&["run", name]);
        match &self.output {
            Some(text) if text.starts_with("error[") || text.starts_with("warning[") => {
                want(ran.err.trim_end() == text.trim_end(), text, &ran)
            }
            Some(text) => want(ran.status == Some(0) && ran.out == *text, text, &ran),
            None => want(ran.status == Some(0), "success", &ran),
        }
    }

    fn check_marked_lines(&self, folder: &Folder) -> Result<(), String> {
        let mut above = String::new();
        for line in self.text.lines() {
            let Some((code, wanted)) = line.split_once("# => ") else {
                above += &format!("{line}\n");
                continue;
            };
            let ran = folder.write("example.dol", format!("{above}{code}\n")).dollop(&["run", "example.dol"]);
            let holds = match wanted.trim_end() {
                wanted if wanted.starts_with("error[") => ran.status != Some(0) && ran.err.contains(wanted),
                wanted => ran.status == Some(0) && ran.out.lines().last().unwrap_or("none") == wanted,
            };
            want(holds, line, &ran)?;
        }
        Ok(())
    }

    fn check_session(&self, folder: &Folder) -> Result<(), String> {
        copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("examples"), &folder.path("examples"));
        for step in format!("\n{}", self.text).split("\n$ ").skip(1) {
            let (command, wanted) = step.split_once('\n').unwrap_or((step, ""));
            let ran = folder.shell(&format!("exec 2>&1; {command}"));
            let [wanted_lines, lines] =
                [wanted, &ran.out].map(|text| text.trim_end().lines().map(str::trim_end).collect::<Vec<_>>());
            want(matches(&wanted_lines, &lines), step, &ran)?;
        }
        Ok(())
    }
}

fn matches(pattern: &[&str], lines: &[&str]) -> bool {
    match pattern {
        [] => lines.is_empty(),
        ["...", rest @ ..] => (0..=lines.len()).any(|skipped| matches(rest, &lines[skipped..])),
        [first, rest @ ..] => lines.first() == Some(first) && matches(rest, &lines[1..]),
    }
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).into_iter().flatten().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}
