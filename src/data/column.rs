//! Gathers one column of a table.
//!
//! The cells are kept as small as they can be, and outside the heap, which cannot collect the buffers that growing
//! leaves behind. So any thread can gather them.

use crate::diagnostic::Fault;
use crate::runtime::{Array, Cell, Column, Heap, Str, Value, View};
use std::mem::discriminant;

/// Ints, floats, bools or strings, all of one type, and any gaps among them.
#[derive(Default)]
pub struct Cells {
    stored: Stored,
    /// Which cells are `none`, as far as the last that is. `stored` holds a filler there.
    gaps: Vec<bool>,
    len: usize,
    /// How many cells are expected.
    room: usize,
}

#[derive(Default)]
enum Stored {
    /// Only gaps so far.
    #[default]
    Untyped,
    Ints(Ints),
    Floats(Vec<f64>),
    Bools(Vec<bool>),
    Text {
        text: String,
        ends: Ints,
    },
}

pub const NONE: Cell = Cell::Value(Value::NONE);

impl Cells {
    pub fn with_room(room: usize) -> Self {
        Cells { room, ..Cells::default() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// About how much memory they take.
    pub fn bytes(&self) -> usize {
        self.len * size_of::<i64>() + self.text().len()
    }

    /// The strings, one after another.
    pub fn text(&self) -> &str {
        if let Stored::Text { text, .. } = &self.stored { text } else { "" }
    }

    #[inline]
    pub fn get(&self, row: usize) -> Cell<'_> {
        match &self.stored {
            _ if self.is_gap(row) => NONE,
            Stored::Untyped => NONE,
            Stored::Ints(ints) => Cell::Value(ints.get(row).into()),
            Stored::Floats(floats) => Cell::Value(floats[row].into()),
            Stored::Bools(bools) => Cell::Value(bools[row].into()),
            Stored::Text { text, ends } => Cell::Text(
                &text[row.checked_sub(1).map_or(0, |above| ends.get(above)) as usize..ends.get(row) as usize],
            ),
        }
    }

    /// Adds a cell of the column's type. Among floats, ints become floats.
    #[inline(always)]
    pub fn push(&mut self, cell: Cell) {
        if !self.try_push(cell) {
            self.push_as_float(cell);
        }
    }

    /// Adds `cell`, unless it has another type than the others.
    #[inline(always)]
    pub fn try_push(&mut self, cell: Cell) -> bool {
        match (&mut self.stored, cell) {
            (Stored::Ints(ints), Cell::Value(value)) if let View::Int(int) = value.view() => ints.push(int),
            (Stored::Floats(floats), Cell::Value(value)) if let View::Float(float) = value.view() => floats.push(float),
            (Stored::Bools(bools), Cell::Value(value)) if let View::Bool(bool) = value.view() => bools.push(bool),
            (Stored::Text { text, ends }, Cell::Text(cell)) => {
                text.push_str(cell);
                ends.push(text.len() as i64);
            }
            _ => return self.try_push_other(cell),
        }
        self.len += 1;
        true
    }

    /// Adds `more`, if the column has floats already.
    #[inline(always)]
    pub fn extend_floats(&mut self, more: impl Iterator<Item = f64>) {
        if let Stored::Floats(floats) = &mut self.stored {
            floats.extend(more);
            self.len = floats.len();
        }
    }

    /// Adds `more`, if the column has ints already.
    #[inline(always)]
    pub fn extend_ints(&mut self, more: impl Iterator<Item = i64>) {
        if let Stored::Ints(ints) = &mut self.stored {
            for int in more {
                ints.push(int);
                self.len += 1;
            }
        }
    }

    /// Adds all of `more`, as [`push`](Self::push) would.
    pub fn append(&mut self, more: Cells) {
        match (&mut self.stored, &more.stored) {
            _ if self.len == 0 && more.len >= self.room => return *self = more,
            (Stored::Ints(Ints::Narrow(ints)), Stored::Ints(Ints::Narrow(more))) => ints.extend(more),
            (Stored::Floats(floats), Stored::Floats(more)) => floats.extend(more),
            (Stored::Text { text, ends }, Stored::Text { text: more_text, ends: more_ends }) => {
                (0..more.len).for_each(|row| ends.push(text.len() as i64 + more_ends.get(row)));
                text.push_str(more_text);
            }
            _ => return (0..more.len).for_each(|row| self.push(more.get(row))),
        }
        if !more.gaps.is_empty() {
            self.gaps.resize(self.len, false);
            self.gaps.extend(more.gaps);
        }
        self.len += more.len;
    }

    pub fn finish(self, heap: &Heap) -> Result<Column, Fault> {
        let Stored::Text { text, ends } = &self.stored else { return self.finish_array(heap).map(Column::Values) };
        let end = |row| if self.is_gap(row) { !ends.get(row) } else { ends.get(row) };
        let ends = Array::collect(heap, (0..self.len).map(end))?;
        Ok(Column::Text { text: Str::new(heap, text)?, ends })
    }

    /// The cells as an array of their own.
    pub fn finish_array(self, heap: &Heap) -> Result<Array, Fault> {
        let rows = 0..self.len;
        match &self.stored {
            Stored::Ints(Ints::Narrow(ints)) if self.gaps.is_empty() => {
                Array::collect(heap, ints.iter().map(|&int| i64::from(int)))
            }
            Stored::Ints(Ints::Wide(ints)) if self.gaps.is_empty() => Array::from_slice(heap, ints),
            Stored::Floats(floats) if self.gaps.is_empty() => Array::from_slice(heap, floats),
            Stored::Bools(bools) if self.gaps.is_empty() => Array::from_slice(heap, bools),
            Stored::Text { .. } => {
                let column = self.finish(heap)?;
                Array::collect(heap, rows.map(|row| column.cell(heap, row)))
            }
            _ => {
                Array::collect(heap, rows.map(|row| if let Cell::Value(it) = self.get(row) { it } else { Value::NONE }))
            }
        }
    }

    #[inline(never)]
    fn try_push_other(&mut self, cell: Cell) -> bool {
        self.stored = match (&self.stored, cell) {
            (_, Cell::Value(value)) if value.is_none() => {
                self.push_none();
                return true;
            }
            (Stored::Untyped, Cell::Text(_)) => {
                Stored::Text { text: String::new(), ends: Ints::Narrow(self.fillers()) }
            }
            (Stored::Untyped, Cell::Value(value)) => match value.view() {
                View::Int(_) => Stored::Ints(Ints::Narrow(self.fillers())),
                View::Float(_) => Stored::Floats(self.fillers()),
                View::Bool(_) => Stored::Bools(self.fillers()),
                _ => return false,
            },
            _ => return false,
        };
        self.try_push(cell)
    }

    fn push_none(&mut self) {
        match &mut self.stored {
            Stored::Untyped => {}
            Stored::Ints(ints) => ints.push(0),
            Stored::Floats(floats) => floats.push(0.0),
            Stored::Bools(bools) => bools.push(false),
            Stored::Text { text, ends } => ends.push(text.len() as i64),
        }
        self.gaps.resize(self.len, false);
        self.gaps.push(true);
        self.len += 1;
    }

    #[inline(never)]
    fn push_as_float(&mut self, cell: Cell) {
        if let Stored::Ints(ints) = &self.stored {
            let mut floats = self.fillers();
            floats.iter_mut().enumerate().for_each(|(row, float)| *float = ints.get(row) as f64);
            self.stored = Stored::Floats(floats);
        }
        let number = if let Cell::Value(value) = cell { value.as_number() } else { None };
        let (Stored::Floats(floats), Some(float)) = (&mut self.stored, number) else {
            unreachable!("only numbers have two types in one column")
        };
        floats.push(float);
        self.len += 1;
    }

    /// One for each cell so far.
    fn fillers<T: Clone + Default>(&self) -> Vec<T> {
        let mut fillers = Vec::new();
        // The room is a guess, so it is no fault if there is not that much.
        _ = fillers.try_reserve_exact(self.room);
        fillers.resize(self.len, T::default());
        fillers
    }

    fn is_gap(&self, row: usize) -> bool {
        self.gaps.get(row) == Some(&true)
    }
}

/// A column of values of any types.
pub enum ColumnBuilder {
    Alike(Cells),
    Mixed(Vec<Value>),
}

impl ColumnBuilder {
    pub fn of(heap: &Heap, mut values: impl Iterator<Item = Value>) -> Result<Self, Fault> {
        let mut column = ColumnBuilder::Alike(Cells::default());
        let cell = |value: Value| value.as_str().map_or(Cell::Value(value), |text| Cell::Text(text.text(heap)));
        values.try_for_each(|value| column.push(heap, cell(value))).map(|()| column)
    }

    #[inline(always)]
    pub fn push(&mut self, heap: &Heap, cell: Cell) -> Result<(), Fault> {
        if let ColumnBuilder::Alike(cells) = self
            && cells.try_push(cell)
        {
            return Ok(());
        }
        self.push_mixed(heap, cell)
    }

    pub fn append(&mut self, heap: &Heap, more: Cells) -> Result<(), Fault> {
        match self {
            ColumnBuilder::Alike(cells) if discriminant(&cells.stored) == discriminant(&more.stored) => {
                cells.append(more)
            }
            _ => return (0..more.len).try_for_each(|row| self.push(heap, more.get(row))),
        }
        Ok(())
    }

    fn push_mixed(&mut self, heap: &Heap, cell: Cell) -> Result<(), Fault> {
        if let ColumnBuilder::Alike(cells) = self {
            *self = ColumnBuilder::Mixed(std::mem::take(cells).finish_array(heap)?.iter(heap).collect());
        }
        if let ColumnBuilder::Mixed(values) = self {
            values.push(value_of(heap, cell)?);
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        match self {
            ColumnBuilder::Alike(cells) => cells.len(),
            ColumnBuilder::Mixed(values) => values.len(),
        }
    }

    pub fn finish(self, heap: &Heap) -> Result<Column, Fault> {
        match self {
            ColumnBuilder::Alike(cells) => cells.finish(heap),
            mixed => mixed.finish_array(heap).map(Column::Values),
        }
    }

    pub fn finish_array(self, heap: &Heap) -> Result<Array, Fault> {
        match self {
            ColumnBuilder::Alike(cells) => cells.finish_array(heap),
            ColumnBuilder::Mixed(values) => Array::from_slice(heap, &values),
        }
    }
}

pub fn value_of(heap: &Heap, cell: Cell) -> Result<Value, Fault> {
    match cell {
        Cell::Value(value) => Ok(value),
        Cell::Text(text) => Str::new(heap, text).map(Value::from),
    }
}

enum Ints {
    Narrow(Vec<i32>),
    Wide(Vec<i64>),
}

impl Ints {
    #[inline(always)]
    fn push(&mut self, int: i64) {
        match (&mut *self, i32::try_from(int)) {
            (Ints::Narrow(ints), Ok(int)) => ints.push(int),
            (Ints::Narrow(ints), Err(_)) => *self = Ints::widened(ints, int),
            (Ints::Wide(ints), _) => ints.push(int),
        }
    }

    #[cold]
    fn widened(narrow: &Vec<i32>, next: i64) -> Ints {
        let mut wide = Vec::with_capacity(narrow.capacity());
        wide.extend(narrow.iter().map(|&int| i64::from(int)).chain([next]));
        Ints::Wide(wide)
    }

    #[inline]
    fn get(&self, index: usize) -> i64 {
        match self {
            Ints::Narrow(ints) => ints[index].into(),
            Ints::Wide(ints) => ints[index],
        }
    }
}
