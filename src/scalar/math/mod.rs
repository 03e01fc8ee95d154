//! The math functions, written once for scalar and vector code.
//!
//! Each is a [`Formula`]: straight-line arithmetic without fused multiply-adds, so that every processor and vector
//! width gives the same bits, and within 1 ulp. The formula itself says when an argument is beyond it (`nan`, the
//! infinities, subnormal or huge values), and those few go to `libm`, which is as portable.
//!
//! The polynomials interpolate at Chebyshev nodes of the stated interval, worked out to 60 digits.

mod angles;
mod exponential;
mod logarithm;
mod power;
#[cfg(test)]
mod tests;
mod vector;

use std::ops::{Add, BitAnd, BitXor, Div, Mul, Shl, Shr, Sub};

pub use angles::{Acos, Asin, Atan, Atan2, Cos, Sin, Tan};
pub use exponential::{Cosh, Exp, Sinh, Tanh};
pub use logarithm::{Ln, Log2, Log10};
pub use vector::{apply, apply_binary};

/// A function of one float that is branch-free for nearly all arguments.
pub trait Formula {
    /// The result, and a mask of all ones if it is right for this argument.
    fn usual<R: Real>(x: R) -> (R, R::Bits);

    /// The result for any argument that [`Self::usual`] declines.
    fn rare(x: f64) -> f64;

    #[inline(always)]
    fn of(x: f64) -> f64 {
        let (result, right) = Self::usual(x);
        if right != 0 { result } else { Self::rare(x) }
    }
}

/// The same for a function of two floats.
pub trait BinaryFormula {
    fn usual<R: Real>(a: R, b: R) -> (R, R::Bits);

    fn rare(a: f64, b: f64) -> f64;

    #[inline(always)]
    fn of(a: f64, b: f64) -> f64 {
        let (result, right) = Self::usual(a, b);
        if right != 0 { result } else { Self::rare(a, b) }
    }
}

/// A float, or a vector of them.
pub trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    type Bits: Copy
        + BitAnd<Output = Self::Bits>
        + BitXor<Output = Self::Bits>
        + BitAnd<u64, Output = Self::Bits>
        + Shl<u32, Output = Self::Bits>
        + Shr<u32, Output = Self::Bits>;

    /// A constant of the same width.
    fn like(self, constant: f64) -> Self;
    fn bits(self) -> Self::Bits;
    fn of_bits(bits: Self::Bits) -> Self;
    fn wrapping_add(a: Self::Bits, b: Self::Bits) -> Self::Bits;
    /// A mask of all ones where `self <= other`.
    fn at_most(self, other: Self) -> Self::Bits;
    fn sqrt(self) -> Self;
    /// `self * factor + term`, rounded once. Only [`power`] uses it.
    fn mul_add(self, factor: Self, term: Self) -> Self;

    #[inline(always)]
    fn select(mask: Self::Bits, if_set: Self, if_clear: Self) -> Self {
        blend(mask, if_set, if_clear)
    }

    #[inline(always)]
    fn bits_plus(self, constant: u64) -> Self::Bits {
        Self::wrapping_add(self.bits(), self.like(f64::from_bits(constant)).bits())
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        Self::of_bits(self.bits() & !SIGN)
    }

    /// Negated if `other` has its sign bit set.
    #[inline(always)]
    fn times_sign_of(self, other: Self) -> Self {
        Self::of_bits(self.bits() ^ (other.bits() & SIGN))
    }

    #[inline(always)]
    fn is_within(self, low: f64, high: f64) -> Self::Bits {
        self.like(low).at_most(self) & self.at_most(self.like(high))
    }

    /// The leading 26 bits, so that the product of two heads is exact.
    #[inline(always)]
    fn head(self) -> Self {
        Self::of_bits(self.bits() & (u64::MAX << 27))
    }
}

impl Real for f64 {
    type Bits = u64;

    fn like(self, constant: f64) -> f64 {
        constant
    }

    fn bits(self) -> u64 {
        self.to_bits()
    }

    fn of_bits(bits: u64) -> f64 {
        f64::from_bits(bits)
    }

    fn wrapping_add(a: u64, b: u64) -> u64 {
        a.wrapping_add(b)
    }

    fn at_most(self, other: f64) -> u64 {
        u64::from(self <= other).wrapping_neg()
    }

    fn select(mask: u64, if_set: f64, if_clear: f64) -> f64 {
        if mask != 0 { if_set } else { if_clear }
    }

    fn sqrt(self) -> f64 {
        f64::sqrt(self)
    }

    fn mul_add(self, factor: f64, term: f64) -> f64 {
        f64::mul_add(self, factor, term)
    }
}

/// Adding this to a float below 2^51 rounds it to an integer, which the low bits of the sum then hold.
pub const ROUNDER: f64 = (3u64 << 51) as f64;

const FRACTION_BITS: u32 = 52;
const SIGN: u64 = 1 << 63;

/// ln 2 in two parts. The first has 42 bits, so that its product with an exponent is exact.
const LN_2_PARTS: (f64, f64) = (0.6931471805598903, 5.497923018708371e-14);

/// The polynomial with these coefficients, lowest first. Even and odd powers form two chains that run side by side.
#[inline(always)]
fn polynomial<R: Real, const N: usize>(x: R, coefficients: [f64; N]) -> R {
    let square = x * x;
    let mut chains = [x.like(coefficients[N - 1]), x.like(coefficients[N - 2])];
    for step in 2..N {
        chains[step % 2] = chains[step % 2] * square + coefficients[N - 1 - step];
    }
    chains[(N - 1) % 2] + x * chains[N % 2]
}

/// `if_set` or `if_clear`, with a branch for a single float, which then need not work out the other.
#[inline(always)]
fn select<R: Real>(mask: R::Bits, if_set: R, if_clear: R) -> R {
    R::select(mask, if_set, if_clear)
}

/// The same without a branch, for a mask that is hard to predict.
#[inline(always)]
fn blend<R: Real>(mask: R::Bits, if_set: R, if_clear: R) -> R {
    R::of_bits(if_clear.bits() ^ ((if_set.bits() ^ if_clear.bits()) & mask))
}

/// A number as the sum of two floats, which has about twice the digits.
#[derive(Clone, Copy)]
struct DoubleWord<R> {
    high: R,
    low: R,
}

impl<R: Real> DoubleWord<R> {
    /// `a + b`, exactly (Knuth's TwoSum).
    #[inline(always)]
    fn sum(a: R, b: R) -> Self {
        let high = a + b;
        let taken = high - a;
        DoubleWord { high, low: (a - (high - taken)) + (b - taken) }
    }

    /// The same in half the steps, if `large` is zero or no smaller than `small` (Dekker's FastTwoSum).
    #[inline(always)]
    fn ordered_sum(large: R, small: R) -> Self {
        let high = large + small;
        DoubleWord { high, low: small - (high - large) }
    }

    /// The same number, with `high` as the float nearest to it.
    #[inline(always)]
    fn normalized(self) -> Self {
        Self::ordered_sum(self.high, self.low)
    }

    #[inline(always)]
    fn plus(self, term: R) -> Self {
        let sum = Self::sum(self.high, term);
        Self::ordered_sum(sum.high, sum.low + self.low)
    }

    /// The quotient by a normalized divisor, to about 77 bits.
    #[inline(always)]
    fn over(self, divisor: Self) -> Self {
        let (inverse, divisor_head) = (divisor.high.like(1.0) / divisor.high, divisor.high.head());
        let high = (self.high * inverse).head();
        let remainder = (self.high - high * divisor_head) - high * (divisor.high - divisor_head);
        DoubleWord { high, low: (remainder + (self.low - high * divisor.low)) * inverse }
    }

    #[inline(always)]
    fn rounded(self) -> R {
        self.high + self.low
    }
}
