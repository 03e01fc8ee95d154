//! The values that are tried: edge cases, random ones, and simpler versions of both.

use std::fmt;
use std::sync::{Arc, LazyLock};

use fastrand::Rng;

use crate::check::NoModules;
use crate::code::{Block, Constant, Function, Kinds, TypeSet, Word};
use crate::lower::Session;
use crate::optimize::{self, Evidence, Facts};
use crate::source::{Origin, Sources};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Sample {
    /// A constant that is no array or record.
    Scalar(Constant),
    Array(Vec<Sample>),
    /// An index into [`LISTED`].
    Listed(usize),
}

/// A line of `samples.txt`.
pub struct Listed {
    text: &'static str,
    /// The code names no def and no global, so it runs in any program.
    pub code: Block,
    evidence: Evidence,
}

pub static LISTED: LazyLock<Vec<Listed>> = LazyLock::new(|| {
    let lines = || include_str!("samples.txt").lines().filter(|line| !line.starts_with('#'));
    let compile = |line: &str| {
        let (mut sources, mut session) = (Sources::default(), Session::default());
        let file = sources.add("sample", line, Origin::Library).expect("a line is short");
        session.compile(&file, &mut sources, &mut NoModules).expect("the samples compile");
        Function::anonymous(0, 0, session.into_program().main)
    };
    let functions: Vec<Function> = lines().map(compile).collect();
    let evidence = optimize::evidence(&Default::default(), &functions);
    let listed = |((text, function), evidence): ((_, Function), _)| Listed { text, code: function.body, evidence };
    lines().zip(functions).zip(evidence).map(listed).collect()
});

const INTS: [i64; 14] = [0, 1, 2, -1, 3, -2, 4, 7, 64, 1 << 32, (1 << 53) + 1, 1 << 62, i64::MAX, i64::MIN];
const FLOATS: [f64; 10] = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, 0.1, -2.5, 1e16, -1e-300];
const EXTREME_FLOATS: [f64; 6] = [1e308, -1e308, 5e-324, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
const STRINGS: [&str; 7] = ["", "a", "b", "1", "ba", " A b", "é"];

/// What kind of value to make.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sort {
    Int,
    Float,
    Bool,
    Str,
    Array,
    Callable,
    /// `none`, a record or a dict.
    Other,
}

impl Sort {
    pub fn random(rng: &mut Rng) -> Sort {
        use Sort::*;
        pick(rng, &[Int, Int, Int, Float, Float, Bool, Str, Array, Array, Array, Callable, Callable, Other])
    }
}

pub fn pick<T: Clone>(rng: &mut Rng, all: &[T]) -> T {
    all[rng.usize(..all.len())].clone()
}

pub fn int(value: i64) -> Sample {
    Sample::Scalar(Constant::Int(value))
}

pub fn float(value: f64) -> Sample {
    Sample::Scalar(Constant::Float(value))
}

pub fn string(text: &str) -> Sample {
    Sample::Scalar(Constant::Str(text.into()))
}

/// The edge cases, and the source of random values.
pub struct Pool {
    /// The edge cases, the simplest first.
    pub edges: Vec<Sample>,
    /// The edge cases again, indexed by [`Sort`].
    sorted: [Vec<Sample>; 7],
}

impl Pool {
    /// The most edge cases that are taken from the code.
    const MAX_LITERALS: usize = 24;

    /// The standard edge cases. The literals in `code`, and their neighbours, are edge cases too.
    pub fn new(code: [&Block; 2]) -> Pool {
        let mut edges = Vec::new();
        for block in code {
            crate::code::walk::each_word(block, |word| match word {
                Word::Literal(Constant::Int(it)) => {
                    edges.extend([int(*it), int(it.wrapping_add(1)), int(it.wrapping_sub(1)), float(*it as f64)]);
                }
                Word::Literal(it @ (Constant::Float(_) | Constant::Str(_))) => edges.push(Sample::Scalar(it.clone())),
                _ => {}
            });
        }
        edges.truncate(Pool::MAX_LITERALS);
        edges.extend(INTS.map(int).into_iter().chain(STRINGS.map(string)));
        edges.extend(FLOATS.into_iter().chain(EXTREME_FLOATS).map(float));
        edges.extend([Constant::Bool(false), Constant::Bool(true), Constant::None].map(Sample::Scalar));
        let ints: [&[i64]; 8] = [&[], &[0], &[1], &[0, 1], &[2, 1], &[3, 1, 2, 1], &[i64::MAX, 1, -1], &[-1, i64::MIN]];
        let floats: [&[f64]; 5] = [&[0.0, -0.0], &[-0.0], &[1.0, f64::NAN], &[0.1, 0.2, 0.3], &[1e16, 1.0, -1e16]];
        let mut arrays: Vec<Vec<Sample>> = ints.iter().map(|items| items.iter().copied().map(int).collect()).collect();
        arrays.extend(floats.iter().map(|items| items.iter().copied().map(float).collect()));
        let nested = |lengths: [i64; 2]| lengths.map(|length| Sample::Array((0..length).map(int).collect())).to_vec();
        arrays.extend([vec![int(1), float(1.0)], vec![int(1), string("a")], vec![string("b"), string("a")]]);
        arrays.extend([vec![int(1), Sample::Scalar(Constant::None)], vec![Sample::Listed(0)]]);
        arrays.extend([nested([2, 2]), nested([0, 1])]);
        edges.extend(arrays.into_iter().map(Sample::Array).chain((0..LISTED.len()).map(Sample::Listed)));
        edges.sort_by(|a, b| a.weight().total_cmp(&b.weight()));
        let mut pool = Pool { edges: Vec::new(), sorted: Default::default() };
        for edge in edges {
            if !pool.edges.contains(&edge) {
                pool.sorted[edge.sort() as usize].push(edge.clone());
                pool.edges.push(edge);
            }
        }
        pool
    }

    pub fn random(&self, sort: Sort, rng: &mut Rng) -> Sample {
        self.random_within(sort, 2, rng)
    }

    fn random_within(&self, sort: Sort, depth: u32, rng: &mut Rng) -> Sample {
        match (sort, rng.u8(..8)) {
            (Sort::Int, 0..4) => int(rng.i64(-2..6)),
            (Sort::Int, 4) => int(rng.i64(..) >> rng.u32(..64)),
            (Sort::Float, 0..2) => float(f64::from(rng.i32(-40..40)) / 10.0),
            (Sort::Float, 2) => float((rng.f64() - 0.5) * 2f64.powi(rng.i32(-60..60))),
            (Sort::Array, kind @ 0..7) if depth > 0 => {
                let length = if rng.u8(..8) == 0 { rng.usize(..40) } else { rng.usize(..5) };
                let common = Sort::random(rng);
                let element = |_| match kind {
                    0..2 => int(rng.i64(-1..5)),
                    2 => self.random_within(Sort::Int, 0, rng),
                    3 => self.random_within(Sort::Float, 0, rng),
                    4..6 => self.random_within(common, depth - 1, rng),
                    _ => self.random_within(Sort::random(rng), depth - 1, rng),
                };
                Sample::Array((0..length).map(element).collect())
            }
            _ => pick(rng, &self.sorted[sort as usize]),
        }
    }

    /// Candidates for shrinking a sample: values that weigh less, the biggest simplifications first.
    pub fn simpler_than(&self, sample: &Sample) -> Vec<Sample> {
        let mut found = vec![int(0), int(1)];
        found.extend_from_slice(&self.sorted[sample.sort() as usize]);
        match sample {
            Sample::Scalar(Constant::Int(value)) => found.extend((1..64).map(|shift| int(value - (value >> shift)))),
            Sample::Scalar(Constant::Float(value)) => {
                found.extend((0..17).filter_map(|digits| format!("{value:.digits$e}").parse().ok()).map(float));
            }
            Sample::Array(items) => {
                let (front, back) = items.split_at(items.len() / 2);
                found.extend([front, back].map(|half| Sample::Array(half.to_vec())));
                let with = |at: usize, item: &[Sample]| Sample::Array([&items[..at], item, &items[at + 1..]].concat());
                found.extend((0..items.len()).map(|at| with(at, &[])));
                for (at, item) in items.iter().enumerate() {
                    found.extend(self.simpler_than(item).into_iter().map(|simpler| with(at, &[simpler])));
                }
            }
            _ => {}
        }
        found.dedup();
        let weight = sample.weight();
        found.retain(|simpler| simpler.weight() < weight);
        found
    }
}

impl Sample {
    pub fn sort(&self) -> Sort {
        match self {
            Sample::Scalar(Constant::Int(_)) => Sort::Int,
            Sample::Scalar(Constant::Float(_)) => Sort::Float,
            Sample::Scalar(Constant::Bool(_)) => Sort::Bool,
            Sample::Scalar(Constant::Str(_)) => Sort::Str,
            Sample::Array(_) => Sort::Array,
            Sample::Listed(index) if LISTED[*index].evidence.facts.is_callable() => Sort::Callable,
            _ => Sort::Other,
        }
    }

    /// What the optimizer would know, were this value written in a program.
    pub fn evidence(&self) -> Evidence {
        match self {
            Sample::Listed(index) => LISTED[*index].evidence.clone(),
            _ => Evidence::new(self.constant().map_or(Facts::of(TypeSet::of(Kinds::ARRAY)), Facts::constant)),
        }
    }

    fn constant(&self) -> Option<Constant> {
        match self {
            Sample::Scalar(constant) => Some(constant.clone()),
            Sample::Array(items) => {
                Some(Constant::Array(Arc::new(items.iter().map(Sample::constant).collect::<Option<_>>()?)))
            }
            Sample::Listed(_) => None,
        }
    }

    /// How hard the sample is to read. Shrinking lowers this.
    fn weight(&self) -> f64 {
        match self {
            Sample::Scalar(Constant::Int(value)) => {
                1.0 + libm::log1p((*value as f64).abs()) + f64::from(*value < 0) / 2.0
            }
            Sample::Scalar(other) => other.to_string().len() as f64,
            Sample::Array(items) => 2.0 + items.iter().map(Sample::weight).sum::<f64>(),
            Sample::Listed(index) => 6.0 + *index as f64 / 16.0,
        }
    }
}

/// Writes the sample as Dollop source.
impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Without braces, a thunk's extent would take in the array around it.
        let element = |item: &Sample| match item {
            Sample::Listed(index) if LISTED[*index].text.contains('$') => format!("{{ {item} }}"),
            _ => item.to_string(),
        };
        match self {
            Sample::Scalar(constant) => constant.fmt(f),
            Sample::Array(items) => write!(f, "[{}]", items.iter().map(element).collect::<Vec<_>>().join(", ")),
            Sample::Listed(index) => f.write_str(LISTED[*index].text),
        }
    }
}
