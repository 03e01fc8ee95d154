//! The scalar primitives, as instructions on the types that their operands turn out to have.

use super::sym::{Sym, Virtual};
use super::values::CallAttributes;
use super::{Aspect, Flow, Specializer};
use crate::code::BinaryOp;
use crate::jit::ir::{Binary, Comparison, Id, Ty, Unary};
use crate::runtime::{Heap, Tag, Value, compare, operators, sum};
use crate::scalar::{self, Prim, Rounding};

impl Specializer<'_> {
    /// An operator of the program, whose faults are the program's.
    pub(super) fn operator(&mut self, op: BinaryOp, a: &Sym, b: &Sym) -> Flow<Sym> {
        let run = move |heap: &Heap, operands: &[Value]| operators::binary(heap, op, operands[0], operands[1]);
        self.attempt(&[a.clone(), b.clone()], run, |this| this.binary(op, a, b))
    }

    pub(super) fn binary(&mut self, op: BinaryOp, a: &Sym, b: &Sym) -> Flow<Sym> {
        if op.is_comparison() {
            return self.compare(op, a, b).map(Sym::bool);
        }
        let operands = [a.clone(), b.clone()];
        let inline = match (op, a.form(), b.form()) {
            (BinaryOp::Concat, Some(Virtual::Array), Some(Virtual::Array)) => {
                Some(self.make(Virtual::Array, [a.parts(), b.parts()].concat())?)
            }
            _ if let Some(prim) = op.prim() => self.elementwise(
                &operands,
                &mut |this, operands| this.binary(op, &operands[0], &operands[1]),
                |this, numbers| this.primitive(prim, numbers),
            )?,
            _ => None,
        };
        if let Some(result) = inline {
            return Ok(result);
        }
        self.require_data(a)?;
        self.require_data(b)?;
        self.leaf(&operands, move |heap, operands| operators::binary(heap, op, operands[0], operands[1]))
    }

    /// An operation on numbers, or by way of `again` on the elements of vectors. `None` leaves it to the library.
    pub(super) fn elementwise(
        &mut self,
        operands: &[Sym],
        again: &mut dyn FnMut(&mut Self, Vec<Sym>) -> Flow<Sym>,
        on_numbers: impl FnOnce(&mut Self, &[Sym]) -> Flow<Sym>,
    ) -> Flow<Option<Sym>> {
        if self.pass.lanes.is_some()
            && let Some(lane) = self.on_lanes(operands, again)?
        {
            return Ok(Some(lane));
        }
        let lengths: Vec<Option<usize>> = operands.iter().map(|operand| self.vector_length(operand)).collect();
        let may_be_number = |operand: &Sym| match (operand, self.known_tag(operand)) {
            (Sym::Any(any), None) => any.examples.iter().all(|example| example.is_number()),
            (_, tag) => matches!(tag, None | Some(Tag::Int | Tag::Float)),
        };
        let length = super::sym::agreed(lengths.iter().flatten().copied());
        let fits = |(operand, own): (_, &Option<usize>)| (own.is_some() && length.is_some()) || may_be_number(operand);
        // With no element, nothing would check the other operands.
        if !operands.iter().zip(&lengths).all(fits) || length == Some(0) {
            return Ok(None);
        }
        let mut columns = Vec::new();
        for (operand, own) in operands.iter().zip(&lengths) {
            let column = match own {
                Some(_) => self.as_vector(operand)?,
                None => self.as_number(operand)?.map(|number| vec![number; length.unwrap_or(1)]),
            };
            let Some(column) = column else { return Ok(None) };
            columns.push(column);
        }
        let Some(length) = length else { return on_numbers(self, &columns.concat()).map(Some) };
        let elements = (0..length).map(|at| again(self, columns.iter().map(|column| column[at].clone()).collect()));
        let elements = elements.collect::<Flow<_>>()?;
        self.make(Virtual::Array, elements).map(Some)
    }

    /// The value as an int, a float or a [`Virtual::Number`], if it is one or is likely to be.
    pub(super) fn as_number(&mut self, value: &Sym) -> Flow<Option<Sym>> {
        let value = match value {
            Sym::Any(any) if any.examples.iter().all(|example| example.is_number()) => self.likely_scalar(value)?,
            _ => self.refined(value),
        };
        let any = match &value {
            Sym::Scalar(Ty::Int | Ty::Float, _) => return Ok(Some(value)),
            Sym::Any(any) => any,
            _ => return Ok(matches!(value.form(), Some(Virtual::Number)).then_some(value)),
        };
        let is_number = self.tag_within(&value, Tag::Int, Tag::Float);
        match (self.emit.known(is_number), self.speculate(Aspect::Number)) {
            (Some(1), _) => {}
            (None, Some(guard)) if any.examples.iter().all(|example| example.is_number()) => {
                self.assume(is_number, guard)?
            }
            _ => return Ok(None),
        }
        let is_int = self.tag_is(&value, Comparison::Eq, Tag::Int);
        let (converted, float) = (self.emit.unary(Unary::ToFloat, any.word), self.emit.cast(Ty::Float, any.word));
        let float = self.emit.select(is_int, converted, float);
        // Both ways may be worked out, and the bits of a float would overflow as an int.
        let zero = self.emit.int(0);
        let int = self.emit.select(is_int, any.word, zero);
        Ok(Some(Sym::virtual_object(Virtual::Number, vec![Sym::bool(is_int), Sym::int(int), Sym::float(float)])))
    }

    /// The parts that a number has as a [`Virtual::Number`].
    pub(super) fn number_parts(&mut self, number: &Sym) -> [Id; 3] {
        match *number {
            Sym::Scalar(Ty::Int, int) => [self.emit.bool(true), int, self.emit.unary(Unary::ToFloat, int)],
            Sym::Scalar(_, float) => [self.emit.bool(false), self.emit.int(0), float],
            _ => [0, 1, 2].map(|index| number.part(index)),
        }
    }

    pub(super) fn float_of(&mut self, number: &Sym) -> Id {
        self.number_parts(number)[2]
    }

    /// Runs `then` with a number as an int or a float, once for each that it may be.
    pub(super) fn by_type(&mut self, number: &Sym, mut then: impl FnMut(&mut Self, Ty, Id) -> Flow<Sym>) -> Flow<Sym> {
        let [is_int, int, float] = self.number_parts(number);
        self.branch(is_int, |this, is_int| if is_int { then(this, Ty::Int, int) } else { then(this, Ty::Float, float) })
    }

    /// A primitive on as many operands as it has, which are known to be numbers.
    pub(super) fn primitive(&mut self, prim: Prim, operands: &[Sym]) -> Flow<Sym> {
        let (a, b) = (&operands[0], &operands[operands.len() - 1]);
        match prim {
            Prim::SameType(op) => self.by_type(a, |this, ty, x| Ok(Sym::Scalar(ty, this.emit.unary(op, x)))),
            Prim::Sign => self.by_type(a, |this, ty, x| Ok(Sym::Scalar(ty, this.clamped_sign(ty, x)))),
            Prim::OfFloat(op) => {
                let x = self.float_of(a);
                Ok(Sym::float(self.emit.unary(op, x)))
            }
            Prim::Whole(rounding) => self.make_int(a, |this, x| this.rounded(rounding, x)),
            Prim::Arithmetic(op) => self.arithmetic(op, a, b),
            Prim::OfFloats(op) => {
                let (a, b) = (self.float_of(a), self.float_of(b));
                Ok(Sym::float(self.emit.binary(op, a, b)))
            }
            Prim::Extreme(op) => self.extreme(op, a, b),
            Prim::OfInts(op) => {
                let (a, b) = (self.scalar(a, Ty::Int)?, self.scalar(b, Ty::Int)?);
                if matches!(op, Binary::Shl | Binary::Shr) {
                    let bits = self.emit.int(64);
                    self.is_inside(b, bits).into_iter().try_for_each(|condition| self.require(condition))?;
                }
                Ok(Sym::int(self.emit.binary(op, a, b)))
            }
            Prim::IntMath(function) => {
                self.scalar(a, Ty::Int)?;
                self.scalar(b, Ty::Int)?;
                let function = function.function();
                let result = self.runtime_call(operands, CallAttributes::default(), move |_, ints| {
                    function(ints[0].as_int()?, ints[1].as_int()?).map(Value::int)
                })?;
                Ok(Sym::int(result.word))
            }
        }
    }

    fn arithmetic(&mut self, operation: Binary, a: &Sym, b: &Sym) -> Flow<Sym> {
        let ([a_is_int, a_int, a_float], [b_is_int, b_int, b_float]) = (self.number_parts(a), self.number_parts(b));
        let mut is_int = self.emit.binary(Binary::And, a_is_int, b_is_int);
        if operation == Binary::Pow {
            let is_natural = self.emit.compare_with(Comparison::Ge, b_int, 0);
            if let (Some(1), Some(guard)) = (self.emit.known(is_int), self.speculate(Aspect::Type))
                && self.emit.known(is_natural).is_none()
            {
                self.assume(is_natural, guard)?;
            }
            is_int = self.emit.binary(Binary::And, is_int, is_natural);
        }
        self.branch(is_int, |this, is_int| {
            Ok(match operation {
                _ if is_int => {
                    this.foresee(operation, [a_int, b_int])?;
                    Sym::int(this.emit.binary(operation, a_int, b_int))
                }
                Binary::FloorDiv => {
                    let quotient = this.emit.binary(Binary::Div, a_float, b_float);
                    Sym::float(this.emit.unary(Unary::Floor, quotient))
                }
                Binary::Pow => {
                    // An int exponent that has no float is left to the VM.
                    let is_exact = this.is_narrow(b_int);
                    this.require(is_exact)?;
                    Sym::float(this.emit.binary(operation, a_float, b_float))
                }
                _ => Sym::float(this.emit.binary(operation, a_float, b_float)),
            })
        })
    }

    /// Whether an int is exact as a float.
    pub(super) fn is_narrow(&mut self, int: Id) -> Id {
        let above = self.emit.compare_with(Comparison::Ge, int, -scalar::NARROW);
        let below = self.emit.compare_with(Comparison::Le, int, scalar::NARROW);
        self.emit.binary(Binary::And, above, below)
    }

    /// `mean`, from the sum of `count` elements.
    pub(super) fn mean(&mut self, total: &Sym, count: Id) -> Flow<Sym> {
        let operands = [total.clone(), Sym::int(count)];
        let of_number = |this: &mut Self, numbers: &[Sym]| {
            let [_, int, _] = this.number_parts(&numbers[0]);
            let is_exact = this.is_narrow(int);
            this.branch(is_exact, |this, is_exact| {
                if is_exact {
                    return this.primitive(Prim::OfFloats(Binary::Div), numbers);
                }
                let mean =
                    this.runtime_call(&[Sym::int(int), Sym::int(count)], CallAttributes::default(), |_, ints| {
                        Some(scalar::quotient(ints[0].as_int()?.into(), ints[1].bits()).into())
                    })?;
                Ok(Sym::float(this.emit.cast(Ty::Float, mean.word)))
            })
        };
        match self.elementwise(&operands, &mut |this, parts| this.mean(&parts[0], count), of_number)? {
            Some(mean) => Ok(mean),
            // The example of a count may be zero.
            None => self.leaf(&operands, |heap, operands| sum::mean(heap, operands[0], operands[1].bits().max(1))),
        }
    }

    /// An int as it is, or what `of_float` makes of a float.
    pub(super) fn make_int(&mut self, number: &Sym, of_float: impl Fn(&mut Self, Id) -> Id) -> Flow<Sym> {
        self.by_type(number, |this, ty, x| {
            Ok(Sym::int(if ty == Ty::Int { x } else { this.foresee_int(x).map(|()| of_float(this, x))? }))
        })
    }

    fn rounded(&mut self, rounding: Rounding, x: Id) -> Id {
        let whole = match rounding {
            Rounding::Down => self.emit.unary(Unary::Floor, x),
            Rounding::Up => self.emit.unary(Unary::Ceil, x),
            Rounding::Nearest => {
                // What is cut off a float is exact. Twice that is 1 or -1 just from a half on.
                let cut = self.emit.unary(Unary::ToInt, x);
                let whole = self.emit.unary(Unary::ToFloat, cut);
                let rest = self.emit.binary(Binary::Sub, x, whole);
                let twice = self.emit.binary(Binary::Add, rest, rest);
                let step = self.emit.unary(Unary::ToInt, twice);
                return self.emit.binary(Binary::WrapAdd, cut, step);
            }
        };
        self.emit.unary(Unary::ToInt, whole)
    }

    /// Whether `sort` puts `a` strictly before `b`.
    pub(super) fn sorts_before(&mut self, a: &Sym, b: &Sym, descending: bool) -> Flow<Id> {
        let (a, b) = (&self.likely_scalar(a)?, &self.likely_scalar(b)?);
        if let (&Sym::Scalar(ty @ (Ty::Int | Ty::Float), a), &Sym::Scalar(other, b)) = (a, b)
            && ty == other
        {
            // `nan` comes last in either direction.
            let is_before = self.emit.compare(if descending { Comparison::Gt } else { Comparison::Lt }, a, b);
            let (is_number, is_nan) =
                (self.emit.compare(Comparison::Eq, a, a), self.emit.compare(Comparison::Ne, b, b));
            let beats_nan = self.emit.binary(Binary::And, is_number, is_nan);
            return Ok(self.emit.binary(Binary::Or, is_before, beats_nan));
        }
        let run = move |heap: &Heap, keys: &[Value]| {
            compare::sort_order(heap, "", keys[0], keys[1], descending).map(|order| Value::bool(order.is_lt()))
        };
        let keys = [a.clone(), b.clone()];
        let answer = self.attempt(&keys, run, |this| this.leaf(&keys, run))?;
        self.scalar(&answer, Ty::Bool)
    }

    /// Zeros and `nan` stay as they are.
    fn clamped_sign(&mut self, ty: Ty, x: Id) -> Id {
        let [below, zero, above] =
            [-1, 0, 1].map(|sign| if ty == Ty::Int { self.emit.int(sign) } else { self.emit.float(sign as f64) });
        let (is_below, is_above) =
            (self.emit.compare(Comparison::Lt, x, zero), self.emit.compare(Comparison::Gt, x, zero));
        let not_above = self.emit.select(is_below, below, x);
        self.emit.select(is_above, above, not_above)
    }

    /// `min` or `max` of two numbers. Of an int and a float it gives one as it is, and the first if they are equal.
    pub(super) fn extreme(&mut self, op: Binary, a: &Sym, b: &Sym) -> Flow<Sym> {
        let beats = if op == Binary::Min { Comparison::Lt } else { Comparison::Gt };
        self.by_type(a, |this, a_ty, a| {
            this.by_type(b, |this, b_ty, b| {
                if a_ty == b_ty {
                    return Ok(Sym::Scalar(a_ty, this.emit.binary(op, a, b)));
                }
                let (first, second) = (Sym::Scalar(a_ty, a), Sym::Scalar(b_ty, b));
                let (is_better, is_nan) =
                    (this.compare_numbers(beats, &second, &first)?, this.emit.compare(Comparison::Ne, b, b));
                let wins = this.emit.binary(Binary::Or, is_better, is_nan);
                this.branch(wins, |_, wins| Ok(if wins { second.clone() } else { first.clone() }))
            })
        })
    }
}
