//! Runs a loop that maps bytes on each combination of their values, in place of each element: see [`Domain`].
//!
//! Gain: 8x on the rule of `life`.
#![allow(unsafe_code)]

use super::VectorLoop;
use super::partial::Method;
use super::run::LoopRun;
use super::tile::Job;
use crate::jit::ir::{Binary, Func, Id, Loop, Op, Stmt, Ty};
use crate::runtime::operators::Domain;
use crate::runtime::{Element, Heap, Tag, Value, machine};
use crate::threads::Threads;

/// The positions among `inputs` of the addresses of the loop's sources, if those are bytes and each round depends on
/// nothing else that changes. Otherwise none.
pub fn byte_sources(func: &Func, looped: &Loop, inputs: &[Id]) -> Vec<usize> {
    let mut uses = vec![0; func.nodes.len()];
    for region in func.regions_in(looped.body) {
        let operands = region.stmts.iter().flat_map(|stmt| func.operands(stmt));
        operands.chain(region.end.values().iter().copied()).for_each(|id| uses[id.index()] += 1);
    }
    let source = |id: Id| {
        let operands = match func[id].op {
            Op::Element { address, index } if func.ty(id) == Ty::Bool => [address, index],
            Op::Load { address, offset: 0, bytes: 1 } if uses[address.index()] == 1 => match func[address].op {
                Op::Binary(Binary::WrapAdd, a, b) => [a, b],
                _ => return None,
            },
            _ => return None,
        };
        let address = operands[1 - operands.iter().position(|&operand| operand == looped.index)?];
        inputs.iter().position(|&input| input == address && uses[address.index()] == 1)
    };
    // Only a read that comes before all guards and branches is known to be safe in every round.
    let first =
        func[looped.body].stmts.iter().map_while(|stmt| if let Stmt::Let(id) = stmt { Some(*id) } else { None });
    let sources: Vec<usize> = first.filter_map(source).collect();
    if sources.len() == uses[looped.index.index()] { sources } else { Vec::new() }
}

impl VectorLoop {
    /// The array or string that the loop collects, if a table gives it.
    ///
    /// # Safety
    /// The job's length and inputs are those of the loop.
    pub(super) unsafe fn by_table(&self, job: &Job, heap: &Heap, threads: &Threads) -> Option<Value> {
        let [sink] = self.sinks[..] else { return None };
        if sink.method != Method::Collect || !self.cells.is_empty() || !heap.prefers_bytes(job.length) {
            return None;
        }
        if sink.element == Element::Float && !self.speculative.is_dear() {
            return None;
        }
        // SAFETY: each round reads one byte of a source.
        let source = |&input: &usize| unsafe { std::slice::from_raw_parts(job.inputs[input] as *const u8, job.length) };
        let domain = Domain::of(self.byte_sources.iter().map(source))?;
        let (arguments, mut inputs) = (Vec::from_iter(domain.arguments()), job.inputs.to_vec());
        for (&input, values) in self.byte_sources.iter().zip(&arguments) {
            inputs[input] = values.as_ptr().expose_provenance() as u64;
        }
        let job = Job { length: domain.entries(), inputs: &inputs, ..*job };
        // SAFETY: each source now has that many bytes, which lie between two that it had. The sink gives the word of an
        // array or a string.
        let table = unsafe {
            // This may bail out at a combination that no element has. The loop then runs as it is.
            let mut totals =
                LoopRun { looped: self, sinks: &self.sinks, job, threads }.complete(Some(heap), &mut [])?;
            let tag = if sink.element == Element::Ascii { Tag::Str } else { Tag::Array };
            machine::value_of(tag as u64, totals[0].finish(Some(heap))?)
        };
        match table.as_str() {
            Some(characters) => domain.look_up_text(heap, characters).ok().map(Value::from),
            None => domain.look_up(heap, table.as_array()?, self.speculative.is_dear()).ok()?.map(Value::from),
        }
    }
}
