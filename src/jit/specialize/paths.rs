//! `at` and `set`. A path of a known length becomes the indexes and changes that it stands for.

use super::sym::{Sym, Virtual};
use super::{Flow, Specializer, hash};
use crate::jit::ir::{Binary, Comparison, Id, Ty};
use crate::runtime::{Tag, Value, operators};

/// A longer path is left to the library.
const LONGEST_PATH: usize = 4;

impl Specializer<'_> {
    pub(super) fn at(&mut self, whole: &Sym, path: &Sym) -> Flow<Option<Sym>> {
        let Some(indexes) = self.indexes(path)? else { return Ok(None) };
        let site = self.site;
        let found = self.follow(whole, &indexes);
        self.site = site;
        found.map(Some)
    }

    pub(super) fn set_element(&mut self, array: &Sym, index: &Sym, value: &Sym) -> Flow<Sym> {
        if let (Some(Virtual::Array), Sym::Scalar(Ty::Int, index)) = (array.form(), index)
            && let Some(index) = self.emit.known(*index)
        {
            let mut parts = array.parts().to_vec();
            let Some(position) = operators::position(index.cast_signed(), parts.len()) else { return self.fault() };
            parts[position] = value.clone();
            return self.make(Virtual::Array, parts);
        }
        self.require_tag(array, Comparison::Eq, Tag::Array)?;
        let index = Sym::int(self.scalar(index, Ty::Int)?);
        let value = self.likely_scalar(value)?;
        self.edit(
            &[array.clone(), index, value],
            Tag::Array,
            #[inline(always)]
            |heap, [array, index, value], owner| {
                let array = array.as_array()?;
                let position = operators::position(index.as_int()?, array.len())?;
                let changed = match owner {
                    Some(owner) => owner.set(heap, array, position, value),
                    None => array.set(heap, position, value),
                };
                changed.ok().map(Value::from)
            },
        )
    }

    pub(super) fn set_on_path(&mut self, array: &Sym, path: &Sym, value: &Sym) -> Flow<Option<Sym>> {
        let Some(indexes) = self.indexes(path)? else { return Ok(None) };
        let (site, mut arrays, mut changed) = (self.site, vec![array.clone()], value.clone());
        for (depth, &index) in indexes[..indexes.len() - 1].iter().enumerate() {
            self.site = hash((site, "read", depth));
            arrays.push(self.element(&arrays[depth], index)?);
        }
        for (depth, (array, &index)) in arrays.into_iter().zip(&indexes).enumerate().rev() {
            self.site = hash((site, "set", depth));
            changed = self.set_element(&array, &Sym::int(index), &changed)?;
        }
        self.site = site;
        Ok(Some(changed))
    }

    /// One or more indexes, if it is known how many.
    fn indexes(&mut self, path: &Sym) -> Flow<Option<Vec<Id>>> {
        let indexes =
            if self.speculate_tag(path, Tag::Int)? { Some(vec![path.clone()]) } else { self.as_vector(path)? };
        let Some(indexes) = indexes.filter(|it| (1..=LONGEST_PATH).contains(&it.len())) else { return Ok(None) };
        indexes.iter().map(|index| self.scalar(index, Ty::Int)).collect::<Flow<_>>().map(Some)
    }

    fn follow(&mut self, whole: &Sym, indexes: &[Id]) -> Flow<Sym> {
        let Some((&index, others)) = indexes.split_first() else { return Ok(whole.clone()) };
        let site = hash((self.site, "at"));
        self.site = site;
        let length = if self.speculate_tag(whole, Tag::Str)? {
            match self.as_ascii(whole)? {
                Some(text) => self.stored_length(&text),
                None => self.char_count(whole)?,
            }
        } else {
            self.length(whole)?
        };
        let [above, below] = self.is_inside(index, length);
        let is_inside = self.emit.binary(Binary::And, above, below);
        self.branch(is_inside, |this, is_inside| {
            if !is_inside {
                return Ok(Sym::None);
            }
            let found = this.index(whole, &Sym::int(index)).and_then(|part| this.follow(&part, others));
            this.site = site;
            found
        })
    }
}
