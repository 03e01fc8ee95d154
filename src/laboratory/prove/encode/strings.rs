//! A string as a sequence. A builtin runs on the list of its characters, and what it selects of those is joined.

use crate::code::Builtin;
use crate::laboratory::prove::theory::{Smt, SmtOp, SmtSort, SmtTerms, Variant};

/// The operands, with an array in place of each string that stands for its characters.
pub fn as_arrays(t: &SmtTerms, builtin: Builtin, operands: &[Smt]) -> Vec<Smt> {
    let seen = |(index, &it): (usize, &Smt)| if builtin.takes_characters(index) { as_array(t, it) } else { it };
    operands.iter().enumerate().map(seen).collect()
}

/// The array of the characters of a string, and any other value as it is.
fn as_array(t: &SmtTerms, value: Smt) -> Smt {
    t.choose(t.is(Variant::Str, value), t.make(Variant::Array, t.characters(value)), value)
}

/// What a builtin gives for these operands, if it gives `result` for them [`as_arrays`].
pub fn rejoined(t: &SmtTerms, builtin: Builtin, operands: &[Smt], result: Smt) -> Smt {
    let joined = |array| t.string(t.open(Variant::Array, array));
    let each = |change: &dyn Fn(Smt) -> Smt| t.make(Variant::Array, t.map(t.open(Variant::Array, result), change));
    let group = |group| {
        let field = |name: &str| t.apply(SmtOp::Field(name.into()), &[t.open(Variant::Record, group)], SmtSort::Value);
        t.record(["key".into(), "items".into()], &[field("key"), joined(field("items"))])
    };
    let of_text = match builtin {
        _ if !builtin.takes_characters(0) || t.as_bool(t.is(Variant::Str, operands[0])) == Some(false) => {
            return result;
        }
        _ if builtin.keeps_kind() => joined(result),
        _ if builtin.gives_pieces() => each(&joined),
        _ if builtin.columns().gives_groups => each(&group),
        _ => return result,
    };
    t.choose(t.is(Variant::Str, operands[0]), of_text, result)
}
