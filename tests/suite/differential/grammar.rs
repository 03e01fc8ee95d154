//! Reads `grammar.txt`, which explains its own notation.

use std::collections::HashMap;
use std::sync::LazyLock;

pub static GRAMMAR: LazyLock<Grammar> = LazyLock::new(|| Grammar::parse(include_str!("grammar.txt")));

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    /// A type or a type variable, by its letter.
    Named(char),
    Array(Box<Type>),
    Callable(Vec<Type>, Box<Type>),
}

pub type Bindings = HashMap<char, Type>;

/// One way to write an expression of a type.
pub struct Production {
    pub weight: f64,
    pub ty: Type,
    pub template: &'static str,
}

#[derive(Default)]
pub struct Grammar {
    pub prologue: Vec<&'static str>,
    pub statements: Vec<Production>,
    pub results: Vec<Production>,
    pub leaves: Vec<Production>,
    pub views: Vec<Production>,
    pub expressions: Vec<Production>,
}

impl Grammar {
    fn parse(text: &'static str) -> Grammar {
        let (mut grammar, mut section) = (Grammar::default(), "");
        for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            match section {
                _ if line.starts_with('[') => section = line,
                "[prologue]" => grammar.prologue.push(line),
                "[statements]" => grammar.statements.extend(productions(line)),
                "[results]" => grammar.results.extend(productions(line)),
                "[leaves]" => grammar.leaves.extend(productions(line)),
                "[views]" => grammar.views.extend(productions(line)),
                "[expressions]" => grammar.expressions.extend(productions(line)),
                _ => panic!("unknown section {section}"),
            }
        }
        grammar
    }
}

/// The alternatives on a line share its weight.
fn productions(line: &'static str) -> impl Iterator<Item = Production> {
    let (weight, rest) = line.split_once(' ').unwrap();
    let (ty, templates) = rest.split_once(' ').unwrap();
    let weight = weight.parse::<f64>().unwrap() / templates.split(" | ").count() as f64;
    templates.split(" | ").map(move |template| Production { weight, ty: Type::parse(ty), template: template.trim() })
}

impl Type {
    pub fn parse(mut text: &str) -> Type {
        Type::parse_prefix(&mut text)
    }

    fn parse_prefix(text: &mut &str) -> Type {
        match take_letter(text) {
            '[' => {
                let element = Type::parse_prefix(text);
                assert_eq!(take_letter(text), ']');
                Type::Array(element.into())
            }
            '(' => {
                let mut params = Vec::new();
                while !text.starts_with('>') {
                    params.push(Type::parse_prefix(text));
                }
                take_letter(text);
                let result = Type::parse_prefix(text);
                assert_eq!(take_letter(text), ')');
                Type::Callable(params, result.into())
            }
            letter => Type::Named(letter),
        }
    }

    pub fn is_callable(&self) -> bool {
        matches!(self, Type::Callable(..))
    }

    /// Whether this pattern can stand for `ty`, given and extending `bindings`.
    pub fn matches(&self, ty: &Type, bindings: &mut Bindings) -> bool {
        match (self, ty) {
            (Type::Named(variable), _) if choices(*variable).is_some() => {
                let is_one_of = |letters: &str| matches!(ty, Type::Named(letter) if letters.contains(*letter));
                let fits = match variable {
                    'M' => is_one_of("IFN"),
                    'O' => is_one_of("IFNS"),
                    'X' => !is_one_of("KPL"),
                    _ => !is_one_of("KPL") && !ty.is_callable(),
                };
                fits && bindings.entry(*variable).or_insert_with(|| ty.clone()) == ty
            }
            (Type::Array(pattern), Type::Array(element)) => pattern.matches(element, bindings),
            (Type::Callable(patterns, pattern), Type::Callable(params, result)) => {
                patterns.len() == params.len()
                    && patterns.iter().zip(params).all(|(pattern, param)| pattern.matches(param, bindings))
                    && pattern.matches(result, bindings)
            }
            _ => self == ty,
        }
    }

    /// This pattern with a type for each variable, drawn at random if `bindings` has none.
    pub fn instance(&self, bindings: &mut Bindings, random: &mut fastrand::Rng) -> Type {
        match self {
            Type::Named(letter) => match choices(*letter) {
                Some(choices) => {
                    bindings.entry(*letter).or_insert_with(|| Type::parse(random.choice(choices).unwrap())).clone()
                }
                None => self.clone(),
            },
            Type::Array(element) => Type::Array(element.instance(bindings, random).into()),
            Type::Callable(params, result) => Type::Callable(
                params.iter().map(|param| param.instance(bindings, random)).collect(),
                result.instance(bindings, random).into(),
            ),
        }
    }
}

fn take_letter(text: &mut &str) -> char {
    let letter = text.chars().next().unwrap();
    *text = &text[1..];
    letter
}

/// What a type variable becomes when nothing decides it. Numbers come often, since only they reach every back end.
fn choices(variable: char) -> Option<&'static [&'static str]> {
    match variable {
        'M' => Some(&["I", "I", "I", "I", "I", "F", "F", "F", "F", "N"]),
        'O' => Some(&["I", "I", "F", "S"]),
        'T' | 'U' | 'W' | 'X' => Some(&[
            "I", "I", "I", "I", "I", "I", "I", "I", "I", "F", "F", "F", "F", "F", "N", "B", "S", "R", "R", "V", "[I]",
            "[F]",
        ]),
        _ => None,
    }
}
