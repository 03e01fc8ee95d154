//! Starting loops, and taking them back.
//!
//! A loop is made for the kinds of its operands and the code of its callbacks, and kept for the next time. It inlines
//! that code. Gain: 2.3x on `halves`.
//!
//! # Fusing on a guess
//!
//! Fusing changes the order in which callbacks run. That cannot be seen unless one has an effect, and often only the
//! run can tell. So such a pipeline is fused on a guess. Up to its first effect or fault it has done only pure work,
//! which can be dropped: the VM then unwinds to the outermost guess, and runs that pipeline stage by stage, from now on.
//! `conduct` tells where that could come too late.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use super::Machine;
use super::catch::{Checkpoint, fault_to_catch};
use super::conduct::Conducts;
use super::link::Routine;
use super::load::{Known, load_function, load_loop};
use super::op::{Reg, RegRange};
use super::stack::Operands;
use crate::code::{Dialect, Instr, Word};
use crate::diagnostic::Fault;
use crate::fusion::{OperandKind, Plan, Reducer, VarKind};
use crate::jit::{self, Offer};
use crate::runtime::{Callable, CallableForm, Element, Heap, Kept, Value, View, machine};
use crate::scalar::to_usize;

/// From this length on, an operator or builtin on a whole array is offered to the JIT.
const LONG_ARRAY: usize = 1 << 14;

const HAD_EFFECT: &str = "a callback has had an effect or a fault";

#[inline(always)]
pub fn is_long(operand: &Value) -> bool {
    operand.as_array().is_some_and(|array| array.cells().len() >= LONG_ARRAY)
}

pub fn is_for_jit(word: &Word, operands: &[Value]) -> bool {
    operands.iter().any(is_long) && crate::fusion::visits_all(word)
}

/// Whether a pipeline is only arithmetic and sums, and has a matrix to work on. Its loop would go row by row.
#[inline]
fn is_arithmetic_on_matrix(word: &Word, operands: &[Value]) -> bool {
    let Word::Fused(fused) = word else { return false };
    let is_by_element =
        |instr: &Instr| matches!(instr.word, Word::Builtin(..)) && !crate::fusion::visits_all(&instr.word);
    operands.iter().any(|operand| operand.as_array().is_some_and(|array| array.as_matrix().is_some()))
        && !fused.function.body.iter().any(is_by_element)
}

/// What the VM has learned about one looping word.
#[derive(Default)]
pub struct LoopSite {
    variants: RefCell<Vec<Kept<LoopVariant>>>,
    /// A pipeline's body as it is written.
    plain: OnceCell<Rc<Routine>>,
    /// Whether a guess has failed here.
    is_staged: Cell<bool>,
}

struct LoopVariant {
    /// The address of its [`LoopSite`].
    site: usize,
    /// One for each operand.
    keys: Box<[u64]>,
    /// Or why there is none.
    plan: Result<Plan, &'static str>,
    has_callbacks: bool,
    /// The operands that are called and are thunks, and so need another variant once they are closures.
    unflattened: Vec<usize>,
    routine: OnceCell<Rc<Routine>>,
    /// The address of the program as it was when a guess was last judged, and whether that is safe.
    verdict: Cell<(usize, bool)>,
    kernel: jit::Site,
    /// The plan and the kernel for long runs, if the loop collects an array. Records then go into columns.
    long: OnceCell<Option<(Plan, jit::Site)>>,
}

impl LoopVariant {
    #[cold]
    fn for_long_runs(plan: &Plan) -> Option<(Plan, jit::Site)> {
        let collects = plan.vars.contains(&VarKind::Sink(Reducer::Collect)) && plan.callbacks().next().is_some();
        collects.then(|| (Plan { is_long: true, ..plan.clone() }, jit::Site::default()))
    }
}

/// The outermost loop that runs on a guess.
pub struct Guess {
    site: Kept<LoopSite>,
    instr: Kept<Instr>,
    /// With the loop's own frame.
    start: Checkpoint,
}

fn kind_of(value: Value) -> OperandKind {
    match value.view() {
        View::Int(_) => OperandKind::Int,
        View::Float(_) => OperandKind::Float,
        View::Array(_) => OperandKind::Array,
        View::Fn(_) => OperandKind::Callable,
        View::Str(_) => OperandKind::Text,
        _ => OperandKind::Other,
    }
}

/// Whether it is callable, but its pointer is to a rope and not to a closure.
#[inline]
fn is_thunk(value: Value) -> bool {
    value.as_callable().is_some_and(Callable::is_rope)
}

#[inline]
fn known_of(value: Value, with_callbacks: bool) -> Known {
    let callback = |callee: Callable, bound: usize| match callee.as_closure() {
        Some((_, code)) if !callee.is_rope() && bound < 16 => Known::Callback { code, bound },
        _ => Known::Nothing,
    };
    match value.view() {
        View::Array(array) if matches!(array.element(), Element::Int | Element::Float) => Known::Numbers,
        View::Array(array) if array.element() == Element::Row => Known::Table,
        View::Str(text) if text.is_ascii() => Known::Ascii,
        View::Fn(callable) if with_callbacks => match callable.form() {
            CallableForm::Partial(callee, bound) => callback(callee, bound.len()),
            _ => callback(callable, 0),
        },
        _ => Known::Nothing,
    }
}

#[inline]
fn key_of(value: Value, with_callbacks: bool) -> u64 {
    let detail = match known_of(value, with_callbacks) {
        Known::Nothing => u64::from(is_thunk(value)),
        Known::Numbers | Known::Ascii => 1,
        Known::Table => 2,
        Known::Callback { code, bound } => code.id << 4 | bound as u64,
    };
    detail << 3 | kind_of(value) as u64
}

impl LoopSite {
    /// Past this many, loops call their callbacks and do not inline them.
    const INLINING_VARIANTS: usize = 12;
    /// Past this many, a pipeline with yet other kinds of operands runs stage by stage.
    const MOST_VARIANTS: usize = 128;

    #[inline]
    fn variant(&self, vm: &Machine, instr: &Instr, operands: &[Value]) -> Option<Kept<LoopVariant>> {
        let find = |with_callbacks: bool| {
            let fits = |variant: &&Kept<LoopVariant>| {
                variant.keys.iter().zip(operands).all(|(key, operand)| *key == key_of(*operand, with_callbacks))
            };
            self.variants.borrow().iter().find(fits).copied()
        };
        find(true).or_else(|| {
            let count = self.variants.borrow().len();
            let with_callbacks = count < Self::INLINING_VARIANTS;
            if !with_callbacks && let Some(variant) = find(false) {
                return Some(variant);
            }
            let has_room = count < Self::MOST_VARIANTS || !matches!(instr.word, Word::Fused(_));
            has_room.then(|| self.add_variant(vm, instr, operands, with_callbacks))
        })
    }

    #[cold]
    fn add_variant(&self, vm: &Machine, instr: &Instr, operands: &[Value], with_callbacks: bool) -> Kept<LoopVariant> {
        let kinds: Vec<OperandKind> = operands.iter().map(|operand| kind_of(*operand)).collect();
        let plan = match &instr.word {
            Word::Fused(fused) => Plan::new(&fused.function, &kinds),
            word => Plan::of_word(word, &instr.place, &kinds),
        };
        if let Some(monitor) = vm.monitor() {
            monitor.planned(instr, &kinds, &plan);
        }
        let callbacks = plan.iter().flat_map(Plan::callbacks).map(|id| id.0 as usize);
        let variant = vm.heap.keep(LoopVariant {
            site: std::ptr::from_ref(self).addr(),
            keys: operands.iter().map(|operand| key_of(*operand, with_callbacks)).collect(),
            unflattened: callbacks.filter(|&index| is_thunk(operands[index])).collect(),
            plan,
            has_callbacks: with_callbacks,
            routine: OnceCell::new(),
            verdict: Cell::new((0, false)),
            kernel: jit::Site::default(),
            long: OnceCell::new(),
        });
        self.variants.borrow_mut().push(variant);
        variant
    }
}

fn length_of(heap: &Heap, plan: &Plan, operands: &[Value]) -> Option<i64> {
    plan.length(|index| match operands[index as usize].view() {
        View::Array(array) => array.len() as i64,
        View::Int(value) => value,
        View::Str(text) => text.char_count(heap) as i64,
        _ => -1,
    })
}

impl Machine {
    /// Runs the word at `pc`, which is a pipeline or a builtin with a callback.
    pub(super) fn start_loop(&mut self, range: RegRange, site: Kept<LoopSite>) -> Result<(), Fault> {
        let (word, at, count) = (self.instr(), range.at, range.count as usize);
        let instr = &*word;
        let operands = self.stack.run(at, count);
        let mut variant = if site.is_staged.get() { None } else { site.variant(self, instr, operands) };
        // Only a thunk that will be called is flattened. A fold's initial value may be there just to grow.
        if let Some(found) = variant
            && !found.unflattened.is_empty()
        {
            for &index in &found.unflattened {
                let callable = self.stack.get(at.plus(index)).as_callable().expect("the plan has checked its kind");
                self.stack.set(at.plus(index), callable.resolved(&self.heap)?.into());
            }
            variant = site.variant(self, instr, self.stack.run(at, count));
        }
        let operands = self.stack.run(at, count);
        let may_have_effects = matches!(&instr.word, Word::Fused(fused) if !fused.pure);
        let planned = match variant {
            _ if is_arithmetic_on_matrix(&instr.word, operands) => {
                Err("each stage runs over all the cells of a matrix")
            }
            Some(variant) => self.rounds(&variant, operands, may_have_effects).map(|length| (variant, length)),
            None if site.is_staged.get() => Err(HAD_EFFECT),
            None => Err("its operands have had too many different kinds"),
        };
        let (variant, length) = match planned {
            Ok(planned) => planned,
            Err(reason) if matches!(instr.word, Word::Fused(_)) => {
                self.push_frame(at)?;
                return self.enter_plain(&site, instr, reason);
            }
            Err(_) => return self.give(at, self.refuse_loop(instr, operands)?),
        };
        let is_caught = !self.tries.is_empty();
        if self.run_kernel(instr, &variant, Operands::Registers(range), length, at, is_caught)? {
            return self.go_on();
        }
        if self.jit.as_mut().is_some_and(jit::Jit::take_pause) {
            // This step runs again, after the collection that is due.
            return Ok(());
        }

        let routine = variant.routine.get_or_init(|| {
            let operands = self.stack.run(at, count);
            let known: Vec<Known> = operands.iter().map(|operand| known_of(*operand, variant.has_callbacks)).collect();
            let plan = variant.plan.as_ref().expect("only a plan has a count of rounds");
            self.report_loop(instr, load_loop(&self.linker, &self.heap, plan, &known))
        });
        self.push_frame(at)?;
        self.start_routine(routine)?;
        self.stack.set(Reg::at(count), Value::int(-1));
        self.stack.set(Reg::at(count + 1), Value::int(length));
        if may_have_effects && self.guess.is_none() {
            self.guess = Some(Guess { site, instr: word, start: self.checkpoint() });
        }
        Ok(())
    }

    /// The count of rounds, or why these operands cannot run as one loop.
    #[inline]
    fn rounds(&self, variant: &LoopVariant, operands: &[Value], may_have_effects: bool) -> Result<i64, &'static str> {
        let plan = variant.plan.as_ref().map_err(|reason| *reason)?;
        let length = length_of(&self.heap, plan, operands).ok_or("the lengths of its arrays do not fit one loop")?;
        // A loop whose stages would fill the memory can run only on a guess.
        let fills_memory = || to_usize(length) > machine::spare_bytes(&self.heap) / size_of::<Value>();
        if may_have_effects && !self.is_safe_to_guess(variant, operands) && !fills_memory() {
            return Err("a callback may have an effect, which a later stage could hide by never ending");
        }
        Ok(length)
    }

    #[inline]
    fn is_safe_to_guess(&self, variant: &LoopVariant, operands: &[Value]) -> bool {
        let program = &self.linker.program;
        let address = Arc::as_ptr(program).addr();
        if let Ok(plan) = &variant.plan
            && variant.verdict.get().0 != address
        {
            let callbacks = plan.callbacks().map(|id| match known_of(operands[id.0 as usize], variant.has_callbacks) {
                Known::Callback { code, .. } => Some(code),
                _ => None,
            });
            let conducts = self.conducts.get_or_init(|| Conducts::of(program));
            variant.verdict.set((address, !conducts.could_lose_effect(program, callbacks)));
        }
        variant.verdict.get().1
    }

    /// Gives whether a kernel has run the loop, and put its results from `to` on. It fails only if a fault `is_caught`.
    fn run_kernel(
        &mut self,
        instr: &Instr,
        variant: &LoopVariant,
        operands: Operands,
        length: i64,
        to: Reg,
        is_caught: bool,
    ) -> Result<bool, Fault> {
        let (Ok(plan), Some(jit), Ok(length)) = (&variant.plan, &self.jit, usize::try_from(length)) else {
            return Ok(false);
        };
        let (plan, kernel) = match length >= jit.least_table_rounds() {
            true if let Some((plan, kernel)) = variant.long.get_or_init(|| LoopVariant::for_long_runs(plan)) => {
                (plan, kernel)
            }
            _ => (plan, &variant.kernel),
        };
        if !kernel.is_due(length) {
            return Ok(false);
        }
        if let Some(monitor) = self.monitor() {
            self.before_offer(monitor, monitor.loop_subject(instr));
        }
        let Machine { linker, heap, globals, stack, .. } = self;
        let world = super::JitView { linker, heap, globals, depth: stack.depth() };
        let guessed = match &instr.word {
            Word::Fused(fused) if !fused.pure => Some(&*fused.function),
            _ => None,
        };
        let offer = Offer { word: variant.site, plan, operands: self.stack.read(operands), length, guessed };
        let results = self.jit.as_mut().and_then(|jit| jit.run_loop(kernel, offer, &world));
        let is_done = results.is_some();
        let mut fails = false;
        if let Some(results) = results {
            self.stack.run_mut(to, results.len()).copy_from_slice(results);
        } else if is_caught {
            fails = self.jit.as_mut().is_some_and(|jit| jit.confirms_fault(kernel, Some(offer), &world));
        }
        if let Some(monitor) = self.monitor() {
            self.after_offer(monitor, kernel);
        }
        if fails { Err(fault_to_catch()) } else { Ok(is_done) }
    }

    /// Hands an operator or builtin on long flat arrays to the JIT. Gives whether a kernel has put the result in `to`.
    pub(super) fn run_whole_array(&mut self, instr: &Instr, given: Operands, to: Reg) -> bool {
        let (site, operands) = (self.site_of(instr), self.stack.read(given));
        let instr = &site.instr;
        let Some(variant) = self.linker.loop_site(&self.heap, instr).variant(self, instr, operands) else {
            return false;
        };
        let Ok(plan) = &variant.plan else { return false };
        let Some(length) = length_of(&self.heap, plan, operands) else { return false };
        let is_done = matches!(self.run_kernel(instr, &variant, given, length, to, false), Ok(true));
        // The word then runs whole, and no later loop may take this pause for its own.
        _ = self.jit.as_mut().map(jit::Jit::take_pause);
        is_done
    }

    /// Starts a pipeline's body as it is written, in the frame that holds its operands.
    fn enter_plain(&mut self, site: &LoopSite, instr: &Instr, reason: &'static str) -> Result<(), Fault> {
        let function = instr.word.function().expect("only a pipeline has a plain form");
        let routine = site.plain.get_or_init(|| {
            self.report_loop(instr, load_function(&self.linker, &self.heap, function, Dialect::Regular, None))
        });
        if let Some(monitor) = self.monitor() {
            self.note_unfused(monitor, instr, reason);
        }
        self.start_routine(routine)
    }

    fn report_loop(&self, instr: &Instr, routine: Rc<Routine>) -> Rc<Routine> {
        if let Some(monitor) = self.monitor() {
            monitor.loaded(monitor.loop_subject(instr), &routine, None);
        }
        routine
    }

    pub(super) fn end_loop(&mut self, results: RegRange) {
        for index in 0..results.count as usize {
            self.stack.set(Reg::at(index), self.stack.get(results.at.plus(index)));
        }
        self.guess.take_if(|guess| guess.start.depth == self.stack.depth());
        self.pc = self.stack.pop();
    }

    /// Gives up the loop whose frame is running, for this once.
    pub(super) fn abandon_loop(&mut self) -> Result<(), Fault> {
        self.guess.take_if(|guess| guess.start.depth == self.stack.depth());
        let instr = self.stack.frames().last().expect("the loop has a frame").call;
        self.enter_plain(
            &self.linker.loop_site(&self.heap, &instr),
            &instr,
            "an element is not of the kind that its one loop expects",
        )
    }

    /// Takes back the guess, if one is running. Gives whether one was.
    pub(super) fn take_back_guess(&mut self) -> Result<bool, Fault> {
        let Some(guess) = self.guess.take() else { return Ok(false) };
        self.go_back_to(guess.start);
        guess.site.is_staged.set(true);
        self.enter_plain(&guess.site, &guess.instr, HAD_EFFECT).map(|()| true)
    }
}
