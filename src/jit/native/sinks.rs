//! The sinks of a loop, in machine code.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value, types};
use cranelift_frontend::Variable;

use super::helpers;
use super::lower::{Lowering, TRUSTED, clif_type};
use crate::jit::context::Buffer;
use crate::jit::ir::{Binary, Id, Loop, Sink, SinkId, SinkKind, Survey, Ty};
use crate::runtime::{Array, Element};
use crate::scalar::sum::{BLOCK, LANES};

#[derive(Clone, Copy)]
pub struct OpenSink {
    count: Variable,
    state: Accumulator,
}

#[derive(Clone, Copy)]
enum Accumulator {
    /// The result so far.
    Running(Variable),
    /// A sum of floats: the address of the lanes, and the sum of the finished blocks.
    Lanes { lanes: Value, total: Variable },
    /// Elements go to memory that has room for all.
    Written { data: Value, result: Value },
    /// Elements go to a buffer, which grows.
    Buffered { buffer: Value, element: Element },
}

#[derive(Clone, Copy)]
pub enum Destination {
    Result,
    /// Where order matters, a piece of a spread loop only writes the elements, to this address.
    Piece(Value),
}

impl Lowering<'_, '_> {
    pub fn open_sink(&mut self, id: SinkId, looped: &Loop, survey: &Survey, destination: Destination) {
        let sink = self.func[id];
        // With one element in each lane, adding the lanes from the left is adding the elements from the left.
        let fits_lanes = self.func.most_rounds(looped) <= LANES as i64 && !survey.fed_inside.contains(&id);
        let state = match (sink.kind, destination) {
            (_, Destination::Piece(data)) if sink.is_ordered() => Accumulator::Written { data, result: data },
            (SinkKind::Sum, _) if sink.ty == Ty::Float && !fits_lanes => {
                let lanes = self.stack_words(LANES);
                self.clear_lanes(lanes);
                Accumulator::Lanes { lanes, total: self.variable(Ty::Float, 0) }
            }
            _ if sink.is_flat() && !survey.exits && self.func.feeds_once(looped, id) => {
                let arguments = [self.word(sink.element() as u64), self.value(looped.length)];
                let result = self.help_or_bail(helpers::array as *const (), &arguments);
                let data = self.clif.ins().load(types::I64, TRUSTED, result, Array::DATA_OFFSET as i32);
                Accumulator::Written { data, result }
            }
            _ if sink.gives_array() => {
                let element = if sink.is_flat() { sink.element() } else { Element::Value };
                Accumulator::Buffered { buffer: self.help(helpers::open_buffer as *const (), &[]), element }
            }
            _ => Accumulator::Running(self.variable(sink.ty, sink.initial())),
        };
        let count = self.variable(Ty::Int, 0);
        self.sinks.insert(id, OpenSink { count, state });
    }

    pub fn feed(&mut self, id: SinkId, value: Id) {
        let (sink, open, value) = (self.func[id], self.sinks[&id], self.value(value));
        let count = self.clif.use_var(open.count);
        match open.state {
            Accumulator::Running(running) => {
                let so_far = self.clif.use_var(running);
                let next = match sink.combination() {
                    Some(op @ (Binary::Min | Binary::Max)) if sink.ty == Ty::Float => {
                        self.float_record(op == Binary::Min, so_far, value)
                    }
                    Some(op) => self.binary(op, so_far, value),
                    None => value,
                };
                self.clif.def_var(running, next);
            }
            Accumulator::Lanes { lanes, total } => {
                let lane = self.clif.ins().band_imm_u(count, LANES as i64 - 1);
                let lane = self.element_address(lanes, lane, Ty::Float);
                let so_far = self.clif.ins().load(types::F64, TRUSTED, lane, 0);
                let sum = self.clif.ins().fadd(so_far, value);
                self.clif.ins().store(TRUSTED, sum, lane, 0);
                self.now_and_then(count, BLOCK as i64, |lowering| {
                    let all = lowering.word(LANES as u64);
                    lowering.add_lanes(lanes, all, total);
                    lowering.clear_lanes(lanes);
                });
            }
            Accumulator::Written { data, .. } => self.write_element(data, count, sink, value),
            Accumulator::Buffered { buffer, .. } => {
                let capacity =
                    self.clif.ins().load(types::I64, TRUSTED, buffer, offset_of!(Buffer, capacity_bytes) as i32);
                let used = self.clif.ins().imul_imm_s(count, sink.element().size() as i64);
                let is_full = self.clif.ins().icmp(IntCC::Equal, used, capacity);
                let (grow, ready) = (self.cold_block(), self.clif.create_block());
                self.clif.ins().brif(is_full, grow, &[], ready, &[]);
                self.clif.switch_to_block(grow);
                self.help_or_bail(helpers::grow_buffer as *const (), &[buffer]);
                self.jump(ready, &[]);
                self.clif.switch_to_block(ready);
                let data = self.clif.ins().load(types::I64, TRUSTED, buffer, offset_of!(Buffer, data) as i32);
                self.write_element(data, count, sink, value);
            }
        }
        let count = self.clif.ins().iadd_imm_s(count, 1);
        self.clif.def_var(open.count, count);
    }

    /// Defines the sink's results.
    pub fn close_sink(&mut self, id: SinkId) {
        let (sink, open) = (self.func[id], self.sinks[&id]);
        let mut count = self.clif.use_var(open.count);
        let value = match open.state {
            Accumulator::Running(running) => self.clif.use_var(running),
            Accumulator::Lanes { lanes, total } => {
                let all = self.word(LANES as u64);
                let used = self.clif.ins().smin(count, all);
                self.add_lanes(lanes, used, total);
                self.clif.use_var(total)
            }
            Accumulator::Written { result, .. } => result,
            Accumulator::Buffered { buffer, element } => {
                count = self.clif.ins().ushr_imm_u(count, i64::from(element == Element::Value));
                let element = self.word(element as u64);
                self.help_or_bail(helpers::close_buffer as *const (), &[buffer, element, count])
            }
        };
        self.bind(&[sink.value, sink.count], &[value, count]);
    }

    fn variable(&mut self, ty: Ty, bits: u64) -> Variable {
        let (variable, start) = (self.clif.declare_var(clif_type(ty)), self.constant(clif_type(ty), bits));
        self.clif.def_var(variable, start);
        variable
    }

    fn write_element(&mut self, data: Value, index: Value, sink: Sink, value: Value) {
        if sink.kind == SinkKind::Text {
            let address = self.clif.ins().iadd(data, index);
            self.clif.ins().istore8(TRUSTED, value, address, 0);
        } else {
            let address = self.element_address(data, index, sink.ty);
            self.clif.ins().store(TRUSTED, value, address, 0);
        }
    }

    fn clear_lanes(&mut self, lanes: Value) {
        let zero = self.clif.ins().f64const(0.0);
        let zeros = self.clif.ins().splat(types::F64X2, zero);
        for pair in 0..LANES as i32 / 2 {
            self.clif.ins().store(TRUSTED, zeros, lanes, 16 * pair);
        }
    }

    /// Adds the sum of the first `used` lanes to `total`. The others hold zero, as does the first if `used` is 0.
    fn add_lanes(&mut self, lanes: Value, used: Value, total: Variable) {
        let (sum, index) = (self.variable(Ty::Float, 0), self.variable(Ty::Int, 0));
        let (round, after) = (self.clif.create_block(), self.clif.create_block());
        self.jump(round, &[]);
        self.clif.switch_to_block(round);
        let (so_far, at) = (self.clif.use_var(sum), self.clif.use_var(index));
        let lane = self.element_address(lanes, at, Ty::Float);
        let lane = self.clif.ins().load(types::F64, TRUSTED, lane, 0);
        let (so_far, at) = (self.clif.ins().fadd(so_far, lane), self.clif.ins().iadd_imm_s(at, 1));
        self.clif.def_var(sum, so_far);
        self.clif.def_var(index, at);
        let more = self.clif.ins().icmp(IntCC::SignedLessThan, at, used);
        self.clif.ins().brif(more, round, &[], after, &[]);
        self.clif.switch_to_block(after);
        let before = self.clif.use_var(total);
        let after = self.clif.ins().fadd(before, so_far);
        self.clif.def_var(total, after);
    }
}
