//! Leaves a long inner loop to the VM, where a kernel of its own would be much quicker.
//!
//! That kernel sees how its arrays are stored, and may give bytes. Beside a long loop, the VM's time for the code around
//! it does not count. Gain: 7x on `generations`.

use super::pipeline::OpenLoop;
use super::sources::SourceReader;
use super::{Flow, Specializer};
use crate::fusion::Var;
use crate::jit::ir::{Comparison, Id};
use crate::runtime::FEWEST_BYTES;

/// The rounds from which a call of the runtime for each costs more than the VM's way into a kernel.
const MANY_CALLS: usize = 256;

impl Specializer<'_> {
    /// Before a loop: if it does not know how one of its sources is stored.
    pub(super) fn leave_if_unknown(&mut self, readers: &[(Var, SourceReader)], length: Id) -> Flow<()> {
        let limit = |(_, reader): &(Var, SourceReader)| match reader {
            SourceReader::Items(items) if items.calls_runtime() => Some(MANY_CALLS),
            SourceReader::Items(items) if items.may_be_bytes_or_words() => Some(FEWEST_BYTES),
            _ => None,
        };
        readers.iter().filter_map(limit).min().map_or(Ok(()), |limit| self.leave_from(limit, length))
    }

    /// After it: if it has collected words where bytes would do.
    pub(super) fn leave_if_small(&mut self, open: &OpenLoop, length: Id) -> Flow<()> {
        match open.sinks[..] {
            [sink] if self.emit.func.collects_bytes(open.body, sink) => self.leave_from(FEWEST_BYTES, length),
            _ => Ok(()),
        }
    }

    fn leave_from(&mut self, limit: usize, length: Id) -> Flow<()> {
        if self.hints.keeps_long_loops || self.handler.is_some() || self.emit.bounds(length).high < limit as i64 {
            return Ok(());
        }
        self.pass.leaves_long_loops = true;
        let is_long = self.emit.compare_with(Comparison::Ge, length, limit as i64);
        self.when(is_long, |this| this.bail("a long loop inside it is quicker as a kernel of its own"))
    }
}
