use super::*;
use crate::check::NoModules;
use crate::code::verify::verify;
use crate::source::Origin;

fn enter(session: &mut Session, sources: &mut Sources, text: &str) -> String {
    let file = sources.add("test.dol", text, Origin::User).unwrap();
    session.compile(&file, sources, &mut NoModules).unwrap();
    verify(session.program()).unwrap();
    session.program().main.to_string()
}

fn main_of(text: &str) -> String {
    enter(&mut Session::default(), &mut Sources::default(), text)
}

fn first_def_of(text: &str) -> String {
    let mut session = Session::default();
    enter(&mut session, &mut Sources::default(), text);
    let Def::Function(function) = &session.program().defs[0] else { panic!("`{text}` starts with a function") };
    function.body.to_string()
}

#[test]
fn an_open_expression_lifts_and_is_sealed() {
    assert_eq!(main_of("(1 + $) * $"), "1 $ plus $ times seal");
    assert_eq!(main_of("[$1..3, $0]"), "$1 $2 $0 array(3) seal");
    assert_eq!(main_of("map([], $ + 1)"), "array(0) $ 1 plus seal map");
    assert_eq!(main_of("map([], $)"), "array(0) $ builtin(map) invoke(2) seal");
}

#[test]
fn placeholders_are_numbered_where_the_code_reorders_them() {
    assert_eq!(main_of("$($)"), "$1 $0 invoke(1) seal");
    assert_eq!(main_of("$ && $"), "$0 $1 lazy(and, [arg(0)], 1, 1) seal");
}

#[test]
fn a_known_callee_forks_beside_none() {
    assert_eq!(main_of("len == none"), "builtin(len) fork none eq seal");
    assert_eq!(main_of("liftA2((/), sum, len)"), main_of("sum / len"));
}

#[test]
fn a_closed_application_runs_in_place() {
    assert_eq!(main_of("fn(a, b) { a - b }(1, 2)"), "1 2 set_local(0) set_local(1) local(1) local(0) minus");
}

#[test]
fn an_early_return_becomes_a_branch() {
    assert_eq!(first_def_of("fn f(c) { if c { return 1 }; 2 }"), "arg(0) if([1], [2])");
    assert_eq!(
        first_def_of("fn f(c) { if c { print() } else { return 1 }; 2 }"),
        "arg(0) if([print(0) discard 2], [1])"
    );
}

#[test]
fn only_the_prelude_functions_in_use_are_compiled() {
    let (mut session, mut sources) = Default::default();
    enter(&mut session, &mut sources, "sum");
    assert_eq!(session.program().defs.len(), 0);
    enter(&mut session, &mut sources, "flip");
    assert_eq!(session.program().defs.len(), 1);
}

#[test]
fn a_later_entry_sees_and_replaces_earlier_names() {
    let (mut session, mut sources) = Default::default();
    assert_eq!(enter(&mut session, &mut sources, "let x = 1"), "1 set_global(0) none");
    assert_eq!(enter(&mut session, &mut sources, "let x = x + 1; x"), "arg(2, 0) 1 plus set_global(1) arg(2, 1)");
}

#[test]
fn the_sides_of_a_rule_are_functions_of_its_variables() {
    let mut sources = Sources::default();
    let text = "rule fuse: map(map(?xs, ?f), ?g) => map(?xs, x -> ?g(?f(x)))\n  if pure(?f), pure(?g)";
    let file = sources.add("test.rules", text, Origin::User).unwrap();
    let rules = Session::default().compile_rules(&file, &mut sources).unwrap();
    assert_eq!(rules[0].left.body.to_string(), "arg(0) arg(1) map arg(2) map");
    let fused = "arg(0) arg(1) arg(2) func([arg(0) arg(1, 0) apply(1) arg(1, 1) apply(1)], fn(x), 1, 2) map";
    assert_eq!(rules[0].right.body.to_string(), fused);
    assert_eq!(rules[0].guards.iter().map(|(_, text)| &**text).collect::<Vec<_>>(), ["pure(?f)", "pure(?g)"]);
}

/// `MUTANTS=100000` searches longer.
#[test]
fn a_mutated_program_is_refused_or_becomes_code_that_verifies() {
    let cases = [
        include_str!("../../tests/cases/checks.cases"),
        include_str!("../../tests/cases/overloads.cases"),
        include_str!("../../tests/cases/parameters.cases"),
        include_str!("../../tests/cases/pipelines.cases"),
        include_str!("../../tests/cases/reach.cases"),
        include_str!("../../tests/cases/syntax.cases"),
    ];
    let programs =
        cases.iter().flat_map(|file| file.lines()).filter_map(|line| line.strip_prefix("=== ")?.rsplit_once(" ==> "));
    let parts_of = |(text, _): (&'static str, _)| {
        let file = Sources::default().add("test.dol", text, Origin::User).unwrap();
        let (tree, _) = crate::syntax::parse(&file);
        let tokens = crate::syntax::tokens(&file).0.into_iter().map(|token| token.span);
        let parts = tree.exprs().iter().map(|expr| expr.span).chain(tokens.step_by(4));
        (text, parts.map(|span| file.bytes(span)).collect::<Vec<_>>())
    };
    let programs: Vec<_> = programs.map(parts_of).collect();
    let count = std::env::var("MUTANTS").map_or(1500, |count| count.parse().unwrap());
    let (mut random, mut compiled) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..count {
        let [(host, hole), (donor, part)] = [(); 2].map(|()| {
            let (text, parts) = random.choice(&programs).unwrap();
            (text, random.choice(parts).unwrap().clone())
        });
        let text = [&host[..hole.start], &donor[part], &host[hole.end..]].concat();
        let outcome = std::panic::catch_unwind(|| {
            let (mut session, mut sources) = (Session::default(), Sources::default());
            let file = sources.add("test.dol", &text, Origin::User).unwrap();
            let accepted = session.compile(&file, &mut sources, &mut NoModules).is_ok();
            session.checker.types().top_level();
            accepted.then(|| verify(session.program()).unwrap())
        });
        compiled += usize::from(outcome.unwrap_or_else(|_| panic!("on `{text}`")).is_some());
    }
    // About one in five does.
    assert!(compiled > count / 6, "only {compiled} of {count} mutants reach lowering");
}
