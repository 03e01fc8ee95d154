//! Gives each column its type.
//!
//! The first filled cell says what to try. Numbers are tried under each decimal sign and dates in each order, until
//! one fits every cell. If none does the column is text, and a doubt if it is nearly something else.

use super::class::{self, Census, Class, is_missing, stays_text};
use super::date::{self, DateReader};
use super::layout::Layout;
use super::number::{NumberReader, Numeral};
use super::quoting::{Quoting, unguarded};
use super::rows::RawCell;
use super::sheet::Sheet;
use crate::data::column::ColumnBuilder;
use crate::data::report::excerpt;
use crate::data::{DateOrder, ReadOptions};
use crate::diagnostic::Fault;
use crate::runtime::Heap;
use std::mem::discriminant;

/// Cells between two looks for an interrupt.
const CELLS_PER_POLL: usize = 1 << 16;

/// About so many cells, evenly spread, tell whether a column is nearly all numbers or dates.
const CENSUS_CELLS: usize = 1000;

/// What a column's cells do not settle.
pub struct Doubt {
    pub row: usize,
    /// Completes "`cell` in the column `name` …".
    pub cause: &'static str,
    /// The option that settles it, other than `--text`.
    pub option: Option<String>,
}

/// A way to read a column, which all columns of a file are likely to share.
#[derive(Clone, Copy, PartialEq)]
pub enum Convention {
    Decimal(u8),
    Order(DateOrder),
}

/// What a column turns out to be.
pub enum Typed {
    Text,
    /// With the convention that its cells show, if any.
    Settled(ColumnBuilder, Option<Convention>),
    /// The cells are read by the convention `used`, but another fits too. The other columns decide, or else `custom`.
    Open {
        cells: ColumnBuilder,
        used: Convention,
        custom: Option<Convention>,
        doubt: Doubt,
    },
    Doubtful(Doubt),
    /// The cell in this row is not of the type that was tried.
    Misfit(usize),
}

/// One column of a sheet.
pub struct Typist<'s, 'a> {
    pub heap: &'s Heap,
    pub sheet: &'s Sheet<'a>,
    pub slot: usize,
    pub layout: &'s Layout,
    pub options: &'s ReadOptions,
    /// Whether the text has a `'` anywhere.
    pub may_have_guards: bool,
}

impl<'a> Typist<'_, 'a> {
    /// Only a column that `is_named` by the program is searched for a doubt.
    pub fn read(&self, is_named: bool) -> Result<Typed, Fault> {
        let Some((first, cell)) = self.filled().find(|(_, cell)| !is_missing(cell)) else {
            // `nan` is what we write for a float.
            let is_text = self.filled().any(|(_, cell)| cell != "nan") || self.is_quoted_as_text();
            return if is_text { Ok(Typed::Text) } else { self.convert(|_, _, _| Ok(false)) };
        };
        let typed = match Class::of(cell) {
            Class::Word | Class::Missing => Typed::Misfit(first),
            _ if self.is_quoted_as_text() => Typed::Text,
            Class::Bool => self.convert(|_, cell, column| {
                class::as_bool(cell.trimmed()).map_or(Ok(false), |it| column.push(self.heap, it.into()).map(|()| true))
            })?,
            Class::Number => {
                let signs = if self.layout.separator == b';' { *b",." } else { *b".," };
                self.first_that_fits(self.options.decimal.map(Convention::Decimal), &signs.map(Convention::Decimal))?
            }
            Class::Date => match self.iso_dates()? {
                Typed::Misfit(row) if Class::of(self.sheet.text(row, self.slot)) == Class::Date => {
                    let given = self.options.dates.map(Convention::Order);
                    self.first_that_fits(given, &DateOrder::ALL.map(Convention::Order))?
                }
                typed => typed,
            },
        };
        Ok(match typed {
            Typed::Misfit(row) if is_named => self.stray_cell(row).map_or(Typed::Text, Typed::Doubtful),
            typed => typed,
        })
    }

    /// Settles an open column by the conventions that the others have `shown`.
    pub fn settle(&self, typed: Typed, shown: &[Convention]) -> Result<Typed, Fault> {
        let Typed::Open { cells, used, custom, doubt } = typed else { return Ok(typed) };
        let mut votes = shown.iter().filter(|&it| discriminant(it) == discriminant(&used));
        let chosen = match votes.next() {
            // Between commas, one column with decimal commas is too odd to speak for the others.
            Some(Convention::Decimal(b',')) if self.layout.separator == b',' => None,
            Some(&first) => votes.all(|vote| *vote == first).then_some(first),
            None => custom,
        };
        match chosen {
            Some(chosen) if chosen == used => Ok(Typed::Settled(cells, None)),
            Some(chosen) => self.read_by(chosen, true),
            None => Ok(Typed::Doubtful(doubt)),
        }
    }

    /// The column as it is written. Unless the user has asked for that, R's bare `NA` is `none`.
    pub fn text(&self, is_asked_for: bool) -> Result<ColumnBuilder, Fault> {
        let has_bare_none = self.layout.quoting == Quoting::AllWords && !is_asked_for;
        let mut column = ColumnBuilder::with_room(self.sheet.len(), self.sheet.bytes(self.slot));
        self.heap.poll()?;
        for cell in self.sheet.column(self.slot) {
            match cell {
                Some(cell) if !has_bare_none || cell.is_quoted() || cell.raw != "NA" => {
                    self.push_text(cell, &mut column)?
                }
                _ => column.push_none(),
            }
        }
        Ok(column)
    }

    #[inline(always)]
    fn push_text(&self, cell: RawCell, column: &mut ColumnBuilder) -> Result<(), Fault> {
        let text = cell.text();
        column.push_text(self.heap, &if self.may_have_guards { unguarded(&text) } else { (*text).into() })
    }

    fn first_that_fits(&self, given: Option<Convention>, all: &[Convention]) -> Result<Typed, Fault> {
        if let Some(given) = given {
            return self.read_by(given, true);
        }
        let mut furthest = 0;
        for &convention in all {
            match self.read_by(convention, false)? {
                Typed::Misfit(row) => furthest = furthest.max(row),
                typed => return Ok(typed),
            }
        }
        Ok(Typed::Misfit(furthest))
    }

    fn read_by(&self, convention: Convention, is_given: bool) -> Result<Typed, Fault> {
        match convention {
            Convention::Decimal(decimal) => self.numbers(decimal, is_given),
            Convention::Order(order) => self.dates(order, is_given),
        }
    }

    fn numbers(&self, decimal: u8, is_given: bool) -> Result<Typed, Fault> {
        let (mut numbers, used) = (NumberReader::new(decimal), Convention::Decimal(decimal));
        let typed = self.convert(|row, cell, column| {
            let Some(number) = numbers.read(row, cell.trimmed()) else { return Ok(false) };
            if numbers.has_floats {
                column.widen_to_floats();
            }
            column.push(self.heap, number).map(|()| true)
        })?;
        let Typed::Settled(cells, _) = typed else { return Ok(typed) };
        Ok(match (numbers.inexact, numbers.ambiguous) {
            _ if numbers.is_text() => Typed::Text,
            (Some(row), _) if numbers.has_floats => {
                Typed::Doubtful(doubt(row, "has more digits than a float can hold", None))
            }
            (_, Some((row, mark))) if !is_given && !numbers.shows_decimal => {
                // Those who write decimal commas put semicolons between cells, but programs write points anywhere.
                let usual = if self.layout.separator == b';' { b',' } else { b'.' };
                let is_custom = mark == usual || self.layout.separator == b',';
                // Money seldom has three decimals, so custom does not make 1.2 of `1.200 €`.
                let is_odd = mark == usual && !matches!(numbers.unit, "" | "%");
                let custom = (is_custom && !is_odd).then_some(Convention::Decimal(usual));
                let option = "`--decimal .` or `--decimal ,` names the decimal sign";
                Typed::Open { cells, used, custom, doubt: doubt(row, "may have decimals or thousands", Some(option)) }
            }
            _ => Typed::Settled(cells, numbers.shows_decimal.then_some(used)),
        })
    }

    /// Dates stay as they are only if all are ISO text, since two spellings of a time would not sort together.
    fn iso_dates(&self) -> Result<Typed, Fault> {
        self.convert(|_, cell, column| Ok(date::is_iso(cell.trimmed()) && self.push_text(cell, column).map(|()| true)?))
    }

    fn dates(&self, order: DateOrder, is_given: bool) -> Result<Typed, Fault> {
        const ANY_ORDER: Option<&str> =
            Some("`--dates dmy`, `--dates mdy` or `--dates ymd` reads it as a date in that order");
        let (mut dates, used) = (DateReader::new(order), Convention::Order(order));
        let typed = self.convert(|row, cell, column| {
            dates.read(row, cell.trimmed()).map_or(Ok(false), |iso| column.push_text(self.heap, iso).map(|()| true))
        })?;
        let Typed::Settled(cells, _) = typed else { return Ok(typed) };
        let rival = dates.rivals.iter().rev().find_map(|&(rival, row)| Some((rival, row?)));
        Ok(match (dates.unsure, rival) {
            _ if is_given => Typed::Settled(cells, None),
            (Some((row, cause)), _) => Typed::Doubtful(doubt(row, cause, ANY_ORDER)),
            (_, Some((DateOrder::Ymd, row))) => {
                Typed::Doubtful(doubt(row, "may have the year first or last", ANY_ORDER))
            }
            (_, Some((_, row))) => {
                let option = "`--dates dmy` or `--dates mdy` names the order";
                let doubt = doubt(row, "may have the day or the month first", Some(option));
                Typed::Open { cells, used, custom: dates.has_points.then_some(used), doubt }
            }
            _ => {
                let is_shown = order != DateOrder::Ymd && dates.rivals.iter().all(|it| it.0 != DateOrder::Mdy);
                Typed::Settled(cells, is_shown.then_some(used))
            }
        })
    }

    /// Has `push` add each cell to a new column, or say that it does not fit. A mark such as `NA` is then `none`.
    #[inline(always)]
    fn convert(
        &self,
        mut push: impl FnMut(usize, RawCell<'a>, &mut ColumnBuilder) -> Result<bool, Fault>,
    ) -> Result<Typed, Fault> {
        let mut column = ColumnBuilder::with_room(self.sheet.len(), self.sheet.len() * "2024-01-31".len());
        for (row, cell) in self.sheet.column(self.slot).enumerate() {
            if row % CELLS_PER_POLL == CELLS_PER_POLL - 1 {
                self.heap.poll()?;
            }
            match cell {
                Some(cell) if push(row, cell, &mut column)? => {}
                Some(cell) if !is_missing(cell.trimmed()) => return Ok(Typed::Misfit(row)),
                _ => column.push_none(),
            }
        }
        Ok(Typed::Settled(column, None))
    }

    /// The cell that keeps the column from being numbers or dates, if nearly all are. Reading stopped at `misfit`.
    fn stray_cell(&self, misfit: usize) -> Option<Doubt> {
        let text = |row| self.sheet.text(row, self.slot);
        let (step, mut census) = (self.sheet.len().div_ceil(CENSUS_CELLS), Census::default());
        let sampled = (0..self.sheet.len()).step_by(step).chain(Some(misfit).filter(|row| row % step > 0));
        for cell in sampled.map(text) {
            let class = Class::of(cell);
            census.add(class, cell);
            let is_code = class == Class::Number && Numeral::under_either_sign(cell).is_some_and(|it| it.is_code());
            if is_code || census.is_surely_text(self.sheet.len() / step + 1) {
                return None;
            }
        }
        let class = census.prevailing().filter(|_| !self.is_quoted_as_text())?;
        let stray = (0..=misfit).find(|&row| ![class, Class::Missing].contains(&Class::of(text(row))));
        let cause = match (class, stray) {
            (Class::Number, Some(_)) => "is not a number, though most of its cells are",
            (Class::Number, None) => "has another unit or decimal sign than the rest",
            (_, Some(_)) => "is not a date, though most of its cells are",
            (_, None) => "does not have the order of the other dates",
        };
        let row = stray.unwrap_or(misfit);
        let option = excerpt(&format!("--missing '{}'", text(row)));
        Some(Doubt { row, cause, option: Some(format!("{option} reads it as `none`")) })
    }

    /// Whether quotes say that the column is text. One number without them says that it is not.
    fn is_quoted_as_text(&self) -> bool {
        let (quoting, mut cells) = (self.layout.quoting, self.sheet.column(self.slot).flatten());
        if quoting == Quoting::Habit || !self.sheet.has_quotes(self.slot) {
            return false;
        }
        if quoting == Quoting::AllWords {
            let is_plain = |cell: RawCell| cell.raw.parse::<f64>().is_ok() || class::as_bool(cell.raw).is_some();
            return cells.all(|cell| cell.is_quoted() && is_plain(cell) || is_missing(cell.trimmed()));
        }
        // In a lone column, `""` is the only way to write `none`.
        let is_telling = |cell: RawCell| quoting.protects(cell) && (self.layout.width > 1 || !cell.raw.is_empty());
        cells.clone().all(|cell| cell.is_quoted() || cell.is_blank() || stays_text(cell.raw)) && cells.any(is_telling)
    }

    fn filled(&self) -> impl Iterator<Item = (usize, &'a str)> {
        let cells = self.sheet.column(self.slot).enumerate();
        cells.filter_map(|(row, cell)| Some((row, cell?.trimmed()))).filter(|(_, cell)| !cell.is_empty())
    }
}

fn doubt(row: usize, cause: &'static str, option: Option<&str>) -> Doubt {
    Doubt { row, cause, option: option.map(str::to_owned) }
}
