//! What the operators, indexing and field access do to values.
//!
//! The VM has already forked on a callable operand, and it gives each fault its place.

pub mod broadcast;
pub mod flat;
mod literals;
mod loops;
pub mod masks;
mod products;
mod rows;
pub mod tabulate;

pub use literals::{record, splice, spread};
pub use products::Factors;
pub use rows::Rows;
pub use tabulate::Domain;

use std::cmp::Ordering;

use super::{Heap, Record, Str, Value, View, compare, display};
use crate::code::{BinaryOp, UnaryOp};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted, hints};
use crate::scalar::{Comparison, Prim, to_usize};

pub fn binary(heap: &Heap, op: BinaryOp, a: Value, b: Value) -> Result<Value, Fault> {
    let is_numeric = |side: Value| side.is_number() || side.as_array().is_some();
    match (op.prim(), op.comparison()) {
        (Some(prim), _) if is_numeric(a) && is_numeric(b) => {
            broadcast::binary(heap, op.symbol(), prim, a, b, &|a, b| Err(no_number(op, a, b)))
        }
        (Some(_), _) => Err(no_number(op, a, b)),
        (_, Some(Comparison::Eq)) => Ok(compare::equal(heap, a, b)?.into()),
        (_, Some(Comparison::Ne)) => Ok((!compare::equal(heap, a, b)?).into()),
        (_, Some(comparison)) => {
            let order =
                compare::order(heap, op.symbol(), a, b).map_err(|fault| match (a.as_array(), b.as_array()) {
                    (Some(_), None) | (None, Some(_)) => fault.help(hints::compare_each(op.symbol())),
                    _ => fault,
                })?;
            Ok(order.is_some_and(|order| comparison.of(order, Ordering::Equal)).into())
        }
        (None, None) => concat(heap, a, b),
    }
}

pub fn unary(heap: &Heap, op: UnaryOp, x: Value) -> Result<Value, Fault> {
    match op {
        UnaryOp::Not => masks::not(heap, x),
        UnaryOp::Neg => broadcast::unary(heap, "-", Prim::NEG, x),
    }
}

/// `min(a, b)` for `Less`, and `max(a, b)` for `Greater`, of two numbers or two strings.
#[inline]
pub fn extreme(wanted: Ordering, a: Value, b: Value) -> Option<Value> {
    if let (Some(first), Some(second)) = (a.as_str(), b.as_str()) {
        return Some(if second.as_str().cmp(first.as_str()) == wanted { b } else { a });
    }
    let (a, b) = (a.as_scalar()?, b.as_scalar()?);
    if wanted.is_lt() { Prim::MIN.binary(a, b) } else { Prim::MAX.binary(a, b) }.map(Value::from)
}

/// A step of `minimum` (`Less`) or `maximum` (`Greater`). Callers compare the first element with itself, to check that
/// it can be ordered, unless it is an array, whose later elements need no order.
#[inline]
pub fn extreme_so_far(heap: &Heap, wanted: Ordering, best: Value, next: Value) -> Result<Value, Fault> {
    if let Some(chosen) = extreme(wanted, best, next) {
        return Ok(chosen);
    }
    let user = if wanted == Ordering::Less { "minimum" } else { "maximum" };
    let wins = match (best.view(), next.view()) {
        // `<` gives no answer where a `nan` decides, which would leave the choice to the order of the input.
        (View::Array(_), View::Array(_)) => compare::sort_order(heap, user, next, best, wanted.is_gt())?.is_lt(),
        _ => compare::order(heap, user, next, best)? == Some(wanted),
    };
    Ok(if wins { next } else { best })
}

/// `container[key]`.
#[inline]
pub fn index(heap: &Heap, container: Value, key: Value) -> Result<Value, Fault> {
    lookup(heap, container, key)?.ok_or_else(|| absent(heap, container, key))
}

#[cold]
fn absent(heap: &Heap, container: Value, key: Value) -> Fault {
    match (container.view(), key.view()) {
        (View::Array(array), View::Int(index)) => outside(index, array.len(), "an array", "element"),
        (View::Str(text), View::Int(index)) => outside(index, text.char_count(heap), "a string", "character"),
        (View::Record(record), View::Str(name)) => no_field(record, name.as_str()),
        _ => Diagnostic::error(ErrorKind::Index, format!("this dict has no key {}", display::brief(heap, key)))
            .help("`get(d, k)` gives `none` for a key that is absent"),
    }
}

/// `container[key]`, or `None` if there is nothing there.
#[inline]
pub fn lookup(heap: &Heap, container: Value, key: Value) -> Result<Option<Value>, Fault> {
    match (container.view(), key.view()) {
        (View::Dict(dict), _) => dict.get(heap, key),
        (View::Array(array), View::Int(index)) => Ok(position(index, array.len()).and_then(|at| array.get(heap, at))),
        (View::Str(text), View::Int(index)) => Ok(character(heap, text, index).map(Value::from)),
        (View::Record(record), View::Str(name)) => Ok(record.get_key(name)),
        _ => Err(cannot_index(container, key)),
    }
}

/// `value.name`.
pub fn field(value: Value, name: &str) -> Result<Value, Fault> {
    let Some(record) = value.as_record() else {
        let fault = Diagnostic::error(ErrorKind::Type, format!("{} has no field `{name}`", value.a_type()));
        let is_builtin = crate::code::Builtin::from_name(name).is_some();
        return Err(match value.view() {
            _ if is_builtin => fault.help(format!("`{name}` is a function: write `{name}(x)` or `x '{name}`")),
            View::Array(_) => fault.help(format!("`map($.{name})` reads it from each element")),
            View::Dict(_) => fault.help(format!("`d[\"{name}\"]` reads an entry of a dict")),
            _ => fault.note("only records and objects have fields"),
        });
    };
    record.get(name).ok_or_else(|| no_field(record, name))
}

/// Where `index` points among `len` items. A negative one counts from the end.
#[inline(always)]
pub fn position(index: i64, len: usize) -> Option<usize> {
    let from_start = to_usize(if index < 0 { index + len as i64 } else { index });
    (from_start < len).then_some(from_start)
}

/// The fault for an index outside `whole`, which has `len` of `part`.
#[cold]
pub fn outside(index: i64, len: usize, whole: &str, part: &str) -> Fault {
    let fault =
        Diagnostic::error(ErrorKind::Index, format!("index {index} is outside {whole} of {}", counted(len, part)));
    if len > 0 && index == len as i64 { fault.help("indexes count from 0, and -1 is the last") } else { fault }
}

/// The fault for an int result that does not fit. `what` is the computation, as it would be written.
#[cold]
pub fn overflow(what: impl std::fmt::Display) -> Fault {
    Diagnostic::error(ErrorKind::Overflow, format!("{what} does not fit an int"))
        .note("an int has 64 bits, so it reaches about 9.2e18; a float reaches further")
}

/// The fault for an empty array, where `user` needs an element.
#[cold]
pub fn no_elements(user: &str) -> Fault {
    Diagnostic::error(ErrorKind::Value, format!("`{user}` needs at least one element, but the array is empty"))
}

/// The fault for an operand of the wrong type.
#[cold]
pub fn wrong_operand(user: &str, wanted: &str, found: Value) -> Fault {
    let fault = Diagnostic::error(ErrorKind::Type, format!("`{user}` needs {wanted}, but got {}", found.a_type()));
    if user == ">>" && found.as_bool().is_some() { fault.help(hints::COMPARISON_CAME_FIRST) } else { fault }
}

#[inline]
fn character(heap: &Heap, text: Str, index: i64) -> Option<Str> {
    if text.is_ascii() {
        return text.ascii_character(heap, position(index, text.as_str().len())?);
    }
    let index = usize::try_from(index).ok().or_else(|| position(index, text.char_count(heap)))?;
    let found = text.as_str()[text.byte_offset(heap, index)..].chars().next()?;
    Some(Str::of_char(heap, found))
}

fn concat(heap: &Heap, a: Value, b: Value) -> Result<Value, Fault> {
    let help = match (a.view(), b.view()) {
        (View::Array(a), View::Array(b)) => return Ok(a.concat(heap, b)?.into()),
        (View::Str(a), View::Str(b)) => return Ok(a.concat(heap, b)?.into()),
        (View::Str(_), View::Array(_)) | (View::Array(_), View::Str(_)) => hints::STRING_BESIDE_ARRAY,
        (View::Array(_), _) | (_, View::Array(_)) => hints::ELEMENT_BESIDE_ARRAY,
        (View::Record(_), View::Record(_)) => "`{...a, ...b}` merges two records",
        _ => "`str(x)` or `\"\\(x)\"` makes a string of any value",
    };
    let message = format!("`++` joins two arrays or two strings, but got {} and {}", a.a_type(), b.a_type());
    Err(Diagnostic::error(ErrorKind::Type, message).help(help))
}

#[cold]
fn no_int_result(op: BinaryOp, a: i64, b: i64) -> Fault {
    let written = |x: i64| if x < 0 { format!("({x})") } else { x.to_string() };
    let computation = format!("`{} {} {}`", written(a), op.symbol(), written(b));
    if b == 0 {
        Diagnostic::error(ErrorKind::ZeroDivision, format!("{computation} divides by zero"))
    } else {
        overflow(computation)
    }
}

/// The fault of an arithmetic operator.
#[cold]
fn no_number(op: BinaryOp, a: Value, b: Value) -> Fault {
    if let (Some(a), Some(b)) = (a.as_int(), b.as_int()) {
        return no_int_result(op, a, b);
    }
    let message = format!("`{}` needs numbers, but got {} and {}", op.symbol(), a.a_type(), b.a_type());
    let fault = Diagnostic::error(ErrorKind::Type, message);
    match (a.view(), b.view()) {
        (View::Str(_), View::Str(_)) if op == BinaryOp::Plus => fault.help("`++` joins two strings"),
        (View::None, _) | (_, View::None) => fault.help("`x ?? 0` gives a missing value a default"),
        (View::Str(_), _) | (_, View::Str(_)) => fault.help("`int(s)` and `float(s)` read a number from a string"),
        (View::Bool(_), _) | (_, View::Bool(_)) => fault.help("`int(b)` makes a bool 0 or 1"),
        (View::Fn(_), _) | (_, View::Fn(_)) => fault.help(hints::ELEMENT_STILL_WAITS),
        _ => fault,
    }
}

#[cold]
fn cannot_index(container: Value, key: Value) -> Fault {
    let wanted = match container.view() {
        View::Array(_) | View::Str(_) => "an int",
        View::Record(_) => "a string",
        _ => return Diagnostic::error(ErrorKind::Type, format!("{} cannot be indexed", container.a_type())),
    };
    let message = format!("{} is indexed by {wanted}, but got {}", container.a_type(), key.a_type());
    let fault = Diagnostic::error(ErrorKind::Type, message);
    match (container.view(), key.view()) {
        (View::Record(_), _) => fault.help("a dict has keys of any type"),
        (_, View::Float(_)) => fault.help("`/` always gives a float, and `//` of ints an int"),
        (View::Array(_), View::Array(_)) => {
            fault.help("`select(xs, indexes)` and `keep(xs, mask)` take several elements, and `at(grid, path)` one")
        }
        _ => fault,
    }
}

#[cold]
fn no_field(record: Record, name: &str) -> Fault {
    const LISTED: usize = 12;
    let keys: Vec<Str> = record.fields().map(|(key, _)| key).collect();
    let keys: Vec<&str> = keys.iter().map(Str::as_str).collect();
    let owner = record.object().map_or("this record".to_owned(), |object| format!("`{}`", object.name));
    let mut listed: Vec<_> = keys.iter().take(LISTED).map(|key| format!("`{}`", display::cut(key))).collect();
    if keys.len() > LISTED {
        listed.push(format!("and {} more", keys.len() - LISTED));
    }
    let note = if listed.is_empty() { "it is empty".to_owned() } else { format!("it has {}", listed.join(", ")) };
    Diagnostic::error(ErrorKind::Field, format!("{owner} has no field `{}`", display::cut(name)))
        .note(note)
        .did_you_mean(name, keys)
}
