//! The ways in which a table stores a column.

use std::ops::Range;

use super::{Array, ArrayBuilder, Heap, Items, Narrow, Str, Tuple, Unsigned, Value, with_narrow};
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

/// A column that is made when it is first read. It is a tuple of the function that makes it, and of that function's
/// source, which the column replaces.
#[derive(Clone, Copy)]
pub struct Deferred(Tuple);

/// Makes a deferred column of its source. A read cannot fail, so neither can this.
type Maker = fn(&Heap, source: Value) -> Column;

// What the word of a column's tuple says. A coded column has the width of its codes there.
const TEXT: u64 = 0;
const DEFERRED: u64 = 8;

impl Column {
    pub fn deferred(heap: &Heap, source: Value, make: Maker) -> Column {
        Column::Deferred(Deferred(Tuple::new(heap, DEFERRED, &[heap.plain(make), source])))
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
            DEFERRED => Column::Deferred(Deferred(tuple)),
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
            Column::Deferred(deferred) => deferred.made(heap).cell(heap, row),
        }
    }

    /// The column of these rows. No read depends on another, so the processor can overlap their cache misses.
    pub(super) fn select(self, heap: &Heap, rows: &[usize]) -> Result<Column, Fault> {
        match self {
            Column::Values(values) if let Items::Ints(ints) = values.items(heap) => {
                return Array::collect(heap, rows.iter().map(|&row| ints[row])).map(Column::Values);
            }
            Column::Values(values) if let Some(floats) = values.as_floats() => {
                return Array::collect(heap, rows.iter().map(|&row| floats[row])).map(Column::Values);
            }
            Column::Text { text: whole, .. } => {
                let cells: Vec<Option<Range<usize>>> = rows.iter().map(|&row| self.span(row)).collect();
                let len = cells.iter().flatten().map(Range::len).sum::<usize>();
                // Rows that repeat could make the text far longer than it was, so those share it.
                if len <= whole.as_str().len() {
                    let (whole, mut text) = (whole.as_str().as_bytes(), Vec::with_capacity(len));
                    let ends = cells.into_iter().map(|cell| {
                        text.extend_from_slice(&whole[cell.clone().unwrap_or_default()]);
                        if cell.is_some() { text.len() as i64 } else { !(text.len() as i64) }
                    });
                    let ends = Array::collect(heap, ends)?;
                    let text = Str::new(heap, str::from_utf8(&text).expect("cells hold whole characters"))?;
                    return Ok(Column::Text { text, ends });
                }
            }
            Column::Coded { codes, values } => {
                let codes = with_narrow!(codes.items(), |codes| {
                    Narrow::collect(heap, values.len(), rows.iter().map(|&row| codes[row].index()))
                })?;
                return Ok(Column::Coded { codes, values });
            }
            Column::Deferred(deferred) => return deferred.made(heap).select(heap, rows),
            Column::Values(_) => {}
        }
        let values = ArrayBuilder::with_capacity(heap, rows.len());
        values.extend(heap, rows.iter().map(|&row| self.cell(heap, row)))?;
        Ok(Column::Values(values.finish()))
    }

    /// The cell, if it is stored as text. Unlike [`cell`](Self::cell), this allocates nothing.
    #[inline]
    pub fn text(self, heap: &Heap, row: usize) -> Option<&str> {
        let column @ Column::Text { text, .. } = self.made(heap) else { return None };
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
    #[allow(unsafe_code)]
    fn made(self, heap: &Heap) -> Column {
        Column::Deferred(self).if_made().unwrap_or_else(|| {
            // SAFETY: `Column::deferred` put a `Maker` there, which stays until the column is made.
            let make = unsafe { *self.0.values()[0].plain_mut::<Maker>() };
            let column = make(heap, self.0.values()[1]).made(heap);
            self.0.overwrite(heap, 1, column.packed(heap));
            self.0.overwrite(heap, 0, Value::NONE);
            column
        })
    }
}
