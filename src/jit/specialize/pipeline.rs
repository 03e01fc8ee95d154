//! From a plan to a loop of the graph. A pipeline that gives the arrays of a `flat_map` becomes a loop inside it.

use std::rc::Rc;

use super::arrays::is_likely_large_matrix;
use super::call::Position;
use super::catch::Handler;
use super::flow::Variable;
use super::interchange::NOT_ELEMENTWISE;
use super::sinks::SinkState;
use super::sources::SourceReader;
use super::sym::{Sym, Virtual};
use super::{Aspect, Ended, Flow, Specializer, hash};
use crate::code::{Builtin, Constant, Function, Place, Word};
use crate::fusion::{
    BlockId, Expectation, LoopExpr, LoopOp, OperandKind, Plan, Reducer, Var, VarKind, WIDEST_WINDOW, expected_kind,
};
use crate::jit::ir::{
    Binary, Bounds, CellId, Comparison, Id, Loop, Region, RegionId, RegionKind, SinkId, Stmt, Terminator, Ty,
};
use crate::runtime::Tag;

/// Most loops are no longer, and then sums and products of their indexes need no checks. Gain: 1.1x on `products`.
const USUAL_ROUNDS: i64 = 1 << 24;

pub const WIDE_WINDOWS: &str = "its windows are wide, or of a size that is not written out";

/// Takes the elements of a pipeline in place of its one array.
pub type Consumer<'c, 'a> = &'c mut dyn FnMut(&mut Specializer<'a>, Sym) -> Flow<()>;

enum LoopUse<'c, 'a> {
    /// The loop that the kernel is for, with its [segment](OpenLoop::segment).
    Whole(Option<Vec<Sym>>),
    Inner(Option<Consumer<'c, 'a>>),
}

/// A plan while its loop is written.
pub struct OpenLoop<'p> {
    pub plan: &'p Plan,
    /// The site of the word, from which each stage gets its own.
    pub site: u64,
    /// The value of each variable. A cell has one here only from a `Set` to the end of that block.
    values: Vec<Option<Sym>>,
    pub states: Vec<LoopState>,
    /// For a [segment](super::Task::Segment): the state of a fold, and the rounds that are done.
    segment: Option<Vec<Sym>>,
    pub body: RegionId,
    pub sinks: Vec<SinkId>,
    /// Whether a segment can end early, so that the next does not begin at the first round.
    pub may_pause: bool,
    /// The position of the round in the sources, and the count of rounds, once the loop is open.
    progress: Option<[Id; 2]>,
}

/// What a variable keeps from one round to the next.
pub enum LoopState {
    Nothing,
    Cell(Variable),
    /// The elements before the newest.
    Window(Vec<Variable>),
    Sink(SinkState),
}

impl OpenLoop<'_> {
    /// The value of any variable but a cell.
    pub fn value(&self, var: Var) -> Sym {
        self.values[var.index()].clone().expect("a variable is defined before it is read")
    }

    pub fn rounds(&self) -> Id {
        self.progress.expect("the loop has been opened")[1]
    }

    /// This round's element of each source.
    fn elements(&self) -> impl Iterator<Item = &Sym> {
        self.plan.sources().filter_map(|(var, _)| self.values[var.index()].as_ref())
    }

    /// Whether it is this round's element of a source, and in registers.
    pub fn is_element(&self, value: &Sym) -> bool {
        self.elements().any(|own| matches!((own, value), (Sym::Virtual(a), Sym::Virtual(b)) if Rc::ptr_eq(a, b)))
    }

    /// Records are collected by column if there are many, or if they come from a table.
    pub fn collects_by_column(&self) -> bool {
        self.plan.is_long || self.elements().any(|element| matches!(element.form(), Some(Virtual::Row(_))))
    }

    /// Whether a row's table is still at hand after the loop.
    pub fn has_table_of(&self, row: &Sym) -> bool {
        let operands = self.plan.each_var().filter(|(_, kind)| **kind == VarKind::Operand);
        let mut tables = operands.map(|(var, _)| self.value(var));
        tables.any(|table| {
            table.is(&row.parts()[0]) || (table.form() == Some(&Virtual::Slice) && table.parts()[0].is(&row.parts()[0]))
        })
    }

    /// Whether each element of a sink has the position that this row has in its table.
    pub fn keeps_step(&self, sink: Var, row: &Sym) -> bool {
        let is_at_position = self.progress.is_some_and(|[position, _]| position == row.part(1));
        is_at_position && !self.may_pause && self.plan.always_feeds(sink) && !self.plan.has_exit()
    }

    pub fn define(&mut self, var: Var, value: Sym) {
        self.values[var.index()] = Some(value);
    }
}

impl<'a> Specializer<'a> {
    /// The loop that a kernel is for. It is of no use if every round bails out.
    pub(super) fn whole_loop(&mut self, plan: &Plan, operands: &[Sym], segment: Option<Vec<Sym>>) -> Flow<Vec<Sym>> {
        if !is_supported(plan) {
            return self.bail(WIDE_WINDOWS);
        }
        let results = self.write_loop(plan, operands, LoopUse::Whole(segment))?;
        let func = &self.emit.func;
        let always_bails = |body: RegionId| {
            let leaves = |region: &Region| matches!(region.end, Terminator::Exit(left, _) if left == body);
            !matches!(func[body].end, Terminator::Yield(_)) && !func.regions_in(body).any(leaves)
        };
        let mut loops = func[self.emit.region()].stmts.iter().filter(|stmt| matches!(stmt, Stmt::Loop(_)));
        if loops.any(|stmt| always_bails(stmt.regions()[0])) { Err(Ended) } else { Ok(results) }
    }

    /// The `fused` word: one loop if it can be, and else stage by stage.
    pub(super) fn fused(&mut self, function: &Function, operands: Vec<Sym>, position: Position) -> Flow<Vec<Sym>> {
        let tags: Vec<Option<Tag>> = operands.iter().map(|operand| self.likely_tag(operand)).collect();
        let mut arrays = operands.iter().zip(&tags).filter(|(_, tag)| **tag == Some(Tag::Array)).peekable();
        let is_on_vectors = !tags.contains(&Some(Tag::Fn))
            && arrays.peek().is_some()
            && arrays.all(|(array, _)| self.vector_length(array).is_some() || is_likely_large_matrix(array));
        if !is_on_vectors && self.pass.lanes.is_none() && self.speculate(Aspect::Plan).is_some() {
            let mut kinds = Vec::new();
            for (operand, tag) in operands.iter().zip(tags) {
                let is_so = tag.map_or(Ok(false), |tag| self.speculate_tag(operand, tag))?;
                kinds.push(kind_of(if is_so { tag } else { None }));
            }
            if let Some(plan) = Plan::new(function, &kinds).ok().filter(is_supported) {
                return self.run_or_defer(plan, operands, position);
            }
        }
        self.stage_by_stage(function, operands)
    }

    pub(super) fn stage_by_stage(&mut self, function: &Function, operands: Vec<Sym>) -> Flow<Vec<Sym>> {
        let outer = self.path;
        self.path = self.place(());
        let results = self.body(&function.body, operands, 0, Position::Inner);
        self.path = outer;
        results
    }

    pub(super) fn loop_builtin(&mut self, builtin: Builtin, arguments: Vec<Sym>, position: Position) -> Flow<Sym> {
        if self.pass.lanes.is_some() {
            // This loop would run once for each element, and not once for them all.
            return self.bail(NOT_ELEMENTWISE);
        }
        let mut kinds = expected_kinds(builtin, arguments.len());
        for (index, argument) in arguments.iter().enumerate() {
            if builtin.takes_characters(index) && self.speculate_tag(argument, Tag::Str)? {
                kinds[index] = OperandKind::Text;
            } else if index < builtin.leading_arrays() {
                self.demand_tag(argument, Tag::Array, |value| value.as_str().is_some())?;
            }
        }
        let plan = self.plan_of(builtin, &kinds)?;
        Ok(self.run_or_defer(plan, arguments, position)?.remove(0))
    }

    /// `apply_n` as a fold over a range, which unlike its tail calls can be unrolled or run on vector units.
    pub(super) fn apply_n(&mut self, first: &Sym, count: &Sym, step: &Sym) -> Flow<Sym> {
        let count = Sym::int(self.count(count)?);
        let rounds = self.range_of(&[count])?;
        Ok(self.run_plan(&Plan::of_repetition(), &[rounds, first.clone(), step.clone()], None)?.remove(0))
    }

    fn plan_of(&mut self, builtin: Builtin, kinds: &[OperandKind]) -> Flow<Plan> {
        Plan::of_word(&Word::Builtin(builtin, kinds.len() as u32), &Place::default(), kinds)
            .or_else(|reason| self.bail(reason))
    }

    fn run_or_defer(&mut self, plan: Plan, operands: Vec<Sym>, position: Position) -> Flow<Vec<Sym>> {
        let gives_array = matches!(plan.results[..], [only] if *plan.kind(only) == VarKind::Sink(Reducer::Collect));
        if position == Position::Flattened && gives_array {
            return Ok(vec![Sym::virtual_object(Virtual::Pipeline(Rc::new(plan), self.site), operands)]);
        }
        self.run_plan(&plan, &operands, None)
    }

    pub(super) fn run_plan(
        &mut self,
        plan: &Plan,
        operands: &[Sym],
        consumer: Option<Consumer<'_, 'a>>,
    ) -> Flow<Vec<Sym>> {
        let site = self.site;
        let results = self.write_loop(plan, operands, LoopUse::Inner(consumer));
        self.site = site;
        results
    }

    fn write_loop(&mut self, plan: &Plan, operands: &[Sym], usage: LoopUse<'_, 'a>) -> Flow<Vec<Sym>> {
        let (is_inner, segment, mut consumer) = match usage {
            LoopUse::Whole(segment) => (false, segment, None),
            LoopUse::Inner(consumer) => (true, None, consumer),
        };
        let (values, body) = (vec![None; plan.vars.len()], self.emit.region());
        let open = &mut OpenLoop {
            plan,
            site: self.site,
            values,
            states: Vec::new(),
            segment,
            body,
            sinks: Vec::new(),
            may_pause: false,
            progress: None,
        };
        for (var, kind) in plan.each_var() {
            match kind {
                VarKind::Operand => open.define(var, self.refined(&operands[var.index()])),
                VarKind::Literal(constant) => open.define(var, self.literal(constant)),
                _ => {}
            }
        }
        self.plan_block(open, Plan::BEFORE, &mut None)?;
        // Written out, a sum cannot tell whether its total overflows or only a part of it.
        let must_loop = self.handler.is_some() && plan.vars.contains(&VarKind::Sink(Reducer::Sum));
        let may_unroll = is_inner && consumer.is_none() && !must_loop && self.speculate_short_sources(open)?;
        let (readers, length) = self.open_sources(open)?;
        if may_unroll && let Some(rounds) = self.rounds_to_unroll(&readers, length) {
            return self.unroll(open, &readers, length, rounds);
        }
        let may_leave = is_inner && consumer.is_none();
        if may_leave {
            self.leave_if_unknown(&readers, length)?;
        }
        open.may_pause = open.segment.is_some() && self.hints.pauses;
        let is_peeled = !open.may_pause && self.peel(open, &readers, length)?;
        for (var, _) in plan.each_var() {
            self.site = hash((open.site, var));
            let state = self.state_for(open, var)?;
            open.states.push(state);
        }

        self.site = open.site;
        let (mut first, mut length, rounds) = self.segment_of(open, length)?;
        if is_peeled {
            first = self.emit.int(1);
            length = self.emit.binary(Binary::WrapSub, length, first);
        }
        self.seek_sources(&readers, first)?;
        let failed = self.fault_flag();
        let (index, body) = self.open_loop(length)?;
        open.body = body;
        let one = self.emit.int(1);
        let position = self.emit.term(first, one, index);
        open.progress = Some([position, length]);
        let goes_on = rounds.map_or(Ok(()), |rounds| self.end_segment_if_due(open, index, rounds));
        let handler = failed.map(|flag| Handler::Loop(body, flag));
        let round =
            self.handled_by(handler, |this| goes_on.and_then(|()| this.round(open, &readers, position, &mut consumer)));
        self.close_loop(round, Loop { length, index, body, sinks: open.sinks.clone() });
        failed.map_or(Ok(()), |flag| self.unless_flagged(flag))?;
        if may_leave {
            self.leave_if_small(open, length)?;
        }
        self.pass.could_pause |= open.segment.is_some() && self.can_join_segments(open);
        if consumer.is_some() {
            return Ok(Vec::new());
        }

        self.plan_block(open, Plan::AFTER, &mut None)?;
        let mut results = self.read_vars(open, &plan.results)?;
        if open.segment.is_some() {
            let length = rounds.map_or(length, |rounds| self.emit.get(rounds, Bounds::ANY));
            results.push(Sym::int(self.emit.binary(Binary::WrapAdd, first, length)));
        }
        Ok(results)
    }

    /// The first round to run of a loop of this length, how many are left, and for a segment that can end early, the
    /// cell of the rounds that it has run.
    fn segment_of(&mut self, open: &OpenLoop, length: Id) -> Flow<(Id, Id, Option<CellId>)> {
        let zero = self.emit.int(0);
        let Some([_, done]) = open.segment.as_deref() else { return Ok((zero, length, None)) };
        let done = self.count(done)?;

        if !self.hints.pauses {
            let is_first = self.emit.compare(Comparison::Eq, done, zero);
            return self.require(is_first).map(|()| (zero, length, None));
        }
        let left = self.emit.binary(Binary::WrapSub, length, done);
        let left = self.emit.binary(Binary::Max, left, zero);
        Ok((done, left, Some(self.emit.cell(left))))
    }

    /// Floats are added in an order that no cut may change, and only numbers are sure to have one.
    fn can_join_segments(&self, open: &OpenLoop) -> bool {
        let types: Vec<Ty> = open.sinks.iter().map(|&sink| self.emit.func[sink].ty).collect();
        match open.plan.kind(open.plan.results[0]) {
            VarKind::Sink(Reducer::Sum) => types == [Ty::Int],
            VarKind::Sink(Reducer::Minimum | Reducer::Maximum) => types.len() == 1,
            _ => true,
        }
    }

    /// Ends a segment before the round at `index`, unless that is its first, if the heap wants to collect.
    fn end_segment_if_due(&mut self, open: &OpenLoop, index: Id, rounds: CellId) -> Flow<()> {
        let is_due = self.wants_collection();
        self.when(is_due, |this| {
            let has_begun = this.emit.compare_with(Comparison::Gt, index, 0);
            this.when(has_begun, |this| {
                this.emit.push(Stmt::Set(rounds, index));
                this.leave_loop(open)
            })
        })
    }

    /// Gives the index and the body of a loop of this length.
    pub(super) fn open_loop(&mut self, length: Id) -> Flow<(Id, RegionId)> {
        if self.emit.known(length).is_none()
            && let Some(guard) = self.speculate(Aspect::Rounds)
        {
            let is_usual = self.emit.compare_with(Comparison::Le, length, USUAL_ROUNDS);
            self.assume(is_usual, guard)?;
        }
        let last = (self.emit.bounds(length).high - 1).max(0);
        let body = self.emit.enter(RegionKind::Loop);
        // Bounds of its own that allow one value would make it a constant.
        let index = self.emit.given(Ty::Int, Bounds { low: 0, high: last.max(1) });
        let is_inside = self.emit.compare(Comparison::Lt, index, length);
        self.emit.learn(is_inside, true);
        Ok((index, body))
    }

    pub(super) fn close_loop(&mut self, round: Flow<()>, looped: Loop) {
        if round.is_ok() {
            self.emit.end(Terminator::Yield(Vec::new()));
        }
        self.emit.leave();
        for &sink in &looped.sinks {
            let ty = if self.emit.func[sink].gives_array() { Ty::Int } else { self.emit.func[sink].ty };
            self.emit.func[sink].value = self.emit.given(ty, Bounds::ANY);
            self.emit.func[sink].count = self.emit.given(Ty::Int, Bounds { low: 0, ..Bounds::ANY });
        }
        self.emit.push(Stmt::Loop(looped));
    }

    fn state_for(&mut self, open: &mut OpenLoop, var: Var) -> Flow<LoopState> {
        Ok(match *open.plan.kind(var) {
            VarKind::Cell(initial) => {
                let first = match (open.values[var.index()].take(), initial, &open.segment) {
                    (Some(Sym::Unset), ..) | (None, None, _) => None,
                    (Some(peeled), ..) if self.is_raised_for_good(open.plan, var, &peeled) => {
                        open.define(var, peeled);
                        return Ok(LoopState::Nothing);
                    }
                    (Some(peeled), ..) => Some(peeled),
                    // Only a kernel that pauses goes on from another state than the first.
                    (None, _, Some(segment)) if self.hints.pauses => Some(segment[0].clone()),
                    (None, Some(initial), _) => Some(open.value(initial)),
                };
                let place = self.place(0);
                if self.hint(place, 0).is_some_and(|layout| layout.mixes_numbers()) {
                    self.suggest_peeling(open);
                }
                let first = first.map(|first| self.first_state(&first, place)).transpose()?;
                LoopState::Cell(self.variable(place, first.as_ref())?)
            }
            VarKind::Window(size) => {
                let earlier = 1..window_size(open.plan, size).unwrap_or(1);
                LoopState::Window(earlier.map(|index| self.variable(self.place(index), None)).collect::<Flow<_>>()?)
            }
            VarKind::Sink(_) => LoopState::Sink(self.open_sink()?),
            _ => LoopState::Nothing,
        })
    }

    /// Whether a cell that holds `value` is a flag that is true, and is never set to anything else.
    fn is_raised_for_good(&self, plan: &Plan, cell: Var, value: &Sym) -> bool {
        let is_true = |expr: &LoopExpr| matches!(*expr, LoopExpr::Var(var) if *plan.kind(var) == VarKind::Literal(Constant::Bool(true)));
        let may_lower = |op: &LoopOp| matches!(op, LoopOp::Set(set, expr) if *set == cell && !is_true(expr));
        matches!(*value, Sym::Scalar(Ty::Bool, truth) if self.emit.func.constant(truth) == Some(1))
            && !plan.blocks.iter().flatten().any(|stmt| may_lower(&stmt.op))
    }

    fn round(
        &mut self,
        open: &mut OpenLoop,
        readers: &[(Var, SourceReader)],
        index: Id,
        consumer: &mut Option<Consumer<'_, 'a>>,
    ) -> Flow<()> {
        for (var, reader) in readers {
            self.site = hash((open.site, *var));
            open.define(*var, self.read_source(reader, index)?);
        }
        for (var, kind) in open.plan.each_var() {
            if *kind == VarKind::Round {
                open.define(var, Sym::int(index));
            }
        }
        self.plan_block(open, Plan::BODY, consumer)
    }

    fn plan_block(&mut self, open: &mut OpenLoop, block: BlockId, consumer: &mut Option<Consumer<'_, 'a>>) -> Flow<()> {
        let stmts = open.plan.block(block);
        let written = stmts.iter().try_for_each(|stmt| {
            self.step()?;
            self.site = hash((open.site, "stage", stmt.stage));
            crate::deep(|| self.plan_statement(open, &stmt.op, consumer))
        });
        for stmt in stmts {
            if let LoopOp::Set(cell, _) = stmt.op
                && !matches!(open.states.get(cell.index()), Some(LoopState::Nothing))
            {
                open.values[cell.index()] = None;
            }
        }
        written
    }

    fn plan_statement(
        &mut self,
        open: &mut OpenLoop,
        op: &LoopOp,
        consumer: &mut Option<Consumer<'_, 'a>>,
    ) -> Flow<()> {
        match *op {
            LoopOp::Let(var, LoopExpr::Call(callee, ref arguments))
                if consumer.is_none() && open.collects_by_column() && open.plan.is_only_collected(var) =>
            {
                let arguments = self.read_vars(open, arguments)?;
                let value = self.apply_to_collect(open, &open.value(callee), arguments)?;
                open.define(var, value);
            }
            LoopOp::Let(var, ref value) => open.define(var, self.plan_expr(open, value, Position::Inner)?),
            LoopOp::Set(cell, ref expr) => {
                let mut value = self.plan_expr(open, expr, Position::Inner)?;
                if let LoopExpr::Var(_) = expr {
                    value = self.likely_scalar(&value)?;
                }
                // A flag that is raised for good has no variable.
                if let LoopState::Cell(variable) = &open.states[cell.index()] {
                    self.write(variable, &value)?;
                }
                // Later stages use the value and not the cell, which is how the vector back end knows a scan.
                open.define(cell, value);
            }
            LoopOp::If(ref test, [then, otherwise]) => {
                let test = self.plan_expr(open, test, Position::Inner)?;
                let holds = self.truth(&test)?;
                self.branch_all(holds, |this, holds| {
                    this.plan_block(open, if holds { then } else { otherwise }, consumer).map(|()| Vec::new())
                })?;
            }
            LoopOp::Each(var, ref array, body) => {
                let array = self.plan_expr(open, array, Position::Flattened)?;
                self.each_element(&array, &mut |this, element| {
                    open.define(var, element);
                    this.plan_block(open, body, consumer)
                })?;
            }
            LoopOp::Exit => return self.leave_loop(open),
            LoopOp::Expect(expectation, var) => {
                let value = self.read_var(open, var)?;
                self.expect(expectation, &value)?;
            }
            LoopOp::Slide { window, element, position } => {
                let (element, position) = (self.read_var(open, element)?, self.read_var(open, position)?);
                let LoopState::Window(earlier) = &open.states[window.index()] else {
                    unreachable!("only a window slides")
                };
                let slid = self.slide(earlier, &element, &position)?;
                open.define(window, slid);
            }
            LoopOp::Feed(sink, ref value) => {
                let value = self.plan_expr(open, value, Position::Inner)?;
                match consumer {
                    Some(consumer) if open.plan.results == [sink] => consumer(self, value)?,
                    _ => self.feed_sink(open, sink, &value)?,
                }
            }
            LoopOp::Finish(sink) => open.define(sink, self.sink_result(open, sink)?),
        }
        Ok(())
    }

    pub(super) fn plan_expr(&mut self, open: &OpenLoop, expr: &LoopExpr, position: Position) -> Flow<Sym> {
        match *expr {
            LoopExpr::Var(var) => self.read_var(open, var),
            LoopExpr::Binary(op, a, b) => {
                let (a, b) = (self.read_var(open, a)?, self.read_var(open, b)?);
                self.operator(op, &a, &b)
            }
            LoopExpr::Leaf(builtin, ref arguments) => {
                let arguments = self.read_vars(open, arguments)?;
                self.builtin(builtin, arguments, position)
            }
            LoopExpr::SortsBefore { a, b, descending } => {
                let (a, b) = (self.read_var(open, a)?, self.read_var(open, b)?);
                self.sorts_before(&a, &b, descending).map(Sym::bool)
            }
            LoopExpr::Pair(a, b) => {
                let parts = self.read_vars(open, &[a, b])?;
                self.make(Virtual::Array, parts)
            }
            LoopExpr::Call(callee, ref arguments) => {
                let arguments = self.read_vars(open, arguments)?;
                self.apply(&open.value(callee), arguments, position)
            }
        }
    }

    fn read_var(&mut self, open: &OpenLoop, var: Var) -> Flow<Sym> {
        match (&open.values[var.index()], open.states.get(var.index())) {
            (None, Some(LoopState::Cell(variable))) => self.read(variable),
            _ => Ok(open.value(var)),
        }
    }

    pub(super) fn read_vars(&mut self, open: &OpenLoop, vars: &[Var]) -> Flow<Vec<Sym>> {
        vars.iter().map(|&var| self.read_var(open, var)).collect()
    }

    pub(super) fn expect(&mut self, expectation: Expectation, value: &Sym) -> Flow<()> {
        let holds = match expectation {
            // A kernel bails out at every fork anyway.
            Expectation::NoFork => return Ok(()),
            Expectation::Called => return self.require_data(value),
            Expectation::NotEmpty => return self.scalar(value, Ty::Bool).and_then(|it| self.require_elements(it)),
            Expectation::Numeric => {
                let value = self.likely_scalar(value)?;
                let is_number = self.tag_within(&value, Tag::Int, Tag::Float);
                let is_array = self.tag_is(&value, Comparison::Eq, Tag::Array);
                self.emit.binary(Binary::Or, is_number, is_array)
            }
        };
        self.demand(value, |this| this.require(holds))
    }

    /// The window that ends with `element`. Those before it are in registers, and all move up by one.
    fn slide(&mut self, earlier: &[Variable], element: &Sym, position: &Sym) -> Flow<Sym> {
        let element = self.likely_scalar(element)?;
        if !matches!(element, Sym::Scalar(..)) {
            let position = self.scalar(position, Ty::Int)?;
            let is_first = self.emit.compare_with(Comparison::Eq, position, 0);
            self.when(is_first, |this| earlier.iter().try_for_each(|variable| this.write(variable, &element)))?;
        }
        // Before they are set, the variables of scalars hold zeros, which no window shows.
        let mut window: Vec<Sym> =
            earlier.iter().map(|variable| self.read(variable).unwrap_or(element.clone())).collect();
        window.push(element);
        for (variable, next) in earlier.iter().zip(&window[1..]) {
            self.write(variable, next)?;
        }
        Ok(Sym::virtual_object(Virtual::Array, window))
    }

    fn leave_loop<T>(&mut self, open: &OpenLoop) -> Flow<T> {
        self.emit.end(Terminator::Exit(open.body, Vec::new()));
        Err(Ended)
    }

    fn each_element(&mut self, array: &Sym, consumer: Consumer<'_, 'a>) -> Flow<()> {
        if let Some(Virtual::Pipeline(plan, site)) = array.form() {
            self.site = *site;
            return self.run_plan(plan, array.parts(), Some(consumer)).map(drop);
        }
        self.demand_tag(array, Tag::Array, |_| false)?;
        let items = self.items(array)?;
        let (index, body) = self.open_loop(items.length)?;
        let round = self.item(&items, index, &[]).and_then(|element| consumer(self, element));
        self.close_loop(round, Loop { length: items.length, index, body, sinks: Vec::new() });
        Ok(())
    }
}

fn expected_kinds(builtin: Builtin, arguments: usize) -> Vec<OperandKind> {
    (0..arguments).map(|index| expected_kind(builtin, index)).collect()
}

fn kind_of(tag: Option<Tag>) -> OperandKind {
    match tag {
        Some(Tag::Int) => OperandKind::Int,
        Some(Tag::Float) => OperandKind::Float,
        Some(Tag::Array) => OperandKind::Array,
        Some(Tag::Fn) => OperandKind::Callable,
        Some(Tag::Str) => OperandKind::Text,
        _ => OperandKind::Other,
    }
}

/// A window over a stream is kept in registers.
fn window_size(plan: &Plan, size: Var) -> Option<i64> {
    if let VarKind::Literal(Constant::Int(size @ 1..=WIDEST_WINDOW)) = *plan.kind(size) { Some(size) } else { None }
}

pub fn is_supported(plan: &Plan) -> bool {
    plan.vars.iter().all(|kind| !matches!(*kind, VarKind::Window(size) if window_size(plan, size).is_none()))
}
