//! The columns of the table of builtins that most rows leave out. Each has a method that a row sets it with.

use super::Builtin;

/// How `under` puts back what a builtin has taken out of its first argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undo {
    /// This builtin of the old whole and the new part.
    Restore(Builtin),
    /// It takes the element at this index.
    At(i64),
    /// It only selects and moves elements, so on their indexes it tells where they were.
    Positions,
    /// It is its own inverse, with the second argument negated.
    Negated,
    /// It takes the elements for which its predicate holds.
    Chosen,
    /// Its callback is undone for each element.
    EachElement,
}

/// A builtin's part in a fused loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoopRole {
    /// Makes the elements.
    Source,
    /// Gives one element for each element of its arrays, taken side by side.
    Map,
    /// Gives any number of elements for each, so that what follows is no longer in step with what came before.
    Filter,
    /// Reduces the elements to one value.
    Sink,
}

#[derive(Clone, Copy)]
pub struct Columns {
    /// The parameter that takes a function as a value. Any other that is not declared as a function forks on one.
    pub plain: Option<usize>,
    pub role: Option<LoopRole>,
    /// With more arguments than this it has no role.
    pub(super) stage_arguments: usize,
    /// It may be done before it has seen every element.
    pub stops_early: bool,
    /// It cannot fail once its loop has begun.
    pub is_inert: bool,
    /// It leaves most elements of a stored array unvisited, so a shared loop could only make it slower.
    pub is_instant: bool,
    /// Its elements can far outnumber those that are stored, so a later stage should not store them either.
    pub expands: bool,
    /// On a stored array it is a source, whose elements are slices.
    pub slices: bool,
    /// On a stored array, with nothing after it, it is a search for where its result begins or ends.
    pub is_end_of_array: bool,
    /// A leaf that reduces numbers on the vector units, in the library and in a kernel.
    pub vectorizes: bool,
    /// It surely calls its first callback on the first element, so that work can be hoisted out of the callback.
    pub calls_first: bool,
    /// It looks for a text in a string, which is more than to look at each character.
    pub searches_text: bool,
    /// It reads one entry of its first argument.
    pub reads_entry: bool,
    /// It gives its first argument with one entry changed, which is cheapest if the old value is not read afterwards.
    pub changes_entry: bool,
    /// It is pure, but its value differs between runs.
    pub varies: bool,
    pub(super) part_of: Option<&'static str>,
    pub(super) total_on: Option<&'static str>,
    /// Its cost for the optimizer, if that does not grow with its arrays. An addition costs 4.
    pub cost: Option<u64>,
    /// Otherwise, its cost for each element, apart from its callbacks and from storing its result.
    pub cost_each: u64,
    /// That cost is paid once for each halving of the array.
    pub sorts: bool,
    /// Its result is mostly far shorter than its array.
    pub shrinks: bool,
    /// `_reduce_groups` can work it out for all groups at once.
    pub reduces_groups: bool,
    pub undo: Option<Undo>,
    /// The builtin that takes its result back to its argument. `under` uses it where `undo` says nothing.
    pub inverse: Option<Builtin>,
    /// Called by name on a mask, it needs no predicate.
    pub takes_mask: bool,
    /// Its last array is a mask, which must be as long as any other, and which may hold something that is no bool.
    pub selects_by_mask: bool,
    /// It always fails.
    pub never_returns: bool,
    /// It writes to a stream, so that its failure loses output.
    pub writes: bool,
    /// It is a fold of its callback over a range, which the callback does not see.
    pub repeats: bool,
    /// It swaps the first two axes of its array.
    pub transposes: bool,
    /// It gives records `{key, items}`, whose items are of the kind of its first argument.
    pub gives_groups: bool,
    /// It is the fork of its other functions under the first.
    pub is_fork: bool,
    /// The parameter whose code is read as it is written, and run backwards.
    pub undoes: Option<usize>,
    /// Tests of its arguments `?x` and `?y`, one of which must hold for it to be used in a rule.
    pub preconditions: &'static [&'static str],
    /// Although it is hidden, it forks on a callable, since it stands for an operator.
    pub(super) forks: bool,
}

impl Columns {
    /// The role of a call with so many arguments.
    pub fn role_with(&self, arguments: usize) -> Option<LoopRole> {
        self.role.filter(|_| arguments <= self.stage_arguments)
    }

    pub const NONE: Columns = Columns {
        plain: None,
        role: None,
        stage_arguments: usize::MAX,
        stops_early: false,
        is_inert: false,
        is_instant: false,
        expands: false,
        slices: false,
        is_end_of_array: false,
        vectorizes: false,
        calls_first: false,
        searches_text: false,
        reads_entry: false,
        changes_entry: false,
        varies: false,
        part_of: None,
        total_on: None,
        cost: None,
        cost_each: 4,
        sorts: false,
        shrinks: false,
        reduces_groups: false,
        undo: None,
        inverse: None,
        takes_mask: false,
        selects_by_mask: false,
        never_returns: false,
        writes: false,
        repeats: false,
        transposes: false,
        gives_groups: false,
        is_fork: false,
        undoes: None,
        preconditions: &[],
        forks: false,
    };
}

macro_rules! setters {
    ($($(#[$doc:meta])* $setter:ident($($param:ident: $ty:ty)?) $field:ident = $value:expr;)*) => {
        impl Columns {$(
            $(#[$doc])*
            pub(super) const fn $setter(self $(, $param: $ty)?) -> Columns {
                Columns { $field: $value, ..self }
            }
        )*}
    };
}

setters! {
    plain(index: usize) plain = Some(index);
    source() role = Some(LoopRole::Source);
    map() role = Some(LoopRole::Map);
    filter() role = Some(LoopRole::Filter);
    sink() role = Some(LoopRole::Sink);
    stage_up_to(arguments: usize) stage_arguments = arguments;
    stops_early() stops_early = true;
    inert() is_inert = true;
    instant() is_instant = true;
    expands() expands = true;
    slices() slices = true;
    end_of_array() is_end_of_array = true;
    vectorizes() vectorizes = true;
    calls_first() calls_first = true;
    searches_text() searches_text = true;
    reads_entry() reads_entry = true;
    changes_entry() changes_entry = true;
    varies() varies = true;
    /// See [`Builtin::shown_name`](super::Builtin::shown_name).
    part_of(name: &'static str) part_of = Some(name);
    /// See [`Builtin::total_on`](super::Builtin::total_on).
    total_on(types: &'static str) total_on = Some(types);
    cost(cost: u64) cost = Some(cost);
    cost_each(cost: u64) cost_each = cost;
    sorts() sorts = true;
    shrinks() shrinks = true;
    reduces_groups() reduces_groups = true;
    undo(undo: Undo) undo = Some(undo);
    inverse(inverse: Builtin) inverse = Some(inverse);
    takes_mask() takes_mask = true;
    selects_by_mask() selects_by_mask = true;
    never_returns() never_returns = true;
    writes() writes = true;
    repeats() repeats = true;
    transposes() transposes = true;
    gives_groups() gives_groups = true;
    fork() is_fork = true;
    undoes(index: usize) undoes = Some(index);
    preconditions(tests: &'static [&'static str]) preconditions = tests;
    forks() forks = true;
}
