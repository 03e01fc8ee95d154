//! Where samples come from: standard edge cases, those that the claim's own code suggests, random values, and simpler
//! versions of all.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use fastrand::Rng;
use rustc_hash::FxHashSet;

use super::sample::{Sample, Sort, float, int, string};
use super::{Claim, tests_of};
use crate::check::Guard;
use crate::code::{Constant, Text, Type, Word, walk};
use crate::scalar::NARROW;

const INTS: [i64; 11] = [0, 1, 2, -1, 3, -2, 4, 7, 64, 1 << 32, 1 << 62];
const EXTREME_INTS: [i64; 6] = [NARROW - 1, NARROW, NARROW + 1, -NARROW - 1, i64::MAX, i64::MIN];
const FLOATS: [f64; 11] = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, 0.1, -2.5, 1e16, -1e-300, NARROW as f64];
const EXTREME_FLOATS: [f64; 8] =
    [i64::MAX as f64, i64::MIN as f64, 1e308, -1e308, 5e-324, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
const STRINGS: [&str; 9] = ["", "a", "b", "1", "ba", " A b", "a,b", "a\r\nb\n", "hello, world"];
/// Changing their case changes their length or depends on their neighbours, or they have marks, or rare blanks.
const HARD_STRINGS: [&str; 9] = ["é", "ß", "İ", "ı", "ǅ", "ΑΣ", "e\u{301}", "\u{1f600}a", "\u{a0}a\u{2003}"];
/// Just past the lanes of a sum, and some common sizes of buffers.
const LENGTHS: [usize; 3] = [17, 65, 257];
const LONGEST: usize = 5000;
/// The most numbers, strings and fields that are taken from the code, of each.
const MAX_DRAWN: usize = 8;
const NONE: Sample = Sample::Scalar(Constant::None);
const SORTS: usize = Sort::Other as usize + 1;

static LISTED: LazyLock<Vec<Sample>> =
    LazyLock::new(|| Sample::written(include_str!("samples.txt").lines().filter(|line| !line.starts_with('#')), 0));

pub fn pick<T: Clone>(rng: &mut Rng, all: &[T]) -> T {
    all[within(rng, 0..all.len())].clone()
}

/// `Rng::usize` would give other numbers where that has 32 bits, and so other counterexamples.
pub fn within(rng: &mut Rng, range: Range<usize>) -> usize {
    rng.u64(range.start as u64..range.end as u64) as usize
}

/// What the sides and the guards of a claim mention.
#[derive(Default)]
struct Mentions {
    ints: Vec<i64>,
    floats: Vec<f64>,
    strings: Vec<Text>,
    fields: Vec<Text>,
}

impl Mentions {
    fn of(claim: &Claim) -> Mentions {
        let mut found = Mentions::default();
        for function in claim.sides.into_iter().chain(tests_of(&claim.guards)) {
            function.signature.params.iter().filter_map(|param| param.ty.as_ref()).for_each(|ty| found.add_type(ty));
            walk::each_word(&function.body, |word| match word {
                Word::Literal(constant) => found.add(constant),
                Word::Field(name) => _ = crate::intern(&mut found.fields, name.clone()),
                Word::UnpackFields(names) => {
                    names.iter().for_each(|it| _ = crate::intern(&mut found.fields, it.clone()))
                }
                _ => {}
            });
        }
        for atom in claim.guards.iter().flat_map(|(guard, _)| guard.atoms()) {
            if let Guard::Type(_, ty) = atom {
                found.add_type(ty);
            }
        }
        found.ints.truncate(MAX_DRAWN);
        found.floats.truncate(MAX_DRAWN);
        found.strings.truncate(MAX_DRAWN);
        found.fields.truncate(MAX_DRAWN);
        found
    }

    fn add(&mut self, constant: &Constant) {
        match constant {
            Constant::Int(value) => _ = crate::intern(&mut self.ints, *value),
            Constant::Float(value) => _ = crate::intern(&mut self.floats, *value),
            Constant::Str(text) => _ = crate::intern(&mut self.strings, text.clone()),
            _ => {}
        }
    }

    fn add_type(&mut self, ty: &Type) {
        match ty {
            Type::Range(_, low, high) => [low, high].into_iter().for_each(|end| self.add(end)),
            Type::Array(inner, length) => {
                length.iter().for_each(|&length| self.add(&Constant::Int(length as i64)));
                crate::deep(|| self.add_type(inner));
            }
            _ => {}
        }
    }

    /// Each with its neighbours, and as a length, as an element and within a callback.
    fn edges(&self) -> Vec<Sample> {
        let (mut edges, mut callbacks) = (Vec::new(), Vec::new());
        for &value in &self.ints {
            let near = [value, value.wrapping_add(1), value.wrapping_sub(1)];
            edges.extend(near.map(int).into_iter().chain([int(value.wrapping_neg()), float(value as f64)]));
            if !(0..=2).contains(&value) {
                edges.extend([vec![int(value)], near.map(int).to_vec()].map(Sample::Array));
                callbacks.extend([format!("x -> x == {value}"), format!("x -> {value}")]);
            }
            let lengths = near.into_iter().filter_map(|length| usize::try_from(length).ok());
            edges.extend(lengths.filter(|length| (3..=LONGEST).contains(length)).flat_map(long_values));
        }
        edges.extend(
            self.floats.iter().flat_map(|value| [*value, value.next_up(), value.next_down(), -value]).map(float),
        );
        for text in &self.strings {
            let around = [text.to_string(), text.repeat(2), format!("a{text}b"), text.to_uppercase()];
            edges.extend(around.map(|it| string(&it)).into_iter().chain([Sample::Array(vec![string(text)])]));
        }
        callbacks.extend(self.fields.iter().map(|field| format!("x -> x.{field}")));
        for value in [int(1), int(0), float(0.5), string("a"), Sample::Array(vec![int(2), int(1)]), NONE] {
            let record = self.record(|| value.clone());
            edges.extend(record.into_iter().flat_map(|record| [Sample::Array(vec![record.clone()]), record]));
        }
        if !callbacks.is_empty() {
            edges.extend(Sample::written(callbacks.iter().map(String::as_str), LISTED.len()));
        }
        edges
    }

    /// A record with the fields, and the strings as fields too, if there are any.
    fn record(&self, mut value: impl FnMut() -> Sample) -> Option<Sample> {
        let keys = self.fields.iter().chain(self.strings.iter().filter(|text| !self.fields.contains(text)));
        let fields: Vec<_> = keys.map(|key| (key.clone(), value().constant().unwrap_or(Constant::None))).collect();
        (!fields.is_empty()).then(|| Sample::Scalar(Constant::Record(Arc::new(fields))))
    }
}

fn long_values(length: usize) -> [Sample; 4] {
    let text: String = ('a'..='z').cycle().take(length).collect();
    let of = |element: fn(i64) -> Sample| Sample::Array((0..length as i64).map(element).collect());
    [of(int), of(|at| float(at as f64 / 10.0)), of(|at| string(&at.to_string())), string(&text)]
}

fn standard_edges() -> Vec<Sample> {
    let mut edges = Vec::from_iter(INTS.into_iter().chain(EXTREME_INTS).map(int));
    edges.extend(STRINGS.into_iter().chain(HARD_STRINGS).map(string));
    edges.extend(FLOATS.into_iter().chain(EXTREME_FLOATS).map(float));
    edges.extend([Constant::Bool(false), Constant::Bool(true), Constant::None].map(Sample::Scalar));
    let ints: [&[i64]; 9] =
        [&[], &[0], &[1], &[0, 1], &[2, 1], &[3, 1, 2, 1], &[i64::MAX, 1, -1], &[-1, i64::MIN], &[NARROW + 1, NARROW]];
    let floats: [&[f64]; 5] = [&[0.0, -0.0], &[-0.0], &[1.0, f64::NAN], &[0.1, 0.2, 0.3], &[1e16, 1.0, -1e16]];
    let mut arrays: Vec<Vec<Sample>> = ints.iter().map(|items| items.iter().copied().map(int).collect()).collect();
    arrays.extend(floats.iter().map(|items| items.iter().copied().map(float).collect()));
    let nested = |lengths: [i64; 2]| lengths.map(|length| Sample::Array((0..length).map(int).collect())).to_vec();
    arrays.extend([vec![int(1), float(1.0)], vec![int(1), string("a")], vec![string("b"), string("a")]]);
    arrays.extend([vec![NONE], vec![int(1), NONE], vec![LISTED[0].clone()]]);
    arrays.extend([vec![int(0), float(0.0)], vec![int(0), float(-0.0)]]);
    let row = |items: &[f64]| Sample::Array(items.iter().copied().map(float).collect());
    arrays.extend([vec![row(floats[0]), row(floats[2])], vec![row(floats[3]), row(floats[4])]]);
    arrays.extend([vec![int(NARROW + 1), float(NARROW as f64)], nested([2, 2]), nested([0, 1])]);
    arrays.push([true, false].map(|it| Sample::Scalar(Constant::Bool(it))).to_vec());
    edges.extend(arrays.into_iter().map(Sample::Array).chain(LENGTHS.into_iter().flat_map(long_values)));
    edges.extend_from_slice(&LISTED);
    edges
}

/// The edge cases, and the source of random values.
pub struct Pool {
    /// The edge cases, the simplest first.
    pub edges: Vec<Sample>,
    /// The edge cases again, indexed by [`Sort`].
    sorted: [Vec<Sample>; SORTS],
    mentions: Mentions,
}

impl Pool {
    pub fn new(claim: &Claim) -> Pool {
        let (mentions, mut seen) = (Mentions::of(claim), FxHashSet::default());
        let edges = mentions.edges().into_iter().chain(standard_edges()).filter(|edge| seen.insert(edge.clone()));
        let mut edges: Vec<(f64, Sample)> = edges.map(|edge| (edge.weight(), edge)).collect();
        edges.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut pool = Pool { edges: Vec::new(), sorted: Default::default(), mentions };
        for (_, edge) in edges {
            pool.sorted[edge.sort() as usize].push(edge.clone());
            pool.edges.push(edge);
        }
        pool
    }

    /// A record with the claim's fields, for a callable result to be called with.
    pub fn probe(&self) -> Sample {
        self.mentions.record(|| int(3)).unwrap_or(Sample::Array(Vec::new()))
    }

    pub fn any_sort(&self, rng: &mut Rng) -> Sort {
        use Sort::*;
        if !self.mentions.fields.is_empty() && rng.u8(..3) == 0 {
            return Record;
        }
        let often = [Int, Int, Int, Float, Float, Array, Array, Array, Callable, Callable];
        pick(rng, &[&often[..], &[Bool, Str, Record, CallableOfTwo, Other]].concat())
    }

    /// A small value, on which most code succeeds.
    pub fn ordinary(&self, sort: Sort, rng: &mut Rng) -> Sample {
        let record = |rng: &mut Rng| self.mentions.record(|| int(rng.i64(0..4)));
        match sort {
            Sort::Int => int(rng.i64(0..4)),
            Sort::Array => {
                let has_records = !self.mentions.fields.is_empty() && rng.bool();
                let length = within(rng, 1..5);
                let element = |_| if has_records { record(rng) } else { Some(int(rng.i64(0..4))) };
                Sample::Array((0..length).filter_map(element).collect())
            }
            _ => self.random(sort, rng),
        }
    }

    pub fn random(&self, sort: Sort, rng: &mut Rng) -> Sample {
        self.random_within(sort, 2, rng)
    }

    fn random_within(&self, sort: Sort, depth: u32, rng: &mut Rng) -> Sample {
        match (sort, rng.u8(..8)) {
            (Sort::Int, 0..4) => int(rng.i64(-2..6)),
            (Sort::Float, 0..2) => float(f64::from(rng.i32(-40..40)) / 10.0),
            (Sort::Int | Sort::Float, 4) => self.number(sort, rng),
            (Sort::Str, 0..3) => {
                let short = &self.sorted[Sort::Str as usize][..STRINGS.len() + HARD_STRINGS.len()];
                let text = |part: Sample| {
                    if let Sample::Scalar(Constant::Str(text)) = part { text.to_string() } else { String::new() }
                };
                string(&(0..within(rng, 2..5)).map(|_| text(pick(rng, short))).collect::<String>())
            }
            (Sort::Record, 0..6) if depth > 0 && !self.mentions.fields.is_empty() => {
                let field =
                    || self.random_within(if rng.bool() { Sort::Int } else { self.any_sort(rng) }, depth - 1, rng);
                self.mentions.record(field).expect("there are fields")
            }
            // A matrix.
            (Sort::Array, 5) if depth > 1 && rng.bool() => {
                let (height, width, sort) =
                    (within(rng, 1..4), within(rng, 1..4), pick(rng, &[Sort::Int, Sort::Float]));
                let row = |_| Sample::Array((0..width).map(|_| self.random_within(sort, 0, rng)).collect());
                Sample::Array((0..height).map(row).collect())
            }
            (Sort::Array, kind @ 0..7) if depth > 0 => {
                let length = if rng.u8(..8) == 0 { within(rng, 0..40) } else { within(rng, 0..5) };
                let common = self.any_sort(rng);
                let element = |_| match kind {
                    0..2 => int(rng.i64(-1..5)),
                    2 => self.random_within(Sort::Int, 0, rng),
                    3 => self.random_within(Sort::Float, 0, rng),
                    4..6 => self.random_within(common, depth - 1, rng),
                    _ => self.random_within(self.any_sort(rng), depth - 1, rng),
                };
                Sample::Array((0..length).map(element).collect())
            }
            // The simpler half is likelier, which also keeps long values rare.
            _ => {
                let edges = &self.sorted[sort as usize];
                let is_sized = matches!(sort, Sort::Array | Sort::Str) && rng.u8(..4) > 0;
                pick(rng, &edges[..if is_sized { edges.len() * 2 / 3 } else { edges.len() }])
            }
        }
    }

    /// An int or a float of any size, often one beside a power of two, a square, or a multiple of one of the claim's.
    pub fn number(&self, sort: Sort, rng: &mut Rng) -> Sample {
        let (any, off) = (rng.i64(..) >> rng.u32(..64), rng.i64(-2..=2));
        let whole = match rng.u8(..8) {
            0 => (1_i64 << rng.u32(..64)).wrapping_add(off),
            1 => NARROW + rng.i64(-4..64),
            2 | 3 => ((rng.i64(0..1 << 31) >> rng.u32(..6)).pow(2) + off) << rng.u32(..3),
            4 if !self.mentions.ints.is_empty() => pick(rng, &self.mentions.ints).wrapping_mul(any).wrapping_add(off),
            5 => rng.i64(..),
            _ => any,
        };
        match (sort, rng.u8(..4)) {
            (Sort::Int, _) => int(whole),
            (_, 0) => float(f64::from_bits(rng.u64(..))),
            (_, 1) => self.near(&float(whole as f64 / 2.0), sort, rng),
            (_, 2) => float(whole as f64 / 10.0),
            _ => float((rng.f64() - 0.5) * 2f64.powi(rng.i32(-60..60))),
        }
    }

    /// A number of this sort that equals `other`, is next to it, or is as far from it as one of the claim's ints.
    pub fn near(&self, other: &Sample, sort: Sort, rng: &mut Rng) -> Sample {
        let distance = if self.mentions.ints.is_empty() || rng.bool() { 1 } else { pick(rng, &self.mentions.ints) };
        let (whole, real) = match *other {
            Sample::Scalar(Constant::Int(value)) => (value, value as f64),
            Sample::Scalar(Constant::Float(value)) => (value as i64, value),
            _ => (0, 0.0),
        };
        match sort {
            Sort::Int => int(whole.wrapping_add(distance.wrapping_mul(rng.i64(-1..=1)))),
            _ => float(pick(rng, &[real, real.next_up(), real.next_down(), -real])),
        }
    }

    /// Candidates for shrinking a sample: values that weigh less, the biggest simplifications first.
    pub fn simpler_than(&self, sample: &Sample) -> Vec<Sample> {
        /// Of a long array, only so many elements are dropped or simplified, one at a time.
        const MOST_PLACES: usize = 24;
        let mut found = vec![int(0), int(1)];
        found.extend_from_slice(&self.sorted[sample.sort() as usize]);
        match sample {
            Sample::Scalar(Constant::Int(value)) => found.extend((1..64).map(|shift| int(value - (value >> shift)))),
            Sample::Scalar(Constant::Float(value)) => {
                found.extend((0..17).filter_map(|digits| format!("{value:.digits$e}").parse().ok()).map(float));
            }
            Sample::Scalar(Constant::Str(text)) => {
                let middle = text.floor_char_boundary(text.len() / 2);
                let last = text.floor_char_boundary(text.len().saturating_sub(1));
                found.extend([&text[..middle], &text[middle..], &text[..last]].map(string));
            }
            Sample::Array(items) => {
                let (front, back) = items.split_at(items.len() / 2);
                found.extend([front, back].map(|half| Sample::Array(half.to_vec())));
                let with = |at: usize, item: &[Sample]| Sample::Array([&items[..at], item, &items[at + 1..]].concat());
                found.extend((items.len().saturating_sub(MOST_PLACES)..items.len()).rev().map(|at| with(at, &[])));
                for (at, item) in items.iter().enumerate().filter(|_| items.len() <= MOST_PLACES / 2) {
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

#[cfg(test)]
mod tests {
    #[test]
    fn every_listed_sample_compiles() {
        assert_eq!(super::LISTED.len(), include_str!("samples.txt").lines().filter(|it| !it.starts_with('#')).count());
    }
}
