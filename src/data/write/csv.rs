//! Writes RFC 4180, with `\n` after each row.
//!
//! Text that would be read as something else gets quotes, and plain words get none, so that the quotes are
//! [telling](crate::data::csv::quoting::Quoting::Telling). Text with a comma must have quotes in any case, so they cannot
//! protect it. A table that needs them to is refused.

use super::grid::Grid;
use super::json;
use crate::data::csv::class::{Census, Class};
use crate::data::csv::layout::SAMPLE_ROWS;
use crate::data::csv::quoting::{guarded, is_odd_name, must_have_quotes, needs_quotes};
use crate::data::csv::rows::trim;
use crate::data::csv::{date, notes, totals};
use crate::data::report::excerpt;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::display::{make_room, write_repr};
use crate::runtime::{Cell, Heap, Tag};

/// Unless `raw`, text that a spreadsheet would run is guarded. A nested value is written as JSON.
pub fn write(heap: &Heap, grid: &Grid, raw: bool) -> Result<String, Fault> {
    let names: Vec<&str> = grid.names().collect();
    let (columns, out) = (vec![(Census::default(), false); names.len()], String::with_capacity(64));
    let mut writer = Writer { heap, raw, names: &names, columns, out, seen: Seen::default(), had_label: false };
    for (slot, name) in names.iter().enumerate() {
        let name = if raw { (*name).into() } else { guarded(name) };
        writer.text(&name, is_odd_name(&name) || Class::of(trim(&name)) != Class::Word)?;
        writer.out.push(if slot + 1 < names.len() { ',' } else { '\n' });
    }
    let (mut all, mut index) = (writer.seen, 0);
    grid.for_each_row(|cells| {
        writer.row(cells, index, grid.len() - index)?;
        index += 1;
        all.bare |= writer.seen.bare && index < SAMPLE_ROWS;
        all.protected |= writer.seen.protected;
        Ok(())
    })?;
    let mut columns = names.iter().zip(&writer.columns);
    if let Some((name, _)) = columns.find(|(_, (census, is_protected))| !is_protected && census.prevailing().is_some())
    {
        writer.refuse(|| format!("the text in the column {} would be read as numbers or dates", excerpt(name)))?;
    }
    if names.iter().all(|name| trim(name).is_empty()) {
        writer.refuse(|| "no column has a name".to_owned())?;
    }
    if all.protected && !all.bare {
        writer.refuse(|| "every cell needs quotes, so they would not say which are text".to_owned())?;
    }
    Ok(writer.out)
}

struct Writer<'a> {
    heap: &'a Heap,
    raw: bool,
    /// Without names there is no header.
    names: &'a [&'a str],
    /// What the text of each column looks like, and whether quotes protect some of it.
    columns: Vec<(Census, bool)>,
    out: String,
    seen: Seen,
    /// Whether the row above began with a filled cell.
    had_label: bool,
}

/// Whether a row has a filled cell without quotes, and one with quotes that it could do without.
#[derive(Clone, Copy, Default)]
struct Seen {
    bare: bool,
    protected: bool,
}

impl Writer<'_> {
    /// `left` counts this row and those below it.
    fn row(&mut self, cells: &[Cell], index: usize, left: usize) -> Result<(), Fault> {
        let is_none = |cell: &Cell| matches!(cell, Cell::Value(value) if value.is_none());
        let is_number = |cell: &Cell| match cell {
            Cell::Value(value) => value.is_number(),
            Cell::Text(text) => text.contains(',') && Class::of(trim(text)) == Class::Number,
        };
        let is_name = |(cell, name): (&Cell, &&str)| matches!(cell, Cell::Text(text) if text == name);
        let has_header = !self.names.is_empty();
        let repeats_header = has_header && cells.iter().zip(self.names).all(is_name);
        let is_at_an_end = if index == 0 { left > 2 } else { left <= totals::LAST_ROWS };
        let may_be_total = has_header && is_at_an_end && cells.iter().any(is_number);
        let may_be_note = has_header && left <= notes::MAX_NOTES && cells.len() > 1 && cells[1..].iter().all(is_none);
        let lacks_label =
            may_be_total && left == 1 && self.had_label && cells.iter().all(|it| is_none(it) || is_number(it));

        let (start, mut is_at_risk, mut nested) = (self.out.len(), false, String::new());
        self.seen = Seen::default();
        for (slot, &cell) in cells.iter().enumerate() {
            make_room(self.heap, &mut self.out, 4)?;
            if slot > 0 {
                self.out.push(',');
            }
            let text = match cell {
                Cell::Text(text) => text,
                // Readers skip an empty row, and may take a last one without a label for a total.
                _ if is_none(&cell) => {
                    if slot == 0 && (lacks_label || cells.iter().all(is_none)) {
                        self.out.push_str("\"\"");
                    }
                    continue;
                }
                Cell::Value(value) if value.tag() < Tag::Str => {
                    self.seen.bare = true;
                    write_repr(self.heap, value, &mut self.out)?;
                    continue;
                }
                Cell::Value(value) => {
                    nested.clear();
                    json::write(self.heap, value, &mut nested)?;
                    &nested
                }
            };
            let text = if self.raw { text.into() } else { guarded(text) };
            let (trimmed, class) = (trim(&text), Class::of(trim(&text)));
            let is_label = repeats_header
                || may_be_total && totals::is_label(trimmed, slot)
                || may_be_note && notes::wording(trimmed) > 0;
            is_at_risk |= is_label;
            let is_protected = self.text(&text, is_label || class != Class::Word && !date::is_iso(trimmed))?;
            if let Some(column) = self.columns.get_mut(slot) {
                column.0.add(class, trimmed);
                // In a lone column, `""` is also how `none` is written.
                column.1 |= is_protected && (cells.len() > 1 || !text.is_empty());
            }
        }
        if is_at_risk && !self.seen.protected {
            self.refuse(|| {
                format!("the row {} would be read as a total, a note or a header", excerpt(&self.out[start..]))
            })?;
        }
        // `"",,` is how a row of `none` is written.
        if cells.len() > 1 && matches!(cells[0], Cell::Text("")) && cells[1..].iter().all(is_none) {
            self.out.push_str("\"\"");
        }
        self.had_label = cells.first().is_some_and(|cell| !is_none(cell));
        self.out.push('\n');
        Ok(())
    }

    /// Writes `text`, in quotes if it needs them or `is_misleading`. Says whether they protect it.
    fn text(&mut self, text: &str, is_misleading: bool) -> Result<bool, Fault> {
        make_room(self.heap, &mut self.out, text.len() + 4)?;
        if !is_misleading && !needs_quotes(text) {
            self.seen.bare = true;
            self.out.push_str(text);
            return Ok(false);
        }
        let escaped = if text.contains('"') { &text.replace('"', "\"\"") } else { text };
        self.out.extend(["\"", escaped, "\""]);
        let is_protected = !must_have_quotes(trim(text));
        self.seen.protected |= is_protected;
        Ok(is_protected)
    }

    fn refuse(&self, cause: impl Fn() -> String) -> Result<(), Fault> {
        if self.raw || self.names.is_empty() {
            return Ok(());
        }
        let fault = Diagnostic::error(ErrorKind::Value, format!("CSV cannot hold this table: {}", cause()));
        Err(fault.help("JSON can; `--raw`, or `raw = true` in `to_csv`, writes it all the same, and with no guards"))
    }
}
