//! Broadcasting: a scalar primitive applies to arrays, at any depth. What [`flat`] does not take as a whole goes
//! by element.

use super::loops::{Numeric, small_whole};
use super::{flat, overflow, tabulate, wrong_operand};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, ArrayBuilder, Element, Heap, Value, View};
use crate::scalar::Number::{Float, Int};
use crate::scalar::{Prim, Rounding, Unary};

/// Calls `$run` with a function that gives the primitive. For those that are listed it gives a constant, so each of them
/// gets loops of its own with no `match` inside. The others cost far more than a `match`, and share their loops.
macro_rules! specialized {
    ($run:ident($prim:expr, $operands:expr) for $($family:ident $(($($op:tt)*))?),*) => {
        match $prim {
            $(Prim::$family $(($($op)*))? => $run(|| Prim::$family $(($($op)*))?, $operands),)*
            other => $run(move || other, $operands),
        }
    };
}

/// Applies a primitive of one operand, in the name of `user`.
pub fn unary(heap: &Heap, user: &str, prim: Prim, x: Value) -> Result<Value, Fault> {
    #[inline(always)]
    fn run(prim: impl Fn() -> Prim + Sync, (heap, user, x): (&Heap, &str, Value)) -> Result<Value, Fault> {
        let to_int = |x| prim().unary(x)?.as_int();
        let to_float = |x| Some(prim().unary(x)?.to_float());
        match (prim().gives_int(true), prim().gives_int(false)) {
            (true, true) => each(heap, user, x, |x| to_int(Int(x)), |x| to_int(Float(x))),
            (true, false) => each(heap, user, x, |x| to_int(Int(x)), |x| to_float(Float(x))),
            (false, _) => each(heap, user, x, |x| to_float(Int(x)), |x| to_float(Float(x))),
        }
    }
    if let Prim::OfFloat(Unary::Math(math)) = prim {
        let function = math.function();
        return each(heap, user, x, |x| Some(function(x as f64)), |x| Some(function(x)));
    }
    if let (Prim::Whole(rounding), Some(array)) = (prim, x.as_array())
        && let Some(whole) = small_wholes(heap, rounding, array)?
    {
        return Ok(whole.into());
    }
    specialized!(run(prim, (heap, user, x)) for
        SameType(Unary::Neg), SameType(Unary::Abs), Sign, OfFloat(Unary::Sqrt))
}

/// Rounds to ints on the vector units, if none of them is large.
fn small_wholes(heap: &Heap, rounding: Rounding, array: Array) -> Result<Option<Array>, Fault> {
    match rounding {
        Rounding::Down => flat::each(heap, array, Some::<i64>, |x| small_whole(x.floor())),
        Rounding::Up => flat::each(heap, array, Some::<i64>, |x| small_whole(x.ceil())),
        Rounding::Nearest => flat::each(heap, array, Some::<i64>, |x| small_whole(x.round())),
    }
}

/// Applies a primitive of two operands. A pair that it gives no number for goes to `otherwise`.
#[inline]
pub fn binary(heap: &Heap, user: &str, prim: Prim, a: Value, b: Value, otherwise: OnSingle) -> Result<Value, Fault> {
    let on_single = |a: Value, b: Value| match a.as_scalar().zip(b.as_scalar()) {
        Some((x, y)) if let Some(result) = prim.binary(x, y) => Ok(result.into()),
        _ => otherwise(a, b),
    };
    if a.as_array().is_none() && b.as_array().is_none() {
        return on_single(a, b);
    }
    both(heap, user, a, b, |a, b| flat::binary(heap, prim, a, b), &on_single)
}

/// An operation on whole arrays. With `None` it declines, and the elements go one by one to find the exact fault.
type OnFlat<'a> = &'a dyn Fn(Value, Value) -> Result<Option<Array>, Fault>;
/// An operation on two values that are not arrays.
pub type OnSingle<'a> = &'a dyn Fn(Value, Value) -> Result<Value, Fault>;

/// An array that is being worked through.
struct OpenArray {
    operands: [Value; 2],
    len: usize,
    results: ArrayBuilder,
}

/// Applies an operation of two operands, in the name of `user`.
#[inline(always)]
pub fn both(
    heap: &Heap,
    user: &str,
    a: Value,
    b: Value,
    on_flat: impl Fn(Value, Value) -> Result<Option<Array>, Fault>,
    on_single: OnSingle,
) -> Result<Value, Fault> {
    if (tabulate::has_bytes(a) || tabulate::has_bytes(b))
        && let Some(whole) = tabulate::apply(heap, [a, b], &on_flat)?
    {
        return Ok(whole.into());
    }
    match on_flat(a, b)? {
        Some(whole) => Ok(whole.into()),
        None => by_element(heap, user, a, b, &on_flat, on_single),
    }
}

/// The same, for operands that `on_flat` has declined.
fn by_element(
    heap: &Heap,
    user: &str,
    a: Value,
    b: Value,
    on_flat: OnFlat,
    on_single: OnSingle,
) -> Result<Value, Fault> {
    let is_old = |operand: Value| operand.as_array().is_some_and(|array| array.element() == Element::Stale);
    if is_old(a) || is_old(b) {
        [a, b].iter().filter_map(|operand| operand.as_array()).for_each(|array| _ = array.made_readable(heap));
        if let Some(whole) = on_flat(a, b)? {
            return Ok(whole.into());
        }
    }
    let (mut levels, mut operands) = (Vec::<OpenArray>::new(), [a, b]);
    loop {
        let [a, b] = operands;
        let mut done = match common_len(user, a, b)? {
            None => Some(on_single(a, b)?),
            Some(0) => Some(Array::empty(heap).into()),
            Some(len) => {
                let whole = if levels.is_empty() { None } else { on_flat(a, b)? };
                if whole.is_none() {
                    // Shared parts make the result far larger than the operands.
                    heap.poll()?;
                    levels.push(OpenArray { operands, len, results: ArrayBuilder::with_capacity(heap, len) });
                }
                whole.map(Value::from)
            }
        };
        while let Some(result) = done.take() {
            let Some(level) = levels.last() else { return Ok(result) };
            level.results.push(heap, result)?;
            if level.results.len() == level.len {
                done = levels.pop().map(|level| level.results.finish().into());
            }
        }
        let level = levels.last().expect("an unfinished array is left");
        let next = |operand: Value| operand.as_array().map_or(operand, |xs| xs.get(heap, level.results.len()).into());
        operands = level.operands.map(next);
    }
}

/// Applies an operation of one number. `on_int` and `on_float` give `None` if their int result does not fit.
#[inline]
pub fn each<I: Numeric, F: Numeric>(
    heap: &Heap,
    user: &str,
    x: Value,
    on_int: impl Fn(i64) -> Option<I> + Sync,
    on_float: impl Fn(f64) -> Option<F> + Sync,
) -> Result<Value, Fault> {
    let on_single = |x: Value, _| {
        let result = match x.view() {
            View::Int(x) => on_int(x).map(Into::into),
            View::Float(x) => on_float(x).map(Into::into),
            _ => return Err(wrong_operand(user, "a number", x)),
        };
        result.ok_or_else(|| overflow(format!("`{user}({})`", crate::runtime::display::brief(heap, x))))
    };
    let unused = Value::int(0);
    if x.as_array().is_none() {
        return on_single(x, unused);
    }
    let on_flat = |xs: Value, _| xs.as_array().map_or(Ok(None), |xs| flat::each(heap, xs, &on_int, &on_float));
    both(heap, user, x, unused, on_flat, &on_single)
}

/// The length of the result, or `None` if neither is an array.
pub fn common_len(user: &str, a: Value, b: Value) -> Result<Option<usize>, Fault> {
    let is_grid =
        |array: Array| array.as_matrix().is_some() || array.get_stored(0).is_some_and(|it| it.as_array().is_some());
    match (a.as_array(), b.as_array()) {
        (Some(a), Some(b)) if a.len() != b.len() => {
            let message =
                format!("`{user}` needs arrays of the same length, but got {} and {} elements", a.len(), b.len());
            Err(Diagnostic::error(ErrorKind::Value, message).help(match is_grid(a) == is_grid(b) {
                true => "`zip_with` stops at the shorter, and `++` joins them",
                false => {
                    "each row of a grid meets one element; for it to meet the whole array, write `map(grid, $ - xs)`"
                }
            }))
        }
        (a, b) => Ok(a.or(b).map(Array::len)),
    }
}
