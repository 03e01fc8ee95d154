//! Writes RFC 4180, with `\n` after each row.
//!
//! Text that would be read as something else gets quotes, and plain words get none, so that the quotes are
//! [telling](crate::data::csv::quoting::Quoting::Telling). Text with a comma must have quotes in any case, so they cannot
//! protect it. A table that needs them to is refused.

use super::batch::{Batch, Field, write_rows};
use super::grid::Grid;
use crate::data::csv::class::{Census, Class};
use crate::data::csv::layout::SAMPLE_ROWS;
use crate::data::csv::quoting::{guarded, is_odd_name, must_have_quotes, needs_quotes};
use crate::data::csv::rows::trim;
use crate::data::csv::{date, notes, totals};
use crate::data::report::excerpt;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::Heap;
use std::ops::Range;

/// Unless `raw`, text that a spreadsheet would run is guarded. A nested value is written as JSON.
pub fn write(heap: &Heap, grid: &Grid, raw: bool) -> Result<String, Fault> {
    let (names, mut out) = (Vec::from_iter(grid.names()), String::with_capacity(64));
    let mut all = Findings::new(names.len());
    for (slot, name) in names.iter().enumerate() {
        let name = if raw { (*name).into() } else { guarded(name) };
        all.seen.write(&name, is_odd_name(&name) || Class::of(trim(&name)) != Class::Word, &mut out);
        out.push(if slot + 1 < names.len() { ',' } else { '\n' });
    }
    let writer = Writer { raw, names: &names, len: grid.len() };
    write_rows(heap, grid, true, &mut out, |batch, rows, out| writer.rows(batch, rows, out), |more| all.merge(more))?;
    match all.refusal(&names) {
        Some(cause) if !raw && !names.is_empty() => {
            let fault = Diagnostic::error(ErrorKind::Value, format!("CSV cannot hold this table: {cause}"));
            Err(fault
                .help("JSON can; `--raw`, or `raw = true` in `to_csv`, writes it all the same, and with no guards"))
        }
        _ => Ok(out),
    }
}

struct Writer<'a> {
    raw: bool,
    /// Without names there is no header.
    names: &'a [&'a str],
    /// How many rows there are.
    len: usize,
}

/// What some rows show of how they would be read back.
struct Findings {
    /// What the text of each column looks like, and whether quotes protect some of it.
    columns: Vec<(Census, bool)>,
    seen: Seen,
    /// The first row that would not be read as data.
    lost_row: Option<String>,
}

/// Whether there is a filled cell without quotes, and one with quotes that it could do without.
#[derive(Clone, Copy, Default)]
struct Seen {
    bare: bool,
    protected: bool,
}

impl Writer<'_> {
    fn rows(&self, batch: &Batch, rows: Range<usize>, out: &mut String) -> Findings {
        let mut findings = Findings::new(self.names.len());
        for row in rows {
            let seen = self.row(batch, row, &mut findings, out);
            findings.seen.bare |= seen.bare && row + 1 < SAMPLE_ROWS;
            findings.seen.protected |= seen.protected;
        }
        findings
    }

    #[inline(always)]
    fn row(&self, batch: &Batch, row: usize, findings: &mut Findings, out: &mut String) -> Seen {
        let (cells, left) = (batch.row(row), self.len - row);
        let is_none = |cell: &Field| matches!(cell, Field::None);
        let is_number = |cell: &Field| match cell {
            Field::Text(text) => text.contains(',') && Class::of(trim(text)) == Class::Number,
            _ => matches!(cell, Field::Int(_) | Field::Float(_)),
        };
        let is_name = |(cell, name): (&Field, &&str)| matches!(cell, Field::Text(text) if text == name);
        let has_header = !self.names.is_empty();
        let repeats_header = has_header && cells.iter().zip(self.names).rev().all(is_name);
        let is_at_an_end = if row == 0 { left > 2 } else { left <= totals::LAST_ROWS };
        let may_be_total = has_header && is_at_an_end && cells.iter().any(is_number);
        let may_be_note = has_header && left <= notes::MAX_NOTES && cells.len() > 1 && cells[1..].iter().all(is_none);
        let lacks_label = may_be_total
            && left == 1
            && !is_none(&batch.row(row - 1)[0])
            && cells.iter().all(|it| is_none(it) || is_number(it));

        let (start, mut is_at_risk, mut seen) = (out.len(), false, Seen::default());
        for (slot, &cell) in cells.iter().enumerate() {
            if slot > 0 {
                out.push(',');
            }
            let text = match cell {
                Field::Text(text) => text,
                Field::Nested(start, end) => &batch.nested[start..end],
                // Readers skip an empty row, and may take a last one without a label for a total.
                Field::None => {
                    if slot == 0 && (lacks_label || cells.iter().all(is_none)) {
                        out.push_str("\"\"");
                    }
                    continue;
                }
                _ => {
                    seen.bare = true;
                    cell.write_scalar(out);
                    continue;
                }
            };
            let text = if self.raw { text.into() } else { guarded(text) };
            let trimmed = trim(&text);
            let class = Class::of(trimmed);
            let is_label = repeats_header
                || may_be_total && totals::is_label(trimmed, slot)
                || may_be_note && notes::wording(trimmed) > 0;
            is_at_risk |= is_label;
            let is_protected = seen.write(&text, is_label || class != Class::Word && !date::is_iso(trimmed), out);
            if let Some(column) = findings.columns.get_mut(slot) {
                column.0.add(class, trimmed);
                // In a lone column, `""` is also how `none` is written.
                column.1 |= is_protected && (cells.len() > 1 || !text.is_empty());
            }
        }
        if is_at_risk && !seen.protected {
            findings.lost_row.get_or_insert_with(|| excerpt(&out[start..]));
        }
        // `"",,` is how a row of `none` is written.
        if cells.len() > 1 && matches!(cells[0], Field::Text("")) && cells[1..].iter().all(is_none) {
            out.push_str("\"\"");
        }
        out.push('\n');
        seen
    }
}

impl Seen {
    /// Writes `text`, in quotes if it needs them or `is_misleading`. Says whether they protect it.
    #[inline(always)]
    fn write(&mut self, text: &str, is_misleading: bool, out: &mut String) -> bool {
        if !is_misleading && !needs_quotes(text) {
            self.bare = true;
            out.push_str(text);
            return false;
        }
        let escaped = if text.contains('"') { &text.replace('"', "\"\"") } else { text };
        out.extend(["\"", escaped, "\""]);
        let is_protected = !must_have_quotes(trim(text));
        self.protected |= is_protected;
        is_protected
    }
}

impl Findings {
    fn new(width: usize) -> Findings {
        Findings { columns: vec![(Census::default(), false); width], seen: Seen::default(), lost_row: None }
    }

    /// Adds those of later rows.
    fn merge(&mut self, later: Findings) {
        for (column, (census, is_protected)) in self.columns.iter_mut().zip(later.columns) {
            column.0.merge(census);
            column.1 |= is_protected;
        }
        self.seen.bare |= later.seen.bare;
        self.seen.protected |= later.seen.protected;
        self.lost_row = self.lost_row.take().or(later.lost_row);
    }

    /// Why the table would be read back as another, if it would.
    fn refusal(&self, names: &[&str]) -> Option<String> {
        let is_misread = |(census, is_protected): &(Census, bool)| !is_protected && census.prevailing().is_some();
        if let Some(row) = &self.lost_row {
            Some(format!("the row {row} would be read as a total, a note or a header"))
        } else if let Some(slot) = self.columns.iter().position(is_misread) {
            Some(format!("the text in the column {} would be read as numbers or dates", excerpt(names[slot])))
        } else if names.iter().all(|name| trim(name).is_empty()) {
            Some("no column has a name".to_owned())
        } else if self.seen.protected && !self.seen.bare {
            Some("every cell needs quotes, so they would not say which are text".to_owned())
        } else {
            None
        }
    }
}
