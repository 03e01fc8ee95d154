//! Deep recursion in WebAssembly, which has two stacks.
//!
//! The one in linear memory grows as on any platform. The engine's own is small, and can be neither measured nor grown
//! from inside. So the levels of recursion are counted, and after so many the page is asked for a fresh stack.

use std::cell::Cell;

/// A browser's stack holds 300 levels of each of our recursions, but not 1,000.
const LEVELS_PER_STACK: u32 = 96;

/// Runs the work once, on a fresh stack of the engine if there is one to be had.
pub type StackSwitch = fn(&mut dyn FnMut());

thread_local! {
    static LEVEL: Cell<u32> = const { Cell::new(0) };
    static SWITCH: Cell<StackSwitch> = const { Cell::new(|work| work()) };
}

pub fn set_stack_switch(switch: StackSwitch) {
    SWITCH.set(switch);
}

/// Runs `work` as one more level of recursion.
#[cfg_attr(not(target_family = "wasm"), expect(dead_code, reason = "elsewhere there is one stack, which grows"))]
pub(crate) fn one_level_down<T>(work: impl FnOnce() -> T) -> T {
    let level = LEVEL.get() + 1;
    LEVEL.set(level);
    let (mut work, mut result) = (Some(work), None);
    // A `dyn`, so that the work is compiled once for both paths.
    let work: &mut dyn FnMut() = &mut || result = work.take().map(|work| work());
    if level.is_multiple_of(LEVELS_PER_STACK) {
        SWITCH.get()(work)
    } else {
        work()
    }
    LEVEL.set(level - 1);
    result.expect("the work has run")
}
