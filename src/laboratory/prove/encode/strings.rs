//! A string as a sequence. A builtin runs on the list of its characters, and what it selects of those is joined.

use crate::code::{Builtin, Type};
use crate::laboratory::prove::theory::{Smt, SmtOp, SmtSort, SmtTerms, Variant};

/// The unknown function from a list of characters to their string.
const JOINED: &str = "joined";

/// The operands, with an array in place of each string that stands for its characters.
pub fn as_arrays(t: &SmtTerms, builtin: Builtin, operands: &[Smt]) -> Vec<Smt> {
    let seen = |(index, &it): (usize, &Smt)| if builtin.takes_characters(index) { as_array(t, it) } else { it };
    operands.iter().enumerate().map(seen).collect()
}

/// The array of the characters of a string, and any other value as it is.
pub fn as_array(t: &SmtTerms, value: Smt) -> Smt {
    let unknown = |text| t.unknown_list("chars", &[t.make(Variant::Str, text)], Type::Str);
    let characters = measured(t, t.open(Variant::Str, value), &|list| list, &unknown);
    t.choose(t.is(Variant::Str, value), t.make(Variant::Array, characters), value)
}

/// What a builtin gives for these operands, if it gives `result` for them [`as_arrays`].
pub fn rejoined(t: &SmtTerms, builtin: Builtin, operands: &[Smt], result: Smt) -> Smt {
    let joined = |array| t.make(Variant::Str, t.unknown(JOINED, &[t.open(Variant::Array, array)], SmtSort::Handle));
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
        Builtin::GroupKeyed => each(&group),
        _ => return result,
    };
    t.choose(t.is(Variant::Str, operands[0]), of_text, result)
}

/// How many characters the string with this handle has.
pub fn length(t: &SmtTerms, text: Smt) -> Smt {
    measured(t, text, &|list| t.len(list), &|text| t.apply(SmtOp::Characters, &[text], SmtSort::Count))
}

/// `of_list` of the characters that a string was joined from, or `of_other` of its handle.
fn measured(t: &SmtTerms, text: Smt, of_list: &dyn Fn(Smt) -> Smt, of_other: &dyn Fn(Smt) -> Smt) -> Smt {
    let node = t.node(text);
    match (&node.op, &node.args[..]) {
        (SmtOp::Unknown(name), &[list]) if &**name == JOINED => of_list(list),
        (SmtOp::If, &[condition, then, otherwise]) if !t.are_too_many() => {
            let [then, otherwise] = [then, otherwise].map(|side| crate::deep(|| measured(t, side, of_list, of_other)));
            t.choose(condition, then, otherwise)
        }
        _ => of_other(text),
    }
}
