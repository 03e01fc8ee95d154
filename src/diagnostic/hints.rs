//! Help texts that the checker and the VM share, so that a mistake gets the same advice whichever of them finds it.

pub const STRING_BESIDE_ARRAY: &str =
    "`join(xs)` makes one string of an array; to add a single element to an array, write `xs ++ [x]`";

pub const ELEMENT_BESIDE_ARRAY: &str = "put a single element in brackets: `xs ++ [x]`";

pub const COMPARISON_CAME_FIRST: &str =
    "a comparison binds tighter than `>>` and `|>`; to compare their result, use parentheses: `a == (f >> g)`";

pub const ELEMENT_STILL_WAITS: &str = "the function is still waiting for an argument; `map` passes only one, \
    so take a pair apart with `([a, b]) ->`, or use `zip_with`";

/// For a comparison of an array with a single value.
pub fn compare_each(symbol: &str) -> String {
    format!("`.{symbol}` compares each element, and gives a mask")
}

pub const OUTER_PLACEHOLDER: &str = "for the parameters of a thunk around this one, write `$$0`, `$$1` and so on";
