//! Tiering: when a loop or function gets a kernel, and when it loses it.
//!
//! ```text
//! Cold ─enough work→ Warming ─compiling pays→ Vector | Native ─bails out→ BailedOut ─back-off→ Vector | Native
//!                       └─ no kernel can be made→ Refused ─16 times the work→ another try
//! ```
//!
//! Work is counted in rounds of a loop, or in calls. A site is first specialized when it is warm. Its graph then tells how
//! heavy a round is, and the site is compiled once the VM has spent on it about what compiling costs. Nothing here reads
//! a clock. `policy` has the arithmetic, and `verdict` puts a site's status into words.

mod callables;
mod policy;
mod verdict;

use std::cell::{Cell, OnceCell, RefCell};

pub use verdict::{Tier, TierVerdict};

use super::context::Failure;
use super::kernel::{Attempt, Kernel};
use super::specialize::{self, DeoptHistory, Fallible, Reason, Task, ValueProfile};
use super::{Jit, Offer, World, can_serve};
use crate::fusion::Var;
use crate::runtime::Tag;
use callables::MetCallables;
use policy::{BackOff, DepthLimit, Investment, TrivialInputs, WARM};

/// With this many kernels for different inputs, the next is for any data, and for all the callables that the site has
/// met. A site keeps at most twice as many.
const SPECIAL_KERNELS: usize = 4;
/// A kernel for one mix of callables is little quicker than one for all, so it is made only for a run that pays for it
/// this many times over.
const SHARING_MARGIN: u64 = 16;
/// After this many failed speculations a site makes no more.
const MAX_FAILED: usize = 8;
/// After this many graphs in a row that have not earned their price, a site makes one only for a run that pays for it alone.
const MAX_GRAPHS: u32 = 24;
/// Calls of machine code are not counted toward the limit of nested calls, so they stay well away from it.
const LEAST_DEPTH_LEFT: usize = 2_000_000;

/// What is known of one loop or function.
#[derive(Default)]
pub struct Site {
    /// The work that the VM must still do before it offers the site again.
    countdown: Cell<u64>,
    /// The work that the countdown stands for, if that counts toward compiling.
    waited: Cell<u64>,
    status: Cell<Status>,
    /// Made when the site is warm.
    history: OnceCell<Box<RefCell<History>>>,
    /// The sink of its loop, if that can run in segments.
    pub(super) segmented: OnceCell<Option<Var>>,
    /// The site of the same fold with its loops interchanged.
    interchanged: OnceCell<Box<Site>>,
    /// The site of the kernel that tells whether it fails.
    fails: OnceCell<Box<Site>>,
}

/// What became of a site's latest offer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    /// It has done too little work to be specialized.
    #[default]
    Cold,
    /// It can have a kernel, but that does not pay yet.
    Warming,
    /// It ran on vector units, without machine code.
    Vector,
    /// It ran on vector units, with its loops interchanged.
    Interchanged,
    /// It ran as machine code, which may have handed loops to the vector units.
    Native { used_vectors: bool },
    /// It has a kernel, but this run was over sooner than that could be entered.
    ShortRun,
    /// No kernel could be made, for the reason in its history.
    Refused,
    /// Its kernel bailed out, so it backs off.
    BailedOut,
    /// Its kernel ran out of memory or stack.
    OutOfRoom,
    /// Too many calls are nested on the VM.
    TooDeep,
    /// The program's dialect or the processor has no back end for it.
    Unsupported,
}

#[derive(Default)]
struct History {
    /// The one that served last comes first.
    kernels: Vec<Kernel>,
    /// How many it has made since one earned its price.
    graphs: u32,
    /// The work that kernels have done since the latest graph.
    served: u64,
    deopts: DeoptHistory,
    investment: Investment,
    /// A run that is longer than this pays for a kernel like the latest, even if no other run uses that.
    lone_price: Option<u64>,
    back_off: BackOff,
    depth_limit: DepthLimit,
    trivial: TrivialInputs,
    callables: MetCallables,
    /// Why the latest try gave no kernel.
    refusal: Option<Reason>,
    /// Why branches of the latest kernel are not compiled.
    gaps: Vec<Reason>,
}

impl Site {
    /// Counts this much work, and tells whether to offer it to the JIT.
    #[inline(always)]
    pub fn is_due(&self, work: usize) -> bool {
        let countdown = self.countdown.get().saturating_sub(work as u64);
        self.countdown.set(countdown);
        countdown == 0
    }

    /// Leaves so much work, and more, to the VM, after the heap has refused to join the results of two segments.
    pub(super) fn back_off(&self, work: usize) {
        self.countdown.set((work as u64).saturating_mul(4));
        self.status.set(Status::OutOfRoom);
    }

    /// Leaves so much work to the VM, and counts it toward compiling.
    fn wait_for(&self, work: u64) {
        self.waited.set(work);
        self.countdown.set(work);
    }

    /// Whether a cold site has done `warm` work with this offer. If not, it waits for the remainder.
    fn warm_up(&self, work: u64, warm: u64) -> bool {
        let done = self.waited.get() + work;
        if done < warm {
            self.countdown.set(warm - done);
            self.waited.set(warm);
        }
        done >= warm
    }
}

impl Jit {
    /// Replaces the inputs in `values` by the results, if a kernel can.
    #[inline]
    pub(super) fn serve(&mut self, site: &Site, task: Task, work: usize, world: &dyn World) -> bool {
        let status = self.offer(site, task, work, world);
        site.status.set(status);
        matches!(status, Status::Vector | Status::Native { .. })
    }

    /// The same for a task with interchanged loops. If that is not served, the site can still be offered as it is.
    pub(super) fn serve_interchanged(&mut self, site: &Site, task: Task, work: usize, world: &dyn World) -> bool {
        let own = site.interchanged.get_or_init(Box::default);
        let is_served = own.is_due(work) && self.serve(own, task, work, world);
        if is_served {
            site.status.set(Status::Interchanged);
        }
        is_served
    }

    /// Whether the loop, or without one the call, surely fails, if its kernel has just bailed out. Where a `try` waits for
    /// the fault, the VM then need not run it all again to learn which fault that is, and the site need not back off.
    #[cold]
    pub fn confirms_fault(&mut self, site: &Site, offer: Option<Offer>, world: &dyn World) -> bool {
        /// A call that has had machine code counts as enough work to pay for more.
        const CALL_WORK: usize = 1 << 16;
        let (Some(history), Status::BailedOut) = (site.history.get(), site.status.get()) else { return false };
        let (own, work) = (site.fails.get_or_init(Box::default), offer.map_or(CALL_WORK, |offer| offer.length));
        // It is as warm as the site.
        own.history.get_or_init(Box::default);
        let backed_off = usize::try_from(site.countdown.get()).unwrap_or(usize::MAX);
        let fallible = offer.map_or(Fallible::Call, |offer| {
            self.values.truncate(offer.operands.len());
            offer.guessed.map_or(Fallible::Loop(offer.plan), Fallible::Stages)
        });
        let fails = own.is_due(work.max(backed_off))
            && self.serve(own, Task::Fails(fallible), work, world)
            && self.values[0].as_bool() == Some(true);
        if fails {
            history.borrow_mut().back_off = BackOff::default();
            site.countdown.set(0);
        }
        fails
    }

    #[inline]
    fn offer(&mut self, site: &Site, task: Task, work: usize, world: &dyn World) -> Status {
        if site.history.get().is_none()
            && let Err(status) = self.check_warmth(site, work as u64, world)
        {
            return status;
        }
        let mut history = site.history.get_or_init(Box::default).borrow_mut();
        let depth_left = world.depth_left();
        if depth_left < LEAST_DEPTH_LEFT {
            site.countdown.set(WARM);
            return Status::TooDeep;
        }
        if let Some(calls) = history.depth_limit.calls_to_skip(depth_left) {
            site.countdown.set(calls.into());
            return Status::OutOfRoom;
        }
        history.investment.add(site.waited.take());
        let (mut next, mut is_new) = (0, false);
        loop {
            if next == history.kernels.len() {
                if is_new || !self.add_kernel(site, &mut history, task, work, world) {
                    // A recursion may go far down a chain of closures before it meets one that it was not made for. The
                    // VM would then offer each link in turn, in quadratic time, as on `chains`.
                    if matches!(task, Task::Call) && history.kernels.iter().any(Kernel::recurses) {
                        site.wait_for(history.back_off.fail(work, depth_left));
                    }
                    return if history.refusal.is_some() { Status::Refused } else { Status::Warming };
                }
                next = history.kernels.len() - 1;
                is_new = true;
            }
            let failure = match history.kernels[next].run(self, work, world) {
                Attempt::Done(status) => {
                    if next > 0 {
                        history.kernels[..=next].rotate_right(1);
                    }
                    history.back_off.succeed(depth_left);
                    history.served = history.served.saturating_add(work as u64);
                    return status;
                }
                Attempt::Declined(status) => return status,
                Attempt::OtherInputs if !is_new => {
                    next += 1;
                    continue;
                }
                Attempt::Misspeculated(speculation) => {
                    self.counts.deoptimizations += 1;
                    world.list(&|| format!("deoptimized\nit speculated that {}\n", speculation.claim()));
                    history.kernels.remove(next);
                    history.deopts.failed.insert(speculation);
                    history.deopts.no_speculation = history.deopts.failed.len() >= MAX_FAILED;
                    is_new = false;
                    continue;
                }
                Attempt::OtherInputs => Failure::BAILED,
                Attempt::Failed(failure) => failure,
            };
            self.counts.deoptimizations += 1;
            let cause = if failure == Failure::EXHAUSTED { "ran out of room" } else { "bailed out" };
            world.list(&|| format!("deoptimized\nit {cause}"));
            if failure == Failure::EXHAUSTED && matches!(task, Task::Call) {
                history.depth_limit.lower(depth_left);
            } else {
                site.countdown.set(history.fail(next, failure, work, depth_left));
            }
            return if failure == Failure::EXHAUSTED { Status::OutOfRoom } else { Status::BailedOut };
        }
    }

    #[cold]
    fn check_warmth(&self, site: &Site, work: u64, world: &dyn World) -> Result<(), Status> {
        if !can_serve(world.program()) {
            site.countdown.set(u64::MAX);
            return Err(Status::Unsupported);
        }
        let warm = if self.settings.eager { 0 } else { policy::warm_after(self.graphs) };
        if site.warm_up(work, warm) { Ok(()) } else { Err(Status::Cold) }
    }

    /// Makes a kernel for the inputs at hand, if that is possible and pays.
    #[cold]
    fn add_kernel(&mut self, site: &Site, history: &mut History, task: Task, work: usize, world: &dyn World) -> bool {
        history.investment.add(work as u64);
        if let Some(missing) = history.investment.missing() {
            if history.kernels.is_empty() {
                site.wait_for(missing);
            }
            return false;
        }
        let tags: Vec<Tag> = self.values.iter().map(|input| input.tag()).collect();
        if history.trivial.skips(&tags) {
            if history.trivial.has_given_up() {
                history.postpone(site);
            }
            return false;
        }
        let served = std::mem::take(&mut history.served);
        if history.lone_price.is_some_and(|price| served > price) {
            history.graphs = 0;
        }
        let pays_alone = history.lone_price.is_some_and(|price| work as u64 > price);
        let is_full = history.graphs >= MAX_GRAPHS && !pays_alone;
        history.deopts.has_varied_inputs |= history.kernels.len() >= SPECIAL_KERNELS;
        if history.graphs < MAX_GRAPHS {
            self.graphs += 1;
            history.graphs += 1;
        }
        if is_full {
            history.refuse("it has been compiled for too many different types".into(), world);
            history.postpone(site);
            site.countdown.set(history.back_off.fail(work, 0));
            return false;
        }
        let inputs: Vec<ValueProfile> = self.values.iter().copied().map(ValueProfile::exactly).collect();
        let specialized = specialize::specialize(task, &inputs, &history.deopts, &mut self.constants, world);
        let is_specialized = specialized.is_ok();
        let kernel = specialized.and_then(|mut specialized| {
            history.gaps = std::mem::take(&mut specialized.gaps);
            Kernel::new(specialized, task, self.settings)
        });
        let mut kernel = match kernel {
            Ok(kernel) => kernel,
            Err(reason) => {
                // A fold that cannot be interchanged may yet be compiled, so a listing would mislead.
                if !matches!(task, Task::Interchanged { .. }) {
                    history.refuse(reason, world);
                }
                if is_specialized && matches!(task, Task::Call) && history.kernels.is_empty() {
                    history.trivial.add(tags);
                } else {
                    history.postpone(site);
                }
                return false;
            }
        };
        history.refusal = None;
        history.trivial.stop_skipping();
        let lone_price = *history.lone_price.insert(kernel.pays_alone_from(work, self.settings));
        history.callables.add(&self.values, world.heap());
        if history.deopts.has_varied_inputs
            && history.graphs < MAX_GRAPHS
            && work as u64 <= SHARING_MARGIN * lone_price
            && !kernel.is_looping_call()
            && let Some(shared) = self.shared_kernel(history, task, world)
        {
            kernel = shared;
        }
        let pays = history.investment.spend(kernel.pays_from(work, self.settings));
        if pays {
            history.kernels.truncate(2 * SPECIAL_KERNELS - 1);
            history.kernels.push(kernel);
        }
        pays
    }

    /// One kernel for all the callables that a site has met, which tells them apart as it runs.
    fn shared_kernel(&mut self, history: &History, task: Task, world: &dyn World) -> Option<Kernel> {
        let inputs = history.callables.profiles(&self.values)?;
        let specialized = specialize::specialize(task, &inputs, &history.deopts, &mut self.constants, world);
        Kernel::new(specialized.ok()?, task, self.settings).ok()
    }
}

impl History {
    fn refuse(&mut self, reason: Reason, world: &dyn World) {
        if self.refusal.as_ref() != Some(&reason) {
            world.list(&|| format!("not compiled\n{reason}\n"));
        }
        self.refusal = Some(reason);
    }

    /// Puts off the next try. Other inputs may do better by then, or a `let` that the site reads may have run.
    fn postpone(&mut self, site: &Site) {
        let work = self.investment.postpone();
        if self.kernels.is_empty() {
            site.wait_for(work);
        }
    }

    /// Notes that a kernel has bailed out, and gives the work to leave to the VM.
    #[cold]
    fn fail(&mut self, kernel: usize, failure: Failure, work: usize, depth_left: usize) -> u64 {
        // A second bail-out in a short while may come from hoisted code, which the program itself would not have run.
        if failure == Failure::BAILED && self.back_off.is_active() && !self.deopts.no_hoisting {
            self.deopts.no_hoisting = true;
            self.kernels.remove(kernel);
        }
        self.back_off.fail(work, depth_left)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_site_is_offered_at_first_and_then_when_it_is_warm() {
        let site = Site::default();
        assert!(site.is_due(100));
        assert!(!site.warm_up(100, 512));
        assert_eq!([100; 5].map(|work| site.is_due(work)), [false, false, false, false, true]);
        assert!(site.warm_up(100, 512));
    }

    #[test]
    fn one_long_loop_is_warm_at_once() {
        assert!(Site::default().warm_up(512, 512));
        assert!(!Site::default().warm_up(511, 512));
    }

    #[test]
    fn a_refused_site_waits_for_sixteen_times_its_work() {
        let (site, mut history) = (Site::default(), History::default());
        history.investment.add(1000);
        history.postpone(&site);
        assert!(!site.is_due(15_999));
        assert!(site.is_due(1));
    }
}
