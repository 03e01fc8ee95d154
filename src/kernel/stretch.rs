//! Runs a fold whose state lives in the heap in stretches, so that the VM can collect between them.
//!
//! `fold(xs ++ ys, v, f)` is `fold(ys, fold(xs, v, f), f)`. So after each stretch only the state and a count of rounds
//! need to be kept, and a fold that makes garbage runs in machine code and in constant memory.

use super::build::Task;
use super::{Kernels, Site, World};
use crate::code::Constant;
use crate::code::plan::{Gate, Plan, Sink, Step};
use crate::runtime::{Tag, Tracer, Value};

/// Stretches start short, and grow until each allocates about this much.
const FIRST_ROUNDS: usize = 16;
const GROWTH: usize = 8;
const STRETCH_BYTES: usize = 1 << 20;

/// A fold that waits for a collection.
pub struct Pause {
    /// The address of its site, and its operands. Since it is pure, these tell whether it is the one that runs next.
    site: usize,
    operands: Vec<Value>,
    state: Value,
    done: usize,
    rounds: usize,
}

impl Pause {
    pub fn trace(&mut self, tracer: &mut Tracer) {
        tracer.trace(&mut self.operands);
        tracer.trace(std::slice::from_mut(&mut self.state));
    }
}

impl Kernels {
    /// The first state of a fold that can be run in stretches: nothing else in it counts or remembers elements.
    pub(super) fn first_state(&mut self, plan: &Plan, operands: &[Value], world: &dyn World) -> Option<Value> {
        let (last, others) = plan.nodes.split_last()?;
        let Step::Sink(Sink::Fold { initial, .. }, _) = last.step else { return None };
        let state = match &plan.node(initial).step {
            Step::Operand(index) => operands[*index as usize],
            Step::Literal(Constant::Bool(_) | Constant::Int(_) | Constant::Float(_)) => return None,
            Step::Literal(constant) => self.constants.literal(world.heap(), constant),
            _ => return None,
        };
        let remembers = |step: &Step| match step {
            Step::Gate(gate, _) => !matches!(gate, Gate::Filter(_) | Gate::Flatten),
            step => matches!(step, Step::Scan { .. } | Step::Sink(..) | Step::Position),
        };
        let is_data = matches!(state.tag(), Tag::None | Tag::Str | Tag::Array | Tag::Record | Tag::Object | Tag::Dict);
        let is_alone = matches!(plan.results[..], [result] if result.0 as usize == others.len());
        (is_data && is_alone && !others.iter().any(|node| remembers(&node.step))).then_some(state)
    }

    /// Tells whether the fold came to its end. Its result is then the one of `values`.
    pub(super) fn fold_in_stretches(
        &mut self,
        site: &Site,
        plan: &Plan,
        operands: &[Value],
        (first, length): (Value, usize),
        world: &dyn World,
    ) -> bool {
        let (heap, address) = (world.heap(), std::ptr::from_ref(site).addr());
        let is_same = |pause: &Pause| {
            pause.site == address && pause.operands.iter().zip(operands).all(|(a, b)| a.is_identical(*b))
        };
        let resumed = self.pause.take().filter(is_same);
        let (mut state, mut done, mut rounds) =
            resumed.map_or((first, 0, FIRST_ROUNDS), |it| (it.state, it.done, it.rounds));
        loop {
            self.values.clear();
            self.values.extend_from_slice(operands);
            self.values.extend([state, Value::int(done as i64), Value::int(rounds as i64)]);
            let before = heap.bytes_allocated();
            if !self.serve(site, Task::Stretch(plan), length, world) {
                return false;
            }
            (state, done) = (self.values[0], self.values[1].bits() as usize);
            if done == length {
                self.values.truncate(1);
                return true;
            }
            let bytes = (heap.bytes_allocated() - before) as usize;
            rounds = (rounds.saturating_mul(STRETCH_BYTES) / bytes.max(STRETCH_BYTES / GROWTH)).max(1);
            if heap.wants_collection() {
                self.pause = Some(Pause { site: address, operands: operands.to_vec(), state, done, rounds });
                self.has_paused = true;
                return false;
            }
        }
    }
}
