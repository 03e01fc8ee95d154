//! Loops over slices of numbers that use the processor's widest vectors.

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

/// Replaces each byte by that entry of the table, which has one for each.
pub fn translate(table: &[u8], bytes: &mut [u8]) {
    dispatch!(Level::new(), simd => translate_with(simd, table, bytes));
}

#[inline(always)]
fn translate_with<S: Simd>(simd: S, table: &[u8], bytes: &mut [u8]) {
    // A shuffle reaches 16 entries, so each such part of the table gets its turn.
    let mut padded = [[0; 16]; 16];
    padded.as_flattened_mut()[..table.len()].copy_from_slice(table);
    let (rows, rest) = bytes.as_chunks_mut::<64>();
    for row in rows {
        let indexes = u8x64::from_slice(simd, row);
        let (within, mut found) = (indexes & 15, indexes);
        for (number, part) in (0..).zip(&padded[..table.len().div_ceil(16)]) {
            let entries = u8x64::block_splat(u8x16::from_slice(simd, part)).swizzle_dyn_within_blocks(within);
            found = (indexes & 0xf0).simd_eq(16 * number as u8).select(entries, found);
        }
        found.store_slice(row);
    }
    rest.iter_mut().for_each(|byte| *byte = table[usize::from(*byte)]);
}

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
                let mut translated = bytes.clone();
                translate(&table, &mut translated);
                assert_eq!(translated, Vec::from_iter(bytes.iter().map(|&byte| table[usize::from(byte)])));
                assert_eq!(sum_of_bytes(&bytes), bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>());
                let counts = count_bytes(&bytes, (0..values).map(|value| value as u8));
                assert!((0..256).all(|at| counts[at] == bytes.iter().filter(|&&it| usize::from(it) == at).count()));
            }

            let (marks, mut kept) = (Vec::from_iter((0..len).map(|_| random.bool())), vec![0; len]);
            for wanted in [false, true] {
                let count = compact(&ints, &marks, wanted, &mut kept);
                let expected = (0..len).filter(|&at| marks[at] == wanted).map(|at| ints[at]);
                assert_eq!(kept[..count], Vec::from_iter(expected));
            }
        }
    }
}
