//! The laboratory: whether the user's rules are true, where they fire, and what the optimizer did.

use serde_json::{Value, json};

use super::{Answer, Setup};
use crate::api::{Error, Lowered};
use crate::job::trace::cut;
use crate::laboratory::{Explanation, Finding, RuleSet, markup};
use crate::optimize::shipped_rules;

/// Asking about a rule runs the optimizer again, so only so many are asked about.
const MOST_RULES: usize = 12;
const MOST_REMARKS: usize = 8;
/// In columns.
const LONGEST_SOURCE: usize = 40;

/// The page of `explain`, and what became of each rule of the user's and of one `other`.
pub fn explain(setup: &Setup, other: Option<String>) -> Answer {
    let lowered = setup.lower()?;
    let whole = Explanation::new(&setup.compiler, lowered.clone(), None)?;
    let fate = |name: &str| {
        let about = Explanation::new(&setup.compiler, lowered.clone(), Some(name.to_owned()))?;
        let remark = |(text, source)| json!({"html": markup::prose(text), "source": cut(source, LONGEST_SOURCE)});
        let remarks: Value = about.remarks().take(MOST_REMARKS).map(remark).collect();
        let html = shipped_rules().find(|(shipped, _)| *shipped == name).map(|(_, text)| markup::highlighted(text));
        Ok::<_, Error>(json!({"name": name, "is_used": whole.has_fired(name), "remarks": remarks, "html": html}))
    };
    Ok(json!({
        "html": whole.html_body(),
        "rules": names(&lowered).iter().take(MOST_RULES).map(|name| fate(name)).collect::<Result<Value, _>>()?,
        "other": other.as_deref().map(fate).transpose()?,
        "shipped": shipped_rules().map(|(name, _)| name).collect::<Value>(),
    }))
}

fn names(lowered: &Lowered) -> Vec<&str> {
    lowered.rules.iter().map(|rule| &*rule.name).collect()
}

/// What the search for counterexamples finds of each rule of the user's.
pub fn check_rules(setup: &Setup) -> Answer {
    let mut rules = RuleSet::new(&setup.compiler, setup.lower()?)?;
    rules.keep_users();
    let report = rules.check().map_err(Error::unplaced)?;
    let entry = |(name, (finding, text)): (&str, (Finding, &str))| {
        let finding = match finding {
            Finding::Holds => "tested",
            Finding::Open => "untested",
            Finding::Refuted => "refuted",
        };
        let (heading, example) = text.split_once('\n').unwrap_or((text, ""));
        let summary = heading.split_once(": ").map_or(heading, |(_, summary)| summary);
        let example: Vec<&str> = example.lines().map(|line| line.strip_prefix("    ").unwrap_or(line)).collect();
        let (summary, example) = (markup::prose(summary), markup::highlighted(&example.join("\n")));
        json!({"name": name, "finding": finding, "summary_html": summary, "example_html": example})
    };
    Ok(rules.names().zip(report.entries()).map(entry).collect())
}
