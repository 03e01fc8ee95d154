//! Loops over slices of numbers that use the processor's widest vectors.

use std::mem::MaybeUninit;

use fearless_simd::{Level, Simd, dispatch, prelude::*, u8x16, u8x64};

/// Runs `work` as compiled for the widest vectors that this processor has.
///
/// Only code that is inlined into `work` gains, so mark the closure, and what it calls, `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    {
        let level = Level::new();
        if let Some(avx512) = level.as_avx512() {
            return avx512.vectorize(work);
        } else if let Some(avx2) = level.as_avx2() {
            return avx2.vectorize(work);
        }
    }
    work()
}

/// The least and the greatest.
pub fn span<T: Copy + Ord>(items: &[T]) -> Option<(T, T)> {
    let first = *items.first()?;
    let widen = |(low, high): (T, T), item: &T| (low.min(*item), high.max(*item));
    Some(vectorized(
        #[inline(always)]
        || items.iter().fold((first, first), widen),
    ))
}

pub fn sum_of_bytes(bytes: &[u8]) -> u64 {
    let of_row = |row: &[u8]| row.iter().map(|&byte| u32::from(byte)).sum::<u32>();
    vectorized(
        #[inline(always)]
        || {
            let mut total = 0;
            for row in bytes.chunks(1 << 16) {
                total += u64::from(of_row(row));
            }
            total
        },
    )
}

/// Bytes that each add `(byte - least) * stride` to an index.
#[derive(Clone, Copy)]
pub struct IndexPart<'a> {
    pub bytes: &'a [u8],
    pub least: u8,
    pub stride: u8,
}

/// Sets `found` to the entries of the table at the indexes that these parts make, from their position `start` on. Without
/// a table, it gets the indexes.
pub fn look_up(table: Option<&[u8]>, parts: &[IndexPart], start: usize, found: &mut [u8]) {
    let rows = table.map_or(0, |table| table.len().div_ceil(16));
    // For the usual sizes, the loops over parts and rows are written out.
    dispatch!(Level::new(), simd => match (parts.len(), rows) {
        (1, 1) => look_up_with(simd, table, 1, &parts[..1], start, found),
        (2, 1 | 2) => look_up_with(simd, table, 2, &parts[..2], start, found),
        _ => look_up_with(simd, table, rows, parts, start, found),
    });
}

/// A shuffle reaches 16 entries, so each of so many `rows` of the table gets its turn.
#[inline(always)]
fn look_up_with<S: Simd>(
    simd: S,
    table: Option<&[u8]>,
    rows: usize,
    parts: &[IndexPart],
    start: usize,
    found: &mut [u8],
) {
    let (entries, mut padded) = (table.unwrap_or_default(), [[0; 16]; 16]);
    padded.as_flattened_mut()[..entries.len()].copy_from_slice(entries);
    let (vectors, rest) = found.as_chunks_mut::<64>();
    let mut next = start;
    for vector in vectors {
        let mut indexes = u8x64::splat(simd, 0);
        for part in parts {
            let offsets = u8x64::from_slice(simd, &part.bytes[next..next + 64]) - part.least;
            indexes += if part.stride == 1 { offsets } else { offsets * part.stride };
        }
        let (within, mut found) = (indexes & 15, indexes);
        for (number, row) in (0..16_u8).zip(&padded[..rows]) {
            let entries = u8x64::block_splat(u8x16::from_slice(simd, row)).swizzle_dyn_within_blocks(within);
            found = if number == 0 { entries } else { (indexes & 0xf0).simd_eq(16 * number).select(entries, found) };
        }
        found.store_slice(vector);
        next += 64;
    }
    for (found, at) in rest.iter_mut().zip(next..) {
        let index: u8 = parts.iter().map(|part| (part.bytes[at] - part.least) * part.stride).sum();
        *found = table.map_or(index, |table| table[usize::from(index)]);
    }
}

/// Sets each byte to those `bits` of a word.
pub fn narrow(words: &[u64], bits: u8, bytes: &mut [MaybeUninit<u8>]) {
    assert_eq!(words.len(), bytes.len());
    #[allow(unused_mut)]
    let mut done = 0;
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = Level::new().as_avx2() {
        done = narrow_by_packing(avx2, words, bits, bytes);
    }
    bytes[done..].iter_mut().zip(&words[done..]).for_each(|(byte, &word)| _ = byte.write(word as u8 & bits));
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    /// The compiler's own loop puts the halves of a vector in order after each packing, and this only after the last.
    /// Gives how many it has done.
    fn narrow_by_packing(avx2: Avx2, words: &[u64], bits: u8, bytes: &mut [MaybeUninit<u8>]) -> usize {
        use std::arch::x86_64::*;
        for (words, bytes) in words.as_chunks::<32>().0.iter().zip(bytes.as_chunks_mut::<32>().0) {
            let load =
                |at: usize| (fearless_simd::u64x4::from_slice(avx2, &words[at..at + 4]) & u64::from(bits)).into();
            let of_eight = |at: usize| _mm256_packus_epi32(load(at), load(at + 4));
            let of_sixteen = |at: usize| _mm256_packus_epi32(of_eight(at), of_eight(at + 8));
            let pairs = _mm256_packus_epi16(of_sixteen(0), of_sixteen(16));
            let (even, odd) = (_mm256_castsi256_si128(pairs), _mm256_extracti128_si256::<1>(pairs));
            let ordered = _mm256_set_m128i(_mm_unpackhi_epi16(even, odd), _mm_unpacklo_epi16(even, odd));
            bytes.write_copy_of_slice(fearless_simd::u8x32::simd_from(avx2, ordered).as_slice());
        }
        words.len() / 32 * 32
    }
);

/// How often each value stands among these bytes, all of which are among `values`.
pub fn count_bytes(bytes: &[u8], values: impl ExactSizeIterator<Item = u8> + Clone) -> [usize; 256] {
    /// A vector pass for each of so many values is quicker than one that counts byte by byte.
    const FEW_VALUES: usize = 16;
    let mut counts = [0; 256];
    if values.len() > FEW_VALUES {
        bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        return counts;
    }
    // A block stays in the nearest cache.
    for block in bytes.chunks(64 * 255) {
        values.clone().for_each(|value| counts[usize::from(value)] += count_byte(block, value));
    }
    counts
}

/// Whether `test` holds for some item. It tests a block at a time without a branch, so `test` should be cheap.
#[inline]
pub fn any<T: Copy>(items: &[T], test: impl Fn(T) -> bool) -> bool {
    any_pair(items, items, |item, _| test(item))
}

/// The same for the items at one position of two slices, which are equally long.
#[inline]
pub fn any_pair<T: Copy>(left: &[T], right: &[T], test: impl Fn(T, T) -> bool) -> bool {
    const BLOCK: usize = 128;
    vectorized(
        #[inline(always)]
        || {
            for (left, right) in left.chunks(BLOCK).zip(right.chunks(BLOCK)) {
                // A mask as wide as a number saves packing the outcomes into bytes.
                if left.iter().zip(right).fold(0, |found, (a, b)| found | -i64::from(test(*a, *b))) != 0 {
                    return true;
                }
            }
            false
        },
    )
}

/// How often a byte stands among these.
pub fn count_byte(bytes: &[u8], wanted: u8) -> usize {
    dispatch!(Level::new(), simd => count_byte_with(simd, bytes, wanted))
}

#[inline(always)]
fn count_byte_with<S: Simd>(simd: S, bytes: &[u8], wanted: u8) -> usize {
    let (rows, rest) = bytes.as_chunks::<64>();
    let mut count = rest.iter().filter(|&&byte| byte == wanted).count();
    // No lane can overflow within a block.
    for block in rows.chunks(u8::MAX.into()) {
        let mut lanes = u8x64::splat(simd, 0);
        for row in block {
            lanes -= u8x64::from_slice(simd, row).simd_eq(wanted).to_vector().cast_unsigned();
        }
        count += lanes.as_slice().iter().map(|&lane| usize::from(lane)).sum::<usize>();
    }
    count
}

/// A bit for each of at most 64 items, from the lowest on, which is set where `test` holds.
#[inline(always)]
pub fn mask_of<T: Copy>(items: &[T], test: impl Fn(T) -> bool) -> u64 {
    debug_assert!(items.len() <= 64);
    items.iter().enumerate().fold(0, |mask, (at, item)| mask | u64::from(test(*item)) << (at & 63))
}

/// The places of the bits that are set, lowest first.
#[inline(always)]
pub fn ones(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(place)
    })
}

/// An int or a float, which vector code moves as its bits.
pub trait Bits64: Copy + Send + Sync {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

macro_rules! bits {
    ($($number:ty: $to:expr, $from:expr;)*) => {$(
        impl Bits64 for $number {
            #[inline(always)]
            fn to_bits(self) -> u64 {
                $to(self)
            }

            #[inline(always)]
            fn from_bits(bits: u64) -> Self {
                $from(bits)
            }
        }
    )*};
}

bits! {
    u64: u64::from, u64::from;
    i64: i64::cast_unsigned, u64::cast_signed;
    f64: f64::to_bits, f64::from_bits;
}

/// Copies the items whose mark is `wanted` to the front of `kept`, and counts them. All three are equally long.
pub fn compact<T: Bits64>(items: &[T], marks: &[bool], wanted: bool, kept: &mut [T]) -> usize {
    assert!(items.len() == marks.len() && items.len() == kept.len());
    dispatch!(Level::new(), simd => compact_with(simd, items, marks, wanted, kept))
}

#[inline(always)]
fn compact_with<S: Simd, T: Bits64>(simd: S, items: &[T], marks: &[bool], wanted: bool, kept: &mut [T]) -> usize {
    let (width, mut count) = (S::u64s::LEN, 0);
    let ((rows, last_items), (mark_rows, last_marks)) = (items.as_chunks::<8>(), marks.as_chunks::<8>());
    for (row, marks) in rows.iter().zip(mark_rows) {
        // The product gathers the low bit of each byte in its top byte.
        let marked = u64::from_le_bytes(marks.map(u8::from)).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let chosen = if wanted { marked } else { !marked };
        for start in (0..8).step_by(width) {
            let lanes = chosen >> start & ((1 << width) - 1);
            let vector = S::u64s::from_fn(simd, |lane| row[start + lane].to_bits());
            let packed = vector.compress(S::mask64s::from_bitmask(simd, lanes));
            kept[count..count + width]
                .iter_mut()
                .zip(packed.as_slice())
                .for_each(|(to, bits)| *to = T::from_bits(*bits));
            count += lanes.count_ones() as usize;
        }
    }
    for (item, mark) in last_items.iter().zip(last_marks) {
        kept[count] = *item;
        count += usize::from(*mark == wanted);
    }
    count
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_loop_agrees_with_a_plain_one() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..40).chain([127, 128, 129, 1000]) {
            let ints = Vec::from_iter((0..len).map(|_| random.i64(..)));
            let (low, high) = span(&ints).unwrap_or((i64::MAX, i64::MIN));
            assert_eq!(low, ints.iter().copied().min().unwrap_or(i64::MAX));
            assert_eq!(high, ints.iter().copied().max().unwrap_or(i64::MIN));
            assert!(ints.iter().all(|&wanted| any(&ints, |x| x == wanted)) && !any(&ints, |x| x < low));

            let bytes = Vec::from_iter((0..20 * len).map(|at| u8::from(at % 997 == 5)));
            assert_eq!(count_byte(&bytes, 0), bytes.iter().filter(|&&byte| byte == 0).count());

            for values in [1, 16, 17, 256] {
                let table = Vec::from_iter((0..values).map(|_| random.u8(..)));
                let bytes = Vec::from_iter((0..20 * len).map(|_| random.usize(..values) as u8));
                let (lows, highs) =
                    bytes.iter().map(|byte| (byte % 4 + 9, byte / 4 + 1)).unzip::<_, _, Vec<_>, Vec<_>>();
                let parts =
                    [IndexPart { bytes: &lows, least: 9, stride: 1 }, IndexPart { bytes: &highs, least: 1, stride: 4 }];
                let mut found = vec![0; 19 * len];
                look_up(None, &parts, len, &mut found);
                assert_eq!(found, bytes[len..]);
                look_up(Some(&table), &parts, len, &mut found);
                assert_eq!(found, Vec::from_iter(bytes[len..].iter().map(|&byte| table[usize::from(byte)])));
                assert_eq!(sum_of_bytes(&bytes), bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>());
                let counts = count_bytes(&bytes, (0..values).map(|value| value as u8));
                assert!((0..256).all(|at| counts[at] == bytes.iter().filter(|&&it| usize::from(it) == at).count()));
            }

            let (words, mut room) =
                (Vec::from_iter(ints.iter().map(|&int| int as u64)), vec![MaybeUninit::uninit(); len]);
            narrow(&words, 0xfe, &mut room);
            // SAFETY: `narrow` sets them all.
            #[allow(unsafe_code)]
            let narrowed = unsafe { room.assume_init_ref() };
            assert_eq!(narrowed, Vec::from_iter(ints.iter().map(|&int| int as u8 & 0xfe)));

            let (marks, mut kept) = (Vec::from_iter((0..len).map(|_| random.bool())), vec![0; len]);
            for wanted in [false, true] {
                let count = compact(&ints, &marks, wanted, &mut kept);
                let expected = (0..len).filter(|&at| marks[at] == wanted).map(|at| ints[at]);
                assert_eq!(kept[..count], Vec::from_iter(expected));
            }
        }
    }
}
