//! Tile code as text: a line for each pass, with the steps of a chain in a row. `u` registers are uniform, and `t`
//! registers hold a tile.

use super::VectorLoop;
use super::code::{ChainStep, Instruction, Pass, Reg, TileCode};
use crate::jit::ir::{Graph, Ty, name};

impl VectorLoop {
    /// The speculative code, which is what runs unless an int is too large for it.
    pub fn listing(&self, graph: &Graph) -> String {
        let code = &self.speculative;
        let prologue = code.prologue.iter().map(|pass| format!("once: {}\n", code.pass_text(pass, graph)));
        prologue.chain(code.body.iter().map(|pass| code.pass_text(pass, graph) + "\n")).collect()
    }
}

impl TileCode {
    fn pass_text(&self, pass: &Instruction<Pass>, graph: &Graph) -> String {
        if let Pass::Chain { steps: (first, end), .. } = pass.action {
            let step = |step: &ChainStep| name(step.op) + &self.operands_text(&[step.a, step.b], graph);
            return format!("chain: {}", self.steps[first..end].iter().map(step).collect::<Vec<_>>().join(" | "));
        }
        let result = pass.to.map(|to| self.register_text(to, graph) + " = ").unwrap_or_default();
        let action = match pass.action {
            Pass::Source(access) if access.is_of_words() => "source".to_owned(),
            Pass::Source(access) => format!("source{}", 8 * access.size()),
            action => name(action),
        };
        result + &action + &self.operands_text(&pass.operands, graph)
    }

    /// Without the zeros that fill the places of unused operands.
    fn operands_text(&self, operands: &[Reg], graph: &Graph) -> String {
        let used = operands.iter().rposition(|&reg| reg != Reg::ZERO).map_or(0, |last| last + 1);
        operands[..used].iter().map(|&reg| format!(" {}", self.register_text(reg, graph))).collect::<Vec<_>>().join(",")
    }

    fn register_text(&self, reg: Reg, graph: &Graph) -> String {
        match self.constants.iter().find(|(constant, _)| *constant == reg) {
            Some(&(_, bits)) => graph.constant_text(Ty::Int, bits),
            None if reg == Reg::LENGTH => "length".to_owned(),
            None if self.homes[reg.index()].is_some() => format!("t{}", reg.0),
            None => format!("u{}", reg.0),
        }
    }
}
