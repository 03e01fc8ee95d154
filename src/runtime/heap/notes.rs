//! Tables beside the heap that hold what is known of an object, and do not keep it alive.

use rustc_hash::FxHashMap;

use super::object::{Age, Object};

#[derive(Default)]
pub(super) struct Notes<T> {
    /// The notes on young objects are kept apart, since a minor collection looks only at them.
    young: FxHashMap<Object, T>,
    old: FxHashMap<Object, T>,
}

impl<T> Notes<T> {
    /// The table in which a note on `object` belongs.
    #[inline]
    pub fn table_for(&mut self, object: Object) -> &mut FxHashMap<Object, T> {
        if object.header().age.is_old() { &mut self.old } else { &mut self.young }
    }

    /// Follows the objects that a collection has just moved, and drops the notes on those that it has not reached.
    pub fn after_tracing(&mut self, full: bool, old_age: Age) {
        let old = if full { std::mem::take(&mut self.old) } else { FxHashMap::default() };
        let examined = std::mem::take(&mut self.young).into_iter().chain(old);
        self.old.extend(examined.filter_map(|(object, note)| Some((object.survivor(old_age)?, note))));
    }
}
