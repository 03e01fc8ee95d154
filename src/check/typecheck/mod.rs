//! The type checker. It reports the faults that are sure to happen if their code is reached.
//!
//! Every expression gets an [`Inferred`] type, from its parts up. A fault that evident types show is an error, and one
//! that takes deeper inference is a warning. Deeper inference follows `let`s, and *tries* a call: it looks at the
//! callee's body again with the kinds of the arguments. Trials are remembered and share a budget, so the pass stays
//! linear.

mod accident;
mod builtin;
mod call;
mod inferred;
mod operator;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Annotation, Checker, FnId, Mark, NodeId, NodeKind, Pattern, Resolved, SealedThunk, Statement, VarId};
use crate::code::{Kinds, Need, Placeholder, Type, TypeSet};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, Severity};
use crate::source::{Sources, Span};
use inferred::{Detail, Inferred};

/// How many calls deep a trial goes.
const MAX_TRIAL_DEPTH: usize = 6;

impl Checker {
    pub(super) fn check_types(&mut self, mark: Mark, main: Option<NodeId>, sources: &Sources) {
        let mut checker = TypeChecker {
            tree: &self.tree,
            sources,
            variables: vec![Inferred::ANY; self.tree.variables.len()],
            body: BodyState::default(),
            trials: FxHashMap::default(),
            budget: 1000 + 2 * (self.tree.nodes.len() - mark.nodes),
            only_stored: FxHashMap::default(),
            data: Vec::new(),
            found: Vec::new(),
            consequences: Vec::new(),
        };
        // A function comes after the code around it, so the types of its captures are known by then.
        if let Some(main) = main {
            checker.expr(main);
        }
        for function in mark.functions..self.tree.functions.len() {
            checker.body = BodyState::default();
            checker.function(FnId(function as u32), None);
        }
        let TypeChecker { data, found, mut consequences, .. } = checker;
        // If the program is refused anyway, a failed trial most likely repeats one of its errors.
        if found.iter().any(|fault| fault.is_error()) {
            consequences.clear();
        }
        for argument in data {
            self.tree[argument].data = true;
        }
        let reported: FxHashSet<Span> = found.iter().map(|fault| fault.primary.span).collect();
        let new = consequences.into_iter().filter(|(cause, _)| !reported.contains(cause)).map(|(_, warning)| warning);
        for fault in found.into_iter().chain(new) {
            self.report(fault);
        }
    }
}

struct TypeChecker<'a> {
    tree: &'a Resolved,
    sources: &'a Sources,
    /// What holds of each variable in every call of its function.
    variables: Vec<Inferred>,
    body: BodyState<'a>,
    trials: FxHashMap<(Tried, Vec<Kinds>), TrialResult>,
    /// How many more nodes trials may look at.
    budget: usize,
    only_stored: FxHashMap<FnId, Vec<bool>>,
    /// The arguments that are never callable.
    data: Vec<NodeId>,
    found: Vec<Fault>,
    /// Warnings about calls whose trials failed, each with the place of that failure.
    consequences: Vec<(Span, Fault)>,
}

/// What belongs to the body that is being looked at.
#[derive(Default)]
struct BodyState<'a> {
    trial: Option<Trial<'a>>,
    result: Option<&'a Annotation>,
    has_return: bool,
    returned: Option<Inferred>,
    /// Whether the current place may be skipped when the body runs.
    conditional: bool,
    /// Whether a callable may have forked with the innermost thunk.
    may_fork: bool,
    /// The innermost stage that is evaluated as it is written.
    stage: Option<NodeId>,
}

impl BodyState<'_> {
    /// Notes that the body may have returned by now, so that all that follows may be skipped.
    fn may_return(&mut self, result: Inferred) {
        self.returned = Some(result);
        self.conditional = true;
    }
}

/// A look at a callee's body for the kinds of one call's arguments.
#[derive(Default)]
struct Trial<'a> {
    depth: usize,
    variables: FxHashMap<VarId, Inferred>,
    /// The callee, if that is a thunk.
    thunk: Option<&'a SealedThunk>,
    arguments: Vec<Kinds>,
    failure: Option<Fault>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Tried {
    Function(FnId),
    Thunk(NodeId),
}

#[derive(Clone)]
struct TrialResult {
    result: Inferred,
    failure: Option<Fault>,
}

impl<'a> TypeChecker<'a> {
    /// Records a fault, and gives the type to go on with.
    fn fail(&mut self, evident: bool, mut fault: Fault) -> Inferred {
        match &mut self.body.trial {
            Some(trial) if !self.body.conditional => drop(trial.failure.get_or_insert(fault)),
            Some(_) => {}
            None => {
                fault.severity = if evident { Severity::Error } else { Severity::Warning };
                self.found.push(fault);
            }
        }
        Inferred::ANY
    }

    /// Records a warning about code that works, but probably not as it was meant to.
    fn warn(&mut self, warning: Fault) {
        if self.body.trial.is_none() {
            self.found.push(warning);
        }
    }

    /// The source of a short expression, to be quoted in a message.
    fn quote(&self, span: Span) -> Option<&'a str> {
        Some(self.sources.text_of(span)).filter(|text| (1..=50).contains(&text.len()) && !text.contains('\n'))
    }

    fn describe(&self, inferred: &Inferred) -> String {
        inferred.described(&self.tree.types)
    }

    /// What a call with arguments of these kinds gives. If that call is sure to fail, this says so at `site`.
    fn try_call(&mut self, tried: Tried, arguments: Vec<Kinds>, name: &str, site: Span) -> Inferred {
        let depth = self.body.trial.as_ref().map_or(0, |trial| trial.depth + 1);
        let key = (tried, arguments);
        if !self.trials.contains_key(&key) {
            if depth == MAX_TRIAL_DEPTH || self.budget == 0 {
                return Inferred::ANY;
            }
            // A recursive call finds this.
            self.trials.insert(key.clone(), TrialResult { result: Inferred::ANY, failure: None });
            let outcome = self.run_trial(tried, &key.1, depth);
            self.trials.insert(key.clone(), outcome);
        }
        let TrialResult { result, failure } = self.trials[&key].clone();
        match failure {
            Some(failure) if depth > 0 => drop(self.fail(false, failure)),
            Some(failure) => {
                let cause = failure.primary.span;
                let warning = Diagnostic::warning(failure.kind, format!("this call of {name} cannot succeed")).at(site);
                let shown = self.sources.is_users(cause);
                let warning =
                    if shown { warning.related(cause, failure.message) } else { warning.note(failure.message) };
                self.consequences.push((cause, warning));
            }
            None => {}
        }
        result.evident_if(false)
    }

    fn run_trial(&mut self, tried: Tried, arguments: &[Kinds], depth: usize) -> TrialResult {
        let thunk = match tried {
            Tried::Thunk(node) if let NodeKind::Seal(thunk) = &self.tree[node].kind => Some(thunk),
            _ => None,
        };
        let trial = Some(Trial { depth, thunk, arguments: arguments.to_vec(), ..Trial::default() });
        let outer = std::mem::replace(&mut self.body, BodyState { trial, ..BodyState::default() });
        let result = match tried {
            Tried::Function(function) => self.function(function, Some(arguments)),
            Tried::Thunk(_) => thunk.map_or(Inferred::ANY, |thunk| self.expr(thunk.body)),
        };
        let trial = std::mem::replace(&mut self.body, outer).trial;
        TrialResult { result, failure: trial.and_then(|trial| trial.failure) }
    }

    fn function(&mut self, id: FnId, arguments: Option<&[Kinds]>) -> Inferred {
        let function = &self.tree[id];
        for (index, param) in function.params.iter().enumerate() {
            let mut inferred = match (&param.annotation, arguments.and_then(|arguments| arguments.get(index))) {
                _ if function.signature.need(index) == Need::Rest => Inferred::of(Kinds::ARRAY),
                (Some(annotation), _) => Inferred::of_type(&annotation.ty),
                (None, Some(kinds)) if param.default.is_none() => Inferred::of(*kinds).evident_if(false),
                (None, _) => Inferred::ANY,
            };
            if let Some(default) = param.default {
                let value = self.conditionally(|checker| checker.expr(default));
                if let Some(annotation) = &param.annotation
                    && value.kinds() != Kinds::NONE
                {
                    self.expect(&value, annotation, "this default", default);
                }
                inferred = inferred.or(value.kinds() & Kinds::NONE);
            } else if function.signature.is_optional(index) {
                inferred = inferred.or(Kinds::NONE);
            }
            self.bind(&param.pattern, inferred);
        }
        self.body.result = function.result.as_ref();
        self.body.has_return = function.has_return;
        let value = function.body_node().map_or(Inferred::ANY, |body| self.result(body));
        value.join(self.body.returned.take().unwrap_or(Inferred::NEVER))
    }

    /// An expression whose value the function returns.
    fn result(&mut self, id: NodeId) -> Inferred {
        let Some(annotation) = self.body.result else { return self.expr(id) };
        let node = &self.tree[id];
        // The `none` of a missing `else` or a missing last expression has the span of the whole.
        let part = |checker: &mut Self, part: NodeId| {
            if checker.tree[part].span == node.span { checker.expr(part) } else { checker.result(part) }
        };
        let inferred = crate::deep(|| match &node.kind {
            NodeKind::If(parts) => self.branches(*parts, part),
            NodeKind::Block(statements, value) => self.block(statements, *value, part),
            _ => self.expr(id),
        });
        let falls_off = matches!(node.kind, NodeKind::If(_) | NodeKind::Block(..)) && self.body.returned.is_some();
        if falls_off || self.expect(&inferred, annotation, "this result", id) { inferred } else { Inferred::ANY }
    }

    /// Says whether the value may have its declared type, and reports it if not.
    fn expect(&mut self, value: &Inferred, annotation: &Annotation, what: &str, at: NodeId) -> bool {
        let types = &self.tree.types;
        let fits = value.may_have(&annotation.ty, types);
        if !fits {
            let (wanted, found) = (annotation.ty.written(types), self.mismatch(value, &annotation.ty));
            let error = Diagnostic::error(ErrorKind::Type, format!("{what} must be `{wanted}`, but is {found}"));
            let error = error.at(self.tree[at].span).related(annotation.span, "declared here");
            self.fail(value.evident, with_conversion(error, value, &annotation.ty));
        }
        fits
    }

    /// Describes a value by what keeps it from having the type.
    fn mismatch(&self, value: &Inferred, ty: &Type) -> String {
        match (value.detail(), ty.without_none()) {
            (Some(Detail::Items(items)), Type::Array(element, _)) => {
                match items.iter().find(|item| !item.may_have(element, &self.tree.types)) {
                    Some(item) => format!("an array that holds {}", self.mismatch(item, element)),
                    None => format!("an array of {}", crate::diagnostic::counted(items.len(), "element")),
                }
            }
            _ => self.describe(value),
        }
    }

    fn bind(&mut self, pattern: &Pattern, inferred: Inferred) {
        if let Pattern::Bind(variable) = pattern {
            self.assume(*variable, inferred);
        }
    }

    fn assume(&mut self, variable: VarId, inferred: Inferred) {
        match &mut self.body.trial {
            Some(trial) => drop(trial.variables.insert(variable, inferred)),
            None => self.variables[variable.0 as usize] = inferred,
        }
    }

    /// Forgets what was inferred of a variable whose type the program tests: the test guards its uses.
    fn tested(&mut self, id: NodeId) {
        if let NodeKind::Variable(variable) = self.tree[id].kind
            && !self.variable(variable).evident
        {
            self.assume(variable, Inferred::ANY);
        }
    }

    fn variable(&self, variable: VarId) -> Inferred {
        let on_trial = self.body.trial.as_ref().and_then(|trial| trial.variables.get(&variable));
        on_trial.unwrap_or(&self.variables[variable.0 as usize]).clone()
    }

    fn conditionally<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.body.conditional, true);
        let result = work(self);
        self.body.conditional = outer || self.body.returned.is_some();
        result
    }

    /// For an open node, the type of its value in a call of its thunk.
    fn expr(&mut self, id: NodeId) -> Inferred {
        if self.body.trial.is_some() {
            if self.budget == 0 {
                self.body.may_return(Inferred::ANY);
                return Inferred::ANY;
            }
            self.budget -= 1;
        }
        let node = &self.tree[id];
        let inferred = crate::deep(|| match &node.kind {
            NodeKind::Constant(constant) => Inferred::new(TypeSet::of_constant(constant)),
            _ if let Some(callee) = self.tree.callee(id) => Inferred::with(Kinds::FN, Detail::Function(callee, 0)),
            NodeKind::Variable(variable) => self.variable(*variable),
            NodeKind::Placeholder(placeholder) => self.placeholder(*placeholder, node.span),
            NodeKind::Operation(operation, operands) => self.operation(id, operation, operands),
            NodeKind::Logic(op, left, right) => self.logic(id, *op, *left, *right),
            NodeKind::If(parts) => self.branches(*parts, Self::expr),
            NodeKind::Call(call) => self.call(id, call),
            NodeKind::Block(statements, value) => self.block(statements, *value, Self::expr),
            NodeKind::Return(value) => {
                let inferred = self.result(*value).join(self.body.returned.take().unwrap_or(Inferred::NEVER));
                self.body.may_return(inferred);
                Inferred::NEVER
            }
            NodeKind::Seal(thunk) => self.thunk(id, thunk),
            NodeKind::Fork(callable) => {
                self.body.may_fork = true;
                self.expr(*callable).join(Inferred::ANY)
            }
            NodeKind::Callee(_)
            | NodeKind::Lambda(_)
            | NodeKind::Pipeline(..)
            | NodeKind::Section(_)
            | NodeKind::Outer(_)
            | NodeKind::Error => Inferred::ANY,
        });
        // A callable beside an open operand stands for what it gives.
        if node.open && self.body.may_fork { Inferred::ANY } else { inferred }
    }

    /// An operand of the node `of`.
    fn operand(&mut self, of: NodeId, id: NodeId) -> Inferred {
        let inferred = self.expr(id);
        self.body.may_fork |= self.tree[of].open && !self.tree[id].open && inferred.kinds().meets(Kinds::FN);
        inferred
    }

    fn placeholder(&self, placeholder: Placeholder, span: Span) -> Inferred {
        let Some(Trial { thunk: Some(thunk), arguments, .. }) = &self.body.trial else { return Inferred::ANY };
        thunk
            .parameter_of(placeholder, span)
            .and_then(|index| arguments.get(index))
            .map_or(Inferred::ANY, |kinds| Inferred::of(*kinds))
    }

    fn thunk(&mut self, node: NodeId, thunk: &SealedThunk) -> Inferred {
        let mut may_fork = true;
        // A trial is about what a call does, and building a thunk runs none of its operations.
        if self.body.trial.is_none() {
            let outer = std::mem::take(&mut self.body.may_fork);
            self.expr(thunk.body);
            may_fork = std::mem::replace(&mut self.body.may_fork, outer);
        } else if self.body.has_return {
            // An operand that is evaluated when the thunk is built might return.
            self.body.may_return(Inferred::ANY);
        }
        Inferred::with(Kinds::FN, Detail::Thunk { node, may_fork })
    }

    fn branches(&mut self, parts: [NodeId; 3], branch: impl Fn(&mut Self, NodeId) -> Inferred) -> Inferred {
        let [condition, then, otherwise] = parts;
        self.expr(condition);
        self.conditionally(|checker| branch(checker, then).join(branch(checker, otherwise)))
    }

    fn block(
        &mut self,
        statements: &[Statement],
        value: NodeId,
        last: impl Fn(&mut Self, NodeId) -> Inferred,
    ) -> Inferred {
        let mut ends_early = false;
        for statement in statements {
            match statement {
                Statement::Expr(id) => ends_early |= self.expr(*id).kinds() == Kinds::NEVER,
                Statement::Recursive(_) => {}
                Statement::Let(pattern, None, value) => {
                    let is_known = matches!(self.tree[*value].kind, NodeKind::Seal(_));
                    let inferred = self.expr(*value).evident_if(is_known);
                    self.bind(pattern, inferred);
                }
                Statement::Let(pattern, Some(annotation), value) => {
                    let inferred = self.expr(*value);
                    self.expect(&inferred, annotation, "this value", *value);
                    self.bind(pattern, Inferred::of_type(&annotation.ty));
                }
            }
        }
        let inferred = last(self, value);
        if ends_early { Inferred::NEVER } else { inferred }
    }
}

/// Says how to convert the value, where a builtin can.
fn with_conversion(error: Fault, value: &Inferred, wanted: &Type) -> Fault {
    match (value.kinds(), wanted.without_none()) {
        (Kinds::INT, Type::Float) => error.help("no value is converted to fit: write `1.0` for `1`, or declare `num`"),
        (Kinds::FLOAT, Type::Int) => error.help("`round`, `floor` and `//` of ints give an int; or declare `num`"),
        _ => error,
    }
}
