//! The first calls of a thunk, straight from its rope.
//!
//! Making a flat block, verifying it and loading it costs as much as running it dozens of times, and many thunks are
//! called once. So a thunk of pure words is worked out while it is walked. Pure work can be dropped: at a fault, a fork,
//! a long array or too much garbage the walk stops, and the flat block gives the exact outcome.
//! Gain: 3.3x on `long_thunk`.

use super::Machine;
use super::link::Linker;
use super::loops::is_for_jit;
use super::op::Reg;
use super::quick::arithmetic;
use crate::code::thunk::Sharing;
use crate::code::{Arity, Frame, Instr, Placeholder, Word};
use crate::library;
use crate::runtime::{
    Array, Body, Callable, CallableForm, Heap, LiftSite, Rope, Steps, Tag, Value, Visitor, operators,
};

/// A thunk gets one direct call, and another for each so many words, up to a limit.
const WORDS_PER_CALL: usize = 8;
const MOST_CALLS: usize = 32;

/// The garbage that any thunk may make. Nothing is collected during a walk.
const SPARE_BYTES: usize = 1 << 20;

/// A thunk inside a composition has a walk of its own, on the Rust stack.
const MOST_NESTING: usize = 8;

impl Machine {
    /// The result of a thunk on the running frame's first `count` registers, unless it is time for its flat block.
    pub(super) fn call_directly(&mut self, rope: Rope, count: usize) -> Option<Value> {
        if self.max_steps != u64::MAX || self.observer.is_some() {
            return None;
        }
        let size = rope.direct_size()?;
        let is_cold = usize::from(rope.count_call()) <= (size / WORDS_PER_CALL).min(MOST_CALLS);
        if !is_cold || rope.signature().arity() != Arity::exactly(count as u32) {
            return None;
        }
        let (heap, linker, arguments) = (&self.heap, &self.linker, self.stack.run(Reg::FIRST, count));
        // The walk may allocate as much as making the flat block would.
        let spent_at = heap.bytes_allocated() + (SPARE_BYTES + size * Rope::WORD_BYTES) as u64;
        let mut run = RopeEvaluator {
            heap,
            linker,
            arguments,
            next: 0,
            stack: Vec::new(),
            sides: Vec::new(),
            spent_at,
            nesting: 0,
        };
        if rope.walk(heap, &mut run).is_err() {
            heap.take_refusal();
            return None;
        }
        self.stats.calls += 1;
        self.stats.instructions += size as u64;
        run.stack.pop()
    }
}

struct RopeEvaluator<'a> {
    heap: &'a Heap,
    linker: &'a Linker,
    /// The arguments of the innermost side of a fork, and the index of the one that the next `$` stands for.
    arguments: &'a [Value],
    next: usize,
    stack: Vec<Value>,
    /// For each side that has begun: `arguments` and `next` for the code after it, and the height of the stack.
    sides: Vec<(&'a [Value], usize, usize)>,
    spent_at: u64,
    /// How many walks this one is inside of.
    nesting: usize,
}

/// The walk has met something that only the flat block can do exactly.
struct Abandoned;

impl RopeEvaluator<'_> {
    #[inline(always)]
    fn poll(&self) -> Result<(), Abandoned> {
        if self.heap.is_interrupted() { Err(Abandoned) } else { Ok(()) }
    }

    /// Runs a word on the top `takes` values.
    #[inline(always)]
    fn run(&mut self, word: &Word, takes: usize) -> Result<(), Abandoned> {
        let height = self.stack.len().checked_sub(takes).ok_or(Abandoned)?;
        let result = match (word, &self.stack[height..]) {
            (_, [a, b]) => self.binary(word, a.split_copy(), b.split_copy()),
            (Word::Literal(constant), _) => Some(self.linker.constant(self.heap, constant)),
            (_, operands) => self.operate(word, operands),
        };
        self.stack.truncate(height);
        self.poll()?;
        self.stack.push(result.ok_or(Abandoned)?);
        Ok(())
    }

    /// Arithmetic on numbers makes no call. Gain: 1.7x on `long_thunk`.
    #[inline(always)]
    fn binary(&self, word: &Word, a: Value, b: Value) -> Option<Value> {
        let quick = if let Word::Binary(op) = word { arithmetic(*op, a, b) } else { None };
        quick.or_else(|| self.operate(word, &[a, b]))
    }

    #[inline(never)]
    fn operate(&self, word: &Word, operands: &[Value]) -> Option<Value> {
        let heap = self.heap;
        let result = match (word, operands) {
            (Word::Fork, &[only]) => return Some(only),
            _ if operands.iter().any(|operand| operand.is_callable()) || is_for_jit(word, operands) => return None,
            (Word::Overloaded(..), _) if operands.iter().any(|operand| operand.tag() == Tag::Object) => return None,
            (Word::Binary(op) | Word::Overloaded(op, _), &[a, b]) => operators::binary(heap, *op, a, b),
            (Word::Unary(op), &[a]) => operators::unary(heap, *op, a),
            (Word::Index, &[container, key]) => operators::index(heap, container, key),
            (Word::Field(name), &[record]) => operators::field(record, name),
            (Word::Array(_), _) => Array::new(heap, operands).map(Value::from),
            (Word::Builtin(builtin, _), _) => library::pure(*builtin)?.call(heap, operands),
            _ => return None,
        };
        let has_room = !heap.wants_collection() || (heap.bytes_allocated() <= self.spent_at && heap.reserve(0).is_ok());
        if has_room && !heap.is_interrupted() { result.ok() } else { None }
    }

    /// Pushes the result of a call, if the callee takes just these arguments.
    fn apply(&mut self, callee: Callable, arguments: &[Value]) -> Result<(), Abandoned> {
        if let Some(rope) = callee.rope() {
            return self.walk_inner(rope, arguments);
        }
        match callee.form() {
            CallableForm::Closure(code, _) if let Body::Builtin(builtin) = code.body => {
                let result = self.operate(&Word::Builtin(builtin, arguments.len() as u32), arguments);
                self.stack.push(result.ok_or(Abandoned)?);
            }
            CallableForm::Closure(code, captures) if let Body::Function(function) = &code.body => {
                for Instr { word, .. } in function.body.iter() {
                    match word {
                        Word::Arg(Frame::Params, index) => self.capture(arguments[*index as usize].split_copy()),
                        Word::Arg(Frame::Captures, index) => self.capture(captures[*index as usize].split_copy()),
                        _ => self.run(word, word.effect().ok_or(Abandoned)?.takes as usize)?,
                    }
                }
            }
            CallableForm::Composed { first, then }
                if first.arity() == Arity::exactly(arguments.len() as u32) && then.arity() == Arity::exactly(1) =>
            {
                self.apply(first, arguments)?;
                let between = self.stack.pop().filter(|value| !value.is_callable()).ok_or(Abandoned)?;
                self.apply(then, &[between])?;
            }
            _ => return Err(Abandoned),
        }
        Ok(())
    }

    fn walk_inner(&mut self, rope: Rope, arguments: &[Value]) -> Result<(), Abandoned> {
        if self.nesting == MOST_NESTING || rope.direct_size().is_none() {
            return Err(Abandoned);
        }
        let nesting = self.nesting + 1;
        let mut inner = RopeEvaluator { arguments, next: 0, stack: Vec::new(), sides: Vec::new(), nesting, ..*self };
        rope.walk(self.heap, &mut inner)?;
        self.stack.push(inner.stack.pop().ok_or(Abandoned)?);
        Ok(())
    }

    /// The value of an operand on a tape.
    #[inline(always)]
    fn taped(&self, operand: &Value) -> Option<Value> {
        match operand.as_open_thunk() {
            None => Some(operand.split_copy()),
            Some(placeholder) => self.arguments.get((placeholder.signature().shared as usize).checked_sub(1)?).copied(),
        }
    }

    /// One step of a tape. With two operands it does without the stack. Gain: 1.7x on `long_thunk`.
    #[inline(always)]
    fn step(&mut self, (site, spine, others): (&LiftSite, usize, &[Value]), so_far: Value) -> Option<Value> {
        if let [other] = others {
            let other = self.taped(other)?;
            let (a, b) = if spine == 0 { (so_far, other) } else { (other, so_far) };
            return self.binary(&site.instr.word, a, b);
        }
        let height = self.stack.len();
        for other in others {
            self.stack.push(self.taped(other)?);
        }
        self.stack.insert(height + spine, so_far);
        let result = self.operate(&site.instr.word, &self.stack[height..]);
        self.stack.truncate(height);
        result
    }
}

impl Visitor for RopeEvaluator<'_> {
    type Stop = Abandoned;

    #[inline(always)]
    fn capture(&mut self, value: Value) {
        self.stack.push(value);
    }

    #[inline(always)]
    fn word(&mut self, site: &LiftSite, _: &[Value]) -> Result<(), Abandoned> {
        let index = match site.instr.word {
            Word::Placeholder(Placeholder::Numbered(index)) => index as usize,
            Word::Placeholder(_) => {
                self.next += 1;
                self.next - 1
            }
            ref word => return self.run(word, site.takes()),
        };
        self.stack.push(self.arguments.get(index).ok_or(Abandoned)?.split_copy());
        Ok(())
    }

    fn call(&mut self, callee: Value, arity: Arity, sharing: Sharing, _: &LiftSite) -> Result<(), Abandoned> {
        self.begin_side(arity, sharing);
        if arity.has_rest() {
            return Err(Abandoned);
        }
        let arguments = self.arguments.get(..arity.required as usize).ok_or(Abandoned)?;
        let callee = callee.as_callable().ok_or(Abandoned)?;
        self.apply(callee, arguments)?;
        self.end_side()
    }

    fn begin_side(&mut self, arity: Arity, sharing: Sharing) {
        let (first, taken) = if sharing == Sharing::Separate { (self.next, arity.required as usize) } else { (0, 0) };
        self.sides.push((self.arguments, self.next + taken, self.stack.len()));
        self.arguments = self.arguments.get(first..).unwrap_or_default();
        self.next = 0;
    }

    fn end_side(&mut self) -> Result<(), Abandoned> {
        let (arguments, next, height) = self.sides.pop().ok_or(Abandoned)?;
        self.arguments = arguments;
        self.next = next;
        if self.stack.len() == height + 1 { Ok(()) } else { Err(Abandoned) }
    }

    /// A tape's other operands are plain values and placeholders. Reading those has no effect, so each is read in
    /// [`end_tape`](Self::end_tape), even if it is written to the left of the growing thunk.
    fn begin_tape(&mut self, _: Steps) -> Result<(), Abandoned> {
        Ok(())
    }

    #[inline(never)]
    fn end_tape(&mut self, steps: Steps) -> Result<(), Abandoned> {
        self.poll()?;
        let mut so_far = self.stack.pop().ok_or(Abandoned)?;
        for step in steps {
            so_far = self.step(step, so_far).ok_or(Abandoned)?;
        }
        self.stack.push(so_far);
        Ok(())
    }
}
