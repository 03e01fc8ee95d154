//! What builtins take and give, from the types in their table.

use super::TypeChecker;
use super::accident::ElementForm;
use super::call::{CallSite, Given};
use super::inferred::{Detail, Inferred};
use crate::check::tree::{Callee, NodeId, NodeKind};
use crate::code::{Builtin, BuiltinType, Kinds, ParamKind, Substitution, TypeSet};
use crate::diagnostic::{Diagnostic, ErrorKind};

impl TypeChecker<'_> {
    /// Says whether the argument may do, and reports it if not.
    pub(super) fn check_builtin_argument(&mut self, builtin: Builtin, given: &Given, site: CallSite) -> bool {
        let (param, name) = (&builtin.declaration().params[given.param], builtin.shown_name());
        if builtin == Builtin::Type {
            self.tested(given.argument.value);
        }
        let is_string = |side: &Inferred| side.kinds() == Kinds::STR;
        if builtin.mask_op().is_some()
            && given.param == 1
            && site.inputs.iter().all(is_string)
            && self.body.trial.is_none()
        {
            let warning =
                Diagnostic::warning(ErrorKind::Type, format!("`{name}` takes a string whole, and gives one bool"));
            self.warn(warning.at(self.tree[site.call.callee].span).help("`chars(s)` gives the characters, for a mask"));
        }
        let takes = Kinds::of_builtin_type(&param.ty);
        if given.inferred.kinds().misses(takes | Kinds::FN | Kinds::NONE.when(param.optional)) {
            let (wanted, found) = (takes.described(), self.describe(given.inferred));
            let message = format!("`{name}` needs {wanted} for `{}`, but gets {found}", param.name);
            let error = Diagnostic::error(ErrorKind::Type, message).at(given.argument.span);
            let error = if builtin.is_hidden() { error } else { error.note(format!("it is `{}`", builtin.heading())) };
            let wants_function = builtin.signature().params[given.param].kind == ParamKind::Function;
            let error = if wants_function { self.suggest_function(error, given, site) } else { error };
            let error = match cure(builtin, given.param, given.inferred.kinds()) {
                Some(help) => error.help(help),
                None => error,
            };
            self.fail(site.evident && given.inferred.evident, error);
            return false;
        }
        match &param.ty {
            BuiltinType::Fn(passed, _) => {
                let elements = self.elements_of(site.call.arguments[0].value, &site.inputs[0]);
                !self.refuse_greedy(
                    site.node,
                    given.argument.value,
                    passed.len(),
                    &format!("`{name}` passes"),
                    elements,
                )
            }
            _ => true,
        }
    }

    /// What the text tells of the elements of an array.
    pub(super) fn elements_of(&self, mut array: NodeId, inferred: &Inferred) -> ElementForm {
        use Builtin::*;
        /// How many stages that keep their elements are looked through.
        const MOST_STAGES: usize = 8;
        if let Some(Detail::Items(items)) = inferred.detail() {
            let is_pair = |item: &Inferred| matches!(item.detail(), Some(Detail::Items(parts)) if parts.len() == 2);
            if items.iter().all(|item| item.kinds().misses(Kinds::ARRAY)) {
                return ElementForm::Single;
            } else if items.iter().all(is_pair) {
                return ElementForm::Pairs;
            }
        }
        for _ in 0..MOST_STAGES {
            let NodeKind::Call(call) = &self.tree[self.tree.definition(array)].kind else { break };
            match (self.tree.callee(call.callee), call.arguments.first()) {
                (Some(Callee::Builtin(Zip)), _) => return ElementForm::Zipped,
                (Some(Callee::Builtin(Enumerate | Entries)), _) => return ElementForm::Pairs,
                (Some(Callee::Builtin(Range)), _) => return ElementForm::Single,
                (Some(Callee::Builtin(Filter | Take | Skip | Reverse | Sort | SortBy | Unique)), Some(first)) => {
                    array = first.value;
                }
                _ => break,
            }
        }
        ElementForm::Unknown
    }

    /// What the builtin gives if it does not fork. The type variables stay unknown: a reader can see what a
    /// declaration says of any call, so an error that follows from it needs no further explanation.
    pub(super) fn builtin_result(&self, builtin: Builtin, given: &[Given]) -> Inferred {
        let declaration = builtin.declaration();
        let declared = |given: &Given| &declaration.params[given.param].ty;
        let mut types = Substitution::UNKNOWN;
        if let Some(first) = given.iter().find(|given| given.param == 0) {
            types.same = first.inferred.ty.only(Kinds::of_builtin_type(declared(first)));
        }
        let mut deep = given.iter().filter(|given| matches!(declared(given), BuiltinType::Deep(_))).peekable();
        if deep.peek().is_some() && deep.all(|given| !given.inferred.ty.may_be(Kinds::ARRAY)) {
            types.deep = [TypeSet::of(Kinds::NUM); 2];
        }
        Inferred::new(types.resolve(&declaration.result))
    }
}

/// What to write where another language takes an argument of these kinds.
fn cure(builtin: Builtin, param: usize, found: Kinds) -> Option<&'static str> {
    Some(match (builtin, param, found) {
        (Builtin::Join, 1, Kinds::ARRAY) => "the array goes first, and the separator after it",
        (Builtin::Set, 0, Kinds::STR) => "`under(s, $[i], _ -> c)` changes a character",
        (Builtin::Range, _, Kinds::FLOAT) => "scale a range of ints, as in `range(10) / 10`",
        (Builtin::Chr, _, Kinds::ARRAY) => "`join(map(codes, chr))` makes a string of codes",
        (Builtin::Repeat, 1, Kinds::ARRAY) => "`flatten(zip_with(xs, counts, repeat))` repeats each element",
        (Builtin::Reshape, 1, Kinds::INT) => "`chunks(xs, width)` makes rows of one width, however many",
        _ => return None,
    })
}

/// The same for arguments that are too few or too many.
pub(super) fn cure_for_count(builtin: Builtin, given: &[Inferred]) -> Option<&'static str> {
    Some(match (builtin, given) {
        (Builtin::Max, [xs]) if !xs.ty.is(Kinds::NUM) => "`maximum(xs)` is the greatest element of an array",
        (Builtin::Min, [xs]) if !xs.ty.is(Kinds::NUM) => "`minimum(xs)` is the least element of an array",
        (Builtin::Scan, [_, f]) if f.ty.is(Kinds::FN) => "`accumulate(xs, f)` starts from the first element",
        (Builtin::Fold, [_, f]) if f.ty.is(Kinds::FN) => "`reduce(xs, f)` starts from the first element",
        (Builtin::Where, [_, _, _]) => {
            "`zip_with(mask, xs, (holds, x) -> if holds { x } else { 0 })` chooses by a mask"
        }
        (Builtin::Reshape, [_, _, _, ..]) => "the lengths go in one array: `reshape(xs, [2, 3])`",
        _ => return None,
    })
}
