//! The conditions that a guard may be made of.
//!
//! Each has a *strength*, and the guard of least total is wanted. A condition is stronger than any that it implies. Where
//! neither implies the other, the stronger is the one that programs meet more rarely.

use crate::code::{BuiltinType, Text, walk};
use crate::laboratory::refute::RuleGuard;
use crate::laboratory::standalone_rules;
use crate::lower::Rule;
use crate::optimize::{builtin_operands, called_params};

/// What a variable is used as.
#[derive(Clone, Copy, PartialEq)]
enum Usage {
    Callback,
    Array,
    Other,
}

use Usage::{Array, Callback, Other};

/// In the order in which a guard lists them: types go before the tests that need them.
const OF_ONE: [(&str, u32, &[Usage]); 23] = [
    ("pure(?x)", 10, &[Callback, Other]),
    ("total(?x)", 30, &[Callback, Other]),
    ("callable(?x)", 9, &[Callback, Other]),
    ("predicate(?x)", 20, &[Callback, Other]),
    ("!callable(?x)", 11, &[Array, Other]),
    ("gives_sequence(?x)", 9, &[Array, Other]),
    ("gives_array(?x)", 10, &[Array, Other]),
    ("array(?x)", 15, &[Array, Other]),
    ("?x: [num] || ?x: [str]", 26, &[Array]),
    ("?x: [num]", 31, &[Array, Other]),
    ("?x: [int] || ?x: [str]", 38, &[Array]),
    ("ints(?x)", 40, &[Array, Other]),
    ("floats(?x)", 45, &[Array, Other]),
    ("?x: [str]", 85, &[Array, Other]),
    ("nonempty(?x)", 36, &[Array, Other]),
    ("num(?x)", 20, &[Other]),
    ("int(?x)", 30, &[Other]),
    ("float(?x)", 35, &[Other]),
    ("bool(?x)", 75, &[Other]),
    ("str(?x)", 80, &[Array, Other]),
    ("nonneg(?x)", 45, &[Other]),
    ("power_of_two(?x)", 100, &[Other]),
    ("?x: int(-2147483647..2147483647)", 110, &[Other]),
];
const TESTS: [(&str, u32); 3] = [("?x != 0", 62), ("?x >= 0", 64), ("?x > 0", 66)];
const OF_TWO: [(&str, u32, [Usage; 2]); 8] = [
    ("!callable(?x) || !callable(?y)", 6, [Other, Other]),
    ("array(?x) && array(?y) || str(?x) && str(?y)", 28, [Other, Other]),
    ("len(?x) == len(?y)", 68, [Array, Array]),
    ("?x < len(?y)", 70, [Other, Array]),
    ("?x % ?y == 0", 120, [Other, Other]),
    ("?x <= ?y", 120, [Other, Other]),
    ("?x < ?y", 125, [Other, Other]),
    ("?x == wrap_add(?y, -1)", 130, [Other, Other]),
];
/// Conditions of this strength and more are hard on the solver, so they go into a guard only if a trial calls for them.
pub const RARE: u32 = 100;
/// Beyond so many variables, no condition is about two.
const MAX_PAIRED: usize = 6;
/// That of a leaf's test, and of a guard of the rule's own which is none of the above.
const OWN: u32 = 50;

#[derive(Default)]
pub struct Menu {
    pub guards: Vec<(RuleGuard, Text)>,
    pub strengths: Vec<u32>,
    /// The conditions that trials seldom meet by chance, so that each needs a search of its own.
    pub seldom_met: Vec<usize>,
    /// The variables that the rule does not call.
    pub data: Vec<usize>,
}

impl Menu {
    /// All that suits the way in which the rule uses its variables, and its own guards.
    pub fn for_rule(rule: &Rule) -> Menu {
        let mut usages = vec![Other; rule.variables.len()];
        for (index, param) in [&rule.left, &rule.right].into_iter().flat_map(|side| builtin_operands(side)) {
            if param.ty.is_callback() {
                usages[index as usize] = Callback;
            } else if param.ty.is_array() && !matches!(param.ty, BuiltinType::Deep(_)) {
                usages[index as usize] = Array;
            }
        }
        for (index, _) in [&rule.left, &rule.right].into_iter().flat_map(|side| called_params(side)) {
            usages[index as usize] = Callback;
        }
        let variables = || rule.variables.iter().zip(&usages);
        let mut conditions = Vec::new();
        for (name, usage) in variables() {
            let suitable = OF_ONE.iter().filter(|(.., usages)| usages.contains(usage));
            conditions.extend(suitable.map(|(text, strength, _)| (about(text, name, ""), *strength)));
        }
        for (name, _) in variables().filter(|(_, usage)| **usage == Other) {
            conditions.extend(TESTS.map(|(text, strength)| (about(text, name, ""), strength)));
        }
        for (x, y) in variables().flat_map(|x| variables().map(move |y| (x, y))) {
            let is_pair = x.0 != y.0 && usages.len() <= MAX_PAIRED;
            let suitable = OF_TWO.iter().filter(|(.., usages)| is_pair && *usages == [*x.1, *y.1]);
            conditions.extend(suitable.map(|(text, strength, _)| (about(text, x.0, y.0), *strength)));
        }
        let common = conditions.len();
        walk::each_word(&rule.right.body, |word| {
            let arrays = || variables().filter(|(_, usage)| **usage == Array).map(|(name, _)| name);
            for text in word.as_builtin().map_or(&[][..], |leaf| leaf.columns().preconditions) {
                for (x, y) in arrays().flat_map(|x| arrays().map(move |y| (x, y))) {
                    if (x != y) == text.contains("?y") {
                        crate::intern(&mut conditions, (about(text, x, y), OWN));
                    }
                }
            }
        });
        let seldom_met = (common..conditions.len()).collect();
        let data = (0..usages.len()).filter(|&at| usages[at] != Callback).collect();
        let mut menu = Menu { seldom_met, data, ..Menu::of(rule, conditions) };
        for own in &rule.guards {
            if menu.guards.iter().all(|(_, text)| *text != own.1) {
                menu.guards.push(own.clone());
                menu.strengths.push(OWN);
            }
        }
        menu
    }

    /// The rule with just these conditions for its guards.
    pub fn guarded(&self, rule: &Rule, chosen: &[usize]) -> Rule {
        Rule { guards: chosen.iter().map(|&at| self.guards[at].clone()).collect(), ..rule.clone() }
    }

    /// For each variable, just those conditions on one variable that `wanted` has for its name.
    pub fn only(rule: &Rule, wanted: impl Fn(&str) -> &'static [&'static str]) -> Menu {
        let of_variable = |name: &Text| {
            let suitable = OF_ONE.iter().filter(|(text, ..)| wanted(name).contains(text));
            Vec::from_iter(suitable.map(|(text, strength, _)| (about(text, name, ""), *strength)))
        };
        Menu::of(rule, rule.variables.iter().flat_map(of_variable).collect())
    }

    /// The conditions are compiled as the guards of a rule that has the same variables in the same order.
    fn of(rule: &Rule, conditions: Vec<(String, u32)>) -> Menu {
        let (texts, strengths): (Vec<String>, Vec<u32>) = conditions.into_iter().unzip();
        if texts.is_empty() {
            return Menu::default();
        }
        let variables: Vec<String> = rule.variables.iter().map(|name| format!("?{name}")).collect();
        let text = format!("rule menu: [{}] => 0 if {}", variables.join(", "), texts.join(", "));
        let guards = standalone_rules(&text).expect("the conditions compile").remove(0).guards;
        Menu { guards, strengths, ..Menu::default() }
    }
}

/// A condition with these names for `?x` and `?y`.
fn about(condition: &str, x: &str, y: &str) -> String {
    let parts: Vec<String> = condition.split("?x").map(|part| part.replace("?y", &format!("?{y}"))).collect();
    parts.join(&format!("?{x}"))
}
