//! Holds the cells of a column while its pieces come in.
//!
//! A column of several pieces begins with a dictionary, from the cell as it is written to a code. A cell that is found there is not
//! read again, and takes two bytes. The dictionary is given up once too many cells differ.

use super::quoting::unguarded;
use super::sheet::Sheet;
use crate::data::column::{Cells, value_of};
use crate::diagnostic::Fault;
use crate::runtime::{Array, Cell, Column, Heap, Narrow, Unsigned};
use hashbrown::HashTable;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most numbers in a dictionary. In a larger one, looking a number up takes longer than reading it.
const MOST_NUMBERS: usize = 1 << 12;

/// The code of a cell that the dictionary lacks.
const UNKNOWN: u32 = u32::MAX;

#[derive(Default)]
pub struct Store {
    /// A cell for each row, or with a dictionary one for each code.
    cells: Cells,
    dictionary: Option<Box<Dictionary>>,
    expected_rows: usize,
}

/// A column of one piece.
pub struct Part {
    pub codes: Option<Box<Codes>>,
    /// A cell for each row, or with codes for each that is unknown.
    pub cells: Cells,
}

/// What a dictionary knows of a piece.
pub struct Codes {
    codes: Vec<u32>,
    /// The rows that have no code yet, and their cells as they are written.
    pub unknown: Vec<usize>,
    keys: Cells,
}

#[derive(Default)]
struct Dictionary {
    short: HashTable<(ShortKey, u32)>,
    long: FxHashMap<Box<[u8]>, u32>,
    /// The code of each row: narrow ones, and then wide ones from the first piece that needs them.
    narrow: Vec<u16>,
    wide: Vec<u32>,
}

impl Store {
    /// Makes ready for about so many rows, in several pieces.
    pub fn expect(&mut self, rows: usize) {
        self.expected_rows = rows;
        self.dictionary = Some(Box::default());
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        self.cells.bytes() + self.dictionary.as_ref().map_or(0, |it| it.len() * size_of::<u32>())
    }

    /// The codes of the column `slot` of `sheet`, if there is a dictionary.
    pub fn look_up(&self, sheet: &Sheet, slot: usize) -> Option<Box<Codes>> {
        let (dictionary, text) = (self.dictionary.as_ref()?, sheet.text.as_bytes());
        let code = |span: Range<usize>| dictionary.find(&text[span.start..], span.len());
        let codes: Vec<u32> =
            sheet.spans(slot, sheet.start.row).map(|it| it.and_then(code).unwrap_or(UNKNOWN)).collect();
        let mut unknown = Vec::new();
        if codes.contains(&UNKNOWN) {
            unknown.extend(sheet.rows().zip(&codes).filter(|&(_, &code)| code == UNKNOWN).map(|(row, _)| row));
        }
        let mut keys = Cells::with_room(unknown.len());
        // No cell is a bare line end, so that can stand for one that is absent.
        let written = |&row: &usize| sheet.span(row, slot).map_or("\n", |span| &sheet.text[span]);
        unknown.iter().map(written).for_each(|key| keys.push(Cell::Text(key)));
        Some(Box::new(Codes { codes, unknown, keys }))
    }

    pub fn append(&mut self, Part { codes, cells }: Part) {
        let Some(Codes { mut codes, keys, .. }) = codes.map(|codes| *codes) else {
            self.drop_dictionary();
            return self.cells.append(cells);
        };
        let dictionary = self.dictionary.as_mut().expect("it is not dropped between looking up and appending");
        for (index, code) in codes.iter_mut().filter(|code| **code == UNKNOWN).take(keys.len()).enumerate() {
            let Cell::Text(key) = keys.get(index) else { unreachable!("keys are text") };
            *code = dictionary.find(key.as_bytes(), key.len()).unwrap_or_else(|| {
                dictionary.insert(key.as_bytes(), self.cells.len() as u32);
                self.cells.push(cells.get(index));
                self.cells.len() as u32 - 1
            });
        }
        if self.cells.len() <= 1 << u16::BITS {
            if dictionary.narrow.is_empty() {
                _ = dictionary.narrow.try_reserve_exact(self.expected_rows);
            }
            dictionary.narrow.extend(codes.iter().map(|&code| code as u16));
        } else {
            dictionary.wide.extend(codes);
        }
    }

    /// Gives up the dictionary if it is too large, or on its way there. No part may be waiting to be appended.
    pub fn review(&mut self) {
        let Some(dictionary) = &self.dictionary else { return };
        let most = (self.expected_rows / 8).min(if self.cells.text().is_empty() { MOST_NUMBERS } else { 1 << 24 });
        let (distinct, repeats) = (self.cells.len(), dictionary.len() - self.cells.len());
        if distinct > most || distinct > most / 8 && distinct > 32 * repeats {
            self.drop_dictionary();
        }
    }

    fn drop_dictionary(&mut self) {
        let Some(dictionary) = self.dictionary.take() else { return };
        let values = std::mem::replace(&mut self.cells, Cells::with_room(self.expected_rows));
        (0..dictionary.len()).for_each(|row| self.cells.push(values.get(dictionary.code(row))));
    }

    /// The text in this row, with any guard still on it.
    pub fn text(&self, row: usize) -> &str {
        let index = self.dictionary.as_ref().map_or(row, |dictionary| dictionary.code(row));
        if let Cell::Text(text) = self.cells.get(index) { text } else { "" }
    }

    pub fn finish(self, heap: &Heap) -> Result<Column, Fault> {
        let cells = without_guards(self.cells);
        let Some(dictionary) = self.dictionary else { return cells.finish(heap) };
        let values: Vec<_> = (0..cells.len()).map(|code| value_of(heap, cells.get(code))).collect::<Result<_, _>>()?;
        let codes = match values.len() {
            ..=0x100 => dictionary.codes::<u8>(heap),
            0x101..=0x1_0000 => dictionary.codes::<u16>(heap),
            _ => dictionary.codes::<u32>(heap),
        };
        Ok(Column::Coded { codes: codes?, values: Array::new(heap, &values)? })
    }
}

fn without_guards(cells: Cells) -> Cells {
    if memchr::memchr(b'\'', cells.text().as_bytes()).is_none() {
        return cells;
    }
    let mut plain = Cells::with_room(cells.len());
    for row in 0..cells.len() {
        match cells.get(row) {
            Cell::Text(text) => plain.push(Cell::Text(&unguarded(text))),
            gap => plain.push(gap),
        }
    }
    plain
}

impl Dictionary {
    fn len(&self) -> usize {
        self.narrow.len() + self.wide.len()
    }

    fn code(&self, row: usize) -> usize {
        self.narrow.get(row).map_or_else(|| self.wide[row - self.narrow.len()].index(), |code| code.index())
    }

    fn codes<T: Unsigned>(&self, heap: &Heap) -> Result<Narrow, Fault> {
        Narrow::new(heap, self.len(), |codes: &mut [T]| {
            let (first, last) = codes.split_at_mut(self.narrow.len());
            first.iter_mut().zip(&self.narrow).for_each(|(to, code)| *to = T::truncated(code.index()));
            last.iter_mut().zip(&self.wide).for_each(|(to, code)| *to = T::truncated(code.index()));
        })
    }

    /// The code of the first `len` of `bytes`.
    #[inline(always)]
    fn find(&self, bytes: &[u8], len: usize) -> Option<u32> {
        match ShortKey::of(bytes, len) {
            Some(key) => self.short.find(key.hash(), |entry| entry.0 == key).map(|entry| entry.1),
            None => self.long.get(&bytes[..len]).copied(),
        }
    }

    fn insert(&mut self, bytes: &[u8], code: u32) {
        match ShortKey::of(bytes, bytes.len()) {
            Some(key) => {
                // In a table that is at most half full, a search seldom meets another key.
                self.short.reserve(self.short.len() + 1, |entry| entry.0.hash());
                self.short.insert_unique(key.hash(), (key, code), |entry| entry.0.hash());
            }
            None => _ = self.long.insert(bytes.into(), code),
        }
    }
}

/// Up to 15 bytes and their number, which are compared without a loop.
#[derive(Clone, Copy, PartialEq)]
struct ShortKey(u64, u64);

impl ShortKey {
    /// The key of the first `len` of `bytes`.
    #[inline(always)]
    fn of(bytes: &[u8], len: usize) -> Option<ShortKey> {
        const MASKS: [u128; 16] = {
            let (mut masks, mut len) = ([0; 16], 0);
            while len < masks.len() {
                masks[len] = (1 << (8 * len)) - 1;
                len += 1;
            }
            masks
        };
        let mask = MASKS.get(len)?;
        let word = match bytes.first_chunk() {
            Some(&chunk) => u128::from_le_bytes(chunk) & mask,
            None => bytes[..len].iter().rev().fold(0, |word, &byte| word << 8 | u128::from(byte)),
        };
        Some(ShortKey(word as u64, (word >> 64) as u64 | (len as u64) << 56))
    }

    /// Folding the product lets the last bytes of a word reach the low bits, which choose the bucket.
    #[inline(always)]
    fn hash(self) -> u64 {
        let product = u128::from(self.0 ^ 0x243f_6a88_85a3_08d3) * u128::from(self.1 ^ 0x9e37_79b9_7f4a_7c15);
        product as u64 ^ (product >> 64) as u64
    }
}
