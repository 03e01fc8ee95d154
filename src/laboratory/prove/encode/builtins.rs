//! Builtins. The table says which types each refuses, and whether it is a primitive, a loop or code over others.
//! A leaf has an axiom, or a model here, or is an unknown function that keeps to its row.

use std::sync::LazyLock;

use super::{Course, Encoded, Encoder, strings};
use crate::code::{Builtin, BuiltinForm, BuiltinType, Constant, Type, Word};
use crate::laboratory::prove::theory::{Smt, SmtSort, SmtTerms, Variant};
use crate::laboratory::standalone_rules;
use crate::lower::Rule;

pub static AXIOMS: LazyLock<Vec<Rule>> =
    LazyLock::new(|| standalone_rules(include_str!("axioms.rules")).expect("a test reads the axioms"));

impl Encoder<'_> {
    pub(super) fn builtin(&mut self, builtin: Builtin, operands: &[Smt]) -> Encoded {
        let t = self.terms;
        // A hidden leaf may take its operands in other forms than its row says.
        if !builtin.is_hidden() || builtin.form() == BuiltinForm::Loop {
            for (param, &operand) in builtin.declaration().params.iter().zip(operands) {
                let is_left_out = t.and(t.bool(param.optional), t.is(Variant::None, operand));
                self.require(t.or(is_left_out, may_have_type(t, operand, &param.ty)));
            }
        }
        // Derived builtins hand a string on to their parts, and `len` and `_array` know one themselves.
        if builtin.form() == BuiltinForm::Derived || matches!(builtin, Builtin::Len | Builtin::NeedArray) {
            return self.on_arrays(builtin, operands);
        }
        let result = self.on_arrays(builtin, &strings::as_arrays(t, builtin, operands))?;
        Ok(strings::rejoined(t, builtin, operands, result))
    }

    fn on_arrays(&mut self, builtin: Builtin, operands: &[Smt]) -> Encoded {
        let (t, signature) = (self.terms, builtin.signature());
        match operands.split_last() {
            Some((&last, others)) if signature.is_optional(others.len()) => self.branch(
                t.is(Variant::None, last),
                |this| this.on_arrays(builtin, others),
                |this| this.by_axiom(builtin, operands),
            ),
            _ => self.by_axiom(builtin, operands),
        }
    }

    fn by_axiom(&mut self, builtin: Builtin, operands: &[Smt]) -> Encoded {
        let (t, word) = (self.terms, Word::Builtin(builtin, operands.len() as u32));
        // The theory knows the extremes of ints without a loop.
        if let (Builtin::Minimum | Builtin::Maximum, &[xs]) = (builtin, operands)
            && t.is_surely_array_of(xs, Type::Int)
        {
            self.require(t.has_elements(t.open(Variant::Array, xs)));
            return Ok(t.extreme(t.open(Variant::Array, xs), builtin == Builtin::Maximum));
        }
        let Some(axiom) = AXIOMS.iter().find(|axiom| axiom.left.body.last().is_some_and(|it| it.word == word)) else {
            return self.by_row(builtin, operands);
        };
        let applies = self.guards_hold(&axiom.guards, operands)?;
        self.branch(
            applies,
            |this| this.run_body(&axiom.right.body, operands, &[]),
            |this| this.by_row(builtin, operands),
        )
    }

    fn by_row(&mut self, builtin: Builtin, operands: &[Smt]) -> Encoded {
        if let Some(prim) = builtin.prim().filter(|prim| prim.operands() == operands.len()) {
            return self.primitive(prim, operands);
        }
        match (builtin.form(), builtin.body()) {
            (BuiltinForm::Leaf, _) => self.leaf(builtin, operands),
            (BuiltinForm::Loop, _) => self.planned(builtin, operands),
            (_, Some(code)) if !self.open_builtins.contains(&builtin) => {
                let mut params = operands.to_vec();
                params.resize(code.signature.params.len(), self.terms.none());
                self.open_builtins.push(builtin);
                let result = self.run_body(&code.body, &params, &[]);
                self.open_builtins.pop();
                result
            }
            _ => {
                self.note_unmodelled(builtin.name());
                Ok(self.unknown_effect(builtin.name(), operands))
            }
        }
    }

    fn leaf(&mut self, builtin: Builtin, operands: &[Smt]) -> Encoded {
        use Builtin as B;
        let t = self.terms;
        let array = |list| t.make(Variant::Array, list);
        let unknown = |this: &mut Self| Ok(this.unknown_leaf(builtin, operands));
        Ok(match (builtin, operands) {
            (B::Int | B::Float, &[x]) => {
                let is_unknown = t.or(t.is(Variant::Str, x), t.is(Variant::Array, x));
                self.branch(is_unknown, unknown, |this| this.converted(builtin, x))?
            }
            (B::Range, &[end]) => array(t.range(t.count(0), t.count_of(end))),
            (B::Range, &[start, end]) => array(t.range(t.count_of(start), t.count_of(end))),
            (B::Zip | B::Enumerate, _) => self.planned(builtin, operands)?,
            (B::Len, &[x]) => {
                let entries = t.greatest(t.unknown("entries", &[x], SmtSort::Count), t.count(0));
                t.value_of(t.choose(t.is_sequence(x), t.len(t.sequence(x)), entries))
            }
            (B::First | B::Last, &[xs]) => {
                let list = t.open(Variant::Array, xs);
                self.require(t.has_elements(list));
                if builtin == B::First { t.at(list, t.count(0)) } else { t.last(list) }
            }
            (B::Contains, &[xs, _]) => {
                self.branch(t.is(Variant::Array, xs), |this| this.planned(builtin, operands), unknown)?
            }
            (B::Take | B::Skip | B::Slice | B::Reverse, &[xs, ..]) => {
                array(self.rearranged(builtin, t.open(Variant::Array, xs), operands))
            }
            (B::Chars, &[text]) => array(t.characters(text)),
            (B::Sum, &[xs]) => self.sum(t.open(Variant::Array, xs))?,
            (B::Sort, &[xs]) => self.sort(xs, xs, t.none()),
            (B::Sort, &[xs, direction]) => self.sort(xs, xs, direction),
            (B::SortKeyed, &[xs, keys, direction]) => self.sort(xs, keys, direction),
            (B::GroupKeyed, &[xs, keys]) => self.group(xs, keys),
            (B::IndexKeyed, &[xs, keys]) => {
                let keys_list = self.keys_for(xs, keys)[1];
                self.require(can_be_hashed(t, keys_list));
                t.make(Variant::Dict, t.unknown("index of", operands, SmtSort::Handle))
            }
            // With an index that was made of these very elements, it only finds the answer sooner.
            (B::ContainsIndexed, &[xs, wanted, index]) => {
                let own = t.make(Variant::Dict, t.unknown("index of", &[xs, xs], SmtSort::Handle));
                let is_indexed = [Type::Int, Type::Str].map(|ty| t.has_type(xs, &Type::Array(Box::new(ty), None)));
                let applies = t.and(t.same(index, own), t.any(is_indexed));
                self.branch(applies, |this| this.leaf(B::Contains, &[xs, wanted]), unknown)?
            }
            (B::NeedArray, &[xs, _]) => {
                self.require(t.or(t.is(Variant::Array, xs), t.is(Variant::Str, xs)));
                t.choose(t.is(Variant::Str, xs), xs, array(t.open(Variant::Array, xs)))
            }
            (B::NeedCount, &[count, _]) => {
                self.natural(count);
                t.make(Variant::Int, t.open(Variant::Int, count))
            }
            (B::IsFn, &[value]) => t.make(Variant::Bool, t.is(Variant::Fn, value)),
            (B::Type, &[value]) => name_of_type(t, value),
            (B::Fail, _) => self.fail(),
            (B::Print | B::Eprint, _) => {
                let world = t.unknown(builtin.name(), &[operands, &[self.course.world]].concat(), SmtSort::World);
                self.follow(Course { ok: t.bool(true), world });
                t.none()
            }
            _ if builtin.has_effect() => self.unknown_effect(builtin.name(), operands),
            _ => self.unknown_leaf(builtin, operands),
        })
    }

    /// `int` or `float` of a number or a bool.
    fn converted(&mut self, builtin: Builtin, x: Smt) -> Encoded {
        let t = self.terms;
        let of_bool = t.make(Variant::Int, t.choose(t.open(Variant::Bool, x), t.int(1), t.int(0)));
        let number = t.choose(t.is(Variant::Bool, x), of_bool, x);
        if builtin == Builtin::Float {
            return Ok(t.make(Variant::Float, self.to_float(number)));
        }
        self.branch(
            t.is(Variant::Float, x),
            |this| Ok(this.whole("float.trunc", t.open(Variant::Float, x))),
            |_| Ok(number),
        )
    }

    /// The count that a value is. It fails unless that is an int, and not negative.
    fn natural(&mut self, value: Smt) -> Smt {
        let t = self.terms;
        self.require(t.and(t.is(Variant::Int, value), t.at_most(t.count(0), t.count_of(value))));
        t.count_of(value)
    }

    /// `take`, `skip`, `slice` or `reverse` of a list.
    fn rearranged(&mut self, builtin: Builtin, list: Smt, operands: &[Smt]) -> Smt {
        let t = self.terms;
        let from_start = |end: Smt| t.choose(t.below(end, t.count(0)), t.plus(end, t.len(list)), end);
        match builtin {
            Builtin::Take => t.slice(list, t.count(0), self.natural(operands[1])),
            Builtin::Skip => t.slice(list, self.natural(operands[1]), t.len(list)),
            Builtin::Slice => t.slice(list, from_start(t.count_of(operands[1])), from_start(t.count_of(operands[2]))),
            _ => t.reverse(list),
        }
    }

    /// Ints are added without bounds. Of other sums nothing is known, since floats go in an order of their own.
    pub(super) fn sum(&mut self, list: Smt) -> Encoded {
        let t = self.terms;
        let of_ints = |this: &mut Self| {
            let total = t.sum(list);
            this.require(t.and(t.at_most(t.count(i64::MIN.into()), total), t.at_most(total, t.count(i64::MAX.into()))));
            Ok(t.value_of(total))
        };
        let of_others = |this: &mut Self| Ok(this.unknown_leaf(Builtin::Sum, &[t.make(Variant::Array, list)]));
        self.branch(t.every(&Type::Int, list), of_ints, of_others)
    }

    /// The lists of some elements and of their keys. It fails unless there is a key for each.
    fn keys_for(&mut self, xs: Smt, keys: Smt) -> [Smt; 2] {
        let lists = [xs, keys].map(|array| self.expect(Variant::Array, array));
        self.require(self.terms.same(self.terms.len(lists[0]), self.terms.len(lists[1])));
        lists
    }

    fn sort(&mut self, xs: Smt, keys: Smt, direction: Smt) -> Smt {
        let (t, [xs, keys]) = (self.terms, self.keys_for(xs, keys));
        let direction = t.choose(t.is(Variant::None, direction), t.constant(&Constant::Bool(false)), direction);
        let is_plain = t.and(t.is(Variant::Bool, direction), are_numbers_or_strings(t, keys));
        self.require(t.or(is_plain, t.unknown("can be sorted", &[keys, direction], SmtSort::Bool)));
        t.make(Variant::Array, t.sorted(xs, keys, direction))
    }

    /// The keys alone decide which positions make a group.
    fn group(&mut self, xs: Smt, keys: Smt) -> Smt {
        let (t, [xs, keys]) = (self.terms, self.keys_for(xs, keys));
        self.require(can_be_hashed(t, keys));
        self.note_unmodelled("group_by");
        let record = |group: Smt| {
            let items = t.map(t.unknown("positions", &[group], SmtSort::List), |at| t.at(xs, t.count_of(at)));
            let key = t.unknown("key", &[group], SmtSort::Value);
            t.record(["key".into(), "items".into()], &[key, t.make(Variant::Array, items)])
        };
        t.make(Variant::Array, t.map(t.unknown("groups", &[keys], SmtSort::List), record))
    }

    /// A leaf of which only its row is known: the types on which it cannot fail, and the type of its result.
    fn unknown_leaf(&mut self, builtin: Builtin, operands: &[Smt]) -> Smt {
        let (t, name) = (self.terms, builtin.name());
        self.note_unmodelled(builtin.shown_name());
        let has_type = |(&operand, ty)| exact_type(ty).map_or(t.bool(false), |ty| t.has_type(operand, &ty));
        let safe_types = builtin.total_on().filter(|types| operands.len() <= types.len());
        let is_total = safe_types.map_or(t.bool(false), |types| t.all(operands.iter().zip(types).map(has_type)));
        self.require(t.or(is_total, t.unknown(&format!("{name} succeeds"), operands, SmtSort::Bool)));
        let variant = match &builtin.declaration().result {
            BuiltinType::Bool => Variant::Bool,
            BuiltinType::Int => Variant::Int,
            BuiltinType::Float => Variant::Float,
            BuiltinType::Str => Variant::Str,
            BuiltinType::Array(element) => {
                let element = match **element {
                    BuiltinType::Array(_) => Type::Array(Box::new(Type::Any), None),
                    BuiltinType::Same if builtin.takes_characters(0) => Type::Array(Box::new(Type::Any), None),
                    BuiltinType::Int => Type::Int,
                    BuiltinType::Str => Type::Str,
                    _ => Type::Any,
                };
                return t.make(Variant::Array, t.unknown_list(name, operands, element));
            }
            BuiltinType::Same if builtin.keeps_kind() => {
                return t.make(Variant::Array, t.unknown_list(name, operands, Type::Any));
            }
            _ => return t.unknown(name, operands, SmtSort::Value),
        };
        t.make(variant, t.unknown(name, operands, variant.sort()))
    }
}

fn are_numbers_or_strings(t: &SmtTerms, list: Smt) -> Smt {
    t.any([Type::Int, Type::Num, Type::Str].map(|ty| t.every(&ty, list)))
}

fn can_be_hashed(t: &SmtTerms, keys: Smt) -> Smt {
    t.or(are_numbers_or_strings(t, keys), t.unknown("can be hashed", &[keys], SmtSort::Bool))
}

fn name_of_type(t: &SmtTerms, value: Smt) -> Smt {
    use Variant::*;
    let of_record = t.make(Str, t.unknown("name of type", &[value], SmtSort::Handle));
    [None, Bool, Int, Float, Str, Array, Dict, Fn].into_iter().fold(of_record, |other, variant| {
        let name = Constant::Str(format!("{variant:?}").to_lowercase().into());
        t.choose(t.is(variant, value), t.constant(&name), other)
    })
}

/// False only of a value that a parameter of this type refuses.
fn may_have_type(t: &SmtTerms, value: Smt, ty: &BuiltinType) -> Smt {
    match ty {
        BuiltinType::Array(_) => t.is(Variant::Array, value),
        BuiltinType::Record => t.is(Variant::Record, value),
        BuiltinType::Fn(..) | BuiltinType::Callable => t.is(Variant::Fn, value),
        BuiltinType::Deep(inner) => t.or(t.is(Variant::Array, value), may_have_type(t, value, inner)),
        BuiltinType::Either(choices) => t.any(choices.iter().map(|choice| may_have_type(t, value, choice))),
        _ => t.has_type(value, &exact_type(ty).unwrap_or(Type::Any)),
    }
}

/// The declared type with just the same values, if there is one.
fn exact_type(ty: &BuiltinType) -> Option<Type> {
    Some(match ty {
        BuiltinType::Any => Type::Any,
        BuiltinType::None => Type::None,
        BuiltinType::Bool => Type::Bool,
        BuiltinType::Int => Type::Int,
        BuiltinType::Float => Type::Float,
        BuiltinType::Num => Type::Num,
        BuiltinType::Str => Type::Str,
        BuiltinType::Dict => Type::Dict,
        BuiltinType::Array(element) => Type::Array(Box::new(exact_type(element)?), None),
        _ => return None,
    })
}
