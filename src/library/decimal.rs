//! Numbers as decimal text: reading them, and rounding them to so many digits.
//!
//! Rounding works on the exact binary value, with halves away from zero. So `2.675`, which is stored as a little
//! less, rounds down to `2.67`, and `0.125`, which is exact, rounds up to `0.13`.

use std::borrow::Cow;
use std::num::IntErrorKind;

use crate::scalar::math::ROUNDER;

/// No float has more decimals than this.
const MOST_DECIMALS: usize = 1074;

/// The powers of ten that are exact floats.
const POWERS: [f64; 23] = {
    let mut powers = [1.0; 23];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10.0;
        index += 1;
    }
    powers
};

/// The text spells a whole number that does not fit an int.
#[derive(Debug, PartialEq)]
pub struct TooLarge;

/// The int that `text` spells with spaces, a sign and decimal digits.
pub fn parse_int(text: &str) -> Result<Option<i64>, TooLarge> {
    if let Some(number) = short_digits(text.as_bytes()) {
        return Ok(Some(number));
    }
    let text = trimmed(text);
    let all_digits = || text.bytes().skip(1).all(|byte| byte.is_ascii_digit());
    match text.parse::<i64>() {
        Ok(number) => Ok(Some(number)),
        Err(error) if matches!(error.kind(), IntErrorKind::PosOverflow | IntErrorKind::NegOverflow) && all_digits() => {
            Err(TooLarge)
        }
        Err(_) => Ok(None),
    }
}

/// The number that these bytes spell, if they are just digits, and too few to overflow.
#[inline(always)]
fn short_digits(bytes: &[u8]) -> Option<i64> {
    let add = |number: i64, byte: &u8| byte.is_ascii_digit().then(|| 10 * number + i64::from(byte - b'0'));
    if (1..=18).contains(&bytes.len()) { bytes.iter().try_fold(0, add) } else { None }
}

/// `text` without white space at either end. Mostly two bytes show that it has none.
#[inline(always)]
pub fn trimmed(text: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) { text } else { text.trim() }
}

/// The float that `text` spells with spaces, a sign, digits, a point and an exponent.
pub fn parse_float(text: &str) -> Option<f64> {
    // Rust also reads `inf`, `infinity` and `nan`, none of which ends as a numeral does.
    let text = trimmed(text);
    text.ends_with(|last: char| last.is_ascii_digit() || last == '.').then(|| text.parse().ok())?
}

/// The float nearest to `x` rounded to `digits` decimals. Negative `digits` round to tens, hundreds and so on.
pub fn round(x: f64, digits: i64) -> f64 {
    if let Some(power) = power_of_ten(digits)
        && let Some(rounded) = Some(round_unless_halfway(x, power)).filter(|rounded| !rounded.is_nan())
    {
        return rounded;
    }
    // Digits that lie far below the last bit change nothing.
    let is_coarse = power_of_ten(digits).is_some_and(|power| x.abs() * power >= (1_u64 << 56) as f64);
    if !x.is_finite() || digits >= MOST_DECIMALS as i64 || is_coarse {
        return x;
    }
    // The half of a unit is a whole number, so the fraction decides nothing.
    if digits < 0 && x.abs() < (1_u64 << 62) as f64 {
        return round_int(x as i64, digits).copysign(x);
    }
    if let Some(scaled) = quickly_scaled(x, digits) {
        return (scaled as f64 / POWERS[digits as usize]).copysign(x);
    }
    let digits = digits.max(-400);
    let text = format!("{}e{}", exactly_scaled(x, digits), -digits);
    text.parse::<f64>().expect("digits and an exponent are a float").copysign(x)
}

/// `10^digits`, if that is a whole number and an exact float.
#[inline]
pub fn power_of_ten(digits: i64) -> Option<f64> {
    POWERS.get(usize::try_from(digits).ok()?).copied()
}

/// [`round`] to the digits of this power of ten, without a branch. It is `nan` where the product with the power does
/// not decide: if that is huge, or has come out as just a half.
#[inline(always)]
pub fn round_unless_halfway(x: f64, power: f64) -> f64 {
    let scaled = x.abs() * power;
    let whole = (scaled + ROUNDER) - ROUNDER;
    let is_decided = (scaled < (1_u64 << 51) as f64) & ((scaled - whole).abs() != 0.5);
    if is_decided { (whole / power).copysign(x) } else { f64::NAN }
}

/// The same for an int, which may have no float until it is rounded.
pub fn round_int(x: i64, digits: i64) -> f64 {
    if digits >= 0 {
        return x as f64;
    }
    // Every int is less than half of 10^20.
    let unit = 10_u128.pow(digits.max(-20).unsigned_abs() as u32);
    let rounded = (u128::from(x.unsigned_abs()) + unit / 2) / unit * unit;
    (rounded as f64).copysign(x as f64)
}

/// Shows `take` the parts of the text of `x`, which is finite, with `digits` decimals, and no sign if all its digits
/// are zero.
#[inline]
pub fn fixed<T>(x: f64, digits: usize, take: impl FnOnce(&[&str]) -> T) -> T {
    let significant = digits.min(MOST_DECIMALS);
    let mut quick = itoa::Buffer::new();
    let scaled = match quickly_scaled(x, significant as i64) {
        Some(scaled) => quick.format(scaled),
        None => &exactly_scaled(x, significant as i64),
    };
    let (whole, decimals) = scaled.split_at(scaled.len().saturating_sub(significant));
    let start = match (x < 0.0 && scaled != "0", whole.is_empty()) {
        (true, true) => "-0",
        (true, false) => "-",
        (false, true) => "0",
        (false, false) => "",
    };
    let point = if digits > 0 { "." } else { "" };
    take(&[start, whole, point, &zeros(significant - decimals.len()), decimals, &zeros(digits - significant)])
}

#[inline]
pub fn zeros(count: usize) -> Cow<'static, str> {
    "0000000000000000".get(..count).map_or_else(|| "0".repeat(count).into(), Cow::Borrowed)
}

/// `|x| * 10^digits`, rounded, where one multiplication proves it.
///
/// Below 2^52 every half is a float, so the rounded product lies on the same side of it as the exact one, or on it.
/// Then the error of the product decides.
fn quickly_scaled(x: f64, digits: i64) -> Option<u64> {
    let power = power_of_ten(digits)?;
    let scaled = x.abs() * power;
    let whole = scaled as i64;
    let fraction = scaled - whole as f64;
    let reaches_half = || libm::fma(x.abs(), power, -scaled) >= 0.0;
    (whole < 1 << 52).then(|| whole as u64 + u64::from(fraction > 0.5 || (fraction == 0.5 && reaches_half())))
}

/// The decimal digits of `|x| * 10^digits`, rounded. `digits` is at most [`MOST_DECIMALS`].
pub fn exactly_scaled(x: f64, digits: i64) -> String {
    // A float has as many decimals as it has binary places.
    let places = (53 - libm::frexp(x).1).clamp(0, MOST_DECIMALS as i32) as usize;
    let places = places.max(digits.max(0) as usize) + 1;
    let mut exact = format!("0{:.places$}", x.abs()).into_bytes();
    exact.retain(|byte| *byte != b'.');
    let kept = exact.len().saturating_sub((places as i64 - digits) as usize);
    let round_up = exact[kept] >= b'5';
    exact.truncate(kept);
    if round_up {
        // The zero in front stops the carry.
        for digit in exact.iter_mut().rev() {
            *digit = if *digit == b'9' { b'0' } else { *digit + 1 };
            if *digit != b'0' {
                break;
            }
        }
    }
    let significant: String = exact.into_iter().skip_while(|digit| *digit == b'0').map(char::from).collect();
    if significant.is_empty() { "0".to_owned() } else { significant }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fixed(x: f64, digits: usize) -> String {
        super::fixed(x, digits, |parts| parts.concat())
    }

    #[test]
    fn halves_of_the_exact_value_go_away_from_zero() {
        let cases = [(0.125, 2, "0.13"), (-2.5, 0, "-3"), (2.675, 2, "2.67"), (1.005, 2, "1.00"), (99.5, 0, "100")];
        for (x, digits, text) in cases.into_iter().chain([(-0.04, 1, "0.0"), (1e22, 1, "10000000000000000000000.0")]) {
            assert_eq!(fixed(x, digits), text);
            assert_eq!(round(x, digits as i64), text.parse::<f64>().unwrap());
        }
        assert_eq!(
            [round(1250.0, -2), round(-49.0, -2), round(500.0, -3), round(7.0, i64::MIN)],
            [13e2, 0.0, 1e3, 0.0]
        );
        assert_eq!(fixed(0.5, 2000), format!("0.5{}", "0".repeat(1999)));
    }

    #[test]
    fn away_from_halves_rounding_agrees_with_rust() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let x = (random.f64() + 1.0) * 10_f64.powi(random.i32(-8..4));
            let digits = random.usize(0..25);
            assert_eq!(fixed(x, digits), format!("{x:.digits$}"));
            assert_eq!(round(x, digits as i64), format!("{x:.digits$}").parse::<f64>().unwrap());
        }
    }

    #[test]
    fn only_numerals_are_read() {
        assert_eq!(["+7 ", "-0", "1_0", "0x1", ""].map(parse_int), [Some(7), Some(0), None, None, None].map(Ok));
        assert_eq!(["9223372036854775808", "99999999999999999999x"].map(parse_int), [Err(TooLarge), Ok(None)]);
        assert_eq!([".5", "5.", "-1E2"].map(parse_float), [0.5, 5.0, -100.0].map(Some));
        assert_eq!(["nan", "-inf", "Infinity", ".", "1e"].map(parse_float), [None; 5]);
    }
}
