//! The rules in force. A shipped rule is parsed only when a term turns up that it may match.

use std::sync::{Arc, OnceLock};

use egg::{ENodeOrVar, Pattern, Var};
use rustc_hash::FxHashSet;

use super::conditions::Condition;
use super::convert::{Side, pattern_of};
use super::features::Features;
use super::term::{Head, Term};
use crate::code::{DefId, Frame, Function, Instr, Text, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::lower::{Rule, Session};
use crate::optimize::context::Context;
use crate::optimize::evaluate::{Evaluator, Worker};
use crate::optimize::facts::Facts;
use crate::optimize::{Options, walk};
use crate::source::{Origin, Sources};

/// The name and the text of each file in `rewrites/`.
pub const SHIPPED_FILES: [(&str, &str); 5] = [
    ("fusion.rules", include_str!("../../../rewrites/fusion.rules")),
    ("thunks.rules", include_str!("../../../rewrites/thunks.rules")),
    ("arithmetic.rules", include_str!("../../../rewrites/arithmetic.rules")),
    ("logic.rules", include_str!("../../../rewrites/logic.rules")),
    ("arrays.rules", include_str!("../../../rewrites/arrays.rules")),
];

pub struct Rules {
    users: Vec<Entry>,
    shipped: OnceLock<Vec<Entry>>,
    /// The shipped rules that are left out, or that a rule of the user's replaces.
    left_out: Vec<String>,
    /// The defs on the left of the user's rules.
    named: FxHashSet<DefId>,
}

/// One direction of a rule.
pub struct Entry {
    pub name: Text,
    source: Source,
    reversed: bool,
    /// What a term must hold for the rule to match.
    needs: OnceLock<Features>,
    loaded: OnceLock<Result<Rewrite, Fault>>,
}

enum Source {
    Shipped(&'static str),
    User(Rule),
}

/// A rule that is ready to be applied.
pub struct Rewrite {
    pub left: Pattern<Term>,
    /// A function of the variables. It is placed and evaluated for each match.
    pub right: Arc<Function>,
    /// `None` for one that evaluating the left side made vanish.
    pub variables: Vec<Option<Var>>,
    pub conditions: Vec<(Condition, Var)>,
    names: Vec<Text>,
}

impl Rewrite {
    /// A condition as it is written in the rule.
    pub fn spell(&self, condition: Condition, variable: Var) -> String {
        format!("{}(?{})", condition.name, self.names[variable.as_u32().expect("variables are numbered") as usize])
    }
}

impl Rules {
    pub fn new(options: &Options) -> Result<Rules, Vec<Fault>> {
        let mut faults = Vec::new();
        let mut names = FxHashSet::default();
        for rule in &options.rules {
            if !names.insert(&*rule.name) {
                faults.push(refusal(format!("there is already a rule named `{}`", rule.name)).at(rule.span));
            }
        }
        let known = || names.iter().copied().chain(shipped_rules().map(|(name, _)| name));
        for name in options.without_rules.iter().filter(|name| !known().any(|it| it == *name)) {
            faults.push(refusal(format!("there is no rule named `{name}`")).did_you_mean(name, known()));
        }
        let in_force =
            options.rules.iter().filter(|rule| !options.without_rules.iter().any(|name| **name == *rule.name));
        let directions = |rule: &Rule| Entry::directions(&rule.name, rule.both_ways, || Source::User(rule.clone()));
        let users: Vec<Entry> = in_force.flat_map(directions).collect();
        let mut named = FxHashSet::default();
        for entry in &users {
            if let Source::User(rule) = &entry.source {
                walk::each_word(&entry.sides(rule).0.body, |word| named.extend(walk::def_of(word)));
            }
        }
        let left_out = options.without_rules.iter().cloned().chain(names.iter().map(|name| name.to_string())).collect();
        if faults.is_empty() { Ok(Rules { users, shipped: OnceLock::new(), left_out, named }) } else { Err(faults) }
    }

    /// Loads the user's rules, and gives what is wrong with them.
    pub fn check(&self, context: &Context) -> Result<(), Vec<Fault>> {
        let worker = &mut Worker::new(context);
        let mut faults: Vec<Fault> =
            self.users.iter().filter_map(|it| it.load(worker).as_ref().err().cloned()).collect();
        faults.dedup();
        if faults.is_empty() { Ok(()) } else { Err(faults) }
    }

    /// The code that the user's rules may put into the program.
    pub fn right_sides(&self) -> impl Iterator<Item = &[Instr]> {
        self.users.iter().filter_map(|entry| match &entry.source {
            Source::User(rule) => Some(&entry.sides(rule).1.body[..]),
            Source::Shipped(_) => None,
        })
    }

    /// Whether a rule of the user's is about this def.
    pub fn names(&self, id: DefId) -> bool {
        self.named.contains(&id)
    }

    pub fn names_any(&self) -> bool {
        !self.named.is_empty()
    }

    /// The rules that may match in a term with these features, the user's first, each with its number.
    pub fn matching(&self, features: Features) -> impl Iterator<Item = (usize, &Entry)> {
        let shipped = self.shipped.get_or_init(|| {
            let in_force = shipped_rules().filter(|(name, _)| !self.left_out.iter().any(|it| it == name));
            let directions = |(name, text): (&str, &'static str)| {
                Entry::directions(&name.into(), text.contains("<=>"), || Source::Shipped(text))
            };
            in_force.flat_map(directions).collect()
        });
        let may_match = move |entry: &Entry| entry.needs.get().is_none_or(|needs| features.contains(needs));
        self.users.iter().chain(shipped).enumerate().filter(move |(_, entry)| may_match(entry))
    }
}

/// The name and the text of each shipped rule. One begins a line with `rule`, and goes on in indented lines.
pub fn shipped_rules() -> impl Iterator<Item = (&'static str, &'static str)> {
    SHIPPED_FILES.iter().flat_map(|(_, file)| {
        file.match_indices("\nrule ").map(|(start, _)| {
            let rest = &file[start + 1..];
            let end = rest.match_indices('\n').map(|(at, _)| at).find(|at| !rest[at + 1..].starts_with(' '));
            let text = &rest[..end.unwrap_or(rest.len())];
            (text["rule ".len()..].split(':').next().unwrap_or_default(), text)
        })
    })
}

fn refusal(message: String) -> Fault {
    Diagnostic::error(ErrorKind::Rule, message)
}

impl Entry {
    fn directions(name: &Text, both_ways: bool, source: impl Fn() -> Source) -> Vec<Entry> {
        let entry = |reversed| {
            let (source, needs) = (source(), OnceLock::new());
            if let (Source::Shipped(text), false) = (&source, reversed) {
                let left = text.split_once(':').and_then(|(_, sides)| sides.split("=>").next()).unwrap_or_default();
                needs.get_or_init(|| Features::of_text(left.trim_end_matches('<')));
            }
            Entry { name: name.clone(), source, reversed, needs, loaded: OnceLock::new() }
        };
        [false, true].into_iter().take(1 + usize::from(both_ways)).map(entry).collect()
    }

    pub fn is_users(&self) -> bool {
        matches!(self.source, Source::User(_))
    }

    /// Whether its author has said that the right side is the better one.
    pub fn is_directive(&self) -> bool {
        matches!(&self.source, Source::User(rule) if !rule.both_ways)
    }

    pub fn load(&self, worker: &mut Worker) -> &Result<Rewrite, Fault> {
        self.loaded.get_or_init(|| match &self.source {
            Source::User(rule) => {
                let rewrite = self.rewrite(rule, worker)?;
                let mut needs = Features::default();
                for node in rewrite.left.ast.iter() {
                    if let ENodeOrVar::ENode(term) = node {
                        needs.add_head(&term.head);
                    }
                }
                self.needs.get_or_init(|| needs);
                Ok(rewrite)
            }
            Source::Shipped(text) => {
                let mut sources = Sources::default();
                let file = sources.add(&self.name, text, Origin::Library).expect("a rule is short");
                let rules = Session::default().compile_rules(&file, &mut sources).map_err(|mut all| all.remove(0))?;
                self.rewrite(&rules[0], worker)
            }
        })
    }

    fn sides<'a>(&self, rule: &'a Rule) -> (&'a Arc<Function>, &'a Arc<Function>) {
        if self.reversed { (&rule.right, &rule.left) } else { (&rule.left, &rule.right) }
    }

    fn rewrite(&self, rule: &Rule, worker: &mut Worker) -> Result<Rewrite, Fault> {
        let (from, to) = self.sides(rule);
        let refuse = |message: &str| refusal(message.to_owned()).at(from.place.span);
        let mut variables = Vec::new();
        let graph = worker.apart(&from.body, 0, |worker| {
            let mut evaluator = Evaluator::new(worker);
            variables = evaluator.slots(Frame::Params, &vec![Facts::UNKNOWN; rule.variables.len()]);
            evaluator.whole_function(from, variables.clone(), Vec::new())
        });
        let ast = graph.ok().and_then(|graph| pattern_of(graph, &variables, Side::Left)).ok_or_else(|| {
            refuse("this side of the rule cannot be searched for")
                .help("write it with operators, calls, arrays, records and functions, and without statements or `let`s of the program")
        })?;
        if let Some(ENodeOrVar::ENode(Term { head: Head::Word(Word::Literal(_)), .. })) = ast.last() {
            return Err(
                refuse("this side of the rule is a constant").note("constants are folded before any rule is tried")
            );
        }
        let left = Pattern::new(ast);
        let bound = |index: u32| Some(Var::from_u32(index)).filter(|variable| left.vars().contains(variable));
        let mut needed: Vec<u32> = rule.conditions.iter().map(|(_, index, _)| *index).collect();
        to.body.any_in_frame(&mut |word| {
            needed.extend(if let Word::Arg(Frame::Params, index) = word { Some(*index) } else { None });
            false
        });
        if let Some(&index) = needed.iter().find(|&&index| bound(index).is_none()) {
            let name = &rule.variables[index as usize];
            return Err(refuse(&format!("the value of this side does not depend on `?{name}`, so nothing binds it")));
        }
        let condition = |(name, index, span): &(Text, u32, _)| match Condition::named(name) {
            Some(condition) => Ok((condition, Var::from_u32(*index))),
            None => {
                let names = || Condition::ALL.iter().map(|condition| condition.name);
                let note = format!("the conditions are {}", names().collect::<Vec<_>>().join(", "));
                Err(refusal(format!("there is no condition `{name}`")).at(*span).note(note).did_you_mean(name, names()))
            }
        };
        let implied = Condition::implied(from, to).into_iter().filter_map(|(it, index)| Some(Ok((it, bound(index)?))));
        Ok(Rewrite {
            right: to.clone(),
            variables: (0..rule.variables.len() as u32).map(bound).collect(),
            conditions: rule.conditions.iter().map(condition).chain(implied).collect::<Result<_, Fault>>()?,
            names: rule.variables.clone(),
            left,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::Builtin;

    #[test]
    fn a_term_loads_only_the_rules_that_may_match() {
        let rules = Rules::new(&Options::default()).unwrap();
        let mut features = Features::default();
        features.add_repeat();
        features.add_word(&Word::Builtin(Builtin::Print, 1));
        assert_eq!(rules.matching(features).count(), 0);
        features.add_word(&Word::Builtin(Builtin::Sort, 1));
        features.add_word(&Word::Builtin(Builtin::First, 1));
        assert_eq!(rules.matching(features).map(|(_, entry)| &*entry.name).collect::<Vec<_>>(), ["first_sort"]);
    }
}
