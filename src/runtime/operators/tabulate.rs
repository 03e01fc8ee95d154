//! A pure function of a few small ints is worked out once for each combination of their values, and then looked up.
//!
//! A vector shuffle looks up a byte in a table of 16, for a whole vector at once. So if the results are bytes too, as
//! those of a cellular automaton's rule are, no element ever takes a word.

use std::ops::Range;

use crate::diagnostic::Fault;
use crate::runtime::{Array, Flat, Heap, Items, Str, Value};
use crate::scalar::bulk::{self, IndexPart};
use crate::threads::GRAIN;

/// The number of an entry is a byte.
const MOST_ENTRIES: usize = 256;

/// The combinations of the values in some equally long arrays of bytes, numbered as the entries of a table.
pub struct Domain<'a> {
    sources: Vec<IndexPart<'a>>,
    /// For each source, how many values there are from its least to its greatest.
    spans: Vec<usize>,
}

impl<'a> Domain<'a> {
    /// `None` if there are too many combinations, or no elements.
    pub fn of(arrays: impl Iterator<Item = &'a [u8]>) -> Option<Domain<'a>> {
        let mut domain = Domain { sources: Vec::new(), spans: Vec::new() };
        for bytes in arrays {
            let (least, greatest) = bulk::span(bytes)?;
            let stride = if least == greatest { 1 } else { u8::try_from(domain.entries()).ok()? };
            domain.sources.push(IndexPart { bytes, least, stride });
            domain.spans.push(usize::from(greatest - least) + 1);
            if domain.entries() > MOST_ENTRIES {
                return None;
            }
        }
        (!domain.sources.is_empty()).then_some(domain)
    }

    pub fn entries(&self) -> usize {
        self.spans.iter().product()
    }

    /// For each source, its value in each entry.
    pub fn arguments(&self) -> impl Iterator<Item = Vec<u8>> {
        self.sources.iter().zip(&self.spans).map(|(source, span)| {
            (0..self.entries()).map(|entry| source.least + (entry / usize::from(source.stride) % span) as u8).collect()
        })
    }

    /// The entry of `table` for each element of the sources. `None` unless the table is flat. Words are looked up one by
    /// one, which beats a few vector operations only if the function `is_dear`.
    pub fn look_up(&self, heap: &Heap, table: Array, is_dear: bool) -> Result<Option<Array>, Fault> {
        assert_eq!(table.len(), self.entries());
        let results = match table.items(heap) {
            Items::Ints(ints)
                if let Ok(bytes) = ints.iter().map(|&int| u8::try_from(int)).collect::<Result<Vec<u8>, _>>() =>
            {
                self.array(heap, Some(&bytes), |byte| byte)
            }
            Items::Ints(ints) if is_dear => self.words(heap, ints),
            Items::Floats(floats) if is_dear => self.words(heap, floats),
            Items::Bools(bools) => {
                self.array(heap, Some(&Vec::from_iter(bools.iter().map(|&it| it.into()))), |it| it != 0)
            }
            _ => return Ok(None),
        };
        results.map(Some)
    }

    /// The same for a table of ASCII characters.
    pub fn look_up_text(&self, heap: &Heap, table: Str) -> Result<Str, Fault> {
        let table = table.as_str().as_bytes();
        Str::of_ascii_slots(heap, self.len(), |range, slots| {
            self.each_block(Some(table), range, |block| slots.extend_from_slice(block));
        })
    }

    fn len(&self) -> usize {
        self.sources[0].bytes.len()
    }

    fn words<T: Flat + Send + Sync>(&self, heap: &Heap, entries: &[T]) -> Result<Array, Fault> {
        // No byte lies outside a table of this size.
        let mut table = [entries[0]; MOST_ENTRIES];
        table[..entries.len()].copy_from_slice(entries);
        self.array(heap, None, |entry| table[usize::from(entry)])
    }

    /// The array of what `element` makes of each entry, or without a table, of its number.
    fn array<T: Flat + Send>(
        &self,
        heap: &Heap,
        table: Option<&[u8]>,
        element: impl Fn(u8) -> T + Sync,
    ) -> Result<Array, Fault> {
        Array::of_slots(
            heap,
            self.len(),
            #[inline(always)]
            |range, slots| {
                self.each_block(
                    table,
                    range,
                    #[inline(always)]
                    |block| slots.extend(block.iter().map(|&byte| element(byte))),
                );
            },
        )
    }

    /// Gives `take` as many entries at a time as stay in the first cache.
    #[inline(always)]
    fn each_block(&self, table: Option<&[u8]>, range: Range<usize>, mut take: impl FnMut(&[u8])) {
        let mut block = [0; GRAIN];
        for start in range.clone().step_by(GRAIN) {
            let block = &mut block[..GRAIN.min(range.end - start)];
            bulk::look_up(table, &self.sources, start, block);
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
    // The VM hands a dear operation to a kernel.
    let cells = domain.look_up(heap, table, false)?;
    Ok(match shape(&arrays[0]) {
        (_, Some(width)) => cells.and_then(|cells| cells.in_rows_or_slices(heap, width)),
        (_, None) => cells,
    })
}
