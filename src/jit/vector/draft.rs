//! Tile code in the making: a list of instructions, and what is known of each register. A register is written once,
//! unless it is the state of an inner loop.

use rustc_hash::FxHashMap;

use super::code::{ChainOp, Instruction, Pass, Reg, ScalarOp};
use crate::jit::ir::{Binary, Bounds, Comparison};

/// How tile code treats ints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Assumes that they are small enough for vector instructions, and deoptimizes if one is not.
    Speculative,
    /// Goes element by element wherever their size is not proven.
    #[default]
    Exact,
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// The first operand is the accumulator.
    ChainStep(ChainOp),
    Pass(Pass),
}

/// How often a register changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    Never(u64),
    EachRun,
    /// With each tile or round of an inner loop, but still uniform.
    EachRound,
    EachElement,
}

#[derive(Default)]
pub struct Draft {
    pub mode: Mode,
    /// Whether the loop can be left.
    pub can_exit: bool,
    pub prologue: Vec<Instruction<Pass>>,
    /// What comes before the body, in each tile.
    pub splits: Vec<Instruction<Action>>,
    pub body: Vec<Instruction<Action>>,
    /// For each register.
    pub changes: Vec<Change>,
    /// For each register: what holds for its live elements, if they are ints.
    pub bounds: Vec<Bounds>,
    pub index: Reg,
    /// The registers that hold the index plus something uniform, and what that is.
    index_offsets: FxHashMap<Reg, Reg>,
    constants: FxHashMap<u64, Reg>,
    /// Where the steps at the end of the body begin.
    chain_start: usize,
}

impl Draft {
    pub fn new(mode: Mode, inputs: usize) -> Self {
        let mut draft = Self { mode, ..Self::default() };
        let fixed = [draft.constant(0), draft.constant(!0), draft.register(Change::EachRun)];
        debug_assert_eq!(fixed, [Reg::ZERO, Reg::ALL, Reg::LENGTH]);
        for _ in 0..inputs {
            draft.register(Change::EachRun);
        }
        draft.index = draft.index_plus(Reg::ZERO);
        draft
    }

    pub fn register(&mut self, change: Change) -> Reg {
        self.changes.push(change);
        self.bounds.push(match change {
            Change::Never(bits) => Bounds::exactly(bits.cast_signed()),
            _ => Bounds::ANY,
        });
        Reg(self.changes.len() as u32 - 1)
    }

    pub fn constant(&mut self, bits: u64) -> Reg {
        if let Some(&known) = self.constants.get(&bits) {
            return known;
        }
        let fresh = self.register(Change::Never(bits));
        self.constants.insert(bits, fresh);
        fresh
    }

    pub fn are_uniform(&self, regs: &[Reg]) -> bool {
        regs.iter().all(|reg| self.changes[reg.index()] < Change::EachElement)
    }

    /// Records that an int lies within `bounds` too.
    pub fn learn(&mut self, reg: Reg, bounds: Bounds) {
        self.bounds[reg.index()] = self.bounds[reg.index()].intersection(bounds);
    }

    pub fn index_plus(&mut self, offset: Reg) -> Reg {
        let sum = self.step(ChainOp::Index, Reg::ZERO, offset);
        self.index_offsets.insert(sum, offset);
        sum
    }

    /// What is added to the index to give this, if that is uniform.
    pub fn index_offset(&self, reg: Reg) -> Option<Reg> {
        self.index_offsets.get(&reg).copied()
    }

    /// `a + b` modulo 2^64, if that is the index plus something uniform, which is as cheap as the index itself.
    pub fn moved_index(&mut self, a: Reg, b: Reg) -> Option<Reg> {
        if !self.are_uniform(&[b]) {
            return None;
        }
        let offset = self.index_offset(a)?;
        let offset = self.bitwise(Binary::WrapAdd, offset, b);
        Some(self.index_plus(offset))
    }

    /// Compares the index, perhaps moved, with a bound that no round changes, if that is what these are. A branch on the
    /// answer then needs no masks. Gain: 2x on `knapsack`.
    pub fn split(&mut self, comparison: Comparison, moved_index: Reg, bound: Reg) -> Option<Reg> {
        let operands = [self.index_offset(moved_index)?, bound, Reg::ZERO];
        if operands.iter().any(|reg| self.changes[reg.index()] > Change::EachRun) {
            return None;
        }
        let to = self.register(Change::EachRound);
        self.splits.push(Instruction { action: Action::Pass(Pass::Split(comparison)), to: Some(to), operands });
        Some(to)
    }

    pub fn step(&mut self, op: ChainOp, x: Reg, a: Reg) -> Reg {
        self.wide_step(op, [x, a, Reg::ZERO])
    }

    pub fn wide_step(&mut self, op: ChainOp, operands: [Reg; 3]) -> Reg {
        let to = self.register(Change::EachElement);
        self.body.push(Instruction { action: Action::ChainStep(op), to: Some(to), operands });
        to
    }

    /// A new register with the same elements, of which nothing is known.
    pub fn copy(&mut self, reg: Reg) -> Reg {
        self.step(ChainOp::Load, Reg::ZERO, reg)
    }

    /// A step that has no result.
    pub fn observe(&mut self, op: ChainOp, x: Reg, a: Reg) {
        self.body.push(Instruction { action: Action::ChainStep(op), to: None, operands: [x, a, Reg::ZERO] });
    }

    pub fn pass(&mut self, pass: Pass, to: Option<Reg>, operands: [Reg; 3]) {
        self.body.push(Instruction { action: Action::Pass(pass), to, operands });
        self.chain_start = self.body.len();
    }

    /// A pass with a result for each element.
    pub fn computing_pass(&mut self, pass: Pass, operands: [Reg; 3]) -> Reg {
        let to = self.register(Change::EachElement);
        self.pass(pass, Some(to), operands);
        to
    }

    /// A pass whose operands are all uniform. It goes before the chain that is being written, so as not to break it.
    pub fn early_pass(&mut self, pass: Pass, to: Option<Reg>, operands: [Reg; 3]) {
        self.body.insert(self.chain_start, Instruction { action: Action::Pass(pass), to, operands });
        self.chain_start += 1;
    }

    /// Ends the chain if it holds a guard, so that no load runs before that guard has passed.
    pub fn settle_guards(&mut self) {
        let chain = &self.body[self.chain_start..];
        if chain.iter().any(|step| matches!(step.action, Action::ChainStep(ChainOp::Deoptimize))) {
            self.chain_start = self.body.len();
        }
    }

    /// Computes once for all elements, and as seldom as it can. Every element must be live if this can fail.
    pub fn scalar(&mut self, scalar: ScalarOp, operands: [Reg; 3]) -> Reg {
        let changes = operands.map(|reg| self.changes[reg.index()]);
        if let [Change::Never(a), Change::Never(b), Change::Never(c)] = changes
            && let Some(bits) = scalar.apply([a, b, c])
        {
            return self.constant(bits);
        }
        let once = !scalar.can_fail() && changes.iter().all(|&change| change <= Change::EachRun);
        let to = self.register(if once { Change::EachRun } else { Change::EachRound });
        if once {
            self.prologue.push(Instruction { action: Pass::Scalar(scalar), to: Some(to), operands });
        } else {
            self.early_pass(Pass::Scalar(scalar), Some(to), operands);
        }
        to
    }

    /// Whether an int is known to fit this many bits, its sign included.
    pub fn fits(&self, reg: Reg, bits: u32) -> bool {
        let (known, wanted) = (self.bounds[reg.index()], bounds_of(bits));
        wanted.low <= known.low && known.high <= wanted.high
    }

    /// Whether these ints fit this many bits from here on. Speculative code assumes so, behind a check.
    pub fn narrow(&mut self, regs: &[Reg], bits: u32) -> bool {
        let wanted = bounds_of(bits);
        let might_fit = |known: Bounds| known.low <= wanted.high && wanted.low <= known.high;
        if self.mode == Mode::Speculative && regs.iter().all(|reg| might_fit(self.bounds[reg.index()])) {
            for &reg in regs {
                if !self.fits(reg, bits) {
                    self.check(reg, bits);
                    self.learn(reg, wanted);
                }
            }
        }
        regs.iter().all(|&reg| self.fits(reg, bits))
    }

    fn check(&mut self, reg: Reg, bits: u32) {
        if let Some(first) = self.index_offset(reg) {
            // What lies between two ints that fit does too.
            let end = self.bitwise(Binary::WrapAdd, first, Reg::LENGTH);
            self.check(first, bits);
            return self.check(end, bits);
        }
        let operands = [reg, self.constant(1 << (bits - 1)), Reg::ZERO];
        match self.changes[reg.index()] {
            _ if self.fits(reg, bits) => {}
            Change::Never(_) | Change::EachRun => {
                self.prologue.push(Instruction { action: Pass::Check, to: None, operands });
            }
            Change::EachRound => self.early_pass(Pass::Check, None, operands),
            Change::EachElement => {
                // Right after it is computed, the value is still in the accumulator.
                let chain = &self.body[self.chain_start..];
                let place = chain.iter().rposition(|step| step.to == Some(reg)).map_or(chain.len(), |at| at + 1);
                let check = Instruction { action: Action::ChainStep(ChainOp::Check), to: None, operands };
                self.body.insert(self.chain_start + place, check);
            }
        }
    }
}

fn bounds_of(bits: u32) -> Bounds {
    Bounds { low: -1 << (bits - 1), high: (1 << (bits - 1)) - 1 }
}
