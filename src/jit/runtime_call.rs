//! How a kernel calls Rust code, for what the IR has no operation for: dicts, strings, most builtins.
//!
//! The IR knows only a call's [attributes](super::ir::RuntimeCall). The function beside them takes and gives values
//! as pairs of words, a tag and then the payload, which is how a [`Value`] is laid out.
#![allow(unsafe_code)]

use super::context::{Failure, KernelContext};
use super::ir::GuardId;
use crate::runtime::Value;

/// Gives `None` to bail out.
pub trait RuntimeClosure: Fn(&mut KernelContext, &[Value]) -> Option<Value> + Send + Sync + 'static {}

impl<F: Fn(&mut KernelContext, &[Value]) -> Option<Value> + Send + Sync + 'static> RuntimeClosure for F {}

/// A [`RuntimeClosure`] that machine code can call.
pub struct RuntimeFn {
    closure: Box<dyn Send + Sync>,
    /// Made for the type of `closure`, so that machine code reaches that in one call.
    pub entry: RuntimeEntry,
    /// The speculation that was wrong if it gives nothing. Without one, the program has met a fault.
    guard: Option<GuardId>,
    /// Whether the kernel goes on if it gives nothing. The result is then [`Value::UNSET`].
    is_caught: bool,
}

/// Gives whether there is a result, which then replaces the first two words.
///
/// # Safety
/// The function is the one with this entry. `words` are the tags and words of `count` valid values, with room for one.
pub type RuntimeEntry = unsafe extern "C" fn(&mut KernelContext, &RuntimeFn, words: *mut u64, count: usize) -> u64;

impl RuntimeFn {
    pub fn new<F: RuntimeClosure>(closure: F, guard: Option<GuardId>) -> RuntimeFn {
        RuntimeFn { closure: Box::new(closure), entry: entry::<F>, guard, is_caught: false }
    }

    pub fn caught_if(self, is_caught: bool) -> RuntimeFn {
        RuntimeFn { is_caught, ..self }
    }
}

unsafe extern "C" fn entry<F: RuntimeClosure>(
    context: &mut KernelContext,
    function: &RuntimeFn,
    words: *mut u64,
    count: usize,
) -> u64 {
    // SAFETY: the caller's promise, and `new` has boxed an `F`. A value is laid out as two such words.
    unsafe {
        let closure = &*(&raw const *function.closure).cast::<F>();
        let result = closure(context, std::slice::from_raw_parts(words.cast(), count));
        let Some(result) = result.or_else(|| function.is_caught.then_some(Value::UNSET)) else {
            if let (Failure::BAILED, Some(guard)) = (context.failure, function.guard) {
                context.failure = Failure::of(guard);
            }
            return 0;
        };
        words.cast::<[u64; 2]>().write([result.tag() as u64, result.bits()]);
    }
    1
}

/// A name for listings: that of the function in which the closure was written.
pub fn name_of<F: RuntimeClosure>(_: &F) -> &'static str {
    let path = std::any::type_name::<F>().split("::{{closure}}").next().unwrap_or_default();
    path.split("::").last().unwrap_or_default().split('<').next().unwrap_or_default()
}
