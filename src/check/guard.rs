//! The guards of rules: conditions, types and tests, joined by `&&`, `||` and `!`.

use super::FnId;
use super::scope::Resolver;
use crate::code::{LogicOp, Type};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::syntax::{ArgumentKind, ExprId, ExprKind, GuardSyntax, Name};

/// A guard whose tests are `Test`s. A variable is an index into the rule's `?names`.
#[derive(Clone, Debug)]
pub enum Guard<Test = FnId> {
    Property(u32, Property),
    Type(u32, Type),
    /// A function of all the variables, which must give `true`.
    Test(Test),
    Not(Box<Guard<Test>>),
    All(Vec<Guard<Test>>),
    Any(Vec<Guard<Test>>),
}

/// The conditions that are no types. `rewrites/README.md` says what each means.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Property {
    Pure,
    Total,
    Cheap,
    Const,
    Predicate,
    PowerOfTwo,
    GivesArray,
    GivesSequence,
    Nonempty,
    Nonneg,
    /// If it is pure, then so is a call with this many arguments. No rule states it: it is implied.
    StaysPure(u32),
}

/// Each condition, about the variable `x`.
fn conditions(x: u32) -> [(&'static str, Guard); 19] {
    let array_of = |element| Guard::Type(x, Type::Array(Box::new(element), None));
    [
        ("pure", Guard::Property(x, Property::Pure)),
        ("total", Guard::Property(x, Property::Total)),
        ("cheap", Guard::Property(x, Property::Cheap)),
        ("const", Guard::Property(x, Property::Const)),
        ("int", Guard::Type(x, Type::Int)),
        ("float", Guard::Type(x, Type::Float)),
        ("num", Guard::Type(x, Type::Num)),
        ("bool", Guard::Type(x, Type::Bool)),
        ("str", Guard::Type(x, Type::Str)),
        ("array", array_of(Type::Any)),
        ("ints", array_of(Type::Int)),
        ("floats", array_of(Type::Float)),
        ("callable", Guard::Type(x, Type::Fn)),
        ("predicate", Guard::Property(x, Property::Predicate)),
        ("power_of_two", Guard::Property(x, Property::PowerOfTwo)),
        ("gives_array", Guard::Property(x, Property::GivesArray)),
        ("gives_sequence", Guard::Property(x, Property::GivesSequence)),
        ("nonempty", Guard::Property(x, Property::Nonempty)),
        ("nonneg", Guard::Property(x, Property::Nonneg)),
    ]
}

impl<Test> Guard<Test> {
    pub fn map<Other>(self, change: &mut impl FnMut(Test) -> Other) -> Guard<Other> {
        crate::deep(|| match self {
            Guard::Property(variable, property) => Guard::Property(variable, property),
            Guard::Type(variable, ty) => Guard::Type(variable, ty),
            Guard::Test(test) => Guard::Test(change(test)),
            Guard::Not(inner) => Guard::Not(Box::new(inner.map(change))),
            Guard::All(parts) => Guard::All(parts.into_iter().map(|part| part.map(change)).collect()),
            Guard::Any(parts) => Guard::Any(parts.into_iter().map(|part| part.map(change)).collect()),
        })
    }

    /// Its conditions, types and tests.
    pub fn atoms(&self) -> Vec<&Guard<Test>> {
        crate::deep(|| match self {
            Guard::Not(inner) => inner.atoms(),
            Guard::All(parts) | Guard::Any(parts) => parts.iter().flat_map(Guard::atoms).collect(),
            atom => vec![atom],
        })
    }
}

impl Resolver<'_> {
    /// After an error, the guard is of no use.
    pub(super) fn guard(&mut self, guard: &GuardSyntax, variables: &[Name]) -> Guard {
        crate::deep(|| match guard {
            GuardSyntax::Not(inner) => Guard::Not(Box::new(self.guard(inner, variables))),
            GuardSyntax::Joined(op, parts) => {
                let parts = parts.iter().map(|part| self.guard(part, variables)).collect();
                if *op == LogicOp::And { Guard::All(parts) } else { Guard::Any(parts) }
            }
            GuardSyntax::Typed(subject, ty) => {
                let variable =
                    self.subject(&[*subject], *subject, "a type is about one `?name`, as in `?x: int`", variables);
                Guard::Type(variable, self.annotation(ty).ty)
            }
            GuardSyntax::Expr(id) => match self.condition(*id, variables) {
                Some(condition) => condition,
                None => Guard::Test(self.side(*id, variables)),
            },
        })
    }

    /// The condition that an expression is, if it is a call of a condition's name, or of a name that means nothing.
    fn condition(&mut self, id: ExprId, variables: &[Name]) -> Option<Guard> {
        let (syntax, span) = (self.syntax, self.syntax[id].span);
        let ExprKind::Call { callee, arguments } = &syntax[id].kind else { return None };
        let ExprKind::Name(name) = &syntax[*callee].kind else { return None };
        let names = conditions(0).map(|(name, _)| name);
        if let Some(index) = names.iter().position(|known| *known == &**name) {
            let is_plain = arguments.list.iter().all(|argument| matches!(argument.kind, ArgumentKind::Positional));
            let arguments: Vec<ExprId> =
                if is_plain { arguments.list.iter().map(|it| it.value).collect() } else { Vec::new() };
            let rule = format!("a condition is about one `?name`, as in `{name}(?x)`");
            return conditions(self.subject(&arguments, id, &rule, variables)).into_iter().nth(index).map(|it| it.1);
        } else if self.lookup(name).is_some() {
            return None;
        }
        let error = Diagnostic::error(ErrorKind::Rule, format!("there is no condition `{name}`")).at(span);
        self.checker.report(error.note(format!("the conditions are {}", names.join(", "))).did_you_mean(name, names));
        Some(Guard::All(Vec::new()))
    }

    /// The variable that a condition or a type is about. `rule` is the message for anything else, at `whole`.
    fn subject(&mut self, written: &[ExprId], whole: ExprId, rule: &str, variables: &[Name]) -> u32 {
        let message = match written {
            [id] if let ExprKind::Variable(name) = &self.syntax[*id].kind => {
                match variables.iter().position(|variable| variable.text == *name) {
                    Some(index) => return index as u32,
                    None => format!("`?{name}` is not bound by the left side of the rule"),
                }
            }
            _ => rule.to_owned(),
        };
        self.checker.report(Diagnostic::error(ErrorKind::Rule, message).at(self.syntax[whole].span));
        0
    }
}
