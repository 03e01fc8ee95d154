//! The work on a tile that does not fit in a chain: it needs many registers, or goes element by element.

use fearless_simd::Level;

use super::code::{ScalarOp, mask};
use super::partial::Partial;
use crate::jit::ir::{Binary, Comparison, Ty, Unary};
use crate::scalar::math;

/// A register's elements in the current tile.
#[derive(Clone, Copy)]
pub enum Operand<'a> {
    /// The value, and the length of the tile.
    Uniform(u64, usize),
    Varying(&'a [u64]),
}

impl Operand<'_> {
    #[inline(always)]
    pub fn get(self, at: usize) -> u64 {
        match self {
            Self::Uniform(bits, _) => bits,
            Self::Varying(all) => all[at],
        }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        match self {
            Self::Uniform(_, len) => len,
            Self::Varying(all) => all.len(),
        }
    }

    /// The first element of a mask.
    #[inline(always)]
    pub fn first_set(self) -> Option<usize> {
        match self {
            Self::Uniform(bits, _) => (bits != 0).then_some(0),
            Self::Varying([first, ..]) if *first != 0 => Some(0),
            Self::Varying(all) => {
                let skipped = clear_elements(all.as_chunks().0.iter());
                all[skipped..].iter().position(|&bits| bits != 0).map(|at| skipped + at)
            }
        }
    }

    #[inline(always)]
    pub fn last_set(self) -> Option<usize> {
        match self {
            Self::Uniform(bits, len) => (bits != 0).then(|| len - 1),
            Self::Varying([others @ .., last]) if *last != 0 => Some(others.len()),
            Self::Varying(all) => {
                let skipped = clear_elements(all.as_rchunks().1.iter().rev());
                all[..all.len() - skipped].iter().rposition(|&bits| bits != 0)
            }
        }
    }
}

/// So many elements of a mask are skipped at once, without a branch for each.
const GROUP: usize = 32;

/// How many elements the groups have that come before the first with a live one.
#[inline(always)]
fn clear_elements<'a>(groups: impl Iterator<Item = &'a [u64; GROUP]>) -> usize {
    let mut clear = 0;
    for group in groups {
        if group.iter().fold(0, |any, bits| any | bits) != 0 {
            break;
        }
        clear += GROUP;
    }
    clear
}

/// Runs `$work` with `$op` bound to a constant if it is one of those listed, so that it compiles to a loop of its own.
macro_rules! specialized {
    ($op:ident in [$($known:expr),*] => $work:expr) => {
        $(if $op == $known { let $op = $known; $work } else)* { $work }
    };
}

pub(super) use specialized;

/// Gives the first live element that fails.
pub fn each(level: Level, scalar: ScalarOp, operands: [Operand; 3], results: &mut [u64]) -> Option<usize> {
    use Binary::{Add, FloorDiv, Mod, Mul, Sub};
    match (scalar, operands[1]) {
        (ScalarOp::Binary(op @ (FloorDiv | Mod), Ty::Int), Operand::Uniform(divisor, _))
            if divisor.cast_signed() > 0 =>
        {
            let divisor = Divisor::new(divisor);
            specialized!(op in [Mod] => each_by(operands, results, |a, _| Some(divisor.apply(op, a))))
        }
        (ScalarOp::Binary(op, Ty::Int), _) => {
            specialized!(op in [Add, Sub, Mul] => each_by(operands, results, |a, b| op.apply(Ty::Int, a, b)))
        }
        (ScalarOp::Binary(op @ (Binary::Pow | Binary::Math(_)), Ty::Float), right) => {
            results.iter_mut().enumerate().for_each(|(at, result)| *result = operands[0].get(at));
            match right {
                Operand::Uniform(one, _) => math::apply_binary(level, op, results, &[one]),
                Operand::Varying(all) => math::apply_binary(level, op, results, all),
            }
            None
        }
        (ScalarOp::Unary(Unary::ToFloat, ty), _) => each_by(operands, results, |a, _| Unary::ToFloat.apply(ty, a)),
        _ => each_by(operands, results, |a, b| scalar.apply([a, b, 0])),
    }
}

#[inline(always)]
fn each_by([a, b, live]: [Operand; 3], results: &mut [u64], apply: impl Fn(u64, u64) -> Option<u64>) -> Option<usize> {
    for (at, result) in results.iter_mut().enumerate() {
        *result = match apply(a.get(at), b.get(at)) {
            Some(bits) => bits,
            None if live.get(at) != 0 => return Some(at),
            None => 0,
        };
    }
    None
}

/// Divides any int by a positive one with a multiplication (Granlund and Montgomery's method, for 63 bits).
struct Divisor {
    divisor: u64,
    reciprocal: u64,
    shift: u32,
}

impl Divisor {
    fn new(divisor: u64) -> Self {
        let shift = divisor.next_power_of_two().trailing_zeros();
        Self { divisor, reciprocal: ((1u128 << (63 + shift)) / u128::from(divisor) + 1) as u64, shift }
    }

    #[inline(always)]
    fn apply(&self, op: Binary, a: u64) -> u64 {
        // Flipping the bits of a negative int before and after makes the quotient round down.
        let sign = mask(a.cast_signed() < 0);
        let high = ((u128::from((a ^ sign) << 1) * u128::from(self.reciprocal)) >> 64) as u64;
        let quotient = (high >> self.shift) ^ sign;
        if op == Binary::Mod { a.wrapping_sub(quotient.wrapping_mul(self.divisor)) } else { quotient }
    }
}

#[inline(always)]
pub fn last(values: Operand, live: Operand, partial: &mut Partial) {
    if let Some(last) = live.last_set() {
        partial.last = values.get(last);
        partial.count += (0..=last).map(|at| live.get(at) & 1).sum::<u64>();
    }
}

/// For how many of `most` rounds an int that counts up from `first` compares with `bound` as `first` does.
pub fn rounds_alike(comparison: Comparison, first: u64, bound: u64, most: usize) -> usize {
    let holds = |int: u64| comparison.holds(Ty::Int, int, bound);
    // The answer can change only at the bound, just after it, and where ints wrap around.
    let turns = [bound, bound.wrapping_add(1), i64::MIN.cast_unsigned()].into_iter();
    let changes = turns.filter(|&int| holds(int) != holds(first));
    changes.map(|int| int.wrapping_sub(first)).fold(most as u64, u64::min) as usize
}
