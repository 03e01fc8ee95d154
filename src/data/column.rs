//! Gathers one column of a table.
//!
//! While the input's text is still in memory the cells are kept as small as they can be, and outside the heap, which
//! cannot collect the buffers that growing leaves behind.

use crate::diagnostic::Fault;
use crate::runtime::{Array, Column, Heap, Shape, Str, Table, Value, View};

#[derive(Default)]
pub struct ColumnBuilder {
    cells: Cells,
    /// Which cells are `none`, as far as the last that is. `cells` holds a filler there.
    gaps: Vec<bool>,
    len: usize,
    /// How many cells and bytes of text are expected.
    room: (usize, usize),
}

#[derive(Default)]
enum Cells {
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
    Mixed(Vec<Value>),
}

/// The array of records whose fields these columns hold. They are equally long, and there is at least one.
pub fn finish_table(heap: &Heap, shape: Shape, columns: Vec<ColumnBuilder>) -> Result<Array, Fault> {
    let len = columns[0].len;
    let columns: Vec<Column> = columns.into_iter().map(|column| column.finish(heap)).collect::<Result<_, _>>()?;
    Ok(Table::rows(heap, shape, &columns, len))
}

impl ColumnBuilder {
    pub fn with_room(cells: usize, bytes: usize) -> Self {
        ColumnBuilder { room: (cells, bytes), ..ColumnBuilder::default() }
    }

    pub fn of(heap: &Heap, mut cells: impl Iterator<Item = Value>) -> Result<Self, Fault> {
        let mut column = ColumnBuilder::default();
        cells.try_for_each(|cell| column.push(heap, cell)).map(|()| column)
    }

    #[inline(always)]
    pub fn push(&mut self, heap: &Heap, value: Value) -> Result<(), Fault> {
        match (&mut self.cells, value.view()) {
            (Cells::Ints(ints), View::Int(int)) => ints.push(int),
            (Cells::Floats(floats), View::Float(float)) => floats.push(float),
            (Cells::Bools(bools), View::Bool(bool)) => bools.push(bool),
            (Cells::Mixed(values), _) => values.push(value),
            _ => return self.push_other(heap, value),
        }
        self.len += 1;
        Ok(())
    }

    #[inline(always)]
    pub fn push_text(&mut self, heap: &Heap, cell: &str) -> Result<(), Fault> {
        let Cells::Text { text, ends } = &mut self.cells else { return self.push_other_text(heap, cell) };
        text.push_str(cell);
        ends.push(text.len() as i64);
        self.len += 1;
        Ok(())
    }

    pub fn push_none(&mut self) {
        match &mut self.cells {
            Cells::Untyped => {}
            Cells::Ints(ints) => ints.push(0),
            Cells::Floats(floats) => floats.push(0.0),
            Cells::Bools(bools) => bools.push(false),
            Cells::Text { text, ends } => ends.push(text.len() as i64),
            Cells::Mixed(values) => values.push(Value::NONE),
        }
        self.gaps.resize(self.len, false);
        self.gaps.push(true);
        self.len += 1;
    }

    /// Turns the ints so far into floats.
    #[inline]
    pub fn widen_to_floats(&mut self) {
        if let Cells::Ints(ints) = &self.cells {
            let mut floats = self.fillers();
            floats.iter_mut().enumerate().for_each(|(row, float)| *float = ints.get(row) as f64);
            self.cells = Cells::Floats(floats);
        }
    }

    /// The cells as an array of their own.
    pub fn finish_array(self, heap: &Heap) -> Result<Array, Fault> {
        let len = self.len;
        match self.finish(heap)? {
            Column::Values(values) => Ok(values),
            column => Array::from_iter(heap, len, (0..len).map(|row| column.cell(heap, row))),
        }
    }

    fn finish(self, heap: &Heap) -> Result<Column, Fault> {
        let rows = 0..self.len;
        let values = match &self.cells {
            Cells::Text { text, ends } => {
                let end = |row| if self.is_gap(row) { !ends.get(row) } else { ends.get(row) };
                let ends = Array::from_iter(heap, self.len, rows.map(end))?;
                return Ok(Column::Text { text: Str::new(heap, text)?, ends });
            }
            Cells::Ints(ints) if self.gaps.is_empty() => {
                Array::from_iter(heap, self.len, rows.map(|row| ints.get(row)))
            }
            Cells::Floats(floats) if self.gaps.is_empty() => Array::from_slice(heap, floats),
            Cells::Bools(bools) if self.gaps.is_empty() => Array::from_slice(heap, bools),
            Cells::Mixed(values) => Array::from_slice(heap, values),
            _ => Array::from_iter(heap, self.len, rows.map(|row| self.scalar(row))),
        };
        values.map(Column::Values)
    }

    #[inline(never)]
    fn push_other(&mut self, heap: &Heap, value: Value) -> Result<(), Fault> {
        match (&self.cells, value.view()) {
            (_, View::Str(string)) => return self.push_text(heap, string.as_str()),
            (_, View::None) => {
                self.push_none();
                return Ok(());
            }
            (Cells::Untyped, View::Int(_)) => self.cells = Cells::Ints(Ints::Narrow(self.fillers())),
            (Cells::Untyped, View::Float(_)) => self.cells = Cells::Floats(self.fillers()),
            (Cells::Untyped, View::Bool(_)) => self.cells = Cells::Bools(self.fillers()),
            _ => self.mix(heap)?,
        }
        self.push(heap, value)
    }

    #[inline(never)]
    fn push_other_text(&mut self, heap: &Heap, cell: &str) -> Result<(), Fault> {
        if let Cells::Untyped = self.cells {
            self.cells = Cells::Text { text: String::with_capacity(self.room.1), ends: Ints::Narrow(self.fillers()) };
            return self.push_text(heap, cell);
        }
        self.mix(heap)?;
        self.push(heap, Str::new(heap, cell)?.into())
    }

    /// One for each cell so far.
    fn fillers<T: Clone + Default>(&self) -> Vec<T> {
        let mut fillers = Vec::with_capacity(self.room.0);
        fillers.resize(self.len, T::default());
        fillers
    }

    /// Makes room for cells of any type.
    fn mix(&mut self, heap: &Heap) -> Result<(), Fault> {
        let rows = 0..self.len;
        self.cells = Cells::Mixed(match self.cells {
            Cells::Mixed(_) => return Ok(()),
            Cells::Text { .. } => {
                let column = std::mem::take(self).finish(heap)?;
                self.len = rows.len();
                rows.map(|row| column.cell(heap, row)).collect()
            }
            _ => rows.map(|row| self.scalar(row)).collect(),
        });
        Ok(())
    }

    fn scalar(&self, row: usize) -> Value {
        match &self.cells {
            _ if self.is_gap(row) => Value::NONE,
            Cells::Ints(ints) => ints.get(row).into(),
            Cells::Floats(floats) => floats[row].into(),
            Cells::Bools(bools) => bools[row].into(),
            Cells::Untyped | Cells::Text { .. } | Cells::Mixed(_) => unreachable!("the callers set these apart"),
        }
    }

    fn is_gap(&self, row: usize) -> bool {
        self.gaps.get(row) == Some(&true)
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
