//! What a call may pass to which function, and what it may give.
//!
//! A call that is sure to fail does so in both dialects alike. It is said to give data, so that the code after it is
//! still translated.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::assignments::Assignments;
use super::possible::{Possible, TargetId};
use super::{FlowAnalysis, Impasse, Port, Walked, require};
use crate::code::{
    Argument, Arity, Binding, Builtin, CallMode, CallShape, Def, DefId, Fallback, Function, Overloads, ParamKind,
    Signature, Type,
};
use crate::deep;

/// A callee is walked as soon as it is met, so that its caller need not be walked twice, but only up to this depth.
const MOST_ACTIVE: usize = 32;

/// How deep compositions and over-applications are followed.
const MOST_CALL_DEPTH: usize = 1000;

pub const MAY_FORK: &str = "may get a function where it wants data, and only the run can tell whether it forks";
pub const MAY_LIFT: &str = "may get an open thunk from a branch, a global or a call, and would lift: `seal` that thunk";

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionIndex(pub usize);

impl FunctionIndex {
    pub const MAIN: FunctionIndex = FunctionIndex(0);
}

/// `main`, a function, or the flat block of a thunk.
pub struct FunctionFlow {
    pub written: Arc<Function>,
    pub is_thunk: bool,
    pub params: Vec<Port>,
    pub captures: Vec<Port>,
    /// Its results, once it is known to return.
    pub results: Option<Vec<Port>>,
    /// Becomes data when `results` is set, for the callers that wait for that.
    pub returns: Port,
    /// What the last walk made of it. Absent if it is never called.
    pub body: Option<Assignments>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum CallTarget {
    Function(FunctionIndex),
    Builtin(Builtin),
    /// An overload set, or a function of the host.
    Def(DefId),
    /// A callable that has this many of its arguments.
    Partial(TargetId, usize),
    Composed(TargetId, TargetId),
}

impl FlowAnalysis<'_> {
    pub(super) fn add_function(&mut self, written: Arc<Function>, is_thunk: bool) -> FunctionIndex {
        let (params, returns) = (self.new_ports(written.signature.params.len()), self.new_ports(1)[0]);
        let captures = Vec::new();
        self.functions.push(FunctionFlow { written, is_thunk, params, captures, results: None, returns, body: None });
        FunctionIndex(self.functions.len() - 1)
    }

    pub(super) fn function_index(&mut self, function: &Arc<Function>) -> FunctionIndex {
        if let Some(&index) = self.function_indexes.get(&Arc::as_ptr(function)) {
            return index;
        }
        let index = self.add_function(function.clone(), false);
        self.function_indexes.insert(Arc::as_ptr(function), index);
        index
    }

    /// The function as a value, with these captures.
    pub(super) fn closure(&mut self, index: FunctionIndex, captures: &[Possible]) -> Walked<Possible> {
        if self.functions[index.0].captures.is_empty() {
            self.functions[index.0].captures = self.new_ports(captures.len());
        }
        self.widen_all(self.functions[index.0].captures.clone(), captures)?;
        Ok(self.callable(CallTarget::Function(index)))
    }

    pub(super) fn def(&mut self, id: DefId, captures: &[Possible]) -> Walked<Possible> {
        let Def::Function(function) = self.program.def(id) else { return Ok(self.callable(CallTarget::Def(id))) };
        let index = self.function_index(function);
        self.closure(index, captures)
    }

    pub(super) fn compose(&mut self, first: &Possible, then: &Possible) -> Walked<Possible> {
        let count = first.targets().count() * then.targets().count();
        require(count <= Possible::MOST_TARGETS, "may join too many different functions")?;
        let mut composed = if count == 0 { Possible::DATA } else { Possible::default() };
        for (first, then) in first.targets().flat_map(|first| then.targets().map(move |then| (first, then))) {
            composed.include(&self.callable(CallTarget::Composed(first, then)));
        }
        Ok(composed)
    }

    pub(super) fn callable(&mut self, target: CallTarget) -> Possible {
        Possible::callable(self.target_id(target))
    }

    fn target_id(&mut self, target: CallTarget) -> TargetId {
        if let Some(&id) = self.target_ids.get(&target) {
            return id;
        }
        let arity = match target {
            CallTarget::Def(id) if let Def::Overloads(set) = self.program.def(id) => set.arity(self.program),
            CallTarget::Partial(callee, count) => self.arity(callee).after(count as u32),
            CallTarget::Composed(first, _) => self.arity(first),
            _ => Arity::of(self.signature(target).expect("every other callable has a signature")),
        };
        self.targets.push((target, arity));
        self.target_ids.insert(target, TargetId(self.targets.len() - 1));
        TargetId(self.targets.len() - 1)
    }

    pub(super) fn arity(&self, id: TargetId) -> Arity {
        self.targets[id.0].1
    }

    pub(super) fn as_function(&self, id: TargetId) -> Option<&FunctionFlow> {
        if let CallTarget::Function(index) = self.targets[id.0].0 { Some(&self.functions[index.0]) } else { None }
    }

    /// How many values `call` gets from it.
    pub(super) fn count_results(&self, id: TargetId) -> u32 {
        self.as_function(id).map_or(1, |function| function.written.retc)
    }

    fn signature(&self, target: CallTarget) -> Option<&Signature> {
        match target {
            CallTarget::Function(index) => Some(&self.functions[index.0].written.signature),
            CallTarget::Builtin(builtin) => Some(builtin.signature()),
            CallTarget::Def(id) if let Def::Host { signature, .. } = self.program.def(id) => Some(signature),
            CallTarget::Def(_) | CallTarget::Partial(..) | CallTarget::Composed(..) => None,
        }
    }

    pub(super) fn widen_all(&mut self, ports: Vec<Port>, values: &[Possible]) -> Walked<()> {
        ports.into_iter().zip(values).try_for_each(|(port, value)| self.widen(port, value))
    }

    /// The language's call. It gives nothing if no callee is known to return.
    pub(super) fn apply(&mut self, callee: &Possible, arguments: &[Possible]) -> Walked<Possible> {
        self.each_target(callee, |analysis, id| analysis.apply_target(id, arguments))
    }

    fn each_target(
        &mut self,
        callee: &Possible,
        mut call: impl FnMut(&mut Self, TargetId) -> Walked<Possible>,
    ) -> Walked<Possible> {
        let fails = callee.may_be_data() && !callee.may_be_callable();
        let result = if fails { Possible::DATA } else { Possible::default() };
        callee.targets().try_fold(result, |result, id| Ok(result.or(&call(self, id)?)))
    }

    fn apply_target(&mut self, id: TargetId, arguments: &[Possible]) -> Walked<Possible> {
        self.spend(1 + arguments.len())?;
        require(self.call_depth < MOST_CALL_DEPTH, "makes too many calls in one to follow")?;
        self.call_depth += 1;
        let result = deep(|| self.follow(id, arguments));
        self.call_depth -= 1;
        result
    }

    fn follow(&mut self, id: TargetId, arguments: &[Possible]) -> Walked<Possible> {
        let (target, arity) = self.targets[id.0];
        if let CallTarget::Partial(callee, _) = target {
            let earlier: Vec<Possible> = self.bound[&id].clone().into_iter().map(|port| self.read(port)).collect();
            return self.apply_target(callee, &[&earlier, arguments].concat());
        } else if let CallTarget::Def(def) = target
            && let Def::Overloads(set) = self.program.def(def)
        {
            return self.apply_overloads(set, arguments);
        }
        match arity.bind(arguments.len(), self.signature(target).is_some_and(|signature| signature.exact)) {
            Binding::TooFew | Binding::TooMany { .. } => Ok(Possible::DATA),
            Binding::Partial => {
                let partial = self.target_id(CallTarget::Partial(id, arguments.len()));
                if !self.bound.contains_key(&partial) {
                    let ports = self.new_ports(arguments.len());
                    self.bound.insert(partial, ports);
                }
                self.widen_all(self.bound[&partial].clone(), arguments)?;
                Ok(Possible::callable(partial))
            }
            Binding::Over { taken } => {
                let result = self.complete(target, &arguments[..taken])?;
                self.apply(&result, &arguments[taken..])
            }
            Binding::Complete => self.complete(target, arguments),
        }
    }

    /// A call with as many arguments as the callee takes.
    fn complete(&mut self, target: CallTarget, arguments: &[Possible]) -> Walked<Possible> {
        if let Some(signature) = self.signature(target) {
            let is_data = |index| signature.param_for(index).is_some_and(|param| param.kind == ParamKind::Data);
            require(!arguments.iter().enumerate().any(|(at, it)| is_data(at) && it.may_be_callable()), MAY_FORK)?;
        }
        match target {
            CallTarget::Function(index) => {
                let gives_one = self.functions[index.0].written.retc == 1;
                require(gives_one, "needs one result from a function that leaves another number: use `call`")?;
                Ok(self.enter(index, arguments)?.and_then(|mut results| results.pop()).unwrap_or_default())
            }
            CallTarget::Builtin(builtin) => self.builtin(builtin, arguments),
            CallTarget::Composed(first, then) => match self.apply_target(first, arguments)? {
                between if between.is_nothing() => Ok(between),
                between => self.apply_target(then, &[between]),
            },
            // The host takes no function and gives none.
            CallTarget::Def(_) => Ok(Possible::DATA),
            CallTarget::Partial(..) => unreachable!("its callee is called in its place"),
        }
    }

    /// Any version may be chosen. One for an array may also get all the arguments as that array.
    fn apply_overloads(&mut self, set: &Overloads, arguments: &[Possible]) -> Walked<Possible> {
        require(!arguments.iter().any(Possible::may_be_callable), MAY_FORK)?;
        let mut result = Possible::DATA;
        for id in set.members() {
            let version = self.def(id, &[])?;
            result.include(&self.apply(&version, arguments)?);
            let first = self.program.def(id).function().and_then(|function| function.signature.params.first());
            if matches!(first.and_then(|param| param.ty.as_deref()), Some(Type::Array(..))) {
                result.include(&self.apply(&version, &[Possible::holding(arguments)])?);
            }
        }
        if let Some(Fallback::Builtin(builtin)) = set.fallback {
            let fallback = self.callable(CallTarget::Builtin(builtin));
            result.include(&self.apply(&fallback, arguments)?);
        }
        Ok(result)
    }

    /// `invoke` and `feed`.
    pub(super) fn invoke(&mut self, shape: &CallShape, callee: &Possible, arguments: &[Possible]) -> Walked<Possible> {
        let is_spread = |argument: &&Argument| **argument == Argument::Spread;
        let spreads = shape.arguments.iter().filter(is_spread).count();
        let names: Vec<_> = shape.arguments.iter().filter_map(Argument::name).cloned().collect();
        let result = self.each_target(callee, |analysis, id| {
            let (target, arity) = analysis.targets[id.0];
            if spreads == 0 && names.is_empty() {
                let count = if shape.mode == CallMode::Feed { arity.fed(arguments.len()) } else { arguments.len() };
                return analysis.apply_target(id, &arguments[..count]);
            }
            const UNKNOWN: &str = "names or spreads arguments that cannot be matched with parameters before the run";
            let signature = analysis.signature(target).ok_or(Impasse::Reason(UNKNOWN))?;
            let arranged = if spreads == 0 {
                let Ok(arrangement) = signature.bind_named(arguments.len() - names.len(), &names) else {
                    return Ok(Possible::DATA);
                };
                arrangement.iter().map(|index| index.map_or(Possible::DATA, |index| arguments[index].clone())).collect()
            } else {
                // Whatever the count is, it makes no partial call and no second one.
                let has_enough = signature.rest && arguments.len() - spreads >= signature.required as usize;
                require(signature.exact || has_enough, UNKNOWN)?;
                let given = shape.arguments.iter().zip(arguments);
                let given =
                    given.map(|(argument, value)| if is_spread(&argument) { value.part() } else { value.clone() });
                vec![given.fold(Possible::DATA, |any, value| any.or(&value)); signature.params.len()]
            };
            analysis.complete(target, &arranged)
        })?;
        let is_own_result = shape.mode == CallMode::Feed && callee.may_be_data();
        Ok(if is_own_result { result.or(&callee.as_data()) } else { result })
    }

    /// `call` of a callable that leaves `count` values. `None` if no callee is known to return.
    pub(super) fn call(
        &mut self,
        callee: &Possible,
        arguments: &[Possible],
        count: u32,
    ) -> Walked<Option<Vec<Possible>>> {
        if count == 1 {
            let result = self.apply(callee, arguments)?;
            return Ok((!result.is_nothing()).then(|| vec![result]));
        }
        let mut all: Option<Vec<Possible>> = None;
        for id in callee.targets() {
            let CallTarget::Function(index) = self.targets[id.0].0 else { unreachable!("any other leaves one value") };
            let signature = &self.functions[index.0].written.signature;
            let is_checked = signature.result.is_some() || signature.params.iter().any(|param| param.ty.is_some());
            require(!is_checked, "calls a function that has declared types and does not leave exactly one value")?;
            require(signature.is_plain() || !arguments.iter().any(Possible::may_be_callable), MAY_FORK)?;
            all = match (all, self.enter(index, arguments)?) {
                (Some(all), Some(results)) => Some(all.into_iter().zip(&results).map(|(a, b)| a.or(b)).collect()),
                (all, results) => all.or(results),
            };
        }
        Ok(all)
    }

    /// Passes the arguments to a function, and gives its results if it is known to return.
    fn enter(&mut self, index: FunctionIndex, arguments: &[Possible]) -> Walked<Option<Vec<Possible>>> {
        let FunctionFlow { written, params, returns, .. } = &self.functions[index.0];
        let (params, returns) = (params.clone(), *returns);
        let mut slots = arguments.to_vec();
        if written.signature.rest {
            let rest = slots.split_off(params.len() - 1);
            require(!rest.iter().any(|it| it.may_be_open), "puts an open thunk in an array: `seal` that thunk")?;
            slots.push(Possible::holding(&rest));
        }
        self.spend(params.len())?;
        slots.resize(params.len(), Possible::DATA);
        self.widen_all(params, &slots)?;
        if !self.active.contains(&index) {
            if self.functions[index.0].body.is_none() {
                self.stale.insert(index);
            }
            if self.active.len() < MOST_ACTIVE {
                self.walk_while_stale(index).map_err(Impasse::Hindered)?;
            }
        }
        self.read(returns);
        let results = self.functions[index.0].results.clone();
        Ok(results.map(|ports| ports.into_iter().map(|port| self.read(port)).collect()))
    }

    /// The command and a host may call what the program leaves, a field of that, and what such a call gives. They pass
    /// only data.
    pub(super) fn expose(&mut self, value: &Possible) -> Walked<()> {
        let (mut waiting, mut seen) = (vec![value.clone()], BTreeSet::new());
        while let Some(value) = waiting.pop() {
            for id in value.all_targets().into_iter().filter(|id| seen.insert(*id)) {
                let arity = self.arity(id);
                let count = arity.most().unwrap_or(arity.required + 1) as usize;
                self.spend(count)?;
                let result = self.apply_target(id, &vec![Possible::DATA; count])?;
                require(!result.may_be_open, "leaves a function that may give an open thunk: `seal` that thunk")?;
                waiting.push(result);
            }
        }
        Ok(())
    }
}
