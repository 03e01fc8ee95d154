//! The types of operations and calls, forks included.

use super::terms::{Term, TermId, is_number};
use super::{Types, side_params};
use crate::check::{Address, Call, CallForm, Callee, NodeId, Operation, Passing};
use crate::code::{BinaryOp, Builtin, BuiltinType, Entry, Kinds, LogicOp, Need, ParamKind, SplicePart, Text, UnaryOp};
use crate::syntax::Operator;

/// A record with more fields than this is shown as a `record`.
const MAX_FIELDS: usize = 32;

/// The variables of one use of a builtin's signature.
struct BuiltinUse {
    variables: [TermId; 3],
    /// The types of the arguments, in a call.
    arguments: Vec<Option<TermId>>,
    first: Option<TermId>,
}

impl Types<'_> {
    pub(super) fn operation(&mut self, id: NodeId, operation: &Operation, operands: &[NodeId]) -> TermId {
        let tys: Vec<TermId> = operands.iter().map(|operand| self.expr(*operand)).collect();
        match operation {
            Operation::Unary(UnaryOp::Neg) => {
                self.forking(id, tys, |types, tys| types.arithmetic(BinaryOp::Plus, tys[0], tys[0], 0))
            }
            Operation::Unary(UnaryOp::Not) => self.forking(id, tys, Self::of_bools),
            Operation::Binary(op, extensions) => self.forking(id, tys, |types, tys| match *extensions {
                Some(set) if tys.iter().any(|ty| matches!(types.terms.get(*ty), Term::Named(_))) => {
                    let version = types.version_for(&Callee::Set(set), Some(tys[0]));
                    let version = types.callee(&version);
                    types.apply(version, tys)
                }
                _ => types.binary(*op, tys[0], tys[1]),
            }),
            Operation::Then => self.compose(tys[0], tys[1]),
            Operation::After => self.compose(tys[1], tys[0]),
            Operation::Index => self.forking(id, tys, |types, tys| types.index(tys[0], tys[1])),
            Operation::Field(name) => self.forking(id, tys, |types, tys| types.field(tys[0], name)),
            Operation::Interpolate => self.terms.simple(Kinds::STR),
            Operation::Array(elements) => {
                let item = |(part, ty)| if part == &SplicePart::Spread { self.element(ty) } else { ty };
                let items: Vec<TermId> = elements.iter().zip(tys).map(item).collect();
                let element = items.into_iter().reduce(|a, b| self.mixed(a, b)).unwrap_or_else(|| self.terms.unknown());
                self.terms.array(element)
            }
            Operation::Record(entries) => self.record(entries, &tys),
            Operation::Object(id) => self.terms.add(Term::Named(*id)),
        }
    }

    pub(super) fn logic(&mut self, id: NodeId, op: LogicOp, sides: [NodeId; 2]) -> TermId {
        let [left, right] = sides.map(|side| self.expr(side));
        if op == LogicOp::Coalesce {
            self.coalesce(left, right)
        } else {
            self.forking(id, vec![left, right], Self::of_bools)
        }
    }

    /// The type of two elements of one array. They may be a pair of unlike things, so neither tells about the other.
    fn mixed(&mut self, a: TermId, b: TermId) -> TermId {
        let is_unknown = |ty| matches!(self.terms.get(ty), Term::Unknown(_));
        if self.terms.root(a) != self.terms.root(b) && is_unknown(a) != is_unknown(b) {
            self.terms.simple(Kinds::ANY)
        } else {
            self.terms.join(a, b)
        }
    }

    /// Runs `operate` on the operands, or, where some are functions, on what those give for shared arguments.
    fn forking(
        &mut self,
        id: NodeId,
        mut tys: Vec<TermId>,
        operate: impl FnOnce(&mut Self, &[TermId]) -> TermId,
    ) -> TermId {
        let shared = self.fork_sides(id, tys.iter_mut());
        let result = operate(self, &tys);
        shared.map_or(result, |params| self.terms.function(params, result))
    }

    /// Replaces each function by its result, and gives the parameters of their fork unless that joins a thunk.
    fn fork_sides<'t>(&mut self, id: NodeId, sides: impl Iterator<Item = &'t mut TermId>) -> Option<Vec<TermId>> {
        let mut shared: Option<Vec<TermId>> = None;
        for side in sides {
            let Term::Function(params, result) = self.terms.get(*side) else { continue };
            if self.tree[id].open {
                *side = self.beside_open(*side);
                continue;
            }
            let shared = shared.get_or_insert_default();
            for (index, param) in side_params(params) {
                match shared.get(index) {
                    Some(earlier) => self.terms.flow(*earlier, param),
                    None => shared.push(param),
                }
            }
            *side = result;
        }
        shared
    }

    fn want(&mut self, given: TermId, wanted: Kinds) -> TermId {
        let wanted = self.terms.simple(wanted);
        self.terms.flow(given, wanted);
        wanted
    }

    fn of_bools(&mut self, operands: &[TermId]) -> TermId {
        for operand in operands {
            self.want(*operand, Kinds::BOOL);
        }
        self.terms.simple(Kinds::BOOL)
    }

    /// The type of a value that may be `none`, when it is not.
    fn present(&mut self, ty: TermId) -> TermId {
        let present = self.terms.unknown();
        let optional = self.terms.optional(present);
        self.terms.flow(ty, optional);
        present
    }

    fn coalesce(&mut self, left: TermId, right: TermId) -> TermId {
        let present = self.present(left);
        self.terms.join(present, right)
    }

    fn binary(&mut self, op: BinaryOp, a: TermId, b: TermId) -> TermId {
        if op.is_arithmetic() {
            return self.arithmetic(op, a, b, 0);
        } else if op == BinaryOp::Concat {
            return self.terms.join(a, b);
        }
        for (side, other) in [(a, b), (b, a)] {
            match self.terms.get(other) {
                Term::Simple(simple) if is_number(simple) => _ = self.want(side, Kinds::NUM),
                Term::Simple(Kinds::NONE) => _ = self.present(side),
                _ if matches!(self.terms.get(side), Term::Unknown(_)) => self.terms.flow(side, other),
                _ => {}
            }
        }
        self.terms.simple(Kinds::BOOL)
    }

    fn arithmetic(&mut self, op: BinaryOp, a: TermId, b: TermId, depth: u32) -> TermId {
        if let (first, second) = (self.terms.element(a), self.terms.element(b))
            && first.or(second).is_some()
            && depth < 4
        {
            let element = self.arithmetic(op, first.unwrap_or(a), second.unwrap_or(b), depth + 1);
            return self.terms.array(element);
        }
        let kinds = [a, b].map(|side| {
            self.want(side, Kinds::NUM);
            if let Term::Simple(simple) = self.terms.get(side) { simple } else { Kinds::NUM }
        });
        self.terms.simple(match kinds {
            _ if op == BinaryOp::Div || kinds.contains(&Kinds::FLOAT) => Kinds::FLOAT,
            [Kinds::INT, Kinds::INT] if op != BinaryOp::Pow => Kinds::INT,
            _ => Kinds::NUM,
        })
    }

    fn compose(&mut self, first: TermId, then: TermId) -> TermId {
        let (params, middle) = match self.terms.get(first) {
            Term::Function(params, result) => (params, result),
            _ => {
                let param = self.terms.unknown();
                (vec![(param, Need::Required)], self.apply(first, &[param]))
            }
        };
        let result = self.apply(then, &[middle]);
        self.terms.add(Term::Function(params, result))
    }

    fn element(&mut self, array: TermId) -> TermId {
        let element = self.terms.unknown();
        let wanted = self.terms.array(element);
        self.terms.flow(array, wanted);
        if matches!(self.terms.get(array), Term::Array(_)) { element } else { self.terms.simple(Kinds::ANY) }
    }

    fn index(&mut self, container: TermId, index: TermId) -> TermId {
        match (self.terms.get(container), self.terms.get(index)) {
            (Term::Unknown(_), Term::Simple(Kinds::STR)) => {
                self.want(container, Kinds::RECORD);
                self.terms.unknown()
            }
            (Term::Simple(Kinds::STR), _) => {
                self.want(index, Kinds::INT);
                container
            }
            (Term::Array(_) | Term::Unknown(_), _) => {
                self.want(index, Kinds::INT);
                self.element(container)
            }
            _ => self.terms.simple(Kinds::ANY),
        }
    }

    pub(super) fn field(&mut self, record: TermId, name: &Text) -> TermId {
        let tree = self.tree;
        match self.terms.get(record) {
            Term::Optional(inner) if !matches!(self.terms.get(inner), Term::Optional(_)) => self.field(inner, name),
            Term::Named(id) if let Some(constructor) = tree.constructor(id) => {
                let constructor = &tree[constructor];
                let Some(index) = Address::Name(name).index_in(&constructor.signature) else {
                    return self.terms.unknown();
                };
                let param = &constructor.params[index];
                let ty = self.declared_or_unknown(param.annotation.as_ref());
                if constructor.signature.is_optional(index) && param.default.is_none() {
                    self.terms.optional(ty)
                } else {
                    ty
                }
            }
            Term::Record(ref fields, _) if let Some((_, ty)) = fields.iter().find(|(known, _)| known == name) => *ty,
            Term::Record(fields, true) if fields.len() >= MAX_FIELDS => self.terms.simple(Kinds::ANY),
            Term::Unknown(_) | Term::Record(_, true) => {
                let field = self.terms.unknown();
                let wanted = self.terms.add(Term::Record(vec![(name.clone(), field)], true));
                self.terms.flow(record, wanted);
                field
            }
            _ => self.terms.simple(Kinds::ANY),
        }
    }

    fn record(&mut self, entries: &[Entry], mut values: &[TermId]) -> TermId {
        let (mut fields, mut open): (Vec<(Text, TermId)>, _) = (Vec::new(), false);
        for entry in entries {
            let (added, is_open) = match (entry, self.terms.get(values[0])) {
                (Entry::Key(name), _) => (vec![(name.clone(), values[0])], false),
                (Entry::Spread, Term::Record(spread, is_open)) => (spread, is_open),
                (Entry::Spread, _) => {
                    let any_record = self.terms.add(Term::Record(Vec::new(), true));
                    self.terms.flow(values[0], any_record);
                    (Vec::new(), true)
                }
                (Entry::Computed, _) => (Vec::new(), true),
            };
            open |= is_open;
            values = &values[1 + usize::from(*entry == Entry::Computed)..];
            for (name, ty) in added {
                match fields.iter_mut().find(|(known, _)| *known == name) {
                    Some(field) => field.1 = ty,
                    None => fields.push((name, ty)),
                }
            }
            if fields.len() > MAX_FIELDS {
                return self.terms.simple(Kinds::RECORD);
            }
        }
        self.terms.add(Term::Record(fields, open))
    }

    pub(super) fn callee(&mut self, callee: &Callee) -> TermId {
        match callee {
            Callee::Function(function) => self.function(*function),
            Callee::Builtin(builtin) => self.builtin(*builtin, Vec::new()),
            Callee::Set(set) if let ([only], None) = (&self.tree[*set].versions[..], &self.tree[*set].fallback) => {
                self.function(*only)
            }
            Callee::Set(_) => self.terms.simple(Kinds::FN),
            Callee::Operator(Operator::Mask(builtin), _) => self.builtin(*builtin, Vec::new()),
            Callee::Operator(operator, _) => {
                let (a, b) = (self.terms.unknown(), self.terms.unknown());
                let result = match operator {
                    Operator::Binary(op) => self.binary(*op, a, b),
                    Operator::Logic(LogicOp::Coalesce) => self.coalesce(a, b),
                    Operator::Logic(_) | Operator::Mask(_) => self.of_bools(&[a, b]),
                    Operator::Then => self.compose(a, b),
                    Operator::After | Operator::User(_) => self.compose(b, a),
                };
                self.terms.function([a, b], result)
            }
        }
    }

    /// The version of a set whose `self` is written like `first`, or else its fallback, or else the set.
    fn version_for(&mut self, callee: &Callee, first: Option<TermId>) -> Callee {
        let Callee::Set(set) = callee else { return callee.clone() };
        let (tree, written) = (self.tree, first.map(|first| self.written(first)));
        let version = tree[*set].versions.iter().find(|version| {
            let declared = self.declared_or_unknown(tree[**version].params[0].annotation.as_ref());
            Some(self.written(declared)) == written
        });
        version.map(|version| Callee::Function(*version)).or(tree[*set].fallback.clone()).unwrap_or(callee.clone())
    }

    pub(super) fn call(&mut self, id: NodeId, call: &Call) -> TermId {
        let tree = self.tree;
        let mut tys: Vec<TermId> = call.arguments.iter().map(|argument| self.expr(argument.value)).collect();
        let mut callee = self.expr(call.callee);
        let known = tree.callee(call.callee).map(|known| self.version_for(&known, tys.first().copied()));
        let signature = known.as_ref().and_then(|known| tree.signature(known));
        let slots: Vec<Option<usize>> = call.addresses(0).map(|(_, address)| address?.index_in(signature?)).collect();
        let forks = |slot: Option<usize>| match signature.zip(slot).map(|(signature, slot)| signature.params[slot].kind)
        {
            Some(ParamKind::Plain) => call.form == CallForm::Infix,
            kind => kind == Some(ParamKind::Data),
        };
        let shared =
            self.fork_sides(id, tys.iter_mut().zip(&slots).filter(|(_, slot)| forks(**slot)).map(|(ty, _)| ty));
        match &known {
            Some(Callee::Builtin(builtin)) => {
                let mut arguments = vec![None; builtin.signature().params.len()];
                for (slot, ty) in slots.iter().zip(&tys) {
                    if let Some(slot) = slot {
                        arguments[*slot] = Some(*ty);
                    }
                }
                callee = self.builtin(*builtin, arguments);
            }
            Some(version) if matches!(tree.callee(call.callee), Some(Callee::Set(_))) => callee = self.callee(version),
            _ => {}
        }
        let is_plain = call.arguments.iter().all(|it| !matches!(it.passing, Passing::Named(_) | Passing::Spread));
        let result = match self.terms.get(callee) {
            Term::Function(..) if is_plain => self.apply(callee, &tys),
            Term::Function(params, result) => {
                let given = slots.iter().zip(tys).filter_map(|(slot, ty)| Some((ty, params.get((*slot)?)?.0)));
                for (ty, param) in given {
                    self.terms.flow(ty, param);
                }
                result
            }
            _ if call.form == CallForm::Feed => callee,
            _ if is_plain => self.apply(callee, &tys),
            _ => self.terms.simple(Kinds::ANY),
        };
        shared.map_or(result, |params| self.terms.function(params, result))
    }

    fn apply(&mut self, mut callee: TermId, mut arguments: &[TermId]) -> TermId {
        loop {
            let (params, result) = match self.terms.get(callee) {
                Term::Function(params, result) => (params, result),
                Term::Optional(inner) if !matches!(self.terms.get(inner), Term::Optional(_)) => {
                    callee = inner;
                    continue;
                }
                Term::Unknown(_) => {
                    let result = self.terms.unknown();
                    let wanted = self.terms.function(arguments.iter().copied(), result);
                    self.terms.flow(callee, wanted);
                    return result;
                }
                _ => return self.terms.simple(Kinds::ANY),
            };
            let rest = params.last().filter(|(_, need)| *need == Need::Rest).into_iter().cycle();
            let mut taken = 0;
            for (given, (param, _)) in arguments.iter().zip(params.iter().chain(rest)) {
                self.terms.flow(*given, *param);
                taken += 1;
            }
            if let Some((_, Need::Required)) = params.get(taken) {
                return self.terms.add(Term::Function(params[taken..].to_vec(), result));
            }
            (callee, arguments) = (result, &arguments[taken..]);
            if arguments.is_empty() || taken == 0 {
                return result;
            }
        }
    }

    /// The builtin's type, with each choice in it made to suit the `arguments`, as far as those are known.
    fn builtin(&mut self, builtin: Builtin, arguments: Vec<Option<TermId>>) -> TermId {
        let declaration = builtin.declaration();
        let mut instance = BuiltinUse { variables: [(); 3].map(|()| self.terms.unknown()), arguments, first: None };
        let mut params = Vec::new();
        for (index, param) in declaration.params.iter().enumerate() {
            let given = instance.arguments.get(index).copied().flatten();
            let ty = self.builtin_type(&param.ty, given, &instance);
            instance.first.get_or_insert(ty);
            params.push((ty, builtin.signature().need(index)));
        }
        // A deep result has the shape of the first argument, or of its elements if the builtin sums those up.
        let mut model = instance.arguments.first().copied().flatten();
        if let Some(BuiltinType::Array(_)) = declaration.params.first().map(|first| &first.ty) {
            model = model.and_then(|it| self.terms.element(it));
        }
        let result = match (&declaration.result, model.map(|model| self.terms.get(model))) {
            _ if builtin.columns().never_returns => self.terms.unknown(),
            // A conversion gives `none` only for a string.
            (BuiltinType::Deep(deep), Some(Term::Simple(from)))
                if from != Kinds::STR
                    && let BuiltinType::Optional(inner) = &**deep =>
            {
                self.builtin_type(inner, None, &instance)
            }
            (result, _) => self.builtin_type(result, model, &instance),
        };
        self.terms.add(Term::Function(params, result))
    }

    /// `model` is a type that this one should be like, where it has a choice.
    fn builtin_type(&mut self, ty: &BuiltinType, model: Option<TermId>, instance: &BuiltinUse) -> TermId {
        let element = model.and_then(|model| self.terms.element(model));
        match ty {
            BuiltinType::Variable(index) => instance.variables[usize::from(*index)],
            BuiltinType::Same => instance.first.unwrap_or(instance.variables[0]),
            BuiltinType::Deep(inner) if element.is_none() => self.builtin_type(inner, None, instance),
            BuiltinType::Deep(inner) | BuiltinType::Array(inner) => {
                let element = self.builtin_type(inner, element, instance);
                self.terms.array(element)
            }
            BuiltinType::Optional(inner) => {
                let inner = self.builtin_type(inner, None, instance);
                self.terms.optional(inner)
            }
            BuiltinType::Either(choices) => {
                let suited = match model.map(|model| self.terms.get(model)) {
                    Some(Term::Simple(kinds @ (Kinds::STR | Kinds::DICT))) => {
                        choices.iter().find(|it| Kinds::of_builtin_type(it) == kinds)
                    }
                    _ => None,
                };
                self.builtin_type(suited.unwrap_or(&choices[0]), model, instance)
            }
            BuiltinType::Fn(passed, result) => {
                let passed: Vec<TermId> = passed.iter().map(|ty| self.builtin_type(ty, None, instance)).collect();
                let result = self.builtin_type(result, None, instance);
                self.terms.function(passed, result)
            }
            BuiltinType::Record => self.terms.simple(Kinds::RECORD),
            simple => self.terms.simple(Kinds::of_builtin_type(simple)),
        }
    }
}
