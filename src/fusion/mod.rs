//! Loop fusion: how a pipeline runs as one loop.
//!
//! ```text
//! the body of a `fused` word, and the kinds of its operands ─stages→ graph of stages ─desugar→ plan
//! ```
//!
//! The body is ordinary code over arrays. `stages` finds the arrays that can be *streams*, which have one element in
//! each round of the loop and are never stored. `desugar` says what each stage does with an element, in the few
//! primitives of a [`Plan`]. The VM and the JIT lower only those primitives. Where no plan can be made, the body runs
//! as it is written. `docs/fusion.md` follows an example. This module never knows values.

mod desugar;
mod plan;
mod print;
mod stages;
mod writer;

pub use plan::{
    BlockId, Expectation, LoopExpr, LoopOp, Plan, Producer, Reducer, Var, VarKind, WIDEST_WINDOW, range_length,
};
pub use stages::{OperandKind, expected_kind};

use crate::code::{Function, Instr, Place, Word};
use stages::Pipeline;

/// Why a pipeline cannot be one loop, in the user's terms.
pub type Unfusable = &'static str;

impl Plan {
    /// The plan for the body of a `fused` word.
    pub fn new(function: &Function, operands: &[OperandKind]) -> Result<Plan, Unfusable> {
        desugar::desugar(&Pipeline::new(&function.body, operands)?)
    }

    /// The plan for one builtin or arithmetic operator on these operands.
    pub fn of_word(word: &Word, place: &Place, operands: &[OperandKind]) -> Result<Plan, Unfusable> {
        let words = (0..operands.len() as u32).map(Word::param).chain([word.clone()]);
        let body: Vec<Instr> = words.map(|word| Instr::new(word, place.clone())).collect();
        desugar::desugar(&Pipeline::new(&body, operands)?)
    }
}

/// Whether a word does to each element of an array what it does to a single value.
pub fn is_elementwise(word: &Word) -> bool {
    match word {
        Word::Binary(op) => op.is_arithmetic(),
        Word::Unary(_) => true,
        Word::Builtin(builtin, count) => builtin.broadcasts(*count as usize),
        _ => false,
    }
}

/// Whether an operator or leaf builtin does the same to every element of an array, so that the vector units can do it.
pub fn visits_all(word: &Word) -> bool {
    is_elementwise(word) || matches!(word, Word::Builtin(builtin, _) if builtin.columns().vectorizes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::Builtin;

    #[test]
    fn every_builtin_with_a_part_in_a_loop_is_desugared() {
        for builtin in Builtin::visible().filter(|builtin| builtin.columns().role.is_some()) {
            let signature = builtin.signature();
            let counts = signature.required as usize..=signature.params.len();
            for count in counts.filter(|&count| builtin.columns().role_with(count).is_some()) {
                let kinds: Vec<OperandKind> = (0..count).map(|index| expected_kind(builtin, index)).collect();
                let plan = Plan::of_word(&Word::Builtin(builtin, count as u32), &Place::default(), &kinds);
                assert_eq!(plan.err(), None, "{builtin:?} with {count} arguments");
            }
        }
    }
}
