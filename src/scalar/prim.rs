//! The scalar primitives: what an operator or builtin does to ints, floats and a mix of the two.

use std::cmp::Ordering;

use super::number::{self, compare_int_float, float_to_int};
use super::{Binary, IntMath, Unary};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Int(i64),
    Float(f64),
}

/// Each variant is a rule for the types of operands and result, around the typed operation that it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Prim {
    /// An int gives an int, and a float a float.
    SameType(Unary),
    /// -1, 0 or 1, of the operand's type. A float zero and `nan` stay as they are.
    Sign,
    /// An int first becomes the nearest float.
    OfFloat(Unary),
    /// A float gives an int, and an int stays as it is.
    Whole(Rounding),
    /// Two ints give an int, except for a negative power. Else an int first becomes the nearest float.
    Arithmetic(Binary),
    /// Ints first become the nearest floats.
    OfFloats(Binary),
    /// One of its operands, which keeps its type. An int and a float compare exactly, and a tie gives the first.
    Extreme(Binary),
    /// Takes only ints. A shift fails unless its count is 0 to 63.
    OfInts(Binary),
    /// Takes only ints.
    IntMath(IntMath),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rounding {
    Down,
    Up,
    /// Halves go away from zero.
    Nearest,
}

impl Prim {
    pub const NEG: Prim = Prim::SameType(Unary::Neg);
    pub const MIN: Prim = Prim::Extreme(Binary::Min);
    pub const MAX: Prim = Prim::Extreme(Binary::Max);

    pub fn operands(self) -> usize {
        match self {
            Prim::SameType(_) | Prim::Sign | Prim::OfFloat(_) | Prim::Whole(_) => 1,
            Prim::Arithmetic(_) | Prim::OfFloats(_) | Prim::Extreme(_) | Prim::OfInts(_) | Prim::IntMath(_) => 2,
        }
    }

    /// Whether the result is an int, for operands that are all ints, or else all floats.
    #[inline(always)]
    pub fn gives_int(self, of_ints: bool) -> bool {
        match self {
            Prim::SameType(_) | Prim::Sign | Prim::Arithmetic(_) | Prim::Extreme(_) => of_ints,
            Prim::OfFloat(_) | Prim::OfFloats(_) => false,
            Prim::Whole(_) | Prim::OfInts(_) | Prim::IntMath(_) => true,
        }
    }

    /// The value of a primitive of one operand.
    #[inline(always)]
    pub fn unary(self, x: Number) -> Option<Number> {
        use Number::{Float, Int};
        match (self, x) {
            (Prim::SameType(op), Int(x)) => op.of_int(x).map(Int),
            (Prim::SameType(op) | Prim::OfFloat(op), _) => op.of_float(x.to_float()).map(Float),
            (Prim::Sign, Int(x)) => Some(Int(x.signum())),
            (Prim::Sign, Float(x)) => Some(Float(if x == 0.0 { x } else { x.signum() })),
            (Prim::Whole(_), Int(_)) => Some(x),
            (Prim::Whole(Rounding::Down), Float(x)) => float_to_int(x.floor()).map(Int),
            (Prim::Whole(Rounding::Up), Float(x)) => float_to_int(x.ceil()).map(Int),
            (Prim::Whole(Rounding::Nearest), Float(x)) => float_to_int(x.round()).map(Int),
            _ => None,
        }
    }

    /// The value of a primitive of two operands.
    #[inline(always)]
    pub fn binary(self, a: Number, b: Number) -> Option<Number> {
        use Number::{Float, Int};
        match (self, a, b) {
            (Prim::Arithmetic(Binary::Pow), Int(_), Int(exponent @ ..0))
            | (Prim::Arithmetic(Binary::Pow), Float(_), Int(exponent)) => {
                Some(Float(number::float_pow_int(a.to_float(), exponent)))
            }
            (Prim::OfInts(Binary::Shl | Binary::Shr), _, Int(..0 | 64..)) => None,
            (Prim::Arithmetic(op) | Prim::Extreme(op) | Prim::OfInts(op), Int(a), Int(b)) => op.of_ints(a, b).map(Int),
            (Prim::IntMath(function), Int(a), Int(b)) => function.function()(a, b).map(Int),
            (Prim::Arithmetic(op) | Prim::OfFloats(op), ..) | (Prim::Extreme(op), Float(_), Float(_)) => {
                op.of_floats(a.to_float(), b.to_float()).map(Float)
            }
            (Prim::Extreme(op), Int(int), Float(float)) | (Prim::Extreme(op), Float(float), Int(int)) => {
                let int_wins = if op == Binary::Min { Ordering::Less } else { Ordering::Greater };
                Some(match compare_int_float(int, float) {
                    Some(Ordering::Equal) => a,
                    Some(order) if order == int_wins => Int(int),
                    _ => Float(float),
                })
            }
            _ => None,
        }
    }
}

impl Number {
    /// The nearest float.
    #[inline(always)]
    pub fn to_float(self) -> f64 {
        match self {
            Number::Int(int) => int as f64,
            Number::Float(float) => float,
        }
    }

    #[inline(always)]
    pub fn as_int(self) -> Option<i64> {
        if let Number::Int(int) = self { Some(int) } else { None }
    }
}

#[cfg(test)]
mod tests {
    use super::Number::{Float, Int};
    use super::*;

    #[test]
    fn a_power_of_ints_is_a_float_just_for_a_negative_exponent() {
        let pow = |a, b| Prim::Arithmetic(Binary::Pow).binary(a, b);
        assert_eq!([pow(Int(2), Int(3)), pow(Int(2), Int(-1))], [Some(Int(8)), Some(Float(0.5))]);
        assert_eq!([pow(Float(-1.0), Int(i64::MAX)), pow(Int(2), Int(63))], [Some(Float(-1.0)), None]);
    }

    #[test]
    fn an_extreme_keeps_the_type_of_the_operand_that_it_chooses() {
        let above = (1 << 53) + 1;
        assert_eq!(Prim::MAX.binary(Float((1_i64 << 53) as f64), Int(above)), Some(Int(above)));
        assert_eq!(Prim::MIN.binary(Int(above), Float(0.5)), Some(Float(0.5)));
        assert_eq!([Prim::MIN, Prim::MAX].map(|prim| prim.binary(Float(2.0), Int(2))), [Some(Float(2.0)); 2]);
        assert!(Prim::MIN.binary(Int(1), Float(f64::NAN)).unwrap().to_float().is_nan());
    }

    #[test]
    fn a_shift_takes_only_counts_below_the_width() {
        let shifted = [-1, 0, 63, 64].map(|count| Prim::OfInts(Binary::Shl).binary(Int(1), Int(count)));
        assert_eq!(shifted, [None, Some(Int(1)), Some(Int(i64::MIN)), None]);
    }
}
