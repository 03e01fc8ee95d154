//! The type of a function's result in one call, for a host that asks after the program has run.

use super::context::{Global, ProgramFacts};
use super::evaluate::{Worker, evaluate_body};
use super::facts::{Facts, Kinds, TypeSet};
use super::lambda::Setting;
use super::schedule::Schedule;
use super::{Options, Rules};
use crate::code::{Binding, Dialect, Function, GlobalId, Program};

/// The types of all that a call can read.
pub struct Surroundings {
    pub arguments: Vec<TypeSet>,
    pub captures: Vec<TypeSet>,
    pub globals: Vec<TypeSet>,
}

pub fn result_type(program: &Program, function: &Function, around: Surroundings) -> Option<TypeSet> {
    let (signature, mut params) = (&function.signature, around.arguments);
    if program.dialect == Dialect::Free || signature.rest || signature.bind(params.len()) != Binding::Complete {
        return None;
    }
    params.resize(signature.params.len(), TypeSet::of(Kinds::NONE));
    let options = Options { has_shipped_rules: false, ..Options::default() };
    let rules = Rules::new(&options).ok()?;
    let context = ProgramFacts::new(program, &options, &rules);
    for (id, ty) in (0..).zip(around.globals) {
        context.publish(GlobalId(id), || Global { order: 0, facts: Facts::of(ty), part: None });
    }
    let mut worker = Worker::first(&context);
    worker.initialized_globals = 1;
    Schedule::new(program).prepare(&function.body, &mut worker);
    let [params, captures] = [params, around.captures].map(|types| types.into_iter().map(Facts::of).collect());
    let setting = Setting { params, captures, initialized_globals: 1 };
    let graph = evaluate_body(&mut worker, function, &setting, false).ok()?;
    Some(graph.result_type())
}
