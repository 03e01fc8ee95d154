//! Giving a fault its place, and the calls that led there.

use super::Machine;
use super::op::{Op, Step};
use super::stack::follow;
use crate::code::Place;
use crate::diagnostic::{Fault, Label};

/// Of a deep recursion, this many calls are shown from each end.
const SHOWN: usize = 100;

impl Machine {
    /// `fault` has stopped the step at `pc`, or, if that is null, the start of the running frame's call.
    pub(super) fn place(&self, mut fault: Fault) -> Fault {
        let mut trail = Vec::new();
        let mut running = Some(self.pc).filter(|pc| !pc.is_null() && !follow(*pc).op.is_continuation());
        if let Some(step) = running {
            self.note_step(&mut trail, step, "");
        }
        let frames = self.stack.frames();
        for (depth, frame) in frames.iter().enumerate().rev() {
            let caller = (!follow(frame.resume).op.is_continuation()).then(|| frame.resume.wrapping_sub(1));
            if (SHOWN..frames.len().saturating_sub(SHOWN)).contains(&depth) {
                running = caller;
                continue;
            }
            let name = running.and_then(|step| self.linker.routines.holding(step).0.name.clone()).unwrap_or_default();
            match caller {
                // A loop's steps have their own places, and its frame is no call.
                Some(step)
                    if matches!(follow(step).op, Op::Loop(..))
                        && follow(step).instr == frame.call
                        && running.is_some() =>
                {
                    self.note_stage(&mut trail, step);
                }
                Some(step) if follow(step).instr == frame.call => self.note_step(&mut trail, step, &name),
                Some(step) => {
                    note(&mut trail, &follow(frame.call).place, &name);
                    if !matches!(follow(step).op, Op::Loop(..)) {
                        self.note_step(&mut trail, step, "");
                    }
                }
                None if depth > 0 && frames[depth - 1].call == frame.call => continue,
                None => note(&mut trail, &follow(frame.call).place, &name),
            }
            running = caller;
        }
        if frames.len() > 2 * SHOWN {
            fault.notes.push(format!("calls are nested {} deep; the {SHOWN} at each end follow", frames.len()));
        }
        trail.retain(|label| !label.span.is_none());
        let mut trail = trail.into_iter();
        if let Some(first) = trail.next().filter(|_| fault.primary.span.is_none()) {
            fault.primary.span = first.span;
        }
        fault.calls.extend(trail);
        fault
    }

    fn note_step(&self, trail: &mut Vec<Label>, step: *const Step, callee: &str) {
        note(trail, &follow(follow(step).instr).place, callee);
        self.note_stage(trail, step);
    }

    /// If the step is of a callback that a loop has inlined, notes the builtin that calls it.
    fn note_stage(&self, trail: &mut Vec<Label>, step: *const Step) {
        let (routine, index) = self.linker.routines.holding(step);
        if let Some((_, stage)) = routine.stages.iter().rfind(|(steps, _)| steps.contains(&index))
            && trail.last().is_none_or(|last| last.span != follow(*stage).place.span)
        {
            note(trail, &follow(*stage).place, "");
        }
    }
}

fn note(trail: &mut Vec<Label>, place: &Place, callee: &str) {
    trail.push(Label { span: place.span, text: callee.to_owned() });
    let inlined = place
        .callers()
        .iter()
        .map(|(span, name)| Label { span: *span, text: name.as_deref().unwrap_or("").to_owned() });
    trail.extend(inlined);
}
