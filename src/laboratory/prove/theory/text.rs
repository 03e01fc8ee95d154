//! Terms as SMT-LIB. Each term with operands is defined once, under a name, so the text is no larger than the graph.

use std::fmt::{self, Write};

use rustc_hash::FxHashMap;

use super::{Smt, SmtNode, SmtOp, SmtSort, SmtTerms, Variant};

/// A definition is a macro, which lets the solver simplify across it. But z3 expands each macro anew, which took most of
/// its time. So a term with more parts than this becomes a constant, with an equation.
const LARGEST_MACRO: usize = 12;

/// How numbers are put to the solver. Each file defines the same functions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    /// Ints with range checks, and floats as reals that an unknown function rounds. It suits checked arithmetic and
    /// lists. It knows little of bits, so what it proves is true, but its counterexamples may not be.
    Reals,
    /// Bit-vectors and IEEE floats. It suits bits and conversions.
    Bits,
}

impl Encoding {
    /// What every query in this encoding begins with.
    pub fn preamble(self) -> String {
        let numbers = match self {
            Encoding::Reals => include_str!("reals.smt2"),
            Encoding::Bits => include_str!("bits.smt2"),
        };
        format!("{numbers}{}", include_str!("values.smt2"))
    }
}

/// The name under which a query defines the term.
impl fmt::Display for Smt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "t{}", self.0)
    }
}

impl SmtSort {
    fn name(self) -> &'static str {
        match self {
            SmtSort::Bool => "Bool",
            SmtSort::Int => "Int64",
            SmtSort::Float => "Double",
            SmtSort::Count | SmtSort::Handle => "Int",
            SmtSort::Value => "Value",
            SmtSort::List => "Items",
            SmtSort::Bag => "Real",
            SmtSort::World => "World",
        }
    }
}

impl SmtTerms {
    /// Commands that define these terms, and assert the facts about them.
    pub fn definitions(&self, roots: &[Smt], encoding: Encoding) -> String {
        let facts = self.facts(roots);
        let (mut text, mut functions, mut sizes) = (String::new(), Vec::new(), FxHashMap::default());
        for term in self.parts(&[roots, &facts].concat()) {
            let (node, sort) = (self.node(term), self.sort(term).name());
            let args: String = node.args.iter().map(|arg| format!(" {arg}")).collect();
            let call = |head: &str| if args.is_empty() { head.to_owned() } else { format!("({head}{args})") };
            let body = self.built_in(&node, encoding, call).unwrap_or_else(|| {
                let sorts: Vec<&str> = node.args.iter().map(|&arg| self.sort(arg).name()).collect();
                let (signature, known) = (format!("({}) {sort}", sorts.join(" ")), functions.len());
                let number = crate::intern(&mut functions, (node.op.clone(), signature.clone()));
                let name = format!("{}!{number}", label(&node.op));
                if number == known {
                    _ = writeln!(text, "(declare-fun {name} {signature})");
                }
                call(&name)
            });
            let size = 1 + node.args.iter().map(|arg| sizes[arg]).sum::<usize>();
            sizes.insert(term, if size > LARGEST_MACRO { 1 } else { size });
            if size > LARGEST_MACRO {
                _ = writeln!(text, "(declare-const {term} {sort}) (assert (= {term} {body}))");
            } else {
                _ = writeln!(text, "(define-fun {term} () {sort} {body})");
            }
        }
        facts.iter().for_each(|fact| _ = writeln!(text, "(assert {fact})"));
        text
    }

    /// The text of a term whose operation the solver or the preamble defines.
    fn built_in(&self, node: &SmtNode, encoding: Encoding, call: impl Fn(&str) -> String) -> Option<String> {
        let name = |variant: &Variant| format!("{variant:?}").to_lowercase();
        Some(match (&node.op, encoding) {
            (SmtOp::Bool(value), _) => value.to_string(),
            (SmtOp::Int(value), Encoding::Reals) => whole_number((*value).into()),
            (SmtOp::Int(value), Encoding::Bits) => format!("#x{value:016x}"),
            (SmtOp::Float(bits), Encoding::Reals) => float_as_real(f64::from_bits(*bits)),
            (SmtOp::Float(bits), Encoding::Bits) => {
                format!("(fp #b{} #b{:011b} #x{:013x})", bits >> 63, bits >> 52 & 0x7ff, bits & ((1 << 52) - 1))
            }
            (SmtOp::Count(value), _) => whole_number(*value),
            (SmtOp::Handle(number), _) => number.to_string(),
            (SmtOp::Not, _) => call("not"),
            (SmtOp::And, _) => call("and"),
            (SmtOp::Or, _) => call("or"),
            (SmtOp::If, _) => call("ite"),
            (SmtOp::Same, _) => call("="),
            (SmtOp::Defined(name), _) => call(name),
            (SmtOp::Make(variant), _) => call(&format!("a_{}", name(variant))),
            (SmtOp::Is(variant), _) => call(&format!("(_ is a_{})", name(variant))),
            (SmtOp::Open(variant), _) => call(&format!("open_{}", name(variant))),
            (SmtOp::Empty, _) => "empty".to_owned(),
            (SmtOp::Unknown(name), _) if **name == *"nothing" => "nothing".to_owned(),
            _ => return None,
        })
    }
}

/// A name for an unknown function, for people to read. A number after it keeps it apart from others.
fn label(op: &SmtOp) -> String {
    let text = match op {
        SmtOp::Unknown(name) | SmtOp::Symmetric(name) | SmtOp::UnknownList(name, _) => name.to_string(),
        other => format!("{other:?}"),
    };
    let words: Vec<&str> = text.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
    format!("?{}", words[..words.len().min(6)].join("_"))
}

fn whole_number(value: i128) -> String {
    if value < 0 { format!("(- {})", value.unsigned_abs()) } else { value.to_string() }
}

fn float_as_real(value: f64) -> String {
    if value.is_nan() {
        return "float.nan".to_owned();
    }
    // With 1074 decimals, every float is written exactly.
    let digits = format!("{:.1074}", value.abs());
    let size = if value.is_infinite() { "float.huge".to_owned() } else { format!("{}0", digits.trim_end_matches('0')) };
    format!("(double {} {size})", value.is_sign_negative())
}
