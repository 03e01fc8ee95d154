use std::f64::consts::{FRAC_PI_2, PI};

use fearless_simd::Level;

use super::*;
use crate::scalar::{Binary, Math, Math2};

/// A sum of two floats, with about 100 bits between them.
#[derive(Clone, Copy)]
struct DoubleDouble(f64, f64);

impl DoubleDouble {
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

    fn minus(self, other: Self) -> Self {
        self.plus(Self(-other.0, -other.1))
    }

    fn divided(self, divisor: Self) -> Self {
        let high = Self(self.0 / divisor.0, 0.0);
        high.plus(self.minus(high.times(divisor)).over(divisor.0))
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

fn wide_exp(x: f64) -> DoubleDouble {
    let (r, k) = DoubleDouble::reduced(x, DoubleDouble(std::f64::consts::LN_2, 2.3190468138462996e-17));
    r.taylor(|_| 1.0).times(DoubleDouble(libm::ldexp(1.0, k), 0.0))
}

/// One step of Newton's method doubles the digits of any good guess.
fn wide_ln(x: f64) -> DoubleDouble {
    let guess = x.ln();
    wide_exp(-guess).times(DoubleDouble(x, 0.0)).plus(DoubleDouble(-1.0, 0.0)).plus(DoubleDouble(guess, 0.0))
}

fn wide_sine(x: f64, quarters: i32) -> DoubleDouble {
    let (r, k) = DoubleDouble::reduced(x, DoubleDouble(FRAC_PI_2, 6.123233995736766e-17));
    r.taylor(|n| [0.0, 1.0, 0.0, -1.0][(n + k + quarters).rem_euclid(4) as usize])
}

/// The angle of (x, y), by a step of Newton's method from the guess of the system's library.
fn wide_angle(y: DoubleDouble, x: DoubleDouble) -> DoubleDouble {
    let guess = y.0.atan2(x.0);
    let (sine, cosine) = (wide_sine(guess, 0), wide_sine(guess, 1));
    DoubleDouble(guess, 0.0).plus(y.times(cosine).minus(x.times(sine)).divided(x.times(cosine).plus(y.times(sine))))
}

/// √(1 - x²).
fn wide_other_side(x: f64) -> DoubleDouble {
    let square = DoubleDouble(1.0, 0.0).minus(DoubleDouble(x, 0.0).times(DoubleDouble(x, 0.0)));
    let guess = DoubleDouble(square.0.sqrt(), 0.0);
    guess.plus(square.divided(guess)).over(2.0)
}

fn ulps(found: f64, DoubleDouble(nearest, rest): DoubleDouble) -> f64 {
    ((found - nearest) - rest).abs() / (nearest.abs().next_up() - nearest.abs())
}

fn assert_within_an_ulp<F: Formula>(exact: impl Fn(f64) -> DoubleDouble, ranges: &[(f64, f64)]) {
    let mut random = fastrand::Rng::with_seed(1);
    for &(low, high) in ranges {
        for _ in 0..4000 {
            let x = low + (high - low) * random.f64();
            let error = ulps(F::of(x), exact(x));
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
    assert_within_an_ulp::<Tan>(|x| wide_sine(x, 0).divided(wide_sine(x, 1)), &angles);
}

#[test]
fn logarithms_to_other_bases_are_within_an_ulp_and_exact_for_powers() {
    let ranges = [(0.999, 1.001), (0.69, 0.72), (1.39, 1.43), (0.1, 11.0), (0.0, 1e-200), (1.0, 1e200)];
    assert_within_an_ulp::<Log2>(|x| wide_ln(x).divided(wide_ln(2.0)), &ranges);
    assert_within_an_ulp::<Log10>(|x| wide_ln(x).divided(wide_ln(10.0)), &ranges);
    for power in -307..=308 {
        assert_eq!(Log10::of(format!("1e{power}").parse().unwrap()), f64::from(power));
    }
    for power in -1074..=1023 {
        assert_eq!(Log2::of(libm::ldexp(1.0, power)), f64::from(power));
    }
}

#[test]
fn hyperbolic_functions_are_within_an_ulp() {
    let ranges = [(-1e-9, 1e-9), (-3e-4, 3e-4), (0.15, 0.4), (-3.0, 3.0), (15.0, 40.0), (-600.0, 600.0)];
    let (sinh, cosh) =
        (|x: f64| wide_exp(x).minus(wide_exp(-x)).over(2.0), |x: f64| wide_exp(x).plus(wide_exp(-x)).over(2.0));
    assert_within_an_ulp::<Sinh>(sinh, &ranges);
    assert_within_an_ulp::<Cosh>(cosh, &ranges);
    assert_within_an_ulp::<Tanh>(|x| sinh(x).divided(cosh(x)), &ranges);
}

#[test]
fn angles_are_within_an_ulp() {
    let sines = [(-1e-6, 1e-6), (0.45, 0.55), (-1.0, 1.0), (0.999_999, 1.0), (-1.0, -0.999)];
    assert_within_an_ulp::<Asin>(|x| wide_angle(DoubleDouble(x, 0.0), wide_other_side(x)), &sines);
    assert_within_an_ulp::<Acos>(|x| wide_angle(wide_other_side(x), DoubleDouble(x, 0.0)), &sines);
    let slopes = [(-1e-6, 1e-6), (0.39, 0.45), (-3.0, 3.0), (-1e9, 1e9)];
    assert_within_an_ulp::<Atan>(|x| wide_angle(DoubleDouble(x, 0.0), DoubleDouble(1.0, 0.0)), &slopes);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..10_000 {
        let [y, x] = [(); 2].map(|()| (random.f64() - 0.5) * 10_f64.powi(random.i32(-1..2).pow(3) * 2));
        assert!(ulps(Atan2::of(y, x), wide_angle(DoubleDouble(y, 0.0), DoubleDouble(x, 0.0))) < 1.0, "at {y:e}, {x:e}");
    }
}

const SPECIAL: [f64; 12] =
    [f64::NAN, f64::INFINITY, 0.0, 5e-324, 1e-300, 1e-30, 1.0, 2.0, 710.0, 1e30, 1e300, f64::MAX];
const FUNCTIONS: [Math; 13] = {
    use Math::*;
    [Exp, Ln, Log2, Log10, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh]
};

fn special_arguments() -> impl Iterator<Item = f64> + Clone {
    SPECIAL.into_iter().flat_map(|x| [x, -x])
}

#[test]
fn special_arguments_give_what_libm_gives() {
    let is_close = |a: f64, b: f64| match b.classify() {
        std::num::FpCategory::Normal => a.to_bits().abs_diff(b.to_bits()) <= 1,
        _ => format!("{a:?}") == format!("{b:?}"),
    };
    use libm::*;
    let references = [exp, log, log2, log10, sin, cos, tan, asin, acos, atan, sinh, cosh, tanh];
    for x in special_arguments() {
        for (function, reference) in FUNCTIONS.into_iter().zip(references) {
            assert!(is_close(function.function()(x), reference(x)), "{function:?} of {x:e}");
        }
        for y in special_arguments() {
            assert!(is_close(Atan2::of(y, x), atan2(y, x)), "at {y:e}, {x:e}");
        }
    }
}

#[test]
fn slices_get_the_bits_of_single_floats() {
    let mut random = fastrand::Rng::with_seed(2);
    let bits = |floats: &[f64]| Vec::from_iter(floats.iter().map(|x| x.to_bits()));
    let is_same = |(a, b): (&u64, f64)| *a == b.to_bits() || f64::from_bits(*a).is_nan() && b.is_nan();
    let mut floats = || Vec::from_iter((0..1003).map(|_| random.f64() * 10_f64.powi(random.i32(-2..3))));
    let (mut left, mut right) = (floats(), floats());
    left.extend(special_arguments().flat_map(|x| special_arguments().map(move |_| x)));
    right.extend(special_arguments().flat_map(|_| special_arguments()));
    for level in [Level::baseline(), Level::new()] {
        for function in FUNCTIONS {
            let mut found = bits(&right);
            apply(level, function, &mut found);
            assert!(found.iter().zip(right.iter().copied().map(function.function())).all(is_same), "{function:?}");
        }
        for op in [Binary::Pow, Binary::Math(Math2::Atan2)] {
            for right in [&right[..], &[1.7], &[2.0]] {
                let mut found = bits(&left);
                apply_binary(level, op, &mut found, &bits(right));
                let expected = left.iter().zip(right.iter().cycle()).flat_map(|(a, b)| op.of_floats(*a, *b));
                assert!(found.iter().zip(expected).all(is_same), "{op:?}");
            }
        }
    }
}

#[test]
fn a_whole_power_is_correctly_rounded() {
    let mut random = fastrand::Rng::with_seed(3);
    // The powers of short numbers are exact, or lie halfway between two floats.
    let short = (-2000..2000).map(|n| f64::from(n) * 131.0 + 0.5);
    let any = (0..20_000).map(|_| (random.f64() - 0.5) * 10_f64.powi(random.i32(-20..20)));
    let xs: Vec<f64> = [0.0, -0.0, f64::INFINITY, 1e300, -5e-324].into_iter().chain(short).chain(any).collect();
    for exponent in (2..=17).map(f64::from) {
        let mut powers: Vec<u64> = xs.iter().map(|x| x.to_bits()).collect();
        apply_binary(fearless_simd::Level::new(), Binary::Pow, &mut powers, &[exponent.to_bits()]);
        for (x, power) in xs.iter().zip(powers) {
            assert_eq!(power, pxfm::f_pow(*x, exponent).to_bits(), "{x:e} ^ {exponent}");
        }
    }
}

#[test]
fn a_power_that_the_formula_takes_is_correctly_rounded() {
    let mut random = fastrand::Rng::with_seed(3);
    for (bases, exponents) in [(0.0..2.0, 3.0), (1.38..1.43, 60.0), (0.999..1.001, 1e5), (0.0..1e100, 3.0)] {
        let mut taken = 0;
        for _ in 0..50_000 {
            let (x, y) =
                (bases.start + (bases.end - bases.start) * random.f64(), (2.0 * random.f64() - 1.0) * exponents);
            let (found, right) = power::Pow::usual(x, y);
            assert!(right == 0 || found == pxfm::f_pow(x, y), "{x:e} ^ {y:e}");
            taken += right & 1;
        }
        assert!(taken > 40_000, "{taken} of {bases:?}");
    }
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
