//! The passes that move elements between a tile and an array.
#![allow(unsafe_code)]

use std::convert::identity;
use std::hint::select_unpredictable;
use std::mem::MaybeUninit;

use fearless_simd::{Level, Simd, dispatch, prelude::*};

use super::code::{Access, TILE, mask};
use super::partial::Partial;
use super::passes::Operand;
use crate::jit::ir::Ty;
use crate::runtime::Element;
use crate::scalar::bulk;

/// Runs `$work` with `$widen` bound to the function from an element, as its array stores it, to its word in a tile.
macro_rules! with_widening {
    ($access:expr, |$widen:ident| $work:expr) => {
        with_widening!($access, $widen, $work, (Ty::Bool, _) => |byte: u8| mask(byte != 0),
            (_, 1) => <u64 as From<u8>>::from, (_, 2) => <u64 as From<u16>>::from, (_, 4) => <u64 as From<u32>>::from,
            _ => identity::<u64>)
    };
    ($access:expr, $widen:ident, $work:expr, $($stored:pat => $function:expr),*) => {
        match ($access.ty, $access.bytes) {
            $($stored => { let $widen = $function; $work })*
        }
    };
}

/// # Safety
/// As many elements as there are results lie side by side at `first`.
pub unsafe fn widen(level: Level, access: Access, first: *const u8, results: &mut [u64]) {
    #[inline(always)]
    unsafe fn widen_by<T>(first: *const u8, results: &mut [u64], widen: impl Fn(T) -> u64) {
        for (at, result) in results.iter_mut().enumerate() {
            // SAFETY: the caller's promise.
            *result = widen(unsafe { first.cast::<T>().add(at).read_unaligned() });
        }
    }
    // SAFETY: the caller's promise.
    dispatch!(level, _ => with_widening!(access, |widen| unsafe { widen_by(first, results, widen) }));
}

/// # Safety
/// Each live element's address and index lead to a value of the type.
pub unsafe fn gather(access: Access, operands: [Operand; 3], results: &mut [u64]) {
    // SAFETY: the caller's promise.
    with_widening!(access, |widen| unsafe { gather_as(access, operands, results, widen) });
}

#[inline(always)]
unsafe fn gather_as<T>(access: Access, operands: [Operand; 3], results: &mut [u64], widen: impl Fn(T) -> u64) {
    /// What a dead element reads.
    static NOTHING: u64 = 0;
    let [addresses, indexes, live] = operands;
    let address = |base: u64, index: u64| {
        (base as *const T).wrapping_add(index as usize).wrapping_byte_offset(access.offset as isize)
    };
    // SAFETY: the address is that of a live element, or of `NOTHING`.
    let read = |address: *const T| widen(unsafe { address.read_unaligned() });
    match (addresses, indexes, live) {
        (Operand::Uniform(base, _), Operand::Varying(indexes), Operand::Uniform(u64::MAX, _)) => {
            results.iter_mut().zip(indexes).for_each(|(result, &index)| *result = read(address(base, index)));
        }
        (Operand::Varying(bases), Operand::Uniform(index, _), Operand::Uniform(u64::MAX, _)) => {
            results.iter_mut().zip(bases).for_each(|(result, &base)| *result = read(address(base, index)));
        }
        _ => {
            for (at, result) in results.iter_mut().enumerate() {
                let wanted = address(addresses.get(at), indexes.get(at));
                *result = read(select_unpredictable(live.get(at) != 0, wanted, (&raw const NOTHING).cast()));
            }
        }
    }
}

/// # Safety
/// After the partial's count, its output has room for the whole tile.
pub unsafe fn append(level: Level, element: Element, [values, live]: [Operand; 2], partial: &mut Partial) {
    let element = if partial.is_narrow { Element::Byte } else { element };
    let next = partial.output.first().wrapping_add(partial.count as usize * element.size());
    // SAFETY: each of these writes no further than the tile is long.
    let appended = unsafe {
        if element.size() == 8 {
            compact(level, values, live, next.cast())
        } else {
            let mut room = [MaybeUninit::uninit(); TILE];
            let words = match (values, live) {
                (Operand::Varying(all), Operand::Uniform(u64::MAX, _)) => all,
                _ => {
                    let kept = compact(level, values, live, room.as_mut_ptr().cast());
                    room[..kept].assume_init_ref()
                }
            };
            let bytes = std::slice::from_raw_parts_mut(next.cast::<MaybeUninit<u8>>(), words.len());
            let bits = match element {
                Element::Bool => 1,
                Element::Ascii => 0x7f,
                _ => 0xff,
            };
            bulk::narrow(words, bits, bytes);
            words.len()
        }
    };
    partial.count += appended as u64;
}

/// Puts the live values side by side at `output`, and counts them. They may be there already.
#[inline(always)]
unsafe fn compact(level: Level, values: Operand, live: Operand, output: *mut u64) -> usize {
    // SAFETY: the caller has room for all values.
    unsafe {
        match (values, live) {
            (Operand::Varying(all), Operand::Uniform(u64::MAX, _)) => {
                if all.as_ptr() != output {
                    all.as_ptr().copy_to_nonoverlapping(output, all.len());
                }
                all.len()
            }
            (Operand::Varying(all), Operand::Varying(masks)) => {
                let (done, kept) = dispatch!(level, simd => compact_vectors(simd, all, masks, output));
                kept + compact_each(values, live, done, output.add(kept))
            }
            _ => compact_each(values, live, 0, output),
        }
    }
}

/// Always stores, and moves on only after a live element, so that there is no branch to predict.
#[inline(always)]
unsafe fn compact_each(values: Operand, live: Operand, from: usize, output: *mut u64) -> usize {
    let mut kept = 0;
    for at in from..values.len() {
        // SAFETY: `kept` is at most the number of elements before this one.
        unsafe { output.add(kept).write(values.get(at)) };
        kept += live.get(at) as usize & 1;
    }
    kept
}

/// Does all whole vectors. Tells how many elements that is, and how many of them were live.
#[inline(always)]
unsafe fn compact_vectors<S: Simd>(simd: S, values: &[u64], live: &[u64], output: *mut u64) -> (usize, usize) {
    let (width, mut kept) = (S::u64s::LEN, 0);
    for (values, live) in values.chunks_exact(width).zip(live.chunks_exact(width)) {
        let live = S::mask64s::from_vector(S::u64s::from_slice(simd, live).cast_signed());
        let packed = S::u64s::from_slice(simd, values).compress(live);
        // SAFETY: `kept` is at most the number of elements before these.
        unsafe { packed.as_slice().as_ptr().copy_to_nonoverlapping(output.add(kept), width) };
        kept += live.to_bitmask().count_ones() as usize;
    }
    (values.len() - values.len() % width, kept)
}
