//! Interval analysis: the ranges of ints, the lengths of arrays, and the fields of the records that builtins make.
//!
//! Bounds say what holds if the value is of the kind in question, and leave it to the type whether it is. They depend
//! only on how a value was computed, and not on the branch that it is in, so they stay true wherever code moves.

use super::{Facts, Kinds};
use crate::code::{BinaryOp, Builtin, Constant, LoopRole, Type, UnaryOp, Word};

/// The ints from `low` to `high`, both included. It is wide enough to tell that a result does not fit an int.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Wide(i128, i128);

/// The ints from `low` to `high`, both included. There are none if `low` is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interval {
    pub low: i64,
    pub high: i64,
}

/// What a value is, or holds in arrays at any depth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Contents {
    /// Every int lies in this interval.
    ints: Interval,
    records: Records,
}

/// Which builtin has made every record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Records {
    Absent,
    /// With the kinds of their items.
    Groups(Kinds),
    Summaries,
    Tallies,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub contents: Contents,
    /// If it is an array.
    pub length: Interval,
}

impl Interval {
    pub const ANY: Interval = Interval::new(i64::MIN, i64::MAX);
    pub const NATURAL: Interval = Interval::new(0, i64::MAX);
    const EMPTY: Interval = Interval::new(i64::MAX, i64::MIN);

    pub const fn new(low: i64, high: i64) -> Interval {
        Interval { low, high }
    }

    pub fn contains(self, other: Interval) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    fn join(self, other: Interval) -> Interval {
        Interval::new(self.low.min(other.low), self.high.max(other.high))
    }

    fn wide(self) -> Wide {
        Wide(self.low.into(), self.high.into())
    }
}

impl Wide {
    /// The part of it that fits. The rest is an overflow, and so no value.
    fn clamped(self) -> Interval {
        let clamp = |end: i128| end.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        Interval::new(clamp(self.0), clamp(self.1))
    }

    fn fits(self) -> bool {
        self.clamped().wide() == self
    }

    /// The results of an operation that takes its extremes at the ends of its operands.
    fn corners(self, other: Wide, op: impl Fn(i128, i128) -> i128) -> Wide {
        let mut all = [op(self.0, other.0), op(self.0, other.1), op(self.1, other.0), op(self.1, other.1)];
        all.sort_unstable();
        Wide(all[0], all[3])
    }

    fn abs(self) -> Wide {
        Wide(self.0.max(-self.1).max(0), self.1.max(-self.0))
    }
}

impl Contents {
    pub const ANY: Contents = Contents { ints: Interval::ANY, records: Records::Unknown };
    pub const NOTHING: Contents = Contents { ints: Interval::EMPTY, records: Records::Absent };

    fn of_ints(ints: Interval) -> Contents {
        Contents { ints, ..Contents::NOTHING }
    }

    pub fn join(self, other: Contents) -> Contents {
        let records = match (self.records, other.records) {
            (Records::Absent, only) | (only, Records::Absent) => only,
            (one, other) if one == other => one,
            _ => Records::Unknown,
        };
        Contents { ints: self.ints.join(other.ints), records }
    }

    /// The kinds of a field that every record has.
    pub fn field(self, name: &str) -> Option<Kinds> {
        match (self.records, name) {
            (Records::Groups(_) | Records::Summaries | Records::Tallies, "key") => Some(Kinds::ANY - Kinds::FN),
            (Records::Groups(kinds), "items") => Some(kinds),
            (Records::Summaries, "value") => Some(Kinds::ANY),
            (Records::Tallies, "count") => Some(Kinds::INT),
            _ => None,
        }
    }
}

impl Bounds {
    pub const ANY: Bounds = Bounds { contents: Contents::ANY, length: Interval::NATURAL };

    pub fn ints(self) -> Interval {
        self.contents.ints
    }

    fn of_ints(ints: Interval) -> Bounds {
        Bounds { contents: Contents::of_ints(ints), ..Bounds::ANY }
    }

    fn of_elements(elements: impl ExactSizeIterator<Item = Bounds>) -> Bounds {
        let length = Interval::new(elements.len() as i64, elements.len() as i64);
        Bounds { contents: elements.fold(Contents::NOTHING, |all, element| all.join(element.contents)), length }
    }

    pub fn of_constant(constant: &Constant) -> Bounds {
        match constant {
            Constant::Int(value) => Bounds::of_ints(Interval::new(*value, *value)),
            Constant::Array(items) => Bounds::of_elements(items.iter().map(Bounds::of_constant)),
            Constant::Record(_) => Bounds::ANY,
            _ => Bounds::of_ints(Interval::EMPTY),
        }
    }

    pub fn declared(declared: &Type) -> Bounds {
        let mut innermost = declared.without_none();
        while let Type::Array(element, _) = innermost {
            innermost = element.without_none();
        }
        let contents = match innermost {
            Type::Range(_, Constant::Int(low), Constant::Int(high)) => Contents::of_ints(Interval::new(*low, *high)),
            _ => Contents::ANY,
        };
        match declared {
            Type::Array(_, Some(length)) if let Ok(length) = i64::try_from(*length) => {
                Bounds { contents, length: Interval::new(length, length) }
            }
            _ => Bounds { contents, ..Bounds::ANY },
        }
    }

    pub fn join(self, other: Bounds) -> Bounds {
        Bounds { contents: self.contents.join(other.contents), length: self.length.join(other.length) }
    }

    /// These bounds, with the other's where they say nothing. Unlike an intersection, that cannot shrink for ever in a
    /// cycle of an e-graph.
    pub fn or_else(self, other: Bounds) -> Bounds {
        Bounds {
            contents: if self.contents == Contents::ANY { other.contents } else { self.contents },
            length: if self.length == Interval::NATURAL { other.length } else { self.length },
        }
    }

    /// Of the result of any word but a builtin.
    pub fn of_word(word: &Word, operands: &[&Facts]) -> Bounds {
        match (word, operands) {
            _ if let Some(ints) = arithmetic(word, operands) => Bounds::of_ints(ints.clamped()),
            (Word::Array(_), _) => Bounds::of_elements(operands.iter().map(|operand| operand.bounds)),
            (Word::Binary(BinaryOp::Concat), [left, right]) => Bounds {
                contents: left.bounds.contents.join(right.bounds.contents),
                length: left.bounds.length.wide().corners(right.bounds.length.wide(), |a, b| a + b).clamped(),
            },
            (Word::Index | Word::Unpack(_), [array, ..]) if array.ty.is(Kinds::ARRAY) => {
                Bounds { contents: array.bounds.contents, ..Bounds::ANY }
            }
            (Word::Apply(_), [arguments @ .., callee]) => callee.bounds_of_call(arguments.len()),
            _ => Bounds::ANY,
        }
    }

    /// `contents` is what the builtin's types tell of its result.
    pub fn of_builtin(builtin: Builtin, operands: &[&Facts], contents: Contents) -> Bounds {
        let ints = |index: usize| operands[index].bounds.ints().wide();
        let length = match operands.first() {
            Some(array) if array.gives_array() => array.bounds.length,
            _ => Interval::NATURAL,
        };
        let (up_to_length, natural) =
            (Interval::new(0, length.high), |it: Wide| Wide(it.0.max(0), it.1.max(0)).clamped());
        let records = |records| Bounds { contents: Contents { records, ..Contents::NOTHING }, length: up_to_length };
        let range = |start: Wide, end: Wide| Bounds {
            contents: Contents::of_ints(Wide(start.0, end.1 - 1).clamped()),
            length: natural(end.corners(start, |end, start| end - start)),
        };
        let role = builtin.columns().role.filter(|_| builtin.leading_arrays() == 1 && !builtin.columns().expands);
        match (builtin, operands) {
            _ if let Some(ints) = arithmetic(&Word::Builtin(builtin, 0), operands) => Bounds::of_ints(ints.clamped()),
            (Builtin::Len, _) => Bounds::of_ints(length),
            (Builtin::Count, _) => Bounds::of_ints(up_to_length),
            (Builtin::Ord, _) => Bounds::of_ints(Interval::new(0, u32::from(char::MAX).into())),
            (Builtin::Int, [flag]) if flag.ty.is(Kinds::BOOL) => Bounds::of_ints(Interval::new(0, 1)),
            (Builtin::NeedCount, _) => Bounds::of_ints(natural(ints(0))),
            (Builtin::Range, [_]) => range(Wide(0, 0), ints(0)),
            (Builtin::Range, [_, end]) if !end.ty.may_be(Kinds::NONE | Kinds::FN) => range(ints(0), ints(1)),
            (Builtin::Repeat, _) => Bounds { contents, length: natural(ints(1)) },
            (Builtin::Take, _) => Bounds { contents, length: natural(length.wide().corners(ints(1), i128::min)) },
            (Builtin::GroupBy, [_, _]) | (Builtin::GroupKeyed, _) => {
                records(Records::Groups(Kinds::ARRAY | Kinds::STR.when(!operands[0].gives_array())))
            }
            (Builtin::GroupBy, [_, _, summary]) if summary.is_callable() => records(Records::Summaries),
            (Builtin::Tally, _) => records(Records::Tallies),
            (Builtin::Reverse | Builtin::Sort | Builtin::SortBy, _) => Bounds { contents, length },
            _ if role == Some(LoopRole::Map) => Bounds { contents, length },
            _ if role == Some(LoopRole::Filter) => Bounds { contents, length: up_to_length },
            _ => Bounds { contents, ..Bounds::ANY },
        }
    }

    /// Whether the bounds of the operands show that a word cannot fail.
    pub fn rule_out_faults(word: &Word, operands: &[&Facts]) -> bool {
        match (word, operands) {
            (Word::Index, [array, index]) => {
                let valid = Interval::new(0, array.bounds.length.low.saturating_sub(1));
                array.ty.is(Kinds::ARRAY) && is_int(index) && valid.contains(index.bounds.ints())
            }
            _ => operands.iter().all(|it| is_int(it)) && arithmetic(word, operands).is_some_and(Wide::fits),
        }
    }

    /// The result of comparing two ints, if their ranges settle it.
    pub fn compare(op: BinaryOp, left: &Facts, right: &Facts) -> Option<bool> {
        if !is_int(left) || !is_int(right) {
            return None;
        }
        let (a, b) = (left.bounds.ints(), right.bounds.ints());
        let below =
            |a: Interval, b: Interval| if a.high < b.low { Some(true) } else { (a.low >= b.high).then_some(false) };
        let apart = a.high < b.low || b.high < a.low;
        let equal = if apart { Some(false) } else { (a == b && a.low == a.high).then_some(true) };
        match op {
            BinaryOp::Lt => below(a, b),
            BinaryOp::Gt => below(b, a),
            BinaryOp::Ge => below(a, b).map(|it| !it),
            BinaryOp::Le => below(b, a).map(|it| !it),
            BinaryOp::Eq => equal,
            BinaryOp::Ne => equal.map(|it| !it),
            _ => None,
        }
    }
}

/// Whether it is surely an int, and can have a value.
fn is_int(facts: &Facts) -> bool {
    facts.ty.kinds() == Kinds::INT && facts.bounds.ints().low <= facts.bounds.ints().high
}

/// The true results of an operation on the ints of its operands. On ints, it can then fail only by overflowing.
fn arithmetic(word: &Word, operands: &[&Facts]) -> Option<Wide> {
    let ints = |operand: &Facts| Some(operand.bounds.ints().wide()).filter(|it| it.0 <= it.1);
    let (a, b) = (ints(operands.first()?)?, ints(operands.last()?)?);
    Some(match word {
        Word::Binary(BinaryOp::Plus) => a.corners(b, |a, b| a + b),
        Word::Binary(BinaryOp::Minus) => a.corners(b, |a, b| a - b),
        Word::Binary(BinaryOp::Times) => a.corners(b, |a, b| a * b),
        Word::Binary(BinaryOp::Idiv) if b.0 > 0 => a.corners(b, i128::div_euclid),
        Word::Binary(BinaryOp::Mod) if b.0 > 0 => Wide(0, if a.0 >= 0 { a.1.min(b.1 - 1) } else { b.1 - 1 }),
        Word::Binary(BinaryOp::Pow) if b == Wide(2, 2) => a.abs().corners(a.abs(), |a, b| a * b),
        Word::Unary(UnaryOp::Neg) => Wide(-a.1, -a.0),
        Word::Builtin(Builtin::Abs, _) => a.abs(),
        // Beside a float, these two may give either operand.
        Word::Builtin(Builtin::Min, _) if operands.iter().all(|it| is_int(it)) => a.corners(b, i128::min),
        Word::Builtin(Builtin::Max, _) if operands.iter().all(|it| is_int(it)) => a.corners(b, i128::max),
        Word::Builtin(Builtin::BitAnd, _) if b.0 >= 0 => Wide(0, b.1),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::TypeSet;

    fn between(low: i64, high: i64) -> Facts {
        Facts { bounds: Bounds::of_ints(Interval::new(low, high)), ..Facts::of(TypeSet::of(Kinds::INT)) }
    }

    #[test]
    fn every_result_lies_within_its_bounds() {
        type Meaning = fn(i64, i64) -> Option<i64>;
        let floor_div = |a: i64, b: i64| Some(a.checked_div(b)? - i64::from(a % b != 0 && (a < 0) != (b < 0)));
        let words: [(Word, Meaning); 9] = [
            (Word::Binary(BinaryOp::Plus), i64::checked_add),
            (Word::Binary(BinaryOp::Minus), i64::checked_sub),
            (Word::Binary(BinaryOp::Times), i64::checked_mul),
            (Word::Binary(BinaryOp::Idiv), floor_div),
            (Word::Binary(BinaryOp::Mod), i64::checked_rem_euclid),
            (Word::Binary(BinaryOp::Pow), |a, b| a.checked_pow(b.try_into().ok()?)),
            (Word::Builtin(Builtin::Min, 2), |a, b| Some(a.min(b))),
            (Word::Builtin(Builtin::Max, 2), |a, b| Some(a.max(b))),
            (Word::Builtin(Builtin::BitAnd, 2), |a, b| Some(a & b)),
        ];
        let points = [i64::MIN, -(1 << 32), -7, -1, 0, 1, 2, 10, 1 << 32, i64::MAX];
        let spans: Vec<&[i64]> = (1..=points.len()).flat_map(|size| points.windows(size)).collect();
        let mut bounded = 0;
        for (left, right) in spans.iter().flat_map(|left| spans.iter().map(move |right| (left, right))) {
            let [a, b] = [left, right].map(|span| between(span[0], span[span.len() - 1]));
            let pairs = || left.iter().flat_map(|&x| right.iter().map(move |&y| (x, y)));
            for (word, meaning) in &words {
                let Some(result) = arithmetic(word, &[&a, &b]) else { continue };
                bounded += 1;
                for (x, y) in pairs() {
                    match meaning(x, y) {
                        Some(it) => assert!(result.clamped().contains(Interval::new(it, it)), "{word:?} {x} {y}"),
                        None => assert!(!Bounds::rule_out_faults(word, &[&a, &b]), "{word:?} {x} {y}"),
                    }
                }
            }
            for op in [BinaryOp::Lt, BinaryOp::Le, BinaryOp::Gt, BinaryOp::Ge, BinaryOp::Eq, BinaryOp::Ne] {
                let holds = |(x, y): (i64, i64)| match op {
                    BinaryOp::Lt => x < y,
                    BinaryOp::Le => x <= y,
                    BinaryOp::Gt => x > y,
                    BinaryOp::Ge => x >= y,
                    _ => (x == y) == (op == BinaryOp::Eq),
                };
                assert!(Bounds::compare(op, &a, &b).is_none_or(|known| pairs().all(|pair| holds(pair) == known)));
            }
        }
        assert!(bounded > 10_000);
    }
}
