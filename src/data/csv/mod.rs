//! Reads CSV as an array of records, stored by column.

mod amount;
mod body;
mod date;
mod layout;
pub mod quoting;
mod rows;
mod spelling;
mod survey;
mod typing;

use super::column::{ColumnBuilder, finish_table};
use super::decode::{line_at, lines};
use super::report::excerpt;
use super::{Options, Report};
use crate::diagnostic::{Fault, counted};
use crate::runtime::{Array, Heap, Shape, Str};
use amount::Decimal;
use body::Body;
use layout::Layout;
use rows::{Cell, OpenQuote, Rows};
use rustc_hash::{FxHashMap, FxHashSet};
use std::borrow::Cow;
use survey::{Customs, Doubt, Survey};
use typing::TypedColumn;

/// Cells between two looks at the memory limit and for an interrupt.
const CELLS_PER_CHECK: usize = 1 << 17;

/// Reads `text` from the offset `start` on. The file's name suggests the separator `named`.
pub fn read(
    heap: &Heap,
    text: Cow<str>,
    start: usize,
    named: Option<u8>,
    options: &Options,
    report: &mut Report,
) -> Result<Array, Fault> {
    let Some(layout) = layout::detect(&text, start, named, options) else { return Ok(Array::empty(heap)) };
    let (names, columns) = Reader { heap, text: &text, layout: &layout, options, report }.table()?;
    // The columns grow as they move into the heap, so the text goes first.
    drop(text);
    let keys: Vec<Str> = names.iter().map(|name| Str::new(heap, name)).collect::<Result<_, _>>()?;
    finish_table(heap, Shape::new(heap, &keys), columns)
}

/// Whether `text` is surely a table: it has two rows or more, all with the same several cells.
pub fn looks_like(text: &str) -> bool {
    layout::detect(text, 0, None, &Options::default()).is_some_and(|layout| layout.is_regular)
}

struct Reader<'a, 'r, 'n> {
    heap: &'r Heap,
    text: &'a str,
    layout: &'a Layout,
    options: &'r Options,
    report: &'r mut Report<'n>,
}

impl<'a> Reader<'a, '_, '_> {
    /// The names and the columns.
    fn table(mut self) -> Result<(Vec<String>, Vec<ColumnBuilder>), Fault> {
        let &Layout { separator, width, quoting, .. } = self.layout;
        self.check_layout()?;
        let (mut rows, mut header) = (Rows::new(self.text, separator, self.layout.start), Vec::new());
        let written: Vec<String> = if self.options.header == Some(false) {
            (1..=width).map(|number| format!("c{number}")).collect()
        } else {
            rows.read(&mut header).map_err(|quote| self.open_quote(quote))?;
            let names = header.iter().map(|name| quoting::unguarded(&name.text()).trim().to_owned());
            std::iter::repeat_n(String::new(), width - header.len()).chain(names).collect()
        };
        let names = distinct(&written);
        let body = Body::new(self.text, rows, header, self.layout).without_totals(self.heap)?;

        let is_text: Vec<bool> = names.iter().map(|name| self.options.text.claims(name)).collect();
        let mut columns: Vec<_> =
            is_text.iter().map(|&is_text| TypedColumn::new(separator, quoting, is_text)).collect();
        let missing = &self.options.missing;
        self.for_each_row(&body, |heap, cells| {
            columns
                .iter_mut()
                .enumerate()
                .try_for_each(|(slot, column)| column.push(heap, present(cells, slot, missing)))
        })?;
        self.settle(&body, &names, &is_text, &mut columns)?;

        let kept = names
            .into_iter()
            .zip(columns)
            .zip(&written)
            .filter(|((_, column), name)| !name.is_empty() || !column.is_blank() || width == 1);
        Ok(kept.map(|((name, column), _)| (name, column.cells)).unzip())
    }

    /// Gives the columns that are not plain their final form.
    fn settle(
        &mut self,
        body: &Body<'a>,
        names: &[String],
        is_text: &[bool],
        columns: &mut [TypedColumn],
    ) -> Result<(), Fault> {
        let (heap, options, &Layout { separator, width, quoting, .. }) = (self.heap, self.options, self.layout);
        let survey = |column: &TypedColumn| Survey::of(heap, &column.cells, column.spare_quotes, quoting);
        self.read_as_text(body, columns, |column| column.needs_text(width == 1))?;
        let (mut customs, mut surveys) = (Customs::default(), Vec::new());
        for (column, &is_text) in columns.iter().zip(is_text) {
            surveys.push(if is_text { None } else { survey(column)? });
            surveys.last().into_iter().flatten().for_each(|survey| survey.add_to(&mut customs));
            customs.note_decimal(column.decimal());
        }
        let is_misread = |column: &TypedColumn| match column.decimal() {
            Decimal::Unseen => false,
            shown @ (Decimal::Is(sign) | Decimal::Maybe(sign)) => {
                customs.decimal(shown, separator, options) != Some(sign)
            }
        };
        for slot in self.read_as_text(body, columns, is_misread)? {
            surveys[slot] = survey(&columns[slot])?;
        }

        for ((name, column), survey) in names.iter().zip(columns).zip(surveys) {
            let converted = survey.map(|survey| survey.convert(heap, &column.cells, customs, separator, options));
            match converted.transpose()? {
                Some(Ok(Some(cells))) => column.cells = cells,
                Some(Err(doubt)) if options.names.contains(name) => {
                    return Err(self.refusal(body, name, &column.cells, doubt));
                }
                _ => remove_guards(heap, &mut column.cells)?,
            }
        }
        Ok(())
    }

    /// Reads the text of the columns that `is_wanted` picks, and gives their slots.
    fn read_as_text(
        &mut self,
        body: &Body<'a>,
        columns: &mut [TypedColumn],
        is_wanted: impl Fn(&TypedColumn) -> bool,
    ) -> Result<Vec<usize>, Fault> {
        let slots: Vec<usize> = (0..columns.len()).filter(|&slot| is_wanted(&columns[slot])).collect();
        if !slots.is_empty() {
            slots.iter().for_each(|&slot| columns[slot].restart_as_text());
            let missing = &self.options.missing;
            self.for_each_row(body, |heap, cells| {
                slots.iter().try_for_each(|&slot| columns[slot].push_text(heap, present(cells, slot, missing)))
            })?;
        }
        Ok(slots)
    }

    /// Shows `visit` the cells of each row of data. None has a filled cell beyond the last column.
    fn for_each_row(
        &mut self,
        body: &Body<'a>,
        mut visit: impl FnMut(&Heap, &[Cell<'a>]) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (mut body, width) = (body.clone(), self.layout.width);
        let (mut cells, mut stored, mut next_check) = (Vec::new(), 0, CELLS_PER_CHECK);
        while let Some(offset) = body.read(&mut cells).map_err(|quote| self.open_quote(quote))? {
            if cells.iter().skip(width).any(|cell| !cell.is_blank()) {
                return Err(self.long_row(offset, &cells));
            }
            visit(self.heap, &cells)?;
            stored += width;
            if stored >= next_check {
                next_check = stored + CELLS_PER_CHECK;
                self.report.advance(self.heap, offset, self.text.len(), stored * size_of::<i64>())?;
            }
        }
        Ok(())
    }

    fn check_layout(&self) -> Result<(), Fault> {
        let &Layout { separator, start, .. } = self.layout;
        let Some(doubt) = self.layout.doubt else { return Ok(()) };
        let line = self.line(start);
        Err(match doubt {
            layout::Doubt::Rival(rival) => {
                let cause = format!(
                    "both {} and {} could separate the cells",
                    separator_name(separator),
                    separator_name(rival)
                );
                self.report
                    .error_at(line, cause)
                    .help(format!("name the separator, as in `--sep '{}'`", separator as char))
            }
            layout::Doubt::Title(title) => {
                let fault =
                    self.report.error_at(self.line(title), format!("the header may be this line or line {line}"));
                fault.help(format!("`--header` takes this line, and `--skip {}` the other", line - 1))
            }
            layout::Doubt::Header => {
                let fault = self.report.error_at(line, "the first row looks like data, and not like a header");
                fault.help(
                    "`--no-header` reads it as data, in columns `c1`, `c2` and so on; `--header` reads it as names",
                )
            }
        })
    }

    #[cold]
    fn refusal(&self, body: &Body<'a>, name: &str, column: &ColumnBuilder, doubt: Doubt) -> Fault {
        let (mut body, mut cells) = (body.clone(), Vec::new());
        let offset = std::iter::from_fn(|| body.read(&mut cells).ok().flatten()).nth(doubt.row).unwrap_or(0);
        let cell = excerpt(column.texts().nth(doubt.row).flatten().unwrap_or(""));
        let fault =
            self.report.error_at(self.line(offset), format!("{cell} in the column {} {}", excerpt(name), doubt.cause));
        let as_text = format!("{} keeps the column as it is written", excerpt(&format!("--text '{name}'")));
        fault.help(doubt.option.into_iter().chain([as_text]).collect::<Vec<_>>().join("; "))
    }

    #[cold]
    fn open_quote(&self, quote: OpenQuote) -> Fault {
        let cause = "a quote opens a cell here, but none closes it at the end of a cell";
        self.report.error_at(self.line(quote.offset), cause).help("inside quotes, a quote is written twice: `\"\"`")
    }

    #[cold]
    fn long_row(&self, offset: usize, cells: &[Cell]) -> Fault {
        let &Layout { separator, width, start, .. } = self.layout;
        let first = if self.options.header == Some(false) { "table that begins" } else { "header" };
        let cause = format!(
            "this row has {}, but the {first} on line {} has {width}",
            counted(cells.len(), "cell"),
            self.line(start)
        );
        let help = if separator == b',' && width == 1 {
            "if the comma is part of the cell, give `--sep ';'`; `--skip` leaves out lines above the header".to_owned()
        } else {
            format!(
                "put quotes around a cell that holds {}; `--skip` leaves out lines above the header",
                separator_name(separator)
            )
        };
        let row = lines(&self.text[offset..]).next().unwrap_or("");
        self.report.error_at(self.line(offset), cause).note(format!("the row is {}", excerpt(row))).help(help)
    }

    fn line(&self, offset: usize) -> usize {
        line_at(self.text.as_bytes(), offset)
    }
}

/// The cell in this slot, unless the row is too short or an option says that it is missing.
#[inline(always)]
fn present<'a>(cells: &[Cell<'a>], slot: usize, missing: &[String]) -> Option<Cell<'a>> {
    let cell = *cells.get(slot)?;
    if !missing.is_empty() && missing.iter().any(|mark| mark == cell.trimmed()) { None } else { Some(cell) }
}

fn remove_guards(heap: &Heap, cells: &mut ColumnBuilder) -> Result<(), Fault> {
    let is_guarded = |cell| matches!(quoting::unguarded(cell), Cow::Owned(_));
    if !cells.joined_texts().contains('\'') || !cells.texts().flatten().any(is_guarded) {
        return Ok(());
    }
    let mut plain = ColumnBuilder::default();
    for cell in cells.texts() {
        match cell {
            Some(cell) => plain.push_text(heap, &quoting::unguarded(cell))?,
            None => plain.push_none(),
        }
    }
    *cells = plain;
    Ok(())
}

fn separator_name(separator: u8) -> String {
    if separator == b'\t' { "a tab".to_owned() } else { format!("`{}`", separator as char) }
}

/// A repeated name gets `_2`, `_3` and so on, passing over names that the header has already.
fn distinct(names: &[String]) -> Vec<String> {
    let mut taken: FxHashSet<String> = names.iter().cloned().collect();
    let mut uses = FxHashMap::default();
    let mut unique = |name| {
        let number = uses.entry(name).or_insert(0_usize);
        loop {
            *number += 1;
            let candidate = if *number == 1 { String::clone(name) } else { format!("{name}_{number}") };
            if *number == 1 || taken.insert(candidate.clone()) {
                return candidate;
            }
        }
    };
    names.iter().map(&mut unique).collect()
}
