//! Which rows of a column go where: what filtering, sorting and grouping do to each column of a table.

use std::ops::Range;

use super::{Array, Column, Flat, Heap, Items, Narrow, Str, Tuple, Unsigned, Value, with_narrow};
use crate::diagnostic::Fault;

#[derive(Clone, Copy)]
pub struct Arrangement {
    /// For each new row, its old position. With `starts`, for each old row, its bucket.
    indexes: Narrow,
    /// Flat ints: the new position of each bucket's first row. A bucket's rows lie side by side, in their old order.
    starts: Option<Array>,
    /// The row that old positions count from.
    first: usize,
    len: usize,
}

impl Arrangement {
    /// The rows at these positions, which are below `limit`.
    pub fn picking(heap: &Heap, limit: usize, positions: impl ExactSizeIterator<Item = usize>) -> Result<Self, Fault> {
        if u32::try_from(limit).is_err() {
            return Err(heap.out_of_memory());
        }
        let len = positions.len();
        Ok(Arrangement { indexes: Narrow::collect(heap, limit, positions)?, starts: None, first: 0, len })
    }

    /// All `len` rows, each dealt into its bucket as by a counting sort. The buckets must fill the result without gaps.
    pub fn dealing(heap: &Heap, buckets: Narrow, len: usize, starts: &[u32]) -> Result<Self, Fault> {
        let starts = Array::collect(heap, starts.iter().map(|&start| i64::from(start)))?;
        Ok(Arrangement { indexes: buckets, starts: Some(starts), first: 0, len })
    }

    /// The count of new rows.
    pub fn len(self) -> usize {
        self.len
    }

    /// The same, for columns that have `rows` more rows in front.
    pub(super) fn after(self, rows: usize) -> Arrangement {
        Arrangement { first: self.first + rows, ..self }
    }

    /// The old row that a new one comes from, if that can be told without a pass.
    #[inline]
    pub(super) fn origin(self, row: usize) -> Option<usize> {
        self.starts.is_none().then(|| self.first + self.indexes.get(row))
    }

    pub(super) fn packed(self, heap: &Heap) -> Tuple {
        let [first, len] = [self.first, self.len].map(|number| Value::int(number as i64));
        Tuple::new(heap, self.indexes.width as u64, &[self.indexes.words.into(), self.starts.into(), first, len])
    }

    #[inline]
    pub(super) fn unpacked(tuple: Tuple) -> Arrangement {
        let &[words, starts, first, len] = tuple.values() else { unreachable!("`packed` put four values there") };
        let indexes = Narrow { words: words.as_array().expect("it has indexes"), width: tuple.word() as usize };
        Arrangement { indexes, starts: starts.as_array(), first: first.bits() as usize, len: len.bits() as usize }
    }

    /// The new order of an array's elements. A table stays in columns.
    pub fn of_array(self, heap: &Heap, array: Array) -> Result<Array, Fault> {
        if let Some((table, rows)) = array.as_rows() {
            return table.arranged(heap, self.after(rows.start));
        }
        match array.items(heap) {
            Items::Ints(ints) => self.of_slice(heap, ints),
            Items::Floats(floats) => self.of_slice(heap, floats),
            Items::Bools(bools) => self.of_slice(heap, bools),
            Items::Values(values) => self.of_slice(heap, values),
        }
    }

    /// The old position of each new row.
    pub fn positions(self) -> Vec<u32> {
        let mut positions = vec![0; self.len];
        self.write(&mut positions, |row| (self.first + row) as u32);
        positions
    }

    pub(super) fn of_column(self, heap: &Heap, column: Column) -> Result<Column, Fault> {
        Ok(match column.made(heap) {
            Column::Values(values) => Column::Values(self.of_array(heap, values)?),
            Column::Coded { codes, values } => {
                let codes = with_narrow!(codes.items(), |old| {
                    let old = &old[self.first..];
                    Narrow::new(heap, self.len, |new| self.write(new, |row| old[row]))
                })?;
                Column::Coded { codes, values }
            }
            text => return self.of_text(heap, text),
        })
    }

    fn of_text(self, heap: &Heap, column: Column) -> Result<Column, Fault> {
        let Column::Text { text: whole, .. } = column else { unreachable!("the other kinds are set apart") };
        let rows = self.positions().into_iter().map(u32::index);
        let cells: Vec<Option<Range<usize>>> = rows.clone().map(|row| column.span(row)).collect();
        let len = cells.iter().flatten().map(Range::len).fold(0, usize::saturating_add);
        // Rows that repeat could make the text far longer than it was, so those share it.
        if len > whole.as_str().len() {
            return Array::collect(heap, rows.map(|row| column.cell(heap, row))).map(Column::Values);
        }
        let (whole, mut text) = (whole.as_str().as_bytes(), Vec::with_capacity(len));
        let ends = cells.into_iter().map(|cell| {
            text.extend_from_slice(&whole[cell.clone().unwrap_or_default()]);
            if cell.is_some() { text.len() as i64 } else { !(text.len() as i64) }
        });
        let ends = Array::collect(heap, ends)?;
        let text = Str::new(heap, str::from_utf8(&text).expect("cells hold whole characters"))?;
        Ok(Column::Text { text, ends })
    }

    fn of_slice<T: Flat>(self, heap: &Heap, old: &[T]) -> Result<Array, Fault> {
        let old = &old[self.first..];
        if self.starts.is_some() {
            return Array::edited_copy(heap, &old[..self.len], |new| self.write(new, |row| old[row]));
        }
        with_narrow!(self.indexes.items(), |rows| Array::collect(
            heap,
            rows[..self.len].iter().map(|row| old[row.index()])
        ))
    }

    /// Sets each of `new` to what `old` gives for its old position. No read depends on another, so the processor can
    /// overlap their cache misses.
    #[inline(always)]
    fn write<T>(self, new: &mut [T], old: impl Fn(usize) -> T) {
        let Some(starts) = self.starts else {
            return with_narrow!(self.indexes.items(), |rows| {
                new.iter_mut().zip(rows).for_each(|(to, row)| *to = old(row.index()));
            });
        };
        let mut next: Vec<u32> = starts.as_ints().expect("starts are ints").iter().map(|&start| start as u32).collect();
        with_narrow!(self.indexes.items(), |buckets| {
            for (row, bucket) in buckets[..self.len].iter().enumerate() {
                let to = &mut next[bucket.index()];
                new[to.index()] = old(row);
                *to += 1;
            }
        });
    }
}
