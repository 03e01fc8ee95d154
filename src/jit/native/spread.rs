//! Runs a loop of machine code in pieces, on as many threads as pay, and combines what the pieces' sinks got.
//!
//! A piece is a function like an entry. Its inputs are the loop's invariants. Its outputs start as the first and the
//! end of its rounds, and two words for each sink, of which the first is where an ordered sink writes its elements.
//! They end as a flag that says whether it left the loop, a spare word, and the value and count of each sink.

use std::ops::ControlFlow;
use std::slice;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::{EntryFn, Needs};
use crate::jit::context::{Failure, KernelContext};
use crate::jit::ir::{Func, Graph, Loop, Sink, SinkId, SinkKind, Survey};
use crate::scalar::sum::RunningSum;
use crate::threads::{Ending, Split, WorkPiece};

/// The elements of a piece's ordered sinks should stay in the cache.
const MOST_ROUNDS: usize = 1 << 13;
/// After a run that is this brief, so many rounds go without the cost of being cut and timed.
/// Gain: 2x on `brief_loops`, on two threads.
const BRIEF: Duration = Duration::from_micros(20);
const BRIEF_RUNS: usize = 64;

pub struct Spread {
    /// Each sink, and whether it is an array with one element for each round.
    sinks: Vec<(Sink, bool)>,
    inputs: usize,
    needs: Needs,
    untimed_rounds: AtomicUsize,
}

/// What one piece has given.
struct PieceResult {
    outputs: Vec<u64>,
    /// For each sink, the elements that were written for it alone.
    elements: Vec<Vec<u64>>,
    vector_loops: u64,
}

/// What all pieces so far have given to one sink.
struct Combined {
    value: u64,
    count: u64,
    sum: RunningSum,
    bytes: Vec<u8>,
}

impl Spread {
    pub fn new(graph: &Graph, func: &Func, looped: &Loop, survey: &Survey) -> Spread {
        let is_full = |sink: SinkId| func[sink].is_flat() && !survey.exits && func.feeds_once(looped, sink);
        Spread {
            sinks: looped.sinks.iter().map(|&sink| (func[sink], is_full(sink))).collect(),
            inputs: func.invariants(looped).len(),
            needs: Needs { scratch: survey.allocates, stack: graph.funcs.len() > 1 },
            untimed_rounds: AtomicUsize::new(0),
        }
    }
}

/// Gives zero to bail out.
///
/// # Safety
/// `piece` was made for this loop. `words` has room for the results of the sinks, and then holds the invariants.
pub unsafe extern "C" fn run(
    context: &mut KernelContext,
    spread: &Spread,
    piece: EntryFn,
    length: usize,
    words: *mut u64,
) -> u64 {
    let results = 2 * spread.sinks.len();
    // SAFETY: the caller's promise.
    unsafe {
        let (results, inputs) = slice::from_raw_parts_mut(words, results + spread.inputs).split_at_mut(results);
        spread.run(context, piece, length, inputs, results).is_some().into()
    }
}

impl Spread {
    /// # Safety
    /// As for [`run`].
    unsafe fn run(
        &self,
        context: &mut KernelContext,
        code: EntryFn,
        len: usize,
        inputs: &[u64],
        results: &mut [u64],
    ) -> Option<()> {
        let (mut totals, mut targets) = (Vec::new(), Vec::new());
        for &(sink, is_full) in &self.sinks {
            // SAFETY: the pieces set all elements, or the kernel bails out.
            let array = if is_full { Some(unsafe { context.array(sink.element(), len)? }) } else { None };
            let value = array.map_or(sink.initial(), |(array, _)| array.bits());
            totals.push(Combined { value, count: 0, sum: RunningSum::default(), bytes: Vec::new() });
            targets.push(array.map(|(_, data)| data.expose_provenance()));
        }

        // One run of a loop that recurses tells nothing of the next.
        let is_predictable = len <= MOST_ROUNDS && !self.needs.stack;
        let untimed = if is_predictable { self.untimed_rounds.load(Relaxed).checked_sub(len.max(1)) } else { None };
        let started = untimed.is_none().then(Instant::now);
        let split = Split { len, grain: if untimed.is_some() { MOST_ROUNDS } else { 1 }, most: MOST_ROUNDS };
        let (threads, limit) = (context.threads, context.buffer_limit());
        // SAFETY: the caller's promise, and the targets have room for all rounds.
        let work = |(): &mut (), piece: WorkPiece| unsafe {
            let mut own = KernelContext::without_heap(threads);
            own.abandoned = piece.abandoned;
            self.needs.prepare(&mut own);
            self.run_piece(&mut own, code, inputs, &targets, &piece).ok_or(own.failure)
        };
        let (mut failure, mut vector_loops) = (None, 0);
        let ending = threads.run(
            split,
            || (),
            work,
            |result| {
                let combined = result.and_then(|result| {
                    vector_loops += result.vector_loops;
                    self.combine(&mut totals, &result, limit).ok_or(Failure::BAILED).map(|()| result.outputs[0])
                });
                failure = combined.err();
                if combined == Ok(0) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            },
        );
        let renewed = started.filter(|started| started.elapsed() < BRIEF).map(|_| BRIEF_RUNS * len.max(1));
        self.untimed_rounds.store(untimed.or(renewed).unwrap_or(0), Relaxed);
        context.vector_loops += vector_loops;
        if failure.is_some() || ending == Ending::Interrupted {
            context.failure = failure.unwrap_or(Failure::BAILED);
            return None;
        }

        for ((total, &(sink, is_full)), result) in totals.iter().zip(&self.sinks).zip(results.chunks_mut(2)) {
            let value = match sink.kind {
                SinkKind::Sum if sink.is_ordered() => total.sum.float().to_bits(),
                // SAFETY: the bytes are the elements that the pieces wrote.
                _ if sink.is_flat() && !is_full => unsafe {
                    context.copied_array(sink.element(), total.bytes.as_ptr(), total.count as usize)?.bits()
                },
                _ => total.value,
            };
            result.copy_from_slice(&[value, total.count]);
        }
        Some(())
    }

    /// # Safety
    /// As for [`run`]. Each target is the address of an array with an element for each round of the loop.
    unsafe fn run_piece(
        &self,
        context: &mut KernelContext,
        code: EntryFn,
        inputs: &[u64],
        targets: &[Option<usize>],
        WorkPiece { range, .. }: &WorkPiece,
    ) -> Option<PieceResult> {
        let (mut outputs, mut elements) = (vec![range.start as u64, range.end as u64], Vec::new());
        for (&(sink, _), target) in self.sinks.iter().zip(targets) {
            let mut own = vec![0; if sink.is_ordered() && target.is_none() { range.len() } else { 0 }];
            let shared = target.map(|data| data + range.start * sink.element().size());
            outputs.extend([shared.unwrap_or(own.as_mut_ptr().expose_provenance()) as u64, 0]);
            elements.push(own);
        }
        // SAFETY: the caller's promise, and an ordered sink is fed at most once in a round.
        let done = unsafe { code(context, inputs.as_ptr(), outputs.as_mut_ptr()) };
        done.then_some(PieceResult { outputs, elements, vector_loops: context.vector_loops })
    }

    fn combine(&self, totals: &mut [Combined], result: &PieceResult, limit: usize) -> Option<()> {
        let parts = result.outputs[2..].chunks(2).zip(&result.elements);
        for ((total, &(sink, is_full)), (words, elements)) in totals.iter_mut().zip(&self.sinks).zip(parts) {
            let (value, count) = (words[0], words[1] as usize);
            total.count += words[1];
            match sink.kind {
                _ if is_full || count == 0 => {}
                SinkKind::Sum if sink.is_ordered() => {
                    elements[..count].iter().for_each(|&bits| total.sum.add_float(f64::from_bits(bits)))
                }
                SinkKind::Collect | SinkKind::Text if total.bytes.len() > limit => return None,
                SinkKind::Collect | SinkKind::Text => {
                    // SAFETY: these are the leading bytes of `elements`.
                    let bytes =
                        unsafe { slice::from_raw_parts(elements.as_ptr().cast(), count * sink.element().size()) };
                    total.bytes.extend_from_slice(bytes);
                }
                _ => {
                    total.value = sink.combination().map_or(Some(value), |op| op.apply(sink.ty, total.value, value))?
                }
            }
        }
        Some(())
    }
}
