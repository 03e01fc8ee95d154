//! Runs the few leaf builtins that have no effect, but ask for a host. Compiled code deoptimizes where one fails, as a
//! reader does on a doubtful column, since only the real host knows which columns the program reads.

use std::cell::RefCell;

use crate::data::Names;
use crate::diagnostic::Fault;
use crate::library::{BuiltinContext, BuiltinState, ClosedWorld, Host};
use crate::runtime::{Heap, Value};

type Outcome = Result<Value, Fault>;

/// It succeeds only if it would with any host.
pub fn quietly(heap: &Heap, leaf: impl FnOnce(&mut BuiltinContext) -> Outcome) -> Outcome {
    with_host(heap, &mut ClosedWorld, leaf)
}

/// It fails only if it would with any host.
pub fn leniently(heap: &Heap, leaf: impl FnOnce(&mut BuiltinContext) -> Outcome) -> Outcome {
    struct ReadsNothing;
    impl Host for ReadsNothing {
        fn names(&self) -> Names {
            Names::Only(Default::default())
        }
    }
    with_host(heap, &mut ReadsNothing, leaf)
}

fn with_host(heap: &Heap, host: &mut dyn Host, leaf: impl FnOnce(&mut BuiltinContext) -> Outcome) -> Outcome {
    thread_local! {
        /// Kept between calls for its cache of compiled patterns.
        static STATE: RefCell<BuiltinState> = RefCell::default();
    }
    STATE.with_borrow_mut(|state| leaf(&mut BuiltinContext { heap, host, state }))
}
