//! A counterexample, and the program that shows it.

use std::sync::Arc;

use super::bench::{Behaviour, Difference, Disagreement, Ending};
use super::sample::Sample;
use crate::code::Function;
use crate::laboratory::print::Names;

pub struct Counterexample {
    pub values: Vec<Sample>,
    pub(super) found: Disagreement,
}

impl Disagreement {
    /// How hard the disagreement is to understand. A callable result ranks worst, since it mostly comes from a fork.
    pub(super) fn rank(&self) -> (bool, Difference, bool) {
        let has_failure = self.sides.iter().any(|side| matches!(side.end, Ending::Failure(_)));
        let is_callable = self.sides.iter().any(|side| matches!(side.end, Ending::Callable(_)));
        (is_callable || self.arguments.is_some(), self.difference, has_failure)
    }
}

impl Counterexample {
    /// What differs, in words.
    pub fn summary(&self) -> &'static str {
        match (self.found.difference, &self.found.sides[0].end) {
            (Difference::Value, _) => "the values differ",
            (Difference::Effects, _) => "the effects differ",
            (Difference::Failure, Ending::Failure(_)) => "only the left side fails",
            (Difference::Failure, _) => "only the right side fails",
        }
    }

    /// Whether a side fails in it.
    pub fn has_failure(&self) -> bool {
        self.found.rank().2
    }

    /// A program that shows the difference. Its comments say what each side does.
    pub fn program(&self, sides: [&Arc<Function>; 2], variables: &[String], names: &Names) -> String {
        let lets = variables.iter().zip(&self.values).map(|(name, value)| format!("let {name} = {value}\n"));
        let line = |side: usize| {
            let mut code = names.expression(sides[side], variables);
            if let Some(arguments) = &self.found.arguments {
                code = format!("({code})({})", arguments.iter().map(Sample::to_string).collect::<Vec<_>>().join(", "));
            } else if code.contains('$') && matches!(self.found.sides[side].end, Ending::Callable(_)) {
                // Without braces, the thunk's extent would take in `repr` and `print`.
                code = format!("{{ {code} }}");
            }
            format!("print(repr({code}))  # {}: {}\n", ["left", "right"][side], described(&self.found.sides[side]))
        };
        // A failure ends the program, so that side goes last.
        let order = if matches!(self.found.sides[0].end, Ending::Failure(_)) { [1, 0] } else { [0, 1] };
        lets.chain(order.map(line)).collect()
    }
}

/// What one side did, in words: its effects, and then its result.
fn described(behaviour: &Behaviour) -> String {
    const MOST_EFFECTS: usize = 8;
    let end = match &behaviour.end {
        Ending::Value(text) => crate::runtime::display::cut(text).into_owned(),
        Ending::Callable(arity) => format!("<fn/{arity}>"),
        Ending::Failure(kind) => format!("error[{}]", kind.name()),
    };
    let (mut parts, mut last_verb) = (Vec::new(), "");
    for effect in behaviour.effects.iter().take(MOST_EFFECTS) {
        let (verb, object) = effect.split_once(' ').unwrap_or_default();
        parts.push(if verb == last_verb { object } else { effect });
        last_verb = verb;
    }
    if behaviour.effects.len() > MOST_EFFECTS {
        parts.push("…");
    }
    if parts.is_empty() { end } else { format!("{}, then {end}", parts.join(", ")) }
}
