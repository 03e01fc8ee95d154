//! Interval arithmetic on ints, which proves most overflow checks, sign corrections and index checks needless.

use super::{Binary, Comparison};

/// The least and the greatest value that an int or bool can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub low: i64,
    pub high: i64,
}

impl Bounds {
    pub const ANY: Bounds = Bounds { low: i64::MIN, high: i64::MAX };
    pub const BOOL: Bounds = Bounds { low: 0, high: 1 };
    pub const BYTE: Bounds = Bounds { low: 0, high: u8::MAX as i64 };
    /// The length of anything that is stored.
    pub const LENGTH: Bounds = Bounds { low: 0, high: 1 << 48 };

    pub fn exactly(value: i64) -> Bounds {
        Bounds { low: value, high: value }
    }

    pub fn only(self) -> Option<i64> {
        (self.low == self.high).then_some(self.low)
    }

    pub fn contains(self, value: i64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    pub fn union(self, other: Bounds) -> Bounds {
        Bounds { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// What both allow. If they contradict each other, the code cannot be reached, and `self` does as well as any.
    pub fn intersection(self, other: Bounds) -> Bounds {
        let both = Bounds { low: self.low.max(other.low), high: self.high.min(other.high) };
        if both.low <= both.high { both } else { self }
    }

    /// The bounds of `self op other` where that does not bail out, and whether a sum, difference or product always fits.
    pub fn after(self, op: Binary, other: Bounds) -> (Bounds, bool) {
        let corners = |apply: fn(i128, i128) -> i128| {
            let [a, b, c, d] = [self.low, self.high, other.low, other.high].map(i128::from);
            let all = [apply(a, c), apply(a, d), apply(b, c), apply(b, d)];
            let (low, high) = all.iter().fold((all[0], all[0]), |(low, high), &x| (low.min(x), high.max(x)));
            let clamp = |x: i128| x.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
            (Bounds { low: clamp(low), high: clamp(high) }, i64::try_from(low).is_ok() && i64::try_from(high).is_ok())
        };
        let wrapped = |(bounds, fits)| (if fits { bounds } else { Bounds::ANY }, fits);
        let up_to = |high| Bounds { low: 0, high };
        let shift = other.only().map(|count| count & 63);
        let bounds = match op {
            Binary::Add => return corners(|a, b| a + b),
            Binary::Sub => return corners(|a, b| a - b),
            Binary::Mul => return corners(|a, b| a * b),
            Binary::WrapAdd => return wrapped(corners(|a, b| a + b)),
            Binary::WrapSub => return wrapped(corners(|a, b| a - b)),
            Binary::WrapMul => return wrapped(corners(|a, b| a * b)),
            Binary::FloorDiv if other.low > 0 => corners(i128::div_euclid).0,
            Binary::Mod if other.low >= 0 => up_to((other.high - 1).max(0)),
            Binary::Min => Bounds { low: self.low.min(other.low), high: self.high.min(other.high) },
            Binary::Max => Bounds { low: self.low.max(other.low), high: self.high.max(other.high) },
            Binary::And if self.low >= 0 && other.low >= 0 => up_to(self.high.min(other.high)),
            Binary::And if self.low >= 0 => up_to(self.high),
            Binary::And if other.low >= 0 => up_to(other.high),
            Binary::Or | Binary::Xor if self.low >= 0 && other.low >= 0 => {
                up_to(u64::MAX.unbounded_shr((self.high | other.high).leading_zeros()).cast_signed())
            }
            Binary::Sar if let Some(count) = shift => Bounds { low: self.low >> count, high: self.high >> count },
            Binary::Shr if let Some(count @ 1..) = shift => up_to((u64::MAX >> count).cast_signed()),
            _ => Bounds::ANY,
        };
        (bounds, false)
    }

    /// The answer of `self comparison other`, if it is the same for all values.
    pub fn decide(self, comparison: Comparison, other: Bounds) -> Option<bool> {
        let (always, never) = match comparison {
            Comparison::Eq => (self.only().is_some() && self == other, self.high < other.low || other.high < self.low),
            Comparison::Lt => (self.high < other.low, self.low >= other.high),
            Comparison::Gt => return other.decide(Comparison::Lt, self),
            _ => return self.decide(comparison.negated(), other).map(|holds| !holds),
        };
        (always || never).then_some(always)
    }

    /// What is left of `self` once `self comparison other` is known to hold.
    pub fn given(self, comparison: Comparison, other: Bounds) -> Bounds {
        self.intersection(match comparison {
            Comparison::Eq => other,
            Comparison::Ne if other.only() == Some(self.low) => Bounds { low: self.low.saturating_add(1), ..self },
            Comparison::Ne if other.only() == Some(self.high) => Bounds { high: self.high.saturating_sub(1), ..self },
            Comparison::Ne => self,
            Comparison::Lt => Bounds { high: other.high.saturating_sub(1), ..self },
            Comparison::Le => Bounds { high: other.high, ..self },
            Comparison::Gt => Bounds { low: other.low.saturating_add(1), ..self },
            Comparison::Ge => Bounds { low: other.low, ..self },
        })
    }
}

impl Comparison {
    /// What holds of two ints when this does not.
    pub fn negated(self) -> Comparison {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }

    /// The same comparison, for operands in the other order.
    pub fn mirrored(self) -> Comparison {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::Ty;
    use super::*;

    /// An interval and a value in it, often at an end or near a limit.
    fn sample(random: &mut fastrand::Rng) -> (Bounds, i64) {
        let mut pick = || match random.u8(0..4) {
            0 => random.i64(-3..70),
            1 => i64::MAX - random.i64(0..2),
            2 => i64::MIN + random.i64(0..2),
            _ => random.i64(..) >> random.u32(0..64),
        };
        let mut three = [pick(), pick(), pick()];
        three.sort_unstable();
        let value = three[random.usize(0..3)];
        (if random.bool() { Bounds { low: three[0], high: three[2] } } else { Bounds::exactly(value) }, value)
    }

    #[test]
    fn bounds_hold_every_result() {
        use Binary::*;
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let ((left, a), (right, b)) = (sample(&mut random), sample(&mut random));
            let (a_bits, b_bits) = (a.cast_unsigned(), b.cast_unsigned());
            for op in [Add, Sub, Mul, WrapAdd, WrapSub, WrapMul, FloorDiv, Mod, Min, Max, And, Or, Xor, Sar, Shr] {
                let (bounds, fits) = left.after(op, right);
                let result = op.apply(Ty::Int, a_bits, b_bits);
                assert!(result.map_or(!fits, |bits| bounds.contains(bits.cast_signed())), "{a} {op:?} {b}");
            }
            for comparison in
                [Comparison::Eq, Comparison::Lt, Comparison::Le].into_iter().flat_map(|c| [c, c.negated()])
            {
                let holds = comparison.holds(Ty::Int, a_bits, b_bits);
                assert_ne!(left.decide(comparison, right), Some(!holds), "{a} {comparison:?} {b}");
                assert!(!holds || left.given(comparison, right).contains(a), "{a} {comparison:?} {b}");
            }
        }
    }
}
