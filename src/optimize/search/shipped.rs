//! The rules of `rewrites/`, which are built into the binary.
//!
//! Most programs need few of them, and should not pay for compiling them all. So the test below compiles them ahead of
//! time, and writes `rewrites/index.rs`: the text of each rule, and the features that a term needs to match it.

use super::features::Needs;

/// The name and the text of each file in `rewrites/`.
pub const SHIPPED_FILES: [(&str, &str); 7] = [
    ("fusion.rules", include_str!("../../../rewrites/fusion.rules")),
    ("thunks.rules", include_str!("../../../rewrites/thunks.rules")),
    ("arithmetic.rules", include_str!("../../../rewrites/arithmetic.rules")),
    ("logic.rules", include_str!("../../../rewrites/logic.rules")),
    ("arrays.rules", include_str!("../../../rewrites/arrays.rules")),
    ("groups.rules", include_str!("../../../rewrites/groups.rules")),
    ("normal.rules", include_str!("../../../rewrites/normal.rules")),
];

/// One direction of a shipped rule.
pub struct ShippedRule {
    pub name: &'static str,
    pub text: &'static str,
    pub reversed: bool,
    pub spelling: Spelling,
    pub needs: Needs,
    /// What its guards need.
    pub evidence: Needs,
}

/// What a rule has to do with normal forms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spelling {
    /// It matches up to them.
    Any,
    /// It gains too little to pay for loading them, and has its own mirror images where it needs any.
    Exact,
    /// It is one: it only gives a term another spelling, for other rules to match.
    Normal,
}

const fn rule(
    name: &'static str,
    reversed: bool,
    spelling: Spelling,
    needs: &[&str],
    evidence: &[&str],
    text: &'static str,
) -> ShippedRule {
    ShippedRule { name, text, reversed, spelling, needs: Needs::of(needs), evidence: Needs::of(evidence) }
}

pub static INDEX: &[ShippedRule] = &include!("../../../rewrites/index.rs");

/// The name and the text of each shipped rule.
pub fn shipped_rules() -> impl Iterator<Item = (&'static str, &'static str)> {
    INDEX.iter().filter(|rule| !rule.reversed).map(|rule| (rule.name, rule.text))
}

#[cfg(test)]
mod tests {
    use egg::{ENodeOrVar, Id, Var};

    use super::*;
    use crate::check::Guard;
    use crate::code::{Kinds, Program};
    use crate::lower::Session;
    use crate::optimize::Options;
    use crate::optimize::context::ProgramFacts;
    use crate::optimize::evaluate::Worker;
    use crate::optimize::search::features::{KNOWN_TYPES, name_of_head, needs};
    use crate::optimize::search::rules::{DirectedRule, Rewrite, Rules};
    use crate::source::{Origin, Sources};

    const COMMAND: &str = "UPDATE=1 cargo test --lib shipped";

    #[test]
    fn the_index_is_current() {
        let (path, index) = (concat!(env!("CARGO_MANIFEST_DIR"), "/rewrites/index.rs"), index());
        if std::env::var_os("UPDATE").is_some() {
            std::fs::write(path, &index).unwrap();
        }
        assert!(std::fs::read_to_string(path).unwrap() == index, "run `{COMMAND}`");
    }

    fn index() -> String {
        let options = Options::default();
        let rules = Rules::new(&options).unwrap();
        let context = ProgramFacts::new(&Program::default(), &options, &rules);
        let mut worker = Worker::new(&context);
        let mut rows = String::new();
        for (file_name, text) in SHIPPED_FILES {
            let mut sources = Sources::default();
            let file = sources.add(file_name, text, Origin::Library).unwrap();
            let mut session = Session::default();
            let rules = session.compile_rules(&file, &mut sources).unwrap();
            assert!(session.program().defs.is_empty(), "{file_name} names the prelude, which a program may not hold");
            for rule in rules {
                for directed in DirectedRule::of_users(&rule) {
                    let rewrite = directed.load(&mut worker).as_ref().unwrap();
                    let (needs, evidence) = (needs(rewrite), evidence_needed(rewrite));
                    let (name, text, reversed) = (&rule.name, sources.text_of(rule.span), directed.reversed);
                    let spelling = match file_name {
                        "normal.rules" => Spelling::Normal,
                        _ if rewrite.is_worth_a_test => Spelling::Any,
                        _ => Spelling::Exact,
                    };
                    rows += &format!(
                        "    rule({name:?}, {reversed}, Spelling::{spelling:?}, &{needs:?}, &{evidence:?}, {text:?}),\n"
                    );
                }
            }
        }
        format!("// Made from the rule files beside it. To make it again: {COMMAND}\n[\n{rows}]\n")
    }

    /// The features that a term must have for the rule's guards to be proven, unless the run may test those.
    fn evidence_needed(rewrite: &Rewrite) -> Vec<String> {
        let (ast, mut needs) = (&rewrite.left.ast, Vec::new());
        if rewrite.is_worth_a_test {
            return needs;
        }
        for (guard, _) in &rewrite.guards {
            let Guard::Type(number, ty) = guard else { continue };
            let is_it = |child: &Id| ast[*child] == ENodeOrVar::Var(Var::from_u32(*number));
            let user = ast.iter().find_map(|node| match node {
                ENodeOrVar::ENode(term) if term.children.iter().any(is_it) => name_of_head(&term.head),
                _ => None,
            });
            let known = KNOWN_TYPES.iter().find(|(_, kinds)| *kinds == Kinds::of_type(ty));
            needs.extend(user.zip(known).map(|(user, (ty, _))| format!("{user}/:{ty}")));
        }
        needs.dedup();
        needs
    }
}
