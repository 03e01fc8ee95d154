//! A site's status in the user's terms, for profiles. It only reads what tiering has decided.

use super::{Site, Status};
use crate::jit::specialize::Reason;

/// What runs a loop or a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Vector,
    Native,
    Vm,
}

/// The tier on which a site ran, and why on no faster one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TierVerdict {
    pub tier: Tier,
    pub reason: Option<Reason>,
}

impl Tier {
    pub fn name(self) -> &'static str {
        match self {
            Tier::Vector => "vector",
            Tier::Native => "native",
            Tier::Vm => "vm",
        }
    }
}

impl TierVerdict {
    /// Every site passes through these two, on its way to a kernel.
    pub const COLD: TierVerdict = TierVerdict::vm("it has done too little work to be compiled");
    pub const WARMING: TierVerdict = TierVerdict::vm("it has done too little work to pay for compiling it");

    pub const fn vm(reason: &'static str) -> TierVerdict {
        TierVerdict { tier: Tier::Vm, reason: Some(Reason::Borrowed(reason)) }
    }
}

impl Site {
    /// What became of its latest offer.
    pub fn verdict(&self) -> TierVerdict {
        let history = || self.history.get().expect("a site with this status is warm").borrow();
        match self.status.get() {
            Status::Cold => TierVerdict::COLD,
            Status::Warming => TierVerdict::WARMING,
            Status::Vector | Status::Interchanged => TierVerdict { tier: Tier::Vector, reason: None },
            Status::Native { used_vectors } => history().kernels[0].native_verdict(used_vectors),
            Status::ShortRun => TierVerdict::vm("each run does less work than entering a kernel costs"),
            Status::Refused => TierVerdict { tier: Tier::Vm, reason: history().refusal.clone() },
            Status::BailedOut => {
                let gaps: String = history().gaps.iter().map(|gap| format!(", or where {gap}")).collect();
                let reason = format!("its kernel bailed out, at a fault or an unexpected value{gaps}");
                TierVerdict { tier: Tier::Vm, reason: Some(reason.into()) }
            }
            Status::OutOfRoom => TierVerdict::vm(
                "it needs more stack or memory than a kernel may take; only a lone fold, count, int sum, extreme or \
                 array can pause for a collection",
            ),
            Status::TooDeep => TierVerdict::vm("calls are nested too deep"),
            Status::Unsupported => TierVerdict::vm("there is no machine code for this program on this system"),
        }
    }
}
