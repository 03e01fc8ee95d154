//! The fields of a table's rows, read from their columns.

use crate::jit::context::KernelContext;
use crate::jit::ir::{Binary, Bounds, Id};
use crate::jit::specialize::sym::{Any, Sym, ValueProfile};
use crate::jit::specialize::values::CallAttributes;
use crate::jit::specialize::{Aspect, Flow, Specializer, hash};
use crate::runtime::{Array, Column, Shape, Str, Tag, Value};

/// How a kernel finds a column of the tables that it meets.
#[derive(Clone, Copy, Hash)]
struct ColumnPath {
    shape: u16,
    slot: usize,
    /// Whether the kernel is ready to make a deferred column, which takes the heap.
    may_make: bool,
}

impl ColumnPath {
    /// The column as the table has it, and the array's first row.
    #[inline(always)]
    fn stored(self, table: Value) -> Option<(Column, usize)> {
        let (table, rows) = table.as_array()?.as_rows().filter(|(table, _)| table.shape().id() == self.shape)?;
        Some((table.column(self.slot), rows.start))
    }

    #[inline(always)]
    fn made(self, context: &mut KernelContext, table: Value) -> Option<(Column, usize)> {
        let (column, first) = self.stored(table)?;
        let made = column.if_made().or_else(|| self.may_make.then(|| Some(column.made(context.heap()?)))?)?;
        Some((made, first))
    }
}

impl Specializer<'_> {
    /// A field of a row.
    pub(super) fn cell(&mut self, row: &Sym, shape: Shape, slot: usize) -> Flow<Sym> {
        let path = ColumnPath { shape: shape.id(), slot, may_make: false };
        let tables = self.examples(&row.parts()[0]);
        let example = tables.arrays().filter(|table| !table.is_empty()).find_map(|table| path.stored(table.into()));
        // Each column has its own storage to speculate on.
        let site = self.site;
        self.site = hash((site, slot));
        // The first speculation is also that the column is made by the time that the kernel reads it.
        let is_deferred = matches!(example, Some((Column::Deferred(_), _)));
        let made = if is_deferred { None } else { self.speculate(Aspect::Keys) };
        let path = ColumnPath { may_make: made.is_none(), ..path };
        let cell = match example.zip(made.or_else(|| self.speculate(Aspect::Storage))) {
            Some(((column, _), guard)) => {
                let attributes = if path.may_make { CallAttributes::READS } else { CallAttributes::default() };
                self.cell_like(row, path, column.made(self.heap), CallAttributes { guard: Some(guard), ..attributes })
            }
            None => self.any_cell(row, shape.key(slot), example),
        };
        self.site = site;
        cell.inspect(|cell| self.pass.cells.push((cell.clone(), row.clone(), slot)))
    }

    /// A field of a row whose column may be stored in any way, or which may have become a record since.
    fn any_cell(&mut self, row: &Sym, key: Str, example: Option<(Column, usize)>) -> Flow<Sym> {
        let operands = [row.parts(), &[self.constant(key.into())]].concat();
        let cell = self.runtime_call(&operands, CallAttributes::READS, |context, operands| {
            let (heap, array, key) = (context.heap()?, operands[0].as_array()?, operands[2].as_str()?);
            let index = operands[1].bits() as usize;
            match array.as_rows() {
                Some((table, rows)) => {
                    Some(table.column(table.shape().slot_of_key(key)?).cell(heap, rows.start + index))
                }
                None => array.get(heap, index)?.as_record()?.get_key(key),
            }
        })?;
        let examples = example.map(|(column, first)| column.cell(self.heap, first)).into_iter().collect();
        Ok(Sym::Any(Any { examples, ..cell }))
    }

    fn cell_like(&mut self, row: &Sym, path: ColumnPath, example: Column, attributes: CallAttributes) -> Flow<Sym> {
        let table = &row.parts()[..1];
        match example {
            Column::Values(values) => {
                let cells = self.column_part(table, path, attributes.named(("column", path)), values, |column| {
                    if let Column::Values(values) = column { Some(values) } else { None }
                })?;
                let first = self.first_row(table, attributes)?;
                let mut items = self.items(&Sym::Any(cells))?;
                items.start = Some(first);
                self.item(&items, row.part(1), &[])
            }
            Column::Coded { codes, values } => {
                let (words, width) = codes.storage();
                let codes =
                    self.column_part(table, path, attributes.named(("codes", path, width)), words, move |column| {
                        let Column::Coded { codes, .. } = column else { return None };
                        (codes.storage().1 == width).then_some(codes.storage().0)
                    })?;
                let values = self.column_part(table, path, attributes.named(("coded", path)), values, |column| {
                    if let Column::Coded { values, .. } = column { Some(values) } else { None }
                })?;
                let first = self.first_row(table, attributes)?;
                let data = self.load_word(codes.word, Array::DATA_OFFSET, &[]);
                let index = self.emit.binary(Binary::WrapAdd, row.part(1), first);
                let offset = self.emit.binary_with(Binary::Shl, index, width.ilog2().into());
                let address = self.emit.binary(Binary::WrapAdd, data, offset);
                let bounds = Bounds { low: 0, high: (1 << (8 * width)) - 1 };
                let code = self.load(address, 0, width as u8, bounds, &[row.part(1)]);
                self.element(&Sym::Any(values), code)
            }
            column => {
                let cell =
                    self.runtime_call(row.parts(), attributes, move |context: &mut KernelContext, row: &[Value]| {
                        let (column @ Column::Text { text, .. }, first) = path.made(context, row[0])? else {
                            return None;
                        };
                        let span = column.span(first + row[1].as_int()? as usize);
                        span.map_or(Some(Value::NONE), |span| context.substring(text, &text.as_str()[span]))
                    })?;
                let examples = [column.cell(self.heap, 0)].into_iter().collect();
                Ok(Sym::Any(Any { examples, ..cell }))
            }
        }
    }

    /// The array that `pick` finds in a column.
    fn column_part(
        &mut self,
        table: &[Sym],
        path: ColumnPath,
        attributes: CallAttributes,
        example: Array,
        pick: impl Fn(Column) -> Option<Array> + Send + Sync + 'static,
    ) -> Flow<Any> {
        let part = self.runtime_call(table, attributes, move |context: &mut KernelContext, table: &[Value]| {
            pick(path.made(context, table[0])?.0).map(Value::from)
        })?;
        let examples: ValueProfile = [example.into()].into_iter().collect();
        Ok(Any { tag: self.emit.int(Tag::Array as i64), examples, ..part })
    }

    fn first_row(&mut self, table: &[Sym], attributes: CallAttributes) -> Flow<Id> {
        let attributes = CallAttributes { guard: attributes.guard, ..CallAttributes::default() }.named("first row");
        let first = self.runtime_call(table, attributes, |_, table| {
            Some(Value::int(table[0].as_array()?.as_rows()?.1.start as i64))
        })?;
        Ok(first.word)
    }
}
