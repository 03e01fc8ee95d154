//! `sum` and `mean` of any values: numbers, which are added as `scalar::sum` says, or arrays of them.

use std::ops::Range;

use super::operators::broadcast;
use super::{Array, Heap, Items, Value, View, operators};
use crate::code::BinaryOp;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, hints};
use crate::scalar;
use crate::scalar::bulk::vectorized;
use crate::scalar::sum::{BLOCK, RunningSum, of_floats, of_ints};
use crate::threads::GRAIN;

/// `sum(array)`, or `mean(array)`.
pub fn of_array(heap: &Heap, is_mean: bool, array: Array) -> Result<Value, Fault> {
    let count = array.len();
    if let Some(bytes @ [_, ..]) = array.as_bytes() {
        let total = i128::from(scalar::bulk::sum_of_bytes(bytes));
        return if is_mean { Ok(scalar::quotient(total, count as u64).into()) } else { fitting(total) };
    }
    if array.words(heap).is_none()
        && let Some(rows) = operators::Rows::of(heap, array)
        && let Some(total) = rows.column_sums(heap)?
    {
        return if is_mean { mean(heap, total.into(), count as u64) } else { Ok(total.into()) };
    }
    match (array.as_rows().is_none() && count > 0).then(|| array.items(heap)) {
        Some(Items::Ints(ints)) if is_mean => Ok(scalar::quotient(int_total(heap, ints)?, count as u64).into()),
        Some(Items::Ints(ints)) => fitting(int_total(heap, ints)?),
        Some(Items::Floats(floats)) if is_mean => Ok((float_total(heap, floats)? / count as f64).into()),
        Some(Items::Floats(floats)) => Ok(float_total(heap, floats)?.into()),
        Some(Items::Values(rows)) if let Some(total) = of_rows(heap, rows)? => {
            if is_mean {
                mean(heap, total.into(), count as u64)
            } else {
                Ok(total.into())
            }
        }
        _ => {
            let user = if is_mean { "mean" } else { "sum" };
            let mut sum = Sum::new(is_mean);
            let mut arrays = Value::NONE;
            for item in array.iter(heap) {
                sum.add(heap, user, &mut arrays, item)?;
            }
            sum.result(heap, arrays)
        }
    }
}

#[inline]
fn int_total(heap: &Heap, ints: &[i64]) -> Result<i128, Fault> {
    /// Ints of 50 bits and a sign cannot overflow within a block.
    #[inline(always)]
    fn of_block(block: &[i64]) -> i128 {
        let add = |(sum, sizes): (i64, i64), x: &i64| (sum.wrapping_add(*x), sizes | x.wrapping_add(1 << 50));
        let (sum, sizes) = block.iter().fold((0, 0), add);
        if sizes >> 51 == 0 { sum.into() } else { of_ints(block) }
    }
    let piece = |range: Range<usize>| {
        vectorized(
            #[inline(always)]
            || {
                let mut total = 0;
                for block in ints[range].chunks(BLOCK) {
                    total += of_block(block);
                }
                total
            },
        )
    };
    heap.threads.fold(ints.len(), 0, piece, |total, part| *total += part).ok_or_else(Heap::interruption)
}

#[inline]
fn float_total(heap: &Heap, floats: &[f64]) -> Result<f64, Fault> {
    const { assert!(GRAIN.is_multiple_of(BLOCK)) };
    if floats.len() <= 4 * GRAIN {
        return Ok(of_floats(floats));
    }
    let piece = |range: Range<usize>| floats[range].chunks(BLOCK).map(of_floats).collect::<Vec<f64>>();
    let add = |total: &mut f64, blocks: Vec<f64>| blocks.iter().for_each(|block| *total += block);
    heap.threads.fold(floats.len(), 0.0, piece, add).ok_or_else(Heap::interruption)
}

/// The sum of equally long rows of any mix of numbers, with no array for each partial sum. `None` for other elements, or on a fault.
fn of_rows(heap: &Heap, rows: &[Value]) -> Result<Option<Array>, Fault> {
    let Some(width) = rows[0].as_array().map(Array::len) else { return Ok(None) };
    heap.reserve(width * size_of::<Value>())?;
    let mut totals = vec![Value::int(0); width];
    for row in rows {
        heap.poll_interrupt()?;
        let Some(row) = row.as_array().filter(|row| row.len() == width) else { return Ok(None) };
        for (total, item) in totals.iter_mut().zip(row.iter(heap)) {
            let sum = match total.as_int().zip(item.as_int()) {
                Some((total, item)) => total.checked_add(item).map(Value::int),
                None => total.as_number().zip(item.as_number()).map(|(total, item)| Value::float(total + item)),
            };
            let Some(sum) = sum else { return Ok(None) };
            *total = sum;
        }
    }
    Array::new(heap, &totals).map(Some)
}

/// A sum or mean that takes its elements one at a time. It is plain data, so a loop can keep it in the heap.
///
/// From the first array on, elements are added from the left, to a value that the caller keeps beside it: `arrays`,
/// which starts as `none`.
#[derive(Clone, Copy)]
pub struct Sum {
    pub numbers: RunningSum,
    is_mean: bool,
}

impl Sum {
    pub fn new(is_mean: bool) -> Sum {
        Sum { numbers: RunningSum::default(), is_mean }
    }

    /// Adds any element, in the name of `user`.
    #[inline]
    pub fn add(&mut self, heap: &Heap, user: &str, arrays: &mut Value, item: Value) -> Result<(), Fault> {
        match item.view() {
            View::Int(x) if arrays.is_none() => self.numbers.add_int(x),
            View::Float(x) if arrays.is_none() => self.numbers.add_float(x),
            View::Int(_) | View::Float(_) | View::Array(_) => {
                let plus_item = |total| operators::binary(heap, BinaryOp::Plus, total, item);
                *arrays = match self.total(*arrays).and_then(plus_item) {
                    // A mean lies between its elements, so it goes on in floats where a sum fails.
                    Err(fault) if self.is_mean && fault.kind == ErrorKind::Overflow => {
                        plus_item(self.divided(heap, *arrays, 1)?)?
                    }
                    total => total?,
                };
                self.numbers.count += 1;
            }
            _ => return Err(not_a_number(user, item)),
        }
        Ok(())
    }

    pub fn result(&self, heap: &Heap, arrays: Value) -> Result<Value, Fault> {
        match self.numbers.count {
            _ if !self.is_mean => self.total(arrays),
            0 => Err(operators::no_elements("mean")),
            count => self.divided(heap, arrays, count as u64),
        }
    }

    fn total(&self, arrays: Value) -> Result<Value, Fault> {
        if !arrays.is_none() {
            return Ok(arrays);
        }
        self.numbers.exact().map_or_else(|| Ok(self.numbers.float().into()), fitting)
    }

    fn divided(&self, heap: &Heap, arrays: Value, count: u64) -> Result<Value, Fault> {
        match self.numbers.exact() {
            Some(total) if arrays.is_none() => Ok(scalar::quotient(total, count).into()),
            _ => mean(heap, self.total(arrays)?, count),
        }
    }
}

/// `mean`, from the sum of `count` elements, which are one or more.
pub fn mean(heap: &Heap, total: Value, count: u64) -> Result<Value, Fault> {
    broadcast::each(heap, "mean", total, |int| Some(scalar::quotient(int.into(), count)), |x| Some(x / count as f64))
}

/// The fault for an element that `user` cannot do arithmetic on.
#[cold]
pub fn not_a_number(user: &str, item: Value) -> Fault {
    let message = format!("`{user}` needs numbers, but an element is {}", item.a_type());
    let fault = Diagnostic::error(ErrorKind::Type, message);
    match item.view() {
        View::None => fault.help("`present` removes the `none`s"),
        View::Str(_) => fault.help("`map(float)` reads numbers from strings, and `join` puts strings together"),
        View::Bool(_) => fault.help("`count(mask)` counts what is true, and `int(mask)` makes ones and zeros"),
        View::Record(_) => fault.help("pick a field first, as in `map($.price)`"),
        View::Fn(_) => fault.help(hints::ELEMENT_STILL_WAITS),
        _ => fault,
    }
}

fn fitting(total: i128) -> Result<Value, Fault> {
    i64::try_from(total).map(Value::int).map_err(|_| operators::overflow(format!("the sum, {total},")))
}
