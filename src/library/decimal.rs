//! Numbers as decimal text: reading them, and rounding them to so many digits.
//!
//! Rounding works on the exact binary value, with halves away from zero. So `2.675`, which is stored as a little
//! less, rounds down to `2.67`, and `0.125`, which is exact, rounds up to `0.13`.

use std::iter::repeat_n;
use std::num::IntErrorKind;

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
    let text = text.trim();
    let all_digits = || text.bytes().skip(1).all(|byte| byte.is_ascii_digit());
    match text.parse::<i64>() {
        Ok(number) => Ok(Some(number)),
        Err(error) if matches!(error.kind(), IntErrorKind::PosOverflow | IntErrorKind::NegOverflow) && all_digits() => {
            Err(TooLarge)
        }
        Err(_) => Ok(None),
    }
}

/// The float that `text` spells with spaces, a sign, digits, a point and an exponent.
pub fn parse_float(text: &str) -> Option<f64> {
    // Rust also reads `inf`, `infinity` and `nan`, none of which ends as a numeral does.
    let text = text.trim();
    text.ends_with(|last: char| last.is_ascii_digit() || last == '.').then(|| text.parse().ok())?
}

/// The float nearest to `x` rounded to `digits` decimals. Negative `digits` round to tens, hundreds and so on.
pub fn round(x: f64, digits: i64) -> f64 {
    if !x.is_finite() || digits >= MOST_DECIMALS as i64 {
        return x;
    }
    if let Some(scaled) = quickly_scaled(x, digits) {
        return (scaled as f64 / POWERS[digits as usize]).copysign(x);
    }
    let digits = digits.max(-400);
    let text = format!("{}e{}", exactly_scaled(x, digits), -digits);
    text.parse::<f64>().expect("digits and an exponent are a float").copysign(x)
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

/// `x`, which is finite, with `digits` decimals, and no sign if all its digits are zero.
pub fn fixed(x: f64, digits: usize) -> String {
    let significant = digits.min(MOST_DECIMALS);
    let mut quick = itoa::Buffer::new();
    let scaled = match quickly_scaled(x, significant as i64) {
        Some(scaled) => quick.format(scaled),
        None => &exactly_scaled(x, significant as i64),
    };
    let (whole, decimals) = scaled.split_at(scaled.len().saturating_sub(significant));
    let mut text = String::with_capacity(whole.len() + digits + 3);
    text.push_str(if x < 0.0 && scaled != "0" { "-" } else { "" });
    text.push_str(if whole.is_empty() { "0" } else { whole });
    if digits > 0 {
        text.push('.');
        text.extend(repeat_n('0', significant - decimals.len()));
        text.push_str(decimals);
        text.extend(repeat_n('0', digits - significant));
    }
    text
}

/// `|x| * 10^digits`, rounded, where one multiplication proves it.
///
/// Below 2^52 every half is a float, so the rounded product lies on the same side of it as the exact one, or on it.
/// Then the error of the product decides.
fn quickly_scaled(x: f64, digits: i64) -> Option<u64> {
    let power = POWERS.get(usize::try_from(digits).ok()?)?;
    let scaled = x.abs() * power;
    let whole = scaled as u64;
    let fraction = scaled - whole as f64;
    let reaches_half = || libm::fma(x.abs(), *power, -scaled) >= 0.0;
    (whole < 1 << 52).then(|| whole + u64::from(fraction > 0.5 || (fraction == 0.5 && reaches_half())))
}

/// The decimal digits of `|x| * 10^digits`, rounded. `digits` is at most [`MOST_DECIMALS`].
fn exactly_scaled(x: f64, digits: i64) -> String {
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
