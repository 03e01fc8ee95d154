//! Reads CSV as an array of records, stored by column.
//!
//! `layout` finds the separator and the header from the first rows. One pass then cuts the text into a `sheet` of
//! cells, and stops at any `notes`. The `totals` are taken off the sheet, and `typing` reads each of its columns.

pub(super) mod class;
pub(super) mod date;
pub(super) mod layout;
pub(super) mod notes;
mod number;
pub(super) mod quoting;
pub(super) mod rows;
mod sheet;
pub(super) mod totals;
mod typing;

use super::column::{ColumnBuilder, finish_table};
use super::decode::{line_at, lines};
use super::report::{excerpt, visible};
use super::{ReadOptions, Report};
use crate::diagnostic::{Fault, counted};
use crate::runtime::{Array, Heap, Shape, Str};
use layout::{Ambiguity, Layout};
use notes::NoteVerdict;
use quoting::{Quoting, unguarded};
use rows::{OpenQuote, RawCell, Rows};
use rustc_hash::{FxHashMap, FxHashSet};
use sheet::Sheet;
use std::borrow::Cow;
use totals::Totals;
use typing::{Doubt, Typed, Typist};

/// Cells between two looks at the memory limit and for an interrupt.
const CELLS_PER_CHECK: usize = 1 << 17;

/// Reads `text` from the offset `start` on. The file's name suggests the separator `named`.
pub fn read(
    heap: &Heap,
    text: Cow<str>,
    start: usize,
    named: Option<u8>,
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Array, Fault> {
    let Some(layout) = layout::detect(&text, start, named, options) else { return Ok(Array::empty(heap)) };
    let (keys, columns) = Reader { heap, text: &text, layout: &layout, options, report, names: Vec::new() }.table()?;
    // The columns grow as they move into the heap, so the text goes first.
    drop(text);
    finish_table(heap, Shape::new(heap, &keys), columns)
}

/// Whether `text` is surely a table: it has two rows or more, all with the same several cells.
pub fn looks_like(text: &str) -> bool {
    layout::detect(text, 0, None, &ReadOptions::default()).is_some_and(|layout| layout.is_regular)
}

struct Reader<'a, 'r, 'n> {
    heap: &'r Heap,
    text: &'a str,
    layout: &'r Layout,
    options: &'r ReadOptions,
    report: &'r mut Report<'n>,
    names: Vec<Cow<'a, str>>,
}

impl<'a> Reader<'a, '_, '_> {
    fn table(mut self) -> Result<(Vec<Str>, Vec<ColumnBuilder>), Fault> {
        let &Layout { separator, start, width, quoting, .. } = self.layout;
        self.check_layout()?;
        let (mut rows, mut header) = (Rows::new(self.text, separator, start), Vec::new());
        if self.options.header == Some(false) {
            self.names = (1..=width).map(|number| format!("c{number}").into()).collect();
        } else {
            rows.read(&mut header).map_err(|quote| self.open_quote(quote))?;
            let names = header.iter().map(|&cell| {
                let name =
                    if quoting == Quoting::Telling { cell } else { RawCell { raw: cell.trimmed(), ..cell } }.text();
                if name.contains('\'') { unguarded(&name).into_owned().into() } else { name }
            });
            self.names = distinct(std::iter::repeat_n("".into(), width - header.len()).chain(names).collect());
        }

        let mut sheet = self.sheet(rows, if self.layout.header_is_distinct { &header } else { &[] })?;
        match totals::find(self.heap, &sheet, quoting)? {
            Totals::Sure(rows) => sheet.remove(&rows),
            Totals::Doubtful { row, slot } => self.check_footer(sheet.start(row), slot, "a row of totals")?,
        }
        // A separator at the end of each line makes a column with no name and no cells.
        let is_padding = |slot: usize| {
            let name = (slot + header.len()).checked_sub(width).and_then(|at| header.get(at));
            name.is_some_and(|&name| name.is_blank() && !quoting.protects(name))
                && sheet.column(slot).flatten().all(RawCell::is_blank)
        };
        let slots: Vec<usize> = (0..width).filter(|&slot| width == 1 || !is_padding(slot)).collect();
        let keys = slots.iter().map(|&slot| Str::new(self.heap, &self.names[slot])).collect::<Result<_, _>>()?;
        Ok((keys, self.columns(sheet, &slots)?))
    }

    /// The rows of data: not the empty ones, those that repeat `header`, or the notes below.
    fn sheet(&mut self, mut rows: Rows<'a>, header: &[RawCell]) -> Result<Sheet<'a>, Fault> {
        let &Layout { width, quoting, .. } = self.layout;
        let (mut sheet, mut cells, mut next_check) = (Sheet::new(self.text, width), Vec::new(), CELLS_PER_CHECK);
        // What a row of data has shown is no sign of a note.
        let (mut is_usual, mut after_empty_row) = ([width == 1; 3], false);
        while let Some(offset) = rows.read(&mut cells).map_err(|quote| self.open_quote(quote))? {
            if sheet.len() == 0 && width > 1 && notes::is_rule(&cells) {
                continue;
            }
            let is_lone = notes::is_lone(&cells);
            if is_lone && cells[0].is_blank() {
                let quoted = cells.iter().filter(|cell| cell.is_quoted()).count();
                if quoted == 0 || quoted > 1 && quoting != Quoting::Telling {
                    after_empty_row = true;
                    continue;
                }
                // `"",,` is a row of `none`.
                if quoted == 1 && width > 1 && cells[0].is_quoted() && cells[0].raw.is_empty() {
                    cells.clear();
                }
            } else if is_lone || after_empty_row || cells.len() < width {
                let signs = [is_lone, cells.len() < width, after_empty_row];
                let oddities = [0, 1, 2].map(|at| signs[at] && !std::mem::replace(&mut is_usual[at], true));
                match oddities.contains(&true).then(|| notes::judge(oddities, &cells, rows.clone(), width, quoting)) {
                    Some(NoteVerdict::Notes) => break,
                    Some(NoteVerdict::Doubtful) => self.check_footer(offset, 0, "a note below the table")?,
                    Some(NoteVerdict::Data) | None => {}
                }
            }
            after_empty_row = false;
            if cells.len() > width && cells[width..].iter().any(|cell| !cell.is_blank()) {
                return Err(self.long_row(offset, &cells));
            }
            if header.is_empty() || !repeats(header, &cells) || cells.iter().any(|&cell| quoting.protects(cell)) {
                sheet.push_row(offset, &cells, &self.options.missing);
            }
            if sheet.len() * width >= next_check {
                next_check += CELLS_PER_CHECK.max(width);
                self.report.advance(self.heap, offset, self.text.len(), sheet.len() * width * size_of::<i64>())?;
            }
        }
        Ok(sheet)
    }

    /// Reads these columns of `sheet`. One that needs to know what the others show is finished last.
    fn columns(&self, mut sheet: Sheet<'a>, slots: &[usize]) -> Result<Vec<ColumnBuilder>, Fault> {
        let &Reader { heap, layout, options, .. } = self;
        let may_have_guards = memchr::memchr(b'\'', self.text.as_bytes()).is_some();
        let (mut columns, mut open) = (Vec::with_capacity(slots.len()), Vec::new());
        let mut shown = Vec::new();
        for &slot in slots {
            let (typist, name) =
                (Typist { heap, sheet: &sheet, slot, layout, options, may_have_guards }, &self.names[slot]);
            let typed = if options.text.claims(name) {
                Typed::Settled(typist.text(true)?, None)
            } else {
                typist.read(options.names.contains(name))?
            };
            if let Typed::Open { .. } = typed {
                open.push((columns.len(), typed));
                columns.push(ColumnBuilder::default());
                continue;
            }
            if let Typed::Settled(_, Some(convention)) = typed
                && !shown.contains(&convention)
            {
                shown.push(convention);
            }
            columns.push(self.finish(&typist, typed)?);
            sheet.release(slot);
        }
        for (index, typed) in open {
            let typist = Typist { heap, sheet: &sheet, slot: slots[index], layout, options, may_have_guards };
            columns[index] = self.finish(&typist, typist.settle(typed, &shown)?)?;
        }
        Ok(columns)
    }

    fn finish(&self, typist: &Typist, typed: Typed) -> Result<ColumnBuilder, Fault> {
        match typed {
            Typed::Settled(cells, _) => Ok(cells),
            Typed::Doubtful(doubt) if self.options.names.contains(&self.names[typist.slot]) => {
                Err(self.refusal(typist.sheet, typist.slot, doubt))
            }
            _ => typist.text(false),
        }
    }

    fn check_layout(&self) -> Result<(), Fault> {
        let &Layout { separator, start, .. } = self.layout;
        let Some(doubt) = self.layout.doubt else { return Ok(()) };
        let line = self.line(start);
        Err(match doubt {
            Ambiguity::Rival(rival) => {
                let [best, rival] = [separator, rival].map(separator_name);
                let fault = self.report.error_at(line, format!("both {best} and {rival} could separate the cells"));
                fault.help(format!("name the separator, as in `--sep '{}'`", separator as char))
            }
            Ambiguity::Title(title) => {
                let help = format!("`--header` takes this line, and `--skip {}` the other", line - 1);
                self.report.error_at(self.line(title), format!("the header may be this line or line {line}")).help(help)
            }
            Ambiguity::Header => {
                let help =
                    "`--no-header` reads it as data, in columns `c1`, `c2` and so on; `--header` reads it as names";
                self.report.error_at(line, "the first row looks like data, and not like a header").help(help)
            }
        })
    }

    #[cold]
    fn refusal(&self, sheet: &Sheet, slot: usize, doubt: Doubt) -> Fault {
        let (name, cell) = (&self.names[slot], excerpt(sheet.text(doubt.row, slot)));
        let cause = format!("{cell} in the column {} {}", excerpt(name), doubt.cause);
        let as_text = format!("{} keeps the column as it is written", text_option(name));
        let help = doubt.option.into_iter().chain([as_text]).collect::<Vec<_>>().join("; ");
        self.report.error_at(self.line(sheet.start(doubt.row)), cause).help(help)
    }

    #[cold]
    fn open_quote(&self, quote: OpenQuote) -> Fault {
        let cause = "a quote opens a cell here, but none closes it at the end of a cell";
        self.report.error_at(self.line(quote.offset), cause).help("inside quotes, a quote is written twice: `\"\"`")
    }

    /// Refuses the row at `offset`, which may be data or what `other` says, unless `--text` names its label's column.
    #[cold]
    fn check_footer(&self, offset: usize, slot: usize, other: &str) -> Result<(), Fault> {
        if self.options.text.claims(&self.names[slot]) {
            return Ok(());
        }
        let fault = self.report.error_at(self.line(offset), format!("{} may be data, or {other}", self.row_at(offset)));
        let option = text_option(&self.names[slot]);
        Err(fault.help(format!("{option} reads it as data, which `skip_last` or `filter` can then leave out")))
    }

    #[cold]
    fn long_row(&self, offset: usize, cells: &[RawCell]) -> Fault {
        let &Layout { separator, width, start, .. } = self.layout;
        let first = if self.options.header == Some(false) { "table that begins" } else { "header" };
        let (count, line) = (counted(cells.len(), "cell"), self.line(start));
        let cause = format!("this row has {count}, but the {first} on line {line} has {width}");
        let remedy = if separator == b',' && width == 1 {
            "if the comma is part of the cell, give `--sep ';'`".to_owned()
        } else {
            format!("put quotes around a cell that holds {}", separator_name(separator))
        };
        let help = format!("{remedy}; `--skip` leaves out lines above the header");
        self.report.error_at(self.line(offset), cause).note(format!("the row is {}", self.row_at(offset))).help(help)
    }

    fn row_at(&self, offset: usize) -> String {
        excerpt(lines(&self.text[offset..]).next().unwrap_or(""))
    }

    fn line(&self, offset: usize) -> usize {
        line_at(self.text.as_bytes(), offset)
    }
}

#[inline]
fn repeats(header: &[RawCell], cells: &[RawCell]) -> bool {
    // Where files were joined, a byte-order mark may stand before each header.
    let is_name = |(cell, name): (&RawCell, &RawCell)| {
        cell.trimmed().trim_start_matches('\u{feff}') == name.trimmed() && cell.is_quoted() == name.is_quoted()
    };
    let starts_alike = |(cell, name): (&RawCell, &RawCell)| cell.raw.as_bytes().first() == name.raw.as_bytes().first();
    cells.len() == header.len()
        && cells.iter().zip(header).skip(1).all(starts_alike)
        && cells.iter().zip(header).all(is_name)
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
