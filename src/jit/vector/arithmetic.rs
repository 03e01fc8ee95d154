//! Chooses the instructions for each operation of the graph.
//!
//! Vector units cannot tell when a 64-bit int overflows, and most cannot multiply, divide or convert one. So each of
//! these has a quick form for operands of limited size, which [`Draft::narrow`] proves or assumes, and an exact one.

use super::code::{ChainOp, Pass, Reg, ScalarOp};
use super::draft::{Draft, Mode};
use crate::jit::ir::{Binary, Comparison, Ty, Unary};

const SIGN: u64 = 1 << 63;
/// The bits of ints whose sums, products and floats are safe, and of those that are divided as floats.
pub const ADDEND_BITS: u32 = 62;
pub const FACTOR_BITS: u32 = 32;
const CONVERTIBLE_BITS: u32 = 51;
const DIVIDEND_BITS: u32 = 50;

impl Draft {
    /// `from` is the type of the operand and `to` that of the result.
    pub fn unary(&mut self, op: Unary, [from, to]: [Ty; 2], a: Reg, live: Reg) -> Reg {
        let scalar = ScalarOp::Unary(op, from);
        match (op, from) {
            (Unary::Not, _) => self.bitwise(Binary::Xor, a, Reg::ALL),
            (Unary::Bits, _) if from == to => a,
            (Unary::Bits, Ty::Bool) => self.with_constant(Binary::And, a, 1),
            (Unary::Bits, _) if to == Ty::Bool => self.compare(Comparison::Ne, Ty::Int, a, Reg::ZERO),
            (Unary::Bits, _) => a,
            _ if self.is_scalar(scalar, &[a], live) => self.scalar(scalar, [a, Reg::ZERO, Reg::ZERO]),
            (Unary::Neg, Ty::Int) => self.binary(Binary::Sub, Ty::Int, Reg::ZERO, a, live),
            (Unary::Abs, Ty::Int) => {
                let negated = self.binary(Binary::Sub, Ty::Int, Reg::ZERO, a, live);
                self.binary(Binary::Max, Ty::Int, negated, a, live)
            }
            (Unary::Neg, _) => self.with_constant(Binary::Xor, a, SIGN),
            (Unary::Abs, _) => self.with_constant(Binary::And, a, !SIGN),
            (Unary::Sqrt, _) => self.step(ChainOp::Sqrt, a, Reg::ZERO),
            (Unary::Floor, _) => self.step(ChainOp::Floor, a, Reg::ZERO),
            (Unary::Ceil, _) => self.step(ChainOp::Ceil, a, Reg::ZERO),
            (Unary::Math(function), _) => self.computing_pass(Pass::Math(function), [a, Reg::ZERO, Reg::ZERO]),
            (Unary::ToFloat, _) if self.narrow(&[a], CONVERTIBLE_BITS) => self.step(ChainOp::ToFloat, a, Reg::ZERO),
            (Unary::ToFloat, _) => self.each(scalar, a, Reg::ZERO, live),
            (Unary::ToInt, _) => {
                let whole = self.step(ChainOp::Trunc, a, Reg::ZERO);
                let guess = self.step(ChainOp::ToInt, whole, Reg::ZERO);
                if self.narrow(&[guess], CONVERTIBLE_BITS) { guess } else { self.each(scalar, a, Reg::ZERO, live) }
            }
        }
    }

    pub fn binary(&mut self, op: Binary, ty: Ty, a: Reg, b: Reg, live: Reg) -> Reg {
        let scalar = ScalarOp::Binary(op, ty);
        let result = if self.is_scalar(scalar, &[a, b], live) {
            self.scalar(scalar, [a, b, Reg::ZERO])
        } else {
            let quick = if ty == Ty::Float { self.float_binary(op, a, b) } else { self.int_binary(op, a, b, live) };
            quick.unwrap_or_else(|| self.each(scalar, a, b, live))
        };
        if ty == Ty::Int {
            self.learn(result, self.bounds[a.index()].after(op, self.bounds[b.index()]).0);
        }
        result
    }

    /// An operation on ints or masks that cannot fail.
    pub fn bitwise(&mut self, op: Binary, a: Reg, b: Reg) -> Reg {
        match (op, a, b) {
            (Binary::And, Reg::ALL, other) | (Binary::And, other, Reg::ALL) | (Binary::WrapAdd, Reg::ZERO, other) => {
                other
            }
            _ => self.binary(op, Ty::Int, a, b, Reg::ALL),
        }
    }

    /// The elements of the mask `a` that are not in `b`.
    pub fn without(&mut self, a: Reg, b: Reg) -> Reg {
        if self.are_uniform(&[b]) {
            let others = self.bitwise(Binary::Xor, b, Reg::ALL);
            return self.bitwise(Binary::And, a, others);
        }
        self.step(ChainOp::Without, a, b)
    }

    pub fn compare(&mut self, comparison: Comparison, ty: Ty, a: Reg, b: Reg) -> Reg {
        use Comparison::*;
        if ty == Ty::Bool {
            // As a mask, true is below false.
            return self.compare(comparison, Ty::Int, b, a);
        }
        if self.are_uniform(&[a, b]) {
            return self.scalar(ScalarOp::Compare(comparison, ty), [a, b, Reg::ZERO]);
        }
        if ty == Ty::Int
            && let Some(holds) = self.split(comparison, a, b).or_else(|| self.split(comparison.mirrored(), b, a))
        {
            return holds;
        }
        let (op, negated) = match (ty, comparison) {
            (Ty::Float, Eq) => (ChainOp::FloatEq, false),
            (Ty::Float, Ne) => (ChainOp::FloatEq, true),
            (Ty::Float, Lt) => (ChainOp::FloatLt, false),
            (Ty::Float, Le) => (ChainOp::FloatLe, false),
            (Ty::Float, Gt) => (ChainOp::FloatGt, false),
            (Ty::Float, Ge) => (ChainOp::FloatGe, false),
            (_, Eq) => (ChainOp::Eq, false),
            (_, Ne) => (ChainOp::Ne, false),
            (_, Lt) => (ChainOp::Lt, false),
            (_, Le) => (ChainOp::Gt, true),
            (_, Gt) => (ChainOp::Gt, false),
            (_, Ge) => (ChainOp::Lt, true),
        };
        let result = self.step(op, a, b);
        if negated { self.bitwise(Binary::Xor, result, Reg::ALL) } else { result }
    }

    pub fn select(&mut self, condition: Reg, a: Reg, b: Reg) -> Reg {
        match (condition, a, b) {
            (Reg::ALL, ..) => a,
            _ if self.are_uniform(&[condition, a, b]) => self.scalar(ScalarOp::Select, [condition, a, b]),
            (_, _, Reg::ZERO) => self.step(ChainOp::And, condition, a),
            (_, Reg::ALL, _) => self.step(ChainOp::Or, condition, b),
            _ => self.wide_step(ChainOp::Select, [condition, a, b]),
        }
    }

    /// Makes the elements of this mask fail.
    pub fn fail(&mut self, failing: Reg) {
        let operands = [failing, Reg::ZERO, Reg::ZERO];
        match failing {
            Reg::ZERO => {}
            _ if self.are_uniform(&[failing]) => self.early_pass(Pass::Fail, None, operands),
            // This keeps the chain whole. Which element failed matters only if an earlier one can leave the loop.
            _ if self.mode == Mode::Speculative && !self.can_exit => {
                self.observe(ChainOp::Deoptimize, failing, Reg::ZERO)
            }
            _ => self.pass(Pass::Fail, None, operands),
        }
    }

    fn is_scalar(&self, scalar: ScalarOp, operands: &[Reg], live: Reg) -> bool {
        self.are_uniform(operands) && (live == Reg::ALL || !scalar.can_fail())
    }

    fn each(&mut self, scalar: ScalarOp, a: Reg, b: Reg, live: Reg) -> Reg {
        self.computing_pass(Pass::Each(scalar), [a, b, live])
    }

    fn with_constant(&mut self, op: Binary, a: Reg, bits: u64) -> Reg {
        let b = self.constant(bits);
        self.bitwise(op, a, b)
    }

    fn float(&mut self, op: Binary, a: Reg, b: Reg) -> Reg {
        self.binary(op, Ty::Float, a, b, Reg::ALL)
    }

    fn float_binary(&mut self, op: Binary, a: Reg, b: Reg) -> Option<Reg> {
        let op = match op {
            Binary::Mul if a == b => return Some(self.step(ChainOp::FloatSquare, a, Reg::ZERO)),
            Binary::Add => ChainOp::FloatAdd,
            Binary::Sub if self.are_uniform(&[b]) => {
                // The same bits, and an addition can pair with a multiplication.
                let negated = self.unary(Unary::Neg, [Ty::Float; 2], b, Reg::ALL);
                return Some(self.step(ChainOp::FloatAdd, a, negated));
            }
            Binary::Sub => ChainOp::FloatSub,
            Binary::Mul => ChainOp::FloatMul,
            Binary::Div => ChainOp::FloatDiv,
            Binary::Min => ChainOp::FloatMin,
            Binary::Max => ChainOp::FloatMax,
            _ => return None,
        };
        Some(self.step(op, a, b))
    }

    fn int_binary(&mut self, op: Binary, a: Reg, b: Reg, live: Reg) -> Option<Reg> {
        let (_, always_fits) = self.bounds[a.index()].after(op, self.bounds[b.index()]);
        let may_overflow = matches!(op, Binary::Add | Binary::Sub | Binary::Mul) && !always_fits;
        if may_overflow && !self.narrow(&[a, b], if op == Binary::Mul { FACTOR_BITS } else { ADDEND_BITS }) {
            return None;
        }
        let are_narrow = self.fits(a, FACTOR_BITS) && self.fits(b, FACTOR_BITS);
        let (op, b) = match op {
            Binary::Add | Binary::WrapAdd
                if let Some(sum) = self.moved_index(a, b).or_else(|| self.moved_index(b, a)) =>
            {
                return Some(sum);
            }
            Binary::Add | Binary::WrapAdd => (ChainOp::Add, b),
            Binary::Sub | Binary::WrapSub if self.are_uniform(&[b]) => {
                let negated = self.bitwise(Binary::WrapSub, Reg::ZERO, b);
                return self.int_binary(Binary::WrapAdd, a, negated, live);
            }
            Binary::Sub | Binary::WrapSub => (ChainOp::Sub, b),
            Binary::Mul | Binary::WrapMul if are_narrow && a == b => (ChainOp::NarrowSquare, Reg::ZERO),
            Binary::Mul | Binary::WrapMul if are_narrow => (ChainOp::NarrowMul, b),
            Binary::Mul | Binary::WrapMul => (ChainOp::Mul, b),
            Binary::Min => (ChainOp::Min, b),
            Binary::Max => (ChainOp::Max, b),
            Binary::And => (ChainOp::And, b),
            Binary::Or => (ChainOp::Or, b),
            Binary::Xor => (ChainOp::Xor, b),
            Binary::Shl => (ChainOp::Shl, self.with_constant(Binary::And, b, 63)),
            Binary::Sar if self.bounds[a.index()].low < 0 => (ChainOp::Sar, self.with_constant(Binary::And, b, 63)),
            Binary::Shr | Binary::Sar => (ChainOp::Shr, self.with_constant(Binary::And, b, 63)),
            Binary::FloorDiv | Binary::Mod => return self.divide(op, a, b, live),
            Binary::Pow | Binary::Div | Binary::Math(_) => return None,
        };
        Some(self.step(op, a, b))
    }

    /// Divides ints as floats, where that is exact.
    ///
    /// A quotient that is not whole lies at least 1/b from the next int, which rounding cannot cross. For a uniform
    /// divisor, (a ± ½)/b has the same floor and lies at least ½/b from any int: room enough to use the reciprocal.
    fn divide(&mut self, op: Binary, a: Reg, b: Reg, live: Reg) -> Option<Reg> {
        if !self.narrow(&[a, b], DIVIDEND_BITS) {
            return None;
        }
        if self.bounds[b.index()].contains(0) {
            let is_zero = self.compare(Comparison::Eq, Ty::Int, b, Reg::ZERO);
            let failing = self.bitwise(Binary::And, is_zero, live);
            self.fail(failing);
        }
        let divisor = self.unary(Unary::ToFloat, [Ty::Int, Ty::Float], b, live);
        let negated = self.unary(Unary::Neg, [Ty::Float; 2], divisor, live);
        let dividend = self.unary(Unary::ToFloat, [Ty::Int, Ty::Float], a, live);
        let quotient = if self.are_uniform(&[b]) {
            let [one, half] = [1.0, 0.5].map(|x: f64| self.constant(x.to_bits()));
            let reciprocal = self.float(Binary::Div, one, divisor);
            let size = self.unary(Unary::Abs, [Ty::Float; 2], reciprocal, live);
            let nudge = self.float(Binary::Mul, size, half);
            let scaled = self.float(Binary::Mul, dividend, reciprocal);
            self.float(Binary::Add, scaled, nudge)
        } else {
            self.float(Binary::Div, dividend, divisor)
        };
        let mut result = self.step(ChainOp::Floor, quotient, Reg::ZERO);
        if op == Binary::Mod {
            let multiple = self.float(Binary::Mul, result, negated);
            result = self.float(Binary::Add, multiple, dividend);
        }
        Some(self.step(ChainOp::ToInt, result, Reg::ZERO))
    }
}
