//! Arithmetic on single numbers, where Dollop's differs from Rust's.

use std::cmp::Ordering;

/// 2^63, the least float above every int.
const INT_END: f64 = 9_223_372_036_854_775_808.0;

/// 2^53. Every int up to this size is a float too.
pub const NARROW: i64 = 1 << 53;

/// An int as an index or a count, at any width of `usize`. One that is too large gives `isize::MAX`, and a negative one
/// more than that. So both lie beyond every array, and adding a length to a count cannot overflow.
#[inline(always)]
pub fn to_usize(int: i64) -> usize {
    int.clamp(isize::MIN as i64, isize::MAX as i64) as usize
}

#[inline]
pub fn is_narrow(int: i64) -> bool {
    (-NARROW..=NARROW).contains(&int)
}

/// `a // b`, which rounds toward minus infinity.
#[inline]
pub fn floor_div(a: i64, b: i64) -> Option<i64> {
    if let Some((a, b)) = as_small(a, b) {
        return Some(i64::from(a / b));
    }
    let quotient = a.checked_div(b)?;
    Some(quotient - i64::from(a % b != 0 && (a ^ b) < 0))
}

/// `a % b`, which has the sign of `b`.
#[inline]
pub fn modulo(a: i64, b: i64) -> Option<i64> {
    if let Some((a, b)) = as_small(a, b) {
        return Some(i64::from(a % b));
    }
    if b == 0 {
        return None;
    }
    let remainder = a.wrapping_rem(b);
    Some(if remainder != 0 && (remainder ^ b) < 0 { remainder + b } else { remainder })
}

/// Most divisions fit 32 bits without a sign, where they need no correction and many processors are faster.
#[inline]
fn as_small(a: i64, b: i64) -> Option<(u32, std::num::NonZeroU32)> {
    ((a | b) >> 32 == 0).then_some((a as u32, std::num::NonZeroU32::new(b as u32)?))
}

/// `base ^ exponent`, for an exponent that is not negative.
#[inline]
pub fn pow(base: i64, exponent: i64) -> Option<i64> {
    debug_assert!(exponent >= 0);
    // Past 64 only 0, 1 and -1 have a power, which depends on the parity alone.
    base.checked_pow(if exponent > 64 { 64 + (exponent & 1) as u32 } else { exponent as u32 })
}

#[inline]
pub fn float_modulo(a: f64, b: f64) -> f64 {
    let remainder = a % b;
    if remainder == 0.0 {
        0.0_f64.copysign(b)
    } else if (remainder < 0.0) != (b < 0.0) {
        remainder + b
    } else {
        remainder
    }
}

#[inline]
pub fn float_pow(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { pxfm::f_pow(base, exponent) }
}

/// The same for an int exponent. As a float, a wide one would lose its last bits, and with them the sign of the power.
#[inline]
pub fn float_pow_int(base: f64, exponent: i64) -> f64 {
    if is_narrow(exponent) {
        return float_pow(base, exponent as f64);
    }
    let low = exponent % (1 << 11);
    float_pow(base, (exponent - low) as f64) * float_pow(base, low as f64)
}

/// The float nearest to `total / count`, for a count above zero.
#[inline]
pub fn quotient(total: i128, count: u64) -> f64 {
    if total.unsigned_abs().max(count.into()) <= NARROW as u128 {
        return total as i64 as f64 / count as f64;
    }
    // The scaled quotient has 64 bits or more, and the last tells that there was a remainder.
    let (shift, count) = ((total.unsigned_abs() | 1).leading_zeros(), u128::from(count));
    let scaled = total.unsigned_abs() << shift;
    let size = ((scaled / count) | u128::from(!scaled.is_multiple_of(count))) as f64 / (1_u128 << shift) as f64;
    if total < 0 { -size } else { size }
}

/// `nan` wins, and `-0.0` is below `0.0`.
#[inline]
pub fn float_min(a: f64, b: f64) -> f64 {
    if a < b || a.is_nan() || (a == b && a.is_sign_negative()) { a } else { b }
}

/// `nan` wins, and `0.0` is above `-0.0`.
#[inline]
pub fn float_max(a: f64, b: f64) -> f64 {
    if a > b || a.is_nan() || (a == b && a.is_sign_positive()) { a } else { b }
}

/// The int that `x` is when cut toward zero, if there is one.
#[inline]
pub fn float_to_int(x: f64) -> Option<i64> {
    (-INT_END..INT_END).contains(&x).then_some(x as i64)
}

/// The int that equals `x`, if there is one.
#[inline]
pub fn exact_int(x: f64) -> Option<i64> {
    float_to_int(x).filter(|whole| *whole as f64 == x)
}

/// Compares by exact value, although the int may have no float. `None` if `b` is `nan`.
#[inline]
pub fn compare_int_float(a: i64, b: f64) -> Option<Ordering> {
    // Rounding keeps order, so only a tie needs a closer look.
    match (a as f64).partial_cmp(&b)? {
        Ordering::Equal if b == INT_END => Some(Ordering::Less),
        Ordering::Equal => Some(a.cmp(&(b as i64))),
        unequal => Some(unequal),
    }
}

/// The float nearest to `(a + b) / 2`, although the int may have no float.
pub fn midpoint(a: i64, b: f64) -> f64 {
    if is_narrow(a) || !b.is_finite() || b.abs() > 1e37 {
        return (a as f64).midpoint(b);
    }
    // In quarters the sum is exact, or else has 55 bits, of which the last only tells that something was cut off.
    let quarters = (4.0 * b).floor();
    (4 * i128::from(a) + (quarters as i128 | i128::from(quarters != 4.0 * b))) as f64 / 8.0
}

pub fn gcd(a: i64, b: i64) -> Option<i64> {
    i64::try_from(unsigned_gcd(a.unsigned_abs(), b.unsigned_abs())).ok()
}

pub fn lcm(a: i64, b: i64) -> Option<i64> {
    let (a, b) = (a.unsigned_abs(), b.unsigned_abs());
    i64::try_from((a / unsigned_gcd(a, b).max(1)).checked_mul(b)?).ok()
}

/// Stein's algorithm takes a step for each bit or two, so one division first brings both to the size of the smaller.
fn unsigned_gcd(a: u64, b: u64) -> u64 {
    let (mut a, larger) = (a.min(b), a.max(b));
    let Some(mut b) = larger.checked_rem(a) else { return larger };
    let twos = (a | b).trailing_zeros();
    a >>= a.trailing_zeros();
    let mut zeros = b.trailing_zeros();
    while b != 0 {
        b >>= zeros;
        // A difference has the same zeros with either sign, so counting them need not wait for the comparison.
        zeros = a.wrapping_sub(b).trailing_zeros();
        (a, b) = (a.min(b), a.abs_diff(b));
    }
    a << twos
}

#[cfg(test)]
mod tests {
    use super::*;

    const EDGES: [i64; 13] = [i64::MIN, i64::MIN + 1, -(1 << 32), -7, -2, -1, 0, 1, 3, 12, 1 << 32, 1 << 53, i64::MAX];

    #[test]
    fn division_and_remainder_make_up_the_dividend() {
        for (a, b) in EDGES.into_iter().flat_map(|a| EDGES.map(|b| (a, b))) {
            if b == 0 {
                assert_eq!((floor_div(a, b), modulo(a, b)), (None, None));
                continue;
            }
            let remainder = modulo(a, b).unwrap();
            assert!(remainder == 0 || remainder.signum() == b.signum());
            assert!(remainder.unsigned_abs() < b.unsigned_abs());
            let quotient = (i128::from(a) - i128::from(remainder)) / i128::from(b);
            assert_eq!(floor_div(a, b), i64::try_from(quotient).ok(), "{a} // {b}");
        }
    }

    #[test]
    fn ints_and_floats_compare_exactly() {
        for (a, b) in EDGES.into_iter().flat_map(|a| EDGES.map(|b| (a, b as f64))) {
            assert_eq!(compare_int_float(a, b), Some(i128::from(a).cmp(&(b as i128))), "{a} and {b}");
        }
        assert_eq!(compare_int_float((1 << 53) + 1, (1_i64 << 53) as f64), Some(Ordering::Greater));
        assert_eq!(compare_int_float(0, f64::NAN), None);
    }

    #[test]
    fn powers_fail_only_when_they_do_not_fit() {
        assert_eq!([pow(-2, 63), pow(2, 63), pow(2, i64::MAX)], [Some(i64::MIN), None, None]);
        assert_eq!([pow(-1, i64::MAX), pow(-1, 1 << 40), pow(0, 0), pow(0, 99)], [-1, 1, 1, 0].map(Some));
    }

    #[test]
    fn divisors_and_multiples_are_not_negative() {
        assert_eq!([gcd(-12, 18), gcd(0, 0), gcd(i64::MIN, 6), lcm(-4, 6), lcm(0, 0)], [6, 0, 2, 12, 0].map(Some));
        assert_eq!([gcd(i64::MIN, 0), lcm(i64::MAX, 2)], [None, None]);
    }
}
