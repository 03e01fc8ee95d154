//! The math functions on slices.

use std::ops::{Add, BitAnd, BitXor, Div, Mul, Shl, Shr, Sub};

use fearless_simd::{Level, Simd, dispatch, prelude::*};

use super::power::{Pow, WHOLE_EXPONENTS, whole_power};
use super::{
    Acos, Asin, Atan, Atan2, BinaryFormula, Cos, Cosh, Exp, Formula, Ln, Log2, Log10, Real, Sin, Sinh, Tan, Tanh,
};
use crate::scalar::{Binary, Math, Math2, bulk};

/// The most floats in a pair of vectors.
const WIDEST: usize = 16;

/// Replaces the bits of each float by those of the function of it.
pub fn apply(level: Level, function: Math, xs: &mut [u64]) {
    macro_rules! by_formula {
        ($($name:ident),*) => {
            match function {
                $(Math::$name => dispatch!(level, simd => in_bulk::<_, $name>(simd, xs)),)*
                #[allow(unreachable_patterns, reason = "a new function works before it has a formula")]
                _ => 0,
            }
        };
    }
    let done = by_formula!(Exp, Ln, Log2, Log10, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh);
    xs[done..].iter_mut().for_each(|x| *x = function.function()(f64::from_bits(*x)).to_bits());
}

/// The same for an operation on two floats. `right` is as long as `left`, or has one float for all.
pub fn apply_binary(level: Level, op: Binary, left: &mut [u64], right: &[u64]) {
    let repeated;
    let (right, step) = if let [one] = *right {
        repeated = [one; WIDEST];
        (&repeated[..], 0)
    } else {
        (right, 1)
    };
    // A square is one multiplication, and the formula declines a negative base.
    let gains = |(x, y): (&u64, &u64)| f64::from_bits(*x) >= 0.0 && f64::from_bits(*y) != 2.0;
    let whole = WHOLE_EXPONENTS.into_iter().find(|it| step == 0 && f64::from(*it).to_bits() == right[0]);
    let done = match op {
        Binary::Math(Math2::Atan2) => dispatch!(level, simd => binary_in_bulk::<_, Atan2>(simd, left, right, step)),
        Binary::Pow if let Some(exponent) = whole.filter(|_| has_fused_multiply_add(level)) => {
            dispatch!(level, simd => whole_powers(simd, left, exponent))
        }
        Binary::Pow if has_fused_multiply_add(level) && left.iter().zip(right).take(8).all(gains) => {
            dispatch!(level, simd => binary_in_bulk::<_, Pow>(simd, left, right, step))
        }
        _ => 0,
    };
    for (index, a) in left.iter_mut().enumerate().skip(done) {
        let result = op.of_floats(f64::from_bits(*a), f64::from_bits(right[index * step]));
        *a = result.expect("it is an operation on floats").to_bits();
    }
}

fn has_fused_multiply_add(level: Level) -> bool {
    cfg_select! {
        any(target_arch = "x86", target_arch = "x86_64") => { level.as_avx2().is_some() }
        target_arch = "aarch64" => { level.as_neon().is_some() }
        _ => { let _ = level; false }
    }
}

/// Does all whole pairs of vectors, and tells how many elements that is.
#[inline(always)]
fn in_bulk<S: Simd, F: Formula>(simd: S, xs: &mut [u64]) -> usize {
    let width = 2 * S::u64s::LEN;
    for row in xs.chunks_exact_mut(width) {
        store(F::usual(load(simd, row)), row, &|_, x| F::rare(x));
    }
    xs.len() - xs.len() % width
}

/// The same, with the element of `right` at `step` times each position.
#[inline(always)]
fn binary_in_bulk<S: Simd, F: BinaryFormula>(simd: S, left: &mut [u64], right: &[u64], step: usize) -> usize {
    let width = 2 * S::u64s::LEN;
    for (index, row) in left.chunks_exact_mut(width).enumerate() {
        let right = &right[index * width * step..][..width];
        store(F::usual(load(simd, row), load(simd, right)), row, &|lane, a| F::rare(a, f64::from_bits(right[lane])));
    }
    left.len() - left.len() % width
}

/// The same for a power with one small whole exponent.
#[inline(always)]
fn whole_powers<S: Simd>(simd: S, xs: &mut [u64], exponent: u32) -> usize {
    let width = 2 * S::u64s::LEN;
    for row in xs.chunks_exact_mut(width) {
        store(whole_power(load(simd, row), exponent), row, &|_, x| Pow::rare(x, exponent.into()));
    }
    xs.len() - xs.len() % width
}

#[inline(always)]
fn load<S: Simd>(simd: S, row: &[u64]) -> Floats<S> {
    let (first, second) = row.split_at(S::u64s::LEN);
    Floats::of_bits(Bits(S::u64s::from_slice(simd, first), S::u64s::from_slice(simd, second)))
}

/// Writes results over their arguments. For one that is not right, `rare` gets the lane and the argument.
#[inline(always)]
fn store<S: Simd>((results, right): (Floats<S>, Bits<S>), row: &mut [u64], rare: &dyn Fn(usize, f64) -> f64) {
    let half = S::u64s::LEN;
    let (first, second) = row.split_at_mut(half);
    if S::mask64s::from_vector((right.0 & right.1).cast_signed()).any_false() {
        std::hint::cold_path();
        let right = [S::mask64s::from_vector(right.0.cast_signed()), S::mask64s::from_vector(right.1.cast_signed())];
        right[0].select(results.bits().0, S::u64s::from_slice(results.0.token(), first)).store_slice(first);
        right[1].select(results.bits().1, S::u64s::from_slice(results.0.token(), second)).store_slice(second);
        for lane in bulk::ones((!right[0]).to_bitmask() | (!right[1]).to_bitmask() << half) {
            row[lane] = rare(lane, f64::from_bits(row[lane])).to_bits();
        }
    } else {
        results.bits().0.store_slice(first);
        results.bits().1.store_slice(second);
    }
}

/// Two vectors side by side, since one would leave the processor waiting on a formula's long chain.
#[derive(Clone, Copy)]
struct Floats<S: Simd>(S::f64s, S::f64s);

#[derive(Clone, Copy)]
struct Bits<S: Simd>(S::u64s, S::u64s);

/// Gives a pair the operators of its vectors, with another pair or with one number.
macro_rules! operators {
    ($pair:ident: $($operator:ident $method:ident),*) => {$(
        impl<S: Simd> $operator for $pair<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                $pair(self.0.$method(other.0), self.1.$method(other.1))
            }
        }
    )*};
    ($pair:ident with $number:ty: $($operator:ident $method:ident),*) => {$(
        impl<S: Simd> $operator<$number> for $pair<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, number: $number) -> Self {
                $pair(self.0.$method(number), self.1.$method(number))
            }
        }
    )*};
}

operators!(Floats: Add add, Sub sub, Mul mul, Div div);
operators!(Floats with f64: Add add, Sub sub, Mul mul);
operators!(Bits: BitAnd bitand, BitXor bitxor);
operators!(Bits with u64: BitAnd bitand);
operators!(Bits with u32: Shl shl, Shr shr);

impl<S: Simd> Real for Floats<S> {
    type Bits = Bits<S>;

    #[inline(always)]
    fn like(self, constant: f64) -> Self {
        let all = S::f64s::splat(self.0.token(), constant);
        Floats(all, all)
    }

    #[inline(always)]
    fn bits(self) -> Bits<S> {
        Bits(self.0.bitcast(), self.1.bitcast())
    }

    #[inline(always)]
    fn of_bits(bits: Bits<S>) -> Self {
        Floats(bits.0.bitcast(), bits.1.bitcast())
    }

    #[inline(always)]
    fn wrapping_add(a: Bits<S>, b: Bits<S>) -> Bits<S> {
        Bits(a.0 + b.0, a.1 + b.1)
    }

    #[inline(always)]
    fn at_most(self, other: Self) -> Bits<S> {
        Bits(self.0.simd_le(other.0).to_vector().cast_unsigned(), self.1.simd_le(other.1).to_vector().cast_unsigned())
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Floats(self.0.sqrt(), self.1.sqrt())
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Floats(self.0.mul_add_precise(factor.0, term.0), self.1.mul_add_precise(factor.1, term.1))
    }
}
