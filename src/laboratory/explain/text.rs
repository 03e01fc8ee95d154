//! The explanation for a terminal, and the e-graphs for Graphviz.

use super::super::{indented, profile_text, proof_text};
use super::search::{Search, Size, class_name};
use super::{Account, Explanation, Version};
use crate::diagnostic::render_remark;
use crate::optimize::report::Note;

/// Drawing an excerpt reads its whole file, so later remarks get only their places.
const MAX_EXCERPTS: usize = 200;

impl Explanation {
    /// What `dollop explain` prints.
    pub fn text(&self) -> String {
        let excerpt = |(index, remark): (usize, &Note)| match index {
            ..MAX_EXCERPTS => {
                render_remark(
                    if self.is_about_one_rule { "why" } else { "why not" },
                    &remark.text,
                    &remark.labels,
                    &self.sources,
                ) + "\n"
            }
            _ => self.in_one_line(remark),
        };
        let shown = if self.is_about_one_rule { &[] } else { &self.functions[..] };
        let mut parts: Vec<String> = shown.iter().map(account).collect();
        parts.extend(self.remarks.iter().enumerate().map(excerpt));
        if let Some(paths) = &self.paths {
            parts.push(format!("paths:\n{}", profile_text(paths, &self.sources)));
        }
        parts.join("\n")
    }

    fn in_one_line(&self, remark: &Note) -> String {
        let mut places = remark.labels.iter().map(|label| self.locate(label.span));
        let own = places.next().flatten().map(|place| format!(" {place}")).unwrap_or_default();
        let others: String = places.flatten().map(|place| format!(" (see {place})")).collect();
        format!("why not{own}: {}{others}\n", remark.text)
    }

    /// One graph, with a cluster for each search and one inside that for each class. The chosen term is filled.
    pub fn dot(&self) -> String {
        let mut dot = "digraph egraphs {\n  compound=true\n  node [shape=box, fontname=monospace]\n".to_owned();
        for (number, (function, search)) in self.searches().enumerate() {
            let place = search.location.as_ref().map(|place| format!(", {place}")).unwrap_or_default();
            dot +=
                &format!("  subgraph cluster_{number} {{\n    label={}\n", quoted(&(function.name.clone() + &place)));
            let mut edges = String::new();
            for (class, nodes) in search.classes.iter().enumerate() {
                dot += &format!("    subgraph cluster_{number}_{class} {{\n");
                dot += &format!("      label={}\n      style=dashed\n", quoted(&class_name(class)));
                for (index, node) in nodes.iter().enumerate() {
                    let id = format!("n{number}_{class}_{index}");
                    let fill = if node.chosen { ", style=filled, fillcolor=palegreen" } else { "" };
                    dot += &format!("      {id} [label={}{fill}]\n", quoted(&node.text));
                    for child in &node.children {
                        // Graphviz cannot end an edge at the cluster that it starts in.
                        let head =
                            if *child == class { String::new() } else { format!("lhead=cluster_{number}_{child}, ") };
                        let width = if node.chosen { 2 } else { 1 };
                        edges += &format!("    {id} -> n{number}_{child}_0 [{head}penwidth={width}]\n");
                    }
                }
                dot += "    }\n";
            }
            dot += &(edges + "  }\n");
        }
        dot + "}\n"
    }
}

fn quoted(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace('\n', " ");
    format!("\"{escaped}\"")
}

fn account(function: &Account) -> String {
    let place = function.location.as_ref().map(|place| format!(" ({place})")).unwrap_or_default();
    let mut text = format!("{}{place}: {}\n", function.name, function.summary());
    let version = |title: &str, version: &Version| {
        let (source, code) = (indented(&version.source, 4), indented(&version.stack_code, 4));
        format!("  {title}:\n{source}  {title}, as stack code:\n{code}")
    };
    if !function.is_unchanged() {
        text.extend(function.before.iter().map(|before| version("before", before)));
    }
    text += &version(if function.is_unchanged() { "before and after" } else { "after" }, &function.after);
    let rules = function.rules_used();
    if !rules.is_empty() {
        text += &format!("  rules used: {}\n", rules.join(", "));
    }
    text.extend(function.searches.iter().map(|it| indented(&search(it), 2)));
    text
}

fn search(search: &Search) -> String {
    let place = search.location.as_ref().map(|place| format!(" at {place}")).unwrap_or_default();
    let terms = match &search.steps[..] {
        [] if search.before == search.after => format!("kept:\n{}", indented(&search.before, 4)),
        [] => format!("{}=\n{}", indented(&search.before, 4), indented(&search.after, 4)),
        steps => proof_text(steps),
    };
    let mut details = terms;
    for rule in &search.rules {
        details +=
            &format!("{}: {} matched, {} applied, {} refused\n", rule.name, rule.matches, rule.applied, rule.refused);
    }
    let growth =
        |of: fn(&Size) -> usize| search.sizes.iter().map(|it| of(it).to_string()).collect::<Vec<_>>().join(" → ");
    details += &format!("nodes by round: {}\nclasses by round: {}\n", growth(|it| it.nodes), growth(|it| it.classes));
    format!("search{place}, {}\n{}", search.ending(), indented(&details, 2))
}
