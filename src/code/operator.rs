//! The table of operators. A row is the variant, its word in stack code and its symbol in source.

use crate::scalar::{Binary, Comparison, Prim};

macro_rules! operators {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $word:literal $symbol:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum $name { $($variant,)* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word,)* }
            }

            pub fn symbol(self) -> &'static str {
                match self { $(Self::$variant => $symbol,)* }
            }
        }
    };
}

/// A binary operator's row goes on with its meaning, and its cost for the optimizer, where an addition costs 4.
macro_rules! binary_operators {
    ($($variant:ident $word:literal $symbol:literal $meaning:expr, $cost:literal;)*) => {
        operators! {
            /// An operator that evaluates both sides.
            BinaryOp { $($variant $word $symbol,)* }
        }

        impl BinaryOp {
            #[inline(always)]
            fn meaning(self) -> OperatorMeaning {
                use OperatorMeaning::*;
                match self { $(Self::$variant => $meaning,)* }
            }

            pub fn cost(self) -> u64 {
                match self { $(Self::$variant => $cost,)* }
            }
        }
    };
}

enum OperatorMeaning {
    Scalar(Prim),
    Compare(Comparison),
    Concat,
}

binary_operators! {
    Plus "plus" "+" Scalar(Prim::Arithmetic(Binary::Add)), 4;
    Minus "minus" "-" Scalar(Prim::Arithmetic(Binary::Sub)), 4;
    Times "times" "*" Scalar(Prim::Arithmetic(Binary::Mul)), 5;
    Div "div" "/" Scalar(Prim::OfFloats(Binary::Div)), 10;
    Idiv "idiv" "//" Scalar(Prim::Arithmetic(Binary::FloorDiv)), 10;
    Mod "mod" "%" Scalar(Prim::Arithmetic(Binary::Mod)), 10;
    Pow "pow" "^" Scalar(Prim::Arithmetic(Binary::Pow)), 20;
    Concat "adjoin" "++" Concat, 4;
    Eq "eq" "==" Compare(Comparison::Eq), 4;
    Ne "ne" "!=" Compare(Comparison::Ne), 4;
    Lt "lt" "<" Compare(Comparison::Lt), 4;
    Le "le" "<=" Compare(Comparison::Le), 4;
    Gt "gt" ">" Compare(Comparison::Gt), 4;
    Ge "ge" ">=" Compare(Comparison::Ge), 4;
}

operators! {
    UnaryOp {
        Neg "neg" "-",
        Not "not" "!",
    }
}

operators! {
    /// An operator whose right side runs only when the left does not decide.
    LogicOp {
        And "and" "&&",
        Or "or" "||",
        Coalesce "coalesce" "??",
    }
}

/// An operator that gives a bool for each element of its arrays, as `.<` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MaskOp {
    Compare(BinaryOp),
    /// Both sides are evaluated.
    Logic(LogicOp),
    Not,
}

impl BinaryOp {
    /// What an arithmetic operator does to numbers. It broadcasts over arrays.
    #[inline(always)]
    pub fn prim(self) -> Option<Prim> {
        if let OperatorMeaning::Scalar(prim) = self.meaning() { Some(prim) } else { None }
    }

    #[inline(always)]
    pub fn comparison(self) -> Option<Comparison> {
        if let OperatorMeaning::Compare(comparison) = self.meaning() { Some(comparison) } else { None }
    }

    /// The operator that takes a result back to one operand, given the other, and whether that then stands on its left.
    /// `is_left` tells that it stood there before.
    pub fn inverse(self, is_left: bool) -> Option<(BinaryOp, bool)> {
        Some(match self {
            Self::Plus => (Self::Minus, false),
            Self::Times => (Self::Div, false),
            Self::Minus | Self::Div if is_left => (self, true),
            Self::Minus => (Self::Plus, false),
            Self::Div => (Self::Times, false),
            _ => return None,
        })
    }

    pub fn is_arithmetic(self) -> bool {
        self.prim().is_some()
    }

    pub fn is_comparison(self) -> bool {
        self.comparison().is_some()
    }
}
