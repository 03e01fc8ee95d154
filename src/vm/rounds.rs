//! The slow cases of the operations that only loops have.
#![allow(unsafe_code)]

use std::cmp::Ordering;

use super::Machine;
use super::op::{LoopStop, Op, Reg, Three};
use super::stack::Operands;
use crate::code::{Builtin, BuiltinForm, Instr, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::sum::{self, Sum};
use crate::runtime::{self, Array, ArrayBuilder, Value, compare, operators};
use crate::scalar::to_usize;

impl Machine {
    pub(super) fn loop_step(&mut self, op: &Op, instr: &Instr) -> Result<(), Fault> {
        let (heap, get) = (&self.heap, |register: Reg| self.stack.get(register));
        let builtin = if let Word::Builtin(builtin, _) = instr.word { Some(builtin) } else { None };
        let user = builtin.map_or("", Builtin::name);
        let item =
            |array: Reg, round: u64| get(array).as_array().and_then(|array| array.get(heap, round as usize)).into();
        match *op {
            Op::EndLoop(results) => {
                self.end_loop(results);
                Ok(())
            }
            Op::Next { .. } | Op::NextInRange { .. } => heap.poll_interrupt(),
            Op::NextItem { counter, jump, to, array } => {
                heap.poll_interrupt()?;
                let round = get(counter).bits().wrapping_add(1);
                self.stack.set(to, item(array, round));
                self.stack.set(counter, Value::int(round as i64));
                self.pc = self.pc.wrapping_offset(jump as isize);
                Ok(())
            }
            Op::Item { counter, to, array } => self.give(to, item(array, get(counter).bits())),
            Op::Builder { to, capacity } => {
                let builder = ArrayBuilder::with_capacity(heap, get(capacity).as_int().map_or(0, to_usize));
                self.give(to, builder.finish().into())
            }
            Op::Push { builder, a } => {
                let array = get(builder).as_array().expect("`Builder` has run");
                // SAFETY: the loader pushes only to the register of a `Builder`, and shows it to nothing before the loop ends.
                unsafe { ArrayBuilder::resume(array) }.push(heap, get(a))?;
                self.go_on()
            }
            Op::StartSum { mean, sum } => self.give(sum, heap.plain(Sum::new(mean))),
            Op::AddToSum { sum, a } => {
                let mut arrays = get(sum.plus(1));
                // SAFETY: the loader keeps this register for the sum that `StartSum` has put there.
                unsafe { get(sum).plain_mut::<Sum>() }.add(heap, user, &mut arrays, get(a))?;
                self.give(sum.plus(1), arrays)
            }
            Op::EndSum(sum) => {
                // SAFETY: as for `AddToSum`.
                let running = unsafe { *get(sum).plain_mut::<Sum>() };
                self.give(sum, running.result(heap, get(sum.plus(1)))?)
            }
            Op::KeepExtreme { least, state, a } => {
                let wanted = if least { Ordering::Less } else { Ordering::Greater };
                self.give(state, operators::extreme_so_far(heap, wanted, get(state), get(a))?)
            }
            Op::SortsBefore { descending, operands: Three { to, a, b } } => {
                self.give(to, compare::sort_order(heap, user, get(a), get(b), descending)?.is_lt().into())
            }
            Op::Stop(LoopStop::Abandon, _) => self.abandon_loop(),
            Op::Stop(LoopStop::Empty, _) => {
                // A leaf may have more to say about an empty array.
                if let Some(leaf) = builtin.filter(|builtin| builtin.form() == BuiltinForm::Leaf) {
                    self.leaf(leaf, Operands::Copies(&[Array::empty(heap).into()]))?;
                }
                Err(operators::no_elements(user))
            }
            Op::Stop(LoopStop::NotANumber, a) => Err(sum::not_a_number(user, get(a))),
            Op::Stop(LoopStop::NotAnArray, a) => {
                let message = format!("`{user}` needs its function to give an array, but it gave {}", get(a).a_type());
                let help = match get(a).as_str() {
                    Some(_) => "`map` and then `join` make one string of the results",
                    None => "`map` keeps each result as it is",
                };
                Err(Diagnostic::error(ErrorKind::Type, message).help(help))
            }
            Op::Stop(LoopStop::GaveCallable, a) => {
                let gave = runtime::display::brief(heap, get(a));
                let message = format!("the function of `{user}` gave `{gave}`: a call that never happened");
                Err(Diagnostic::error(ErrorKind::Type, message)
                    .help("it gets one argument for each element; take a pair apart with `([a, b]) ->`"))
            }
            _ => unreachable!("every other operation has only a quick case"),
        }
    }
}
