//! Gives each column its type.
//!
//! The first filled cell says what to try. Numbers are tried under each decimal sign and dates in each order, until
//! one fits every cell. If none does the column is text, and a doubt if it is nearly something else.

use super::class::{self, Census, Class, is_missing, stays_text};
use super::date::{self, DateBuffers, DateReader};
use super::layout::Layout;
use super::number::{NumberReader, Numeral, PlainNumbers};
use super::quoting::Quoting;
use super::rows::RawCell;
use super::sheet::Sheet;
use super::store::{Part, Store};
use crate::data::DateOrder;
use crate::data::column::{Cells, NONE};
use crate::data::report::excerpt;
use crate::runtime::Cell;
use std::mem::discriminant;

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

/// The conventions that are not in question.
#[derive(Clone, Copy, PartialEq)]
pub struct Given {
    pub decimal: Option<u8>,
    pub order: Option<DateOrder>,
}

/// What a column turns out to be, once all its cells are read.
pub enum Typed {
    /// It is text, but has been read as something else.
    Text,
    /// With the convention that its cells show, if any.
    Settled(Option<Convention>),
    /// The cells are read by the convention `used`, but another fits too. The other columns decide, or else `custom`.
    Open {
        used: Convention,
        custom: Option<Convention>,
        doubt: Doubt,
    },
    Doubtful(Doubt),
    /// It has been read as text, since the cell in this row is not of the type that was tried.
    Misfit(usize),
}

/// How one column is being read, and what its cells have shown so far.
#[derive(Clone, PartialEq)]
pub struct Typist {
    pub slot: usize,
    given: Given,
    reading: Reading,
    /// The furthest row at which a reading has failed.
    misfit: Option<usize>,
    quotes: QuoteSigns,
}

#[derive(Clone, PartialEq)]
enum Reading {
    /// Nothing but missing cells so far. `nan` does not count as a mark, since it is what we write for a float.
    Gaps {
        has_nan: bool,
        has_marks: bool,
    },
    Bools,
    Numbers(NumberReader),
    /// Dates stay as they are only if all are ISO text, since two spellings of a time would not sort together.
    IsoDates,
    Dates(DateReader),
    /// Unless the user has asked for the text, R's bare `NA` is `none`.
    Text {
        is_asked_for: bool,
    },
}

impl Typist {
    pub fn new(slot: usize, given: Given) -> Typist {
        let reading = Reading::Gaps { has_nan: false, has_marks: false };
        Typist { slot, given, reading, misfit: None, quotes: QuoteSigns::default() }
    }

    /// One that takes the same column as it is written.
    pub fn of_text(&self, is_asked_for: bool) -> Typist {
        Typist { reading: Reading::Text { is_asked_for }, ..Typist::new(self.slot, self.given) }
    }

    /// One that reads the same column by `convention`.
    pub fn by(&self, convention: Convention) -> Typist {
        let given = match convention {
            Convention::Decimal(decimal) => Given { decimal: Some(decimal), ..self.given },
            Convention::Order(order) => Given { order: Some(order), ..self.given },
        };
        Typist::new(self.slot, given)
    }

    /// Whether every cell has been blank.
    pub fn is_blank(&self) -> bool {
        self.reading == Reading::Gaps { has_nan: false, has_marks: false }
    }

    /// The cells of `sheet`, to go into `store`. Gives `None` if they show that the rows above must be read again.
    pub fn read(&mut self, sheet: &Sheet, store: &Store) -> Option<Part> {
        let must_see_repeats = matches!(&self.reading, Reading::Dates(dates) if dates.unsure.is_some());
        let codes = if must_see_repeats { None } else { store.look_up(sheet, self.slot) };
        loop {
            let row = match self.convert(sheet, codes.as_ref().map(|codes| &codes.unknown[..])) {
                Ok(cells) => return Some(Part { codes, cells }),
                Err(row) => row,
            };
            let had_only_gaps = matches!(self.reading, Reading::Gaps { .. });
            self.reading = self.next_reading(row, Class::of(sheet.trimmed(row, self.slot)), &sheet.plan.layout);
            let keeps_rows_above = had_only_gaps && !matches!(self.reading, Reading::Text { .. });
            if sheet.start.row > 0 && !keeps_rows_above {
                return None;
            }
        }
    }

    /// What to try, now that the cell of this `class` in `row` has not fitted.
    fn next_reading(&mut self, row: usize, class: Class, layout: &Layout) -> Reading {
        let [usual, other] = if layout.separator == b';' { *b",." } else { *b".," };
        let Given { decimal, order } = self.given;
        match (&self.reading, class) {
            (Reading::Gaps { .. }, Class::Bool) => return Reading::Bools,
            (Reading::Gaps { .. }, Class::Number) => {
                return Reading::Numbers(NumberReader::new(decimal.unwrap_or(usual)));
            }
            (Reading::Gaps { .. }, Class::Date) => return Reading::IsoDates,
            (Reading::IsoDates, Class::Date) => {
                return Reading::Dates(DateReader::new(order.unwrap_or(DateOrder::Dmy)));
            }
            _ => self.misfit = self.misfit.max(Some(row)),
        }
        match &self.reading {
            Reading::Numbers(numbers) if decimal.is_none() && numbers.decimal == usual => {
                Reading::Numbers(NumberReader::new(other))
            }
            Reading::Dates(dates)
                if let (None, Some(&next)) = (order, DateOrder::ALL.get(dates.order as usize + 1)) =>
            {
                Reading::Dates(DateReader::new(next))
            }
            _ => Reading::Text { is_asked_for: false },
        }
    }

    /// The cells in `only` these rows, or in all. Fails with the first row that does not fit.
    fn convert(&mut self, sheet: &Sheet, only: Option<&[usize]>) -> Result<Cells, usize> {
        let (slot, layout) = (self.slot, &sheet.plan.layout);
        let mut column = Conversion { sheet, slot, only, plain: None, quotes: &mut self.quotes };
        match &mut self.reading {
            Reading::Gaps { has_nan, has_marks } => column.each(|_, cell, _| {
                *has_nan |= cell.trimmed() == "nan";
                *has_marks |= !matches!(cell.trimmed(), "" | "nan") && is_missing(cell.trimmed());
                None
            }),
            Reading::Bools => column
                .each(|_, cell, cells| class::as_bool(cell.trimmed()).map(|it| cells.push(Cell::Value(it.into())))),
            Reading::Numbers(numbers) => {
                let plain = numbers.plain().filter(|_| sheet.plan.missing.is_empty() && column.quotes.say_nothing);
                column.plain = plain.filter(|_| only.is_none());
                column.each(|row, cell, cells| numbers.read(row, cell.trimmed()).map(|it| cells.push(Cell::Value(it))))
            }
            Reading::IsoDates => {
                column.each(|_, cell, cells| date::is_iso(cell.trimmed()).then(|| cells.push(Cell::Text(&cell.text()))))
            }
            Reading::Dates(dates) => {
                let mut buffers = DateBuffers::default();
                column.each(|row, cell, cells| {
                    dates.read(row, cell.trimmed(), &mut buffers).map(|iso| cells.push(Cell::Text(iso)))
                })
            }
            Reading::Text { is_asked_for } => {
                let has_bare_none = layout.quoting == Quoting::AllWords && !*is_asked_for;
                column.quotes.say_nothing = true;
                column.each(|_, cell, cells| {
                    let is_none = has_bare_none && !cell.is_quoted() && cell.raw == "NA";
                    (!is_none).then(|| cells.push(Cell::Text(&cell.text())))
                })
            }
        }
    }

    pub fn verdict(&self, layout: &Layout) -> Typed {
        match &self.reading {
            Reading::Text { .. } => self.misfit.map_or(Typed::Settled(None), Typed::Misfit),
            _ if self.quotes.say_text() => Typed::Text,
            Reading::Gaps { has_marks: true, .. } => Typed::Text,
            Reading::Gaps { .. } | Reading::Bools | Reading::IsoDates => Typed::Settled(None),
            Reading::Numbers(numbers) => number_verdict(numbers, self.given.decimal.is_some(), layout.separator),
            Reading::Dates(_) if self.given.order.is_some() => Typed::Settled(None),
            Reading::Dates(dates) => date_verdict(dates),
        }
    }
}

/// One column of a sheet, on its way into cells.
struct Conversion<'s, 'a> {
    sheet: &'s Sheet<'a>,
    slot: usize,
    only: Option<&'s [usize]>,
    plain: Option<PlainNumbers>,
    quotes: &'s mut QuoteSigns,
}

impl<'a> Conversion<'_, 'a> {
    /// Has `push` add each cell, or say that it does not fit. A mark such as `NA` is then `none`.
    #[inline(always)]
    fn each(&mut self, mut push: impl FnMut(usize, RawCell<'a>, &mut Cells) -> Option<()>) -> Result<Cells, usize> {
        let &mut Conversion { sheet, slot, only, .. } = self;
        let count = only.map_or(sheet.rows().len(), <[usize]>::len);
        let mut cells = Cells::with_room(count);
        loop {
            if let Some(plain) = self.plain {
                plain.read(sheet, slot, sheet.start.row + cells.len(), &mut cells);
            }
            if cells.len() == count {
                return Ok(cells);
            }
            let row = only.map_or(sheet.start.row + cells.len(), |rows| rows[cells.len()]);
            let Some(cell) = sheet.cell(row, slot) else {
                cells.push(NONE);
                continue;
            };
            self.quotes.add(cell, &sheet.plan.layout);
            match push(row, cell, &mut cells) {
                Some(()) => {}
                None if is_missing(cell.trimmed()) => cells.push(NONE),
                None => return Err(row),
            }
        }
    }
}

/// Whether quotes say that a column is text. One number without them says that it is not.
#[derive(Clone, Default, PartialEq)]
pub struct QuoteSigns {
    pub say_nothing: bool,
    has_telling: bool,
}

impl QuoteSigns {
    #[inline(always)]
    pub fn add(&mut self, cell: RawCell, layout: &Layout) {
        if !self.say_nothing {
            self.weigh(cell, layout);
        }
    }

    fn weigh(&mut self, cell: RawCell, layout: &Layout) {
        let is_plain = || cell.raw.parse::<f64>().is_ok() || class::as_bool(cell.raw).is_some();
        let (fits, is_telling) = match layout.quoting {
            Quoting::Habit => (false, false),
            Quoting::AllWords => (cell.is_quoted() && is_plain() || is_missing(cell.trimmed()), cell.is_quoted()),
            Quoting::Telling => (
                cell.is_quoted() || cell.is_blank() || stays_text(cell.raw),
                // In a lone column, `""` is the only way to write `none`.
                Quoting::Telling.protects(cell) && (layout.width > 1 || !cell.raw.is_empty()),
            ),
        };
        self.say_nothing = !fits;
        self.has_telling |= is_telling;
    }

    pub fn say_text(&self) -> bool {
        self.has_telling && !self.say_nothing
    }
}

fn number_verdict(numbers: &NumberReader, is_given: bool, separator: u8) -> Typed {
    let used = Convention::Decimal(numbers.decimal);
    match (numbers.inexact, numbers.ambiguous) {
        _ if numbers.is_text() => Typed::Text,
        (Some(row), _) if numbers.has_floats => {
            Typed::Doubtful(doubt(row, "has more digits than a float can hold", None))
        }
        (_, Some((row, mark))) if !is_given && !numbers.shows_decimal => {
            // Those who write decimal commas put semicolons between cells, but programs write points anywhere.
            let usual = if separator == b';' { b',' } else { b'.' };
            let is_custom = mark == usual || separator == b',';
            // Money seldom has three decimals, so custom does not make 1.2 of `1.200 €`.
            let is_odd = mark == usual && !matches!(&*numbers.unit, "" | "%");
            let custom = (is_custom && !is_odd).then_some(Convention::Decimal(usual));
            let option = "`--decimal .` or `--decimal ,` names the decimal sign";
            Typed::Open { used, custom, doubt: doubt(row, "may have decimals or thousands", Some(option)) }
        }
        _ => Typed::Settled(numbers.shows_decimal.then_some(used)),
    }
}

fn date_verdict(dates: &DateReader) -> Typed {
    const ANY_ORDER: Option<&str> =
        Some("`--dates dmy`, `--dates mdy` or `--dates ymd` reads it as a date in that order");
    let used = Convention::Order(dates.order);
    let rival = dates.rivals.iter().rev().find_map(|&(rival, row)| Some((rival, row?)));
    match (dates.unsure, rival) {
        (Some((row, cause)), _) => Typed::Doubtful(doubt(row, cause, ANY_ORDER)),
        (_, Some((DateOrder::Ymd, row))) => Typed::Doubtful(doubt(row, "may have the year first or last", ANY_ORDER)),
        (_, Some((_, row))) => {
            let option = "`--dates dmy` or `--dates mdy` names the order";
            let doubt = doubt(row, "may have the day or the month first", Some(option));
            Typed::Open { used, custom: (!dates.lacks_points).then_some(used), doubt }
        }
        _ => {
            let is_shown = dates.order != DateOrder::Ymd && dates.rivals.iter().all(|it| it.0 != DateOrder::Mdy);
            Typed::Settled(is_shown.then_some(used))
        }
    }
}

/// The convention for a column that is open: what the others have `shown` of the kind that it has `used`, or `custom`.
pub fn choose(used: Convention, custom: Option<Convention>, shown: &[Convention], separator: u8) -> Option<Convention> {
    let mut votes = shown.iter().filter(|&it| discriminant(it) == discriminant(&used));
    match votes.next() {
        // Between commas, one column with decimal commas is too odd to speak for the others.
        Some(Convention::Decimal(b',')) if separator == b',' => None,
        Some(&first) => votes.all(|vote| *vote == first).then_some(first),
        None => custom,
    }
}

/// The cell that keeps a column of text from being numbers or dates, if nearly all are. Reading stopped at `misfit`.
pub fn stray_cell(store: &Store, rows: usize, misfit: usize) -> Option<Doubt> {
    let text = |row| store.text(row).trim();
    let (step, mut census) = (rows.div_ceil(CENSUS_CELLS), Census::default());
    let sampled = (0..rows).step_by(step).chain(Some(misfit).filter(|row| row % step > 0));
    for cell in sampled.map(text) {
        census.add(Class::of(cell), cell);
        if census.is_surely_text(rows / step + 1) {
            return None;
        }
    }
    let class = census.prevailing()?;
    let is_code =
        |cell| Numeral::under_either_sign(cell).is_some_and(|it| it.is_code()) && Class::of(cell) == Class::Number;
    if (0..rows).map(text).any(is_code) {
        return None;
    }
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

fn doubt(row: usize, cause: &'static str, option: Option<&str>) -> Doubt {
    Doubt { row, cause, option: option.map(str::to_owned) }
}
