//! `x ^ y` for x > 0, as e^(y ln x) in double words.
//!
//! A power is correctly rounded, so any two ways of working it out agree. This one may therefore use fused
//! multiply-adds where the processor has them. It bounds its own error, and declines if a halfway point between two
//! floats lies within that bound (Ziv's test), which is so for about one argument in fifty.

use super::exponential::{self, LARGEST_EXPONENT};
use super::{BinaryFormula, DoubleWord, LN_2_PARTS, Real, logarithm, polynomial};
use crate::scalar::number::float_pow;

/// The most that one rounding changes a float, as a share of it.
const ROUNDOFF: f64 = f64::EPSILON / 2.0;

pub struct Pow;

impl BinaryFormula for Pow {
    #[inline(always)]
    fn usual<R: Real>(x: R, y: R) -> (R, R::Bits) {
        /// (e^r - 1 - r - r²/2 - r³/6) / r⁴, from its series.
        const TAIL: [f64; 12] = {
            let (mut terms, mut factorial, mut index) = ([0.0; 12], 6.0, 0);
            while index < terms.len() {
                factorial *= (index + 4) as f64;
                terms[index] = 1.0 / factorial;
                index += 1;
            }
            terms
        };
        let (ln, ln_error) = precise_ln(x);
        let exponent = product(y, ln.high);
        let (k, reduced) = exponential::reduced(exponent.high);
        let DoubleWord { high: r, low: lost } =
            DoubleWord::sum(reduced.high, reduced.low + y.mul_add(ln.low, exponent.low));

        let square = product(r, r);
        let parabola = DoubleWord::ordered_sum(r, square.high * 0.5);
        let sum = DoubleWord::ordered_sum(x.like(1.0), parabola.high);
        let small = lost.mul_add(sum.high, sum.low + (parabola.low + square.low * 0.5));
        let cube = square.high * r;
        let low = cube.mul_add(r.mul_add(polynomial(r, TAIL), x.like(1.0 / 6.0)), small);

        // `low` is about r³/6, and has been through six roundings. The power is below 1.5 before it is scaled.
        let error = cube.magnitude() * (1.5 * ROUNDOFF) + y.magnitude() * ln_error * 1.5 + 1e-21;
        let (least, most) = (sum.high + (low - error), sum.high + (low + error));
        let is_in_range = logarithm::is_normal(x) & exponent.high.magnitude().at_most(x.like(LARGEST_EXPONENT));
        (R::of_bits(R::wrapping_add(least.bits(), k)), is_in_range & most.at_most(least))
    }

    fn rare(x: f64, y: f64) -> f64 {
        float_pow(x, y)
    }
}

/// The exponents that [`whole_power`] takes.
pub const WHOLE_EXPONENTS: std::ops::RangeInclusive<u32> = 3..=16;

/// `x ^ exponent` for an `x` of either sign, by squaring and multiplying in double words, and where that is right.
#[inline(always)]
pub fn whole_power<R: Real>(x: R, exponent: u32) -> (R, R::Bits) {
    let mut power = DoubleWord { high: x, low: x.like(0.0) };
    for bit in (0..exponent.ilog2()).rev() {
        let square = product(power.high, power.high);
        power = DoubleWord { high: square.high, low: (power.high * 2.0).mul_add(power.low, square.low) };
        if exponent >> bit & 1 == 1 {
            let next = product(power.high, x);
            power = DoubleWord { high: next.high, low: power.low.mul_add(x, next.low) };
        }
    }
    // `low` stays below 2^-49 of the power, so all steps together lose less than 2^-96 of it. In this range of `x`, no
    // part overflows or is subnormal.
    let error = power.high.magnitude() * 1e-27;
    let (least, most) = (power.high + (power.low - error), power.high + (power.low + error));
    (least, x.magnitude().is_within(1e-15, 1e15) & most.at_most(least))
}

/// ln x, normalized, and a bound on the part of its error that exceeds 2^-84 of it.
#[inline(always)]
fn precise_ln<R: Real>(x: R) -> (DoubleWord<R>, R) {
    const TWO_THIRDS: (f64, f64) = (2.0 / 3.0, 3.700743415417188e-17);
    /// (2 atanh(s) - 2s - 2s³/3 - 2s⁵/5) / s⁷ as a function of s², from its series.
    const TAIL: [f64; 10] = {
        let (mut terms, mut index) = ([0.0; 10], 0);
        while index < terms.len() {
            terms[index] = 2.0 / (2 * index + 7) as f64;
            index += 1;
        }
        terms
    };
    let (k, f) = logarithm::reduced(x);
    let divisor = DoubleWord::ordered_sum(x.like(2.0), f);
    let inverse = x.like(1.0) / divisor.high;
    let s = f * inverse;
    let lost = ((s * -1.0).mul_add(divisor.high, f) - s * divisor.low) * inverse;

    let square = product(s, s);
    let cube = product(square.high, s);
    let cube_low = square.low.mul_add(s, cube.low);
    let cubic = product(cube.high, x.like(TWO_THIRDS.0));
    let fifth = cube.high * square.high;
    // What `s` has lost counts with the slope of the function, 2 / (1 - s²).
    let slope = square.high.mul_add(square.high.mul_add(square.high + 1.0, x.like(1.0)), x.like(1.0)) * 2.0;
    let small = lost.mul_add(slope, cubic.low + (cube_low * TWO_THIRDS.0 + cube.high * TWO_THIRDS.1));

    let near = DoubleWord::ordered_sum(s * 2.0, cubic.high);
    let whole = DoubleWord::ordered_sum(k * LN_2_PARTS.0, near.high);
    let small = small + (near.low + k.mul_add(x.like(LN_2_PARTS.1), whole.low));
    let low = fifth.mul_add(square.high.mul_add(polynomial(square.high, TAIL), x.like(0.4)), small);
    // `low` is about 2s⁵/5, and has been through seven roundings.
    (DoubleWord::ordered_sum(whole.high, low), fifth.magnitude() * (5.0 * ROUNDOFF))
}

/// `a · b`, exactly.
#[inline(always)]
fn product<R: Real>(a: R, b: R) -> DoubleWord<R> {
    let high = a * b;
    DoubleWord { high, low: a.mul_add(b, high * -1.0) }
}
