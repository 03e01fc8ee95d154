//! Runs the few leaves that have no effect, but may warn. A kernel cannot, so it bails out where one would.

use std::cell::RefCell;

use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::library::{Context, Host, State};
use crate::runtime::{Heap, Value};

pub fn quietly(heap: &Heap, leaf: impl FnOnce(&mut Context) -> Result<Value, Fault>) -> Result<Value, ()> {
    thread_local! {
        /// It keeps compiled patterns.
        static STATE: RefCell<State> = RefCell::default();
    }
    STATE.with_borrow_mut(|state| {
        let mut host = Silent { has_warned: false };
        let result = leaf(&mut Context { heap, host: &mut host, state });
        if host.has_warned { Err(()) } else { result.map_err(drop) }
    })
}

struct Silent {
    has_warned: bool,
}

fn refused<T>() -> Result<T, Fault> {
    Err(Diagnostic::error(ErrorKind::Input, "a kernel has no effects"))
}

impl Host for Silent {
    fn print(&mut self, _: &str) -> Result<(), Fault> {
        refused()
    }

    fn eprint(&mut self, _: &str) -> Result<(), Fault> {
        refused()
    }

    fn clock(&mut self) -> f64 {
        0.0
    }

    fn read(&mut self, _: &str) -> Result<Vec<u8>, Fault> {
        refused()
    }

    fn args(&self) -> &[String] {
        &[]
    }

    fn warn(&mut self, _: Fault) {
        self.has_warned = true;
    }
}
