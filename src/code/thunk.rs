//! The thunk monoid: the one concatenation, for compile time and run time.
//!
//! A [`Thunk`] is generic over what it captures: values at run time, terms in the optimizer. It grows only at its
//! right end, so a tree of lifted operations is flattened by one walk from left to right, in linear time.

#![deny(clippy::wildcard_enum_match_arm)]

use std::sync::Arc;

use super::convention::Arity;
use super::tail::{mark_tail_calls, with_tail_calls};
use super::word::{block_word, function_word, list_word, simple_word, slot_word, stack_word};
use super::{
    Argument, Block, CallKind, CallMode, CallShape, Constant, Effect, Frame, Function, Instr, LogicOp, Place,
    Placeholder, Signature, SplicePart, ThunkLiteral, Word,
};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};

/// A pattern for the words that stay as they are when slots are renumbered.
#[rustfmt::skip]
macro_rules! slotless_word {
    () => { stack_word!() | list_word!() | function_word!() | block_word!() | simple_word!() };
}

/// All that concatenation needs to know of a thunk without reading its block. It is a monoid too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ThunkSignature {
    /// The `$` parameters.
    pub argc: u32,
    /// The arguments that `shared` asks for.
    pub shared: u32,
    /// `leaves` is the thunk's `retc`. One that takes values can be concatenated, but not called.
    pub effect: Effect,
    /// Whether it holds `rest`, to the right of which no `$` may stand.
    pub rest: bool,
    /// Whether it takes any number of arguments.
    pub variadic: bool,
}

impl ThunkSignature {
    /// A literal or a capture.
    pub const VALUE: ThunkSignature = ThunkSignature::of_effect(Effect { takes: 0, leaves: 1 });

    /// `lift(X)`, for a word with this effect.
    pub const fn of_effect(effect: Effect) -> ThunkSignature {
        ThunkSignature { argc: 0, shared: 0, effect, rest: false, variadic: false }
    }

    pub fn of_placeholder(placeholder: Placeholder) -> ThunkSignature {
        match placeholder {
            Placeholder::Next => ThunkSignature { argc: 1, ..ThunkSignature::VALUE },
            Placeholder::Numbered(index) => ThunkSignature { shared: index + 1, ..ThunkSignature::VALUE },
            Placeholder::Range(from, to) => ThunkSignature {
                shared: to,
                ..ThunkSignature::of_effect(Effect { takes: 0, leaves: to.saturating_sub(from) })
            },
            Placeholder::From(index) => ThunkSignature { shared: index, variadic: true, ..ThunkSignature::VALUE },
            Placeholder::Rest => ThunkSignature { rest: true, variadic: true, ..ThunkSignature::VALUE },
        }
    }

    /// `thunk(block, argc, retc)`.
    pub fn of_block(block: &Block, argc: u32, retc: u32) -> ThunkSignature {
        let takes = block.effect().map_or(0, |effect| effect.takes);
        let mut signature = ThunkSignature { argc, ..ThunkSignature::of_effect(Effect { takes, leaves: retc }) };
        block.any_in_frame(&mut |word| {
            match *word {
                Word::Shared(index) => signature.shared = signature.shared.max(index.saturating_add(1)),
                Word::SharedFrom(index) => {
                    signature.shared = signature.shared.max(index);
                    signature.variadic = true;
                }
                Word::Rest => {
                    signature.rest = true;
                    signature.variadic = true;
                }
                Word::Arg(..) | Word::Local(_) | Word::SetLocal(_) | slotless_word!() => {}
            }
            false
        });
        signature
    }

    /// A callable of this arity, called on the arguments that `sharing` gives it.
    #[inline]
    pub fn of_side(arity: Arity, sharing: Sharing) -> ThunkSignature {
        let (count, variadic) = (arity.in_fork().required, arity.has_rest());
        match sharing {
            Sharing::Shared => ThunkSignature { shared: count, variadic, ..ThunkSignature::VALUE },
            Sharing::Separate => ThunkSignature { argc: count, rest: variadic, variadic, ..ThunkSignature::VALUE },
        }
    }

    /// The outline of the concatenation.
    #[inline]
    pub fn then(self, right: ThunkSignature) -> Result<ThunkSignature, Fault> {
        if self.rest && (right.rest || right.argc > 0) {
            return Err(rest_is_not_last());
        }
        Ok(ThunkSignature {
            argc: self.argc.saturating_add(right.argc),
            shared: self.shared.max(right.shared),
            effect: self.effect.then(right.effect),
            rest: self.rest | right.rest,
            variadic: self.variadic | right.variadic,
        })
    }

    #[inline]
    pub fn arity(self) -> Arity {
        let fixed = self.argc.max(self.shared);
        if self.variadic { Arity::at_least(fixed) } else { Arity::exactly(fixed) }
    }
}

#[cold]
fn rest_is_not_last() -> Fault {
    Diagnostic::error(ErrorKind::Placeholder, "`$...` takes all other arguments, so no `$` can stand to its right")
}

/// Which arguments a callable gets as a part of a thunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sharing {
    /// The first ones, like every other side of a fork.
    Shared,
    /// The next ones, as if it were so many `$`.
    Separate,
}

/// `thunk(block, argc, retc, captures)`. The default is the monoid's unit.
#[derive(Clone, Debug, PartialEq)]
pub struct Thunk<C> {
    pub block: Vec<Instr>,
    pub captures: Vec<C>,
    pub signature: ThunkSignature,
    /// The sealed thunks that are being spliced in, outermost first.
    sides: Vec<Side>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Side {
    /// The outline up to and with this side.
    after: ThunkSignature,
    /// Which of the whole thunk's arguments is the side's first.
    first: u32,
    fixed: u32,
}

impl<C> Default for Thunk<C> {
    fn default() -> Self {
        Thunk { block: Vec::new(), captures: Vec::new(), signature: ThunkSignature::default(), sides: Vec::new() }
    }
}

impl<C> Thunk<C> {
    /// Concatenates the thunk with this block, outline and captures, adjusting its arguments and captures.
    pub fn append(
        &mut self,
        block: &[Instr],
        signature: ThunkSignature,
        captures: impl IntoIterator<Item = C>,
    ) -> Result<(), Fault> {
        let (argc, captured, side) = (self.signature.argc, self.captures.len() as u32, self.sides.last().copied());
        self.signature = self.signature.then(signature)?;
        let mut adjust = |instr: Instr| {
            let word = match (instr.word, side) {
                (Word::Arg(Frame::Captures, index), _) => Word::capture(index + captured),
                (Word::Arg(Frame::Params, index), None) => Word::param(index + argc),
                (Word::Arg(Frame::Params, index), Some(side)) => Word::Shared(side.first + index + argc),
                (Word::Shared(index), Some(side)) => Word::Shared(side.first + index),
                (Word::SharedFrom(index), Some(side)) => Word::SharedFrom(side.first + index),
                (Word::Rest, Some(side)) => Word::SharedFrom(side.first + side.fixed),
                (same @ (Word::Shared(_) | Word::SharedFrom(_) | Word::Rest), None) => same,
                (same @ (Word::Arg(Frame::Globals, _) | Word::Local(_) | Word::SetLocal(_)), _) => same,
                (same @ slotless_word!(), _) => same,
            };
            Instr { word, ..instr }
        };
        for instr in block {
            let word = instr.word.map_inner_blocks(|inner| inner.map_in_frame(&mut adjust));
            self.block.push(adjust(Instr { word, place: instr.place.clone() }));
        }
        self.captures.extend(captures);
        Ok(())
    }

    /// Concatenates `lift(word)`. For a placeholder that is its thunk, and `fork` has no word of its own.
    pub fn push(&mut self, instr: Instr) -> Result<(), Fault> {
        let Word::Placeholder(placeholder) = instr.word else {
            if instr.word != Word::Fork {
                self.signature.effect = self.signature.effect.then(instr.word.effect().unwrap_or_default());
                self.block.push(Instr { place: instr.place.deferred(), ..instr });
            }
            return Ok(());
        };
        let words = match placeholder {
            Placeholder::Next => vec![Word::param(0)],
            Placeholder::Numbered(index) => vec![Word::Shared(index)],
            Placeholder::Range(from, to) => (from..to).map(Word::Shared).collect(),
            Placeholder::From(index) => vec![Word::SharedFrom(index)],
            Placeholder::Rest => vec![Word::Rest],
        };
        let block: Vec<Instr> = words.into_iter().map(|word| Instr::new(word, instr.place.span)).collect();
        self.append(&block, ThunkSignature::of_placeholder(placeholder), [])
    }

    /// Concatenates a plain value, by capturing it.
    pub fn capture(&mut self, value: C) {
        self.block.push(Word::capture(self.captures.len() as u32).into());
        self.captures.push(value);
        self.signature.effect = self.signature.effect.then(ThunkSignature::VALUE.effect);
    }

    /// Concatenates the call of a function as a fork's side: `f($0, …, $n-1)`.
    pub fn call(&mut self, function: C, arity: Arity, sharing: Sharing, place: &Place) -> Result<(), Fault> {
        let count = arity.in_fork().required;
        self.begin_side(arity, sharing)?;
        let rest = arity.has_rest().then_some(Placeholder::From(count));
        for placeholder in (0..count).map(Placeholder::Numbered).chain(rest) {
            self.push(Word::Placeholder(placeholder).into())?;
        }
        self.capture(function);
        self.push(Instr::new(Word::Apply(count + u32::from(arity.has_rest())), place.span))?;
        self.end_side();
        let call = self.block.last_mut().expect("it was pushed above");
        call.place = call.place.with_call_kind(CallKind::Side);
        Ok(())
    }

    /// Begins a sealed thunk of this arity as a fork's side. Its parts follow, and then [`end_side`](Self::end_side).
    /// It is spliced in and not called, so a thunk that grew by forks is still one flat block.
    pub fn begin_side(&mut self, arity: Arity, sharing: Sharing) -> Result<(), Fault> {
        let outer = self.sides.last().map_or(0, |side| side.first);
        let first = if sharing == Sharing::Separate { outer.saturating_add(self.signature.argc) } else { outer };
        let after = std::mem::take(&mut self.signature).then(ThunkSignature::of_side(arity, sharing))?;
        self.sides.push(Side { after, first, fixed: arity.required });
        Ok(())
    }

    pub fn end_side(&mut self) {
        self.signature = self.sides.pop().expect("each end has its beginning").after;
        // A trace shows the side's last call alike, whether the side is spliced in or called.
        let last = self.block.len().saturating_sub(1);
        if self.block.last().is_some_and(|instr| instr.place.call_kind() == CallKind::Plain) {
            mark_tail_calls(&mut self.block[last..]);
        }
    }

    /// The finished thunk as an ordinary function, and its captures.
    pub fn into_function(mut self, place: Place) -> Result<(Function, Vec<C>), Fault> {
        if self.signature.effect.takes > 0 {
            return Err(Diagnostic::error(ErrorKind::Stack, "this thunk takes more values than it pushes")
                .note("it can be concatenated, but not called"));
        }
        let arity = self.signature.arity();
        let params = arity.required + u32::from(arity.has_rest());
        let signature = Signature { required: arity.required, rest: arity.has_rest(), ..Signature::plain(params) };
        if arity.has_rest() {
            self.block = spread_rest(self.block);
        }
        let mut body = resolve(self.block, arity);
        let last = body.len().saturating_sub(1);
        mark_tail_calls(&mut body[last..]);
        let body = body.into();
        let (captures, retc) = (self.captures.len() as u32, self.signature.effect.leaves);
        Ok((Function { name: None, signature, captures, retc, body, place }, self.captures))
    }
}

/// Rewrites each array and call that has a rest placeholder among its operands, so that it spreads that operand.
fn spread_rest(block: Vec<Instr>) -> Vec<Instr> {
    let mut is_rest: Vec<bool> = Vec::new();
    let mut result = Vec::with_capacity(block.len());
    for mut instr in block {
        let effect = instr.word.effect().unwrap_or(Effect { takes: is_rest.len() as u32, leaves: 1 });
        let operands = is_rest.split_off(is_rest.len().saturating_sub(effect.takes as usize));
        is_rest.resize(is_rest.len() + effect.leaves as usize, matches!(instr.word, Word::Rest | Word::SharedFrom(_)));
        if operands.contains(&true) && operands.len() == effect.takes as usize {
            let splice = |elements: &[SplicePart]| {
                let spread =
                    elements.iter().zip(&operands).map(|(&it, &rest)| if rest { SplicePart::Spread } else { it });
                Word::Splice(Arc::new(spread.collect()))
            };
            let invoke = |mut shape: CallShape| {
                let rests = shape.arguments.iter_mut().zip(&operands).filter(|(_, rest)| **rest);
                for (argument, _) in rests {
                    *argument = Argument::Spread;
                }
                Word::Invoke(Arc::new(shape))
            };
            instr.word = match instr.word {
                Word::Array(count) => splice(&vec![SplicePart::One; count as usize]),
                Word::Splice(elements) => splice(&elements),
                Word::Apply(count) => invoke(CallShape::positional(count as usize)),
                Word::Invoke(shape) => invoke(CallShape::clone(&shape)),
                Word::Builtin(builtin, count) => {
                    result.push(Word::BuiltinValue(builtin).into());
                    invoke(CallShape::positional(count as usize))
                }
                same @ (stack_word!() | slot_word!() | function_word!() | block_word!() | simple_word!()) => same,
            };
        }
        result.push(instr);
    }
    result
}

/// Replaces the words that only a thunk can hold by those of a function with this arity.
fn resolve(mut block: Vec<Instr>, arity: Arity) -> Vec<Instr> {
    let fixed = arity.required;
    for instr in &mut block {
        match instr.word {
            Word::Shared(index) => instr.word = Word::param(index),
            Word::Rest => instr.word = Word::param(fixed),
            block_word!() => {
                instr.word = instr.word.map_inner_blocks(|inner| crate::deep(|| resolve(inner.to_vec(), arity).into()));
            }
            Word::SharedFrom(_) | Word::Arg(..) | Word::Local(_) | Word::SetLocal(_) => {}
            stack_word!() | list_word!() | function_word!() | simple_word!() => {}
        }
    }
    if !block.iter().any(|instr| matches!(instr.word, Word::SharedFrom(_) | Word::Lazy(..))) {
        return block;
    }
    let expand = |instr: Instr| -> Vec<Instr> {
        let words = if let Word::SharedFrom(first) = instr.word {
            arguments_from(first, fixed)
        } else if let Word::Lazy(op, right) = &instr.word {
            lazy_logic(*op, right, arity, &instr.place)
        } else {
            return vec![instr];
        };
        words.into_iter().map(|word| Instr::new(word, instr.place.clone())).collect()
    };
    block.into_iter().flat_map(expand).collect()
}

/// The words that push an array of the arguments from `first` on, in a function with a rest parameter after `fixed`.
fn arguments_from(first: u32, fixed: u32) -> Vec<Word> {
    if first >= fixed {
        return vec![Word::param(fixed)];
    }
    let elements = (first..fixed).map(|_| SplicePart::One).chain([SplicePart::Spread]);
    (first..=fixed).map(Word::param).chain([Word::Splice(Arc::new(elements.collect()))]).collect()
}

/// The words that `lazy` stands for in a function of this arity.
fn lazy_logic(op: LogicOp, right: &Arc<Function>, arity: Arity, place: &Place) -> Vec<Word> {
    // The right side's operands wait in locals, which are free again before any other word sets them.
    let operands = 0..right.signature.params.len() as u32;
    let mut arguments = vec![Argument::Positional; arity.required as usize];
    if arity.has_rest() {
        arguments.push(Argument::Spread);
    }
    let side = (0..arguments.len() as u32).map(Word::param).chain(operands.clone().map(Word::Local)).chain([
        Word::Func(right.clone()),
        Word::Apply(operands.end),
        Word::Invoke(Arc::new(CallShape { arguments, mode: CallMode::Feed })),
    ]);
    let side = side.map(|word| Instr::new(word, place.span)).collect();
    operands.rev().map(Word::SetLocal).chain([Word::Logic(op, side)]).collect()
}

/// Partial application by merging: the thunk whose block is the function's. Each argument is a lone placeholder, or
/// else a plain value, which becomes a capture. `None` if the function's block cannot be a thunk's.
pub fn merge(function: &Function, arguments: &[Option<Placeholder>]) -> Option<ThunkLiteral> {
    let mut needs_own_frame = |word: &Word| {
        matches!(word, Word::Placeholder(_) | Word::Local(_) | Word::SetLocal(_) | Word::Return | Word::Call)
    };
    let fits =
        function.captures == 0 && function.signature.is_plain() && function.signature.params.len() == arguments.len();
    if !fits || function.body.any_in_frame(&mut needs_own_frame) {
        return None;
    }
    let (mut argc, mut captures) = (0, Vec::new());
    let mut slot_for = |argument: &Option<Placeholder>| match argument {
        Some(Placeholder::Numbered(index)) => Word::Shared(*index),
        Some(_) => {
            argc += 1;
            Word::param(argc - 1)
        }
        None => {
            captures.push(Constant::None);
            Word::capture(captures.len() as u32 - 1)
        }
    };
    let slots: Vec<Word> = arguments.iter().map(&mut slot_for).collect();
    let block = function.body.map_in_frame(&mut |instr| match instr.word {
        Word::Arg(Frame::Params, index) => Instr { word: slots[index as usize].clone(), ..instr },
        Word::Arg(..) | Word::Shared(_) | Word::SharedFrom(_) | Word::Rest => instr,
        Word::Local(_) | Word::SetLocal(_) | slotless_word!() => instr,
    });
    Some(ThunkLiteral { block, argc, retc: function.retc, captures })
}

/// A block as a function of the slots that it reads from its frame, and the words that read those slots.
pub fn close_over(block: &Block, place: &Place) -> (Function, Vec<Word>) {
    let (mut slots, mut numbers) = (Vec::new(), rustc_hash::FxHashMap::default());
    block.any_in_frame(&mut |word| {
        match word {
            Word::Arg(Frame::Params | Frame::Captures, _) | Word::Local(_) if !numbers.contains_key(word) => {
                numbers.insert(word.clone(), slots.len() as u32);
                slots.push(word.clone());
            }
            // A local that is set before it is read is the block's own.
            Word::SetLocal(index) => _ = numbers.entry(Word::Local(*index)).or_insert(u32::MAX),
            Word::Arg(..) | Word::Local(_) | Word::Shared(_) | Word::SharedFrom(_) | Word::Rest | slotless_word!() => {}
        }
        false
    });
    let locals = (0..).zip(&slots).filter_map(|(number, slot)| {
        let Word::Local(index) = slot else { return None };
        Some([Word::param(number), Word::SetLocal(*index)].map(Instr::from))
    });
    let body = block.map_in_frame(&mut |instr| {
        if matches!(instr.word, Word::Arg(Frame::Params | Frame::Captures, _)) {
            Word::param(numbers[&instr.word]).into()
        } else {
            Instr { place: instr.place.inside(place), ..instr }
        }
    });
    let body = with_tail_calls(&locals.flatten().chain(body.iter().cloned()).collect::<Vec<_>>());
    (Function { place: place.clone(), ..Function::anonymous(slots.len() as u32, 0, body) }, slots)
}
