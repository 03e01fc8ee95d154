//! A pure function of a few small ints is worked out once for each combination of their values, and then looked up.
//!
//! A vector shuffle looks up a byte in a table of 16, for a whole vector at once. So if the results are bytes too, as
//! those of a cellular automaton's rule are, no element ever takes a word.

use std::ops::Range;

use crate::diagnostic::Fault;
use crate::runtime::{Array, Flat, Heap, Items, Str, Value};
use crate::scalar::bulk::{self, vectorized};

/// The number of an entry is a byte.
const MOST_ENTRIES: usize = 256;

/// The combinations of the values in some equally long arrays of bytes, numbered as the entries of a table.
pub struct Domain<'a> {
    sources: Vec<TabulatedSource<'a>>,
    entries: usize,
}

struct TabulatedSource<'a> {
    bytes: &'a [u8],
    least: u8,
    /// How many values there are from the least to the greatest.
    span: usize,
    /// How many entries apart two neighbouring values are.
    stride: usize,
}

impl<'a> Domain<'a> {
    /// `None` if there are too many combinations, or no elements.
    pub fn of(arrays: impl Iterator<Item = &'a [u8]>) -> Option<Domain<'a>> {
        let (mut sources, mut entries) = (Vec::new(), 1);
        for bytes in arrays {
            let (least, greatest) = bulk::span(bytes)?;
            let span = usize::from(greatest - least) + 1;
            sources.push(TabulatedSource { bytes, least, span, stride: entries });
            entries = Some(entries * span).filter(|&entries| entries <= MOST_ENTRIES)?;
        }
        (!sources.is_empty()).then_some(Domain { sources, entries })
    }

    pub fn entries(&self) -> usize {
        self.entries
    }

    /// For each source, its value in each entry.
    pub fn arguments(&self) -> impl Iterator<Item = Vec<u8>> {
        let value = |source: &TabulatedSource, entry: usize| source.least + (entry / source.stride % source.span) as u8;
        self.sources.iter().map(move |source| (0..self.entries).map(|entry| value(source, entry)).collect())
    }

    /// The entry of `table` for each element of the sources. `None` unless the table is flat.
    pub fn look_up(&self, heap: &Heap, table: Array) -> Result<Option<Array>, Fault> {
        assert_eq!(table.len(), self.entries);
        let results = match table.items(heap) {
            Items::Ints(ints) => match ints.iter().map(|&int| u8::try_from(int)).collect::<Result<Vec<u8>, _>>() {
                Ok(bytes) => self.bytes(heap, &bytes, |byte| byte),
                Err(_) => self.words(heap, ints),
            },
            Items::Floats(floats) => self.words(heap, floats),
            Items::Bools(bools) => self.bytes(heap, &Vec::from_iter(bools.iter().map(|&it| it.into())), |it| it != 0),
            Items::Values(_) => return Ok(None),
        };
        results.map(Some)
    }

    /// The same for a table of ASCII characters.
    pub fn look_up_text(&self, heap: &Heap, table: Str) -> Result<Str, Fault> {
        let table = table.as_str().as_bytes();
        Str::of_ascii_slots(heap, self.len(), |range, slots| {
            self.each_block(range, &mut |block| {
                bulk::translate(table, block);
                slots.extend_from_slice(block);
            });
        })
    }

    fn len(&self) -> usize {
        self.sources[0].bytes.len()
    }

    fn bytes<T: Flat + Send>(
        &self,
        heap: &Heap,
        table: &[u8],
        stored: impl Fn(u8) -> T + Sync,
    ) -> Result<Array, Fault> {
        Array::of_slots(heap, self.len(), |range, slots| {
            self.each_block(range, &mut |block| {
                bulk::translate(table, block);
                slots.extend(block.iter().map(|&byte| stored(byte)));
            });
        })
    }

    fn words<T: Flat + Send + Sync>(&self, heap: &Heap, entries: &[T]) -> Result<Array, Fault> {
        // No byte lies outside a table of this size.
        let mut table = [entries[0]; MOST_ENTRIES];
        table[..entries.len()].copy_from_slice(entries);
        Array::of_slots(heap, self.len(), |range, slots| {
            self.each_block(range, &mut |block| slots.extend(block.iter().map(|&entry| table[usize::from(entry)])));
        })
    }

    /// Gives `take` the numbers of the entries for these elements, as many at a time as stay in the first cache.
    fn each_block(&self, range: Range<usize>, take: &mut dyn FnMut(&mut [u8])) {
        const BLOCK: usize = 2048;
        for start in range.clone().step_by(BLOCK) {
            let block = &mut [0_u8; BLOCK][..BLOCK.min(range.end - start)];
            for &TabulatedSource { bytes, least, stride, .. } in &self.sources {
                let add = |(entry, byte): (&mut u8, &u8)| *entry += (byte - least) * stride as u8;
                vectorized(
                    #[inline(always)]
                    || block.iter_mut().zip(&bytes[start..]).for_each(add),
                );
            }
            take(block);
        }
    }
}

/// Whether it is an array or a matrix that is stored as bytes.
#[inline(always)]
pub fn has_bytes(value: Value) -> bool {
    value.as_array().is_some_and(|array| array.cells().as_bytes().is_some())
}

/// Applies an operation on whole arrays by a table, if all its operands that are arrays have bytes and one shape.
#[inline(never)]
pub fn apply(
    heap: &Heap,
    operands: [Value; 2],
    on_flat: &dyn Fn(Value, Value) -> Result<Option<Array>, Fault>,
) -> Result<Option<Array>, Fault> {
    let arrays = Vec::from_iter(operands.iter().filter_map(|operand| operand.as_array()));
    let shape = |array: &Array| (array.len(), array.as_matrix().map(|matrix| matrix.width));
    let cells = Vec::from_iter(arrays.iter().map(|array| array.cells()));
    let sources: Option<Vec<&[u8]>> = cells.iter().map(Array::as_bytes).collect();
    let are_alike = arrays.iter().all(|array| shape(array) == shape(&arrays[0]));
    let Some(domain) = sources.filter(|_| are_alike).and_then(|sources| Domain::of(sources.into_iter())) else {
        return Ok(None);
    };
    let mut arguments = operands;
    for (argument, values) in arguments.iter_mut().filter(|it| it.as_array().is_some()).zip(domain.arguments()) {
        *argument = Array::collect(heap, values.into_iter().map(i64::from))?.into();
    }
    // This may fail for a combination that no element has. The caller then takes the elements as they are.
    let Some(table) = on_flat(arguments[0], arguments[1])? else { return Ok(None) };
    let cells = domain.look_up(heap, table)?;
    Ok(match shape(&arrays[0]) {
        (_, Some(width)) => cells.and_then(|cells| cells.in_rows_or_slices(heap, width)),
        (_, None) => cells,
    })
}
