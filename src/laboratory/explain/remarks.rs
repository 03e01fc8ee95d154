//! Why the optimizer did not do more, as remarks on the source.

use rustc_hash::FxHashSet;

use crate::optimize::Options;
use crate::optimize::report::{Note, Offer, Report, SearchReport};
use crate::source::Span;

/// The optimizer's own notes, the matches that were refused, and the user's rules that did nothing. If the options ask
/// about one rule, all that there is to say of that one.
pub fn why_not(report: &Report, options: &Options) -> Vec<Note> {
    let searches = || report.functions.iter().flat_map(|function| &function.searches);
    // The code that a version falls back on is refused in its turn, which is no news.
    let offers =
        searches().flat_map(|search| search.offers.iter().filter(|it| it.is_tested && is_used(&it.rule, search)));
    let versions: FxHashSet<Span> = offers.map(|offer| offer.span).collect();
    if let Some(rule) = &options.why {
        let mut remarks: Vec<Note> = searches().flat_map(|search| about(rule, search, &versions)).collect();
        let is_users = options.rules.iter().any(|it| *it.name == **rule);
        if options.without_rules.contains(rule) || !is_users && !options.has_shipped_rules {
            remarks.push(Note::new(format!("`{rule}` is left out"), Span::NONE, None));
        } else if remarks.is_empty() {
            let text = format!(
                "`{rule}` did not fire: after folding, the program has no operation that its left side ends in"
            );
            remarks.push(Note::new(text, Span::NONE, None));
        }
        return remarks;
    }
    let mut remarks: Vec<Note> = report.functions.iter().flat_map(|function| function.notes.clone()).collect();
    remarks.extend(searches().flat_map(|search| refusals(search, &versions, |_| true)));
    let tallies = searches().flat_map(|search| &search.rounds).flat_map(|round| &round.rules);
    let matched: FxHashSet<_> = tallies.map(|tally| &tally.rule).collect();
    for rule in options.rules.iter().filter(|rule| options.allows(rule)) {
        let name = &rule.name;
        let offer = searches().flat_map(|search| &search.offers).find(|offer| offer.rule == *name);
        let text = match offer {
            _ if !matched.contains(name) => {
                format!(
                    "`{name}` did not fire: its left side matches nothing that is left after folding; `--why {name}` shows the near misses"
                )
            }
            Some(offer) if !searches().any(|search| is_used(name, search)) => loss(offer),
            _ => continue,
        };
        remarks.push(Note::new(text, rule.left.place.span, None));
    }
    remarks
}

fn is_used(rule: &str, search: &SearchReport) -> bool {
    search.steps.iter().any(|step| step.rule.as_deref() == Some(rule))
}

fn note(text: String, span: Span, search: &SearchReport) -> Note {
    Note::new(text, if span.is_none() { search.span } else { span }, None)
}

/// The refused matches of the last round. A guard that fails in an earlier one may yet be proven.
fn refusals(search: &SearchReport, versions: &FxHashSet<Span>, is_wanted: impl Fn(&str) -> bool) -> Vec<Note> {
    let mut remarks = Vec::new();
    for tally in search.rounds.last().into_iter().flat_map(|round| &round.rules).filter(|it| is_wanted(&it.rule)) {
        for (span, reason) in tally.refused.iter().filter(|(span, _)| !versions.contains(span)) {
            remarks.push(note(format!("`{}` did not fire: {reason}", tally.rule), *span, search));
        }
    }
    remarks
}

fn loss(Offer { rule, cost, best, .. }: &Offer) -> String {
    format!("`{rule}` fired, but led to nothing cheaper: its result costs {cost}, and the winner {best}")
}

/// What became of one rule in one search.
fn about(rule: &str, search: &SearchReport, versions: &FxHashSet<Span>) -> Vec<Note> {
    let mut remarks = refusals(search, versions, |name| name == rule);
    for offer in search.offers.iter().filter(|offer| *offer.rule == *rule) {
        let text = if is_used(rule, search) {
            let test = if offer.is_tested { ", behind a test of its guards in the run" } else { "" };
            format!("`{rule}` fired{test}: its result costs {}, and what it matched {}", offer.cost, offer.matched)
        } else {
            loss(offer)
        };
        remarks.push(note(text, offer.span, search));
    }
    let misses = search.misses.iter().filter(|(span, _)| remarks.iter().all(|remark| remark.span() != *span));
    let misses: Vec<Note> =
        misses.map(|(span, why)| note(format!("`{rule}` does not match: {why}"), *span, search)).collect();
    remarks.into_iter().chain(misses).collect()
}
