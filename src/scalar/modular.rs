//! Products and powers modulo an int, which is above zero. No result is negative.

#[inline]
pub fn mul_mod(a: i64, b: i64, modulus: i64) -> i64 {
    // A division of 128 bits takes several times as long.
    match a.checked_mul(b) {
        Some(product) => product.rem_euclid(modulus),
        None => (i128::from(a) * i128::from(b)).rem_euclid(modulus.into()) as i64,
    }
}

pub fn pow_mod(mut base: i64, mut exponent: u64, modulus: i64) -> i64 {
    let mut power = 1 % modulus;
    while exponent > 0 {
        if exponent & 1 == 1 {
            power = mul_mod(power, base, modulus);
        }
        (base, exponent) = (mul_mod(base, base, modulus), exponent >> 1);
    }
    power
}
