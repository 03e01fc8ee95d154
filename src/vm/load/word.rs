//! Choosing the operation for each word of the regular dialect.

use std::cell::Cell;

use super::{Loader, Operand, StackEntry, Then};
use crate::code::{self, BinaryOp, Builtin, BuiltinForm, Frame, ParamKind, Permutation, Text, UnaryOp, Word};
use crate::runtime::{Rope, Shape, Value};
use crate::scalar::Prim;
use crate::vm::check::Checked;
use crate::vm::op::{Op, Reg, RegRange, Tags, Three, With};
use crate::vm::words::Update;

impl Loader<'_> {
    pub(super) fn word(&mut self, word: &Word, then: Then, next: Option<&Word>) {
        let effect = word.effect().expect("the verifier admits no `call` here");
        let (takes, leaves) = (effect.takes as usize, effect.leaves as usize);
        let lifts = word.lifts(self.stack[self.stack.len() - takes..].iter().map(|entry| entry.is_open));
        if lifts || !self.continues_condition(word, takes) {
            self.settle();
        }
        if word.seals_operands() {
            self.seal_function_operands(word, takes);
        }
        if lifts {
            let (operands, site) = (self.read_run(takes), self.heap.site(&self.instr));
            self.give(then, |to| Op::Lift { to, operands, site });
            return self.top().is_open = true;
        }
        if let Some(operand) = self.env.slot(word) {
            return self.push(operand);
        }
        match word {
            Word::Literal(constant) => self.push(Operand::Const(self.linker.constant(self.heap, constant))),
            Word::Placeholder(_) => {
                let rope = Rope::fixed(self.heap, &self.heap.site(&self.instr));
                self.push(Operand::Const(rope.into()));
                self.top().is_open = true;
            }
            Word::Arg(Frame::Globals, index) => self.give(then, |to| Op::Global { to, index: *index }),
            Word::SetGlobal(id) => {
                let [from] = self.take();
                self.emit(Op::SetGlobal { from, index: id.0 });
            }
            Word::SetLocal(index) => {
                let value = self.top().operand;
                self.pop(1);
                self.store_borrowed();
                self.copy(self.env.local(*index), value);
            }
            _ if let Some(permutation) = word.permutation() => self.rearrange(permutation),
            Word::Seal => {}

            Word::Binary(op) if op.is_comparison() => self.compare(*op),
            Word::Binary(op) => self.arithmetic(*op, then),
            Word::Overloaded(op, _) => {
                // Its slow path makes a call, which needs the operands in place.
                let at = self.take_run(2).at;
                self.give(Then::Stack, |to| binary(*op, Three { to, a: at, b: at.plus(1) }));
            }
            Word::Unary(op) => {
                let is_condition = *op == UnaryOp::Not && self.top().is_condition;
                let [a] = self.take();
                self.give(then, |to| if *op == UnaryOp::Neg { Op::Neg { to, a } } else { Op::Not { to, a } });
                self.top().is_condition = is_condition;
            }
            Word::Index => match self.take_with_literal(false, Value::as_int) {
                Some((a, index, swapped)) => self.give(then, |to| Op::IndexInt(With { swapped, to, a }, index)),
                None => self.three(then, Op::Index),
            },
            Word::Field(name) => {
                let [a] = self.take();
                self.field(a, name, then);
            }
            Word::Builtin(builtin, _) => self.builtin(*builtin, takes, then),

            Word::Array(_) => {
                let operands = self.read_run(takes);
                self.give(then, |to| Op::Array { to, operands });
            }
            Word::Record(entries) => self.record(entries, takes, then),
            Word::Object(id, _) => {
                let (shape, at) = (self.linker.object_shape(self.heap, *id), self.read_run(takes).at);
                self.give(then, |to| Op::Record { to, at, shape });
            }
            Word::Unpack(_) | Word::UnpackRest(_) => {
                let [from] = self.take();
                let at = self.register(self.stack.len());
                // With a count of 0, the quick case never applies.
                let count = if matches!(word, Word::Unpack(_)) { leaves as u32 } else { 0 };
                self.emit(Op::Unpack { from, results: RegRange { at, count } });
                self.push_stored(leaves);
            }
            Word::UnpackFields(names) if !names.is_empty() => {
                let record = self.top().operand;
                self.pop(1);
                // The last field may overwrite the record.
                let a = self.register(self.stack.len() + leaves - 1);
                self.copy(a, record);
                for name in names.iter() {
                    self.field(a, name, Then::Stack);
                }
            }
            Word::Check(check) => {
                let check = self.linker.check(self.heap, &check.ty, Checked::Variable(check.name.clone()));
                let a = self.in_register(self.stack.len() - 1);
                self.emit(Op::Check { tags: check.tags, a, check });
            }
            Word::Discard => {
                let check = self.linker.check(self.heap, &code::Type::Any, Checked::Statement);
                let [a] = self.take();
                self.emit(Op::Check { tags: check.tags, a, check });
            }

            Word::If(branches) => self.branches(branches, takes - 1, leaves, then),
            Word::Logic(op, right) => self.logic(*op, right, then),
            Word::Scope(body) => self.scope(body, then),
            Word::Return => self.leave(),

            Word::Func(_) | Word::Def(..) | Word::BuiltinValue(_) => self.closure(word, takes, then, next),
            Word::Apply(count) => self.apply(*count as usize, then),
            Word::Invoke(shape) => self.invoke(shape, then),
            Word::Fused(_) => self.pipeline(takes, leaves),

            _ => {
                self.generic(takes, if leaves == 1 { then } else { Then::Stack });
                self.pop(1 - leaves);
            }
        }
    }

    fn generic(&mut self, takes: usize, then: Then) {
        let operands = self.read_run(takes);
        self.give(then, |to| Op::Word { to, operands });
    }

    fn seal_function_operands(&mut self, word: &Word, takes: usize) {
        for (index, position) in (self.stack.len() - takes..self.stack.len()).enumerate() {
            if self.stack[position].is_open && word.operand_kind(index) == ParamKind::Function {
                let operand = if let Operand::Const(value) = self.stack[position].operand {
                    Operand::Const(value.sealed())
                } else {
                    let (a, to) = (self.in_register(position), self.register(position));
                    self.emit(Op::Seal { to, a });
                    Operand::Reg(to)
                };
                self.stack[position] = StackEntry { operand, is_open: false, is_condition: false };
            }
        }
    }

    /// Runs a stack word on the loader's own stack. Only a value that is in a stack register has to be moved.
    fn rearrange(&mut self, Permutation { takes, order }: Permutation) {
        let first = self.stack.len() - takes;
        let mut operands: Vec<Operand> = self.stack[first..].iter().map(|entry| entry.operand).collect();
        let is_on_stack =
            |operand: Operand, floor: Reg| matches!(operand, Operand::Reg(it) if it.slot() >= floor.slot());
        for (index, (operand, &successor)) in operands.iter_mut().zip(order).enumerate() {
            if is_on_stack(*operand, self.floor) && successor != index {
                let spare = self.register(first + order.len() + index);
                self.copy(spare, *operand);
                *operand = Operand::Reg(spare);
            }
        }
        self.pop(takes);
        for &index in order {
            self.push(operands[index]);
            if is_on_stack(operands[index], self.floor) {
                self.store(self.stack.len() - 1);
            }
        }
    }

    fn three(&mut self, then: Then, op: impl FnOnce(Three) -> Op) {
        let [a, b] = self.take();
        self.give(then, |to| op(Three { to, a, b }));
    }

    /// Takes two operands if the second, or where `either` the first, is a literal that `read` accepts. Gives the
    /// other one, the literal, and whether that was the first.
    pub(super) fn take_with_literal<T>(
        &mut self,
        either: bool,
        read: impl Fn(Value) -> Option<T>,
    ) -> Option<(Reg, T, bool)> {
        let first = self.stack.len() - 2;
        let literal =
            |position: usize| if let Operand::Const(value) = self.stack[position].operand { read(value) } else { None };
        let (literal, swapped) =
            literal(first + 1).zip(Some(false)).or_else(|| literal(first).zip(either.then_some(true)))?;
        let other = self.in_register(first + usize::from(swapped));
        self.pop(2);
        Some((other, literal, swapped))
    }

    pub(super) fn arithmetic(&mut self, op: BinaryOp, then: Then) {
        use BinaryOp as B;
        let commutes = matches!(op, B::Plus | B::Times);
        let with_int = |value: Value| {
            let make: fn(With, i64) -> Op = match op {
                B::Plus => Op::AddInt,
                B::Minus => Op::SubInt,
                B::Times => Op::MulInt,
                B::Idiv => Op::IdivInt,
                B::Mod => Op::ModInt,
                _ => return None,
            };
            Some((make, value.as_int()?))
        };
        let with_float = |value: Value| {
            let make: fn(With, f64) -> Op = match op {
                B::Plus => Op::AddFloat,
                B::Minus => Op::SubFloat,
                B::Times => Op::MulFloat,
                B::Div => Op::DivFloat,
                _ => return None,
            };
            Some((make, value.as_float()?))
        };
        if let Some((a, (make, k), swapped)) = self.take_with_literal(commutes, with_int) {
            self.give(then, |to| make(With { swapped, to, a }, k));
        } else if let Some((a, (make, k), swapped)) = self.take_with_literal(commutes, with_float) {
            self.give(then, |to| make(With { swapped, to, a }, k));
        } else {
            self.three(then, |three| binary(op, three));
        }
    }

    fn field(&mut self, a: Reg, name: &Text, then: Then) {
        let name =
            self.linker.constant(self.heap, &code::Constant::Str(name.clone())).as_str().expect("it is a string");
        self.give(then, |to| Op::Field { shape: Cell::new(u16::MAX), to, a, slot: Cell::new(0), name });
    }

    fn record(&mut self, entries: &[code::Entry], takes: usize, then: Then) {
        let is_update = entries.first() == Some(&code::Entry::Spread);
        let keys: Option<Vec<&str>> = entries[usize::from(is_update)..].iter().map(key_of).collect();
        let Some(keys) = keys.filter(|keys| keys.iter().collect::<rustc_hash::FxHashSet<_>>().len() == keys.len())
        else {
            return self.generic(takes, then);
        };
        let (shape, operands) = (Shape::fixed(self.heap, None, keys.into_iter()), self.read_run(takes));
        if is_update {
            let update = self.keep(Update::new(shape));
            self.give(then, |to| Op::Update { to, operands, update });
        } else {
            self.give(then, |to| Op::Record { to, at: operands.at, shape });
        }
    }

    pub(super) fn builtin(&mut self, builtin: Builtin, count: usize, then: Then) {
        match (builtin, builtin.form()) {
            (_, BuiltinForm::Loop) => self.pipeline(count, 1),
            (_, BuiltinForm::Derived | BuiltinForm::Catch) => {
                let params = if builtin.signature().rest { count } else { builtin.signature().params.len() };
                for _ in count..params {
                    self.push(Operand::Const(Value::NONE));
                }
                self.push(Operand::Const(self.linker.builtin(self.heap, builtin).into()));
                self.apply(params, then);
            }
            (Builtin::IsFn, _) => self.test_tag(Tags::CALLABLE),
            (Builtin::Min, _) => self.three(then, Op::Min),
            (Builtin::Max, _) => self.three(then, Op::Max),
            _ if let Some(Prim::OfInts(op)) = builtin.prim() => self.three(then, |three| Op::OfInts(op, three)),
            (Builtin::Len | Builtin::Abs | Builtin::Sqrt | Builtin::Neg, _) => {
                let [a] = self.take();
                self.give(then, |to| match builtin {
                    Builtin::Len => Op::Len { to, a },
                    Builtin::Abs => Op::Abs { to, a },
                    Builtin::Sqrt => Op::Sqrt { to, a },
                    _ => Op::Neg { to, a },
                });
            }
            _ => {
                let operands = self.read_run(count);
                self.give(then, |to| Op::Leaf { builtin, to, operands });
            }
        }
    }
}

fn binary(op: BinaryOp, three: Three) -> Op {
    match op {
        BinaryOp::Plus => Op::Add(three),
        BinaryOp::Minus => Op::Sub(three),
        BinaryOp::Times => Op::Mul(three),
        BinaryOp::Div => Op::Div(three),
        BinaryOp::Idiv => Op::Idiv(three),
        BinaryOp::Mod => Op::Mod(three),
        _ => Op::Binary(op, three),
    }
}

fn key_of(entry: &code::Entry) -> Option<&str> {
    if let code::Entry::Key(key) = entry { Some(key) } else { None }
}
