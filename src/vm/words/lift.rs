//! Lifting at run time: a word on open thunks, or one that forks, becomes a node of a rope.

use std::cell::Cell;
use std::sync::Arc;

use crate::code::thunk::close_over;
use crate::code::{Block, Builtin, Instr, LogicOp, Word};
use crate::diagnostic::Fault;
use crate::runtime::{Kept, LiftSite, Rope, Value};
use crate::vm::Machine;
use crate::vm::check::{ArgumentFit, judge, wrong_argument};
use crate::vm::load::Env;

impl Machine {
    /// The site of a loaded word that lifts. A thunk that grows in a loop asks for the same few again and again.
    /// Gain: 3.3x on `long_thunk`.
    #[inline]
    pub(in crate::vm) fn site_of(&self, instr: &Instr) -> Kept<LiftSite> {
        self.recent_site(instr).unwrap_or_else(|| {
            let site = self.heap.site(instr);
            self.recent_sites[recent_slot(instr)].set(Some((instr, site)));
            site
        })
    }

    #[inline(always)]
    pub(in crate::vm) fn recent_site(&self, instr: &Instr) -> Option<Kept<LiftSite>> {
        let (word, site) = self.recent_sites[recent_slot(instr)].get()?;
        std::ptr::eq(word, instr).then_some(site)
    }

    /// The open thunk of a word on these operands.
    pub(in crate::vm) fn lift(&self, site: &LiftSite, operands: &[Value]) -> Result<Value, Fault> {
        if let Word::Builtin(builtin, _) = site.instr.word {
            self.check_callbacks(builtin, &site.instr, operands)?;
        }
        self.count_concat();
        Ok(Rope::lift(&self.heap, site, operands)?.into())
    }

    pub(in crate::vm) fn check_callbacks(
        &self,
        builtin: Builtin,
        instr: &Instr,
        operands: &[Value],
    ) -> Result<(), Fault> {
        let signature = builtin.signature();
        for (index, (param, &value)) in signature.params.iter().zip(operands).enumerate() {
            let is_optional = signature.is_optional(index);
            if matches!(judge(&self.linker, &self.heap, param, is_optional, true, value), ArgumentFit::Wrong) {
                let fault = wrong_argument(&self.linker, &self.heap, Some(builtin.name()), param, value);
                return Err(fault.at(instr.place.argument(index)));
            }
        }
        Ok(())
    }

    /// The open thunk of `left && right` or `left || right`, where `left` is callable.
    pub(in crate::vm) fn defer(
        &self,
        instr: &Instr,
        (op, right): (LogicOp, &Block),
        left: Value,
        env: &Env,
    ) -> Result<Value, Fault> {
        let (function, slots) = close_over(right, &instr.place);
        let slots = slots.iter().map(|slot| self.read(env, slot).expect("they are slots of this frame").sealed());
        let operands: Vec<Value> = [left].into_iter().chain(slots).collect();
        let site = self.heap.site(&Instr::new(Word::Lazy(op, Arc::new(function)), instr.place.clone()));
        self.lift(&site, &operands)
    }
}

/// The address of a word, and its site.
pub type RecentSite = Cell<Option<(*const Instr, Kept<LiftSite>)>>;

/// The size of the cache of sites, which is indexed by the address of the word.
pub const RECENT_SITES: usize = 32;

#[inline(always)]
fn recent_slot(instr: *const Instr) -> usize {
    instr.addr() / size_of::<usize>() % RECENT_SITES
}
