//! What a running kernel has at hand: memory, threads, and the ways to be stopped.

mod memory;

use std::ops::Range;
use std::sync::atomic::AtomicBool;

pub use memory::{Buffer, SHORT_ARRAY};

use super::World;
use super::ir::{GuardId, MOST_OWNERS};
use crate::runtime::{Heap, Owner, machine};
use crate::threads::Threads;

/// The most stack that a kernel uses, and what it leaves for its last frame and its runtime calls.
const STACK_BYTES: usize = 4 << 20;
const STACK_MARGIN: usize = 320 << 10;

/// Why a kernel bailed out, in a word that machine code can write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Failure(pub u64);

impl Failure {
    /// A fault, an interrupt, or code that was not compiled.
    pub const BAILED: Failure = Failure(0);
    /// It ran out of memory or stack, where the VM may not.
    pub const EXHAUSTED: Failure = Failure(1);

    /// A speculation was wrong.
    pub fn of(guard: GuardId) -> Failure {
        Failure(2 + u64::from(guard.0))
    }

    pub fn guard(self) -> Option<GuardId> {
        self.0.checked_sub(2).map(|number| GuardId(number as u32))
    }
}

/// Machine code reads and writes the public fields.
#[repr(C)]
pub struct KernelContext<'a> {
    /// The memory in which the next objects are made.
    pub next: usize,
    pub end: usize,
    pub scratch_start: usize,
    pub scratch_end: usize,
    pub stack_limit: usize,
    /// See [`machine::room_address`].
    pub room: usize,
    pub interrupt: &'a AtomicBool,
    /// Set when another thread has made this one's work needless.
    pub abandoned: &'a AtomicBool,
    pub failure: Failure,
    pub threads: &'a Threads,
    /// How many loops ran on vector units.
    pub vector_loops: u64,
    /// Only the VM's thread has it.
    vm: Option<(&'a dyn World, &'a Heap)>,
    /// One for each [alias class](super::ir::Graph::find_owners) of changes in place.
    pub owners: [Owner; MOST_OWNERS],
    /// In the heap's count of allocated bytes. It is worked out when it is first needed.
    budget: Range<u64>,
    renewals: u8,
    result_bytes: usize,
    scratch: Option<Vec<u64>>,
    /// Boxed, since machine code points at them.
    #[allow(clippy::vec_box)]
    buffers: Vec<Box<Buffer>>,
    open_buffers: usize,
}

impl<'a> KernelContext<'a> {
    /// For the VM's thread. `chunk` is unused young memory, and `result_bytes` what the results may fairly take.
    #[inline(always)]
    pub fn new(world: &'a dyn World, chunk: Range<usize>, result_bytes: usize) -> Self {
        KernelContext::with(Some((world, world.heap())), &world.heap().threads, chunk, result_bytes)
    }

    #[inline(always)]
    pub fn without_heap(threads: &'a Threads) -> Self {
        KernelContext::with(None, threads, 0..0, 0)
    }

    #[inline(always)]
    fn with(
        vm: Option<(&'a dyn World, &'a Heap)>,
        threads: &'a Threads,
        chunk: Range<usize>,
        result_bytes: usize,
    ) -> Self {
        KernelContext {
            next: chunk.start,
            end: chunk.end,
            scratch_start: 0,
            scratch_end: usize::MAX,
            stack_limit: usize::MAX,
            room: vm.map_or(0, |(_, heap)| machine::room_address(heap)),
            interrupt: threads.interrupt(),
            abandoned: threads.interrupt(),
            failure: Failure::BAILED,
            threads,
            vector_loops: 0,
            vm,
            owners: Default::default(),
            budget: 0..0,
            renewals: 0,
            result_bytes,
            scratch: None,
            buffers: Vec::new(),
            open_buffers: 0,
        }
    }

    /// Prepares for code that recurses.
    #[inline]
    pub fn add_stack(&mut self) {
        let room = stacker::remaining_stack().unwrap_or(0).saturating_sub(STACK_MARGIN).min(STACK_BYTES);
        self.stack_limit = (&raw const room).addr() - room;
    }
}
