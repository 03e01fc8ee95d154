//! Fuses arithmetic on long arrays whose types only the run can tell, as in `x -> x * x + x`.
//!
//! Marking such code as a pipeline would slow the numbers that it mostly gets. So it stays as it is, and when a step meets
//! a long array, the VM reads the steps that follow. As far as they are arithmetic on numbers and on arrays of the same
//! shape, they are a *formula*, which goes to the JIT as one `fused` word. Of a matrix it takes the cells.
//!
//! If no kernel gives the result, the steps run one by one, and so fail as they are written.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Machine;
use super::loops::is_long;
use super::op::{Op, Reg, Step, With};
use super::stack::Operands;
use crate::code::{Constant, Function, Fused, GlobalId, Instr, Word};
use crate::fusion::is_elementwise;
use crate::runtime::{CallableForm, Element, Value, View};
use crate::scalar::{Binary, Prim, Unary};

/// The most steps that are read ahead.
const MOST_STEPS: usize = 200;

/// What a register holds once the steps so far have run.
#[derive(Clone, Copy)]
enum Content {
    Given(Value),
    Literal(Value),
    /// That of the operation with this number.
    Result(usize),
}

/// The steps that have been read.
#[derive(Default)]
struct Formula {
    /// Stack code that puts the result of each operation in the local of its number.
    body: Vec<Instr>,
    operands: Vec<Value>,
    /// The length of the arrays, and the width of their rows if they are matrices.
    shape: Option<(usize, Option<usize>)>,
    operations: Vec<Operation>,
    /// The registers that the steps write, without those that are known to be dead.
    written: FxHashMap<usize, Content>,
}

struct Operation {
    gives_array: bool,
    is_used: bool,
}

/// The first steps of a formula, after which only the result of the last is needed.
struct Prefix {
    steps: usize,
    words: usize,
    operands: usize,
    operations: usize,
    to: Reg,
    written: FxHashMap<usize, Content>,
}

impl Machine {
    /// Offers the running step to the JIT, with the arithmetic that follows it. Gives whether `pc` has moved on.
    pub(super) fn run_on_long_arrays(&mut self, instr: &Instr, operands: Operands, to: Reg) -> bool {
        if self.run_formula(instr) {
            return true;
        }
        let has_matrix =
            self.stack.read(operands).iter().filter_map(|it| it.as_array()).any(|it| it.as_matrix().is_some());
        let is_done = !has_matrix && !has_own_loop(&instr.word) && self.run_whole_array(instr, operands, to);
        if is_done {
            self.pc = self.pc.wrapping_add(1);
        }
        is_done
    }

    fn run_formula(&mut self, first: &Instr) -> bool {
        let (routine, index) = self.linker.routines.holding(self.pc);
        let (mut formula, mut longest) = (Formula::default(), None);
        for (count, pair) in (1..=MOST_STEPS).zip(routine.steps[index..].windows(2)) {
            let operations = formula.operations.len();
            let Some(to) = formula.read(self, &pair[0], routine.floor) else { break };
            let is_returned = matches!(pair[1].op, Op::Return(result) if result == to);
            if formula.operations.len() > operations && formula.has_one_result(is_returned) {
                longest = Some(formula.prefix(count, to));
            }
        }
        let (Some(prefix), Some((_, width))) = (longest, formula.shape) else { return false };
        if prefix.operations == 1 && (width.is_none() || has_own_loop(&first.word)) {
            return false;
        }

        formula.body.truncate(prefix.words);
        formula.body.push(Word::Local(prefix.operations as u32 - 1).into());
        let function = Function::anonymous(prefix.operands as u32, 0, formula.body.into());
        let word = Word::Fused(Arc::new(Fused { function: Arc::new(function), pure: true }));
        let (operands, before) = (Operands::Copies(&formula.operands[..prefix.operands]), self.stack.get(prefix.to));
        // The site gives equal words one address, by which the VM knows their kernel.
        let site = self.heap.site(&Instr::new(word, first.place.clone()));
        if !self.run_whole_array(&site.instr, operands, prefix.to) {
            return false;
        }
        let mut result = self.stack.get(prefix.to);
        if let Some(width) = width {
            // Ints and floats that are mixed, as `max` may give them, make no matrix.
            let Some(rows) = result.as_array().and_then(|cells| cells.in_rows_or_slices(&self.heap, width)) else {
                self.stack.set(prefix.to, before);
                return false;
            };
            result = rows.into();
        }
        for (slot, content) in prefix.written {
            match content {
                Content::Given(value) | Content::Literal(value) => self.stack.set(Reg::at(slot), value),
                Content::Result(number) if number + 1 == prefix.operations => self.stack.set(Reg::at(slot), result),
                Content::Result(_) => {}
            }
        }
        self.pc = self.pc.wrapping_add(prefix.steps);
        true
    }
}

impl Formula {
    /// Adds a step if it can be a part, and gives the register that it writes. Those from `floor` on are the stack's.
    fn read(&mut self, vm: &Machine, step: &Step, floor: Reg) -> Option<Reg> {
        let content = |register: Reg| {
            self.written.get(&register.slot()).copied().unwrap_or_else(|| Content::Given(vm.stack.get(register)))
        };
        let (to, copied) = match step.op {
            Op::Move { to, from } => (to, content(from)),
            Op::Const { to, value } => (to, Content::Literal(value)),
            Op::Global { to, index } => (to, Content::Given(vm.global(GlobalId(index))?)),
            Op::Capture { to, closure, index } => {
                let Content::Given(closure) = content(closure) else { return None };
                let closure = closure.as_callable()?;
                let CallableForm::Closure(_, captures) = closure.form() else { return None };
                (to, Content::Given(*captures.get(index as usize)?))
            }
            _ => {
                let (to, registers, literal) = arithmetic(step)?;
                let mut inputs: Vec<Content> = registers.iter().map(|&register| content(register)).collect();
                if let Some((position, literal)) = literal {
                    inputs.insert(position, Content::Literal(literal));
                }
                let result = self.apply(&step.instr, &inputs)?;
                // An operation pops its operands, and its result is the top of the stack.
                let is_popped =
                    |slot: usize| registers.contains(&Reg::at(slot)) || (to.slot() >= floor.slot() && slot > to.slot());
                self.written.retain(|&slot, _| slot < floor.slot() || !is_popped(slot));
                (to, result)
            }
        };
        self.written.insert(to.slot(), copied);
        Some(to)
    }

    fn apply(&mut self, instr: &Instr, inputs: &[Content]) -> Option<Content> {
        let mut gives_array = false;
        for input in inputs {
            let word = match *input {
                Content::Result(number) => {
                    self.operations[number].is_used = true;
                    gives_array |= self.operations[number].gives_array;
                    Word::Local(number as u32)
                }
                Content::Literal(value) if let Some(int) = value.as_int() => Word::Literal(Constant::Int(int)),
                Content::Literal(value) if let Some(float) = value.as_float() => Word::Literal(Constant::Float(float)),
                Content::Given(value) | Content::Literal(value) => {
                    gives_array |= !value.is_number();
                    self.parameter(value)?
                }
            };
            self.body.push(word.into());
        }
        self.body.extend([instr.clone(), Word::SetLocal(self.operations.len() as u32).into()]);
        self.operations.push(Operation { gives_array, is_used: false });
        Some(Content::Result(self.operations.len() - 1))
    }

    /// The word that reads a number, or a long array of the formula's shape.
    fn parameter(&mut self, value: Value) -> Option<Word> {
        let (operand, known) = match value.view() {
            View::Int(_) | View::Float(_) => (value, None),
            View::Array(array)
                if is_long(&value) && matches!(array.cells().element(), Element::Int | Element::Float) =>
            {
                let shape = (array.len(), array.as_matrix().map(|matrix| matrix.width));
                if *self.shape.get_or_insert(shape) != shape {
                    return None;
                }
                let cells = Value::from(array.cells());
                (cells, self.operands.iter().position(|operand| operand.is_identical(cells)))
            }
            _ => return None,
        };
        let index = known.unwrap_or_else(|| {
            self.operands.push(operand);
            self.operands.len() - 1
        });
        Some(Word::param(index as u32))
    }

    /// Whether the last operation gives an array, and the results of all others are needed only on the way to it.
    fn has_one_result(&self, is_returned: bool) -> bool {
        let Some((last, earlier)) = self.operations.split_last() else { return false };
        let is_earlier = |content: &Content| matches!(*content, Content::Result(number) if number < earlier.len());
        last.gives_array
            && earlier.iter().all(|operation| operation.is_used)
            && (is_returned || !self.written.values().any(is_earlier))
    }

    fn prefix(&self, steps: usize, to: Reg) -> Prefix {
        let (words, operands, operations) = (self.body.len(), self.operands.len(), self.operations.len());
        Prefix { steps, words, operands, operations, to, written: self.written.clone() }
    }
}

/// Whether the library has a vector loop for the word, which writes straight to the result. Gain: 1.6x on `x + 1.5`.
fn has_own_loop(word: &Word) -> bool {
    let prim = match *word {
        Word::Binary(op) => op.prim(),
        Word::Unary(_) => return true,
        Word::Builtin(builtin, _) if builtin.columns().vectorizes || builtin.mask_op().is_some() => return true,
        Word::Builtin(builtin, _) => builtin.prim(),
        _ => None,
    };
    let is_dear = |prim| {
        matches!(prim, Prim::OfFloat(Unary::Math(_)) | Prim::OfFloats(Binary::Math(_)) | Prim::Arithmetic(Binary::Pow))
    };
    prim.is_some_and(|prim| !is_dear(prim))
}

/// For a step that broadcasts: the registers of its result and its operands, and its literal with its place among those.
#[expect(clippy::type_complexity)]
pub(super) fn arithmetic(step: &Step) -> Option<(Reg, Vec<Reg>, Option<(usize, Value)>)> {
    if !is_elementwise(&step.instr.word) {
        return None;
    }
    let with = |With { swapped, to, a }, literal: Value| (to, vec![a], Some((usize::from(!swapped), literal)));
    Some(match step.op {
        Op::Add(it) | Op::Sub(it) | Op::Mul(it) | Op::Div(it) | Op::Idiv(it) | Op::Mod(it) => {
            (it.to, vec![it.a, it.b], None)
        }
        Op::Binary(_, it) | Op::OfInts(_, it) | Op::Min(it) | Op::Max(it) => (it.to, vec![it.a, it.b], None),
        Op::AddInt(it, k) | Op::SubInt(it, k) | Op::MulInt(it, k) | Op::IdivInt(it, k) | Op::ModInt(it, k) => {
            with(it, k.into())
        }
        Op::AddFloat(it, k) | Op::SubFloat(it, k) | Op::MulFloat(it, k) | Op::DivFloat(it, k) => with(it, k.into()),
        Op::Neg { to, a } | Op::Not { to, a } | Op::Abs { to, a } | Op::Sqrt { to, a } => (to, vec![a], None),
        Op::Leaf { to, operands, .. } => {
            (to, (0..operands.count as usize).map(|at| operands.at.plus(at)).collect(), None)
        }
        _ => return None,
    })
}
