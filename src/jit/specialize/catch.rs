//! `try`. A kernel first speculates that the call does not fail, and compiles it as any other. Once it has bailed out,
//! the next one catches faults itself.
//!
//! Not every failed check is a fault: the code may also fork, or leave a rare case to the VM. So a failed check asks
//! the runtime whether the operation fails on its operands, and gives `none` for the `try` only if it does.

use std::sync::Arc;

use super::call::Position;
use super::pipeline::{WIDE_WINDOWS, is_supported};
use super::sym::{Any, Sym, ValueProfile};
use super::values::CallAttributes;
use super::{Aspect, Ended, Fallible, Flow, Specializer};
use crate::diagnostic::{ErrorKind, Fault};
use crate::jit::ir::{Binary, Bounds, CellId, Comparison, Id, RegionId, Stmt, Terminator, Ty, Unary};
use crate::runtime::{Heap, Tag, Value};

/// The tag with which a function that is not inlined tells its caller of a fault.
const FAILED: Tag = Tag::Inner;

/// Where a fault goes.
#[derive(Clone)]
pub enum Handler {
    /// Out of the open scope with this number, with this result.
    Scope(usize, Sym),
    /// Out of this loop, which must close its sinks. The cell tells the code after it.
    Loop(RegionId, CellId),
}

/// The operation of the program that is being written, inside a `try`.
pub struct Attempt {
    operands: Vec<Sym>,
    fails: Arc<FailureTest>,
}

type FailureTest = dyn Fn(&Heap, &[Value]) -> bool + Send + Sync;

impl Specializer<'_> {
    pub(super) fn try_call(&mut self, callee: &Sym, arguments: &[Sym]) -> Flow<Sym> {
        self.require_tag(callee, Comparison::Eq, Tag::Fn)?;
        let call = |this: &mut Self| this.apply(callee, arguments.to_vec(), Position::Inner);
        // A bail-out does not tell where it happened, so all the calls of a kernel share one speculation.
        let site = std::mem::replace(&mut self.site, 0);
        let succeeds = self.speculate(Aspect::Success).is_some();
        self.site = site;
        if succeeds || self.pass.lanes.is_some() { self.handled_by(None, call) } else { self.catching(Sym::None, call) }
    }

    /// See [`Task::Fails`](super::Task::Fails).
    pub(super) fn fails(&mut self, work: Fallible, inputs: &[Sym]) -> Flow<Sym> {
        let [no, yes] = [false, true].map(|truth| Sym::bool(self.emit.bool(truth)));
        self.catching(yes, |this| match work {
            Fallible::Loop(plan) if !is_supported(plan) => this.bail(WIDE_WINDOWS),
            Fallible::Loop(plan) => this.run_plan(plan, inputs, None).map(|_| no),
            Fallible::Stages(function) => this.stage_by_stage(function, inputs.to_vec()).map(|_| no),
            Fallible::Call => this.apply(&inputs[0], inputs[1..].to_vec(), Position::Inner).map(|_| no),
        })
    }

    /// Writes `body`, and gives `otherwise` for a fault in it.
    fn catching(&mut self, otherwise: Sym, body: impl FnOnce(&mut Self) -> Flow<Sym>) -> Flow<Sym> {
        let handler = Handler::Scope(self.exits.len(), otherwise);
        self.scope(Vec::new(), &[], |this, _| this.handled_by(Some(handler), body))
    }

    pub(super) fn handled_by<T>(&mut self, handler: Option<Handler>, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.handler, handler);
        let result = body(self);
        self.handler = outer;
        result
    }

    /// Writes the body of a function that is not inlined. If faults are caught here, it hands them to its callers.
    pub(super) fn passing_faults_on(&mut self, body: impl FnOnce(&mut Self) -> Flow<Sym>) -> Flow<Sym> {
        if self.handler.is_none() {
            return body(self);
        }
        let (tag, word) = (self.emit.int(FAILED as i64), self.emit.int(0));
        self.catching(Sym::Any(Any { tag, word, examples: ValueProfile::default(), is_constant: false }), body)
    }

    /// Goes on with the result of such a function, unless it has failed.
    pub(super) fn unless_failed(&mut self, result: Sym) -> Flow<Sym> {
        if self.handler.is_some() {
            let has_failed = self.tag_is(&result, Comparison::Eq, FAILED);
            self.when(has_failed, |this| Err(this.raise()))?;
        }
        Ok(result)
    }

    /// The cell for the [handler](Handler::Loop) of the loop that comes next, if faults are caught here.
    pub(super) fn fault_flag(&mut self) -> Option<CellId> {
        let no = self.emit.bool(false);
        self.handler.is_some().then(|| self.emit.cell(no))
    }

    /// Goes on after that loop, unless a fault has ended it.
    pub(super) fn unless_flagged(&mut self, flag: CellId) -> Flow<()> {
        let has_failed = self.emit.get(flag, Bounds::BOOL);
        self.when(has_failed, |this| Err(this.raise()))
    }

    fn raise(&mut self) -> Ended {
        match self.handler.clone() {
            Some(Handler::Scope(scope, result)) => _ = self.leave(scope, result),
            Some(Handler::Loop(body, flag)) => {
                let yes = self.emit.bool(true);
                self.emit.push(Stmt::Set(flag, yes));
                self.emit.end(Terminator::Exit(body, Vec::new()));
            }
            None => {}
        }
        Ended
    }

    /// Writes one operation with `inline`. `run` is what the VM would do in its place.
    pub(super) fn attempt<T>(
        &mut self,
        operands: &[Sym],
        run: impl Fn(&Heap, &[Value]) -> Result<Value, Fault> + Send + Sync + 'static,
        inline: impl FnOnce(&mut Self) -> Flow<T>,
    ) -> Flow<T> {
        let fails =
            move |heap: &Heap, operands: &[Value]| run(heap, operands).is_err_and(|it| it.kind != ErrorKind::Limit);
        self.attempt_that(operands, fails, inline)
    }

    /// The same for checks that only a fault or a fork can keep from passing.
    pub(super) fn demand<T>(&mut self, value: &Sym, checks: impl FnOnce(&mut Self) -> Flow<T>) -> Flow<T> {
        self.attempt_that(std::slice::from_ref(value), |_, _| true, checks)
    }

    /// The same, where a value may also be of a kind that `is_allowed`, and is left to the VM.
    pub(super) fn demand_unless<T>(
        &mut self,
        value: &Sym,
        is_allowed: fn(Value) -> bool,
        checks: impl FnOnce(&mut Self) -> Flow<T>,
    ) -> Flow<T> {
        self.attempt_that(std::slice::from_ref(value), move |_, value| !is_allowed(value[0]), checks)
    }

    /// Checks the tag of a value now, if faults are caught here, so that the code after this need not tell its checks apart.
    pub(super) fn demand_tag(&mut self, value: &Sym, tag: Tag, is_allowed: fn(Value) -> bool) -> Flow<()> {
        if self.handler.is_none() {
            return Ok(());
        }
        self.demand_unless(value, is_allowed, |this| this.require_tag(value, Comparison::Eq, tag))
    }

    fn attempt_that<T>(
        &mut self,
        operands: &[Sym],
        fails: impl Fn(&Heap, &[Value]) -> bool + Send + Sync + 'static,
        inline: impl FnOnce(&mut Self) -> Flow<T>,
    ) -> Flow<T> {
        // A step of an operation may fail where the whole does not, so only the outermost counts.
        if self.handler.is_none() || self.attempt.is_some() {
            return inline(self);
        }
        self.attempt = Some(Attempt { operands: operands.to_vec(), fails: Arc::new(fails) });
        let result = inline(self);
        self.attempt = None;
        result
    }

    /// Ends the open region where a check of the attempt has failed.
    pub(super) fn catch(&mut self) -> Ended {
        let Some(attempt) = self.attempt.take() else { return Ended };
        let fails = attempt.fails.clone();
        let asked = self.runtime_call(&attempt.operands, CallAttributes::READS, move |context, operands| {
            (!operands.iter().any(|it| it.is_callable()) && fails(context.heap()?, operands)).then_some(Value::NONE)
        });
        self.attempt = Some(attempt);
        asked.map_or_else(|ended| ended, |_| self.raise())
    }

    /// An instruction on ints just bails out if it fails. So inside an attempt, this checks beforehand.
    pub(super) fn foresee(&mut self, op: Binary, [a, b]: [Id; 2]) -> Flow<()> {
        if self.attempt.is_none() || self.emit.bounds(a).after(op, self.emit.bounds(b)).1 {
            return Ok(());
        }
        if let Binary::FloorDiv | Binary::Mod = op {
            let has_divisor = self.emit.compare_with(Comparison::Ne, b, 0);
            return self.require(has_divisor);
        }
        let [a, b] = [a, b].map(|int| self.emit.unary(Unary::ToFloat, int));
        let estimate = self.emit.binary(op, a, b);
        self.foresee_int(estimate)
    }

    /// The same for a float that is to become an int.
    pub(super) fn foresee_int(&mut self, float: Id) -> Flow<()> {
        debug_assert_eq!(self.emit.func.ty(float), Ty::Float);
        if self.attempt.is_none() {
            return Ok(());
        }
        let (size, limit) = (self.emit.unary(Unary::Abs, float), self.emit.float(i64::MAX as f64));
        let fits = self.emit.compare(Comparison::Lt, size, limit);
        self.require(fits)
    }
}
