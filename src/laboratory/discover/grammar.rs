//! What terms are made of: the chosen operations, and for each kind of operand some variables, literals and callbacks.

use fastrand::Rng;

use crate::code::{BinaryOp, Builtin, BuiltinType, Constant, LoopRole};
use crate::laboratory::refute::{Sample, int};

/// The type of a term. Elements are ints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum TermKind {
    Array,
    Int,
    Bool,
    Mapper,
    Predicate,
    /// A function of two arguments.
    Combiner,
    /// A function that gives an array.
    Expander,
    /// No operation takes it.
    Other,
}

use TermKind::*;

pub const VARIABLES: [(&str, TermKind); 13] = [
    ("xs", Array),
    ("ys", Array),
    ("a", Int),
    ("b", Int),
    ("c", Int),
    ("s", Bool),
    ("t", Bool),
    ("f", Mapper),
    ("g", Mapper),
    ("p", Predicate),
    ("q", Predicate),
    ("h", Combiner),
    ("k", Expander),
];

pub const LITERALS: [(&str, TermKind); 6] =
    [("0", Int), ("1", Int), ("true", Bool), ("false", Bool), ("x -> x", Mapper), ("x -> true", Predicate)];

/// Callbacks that are made of others. They stand only on the right of a law.
pub const COMPOUNDS: [(&str, TermKind); 9] = [
    ("x -> ?g(?f(x))", Mapper),
    ("x -> ?f(?g(x))", Mapper),
    ("x -> ?p(x) && ?q(x)", Predicate),
    ("x -> ?p(?f(x))", Predicate),
    ("x -> !?p(x)", Predicate),
    ("(acc, x) -> ?h(acc, ?f(x))", Combiner),
    ("(x, y) -> ?f(?h(x, y))", Combiner),
    ("x -> ?k(?f(x))", Expander),
    ("x -> [?f(x)]", Expander),
];

impl TermKind {
    pub fn of_variable(name: &str) -> TermKind {
        VARIABLES.iter().find(|(known, _)| *known == name).map_or(Other, |(_, kind)| *kind)
    }

    /// What a guard may say of such a variable.
    pub fn conditions(self) -> &'static [&'static str] {
        match self {
            Array => &["gives_array(?x)", "array(?x)", "?x: [num]", "ints(?x)", "nonempty(?x)"],
            Int => &["!callable(?x)", "num(?x)", "int(?x)", "nonneg(?x)"],
            Bool => &["!callable(?x)", "bool(?x)"],
            Predicate => &["pure(?x)", "total(?x)", "callable(?x)", "predicate(?x)"],
            Mapper | Combiner | Expander | Other => &["pure(?x)", "total(?x)", "callable(?x)"],
        }
    }

    fn of_type(ty: &BuiltinType) -> TermKind {
        match ty {
            BuiltinType::Array(_) => Array,
            BuiltinType::Int | BuiltinType::Num | BuiltinType::Float | BuiltinType::Variable(_) | BuiltinType::Any => {
                Int
            }
            BuiltinType::Bool => Bool,
            BuiltinType::Deep(inner) | BuiltinType::Optional(inner) => TermKind::of_type(inner),
            BuiltinType::Either(choices) => TermKind::of_type(&choices[0]),
            BuiltinType::Fn(arguments, _) if arguments.len() == 2 => Combiner,
            BuiltinType::Fn(_, result) if **result == BuiltinType::Bool => Predicate,
            BuiltinType::Fn(_, result) if result.is_array() => Expander,
            BuiltinType::Fn(..) => Mapper,
            _ => Other,
        }
    }

    /// Functions of this kind that do not fail on small ints.
    fn functions(self) -> &'static [&'static str] {
        match self {
            Mapper => &["x -> x * 3 + 1", "x -> x % 3", "x -> 4 - x", "x -> x * x", "x -> x // 2"],
            Predicate => &["x -> x % 2 == 0", "x -> x > 2", "x -> x % 3 != 1", "x -> x < 5", "x -> x == 1"],
            Combiner => &["(a, b) -> a * 2 + b", "(a, b) -> b - a", "(a, b) -> (a * b + 1) % 11"],
            Expander => &["x -> [x, x + 1]", "x -> range(x % 3)"],
            Array | Int | Bool | Other => &[],
        }
    }
}

/// Values for all the variables, always the same. They are small and of the right kinds, so terms that agree on them
/// are equal under some guard, if at all.
pub fn samples(count: usize) -> Vec<Vec<Sample>> {
    let functions = VARIABLES.map(|(_, kind)| Sample::written(kind.functions().iter().copied(), 0));
    let rng = &mut Rng::with_seed(1);
    let mut value = |(&(_, kind), functions): (&(&str, TermKind), &Vec<Sample>)| match kind {
        Array => Sample::Array((0..rng.usize(..9)).map(|_| int(rng.i64(-3..9))).collect()),
        Int => int(if rng.u8(..4) == 0 { rng.i64(-20..40) } else { rng.i64(0..6) }),
        Bool => Sample::Scalar(Constant::Bool(rng.bool())),
        _ => functions[rng.usize(..functions.len())].clone(),
    };
    (0..count).map(|_| VARIABLES.iter().zip(&functions).map(&mut value).collect()).collect()
}

/// An operator, or a builtin with one count of arguments.
#[derive(Clone, Debug)]
pub struct Production {
    /// As it is written.
    symbol: &'static str,
    /// As a part of a law's name.
    pub word: &'static str,
    pub operands: Vec<TermKind>,
    pub result: TermKind,
    /// About what share of its array's elements it passes on.
    pub keeps: f64,
}

impl Production {
    /// The productions that a name stands for, or what is wrong with it.
    pub fn named(name: &str) -> Result<Vec<Production>, String> {
        let operator = |symbol, word, operands: &[TermKind], result| {
            Ok(vec![Production { symbol, word, operands: operands.to_vec(), result, keeps: 1.0 }])
        };
        match (name, BinaryOp::ALL.iter().find(|op| op.symbol() == name)) {
            ("!", _) => operator("!", "not", &[Bool], Bool),
            ("&&", _) => operator("&&", "and", &[Bool; 2], Bool),
            ("||", _) => operator("||", "or", &[Bool; 2], Bool),
            (_, Some(op)) if op.is_arithmetic() => operator(op.symbol(), op.word(), &[Int; 2], Int),
            (_, Some(op)) if op.is_comparison() => operator(op.symbol(), op.word(), &[Int; 2], Bool),
            (_, Some(op)) => operator(op.symbol(), op.word(), &[Array; 2], Array),
            _ => Production::of_builtin(Builtin::from_name(name).ok_or(format!("`{name}` is no builtin or operator"))?),
        }
    }

    fn of_builtin(builtin: Builtin) -> Result<Vec<Production>, String> {
        let (name, declaration, columns) = (builtin.name(), builtin.declaration(), builtin.columns());
        let kinds: Vec<TermKind> = declaration.params.iter().map(|param| TermKind::of_type(&param.ty)).collect();
        let required = builtin.signature().required as usize;
        if builtin.has_effect() || required == 0 || kinds[..required].contains(&Other) {
            return Err(format!("`{name}` is not a pure function of numbers, bools, arrays and callbacks"));
        }
        let result =
            if declaration.result == BuiltinType::Same { kinds[0] } else { TermKind::of_type(&declaration.result) };
        let keeps = match columns.role {
            _ if columns.shrinks => 0.125,
            Some(LoopRole::Filter) if !columns.expands => 0.5,
            _ => 1.0,
        };
        let counts = (required..=kinds.len().min(required + 1)).filter(|&count| !kinds[..count].contains(&Other));
        Ok(counts
            .map(|count| Production { symbol: name, word: name, operands: kinds[..count].to_vec(), result, keeps })
            .collect())
    }

    pub fn is_operator(&self) -> bool {
        self.symbol != self.word
    }

    /// Its source. Each operand is a text, and whether that is an operator's.
    pub fn written(&self, operands: &[(&str, bool)]) -> String {
        let operand = |&(text, is_operator): &(&str, bool)| {
            if is_operator && self.is_operator() { format!("({text})") } else { text.to_owned() }
        };
        let operands: Vec<String> = operands.iter().map(operand).collect();
        match &operands[..] {
            [only] if self.is_operator() => format!("{}{only}", self.symbol),
            [left, right] if self.is_operator() => format!("{left} {} {right}", self.symbol),
            _ => format!("{}({})", self.symbol, operands.join(", ")),
        }
    }
}
