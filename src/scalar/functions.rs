//! The functions that no processor has an instruction for, so that every back end calls the Rust code named here.
//!
//! A new one takes a line here and a row in the table of builtins. One of floats runs on the vector units once it has a
//! formula in [`math`].

use super::math::{self, BinaryFormula, Formula};
use super::number;

macro_rules! functions {
    ($($(#[$doc:meta])* $family:ident: $signature:ty { $($name:ident = $function:expr,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $family { $($name,)* }

        impl $family {
            #[inline]
            pub fn function(self) -> $signature {
                match self { $(Self::$name => $function,)* }
            }
        }
    )*};
}

functions! {
    /// A function of one float.
    Math: fn(f64) -> f64 {
        Exp = math::Exp::of,
        Ln = math::Ln::of,
        Log2 = math::Log2::of,
        Log10 = math::Log10::of,
        Sin = math::Sin::of,
        Cos = math::Cos::of,
        Tan = math::Tan::of,
        Asin = math::Asin::of,
        Acos = math::Acos::of,
        Atan = math::Atan::of,
        Sinh = math::Sinh::of,
        Cosh = math::Cosh::of,
        Tanh = math::Tanh::of,
    }

    /// A function of two floats.
    Math2: fn(f64, f64) -> f64 {
        Atan2 = math::Atan2::of,
    }

    /// A function of two ints, which fails if its result does not fit.
    IntMath: fn(i64, i64) -> Option<i64> {
        Gcd = number::gcd,
        Lcm = number::lcm,
    }
}
