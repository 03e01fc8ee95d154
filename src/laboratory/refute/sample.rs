//! A value that is tried, apart from any heap.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::RuleGuard;
use crate::check::{Guard, NoModules, Property};
use crate::code::{Block, Constant, Function, Kinds, TypeDecl, TypeSet};
use crate::lower::Session;
use crate::optimize::{self, Evidence, Facts};
use crate::source::{Origin, Sources};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Sample {
    /// A constant that is no array.
    Scalar(Constant),
    Array(Vec<Sample>),
    Written(Arc<WrittenSample>),
}

/// A value that is given by its source, such as a function.
pub struct WrittenSample {
    text: String,
    /// The code names no def and no global, so it runs in any program.
    pub code: Block,
    evidence: Evidence,
    /// What holds of it, although the evidence does not say so.
    granted: Option<Property>,
    /// Its place among those that were written with it, of which the first is the simplest.
    rank: usize,
}

/// What kind of value to make.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sort {
    Int,
    Float,
    Bool,
    Str,
    Array,
    Record,
    Callable,
    CallableOfTwo,
    /// `none` or a dict.
    Other,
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

impl Sample {
    /// The values of those lines that compile. Their ranks start at `first_rank`.
    pub fn written<'t>(lines: impl IntoIterator<Item = &'t str>, first_rank: usize) -> Vec<Sample> {
        let compile = |line: &'t str| {
            let (mut sources, mut session) = (Sources::default(), Session::default());
            let file = sources.add("sample", line, Origin::Library)?;
            session.compile(&file, &mut sources, &mut NoModules).ok()?;
            Some((line, Function::anonymous(0, 0, session.into_program().main)))
        };
        let functions: Vec<_> = lines.into_iter().filter_map(compile).collect();
        let evidence = optimize::evidence(&Default::default(), functions.iter().map(|(_, function)| function));
        let sample = |(((line, function), evidence), rank): (((&str, Function), _), _)| {
            let (text, granted) = match line.split_once("  # ") {
                Some((text, "total")) => (text.to_owned(), Some(Property::Total)),
                Some((text, "gives_array")) => (text.to_owned(), Some(Property::GivesArray)),
                _ => (line.to_owned(), None),
            };
            Sample::Written(Arc::new(WrittenSample { text, code: function.body, evidence, granted, rank }))
        };
        functions.into_iter().zip(evidence).zip(first_rank..).map(sample).collect()
    }

    pub fn is_callable(&self) -> bool {
        matches!(self.sort(), Sort::Callable | Sort::CallableOfTwo)
    }

    pub fn sort(&self) -> Sort {
        match self {
            Sample::Scalar(Constant::Int(_)) => Sort::Int,
            Sample::Scalar(Constant::Float(_)) => Sort::Float,
            Sample::Scalar(Constant::Bool(_)) => Sort::Bool,
            Sample::Scalar(Constant::Str(_)) => Sort::Str,
            Sample::Scalar(Constant::Record(_)) => Sort::Record,
            Sample::Scalar(_) => Sort::Other,
            Sample::Array(_) => Sort::Array,
            Sample::Written(written) => match &written.evidence.facts {
                facts if facts.callee.is_some_and(|callee| callee.arity.required == 2) => Sort::CallableOfTwo,
                facts if facts.is_callable() => Sort::Callable,
                facts if facts.ty.is(Kinds::RECORD) => Sort::Record,
                _ => Sort::Other,
            },
        }
    }

    /// What the optimizer would know, were this value written in a program.
    pub fn evidence(&self) -> Evidence {
        match self {
            Sample::Written(written) => written.evidence.clone(),
            _ => Evidence::new(self.constant().map_or(Facts::of(TypeSet::of(Kinds::ARRAY)), Facts::constant)),
        }
    }

    /// Whether a condition or a type holds of it, if its `evidence` tells.
    pub fn meets(&self, evidence: &Evidence, atom: &RuleGuard, types: &[TypeDecl]) -> Option<bool> {
        match (self, atom) {
            (Sample::Written(written), Guard::Property(_, it)) if written.granted == Some(*it) => Some(true),
            (Sample::Written(written), Guard::Property(_, Property::GivesSequence))
                if written.granted == Some(Property::GivesArray) =>
            {
                Some(true)
            }
            _ => evidence.meets(atom, types),
        }
    }

    pub fn constant(&self) -> Option<Constant> {
        match self {
            Sample::Scalar(constant) => Some(constant.clone()),
            Sample::Array(items) => {
                Some(Constant::Array(Arc::new(items.iter().map(Sample::constant).collect::<Option<_>>()?)))
            }
            Sample::Written(written) => written.evidence.facts.constant.clone(),
        }
    }

    /// How many elements it has, if it is an array.
    pub fn length(&self) -> usize {
        if let Sample::Array(items) = self { items.len() } else { 0 }
    }

    /// How hard the sample is to read. Shrinking lowers this.
    pub fn weight(&self) -> f64 {
        match self {
            Sample::Scalar(Constant::Int(value)) => {
                1.0 + libm::log1p((*value as f64).abs()) + f64::from(*value < 0) / 2.0
            }
            Sample::Scalar(other) => other.to_string().len() as f64,
            Sample::Array(items) => 2.0 + items.iter().map(Sample::weight).sum::<f64>(),
            Sample::Written(written) => 6.0 + written.rank as f64 / 16.0,
        }
    }
}

/// Writes the sample as Dollop source.
impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Without braces, a thunk's extent would take in the array around it.
        let element = |item: &Sample| match item {
            Sample::Written(written) if written.text.contains('$') => format!("{{ {item} }}"),
            _ => item.to_string(),
        };
        match self {
            Sample::Scalar(constant) => constant.fmt(f),
            Sample::Array(items) if items.len() > 8 && (0..).zip(items).all(|(at, item)| *item == int(at)) => {
                write!(f, "range({})", items.len())
            }
            Sample::Array(items) => write!(f, "[{}]", items.iter().map(element).collect::<Vec<_>>().join(", ")),
            Sample::Written(written) => f.write_str(&written.text),
        }
    }
}

impl PartialEq for WrittenSample {
    fn eq(&self, other: &WrittenSample) -> bool {
        self.text == other.text
    }
}

impl Eq for WrittenSample {}

impl Hash for WrittenSample {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

impl fmt::Debug for WrittenSample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
