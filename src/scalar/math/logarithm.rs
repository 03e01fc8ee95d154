//! The logarithms. ln x = k ln 2 + ln(1 + f), where 1 + f lies between √½ and √2, and ln(1 + f) = 2 atanh(f / (2 + f)).

use std::f64::consts::FRAC_1_SQRT_2;

use super::{DoubleWord, FRACTION_BITS, Formula, LN_2_PARTS, ROUNDER, Real, polynomial};

pub struct Ln;

impl Formula for Ln {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let (k, f) = reduced(x);
        let (half_square, small) = corrections(f);
        (k * LN_2_PARTS.0 + (f - (half_square - (small + k * LN_2_PARTS.1))), is_normal(x))
    }

    fn rare(x: f64) -> f64 {
        libm::log(x)
    }
}

pub struct Log2;

impl Formula for Log2 {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        (to_base(x, (1.0, 0.0), (1.4426950365304947, 4.3584687174185184e-9)), is_normal(x))
    }

    fn rare(x: f64) -> f64 {
        libm::log2(x)
    }
}

pub struct Log10;

impl Formula for Log10 {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let of_two = (0.30102999566395283, 2.8363394551044964e-14);
        (to_base(x, of_two, (0.434294480830431, 1.0728208431540585e-9)), is_normal(x))
    }

    fn rare(x: f64) -> f64 {
        libm::log10(x)
    }
}

/// The logarithm to some base, from those of 2 and of e in two parts each. The first parts have 42 and 27 bits, which
/// keeps their products exact.
#[inline(always)]
fn to_base<R: Real>(x: R, of_two: (f64, f64), of_e: (f64, f64)) -> R {
    let (k, f) = reduced(x);
    let (half_square, small) = corrections(f);
    let high = (f - half_square).head();
    let low = ((f - high) - half_square) + small;
    let sum = DoubleWord::ordered_sum(k * of_two.0, high * of_e.0);
    sum.high + (sum.low + (k * of_two.1 + (high + low) * of_e.1 + low * of_e.0))
}

/// k and f.
#[inline(always)]
pub fn reduced<R: Real>(x: R) -> (R, R) {
    const EXPONENT_BIAS: f64 = 1023.0;
    let shifted = x.bits_plus(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = R::of_bits((shifted >> FRACTION_BITS) ^ x.like(ROUNDER).bits()) - (ROUNDER + EXPONENT_BIAS);
    let fraction = shifted & ((1 << FRACTION_BITS) - 1);
    (k, R::of_bits(R::wrapping_add(fraction, x.like(FRAC_1_SQRT_2).bits())) - 1.0)
}

/// f²/2, and what ln(1 + f) is above f - f²/2.
#[inline(always)]
fn corrections<R: Real>(f: R) -> (R, R) {
    /// (2 atanh(s) - 2s) / s³ as a function of s², for |s| ≤ (√2 - 1) / (√2 + 1).
    const TAIL: [f64; 7] = [
        0.666666666666667,
        0.3999999999989938,
        0.28571428626031065,
        0.2222221112572281,
        0.18182889786191042,
        0.15331699633543858,
        0.14616721179861816,
    ];
    let s = f / (f + 2.0);
    let half_square = f * f * 0.5;
    // 2s = f - f²/2 + s f²/2, which leaves the rounded quotient only in small terms.
    (half_square, s * (half_square + s * s * polynomial(s * s, TAIL)))
}

#[inline(always)]
pub fn is_normal<R: Real>(x: R) -> R::Bits {
    x.is_within(f64::MIN_POSITIVE, f64::MAX)
}
