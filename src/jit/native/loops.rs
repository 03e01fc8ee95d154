//! Counted loops. Each runs on vector units if it is long and they take it, else spread over threads if it may be worth
//! that, else in place.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, MemFlagsData, Value, types};
use cranelift_frontend::Variable;
use cranelift_module::Module;

use super::helpers;
use super::interleave::TailLoop;
use super::lower::{Lowering, TRUSTED};
use super::sinks::Destination;
use super::spread::{self, Spread};
use crate::jit::context::KernelContext;
use crate::jit::ir::{Id, Loop, Survey, Ty};
use crate::jit::vector::{self, Obstacle, VectorLoop};

/// A light loop polls once in this many rounds, which take some hundredths of a second.
const POLLED_ROUNDS: i64 = 1 << 24;
/// The rounds of a search that are tried before its vector code is. Gain: over 30x on `early_hits`.
const FIRST_ROUNDS: i64 = 48;

impl<'a> Lowering<'_, 'a> {
    pub fn looped(&mut self, looped: &'a Loop) {
        let func = self.func;
        let survey = self.unit.graph.survey(func, looped);
        let results = func.results_of(looped);
        let (length, after) = (self.value(looped.length), self.block_for(&results));
        let has_vector_code = self.try_vector(looped, &survey, &results, after);
        if self.should_spread(&survey, has_vector_code) {
            let symbol = self.unit.module.declare_anonymous_function(&self.unit.entry_signature());
            let symbol = symbol.expect("a function without a name cannot clash");
            self.unit.pieces.push((symbol, looped));
            self.unit.is_shared = true;
            let piece = self.unit.module.declare_func_in_func(symbol, self.clif.func);
            let piece = self.clif.ins().func_addr(types::I64, piece);
            let spread = self.unit.keep(Spread::new(self.unit.graph, func, looped, &survey));
            let (spread, words) = (self.word(spread as u64), self.invariant_words(looped, results.len()));
            self.help_or_bail(spread::run as *const (), &[spread, piece, length, words]);
            self.read_words(words, &results);
        } else {
            self.in_place(looped, &survey, length);
        }
        let values = self.all(&results);
        self.jump(after, &values);
        self.resume(after, &results);
    }

    /// Runs the first `length` rounds here, and defines the results. Gives 1 if one of them left the loop, else 0.
    fn in_place(&mut self, looped: &Loop, survey: &Survey, length: Value) -> Value {
        for &sink in &looped.sinks {
            self.open_sink(sink, looped, survey, Destination::Result);
        }
        let zero = self.word(0);
        let exited = self.rounds(looped, survey, zero, length);
        for &sink in looped.sinks.iter().rev() {
            self.close_sink(sink);
        }
        exited
    }

    /// The function that runs a piece of a loop. See [`Spread`] for the words that it reads and writes.
    pub fn piece(&mut self, looped: &'a Loop) {
        self.is_entry = false;
        let (func, parameters) = (self.func, self.parameters());
        let (survey, outputs) = (self.unit.graph.survey(func, looped), parameters[1]);
        self.read_words(parameters[0], &func.invariants(looped));
        let given: Vec<Value> = (0..2 + 2 * looped.sinks.len() as i32)
            .map(|index| self.clif.ins().load(types::I64, TRUSTED, outputs, 8 * index))
            .collect();
        for (&sink, words) in looped.sinks.iter().zip(given[2..].chunks(2)) {
            self.open_sink(sink, looped, &survey, Destination::Piece(words[0]));
        }
        let exited = self.rounds(looped, &survey, given[0], given[1]);
        let mut words = vec![exited, given[1]];
        for &sink in &looped.sinks {
            self.close_sink(sink);
            words.extend(self.all(&[func[sink].value, func[sink].count]));
        }
        self.write_words(outputs, &words);
        let done = self.clif.ins().iconst(types::I8, 1);
        self.clif.ins().return_(&[done]);
    }

    /// Runs the rounds from `first` up to `end`. Gives 1 if one of them left the loop, else 0.
    fn rounds(&mut self, looped: &Loop, survey: &Survey, first: Value, end: Value) -> Value {
        self.prepare_divisions(looped.body);
        let outer_memory = (survey.allocates && survey.can_reuse_memory()).then(|| self.enter_scratch());
        let mark = outer_memory.map(|_| self.field(offset_of!(KernelContext, next)));
        let (round, next) = (self.block_for(&[looped.index]), self.clif.create_block());
        let [empty, ended, exit] = [(); 3].map(|()| self.clif.create_block());
        let interleaved = TailLoop::of(self.func, looped, survey).map(|inner| {
            let (turn, zero) = (self.clif.declare_var(types::I64), self.word(0));
            self.clif.def_var(turn, zero);
            (inner, turn)
        });
        let any = self.clif.ins().icmp(IntCC::SignedLessThan, first, end);
        self.clif.ins().brif(any, round, &[first.into()], empty, &[]);

        self.resume(round, &[looped.index]);
        let index = self.value(looped.index);

        if survey.is_heavy || survey.needs_heap || survey.calls_math {
            self.poll();
        } else if self.func.most_rounds(looped) > POLLED_ROUNDS {
            self.now_and_then(index, POLLED_ROUNDS, Self::poll);
        }
        if let Some((inner, turn)) = &interleaved {
            self.run_ahead(looped, inner, *turn, end);
        }
        self.exits.insert(looped.body, exit);
        self.loops += 1;
        self.region_then(looped.body, next);
        self.loops -= 1;

        self.clif.switch_to_block(next);
        if let Some(mark) = mark {
            self.set_field(offset_of!(KernelContext, next), mark);
        }
        let index = self.clif.ins().iadd_imm_s(index, 1);
        let more = self.clif.ins().icmp(IntCC::SignedLessThan, index, end);
        self.clif.ins().brif(more, round, &[index.into()], ended, &[]);
        let exited = self.join_ends(looped, [(empty, 0), (ended, 0), (exit, 1)]);
        if let Some([next, end]) = outer_memory {
            self.set_field(offset_of!(KernelContext, next), next);
            self.set_field(offset_of!(KernelContext, end), end);
        }
        exited
    }

    /// Joins the blocks by which a loop ends, and gives the word beside the one that was taken.
    ///
    /// The floats in its cells go through the join as ints. If they did not, the register allocator would take them for
    /// the same values as after the loop, and spill them in every round for a call that comes later.
    fn join_ends(&mut self, looped: &Loop, ends: [(Block, u64); 3]) -> Value {
        let floats = self.func.carried_cells(looped).into_iter().filter(|&cell| self.func[cell] == Ty::Float);
        let floats: Vec<Variable> = floats.map(|cell| self.cells[cell.index()]).collect();
        let after = self.block_for(&vec![looped.index; 1 + floats.len()]);
        for (end, word) in ends {
            self.clif.switch_to_block(end);
            let mut words = vec![self.word(word)];
            for &cell in &floats {
                let float = self.clif.use_var(cell);
                words.push(self.clif.ins().bitcast(types::I64, MemFlagsData::new(), float));
            }
            self.jump(after, &words);
        }
        self.clif.switch_to_block(after);
        let words = self.clif.block_params(after).to_vec();
        for (&cell, &word) in floats.iter().zip(&words[1..]) {
            let float = self.clif.ins().bitcast(types::F64, MemFlagsData::new(), word);
            self.clif.def_var(cell, float);
        }
        words[0]
    }

    /// Does `work` when `count` is one short of a multiple of `period`, a power of two.
    pub fn now_and_then(&mut self, count: Value, period: i64, work: impl FnOnce(&mut Self)) {
        let (rare, after) = (self.cold_block(), self.clif.create_block());
        let next = self.clif.ins().iadd_imm_s(count, 1);
        let phase = self.clif.ins().band_imm_u(next, period - 1);
        self.clif.ins().brif(phase, after, &[], rare, &[]);
        self.clif.switch_to_block(rare);
        work(self);
        self.jump(after, &[]);
        self.clif.switch_to_block(after);
    }

    /// Allocates in scratch from here on, and gives the ends of the memory in use before.
    fn enter_scratch(&mut self) -> [Value; 2] {
        self.unit.needs.scratch = true;
        let (next, end) = (self.field(offset_of!(KernelContext, next)), self.field(offset_of!(KernelContext, end)));
        let (start, limit) =
            (self.field(offset_of!(KernelContext, scratch_start)), self.field(offset_of!(KernelContext, scratch_end)));
        let is_inside = self.clif.ins().icmp(IntCC::Equal, end, limit);
        let start = self.clif.ins().select(is_inside, next, start);
        self.set_field(offset_of!(KernelContext, next), start);
        self.set_field(offset_of!(KernelContext, end), limit);
        [next, end]
    }

    /// The vector code for a loop, or why machine code of its own must do.
    fn vectorized(&self, looped: &Loop, survey: &Survey) -> Result<VectorLoop, Obstacle> {
        if self.func.most_rounds(looped) < self.unit.settings.least_vector_rounds() as i64 {
            return Err("it has too few rounds");
        }
        if survey.carries_state {
            // The state may only be that of a pause for the collector, which allocation has brought in.
            vector::check_statements(self.func, looped)?;
            return Err("each element depends on those before it");
        }
        let vector = VectorLoop::translate(self.func, looped, self.unit.settings.width)?;
        if vector.is_slow { Err("most of its work would go element by element") } else { Ok(vector) }
    }

    /// If the loop has vector code, tries that when the loop is long, and goes to `after` if it succeeds.
    fn try_vector(&mut self, looped: &Loop, survey: &Survey, results: &[Id], after: Block) -> bool {
        let least = self.unit.settings.least_vector_rounds() as i64;
        let vector = match self.vectorized(looped, survey) {
            Ok(vector) => vector,
            Err(obstacle) => {
                self.unit.scalar_loops.push(((self.id, looped.body), obstacle));
                return false;
            }
        };
        let short = self.clif.create_block();
        let length = self.value(looped.length);
        let is_long = self.clif.ins().icmp_imm_s(IntCC::SignedGreaterThanOrEqual, length, least);
        self.go_on_if(is_long, short);
        if survey.exits {
            // Most searches end sooner than vector code could begin.
            let (rounds, goes_on) = (self.word(least.min(FIRST_ROUNDS) as u64), self.clif.create_block());
            let before = self.values.clone();
            let exited = self.in_place(looped, survey, rounds);
            let values: Vec<BlockArg> = self.all(results).into_iter().map(Into::into).collect();
            self.clif.ins().brif(exited, after, &values, goes_on, &[]);
            self.clif.switch_to_block(goes_on);
            // The loop is written again below, where nothing of this copy may be taken for known.
            self.values = before;
        }
        let collects = looped.sinks.iter().any(|&sink| self.func[sink].is_flat());
        let inputs = self.func.invariants(looped).len();
        let inner = self.unit.keep(helpers::InnerLoop { vector, inputs, outputs: results.len(), collects });
        let (inner, words) = (self.word(inner as u64), self.invariant_words(looped, results.len()));
        let done = self.help(helpers::vector_loop as *const (), &[inner, length, words]);
        self.go_on_if(done, short);
        self.read_words(words, results);
        let values = self.all(results);
        self.jump(after, &values);
        self.clif.switch_to_block(short);
        true
    }

    /// Words in the frame: room for the results, and then the loop's invariants.
    fn invariant_words(&mut self, looped: &Loop, results: usize) -> Value {
        let invariants = self.all(&self.func.invariants(looped));
        let words = self.stack_words(results + invariants.len() + 1);
        let inputs = self.clif.ins().iadd_imm_s(words, 8 * results as i64);
        self.write_words(inputs, &invariants);
        words
    }

    fn should_spread(&self, survey: &Survey, has_vector_code: bool) -> bool {
        let is_worth = survey.is_heavy || (self.loops == 0 && self.unit.graph.is_loop);
        self.is_entry
            && self.unit.settings.threads != Some(1)
            && is_worth
            && !has_vector_code
            && survey.can_reuse_memory()
            && !survey.carries_state
            && !survey.fed_inside.iter().any(|&sink| self.func[sink].is_ordered())
    }
}
