//! Writes out each round of a short inner loop. Its state is then symbols and not cells, an array that it gives stays
//! in registers, and the loop around it can be a vector loop. Of a longer loop it may *peel* the first round.
//!
//! Whether that can be done, and is worth it, shows only on the way. If not, the loop's place is noted, and the next
//! pass writes a loop.

use super::call::Position;
use super::pipeline::OpenLoop;
use super::sources::SourceReader;
use super::sym::{Sym, Virtual, agreed};
use super::{Aspect, Ended, Flow, Specializer, hash};
use crate::code::BinaryOp;
use crate::fusion::{BlockId, LoopExpr, LoopOp, Plan, Producer, Reducer, Var, VarKind};
use crate::jit::ir::{Binary, Comparison, Id, Stmt, Ty, Unary};
use crate::runtime::{Array, Tag, Value};

pub const MOST_ROUNDS: usize = 32;
/// Of all rounds together, without those that are hoisted.
const MOST_STATEMENTS: usize = 400;

/// A loop whose rounds are being written out.
struct UnrolledLoop<'o, 'p> {
    open: &'o mut OpenLoop<'p>,
    place: u64,
    /// The cells and the sinks. A sink's value is its result so far, or else an array of what it has been fed.
    states: Vec<Var>,
    /// A bool: whether a round has left the loop.
    has_left: Id,
}

impl Specializer<'_> {
    pub(super) fn may_unroll(&self, place: u64) -> bool {
        !self.hints.is_plain && !self.hints.rolled.contains(&place)
    }

    /// Whether a loop may be unrolled if it is short. If its arrays are likely to be, it speculates on their lengths.
    pub(super) fn speculate_short_sources(&mut self, open: &OpenLoop) -> Flow<bool> {
        self.site = open.site;
        if !self.may_unroll(self.place(())) || !is_flat(open.plan, Plan::BODY, true) {
            return Ok(false);
        }
        for (_, producer) in open.plan.sources() {
            if let Producer::Items(array) = producer
                && let Some(length) = self.likely_rounds(&open.value(array))
            {
                self.speculate_length(&open.value(array), length)?;
            }
        }
        Ok(true)
    }

    /// The length of a vector, or of a short array that is the same in every round of a loop around this one.
    fn likely_rounds(&mut self, array: &Sym) -> Option<usize> {
        let Sym::Any(any) = array else { return None };
        match any.examples.exact().and_then(Value::as_array).map(Array::len) {
            Some(length @ 1..=MOST_ROUNDS) if self.emit.is_in_loop() => Some(length),
            _ if self.emit.is_in_loop() && any.examples.iter().count() > 1 => self.vector_length(array),
            _ => None,
        }
    }

    pub(super) fn rounds_to_unroll(&self, readers: &[(Var, SourceReader)], length: Id) -> Option<usize> {
        let rounds = usize::try_from(self.emit.known(length)?).ok()?;
        ((1..=MOST_ROUNDS).contains(&rounds) && are_indexed(readers)).then_some(rounds)
    }

    /// Writes the rounds and what comes after them, and gives the plan's results.
    pub(super) fn unroll(
        &mut self,
        open: &mut OpenLoop,
        readers: &[(Var, SourceReader)],
        length: Id,
        rounds: usize,
    ) -> Flow<Vec<Sym>> {
        let unrolled = &mut self.first_rounds(open, readers, length, rounds)?;
        self.unrolled_block(unrolled, Plan::AFTER)?;
        self.read_vars(unrolled.open, &unrolled.open.plan.results)
    }

    /// Writes the first round of a fold ahead of its loop if the others are then simpler, and tells whether it has. In
    /// that round `reduce` gets its state, and a sum of floats that starts from `0` becomes a float.
    pub(super) fn peel(&mut self, open: &mut OpenLoop, readers: &[(Var, SourceReader)], length: Id) -> Flow<bool> {
        self.site = open.site;
        let place = self.place(());
        let is_wanted = open.plan.vars.contains(&VarKind::Cell(None)) || self.hints.peeled.contains(&place);
        if !is_wanted || !self.may_unroll(place) || !can_peel(open.plan) || !are_indexed(readers) {
            return Ok(false);
        }
        let has_round = self.emit.compare_with(Comparison::Gt, length, 0);
        let (false, Some(guard)) = (self.emit.known(has_round) == Some(0), self.speculate(Aspect::NotEmpty)) else {
            return Ok(false);
        };
        self.assume(has_round, guard)?;
        self.first_rounds(open, readers, length, 1).map(|_| true)
    }

    /// Asks for a loop to be peeled, since a part of its state is an int at first, and later may be a float.
    pub(super) fn suggest_peeling(&mut self, open: &OpenLoop) {
        let site = std::mem::replace(&mut self.site, open.site);
        if can_peel(open.plan) && !self.hints.is_plain && self.hints.peeled.insert(self.place(())) {
            self.pass.has_wrong_layouts = true;
        }
        self.site = site;
    }

    fn first_rounds<'o, 'p>(
        &mut self,
        open: &'o mut OpenLoop<'p>,
        readers: &[(Var, SourceReader)],
        length: Id,
        rounds: usize,
    ) -> Flow<UnrolledLoop<'o, 'p>> {
        self.pass.has_unrolled = true;
        self.site = open.site;
        let (plan, mut states) = (open.plan, Vec::new());
        for (var, kind) in plan.each_var() {
            let first = match *kind {
                VarKind::Cell(Some(first)) | VarKind::Sink(Reducer::Last(Some(first))) => open.value(first),
                VarKind::Cell(None) | VarKind::Sink(Reducer::Last(None)) => Sym::Unset,
                VarKind::Sink(reducer) if is_running_sum(plan, var, reducer) => Sym::int(self.emit.int(0)),
                VarKind::Sink(_) => Sym::virtual_object(Virtual::Array, Vec::new()),
                _ => continue,
            };
            open.define(var, first);
            states.push(var);
        }
        let mut unrolled = UnrolledLoop { open, place: self.place(()), states, has_left: self.emit.bool(false) };
        let first_stmt = self.emit.func[self.emit.region()].stmts.len();
        for round in 0..rounds {
            let goes_on = self.emit.unary(Unary::Not, unrolled.has_left);
            self.unrolled_branch(&mut unrolled, goes_on, |this, unrolled, goes_on| {
                if goes_on { this.unrolled_round(unrolled, readers, length, round) } else { Ok(()) }
            })?;
            if !self.is_light_from(first_stmt) {
                return self.give_up_unrolling(unrolled.place);
            }
        }
        Ok(unrolled)
    }

    /// Whether the open region's statements from this one on are few, and take little time. If they do not, the cost of
    /// a loop is nothing beside them.
    pub(super) fn is_light_from(&self, first: usize) -> bool {
        let func = &self.emit.func;
        let outer = &func[self.emit.region()].stmts[first..];
        let inner = outer.iter().flat_map(Stmt::regions).flat_map(|&region| func.statements(region));
        let is_heavy = |stmt: &Stmt| stmt.repeats() || matches!(stmt, Stmt::Call { .. } | Stmt::Runtime { .. });
        outer.iter().chain(inner).enumerate().all(|(count, stmt)| count < MOST_STATEMENTS && !is_heavy(stmt))
    }

    pub(super) fn give_up_unrolling<T>(&mut self, place: u64) -> Flow<T> {
        self.hints.rolled.insert(place);
        self.pass.has_wrong_layouts = true;
        Err(Ended)
    }

    fn unrolled_round(
        &mut self,
        unrolled: &mut UnrolledLoop,
        readers: &[(Var, SourceReader)],
        length: Id,
        round: usize,
    ) -> Flow<()> {
        let open = &mut *unrolled.open;
        // A read at this index is safe only where the length is known.
        let index = self.emit.int(round as i64);
        let index = self.emit.as_deep_as(index, [length, length]);
        for (var, reader) in readers {
            self.site = hash((open.site, *var));
            let mut element = self.read_source(reader, index)?;
            if let VarKind::Source(Producer::Items(array)) = *open.plan.kind(*var) {
                element = self.like_its_place(element, &open.value(array), round as i64);
            }
            open.define(*var, element);
        }
        for (var, kind) in open.plan.each_var() {
            if *kind == VarKind::Round {
                open.define(var, Sym::int(index));
            }
        }
        self.unrolled_block(unrolled, Plan::BODY)
    }

    fn unrolled_block(&mut self, unrolled: &mut UnrolledLoop, block: BlockId) -> Flow<()> {
        for stmt in unrolled.open.plan.block(block) {
            self.step()?;
            self.site = hash((unrolled.open.site, "stage", stmt.stage));
            match stmt.op {
                LoopOp::Let(var, ref value) | LoopOp::Set(var, ref value) => {
                    let value = self.unrolled_expr(unrolled, value)?;
                    unrolled.open.define(var, value);
                }
                LoopOp::If(ref test, [then, otherwise]) => {
                    let test = self.unrolled_expr(unrolled, test)?;
                    let holds = self.scalar(&test, Ty::Bool)?;
                    self.unrolled_branch(unrolled, holds, |this, unrolled, holds| {
                        crate::deep(|| this.unrolled_block(unrolled, if holds { then } else { otherwise }))
                    })?;
                }
                LoopOp::Exit => unrolled.has_left = self.emit.bool(true),
                LoopOp::Expect(expectation, var) => {
                    let value = self.unrolled_expr(unrolled, &LoopExpr::Var(var))?;
                    self.expect(expectation, &value)?;
                }
                LoopOp::Feed(sink, ref value) => {
                    let value = self.unrolled_expr(unrolled, value)?;
                    let fed = self.unrolled_feed(unrolled, sink, value)?;
                    unrolled.open.define(sink, fed);
                }
                LoopOp::Finish(sink) => {
                    let result = self.unrolled_result(unrolled, sink)?;
                    unrolled.open.define(sink, result);
                }
                LoopOp::Each(..) | LoopOp::Slide { .. } => unreachable!("`is_flat` has refused the plan"),
            }
        }
        Ok(())
    }

    fn unrolled_expr(&mut self, unrolled: &UnrolledLoop, expr: &LoopExpr) -> Flow<Sym> {
        self.plan_expr(unrolled.open, expr, Position::Inner)
    }

    /// Runs `side` for each truth of `condition`, and joins the states that they leave.
    fn unrolled_branch(
        &mut self,
        unrolled: &mut UnrolledLoop,
        condition: Id,
        mut side: impl FnMut(&mut Self, &mut UnrolledLoop, bool) -> Flow<()>,
    ) -> Flow<()> {
        if let Some(truth) = self.emit.known(condition) {
            return side(self, unrolled, truth == 1);
        }
        let before = unrolled.state();
        let joined = self.branch_all(condition, |this, truth| {
            unrolled.restore(&before);
            side(this, unrolled, truth)?;
            let after = unrolled.state();
            // Where paths meet, it would not be known whether a state has a value, or how many a sink has been fed.
            let is_joinable = |(at, &var): (usize, &Var)| {
                let is_plain = !matches!(before[at], Sym::Unset) && !gathers(unrolled.open.plan, var);
                is_plain || after[at].is(&before[at])
            };
            if unrolled.states.iter().enumerate().all(is_joinable) {
                Ok(after)
            } else {
                this.give_up_unrolling(unrolled.place)
            }
        })?;
        unrolled.restore(&joined);
        Ok(())
    }

    /// The value of a sink after it has been fed.
    fn unrolled_feed(&mut self, unrolled: &UnrolledLoop, sink: Var, value: Sym) -> Flow<Sym> {
        let (plan, so_far) = (unrolled.open.plan, unrolled.open.value(sink));
        let addend = match plan.reducer(sink) {
            _ if gathers(plan, sink) => {
                return Ok(Sym::virtual_object(Virtual::Array, [so_far.parts(), &[value]].concat()));
            }
            Reducer::Count => self.truth(&value).map(|holds| self.emit.cast(Ty::Int, holds))?,
            Reducer::Sum => match self.likely_scalar(&value)? {
                Sym::Scalar(Ty::Int, int) => int,
                _ => return self.give_up_unrolling(unrolled.place),
            },
            _ => return Ok(value),
        };
        let total = self.scalar(&so_far, Ty::Int)?;
        Ok(Sym::int(self.emit.binary(Binary::Add, total, addend)))
    }

    fn unrolled_result(&mut self, unrolled: &UnrolledLoop, sink: Var) -> Flow<Sym> {
        let (plan, fed) = (unrolled.open.plan, unrolled.open.value(sink));
        let reducer = plan.reducer(sink);
        let builtin = match (reducer, reducer.leaf()) {
            _ if matches!(fed, Sym::Unset) => return self.fault(),
            (Reducer::Collect, _) => return self.make(Virtual::Array, fed.parts().to_vec()),
            (Reducer::Join, _) => return self.joined(fed),
            (Reducer::Sum, _) if !gathers(plan, sink) => return Ok(fed),
            (_, None) => return Ok(fed),
            (_, Some(builtin)) => builtin,
        };
        let elements: Vec<Sym> = fed.parts().iter().map(|element| self.likely_scalar(element)).collect::<Flow<_>>()?;
        match agreed(elements.iter().map(Sym::tag)).flatten() {
            Some(Tag::Int | Tag::Float) => self.unrolled_reduction(builtin, &elements),
            Some(Tag::Array) if reducer == Reducer::Sum => {
                let zero = Sym::int(self.emit.int(0));
                elements.iter().try_fold(zero, |sum, element| self.binary(BinaryOp::Plus, &sum, element))
            }
            _ => self.give_up_unrolling(unrolled.place),
        }
    }
}

impl UnrolledLoop<'_, '_> {
    /// The value of each state, and then whether the loop has been left.
    fn state(&self) -> Vec<Sym> {
        self.states.iter().map(|&var| self.open.value(var)).chain([Sym::bool(self.has_left)]).collect()
    }

    fn restore(&mut self, state: &[Sym]) {
        let [values @ .., Sym::Scalar(_, has_left)] = state else { unreachable!("`state` ends with a bool") };
        for (&var, value) in self.states.iter().zip(values) {
            self.open.define(var, value.clone());
        }
        self.has_left = *has_left;
    }
}

/// Whether each source's element is a read at the round's index.
fn are_indexed(readers: &[(Var, SourceReader)]) -> bool {
    readers.iter().all(|(_, reader)| {
        matches!(reader, SourceReader::Items(_) | SourceReader::Repeat(_) | SourceReader::Characters(_))
    })
}

/// Whether all that a plan's first round leaves to the others is in cells.
fn can_peel(plan: &Plan) -> bool {
    is_flat(plan, Plan::BODY, false) && !plan.vars.iter().any(|kind| matches!(kind, VarKind::Sink(_)))
}

/// Whether a sink adds ints as they come. A sum that every round feeds waits for all, since they may be floats.
fn is_running_sum(plan: &Plan, sink: Var, reducer: Reducer) -> bool {
    reducer == Reducer::Count || (reducer == Reducer::Sum && !plan.always_feeds(sink))
}

/// Whether a variable is a sink that keeps all that it is fed, until the loop has ended.
fn gathers(plan: &Plan, var: Var) -> bool {
    match *plan.kind(var) {
        VarKind::Sink(Reducer::Last(_)) => false,
        VarKind::Sink(reducer) => !is_running_sum(plan, var, reducer),
        _ => false,
    }
}

/// Whether a block has no inner loop or window, and leaves the loop only where the round would end anyway.
fn is_flat(plan: &Plan, block: BlockId, ends_round: bool) -> bool {
    let stmts = plan.block(block);
    stmts.iter().enumerate().all(|(at, stmt)| {
        let ends_round = ends_round && at + 1 == stmts.len();
        match stmt.op {
            LoopOp::Each(..) | LoopOp::Slide { .. } => false,
            LoopOp::Exit => ends_round,
            LoopOp::If(_, branches) => branches.iter().all(|&branch| crate::deep(|| is_flat(plan, branch, ends_round))),
            _ => true,
        }
    })
}
