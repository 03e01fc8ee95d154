//! `exp` and the hyperbolic functions. e^x = 2^k e^r, where r = x - k ln 2.

use std::f64::consts::LOG2_E;

use super::{DoubleWord, FRACTION_BITS, Formula, LN_2_PARTS, ROUNDER, Real, polynomial, select};

/// Up to this magnitude, e^x is a normal float.
pub const LARGEST_EXPONENT: f64 = 708.0;

/// (e^r - 1 - r) / r² for |r| ≤ ln 2 / 2.
const EXP_TAIL: [f64; 11] = [
    0.5,
    0.1666666666666667,
    0.04166666666666667,
    0.008333333333326084,
    0.0013888888888883711,
    0.0001984126987500228,
    2.480158732567746e-5,
    2.755725517000089e-6,
    2.755727347871858e-7,
    2.5105312729622103e-8,
    2.09147553258932e-9,
];

pub struct Exp;

impl Formula for Exp {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let (k, DoubleWord { high, low }) = reduced(x);
        let r = high + low;
        let near_one = (high + (r * r * polynomial(r, EXP_TAIL) + low)) + 1.0;
        (R::of_bits(R::wrapping_add(near_one.bits(), k)), x.magnitude().at_most(x.like(LARGEST_EXPONENT)))
    }

    fn rare(x: f64) -> f64 {
        libm::exp(x)
    }
}

pub struct Sinh;

impl Formula for Sinh {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let size = x.magnitude();
        let up = precise_exp(size);
        let down = DoubleWord { high: x.like(1.0), low: x.like(0.0) }.over(up);
        let difference = DoubleWord::ordered_sum(up.high, down.high * -1.0);
        let half = (difference.high + (difference.low + (up.low - down.low))) * 0.5;
        // Near zero the difference has too few digits left, and two terms of the series are enough.
        let result = select(size.at_most(x.like(1e-4)), size + size * size * size * (1.0 / 6.0), half);
        (result.times_sign_of(x), size.at_most(x.like(LARGEST_EXPONENT)))
    }

    fn rare(x: f64) -> f64 {
        libm::sinh(x)
    }
}

pub struct Cosh;

impl Formula for Cosh {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let up = precise_exp(x.magnitude());
        let down = x.like(1.0) / up.high;
        (
            (up.high + (down + up.low * (x.like(1.0) - down * down))) * 0.5,
            x.magnitude().at_most(x.like(LARGEST_EXPONENT)),
        )
    }

    fn rare(x: f64) -> f64 {
        libm::cosh(x)
    }
}

pub struct Tanh;

impl Formula for Tanh {
    /// tanh x = (e^2x - 1) / (e^2x + 1).
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        // From here on the result rounds to 1.
        let limit = x.like(20.0);
        let grown = precise_exp(select(x.magnitude().at_most(limit), x.magnitude(), limit) * 2.0);
        let result = grown.plus(x.like(-1.0)).over(grown.plus(x.like(1.0))).rounded();
        (result.times_sign_of(x), x.at_most(x))
    }

    fn rare(x: f64) -> f64 {
        libm::tanh(x)
    }
}

/// k, as what it adds to the bits of a float, and r.
#[inline(always)]
pub(super) fn reduced<R: Real>(x: R) -> (R::Bits, DoubleWord<R>) {
    let rounded = x * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    (rounded.bits() << FRACTION_BITS, DoubleWord { high: x - k * LN_2_PARTS.0, low: k * -LN_2_PARTS.1 })
}

/// e^x, normalized, with enough digits to take 1 from it.
#[inline(always)]
fn precise_exp<R: Real>(x: R) -> DoubleWord<R> {
    let (k, reduced) = reduced(x);
    let (r, head) = (reduced.rounded(), reduced.high.head());
    let rest = (reduced.high - head) + reduced.low;
    let [_, cubic @ ..] = EXP_TAIL;
    let parabola = DoubleWord::ordered_sum(head, head * head * 0.5);
    let small = parabola.low + (rest + rest * (head + rest * 0.5)) + r * r * r * polynomial(r, cubic);
    let sum = DoubleWord::ordered_sum(x.like(1.0), parabola.high);
    let near_one = DoubleWord::ordered_sum(sum.high, sum.low + small);
    let scale = R::of_bits(R::wrapping_add(x.like(1.0).bits(), k));
    DoubleWord { high: near_one.high * scale, low: near_one.low * scale }
}
