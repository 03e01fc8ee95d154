//! The sources of a plan: how long each is, and its element in a round.

use super::arrays::Items;
use super::pipeline::OpenLoop;
use super::sym::{Any, Sym, Virtual};
use super::values::VECTOR_LENGTH;
use super::{Aspect, Flow, Specializer, hash};
use crate::fusion::{Producer, Var, WIDEST_WINDOW};
use crate::jit::ir::{Binary, CellId, Comparison, Id};

pub enum SourceReader {
    Items(Items),
    Repeat(Sym),
    /// An ASCII string.
    Characters(Any),
    /// Any other string, and the cell of the byte at which its next character starts.
    Text(Sym, CellId),
    Windows {
        array: Sym,
        size: Id,
    },
    Chunks {
        array: Sym,
        size: Id,
        /// Whether the last is as long as the others.
        are_whole: bool,
    },
}

impl Specializer<'_> {
    /// Prepares the sources, checks that the plan holds, and gives the count of rounds.
    pub(super) fn open_sources(&mut self, open: &OpenLoop) -> Flow<(Vec<(Var, SourceReader)>, Id)> {
        let plan = open.plan;
        let mut readers = Vec::new();
        let mut lengths = Vec::new();
        for (var, producer) in plan.sources() {
            self.site = hash((open.site, var));
            let (reader, length) = self.open_source(open, producer)?;
            readers.push((var, reader));
            lengths.push((var, length));
        }
        let mut length = lengths[0].1;
        for (_, own) in &lengths[1..] {
            length = self.emit.binary(Binary::Min, length, *own);
        }

        self.site = open.site;
        for group in &plan.shortest {
            let mut is_shortest = self.emit.bool(false);
            for (_, own) in lengths.iter().filter(|(var, _)| group.contains(var)) {
                let is_so = self.emit.compare(Comparison::Eq, *own, length);
                is_shortest = self.emit.binary(Binary::Or, is_shortest, is_so);
            }
            match self.speculate(Aspect::Plan) {
                Some(guard) => self.assume(is_shortest, guard)?,
                None => self.require(is_shortest)?,
            }
        }
        for &(count, least) in &plan.counts {
            self.at_least(&open.value(count), least)?;
        }
        if let Some(limit) = plan.limit {
            let limit = self.count(&open.value(limit))?;
            length = self.emit.binary(Binary::Min, length, limit);
        }
        Ok((readers, length))
    }

    fn open_source(&mut self, open: &OpenLoop, producer: Producer) -> Flow<(SourceReader, Id)> {
        Ok(match producer {
            Producer::Items(array) => self.open_array(&open.value(array))?,
            Producer::Range { start, end, step } => {
                let range = self.range_of(&[start, end, step].map(|var| open.value(var)))?;
                self.open_array(&range)?
            }
            Producer::Repeat { value, count } => {
                (SourceReader::Repeat(open.value(value)), self.count(&open.value(count))?)
            }
            Producer::Characters(text) => match self.as_ascii(&open.value(text))? {
                Some(text) => {
                    let length = self.stored_length(&text);
                    (SourceReader::Characters(text), length)
                }
                None => {
                    let (length, zero) = (self.char_count(&open.value(text))?, self.emit.int(0));
                    (SourceReader::Text(open.value(text), self.emit.cell(zero)), length)
                }
            },
            Producer::Windows { array, size } => {
                let (array, size) = (open.value(array), self.at_least(&open.value(size), 1)?);
                let length = self.length(&array)?;
                let spare = self.emit.binary(Binary::Sub, length, size);
                let count = self.emit.binary_with(Binary::Add, spare, 1);
                (SourceReader::Windows { array, size }, self.emit.binary_with(Binary::Max, count, 0))
            }
            Producer::Chunks { array, size } => {
                let (array, size) = (open.value(array), self.at_least(&open.value(size), 1)?);
                let (start, length) = (self.emit.int(0), self.length(&array)?);
                let are_whole = self.speculate_whole_chunks(&array, size)?;
                (SourceReader::Chunks { array, size, are_whole }, self.range_length(start, length, size))
            }
        })
    }

    /// Whether short chunks of a known size divide the array, by a speculation. Loops over them can then be written out.
    fn speculate_whole_chunks(&mut self, array: &Sym, size: Id) -> Flow<bool> {
        let Some(known) = self.emit.known(size).filter(|&size| size <= WIDEST_WINDOW as u64) else { return Ok(false) };
        let Sym::Any(any) = array else { return Ok(false) };
        let is_likely = any.examples.first().is_some()
            && any.examples.arrays().all(|example| (example.len() as u64).is_multiple_of(known));
        let (true, Some(guard)) = (is_likely, self.speculate(Aspect::Length)) else { return Ok(false) };
        let length = self.length(array)?;
        let rest = self.emit.binary(Binary::Mod, length, size);
        let divides = self.emit.compare_with(Comparison::Eq, rest, 0);
        self.assume(divides, guard).map(|()| true)
    }

    fn open_array(&mut self, array: &Sym) -> Flow<(SourceReader, Id)> {
        let items = self.items(array)?;
        let length = items.length;
        Ok((SourceReader::Items(items), length))
    }

    /// Moves the sources that are read in order to the element at `first`.
    pub(super) fn seek_sources(&mut self, readers: &[(Var, SourceReader)], first: Id) -> Flow<()> {
        for (_, reader) in readers {
            if let SourceReader::Text(text, cursor) = reader {
                self.seek_character(text, first, *cursor)?;
            }
        }
        Ok(())
    }

    pub(super) fn read_source(&mut self, reader: &SourceReader, index: Id) -> Flow<Sym> {
        Ok(match reader {
            SourceReader::Items(items) => self.item(items, index, &[])?,
            SourceReader::Repeat(value) => value.clone(),
            SourceReader::Characters(text) => self.character_inside(text, index, &[])?,
            SourceReader::Text(text, cursor) => self.next_character(text, *cursor)?,
            SourceReader::Windows { array, size } => {
                match self.emit.known(*size).filter(|&size| size <= VECTOR_LENGTH as u64) {
                    Some(size) => {
                        let mut items = self.items(array)?;
                        let start = items.start;
                        let mut element = |offset| {
                            let offset = self.emit.int(offset);
                            items.start =
                                Some(start.map_or(offset, |start| self.emit.binary(Binary::WrapAdd, start, offset)));
                            self.item(&items, index, &[])
                        };
                        Sym::virtual_object(Virtual::Array, (0..size as i64).map(&mut element).collect::<Flow<_>>()?)
                    }
                    None => self.window(array, index, *size)?,
                }
            }
            SourceReader::Chunks { array, size, are_whole: true } => {
                let start = self.emit.binary(Binary::WrapMul, index, *size);
                let chunk = self.window(array, start, *size)?;
                self.in_registers_if_short(chunk)?
            }
            SourceReader::Chunks { array, size, .. } => {
                let (start, length) = (self.emit.binary(Binary::WrapMul, index, *size), self.length(array)?);
                let rest = self.emit.binary(Binary::WrapSub, length, start);
                let size = self.emit.binary(Binary::Min, rest, *size);
                self.window(array, start, size)?
            }
        })
    }
}
