//! Reads the columns of a table piece by piece, on all threads.
//!
//! The result is always that of reading one piece after the other, since what the rows above have shown decides how a
//! piece is read. But few pieces show anything new. So the threads read ahead on the guess that none does, and a piece
//! that proves the guess wrong is read again when its turn has come. So is one that ends inside quotes.

use super::layout::Layout;
use super::rows::{RawCell, Rows};
use super::sheet::{Place, Plan, RowsSeen, Sheet, Trouble};
use super::store::{Part, Store};
use super::totals;
use super::typing::Typist;
use crate::data::source::{Block, Source};
use crate::data::{PIECE_BYTES, Report};
use crate::diagnostic::Fault;
use crate::runtime::Heap;
use crate::threads::{Ending, Split};
use std::ops::{ControlFlow, Range};

/// The most pieces that are read ahead at a time. The number doubles with each right guess.
const MOST_AHEAD: usize = 64;

/// A piece ends early once its short rows lack so many cells.
const MOST_ABSENT: usize = 1 << 17;

pub struct Pieces {
    pub plan: Plan,
    /// Where each piece begins, and where the last one ends. Until the first pass, only their offsets are known.
    cuts: Vec<Place>,
    /// Whether the rows at either end have yet to be ruled out as totals.
    pub may_have_totals: bool,
}

/// A column that is being read.
pub struct ColumnReader {
    pub typist: Typist,
    pub store: Store,
    /// Whether the store has all rows so far. If not, the next pass begins it anew.
    pub is_current: bool,
}

impl ColumnReader {
    pub fn new(typist: Typist) -> Self {
        ColumnReader { typist, store: Store::default(), is_current: false }
    }
}

/// The room in which a thread cuts its sheets.
#[derive(Default)]
pub struct Scratch {
    text: Vec<u8>,
    bounds: Vec<u32>,
}

/// What a piece gives.
struct Yield {
    rows: usize,
    seen: RowsSeen,
    parts: Vec<Part>,
}

impl Pieces {
    /// Cuts `source` from the offset `start` on, about every `size` bytes.
    pub fn new(plan: Plan, source: Source, start: usize, size: usize) -> Result<Pieces, Fault> {
        let (mut cuts, mut offset, mut buffer) = (Vec::new(), start, Vec::new());
        while offset < source.len() {
            cuts.push(Place { offset, ..Place::default() });
            offset = source.line_start(offset + size, &mut buffer)?;
            if offset < source.len() {
                offset += first_whole_row(&source.lines(offset, size / 256, &mut buffer)?, &plan.layout).unwrap_or(0);
            }
        }
        cuts.push(Place { offset: source.len(), ..Place::default() });
        Ok(Pieces { plan, cuts, may_have_totals: true })
    }

    pub fn rows(&self) -> usize {
        self.cuts[self.count()].row
    }

    fn count(&self) -> usize {
        self.cuts.len() - 1
    }

    /// Goes through the text until each column is read in a way that fits all its cells. That is nearly always once.
    pub fn read(
        &mut self,
        heap: &Heap,
        source: Source,
        columns: &mut [ColumnReader],
        report: &mut Report,
    ) -> Result<(), Trouble> {
        loop {
            let mut due: Vec<&mut ColumnReader> = columns.iter_mut().filter(|column| !column.is_current).collect();
            due.iter_mut().for_each(|column| (column.store, column.is_current) = (Store::default(), true));
            self.pass(heap, source, due, report)?;
            if columns.iter().all(|column| column.is_current) {
                return Ok(());
            }
        }
    }

    fn pass(
        &mut self,
        heap: &Heap,
        source: Source,
        mut columns: Vec<&mut ColumnReader>,
        report: &mut Report,
    ) -> Result<(), Trouble> {
        let (mut next, mut ahead, mut scratch) = (0, 0, Scratch::default());
        while next < self.count() {
            let (yields, is_guess_right) = if ahead == 0 {
                (vec![self.read_in_turn(heap, source, next, &mut columns, &mut scratch)?], true)
            } else {
                let pieces = next..self.count().min(next + ahead);
                let yields = self.read_ahead(heap, source, pieces.clone(), &columns)?;
                let is_guess_right = yields.len() == pieces.len();
                (yields, is_guess_right)
            };
            ahead = if is_guess_right { (2 * ahead).clamp(2, MOST_AHEAD) } else { 0 };
            for Yield { rows, seen, parts } in yields {
                next += 1;
                self.cuts[next] = Place { row: self.cuts[next - 1].row + rows, seen, ..self.cuts[next] };
                columns.iter_mut().zip(parts).for_each(|(column, part)| column.store.append(part));
            }
            columns.iter_mut().for_each(|column| column.store.review());
            if next < self.count() {
                let held = source.held() + columns.iter().map(|column| column.store.bytes()).sum::<usize>();
                report.advance(heap, self.cuts[next].offset, source.len(), held)?;
            }
        }
        Ok(())
    }

    /// Reads the piece whose turn it is, and moves its end if need be. A column that must begin anew leaves `columns`.
    fn read_in_turn(
        &mut self,
        heap: &Heap,
        source: Source,
        piece: usize,
        columns: &mut Vec<&mut ColumnReader>,
        scratch: &mut Scratch,
    ) -> Result<Yield, Trouble> {
        let mut growth = 1;
        let sheet = loop {
            let (start, end) = (self.cuts[piece], self.cuts[piece + 1].offset);
            if end - start.offset >= u32::MAX as usize {
                return Err(heap.out_of_memory().note("a row, or a cell in quotes, is gigabytes long").into());
            }
            let most_absent = MOST_ABSENT.saturating_mul(growth);
            heap.reserve(end - start.offset)?;
            match cut(&self.plan, source, start, end, most_absent, scratch) {
                Err(Trouble::FellShort) => _ = self.cuts.drain(piece + 1..self.count().min(piece + 1 + growth)),
                Err(Trouble::Crowded(offset)) => self.cuts.insert(piece + 1, Place { offset, ..Place::default() }),
                sheet => break sheet?,
            }
            growth *= 2;
        };
        if self.count() == 1 {
            self.may_have_totals = totals::may_be_in(&sheet);
        } else if sheet.start.row == 0 {
            let share = (sheet.end.offset - sheet.start.offset) as f64 / (source.len() - sheet.start.offset) as f64;
            let rows = (sheet.end.row as f64 / share * 1.1) as usize;
            columns.iter_mut().for_each(|column| column.store.expect(rows));
        }
        let mut parts = Vec::with_capacity(columns.len());
        columns.retain_mut(|column| {
            let part = column.typist.read(&sheet, &column.store);
            column.is_current = part.is_some();
            parts.extend(part);
            column.is_current
        });
        Ok(Yield { rows: sheet.rows().len(), seen: sheet.end.seen, parts })
    }

    /// Reads these pieces on all threads, up to the first that shows anything new.
    fn read_ahead(
        &self,
        heap: &Heap,
        source: Source,
        pieces: Range<usize>,
        columns: &[&mut ColumnReader],
    ) -> Result<Vec<Yield>, Fault> {
        let (known, mut yields) = (self.cuts[pieces.start], Vec::new());
        let read = |piece: usize, scratch: &mut Scratch| {
            let (start, end) = (Place { offset: self.cuts[piece].offset, ..known }, self.cuts[piece + 1].offset);
            // The piece whose turn it is sees to the memory limit, and to the first rows.
            if end - start.offset > 64 * PIECE_BYTES || known.row == 0 {
                return None;
            }
            let sheet = cut(&self.plan, source, start, end, MOST_ABSENT, scratch)
                .ok()
                .filter(|it| it.end.seen == known.seen)?;
            let parts = columns.iter().map(|column| {
                let mut typist = column.typist.clone();
                typist.read(&sheet, &column.store).filter(|_| typist == column.typist)
            });
            Some(Yield { rows: sheet.rows().len(), seen: known.seen, parts: parts.collect::<Option<_>>()? })
        };
        let ending = heap.threads.run(
            Split { len: pieces.len(), grain: 1, most: 1 },
            Scratch::default,
            |scratch, work| read(pieces.start + work.range.start, scratch),
            |piece| {
                let Some(piece) = piece else { return ControlFlow::Break(()) };
                yields.push(piece);
                ControlFlow::Continue(())
            },
        );
        if ending == Ending::Interrupted { Err(Heap::interruption()) } else { Ok(yields) }
    }

    /// A sheet that holds these rows, after a pass.
    pub fn sheet<'a>(
        &'a self,
        source: Source<'a>,
        rows: Range<usize>,
        scratch: &'a mut Scratch,
    ) -> Result<Sheet<'a>, Trouble> {
        let first = self.cuts.partition_point(|cut| cut.row <= rows.start) - 1;
        let last = self.cuts.partition_point(|cut| cut.row < rows.end);
        cut(&self.plan, source, self.cuts[first], self.cuts[last].offset, usize::MAX, scratch)
    }

    /// Shows `visit` the sheet of each piece in order, after a pass, until it has an answer.
    pub fn search<T>(
        &self,
        heap: &Heap,
        source: Source,
        mut visit: impl FnMut(&Sheet) -> Option<T>,
    ) -> Result<Option<T>, Trouble> {
        let mut scratch = Scratch::default();
        for ends in self.cuts.windows(2) {
            heap.poll()?;
            if let Some(answer) = visit(&cut(&self.plan, source, ends[0], ends[1].offset, usize::MAX, &mut scratch)?) {
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }
}

/// A line may be the rest of a cell in quotes. One with a cell for each column and no stray quote is hardly that.
fn first_whole_row(block: &Block, layout: &Layout) -> Option<usize> {
    let (mut rows, mut cells) = (Rows::new(block, layout.separator, 0), Vec::new());
    let is_stray = |cell: &RawCell| !cell.is_quoted() && cell.raw.contains('"');
    loop {
        let offset = rows.read(&mut cells).ok()??;
        if cells.len() == layout.width && !cells.iter().any(is_stray) {
            return Some(offset);
        }
    }
}

fn cut<'a>(
    plan: &'a Plan,
    source: Source<'a>,
    start: Place,
    end: usize,
    most_absent: usize,
    scratch: &'a mut Scratch,
) -> Result<Sheet<'a>, Trouble> {
    Sheet::cut(plan, &source.block(start.offset..end, &mut scratch.text)?, start, most_absent, &mut scratch.bounds)
}
