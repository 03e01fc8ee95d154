//! The compiler as a WebAssembly module. `../src/engine.ts` is the other side.
//!
//! Only bytes cross, and all memory stays the module's: the page fills a buffer that it is shown, or reads one.

use std::ffi::c_void;
use std::rc::Rc;

use dollop::playground::{self, Page, Stream};

/// The index by which the request's own text is asked for, as if it were a file.
const REQUEST: usize = usize::MAX;

/// What text that goes to the page is.
#[repr(u32)]
enum Channel {
    Output,
    Messages,
    Result,
    Answer,
    Panic,
}

#[link(wasm_import_module = "page")]
unsafe extern "C" {
    /// Copies the `size` bytes of a file to `to`.
    fn fill(index: usize, to: *mut u8, size: usize);
    /// Takes a copy of some UTF-8.
    fn send(channel: Channel, text: *const u8, size: usize);
    safe fn seconds() -> f64;
    /// Calls [`resume`] with `work` before it returns, on a fresh stack if the browser has those.
    fn switch_stack(work: *mut c_void);
    /// Ends the request, as one that is nested too deeply.
    safe fn overflow() -> !;
}

/// Answers the request that the page holds, whose JSON has `size` bytes.
// SAFETY: nothing else that is linked has this name.
#[unsafe(no_mangle)]
pub extern "C" fn answer_request(size: usize) {
    std::panic::set_hook(Box::new(|panic| tell(Channel::Panic, &panic.to_string())));
    playground::set_stack_switch(on_fresh_stack);
    tell(Channel::Answer, &playground::answer(&Imports.file(REQUEST, size), Rc::new(Imports)));
}

fn on_fresh_stack(work: &mut dyn FnMut()) {
    let mut has_ended = false;
    let mut work: &mut dyn FnMut() = &mut || {
        work();
        has_ended = true;
    };
    // SAFETY: the page only hands the address back to `resume`, once, during the call.
    unsafe { switch_stack((&raw mut work).cast()) };
    // A trap on the other stack does not reach this one, and nothing may go on after it.
    if !has_ended {
        overflow();
    }
}

/// # Safety
/// `work` is what the running call of `switch_stack` was given.
// SAFETY: nothing else that is linked has this name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn resume(work: *mut c_void) {
    // SAFETY: the caller's promise.
    unsafe { (*work.cast::<&mut dyn FnMut()>())() }
}

fn tell(channel: Channel, text: &str) {
    // SAFETY: the page only reads these bytes, and only during the call.
    unsafe { send(channel, text.as_ptr(), text.len()) }
}

struct Imports;

impl Page for Imports {
    fn file(&self, index: usize, size: usize) -> Vec<u8> {
        let mut bytes = vec![0; size];
        // SAFETY: the page writes no more than `size` bytes, and only during the call.
        unsafe { fill(index, bytes.as_mut_ptr(), size) };
        bytes
    }

    fn write(&self, stream: Stream, text: &str) {
        let channel = match stream {
            Stream::Output => Channel::Output,
            Stream::Messages => Channel::Messages,
            Stream::Result => Channel::Result,
        };
        tell(channel, text);
    }

    fn clock(&self) -> f64 {
        seconds()
    }
}
