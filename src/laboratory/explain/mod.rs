//! `explain`: the optimizer's report put into words once, and then shown as text, JSON, DOT or a page.

mod drawing;
mod html;
mod json;
mod plot;
mod remarks;
mod search;
mod text;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Location;
use super::print::Names;
use crate::api::{Compiler, Error, Lowered};
use crate::code::text::{block_listing, function_listing};
use crate::code::verify::verify;
use crate::code::{Def, DefId, Dialect, Function, Program, Word};
use crate::optimize::report::{FunctionReport, Note, Report};
use crate::optimize::{self, Options};
use crate::regularize::{HandWritten, Hindrance};
use crate::source::{Sources, Span};
use crate::vm::HotSpot;
use remarks::why_not;
use search::Search;

/// What the optimizer did to a program, and what it could not do.
pub struct Explanation {
    /// `main` comes first.
    functions: Vec<Account>,
    /// In the order of the source.
    remarks: Vec<Note>,
    /// The profile, if the program has been run.
    paths: Option<Vec<HotSpot>>,
    /// Whether only the remarks are wanted.
    is_about_one_rule: bool,
    sources: Sources,
}

/// What happened to `main` or to one def.
struct Account {
    name: String,
    location: Option<Location>,
    /// `None` for a copy that the optimizer made for some known arguments.
    before: Option<Version>,
    after: Version,
    /// Whether any call of it is left.
    kept: bool,
    /// The functions whose code it now holds, and counts in its cost.
    inlined: Vec<String>,
    searches: Vec<Search>,
}

#[derive(serde::Serialize)]
struct Version {
    source: String,
    stack_code: String,
    cost: u64,
}

impl Explanation {
    /// The optimizer runs at every level. With `why`, the remarks are about that rule alone.
    pub(crate) fn new(compiler: &Compiler, lowered: Lowered, why: Option<String>) -> Result<Explanation, Error> {
        let Lowered { mut code, rules, sources, .. } = lowered;
        verify(&code).map_err(|fault| Error::new([*fault], &sources))?;
        let by_hand = (code.dialect == Dialect::Free).then(|| compiler.regularize(&mut code));
        let HandWritten { hindrance, uncalled, .. } = by_hand.unwrap_or_default();
        let options = Options { explain: true, why, ..compiler.optimizer_options(rules) };
        let optimized = optimize::optimize(&code, &options)
            .map_err(|faults| Error::new(faults.into_iter().map(|fault| *fault), &sources))?;
        let report = &optimized.report;
        let functions = accounts(&code, &uncalled, report, &sources);
        let mut remarks =
            if report.functions.is_empty() { vec![untouched(hindrance)] } else { why_not(report, &options) };
        // Inlining copies code, and with it what there is to say of it.
        let mut seen = FxHashSet::default();
        remarks.retain(|it| {
            (it.span().is_none() || sources.is_users(it.span())) && seen.insert((it.span(), it.text.clone()))
        });
        remarks.sort_by_key(Note::span);
        Ok(Explanation { functions, remarks, paths: None, is_about_one_rule: options.why.is_some(), sources })
    }

    /// Adds the profile of a run of the same program.
    pub(crate) fn set_paths(&mut self, paths: Vec<HotSpot>) {
        self.paths = Some(paths);
    }

    /// The rules that have changed the code, each once.
    pub fn rules_used(&self) -> Vec<&str> {
        let mut seen = FxHashSet::default();
        self.functions
            .iter()
            .filter(|it| it.kept)
            .flat_map(Account::rules_used)
            .filter(|rule| seen.insert(*rule))
            .collect()
    }

    /// Whether a rule has changed any function, even one of which no call is left.
    pub(crate) fn has_fired(&self, rule: &str) -> bool {
        self.functions.iter().any(|function| function.rules_used().contains(&rule))
    }

    /// Each remark, with the source that it is about.
    pub(crate) fn remarks(&self) -> impl Iterator<Item = (&str, &str)> {
        self.remarks.iter().map(|remark| (&*remark.text, self.sources.text_of(remark.span())))
    }

    fn searches(&self) -> impl Iterator<Item = (&Account, &Search)> {
        self.functions.iter().flat_map(|function| function.searches.iter().map(move |search| (function, search)))
    }

    fn locate(&self, span: Span) -> Option<Location> {
        Location::of(span, &self.sources)
    }
}

/// The `uncalled` definitions have no code to show.
fn accounts(program: &Program, uncalled: &[DefId], report: &Report, sources: &Sources) -> Vec<Account> {
    let names = Names::new(program, &report.defs, sources);
    let numbered = Program { defs: report.defs.clone(), ..program.clone() };
    let id_of = |(id, def): (u32, &Def)| Some((Arc::as_ptr(def.function()?), DefId(id)));
    let ids: FxHashMap<_, _> = (0..).zip(&report.defs).filter_map(id_of).collect();
    let account = |function: &FunctionReport| {
        let id = ids.get(&Arc::as_ptr(&function.before)).copied();
        let version = |code: &Function, cost| {
            let (source, listing) = match id {
                Some(id) => (names.definition(id, code), function_listing(code, &numbered)),
                None => (names.main(code), block_listing(&code.body, &numbered)),
            };
            Version { source, stack_code: listing.trim_end().to_owned(), cost }
        };
        let is_copy = id.is_some_and(|id| id.0 as usize >= program.defs.len());
        Account {
            name: id.map_or("main", |id| names.def(id)).to_owned(),
            location: Location::of(function.before.place.span, sources),
            before: (!is_copy).then(|| version(&function.before, function.cost_before)),
            after: version(&function.after, function.cost_after),
            kept: function.kept,
            inlined: inlined_in(&function.after),
            searches: function.searches.iter().map(|search| Search::new(search, &names, sources)).collect(),
        }
    };
    let is_shown = |function: &&FunctionReport| {
        let is_constructor = function.before.body.iter().any(|instr| matches!(instr.word, Word::Object(..)));
        let has_code = ids.get(&Arc::as_ptr(&function.before)).is_none_or(|id| uncalled.binary_search(id).is_err());
        has_code && !is_constructor && (function.kept || sources.is_users(function.before.place.span))
    };
    report.functions.iter().filter(is_shown).map(account).collect()
}

fn inlined_in(function: &Function) -> Vec<String> {
    let mut names = std::collections::BTreeSet::new();
    crate::code::walk::all_words(&function.body, &mut |instr| {
        names.extend(instr.place.callers().iter().filter_map(|caller| caller.callee.clone()));
        true
    });
    names.iter().map(|name| name.to_string()).collect()
}

fn untouched(hindrance: Option<Hindrance>) -> Note {
    let unreadable = || Hindrance { span: Span::NONE, text: "it holds code that the optimizer cannot read".into() };
    let hindrance = hindrance.unwrap_or_else(unreadable);
    Note::new(hindrance.to_string(), hindrance.span, None)
}

impl Account {
    fn is_unchanged(&self) -> bool {
        self.before.as_ref().is_some_and(|before| before.stack_code == self.after.stack_code)
    }

    /// The rules in the steps to the chosen terms, each once.
    fn rules_used(&self) -> Vec<&str> {
        let mut seen = FxHashSet::default();
        let steps = self.searches.iter().flat_map(|search| &search.steps);
        // Steps such as "constant folding" are no rules.
        steps.filter_map(|step| step.rule.as_deref()).filter(|rule| !rule.contains(' ') && seen.insert(*rule)).collect()
    }

    /// Its cost and its fate, in words.
    fn summary(&self) -> String {
        let cost = match &self.before {
            None => format!("a copy for known arguments, cost {}", self.after.cost),
            Some(_) if self.is_unchanged() => format!("unchanged, cost {}", self.after.cost),
            Some(before) => format!("cost {} → {}", before.cost, self.after.cost),
        };
        let inlined = match self.inlined.len() {
            0 => String::new(),
            1..=6 => format!(", with {} inlined", self.inlined.join(", ")),
            count => format!(", with {count} functions inlined"),
        };
        format!("{cost}{inlined}{}", if self.kept { "" } else { "; no call of it is left" })
    }
}
