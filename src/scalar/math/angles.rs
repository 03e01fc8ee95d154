//! The trigonometric functions and their inverses.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_4, SQRT_2};

use super::{BinaryFormula, DoubleWord, Formula, ROUNDER, Real, SIGN, blend, polynomial, select};

/// π/2 in two parts. The first has 33 bits, so that its product with an integer below 2^20 is exact.
const HALF_PI_PARTS: (f64, f64) = (1.5707963267341256, 6.077100506506192e-11);

/// π/4 in two parts. The first has 50 bits, so that its product with an integer up to 4 is exact.
const QUARTER_PI_PARTS: (f64, f64) = (FRAC_PI_4, 3.061616997868383e-17);

/// Between this and its inverse, neither a sum nor a quotient of two numbers leaves the normal floats.
const LARGEST_SIDE: f64 = 1e140;

pub struct Sin;

impl Formula for Sin {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let (result, right) = turned_sine(x.magnitude(), 0);
        (result.times_sign_of(x), right)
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

pub struct Tan;

impl Formula for Tan {
    /// In an odd quadrant, tan x = -cos r / sin r.
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let Reduced { rounded, sine, cosine, right } = Reduced::of(x.magnitude());
        let (sine, cosine, is_even) = (sine.normalized(), cosine.normalized(), is_even::<R>(rounded.bits()));
        let above =
            DoubleWord { high: select(is_even, sine.high, cosine.high), low: select(is_even, sine.low, cosine.low) };
        let below =
            DoubleWord { high: select(is_even, cosine.high, sine.high), low: select(is_even, cosine.low, sine.low) };
        (above.over(below).rounded().times_sign_of(R::of_bits(rounded.bits() << 63)).times_sign_of(x), right)
    }

    fn rare(x: f64) -> f64 {
        libm::tan(x)
    }
}

pub struct Asin;

impl Formula for Asin {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let (is_steep, angle) = small_arcsine(x.magnitude());
        let factor = select(is_steep, x.like(-2.0), x.like(1.0));
        let result = turned(select(is_steep, x.like(2.0), x.like(0.0)), factor, angle);
        (result.times_sign_of(x), x.magnitude().at_most(x.like(1f64.next_down())))
    }

    fn rare(x: f64) -> f64 {
        libm::asin(x)
    }
}

pub struct Acos;

impl Formula for Acos {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let (is_steep, angle) = small_arcsine(x.magnitude());
        let factor = select(is_steep, x.like(2.0), x.like(-1.0)).times_sign_of(x);
        let result = turned(select(is_steep, x.like(2.0) - factor, x.like(2.0)), factor, angle);
        (result, x.magnitude().at_most(x.like(1f64.next_down())))
    }

    fn rare(x: f64) -> f64 {
        libm::acos(x)
    }
}

pub struct Atan;

impl Formula for Atan {
    #[inline(always)]
    fn usual<R: Real>(x: R) -> (R, R::Bits) {
        let (eighths, angle) = small_arctangent(x.magnitude(), x.like(1.0));
        (turned(eighths, x.like(1.0), angle).times_sign_of(x), x.magnitude().at_most(x.like(LARGEST_SIDE)))
    }

    fn rare(x: f64) -> f64 {
        libm::atan(x)
    }
}

pub struct Atan2;

impl BinaryFormula for Atan2 {
    #[inline(always)]
    fn usual<R: Real>(y: R, x: R) -> (R, R::Bits) {
        let (eighths, angle) = small_arctangent(y.magnitude(), x.magnitude());
        // Left of the axis, the angle is mirrored about π/2.
        let mirror = x.like(1.0).times_sign_of(x);
        let result = turned((eighths - 2.0) * mirror + 2.0, mirror, angle);
        let least = LARGEST_SIDE.recip();
        let right = y.magnitude().is_within(least, LARGEST_SIDE) & x.magnitude().is_within(least, LARGEST_SIDE);
        (result.times_sign_of(y), right)
    }

    fn rare(y: f64, x: f64) -> f64 {
        libm::atan2(y, x)
    }
}

/// sin(x + quarters · π/2) for x ≥ 0.
#[inline(always)]
fn turned_sine<R: Real>(x: R, quarters: u64) -> (R, R::Bits) {
    let Reduced { rounded, sine, cosine, right } = Reduced::of(x);
    let quadrant = rounded.bits_plus(quarters);
    let result = blend(is_even::<R>(quadrant), sine.rounded(), cosine.rounded());
    (R::of_bits(result.bits() ^ ((quadrant << 62) & SIGN)), right)
}

#[inline(always)]
fn is_even<R: Real>(bits: R::Bits) -> R::Bits {
    R::of_bits(bits & 1).bits_plus(u64::MAX)
}

/// The sine and cosine of r = x - k π/2, for x ≥ 0.
struct Reduced<R: Real> {
    /// Its low bits hold k.
    rounded: R,
    sine: DoubleWord<R>,
    cosine: DoubleWord<R>,
    right: R::Bits,
}

impl<R: Real> Reduced<R> {
    #[inline(always)]
    fn of(x: R) -> Self {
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
        let sine = DoubleWord { high: r, low: r * square * polynomial(square, SINE_TAIL) + lost * parabola };
        let below_parabola = (x.like(1.0) - parabola) - half_square;
        let low = below_parabola + (square * square * polynomial(square, COSINE_TAIL) - r * lost);
        // r is off by up to 2^-87 x, which matters only right beside a multiple of π/2.
        let right = x.at_most(x.like(1e6)) & (x * f64::from(1 << 28).recip()).at_most(r.magnitude());
        Reduced { rounded, sine, cosine: DoubleWord { high: parabola, low }, right }
    }
}

/// So many eighths of a turn, plus `factor · angle`. The factor is ±1 or ±2.
#[inline(always)]
fn turned<R: Real>(eighths: R, factor: R, angle: DoubleWord<R>) -> R {
    let sum = DoubleWord::ordered_sum(eighths * QUARTER_PI_PARTS.0, factor * angle.high);
    sum.high + (sum.low + (eighths * QUARTER_PI_PARTS.1 + factor * angle.low))
}

/// Whether x ≥ ½, and then asin √((1 - x) / 2), which is half of acos x. Else asin x. For 0 ≤ x < 1.
#[inline(always)]
fn small_arcsine<R: Real>(x: R) -> (R::Bits, DoubleWord<R>) {
    /// (asin s - s) / s³ as a function of s², for |s| ≤ ½.
    const TAIL: [f64; 13] = [
        0.16666666666666669,
        0.07499999999998433,
        0.04464285714635543,
        0.030381944138531247,
        0.02237217294214989,
        0.017352392720869973,
        0.013971212973552933,
        0.011479177415184906,
        0.01032281435018578,
        0.005457506718640358,
        0.01740087944269402,
        -0.014851887071247204,
        0.028757851367421566,
    ];
    let is_steep = x.like(0.5).at_most(x);
    let square = select(is_steep, (x.like(1.0) - x) * 0.5, x * x);
    let s = select(is_steep, square.sqrt(), x);
    let high = s.head();
    let rest = select(is_steep, (square - high * high) / (s + high), x - high);
    (is_steep, DoubleWord { high, low: rest + s * square * polynomial(square, TAIL) })
}

/// The angle of the point (x, y), where neither is negative: the nearest eighth of a turn, and what is left.
#[inline(always)]
fn small_arctangent<R: Real>(y: R, x: R) -> (R, DoubleWord<R>) {
    /// (atan t - t) / t³ as a function of t², for |t| ≤ tan(π/8).
    const TAIL: [f64; 11] = [
        -0.3333333333333333,
        0.1999999999999552,
        -0.14285714284666493,
        0.11111111015252322,
        -0.09090904577959731,
        0.07692183187012169,
        -0.06664511393659163,
        0.05858148446112195,
        -0.050854472957630806,
        0.03923158774224821,
        -0.01917680071440982,
    ];
    let (is_flat, is_steep) = (y.at_most(x * (SQRT_2 - 1.0)), x.at_most(y * (SQRT_2 - 1.0)));
    // The point is turned back by so many eighths, which also stretches it by √2 if that is one.
    let (zero, back) = (x.like(0.0), x * -1.0);
    let (above, below) = (DoubleWord::sum(y, back), DoubleWord::sum(y, x));
    let choose = {
        #[inline(always)]
        |flat, middle, steep| select(is_flat, flat, select(is_steep, steep, middle))
    };
    let above = DoubleWord { high: choose(y, above.high, back), low: choose(zero, above.low, zero) };
    let below = DoubleWord { high: choose(x, below.high, y), low: choose(zero, below.low, zero) };
    let (slope, t) = (above.over(below), above.high * (x.like(1.0) / below.high));
    (
        choose(zero, x.like(1.0), x.like(2.0)),
        DoubleWord { high: slope.high, low: slope.low + t * t * t * polynomial(t * t, TAIL) },
    )
}
