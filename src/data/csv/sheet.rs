//! Where the cells of a table stand in its text, by column. Each column can then be typed in a loop of its own.

use super::rows::{CellForm, RawCell};

/// A cell in 32 bits, since a table has millions: its offset in its row, its length and its [`CellForm`].
///
/// With the form [`ELSEWHERE`], the other bits are an index into `Sheet::elsewhere`.
type Extent = u32;

const FORM_BITS: u32 = 2;
const LENGTH_BITS: u32 = 10;
const OFFSET_BITS: u32 = Extent::BITS - LENGTH_BITS - FORM_BITS;
const ELSEWHERE: u32 = 3;
const ABSENT: Extent = Extent::MAX;

/// In a table of more than `NARROW` columns, so many cells are fetched into the cache at a time.
const PREFETCHED: usize = 64;
const NARROW: usize = 8;

pub struct Sheet<'a> {
    text: &'a str,
    /// The offset of each row.
    starts: Vec<usize>,
    columns: Vec<Vec<Extent>>,
    /// The cells that fit no extent.
    elsewhere: Vec<RawCell<'a>>,
}

impl<'a> Sheet<'a> {
    pub fn new(text: &'a str, width: usize) -> Self {
        // Growing would leave holes in memory. But the lines may be empty ones, so it is no fault if there is no room.
        fn with_room<T>(rows: usize) -> Vec<T> {
            let mut items = Vec::new();
            _ = items.try_reserve_exact(rows);
            items
        }
        let rows = memchr::memchr_iter(b'\n', text.as_bytes()).count().min(text.len() / width) + 1;
        let columns = (0..width).map(|_| with_room(rows)).collect();
        Sheet { text, starts: with_room(rows), columns, elsewhere: Vec::new() }
    }

    /// Adds the row at the offset `start`. A cell is absent if the row is too short, or if it is one of `missing`.
    #[inline(always)]
    pub fn push_row(&mut self, start: usize, cells: &[RawCell<'a>], missing: &[String]) {
        self.starts.push(start);
        let base = self.text.as_ptr().addr() + start;
        for (slot, column) in self.columns.iter_mut().enumerate() {
            let cell = cells.get(slot).filter(|cell| !missing.iter().any(|mark| mark == cell.trimmed()));
            column.push(match cell.map(|cell| (cell, cell.raw.as_ptr().addr() - base, cell.raw.len())) {
                Some((cell, offset, length)) if offset >> OFFSET_BITS == 0 && length >> LENGTH_BITS == 0 => {
                    ((offset << LENGTH_BITS | length) << FORM_BITS) as u32 | cell.form as u32
                }
                Some((&cell, ..)) => {
                    self.elsewhere.push(cell);
                    (self.elsewhere.len() as u32 - 1) << FORM_BITS | ELSEWHERE
                }
                None => ABSENT,
            });
        }
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    pub fn start(&self, row: usize) -> usize {
        self.starts[row]
    }

    /// The text that decides a cell's type.
    #[inline(always)]
    pub fn text(&self, row: usize, slot: usize) -> &'a str {
        self.unpack(self.starts[row], self.columns[slot][row]).map_or("", RawCell::trimmed)
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = Option<RawCell<'a>>> + Clone {
        self.columns.iter().map(move |column| self.unpack(self.starts[row], column[row]))
    }

    #[inline(always)]
    pub fn column(&self, slot: usize) -> impl Iterator<Item = Option<RawCell<'a>>> + Clone {
        let cells = self.starts.iter().zip(&self.columns[slot]);
        cells.enumerate().map(move |(row, (&start, &extent))| {
            if row % PREFETCHED == 0 && self.columns.len() > NARROW {
                self.prefetch(row, slot);
            }
            self.unpack(start, extent)
        })
    }

    /// In a wide table, each cell of a column misses the cache. This loop waits for many at once.
    #[inline(never)]
    fn prefetch(&self, row: usize, slot: usize) {
        let cells = self.starts[row..].iter().zip(&self.columns[slot][row..]).take(PREFETCHED);
        let offsets = cells.map(|(start, extent)| start + (extent >> (LENGTH_BITS + FORM_BITS)) as usize);
        std::hint::black_box(offsets.filter_map(|offset| self.text.as_bytes().get(offset)).max());
    }

    pub fn has_quotes(&self, slot: usize) -> bool {
        self.columns[slot].iter().any(|&extent| extent != ABSENT && extent % (1 << FORM_BITS) != CellForm::Bare as u32)
    }

    /// About how long the cells of a column are together.
    pub fn bytes(&self, slot: usize) -> usize {
        let packed = self.columns[slot].iter().filter(|&extent| extent % (1 << FORM_BITS) != ELSEWHERE);
        packed.map(|extent| (extent >> FORM_BITS) as usize % (1 << LENGTH_BITS)).sum()
    }

    /// Leaves out these rows, which are in order.
    pub fn remove(&mut self, rows: &[usize]) {
        fn remove_from<T: Copy>(items: &mut Vec<T>, rows: &[usize]) {
            for (removed, &row) in rows.iter().enumerate() {
                let end = rows.get(removed + 1).copied().unwrap_or(items.len());
                items.copy_within(row + 1..end, row - removed);
            }
            items.truncate(items.len() - rows.len());
        }
        remove_from(&mut self.starts, rows);
        self.columns.iter_mut().for_each(|column| remove_from(column, rows));
    }

    /// Frees a column that has been read.
    pub fn release(&mut self, slot: usize) {
        self.columns[slot] = Vec::new();
    }

    #[inline(always)]
    fn unpack(&self, start: usize, extent: Extent) -> Option<RawCell<'a>> {
        let place = (extent >> FORM_BITS) as usize;
        let form = match extent % (1 << FORM_BITS) {
            0 => CellForm::Bare,
            1 => CellForm::Quoted,
            2 => CellForm::Escaped,
            _ => return self.elsewhere.get(place).copied(),
        };
        let start = start + (place >> LENGTH_BITS);
        Some(RawCell { raw: &self.text[start..start + place % (1 << LENGTH_BITS)], form })
    }
}
