//! Accidents of tacit code: a function where an answer was meant, or the other way round. Each message has its cure.

use rustc_hash::FxHashMap;

use super::TypeChecker;
use super::builtin::cure_for_count;
use super::call::{CallSite, Given, arity_error};
use super::inferred::{Inferred, Wanted};
use crate::check::{
    Address, Call, CallForm, Callee, FnId, NodeId, NodeKind, Operation, Passing, Pattern, Resolved, SealedThunk,
};
use crate::code::spelling::continues_word;
use crate::code::{BuiltinForm, BuiltinType, Constant, Entry, Kinds, ParamKind, Signature, SplicePart};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted, hints};
use crate::source::Span;

/// What a function that needs two arguments is passed as one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ElementForm {
    Single,
    Pairs,
    /// Pairs that `zip` has made.
    Zipped,
    Unknown,
}

impl TypeChecker<'_> {
    /// Refuses a thunk or function that needs more than the `passed` arguments, since it would quietly give a function.
    pub(super) fn refuse_greedy(
        &mut self,
        call: NodeId,
        id: NodeId,
        passed: usize,
        passer: &str,
        elements: ElementForm,
    ) -> bool {
        let (tree, is_in_thunk) = (self.tree, self.tree[call].open);
        let id = tree.without_nesting(id);
        let definition = tree.definition(id);
        let error = |what: &str, needs: u32| {
            let message =
                format!("this {what} needs {}, but {passer} only {passed}", counted(needs as usize, "argument"));
            arity_error(message).at(tree[id].span)
        };
        let error = match &tree[definition].kind {
            NodeKind::Seal(thunk) if thunk.count as usize > passed && (definition == id || thunk.several) => {
                let (error, span) = (error("thunk", thunk.count), tree[definition].span);
                let error = if definition == id { error } else { error.related(span, "it is written here") };
                let error = error.note(if thunk.several {
                    "each `$` is another parameter"
                } else {
                    "placeholders are numbered from `$0`"
                });
                let may_mean_outer = is_in_thunk && !thunk.several && definition == id;
                let error = if may_mean_outer { error.note(hints::OUTER_PLACEHOLDER) } else { error };
                match self.cure_for_greedy(thunk, span, elements) {
                    Some(help) if passed == 1 => error.help(help),
                    _ if thunk.several => error.help("number them, to use one again: `$0`, `$1`"),
                    _ => error,
                }
            }
            NodeKind::Lambda(function) if definition == id && tree[*function].signature.required as usize > passed => {
                let function = &tree[*function];
                let params = function.params[0].span.to(function.params[function.params.len() - 1].span);
                let error = error("function", function.signature.required);
                match self.quote(params) {
                    Some(params) if passed == 1 => {
                        error.help(format!("to take one array apart, write `([{params}]) ->`"))
                    }
                    _ => error,
                }
            }
            _ => return false,
        };
        self.fail(true, error);
        true
    }

    /// How to make a function of one argument of the thunk at `span`.
    fn cure_for_greedy(&self, thunk: &SealedThunk, span: Span, elements: ElementForm) -> Option<String> {
        let body = self.respelled(thunk, span, |index| ["a", "b"].get(index as usize).copied());
        let has_name = |name| self.sources.text_of(span).split(|it| !continues_word(it)).any(|word| word == name);
        let body = if has_name("a") || has_name("b") { None } else { body };
        let apart = format!("`([a, b]) -> {}`", body.as_deref().unwrap_or("…"));
        let twice = if thunk.several { self.respelled(thunk, span, |_| Some("$0")) } else { None };
        Some(match elements {
            ElementForm::Zipped => format!("each element is one pair: take it apart with {apart}, or use `zip_with`"),
            ElementForm::Pairs => format!("each element is one pair: take it apart with {apart}"),
            ElementForm::Unknown if thunk.count == 2 => match twice {
                Some(twice) => format!("write `{twice}` to use the element twice, or {apart} if it is a pair"),
                None => format!("if each element is a pair, take it apart with {apart}"),
            },
            ElementForm::Single | ElementForm::Unknown => format!("write `{}`", twice?),
        })
    }

    /// The thunk's text, with what `name` gives for the number of each placeholder.
    fn respelled(&self, thunk: &SealedThunk, span: Span, name: impl Fn(u32) -> Option<&'static str>) -> Option<String> {
        let mut text = self.quote(span)?.to_owned();
        for &(placeholder, index) in thunk.written.iter().rev() {
            let number = self.sources.text_of(placeholder).strip_prefix('$')?;
            if number.contains('.') {
                return None;
            }
            let bytes = (placeholder.start - span.start) as usize..(placeholder.end - span.start) as usize;
            text.replace_range(bytes, name(index)?);
        }
        Some(text)
    }

    /// The cure for an array or a record of functions, where one function is wanted.
    pub(super) fn one_function_of(&self, id: NodeId) -> Option<String> {
        let tree = self.tree;
        let node = &tree[tree.definition(id)];
        let NodeKind::Operation(Operation::Array(_) | Operation::Record(_), items) = &node.kind else { return None };
        let mut called = items.iter().rev().map(|item| &tree[*item]).filter(|item| item.callable).peekable();
        called.peek()?;
        let mut text = self.quote(node.span).unwrap_or_default().to_owned();
        let are_names = !text.is_empty()
            && called.all(|item| {
                let is_pun = text[..(item.span.start - node.span.start) as usize].trim_end().ends_with(['{', ','])
                    && text.starts_with('{');
                let call = if is_pun { format!(": {}($0)", self.sources.text_of(item.span)) } else { "($0)".into() };
                text.insert_str((item.span.end - node.span.start) as usize, &call);
                matches!(item.kind, NodeKind::Callee(_) | NodeKind::Variable(_))
            });
        let example = if are_names { &text } else { "[last($0), first($0)]" };
        Some(format!("to make one function of these, call each on the argument: `{example}`"))
    }

    /// `identity == digits >> f` gives the comparison's bool to `f`, where `digits >> f` was meant to be compared.
    pub(super) fn warn_of_composed_comparison(&mut self, id: NodeId, [first, then]: [NodeId; 2], then_type: &Inferred) {
        let tree = self.tree;
        let NodeKind::Operation(Operation::Binary(op, _), sides) = &tree[tree.unsealed(first)].kind else { return };
        let (whole, operator) = (tree[first].span, tree[id].site);
        let (near, between) = if whole.end <= operator.start {
            (&tree[sides[1]], Span { start: whole.end, end: operator.start })
        } else {
            (&tree[sides[0]], Span { start: operator.end, end: whole.start })
        };
        let is_bracketed = self.sources.text_of(between).contains(['(', ')']);
        let wants_bool = |wanted: &Wanted| wanted.kinds.meets(Kinds::BOOL);
        let is_builtin = matches!(tree.callee(then), Some(Callee::Builtin(_)));
        let takes_bool = is_builtin && self.wanted_by(then_type).first().is_some_and(wants_bool);
        if !op.is_comparison() || !near.callable || is_bracketed || takes_bool {
            return;
        }
        let symbol = self.sources.text_of(operator);
        let message = format!("`{}` binds tighter than `{symbol}`, so this composition passes on a bool", op.symbol());
        let warning = Diagnostic::warning(ErrorKind::Type, message).at(operator).related(whole, "this is called first");
        self.warn(
            warning.help(hints::COMPARISON_CAME_FIRST).note("if a bool is meant, put the comparison in parentheses"),
        );
    }

    /// Adds the cure for data in a function parameter.
    pub(super) fn suggest_function(&self, error: Fault, given: &Given, site: CallSite) -> Fault {
        let tree = self.tree;
        let node = &tree[given.argument.value];
        if given.argument.passing == Passing::Subject && site.call.form == CallForm::Stage {
            let callee = self.quote(tree[site.call.callee].span).unwrap_or("f");
            let others: String =
                site.call.arguments[1..].iter().map(|it| format!("{}, ", self.quote(it.span).unwrap_or("…"))).collect();
            return error.help(format!("`|>` puts its subject first; to put it last, write `{callee}({others}$)`"));
        }
        match &node.kind {
            _ if given.param > 0 && tree[site.call.arguments[0].value].callable => {
                error.help("the data goes first, and the function after it")
            }
            _ if matches!(tree.callee(site.call.callee), Some(Callee::Builtin(it)) if it.form() == BuiltinForm::Catch) => {
                error.help("pass the call as a function, `try(() -> …)`, or its parts: `try(f, x)`")
            }
            _ if given.inferred.ty.is(Kinds::ARRAY) && given.inferred.ty.element().kinds() == Kinds::BOOL => {
                error.help("`keep(xs, mask)` selects by a mask, and `count(mask)` counts one")
            }
            _ if let Some(help) = self.one_function_of(given.argument.value) => error.help(help),
            NodeKind::Constant(Constant::Int(_) | Constant::Float(_) | Constant::Str(_))
                if let (Some(Callee::Builtin(builtin)), Some(value)) =
                    (tree.callee(site.call.callee), self.quote(node.span))
                    && matches!(&builtin.declaration().params[given.param].ty, BuiltinType::Fn(_, result) if **result == BuiltinType::Bool) =>
            {
                error.help(format!("to test for this value, write `$ == {value}`; a field is read as in `$.name`"))
            }
            NodeKind::Constant(Constant::Str(name)) if self.quote(node.span).is_some() => {
                let is_word = !name.is_empty() && name.chars().all(continues_word);
                let access = if is_word { format!(".{name}") } else { format!("[{name:?}]") };
                error.help(format!("to read a field, write `${access}`"))
            }
            _ => error.help("a thunk needs a placeholder, as in `$ + 1`"),
        }
    }

    /// Adds the cure for a builtin or constructor that lacks an argument.
    pub(super) fn suggest_missing_argument(&self, error: Fault, site: CallSite) -> Fault {
        let tree = self.tree;
        let (node, callee) = (&tree[site.node], self.quote(tree[site.call.callee].span).unwrap_or("f"));
        let whole_stage = self.body.stage.map(|stage| tree.unsealed(stage));
        let call = self.quote(node.span).map_or(format!("{callee}(…)"), str::to_owned);
        let has_subject = site.call.arguments[0].passing == Passing::Subject;
        match whole_stage {
            Some(stage) if !has_subject && stage == site.node => error
                .note("a stage with a `$` of its own gets the subject there, not as its first argument")
                .help(format!("write `$0` wherever the subject is meant: `{callee}($0, …)`")),
            Some(_) if !has_subject => error
                .note("`|>` binds loosest, so this call is only a part of the stage, and does not get the subject")
                .help(format!("write `(xs |> {call}) …` in parentheses, or a tick: `xs '{call} …`")),
            _ if let Some(Callee::Builtin(builtin)) = tree.callee(site.call.callee)
                && let Some(help) = cure_for_count(builtin, site.inputs) =>
            {
                error.help(help)
            }
            _ => error.help(format!("it is never applied in part; mark what is to come with `$`: `{callee}($, …)`")),
        }
    }

    /// `let ops = {inc: $ + 1}` is one thunk that makes a record, so `ops.inc` is no field of a record of thunks.
    pub(super) fn warn_of_table(&mut self, id: NodeId, container: NodeId) {
        let tree = self.tree;
        let (NodeKind::Variable(variable), NodeKind::Seal(thunk)) =
            (&tree[container].kind, &tree[tree.definition(container)].kind)
        else {
            return;
        };
        let (what, example) = match tree[thunk.body].kind {
            NodeKind::Operation(Operation::Record(_), _) => ("a record", "`{inc: x -> x + 1}` for `{inc: $ + 1}`"),
            NodeKind::Operation(Operation::Array(_), _) => ("an array", "`[x -> x + 1]` for `[$ + 1]`"),
            _ => return,
        };
        let message = format!("`{}` is one thunk that makes {what}, not {what} of thunks", tree[*variable].name);
        let warning =
            Diagnostic::warning(ErrorKind::Placeholder, message).at(tree[id].span).label("so this is a function too");
        let warning = warning.related(tree[thunk.body].span, "the thunk reaches over all of this");
        self.warn(warning.help(format!("write each function with `->`: {example}")));
    }

    /// Warns of arguments that go where they were probably not meant to.
    pub(super) fn warn_of_arguments(&mut self, id: NodeId, call: &Call) {
        let tree = self.tree;
        let (Some(callee), None) = (tree.callee(call.callee), &self.body.trial) else { return };
        for (argument, address) in call.addresses(0) {
            let (node, Some(address)) = (&tree[argument.value], address) else { continue };
            match &node.kind {
                _ if argument.passing == Passing::Subject => {}
                NodeKind::Variable(variable) if argument.passing == Passing::Positional => {
                    self.warn_of_pun(&callee, address, &tree[*variable].name, argument.span);
                }
                NodeKind::Placeholder(_) => {}
                _ if node.open => self.warn_of_stored(id, &callee, address, argument.span),
                _ => {}
            }
        }
    }

    fn warn_of_pun(&mut self, callee: &Callee, address: Address, name: &str, span: Span) {
        let slots = |signature: &Signature| address.index_in(signature).zip(Address::Name(name).index_in(signature));
        let mut versions =
            self.tree.distinct_versions(callee).filter_map(|(_, signature)| Some((signature, slots(signature)?)));
        let Some((signature, (given, named))) = versions.next() else { return };
        if given != named
            && signature.is_optional(given)
            && signature.is_optional(named)
            && versions.all(|(_, (given, named))| given != named)
        {
            let goes_to = signature.params[given].name.clone().unwrap_or_default();
            let message = format!("`{name}` goes to the parameter `{goes_to}`, although another is named `{name}`");
            let help = format!("write `{name} = {name}`, or `{goes_to} = {name}` if that is meant");
            self.warn(Diagnostic::warning(ErrorKind::Arity, message).at(span).help(help));
        }
    }

    fn warn_of_stored(&mut self, call: NodeId, callee: &Callee, address: Address, span: Span) {
        let tree = self.tree;
        let mut stored = None;
        for (version, signature) in tree.versions(callee) {
            let (Callee::Function(function), Some(index)) = (version, address.index_in(signature)) else { continue };
            let only_stored = self.only_stored.entry(function).or_insert_with(|| tree.only_stored(function));
            if signature.params[index].kind != ParamKind::Plain || !only_stored[index] {
                return;
            }
            stored =
                Some((tree[function].params[index].span, signature.params[index].name.clone().unwrap_or_default()));
        }
        let Some((param, name)) = stored else { return };
        let warning =
            Diagnostic::warning(ErrorKind::Placeholder, "this thunk is not passed: the whole call becomes a thunk");
        let warning = warning.at(span).related(tree[call].span, "this is a function");
        self.warn(match self.sources.is_users(param) {
            true => warning.related(param, "this parameter is only stored or returned").help(format!(
                "declare `{name}: fn` to pass the thunk, or the type of the data to lift without this warning"
            )),
            false => warning.help("to pass a function, write it with `->`"),
        });
    }
}

impl Resolved {
    /// The thunk that a node builds from the parameters of the thunk around it, or else the node.
    fn without_nesting(&self, id: NodeId) -> NodeId {
        match &self[id].kind {
            NodeKind::Call(call @ Call { form: CallForm::Nesting, .. })
                if let NodeKind::Lambda(builder) = self[call.callee].kind =>
            {
                self[builder].body_node().unwrap_or(id)
            }
            _ => id,
        }
    }

    /// The body of a thunk, or else the node.
    pub(in crate::check) fn unsealed(&self, id: NodeId) -> NodeId {
        if let NodeKind::Seal(thunk) = &self[id].kind { thunk.body } else { id }
    }

    /// For each parameter, whether the body uses it only as its result or as a part of that.
    fn only_stored(&self, id: FnId) -> Vec<bool> {
        let function = &self[id];
        // For each variable, its uses, and those of them that are in a result.
        let mut uses = FxHashMap::<_, (u32, u32)>::default();
        let mut results: Vec<NodeId> = function.body_node().into_iter().collect();
        self.walk(function.parts(), |id| match self[id].kind {
            NodeKind::Variable(variable) => uses.entry(variable).or_default().0 += 1,
            NodeKind::Return(value) => results.push(value),
            _ => {}
        });
        while let Some(id) = results.pop() {
            match &self[id].kind {
                NodeKind::Variable(variable) => uses.entry(*variable).or_default().1 += 1,
                NodeKind::Block(_, value) => results.push(*value),
                NodeKind::If([_, then, otherwise]) => results.extend([then, otherwise]),
                NodeKind::Lambda(inner) => results.extend(self[*inner].body_node()),
                NodeKind::Operation(Operation::Array(elements), items) => {
                    results.extend(
                        items.iter().zip(elements).filter(|(_, it)| **it == SplicePart::One).map(|(item, _)| item),
                    );
                }
                NodeKind::Operation(Operation::Record(entries), items) => {
                    let stores = entries.iter().flat_map(|entry| match entry {
                        Entry::Key(_) => &[true][..],
                        Entry::Computed => &[false, true],
                        Entry::Spread => &[false],
                    });
                    results.extend(items.iter().zip(stores).filter(|(_, stores)| **stores).map(|(item, _)| item));
                }
                NodeKind::Operation(Operation::Object(_), items) => results.extend(items),
                NodeKind::Call(call)
                    if let Some(Callee::Function(made)) = self.callee(call.callee)
                        && self[made].signature.exact =>
                {
                    let kind =
                        |at: Address| Some(self[made].signature.params[at.index_in(&self[made].signature)?].kind);
                    let plain = call.addresses(0).filter(|(_, at)| at.and_then(kind) == Some(ParamKind::Plain));
                    results.extend(plain.map(|(argument, _)| argument.value));
                }
                _ => {}
            }
        }
        let is_stored = |pattern: &Pattern| matches!(pattern, Pattern::Bind(it) if uses.get(it).is_some_and(|(all, stored)| all == stored));
        function.params.iter().map(|param| is_stored(&param.pattern)).collect()
    }
}
