//! How numbers are spread. An int beyond 2^53 counts with all its digits, as it does in `mean` and `median`.

use std::cmp::Ordering;
use std::ops::Range;

use super::selection::select;
use super::{Call, Outcome, arrays, radix};
use crate::diagnostic::Fault;
use crate::runtime::{Array, Heap, Value, operators, sum};
use crate::scalar::{self, bulk};
use crate::threads::GRAIN;

pub fn median(call: &Call) -> Outcome {
    let len = not_empty(call)?.len();
    let Some([low, high]) = in_order(call, (len - 1) / 2..len / 2 + 1)? else { return Ok(f64::NAN.into()) };
    Ok(Value::float(match (low.int(), high.int()) {
        (Some(low), Some(high)) => (i128::from(low) + i128::from(high)) as f64 / 2.0,
        (Some(int), None) => scalar::midpoint(int, high.high),
        (None, Some(int)) => scalar::midpoint(int, low.high),
        (None, None) => low.high.midpoint(high.high),
    }))
}

pub fn quantile(call: &Call) -> Outcome {
    let share = call.args[1].as_number().ok_or_else(|| call.wrong_type(1, "a number"))?;
    if !(0.0..=1.0).contains(&share) {
        return Err(call.wrong_value(1, "a number from 0 to 1"));
    }
    let len = not_empty(call)?.len();
    let position = share * (len - 1) as f64;
    let (rank, part) = (position as usize, position.fract());
    let Some([below, above]) = in_order(call, rank..len.min(rank + 2))? else { return Ok(f64::NAN.into()) };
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

/// The first and the last of the one or two numbers at these places of their order. `None` if any number is `nan`.
fn in_order(call: &Call, places: Range<usize>) -> Result<Option<[Wide; 2]>, Fault> {
    let (heap, array) = (call.heap, call.whole_array()?);
    call.reserve(array.len(), size_of::<u64>())?;
    let ends = |keys: Vec<u64>| [keys[0], keys[keys.len() - 1]];
    if let Some(ints) = array.ints(heap) {
        let keys = select(heap, ints, radix::int_key, |_, key| key, places)?;
        return Ok(Some(ends(keys).map(|key| Wide::of_int(radix::int_of_key(key)))));
    }
    if let Some(floats) = array.as_floats() {
        if arrays::any(heap, floats, f64::is_nan)? {
            return Ok(None);
        }
        let keys = select(heap, floats, radix::total_key, |_, key| key, places)?;
        return Ok(Some(ends(keys).map(|key| Wide::of_float(radix::float_of_key(key)))));
    }
    let mut numbers = numbers(call)?;
    if numbers.iter().any(|number| number.high.is_nan()) {
        return Ok(None);
    }
    let (_, &mut first, rest) = numbers.select_nth_unstable_by(places.start, Wide::order);
    let next = if places.len() > 1 { rest.iter().copied().min_by(Wide::order) } else { None };
    Ok(Some([first, next.unwrap_or(first)]))
}

pub fn stdev(call: &Call) -> Outcome {
    let (heap, array) = (call.heap, not_empty(call)?);
    let (squares, scale) = match (array.ints(heap), array.as_floats()) {
        (Some(ints), _) => squared_distances(heap, ints, Wide::of_int)?,
        (_, Some(floats)) => squared_distances(heap, floats, Wide::of_float)?,
        _ => squared_distances(heap, &numbers(call)?, |number| number)?,
    };
    let divisor = if call.flag(1)? { array.len() } else { array.len() - 1 };
    if divisor == 0 {
        return Err(call.wrong_value(0, "two numbers or more").help("`population = true` also takes one"));
    }
    Ok(((squares / divisor as f64).sqrt() / scale).into())
}

/// The sum of the squared distances from the mean, after all numbers are multiplied by a scale, and that scale.
#[inline(always)]
fn squared_distances<T: Copy + Sync>(
    heap: &Heap,
    numbers: &[T],
    wide: impl Fn(T) -> Wide + Sync + Copy,
) -> Result<(f64, f64), Fault> {
    let first = wide(numbers[0]);
    let with_scale = |scale: f64| {
        // Distances from one of the numbers are exact where they are close together, however large.
        let distance = move |x| (wide(x).high * scale - first.high * scale) + (wide(x).low - first.low) * scale;
        let mean = total_in_lanes(heap, numbers, distance)? / numbers.len() as f64;
        Ok((total_in_lanes(heap, numbers, move |x| (distance(x) - mean) * (distance(x) - mean))?, scale))
    };
    // A power of two keeps the squares within the floats, and changes no digit. Mostly none is needed.
    match with_scale(1.0)? {
        (squares, _) if !squares.is_finite() => with_scale(libm::exp2(-600.0)),
        (squares, _) if squares < 1e-240 && first.high.abs() < 1e-100 => with_scale(libm::exp2(600.0)),
        unscaled => Ok(unscaled),
    }
}

/// A number as the nearest float, and what that leaves out.
#[derive(Clone, Copy)]
struct Wide {
    high: f64,
    low: f64,
}

impl Wide {
    #[inline(always)]
    fn of_float(high: f64) -> Wide {
        Wide { high, low: 0.0 }
    }

    #[inline(always)]
    fn of_int(int: i64) -> Wide {
        // Each half of an int is a float, and so is the sum of what is left of them.
        let high = int as f64;
        Wide { high, low: (f64::from((int >> 32) as i32) * 4_294_967_296.0 - high) + f64::from(int as u32) }
    }

    /// The number, if it is an int that no float equals.
    fn int(self) -> Option<i64> {
        (self.low != 0.0).then(|| (self.high as i128 + self.low as i128) as i64)
    }

    #[inline]
    fn order(&self, other: &Wide) -> Ordering {
        self.high.total_cmp(&other.high).then_with(|| self.low.total_cmp(&other.low))
    }
}

fn not_empty(call: &Call) -> Result<Array, Fault> {
    Some(call.whole_array()?).filter(|array| !array.is_empty()).ok_or_else(|| operators::no_elements(call.user()))
}

/// The elements of the first argument.
fn numbers(call: &Call) -> Result<Vec<Wide>, Fault> {
    let array = call.whole_array()?;
    call.reserve(array.len(), size_of::<Wide>())?;
    let wide = |item: Value| match (item.as_int(), item.as_float()) {
        (Some(int), _) => Ok(Wide::of_int(int)),
        (_, Some(float)) => Ok(Wide::of_float(float)),
        _ => Err(sum::not_a_number(call.user(), item)),
    };
    array.iter(call.heap).map(wide).collect()
}

/// Adds to a sum, and to `lost` what that loses (Knuth's TwoSum).
#[inline(always)]
fn add(sum: &mut f64, lost: &mut f64, term: f64) {
    let next = *sum + term;
    let taken = next - *sum;
    *lost += (*sum - (next - taken)) + (term - taken);
    *sum = next;
}

/// A sum that carries along what each addition loses.
#[inline(always)]
fn total(terms: impl Iterator<Item = f64>) -> f64 {
    let (mut sum, mut lost) = (0.0, 0.0);
    terms.for_each(|term| add(&mut sum, &mut lost, term));
    sum + lost
}

/// The [`total`] of a term for each number. Blocks and lanes are fixed, so all processors give the same bits.
#[inline(always)]
fn total_in_lanes<T: Copy + Sync>(
    heap: &Heap,
    numbers: &[T],
    term: impl Fn(T) -> f64 + Sync + Copy,
) -> Result<f64, Fault> {
    const LANES: usize = 8;
    if numbers.len() <= 4 * LANES {
        return Ok(total(numbers.iter().copied().map(term)));
    }
    let of_block = |block: &[T]| {
        bulk::vectorized(
            #[inline(always)]
            || {
                let (mut sums, mut lost, (rows, rest)) = ([0.0; LANES], [0.0; LANES], block.as_chunks::<LANES>());
                for row in rows {
                    for lane in 0..LANES {
                        add(&mut sums[lane], &mut lost[lane], term(row[lane]));
                    }
                }
                rest.iter().for_each(|x| add(&mut sums[0], &mut lost[0], term(*x)));
                [sums, lost]
            },
        )
    };
    let of_blocks = |range: Range<usize>| Vec::from_iter(numbers[range].chunks(GRAIN).map(of_block));
    let take = |(sum, lost): &mut (f64, f64), blocks: Vec<[[f64; LANES]; 2]>| {
        blocks.as_flattened().as_flattened().iter().for_each(|part| add(sum, lost, *part));
    };
    let (sum, lost) = heap.threads.fold(numbers.len(), (0.0, 0.0), of_blocks, take).ok_or_else(Heap::interruption)?;
    Ok(sum + lost)
}
