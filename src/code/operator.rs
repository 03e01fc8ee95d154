//! The operators, each with its word in stack code and its symbol in source.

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

operators! {
    /// An operator that evaluates both sides.
    BinaryOp {
        Plus "plus" "+",
        Minus "minus" "-",
        Times "times" "*",
        Div "div" "/",
        Idiv "idiv" "//",
        Mod "mod" "%",
        Pow "pow" "^",
        Adjoin "adjoin" "++",
        Eq "eq" "==",
        Ne "ne" "!=",
        Lt "lt" "<",
        Le "le" "<=",
        Gt "gt" ">",
        Ge "ge" ">=",
    }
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

impl BinaryOp {
    /// Whether it works on numbers, and reaches into arrays of them.
    pub fn is_arithmetic(self) -> bool {
        matches!(self, Self::Plus | Self::Minus | Self::Times | Self::Div | Self::Idiv | Self::Mod | Self::Pow)
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Eq | Self::Ne | Self::Lt | Self::Le | Self::Gt | Self::Ge)
    }
}
