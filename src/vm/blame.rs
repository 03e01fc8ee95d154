//! Giving a fault its place, the calls that led there, and the row of data that it is about.
//!
//! # One trace at every level
//!
//! The trace is that of the code as written. Frames give the calls that are real, and places those that were inlined.
//! Of all these it shows only what every level knows:
//!
//! - A frame remembers the call that opened it, and the last tail call. So of a row of tail calls, the last is shown.
//! - A thunk that is a fork's side may be spliced in, and not called. So a side is shown only if it is a function with
//!   a name, and has made no tail call.
//!
//! The row is that of the code as written too: a fused pipeline over data is replayed stage by stage to find it.

use std::collections::VecDeque;

use super::Machine;
use super::op::Step;
use super::replay::{MOST_ROUNDS, replay_word};
use crate::code::{CallKind, Place, Text, Word};
use crate::data::Scene;
use crate::diagnostic::{ErrorKind, Fault, Label};
use crate::runtime::Value;
use crate::source::Span;

/// Of a deep recursion, this many calls are shown from each end.
const SHOWN: usize = 100;

/// So many of the innermost loops over records are searched for a row of data.
const LOOPS_SEARCHED: usize = 4;

/// A loop's frame, which begins with its operands, its counter and its length.
struct RunningLoop {
    depth: usize,
    is_fused: bool,
    source: Value,
    round: usize,
    rounds: u64,
}

impl Machine {
    /// `fault` has stopped the step at `pc`, or, if that is null, the start of the running frame's call.
    pub(super) fn place(&self, mut fault: Fault) -> Fault {
        let mut trace = Trace::default();
        let running = self.running_step();
        if running.is_some() {
            trace.add(&self.instr().place, None, false);
        }
        // The name of the function that runs in the frame at hand.
        let mut name = running.and_then(|step| self.enclosing(step, &mut trace));
        if let Some((instr, code)) = self.failed_check.take() {
            trace.add(&instr.place, None, false);
            name = self.linker.name_of_code(code);
        }
        let frames = self.stack.frames();
        // A run that is out of room or time should end soon, and its trace depends on the level anyway.
        let skipped = if fault.kind == ErrorKind::Limit { SHOWN..frames.len().saturating_sub(SHOWN) } else { 0..0 };
        for (depth, frame) in frames.iter().enumerate().rev() {
            if depth > skipped.start && depth < skipped.end {
                trace.count += 1;
                continue;
            }
            let caller = self.step_before(frame.resume).map(|step| (step, self.linker.routines.describe(step)));
            // One of the VM's own frames goes on with the call of the frame under it.
            let opener = caller.map(|(_, (word, _))| word).or(depth.checked_sub(1).map(|under| frames[under].call));
            let is_replay = frame.call == replay_word();
            if !is_replay && opener != Some(frame.call) {
                trace.add(&frame.call.place, name, true);
                name = self.linker.name_of_code(frame.first_code);
            }
            let Some((step, (word, looped))) = caller else { continue };
            // A loop's steps have their own places, and its frame is no call.
            let has_begun = running.is_some() || depth + 1 < frames.len() || opener != Some(frame.call);
            let is_loop = looped.is_some() && has_begun;
            if !is_replay && !is_loop {
                trace.add(&word.place, name, false);
            }
            name = self.enclosing(step, &mut trace);
        }
        if trace.count > 2 * SHOWN {
            fault.notes.push(format!("calls are nested {} deep; the {SHOWN} at each end follow", trace.count));
        }
        if fault.primary.span.is_none() {
            fault.primary.span = trace.place.unwrap_or(Span::NONE);
        }
        let label = |(span, name): (Span, Option<Text>)| Label { span, text: name.as_deref().unwrap_or("").to_owned() };
        fault.calls.extend(trace.inner.into_iter().chain(trace.outer).map(label));
        fault
    }

    /// The records that the running loops are at and the operands that were refused, if the run has read data.
    pub(super) fn scene(&self) -> Scene {
        if self.heap.inputs().is_empty() {
            return Scene::default();
        }
        let records = self.loops().rev().filter_map(|it| self.record_of(&it)).take(LOOPS_SEARCHED).collect();
        Scene { records, operands: self.failed_operands.clone() }
    }

    /// The depth of the outermost fused pipeline that is running, if the run has read data and can afford a replay.
    pub(super) fn pipeline_over_data(&self) -> Option<usize> {
        if self.heap.inputs().is_empty() {
            return None;
        }
        self.loops().find(|it| it.is_fused && it.rounds <= MOST_ROUNDS).map(|it| it.depth)
    }

    /// The record that a loop of one stage is at.
    fn record_of(&self, running: &RunningLoop) -> Option<Value> {
        let array = running.source.as_array()?;
        let element = array.get(&self.heap, running.round)?;
        (!running.is_fused && element.as_record().is_some()).then_some(element)
    }

    /// The loops that are running, the outermost first.
    fn loops(&self) -> impl DoubleEndedIterator<Item = RunningLoop> {
        let frames = self.stack.frames();
        frames.iter().enumerate().filter_map(move |(depth, frame)| {
            let (opener, Some(operands)) = self.linker.routines.describe(self.step_before(frame.resume)?) else {
                return None;
            };
            let (step, base) = match frames.get(depth + 1) {
                Some(above) => (self.step_before(above.resume)?, above.base),
                None => (self.running_step()?, self.stack.base),
            };
            // A pipeline that runs stage by stage has such a frame too, but no counter.
            if self.linker.routines.holding(step).0.loop_words.is_empty() {
                return None;
            }
            let register = |slot: usize| self.stack.get_in_frame(base, slot);
            Some(RunningLoop {
                depth,
                is_fused: matches!(opener.word, Word::Fused(_)),
                source: register(0),
                round: register(operands.count as usize).bits() as usize,
                rounds: register(operands.count as usize + 1).bits(),
            })
        })
    }

    /// The step at `pc`, if it is one of the program's.
    pub(super) fn running_step(&self) -> Option<*const Step> {
        Some(self.pc).filter(|pc| !pc.is_null() && !self.continuations.contain(*pc))
    }

    /// The step that made the call which returns to `resume`, unless the VM made it.
    fn step_before(&self, resume: *const Step) -> Option<*const Step> {
        (!self.continuations.contain(resume)).then(|| resume.wrapping_sub(1))
    }

    /// The name of the routine that holds the step. If the step is of a callback that a loop has inlined, this adds the
    /// call of that callback.
    fn enclosing(&self, step: *const Step, trace: &mut Trace) -> Option<Text> {
        let (routine, index) = self.linker.routines.holding(step);
        if let Some(callback) = routine.callback_at(index) {
            trace.add(&callback.call.place, callback.name.clone(), false);
        }
        routine.name.clone()
    }
}

/// The place of a fault and its calls, gathered from the inside out.
#[derive(Default)]
struct Trace {
    place: Option<Span>,
    /// The calls at both ends, each with the name of what it called.
    inner: Vec<(Span, Option<Text>)>,
    outer: VecDeque<(Span, Option<Text>)>,
    count: usize,
    /// What code without a place has called, such as a builtin's. The next call that has a place is shown with it.
    unplaced_callee: Option<Option<Text>>,
    last_was_tail: bool,
}

impl Trace {
    /// Adds the call of `callee` by the word at `place`, and the inlined calls around that.
    fn add(&mut self, place: &Place, callee: Option<Text>, took_frame: bool) {
        let kind = if took_frame { CallKind::Tail } else { place.call_kind() };
        if kind == CallKind::Hidden && self.place.is_some() {
            return;
        }
        self.add_one(place.span, callee, kind);
        place.callers().iter().for_each(|caller| self.add_one(caller.span, caller.callee.clone(), caller.kind));
    }

    fn add_one(&mut self, span: Span, callee: Option<Text>, kind: CallKind) {
        let callee = self.unplaced_callee.take().unwrap_or(callee);
        if span.is_none() {
            self.unplaced_callee = self.place.map(|_| callee);
            return;
        }
        let is_left_out = match kind {
            CallKind::Tail => self.last_was_tail,
            CallKind::Side => self.last_was_tail || callee.is_none(),
            CallKind::Plain | CallKind::Hidden => false,
        };
        if self.place.is_none() {
            self.place = Some(span);
        } else if is_left_out {
            return;
        } else {
            self.count += 1;
            if self.inner.len() < SHOWN {
                self.inner.push((span, callee));
            } else {
                if self.outer.len() == SHOWN {
                    self.outer.pop_front();
                }
                self.outer.push_back((span, callee));
            }
        }
        self.last_was_tail = kind == CallKind::Tail;
    }
}
