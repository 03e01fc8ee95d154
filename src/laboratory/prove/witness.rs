//! Reads the values of a claim's variables out of the solver's model. The VM has yet to judge them.

use super::encode::Obligation;
use super::reply::Sexp;
use super::theory::{Smt, SmtTerms, Variant};
use crate::code::Constant;
use crate::laboratory::refute::{Sample, float, int, string};

/// How many terms tell what one value is.
const PER_VALUE: usize = 9;

/// The terms to ask the solver for. With `elements`, so many of each array are among them.
pub fn questions(obligation: &Obligation, elements: usize) -> Vec<Smt> {
    let t = &obligation.terms;
    let mut questions = Vec::new();
    for &variable in &obligation.variables {
        let list = t.open(Variant::Array, variable);
        questions.extend([t.is(Variant::Array, variable), t.len(list)]);
        let values = [variable].into_iter().chain((0..elements).map(|at| t.at(list, t.count(at as i128))));
        questions.extend(values.flat_map(|value| -> [Smt; PER_VALUE] {
            let [a, b, c, d] = [Variant::Bool, Variant::Int, Variant::Float, Variant::Str]
                .map(|it| (t.is(it, value), t.open(it, value)));
            [t.is(Variant::None, value), a.0, a.1, b.0, b.1, c.0, c.1, d.0, d.1]
        }));
    }
    questions
}

/// For each variable its value, unless that is a callable, a record or a dict, of which the model tells too little.
pub fn values(terms: &SmtTerms, answers: &[Sexp], elements: usize) -> Vec<Option<Sample>> {
    let of_variable = |answers: &[Sexp]| {
        let mut values = answers[2..].chunks(PER_VALUE).map(|answers| scalar(terms, answers));
        let own = values.next()?;
        let length = answers[1].int().and_then(|length| usize::try_from(length).ok()).unwrap_or(0);
        let array = || Sample::Array(values.take(length).map(|it| it.unwrap_or(Sample::Array(Vec::new()))).collect());
        if answers[0].is_true() { Some(array()) } else { own }
    };
    answers.chunks(2 + PER_VALUE * (1 + elements)).map(of_variable).collect()
}

fn scalar(terms: &SmtTerms, answers: &[Sexp]) -> Option<Sample> {
    let text = |handle: i64| usize::try_from(handle).ok().and_then(|handle| terms.text(handle));
    Some(match [0, 1, 3, 5, 7].into_iter().position(|at| answers[at].is_true())? {
        0 => Sample::Scalar(Constant::None),
        1 => Sample::Scalar(Constant::Bool(answers[2].is_true())),
        2 => int(answers[4].int()?),
        3 => float(answers[6].float()?),
        _ => answers[8].int().map(|handle| text(handle).map_or(string(&format!("s{handle}")), |it| string(&it)))?,
    })
}
