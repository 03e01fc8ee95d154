//! How numbers are spread. An int beyond 2^53 counts with all its digits, as it does in `mean` and `median`.

use std::cmp::Ordering;

use super::{Call, Outcome};
use crate::diagnostic::Fault;
use crate::runtime::{Value, operators, sum};

pub fn quantile(call: &Call) -> Outcome {
    let share = call.args[1].as_number().ok_or_else(|| call.wrong_type(1, "a number"))?;
    if !(0.0..=1.0).contains(&share) {
        return Err(call.wrong_value(1, "a number from 0 to 1"));
    }
    let mut numbers = numbers(call)?;
    if numbers.iter().any(|number| number.high.is_nan()) {
        return Ok(f64::NAN.into());
    }
    let position = share * (numbers.len() - 1) as f64;
    let (_, &mut below, rest) = numbers.select_nth_unstable_by(position as usize, Wide::order);
    let (above, part) = (rest.iter().copied().min_by(Wide::order).unwrap_or(below), position.fract());
    Ok(Value::float(if part == 0.0 || below.order(&above).is_eq() {
        below.high
    } else if below.high.is_infinite() || above.high.is_infinite() {
        below.high + above.high
    } else if part == 0.5 && below.low == 0.0 && above.low == 0.0 {
        below.high.midpoint(above.high)
    } else {
        // below + part * (above - below), with what each product loses to rounding as a term of its own.
        let products =
            [-below.high, above.high, -below.low, above.low].map(|x| [part * x, part.mul_add(x, -(part * x))]);
        total([below.high, below.low].into_iter().chain(products.into_iter().flatten()))
    }))
}

pub fn stdev(call: &Call) -> Outcome {
    let (numbers, is_population) = (numbers(call)?, call.flag(1)?);
    if numbers.len() == 1 && !is_population {
        return Err(call.wrong_value(0, "two numbers or more").help("`population = true` also takes one"));
    }
    if numbers.iter().any(|number| !number.high.is_finite()) {
        return Ok(f64::NAN.into());
    }
    // A power of two keeps the squares within the floats, and changes no digit.
    let largest = numbers.iter().fold(0.0, |largest, number| number.high.abs().max(largest));
    let scale = libm::exp2(if largest > 1e100 {
        -600.0
    } else if largest < 1e-100 {
        600.0
    } else {
        0.0
    });
    // Distances from one of the numbers are exact where they are close together, however large.
    let (first, count) = (numbers[0], numbers.len() as f64);
    let distances = || numbers.iter().map(|x| (x.high * scale - first.high * scale) + (x.low - first.low) * scale);
    let mean = total(distances()) / count;
    let squares = total(distances().map(|distance| (distance - mean) * (distance - mean)));
    Ok(((squares / if is_population { count } else { count - 1.0 }).sqrt() / scale).into())
}

/// A number as the nearest float, and what that leaves out.
#[derive(Clone, Copy)]
struct Wide {
    high: f64,
    low: f64,
}

impl Wide {
    #[inline]
    fn order(&self, other: &Wide) -> Ordering {
        self.high.total_cmp(&other.high).then_with(|| self.low.total_cmp(&other.low))
    }
}

/// The elements of the first argument, which are one or more.
fn numbers(call: &Call) -> Result<Vec<Wide>, Fault> {
    let array = call.array(0)?;
    if array.is_empty() {
        return Err(operators::no_elements(call.user()));
    }
    call.reserve(array.len(), size_of::<Wide>())?;
    let mut numbers = Vec::with_capacity(array.len());
    for item in array.iter(call.heap) {
        let high = item.as_number().ok_or_else(|| sum::not_a_number(call.user(), item))?;
        // Each half of an int is a float, and so is the sum of what is left of them.
        let low = item.as_int().map_or(0.0, |int| ((int >> 32 << 32) as f64 - high) + f64::from(int as u32));
        numbers.push(Wide { high, low });
    }
    Ok(numbers)
}

/// Neumaier's sum, which carries along what each addition loses.
fn total(terms: impl Iterator<Item = f64>) -> f64 {
    let (mut sum, mut lost) = (0.0_f64, 0.0);
    for term in terms {
        let next = sum + term;
        lost += if sum.abs() >= term.abs() { (sum - next) + term } else { (term - next) + sum };
        sum = next;
    }
    sum + lost
}
