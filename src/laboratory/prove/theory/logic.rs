//! Terms of bools, counts and values. Most tests of a value's variant are decided here, and never reach the solver.

use super::{Smt, SmtNode, SmtOp, SmtSort, SmtTerms, Variant};
use crate::code::{Constant, Text, Type};
use crate::scalar::Number;

impl Variant {
    /// The sort of what such a value holds.
    pub fn sort(self) -> SmtSort {
        match self {
            Variant::None | Variant::Bool => SmtSort::Bool,
            Variant::Int => SmtSort::Int,
            Variant::Float => SmtSort::Float,
            Variant::Array => SmtSort::List,
            Variant::Str | Variant::Record | Variant::Dict | Variant::Fn => SmtSort::Handle,
        }
    }
}

impl SmtTerms {
    // Bools.

    pub fn bool(&self, value: bool) -> Smt {
        self.plain(SmtOp::Bool(value), &[], SmtSort::Bool)
    }

    pub fn as_bool(&self, term: Smt) -> Option<bool> {
        if let SmtOp::Bool(value) = self.node(term).op { Some(value) } else { None }
    }

    pub fn not(&self, a: Smt) -> Smt {
        self.apply(SmtOp::Not, &[a], SmtSort::Bool)
    }

    pub fn and(&self, a: Smt, b: Smt) -> Smt {
        self.apply(SmtOp::And, &[a, b], SmtSort::Bool)
    }

    pub fn or(&self, a: Smt, b: Smt) -> Smt {
        self.apply(SmtOp::Or, &[a, b], SmtSort::Bool)
    }

    pub fn all(&self, parts: impl IntoIterator<Item = Smt>) -> Smt {
        parts.into_iter().fold(self.bool(true), |all, part| self.and(all, part))
    }

    pub fn any(&self, parts: impl IntoIterator<Item = Smt>) -> Smt {
        parts.into_iter().fold(self.bool(false), |any, part| self.or(any, part))
    }

    pub fn implies(&self, a: Smt, b: Smt) -> Smt {
        self.or(self.not(a), b)
    }

    pub fn choose(&self, condition: Smt, then: Smt, otherwise: Smt) -> Smt {
        self.apply(SmtOp::If, &[condition, then, otherwise], self.sort(then))
    }

    pub fn same(&self, a: Smt, b: Smt) -> Smt {
        self.apply(SmtOp::Same, &[a, b], SmtSort::Bool)
    }

    // Numbers.

    pub fn int(&self, value: i64) -> Smt {
        self.plain(SmtOp::Int(value), &[], SmtSort::Int)
    }

    /// No program can tell one `nan` from another.
    pub fn float(&self, value: f64) -> Smt {
        self.plain(SmtOp::Float(if value.is_nan() { f64::NAN } else { value }.to_bits()), &[], SmtSort::Float)
    }

    pub fn count(&self, value: i128) -> Smt {
        self.plain(SmtOp::Count(value), &[], SmtSort::Count)
    }

    pub fn as_count(&self, term: Smt) -> Option<i128> {
        if let SmtOp::Count(value) = self.node(term).op { Some(value) } else { None }
    }

    pub fn plus(&self, a: Smt, b: Smt) -> Smt {
        self.defined("+", &[a, b], self.sort(a))
    }

    pub fn minus(&self, a: Smt, b: Smt) -> Smt {
        self.defined("-", &[a, b], SmtSort::Count)
    }

    pub fn below(&self, a: Smt, b: Smt) -> Smt {
        self.defined("<", &[a, b], SmtSort::Bool)
    }

    pub fn at_most(&self, a: Smt, b: Smt) -> Smt {
        self.not(self.below(b, a))
    }

    pub fn least(&self, a: Smt, b: Smt) -> Smt {
        self.choose(self.below(b, a), b, a)
    }

    pub fn greatest(&self, a: Smt, b: Smt) -> Smt {
        self.choose(self.below(a, b), b, a)
    }

    /// The count that a value is, if it is an int.
    pub fn count_of(&self, value: Smt) -> Smt {
        self.defined("int.to_count", &[self.open(Variant::Int, value)], SmtSort::Count)
    }

    /// The int value that is nearest to a count.
    pub fn value_of(&self, count: Smt) -> Smt {
        self.make(Variant::Int, self.defined("int.of_count", &[count], SmtSort::Int))
    }

    // Values.

    pub fn none(&self) -> Smt {
        self.plain(SmtOp::Make(Variant::None), &[], SmtSort::Value)
    }

    pub fn make(&self, variant: Variant, content: Smt) -> Smt {
        self.apply(SmtOp::Make(variant), &[content], SmtSort::Value)
    }

    pub fn is(&self, variant: Variant, value: Smt) -> Smt {
        self.apply(SmtOp::Is(variant), &[value], SmtSort::Bool)
    }

    pub fn is_number(&self, value: Smt) -> Smt {
        self.or(self.is(Variant::Int, value), self.is(Variant::Float, value))
    }

    pub fn open(&self, variant: Variant, value: Smt) -> Smt {
        self.apply(SmtOp::Open(variant), &[value], variant.sort())
    }

    pub fn as_number(&self, value: Smt) -> Option<Number> {
        let node = self.node(value);
        match (&node.op, &self.node(*node.args.first()?).op) {
            (SmtOp::Make(_), SmtOp::Int(int)) => Some(Number::Int(*int)),
            (SmtOp::Make(_), SmtOp::Float(bits)) => Some(Number::Float(f64::from_bits(*bits))),
            _ => None,
        }
    }

    pub fn constant(&self, constant: &Constant) -> Smt {
        match constant {
            Constant::None => self.none(),
            Constant::Bool(value) => self.make(Variant::Bool, self.bool(*value)),
            Constant::Int(value) => self.make(Variant::Int, self.int(*value)),
            Constant::Float(value) => self.make(Variant::Float, self.float(*value)),
            Constant::Str(text) => {
                let number = crate::intern(&mut self.texts.borrow_mut(), text.clone());
                self.make(Variant::Str, self.plain(SmtOp::Handle(number), &[], SmtSort::Handle))
            }
            Constant::Array(items) => self.array(&Vec::from_iter(items.iter().map(|item| self.constant(item)))),
            Constant::Record(fields) => {
                let values = Vec::from_iter(fields.iter().map(|(_, value)| self.constant(value)));
                self.record(fields.iter().map(|(key, _)| key.clone()), &values)
            }
        }
    }

    /// The literal string that has this handle.
    pub fn text(&self, handle: usize) -> Option<Text> {
        self.texts.borrow().get(handle).cloned()
    }

    /// The keys must be distinct.
    pub fn record(&self, keys: impl IntoIterator<Item = Text>, values: &[Smt]) -> Smt {
        self.make(Variant::Record, self.apply(SmtOp::Record(keys.into_iter().collect()), values, SmtSort::Handle))
    }

    pub fn has_type(&self, value: Smt, ty: &Type) -> Smt {
        crate::deep(|| match ty {
            Type::Any => self.bool(true),
            Type::None => self.is(Variant::None, value),
            Type::Bool => self.is(Variant::Bool, value),
            Type::Int => self.is(Variant::Int, value),
            Type::Float => self.is(Variant::Float, value),
            Type::Num => self.is_number(value),
            Type::Str => self.is(Variant::Str, value),
            Type::Dict => self.is(Variant::Dict, value),
            Type::Fn => self.is(Variant::Fn, value),
            Type::Optional(inner) => self.or(self.is(Variant::None, value), self.has_type(value, inner)),
            Type::Array(element, length) => {
                let list = self.open(Variant::Array, value);
                let has_length = length.map(|length| self.same(self.len(list), self.count(length.into())));
                self.all([self.is(Variant::Array, value), self.every(element, list)].into_iter().chain(has_length))
            }
            Type::Range(base, Constant::Int(low), Constant::Int(high)) if **base == Type::Int => {
                let less = |a, b| self.defined("int.less", &[a, b], SmtSort::Bool);
                let int = self.open(Variant::Int, value);
                let is_outside = self.or(less(int, self.int(*low)), less(self.int(*high), int));
                self.and(self.is(Variant::Int, value), self.not(is_outside))
            }
            Type::Range(base, ..) => self.and(self.has_type(value, base), self.has_unknown_type(value, ty)),
            Type::Record | Type::Named(_) => {
                self.and(self.is(Variant::Record, value), self.has_unknown_type(value, ty))
            }
        })
    }

    /// Whether it is known without the solver that the value is an array of such elements.
    pub fn is_surely_array_of(&self, value: Smt, element: Type) -> bool {
        self.as_bool(self.has_type(value, &Type::Array(Box::new(element), None))) == Some(true)
    }

    fn has_unknown_type(&self, value: Smt, ty: &Type) -> Smt {
        self.unknown(&format!("is {ty:?}"), &[value], SmtSort::Bool)
    }

    // Simplification.

    /// An operation that takes its first operand apart goes into both branches of an `if` there.
    pub(super) fn through_branch(&self, node: &SmtNode) -> Option<Smt> {
        use SmtOp::*;
        let at = match node.op {
            Is(_) | Open(_) | Has(_) | Field(_) | Characters => 0,
            Extreme(_) | Reverse | Slice | Len | At | Every(_) | Sum | Bag | Run(..) => 0,
            Concat => usize::from(self.node(node.args[0]).op != If),
            Same if node.args.iter().all(|&arg| matches!(self.node(arg).op, If | Make(_))) => {
                node.args.iter().position(|&arg| self.node(arg).op == If && self.sort(arg) == SmtSort::Value)?
            }
            _ => return None,
        };
        let branch = self.node(node.args[at]);
        let with = |operand: Smt| {
            let mut args = node.args.clone();
            args[at] = operand;
            self.apply(node.op.clone(), &args, node.sort)
        };
        (branch.op == If).then(|| self.choose(branch.args[0], with(branch.args[1]), with(branch.args[2])))
    }

    pub(super) fn simpler_logic(&self, node: &SmtNode) -> Option<Smt> {
        let first = self.node(*node.args.first()?);
        match (&node.op, &first.op, &node.args[..]) {
            (SmtOp::Not, SmtOp::Bool(value), _) => Some(self.bool(!value)),
            (SmtOp::Not, SmtOp::Not, _) => Some(first.args[0]),
            (SmtOp::And | SmtOp::Or, _, &[a, b]) => self.simpler_connective(node.op == SmtOp::Or, a, b),
            (SmtOp::If, _, &[condition, then, otherwise]) => self.simpler_choice(condition, then, otherwise),
            (SmtOp::Same, _, &[a, b]) => self.simpler_sameness(a, b),
            (SmtOp::Is(wanted), SmtOp::Make(variant), _) => Some(self.bool(wanted == variant)),
            (SmtOp::Open(wanted), SmtOp::Make(variant), _) if wanted == variant => Some(first.args[0]),
            (SmtOp::Open(_), SmtOp::Make(_), _) => Some(self.default(node.sort)),
            (SmtOp::Has(key), SmtOp::Record(keys), _) => Some(self.bool(keys.contains(key))),
            (SmtOp::Field(key), SmtOp::Record(keys), _) => Some(first.args[keys.iter().position(|it| it == key)?]),
            (SmtOp::Characters, SmtOp::Handle(text), _) => self.characters_of_literal(&self.text(*text)?),
            (SmtOp::Characters, SmtOp::Spelled, _) | (SmtOp::Spelled, SmtOp::Characters, _) => Some(first.args[0]),
            (SmtOp::Defined("int.to_count"), SmtOp::Int(int), _) => Some(self.count((*int).into())),
            (SmtOp::Defined("int.of_count"), SmtOp::Count(count), _) => Some(self.int((*count).try_into().ok()?)),
            (SmtOp::Defined(name), _, &[a, b]) => match (*name, self.as_count(a), self.as_count(b)) {
                ("+", Some(a), Some(b)) => Some(self.count(a + b)),
                ("-", Some(a), Some(b)) => Some(self.count(a - b)),
                ("<", Some(a), Some(b)) => Some(self.bool(a < b)),
                ("+" | "-", _, Some(0)) => Some(a),
                ("+", Some(0), _) => Some(b),
                ("<", ..) if a == b => Some(self.bool(false)),
                _ => None,
            },
            _ => None,
        }
    }

    /// What [`SmtOp::Open`] gives for a value of another variant.
    pub(super) fn default(&self, sort: SmtSort) -> Smt {
        match sort {
            SmtSort::Int => self.int(0),
            SmtSort::Float => self.float(0.0),
            SmtSort::List => self.empty(),
            SmtSort::Handle => self.unknown("nothing", &[], sort),
            _ => self.bool(false),
        }
    }

    /// `decisive` is true for `or`, and false for `and`.
    fn simpler_connective(&self, decisive: bool, a: Smt, b: Smt) -> Option<Smt> {
        match (self.as_bool(a), self.as_bool(b)) {
            (Some(known), _) => Some(if known == decisive { a } else { b }),
            (_, Some(known)) => Some(if known == decisive { b } else { a }),
            _ if a == b => Some(a),
            _ => (self.not(a) == b).then(|| self.bool(decisive)),
        }
    }

    fn simpler_choice(&self, condition: Smt, then: Smt, otherwise: Smt) -> Option<Smt> {
        if let Some(holds) = self.as_bool(condition) {
            return Some(if holds { then } else { otherwise });
        }
        let (a, b) = (self.node(then), self.node(otherwise));
        match (&a.op, &b.op) {
            _ if then == otherwise => Some(then),
            (SmtOp::Bool(true), _) => Some(self.or(condition, otherwise)),
            (SmtOp::Bool(false), _) => Some(self.and(self.not(condition), otherwise)),
            (_, SmtOp::Bool(true)) => Some(self.implies(condition, then)),
            (_, SmtOp::Bool(false)) => Some(self.and(condition, then)),
            (SmtOp::If, _) if a.args[0] == condition => Some(self.choose(condition, a.args[1], otherwise)),
            (_, SmtOp::If) if b.args[0] == condition => Some(self.choose(condition, then, b.args[2])),
            (SmtOp::Make(variant), SmtOp::Make(other)) if variant == other => {
                Some(self.make(*variant, self.choose(condition, a.args[0], b.args[0])))
            }
            _ => None,
        }
    }

    fn simpler_sameness(&self, a: Smt, b: Smt) -> Option<Smt> {
        let is_literal = |node: &SmtNode| {
            matches!(node.op, SmtOp::Bool(_) | SmtOp::Int(_) | SmtOp::Float(_) | SmtOp::Count(_) | SmtOp::Handle(_))
        };
        let (left, right) = (self.node(a), self.node(b));
        match (&left.op, &right.op) {
            _ if a == b => Some(self.bool(true)),
            _ if is_literal(&left) && is_literal(&right) => Some(self.bool(false)),
            (SmtOp::Bool(holds), _) => Some(if *holds { b } else { self.not(b) }),
            (_, SmtOp::Bool(_)) => Some(self.same(b, a)),
            (SmtOp::Make(variant), SmtOp::Make(other)) if variant != other => Some(self.bool(false)),
            (SmtOp::Make(_), SmtOp::Make(_)) => Some(self.same(left.args[0], right.args[0])),
            _ => None,
        }
    }
}
