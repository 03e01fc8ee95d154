//! Priority queues. One is an array in which no element sorts before its parent, the one at `(index - 1) / 2`.

use super::{Call, Outcome};
use crate::diagnostic::Fault;
use crate::runtime::{Array, Value, compare, operators};

pub fn push(call: &Call) -> Outcome {
    let queue = call.array(0)?;
    risen(call, queue.append(call.heap, call.args[1])?, queue.len(), call.args[1])
}

pub fn pop(call: &Call) -> Outcome {
    let (heap, queue) = (call.heap, call.array(0)?);
    let len = queue.len().checked_sub(1).ok_or_else(|| operators::no_elements(call.user()))?;
    let (last, mut queue, mut hole) = (Value::from(queue.get(heap, len)), queue.slice(heap, 0..len), 0);
    if len == 0 {
        return Ok(queue.into());
    }
    // The last element mostly belongs near the bottom, so the hole sinks all the way, at one comparison a level.
    while let Some(mut child) = queue.get(heap, 2 * hole + 1) {
        let mut next = 2 * hole + 1;
        if let Some(right) = queue.get(heap, next + 1)
            && is_before(call, right, child)?
        {
            (child, next) = (right, next + 1);
        }
        (queue, hole) = (queue.set(heap, hole, child)?, next);
    }
    risen(call, queue, hole, last)
}

/// The queue with `value` in the hole, or as far above it as it belongs.
fn risen(call: &Call, mut queue: Array, mut hole: usize, value: Value) -> Outcome {
    while hole > 0 {
        let above = (hole - 1) / 2;
        let parent = Value::from(queue.get(call.heap, above));
        if !is_before(call, value, parent)? {
            break;
        }
        (queue, hole) = (queue.set(call.heap, hole, parent)?, above);
    }
    Ok(queue.set(call.heap, hole, value)?.into())
}

fn is_before(call: &Call, a: Value, b: Value) -> Result<bool, Fault> {
    Ok(compare::sort_order(call.heap, call.user(), a, b, false)?.is_lt())
}
