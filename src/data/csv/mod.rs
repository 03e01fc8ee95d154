//! Reads CSV as an array of records, stored by column.
//!
//! `layout` finds the separator and the header from the first rows. The rest is read in `pieces`. Each is cut into a
//! `sheet` of cells, which stops at any `notes`, and `typing` reads the sheet's columns into their `store`. What only
//! the last row settles, such as `totals`, has the columns that it concerns read again.

pub(super) mod class;
pub(super) mod date;
mod deferred;
pub(super) mod layout;
pub(super) mod notes;
mod number;
mod pieces;
pub(super) mod quoting;
pub(super) mod rows;
mod sheet;
mod store;
pub(super) mod totals;
mod typing;

use super::decode::{after_lines, lines};
use super::report::{excerpt, visible};
use super::source::{Block, Source, TextFile};
use super::{Names, PIECE_BYTES, ReadOptions, Report, check_fence};
use crate::diagnostic::{ErrorKind, Fault, counted};
use crate::runtime::{Array, Heap, Shape, Str, Table};
use deferred::Unread;
use layout::{Ambiguity, Layout};
use pieces::{ColumnReader, Pieces, Scratch};
use quoting::{Quoting, unguarded};
use rows::{RawCell, Rows};
use rustc_hash::{FxHashMap, FxHashSet};
use sheet::{Plan, Trouble};
use std::borrow::Cow;
use store::Store;
use totals::Totals;
use typing::{Convention, Doubt, Given, QuoteSigns, Typed, Typist};

/// Reads `text`. The file's name suggests the separator `named`.
pub fn read(
    heap: &Heap,
    text: Cow<str>,
    named: Option<u8>,
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Array, Fault> {
    let columns = read_columns(heap, Source::Text(&text), named, options, report)?;
    // The columns grow as they move into the heap, so the text goes first.
    drop(text);
    columns.map_or_else(|| Ok(Array::empty(heap)), |columns| columns.finish(heap, None))
}

/// The same for a file. Columns that the program does not name are left in it until they are needed.
pub fn read_file(
    heap: &Heap,
    file: TextFile,
    named: Option<u8>,
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Array, Fault> {
    match read_columns(heap, Source::File(&file), named, options, report) {
        Ok(columns) => columns.map_or_else(|| Ok(Array::empty(heap)), |columns| columns.finish(heap, Some(file))),
        // Bytes that are not text come before any other fault, wherever they stand.
        Err(fault) if fault.kind == ErrorKind::Input => file.check().and(Err(fault)),
        Err(fault) => Err(fault),
    }
}

/// Whether `text` is surely a table: it has two rows or more, all with the same several cells.
pub fn looks_like(text: &str) -> bool {
    layout::detect(&Block::whole(text), 0, None, &ReadOptions::default()).is_some_and(|layout| layout.is_regular)
}

/// A table that has been read, but is not in the heap yet.
struct Columns {
    keys: Vec<Str>,
    /// For each key, its cells, unless they are among the `unread`.
    stores: Vec<Option<Store>>,
    unread: Unread,
}

impl Columns {
    fn finish(self, heap: &Heap, file: Option<TextFile>) -> Result<Array, Fault> {
        let (len, has_unread) = (self.unread.pieces.rows(), !self.unread.typists.is_empty());
        let mut deferred = file.filter(|_| has_unread).map(|file| deferred::columns(heap, file, self.unread));
        let columns = self.stores.into_iter().map(|store| match store {
            Some(store) => store.finish(heap),
            None => Ok(deferred.as_mut().and_then(Iterator::next).expect("only a file has unread columns")),
        });
        Ok(Table::rows(heap, Shape::new(heap, &self.keys), &columns.collect::<Result<Vec<_>, _>>()?, len))
    }
}

/// Gives `None` if there are no rows, not even a header.
fn read_columns(
    heap: &Heap,
    source: Source,
    named: Option<u8>,
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Option<Columns>, Fault> {
    let (piece_bytes, mut buffer) = (options.piece_bytes.unwrap_or(PIECE_BYTES), Vec::new());
    let mut head_bytes = piece_bytes / 4;
    let (head, layout) = loop {
        let head = source.lines(0, head_bytes, &mut buffer)?;
        let rest = after_lines(head.text, options.skip.unwrap_or(0));
        let layout = layout::detect(&head, head.text.len() - rest.len(), named, options);
        if !head.fell_short() {
            check_fence(rest, report)?;
            break (head, layout);
        }
        head_bytes = 4 * head.text.len();
        heap.reserve(head_bytes.min(source.len() - source.held()))?;
    };
    let Some(layout @ Layout { separator, start, width, quoting, .. }) = layout else { return Ok(None) };
    check_layout(&layout, source, report)?;

    let (mut rows, mut header) = (Rows::new(&head, separator, start), Vec::new());
    let names = if options.header == Some(false) {
        (1..=width).map(|number| format!("c{number}").into()).collect()
    } else {
        rows.read(&mut header).map_err(|quote| open_quote(quote.offset, source, report).unwrap_or_else(|it| it))?;
        let names = header.iter().map(|&cell| {
            let name = if quoting == Quoting::Telling { cell } else { RawCell { raw: cell.trimmed(), ..cell } }.text();
            if name.contains('\'') { unguarded(&name).into_owned().into() } else { name }
        });
        distinct(std::iter::repeat_n("".into(), width - header.len()).chain(names).collect())
    };
    let body = rows.offset.min(head.text.len());
    let plan = Plan {
        layout,
        header: if layout.header_is_distinct { head.text[start..body].to_owned() } else { String::new() },
        name_ends: header.iter().map(|name| name.trimmed().bytes().rfind(|&byte| byte != b'"')).collect(),
        missing: options.missing.clone(),
        keeps_doubtful_notes: options.text.claims(&names[0]),
        totals: Vec::new(),
    };
    // In a very wide table, a piece still needs some rows to be worth the handling of its columns.
    let pieces = Pieces::new(plan, source, body, piece_bytes * width.div_ceil(256))?;
    let reader = Reader { heap, source, pieces, report, names: &names, named: &options.names, shown: Vec::new() };
    // A separator at the end of each line makes a column with no name and no cells.
    let lacks_name = |slot: usize| {
        let name = (slot + header.len()).checked_sub(width).and_then(|at| header.get(at));
        width > 1 && name.is_some_and(|&name| name.is_blank() && !quoting.protects(name))
    };
    reader.table(options, lacks_name).map(Some)
}

struct Reader<'a, 'n> {
    heap: &'a Heap,
    source: Source<'a>,
    pieces: Pieces,
    report: &'a mut Report<'n>,
    /// The name of each column, unless the program names none of those at hand.
    names: &'a [Cow<'a, str>],
    named: &'a Names,
    shown: Vec<Convention>,
}

impl Reader<'_, '_> {
    fn table(mut self, options: &ReadOptions, lacks_name: impl Fn(usize) -> bool) -> Result<Columns, Fault> {
        let (names, given) = (self.names, Given { decimal: options.decimal, order: options.dates });
        let is_due = |&slot: &usize| {
            let is_in_memory = matches!(self.source, Source::Text(_));
            is_in_memory || self.is_named(slot) || lacks_name(slot) || options.text.claims(&names[slot])
        };
        let mut later: Vec<usize> = (0..names.len()).filter(|slot| !is_due(slot)).collect();
        let due = (0..names.len()).filter(|slot| later.binary_search(slot).is_err());
        let begin = |slot: usize| {
            let typist = Typist::new(slot, given);
            ColumnReader::new(if options.text.claims(&names[slot]) { typist.of_text(true) } else { typist })
        };
        let mut columns = Vec::with_capacity(names.len());
        columns.extend(due.clone().map(begin));
        self.read(&mut columns)?;
        match totals::find(self.heap, self.source, &self.pieces).map_err(|trouble| self.fault(trouble))? {
            Totals::Sure(offsets) if !offsets.is_empty() => {
                self.pieces.plan.totals = offsets;
                columns = due.map(begin).collect();
                self.read(&mut columns)?;
            }
            Totals::Doubtful { offset, slot } if !options.text.claims(&names[slot]) => {
                return Err(self.doubtful_row(offset, slot, "a row of totals")?);
            }
            _ => {}
        }
        // An open column is settled by what all the others show.
        let is_open = |column: &ColumnReader| matches!(self.verdict(column), Typed::Open { .. });
        if !later.is_empty() && columns.iter().any(is_open) {
            columns.extend(later.drain(..).map(begin));
            columns.sort_by_key(|column| column.typist.slot);
            self.read(&mut columns)?;
        }
        let is_padding = |column: &mut ColumnReader| lacks_name(column.typist.slot) && column.typist.is_blank();
        let padding: Vec<usize> = columns.extract_if(.., is_padding).map(|column| column.typist.slot).collect();
        self.settle(&mut columns)?;

        let (mut keys, mut stores, mut columns) = (Vec::new(), Vec::new(), columns.into_iter().peekable());
        for slot in (0..names.len()).filter(|slot| padding.binary_search(slot).is_err()) {
            keys.push(Str::new(self.heap, &names[slot])?);
            stores.push(columns.next_if(|column| column.typist.slot == slot).map(|column| column.store));
        }
        let typists = later.into_iter().map(|slot| Typist::new(slot, given)).collect();
        Ok(Columns { keys, stores, unread: Unread { pieces: self.pieces, typists, shown: self.shown } })
    }

    fn read(&mut self, columns: &mut [ColumnReader]) -> Result<(), Fault> {
        self.pieces.read(self.heap, self.source, columns, self.report).map_err(|trouble| self.fault(trouble))
    }

    /// Acts on what each column has turned out to be. One that needs to know what the others show comes last.
    fn settle(&mut self, columns: &mut [ColumnReader]) -> Result<(), Fault> {
        let mut open = Vec::new();
        for (index, column) in columns.iter_mut().enumerate() {
            match self.verdict(column) {
                Typed::Open { used, custom, doubt } => open.push((index, used, custom, doubt)),
                Typed::Settled(Some(convention)) if !self.shown.contains(&convention) => self.shown.push(convention),
                Typed::Misfit(row) if self.is_named(column.typist.slot) => self.check_text(column, row)?,
                typed => self.fall_back(column, typed)?,
            }
        }
        for (index, used, custom, doubt) in open {
            let column = &mut columns[index];
            match typing::choose(used, custom, &self.shown, self.pieces.plan.layout.separator) {
                Some(chosen) if chosen == used => {}
                Some(chosen) => *column = ColumnReader::new(column.typist.by(chosen)),
                None => self.fall_back(column, Typed::Doubtful(doubt))?,
            }
        }
        while columns.iter().any(|column| !column.is_current) {
            self.read(columns)?;
            for column in &mut *columns {
                self.fall_back(column, self.verdict(column))?;
            }
        }
        Ok(())
    }

    /// Has the column read again as text, if that is what `typed` comes to.
    fn fall_back(&self, column: &mut ColumnReader, typed: Typed) -> Result<(), Fault> {
        match typed {
            Typed::Doubtful(doubt) if self.is_named(column.typist.slot) => {
                Err(self.refusal(column.typist.slot, doubt)?)
            }
            Typed::Doubtful(_) | Typed::Text => {
                *column = ColumnReader::new(column.typist.of_text(false));
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Refuses a column of text that would be numbers or dates but for a few cells, such as the one in the row `misfit`.
    fn check_text(&self, column: &ColumnReader, misfit: usize) -> Result<(), Fault> {
        let Some(doubt) = typing::stray_cell(&column.store, self.pieces.rows(), misfit) else { return Ok(()) };
        let (slot, mut quotes) = (column.typist.slot, QuoteSigns::default());
        let search = self.pieces.search(self.heap, self.source, |sheet| {
            sheet.rows().filter_map(|row| sheet.cell(row, slot)).for_each(|cell| quotes.add(cell, &sheet.plan.layout));
            quotes.say_nothing.then_some(())
        });
        search.map_err(|trouble| self.fault(trouble))?;
        if quotes.say_text() { Ok(()) } else { Err(self.refusal(slot, doubt)?) }
    }

    fn verdict(&self, column: &ColumnReader) -> Typed {
        column.typist.verdict(&self.pieces.plan.layout)
    }

    fn is_named(&self, slot: usize) -> bool {
        self.names.get(slot).is_some_and(|name| self.named.contains(name))
    }
}

/// The faults. To make one the source is read again, which may fail too.
impl Reader<'_, '_> {
    #[cold]
    fn fault(&self, trouble: Trouble) -> Fault {
        let fault = match trouble {
            Trouble::Fault(fault) => Ok(fault),
            Trouble::OpenQuote(offset) => open_quote(offset, self.source, self.report),
            Trouble::LongRow { offset, cells } => self.long_row(offset, cells),
            Trouble::DoubtfulNote(offset) => self.doubtful_row(offset, 0, "a note below the table"),
            Trouble::FellShort | Trouble::Crowded(_) => unreachable!("the first pass moves the cuts where they fit"),
        };
        fault.unwrap_or_else(|fault| fault)
    }

    fn refusal(&self, slot: usize, doubt: Doubt) -> Result<Fault, Fault> {
        let (name, mut scratch) = (&self.names[slot], Scratch::default());
        let sheet =
            self.pieces.sheet(self.source, doubt.row..doubt.row + 1, &mut scratch).map_err(|it| self.fault(it))?;
        let cause =
            format!("{} in the column {} {}", excerpt(sheet.trimmed(doubt.row, slot)), excerpt(name), doubt.cause);
        let as_text = format!("{} keeps the column as it is written", text_option(name));
        let help = doubt.option.into_iter().chain([as_text]).collect::<Vec<_>>().join("; ");
        Ok(self.report.error_at(self.source.line_at(sheet.offset(doubt.row))?, cause).help(help))
    }

    /// For the row at `offset`, which may be data or what `other` says. Its label is in the column `slot`.
    fn doubtful_row(&self, offset: usize, slot: usize, other: &str) -> Result<Fault, Fault> {
        let cause = format!("{} may be data, or {other}", self.row_at(offset)?);
        let option = text_option(&self.names[slot]);
        let help = format!("{option} reads it as data, which `skip_last` or `filter` can then leave out");
        Ok(self.report.error_at(self.source.line_at(offset)?, cause).help(help))
    }

    fn long_row(&self, offset: usize, cells: usize) -> Result<Fault, Fault> {
        let Layout { separator, width, start, has_header, .. } = self.pieces.plan.layout;
        let first = if has_header { "header" } else { "table that begins" };
        let (count, line) = (counted(cells, "cell"), self.source.line_at(start)?);
        let cause = format!("this row has {count}, but the {first} on line {line} has {width}");
        let remedy = if separator == b',' && width == 1 {
            "if the comma is part of the cell, give `--sep ';'`".to_owned()
        } else {
            format!("put quotes around a cell that holds {}", separator_name(separator))
        };
        let help = format!("{remedy}; `--skip` leaves out lines above the header");
        let fault = self.report.error_at(self.source.line_at(offset)?, cause);
        Ok(fault.note(format!("the row is {}", self.row_at(offset)?)).help(help))
    }

    fn row_at(&self, offset: usize) -> Result<String, Fault> {
        Ok(excerpt(lines(self.source.lines(offset, 0, &mut Vec::new())?.text).next().unwrap_or("")))
    }
}

fn open_quote(offset: usize, source: Source, report: &Report) -> Result<Fault, Fault> {
    let cause = "a quote opens a cell here, but none closes it at the end of a cell";
    Ok(report.error_at(source.line_at(offset)?, cause).help("inside quotes, a quote is written twice: `\"\"`"))
}

fn check_layout(layout: &Layout, source: Source, report: &Report) -> Result<(), Fault> {
    let &Layout { separator, start, doubt: Some(doubt), .. } = layout else { return Ok(()) };
    let line = source.line_at(start)?;
    Err(match doubt {
        Ambiguity::Rival(rival) => {
            let [best, rival] = [separator, rival].map(separator_name);
            let fault = report.error_at(line, format!("both {best} and {rival} could separate the cells"));
            fault.help(format!("name the separator, as in `--sep '{}'`", separator as char))
        }
        Ambiguity::Title(title) => {
            let help = format!("`--header` takes this line, and `--skip {}` the other", line - 1);
            report.error_at(source.line_at(title)?, format!("the header may be this line or line {line}")).help(help)
        }
        Ambiguity::Header => {
            let help = "`--no-header` reads it as data, in columns `c1`, `c2` and so on; `--header` reads it as names";
            report.error_at(line, "the first row looks like data, and not like a header").help(help)
        }
    })
}

fn text_option(name: &str) -> String {
    format!("`--text '{}'`", visible(name))
}

fn separator_name(separator: u8) -> String {
    if separator == b'\t' { "a tab".to_owned() } else { format!("`{}`", separator as char) }
}

/// A repeated name gets `_2`, `_3` and so on, passing over names that the header has already.
fn distinct(names: Vec<Cow<str>>) -> Vec<Cow<str>> {
    // For the usual few names, comparing all pairs is quicker than hashing.
    if names.len() <= 16 && (1..names.len()).all(|slot| !names[..slot].contains(&names[slot])) {
        return names;
    }
    let mut taken: FxHashSet<Cow<str>> = names.iter().cloned().collect();
    let mut uses = FxHashMap::default();
    let mut unique = |name| {
        let number = uses.entry(Cow::clone(&name)).or_insert(0_usize);
        loop {
            *number += 1;
            let candidate = if *number == 1 { Cow::clone(&name) } else { format!("{name}_{number}").into() };
            if *number == 1 || taken.insert(candidate.clone()) {
                return candidate;
            }
        }
    };
    names.into_iter().map(&mut unique).collect()
}
