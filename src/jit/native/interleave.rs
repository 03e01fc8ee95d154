//! Interleaves the inner loops of neighbouring rounds.
//!
//! A step of a loop on floats waits for the step before, which leaves most of the processor idle. So every few rounds,
//! the inner loops of the next few take their steps in turn, until one of them is about to end. Each round then runs as
//! usual, from the state that its loop has reached. Gain: 1.7x on `mandelbrot`.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};
use cranelift_frontend::Variable;

use super::lower::Lowering;
use crate::jit::ir::{Func, Id, Loop, Op, RegionId, Stmt, Survey, Terminator, Ty};

/// The states of more rounds would not fit the registers.
const ROUNDS: usize = 3;
const MOST_STATEMENTS: usize = 48;

/// A function that loops by tail calls, and that every round of a loop reaches.
pub struct TailLoop<'a> {
    before: &'a [Stmt],
    body: RegionId,
    params: &'a [Id],
    arguments: &'a [Id],
    results: &'a [Id],
}

impl<'a> TailLoop<'a> {
    /// A round that runs ahead may bail out, so it must be one that the program reaches unless it fails.
    pub fn of(func: &'a Func, looped: &Loop, survey: &Survey) -> Option<TailLoop<'a>> {
        let is_plain = |stmt: &Stmt| match *stmt {
            Stmt::Let(id) => !matches!(func[id].op, Op::Get(_) | Op::Room),
            Stmt::Guard(_) | Stmt::Assume(..) => true,
            _ => false,
        };
        let stmts = &func[looped.body].stmts;
        let (before, rest) = stmts.split_at(stmts.iter().position(|stmt| !is_plain(stmt))?);
        let Stmt::Scope { body, ref params, ref arguments, ref results } = rest[0] else { return None };
        let stays_inside = func.regions_in(body).all(|region| match region.end {
            Terminator::Exit(target, _) | Terminator::Repeat(target, _) => target == body,
            Terminator::Yield(_) | Terminator::Bail => true,
        });
        let only_computes = func.statements(body).all(|stmt| is_plain(stmt) || matches!(stmt, Stmt::If { .. }));
        let pays = params.iter().any(|&param| func.ty(param) == Ty::Float)
            && before.len() + func.statements(body).count() <= MOST_STATEMENTS
            && !survey.calls_math;
        (stays_inside && only_computes && pays && !survey.exits).then_some(TailLoop {
            before,
            body,
            params,
            arguments,
            results,
        })
    }
}

impl<'a> Lowering<'_, 'a> {
    /// Begins a round of the loop that ends at `end`. `turn` counts the rounds, modulo [`ROUNDS`].
    pub fn run_ahead(&mut self, looped: &Loop, inner: &TailLoop<'a>, turn: Variable, end: Value) {
        let (known, states) = (self.values.clone(), self.stack_words(ROUNDS * inner.params.len()));
        let (begin, ready, own) = (self.clif.create_block(), self.clif.create_block(), self.clif.use_var(turn));
        self.clif.ins().brif(own, ready, &[], begin, &[]);
        self.clif.switch_to_block(begin);

        // Near the end, the last round stands in for those that are missing.
        let (index, last) = (self.value(looped.index), self.clif.ins().iadd_imm_s(end, -1));
        let (mut rounds, mut state) = (Vec::new(), Vec::new());
        for ahead in 0..ROUNDS as i64 {
            let index = self.clif.ins().iadd_imm_s(index, ahead);
            let index = self.clif.ins().smin(index, last);
            self.bind(&[looped.index], &[index]);
            self.statements(inner.before, None);
            state.extend(self.all(inner.arguments));
            rounds.push(std::mem::replace(&mut self.values, known.clone()));
        }

        let steps = self.block_for(&inner.params.repeat(ROUNDS));
        self.jump(steps, &state);
        self.clif.switch_to_block(steps);
        state = self.clif.block_params(steps).to_vec();
        self.loops += 1;
        for (round, values) in rounds.into_iter().enumerate() {
            let own = round * inner.params.len()..(round + 1) * inner.params.len();
            let (stepped, ended) = (self.block_for(inner.params), self.block_for(inner.results));
            self.values = values;
            self.bind(inner.params, &state[own.clone()]);
            self.exits.insert(inner.body, ended);
            self.repeats.insert(inner.body, stepped);
            self.region_then(inner.body, ended);
            // The step that ends a loop is dropped here, and taken again in its own round.
            self.clif.set_cold_block(ended);
            self.clif.switch_to_block(ended);
            self.write_words(states, &state);
            self.jump(ready, &[]);
            self.clif.switch_to_block(stepped);
            state[own].copy_from_slice(self.clif.block_params(stepped));
        }
        self.loops -= 1;
        self.jump(steps, &state);

        self.clif.switch_to_block(ready);
        self.values = known;
        let offset = self.clif.ins().imul_imm_s(own, 8 * inner.params.len() as i64);
        self.head_starts.insert(inner.body, self.clif.ins().iadd(states, offset));
        let (zero, next) = (self.word(0), self.clif.ins().iadd_imm_s(own, 1));
        let wraps = self.clif.ins().icmp_imm_s(IntCC::Equal, next, ROUNDS as i64);
        let next = self.clif.ins().select(wraps, zero, next);
        self.clif.def_var(turn, next);
    }
}
