//! Calls of functions. Each is inlined, becomes a jump back to the start of a running one, or goes to a function of
//! the graph.

use std::mem::{replace, take};
use std::sync::Arc;

use super::interchange::NOT_ELEMENTWISE;
use super::layout::Layout;
use super::sym::{Any, Sym, ValueProfile, Virtual};
use super::unroll::MOST_ROUNDS;
use super::{Ended, Flow, Specializer, hash};
use crate::code::{Block, Function, Type, Word};
use crate::jit::ir::{Comparison, Emitter, Func, FuncId, RegionId, Stmt, Terminator, Ty};
use crate::runtime::machine;

/// Calls are inlined this deep.
const MAX_FRAMES: usize = 160;
/// A function of at most this many words is inlined even where code must be kept small.
const TINY_WORDS: usize = 16;
/// A small function that recurses, and has no loop, is inlined in itself twice. Gain: 2x on `fib`.
const UNROLLED_WORDS: usize = 40;
const UNROLLED_DEPTH: usize = 2;
const UNROLLED_NODES: usize = 120;

/// What becomes of a word's result.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Position {
    #[default]
    Inner,
    /// It is the result of the running function.
    Tail,
    /// It is the kernel's result, and the word is the call that the kernel is for.
    Called,
    /// It is an array whose elements go on in a loop, one by one.
    Flattened,
}

impl Position {
    /// The position inside a branch. Elements cannot be streamed from there, since the branches join in one value.
    pub fn in_branch(self) -> Position {
        if self == Position::Flattened { Position::Inner } else { self }
    }
}

/// A call that is being inlined.
#[derive(Default)]
pub struct Activation {
    /// The address of its function.
    function: usize,
    identity: u64,
    /// See [`link_of`].
    link: Option<u64>,
    place: u64,
    /// The region in which it began, and how many statements that had.
    start: (RegionId, usize),
    /// How many of its recursive calls have been [unrolled](Specializer::unrolls_recursion).
    unrolled_calls: usize,
    /// What becomes of its result.
    position: Position,
    /// Its captures and parameters.
    slots: Vec<Sym>,
    captures: usize,
    /// If it calls itself in tail position: its scope, and the layouts of the slots that change.
    repeats: Option<(RegionId, Vec<Option<Layout>>)>,
    result: Option<Type>,
    /// Whether the right side of `&&` or `||` runs now.
    wants_bool: bool,
    /// The types that its result must still be checked for: its own, and those that tail calls have jumped past.
    owed: Vec<Type>,
}

impl Activation {
    /// Whether this call can stop, for the VM to collect and then call the function again. That new call checks only the
    /// function's own result type, so no other check may be pending.
    fn can_pause(&self) -> bool {
        self.position == Position::Called && self.owed.iter().all(|ty| Some(ty) == self.result.as_ref())
    }

    /// Whether it has the same captures each time that it starts again.
    fn keeps_captures(&self) -> bool {
        self.repeats.as_ref().is_some_and(|(_, layouts)| layouts[..self.captures].iter().all(Option::is_none))
    }
}

impl Specializer<'_> {
    /// Calls a function with its captures, and a checked argument for each parameter.
    pub(super) fn call(&mut self, function: &Arc<Function>, slots: Vec<Sym>, position: Position) -> Flow<Sym> {
        if function.retc != 1 {
            return self.fault();
        }
        let callables = Vec::from_iter(slots.iter().map(|slot| callable_identity(slot, 2)));
        let identity = hash((Arc::as_ptr(function), callables, self.handler.is_some()));
        let first_linked = self.frames.iter().rposition(|frame| frame.position != Position::Tail).unwrap_or(0);
        let link = if self.hints.is_plain { None } else { link_of(function, &slots) };
        let is_other_link = |frame: &Activation| frame.link.zip(link).is_some_and(|(theirs, own)| theirs != own);
        let is_same = |frame: &Activation| frame.identity == identity && !is_other_link(frame);
        let is_in_chain = self.frames.iter().any(|frame| frame.identity == identity && is_other_link(frame));
        self.pass.has_unrolled |= is_in_chain;
        if let Some(outermost) = self.frames.iter().position(is_same)
            && self.unrolls_recursion(outermost)?
        {
            return self.inline(function, slots, (identity, self.place(identity)), position);
        }
        if let Some(running) = self.frames.iter().rposition(is_same)
            && position == Position::Tail
            && running >= first_linked
        {
            let Activation { place, position: own, .. } = self.frames[running];
            if !self.hints.peeled.contains(&place) {
                return Err(self.repeat(running, &slots));
            }
            // The first round is peeled, and the loop begins here. It can pause if the first could have.
            self.pass.has_unrolled = true;
            let can_pause = running + 1 == self.frames.len() && self.frames[running].can_pause();
            let position = if can_pause { own } else { position };
            return self.inline(function, slots, (identity, self.place(identity)), position);
        }
        let depth = self.frames.iter().filter(|frame| is_same(frame)).count();
        let is_linked = self.frames[first_linked..].iter().any(|frame| self.hints.entangled.contains(&frame.identity));
        let is_inlined = match depth {
            _ if self.frames.len() >= MAX_FRAMES => false,
            0 if self.frames.is_empty() => true,
            // A tail call may yet turn out to be a part of a loop.
            0 if self.hints.entangled.contains(&identity) && !(position == Position::Tail && is_linked) => false,
            0 => !self.hints.no_inlining || is_shorter(&function.body, TINY_WORDS),
            1..=UNROLLED_DEPTH => {
                self.pass.outlined.contains_key(&self.frames[0].identity)
                    && self.frames[0].place == self.frames[0].identity
                    && !self.hints.no_inlining
                    && self.hints.entangled.is_empty()
                    && self.emit.func.nodes.len() < UNROLLED_NODES
                    && is_shorter(&function.body, UNROLLED_WORDS)
                    && !function.body.any_in_frame(&mut |word| word.function().is_some())
            }
            _ => false,
        };
        if is_inlined {
            self.inline(function, slots, (identity, self.place(identity)), position)
        } else if is_in_chain && depth > 0 {
            // The chain leads back into itself, as a grammar does. It cannot become flat, and would only grow large.
            self.words_left = 0;
            Err(Ended)
        } else {
            self.call_outlined(function, &slots, identity)
        }
    }

    /// Whether the word at hand is one of this function's own.
    pub(super) fn is_running(&self, function: &Arc<Function>) -> bool {
        self.frames.last().is_some_and(|frame| frame.function == Arc::as_ptr(function).addr())
    }

    /// Whether to inline one more call of the function that runs in this frame. That is tried inside a loop, while
    /// constants have decided every branch since the frame began: they are then likely to end the recursion too.
    fn unrolls_recursion(&mut self, outermost: usize) -> Flow<bool> {
        let Activation { place, start: (region, first_stmt), unrolled_calls, .. } = self.frames[outermost];
        let is_decided = self.emit.region() == region;
        if unrolled_calls == 0 && !(is_decided && self.emit.is_in_loop() && self.may_unroll(place)) {
            return Ok(false);
        }
        if !is_decided || unrolled_calls == MOST_ROUNDS || !self.is_light_from(first_stmt) {
            return self.give_up_unrolling(place);
        }
        self.pass.has_unrolled = true;
        self.frames[outermost].unrolled_calls += 1;
        Ok(true)
    }

    fn inline(
        &mut self,
        function: &Function,
        mut slots: Vec<Sym>,
        (identity, place): (u64, u64),
        position: Position,
    ) -> Flow<Sym> {
        let link = link_of(function, &slots);
        for (at, slot) in slots.iter_mut().enumerate() {
            *slot = self.unboxed(slot, hash((place, at)), self.hint(place, at).as_ref())?;
        }
        let (result, captures) = (function.signature.result.clone(), function.captures as usize);
        let repeats = self.hints.layouts.contains_key(&place);
        let is_scope = repeats || function.body.any_in_frame(&mut |word| *word == Word::Return);
        let is_flattened = position == Position::Flattened && !is_scope && result.is_none();
        let run = |this: &mut Self, slots: Vec<Sym>, layouts: Option<Vec<Option<Layout>>>| {
            let frame = this.frames.last_mut().expect("the call has begun");
            frame.slots = slots.clone();
            frame.repeats = layouts.map(|layouts| (this.emit.region(), layouts));
            let inside = if is_flattened { Position::Flattened } else { Position::Tail };
            let mut left = this.body(&function.body, slots, captures, inside)?;
            left.pop().map_or_else(|| this.fault(), Ok)
        };

        let layouts = (0..slots.len()).map(|at| self.hint(place, at).map(|_| self.widen(place, at, &slots[at])));
        let layouts: Vec<_> = if repeats { layouts.collect() } else { Vec::new() };
        self.pass.relied_on.insert(place);
        let is_first = self.frames.iter().all(|frame| frame.identity != identity);
        if is_first && !self.hints.is_plain && layouts.iter().flatten().any(Layout::mixes_numbers) {
            self.pass.has_wrong_layouts |= self.hints.peeled.insert(place);
        }
        let owed = result.clone().into_iter().collect();
        let start = (self.emit.region(), self.emit.func[self.emit.region()].stmts.len());
        self.frames.push(Activation {
            function: std::ptr::from_ref(function).addr(),
            start,
            identity,
            link,
            place,
            position,
            captures,
            result,
            owed,
            ..Activation::default()
        });
        let outer = replace(&mut self.path, place);
        let result = if is_scope {
            self.scope(slots, &layouts, |this, slots| run(this, slots, repeats.then(|| layouts.clone())))
        } else {
            run(self, slots, None)
        };
        self.path = outer;

        let (frame, result) = (self.frames.pop().expect("the call has begun"), result?);
        let checked =
            |this: &mut Self| frame.owed.iter().try_fold(result.clone(), |result, ty| this.check(&result, ty));
        if frame.position != Position::Called || !self.hints.pauses {
            return checked(self);
        }
        if !frame.can_pause() {
            // A later tail call has jumped past a check, so an earlier one may not pause after all.
            let has_result = self.tag_is(&result, Comparison::Ne, machine::PAUSED);
            return self.require(has_result).and_then(|()| checked(self));
        }
        let has_paused = self.tag_is(&result, Comparison::Eq, machine::PAUSED);
        self.branch(has_paused, |this, has_paused| if has_paused { Ok(result.clone()) } else { checked(this) })
    }

    /// Runs the right side of `&&` or `||`. If a tail call jumps out of it, its check is made up for later.
    pub(super) fn owing_a_bool(&mut self, right: impl FnOnce(&mut Self) -> Flow<Sym>) -> Flow<Sym> {
        let Some(top) = self.frames.len().checked_sub(1) else { return right(self) };
        let before = replace(&mut self.frames[top].wants_bool, true);
        let result = right(self);
        self.frames[top].wants_bool = before;
        result
    }

    /// Starts a running call again.
    fn repeat(&mut self, running: usize, slots: &[Sym]) -> Ended {
        let skipped = &self.frames[running..];
        let mut owed: Vec<Type> = skipped.iter().filter_map(|frame| frame.result.clone()).collect();
        if skipped.iter().any(|frame| frame.wants_bool) {
            owed.push(Type::Bool);
        }
        // A call between the two may have jumped past checks too.
        owed.extend(skipped[1..].iter().flat_map(|frame| frame.owed.clone()));
        let frame = &mut self.frames[running];
        owed.retain(|ty| !frame.owed.contains(ty));
        frame.owed.extend(owed);

        let (place, before, repeats) = (frame.place, frame.slots.clone(), frame.repeats.clone());
        self.hints.layouts.entry(place).or_default();
        self.pass.is_stale |= repeats.is_none();
        let mut fits = true;
        for (at, (slot, before)) in slots.iter().zip(&before).enumerate() {
            let layout = repeats.as_ref().and_then(|(_, layouts)| layouts[at].as_ref());
            if slot.parts().iter().any(|part| part.is(before)) {
                // The state becomes a part of the next, as a list does, so it is needed in the heap.
                self.hints.unboxes.entry(hash((place, at))).or_insert(false);
            }
            if layout.is_some() || !slot.is(before) {
                let wider = self.widen(place, at, slot);
                fits &= layout.is_some_and(|layout| layout.is(&wider));
            }
        }
        if fits && let Some((scope, layouts)) = repeats {
            if self.pause_if_due(running, slots).is_err() {
                return Ended;
            }
            let mut arguments = Vec::new();
            let mut changing = slots.iter().zip(&layouts).filter_map(|(slot, layout)| Some((slot, layout.as_ref()?)));
            if changing.try_for_each(|(slot, layout)| self.flatten(slot, layout, &mut arguments)).is_ok() {
                self.emit.end(Terminator::Repeat(scope, arguments));
            }
        }
        Ended
    }

    /// Before the called function starts again with these slots: hands them to the VM, if that wants to collect.
    fn pause_if_due(&mut self, running: usize, slots: &[Sym]) -> Flow<()> {
        let frame = &self.frames[running];
        let arguments = &slots[frame.captures..];

        if !frame.can_pause() || !frame.keeps_captures() {
            return Ok(());
        }
        self.pass.could_pause = true;
        if !self.hints.pauses {
            return Ok(());
        }
        let is_due = self.wants_collection();
        self.when(is_due, |this| {
            let array = this.boxed(&Sym::virtual_object(Virtual::Array, arguments.to_vec()))?;
            let tag = this.emit.int(machine::PAUSED as i64);
            Err(this.leave(0, Sym::Any(Any { tag, examples: ValueProfile::default(), ..array })))
        })
    }

    fn call_outlined(&mut self, function: &Function, slots: &[Sym], identity: u64) -> Flow<Sym> {
        if self.pass.lanes.is_some() {
            return self.bail(NOT_ELEMENTWISE);
        }
        let (params, result) = (hash((identity, "parameters")), hash((identity, "result")));
        let layouts: Vec<Layout> = slots.iter().enumerate().map(|(at, slot)| self.widen(params, at, slot)).collect();
        self.pass.relied_on.insert(params);
        let mut arguments = Vec::new();
        slots.iter().zip(&layouts).try_for_each(|(slot, layout)| self.flatten(slot, layout, &mut arguments))?;
        let func = match self.pass.outlined.get(&identity) {
            Some(&func) => func,
            None => self.outline(function, &layouts, identity, result),
        };
        self.pass.relied_on.insert(result);
        let Some(layout) = self.hint(result, 0) else {
            return self.bail("it recurses, and no call that could be compiled ends the recursion");
        };
        let mut results = Vec::new();
        let result = self.given(&layout, &mut results);
        self.emit.push(Stmt::Call { func, arguments, results });
        self.unless_failed(result)
    }

    /// Writes a function of the graph, and widens the hint at `result` to hold what it gives.
    fn outline(&mut self, function: &Function, layouts: &[Layout], identity: u64, result: u64) -> FuncId {
        let func = FuncId(self.pass.graph.funcs.len() as u32);
        self.pass.graph.funcs.push(Func::default());
        self.pass.outlined.insert(identity, func);
        // The caller waits in the new function's place, so that its nodes still count toward the limit.
        let mut caller = replace(&mut self.emit, Emitter::new(self.deopts.no_hoisting));
        self.pass.graph.funcs[func.index()] = take(&mut caller.func);
        let (frames, exits) = (take(&mut self.frames), take(&mut self.exits));

        let mut params = Vec::new();
        let slots = layouts.iter().map(|layout| self.given(layout, &mut params)).collect();
        self.emit.func.params = params;
        let value = self.passing_faults_on(|this| this.inline(function, slots, (identity, identity), Position::Inner));
        let registers = value.and_then(|value| {
            let (layout, mut registers) = (self.widen(result, 0, &value), Vec::new());
            self.flatten(&value, &layout, &mut registers).map(|()| registers)
        });
        match registers {
            Ok(registers) => self.finish_function(registers),
            Err(Ended) => {
                self.emit.func.results = self.hint(result, 0).map_or(Vec::<Ty>::new(), |layout| layout.types())
            }
        }

        caller.func = replace(&mut self.pass.graph.funcs[func.index()], take(&mut self.emit.func));
        self.emit = caller;
        self.frames = frames;
        self.exits = exits;
        func
    }
}

/// Tells apart calls of one function that are given different known callables, which are no recursion.
fn callable_identity(sym: &Sym, depth: usize) -> u64 {
    let parts = if depth > 0 { sym.parts() } else { &[] };
    let inside = || parts.iter().fold(0, |all, part| hash((all, callable_identity(part, depth - 1))));
    match sym.form() {
        Some(Virtual::Closure(callee)) => hash((callee.identity(), inside())),
        Some(Virtual::Partial | Virtual::Composed) => inside(),
        _ => 0,
    }
}

/// Tells apart the closures of one function in a chain that was built at run time, by the callables that they capture.
/// The heap has no cycles, so calls down such a chain come to an end, and can all be inlined.
fn link_of(function: &Function, slots: &[Sym]) -> Option<u64> {
    let mut link = None;
    for capture in &slots[..function.captures as usize] {
        if let Sym::Any(any) = capture
            && let Some(held) = any.examples.exact().filter(|held| held.is_callable())
        {
            link = Some(hash((link, held.bits())));
        }
    }
    link
}

fn is_shorter(block: &Block, limit: usize) -> bool {
    let mut words = 0;
    !block.any_in_frame(&mut |word| {
        words += 1 + word.function().map_or(0, |inner| inner.body.len());
        words > limit
    })
}
