//! The Rust functions that machine code calls. Those that can fail give zero then.
//!
//! Their caller is code that the lowering wrote, which passes what each one's `Safety` section asks for.

use std::slice;

use crate::jit::context::{Buffer, Failure, KernelContext};
use crate::jit::ir::{Binary, Ty};
use crate::jit::vector::VectorLoop;
use crate::runtime::{Element, Value};

pub extern "C" fn allocate(context: &mut KernelContext, bytes: usize) -> usize {
    context.allocate(bytes).unwrap_or(0)
}

/// # Safety
/// As for [`KernelContext::array`].
pub unsafe extern "C" fn array(context: &mut KernelContext, element: u64, len: usize) -> u64 {
    // SAFETY: the caller's promise.
    unsafe { context.array(element_numbered(element), len) }.map_or(0, |(array, _)| array.bits())
}

pub extern "C" fn open_buffer(context: &mut KernelContext) -> *mut Buffer {
    context.open_buffer()
}

/// # Safety
/// The buffer is open.
pub unsafe extern "C" fn grow_buffer(context: &mut KernelContext, buffer: *mut Buffer) -> u64 {
    // SAFETY: the caller's promise.
    let grown = unsafe { (*buffer).grow(context.buffer_limit()) };
    if !grown {
        context.failure = Failure::EXHAUSTED;
    }
    grown.into()
}

/// # Safety
/// The buffer was opened last, and holds `len` elements that are stored so.
pub unsafe extern "C" fn close_buffer(
    context: &mut KernelContext,
    buffer: *mut Buffer,
    element: u64,
    len: usize,
) -> u64 {
    context.close_buffer();
    let mut element = element_numbered(element);
    // SAFETY: the caller's promise. Packing writes each element at or before the place that it was read from.
    unsafe {
        let data = (*buffer).data;
        if element == Element::Value {
            element = Element::of_all(slice::from_raw_parts(data.cast(), len));
            for index in (0..len).take_while(|_| element != Element::Value) {
                let word = data.add(2 * index + 1).read();
                if element == Element::Bool {
                    data.cast::<u8>().add(index).write(word as u8)
                } else {
                    data.add(index).write(word)
                }
            }
        }
        context.copied_array(element, data.cast(), len).map_or(0, Value::bits)
    }
}

fn element_numbered(number: u64) -> Element {
    [Element::Int, Element::Float, Element::Bool, Element::Ascii]
        .into_iter()
        .find(|&element| element as u64 == number)
        .unwrap_or(Element::Value)
}

#[allow(improper_ctypes_definitions, reason = "machine code only passes the pointer on")]
pub extern "C" fn math(function: fn(f64) -> f64, x: f64) -> f64 {
    function(x)
}

/// The result replaces the first operand.
#[allow(improper_ctypes_definitions, reason = "machine code only passes the pointer on")]
pub extern "C" fn binary(&(op, ty): &(Binary, Ty), operands: &mut [u64; 2]) -> u64 {
    op.apply(ty, operands[0], operands[1]).map(|result| operands[0] = result).is_some().into()
}

/// For a divisor above 1, the `m` with which `n / divisor` is `n * m >> 64 + log2(divisor - 1)` for every `n` below
/// 2^63 (Granlund and Montgomery, "Division by invariant integers using multiplication"). For any other, zero.
pub extern "C" fn reciprocal(divisor: i64) -> u64 {
    if divisor < 2 { 0 } else { ((1_u128 << (64 + (divisor - 1).ilog2())) / divisor as u128 + 1) as u64 }
}

/// A loop inside machine code that the vector back end can run.
pub struct InnerLoop {
    pub vector: VectorLoop,
    pub inputs: usize,
    pub outputs: usize,
    pub collects: bool,
}

/// Zero does not mean a bail-out here: the loop is then run in place.
///
/// # Safety
/// `words` has room for the outputs, and then holds the loop's invariants.
pub unsafe extern "C" fn vector_loop(
    context: &mut KernelContext,
    inner: &InnerLoop,
    length: usize,
    words: *mut u64,
) -> u64 {
    let heap = if inner.collects && !context.is_in_scratch() { context.heap() } else { None };
    if inner.collects && heap.is_none() {
        return 0;
    }
    // SAFETY: the caller's promise.
    let done = unsafe {
        let (outputs, inputs) =
            slice::from_raw_parts_mut(words, inner.outputs + inner.inputs).split_at_mut(inner.outputs);
        inner.vector.run(length, inputs, outputs, heap, context.threads)
    };
    context.vector_loops += u64::from(done);
    done.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn multiplying_by_a_reciprocal_divides_exactly() {
        let mut random = fastrand::Rng::with_seed(7);
        let near_powers = (1..63).flat_map(|power| [(1_i64 << power) - 1, 1 << power, (1 << power) + 1]);
        for divisor in near_powers.chain(2..100).chain([i64::MAX]).filter(|&divisor| divisor > 1) {
            let last_multiple = i64::MAX / divisor * divisor;
            for n in [0, divisor - 1, divisor, last_multiple - 1, last_multiple, i64::MAX, random.i64(0..)] {
                let product = n as u128 * u128::from(reciprocal(divisor));
                assert_eq!((product >> (64 + (divisor - 1).ilog2())) as i64, n / divisor, "{n} / {divisor}");
            }
        }
    }
}
