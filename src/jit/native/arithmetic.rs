//! From the operations of a graph to Cranelift's instructions.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

use super::helpers;
use super::lower::{Lowering, TRUSTED, clif_type};
use crate::jit::context::KernelContext;
use crate::jit::ir::{Binary, Comparison, Id, Op, RegionId, Stmt, Ty, Unary};

impl Lowering<'_, '_> {
    pub fn node(&mut self, id: Id) -> Value {
        let ty = self.func.ty(id);
        match self.func[id].op {
            Op::Const(_) | Op::Given => self.value(id),
            Op::Unary(op, a) => self.unary(id, op, a),
            Op::Binary(op @ (Binary::FloorDiv | Binary::Mod), a, b) if ty == Ty::Int => self.division(op, a, b),
            Op::Binary(op @ (Binary::Add | Binary::Sub | Binary::Mul | Binary::WrapMul), a, b)
                if ty == Ty::Int
                    && let Some(constant) =
                        self.func.constant(b).and_then(|bits| i32::try_from(bits.cast_signed()).ok())
                    && constant != 0 =>
            {
                self.with_constant(op, a, constant.into())
            }
            Op::Binary(op @ (Binary::Min | Binary::Max), a, b)
                if ty == Ty::Float
                    && let Some((record, rival)) =
                        [(a, b), (b, a)].into_iter().find(|(side, _)| matches!(self.func[*side].op, Op::Get(_))) =>
            {
                let (record, rival) = (self.value(record), self.value(rival));
                self.float_record(op == Binary::Min, record, rival)
            }
            Op::Binary(op, a, b) => {
                let (a, b) = (self.value(a), self.value(b));
                self.binary(op, a, b)
            }
            Op::Compare(comparison, a, b) => self.compare(comparison, a, b),
            Op::Select(condition, a, b) => {
                let [condition, a, b] = [condition, a, b].map(|id| self.value(id));
                self.clif.ins().select(condition, a, b)
            }
            Op::Element { address, index } => {
                let (address, index) = (self.value(address), self.value(index));
                let address = self.element_address(address, index, ty);
                self.clif.ins().load(clif_type(ty), TRUSTED, address, 0)
            }
            Op::Load { address, offset, bytes } => {
                let address = self.value(address);
                match (ty, bytes) {
                    (Ty::Int, 1) => self.clif.ins().uload8(types::I64, TRUSTED, address, offset),
                    (Ty::Int, 2) => self.clif.ins().uload16(types::I64, TRUSTED, address, offset),
                    (Ty::Int, 4) => self.clif.ins().uload32(TRUSTED, address, offset),
                    _ => self.clif.ins().load(clif_type(ty), TRUSTED, address, offset),
                }
            }
            Op::Get(cell) => self.clif.use_var(self.cells[cell.index()]),
            Op::Room => {
                let address = self.field(std::mem::offset_of!(KernelContext, room));
                self.clif.ins().load(types::I64, TRUSTED, address, 0)
            }
        }
    }

    /// Comparing the operand with a limit takes fewer instructions than asking Cranelift about overflow, and lets it
    /// merge a scaling with an addition.
    fn with_constant(&mut self, op: Binary, operand: Id, constant: i64) -> Value {
        let (a, known) = (self.value(operand), self.func[operand].bounds);
        let (low, high) = match op {
            Binary::Add => (i64::MIN.saturating_sub(constant), i64::MAX.saturating_sub(constant)),
            Binary::Sub => (i64::MIN.saturating_add(constant), i64::MAX.saturating_add(constant)),
            Binary::Mul if constant > 0 => (i64::MIN / constant, i64::MAX / constant),
            Binary::Mul => (i64::MAX / constant, i64::MIN.saturating_div(constant)),
            _ => (i64::MIN, i64::MAX),
        };
        let fits = match (known.low < low, known.high > high) {
            (true, true) => {
                let above = self.clif.ins().iadd_imm_s(a, low.wrapping_neg());
                Some(self.clif.ins().icmp_imm_s(IntCC::UnsignedLessThanOrEqual, above, high.wrapping_sub(low)))
            }
            (true, false) => Some(self.clif.ins().icmp_imm_s(IntCC::SignedGreaterThanOrEqual, a, low)),
            (false, true) => Some(self.clif.ins().icmp_imm_s(IntCC::SignedLessThanOrEqual, a, high)),
            (false, false) => None,
        };
        if let Some(fits) = fits {
            self.require(fits, None);
        }
        match (op, constant) {
            (Binary::Add, _) => self.clif.ins().iadd_imm_s(a, constant),
            (Binary::Sub, _) => self.clif.ins().iadd_imm_s(a, -constant),
            (_, 3 | 5 | 9) => {
                let shifted = self.clif.ins().ishl_imm_u(a, i64::from(constant.ilog2()));
                self.clif.ins().iadd(a, shifted)
            }
            _ => self.clif.ins().imul_imm_s(a, constant),
        }
    }

    pub fn element_address(&mut self, first: Value, index: Value, ty: Ty) -> Value {
        let offset = self.clif.ins().ishl_imm_u(index, i64::from(ty.element().size().ilog2()));
        self.clif.ins().iadd(first, offset)
    }

    fn unary(&mut self, id: Id, op: Unary, operand: Id) -> Value {
        let (from, to, a) = (self.func.ty(operand), self.func.ty(id), self.value(operand));
        if from == Ty::Int && self.func.can_bail(id) {
            let is_least = self.clif.ins().icmp_imm_s(IntCC::Equal, a, i64::MIN);
            self.forbid(is_least);
        }
        match op {
            Unary::Neg if from == Ty::Int => self.clif.ins().ineg(a),
            Unary::Abs if from == Ty::Int => self.clif.ins().iabs(a),
            Unary::Neg => self.clif.ins().fneg(a),
            Unary::Abs => self.clif.ins().fabs(a),
            Unary::Not => self.clif.ins().icmp_imm_s(IntCC::Equal, a, 0),
            Unary::Sqrt => self.clif.ins().sqrt(a),
            Unary::Floor => self.clif.ins().floor(a),
            Unary::Ceil => self.clif.ins().ceil(a),
            Unary::ToFloat => self.clif.ins().fcvt_from_sint(types::F64, a),
            Unary::ToInt => {
                for (test, limit) in
                    [(FloatCC::GreaterThanOrEqual, i64::MIN as f64), (FloatCC::LessThan, -(i64::MIN as f64))]
                {
                    let limit = self.clif.ins().f64const(limit);
                    let fits = self.clif.ins().fcmp(test, a, limit);
                    self.require(fits, None);
                }
                self.clif.ins().fcvt_to_sint_sat(types::I64, a)
            }
            Unary::Bits if from == to => a,
            Unary::Bits if from == Ty::Bool => self.clif.ins().uextend(types::I64, a),
            Unary::Bits if to == Ty::Bool => self.clif.ins().icmp_imm_s(IntCC::NotEqual, a, 0),
            Unary::Bits => self.clif.ins().bitcast(clif_type(to), MemFlagsData::new(), a),
            Unary::Math(function) => {
                let function = self.word(function.function() as usize as u64);
                self.call_rust(helpers::math as *const (), &[function, a], types::F64)
            }
        }
    }

    /// Cranelift's `fmin` and `fmax` take a jump in the usual case. They are needed only for zeros and `nan`: of two
    /// different numbers, a comparison picks one in a single instruction.
    fn float_extreme(&mut self, is_min: bool, a: Value, b: Value) -> Value {
        let (usual, special, done) = (self.clif.create_block(), self.cold_block(), self.clif.create_block());
        let result = self.clif.append_block_param(done, types::F64);
        let is_special = self.clif.ins().fcmp(FloatCC::UnorderedOrEqual, a, b);
        self.clif.ins().brif(is_special, special, &[], usual, &[]);
        self.clif.switch_to_block(special);
        let exact = if is_min { self.clif.ins().fmin(a, b) } else { self.clif.ins().fmax(a, b) };
        self.jump(done, &[exact]);
        self.clif.switch_to_block(usual);
        let (low, high) = if is_min { (a, b) } else { (b, a) };
        let takes_a = self.clif.ins().fcmp(FloatCC::LessThan, low, high);
        let picked = self.clif.ins().select(takes_a, a, b);
        self.jump(done, &[picked]);
        self.clif.switch_to_block(done);
        result
    }

    /// The same, where `record` is the extreme so far. It falls seldom or always, so a jump is well foreseen, and
    /// spares each round the wait for the last.
    pub fn float_record(&mut self, is_min: bool, record: Value, rival: Value) -> Value {
        let ([challenged, beaten, special], done) = ([(); 3].map(|()| self.cold_block()), self.clif.create_block());
        let result = self.clif.append_block_param(done, types::F64);
        let (low, high) = if is_min { (record, rival) } else { (rival, record) };
        let stands = self.clif.ins().fcmp(FloatCC::LessThan, low, high);
        self.clif.ins().brif(stands, done, &[record.into()], challenged, &[]);
        self.clif.switch_to_block(challenged);
        let falls = self.clif.ins().fcmp(FloatCC::LessThan, high, low);
        // A branch straight to `done` would get a block for its move, which the usual path would have to jump over.
        self.clif.ins().brif(falls, beaten, &[], special, &[]);
        self.clif.switch_to_block(beaten);
        self.jump(done, &[rival]);
        self.clif.switch_to_block(special);
        let exact = if is_min { self.clif.ins().fmin(record, rival) } else { self.clif.ins().fmax(record, rival) };
        self.jump(done, &[exact]);
        self.clif.switch_to_block(done);
        result
    }

    /// All but the divisions of ints.
    pub fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
        let is_float = self.type_of(a) == types::F64;
        if is_float && matches!(op, Binary::Min | Binary::Max) {
            return self.float_extreme(op == Binary::Min, a, b);
        }
        let ins = self.clif.ins();
        let (result, overflowed) = match op {
            Binary::Add if is_float => return ins.fadd(a, b),
            Binary::Sub if is_float => return ins.fsub(a, b),
            Binary::Mul if is_float => return ins.fmul(a, b),
            Binary::Div => return ins.fdiv(a, b),
            Binary::Min => return ins.smin(a, b),
            Binary::Max => return ins.smax(a, b),
            Binary::WrapAdd => return ins.iadd(a, b),
            Binary::WrapSub => return ins.isub(a, b),
            Binary::WrapMul => return ins.imul(a, b),
            Binary::And => return ins.band(a, b),
            Binary::Or => return ins.bor(a, b),
            Binary::Xor => return ins.bxor(a, b),
            Binary::Shl => return ins.ishl(a, b),
            Binary::Shr => return ins.ushr(a, b),
            Binary::Sar => return ins.sshr(a, b),
            Binary::Add => ins.sadd_overflow(a, b),
            Binary::Sub => ins.ssub_overflow(a, b),
            Binary::Mul => ins.smul_overflow(a, b),
            Binary::FloorDiv | Binary::Mod | Binary::Pow | Binary::Math(_) => return self.binary_in_rust(op, a, b),
        };
        self.forbid(overflowed);
        result
    }

    fn binary_in_rust(&mut self, op: Binary, a: Value, b: Value) -> Value {
        let ty = self.type_of(a);
        let operation = self.unit.keep((op, if ty == types::F64 { Ty::Float } else { Ty::Int }));
        let (operation, words) = (self.word(operation as u64), self.stack_words(2));
        self.write_words(words, &[a, b]);
        let succeeded = self.call_rust(helpers::binary as *const (), &[operation, words], types::I64);
        self.require(succeeded, None);
        self.clif.ins().load(ty, TRUSTED, words, 0)
    }

    fn compare(&mut self, comparison: Comparison, a: Id, b: Id) -> Value {
        let (of_ints, of_floats) = match comparison {
            Comparison::Eq => (IntCC::Equal, FloatCC::Equal),
            Comparison::Ne => (IntCC::NotEqual, FloatCC::NotEqual),
            Comparison::Lt => (IntCC::SignedLessThan, FloatCC::LessThan),
            Comparison::Le => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
            Comparison::Gt => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
            Comparison::Ge => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        };
        let (ty, a, b) = (self.func.ty(a), self.value(a), self.value(b));
        if ty == Ty::Float { self.clif.ins().fcmp(of_floats, a, b) } else { self.clif.ins().icmp(of_ints, a, b) }
    }

    /// Before an outermost loop: works out the reciprocal of each divisor that is known by now.
    pub fn prepare_divisions(&mut self, body: RegionId) {
        if self.loops > 0 {
            return;
        }
        self.reciprocals.clear();
        let func = self.func;
        for stmt in func.statements(body) {
            if let Stmt::Let(id) = *stmt
                && let (Ty::Int, Op::Binary(Binary::FloorDiv | Binary::Mod, _, divisor)) = (func.ty(id), func[id].op)
                && !self.reciprocals.contains_key(&divisor)
                && let Some(value) = self.values[divisor.index()]
            {
                let reciprocal = self.call_rust(helpers::reciprocal as *const (), &[value], types::I64);
                self.reciprocals.insert(divisor, reciprocal);
            }
        }
    }

    fn division(&mut self, op: Binary, dividend: Id, divisor: Id) -> Value {
        let (a, b) = (self.value(dividend), self.value(divisor));
        let is_natural = self.func[dividend].bounds.low >= 0;
        let constant = self.func.constant(divisor).map(|bits| helpers::reciprocal(bits.cast_signed()));
        if let Some(reciprocal @ 1..) = constant {
            let reciprocal = self.word(reciprocal);
            return self.divide_by_positive(op, a, b, is_natural, Some(reciprocal));
        }
        let reciprocal = if self.loops > 0 { self.reciprocals.get(&divisor).copied() } else { None };
        let is_quick = reciprocal.unwrap_or_else(|| self.clif.ins().icmp_imm_s(IntCC::SignedGreaterThan, b, 0));
        let (rare, after) = (self.cold_block(), self.block_for(&[dividend]));
        self.go_on_if(is_quick, rare);
        let result = self.divide_by_positive(op, a, b, is_natural, reciprocal);
        self.jump(after, &[result]);
        self.clif.switch_to_block(rare);
        let result = self.divide_by_any(op, a, b);
        self.jump(after, &[result]);
        self.clif.switch_to_block(after);
        self.clif.block_params(after)[0]
    }

    /// For a negative `a`, `a // b` is `!(!a // b)`, so one division without a sign serves all.
    fn divide_by_positive(
        &mut self,
        op: Binary,
        a: Value,
        b: Value,
        is_natural: bool,
        reciprocal: Option<Value>,
    ) -> Value {
        let sign = if is_natural { self.word(0) } else { self.clif.ins().sshr_imm_u(a, 63) };
        let natural = self.clif.ins().bxor(a, sign);
        let quotient = match reciprocal {
            None if op == Binary::Mod && is_natural => return self.clif.ins().urem(a, b),
            None => self.clif.ins().udiv(natural, b),
            Some(reciprocal) => {
                let below = self.clif.ins().iadd_imm_s(b, -1);
                let zeros = self.clif.ins().clz(below);
                let shift = self.clif.ins().bxor_imm_u(zeros, 63);
                let high = self.clif.ins().umulhi(natural, reciprocal);
                self.clif.ins().ushr(high, shift)
            }
        };
        let quotient = self.clif.ins().bxor(quotient, sign);
        if op == Binary::FloorDiv {
            return quotient;
        }
        let multiple = self.clif.ins().imul(quotient, b);
        self.clif.ins().isub(a, multiple)
    }

    /// No call is made here, since that would cost the loop around it its registers.
    fn divide_by_any(&mut self, op: Binary, a: Value, b: Value) -> Value {
        self.require(b, None);
        let remainder = self.clif.ins().srem(a, b);
        let signs = self.clif.ins().bxor(remainder, b);
        let (zero, differ) = (self.word(0), self.clif.ins().sshr_imm_u(signs, 63));
        let correction = self.clif.ins().select(remainder, differ, zero);
        if op == Binary::Mod {
            let step = self.clif.ins().band(b, correction);
            return self.clif.ins().iadd(remainder, step);
        }
        let is_least = self.clif.ins().icmp_imm_s(IntCC::Equal, a, i64::MIN);
        self.forbid(is_least);
        let quotient = self.clif.ins().sdiv(a, b);
        self.clif.ins().iadd(quotient, correction)
    }
}
