//! Tests of what a proof trusts: the encoding against the VM, the axioms, and that false claims are not proved.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::encode::{AXIOMS, Guise, Obligation};
use super::solver::SolverAnswer;
use super::theory::{Encoding, Variant};
use super::{Effort, Goal, ProofOutcome, Prover, SmtSolver};
use crate::code::{BinaryOp, Builtin, Constant, Function, Program, Word};
use crate::laboratory::refute::{Bench, Claim, Ending, Sample, Verdict, float, int, string};
use crate::laboratory::standalone_rules;
use crate::lower::Rule;
use crate::optimize::SHIPPED_FILES;

/// z3, if it is installed. The note goes past the harness, which would hide it.
fn z3(test: &str) -> Option<SmtSolver> {
    let is_installed = std::process::Command::new("z3").arg("-version").output().is_ok();
    if !is_installed {
        _ = writeln!(std::io::stderr(), "skipped, since z3 is not installed: {test}");
    }
    is_installed.then(|| SmtSolver::new("z3", Duration::from_secs(120), false))
}

fn rule(text: &str) -> Rule {
    standalone_rules(&format!("rule r: {text}")).unwrap_or_else(|| panic!("{text} does not compile")).remove(0)
}

fn outcome(solver: &SmtSolver, claim: &Claim) -> ProofOutcome {
    Prover {
        claim,
        program: &Arc::default(),
        dialogue: &mut solver.dialogue(),
        goal: Goal::Equal,
        effort: Effort::QUICK,
    }
    .prove()
}

/// Runs a function on the VM.
struct Oracle(Bench);

impl Oracle {
    fn of(function: &Arc<Function>) -> Oracle {
        Oracle(Bench::new(Arc::default(), [function; 2], &[], int(0)).unwrap())
    }

    fn ending(&mut self, values: &[Sample]) -> Option<Ending> {
        self.0.run(0, values, None).map(|behaviour| behaviour.end)
    }
}

fn written(text: &str) -> Sample {
    Sample::written([text], 0).remove(0)
}

/// Whether the VM's result on each input is among those that the model allows. The
/// inputs are hypotheses, so that nothing is folded and the facts about unknown lists come into play.
fn compare(solver: &SmtSolver, code: &str, inputs: &[Vec<Sample>], encoding: Encoding) {
    let (rule, program) = (rule(code), Program::default());
    let (claim, mut oracle) = (Claim { sides: [&rule.right; 2], guards: rule.guards.clone() }, Oracle::of(&rule.right));
    let obligation = Obligation::new(&claim, &program, &vec![Guise::Any; rule.variables.len()]).unwrap();
    let (t, end, mut dialogue) = (&obligation.terms, obligation.ends[0], solver.dialogue());
    let mut ask = |hypotheses: &[_]| {
        dialogue.begin(t, encoding, &[&obligation.hypotheses, hypotheses].concat(), &[]);
        dialogue.check(0, &[]).unwrap()
    };
    for values in inputs {
        let given = obligation
            .variables
            .iter()
            .zip(values)
            .map(|(&it, value)| t.same(it, t.constant(&value.constant().unwrap())));
        let given = t.all(given);
        let is_as_run = match oracle.ending(values).unwrap() {
            Ending::Value(text) => {
                t.and(end.course.ok, t.same(end.value, t.constant(&written(&text).constant().unwrap())))
            }
            _ => t.not(end.course.ok),
        };
        let is_allowed = matches!(ask(&[given, is_as_run]), SolverAnswer::Possible(_));
        assert!(is_allowed, "{encoding:?} rules out what the VM gives for {code} on {values:?}");
    }
}

/// Every operator and builtin that the tables give a primitive or a comparison, with its count of operands.
fn scalar_operations() -> Vec<(String, usize)> {
    let operators = BinaryOp::ALL.iter().filter(|op| **op != BinaryOp::Concat);
    let mut all = Vec::from_iter(operators.map(|op| (format!("?a {} ?b", op.symbol()), 2)));
    for builtin in Builtin::visible().filter(|it| it.prim().is_some() || [Builtin::Int, Builtin::Float].contains(it)) {
        let count = builtin.prim().map_or(1, |prim| prim.operands());
        all.push((format!("{}({})", builtin.name(), ["?a", "?b"][..count].join(", ")), count));
    }
    all.extend(["-?a", "?a ^ 2", "?a ^ 3", "?a ^ 0", "shr(?a, 3)", "shl(?a, 62)"].map(|code| (code.to_owned(), 1)));
    all
}

/// Evaluates the model of every scalar operation on numbers of each mix of types. The operands are put into the terms
/// afterwards, so that the solver's definitions do the work and the encoder's folding does not.
#[test]
fn scalar_operations_are_encoded_as_the_vm_runs_them() {
    let Some(solver) = z3("the encoding of scalars") else { return };
    let ints = [0, 1, -1, 2, -7, 63, 64, 3_037_000_500, 1 << 53, (1 << 53) + 1, -(1 << 62), i64::MAX, i64::MIN];
    let floats = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 0.1, 2f64.powi(53), 2f64.powi(63), -2f64.powi(63), 1e308, 5e-324];
    let special = [f64::INFINITY, f64::NEG_INFINITY, f64::NAN, 0.5_f64.next_down()];
    let numbers = [Vec::from_iter(ints.map(int)), floats.into_iter().chain(special).map(float).collect()];
    let (rng, program) = (&mut Rng::with_seed(1), Program::default());
    let mut exact = 0;
    for (code, count) in scalar_operations() {
        let (rule, mut dialogues) = (rule(&format!("{code} => {code}")), [solver.dialogue(), solver.dialogue()]);
        let claim = Claim { sides: [&rule.left; 2], guards: Vec::new() };
        let Obligation { terms: t, variables, ends: [end, _], unmodelled, .. } =
            Obligation::new(&claim, &program, &vec![Guise::Any; count]).unwrap();
        let (mut oracle, mut as_run, mut as_run_of_ints) = (Oracle::of(&rule.left), Vec::new(), Vec::new());
        for trial in 0..if count == 1 { 32 } else { 96 } {
            let number = |at: usize| rng.choice(&numbers[trial >> at & 1]).unwrap().clone();
            let values: Vec<Sample> = (0..count).map(number).collect();
            let result = match oracle.ending(&values).unwrap() {
                Ending::Value(text) => Some(written(&text).constant().unwrap()),
                _ => None,
            };
            let is_right = result
                .as_ref()
                .map_or(t.not(end.course.ok), |it| t.and(end.course.ok, t.same(end.value, t.constant(it))));
            let value = |part| Some(t.constant(&values[variables.iter().position(|it| *it == part)?].constant()?));
            as_run.push(t.substitute(is_right, &value, &mut Default::default()));
            let is_checked = !["bit_", "wrap_mul", "shl(?a, ?", "shr(?a, ?"].iter().any(|it| code.starts_with(it));
            if is_checked && trial % 4 == 0 && !matches!(result, Some(Constant::Float(_))) {
                as_run_of_ints.push(as_run[trial]);
            }
        }
        for ((encoding, all), dialogue) in
            [(Encoding::Bits, &as_run), (Encoding::Reals, &as_run_of_ints)].into_iter().zip(&mut dialogues)
        {
            dialogue.begin(&t, encoding, &as_run, &[]);
            assert!(matches!(dialogue.check(0, &[]), Ok(SolverAnswer::Possible(_))), "{encoding:?} rules out {code}");
            if unmodelled.is_empty() {
                dialogue.begin(&t, encoding, &[t.not(t.all(all.iter().copied()))], &[]);
                assert!(
                    matches!(dialogue.check(0, &[]), Ok(SolverAnswer::Impossible)),
                    "{encoding:?} allows more for {code}"
                );
                exact += 1;
            }
        }
    }
    assert!(exact >= 60, "{exact}");
}

#[test]
fn operations_on_arrays_are_encoded_as_the_vm_runs_them() {
    let Some(solver) = z3("the encoding of arrays") else { return };
    let codes = [
        "[take(?xs, ?n), skip(?xs, ?n), take_last(?xs, ?n), skip_last(?xs, ?n)]",
        "[slice(?xs, ?n, -1), slice(?xs, -2, ?n), reverse(?xs) ++ [?n], [?n, ...?xs]]",
        "[?xs[?n], first(?xs), last(?xs), len(?xs)]",
        "[sum(?xs), minimum(?xs), maximum(?xs), reduce(?xs, (-))]",
        "[map(?xs, $ * ?n), filter(?xs, x -> x > ?n), count(?xs, x -> 6 // x > ?n)]",
        "[any(?xs, x -> 6 // x < ?n), all(?xs, $ > ?n), contains(?xs, ?n), find(?xs, $ > ?n), position(?xs, $ > ?n)]",
        "[fold(?xs, ?n, (a, x) -> a * 2 + x), scan(?xs, ?n, (+)), take_while(?xs, $ > ?n), skip_while(?xs, $ > ?n)]",
        "[zip(?xs, [?n, 5]), enumerate(?xs), zip_with([1, 2], ?xs, (-)), flat_map(?xs, x -> [x, ?n])]",
        "[partition(?xs, $ > ?n), sum_by(?xs, $ + ?n), {a: ?n, b: ?xs}.b, ?xs == [], type(?xs)]",
        "[?xs * ?n, ?n - ?xs, ?xs + reverse(?xs), -?xs, 6 // ?xs, max(?xs, ?n)]",
        "[?xs + [1, 2], transpose([?xs, [?n, 5]])]",
        "[rotate(?xs, ?n), get(?xs, ?n), _take_matching(?xs, $ > 0, ?n)]",
        "[len(\"héllo\" ++ \"!\"), chars(reverse(take(\"héllo\", ?n))), chars(slice(\"héllo\", ?n, -1)), \"hé\"[?n]]",
    ];
    let (rng, program) = (&mut Rng::with_seed(1), Program::default());
    let input = |rng: &mut Rng| {
        vec![Sample::Array((0..rng.usize(..4)).map(|_| int(rng.i64(-1..4))).collect()), int(rng.i64(-1..4))]
    };
    // On arrays that are written out, the model has just the VM's result.
    for code in codes {
        let rule = rule(&format!("[?xs, ?n] => {code}"));
        let (mut oracle, mut dialogue) = (Oracle::of(&rule.right), solver.dialogue());
        for values in (0..8).map(|_| input(rng)) {
            let guises = Vec::from_iter(values.iter().map(|value| Guise::Constant(value.constant().unwrap())));
            let claim = Claim { sides: [&rule.right; 2], guards: Vec::new() };
            let Obligation { terms: t, ends: [end, _], .. } = Obligation::new(&claim, &program, &guises).unwrap();
            let is_as_run = match oracle.ending(&values).unwrap() {
                Ending::Value(text) => {
                    t.and(end.course.ok, t.same(end.value, t.constant(&written(&text).constant().unwrap())))
                }
                _ => t.not(end.course.ok),
            };
            dialogue.begin(&t, Encoding::Reals, &[t.not(is_as_run)], &[]);
            assert!(matches!(dialogue.check(0, &[]), Ok(SolverAnswer::Impossible)), "{code} on {values:?}");
        }
    }
    // On arrays of unknown form, the facts leave room for it.
    let reordering = [
        "[sort(?xs), sort(?xs, true), filter(sort(?xs), $ > ?n), sum(reverse(?xs))]",
        "[tally(?xs), runs(?xs), range(?n)]",
    ];
    for code in codes.into_iter().chain(reordering) {
        let inputs = Vec::from_iter((0..3).map(|_| input(rng)));
        compare(&solver, &format!("[?xs, ?n] => {code}  if ints(?xs), int(?n)"), &inputs, Encoding::Reals);
    }
}

/// That of the value which `repr` writes so.
fn variant_of(text: &str) -> Variant {
    match text.chars().next() {
        _ if text == "none" => Variant::None,
        _ if text.parse::<bool>().is_ok() => Variant::Bool,
        _ if text.parse::<i64>().is_ok() => Variant::Int,
        Some('"') => Variant::Str,
        Some('[') => Variant::Array,
        Some('{') => Variant::Record,
        Some('d') => Variant::Dict,
        _ => Variant::Float,
    }
}

/// Wherever the encoder decides without the solver that an operation fails, succeeds or gives some type, the VM must agree.
#[test]
fn types_are_refused_and_forked_as_the_vm_does() {
    let texts = ["none", "true", "2", "0.5", "[]", "[1, 2]", "[[1]]", "{a: 1}", "x -> x"];
    let samples: Vec<Sample> = texts.map(written).into_iter().chain([string("a")]).collect();
    let mut words = Vec::from_iter(BinaryOp::ALL.iter().map(|op| Word::Binary(*op)).chain([Word::Index]));
    for &builtin in Builtin::ALL.iter().filter(|builtin| !builtin.has_effect()) {
        let (least, most) = (builtin.signature().required, builtin.signature().params.len() as u32);
        words.extend((least..=most.min(3).max(least)).map(|count| Word::Builtin(builtin, count)));
    }
    let (rng, program, mut decided, mut wrong) = (&mut Rng::with_seed(1), Program::default(), 0, Vec::new());
    for word in words {
        let count = word.effect().unwrap().takes;
        let function =
            Arc::new(Function::anonymous(count, 0, (0..count).map(Word::param).chain([word.clone()]).collect()));
        let (claim, mut oracle) = (Claim { sides: [&function; 2], guards: Vec::new() }, Oracle::of(&function));
        for trial in 0..samples.len().pow(count).min(250) {
            let sample = |at| {
                samples
                    [if count < 3 { trial / samples.len().pow(at) % samples.len() } else { rng.usize(..samples.len()) }]
                .clone()
            };
            let values: Vec<Sample> = (0..count).map(sample).collect();
            let guises =
                Vec::from_iter(values.iter().map(|value| value.constant().map_or(Guise::Callable, Guise::Constant)));
            let Ok(Obligation { terms: t, ends: [end, _], .. }) = Obligation::new(&claim, &program, &guises) else {
                continue;
            };
            let Some(ending) = oracle.ending(&values) else { continue };
            let is_as_run = match &ending {
                Ending::Failure(_) => t.not(end.course.ok),
                Ending::Callable(_) => t.and(end.course.ok, t.is(Variant::Fn, end.value)),
                Ending::Value(text) => t.and(end.course.ok, t.is(variant_of(text), end.value)),
            };
            decided += usize::from(t.as_bool(is_as_run).is_some());
            if t.as_bool(is_as_run) == Some(false) {
                wrong.push(format!("{word:?} on {values:?} gives {ending:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(decided > 5000, "{decided}");
}

#[test]
fn the_axioms_hold_on_the_vm() {
    for axiom in AXIOMS.iter() {
        let (operands, variables) = (&axiom.left.body[..axiom.left.body.len() - 1], 0..axiom.variables.len() as u32);
        assert!(operands.iter().map(|instr| instr.word.clone()).eq(variables.map(Word::param)), "{}", axiom.name);
        let verdict = Claim { sides: [&axiom.left, &axiom.right], guards: axiom.guards.clone() }.test(&Arc::default());
        assert!(matches!(verdict, Ok(Verdict::Unrefuted(counts)) if counts.agreed > 0), "{}", axiom.name);
    }
}

/// Each is wrong in a way that a careless model would miss. The refuter is not asked.
#[test]
fn false_claims_are_not_proved() {
    let Some(solver) = z3("false claims") else { return };
    let claims = [
        "?x + (?y + ?z) => ?x + ?y + ?z  if int(?x), int(?y), int(?z)",
        "len([?x + 1]) => 1  if int(?x)",
        "take(?xs, 64) => ?xs  if array(?xs)",
        "len(range(?n)) < 2 ^ 60 => true  if int(?n)",
        "?x * 1 => ?x  if callable(?x)",
        "?a + ?b => ?b + ?a",
        "?a == ?b => ?b == ?a  if !callable(?a), !callable(?b)",
        "if type(?x) == \"fn\" { -?x } else { 0 } => if type(?x) == \"fn\" { !?x } else { 0 }",
        "reverse(reverse(?xs)) => ?xs  if array(?xs) || callable(?xs)",
        "count(?xs, ?p) > 0 => any(?xs, ?p)  if pure(?p), predicate(?p)",
        "map(zip_with(?xs, ?ys, ?f), ?g) => zip_with(?xs, ?ys, (x, y) -> ?g(?f(x, y)))  if pure(?g)",
        "reverse(map(?xs, ?f)) => map(reverse(?xs), ?f)  if array(?xs)",
        "fold(reverse(?xs), ?v, ?f) => fold(?xs, ?v, ?f)  if array(?xs), pure(?f)",
        "sum(reverse(?xs)) => sum(?xs)  if floats(?xs)",
        "sort(reverse(?xs)) => sort(?xs)  if ?xs: [num]",
        "map(sort(?xs), ?f) => sort(map(?xs, ?f))  if ints(?xs), total(?f)",
        "sum(?xs ++ ?ys) => sum(?xs) + sum(?ys)  if ints(?xs), ints(?ys)",
        "map(enumerate(?xs), ([i, x]) -> if i == 999 { 0 } else { x }) => ?xs  if array(?xs)",
    ];
    let subtle = standalone_rules(include_str!("../../../tests/rules/subtle.rules")).unwrap();
    let named = claims.map(|text| (text.into(), rule(text))).into_iter();
    for (name, rule) in named.chain(subtle.into_iter().map(|rule| (rule.name.clone(), rule))) {
        assert!(!matches!(outcome(&solver, &Claim::of_rule(&rule)[0]), ProofOutcome::Proved { .. }), "{name}");
    }
}

/// Breaks the shipped rules in small ways. `MUTANTS=1000` tries more of them.
#[test]
fn no_mutant_that_the_vm_refutes_is_proved() {
    let Some(solver) = z3("mutants") else { return };
    let swaps = [
        ("total(", "pure("),
        ("pure(", "callable("),
        ("int(", "num("),
        ("float(", "num("),
        ("ints(", "array("),
        ("nonneg(", "int("),
        ("predicate(", "callable("),
        ("nonempty(", "array("),
        ("gives_array(", "pure("),
        ("bool(", "pure("),
        ("?f", "?g"),
        ("?p", "?q"),
        ("?a", "?b"),
        ("?xs", "?ys"),
        (" 0", " 1"),
        (" 1", " 2"),
        (" > ", " >= "),
        (" < ", " <= "),
        ("&&", "||"),
        ("!", ""),
        ("first", "last"),
        ("min", "max"),
        ("any", "all"),
        ("take", "skip"),
        ("true", "false"),
        (" + ", " - "),
    ];
    let mut mutants = Vec::new();
    for text in SHIPPED_FILES.iter().flat_map(|(_, file)| file.split("\nrule ").skip(1)) {
        for (old, new) in swaps {
            let with_new = |(at, _)| format!("rule {}{new}{}", &text[..at], &text[at + old.len()..]);
            mutants.extend(text.match_indices(old).map(with_new));
        }
    }
    Rng::with_seed(1).shuffle(&mut mutants);
    let wanted = std::env::var("MUTANTS").map_or(25, |count| count.parse().unwrap());
    let mut refuted = 0;
    for text in &mutants {
        let Some(rules) = standalone_rules(text).filter(|_| refuted < wanted) else { continue };
        let claim = &Claim::of_rule(&rules[0])[0];
        if let Ok(Verdict::Refuted(_)) = claim.test(&Arc::default()) {
            assert!(!matches!(outcome(&solver, claim), ProofOutcome::Proved { .. }), "{text}");
            refuted += 1;
        }
    }
    assert!(refuted >= 25, "{refuted}");
}
