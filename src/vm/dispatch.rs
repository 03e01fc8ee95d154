//! The dispatch loop. It holds only the quick case of each operation, and leaves all else to `slow`.
//!
//! It uses raw pointers without checks. That is sound because the verifier has bounded every slot and height, the
//! loader has sized each frame to hold all the registers that it names, and each call makes room for its frame.
//!
//! All operations share the few instructions that jump to the next. Where the compiler lays those across two cache
//! lines, short operations take up to 1.5 times as long (on a Zen 3).
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use super::Machine;
use super::loops::is_long;
use super::op::{Branch, Op, Reg, RegRange, Step, Three};
use super::quick::{compare, extreme, int_builtin, of_floats, of_ints, sorts_before, unary};
use super::stack::Frame;
use crate::code::{BinaryOp, Builtin, Instr};
use crate::diagnostic::Fault;
use crate::library;
use crate::runtime::sum::Sum;
use crate::runtime::{Array, ArrayBuilder, Callable, Kept, Record, Rope, Tag, Value};
use crate::scalar::{Prim, Unary, to_usize};

impl Machine {
    /// Runs from `self.pc` until `Halt`. Counting costs about a tenth, so there is a copy of the loop without it.
    pub(super) fn dispatch<const COUNTING: bool>(&mut self) -> Result<(), Fault> {
        // SAFETY: the heap holds the flag for as long as it lives.
        let interrupt = unsafe { Kept::new(&**self.heap.interrupt()) };
        let interrupted = || interrupt.load(Relaxed);
        let (mut pc, mut base) = (self.pc, self.stack.base);

        // SAFETY: see the module's comment.
        unsafe {
            macro_rules! get {
                ($register:expr) => {
                    load(base.byte_add($register.bytes()))
                };
            }
            macro_rules! set {
                ($register:expr, $value:expr) => {{
                    let value: Value = $value;
                    base.byte_add($register.bytes()).write(value)
                }};
            }
            macro_rules! run {
                ($run:expr) => {
                    std::slice::from_raw_parts(base.byte_add($run.at.bytes()), $run.count as usize)
                };
            }
            // The barrier keeps the compiler from merging the ends of operations, which costs each a further jump, and
            // from making a branch a conditional move, for which the next dispatch would have to wait.
            macro_rules! go {
                ($distance:expr) => {{
                    std::hint::black_box(());
                    pc = pc.offset($distance as isize);
                    continue;
                }};
            }
            // Stores the value if there is one, and goes on.
            macro_rules! give {
                ($to:expr, $value:expr) => {
                    if let Some(value) = $value {
                        set!($to, value);
                        go!(1)
                    }
                };
            }
            // The same for an operation that allocates. The collector runs before it, when nothing is half done.
            macro_rules! allocate {
                ($to:expr, $value:expr) => {
                    if !self.heap.wants_collection() {
                        give!($to, $value)
                    }
                };
            }
            // The number in a register. A float goes straight to a float register of the processor.
            macro_rules! number {
                ($register:expr, $tag:ident, $ty:ty) => {{
                    let slot = base.byte_add($register.bytes());
                    ((*slot).tag() == Tag::$tag).then(|| slot.byte_add(Value::BITS_OFFSET).cast::<$ty>().read())
                }};
            }
            macro_rules! grow {
                ($to:expr, $a:expr, $b:expr) => {{
                    std::hint::cold_path();
                    give!($to, self.grow_thunk(&(*pc).instr, $a, $b).map(Value::from))
                }};
            }
            macro_rules! arithmetic {
                ($op:ident, $to:expr, $a:expr, $b:expr) => {{
                    if let Some(a) = number!($a, Int, i64)
                        && let Some(b) = number!($b, Int, i64)
                    {
                        give!($to, of_ints(BinaryOp::$op, a, b))
                    } else if let Some(a) = number!($a, Float, f64)
                        && let Some(b) = number!($b, Float, f64)
                    {
                        give!($to, of_floats(BinaryOp::$op, a, b))
                    } else if let (Some(a), Some(b)) = (get!($a).as_number(), get!($b).as_number()) {
                        std::hint::cold_path();
                        give!($to, of_floats(BinaryOp::$op, a, b))
                    } else {
                        grow!($to, get!($a), get!($b))
                    }
                }};
            }
            macro_rules! with_int {
                ($op:ident, $with:expr, $k:expr) => {{
                    if let Some(a) = number!($with.a, Int, i64) {
                        give!($with.to, of_ints(BinaryOp::$op, a, $k))
                    } else if let Some(a) = number!($with.a, Float, f64) {
                        std::hint::cold_path();
                        give!($with.to, of_floats(BinaryOp::$op, a, $k as f64))
                    } else if $with.swapped {
                        grow!($with.to, $k.into(), get!($with.a))
                    } else {
                        grow!($with.to, get!($with.a), $k.into())
                    }
                }};
            }
            macro_rules! with_float {
                ($op:ident, $with:expr, $k:expr) => {{
                    if let Some(a) = number!($with.a, Float, f64) {
                        give!($with.to, of_floats(BinaryOp::$op, a, $k))
                    } else if let Some(a) = number!($with.a, Int, i64) {
                        std::hint::cold_path();
                        give!($with.to, of_floats(BinaryOp::$op, a as f64, $k))
                    } else if $with.swapped {
                        grow!($with.to, $k.into(), get!($with.a))
                    } else {
                        grow!($with.to, get!($with.a), $k.into())
                    }
                }};
            }
            macro_rules! fork {
                ($taken:expr, $jump:expr, $otherwise:expr) => {{
                    if $taken {
                        go!($jump)
                    }
                    go!($otherwise)
                }};
            }
            // Two numbers of the first type are the likely case.
            macro_rules! branch {
                ($op:ident, $branch:expr, $b:expr, $tag:ident) => {{
                    let (Branch { when, skip, a, jump, .. }, b): (_, Value) = ($branch, $b);
                    if get!(a).tag() == Tag::$tag
                        && b.tag() == Tag::$tag
                        && let Some(answer) = compare(BinaryOp::$op, get!(a), b)
                    {
                        fork!(answer == when, jump, skip)
                    }
                    std::hint::cold_path();
                    if let Some(answer) = compare(BinaryOp::$op, get!(a), b) {
                        fork!(answer == when, jump, skip)
                    }
                }};
            }
            // Code that is not loaded has the largest frame size, which would wrap an address of 32 bits.
            macro_rules! has_room {
                ($at:expr, $code:expr) => {{
                    let frame_bytes = u64::from($code.frame_size.get()) * size_of::<Value>() as u64;
                    base.byte_add($at.bytes()).addr() as u64 + frame_bytes <= self.stack.limit.addr() as u64
                        && !interrupted()
                }};
            }
            macro_rules! enter {
                ($code:expr) => {{
                    self.stats.calls += u64::from(COUNTING);
                    pc = std::ptr::with_exposed_provenance($code.entry.get());
                    go!(0)
                }};
            }
            macro_rules! leave {
                ($result:expr) => {{
                    base.write(get!($result));
                    let frame = self.stack.next_frame.sub(1);
                    self.stack.next_frame = frame;
                    (pc, base) = ((*frame).resume, (*frame).base);
                    go!(0)
                }};
            }
            macro_rules! call {
                ($at:expr, $code:expr) => {{
                    let frame = self.stack.next_frame;
                    if frame != self.stack.frames_end && has_room!($at, $code) {
                        frame.write(Frame { resume: pc.add(1), base, call: (*pc).instr, first_code: $code.id });
                        self.stack.next_frame = frame.add(1);
                        base = base.byte_add($at.bytes());
                        enter!($code)
                    }
                }};
            }
            macro_rules! tail_call {
                ($at:expr, $count:expr, $code:expr $(, $call:expr)?) => {
                    if has_room!(Reg::FIRST, $code) {
                        let from = base.byte_add($at.bytes());
                        for slot in 0..$count as usize {
                            base.add(slot).write(load(from.add(slot)));
                            // Keeps this short loop from becoming a call of `memmove`.
                            std::hint::black_box(());
                        }
                        $((*self.stack.next_frame.sub(1)).call = $call;)?
                        enter!($code)
                    }
                };
            }
            // The code of the callee after these arguments, if it is a closure that takes just that many.
            macro_rules! direct_callee {
                ($run:expr) => {{
                    let slot = $run.at.plus($run.count as usize);
                    let closure = get!(slot).as_callable().and_then(Callable::as_closure);
                    closure.filter(|(_, code)| code.direct_argc.get() == $run.count).map(|(closure, code)| {
                        set!(slot, closure.into());
                        code
                    })
                }};
            }
            // Steps a loop's counter, and gives the new count unless the loop is done.
            macro_rules! round {
                ($counter:expr) => {{
                    let round = get!($counter).bits().wrapping_add(1);
                    if round >= get!($counter.plus(1)).bits() {
                        std::hint::cold_path();
                        go!(1)
                    }
                    round
                }};
            }

            loop {
                if COUNTING {
                    self.stats.instructions += 1;
                    if self.stats.instructions > self.max_steps {
                        (self.pc, self.stack.base) = (pc, base);
                        return Err(self.out_of_steps());
                    }
                    if self.sample_is_due.is_some_and(|is_due| is_due.load(Relaxed)) {
                        (self.pc, self.stack.base) = (pc, base);
                        self.sample();
                    }
                }
                match (*pc).op {
                    Op::Move { to, from } => give!(to, Some(get!(from))),
                    Op::Const { to, value } => give!(to, Some(value)),
                    Op::Capture { to, closure, index } => {
                        let closure = std::ptr::with_exposed_provenance::<Value>(get!(closure).bits() as usize);
                        give!(to, Some(load(closure.byte_add(Callable::CAPTURES_OFFSET).add(index as usize))))
                    }
                    Op::Global { to, index } => {
                        let value = load(self.globals.as_ptr().add(index as usize));
                        give!(to, (!value.is_identical(Value::UNSET)).then_some(value))
                    }

                    Op::Add(Three { to, a, b }) => arithmetic!(Plus, to, a, b),
                    Op::Sub(Three { to, a, b }) => arithmetic!(Minus, to, a, b),
                    Op::Mul(Three { to, a, b }) => arithmetic!(Times, to, a, b),
                    Op::Div(Three { to, a, b }) => arithmetic!(Div, to, a, b),
                    Op::Idiv(Three { to, a, b }) => arithmetic!(Idiv, to, a, b),
                    Op::Mod(Three { to, a, b }) => arithmetic!(Mod, to, a, b),
                    Op::AddInt(with, k) => with_int!(Plus, with, k),
                    Op::SubInt(with, k) => with_int!(Minus, with, k),
                    Op::MulInt(with, k) => with_int!(Times, with, k),
                    Op::IdivInt(with, k) => with_int!(Idiv, with, k),
                    Op::ModInt(with, k) => with_int!(Mod, with, k),
                    Op::AddFloat(with, k) => with_float!(Plus, with, k),
                    Op::SubFloat(with, k) => with_float!(Minus, with, k),
                    Op::MulFloat(with, k) => with_float!(Times, with, k),
                    Op::DivFloat(with, k) => with_float!(Div, with, k),
                    Op::Binary(op, Three { to, a, b }) => give!(to, compare(op, get!(a), get!(b)).map(Value::bool)),
                    Op::Neg { to, a } => give!(to, unary(Prim::NEG, get!(a))),
                    Op::Not { to, a } => give!(to, get!(a).as_bool().map(|a| Value::bool(!a))),
                    Op::HasTag { tags, to, a } => give!(to, Some(tags.hold(get!(a)).into())),

                    Op::Jump(jump) => go!(jump),
                    Op::Lt(branch, b) => branch!(Lt, branch, get!(b), Int),
                    Op::Le(branch, b) => branch!(Le, branch, get!(b), Int),
                    Op::Eq(branch, b) => branch!(Eq, branch, get!(b), Int),
                    Op::LtInt(branch, k) => branch!(Lt, branch, k.into(), Int),
                    Op::LeInt(branch, k) => branch!(Le, branch, k.into(), Int),
                    Op::GtInt(branch, k) => branch!(Gt, branch, k.into(), Int),
                    Op::GeInt(branch, k) => branch!(Ge, branch, k.into(), Int),
                    Op::EqInt(branch, k) => branch!(Eq, branch, k.into(), Int),
                    Op::LtFloat(branch, k) => branch!(Lt, branch, k.into(), Float),
                    Op::LeFloat(branch, k) => branch!(Le, branch, k.into(), Float),
                    Op::GtFloat(branch, k) => branch!(Gt, branch, k.into(), Float),
                    Op::GeFloat(branch, k) => branch!(Ge, branch, k.into(), Float),
                    Op::JumpIfTag { skip, tags, a, jump } => fork!(tags.hold(get!(a)), jump, skip),
                    Op::Test { when, a, jump } => {
                        if let Some(answer) = get!(a).as_bool() {
                            fork!(answer == when, jump, 1)
                        }
                    }
                    Op::Logic { when, a, jump, .. } => {
                        if let Some(answer) = get!(a).as_bool() {
                            fork!(answer == when, jump, 2)
                        }
                    }

                    Op::Index(Three { to, a, b }) => {
                        if let (Some(array), Some(index)) = (get!(a).as_array(), get!(b).as_int()) {
                            give!(to, array.get_stored(to_usize(index)))
                        } else if let (Some(text), Some(index)) = (get!(a).as_str(), get!(b).as_int()) {
                            give!(to, text.ascii_character(&self.heap, to_usize(index)).map(Value::from))
                        }
                    }
                    Op::IndexInt(with, index) => {
                        give!(with.to, get!(with.a).as_array().and_then(|array| array.get_stored(to_usize(index))))
                    }
                    Op::Field { ref shape, to, a, ref slot, .. } => {
                        let record = get!(a).as_record().and_then(|record| record.of_shape(shape.get()));
                        give!(to, record.map(|record| load(record.values().as_ptr().add(slot.get() as usize))))
                    }
                    Op::Len { to, a } => give!(to, get!(a).as_array().map(|array| Value::int(array.len() as i64))),
                    Op::Abs { to, a } => give!(to, unary(Prim::SameType(Unary::Abs), get!(a))),
                    Op::Min(Three { to, a, b }) => give!(to, extreme(Prim::MIN, get!(a), get!(b))),
                    Op::Max(Three { to, a, b }) => give!(to, extreme(Prim::MAX, get!(a), get!(b))),
                    Op::Sqrt { to, a } => give!(to, unary(Prim::OfFloat(Unary::Sqrt), get!(a))),
                    Op::OfInts(op, Three { to, a, b }) => give!(to, int_builtin(op, get!(a), get!(b))),
                    Op::Leaf { builtin, to, operands } => {
                        let operands = run!(operands);
                        if let Some(leaf) = library::pure(builtin)
                            && self.is_routine_leaf::<COUNTING>(builtin, operands)
                        {
                            allocate!(to, leaf.call(&self.heap, operands).ok())
                        }
                    }
                    Op::Array { to, operands } => {
                        allocate!(to, Array::new(&self.heap, run!(operands)).ok().map(Value::from))
                    }
                    Op::Record { to, at, shape } => {
                        let field = |slot: usize| get!(at.plus(slot));
                        allocate!(to, Some(Record::from_fn(&self.heap, shape, field).into()))
                    }
                    Op::Update { to, operands, update } => allocate!(to, update.apply(&self.heap, run!(operands))),
                    Op::Unpack { from, results: RegRange { at, count } } => {
                        let array = get!(from).as_array().filter(|array| array.len() == count as usize);
                        if let Some(array) = array.filter(|array| array.get_stored(0).is_some()) {
                            (0..count as usize).for_each(|index| set!(at.plus(index), array.get_stored(index).into()));
                            go!(1)
                        }
                    }
                    Op::Closure { to, operands, code } => allocate!(to, {
                        self.stats.closures += u64::from(COUNTING);
                        Some(Callable::closure(&self.heap, code, run!(operands)).into())
                    }),
                    Op::Lift { to, operands, site } => allocate!(to, self.lift(&site, run!(operands)).ok()),
                    Op::Seal { to, a } => give!(to, Some(get!(a).sealed())),
                    Op::Check { tags, a, check } | Op::CheckParam { tags, a, check, .. }
                        if tags.hold(get!(a)) || check.has_seen(get!(a)) =>
                    {
                        go!(1)
                    }

                    Op::Call(run) => {
                        if let Some(code) = direct_callee!(run) {
                            call!(run.at, code)
                        }
                    }
                    Op::TailCall(run) => {
                        if let Some(code) = direct_callee!(run) {
                            tail_call!(run.at, run.count + 1, code, (*pc).instr)
                        }
                    }
                    Op::CallDirect(run, code) => call!(run.at, code),
                    Op::TailCallDirect(run, code) => tail_call!(run.at, run.count, code, (*pc).instr),
                    Op::PassOn(run) => {
                        if let Some(code) = direct_callee!(run) {
                            tail_call!(run.at, run.count + 1, code)
                        }
                    }
                    Op::PassOnDirect(run, code) => tail_call!(run.at, run.count, code),
                    Op::Choose { to, arguments, choices } => {
                        give!(to, choices.known(get!(arguments.at), arguments.count).map(Value::from))
                    }
                    Op::Expect(check, _) => {
                        let frame = self.stack.next_frame.sub(1);
                        if (*frame).resume == self.continuations.check_result()
                            && self.expected.last().is_some_and(|expected| expected.check == check)
                        {
                            go!(1)
                        }
                    }
                    Op::Return(from) => leave!(from),
                    Op::Warm(site, _) if !site.is_due(1) => go!(1),

                    Op::EndLoop(RegRange { at, count: 1 }) if self.guess.is_none() => leave!(at),
                    Op::Next { counter, jump } => {
                        let round = round!(counter);
                        if !interrupted() {
                            set!(counter, Value::int(round as i64));
                            go!(jump)
                        }
                    }
                    Op::NextItem { counter, jump, to, array } => {
                        let round = round!(counter);
                        let item = get!(array).as_array().and_then(|array| array.get_stored(round as usize));
                        if let Some(item) = item
                            && !interrupted()
                        {
                            set!(counter, Value::int(round as i64));
                            set!(to, item);
                            go!(jump)
                        }
                    }
                    Op::NextInRange { counter, jump, to, start, step } => {
                        let round = round!(counter);
                        if !interrupted() {
                            set!(counter, Value::int(round as i64));
                            set!(to, in_range(get!(start), get!(step), round));
                            go!(jump)
                        }
                    }
                    Op::Item { counter, to, array } => {
                        give!(to, get!(array).as_array().and_then(|it| it.get_stored(get!(counter).bits() as usize)))
                    }
                    Op::InRange { counter, to, start, step } => {
                        give!(to, Some(in_range(get!(start), get!(step), get!(counter).bits())))
                    }
                    Op::Push { builder, a } => {
                        let builder = get!(builder).as_array().map(|array| ArrayBuilder::resume(array));
                        if builder.is_some_and(|builder| builder.try_push(&self.heap, get!(a))) {
                            go!(1)
                        }
                    }
                    Op::AddToSum { sum, a } => {
                        let (item, running) = (get!(a), get!(sum).plain_mut::<Sum>());
                        if get!(sum.plus(1)).is_none() {
                            if let Some(float) = item.as_float() {
                                running.numbers.add_float(float);
                                go!(1)
                            } else if let Some(int) = item.as_int() {
                                running.numbers.add_int(int);
                                go!(1)
                            }
                        }
                    }
                    Op::KeepExtreme { least: true, state, a } => give!(state, extreme(Prim::MIN, get!(state), get!(a))),
                    Op::KeepExtreme { least: false, state, a } => {
                        give!(state, extreme(Prim::MAX, get!(state), get!(a)))
                    }
                    Op::SortsBefore { descending, operands: Three { to, a, b } } => {
                        give!(to, sorts_before(get!(a), get!(b), descending))
                    }

                    Op::Halt => {
                        self.stack.base = base;
                        return Ok(());
                    }
                    // With every operation named, the jump needs no test of its range.
                    Op::Check { .. } | Op::CheckParam { .. } | Op::Warm(..) | Op::EndLoop(_) => {}
                    Op::SetGlobal { .. } | Op::Word { .. } | Op::Invoke { .. } | Op::Loop(..) | Op::Stop(..) => {}
                    Op::Builder { .. } | Op::StartSum { .. } | Op::EndSum(_) => {}
                    Op::Free { .. } | Op::EnterScope { .. } | Op::LeaveScope { .. } | Op::CheckTop { .. } => {}
                    Op::FreeReturn { .. } | Op::Observe(_) => {}
                    Op::NextStage | Op::Compose | Op::CheckResult | Op::EndTry => {}
                }
                std::hint::cold_path();
                (self.pc, self.stack.base) = (pc, base);
                self.slow_step()?;
                (pc, base) = (self.pc, self.stack.base);
            }
        }
    }

    /// The quick case of an operator that forks: one more step of a long thunk. Gain: 1.9x on `long_thunk`.
    #[inline(never)]
    fn grow_thunk(&self, instr: &Instr, a: Value, b: Value) -> Option<Callable> {
        if self.heap.wants_collection() {
            return None;
        }
        let site = self.recent_site(instr)?;
        let longer = Rope::grow(&self.heap, &site, a, b)?;
        self.count_concat();
        Some(longer.seal())
    }

    /// Whether a leaf can just be called: there is no fork to make, no work to count, and none for the JIT
    /// or the collector.
    #[inline(always)]
    fn is_routine_leaf<const COUNTING: bool>(&self, builtin: Builtin, operands: &[Value]) -> bool {
        let may_be_offered = operands.len() == 1 || self.heap.wants_collection_ahead() || builtin.mask_op().is_some();
        let is_for_jit = may_be_offered && operands.first().is_some_and(is_long);
        !(is_for_jit || operands.iter().any(|it| it.is_callable()) || COUNTING && self.is_folding)
    }

    #[inline(always)]
    pub(super) fn step_at_pc(&self) -> Kept<Step> {
        // SAFETY: `pc` is null, or a step of a routine that the running frame keeps alive.
        unsafe { Kept::new(self.pc.as_ref().expect("a step is running")) }
    }
}

/// # Safety
/// As for a plain read.
#[inline(always)]
unsafe fn load(slot: *const Value) -> Value {
    // SAFETY: the caller's promise.
    let value = unsafe { &*slot };
    value.split_copy()
}

/// The element lies in its range, so wrapping cannot change it.
#[inline(always)]
fn in_range(start: Value, step: Value, round: u64) -> Value {
    Value::int(start.bits().wrapping_add(step.bits().wrapping_mul(round)) as i64)
}
