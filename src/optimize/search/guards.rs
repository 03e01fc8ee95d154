//! Judges the guards of a match. Each is proven from what is known of the matched classes, or becomes a test for the
//! run, or refuses the match.

use std::sync::Arc;

use egg::{ENodeOrVar, Id, Subst, Var};

use super::analysis::{Evidence, Terms, Work};
use super::apply::{classes_of, evaluate, facts_of};
use super::functions::lambda_in;
use super::rules::{Rewrite, number_of, parameters_used};
use super::streams::{is_at_hand, is_stream};
use super::term::{Head, Term};
use crate::check::{Guard, Property};
use crate::code::{
    BinaryOp, Block, BuiltinType, Constant, DeclaredParam, Frame, Function, Instr, LogicOp, ParamKind, Text, Type,
    TypeDecl, UnaryOp, Word,
};
use crate::optimize::cost;
use crate::optimize::evaluate::evaluate_body;
use crate::optimize::facts::{CallFacts, Facts, Fit, Kinds, SideEffect, TypeSet};
use crate::optimize::lambda::{Lambda, Setting};

type RuleGuard = Guard<Arc<Function>>;

/// How many operations a fork is followed through, to the values that may cause it.
const MAX_FORK_DEPTH: usize = 8;

/// A function that cannot fail, and that gives `true` for these arguments only if the guards hold.
pub struct RunTimeTest {
    pub function: Function,
    pub arguments: Vec<Option<Id>>,
    /// Whether the match does, so that the test will move to the root of its tree.
    pub gives_stream: bool,
}

/// Which values the run may test.
#[derive(Clone, Copy, PartialEq)]
pub enum Tests {
    None,
    OfLeaves,
    Any,
}

/// The test that the guards need, if any, or else why the match is refused.
pub fn judge(
    egraph: &mut Terms,
    rewrite: &Rewrite,
    subst: &Subst,
    tests: Tests,
) -> Result<Option<RunTimeTest>, String> {
    // A rule is about values. One that the left side does not always evaluate can move only if it cannot fail.
    if let Some(&variable) = rewrite.lazy.iter().find(|&&it| egraph[subst[it]].data.side_effect != SideEffect::Total) {
        let name = rewrite.names.get(number_of(variable) as usize).map_or("a function".into(), |it| format!("`?{it}`"));
        return Err(format!("{name} stands in a branch, and may fail"));
    }
    let arguments = classes_of(egraph, rewrite, subst);
    let mut judge = Judge { egraph, rewrite, arguments, assumed: Vec::new(), tests };
    let mut code = Vec::new();
    for (guard, text) in &rewrite.guards {
        let test = judge.decide(guard, true).ok_or_else(|| format!("`{text}` is not proven"))?;
        code = both(code, test);
    }
    let function = Function::anonymous(judge.arguments.len() as u32, 0, code.into());
    Ok((!function.body.is_empty()).then_some(RunTimeTest {
        function,
        arguments: judge.arguments,
        gives_stream: tests == Tests::OfLeaves,
    }))
}

/// Code that gives a bool. It is empty where nothing needs a test.
type TestCode = Vec<Instr>;

fn both(mut first: TestCode, second: TestCode) -> TestCode {
    if first.is_empty() {
        return second;
    } else if !second.is_empty() {
        first.push(Word::Logic(LogicOp::And, second.into()).into());
    }
    first
}

fn code_of(words: impl IntoIterator<Item = Word>, holds: bool) -> TestCode {
    let mut code: TestCode = words.into_iter().map(Instr::from).collect();
    if !holds {
        code.push(Word::Unary(UnaryOp::Not).into());
    }
    code
}

struct Judge<'a, 'w, 'c> {
    egraph: &'a mut Terms<'w, 'c>,
    rewrite: &'a Rewrite,
    /// The parameters of the test: the `?names`, and then any other classes that it looks at.
    arguments: Vec<Option<Id>>,
    /// What is known once the tests so far have passed.
    assumed: Vec<(Id, Facts)>,
    tests: Tests,
}

impl Judge<'_, '_, '_> {
    /// The test which shows that the guard holds, or with `holds` false, that it does not.
    fn decide(&mut self, guard: &RuleGuard, holds: bool) -> Option<TestCode> {
        crate::deep(|| match (guard, holds) {
            (Guard::Not(inner), _) => self.decide(inner, !holds),
            (Guard::All(parts), true) | (Guard::Any(parts), false) => {
                parts.iter().try_fold(Vec::new(), |code, part| Some(both(code, self.decide(part, holds)?)))
            }
            (Guard::Any(parts), true) | (Guard::All(parts), false) => self.either(parts, holds),
            (Guard::Test(test), _) => self.test(test, holds),
            (Guard::Type(variable, ty), _) => self.has_type(self.arguments[*variable as usize]?, ty, holds),
            (Guard::Property(variable, property), _) => self.property(*variable, *property, holds),
        })
    }

    fn either(&mut self, parts: &[RuleGuard], holds: bool) -> Option<TestCode> {
        if holds && self.has_one_of(parts) {
            return Some(Vec::new());
        }
        let (mut code, known) = (None::<TestCode>, self.assumed.len());
        for part in parts {
            let test = self.decide(part, holds);
            self.assumed.truncate(known);
            match (test, &mut code) {
                (Some(test), _) if test.is_empty() => return Some(test),
                (Some(test), Some(code)) => code.push(Word::Logic(LogicOp::Or, test.into()).into()),
                (Some(test), None) => code = Some(test),
                (None, _) => {}
            }
        }
        code
    }

    /// Whether these are types of one value, which surely has one of them although it is not known which.
    fn has_one_of(&self, parts: &[RuleGuard]) -> bool {
        let Some(Guard::Type(subject, _)) = parts.first() else { return false };
        let Some(class) = self.arguments[*subject as usize] else { return false };
        let mut rest = self.facts(class).ty;
        for part in parts {
            if let Guard::Type(variable, ty) = part
                && variable == subject
                && rest.only(Kinds::of_type(ty)).fit(ty, self.types()) == Fit::Always
            {
                rest = rest.without(Kinds::of_type(ty));
            }
        }
        rest.is(Kinds::NEVER)
    }

    fn facts(&self, class: Id) -> &Facts {
        facts_of(self.egraph, class, &self.assumed)
    }

    fn types(&self) -> &[TypeDecl] {
        &self.egraph.analysis.worker.context.program.types
    }

    /// The word that reads a class in the test, unless that would store an array which the left side does not, or
    /// let a rule repeat a call.
    fn read(&mut self, class: Id) -> Option<Word> {
        let index = crate::intern(&mut self.arguments, Some(class)) as u32;
        let is_stored =
            (index as usize) < self.rewrite.names.len() && !self.rewrite.streamed.contains(&Var::from_u32(index));
        let may_read = match self.tests {
            Tests::Any => (is_stored || !is_stream(self.egraph, class)) && self.egraph[class].data.work < Work::Call,
            _ => is_at_hand(self.egraph, class),
        };
        may_read.then_some(Word::param(index))
    }

    /// A test is proven by partial evaluation. What is left of it may run if it is cheap and cannot fail.
    fn test(&mut self, test: &Arc<Function>, holds: bool) -> Option<TestCode> {
        let count = self.rewrite.names.len();
        let mut graph = evaluate(self.egraph, test, &self.arguments[..count], &self.assumed)?.graph;
        graph.prune();
        let result = &graph[graph.body.results[0]].facts;
        if graph.risk_of(&graph.body) != SideEffect::Total || !result.ty.is(Kinds::BOOL) {
            return None;
        } else if let Some(constant) = &result.constant {
            return (*constant == Constant::Bool(holds)).then(Vec::new);
        }
        for variable in parameters_used(test) {
            self.read(self.arguments[variable as usize]?)?;
        }
        let call = (0..count as u32).map(Word::param).chain([Word::Func(test.clone()), Word::Apply(count as u32)]);
        (self.tests != Tests::None && cost::of_graph(&graph) < cost::PASS).then(|| code_of(call, holds))
    }

    fn has_type(&mut self, class: Id, ty: &Type, holds: bool) -> Option<TestCode> {
        let facts = self.facts(class).clone();
        if let Some(known) = type_is_known(&facts, ty, self.types()) {
            return (known == holds).then(Vec::new);
        }
        // Only an empty array could pass then, which is not worth a test.
        let has_other_elements =
            matches!(ty, Type::Array(it, _) if facts.ty.element().fit(it, self.types()) == Fit::Never);
        if self.tests == Tests::None || holds && has_other_elements {
            return None;
        }
        // A string can only have come from another. That one is tested, so that the value itself need not be stored.
        let of_arrays = Facts { ty: facts.ty.without(Kinds::FN | Kinds::STR), ..facts.clone() };
        if holds
            && matches!(ty, Type::Array(..))
            && facts.ty.may_be(Kinds::STR)
            && of_arrays.has_type(ty, self.types())
            && let Some(source) = self.source_of_kind(class)
        {
            let mut code = self.has_type(source, &array_of(Type::Any), true)?;
            for source in self.fork_sources(class, MAX_FORK_DEPTH) {
                code = both(code, code_of([self.read(source)?, Word::IS_CALLABLE], false));
            }
            self.assumed.push((class, facts.narrowed(ty)));
            return Some(code);
        }
        // If only a fork could spoil it, the test is of what would fork. The value itself then need not be stored.
        let unforked = Facts { ty: facts.ty.without(Kinds::FN), ..facts.clone() };
        let code = if holds && unforked.has_type(ty, self.types()) {
            let mut code = Vec::new();
            for source in self.fork_sources(class, MAX_FORK_DEPTH) {
                code = both(code, code_of([self.read(source)?, Word::IS_CALLABLE], false));
            }
            code
        } else {
            code_of(type_test(self.read(class)?, ty)?, holds)
        };
        if holds {
            self.assumed.push((class, facts.narrowed(ty)));
        }
        Some(code)
    }

    /// The class that this one selects from or reorders, and which is therefore an array if this one is.
    fn source_of_kind(&self, class: Id) -> Option<Id> {
        let source = |class: &Id| {
            let keeps_kind = |term: &&Term| matches!(term.head, Head::Word(Word::Builtin(it, _)) if it.keeps_kind());
            let term = self.egraph[*class].iter().find(keeps_kind).filter(|_| !is_at_hand(self.egraph, *class))?;
            Some(self.egraph.find(term.children[0]))
        };
        // A class may be made of itself, as that of `reverse(reverse(xs))` is.
        std::iter::successors(source(&class), source).take(MAX_FORK_DEPTH).find(|it| source(it).is_none())
    }

    /// Classes of which one is callable if this one is.
    fn fork_sources(&self, class: Id, depth: usize) -> Vec<Id> {
        if !self.facts(class).may_be_callable() {
            return Vec::new();
        }
        let is_computed = !self.egraph[class].iter().any(|term| matches!(term.head, Head::Leaf(_)));
        let data_of_fork = |term: &Term| {
            let Head::Word(word) = &term.head else { return None };
            let is_data = |index: usize| word.operand_kind(index) == ParamKind::Data;
            let unforked = |(index, &child): (usize, &Id)| match self.facts(child) {
                facts if is_data(index) => Facts { ty: facts.ty.without(Kinds::FN), ..facts.clone() },
                facts => facts.clone(),
            };
            let operands: Vec<Facts> = term.children.iter().enumerate().map(unforked).collect();
            let (_, result) = term.head.outcome(&Vec::from_iter(&operands), self.egraph.analysis.worker.context);
            let data = term.children.iter().enumerate().filter(|(index, _)| is_data(*index)).map(|(_, child)| *child);
            (!result.may_be_callable()).then(|| data.collect::<Vec<Id>>())
        };
        match self.egraph[class].iter().find_map(data_of_fork) {
            Some(data) if is_computed && depth > 0 => {
                data.into_iter().flat_map(|operand| self.fork_sources(operand, depth - 1)).collect()
            }
            _ => vec![self.egraph.find(class)],
        }
    }

    fn property(&mut self, variable: u32, property: Property, holds: bool) -> Option<TestCode> {
        let class = self.arguments[variable as usize]?;
        let known = Evidence { facts: self.facts(class).clone(), ..self.egraph[class].data.clone() };
        if let Some(has) = known.has(property) {
            return (has == holds).then(Vec::new);
        } else if !holds || self.tests == Tests::None {
            return None;
        }
        let (ty, comparison) = match property {
            Property::Total => return self.total_on_elements(variable, class),
            Property::Nonneg => (Type::Int, vec![Word::int(0), Word::Binary(BinaryOp::Ge)]),
            Property::Nonempty => {
                let is_longer = vec![Word::LENGTH, Word::int(0), Word::Binary(BinaryOp::Gt)];
                (array_of(Type::Any), is_longer)
            }
            Property::GivesArray | Property::GivesSequence => (array_of(Type::Any), Vec::new()),
            _ => return None,
        };
        let has_type = self.has_type(class, &ty, true)?;
        if comparison.is_empty() {
            return Some(has_type);
        }
        Some(both(has_type, code_of([self.read(class)?].into_iter().chain(comparison), true)))
    }

    /// A callback that may fail on some values cannot on an array of numbers, say. Tests for the first such type.
    fn total_on_elements(&mut self, variable: u32, class: Id) -> Option<TestCode> {
        let array = self.arguments[array_for(self.rewrite, Var::from_u32(variable))? as usize]?;
        let (lambda, captures) = lambda_in(self.egraph, class).map(|(it, term)| (it.clone(), term.children.clone()))?;
        if self.egraph[class].data.side_effect != SideEffect::Total || lambda.setting.params.len() != 1 {
            return None;
        }
        let choices =
            [(Type::Num, Type::Num), (Type::Int, Type::Int), (Type::Float, Type::Num), (Type::Str, Type::Str)];
        choices.into_iter().find_map(|(element, other)| {
            let known = self.assumed.len();
            let test = self.total_given(&lambda, array, &captures, &element, &other);
            match &test {
                Some((_, callee)) => self.assumed.push((class, Facts::callable(*callee))),
                None => self.assumed.truncate(known),
            }
            test.map(|(code, _)| code)
        })
    }

    /// The test of the types, and what is then known of the callback, if it cannot fail on them. Those of its captures
    /// that may be of the type `other` are taken to be.
    fn total_given(
        &mut self,
        lambda: &Lambda,
        array: Id,
        captures: &[Id],
        element: &Type,
        other: &Type,
    ) -> Option<(TestCode, CallFacts)> {
        let mut code = self.has_type(array, &array_of(element.clone()), true)?;
        for &capture in captures {
            code = both(code, self.has_type(capture, other, true).unwrap_or_default());
        }
        let params = vec![lambda.setting.params[0].narrowed(element)];
        let captures = captures.iter().map(|&capture| self.facts(capture).clone()).collect();
        let setting = Setting { params, captures, ..lambda.setting.clone() };
        let mut graph = evaluate_body(self.egraph.analysis.worker, &lambda.code, &setting, false).ok()?;
        graph.prune();
        let result = graph[graph.body.results[0]].facts.ty.join(graph.returned.unwrap_or(TypeSet::NEVER));
        let callee = CallFacts::new(&lambda.code.signature, graph.risk_of(&graph.body), result);
        (callee.side_effect == SideEffect::Total).then_some((code, callee))
    }
}

fn array_of(element: Type) -> Type {
    Type::Array(Box::new(element), None)
}

/// Whether a value has a type, if its facts tell.
fn type_is_known(facts: &Facts, ty: &Type, types: &[TypeDecl]) -> Option<bool> {
    if facts.has_type(ty, types) {
        return Some(true);
    }
    (facts.ty.fit(ty, types) == Fit::Never).then_some(false)
}

/// Code that tells whether the value that `read` gives has a type, if that is quick to tell.
fn type_test(read: Word, ty: &Type) -> Option<Vec<Word>> {
    let text = |ty: &Type| Word::Literal(Constant::Str(ty.written(&[]).into()));
    let is_named = |name: &str| {
        vec![read.clone(), Word::TYPE_NAME, Word::Literal(Constant::Str(name.into())), Word::Binary(BinaryOp::Eq)]
    };
    Some(match ty {
        Type::Fn => vec![read, Word::IS_CALLABLE],
        Type::Num => {
            let or_float = Word::Logic(LogicOp::Or, is_named("float").into_iter().collect());
            is_named("int").into_iter().chain([or_float]).collect()
        }
        Type::None | Type::Bool | Type::Int | Type::Float | Type::Str | Type::Dict => {
            is_named(Kinds::of_type(ty).name()?)
        }
        Type::Array(element, None) => match **element {
            Type::Any => is_named("array"),
            Type::Bool | Type::Int | Type::Float | Type::Num | Type::Str => {
                vec![read, text(element), Word::IS_ARRAY_OF]
            }
            _ => return None,
        },
        _ => return None,
    })
}

/// The `?name` of the array on whose elements the left side calls the function `callback`.
fn array_for(rewrite: &Rewrite, callback: Var) -> Option<u32> {
    let ast = &rewrite.left.ast;
    ast.iter().find_map(|node| {
        let ENodeOrVar::ENode(Term { head: Head::Word(Word::Builtin(builtin, _)), children, .. }) = node else {
            return None;
        };
        let (index, [BuiltinType::Variable(_)]) = builtin.callback()? else { return None };
        match (&ast[children[0]], &ast[*children.get(index)?]) {
            (ENodeOrVar::Var(array), ENodeOrVar::Var(it)) if *it == callback && builtin.leading_arrays() == 1 => {
                Some(number_of(*array)).filter(|&number| (number as usize) < rewrite.names.len())
            }
            _ => None,
        }
    })
}

impl Evidence {
    /// Whether the value has a property, if that is known.
    fn has(&self, property: Property) -> Option<bool> {
        let facts = &self.facts;
        let risk = self.side_effect.max(facts.risk_of_calling());
        let takes_one = |callee: CallFacts| callee.most >= 1 && (!callee.exact || callee.arity.required <= 1);
        // A call that cannot fail cannot fork either, so a callable that it gives is no bool in waiting.
        let gives_bool =
            |callee: CallFacts| callee.result.is(Kinds::BOOL | Kinds::FN.when(callee.side_effect != SideEffect::Total));
        let is_proven = match property {
            Property::Const => return Some(facts.constant.is_some()),
            Property::PowerOfTwo => return facts.constant.as_ref().map(is_power_of_two),
            Property::Pure => risk.is_pure(),
            Property::StaysPure(count) => {
                let calls_result = |callee: CallFacts| callee.most < count && callee.result.may_be(Kinds::FN);
                !risk.is_pure() || !facts.callee.is_some_and(calls_result)
            }
            Property::Total => risk == SideEffect::Total && facts.callee.is_none_or(takes_one),
            Property::Cheap => facts.callee.is_some_and(|callee| callee.is_cheap),
            Property::Predicate => facts.callee.is_some_and(|callee| callee.arity.required <= 1 && gives_bool(callee)),
            Property::GivesArray => facts.gives_array(),
            Property::GivesSequence => facts.gives_sequence(),
            Property::Nonempty if facts.bounds.length.high == 0 => return Some(false),
            Property::Nonempty => facts.ty.is(Kinds::ARRAY) && facts.bounds.length.low > 0,
            Property::Nonneg if facts.bounds.ints().high < 0 => return Some(false),
            Property::Nonneg => facts.ty.is(Kinds::INT) && facts.bounds.ints().low >= 0,
        };
        is_proven.then_some(true)
    }

    /// Whether a condition or a type holds of the value, if that is known.
    pub fn meets<Test>(&self, atom: &Guard<Test>, types: &[TypeDecl]) -> Option<bool> {
        match atom {
            Guard::Property(_, property) => self.has(*property),
            Guard::Type(_, ty) => type_is_known(&self.facts, ty, types),
            _ => None,
        }
    }
}

fn is_power_of_two(constant: &Constant) -> bool {
    let value = match *constant {
        Constant::Int(value) => value as f64,
        Constant::Float(value) => value,
        _ => return false,
    };
    (2.0..=(1u64 << 52) as f64).contains(&value) && value.fract() == 0.0 && (value as u64).is_power_of_two()
}

/// The numbers of the `?names` that a guard is about.
pub fn variables_of(guard: &RuleGuard) -> Vec<u32> {
    let of_atom = |atom: &RuleGuard| match atom {
        Guard::Property(variable, _) | Guard::Type(variable, _) => vec![*variable],
        Guard::Test(test) => parameters_used(test),
        _ => Vec::new(),
    };
    guard.atoms().into_iter().flat_map(of_atom).collect()
}

/// The guards that a rule has without stating them. A builtin refuses a callback that is not callable even if it never
/// calls it, and a rule that takes the callback away must not lose that. And a pure function of one argument may give
/// one that prints, which a call with two arguments would run.
pub fn implied_guards(from: &Function, to: &Function, names: &[Text]) -> Vec<(RuleGuard, Text)> {
    let callbacks =
        |side| builtin_operands(side).into_iter().filter(|(_, it)| it.ty.is_callback()).map(|(index, _)| index);
    let kept: Vec<u32> = callbacks(to).collect();
    let guard = |index: u32| (Guard::Type(index, Type::Fn), format!("callable(?{})", names[index as usize]).into());
    let mut guards = Vec::from_iter(callbacks(from).filter(|index| !kept.contains(index)).map(guard));
    let handed_on = builtin_operands(from).into_iter().filter_map(|(index, param)| match &param.ty {
        BuiltinType::Fn(arguments, _) => Some((index, arguments.len() as u32)),
        _ => None,
    });
    for (index, count) in handed_on.chain(called_params(from)).filter(|(_, count)| *count > 1) {
        let text = format!("pure(?{}) on {count} arguments", names[index as usize]);
        guards.push((Guard::Property(index, Property::StaysPure(count)), text.into()));
    }
    guards
}

/// Each parameter of `function` that goes straight to a builtin, outside any branch, with the builtin's parameter that
/// receives it.
pub fn builtin_operands(function: &Function) -> Vec<(u32, &'static DeclaredParam)> {
    let (mut stack, mut found) = (Vec::new(), Vec::new());
    for instr in function.body.iter() {
        let effect = instr.word.effect().unwrap_or_default();
        let operands: Vec<Option<u32>> = stack.split_off(stack.len().saturating_sub(effect.takes as usize));
        if let Word::Builtin(builtin, _) = instr.word {
            let params = operands.iter().zip(&builtin.declaration().params);
            found.extend(params.filter_map(|(operand, param)| Some(((*operand)?, param))));
        }
        let param = if let Word::Arg(Frame::Params, index) = instr.word { Some(index) } else { None };
        stack.extend(std::iter::repeat_n(param, effect.leaves as usize));
    }
    found
}

/// The parameters that a side calls, each with its count of arguments.
pub fn called_params(side: &Function) -> Vec<(u32, u32)> {
    /// `param_at` tells which parameter a slot holds, if any.
    fn add(block: &Block, param_at: &dyn Fn(Frame, u32) -> Option<u32>, found: &mut Vec<(u32, u32)>) {
        let mut stack: Vec<Option<u32>> = Vec::new();
        for word in block.iter().map(|instr| &instr.word) {
            let effect = word.effect().unwrap_or_default();
            let operands = stack.split_off(stack.len().saturating_sub(effect.takes as usize));
            let captured = |frame, index: u32| operands.get(index as usize)?.filter(|_| frame == Frame::Captures);
            crate::deep(|| match (word, operands.last()) {
                (Word::Apply(count), Some(&Some(index))) => found.push((index, *count)),
                (Word::Func(function), _) => add(&function.body, &captured, found),
                _ => word.inner_blocks().iter().for_each(|inner| add(inner, param_at, found)),
            });
            let param = if let Word::Arg(frame, index) = *word { param_at(frame, index) } else { None };
            stack.extend(std::iter::repeat_n(param, effect.leaves as usize));
        }
    }
    let mut found = Vec::new();
    add(&side.body, &|frame, index| (frame == Frame::Params).then_some(index), &mut found);
    found
}
