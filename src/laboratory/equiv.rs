//! `equiv`: a counterexample, a proof, or neither.
//!
//! Each expression becomes a function of the free names of both. If both are callables, their arguments become
//! variables too, so that the rules see their bodies, with the types that both declare. The solver is asked only if
//! the rules find no proof.

use std::sync::Arc;

use super::decide::Decider;
use super::print::Names;
use super::prove::{Effort, Goal, ProofOutcome, SmtSolver};
use super::refute::{Claim, Counterexample, Verdict};
use super::{Finding, indented, proof_text, written_steps};
use crate::api::{Compiler, Error, Language, Lowered, Source};
use crate::check::NoModules;
use crate::code::{Arity, Block, Def, Frame, Function, Instr, Param, ParamKind, Program, Signature, Word};
use crate::diagnostic::{ErrorKind, Fault};
use crate::lower::Session;
use crate::optimize::{self, Options, ProofStep};
use crate::source::Sources;

const MAX_VARIABLES: usize = 64;

/// Whether two expressions are equal for all values of their free names, and the proof or counterexample as text.
pub fn equiv(compiler: &Compiler, texts: [&str; 2], solver: &SmtSolver) -> Result<(Finding, String), Error> {
    let (Lowered { code, rules, sources, .. }, sides) = compile(compiler, texts)?;
    let refusal = |faults: Vec<Fault>| Error::new(faults.into_iter().map(|fault| *fault), &sources);
    let (program, options) = (Arc::new(code), compiler.optimizer_options(rules));
    optimize::check_rules(&program, &options).map_err(refusal)?;
    let [left, right] = applied(&program, sides);
    let (sides, names) = ([&left, &right], Names::new(&program, &program.defs, &sources));
    let params = &left.signature.params;
    let variables = names.variables(params.iter().map(|param| param.name.clone()), [&*left, &*right]);

    let declared = |(name, param): (&String, &Param)| match &param.ty {
        Some(ty) => format!("{name}: {}", ty.written(&program.types)),
        None => name.clone(),
    };
    let all: Vec<String> = variables.iter().zip(params).map(declared).collect();
    let scope = if all.is_empty() { String::new() } else { format!(", for all {}", all.join(", ")) };
    let refuted = |example: Counterexample| {
        let code = indented(&example.program(sides, &variables, &names), 4);
        Ok((Finding::Refuted, format!("not equal: {}\n{code}", example.summary())))
    };

    // The counterexample is looked for first, since a proof may rest on a false rule of the user's.
    let claim = Claim { sides, guards: Vec::new() };
    let trials = match claim.test(&program).map_err(|fault| refusal(vec![fault]))? {
        Verdict::Refuted(example) => return refuted(example),
        Verdict::Unrefuted(counts) => counts,
        Verdict::NeverMet(_) => unreachable!("there are no guards"),
    };
    if let Some((steps, defs)) = prove(&program, &options, sides).map_err(refusal)? {
        let names = Names::new(&program, &defs, &sources);
        let steps = written_steps(&steps, |step| names.expression(&step.term, &variables));
        return Ok((Finding::Holds, format!("equal{scope}\n{}", proof_text(&steps))));
    }
    let mut decider = Decider { program: &program, dialogue: solver.dialogue(), effort: Effort::FULL };
    match decider.prove(&claim, Goal::Equal) {
        ProofOutcome::Refuted(example) => refuted(example),
        ProofOutcome::Proved { by_induction } => {
            let how = if by_induction { "induction, with the solver" } else { "the solver" };
            let steps = [ProofStep::new(None, false, sides[0]), ProofStep::new(Some(how), false, sides[1])];
            let steps = written_steps(&steps, |step| names.expression(&step.term, &variables));
            Ok((Finding::Holds, format!("equal{scope}\n{}", proof_text(&steps))))
        }
        ProofOutcome::Undecided(why) => {
            let text = format!("undecided: the rules give no proof, and there is no counterexample ({trials})\n");
            Ok((Finding::Open, text + &indented(&why, 4)))
        }
    }
}

/// The two texts as functions of their free names.
fn compile(compiler: &Compiler, texts: [&str; 2]) -> Result<(Lowered, [Arc<Function>; 2]), Error> {
    let mut free = Vec::new();
    for text in texts {
        add_free_names(compiler, text, &mut free)?;
    }
    let [left, right] = texts.map(|text| format!("fn({}) {{\n{text}\n}}", free.join(", ")));
    let lowered = lower(compiler, &format!("[{left}, {right}]"), &mut Session::default(), Sources::default())?;
    let sides = [0, 1].map(|at| lowered.code.main[at].word.function().expect("it has no captures").clone());
    Ok((lowered, sides))
}

/// Adds the free names of `text` to `free`: it declares the names that the checker calls unknown, until none is left.
/// The text is compiled on its own, so that any other error points into the text as it was typed.
fn add_free_names(compiler: &Compiler, text: &str, free: &mut Vec<String>) -> Result<(), Error> {
    loop {
        let (mut session, known) = (Session::default(), free.len());
        let unknowns: String = free.iter().map(|name| format!("let {name} = parse_json(\"0\")\n")).collect();
        let sources = lower(compiler, &unknowns, &mut session, Sources::default())?.sources;
        let Err(error) = lower(compiler, text, &mut session, sources) else { return Ok(()) };
        let messages = error.diagnostics().iter().filter(|it| it.kind() == ErrorKind::Name).map(|it| it.message());
        for name in messages.filter_map(|message| message.strip_prefix("unknown name `")?.strip_suffix('`')) {
            if free.len() < MAX_VARIABLES && free.iter().all(|known| known != name) {
                free.push(name.to_owned());
            }
        }
        if free.len() == known {
            return Err(error);
        }
    }
}

fn lower(compiler: &Compiler, text: &str, session: &mut Session, sources: Sources) -> Result<Lowered, Error> {
    compiler.lower(Source { name: "<eval>", text, language: Language::Dollop }, session, sources, &mut NoModules)
}

/// The sides with one more parameter for each argument of their results, if both results are callables of one arity.
fn applied(program: &Program, sides: [Arc<Function>; 2]) -> [Arc<Function>; 2] {
    let evidence = optimize::evidence(program, sides.iter().map(|side| &**side));
    let [left, right] = [0, 1].map(|side| evidence[side].facts.callee.map(|callee| callee.arity));
    let count = left.map_or(0, |arity| arity.required);
    if left != right || left != Some(Arity::exactly(count)) || !(1..=MAX_VARIABLES as u32).contains(&count) {
        return sides;
    }
    let written = sides.each_ref().map(|side| match side.body.last() {
        Some(Instr { word: Word::Func(function), .. }) => &function.signature.params[..],
        _ => &[],
    });
    let param = |index: usize| {
        let [left, right] = written.map(|params| params.get(index).cloned().unwrap_or_default());
        let name = left.name.or(right.name).or_else(|| Some("x".into()));
        let ty = left.ty.filter(|ty| Some(ty) == right.ty.as_ref());
        Param { name, kind: if ty.is_some() { left.kind } else { ParamKind::Plain }, ty }
    };
    let first = sides[0].signature.required;
    let params: Vec<Param> = sides[0].signature.params.iter().cloned().chain((0..count as usize).map(param)).collect();
    sides.each_ref().map(|side| {
        let body = inlined_result(side, &params[first as usize..]).unwrap_or_else(|| {
            let arguments = (first..first + count).map(|index| Word::param(index).into());
            arguments.chain(side.body.iter().cloned()).chain([Word::Apply(count).into()]).collect()
        });
        let signature = Signature { params: params.clone(), required: first + count, ..Signature::default() };
        Arc::new(Function { signature, body, ..Function::clone(side) })
    })
}

/// The body of the function that a side returns, moved into the side's own frame. `None` unless the side is just that
/// function, and the function declares no types beyond those of `params`.
fn inlined_result(side: &Function, params: &[Param]) -> Option<Block> {
    let [captures @ .., Instr { word: Word::Func(function), .. }] = &side.body[..] else { return None };
    let signature = &function.signature;
    let is_same = signature.result.is_none() && signature.params.iter().zip(params).all(|(own, new)| own.ty == new.ty);
    let in_side = &mut |instr: Instr| match instr.word {
        Word::Arg(Frame::Params, index) => Word::param(side.signature.required + index).into(),
        Word::Arg(Frame::Captures, index) => captures[index as usize].clone(),
        _ => instr,
    };
    let only_pushes = captures.iter().all(|instr| matches!(instr.word, Word::Arg(Frame::Params, _)));
    (is_same && only_pushes).then(|| function.body.map_in_frame(in_side))
}

/// The steps from one side to the other, and the defs that they name.
type Proof = (Vec<ProofStep>, Vec<Def>);

fn prove(program: &Program, options: &Options, sides: [&Arc<Function>; 2]) -> Result<Option<Proof>, Vec<Fault>> {
    if let Some(mut steps) = optimize::prove(program, options, sides.map(|side| &**side))? {
        steps[0].rule = Some(ProofStep::EVALUATION.into());
        steps.insert(0, ProofStep::new(None, false, sides[0]));
        steps.push(ProofStep::new(Some(ProofStep::EVALUATION), true, sides[1]));
        return Ok(Some((steps, program.defs.clone())));
    }
    // A single e-graph does not look into functions and branches. The whole optimizer does, and may turn both sides
    // into the same code.
    let defs = program.defs.iter().cloned().chain(sides.map(|side| Def::Function(side.clone()))).collect();
    let options = Options { explain: true, keep_names: true, ..options.clone() };
    let report = optimize::optimize(&Program { defs, ..program.clone() }, &options)?.report;
    let [Some(left), Some(right)] = sides.map(|side| report.functions.iter().find(|it| Arc::ptr_eq(&it.before, side)))
    else {
        return Ok(None);
    };
    let [forth, back] = [left, right].map(|function| {
        let used = function.searches.iter().flat_map(|search| &search.steps).filter_map(|step| step.rule.as_deref());
        let mut rules = vec![ProofStep::EVALUATION];
        for rule in used {
            crate::intern(&mut rules, rule);
        }
        rules.join(", ")
    });
    let steps = vec![
        ProofStep::new(None, false, sides[0]),
        ProofStep::new(Some(&forth), false, &left.after),
        ProofStep::new(Some(&back), true, sides[1]),
    ];
    Ok((left.after.body == right.after.body).then_some((steps, report.defs)))
}
