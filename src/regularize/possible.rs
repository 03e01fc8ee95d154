//! What a value may be at run time, as far as lifting, forks and `call` depend on it.

use std::collections::BTreeSet;

/// A callable, up to its captures: an index into the analysis's targets.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TargetId(pub usize);

/// The default is nothing at all: no run has this value.
#[derive(Clone, Default, PartialEq)]
pub struct Possible {
    own: Alternatives,
    /// What an array, record or dict may hold, at any depth.
    parts: Alternatives,
    /// Whether the code as written may have an open thunk here. The translation has that thunk's function, which is
    /// the same only where nothing lifts.
    pub may_be_open: bool,
}

#[derive(Clone, Default, PartialEq)]
struct Alternatives {
    /// Any value that is not callable.
    data: bool,
    targets: BTreeSet<TargetId>,
}

impl Alternatives {
    const DATA: Alternatives = Alternatives { data: true, targets: BTreeSet::new() };

    fn include(&mut self, other: &Alternatives) -> bool {
        let before = (self.data, self.targets.len());
        self.data |= other.data;
        self.targets.extend(&other.targets);
        before != (self.data, self.targets.len())
    }
}

impl Possible {
    /// A value that is not callable, and holds nothing callable.
    pub const DATA: Possible = Possible { own: Alternatives::DATA, parts: Alternatives::DATA, may_be_open: false };

    /// Every word copies its operands' sets, so they are kept small.
    pub const MOST_TARGETS: usize = 256;

    pub fn callable(target: TargetId) -> Possible {
        Possible { own: Alternatives { data: false, targets: [target].into() }, ..Possible::default() }
    }

    /// An array or record of these values.
    pub fn holding<'a>(values: impl IntoIterator<Item = &'a Possible>) -> Possible {
        let mut parts = Alternatives::default();
        for value in values {
            parts.include(&value.own);
            parts.include(&value.parts);
        }
        Possible { parts, ..Possible::DATA }
    }

    /// An element or field of this value.
    pub fn part(&self) -> Possible {
        if self.parts.targets.is_empty() {
            return Possible::DATA;
        }
        let parts = if self.parts.data { self.parts.clone() } else { Alternatives::default() };
        Possible { own: self.parts.clone(), parts, may_be_open: false }
    }

    /// This value, any part of it, or anything that is built from those.
    pub fn rearranged(&self) -> Possible {
        Possible::holding([self, &Possible::DATA]).part()
    }

    pub fn sealed(self) -> Possible {
        Possible { may_be_open: false, ..self }
    }

    /// Gives whether it has grown.
    pub fn include(&mut self, other: &Possible) -> bool {
        let opens = other.may_be_open && !self.may_be_open;
        self.may_be_open |= opens;
        self.own.include(&other.own) | self.parts.include(&other.parts) | opens
    }

    pub fn or(mut self, other: &Possible) -> Possible {
        self.include(other);
        self
    }

    pub fn is_nothing(&self) -> bool {
        !self.may_be_data() && !self.may_be_callable()
    }

    pub fn may_be_data(&self) -> bool {
        self.own.data
    }

    pub fn may_be_callable(&self) -> bool {
        !self.own.targets.is_empty()
    }

    pub fn is_callable(&self) -> bool {
        self.may_be_callable() && !self.may_be_data()
    }

    /// The callables that it may be.
    pub fn targets(&self) -> impl Iterator<Item = TargetId> {
        self.own.targets.iter().copied()
    }

    pub fn count_targets(&self) -> usize {
        self.own.targets.len().max(self.parts.targets.len())
    }
}
