//! The explanation as one page, which loads nothing and runs no script.

use rustc_hash::FxHashMap;

use super::super::markup::{escaped, highlighted, highlighted_lines, prose};
use super::super::{Location, profile};
use super::search::{RuleTally, Search};
use super::{Account, Explanation, Version, drawing, plot};
use crate::diagnostic::Label;
use crate::optimize::report::Note;
use crate::source::{Origin, SourceFile, Span};

/// Later searches are shown without their e-graphs, so that a browser can still open the page of a large program.
const MAX_DRAWINGS: usize = 200;
/// The letters of source that a remark repeats, to tell which part of its line it is about.
const MAX_QUOTED: usize = 24;

impl Explanation {
    /// One page, which loads nothing and runs no script.
    pub fn html(&self) -> String {
        let title = escaped(self.users_files().next().map_or("", |file| &file.name));
        let (style, body) = (concat!(include_str!("theme.css"), include_str!("page.css")), self.html_body());
        format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · dollop explain</title>
<style>
{style}</style>
</head>
<body>
{body}</body>
</html>
"#
        )
    }

    /// What the page has in its `body`.
    pub(crate) fn html_body(&self) -> String {
        let mut page = HtmlReport { explanation: self, files: self.users_files().collect(), drawings: 0 };
        let title = escaped(page.files.first().map_or("", |file| &file.name));
        let (figures, overview) = (page.figures(), page.overview());
        let unplaced = page.notes().filter(|(span, _)| self.locate(*span).is_none());
        let unplaced: String = unplaced.map(|(_, html)| html).collect();
        let functions: String = self.functions.iter().map(|function| page.account(function)).collect();
        format!(
            "<header><h1><small>dollop explain</small>{title}</h1><dl>{figures}</dl></header>
<main>
{unplaced}{overview}
{functions}</main>
"
        )
    }

    fn users_files(&self) -> impl Iterator<Item = &SourceFile> {
        self.sources.files().filter(|file| file.origin == Origin::User)
    }
}

struct HtmlReport<'a> {
    explanation: &'a Explanation,
    files: Vec<&'a SourceFile>,
    drawings: usize,
}

impl HtmlReport<'_> {
    fn figures(&self) -> String {
        let all = self.explanation;
        let before: u64 = all.functions.iter().filter_map(|it| it.before.as_ref()).map(|before| before.cost).sum();
        let after: u64 = all.functions.iter().filter(|it| it.kept).map(|it| it.after.cost).sum();
        let steps: usize = all.searches().map(|(_, search)| search.steps.len().saturating_sub(1)).sum();
        let figures = [
            ("estimated cost", format!("{before} → {after}")),
            ("rewrite steps", steps.to_string()),
            ("why not", all.remarks.len().to_string()),
        ];
        figures.iter().map(|(name, figure)| format!("<div><dt>{name}</dt><dd>{figure}</dd></div>")).collect()
    }

    /// The source with the remarks at their lines, beside all that is left of it.
    fn overview(&self) -> String {
        let mut remarks: FxHashMap<(String, usize), String> = FxHashMap::default();
        for (span, html) in self.notes() {
            if let Some(at) = self.explanation.locate(span) {
                *remarks.entry((at.file, at.line)).or_default() += &html;
            }
        }
        let mut source = String::new();
        for (number, file) in self.files.iter().enumerate() {
            if number > 0 {
                source += &format!(r#"<div class="file">{}</div>"#, escaped(&file.name));
            }
            for (line, html) in (1..).zip(highlighted_lines(file)) {
                source += &format!(r#"<div class="line" id="f{number}-{line}" data-line="{line}">{html}</div>"#);
                source.extend(remarks.remove(&(file.name.clone(), line)));
            }
        }
        let (main, defs) = self.explanation.functions.split_at(self.explanation.functions.len().min(1));
        let kept: Vec<&str> = defs.iter().chain(main).filter(|it| it.kept).map(|it| &*it.after.source).collect();
        let source = panel("Source", &format!(r#"<div class="listing">{source}</div>"#));
        format!(r#"<div class="pair">{source}{}</div>"#, panel("Optimized", &code(&kept.join("\n\n"))))
    }

    /// What stands beside the source: the remarks, and the paths of a run.
    fn notes(&self) -> impl Iterator<Item = (Span, String)> {
        let remarks = self.explanation.remarks.iter().map(|remark| (remark.span(), self.remark(remark)));
        let paths = self.explanation.paths.iter().flatten().map(|spot| {
            let text = format!("{:.1}% of the time: {}", 100.0 * spot.share, profile::description(spot));
            (spot.subject.span, self.note(spot.verdict.tier.name(), spot.subject.span, &prose(&text)))
        });
        remarks.chain(paths)
    }

    fn note(&self, title: &str, span: Span, html: &str) -> String {
        let written = self.explanation.sources.text_of(span);
        let subject: String = written.chars().take_while(|&letter| letter != '\n').take(MAX_QUOTED).collect();
        let subject = format!("<q>{}{}</q>", escaped(&subject), if subject.len() < written.len() { "…" } else { "" });
        format!(r#"<p class="remark {}"><b>{title}</b> {subject} {html}</p>"#, title.replace(' ', "-"))
    }

    fn remark(&self, remark: &Note) -> String {
        let link = |label: &Label| {
            let at = self.explanation.locate(label.span)?;
            Some(self.link(&at, &format!("{}:{}", at.line, at.column)))
        };
        let links = remark.labels[1..].iter().filter_map(link).collect::<Vec<_>>().join(", ");
        let links = if links.is_empty() { links } else { format!(" <span>(see {links})</span>") };
        self.note("why not", remark.span(), &(prose(&remark.text) + &links))
    }

    fn link(&self, at: &Location, html: &str) -> String {
        let file = self.files.iter().position(|file| file.name == at.file).unwrap_or(0);
        format!(r##"<a href="#f{file}-{}">{html}</a>"##, at.line)
    }

    fn place(&self, at: &Option<Location>) -> String {
        at.as_ref().map(|at| self.link(at, &escaped(&at.to_string()))).unwrap_or_default()
    }

    fn account(&mut self, function: &Account) -> String {
        let version = |title: &str, version: &Version| {
            let listing = escaped(&version.stack_code);
            let listing = format!("<details><summary>stack code</summary><pre>{listing}</pre></details>");
            panel(&format!("{title} <small>cost {}</small>", version.cost), &(code(&version.source) + &listing))
        };
        let versions = match &function.before {
            Some(_) if function.is_unchanged() => version("Before and after", &function.after),
            Some(before) => version("Before", before) + &version("After", &function.after),
            None => version("After", &function.after),
        };
        let mut versions = format!(r#"<div class="pair">{versions}</div>"#);
        // The top of the page shows `main` already.
        if std::ptr::eq(function, &self.explanation.functions[0]) {
            versions = format!(r#"<details class="again"><summary>before and after</summary>{versions}</details>"#);
        }
        let rules: String = function.rules_used().iter().map(|rule| chip(rule)).collect();
        let searches: String = function.searches.iter().map(|search| self.search(search)).collect();
        let (name, place, summary) =
            (escaped(&function.name), self.place(&function.location), escaped(&function.summary()));
        let open = if function.kept && !function.is_unchanged() || !searches.is_empty() { " open" } else { "" };
        format!(
            r#"<details class="function"{open}><summary><h2>{name}</h2> {place} <span>{summary}</span> {rules}</summary>
{versions}{searches}</details>
"#
        )
    }

    fn search(&mut self, search: &Search) -> String {
        let step = |reason: Option<String>, term: &str| {
            format!("<li>{}{}</li>", reason.as_deref().map(chip).unwrap_or_default(), code(term))
        };
        let steps = match &search.steps[..] {
            [] if search.before == search.after => step(None, &search.before),
            [] => step(None, &search.before) + &step(None, &search.after),
            steps => steps.iter().map(|it| step(it.reason(), &it.term)).collect(),
        };
        let row = |RuleTally { name, matches, applied, refused }: &RuleTally| {
            format!("<tr><td>{}</td><td>{matches}</td><td>{applied}</td><td>{refused}</td></tr>", escaped(name))
        };
        let rows: String = search.rules.iter().map(row).collect();
        self.drawings += 1;
        let drawing = if self.drawings <= MAX_DRAWINGS { figure(search) } else { String::new() };
        let (place, ending, plot) = (self.place(&search.location), search.ending(), plot::growth(&search.sizes));
        let (title, open) = if search.before == search.after { ("Kept as it was", "") } else { ("Rewritten", " open") };
        format!(
            r#"<details class="search"{open}><summary><h3>{title}</h3> {place} <span>{ending}</span></summary>
<div class="work"><ol class="steps">{steps}</ol><aside>{plot}
<table><tr><th>rule</th><th>matched</th><th>applied</th><th>refused</th></tr>{rows}</table></aside></div>{drawing}</details>
"#
        )
    }
}

fn figure(search: &Search) -> String {
    let (svg, left_out) = drawing::egraph(&search.classes);
    let more = if left_out > 0 {
        format!(" It has {left_out} more nodes, which are in <code>--dot</code>.")
    } else {
        String::new()
    };
    let caption = r#"The e-graph. The terms in one box are equal, and the <mark>chosen term</mark> is marked."#;
    format!(r#"<figure><figcaption>{caption}{more}</figcaption><div class="canvas">{svg}</div></figure>"#)
}

fn panel(title: &str, content: &str) -> String {
    format!(r#"<section class="panel"><h4>{title}</h4>{content}</section>"#)
}

fn code(source: &str) -> String {
    format!("<pre>{}</pre>", highlighted(source))
}

fn chip(rule: &str) -> String {
    format!(r#"<code class="rule">{}</code>"#, escaped(rule))
}
