//! Short numbers, worked out while their digits are counted. That saves `parse` a second pass over most cells.

/// The most digits that always fit an int.
pub const INT_DIGITS: usize = 18;

/// Eight bytes of text, with each digit as its value. Reading them at once takes no branch that depends on the length
/// of a short number.
#[derive(Clone, Copy)]
pub struct Eight(u64);

const ONES: u64 = u64::from_le_bytes([1; 8]);

impl Eight {
    #[inline(always)]
    pub fn at(bytes: &[u8], offset: usize) -> Option<Eight> {
        Some(Eight(u64::from_le_bytes(*bytes.get(offset..)?.first_chunk()?) ^ (ONES * u64::from(b'0'))))
    }

    /// How many digits they begin with.
    #[inline(always)]
    pub fn digits(self) -> usize {
        ((self.0.wrapping_add(ONES * (0x80 - 10)) | self.0) & (ONES * 0x80)).trailing_zeros() as usize / 8
    }

    /// The first `count` of these bytes, which is less than all, and the rest of `other`.
    #[inline(always)]
    pub fn spliced(self, count: usize, other: Eight) -> Eight {
        let rest = u64::MAX << (8 * count);
        Eight(self.0 & !rest | other.0 & rest)
    }

    /// The number that the first `count` digits make. They move to the end, and are joined in pairs, fours and eights.
    #[inline(always)]
    pub fn value(self, count: usize) -> i64 {
        let ones = self.0.unbounded_shl(64 - 8 * count as u32);
        let pairs = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
        (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as i64
    }
}

/// How many digits `bytes` begin with, and `value` with those appended. It wraps around beyond [`INT_DIGITS`].
#[inline(always)]
pub fn scan(bytes: &[u8], mut value: i64) -> (usize, i64) {
    const POWERS: [i64; 9] = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
    let mut count = 0;
    while let Some(word) = Eight::at(bytes, count) {
        let length = word.digits();
        value = value.wrapping_mul(POWERS[length]).wrapping_add(word.value(length));
        count += length;
        if length < 8 {
            return (count, value);
        }
    }
    while let Some(digit @ b'0'..=b'9') = bytes.get(count) {
        value = value.wrapping_mul(10).wrapping_add((digit - b'0').into());
        count += 1;
    }
    (count, value)
}

/// The float nearest to `digits`, of which the last `decimals` follow the point, if there are few enough.
#[inline(always)]
pub fn float(digits: i64, whole: usize, decimals: usize) -> Option<f64> {
    const POWERS: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    if whole + decimals < POWERS.len() {
        // Both sides of the division are exact, so it rounds only once (Clinger, 1990).
        return Some(digits as f64 / POWERS[decimals]);
    }
    (whole < POWERS.len() && whole + decimals <= INT_DIGITS).then(|| long_float(digits as u128, decimals as u32))
}

/// Divides as ints, to more bits than a float has. The lowest bit stands for the remainder, so that no tie is false.
fn long_float(digits: u128, decimals: u32) -> f64 {
    let power = u128::from(10_u64.pow(decimals));
    let shift = 62 + (digits | 1).leading_zeros() - power.leading_zeros();
    let quotient = (digits << shift) / power;
    let has_remainder = quotient * power != digits << shift;
    (quotient as i64 | i64::from(has_remainder)) as f64 * f64::from_bits(u64::from(1023 - shift) << 52)
}
