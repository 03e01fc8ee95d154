//! Scans: the one part of a loop in which each element waits for the one before.

use std::convert::identity;

use fearless_simd::{Level, Simd, dispatch, prelude::*};

use super::code::{Contest, TILE, mask};
use super::passes::{Operand, specialized};
use crate::jit::ir::{Binary, Comparison, Ty};

/// Gives the first live element that fails.
#[inline(always)]
pub fn scan(
    level: Level,
    how: (Binary, Ty, bool),
    cell: &mut u64,
    operands: [Operand; 2],
    states: &mut [u64],
) -> Option<usize> {
    use Binary::{Add, And, Max, Min, Mul, Or, Xor};
    let (op, ty, cell_on_right) = how;
    match (operands, op, ty) {
        ([Operand::Varying(xs), Operand::Uniform(u64::MAX, _)], Min | Max, _) => {
            dispatch!(level, simd => match (op, ty) {
                (Min, Ty::Float) => records(simd, Min, Ty::Float, cell, xs, states),
                (_, Ty::Float) => records(simd, Max, Ty::Float, cell, xs, states),
                _ => records(simd, op, Ty::Int, cell, xs, states),
            });
            None
        }
        ([Operand::Varying(xs), Operand::Uniform(u64::MAX, _)], Add | Mul, Ty::Float) => {
            specialized!(op in [Add, Mul] => dense(op, Ty::Float, cell, xs, states, (f64::from_bits, f64::to_bits)))
        }
        ([Operand::Varying(xs), Operand::Uniform(u64::MAX, _)], Add, _) if cannot_overflow(level, *cell, xs) => {
            running_sum(cell, xs, states);
            None
        }
        ([Operand::Varying(xs), Operand::Uniform(u64::MAX, _)], Add | Mul | And | Or | Xor, _) => {
            specialized!(op in [Add, Mul, And, Or, Xor] => dense(op, Ty::Int, cell, xs, states, (identity, identity)))
        }
        ([xs, live], ..) => {
            for (at, result) in states.iter_mut().enumerate() {
                if live.get(at) != 0 {
                    let (a, b) = if cell_on_right { (xs.get(at), *cell) } else { (*cell, xs.get(at)) };
                    let Some(next) = op.apply(ty, a, b) else { return Some(at) };
                    *cell = next;
                }
                *result = *cell;
            }
            None
        }
    }
}

/// Whether these ints of a tile and their start are so small that no sum of them overflows.
#[inline(always)]
fn cannot_overflow(level: Level, start: u64, xs: &[u64]) -> bool {
    const LIMIT: u64 = (1 << 62) / TILE as u64;
    let sizes = dispatch!(level, _ => xs.iter().fold(0, |sizes, x| sizes | x.wrapping_add(LIMIT)));
    sizes < 2 * LIMIT && start.cast_signed().unsigned_abs() < 1 << 62
}

/// With no check, an element takes one cycle. Gain: 1.7x on `running_sum`, while it fits the cache.
#[inline(never)]
fn running_sum(cell: &mut u64, xs: &[u64], states: &mut [u64]) {
    let mut sum = *cell;
    for (state, &x) in states.iter_mut().zip(xs) {
        sum = sum.wrapping_add(x);
        *state = sum;
    }
    *cell = sum;
}

/// Of all elements. The state has a type of its own, so that a float stays in a float register.
#[inline(always)]
fn dense<T: Copy>(
    op: Binary,
    ty: Ty,
    cell: &mut u64,
    xs: &[u64],
    states: &mut [u64],
    (unpack, pack): (impl Fn(u64) -> T, impl Fn(T) -> u64),
) -> Option<usize> {
    let mut state = unpack(*cell);
    for (at, (result, &x)) in states.iter_mut().zip(xs).enumerate() {
        let Some(next) = op.apply(ty, pack(state), x) else {
            *cell = pack(state);
            return Some(at);
        };
        (state, *result) = (unpack(next), next);
    }
    *cell = pack(state);
    None
}

/// The least or greatest so far. Most groups of elements hold no new one, which a few comparisons show.
#[inline(always)]
fn records<S: Simd>(simd: S, op: Binary, ty: Ty, cell: &mut u64, xs: &[u64], states: &mut [u64]) {
    const GROUP: usize = 16;
    let (width, (groups, rest)) = (S::u64s::LEN, xs.as_chunks::<GROUP>());
    let (group_states, rest_states) = states.as_chunks_mut::<GROUP>();
    for (xs, states) in groups.iter().zip(group_states) {
        let (record, mut stands) = (S::u64s::splat(simd, *cell), S::mask64s::splat(simd, true));
        for rivals in xs.chunks_exact(width) {
            let rivals = S::u64s::from_slice(simd, rivals);
            let (low, high) = if op == Binary::Min { (record, rivals) } else { (rivals, record) };
            stands &= match ty {
                Ty::Float => low.bitcast::<S::f64s>().simd_lt(high.bitcast::<S::f64s>()),
                _ => low.cast_signed().simd_le(high.cast_signed()),
            };
        }
        if stands.all_true() {
            states.chunks_exact_mut(width).for_each(|states| record.store_slice(states));
        } else {
            records_one_by_one(op, ty, cell, xs, states);
        }
    }
    if !rest.is_empty() {
        records_one_by_one(op, ty, cell, rest, rest_states);
    }
}

#[inline(never)]
fn records_one_by_one(op: Binary, ty: Ty, cell: &mut u64, xs: &[u64], states: &mut [u64]) {
    use Binary::{Max, Min};
    // Without a zero or `nan`, a plain comparison decides, in one instruction.
    let is_plain = |bits: u64| f64::from_bits(bits).abs() > 0.0;
    let are_plain = || xs.iter().fold(is_plain(*cell), |all, &x| all & is_plain(x));
    match (op, ty) {
        (Min, Ty::Float) if are_plain() => plain_records(cell, xs, states, f64::lt),
        (_, Ty::Float) if are_plain() => plain_records(cell, xs, states, f64::gt),
        (Min, Ty::Float) => dense(Min, Ty::Float, cell, xs, states, (f64::from_bits, f64::to_bits)),
        (_, Ty::Float) => dense(Max, Ty::Float, cell, xs, states, (f64::from_bits, f64::to_bits)),
        (Min, _) => dense(Min, Ty::Int, cell, xs, states, (identity, identity)),
        _ => dense(Max, Ty::Int, cell, xs, states, (identity, identity)),
    };
}

#[inline(always)]
fn plain_records(cell: &mut u64, xs: &[u64], states: &mut [u64], beats: impl Fn(&f64, &f64) -> bool) -> Option<usize> {
    let mut record = f64::from_bits(*cell);
    for (state, rival) in states.iter_mut().zip(xs.iter().copied().map(f64::from_bits)) {
        record = if beats(&record, &rival) { record } else { rival };
        *state = record.to_bits();
    }
    *cell = record.to_bits();
    None
}

/// The last state of a scan by an operation on bits, which may join its elements in any order.
pub fn reduce(level: Level, op: Binary, cell: u64, xs: Operand) -> u64 {
    use Binary::{And, Or, Xor};
    let Operand::Varying(xs) = xs else { unreachable!("uniform elements make a scan") };
    dispatch!(level, _ => specialized!(op in [And, Or, Xor] => {
        xs.iter().fold(cell, |all, &x| op.apply(Ty::Int, all, x).unwrap_or(all))
    }))
}

/// Finds the live key that ends up as the best, if that is not the one in the cell, and puts it there.
pub fn challenge(level: Level, contest: Contest, cell: &mut u64, [keys, live]: [Operand; 2]) -> Option<usize> {
    use Comparison::{Gt, Lt};
    let Contest { beats, ty, ousts_nan } = contest;
    dispatch!(level, _ => specialized!(beats in [Lt, Gt] => specialized!(ty in [Ty::Int, Ty::Float] => {
        challenge_by(Contest { beats, ty, ousts_nan }, cell, [keys, live])
    })))
}

#[inline(always)]
fn challenge_by(contest: Contest, cell: &mut u64, [keys, live]: [Operand; 2]) -> Option<usize> {
    const GROUP: usize = 64;
    let Contest { beats, ty, ousts_nan } = contest;
    let is_nan = |bits| ty == Ty::Float && f64::from_bits(bits).is_nan();
    let (mut best, mut winner) = (*cell, None);
    for start in (0..keys.len()).step_by(GROUP) {
        // Most groups hold no better key, which a few vector comparisons show.
        if let Operand::Varying(keys) = keys
            && let Some(group) = keys[start..].first_chunk::<GROUP>()
            && !is_nan(best)
            && group.iter().fold(0, |any, &key| any | mask(beats.holds(ty, key, best))) == 0
        {
            continue;
        }
        for at in start..keys.len().min(start + GROUP) {
            let key = keys.get(at);
            if (beats.holds(ty, key, best) || ousts_nan && is_nan(best) && !is_nan(key)) && live.get(at) != 0 {
                (best, winner) = (key, Some(at));
            }
        }
    }
    *cell = best;
    winner
}
