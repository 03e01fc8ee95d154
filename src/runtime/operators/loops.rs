//! The innermost loops of arithmetic on arrays: from the words of ints or floats to those of the results, on the widest
//! vector unit. A loop has no exit. It sets all its slots, and then tells whether every result is right.

use std::mem::MaybeUninit;

use crate::runtime::{Element, Value};
use crate::scalar::Binary;
use crate::scalar::bulk::vectorized;

/// The slots that a loop sets.
pub type Room = [MaybeUninit<u64>];

/// An operand of a loop.
#[derive(Clone, Copy)]
pub enum Words<'a> {
    /// One number, which meets every element of the other side.
    One(u64),
    /// As many as there are slots.
    Many(&'a [u64]),
}

/// An int or a float.
pub trait Numeric: Copy + Default + Into<Value> {
    const ELEMENT: Element;
    fn of_word(word: u64) -> Self;
    fn word(self) -> u64;
}

impl Numeric for i64 {
    const ELEMENT: Element = Element::Int;

    #[inline(always)]
    fn of_word(word: u64) -> i64 {
        word.cast_signed()
    }

    #[inline(always)]
    fn word(self) -> u64 {
        self.cast_unsigned()
    }
}

impl Numeric for f64 {
    const ELEMENT: Element = Element::Float;

    #[inline(always)]
    fn of_word(word: u64) -> f64 {
        f64::from_bits(word)
    }

    #[inline(always)]
    fn word(self) -> u64 {
        self.to_bits()
    }
}

/// An operation on one number, which gives `None` where it fails.
#[inline(always)]
pub fn map<A: Numeric, T: Numeric>(xs: &[u64], slots: &mut Room, operation: impl Fn(A) -> Option<T>) -> bool {
    vectorized(
        #[inline(always)]
        || {
            let xs = &xs[..slots.len()];
            fill(
                slots,
                #[inline(always)]
                |index| {
                    let result = operation(A::of_word(xs[index]));
                    (result.unwrap_or_default().word(), result.is_none().into())
                },
            )
        },
    )
}

pub fn of_floats(op: Binary, a: Words, b: Words, slots: &mut Room) -> bool {
    #[inline(always)]
    fn step(op: Binary, a: u64, b: u64) -> (u64, u64) {
        (op.of_floats(f64::from_bits(a), f64::from_bits(b)).unwrap_or(f64::NAN).to_bits(), 0)
    }
    match (op, b) {
        (Binary::Add, _) => zip_wide(a, b, slots, |a, b| step(Binary::Add, a, b)),
        (Binary::Sub, _) => zip_wide(a, b, slots, |a, b| step(Binary::Sub, a, b)),
        (Binary::Mul, _) => zip_wide(a, b, slots, |a, b| step(Binary::Mul, a, b)),
        (Binary::Div, _) => zip_wide(a, b, slots, |a, b| step(Binary::Div, a, b)),
        (Binary::FloorDiv, _) => zip_wide(a, b, slots, |a, b| step(Binary::FloorDiv, a, b)),
        (Binary::Min, _) => zip_wide(a, b, slots, |a, b| step(Binary::Min, a, b)),
        (Binary::Max, _) => zip_wide(a, b, slots, |a, b| step(Binary::Max, a, b)),
        (Binary::Pow, Words::One(exponent)) if f64::from_bits(exponent) == 2.0 => of_floats(Binary::Mul, a, a, slots),
        // These cost far more than a `match`, and share their loops.
        _ => zip(a, b, slots, |a, b| step(op, a, b)),
    }
}

pub fn of_ints(op: Binary, a: Words, b: Words, slots: &mut Room) -> bool {
    #[inline(always)]
    fn step(op: Binary, a: u64, b: u64) -> (u64, u64) {
        let result = op.of_ints(a.cast_signed(), b.cast_signed());
        (result.unwrap_or(0).cast_unsigned(), result.is_none().into())
    }
    match (op, b) {
        (Binary::Add, _) => zip_wide(a, b, slots, add_ints),
        (Binary::Sub, _) => zip_wide(a, b, slots, subtract_ints),
        (Binary::Mul, _) => zip_wide(a, b, slots, multiply_halves) || zip(a, b, slots, |a, b| step(Binary::Mul, a, b)),
        (Binary::Min, _) => zip_wide(a, b, slots, |a, b| step(Binary::Min, a, b)),
        (Binary::Max, _) => zip_wide(a, b, slots, |a, b| step(Binary::Max, a, b)),
        (Binary::And, _) => zip_wide(a, b, slots, |a, b| step(Binary::And, a, b)),
        (Binary::Or, _) => zip_wide(a, b, slots, |a, b| step(Binary::Or, a, b)),
        (Binary::Xor, _) => zip_wide(a, b, slots, |a, b| step(Binary::Xor, a, b)),
        (Binary::Pow, Words::One(2)) => of_ints(Binary::Mul, a, a, slots),
        (Binary::FloorDiv, _) => {
            zip_wide(a, b, slots, |a, b| divide_as_floats(a, b, |_, _, quotient| quotient))
                || zip(a, b, slots, |a, b| step(Binary::FloorDiv, a, b))
        }
        (Binary::Mod, _) => {
            zip_wide(a, b, slots, |a, b| divide_as_floats(a, b, |a, b, quotient| a - b * quotient))
                || zip(a, b, slots, |a, b| step(Binary::Mod, a, b))
        }
        _ => zip(a, b, slots, |a, b| step(op, a, b)),
    }
}

// Vector units have no flag for overflow. So each of these gives a second word, which is zero if the result is right.

#[inline(always)]
pub fn add_ints(a: u64, b: u64) -> (u64, u64) {
    let sum = a.wrapping_add(b);
    (sum, ((a ^ sum) & (b ^ sum)) >> 63)
}

#[inline(always)]
fn subtract_ints(a: u64, b: u64) -> (u64, u64) {
    let difference = a.wrapping_sub(b);
    (difference, ((a ^ b) & (a ^ difference)) >> 63)
}

/// Right if both fit 32 bits.
#[inline(always)]
fn multiply_halves(a: u64, b: u64) -> (u64, u64) {
    let product = i64::from(a as i32) * i64::from(b as i32);
    (product.cast_unsigned(), (a.wrapping_add(1 << 31) | b.wrapping_add(1 << 31)) >> 32)
}

/// Right if both are small and `b` is not zero. A quotient that is not whole then lies too far from the next int for
/// rounding to reach it. `result` gets both operands and their quotient, rounded down.
#[inline(always)]
fn divide_as_floats(a: u64, b: u64, result: impl Fn(f64, f64, f64) -> f64) -> (u64, u64) {
    let (dividend, divisor) = (small_to_float(a), small_to_float(b));
    let whole = result(dividend, divisor, (dividend / divisor).floor());
    (small_to_int(whole), excess(a) | excess(b) | u64::from(b == 0))
}

/// Most vector units cannot convert between ints and floats. But from this float on, for 2^51 steps either way, the next
/// word is the next whole number.
const SHIFTER: f64 = (3_u64 << 51) as f64;

/// Zero if an int is *small*: of at most 50 bits and a sign.
#[inline(always)]
fn excess(int: u64) -> u64 {
    int.wrapping_add(1 << 50) >> 51
}

#[inline(always)]
fn small_to_float(int: u64) -> f64 {
    f64::from_bits(int.wrapping_add(SHIFTER.to_bits())) - SHIFTER
}

#[inline(always)]
fn small_to_int(whole: f64) -> u64 {
    (whole + SHIFTER).to_bits().wrapping_sub(SHIFTER.to_bits())
}

/// The int of a float without a fraction, if it is small.
#[inline(always)]
pub fn small_whole(whole: f64) -> Option<i64> {
    let int = small_to_int(whole);
    (excess(int) == 0).then_some(int.cast_signed())
}

/// Sets the slots to the floats that are nearest to these ints.
pub fn to_floats(ints: &[u64], slots: &mut Room) {
    if !map(ints, slots, |int: i64| (excess(int.word()) == 0).then_some(small_to_float(int.word()))) {
        ints.iter().zip(slots).for_each(|(int, slot)| _ = slot.write((i64::of_word(*int) as f64).word()));
    }
}

#[inline(always)]
fn zip_wide(a: Words, b: Words, slots: &mut Room, step: impl Fn(u64, u64) -> (u64, u64)) -> bool {
    vectorized(
        #[inline(always)]
        || zip(a, b, slots, step),
    )
}

#[inline(always)]
fn zip(a: Words, b: Words, slots: &mut Room, step: impl Fn(u64, u64) -> (u64, u64)) -> bool {
    let len = slots.len();
    match (a, b) {
        (Words::Many(a), Words::Many(b)) => {
            let (a, b) = (&a[..len], &b[..len]);
            fill(slots, |index| step(a[index], b[index]))
        }
        (Words::Many(a), Words::One(b)) => {
            let a = &a[..len];
            fill(slots, |index| step(a[index], b))
        }
        (Words::One(a), Words::Many(b)) => {
            let b = &b[..len];
            fill(slots, |index| step(a, b[index]))
        }
        (Words::One(a), Words::One(b)) => {
            let result = step(a, b);
            fill(slots, |_| result)
        }
    }
}

#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "the compiler can then tell that `result` reads within bounds")]
fn fill(slots: &mut Room, result: impl Fn(usize) -> (u64, u64)) -> bool {
    let mut failures = 0;
    for index in 0..slots.len() {
        let (word, failure) = result(index);
        slots[index].write(word);
        failures |= failure;
    }
    failures == 0
}
