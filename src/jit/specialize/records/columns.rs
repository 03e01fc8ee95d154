//! Collecting records by column.
//!
//! Each field goes to a sink of its own, and a table is made of those after the loop. A row of a table, or a field that
//! comes from one unchanged, is not copied at all: the loop collects at most the row's index, and the result shares the
//! old column.

use crate::code::{Entry, Word};
use crate::fusion::Var;
use crate::jit::context::KernelContext;
use crate::jit::ir::{Id, SinkId};
use crate::jit::specialize::call::Position;
use crate::jit::specialize::pipeline::OpenLoop;
use crate::jit::specialize::sym::{Any, KnownCallee, Sym, ValueProfile, Virtual};
use crate::jit::specialize::values::CallAttributes;
use crate::jit::specialize::{Aspect, Flow, Specializer};
use crate::runtime::{Arrangement, Column, Heap, KeyForm, Keys, Record, Shape, Table, Tag, Value};

/// How the elements that a sink is fed become its array.
pub struct Collection {
    whole: Collected,
    /// For a sink of keys that are left in columns.
    form: KeyForm,
    sources: Vec<SourceRow>,
}

enum Collected {
    /// They go to this sink of the graph, and are like these examples.
    Elements(SinkId, ValueProfile),
    /// They are the rows of the source with this number.
    Rows(usize),
    /// They are the field in this slot of those rows.
    Cells {
        source: usize,
        slot: usize,
    },
    Records(Shape, Vec<Collected>),
}

/// A row of a table that each element has a part of.
struct SourceRow {
    row: Sym,
    /// Where the row's index goes, unless the elements keep step with the table.
    indexes: Option<SinkId>,
}

impl Specializer<'_> {
    pub(in crate::jit::specialize) fn collect(
        &mut self,
        open: &mut OpenLoop,
        sink: Var,
        value: &Sym,
    ) -> Flow<Collection> {
        let (mut sources, by_column) = (Vec::new(), open.collects_by_column());
        // Segments are joined as arrays.
        let are_keys = by_column && open.plan.key_sinks.contains(&sink) && !open.may_pause;
        let origin = self.origin_of(open, value);
        let mut columns = |this: &mut Self, parts: &[Sym]| {
            let names: Vec<String> = (0..parts.len()).map(|index| index.to_string()).collect();
            let shape = this.numbered(None, names.iter().map(String::as_str))?;
            let columns = parts.iter().map(|part| this.collect_column(open, sink, part, &mut sources));
            Ok(Collected::Records(shape, columns.collect::<Flow<_>>()?))
        };
        let (form, whole) = match value.form() {
            Some(Virtual::Array) if are_keys && !value.parts().is_empty() => {
                (KeyForm::Parts, columns(self, value.parts())?)
            }
            _ if are_keys && origin.is_some() => (KeyForm::Cells, columns(self, std::slice::from_ref(value))?),
            // Only a column of values is an array as it stands.
            _ if !by_column || origin.is_some_and(|(row, slot)| !self.has_values(&row, slot)) => {
                (KeyForm::Elements, self.collect_elements(open, sink, value)?)
            }
            _ => (KeyForm::Elements, self.collect_column(open, sink, value, &mut sources)?),
        };
        Ok(Collection { whole, form, sources })
    }

    fn collect_column(
        &mut self,
        open: &mut OpenLoop,
        sink: Var,
        value: &Sym,
        sources: &mut Vec<SourceRow>,
    ) -> Flow<Collected> {
        if let Some(Virtual::Row(_)) = value.form()
            && open.has_table_of(value)
        {
            let source = self.source_of(open, sink, value, sources);
            let slot = (value.parts().len() > 2).then(|| self.emit.known(value.part(2))).flatten();
            return Ok(slot.map_or(Collected::Rows(source), |slot| Collected::Cells { source, slot: slot as usize }));
        }
        // A value that is at hand is quicker to collect than to pick later, but that would undo codes and packed text.
        if let Some((row, slot)) = self.origin_of(open, value)
            && open.has_table_of(&row)
            && (open.keeps_step(sink, &row) || !self.has_values(&row, slot))
        {
            return Ok(Collected::Cells { source: self.source_of(open, sink, &row, sources), slot });
        }
        match value.form() {
            Some(&Virtual::Record(shape)) if shape.object().is_none() && shape.len() > 0 => {
                let fields = value.parts().iter().map(|field| self.collect_column(open, sink, field, sources));
                Ok(Collected::Records(shape, fields.collect::<Flow<_>>()?))
            }
            _ => self.collect_elements(open, sink, value),
        }
    }

    fn collect_elements(&mut self, open: &mut OpenLoop, sink: Var, value: &Sym) -> Flow<Collected> {
        let value = self.likely_scalar(value)?;
        Ok(Collected::Elements(self.feed_element(open, sink, &value)?, self.examples(&value)))
    }

    fn source_of(&mut self, open: &mut OpenLoop, sink: Var, row: &Sym, sources: &mut Vec<SourceRow>) -> usize {
        let is_same = |source: &SourceRow| (0..2).all(|at| source.row.parts()[at].is(&row.parts()[at]));
        sources.iter().position(is_same).unwrap_or_else(|| {
            let indexes = (!open.keeps_step(sink, row)).then(|| self.feed_scalar(open, sink, row.part(1)));
            sources.push(SourceRow { row: row.clone(), indexes });
            sources.len() - 1
        })
    }

    /// The row of one of the loop's sources that a value was read from, and the slot.
    fn origin_of(&self, open: &OpenLoop, value: &Sym) -> Option<(Sym, usize)> {
        let is_it = |(cell, row, _): &&(Sym, Sym, usize)| open.is_element(row) && cell.is(value);
        self.pass.cells.iter().rev().find(is_it).map(|(_, row, slot)| (row.clone(), *slot))
    }

    /// Whether the column in this slot is likely to be an array of values.
    fn has_values(&mut self, row: &Sym, slot: usize) -> bool {
        let tables = self.examples(&row.parts()[0]);
        let mut columns = tables.arrays().filter_map(|array| array.as_rows()?.0.column(slot).if_made());
        matches!(columns.next(), Some(Column::Values(_)))
    }

    /// Calls a function whose result is only collected. If that is a record into which rows are spread, their cells are
    /// left unread: such a field is its row, with the slot as a third part.
    pub(in crate::jit::specialize) fn apply_to_collect(
        &mut self,
        open: &OpenLoop,
        callee: &Sym,
        arguments: Vec<Sym>,
    ) -> Flow<Sym> {
        if matches!(callee, Sym::Any(any) if any.examples.kinds().len() > 1) {
            return self.apply(callee, arguments, Position::Inner);
        }
        self.opened(callee, &mut |this, callee| {
            let (body, entries) = match callee.form() {
                Some(Virtual::Closure(KnownCallee::Function(function)))
                    if let [body @ .., last] = &function.body[..]
                        && let Word::Record(entries) = &last.word
                        && entries.contains(&Entry::Spread)
                        && function.signature.is_plain()
                        && function.signature.params.len() == arguments.len()
                        && !function.body.any_in_frame(&mut |word| *word == Word::Return) =>
                {
                    (body, entries)
                }
                _ => return this.apply(callee, arguments.clone(), Position::Inner),
            };
            let (outer, captures) = (this.path, callee.parts());
            this.path = this.place(());
            let operands = this.body(body, [captures, &arguments].concat(), captures.len(), Position::Inner);
            this.path = outer;
            let operands = operands?;
            let unread = |this: &mut Self, record: &Sym| match record.form() {
                Some(form @ &Virtual::Row(shape)) if open.has_table_of(record) => {
                    let cell = |slot| {
                        let slot = Sym::int(this.emit.int(slot as i64));
                        Sym::virtual_object(form.clone(), [record.parts(), &[slot]].concat())
                    };
                    Ok(Some((shape, (0..shape.len()).map(cell).collect())))
                }
                _ => this.as_fields(record),
            };
            match this.fields_of(entries, &operands, unread)? {
                Some((shape, fields)) => Ok(Sym::virtual_object(Virtual::Record(shape), fields)),
                None => this.record(entries, &operands),
            }
        })
    }

    /// The array of a sink, after a loop of `count` rounds.
    pub(in crate::jit::specialize) fn collected(&mut self, collection: &Collection, count: Id) -> Flow<Sym> {
        let mut sources = Vec::new();
        for SourceRow { row, indexes } in &collection.sources {
            let table = row.parts()[0].clone();
            let rows = match indexes {
                Some(sink) => {
                    let indexes = self.collected_array(*sink, &ValueProfile::default());
                    self.table_call(&[table.clone(), indexes], picked)?
                }
                None => self.table_call(&[table.clone(), Sym::int(count)], |heap, operands| {
                    Some(operands[0].as_array()?.slice(heap, 0..operands[1].bits() as usize).into())
                })?,
            };
            let examples = self.examples(&table);
            sources.push(self.with_tag(Any { examples, ..rows }, Tag::Array));
        }
        let array = self.array_of(&collection.whole, &sources)?;
        let form = collection.form;
        if form == KeyForm::Elements {
            return Ok(array);
        }
        let keys = self
            .table_call(&[array], move |heap, array| Some(Keys { array: array[0].as_array()?, form }.packed(heap)))?;
        Ok(self.with_tag(keys, Tag::Record))
    }

    fn array_of(&mut self, collected: &Collected, sources: &[Sym]) -> Flow<Sym> {
        match *collected {
            Collected::Elements(sink, ref examples) => Ok(self.collected_array(sink, examples)),
            Collected::Rows(source) => Ok(sources[source].clone()),
            Collected::Cells { source, slot } => {
                let cells = move |heap: &Heap, source: &[Value]| {
                    let (table, rows) = source[0].as_array()?.as_rows()?;
                    table.column(slot).to_array(heap, rows).ok().map(Value::from)
                };
                self.array_call(&sources[source..=source], cells)
            }
            Collected::Records(shape, ref fields) => {
                // A shape is no value, so a record stands for it.
                let mut given = vec![self.constant(Record::from_fn(self.heap, shape, |_| Value::NONE).into())];
                let mut slots = Vec::new();
                for field in fields {
                    let (array, slot) = match *field {
                        Collected::Cells { source, slot } => (sources[source].clone(), Some(slot)),
                        _ => (self.array_of(field, sources)?, None),
                    };
                    given.push(array);
                    slots.push(slot);
                }
                self.array_call(&given, move |heap, operands| table_of(heap, operands, &slots))
            }
        }
    }

    /// A [`table_call`](Self::table_call) that gives an array, with an example of it.
    fn array_call(
        &mut self,
        operands: &[Sym],
        build: impl Fn(&Heap, &[Value]) -> Option<Value> + Clone + Send + Sync + 'static,
    ) -> Flow<Sym> {
        let array = self.table_call(operands, build.clone())?;
        let examples: Option<Vec<Value>> = operands.iter().map(|operand| self.examples(operand).first()).collect();
        let examples = examples.and_then(|examples| build(self.heap, &examples)).into_iter().collect();
        Ok(self.with_tag(Any { examples, ..array }, Tag::Array))
    }

    /// A call after the loop. It gives nothing if a call in the loop has turned a table into records.
    fn table_call(
        &mut self,
        operands: &[Sym],
        run: impl Fn(&Heap, &[Value]) -> Option<Value> + Send + Sync + 'static,
    ) -> Flow<Any> {
        let attributes = CallAttributes { guard: self.speculate(Aspect::Storage), ..CallAttributes::HEAP };
        self.runtime_call(operands, attributes, move |context: &mut KernelContext, operands: &[Value]| {
            run(context.heap()?, operands)
        })
    }
}

/// The rows of an array at these indexes.
fn picked(heap: &Heap, operands: &[Value]) -> Option<Value> {
    let (array, indexes) = (operands[0].as_array()?, operands[1].as_array()?);
    let positions = indexes.ints(heap).unwrap_or_default().iter().map(|&index| index as usize);
    Arrangement::picking(heap, array.len(), positions).ok()?.of_array(heap, array).ok().map(Value::from)
}

/// The operands are a record of the table's shape, and an array for each column. Where there is a slot, that array is a
/// table with the column.
fn table_of(heap: &Heap, operands: &[Value], slots: &[Option<usize>]) -> Option<Value> {
    let (shape, arrays) = (operands[0].as_flat_record()?.shape(), &operands[1..]);
    let len = arrays.iter().filter_map(|array| Some(array.as_array()?.len())).min()?;
    let column = |(array, slot): (&Value, &Option<usize>)| match *slot {
        Some(slot) => {
            let (table, rows) = array.as_array()?.as_rows()?;
            table.column_of_rows(heap, slot, rows.start..rows.start + len).ok()
        }
        None => array.as_array().map(Column::Values),
    };
    let columns: Vec<Column> = arrays.iter().zip(slots).map(column).collect::<Option<_>>()?;
    Some(Table::rows(heap, shape, &columns, len).into())
}
