//! Terms of lists. What is asked of a list is passed down to its pieces, until it meets one whose form is unknown.

use super::{Smt, SmtNode, SmtOp, SmtSort, SmtTerms, Variant};
use crate::code::{Constant, Type};

/// A longer literal string is taken for an unknown list.
const LONGEST_LITERAL: usize = 64;

impl SmtTerms {
    pub fn empty(&self) -> Smt {
        self.plain(SmtOp::Empty, &[], SmtSort::List)
    }

    pub fn single(&self, element: Smt) -> Smt {
        self.apply(SmtOp::Single, &[element], SmtSort::List)
    }

    pub fn concat(&self, a: Smt, b: Smt) -> Smt {
        self.apply(SmtOp::Concat, &[a, b], SmtSort::List)
    }

    pub fn array(&self, elements: &[Smt]) -> Smt {
        let list = elements.iter().fold(self.empty(), |list, &element| self.concat(list, self.single(element)));
        self.make(Variant::Array, list)
    }

    /// The characters of a value, if it is a string.
    pub fn characters(&self, value: Smt) -> Smt {
        self.apply(SmtOp::Characters, &[self.open(Variant::Str, value)], SmtSort::List)
    }

    pub(super) fn characters_of_literal(&self, text: &str) -> Option<Smt> {
        let characters = text.chars().map(|it| self.constant(&Constant::Str(it.to_string().into())));
        (text.len() <= LONGEST_LITERAL).then(|| self.open(Variant::Array, self.array(&Vec::from_iter(characters))))
    }

    pub fn string(&self, characters: Smt) -> Smt {
        self.make(Variant::Str, self.apply(SmtOp::Spelled, &[characters], SmtSort::Handle))
    }

    pub fn is_sequence(&self, value: Smt) -> Smt {
        self.or(self.is(Variant::Array, value), self.is(Variant::Str, value))
    }

    /// The elements of an array, or the characters of a string.
    pub fn sequence(&self, value: Smt) -> Smt {
        self.choose(self.is(Variant::Str, value), self.characters(value), self.open(Variant::Array, value))
    }

    pub fn reverse(&self, list: Smt) -> Smt {
        self.reorders.set(true);
        self.apply(SmtOp::Reverse, &[list], SmtSort::List)
    }

    pub fn sorted(&self, elements: Smt, keys: Smt, direction: Smt) -> Smt {
        self.reorders.set(true);
        self.apply(SmtOp::Sorted, &[elements, keys, direction], SmtSort::List)
    }

    pub fn slice(&self, list: Smt, from: Smt, to: Smt) -> Smt {
        self.apply(SmtOp::Slice, &[list, from, to], SmtSort::List)
    }

    /// The ints from `start` up to `end`.
    pub fn range(&self, start: Smt, end: Smt) -> Smt {
        self.apply(SmtOp::Range, &[start, self.minus(end, start)], SmtSort::List)
    }

    pub fn len(&self, list: Smt) -> Smt {
        self.apply(SmtOp::Len, &[list], SmtSort::Count)
    }

    pub fn has_elements(&self, list: Smt) -> Smt {
        self.below(self.count(0), self.len(list))
    }

    pub fn has_position(&self, list: Smt, position: Smt) -> Smt {
        self.and(self.at_most(self.count(0), position), self.below(position, self.len(list)))
    }

    pub fn at(&self, list: Smt, position: Smt) -> Smt {
        self.apply(SmtOp::At, &[list, position], SmtSort::Value)
    }

    pub fn last(&self, list: Smt) -> Smt {
        self.at(list, self.minus(self.len(list), self.count(1)))
    }

    pub fn every(&self, ty: &Type, list: Smt) -> Smt {
        if *ty == Type::Any {
            return self.bool(true);
        }
        crate::intern(&mut self.element_types.borrow_mut(), ty.clone());
        self.apply(SmtOp::Every(ty.clone()), &[list], SmtSort::Bool)
    }

    pub fn element_types(&self) -> Vec<Type> {
        self.element_types.borrow().clone()
    }

    pub fn sum(&self, list: Smt) -> Smt {
        self.apply(SmtOp::Sum, &[list], SmtSort::Count)
    }

    /// The least of some ints or the greatest, as a value.
    pub fn extreme(&self, list: Smt, is_greatest: bool) -> Smt {
        self.value_of(self.apply(SmtOp::Extreme(is_greatest), &[list], SmtSort::Count))
    }

    /// A list of which only the type of its elements is known.
    pub fn unknown_list(&self, name: &str, operands: &[Smt], element: Type) -> Smt {
        let list = self.apply(SmtOp::UnknownList(name.into(), element.clone()), operands, SmtSort::List);
        self.every(&element, list);
        list
    }

    /// A bag is a real number: the total of a weight for each element. Some choice of weights gives each bag its own
    /// total, so the solver needs no theory of bags.
    pub(super) fn bag(&self, list: Smt) -> Smt {
        self.apply(SmtOp::Bag, &[list], SmtSort::Bag)
    }

    pub(super) fn simpler_list(&self, node: &SmtNode) -> Option<Smt> {
        use SmtOp::*;
        if node.op == Range {
            return self.short_range(node.args[0], self.as_count(node.args[1])?);
        }
        let &whole = node.args.first().filter(|&&first| self.sort(first) == SmtSort::List)?;
        let (list, zero) = (self.node(whole), self.count(0));
        let of = |piece: Smt| self.apply(node.op.clone(), &[piece], node.sort);
        Some(match (&node.op, &list.op, &list.args[..]) {
            (Concat, Empty, _) => node.args[1],
            (Concat, ..) => match &*self.node(node.args[1]) {
                SmtNode { op: Empty, .. } => whole,
                SmtNode { op: Concat, args, .. } => self.concat(self.concat(whole, args[0]), args[1]),
                _ => return None,
            },

            (Reverse, Empty | Single, _) | (Slice, Empty, _) => whole,
            (Reverse, Concat, &[a, b]) => self.concat(of(b), of(a)),
            (Slice, Single, _) => {
                let is_inside = self.and(self.at_most(node.args[1], zero), self.below(zero, node.args[2]));
                self.choose(is_inside, whole, self.empty())
            }
            (Slice, Concat, &[a, b]) => {
                let (from, to, before) = (node.args[1], node.args[2], self.len(a));
                self.concat(self.slice(a, from, to), self.slice(b, self.minus(from, before), self.minus(to, before)))
            }

            (Reverse, Reverse, &[inner]) => inner,

            // These do not depend on the order of the elements.
            (Len | Sum | Bag | Every(_) | Extreme(_), Reverse | Sorted, &[inner, ..]) => of(inner),
            (Len | Sum | Bag, Concat, &[a, b]) => self.plus(of(a), of(b)),
            (Every(_), Concat, &[a, b]) => self.and(of(a), of(b)),
            (Len | Sum, Empty, _) => zero,
            (Bag, Empty, _) => self.defined("0.0", &[], SmtSort::Bag),
            (Every(_), Empty, _) | (Every(Type::Int | Type::Num), Range, _) => self.bool(true),
            (Len, Single, _) => self.count(1),
            (Sum | Extreme(_), Single, &[element]) => self.count_of(element),
            (Bag, Single, &[element]) => self.unknown("weight", &[element], SmtSort::Bag),
            (Every(ty), Single, &[element]) => self.has_type(element, ty),
            (Every(ty), UnknownList(_, known), _) if ty == known => self.bool(true),
            (Extreme(_), Empty, _) => zero,
            (&Extreme(is_greatest), Concat, &[a, b]) => {
                let of_both = if is_greatest { self.greatest(of(a), of(b)) } else { self.least(of(a), of(b)) };
                self.choose(self.has_elements(a), self.choose(self.has_elements(b), of_both, of(a)), of(b))
            }
            (Len, Slice, &[inner, from, to]) => {
                self.greatest(self.minus(self.least(to, of(inner)), self.greatest(from, zero)), zero)
            }

            (At, ..) => return self.simpler_element(whole, node.args[1]),
            _ => return None,
        })
    }

    /// A range of a few ints, written out, so that a loop over it is unrolled.
    fn short_range(&self, start: Smt, length: i128) -> Option<Smt> {
        let element = |at| self.single(self.value_of(self.plus(start, self.count(at))));
        (length <= 8).then(|| (0..length).fold(self.empty(), |list, at| self.concat(list, element(at))))
    }

    fn simpler_element(&self, whole: Smt, at: Smt) -> Option<Smt> {
        let list = self.node(whole);
        let inside = |element: Smt| self.choose(self.has_position(whole, at), element, self.none());
        Some(match (&list.op, &list.args[..]) {
            (SmtOp::Empty, _) => self.none(),
            (SmtOp::Single, &[element]) => inside(element),
            (SmtOp::Concat, &[a, b]) => {
                self.choose(self.below(at, self.len(a)), self.at(a, at), self.at(b, self.minus(at, self.len(a))))
            }
            (SmtOp::Reverse, &[inner]) => self.at(inner, self.minus(self.minus(self.len(inner), self.count(1)), at)),
            (SmtOp::Slice, &[inner, from, _]) => {
                inside(self.at(inner, self.plus(self.greatest(from, self.count(0)), at)))
            }
            (SmtOp::Range, &[start, _]) => inside(self.value_of(self.plus(start, at))),
            _ => return None,
        })
    }
}
