//! What a value may be at run time, as far as lifting, forks and `call` depend on it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::code::Text;

/// The most parts that are told apart in one value. It bounds the work of a join, and how often a value can grow.
const MOST_PARTS: usize = 64;

/// A callable, up to its captures: an index into the analysis's targets.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TargetId(pub usize);

/// The default is nothing at all: no run has this value.
#[derive(Clone, Default, PartialEq)]
pub struct Possible {
    /// What it may hold, if it may be a value that is not callable.
    data: Option<Holdings>,
    targets: BTreeSet<TargetId>,
    /// Whether the code as written may have an open thunk here. The translation has that thunk's function, which is
    /// the same only where nothing lifts.
    pub may_be_open: bool,
}

#[derive(Clone, PartialEq)]
enum Holdings {
    /// Data and these callables, in any place and at any depth.
    Mixed(BTreeSet<TargetId>),
    Sorted(Rc<SortedHoldings>),
}

#[derive(Clone, Default, PartialEq)]
struct SortedHoldings {
    known: BTreeMap<PartKey, Possible>,
    /// Those with any other key.
    others: Possible,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum PartKey {
    Element(usize),
    Field(Text),
}

impl Possible {
    /// A value that is not callable, and holds nothing callable.
    pub const DATA: Possible =
        Possible { data: Some(Holdings::Mixed(BTreeSet::new())), targets: BTreeSet::new(), may_be_open: false };

    /// Every word copies its operands' sets, so they are kept small.
    pub const MOST_TARGETS: usize = 256;

    pub fn callable(target: TargetId) -> Possible {
        Possible { targets: [target].into(), ..Possible::default() }
    }

    /// An array, record or dict with these values, in any order and number.
    pub fn holding<'a>(values: impl IntoIterator<Item = &'a Possible>) -> Possible {
        Possible::of(SortedHoldings { known: BTreeMap::new(), others: Possible::any_of(values) })
    }

    /// An array or record with these parts, and for its other keys those of `base`.
    pub fn with_parts(base: Option<&Possible>, parts: impl IntoIterator<Item = (PartKey, Possible)>) -> Possible {
        let mut sorted = match base.and_then(|base| base.data.as_ref()) {
            Some(Holdings::Sorted(sorted)) => SortedHoldings::clone(sorted),
            Some(mixed) => SortedHoldings { known: BTreeMap::new(), others: mixed.any_part() },
            None => SortedHoldings::default(),
        };
        sorted.known.extend(parts);
        Possible::of(sorted)
    }

    fn of(sorted: SortedHoldings) -> Possible {
        Possible { data: Some(Holdings::of(sorted)), ..Possible::default() }
    }

    fn any_of<'a>(values: impl IntoIterator<Item = &'a Possible>) -> Possible {
        values.into_iter().fold(Possible::default(), Possible::or)
    }

    /// Any element or field of this value.
    pub fn part(&self) -> Possible {
        self.data.as_ref().map(Holdings::any_part).unwrap_or_default().or_else_data()
    }

    pub fn part_at(&self, key: &PartKey) -> Possible {
        self.data.as_ref().map(|holdings| holdings.part_at(key)).unwrap_or_default().or_else_data()
    }

    /// Data stands in for the result of a word that is sure to fail.
    pub fn or_else_data(self) -> Possible {
        if self.is_nothing() { Possible::DATA } else { self }
    }

    /// This value, any part of it, or anything that is built from those.
    pub fn rearranged(&self) -> Possible {
        Holdings::Mixed(self.all_targets()).any_part()
    }

    pub fn sealed(self) -> Possible {
        Possible { may_be_open: false, ..self }
    }

    /// This value, in the runs where it is not callable.
    pub fn as_data(&self) -> Possible {
        Possible { data: self.data.clone(), ..Possible::default() }
    }

    pub fn or(mut self, other: &Possible) -> Possible {
        self.include(other);
        self
    }

    pub fn include(&mut self, other: &Possible) {
        self.may_be_open |= other.may_be_open;
        self.targets.extend(&other.targets);
        self.data = match (self.data.take(), &other.data) {
            (Some(own), Some(other)) => Some(own.or(other)),
            (own, other) => own.or_else(|| other.clone()),
        };
    }

    pub fn is_nothing(&self) -> bool {
        !self.may_be_data() && !self.may_be_callable()
    }

    pub fn may_be_data(&self) -> bool {
        self.data.is_some()
    }

    pub fn may_be_callable(&self) -> bool {
        !self.targets.is_empty()
    }

    pub fn is_callable(&self) -> bool {
        self.may_be_callable() && !self.may_be_data()
    }

    /// The callables that it may be.
    pub fn targets(&self) -> impl Iterator<Item = TargetId> {
        self.targets.iter().copied()
    }

    /// The callable that it surely is.
    pub fn only_target(&self) -> Option<TargetId> {
        self.targets().next().filter(|_| self.targets.len() == 1 && !self.may_be_data())
    }

    /// The callables that it may be or hold.
    pub fn all_targets(&self) -> BTreeSet<TargetId> {
        let mut all = self.data.as_ref().map(Holdings::all_targets).unwrap_or_default();
        all.extend(&self.targets);
        all
    }

    fn count_parts(&self) -> usize {
        if let Some(Holdings::Sorted(sorted)) = &self.data { sorted.count_parts() } else { 0 }
    }
}

impl Holdings {
    fn of(sorted: SortedHoldings) -> Holdings {
        let is_large = sorted.count_parts() > MOST_PARTS;
        let holdings = Holdings::Sorted(Rc::new(sorted));
        let targets = holdings.all_targets();
        if is_large || targets.is_empty() { Holdings::Mixed(targets) } else { holdings }
    }

    fn any_part(&self) -> Possible {
        match self {
            Holdings::Mixed(targets) => {
                Possible { data: Some(self.clone()), targets: targets.clone(), may_be_open: false }
            }
            Holdings::Sorted(sorted) => Possible::any_of(sorted.parts()),
        }
    }

    fn part_at(&self, key: &PartKey) -> Possible {
        match self {
            Holdings::Mixed(_) => self.any_part(),
            Holdings::Sorted(sorted) => sorted.known.get(key).unwrap_or(&sorted.others).clone(),
        }
    }

    fn all_targets(&self) -> BTreeSet<TargetId> {
        match self {
            Holdings::Mixed(targets) => targets.clone(),
            Holdings::Sorted(sorted) => sorted.parts().flat_map(Possible::all_targets).collect(),
        }
    }

    fn or(self, other: &Holdings) -> Holdings {
        let sorted = |holdings: &Holdings| match holdings {
            Holdings::Sorted(sorted) => Some(sorted.clone()),
            Holdings::Mixed(targets) if targets.is_empty() => {
                Some(Rc::new(SortedHoldings { known: BTreeMap::new(), others: Possible::DATA }))
            }
            Holdings::Mixed(_) => None,
        };
        if self == *other {
            return self;
        }
        let Some((left, right)) = sorted(&self).zip(sorted(other)) else {
            return Holdings::Mixed(&self.all_targets() | &other.all_targets());
        };
        let keys = left.known.keys().chain(right.known.keys());
        let known = keys.map(|key| (key.clone(), self.part_at(key).or(&other.part_at(key)))).collect();
        Holdings::of(SortedHoldings { known, others: left.others.clone().or(&right.others) })
    }
}

impl SortedHoldings {
    fn parts(&self) -> impl Iterator<Item = &Possible> {
        self.known.values().chain([&self.others])
    }

    fn count_parts(&self) -> usize {
        self.parts().map(|part| 1 + part.count_parts()).sum()
    }
}
