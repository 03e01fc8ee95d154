//! Which operations a term holds, as a set of bits. A rule whose left side needs others cannot match, and so is
//! neither loaded nor tried.

use super::term::Head;
use crate::code::{BinaryOp, Builtin, Constant, LogicOp, UnaryOp, Word};

#[derive(Clone, Copy, Debug, Default)]
pub struct Features([u64; 8]);

// Where each family's bits begin.
const BINARY: usize = 0;
const UNARY: usize = 16;
const LOGIC: usize = 18;
const IF: usize = 22;
const CALL: usize = 23;
const REPEAT: usize = 24;
const BOOL: usize = 25;
const SMALL_INT: usize = 27;
const BUILTIN: usize = 32;
/// A builtin that occurs a second time.
const BUILTIN_AGAIN: usize = BUILTIN + Builtin::ALL.len();
const _: () = assert!(BUILTIN_AGAIN + Builtin::ALL.len() <= 512);

impl Features {
    /// What the left side of a rule needs, read off its text. Leaving something out is always safe.
    pub fn of_text(left: &str) -> Features {
        let mut features = Features::default();
        let mut variables = Vec::new();
        // What stands in a function is not a part of the term.
        let outside = left.split("->").next().and_then(|text| text.split('$').next()).unwrap_or_default();
        // An infix minus has a space after it.
        if outside.contains("-?") || outside.contains("-(") {
            features.add_word(&Word::Unary(UnaryOp::Neg));
        }
        let spaced = |symbol: &str| outside.split(' ').any(|piece| piece == symbol);
        for piece in outside.split([' ', '\n', '(', ')', '{', '}', ',']).filter(|piece| !piece.is_empty()) {
            let piece = piece.strip_prefix('!').filter(|rest| *rest != "=").map_or(piece, |rest| {
                features.add_word(&Word::Unary(UnaryOp::Not));
                rest
            });
            if let Some(&op) = BinaryOp::ALL.iter().find(|op| op.symbol() == piece && spaced(piece)) {
                features.add_word(&Word::Binary(op));
            } else if let Some(&op) = LogicOp::ALL.iter().find(|op| op.symbol() == piece) {
                features.add_head(&Head::Logic(op));
            } else if let Some(builtin) =
                Builtin::from_name(piece).filter(|it| !matches!(it, Builtin::Neg | Builtin::Each))
            {
                features.add_word(&Word::Builtin(builtin, 0));
            } else if let Ok(constant) = piece.parse().map(Constant::Int).or(piece.parse().map(Constant::Bool)) {
                features.add_word(&Word::Literal(constant));
            } else if piece == "if" {
                features.set(IF);
            } else if piece.starts_with('?') {
                if variables.contains(&piece) {
                    features.add_repeat();
                }
                variables.push(piece);
            }
        }
        features
    }

    pub fn add_head(&mut self, head: &Head) {
        match head {
            Head::Word(word) => self.add_word(word),
            Head::If => self.set(IF),
            Head::Logic(op) => self.set(LOGIC + *op as usize),
            Head::Leaf(_) | Head::Lambda(_) | Head::Seq => {}
        }
    }

    pub fn add_word(&mut self, word: &Word) {
        match *word {
            Word::Binary(op) => self.set(BINARY + op as usize),
            Word::Unary(op) => self.set(UNARY + op as usize),
            Word::Apply(_) => self.set(CALL),
            Word::Literal(Constant::Bool(value)) => self.set(BOOL + usize::from(value)),
            Word::Literal(Constant::Int(value @ 0..=2)) => self.set(SMALL_INT + value as usize),
            Word::Builtin(builtin, _) if self.has(BUILTIN + builtin as usize) => {
                self.set(BUILTIN_AGAIN + builtin as usize)
            }
            Word::Builtin(builtin, _) => self.set(BUILTIN + builtin as usize),
            _ => {}
        }
    }

    /// Notes that some value occurs twice.
    pub fn add_repeat(&mut self) {
        self.set(REPEAT);
    }

    pub fn contains(&self, other: &Features) -> bool {
        self.0.iter().zip(other.0).all(|(own, wanted)| wanted & !own == 0)
    }

    fn set(&mut self, bit: usize) {
        self.0[bit / 64] |= 1 << (bit % 64);
    }

    fn has(&self, bit: usize) -> bool {
        self.0[bit / 64] >> (bit % 64) & 1 == 1
    }
}
