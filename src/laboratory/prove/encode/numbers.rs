//! The primitives of `scalar`, on terms. Each [`Prim`] is a rule for types around a typed operation, and so it is
//! here: an operator or builtin that the tables give a primitive needs no code of its own.

use super::{Encoded, Encoder};
use crate::code::Type;
use crate::laboratory::prove::theory::{LoopStep, Smt, SmtOp, SmtSort, Variant};
use crate::scalar::{Binary, Number, Prim, Rounding, Unary};

/// Up to this exponent, a power is written as products.
const MAX_EXPONENT: i64 = 8;

impl Encoder<'_> {
    pub(super) fn primitive(&mut self, prim: Prim, operands: &[Smt]) -> Encoded {
        let t = self.terms;
        let known = match operands.iter().map(|&it| t.as_number(it)).collect::<Option<Vec<_>>>().as_deref() {
            Some(&[x]) => Some(prim.unary(x)),
            Some(&[a, b]) => Some(prim.binary(a, b)),
            _ => None,
        };
        match known {
            Some(Some(Number::Int(int))) => return Ok(t.make(Variant::Int, t.int(int))),
            Some(Some(Number::Float(float))) => return Ok(t.make(Variant::Float, t.float(float))),
            Some(None) => return Ok(self.fail()),
            None => {}
        }
        let are_numbers = t.all(operands.iter().map(|&operand| t.is_number(operand)));
        self.branch(are_numbers, |this| this.of_numbers(prim, operands), |this| this.broadcast(prim, operands))
    }

    fn of_numbers(&mut self, prim: Prim, operands: &[Smt]) -> Encoded {
        match *operands {
            [x] => self.unary_primitive(prim, x),
            _ => self.binary_primitive(prim, operands[0], operands[1]),
        }
    }

    /// A primitive on what is not all numbers. Over arrays that are known to hold numbers it is a loop.
    fn broadcast(&mut self, prim: Prim, operands: &[Smt]) -> Encoded {
        let t = self.terms;
        let is_flat =
            |&it: &Smt| [Type::Int, Type::Float, Type::Num].into_iter().any(|ty| t.is_surely_array_of(it, ty));
        let (arrays, others): (Vec<Smt>, Vec<Smt>) = operands.iter().copied().partition(is_flat);
        let is_loop = t.and(t.bool(!arrays.is_empty()), t.all(others.iter().map(|&it| t.is_number(it))));
        let by_element = |this: &mut Self| {
            let (list, holes) =
                (t.open(Variant::Array, arrays[0]), [SmtSort::Value, SmtSort::Count].map(|it| t.hole(it)));
            this.require(t.all(arrays.iter().map(|&it| t.same(t.len(list), t.len(t.open(Variant::Array, it))))));
            let element = |&operand: &Smt| match arrays.iter().position(|&it| it == operand) {
                Some(0) => holes[0],
                Some(_) => t.at(t.open(Variant::Array, operand), holes[1]),
                None => operand,
            };
            let elements = Vec::from_iter(operands.iter().map(element));
            let (result, course) = this.apart(this.course.world, |this| this.of_numbers(prim, &elements))?;
            let end =
                t.run(list, &[], &holes, LoopStep { states: Vec::new(), ok: course.ok, emitted: t.single(result) });
            this.require(end.ok);
            Ok(t.make(Variant::Array, end.emitted))
        };
        self.branch(is_loop, by_element, |this| Ok(this.unknown_broadcast(prim, operands)))
    }

    /// The same on any arrays, or on the strings that `min` and `max` take.
    fn unknown_broadcast(&mut self, prim: Prim, operands: &[Smt]) -> Smt {
        let (t, name) = (self.terms, format!("{prim:?} of arrays"));
        if let Prim::Extreme(_) = prim {
            return self.unknown(&name, operands);
        }
        self.require(t.all(operands.iter().map(|&it| t.or(t.is_number(it), t.is(Variant::Array, it)))));
        let commutes = matches!(
            prim,
            Prim::Arithmetic(Binary::Add | Binary::Mul) | Prim::OfInts(Binary::And | Binary::Or | Binary::Xor)
        );
        let op = if commutes { SmtOp::Symmetric(name.into()) } else { SmtOp::Unknown(name.into()) };
        self.require(t.apply(op.clone(), operands, SmtSort::Bool));
        t.make(Variant::Array, t.apply(op, operands, SmtSort::List))
    }

    /// As [`Prim::unary`].
    fn unary_primitive(&mut self, prim: Prim, x: Smt) -> Encoded {
        let t = self.terms;
        let (int, float, zero) = (t.open(Variant::Int, x), t.open(Variant::Float, x), t.int(0));
        if let Prim::OfFloat(op) = prim {
            return Ok(t.make(Variant::Float, self.of_float(op, self.to_float(x))));
        }
        let of_int = |this: &mut Self| {
            let is_negative = this.test("int.less", &[int, zero]);
            let result = match prim {
                Prim::SameType(Unary::Neg) => this.of_ints(Binary::Sub, zero, int),
                Prim::SameType(Unary::Abs) => {
                    this.branch(is_negative, |this| Ok(this.of_ints(Binary::Sub, zero, int)), |_| Ok(int))?
                }
                Prim::Sign => t.choose(is_negative, t.int(-1), t.choose(t.same(int, zero), zero, t.int(1))),
                Prim::Whole(_) => int,
                _ => return Ok(this.unknown(&format!("{prim:?}"), &[x])),
            };
            Ok(t.make(Variant::Int, result))
        };
        let of_float = |this: &mut Self| {
            Ok(match prim {
                Prim::SameType(op) => t.make(Variant::Float, this.of_float(op, float)),
                Prim::Sign => {
                    let [is_below, is_above] =
                        [[float, t.float(0.0)], [t.float(0.0), float]].map(|it| this.test("float.less", &it));
                    t.make(Variant::Float, t.choose(is_below, t.float(-1.0), t.choose(is_above, t.float(1.0), float)))
                }
                Prim::Whole(Rounding::Down) => this.whole("float.floor", float),
                Prim::Whole(Rounding::Up) => this.whole("float.ceil", float),
                Prim::Whole(Rounding::Nearest) => this.whole("float.round", float),
                _ => this.unknown(&format!("{prim:?}"), &[x]),
            })
        };
        self.branch(t.is(Variant::Int, x), of_int, of_float)
    }

    /// The int value that a float is rounded to. It fails if that does not fit.
    pub(super) fn whole(&mut self, rounding: &'static str, float: Smt) -> Smt {
        let whole = self.terms.defined(rounding, &[float], SmtSort::Float);
        self.require(self.test("float.fits", &[whole]));
        self.terms.make(Variant::Int, self.terms.defined("float.to_int", &[whole], SmtSort::Int))
    }

    /// As [`Prim::binary`].
    fn binary_primitive(&mut self, prim: Prim, a: Smt, b: Smt) -> Encoded {
        let t = self.terms;
        let are_ints = t.and(t.is(Variant::Int, a), t.is(Variant::Int, b));
        let [left, right] = [a, b].map(|side| t.open(Variant::Int, side));
        let of_ints = |this: &mut Self, op| Ok(t.make(Variant::Int, this.of_ints(op, left, right)));
        let of_floats =
            |this: &mut Self, op| Ok(t.make(Variant::Float, this.of_floats(op, this.to_float(a), this.to_float(b))));
        match prim {
            Prim::Arithmetic(Binary::Pow) => self.power(a, b),
            Prim::Arithmetic(op) => self.branch(are_ints, |this| of_ints(this, op), |this| of_floats(this, op)),
            Prim::OfFloats(op) => of_floats(self, op),
            Prim::Extreme(op) => Ok(self.extreme(op == Binary::Min, a, b)),
            Prim::OfInts(op) => {
                self.require(are_ints);
                of_ints(self, op)
            }
            Prim::IntMath(function) => {
                self.require(are_ints);
                Ok(t.make(Variant::Int, self.unknown_int(&format!("{function:?}").to_lowercase(), &[left, right])))
            }
            _ => Ok(self.unknown(&format!("{prim:?}"), &[a, b])),
        }
    }

    fn power(&mut self, base: Smt, exponent: Smt) -> Encoded {
        let t = self.terms;
        let (int, float, known) = (t.open(Variant::Int, base), self.to_float(base), t.as_number(exponent));
        let is_natural = t.not(self.test("int.less", &[t.open(Variant::Int, exponent), t.int(0)]));
        let of_ints = |this: &mut Self| {
            let power = match known {
                Some(Number::Int(times @ 1..=MAX_EXPONENT)) => {
                    (1..times).fold(int, |power, _| this.of_ints(Binary::Mul, power, int))
                }
                Some(Number::Int(0)) => t.int(1),
                _ => this.unknown_int("^", &[base, exponent]),
            };
            Ok(t.make(Variant::Int, power))
        };
        let of_floats = |this: &mut Self| {
            let is_square = known.is_some_and(|exponent| exponent.to_float() == 2.0);
            let power = if is_square {
                this.of_floats(Binary::Mul, float, float)
            } else {
                this.unknown_float("^", &[base, exponent])
            };
            Ok(t.make(Variant::Float, power))
        };
        self.branch(t.all([t.is(Variant::Int, base), t.is(Variant::Int, exponent), is_natural]), of_ints, of_floats)
    }

    /// `nan` wins, `-0.0` is below `0.0`, and a tie gives `a`.
    fn extreme(&self, is_min: bool, a: Smt, b: Smt) -> Smt {
        let t = self.terms;
        let of_float = |name, side| t.and(t.is(Variant::Float, side), self.test(name, &[t.open(Variant::Float, side)]));
        let (low, high) = if is_min { (b, a) } else { (a, b) };
        let is_positive = t.and(t.is(Variant::Float, high), t.not(of_float("float.is_negative", high)));
        let by_sign = t.all([self.numbers_equal(a, b), of_float("float.is_negative", low), is_positive]);
        t.choose(t.any([self.number_less(low, high), of_float("float.is_nan", b), by_sign]), b, a)
    }

    /// `a < b` for two numbers, by their exact values.
    pub(super) fn number_less(&self, a: Smt, b: Smt) -> Smt {
        self.by_types(a, b, |ints, floats| {
            [
                self.test("int.less", &ints),
                self.test("int.below_float", &[ints[0], floats[1]]),
                self.test("int.above_float", &[ints[1], floats[0]]),
                self.test("float.less", &floats),
            ]
        })
    }

    pub(super) fn numbers_equal(&self, a: Smt, b: Smt) -> Smt {
        let t = self.terms;
        let mixed = |int, float| {
            let is_apart = ["int.below_float", "int.above_float"].map(|name| self.test(name, &[int, float]));
            t.not(t.or(t.any(is_apart), self.test("float.is_nan", &[float])))
        };
        self.by_types(a, b, |ints, floats| {
            let of_floats = self.test("float.equal", &floats);
            [t.same(ints[0], ints[1]), mixed(ints[0], floats[1]), mixed(ints[1], floats[0]), of_floats]
        })
    }

    /// One of the terms for two ints, an int and a float, a float and an int, and two floats.
    fn by_types(&self, a: Smt, b: Smt, cases: impl Fn([Smt; 2], [Smt; 2]) -> [Smt; 4]) -> Smt {
        let t = self.terms;
        let cases = cases([a, b].map(|it| t.open(Variant::Int, it)), [a, b].map(|it| t.open(Variant::Float, it)));
        let by_b = |int, float| t.choose(t.is(Variant::Int, b), int, float);
        t.choose(t.is(Variant::Int, a), by_b(cases[0], cases[1]), by_b(cases[2], cases[3]))
    }

    /// The float nearest to a number.
    pub(super) fn to_float(&self, number: Smt) -> Smt {
        let t = self.terms;
        if let Some(known) = t.as_number(number) {
            return t.float(known.to_float());
        }
        let of_int = t.defined("int.to_float", &[t.open(Variant::Int, number)], SmtSort::Float);
        t.choose(t.is(Variant::Int, number), of_int, t.open(Variant::Float, number))
    }

    fn test(&self, name: &'static str, operands: &[Smt]) -> Smt {
        self.terms.defined(name, operands, SmtSort::Bool)
    }

    // The typed operations.

    /// As [`Unary::of_float`].
    fn of_float(&mut self, op: Unary, x: Smt) -> Smt {
        let name = match op {
            Unary::Neg => "float.neg",
            Unary::Abs => "float.abs",
            Unary::Sqrt => "float.sqrt",
            Unary::Floor => "float.floor",
            Unary::Ceil => "float.ceil",
            Unary::Math(function) => return self.unknown_float(&format!("{function:?}").to_lowercase(), &[x]),
            _ => return self.unknown_float(&format!("{op:?}"), &[x]),
        };
        self.terms.defined(name, &[x], SmtSort::Float)
    }

    /// As [`Binary::of_floats`].
    fn of_floats(&mut self, op: Binary, a: Smt, b: Smt) -> Smt {
        let name = match op {
            Binary::Add => "float.add",
            Binary::Sub => "float.sub",
            Binary::Mul => "float.mul",
            Binary::Div => "float.div",
            Binary::FloorDiv => {
                let quotient = self.of_floats(Binary::Div, a, b);
                return self.of_float(Unary::Floor, quotient);
            }
            Binary::Mod => return self.unknown_float("%", &[a, b]),
            _ => return self.unknown_float(&format!("{op:?}"), &[a, b]),
        };
        self.terms.defined(name, &[a, b], SmtSort::Float)
    }

    /// As [`Binary::of_ints`].
    fn of_ints(&mut self, op: Binary, a: Smt, b: Smt) -> Smt {
        let t = self.terms;
        let (always, is_divisor) = (t.bool(true), t.not(t.same(b, t.int(0))));
        let (name, succeeds) = match op {
            Binary::Add => ("int.add", self.test("int.add_fits", &[a, b])),
            Binary::Sub => ("int.sub", self.test("int.sub_fits", &[a, b])),
            Binary::Mul => ("int.mul", self.test("int.mul_fits", &[a, b])),
            Binary::FloorDiv => {
                let overflows = t.and(t.same(a, t.int(i64::MIN)), t.same(b, t.int(-1)));
                ("int.floor_div", t.and(is_divisor, t.not(overflows)))
            }
            Binary::Mod => ("int.mod", is_divisor),
            Binary::WrapAdd => ("int.wrap_add", always),
            Binary::WrapMul => ("int.wrap_mul", always),
            Binary::And => ("int.and", always),
            Binary::Or => ("int.or", always),
            Binary::Xor => ("int.xor", always),
            Binary::Shl => return self.shift("int.shl", a, b),
            Binary::Shr => return self.shift("int.shr", a, b),
            _ => return self.unknown_int(&format!("{op:?}"), &[a, b]),
        };
        self.require(succeeds);
        t.defined(name, &[a, b], SmtSort::Int)
    }

    fn shift(&mut self, name: &'static str, a: Smt, bits: Smt) -> Smt {
        let t = self.terms;
        self.require(t.and(self.test("int.less", &[t.int(-1), bits]), self.test("int.less", &[bits, t.int(64)])));
        let power = match t.node(bits).op {
            SmtOp::Int(bits @ 0..64) => t.count(1 << bits),
            _ => t.unknown("power of two", &[bits], SmtSort::Count),
        };
        t.defined(name, &[a, bits, power], SmtSort::Int)
    }

    fn unknown_int(&mut self, name: &str, operands: &[Smt]) -> Smt {
        self.note_unmodelled(name);
        self.terms.open(Variant::Int, self.unknown(name, operands))
    }

    fn unknown_float(&mut self, name: &str, operands: &[Smt]) -> Smt {
        self.note_unmodelled(name);
        self.terms.unknown(name, operands, SmtSort::Float)
    }
}
