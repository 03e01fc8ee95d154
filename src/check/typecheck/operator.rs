//! What operators take and give, and whether the sides of a fork can share an argument.

use super::TypeChecker;
use super::inferred::{Detail, Inferred, Wanted};
use crate::check::{Callee, NodeId, Operation};
use crate::code::{BinaryOp, Kinds, LogicOp, ParamKind, SplicePart, Type, TypeSet, UnaryOp};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, an_ordinal, hints};

/// How many of a fork's arguments are compared.
const MAX_COMPARED: usize = 8;

impl TypeChecker<'_> {
    pub(super) fn operation(&mut self, id: NodeId, operation: &Operation, operands: &[NodeId]) -> Inferred {
        let inputs: Vec<Inferred> = operands.iter().map(|operand| self.operand(id, *operand)).collect();
        let forks = |inferred: Inferred| forked(inferred, &inputs);
        match operation {
            Operation::Unary(op) => {
                let needs = if *op == UnaryOp::Neg { "a number" } else { "a bool" };
                self.check_operands(id, op.symbol(), Kinds::taken_by_unary(*op), needs, operands, &inputs);
                forks(Inferred::new(TypeSet::of_unary(*op, inputs[0].ty)))
            }
            Operation::Binary(_, Some(_)) if inputs.iter().any(|it| it.kinds().meets(Kinds::OBJECT | Kinds::FN)) => {
                Inferred::ANY
            }
            Operation::Binary(op @ (BinaryOp::Eq | BinaryOp::Ne), _) => {
                if op.tests_for_none(operands, |operand| self.tree.is_none(operand)) {
                    for operand in operands {
                        self.tested(*operand);
                    }
                    return Inferred::of(Kinds::BOOL);
                }
                let is = |side: usize, kinds| inputs[side].kinds() != Kinds::NEVER && inputs[side].ty.is(kinds);
                if (0..2).any(|side| is(side, Kinds::ARRAY) && is(1 - side, Kinds::NUM)) && self.body.trial.is_none() {
                    let warning = Diagnostic::warning(ErrorKind::Type, "an array is never equal to a number");
                    self.warn(warning.at(self.tree[id].site).help(hints::compare_each(op.symbol())));
                }
                // Beside a value that turns out to be `none`, a callable does not fork.
                let result = self.fork(id, op.symbol(), forks(Inferred::of(Kinds::BOOL)), &inputs);
                result.or(Kinds::BOOL.when(inputs.iter().any(|inferred| inferred.kinds().meets(Kinds::NONE))))
            }
            Operation::Binary(op, _) => {
                let result = self.binary(id, *op, operands, &inputs);
                self.fork(id, op.symbol(), forks(result), &inputs)
            }
            Operation::Then | Operation::After => {
                let symbol = self.quote(self.tree[id].site).unwrap_or(">>");
                self.check_operands(id, symbol, Kinds::FN, "functions", operands, &inputs);
                let first = usize::from(matches!(operation, Operation::After));
                self.warn_of_composed_comparison(id, [operands[first], operands[1 - first]], &inputs[1 - first]);
                let first = &inputs[first];
                Inferred::with(Kinds::FN, Detail::Fork(self.wanted_by(first))).evident_if(first.evident)
            }
            Operation::Index => {
                self.warn_of_table(id, operands[0]);
                Inferred::ANY
            }
            Operation::Field(name) => {
                self.warn_of_table(id, operands[0]);
                self.field(id, &inputs[0], name)
            }
            Operation::Interpolate => Inferred::of(Kinds::STR),
            Operation::Array(elements) if elements.contains(&SplicePart::Spread) => Inferred::of(Kinds::ARRAY),
            Operation::Array(_) => Inferred::of_items(inputs),
            Operation::Record(_) => Inferred::of(Kinds::RECORD),
            Operation::Object(id) => Inferred::of_type(&Type::Named(*id)),
        }
    }

    /// What the operator gives if it does not fork.
    fn binary(&mut self, id: NodeId, op: BinaryOp, operands: &[NodeId], inputs: &[Inferred]) -> Inferred {
        let needs = match op {
            BinaryOp::Concat => "two arrays or two strings",
            _ if op.is_comparison() => "two numbers, strings, bools or arrays",
            _ => "numbers",
        };
        let takes = Kinds::taken_by(op);
        if !self.check_operands(id, op.symbol(), takes, needs, operands, inputs) {
            return Inferred::ANY;
        }
        let (a, b) = (inputs[0].kinds() & takes, inputs[1].kinds() & takes);
        let alike = |kinds: Kinds| kinds | Kinds::NUM.when(kinds.meets(Kinds::NUM));
        let may_fork = inputs.iter().any(|inferred| inferred.kinds().meets(Kinds::FN));
        if !op.is_arithmetic() && !may_fork && alike(a).misses(alike(b)) && b != Kinds::NEVER {
            let [first, second] = [0, 1].map(|side| self.describe(&inputs[side]));
            let message = format!("`{}` needs {needs}, but gets {first} and {second}", op.symbol());
            return self.fail(inputs.iter().all(|it| it.evident), self.operand_error(id, message, op.symbol(), inputs));
        }
        Inferred::new(TypeSet::of_binary(op, inputs[0].ty, inputs[1].ty))
    }

    /// Says whether each operand may be of the kinds that the operator takes, or callable.
    fn check_operands(
        &mut self,
        id: NodeId,
        symbol: &str,
        takes: Kinds,
        needs: &str,
        operands: &[NodeId],
        inputs: &[Inferred],
    ) -> bool {
        let wrong = operands.iter().zip(inputs).filter(|(_, inferred)| inferred.kinds().misses(takes | Kinds::FN));
        let Some((operand, inferred)) = wrong.min_by_key(|(_, inferred)| !inferred.evident) else { return true };
        let found = self.describe(inferred);
        let error = self.operand_error(id, format!("`{symbol}` needs {needs}, but gets {found}"), symbol, inputs);
        self.fail(inferred.evident, error.related(self.tree[*operand].span, format!("this is {found}")));
        false
    }

    fn operand_error(&self, id: NodeId, message: String, symbol: &str, inputs: &[Inferred]) -> Fault {
        let error = Diagnostic::error(ErrorKind::Type, message).at(self.tree[id].site);
        let has = |kinds: Kinds| {
            inputs.iter().any(|inferred| inferred.kinds() != Kinds::NEVER && inferred.kinds() - kinds == Kinds::NEVER)
        };
        match symbol {
            _ if has(Kinds::NONE) => error.help("give a default with `??`"),
            "+" if has(Kinds::STR) => {
                error.help("join strings with `++`, or write a value into one: `\"total: \\(n)\"`")
            }
            "*" if has(Kinds::STR) => error.help("repeat a string with `join(repeat(s, n), \"\")`"),
            "++" if has(Kinds::ARRAY) && has(Kinds::STR) => error.help(hints::STRING_BESIDE_ARRAY),
            "++" if has(Kinds::ARRAY) => error.help(hints::ELEMENT_BESIDE_ARRAY),
            "++" if has(Kinds::STR) => error.help("write the value into the string: `\"total: \\(n)\"`"),
            "<" | "<=" | ">" | ">=" if has(Kinds::ARRAY) => error.help(hints::compare_each(symbol)),
            "&&" | "||" if has(Kinds::ARRAY) => error.help(format!("`.{symbol}` joins two masks")),
            "&&" | "||" | "!" => error.note("only a bool is a condition"),
            ">>" | "<<" if has(Kinds::INT) => error.help("this operator composes; shift bits with `shl` and `shr`"),
            ">>" | "<<" | "∘" if has(Kinds::BOOL) => error.help(hints::COMPARISON_CAME_FIRST),
            ">>" => error.help("pass a value to a function with `|>`"),
            _ if has(Kinds::OBJECT) && !symbol.starts_with(['<', '>', '∘']) && inputs.len() == 2 => {
                error.help(format!("extend the operator: `fn ({symbol})(self: T, other) {{ … }}`"))
            }
            _ => error,
        }
    }

    pub(super) fn logic(&mut self, id: NodeId, op: LogicOp, left: NodeId, right: NodeId) -> Inferred {
        // A callable on the right of a lifted operator stands for what it gives.
        let open = self.tree[id].open;
        let is_fed = |right: &Inferred| open && right.kinds().meets(Kinds::FN);
        let first = if op == LogicOp::Coalesce { self.expr(left) } else { self.operand(id, left) };
        if op == LogicOp::Coalesce {
            let second = self.conditionally(|checker| checker.expr(right));
            let present = Inferred::new(first.ty.without(Kinds::NONE)).evident_if(first.evident);
            return if is_fed(&second) { Inferred::ANY } else { present.join(second) };
        }
        let check = |checker: &mut Self, side, inferred: &Inferred| {
            checker.check_operands(id, op.symbol(), Kinds::BOOL, "bools", &[side], std::slice::from_ref(inferred))
        };
        check(self, left, &first);
        let second = self.conditionally(|checker| {
            let second = checker.expr(right);
            check(checker, right, &second);
            second
        });
        if is_fed(&second) {
            return Inferred::ANY;
        }
        let inputs = [first, second];
        let result = forked(Inferred::of(Kinds::BOOL), &inputs).or(inputs[0].kinds() & Kinds::BOOL);
        self.fork(id, op.symbol(), result, &inputs)
    }

    /// Checks that the sides of what is surely a fork can take the same arguments, and notes what those are.
    pub(super) fn fork(&mut self, id: NodeId, symbol: &str, result: Inferred, sides: &[Inferred]) -> Inferred {
        let ([left, right], Kinds::FN) = (sides, result.kinds()) else { return result };
        let (mut all, others) = (self.wanted_by(left), self.wanted_by(right));
        for (index, other) in others.into_iter().enumerate() {
            let Some(wanted) = all.get_mut(index) else {
                all.push(other);
                continue;
            };
            let types = &self.tree.types;
            let declared = wanted.declared.as_ref().zip(other.declared.as_ref());
            if wanted.kinds.misses(other.kinds)
                || declared.is_some_and(|(a, b)| !Inferred::of_type(a).may_have(b, types))
            {
                let shown = |it: &Wanted| {
                    it.declared.as_ref().map_or(it.kinds.described(), |ty| format!("`{}`", ty.written(types)))
                };
                let error = Diagnostic::error(ErrorKind::Type, "the sides of this fork accept no common argument");
                let error =
                    error.at(self.tree[id].site).label(format!("`{symbol}` gives both functions the same arguments"));
                let (nth, wanted, other) = (an_ordinal(index), shown(wanted), shown(&other));
                let note = format!("as {nth} argument the left wants {wanted}, and the right {other}");
                return self.fail(left.evident && right.evident, error.note(note));
            }
            *wanted = Wanted { kinds: wanted.kinds & other.kinds, declared: wanted.declared.take().or(other.declared) };
        }
        Inferred::with(Kinds::FN, Detail::Fork(all)).evident_if(result.evident)
    }

    /// What a callable is known to want of the arguments that a fork gives it.
    pub(super) fn wanted_by(&self, side: &Inferred) -> Vec<Wanted> {
        let (callee, given) = match side.callable_detail() {
            Some(Detail::Fork(wanted)) => return wanted.clone(),
            Some(Detail::Function(callee, given)) => (callee, *given),
            _ => return Vec::new(),
        };
        let Some(signature) = self.tree.signature(callee) else { return Vec::new() };
        let wanted = |index: usize| {
            let param = &signature.params[index];
            let kinds = match (callee, &param.ty) {
                (Callee::Builtin(builtin), _) => Kinds::of_builtin_type(&builtin.declaration().params[index].ty),
                (_, Some(ty)) => Kinds::of_type(ty),
                (_, None) => Kinds::ANY,
            };
            // A side that wants a function gets on with any other, which forks over it.
            match param.kind {
                ParamKind::Data => Wanted { kinds, declared: param.ty.as_deref().cloned() },
                _ => Wanted { kinds: Kinds::ANY, declared: None },
            }
        };
        (given..signature.required as usize).take(MAX_COMPARED).map(wanted).collect()
    }

    /// A field of an object of a declared type.
    fn field(&mut self, id: NodeId, object: &Inferred, name: &str) -> Inferred {
        let tree = self.tree;
        let Some(ty) = object.named() else { return Inferred::ANY };
        let Some(constructor) = tree.constructor(ty) else { return Inferred::ANY };
        let (declared, constructor) = (&tree.types[ty.0 as usize], &tree[constructor]);
        let fields = declared.fields.as_deref().unwrap_or_default();
        let Some(index) = constructor.signature.position_of(name) else {
            let error = Diagnostic::error(ErrorKind::Field, format!("a `{}` has no field `{name}`", declared.name));
            return self.fail(false, error.at(tree[id].site).did_you_mean(name, fields.iter().map(|field| &**field)));
        };
        let inferred =
            constructor.params[index].annotation.as_ref().map_or(Inferred::ANY, |it| Inferred::of_type(&it.ty));
        inferred.or(Kinds::NONE.when(constructor.signature.is_optional(index))).evident_if(object.evident)
    }
}

/// The result of an operation that forks over any of these operands that is callable.
pub(super) fn forked(plain: Inferred, operands: &[Inferred]) -> Inferred {
    let evident = operands.iter().all(|operand| operand.evident);
    if operands.iter().any(|operand| operand.kinds() == Kinds::FN) {
        return Inferred::of(Kinds::FN).evident_if(evident);
    }
    plain.or(Kinds::FN.when(operands.iter().any(|operand| operand.kinds().meets(Kinds::FN)))).evident_if(evident)
}
