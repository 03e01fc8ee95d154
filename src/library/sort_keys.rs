//! Sorting by keys that are stored by column: a stable sort for each column, from the last one on.

use super::arrays::gather;
use super::groups::keys_for;
use super::sorting::Sorter;
use super::{Call, Outcome};
use crate::diagnostic::Fault;
use crate::runtime::{Array, Column, Heap, Items, KeyForm, Keys, Tag, Unsigned, Value, compare};

/// Runs a leaf that sorts its first argument by the keys in its second, with the directions in its third. Where the keys
/// are in columns, `leaf` gets an array that sorts as they do.
pub fn with_listed_keys(call: &Call, leaf: fn(&Call) -> Outcome) -> Outcome {
    if call.args[1].tag() == Tag::Array {
        return leaf(call);
    }
    let (heap, array) = (call.heap, call.array(0)?);
    let (keys, mut args) = (keys_for(call, 1, array.len())?, call.args.to_vec());
    let Some(mut columns) = sortable_columns(call, keys)? else {
        args[1] = keys.to_array(heap)?.into();
        return leaf(&Call { args: &args, ..*call });
    };
    let (leading, descending) = columns.remove(0);
    (args[1], args[2]) = (leading.into(), descending.into());
    if let Some((&(last, descending), others)) = columns.split_last() {
        let mut order: Vec<u32> = Sorter::new(call, last, descending)?.order()?.map(u32::truncated).collect();
        let in_order = |array: Array, order: &[u32]| gather(heap, array, order.iter().map(|position| position.index()));
        for &(column, descending) in others.iter().rev() {
            let sorter = Sorter::new(call, in_order(column, &order)?, descending)?;
            order = sorter.order()?.map(|position| order[position]).collect();
        }
        // The leaf's own sort is the last. It sorts the positions, so that the elements move only once.
        args[0] = Array::collect(heap, order.iter().map(|&position| i64::from(position)))?.into();
        args[1] = in_order(leading, &order)?.into();
        let sorted = leaf(&Call { args: &args, ..*call })?.as_array().expect("a sort gives an array");
        let positions = sorted.ints(heap).unwrap_or_default();
        return Ok(gather(heap, array, positions.iter().map(|&position| position as usize))?.into());
    }
    leaf(&Call { args: &args, ..*call })
}

/// Each column as an array, with its direction. `None` if a comparison could fail: it must then fail only where the
/// earlier parts of two keys are equal.
fn sortable_columns(call: &Call, keys: Keys) -> Result<Option<Vec<(Array, bool)>>, Fault> {
    let (heap, (columns, first)) = (call.heap, keys.columns());
    let directions: Option<Vec<bool>> = match call.args[2].as_array() {
        Some(each) if keys.form == KeyForm::Parts => each.iter(heap).map(Value::as_bool).collect(),
        Some(_) => None,
        None => Some(vec![call.flag(2)?; columns.len()]),
    };
    let Some(directions) = directions.filter(|directions| directions.len() == columns.len()) else { return Ok(None) };
    let (mut sortable, rows) = (Vec::new(), first..first + keys.len());
    for (column, mut descending) in columns.zip(directions) {
        let mut column = column.made(heap);
        if let Column::Coded { codes, values } = column
            && values.len() <= rows.len()
            && have_an_order(heap, values)
        {
            column = Column::Coded { codes, values: ranks(call, values, std::mem::take(&mut descending))? };
        }
        let cells = column.to_array(heap, rows.clone())?;
        if !have_an_order(heap, cells) {
            return Ok(None);
        }
        sortable.push((cells, descending));
    }
    Ok(Some(sortable))
}

/// Whether the values are all bools, or else all numbers or all strings with any `none`s among them.
fn have_an_order(heap: &Heap, values: Array) -> bool {
    if values.get_stored(0).is_none() {
        return false;
    }
    let Items::Values(values) = values.items(heap) else { return true };
    let present = || values.iter().filter(|value| !value.is_none());
    present().all(|value| value.is_number()) || present().all(|value| value.tag() == Tag::Str)
}

/// For each value, an int that sorts upward as the value does in this direction.
fn ranks(call: &Call, values: Array, descending: bool) -> Result<Array, Fault> {
    let (heap, mut ranks) = (call.heap, vec![0_i64; values.len()]);
    let (mut rank, mut previous) = (0, None);
    for position in Sorter::new(call, values, descending)?.order()? {
        let value = Value::from(values.get(heap, position));
        if let Some(previous) = previous.replace(value) {
            rank += i64::from(compare::sort_order(heap, call.user(), previous, value, descending)?.is_ne());
        }
        ranks[position] = rank;
    }
    Array::from_slice(heap, &ranks)
}
