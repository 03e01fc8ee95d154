//! Loading conditions and branches.
//!
//! A comparison waits until the next word is seen. If that branches, the two become one operation, and a chain of `&&`
//! and `||` becomes jumps, without a bool ever being stored. Gain: 1.2x on `ordered`.

use super::{Loader, Operand, StackEntry, Then};
use crate::code::{BinaryOp, Block, Branches, Instr, LogicOp, Type, Word};
use crate::runtime::{Kept, Value};
use crate::vm::check::Checked;
use crate::vm::op::{Branch, Op, Tags, Three};

/// A bool on top of the stack that has not been stored yet, in the hope that the next word branches on it.
#[derive(Default)]
pub struct PendingCondition {
    /// What the path that gets here has still to compute. If nothing, the value is where the stack says.
    test: Option<Test>,
    /// Jumps that know the value is false, and true.
    decided: [Vec<usize>; 2],
    /// Jumps that have put the value in its own register.
    stored: Vec<usize>,
    /// The `&&` or `||` whose right side is the value, if that might be no condition.
    unchecked: Option<(LogicOp, Kept<Instr>)>,
}

enum Test {
    Compare(BinaryOp, [StackEntry; 2], Kept<Instr>),
    Tag(Tags, StackEntry),
}

impl Loader<'_> {
    /// A comparison with `none` is a test of the tag. Gain: 3.1x on `present`.
    pub(super) fn compare(&mut self, op: BinaryOp) {
        let operands = [self.stack[self.stack.len() - 2], self.stack[self.stack.len() - 1]];
        let none = operands.iter().position(|entry| matches!(entry.operand, Operand::Const(value) if value.is_none()));
        self.pop(2);
        self.begin_condition(match (op, none) {
            (BinaryOp::Eq, Some(none)) => Test::Tag(Tags::NONE, operands[1 - none]),
            (BinaryOp::Ne, Some(none)) => Test::Tag(Tags::NONE.others(), operands[1 - none]),
            _ => Test::Compare(op, operands, self.instr),
        });
    }

    pub(super) fn test_tag(&mut self, tags: Tags) {
        let operand = *self.top();
        self.pop(1);
        self.begin_condition(Test::Tag(tags, operand));
    }

    fn begin_condition(&mut self, test: Test) {
        self.push_stored(1);
        self.top().is_condition = true;
        self.condition = Some(PendingCondition { test: Some(test), ..PendingCondition::default() });
    }

    /// Whether this word branches on the top value, and nothing must be emitted before it does.
    pub(super) fn continues_condition(&self, word: &Word, takes: usize) -> bool {
        let branches = matches!(word, Word::If(_) | Word::Logic(LogicOp::And | LogicOp::Or, _));
        let others_are_ready = takes == 1 && self.borrowed.iter().all(|&position| position + 1 == self.stack.len());
        branches && (others_are_ready || self.condition.as_ref().is_none_or(PendingCondition::has_no_jumps))
    }

    /// Stores the top value, if it is a pending [`PendingCondition`].
    pub(super) fn settle(&mut self) {
        let Some(PendingCondition { test, decided, mut stored, unchecked }) = self.condition.take() else { return };
        let (position, outer) = (self.stack.len() - 1, self.instr);
        let to = self.register(position);
        match test {
            Some(Test::Compare(op, operands, instr)) => {
                self.restack(&operands);
                let [a, b] = self.take();
                self.instr = instr;
                self.give(Then::Stack, |to| Op::Binary(op, Three { to, a, b }));
            }
            Some(Test::Tag(tags, operand)) => {
                self.restack(&[operand]);
                let [a] = self.take();
                self.give(Then::Stack, |to| Op::HasTag { tags, to, a });
            }
            None => _ = self.store(position),
        }
        if let Some((op, instr)) = unchecked {
            let check = self.linker.check(self.heap, &Type::Bool, Checked::Condition(op));
            self.instr = instr;
            self.emit(Op::Check { tags: check.tags, a: to, check });
        }
        for (value, jumps) in [false, true].into_iter().zip(decided).filter(|(_, jumps)| !jumps.is_empty()) {
            stored.push(self.emit(Op::Jump(0)));
            self.land(jumps);
            self.emit(Op::Const { to, value: value.into() });
        }
        self.land(stored);
        self.top().is_condition = true;
        self.instr = outer;
    }

    /// Puts a test's operands back in place of its answer.
    fn restack(&mut self, operands: &[StackEntry]) {
        self.pop(1);
        self.stack.extend(operands);
    }

    /// Takes the top value, and gives the jumps that are taken if it is `when`. For the left side of `&&` or `||`,
    /// `forked` gets the jump that is taken when a callable has forked.
    pub(super) fn jump_if(&mut self, when: bool, forked: Option<&mut Vec<usize>>) -> Vec<usize> {
        let PendingCondition { test, mut decided, stored, .. } = self.condition.take().unwrap_or_default();
        let mut taken = std::mem::take(&mut decided[usize::from(when)]);
        let (position, outer) = (self.stack.len() - 1, self.instr);
        let to = self.register(position);
        let skip = 2 + u8::from(forked.is_some());
        let a = match test {
            Some(Test::Compare(op, operands, instr)) => {
                self.restack(&operands);
                let op = self.fused_comparison(op, Branch { when, skip, swapped: false, a: to, to, jump: 0 });
                self.instr = instr;
                taken.push(self.emit(op));
                to
            }
            Some(Test::Tag(tags, operand)) => {
                self.restack(&[operand]);
                let [a] = self.take();
                let tags = if when { tags } else { tags.others() };
                taken.push(self.emit(Op::JumpIfTag { skip, tags, a, jump: 0 }));
                to
            }
            None if stored.is_empty() => self.take::<1>()[0],
            None => self.take_run(1).at,
        };
        self.instr = outer;
        self.land(stored);
        if let Some(forked) = forked {
            taken.push(self.emit(Op::Logic { when, a, to, jump: 0, env: self.env }));
            forked.push(self.emit(Op::Jump(0)));
        } else {
            taken.push(self.emit(Op::Test { when, a, jump: 0 }));
        }
        self.land(std::mem::take(&mut decided[usize::from(!when)]));
        taken
    }

    fn fused_comparison(&mut self, op: BinaryOp, branch: Branch) -> Op {
        use BinaryOp as B;
        let (op, branch) = if op == B::Ne { (B::Eq, Branch { when: !branch.when, ..branch }) } else { (op, branch) };
        let mirrored = |swapped: bool| match op {
            B::Lt if swapped => B::Gt,
            B::Le if swapped => B::Ge,
            B::Gt if swapped => B::Lt,
            B::Ge if swapped => B::Le,
            _ => op,
        };
        if let Some((a, k, swapped)) = self.take_with_literal(true, Value::as_int) {
            let make = match mirrored(swapped) {
                B::Lt => Op::LtInt,
                B::Le => Op::LeInt,
                B::Gt => Op::GtInt,
                B::Ge => Op::GeInt,
                _ => Op::EqInt,
            };
            return make(Branch { a, swapped, ..branch }, k);
        }
        if op != B::Eq
            && let Some((a, k, swapped)) = self.take_with_literal(true, Value::as_float)
        {
            let make = match mirrored(swapped) {
                B::Lt => Op::LtFloat,
                B::Le => Op::LeFloat,
                B::Gt => Op::GtFloat,
                _ => Op::GeFloat,
            };
            return make(Branch { a, swapped, ..branch }, k);
        }
        let swapped = matches!(op, B::Gt | B::Ge);
        let [left, right] = self.take();
        let (a, b) = if swapped { (right, left) } else { (left, right) };
        let make = match mirrored(swapped) {
            B::Lt => Op::Lt,
            B::Le => Op::Le,
            _ => Op::Eq,
        };
        make(Branch { a, swapped, ..branch }, b)
    }

    /// Stores the `count` values under the top one, and all that a branch could change, so that both paths agree on
    /// where they are.
    fn prepare_to_branch(&mut self, count: usize) {
        let top = self.stack.len() - 1;
        self.borrowed.pop_if(|position| *position == top);
        self.store_borrowed();
        for position in top - count..top {
            self.store(position);
        }
    }

    pub(super) fn branches(&mut self, branches: &Branches, takes: usize, leaves: usize, then: Then) {
        self.prepare_to_branch(takes);
        let mut to_next = self.jump_if(false, None);
        let (first, then) = (self.stack.len() - takes, if leaves == 1 { then } else { Then::Stack });
        let mut to_end = Vec::new();
        for (index, block) in branches.iter().enumerate() {
            crate::deep(|| self.block(block, then));
            self.settle();
            if then == Then::Stack {
                for position in first..first + leaves {
                    self.store(position);
                }
            } else {
                self.deliver(then);
            }
            self.pop(leaves);
            if index == 0 {
                if then != Then::Return {
                    to_end.push(self.emit(Op::Jump(0)));
                }
                self.land(std::mem::take(&mut to_next));
                self.push_stored(takes);
            }
        }
        self.land(to_end);
        if let Then::Into(register) = then { self.push(Operand::Reg(register)) } else { self.push_stored(leaves) }
    }

    pub(super) fn logic(&mut self, op: LogicOp, right: &Block, then: Then) {
        self.prepare_to_branch(0);
        let then = if then == Then::Return { then } else { Then::Stack };
        if op == LogicOp::Coalesce {
            let a = self.take_run(1).at;
            let has_value = self.emit(Op::JumpIfTag { skip: 1, tags: Tags::NONE.others(), a, jump: 0 });
            crate::deep(|| self.block(right, then));
            self.deliver(then);
            self.land([has_value]);
            self.pop(1);
            return self.push_stored(1);
        }

        let (decides, mut forked) = (op == LogicOp::Or, Vec::new());
        let mut decided = self.jump_if(decides, Some(&mut forked));
        if then == Then::Return {
            self.expects.push((self.linker.check(self.heap, &Type::Bool, Checked::Condition(op)), self.instr));
            crate::deep(|| self.block(right, then));
            self.deliver(then);
            self.expects.pop();
            self.pop(1);
            self.land(std::mem::take(&mut decided));
            self.push(Operand::Const(decides.into()));
            self.top().is_condition = true;
        } else {
            crate::deep(|| self.block(right, then));
        }
        let is_condition = self.top().is_condition;
        let condition = self.condition.get_or_insert_default();
        condition.unchecked = condition.unchecked.or((!is_condition).then_some((op, self.instr)));
        condition.decided[usize::from(decides)].append(&mut decided);
        condition.stored.append(&mut forked);
        self.top().is_condition = true;
    }

    /// `return`.
    pub(super) fn leave(&mut self) {
        let exit = self.exits.last().expect("the verifier has found something to leave");
        let (then, inner_expects) = (exit.then, self.expects.split_off(exit.expects));
        self.deliver(then);
        self.expects.extend(inner_expects);
        if then != Then::Return {
            let jump = self.emit(Op::Jump(0));
            self.exits.last_mut().expect("it was read above").jumps.push(jump);
        }
        self.pop(1);
        self.push_stored(1);
    }
}

impl PendingCondition {
    fn has_no_jumps(&self) -> bool {
        self.stored.is_empty() && self.decided.iter().all(Vec::is_empty)
    }
}
