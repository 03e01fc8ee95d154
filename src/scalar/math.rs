//! `exp`, `ln`, `sin` and `cos`, written once for scalar and vector code.
//!
//! Each is a [`Formula`]: straight-line arithmetic without fused multiply-adds, so that every processor and vector
//! width gives the same bits, and within 1 ulp. The formula itself says when an argument is beyond it (`nan`, the
//! infinities, subnormal or huge values), and those few go to `libm`, which is as portable.
//!
//! The polynomials interpolate at Chebyshev nodes of the stated interval, worked out to 60 digits.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LOG2_E};
use std::ops::{Add, BitAnd, BitXor, Div, Mul, Shl, Shr, Sub};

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

    #[inline(always)]
    fn bits_plus(self, constant: u64) -> Self::Bits {
        Self::wrapping_add(self.bits(), self.like(f64::from_bits(constant)).bits())
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        Self::of_bits(self.bits() & !SIGN)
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
}

/// Adding this to a float below 2^51 rounds it to an integer, which the low bits of the sum then hold.
pub const ROUNDER: f64 = (3u64 << 51) as f64;

const FRACTION_BITS: u32 = 52;
const SIGN: u64 = 1 << 63;

/// ln 2 in two parts. The first has 42 bits, so that its product with an exponent is exact.
const LN_2_PARTS: (f64, f64) = (0.6931471805598903, 5.497923018708371e-14);

/// π/2 in two parts. The first has 33 bits, so that its product with an integer below 2^20 is exact.
const HALF_PI_PARTS: (f64, f64) = (1.5707963267341256, 6.077100506506192e-11);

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

pub struct Exp;

impl Formula for Exp {
    /// e^x = 2^k e^r, where r = x - k ln 2.
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        /// (e^r - 1 - r) / r² for |r| ≤ ln 2 / 2.
        const TAIL: [f64; 11] = [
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
        let rounded = x * LOG2_E + ROUNDER;
        let k = rounded - ROUNDER;
        let (high, low) = (x - k * LN_2_PARTS.0, k * LN_2_PARTS.1);
        let r = high - low;
        let near_one = (high + (r * r * polynomial(r, TAIL) - low)) + 1.0;
        let scaled = R::wrapping_add(near_one.bits(), rounded.bits() << FRACTION_BITS);
        (R::of_bits(scaled), x.magnitude().at_most(x.like(708.0)))
    }

    fn rare(x: f64) -> f64 {
        libm::exp(x)
    }
}

pub struct Ln;

impl Formula for Ln {
    /// ln x = k ln 2 + ln(1 + f), where 1 + f lies between √½ and √2, and ln(1 + f) = 2 atanh(f / (2 + f)).
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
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
        const EXPONENT_BIAS: f64 = 1023.0;
        let shifted = x.bits_plus(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
        let k = R::of_bits((shifted >> FRACTION_BITS) ^ x.like(ROUNDER).bits()) - (ROUNDER + EXPONENT_BIAS);
        let fraction = shifted & ((1 << FRACTION_BITS) - 1);
        let f = R::of_bits(R::wrapping_add(fraction, x.like(FRAC_1_SQRT_2).bits())) - 1.0;
        let s = f / (f + 2.0);
        let half_square = f * f * 0.5;
        // 2s = f - f²/2 + s f²/2, which leaves the rounded quotient only in small terms.
        let small = s * (half_square + s * s * polynomial(s * s, TAIL)) + k * LN_2_PARTS.1;
        let is_normal = x.like(f64::MIN_POSITIVE).at_most(x) & x.at_most(x.like(f64::MAX));
        (k * LN_2_PARTS.0 + (f - (half_square - small)), is_normal)
    }

    fn rare(x: f64) -> f64 {
        libm::log(x)
    }
}

pub struct Sin;

impl Formula for Sin {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let (result, right) = turned_sine(x.magnitude(), 0);
        (R::of_bits(result.bits() ^ (x.bits() & SIGN)), right)
    }

    fn rare(x: f64) -> f64 {
        libm::sin(x)
    }
}

pub struct Cos;

impl Formula for Cos {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        turned_sine(x.magnitude(), 1)
    }

    fn rare(x: f64) -> f64 {
        libm::cos(x)
    }
}

/// sin(x + quarters · π/2) for x ≥ 0, from the sine or cosine of r = x - k π/2.
#[inline(always)]
fn turned_sine<R: Real>(x: R, quarters: u64) -> (R, R::Bits) {
    /// (sin r - r) / r³ as a function of r², for |r| ≤ π/4.
    const SINE_TAIL: [f64; 6] = [
        -0.16666666666666666,
        0.008333333333330946,
        -0.0001984126983675497,
        2.755731610068303e-6,
        -2.5051131455427946e-8,
        1.591810123027412e-10,
    ];
    /// (cos r - 1 + r²/2) / r⁴, likewise.
    const COSINE_TAIL: [f64; 6] = [
        0.041666666666666664,
        -0.0013888888888887395,
        2.4801587298763433e-5,
        -2.7557317270560326e-7,
        2.0876146024689747e-9,
        -1.1382614868556325e-11,
    ];
    let rounded = x * FRAC_2_PI + ROUNDER;
    let k = rounded - ROUNDER;
    let (high, low) = (x - k * HALF_PI_PARTS.0, k * HALF_PI_PARTS.1);
    let r = high - low;
    let lost = (high - r) - low;

    let square = r * r;
    let half_square = square * 0.5;
    let parabola = x.like(1.0) - half_square;
    let sine = r + (r * square * polynomial(square, SINE_TAIL) + lost * parabola);
    let below_parabola = (x.like(1.0) - parabola) - half_square;
    let cosine = parabola + (below_parabola + (square * square * polynomial(square, COSINE_TAIL) - r * lost));

    let quadrant = rounded.bits_plus(quarters);
    let is_even = R::of_bits(quadrant & 1).bits_plus(u64::MAX);
    let result = cosine.bits() ^ ((sine.bits() ^ cosine.bits()) & is_even);
    // r is off by up to 2^-87 x, which matters only right beside a multiple of π/2.
    let right = x.at_most(x.like(1e6)) & (x * f64::from(1 << 28).recip()).at_most(r.magnitude());
    (R::of_bits(result ^ ((quadrant << 62) & SIGN)), right)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::{FRAC_PI_2, PI};

    /// A sum of two floats, with about 100 bits between them.
    #[derive(Clone, Copy)]
    struct Wide(f64, f64);

    impl Wide {
        fn plus(self, other: Self) -> Self {
            let sum = self.0 + other.0;
            let taken = sum - self.0;
            let low = (self.0 - (sum - taken)) + (other.0 - taken) + self.1 + other.1;
            Self(sum + low, low - ((sum + low) - sum))
        }

        fn times(self, other: Self) -> Self {
            let high = self.0 * other.0;
            Self(high, 0.0).plus(Self(self.0.mul_add(other.0, -high) + self.0 * other.1 + self.1 * other.0, 0.0))
        }

        fn over(self, divisor: f64) -> Self {
            let high = self.0 / divisor;
            Self(high, (high.mul_add(-divisor, self.0) + self.1) / divisor)
        }

        /// x - k · period, for the nearest integer k.
        fn reduced(x: f64, period: Self) -> (Self, i32) {
            let k = (x / period.0).round();
            (Self(x, 0.0).plus(period.times(Self(-k, 0.0))), k as i32)
        }

        /// The power series whose nth derivative at 0 is `derivative(n)`.
        fn taylor(self, derivative: impl Fn(i32) -> f64) -> Self {
            let (mut sum, mut term) = (Self(0.0, 0.0), Self(1.0, 0.0));
            for n in 0..24 {
                sum = sum.plus(term.times(Self(derivative(n), 0.0)));
                term = term.times(self).over(f64::from(n + 1));
            }
            sum
        }
    }

    fn wide_exp(x: f64) -> Wide {
        let (r, k) = Wide::reduced(x, Wide(std::f64::consts::LN_2, 2.3190468138462996e-17));
        r.taylor(|_| 1.0).times(Wide(libm::ldexp(1.0, k), 0.0))
    }

    /// One step of Newton's method doubles the digits of any good guess.
    fn wide_ln(x: f64) -> Wide {
        let guess = x.ln();
        wide_exp(-guess).times(Wide(x, 0.0)).plus(Wide(-1.0, 0.0)).plus(Wide(guess, 0.0))
    }

    fn wide_sine(x: f64, quarters: i32) -> Wide {
        let (r, k) = Wide::reduced(x, Wide(FRAC_PI_2, 6.123233995736766e-17));
        r.taylor(|n| [0.0, 1.0, 0.0, -1.0][(n + k + quarters).rem_euclid(4) as usize])
    }

    fn assert_within_an_ulp<F: Formula>(exact: impl Fn(f64) -> Wide, ranges: &[(f64, f64)]) {
        let mut random = fastrand::Rng::with_seed(1);
        for &(low, high) in ranges {
            for _ in 0..4000 {
                let x = low + (high - low) * random.f64();
                let (found, Wide(nearest, rest)) = (F::of(x), exact(x));
                let error = ((found - nearest) - rest).abs() / (nearest.abs().next_up() - nearest.abs());
                assert!(error < 1.0, "{error} ulp at {x:e}");
            }
        }
    }

    #[test]
    fn results_are_within_an_ulp() {
        assert_within_an_ulp::<Exp>(wide_exp, &[(-1e-6, 1e-6), (-0.36, -0.3), (-2.0, 2.0), (-650.0, 709.0)]);
        assert_within_an_ulp::<Ln>(wide_ln, &[(0.999, 1.001), (0.69, 0.72), (0.5, 3.0), (0.0, 1e-200), (1.0, 1e200)]);
        let angles = [(-1e-6, 1e-6), (0.7, 0.9), (-7.0, 7.0), (PI - 1e-7, PI + 1e-7), (-2e6, 2e6)];
        assert_within_an_ulp::<Sin>(|x| wide_sine(x, 0), &angles);
        assert_within_an_ulp::<Cos>(|x| wide_sine(x, 1), &angles);
    }

    fn assert_gives<F: Formula>(pairs: &[(f64, f64)]) {
        for &(x, wanted) in pairs {
            assert_eq!(format!("{:?}", F::of(x)), format!("{wanted:?}"), "at {x:e}");
        }
    }

    #[test]
    fn special_arguments_give_exact_results() {
        let (nan, inf, least) = (f64::NAN, f64::INFINITY, 5e-324);
        assert_gives::<Exp>(&[(nan, nan), (inf, inf), (-inf, 0.0), (0.0, 1.0), (-0.0, 1.0), (least, 1.0)]);
        assert_gives::<Exp>(&[(709.7, 1.6549840276802644e308), (710.0, inf), (-740.0, 4.2e-322), (-1e300, 0.0)]);
        assert_gives::<Ln>(&[(nan, nan), (inf, inf), (-inf, nan), (0.0, -inf), (-0.0, -inf), (-1.0, nan)]);
        assert_gives::<Ln>(&[(1.0, 0.0), (least, -744.4400719213812), (1e300, 690.7755278982137)]);
        assert_gives::<Sin>(&[(nan, nan), (inf, nan), (-inf, nan), (0.0, 0.0), (-0.0, -0.0), (-least, -least)]);
        assert_gives::<Sin>(&[(PI, 1.2246467991473532e-16), (FRAC_PI_2, 1.0), (1e22, -0.8522008497671888)]);
        assert_gives::<Cos>(&[(nan, nan), (inf, nan), (0.0, 1.0), (-0.0, 1.0), (least, 1.0), (PI, -1.0)]);
        assert_gives::<Cos>(&[(FRAC_PI_2, 6.123233995736766e-17), (1e22, 0.523214785395139)]);
    }
}
