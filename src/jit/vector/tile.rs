//! The tile interpreter: one thread's registers, and the loop that runs the passes on tile after tile.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fearless_simd::{Level, dispatch};

use super::chain::{self, ChainState};
use super::code::{Access, CHUNK, Instruction, Pass, Reg, TILE, TileCode, mask};
use super::memory;
use super::partial::Partial;
use super::passes::{self, Operand};
use super::scan::{challenge, reduce, scan};
use crate::jit::ir::Ty;
use crate::scalar::sum::{BLOCK, LANES};

/// Rounds of inner loops between two looks at the interrupt flag.
const ROUNDS_PER_POLL: u32 = 1024;

/// The memory that a thread runs tile code in. It is kept from one loop to the next.
#[derive(Default)]
pub struct Workspace {
    storage: Vec<Home>,
    /// For each register: its value if it is uniform, else the address of its elements.
    registers: Vec<u64>,
    /// For each sink: what the current piece has given it.
    pub partials: Vec<Partial>,
    pub cells: Vec<u64>,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Home(#[expect(dead_code, reason = "reached by address")] [u64; HOME]);

/// A little more than a tile, since a load waits for a store that lies a multiple of 4 KB away.
const HOME: usize = TILE + CHUNK + 8;

/// Why a piece ended before its last element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    /// An element left the loop.
    Exit,
    /// An element failed, or the run was interrupted.
    Bail,
    /// Speculative code met an int that is too large for it.
    Deoptimize,
}

/// What is the same for all pieces of a run.
pub struct Job<'a> {
    pub level: Level,
    pub length: usize,
    pub can_exit: bool,
    pub inputs: &'a [u64],
    pub interrupt: &'a AtomicBool,
}

impl Workspace {
    /// Runs the elements in `range`, which starts a block, into the partials and cells.
    ///
    /// # Safety
    /// The inputs are those of the loop that the code was made from, and there is a partial reduction for each of its sinks.
    pub unsafe fn run(&mut self, code: &TileCode, job: &Job, range: Range<usize>) -> Result<(), Halt> {
        if self.storage.len() < code.tiles {
            self.storage.resize(code.tiles, Home([0; HOME]));
        }
        let storage = self.storage.as_mut_ptr();
        self.registers.clear();
        self.registers.extend(code.homes.iter().map(|home| storage.wrapping_add(home.unwrap_or(0) as usize) as u64));
        self.registers[Reg::LENGTH.index()] = job.length as u64;
        self.registers[Reg::LENGTH.index() + 1..][..job.inputs.len()].copy_from_slice(job.inputs);
        let Self { registers, partials, cells, .. } = self;
        let mut tile = Tile { code, job, storage, registers, partials, cells, start: 0, len: 1, halt: None, rounds: 0 };
        for &(reg, bits) in &code.constants {
            tile.set_uniform(reg, bits);
        }
        tile.run(&code.prologue);
        tile.start = range.start;
        let has_scans = code.body.iter().any(|pass| matches!(pass.action, Pass::Scan { ty: Ty::Float, .. }));
        while tile.start < range.end && tile.halt.is_none() {
            let stride = match () {
                // While a short scan of floats waits for each result, the processor can reach the work after it.
                () if has_scans => 2 * CHUNK,
                // A search is likely to end soon, so its first tiles are short.
                () if job.can_exit => 1 << tile.start.clamp(CHUNK, TILE).ilog2(),
                () => TILE,
            };
            // After a split, this leads back to whole tiles, so that none reaches into the next block.
            let stride = stride - (tile.start & (stride - 1));
            // A tile that ends in part of a chunk has its sources copied, so that one is kept short.
            let left = range.end - tile.start;
            tile.len = if left > 2 * CHUNK { stride.min(left - left % CHUNK) } else { stride.min(left) };
            tile.run_body();
            tile.start += tile.len;
            if tile.start.is_multiple_of(BLOCK) || tile.start >= range.end || tile.halt.is_some() {
                tile.partials.iter_mut().for_each(Partial::end_block);
            }
        }
        tile.halt.map_or(Ok(()), Err)
    }
}

/// The tile that is being worked on. Only [`Workspace::run`] makes one, so its registers exist and its addresses are valid.
struct Tile<'a> {
    code: &'a TileCode,
    job: &'a Job<'a>,
    storage: *mut Home,
    registers: &'a mut [u64],
    partials: &'a mut [Partial],
    cells: &'a mut [u64],
    start: usize,
    /// Shrinks when an element fails or leaves the loop.
    len: usize,
    halt: Option<Halt>,
    rounds: u32,
}

impl Tile<'_> {
    fn run_body(&mut self) {
        // A chain adds its first element to the first lane of a sum, so after a split the lanes are turned to match.
        let turn = self.start % LANES;
        if turn > 0 {
            self.partials.iter_mut().for_each(|partial| partial.float_sums.rotate_left(turn));
        }
        for &(reg, sink) in &self.code.outputs {
            // A chain writes whole chunks, and what lies beyond the tile may be another thread's.
            let partial = &self.partials[usize::from(sink)];
            let next = partial.output.first().cast::<u64>().wrapping_add(partial.count as usize);
            let is_in_place = self.len.is_multiple_of(CHUNK) && !partial.is_narrow;
            self.registers[reg.index()] = if is_in_place { next } else { self.home(reg) } as u64;
        }
        self.run(&self.code.body);
        if turn > 0 {
            self.partials.iter_mut().for_each(|partial| partial.float_sums.rotate_right(turn));
        }
    }

    fn run(&mut self, passes: &[Instruction<Pass>]) {
        let mut next = 0;
        while let Some(pass) = passes.get(next)
            && self.len > 0
        {
            let ([a, b, live], to) = (pass.operands, pass.to.unwrap_or(Reg::ZERO));
            match pass.action {
                Pass::Chain { steps, prefetches } => {
                    let mut context = ChainState {
                        registers: self.registers,
                        prefetches: &self.code.prefetches[prefetches.0..prefetches.1],
                        partials: self.partials,
                        start: self.start,
                        len: self.len,
                    };
                    // SAFETY: homes are whole tiles, and a source is shown in place only in whole chunks.
                    if !unsafe { chain::run(self.job.level, &self.code.steps[steps.0..steps.1], &mut context) } {
                        self.cut(0, Halt::Deoptimize);
                    }
                }
                Pass::Scalar(scalar) => match scalar.apply([self.uniform(a), self.uniform(b), self.uniform(live)]) {
                    Some(bits) => self.set_uniform(to, bits),
                    None => self.cut(0, Halt::Bail),
                },
                Pass::Check if self.uniform(a).wrapping_add(self.uniform(b)) < 2 * self.uniform(b) => {}
                Pass::Check => self.cut(0, Halt::Deoptimize),
                Pass::Split(comparison) => {
                    let first = self.uniform(a).wrapping_add(self.start as u64);
                    self.set_uniform(to, mask(comparison.holds(Ty::Int, first, self.uniform(b))));
                    self.len = passes::rounds_alike(comparison, first, self.uniform(b), self.len);
                }
                Pass::Source(access) => {
                    let first = access.address(self.uniform(a), self.uniform(b).wrapping_add(self.start as u64));
                    // SAFETY: the graph proves the read of each live element, and no pass writes to its own operands.
                    unsafe { self.show_source(to, access, first, self.operand(live)) };
                }
                Pass::CountAll(sink) => self.partials[usize::from(sink)].count += self.len as u64,
                Pass::Begin { end } => {
                    self.set_uniform(to, 0);
                    // SAFETY: nothing writes while the mask is read.
                    let is_live = unsafe { self.operand(live) }.first_set().is_some();
                    if self.uniform(a).cast_signed() <= 0 || !is_live {
                        next = end;
                    }
                }
                Pass::Again { begin } => {
                    let index = self.uniform(b) + 1;
                    if index < self.uniform(a) {
                        self.set_uniform(b, index);
                        next = begin;
                    }
                    self.end_round();
                }
                _ => self.pass(pass),
            }
            next += 1;
        }
    }

    /// The passes that are too rare or too long for their set-up to matter.
    #[inline(never)]
    fn pass(&mut self, pass: &Instruction<Pass>) {
        let (level, to) = (self.job.level, pass.to.unwrap_or(Reg::ZERO));
        let [a, b, live] = pass.operands;
        // SAFETY: no pass writes to its own operands.
        let (a, b, live) = unsafe { (self.operand(a), self.operand(b), self.operand(live)) };
        let failed = match pass.action {
            Pass::Each(scalar) => passes::each(level, scalar, [a, b, live], self.results(to)),
            Pass::Math(function) => {
                let Operand::Varying(xs) = a else { unreachable!("a uniform argument makes a scalar pass") };
                let results = &mut self.results(to)[..xs.len()];
                results.copy_from_slice(xs);
                crate::scalar::math::apply(level, function, results);
                None
            }
            Pass::Gather(access) => {
                let uniform = self.code.homes[to.index()].is_none();
                let mut one = [0];
                let (live, results) = if uniform {
                    (Operand::Uniform(mask(live.first_set().is_some()), 1), &mut one[..])
                } else {
                    (live, self.results(to))
                };
                // SAFETY: the graph proves the read wherever it is reached.
                unsafe { memory::gather(access, [a, b, live], results) };
                if uniform {
                    self.set_uniform(to, one[0]);
                }
                None
            }
            Pass::Fail => dispatch!(level, _ => a.first_set()),
            Pass::Exit => {
                if let Some(leaving) = dispatch!(level, _ => a.first_set()) {
                    self.cut(leaving + 1, Halt::Exit);
                }
                None
            }
            Pass::Scan { cell, op, ty, cell_on_right } => {
                let mut state = self.cells[cell];
                let failed = scan(level, (op, ty, cell_on_right), &mut state, [a, live], self.results(to));
                self.cells[cell] = state;
                failed
            }
            Pass::Reduce { cell, op } => {
                self.cells[cell] = reduce(level, op, self.cells[cell], a);
                None
            }
            Pass::Challenge { cell, contest } => {
                let winner = challenge(level, contest, &mut self.cells[cell], [a, live]);
                self.set_uniform(to, winner.map_or(0, |at| at as u64 + 1));
                None
            }
            Pass::Follow { cell } => {
                self.cells[cell] = a.get(b.get(0) as usize - 1);
                None
            }
            Pass::Settle { cell } => {
                self.cells[cell] = a.get(self.len - 1);
                None
            }
            Pass::Last(sink) => {
                let partial = &mut self.partials[usize::from(sink)];
                dispatch!(level, _ => passes::last(a, live, partial));
                None
            }
            Pass::Append(sink, element) => {
                // SAFETY: the partial of such a sink has room for a whole piece.
                unsafe { memory::append(level, element, [a, live], &mut self.partials[usize::from(sink)]) };
                None
            }
            _ => unreachable!("`run` does the others"),
        };
        if let Some(failing) = failed {
            self.cut(failing, Halt::Bail);
        }
    }

    /// Ends the tile after `len` elements. The earliest element decides how the loop ends.
    fn cut(&mut self, len: usize, halt: Halt) {
        self.len = len;
        self.halt = Some(halt);
    }

    fn end_round(&mut self) {
        self.rounds += 1;
        if self.rounds.is_multiple_of(ROUNDS_PER_POLL) {
            self.rounds = 0;
            self.partials.iter_mut().for_each(Partial::carry);
            if self.job.interrupt.load(Relaxed) {
                self.cut(0, Halt::Bail);
            }
        }
    }

    /// Copies the tile unless it is whole chunks of live words, since a chain reads whole chunks.
    ///
    /// # Safety
    /// The array, whose element for the start of the tile would lie at `first`, has each live element.
    #[inline(always)]
    unsafe fn show_source(&mut self, to: Reg, access: Access, first: *const u8, live: Operand) {
        let readable = live.first_set().map_or(0..0, |first| first..live.last_set().map_or(first, |last| last + 1));
        if access.is_of_words() && readable == (0..self.len.next_multiple_of(CHUNK)) {
            self.registers[to.index()] = first as u64;
            return;
        }
        self.registers[to.index()] = self.home(to) as u64;
        let (level, from) = (self.job.level, first.wrapping_add(readable.start * access.size()));
        // SAFETY: an array has every element between two that it has.
        unsafe { memory::widen(level, access, from, &mut self.results(to)[readable]) };
    }

    fn home(&self, reg: Reg) -> *mut u64 {
        self.storage.wrapping_add(self.code.homes[reg.index()].expect("a pass has room for its result") as usize).cast()
    }

    fn uniform(&self, reg: Reg) -> u64 {
        self.registers[reg.index()]
    }

    fn set_uniform(&mut self, reg: Reg, bits: u64) {
        self.registers[reg.index()] = bits;
    }

    /// # Safety
    /// The result is not used once the register is written, or the run has ended.
    #[inline(always)]
    unsafe fn operand<'a>(&self, reg: Reg) -> Operand<'a> {
        let word = self.registers[reg.index()];
        match self.code.homes[reg.index()] {
            None => Operand::Uniform(word, self.len),
            // SAFETY: the register holds the address of the tile.
            Some(_) => Operand::Varying(unsafe { std::slice::from_raw_parts(word as *const u64, self.len) }),
        }
    }

    fn results(&mut self, reg: Reg) -> &mut [u64] {
        // SAFETY: the register shows its home or a sink's room, which no operand of this pass shares.
        unsafe { std::slice::from_raw_parts_mut(self.registers[reg.index()] as *mut u64, self.len) }
    }
}
