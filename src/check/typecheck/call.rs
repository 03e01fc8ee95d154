//! Calls: counts, names and types of arguments, in every stage of an over-application.

use super::accident::ElementForm;
use super::builtin::cure_for_count;
use super::inferred::{Detail, Inferred};
use super::operator::forked;
use super::{Tried, TypeChecker, with_conversion};
use crate::check::overloads::self_type;
use crate::check::{Address, Call, CallArgument, CallForm, Callee, FnId, NodeId, NodeKind, Operation, Passing, SetId};
use crate::code::{Arity, Binding, Kinds, Misfit, ParamKind, Signature, Text, Type};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, an_ordinal, counted};

/// Over-application is followed for this many arguments. Each stage looks at the whole call.
const MAX_STAGED: usize = 32;

/// A call, or the stages of it that are still to come.
#[derive(Clone, Copy)]
pub(super) struct CallSite<'s> {
    pub node: NodeId,
    pub call: &'s Call,
    /// The types of all the call's arguments.
    pub inputs: &'s [Inferred],
    /// The index of this stage's first argument.
    pub first: usize,
    /// Whether the callee is known without deeper inference.
    pub evident: bool,
}

/// An argument, with the index of its parameter.
pub(super) struct Given<'s> {
    pub param: usize,
    pub argument: &'s CallArgument,
    pub inferred: &'s Inferred,
}

impl TypeChecker<'_> {
    pub(super) fn call(&mut self, id: NodeId, call: &Call) -> Inferred {
        let sealed = self.tree.sealed_arguments(call, 0);
        let inputs = call.arguments.iter().zip(sealed).map(|(argument, for_function)| {
            if for_function { self.expr(argument.value) } else { self.operand(id, argument.value) }
        });
        let inputs: Vec<Inferred> = inputs.collect();
        if self.body.trial.is_none() {
            let data = call.arguments.iter().zip(&inputs).filter(|(_, inferred)| inferred.kinds().misses(Kinds::FN));
            self.data.extend(data.map(|(argument, _)| argument.value));
        }
        let is_stage = matches!(call.form, CallForm::Stage | CallForm::Feed) && inputs.len() == 1;
        let outer = self.body.stage;
        self.body.stage = if is_stage { Some(call.callee) } else { outer };
        let callee = self.expr(call.callee);
        self.body.stage = outer;
        if is_stage && self.refuse_greedy(id, call.callee, 1, "a stage gets", ElementForm::Single)
            || call.form == CallForm::Feed
        {
            return Inferred::ANY;
        }
        self.warn_of_arguments(id, call);
        let site = CallSite { node: id, call, inputs: &inputs, first: 0, evident: callee.evident };
        if call.form == CallForm::Infix && inputs.iter().any(|inferred| inferred.kinds().meets(Kinds::FN)) {
            return self.infix(site);
        }
        self.apply(&callee, None, site)
    }

    /// A user's operator, which may fork whatever it declares.
    fn infix(&mut self, site: CallSite) -> Inferred {
        let node = &self.tree[site.node];
        if !node.callable || site.inputs.iter().any(|inferred| inferred.kinds() != Kinds::FN) {
            return Inferred::ANY;
        }
        let Some(callee) = self.tree.callee(site.call.callee) else { return Inferred::ANY };
        if (0..2).any(|index| self.tree.takes_function(&callee, Address::Position(index))) {
            return Inferred::of(Kinds::FN);
        }
        self.fork(site.node, self.tree.name_of(&callee).unwrap_or_default(), Inferred::of(Kinds::FN), site.inputs)
    }

    /// Applies a value to the site's arguments. `giver` names the function whose result it is.
    fn apply(&mut self, callee: &Inferred, giver: Option<&str>, site: CallSite) -> Inferred {
        let site = CallSite { evident: site.evident && callee.evident, ..site };
        if callee.kinds().misses(Kinds::FN) {
            return self.fail(site.evident, self.not_callable(callee, giver, site));
        }
        crate::deep(|| match callee.callable_detail() {
            Some(Detail::Function(Callee::Set(set), 0)) => self.dispatch(*set, site),
            Some(Detail::Function(known, supplied)) => self.known_call(known, *supplied, site),
            Some(Detail::Thunk { node, may_fork }) => self.thunk_call(*node, *may_fork, site),
            _ => Inferred::ANY,
        })
    }

    fn not_callable(&self, value: &Inferred, giver: Option<&str>, site: CallSite) -> Fault {
        let (found, callee) = (self.describe(value), self.tree[site.call.callee].span);
        let excess = site.call.arguments.get(site.first);
        let place = excess.map_or(self.tree[site.node].site, |argument| argument.span);
        let is_stage = site.call.arguments.first().is_some_and(|first| first.passing == Passing::Subject);
        match giver {
            Some(giver) => {
                let message = format!("{giver} returns {found}, which cannot take {} argument", an_ordinal(site.first));
                let error = arity_error(message).at(place);
                if is_stage { error.note("the subject is the first argument") } else { error }
            }
            None => {
                let error = arity_error(format!("{found} cannot be called")).at(place);
                let error = error.related(callee, format!("this is {found}, not a function"));
                match value.kinds() {
                    _ if let Some(help) = self.one_function_of(site.call.callee) => error.help(help),
                    _ if is_stage => error.help("a stage is a function, or uses its subject as `$`"),
                    Kinds::ARRAY | Kinds::STR | Kinds::DICT => error.help("take an element with `[ ]`"),
                    _ => error,
                }
            }
        }
    }

    fn thunk_call(&mut self, node: NodeId, may_fork: bool, site: CallSite) -> Inferred {
        let NodeKind::Seal(thunk) = &self.tree[node].kind else { return Inferred::ANY };
        let (count, inputs) = (thunk.count as usize, &site.inputs[site.first..]);
        if let Some(named) = site.call.arguments.iter().find(|it| matches!(it.passing, Passing::Named(_))) {
            let error = arity_error("a thunk's parameters have no names".into()).at(named.span);
            return self.fail(site.evident, error.help("write a function instead: `(a, b) -> …`"));
        }
        if inputs.is_empty() && count > 0 {
            let message = format!("this thunk needs {}, but gets none", counted(count, "argument"));
            return self.fail(site.evident, arity_error(message).at(self.tree[site.node].site));
        }
        if may_fork || thunk.rest || inputs.len() < count || site.call.has_spread() {
            return Inferred::ANY;
        }
        let kinds = inputs[..count].iter().map(|inferred| inferred.kinds()).collect();
        let result = self.try_call(Tried::Thunk(node), kinds, "the thunk", self.tree[site.node].site);
        self.go_on(result, "the thunk", count, site)
    }

    /// Applies a stage's result to the arguments that are left after it has taken its own.
    fn go_on(&mut self, result: Inferred, giver: &str, taken: usize, site: CallSite) -> Inferred {
        let first = site.first + taken;
        if first >= site.inputs.len() {
            return result.evident_if(site.evident);
        }
        // A function without parameters takes nothing, and might give itself.
        if (taken == 0 || first > MAX_STAGED) && result.kinds().meets(Kinds::FN) {
            return Inferred::ANY;
        }
        self.apply(&result, Some(giver), CallSite { first, ..site })
    }

    /// A call of a function that has been given `supplied` arguments before.
    fn known_call(&mut self, callee: &Callee, supplied: usize, site: CallSite) -> Inferred {
        let tree = self.tree;
        let Some(signature) = tree.signature(callee) else { return Inferred::ANY };
        let name = tree.name_of(callee).map_or("this function".into(), |name| format!("`{name}`"));
        let given = match self.match_arguments(callee, signature, supplied, &name, site) {
            Ok(given) => given,
            Err(error) => return self.fail(site.evident, error),
        };
        if !given.iter().all(|given| self.check_argument(callee, &name, given, site)) || site.call.has_spread() {
            return Inferred::ANY;
        }
        if supplied + given.len() < signature.required as usize {
            return Inferred::with(Kinds::FN, Detail::Function(callee.clone(), supplied + given.len()))
                .evident_if(site.evident);
        }
        let data = given.iter().filter(|given| signature.params[given.param].kind == ParamKind::Data);
        let mut data: Vec<Inferred> = data.map(|given| given.inferred.clone()).collect();
        data.extend(signature.params[..supplied].iter().filter(|it| it.kind == ParamKind::Data).map(|_| Inferred::ANY));
        let result = match callee {
            _ if data.iter().any(|inferred| inferred.kinds() == Kinds::FN) => Inferred::ANY,
            Callee::Builtin(builtin) => self.builtin_result(*builtin, &given),
            Callee::Function(function) => self.function_result(*function, &given, &name, site),
            Callee::Set(_) | Callee::Operator(..) => Inferred::ANY,
        };
        self.go_on(forked(result, &data), &name, given.len(), site)
    }

    fn function_result(&mut self, id: FnId, given: &[Given], name: &str, site: CallSite) -> Inferred {
        let function = &self.tree[id];
        let mut kinds = vec![Kinds::ANY; function.params.len()];
        for given in given.iter().filter(|given| function.params[given.param].annotation.is_none()) {
            kinds[given.param] = given.inferred.kinds();
        }
        let tried = self.try_call(Tried::Function(id), kinds, name, self.tree[site.node].site);
        match (&function.result, function.body_node().map(|body| &self.tree[body].kind)) {
            (Some(result), _) => Inferred::of_type(&result.ty),
            (_, Some(NodeKind::Operation(Operation::Object(id), _))) => Inferred::of_type(&Type::Named(*id)),
            _ => tried,
        }
    }

    /// The arguments that this stage takes, as far as their parameters are known.
    fn match_arguments<'s>(
        &self,
        callee: &Callee,
        signature: &Signature,
        supplied: usize,
        name: &str,
        site: CallSite<'s>,
    ) -> Result<Vec<Given<'s>>, Fault> {
        let (call, arguments) = (site.call, &site.call.arguments[site.first..]);
        let is_counted = |argument: &&CallArgument| !matches!(argument.passing, Passing::Spread | Passing::Named(_));
        let positional = arguments.iter().take_while(is_counted).count();
        let names: Vec<&Text> = arguments.iter().filter_map(CallArgument::name).collect();
        let (exact, place) = (signature.exact || !names.is_empty(), self.tree[site.node].site);
        let wrong_count = |span| Err(self.wrong_count(callee, signature, name, site).at(span));
        let taken = match Arity::of(signature).after(supplied as u32).bind(positional, exact) {
            Binding::TooMany { most } => return wrong_count(arguments[most].span),
            Binding::Over { taken } => taken,
            _ if call.has_spread() => positional,
            Binding::TooFew if names.is_empty() => return wrong_count(place),
            _ => arguments.len(),
        };
        let misfit = if call.has_spread() {
            // Only the run can tell which parameters the spread fills.
            names.iter().position(|key| signature.position_of(key).is_none()).map(Misfit::Unknown)
        } else if names.is_empty() {
            None
        } else {
            signature.bind_named(supplied + positional, &names).err()
        };
        let span_of_name = |index: usize| arguments[arguments.len() - names.len() + index].span;
        match misfit {
            Some(Misfit::Unknown(at)) => return Err(unknown_name(signature, name, names[at]).at(span_of_name(at))),
            Some(Misfit::Repeated(at)) => return Err(given_twice(names[at], call).at(span_of_name(at))),
            Some(Misfit::Missing(position)) => return Err(left_out(signature, name, position).at(place)),
            Some(Misfit::TooMany) => return wrong_count(place),
            None => {}
        }
        let given = |(index, (argument, inferred)): (usize, (&'s CallArgument, &'s Inferred))| {
            let address = match &argument.passing {
                Passing::Named(key) => Address::Name(key),
                _ => Address::Position(supplied + index),
            };
            Some(Given { param: address.index_in(signature)?, argument, inferred })
        };
        Ok(arguments[..taken].iter().zip(&site.inputs[site.first..]).enumerate().filter_map(given).collect())
    }

    fn wrong_count(&self, callee: &Callee, signature: &Signature, name: &str, site: CallSite) -> Fault {
        let (count, required) = (site.inputs.len() - site.first, signature.required as usize);
        let takes = match signature.most() {
            Some(most) if most == required => counted(required, "argument"),
            Some(most) if count > most => format!("at most {}", counted(most, "argument")),
            _ => format!("at least {}", counted(required, "argument")),
        };
        let gets = if count == 0 { "none".into() } else { count.to_string() };
        let error = arity_error(format!("{name} takes {takes}, but gets {gets}"));
        let error = match callee {
            Callee::Builtin(builtin) => error.note(format!("it is `{}`", builtin.heading())),
            Callee::Function(function) => error.related(self.tree[*function].site, "declared here"),
            _ => error,
        };
        if let (Callee::Builtin(builtin), true) = (callee, count > required)
            && let Some(help) = cure_for_count(*builtin, site.inputs)
        {
            return error.help(help);
        }
        if count > required && site.call.arguments[0].passing == Passing::Subject {
            return error.help("the subject is the first argument, so leave that one out");
        }
        if count > 0 && count < required { self.suggest_missing_argument(error, site) } else { error }
    }

    /// Says whether the argument may do, and reports it if not.
    fn check_argument(&mut self, callee: &Callee, name: &str, given: &Given, site: CallSite) -> bool {
        let function = match callee {
            Callee::Builtin(builtin) => return self.check_builtin_argument(*builtin, given, site),
            Callee::Function(function) => &self.tree[*function],
            Callee::Set(_) | Callee::Operator(..) => return true,
        };
        let (param, inferred) = (&function.signature.params[given.param], given.inferred);
        let Some(annotation) = &function.params[given.param].annotation else { return true };
        let excused = Kinds::FN.when(param.kind == ParamKind::Data)
            | Kinds::NONE.when(function.signature.is_optional(given.param));
        if inferred.kinds().meets(excused) || inferred.may_have(&annotation.ty, &self.tree.types) {
            return true;
        }
        let which = param.name.as_ref().map_or("this argument".into(), |name| format!("`{name}`"));
        let (wanted, found) = (annotation.ty.written(&self.tree.types), self.mismatch(inferred, &annotation.ty));
        let error =
            Diagnostic::error(ErrorKind::Type, format!("{name} needs `{wanted}` for {which}, but gets {found}"));
        let error = with_conversion(error.at(given.argument.span), inferred, &annotation.ty);
        let error = if param.kind == ParamKind::Function { self.suggest_function(error, given, site) } else { error };
        self.fail(site.evident && inferred.evident, error.related(annotation.span, "declared here"));
        false
    }

    /// A call of a name with `self` versions. It is looked into when only one version can be meant.
    fn dispatch(&mut self, id: SetId, site: CallSite) -> Inferred {
        let (tree, set) = (self.tree, &self.tree[id]);
        let (place, arguments) = (tree[site.node].site, &site.call.arguments[site.first..]);
        if site.call.has_spread() {
            return Inferred::ANY;
        }
        let is_self = |argument: &CallArgument| !matches!(&argument.passing, Passing::Named(name) if &**name != "self");
        let Some(subject) = arguments.iter().position(is_self).map(|index| &site.inputs[site.first + index]) else {
            let message = format!("every version of `{}` needs a `self`, and this call gives none", set.name);
            return match &set.fallback {
                Some(fallback) => self.known_call(fallback, 0, site),
                None => self.fail(site.evident, arity_error(message).at(place)),
            };
        };
        let positional = &site.inputs[site.first..site.call.positional().max(site.first)];
        let packed = Inferred::of_items(positional.to_vec());
        let accepts = |inferred: &Inferred, version: &FnId| inferred.may_have(self_type(&tree[*version]), &tree.types);
        if subject.kinds().meets(Kinds::FN) || set.packing.iter().any(|version| accepts(&packed, version)) {
            return Inferred::ANY;
        }
        // It only matters whether no version accepts the subject, or one, or several.
        let accepting: Vec<FnId> = match subject.named() {
            Some(id) => {
                let related = set.by_type.related(&Type::Named(id), &tree.types).map(|index| set.versions[index]);
                related.filter(|version| accepts(subject, version)).take(2).collect()
            }
            None => set.versions.iter().copied().filter(|version| accepts(subject, version)).take(2).collect(),
        };
        let site = CallSite { evident: site.evident && subject.evident, ..site };
        match (&accepting[..], &set.fallback) {
            ([only], None) => self.known_call(&Callee::Function(*only), 0, site),
            ([], Some(fallback)) => self.known_call(fallback, 0, site),
            ([], None) => {
                let wanted =
                    set.versions.iter().take(8).map(|it| format!("`{}`", self_type(&tree[*it]).written(&tree.types)));
                let message = format!("no version of `{}` accepts {}", set.name, self.describe(subject));
                let error = Diagnostic::error(ErrorKind::Type, message).at(arguments[0].span);
                let note = format!("there are versions for {}", wanted.collect::<Vec<_>>().join(", "));
                let packs = set.packing.first().map(|it| self_type(&tree[*it]));
                let error = match packs {
                    Some(ty) if positional.len() > 1 => {
                        error.label(format!("packed, the arguments are {}", self.mismatch(&packed, ty)))
                    }
                    _ => error,
                };
                self.fail(site.evident && packed.evident, error.note(note))
            }
            _ => Inferred::ANY,
        }
    }
}

fn unknown_name(signature: &Signature, callee: &str, name: &str) -> Fault {
    let known = || signature.params.iter().filter_map(|param| param.name.as_deref());
    let error = arity_error(format!("{callee} has no parameter named `{name}`"));
    let list: Vec<String> = known().take(12).map(|name| format!("`{name}`")).collect();
    let error = if list.is_empty() { error } else { error.note(format!("it has {}", list.join(", "))) };
    if name == "axis" {
        return error.help("a builtin works down the first axis, as `sum(m)` does; for each row, write `map(m, sum)`");
    }
    error.did_you_mean(name, known())
}

fn left_out(signature: &Signature, callee: &str, position: usize) -> Fault {
    let what = match &signature.params[position].name {
        Some(name) => format!("`{name}`"),
        None => format!("{} argument", an_ordinal(position)),
    };
    arity_error(format!("this call of {callee} leaves out {what}"))
        .note("a call with a named argument must give every required one")
}

fn given_twice(name: &str, call: &Call) -> Fault {
    let error = arity_error(format!("`{name}` is given twice"));
    if call.arguments[0].passing == Passing::Subject { error.note("the subject is the first argument") } else { error }
}

pub(super) fn arity_error(message: String) -> Fault {
    Diagnostic::error(ErrorKind::Arity, message)
}
