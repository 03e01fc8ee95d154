//! Emits operations in their simplest form: folded, freed of checks that bounds make needless, and cheaper.
//!
//! Nothing here changes the rounding of a float.

use super::{Binary, Bounds, Comparison, Emitter, Func, Id, Op, Ty, Unary};

impl Emitter {
    pub fn unary(&mut self, op: Unary, a: Id) -> Id {
        let from = self.func.ty(a);
        let ty = match op {
            Unary::ToFloat => Ty::Float,
            Unary::ToInt => Ty::Int,
            _ => from,
        };
        if let Some(bits) = self.known(a).and_then(|a| op.apply(from, a)) {
            return self.constant(ty, bits);
        }
        match (op, from, self.func[a].op) {
            (Unary::Not, _, Op::Unary(Unary::Not, inner)) => inner,
            (Unary::Not, _, Op::Compare(comparison, a, b)) if self.func.ty(a) != Ty::Float => {
                self.compare(comparison.negated(), a, b)
            }
            (Unary::Neg, Ty::Int, _) => self.binary_from(0, Binary::Sub, a),
            (Unary::Abs, Ty::Int, _) if self.bounds(a).low >= 0 => a,
            (Unary::Abs, Ty::Int, _) => {
                let Bounds { low, high } = self.bounds(a);
                self.node(ty, Op::Unary(op, a), Bounds { low: 0, high: high.max(low.saturating_neg()) }, &[])
            }
            _ => self.node(ty, Op::Unary(op, a), Bounds::ANY, &[]),
        }
    }

    /// The same bits as another type.
    pub fn cast(&mut self, ty: Ty, a: Id) -> Id {
        match self.func[a].op {
            _ if self.func.ty(a) == ty => a,
            Op::Const(bits) => self.constant(ty, if ty == Ty::Bool { bits & 1 } else { bits }),
            Op::Unary(Unary::Bits, inner) if self.func.ty(inner) == ty && self.func.ty(a) != Ty::Bool => inner,
            _ => {
                let bounds = if self.func.ty(a) == Ty::Bool { Bounds::BOOL } else { Bounds::ANY };
                self.node(ty, Op::Unary(Unary::Bits, a), bounds, &[])
            }
        }
    }

    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        let result = self.simplified(op, a, b);
        self.as_deep_as(result, [a, b])
    }

    fn simplified(&mut self, op: Binary, a: Id, b: Id) -> Id {
        let ty = self.func.ty(a);
        let (left, right) = (self.known(a), self.known(b));
        if let Some(bits) = left.zip(right).and_then(|(a, b)| op.apply(ty, a, b)) {
            return self.constant(ty, bits);
        }
        if ty == Ty::Float {
            return self.float_binary(op, a, b);
        }
        if left.is_some() && right.is_none() && op.commutes() {
            return self.binary(op, b, a);
        }
        let (first, second) = (self.bounds(a), self.bounds(b));
        let power = second.only().filter(|&divisor| divisor > 0 && divisor.count_ones() == 1);
        match (op, second.only()) {
            (Binary::Add | Binary::Sub | Binary::WrapAdd | Binary::WrapSub | Binary::Or | Binary::Xor, Some(0)) => a,
            (Binary::Shl | Binary::Shr | Binary::Sar, Some(0)) | (Binary::Mul | Binary::WrapMul, Some(1)) => a,
            (Binary::And, Some(1)) if ty == Ty::Bool => a,
            (Binary::Or, Some(1)) if ty == Ty::Bool => self.bool(true),
            (Binary::And | Binary::Mul, Some(0)) => self.constant(ty, 0),
            (Binary::Min, _) if first.high <= second.low => a,
            (Binary::Max, _) if first.low >= second.high => a,
            (Binary::Min, _) if second.high <= first.low => b,
            (Binary::Max, _) if second.low >= first.high => b,
            (Binary::Min | Binary::Max, _) if a == b => a,
            (Binary::Mod, _) if first.low >= 0 && first.high < second.low => a,
            (Binary::Mod, _) if let Some(power) = power => self.binary_with(Binary::And, a, power - 1),
            (Binary::FloorDiv, _) if let Some(power) = power => self.binary_with(Binary::Sar, a, power.ilog2().into()),
            (Binary::Pow, Some(exponent @ 1..=4)) => {
                (1..exponent).fold(a, |power, _| self.binary(Binary::Mul, power, a))
            }
            _ => {
                let (mut bounds, fits) = first.after(op, second);
                if op == Binary::Mul && a == b {
                    bounds.low = bounds.low.max(0);
                }
                let (op, a, b) = match op {
                    Binary::Add if fits => (Binary::WrapAdd, a, b),
                    Binary::Sub if fits => (Binary::WrapSub, a, b),
                    Binary::Mul if fits => (Binary::WrapMul, a, b),
                    Binary::FloorDiv | Binary::Mod => (op, self.with_sign(a), self.with_sign(b)),
                    _ => (op, a, b),
                };
                self.node(ty, Op::Binary(op, a, b), bounds, &[])
            }
        }
    }

    /// `a op constant`
    pub fn binary_with(&mut self, op: Binary, a: Id, constant: i64) -> Id {
        let b = self.int(constant);
        self.binary(op, a, b)
    }

    /// `constant op b`
    pub fn binary_from(&mut self, constant: i64, op: Binary, b: Id) -> Id {
        let a = self.int(constant);
        self.binary(op, a, b)
    }

    /// `start + index * step`, for an element of a range, which is known to fit.
    pub fn term(&mut self, start: Id, step: Id, index: Id) -> Id {
        let offset = self.binary(Binary::WrapMul, index, step);
        let sum = self.binary(Binary::WrapAdd, start, offset);
        let least = Bounds { low: self.bounds(start).low, ..Bounds::ANY };
        if self.bounds(step).low < 0 || self.bounds(sum).low >= least.low {
            return sum;
        }
        self.node(Ty::Int, Op::Unary(Unary::Bits, sum), least, &[start, step, index])
    }

    fn float_binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        // A power of two has an exact reciprocal, unless that leaves the normal range.
        let is_power = |x: f64| x.to_bits() << 12 == 0 && x.is_normal() && x.recip().is_normal();
        match (op, self.known(b).map(f64::from_bits)) {
            (Binary::Pow, Some(2.0)) => self.binary(Binary::Mul, a, a),
            (Binary::Div, Some(divisor)) if is_power(divisor) => {
                let reciprocal = self.float(divisor.recip());
                self.binary(Binary::Mul, a, reciprocal)
            }
            _ => self.node(Ty::Float, Op::Binary(op, a, b), Bounds::ANY, &[]),
        }
    }

    /// The int, as a node whose own bounds tell what facts have taught of its sign: back ends see only those.
    fn with_sign(&mut self, id: Id) -> Id {
        let (own, here) = (self.func[id].bounds, self.bounds(id));
        match here.only() {
            Some(value) => self.int(value),
            None if here.low >= 0 && own.low < 0 => self.node(Ty::Int, Op::Unary(Unary::Bits, id), here, &[]),
            None => id,
        }
    }

    pub fn compare(&mut self, comparison: Comparison, a: Id, b: Id) -> Id {
        let ty = self.func.ty(a);
        let answer = match ty {
            Ty::Float => self.known(a).zip(self.known(b)).map(|(a, b)| comparison.holds(ty, a, b)),
            _ if a == b => Some(comparison.holds(ty, 0, 0)),
            _ => self.bounds(a).decide(comparison, self.bounds(b)),
        };
        match answer {
            Some(answer) => self.bool(answer),
            None => self.node(Ty::Bool, Op::Compare(comparison, a, b), Bounds::BOOL, &[]),
        }
    }

    /// `a comparison constant`
    pub fn compare_with(&mut self, comparison: Comparison, a: Id, constant: i64) -> Id {
        let b = self.int(constant);
        self.compare(comparison, a, b)
    }

    pub fn select(&mut self, condition: Id, a: Id, b: Id) -> Id {
        let ty = self.func.ty(a);
        match (self.known(condition), ty, self.func.constant(a), self.func.constant(b)) {
            _ if a == b => a,
            (Some(holds), ..) => [b, a][holds as usize],
            (_, Ty::Bool, Some(1), _) => self.binary(Binary::Or, condition, b),
            (_, Ty::Bool, _, Some(0)) => self.binary(Binary::And, condition, a),
            (_, Ty::Int, ..) if let Some(op) = self.func.extreme_selected(condition, a, b) => self.binary(op, a, b),
            _ => self.node(ty, Op::Select(condition, a, b), self.bounds(a).union(self.bounds(b)), &[]),
        }
    }
}

impl Func {
    /// `Min` or `Max`, if `condition` compares `a` with `b` so that it selects the lesser or the greater.
    pub(super) fn extreme_selected(&self, condition: Id, a: Id, b: Id) -> Option<Binary> {
        let comparison = match self[condition].op {
            Op::Compare(comparison, left, right) if (left, right) == (a, b) => comparison,
            Op::Compare(comparison, left, right) if (left, right) == (b, a) => comparison.mirrored(),
            _ => return None,
        };
        match comparison {
            Comparison::Lt | Comparison::Le => Some(Binary::Min),
            Comparison::Gt | Comparison::Ge => Some(Binary::Max),
            Comparison::Eq | Comparison::Ne => None,
        }
    }
}

impl Binary {
    fn commutes(self) -> bool {
        use Binary::*;
        matches!(self, Add | Mul | WrapAdd | WrapMul | Min | Max | And | Or | Xor)
    }
}
