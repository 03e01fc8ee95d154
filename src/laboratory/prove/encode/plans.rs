//! Loops. A builtin's [`Plan`] is what the VM and the JIT run, and its body becomes the step of a transducer.
//!
//! The cells are the states, and so are whether the loop has been left, and the effects so far. What the sink is fed is
//! what the step emits, and the sink's result is worked out from that list afterwards.

use super::{Course, Encoded, Encoder};
use crate::code::{Builtin, Place, Word};
use crate::fusion::{BlockId, Expectation, LoopExpr, LoopOp, Plan, Producer, Reducer, Var, VarKind, expected_kind};
use crate::laboratory::prove::theory::{LoopStep, Smt, SmtSort, Variant};

/// A plan that is being run on terms.
#[derive(Clone)]
struct PlanRun<'p> {
    plan: &'p Plan,
    builtin: Builtin,
    /// A term for each variable, and then one for whether the loop has been left. A sink's is the list that it has been
    /// fed, until it is finished.
    values: Vec<Smt>,
}

impl PlanRun<'_> {
    fn of(&self, var: Var) -> Smt {
        self.values[var.index()]
    }

    fn exit(&self) -> usize {
        self.plan.vars.len()
    }

    fn refusal<T>(&self) -> Encoded<T> {
        Err(format!("the loop of `{}`", self.builtin.name()))
    }
}

impl Encoder<'_> {
    pub(super) fn planned(&mut self, builtin: Builtin, operands: &[Smt]) -> Encoded {
        let t = self.terms;
        let kinds: Vec<_> = (0..operands.len()).map(|index| expected_kind(builtin, index)).collect();
        let plan = Plan::of_word(&Word::Builtin(builtin, operands.len() as u32), &Place::default(), &kinds)?;
        let mut run = PlanRun { plan: &plan, builtin, values: Vec::new() };
        for (var, kind) in plan.each_var() {
            run.values.push(match kind {
                VarKind::Operand => operands[var.index()],
                VarKind::Literal(constant) => t.constant(constant),
                VarKind::Sink(_) => t.empty(),
                VarKind::Round | VarKind::Source(Producer::Items(_)) | VarKind::Local | VarKind::Cell(_) => t.none(),
                _ => return run.refusal(),
            });
        }
        run.values.push(t.bool(false));
        let always_holds = plan.shortest.iter().all(|group| group.len() == plan.sources().count());
        if plan.limit.is_some() || !always_holds {
            return run.refusal();
        }
        for &(count, least) in &plan.counts {
            self.require(t.at_most(t.count(least.into()), t.count_of(run.of(count))));
        }
        self.statements(Plan::BEFORE, &mut run)?;
        self.all_rounds(&mut run)?;
        self.statements(Plan::AFTER, &mut run)?;
        Ok(run.of(plan.results[0]))
    }

    fn all_rounds(&mut self, run: &mut PlanRun) -> Encoded<()> {
        let (t, plan) = (self.terms, run.plan);
        let mut holes = vec![t.hole(SmtSort::Value), t.hole(SmtSort::Count)];
        let (mut round, mut list, mut cells, mut sinks) = (run.clone(), None, Vec::new(), Vec::new());
        for (var, kind) in plan.each_var() {
            match (kind, list) {
                (VarKind::Round, _) => round.values[var.index()] = t.value_of(holes[1]),
                (&VarKind::Source(Producer::Items(array)), None) => {
                    (list, round.values[var.index()]) = (Some(t.open(Variant::Array, run.of(array))), holes[0]);
                }
                // The loop is over the first source, and the others are read at the same position.
                (&VarKind::Source(Producer::Items(array)), Some(first)) => {
                    let other = t.open(Variant::Array, run.of(array));
                    if t.len(first) != t.len(other) {
                        list = Some(t.slice(first, t.count(0), t.len(other)));
                    }
                    round.values[var.index()] = t.at(other, holes[1]);
                }
                (VarKind::Cell(first), _) => cells.push((var.index(), first.map_or(t.none(), |first| run.of(first)))),
                (VarKind::Sink(_), _) => sinks.push(var),
                _ => {}
            }
        }
        let (Some(list), ..=1) = (list, sinks.len()) else { return run.refusal() };
        if plan.blocks.iter().flatten().any(|stmt| matches!(stmt.op, LoopOp::Exit)) {
            cells.push((run.exit(), t.bool(false)));
        }
        for &(at, first) in &cells {
            round.values[at] = t.hole(t.sort(first));
            holes.push(round.values[at]);
        }

        let world = t.hole(SmtSort::World);
        let ((), course) = self.apart(world, |this| this.statements(Plan::BODY, &mut round))?;
        let (mut first, mut next): (Vec<Smt>, Vec<Smt>) = cells.iter().map(|&(at, it)| (it, round.values[at])).unzip();
        let emitted = sinks.first().map_or(t.empty(), |&sink| round.of(sink));
        let has_effects =
            course.world != world || t.parts(&[&next[..], &[course.ok, emitted]].concat()).contains(&world);
        if has_effects {
            // A sum refuses an element at once, and not after the effects of later rounds.
            if sinks.iter().any(|&sink| plan.reducer(sink) == Reducer::Sum) {
                return Err(format!("`{}` of a function that may have effects", run.builtin.name()));
            }
            let is_alive = t.hole(SmtSort::Bool);
            holes.extend([is_alive, world]);
            first.extend([t.bool(true), self.course.world]);
            next.extend([t.and(is_alive, course.ok), t.choose(is_alive, course.world, world)]);
        }

        let end = t.run(list, &first, &holes, LoopStep { states: next, ok: course.ok, emitted });
        self.follow(Course {
            ok: end.ok,
            world: if has_effects { end.states[cells.len() + 1] } else { self.course.world },
        });
        for (&(at, _), &last) in cells.iter().zip(&end.states).filter(|((at, _), _)| *at < plan.vars.len()) {
            run.values[at] = last;
        }
        sinks.iter().for_each(|sink| run.values[sink.index()] = end.emitted);
        Ok(())
    }

    fn statements(&mut self, block: BlockId, run: &mut PlanRun) -> Encoded<()> {
        run.plan.block(block).iter().try_for_each(|stmt| {
            self.branch_run(run.values[run.exit()], run, |this, has_left, run| match has_left {
                true => Ok(()),
                false => this.statement(&stmt.op, run),
            })
        })
    }

    fn branch_run(
        &mut self,
        condition: Smt,
        run: &mut PlanRun,
        work: impl Fn(&mut Self, bool, &mut PlanRun) -> Encoded<()>,
    ) -> Encoded<()> {
        let exit = run.exit();
        run.values = self.branch_all(condition, |this, holds| {
            let mut run = run.clone();
            if run.values[exit] == condition {
                run.values[exit] = this.terms.bool(holds);
            }
            work(this, holds, &mut run).map(|()| run.values)
        })?;
        Ok(())
    }

    fn statement(&mut self, op: &LoopOp, run: &mut PlanRun) -> Encoded<()> {
        let t = self.terms;
        match op {
            LoopOp::Let(var, expr) | LoopOp::Set(var, expr) => run.values[var.index()] = self.expression(expr, run)?,
            LoopOp::If(test, blocks) => {
                let test = self.expression(test, run)?;
                let holds = self.expect(Variant::Bool, test);
                self.branch_run(holds, run, |this, holds, run| this.statements(blocks[usize::from(!holds)], run))?;
            }
            LoopOp::Exit => run.values[run.plan.vars.len()] = t.bool(true),
            LoopOp::Feed(sink, expr) => {
                let value = self.expression(expr, run)?;
                let fed = match run.plan.reducer(*sink) {
                    Reducer::Count => t.choose(self.expect(Variant::Bool, value), t.single(t.none()), t.empty()),
                    _ => t.single(value),
                };
                run.values[sink.index()] = t.concat(run.of(*sink), fed);
            }
            // In a plan of one builtin, an inner loop only collects its elements.
            LoopOp::Each(element, array, body) => match run.plan.block(*body) {
                [only]
                    if let LoopOp::Feed(sink, LoopExpr::Var(fed)) = only.op
                        && (fed, run.plan.reducer(sink)) == (*element, Reducer::Collect) =>
                {
                    let array = self.expression(array, run)?;
                    run.values[sink.index()] = t.concat(run.of(sink), self.expect(Variant::Array, array));
                }
                _ => return run.refusal(),
            },
            LoopOp::Finish(sink) => run.values[sink.index()] = self.finished(*sink, run)?,
            LoopOp::Expect(Expectation::NotEmpty, var) => self.require(t.open(Variant::Bool, run.of(*var))),
            LoopOp::Expect(Expectation::Called, var) => self.require(t.not(t.is(Variant::Fn, run.of(*var)))),
            // No operator forks here, which is what the builtin does when it runs alone.
            LoopOp::Expect(Expectation::NoFork, _) => {}
            _ => return run.refusal(),
        }
        Ok(())
    }

    fn finished(&mut self, sink: Var, run: &PlanRun) -> Encoded {
        let (t, fed) = (self.terms, run.of(sink));
        match run.plan.reducer(sink) {
            Reducer::Collect => Ok(t.make(Variant::Array, fed)),
            Reducer::Count => Ok(t.value_of(t.len(fed))),
            Reducer::Sum => self.sum(fed),
            Reducer::Last(Some(default)) => Ok(t.choose(t.has_elements(fed), t.last(fed), run.of(default))),
            _ => run.refusal(),
        }
    }

    fn expression(&mut self, expr: &LoopExpr, run: &PlanRun) -> Encoded {
        let all = |vars: &[Var]| Vec::from_iter(vars.iter().map(|&var| run.of(var)));
        match expr {
            LoopExpr::Var(var) => Ok(run.of(*var)),
            LoopExpr::Binary(op, a, b) => self.binary(*op, run.of(*a), run.of(*b)),
            LoopExpr::Leaf(builtin, vars) => self.builtin(*builtin, &all(vars)),
            LoopExpr::Pair(a, b) => Ok(self.terms.array(&all(&[*a, *b]))),
            LoopExpr::Call(callee, vars) => self.call(run.of(*callee), &all(vars)),
            LoopExpr::SortsBefore { a, b, descending } => {
                Ok(self.unknown(&format!("sorts before {descending}"), &all(&[*a, *b])))
            }
        }
    }
}
