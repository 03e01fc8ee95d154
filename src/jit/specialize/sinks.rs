//! The sinks of a plan. Scalars go to the graph's sinks, which vector loops and threads can split,
//! and the rest to variables.

use std::cmp::Ordering;

use super::flow::Variable;
use super::pipeline::{LoopState, OpenLoop};
use super::records::Collection;
use super::sym::{Any, Sym, ValueProfile, Virtual};
use super::{Aspect, Flow, Specializer};
use crate::code::BinaryOp;
use crate::fusion::{Reducer, Var};
use crate::jit::ir::{self, Binary, Bounds, CellId, Comparison, Id, SinkId, SinkKind, Stmt, Ty};
use crate::runtime::{Heap, Tag, Value, operators};

const LOW_HALF: i64 = u32::MAX as i64;

/// What a sink of the plan has been lowered to so far.
pub struct SinkState {
    /// The sinks of the graph that it has fed.
    sinks: Vec<SinkId>,
    /// How it collects, once it has been fed.
    collection: Option<Collection>,
    /// If it has fed none: the result so far, and the count of the values that went into that.
    kept: Variable,
    count: CellId,
}

impl OpenLoop<'_> {
    fn sink(&self, sink: Var) -> &SinkState {
        let LoopState::Sink(state) = &self.states[sink.index()] else { unreachable!("only a sink is fed") };
        state
    }

    fn sink_mut(&mut self, sink: Var) -> &mut SinkState {
        let LoopState::Sink(state) = &mut self.states[sink.index()] else { unreachable!("only a sink is fed") };
        state
    }
}

impl Specializer<'_> {
    pub(super) fn open_sink(&mut self) -> Flow<SinkState> {
        let (kept, zero) = (self.variable(self.place(0), None)?, self.emit.int(0));
        Ok(SinkState { sinks: Vec::new(), collection: None, kept, count: self.emit.cell(zero) })
    }

    pub(super) fn feed_sink(&mut self, open: &mut OpenLoop, sink: Var, value: &Sym) -> Flow<()> {
        match open.plan.reducer(sink) {
            Reducer::Join if let Some(code) = self.ascii_code(value)? => {
                _ = self.feed(open, sink, SinkKind::Text, code)
            }
            Reducer::Collect | Reducer::Join => {
                let collection = self.collect(open, sink, value)?;
                open.sink_mut(sink).collection = Some(collection);
            }
            Reducer::Count => {
                let holds = self.truth(value)?;
                let count = self.emit.cast(Ty::Int, holds);
                self.feed(open, sink, SinkKind::Sum, count);
            }
            Reducer::Sum | Reducer::Mean => self.add(open, sink, value)?,
            Reducer::Minimum => self.keep_extreme(open, sink, Ordering::Less, value)?,
            Reducer::Maximum => self.keep_extreme(open, sink, Ordering::Greater, value)?,
            Reducer::Last(_) => match self.likely_scalar(value)? {
                Sym::Scalar(_, value) => _ = self.feed(open, sink, SinkKind::Last, value),
                value => self.keep(open.sink(sink), &value)?,
            },
        }
        Ok(())
    }

    /// Feeds a new sink of the graph, which collects an array.
    pub(super) fn feed_element(&mut self, open: &mut OpenLoop, sink: Var, value: &Sym) -> Flow<SinkId> {
        if let Sym::Scalar(_, value) = *value {
            return Ok(self.feed_scalar(open, sink, value));
        }
        let any = self.boxed(value)?;
        let sink = self.feed(open, sink, SinkKind::CollectValues, any.tag);
        self.emit.push(Stmt::Feed(sink, any.word));
        Ok(sink)
    }

    pub(super) fn feed_scalar(&mut self, open: &mut OpenLoop, sink: Var, value: Id) -> SinkId {
        self.feed(open, sink, SinkKind::Collect, value)
    }

    /// The array of such a sink, after its loop.
    pub(super) fn collected_array(&mut self, sink: SinkId, elements: &ValueProfile) -> Sym {
        let (tag, examples) = (self.emit.int(Tag::Array as i64), self.example_array(elements));
        Sym::Any(Any { tag, word: self.emit.func[sink].value, examples, is_constant: false })
    }

    /// Makes a sink of the graph, and feeds it.
    fn feed(&mut self, open: &mut OpenLoop, sink: Var, kind: SinkKind, value: Id) -> SinkId {
        let (id, ty) = (SinkId(self.emit.func.sinks.len() as u32), self.emit.func.ty(value));
        // Its results are defined when the loop is closed.
        self.emit.func.sinks.push(ir::Sink { kind, ty, value, count: value });
        open.sinks.push(id);
        open.sink_mut(sink).sinks.push(id);
        self.emit.push(Stmt::Feed(id, value));
        id
    }

    fn kept_count(&mut self, state: &SinkState) -> Id {
        self.emit.get(state.count, Bounds { low: 0, high: i64::MAX - 1 })
    }

    fn keep(&mut self, state: &SinkState, value: &Sym) -> Flow<()> {
        self.write(&state.kept, value)?;
        let count = self.kept_count(state);
        let count = self.emit.binary_with(Binary::Add, count, 1);
        self.emit.push(Stmt::Set(state.count, count));
        Ok(())
    }

    /// Keeps what `step` makes of what was kept before, if anything was.
    fn reduce(&mut self, state: &SinkState, mut step: impl FnMut(&mut Self, Option<Sym>) -> Flow<Sym>) -> Flow<()> {
        let count = self.kept_count(state);
        let has_one = self.emit.compare_with(Comparison::Gt, count, 0);
        let side = |this: &mut Self, has_one: bool| {
            let so_far = if has_one { Some(this.read(&state.kept)?) } else { None };
            let next = step(this, so_far)?;
            this.keep(state, &next).map(|()| Vec::new())
        };
        self.branch_all(has_one, side).map(drop)
    }

    fn add(&mut self, open: &mut OpenLoop, sink: Var, element: &Sym) -> Flow<()> {
        let is_addend = |value: Value| value.is_number() || value.as_array().is_some();
        if self.likely_tag(element) == Some(Tag::Array) {
            self.demand_unless(element, is_addend, |this| this.require_tag(element, Comparison::Eq, Tag::Array))?;
            let zero = Sym::int(self.emit.int(0));
            return self.reduce(open.sink(sink), |this, sum| {
                this.binary(BinaryOp::Plus, sum.as_ref().unwrap_or(&zero), element)
            });
        }
        let mut number = self.as_number(element)?;
        if number.is_none() {
            let is_number = self.tag_within(element, Tag::Int, Tag::Float);
            self.demand_unless(element, is_addend, |this| this.require(is_number))?;
            number = self.as_number(element)?;
        }
        match number {
            // A sink would just bail out if the total overflows. Neither half can, and the whole is checked at the end.
            Some(Sym::Scalar(Ty::Int, int)) if self.handler.is_some() && open.plan.reducer(sink) == Reducer::Sum => {
                for (op, operand) in [(Binary::Sar, 32), (Binary::And, LOW_HALF)] {
                    let half = self.emit.binary_with(op, int, operand);
                    self.feed(open, sink, SinkKind::Sum, half);
                }
            }
            Some(Sym::Scalar(_, value)) => _ = self.feed(open, sink, SinkKind::Sum, value),
            // Until the end it is not known whether a float comes, so the numbers are added both ways.
            Some(number) => {
                let ([is_int, int, float], zero) = (self.number_parts(&number), self.emit.int(0));
                for value in [float, self.emit.select(is_int, int, zero), self.emit.cast(Ty::Int, is_int)] {
                    self.feed(open, sink, SinkKind::Sum, value);
                }
            }
            None => return self.fault(),
        }
        Ok(())
    }

    fn keep_extreme(&mut self, open: &mut OpenLoop, sink: Var, wanted: Ordering, element: &Sym) -> Flow<()> {
        let is_min = wanted.is_lt();
        let number = self.as_number(element)?;
        if let Some(Sym::Scalar(_, value)) = number {
            self.feed(open, sink, if is_min { SinkKind::Minimum } else { SinkKind::Maximum }, value);
            return Ok(());
        }
        let step = move |heap: &Heap, values: &[Value]| match *values {
            [first] if first.tag() == Tag::Array => Ok(first),
            _ => operators::extreme_so_far(heap, wanted, values[0], values[values.len() - 1]),
        };
        self.reduce(open.sink(sink), |this, best| {
            let operands = Vec::from_iter(best.iter().chain([element]).cloned());
            this.attempt(&operands, step, |this| match (&number, best) {
                (Some(number), Some(best)) => {
                    this.extreme(if is_min { Binary::Min } else { Binary::Max }, &best, number)
                }
                (Some(number), None) => Ok(number.clone()),
                (None, _) => this.leaf(&operands, step),
            })
        })
    }

    /// The total of ints, given those of their upper and their lower halves.
    fn joined_halves(&mut self, high: Id, low: Id) -> Flow<Sym> {
        let carry = self.emit.binary_with(Binary::Shr, low, 32);
        let high = self.emit.binary(Binary::Add, high, carry);
        for (comparison, limit) in [(Comparison::Ge, i32::MIN), (Comparison::Le, i32::MAX)] {
            let fits = self.emit.compare_with(comparison, high, limit.into());
            self.demand(&Sym::None, |this| this.require(fits))?;
        }
        let (high, low) =
            (self.emit.binary_with(Binary::Shl, high, 32), self.emit.binary_with(Binary::And, low, LOW_HALF));
        Ok(Sym::int(self.emit.binary(Binary::Or, high, low)))
    }

    /// Fails as a reduction of no elements does, unless there were some.
    pub(super) fn require_elements(&mut self, has_some: Id) -> Flow<()> {
        self.demand(&Sym::None, |this| this.require(has_some))
    }

    /// The value of a sink, after its loop.
    pub(super) fn sink_result(&mut self, open: &OpenLoop, sink: Var) -> Flow<Sym> {
        let state = open.sink(sink);
        let sinks: Vec<ir::Sink> = state.sinks.iter().map(|&sink| self.emit.func[sink]).collect();
        let count = sinks.first().map_or_else(|| self.kept_count(state), |first| first.count);
        let was_fed = self.emit.compare_with(Comparison::Gt, count, 0);
        let kept = |this: &mut Self| match sinks[..] {
            [floats, ints, kinds] => {
                let is_int = this.emit.compare(Comparison::Eq, kinds.value, kinds.count);
                this.branch(is_int, |_, is_int| {
                    Ok(if is_int { Sym::int(ints.value) } else { Sym::float(floats.value) })
                })
            }
            [high, low] => this.joined_halves(high.value, low.value),
            [only, ..] => Ok(Sym::Scalar(only.ty, only.value)),
            [] => this.read(&state.kept),
        };
        let zero = Sym::int(self.emit.int(0));
        let kept_or = |this: &mut Self, default: Sym| {
            this.branch(was_fed, |this, was_fed| if was_fed { kept(this) } else { Ok(default.clone()) })
        };
        let collected = |this: &mut Self| match &state.collection {
            Some(collection) => this.collected(collection, open.rounds()),
            None => Ok(Sym::virtual_object(Virtual::Array, Vec::new())),
        };
        match (open.plan.reducer(sink), sinks.first()) {
            (Reducer::Collect, _) => collected(self),
            (Reducer::Join, Some(text)) if text.kind == SinkKind::Text => Ok(self.ascii_text(text.value)),
            (Reducer::Join, _) => collected(self).and_then(|all| self.joined(all)),
            (Reducer::Count, None) => Ok(zero),
            (Reducer::Sum | Reducer::Count, Some(first)) if first.ty == Ty::Int => kept(self),
            (Reducer::Sum | Reducer::Count, _) => {
                // A recursive function has no result to add until the empty sum has given it one.
                if !sinks.is_empty()
                    && let Some(guard) = self.speculate(Aspect::NotEmpty)
                {
                    self.assume(was_fed, guard)?;
                }
                kept_or(self, zero)
            }
            (Reducer::Mean, _) => {
                self.require_elements(was_fed)?;
                let total = kept(self)?;
                self.mean(&total, count)
            }
            (Reducer::Last(Some(default)), _) => kept_or(self, open.value(default)),
            (Reducer::Minimum | Reducer::Maximum | Reducer::Last(None), _) => {
                self.require_elements(was_fed)?;
                kept(self)
            }
        }
    }
}
