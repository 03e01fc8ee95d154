//! The table of builtins. A row holds all that the compiler knows of one:
//!
//! ```text
//! /// help
//! Variant "name" "types" HowItRuns.column().column(), "example" => "what it prints";
//! ```
//!
//! The types are in the [notation](super::notation), and [`Columns`] lists the columns. A parameter `[T] | str` takes a
//! string as the array of its characters, and a result `same` or `[same]` is then made of strings. What else a new row
//! needs depends on how it runs:
//!
//! | runs as | its meaning is in |
//! | --- | --- |
//! | `Scalar` | `scalar/`, if the primitive is new |
//! | `Mask` | `library/masks.rs` |
//! | `Loop` | `fusion/desugar.rs` |
//! | `Leaf`, `Effect` | `library/`, and in `fusion/desugar.rs` as well if it can be a stage of a loop |
//! | `Derived` | the row itself |
//! | `Catch` | `vm/catch.rs` |

use super::{BuiltinRow, Columns, Runs, Undo};
use crate::code::{BinaryOp, LogicOp, MaskOp};
use crate::scalar::Prim::{Extreme, OfFloat, OfFloats, OfInts, SameType, Sign, Whole};
use crate::scalar::{Binary, IntMath, Math, Math2, Prim, Rounding, Unary};

macro_rules! builtins {
    ($($topic:literal {$(
        $(#[doc = $help:literal])+
        $variant:ident $name:literal $types:literal $runs:ident $(($how:expr))? $(.$column:ident($($value:expr)?))*
        $(, $example:literal => $result:literal)*;
    )*})*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Builtin { $($($(#[doc = $help])+ $variant,)*)* }

        impl Builtin {
            /// Every builtin, the hidden ones too.
            pub const ALL: &[Builtin] = &[$($(Builtin::$variant,)*)*];

            /// The builtin that code means by `word`, hidden or not.
            pub fn from_word(word: &str) -> Option<Builtin> {
                match word {
                    $($($name => Some(Builtin::$variant),)*)*
                    _ => None,
                }
            }
        }

        pub(super) static ROWS: [BuiltinRow; Builtin::ALL.len()] = [$($(BuiltinRow {
            name: $name,
            types: $types,
            runs: Runs::$runs $(($how))?,
            columns: Columns::NONE $(.$column($($value)?))*,
            topic: $topic,
            help: concat!($($help),+),
            examples: &[$(($example, $result)),*],
        },)*)*];
    };
}

builtins! {
    "Numbers" {
        /// The distance from zero. An int stays an int.
        Abs "abs" "(x: deep num): same" Scalar(SameType(Unary::Abs)).total_on("float"), "abs([-1, 2.5])" => "[1, 2.5]";
        /// `-x`, as a function.
        Neg "neg" "(x: deep num): same" Scalar(SameType(Unary::Neg)).inverse(Builtin::Neg).total_on("float"),
            "map([1, -2.5], neg)" => "[-1, 2.5]";
        /// -1, 0 or 1, of the type of `x`. A float zero and `nan` stay as they are.
        Sign "sign" "(x: deep num): same" Scalar(Sign).total_on("num"), "sign([-7, 0, 2.5])" => "[-1, 0, 1.0]";
        /// The square root.
        Sqrt "sqrt" "(x: deep num): deep float" Scalar(OfFloat(Unary::Sqrt)).total_on("num"),
            "sqrt([4, 2.25, -1])" => "[2.0, 1.5, nan]";
        /// e to the power `x`.
        Exp "exp" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Exp))).inverse(Builtin::Ln).total_on("num"),
            "exp(1) |> fixed(5)" => "2.71828";
        /// The natural logarithm.
        Ln "ln" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Ln))).inverse(Builtin::Exp).total_on("num"),
            "ln([1, 0])" => "[0.0, -inf]";
        /// The logarithm to base 2.
        Log2 "log2" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Log2))).total_on("num"),
            "log2(1024)" => "10.0";
        /// The logarithm to base 10.
        Log10 "log10" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Log10))).total_on("num"),
            "log10(1000)" => "3.0";
        /// The sine of an angle in radians. An int first becomes the nearest float.
        Sin "sin" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Sin))).total_on("num"),
            "sin(pi / 6) |> fixed(3)" => "0.500";
        /// The cosine of an angle in radians. An int first becomes the nearest float.
        Cos "cos" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Cos))).total_on("num"),
            "cos(0)" => "1.0";
        /// The tangent of an angle in radians. An int first becomes the nearest float.
        Tan "tan" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Tan))).total_on("num"),
            "tan(pi / 4) |> fixed(3)" => "1.000";
        /// The angle whose sine is `x`.
        Asin "asin" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Asin))).total_on("num"),
            "asin(1) / pi" => "0.5";
        /// The angle whose cosine is `x`.
        Acos "acos" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Acos))).total_on("num"),
            "acos(-1) / pi" => "1.0";
        /// The angle whose tangent is `x`.
        Atan "atan" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Atan))).total_on("num"),
            "atan(1) / pi" => "0.25";
        /// The hyperbolic sine.
        Sinh "sinh" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Sinh))).total_on("num"),
            "sinh(ln(2)) |> fixed(3)" => "0.750";
        /// The hyperbolic cosine.
        Cosh "cosh" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Cosh))).total_on("num"),
            "cosh([0, -inf])" => "[1.0, inf]", "cosh(ln(2)) |> fixed(3)" => "1.250";
        /// The hyperbolic tangent.
        Tanh "tanh" "(x: deep num): deep float" Scalar(OfFloat(Unary::Math(Math::Tanh))).total_on("num"),
            "tanh([0, inf])" => "[0.0, 1.0]";
        /// The angle of the point (x, y), from `-pi` to `pi`.
        Atan2 "atan2" "(y: deep num, x: deep num): deep float"
            Scalar(OfFloats(Binary::Math(Math2::Atan2))).total_on("num, num"),
            "atan2(1, 0) / pi" => "0.5";
        /// The greatest int that is not above `x`.
        Floor "floor" "(x: deep num): deep int" Scalar(Whole(Rounding::Down)),
            "floor(-1.5)" => "-2", "floor(1e30)" => "error[overflow]";
        /// The least int that is not below `x`.
        Ceil "ceil" "(x: deep num): deep int" Scalar(Whole(Rounding::Up)), "ceil(1.2)" => "2";
        /// The nearest int, or with `digits` the nearest float of that many decimals. It rounds the exact binary
        /// value, halves away from zero. Negative `digits` round to tens, hundreds and so on.
        Round "round" "(x: deep num, digits?: int): deep num" Scalar(Whole(Rounding::Nearest)),
            "round([2.5, -2.5])" => "[3, -3]", "round([1.25, 2.675], 2)" => "[1.25, 2.67]";
        /// The lesser of two numbers or two strings. `nan` wins, `-0.0` is below `0.0`, and a tie gives `a`.
        Min "min" "(a: deep num | str, b: deep num | str): deep num | str"
            Scalar(Extreme(Binary::Min)).total_on("num, num"),
            "min([1, 5], 2.5)" => "[1, 2.5]";
        /// The greater of two numbers or two strings. `nan` wins, `0.0` is above `-0.0`, and a tie gives `a`.
        Max "max" "(a: deep num | str, b: deep num | str): deep num | str"
            Scalar(Extreme(Binary::Max)).total_on("num, num"),
            "max(\"ant\", \"bee\")" => "bee";
        /// The greatest common divisor, which is never negative.
        Gcd "gcd" "(a: deep int, b: deep int): deep int" Scalar(Prim::IntMath(IntMath::Gcd)),
            "gcd([12, 9], -18)" => "[6, 9]";
        /// The least common multiple, which is never negative.
        Lcm "lcm" "(a: deep int, b: deep int): deep int" Scalar(Prim::IntMath(IntMath::Lcm)), "lcm(4, 6)" => "12";
        /// The bits that are set in both.
        BitAnd "bit_and" "(a: deep int, b: deep int): deep int" Scalar(OfInts(Binary::And)).total_on("int, int"),
            "bit_and(6, 3)" => "2";
        /// The bits that are set in either.
        BitOr "bit_or" "(a: deep int, b: deep int): deep int" Scalar(OfInts(Binary::Or)).total_on("int, int"), "bit_or(6, 3)" => "7";
        /// The bits that are set in just one.
        BitXor "bit_xor" "(a: deep int, b: deep int): deep int" Scalar(OfInts(Binary::Xor)).total_on("int, int"),
            "bit_xor(6, 3)" => "5";
        /// Shifts left by 0 to 63 bits, and loses those that leave.
        Shl "shl" "(a: deep int, n: deep int): deep int" Scalar(OfInts(Binary::Shl)), "shl(3, 4)" => "48";
        /// Shifts right by 0 to 63 bits, and fills with zeros.
        Shr "shr" "(a: deep int, n: deep int): deep int" Scalar(OfInts(Binary::Shr)), "shr(-1, 60)" => "15";
        /// `a + b`, wrapping around in place of overflowing.
        WrapAdd "wrap_add" "(a: deep int, b: deep int): deep int" Scalar(OfInts(Binary::WrapAdd)).total_on("int, int"),
            "wrap_add(9223372036854775807, 1)" => "-9223372036854775808";
        /// `a * b`, wrapping around in place of overflowing.
        WrapMul "wrap_mul" "(a: deep int, b: deep int): deep int" Scalar(OfInts(Binary::WrapMul)).total_on("int, int"),
            "wrap_mul(2 ^ 62 + 1, 4)" => "4";
        /// `a * b % m`, however large the product. `m` is 1 or more.
        MulMod "mul_mod" "(a: deep int, b: deep int, m: deep int): deep int" Leaf.cost(20),
            "mul_mod(2 ^ 62, 4, 10)" => "6";
        /// `a ^ n % m`, however large the power. `n` is 0 or more, and `m` 1 or more.
        PowMod "pow_mod" "(a: deep int, n: deep int, m: deep int): deep int" Leaf.cost(200),
            "pow_mod(2, 100, 1000)" => "376", "pow_mod([2, 3], 10, 1000)" => "[24, 49]";
        /// A number cut toward zero, a bool as 0 or 1, or the int that a string spells with a sign and decimal digits.
        /// Any other string gives `none`.
        Int "int" "(x: deep (num | bool | str)): deep int?" Leaf,
            "int([-1.9, true, \" 12 \", \"1.5\"])" => "[-1, 1, 12, none]";
        /// A number or bool as a float, or the float that a string spells with a sign, digits, a point and an exponent.
        /// Any other string gives `none`.
        Float "float" "(x: deep (num | bool | str)): deep float?" Leaf.total_on("num"),
            "float([2, \"1e3\", \"inf\"])" => "[2.0, 1000.0, none]";
    }

    "Making and transforming arrays" {
        /// The ints from 0, or from `a` when `b` is given, up to but without the end. Above `-O0`, a range that feeds a
        /// pipeline is never stored.
        Range "range" "(a: int, b?: int, step?: int): [int]"
            Leaf.source().inert().total_on("int, int").expands().cost_each(2),
            "range(3)" => "[0, 1, 2]", "range(5, 0, -2)" => "[5, 3, 1]";
        /// `n` copies of `v`.
        Repeat "repeat" "(v: a, n: int): [a]" Leaf.plain(0).source().inert().expands().cost_each(1),
            "repeat(0, 3)" => "[0, 0, 0]";
        /// `f` of each element.
        Map "map" "(xs: [a] | str, f: fn(a) -> b): [b]" Loop.undo(Undo::EachElement).map().calls_first().total_on("[any] | str, any"),
            "map([1, 2], $ * 10)" => "[10, 20]";
        /// Another name for `map`.
        Each "each" "(xs: [a] | str, f: fn(a) -> b): [b]" Loop.undo(Undo::EachElement).map(), "[1, 2] 'each neg" => "[-1, -2]";
        /// The elements for which `p` holds.
        Filter "filter" "(xs: [a] | str, p: fn(a) -> bool): same" Loop.undo(Undo::Chosen).filter().calls_first().total_on("[any] | str, any"),
            "filter([1, 2, 3], $ != 2)" => "[1, 3]", "filter(\"a1b2\", $ >= \"a\")" => "ab";
        /// The elements at which a mask of the same length is true.
        Keep "keep" "(xs: [a] | str, mask: [bool]): same" Leaf.undo(Undo::Positions).filter().selects_by_mask(),
            "let v = [3, 1, 4]; keep(v, v .> 2)" => "[3, 4]", "keep([1], [])" => "error[value]";
        /// The indexes at which a mask is true.
        Where "where" "(mask: [bool]): [int]" Leaf.filter().selects_by_mask(), "where([3, 1, 4] .> 2)" => "[0, 2]";
        /// The arrays that `f` gives, joined.
        FlatMap "flat_map" "(xs: [a] | str, f: fn(a) -> [b]): [b]" Loop.filter().calls_first().expands().cost_each(20),
            "flat_map([1, 2], range)" => "[0, 0, 1]";
        /// Calls `f` on each element for its effects, and gives `none`.
        ForEach "for_each" "(xs: [a] | str, f: fn(a) -> any): none" Loop.sink().calls_first(),
            "for_each([\"hello\"], print)" => "hello";
        /// The elements that are not `none`.
        Present "present" "(xs: [a?]): [a]" Leaf.total_on("[any]"), "present([1, none, 2])" => "[1, 2]";
        /// Two arrays: the elements for which `p` holds, and the others.
        Partition "partition" "(xs: [a] | str, p: fn(a) -> bool): [same]"
            Derived(r#"arg(0) "partition" _array dup arg(1) map _partition"#).calls_first().cost_each(100),
            "partition([1, 2, 3], $ > 1)" => "[[2, 3], [1]]";
        /// For each `x`, a row of `f(x, y)` over `ys`.
        Table "table" "(xs: [a] | str, ys: [b] | str, f: fn(a, b) -> c): [[c]]"
            Derived(r#"arg(0) "table" _array arg(1) "table" _array arg(2) func([
                arg(1, 0) arg(0) arg(1, 1) func([arg(1, 0) arg(0) arg(1, 1) apply(2)], 1, 1, 2) map
            ], 1, 1, 2) map"#),
            "table([1, 2], [10, 20], (*))" => "[[10, 20], [20, 40]]";
        /// Every `acc` of the `fold` but the starting one, so the result is as long as `xs`.
        Scan "scan" "(xs: [a] | str, v: b, f: fn(b, a) -> b): [b]"
            Loop.plain(1).map().calls_first().cost_each(12).total_on("[any] | str, any, any"),
            "scan([1, 2, 3], 0, (+))" => "[1, 3, 6]";
        /// A `scan` that starts with the first element.
        Accumulate "accumulate" "(xs: [a] | str, f: fn(a, a) -> a): [a]" Loop.map().cost_each(24),
            "accumulate([3, 1, 4], (+))" => "[3, 4, 8]", "accumulate([3, 1, 4], min)" => "[3, 1, 1]";
        /// Pairs `[x, y]`, as many as the shorter array has elements.
        Zip "zip" "(xs: [any] | str, ys: [any] | str): [[any]]" Leaf.map().inert().cost_each(12).total_on("[any] | str, [any] | str"),
            "zip([1, 2], [\"a\"])" => "[[1, \"a\"]]";
        /// `f(x, y)` for each pair that `zip` would give.
        ZipWith "zip_with" "(xs: [a] | str, ys: [b] | str, f: fn(a, b) -> c): [c]" Loop.map(),
            "zip_with([1, 2], [3, 4, 5], (*))" => "[3, 8]";
        /// Pairs `[index, x]`.
        Enumerate "enumerate" "(xs: [any] | str): [[any]]" Leaf.map().inert().cost_each(12).total_on("[any] | str"),
            "enumerate([\"x\", \"y\"])" => "[[0, \"x\"], [1, \"y\"]]";
        /// The elements or characters, last first.
        Reverse "reverse" "(xs: [a] | str): same" Leaf.inverse(Builtin::Reverse).total_on("[any]"), "reverse([1, 2, 3])" => "[3, 2, 1]";
        /// Moves the elements `n` places to the left, or to the right if `n` is negative. An array of ints turns each axis
        /// of a grid by one of them.
        Rotate "rotate" "(xs: [a] | str, n: int | [int]): same" Leaf.undo(Undo::Negated),
            "rotate([1, 2, 3], 1)" => "[2, 3, 1]", "rotate([[1, 2, 3], [4, 5, 6]], [1, -1])" => "[[6, 4, 5], [3, 1, 2]]";
        /// Removes one level of nesting.
        Flatten "flatten" "(xs: [[a]]): [a]" Leaf.undo(Undo::Restore(Builtin::Unflatten)).cost_each(20), "flatten([[1], [2, [3]]])" => "[1, 2, [3]]";
        /// Swaps rows and columns. The rows must be equally long, and all arrays or all strings.
        Transpose "transpose" "(xs: [[a] | str]): [[a] | str]"
            Leaf.inverse(Builtin::Transpose).undo(Undo::Restore(Builtin::TransposeBack)).transposes(),
            "transpose([[1, 2], [3, 4]])" => "[[1, 3], [2, 4]]",
            "transpose([\"ab\", \"cd\"])" => "[\"ac\", \"bd\"]";
        /// A new array, with `v` at the end. It takes constant time, amortized.
        Append "append" "(xs: [any], v: any): [any]" Leaf.plain(1).total_on("[any], any"),
            "append([1, 2], 3)" => "[1, 2, 3]";
        /// A new array, with `v` at index `i`. A negative index counts from the end. It takes constant time,
        /// amortized, on the newest version of an array. `i` may be a *path*, an array with an index for each level.
        Set "set" "(xs: [any], i: int | [int], v: any): [any]" Leaf.plain(2).changes_entry(),
            "set([1, 2, 3], -1, 9)" => "[1, 2, 9]", "set([[1, 2], [3, 4]], [1, 0], 9)" => "[[1, 2], [9, 4]]";
    }

    "Parts of arrays" {
        /// The first element.
        First "first" "(xs: [a] | str): a" Leaf.undo(Undo::At(0)).sink().stops_early().instant().cost(8).reduces_groups(),
            "first([4, 5])" => "4", "first([])" => "error[value]";
        /// The last element.
        Last "last" "(xs: [a] | str): a" Leaf.undo(Undo::At(-1)).sink().instant().cost(8).reduces_groups(), "last([4, 5])" => "5";
        /// The first `n` elements or characters, or all if there are fewer. Constant time on arrays.
        Take "take" "(xs: [a] | str, n: int): same" Leaf.undo(Undo::Positions).filter().stops_early().instant().cost(8).shrinks(),
            "take([1, 2, 3], 2)" => "[1, 2]", "take(\"héllo\", 2)" => "hé";
        /// All but the first `n` elements or characters. Constant time on arrays.
        Skip "skip" "(xs: [a] | str, n: int): same" Leaf.undo(Undo::Positions).filter().instant().cost(8), "skip([1, 2, 3], 2)" => "[3]";
        /// The part from `from` up to but without `to`. Negative ends count from the end, and both are clamped.
        /// Constant time on arrays.
        Slice "slice" "(xs: [a] | str, from: int, to: int): same" Leaf.undo(Undo::Positions).cost(8),
            "slice([1, 2, 3, 4], 1, -1)" => "[2, 3]";
        /// The last `n` elements, or all if there are fewer.
        TakeLast "take_last" "(xs: [a] | str, n: int): same" Leaf.undo(Undo::Positions).cost(8).shrinks(), "take_last([1, 2, 3], 2)" => "[2, 3]";
        /// All but the last `n` elements.
        SkipLast "skip_last" "(xs: [a] | str, n: int): same" Leaf.undo(Undo::Positions).cost(8), "skip_last([1, 2, 3], 2)" => "[1]";
        /// The elements before the first for which `p` fails.
        TakeWhile "take_while" "(xs: [a] | str, p: fn(a) -> bool): same" Loop.filter().stops_early().calls_first().end_of_array(),
            "take_while([1, 5, 2], $ < 3)" => "[1]";
        /// The elements from the first for which `p` fails.
        SkipWhile "skip_while" "(xs: [a] | str, p: fn(a) -> bool): same" Loop.filter().instant().calls_first().end_of_array(),
            "skip_while([1, 5, 2], $ < 3)" => "[5, 2]";
        /// `xs[i]` for each index. A negative index counts from the end.
        Select "select" "(xs: [a] | str, indexes: [int]): same" Leaf.undo(Undo::Positions), "select([5, 6], [1, -1, 0])" => "[6, 6, 5]";
        /// Every run of `n` neighbours, overlapping.
        Windows "windows" "(xs: [a] | str, n: int): [same]" Leaf.filter().slices(), "windows([1, 2, 3], 2)" => "[[1, 2], [2, 3]]";
        /// Consecutive pieces of `n` elements. The last may be short.
        Chunks "chunks" "(xs: [a] | str, n: int): [same]" Leaf.source(), "chunks([1, 2, 3], 2)" => "[[1, 2], [3]]";
        /// The runs of equal neighbours, or of those with equal keys.
        Runs "runs" "(xs: [a] | str, key?: fn(a) -> any): [same]"
            Derived(r#"arg(0) "runs" _array dup arg(1) none eq if([], [arg(1) map]) _runs"#).cost_each(100),
            "runs([1, 1, 2, 1])" => "[[1, 1], [2], [1]]", "runs([3, 1, 4], $ % 2)" => "[[3, 1], [4]]";
        /// Every choice of `n` elements, in the order of their indexes.
        Combinations "combinations" "(xs: [a] | str, n: int): [same]" Leaf,
            "combinations([1, 2, 3], 2)" => "[[1, 2], [1, 3], [2, 3]]";
        /// Every order of the elements, in the order of their indexes.
        Permutations "permutations" "(xs: [a] | str): [same]" Leaf, "permutations([2, 1])" => "[[2, 1], [1, 2]]";
    }

    "Grids" {
        /// The length along each axis, as deep as the arrays agree on one. A string is an axis if it is `x` or a row of
        /// `x`, and deeper down a cell.
        Shape "shape" "(x: any): [int]" Leaf.cost(20),
            "shape([[1, 2, 3], [4, 5, 6]])" => "[2, 3]", "map([7, [[1], [2, 3]], [\"ab\", \"cd\"]], shape)" => "[[], [2], [2, 2]]";
        /// The elements, laid out row by row in a grid of this shape. They must fill it exactly.
        Reshape "reshape" "(xs: [any] | str, shape: [int]): [any] | str" Leaf,
            "reshape(range(6), [2, 3])" => "[[0, 1, 2], [3, 4, 5]]", "reshape(range(5), [2, 3])" => "error[value]";
        /// The path of each cell of a grid of this shape, row by row.
        Indices "indices" "(shape: [int]): [[int]]" Leaf.expands(), "indices([2, 2])" => "[[0, 0], [0, 1], [1, 0], [1, 1]]";
        /// What lies at an index or at the end of a path, or `none` outside. No index counts from the end, so a step over
        /// any edge of a grid finds nothing.
        At "at" "(xs: [any] | str, path: int | [int]): any" Leaf.reads_entry().cost(20),
            "map([[0, 1], [0, -1], [1, 0]], at([[1, 2]], $))" => "[2, none, none]", "at([\"ab\", \"cd\"], [1, 0])" => "c";
        /// A grid with `f` of each window, row by row. `size` is `[height, width]`, or `[length]` for a plain array. With
        /// `fill` for what lies outside, or with `wrap` to join opposite edges, there is a window around each cell; one
        /// of even size reaches further down and right. Otherwise there are only those that lie inside. A window is made
        /// of arrays, also where the grid is made of strings.
        Stencil "stencil" "(xs: [any] | str, size: [int], f: fn([any]) -> any, fill?: any, wrap?: bool): [any]"
            Derived(r#"arg(0) arg(1) arg(3) arg(4) _padded unpack(4) set_local(3) set_local(2) set_local(1) set_local(0)
                arg(1) len 1 eq if([local(0) arg(1) first arg(2) fused(pure, [arg(0) arg(1) windows arg(2) map], 3, 1)], [
                    local(1) local(2) local(3) local(0) arg(2) func([
                        arg(0) arg(0) arg(1, 0) plus arg(1, 1) arg(1, 2) arg(1, 3) func([
                            arg(1, 0) arg(1, 1) arg(0) func([
                                arg(0) arg(1, 0) arg(1, 1) func([arg(1, 0) arg(1, 1) arg(0) plus index], 1, 1, 2) map
                            ], 1, 1, 2) map arg(1, 2) apply(1)
                        ], 1, 1, 3) fused(pure, [arg(0) arg(1) range(2) arg(2) map], 3, 1)
                    ], 1, 1, 4) map
                ])"#).cost_each(200),
            "stencil([[1, 0, 0], [0, 0, 5]], [3, 3], flatten >> sum, fill = 0)" => "[[1, 6, 5], [1, 6, 5]]",
            "stencil([1, 2, 3], [2], identity, wrap = true)" => "[[1, 2], [2, 3], [3, 1]]";
    }

    "Reducing and searching" {
        /// How many elements, characters, fields or entries.
        Len "len" "(xs: [any] | str | record | dict): int"
            Leaf.sink().instant().total_on("[any] | str | record | dict").cost(8).reduces_groups(),
            "[len([7, 8]), len(\"héé\"), len({a: 1})]" => "[2, 3, 1]";
        /// Starts with `v`, and takes in each element from the left with `f(acc, x)`.
        Fold "fold" "(xs: [a] | str, v: b, f: fn(b, a) -> b): b"
            Loop.plain(1).sink().calls_first().total_on("[any] | str, any, any"),
            "fold([1, 2, 3], 0, $ * 10 + $)" => "123";
        /// A `fold` that starts with the first element.
        Reduce "reduce" "(xs: [a] | str, f: fn(a, a) -> a): a" Loop.sink(), "reduce([8, 2, 1], (-))" => "5";
        /// The total, `0` if there is no element. A sum of ints fails only if the total does not fit. If any element is
        /// a float, all are added as floats, in one fixed order on every machine. Arrays are added from the left.
        Sum "sum" "(xs: [deep num]): deep num" Leaf.sink().total_on("[float]").vectorizes().reduces_groups(),
            "sum([1, 2, 3])" => "6", "sum([[1, 2], [3, 4]])" => "[4, 6]";
        /// The `sum` of `f` of each element.
        SumBy "sum_by" "(xs: [a] | str, f: fn(a) -> num | [any]): num | [any]" Loop.sink().calls_first().reduces_groups(),
            "sum_by([\"a\", \"bb\"], len)" => "3", "sum_by([], len)" => "0";
        /// The elements multiplied from the left, `1` if there is none.
        Product "product" "(xs: [deep num]): deep num" Leaf.sink().reduces_groups(), "product([2, 3, 4])" => "24";
        /// The total divided by the length. Of ints it is the float nearest to the exact mean, however large the total.
        /// Floats and arrays are added as by `sum`, but a total of arrays that outgrows the ints goes on in floats.
        Mean "mean" "(xs: [deep num]): deep float" Leaf.sink().vectorizes().reduces_groups(), "mean([1, 2])" => "1.5", "mean([])" => "error[value]";
        /// The float nearest to the middle number, or to the mean of the middle two. It is `nan` if any number is.
        Median "median" "(xs: [num]): float" Leaf.reduces_groups(), "median([9, 1, 2])" => "2.0";
        /// The number below which the share `q` of the others lie. It stands at `q * (len(xs) - 1)` in their order, on the
        /// line between two neighbours. It is `nan` if any number is.
        Quantile "quantile" "(xs: [num], q: num): float" Leaf,
            "quantile([4, 1, 3, 2], 0.25)" => "1.75", "quantile([1], 50)" => "error[value]";
        /// The standard deviation of a sample, which divides by `len(xs) - 1`, or of a whole `population`. It is `nan` if
        /// any number is not finite.
        Stdev "stdev" "(xs: [num], population?: bool): float" Leaf.reduces_groups(),
            "stdev([1, 3, 5])" => "2.0", "stdev([1, 3], population = true)" => "1.0";
        /// The least element. Numbers and strings are chosen as by `min`. Of arrays it is the one that `sort` puts first, so
        /// a `nan` or `none` inside loses.
        Minimum "minimum" "(xs: [a] | str): a" Leaf.sink().vectorizes().reduces_groups(), "minimum([3, 1, 2])" => "1", "minimum([[nan], [1]])" => "[1]";
        /// The greatest element. Numbers and strings are chosen as by `max`. Of arrays it is the one that a descending
        /// `sort` puts first, so a `nan` or `none` inside loses.
        Maximum "maximum" "(xs: [a] | str): a" Leaf.sink().vectorizes().reduces_groups(), "maximum([3, 4.5, 2])" => "4.5";
        /// The first element with the least key. `nan` and then `none` come last.
        MinBy "min_by" "(xs: [a] | str, key: fn(a) -> any): a" Loop.sink().calls_first(), "min_by([-3, 2, -2], abs)" => "2";
        /// The first element with the greatest key. `nan` and then `none` come last.
        MaxBy "max_by" "(xs: [a] | str, key: fn(a) -> any): a" Loop.sink().calls_first(),
            "max_by([\"a\", \"bb\", \"cc\"], len)" => "bb";
        /// For how many elements `p` holds. A call by name on a mask needs no `p`.
        Count "count" "(xs: [a] | str, p: fn(a) -> bool): int" Loop.sink().calls_first().total_on("[any] | str, any").reduces_groups().takes_mask(),
            "count([1, 2, 3], $ > 1)" => "2", "count([1, 2, 3] .> 1)" => "2";
        /// Whether `p` holds for some element. It stops at the first. A call by name on a mask needs no `p`.
        Any "any" "(xs: [a] | str, p: fn(a) -> bool): bool" Loop.sink().stops_early().calls_first().total_on("[any] | str, any").takes_mask(),
            "any([1, 2], $ > 1)" => "true", "any([1, 2] .> 2)" => "false";
        /// Whether `p` holds for every element. It stops at the first that fails. A call by name on a mask needs no `p`.
        All "all" "(xs: [a] | str, p: fn(a) -> bool): bool" Loop.sink().stops_early().calls_first().total_on("[any] | str, any").takes_mask(),
            "all([1, 2], $ > 1)" => "false", "all([1, 2] .> 0)" => "true";
        /// The first element for which `p` holds, or `none`.
        Find "find" "(xs: [a] | str, p: fn(a) -> bool): a?" Loop.sink().stops_early().calls_first().total_on("[any] | str, any"),
            "find([1, 4, 9], $ > 1)" => "4";
        /// The index of the first element for which `p` holds, or `none`.
        Position "position" "(xs: [a] | str, p: fn(a) -> bool): int?"
            Loop.sink().stops_early().calls_first().total_on("[any] | str, any"),
            "position([1, 4, 9], $ > 1)" => "1";
        /// Whether an element equals `v`, or a string has `v` in it.
        Contains "contains" "(xs: [any] | str, v: any): bool" Leaf.plain(1).searches_text().sink().stops_early(),
            "contains([1, 2], 2.0)" => "true", "contains(\"dollop\", \"lol\")" => "false";
    }

    "Sorting and grouping" {
        /// The elements in order. It is stable, and puts `nan` and then `none` last in either direction. If the elements
        /// are arrays, `descending` may have a bool for each of their parts.
        Sort "sort" "(xs: [a] | str, descending?: bool | [bool]): same" Leaf.sorts(),
            "sort([3, 1, 2])" => "[1, 2, 3]", "sort([1, none, 2], descending = true)" => "[2, 1, none]",
            "sort(\"cab\")" => "abc";
        /// The elements in the order that `sort` gives their keys. `key` is called once for each. To sort by several
        /// keys, give an array of them, and for mixed directions an array of bools.
        SortBy "sort_by" "(xs: [a] | str, key: fn(a) -> any, descending?: bool | [bool]): same"
            Derived(r#"arg(0) "sort_by" _array dup arg(1) _keys arg(2) _sort_keyed"#).calls_first().sorts(),
            "sort_by([-3, 1, 2], abs)" => "[1, 2, -3]",
            "sort_by([\"b\", \"aa\", \"a\"], [len($0), $0], [true, false])" => "[\"aa\", \"a\", \"b\"]";
        /// The indexes that sort `xs`. Those of equal elements stay in order.
        Grade "grade" "(xs: [any] | str, descending?: bool): [int]" Leaf.sorts(),
            "grade([30, 10, 20])" => "[1, 2, 0]", "grade([1, 3, 1], descending = true)" => "[1, 0, 2]";
        /// The first of each set of equal elements.
        Unique "unique" "(xs: [a] | str): same" Leaf.cost_each(16).shrinks(), "unique([2, 1, 2.0])" => "[2, 1]";
        /// `{key, count}` for each distinct element, in order of first appearance.
        Tally "tally" "(xs: [any] | str): [record]" Leaf.cost_each(20).shrinks(),
            "tally([7, 8, 7])" => "[{key: 7, count: 2}, {key: 8, count: 1}]";
        /// `{key, items}` for each distinct key, in order of first appearance. With `f`, `{key, value}`, where the value
        /// is `f(items)`.
        GroupBy "group_by" "(xs: [a] | str, key: fn(a) -> any, f?: fn(same) -> any): [record]"
            Derived(r#"arg(0) "group_by" _array dup arg(1) _keys _group arg(2) none eq if([], [
                arg(2) func([arg(0) field(key) arg(0) field(items) arg(1, 0) apply(1) record(key, value)], 1, 1, 1) map
            ])"#).calls_first().cost_each(60).shrinks(),
            "group_by([1, 2, 3], $ % 2)" => "[{key: 1, items: [1, 3]}, {key: 0, items: [2]}]",
            "group_by([1, 2, 3], $ % 2, sum)" => "[{key: 1, value: 4}, {key: 0, value: 2}]";
        /// A dict from each key to its element. The last of equal keys wins.
        IndexBy "index_by" "(xs: [a] | str, key: fn(a) -> any): dict"
            Derived(r#"arg(0) "index_by" _array dup arg(1) _keys _index"#).calls_first().cost_each(40),
            "index_by([1, 2, 3], $ % 2)" => "dict([[1, 3], [0, 2]])";
        /// A pair `[x, y]` for every `x` and `y` with equal keys, in the order of `xs` and then of `ys`. `g` gives the keys
        /// of `ys`, if `key` does not. With `left`, an `x` that has no partner gives `[x, none]`. Keys are compared by
        /// `==`, so `none` finds `none`, and `nan` nothing.
        JoinBy "join_by" "(xs: [a] | str, ys: [any] | str, key: fn(any) -> any, g?: fn(any) -> any, left?: bool): [[any]]"
            Derived(r#"arg(0) "join_by" _array dup arg(2) _keys
                arg(1) "join_by" _array dup arg(3) none eq if([arg(2)], [arg(3)]) _keys arg(4) _join"#).cost_each(150),
            "join_by([1, 2], [11, 21, 13], $ % 10)" => "[[1, 11], [1, 21]]",
            "join_by([1, 2], [\"a\"], identity, len, left = true)" => "[[1, \"a\"], [2, none]]";
        /// Adds `v` to a priority queue, in logarithmic time. The queue is an array, a binary heap, whose `first` element
        /// is the one that `sort` puts first. `[]` is one, and so is any sorted array.
        HeapPush "heap_push" "(heap: [a], v: a): [a]" Leaf.plain(1).cost(100),
            "fold([[5, \"b\"], [2, \"c\"], [7, \"a\"]], [], heap_push) |> first" => "[2, \"c\"]";
        /// A priority queue without its `first` element, in logarithmic time.
        HeapPop "heap_pop" "(heap: [a]): [a]" Leaf.cost(100),
            "fold([5, 2, 7], [], heap_push) |> heap_pop |> first" => "5", "heap_pop([])" => "error[value]";
    }

    "Iteration" {
        /// The `n` values `v`, `f(v)`, `f(f(v))` and so on.
        Iterate "iterate" "(v: a, n: int, f: fn(a) -> a): [a]"
            Derived(r#"arg(1) "iterate" _count range arg(0) arg(2) func([
                arg(1) 0 eq if([arg(0)], [arg(0) arg(1, 0) apply(1)])
            ], fn iterate(v, at), 1, 1) scan"#).plain(0),
            "iterate(1, 4, $ * 2)" => "[1, 2, 4, 8]";
        /// Applies `f` `n` times.
        ApplyN "apply_n" "(v: a, n: int, f: fn(a) -> a): a"
            Derived(r#"arg(1) "apply_n" _count 0 eq if([arg(0)], [arg(0) arg(2) apply(1) arg(1) 1 minus arg(2) apply_n])"#)
            .plain(0).repeats(),
            "apply_n(1, 10, $ * 2)" => "1024";
        /// Applies `f` until `p` holds.
        Until "until" "(v: a, p: fn(a) -> bool, f: fn(a) -> a): a"
            Derived("arg(0) arg(1) apply(1) if([arg(0)], [arg(0) arg(2) apply(1) arg(1) arg(2) until])").plain(0),
            "until(1, $ > 100, $ * 3)" => "243";
        /// Every value that `until` goes through, from `v` to the first for which `p` holds.
        Unfold "unfold" "(v: a, p: fn(a) -> bool, f: fn(a) -> a): [a]"
            Derived("arg(0) array(1) arg(0) arg(1) arg(2) _unfold").plain(0).cost(500),
            "unfold(8, $ == 1, $ // 2)" => "[8, 4, 2, 1]";
        /// Applies `f` until the value stays the same. Here `nan` is the same as `nan`.
        Fixpoint "fixpoint" "(v: a, f: fn(a) -> a): a"
            Derived("arg(0) arg(1) apply(1) set_local(0) arg(0) local(0) _unchanged if([arg(0)], [local(0) arg(1) fixpoint])").plain(0),
            "fixpoint(100, $ // 2 + 1)" => "2";
    }

    "Records and dicts" {
        /// A record, from entries `[key, value]`.
        FromEntries "from_entries" "(xs: [[any]]): record" Leaf,
            "from_entries([[\"a\", 1], [\"b\", 2]])" => "{a: 1, b: 2}";
        /// A dict, from entries `[key, value]`. Its keys have any type, keep the order of first insertion, and are found
        /// by `==`. `d[k]`, `get`, `has`, `put` and `remove` take constant time on the newest version of a dict, and
        /// logarithmic time on an older one, amortized.
        Dict "dict" "(xs?: [[any]]): dict" Leaf, "dict([[[0, 0], \"origin\"]])[[0, 0]]" => "origin";
        /// The keys, in order.
        Keys "keys" "(r: record | dict): [any]" Leaf, "keys({a: 1, b: 2})" => "[\"a\", \"b\"]";
        /// The values, in the order of their keys.
        Values "values" "(r: record | dict): [any]" Leaf, "values({a: 1, b: 2})" => "[1, 2]";
        /// Pairs `[key, value]`, in order.
        Entries "entries" "(r: record | dict): [[any]]" Leaf, "entries({a: 1})" => "[[\"a\", 1]]";
        /// Whether `k` is a key.
        Has "has" "(r: record | dict, k: any): bool" Leaf.reads_entry().cost(20), "has({a: none}, \"a\")" => "true";
        /// A field, an entry's value, an element or a character, or `none` if there is none. A negative index counts from
        /// the end, so -1 is the last.
        Get "get" "(r: record | dict | [any] | str, k: any): any" Leaf.reads_entry().cost(20),
            "[get({a: 1}, \"a\"), get([1], 3)]" => "[1, none]", "get([1, 2, 3], -1)" => "3";
        /// A copy in which `k` has the value `v`. It refuses objects.
        Put "put" "(r: record | dict, k: any, v: any): same" Leaf.plain(2).changes_entry(),
            "put({a: 1}, \"b\", 2)" => "{a: 1, b: 2}";
        /// A copy without the key `k`. It refuses objects.
        Remove "remove" "(r: record | dict, k: any): same" Leaf, "remove({a: 1, b: 2}, \"a\")" => "{b: 2}";
        /// The same keys, with `f` of each value. An object gives a record.
        MapValues "map_values" "(r: record | dict, f: fn(any) -> any): record | dict"
            Derived("arg(0) dup _values arg(1) map _with_values"),
            "map_values({a: 1, b: 2}, neg)" => "{a: -1, b: -2}";
    }

    "Strings" {
        /// The text that `print` writes. A callable, also inside `v`, is `error[type]`.
        Str "str" "(v: any): str" Leaf.plain(0).total_on("none | bool | num | str"),
            "str([1, \"a\"]) ++ \"!\"" => "[1, \"a\"]!";
        /// As `str`, but a string is quoted, and a callable is shown.
        Repr "repr" "(v: any): str" Leaf.plain(0).total_on("none | bool | num | str"), "repr(\"a\")" => "\"a\"";
        /// A number as text with `digits` decimals, and no sign if all its digits are zero. It rounds as `round` does.
        Fixed "fixed" "(x: num, digits: int): str" Leaf, "fixed(pi, 2)" => "3.14", "fixed(-0.001, 1)" => "0.0";
        /// The pieces of a string between the occurrences of the text `sep`, or of an array between the elements that
        /// equal `sep`.
        Split "split" "(s: str | [any], sep: any): [same]" Leaf,
            "split(\"a,,b\", \",\")" => "[\"a\", \"\", \"b\"]", "split([1, 2, 0, 3], 0)" => "[[1, 2], [3]]";
        /// `str` of each element, with `sep` between them. A function among the elements is `error[type]`.
        Join "join" "(xs: [any] | str, sep?: str): str" Leaf.sink().stage_up_to(1), "join([1, \"x\"], \"-\")" => "1-x";
        /// The lines, which `\n` or `\r\n` ends. There is no empty last line.
        Lines "lines" "(s: str): [str]" Leaf.total_on("str"), "lines(\"a\\r\\nb\\n\")" => "[\"a\", \"b\"]";
        /// The pieces between runs of white space.
        Words "words" "(s: str): [str]" Leaf.total_on("str"), "words(\" a  b \")" => "[\"a\", \"b\"]";
        /// The code points, each as a string.
        Chars "chars" "(s: str): [str]" Leaf.inverse(Builtin::Join).source().total_on("str"), "chars(\"hé\")" => "[\"h\", \"é\"]";
        /// Without white space at either end.
        Trim "trim" "(s: str): str" Leaf.total_on("str"), "trim(\"  a b \")" => "a b";
        /// In lower case.
        Lower "lower" "(s: str): str" Leaf.total_on("str"), "lower(\"École\")" => "école";
        /// In upper case.
        Upper "upper" "(s: str): str" Leaf.total_on("str"), "upper(\"straße\")" => "STRASSE";
        /// With `new` in place of every `old`.
        Replace "replace" "(s: str, old: str, new: str): str" Leaf, "replace(\"a-b-c\", \"-\", \"+\")" => "a+b+c";
        /// Whether `s` begins with `part`.
        StartsWith "starts_with" "(s: str, part: str): bool" Leaf, "starts_with(\"dollop\", \"doll\")" => "true";
        /// Whether `s` ends with `part`.
        EndsWith "ends_with" "(s: str, part: str): bool" Leaf, "ends_with(\"dollop\", \"doll\")" => "false";
        /// `str(s)`, with spaces before it up to `width` characters.
        PadLeft "pad_left" "(s: any, width: int): str" Leaf, "repr(pad_left(7, 3))" => "\"  7\"";
        /// `str(s)`, with spaces after it up to `width` characters.
        PadRight "pad_right" "(s: any, width: int): str" Leaf, "repr(pad_right(\"a\", 3))" => "\"a  \"";
        /// The code point of a string of one character.
        Ord "ord" "(s: str): int" Leaf.inverse(Builtin::Chr), "ord(\"A\")" => "65";
        /// The character with this code point.
        Chr "chr" "(n: int): str" Leaf.inverse(Builtin::Ord), "chr(233)" => "é";
        /// Whether a regular expression is found in `s`, in time linear in `s`. The syntax is that of Rust's
        /// [regex](https://docs.rs/regex/latest/regex/#syntax) crate: classes such as `\d` and `\w` cover Unicode, flags
        /// are written as `(?i)`, and there is no look-around or backreference. A string needs each backslash twice.
        Matches "matches" "(s: str, pattern: str): bool" Leaf,
            "matches(\"a1\", \"[0-9]\")" => "true", "matches(\"É1\", \"(?i)^é\\\\d$\")" => "true";
        /// The text of each match of a regular expression, or the array of its groups if it has any. A group that took
        /// no part is `none`. The syntax is that of `matches`. Each match takes one search, so the time is quadratic if
        /// every search must read far past its match, as `.*[^A-Z]|[A-Z]` must in a text of capitals.
        FindAll "find_all" "(s: str, pattern: str): [any]" Leaf,
            "find_all(\"a1 b22\", \"[0-9]+\")" => "[\"1\", \"22\"]",
            "find_all(\"a1 b22\", \"([a-z])([0-9]+)\")" => "[[\"a\", \"1\"], [\"b\", \"22\"]]";
        /// With `new` in place of each match that `find_all` finds. In `new`, `$1` or `${1}` is a group, `${name}` a named
        /// one, `$0` the whole match and `$$` a dollar sign.
        ReplacePattern "replace_pattern" "(s: str, pattern: str, new: str): str" Leaf,
            "replace_pattern(\"a1 b22\", \"[0-9]+\", \"#\")" => "a# b#",
            "replace_pattern(\"Lee, Ann\", \"(.+), (.+)\", \"$2 $1\")" => "Ann Lee";
    }

    "Dates" {
        /// How many days `to` is after `from`. A date is ISO text. A time of day may follow it, and does not count.
        DaysBetween "days_between" "(from: str, to: str): int" Leaf,
            "days_between(\"2024-02-01\", \"2024-03-01\")" => "29", "days_between(\"2023-02-29\", \"2024-03-01\")" => "error[value]";
        /// A later date, or an earlier one for negative counts. Years and months go first, and stop at the end of a month
        /// that is too short. A time of day stays as it is.
        ShiftDate "shift_date" "(date: str, days?: int, months?: int, years?: int): str" Leaf,
            "shift_date(\"2024-03-01\", -1)" => "2024-02-29", "shift_date(\"2023-01-31\", months = 1)" => "2023-02-28";
        /// The day of the week, from 1 for Monday to 7 for Sunday.
        Weekday "weekday" "(date: str): int" Leaf, "weekday(\"2024-03-03\")" => "7";
    }

    "Data" {
        /// The value that JSON text spells. `null` is `none`. Numbers under the keys in `text` stay as they are written,
        /// and a field that is written as one of `missing` is `none`.
        ParseJson "parse_json" "(s: str, text?: str | [str], missing?: str | [str]): any" Leaf,
            "parse_json(\"[1, 2.5, null]\")" => "[1, 2.5, none]", "parse_json(\"{\")" => "error[input]";
        /// JSON text, with `null` for `nan`. It refuses `inf`, a callable, and a dict with two keys that are written alike.
        ToJson "to_json" "(x: any): str" Leaf, "to_json({a: [1, nan]})" => "{\"a\":[1,null]}";
        /// A record for each row of CSV text. Each column has one type. The other parameters are the
        /// [options](data.md#options) of the command.
        ParseCsv "parse_csv"
            "(s: str, sep?: str, header?: bool, skip?: int, decimal?: str, missing?: str | [str], text?: str | [str], dates?: str, no_header?: bool): [record]"
            Leaf,
            "parse_csv(\"a,b\\n1,x\\n\")" => "[{a: 1, b: \"x\"}]",
            "parse_csv(\"1.500;7\", header = false, decimal = \",\", text = \"c2\")" => "[{c1: 1500, c2: \"7\"}]";
        /// CSV text, with `\n` after each row. Unless `raw` is true, `'` goes before a string that a spreadsheet would
        /// run as a formula. It refuses a table that would read back as another.
        ToCsv "to_csv" "(xs: [any], raw?: bool): str" Leaf, "repr(to_csv([{a: 1, b: \"=x\"}]))" => "\"a,b\\n1,'=x\\n\"";
        /// The text of a file, or of standard input if `path` is `"-"`.
        ReadText "read_text" "(path: str, skip?: int, encoding?: str): str" Effect("reads input"),
            "read_text(\"missing.txt\")" => "error[input]";
        /// The lines of a file, or of standard input if `path` is `"-"`.
        ReadLines "read_lines" "(path: str, skip?: int, encoding?: str): [str]" Effect("reads input"),
            "read_lines(\"missing.txt\")" => "error[input]";
        /// `parse_json` of a file, or of standard input if `path` is `"-"`. Several values, each on lines of its own, make
        /// an array.
        ReadJson "read_json" "(path: str, text?: str | [str], skip?: int, encoding?: str, missing?: str | [str]): any"
            Effect("reads input"),
            "read_json(\"missing.json\")" => "error[input]";
        /// `parse_csv` of a file, or of standard input if `path` is `"-"`.
        ReadCsv "read_csv"
            "(path: str, sep?: str, header?: bool, skip?: int, decimal?: str, missing?: str | [str], text?: str | [str], dates?: str, encoding?: str, no_header?: bool): [record]"
            Effect("reads input"),
            "read_csv(\"missing.csv\")" => "error[input]";
    }

    "Callables and effects" {
        /// `"int"`, `"float"`, `"bool"`, `"none"`, `"str"`, `"array"`, `"record"`, `"dict"`, `"fn"`, or an object's name.
        Type "type" "(v: any): str" Leaf.plain(0).total_on("any"),
            "map([1, [1], len], type)" => "[\"int\", \"array\", \"fn\"]";
        /// How many arguments a callable still needs.
        Arity "arity" "(f: fn): int" Leaf, "arity($ + $)" => "2";
        /// The fork of `f` and `g` under `h`. `liftA2((+), f, g)` compiles to the same code as `f + g`.
        LiftA2 "liftA2" "(h: fn, f: fn, g: fn): fn"
            Derived("arg(1) fork arg(2) fork arg(0) invoke(2) seal").fork(),
            "liftA2((/), sum, len)([1, 2])" => "1.5";
        /// As `liftA2`, but with separate arguments: first those of `f`, then those of `g`.
        Beside "beside" "(h: fn, f: fn, g: fn): fn" Leaf, "beside((+), len, abs)(\"abc\", -4)" => "7";
        /// Takes `part` out of `x`, changes that by `f`, and puts it back. `part` is a row of these operations, each on the
        /// result of the one before: fields of records, indexes, `first`, `last`, `take`, `skip`, `slice`, `take_last`, `skip_last`,
        /// `select`, `keep`, `filter`, `flatten`, `map` of such a row, and all that has an `inverse`. Where they
        /// select elements, as many must come back, and a string stays a string. `part` is read as it is written, in the call or where its name is
        /// bound, so it cannot be a parameter, be built in the run, or use `$$0`. No argument can be named.
        Under "under" "(x: a, part: fn, f: fn): any"
            Derived(r#""`under` must be called by name, with no named argument, on a function that has no `$$`" _cannot_undo"#)
            .plain(0).undoes(1),
            "under([3, 1, 4, 1], take($, 3), reverse)" => "[4, 1, 3, 1]", "under({a: [1, 2]}, $.a[1], $ + 10)" => "{a: [1, 12]}",
            "under(\"hello\", first, upper)" => "Hello", "under([1, 2], sum, neg)" => "error[type]";
        /// The function that undoes `f`, as far as floats allow: `*` is undone by `/`, which gives a float. `f` is read as by `under`, and is a row of `+ - * / !`,
        /// `neg`, `exp`, `ln`, `reverse`, `rotate`, `transpose`, `ord`, `chr`, `chars`, and `map` of such a row.
        Inverse "inverse" "(f: fn): fn"
            Derived(r#""`inverse` must be called by name, with no named argument, on a function that has no `$$`" _cannot_undo"#)
            .undoes(0),
            "inverse($ * 2 + 32)(212)" => "90.0";
        /// Writes one line, with spaces between the values.
        Print "print" "(...v: any): none" Effect("prints").writes().plain(0), "print(\"total:\", 1 + 2)" => "total: 3";
        /// As `print`, on standard error.
        Eprint "eprint" "(...v: any): none" Effect("prints").writes().plain(0), "eprint(\"working\"); 1" => "1";
        /// Fails with `error[assert]` unless `ok` is true.
        Assert "assert" "(ok: bool, message?: any): none" Leaf, "assert(1 > 2, \"too small\")" => "error[assert]";
        /// Fails with `error[assert]`.
        Fail "fail" "(message: any): any" Leaf.never_returns(), "fail(\"no such user\")" => "error[assert]";
        /// `f` of the arguments, or `none` if that call fails. It tells nothing of the fault, since which of two comes first
        /// may depend on the level. Limits, Ctrl-C and a failed write are never caught.
        Try "try" "(f: fn, ...arguments: any): any" Catch.plain(1),
            "map([\"[1]\", \"{\"], try(parse_json, $))" => "[[1], none]", "try(() -> 1 // 0) ?? -1" => "-1";
        /// Seconds since some fixed moment. No work moves across it.
        Clock "clock" "(): float" Effect("reads the clock"), "let start = clock(); clock() >= start" => "true";
        /// The strings after `--` on the command line.
        Args "args" "(): [str]" Leaf.varies().total_on("").cost(8), "args()" => "[]";
    }

    "Hidden parts of derived builtins and of rules" {
        /// `==` of each element.
        EachEq "_eq" "(a: deep any, b: deep any): deep bool" Mask(MaskOp::Compare(BinaryOp::Eq)).part_of(".==").forks();
        /// `!=` of each element.
        EachNe "_ne" "(a: deep any, b: deep any): deep bool" Mask(MaskOp::Compare(BinaryOp::Ne)).part_of(".!=").forks();
        /// `<` of each element.
        EachLt "_lt" "(a: deep any, b: deep any): deep bool" Mask(MaskOp::Compare(BinaryOp::Lt)).part_of(".<").forks();
        /// `<=` of each element.
        EachLe "_le" "(a: deep any, b: deep any): deep bool" Mask(MaskOp::Compare(BinaryOp::Le)).part_of(".<=").forks();
        /// `>` of each element.
        EachGt "_gt" "(a: deep any, b: deep any): deep bool" Mask(MaskOp::Compare(BinaryOp::Gt)).part_of(".>").forks();
        /// `>=` of each element.
        EachGe "_ge" "(a: deep any, b: deep any): deep bool" Mask(MaskOp::Compare(BinaryOp::Ge)).part_of(".>=").forks();
        /// `&&` of each element.
        EachAnd "_and" "(a: deep bool, b: deep bool): deep bool" Mask(MaskOp::Logic(LogicOp::And)).part_of(".&&").forks();
        /// `||` of each element.
        EachOr "_or" "(a: deep bool, b: deep bool): deep bool" Mask(MaskOp::Logic(LogicOp::Or)).part_of(".||").forks();
        /// `!`, as the stage of a loop.
        Not "_not" "(x: deep bool): deep bool" Mask(MaskOp::Not).part_of("!").forks();
        /// `elements`, joined if `xs` is a string.
        OfKind "_of_kind" "(xs: [any] | str, elements: [any]): [any] | str" Leaf.part_of("under").cost(8);
        /// The elements of `xs`, with `part` at these positions.
        PutBack "_put_back" "(xs: [any] | str, positions: [int], part: any): [any]" Leaf.part_of("under");
        /// `part`, in pieces as long as the rows.
        Unflatten "_unflatten" "(rows: [any], part: any): [[any]]" Leaf.part_of("under");
        /// The elements of `part`, if they are as many as those of `xs`.
        AsMany "_as_many" "(xs: [any] | str, part: any): [any]" Leaf.part_of("under").cost(8);
        /// `transpose(part)`. Rows that are all empty have no columns to tell their number, so they stay.
        TransposeBack "_transpose_back" "(rows: [any], part: any): [any]"
            Derived("arg(1) [] eq and([arg(0) transpose [] eq]) if([arg(0)], [arg(1) transpose])").part_of("under");
        /// `set` of an array or of the characters of a string, and `put` of anything else.
        PutEntry "_put_entry" "(whole: any, key: any, part: any): any"
            Derived(r#"arg(0) type "array" eq if([arg(0) arg(1) arg(2) set], [
                arg(0) type "str" eq if([arg(0) dup chars arg(1) arg(2) set _of_kind], [arg(0) arg(1) arg(2) put])
            ])"#)
            .changes_entry().part_of("under");
        /// `k`, unless it is or holds a zero, which would lose what it is multiplied with.
        Factor "_factor" "(k: any): any" Leaf.part_of("under").cost(8);
        /// Fails for this reason.
        CannotUndo "_cannot_undo" "(reason: str): any" Leaf.part_of("under");
        /// `r?.name`.
        OptionalField "_optional_field" "(r: any, name: str): any"
            Derived("arg(0) none eq if([none], [arg(0) arg(1) _field_or_none])").part_of("?.").forks().cost(12);
        /// `get`, of nothing but a record.
        FieldOrNone "_field_or_none" "(r: record, name: str): any" Leaf.part_of("?.").forks().cost(12);
        /// `xs`, if it is an array or a string. Otherwise it fails in the name of the builtin `user`.
        NeedArray "_array" "(xs: [a] | str, user: str): same" Leaf;
        /// `n`, if it is an int and not negative. Otherwise it fails in the name of the builtin `user`.
        NeedCount "_count" "(n: int, user: str): int" Leaf;
        /// The elements whose mark is true, and the others.
        PartitionMarked "_partition" "(xs: [a] | str, marks: [bool]): [same]" Leaf.part_of("partition");
        /// `map`, for the keys of the hidden leaves below. Only those can read its result, which may be left in columns.
        KeysOf "_keys" "(xs: [a] | str, key: fn(a) -> b): [b]" Loop.sink().calls_first().part_of("map").cost_each(10);
        /// `sort_by`, once the keys are known.
        SortKeyed "_sort_keyed" "(xs: [a] | str, keys: [any], descending: any): same" Leaf.part_of("sort_by");
        /// `slice(sort(xs, descending), from, to)`, by selection.
        SortPart "_sort_part" "(xs: [a], descending: bool, from: int, to: int): [a]"
            Leaf.part_of("sort").shrinks();
        /// The same for `sort_by`, once the keys are known.
        SortKeyedPart "_sort_keyed_part" "(xs: [a], keys: [any], descending: bool, from: int, to: int): [a]"
            Leaf.part_of("sort_by").shrinks();
        /// `group_by`, once the keys are known.
        GroupKeyed "_group" "(xs: [any] | str, keys: [any]): [record]" Leaf.part_of("group_by").cost_each(30).shrinks().gives_groups();
        /// `unique`, of keys.
        UniqueKeys "_unique" "(keys: [a]): [a]" Leaf.part_of("unique").cost_each(16).shrinks();
        /// `tally`, of keys.
        TallyKeys "_tally" "(keys: [any]): [record]" Leaf.part_of("tally").cost_each(20).shrinks();
        /// A pair: the distinct keys, and keys that tell the same groups apart without hashing.
        Groups "_groups" "(keys: [any]): [any]" Leaf.part_of("group_by");
        /// For each distinct key, what the builtin `name` gives for the values that have that key. For a builtin with a
        /// callback, the values are what the callback gave.
        ReduceGroups "_reduce_groups" "(keys: [any], values: [any], name: str): [any]" Leaf.part_of("group_by").shrinks();
        /// `take(filter(xs, p), n)`, which does not call `p` once it has them.
        TakeMatching "_take_matching" "(xs: [a], p: fn(a) -> bool, n: int): [a]"
            Loop.filter().stops_early().shrinks().part_of("filter");
        /// `contains(xs, v)`, given a dict whose keys are the elements, which are ints or strings.
        ContainsIndexed "_contains" "(xs: [any], v: any, index: dict): bool" Leaf.part_of("contains").cost(20);
        /// `count(chars(s), $ == v)`.
        CountCharacter "_count_character" "(s: str, v: str): int" Leaf.part_of("count").total_on("str, str");
        /// `runs`, once the keys are known.
        RunsKeyed "_runs" "(xs: [a] | str, keys: [any] | str): [same]" Leaf.part_of("runs").cost_each(100);
        /// `map(runs(xs), len)`.
        RunLengths "_run_lengths" "(xs: [any]): [int]" Leaf.part_of("runs");
        /// `index_by`, once the keys are known.
        IndexKeyed "_index" "(xs: [any] | str, keys: [any]): dict" Leaf.part_of("index_by");
        /// `join_by`, once the keys are known.
        JoinKeyed "_join" "(xs: [any] | str, keys: [any], ys: [any] | str, others: [any], left: bool?): [[any]]"
            Leaf.part_of("join_by");
        /// The same for an inner join, as two arrays: the first of each pair, and the second.
        JoinSides "_join_sides" "(xs: [any], keys: [any], ys: [any], others: [any]): [[any]]" Leaf.part_of("join_by");
        /// `xs`, for a loop that reads only these fields of its records. A table leaves out the other columns.
        OnlyFields "_only_fields" "(xs: [any], names: [str]): [any]" Leaf.cost(50);
        /// Whether `_products` takes these factors, and gives arrays that are nested `depth` deep.
        CanMultiply "_can_multiply" "(rows: any, others: any, depth: int): bool" Leaf.total_on("any, any, any").cost(250);
        /// For each row, the sum of its products with `others`, or with each of their rows.
        Products "_products" "(rows: [any], others: [any]): [any]" Leaf.part_of("map").cost_each(16)
            .preconditions(&["_can_multiply(?x, ?y, 1)", "_can_multiply(?x, ?y, 2)"]);
        /// `table(xs, ys, f)` of numbers, for the operator or builtin `f` that is spelled `op`.
        Outer "_outer" "(xs: [num], ys: [num], op: str): [[num]]" Leaf.part_of("table").cost_each(1);
        /// `values`, in the name of `map_values`.
        ValuesToMap "_values" "(r: record | dict): [any]" Leaf.part_of("map_values");
        /// The keys of `r`, with other values.
        WithValues "_with_values" "(r: record | dict, values: [any]): record | dict" Leaf.part_of("map_values");
        /// `unfold`, with the values so far, of which `v` is the last.
        UnfoldAfter "_unfold" "(done: [a], v: a, p: fn(a) -> bool, f: fn(a) -> a): [a]"
            Derived("arg(1) arg(2) apply(1) if([arg(0)], [
                arg(1) arg(3) apply(1) set_local(0) arg(0) local(0) append local(0) arg(2) arg(3) _unfold
            ])").part_of("unfold");
        /// What `stencil` loops over: the cells with their border, where each row of windows starts in them, how many
        /// windows such a row has, and how far each cell of a window lies from its start.
        Padded "_padded" "(xs: [any] | str, size: [int], fill: any, wrap: bool?): [any]" Leaf.part_of("stencil");
        /// Whether `v` is one or more equally long rows that are stored as ints, and are not empty.
        IsIntGrid "_is_int_grid" "(v: any): bool" Leaf.total_on("any").cost(250);
        /// The sum of the 3 by 3 cells around each cell of such a grid, row by row. Without `fill` its edges are joined.
        WindowSums "_window_sums" "(xs: [[int]], fill: int?): [int]" Leaf.part_of("sum").preconditions(&["_is_int_grid(?x)"]);
        /// Whether `fixpoint` is done: `==`, except that `nan` is the same as `nan`.
        Unchanged "_unchanged" "(old: any, new: any): bool" Leaf;
        /// Whether `v` is callable: the guard before a thunk that the optimizer has built.
        IsFn "_is_fn" "(v: any): bool" Leaf.total_on("any");
        /// Whether `v` is an array of the type `element`: `int`, `float`, `num`, `bool`, `str` or `array`. It is the
        /// guard before a rule that needs this.
        IsArrayOf "_is_array_of" "(v: any, element: str): bool" Leaf.total_on("any, str").cost(250);
    }
}
