//! The VM's two stacks: registers, and frames.
//!
//! Registers are not cleared when a frame is entered. The collector scans them all, up to the end of the running frame,
//! and forgets those above. So a register that has not been set holds `none` or some old value, but never a dangling one.
#![allow(unsafe_code)]

use super::op::{Reg, RegRange, Step};
use crate::code::Instr;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Heap, Kept, Value};

/// The most nested calls.
pub const MAX_DEPTH: usize = 10_000_000;

#[derive(Clone, Copy)]
pub struct Frame {
    /// Where the caller goes on, and its first register.
    pub resume: *const Step,
    pub base: *mut Value,
    /// The call that is running in this frame. A tail call replaces it.
    pub call: Kept<Instr>,
    /// The id of the code that ran first in this frame, so that a trace can still name it after a tail call.
    pub first_code: u64,
}

impl Frame {
    /// The `first_code` of a frame in which nothing has started yet.
    pub const NO_CODE: u64 = u64::MAX;
}

/// The operands of a word. Registers are named and not borrowed, since the word may write them or move the stack.
#[derive(Clone, Copy)]
pub enum Operands<'a> {
    Registers(RegRange),
    Copies(&'a [Value]),
}

pub struct Stack {
    /// The first register of the running frame.
    pub base: *mut Value,
    /// The end of `registers`.
    pub limit: *mut Value,
    /// Where the next frame goes, and where there is no more room for one.
    pub next_frame: *mut Frame,
    pub frames_end: *mut Frame,
    registers: Vec<Value>,
    /// Only its capacity is used: `next_frame` is its length.
    frames: Vec<Frame>,
}

impl Stack {
    pub fn new() -> Stack {
        let (mut registers, mut frames) = (Vec::<Value>::new(), Vec::<Frame>::new());
        let (base, next_frame) = (registers.as_mut_ptr(), frames.as_mut_ptr());
        Stack { base, limit: base, next_frame, frames_end: next_frame, registers, frames }
    }

    /// The position of a frame's first register among all registers.
    pub fn position_of(&self, base: *mut Value) -> usize {
        (base.addr() - self.registers.as_ptr().addr()) / size_of::<Value>()
    }

    #[inline]
    pub fn get(&self, register: Reg) -> Value {
        self.run(register, 1)[0].split_copy()
    }

    #[inline]
    pub fn set(&mut self, register: Reg, value: Value) {
        self.run_mut(register, 1)[0] = value;
    }

    /// Registers of the running frame.
    #[inline]
    pub fn run(&self, first: Reg, count: usize) -> &[Value] {
        // SAFETY: `checked` has tested the range.
        unsafe { std::slice::from_raw_parts(self.checked(first, count), count) }
    }

    #[inline]
    pub fn read<'a>(&'a self, operands: Operands<'a>) -> &'a [Value] {
        match operands {
            Operands::Registers(RegRange { at, count }) => self.run(at, count as usize),
            Operands::Copies(values) => values,
        }
    }

    /// A register of the frame that begins at `base`.
    pub fn get_in_frame(&self, base: *mut Value, slot: usize) -> Value {
        self.registers[self.position_of(base) + slot]
    }

    #[inline]
    pub fn run_mut(&mut self, first: Reg, count: usize) -> &mut [Value] {
        // SAFETY: `checked` has tested the range.
        unsafe { std::slice::from_raw_parts_mut(self.checked(first, count), count) }
    }

    #[inline]
    fn checked(&self, first: Reg, count: usize) -> *mut Value {
        assert!(self.has_room(first.slot() + count), "a register lies outside the stack");
        self.base.wrapping_byte_add(first.bytes())
    }

    #[inline]
    fn has_room(&self, count: usize) -> bool {
        count <= (self.limit.addr() - self.base.addr()) / size_of::<Value>()
    }

    /// Makes sure that the running frame has `count` registers.
    #[inline]
    pub fn reserve(&mut self, heap: &Heap, count: usize) -> Result<(), Fault> {
        if self.has_room(count) { Ok(()) } else { self.grow(heap, count) }
    }

    #[cold]
    fn grow(&mut self, heap: &Heap, count: usize) -> Result<(), Fault> {
        /// Beyond this, a register's offset would not fit.
        const MOST_IN_A_FRAME: usize = 1 << 27;
        if count > MOST_IN_A_FRAME {
            return Err(Diagnostic::error(ErrorKind::Limit, "this call needs too many values at once"));
        }
        let wanted = self.position_of(self.base) + count;
        let len = wanted + (wanted / 8).clamp(64, 1 << 16);
        heap.hold_outside(
            len.saturating_mul(size_of::<Value>()).saturating_add(self.frame_room() * size_of::<Frame>()),
        )?;
        let old_start = self.registers.as_ptr().addr();
        self.registers.try_reserve(len - self.registers.len()).map_err(|_| heap.out_of_memory())?;
        self.registers.resize(len, Value::NONE);
        let start = self.registers.as_mut_ptr();
        if start.addr() != old_start {
            let moved = |base: &mut *mut Value| *base = start.wrapping_byte_add(base.addr() - old_start);
            moved(&mut self.base);
            for frame in self.frames_mut() {
                moved(&mut frame.base);
            }
        }
        self.limit = start.wrapping_add(len);
        Ok(())
    }

    /// The registers that the collector must trace: those below `live`. Those from there up to `kept`, which frames
    /// further down will still write to, are cleared.
    pub fn for_collection(&mut self, live: usize, kept: usize) -> &mut [Value] {
        self.registers.truncate(live.max(kept));
        let live = live.min(self.registers.len());
        self.registers[live..].fill(Value::NONE);
        self.limit = self.registers.as_mut_ptr().wrapping_add(self.registers.len());
        &mut self.registers[..live]
    }

    #[inline]
    pub fn depth(&self) -> usize {
        (self.next_frame.addr() - self.frames.as_ptr().addr()) / size_of::<Frame>()
    }

    fn frame_room(&self) -> usize {
        (self.frames_end.addr() - self.frames.as_ptr().addr()) / size_of::<Frame>()
    }

    #[inline]
    pub fn frames(&self) -> &[Frame] {
        // SAFETY: all frames below `next_frame` have been written.
        unsafe { std::slice::from_raw_parts(self.frames.as_ptr(), self.depth()) }
    }

    #[inline]
    pub fn frames_mut(&mut self) -> &mut [Frame] {
        // SAFETY: all frames below `next_frame` have been written.
        unsafe { std::slice::from_raw_parts_mut(self.frames.as_mut_ptr(), self.depth()) }
    }

    /// Pushes a frame that begins at the register `at`. `uncounted` of the frames are the VM's own.
    #[inline]
    pub fn push(
        &mut self,
        heap: &Heap,
        at: Reg,
        resume: *const Step,
        call: Kept<Instr>,
        uncounted: usize,
    ) -> Result<(), Fault> {
        if self.next_frame == self.frames_end {
            self.grow_frames(heap, MAX_DEPTH + uncounted)?;
        }
        // SAFETY: there is room for a frame.
        unsafe { self.next_frame.write(Frame { resume, base: self.base, call, first_code: Frame::NO_CODE }) };
        self.next_frame = self.next_frame.wrapping_add(1);
        self.base = self.checked(at, 0);
        Ok(())
    }

    #[cold]
    fn grow_frames(&mut self, heap: &Heap, most: usize) -> Result<(), Fault> {
        let depth = self.depth();
        if depth >= most {
            return Err(Diagnostic::error(ErrorKind::Limit, "calls are nested more than 10,000,000 deep")
                .help("look for a recursion that never ends; a call in tail position takes no stack"));
        }
        let room = (depth + depth / 4 + 64).min(most);
        heap.hold_outside(self.registers.len() * size_of::<Value>() + room * size_of::<Frame>())?;
        // SAFETY: that many frames have been written, and the length is 0 again before anything else sees it.
        unsafe { self.frames.set_len(depth) };
        let grown = self.frames.try_reserve(room - depth);
        self.frames.clear();
        grown.map_err(|_| heap.out_of_memory())?;
        let start = self.frames.as_mut_ptr();
        self.next_frame = start.wrapping_add(depth);
        self.frames_end = start.wrapping_add(room);
        Ok(())
    }

    /// Leaves the running frame, and gives where its caller goes on.
    #[inline]
    pub fn pop(&mut self) -> *const Step {
        let resume = self.frames().last().expect("a frame is running").resume;
        self.unwind_to(self.depth() - 1);
        resume
    }

    /// Drops frames until `depth` are left.
    #[inline]
    pub fn unwind_to(&mut self, depth: usize) {
        if let Some(frame) = self.frames().get(depth) {
            self.base = frame.base;
            self.next_frame = self.frames.as_mut_ptr().wrapping_add(depth);
        }
    }
}
