//! What a top-level name means when several declarations share it: a set of versions, or a clash.

use super::modules::{Item, Meaning, Member, ModuleId};
use super::{Callee, Checker, Definition, FnId, Function, Set, SetId};
use crate::code::{Builtin, Text, Type};
use crate::diagnostic::{Diagnostic, ErrorKind};

impl Checker {
    pub(super) fn settle_names(&mut self, module: ModuleId) {
        let mut names: Vec<_> = self.modules[module.0].items.clone().into_iter().collect();
        names.sort_by_key(|(name, members)| (members[0].span, name.clone()));
        for (name, mut members) in names {
            members.sort_by_key(|member| member.span);
            let meaning = self.meaning(&name, &members, self.modules[module.0].is_entry);
            self.modules[module.0].meanings.insert(name, meaning);
        }
    }

    /// `in_entry` lets new versions join the set that an earlier entry has made.
    pub(super) fn meaning(&mut self, name: &Text, members: &[Member], in_entry: bool) -> Meaning {
        let as_function =
            |member: &Member| if let Item::Function(function) = member.item { Some(function) } else { None };
        if let Some(mut functions) = members.iter().map(as_function).collect::<Option<Vec<_>>>() {
            self.report_clash(name, members, &functions);
            if in_entry {
                self.keep_earlier_versions(name, &mut functions);
            }
            return Meaning::Callee(self.join(name, functions));
        }
        if members.iter().any(|member| member.item == Item::Missing) {
            return Meaning::Broken;
        }
        for again in &members[1..] {
            let error = Diagnostic::error(ErrorKind::Name, format!("`{name}` is declared twice")).at(again.span);
            let error = error.related(members[0].span, "first declared here");
            self.report(error.note("a block may shadow a name, but the top level of a file may not"));
        }
        match members[0].item {
            Item::Global(variable) => Meaning::Variable(variable),
            Item::Function(function) => Meaning::Callee(Callee::Function(function)),
            Item::Type(id) => Meaning::Type(id),
            Item::Module(module) => Meaning::Module(module),
            Item::Missing => Meaning::Broken,
        }
    }

    fn keep_earlier_versions(&self, name: &Text, functions: &mut Vec<FnId>) {
        let Some(Meaning::Callee(earlier)) = self.earlier.get(name) else { return };
        let kept = self.tree.versions(earlier).filter_map(|(version, _)| match version {
            Callee::Function(old) => functions.iter().all(|new| self.clash(old, *new).is_none()).then_some(old),
            _ => None,
        });
        let kept: Vec<FnId> = kept.collect();
        functions.extend(kept);
    }

    pub(super) fn join(&mut self, name: &Text, mut functions: Vec<FnId>) -> Callee {
        functions.sort();
        functions.dedup();
        let (versions, plain): (Vec<FnId>, Vec<FnId>) = functions.iter().partition(|it| self.tree[**it].has_self);
        if versions.is_empty() {
            return Callee::Function(plain[0]);
        }
        let key = (name.clone(), functions);
        if let Some(known) = self.set_ids.get(&key) {
            return Callee::Set(*known);
        }
        let extends = versions.iter().any(|version| matches!(self_type(&self.tree[*version]), Type::Named(_)));
        let builtin = Builtin::from_name(name).filter(|_| extends).map(Callee::Builtin);
        let fallback = plain.first().map(|function| Callee::Function(*function)).or(builtin);
        let def = self.tree.add_def(Definition::Set(SetId(self.tree.sets.len() as u32)));
        let set = self.tree.add_set(Set { name: name.clone(), versions, fallback, def });
        self.set_ids.insert(key, set);
        Callee::Set(set)
    }

    fn report_clash(&mut self, name: &Text, members: &[Member], functions: &[FnId]) {
        for (index, later) in functions.iter().enumerate() {
            let clashing = |first: &FnId| Some((*first, self.clash(*first, *later)?));
            if let Some((first, reason)) = functions[..index].iter().find_map(clashing) {
                let error = Diagnostic::error(ErrorKind::Name, format!("two functions named `{name}` clash"));
                let error = error.at(members[index].span).related(self.tree[first].site, "the other one");
                self.report(error.note(reason));
            }
        }
    }

    /// Why two functions cannot share a name.
    fn clash(&self, first: FnId, second: FnId) -> Option<String> {
        let (first, second, types) = (&self.tree[first], &self.tree[second], &self.tree.types);
        if !first.has_self || !second.has_self {
            let reason = "functions share a name only if their first parameter is `self`, with different types";
            return (first.has_self == second.has_self).then(|| reason.into());
        }
        let same = |a: &Type, b: &Type| a.is_subtype_of(b, types) && b.is_subtype_of(a, types);
        let packs =
            |one: &Type, array: &Type| matches!(array, Type::Array(element, None | Some(1)) if same(one, element));
        let (a, b) = (self_type(first), self_type(second));
        let both = || format!("`{}` and `{}`", a.written(types), b.written(types));
        if same(a, b) {
            return Some(format!("their `self` types, {}, do not differ", both()));
        } else if packs(a, b) || packs(b, a) {
            return Some(format!("a call cannot tell {} apart, since arguments are packed into an array", both()));
        }
        let (narrow, wide) = match (a.is_subtype_of(b, types), b.is_subtype_of(a, types)) {
            (true, _) => (first, second),
            (_, true) => (second, first),
            _ => return None,
        };
        let others = |function: &Function| {
            let (signature, declared) = (&function.signature, function.params.iter().map(|it| it.annotation.as_ref()));
            let params = signature.params.iter().zip(declared).skip(1);
            let params = params.map(|(param, declared)| (param.name.clone(), declared.map(|it| it.ty.clone())));
            (params.collect::<Vec<_>>(), signature.required, signature.rest)
        };
        let results = narrow.result.as_ref().zip(wide.result.as_ref());
        if others(narrow) != others(wide) {
            Some(format!("one of {} is a subtype of the other, so the other parameters must match exactly", both()))
        } else if results.is_some_and(|(narrow, wide)| !narrow.ty.is_subtype_of(&wide.ty, types)) {
            Some(format!("of {}, the narrower must have the same result type or a subtype of it", both()))
        } else {
            None
        }
    }
}

pub(super) fn self_type(function: &Function) -> &Type {
    function.signature.params[0].ty.as_deref().unwrap_or(&Type::Any)
}
