//! Reads JSON and JSON Lines. A long array of records with the same keys is stored by column.

mod ahead;
mod scanner;

use super::column::ColumnBuilder;
use super::decode::{line_at, lines};
use super::report::excerpt;
use super::{PIECE_BYTES, ReadOptions, Report};
use crate::diagnostic::{ErrorKind, Fault};
use crate::runtime::{Array, Cell, Heap, Record, RecordBuilder, Shape, Str, Table, Value};
use rustc_hash::FxHashMap;
use scanner::{JsonNumber, Malformed, Scanner};
use std::borrow::Cow;

const MAX_DEPTH: usize = 1000;

/// From this length on, an array is gathered in columns.
const LONG_ARRAY: usize = 16;

/// Bytes between two looks at the memory limit and for an interrupt.
const BYTES_PER_CHECK: usize = 1 << 20;

/// How many values a text may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Count {
    One,
    /// Any number, each on lines of its own. They make an array.
    Lines,
    /// The same, but a lone value stands for itself.
    OneOrLines,
}

/// Reads `text` from the offset `start` on.
pub fn read(
    heap: &Heap,
    text: &str,
    start: usize,
    count: Count,
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Value, Fault> {
    let mut parser = Parser {
        heap,
        scanner: Scanner { text, offset: start },
        options,
        report,
        fields: Vec::new(),
        values: Vec::new(),
        record: RecordBuilder::default(),
        keys: FxHashMap::default(),
        next_check: BYTES_PER_CHECK,
    };
    if count == Count::One { parser.document() } else { parser.lines(count) }
}

/// Whether `text` begins with a record or an array, or is nothing but a JSON scalar on each line.
pub fn looks_like(text: &str) -> bool {
    let is_scalar = |scanner: &mut Scanner| match scanner.peek() {
        Some(b'"') => scanner.string().is_ok(),
        Some(b'-' | b'0'..=b'9') => scanner.number().is_ok(),
        _ => ["true", "false", "null"].iter().any(|word| scanner.take(word)),
    };
    let mut scanner = Scanner { text, offset: 0 };
    if scanner.take("{") {
        return matches!(scanner.peek(), Some(b'"' | b'}' | b'\'') | None);
    }
    // A line of a log may begin with `[INFO]` or `[2024-01-31]`.
    if scanner.take("[") {
        let is_nested = matches!(scanner.peek(), Some(b'[' | b']' | b'{') | None);
        return is_nested || is_scalar(&mut scanner) && matches!(scanner.peek(), Some(b',' | b']') | None);
    }
    let is_one_scalar = |text| {
        let mut scanner = Scanner { text, offset: 0 };
        scanner.peek().is_none() || is_scalar(&mut scanner) && scanner.peek().is_none()
    };
    scanner.peek().is_some() && lines(text).all(is_one_scalar)
}

/// A value, or a string that is not in the heap yet because a column may take it.
enum Item<'a> {
    Value(Value),
    Text(Cow<'a, str>),
}

/// The elements of an array that is being read.
enum Elements {
    /// On the parser's stack of values, from this index on.
    Short(usize),
    Long(ColumnBuilder),
    Rows(Shape, Vec<ColumnBuilder>),
}

struct Parser<'a, 'r, 'n> {
    heap: &'r Heap,
    scanner: Scanner<'a>,
    options: &'r ReadOptions,
    report: &'r mut Report<'n>,
    /// The fields of the records that are open, innermost last.
    fields: Vec<(Cow<'a, str>, Item<'a>)>,
    /// The elements of the short arrays that are open.
    values: Vec<Value>,
    record: RecordBuilder,
    /// Nothing is collected during a load, so each key is made only once.
    keys: FxHashMap<Cow<'a, str>, Str>,
    next_check: usize,
}

impl<'a> Parser<'a, '_, '_> {
    fn document(&mut self) -> Result<Value, Fault> {
        let value = self.item(0)?.to_value(self.heap)?;
        match self.scanner.peek() {
            None => Ok(value),
            Some(_) => Err(self.expected("the end of the text")),
        }
    }

    fn lines(&mut self, count: Count) -> Result<Value, Fault> {
        let mut elements = Elements::Short(0);
        if count == Count::OneOrLines && self.scanner.peek().is_none() {
            return Err(self.expected("a value"));
        }
        let piece_bytes = self.options.piece_bytes.unwrap_or(PIECE_BYTES);
        let takes_plain_cells = self.options.text.is_empty() && self.options.missing.is_empty();
        let (mut next_try, mut pause) = (0, piece_bytes);
        while self.scanner.peek().is_some() {
            let start = self.scanner.offset;
            if let Elements::Rows(shape, columns) = &mut elements
                && start >= next_try
                && takes_plain_cells
            {
                let (pieces, end) = ahead::read(self.heap, self.scanner.text, start, *shape, piece_bytes);
                for piece in pieces {
                    columns.iter_mut().zip(piece).try_for_each(|(column, cells)| column.append(self.heap, cells))?;
                }
                // The pause doubles with each try that comes to nothing, so that those cost little in all.
                (next_try, pause) = if end == start { (start + pause, 2 * pause) } else { (end, piece_bytes) };
                self.scanner.offset = end;
                self.check()?;
                continue;
            }
            self.element(&mut elements, 0).map_err(|fault| self.note_start(fault, start))?;
            let end = self.scanner.offset;
            if self.scanner.peek().is_some() && !self.scanner.text[end..self.scanner.offset].contains(['\n', '\r']) {
                return Err(self.expected("the end of the line"));
            }
        }
        let is_table = |value: Value| value.as_array().and_then(|array| array.get(self.heap, 0)?.as_record()).is_some();
        match self.values[..] {
            [only] if count == Count::OneOrLines => Ok(only),
            [only] if self.options.format.is_none() && is_table(only) => {
                let fault = self.report.error_at(1, "the name says JSON Lines, but the file is one array of records");
                Err(fault.help("`--from json` reads the records, and `--from jsonl` an array that holds theirs"))
            }
            _ => self.finish(elements).map(Value::from),
        }
    }

    /// `depth` counts the brackets around the value.
    #[inline]
    fn item(&mut self, depth: usize) -> Result<Item<'a>, Fault> {
        let value = match self.scanner.peek() {
            Some(b'"') => return self.scanner.string().map(Item::Text).map_err(|why| self.fault(why)),
            Some(b'-' | b'0'..=b'9') => return self.number(),
            Some(b'[') => crate::deep(|| self.array(depth))?.into(),
            Some(b'{') => {
                let first = crate::deep(|| self.fields(depth))?;
                self.make_record(first)?.into()
            }
            _ if self.scanner.take("true") => true.into(),
            _ if self.scanner.take("false") => false.into(),
            _ if self.scanner.take("null") => Value::NONE,
            _ => return Err(self.expected("a value")),
        };
        Ok(Item::Value(value))
    }

    #[inline]
    fn number(&mut self) -> Result<Item<'a>, Fault> {
        let start = self.scanner.offset;
        match self.scanner.number().map_err(|why| self.fault(why))? {
            JsonNumber::Int(int) => Ok(Item::Value(int.into())),
            JsonNumber::Float(float) => Ok(Item::Value(float.into())),
            JsonNumber::Long => Ok(Item::Text(self.scanner.text[start..self.scanner.offset].into())),
            JsonNumber::Huge => {
                let cause =
                    format!("{} is too large for a float", excerpt(&self.scanner.text[start..self.scanner.offset]));
                let fault = self.fault(Malformed { offset: start, cause });
                Err(fault.help("`--text KEY` keeps the numbers of that key as they are written"))
            }
        }
    }

    /// What the options make of `item`, the value of `key` at `start`. A number that is too large is text unless it is read.
    #[cold]
    fn by_options(&self, item: Result<Item<'a>, Fault>, key: &str, start: usize) -> Result<Item<'a>, Fault> {
        let is_text = self.options.text.claims(key);
        let written = match &item {
            Ok(Item::Text(text)) => Some(&**text),
            Ok(Item::Value(value)) if value.is_number() => {
                Some(self.scanner.text[start..self.scanner.offset].trim_start())
            }
            _ => None,
        };
        if written.is_some_and(|written| self.options.missing.iter().any(|mark| mark == written)) {
            return Ok(Item::Value(Value::NONE));
        }
        if is_text || item.is_err() && !self.options.names.contains(key) {
            let mut again = Scanner { text: self.scanner.text, offset: start };
            if matches!(again.peek(), Some(b'-' | b'0'..=b'9')) && again.number().is_ok() {
                return Ok(Item::Text(again.text[start..again.offset].trim_start().into()));
            }
        }
        item
    }

    fn array(&mut self, depth: usize) -> Result<Array, Fault> {
        let mut elements = Elements::Short(self.values.len());
        let mut is_open = self.open(depth, "]")?;
        while is_open {
            self.element(&mut elements, depth + 1)?;
            is_open = self.goes_on("]")?;
        }
        self.finish(elements)
    }

    /// Pushes the fields of the record that is next, and gives the index of the first.
    fn fields(&mut self, depth: usize) -> Result<usize, Fault> {
        let first = self.fields.len();
        let mut is_open = self.open(depth, "}")?;
        while is_open {
            if self.scanner.peek() != Some(b'"') {
                return Err(self.expected("a key in double quotes"));
            }
            let key = self.scanner.string().map_err(|why| self.fault(why))?;
            if !self.scanner.take(":") {
                return Err(self.expected("`:`"));
            }
            let start = self.scanner.offset;
            let item = match self.item(depth + 1) {
                Ok(item) if self.options.text.is_empty() && self.options.missing.is_empty() => item,
                item => self.by_options(item, &key, start)?,
            };
            self.fields.push((key, item));
            is_open = self.goes_on("}")?;
        }
        Ok(first)
    }

    /// Moves past an opening bracket, and says whether anything stands before `close`.
    #[inline]
    fn open(&mut self, depth: usize, close: &str) -> Result<bool, Fault> {
        if depth >= MAX_DEPTH {
            let mut fault = self.fault(self.scanner.malformed("brackets are nested more than 1,000 deep"));
            fault.kind = ErrorKind::Limit;
            return Err(fault);
        }
        self.scanner.offset += 1;
        Ok(!self.scanner.take(close))
    }

    /// Moves past a comma or `close`, and says whether it was the comma.
    #[inline(always)]
    fn goes_on(&mut self, close: &str) -> Result<bool, Fault> {
        self.check()?;
        let has_comma = self.scanner.take(",");
        if has_comma || self.scanner.take(close) {
            Ok(has_comma)
        } else {
            Err(self.expected(&format!("`,` or `{close}`")))
        }
    }

    #[inline(always)]
    fn check(&mut self) -> Result<(), Fault> {
        let Scanner { text, offset } = self.scanner;
        if offset < self.next_check {
            return Ok(());
        }
        self.next_check = offset + BYTES_PER_CHECK;
        self.report.advance(self.heap, offset, text.len(), text.len() + offset)
    }

    fn make_record(&mut self, first: usize) -> Result<Record, Fault> {
        for (key, item) in &self.fields[first..] {
            let key = match self.keys.get(key) {
                Some(known) => *known,
                None => *self.keys.entry(key.clone()).or_insert(Str::new(self.heap, key)?),
            };
            self.record.insert(key, item.to_value(self.heap)?);
        }
        let record = self.record.finish(self.heap);
        self.fields.truncate(first);
        Ok(record)
    }

    /// Reads one more of `elements`.
    fn element(&mut self, elements: &mut Elements, depth: usize) -> Result<(), Fault> {
        let heap = self.heap;
        self.check()?;
        let item = match elements {
            Elements::Rows(shape, columns) if self.scanner.peek() == Some(b'{') => {
                let first = self.fields(depth)?;
                if shape.names().eq(self.fields[first..].iter().map(|(key, _)| &**key)) {
                    let mut cells = self.fields.drain(first..).zip(columns);
                    return cells.try_for_each(|((_, item), column)| item.push_to(heap, column));
                }
                Item::Value(self.make_record(first)?.into())
            }
            _ => self.item(depth)?,
        };
        match elements {
            Elements::Long(column) => item.push_to(heap, column)?,
            &mut Elements::Short(first) => {
                self.values.push(item.to_value(heap)?);
                if self.values.len() - first == LONG_ARRAY {
                    *elements = Elements::long(heap, &self.values[first..])?;
                    self.values.truncate(first);
                }
            }
            Elements::Rows(..) => {
                let rows = self.finish(std::mem::replace(elements, Elements::Short(0)))?;
                let mut column = ColumnBuilder::of(heap, rows.iter(heap))?;
                item.push_to(heap, &mut column)?;
                *elements = Elements::Long(column);
            }
        }
        Ok(())
    }

    fn finish(&mut self, elements: Elements) -> Result<Array, Fault> {
        match elements {
            Elements::Short(first) => Array::new(self.heap, self.values.drain(first..).as_slice()),
            Elements::Long(column) => column.finish_array(self.heap),
            Elements::Rows(shape, columns) => {
                let len = columns[0].len();
                let columns: Vec<_> = columns.into_iter().map(|it| it.finish(self.heap)).collect::<Result<_, _>>()?;
                Ok(Table::rows(self.heap, shape, &columns, len))
            }
        }
    }

    #[cold]
    fn expected(&mut self, wanted: &str) -> Fault {
        let why = self.scanner.expected(wanted);
        self.fault(why)
    }

    #[cold]
    fn fault(&self, why: Malformed) -> Fault {
        let before = &self.scanner.text[..why.offset];
        let column = 1 + before.chars().rev().take_while(|letter| !matches!(letter, '\n' | '\r')).count();
        let line = line_at(before.as_bytes(), before.len());
        self.report.error_at(format_args!("{line}, column {column}"), why.cause)
    }

    /// A line that was cut short shows only on the next, so a fault also names where its value began.
    #[cold]
    fn note_start(&self, fault: Fault, start: usize) -> Fault {
        let text = self.scanner.text.as_bytes();
        let line = line_at(text, start);
        let is_same_line = line == line_at(text, self.scanner.offset);
        if is_same_line { fault } else { fault.note(format!("the value begins on line {line}")) }
    }
}

impl Item<'_> {
    fn to_value(&self, heap: &Heap) -> Result<Value, Fault> {
        match self {
            Item::Value(value) => Ok(*value),
            Item::Text(text) => Str::new(heap, text).map(Value::from),
        }
    }

    #[inline]
    fn push_to(self, heap: &Heap, column: &mut ColumnBuilder) -> Result<(), Fault> {
        match self {
            Item::Value(value) => column.push(heap, Cell::Value(value)),
            Item::Text(text) => column.push(heap, Cell::Text(&text)),
        }
    }
}

impl Elements {
    /// The storage for a long array that begins with `values`.
    fn long(heap: &Heap, values: &[Value]) -> Result<Elements, Fault> {
        let shape_of = |value: &Value| value.as_flat_record().map(|record| record.shape());
        let is_shared = |shape: &Shape| shape.len() > 0 && values.iter().all(|value| shape_of(value) == Some(*shape));
        let Some(shape) = shape_of(&values[0]).filter(is_shared) else {
            return ColumnBuilder::of(heap, values.iter().copied()).map(Elements::Long);
        };
        let records = values.iter().filter_map(|value| value.as_flat_record());
        let column = |slot| ColumnBuilder::of(heap, records.clone().map(|record| record.values()[slot]));
        Ok(Elements::Rows(shape, (0..shape.len()).map(column).collect::<Result<_, _>>()?))
    }
}
