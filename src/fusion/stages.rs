//! From the body of a `fused` word to a graph of stages: which arrays are streams, and which streams keep step.
//!
//! It goes by the builtins' rows alone. What each one does with an element is left to `desugar`.

use rustc_hash::FxHashMap;

use super::{Unfusable, is_elementwise};
use crate::code::{Binding, Builtin, BuiltinType, Constant, Frame, Instr, LoopRole, ParamKind, Place, Word};

const MAX_STAGES: usize = 4096;

pub const NOT_A_STAGE: Unfusable = "it holds something that cannot be a stage of a loop";
const WRONG_KIND: Unfusable = "an operand is not of the kind that its stage needs";
const OUT_OF_STEP: Unfusable = "it joins streams that were filtered apart";
const NEEDS_RESULT: Unfusable = "a stage needs the result of a whole pass";

/// What fusion needs to know of an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum OperandKind {
    Int,
    Float,
    Array,
    Callable,
    Text,
    Other,
}

/// An index into [`Pipeline::stages`].
pub type StageId = usize;

/// The last filtering stage that a stream has passed, if any. Two streams keep step if this is the same.
pub type Upstream = Option<StageId>;

#[derive(Default)]
pub struct Pipeline {
    /// Each comes after its inputs. The operands come first.
    pub stages: Vec<Stage>,
    /// None of them is a stream.
    pub results: Vec<StageId>,
    /// As [`Plan::shortest`](super::Plan::shortest).
    pub shortest: Vec<Vec<StageId>>,
    /// The stage that may end the loop once it is done, since nothing else could still fail. Any other that is done
    /// ignores the remaining elements, and no longer calls its callback.
    pub stops_at: Option<StageId>,
    /// Of the word that is being read.
    place: Place,
}

pub struct Stage {
    pub op: StageOp,
    pub inputs: Vec<StageId>,
    /// That of its input streams.
    pub upstream: Upstream,
    pub output: StageOutput,
    pub place: Place,
}

#[derive(Clone, PartialEq)]
pub enum StageOp {
    Operand,
    Literal(Constant),
    /// Makes a stream of a stored array or string.
    Items,
    /// Stores a stream as an array, or as a string if it [is one](Pipeline::is_text).
    Collect,
    /// An operator or builtin that broadcasts.
    Elementwise(Word),
    Builtin(Builtin, LoopRole),
}

#[derive(Clone, PartialEq)]
pub enum StageOutput {
    /// An operand or a literal.
    Given(OperandKind),
    /// A number that is worked out before the loop.
    Number,
    /// If it has passed no filter, it is as long as the shortest of these sources.
    Stream(Upstream, Vec<StageId>),
    /// A value that is known only after the loop.
    Reduced,
}

/// What a builtin needs as its argument at `index`, to be a stage. `Other` stands for any value.
pub fn expected_kind(builtin: Builtin, index: usize) -> OperandKind {
    match &builtin.declaration().params[index].ty {
        _ if builtin.signature().params[index].kind == ParamKind::Function => OperandKind::Callable,
        BuiltinType::Int => OperandKind::Int,
        BuiltinType::Str => OperandKind::Text,
        ty if ty.is_array() => OperandKind::Array,
        _ => OperandKind::Other,
    }
}

impl Pipeline {
    /// Runs the body on a stack of stages.
    pub fn new(body: &[Instr], operands: &[OperandKind]) -> Result<Pipeline, Unfusable> {
        let mut pipeline = Pipeline::default();
        for kind in operands {
            pipeline.add(StageOp::Operand, Vec::new(), None, StageOutput::Given(*kind));
        }
        let mut stack: Vec<StageId> = Vec::new();
        let mut locals = FxHashMap::default();
        for Instr { word, place } in body {
            if !word.inner_blocks().is_empty() || pipeline.stages.len() > MAX_STAGES {
                return Err(NOT_A_STAGE);
            }
            let takes = word.effect().ok_or(NOT_A_STAGE)?.takes as usize;
            let taken = stack.split_off(stack.len().checked_sub(takes).ok_or(NOT_A_STAGE)?);
            pipeline.place = place.clone();
            match word {
                Word::Arg(Frame::Params, index) if (*index as usize) < operands.len() => stack.push(*index as usize),
                Word::Literal(constant) => stack.push(pipeline.literal(constant)),
                Word::Local(index) => stack.push(*locals.get(index).ok_or(NOT_A_STAGE)?),
                Word::SetLocal(index) => _ = locals.insert(*index, taken[0]),
                _ if let Some(permutation) = word.permutation() => stack.extend(permutation.apply(&taken)),
                _ if is_elementwise(word) => stack.push(pipeline.elementwise(word, taken)?),
                Word::Builtin(builtin, _) => stack.push(pipeline.builtin(*builtin, taken)?),
                _ => return Err(NOT_A_STAGE),
            }
        }
        pipeline.finish(&stack)
    }

    fn add(&mut self, op: StageOp, inputs: Vec<StageId>, upstream: Upstream, output: StageOutput) -> StageId {
        self.stages.push(Stage { op, inputs, upstream, output, place: self.place.clone() });
        self.stages.len() - 1
    }

    fn literal(&mut self, constant: &Constant) -> StageId {
        let kind = match constant {
            Constant::Int(_) => OperandKind::Int,
            Constant::Float(_) => OperandKind::Float,
            Constant::Array(_) => OperandKind::Array,
            Constant::Str(_) => OperandKind::Text,
            _ => OperandKind::Other,
        };
        self.add(StageOp::Literal(constant.clone()), Vec::new(), None, StageOutput::Given(kind))
    }

    /// Two stages that read one source share it.
    fn source(&mut self, op: StageOp, inputs: Vec<StageId>) -> StageId {
        let known = self.stages.iter().position(|stage| stage.op == op && stage.inputs == inputs);
        known.unwrap_or_else(|| self.add(op, inputs, None, StageOutput::Stream(None, vec![self.stages.len()])))
    }

    /// Whether a stage gives a string. As a stream, that has its characters.
    pub fn is_text(&self, mut id: StageId) -> bool {
        loop {
            let stage = &self.stages[id];
            match stage.op {
                StageOp::Items => id = stage.inputs[0],
                StageOp::Builtin(builtin, _) if builtin.keeps_kind() => id = stage.inputs[0],
                _ => return stage.output == StageOutput::Given(OperandKind::Text),
            }
        }
    }

    /// An array as a stream, or a string for a stage that takes its characters.
    fn stream(&mut self, id: StageId, takes_characters: bool) -> Result<StageId, Unfusable> {
        match self.stages[id].output {
            StageOutput::Stream(..) | StageOutput::Given(_) if !takes_characters && self.is_text(id) => Err(WRONG_KIND),
            StageOutput::Stream(..) => Ok(id),
            StageOutput::Given(OperandKind::Array | OperandKind::Text) => Ok(self.source(StageOp::Items, vec![id])),
            StageOutput::Reduced => Err(NEEDS_RESULT),
            StageOutput::Given(_) | StageOutput::Number => Err(WRONG_KIND),
        }
    }

    /// The upstream and the sources of these streams, taken side by side.
    fn zipped(&self, streams: &[StageId]) -> Result<(Upstream, Vec<StageId>), Unfusable> {
        let mut common = None;
        let mut all = Vec::new();
        for &id in streams {
            let StageOutput::Stream(upstream, sources) = &self.stages[id].output else { return Err(WRONG_KIND) };
            if common.get_or_insert(*upstream) != upstream {
                return Err(OUT_OF_STEP);
            }
            all.extend(sources);
        }
        all.sort_unstable();
        all.dedup();
        Ok((common.ok_or(WRONG_KIND)?, all))
    }

    /// The same, for a stage that must see all their elements. So no other source may end the loop before they do.
    fn consumed(&mut self, streams: &[StageId]) -> Result<(Upstream, Vec<StageId>), Unfusable> {
        let (upstream, sources) = self.zipped(streams)?;
        if !sources.is_empty() && !self.shortest.contains(&sources) {
            self.shortest.push(sources.clone());
        }
        Ok((upstream, sources))
    }

    /// An operation on numbers, and on arrays of equal length.
    fn elementwise(&mut self, word: &Word, mut inputs: Vec<StageId>) -> Result<StageId, Unfusable> {
        let mut streams = Vec::new();
        for input in &mut inputs {
            if !matches!(
                self.stages[*input].output,
                StageOutput::Number | StageOutput::Given(OperandKind::Int | OperandKind::Float)
            ) {
                *input = self.stream(*input, false)?;
                self.consumed(&[*input])?;
                streams.push(*input);
            }
        }
        let op = StageOp::Elementwise(word.clone());
        if streams.is_empty() {
            return Ok(self.add(op, inputs, None, StageOutput::Number));
        }
        let (upstream, sources) = self.consumed(&streams)?;
        Ok(self.add(op, inputs, upstream, StageOutput::Stream(upstream, sources)))
    }

    fn builtin(&mut self, builtin: Builtin, mut inputs: Vec<StageId>) -> Result<StageId, Unfusable> {
        if builtin.signature().bind(inputs.len()) != Binding::Complete {
            return Err(NOT_A_STAGE);
        }
        let mut role = builtin.columns().role.ok_or(NOT_A_STAGE)?;
        if builtin.columns().slices && self.stages[inputs[0]].output == StageOutput::Given(OperandKind::Array) {
            role = LoopRole::Source;
        }
        let streams = if role == LoopRole::Source { 0 } else { builtin.leading_arrays() };
        for (index, input) in inputs.iter_mut().enumerate() {
            match (expected_kind(builtin, index), &self.stages[*input].output) {
                // A loop would make arrays of the characters, where the pieces of a string are strings.
                _ if index < streams => {
                    *input = self.stream(*input, builtin.takes_characters(index) && !builtin.gives_pieces())?;
                }
                (OperandKind::Other, StageOutput::Given(_) | StageOutput::Number) => {}
                (OperandKind::Other, _) => return Err(NEEDS_RESULT),
                (kind, output) if *output == StageOutput::Given(kind) => {}
                _ => return Err(WRONG_KIND),
            }
        }
        if builtin.columns().selects_by_mask {
            inputs.iter().try_for_each(|&input| self.consumed(&[input]).map(drop))?;
        }
        let op = StageOp::Builtin(builtin, role);
        let (upstream, sources) = match role {
            LoopRole::Source => return Ok(self.source(op, inputs)),
            // Nobody can tell if it stops short of its end, since it cannot fail.
            _ if builtin.columns().is_inert => self.zipped(&inputs[..streams])?,
            _ => self.consumed(&inputs[..streams])?,
        };
        let output = match role {
            LoopRole::Source | LoopRole::Map => StageOutput::Stream(upstream, sources),
            LoopRole::Filter => StageOutput::Stream(Some(self.stages.len()), Vec::new()),
            LoopRole::Sink => StageOutput::Reduced,
        };
        Ok(self.add(op, inputs, upstream, output))
    }

    fn finish(mut self, left: &[StageId]) -> Result<Pipeline, Unfusable> {
        // If the result is one end of a stored array, the loop only searches for the place to cut it.
        if left == [self.stages.len().wrapping_sub(1)]
            && let [earlier @ .., last] = &mut self.stages[..]
            && let StageOp::Builtin(builtin, role) = &mut last.op
            && builtin.columns().is_end_of_array
            && earlier[last.inputs[0]].op == StageOp::Items
        {
            *role = LoopRole::Sink;
            last.output = StageOutput::Reduced;
        }
        for &id in left {
            let mut result = id;
            if let StageOutput::Stream(..) = self.stages[id].output {
                self.place = self.stages[id].place.clone();
                let (upstream, _) = self.consumed(&[id])?;
                result = self.add(StageOp::Collect, vec![id], upstream, StageOutput::Reduced);
            }
            self.results.push(result);
        }
        let sources = self.stages.iter().filter(|stage| stage.is_source()).count();
        if sources == 0 {
            return Err("it has no array to loop over");
        }
        self.shortest.retain(|group| group.len() < sources);
        self.stops_at = self.early_stop();
        Ok(self)
    }

    /// The first stage that does anything, if it can be done early and all later ones get their elements from it.
    fn early_stop(&self) -> Option<StageId> {
        let mut working = (0..self.stages.len()).filter(|&id| !self.stages[id].is_idle());
        let first = working.next()?;
        let follows_first =
            |id: StageId| std::iter::successors(Some(id), |&id| self.stages[id].upstream).any(|it| it == first);
        let stops_early = match self.stages[first].op {
            StageOp::Builtin(builtin, LoopRole::Sink) if builtin.columns().is_end_of_array => true,
            StageOp::Builtin(builtin, _) => builtin.columns().stops_early,
            _ => false,
        };
        (stops_early && working.all(follows_first)).then_some(first)
    }
}

impl Stage {
    fn is_source(&self) -> bool {
        matches!(self.op, StageOp::Items | StageOp::Builtin(_, LoopRole::Source))
    }

    /// Whether it at most hands elements on, so that nobody can tell how many it has met.
    fn is_idle(&self) -> bool {
        match self.op {
            StageOp::Operand | StageOp::Literal(_) | StageOp::Items => true,
            StageOp::Elementwise(_) => self.output == StageOutput::Number,
            StageOp::Collect | StageOp::Builtin(_, LoopRole::Sink) => false,
            StageOp::Builtin(builtin, _) => {
                builtin.callback().is_none() && !builtin.columns().stops_early && !builtin.columns().selects_by_mask
            }
        }
    }
}
