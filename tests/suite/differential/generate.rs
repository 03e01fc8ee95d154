//! Writes a random program from the grammar. It is well typed, so that most programs run to their end.

use super::grammar::{Bindings, GRAMMAR, Production, Type};
use std::fmt;

/// A piece of a program, which keeps the shape of its derivation for the shrinker.
#[derive(Clone, Debug)]
pub enum Piece {
    Text(String),
    Expression(Type, Vec<Piece>),
}

/// One statement a line.
#[derive(Clone, Debug)]
pub struct Program(pub Vec<Piece>);

/// After one of these in a template, a placeholder would be sealed before it met the thunk around the template.
const SEALS: [&str; 7] = ["{ ", "->", "|>", "??", "flip(", "](", ")("];

/// Lengths on both sides of a vector's lanes, a strip and a block of the float sum.
const LENGTHS: [&[usize]; 4] = [
    &[2, 3, 4, 5, 7, 8, 9],
    &[0, 1, 15, 16, 17, 31, 33, 65],
    &[127, 128, 129, 257, 513, 1025],
    &[4095, 4096, 4097, 8200],
];

pub fn program(seed: u64) -> Program {
    let mut generator = Generator::new(seed);
    let mut lines = Vec::new();
    let depth = generator.random.u32(2..=4);
    for _ in 0..generator.random.usize(0..4) {
        lines.push(generator.statement(depth - 1));
    }
    for _ in 0..generator.random.usize(1..3) {
        let result = generator.pick(GRAMMAR.results.iter().map(|result| (result.weight, result))).unwrap();
        let mut bindings = Bindings::new();
        let ty = result.ty.instance(&mut bindings, &mut generator.random);
        let pieces = generator.expand(result.template, bindings, Place { depth, ..Place::default() });
        let value = Piece::Expression(ty.clone(), pieces.expect("a result has no `!` hole"));
        lines.push(Piece::Expression(ty, vec![Piece::Text("print(".into()), value, Piece::Text(")".into())]));
    }
    Program(lines)
}

/// A small expression of this type with no variables.
pub fn leaf(ty: &Type, seed: u64) -> Piece {
    Generator::new(seed).expression(ty, Place { loops: 2, ..Place::default() })
}

struct Variable {
    name: String,
    ty: Type,
    /// Whether it may be a long array, which no loop may loop over again.
    is_long: bool,
    is_used: bool,
}

/// Where an expression stands.
#[derive(Clone, Copy, Default)]
struct Place {
    depth: u32,
    /// How many callbacks and function bodies are around it.
    loops: u32,
    /// Placeholders among the variables below this index belong to another thunk.
    first_placeholder: usize,
}

struct Generator {
    random: fastrand::Rng,
    scope: Vec<Variable>,
    names: u32,
}

impl Generator {
    fn new(seed: u64) -> Self {
        Generator { random: fastrand::Rng::with_seed(seed), scope: Vec::new(), names: 0 }
    }

    fn statement(&mut self, depth: u32) -> Piece {
        let statement = self.pick(GRAMMAR.statements.iter().map(|statement| (statement.weight, statement))).unwrap();
        let mut bindings = Bindings::new();
        let ty = statement.ty.instance(&mut bindings, &mut self.random);
        let name = format!("d{}", self.names + 1);
        let place = Place { depth, ..Place::default() };
        let pieces = self.expand(statement.template, bindings, place).expect("a statement has no `!` hole");
        self.scope.push(Variable { name, is_long: matches!(ty, Type::Array(_)), ty: ty.clone(), is_used: false });
        Piece::Expression(ty, pieces)
    }

    fn expression(&mut self, ty: &Type, place: Place) -> Piece {
        if *ty == Type::Named('L') {
            let kinds: &[usize] = match place.loops {
                0 => &[0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3],
                1 => &[0, 0, 0, 0, 0, 0, 0, 1],
                _ => &[0],
            };
            let kind = *self.random.choice(kinds).unwrap();
            let length = self.random.choice(LENGTHS[kind]).unwrap();
            return Piece::Expression(ty.clone(), vec![Piece::Text(length.to_string())]);
        }
        if place.depth > 0 && self.random.u32(0..5) > 0 {
            return self.compound(ty, place);
        }
        let variable = if self.random.u32(0..4) > 0 { self.variable(ty, place) } else { None };
        variable.or_else(|| self.derive(&GRAMMAR.leaves, ty, Place { depth: 1, ..place })).expect("a type has leaves")
    }

    fn compound(&mut self, ty: &Type, place: Place) -> Piece {
        self.derive(&GRAMMAR.expressions, ty, place).unwrap_or_else(|| self.expression(ty, Place { depth: 0, ..place }))
    }

    /// A variable in scope, seen as `ty`. The innermost are the likeliest.
    fn variable(&mut self, ty: &Type, place: Place) -> Option<Piece> {
        let mut candidates = Vec::new();
        for (index, variable) in self.scope.iter().enumerate() {
            if variable.name.starts_with('$') && index < place.first_placeholder || variable.is_long && place.loops > 0
            {
                continue;
            }
            let wanted = Type::Callable(vec![variable.ty.clone()], ty.clone().into());
            let nearness = 2f64.powi(index as i32) * if variable.is_used { 1.0 } else { 4.0 };
            let views = GRAMMAR.views.iter().filter(|view| view.ty.matches(&wanted, &mut Bindings::new()));
            candidates.extend(views.map(|view| (view.weight * nearness, (index, view.template))));
        }
        let (index, template) = self.pick(candidates.into_iter())?;
        self.scope[index].is_used = true;
        Some(Piece::Expression(ty.clone(), vec![Piece::Text(template.replace('@', &self.scope[index].name))]))
    }

    fn derive(&mut self, productions: &'static [Production], ty: &Type, place: Place) -> Option<Piece> {
        let fitting = productions.iter().filter(|production| production.ty.matches(ty, &mut Bindings::new()));
        let production = self.pick(fitting.map(|production| (production.weight, production)))?;
        let mut bindings = Bindings::new();
        production.ty.matches(ty, &mut bindings);
        let first_placeholder = if ty.is_callable() { self.scope.len() } else { place.first_placeholder };
        let place = Place { first_placeholder, depth: place.depth - 1, ..place };
        Some(Piece::Expression(ty.clone(), self.expand(production.template, bindings, place)?))
    }

    /// Fills the holes of a template. Fails if a hole leaves out the variable that it must use.
    fn expand(&mut self, template: &str, mut bindings: Bindings, mut place: Place) -> Option<Vec<Piece>> {
        self.names += 1;
        let template = with_fresh_names(template, self.names);
        let mut pieces = Vec::new();
        for (index, part) in template.split('`').enumerate() {
            if index % 2 == 1 {
                pieces.push(self.hole(part, &mut bindings, place)?);
                continue;
            }
            if SEALS.iter().any(|seal| part.contains(seal)) {
                place.first_placeholder = self.scope.len();
            }
            pieces.push(Piece::Text(part.into()));
        }
        Some(pieces)
    }

    fn hole(&mut self, hole: &str, bindings: &mut Bindings, mut place: Place) -> Option<Piece> {
        let mut words = hole.trim_start_matches('!').split(' ');
        let ty = Type::parse(words.next()?).instance(bindings, &mut self.random);
        let outside = self.scope.len();
        for (name, ty) in words.filter_map(|word| word.split_once(':')) {
            let ty = Type::parse(ty).instance(bindings, &mut self.random);
            self.scope.push(Variable { name: name.into(), ty, is_long: false, is_used: false });
        }
        let has_variables = self.scope.len() > outside;
        place.loops += u32::from(has_variables || ty.is_callable());
        if !hole.starts_with('!') {
            let piece = self.expression(&ty, place);
            self.scope.truncate(outside);
            return Some(piece);
        }
        let mut piece = self.compound(&ty, Place { depth: place.depth.max(1), ..place });
        let last = self.scope.split_off(outside).pop()?;
        // A bare placeholder is not a thunk of its own, and a use counts only if it is still in the text.
        let text = piece.to_string();
        if self.random.bool() && placeholders(&text) == ["$0", "$1"][..hole.matches('$').count()] {
            piece.unnumber();
        }
        (last.is_used && text != last.name && text.contains(&last.name)).then_some(piece)
    }

    fn pick<T>(&mut self, choices: impl Iterator<Item = (f64, T)>) -> Option<T> {
        let (mut total, mut chosen) = (0.0, None);
        for (weight, choice) in choices {
            total += weight;
            if self.random.f64() * total < weight {
                chosen = Some(choice);
            }
        }
        chosen
    }
}

/// `#x` becomes `x7`.
fn with_fresh_names(template: &str, number: u32) -> String {
    let mut parts = template.split('#');
    let first = parts.next().unwrap_or("").to_owned();
    parts.fold(first, |text, part| format!("{text}{}{number}{}", &part[..1], &part[1..]))
}

fn placeholders(text: &str) -> Vec<&str> {
    text.match_indices('$').map(|(at, _)| text.get(at..at + 2).unwrap_or("$")).collect()
}

impl Piece {
    fn unnumber(&mut self) {
        match self {
            Piece::Text(text) => *text = text.replace("$0", "$").replace("$1", "$"),
            Piece::Expression(_, pieces) => pieces.iter_mut().for_each(Piece::unnumber),
        }
    }
}

impl fmt::Display for Piece {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Piece::Text(text) => out.write_str(text),
            Piece::Expression(_, pieces) => pieces.iter().try_for_each(|piece| piece.fmt(out)),
        }
    }
}

/// The program's lines, after those of the prologue that they need.
impl fmt::Display for Program {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut text: String = self.0.iter().map(|line| format!("{line}\n")).collect();
        for line in GRAMMAR.prologue.iter().rev() {
            let (mention, declaration) = line.split_once(": ").expect("a prologue line starts with what calls for it");
            if text
                .split(|letter: char| !letter.is_alphanumeric() && !"_<+>".contains(letter))
                .any(|word| word == mention)
            {
                text.insert_str(0, &format!("{declaration}\n"));
            }
        }
        out.write_str(&text)
    }
}
