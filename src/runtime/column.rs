//! The ways in which a table stores a column.

use std::ops::Range;

use super::{Arrangement, Array, Flat, Heap, Items, Narrow, Str, Tuple, Unsigned, Value, with_narrow};
use crate::diagnostic::Fault;

#[derive(Clone, Copy)]
pub enum Column {
    /// A value for each row.
    Values(Array),
    /// All cells' text in one string, and flat ints: the byte at which each cell ends, or `!end` if it is `none`.
    Text {
        text: Str,
        ends: Array,
    },
    /// For each row, the index of its cell in `values`. Those may be of any types, and may repeat or be unused.
    Coded {
        codes: Narrow,
        values: Array,
    },
    Deferred(Deferred),
}

/// A column that is made when it is first read. It is a tuple of how to make it and of what from: a [`Maker`] and its
/// source, or an arrangement and another column. Once it is made, those give way to `none` and the column.
#[derive(Clone, Copy)]
pub struct Deferred(Tuple);

/// Makes a deferred column of its source. A read cannot fail, so neither can this.
type Maker = fn(&Heap, source: Value) -> Column;

// What the word of a column's tuple says. A coded column has the width of its codes there.
const TEXT: u64 = 0;
const DEFERRED: u64 = 8;
/// One more for each deferred column that it waits for.
const ARRANGED: u64 = 9;

/// So many deferred columns may wait for each other. Each holds on to the one before it.
const LONGEST_CHAIN: u64 = 4;

impl Column {
    pub fn deferred(heap: &Heap, source: Value, make: Maker) -> Column {
        Column::Deferred(Deferred(Tuple::new(heap, DEFERRED, &[heap.plain(make), source])))
    }

    /// This column in a [packed](Arrangement::packed) arrangement, which is applied when it is first read.
    pub(super) fn arranged_later(self, heap: &Heap, arrangement: Tuple) -> Column {
        let (source, word) = match self {
            Column::Deferred(Deferred(tuple))
                if self.if_made().is_none() && tuple.word() < DEFERRED + LONGEST_CHAIN =>
            {
                (self, tuple.word() + 1)
            }
            _ => (self.made(heap), ARRANGED),
        };
        Column::Deferred(Deferred(Tuple::new(heap, word, &[arrangement.inner(), source.packed(heap)])))
    }

    /// Whether its cells are the rows of another table.
    pub(super) fn has_rows(self) -> bool {
        match self {
            Column::Values(values) | Column::Coded { values, .. } => values.as_rows().is_some(),
            Column::Text { .. } => false,
            Column::Deferred(deferred) => {
                self.if_made().or_else(|| Some(deferred.arrangement()?.1)).is_some_and(Column::has_rows)
            }
        }
    }

    /// The column as one value, for a tuple to hold.
    pub fn packed(self, heap: &Heap) -> Value {
        match self {
            Column::Values(values) => values.into(),
            Column::Text { text, ends } => Tuple::new(heap, TEXT, &[ends.into(), text.into()]).inner(),
            Column::Coded { codes, values } => {
                Tuple::new(heap, codes.width as u64, &[codes.words.into(), values.into()]).inner()
            }
            Column::Deferred(deferred) => deferred.0.inner(),
        }
    }

    /// The column that was [`packed`](Self::packed).
    #[inline(always)]
    pub fn unpacked(packed: Value) -> Column {
        if let Some(values) = packed.as_array() {
            return Column::Values(values);
        }
        let tuple = packed.as_tuple().expect("a packed column is an array or a tuple");
        let array = |at: usize| tuple.values()[at].as_array().expect("`packed` put an array there");
        match tuple.word() {
            TEXT => Column::Text { text: tuple.values()[1].as_str().expect("it has a text"), ends: array(0) },
            DEFERRED.. => Column::Deferred(Deferred(tuple)),
            width => Column::Coded { codes: Narrow { words: array(0), width: width as usize }, values: array(1) },
        }
    }

    /// The same column, not deferred.
    #[inline(always)]
    pub fn made(self, heap: &Heap) -> Column {
        if let Column::Deferred(deferred) = self { deferred.made(heap) } else { self }
    }

    /// The same, unless it has yet to be made.
    #[inline(always)]
    pub fn if_made(self) -> Option<Column> {
        let Column::Deferred(Deferred(tuple)) = self else { return Some(self) };
        tuple.values()[0].is_none().then(|| Column::unpacked(tuple.values()[1]))
    }

    #[inline]
    pub fn cell(self, heap: &Heap, row: usize) -> Value {
        match self {
            Column::Values(values) => values.get(heap, row).into(),
            Column::Text { text, .. } => self.text(heap, row).map(|cell| text.part(heap, cell)).into(),
            Column::Coded { codes, values } => values.get(heap, codes.get(row)).into(),
            Column::Deferred(deferred) => {
                let (column, row) = deferred.locate(heap, row);
                column.cell(heap, row)
            }
        }
    }

    /// These rows' cells as an array.
    pub fn to_array(self, heap: &Heap, rows: Range<usize>) -> Result<Array, Fault> {
        fn decoded<T: Flat>(heap: &Heap, codes: Narrow, rows: Range<usize>, values: &[T]) -> Result<Array, Fault> {
            with_narrow!(codes.items(), |codes| Array::collect(
                heap,
                codes[rows].iter().map(|code| values[code.index()])
            ))
        }
        match self.made(heap) {
            Column::Values(values) => Ok(values.slice(heap, rows)),
            Column::Coded { codes, values } => match values.items(heap) {
                Items::Ints(ints) => decoded(heap, codes, rows, ints),
                Items::Floats(floats) => decoded(heap, codes, rows, floats),
                Items::Bools(bools) => decoded(heap, codes, rows, bools),
                Items::Values(values) => decoded(heap, codes, rows, values),
            },
            text => Array::collect(heap, rows.map(|row| text.cell(heap, row))),
        }
    }

    /// The cell, if it is stored as text. Unlike [`cell`](Self::cell), this allocates nothing.
    #[inline]
    pub fn text(self, heap: &Heap, row: usize) -> Option<&str> {
        let (column, row) =
            if let Column::Deferred(deferred) = self { deferred.locate(heap, row) } else { (self, row) };
        let Column::Text { text, .. } = column else { return None };
        column.span(row).map(|span| &text.text(heap)[span])
    }

    /// Where in the column's text the cell is.
    #[inline(always)]
    pub fn span(self, row: usize) -> Option<Range<usize>> {
        let Column::Text { ends, .. } = self else { return None };
        let end_of = |row: usize| ends.get_stored(row).and_then(Value::as_int).unwrap_or(0);
        let (start, end) = (end_of(row.wrapping_sub(1)), end_of(row));
        (end >= 0).then_some(start.max(!start) as usize..end as usize)
    }
}

impl Deferred {
    /// The arrangement and the column that it waits to be made of, if it is of that kind.
    fn arrangement(self) -> Option<(Arrangement, Column)> {
        let arrangement = self.0.values()[0].as_tuple().filter(|_| self.0.word() >= ARRANGED)?;
        Some((Arrangement::unpacked(arrangement), Column::unpacked(self.0.values()[1])))
    }

    /// Where a cell is, in a column that is not deferred. One picked row is not worth picking all the others.
    fn locate(self, heap: &Heap, row: usize) -> (Column, usize) {
        match self.arrangement().and_then(|(arrangement, source)| Some((source, arrangement.origin(row)?))) {
            Some((Column::Deferred(source), row)) => source.locate(heap, row),
            Some(found) => found,
            None => (self.made(heap), row),
        }
    }

    fn made(self, heap: &Heap) -> Column {
        Column::Deferred(self).if_made().unwrap_or_else(|| {
            let column = heap.past_the_limit(|| self.make(heap));
            self.0.overwrite(heap, 1, column.packed(heap));
            self.0.overwrite(heap, 0, Value::NONE);
            column
        })
    }

    #[allow(unsafe_code)]
    fn make(self, heap: &Heap) -> Column {
        if let Some((arrangement, source)) = self.arrangement() {
            return arrangement.of_column(heap, source).expect("the limit leaves room for one copy");
        }
        // SAFETY: `Column::deferred` put a `Maker` there, which stays until the column is made.
        let make = unsafe { *self.0.values()[0].plain_mut::<Maker>() };
        make(heap, self.0.values()[1]).made(heap)
    }
}
