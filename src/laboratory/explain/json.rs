//! The explanation for scripts. `docs/rewrites.md` lists its fields.

use serde_json::{Value, json};

use super::super::{WrittenStep, profile};
use super::search::Search;
use super::{Account, Explanation};
use crate::diagnostic::Label;
use crate::optimize::report::{Note, SearchEnd};
use crate::vm::HotSpot;

impl Explanation {
    /// What `dollop explain --json` prints.
    pub fn json(&self) -> String {
        let label = |label: &Label| json!({"place": self.locate(label.span), "text": label.text});
        let remark = |remark: &Note| {
            let related = each(&remark.labels[1..], label);
            json!({"place": self.locate(remark.span()), "text": remark.text, "related": related})
        };
        let path = |spot: &HotSpot| {
            json!({
                "place": self.locate(spot.subject.span),
                "path": spot.verdict.tier.name(),
                "share": spot.share,
                "what": spot.subject.kind.to_string(),
                "reason": spot.verdict.reason,
                "deoptimizations": spot.deoptimizations,
                "text": profile::description(spot),
            })
        };
        let all = json!({
            "functions": each(&self.functions, account),
            "why_not": each(&self.remarks, remark),
            "paths": each(self.paths.iter().flatten(), path),
        });
        format!("{all:#}\n")
    }
}

fn each<T>(items: impl IntoIterator<Item = T>, write: impl Fn(T) -> Value) -> Value {
    items.into_iter().map(write).collect()
}

fn account(function: &Account) -> Value {
    json!({
        "name": function.name,
        "place": function.location,
        "kept": function.kept,
        "inlined": function.inlined,
        "before": function.before,
        "after": function.after,
        "rules_used": function.rules_used(),
        "searches": each(&function.searches, search),
    })
}

fn search(search: &Search) -> Value {
    let step = |it: &WrittenStep| json!({"rule": it.rule.as_deref(), "backwards": it.backwards, "term": it.term});
    let stop = match search.stop {
        SearchEnd::Saturated => "saturated",
        SearchEnd::Nodes => "nodes",
        SearchEnd::Rounds => "rounds",
    };
    json!({
        "place": search.location,
        "before": search.before,
        "after": search.after,
        "steps": each(&search.steps, step),
        "rules": search.rules,
        "growth": search.sizes,
        "stop": stop,
        "classes": search.classes,
    })
}
