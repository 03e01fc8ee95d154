//! Rows of totals. A row is one only if it holds a total, and is called one or has no label.

use super::class::Class;
use super::number::Numeral;
use super::pieces::{Pieces, Scratch};
use super::quoting::must_have_quotes;
use super::rows::RawCell;
use super::sheet::{Sheet, Trouble};
use crate::data::source::Source;
use crate::runtime::Heap;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::LazyLock;

#[derive(Clone, Copy, PartialEq)]
enum LabelWord {
    Total,
    Average,
    /// What the other rows are called that keep a total company.
    Statistic,
    /// It may stand with a total even in capitals. Other words then make a name, as in `Total Recall`.
    Qualifier,
}

const LABEL_WORDS: [(LabelWord, &str); 4] = [
    (
        LabelWord::Total,
        "total totals subtotal sum overall insgesamt totaux somme totale totali totales totais suma soma somma totaal som \
        summa totalt yhteensä kokku razem ogółem celkem spolu ukupno összesen toplam jumlah итог итого всего всього разом \
        σύνολο المجموع zusammen ensemble tổng รวม 計 合計 合计 总计 總計 総計 総合計 小計 小计 합계 총계",
    ),
    (
        LabelWord::Average,
        "average avg mean mittelwert durchschnitt moyenne media média promedio gemiddelde medel średnia среднее 平均",
    ),
    (LabelWord::Statistic, "median min max minimum maximum count anzahl"),
    (LabelWord::Qualifier, "grand sub all general général generale geral sous i alt"),
];

/// So many of a table's last rows may hold its total.
pub const LAST_ROWS: usize = 8;

/// A total above more rows of data than this is not the end of its table.
const MOST_ROWS_BELOW: usize = 3;

/// A sum of this many digits is no accident.
const TELLING_DIGITS: usize = 3;

pub enum Totals {
    /// The rows at these offsets are no data.
    Sure(Vec<usize>),
    /// The row at `offset` may be either. Its label is in the column `slot`.
    Doubtful { offset: usize, slot: usize },
}

/// The totals that end a table, or else the one that begins it, with their subtotals.
pub fn find(heap: &Heap, source: Source, pieces: &Pieces) -> Result<Totals, Trouble> {
    let (len, mut scratch) = (pieces.rows(), Scratch::default());
    if len < 2 || !pieces.may_have_totals {
        return Ok(Totals::Sure(Vec::new()));
    }
    let sheet = &pieces.sheet(source, len.saturating_sub(LAST_ROWS + 1)..len, &mut scratch)?;
    for candidate in Candidate::last(sheet, len) {
        let Some((is_sure, mut subtotals)) = candidate.check(heap, source, pieces)? else { continue };
        let (row, slot) = (candidate.row, candidate.slot);
        let is_statistic =
            |below| matches!(look_up(sheet.trimmed(below, slot)), Some(LabelWord::Average | LabelWord::Statistic));
        match (is_sure, (row + 1..len).filter(|&below| !is_statistic(below)).count()) {
            (true, 0) => {
                subtotals.extend((row..len).map(|row| sheet.offset(row)));
                return Ok(Totals::Sure(subtotals));
            }
            (false, 0) | (true, ..=MOST_ROWS_BELOW) => return Ok(Totals::Doubtful { offset: sheet.offset(row), slot }),
            _ => {}
        }
    }
    let sheet = &pieces.sheet(source, 0..2, &mut scratch)?;
    let Some(first) = Candidate::first(sheet, len) else { return Ok(Totals::Sure(Vec::new())) };
    Ok(match first.check(heap, source, pieces)? {
        Some((true, subtotals)) => Totals::Sure([vec![sheet.offset(0)], subtotals].concat()),
        Some((false, _)) => Totals::Doubtful { offset: sheet.offset(0), slot: first.slot },
        None => Totals::Sure(Vec::new()),
    })
}

/// Whether [`find`] has anything to check in the table that `sheet` holds whole.
pub fn may_be_in(sheet: &Sheet) -> bool {
    Candidate::first(sheet, sheet.end.row).is_some() || !Candidate::last(sheet, sheet.end.row).is_empty()
}

/// Whether `cell`, in the column `slot`, calls its row a total or an average.
pub fn is_label(cell: &str, slot: usize) -> bool {
    label(cell, slot).is_some()
}

fn label(cell: &str, slot: usize) -> Option<LabelWord> {
    // A label has three letters or more, and most cells are numbers.
    cell.bytes().filter(|byte| byte.is_ascii_alphabetic() || !byte.is_ascii()).nth(2)?;
    match look_up(cell) {
        called @ Some(LabelWord::Total | LabelWord::Average) => return called,
        // `All` is also a usual category.
        _ if slot == 0 && (cell.eq_ignore_ascii_case("all") || cell.eq_ignore_ascii_case("i alt")) => {
            return Some(LabelWord::Total);
        }
        _ if cell.bytes().all(|byte| byte.is_ascii_alphabetic()) => return None,
        _ => {}
    }
    let position = words(cell).take(3).position(|word| look_up(word) == Some(LabelWord::Total))?;
    // Quotes cannot keep a cell with a comma from being a label, so prose must not count as one.
    let is_prose = must_have_quotes(cell) && (slot > 0 || position > 0 || words(cell).count() > 3);
    (!is_prose).then_some(LabelWord::Total)
}

/// The first row or one of the last, which looks like a total.
struct Candidate<'s, 'a> {
    sheet: &'s Sheet<'a>,
    row: usize,
    /// The column of its label, and what that says.
    slot: usize,
    called: Option<LabelWord>,
    /// The rows that it may sum up, and the nearest of them.
    summed: Range<usize>,
    nearest: usize,
}

/// The sum of some numbers, and how many they are.
#[derive(Clone, Copy, Default)]
struct Sum(f64, usize);

/// What a column adds up to under one decimal sign: in all, and in the rows that have a label.
#[derive(Clone, Copy, Default)]
struct ColumnSums {
    all: Sum,
    labelled: Sum,
}

/// It is not known yet which of these a column has.
const DECIMAL_SIGNS: [u8; 2] = *b".,";

/// What a number is the total of.
#[derive(Clone, Copy, PartialEq)]
enum Summands {
    All,
    AllButSubtotals,
    LastGroup,
}

impl<'s, 'a> Candidate<'s, 'a> {
    /// The first of `len` rows, if it is called a total.
    fn first(sheet: &'s Sheet<'a>, len: usize) -> Option<Self> {
        if len > 2 { Candidate::at(sheet, 0, len).filter(|it| it.called == Some(LabelWord::Total)) } else { None }
    }

    /// Those among the last of `len` rows, the likeliest first.
    fn last(sheet: &'s Sheet<'a>, len: usize) -> Vec<Self> {
        let rows = (len.saturating_sub(LAST_ROWS).max(1)..len).rev();
        let mut candidates: Vec<Candidate> = rows.filter_map(|row| Candidate::at(sheet, row, len)).collect();
        candidates.sort_by_key(|candidate| candidate.called == Some(LabelWord::Average));
        candidates
    }

    fn at(sheet: &'s Sheet<'a>, row: usize, len: usize) -> Option<Self> {
        let mut cells = sheet.row(row).map(|cell| cell.map_or("", RawCell::trimmed));
        let named = cells.clone().enumerate().find_map(|(slot, cell)| Some((slot, Some(label(cell, slot)?))));
        let lacks_label = row + 1 == len
            && sheet.trimmed(row, 0).is_empty()
            && !sheet.trimmed(row - 1, 0).is_empty()
            && cells.all(|cell| cell.is_empty() || Class::of(cell) == Class::Number);
        let (slot, called) = named.or(lacks_label.then_some((0, None)))?;
        let (summed, nearest) = if row == 0 { (1..len, 1) } else { (0..row, row - 1) };
        let is_protected = sheet.row(row).flatten().any(|cell| sheet.plan.layout.quoting.protects(cell));
        (!is_protected).then_some(Candidate { sheet, row, slot, called, summed, nearest })
    }

    /// If the row sums up the others: whether that is beyond doubt, and the offsets of those that are subtotals.
    fn check(&self, heap: &Heap, source: Source, pieces: &Pieces) -> Result<Option<(bool, Vec<usize>)>, Trouble> {
        let &Candidate { sheet, row, slot, called, .. } = self;
        let cells: Vec<&str> = sheet.row(row).map(|cell| cell.map_or("", RawCell::trimmed)).collect();
        let mut numbers: Vec<usize> = (0..cells.len()).filter(|&at| Class::of(cells[at]) == Class::Number).collect();
        // The id 3 is the sum of the ids above it, and a year that repeats is their mean. So the numbers that count are
        // those after the label, and of these the ones that differ from the number above, if there are any.
        let weight = |&at: &usize| called.map(|_| (at > slot, cells[at] != sheet.trimmed(self.nearest, at)));
        let most = numbers.iter().map(weight).max();
        numbers.retain(|at| Some(weight(at)) == most);

        let is_name = |(index, word): (usize, &str)| {
            (index == 0 || !word.starts_with(char::is_lowercase)) && look_up(word).is_none()
        };
        let mut texts = cells.iter().filter(|cell| Class::of(cell) == Class::Word);
        let is_only_called_total =
            called == Some(LabelWord::Total) && !texts.any(|cell| words(cell).enumerate().any(is_name));
        // Any other row may well share a number with the one row above it.
        let least_parts =
            if row > 0 && is_only_called_total && !cells[slot].contains(char::is_numeric) { 1 } else { 2 };

        let (mut digits, mut found, mut sums, mut labelled) = (0, None, Vec::new(), Vec::new());
        for (index, &at) in numbers.iter().enumerate() {
            // The first number mostly decides, so the others are added up only if it has not.
            if index == sums.len() {
                let columns = if index == 0 { &numbers[..1] } else { &numbers[1..] };
                labelled.clear();
                sums.extend(self.add_up(heap, source, pieces, columns, &mut labelled)?);
            }
            // A row without a label is a total only if all its numbers are.
            match (0..2).find_map(|sign| self.parts(cells[at], DECIMAL_SIGNS[sign], sums[index][sign], least_parts)) {
                None if called.is_none() => return Ok(None),
                None => continue,
                parts => found = parts,
            }
            digits += cells[at].bytes().filter(u8::is_ascii_digit).count();
            if called.is_some() && (digits >= TELLING_DIGITS || is_only_called_total) {
                break;
            }
        }
        Ok(found.map(|parts| {
            // In `2024,Total,7`, the total of a group may be one category among others.
            let may_be_category = parts == Summands::LastGroup && cells[..slot].iter().any(|cell| !cell.is_empty());
            let is_sure = (digits >= TELLING_DIGITS || is_only_called_total) && !may_be_category;
            (is_sure, if parts == Summands::All { Vec::new() } else { labelled })
        }))
    }

    /// The sums of these `columns` under each decimal sign. The offsets of the rows with a label go into `labelled`.
    fn add_up(
        &self,
        heap: &Heap,
        source: Source,
        pieces: &Pieces,
        columns: &[usize],
        labelled: &mut Vec<usize>,
    ) -> Result<Vec<[ColumnSums; 2]>, Trouble> {
        let mut sums = vec![[ColumnSums::default(); 2]; columns.len()];
        pieces.search(heap, source, |sheet| {
            for row in sheet.rows().filter(|row| self.summed.contains(row)) {
                let has_label = is_label(sheet.trimmed(row, self.slot), self.slot);
                labelled.extend(has_label.then(|| sheet.offset(row)));
                for (sums, &at) in sums.iter_mut().zip(columns) {
                    for (sums, decimal) in sums.iter_mut().zip(DECIMAL_SIGNS) {
                        let Some((value, _)) = number(sheet.trimmed(row, at), decimal) else { continue };
                        sums.all = Sum(sums.all.0 + value, sums.all.1 + 1);
                        if has_label {
                            sums.labelled = Sum(sums.labelled.0 + value, sums.labelled.1 + 1);
                        }
                    }
                }
            }
            None::<()>
        })?;
        Ok(sums)
    }

    /// What the number `cell` sums up, if its column has these `sums` under this `decimal` sign.
    fn parts(&self, cell: &str, decimal: u8, sums: ColumnSums, least_parts: usize) -> Option<Summands> {
        let (total, decimals) = number(cell, decimal)?;
        let holds = |sum: f64, parts: usize| {
            let last_place = 0.1_f64.powi(decimals as i32);
            // Each part may have been rounded to the total's decimals, but more than 2% is not put down to that.
            let (wanted, rounding) = match self.called {
                Some(LabelWord::Average) => (sum / parts as f64, last_place / 2.0),
                _ => (sum, ((parts / 2) as f64 * last_place).min(total.abs() * 0.02)),
            };
            parts >= least_parts && total != 0.0 && (wanted - total).abs() <= rounding + total.abs() * 1e-12
        };
        let ColumnSums { all: Sum(sum, parts), labelled: Sum(extra, extra_parts) } = sums;
        // An average just above adds too little to be told by the sum.
        if holds(sum, parts) && !is_label(self.sheet.trimmed(self.nearest, self.slot), self.slot) {
            return Some(Summands::All);
        }
        let sums = [(Summands::AllButSubtotals, sum - extra), (Summands::LastGroup, sum - 2.0 * extra)];
        let found = sums.into_iter().find(|&(_, sum)| holds(sum, parts - extra_parts));
        found.map(|(parts, _)| parts).or(holds(sum, parts).then_some(Summands::All))
    }
}

/// The value of `cell`, and how many decimals it has.
#[inline(always)]
fn number(cell: &str, decimal: u8) -> Option<(f64, usize)> {
    let numeral = Numeral::of(cell, decimal)?;
    Some((numeral.value(numeral.affixes()?.0)?.as_number()?, numeral.decimals))
}

fn words(cell: &str) -> impl Iterator<Item = &str> {
    cell.split(|letter: char| !letter.is_alphabetic()).filter(|word| !word.is_empty())
}

/// What `word` is in any letter case, and with any `:` or `.` after it.
fn look_up(word: &str) -> Option<LabelWord> {
    static INDEX: LazyLock<FxHashMap<&[u8], LabelWord>> = LazyLock::new(|| {
        let entries = LABEL_WORDS.map(|(called, words)| words.split(' ').map(move |it| (it.as_bytes(), called)));
        entries.into_iter().flatten().collect()
    });
    let (word, mut buffer) = (word.trim_end_matches([':', '.', ' ']), [0; 24]);
    let lowercase = match buffer.get_mut(..word.len()) {
        _ if !word.chars().all(char::is_alphabetic) => return None,
        Some(copy) if word.is_ascii() => {
            copy.iter_mut().zip(word.bytes()).for_each(|(to, from)| *to = from.to_ascii_lowercase());
            copy
        }
        _ => &mut word.to_lowercase().into_bytes()[..],
    };
    // German joins its words, as in `Gesamtbetrag` and `Endsumme`.
    let is_joined = lowercase.starts_with(b"gesamt") || lowercase.ends_with(b"summe");
    if is_joined { Some(LabelWord::Total) } else { INDEX.get(lowercase).copied() }
}
